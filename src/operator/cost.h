// What work costs, in nominal nanoseconds per unknown. The numbers are fixed, so choices never depend on a
// clock, and only their ratios matter.
#pragma once

#include "operator/operator.h"

#define HALEX_COST_OPERATION 0.06     // one vectorised arithmetic operation
#define HALEX_COST_STREAM 0.2         // reading or writing one value of a vector
#define HALEX_COST_LIBRARY_CALL 1.5   // one vectorised exp, sin or pow
#define HALEX_COST_LINE_TRANSFORM 1.0 // a fast transform along one axis

// The work that the steps of one system are made of.
typedef struct {
  double stream;     // reading or writing one vector
  double evaluation; // the right-hand side
  double stage;      // of an explicit scheme: the right-hand side, and the vectors that are formed from it
  double control;    // planning and judging a try, whatever its scheme
  double jacobian;   // refreshing it and bounding its spectrum
  double transform;  // one fast transform
} HalexCosts;

// A fixed cost, such as that of a function call, shared among the unknowns.
double HalexCostShared(const HalexLayout *layout, double nanoseconds);
// The mean number of entries in a row, or a guess for an operator that is not a stencil.
double HalexOperatorEntriesPerRow(const HalexOperator *op);
// One product, fused with the sums of a polynomial's recurrence.
double HalexCostOfProduct(const HalexOperator *op);
