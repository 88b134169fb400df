// One try at a step of a tableau. Remainders are never stored, only the rates that they are differences of.
#include "scheme/tableau.h"

#include "base/counters.h"
#include "scheme/forcing.h"

#include <math.h>

// The rates of the stages come first, numbered as their sources.
enum { AT_START = HALEX_PROBE + 1, AT_BACK, DEFECT, RATES };

// Scratch vectors. The terms of a sum take the first ones, which are free again after it.
enum {
  WORK_DRIFT = HALEX_PHI_TERMS,
  WORK_RATES,
  WORK_SLOTS = WORK_RATES + RATES,
  WORK_BOUNDARY = WORK_SLOTS + HALEX_SLOTS
};

// A step much longer than the last would magnify the noise in differences that reach back.
static const double LONGEST_REACH = 12;

typedef struct {
  HalexStepper *stepper;
  HalexTableauState *state;
  const HalexStep *step;
  const HalexTableau *tableau;
  PetscInt size;
  HalexOperator *op;
  bool looks_back;
  double node; // of the fourth point of HALEX_CUBIC, or of HALEX_SLOPE
  // Throughout, NULL stands for zero.
  const double *rates[RATES], *slots[HALEX_SLOTS];
  const double *drift;                     // of the rate
  const double *boundary[HALEX_PHI_TERMS]; // [k] is the derivative of order k - 1
  // In the engine's basis a slot is never filled, but stands for its move.
  const HalexMove *promises[HALEX_SLOTS];
  bool careful; // check each rate before a transform spreads any fault in it over the grid
} Try;

static PetscErrorCode transform(const Try *try, bool forward, const double *in, double *out)
{
  HalexEngine *engine = try->stepper->engine;
  return engine->type->transform(engine, try->op, forward, in, out);
}

static PetscErrorCode check_rate(const Try *try, const double *rate)
{
  if (!rate) return PETSC_SUCCESS;
  return HalexSystemCheckFinite(try->stepper->system, rate, HALEX_ERR_RETRY, "the right-hand side");
}

static PetscErrorCode enter_basis(const Try *try, double *rate)
{
  if (!rate || !try->state->transformed) return PETSC_SUCCESS;
  if (try->careful) PetscCall(check_rate(try, rate));
  return transform(try, true, rate, rate);
}

// A row of a move's v as weights of the rates.
static void weigh_rates(const Try *try, const double row[], double scale, double weights[RATES])
{
  for (int j = 0; j < RATES; j++) weights[j] = 0;
  weights[DEFECT] = scale * row[HALEX_DEFECT];
  if (try->state->linear) return;
  for (int j = 0; j <= HALEX_PROBE; j++) weights[j] = scale * row[j];
  const double x = try->node, cubic = scale * row[HALEX_CUBIC];
  if (row[HALEX_SLOPE] != 0) weights[AT_BACK] += scale * row[HALEX_SLOPE] / x;
  if (cubic != 0) {
    weights[try->looks_back ? AT_BACK : HALEX_PROBE] += cubic / (x * (x - 0.5) * (x - 1));
    weights[HALEX_D1] += 2 * cubic / (x - 0.5);
    weights[HALEX_D2] += 2 * cubic / (x - 0.5);
    weights[HALEX_D3] += 2 * cubic / (1 - x);
  }
  weights[AT_START] = -weights[AT_BACK];
  for (int j = 0; j <= HALEX_PROBE; j++) weights[AT_START] -= weights[j];
}

// Work back from the result, and from the error if it is wanted. needs[m] is 0 if move m can be skipped; for
// a sum it has one bit per slot to fill.
static void find_needs(const Try *try, bool estimating, unsigned needs[HALEX_MOVES])
{
  unsigned slots = 0, rates = 0;
  for (int m = HALEX_MOVES - 1; m >= 0; m--) {
    const HalexMove *move = &try->tableau->moves[m];
    needs[m] = move->kind == HALEX_MOVE_RESULT || (move->kind == HALEX_MOVE_ERROR && estimating) ||
               (move->kind == HALEX_MOVE_STAGE && (rates >> move->into & 1U));
    for (unsigned s = 0; s < HALEX_SLOTS; s++) {
      if (move->at[s] > 0) needs[m] |= slots & 1U << s, slots &= ~(1U << s);
      else if (needs[m] && move->weights[s] != 0) slots |= 1U << s;
    }
    for (int k = 1; needs[m] && k < HALEX_PHI_TERMS; k++) {
      double weights[RATES];
      weigh_rates(try, move->v[k], 1, weights);
      for (unsigned j = 0; j < RATES; j++) rates |= (unsigned)(weights[j] != 0) << j;
    }
  }
}

static PetscErrorCode find_start_rate(Try *try)
{
  HalexTableauState *state = try->state;
  const HalexStep *step = try->step;
  if (!step->undisturbed) state->held = state->rated = false;
  if (state->transformed && !state->held) PetscCall(transform(try, true, step->u, state->basis_u));
  if (!state->rated) {
    PetscCall(HalexSystemEvaluate(try->stepper->system, state->rate_parts, step->t, step->u, state->rate));
    PetscCall(enter_basis(try, state->rate));
  }
  state->held = state->transformed && step->undisturbed;
  state->rated = step->undisturbed;
  try->rates[AT_START] = state->rate;
  return PETSC_SUCCESS;
}

static PetscErrorCode find_past_rate(Try *try)
{
  HalexTableauState *state = try->state;
  try->rates[AT_BACK] = state->past_rate;
  if (!state->varying) return PETSC_SUCCESS;
  double *change, *rate;
  PetscCall(HalexStepperVector(try->stepper, 0, &change));
  PetscCall(HalexStepperVector(try->stepper, WORK_RATES + AT_BACK, &rate));
  HalexVectorAdd(try->size, change, 1, state->past_u, -1, try->step->u);
  try->rates[AT_BACK] = rate;
  const HalexSweep sweep = {
      .x = change, .y = rate, .alpha = -1, .input_count = 1, .inputs = {state->past_rate}, .weights = {1}};
  return HalexOperatorSweep(try->op, &sweep);
}

static PetscErrorCode interpolate_boundary(Try *try)
{
  const HalexStep *step = try->step;
  const int degree = try->tableau->boundary_degree;
  double *derivatives[HALEX_PHI_TERMS], *defect = NULL;
  for (int k = 0; k <= degree; k++)
    PetscCall(HalexStepperVector(try->stepper, WORK_BOUNDARY + k, &derivatives[k]));
  if (step->error) PetscCall(HalexStepperVector(try->stepper, WORK_RATES + DEFECT, &defect));
  PetscCall(HalexForcingInterpolate(try->stepper->system, try->state->moving, step->t, step->h, step->u,
                                    degree, derivatives, defect));
  for (int k = 0; k <= degree; k++) {
    PetscCall(enter_basis(try, derivatives[k]));
    try->boundary[k + 1] = derivatives[k];
  }
  try->rates[DEFECT] = defect;
  return enter_basis(try, defect);
}

static PetscErrorCode find_drift(Try *try)
{
  const HalexStep *step = try->step;
  double *f, *drift;
  PetscCall(HalexStepperVector(try->stepper, 0, &f));
  PetscCall(HalexStepperVector(try->stepper, WORK_DRIFT, &drift));
  if (try->state->varying) HalexVectorAdd(try->size, f, 1, try->state->rate, 1, try->boundary[1]);
  else PetscCall(HalexSystemEvaluate(try->stepper->system, HALEX_PARTS_ALL, step->t, step->u, f));
  PetscCall(HalexSystemDrift(try->stepper->system, step->t, step->u, f, drift));
  HalexVectorAdd(try->size, drift, 1, drift, -1, try->boundary[2]);
  try->drift = drift;
  return PETSC_SUCCESS;
}

static PetscErrorCode prepare(Try *try)
{
  const HalexTableauState *state = try->state;
  const HalexStep *step = try->step;
  const HalexScheme *scheme = try->stepper->scheme;
  try->looks_back = step->h < LONGEST_REACH * state->back && (scheme->multistep || step->undisturbed);
  try->tableau = scheme->table;
  if (!try->looks_back && try->tableau->starter) try->tableau = try->tableau->starter;
  try->node = -state->back / step->h;
  for (const HalexMove *move = try->tableau->moves; move->kind && !try->looks_back; move++)
    if (move->into == HALEX_PROBE) try->node = move->c;

  PetscCall(find_start_rate(try));
  if (try->looks_back) PetscCall(find_past_rate(try));
  if (state->moving) PetscCall(interpolate_boundary(try));
  if (scheme->use == HALEX_USES_JACOBIAN && (try->stepper->system->drifting_parts & state->rate_parts))
    PetscCall(find_drift(try));
  return PETSC_SUCCESS;
}

// v[k] of a move. In the engine's basis the start is exp(tau A) y + tau phi_1(tau A) rate, which needs no
// product; otherwise it is the increment tau phi_1(tau A) f, which costs little near a steady state.
static PetscErrorCode form_term(const Try *try, const HalexMove *move, int k, int *used, const double **term)
{
  double weights[RATES + 2], *out;
  const double *vectors[RATES + 2] = {0};
  weigh_rates(try, move->v[k], pow(try->step->h, 1 - k), weights);
  for (int j = 0; j < RATES; j++) vectors[j] = try->rates[j];
  weights[RATES] = weights[RATES + 1] = 1;
  const bool starting = move->kind == HALEX_MOVE_START;
  if (starting) {
    weights[AT_START] += k == 1;
    vectors[RATES] = try->boundary[k];
    vectors[RATES + 1] = k == 2 ? try->drift : NULL;
  }
  const bool multiply = starting && k == 1 && try->op && !try->state->varying && !try->state->transformed;
  HalexSweep sweep = {.x = try->step->u, .alpha = 1};
  for (int j = 0; j < RATES + 2; j++)
    if (vectors[j] && weights[j] != 0)
      sweep.inputs[sweep.input_count] = vectors[j], sweep.weights[sweep.input_count++] = weights[j];
  *term = sweep.inputs[0];
  if (!multiply && (!sweep.input_count || (sweep.input_count == 1 && sweep.weights[0] == 1)))
    return PETSC_SUCCESS;
  PetscCall(HalexStepperVector(try->stepper, (*used)++, &out));
  *term = sweep.y = out;
  if (multiply) return HalexOperatorSweep(try->op, &sweep);
  HalexVectorCombine(try->size, out, sweep.input_count, sweep.weights, sweep.inputs);
  return PETSC_SUCCESS;
}

static PetscErrorCode form_terms(const Try *try, const HalexMove *move, HalexPhiSum *sum, bool *zero)
{
  *zero = true;
  for (int k = 1, used = 0; k < HALEX_PHI_TERMS; k++) {
    PetscCall(form_term(try, move, k, &used, &sum->v[k]));
    *zero &= !sum->v[k];
  }
  return PETSC_SUCCESS;
}

// The most by which later moves magnify an error in a slot.
static double find_gain(const HalexMove *move, int slot)
{
  double gain = 1;
  for (move++; move->kind && move->at[slot] == 0; move++) gain = fmax(gain, fabs(move->weights[slot]));
  return gain;
}

static PetscErrorCode fill_slots(Try *try, const HalexMove *move, unsigned slots, double tolerance)
{
  if (try->state->transformed) {
    for (int s = 0; s < HALEX_SLOTS; s++)
      if (move->at[s] > 0) try->promises[s] = move;
    return PETSC_SUCCESS;
  }
  HalexPhiSum sum = {.tolerance = tolerance};
  bool zero;
  PetscCall(form_terms(try, move, &sum, &zero));
  for (int s = 0; s < HALEX_SLOTS; s++) {
    if (!(slots >> (unsigned)s & 1U)) continue;
    try->slots[s] = NULL;
    if (zero) continue;
    PetscCall(HalexStepperVector(try->stepper, WORK_SLOTS + s, &sum.w[sum.output_count]));
    try->slots[s] = sum.w[sum.output_count];
    sum.tau[sum.output_count++] = move->at[s] * try->step->h;
    sum.tolerance = fmin(sum.tolerance, tolerance / find_gain(move, s));
  }
  return zero ? PETSC_SUCCESS : HalexStepperSum(try->stepper, try->op, &sum);
}

// In the engine's basis, passes over memory are all that a sum costs, so it goes straight to where it is
// wanted.
static PetscErrorCode keep_promises(const Try *try, const HalexMove *move, double *out)
{
  HalexMove merged = {.kind = HALEX_MOVE_SUM};
  HalexPhiSum sum = {.output_count = 1, .w = {out}, .tolerance = try->step->tolerance, .transformed = true};
  for (int s = 0; s < HALEX_SLOTS; s++) {
    if (move->weights[s] == 0) continue;
    const HalexMove *promise = try->promises[s];
    sum.tau[0] = promise->at[s] * try->step->h;
    if (promise->kind == HALEX_MOVE_START) merged.kind = HALEX_MOVE_START, sum.v[0] = try->state->basis_u;
    for (int k = 0; k < HALEX_PHI_TERMS; k++)
      for (int j = 0; j < HALEX_SOURCES; j++) merged.v[k][j] += promise->v[k][j];
  }
  bool zero;
  PetscCall(form_terms(try, &merged, &sum, &zero));
  return HalexStepperSum(try->stepper, zero ? NULL : try->op, &sum);
}

// out = the move's sum of slots, with y unless it is the error
static PetscErrorCode add_slots(const Try *try, const HalexMove *move, double *out)
{
  if (try->state->transformed) return keep_promises(try, move, out);
  double weights[HALEX_SLOTS + 1];
  const double *vectors[HALEX_SLOTS + 1];
  for (int s = 0; s < HALEX_SLOTS; s++) weights[s] = move->weights[s], vectors[s] = try->slots[s];
  weights[HALEX_SLOTS] = move->kind != HALEX_MOVE_ERROR, vectors[HALEX_SLOTS] = try->step->u;
  HalexVectorCombine(try->size, out, HALEX_SLOTS + 1, weights, vectors);
  return PETSC_SUCCESS;
}

// The stage passes through step->next, so it must come before the result.
static PetscErrorCode rate_stage(Try *try, const HalexMove *move)
{
  HalexTableauState *state = try->state;
  const HalexStep *step = try->step;
  const double lapse = move->c * step->h;
  double *rate = state->past_rate, *stage = step->next;
  if (move->into == HALEX_PROBE && rate) state->back = 0;
  else PetscCall(HalexStepperVector(try->stepper, WORK_RATES + (int)move->into, &rate));
  try->rates[move->into] = rate;
  PetscCall(add_slots(try, move, stage));
  if (state->transformed) PetscCall(transform(try, false, stage, stage));
  PetscCall(HalexSystemEvaluate(try->stepper->system, state->rate_parts, step->t + lapse, stage, rate));
  if (!state->varying) {
    HalexVectorAdd(try->size, rate, 1, rate, -lapse, try->drift);
    return enter_basis(try, rate);
  }
  HalexVectorAdd(try->size, stage, 1, stage, -1, step->u);
  const HalexSweep sweep = {.x = stage,
                            .y = rate,
                            .alpha = -1,
                            .input_count = try->drift ? 2 : 1,
                            .inputs = {rate, try->drift},
                            .weights = {1, -lapse}};
  return HalexOperatorSweep(try->op, &sweep);
}

static PetscErrorCode form_result(const Try *try, const HalexMove *move)
{
  if (!try->state->transformed) return add_slots(try, move, try->step->next);
  PetscCall(add_slots(try, move, try->state->basis_next));
  return transform(try, false, try->state->basis_next, try->step->next);
}

static PetscErrorCode form_error(const Try *try, const HalexMove *move)
{
  double *error = try->step->error;
  PetscCall(add_slots(try, move, error));
  return try->state->transformed && !try->step->any_basis ? transform(try, false, error, error)
                                                          : PETSC_SUCCESS;
}

static PetscErrorCode make_moves(Try *try)
{
  const HalexStep *step = try->step;
  unsigned needs[HALEX_MOVES], essential[HALEX_MOVES];
  PetscCall(prepare(try));
  find_needs(try, step->error, needs);
  find_needs(try, false, essential);
  for (int m = 0; m < HALEX_MOVES; m++) {
    const HalexMove *move = &try->tableau->moves[m];
    const double tolerance = essential[m] ? step->tolerance : fmax(step->tolerance, step->error_tolerance);
    if (!needs[m]) continue;
    if (move->kind == HALEX_MOVE_STAGE) PetscCall(rate_stage(try, move));
    else if (move->kind == HALEX_MOVE_RESULT) PetscCall(form_result(try, move));
    else if (move->kind == HALEX_MOVE_ERROR) PetscCall(form_error(try, move));
    else PetscCall(fill_slots(try, move, needs[m], tolerance));
  }
  return PETSC_SUCCESS;
}

// An engine cannot tell where its input is not finite.
static PetscErrorCode locate_failure(const Try *try)
{
  const HalexSystem *system = try->stepper->system;
  PetscCall(check_rate(try, try->state->rate));
  for (int k = 0; k < HALEX_PHI_TERMS; k++) PetscCall(check_rate(try, try->boundary[k]));
  for (int j = 0; j < RATES; j++) PetscCall(check_rate(try, try->rates[j]));
  if (try->drift)
    PetscCall(HalexSystemCheckFinite(system, try->drift, HALEX_ERR_RETRY,
                                     "the time derivative of the right-hand side"));
  return HALEX_ERR_RETRY;
}

static PetscErrorCode step_exactly(const Try *try)
{
  const HalexStep *step = try->step;
  const HalexTableauState *state = try->state;
  if (state->rate_parts)
    PetscCall(HalexSystemEvaluate(try->stepper->system, state->rate_parts, step->t, step->u, state->rate));
  const HalexPhiSum sum = {.v = {step->u, state->rate},
                           .output_count = 1,
                           .tau = {step->h},
                           .w = {step->next},
                           .tolerance = step->tolerance};
  return HalexStepperSum(try->stepper, try->op, &sum);
}

PetscErrorCode HalexTableauStep(HalexStepper *stepper, const HalexStep *step)
{
  Try try = {.stepper = stepper, .state = stepper->state, .step = step, .size = stepper->system->layout.size};
  PetscCall(HalexStepperOperator(stepper, step->t, step->u, &try.op));
  if (stepper->exact) return step_exactly(&try);
  const PetscErrorCode status = make_moves(&try);
  if (!try.state->transformed) return status == HALEX_ERR_RETRY ? locate_failure(&try) : status;
  if (status) return status;
  // A transform spreads any fault to every cell of its field, so one cell of each tells.
  const HalexLayout *layout = &stepper->system->layout;
  double faults = 0;
  for (PetscInt i = 0; i < layout->size; i += layout->cells) faults += !isfinite(step->next[i]);
  PetscCall(HalexReduce(layout->comm, MPI_SUM, 1, &faults));
  if (faults == 0) return PETSC_SUCCESS;
  try.careful = true;
  try.state->rated = false;
  return make_moves(&try);
}
