#include "subdomain/worker.h"

#include "space/space.h"

// An archive in a worker's memory. Until that is allocated it only counts.
typedef struct {
  HalexArchive archive;
  HalexWorker *worker;
  int layers;
  int64_t numbers;
} Tape;

static PetscErrorCode move(const HalexArchive *archive, int64_t count, double values[], double stored[])
{
  return archive->loading ? PetscArraycpy(values, stored, count) : PetscArraycpy(stored, values, count);
}

static PetscErrorCode move_numbers(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  Tape *tape = archive->context;
  tape->numbers += count;
  if (!tape->worker->numbers) return PETSC_SUCCESS;
  if (tape->numbers > tape->worker->number_count) return HalexFail(PETSC_ERR_PLIB, "%s has grown", name);
  return move(archive, count, values, tape->worker->numbers + tape->numbers - count);
}

static PetscErrorCode move_fields(HalexArchive *archive, const char *name, int count, double values[])
{
  Tape *tape = archive->context;
  const int64_t cells = tape->worker->cells;
  tape->layers += count;
  if (!tape->worker->state) return PETSC_SUCCESS;
  if (tape->layers > tape->worker->layers) return HalexFail(PETSC_ERR_PLIB, "%s has grown", name);
  return move(archive, count * cells, values, tape->worker->state + (tape->layers - count) * cells);
}

// Between the worker's arrays and its stepper and engine.
static PetscErrorCode play(HalexWorker *worker, bool loading)
{
  Tape tape = {
      {loading, move_numbers, move_fields, move_numbers, &tape}, worker, worker->system->layout.fields, 0};
  if (worker->stepper->scheme->persist)
    PetscCall(worker->stepper->scheme->persist(worker->stepper, &tape.archive));
  const int64_t shared_count = tape.numbers;
  if (worker->engine && worker->engine->type->persist)
    PetscCall(worker->engine->type->persist(worker->engine, &tape.archive));
  if (worker->state) return PETSC_SUCCESS;
  worker->layers = tape.layers;
  worker->shared_count = shared_count;
  worker->number_count = tape.numbers;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexWorkerCreate(const HalexJob *job, HalexArena *arena, double t, const double *u,
                                 HalexWorker *worker)
{
  PetscCall(HalexGridCreatePatch(job->system->grid, &worker->extended, &worker->patch));
  PetscCall(HalexSpaceCreatePatch(job->system, worker->patch, &worker->inputs, &worker->system));
  if (job->local) PetscCall(HalexEngineCreate(job->local, job->settings, &worker->engine));
  PetscCall(
      HalexStepperCreate(job->scheme, worker->system, worker->engine, job->settings, t, u, &worker->stepper));
  PetscCall(play(worker, false));
  PetscCall(HalexArenaNew(arena, (int64_t)worker->layers * worker->cells, &worker->state));
  PetscCall(HalexArenaNew(arena, worker->system->layout.size, &worker->next));
  PetscCall(HalexArenaNew(arena, worker->system->layout.fields, &worker->norms));
  PetscCall(HalexArenaNew(arena, worker->number_count, &worker->numbers));
  return play(worker, false);
}

PetscErrorCode HalexWorkerStep(HalexWorker *worker, const HalexJob *job, double t, double h)
{
  const HalexLayout *layout = &worker->system->layout;
  double size = 0; // of the smallest field that is not zero
  if (worker->engine) PetscCall(HalexVectorFieldNorms(layout, worker->state, worker->norms));
  for (int f = 0; f < layout->fields; f++)
    if (worker->norms[f] > 0 && (size == 0 || worker->norms[f] < size)) size = worker->norms[f];
  // The engine's errors add up over the run, and its tolerance is for a mean rather than the worst cell.
  const HalexStep step = {.t = t,
                          .h = h,
                          .u = worker->state,
                          .next = worker->next,
                          .tolerance = 0.02 * size * job->tolerance / (double)job->step_count};
  PetscCall(play(worker, true));
  PetscCall(HalexStepperStep(worker->stepper, &step));
  PetscCall(HalexSystemCheckFinite(worker->system, worker->next, HALEX_ERR_NUMERIC, "the solution"));
  PetscCall(HalexStepperAccept(worker->stepper, &step));
  PetscCall(PetscArraycpy(worker->state, worker->next, layout->size));
  return play(worker, false);
}

PetscErrorCode HalexWorkerDestroy(HalexWorker *worker)
{
  PetscCall(HalexStepperDestroy(&worker->stepper));
  PetscCall(HalexEngineDestroy(&worker->engine));
  PetscCall(HalexSystemDestroy(&worker->system));
  HalexGridDestroy(&worker->patch);
  return PETSC_SUCCESS;
}
