#include "run/diagnostics.h"

#include "base/counters.h"

#include <math.h>

typedef struct {
  const char *(*names)[3]; // of each field's mass, minimum and maximum
  double *masses, *extremes;
  double *peaks;       // the largest magnitude of each field in any frame
  int64_t projections; // counted before this run
  bool warned;
} State;

static PetscErrorCode start(HalexObserver *observer)
{
  static const char *const kinds[] = {"mass", "min", "max"};
  State *state = observer->state;
  const HalexModel *model = observer->solver->model;
  PetscCall(HalexArenaNew(observer->arena, model->field_count, &state->names));
  PetscCall(HalexArenaNew(observer->arena, model->field_count, &state->masses));
  PetscCall(HalexArenaNew(observer->arena, 2 * model->field_count, &state->extremes));
  PetscCall(HalexArenaNew(observer->arena, model->field_count, &state->peaks));
  state->projections = HalexCountersGet()->projections;
  for (int f = 0; f < model->field_count; f++)
    for (int k = 0; k < HALEX_COUNT(kinds); k++)
      PetscCall(HalexArenaPrint(observer->arena, &state->names[f][k], "diagnostics/%s_%s", kinds[k],
                                model->fields[f].name));
  return PETSC_SUCCESS;
}

// This rank's mass, and its extremes as -min and max. Summing by blocks keeps the round-off near that of
// one addition, so that a conserved mass is seen to be.
static void survey(PetscInt cells, const double *u, const double *capacity, double *mass, double extremes[2])
{
  enum { BLOCK = 256 };
  long double total = 0;
  double least = INFINITY, most = -INFINITY;
  for (PetscInt first = 0; first < cells; first += BLOCK) {
    const PetscInt last = first + PetscMin(BLOCK, cells - first);
    double sum = 0;
#pragma omp simd reduction(+ : sum) reduction(min : least) reduction(max : most)
    for (PetscInt i = first; i < last; i++) {
      sum += capacity ? capacity[i] * u[i] : u[i];
      least = u[i] < least ? u[i] : least;
      most = u[i] > most ? u[i] : most;
    }
    total += sum;
  }
  *mass = (double)total;
  extremes[0] = -least;
  extremes[1] = most;
}

// A Krylov space stops growing at the round-off of the largest field, however poorly it fits a far smaller
// one.
static void warn_of_lost_fields(State *state, const HalexModel *model)
{
  static const double LEAST_SHARE = 1e-10;
  const HalexTimeSettings *time = &model->settings.time;
  int largest = 0;
  for (int f = 0; f < model->field_count; f++) {
    state->peaks[f] = fmax(state->peaks[f], fmax(state->extremes[2 * f], state->extremes[2 * f + 1]));
    if (state->peaks[f] > state->peaks[largest]) largest = f;
  }
  if (HalexCountersGet()->projections == state->projections) return;
  for (int f = 0; f < model->field_count && !state->warned; f++) {
    const double ignored = HalexModelHas(model, "time.atol") ? time->atol[f] / time->rtol : 0;
    if (state->peaks[f] == 0 || state->peaks[f] + ignored >= LEAST_SHARE * state->peaks[largest]) continue;
    HalexWarn("%s is only %.1e times the size of %s, and a Krylov method may lose it in round-off; write the "
              "fields in units that bring their sizes closer, or use the engine chebyshev",
              model->fields[f].name, state->peaks[f] / state->peaks[largest], model->fields[largest].name);
    state->warned = true;
  }
}

static PetscErrorCode output(HalexObserver *observer)
{
  State *state = observer->state;
  const HalexSolver *solver = observer->solver;
  const HalexModel *model = solver->model;
  const PetscInt cells = solver->system->layout.cells;
  const double volume = HalexGridCellVolume(solver->grid);
  for (int f = 0; f < model->field_count; f++) {
    HalexExpr capacity = HalexSpaceCapacity(model, f);
    const bool weighted = !HalexExprIs(capacity, 1);
    if (weighted)
      PetscCall(HalexInputsSample(model, solver->grid, &solver->inputs, capacity, solver->driver->t,
                                  solver->u, solver->scratch));
    survey(cells, solver->u + f * cells, weighted ? solver->scratch : NULL, &state->masses[f],
           &state->extremes[2 * f]);
  }
  PetscCall(HalexReduce(solver->grid->comm, MPI_SUM, model->field_count, state->masses));
  PetscCall(HalexReduce(solver->grid->comm, MPI_MAX, 2 * model->field_count, state->extremes));
  for (int f = 0; f < model->field_count; f++) {
    const double values[] = {volume * state->masses[f], -state->extremes[2 * f], state->extremes[2 * f + 1]};
    for (int k = 0; k < HALEX_COUNT(values); k++)
      PetscCall(HalexResultAddNumber(observer->result, state->names[f][k], values[k]));
  }
  warn_of_lost_fields(state, model);
  // The pressure comes before the first frame, so that a run that is killed has it too.
  if (!solver->pressure || solver->driver->t > model->settings.time.start) return PETSC_SUCCESS;
  HalexArchive archive = HalexResultArchive(observer->result);
  return archive.fields(&archive, "pressure", 1, solver->pressure);
}

static PetscErrorCode summarise(HalexObserver *observer, HalexArchive *archive)
{
  if (!observer->solver->pressure) return PETSC_SUCCESS;
  return archive->numbers(archive, "darcy/inflow", 1, &observer->solver->darcy_inflow);
}

const HalexObserverType HalexObserverFields = {
    .start = start, .output = output, .summarise = summarise, .state_size = sizeof(State)};
