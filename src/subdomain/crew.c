// Building a crew, and moving its state to and from the grid and checkpoints.
#include "subdomain/crew.h"

#include "base/counters.h"

// With more misses allowed than this, a rank still waits before it gets further ahead of a neighbour.
enum { MOST_LEAD = 16 };

static PetscErrorCode create_gather(const HalexCrew *crew, int layers, bool extended, HalexGather **gather)
{
  HalexArena arena = {0};
  HalexBox *boxes;
  PetscCall(HalexArenaNew(&arena, crew->count, &boxes));
  for (int k = 0; k < crew->count; k++)
    boxes[k] = extended ? crew->workers[k].extended : crew->workers[k].owned;
  const PetscErrorCode status = HalexGatherCreate(crew->partition->grid, layers, crew->count, boxes, gather);
  HalexArenaFree(&arena);
  return status;
}

static int64_t total_cells(const HalexCrew *crew, bool extended)
{
  int64_t cells = 0;
  for (int k = 0; k < crew->count; k++)
    cells += HalexBoxVolume(extended ? &crew->workers[k].extended : &crew->workers[k].owned);
  return cells;
}

// New arrays over the extended boxes, worker after worker.
static PetscErrorCode fetch(const HalexCrew *crew, int layers, const double *whole, HalexArena *arena,
                            double **boxed)
{
  HalexGather *gather = NULL;
  PetscCall(HalexErrorAgree(crew->partition->grid->comm,
                            HalexArenaNew(arena, layers * total_cells(crew, true), boxed)));
  if (layers == 0) return PETSC_SUCCESS;
  PetscCall(create_gather(crew, layers, true, &gather));
  PetscCall(HalexGatherRun(gather, whole, *boxed));
  return HalexGatherDestroy(&gather);
}

static PetscErrorCode create_workers(HalexCrew *crew, double t, const double *u, HalexArena *scratch)
{
  const HalexJob *job = crew->job;
  const int fields = job->system->layout.fields;
  double *inputs, *sample;
  PetscCall(fetch(crew, job->inputs->count, job->inputs->values, &crew->arena, &inputs));
  PetscCall(fetch(crew, fields, u, scratch, &sample));
  PetscErrorCode status = PETSC_SUCCESS;
  for (int k = 0; k < crew->count && !status; k++) {
    HalexWorker *worker = &crew->workers[k];
    worker->inputs = (HalexInputs){job->inputs->count, inputs};
    status = HalexWorkerCreate(job, &crew->arena, t, sample, worker);
    if (!status && crew->depth)
      status =
          HalexArenaNew(&crew->arena, (int64_t)crew->depth * worker->layers * worker->cells, &crew->past[k]);
    inputs += (int64_t)job->inputs->count * worker->cells;
    sample += (int64_t)fields * worker->cells;
  }
  return HalexErrorAgree(crew->partition->grid->comm, status);
}

// Workers that split the equation differently would be running different schemes.
static PetscErrorCode check_alike(const HalexCrew *crew)
{
  double extremes[4] = {0, -INFINITY, 0, -INFINITY};
  for (int k = 0; k < crew->count; k++) {
    const HalexWorker *worker = &crew->workers[k];
    const double traits[2] = {worker->stepper->stiff_parts & ~(HalexParts)HALEX_PARTS_FORCING,
                              worker->layers};
    for (int j = 0; j < 4; j++) extremes[j] = fmax(extremes[j], j % 2 ? -traits[j / 2] : traits[j / 2]);
  }
  PetscCall(HalexReduce(crew->partition->grid->comm, MPI_MAX, 4, extremes));
  if (extremes[0] == -extremes[1] && extremes[2] == -extremes[3]) return PETSC_SUCCESS;
  return HalexFailAt(HalexModelPlace(crew->job->system->model, "subdomains.local"),
                     "the local engine takes different terms in different subdomains; use mfn or krylov");
}

PetscErrorCode HalexCrewCreate(const HalexJob *job, const HalexPartition *partition, const PetscInt widths[],
                               int64_t most_missed, double t, const double *u, HalexCrew **crew)
{
  const HalexSubdomainSettings *settings = &job->settings->subdomains;
  PetscCall(HalexObjectNew(crew));
  HalexCrew *new = *crew;
  new->job = job;
  new->partition = partition;
  PetscCall(PetscArraycpy(new->widths, widths, HALEX_MAX_AXES));
  if (settings->exchange == HALEX_EXCHANGE_RANDOM && settings->stale != HALEX_STALE_OWN)
    new->depth = 1 + (settings->stale == HALEX_STALE_LAG ? 1 : settings->psteps);
  PetscCall(HalexArenaNew(&new->arena, partition->local_count, &new->workers));
  PetscCall(HalexArenaNew(&new->arena, partition->local_count, &new->tallies));
  PetscCall(HalexArenaNew(&new->arena, partition->local_count, &new->past));
  new->count = partition->local_count;
  for (int k = 0; k < new->count; k++) {
    HalexWorker *worker = &new->workers[k];
    worker->number = partition->numbers[k];
    worker->owned = HalexPartitionOwned(partition, worker->number);
    worker->extended = HalexPartitionExtended(partition, worker->number, widths);
    worker->cells = (PetscInt)HalexBoxVolume(&worker->extended);
  }
  HalexArena scratch = {0};
  const PetscErrorCode status = create_workers(new, t, u, &scratch);
  HalexArenaFree(&scratch);
  PetscCall(status);
  PetscCall(check_alike(new));
  const int layers = new->workers[0].layers;
  const int64_t lead = settings->exchange == HALEX_EXCHANGE_TIMEOUT ? PetscMin(most_missed, MOST_LEAD) : 0;
  PetscCall(create_gather(new, layers, false, &new->homeward));
  return HalexPostCreate(partition, widths, layers, (int)lead, &new->post);
}

PetscErrorCode HalexCrewDestroy(HalexCrew **crew)
{
  HalexCrew *old = *crew;
  if (!old) return PETSC_SUCCESS;
  for (int k = 0; k < old->count; k++) PetscCall(HalexWorkerDestroy(&old->workers[k]));
  PetscCall(HalexPostDestroy(&old->post));
  PetscCall(HalexGatherDestroy(&old->homeward));
  HalexArenaFree(&old->arena);
  *crew = NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCrewTake(HalexCrew *crew, const double *whole)
{
  HalexArena scratch = {0};
  double *boxed;
  PetscCall(fetch(crew, crew->workers[0].layers, whole, &scratch, &boxed));
  for (int k = 0; k < crew->count; k++) {
    const int64_t size = (int64_t)crew->workers[k].layers * crew->workers[k].cells;
    PetscCall(PetscArraycpy(crew->workers[k].state, boxed, size));
    for (int slot = 0; slot < crew->depth; slot++)
      PetscCall(PetscArraycpy(crew->past[k] + slot * size, boxed, size));
    crew->tallies[k].of[HALEX_TALLY_IN_A_ROW] = 0;
    boxed += size;
  }
  HalexArenaFree(&scratch);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCrewGive(HalexCrew *crew, double *whole)
{
  HalexArena scratch = {0};
  double *compact;
  PetscCall(HalexArenaNew(&scratch, crew->workers[0].layers * total_cells(crew, false), &compact));
  double *to = compact;
  for (int k = 0; k < crew->count; k++) {
    const HalexWorker *worker = &crew->workers[k];
    for (int64_t layer = 0; layer < worker->layers; layer++, to += HalexBoxVolume(&worker->owned))
      HalexBoxCopy(&worker->owned, &worker->extended, worker->state + layer * worker->cells, &worker->owned,
                   to);
  }
  const PetscErrorCode status = HalexGatherReturn(crew->homeward, compact, whole);
  HalexArenaFree(&scratch);
  return status;
}

// Copies what only this worker knows to or from a record, if there is one, and returns its length.
static int64_t move_record(HalexCrew *crew, int k, bool loading, double *record)
{
  HalexWorker *worker = &crew->workers[k];
  // In the other modes every overlap is current between rounds.
  const bool delayed = crew->job->settings->subdomains.exchange == HALEX_EXCHANGE_RANDOM;
  const int64_t size = delayed ? (int64_t)worker->layers * worker->cells : 0;
  const struct {
    double *values;
    int64_t count;
  } parts[] = {{crew->tallies[k].of, HALEX_TALLY_COUNT},
               {worker->numbers, worker->number_count},
               {worker->state, size},
               {crew->past[k], crew->depth * size}};
  int64_t length = 0;
  for (int p = 0; p < HALEX_COUNT(parts); length += parts[p++].count)
    for (int64_t i = 0; record && i < parts[p].count; i++) {
      if (loading) parts[p].values[i] = record[length + i];
      else record[length + i] = parts[p].values[i];
    }
  return length;
}

// A record is laid over the worker's own cells, in as many layers as it takes. As fields of the grid the
// records are then written in parallel, and load on any number of ranks.
static PetscErrorCode persist_records(HalexCrew *crew, HalexArchive *archive, HalexArena *arena,
                                      HalexGather **gather)
{
  const HalexGrid *grid = crew->partition->grid;
  double needed = 0, *compact, *whole;
  for (int k = 0; k < crew->count; k++)
    needed = fmax(needed, ceil((double)move_record(crew, k, false, NULL) /
                               (double)HalexBoxVolume(&crew->workers[k].owned)));
  PetscCall(HalexReduce(grid->comm, MPI_MAX, 1, &needed));
  const int layers = (int)needed;
  PetscCall(HalexErrorAgree(grid->comm, HalexArenaNew(arena, layers * total_cells(crew, false), &compact)));
  PetscCall(HalexErrorAgree(grid->comm, HalexArenaNew(arena, layers * HalexBoxVolume(&grid->owned), &whole)));
  PetscCall(create_gather(crew, layers, false, gather));
  if (archive->loading) {
    PetscCall(archive->fields(archive, "workers/records", layers, whole));
    PetscCall(HalexGatherRun(*gather, whole, compact));
  }
  double *record = compact;
  for (int k = 0; k < crew->count; record += layers * HalexBoxVolume(&crew->workers[k++].owned))
    move_record(crew, k, archive->loading, record);
  if (archive->loading) return PETSC_SUCCESS;
  PetscCall(HalexGatherReturn(*gather, compact, whole));
  return archive->fields(archive, "workers/records", layers, whole);
}

PetscErrorCode HalexCrewPersist(HalexCrew *crew, HalexArchive *archive)
{
  HalexArena arena = {0};
  HalexGather *gather = NULL;
  const PetscErrorCode status = persist_records(crew, archive, &arena, &gather);
  HalexArenaFree(&arena);
  PetscCall(HalexGatherDestroy(&gather));
  return status;
}
