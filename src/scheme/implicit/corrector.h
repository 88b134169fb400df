// Solves the equation of an implicit multistep scheme,
//   y - guess = gamma (F(t, y) - slope),
// by Newton's method with multigrid. All functions are collective.
#pragma once

#include "engine/multigrid/multigrid.h"
#include "operator/cost.h"
#include "operator/system.h"
#include "scheme/implicit/past.h"

typedef struct {
  HalexSystem *system;
  HalexMultigrid *multigrid; // NULL before the first solve
  double *rate;              // scratch for F

  // A Jacobian that lags is that of an earlier solution. These are doubles, for a checkpoint to hold.
  struct {
    double age, t; // the number of that solution in the past, and its time
    double fastest_reaction;
  } lag;
  bool holds_transport, holds_reactions; // the multigrid has those of that solution
  double gamma;                          // that it was given with the transport

  double sizes[HALEX_MULTIGRID_MOST_FIELDS]; // of the fields in the last equation; positive
  double evaluations, jacobians;             // since the cost was last collected
} HalexCorrector;

typedef struct {
  double t, gamma;
  const double *slope;
  double *y;             // the guess, and then the solution
  const double *largest; // this rank's largest magnitude in each field of the guess
  double *change;        // receives gain (y - guess)
  double gain;
  double negligible; // an error in any field, as a root mean square
  bool is_retry;     // the last try from this solution was not accepted
  bool is_unchecked; // no error estimate will judge the result
} HalexCorrection;

PetscErrorCode HalexCorrectorCreate(HalexArena *arena, HalexSystem *system, HalexCorrector *corrector);
PetscErrorCode HalexCorrectorDestroy(HalexCorrector *self);
// Fails with HALEX_ERR_RETRY if it finds no solution.
PetscErrorCode HalexCorrectorSolve(HalexCorrector *self, const HalexPast *past,
                                   const HalexCorrection *equation);
// Not collective. The past has gained a solution, or has begun anew.
void HalexCorrectorAge(HalexCorrector *self, const HalexPast *past);
// Not collective. The work since the last call.
double HalexCorrectorCollectCost(HalexCorrector *self, const HalexCosts *costs);
PetscErrorCode HalexCorrectorPersist(HalexCorrector *self, HalexArchive *archive);
