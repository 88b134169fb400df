// Each rank works on a pencil: a box of whole slices. Slices that differ only in indices on which no
// coefficient depends are of one kind, and share a matrix.
#include "engine/tensor/slices.h"

#include "base/counters.h"
#include "base/dense.h"
#include "grid/gather.h"

#include <float.h>
#include <math.h>
#include <petscblaslapack.h>
#include <string.h>

// The step sizes whose exponentials may be kept, and the slices in one matrix product.
enum { MOST_KEPT = 128, PANEL = 192 };

// Limits on memory, in doubles. The matrices of one field may take the room of a few fields, and an
// exponential then costs no more than about a hundred of its applications. Small grids get a fixed allowance.
static const double allowance_per_cell = 8;
static const double least_line_allowance = 0x1p20;  // one matrix for 1024 cells
static const double least_plane_allowance = 0x1p18; // one matrix for 512 cells
// All the exponentials of a field may take 64 MiB, or twice the allowance if that is more.
static const double least_kept_room = 0x1p23;

// Coefficients, and step sizes, that differ by at most these shares are equal but for round-off.
static const double coefficient_tolerance = 8 * DBL_EPSILON;
static const double tau_tolerance = 4 * DBL_EPSILON;
// The far tails of a kernel matter to nothing, and products with them underflow, which is very slow. So
// entries below this share of the largest become zero.
static const double negligible_entry = 1e-100;

typedef struct {
  double tau; // 0 while it holds nothing
  int64_t last_use;
  double *matrices;
} KeptExponential;

// The positions in the pencil of the cells of a box that varies along some axes only.
typedef struct {
  HalexBox box;
  PetscInt count;
  PetscInt *offsets;
} PencilOffsets;

struct HalexSlices {
  HalexArena arena;
  const HalexGrid *grid;
  HalexLayout layout;
  HalexAxisSet axes;    // of a slice
  HalexAxisSet varying; // the other axes on which a coefficient depends
  HalexBox pencil;
  HalexGather *gather;                // NULL if the pencil is the owned box
  double *gathered;                   // one field on the pencil
  double *panel, *product;            // PANEL slices, before and after a multiplication
  PencilOffsets cells, kinds, copies; // a cell of the pencil is at the sum of one offset from each
  int64_t entries;                    // of all matrices: fields * kinds * cells^2
  double *generators;                 // the operator: [field][kind][column][row]
  int kept_count;
  KeptExponential kept[MOST_KEPT];
  int64_t uses; // a clock for `last_use`
};

// The ranks that hold pieces of the same slices share those slices out along another axis.
static PetscErrorCode create_pencil(HalexSlices *slices)
{
  const HalexGrid *grid = slices->grid;
  HalexBox *pencil = &slices->pencil;
  *pencil = grid->owned;

  int sharers = 1;  // the ranks that hold pieces of this rank's slices
  int number = 0;   // of this rank among them
  int longest = -1; // of the other axes
  int rest = grid->rank;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    const int coordinate = rest % grid->parts[a];
    rest /= grid->parts[a];
    if (HalexAxisSetHas(slices->axes, a)) {
      number += sharers * coordinate;
      sharers *= grid->parts[a];
      pencil->lower[a] = grid->domain.lower[a];
      pencil->upper[a] = grid->domain.upper[a];
    } else if (longest < 0 || HalexBoxExtent(pencil, a) >= HalexBoxExtent(pencil, longest))
      longest = a;
  }
  if (sharers == 1)
    return PETSC_SUCCESS;

  // If there is no other axis, the first rank takes the only slice.
  if (longest >= 0) {
    const int64_t first = pencil->lower[longest];
    const int64_t extent = HalexBoxExtent(pencil, longest);
    pencil->lower[longest] = (PetscInt)(first + extent * number / sharers);
    pencil->upper[longest] = (PetscInt)(first + extent * (number + 1) / sharers);
  } else if (number > 0)
    pencil->upper[0] = pencil->lower[0];
  PetscCall(HalexArenaNew(&slices->arena, HalexBoxVolume(pencil), &slices->gathered));
  return HalexGatherCreate(grid, 1, HalexBoxVolume(pencil) > 0, pencil, &slices->gather);
}

// Collective. Points *values at a field on the pencil, which may be `owned` itself.
static PetscErrorCode to_pencil(const HalexSlices *slices, double *owned, double **values)
{
  *values = slices->gather ? slices->gathered : owned;
  return slices->gather ? HalexGatherRun(slices->gather, owned, *values) : PETSC_SUCCESS;
}

static bool varies_along(const HalexBox *pencil, int axis, const double *values)
{
  const int64_t stride = HalexBoxStride(pencil, axis);
  const int64_t block = HalexBoxStride(pencil, axis + 1);
  for (const double *first = values; first < values + HalexBoxVolume(pencil); first += block)
    for (const double *layer = first + stride; layer < first + block; layer += stride)
      for (int64_t i = 0; i < stride; i++)
        if (!(fabs(layer[i] - first[i]) <= coefficient_tolerance * fabs(first[i])))
          return true;
  return false;
}

static PetscErrorCode find_varying_axes(HalexSlices *slices, const HalexOperator *op, double *scratch)
{
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(op->stencil, &count, &entries);

  for (int e = 0; e < count; e++) {
    double *values;
    HalexStencilGet(op->stencil, e, scratch);
    PetscCall(to_pencil(slices, scratch, &values));
    for (int a = 0; a < slices->pencil.axes; a++)
      if (!HalexAxisSetHas(slices->axes | slices->varying, a) && varies_along(&slices->pencil, a, values))
        slices->varying |= 1U << (unsigned)a;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode list_offsets(HalexSlices *slices, HalexAxisSet axes, PencilOffsets *list)
{
  list->box = slices->pencil;
  if (HalexBoxVolume(&slices->pencil) == 0)
    return PETSC_SUCCESS;

  for (int a = 0; a < list->box.axes; a++)
    if (!HalexAxisSetHas(axes, a))
      list->box.upper[a] = list->box.lower[a] + 1;
  PetscCall(HalexArenaNew(&slices->arena, HalexBoxVolume(&list->box), &list->offsets));
  HalexForEachCell (at, &list->box)
    list->offsets[list->count++] = (PetscInt)HalexBoxOffset(&slices->pencil, at.index);
  return PETSC_SUCCESS;
}

// The number in its slice of the cell that an entry reads, or -1 if that lies outside the domain.
static int64_t find_column(const HalexSlices *slices, const HalexEntry *entry, const PetscInt row[])
{
  const HalexBox *box = &slices->cells.box;
  PetscInt index[HALEX_MAX_AXES];
  for (int a = 0; a < box->axes; a++) {
    const PetscInt extent = HalexBoxExtent(box, a);
    index[a] = row[a] + entry->offset[a];
    if (slices->grid->wraps[a])
      index[a] = box->lower[a] + ((index[a] - box->lower[a]) % extent + extent) % extent;
  }
  return HalexBoxContains(box, index) ? HalexBoxOffset(box, index) : -1;
}

static PetscErrorCode fill_generators(HalexSlices *slices, const HalexOperator *op, double *scratch)
{
  const int64_t n = slices->cells.count;
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(op->stencil, &count, &entries);
  PetscCall(HalexArenaNew(&slices->arena, slices->entries, &slices->generators));

  for (int e = 0; e < count; e++) {
    if (HalexAxisSetOf(entries[e].offset) & ~slices->axes)
      continue; // it holds only zeros
    double *values;
    double *matrices = slices->generators + entries[e].row * n * n * slices->kinds.count;
    HalexStencilGet(op->stencil, e, scratch);
    PetscCall(to_pencil(slices, scratch, &values));

    int64_t row = 0;
    HalexForEachCell (at, &slices->cells.box) {
      const int64_t column = find_column(slices, &entries[e], at.index);
      for (PetscInt k = 0; k < slices->kinds.count && column >= 0; k++)
        matrices[(k * n + column) * n + row] += values[slices->kinds.offsets[k] + slices->cells.offsets[row]];
      row++;
    }
  }
  return PETSC_SUCCESS;
}

// The doubles that the matrices of one field may take on a rank.
static double allowance(const HalexSlices *slices)
{
  const double cells = (double)slices->layout.global_cells / slices->grid->size;
  const bool lines = __builtin_popcount(slices->axes) == 1;
  return fmax(allowance_per_cell * cells, lines ? least_line_allowance : least_plane_allowance);
}

static PetscErrorCode set_up(HalexSlices *slices, const HalexOperator *op, double *scratch, bool *fits)
{
  double n = 1; // the cells of a slice
  for (int a = 0; a < slices->grid->geometry.axis_count; a++)
    if (HalexAxisSetHas(slices->axes, a))
      n *= HalexBoxExtent(&slices->grid->domain, a);
  *fits = n > 1 && n * n <= allowance(slices);
  if (!*fits)
    return PETSC_SUCCESS;

  PetscCall(create_pencil(slices));
  PetscCall(find_varying_axes(slices, op, scratch));
  PetscCall(list_offsets(slices, slices->axes, &slices->cells));
  PetscCall(list_offsets(slices, slices->varying, &slices->kinds));
  PetscCall(list_offsets(slices, ~(slices->axes | slices->varying), &slices->copies));

  double stored = n * n * slices->kinds.count;
  slices->entries = (int64_t)stored * slices->layout.fields;
  PetscCall(HalexReduce(slices->grid->comm, MPI_MAX, 1, &stored));
  *fits = stored <= allowance(slices);
  if (!*fits)
    return PETSC_SUCCESS;

  const double room = fmax(2 * allowance(slices), least_kept_room);
  slices->kept_count = (int)PetscClipInterval(room / stored, 2, MOST_KEPT);
  PetscCall(HalexArenaNew(&slices->arena, PANEL * n, &slices->panel));
  PetscCall(HalexArenaNew(&slices->arena, PANEL * n, &slices->product));
  return fill_generators(slices, op, scratch);
}

PetscErrorCode HalexSlicesCreate(const HalexOperator *op, HalexAxisSet axes, HalexSlices **slices)
{
  PetscCall(HalexObjectNew(slices));
  (*slices)->grid = HalexStencilGrid(op->stencil);
  (*slices)->layout = op->layout;
  (*slices)->axes = axes;

  HalexArena arena = {0};
  double *scratch;
  bool fits = false;
  PetscCall(HalexArenaNew(&arena, op->layout.cells, &scratch));
  const PetscErrorCode status = set_up(*slices, op, scratch, &fits);
  HalexArenaFree(&arena);
  if (status || !fits)
    PetscCall(HalexSlicesDestroy(slices));
  return status;
}

PetscErrorCode HalexSlicesDestroy(HalexSlices **slices)
{
  if (!*slices)
    return PETSC_SUCCESS;
  if ((*slices)->gather)
    PetscCall(HalexGatherDestroy(&(*slices)->gather));
  HalexArenaFree(&(*slices)->arena);
  *slices = NULL;
  return PETSC_SUCCESS;
}

static KeptExponential *find_kept(HalexSlices *slices, double tau)
{
  for (int k = 0; k < slices->kept_count; k++)
    if (fabs(slices->kept[k].tau - tau) <= tau_tolerance * tau) {
      slices->kept[k].last_use = ++slices->uses;
      return &slices->kept[k];
    }
  return NULL;
}

// exp(tau A) for each kind of slice, as the square of `half` unless that is NULL.
static PetscErrorCode compute_exponentials(const HalexSlices *slices, double tau, const KeptExponential *half,
                                           double *matrices)
{
  const int n = (int)slices->cells.count;
  for (int64_t at = 0; at < slices->entries; at += (int64_t)n * n) {
    if (half)
      HalexDenseMultiply(n, n, n, half->matrices + at, half->matrices + at, matrices + at);
    else
      PetscCall(HalexDensePhi(n, slices->generators + at, n, tau, 1, matrices + at));
  }

  for (int64_t at = 0; at < slices->entries; at += (int64_t)n * n) {
    const double negligible = negligible_entry * HalexVectorLargest(n * n, matrices + at);
    for (int64_t i = at; i < at + (int64_t)n * n; i++)
      if (fabs(matrices[i]) < negligible && isfinite(negligible))
        matrices[i] = 0;
  }
  return PETSC_SUCCESS;
}

// All ranks keep the same values of tau, so they come to the agreement together.
static PetscErrorCode get_exponential(HalexSlices *slices, double tau, const double **matrices)
{
  KeptExponential *kept = find_kept(slices, tau);
  if (!kept) {
    const KeptExponential *half = find_kept(slices, tau / 2);

    // Replace the one used longest ago.
    kept = slices->kept;
    for (int k = 1; k < slices->kept_count; k++)
      if (slices->kept[k].last_use < kept->last_use)
        kept = &slices->kept[k];

    if (!kept->matrices)
      PetscCall(HalexArenaNew(&slices->arena, slices->entries, &kept->matrices));
    kept->tau = 0;
    PetscCall(HalexErrorAgree(slices->grid->comm, compute_exponentials(slices, tau, half, kept->matrices)));
    kept->tau = tau;
    kept->last_use = ++slices->uses;
  }
  *matrices = kept->matrices;
  return PETSC_SUCCESS;
}

// Up to PANEL slices are copied side by side and multiplied at once. They are the columns of the panel if
// they run along the first axis and else its rows, so that the copies follow memory.
static void multiply_panel(const HalexSlices *slices, const double *matrix, int count,
                           const PetscInt starts[], double *values)
{
  const PetscInt *offsets = slices->cells.offsets;
  const PetscBLASInt n = (PetscBLASInt)slices->cells.count;
  const PetscBLASInt m = count;
  const double one = 1;
  const double zero = 0;
  double *panel = slices->panel;
  double *product = slices->product;

  if (HalexAxisSetHas(slices->axes, 0)) {
    for (ptrdiff_t s = 0; s < m; s++)
      for (int i = 0; i < n; i++)
        panel[s * n + i] = values[starts[s] + offsets[i]];
    BLASgemm_("N", "N", &n, &m, &n, &one, matrix, &n, panel, &n, &zero, product, &n);
    for (ptrdiff_t s = 0; s < m; s++)
      for (int i = 0; i < n; i++)
        values[starts[s] + offsets[i]] = product[s * n + i];
    return;
  }

  for (ptrdiff_t i = 0; i < n; i++)
    for (int s = 0; s < m; s++)
      panel[i * m + s] = values[starts[s] + offsets[i]];
  BLASgemm_("N", "T", &m, &n, &n, &one, panel, &m, matrix, &n, &zero, product, &m);
  for (ptrdiff_t i = 0; i < n; i++)
    for (int s = 0; s < m; s++)
      values[starts[s] + offsets[i]] = product[i * m + s];
}

PetscErrorCode HalexSlicesExponentiate(HalexSlices *slices, double tau, double *x)
{
  const PencilOffsets *copies = &slices->copies;
  const double *matrix;
  PetscCall(get_exponential(slices, tau, &matrix));
  HalexCountersGet()->matvecs++;

  for (int field = 0; field < slices->layout.fields; field++) {
    double *owned = x + (ptrdiff_t)field * slices->layout.cells;
    double *values;
    PetscCall(to_pencil(slices, owned, &values));
    for (PetscInt k = 0; k < slices->kinds.count; k++) {
      for (PetscInt first = 0; first < copies->count; first += PANEL)
        multiply_panel(slices, matrix, (int)PetscMin(PANEL, copies->count - first), copies->offsets + first,
                       values + slices->kinds.offsets[k]);
      matrix += (ptrdiff_t)slices->cells.count * slices->cells.count;
    }
    if (slices->gather)
      PetscCall(HalexGatherReturn(slices->gather, values, owned));
  }
  return PETSC_SUCCESS;
}
