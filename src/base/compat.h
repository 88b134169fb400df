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

#define HALEX_MAX_AXES 6
#define HALEX_COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))
#define HALEX_PRINTF(string, first) __attribute__((format(printf, string, first)))
