// Stops a method whose round-off has come to matter. In double precision each rate has the error
//   r = epsilon |J| |u|,
// which no error estimate sees, since the stages and the Jacobian share it. Where the fast terms damp it, as
// a fast decay or a wall with a fixed value does, it is harmless. Where they cancel, as in a fast equilibrium
// or a closed box, it acts as a source for the slow changes. Over a time T it leaves about
//   e = (I - T J)^-1 T r.
// Two evaluations give r, and only if T r is too large is the system solved for e. The guard of the conserved
// sums takes out what e adds to those.
//
// The same audits stop a method that stiffness holds to steps so short that it would never end.
#include "driver/guards/precision.h"

#include "base/counters.h"
#include "base/random.h"
#include "driver/auto/engine.h"
#include "driver/guard.h"
#include "engine/rational/resolvent.h"

#include <float.h>
#include <math.h>

// `auto` turns to extended precision where e exceeds rtol, and a method that the user has named fails at a
// multiple of that, as e is an overestimate. A tighter rtol than the floor is a wish about the steps.
static const double LEAST_LIMIT = 1e-8, NAMED_FACTOR = 30, LEAST_NAMED_LIMIT = 1e-5;
// Restoring the conserved sums cures at most so many times the limit: beyond, the error estimates suffer.
static const double MOST_CURED = 100;
// A field is stiff itself if its own round-off uses up this share of the limit.
static const double OWN_SHARE = 1e-3;
// The relative change of u that probes the Jacobian, and the tolerance of a solve that needs one digit.
static const double NUDGE = 1e-6, SOLVER_TOLERANCE = 1e-8;
// Audits come when the number of steps has grown by the first factor, and when the time has grown as much as
// the last audit allows, which is between the first and the second.
static const double LEAST_GROWTH = 4, MOST_GROWTH = 1e4;
static const double FIRST_AUDITED_STEP = 16;
// The share of the limit that exact steps may use up before extended precision takes over, and the least
// length of such a step in units of the clock's round-off.
static const double EXACT_SHARE = 0.01, CLOCK_TICKS = 1e3;
// The end is far off if it is so many steps away at the present pace.
static const double DISTANT_STEPS = 1e5;
// A run crawls if it would need more steps than the first, and its pace is not growing. That earns a warning
// after the second number of steps, and ends the run after the third.
static const double HOPELESS_STEPS = 1e10, WARNING_STEPS = 1e4, FAILING_STEPS = 2e5;

// All doubles, so that a checkpoint holds it as it is.
typedef struct {
  double started, start;
  double steps, next_steps, next_time; // the audit comes when either is reached
  double counted_at, pace;             // the time of the last audit by steps, and the mean step before it
  double exact_span;                   // if not 0, exact steps are accurate only for so long
} AuditSchedule;

typedef struct {
  AuditSchedule schedule;
  double *initial; // the root mean square of each field
} PrecisionState;

// One audit. All that it allocates is freed afterwards.
typedef struct {
  const HalexGuard *guard;
  HalexStepper *stepper;
  double t, span;        // the round-off acts over this span
  const double *u;       // a state that is typical of it
  const double *allowed; // or NULL
  HalexArena arena;
  HalexResolvent resolvent;
  double *noise, *effect;
  double *scales, *norms; // for each field
  double undamped, harm;  // T r and e, relative to the fields
} RoundOffAudit;

bool HalexPrecisionMayExtend(const HalexSystem *system, const HalexSettings *settings)
{
  return !HalexSchemeFind(settings->time.scheme) && !HalexEngineTypeFind(settings->exponential.engine) &&
         system->ops->evaluate_precisely;
}

static double limit_of(const HalexGuard *guard)
{
  const double limit = fmax(guard->settings->time.rtol, LEAST_LIMIT);
  return HalexPrecisionMayExtend(guard->system, guard->settings)
             ? limit
             : fmax(NAMED_FACTOR * limit, LEAST_NAMED_LIMIT);
}

// Transforms keep the modes of transport apart, and the mean is a conserved sum. Linear reactions would be
// rounded into the same symbol.
static PetscErrorCode find_rounded_parts(const HalexStepper *stepper, HalexParts *parts)
{
  const HalexEngineType *engine = stepper->engine ? stepper->engine->type : NULL;
  if (engine == &HalexEngineAuto)
    engine = HalexEngineTypeFind(HalexEngineAutoChoice(stepper->engine)->last);

  HalexConservedSums sums;
  PetscCall(HalexSystemFindConserved(stepper->system, &sums));
  const bool exact_transport = engine && engine->transform && sums.count == stepper->system->layout.fields &&
                               !(stepper->stiff_parts & HALEX_PARTS_REACTION);
  *parts = stepper->system->parts & (exact_transport ? HALEX_PARTS_REACTION : HALEX_PARTS_ALL);
  return PETSC_SUCCESS;
}

// The largest ratio of a field of x to its scale.
static PetscErrorCode relative_norm(const RoundOffAudit *audit, const double *x, double *ratio)
{
  const HalexLayout *layout = &audit->guard->system->layout;
  PetscCall(HalexVectorFieldNorms(layout, x, audit->norms));
  *ratio = 0;
  for (int f = 0; f < layout->fields; f++)
    if (audit->scales[f] > 0)
      *ratio = fmax(*ratio, audit->norms[f] / audit->scales[f]);
  return PETSC_SUCCESS;
}

// response = T r, as far as it comes from the fields first to last. A change of u with random signs has about
// the response |J| |u|.
static PetscErrorCode find_response(RoundOffAudit *audit, HalexParts parts, int first, int last,
                                    double *response)
{
  HalexSystem *system = audit->guard->system;
  const HalexGrid *grid = system->grid;
  const HalexLayout *layout = &system->layout;
  const double factors[] = {1 - NUDGE, 1 + NUDGE};
  double *nudged = audit->effect;
  PetscCall(PetscArraycpy(nudged, audit->u, layout->size));
  for (int f = first; f <= last; f++) {
    double *value = nudged + (ptrdiff_t)f * layout->cells;
    HalexForEachRow (at, &grid->owned) {
      const int64_t start = HalexBoxOffset(&grid->whole, at.index);
      for (int64_t cell = start; cell < start + HalexBoxExtent(&grid->owned, 0); cell++)
        *value++ *= factors[HalexRandomMix((uint64_t)(cell * layout->fields + f)) & 1U];
    }
  }
  PetscCall(HalexSystemEvaluate(system, parts, audit->t, nudged, response));
  PetscCall(HalexSystemEvaluate(system, parts, audit->t, audit->u, audit->effect));

  const double factor = audit->span * DBL_EPSILON / NUDGE;
  for (PetscInt i = 0; i < layout->size; i++) {
    const double difference = fabs(response[i] - audit->effect[i]);
    response[i] = isfinite(difference) ? factor * difference : 0;
  }
  return PETSC_SUCCESS;
}

// A field that is not stiff itself, such as the integral of a difference of others, has the noise of its
// inputs. No precision would cure that, so it is left out. Stops at the first field that is both noisy and
// stiff.
static PetscErrorCode excuse_slow_fields(RoundOffAudit *audit, HalexParts parts)
{
  const HalexLayout *layout = &audit->guard->system->layout;
  const double limit = limit_of(audit->guard);
  double *own;
  double *own_norms;
  PetscCall(HalexArenaNew(&audit->arena, layout->size, &own));
  PetscCall(HalexArenaNew(&audit->arena, layout->fields, &own_norms));
  for (int f = 0; f < layout->fields; f++) {
    if (!(audit->scales[f] > 0 && audit->norms[f] > limit * audit->scales[f]))
      continue;
    PetscCall(find_response(audit, parts, f, f, own));
    PetscCall(HalexVectorFieldNorms(layout, own, own_norms));
    if (own_norms[f] > OWN_SHARE * limit * audit->scales[f])
      break;
    audit->scales[f] = 0;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode find_noise(RoundOffAudit *audit, HalexParts parts)
{
  PetscCall(find_response(audit, parts, 0, audit->guard->system->layout.fields - 1, audit->noise));
  PetscCall(relative_norm(audit, audit->noise, &audit->undamped));
  if (audit->undamped <= limit_of(audit->guard))
    return PETSC_SUCCESS;
  PetscCall(excuse_slow_fields(audit, parts));
  return relative_norm(audit, audit->noise, &audit->undamped);
}

// Weights that vary with the field and the place keep the noise from cancelling in a difference of fields,
// and from looking alike in regions that are sealed from each other.
static void vary_noise(const RoundOffAudit *audit)
{
  const HalexSystem *system = audit->guard->system;
  const HalexBox *whole = &system->grid->whole;
  double *noise = audit->noise;
  for (int f = 0; f < system->layout.fields; f++) {
    HalexForEachCell (at, &system->grid->owned) {
      double place = 0;
      for (int a = 0; a < whole->axes; a++)
        place += (at.index[a] + 0.5) / HalexBoxExtent(whole, a) / whole->axes;
      *noise++ *= (0.5 + place) / (1 + f % 3);
    }
  }
}

// Where the sums fix the amounts of the fields, the error that is left is that of their shapes. So take from
// each such field of e the multiple of |u| that has the same amount.
static PetscErrorCode discount_amounts(RoundOffAudit *audit)
{
  const HalexLayout *layout = &audit->guard->system->layout;
  HalexConservedSums sums;
  PetscCall(HalexSystemFindConserved(audit->guard->system, &sums));
  int conserved_fields = 0;
  for (int f = 0; f < layout->fields && sums.count > 0; f++)
    conserved_fields += sums.measures[f] != NULL;

  for (int f = 0; f < layout->fields && conserved_fields == sums.count && sums.count > 0; f++) {
    const double *u = audit->u + (ptrdiff_t)f * layout->cells;
    double *effect = audit->effect + (ptrdiff_t)f * layout->cells;
    double amounts[2] = {0};
    if (!sums.measures[f])
      continue;
    for (PetscInt i = 0; i < layout->cells; i++) {
      amounts[0] += sums.measures[f][i] * effect[i];
      amounts[1] += sums.measures[f][i] * fabs(u[i]);
    }
    PetscCall(HalexReduce(layout->comm, MPI_SUM, 2, amounts));
    for (PetscInt i = 0; i < layout->cells && amounts[1] > 0; i++)
      effect[i] -= amounts[0] / amounts[1] * fabs(u[i]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode find_harm(RoundOffAudit *audit)
{
  HalexOperator *op;
  vary_noise(audit);
  PetscCall(HalexSystemLinearise(audit->guard->system, HALEX_PARTS_ALL, audit->t, audit->u, &op));
  if (!op->ops->assemble)
    return PETSC_SUCCESS;

  audit->harm = audit->undamped;
  PetscCall(HalexResolventSetUp(&audit->resolvent, op, audit->span, false));
  const PetscErrorCode status =
      HalexResolventSolve(&audit->resolvent, op, audit->noise, SOLVER_TOLERANCE, audit->effect);
  if (status)
    return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;

  // Growth amplifies all errors alike, and is for the tolerance to allow for.
  double whole;
  double left;
  PetscCall(relative_norm(audit, audit->effect, &whole));
  PetscCall(discount_amounts(audit));
  PetscCall(relative_norm(audit, audit->effect, &left));
  audit->harm = fmin(audit->undamped, fmax(fmin(left, whole), whole / MOST_CURED));
  return PETSC_SUCCESS;
}

// Where the System bounds its rates at little cost, that mostly shows that no field is stiff itself.
static PetscErrorCode rule_out_by_rate(RoundOffAudit *audit, bool *ruled_out)
{
  HalexSystem *system = audit->guard->system;
  double rate;
  PetscCall(HalexSystemBoundRateCheaply(system, HALEX_RATE_OF_DECAY, audit->t, audit->u, &rate));
  const double most = audit->span * DBL_EPSILON * rate;
  *ruled_out = most <= OWN_SHARE * limit_of(audit->guard);
  if (*ruled_out)
    audit->undamped = most;
  return PETSC_SUCCESS;
}

static PetscErrorCode run_audit(RoundOffAudit *audit)
{
  const HalexGuard *guard = audit->guard;
  const PrecisionState *state = guard->state;
  const HalexLayout *layout = &guard->system->layout;
  HalexParts parts;
  PetscCall(find_rounded_parts(audit->stepper, &parts));
  bool ruled_out = !(parts & ~HALEX_PARTS_FORCING);
  if (!ruled_out)
    PetscCall(rule_out_by_rate(audit, &ruled_out));
  if (ruled_out)
    return PETSC_SUCCESS;

  PetscCall(HalexArenaNew(&audit->arena, layout->size, &audit->noise));
  PetscCall(HalexArenaNew(&audit->arena, layout->size, &audit->effect));
  PetscCall(HalexArenaNew(&audit->arena, layout->fields, &audit->scales));
  PetscCall(HalexArenaNew(&audit->arena, layout->fields, &audit->norms));
  PetscCall(HalexVectorFieldNorms(layout, audit->u, audit->scales));
  for (int f = 0; f < layout->fields; f++) {
    audit->scales[f] = fmax(audit->scales[f], state->initial[f]);
    if (audit->allowed)
      audit->scales[f] = fmax(audit->scales[f], audit->allowed[f] / limit_of(guard));
  }

  PetscCall(find_noise(audit, parts));
  return audit->undamped > limit_of(guard) ? find_harm(audit) : PETSC_SUCCESS;
}

static const char *advice(const HalexGuard *guard)
{
  return guard->system->ops->evaluate_precisely
             ? "leave the scheme and the engine to auto, or take the scheme rodas4"
             : "lower the fastest rates, or shorten the run";
}

// Fails if the harm is beyond the limit.
static PetscErrorCode audit_round_off(RoundOffAudit *audit)
{
  const PetscErrorCode status = run_audit(audit);
  PetscCall(HalexResolventFree(&audit->resolvent));
  HalexArenaFree(&audit->arena);
  PetscCall(status);
  if (audit->harm <= limit_of(audit->guard))
    return PETSC_SUCCESS;

  audit->stepper->is_outmatched = true;
  return HalexFail(
      HALEX_ERR_NUMERIC,
      "the problem is too stiff for %s: over a time of %.3g, round-off in its fast terms may change "
      "the solution by a share of %.1g; %s",
      audit->stepper->scheme->name, audit->span, fmin(audit->harm, 1), advice(audit->guard));
}

static bool is_audited(const HalexGuard *guard, const HalexStepper *stepper)
{
  return stepper && !stepper->scheme->extended_precision && guard->system->grid;
}

static PetscErrorCode allocate(HalexGuard *guard)
{
  PrecisionState *state = guard->state;
  if (state->initial)
    return PETSC_SUCCESS;
  return HalexArenaNew(guard->arena, guard->system->layout.fields, &state->initial);
}

static PetscErrorCode start(HalexGuard *guard, double t, const double *u)
{
  PrecisionState *state = guard->state;
  if (state->schedule.started != 0)
    return PETSC_SUCCESS;
  state->schedule =
      (AuditSchedule){.started = 1, .start = t, .next_steps = FIRST_AUDITED_STEP, .counted_at = t};
  PetscCall(allocate(guard));
  return HalexVectorFieldNorms(&guard->system->layout, u, state->initial);
}

static void schedule_by_time(const RoundOffAudit *audit)
{
  PrecisionState *state = audit->guard->state;
  const double room = limit_of(audit->guard) / (LEAST_GROWTH * audit->undamped);
  state->schedule.next_time = audit->span * PetscClipInterval(room, LEAST_GROWTH, MOST_GROWTH);
}

// The first step of a linear problem may span the run, and leave nothing of u to judge by. Any state shows
// its Jacobian, so take u + span * (the sources), which is not empty.
static PetscErrorCode audit_linear_problem(RoundOffAudit *audit)
{
  HalexSystem *system = audit->guard->system;
  if (system->parts & HALEX_PARTS_FORCING) {
    double *filled;
    PetscCall(HalexArenaNew(&audit->arena, system->layout.size, &filled));
    PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_FORCING, audit->t, audit->u, filled));
    HalexVectorAdd(system->layout.size, filled, audit->span, filled, 1, audit->u);
    audit->u = filled;
  }
  return audit_round_off(audit);
}

// Where exact steps will not last, `auto` still takes them for as long as they do. That gets it past the
// fast transients, which would cost most of the steps in extended precision.
static PetscErrorCode limit(HalexGuard *guard, HalexStepper *stepper, double t, const double *u,
                            double *longest)
{
  AuditSchedule *schedule = &((PrecisionState *)guard->state)->schedule;
  const double span = guard->settings->time.end - t;
  if (!is_audited(guard, stepper) || !stepper->exact || !isfinite(span))
    return PETSC_SUCCESS;

  if (schedule->steps == 0) {
    RoundOffAudit audit = {.guard = guard, .stepper = stepper, .t = t, .span = span, .u = u};
    const PetscErrorCode status = audit_linear_problem(&audit);
    if (!status || !stepper->is_outmatched || !HalexPrecisionMayExtend(guard->system, guard->settings))
      return status;
    stepper->is_outmatched = false;
    schedule->exact_span = EXACT_SHARE * span * limit_of(guard) / audit.undamped;
  }
  if (schedule->exact_span == 0)
    return PETSC_SUCCESS;

  const double left = schedule->start + schedule->exact_span - t;
  *longest = fmin(*longest, left);
  if (left > schedule->exact_span / 2 && left > CLOCK_TICKS * DBL_EPSILON * fabs(t))
    return PETSC_SUCCESS;
  stepper->is_outmatched = true;
  return HalexFail(HALEX_ERR_NUMERIC, "round-off would spoil exact steps beyond t = %.6g", t);
}

static PetscErrorCode check_pace(const HalexGuard *guard, const HalexGuardedStep *step)
{
  AuditSchedule *schedule = &((PrecisionState *)guard->state)->schedule;
  const double t = step->t + step->h;
  const double pace = (t - schedule->counted_at) / (schedule->steps * (1 - 1 / LEAST_GROWTH));
  const double needed = (guard->settings->time.end - t) / pace;
  const bool crawls =
      step->allowed && needed > HOPELESS_STEPS && isfinite(needed) && pace < 2 * schedule->pace;
  schedule->counted_at = t;
  schedule->pace = pace;
  schedule->next_steps = LEAST_GROWTH * schedule->steps;
  if (!crawls || schedule->steps < WARNING_STEPS)
    return PETSC_SUCCESS;

  const char *scheme = step->stepper->scheme->name;
  if (schedule->steps < FAILING_STEPS && !HalexPrecisionMayExtend(guard->system, guard->settings)) {
    HalexWarn("at t = %.6g the steps of %s are %.3g long, and the run would need %.1g of them", t, scheme,
              pace, needed);
    return PETSC_SUCCESS;
  }
  step->stepper->is_outmatched = true;
  return HalexFail(HALEX_ERR_NUMERIC,
                   "at t = %.6g the steps of %s stay at %.3g, and the run would need %.1g of them; %s", t,
                   scheme, pace, needed, advice(guard));
}

static RoundOffAudit audit_after_step(const HalexGuard *guard, const HalexGuardedStep *step, double span)
{
  return (RoundOffAudit){.guard = guard,
                         .stepper = step->stepper,
                         .t = step->t + step->h,
                         .span = span,
                         .u = step->next,
                         .allowed = step->allowed};
}

// Round-off and stiffness shorten the steps long before they spoil the solution. So where the end is far off,
// `auto` asks whether the method would last until then.
static PetscErrorCode audit_ahead(const HalexGuard *guard, const HalexGuardedStep *step)
{
  const AuditSchedule *schedule = &((const PrecisionState *)guard->state)->schedule;
  const double remaining = guard->settings->time.end - step->t;
  if (!step->allowed || !HalexPrecisionMayExtend(guard->system, guard->settings) || !isfinite(remaining) ||
      remaining < DISTANT_STEPS * schedule->pace)
    return PETSC_SUCCESS;

  RoundOffAudit audit = audit_after_step(guard, step, remaining);
  return audit_round_off(&audit);
}

// This changes nothing, and is a correction only so that it also sees fixed steps.
static PetscErrorCode correct(HalexGuard *guard, const HalexGuardedStep *step, bool *changed)
{
  (void)changed;
  AuditSchedule *schedule = &((PrecisionState *)guard->state)->schedule;
  if (!is_audited(guard, step->stepper))
    return PETSC_SUCCESS;

  const double span = step->t + step->h - schedule->start;
  schedule->steps++;
  const bool counted = schedule->steps >= schedule->next_steps;
  if (counted) {
    PetscCall(check_pace(guard, step));
    PetscCall(audit_ahead(guard, step));
  }

  // Fixed explicit steps are shorter than 1 / |J|, so their round-off grows only with their number.
  const bool is_safe = !step->stepper->engine && !step->stepper->scheme->is_implicit && !step->allowed;
  if (is_safe || (!counted && span < schedule->next_time))
    return PETSC_SUCCESS;
  RoundOffAudit audit = audit_after_step(guard, step, span);
  PetscCall(audit_round_off(&audit));
  schedule_by_time(&audit);
  if (step->allowed || !step->stepper->exact)
    return PETSC_SUCCESS;

  // A fixed step has had no audit beforehand.
  audit = (RoundOffAudit){.guard = guard, .stepper = step->stepper, .t = step->t, .span = span, .u = step->u};
  return schedule->steps == 1 ? audit_round_off(&audit) : PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexGuard *guard, HalexArchive *archive)
{
  static const char name[] = "precision/schedule";
  PrecisionState *state = guard->state;
  if (!HalexArchiveHas(archive, name))
    return PETSC_SUCCESS;
  PetscCall(allocate(guard));
  PetscCall(
      archive->numbers(archive, name, sizeof state->schedule / sizeof(double), (double *)&state->schedule));
  return archive->numbers(archive, "precision/initial", guard->system->layout.fields, state->initial);
}

const HalexGuardType HalexGuardPrecision = {.start = start,
                                            .limit = limit,
                                            .correct = correct,
                                            .persist = persist,
                                            .state_size = sizeof(PrecisionState)};
