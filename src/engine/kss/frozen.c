// The centre is the symbol of the mean stencil's diagonal part: no coupling between fields, and no odd part
// along an axis with walls. With d the rest of the stencil, the spread is the symbol of the diagonal part of
// the mean of d d. This gives each of the formulas that Cibotarica (2015) derives problem by problem.
#include "engine/kss/frozen.h"

#include "base/counters.h"
#include "engine/fourier/walls.h"

#include <math.h>

// The spread matters little, so it is taken from about this many cells.
enum { SAMPLE_CELLS = 2048 };

typedef struct {
  HalexArena arena;
  HalexSurvey survey;
  int count; // of the stencil's entries
  const HalexEntry *entries;
  double *field;             // scratch, over the owned cells
  double *means, *least;     // of each entry, over the interior
  PetscInt sample_count;     // on this rank
  PetscInt *sample_cells;    // their offsets in the owned box
  double *samples;           // [entry][sample]
  HalexWeights mean, spread; // the stencils whose symbols are the centre and the spread
} StencilMoments;

// A lattice whose step shares no factor with the powers of two and ten that grids tend to have.
static PetscErrorCode choose_samples(StencilMoments *moments, const HalexGrid *grid,
                                     const HalexBox *owned_interior)
{
  const HalexBox *interior = &moments->survey.interior;
  enum { SMALL_PRIMES = 2 * 3 * 5, COPRIME = 7 };
  const int64_t volume = HalexBoxVolume(interior);
  const int64_t multiple = volume / SAMPLE_CELLS / SMALL_PRIMES * SMALL_PRIMES;
  const int64_t step = multiple + (volume > (COPRIME + 1) * SAMPLE_CELLS ? COPRIME : 1);

  for (int64_t offset = 0; offset < volume; offset += step) {
    PetscInt cell[HALEX_MAX_AXES];
    HalexBoxLocate(interior, offset, cell);
    if (!HalexBoxContains(owned_interior, cell))
      continue;
    PetscCall(HalexArenaGrow(&moments->arena, moments->sample_count, &moments->sample_cells));
    moments->sample_cells[moments->sample_count++] = (PetscInt)HalexBoxOffset(&grid->owned, cell);
  }
  return HalexArenaNew(&moments->arena, (size_t)moments->count * moments->sample_count, &moments->samples);
}

// Collective. Also takes the least values and the samples. An axis that is too short to have an interior
// counts whole.
static PetscErrorCode take_means(StencilMoments *moments, const HalexGrid *grid)
{
  HalexBox *interior = &moments->survey.interior;
  for (int a = 0; a < grid->geometry.axis_count; a++)
    if (HalexBoxExtent(interior, a) == 0) {
      interior->lower[a] = grid->domain.lower[a];
      interior->upper[a] = grid->domain.upper[a];
    }

  const HalexBox owned_interior = HalexBoxIntersect(interior, &grid->owned);
  PetscCall(choose_samples(moments, grid, &owned_interior));
  PetscCall(HalexArenaNew(&moments->arena, moments->count, &moments->means));
  PetscCall(HalexArenaNew(&moments->arena, moments->count, &moments->least));

  for (ptrdiff_t e = 0; e < moments->count; e++) {
    HalexStencilGet(moments->survey.stencil, (int)e, moments->field);
    double sum = 0;
    double least = INFINITY;
    HalexForEachRow (at, &owned_interior) {
      const double *row = moments->field + HalexBoxOffset(&grid->owned, at.index);
      const PetscInt length = HalexBoxExtent(&owned_interior, 0);
#pragma omp simd reduction(+ : sum) reduction(min : least)
      for (PetscInt i = 0; i < length; i++) {
        sum += row[i];
        least = PetscMin(least, row[i]);
      }
    }
    moments->means[e] = sum / (double)HalexBoxVolume(interior);
    moments->least[e] = least;

    for (PetscInt k = 0; k < moments->sample_count; k++)
      moments->samples[e * moments->sample_count + k] = moments->field[moments->sample_cells[k]];
  }

  PetscCall(HalexReduce(grid->comm, MPI_SUM, moments->count, moments->means));
  return HalexReduce(grid->comm, MPI_MIN, moments->count, moments->least);
}

// An entry's mean, averaged with those of its mirror images in the walls.
static double diagonal_part(const StencilMoments *moments, const HalexGrid *grid, const HalexEntry *entry)
{
  if (entry->row != entry->column)
    return 0;

  double images = 1;
  for (int a = 0; a < grid->geometry.axis_count; a++)
    images *= !grid->wraps[a] && entry->offset[a] != 0 ? 2 : 1;

  double sum = 0;
  for (const HalexEntry *other = moments->entries; other < moments->entries + moments->count; other++) {
    bool image = other->row == entry->row && other->column == entry->column;
    for (int a = 0; a < grid->geometry.axis_count; a++)
      image = image && (other->offset[a] == entry->offset[a] ||
                        (!grid->wraps[a] && other->offset[a] == -entry->offset[a]));
    if (image)
      sum += moments->means[other - moments->entries];
  }
  return sum / images;
}

static PetscErrorCode take_spread(StencilMoments *moments, const HalexGrid *grid)
{
  const ptrdiff_t samples = moments->sample_count;

  // The samples become those of d.
  for (int e = 0; e < moments->count; e++) {
    const double centre = diagonal_part(moments, grid, &moments->entries[e]);
    for (ptrdiff_t k = 0; k < samples; k++)
      moments->samples[e * samples + k] -= centre;
    PetscCall(HalexWeightsAdd(&moments->arena, &moments->mean, &moments->entries[e], moments->means[e]));
  }

  // Two entries contribute to the diagonal part of d d if they lead from a field and back to it.
  for (int e = 0; e < moments->count; e++)
    for (int other = 0; other < moments->count; other++) {
      HalexEntry entry = moments->entries[e];
      if (moments->entries[other].row != entry.column || moments->entries[other].column != entry.row)
        continue;
      entry.column = entry.row;
      for (int a = 0; a < grid->geometry.axis_count; a++)
        entry.offset[a] += moments->entries[other].offset[a];

      const double product = HalexVectorDot((PetscInt)samples, moments->samples + e * samples,
                                            moments->samples + other * samples);
      PetscCall(HalexWeightsAdd(&moments->arena, &moments->spread, &entry, product));
    }

  // From this rank's sums to means over the samples of all ranks.
  const int count = moments->spread.count;
  double *sums;
  PetscCall(HalexArenaNew(&moments->arena, count + 1, &sums));
  for (int k = 0; k < count; k++)
    sums[k] = moments->spread.items[k].value;
  sums[count] = (double)samples;
  PetscCall(HalexReduce(grid->comm, MPI_SUM, count + 1, sums));
  for (int k = 0; k < count; k++)
    moments->spread.items[k].value = sums[k] / sums[count];
  return PETSC_SUCCESS;
}

// A field has its own walls, unless its transport acts on another field or another's on it.
static PetscErrorCode choose_basis(StencilMoments *moments, const HalexGrid *grid, int fields,
                                   HalexBasis **basis)
{
  int *groups;
  HalexFieldKind *kinds;
  PetscCall(HalexArenaNew(&moments->arena, fields, &groups));
  PetscCall(HalexArenaNew(&moments->arena, fields, &kinds));

  HalexSurveyGroup(&moments->survey, fields, true, groups);
  for (int f = 0; f < fields; f++)
    kinds[f] = HalexSurveyFit(&moments->survey, groups, groups[f]);

  bool wraps = false;
  for (int a = 0; a < grid->geometry.axis_count; a++)
    wraps = wraps || grid->wraps[a];
  return HalexBasisUpdate(grid, fields, kinds, wraps, basis);
}

// How much weaker than on average a field's cells are tied to their nearest neighbours at the weakest place.
static double weakest_coupling(const StencilMoments *moments, int field)
{
  double ratio = 1;
  for (int e = 0; e < moments->count; e++) {
    const HalexEntry *entry = &moments->entries[e];
    int distance = 0;
    for (int a = 0; a < HALEX_MAX_AXES; a++)
      distance += abs(entry->offset[a]);
    if (entry->row == field && entry->column == field && distance == 1 && moments->means[e] > 0)
      ratio = fmin(ratio, fmax(moments->least[e] / moments->means[e], 0));
  }
  return ratio;
}

static PetscErrorCode fill_modes(HalexFrozen *frozen, const StencilMoments *moments)
{
  const HalexBasis *basis = frozen->basis;
  double **arrays[] = {&frozen->centre[0], &frozen->centre[1],    &frozen->spread[0],
                       &frozen->spread[1], &frozen->wave_numbers, &frozen->decay};
  for (int k = 0; k < HALEX_COUNT(arrays); k++) {
    PetscCall(HalexWorkGet(&frozen->work, basis->layout.size, k, arrays[k]));
    HalexVectorAdd(basis->layout.size, *arrays[k], 0, NULL, 0, NULL);
  }

  for (int f = 0; f < basis->layout.fields; f++) {
    const ptrdiff_t first = (ptrdiff_t)f * basis->layout.cells;
    PetscCall(
        HalexSymbolFill(basis, &moments->mean, f, f, frozen->centre[0] + first, frozen->centre[1] + first));
    PetscCall(
        HalexSymbolFill(basis, &moments->spread, f, f, frozen->spread[0] + first, frozen->spread[1] + first));
    HalexVectorAdd(basis->layout.cells, frozen->decay + first, -weakest_coupling(moments, f),
                   frozen->centre[0] + first, 0, NULL);
    HalexBasisWaveNumbers(basis, f, frozen->wave_numbers + first);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode update(HalexFrozen *frozen, const HalexOperator *op, StencilMoments *moments)
{
  const HalexGrid *grid = HalexStencilGrid(op->stencil);
  HalexStencilEntries(op->stencil, &moments->count, &moments->entries);
  PetscCall(HalexArenaNew(&moments->arena, op->layout.cells, &moments->field));
  PetscCall(HalexSurveyTake(&moments->arena, op->stencil, false, moments->field, &moments->survey));

  PetscCall(choose_basis(moments, grid, op->layout.fields, &frozen->basis));
  PetscCall(take_means(moments, grid));
  PetscCall(take_spread(moments, grid));
  return HalexErrorAgree(grid->comm, fill_modes(frozen, moments));
}

PetscErrorCode HalexFrozenUpdate(HalexFrozen *frozen, const HalexOperator *op)
{
  if (frozen->basis && frozen->version == op->version)
    return PETSC_SUCCESS;

  StencilMoments moments = {0};
  const PetscErrorCode status = update(frozen, op, &moments);
  HalexArenaFree(&moments.arena);
  frozen->version = op->version;
  if (status)
    HalexFrozenFree(frozen);
  return status;
}

void HalexFrozenFree(HalexFrozen *frozen)
{
  HalexBasisDestroy(&frozen->basis);
  HalexWorkFree(&frozen->work);
  *frozen = (HalexFrozen){0};
}
