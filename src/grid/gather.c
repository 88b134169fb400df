// Values from this rank are copied in runs; the rest travel through a PetscSF, which unlike a DMDA's own
// scatter allows halos wider than a neighbour.
#include "grid/gather.h"

#include "base/counters.h"

#include <petscsf.h>
#include <string.h>

typedef struct {
  PetscInt source, target, length;
} Run;

struct HalexGather {
  HalexArena arena;
  int rank;
  PetscInt run_count;
  Run *runs;
  PetscSF forest; // NULL on one rank
  PetscInt remote_count, neighbours;
  HalexArena scratch; // holds the two lists below until the forest has copied them
  PetscInt *targets;
  PetscSFNode *sources;
};

static PetscErrorCode add_run(HalexGather *gather, int rank, Run run)
{
  if (rank != gather->rank) {
    for (PetscInt i = 0; i < run.length; i++, gather->remote_count++) {
      PetscCall(HalexArenaGrow(&gather->scratch, gather->remote_count, &gather->targets));
      PetscCall(HalexArenaGrow(&gather->scratch, gather->remote_count, &gather->sources));
      gather->targets[gather->remote_count] = run.target + i;
      gather->sources[gather->remote_count] = (PetscSFNode){.rank = rank, .index = run.source + i};
    }
    return PETSC_SUCCESS;
  }
  Run *last = gather->run_count ? &gather->runs[gather->run_count - 1] : NULL;
  if (last && last->source + last->length == run.source && last->target + last->length == run.target) {
    last->length += run.length;
    return PETSC_SUCCESS;
  }
  PetscCall(HalexArenaGrow(&gather->arena, gather->run_count, &gather->runs));
  gather->runs[gather->run_count++] = run;
  return PETSC_SUCCESS;
}

static PetscErrorCode add_row(HalexGather *gather, const HalexGrid *grid, int field, HalexCursor at,
                              PetscInt end, PetscInt target)
{
  while (at.index[0] < end) {
    int rank;
    PetscInt offset, length = 1;
    if (HalexGridFind(grid, at.index, &rank, &offset)) {
      const HalexBox theirs = HalexGridBoxOfRank(grid, rank);
      const PetscInt row = PetscMax(HalexBoxExtent(&theirs, 0), 1);
      length = PetscMin(end - at.index[0], row - offset % row);
      PetscCall(
          add_run(gather, rank, (Run){field * (PetscInt)HalexBoxVolume(&theirs) + offset, target, length}));
    }
    at.index[0] += length, target += length;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode begin_creation(MPI_Comm comm, HalexGather **gather)
{
  PetscCall(HalexObjectNew(gather));
  PetscCallMPI(MPI_Comm_rank(comm, &(*gather)->rank));
  return PETSC_SUCCESS;
}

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
  for (const HalexBox *box = boxes; box_count-- > 0; box++) {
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
  for (PetscInt k = 0; k < count; k++) PetscCall(add_run(*gather, ranks[k], (Run){offsets[k], k, 1}));
  return end_creation(*gather, layout);
}

PetscErrorCode HalexGatherDestroy(HalexGather **gather)
{
  if (!*gather) return PETSC_SUCCESS;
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

static void copy_run(double *to, const double *from, PetscInt length)
{
  if (length == 1) *to = *from;
  else memcpy(to, from, (size_t)length * sizeof *to);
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
  for (PetscInt r = 0; r < gather->run_count; r++)
    copy_run(target + gather->runs[r].target, owned + gather->runs[r].source, gather->runs[r].length);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexGatherEnd(HalexGather *gather, const double *owned, double *target)
{
  if (!gather->forest) return PETSC_SUCCESS;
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
  if (!gather->forest) return PETSC_SUCCESS;
  count_traffic(gather);
  PetscCall(HalexEventBegin(HALEX_EVENT_WAIT));
  PetscCall(PetscSFReduceBegin(gather->forest, MPIU_REAL, target, owned, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(gather->forest, MPIU_REAL, target, owned, MPI_REPLACE));
  return HalexEventEnd(HALEX_EVENT_WAIT);
}
