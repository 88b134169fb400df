#include "grid/grid.h"

#include <math.h>
#include <petscdmda.h>
#include <stdio.h>

enum { MOST_SPLIT_AXES = 3 };

typedef struct {
  int axis_count;
  const HalexAxis *axes;
  int parts[HALEX_MAX_AXES], best[HALEX_MAX_AXES];
  double best_cost;
} Search;

// The area of the cuts. One across the first axis shortens the vectorised rows and makes strided halos,
// so it counts double; ties go to the slowest axis.
static double cut_cost(const Search *search)
{
  double cost = 0;
  for (int a = 0; a < search->axis_count; a++)
    cost += (a == 0 ? 2 : 1 - 1e-6 * a) * (search->parts[a] - 1) / (double)search->axes[a].cells;
  return cost;
}

static void search_parts(Search *search, int axis, int count, int splits_left)
{
  if (axis == search->axis_count || axis == HALEX_MAX_AXES) {
    if (count > 1 || cut_cost(search) >= search->best_cost) return;
    search->best_cost = cut_cost(search);
    for (int a = 0; a < axis; a++) search->best[a] = search->parts[a];
    return;
  }
  const PetscInt most = splits_left > 0 ? PetscMin(count, search->axes[axis].cells) : 1;
  for (int parts = 1; parts <= most; parts++) {
    if (count % parts != 0) continue;
    search->parts[axis] = parts;
    search_parts(search, axis + 1, count / parts, splits_left - (parts > 1));
  }
}

bool HalexGridFactor(int axis_count, const HalexAxis axes[], int count, int parts[])
{
  Search search = {.axis_count = axis_count, .axes = axes, .best_cost = INFINITY};
  search_parts(&search, 0, count, MOST_SPLIT_AXES);
  for (int a = 0; a < axis_count; a++) parts[a] = search.best[a];
  return isfinite(search.best_cost);
}

int64_t HalexGridMostRanks(int axis_count, const HalexAxis axes[])
{
  double most = 1;
  for (int a = 0; a < axis_count; a++) {
    int longer = 0;
    for (int b = 0; b < axis_count; b++)
      longer += axes[b].cells > axes[a].cells || (axes[b].cells == axes[a].cells && b < a);
    if (longer < MOST_SPLIT_AXES) most *= (double)axes[a].cells;
  }
  return (int64_t)fmin(most, 0x1p62);
}

static PetscErrorCode choose_parts(HalexGrid *grid)
{
  if (HalexGridFactor(grid->axis_count, grid->axes, grid->size, grid->parts)) return PETSC_SUCCESS;
  int usable = (int)PetscMin(grid->size, HalexGridMostRanks(grid->axis_count, grid->axes));
  while (!HalexGridFactor(grid->axis_count, grid->axes, usable, grid->parts)) usable--;
  return HalexFail(HALEX_ERR_INPUT, "the grid has too few cells to split over %d ranks; use at most %d",
                   grid->size, usable);
}

static PetscErrorCode set_starts(HalexGrid *grid, int axis, const PetscInt extents[])
{
  PetscCall(HalexArenaNew(&grid->arena, grid->parts[axis] + 1, &grid->starts[axis]));
  grid->starts[axis][0] = grid->domain.lower[axis];
  for (int p = 0; p < grid->parts[axis]; p++) grid->starts[axis][p + 1] = grid->starts[axis][p] + extents[p];
  return PETSC_SUCCESS;
}

// The DMDA spans only the axes that are split, so its own index maps stay small.
static PetscErrorCode partition(HalexGrid *grid)
{
  int split[MOST_SPLIT_AXES], count = 0;
  PetscInt cells[MOST_SPLIT_AXES] = {1, 1, 1}, parts[MOST_SPLIT_AXES] = {1, 1, 1};
  double points = 1;
  for (int a = 0; a < grid->axis_count; a++) {
    if (grid->parts[a] == 1) {
      PetscCall(set_starts(grid, a, &grid->axes[a].cells));
      continue;
    }
    cells[count] = grid->axes[a].cells, parts[count] = grid->parts[a];
    points *= (double)cells[count];
    split[count++] = a;
  }
  if (count == 0) return PETSC_SUCCESS;
  if (points > (double)PETSC_MAX_INT)
    return HalexFail(HALEX_ERR_INPUT, "a grid this large needs a PETSc built with 64-bit indices");
  DM dm;
  const PetscInt *extents[MOST_SPLIT_AXES];
  PetscCall(DMDACreate3d(grid->comm, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR,
                         cells[0], cells[1], cells[2], parts[0], parts[1], parts[2], 1, 0, NULL, NULL, NULL,
                         &dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMDAGetOwnershipRanges(dm, &extents[0], &extents[1], &extents[2]));
  for (int k = 0; k < count; k++) PetscCall(set_starts(grid, split[k], extents[k]));
  return DMDestroy(&dm);
}

static PetscErrorCode set_up(HalexGrid *grid)
{
  PetscCallMPI(MPI_Comm_rank(grid->comm, &grid->rank));
  PetscCallMPI(MPI_Comm_size(grid->comm, &grid->size));
  PetscCall(choose_parts(grid));
  double largest_share = 1;
  for (int a = 0; a < grid->axis_count; a++)
    largest_share *= ceil((double)grid->axes[a].cells / grid->parts[a]);
  if (largest_share > (double)PETSC_MAX_INT)
    return HalexFail(HALEX_ERR_INPUT,
                     "%.3g cells on one rank need more ranks, or a PETSc with 64-bit indices", largest_share);
  PetscCall(partition(grid));
  grid->owned = HalexGridBoxOfRank(grid, grid->rank);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGridCreate(MPI_Comm comm, int axis_count, const HalexAxis axes[], HalexGrid **grid)
{
  PetscCall(HalexObjectNew(grid));
  HalexGrid *new = *grid;
  new->comm = comm;
  new->axis_count = new->whole.axes = axis_count;
  for (int a = 0; a < axis_count; a++) {
    new->axes[a] = axes[a];
    new->whole.upper[a] = axes[a].cells;
    new->wraps[a] = axes[a].periodic;
  }
  new->domain = new->whole;
  const PetscErrorCode status = set_up(new);
  if (status) HalexGridDestroy(grid);
  return status;
}

PetscErrorCode HalexGridCreatePatch(const HalexGrid *parent, const HalexBox *box, HalexGrid **patch)
{
  PetscCall(HalexObjectNew(patch));
  HalexGrid *new = *patch;
  const HalexArena arena = new->arena;
  *new = *parent;
  new->arena = arena;
  new->comm = PETSC_COMM_SELF;
  new->rank = 0, new->size = 1;
  new->domain = new->owned = *box;
  for (int a = 0; a < new->axis_count; a++) {
    const PetscInt extent = HalexBoxExtent(box, a);
    new->wraps[a] =
        parent->wraps[a] && box->lower[a] == parent->domain.lower[a] && extent == new->axes[a].cells;
    new->parts[a] = 1;
    PetscCall(set_starts(new, a, &extent));
  }
  return PETSC_SUCCESS;
}

void HalexGridDestroy(HalexGrid **grid)
{
  if (*grid) HalexArenaFree(&(*grid)->arena);
  *grid = NULL;
}

HalexLayout HalexGridLayout(const HalexGrid *grid, int fields)
{
  const PetscInt cells = (PetscInt)HalexBoxVolume(&grid->owned);
  return (HalexLayout){grid->comm, fields, cells, fields * cells, HalexBoxVolume(&grid->domain)};
}

HalexBox HalexGridBoxOfRank(const HalexGrid *grid, int rank)
{
  HalexBox box = {.axes = grid->axis_count};
  for (int a = 0; a < grid->axis_count; a++) {
    box.lower[a] = grid->starts[a][rank % grid->parts[a]];
    box.upper[a] = grid->starts[a][rank % grid->parts[a] + 1];
    rank /= grid->parts[a];
  }
  return box;
}

static int part_of(const HalexGrid *grid, int axis, PetscInt index)
{
  int low = 0, high = grid->parts[axis] - 1;
  while (low < high) {
    const int middle = (low + high + 1) / 2;
    if (grid->starts[axis][middle] <= index) low = middle;
    else high = middle - 1;
  }
  return low;
}

bool HalexGridFind(const HalexGrid *grid, const PetscInt index[], int *rank, PetscInt *offset)
{
  *rank = 0, *offset = 0;
  for (int a = grid->axis_count - 1; a >= 0; a--) {
    const PetscInt i = grid->wraps[a] ? HalexGridWrap(grid, a, index[a]) : index[a];
    if (i < grid->domain.lower[a] || i >= grid->domain.upper[a]) return false;
    const int part = part_of(grid, a, i);
    const PetscInt *start = &grid->starts[a][part];
    *rank = *rank * grid->parts[a] + part;
    *offset = *offset * (start[1] - start[0]) + i - start[0];
  }
  return true;
}

PetscInt HalexGridWrap(const HalexGrid *grid, int axis, PetscInt index)
{
  const PetscInt cells = grid->axes[axis].cells;
  if (!grid->axes[axis].periodic || (index >= 0 && index < cells)) return index;
  return (index % cells + cells) % cells;
}

double HalexGridCellVolume(const HalexGrid *grid)
{
  double volume = 1;
  for (int a = 0; a < grid->axis_count; a++) volume *= grid->axes[a].width;
  return volume;
}

double HalexGridCentre(const HalexGrid *grid, int axis, PetscInt index)
{
  return grid->axes[axis].lower + ((double)HalexGridWrap(grid, axis, index) + 0.5) * grid->axes[axis].width;
}

void HalexGridDescribeCell(const HalexGrid *grid, PetscInt offset, size_t size, char text[])
{
  PetscInt index[HALEX_MAX_AXES] = {0};
  HalexBoxLocate(&grid->owned, offset, index);
  size_t used = 0;
  for (int a = 0; a < grid->axis_count && used < size; a++)
    used += (size_t)snprintf(text + used, size - used, "%s%s = %.6g", a ? ", " : "", grid->axes[a].name,
                             HalexGridCentre(grid, a, index[a]));
}
