#include "operator/precise.h"

#include "base/counters.h"

PetscErrorCode HalexSystemEvaluatePrecisely(HalexSystem *system, double t, const double *u,
                                            bool with_derivatives, HalexPreciseRates *rates)
{
  const HalexEvent event = with_derivatives ? HALEX_EVENT_LINEARISE : HALEX_EVENT_EVALUATE;
  HalexCountersGet()->evaluations++;
  PetscCall(HalexEventBegin(event));
  const PetscErrorCode status = system->ops->evaluate_precisely(system, t, u, with_derivatives, rates);
  PetscCall(HalexEventEnd(event));
  return status;
}
