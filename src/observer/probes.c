// A probe interpolates linearly along each axis between the cell centres around it. Between the last centre
// and a side it takes the value of that cell. An inactive cell holds no value of the solution, so the active
// ones share its weight.
#include "observer/probes.h"

#include "base/counters.h"
#include "observer/step_log.h"
#include "space/active_cells.h"

#include <math.h>

// About how often in a run subdomain workers meet to have the probes read.
enum { READINGS_PER_RUN = 100 };

// A probe within this many cells of a centre is at that centre, and misses it only by round-off.
static const double CENTRE_TOLERANCE = 1e-9;

// The weight of one owned cell in the value of one field at one probe.
typedef struct {
  int probe, field;
  PetscInt cell;
  double weight;
} ProbeWeight;

typedef struct {
  int weight_count;
  ProbeWeight *weights;
  int value_count; // the values and their names are by probe, and then by field
  double *values;
  const char **step_names, **output_names;
  int64_t steps_per_reading; // at most
} ProbesState;

static bool wanted(const HalexModel *model)
{
  return model->settings.output.probe_count > 0;
}

// The weight of the lower or the upper neighbour of a position along one axis, and its index.
static double neighbour_weight(const HalexGrid *grid, int a, double position, bool upper, PetscInt *index)
{
  const HalexAxis *axis = &grid->geometry.axes[a];
  double place = HalexAxisLocate(axis, position) - 0.5; // in cells from the first centre
  if (fabs(place - round(place)) < CENTRE_TOLERANCE)
    place = round(place);
  if (!axis->periodic)
    place = fmin(fmax(place, 0), (double)axis->cells - 1);

  const double below = floor(place);
  const double fraction = place - below;
  *index = HalexGridWrap(grid, a, (PetscInt)below + upper);
  return upper ? fraction : 1 - fraction;
}

// Bit a of a corner says whether it is the upper neighbour along axis a.
static PetscErrorCode add_weights(HalexObserver *observer, int probe)
{
  ProbesState *state = observer->state;
  const HalexGrid *grid = observer->solver->grid;
  const double *position = observer->solver->model->settings.output.probes[probe].position;
  const unsigned corner_count = 1U << (unsigned)grid->geometry.axis_count;

  for (unsigned corner = 0; corner < corner_count; corner++) {
    PetscInt index[HALEX_MAX_AXES] = {0};
    double weight = 1;
    for (int a = 0; a < grid->geometry.axis_count; a++) {
      const bool upper = (corner >> (unsigned)a) & 1U;
      weight *= neighbour_weight(grid, a, position[a], upper, &index[a]);
    }
    if (weight == 0 || !HalexBoxContains(&grid->owned, index))
      continue;

    const PetscInt cell = (PetscInt)HalexBoxOffset(&grid->owned, index);
    for (int field = 0; field < observer->solver->model->field_count; field++) {
      PetscCall(HalexArenaGrow(observer->arena, state->weight_count, &state->weights));
      state->weights[state->weight_count] = (ProbeWeight){probe, field, cell, weight};
      state->weight_count++;
    }
  }
  return PETSC_SUCCESS;
}

// A probe with no active cell around it keeps its weights.
static PetscErrorCode leave_out_inactive_cells(HalexObserver *observer, int field)
{
  ProbesState *state = observer->state;
  const HalexSolver *solver = observer->solver;
  const HalexModel *model = solver->model;
  HalexExpr formula;
  PetscCall(HalexActiveCellsFormula(model, field, &formula));
  if (formula->op == HALEX_OP_CONSTANT)
    return PETSC_SUCCESS;

  double *activity = solver->scratch;
  double *active_weights = state->values; // of each probe
  const int probes = model->settings.output.probe_count;
  PetscCall(HalexInputsSample(model, solver->grid, &solver->inputs, formula, model->settings.time.start, NULL,
                              activity));
  PetscCall(PetscArrayzero(active_weights, probes));
  for (int k = 0; k < state->weight_count; k++) {
    const ProbeWeight *term = &state->weights[k];
    if (term->field == field && activity[term->cell] != 0)
      active_weights[term->probe] += term->weight;
  }
  PetscCall(HalexReduce(solver->grid->comm, MPI_SUM, probes, active_weights));

  for (int k = 0; k < state->weight_count; k++) {
    ProbeWeight *term = &state->weights[k];
    if (term->field == field && active_weights[term->probe] > 0)
      term->weight = activity[term->cell] != 0 ? term->weight / active_weights[term->probe] : 0;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode start(HalexObserver *observer)
{
  ProbesState *state = observer->state;
  HalexArena *arena = observer->arena;
  const HalexModel *model = observer->solver->model;
  const HalexOutputSettings *output = &model->settings.output;

  state->value_count = output->probe_count * model->field_count;
  PetscCall(HalexArenaNew(arena, state->value_count, &state->values));
  PetscCall(HalexArenaNew(arena, state->value_count, &state->step_names));
  PetscCall(HalexArenaNew(arena, state->value_count, &state->output_names));
  for (int k = 0; k < state->value_count; k++) {
    const char *field = model->fields[k % model->field_count].name;
    const char *probe = output->probes[k / model->field_count].name;
    PetscCall(HalexArenaPrint(arena, &state->step_names[k], "steps/%s_at_%s", field, probe));
    PetscCall(HalexArenaPrint(arena, &state->output_names[k], "diagnostics/%s_at_%s", field, probe));
  }

  for (int probe = 0; probe < output->probe_count; probe++)
    PetscCall(add_weights(observer, probe));
  for (int field = 0; field < model->field_count; field++)
    PetscCall(leave_out_inactive_cells(observer, field));

  const HalexTimeSettings *time = &model->settings.time;
  const double steps_per_run = (time->end - time->start) / fmin(time->dt, time->max_dt);
  const double steps_per_reading = round(steps_per_run / READINGS_PER_RUN);
  state->steps_per_reading = (int64_t)PetscClipInterval(steps_per_reading, 1, HALEX_LONGEST_ADVANCE);
  return PETSC_SUCCESS;
}

static int64_t step_limit(const HalexObserver *observer)
{
  const ProbesState *state = observer->state;
  return state->steps_per_reading - observer->solver->driver->steps % state->steps_per_reading;
}

// Without a vector u, the cells are read from the dense output at the time t.
static PetscErrorCode interpolate(const HalexObserver *observer, double t, const double *u)
{
  const ProbesState *state = observer->state;
  const HalexLayout *layout = &observer->solver->system->layout;

  PetscCall(PetscArrayzero(state->values, state->value_count));
  for (int k = 0; k < state->weight_count; k++) {
    const ProbeWeight *term = &state->weights[k];
    const double value =
        u ? u[term->field * layout->cells + term->cell]
          : HalexDenseOutputValue(observer->solver->driver->dense, t, term->field, term->cell);
    state->values[term->probe * layout->fields + term->field] += term->weight * value;
  }
  return HalexReduce(layout->comm, MPI_SUM, state->value_count, state->values);
}

static PetscErrorCode add_to_steps(HalexObserver *observer, double t, const double *u)
{
  const ProbesState *state = observer->state;
  PetscCall(interpolate(observer, t, u));
  for (int k = 0; k < state->value_count; k++)
    PetscCall(HalexResultAddStep(HalexObserverResult(observer), state->step_names[k], state->values[k]));
  return PETSC_SUCCESS;
}

static PetscErrorCode reading(HalexObserver *observer, double t)
{
  return add_to_steps(observer, t, NULL);
}

static PetscErrorCode step(HalexObserver *observer, const HalexAdvance *advance)
{
  (void)advance;
  return add_to_steps(observer, observer->solver->driver->t, observer->solver->u);
}

static PetscErrorCode output(HalexObserver *observer, const HalexSample *sample)
{
  const ProbesState *state = observer->state;
  PetscCall(interpolate(observer, sample->t, sample->u));
  for (int k = 0; k < state->value_count; k++)
    PetscCall(HalexResultAddNumber(HalexObserverResult(observer), state->output_names[k], state->values[k]));
  return PETSC_SUCCESS;
}

const HalexObserverType HalexObserverProbes = {.wanted = wanted,
                                               .start = start,
                                               .step_limit = step_limit,
                                               .reading = reading,
                                               .step = step,
                                               .output = output,
                                               .state_size = sizeof(ProbesState)};
