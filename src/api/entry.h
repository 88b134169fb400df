// What every public function does on its way in and out.
#pragma once

#include "base/error.h"

// Check that PETSc is running, and keep its errors from printing until HalexApiLeave.
PetscErrorCode HalexApiEnter(void);
// Returns its argument.
PetscErrorCode HalexApiLeave(PetscErrorCode status);

// Fails, naming the argument, if it is NULL.
PetscErrorCode HalexApiRequire(const void *argument, const char *name);

// The whole body of a public function.
#define HALEX_API(call) return HalexApiEnter() ? PETSC_ERR_ORDER : HalexApiLeave(call)
