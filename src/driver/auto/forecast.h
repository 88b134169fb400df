// What each candidate might achieve from the present state, judged by the steps of the one at work and by
// bounds on the Jacobian. A forecast only decides how soon a candidate gets a trial, so it is hopeful.
#pragma once

#include "driver/auto/candidate.h"

// The last few steps of the candidate at work.
typedef struct {
  HalexCandidate candidate;
  double h;    // their mean size
  double next; // the size of the step to come
  double pace; // see HalexStepControlPace
  double cost; // of one try
  double rate; // work per unit time
} HalexRecentSteps;

// Whether the steps are growing so fast that their work per unit time is out of date.
bool HalexRecentStepsGrow(const HalexRecentSteps *recent);
// Whether they change the solution by little more than their errors.
bool HalexRecentStepsRest(const HalexRecentSteps *recent);
// What the settings allow, where outputs end steps too.
double HalexLongestStep(const HalexSettings *settings);

// Work is in the units of operator/cost.h.
typedef struct {
  double h;           // a step that it could soon take
  double cost;        // of that step
  double return_cost; // for the holder to find its pace again after a trial: about one step
  double rate;        // the least work per unit time that it might reach
} HalexForecast;

// All that follows is collective, and fails with HALEX_ERR_RETRY if a Jacobian is not finite.

// The longest step that nonlinear advection is likely to allow; infinite if there is none.
PetscErrorCode HalexForecastCourantStep(const HalexSituation *situation, double *h);
// The exponential of the linear part leaves the nonlinear reactions explicit. Find the longest step that they
// are stable for, and their fastest rate of any kind.
PetscErrorCode HalexForecastReactions(const HalexSituation *situation, double *longest, double *pace);
// The least cost of a step with the exponential of the whole Jacobian.
PetscErrorCode HalexForecastJacobianStep(const HalexSituation *situation, HalexOperator *jacobian, double h,
                                         double *cost);
// Fills the forecasts that are `wanted`. The system's Jacobians are overwritten.
PetscErrorCode HalexForecastRivals(const HalexSituation *situation, const HalexRecentSteps *recent,
                                   const bool wanted[HALEX_CANDIDATE_COUNT],
                                   HalexForecast forecasts[HALEX_CANDIDATE_COUNT]);
