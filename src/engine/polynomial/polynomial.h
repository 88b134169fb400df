// What the engines without inner products share. They differ only in their polynomials.
#pragma once

#include "engine/polynomial/faber.h"
#include "engine/polynomial/recurrence.h"

// The polynomials of one substep, in x = (z - centre) / radius of the ellipse.
typedef struct {
  HalexArena arena;
  const HalexSubstep *substep;
  HalexStops stops;
  HalexEllipse ellipse;
  int count;                              // of terms
  long double *series[HALEX_PHI_OUTPUTS]; // each stop's function in Chebyshev polynomials
  HalexSeriesTerm *terms;
  // If y_k is no larger than sizes[k], sum j is within errors[j][k] of its function after that term.
  double *sizes, *errors[HALEX_PHI_OUTPUTS];
} HalexExpansion;

typedef struct {
  // Set the gains and the `back` of each term, and its `beta` as if the centre were zero.
  PetscErrorCode (*choose)(HalexEngine *engine, HalexExpansion *expansion);
  // Then, with the terms complete, set the sizes and the errors.
  void (*bound)(HalexExpansion *expansion);
  double highest_degree; // of one substep
  bool bounded;          // the sizes are proven for a normal operator with its spectrum in the ellipse
} HalexPolynomials;

// An engine's state starts with this. Nothing in it carries over from one sum to the result of the next.
typedef struct {
  HalexRecurrence recurrence;
  double height; // of the ellipse that served the last substep
} HalexPolynomialState;

// Collective. A HalexSubstepRunner, given the polynomials.
PetscErrorCode HalexPolynomialsRunSubstep(HalexEngine *engine, HalexSubstep *substep,
                                          const HalexPolynomials *polynomials);
PetscErrorCode HalexPolynomialsDestroy(HalexEngine *engine);
