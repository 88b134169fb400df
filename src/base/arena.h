// Memory that lives as long as its owner and is freed in one call, so that an early return leaks nothing.
#pragma once

#include "base/error.h"

// A zeroed HalexArena is empty and ready. The arena may itself live in memory that it owns.
typedef struct {
  struct HalexArenaBlock *blocks;
} HalexArena;

// Nothing here is collective. A call that finds no memory fails with PETSC_ERR_MEM.

// Set *pointer to `count` zeroed items, aligned to a cache line.
#define HalexArenaNew(arena, count, pointer)                                                                 \
  HalexArenaAllocate((arena), (size_t)(count), sizeof(__typeof__(**(pointer))), (pointer))
PetscErrorCode HalexArenaAllocate(HalexArena *arena, size_t count, size_t size, void *pointer);

// Make room for item number `count` of an array that only ever grew through this call, one item at a time.
// The array may move, so pointers into it do not last.
#define HalexArenaGrow(arena, count, pointer)                                                                \
  HalexArenaReserve((arena), (size_t)(count), sizeof(__typeof__(**(pointer))), (pointer))
PetscErrorCode HalexArenaReserve(HalexArena *arena, size_t count, size_t size, void *pointer);

// A new zeroed object whose member `arena` owns it.
#define HalexObjectNew(pointer)                                                                              \
  HalexArenaCreateOwner(sizeof(**(pointer)), offsetof(__typeof__(**(pointer)), arena), (pointer))
PetscErrorCode HalexArenaCreateOwner(size_t size, size_t arena_offset, void *pointer);

// Set *text to a formatted string that the arena owns.
PetscErrorCode HalexArenaPrint(HalexArena *arena, const char **text, const char *format, ...)
    HALEX_PRINTF(3, 4);

// Free all that the arena holds, and leave it empty and ready.
void HalexArenaFree(HalexArena *arena);

// Have the C library keep freed memory for reuse: the first touch of a page costs as much as many sweeps
// over it. This changes the whole process, so it is for programs to call, and not the library.
void HalexMemoryRecycle(void);
