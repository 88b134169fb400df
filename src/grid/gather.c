// Values from this rank are copied in runs; the rest travel through a PetscSF, which unlike a DMDA's own
// scatter allows halos wider than a neighbour.
#include "grid/gather.h"

#include "base/counters.h"

#include <petscsf.h>
#include <string.h>

// Values that are consecutive both in their owner's vector and in the target.
typedef struct {
  PetscInt source; // the first offset in the owner's vector
  PetscInt target; // the first offset in the target
  PetscInt length;
} GatherRun;

struct HalexGather {
  HalexArena arena;
  int rank;

  // The values that this rank owns.
  PetscInt run_count;
  GatherRun *runs;

  // The values that other ranks own.
  PetscSF forest; // NULL on one rank
  PetscInt remote_count;
  PetscInt neighbours; // the ranks that they come from
  HalexArena scratch;  // holds the two lists below until the forest has copied them
  PetscInt *targets;
  PetscSFNode *sources;
};

// The star forest lists single values.
static PetscErrorCode add_remote_run(HalexGather *gather, int rank, GatherRun run)
{
  for (PetscInt i = 0; i < run.length; i++) {
    const PetscInt k = gather->remote_count;
    PetscCall(HalexArenaGrow(&gather->scratch, k, &gather->targets));
    PetscCall(HalexArenaGrow(&gather->scratch, k, &gather->sources));
    gather->targets[k] = run.target + i;
    gather->sources[k] = (PetscSFNode){.rank = rank, .index = run.source + i};
    gather->remote_count++;
  }
  return PETSC_SUCCESS;
}

// A run that continues the previous one is merged with it.
static PetscErrorCode add_local_run(HalexGather *gather, GatherRun run)
{
  GatherRun *last = gather->run_count ? &gather->runs[gather->run_count - 1] : NULL;
  if (last && last->source + last->length == run.source && last->target + last->length == run.target) {
    last->length += run.length;
    return PETSC_SUCCESS;
  }

  PetscCall(HalexArenaGrow(&gather->arena, gather->run_count, &gather->runs));
  gather->runs[gather->run_count++] = run;
  return PETSC_SUCCESS;
}

static PetscErrorCode add_run(HalexGather *gather, int rank, GatherRun run)
{
  return rank == gather->rank ? add_local_run(gather, run) : add_remote_run(gather, rank, run);
}

// The cells from `at` up to `end` along the first axis, as one run for each stretch that has one owner.
static PetscErrorCode add_row(HalexGather *gather, const HalexGrid *grid, int field, HalexCursor at,
                              PetscInt end, PetscInt target)
{
  while (at.index[0] < end) {
    int owner;
    PetscInt offset;
    PetscInt length = 1; // a cell outside the domain is skipped
    if (HalexGridFind(grid, at.index, &owner, &offset)) {
      const HalexBox owner_box = HalexGridBoxOfRank(grid, owner);
      const PetscInt row_length = PetscMax(HalexBoxExtent(&owner_box, 0), 1);
      const PetscInt left_in_row = row_length - offset % row_length;
      const PetscInt source = field * (PetscInt)HalexBoxVolume(&owner_box) + offset;
      length = PetscMin(end - at.index[0], left_in_row);
      PetscCall(add_run(gather, owner, (GatherRun){.source = source, .target = target, .length = length}));
    }

    at.index[0] += length;
    target += length;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode begin_creation(MPI_Comm comm, HalexGather **gather)
{
  PetscCall(HalexObjectNew(gather));
  PetscCallMPI(MPI_Comm_rank(comm, &(*gather)->rank));
  return PETSC_SUCCESS;
}

// Collective. Hand the list of remote values to a star forest.
static PetscErrorCode end_creation(HalexGather *gather, const HalexLayout *layout)
{
  int size;
  PetscCallMPI(MPI_Comm_size(layout->comm, &size));
  if (size > 1) {
    PetscCall(PetscSFCreate(layout->comm, &gather->forest));
    PetscCall(PetscSFSetType(gather->forest, PETSCSFBASIC));
    PetscCall(PetscSFSetGraph(gather->forest, layout->size, gather->remote_count, gather->targets,
                              PETSC_COPY_VALUES, gather->sources, PETSC_COPY_VALUES));
    PetscCall(PetscSFSetUp(gather->forest));
    PetscCall(PetscSFGetRootRanks(gather->forest, &gather->neighbours, NULL, NULL, NULL, NULL));
  }

  HalexArenaFree(&gather->scratch);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGatherCreate(const HalexGrid *grid, int fields, int box_count, const HalexBox boxes[],
                                 HalexGather **gather)
{
  PetscCall(begin_creation(grid->comm, gather));

  PetscInt target = 0;
  for (int b = 0; b < box_count; b++) {
    const HalexBox *box = &boxes[b];
    for (int field = 0; field < fields; field++) {
      HalexForEachRow (row, box) {
        PetscCall(add_row(*gather, grid, field, row, box->upper[0], target));
        target += HalexBoxExtent(box, 0);
      }
    }
  }

  const HalexLayout layout = HalexGridLayout(grid, fields);
  return end_creation(*gather, &layout);
}

PetscErrorCode HalexGatherCreateList(const HalexLayout *layout, PetscInt count, const int ranks[],
                                     const PetscInt offsets[], HalexGather **gather)
{
  PetscCall(begin_creation(layout->comm, gather));
  for (PetscInt k = 0; k < count; k++)
    PetscCall(add_run(*gather, ranks[k], (GatherRun){.source = offsets[k], .target = k, .length = 1}));
  return end_creation(*gather, layout);
}

PetscErrorCode HalexGatherDestroy(HalexGather **gather)
{
  if (!*gather)
    return PETSC_SUCCESS;

  PetscCall(PetscSFDestroy(&(*gather)->forest));
  HalexArenaFree(&(*gather)->scratch);
  HalexArenaFree(&(*gather)->arena);
  *gather = NULL;
  return PETSC_SUCCESS;
}

static void count_traffic(const HalexGather *gather)
{
  HalexCounters *counters = HalexCountersGet();
  counters->messages += gather->neighbours;
  counters->bytes += (int64_t)sizeof(double) * gather->remote_count;
}

// A halo across the first axis has many runs of one value, which are not worth a call.
static void copy_run(double *to, const double *from, PetscInt length)
{
  if (length == 1)
    *to = *from;
  else
    memcpy(to, from, (size_t)length * sizeof *to);
}

PetscErrorCode HalexGatherBegin(HalexGather *gather, const double *owned, double *target)
{
  if (gather->forest) {
    count_traffic(gather);
    HalexCountersGet()->exchanges++;
    PetscCall(HalexEventBegin(HALEX_EVENT_EXCHANGE));
    PetscCall(PetscSFBcastBegin(gather->forest, MPIU_REAL, owned, target, MPI_REPLACE));
    PetscCall(HalexEventEnd(HALEX_EVENT_EXCHANGE));
  }

  // The local copies overlap with the messages.
  for (PetscInt r = 0; r < gather->run_count; r++)
    copy_run(target + gather->runs[r].target, owned + gather->runs[r].source, gather->runs[r].length);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGatherEnd(HalexGather *gather, const double *owned, double *target)
{
  if (!gather->forest)
    return PETSC_SUCCESS;

  PetscCall(HalexEventBegin(HALEX_EVENT_WAIT));
  PetscCall(PetscSFBcastEnd(gather->forest, MPIU_REAL, owned, target, MPI_REPLACE));
  return HalexEventEnd(HALEX_EVENT_WAIT);
}

PetscErrorCode HalexGatherRun(HalexGather *gather, const double *owned, double *target)
{
  PetscCall(HalexGatherBegin(gather, owned, target));
  return HalexGatherEnd(gather, owned, target);
}

PetscErrorCode HalexGatherReturn(HalexGather *gather, const double *target, double *owned)
{
  for (PetscInt r = 0; r < gather->run_count; r++)
    copy_run(owned + gather->runs[r].source, target + gather->runs[r].target, gather->runs[r].length);
  if (!gather->forest)
    return PETSC_SUCCESS;

  count_traffic(gather);
  PetscCall(HalexEventBegin(HALEX_EVENT_WAIT));
  PetscCall(PetscSFReduceBegin(gather->forest, MPIU_REAL, target, owned, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(gather->forest, MPIU_REAL, target, owned, MPI_REPLACE));
  return HalexEventEnd(HALEX_EVENT_WAIT);
}
