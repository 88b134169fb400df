// The partition of a grid. Each axis a is cut into parts[a] intervals, and each rank owns one box of their
// product. Of the factorisations of the number of ranks, the one with the least area of cuts is taken.
#include "grid/grid.h"

#include <math.h>
#include <petscdmda.h>
#include <stdio.h>
#include <string.h>

enum { MOST_SPLIT_AXES = 3 }; // the dimensions of a DMDA

// A cut across the first axis shortens the vectorised rows and makes strided halos, so it counts double.
static const double FIRST_AXIS_WEIGHT = 2;
// Each later axis is cheaper by this much, so that ties go to the slowest axis.
static const double TIE_BREAK = 1e-6;

// The state of the search through all factorisations.
typedef struct {
  int axis_count;
  const HalexAxis *axes;
  int parts[HALEX_MAX_AXES]; // the factorisation at hand
  int best[HALEX_MAX_AXES];
  double best_cost;
} PartitionSearch;

// The weighted area of the cuts, per cell of the grid: the sum over the axes of weight (parts - 1) / cells.
static double cut_cost(const PartitionSearch *search)
{
  double cost = 0;
  for (int a = 0; a < search->axis_count; a++) {
    const double weight = a == 0 ? FIRST_AXIS_WEIGHT : 1 - TIE_BREAK * a;
    cost += weight * (search->parts[a] - 1) / (double)search->axes[a].cells;
  }
  return cost;
}

// Try every way to share the factor `count` among the axes from `axis` on, splitting at most `splits_left`.
static void search_parts(PartitionSearch *search, int axis, int count, int splits_left)
{
  if (axis == search->axis_count || axis == HALEX_MAX_AXES) {
    if (count > 1 || cut_cost(search) >= search->best_cost)
      return;
    search->best_cost = cut_cost(search);
    for (int a = 0; a < axis; a++)
      search->best[a] = search->parts[a];
    return;
  }

  const PetscInt most = splits_left > 0 ? PetscMin(count, search->axes[axis].cells) : 1;
  for (int parts = 1; parts <= most; parts++) {
    if (count % parts != 0)
      continue;
    search->parts[axis] = parts;
    search_parts(search, axis + 1, count / parts, splits_left - (parts > 1));
  }
}

bool HalexGridFactor(int axis_count, const HalexAxis axes[], int count, int parts[])
{
  PartitionSearch search = {.axis_count = axis_count, .axes = axes, .best_cost = INFINITY};
  search_parts(&search, 0, count, MOST_SPLIT_AXES);

  for (int a = 0; a < axis_count; a++)
    parts[a] = search.best[a];
  return isfinite(search.best_cost);
}

// The product of the cell counts of the MOST_SPLIT_AXES longest axes.
int64_t HalexGridMostRanks(int axis_count, const HalexAxis axes[])
{
  double most = 1;
  for (int a = 0; a < axis_count; a++) {
    int longer_axes = 0;
    for (int b = 0; b < axis_count; b++)
      if (axes[b].cells > axes[a].cells || (axes[b].cells == axes[a].cells && b < a))
        longer_axes++;
    if (longer_axes < MOST_SPLIT_AXES)
      most *= (double)axes[a].cells;
  }

  const double fits_int64 = 0x1p62;
  return (int64_t)fmin(most, fits_int64);
}

static PetscErrorCode choose_parts(HalexGrid *grid)
{
  const int axis_count = grid->geometry.axis_count;
  const HalexAxis *axes = grid->geometry.axes;
  if (HalexGridFactor(axis_count, axes, grid->size, grid->parts))
    return PETSC_SUCCESS;

  int usable = (int)PetscMin(grid->size, HalexGridMostRanks(axis_count, axes));
  while (!HalexGridFactor(axis_count, axes, usable, grid->parts))
    usable--;
  return HalexFail(HALEX_ERR_INPUT, "the grid has too few cells to split over %d ranks; use at most %d",
                   grid->size, usable);
}

// From the number of cells in each part of an axis.
static PetscErrorCode set_starts(HalexGrid *grid, int axis, const PetscInt extents[])
{
  PetscCall(HalexArenaNew(&grid->arena, grid->parts[axis] + 1, &grid->starts[axis]));
  grid->starts[axis][0] = grid->domain.lower[axis];
  for (int p = 0; p < grid->parts[axis]; p++)
    grid->starts[axis][p + 1] = grid->starts[axis][p] + extents[p];
  return PETSC_SUCCESS;
}

// The DMDA spans only the axes that are split, so its own index maps stay small.
static PetscErrorCode partition(HalexGrid *grid)
{
  int count = 0;
  int split[MOST_SPLIT_AXES]; // the axis of the grid for each dimension of the DMDA
  PetscInt cells[MOST_SPLIT_AXES] = {1, 1, 1};
  PetscInt parts[MOST_SPLIT_AXES] = {1, 1, 1};
  double points = 1;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    if (grid->parts[a] == 1) {
      PetscCall(set_starts(grid, a, &grid->geometry.axes[a].cells));
      continue;
    }
    split[count] = a;
    cells[count] = grid->geometry.axes[a].cells;
    parts[count] = grid->parts[a];
    points *= (double)cells[count];
    count++;
  }

  if (count == 0)
    return PETSC_SUCCESS;
  if (points > (double)PETSC_MAX_INT)
    return HalexFail(HALEX_ERR_INPUT, "a grid this large needs a PETSc built with 64-bit indices");

  const PetscInt unknowns_per_point = 1;
  const PetscInt stencil_width = 0;
  DM dm;
  PetscCall(DMDACreate3d(grid->comm, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR,
                         cells[0], cells[1], cells[2], parts[0], parts[1], parts[2], unknowns_per_point,
                         stencil_width, NULL, NULL, NULL, &dm));
  PetscCall(DMSetUp(dm));

  const PetscInt *extents[MOST_SPLIT_AXES];
  PetscCall(DMDAGetOwnershipRanges(dm, &extents[0], &extents[1], &extents[2]));
  for (int k = 0; k < count; k++)
    PetscCall(set_starts(grid, split[k], extents[k]));
  return DMDestroy(&dm);
}

static PetscErrorCode set_up(HalexGrid *grid)
{
  PetscCallMPI(MPI_Comm_rank(grid->comm, &grid->rank));
  PetscCallMPI(MPI_Comm_size(grid->comm, &grid->size));
  PetscCall(choose_parts(grid));

  double largest_share = 1;
  for (int a = 0; a < grid->geometry.axis_count; a++)
    largest_share *= ceil((double)grid->geometry.axes[a].cells / grid->parts[a]);
  if (largest_share > (double)PETSC_MAX_INT)
    return HalexFail(HALEX_ERR_INPUT,
                     "%.3g cells on one rank need more ranks, or a PETSc with 64-bit indices", largest_share);

  PetscCall(partition(grid));
  grid->owned = HalexGridBoxOfRank(grid, grid->rank);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGridCreate(MPI_Comm comm, const HalexGeometry *geometry, HalexGrid **grid)
{
  PetscCall(HalexObjectNew(grid));
  HalexGrid *created = *grid;
  created->comm = comm;
  created->geometry = *geometry;

  created->whole.axes = geometry->axis_count;
  for (int a = 0; a < geometry->axis_count; a++) {
    created->whole.upper[a] = geometry->axes[a].cells;
    created->wraps[a] = geometry->axes[a].periodic;
  }
  created->domain = created->whole;

  const PetscErrorCode status = set_up(created);
  if (status)
    HalexGridDestroy(grid);
  return status;
}

PetscErrorCode HalexGridCreatePatch(const HalexGrid *parent, const HalexBox *box, HalexGrid **patch)
{
  PetscCall(HalexObjectNew(patch));
  HalexGrid *created = *patch;

  // A copy of the parent that keeps its own arena.
  const HalexArena arena = created->arena;
  *created = *parent;
  created->arena = arena;

  created->comm = PETSC_COMM_SELF;
  created->rank = 0;
  created->size = 1;
  created->domain = *box;
  created->owned = *box;

  for (int a = 0; a < created->geometry.axis_count; a++) {
    const PetscInt extent = HalexBoxExtent(box, a);
    const bool spans_axis =
        box->lower[a] == parent->domain.lower[a] && extent == created->geometry.axes[a].cells;
    created->wraps[a] = parent->wraps[a] && spans_axis;
    created->parts[a] = 1;
    PetscCall(set_starts(created, a, &extent));
  }
  return PETSC_SUCCESS;
}

void HalexGridDestroy(HalexGrid **grid)
{
  if (*grid)
    HalexArenaFree(&(*grid)->arena);
  *grid = NULL;
}

HalexLayout HalexGridLayout(const HalexGrid *grid, int fields)
{
  const PetscInt cells = (PetscInt)HalexBoxVolume(&grid->owned);
  return (HalexLayout){.comm = grid->comm,
                       .fields = fields,
                       .cells = cells,
                       .size = fields * cells,
                       .global_cells = HalexBoxVolume(&grid->domain)};
}

HalexBox HalexGridBoxOfRank(const HalexGrid *grid, int rank)
{
  HalexBox box = {.axes = grid->geometry.axis_count};
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    const int part = rank % grid->parts[a];
    box.lower[a] = grid->starts[a][part];
    box.upper[a] = grid->starts[a][part + 1];
    rank /= grid->parts[a];
  }
  return box;
}

// The part of an axis that holds an index, by bisection.
static int part_of(const HalexGrid *grid, int axis, PetscInt index)
{
  int low = 0;
  int high = grid->parts[axis] - 1;
  while (low < high) {
    const int middle = (low + high + 1) / 2;
    if (grid->starts[axis][middle] <= index)
      low = middle;
    else
      high = middle - 1;
  }
  return low;
}

bool HalexGridFind(const HalexGrid *grid, const PetscInt index[], int *rank, PetscInt *offset)
{
  // Both numbers have the first axis fastest, and are built by Horner's rule from the slowest.
  *rank = 0;
  *offset = 0;
  for (int a = grid->geometry.axis_count - 1; a >= 0; a--) {
    const PetscInt i = grid->wraps[a] ? HalexGridWrap(grid, a, index[a]) : index[a];
    if (i < grid->domain.lower[a] || i >= grid->domain.upper[a])
      return false;

    const int part = part_of(grid, a, i);
    const PetscInt start = grid->starts[a][part];
    const PetscInt extent = grid->starts[a][part + 1] - start;
    *rank = *rank * grid->parts[a] + part;
    *offset = *offset * extent + i - start;
  }
  return true;
}

PetscInt HalexGridWrap(const HalexGrid *grid, int axis, PetscInt index)
{
  const PetscInt cells = grid->geometry.axes[axis].cells;
  if (!grid->geometry.axes[axis].periodic || (index >= 0 && index < cells))
    return index;
  return (index % cells + cells) % cells;
}

void HalexGridVolumes(const HalexGrid *grid, double volumes[])
{
  // The volume of a cell is in proportion to its width, so the first row gives the shape of all.
  const PetscInt length = HalexBoxExtent(&grid->owned, 0);
  PetscInt index[HALEX_MAX_AXES];
  memcpy(index, grid->owned.lower, sizeof index);
  for (PetscInt i = 0; i < length; i++, index[0]++)
    volumes[i] = HalexGeometryVolume(&grid->geometry, index);

  double *row = volumes;
  HalexForEachRow (at, &grid->owned) {
    const double ratio = HalexGeometryVolume(&grid->geometry, at.index) / volumes[0];
    for (PetscInt i = 0; i < length; i++)
      row[i] = ratio * volumes[i];
    row += length;
  }
}

// All cells have one volume, so it multiplies the sum and not each term.
double HalexGridIntegrate(const HalexGrid *grid, const double values[])
{
  const int64_t cells = HalexBoxVolume(&grid->owned);
  double sum = 0;
  for (int64_t i = 0; i < cells; i++)
    sum += values[i];
  return sum * HalexGeometryVolume(&grid->geometry, grid->owned.lower);
}

double HalexGridCentre(const HalexGrid *grid, int axis, PetscInt index)
{
  return HalexAxisCentre(&grid->geometry.axes[axis], HalexGridWrap(grid, axis, index));
}

void HalexGridDescribeCell(const HalexGrid *grid, PetscInt offset, size_t size, char text[])
{
  PetscInt index[HALEX_MAX_AXES] = {0};
  HalexBoxLocate(&grid->owned, offset, index);

  size_t used = 0;
  for (int a = 0; a < grid->geometry.axis_count && used < size; a++)
    used += (size_t)snprintf(text + used, size - used, "%s%s = %.6g", a ? ", " : "",
                             grid->geometry.axes[a].name, HalexGridCentre(grid, a, index[a]));
}
