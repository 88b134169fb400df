// Runs a three-term recurrence and sums its terms:
//   y_k = alpha A y_{k-1} + beta_k y_{k-1} + back_k y_{k-2} + sum of weights_k[i] inputs[i],
//   sums[j] = sum over k of gains_k[j] y_k.
// On a stencil many terms share one pass over memory and one halo exchange.
#pragma once

#include "engine/polynomial/wide_halo.h"
#include "engine/substep.h"

typedef struct {
  double beta, back;
  double weights[HALEX_MOST_INPUTS], gains[HALEX_PHI_OUTPUTS];
} HalexSeriesTerm;

// A zeroed HalexRecurrence is ready, and may be started many times.
typedef struct {
  const HalexSubstep *substep;
  const HalexSeriesTerm *terms;
  double alpha;
  int last;                 // the last term made
  int first_sum, sum_count; // the sums before the first are finished
  bool padded;              // the arrays below lie on the halo's box, not on the owned one
  HalexOperator *local;     // the operator on those arrays
  double *y[2], *sums[HALEX_PHI_OUTPUTS], *targets[HALEX_PHI_OUTPUTS];
  const double *inputs[HALEX_MOST_INPUTS];
  HalexWideHalo halo;
  HalexWork work;
} HalexRecurrence;

// All collective. y_0 and the inputs are those of the substep; there is a sum for each stop. `expected` is
// about how many terms will be made.
PetscErrorCode HalexRecurrenceStart(HalexRecurrence *recurrence, const HalexSubstep *substep,
                                    const HalexStops *stops, double alpha, const HalexSeriesTerm terms[],
                                    int expected);
// Make the terms up to `last`, which is odd because they are summed in pairs.
PetscErrorCode HalexRecurrenceRun(HalexRecurrence *recurrence, int last);
// The larger root mean square of the last two terms.
PetscErrorCode HalexRecurrenceMeasure(HalexRecurrence *recurrence, double *size);
// Deliver the first unfinished sum to its stop, and add no more to it.
void HalexRecurrenceFinishSum(HalexRecurrence *recurrence);
PetscErrorCode HalexRecurrenceFree(HalexRecurrence *recurrence);
