// The jump rates of an operator, and the overlap that they call for.
//
// Along one axis, let a walk jump k cells at the rate d_k each way and at the further rate a_k one way. For
// any theta > 0, Chernoff's bound on the distance X that it covers in the time tau is
//
//     P(X >= m) <= exp(tau sum_k [d_k 4 sinh^2(k theta / 2) + a_k (exp(k theta) - 1)] - m theta).
//
// The rule sets this equal to the chance allowed, and takes the theta that makes m least. It is proved for
// constant rates. Where they vary, the largest are used.
#include "engine/subdomain/overlap.h"

#include "base/counters.h"

#include <string.h>

// No error below round-off can be seen.
static const double least_chance = 1e-16;
// However loose the tolerance, nearly every walk must stay in its box.
static const double most_chance = 0.01;

// The bisection for theta: its bracket, and in log(theta) its accuracy and the step that finds the slope.
// Every theta gives a valid bound, so a rough one costs only a little width.
static const double least_theta = 1e-12;
static const double most_theta = 100;
static const double log_theta_accuracy = 1e-3;
static const double log_theta_step = 1e-4;
// Well short of overflow in exp, even after multiplying by a rate.
static const double most_exponent = 300;

PetscErrorCode HalexOverlapRestrict(const HalexPartition *partition, const HalexOperator *op,
                                    const PetscInt widths[], HalexRestriction **restriction)
{
  HalexArena arena = {0};
  HalexBox *boxes;
  PetscCall(HalexArenaNew(&arena, partition->local_count, &boxes));
  for (int k = 0; k < partition->local_count; k++)
    boxes[k] = HalexPartitionExtended(partition, partition->numbers[k], widths);

  const PetscErrorCode status = HalexRestrictionCreate(op, partition->local_count, boxes, restriction);
  HalexArenaFree(&arena);
  PetscCall(status);
  return HalexRestrictionUpdate(*restriction, op);
}

// The jump rates of one subdomain. The arrays are over its extended box.
typedef struct {
  const HalexStencil *stencil;
  const HalexGrid *patch;
  HalexBox owned;
  double *forward, *backward; // the coefficients of one entry, and of the opposite entry
  double *diffusion, *drift;  // sums over the entries of one length
} JumpRates;

static void load_entry_and_opposite(const JumpRates *rates, const HalexEntry *entries, int entry)
{
  const HalexBox *domain = &rates->patch->domain;
  HalexEntry opposite = entries[entry];
  for (int a = 0; a < domain->axes; a++)
    opposite.offset[a] = -opposite.offset[a];
  const int back = HalexStencilFind(rates->stencil, &opposite);

  HalexStencilGet(rates->stencil, entry, rates->forward);
  if (back >= 0)
    HalexStencilGet(rates->stencil, back, rates->backward);
  else
    memset(rates->backward, 0, (size_t)HalexBoxVolume(domain) * sizeof(double));
}

// A jump is diffusion as far as the opposite jump back from its target matches it, and drift beyond that.
static void add_jump(const JumpRates *rates, const HalexEntry *entries, int entry)
{
  load_entry_and_opposite(rates, entries, entry);

  const HalexBox *domain = &rates->patch->domain;
  const PetscInt length = HalexBoxExtent(domain, 0);
  const PetscInt shift = entries[entry].offset[0];
  const PetscInt first = rates->owned.lower[0] - domain->lower[0];
  const PetscInt last = rates->owned.upper[0] - domain->lower[0];
  HalexForEachRow (at, &rates->owned) {
    // The start of the row in which the jumps from this row land.
    PetscInt target[HALEX_MAX_AXES] = {domain->lower[0]};
    for (int a = 1; a < domain->axes; a++) {
      const PetscInt index = at.index[a] + entries[entry].offset[a];
      target[a] = rates->patch->wraps[a] ? HalexGridWrap(rates->patch, a, index) : index;
    }
    if (!HalexBoxContains(domain, target))
      continue;

    const int64_t row = HalexBoxOffset(domain, at.index) - first;
    const double *backward = rates->backward + HalexBoxOffset(domain, target);
    for (PetscInt i = first; i < last; i++) {
      PetscInt j = i + shift;
      if (j < 0 || j >= length) {
        if (!rates->patch->wraps[0])
          continue;
        j = (j % length + length) % length;
      }

      const double forward = rates->forward[row + i];
      const double rate = fabs(forward);
      const double matched = forward * backward[j] > 0 ? PetscMin(rate, fabs(backward[j])) : 0;
      rates->diffusion[row + i] += 0.5 * matched; // the entries to both sides add to it
      rates->drift[row + i] += rate - matched;
    }
  }
}

// Raises the spread to the largest rates of one field's jumps of `length` + 1 cells along an axis.
static void measure_jumps(const JumpRates *rates, int field, int axis, int length, HalexSpread *spread)
{
  const PetscInt cells = (PetscInt)HalexBoxVolume(&rates->patch->domain);
  const HalexEntry *entries;
  int count;
  HalexStencilEntries(rates->stencil, &count, &entries);

  bool found = false;
  for (int e = 0; e < count; e++) {
    const int jump = PetscMin(abs(entries[e].offset[axis]), HALEX_JUMP_LENGTHS);
    if (entries[e].row != field || jump != length + 1)
      continue;
    if (!found) {
      memset(rates->diffusion, 0, (size_t)cells * sizeof(double));
      memset(rates->drift, 0, (size_t)cells * sizeof(double));
      found = true;
    }
    add_jump(rates, entries, e);
  }
  if (!found)
    return;

  double *diffusion = &spread->diffusion[axis][length];
  double *drift = &spread->drift[axis][length];
  *diffusion = fmax(*diffusion, HalexVectorLargest(cells, rates->diffusion));
  *drift = fmax(*drift, HalexVectorLargest(cells, rates->drift));
}

static PetscErrorCode measure_subdomain(const HalexPartition *partition, HalexRestriction *restriction, int k,
                                        HalexSpread *spread)
{
  HalexOperator *op = restriction->operators[k];
  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(op, &spectrum));
  spread->growth = fmax(spread->growth, spectrum.likely_right);
  spread->norm = fmax(spread->norm, spectrum.norm);
  spread->monotone &= spectrum.monotone;

  HalexArena arena = {0};
  const size_t cells = (size_t)op->layout.cells;
  double *arrays;
  PetscCall(HalexArenaNew(&arena, 4 * cells, &arrays));
  const JumpRates rates = {.stencil = op->stencil,
                           .patch = restriction->patches[k],
                           .owned = HalexPartitionOwned(partition, partition->numbers[k]),
                           .forward = arrays,
                           .backward = arrays + cells,
                           .diffusion = arrays + 2 * cells,
                           .drift = arrays + 3 * cells};

  for (int a = 0; a < partition->positions.axes; a++) {
    if (partition->positions.upper[a] == 1)
      continue;
    for (int field = 0; field < op->layout.fields; field++)
      for (int length = 0; length < HALEX_JUMP_LENGTHS; length++)
        measure_jumps(&rates, field, a, length, spread);
  }
  HalexArenaFree(&arena);
  return PETSC_SUCCESS;
}

// Collective. The largest of each measure over the ranks, or the failure of any rank, in one reduction.
static PetscErrorCode reduce_spread(MPI_Comm comm, PetscErrorCode status, HalexSpread *spread)
{
  enum { RATES = HALEX_MAX_AXES * HALEX_JUMP_LENGTHS };
  enum { FAILED, GROWTH, NORM, NOT_MONOTONE, DIFFUSION, DRIFT = DIFFUSION + RATES, MEASURES = DRIFT + RATES };
  double largest[MEASURES] = {[FAILED] = status != 0,
                              [GROWTH] = spread->growth,
                              [NORM] = spread->norm,
                              [NOT_MONOTONE] = !spread->monotone};
  memcpy(largest + DIFFUSION, spread->diffusion, sizeof spread->diffusion);
  memcpy(largest + DRIFT, spread->drift, sizeof spread->drift);

  PetscCall(HalexReduce(comm, MPI_MAX, MEASURES, largest));
  if (largest[FAILED] > 0)
    return HalexErrorAgree(comm, status);

  spread->growth = largest[GROWTH];
  spread->norm = largest[NORM];
  spread->monotone = largest[NOT_MONOTONE] == 0;
  memcpy(spread->diffusion, largest + DIFFUSION, sizeof spread->diffusion);
  memcpy(spread->drift, largest + DRIFT, sizeof spread->drift);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexOverlapMeasure(const HalexPartition *partition, HalexRestriction *restriction,
                                   HalexSpread *spread)
{
  *spread = (HalexSpread){.monotone = true};
  HalexStencilReach(restriction->operators[0]->stencil, spread->reach);

  PetscErrorCode status = PETSC_SUCCESS;
  for (int k = 0; k < restriction->count && !status; k++)
    status = measure_subdomain(partition, restriction, k, spread);
  return reduce_spread(partition->grid->comm, status, spread);
}

// The m at which the bound at the top of this file equals the chance.
static double chernoff_distance(const HalexSpread *spread, int axis, double tau, double chance, double theta)
{
  double exponent = -log(chance);
  for (int k = 0; k < HALEX_JUMP_LENGTHS; k++) {
    const double diffusion = spread->diffusion[axis][k];
    const double drift = spread->drift[axis][k];
    if (diffusion + drift == 0)
      continue;

    // The last class holds all longer jumps, which count as the longest.
    const double jump = k + 1 < HALEX_JUMP_LENGTHS ? k + 1 : (double)spread->reach[axis];
    const double x = theta * jump;
    if (x > most_exponent)
      return INFINITY;
    exponent += tau * (diffusion * 4 * sinh(x / 2) * sinh(x / 2) + drift * expm1(x));
  }
  return exponent / theta;
}

double HalexOverlapRule(const HalexSpread *spread, int axis, double tau, double chance)
{
  // The distance has one minimum in log(theta), so bisect on the sign of its slope.
  double low = log(least_theta);
  double high = log(most_theta);
  while (high - low > log_theta_accuracy) {
    const double middle = (low + high) / 2;
    const double here = chernoff_distance(spread, axis, tau, chance, exp(middle));
    const double beyond = chernoff_distance(spread, axis, tau, chance, exp(middle + log_theta_step));
    if (beyond < here)
      low = middle;
    else
      high = middle;
  }

  // To leave an overlap of w cells, a walk must cover w + 1.
  const double distance = chernoff_distance(spread, axis, tau, chance, exp(low));
  return fmax(ceil(distance) - 1, 1);
}

double HalexOverlapChance(const HalexSpread *spread, double tau, double share, double least)
{
  const double before_growth = share * exp(-spread->growth * tau);
  return fmin(fmax(before_growth, least), most_chance);
}

void HalexOverlapChoose(const HalexPartition *partition, const HalexSpread *spread, double tau, double share,
                        PetscInt widths[])
{
  int sides = 0;
  for (int a = 0; a < partition->positions.axes; a++)
    sides += partition->positions.upper[a] > 1 ? 2 : 0;
  const double chance_per_side = HalexOverlapChance(spread, tau, share, least_chance) / PetscMax(sides, 1);

  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    const double full = a < partition->positions.axes ? (double)HalexPartitionFullWidth(partition, a) : 0;
    const double width = full > 0 ? HalexOverlapRule(spread, a, tau, chance_per_side) : 0;
    widths[a] = (PetscInt)fmin(fmax(width, (double)spread->reach[a]), full);
  }
}
