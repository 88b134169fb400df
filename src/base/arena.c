#include "base/arena.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#ifdef __GLIBC__
#include <malloc.h>
#endif

enum {
  CACHE_LINE = 64,
  PAGE = 4096,
  LARGE = 1 << 16,
  STAGGER = 5 * CACHE_LINE,
  VERY_LARGE = 1 << 18,
  HEAP_PAD = 16 << 20
};

struct HalexArenaBlock {
  struct HalexArenaBlock *next;
};

// Large arrays start at staggered offsets within a page. Otherwise the many streams of a fused sweep
// would all compete for the same cache sets.
static size_t next_stagger(void)
{
  static size_t stagger;
  stagger = (stagger + STAGGER) % PAGE;
  return stagger;
}

void HalexMemoryRecycle(void)
{
#ifdef __GLIBC__
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 256 << 20);
  mallopt(M_TOP_PAD, HEAP_PAD);
#endif
}

// One fault then maps 2 MB. At the top of the heap the advice covers the room ahead as well, since a huge
// page is used only if all of it is advised before the first touch.
static void advise_huge_pages(char *start, size_t bytes)
{
#ifdef MADV_HUGEPAGE
  const uintptr_t ahead = (uintptr_t)sbrk(0) - (uintptr_t)start;
  if (ahead > bytes && ahead - bytes <= 2 * (size_t)HEAP_PAD) bytes = ahead;
  const size_t into_page = (uintptr_t)start % PAGE;
  (void)madvise(start - into_page, bytes + into_page, MADV_HUGEPAGE);
#else
  (void)start, (void)bytes;
#endif
}

PetscErrorCode HalexArenaAllocate(HalexArena *arena, size_t count, size_t size, void *pointer)
{
  const bool representable = size == 0 || count <= SIZE_MAX / 2 / size;
  const size_t bytes = count * size, alignment = bytes >= LARGE ? PAGE : CACHE_LINE;
  const size_t shift = bytes >= LARGE ? next_stagger() : 0;
  struct HalexArenaBlock *block = representable ? calloc(1, sizeof *block + alignment + shift + bytes) : NULL;
  if (!block) {
    HalexFail(PETSC_ERR_MEM, "out of memory: %.3g GB more were needed", 1e-9 * (double)count * (double)size);
    return PETSC_ERR_MEM;
  }
  if (bytes >= VERY_LARGE) advise_huge_pages((char *)block, bytes);
  block->next = arena->blocks;
  arena->blocks = block;
  char *start = (char *)(block + 1);
  start += (alignment - (uintptr_t)start % alignment) % alignment + shift;
  memcpy(pointer, &start, sizeof start);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexArenaReserve(HalexArena *arena, size_t count, size_t size, void *pointer)
{
  enum { FIRST_CAPACITY = 8 };
  const bool full = count == 0 || (count >= FIRST_CAPACITY && (count & (count - 1)) == 0);
  if (!full) return PETSC_SUCCESS;
  void *old, *grown;
  memcpy(&old, pointer, sizeof old);
  PetscCall(HalexArenaAllocate(arena, count ? 2 * count : FIRST_CAPACITY, size, &grown));
  if (count) memcpy(grown, old, count * size);
  memcpy(pointer, &grown, sizeof grown);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexArenaCreateOwner(size_t size, size_t arena_offset, void *pointer)
{
  HalexArena arena = {0};
  char *object;
  PetscCall(HalexArenaAllocate(&arena, 1, size, &object));
  memcpy(object + arena_offset, &arena, sizeof arena);
  memcpy(pointer, &object, sizeof object);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexArenaPrint(HalexArena *arena, const char **text, const char *format, ...)
{
  va_list arguments;
  va_start(arguments, format);
  const size_t size = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;
  va_end(arguments);
  char *buffer;
  PetscCall(HalexArenaNew(arena, size, &buffer));
  va_start(arguments, format);
  vsnprintf(buffer, size, format, arguments);
  va_end(arguments);
  *text = buffer;
  return PETSC_SUCCESS;
}

void HalexArenaFree(HalexArena *arena)
{
  struct HalexArenaBlock *block = arena->blocks;
  arena->blocks = NULL;
  while (block) {
    struct HalexArenaBlock *next = block->next;
    free(block);
    block = next;
  }
}
