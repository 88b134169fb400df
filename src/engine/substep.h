// A sum of phi functions is the solution at tau of  u' = A u + sum over k of t^(k-1) / (k-1)! v[k]  from
// u = v[0]. An engine covers that in one or more substeps. With the powers of t as further unknowns s, the
// tail, a substep is one function of the augmented operator (Al-Mohy and Higham 2011):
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
  int number;          // of substeps before this one
  double t, span;      // its start, and the time from there to the last output
  int order;           // on the first substep, that of the first v present; then 0
  const double *start;
  double start_norm;

  // The forcing: v[order + 1], v[order + 2], ..., their root mean squares, and the tail t^i / i!.
  int input_count;
  const double *inputs[HALEX_MOST_INPUTS]; // some may be NULL
  double input_norms[HALEX_MOST_INPUTS], tail[HALEX_MOST_INPUTS];

  int first_output; // those before it are done
  double *next;     // the start of the next substep
  double length;    // that of the last substep, until the engine sets its own
} HalexSubstep;

// Where a substep has to deliver u, at increasing times from its start.
typedef struct {
  int count;
  double times[HALEX_PHI_OUTPUTS];
  double *targets[HALEX_PHI_OUTPUTS];
} HalexStops;

// Collective. Sets substep->length, at most substep->span, and fills the HalexSubstepStops of that length.
typedef PetscErrorCode (*HalexSubstepRunner)(HalexEngine *engine, HalexSubstep *substep);

// Collective. The whole sum, for an engine's `apply`. It takes the first vectors of engine->work,
// and makes all of them long enough for an augmented vector.
#define HALEX_SUBSTEP_VECTORS 2
PetscErrorCode HalexSubstepsRun(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                                const double norms[], HalexSubstepRunner runner);

// The outputs that a substep of this length passes, and then its own end unless that is the last output.
HalexStops HalexSubstepStops(const HalexSubstep *substep, double length);
// The same substep with order 0, for an engine that has only the exponential. Its start may be NULL.
HalexSubstep HalexSubstepWithoutOrder(const HalexSubstep *substep);
// The time from the start of the substep to the next output.
double HalexSubstepNextOutput(const HalexSubstep *substep);
// The longest length up to `most` that cuts `span` into equal parts.
double HalexSubstepDivide(double span, double most);
// A bound on the root mean square of derivative number i of the forcing, given the tail.
double HalexSubstepForcing(const HalexSubstep *substep, const double tail[], int i);
// The size that u would reach if A were zero.
double HalexSubstepScale(const HalexSubstep *substep, double length);
// The factor by which an error may grow over this much time.
double HalexSubstepAmplification(const HalexSubstep *substep, double time);
// The share of the tolerance for a substep of this length.
double HalexSubstepTolerance(const HalexSubstep *substep, double length);
// Fails with HALEX_ERR_RETRY if substeps of this length and cost would exceed HALEX_MOST_PRODUCTS or the
// engine's product_limit. A substep that ends on an output is taken to be short for that reason alone.
PetscErrorCode HalexSubstepAfford(const HalexEngine *engine, const HalexSubstep *substep, double length,
                                  double products);

// The augmented operator on plain arrays, for engines that take inner products. Every rank appends its own
// copy of the tail, which so needs no messages, in units that make it as large as its effect on u.
typedef struct {
  const HalexSubstep *substep;
  PetscInt size; // on this rank
  double units[HALEX_MOST_INPUTS];
  double root; // of the number of unknowns: the ratio of a 2-norm to a root mean square
} HalexAugmented;

// For substeps of about this length.
HalexAugmented HalexAugmentedMake(const HalexSubstep *substep, double length);
// b = (start, tail).
void HalexAugmentedStart(const HalexAugmented *augmented, double *b);
// Collective. y = B x, where the context is a HalexAugmented.
PetscErrorCode HalexAugmentedProduct(void *context, const double *x, double *y);
// Collective. y = factor B x.
PetscErrorCode HalexAugmentedScaledProduct(const HalexAugmented *augmented, double factor, const double *x,
                                           double *y);
