// PETSc, and everything that differs between its versions.
#pragma once

#include <petscsys.h>
#include <stdbool.h>
#include <stdint.h>

#if !defined(PETSC_USE_REAL_DOUBLE) || defined(PETSC_USE_COMPLEX)
#error "halex needs a PETSc built for real numbers in double precision"
#endif

#if PETSC_VERSION_LT(3, 19, 0)
#define PETSC_SUCCESS 0
#endif

// The most axes of a grid. It sizes the arrays of indices, which can then live on the stack.
#define HALEX_MAX_AXES 6

// The number of items in an array whose size the compiler knows.
#define HALEX_COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))

// Have the compiler check a format, given its position among the parameters and that of its first argument.
#define HALEX_PRINTF(string, first) __attribute__((format(printf, string, first)))

// State an invariant that the static analyzer cannot see from within one file. It compiles to nothing.
#ifdef __clang_analyzer__
#define HALEX_ASSUME(condition) ((condition) ? (void)0 : __builtin_unreachable())
#else
#define HALEX_ASSUME(condition) ((void)sizeof(condition))
#endif
