// For U' = C U + F + R, the scheme of order r interpolates R at the end of the step and at r - 1 earlier
// times, and F at r earlier times. With alpha and beta the integrals of the Lagrange polynomials,
//   U+ - h alpha_+ R(U+) = exp(h C) U + h sum over j of exp((h - tau_j) C) (alpha_j R_j + beta_j F_j).
//   (plain)
// Next to a wall the exponential wipes out the old terms, which leaves an error of order h. The repaired form
// integrates the forcing g, and the extrapolants of F and R, with phi functions, and applies the plain
// formula only to R less its extrapolant p. That keeps the order and every steady state, and takes one engine
// call:
//   U+ - h alpha_+ (R(U+) - p(h)) = exp(h C) U + integral of exp((h - s) C) (g + F + p)(s) ds. (repaired)
// If diffusion is nonlinear, C is its Jacobian at the start of the step, and F_j has -C U_j in it.
#include "scheme/iif.h"

#include "scheme/forcing.h"
#include "scheme/reaction.h"

#include <math.h>
#include <stdio.h>

enum { MOST_ORDER = 4 };
enum { SOLUTION, EXPLICIT, IMPLICIT, KINDS };
enum { WORK_RIGHT, WORK_MIXED, WORK_TERMS, WORK_FORCING = WORK_TERMS + MOST_ORDER };

// Extrapolation over more times a gap than this would magnify the engine's errors too much.
static const double LONGEST_REACH = 1000;

// Level 0 is the start of the step, and level j is gaps[j - 1] before level j - 1.
typedef struct {
  int count; // of the levels after 0 that are filled
  double gaps[MOST_ORDER];
  int depths[KINDS]; // how many levels are kept
  double *levels[KINDS][MOST_ORDER];
} History;

typedef struct {
  HalexParts parts[KINDS], forcing;
  bool repaired, varying, adaptive, warned;
  int needed; // levels after 0, for the full order
  History history, starting;
  HalexReaction reaction;
  HalexArena arena; // of the levels
} State;

// Weights of the levels of F and of R.
typedef struct {
  double f[MOST_ORDER], r[MOST_ORDER];
} Mix;

typedef struct {
  HalexStepper *stepper;
  State *state;
  const History *history;
  const HalexStep *step;
  HalexOperator *op;
  int order;
  double nodes[MOST_ORDER + 1]; // the end of the step and then the levels, in units of h from its start
} Formula;

// The coefficients of x^k in the polynomial that is 1 at node j and 0 at the others.
static void lagrange(int count, const double nodes[], int j, double coefficients[MOST_ORDER])
{
  for (int k = 0; k < MOST_ORDER; k++) coefficients[k] = k == 0;
  for (int i = 0; i < count; i++)
    for (int k = count - 1; k >= 0 && i != j; k--)
      coefficients[k] = ((k ? coefficients[k - 1] : 0) - nodes[i] * coefficients[k]) / (nodes[j] - nodes[i]);
}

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
static PetscErrorCode add_mix(const Formula *formula, const Mix *mix, const double *base, double *out,
                              const double **result)
{
  const History *history = formula->history;
  HalexSweep sweep = {.y = out, .alpha = -1, .input_count = base != NULL, .inputs = {base}, .weights = {1}};
  for (int j = 0; j < MOST_ORDER; j++) {
    const double *const vectors[] = {history->levels[EXPLICIT][j], history->levels[IMPLICIT][j]};
    const double weights[] = {mix->f[j], mix->r[j]};
    for (int k = 0; k < 2; k++)
      if (vectors[k] && weights[k] != 0)
        sweep.inputs[sweep.input_count] = vectors[k], sweep.weights[sweep.input_count++] = weights[k];
  }
  *result = sweep.input_count > (base != NULL) ? out : base;
  if (sweep.input_count == (base != NULL)) return PETSC_SUCCESS;
  const PetscInt size = formula->stepper->system->layout.size;
  if (!formula->state->varying) {
    HalexVectorCombine(size, out, sweep.input_count, sweep.weights, sweep.inputs);
    return PETSC_SUCCESS;
  }
  double *mixed;
  PetscCall(HalexStepperVector(formula->stepper, WORK_MIXED, &mixed));
  HalexVectorCombine(size, mixed, MOST_ORDER, mix->f, (const double *const *)history->levels[SOLUTION]);
  sweep.x = mixed;
  return HalexOperatorSweep(formula->op, &sweep);
}

// Horner's rule from the oldest level on: add a level's terms, then move the sum on to the next level. The
// sum stays in the engine's basis, if it has one.
static PetscErrorCode sum_plainly(const Formula *formula, double *right)
{
  HalexStepper *stepper = formula->stepper;
  HalexEngine *engine = stepper->engine;
  const HalexStep *step = formula->step;
  const int r = formula->order;
  const bool transformed = formula->op && !formula->state->varying && engine->type->transform;
  const double *carried = NULL, *own;
  double *terms;
  PetscCall(HalexStepperVector(stepper, WORK_TERMS, &terms));
  for (int j = r - 1; j >= 0; j--) {
    Mix mix = {0};
    mix.f[j] = step->h * integral(r, formula->nodes + 1, j);
    mix.r[j] = j < r - 1 ? step->h * integral(r, formula->nodes, j + 1) : 0;
    PetscCall(add_mix(formula, &mix, j ? NULL : step->u, terms, &own));
    if (!own) continue;
    if (transformed) PetscCall(engine->type->transform(engine, formula->op, true, own, terms));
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

static PetscErrorCode sum_repaired(const Formula *formula, double gamma, double *right)
{
  HalexStepper *stepper = formula->stepper;
  const HalexStep *step = formula->step;
  const int r = formula->order, degree = stepper->scheme->order - 1;
  const double *levels = formula->nodes + 1;
  double *forcing[MOST_ORDER] = {0};
  if (formula->state->forcing & stepper->system->drifting_parts) {
    for (int k = 0; k <= degree; k++) PetscCall(HalexStepperVector(stepper, WORK_FORCING + k, &forcing[k]));
    PetscCall(HalexForcingInterpolate(stepper->system, formula->state->forcing, step->t, step->h, step->u,
                                      degree, forcing, NULL));
  } else if (formula->state->forcing) {
    PetscCall(HalexStepperVector(stepper, WORK_FORCING, &forcing[0]));
    PetscCall(HalexSystemEvaluate(stepper->system, formula->state->forcing, step->t, step->u, forcing[0]));
  }
  HalexPhiSum sum = {
      .v = {step->u}, .output_count = 1, .tau = {step->h}, .w = {right}, .tolerance = step->tolerance};
  double scale = 1; // k! / h^k
  for (int k = 0; k <= degree; scale *= ++k / step->h) {
    Mix mix = {0};
    double c[MOST_ORDER], *term;
    for (int j = 0; j < r; j++) lagrange(r, levels, j, c), mix.f[j] = scale * c[k];
    for (int j = 0; j < r - 1; j++) lagrange(r - 1, levels, j, c), mix.r[j] = scale * c[k];
    PetscCall(HalexStepperVector(stepper, WORK_TERMS + k, &term));
    PetscCall(add_mix(formula, &mix, forcing[k], term, &sum.v[k + 1]));
  }
  const PetscErrorCode status = HalexStepperSum(stepper, formula->op, &sum);
  if (status == HALEX_ERR_RETRY && forcing[0])
    PetscCall(HalexSystemCheckFinite(stepper->system, forcing[forcing[degree] ? degree : 0], status,
                                     "the right-hand side"));
  PetscCall(status);
  for (int j = 0; j < r - 1; j++)
    HalexVectorAdd(stepper->system->layout.size, right, 1, right, -gamma * value_at_end(r - 1, levels, j),
                   formula->history->levels[IMPLICIT][j]);
  return PETSC_SUCCESS;
}

static PetscErrorCode fill_start(HalexStepper *stepper, History *history, double t, const double *u)
{
  const State *state = stepper->state;
  if (history->depths[SOLUTION])
    HalexVectorAdd(stepper->system->layout.size, history->levels[SOLUTION][0], 1, u, 0, NULL);
  for (int kind = EXPLICIT; kind < KINDS; kind++)
    if (history->depths[kind])
      PetscCall(HalexSystemEvaluate(stepper->system, state->parts[kind], t, u, history->levels[kind][0]));
  return PETSC_SUCCESS;
}

static void shift(History *history, double h)
{
  for (int kind = 0; kind < KINDS; kind++) {
    double **levels = history->levels[kind];
    for (int j = history->depths[kind] - 1; j > 0; j--) {
      double *const kept = levels[j];
      levels[j] = levels[j - 1], levels[j - 1] = kept;
    }
  }
  for (int j = MOST_ORDER - 1; j > 0; j--) history->gaps[j] = history->gaps[j - 1];
  history->gaps[0] = h;
  history->count = PetscMin(history->count + 1, MOST_ORDER - 1);
}

// The solution less its extrapolant is about h^r times its derivative of order r.
static void estimate_error(const Formula *formula)
{
  const int count = PetscMin(formula->order, formula->history->count + 1);
  const double share = 0.2;
  double weights[MOST_ORDER + 1] = {share};
  const double *vectors[MOST_ORDER + 1] = {formula->step->next};
  for (int j = 0; j < count; j++) {
    weights[j + 1] = -share * value_at_end(count, formula->nodes + 1, j);
    vectors[j + 1] = formula->history->levels[SOLUTION][j];
  }
  HalexVectorCombine(formula->stepper->system->layout.size, formula->step->error, count + 1, weights,
                     vectors);
}

// A step of the highest order that the history allows, whose level 0 is filled. step->next may be step->u.
static PetscErrorCode apply_formula(HalexStepper *stepper, const History *history, const HalexStep *step)
{
  State *state = stepper->state;
  const int order = history->count >= state->needed ? stepper->scheme->order : history->count + 1;
  Formula formula = {stepper, state, history, step, .order = order, .nodes = {1, 0}};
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
    PetscCall(HalexReactionSolve(&state->reaction, step->t + step->h, gamma, right, step->next));
  if (step->error && !stepper->exact) estimate_error(&formula);
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(HalexStepper *stepper, HalexArena *arena, History *history)
{
  const State *state = stepper->state;
  const int r = stepper->scheme->order;
  *history = (History){.depths = {state->varying || state->adaptive ? r : 0, state->parts[EXPLICIT] ? r : 0,
                                  state->parts[IMPLICIT] ? r - 1 : 0}};
  for (int kind = 0; kind < KINDS; kind++)
    for (int j = 0; j < history->depths[kind]; j++)
      PetscCall(HalexArenaNew(arena, stepper->system->layout.size, &history->levels[kind][j]));
  return PETSC_SUCCESS;
}

// A step with no history, in substeps that start tiny at first order, and double as the order rises. It is
// as stable as the scheme itself, and far more accurate than a whole step.
static PetscErrorCode start_up(HalexStepper *stepper, const HalexStep *step)
{
  History *history = &((State *)stepper->state)->starting;
  const int r = stepper->scheme->order, units = r == MOST_ORDER ? 1 << 14 : 1 << 10,
            longest = units / (r == 2 ? 8 : 4);
  history->count = 0;
  for (int done = 0; done < units;) {
    const int length = PetscMin(PetscMax(done, 1), longest);
    const HalexStep piece = {.t = step->t + step->h * done / units,
                             .h = step->h * length / units,
                             .u = done ? step->next : step->u,
                             .next = step->next,
                             .tolerance = step->tolerance / 4};
    PetscCall(fill_start(stepper, history, piece.t, piece.u));
    PetscCall(apply_formula(stepper, history, &piece));
    shift(history, piece.h);
    done += length;
  }
  return PETSC_SUCCESS;
}

// Where diffusion does not damp a mode, the scheme is Adams-Moulton for its reactions. The limit on
// -lambda dt is 6 at third order and 3 at fourth, and gamma / dt is 5/12 and 3/8.
static PetscErrorCode step_and_warn(HalexStepper *stepper, const HalexStep *step)
{
  State *state = stepper->state;
  const int r = stepper->scheme->order;
  const double limit = r == 3 ? 6 : 3, share = r == 3 ? 5.0 / 12 : 3.0 / 8;
  state->reaction.stiffness_limit = r > 2 && !state->warned && !state->adaptive ? limit * share : 0;
  const PetscErrorCode status = apply_formula(stepper, &state->history, step);
  state->reaction.stiffness_limit = 0;
  const double stiffness = state->reaction.stiffness / share;
  if (status || state->warned || stiffness <= limit * (1 + 1e-9)) return status;
  state->warned = true;
  HalexWarn("IIF of order %d is unstable for reactions this stiff: at t = %.6g their fastest decay rate "
            "times dt is "
            "%.3g, and the limit is %g; keep dt below %.3g, or use iif2 or exprb43",
            r, step->t, stiffness, limit, step->h * limit / stiffness);
  return PETSC_SUCCESS;
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  State *state = stepper->state;
  History *history = &state->history;
  if (step->error && !state->adaptive && !stepper->exact)
    return HalexFail(HALEX_ERR_INPUT, "the scheme %s was set up for fixed steps", stepper->scheme->name);
  PetscCall(fill_start(stepper, history, step->t, step->u));
  bool ready = history->count >= state->needed;
  for (int j = 0; j < state->needed; j++) ready &= step->h < LONGEST_REACH * history->gaps[j];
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
  shift(&((State *)stepper->state)->history, step->h);
  return PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexStepper *stepper, HalexArchive *archive)
{
  static const char *const names[KINDS] = {"solution", "explicit", "implicit"};
  History *history = &((State *)stepper->state)->history;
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
  State *state = stepper->state;
  const HalexSystem *system = stepper->system;
  const HalexParts source = stepper->settings->time.explicit_source ? 0 : HALEX_PART_SOURCE;
  state->parts[IMPLICIT] = system->parts & (HALEX_PARTS_REACTION | source);
  // The repaired form needs an implicit source only to balance a reaction.
  if (state->repaired && !(system->parts & HALEX_PARTS_REACTION)) state->parts[IMPLICIT] = 0;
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
  State *state = stepper->state;
  sort_parts(stepper);
  HalexArenaFree(&state->arena);
  PetscCall(allocate(stepper, &state->arena, &state->history));
  return state->needed ? allocate(stepper, &state->arena, &state->starting) : PETSC_SUCCESS;
}

// The plain form serves periodic grids. Its steady states depend on the step, which no estimate would notice.
static PetscErrorCode set_up(HalexStepper *stepper)
{
  State *state = stepper->state;
  const HalexGrid *grid = stepper->system->grid;
  const HalexTimeSettings *time = &stepper->settings->time;
  if (!grid && (stepper->system->parts & HALEX_PARTS_REACTION))
    return HalexFail(HALEX_ERR_INPUT, "the scheme %s solves for reactions cell by cell, so it needs a grid",
                     stepper->scheme->name);
  state->varying = stepper->stiff_parts & HALEX_PARTS_NONLINEAR;
  state->adaptive = !(time->dt > 0 || time->cfl > 0);
  state->repaired = state->adaptive || !grid;
  for (int a = 0; grid && a < grid->axis_count; a++) state->repaired |= !grid->axes[a].periodic;
  state->reaction = (HalexReaction){.system = stepper->system, .atol = time->atol};
  return prepare(stepper);
}

PetscErrorCode HalexIifKeepPlain(HalexStepper *stepper)
{
  ((State *)stepper->state)->repaired = false;
  return prepare(stepper);
}

static PetscErrorCode destroy(HalexStepper *stepper)
{
  State *state = stepper->state;
  HalexReactionFree(&state->reaction);
  HalexArenaFree(&state->arena);
  return PETSC_SUCCESS;
}

#define IIF(r)                                                                                               \
  {                                                                                                          \
    "iif" #r, "implicit integration factor: reactions implicit, WENO explicit",                              \
        .order = (r), .estimate_order = (r)-1, .multistep = true, .use = HALEX_USES_LINEAR_PART,             \
        .kept_out = HALEX_PARTS_REACTION, .set_up = set_up, .step = take_step, .accept = accept,             \
        .persist = persist, .destroy = destroy, .state_size = sizeof(State)                                  \
  }
const HalexScheme HalexSchemeIif2 = IIF(2), HalexSchemeIif3 = IIF(3), HalexSchemeIif4 = IIF(4);
