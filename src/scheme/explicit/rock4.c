// The orthogonal Runge-Kutta-Chebyshev scheme of fourth order (Abdulle 2002). Each step takes the method of
// rock4_method.h that is just stable for h rho, where rho bounds the rates of decay. So its work grows only
// with the square root of the stiffness.
//
// Bounding rho costs as much as several stages. Adaptive steps do so the more rarely the less it changes,
// and again after each rejection: should a bound have become too low, the estimate shows it. Fixed steps have
// no estimate, and bound it every time.
//
// The four stages that finish a step multiply the round-off of the recurrence by up to (h rho)^4 / 100. That
// limits h rho by the tolerance, to about 800 for an rtol of 1e-6. A fixed step that is longer is taken in
// parts.
#include "scheme/explicit/rock4_method.h"

#include <float.h>
#include <math.h>

// A bound is raised by the first share, and by so many times its last rise.
static const double MARGIN = 0.005, RISES = 2;
// A bound holds for twice as many steps as the last if rho has changed by less than this share.
static const double STEADY = 0.1;
enum { LONGEST_PAUSE = 32 };
// The share of the greatest length that a step aims at. Step control may stretch it a little.
static const double AIM = 0.9;
// The root mean square of the round-off in a step, relative to the solution, over (h rho)^4.
static const double ROUND_OFF = 0.01 * DBL_EPSILON;
// The share of rtol that it may take in a fixed step, which has no estimate to show it.
static const double FIXED_SHARE = 0.01;
enum { MOST_PARTS = 100000 };

// All doubles, so that a checkpoint holds it as it is.
typedef struct {
  double found, rate;  // the bound, and the same with its margin
  double pause, steps; // for which it holds, and that have been accepted since
  double is_open;      // a try has not been accepted
} RateBound;

typedef struct {
  RateBound bound;
  double stages_taken; // since their cost was last collected
  HalexRock4Method method;
  HalexStage stages[1 + HALEX_ROCK4_MOST_DEGREE + HALEX_BUTCHER_STAGES];
} Rock4State;

static double longest_length(double rtol)
{
  return fmin(HalexRock4Table[HalexRock4Rows - 1].length, pow(rtol / ROUND_OFF, 0.25));
}

// An adaptive step needs no limit for round-off, since its estimate shows that.
static void announce_limit(HalexStepper *stepper)
{
  const double rate = ((const Rock4State *)stepper->state)->bound.rate;
  stepper->longest_step = rate > 0 ? AIM * HalexRock4Table[HalexRock4Rows - 1].length / rate : 0;
}

static PetscErrorCode renew_bound(HalexStepper *stepper, double t, const double *u)
{
  RateBound *bound = &((Rock4State *)stepper->state)->bound;
  double found;
  PetscCall(HalexSystemBoundRate(stepper->system, HALEX_RATE_OF_DECAY, t, u, &found));

  const double rise = bound->pause > 0 ? found - bound->found : 0;
  const bool is_steady = fabs(rise) <= STEADY * found;
  bound->pause = is_steady ? fmin(2 * bound->pause, LONGEST_PAUSE) : floor(bound->pause / 2);
  bound->pause = fmax(bound->pause, 1);
  bound->found = found;
  bound->rate = (1 + MARGIN) * found + RISES * fmax(rise, 0);
  bound->steps = 0;
  announce_limit(stepper);
  return PETSC_SUCCESS;
}

// Y_j is in the register j modulo 2.
static int write_recurrence(const HalexRock4Method *method, const HalexStep *step, HalexStage stages[])
{
  stages[0] = HalexStageOfStart(HALEX_FIRST_REGISTER);
  for (int j = 0; j < method->degree; j++) {
    const HalexStageVector newer = HALEX_FIRST_REGISTER + j % 2;
    const HalexStageVector older = HALEX_FIRST_REGISTER + (j + 1) % 2;
    stages[1 + j] = (HalexStage){.t = step->t + method->c[j] * step->h,
                                 .argument = newer,
                                 .result_count = 1,
                                 .results = {{.target = older,
                                              .base = newer,
                                              .previous = j > 0 ? older : HALEX_NO_VECTOR,
                                              .slope = method->mu[j] * step->h,
                                              .momentum = method->kappa[j]}}};
  }
  return 1 + method->degree;
}

static void add_recurrence_to_estimate(HalexStageVector origin, HalexStageResult *estimate)
{
  estimate->inputs[0] = origin;
  estimate->weights[0] = HALEX_ROCK4_RECURRENCE_WEIGHT;
  estimate->inputs[1] = HALEX_VECTOR_START;
  estimate->weights[1] = -HALEX_ROCK4_RECURRENCE_WEIGHT;
}

static PetscErrorCode run_method(HalexStepper *stepper, const HalexStep *step)
{
  Rock4State *state = stepper->state;
  const HalexRock4Row *row = HalexRock4RowFor(step->h * state->bound.rate);
  if (!row)
    return HalexFail(HALEX_ERR_RETRY, "rock4 is stable here only for steps up to %.3g",
                     stepper->longest_step);
  if (row->degree != state->method.degree)
    HalexRock4MethodOf(row, &state->method);

  const HalexStageVector origin = HALEX_FIRST_REGISTER + row->degree % 2;
  int count = write_recurrence(&state->method, step, state->stages);
  count += HalexRungeKuttaStages(&state->method.finish, step, origin, state->stages + count);
  if (step->error)
    add_recurrence_to_estimate(origin, &state->stages[count - 1].results[0]);
  state->stages_taken += row->degree;
  return HalexStepperRunStages(stepper, step, count, state->stages);
}

// Without an estimate only the first stage reads the start, so each later part can start from `next`.
static PetscErrorCode take_fixed_step(HalexStepper *stepper, const HalexStep *step)
{
  const RateBound *bound = &((Rock4State *)stepper->state)->bound;
  const double length = AIM * longest_length(FIXED_SHARE * stepper->settings->time.rtol);
  HalexStep part = *step;
  double left = step->h;
  while (left > 0) {
    PetscCall(renew_bound(stepper, part.t, part.u));
    const double parts = fmax(ceil(left * bound->rate / length), 1);
    if (parts > MOST_PARTS)
      return HalexFail(HALEX_ERR_NUMERIC,
                       "the problem is too stiff for rock4: one step of %.3g would take %.1g parts", step->h,
                       parts);

    part.h = left / parts;
    PetscCall(run_method(stepper, &part));
    part.t += part.h;
    part.u = step->next;
    left -= part.h;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  RateBound *bound = &((Rock4State *)stepper->state)->bound;
  if (!step->error)
    return take_fixed_step(stepper, step);

  const bool is_stale = bound->steps > 0 && (bound->is_open != 0 || !step->undisturbed);
  if (is_stale || bound->steps >= bound->pause)
    PetscCall(renew_bound(stepper, step->t, step->u));
  bound->is_open = 1;
  return run_method(stepper, step);
}

static PetscErrorCode accept(HalexStepper *stepper, const HalexStep *step)
{
  (void)step;
  RateBound *bound = &((Rock4State *)stepper->state)->bound;
  bound->steps++;
  bound->is_open = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexStepper *stepper, HalexArchive *archive)
{
  static const char name[] = "rock4/bound";
  RateBound *bound = &((Rock4State *)stepper->state)->bound;
  if (!HalexArchiveHas(archive, name))
    return PETSC_SUCCESS;
  PetscCall(archive->numbers(archive, name, sizeof *bound / sizeof(double), (double *)bound));
  announce_limit(stepper);
  return PETSC_SUCCESS;
}

// The bid has the stages that finish a step, and this those of the recurrences.
static double collect_cost(HalexStepper *stepper, const HalexCosts *costs)
{
  Rock4State *state = stepper->state;
  const double cost = state->stages_taken * costs->stage;
  state->stages_taken = 0;
  return cost;
}

const HalexScheme HalexSchemeRock4 = {
    .name = "rock4",
    .summary = "stabilised explicit Runge-Kutta of Abdulle, for stiff diffusion",
    .order = 4,
    .estimate_order = 3,
    .bid = {.stages = HALEX_BUTCHER_STAGES,
            .streams = HALEX_EXPLICIT_STREAMS,
            .stabilised = {.length_per_square = 0.35, .longest_length = longest_length}},
    .step = take_step,
    .accept = accept,
    .persist = persist,
    .collect_cost = collect_cost,
    .state_size = sizeof(Rock4State),
};
