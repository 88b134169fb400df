// A probe interpolates linearly along each axis between the cell centres around it. Between the last centre
// and a side it takes the value of that cell.
#include "run/probes.h"

#include "base/counters.h"

#include <math.h>

// One owned cell's share in one probe.
typedef struct {
  int probe;
  PetscInt cell;
  double weight;
} Share;

typedef struct {
  int share_count, count; // the values are by probe, and then by field
  Share *shares;
  double *values;
  const char **step_names, **output_names;
} State;

static bool wanted(const HalexModel *model)
{
  return model->settings.output.probe_count > 0;
}

// The weight of the lower or the upper neighbour along one axis, and its index.
static double weigh(const HalexGrid *grid, int a, double position, bool upper, PetscInt *index)
{
  const HalexAxis *axis = &grid->axes[a];
  double place = (position - axis->lower) / axis->width - 0.5;
  if (fabs(place - round(place)) < 1e-9) place = round(place);
  if (!axis->periodic) place = fmin(fmax(place, 0), (double)axis->cells - 1);
  *index = HalexGridWrap(grid, a, (PetscInt)floor(place) + upper);
  return upper ? place - floor(place) : 1 - (place - floor(place));
}

static PetscErrorCode find_shares(HalexObserver *observer, int probe)
{
  State *state = observer->state;
  const HalexGrid *grid = observer->solver->grid;
  const double *position = observer->solver->model->settings.output.probes[probe].position;
  for (unsigned corner = 0; corner < 1U << (unsigned)grid->axis_count; corner++) {
    PetscInt index[HALEX_MAX_AXES];
    double weight = 1;
    for (int a = 0; a < grid->axis_count; a++)
      weight *= weigh(grid, a, position[a], corner >> (unsigned)a & 1U, &index[a]);
    if (weight == 0 || !HalexBoxContains(&grid->owned, index)) continue;
    PetscCall(HalexArenaGrow(observer->arena, state->share_count, &state->shares));
    state->shares[state->share_count++] =
        (Share){probe, (PetscInt)HalexBoxOffset(&grid->owned, index), weight};
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode start(HalexObserver *observer)
{
  State *state = observer->state;
  const HalexModel *model = observer->solver->model;
  const HalexOutputSettings *output = &model->settings.output;
  state->count = output->probe_count * model->field_count;
  PetscCall(HalexArenaNew(observer->arena, state->count, &state->values));
  PetscCall(HalexArenaNew(observer->arena, state->count, &state->step_names));
  PetscCall(HalexArenaNew(observer->arena, state->count, &state->output_names));
  for (int k = 0; k < state->count; k++) {
    const char *field = model->fields[k % model->field_count].name,
               *probe = output->probes[k / model->field_count].name;
    PetscCall(HalexArenaPrint(observer->arena, &state->step_names[k], "steps/%s_at_%s", field, probe));
    PetscCall(
        HalexArenaPrint(observer->arena, &state->output_names[k], "diagnostics/%s_at_%s", field, probe));
  }
  for (int probe = 0; probe < output->probe_count; probe++) PetscCall(find_shares(observer, probe));
  return PETSC_SUCCESS;
}

static PetscErrorCode measure(const HalexObserver *observer)
{
  const State *state = observer->state;
  const HalexLayout *layout = &observer->solver->system->layout;
  PetscCall(PetscArrayzero(state->values, state->count));
  for (int k = 0; k < state->share_count; k++) {
    const Share *share = &state->shares[k];
    for (int f = 0; f < layout->fields; f++)
      state->values[share->probe * layout->fields + f] +=
          share->weight * observer->solver->u[f * layout->cells + share->cell];
  }
  return HalexReduce(layout->comm, MPI_SUM, state->count, state->values);
}

static PetscErrorCode step(HalexObserver *observer)
{
  const State *state = observer->state;
  PetscCall(measure(observer));
  for (int k = 0; k < state->count; k++)
    PetscCall(HalexResultAddStep(observer->result, state->step_names[k], state->values[k]));
  return PETSC_SUCCESS;
}

static PetscErrorCode output(HalexObserver *observer)
{
  const State *state = observer->state;
  PetscCall(measure(observer));
  for (int k = 0; k < state->count; k++)
    PetscCall(HalexResultAddNumber(observer->result, state->output_names[k], state->values[k]));
  return PETSC_SUCCESS;
}

const HalexObserverType HalexObserverProbes = {
    .wanted = wanted, .start = start, .step = step, .output = output, .state_size = sizeof(State)};
