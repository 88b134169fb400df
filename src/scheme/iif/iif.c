// For U' = C U + F + R, the scheme of order r interpolates R at the end of the step and at r - 1 earlier
// times, and F at r earlier times. With alpha and beta the integrals of the Lagrange polynomials,
//   U+ - h alpha_+ R(U+) = exp(h C) U + h sum over j of exp((h - tau_j) C) (alpha_j R_j + beta_j F_j).
// That is the plain form, of Jiang and Zhang (2013).
//
// Next to a wall the exponential wipes out the old terms, which leaves an error of order h. The repaired form
// integrates the forcing g, and the extrapolants of F and R, with phi functions, and applies the plain
// formula only to R less its extrapolant p. That keeps the order and every steady state, and takes one engine
// call:
//   U+ - h alpha_+ (R(U+) - p(h)) = exp(h C) U + integral of exp((h - s) C) (g + F + p)(s) ds.
// If diffusion is nonlinear, C is its Jacobian at the start of the step, and F_j has -C U_j in it.
#include "scheme/iif/iif.h"

#include "scheme/forcing.h"
#include "scheme/iif/implicit_reaction.h"

#include <math.h>
#include <stdio.h>

enum { MOST_ORDER = 4 };
enum { SOLUTION, EXPLICIT, IMPLICIT, KINDS };
enum { WORK_RIGHT, WORK_MIXED, WORK_TERMS, WORK_FORCING = WORK_TERMS + MOST_ORDER };

// Extrapolation over more times a gap than this would magnify the engine's errors too much.
static const double LONGEST_REACH = 1000;

// The share of (solution - extrapolant) that counts as the error. The error constants of the Adams-Moulton
// formulas, 1/12 and less, are below it.
static const double ESTIMATE_SHARE = 0.2;

// Level 0 is the start of the step, and level j is gaps[j - 1] before level j - 1.
typedef struct {
  int count; // of the levels after 0 that are filled
  double gaps[MOST_ORDER];
  int depths[KINDS]; // how many levels are kept
  double *levels[KINDS][MOST_ORDER];
} IifHistory;

typedef struct {
  HalexParts parts[KINDS], forcing;
  bool repaired; // the form in use
  bool varying;  // C changes from step to step
  bool adaptive; // steps are asked for an estimate
  bool warned;
  int needed; // levels after 0, for the full order
  IifHistory history, starting;
  HalexImplicitReaction reaction;
  HalexArena arena; // of the levels
} IifState;

// Weights of the levels of F and of R.
typedef struct {
  double f[MOST_ORDER], r[MOST_ORDER];
} LevelWeights;

typedef struct {
  HalexStepper *stepper;
  IifState *state;
  const IifHistory *history;
  const HalexStep *step;
  HalexOperator *op;
  int order;
  double nodes[MOST_ORDER + 1]; // the end of the step and then the levels, in units of h from its start
} IifFormula;

// The coefficients of x^k in the polynomial that is 1 at node j and 0 at the others.
static void lagrange(int count, const double nodes[], int j, double coefficients[MOST_ORDER])
{
  for (int k = 0; k < MOST_ORDER; k++)
    coefficients[k] = k == 0;

  // Multiply by (x - node i) / (node j - node i) for each other node.
  for (int i = 0; i < count; i++) {
    if (i == j)
      continue;
    for (int k = count - 1; k >= 0; k--) {
      const double lower = k > 0 ? coefficients[k - 1] : 0;
      coefficients[k] = (lower - nodes[i] * coefficients[k]) / (nodes[j] - nodes[i]);
    }
  }
}

// Of that polynomial, from 0 to 1.
static double integral(int count, const double nodes[], int j)
{
  double c[MOST_ORDER];
  lagrange(count, nodes, j, c);
  return c[0] + c[1] / 2 + c[2] / 3 + c[3] / 4;
}

static double value_at_end(int count, const double nodes[], int j)
{
  double c[MOST_ORDER];
  lagrange(count, nodes, j, c);
  return c[0] + c[1] + c[2] + c[3];
}

// Sets *result to `out` holding base + the mix, or to `base` itself if nothing is added. Either may be NULL.
static PetscErrorCode add_mix(const IifFormula *formula, const LevelWeights *mix, const double *base,
                              double *out, const double **result)
{
  const IifHistory *history = formula->history;
  HalexSweep sweep = {.y = out, .alpha = -1};
  HalexSweepAddInput(&sweep, 1, base);
  const int base_count = sweep.input_count;
  for (int j = 0; j < MOST_ORDER; j++) {
    HalexSweepAddInput(&sweep, mix->f[j], history->levels[EXPLICIT][j]);
    HalexSweepAddInput(&sweep, mix->r[j], history->levels[IMPLICIT][j]);
  }
  *result = sweep.input_count > base_count ? out : base;
  if (sweep.input_count == base_count)
    return PETSC_SUCCESS;

  const PetscInt size = formula->stepper->system->layout.size;
  if (!formula->state->varying) {
    HalexVectorCombine(size, out, sweep.input_count, sweep.weights, sweep.inputs);
    return PETSC_SUCCESS;
  }

  // The levels of F hold all of the nonlinear diffusion, so C U_j comes off each.
  double *mixed;
  PetscCall(HalexStepperVector(formula->stepper, WORK_MIXED, &mixed));
  HalexVectorCombine(size, mixed, MOST_ORDER, mix->f, (const double *const *)history->levels[SOLUTION]);
  sweep.x = mixed;
  return HalexOperatorSweep(formula->op, &sweep);
}

// Horner's rule from the oldest level on: add a level's terms, then move the sum on to the next level. The
// sum stays in the engine's basis, if it has one.
static PetscErrorCode sum_plainly(const IifFormula *formula, double *right)
{
  HalexStepper *stepper = formula->stepper;
  HalexEngine *engine = stepper->engine;
  const HalexStep *step = formula->step;
  const int r = formula->order;
  const bool transformed = formula->op && !formula->state->varying && engine->type->transform;
  const double *carried = NULL;
  double *terms;
  PetscCall(HalexStepperVector(stepper, WORK_TERMS, &terms));

  for (int j = r - 1; j >= 0; j--) {
    LevelWeights mix = {0};
    mix.f[j] = step->h * integral(r, formula->nodes + 1, j);
    mix.r[j] = j < r - 1 ? step->h * integral(r, formula->nodes, j + 1) : 0;
    const double *own;
    PetscCall(add_mix(formula, &mix, j ? NULL : step->u, terms, &own));
    if (!own)
      continue;

    if (transformed)
      PetscCall(engine->type->transform(engine, formula->op, true, own, terms));
    if (carried)
      HalexVectorAdd(stepper->system->layout.size, terms, 1, transformed ? terms : own, 1, carried);

    const HalexPhiSum sum = {.v = {transformed || carried ? terms : own},
                             .output_count = 1,
                             .tau = {j ? formula->history->gaps[j - 1] : step->h},
                             .w = {right},
                             .tolerance = step->tolerance / r,
                             .transformed = transformed};
    PetscCall(HalexStepperSum(stepper, formula->op, &sum));
    carried = right;
  }
  return transformed ? engine->type->transform(engine, formula->op, false, right, right) : PETSC_SUCCESS;
}

// The derivatives of g at the start of the step. Those that are zero stay NULL.
static PetscErrorCode find_forcing(const IifFormula *formula, int degree, double *forcing[MOST_ORDER])
{
  HalexStepper *stepper = formula->stepper;
  const HalexStep *step = formula->step;
  if (formula->state->forcing & stepper->system->drifting_parts) {
    for (int k = 0; k <= degree; k++)
      PetscCall(HalexStepperVector(stepper, WORK_FORCING + k, &forcing[k]));
    PetscCall(HalexForcingInterpolate(stepper->system, formula->state->forcing, step->t, step->h, step->u,
                                      degree, forcing, NULL));
  } else if (formula->state->forcing) {
    PetscCall(HalexStepperVector(stepper, WORK_FORCING, &forcing[0]));
    PetscCall(HalexSystemEvaluate(stepper->system, formula->state->forcing, step->t, step->u, forcing[0]));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode sum_repaired(const IifFormula *formula, double gamma, double *right)
{
  HalexStepper *stepper = formula->stepper;
  const HalexStep *step = formula->step;
  const int r = formula->order;
  const int degree = stepper->scheme->order - 1;
  const double *levels = formula->nodes + 1;
  double *forcing[MOST_ORDER] = {0};
  PetscCall(find_forcing(formula, degree, forcing));

  // v[k + 1] is the derivative of order k of g + F + p at the start of the step.
  HalexPhiSum sum = {
      .v = {step->u}, .output_count = 1, .tau = {step->h}, .w = {right}, .tolerance = step->tolerance};
  double scale = 1; // k! / h^k
  for (int k = 0; k <= degree; k++) {
    LevelWeights mix = {0};
    double c[MOST_ORDER];
    for (int j = 0; j < r; j++) {
      lagrange(r, levels, j, c);
      mix.f[j] = scale * c[k];
    }
    for (int j = 0; j < r - 1; j++) {
      lagrange(r - 1, levels, j, c);
      mix.r[j] = scale * c[k];
    }

    double *term;
    PetscCall(HalexStepperVector(stepper, WORK_TERMS + k, &term));
    PetscCall(add_mix(formula, &mix, forcing[k], term, &sum.v[k + 1]));
    scale *= (k + 1) / step->h;
  }

  const PetscErrorCode status = HalexStepperSum(stepper, formula->op, &sum);
  if (status == HALEX_ERR_RETRY && forcing[0])
    PetscCall(HalexSystemCheckFinite(stepper->system, forcing[forcing[degree] ? degree : 0], status,
                                     "the right-hand side"));
  PetscCall(status);

  // Move h alpha_+ p(h) to the right-hand side.
  for (int j = 0; j < r - 1; j++)
    HalexVectorAdd(stepper->system->layout.size, right, 1, right, -gamma * value_at_end(r - 1, levels, j),
                   formula->history->levels[IMPLICIT][j]);
  return PETSC_SUCCESS;
}

static PetscErrorCode fill_start(HalexStepper *stepper, IifHistory *history, double t, const double *u)
{
  const IifState *state = stepper->state;
  if (history->depths[SOLUTION])
    HalexVectorAdd(stepper->system->layout.size, history->levels[SOLUTION][0], 1, u, 0, NULL);
  for (int kind = EXPLICIT; kind < KINDS; kind++)
    if (history->depths[kind])
      PetscCall(HalexSystemEvaluate(stepper->system, state->parts[kind], t, u, history->levels[kind][0]));
  return PETSC_SUCCESS;
}

static void shift(IifHistory *history, double h)
{
  for (int kind = 0; kind < KINDS; kind++) {
    double **levels = history->levels[kind];
    for (int j = history->depths[kind] - 1; j > 0; j--) {
      double *const kept = levels[j];
      levels[j] = levels[j - 1];
      levels[j - 1] = kept;
    }
  }

  for (int j = MOST_ORDER - 1; j > 0; j--)
    history->gaps[j] = history->gaps[j - 1];
  history->gaps[0] = h;
  history->count = PetscMin(history->count + 1, MOST_ORDER - 1);
}

// The solution less its extrapolant is about h^r times its derivative of order r.
static void estimate_error(const IifFormula *formula)
{
  const int count = PetscMin(formula->order, formula->history->count + 1);
  double weights[MOST_ORDER + 1] = {ESTIMATE_SHARE};
  const double *vectors[MOST_ORDER + 1] = {formula->step->next};
  for (int j = 0; j < count; j++) {
    weights[j + 1] = -ESTIMATE_SHARE * value_at_end(count, formula->nodes + 1, j);
    vectors[j + 1] = formula->history->levels[SOLUTION][j];
  }
  HalexVectorCombine(formula->stepper->system->layout.size, formula->step->error, count + 1, weights,
                     vectors);
}

// A step of the highest order that the history allows, whose level 0 is filled. step->next may be step->u.
static PetscErrorCode apply_formula(HalexStepper *stepper, const IifHistory *history, const HalexStep *step)
{
  IifState *state = stepper->state;
  const int order = history->count >= state->needed ? stepper->scheme->order : history->count + 1;
  IifFormula formula = {stepper, state, history, step, .order = order, .nodes = {1, 0}};
  for (int j = 1; j < order; j++)
    formula.nodes[j + 1] = formula.nodes[j] - (j <= history->count ? history->gaps[j - 1] / step->h : 1);
  const double gamma = step->h * integral(order, formula.nodes, 0);

  double *right;
  PetscCall(HalexStepperVector(stepper, WORK_RIGHT, &right));
  PetscCall(HalexStepperOperator(stepper, step->t, step->u, &formula.op));
  PetscCall(state->repaired ? sum_repaired(&formula, gamma, right) : sum_plainly(&formula, right));

  HalexVectorAdd(stepper->system->layout.size, step->next, 1, state->parts[IMPLICIT] ? step->u : right, 0,
                 NULL);
  if (state->parts[IMPLICIT])
    PetscCall(HalexImplicitReactionSolve(&state->reaction, step->t + step->h, gamma, right, step->next));
  if (step->error && !stepper->exact)
    estimate_error(&formula);
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(HalexStepper *stepper, HalexArena *arena, IifHistory *history)
{
  const IifState *state = stepper->state;
  const int r = stepper->scheme->order;
  *history = (IifHistory){.depths = {state->varying || state->adaptive ? r : 0,
                                     state->parts[EXPLICIT] ? r : 0, state->parts[IMPLICIT] ? r - 1 : 0}};
  for (int kind = 0; kind < KINDS; kind++)
    for (int j = 0; j < history->depths[kind]; j++)
      PetscCall(HalexArenaNew(arena, stepper->system->layout.size, &history->levels[kind][j]));
  return PETSC_SUCCESS;
}

// A step with no history, in substeps that start tiny at first order, and double as the order rises. It is
// as stable as the scheme itself, and far more accurate than a whole step.
static PetscErrorCode start_up(HalexStepper *stepper, const HalexStep *step)
{
  IifHistory *history = &((IifState *)stepper->state)->starting;
  // The first substep is one unit of the step, short enough for its first-order error not to show. The
  // longest is an eighth of the step at second order, and a quarter otherwise.
  const int r = stepper->scheme->order;
  const int units = r == MOST_ORDER ? 1 << 14 : 1 << 10;
  const int longest = units / (r == 2 ? 8 : 4);

  history->count = 0;
  for (int done = 0; done < units;) {
    const int length = PetscMin(PetscMax(done, 1), longest);
    const HalexStep substep = {.t = step->t + step->h * done / units,
                               .h = step->h * length / units,
                               .u = done ? step->next : step->u,
                               .next = step->next,
                               .tolerance = step->tolerance / 4};
    PetscCall(fill_start(stepper, history, substep.t, substep.u));
    PetscCall(apply_formula(stepper, history, &substep));
    shift(history, substep.h);
    done += length;
  }
  return PETSC_SUCCESS;
}

// Where diffusion does not damp a mode, the scheme is Adams-Moulton for its reactions. The limit on
// -lambda dt is 6 at third order and 3 at fourth, and gamma / dt is 5/12 and 3/8.
static PetscErrorCode step_and_warn(HalexStepper *stepper, const HalexStep *step)
{
  IifState *state = stepper->state;
  const int r = stepper->scheme->order;
  const double limit = r == 3 ? 6 : 3;
  const double share = r == 3 ? 5.0 / 12 : 3.0 / 8;

  state->reaction.stiffness_limit = r > 2 && !state->warned && !state->adaptive ? limit * share : 0;
  const PetscErrorCode status = apply_formula(stepper, &state->history, step);
  state->reaction.stiffness_limit = 0;

  const double stiffness = state->reaction.stiffness / share;
  if (status || state->warned || stiffness <= limit * (1 + 1e-9))
    return status;

  state->warned = true;
  HalexWarn("IIF of order %d is unstable for reactions this stiff: at t = %.6g their fastest decay rate "
            "times dt is %.3g, and the limit is %g; keep dt below %.3g, or use iif2 or exprb43",
            r, step->t, stiffness, limit, step->h * limit / stiffness);
  return PETSC_SUCCESS;
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  IifState *state = stepper->state;
  IifHistory *history = &state->history;
  if (step->error && !state->adaptive && !stepper->exact)
    return HalexFail(HALEX_ERR_INPUT, "the scheme %s was set up for fixed steps", stepper->scheme->name);

  // Interpolation across a kink is of second order only. An adaptive step sees that in its estimate.
  if (!step->error && stepper->scheme->order > 2 && HalexSystemHasKink(stepper->system, step->t))
    history->count = 0;

  if (step->after_jump)
    history->count = 0;

  PetscCall(fill_start(stepper, history, step->t, step->u));
  bool ready = history->count >= state->needed;
  for (int j = 0; j < state->needed; j++)
    ready &= step->h < LONGEST_REACH * history->gaps[j];
  const PetscErrorCode status = ready || step->error ? step_and_warn(stepper, step) : start_up(stepper, step);

  // Neither an engine nor Newton's method can tell where a value that is not finite came from.
  for (int kind = EXPLICIT; kind < KINDS && status == HALEX_ERR_RETRY; kind++)
    if (history->depths[kind])
      PetscCall(
          HalexSystemCheckFinite(stepper->system, history->levels[kind][0], status, "the right-hand side"));
  return status;
}

static PetscErrorCode accept(HalexStepper *stepper, const HalexStep *step)
{
  shift(&((IifState *)stepper->state)->history, step->h);
  return PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexStepper *stepper, HalexArchive *archive)
{
  static const char *const names[KINDS] = {"solution", "explicit", "implicit"};
  IifHistory *history = &((IifState *)stepper->state)->history;
  double count = history->count;
  PetscCall(archive->numbers(archive, "scheme/levels", 1, &count));
  history->count = (int)count;
  PetscCall(archive->numbers(archive, "scheme/gaps", MOST_ORDER, history->gaps));

  for (int kind = 0; kind < KINDS; kind++)
    for (int j = 1; j < history->depths[kind]; j++) {
      char name[64];
      snprintf(name, sizeof name, "scheme/%s_%d", names[kind], j);
      PetscCall(archive->fields(archive, name, stepper->system->layout.fields, history->levels[kind][j]));
    }
  return PETSC_SUCCESS;
}

static void sort_parts(HalexStepper *stepper)
{
  IifState *state = stepper->state;
  const HalexSystem *system = stepper->system;
  const HalexParts source = stepper->settings->time.explicit_source ? 0 : HALEX_PART_SOURCE;
  state->parts[IMPLICIT] = system->parts & (HALEX_PARTS_REACTION | source);
  // The repaired form needs an implicit source only to balance a reaction.
  if (state->repaired && !(system->parts & HALEX_PARTS_REACTION))
    state->parts[IMPLICIT] = 0;

  state->forcing = state->repaired ? system->parts & HALEX_PARTS_FORCING & ~state->parts[IMPLICIT] : 0;
  state->parts[EXPLICIT] = system->parts & ~(state->parts[IMPLICIT] | state->forcing |
                                             (state->varying ? 0 : stepper->stiff_parts));

  const int r = stepper->scheme->order;
  state->needed = state->parts[EXPLICIT] ? r - 1 : state->parts[IMPLICIT] ? r - 2 : 0;
  stepper->exact = !state->parts[EXPLICIT] && !state->parts[IMPLICIT] && !system->drifting_parts;
  state->reaction.parts = state->parts[IMPLICIT];
}

static PetscErrorCode prepare(HalexStepper *stepper)
{
  IifState *state = stepper->state;
  sort_parts(stepper);
  HalexArenaFree(&state->arena);
  PetscCall(allocate(stepper, &state->arena, &state->history));
  return state->needed ? allocate(stepper, &state->arena, &state->starting) : PETSC_SUCCESS;
}

// The plain form serves periodic grids. Its steady states depend on the step, which no estimate would notice.
static PetscErrorCode choose_form(HalexStepper *stepper, bool estimating)
{
  IifState *state = stepper->state;
  const HalexGrid *grid = stepper->system->grid;
  state->adaptive = estimating;
  state->repaired = estimating || !grid;
  for (int a = 0; grid && a < grid->geometry.axis_count; a++)
    state->repaired |= !grid->geometry.axes[a].periodic;
  return prepare(stepper);
}

static PetscErrorCode set_up(HalexStepper *stepper)
{
  IifState *state = stepper->state;
  if (!stepper->system->grid && (stepper->system->parts & HALEX_PARTS_REACTION))
    return HalexFail(HALEX_ERR_INPUT, "the scheme %s solves for reactions cell by cell, so it needs a grid",
                     stepper->scheme->name);

  state->varying = stepper->stiff_parts & HALEX_PARTS_NONLINEAR;
  state->reaction = (HalexImplicitReaction){.system = stepper->system, .atol = stepper->settings->time.atol};
  return choose_form(stepper, HalexSettingsAreAdaptive(stepper->settings));
}

PetscErrorCode HalexIifForgoEstimate(HalexStepper *stepper)
{
  return choose_form(stepper, false);
}

PetscErrorCode HalexIifKeepPlain(HalexStepper *stepper)
{
  ((IifState *)stepper->state)->repaired = false;
  return prepare(stepper);
}

static PetscErrorCode destroy(HalexStepper *stepper)
{
  IifState *state = stepper->state;
  HalexImplicitReactionFree(&state->reaction);
  HalexArenaFree(&state->arena);
  return PETSC_SUCCESS;
}

#define IIF(r)                                                                                               \
  {                                                                                                          \
    "iif" #r, "implicit integration factor: reactions implicit, WENO explicit",                              \
        .order = (r), .estimate_order = (r)-1, .multistep = true, .use = HALEX_USES_LINEAR_PART,             \
        .kept_out = HALEX_PARTS_REACTION, .options = HALEX_OPTION_SOURCE, .set_up = set_up,                  \
        .step = take_step, .accept = accept, .persist = persist, .destroy = destroy,                         \
        .state_size = sizeof(IifState)                                                                       \
  }
const HalexScheme HalexSchemeIif2 = IIF(2), HalexSchemeIif3 = IIF(3), HalexSchemeIif4 = IIF(4);
