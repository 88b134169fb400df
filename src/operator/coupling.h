// How strongly the fields of an operator feed one another. A change of units multiplies block (f, g) of the
// operator by d[g] / d[f], which is a similarity and moves no eigenvalue. Balancing finds the units in which
// the blocks are least, whichever they came in.
#pragma once

#include "base/arena.h"

// The entries by which the field `column` enters the equation of another field, `row`.
typedef struct {
  int row, column;
  int mirror;      // the number of the block that goes the other way, or -1
  bool transports; // some entry has an offset
  double size;     // the sum over its entries of the largest magnitude
  double factor;   // by which balancing multiplies it; 0 if nothing leads back from `row` to `column`
} HalexCoupling;

typedef struct {
  int fields, count;
  HalexCoupling *blocks; // in order of row
  int *row_starts;       // fields + 1 numbers of blocks
  // For each field, after balancing: a number shared by just those fields that it both feeds and is fed by,
  // however indirectly; and the sum of the balanced blocks of its row, which is a rate in any units.
  int *components;
  double *exchange_rates;
} HalexCouplings;

// Sets the factors, components and exchange rates from the sizes. `rate` is any typical rate of the operator.
PetscErrorCode HalexCouplingsBalance(HalexCouplings *couplings, double rate);
// After balancing. A bound, not negative and perhaps infinite, on the eigenvalues of the matrix that has
// `diagonal` on its diagonal and the sizes off it. It is 0 if that matrix conserves or loses a weighted sum.
PetscErrorCode HalexCouplingsBoundGrowth(const HalexCouplings *couplings, const double diagonal[],
                                         double *growth);
