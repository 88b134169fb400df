// Semi-exponential Runge-Kutta (Stone 2015, chapter 6). For order p, one call of the engine gives ETD1 at the
// nodes c_i = i / (p - 1), and p - 1 sweeps correct it with explicit powers of the linear part L:
//   U_i = ETD1_i + h * sum over e >= 0, n >= 1, n + e <= s of (h L)^e G_n c_i^(n + e + 1) / (n + e + 1)!
// in sweep s, where G_n is derivative n in c of the polynomial through N(U_i), and N = F - L u.
#include "base/dense.h"
#include "scheme/scheme.h"

#include <math.h>

enum { NODES = 3 }; // at most, beyond c = 0
enum { SLOPE, SCRATCH, PREDICTED = SCRATCH + 2, STAGE = PREDICTED + NODES, CHANGE = STAGE + NODES };

// G_(n + 1) = sum over i of derivatives[n][i] (N(U_(i + 1)) - N(u)).
typedef struct {
  double derivatives[NODES][NODES];
  double stable; // the norm of h L up to which the explicit powers are safe
} SemirkTable;

typedef struct {
  double *vectors[CHANGE + NODES];
  HalexOperator *op;
  bool warned;
} SemirkState;

// N(stage) - N(u)
static PetscErrorCode find_change(HalexStepper *stepper, const HalexStep *step, double c, const double *stage,
                                  double *change)
{
  const SemirkState *state = stepper->state;
  const PetscInt size = stepper->system->layout.size;
  double *difference = state->vectors[SCRATCH];
  PetscCall(HalexSystemEvaluate(stepper->system, HALEX_PARTS_ALL, step->t + c * step->h, stage, change));
  HalexVectorAdd(size, change, 1, change, -1, state->vectors[SLOPE]);
  if (!state->op)
    return PETSC_SUCCESS;

  HalexVectorAdd(size, difference, 1, stage, -1, step->u);
  return HalexOperatorSweep(
      state->op,
      &(HalexSweep){
          .x = difference, .y = change, .alpha = -1, .input_count = 1, .inputs = {change}, .weights = {1}});
}

// One stage of one sweep, by Horner's rule in h L.
static PetscErrorCode correct(HalexStepper *stepper, double h, int sweep, int node, double *stage)
{
  const SemirkState *state = stepper->state;
  const SemirkTable *table = stepper->scheme->table;
  const int nodes = stepper->scheme->order - 1;
  const PetscInt size = stepper->system->layout.size;
  const double c = (node + 1.0) / nodes;

  const double *higher = NULL; // the sum of the higher powers
  for (int e = state->op ? sweep - 1 : 0; e >= 0; e--) {
    HalexSweep pass = {.x = higher, .y = state->vectors[SCRATCH + e % 2], .alpha = h, .input_count = nodes};
    for (int i = 0; i < nodes; i++) {
      pass.inputs[i] = state->vectors[CHANGE + i];
      for (int n = 1; n + e <= sweep; n++)
        pass.weights[i] +=
            table->derivatives[n - 1][i] * pow(c, n + e + 1) * HalexInverseFactorial(n + e + 1);
    }

    if (higher)
      PetscCall(HalexOperatorSweep(state->op, &pass));
    else
      HalexVectorCombine(size, pass.y, nodes, pass.weights, pass.inputs);
    higher = pass.y;
  }
  HalexVectorAdd(size, stage, 1, state->vectors[PREDICTED + node], h, higher);
  return PETSC_SUCCESS;
}

static PetscErrorCode warn_if_stiff(HalexStepper *stepper, double h)
{
  SemirkState *state = stepper->state;
  const SemirkTable *table = stepper->scheme->table;
  if (!state->op || state->warned || HalexSettingsAreAdaptive(stepper->settings))
    return PETSC_SUCCESS;

  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(state->op, &spectrum));
  state->warned = h * spectrum.norm > table->stable;
  if (state->warned)
    HalexWarn("the scheme %s may be unstable with steps above %.3g on this grid; etdrk%d has no such limit",
              stepper->scheme->name, table->stable / spectrum.norm, stepper->scheme->order);
  return PETSC_SUCCESS;
}

// ETD1 at each node:  u + c h phi_1(c h L) F(t, u).
static PetscErrorCode predict(HalexStepper *stepper, const HalexStep *step)
{
  SemirkState *state = stepper->state;
  const int nodes = stepper->scheme->order - 1;
  HalexPhiSum sum = {.v = {NULL, state->vectors[SLOPE]}, .output_count = nodes, .tolerance = step->tolerance};
  for (int i = 0; i < nodes; i++) {
    sum.tau[i] = step->h * (i + 1) / nodes;
    sum.w[i] = state->vectors[PREDICTED + i];
  }

  PetscCall(HalexSystemEvaluate(stepper->system, HALEX_PARTS_ALL, step->t, step->u, state->vectors[SLOPE]));
  PetscCall(HalexStepperOperator(stepper, step->t, step->u, &state->op));
  PetscCall(warn_if_stiff(stepper, step->h));
  PetscCall(HalexStepperSum(stepper, state->op, &sum));
  for (int i = 0; i < nodes; i++)
    HalexVectorAdd(stepper->system->layout.size, sum.w[i], 1, sum.w[i], 1, step->u);
  return PETSC_SUCCESS;
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  double *const *vectors = ((SemirkState *)stepper->state)->vectors;
  const int nodes = stepper->scheme->order - 1;
  PetscCall(predict(stepper, step));

  for (int sweep = 1; sweep <= nodes; sweep++) {
    for (int i = 0; i < nodes; i++)
      PetscCall(find_change(stepper, step, (i + 1.0) / nodes, vectors[(sweep == 1 ? PREDICTED : STAGE) + i],
                            vectors[CHANGE + i]));
    for (int i = 0; i < nodes && sweep < nodes; i++)
      PetscCall(correct(stepper, step->h, sweep, i, vectors[STAGE + i]));
  }
  return correct(stepper, step->h, nodes, nodes - 1, step->next);
}

static PetscErrorCode set_up(HalexStepper *stepper)
{
  SemirkState *state = stepper->state;
  for (int k = 0; k < HALEX_COUNT(state->vectors); k++)
    PetscCall(HalexStepperVector(stepper, k, &state->vectors[k]));
  return PETSC_SUCCESS;
}

static const SemirkTable second = {{{1}}, INFINITY};
static const SemirkTable third = {{{4, -1}, {-8, 4}}, 10};
static const SemirkTable fourth = {{{9, -4.5, 1}, {-45, 36, -9}, {81, -81, 27}}, 10};

#define SEMIRK(p, coefficients)                                                                              \
  {                                                                                                          \
    .name = "semirk" #p, .summary = "Semi-exponential Runge-Kutta: one engine call, then explicit sweeps",   \
    .order = (p), .use = HALEX_USES_LINEAR_PART, .kept_out = HALEX_PARTS_REACTION, .table = &(coefficients), \
    .set_up = set_up, .step = take_step, .state_size = sizeof(SemirkState)                                   \
  }

const HalexScheme HalexSchemeSemirk2 = SEMIRK(2, second);
const HalexScheme HalexSchemeSemirk3 = SEMIRK(3, third);
const HalexScheme HalexSchemeSemirk4 = SEMIRK(4, fourth);
