// Solves (I - shift A) x = b with PETSc's KSP, whose options have the prefix -halex_rational_.
#pragma once

#include "operator/operator.h"

#include <petscksp.h>

// A zeroed HalexResolvent is ready.
typedef struct {
  int64_t version; // of the operator that it is set up for, or 0
  double shift;
  bool incomplete;
  bool counted; // whether its reductions are those of the run
  Mat matrix;
  KSP solver;
  Vec b, x;
} HalexResolvent;

// The unknowns in a cut across the longest axis. Nested dissection ends with a dense matrix of that size.
double HalexResolventCut(const HalexOperator *op);

// Collective. A bound on the row sums of the entries that reach other cells; infinity if not a stencil.
PetscErrorCode HalexResolventTransport(const HalexOperator *op, double *rate);

bool HalexResolventFits(const HalexResolvent *resolvent, const HalexOperator *op, double shift,
                        bool incomplete);

// All collective. `incomplete` asks for a cheap factorisation, good where reactions hold most of the
// stiffness. Setting up does nothing if the resolvent fits already.
PetscErrorCode HalexResolventSetUp(HalexResolvent *resolvent, HalexOperator *op, double shift,
                                   bool incomplete);
// To a residual of `tolerance` relative to b. Fails with HALEX_ERR_RETRY if the solver does.
PetscErrorCode HalexResolventSolve(HalexResolvent *resolvent, const double *b, double tolerance, double *x);
PetscErrorCode HalexResolventFree(HalexResolvent *resolvent);
