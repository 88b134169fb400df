#include "space/fused/padding.h"

struct HalexHaloExchange {
  HalexGather *gather;
  PetscInt count;
  PetscInt *targets; // in the vector, for each value gathered
  double *values;
};

static int64_t whole_lines(int64_t count)
{
  return (count + HALEX_LINE - 1) / HALEX_LINE * HALEX_LINE;
}

static HalexStorage with_pitch(const HalexBox *box, int64_t pitch)
{
  HalexStorage storage = {.volume = 1};
  for (int a = 0; a < box->axes; a++) {
    storage.strides[a] = storage.volume;
    storage.origin -= box->lower[a] * storage.volume;
    storage.volume *= a == 0 ? pitch : HalexBoxExtent(box, a);
  }
  return storage;
}

HalexStorage HalexStoragePlain(const HalexBox *box)
{
  return with_pitch(box, HalexBoxExtent(box, 0));
}

HalexStorage HalexStoragePadded(const HalexBox *box, PetscInt aligned, PetscInt slack)
{
  HalexStorage storage = with_pitch(box, whole_lines(HalexBoxExtent(box, 0)));
  const int64_t into_line = ((box->lower[0] - aligned) % HALEX_LINE + HALEX_LINE) % HALEX_LINE;
  storage.origin += whole_lines(slack) + into_line;
  storage.volume += 2 * whole_lines(slack) + HALEX_LINE;
  return storage;
}

HalexBox HalexBoxWithHalo(const HalexGrid *grid, const HalexBox *owned, const PetscInt reach[])
{
  HalexBox box = HalexBoxGrow(owned, reach);
  for (int a = 0; a < box.axes; a++) {
    if (grid->wraps[a])
      continue;
    box.lower[a] = PetscMax(box.lower[a], grid->domain.lower[a]);
    box.upper[a] = PetscMin(box.upper[a], grid->domain.upper[a]);
  }
  return box;
}

HalexStorage HalexStorageOfRank(const HalexGrid *grid, int rank, const PetscInt reach[])
{
  const HalexBox owned = HalexGridBoxOfRank(grid, rank);
  const HalexBox box = HalexBoxWithHalo(grid, &owned, reach);
  return HalexStoragePadded(&box, owned.lower[0], reach[0]);
}

// Where the ghost cells come from.
typedef struct {
  int *ranks;
  PetscInt *offsets;
} HaloSources;

static void list_box(const HalexGrid *grid, int fields, const PetscInt reach[], const HalexBox *box,
                     HaloSources *sources, HalexHaloExchange *exchange)
{
  const HalexStorage own = HalexStorageOfRank(grid, grid->rank, reach);
  const int64_t cells = HalexBoxVolume(box);
  int known = -1; // the rank that these two describe
  HalexBox owned = {0};
  HalexStorage storage = {0};

  PetscInt k = exchange->count;
  HalexForEachCell (at, box) {
    int rank;
    PetscInt offset;
    HalexGridFind(grid, at.index, &rank, &offset);
    if (rank != known) {
      owned = HalexGridBoxOfRank(grid, rank);
      storage = HalexStorageOfRank(grid, rank, reach);
      known = rank;
    }

    PetscInt index[HALEX_MAX_AXES];
    HalexBoxLocate(&owned, offset, index);
    for (int f = 0; f < fields; f++) {
      sources->ranks[k + f * cells] = rank;
      sources->offsets[k + f * cells] =
          (PetscInt)(f * storage.volume + HalexStorageOffset(&storage, box->axes, index));
      exchange->targets[k + f * cells] =
          (PetscInt)(f * own.volume + HalexStorageOffset(&own, box->axes, at.index));
    }
    k++;
  }
  exchange->count += (PetscInt)(fields * cells);
}

static PetscErrorCode create(const HalexGrid *grid, int fields, const PetscInt reach[], HalexArena *arena,
                             HalexArena *scratch, HalexHaloExchange *exchange)
{
  const HalexBox all = HalexBoxWithHalo(grid, &grid->owned, reach);
  HalexBox filled = grid->owned;
  if (HalexRowsWrap(grid)) {
    filled.lower[0] = all.lower[0];
    filled.upper[0] = all.upper[0];
  }

  const int64_t count = fields * (HalexBoxVolume(&all) - HalexBoxVolume(&filled));
  HaloSources sources;
  PetscCall(HalexArenaNew(arena, count, &exchange->targets));
  PetscCall(HalexArenaNew(arena, count, &exchange->values));
  PetscCall(HalexArenaNew(scratch, count, &sources.ranks));
  PetscCall(HalexArenaNew(scratch, count, &sources.offsets));

  HalexBox boxes[2 * HALEX_MAX_AXES];
  const int box_count = HalexBoxSubtract(&all, &filled, boxes);
  for (int b = 0; b < box_count; b++)
    list_box(grid, fields, reach, &boxes[b], &sources, exchange);

  const PetscInt size = (PetscInt)(fields * HalexStorageOfRank(grid, grid->rank, reach).volume);
  const HalexLayout layout = {.comm = grid->comm, .size = size};
  return HalexGatherCreateList(&layout, exchange->count, sources.ranks, sources.offsets, &exchange->gather);
}

PetscErrorCode HalexHaloExchangeCreate(const HalexGrid *grid, int fields, const PetscInt reach[],
                                       HalexArena *arena, HalexHaloExchange **exchange)
{
  bool needed = false;
  for (int a = 0; a < grid->geometry.axis_count; a++)
    needed |= reach[a] > 0 && (grid->parts[a] > 1 || (a > 0 && grid->wraps[a]));
  *exchange = NULL;
  if (!needed)
    return PETSC_SUCCESS;

  HalexArena scratch = {0};
  PetscCall(HalexArenaNew(arena, 1, exchange));
  const PetscErrorCode status = create(grid, fields, reach, arena, &scratch, *exchange);
  HalexArenaFree(&scratch);
  return status;
}

PetscErrorCode HalexHaloExchangeRun(HalexHaloExchange *exchange, double *vector)
{
  PetscCall(HalexGatherRun(exchange->gather, vector, exchange->values));
  for (PetscInt k = 0; k < exchange->count; k++)
    vector[exchange->targets[k]] = exchange->values[k];
  return PETSC_SUCCESS;
}

PetscErrorCode HalexHaloExchangeDestroy(HalexHaloExchange **exchange)
{
  if (*exchange)
    PetscCall(HalexGatherDestroy(&(*exchange)->gather));
  *exchange = NULL;
  return PETSC_SUCCESS;
}
