// A worker keeps all that its stepper and engine remember in its own arrays, where an exchange can refresh
// the history of a multistep scheme along with the fields. Their `persist` functions copy it in and out each
// step.
#include "driver/workers/worker.h"

// The engine's part of the tolerance. It is small because it bounds a mean rather than the worst cell.
static const double share_for_engine = 0.02;

// An archive in a worker's arrays. Until those are allocated it only counts.
typedef struct {
  HalexArchive archive;
  HalexWorker *worker;
  int layers;      // passed so far
  int64_t numbers; // likewise
} WorkerArchive;

static PetscErrorCode copy_values(const HalexArchive *archive, int64_t count, double values[],
                                  double stored[])
{
  return archive->loading ? PetscArraycpy(values, stored, count) : PetscArraycpy(stored, values, count);
}

static PetscErrorCode copy_numbers(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  WorkerArchive *store = archive->context;
  const HalexWorker *worker = store->worker;
  const int64_t first = store->numbers;
  store->numbers += count;

  if (!worker->numbers)
    return PETSC_SUCCESS;
  if (store->numbers > worker->number_count)
    return HalexFail(PETSC_ERR_PLIB, "%s has grown", name);
  return copy_values(archive, count, values, worker->numbers + first);
}

static PetscErrorCode copy_fields(HalexArchive *archive, const char *name, int count, double values[])
{
  WorkerArchive *store = archive->context;
  const HalexWorker *worker = store->worker;
  const int64_t cells = worker->cells;
  const int first = store->layers;
  store->layers += count;

  if (!worker->state)
    return PETSC_SUCCESS;
  if (store->layers > worker->layers)
    return HalexFail(PETSC_ERR_PLIB, "%s has grown", name);
  return copy_values(archive, count * cells, values, worker->state + first * cells);
}

// Loads the stepper and the engine from the worker's arrays, or saves them there. Before the arrays exist, it
// finds their sizes.
static PetscErrorCode persist_method(HalexWorker *worker, bool loading)
{
  WorkerArchive store = {.archive = {.loading = loading,
                                     .numbers = copy_numbers,
                                     .fields = copy_fields,
                                     .held = copy_numbers,
                                     .context = &store},
                         .worker = worker,
                         .layers = worker->system->layout.fields};

  if (worker->stepper->scheme->persist)
    PetscCall(worker->stepper->scheme->persist(worker->stepper, &store.archive));
  const int64_t shared_count = store.numbers;
  if (worker->engine && worker->engine->type->persist)
    PetscCall(worker->engine->type->persist(worker->engine, &store.archive));

  if (!worker->state) {
    worker->layers = store.layers;
    worker->shared_count = shared_count;
    worker->number_count = store.numbers;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexWorkerCreate(const HalexJob *job, HalexArena *arena, double t, const double *u,
                                 HalexWorker *worker)
{
  PetscCall(HalexGridCreatePatch(job->system->grid, &worker->extended, &worker->patch));
  PetscCall(
      job->system->ops->create_patch(job->system, worker->patch, worker->coefficients, &worker->system));
  if (job->ranges)
    worker->system->ops->hold_ranges(worker->system, job->ranges);
  if (job->local)
    PetscCall(HalexEngineCreate(job->local, job->settings, &worker->engine));
  PetscCall(
      HalexStepperCreate(job->scheme, worker->system, worker->engine, job->settings, t, u, &worker->stepper));

  PetscCall(persist_method(worker, false));
  PetscCall(HalexArenaNew(arena, (int64_t)worker->layers * worker->cells, &worker->state));
  PetscCall(HalexArenaNew(arena, worker->system->layout.size, &worker->next));
  PetscCall(HalexArenaNew(arena, worker->system->layout.fields, &worker->weights));
  PetscCall(HalexArenaNew(arena, worker->number_count, &worker->numbers));
  return persist_method(worker, false);
}

PetscErrorCode HalexWorkerStep(HalexWorker *worker, const HalexJob *job, double t, double h)
{
  const HalexLayout *layout = &worker->system->layout;
  double size = 0; // of the smallest field that is not zero
  if (worker->engine) {
    PetscCall(HalexVectorFieldNorms(layout, worker->state, worker->weights));
    size = HalexFieldWeightsFromScales(layout->fields, worker->weights);
    worker->engine->field_weights = worker->weights;
  }

  // The engine's errors add up over the run.
  const HalexStep step = {.t = t,
                          .h = h,
                          .u = worker->state,
                          .next = worker->next,
                          .tolerance = share_for_engine * size * job->tolerance / (double)job->step_count};

  PetscCall(persist_method(worker, true));
  PetscCall(HalexStepperStep(worker->stepper, &step));
  PetscCall(HalexSystemCheckFinite(worker->system, worker->next, HALEX_ERR_NUMERIC, "the solution"));
  PetscCall(HalexStepperAccept(worker->stepper, &step));
  PetscCall(PetscArraycpy(worker->state, worker->next, layout->size));
  return persist_method(worker, false);
}

PetscErrorCode HalexWorkerDestroy(HalexWorker *worker)
{
  PetscCall(HalexStepperDestroy(&worker->stepper));
  PetscCall(HalexEngineDestroy(&worker->engine));
  PetscCall(HalexSystemDestroy(&worker->system));
  HalexGridDestroy(&worker->patch);
  return PETSC_SUCCESS;
}
