// Warns where round-off beside an unstable state other than 0 has grown to matter. A departure d from the
// state s is held with an error of epsilon |s|, however small d is. While the reactions amplify it at the
// rate q = d(reaction)/du, they amplify that error too,
//   noise' = q noise,
// and a cell that began with few digits keeps no more. No step could cure that, so the guard only watches.
//
// A cell is tainted if the noise is more than a tolerated share of its departure. The noise grows at the
// fastest rate among the tainted cells, and is never more than the largest of their departures. So cells that
// rest at the state do no harm, nor do those that transport holds there or fills from their neighbours.
#include "base/counters.h"
#include "driver/guard.h"

#include <float.h>
#include <math.h>

// The tolerated share is this multiple of rtol. A tighter rtol than the floor is a wish about the steps.
static const double TOLERATED = 100, LEAST_RTOL = 1e-8;
// The e-folds through which the noise must grow before it is blamed.
static const double MUCH_GROWTH = 3;
// The change of a cell that measures q, as a share of the state. It leaves q about five digits.
static const double NUDGE = 1e-11;
// A look that finds no tainted cell to be unstable doubles the steps between looks, up to so many.
static const double MOST_STEPS_BETWEEN = 32;

enum { LOWER, UPPER, SIDES };
enum { NUDGED_STATE, REACTIONS, NUDGED_REACTIONS };

// Of one bound of one field. All doubles, so that a checkpoint holds it as it is.
typedef struct {
  double noise;         // 0 while nothing grows, and infinite once the warning is given
  double peak;          // the largest departure that a look has seen
  double between, wait; // the steps from one look to the next, and those still to pass
} NoiseHistory;

typedef struct {
  NoiseHistory *histories; // [field][side]
  HalexWork work;
} LostDigitsGuard;

typedef struct {
  int field;
  double state, inward; // the bound, and the sign of a departure from it
  double tainted;       // cells with a departure below this are
} WatchedBound;

// All doubles, and all maxima over the tainted cells that are unstable.
typedef struct {
  double rate, departure;
} TaintedCells;

static PetscErrorCode allocate(HalexGuard *guard)
{
  LostDigitsGuard *self = guard->state;
  if (self->histories)
    return PETSC_SUCCESS;
  return HalexArenaNew(guard->arena, SIDES * guard->system->layout.fields, &self->histories);
}

static PetscErrorCode start(HalexGuard *guard, double t, const double *u)
{
  (void)t;
  (void)u;
  return allocate(guard);
}

// Collective.
static PetscErrorCode measure_tainted_cells(HalexGuard *guard, const HalexGuardedStep *step,
                                            const WatchedBound *bound, TaintedCells *cells)
{
  LostDigitsGuard *self = guard->state;
  const HalexLayout *layout = &guard->system->layout;
  double *vectors[NUDGED_REACTIONS + 1];
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    PetscCall(HalexWorkGet(&self->work, layout->size, k, &vectors[k]));

  const PetscInt first = bound->field * layout->cells;
  const double nudge = bound->inward * NUDGE * fabs(bound->state);
  PetscCall(PetscArraycpy(vectors[NUDGED_STATE], step->next, layout->size));
  for (PetscInt i = first; i < first + layout->cells; i++)
    vectors[NUDGED_STATE][i] += nudge;

  const double t = step->t + step->h;
  PetscCall(HalexSystemEvaluate(guard->system, HALEX_PARTS_REACTION, t, step->next, vectors[REACTIONS]));
  PetscCall(HalexSystemEvaluate(guard->system, HALEX_PARTS_REACTION, t, vectors[NUDGED_STATE],
                                vectors[NUDGED_REACTIONS]));

  for (PetscInt i = first; i < first + layout->cells; i++) {
    const double departure = fabs(step->next[i] - bound->state);
    const double rate = (vectors[NUDGED_REACTIONS][i] - vectors[REACTIONS][i]) / nudge;
    if (rate > 0 && fabs(step->u[i] - bound->state) < bound->tainted) {
      cells->rate = PetscMax(cells->rate, rate);
      cells->departure = PetscMax(cells->departure, departure);
    }
  }
  return HalexReduce(layout->comm, MPI_MAX, sizeof *cells / sizeof(double), (double *)cells);
}

// Collective. Moves the history on by one step.
static PetscErrorCode look(HalexGuard *guard, const HalexGuardedStep *step, const WatchedBound *bound,
                           NoiseHistory *history)
{
  const HalexLayout *layout = &guard->system->layout;
  HalexExtremes extremes;
  PetscCall(HalexVectorExtremes(layout, 1, step->u + (ptrdiff_t)bound->field * layout->cells, &extremes));
  const double nearest = bound->inward > 0 ? extremes.least : extremes.greatest;
  const double furthest = bound->inward > 0 ? extremes.greatest : extremes.least;
  history->peak = fmax(history->peak, fabs(furthest - bound->state));

  TaintedCells cells = {0};
  if (bound->inward * (nearest - bound->state) < bound->tainted)
    PetscCall(measure_tainted_cells(guard, step, bound, &cells));

  const double noise = fmax(history->noise, DBL_EPSILON * fabs(bound->state));
  history->noise = fmin(noise * exp(cells.rate * step->h), cells.departure);
  history->between = cells.departure > 0 ? 0 : fmin(2 * history->between + 1, MOST_STEPS_BETWEEN);
  history->wait = history->between;
  return PETSC_SUCCESS;
}

static PetscErrorCode watch(HalexGuard *guard, const HalexGuardedStep *step, int f, int side)
{
  const HalexTimeSettings *time = &guard->settings->time;
  const HalexFieldBehaviour *field = &guard->behaviour[f];
  NoiseHistory *history = &((LostDigitsGuard *)guard->state)->histories[SIDES * f + side];
  const double state = side == LOWER ? field->lower : field->upper;
  const double growth = side == LOWER ? field->growth_at_lower : field->growth_at_upper;
  const bool may_grow = field->may_amplify && growth * (time->end - time->start) > MUCH_GROWTH;
  if (!may_grow || state == 0 || !isfinite(state) || isinf(history->noise))
    return PETSC_SUCCESS;
  if (history->wait > 0) {
    history->wait--;
    return PETSC_SUCCESS;
  }

  const double round_off = DBL_EPSILON * fabs(state);
  const double share = TOLERATED * fmax(time->rtol, LEAST_RTOL);
  const WatchedBound bound = {.field = f,
                              .state = state,
                              .inward = side == LOWER ? 1 : -1,
                              .tainted = fmax(history->noise, round_off) / share};
  PetscCall(look(guard, step, &bound, history));

  const double tolerated = fmax(share * history->peak, time->atol ? time->atol[f] : 0);
  if (history->noise > fmax(tolerated, exp(MUCH_GROWTH) * round_off)) {
    HalexWarn("%s is growing away from %.6g in cells that were too near to it for double precision, and by "
              "t = %.6g their round-off may have grown to matter; solve for the departure from that value",
              guard->system->facts.field_names[f], state, step->t + step->h);
    history->noise = INFINITY;
  }
  return PETSC_SUCCESS;
}

// It changes nothing, and only learns from the step that has passed.
static PetscErrorCode correct(HalexGuard *guard, const HalexGuardedStep *step, bool *changed)
{
  const HalexSystem *system = guard->system;
  *changed = false;
  if (!guard->behaviour || !system->facts.field_names || !(system->parts & HALEX_PARTS_REACTION))
    return PETSC_SUCCESS;

  for (int f = 0; f < system->layout.fields; f++)
    for (int side = 0; side < SIDES; side++)
      PetscCall(watch(guard, step, f, side));
  return PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexGuard *guard, HalexArchive *archive)
{
  static const char name[] = "guards/lost_digits";
  const LostDigitsGuard *self = guard->state;
  if (!HalexArchiveHas(archive, name))
    return PETSC_SUCCESS;

  PetscCall(allocate(guard));
  const int numbers = SIDES * guard->system->layout.fields * sizeof(NoiseHistory) / sizeof(double);
  return archive->numbers(archive, name, numbers, (double *)self->histories);
}

static PetscErrorCode destroy(HalexGuard *guard)
{
  HalexWorkFree(&((LostDigitsGuard *)guard->state)->work);
  return PETSC_SUCCESS;
}

const HalexGuardType HalexGuardLostDigits = {.start = start,
                                             .correct = correct,
                                             .persist = persist,
                                             .destroy = destroy,
                                             .state_size = sizeof(LostDigitsGuard)};
