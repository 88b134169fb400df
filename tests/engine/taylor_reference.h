// Test data that do not depend on the number of ranks, and sums of phi functions the slow way.
#pragma once

#include "engine/engine.h"
#include "operator/stencil.h"

// Uniform on [-1, 1).
double *random_vector(HalexArena *arena, const HalexGrid *grid, int fields, uint64_t seed);

// Collective. The root mean square of x - y, or of x if y is NULL.
double rms_difference(const HalexLayout *layout, const double *x, const double *y);

// The largest error in the root mean square of the outputs, against Taylor series over short steps.
double sum_error(HalexOperator *op, const HalexPhiSum *sum);
