// Solves (I - gamma (T + R)) x = b by multigrid, where T is the stencil of transport on up to three axes and
// R a pointwise one, which may couple the fields. The work is in single precision, so a solve gains a few
// digits, and more come from calling it again on the residual. Functions that return a code are collective.
#pragma once

#include "operator/stencil.h"

// A cell's block is dense, so memory and work for each unknown grow with the number of fields.
enum { HALEX_MULTIGRID_MOST_FIELDS = 8, HALEX_MULTIGRID_MOST_AXES = 3, HALEX_MULTIGRID_INPUTS = 3 };

typedef struct HalexMultigrid HalexMultigrid;

// What it knows of the operators that it was last given.
typedef struct {
  // T is held as it is: it has the nearest neighbours along the axes only, no negative coefficient off the
  // diagonal, and no entry between fields. Any other T is replaced by such a stencil with the same first and
  // second moments along each axis, and a solve is then only a preconditioner.
  bool is_faithful;
  double fastest_reaction; // the largest magnitude on the diagonal of R
} HalexMultigridFacts;

typedef struct {
  double gamma;
  // b is the weighted sum of the inputs that are not NULL, as the first never is.
  const double *inputs[HALEX_MULTIGRID_INPUTS];
  double weights[HALEX_MULTIGRID_INPUTS];
  // The root mean square of the error in field f is to be at most the larger of share |x_f| and floors[f].
  double share;
  const double *floors;

  // y += x, and copy = gain x, or copy += gain x if it `adds`. Either may be NULL, or one of the inputs.
  double *y, *copy;
  double gain;
  bool adds;
  double *norms; // receives the root mean square of each field of x
} HalexMultigridSolve;

// Why it cannot take such a grid, to follow "it ...", or NULL if it can.
const char *HalexMultigridRefusal(const HalexGrid *grid, int fields);
// The work of a solve that takes two cycles, in the units of operator/cost.h.
double HalexMultigridPrice(const HalexGrid *grid, int fields);
// The grid must outlive it.
PetscErrorCode HalexMultigridCreate(const HalexGrid *grid, int fields, HalexMultigrid **multigrid);
PetscErrorCode HalexMultigridDestroy(HalexMultigrid **multigrid);

// Copies T, which may be NULL; R must be set afterwards. Its rows times `capacities`, a vector, should
// conserve amounts. That vector is overwritten. `gamma` need be right only to some ten orders of magnitude.
PetscErrorCode HalexMultigridSetTransport(HalexMultigrid *self, const HalexStencil *transport,
                                          double *capacities, double gamma);
// Copies R, which may be NULL, after T. `sizes` are those of the fields of b, to some ten orders of
// magnitude, and are positive. With a single field, they may change without R through the second call.
PetscErrorCode HalexMultigridSetReactions(HalexMultigrid *self, const HalexStencil *reactions,
                                          const double sizes[]);
void HalexMultigridSetSize(HalexMultigrid *self, double size);
HalexMultigridFacts HalexMultigridGetFacts(const HalexMultigrid *self);

// Fails with HALEX_ERR_RETRY, and changes no output, if it does not converge.
PetscErrorCode HalexMultigridRun(HalexMultigrid *self, const HalexMultigridSolve *solve);
// The work since the last call, in the units of operator/cost.h.
double HalexMultigridCollectCost(HalexMultigrid *self);
