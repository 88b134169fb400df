// The truncated Chebyshev series on an ellipse around the spectrum (Tal-Ezer 1989). For diffusion it takes
// about sqrt(tau |A| log(1 / tolerance)) terms, each one fused sweep.
#include "engine/polynomial/polynomial.h"

#include <math.h>

// The recurrence of faber.h, whose second step has twice the weight of the later ones, and its series.
static PetscErrorCode choose(HalexEngine *engine, HalexExpansion *expansion)
{
  (void)engine;
  for (int k = 0; k < expansion->count; k++) {
    HalexSeriesTerm *term = &expansion->terms[k];
    if (k < 2)
      term->back = 0;
    else
      term->back = k == 2 ? -2 * expansion->ellipse.q : -expansion->ellipse.q;
    for (int j = 0; j < expansion->stops.count; j++)
      term->gains[j] = (double)expansion->series[j][k];
  }
  return PETSC_SUCCESS;
}

// The start is multiplied by F_k, and derivative i of the forcing by a divided difference of F_k of order
// i + 1. All are largest at the ends of the longer axis.
static void bound_terms(HalexExpansion *expansion)
{
  const HalexSubstep *substep = expansion->substep;
  const double q = fabs(expansion->ellipse.q);
  const double alpha = 1 / expansion->ellipse.radius;
  double norms[HALEX_MOST_INPUTS + 1] = {substep->start_norm};
  double peaks[2][HALEX_MOST_INPUTS + 1] = {{1}};
  for (int i = 0; i < substep->input_count; i++)
    norms[i + 1] = HalexSubstepForcing(substep, substep->tail, i);

  // peaks[k % 2][i] is the divided difference of order i of F_k at such an end.
  expansion->sizes[0] = substep->start_norm;
  for (int k = 1; k < expansion->count; k++) {
    const double *last = peaks[1 - k % 2];
    for (int i = 0; i <= substep->input_count; i++) {
      double *peak = &peaks[k % 2][i];
      const double from_lower_order = i > 0 ? alpha * last[i - 1] : 0;
      *peak = from_lower_order + (1 + q) * last[i] - fabs(expansion->terms[k].back) * *peak;
      expansion->sizes[k] += norms[i] * *peak;
    }
  }
}

// The correction at zero may add as much again as the terms left out.
static void bound(HalexExpansion *expansion)
{
  bound_terms(expansion);
  for (int j = 0; j < expansion->stops.count; j++)
    for (int k = expansion->count - 1; k > 0; k--)
      expansion->errors[j][k - 1] =
          expansion->errors[j][k] + 2 * fabs(expansion->terms[k].gains[j]) * expansion->sizes[k];
}

static PetscErrorCode run_substep(HalexEngine *engine, HalexSubstep *substep)
{
  static const HalexPolynomials polynomials = {
      .choose = choose, .bound = bound, .highest_degree = HALEX_MOST_PRODUCTS, .bounded = true};
  return HalexPolynomialsRunSubstep(engine, substep, &polynomials);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  return HalexSubstepsRun(engine, op, sum, norms, run_substep);
}

static PetscErrorCode predict(HalexEngine *engine, const HalexCostQuery *query, HalexCostPrediction *cost)
{
  (void)engine;
  if (query->spectrum)
    *cost = HalexChebyshevCost(query->op, query->spectrum, query->tau, query->tolerance);
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineChebyshev = {
    .name = "chebyshev",
    .summary = "Chebyshev series in fused, cache-tiled sweeps, with no inner products",
    .accepts = "any operator",
    .predict = predict,
    .apply = apply,
    .destroy = HalexPolynomialsDestroy,
    .state_size = sizeof(HalexPolynomialState)};
