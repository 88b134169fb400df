// RODAS (Hairer and Wanner 1996, IV.7 and VI.4): a Rosenbrock scheme of order 4 with an embedded one of order
// 3, both L-stable and stiffly accurate. Stage i solves
//   (I - gamma h J) k_i = gamma (h F(t + alpha_i h, u + sum of a_ij k_j) + sum of c_ij k_j + d_i h^2 dF/dt),
// the result is the argument of the last stage plus k_6, and k_6 is the error estimate.
//
// F, J and the solves are in double-double arithmetic, so that the scheme keeps the slow terms beside rates
// that are 1e16 and more times faster. The stages themselves may be rounded: that disturbs an equilibrium in
// its last digit, and moves nothing else.
#include "scheme/rosenbrock/stage_solver.h"
#include "scheme/scheme.h"

enum { STAGES = 6 };

static const double GAMMA = 0.25;
static const double ALPHA[STAGES] = {0, 0.386, 0.21, 0.63, 1, 1};
static const double D[STAGES] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
// clang-format off
static const double A[STAGES][STAGES] = {
    {0},
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
};
static const double C[STAGES][STAGES] = {
    {0},
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054},
};
// clang-format on

// The most that round-off may spoil in one step, by a bound that is seldom approached, and the sum over the
// steps that earns a warning.
static const double MOST_ROUND_OFF = 1e-2, DOUBTFUL_ROUND_OFF = 1e-3;
// A run fails if round-off holds its steps below this share of the time that remains.
static const double LEAST_STEP_SHARE = 1e-4;

typedef struct {
  HalexStageSolver *solver; // NULL before the first step
  HalexDoubleDouble *right_side;
  double round_off, total_round_off; // of the last try, and of the accepted steps
} RodasState;

static PetscErrorCode set_up(HalexStepper *stepper)
{
  const HalexSystem *system = stepper->system;
  const HalexPlace place = HalexSettingsPlace(stepper->settings, "time.scheme");
  if (!system->ops->evaluate_precisely)
    return HalexFailAt(place, "the scheme rodas4 needs the formulas of all terms, and so cannot take %s",
                       system->facts.opaque_terms ? system->facts.opaque_terms : "a system without them");
  if (HalexBoxVolume(&system->grid->domain) != HalexBoxVolume(&system->grid->whole))
    return HalexFailAt(place, "the scheme rodas4 solves on the whole grid, and cannot run on subdomains");

  RodasState *state = stepper->state;
  return HalexArenaNew(&stepper->arena, system->layout.size, &state->right_side);
}

static PetscErrorCode prepare_solver(HalexStepper *stepper, const HalexStep *step,
                                     const HalexPreciseRates *rates)
{
  RodasState *state = stepper->state;
  if (!state->solver)
    PetscCall(HalexStageSolverCreate(stepper->system, rates, &state->solver));
  PetscCall(HalexStageSolverSetUp(state->solver, step->t, step->u, GAMMA * step->h, &state->round_off));
  if (state->round_off <= MOST_ROUND_OFF)
    return PETSC_SUCCESS;

  const bool crawls = step->h < LEAST_STEP_SHARE * (stepper->settings->time.end - step->t);
  return HalexFail(crawls ? HALEX_ERR_NUMERIC : HALEX_ERR_RETRY,
                   "a step of %.3g from t = %.6g makes the linear systems of rodas4 singular to round-off%s; "
                   "lower the fastest rates, which need only be fast enough to keep their equilibria",
                   step->h, step->t,
                   isinf(state->round_off) ? ", on a grid too large to factorise in extended precision" : "");
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  RodasState *state = stepper->state;
  HalexSystem *system = stepper->system;
  const PetscInt size = system->layout.size;
  const double shift = GAMMA * step->h;
  double *k[STAGES], *history;
  for (int i = 0; i < STAGES; i++)
    PetscCall(HalexStepperVector(stepper, i, &k[i]));
  PetscCall(HalexStepperVector(stepper, STAGES, &history));

  HalexPreciseRates rates;
  PetscCall(HalexSystemEvaluatePrecisely(system, step->t, step->u, true, &rates));
  for (PetscInt j = 0; j < size; j++)
    history[j] = rates.f[j].high;
  PetscCall(HalexSystemCheckFinite(system, history, HALEX_ERR_RETRY, "the right-hand side"));
  PetscCall(prepare_solver(stepper, step, &rates));

  double *stage = step->next;
  for (int i = 0; i < STAGES; i++) {
    if (i > 0) {
      HalexVectorCombine(size, stage, i, A[i], (const double *const *)k);
      HalexVectorAdd(size, stage, 1, stage, 1, step->u);
      PetscCall(HalexSystemEvaluatePrecisely(system, step->t + ALPHA[i] * step->h, stage, false, &rates));
    }

    HalexVectorCombine(size, history, i, C[i], (const double *const *)k);
    for (PetscInt j = 0; j < size; j++) {
      HalexDoubleDouble rate = rates.f[j];
      if (system->drifting_parts)
        rate = HalexDdAdd(rate, HalexDdScale(D[i] * step->h, rates.drift[j]));
      state->right_side[j] = HalexDdAdd(HalexDdScale(shift, rate), HalexDdOf(GAMMA * history[j]));
    }
    PetscCall(HalexStageSolverSolve(state->solver, state->right_side, k[i]));
  }

  HalexVectorAdd(size, step->next, 1, stage, 1, k[STAGES - 1]);
  return step->error ? PetscArraycpy(step->error, k[STAGES - 1], size) : PETSC_SUCCESS;
}

static PetscErrorCode accept(HalexStepper *stepper, const HalexStep *step)
{
  RodasState *state = stepper->state;
  const bool warned = state->total_round_off > DOUBTFUL_ROUND_OFF;
  state->total_round_off += state->round_off;
  if (!warned && state->total_round_off > DOUBTFUL_ROUND_OFF)
    HalexWarn(
        "by t = %.3g the fastest rate times the time is beyond 32 digits, so round-off may disturb slow "
        "changes other than those of conserved sums; lower the fastest rates",
        step->t + step->h);
  return PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexStepper *stepper)
{
  return HalexStageSolverDestroy(&((RodasState *)stepper->state)->solver);
}

const HalexScheme HalexSchemeRodas4 = {
    .name = "rodas4",
    .summary = "linearly implicit Rosenbrock in extended precision, for extreme stiffness",
    .order = 4,
    .estimate_order = 3,
    .use = HALEX_USES_NO_ENGINE,
    .extended_precision = true,
    .set_up = set_up,
    .step = take_step,
    .accept = accept,
    .destroy = destroy,
    .state_size = sizeof(RodasState)};
