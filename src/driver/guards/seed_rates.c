// A seed is a departure d from an unstable state, with d' = q d + transport, where q = reaction / d. A scheme
// whose estimate goes as h^p follows it with a relative error of about (h r)^p / (p + 1)! for each e-fold,
// where
//   r = max(|q|, |q'|^(1/2), |q''|^(1/3)).
// The step is resolved if that is within rtol. The exponential
// of the whole Jacobian is exact for a constant q, so there only the terms that hold q' or q'' count.
//
// Transport doubles the rate at the leading edge of a front. Further out the cells change faster still, but
// nothing that grows there ever catches up, so the rate is the observed one up to 2 q.
#include "driver/guards/seed_rates.h"

#include "base/counters.h"
#include "base/dense.h"

#include <math.h>

// A seed is below the first share of its field's largest departure, and hidden below the second. Where the
// field may change sign, only hidden ones count.
static const double SEED = 1e-2, HIDDEN = 1e-4;
// Departures are not followed below these: for underflow; as a share of what leaves round-off in them; and as
// a share of the largest while they die out.
static const double SMALLEST = 1e-280, ROUND_OFF = 1e-12, EXTINCT = 1e-40;
// A seed that changes by less than this share of what is resolved can take the next step too, however much
// longer that is.
static const double AT_REST = 0.125;
static const double LEADING_EDGE = 2;
// The e-folds in a step of the Jacobian's exponential. The error of an engine grows with them.
static const double MOST_E_FOLDS = 1;
// Where in the step a rate that depends on time is sampled: off the middle, which a period might hit.
static const double SAMPLE = 0.4;
// No estimate goes as a lower power of h than the first. The second is taken for a scheme that is not known.
enum { LEAST_POWER = 2, USUAL_POWER = 3 };

// The reactions at the start, the end and the sample; the state at the sample; the transport of |u|.
enum { AT_START, AT_END, AT_SAMPLE, SAMPLE_STATE, INFLOW };

typedef struct {
  const HalexGuard *guard;
  const HalexGuardedStep *step;
  HalexSeedScratch *scratch;
  HalexSeedRates *rates;
  int power;       // p
  double resolved; // the h r at which the error is rtol
  bool is_linearised;
  bool may_recover; // what dies out may grow again, since its rate may change or a flow may carry it off
  double *vectors[INFLOW + 1]; // NULL until they are needed
  bool has_present;
} SeedMeasurement;

// The sizes of departure from one state that matter in a step.
typedef struct {
  double largest, seed, least, least_dying;
} SeedSizes;

static SeedSizes find_sizes(const SeedMeasurement *self, const HalexUnstableState *state)
{
  const HalexTimeSettings *time = &self->guard->settings->time;
  const HalexEngine *engine = self->step->stepper ? self->step->stepper->engine : NULL;
  const HalexExtremes extremes = self->scratch->extremes[state->field];
  const double largest = fmax(fabs(extremes.least - state->value), fabs(extremes.greatest - state->value));

  double least = time->rtol * largest * exp(-state->growth * (time->end - self->step->t));
  least = fmax(least, fmax(SMALLEST, ROUND_OFF * fabs(state->value)));
  if (engine && (engine->type->traits & HALEX_ENGINE_SPREADS_ROUND_OFF))
    least = fmax(least, ROUND_OFF * largest);
  if (time->atol)
    least = fmax(least, time->atol[state->field]);
  return (SeedSizes){largest, (state->is_bound ? SEED : HIDDEN) * largest, least,
                     fmax(least, EXTINCT * largest)};
}

static inline bool is_seed(const HalexUnstableState *state, const SeedSizes *sizes, double before,
                           double after)
{
  const double smaller = PetscMin(fabs(before), fabs(after));
  const double larger = PetscMax(fabs(before), fabs(after));
  return larger > sizes->least && (state->is_bound ? smaller : larger) < sizes->seed;
}

static inline bool is_moving(const SeedMeasurement *self, double before, double after)
{
  return fabs(after - before) > AT_REST * self->resolved * fabs(before);
}

// Collective. Whether the reactions have to be looked at. Seeds at rest by a bound are noted on the way.
static PetscErrorCode needs_rates(const SeedMeasurement *self, const HalexUnstableState *state,
                                  const SeedSizes *sizes, bool *needed)
{
  const HalexLayout *layout = &self->guard->system->layout;
  const double *u = self->step->u + state->field * layout->cells;
  const double *next = self->step->next + state->field * layout->cells;
  double found = 0;
  for (PetscInt i = 0; i < layout->cells && found == 0; i++) {
    const double before = u[i] - state->value;
    const double after = next[i] - state->value;
    if (!is_seed(state, sizes, before, after))
      continue;
    if (!state->is_bound || is_moving(self, before, after))
      found = 1;
    else if (fabs(after) < HIDDEN * sizes->largest)
      self->rates->is_hidden = 1;
  }
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 1, &found));
  *needed = found > 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode evaluate(SeedMeasurement *self, int number, HalexParts parts, double t, const double *u)
{
  HalexSystem *system = self->guard->system;
  PetscCall(HalexWorkGet(&self->scratch->work, system->layout.size, number, &self->vectors[number]));
  return HalexSystemEvaluate(system, parts, t, u, self->vectors[number]);
}

static PetscErrorCode need_reactions(SeedMeasurement *self)
{
  const HalexParts pointwise = HALEX_PARTS_REACTION | HALEX_PART_SOURCE;
  const HalexSystem *system = self->guard->system;
  const HalexGuardedStep *step = self->step;
  if (self->vectors[AT_START])
    return PETSC_SUCCESS;
  PetscCall(evaluate(self, AT_START, pointwise, step->t, step->u));
  PetscCall(evaluate(self, AT_END, pointwise, step->t + step->h, step->next));
  if (!(system->drifting_parts & pointwise))
    return PETSC_SUCCESS;

  double *between;
  PetscCall(HalexWorkGet(&self->scratch->work, system->layout.size, SAMPLE_STATE, &between));
  HalexVectorAdd(system->layout.size, between, 1 - SAMPLE, step->u, SAMPLE, step->next);
  return evaluate(self, AT_SAMPLE, pointwise, step->t + SAMPLE * step->h, between);
}

// A cell where a field changes sign is small without being a seed. At |u| its neighbours flow into it.
static PetscErrorCode need_inflow(SeedMeasurement *self)
{
  const HalexLayout *layout = &self->guard->system->layout;
  if (self->vectors[INFLOW])
    return PETSC_SUCCESS;

  double *sizes;
  PetscCall(HalexWorkGet(&self->scratch->work, layout->size, SAMPLE_STATE, &sizes));
  for (PetscInt i = 0; i < layout->size; i++)
    sizes[i] = fabs(self->step->u[i]);
  return evaluate(self, INFLOW, HALEX_PARTS_DIFFUSION | HALEX_PARTS_ADVECTION, self->step->t, sizes);
}

// A cell that another field or a source fills has a large q, and yet does not grow by itself. So q is held
// within the bounds on the rates, and where there are none for the run, within those for the present state.
static PetscErrorCode bound_rates(SeedMeasurement *self, HalexUnstableState *state)
{
  const HalexGuardedStep *step = self->step;
  if (isfinite(state->growth))
    return PETSC_SUCCESS;
  if (!self->has_present)
    PetscCall(HalexSystemFindBehaviour(self->guard->system, step->t + step->h, step->t + step->h, step->next,
                                       self->scratch->present));
  self->has_present = true;

  const HalexFieldBehaviour *present = &self->scratch->present[state->field];
  if (state->value == 0) {
    state->growth = present->growth_at_zero;
    state->decay = present->decay_at_zero;
  } else {
    const bool is_lower = state->value == self->guard->behaviour[state->field].lower;
    state->growth = is_lower ? present->growth_at_lower : present->growth_at_upper;
  }
  return PETSC_SUCCESS;
}

// h q at the start, the end and the sample. Where nothing bounds q, the secant of the reaction does.
static void find_e_folds(const SeedMeasurement *self, const HalexUnstableState *state, PetscInt i,
                         double before, double after, double e_folds[])
{
  double *const *reactions = self->vectors;
  double most = fmax(state->growth, 0);
  double least = fmin(-state->decay, 0);
  if (isinf(most)) {
    most = fabs((reactions[AT_END][i] - reactions[AT_START][i]) / (after - before));
    least = -most;
  }

  const double departures[] = {
      [AT_START] = before, [AT_END] = after, [AT_SAMPLE] = before + SAMPLE * (after - before)};
  const int count = reactions[AT_SAMPLE] ? AT_SAMPLE + 1 : AT_END + 1;
  for (int k = 0; k < count; k++) {
    const double rate = departures[k] == 0 ? NAN : reactions[k][i] / departures[k];
    e_folds[k] = self->step->h * PetscClipInterval(rate, least, most);
    if (isnan(rate))
      e_folds[k] = NAN;
  }

  // An empty cell has no rate.
  if (isnan(e_folds[AT_START]))
    e_folds[AT_START] = e_folds[AT_END];
  if (isnan(e_folds[AT_END]))
    e_folds[AT_END] = e_folds[AT_START];
  if (count == AT_SAMPLE || isnan(e_folds[AT_SAMPLE]))
    e_folds[AT_SAMPLE] = (1 - SAMPLE) * e_folds[AT_START] + SAMPLE * e_folds[AT_END];
}

// The largest over some seeds of h |q|, h^2 |q'| and h^3 |q''|.
typedef struct {
  double rate, slope, curvature;
} SeedChange;

static void note_change(const double e_folds[], double before, double after, SeedChange *change)
{
  const double reaction = LEADING_EDGE * PetscMax(fabs(e_folds[AT_START]), fabs(e_folds[AT_END]));
  if (reaction > change->rate) {
    const double observed = after / before > 0 ? fabs(log(after / before)) : INFINITY;
    change->rate = fmax(change->rate, fmin(observed, reaction));
  }

  const double chord = (1 - SAMPLE) * e_folds[AT_START] + SAMPLE * e_folds[AT_END];
  const double slope = fabs(e_folds[AT_END] - e_folds[AT_START]);
  const double curvature = 2 * fabs(e_folds[AT_SAMPLE] - chord) / (SAMPLE * (1 - SAMPLE));
  change->slope = slope > change->slope ? slope : change->slope;
  change->curvature = curvature > change->curvature ? curvature : change->curvature;
}

static void scan_cells(const SeedMeasurement *self, const HalexUnstableState *state, const SeedSizes *sizes,
                       SeedChange changes[])
{
  const PetscInt cells = self->guard->system->layout.cells;
  for (PetscInt i = state->field * cells; i < (state->field + 1) * cells; i++) {
    const double before = self->step->u[i] - state->value;
    const double after = self->step->next[i] - state->value;
    if (!is_seed(state, sizes, before, after))
      continue;

    double e_folds[AT_SAMPLE + 1];
    find_e_folds(self, state, i, before, after, e_folds);
    if (!state->is_bound) {
      const double most = PetscMax(fabs(e_folds[AT_START]), fabs(e_folds[AT_END]));
      if (self->step->h * fabs(self->vectors[INFLOW][i]) > most * sizes->seed)
        continue;
    }
    if (fabs(after) < HIDDEN * sizes->largest)
      self->rates->is_hidden = 1;
    if (!is_moving(self, before, after))
      continue;

    // An implicit step that is far too long damps a seed that should grow.
    const bool is_unstable = e_folds[AT_START] + e_folds[AT_END] > 0;
    const bool grows = is_unstable && fabs(after) > fabs(before);
    const HalexSeedTrend trend = grows ? HALEX_SEEDS_GROWING : HALEX_SEEDS_DYING;
    const bool is_extinct = PetscMax(fabs(before), fabs(after)) < sizes->least_dying;
    if (!grows && (is_extinct || !(is_unstable || self->may_recover)))
      continue;
    if ((fabs(before) < sizes->seed / 2) != (fabs(after) < sizes->seed / 2))
      self->rates->crossed[trend] = 1;
    note_change(e_folds, before, after, &changes[trend]);
  }
}

static void judge_change(const SeedMeasurement *self, const SeedChange *change, HalexSeedTrend trend)
{
  const double variation = fmax(sqrt(change->slope), cbrt(change->curvature));
  const double pace = fmax(change->rate, variation);
  double excess = pace / self->resolved;
  if (self->is_linearised && pace > 0) {
    const double share = pow(variation / pace, 2.0 / self->power);
    excess = fmax(excess * share, change->rate / MOST_E_FOLDS);
  }
  self->rates->excess[trend] = excess;
  self->rates->e_folds[trend] = fmin(change->rate, MOST_E_FOLDS);
}

PetscErrorCode HalexSeedRatesMeasure(const HalexGuard *guard, const HalexGuardedStep *step, int count,
                                     const HalexUnstableState states[], HalexSeedScratch *scratch,
                                     HalexSeedRates *rates)
{
  const HalexLayout *layout = &guard->system->layout;
  const HalexStepper *stepper = step->stepper;
  SeedMeasurement self = {
      .guard = guard,
      .step = step,
      .scratch = scratch,
      .rates = rates,
      .power = stepper ? PetscMax(HalexSchemeErrorPower(stepper->scheme), LEAST_POWER) : USUAL_POWER,
      .is_linearised = stepper && (stepper->exact || stepper->scheme->use == HALEX_USES_JACOBIAN)};
  self.may_recover = layout->fields > 1 || (guard->system->drifting_parts & HALEX_PARTS_REACTION) ||
                     (guard->system->parts & HALEX_PARTS_ADVECTION);
  self.resolved = pow(guard->settings->time.rtol / HalexInverseFactorial(self.power + 1), 1.0 / self.power);
  // A backward difference formula errs by (h r)^(p - 1) / p for each e-fold.
  if (stepper && stepper->scheme->is_implicit)
    self.resolved = pow(guard->settings->time.rtol * self.power, 1.0 / (self.power - 1));
  *rates = (HalexSeedRates){0};
  PetscCall(HalexVectorExtremes(layout, layout->fields, step->u, scratch->extremes));

  SeedChange changes[HALEX_SEED_TRENDS] = {0};
  for (int k = 0; k < count; k++) {
    HalexUnstableState state = states[k];
    const SeedSizes sizes = find_sizes(&self, &state);
    bool needed;
    PetscCall(needs_rates(&self, &state, &sizes, &needed));
    if (!needed)
      continue;
    PetscCall(need_reactions(&self));
    if (!state.is_bound)
      PetscCall(need_inflow(&self));
    PetscCall(bound_rates(&self, &state));
    scan_cells(&self, &state, &sizes, changes);
  }

  const int numbers = HALEX_SEED_TRENDS * sizeof(SeedChange) / sizeof(double);
  PetscCall(HalexReduce(layout->comm, MPI_MAX, numbers, (double *)changes));
  for (HalexSeedTrend trend = 0; trend < HALEX_SEED_TRENDS; trend++)
    judge_change(&self, &changes[trend], trend);
  return HalexReduce(layout->comm, MPI_MAX, sizeof *rates / sizeof(double), (double *)rates);
}
