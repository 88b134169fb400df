// Cutting a grid into subdomains, and dealing them to the ranks.
//
// If the count along every axis is a multiple of the ranks along it, the partition is aligned, and each rank
// takes the block of subdomains over its own cells. Otherwise each rank takes a run of consecutive numbers.
#include "engine/subdomain/partition.h"

#include <limits.h>

// Part p of `items` items in `parts` parts starts here. The first parts are the longer ones, as in a DMDA.
static int64_t start_of_part(int64_t items, int64_t parts, int64_t part)
{
  return part * (items / parts) + PetscMin(part, items % parts);
}

// The inverse of start_of_part.
static int64_t part_of_item(int64_t items, int64_t parts, int64_t item)
{
  const int64_t short_length = items / parts;
  const int64_t long_parts = items % parts;
  if (item < long_parts * (short_length + 1))
    return item / (short_length + 1);
  return (item - long_parts) / short_length;
}

static HalexBox positions_of(const HalexGrid *grid, const int counts[])
{
  bool given = false;
  for (int a = 0; a < grid->geometry.axis_count; a++)
    given |= counts[a] > 0;

  HalexBox positions = {.axes = grid->geometry.axis_count};
  for (int a = 0; a < grid->geometry.axis_count; a++)
    positions.upper[a] = PetscMax(given ? counts[a] : grid->parts[a], 1);
  return positions;
}

PetscErrorCode HalexPartitionCheck(const HalexGrid *grid, const int counts[], HalexPlace place)
{
  const HalexBox positions = positions_of(grid, counts);
  double total = 1;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    if (positions.upper[a] > grid->geometry.axes[a].cells)
      return HalexFailAt(place, "subdomains.count asks for %d subdomains along %s, which has only %d cells",
                         (int)positions.upper[a], grid->geometry.axes[a].name,
                         (int)grid->geometry.axes[a].cells);
    total *= (double)positions.upper[a];
  }

  if (total > INT_MAX)
    return HalexFailAt(place, "subdomains.count gives more than %d subdomains", INT_MAX);
  if (total < grid->size)
    return HalexFailAt(
        place,
        "subdomains.count gives %.0f subdomain%s for %d ranks; raise the count, or use at most "
        "%.0f rank%s",
        total, total > 1 ? "s" : "", grid->size, total, total > 1 ? "s" : "");
  return PETSC_SUCCESS;
}

// The positions of this rank's subdomains in an aligned partition.
static HalexBox block_of_rank(const HalexPartition *partition)
{
  const HalexGrid *grid = partition->grid;
  HalexBox block = {.axes = grid->geometry.axis_count};
  int rest = grid->rank; // ranks are numbered with the first axis fastest
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    const PetscInt each = partition->positions.upper[a] / grid->parts[a];
    block.lower[a] = rest % grid->parts[a] * each;
    block.upper[a] = block.lower[a] + each;
    rest /= grid->parts[a];
  }
  return block;
}

PetscErrorCode HalexPartitionCreate(const HalexGrid *grid, const int counts[], HalexArena *arena,
                                    HalexPartition *partition)
{
  PetscCall(HalexPartitionCheck(grid, counts, (HalexPlace){0}));
  *partition = (HalexPartition){.grid = grid, .positions = positions_of(grid, counts), .aligned = true};
  partition->total = (int)HalexBoxVolume(&partition->positions);
  for (int a = 0; a < grid->geometry.axis_count; a++)
    if (partition->positions.upper[a] % grid->parts[a])
      partition->aligned = false;

  const int first = (int)start_of_part(partition->total, grid->size, grid->rank);
  partition->local_count = (int)start_of_part(partition->total, grid->size, grid->rank + 1) - first;
  PetscCall(HalexArenaNew(arena, partition->local_count, &partition->numbers));

  if (partition->aligned) {
    const HalexBox block = block_of_rank(partition);
    int k = 0;
    HalexForEachCell (at, &block)
      partition->numbers[k++] = (int)HalexBoxOffset(&partition->positions, at.index);
  } else {
    for (int k = 0; k < partition->local_count; k++)
      partition->numbers[k] = first + k;
  }
  return PETSC_SUCCESS;
}

int HalexPartitionRank(const HalexPartition *partition, int number)
{
  const HalexGrid *grid = partition->grid;
  if (!partition->aligned)
    return (int)part_of_item(partition->total, grid->size, number);

  PetscInt position[HALEX_MAX_AXES];
  HalexBoxLocate(&partition->positions, number, position);
  int rank = 0;
  for (int a = grid->geometry.axis_count - 1; a >= 0; a--) {
    const PetscInt each = partition->positions.upper[a] / grid->parts[a];
    rank = rank * grid->parts[a] + (int)(position[a] / each);
  }
  return rank;
}

int HalexPartitionFind(const HalexPartition *partition, const PetscInt index[])
{
  PetscInt position[HALEX_MAX_AXES];
  for (int a = 0; a < partition->positions.axes; a++)
    position[a] = (PetscInt)part_of_item(partition->grid->geometry.axes[a].cells,
                                         partition->positions.upper[a], index[a]);
  return (int)HalexBoxOffset(&partition->positions, position);
}

HalexBox HalexPartitionOwned(const HalexPartition *partition, int number)
{
  PetscInt position[HALEX_MAX_AXES];
  HalexBoxLocate(&partition->positions, number, position);

  HalexBox box = {.axes = partition->positions.axes};
  for (int a = 0; a < box.axes; a++) {
    const PetscInt cells = partition->grid->geometry.axes[a].cells;
    const PetscInt parts = partition->positions.upper[a];
    box.lower[a] = (PetscInt)start_of_part(cells, parts, position[a]);
    box.upper[a] = (PetscInt)start_of_part(cells, parts, position[a] + 1);
  }
  return box;
}

HalexBox HalexPartitionExtended(const HalexPartition *partition, int number, const PetscInt widths[])
{
  HalexBox box = HalexPartitionOwned(partition, number);
  for (int a = 0; a < box.axes; a++) {
    const HalexAxis *axis = &partition->grid->geometry.axes[a];
    const PetscInt width = PetscMin(widths[a], HalexPartitionFullWidth(partition, a));
    box.lower[a] -= width;
    box.upper[a] += width;

    if (!axis->periodic) {
      box.lower[a] = PetscMax(box.lower[a], 0);
      box.upper[a] = PetscMin(box.upper[a], axis->cells);
    } else if (HalexBoxExtent(&box, a) >= axis->cells) {
      box.lower[a] = 0;
      box.upper[a] = axis->cells;
    }
  }
  return box;
}

PetscInt HalexPartitionFullWidth(const HalexPartition *partition, int axis)
{
  const HalexAxis *along = &partition->grid->geometry.axes[axis];
  const PetscInt rest = along->cells - along->cells / partition->positions.upper[axis];
  return along->periodic ? (rest + 1) / 2 : rest;
}

double HalexPartitionMostCells(const HalexPartition *partition, const PetscInt widths[])
{
  double volume = 1;
  for (int a = 0; a < partition->positions.axes; a++) {
    const HalexAxis *axis = &partition->grid->geometry.axes[a];
    const double parts = (double)partition->positions.upper[a];
    const double cut_sides = parts > 2 || axis->periodic ? 2 : 1;
    const double longest_owned = ceil((double)axis->cells / parts);
    volume *= fmin(longest_owned + cut_sides * (double)widths[a], (double)axis->cells);
  }
  return volume;
}

int HalexPartitionWidest(const HalexPartition *partition, const PetscInt widths[])
{
  PetscInt widest = 0;
  for (int a = 0; a < partition->positions.axes; a++)
    widest = PetscMax(widest, PetscMin(widths[a], HalexPartitionFullWidth(partition, a)));
  return (int)widest;
}

HalexBox HalexPartitionRimmed(const HalexBox *owned)
{
  return HalexBoxGrow(owned, (const PetscInt[HALEX_MAX_AXES]){1, 1, 1, 1, 1, 1});
}
