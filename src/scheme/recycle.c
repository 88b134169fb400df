// Krylov recycling (Stone 2015, chapter 5). One basis V of the operator M and the slope F(t, u) serves
// several substeps of length d:
//   u <- u + V d phi_1(d H) V^T F(t, u).
// M is the linear part or the whole Jacobian. With the Jacobian, time is one more unknown of the basis.
// The basis grows until phi_1 of the whole step meets the engine's tolerance; if a full one cannot, the
// step is taken in pieces.
#include "base/dense.h"
#include "engine/arnoldi.h"
#include "engine/leg.h"
#include "scheme/scheme.h"

#include <math.h>

// Later slopes are seen only through the basis, so it is never smaller than this, however easy the first.
enum { FEWEST_VECTORS = 30, DEFAULT_SUBSTEPS = 10 };
enum { FIRST_SLOPE, SLOPE, DRIFT, CHANGE, MIDDLE, END, START };

typedef struct {
  HalexArnoldi basis;
  HalexLeg leg; // describes the augmented operator
  HalexAugmented augmented;
  double *propagator; // phi_0 and phi_1 of d H
  double *vectors[START + 1];
} State;

static PetscErrorCode multiply(void *context, const double *x, double *y)
{
  State *state = context;
  if (state->leg.op) return HalexAugmentedProduct(&state->augmented, x, y);
  HalexVectorCombine(state->augmented.size, y, 0, NULL, NULL);
  return PETSC_SUCCESS;
}

// F(t, u), followed by the rate of time if that is an unknown.
static PetscErrorCode evaluate(HalexStepper *stepper, double t, const double *u, double *slope)
{
  const State *state = stepper->state;
  slope[stepper->system->layout.size] = state->augmented.units[0];
  return HalexSystemEvaluate(stepper->system, HALEX_PARTS_ALL, t, u, slope);
}

static PetscErrorCode start_basis(HalexStepper *stepper, double t, double h, const double *u)
{
  State *state = stepper->state;
  HalexSystem *system = stepper->system;
  HalexLeg *leg = &state->leg;
  double *slope = state->vectors[FIRST_SLOPE];
  *leg = (HalexLeg){.inputs = {state->vectors[DRIFT]}, .tail = {1}};
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, t, u, slope));
  if (stepper->scheme->use == HALEX_USES_JACOBIAN) {
    PetscCall(HalexSystemLinearise(system, HALEX_PARTS_ALL, t, u, &leg->op));
    if (system->drifting_parts) {
      PetscCall(HalexSystemDrift(system, t, u, slope, state->vectors[DRIFT]));
      PetscCall(HalexVectorNorms(&system->layout, 1, leg->inputs, leg->input_norms));
      leg->input_count = leg->input_norms[0] > 0;
    }
  } else PetscCall(HalexStepperOperator(stepper, t, u, &leg->op));
  if (leg->op) PetscCall(HalexOperatorBound(leg->op, &leg->spectrum));
  state->augmented = leg->op ? HalexAugmentedMake(leg, h) : (HalexAugmented){.size = system->layout.size};
  slope[system->layout.size] = state->augmented.units[0];
  // Projecting new vectors needs an orthonormal basis.
  const HalexArnoldiSpace space = {
      system->layout.comm, state->augmented.size, HALEX_ARNOLDI_FULL, multiply, state, 0};
  return HalexArnoldiStart(&state->basis, &space, slope);
}

// Grow the basis to cover *h, or else halve that until the full basis does. `rate` is the error allowed
// in a unit of time.
static PetscErrorCode cover(HalexStepper *stepper, double rate, double *h)
{
  enum { MOST_PIECES = HALEX_MOST_PRODUCTS / HALEX_ARNOLDI_MOST };
  State *state = stepper->state;
  HalexArnoldi *basis = &state->basis;
  const HalexLayout *layout = &stepper->system->layout;
  const double whole = *h, root = sqrt((double)layout->global_cells * layout->fields);
  // Past an invariant subspace the basis would run on into round-off, and results would depend on that.
  basis->space.negligible = fmin(1e-10 * state->leg.spectrum.norm, rate * root / (whole * basis->norm));
  PetscCall(HalexArnoldiExtend(basis, FEWEST_VECTORS));
  for (double weights[HALEX_ARNOLDI_MOST], error; *h * MOST_PIECES > whole;) {
    PetscCall(HalexArnoldiPhi(basis, 1, *h, weights, &error));
    if (error <= *h * fmax(rate * root, 1e-15 * basis->norm)) return PETSC_SUCCESS;
    if (basis->invariant || basis->dimension == HALEX_ARNOLDI_MOST) *h /= 2;
    else PetscCall(HalexArnoldiExtend(basis, HalexArnoldiNextCheck(basis)));
  }
  return HalexFail(HALEX_ERR_RETRY,
                   "a step of %g is too stiff for the Krylov basis of %s; take shorter steps", whole,
                   stepper->scheme->name);
}

static PetscErrorCode set_substep(State *state, double length)
{
  const HalexArnoldi *basis = &state->basis;
  return HalexDensePhi(basis->dimension, basis->hessenberg, HALEX_ARNOLDI_STRIDE, length, 2,
                       state->propagator);
}

static PetscErrorCode take_substep(HalexStepper *stepper, double length, const double *slope, double *u)
{
  const State *state = stepper->state;
  const int m = state->basis.dimension;
  const PetscInt size = stepper->system->layout.size;
  double projected[HALEX_ARNOLDI_MOST], weights[HALEX_ARNOLDI_MOST];
  PetscCall(HalexArnoldiProject(&state->basis, slope, projected));
  HalexDenseMultiply(m, m, 1, state->propagator + (ptrdiff_t)m * m, projected, weights);
  HalexArnoldiCombine(&state->basis, weights, size, state->vectors[CHANGE]);
  HalexVectorAdd(size, u, 1, u, length, state->vectors[CHANGE]);
  return PETSC_SUCCESS;
}

typedef PetscErrorCode (*Piece)(HalexStepper *stepper, double t, double h, double *u);

static PetscErrorCode recycle(HalexStepper *stepper, double t, double h, double *u)
{
  State *state = stepper->state;
  const int given = stepper->settings->time.substeps, count = given ? given : DEFAULT_SUBSTEPS;
  PetscCall(set_substep(state, h / count));
  for (int s = 0; s < count; s++) {
    if (s > 0) PetscCall(evaluate(stepper, t + s * h / count, u, state->vectors[SLOPE]));
    PetscCall(take_substep(stepper, h / count, state->vectors[s > 0 ? SLOPE : FIRST_SLOPE], u));
  }
  return PETSC_SUCCESS;
}

// How much N = F - M u has changed since the start of the piece. Leaves F(t, u) in SLOPE.
static PetscErrorCode find_change(HalexStepper *stepper, double t, const double *u, double *change)
{
  State *state = stepper->state;
  double *const *vectors = state->vectors;
  const PetscInt size = stepper->system->layout.size;
  PetscCall(evaluate(stepper, t, u, vectors[SLOPE]));
  HalexVectorAdd(size, vectors[CHANGE], 1, u, -1, vectors[START]);
  PetscCall(multiply(state, vectors[CHANGE], change));
  HalexVectorCombine(size, change, 3, (const double[]){-1, 1, -1},
                     (const double *const[]){change, vectors[SLOPE], vectors[FIRST_SLOPE]});
  return PETSC_SUCCESS;
}

// Two substeps, and with the changes D of N after each,  u += h (2/3 D_1 + 1/6 D_2 - 1/2 V V^T D_1).
static PetscErrorCode correct(HalexStepper *stepper, double t, double h, double *u)
{
  State *state = stepper->state;
  double *const *vectors = state->vectors;
  const PetscInt size = stepper->system->layout.size;
  double projected[HALEX_ARNOLDI_MOST];
  HalexVectorAdd(size, vectors[START], 1, u, 0, NULL);
  PetscCall(set_substep(state, h / 2));
  PetscCall(take_substep(stepper, h / 2, vectors[FIRST_SLOPE], u));
  PetscCall(find_change(stepper, t + h / 2, u, vectors[MIDDLE]));
  PetscCall(take_substep(stepper, h / 2, vectors[SLOPE], u));
  PetscCall(find_change(stepper, t + h, u, vectors[END]));
  PetscCall(HalexArnoldiProject(&state->basis, vectors[MIDDLE], projected));
  HalexArnoldiCombine(&state->basis, projected, size, vectors[CHANGE]);
  HalexVectorCombine(size, u, 4, (const double[]){1, 2 * h / 3, h / 6, -h / 2},
                     (const double *const[]){u, vectors[MIDDLE], vectors[END], vectors[CHANGE]});
  return PETSC_SUCCESS;
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  const Piece piece = *(const Piece *)stepper->scheme->table;
  HalexVectorAdd(stepper->system->layout.size, step->next, 1, step->u, 0, NULL);
  for (double left = step->h; left > 0;) {
    const double t = step->t + (step->h - left);
    double h = left;
    PetscCall(start_basis(stepper, t, h, step->next));
    PetscCall(cover(stepper, step->tolerance / step->h, &h));
    PetscCall(piece(stepper, t, h, step->next));
    left -= h;
  }
  return PETSC_SUCCESS;
}

static const Piece recycled = recycle, corrected = correct;

static PetscErrorCode set_up(HalexStepper *stepper)
{
  State *state = stepper->state;
  const int substeps = stepper->settings->time.substeps;
  if (stepper->scheme->table == &corrected && substeps != 0 && substeps != 2)
    return HalexFailAt(HalexStepperPlace(stepper, "time.substeps"),
                       "the scheme %s always takes 2 substeps, not %d", stepper->scheme->name, substeps);
  for (int k = 0; k < HALEX_COUNT(state->vectors); k++)
    PetscCall(HalexArenaNew(&stepper->arena, stepper->system->layout.size + 1, &state->vectors[k]));
  return HalexArenaNew(&stepper->arena, 2 * HALEX_ARNOLDI_MOST * HALEX_ARNOLDI_MOST, &state->propagator);
}

static PetscErrorCode destroy(HalexStepper *stepper)
{
  HalexArnoldiFree(&((State *)stepper->state)->basis);
  return PETSC_SUCCESS;
}

#define RECYCLING(piece)                                                                                     \
  .kept_out = HALEX_PARTS_REACTION, .engines = "krylov", .table = &(piece), .set_up = set_up,                \
  .step = take_step, .destroy = destroy, .state_size = sizeof(State)

const HalexScheme HalexSchemeRecycleEtd1 = {.name = "recycle-etd1",
                                            .summary = "ETD1 in substeps that share one Krylov basis",
                                            .order = 1,
                                            .use = HALEX_USES_LINEAR_PART,
                                            RECYCLING(recycled)};

const HalexScheme HalexSchemeRecycleRos2 = {.name = "recycle-ros2",
                                            .summary =
                                                "Rosenbrock-Euler in substeps that share one Krylov basis",
                                            .order = 2,
                                            .use = HALEX_USES_JACOBIAN,
                                            RECYCLING(recycled)};

const HalexScheme HalexSchemeRecycleCorrector = {.name = "recycle-corrector",
                                                 .summary =
                                                     "Two recycled ETD1 substeps and an explicit correction",
                                                 .order = 2,
                                                 .use = HALEX_USES_LINEAR_PART,
                                                 RECYCLING(corrected)};
