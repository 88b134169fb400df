// An arena is a linked list of blocks from calloc, one for each request. A block holds its link, then padding
// for alignment, then the caller's items.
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

// All in bytes.
enum {
  CACHE_LINE = 64,
  PAGE = 4096,
  STAGGER = 5 * CACHE_LINE,        // an odd number of lines, so that the offsets visit every line of a page
  STAGGERED_SIZE = 1 << 16,        // from this size on, the padding of up to two pages is a small share
  HUGE_PAGE_ADVICE_SIZE = 1 << 18, // smaller arrays are spared the system call
  MMAP_THRESHOLD = 32 << 20,       // the most that glibc allows; smaller blocks come from the heap
  TRIM_THRESHOLD = 256 << 20,      // the free memory that the heap may keep
  HEAP_PAD = 16 << 20              // the extra room by which the heap grows
};

// The items that a growing array starts with. A power of two.
enum { FIRST_CAPACITY = 8 };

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
  mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD);
  mallopt(M_TRIM_THRESHOLD, TRIM_THRESHOLD);
  mallopt(M_TOP_PAD, HEAP_PAD);
#endif
}

// With huge pages one fault maps 2 MB. At the top of the heap the advice covers the room ahead as well, since
// a huge page is used only if all of it is advised before the first touch.
static void advise_huge_pages(char *start, size_t bytes)
{
#ifdef MADV_HUGEPAGE
  const uintptr_t to_heap_end = (uintptr_t)sbrk(0) - (uintptr_t)start;
  const bool at_top_of_heap = to_heap_end > bytes && to_heap_end - bytes <= 2 * (size_t)HEAP_PAD;
  if (at_top_of_heap)
    bytes = to_heap_end;

  const size_t into_page = (uintptr_t)start % PAGE;
  (void)madvise(start - into_page, bytes + into_page, MADV_HUGEPAGE);
#else
  (void)start;
  (void)bytes;
#endif
}

PetscErrorCode HalexArenaAllocate(HalexArena *arena, size_t count, size_t size, void *pointer)
{
  // Half of the range of size_t leaves room for the padding.
  const bool representable = size == 0 || count <= SIZE_MAX / 2 / size;
  const size_t bytes = count * size;
  const bool staggered = bytes >= STAGGERED_SIZE;
  const size_t alignment = staggered ? PAGE : CACHE_LINE;
  const size_t shift = staggered ? next_stagger() : 0;

  struct HalexArenaBlock *block = representable ? calloc(1, sizeof *block + alignment + shift + bytes) : NULL;
  if (!block) {
    HalexFail(PETSC_ERR_MEM, "out of memory: %.3g GB more were needed", 1e-9 * (double)count * (double)size);
    return PETSC_ERR_MEM;
  }
  if (bytes >= HUGE_PAGE_ADVICE_SIZE)
    advise_huge_pages((char *)block, bytes);

  block->next = arena->blocks;
  arena->blocks = block;

  char *start = (char *)(block + 1);
  start += (alignment - (uintptr_t)start % alignment) % alignment + shift;
  memcpy(pointer, &start, sizeof start);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexArenaReserve(HalexArena *arena, size_t count, size_t size, void *pointer)
{
  // The capacity doubles, so it follows from the count and need not be stored.
  const bool is_power_of_two = (count & (count - 1)) == 0;
  const bool full = count == 0 || (count >= FIRST_CAPACITY && is_power_of_two);
  if (!full)
    return PETSC_SUCCESS;

  void *old;
  void *grown;
  memcpy(&old, pointer, sizeof old);
  PetscCall(HalexArenaAllocate(arena, count ? 2 * count : FIRST_CAPACITY, size, &grown));
  if (count)
    memcpy(grown, old, count * size);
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
  // The arena may lie in one of its own blocks, so it is not touched once the freeing has begun.
  struct HalexArenaBlock *block = arena->blocks;
  arena->blocks = NULL;

  while (block) {
    struct HalexArenaBlock *next = block->next;
    free(block);
    block = next;
  }
}
