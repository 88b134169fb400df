// The truncated Chebyshev series on an ellipse around the spectrum (Tal-Ezer 1989). For diffusion it takes
// about sqrt(tau |A| log(1 / tolerance)) terms, each one fused sweep.
#include "engine/polynomial.h"

#include <math.h>

static PetscErrorCode choose(HalexEngine *engine, HalexExpansion *expansion)
{
  (void)engine;
  for (int k = 0; k < expansion->count; k++) {
    HalexSeriesTerm *term = &expansion->terms[k];
    term->back = k < 2 ? 0 : k == 2 ? -2 * expansion->ellipse.q : -expansion->ellipse.q;
    for (int j = 0; j < expansion->stops.count; j++) term->gains[j] = (double)expansion->series[j][k];
  }
  return PETSC_SUCCESS;
}

// The start is multiplied by F_k, and derivative i of the forcing by a divided difference of F_k of order
// i + 1. All are largest at the ends of the longer axis.
static void bound_terms(HalexExpansion *expansion)
{
  const HalexLeg *leg = expansion->leg;
  const double q = fabs(expansion->ellipse.q), alpha = 1 / expansion->ellipse.radius;
  double norms[HALEX_MOST_INPUTS + 1] = {leg->start_norm}, peaks[2][HALEX_MOST_INPUTS + 1] = {{1}};
  for (int i = 0; i < leg->input_count; i++) norms[i + 1] = HalexLegForcing(leg, leg->tail, i);
  expansion->sizes[0] = leg->start_norm;
  for (int k = 1; k < expansion->count; k++) {
    const double *last = peaks[1 - k % 2];
    for (int i = 0; i <= leg->input_count; i++) {
      double *peak = &peaks[k % 2][i];
      *peak = (i > 0 ? alpha * last[i - 1] : 0) + (1 + q) * last[i] - fabs(expansion->terms[k].back) * *peak;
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

static PetscErrorCode run_leg(HalexEngine *engine, HalexLeg *leg)
{
  static const HalexPolynomials polynomials = {choose, bound, HALEX_MOST_PRODUCTS, true};
  return HalexPolynomialsRunLeg(engine, leg, &polynomials);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  return HalexLegsRun(engine, op, sum, norms, run_leg);
}

const HalexEngineType HalexEngineChebyshev = {
    .name = "chebyshev",
    .summary = "Chebyshev series in fused, cache-tiled sweeps, with no inner products",
    .accepts = "any operator",
    .apply = apply,
    .destroy = HalexPolynomialsDestroy,
    .state_size = sizeof(HalexPolynomialState)};
