// Solves (I - shift A) x = b with PETSc's KSP, whose options have the prefix -halex_rational_.
#pragma once

#include "operator/operator.h"

#include <petscksp.h>

// A zeroed HalexResolvent is ready.
typedef struct {
  int64_t version; // of the operator that it is set up for, or 0
  double shift;
  bool incomplete; // whether the preconditioner is an incomplete factorisation

  Mat matrix; // I - shift A
  KSP solver;
  Vec b, x;
} HalexResolvent;

// The unknowns in a cut across the longest axis. Nested dissection ends with a dense matrix of that size.
double HalexResolventCut(const HalexOperator *op);

// Collective. A bound on the row sums of the entries that reach other cells; infinity if not a stencil.
PetscErrorCode HalexResolventTransport(const HalexOperator *op, double *rate);

// Whether it is set up for the present entries of this operator, and in this way.
bool HalexResolventFits(const HalexResolvent *resolvent, const HalexOperator *op, double shift,
                        bool incomplete);

// All collective. `incomplete` asks for a cheap factorisation, good where reactions hold most of the
// stiffness. Setting up does nothing if the resolvent fits already.
PetscErrorCode HalexResolventSetUp(HalexResolvent *resolvent, HalexOperator *op, double shift,
                                   bool incomplete);
// To a residual of `tolerance` relative to b. Each iteration counts as a product of `op`, the operator that
// it is set up for. Fails with HALEX_ERR_RETRY if the solver does.
PetscErrorCode HalexResolventSolve(HalexResolvent *resolvent, HalexOperator *op, const double *b,
                                   double tolerance, double *x);
PetscErrorCode HalexResolventFree(HalexResolvent *resolvent);
