// Engines measure errors in one norm over all fields. So that this serves each field on its own scale, a sum
// is evaluated in units of the fields, powers of two, in which they are all allowed about the same error.
#pragma once

#include "operator/operator.h"

// A zeroed one is ready. The arrays have one number for each field.
typedef struct {
  HalexArena arena;
  int fields;
  double *sizes;     // for the caller to set: the root mean square that a field would reach if A were zero
  int *exponents;    // a field is measured in units of 2^exponent; the least is 0
  bool alike;        // all exponents are 0
  double tolerance;  // in the new units
  HalexOperator *op; // in the new units. It belongs to the original, and may be that.
  HalexOperator *scaled_products;   // owned: what `op` is for an original that is no stencil
  double *allowed, *levels, *rates; // scratch
} HalexFieldUnits;

// Makes the arrays.
PetscErrorCode HalexFieldUnitsReserve(HalexFieldUnits *units, int fields);
// Collective. For a sum over the time tau, in which field f may err by weights[f] * tolerance or by its own
// round-off. A weight of 0 says that the scale is unknown, and is replaced once the field is fed. The
// operator may be NULL for zero. The choice has no memory, so a restart repeats it.
PetscErrorCode HalexFieldUnitsChoose(HalexFieldUnits *units, HalexOperator *op, double tau, double weights[],
                                     double tolerance);
// A vector into the new units and back. `out` may be `in`.
void HalexFieldUnitsEnter(const HalexFieldUnits *units, PetscInt cells, const double *in, double *out);
void HalexFieldUnitsLeave(const HalexFieldUnits *units, PetscInt cells, const double *in, double *out);
void HalexFieldUnitsFree(HalexFieldUnits *units);

// Turns the scales of the fields into weights, in place, and returns the least scale that is not zero, or 0.
// A field whose scale is zero gets the weight 0.
double HalexFieldWeightsFromScales(int fields, double scales[]);
