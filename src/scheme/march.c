#include "scheme/march.h"

#include "base/counters.h"
#include "scheme/control.h"
#include "scheme/doubts.h"
#include "scheme/landmarks.h"
#include "scheme/stride.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum { MOST_TRIES = 60, MOST_HALVINGS = 12 };

typedef enum { PACE_ADAPTIVE, PACE_FIXED, PACE_CFL } Pace;

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexStepper *stepper;
  Pace pace;
  HalexControl control;
  HalexDoubts doubts;
  HalexLandmarks *landmarks; // or NULL
  double anchor;             // fixed steps end at anchor + count dt
  int64_t count;
  double cap;   // on a fixed or cfl step after a failure, or 0
  double decay; // the factor by which the solution's scale fell in the last step
  double rate;  // of crossing a cell
  bool measured, disturbed, warned;
  double *next;             // followed by the error, so that one reduction measures both
  double *norms, *outcomes; // of the fields of u; of those of next, and then of the error
  double *peaks;            // the largest norms so far; infinite if the march did not see the start
} March;

static const HalexTimeSettings *time_settings(const March *march)
{
  return &march->stepper->settings->time;
}

static double longest_step(const March *march)
{
  const HalexTimeSettings *time = time_settings(march);
  double longest = time->max_dt > 0 ? time->max_dt : INFINITY;
  // A quiet spell must not let the step grow so long that it leaps over whatever the data do next.
  if (march->pace == PACE_ADAPTIVE && march->stepper->system->drifting_parts && time->end > time->start)
    longest = fmin(longest, (time->end - time->start) / 10);
  return longest;
}

static HalexStride plan_fixed(const March *march, double target)
{
  return HalexStrideFixed(time_settings(march)->dt, longest_step(march), march->anchor, march->count,
                          march->driver.t, target);
}

static HalexStride plan(const March *march, double target)
{
  const double t = march->driver.t, longest = longest_step(march);
  if (march->pace == PACE_ADAPTIVE) {
    const HalexEngine *engine = march->stepper->engine;
    const double size = march->control.proposal;
    return HalexStrideAdaptive(size, longest, march->driver.size, engine && engine->type->transform, t,
                               target);
  }
  if (march->pace == PACE_CFL) {
    const double h = time_settings(march)->cfl / march->rate;
    return HalexStrideFixed(march->cap ? fmin(h, march->cap) : h, longest, t, 0, t, target);
  }
  const HalexStride whole = plan_fixed(march, target);
  if (!march->cap) return whole;
  if (whole.end - t < 1.5 * march->cap) return (HalexStride){whole.end - t, whole.end};
  return (HalexStride){march->cap, t + march->cap};
}

// The size that the engine's error is relative to: that of the smallest field, unless it is zero or the
// step control lets atol stand in for it.
static double solution_scale(const March *march, const double norms[])
{
  const HalexTimeSettings *time = time_settings(march);
  const int fields = march->stepper->system->layout.fields;
  const bool controlled = march->pace == PACE_ADAPTIVE && !march->stepper->exact;
  double least = INFINITY, most = 0;
  for (int f = 0; f < fields; f++) {
    const double size = controlled ? HalexControlWeight(time, f, norms[f]) / time->rtol : norms[f];
    if (size > 0) least = fmin(least, size);
    most = fmax(most, norms[f]);
  }
  return fmin(least, most) / sqrt(fields);
}

// The engine's errors add up over the steps, so a step gets its share of rtol.
static double relative_tolerance(const March *march, double h)
{
  const HalexSettings *settings = march->stepper->settings;
  if (settings->exponential.tol > 0) return settings->exponential.tol;
  if (march->pace != PACE_ADAPTIVE) return 1e-10;
  const double share = h / (settings->time.end - settings->time.start);
  return settings->time.rtol * fmin(fmax(share, 1e-3), 0.1) * (march->stepper->exact ? 0.1 : 1);
}

static PetscErrorCode step_and_measure(March *march, const HalexStep *step)
{
  HalexSystem *system = march->stepper->system;
  HalexLayout both = system->layout;
  PetscCall(HalexStepperStep(march->stepper, step));
  if (step->error) both.fields *= 2;
  PetscCall(HalexVectorFieldNorms(&both, march->next, march->outcomes));
  if (isfinite(HalexVectorLargest(system->layout.fields, march->outcomes))) return PETSC_SUCCESS;
  // If the data are at fault, find them before later stages have spread the damage.
  double *f;
  PetscCall(HalexWorkGet(&march->stepper->doubling_work, system->layout.size, 0, &f));
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, step->t + step->h, step->u, f));
  return HalexSystemCheckFinite(system, f, HALEX_ERR_RETRY, "the right-hand side");
}

// The tolerance is relative to the solution at the end of the step. If that turns out much smaller than
// expected, the step is repeated.
static PetscErrorCode try_step(March *march, double h, HalexStep *step)
{
  HalexStepper *stepper = march->stepper;
  const bool estimating = march->pace == PACE_ADAPTIVE && !stepper->exact;
  const double relative = relative_tolerance(march, h), scale = solution_scale(march, march->norms);
  *step = (HalexStep){.t = march->driver.t,
                      .h = h,
                      .u = march->driver.u,
                      .next = march->next,
                      .error = estimating ? march->next + stepper->system->layout.size : NULL,
                      .tolerance = relative * scale * march->decay,
                      .error_tolerance = 0.1 * time_settings(march)->rtol * scale,
                      .any_basis = true,
                      .undisturbed = !march->disturbed};
  for (;;) {
    PetscCall(step_and_measure(march, step));
    const double due = relative * solution_scale(march, march->outcomes);
    if (!stepper->engine || stepper->engine->type->transform || !(step->tolerance > 10 * due) ||
        step->tolerance <= DBL_EPSILON * scale)
      return PETSC_SUCCESS;
    // What is no larger than the tolerance may be all error.
    step->tolerance = due > 10 * relative * step->tolerance ? due : 0;
  }
}

// Fails with HALEX_ERR_RETRY if the step is not finite.
static PetscErrorCode measure_error(const March *march, const HalexStep *step, double *error)
{
  const HalexSystem *system = march->stepper->system;
  const int fields = system->layout.fields;
  *error = 0;
  for (int f = 0; f < fields; f++) {
    if (!isfinite(march->outcomes[f])) {
      PetscCall(HalexSystemCheckFinite(system, step->next, HALEX_ERR_RETRY, "the solution"));
      return HalexFail(HALEX_ERR_RETRY, "the solution overflows");
    }
    if (!step->error || march->outcomes[fields + f] == 0) continue;
    // The size at the end counts, with some allowance for a field that is passing through zero.
    const double size = fmax(march->outcomes[f], fmin(march->norms[f] / 4, 4 * march->outcomes[f]));
    // No step can bring an estimate below the round-off in it.
    const double weight = fmax(HalexControlWeight(time_settings(march), f, size), 4 * DBL_EPSILON * size);
    *error = fmax(*error, march->outcomes[fields + f] / weight);
  }
  return PETSC_SUCCESS;
}

static bool has_blown_up(const March *march)
{
  return march->pace != PACE_ADAPTIVE && march->driver.steps > 0 &&
         HalexVectorLargest(march->stepper->system->layout.fields, march->norms) > 1e30;
}

// No shorter step can cure a right-hand side that is not finite at the start.
static PetscErrorCode check_start(March *march)
{
  HalexSystem *system = march->stepper->system;
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, march->driver.t, march->driver.u, march->next));
  const PetscErrorCode status =
      HalexSystemCheckFinite(system, march->next, HALEX_ERR_NUMERIC, "the right-hand side");
  if (!status) return PETSC_SUCCESS;
  return HalexFail(status, "%s at t = %.9g%s", HalexErrorMessage(), march->driver.t,
                   has_blown_up(march) ? "; the solution has blown up, so the step may be too long" : "");
}

// Fail, naming the cell that changes fastest for its field's tolerance.
static PetscErrorCode fail_at_fastest(March *march)
{
  HalexSystem *system = march->stepper->system;
  const HalexLayout *layout = &system->layout;
  PetscCall(check_start(march));
  PetscInt fastest = 0;
  double mine = -1;
  for (PetscInt i = 0; i < layout->size; i++) {
    const int f = (int)(i / layout->cells);
    const double speed = fabs(march->next[i]) / HalexControlWeight(time_settings(march), f, march->norms[f]);
    if (speed > mine) mine = speed, fastest = i;
  }
  double most = mine;
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 1, &most));
  char place[256] = "";
  if (mine == most && layout->size) HalexSystemDescribe(system, fastest, sizeof place, place);
  return HalexErrorAgree(
      layout->comm, mine < most ? PETSC_SUCCESS
                                : HalexFail(HALEX_ERR_NUMERIC,
                                            "the solution changes fastest for %s, and may blow up", place));
}

static PetscErrorCode give_up(March *march, double h, bool explained)
{
  if (!explained) {
    const PetscErrorCode status = fail_at_fastest(march);
    if (status != HALEX_ERR_NUMERIC) return status;
  }
  return HalexFail(HALEX_ERR_NUMERIC, "the step vanishes at t = %.9g (dt = %.3g): %s", march->driver.t, h,
                   HalexErrorMessage());
}

// After a failure of a step that is not under error control.
static PetscErrorCode halve(March *march, double h, int tries)
{
  const bool spent = march->pace == PACE_FIXED ? h < ldexp(time_settings(march)->dt, -MOST_HALVINGS)
                                               : tries >= MOST_HALVINGS;
  if (spent && tries)
    return HalexFail(HALEX_ERR_NUMERIC, "the step from t = %.9g fails even with dt = %.3g: %s",
                     march->driver.t, h, HalexErrorMessage());
  if (!march->warned)
    HalexWarn("the step from t = %.9g failed (%s); such steps are retried in shorter pieces", march->driver.t,
              HalexErrorMessage());
  march->warned = true;
  march->cap = h / 2;
  return PETSC_SUCCESS;
}

// The speeds at the start of a step say nothing of a flow that starts from rest, so those at its end count
// too.
static PetscErrorCode judge_cfl(March *march, const HalexStride *stride, bool *passed)
{
  const double cfl = time_settings(march)->cfl;
  double rate;
  PetscCall(HalexSystemCrossingRate(march->stepper->system, stride->end, march->next, &rate));
  *passed = stride->h * rate <= 2 * cfl;
  if (*passed) march->rate = rate;
  else march->cap = fmax(cfl / rate, stride->h / 10);
  return PETSC_SUCCESS;
}

static PetscErrorCode raise_doubts(March *march, const HalexStep *step, double end)
{
  if (march->pace != PACE_ADAPTIVE)
    return HalexDoubtGrowth(&march->doubts, march->stepper, step, march->norms, march->outcomes);
  for (int f = 0; f < march->stepper->system->layout.fields; f++) {
    const double earlier = step->t == time_settings(march)->start ? march->norms[f] : march->peaks[f];
    march->peaks[f] = fmax(earlier, march->outcomes[f]);
  }
  if (end == time_settings(march)->end) HalexDoubtSmallFields(march->stepper, march->peaks);
  return PETSC_SUCCESS;
}

static PetscErrorCode commit(March *march, const HalexStep *step, const HalexStride *stride, double target)
{
  HalexDriver *driver = &march->driver;
  const HalexLayout *layout = &march->stepper->system->layout;
  PetscCall(HalexStepperAccept(march->stepper, step));
  PetscCall(raise_doubts(march, step, stride->end));
  const double before = solution_scale(march, march->norms), after = solution_scale(march, march->outcomes);
  march->decay = after < before ? after / before : 1;
  memcpy(driver->u, march->next, (size_t)layout->size * sizeof *driver->u);
  memcpy(march->norms, march->outcomes, (size_t)layout->fields * sizeof *march->norms);
  if (march->stepper->engine) driver->overlap = march->stepper->engine->overlap;
  if (march->pace != PACE_FIXED || stride->end == plan_fixed(march, target).end)
    march->count++, march->cap = 0;
  driver->t = stride->end, driver->size = stride->h, driver->steps++;
  if (stride->end == target) march->anchor = target, march->count = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode prepare(March *march, double target)
{
  HalexSystem *system = march->stepper->system;
  const HalexDriver *driver = &march->driver;
  if (!march->measured) {
    PetscCall(HalexVectorFieldNorms(&system->layout, driver->u, march->norms));
    if (march->pace == PACE_CFL)
      PetscCall(HalexSystemCrossingRate(system, driver->t, driver->u, &march->rate));
    march->anchor = driver->t, march->count = 0, march->cap = 0, march->decay = 1;
    march->measured = true;
  }
  if (march->pace != PACE_ADAPTIVE) return PETSC_SUCCESS;
  if (march->control.proposal > 0) return PETSC_SUCCESS;
  double *scratch[3] = {march->next, march->next + system->layout.size};
  if (!march->stepper->exact) PetscCall(HalexStepperVector(march->stepper, 0, &scratch[2]));
  const double longest = fmin(target - driver->t, longest_step(march) / (system->drifting_parts ? 10 : 1));
  return HalexControlStart(&march->control, march->stepper, driver->t, driver->u, march->norms, longest,
                           scratch);
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  (void)most_steps;
  March *march = (March *)driver;
  if (!(target > driver->t)) return PETSC_SUCCESS;
  PetscCall(prepare(march, target));
  bool failed = false;
  for (int tries = 0;; tries++, driver->rejected++) {
    HalexStride stride = plan(march, target);
    const bool cut = HalexLandmarksCut(march->landmarks, driver->t, &stride);
    if (tries == MOST_TRIES || (stride.end != target && !(stride.h > HalexStrideSlack(driver->t, 0))))
      return give_up(march, stride.h, failed);
    HalexStep step;
    double error = 0;
    PetscErrorCode status = try_step(march, stride.h, &step);
    const bool stepped = !status;
    if (stepped) status = measure_error(march, &step, &error);
    if (status && status != HALEX_ERR_RETRY) return status;
    failed = status;
    if (failed && !tries) PetscCall(check_start(march));

    bool passed = !failed;
    if (march->pace == PACE_ADAPTIVE) {
      const int power = PetscMax(HalexSchemeErrorPower(march->stepper->scheme), 1);
      passed = HalexControlJudge(&march->control, power, stride.h, failed ? INFINITY : error);
    } else if (failed && stepped && (march->pace == PACE_FIXED || has_blown_up(march))) {
      return HalexFail(HALEX_ERR_NUMERIC, "%s after the step from t = %.9g; dt = %.3g may be too long for %s",
                       HalexErrorMessage(), driver->t, stride.h, driver->scheme);
    } else if (failed) PetscCall(halve(march, stride.h, tries));
    else if (march->pace == PACE_CFL) PetscCall(judge_cfl(march, &stride, &passed));
    if (!passed) continue;
    PetscCall(commit(march, &step, &stride, target));
    march->disturbed = cut; // the right-hand side may have jumped since the step's last stage
    return PETSC_SUCCESS;
  }
}

static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  March *march = (March *)driver;
  HalexStepper *stepper = march->stepper;
  HalexControl *control = &march->control;
  double count = (double)march->count, measured = march->measured, cautious = control->cautious;
  double disturbed = march->disturbed;
  double *const members[] = {&control->proposal, &control->last_size, &control->last_error,
                             &cautious,          &march->anchor,      &march->cap,
                             &march->decay,      &march->rate,        &count,
                             &measured,          &control->unrest,    &disturbed};
  double numbers[HALEX_COUNT(members)];
  for (int k = 0; k < HALEX_COUNT(members); k++) numbers[k] = *members[k];
  PetscCall(archive->numbers(archive, "march/state", HALEX_COUNT(numbers), numbers));
  for (int k = 0; k < HALEX_COUNT(members); k++) *members[k] = numbers[k];
  march->count = (int64_t)count, march->measured = measured != 0, control->cautious = cautious != 0;
  march->disturbed = disturbed != 0;
  PetscCall(archive->numbers(archive, "march/norms", stepper->system->layout.fields, march->norms));
  if (stepper->scheme->persist) PetscCall(stepper->scheme->persist(stepper, archive));
  if (stepper->engine && stepper->engine->type->persist)
    PetscCall(stepper->engine->type->persist(stepper->engine, archive));
  return PETSC_SUCCESS;
}

static PetscErrorCode report(HalexDriver *driver, HalexArchive *archive)
{
  HalexEngine *engine = ((March *)driver)->stepper->engine;
  return engine && engine->type->report ? engine->type->report(engine, archive) : PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  HalexWorkFree(&((March *)driver)->doubts.work);
  HalexArenaFree(&((March *)driver)->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode check_pace(const HalexStepper *stepper, Pace pace)
{
  const HalexSystem *system = stepper->system;
  if (pace == PACE_CFL && (!(system->parts & HALEX_PARTS_ADVECTION) || !system->ops->crossing_rate))
    return HalexFailAt(HalexStepperPlace(stepper, "time.cfl"),
                       "time.cfl sets the step from the speed of advection, and this problem has none; give "
                       "time.dt, or neither for adaptive steps");
  if (pace == PACE_ADAPTIVE && !stepper->exact && !HalexSchemeErrorPower(stepper->scheme))
    return HalexFailAt(HalexStepperPlace(stepper, "time.scheme"),
                       "the scheme %s has no error estimate for adaptive steps; give time.dt or time.cfl",
                       stepper->scheme->name);
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(March *march, const HalexLayout *layout)
{
  const size_t vectors = march->pace == PACE_ADAPTIVE ? 2 : 1;
  PetscCall(HalexArenaNew(&march->arena, vectors * (size_t)layout->size, &march->next));
  PetscCall(HalexArenaNew(&march->arena, layout->fields, &march->norms));
  PetscCall(HalexArenaNew(&march->arena, layout->fields, &march->peaks));
  for (int f = 0; f < layout->fields; f++) march->peaks[f] = INFINITY;
  if (march->pace == PACE_ADAPTIVE)
    PetscCall(HalexLandmarksCreate(march->stepper->system->model, &march->arena, &march->landmarks));
  return HalexArenaNew(&march->arena, 2 * layout->fields, &march->outcomes);
}

PetscErrorCode HalexMarchCreate(HalexStepper *stepper, double t, double *u, HalexDriver **driver)
{
  static const HalexDriverOps ops = {advance, persist, report, destroy};
  const HalexTimeSettings *time = &stepper->settings->time;
  const Pace pace = time->dt > 0 ? PACE_FIXED : time->cfl > 0 ? PACE_CFL : PACE_ADAPTIVE;
  March *march;
  *driver = NULL;
  PetscCall(check_pace(stepper, pace));
  PetscCall(HalexObjectNew(&march));
  march->driver = (HalexDriver){.ops = &ops, .t = t, .u = u};
  march->pace = pace;
  HalexMarchSetStepper(&march->driver, stepper);
  const PetscErrorCode status = allocate(march, &stepper->system->layout);
  if (status) HalexArenaFree(&march->arena);
  else *driver = &march->driver;
  return status;
}

void HalexMarchSetStepper(HalexDriver *driver, HalexStepper *stepper)
{
  March *march = (March *)driver;
  const double proposal = march->control.proposal;
  // A stepper that has run before holds a state that is now out of date.
  march->disturbed = march->stepper && march->stepper != stepper;
  march->stepper = stepper;
  march->control = (HalexControl){.proposal = isfinite(proposal) && !stepper->exact ? proposal : 0};
  driver->scheme = stepper->scheme->name;
  driver->engine = stepper->engine ? stepper->engine->type->name : "none";
}

void HalexMarchDisturb(HalexDriver *driver)
{
  March *march = (March *)driver;
  march->disturbed = true;
  march->measured = false;
}
