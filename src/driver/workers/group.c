// Building a group, and moving its state to and from the grid and checkpoints.
#include "driver/workers/group.h"

#include "base/counters.h"

// With more misses allowed than this, a rank still waits before it gets further ahead of a neighbour.
enum { MOST_LEAD = 16 };

static PetscErrorCode create_gather(const HalexWorkerGroup *group, int layers, bool extended,
                                    HalexGather **gather)
{
  HalexArena arena = {0};
  HalexBox *boxes;
  PetscCall(HalexArenaNew(&arena, group->count, &boxes));
  for (int k = 0; k < group->count; k++)
    boxes[k] = extended ? group->workers[k].extended : group->workers[k].owned;

  const PetscErrorCode status =
      HalexGatherCreate(group->partition->grid, layers, group->count, boxes, gather);
  HalexArenaFree(&arena);
  return status;
}

static int64_t total_cells(const HalexWorkerGroup *group, bool extended)
{
  int64_t cells = 0;
  for (int k = 0; k < group->count; k++)
    cells += HalexBoxVolume(extended ? &group->workers[k].extended : &group->workers[k].owned);
  return cells;
}

// New arrays over the extended boxes, worker after worker.
static PetscErrorCode gather_extended(const HalexWorkerGroup *group, int layers, const double *whole,
                                      HalexArena *arena, double **boxed)
{
  HalexGather *gather = NULL;
  PetscCall(HalexErrorAgree(group->partition->grid->comm,
                            HalexArenaNew(arena, layers * total_cells(group, true), boxed)));
  if (layers == 0)
    return PETSC_SUCCESS;

  PetscCall(create_gather(group, layers, true, &gather));
  PetscCall(HalexGatherRun(gather, whole, *boxed));
  return HalexGatherDestroy(&gather);
}

static PetscErrorCode create_workers(HalexWorkerGroup *group, double t, const double *u, HalexArena *scratch)
{
  const HalexJob *job = group->job;
  const int fields = job->system->layout.fields;
  double *coefficients, *sample;
  PetscCall(gather_extended(group, job->system->facts.coefficient_count, job->system->facts.coefficients,
                            &group->arena, &coefficients));
  PetscCall(gather_extended(group, fields, u, scratch, &sample));

  PetscErrorCode status = PETSC_SUCCESS;
  for (int k = 0; k < group->count && !status; k++) {
    HalexWorker *worker = &group->workers[k];
    worker->coefficients = coefficients;
    status = HalexWorkerCreate(job, &group->arena, t, sample, worker);
    if (!status && group->depth)
      status = HalexArenaNew(&group->arena, (int64_t)group->depth * worker->layers * worker->cells,
                             &group->past[k]);

    coefficients += (int64_t)job->system->facts.coefficient_count * worker->cells;
    sample += (int64_t)fields * worker->cells;
  }
  return HalexErrorAgree(group->partition->grid->comm, status);
}

// Workers that split the equation differently would be running different schemes.
static PetscErrorCode check_alike(const HalexWorkerGroup *group)
{
  // The maxima of x and of -x give both extremes in one reduction.
  enum { PARTS, MINUS_PARTS, LAYERS, MINUS_LAYERS };
  double largest[] = {[MINUS_PARTS] = -INFINITY, [MINUS_LAYERS] = -INFINITY};
  for (int k = 0; k < group->count; k++) {
    const HalexWorker *worker = &group->workers[k];
    const double parts = worker->stepper->stiff_parts & ~(HalexParts)HALEX_PARTS_FORCING;
    largest[PARTS] = fmax(largest[PARTS], parts);
    largest[MINUS_PARTS] = fmax(largest[MINUS_PARTS], -parts);
    largest[LAYERS] = fmax(largest[LAYERS], worker->layers);
    largest[MINUS_LAYERS] = fmax(largest[MINUS_LAYERS], -worker->layers);
  }
  PetscCall(HalexReduce(group->partition->grid->comm, MPI_MAX, HALEX_COUNT(largest), largest));

  if (largest[PARTS] == -largest[MINUS_PARTS] && largest[LAYERS] == -largest[MINUS_LAYERS])
    return PETSC_SUCCESS;
  return HalexFailAt(HalexSettingsPlace(group->job->settings, "subdomains.local"),
                     "the local engine takes different terms in different subdomains; use mfn or krylov");
}

PetscErrorCode HalexWorkerGroupCreate(const HalexJob *job, const HalexPartition *partition,
                                      const PetscInt widths[], int64_t most_missed, double t, const double *u,
                                      HalexWorkerGroup **group)
{
  const HalexSubdomainSettings *settings = &job->settings->subdomains;
  PetscCall(HalexObjectNew(group));
  HalexWorkerGroup *created = *group;
  created->job = job;
  created->partition = partition;
  PetscCall(PetscArraycpy(created->widths, widths, HALEX_MAX_AXES));
  if (settings->exchange == HALEX_EXCHANGE_RANDOM && settings->stale != HALEX_STALE_OWN)
    created->depth = 1 + (settings->stale == HALEX_STALE_LAG ? 1 : settings->psteps);

  PetscCall(HalexArenaNew(&created->arena, partition->local_count, &created->workers));
  PetscCall(HalexArenaNew(&created->arena, partition->local_count, &created->statistics));
  PetscCall(HalexArenaNew(&created->arena, partition->local_count, &created->past));
  const int64_t fields = job->system->layout.fields;
  PetscCall(HalexArenaNew(&created->arena, partition->local_count * fields, &created->corrections));
  PetscCall(HalexArenaNew(&created->arena, fields, &created->step_corrections));
  created->count = partition->local_count;
  for (int k = 0; k < created->count; k++) {
    HalexWorker *worker = &created->workers[k];
    worker->number = partition->numbers[k];
    worker->owned = HalexPartitionOwned(partition, worker->number);
    worker->extended = HalexPartitionExtended(partition, worker->number, widths);
    worker->cells = (PetscInt)HalexBoxVolume(&worker->extended);
  }

  HalexArena scratch = {0};
  const PetscErrorCode status = create_workers(created, t, u, &scratch);
  HalexArenaFree(&scratch);
  PetscCall(status);
  PetscCall(check_alike(created));

  const int layers = created->workers[0].layers;
  const int64_t lead = settings->exchange == HALEX_EXCHANGE_TIMEOUT ? PetscMin(most_missed, MOST_LEAD) : 0;
  PetscCall(create_gather(created, layers, false, &created->owned_gather));
  return HalexAsyncHaloCreate(partition, widths, layers, (int)lead, &created->halo);
}

PetscErrorCode HalexWorkerGroupDestroy(HalexWorkerGroup **group)
{
  HalexWorkerGroup *old = *group;
  if (!old)
    return PETSC_SUCCESS;
  for (int k = 0; k < old->count; k++)
    PetscCall(HalexWorkerDestroy(&old->workers[k]));
  PetscCall(HalexAsyncHaloDestroy(&old->halo));
  PetscCall(HalexGatherDestroy(&old->owned_gather));
  HalexArenaFree(&old->arena);
  *group = NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexWorkerGroupSetState(HalexWorkerGroup *group, const double *whole)
{
  HalexArena scratch = {0};
  double *boxed;
  PetscCall(gather_extended(group, group->workers[0].layers, whole, &scratch, &boxed));
  for (int k = 0; k < group->count; k++) {
    const int64_t size = (int64_t)group->workers[k].layers * group->workers[k].cells;
    PetscCall(PetscArraycpy(group->workers[k].state, boxed, size));
    for (int slot = 0; slot < group->depth; slot++)
      PetscCall(PetscArraycpy(group->past[k] + slot * size, boxed, size));
    group->statistics[k].of[HALEX_WORKER_IN_A_ROW] = 0;
    boxed += size;
  }
  HalexArenaFree(&scratch);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexWorkerGroupGetState(HalexWorkerGroup *group, double *whole)
{
  HalexArena scratch = {0};
  double *compact;
  PetscCall(HalexArenaNew(&scratch, group->workers[0].layers * total_cells(group, false), &compact));

  double *to = compact;
  for (int k = 0; k < group->count; k++) {
    const HalexWorker *worker = &group->workers[k];
    for (int64_t layer = 0; layer < worker->layers; layer++) {
      const double *from = worker->state + layer * worker->cells;
      HalexBoxCopy(&worker->owned, &worker->extended, from, &worker->owned, to);
      to += HalexBoxVolume(&worker->owned);
    }
  }

  const PetscErrorCode status = HalexGatherReturn(group->owned_gather, compact, whole);
  HalexArenaFree(&scratch);
  return status;
}

// Copies what only this worker knows to or from a record, if there is one, and returns its length.
static int64_t copy_record(HalexWorkerGroup *group, int k, bool loading, double *record)
{
  HalexWorker *worker = &group->workers[k];
  // In the other modes every overlap is current between rounds.
  const bool delayed = group->job->settings->subdomains.exchange == HALEX_EXCHANGE_RANDOM;
  const int64_t size = delayed ? (int64_t)worker->layers * worker->cells : 0;
  const struct {
    double *values;
    int64_t count;
  } parts[] = {{group->statistics[k].of, HALEX_WORKER_COUNT},
               {worker->numbers, worker->number_count},
               {worker->state, size},
               {group->past[k], group->depth * size}};

  int64_t length = 0;
  for (int p = 0; p < HALEX_COUNT(parts); p++) {
    for (int64_t i = 0; record && i < parts[p].count; i++) {
      if (loading)
        parts[p].values[i] = record[length + i];
      else
        record[length + i] = parts[p].values[i];
    }
    length += parts[p].count;
  }
  return length;
}

// A record is laid over the worker's own cells, in as many layers as it takes. As fields of the grid the
// records are then written in parallel, and load on any number of ranks.
static PetscErrorCode persist_records(HalexWorkerGroup *group, HalexArchive *archive, HalexArena *arena,
                                      HalexGather **gather)
{
  const HalexGrid *grid = group->partition->grid;
  double needed = 0;
  for (int k = 0; k < group->count; k++) {
    const double length = (double)copy_record(group, k, false, NULL);
    const double cells = (double)HalexBoxVolume(&group->workers[k].owned);
    needed = fmax(needed, ceil(length / cells));
  }
  PetscCall(HalexReduce(grid->comm, MPI_MAX, 1, &needed));
  const int layers = (int)needed;

  double *compact, *whole;
  PetscCall(HalexErrorAgree(grid->comm, HalexArenaNew(arena, layers * total_cells(group, false), &compact)));
  PetscCall(HalexErrorAgree(grid->comm, HalexArenaNew(arena, layers * HalexBoxVolume(&grid->owned), &whole)));
  PetscCall(create_gather(group, layers, false, gather));

  if (archive->loading) {
    PetscCall(archive->fields(archive, "workers/records", layers, whole));
    PetscCall(HalexGatherRun(*gather, whole, compact));
  }

  double *record = compact;
  for (int k = 0; k < group->count; k++) {
    copy_record(group, k, archive->loading, record);
    record += layers * HalexBoxVolume(&group->workers[k].owned);
  }

  if (archive->loading)
    return PETSC_SUCCESS;
  PetscCall(HalexGatherReturn(*gather, compact, whole));
  return archive->fields(archive, "workers/records", layers, whole);
}

PetscErrorCode HalexWorkerGroupPersist(HalexWorkerGroup *group, HalexArchive *archive)
{
  HalexArena arena = {0};
  HalexGather *gather = NULL;

  const PetscErrorCode status = persist_records(group, archive, &arena, &gather);
  HalexArenaFree(&arena);
  PetscCall(HalexGatherDestroy(&gather));
  return status;
}
