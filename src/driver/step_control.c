// One step: plan its interval, try it, measure the result, and then accept it or try a shorter one. An
// adaptive step passes if its error estimate is within driver/tolerance and no guard objects.
#include "driver/step_control.h"

#include "driver/auto/cost.h"
#include "driver/failure.h"
#include "driver/inflow_jumps.h"
#include "driver/step_interval.h"
#include "driver/step_state.h"

#include <math.h>

enum {
  MOST_TRIES = 100,         // at one step; by then it has shrunk by far more than the precision of the clock
  MOST_HALVINGS = 12,       // of a step that is not under error control
  MOST_REPEATS = 3,         // of one try, each with a tighter tolerance for the engine
  LEAST_DRIFTING_STEPS = 10 // in a run whose data depend on time
};

// The passes over a vector that the norms and the guards add to a step.
static const double CONTROL_STREAMS = 8;
// Of the allowance of a field that dies out, which may be a hundred times that of its size.
static const double EXACT_FADING_SHARE = 0.01;

// One try at a step, and what came of it.
typedef struct {
  HalexStepInterval interval;
  double target; // that it heads for: an output time, or the end of the advance
  bool cut;      // it ends at a breakpoint
  int rejections;
  HalexStep step;
  bool failed; // it gave no finite result, for the reason in HalexErrorMessage
  bool passed;
} StepTrial;

static const HalexTimeSettings *time_settings(const HalexStepControl *self)
{
  return &self->stepper->settings->time;
}

static double longest_step(const HalexStepControl *self)
{
  const HalexTimeSettings *time = time_settings(self);
  double longest = time->max_dt > 0 ? time->max_dt : INFINITY;
  // A quiet spell must not let the step grow so long that it leaps over whatever the data do next.
  if (self->rule == HALEX_STEPS_ADAPTIVE && HalexSystemTimedParts(self->stepper->system) &&
      time->end > time->start)
    longest = fmin(longest, (time->end - time->start) / LEAST_DRIFTING_STEPS);
  return longest;
}

static HalexStepInterval plan_fixed(const HalexStepControl *self, double target)
{
  return HalexStepIntervalFixed(time_settings(self)->dt, longest_step(self), self->anchor, self->count,
                                self->driver.t, target);
}

// Without error control.
static HalexStepInterval plan(const HalexStepControl *self, double target)
{
  const double t = self->driver.t;
  const double longest = longest_step(self);
  if (self->rule == HALEX_STEPS_CFL) {
    const double h = time_settings(self)->cfl / self->rate;
    return HalexStepIntervalFixed(self->cap ? fmin(h, self->cap) : h, longest, t, 0, t, target);
  }
  const HalexStepInterval whole = plan_fixed(self, target);
  if (!self->cap)
    return whole;

  // The fixed step is being taken in shorter ones, the last of which takes up what is left.
  if (whole.end - t < 1.5 * self->cap)
    return (HalexStepInterval){whole.end - t, whole.end};
  return (HalexStepInterval){self->cap, t + self->cap};
}

// Only a classical explicit step is cheap enough for its cost to compare with that of a frame.
static double streams_per_step(const HalexStepper *stepper)
{
  if (stepper->engine || !(stepper->scheme->bid.stability_radius > 0))
    return INFINITY;
  const HalexCosts costs = HalexCostsOfSystem(stepper->system);
  return HalexCostOfStep(&costs, stepper->scheme) / costs.stream + CONTROL_STREAMS;
}

// `limit` is that of the guards.
static PetscErrorCode plan_trial(HalexStepControl *self, double target, double limit, StepTrial *trial)
{
  const HalexDriver *driver = &self->driver;
  HalexSystem *system = self->stepper->system;
  trial->target = target;
  if (self->rule != HALEX_STEPS_ADAPTIVE) {
    trial->interval = plan(self, target);
    if (self->rule == HALEX_STEPS_CFL)
      HalexStepIntervalFitClock(driver->t, &trial->interval);
    return HalexInflowJumpCut(system, driver->t, driver->u, &trial->interval, &trial->cut);
  }

  const HalexEngine *engine = self->stepper->engine;
  const HalexStepWish wish = {.t = driver->t,
                              .end = target,
                              .size = fmin(self->controller.proposal, limit),
                              .longest = longest_step(self),
                              .last = driver->size,
                              .streams = streams_per_step(self->stepper),
                              .ladder = engine && engine->type->transform};
  trial->interval = HalexDenseOutputPlan(driver->dense, &wish, &trial->target);
  HalexStepIntervalFitClock(driver->t, &trial->interval);
  PetscCall(HalexStepIntervalCut(system, driver->t, &trial->interval, &trial->cut));
  HalexStepIntervalStopShort(system, driver->t, trial->target, &trial->interval);
  return PETSC_SUCCESS;
}

static HalexStepAttempt attempt_of(const HalexStepControl *self, const StepTrial *trial)
{
  return (HalexStepAttempt){.t = trial->step.t,
                            .h = trial->step.h,
                            .u = trial->step.u,
                            .norms = self->norms,
                            .rejections = trial->rejections};
}

static HalexGuardedStep guarded_step(const HalexStepControl *self, const HalexStep *step)
{
  return (HalexGuardedStep){.t = step->t,
                            .h = step->h,
                            .u = step->u,
                            .next = step->next,
                            .stepper = self->stepper,
                            .allowed = self->tolerance ? self->allowed : NULL,
                            .is_node = self->driver.dense && HalexDenseOutputKeepsStates(self->driver.dense)};
}

static bool is_finite(const HalexStepControl *self)
{
  for (int f = 0; f < self->stepper->system->layout.fields; f++)
    if (!isfinite(self->norms[f].end))
      return false;
  return true;
}

// If the data are at fault for a step that is not finite, find them before later stages have spread the
// damage.
static PetscErrorCode check_data(HalexStepControl *self, const HalexStep *step)
{
  HalexSystem *system = self->stepper->system;
  double *rate;
  PetscCall(HalexWorkGet(&self->stepper->doubling_work, system->layout.size, 0, &rate));
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, step->t + step->h, step->u, rate));
  return HalexSystemCheckFinite(system, rate, HALEX_ERR_RETRY, "the right-hand side");
}

static PetscErrorCode find_scales(HalexStepControl *self, const StepTrial *trial)
{
  const int fields = self->stepper->system->layout.fields;
  const double rtol = time_settings(self)->rtol;
  if (self->tolerance) {
    const HalexStepAttempt attempt = attempt_of(self, trial);
    PetscCall(HalexToleranceAllow(self->tolerance, &attempt, self->allowed));
  }

  for (int f = 0; f < fields; f++) {
    if (!self->tolerance || self->norms[f].end == 0)
      self->scales[f] = self->norms[f].end;
    else if (self->stepper->exact)
      self->scales[f] = HalexToleranceExactScale(self->tolerance, f, &self->norms[f]);
    else
      self->scales[f] = self->allowed[f] / rtol;
  }
  return PETSC_SUCCESS;
}

// Step and measure. A result that is not finite is no error here.
static PetscErrorCode take_step(HalexStepControl *self, StepTrial *trial)
{
  HalexStepper *stepper = self->stepper;
  HalexStep *step = &trial->step;
  *step = (HalexStep){.t = self->driver.t,
                      .h = trial->interval.h,
                      .u = self->driver.u,
                      .next = self->states.next,
                      .error = stepper->exact ? NULL : self->error,
                      .any_basis = true,
                      .undisturbed = !self->disturbed,
                      .after_jump = self->after_jump,
                      .ends_at_break = trial->cut};
  if (self->after_jump)
    step->t = HalexInflowJumpStart(step->t, step->h);

  for (int repeats = 0;; repeats++) {
    HalexEngineToleranceSet(&self->engine_tolerance, stepper, self->norms, step);
    PetscCall(HalexStepperStep(stepper, step));
    PetscCall(HalexStepNormsMeasure(&stepper->system->layout, step->u, step->next, step->error, &self->work,
                                    self->norms));
    if (!is_finite(self))
      return check_data(self, step);

    PetscCall(find_scales(self, trial));
    if (repeats == MOST_REPEATS ||
        !HalexEngineToleranceTighten(&self->engine_tolerance, stepper, step->h, self->norms, self->scales))
      return PETSC_SUCCESS;
  }
}

// Fails with HALEX_ERR_RETRY, saying where, if the step is not finite.
static PetscErrorCode check_result(const HalexStepControl *self)
{
  if (is_finite(self))
    return PETSC_SUCCESS;
  PetscCall(
      HalexSystemCheckFinite(self->stepper->system, self->states.next, HALEX_ERR_RETRY, "the solution"));
  return HalexFail(HALEX_ERR_RETRY, "the solution overflows");
}

static bool has_blown_up(const HalexStepControl *self)
{
  return HalexStabilityHasBlownUp(&self->checks, self->stepper->system->layout.fields, self->norms);
}

static PetscErrorCode give_up(HalexStepControl *self, double h, bool explained)
{
  if (!explained) {
    const PetscErrorCode status = HalexFailureAtFastest(self->stepper->system, self->driver.t, self->driver.u,
                                                        self->norms, self->states.next);
    if (status != HALEX_ERR_NUMERIC)
      return status;
  }
  return HalexFail(HALEX_ERR_NUMERIC, "the step vanishes at t = %.9g (dt = %.3g): %s", self->driver.t, h,
                   HalexErrorMessage());
}

// After a failure of a step that is not under error control.
static PetscErrorCode halve(HalexStepControl *self, double h, int tries)
{
  const bool spent = self->rule == HALEX_STEPS_FIXED ? h < ldexp(time_settings(self)->dt, -MOST_HALVINGS)
                                                     : tries >= MOST_HALVINGS;
  if (spent && tries)
    return HalexFail(HALEX_ERR_NUMERIC, "the step from t = %.9g fails even with dt = %.3g: %s",
                     self->driver.t, h, HalexErrorMessage());

  if (!self->warned)
    HalexWarn("the step from t = %.9g failed (%s); such steps are retried in shorter pieces", self->driver.t,
              HalexErrorMessage());
  self->warned = true;
  self->cap = h / 2;
  return PETSC_SUCCESS;
}

// The speeds at the start of a step say nothing of a flow that starts from rest, so those at its end count
// too.
static PetscErrorCode judge_cfl(HalexStepControl *self, const HalexStepInterval *interval, bool *passed)
{
  const double cfl = time_settings(self)->cfl;
  double rate;
  PetscCall(HalexSystemCrossingRate(self->stepper->system, interval->end, self->states.next, &rate));
  *passed = interval->h * rate <= 2 * cfl;
  if (*passed)
    self->rate = rate;
  else
    self->cap = fmax(cfl / rate, interval->h / 10);
  return PETSC_SUCCESS;
}

// Let the guards correct the result, and make it the solution.
static PetscErrorCode accept_result(HalexStepControl *self, const StepTrial *trial)
{
  const HalexLayout *layout = &self->stepper->system->layout;
  const HalexStep *step = &trial->step;
  const HalexGuardedStep guarded = guarded_step(self, step);
  bool corrected;
  PetscCall(HalexGuardsCorrect(self->guards, &guarded, &corrected));
  PetscCall(HalexStepperAccept(self->stepper, step));
  // At a breakpoint, the right-hand side may have jumped since the step's last stage.
  self->disturbed = corrected || trial->cut;
  self->after_jump = trial->cut && self->rule != HALEX_STEPS_ADAPTIVE;
  if (self->after_jump && self->cap == 0)
    self->cap = time_settings(self)->dt; // so that the next step takes what is left of a fixed one

  if (self->tolerance) {
    const HalexStepAttempt attempt = attempt_of(self, trial);
    PetscCall(HalexToleranceAccept(self->tolerance, &attempt, trial->cut));
  } else {
    PetscCall(HalexStabilityCheckGrowth(&self->checks, self->stepper, step, self->norms));
  }
  HalexEngineToleranceAccept(&self->engine_tolerance, self->scales);

  for (int f = 0; f < layout->fields; f++)
    self->norms[f].start = self->norms[f].end;

  // A scheme with an engine takes the most memory, and keeps nothing in its scratch from step to step.
  if (self->driver.dense)
    PetscCall(
        HalexDenseOutputAccept(self->driver.dense, self->stepper->engine ? &self->stepper->work : NULL));
  return HalexStatesAccept(&self->states, &self->driver.u);
}

static void advance_clock(HalexStepControl *self, const HalexStepInterval *interval, double target)
{
  HalexDriver *driver = &self->driver;
  if (self->rule != HALEX_STEPS_FIXED || interval->end == plan_fixed(self, target).end) {
    self->count++;
    self->cap = 0;
  }
  driver->t = interval->end;
  driver->size = interval->h;
  driver->steps++;
  if (interval->end == target) {
    self->anchor = target;
    self->count = 0;
  }
}

static PetscErrorCode start(HalexStepControl *self)
{
  HalexSystem *system = self->stepper->system;
  const HalexDriver *driver = &self->driver;
  if (!self->measured) {
    PetscCall(HalexStepNormsStart(&system->layout, driver->u, self->norms));
    if (self->rule == HALEX_STEPS_CFL)
      PetscCall(HalexSystemCrossingRate(system, driver->t, driver->u, &self->rate));
    self->anchor = driver->t;
    self->measured = true;
  }

  const HalexFieldBehaviour *behaviour = NULL;
  if (self->tolerance) {
    PetscCall(HalexToleranceStart(self->tolerance, driver->t, driver->u, self->norms));
    behaviour = HalexToleranceBehaviour(self->tolerance);
  }
  self->started = true;
  return HalexGuardsStart(self->guards, behaviour, driver->t, driver->u);
}

// The controller proposes a step for the ordinary tolerance, and less is allowed while little has changed.
static PetscErrorCode propose_first_step(HalexStepControl *self, double target)
{
  HalexStepper *stepper = self->stepper;
  const HalexDriver *driver = &self->driver;
  double *scratch[3] = {self->states.next, self->error};
  if (!stepper->exact)
    PetscCall(HalexStepperVector(stepper, 0, &scratch[2]));
  const double longest =
      fmin(target - driver->t,
           longest_step(self) / (HalexSystemTimedParts(stepper->system) ? LEAST_DRIFTING_STEPS : 1));
  PetscCall(
      HalexControllerStart(&self->controller, stepper, driver->t, driver->u, self->norms, longest, scratch));
  if (stepper->exact)
    return PETSC_SUCCESS;

  double share = 0;
  for (int f = 0; f < stepper->system->layout.fields; f++) {
    const HalexFieldNorms *norms = &self->norms[f];
    const double own = HalexToleranceFirstShare(self->tolerance, f, norms);
    share = fmax(share, own);
    self->engine_tolerance.expected[f] = norms->start > 0 ? own * norms->start : norms->change;
  }
  if (share > 0 && self->controller.proposal < longest)
    self->controller.proposal *= pow(share, 1.0 / HalexStepperErrorPower(stepper));
  return PETSC_SUCCESS;
}

// After a step that is not under error control has failed or, with `stepped`, has given values that are not
// finite.
static PetscErrorCode recover(HalexStepControl *self, double h, int tries, bool stepped)
{
  const HalexDriver *driver = &self->driver;
  if (stepped && (self->rule == HALEX_STEPS_FIXED || has_blown_up(self)))
    return HalexFail(HALEX_ERR_NUMERIC, "%s after the step from t = %.9g; dt = %.3g may be too long for %s",
                     HalexErrorMessage(), driver->t, h, driver->scheme);
  return halve(self, h, tries);
}

// The allowance is that of the end of the step, so less is allowed within it if the field has grown. Exact
// steps follow a field that dies out to its own size, and their interpolant should too.
static double allowed_within(const HalexStepControl *self, int field)
{
  const HalexSettings *settings = self->stepper->settings;
  const HalexFieldNorms *norms = &self->norms[field];
  const double rtol = settings->time.rtol;
  double allowed = self->allowed[field];
  if (self->stepper->exact && !(settings->time.atol && settings->time.atol[field] > 0))
    allowed = fmax(rtol * self->scales[field], EXACT_FADING_SHARE * allowed);
  if (self->stepper->exact && settings->exponential.tol > 0)
    allowed *= fmin(settings->exponential.tol / rtol, 1);
  return norms->end > norms->start ? allowed * (norms->start / norms->end) : allowed;
}

static PetscErrorCode judge_interpolant(HalexStepControl *self, StepTrial *trial)
{
  const HalexDriver *driver = &self->driver;
  for (int f = 0; f < self->stepper->system->layout.fields; f++)
    self->within[f] = allowed_within(self, f);
  return HalexDenseOutputJudge(driver->dense, driver->t, driver->u, trial->interval.end, self->within,
                               &trial->passed);
}

static PetscErrorCode judge_adaptive(HalexStepControl *self, StepTrial *trial)
{
  const HalexStepAttempt attempt = attempt_of(self, trial);
  double error = 0;
  if (trial->failed)
    error = INFINITY;
  else if (!self->stepper->exact)
    error = HalexToleranceError(self->tolerance, &attempt, self->allowed);

  double share = 1;
  if (error <= 1) {
    const HalexGuardedStep guarded = guarded_step(self, &trial->step);
    PetscCall(HalexGuardsJudge(self->guards, &guarded, &share));
  }
  if (share < 1) {
    HalexControllerOverrule(&self->controller, attempt.h, share);
    trial->passed = false;
    return PETSC_SUCCESS;
  }

  // A step that is too long for its interpolant alone leaves the controller as it is.
  if (error <= 1) {
    PetscCall(judge_interpolant(self, trial));
    if (!trial->passed)
      return PETSC_SUCCESS;
  }

  const int power = PetscMax(HalexStepperErrorPower(self->stepper), 1);
  trial->passed = HalexControllerJudge(&self->controller, power, attempt.h, error);
  return PETSC_SUCCESS;
}

static PetscErrorCode try_and_judge(HalexStepControl *self, StepTrial *trial)
{
  const HalexDriver *driver = &self->driver;
  PetscErrorCode status = take_step(self, trial);
  const bool stepped = !status;
  if (stepped)
    status = check_result(self);
  if (status != HALEX_ERR_RETRY)
    PetscCall(status);

  trial->failed = status == HALEX_ERR_RETRY;
  trial->passed = !trial->failed;
  if (trial->failed && trial->rejections == 0)
    PetscCall(HalexFailureCheckStart(self->stepper->system, driver->t, driver->u, has_blown_up(self),
                                     self->states.next));

  if (self->rule == HALEX_STEPS_ADAPTIVE)
    return judge_adaptive(self, trial);
  if (trial->failed)
    return recover(self, trial->interval.h, trial->rejections, stepped);
  return self->rule == HALEX_STEPS_CFL ? judge_cfl(self, &trial->interval, &trial->passed) : PETSC_SUCCESS;
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  (void)most_steps;
  HalexStepControl *self = (HalexStepControl *)driver;
  if (!(target > driver->t))
    return PETSC_SUCCESS;
  if (!self->started)
    PetscCall(start(self));

  double limit = INFINITY;
  if (self->rule == HALEX_STEPS_ADAPTIVE) {
    PetscCall(HalexDenseOutputMoveOn(driver->dense));
    if (self->controller.proposal == 0)
      PetscCall(propose_first_step(self, HalexDenseOutputNextTime(driver->dense, target)));
    PetscCall(HalexGuardsLimit(self->guards, self->stepper, driver->t, driver->u, &limit));
    if (self->stepper->longest_step > 0)
      limit = fmin(limit, self->stepper->longest_step);
  }

  StepTrial trial = {0};
  for (;;) {
    PetscCall(plan_trial(self, target, limit, &trial));
    const bool vanished =
        trial.interval.end != trial.target && !(trial.interval.h > HalexTimeSlack(driver->t, 0));
    if (trial.rejections == MOST_TRIES || vanished)
      return give_up(self, trial.interval.h, trial.failed);

    PetscCall(try_and_judge(self, &trial));
    if (trial.passed)
      break;
    trial.rejections++;
    driver->rejected++;
  }

  PetscCall(accept_result(self, &trial));
  advance_clock(self, &trial.interval, trial.target);
  if (self->stepper->engine)
    driver->overlap = self->stepper->engine->overlap;
  return PETSC_SUCCESS;
}

static PetscErrorCode report(HalexDriver *driver, HalexArchive *archive)
{
  HalexEngine *engine = ((HalexStepControl *)driver)->stepper->engine;
  return engine && engine->type->report ? engine->type->report(engine, archive) : PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  HalexStepControl *self = (HalexStepControl *)driver;
  PetscCall(HalexGuardsDestroy(&self->guards));
  HalexDenseOutputDestroy(&driver->dense);
  HalexStatesFree(&self->states);
  HalexToleranceDestroy(&self->tolerance);
  HalexWorkFree(&self->work);
  HalexWorkFree(&self->checks.work);
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode check_rule(const HalexStepper *stepper, HalexStepRule rule)
{
  const HalexSystem *system = stepper->system;
  if (rule == HALEX_STEPS_CFL && (!(system->parts & HALEX_PARTS_ADVECTION) || !system->ops->crossing_rate))
    return HalexFailAt(HalexSettingsPlace(stepper->settings, "time.cfl"),
                       "time.cfl sets the step from the speed of advection, and this problem has none; give "
                       "time.dt, or neither for adaptive steps");
  if (rule == HALEX_STEPS_ADAPTIVE && !stepper->exact && !HalexSchemeErrorPower(stepper->scheme))
    return HalexFailAt(HalexSettingsPlace(stepper->settings, "time.scheme"),
                       "the scheme %s has no error estimate for adaptive steps; give time.dt or time.cfl",
                       stepper->scheme->name);
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(HalexStepControl *self)
{
  HalexSystem *system = self->stepper->system;
  const HalexLayout *layout = &system->layout;
  PetscCall(HalexStatesCreate(layout, self->driver.u, &self->states));
  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->norms));
  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->allowed));
  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->scales));
  PetscCall(HalexEngineToleranceCreate(&self->arena, layout->fields, &self->engine_tolerance));
  PetscCall(HalexGuardsCreate(system, self->stepper->settings, &self->guards));
  if (self->rule != HALEX_STEPS_ADAPTIVE)
    return PETSC_SUCCESS;

  PetscCall(HalexArenaNew(&self->arena, layout->size, &self->error));
  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->within));
  PetscCall(HalexToleranceCreate(system, self->stepper->settings, &self->tolerance));
  return HalexDenseOutputCreate(system, self->stepper->settings, &self->states,
                                HalexToleranceBehaviour(self->tolerance), &self->driver.dense);
}

PetscErrorCode HalexStepControlCreate(HalexStepper *stepper, double t, double *u, HalexDriver **driver)
{
  static const HalexDriverType type = {
      .advance = advance, .persist = HalexStepStatePersist, .report = report, .destroy = destroy};
  const HalexTimeSettings *time = &stepper->settings->time;
  const HalexStepRule rule = time->dt > 0    ? HALEX_STEPS_FIXED
                             : time->cfl > 0 ? HALEX_STEPS_CFL
                                             : HALEX_STEPS_ADAPTIVE;
  HalexStepControl *self;
  *driver = NULL;
  PetscCall(check_rule(stepper, rule));

  PetscCall(HalexObjectNew(&self));
  self->driver = (HalexDriver){.type = &type, .t = t, .u = u, .states = &self->states};
  self->rule = rule;
  HalexStepControlSetStepper(&self->driver, stepper, 0);
  const PetscErrorCode status = allocate(self);
  if (status)
    PetscCall(destroy(&self->driver));
  else
    *driver = &self->driver;
  return status;
}

void HalexStepControlSetStepper(HalexDriver *driver, HalexStepper *stepper, double h)
{
  HalexStepControl *self = (HalexStepControl *)driver;

  // A stepper that has run before holds a state that is now out of date.
  self->disturbed = self->stepper && self->stepper != stepper;
  self->stepper = stepper;
  self->controller = (HalexController){.proposal = isfinite(h) && !stepper->exact ? h : 0};
  driver->scheme = stepper->scheme->name;
  driver->engine = stepper->engine ? stepper->engine->type->name : "none";
  driver->is_explicit = HalexSchemeResolvesRates(stepper->scheme);
}

double HalexStepControlProposal(const HalexDriver *driver)
{
  const double proposal = ((const HalexStepControl *)driver)->controller.proposal;
  return driver->dense ? fmin(proposal, HalexDenseOutputLongest(driver->dense)) : proposal;
}

double HalexStepControlPace(const HalexDriver *driver)
{
  const HalexStepControl *self = (const HalexStepControl *)driver;
  double pace = 0;
  for (int f = 0; f < self->stepper->system->layout.fields; f++)
    pace = fmax(pace, self->norms[f].change / self->allowed[f]);
  return pace;
}

const HalexFieldBehaviour *HalexStepControlBehaviour(const HalexDriver *driver)
{
  return HalexToleranceBehaviour(((const HalexStepControl *)driver)->tolerance);
}

bool HalexStepControlMayAmplify(const HalexDriver *driver)
{
  const HalexStepControl *self = (const HalexStepControl *)driver;
  for (int f = 0; f < self->stepper->system->layout.fields; f++)
    if (HalexToleranceBehaviour(self->tolerance)[f].may_amplify)
      return true;
  return false;
}
