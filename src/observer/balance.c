// For each field,
//   imbalance = mass(t) - mass(start) - sum over the sides of the inflow - production.
// The inflows and the production are integrals in time of their rates Q, by Simpson's rule over each advance,
//   h (Q(u0) + 4 Q(m) + Q(u1)) / 6,
// with the state m of balance_midpoint.h. They are integrated apart from the solution, so the imbalance is a
// true check on both. The event schemes count them as they go.
//
// Where the data jump, the rates at the ends of an advance are the limits from inside it. An advance that
// holds a jump is cut there, and the balance finds the states at the cuts itself.
//
// At an output time within a step, the totals come from the same polynomial in time as the solution.
#include "observer/balance.h"

#include "base/counters.h"
#include "base/time_slack.h"
#include "observer/balance_midpoint.h"
#include "observer/step_log.h"

#include <math.h>
#include <stdio.h>

// With subdomain workers, an imbalance beyond this share of the largest total draws a warning.
static const double COARSE_IMBALANCE = 1e-3;

// The limits from inside are taken this far in: a share of the advance that no total can feel, and more
// roundings of the clock than the place of a jump is uncertain by.
static const double INSET_SHARE = 4e-12;
static const double INSET_SLACKS = 32;
// A jump within this share of a fixed step from its end is at its end.
static const double WHOLE_STEP_SLACK = 1e-6;

// The tables have a row for each field. Its columns are the sides, then the production, and then the mass.
// Checkpoints store them in this form.
typedef struct {
  int sides, production_column, mass_column, row_length, table_size;

  double *totals; // the integrals so far; in the mass column, the initial mass
  double *rates;  // at the time t; in the mass column, the mass
  double *earlier_rates, *middle_rates, *later_rates; // in the interval at hand
  const char **names; // NULL for a periodic side; in the mass column, that of the imbalance

  // The totals at the ends of the last steps, newest first. Each row is a table, followed by its time.
  double *recent;
  double *sampled_totals, *sampled_rates; // within a step; of the rates, only the masses

  double t;        // up to which the totals are integrated
  double *earlier; // the solution then
  double *weights; // volume * capacity for each unknown
  double *scratch; // a vector
  double *inflows; // by field and side
  HalexMidpoint midpoint;
  HalexWork cuts;        // the states at the two ends of a part of an advance
  int64_t steps_to_jump; // for a driver that takes many fixed steps in an advance; or 0
  bool warned;
} BalanceState;

static bool wanted(const HalexModel *model)
{
  return model->settings.output.balance;
}

static HalexSample solver_sample(const HalexObserver *observer)
{
  return (HalexSample){.t = observer->solver->driver->t, .u = observer->solver->u};
}

// Fill in a table of rates.
static PetscErrorCode measure(const BalanceState *state, const HalexSample *sample, double rates[])
{
  HalexSystem *system = state->midpoint.system;
  const PetscInt cells = system->layout.cells;
  double *production = state->scratch;
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_REACTION | HALEX_PART_SOURCE, sample->t, sample->u,
                                production));

  PetscCall(PetscArrayzero(rates, state->table_size));
  for (int f = 0; f < system->layout.fields; f++) {
    double *row = &rates[f * state->row_length];
    const double *weights = &state->weights[f * cells];
    row[state->production_column] = HalexVectorDot(cells, weights, &production[f * cells]);
    row[state->mass_column] = HalexVectorDot(cells, weights, &sample->u[f * cells]);
  }
  PetscCall(HalexReduce(system->layout.comm, MPI_SUM, state->table_size, rates));

  PetscCall(HalexSystemInflows(system, sample->t, sample->u, state->inflows));
  for (int f = 0; f < system->layout.fields; f++)
    PetscCall(PetscArraycpy(&rates[f * state->row_length], &state->inflows[f * state->sides], state->sides));
  return PETSC_SUCCESS;
}

// The work of the balance is not that of the method, so it is left out of the counts.
static PetscErrorCode measure_uncounted(BalanceState *state, const HalexSample *sample)
{
  const HalexCounters counted = *HalexCountersGet();
  const PetscErrorCode status = measure(state, sample, state->rates);
  *HalexCountersGet() = counted;
  return status;
}

// The sample, whose rates are measured, becomes the start of the next interval.
static PetscErrorCode remember(BalanceState *state, const HalexSample *sample)
{
  state->t = sample->t;
  PetscCall(PetscArraycpy(state->earlier, sample->u, state->midpoint.system->layout.size));
  return PetscArraycpy(state->earlier_rates, state->rates, state->table_size);
}

static PetscErrorCode remember_totals(BalanceState *state)
{
  const int length = state->table_size + 1;
  PetscCall(PetscArraymove(state->recent + length, state->recent, (HALEX_MOST_NODES - 1) * length));
  state->recent[state->table_size] = state->t;
  return PetscArraycpy(state->recent, state->totals, state->table_size);
}

static PetscErrorCode allocate(HalexObserver *observer)
{
  BalanceState *state = observer->state;
  HalexArena *arena = observer->arena;
  const HalexLayout *layout = &observer->solver->system->layout;

  state->sides = 2 * observer->solver->model->geometry.axis_count;
  state->production_column = state->sides;
  state->mass_column = state->sides + 1;
  state->row_length = state->sides + 2;
  state->table_size = state->row_length * layout->fields;

  PetscCall(HalexArenaNew(arena, state->table_size, &state->totals));
  PetscCall(HalexArenaNew(arena, state->table_size, &state->rates));
  PetscCall(HalexArenaNew(arena, state->table_size, &state->earlier_rates));
  PetscCall(HalexArenaNew(arena, state->table_size, &state->middle_rates));
  PetscCall(HalexArenaNew(arena, state->table_size, &state->later_rates));
  PetscCall(HalexArenaNew(arena, HALEX_MOST_NODES * (state->table_size + 1), &state->recent));
  PetscCall(HalexArenaNew(arena, state->table_size, &state->sampled_totals));
  PetscCall(HalexArenaNew(arena, state->table_size, &state->sampled_rates));
  PetscCall(HalexArenaNew(arena, state->table_size, &state->names));
  PetscCall(HalexArenaNew(arena, state->sides * layout->fields, &state->inflows));

  PetscCall(HalexArenaNew(arena, layout->size, &state->weights));
  PetscCall(HalexArenaNew(arena, layout->size, &state->earlier));
  return HalexArenaNew(arena, layout->size, &state->scratch);
}

static PetscErrorCode name_row(const HalexObserver *observer, int f)
{
  const BalanceState *state = observer->state;
  const HalexModel *model = observer->solver->model;
  const char *field = model->fields[f].name;
  const char **names = &state->names[f * state->row_length];

  for (int side = 0; side < state->sides; side++) {
    const HalexAxis *axis = &model->geometry.axes[side / 2];
    const char *end = side % 2 ? "max" : "min";
    if (!axis->periodic)
      PetscCall(HalexArenaPrint(observer->arena, &names[side], "inflow_%s_%s_%s", field, axis->name, end));
  }

  PetscCall(HalexArenaPrint(observer->arena, &names[state->production_column], "produced_%s", field));
  return HalexArenaPrint(observer->arena, &names[state->mass_column], "imbalance_%s", field);
}

static PetscErrorCode find_weights(const HalexObserver *observer, int f)
{
  const BalanceState *state = observer->state;
  const HalexSolver *solver = observer->solver;
  const PetscInt cells = solver->system->layout.cells;
  double *weights = &state->weights[f * cells];

  HalexExpr capacity = HalexSpaceCapacity(solver->model, f);
  PetscCall(HalexInputsSample(solver->model, solver->grid, &solver->inputs, capacity, 0, NULL, weights));
  for (PetscInt i = 0; i < cells; i++)
    weights[i] *= solver->volumes[i];
  return PETSC_SUCCESS;
}

static PetscErrorCode start(HalexObserver *observer)
{
  BalanceState *state = observer->state;
  HalexSolver *solver = observer->solver;
  const HalexModel *model = solver->model;

  PetscCall(HalexSolverNeedVolumes(solver));
  PetscCall(allocate(observer));
  for (int f = 0; f < model->field_count; f++) {
    PetscCall(name_row(observer, f));
    PetscCall(find_weights(observer, f));
  }

  // The balance has a system of its own, so that it leaves the stepper's Jacobian alone.
  state->midpoint.settings = &model->settings;
  state->midpoint.measures = state->weights;
  PetscCall(HalexSpaceCreate(model, solver->grid, &solver->inputs, &state->midpoint.system));
  PetscCall(HalexSpaceSetFirstRanges(state->midpoint.system, solver->u));

  const HalexSample initial = solver_sample(observer);
  PetscCall(measure_uncounted(state, &initial));
  for (int k = state->mass_column; k < state->table_size; k += state->row_length)
    state->totals[k] = state->rates[k];
  PetscCall(remember(state, &initial));
  return remember_totals(state);
}

static HalexMidpointStep step_between(const HalexObserver *observer, const HalexSample *first,
                                      const HalexSample *last)
{
  const HalexDriver *driver = observer->solver->driver;
  return (HalexMidpointStep){.t = first->t,
                             .h = last->t - first->t,
                             .u0 = first->u,
                             .u1 = last->u,
                             .engine = HalexEngineTypeFind(driver->engine),
                             .at_rest = driver->is_at_rest,
                             .resolved = driver->is_explicit};
}

static PetscErrorCode measure_middle(BalanceState *state, const HalexMidpointStep *step)
{
  HalexSample middle = {.t = step->t + step->h / 2};
  PetscCall(HalexMidpointFind(&state->midpoint, step, &middle.u));
  PetscCall(measure(state, &middle, state->middle_rates));

  if (!isfinite(HalexVectorLargest(state->table_size, state->middle_rates)))
    return HalexFail(HALEX_ERR_RETRY, "a rate is not finite within the step");
  return PETSC_SUCCESS;
}

static void warn_of_low_order(BalanceState *state, const char *rule)
{
  if (!state->warned)
    HalexWarn("the mass balance uses the %s rule for the step from t = %.9g (%s); see its imbalance", rule,
              state->t, HalexErrorMessage());
  state->warned = true;
}

static void add_to_totals(BalanceState *state, double duration, const double rates[])
{
  for (int k = 0; k < state->table_size; k++)
    if (k % state->row_length != state->mass_column)
      state->totals[k] += duration * rates[k];
}

// Over an interval in which the data are smooth. The rates at its two ends are already measured.
static PetscErrorCode apply_simpson(BalanceState *state, const HalexMidpointStep *step)
{
  // A diagnostic must not end a run that is going well. With the mean of the two ends in the middle,
  // Simpson's rule is the trapezium rule.
  const PetscErrorCode status = measure_middle(state, step);
  if (status == HALEX_ERR_RETRY) {
    warn_of_low_order(state, "trapezium");
    HalexVectorAdd(state->table_size, state->middle_rates, 0.5, state->earlier_rates, 0.5,
                   state->later_rates);
  } else {
    PetscCall(status);
  }

  add_to_totals(state, step->h / 6, state->earlier_rates);
  add_to_totals(state, 4 * step->h / 6, state->middle_rates);
  add_to_totals(state, step->h / 6, state->later_rates);
  return PETSC_SUCCESS;
}

static PetscErrorCode integrate_between(const HalexObserver *observer, const HalexSample *first,
                                        const HalexSample *last)
{
  BalanceState *state = observer->state;
  const HalexMidpointStep step = step_between(observer, first, last);
  PetscCall(measure(state, first, state->earlier_rates));
  PetscCall(measure(state, last, state->later_rates));
  return apply_simpson(state, &step);
}

// The state at the end of a part of an advance. `reached` is the solution at the end of the whole advance.
static PetscErrorCode advance_to_cut(const HalexObserver *observer, const HalexSample *first, double t,
                                     const double *reached, double *u)
{
  BalanceState *state = observer->state;
  HalexSystem *system = state->midpoint.system;
  const HalexMidpointStep step = step_between(observer, first, &(HalexSample){.t = t, .u = reached});
  PetscErrorCode status = HalexMidpointAdvance(&state->midpoint, &step, u);
  if (!status)
    status = HalexSystemCheckFinite(system, u, HALEX_ERR_RETRY, "the state at a jump in the data");
  if (status != HALEX_ERR_RETRY)
    return status;

  warn_of_low_order(state, "rectangle");
  return PetscArraycpy(u, first->u, system->layout.size);
}

// From breakpoint to breakpoint. A scheme that steps across a jump is of first order at best, so the last
// part does not end at the scheme's result either.
static PetscErrorCode integrate_in_parts(const HalexObserver *observer, HalexSample first,
                                         const HalexSample *last, HalexBreakpoint breakpoint)
{
  BalanceState *state = observer->state;
  HalexSystem *system = state->midpoint.system;
  for (int64_t part = 0; first.t < last->t; part++) {
    double *u;
    PetscCall(HalexWorkGet(&state->cuts, system->layout.size, (int)(part % 2), &u));
    const HalexSample cut = {.t = isfinite(breakpoint.after) ? breakpoint.before : last->t, .u = u};
    if (cut.t > first.t) {
      PetscCall(advance_to_cut(observer, &first, cut.t, last->u, u));
      PetscCall(integrate_between(observer, &first, &cut));
    } else {
      PetscCall(PetscArraycpy(u, first.u, system->layout.size));
    }

    first = (HalexSample){.t = breakpoint.after, .u = u};
    if (first.t < last->t)
      PetscCall(HalexSystemFindBreakpoint(system, first.t, last->t, &breakpoint));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode integrate_changing_data(const HalexObserver *observer, const HalexSample *end)
{
  const BalanceState *state = observer->state;
  const double h = end->t - state->t;
  const double inset = fmin(fmax(INSET_SHARE * h, INSET_SLACKS * HalexTimeSlack(state->t, end->t)), h / 4);
  const HalexSample first = {.t = state->t + inset, .u = state->earlier};
  const HalexSample last = {.t = end->t - inset, .u = end->u};

  HalexBreakpoint breakpoint;
  PetscCall(HalexSystemFindBreakpoint(state->midpoint.system, first.t, last.t, &breakpoint));
  if (isfinite(breakpoint.after))
    PetscCall(integrate_in_parts(observer, first, &last, breakpoint));
  else
    PetscCall(integrate_between(observer, &first, &last));

  // The two insets, which are too short to need better than the rates nearest at hand.
  add_to_totals(observer->state, first.t - state->t, state->earlier_rates);
  add_to_totals(observer->state, end->t - last.t, state->later_rates);
  return PETSC_SUCCESS;
}

static PetscErrorCode integrate(HalexObserver *observer, const HalexSample *end)
{
  BalanceState *state = observer->state;
  PetscCall(measure(state, end, state->rates));
  if (HalexSystemTimedParts(state->midpoint.system)) {
    PetscCall(integrate_changing_data(observer, end));
    return remember(state, end);
  }

  const HalexMidpointStep step =
      step_between(observer, &(HalexSample){.t = state->t, .u = state->earlier}, end);
  PetscCall(PetscArraycpy(state->later_rates, state->rates, state->table_size));
  PetscCall(apply_simpson(state, &step));
  return remember(state, end);
}

// Subdomain workers are to meet on both sides of a step that holds a jump.
static PetscErrorCode find_next_jump(HalexObserver *observer)
{
  BalanceState *state = observer->state;
  const HalexDriver *driver = observer->solver->driver;
  const HalexTimeSettings *time = &observer->solver->model->settings.time;
  state->steps_to_jump = 0;
  if (!driver->type->set_interrupt || !(time->dt > 0) || !(driver->t < time->end))
    return PETSC_SUCCESS;

  HalexBreakpoint breakpoint;
  PetscCall(HalexSystemFindBreakpoint(state->midpoint.system, driver->t, time->end, &breakpoint));
  if (!isfinite(breakpoint.after))
    return PETSC_SUCCESS;

  const double steps =
      floor((breakpoint.after - driver->t) / fmin(time->dt, time->max_dt) + WHOLE_STEP_SLACK);
  state->steps_to_jump = (int64_t)PetscClipInterval(steps, 1, HALEX_LONGEST_ADVANCE);
  return PETSC_SUCCESS;
}

static int64_t step_limit(const HalexObserver *observer)
{
  const BalanceState *state = observer->state;
  return state->steps_to_jump > 0 ? state->steps_to_jump : INT64_MAX;
}

// Bring the totals up to the time of the sample, with work that is left out of the counts.
static PetscErrorCode integrate_up_to(HalexObserver *observer, const HalexSample *sample)
{
  const BalanceState *state = observer->state;
  if (sample->t <= state->t)
    return PETSC_SUCCESS;

  const HalexCounters counted = *HalexCountersGet();
  const PetscErrorCode status = integrate(observer, sample);
  *HalexCountersGet() = counted;
  return status;
}

static PetscErrorCode step(HalexObserver *observer, const HalexAdvance *advance)
{
  (void)advance;
  BalanceState *state = observer->state;
  const HalexDriver *driver = observer->solver->driver;
  const HalexSample now = solver_sample(observer);
  PetscCall(find_next_jump(observer));
  if (!driver->type->totals) {
    PetscCall(integrate_up_to(observer, &now));
    return remember_totals(state);
  }

  driver->type->totals(driver, state->totals);
  state->t = now.t;
  return measure_uncounted(state, &now);
}

static PetscErrorCode interpolate_totals(const BalanceState *state, const HalexSample *sample)
{
  const HalexInterpolant *interpolant = sample->interpolant;
  const int size = state->table_size;
  double weights[HALEX_MOST_NODES];
  HalexInterpolantWeigh(interpolant, sample->t, weights);

  int node = 1;
  PetscCall(PetscArraycpy(state->sampled_totals, state->totals, size));
  for (int k = 1; k < HALEX_MOST_NODES && node < interpolant->count; k++) {
    const double *earlier = &state->recent[k * (size + 1)];
    if (earlier[size] != interpolant->times[node])
      continue;
    for (int j = 0; j < size; j++)
      state->sampled_totals[j] += weights[node] * (earlier[j] - state->totals[j]);
    node++;
  }
  if (node < interpolant->count)
    return HalexFail(PETSC_ERR_PLIB, "the balance has no totals for t = %.9g", interpolant->times[node]);

  const HalexLayout *layout = &state->midpoint.system->layout;
  PetscCall(PetscArrayzero(state->sampled_rates, size));
  for (int f = 0; f < layout->fields; f++)
    state->sampled_rates[f * state->row_length + state->mass_column] =
        HalexVectorDot(layout->cells, &state->weights[f * layout->cells], &sample->u[f * layout->cells]);
  return HalexReduce(layout->comm, MPI_SUM, size, state->sampled_rates);
}

static double imbalance(const BalanceState *state, const double totals[], const double rates[], int field)
{
  const int row = field * state->row_length;
  double unexplained = rates[row + state->mass_column];
  for (int column = 0; column < state->row_length; column++)
    unexplained -= totals[row + column];
  return unexplained;
}

double HalexBalanceError(const HalexObserver *observer, int field)
{
  const BalanceState *state = observer->state;
  const int row = field * state->row_length;
  double largest = fabs(state->rates[row + state->mass_column]);
  for (int column = 0; column < state->row_length; column++)
    largest = fmax(largest, fabs(state->totals[row + column]));
  return largest > 0 ? fabs(imbalance(state, state->totals, state->rates, field)) / largest : 0;
}

// To the summary if there is one, or else to the coming frame.
static PetscErrorCode record_number(HalexObserver *observer, HalexArchive *summary, const char *prefix,
                                    const char *name, double value)
{
  char path[1024];
  snprintf(path, sizeof path, "%s/%s%s", summary ? "balance" : "diagnostics", prefix, name);
  if (summary)
    return summary->numbers(summary, path, 1, &value);
  return HalexResultAddNumber(HalexObserverResult(observer), path, value);
}

static PetscErrorCode record(HalexObserver *observer, HalexArchive *summary, const double totals[],
                             const double rates[])
{
  const BalanceState *state = observer->state;
  for (int k = 0; k < state->table_size; k++) {
    if (!state->names[k])
      continue;
    const bool is_mass = k % state->row_length == state->mass_column;
    const double value = is_mass ? imbalance(state, totals, rates, k / state->row_length) : totals[k];
    PetscCall(record_number(observer, summary, "", state->names[k], value));
  }

  const HalexModel *model = observer->solver->model;
  for (int f = 0; summary && f < model->field_count; f++)
    PetscCall(
        record_number(observer, summary, "error_", model->fields[f].name, HalexBalanceError(observer, f)));
  return PETSC_SUCCESS;
}

// Between two meetings of subdomain workers the balance has only the two ends to go on.
static void warn_if_coarse(HalexObserver *observer, int field, double t)
{
  BalanceState *state = observer->state;
  const double error = HalexBalanceError(observer, field);
  if (!(error > COARSE_IMBALANCE) || state->warned)
    return;

  HalexWarn("%s is %.2g of the largest total at t = %g; the mass balance sees the solution of subdomain "
            "workers only when they meet, so more output times or a probe make it more accurate",
            state->names[field * state->row_length + state->mass_column], error, t);
  state->warned = true;
}

static PetscErrorCode output(HalexObserver *observer, const HalexSample *sample)
{
  const HalexSolver *solver = observer->solver;
  const BalanceState *state = observer->state;
  if (sample->interpolant) {
    PetscCall(interpolate_totals(state, sample));
    return record(observer, NULL, state->sampled_totals, state->sampled_rates);
  }

  if (solver->driver->type->set_interrupt)
    for (int f = 0; f < solver->model->field_count; f++)
      warn_if_coarse(observer, f, sample->t);
  return record(observer, NULL, state->totals, state->rates);
}

static PetscErrorCode summarise(HalexObserver *observer, HalexArchive *summary)
{
  const BalanceState *state = observer->state;
  return record(observer, summary, state->totals, state->rates);
}

static PetscErrorCode persist(HalexObserver *observer, HalexArchive *archive)
{
  BalanceState *state = observer->state;
  PetscCall(archive->numbers(archive, "balance/totals", state->table_size, state->totals));
  PetscCall(archive->numbers(archive, "balance/rates", state->table_size, state->rates));
  if (archive->loading) {
    const HalexSample loaded = solver_sample(observer);
    PetscCall(remember(state, &loaded));
  }

  static const char name[] = "balance/recent";
  if (!HalexArchiveHas(archive, name))
    return remember_totals(state);
  return archive->numbers(archive, name, (int64_t)HALEX_MOST_NODES * (state->table_size + 1), state->recent);
}

static PetscErrorCode destroy(HalexObserver *observer)
{
  BalanceState *state = observer->state;
  HalexWorkFree(&state->cuts);
  PetscCall(HalexMidpointFree(&state->midpoint));
  return HalexSystemDestroy(&state->midpoint.system);
}

const HalexObserverType HalexObserverBalance = {.wanted = wanted,
                                                .start = start,
                                                .begin = find_next_jump,
                                                .step_limit = step_limit,
                                                .step = step,
                                                .output = output,
                                                .persist = persist,
                                                .summarise = summarise,
                                                .destroy = destroy,
                                                .state_size = sizeof(BalanceState)};
