// A sum of phi functions is the solution at tau of  u' = A u + sum over k of t^(k-1) / (k-1)! v[k]  from
// u = v[0]. An engine covers that in one or more legs. With the powers of t as further unknowns s, the
// tail, a leg is one function of the augmented operator (Al-Mohy and Higham 2011):
//   B (u, s) = (A u + sum of s[i] inputs[i],  (0, s[0], s[1], ...)),
//   u(t + h) = the first part of  h^order phi_order(h B) (start, tail).
#pragma once

#include "engine/engine.h"

#define HALEX_MOST_INPUTS (HALEX_PHI_TERMS - 1)

typedef struct {
  HalexOperator *op;
  HalexSpectrum spectrum;
  const HalexPhiSum *sum;
  const double *norms; // of its v
  int number;          // of legs before this one
  double t, span;      // its start, and the time from there to the last output
  int order;           // on the first leg, that of the first v present; then 0
  const double *start;
  double start_norm;
  int input_count;
  const double *inputs[HALEX_MOST_INPUTS]; // some may be NULL
  double input_norms[HALEX_MOST_INPUTS], tail[HALEX_MOST_INPUTS];
  int first_output; // those before it are done
  double *next;     // the start of the next leg
  double length;    // that of the last leg, until the engine sets its own
} HalexLeg;

// Where a leg has to deliver u, at increasing times from its start.
typedef struct {
  int count;
  double times[HALEX_PHI_OUTPUTS];
  double *targets[HALEX_PHI_OUTPUTS];
} HalexStops;

// Collective. Sets leg->length, at most leg->span, and fills the HalexLegStops of that length.
typedef PetscErrorCode (*HalexLegRunner)(HalexEngine *engine, HalexLeg *leg);

// Collective. The whole sum, for an engine's `apply`. It takes the first vectors of engine->work,
// and makes all of them long enough for an augmented vector.
#define HALEX_LEG_VECTORS 2
PetscErrorCode HalexLegsRun(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[], HalexLegRunner runner);

HalexStops HalexLegStops(const HalexLeg *leg, double length);
// The same leg with order 0, for an engine that has only the exponential. Its start may be NULL.
HalexLeg HalexLegWithoutOrder(const HalexLeg *leg);
// The time from the start of the leg to the next output.
double HalexLegNextOutput(const HalexLeg *leg);
// The longest length up to `most` that cuts `span` into equal parts.
double HalexLegDivide(double span, double most);
// A bound on the root mean square of derivative number i of the forcing, given the tail.
double HalexLegForcing(const HalexLeg *leg, const double tail[], int i);
// The size that u would reach if A were zero.
double HalexLegScale(const HalexLeg *leg, double length);
// The share of the tolerance for a leg of this length.
double HalexLegTolerance(const HalexLeg *leg, double length);
// Fails with HALEX_ERR_RETRY if legs of this length and cost would exceed HALEX_MOST_PRODUCTS. A leg
// that ends on an output is taken to be short for that reason alone.
PetscErrorCode HalexLegAfford(const HalexEngine *engine, const HalexLeg *leg, double length, double products);

// The augmented operator on plain arrays, for engines that take inner products. Every rank appends its own
// copy of the tail, which so needs no messages, in units that make it as large as its effect on u.
typedef struct {
  const HalexLeg *leg;
  PetscInt size; // on this rank
  double units[HALEX_MOST_INPUTS];
  double root; // of the number of unknowns: the ratio of a 2-norm to a root mean square
} HalexAugmented;

// For legs of about this length.
HalexAugmented HalexAugmentedMake(const HalexLeg *leg, double length);
// b = (start, tail).
void HalexAugmentedStart(const HalexAugmented *augmented, double *b);
// Collective. y = B x, where the context is a HalexAugmented.
PetscErrorCode HalexAugmentedProduct(void *context, const double *x, double *y);
// Collective. y = factor B x.
PetscErrorCode HalexAugmentedScaledProduct(const HalexAugmented *augmented, double factor, const double *x,
                                           double *y);
