// The mass of a field is the sum over the cells of volume * capacity * u.
#include "observer/diagnostics.h"

#include "base/counters.h"
#include "base/simd.h"

#include <math.h>

// The datasets of a field.
enum { MASS, MINIMUM, MAXIMUM, DATASET_COUNT };

// All arrays are by field.
typedef struct {
  const char *(*names)[DATASET_COUNT];
  double *masses;
  double *extremes; // -min and max, so that one reduction finds both
} DiagnosticsState;

static PetscErrorCode start(HalexObserver *observer)
{
  static const char *const prefixes[DATASET_COUNT] = {[MASS] = "mass", [MINIMUM] = "min", [MAXIMUM] = "max"};
  DiagnosticsState *state = observer->state;
  const HalexModel *model = observer->solver->model;

  PetscCall(HalexSolverNeedVolumes(observer->solver));
  PetscCall(HalexArenaNew(observer->arena, model->field_count, &state->names));
  PetscCall(HalexArenaNew(observer->arena, model->field_count, &state->masses));
  PetscCall(HalexArenaNew(observer->arena, 2 * model->field_count, &state->extremes));

  for (int f = 0; f < model->field_count; f++)
    for (int k = 0; k < DATASET_COUNT; k++)
      PetscCall(HalexArenaPrint(observer->arena, &state->names[f][k], "diagnostics/%s_%s", prefixes[k],
                                model->fields[f].name));
  return PETSC_SUCCESS;
}

// This rank's sum of weights * u, and its extremes as -min and max. Summing by blocks keeps the round-off
// near that of one addition, so that a conserved mass is seen to be.
HALEX_INLINE void sum_and_bound_body(PetscInt cells, const double *u, const double *weights, double *mass,
                                     double extremes[2])
{
  enum { BLOCK = 256 };
  long double total = 0;
  double least = INFINITY;
  double most = -INFINITY;

  for (PetscInt first = 0; first < cells; first += BLOCK) {
    const PetscInt last = first + PetscMin(BLOCK, cells - first);
    double sum = 0;
#pragma omp simd reduction(+ : sum) reduction(min : least) reduction(max : most)
    for (PetscInt i = first; i < last; i++) {
      sum += weights[i] * u[i];
      least = u[i] < least ? u[i] : least;
      most = u[i] > most ? u[i] : most;
    }
    total += sum;
  }

  *mass = (double)total;
  extremes[0] = -least;
  extremes[1] = most;
}
HALEX_KERNEL(sum_and_bound,
             (PetscInt cells, const double *u, const double *weights, double *mass, double extremes[2]),
             (cells, u, weights, mass, extremes))

// volume * capacity in each owned cell. It may use the solver's scratch.
static PetscErrorCode find_weights(const HalexSolver *solver, int field, const HalexSample *sample,
                                   const double **weights)
{
  HalexExpr capacity = HalexSpaceCapacity(solver->model, field);
  *weights = solver->volumes;
  if (HalexExprIs(capacity, 1))
    return PETSC_SUCCESS;

  PetscCall(HalexInputsSample(solver->model, solver->grid, &solver->inputs, capacity, sample->t, sample->u,
                              solver->scratch));
  for (PetscInt i = 0; i < solver->system->layout.cells; i++)
    solver->scratch[i] *= solver->volumes[i];
  *weights = solver->scratch;
  return PETSC_SUCCESS;
}

static PetscErrorCode measure(HalexObserver *observer, const HalexSample *sample)
{
  DiagnosticsState *state = observer->state;
  const HalexLayout *layout = &observer->solver->system->layout;
  for (int f = 0; f < layout->fields; f++) {
    const double *weights;
    PetscCall(find_weights(observer->solver, f, sample, &weights));
    sum_and_bound(layout->cells, sample->u + f * layout->cells, weights, &state->masses[f],
                  &state->extremes[2 * f]);
  }

  PetscCall(HalexReduce(layout->comm, MPI_SUM, layout->fields, state->masses));
  return HalexReduce(layout->comm, MPI_MAX, 2 * layout->fields, state->extremes);
}

static PetscErrorCode output(HalexObserver *observer, const HalexSample *sample)
{
  DiagnosticsState *state = observer->state;
  const HalexSolver *solver = observer->solver;
  const HalexModel *model = solver->model;
  HalexResult *result = HalexObserverResult(observer);

  PetscCall(measure(observer, sample));
  for (int f = 0; f < model->field_count; f++) {
    PetscCall(HalexResultAddNumber(result, state->names[f][MASS], state->masses[f]));
    PetscCall(HalexResultAddNumber(result, state->names[f][MINIMUM], -state->extremes[2 * f]));
    PetscCall(HalexResultAddNumber(result, state->names[f][MAXIMUM], state->extremes[2 * f + 1]));
  }

  // The pressure comes before the first frame, so that a run that is killed has it too.
  if (!solver->pressure || sample->t > model->settings.time.start)
    return PETSC_SUCCESS;
  HalexArchive archive = HalexResultArchive(result);
  return archive.fields(&archive, "pressure", 1, solver->pressure);
}

static PetscErrorCode summarise(HalexObserver *observer, HalexArchive *archive)
{
  if (!observer->solver->pressure)
    return PETSC_SUCCESS;
  return archive->numbers(archive, "darcy/inflow", 1, &observer->solver->darcy_inflow);
}

const HalexObserverType HalexObserverDiagnostics = {
    .start = start, .output = output, .summarise = summarise, .state_size = sizeof(DiagnosticsState)};
