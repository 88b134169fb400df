// What a step has done to each field, as root mean squares over the grid.
#pragma once

#include "operator/system.h"

typedef struct {
  double start, end; // of the field
  double change;     // of end - start
  double error;      // of the estimate; 0 if there is none
} HalexFieldNorms;

// Collective. Fills in all but `start`, in one pass and one reduction unless the scale is extreme. `error`
// may be NULL. A norm is infinite if its vector is not finite. `work` is used at extreme scales only.
PetscErrorCode HalexStepNormsMeasure(const HalexLayout *layout, const double *u, const double *next,
                                     const double *error, HalexWork *work, HalexFieldNorms norms[]);
// Collective. Fills in `start`.
PetscErrorCode HalexStepNormsStart(const HalexLayout *layout, const double *u, HalexFieldNorms norms[]);
// Collective. The root mean square of one field of x.
PetscErrorCode HalexFieldNorm(const HalexLayout *layout, const double *x, int field, double *norm);
