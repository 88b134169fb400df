// Keeps the conserved sums of the fields at their exact values,
//   sum_k(t) = sum_k(start) + (t - start) supply_k,
// where the supply is that of constant sources and inflows. Engines and implicit solves are accurate only to
// a tolerance, and round-off grows with the step times the fastest rate, so the sums drift without this.
//
// The correction makes the smallest relative changes x_f in the fields, by least squares:
//   u_f += x_f |u_f|,   x_f = sum over k of lambda_k s_kf,   (s s^T) lambda = defects / S,
// where S_k = sum over f of |w_kf| |u_f|_1, and s_kf = w_kf |u_f|_1 / S_k is the share of a field in a sum.
// Shares have no units, and a trace takes up none of the round-off of a large field. Signs and empty cells
// stay as they are.
#include "base/counters.h"
#include "base/dense.h"
#include "base/double_double.h"
#include "driver/guard.h"

#include <float.h>

// A defect below this share of the magnitudes in its sum is the round-off of the sum.
static const double ROUND_OFF = 64 * DBL_EPSILON;
// Sources that cancel to this share of their magnitudes are meant to cancel.
static const double BALANCED = 8 * DBL_EPSILON;
// The share that is added to the diagonal of s s^T. Two sums that one large field dominates would otherwise
// force its round-off on the traces that tell them apart.
static const double REGULARISATION = 1e-12;
// After correcting a defect of so many times round-off, the sums are measured again.
static const double LARGE_DEFECT = 1e4;
// No field changes by more than this share in one correction, which so keeps its sign.
static const double LARGEST_CHANGE = 0.5;
// The sums are measured at the end of the run, and whenever the drift seen so far could have reached
// round-off. That is at least so often, in steps, and whenever the time covered has grown by this factor.
enum { LONGEST_PAUSE = 16, MOST_CORRECTIONS = 3 };
static const double TIME_FACTOR = 4;

// All doubles, so that a checkpoint holds it as it is.
typedef struct {
  double started, start;
  double pause, steps; // between two measurements, and since the last
  double measured_at;
} ConservationSchedule;

typedef struct {
  HalexConservedSums sums;
  ConservationSchedule schedule;
  double *initial, *supplies, *defects, *scales; // for each sum
  double *amounts, *magnitudes;                  // for each field; the second follows the first in memory
  double *gram;
} ConservationState;

// Short blocks are summed in vector lanes and their totals in double-double, so that the error does not grow
// with the number of cells.
HALEX_INLINE void integrate_body(PetscInt cells, const double *measure, const double *u, double *amount,
                                 double *magnitude)
{
  enum { BLOCK = 128 };
  HalexDoubleDouble total = HalexDdOf(0);
  double absolute = 0;
  for (PetscInt first = 0; first < cells; first += BLOCK) {
    const PetscInt last = PetscMin(first + BLOCK, cells);
    double sum = 0;
#pragma omp simd reduction(+ : sum, absolute)
    for (PetscInt i = first; i < last; i++) {
      sum += measure[i] * u[i];
      absolute += measure[i] * fabs(u[i]);
    }
    total = HalexDdAdd(total, HalexDdOf(sum));
  }
  *amount = total.high;
  *magnitude = absolute;
}
HALEX_KERNEL(integrate,
             (PetscInt cells, const double *measure, const double *u, double *amount, double *magnitude),
             (cells, measure, u, amount, magnitude))

// The conserved sums of a vector, with the sums of the magnitudes of their parts in state->scales.
static PetscErrorCode measure_sums(const HalexGuard *guard, const double *u, double sums[])
{
  const ConservationState *state = guard->state;
  const HalexLayout *layout = &guard->system->layout;
  PetscCall(PetscArrayzero(state->amounts, 2 * layout->fields));
  for (int f = 0; f < layout->fields; f++)
    if (state->sums.measures[f])
      integrate(layout->cells, state->sums.measures[f], u + (ptrdiff_t)f * layout->cells, &state->amounts[f],
                &state->magnitudes[f]);
  PetscCall(HalexReduce(layout->comm, MPI_SUM, 2 * layout->fields, state->amounts));

  for (int k = 0; k < state->sums.count; k++) {
    const double *weights = state->sums.weights + (ptrdiff_t)k * layout->fields;
    sums[k] = 0;
    state->scales[k] = 0;
    for (int f = 0; f < layout->fields; f++) {
      sums[k] += weights[f] * state->amounts[f];
      state->scales[k] += fabs(weights[f]) * state->magnitudes[f];
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode find_supplies(const HalexGuard *guard, double t, const double *u, HalexArena *scratch)
{
  const ConservationState *state = guard->state;
  double *forcing;
  PetscCall(HalexArenaNew(scratch, guard->system->layout.size, &forcing));
  PetscCall(HalexSystemEvaluate(guard->system, HALEX_PARTS_FORCING, t, u, forcing));
  PetscCall(measure_sums(guard, forcing, state->supplies));
  for (int k = 0; k < state->sums.count; k++)
    if (fabs(state->supplies[k]) <= BALANCED * state->scales[k])
      state->supplies[k] = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(HalexGuard *guard)
{
  ConservationState *state = guard->state;
  if (state->amounts)
    return PETSC_SUCCESS;

  const int fields = guard->system->layout.fields;
  PetscCall(HalexSystemFindConserved(guard->system, &state->sums));
  const int count = state->sums.count;
  PetscCall(HalexArenaNew(guard->arena, 2 * fields, &state->amounts));
  PetscCall(HalexArenaNew(guard->arena, 4 * count, &state->initial));
  state->magnitudes = state->amounts + fields;
  state->supplies = state->initial + count;
  state->defects = state->supplies + count;
  state->scales = state->defects + count;
  return HalexArenaNew(guard->arena, (size_t)count * (size_t)count, &state->gram);
}

// A restart may have changed the sources, or the solution itself. The stored sums go on only if they are
// still those of the solution, to well within what a correction may leave.
static bool continues(const ConservationState *state, double t, const double sums[])
{
  static const double SAME_SUM = 1e-10;
  bool same = state->schedule.started != 0;
  for (int k = 0; k < state->sums.count; k++) {
    const double expected = state->initial[k] + (t - state->schedule.start) * state->supplies[k];
    same &= fabs(sums[k] - expected) <= SAME_SUM * state->scales[k];
  }
  return same;
}

static PetscErrorCode start(HalexGuard *guard, double t, const double *u)
{
  ConservationState *state = guard->state;
  PetscCall(allocate(guard));
  if (state->sums.count == 0)
    return PETSC_SUCCESS;

  if (guard->system->parts & HALEX_PARTS_FORCING) {
    HalexArena scratch = {0};
    const PetscErrorCode status = find_supplies(guard, t, u, &scratch);
    HalexArenaFree(&scratch);
    PetscCall(status);
  }

  PetscCall(measure_sums(guard, u, state->defects));
  if (continues(state, t, state->defects))
    return PETSC_SUCCESS;
  state->schedule = (ConservationSchedule){.started = 1, .start = t, .pause = 1, .measured_at = t};
  return PetscArraycpy(state->initial, state->defects, state->sums.count);
}

// *worst is the largest defect in units of its round-off; it is 0 if some sum is not finite.
static PetscErrorCode find_defects(const HalexGuard *guard, double t, const double *u, double *worst)
{
  const ConservationState *state = guard->state;
  PetscCall(measure_sums(guard, u, state->defects));
  *worst = 0;
  for (int k = 0; k < state->sums.count; k++) {
    const double supplied = (t - state->schedule.start) * state->supplies[k];
    const double round_off = ROUND_OFF * (state->scales[k] + fabs(state->initial[k]) + fabs(supplied));
    state->defects[k] = state->initial[k] + supplied - state->defects[k];
    if (!isfinite(state->defects[k] + round_off)) {
      *worst = 0;
      break;
    }
    if (round_off > 0)
      *worst = fmax(*worst, fabs(state->defects[k]) / round_off);
  }
  return PETSC_SUCCESS;
}

static double share_in_sum(const ConservationState *state, int fields, int sum, int field)
{
  const double part = state->sums.weights[sum * fields + field] * state->magnitudes[field];
  return state->scales[sum] > 0 ? part / state->scales[sum] : 0;
}

// Replace the defects by the multipliers lambda.
static PetscErrorCode solve_for_multipliers(const ConservationState *state, int fields)
{
  const int count = state->sums.count;
  for (int k = 0; k < count; k++) {
    for (int l = 0; l < count; l++) {
      double sum = 0;
      for (int f = 0; f < fields; f++)
        sum += share_in_sum(state, fields, k, f) * share_in_sum(state, fields, l, f);
      state->gram[k * count + l] = sum;
    }
    const bool is_empty = !(state->scales[k] > 0);
    state->gram[k * count + k] = is_empty ? 1 : (1 + REGULARISATION) * state->gram[k * count + k];
    state->defects[k] = is_empty ? 0 : state->defects[k] / state->scales[k];
  }
  return HalexDenseSolve(count, state->gram, count, 1, state->defects);
}

static void scale_fields(const ConservationState *state, const HalexLayout *layout, double *u)
{
  for (int f = 0; f < layout->fields; f++) {
    double change = 0;
    for (int k = 0; k < state->sums.count; k++)
      change += state->defects[k] * share_in_sum(state, layout->fields, k, f);
    change = PetscClipInterval(change, -LARGEST_CHANGE, LARGEST_CHANGE);

    double *values = u + (ptrdiff_t)f * layout->cells;
    for (PetscInt i = 0; i < layout->cells && change != 0; i++)
      values[i] += state->sums.measures[f][i] > 0 ? change * fabs(values[i]) : 0;
  }
}

// A step that is exact but for its engine has lost a large share of a sum only if round-off has ruined it.
static PetscErrorCode check_exact_step(const HalexGuard *guard, const HalexGuardedStep *step, double share)
{
  static const double LARGE_SHARE = 1e-3, TOLERANCE_FACTOR = 100;
  const double tolerance = fmax(guard->settings->time.rtol, guard->settings->exponential.tol);
  if (!step->stepper || !step->stepper->exact || step->corrected ||
      share <= fmax(LARGE_SHARE, TOLERANCE_FACTOR * tolerance))
    return PETSC_SUCCESS;

  step->stepper->is_outmatched = true;
  return HalexFail(
      HALEX_ERR_NUMERIC,
      "the problem is too stiff for %s: round-off in the step to t = %.6g has changed a conserved "
      "sum by a share of %.1g; leave the scheme and the engine to auto, or take the scheme rodas4",
      step->stepper->scheme->name, step->t + step->h, fmin(share, 1));
}

static PetscErrorCode correct(HalexGuard *guard, const HalexGuardedStep *step, bool *changed)
{
  ConservationState *state = guard->state;
  ConservationSchedule *schedule = &state->schedule;
  if (state->sums.count == 0)
    return PETSC_SUCCESS;

  const double t = step->t + step->h;
  const bool ends = t + step->h / 2 >= guard->settings->time.end;
  const bool leaps = t - schedule->start >= TIME_FACTOR * (schedule->measured_at - schedule->start);
  // An engine may begin to leak in any step, and frames would show it.
  const bool may_show = step->is_node && step->stepper->engine && !step->stepper->engine->type->transform;
  schedule->steps++;
  if (schedule->steps < schedule->pause && !ends && !leaps && !may_show && !step->corrected)
    return PETSC_SUCCESS;

  double worst;
  PetscCall(find_defects(guard, t, step->next, &worst));
  PetscCall(check_exact_step(guard, step, worst * ROUND_OFF));
  schedule->pause = worst > 1 ? floor(schedule->steps / worst) : fmin(2 * schedule->pause + 1, LONGEST_PAUSE);
  schedule->steps = 0;
  schedule->measured_at = t;

  // The regularisation leaves a small share of a defect, which matters only if the defect was large.
  for (int k = 0; k < MOST_CORRECTIONS && worst > 1; k++) {
    PetscCall(solve_for_multipliers(state, guard->system->layout.fields));
    scale_fields(state, &guard->system->layout, step->next);
    *changed = true;
    if (worst < LARGE_DEFECT)
      break;
    PetscCall(find_defects(guard, t, step->next, &worst));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexGuard *guard, HalexArchive *archive)
{
  static const char name[] = "conservation/schedule";
  ConservationState *state = guard->state;
  PetscCall(allocate(guard));
  if (state->sums.count == 0 || !HalexArchiveHas(archive, name))
    return PETSC_SUCCESS;
  PetscCall(
      archive->numbers(archive, name, sizeof state->schedule / sizeof(double), (double *)&state->schedule));
  return archive->numbers(archive, "conservation/initial", state->sums.count, state->initial);
}

const HalexGuardType HalexGuardConservation = {
    .start = start, .correct = correct, .persist = persist, .state_size = sizeof(ConservationState)};
