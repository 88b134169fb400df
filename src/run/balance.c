// The totals are integrated apart from the solution, so the imbalance is a true check on both. The event
// schemes count them as they go.
#include "run/balance.h"

#include "base/counters.h"
#include "event/driver.h"
#include "run/balance_midpoint.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static const double COARSE = 1e-3;

// Each field has a row: its sides, its production, and then its mass, or in `totals` its initial mass.
typedef struct {
  int sides, row, count;
  double *totals, *rates, *earlier_rates, *middle_rates, *inflows;
  const char **names;
  double *volumes; // of each unknown, times its capacity
  double *earlier, *scratch;
  HalexMidpoint midpoint;
  double t; // of `earlier` and its rates
  bool warned;
} State;

static bool wanted(const HalexModel *model)
{
  return model->settings.output.balance;
}

// Fill in the rows of `rates`.
static PetscErrorCode measure(const State *state, double t, const double *u, double rates[])
{
  HalexSystem *system = state->midpoint.system;
  const PetscInt cells = system->layout.cells;
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_REACTION | HALEX_PART_SOURCE, t, u, state->scratch));
  PetscCall(PetscArrayzero(rates, state->count));
  for (int f = 0; f < system->layout.fields; f++) {
    double *sums = &rates[f * state->row + state->sides];
    sums[0] = HalexVectorDot(cells, &state->volumes[f * cells], &state->scratch[f * cells]);
    sums[1] = HalexVectorDot(cells, &state->volumes[f * cells], &u[f * cells]);
  }
  PetscCall(HalexReduce(system->layout.comm, MPI_SUM, state->count, rates));
  PetscCall(HalexSpaceInflows(system, t, u, state->inflows));
  for (int f = 0; f < system->layout.fields; f++)
    PetscCall(PetscArraycpy(&rates[f * state->row], &state->inflows[f * state->sides], state->sides));
  return PETSC_SUCCESS;
}

static PetscErrorCode remember(const HalexObserver *observer)
{
  State *state = observer->state;
  state->t = observer->solver->driver->t;
  PetscCall(PetscArraycpy(state->earlier, observer->solver->u, state->midpoint.system->layout.size));
  return PetscArraycpy(state->earlier_rates, state->rates, state->count);
}

// The work of the balance is not that of the method, so it is left out of the counts.
static PetscErrorCode uncounted(HalexObserver *observer, PetscErrorCode (*action)(HalexObserver *observer))
{
  const HalexCounters counted = *HalexCountersGet();
  const PetscErrorCode status = action(observer);
  *HalexCountersGet() = counted;
  return status;
}

static PetscErrorCode measure_now(HalexObserver *observer)
{
  State *state = observer->state;
  return measure(state, observer->solver->driver->t, observer->solver->u, state->rates);
}

static PetscErrorCode name_row(const HalexObserver *observer, int f)
{
  const State *state = observer->state;
  const HalexModel *model = observer->solver->model;
  const char *field = model->fields[f].name, **names = &state->names[f * state->row];
  for (int side = 0; side < state->sides; side++)
    if (!model->axes[side / 2].periodic)
      PetscCall(HalexArenaPrint(observer->arena, &names[side], "inflow_%s_%s_%s", field,
                                model->axes[side / 2].name, side % 2 ? "max" : "min"));
  PetscCall(HalexArenaPrint(observer->arena, &names[state->sides], "produced_%s", field));
  return HalexArenaPrint(observer->arena, &names[state->sides + 1], "imbalance_%s", field);
}

static PetscErrorCode start(HalexObserver *observer)
{
  State *state = observer->state;
  const HalexSolver *solver = observer->solver;
  const HalexModel *model = solver->model;
  const HalexLayout *layout = &solver->system->layout;
  state->sides = 2 * model->axis_count, state->row = state->sides + 2,
  state->count = state->row * layout->fields;
  double **lists[] = {&state->totals, &state->rates, &state->earlier_rates, &state->middle_rates,
                      &state->inflows};
  double **vectors[] = {&state->volumes, &state->earlier, &state->scratch};
  for (int k = 0; k < HALEX_COUNT(lists); k++)
    PetscCall(HalexArenaNew(observer->arena, state->count, lists[k]));
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    PetscCall(HalexArenaNew(observer->arena, layout->size, vectors[k]));
  PetscCall(HalexArenaNew(observer->arena, state->count, &state->names));
  for (int f = 0; f < layout->fields; f++) {
    PetscCall(name_row(observer, f));
    HalexExpr volume =
        HalexExprScale(model->pool, HalexGridCellVolume(solver->grid), HalexSpaceCapacity(model, f));
    PetscCall(HalexInputsSample(model, solver->grid, &solver->inputs, volume, 0, NULL,
                                &state->volumes[f * layout->cells]));
  }
  PetscCall(HalexSpaceCreate(model, solver->grid, &solver->inputs, &state->midpoint.system));
  PetscCall(uncounted(observer, measure_now));
  for (int k = state->row - 1; k < state->count; k += state->row) state->totals[k] = state->rates[k];
  return remember(observer);
}

static PetscErrorCode measure_middle(const HalexObserver *observer)
{
  State *state = observer->state;
  const HalexDriver *driver = observer->solver->driver;
  const bool is_explicit = strcmp(driver->engine, "none") == 0 && strcmp(driver->scheme, "petsc") != 0;
  const HalexMidpointStep step = {state->t,  driver->t - state->t, state->earlier,
                                  driver->u, driver->engine,       is_explicit};
  const double *middle;
  PetscCall(HalexMidpointFind(&state->midpoint, &step, &middle));
  PetscCall(measure(state, step.t + step.h / 2, middle, state->middle_rates));
  if (isfinite(HalexVectorLargest(state->count, state->middle_rates))) return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_RETRY, "a rate is not finite within the step");
}

static PetscErrorCode integrate(HalexObserver *observer)
{
  State *state = observer->state;
  const double h = observer->solver->driver->t - state->t;
  PetscCall(measure_now(observer));
  // A diagnostic must not end a run that is going well.
  const PetscErrorCode status = measure_middle(observer);
  if (status == HALEX_ERR_RETRY) {
    if (!state->warned)
      HalexWarn("the mass balance uses the trapezium rule for the step from t = %.9g (%s); see its imbalance",
                state->t, HalexErrorMessage());
    state->warned = true;
    HalexVectorAdd(state->count, state->middle_rates, 0.5, state->earlier_rates, 0.5, state->rates);
  } else PetscCall(status);
  for (int k = 0; k < state->count; k++)
    if (k % state->row <= state->sides)
      state->totals[k] += h / 6 * (state->earlier_rates[k] + 4 * state->middle_rates[k] + state->rates[k]);
  return remember(observer);
}

static PetscErrorCode step(HalexObserver *observer)
{
  const State *state = observer->state;
  const HalexDriver *driver = observer->solver->driver;
  if (HalexEventDriverTotals(driver, state->totals)) return uncounted(observer, measure_now);
  return driver->t > state->t ? uncounted(observer, integrate) : PETSC_SUCCESS;
}

static double entry(const State *state, int k)
{
  if (k % state->row <= state->sides) return state->totals[k];
  double imbalance = state->rates[k];
  for (int j = k + 1 - state->row; j <= k; j++) imbalance -= state->totals[j];
  return imbalance;
}

// To the summary if there is one, or else to the coming frame.
static PetscErrorCode record(HalexObserver *observer, HalexArchive *summary)
{
  const State *state = observer->state;
  for (int k = 0; k < state->count; k++) {
    if (!state->names[k]) continue;
    char path[1024];
    double value = entry(state, k);
    snprintf(path, sizeof path, "%s/%s", summary ? "balance" : "diagnostics", state->names[k]);
    PetscCall(summary ? summary->numbers(summary, path, 1, &value)
                      : HalexResultAddNumber(observer->result, path, value));
  }
  return PETSC_SUCCESS;
}

// Between two meetings of subdomain workers the balance has only the two ends to go on.
static void warn_if_coarse(State *state, double t)
{
  for (int last = state->row - 1; last < state->count && !state->warned; last += state->row) {
    double largest = fabs(state->rates[last]);
    for (int k = last + 1 - state->row; k <= last; k++) largest = fmax(largest, fabs(state->totals[k]));
    if (!(fabs(entry(state, last)) > COARSE * largest && largest > 0)) continue;
    HalexWarn("%s is %.2g of the largest total at t = %g; the mass balance sees the solution of subdomain "
              "workers only when they meet, so more output times or a probe make it more accurate",
              state->names[last], fabs(entry(state, last)) / largest, t);
    state->warned = true;
  }
}

static PetscErrorCode output(HalexObserver *observer)
{
  const HalexSolver *solver = observer->solver;
  if (solver->kind == HALEX_DRIVER_WORKERS) warn_if_coarse(observer->state, solver->driver->t);
  return record(observer, NULL);
}

static PetscErrorCode persist(HalexObserver *observer, HalexArchive *archive)
{
  State *state = observer->state;
  PetscCall(archive->numbers(archive, "balance/totals", state->count, state->totals));
  PetscCall(archive->numbers(archive, "balance/rates", state->count, state->rates));
  return archive->loading ? remember(observer) : PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexObserver *observer)
{
  State *state = observer->state;
  PetscCall(HalexMidpointFree(&state->midpoint));
  return HalexSystemDestroy(&state->midpoint.system);
}

const HalexObserverType HalexObserverBalance = {.wanted = wanted,
                                                .start = start,
                                                .step = step,
                                                .output = output,
                                                .persist = persist,
                                                .summarise = record,
                                                .destroy = destroy,
                                                .state_size = sizeof(State)};
