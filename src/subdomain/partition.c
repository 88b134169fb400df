#include "subdomain/partition.h"

#include <limits.h>

// Part p of `items` items in `parts` parts starts here. The first parts are the longer ones, as in a DMDA.
static int64_t start_of_part(int64_t items, int64_t parts, int64_t part)
{
  return part * (items / parts) + PetscMin(part, items % parts);
}

static int64_t part_of_item(int64_t items, int64_t parts, int64_t item)
{
  const int64_t length = items / parts, longer = items % parts;
  return item < longer * (length + 1) ? item / (length + 1) : (item - longer) / length;
}

static HalexBox places_of(const HalexGrid *grid, const int counts[])
{
  bool given = false;
  for (int a = 0; a < grid->axis_count; a++) given |= counts[a] > 0;
  HalexBox places = {.axes = grid->axis_count};
  for (int a = 0; a < grid->axis_count; a++)
    places.upper[a] = PetscMax(given ? counts[a] : grid->parts[a], 1);
  return places;
}

HalexPlace HalexPartitionPlace(const HalexModel *model, const char *key)
{
  return model ? HalexModelPlace(model, key) : (HalexPlace){0};
}

PetscErrorCode HalexPartitionCheck(const HalexGrid *grid, const int counts[], HalexPlace place)
{
  const HalexBox places = places_of(grid, counts);
  double total = 1;
  for (int a = 0; a < grid->axis_count; a++) {
    if (places.upper[a] > grid->axes[a].cells)
      return HalexFailAt(place, "subdomains.count asks for %d subdomains along %s, which has only %d cells",
                         (int)places.upper[a], grid->axes[a].name, (int)grid->axes[a].cells);
    total *= (double)places.upper[a];
  }
  if (total > INT_MAX) return HalexFailAt(place, "subdomains.count gives more than %d subdomains", INT_MAX);
  if (total < grid->size)
    return HalexFailAt(
        place,
        "subdomains.count gives %.0f subdomain%s for %d ranks; raise the count, or use at most "
        "%.0f rank%s",
        total, total > 1 ? "s" : "", grid->size, total, total > 1 ? "s" : "");
  return PETSC_SUCCESS;
}

// The places of this rank's subdomains in an aligned partition.
static HalexBox block_of_rank(const HalexPartition *partition)
{
  const HalexGrid *grid = partition->grid;
  HalexBox block = {.axes = grid->axis_count};
  for (int a = 0, rest = grid->rank; a < grid->axis_count; rest /= grid->parts[a], a++) {
    const PetscInt each = partition->places.upper[a] / grid->parts[a];
    block.lower[a] = rest % grid->parts[a] * each;
    block.upper[a] = block.lower[a] + each;
  }
  return block;
}

PetscErrorCode HalexPartitionCreate(const HalexGrid *grid, const int counts[], HalexArena *arena,
                                    HalexPartition *partition)
{
  PetscCall(HalexPartitionCheck(grid, counts, (HalexPlace){0}));
  *partition = (HalexPartition){.grid = grid, .places = places_of(grid, counts), .aligned = true};
  partition->total = (int)HalexBoxVolume(&partition->places);
  for (int a = 0; a < grid->axis_count; a++)
    if (partition->places.upper[a] % grid->parts[a]) partition->aligned = false;

  const int first = (int)start_of_part(partition->total, grid->size, grid->rank);
  partition->local_count = (int)start_of_part(partition->total, grid->size, grid->rank + 1) - first;
  PetscCall(HalexArenaNew(arena, partition->local_count, &partition->numbers));
  if (partition->aligned) {
    const HalexBox block = block_of_rank(partition);
    int k = 0;
    HalexForEachCell (at, &block) partition->numbers[k++] = (int)HalexBoxOffset(&partition->places, at.index);
  } else {
    for (int k = 0; k < partition->local_count; k++) partition->numbers[k] = first + k;
  }
  return PETSC_SUCCESS;
}

int HalexPartitionRank(const HalexPartition *partition, int number)
{
  const HalexGrid *grid = partition->grid;
  if (!partition->aligned) return (int)part_of_item(partition->total, grid->size, number);
  PetscInt place[HALEX_MAX_AXES];
  HalexBoxLocate(&partition->places, number, place);
  int rank = 0;
  for (int a = grid->axis_count - 1; a >= 0; a--)
    rank = rank * grid->parts[a] + (int)(place[a] / (partition->places.upper[a] / grid->parts[a]));
  return rank;
}

int HalexPartitionFind(const HalexPartition *partition, const PetscInt index[])
{
  PetscInt place[HALEX_MAX_AXES];
  for (int a = 0; a < partition->places.axes; a++)
    place[a] = (PetscInt)part_of_item(partition->grid->axes[a].cells, partition->places.upper[a], index[a]);
  return (int)HalexBoxOffset(&partition->places, place);
}

HalexBox HalexPartitionOwned(const HalexPartition *partition, int number)
{
  PetscInt place[HALEX_MAX_AXES];
  HalexBoxLocate(&partition->places, number, place);
  HalexBox box = {.axes = partition->places.axes};
  for (int a = 0; a < box.axes; a++) {
    const PetscInt cells = partition->grid->axes[a].cells, parts = partition->places.upper[a];
    box.lower[a] = (PetscInt)start_of_part(cells, parts, place[a]);
    box.upper[a] = (PetscInt)start_of_part(cells, parts, place[a] + 1);
  }
  return box;
}

HalexBox HalexPartitionExtended(const HalexPartition *partition, int number, const PetscInt widths[])
{
  HalexBox box = HalexPartitionOwned(partition, number);
  for (int a = 0; a < box.axes; a++) {
    const HalexAxis *axis = &partition->grid->axes[a];
    const PetscInt width = PetscMin(widths[a], HalexPartitionFullWidth(partition, a));
    box.lower[a] -= width;
    box.upper[a] += width;
    if (axis->periodic && HalexBoxExtent(&box, a) < axis->cells) continue;
    box.lower[a] = axis->periodic ? 0 : PetscMax(box.lower[a], 0);
    box.upper[a] = axis->periodic ? axis->cells : PetscMin(box.upper[a], axis->cells);
  }
  return box;
}

PetscInt HalexPartitionFullWidth(const HalexPartition *partition, int axis)
{
  const HalexAxis *along = &partition->grid->axes[axis];
  const PetscInt rest = along->cells - along->cells / partition->places.upper[axis];
  return along->periodic ? (rest + 1) / 2 : rest;
}

double HalexPartitionMostCells(const HalexPartition *partition, const PetscInt widths[])
{
  double volume = 1;
  for (int a = 0; a < partition->places.axes; a++) {
    const HalexAxis *axis = &partition->grid->axes[a];
    const double parts = (double)partition->places.upper[a], sides = parts > 2 || axis->periodic ? 2 : 1;
    volume *= fmin(ceil((double)axis->cells / parts) + sides * (double)widths[a], (double)axis->cells);
  }
  return volume;
}

int HalexPartitionWidest(const HalexPartition *partition, const PetscInt widths[])
{
  PetscInt widest = 0;
  for (int a = 0; a < partition->places.axes; a++)
    widest = PetscMax(widest, PetscMin(widths[a], HalexPartitionFullWidth(partition, a)));
  return (int)widest;
}

HalexBox HalexPartitionRimmed(const HalexBox *owned)
{
  return HalexBoxGrow(owned, (const PetscInt[HALEX_MAX_AXES]){1, 1, 1, 1, 1, 1});
}
