// A halo of depth times the reach of a stencil, which trades a few redundant cells for fewer messages.
#include "engine/polynomial/wide_halo.h"

#include "base/random.h"

enum {
  LANES = 8,      // doubles in the widest SIMD vector
  SHALLOWEST = 3, // the fewest products for each exchange that are worth a wide halo
  DEEPEST = 32    // and the most
};

// Whether a stencil can reach beyond the owned box along this axis.
static bool is_open(const HalexGrid *grid, int axis)
{
  return grid->wraps[axis] || grid->parts[axis] > 1;
}

// The same on all ranks. The halo may add an eighth to the cells, or what one exchange would cost.
static int choose_depth(const HalexGrid *grid, const PetscInt reach[])
{
  enum { CELLS_PER_EXCHANGE = 3000 };
  for (int depth = DEEPEST; depth >= SHALLOWEST; depth--) {
    double owned = 1;
    double padded = 1;
    for (int a = 0; a < grid->geometry.axis_count; a++) {
      const double extent = (double)HalexBoxExtent(&grid->domain, a) / grid->parts[a];
      const int sides = grid->wraps[a] ? 2 : PetscMin(grid->parts[a] - 1, 2);
      owned *= extent;
      padded *= extent + (double)sides * depth * reach[a];
    }
    if (padded - owned <= PetscMax(owned / 8, CELLS_PER_EXCHANGE))
      return depth;
  }
  return 0;
}

// Sets the box, and the widths within which any rank's box overlaps its neighbours.
static void choose_box(HalexWideHalo *halo, const HalexGrid *grid, const PetscInt reach[], PetscInt widths[])
{
  halo->owned = grid->owned;
  halo->box = grid->owned;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    widths[a] = is_open(grid, a) ? halo->depth * reach[a] : 0;
    if (widths[a] == 0)
      continue;

    PetscInt *lower = &halo->box.lower[a];
    PetscInt *upper = &halo->box.upper[a];
    *lower -= widths[a];
    *upper += widths[a];
    if (!grid->wraps[a]) {
      *lower = PetscMax(*lower, grid->domain.lower[a]);
      *upper = PetscMin(*upper, grid->domain.upper[a]);
    }

    // Rows of whole vectors keep the loads aligned. A box as long as a periodic axis would wrap.
    const PetscInt unit = a == 0 ? LANES : 1;
    PetscInt extra = (unit - (*upper - *lower) % unit) % unit;
    if (grid->wraps[a] && *upper - *lower + extra == HalexBoxExtent(&grid->domain, a))
      extra += unit;
    if (grid->wraps[a] || *upper + extra <= grid->domain.upper[a])
      *upper += extra;
    else if (*lower - extra >= grid->domain.lower[a])
      *lower -= extra;
    widths[a] += 2 * unit;
  }
}

static PetscErrorCode build(HalexWideHalo *halo, const HalexOperator *op)
{
  const HalexGrid *grid = HalexStencilGrid(op->stencil);
  PetscInt reach[HALEX_MAX_AXES], widths[HALEX_MAX_AXES];
  HalexStencilReach(op->stencil, reach);
  halo->fields = op->layout.fields;
  halo->depth = choose_depth(grid, reach);
  if (halo->depth == 0)
    return PETSC_SUCCESS;
  choose_box(halo, grid, reach, widths);

  // The strips that are sent surround a core that no other rank needs. The slabs that arrive surround the
  // owned box.
  for (int a = 0; a < grid->geometry.axis_count; a++)
    widths[a] = -widths[a];
  const HalexBox core = HalexBoxGrow(&halo->owned, widths);
  halo->strip_count = HalexBoxSubtract(&halo->owned, &core, halo->strips);
  halo->slab_count = HalexBoxSubtract(&halo->box, &halo->owned, halo->slabs);

  const int64_t halo_cells = HalexBoxVolume(&halo->box) - op->layout.cells;
  PetscCall(HalexArenaNew(&halo->arena, 2 * (int64_t)op->layout.size, &halo->outgoing));
  PetscCall(HalexArenaNew(&halo->arena, 2 * halo_cells * halo->fields, &halo->incoming));
  PetscCall(HalexGatherCreate(grid, 2 * halo->fields, halo->slab_count, halo->slabs, &halo->gather));
  return HalexRestrictionCreate(op, 1, &halo->box, &halo->restriction);
}

static uint64_t fold(uint64_t fingerprint, int64_t value)
{
  return HalexRandomMix(fingerprint + (uint64_t)value);
}

// Operators of one shape can share a halo, since no two have a version of an entry in common.
static uint64_t shape_of(const HalexOperator *op)
{
  const HalexGrid *grid = HalexStencilGrid(op->stencil);
  const HalexEntry *entries;
  int count;
  HalexStencilEntries(op->stencil, &count, &entries);

  uint64_t fingerprint = fold(op->layout.fields, count);
  for (int e = 0; e < count; e++)
    fingerprint = fold(fold(fingerprint, entries[e].row), entries[e].column);
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    fingerprint = fold(fold(fingerprint, grid->domain.lower[a]), grid->domain.upper[a]);
    fingerprint = fold(fold(fingerprint, grid->parts[a]), grid->wraps[a]);
    for (int e = 0; e < count; e++)
      fingerprint = fold(fingerprint, entries[e].offset[a]);
  }
  return fingerprint;
}

PetscErrorCode HalexWideHaloUpdate(HalexWideHalo *halo, const HalexOperator *op)
{
  const uint64_t shape = shape_of(op);
  if (shape != halo->shape) {
    PetscCall(HalexWideHaloFree(halo));
    PetscCall(build(halo, op));
    halo->shape = shape;
  }
  return halo->depth > 0 ? HalexRestrictionUpdate(halo->restriction, op) : PETSC_SUCCESS;
}

PetscErrorCode HalexWideHaloExchange(HalexWideHalo *halo, double *const vectors[2])
{
  const int64_t cells = HalexBoxVolume(&halo->box);
  const int64_t owned = HalexBoxVolume(&halo->owned);

  // The two vectors travel as one with twice the fields.
  for (int f = 0; f < 2 * halo->fields; f++)
    for (int s = 0; s < halo->strip_count; s++)
      HalexBoxCopy(&halo->strips[s], &halo->box, vectors[f / halo->fields] + f % halo->fields * cells,
                   &halo->owned, halo->outgoing + f * owned);
  PetscCall(HalexGatherRun(halo->gather, halo->outgoing, halo->incoming));

  const double *arrived = halo->incoming;
  for (const HalexBox *slab = halo->slabs; slab < halo->slabs + halo->slab_count; slab++) {
    for (int f = 0; f < 2 * halo->fields; f++) {
      double *field = vectors[f / halo->fields] + f % halo->fields * cells;
      HalexBoxCopy(slab, slab, arrived, &halo->box, field);
      arrived += HalexBoxVolume(slab);
    }
  }
  return PETSC_SUCCESS;
}

void HalexWideHaloExtract(const HalexWideHalo *halo, const double *vector, double *owned)
{
  for (int f = 0; f < halo->fields; f++)
    HalexBoxCopy(&halo->owned, &halo->box, vector + f * HalexBoxVolume(&halo->box), &halo->owned,
                 owned + f * HalexBoxVolume(&halo->owned));
}

double HalexWideHaloSquares(const HalexWideHalo *halo, const double *vector)
{
  double sum = 0;
  for (int f = 0; f < halo->fields; f++) {
    HalexForEachRow (row, &halo->owned) {
      const double *x = vector + f * HalexBoxVolume(&halo->box) + HalexBoxOffset(&halo->box, row.index);
      sum += HalexVectorDot(HalexBoxExtent(&halo->owned, 0), x, x);
    }
  }
  return sum;
}

PetscErrorCode HalexWideHaloFree(HalexWideHalo *halo)
{
  PetscCall(HalexRestrictionDestroy(&halo->restriction));
  PetscCall(HalexGatherDestroy(&halo->gather));
  HalexArenaFree(&halo->arena);
  *halo = (HalexWideHalo){0};
  return PETSC_SUCCESS;
}
