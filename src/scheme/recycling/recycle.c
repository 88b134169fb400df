// Krylov recycling (Stone 2015, chapter 5). One basis V of the operator M and the slope F(t, u) serves
// several substeps of length d:
//   u <- u + V d phi_1(d H) V^T F(t, u).
// M is the linear part or the whole Jacobian. With the Jacobian, time is one more unknown of the basis.
// The basis grows until phi_1 of the whole step meets the engine's tolerance; if a full one cannot, the
// step is taken in pieces. The basis, the slopes and their changes are in the units of engine/units.h.
#include "base/dense.h"
#include "engine/krylov/arnoldi.h"
#include "engine/substep.h"
#include "scheme/scheme.h"

#include <math.h>

// Later slopes are seen only through the basis, so it is never smaller than this, however easy the first.
enum { FEWEST_VECTORS = 30, DEFAULT_SUBSTEPS = 10 };
// Relative to the operator's norm, a subdiagonal this small means an invariant subspace. No error below the
// second share of the slope can be told from round-off.
static const double INVARIANT = 1e-10, ROUND_OFF = 1e-15;

enum { FIRST_SLOPE, SLOPE, DRIFT, CHANGE, MIDDLE, END, START };

typedef struct {
  HalexArnoldi basis;
  HalexFieldUnits units;
  bool converts;            // the fields are in other units
  HalexSubstep description; // describes the augmented operator
  HalexAugmented augmented;
  double *propagator; // phi_0 and phi_1 of d H
  double *vectors[START + 1];
  double *drift_norms; // of each field
} RecyclingState;

static PetscErrorCode multiply(void *context, const double *x, double *y)
{
  RecyclingState *state = context;
  if (state->description.op)
    return HalexAugmentedProduct(&state->augmented, x, y);
  HalexVectorCombine(state->augmented.size, y, 0, NULL, NULL);
  return PETSC_SUCCESS;
}

static void enter_units(const HalexStepper *stepper, double *vector)
{
  const RecyclingState *state = stepper->state;
  if (state->converts)
    HalexFieldUnitsEnter(&state->units, stepper->system->layout.cells, vector, vector);
}

// u += length * change, which spoils the change.
static void add_change(const HalexStepper *stepper, double length, double *change, double *u)
{
  const RecyclingState *state = stepper->state;
  const HalexLayout *layout = &stepper->system->layout;
  if (state->converts)
    HalexFieldUnitsLeave(&state->units, layout->cells, change, change);
  HalexVectorAdd(layout->size, u, 1, u, length, change);
}

// F(t, u), followed by the rate of time if that is an unknown.
static PetscErrorCode evaluate(HalexStepper *stepper, double t, const double *u, double *slope)
{
  const RecyclingState *state = stepper->state;
  slope[stepper->system->layout.size] = state->augmented.units[0];
  PetscCall(HalexSystemEvaluate(stepper->system, HALEX_PARTS_ALL, t, u, slope));
  enter_units(stepper, slope);
  return PETSC_SUCCESS;
}

// Brings the operator, the first slope, the drift and the tolerance for a time h into the units of a piece.
static PetscErrorCode choose_units(HalexStepper *stepper, double h, bool drifts, double *tolerance)
{
  RecyclingState *state = stepper->state;
  HalexFieldUnits *units = &state->units;
  const HalexLayout *layout = &stepper->system->layout;
  double *weights = stepper->engine->field_weights;
  state->converts = false;
  if (!weights || layout->fields == 1)
    return PETSC_SUCCESS;

  PetscCall(HalexFieldUnitsReserve(units, layout->fields));
  PetscCall(HalexVectorFieldNorms(layout, state->vectors[FIRST_SLOPE], units->sizes));
  if (drifts)
    PetscCall(HalexVectorFieldNorms(layout, state->vectors[DRIFT], state->drift_norms));
  for (int f = 0; f < layout->fields; f++)
    units->sizes[f] = h * (units->sizes[f] + h / 2 * state->drift_norms[f]);
  PetscCall(HalexFieldUnitsChoose(units, state->description.op, h, weights, *tolerance));

  state->converts = !units->alike;
  state->description.op = units->op;
  *tolerance = units->tolerance;
  enter_units(stepper, state->vectors[FIRST_SLOPE]);
  if (drifts)
    enter_units(stepper, state->vectors[DRIFT]);
  return PETSC_SUCCESS;
}

// The tolerance is for the time h, and is changed to the units of the basis.
static PetscErrorCode start_basis(HalexStepper *stepper, double t, double h, const double *u,
                                  double *tolerance)
{
  RecyclingState *state = stepper->state;
  HalexSystem *system = stepper->system;
  HalexSubstep *description = &state->description;
  double *slope = state->vectors[FIRST_SLOPE];
  *description = (HalexSubstep){.inputs = {state->vectors[DRIFT]}, .tail = {1}};
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, t, u, slope));

  const bool whole = stepper->scheme->use == HALEX_USES_JACOBIAN;
  const bool drifts = whole && system->drifting_parts;
  if (whole)
    PetscCall(HalexSystemLinearise(system, HALEX_PARTS_ALL, t, u, &description->op));
  else
    PetscCall(HalexStepperOperator(stepper, t, u, &description->op));
  if (drifts)
    PetscCall(HalexSystemDrift(system, t, u, slope, state->vectors[DRIFT]));
  PetscCall(choose_units(stepper, h, drifts, tolerance));

  if (drifts) {
    PetscCall(HalexVectorNorms(&system->layout, 1, description->inputs, description->input_norms));
    description->input_count = description->input_norms[0] > 0;
  }
  if (description->op)
    PetscCall(HalexOperatorBound(description->op, &description->spectrum));
  state->augmented =
      description->op ? HalexAugmentedMake(description, h) : (HalexAugmented){.size = system->layout.size};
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
  RecyclingState *state = stepper->state;
  HalexArnoldi *basis = &state->basis;
  const HalexLayout *layout = &stepper->system->layout;
  const double whole = *h;
  const double root = sqrt((double)layout->global_cells * layout->fields);

  // Past an invariant subspace the basis would run on into round-off, and results would depend on that.
  basis->space.negligible =
      fmin(INVARIANT * state->description.spectrum.norm, rate * root / (whole * basis->norm));
  PetscCall(HalexArnoldiExtend(basis, FEWEST_VECTORS));

  while (*h * MOST_PIECES > whole) {
    double weights[HALEX_ARNOLDI_MOST];
    double error;
    PetscCall(HalexArnoldiPhi(basis, 1, *h, weights, &error));
    if (error <= *h * fmax(rate * root, ROUND_OFF * basis->norm))
      return PETSC_SUCCESS;
    if (basis->invariant || basis->dimension == HALEX_ARNOLDI_MOST)
      *h /= 2;
    else
      PetscCall(HalexArnoldiExtend(basis, HalexArnoldiNextCheck(basis)));
  }
  return HalexFail(HALEX_ERR_RETRY,
                   "a step of %g is too stiff for the Krylov basis of %s; take shorter steps", whole,
                   stepper->scheme->name);
}

static PetscErrorCode set_substep(RecyclingState *state, double length)
{
  const HalexArnoldi *basis = &state->basis;
  return HalexDensePhi(basis->dimension, basis->hessenberg, HALEX_ARNOLDI_STRIDE, length, 2,
                       state->propagator);
}

// u += length V phi_1(length H) V^T slope
static PetscErrorCode take_substep(HalexStepper *stepper, double length, const double *slope, double *u)
{
  const RecyclingState *state = stepper->state;
  const int m = state->basis.dimension;
  const PetscInt size = stepper->system->layout.size;
  double projected[HALEX_ARNOLDI_MOST], weights[HALEX_ARNOLDI_MOST];
  PetscCall(HalexArnoldiProject(&state->basis, slope, projected));
  HalexDenseMultiply(m, m, 1, state->propagator + (ptrdiff_t)m * m, projected, weights);
  HalexArnoldiCombine(&state->basis, weights, size, state->vectors[CHANGE]);
  add_change(stepper, length, state->vectors[CHANGE], u);
  return PETSC_SUCCESS;
}

// Advances u over a time h that the basis covers.
typedef PetscErrorCode (*RecyclingRule)(HalexStepper *stepper, double t, double h, double *u);

static PetscErrorCode recycle(HalexStepper *stepper, double t, double h, double *u)
{
  RecyclingState *state = stepper->state;
  const int given = stepper->settings->time.substeps;
  const int count = given ? given : DEFAULT_SUBSTEPS;
  PetscCall(set_substep(state, h / count));
  for (int s = 0; s < count; s++) {
    if (s > 0)
      PetscCall(evaluate(stepper, t + s * h / count, u, state->vectors[SLOPE]));
    PetscCall(take_substep(stepper, h / count, state->vectors[s > 0 ? SLOPE : FIRST_SLOPE], u));
  }
  return PETSC_SUCCESS;
}

// How much N = F - M u has changed since the start of the piece. Leaves F(t, u) in SLOPE.
static PetscErrorCode find_change(HalexStepper *stepper, double t, const double *u, double *change)
{
  RecyclingState *state = stepper->state;
  double *const *vectors = state->vectors;
  const PetscInt size = stepper->system->layout.size;
  PetscCall(evaluate(stepper, t, u, vectors[SLOPE]));
  HalexVectorAdd(size, vectors[CHANGE], 1, u, -1, vectors[START]);
  enter_units(stepper, vectors[CHANGE]);
  PetscCall(multiply(state, vectors[CHANGE], change));
  HalexVectorCombine(size, change, 3, (const double[]){-1, 1, -1},
                     (const double *const[]){change, vectors[SLOPE], vectors[FIRST_SLOPE]});
  return PETSC_SUCCESS;
}

// Two substeps, and with the changes D of N after each,  u += h (2/3 D_1 + 1/6 D_2 - 1/2 V V^T D_1).
static PetscErrorCode correct(HalexStepper *stepper, double t, double h, double *u)
{
  RecyclingState *state = stepper->state;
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
  HalexVectorCombine(size, vectors[END], 3, (const double[]){2.0 / 3, 1.0 / 6, -1.0 / 2},
                     (const double *const[]){vectors[MIDDLE], vectors[END], vectors[CHANGE]});
  add_change(stepper, h, vectors[END], u);
  return PETSC_SUCCESS;
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  const RecyclingRule rule = *(const RecyclingRule *)stepper->scheme->table;
  HalexVectorAdd(stepper->system->layout.size, step->next, 1, step->u, 0, NULL);

  for (double left = step->h; left > 0;) {
    const double t = step->t + (step->h - left);
    double h = left;
    double tolerance = step->tolerance * (left / step->h);
    PetscCall(start_basis(stepper, t, h, step->next, &tolerance));
    PetscCall(cover(stepper, tolerance / left, &h));
    PetscCall(rule(stepper, t, h, step->next));
    left -= h;
  }
  return PETSC_SUCCESS;
}

static const RecyclingRule recycled = recycle, corrected = correct;

static PetscErrorCode set_up(HalexStepper *stepper)
{
  RecyclingState *state = stepper->state;
  const int substeps = stepper->settings->time.substeps;
  if (stepper->scheme->table == &corrected && substeps != 0 && substeps != 2)
    return HalexFailAt(HalexSettingsPlace(stepper->settings, "time.substeps"),
                       "the scheme %s always takes 2 substeps, not %d", stepper->scheme->name, substeps);

  for (int k = 0; k < HALEX_COUNT(state->vectors); k++)
    PetscCall(HalexArenaNew(&stepper->arena, stepper->system->layout.size + 1, &state->vectors[k]));
  PetscCall(HalexArenaNew(&stepper->arena, stepper->system->layout.fields, &state->drift_norms));
  return HalexArenaNew(&stepper->arena, 2 * HALEX_ARNOLDI_MOST * HALEX_ARNOLDI_MOST, &state->propagator);
}

static PetscErrorCode destroy(HalexStepper *stepper)
{
  RecyclingState *state = stepper->state;
  HalexArnoldiFree(&state->basis);
  HalexFieldUnitsFree(&state->units);
  return PETSC_SUCCESS;
}

#define RECYCLING(rule)                                                                                      \
  .kept_out = HALEX_PARTS_REACTION, .engine = &HalexEngineKrylov, .options = HALEX_OPTION_SUBSTEPS,          \
  .table = &(rule), .set_up = set_up, .step = take_step, .destroy = destroy,                                 \
  .state_size = sizeof(RecyclingState)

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
