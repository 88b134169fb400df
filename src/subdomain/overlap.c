#include "subdomain/overlap.h"

#include "base/counters.h"

#include <string.h>

// No error below round-off can be seen.
static const double least_share = 1e-16;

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

// The rates of one subdomain: for each cell of its extended box, by kind of jump.
typedef struct {
  const HalexStencil *stencil;
  const HalexGrid *patch;
  HalexBox owned;
  double *forward, *backward, *diffusion, *drift;
} Survey;

// A jump is diffusion as far as the opposite jump back from its target matches it, and drift beyond that.
static void add_jump(const Survey *survey, const HalexEntry *entries, int entry)
{
  const HalexBox *domain = &survey->patch->domain;
  HalexEntry opposite = entries[entry];
  for (int a = 0; a < domain->axes; a++) opposite.offset[a] = -opposite.offset[a];
  const int back = HalexStencilFind(survey->stencil, &opposite);
  HalexStencilGet(survey->stencil, entry, survey->forward);
  if (back >= 0) HalexStencilGet(survey->stencil, back, survey->backward);
  else memset(survey->backward, 0, (size_t)HalexBoxVolume(domain) * sizeof(double));

  const PetscInt length = HalexBoxExtent(domain, 0), step = entries[entry].offset[0];
  const PetscInt first = survey->owned.lower[0] - domain->lower[0],
                 last = survey->owned.upper[0] - domain->lower[0];
  HalexForEachRow (at, &survey->owned) {
    PetscInt target[HALEX_MAX_AXES] = {domain->lower[0]};
    for (int a = 1; a < domain->axes; a++) {
      const PetscInt index = at.index[a] + entries[entry].offset[a];
      target[a] = survey->patch->wraps[a] ? HalexGridWrap(survey->patch, a, index) : index;
    }
    if (!HalexBoxContains(domain, target)) continue;
    const int64_t row = HalexBoxOffset(domain, at.index) - first;
    const double *backward = survey->backward + HalexBoxOffset(domain, target);
    for (PetscInt i = first; i < last; i++) {
      PetscInt j = i + step;
      if (j < 0 || j >= length) {
        if (!survey->patch->wraps[0]) continue;
        j = (j % length + length) % length;
      }
      const double rate = fabs(survey->forward[row + i]);
      const double matched =
          survey->forward[row + i] * backward[j] > 0 ? PetscMin(rate, fabs(backward[j])) : 0;
      survey->diffusion[row + i] += 0.5 * matched;
      survey->drift[row + i] += rate - matched;
    }
  }
}

static void survey_jumps(const Survey *survey, int field, int axis, int length, HalexSpread *spread)
{
  const PetscInt cells = (PetscInt)HalexBoxVolume(&survey->patch->domain);
  const HalexEntry *entries;
  int count, found = 0;
  HalexStencilEntries(survey->stencil, &count, &entries);
  for (int e = 0; e < count; e++) {
    if (entries[e].row != field || PetscMin(abs(entries[e].offset[axis]), HALEX_JUMP_LENGTHS) != length + 1)
      continue;
    if (!found++) {
      memset(survey->diffusion, 0, (size_t)cells * sizeof(double));
      memset(survey->drift, 0, (size_t)cells * sizeof(double));
    }
    add_jump(survey, entries, e);
  }
  if (!found) return;
  double *diffusion = &spread->diffusion[axis][length], *drift = &spread->drift[axis][length];
  *diffusion = fmax(*diffusion, HalexVectorLargest(cells, survey->diffusion));
  *drift = fmax(*drift, HalexVectorLargest(cells, survey->drift));
}

static PetscErrorCode survey_subdomain(const HalexPartition *partition, HalexRestriction *restriction, int k,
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
  const Survey survey = {op->stencil,
                         restriction->patches[k],
                         HalexPartitionOwned(partition, partition->numbers[k]),
                         arrays,
                         arrays + cells,
                         arrays + 2 * cells,
                         arrays + 3 * cells};
  for (int a = 0; a < partition->places.axes; a++) {
    if (partition->places.upper[a] == 1) continue;
    for (int field = 0; field < op->layout.fields; field++)
      for (int length = 0; length < HALEX_JUMP_LENGTHS; length++)
        survey_jumps(&survey, field, a, length, spread);
  }
  HalexArenaFree(&arena);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexOverlapMeasure(const HalexPartition *partition, HalexRestriction *restriction,
                                   HalexSpread *spread)
{
  *spread = (HalexSpread){.monotone = true};
  HalexStencilReach(restriction->operators[0]->stencil, spread->reach);
  PetscErrorCode status = PETSC_SUCCESS;
  for (int k = 0; k < restriction->count && !status; k++)
    status = survey_subdomain(partition, restriction, k, spread);

  enum { RATES = HALEX_MAX_AXES * HALEX_JUMP_LENGTHS };
  double largest[4 + 2 * RATES] = {status != 0, spread->growth, spread->norm, !spread->monotone};
  memcpy(largest + 4, spread->diffusion, sizeof spread->diffusion);
  memcpy(largest + 4 + RATES, spread->drift, sizeof spread->drift);
  PetscCall(HalexReduce(partition->grid->comm, MPI_MAX, HALEX_COUNT(largest), largest));
  if (largest[0] > 0) return HalexErrorAgree(partition->grid->comm, status);
  spread->growth = largest[1];
  spread->norm = largest[2];
  spread->monotone = largest[3] == 0;
  memcpy(spread->diffusion, largest + 4, sizeof spread->diffusion);
  memcpy(spread->drift, largest + 4 + RATES, sizeof spread->drift);
  return PETSC_SUCCESS;
}

// The m for which E exp(theta (X - m)) equals the chance, where X is the distance walked.
static double chernoff_distance(const HalexSpread *spread, int axis, double tau, double chance, double theta)
{
  double exponent = -log(chance);
  for (int k = 0; k < HALEX_JUMP_LENGTHS; k++) {
    const double diffusion = spread->diffusion[axis][k], drift = spread->drift[axis][k];
    if (diffusion + drift == 0) continue;
    const double x = theta * (k + 1 < HALEX_JUMP_LENGTHS ? k + 1 : (double)spread->reach[axis]);
    if (x > 300) return INFINITY;
    exponent += tau * (diffusion * 4 * sinh(x / 2) * sinh(x / 2) + drift * expm1(x));
  }
  return exponent / theta;
}

double HalexOverlapRule(const HalexSpread *spread, int axis, double tau, double chance)
{
  // The distance has one minimum in log(theta).
  double low = log(1e-12), high = log(100);
  while (high - low > 1e-3) {
    const double middle = (low + high) / 2;
    if (chernoff_distance(spread, axis, tau, chance, exp(middle + 1e-4)) <
        chernoff_distance(spread, axis, tau, chance, exp(middle)))
      low = middle;
    else high = middle;
  }
  return fmax(ceil(chernoff_distance(spread, axis, tau, chance, exp(low))) - 1, 1);
}

void HalexOverlapChoose(const HalexPartition *partition, const HalexSpread *spread, double tau, double share,
                        PetscInt widths[])
{
  int sides = 0;
  for (int a = 0; a < partition->places.axes; a++) sides += partition->places.upper[a] > 1 ? 2 : 0;
  const double chance =
      fmin(fmax(share * exp(-spread->growth * tau), least_share), 0.01) / PetscMax(sides, 1);
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    const double full = a < partition->places.axes ? (double)HalexPartitionFullWidth(partition, a) : 0;
    const double width = full > 0 ? HalexOverlapRule(spread, a, tau, chance) : 0;
    widths[a] = (PetscInt)fmin(fmax(width, (double)spread->reach[a]), full);
  }
}
