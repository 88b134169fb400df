#include "engine/halo.h"

#include "base/random.h"

enum { LANES = 8, SHALLOWEST = 3, DEEPEST = 32 };

static bool is_open(const HalexGrid *grid, int axis)
{
  return grid->wraps[axis] || grid->parts[axis] > 1;
}

// The same on all ranks. The halo may add an eighth to the cells, or what one exchange would cost.
static int choose_depth(const HalexGrid *grid, const PetscInt reach[])
{
  enum { CELLS_PER_EXCHANGE = 3000 };
  for (int depth = DEEPEST; depth >= SHALLOWEST; depth--) {
    double owned = 1, padded = 1;
    for (int a = 0; a < grid->axis_count; a++) {
      const double extent = (double)HalexBoxExtent(&grid->domain, a) / grid->parts[a];
      const int sides = grid->wraps[a] ? 2 : PetscMin(grid->parts[a] - 1, 2);
      owned *= extent;
      padded *= extent + (double)sides * depth * reach[a];
    }
    if (padded - owned <= PetscMax(owned / 8, CELLS_PER_EXCHANGE)) return depth;
  }
  return 0;
}

// Sets the box, and the widths within which any rank's box overlaps its neighbours.
static void choose_box(HalexHalo *halo, const HalexGrid *grid, const PetscInt reach[], PetscInt widths[])
{
  halo->box = halo->owned = grid->owned;
  for (int a = 0; a < grid->axis_count; a++) {
    widths[a] = is_open(grid, a) ? halo->depth * reach[a] : 0;
    if (widths[a] == 0) continue;
    PetscInt *lower = &halo->box.lower[a], *upper = &halo->box.upper[a];
    *lower -= widths[a], *upper += widths[a];
    if (!grid->wraps[a]) {
      *lower = PetscMax(*lower, grid->domain.lower[a]);
      *upper = PetscMin(*upper, grid->domain.upper[a]);
    }
    // Rows of whole vectors keep the loads aligned. A box as long as a periodic axis would wrap.
    const PetscInt unit = a == 0 ? LANES : 1;
    PetscInt extra = (unit - (*upper - *lower) % unit) % unit;
    if (grid->wraps[a] && *upper - *lower + extra == HalexBoxExtent(&grid->domain, a)) extra += unit;
    if (grid->wraps[a] || *upper + extra <= grid->domain.upper[a]) *upper += extra;
    else if (*lower - extra >= grid->domain.lower[a]) *lower -= extra;
    widths[a] += 2 * unit;
  }
}

static PetscErrorCode build(HalexHalo *halo, const HalexOperator *op)
{
  const HalexGrid *grid = HalexStencilGrid(op->stencil);
  PetscInt reach[HALEX_MAX_AXES], widths[HALEX_MAX_AXES];
  HalexStencilReach(op->stencil, reach);
  halo->fields = op->layout.fields;
  halo->depth = choose_depth(grid, reach);
  if (halo->depth == 0) return PETSC_SUCCESS;
  choose_box(halo, grid, reach, widths);
  for (int a = 0; a < grid->axis_count; a++) widths[a] = -widths[a];
  const HalexBox core = HalexBoxGrow(&halo->owned, widths);
  halo->strip_count = HalexBoxSubtract(&halo->owned, &core, halo->strips);
  halo->piece_count = HalexBoxSubtract(&halo->box, &halo->owned, halo->pieces);
  const int64_t halo_cells = HalexBoxVolume(&halo->box) - op->layout.cells;
  PetscCall(HalexArenaNew(&halo->arena, 2 * (int64_t)op->layout.size, &halo->outgoing));
  PetscCall(HalexArenaNew(&halo->arena, 2 * halo_cells * halo->fields, &halo->incoming));
  PetscCall(HalexGatherCreate(grid, 2 * halo->fields, halo->piece_count, halo->pieces, &halo->gather));
  return HalexRestrictionCreate(op, 1, &halo->box, &halo->restriction);
}

static uint64_t fold(uint64_t print, int64_t value)
{
  return HalexRandomMix(print + (uint64_t)value);
}

// Operators of one shape can share a halo, since no two have a version of an entry in common.
static uint64_t shape_of(const HalexOperator *op)
{
  const HalexGrid *grid = HalexStencilGrid(op->stencil);
  const HalexEntry *entries;
  int count;
  HalexStencilEntries(op->stencil, &count, &entries);
  uint64_t print = fold(op->layout.fields, count);
  for (int e = 0; e < count; e++) print = fold(fold(print, entries[e].row), entries[e].column);
  for (int a = 0; a < grid->axis_count; a++) {
    print = fold(fold(print, grid->domain.lower[a]), grid->domain.upper[a]);
    print = fold(fold(print, grid->parts[a]), grid->wraps[a]);
    for (int e = 0; e < count; e++) print = fold(print, entries[e].offset[a]);
  }
  return print;
}

PetscErrorCode HalexHaloUpdate(HalexHalo *halo, const HalexOperator *op)
{
  const uint64_t shape = shape_of(op);
  if (shape != halo->shape) {
    PetscCall(HalexHaloFree(halo));
    PetscCall(build(halo, op));
    halo->shape = shape;
  }
  return halo->depth > 0 ? HalexRestrictionUpdate(halo->restriction, op) : PETSC_SUCCESS;
}

PetscErrorCode HalexHaloExchange(HalexHalo *halo, double *const vectors[2])
{
  const int64_t cells = HalexBoxVolume(&halo->box), owned = HalexBoxVolume(&halo->owned);
  for (int f = 0; f < 2 * halo->fields; f++)
    for (int s = 0; s < halo->strip_count; s++)
      HalexBoxCopy(&halo->strips[s], &halo->box, vectors[f / halo->fields] + f % halo->fields * cells,
                   &halo->owned, halo->outgoing + f * owned);
  PetscCall(HalexGatherRun(halo->gather, halo->outgoing, halo->incoming));
  const double *arrived = halo->incoming;
  for (const HalexBox *piece = halo->pieces; piece < halo->pieces + halo->piece_count; piece++)
    for (int f = 0; f < 2 * halo->fields; f++, arrived += HalexBoxVolume(piece))
      HalexBoxCopy(piece, piece, arrived, &halo->box, vectors[f / halo->fields] + f % halo->fields * cells);
  return PETSC_SUCCESS;
}

void HalexHaloExtract(const HalexHalo *halo, const double *vector, double *owned)
{
  for (int f = 0; f < halo->fields; f++)
    HalexBoxCopy(&halo->owned, &halo->box, vector + f * HalexBoxVolume(&halo->box), &halo->owned,
                 owned + f * HalexBoxVolume(&halo->owned));
}

double HalexHaloSquares(const HalexHalo *halo, const double *vector)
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

PetscErrorCode HalexHaloFree(HalexHalo *halo)
{
  PetscCall(HalexRestrictionDestroy(&halo->restriction));
  PetscCall(HalexGatherDestroy(&halo->gather));
  HalexArenaFree(&halo->arena);
  *halo = (HalexHalo){0};
  return PETSC_SUCCESS;
}
