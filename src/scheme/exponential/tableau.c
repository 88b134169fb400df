// One try at a step of a tableau. Remainders are never stored, only the rates that they are differences of.
#include "scheme/exponential/tableau.h"

#include "base/counters.h"
#include "scheme/exponential/exact_step.h"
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
  const HalexMove *deferred[HALEX_SLOTS];
  bool careful; // check each rate before a transform spreads any fault in it over the grid
} TableauStep;

static PetscErrorCode transform(const TableauStep *work, bool forward, const double *in, double *out)
{
  HalexEngine *engine = work->stepper->engine;
  return engine->type->transform(engine, work->op, forward, in, out);
}

static PetscErrorCode check_rate(const TableauStep *work, const double *rate)
{
  if (!rate)
    return PETSC_SUCCESS;
  return HalexSystemCheckFinite(work->stepper->system, rate, HALEX_ERR_RETRY, "the right-hand side");
}

static PetscErrorCode enter_basis(const TableauStep *work, double *rate)
{
  if (!rate || !work->state->transformed)
    return PETSC_SUCCESS;
  if (work->careful)
    PetscCall(check_rate(work, rate));
  return transform(work, true, rate, rate);
}

// A system that takes its derivatives in the engine's basis leaves them there.
static PetscErrorCode evaluate_rate(const TableauStep *work, double t, const double *u, double lapse,
                                    double *rate)
{
  HalexSystem *system = work->stepper->system;
  const HalexTableauState *state = work->state;
  if (state->transformed && work->op->diagonal_form && system->ops->evaluate_modes && !work->careful)
    return HalexSystemEvaluateModes(system, state->rate_parts, t, u, rate);

  PetscCall(HalexSystemEvaluate(system, state->rate_parts, t, u, rate));
  if (work->drift && lapse > 0)
    HalexVectorAdd(work->size, rate, 1, rate, -lapse, work->drift);
  return enter_basis(work, rate);
}

// A row of a move's v as weights of the rates.
static void weigh_rates(const TableauStep *work, const double row[], double scale, double weights[RATES])
{
  for (int j = 0; j < RATES; j++)
    weights[j] = 0;
  weights[DEFECT] = scale * row[HALEX_DEFECT];
  if (work->state->linear)
    return;
  for (int j = 0; j <= HALEX_PROBE; j++)
    weights[j] = scale * row[j];

  // The divided differences, with D = 0 at c = 0:
  //   D[x, 0] = D(x) / x,
  //   D[x, 0, 1/2, 1] = D(x) / (x (x - 1/2) (x - 1)) + 4 D(1/2) / (x - 1/2) + 2 D(1) / (1 - x).
  const double x = work->node;
  const double cubic = scale * row[HALEX_CUBIC];
  if (row[HALEX_SLOPE] != 0)
    weights[AT_BACK] += scale * row[HALEX_SLOPE] / x;
  if (cubic != 0) {
    weights[work->looks_back ? AT_BACK : HALEX_PROBE] += cubic / (x * (x - 0.5) * (x - 1));
    weights[HALEX_D1] += 2 * cubic / (x - 0.5);
    weights[HALEX_D2] += 2 * cubic / (x - 0.5);
    weights[HALEX_D3] += 2 * cubic / (1 - x);
  }

  // Each remainder is a rate less that at the start.
  weights[AT_START] = -weights[AT_BACK];
  for (int j = 0; j <= HALEX_PROBE; j++)
    weights[AT_START] -= weights[j];
}

// The rates that a move's sum reads, one bit each.
static unsigned rates_read(const TableauStep *work, const HalexMove *move)
{
  unsigned rates = 0;
  for (int k = 1; k < HALEX_PHI_TERMS; k++) {
    double weights[RATES];
    weigh_rates(work, move->v[k], 1, weights);
    for (unsigned j = 0; j < RATES; j++)
      if (weights[j] != 0)
        rates |= 1U << j;
  }
  return rates;
}

// Work back from the result, and from the error if it is wanted. needs[m] is 0 if move m can be skipped; for
// a sum it has one bit per slot to fill.
static void find_needs(const TableauStep *work, bool estimating, unsigned needs[HALEX_MOVES])
{
  // Those that later moves read, one bit each.
  unsigned slots = 0;
  unsigned rates = 0;
  for (int m = HALEX_MOVES - 1; m >= 0; m--) {
    const HalexMove *move = &work->tableau->moves[m];
    needs[m] = move->kind == HALEX_MOVE_RESULT || (move->kind == HALEX_MOVE_ERROR && estimating) ||
               (move->kind == HALEX_MOVE_STAGE && (rates >> move->into & 1U));

    for (unsigned s = 0; s < HALEX_SLOTS; s++) {
      const unsigned slot = 1U << s;
      if (move->at[s] > 0) {
        needs[m] |= slots & slot;
        slots &= ~slot;
      } else if (needs[m] && move->weights[s] != 0) {
        slots |= slot;
      }
    }
    if (needs[m])
      rates |= rates_read(work, move);
  }
}

static PetscErrorCode find_start_rate(TableauStep *work)
{
  HalexTableauState *state = work->state;
  const HalexStep *step = work->step;
  if (!step->undisturbed) {
    state->basis_held = false;
    state->rate_held = false;
  }

  if (state->transformed && !state->basis_held)
    PetscCall(transform(work, true, step->u, state->basis_u));
  if (!state->rate_held)
    PetscCall(evaluate_rate(work, step->t, step->u, 0, state->rate));

  state->basis_held = state->transformed && step->undisturbed;
  state->rate_held = step->undisturbed;
  work->rates[AT_START] = state->rate;
  return PETSC_SUCCESS;
}

// If A changes, the past rate is F, and its remainder takes A (past_u - y) off it.
static PetscErrorCode find_past_rate(TableauStep *work)
{
  HalexTableauState *state = work->state;
  work->rates[AT_BACK] = state->past_rate;
  if (!state->varying)
    return PETSC_SUCCESS;

  double *change, *rate;
  PetscCall(HalexStepperVector(work->stepper, 0, &change));
  PetscCall(HalexStepperVector(work->stepper, WORK_RATES + AT_BACK, &rate));
  HalexVectorAdd(work->size, change, 1, state->past_u, -1, work->step->u);
  work->rates[AT_BACK] = rate;
  const HalexSweep sweep = {
      .x = change, .y = rate, .alpha = -1, .input_count = 1, .inputs = {state->past_rate}, .weights = {1}};
  return HalexOperatorSweep(work->op, &sweep);
}

static PetscErrorCode interpolate_boundary(TableauStep *work)
{
  const HalexStep *step = work->step;
  const int degree = work->tableau->boundary_degree;
  double *derivatives[HALEX_PHI_TERMS], *defect = NULL;
  for (int k = 0; k <= degree; k++)
    PetscCall(HalexStepperVector(work->stepper, WORK_BOUNDARY + k, &derivatives[k]));
  if (step->error)
    PetscCall(HalexStepperVector(work->stepper, WORK_RATES + DEFECT, &defect));

  PetscCall(HalexForcingInterpolate(work->stepper->system, work->state->moving, step->t, step->h, step->u,
                                    degree, derivatives, defect));
  for (int k = 0; k <= degree; k++) {
    PetscCall(enter_basis(work, derivatives[k]));
    work->boundary[k + 1] = derivatives[k];
  }
  work->rates[DEFECT] = defect;
  return enter_basis(work, defect);
}

// g, less the share of it that the polynomial of the boundary data stands for.
static PetscErrorCode find_drift(TableauStep *work)
{
  const HalexStep *step = work->step;
  double *f, *drift;
  PetscCall(HalexStepperVector(work->stepper, 0, &f));
  PetscCall(HalexStepperVector(work->stepper, WORK_DRIFT, &drift));

  if (work->state->varying)
    HalexVectorAdd(work->size, f, 1, work->state->rate, 1, work->boundary[1]);
  else
    PetscCall(HalexSystemEvaluate(work->stepper->system, HALEX_PARTS_ALL, step->t, step->u, f));

  PetscCall(HalexSystemDrift(work->stepper->system, step->t, step->u, f, drift));
  HalexVectorAdd(work->size, drift, 1, drift, -1, work->boundary[2]);
  work->drift = drift;
  return PETSC_SUCCESS;
}

static PetscErrorCode prepare(TableauStep *work)
{
  const HalexTableauState *state = work->state;
  const HalexStep *step = work->step;
  const HalexScheme *scheme = work->stepper->scheme;
  work->looks_back =
      !step->after_jump && step->h < LONGEST_REACH * state->back && (scheme->multistep || step->undisturbed);
  work->tableau = scheme->table;
  if (!work->looks_back && work->tableau->starter)
    work->tableau = work->tableau->starter;

  work->node = -state->back / step->h;
  for (const HalexMove *move = work->tableau->moves; move->kind && !work->looks_back; move++)
    if (move->into == HALEX_PROBE)
      work->node = move->c;

  PetscCall(find_start_rate(work));
  if (work->looks_back)
    PetscCall(find_past_rate(work));
  if (state->moving)
    PetscCall(interpolate_boundary(work));
  if (scheme->use == HALEX_USES_JACOBIAN && (work->stepper->system->drifting_parts & state->rate_parts))
    PetscCall(find_drift(work));
  return PETSC_SUCCESS;
}

// v[k] of a move. In the engine's basis the start is exp(tau A) y + tau phi_1(tau A) rate, which needs no
// product; otherwise it is the increment tau phi_1(tau A) f, which costs little near a steady state.
static HalexVectorMix mix_term(const TableauStep *work, const HalexMove *move, int k)
{
  double weights[RATES + 2];
  const double *vectors[RATES + 2] = {0};
  weigh_rates(work, move->v[k], pow(work->step->h, 1 - k), weights);
  for (int j = 0; j < RATES; j++)
    vectors[j] = work->rates[j];

  // Two more vectors follow the rates: the polynomial of the boundary data, and the drift.
  weights[RATES] = 1;
  weights[RATES + 1] = 1;
  if (move->kind == HALEX_MOVE_START) {
    weights[AT_START] += k == 1;
    vectors[RATES] = work->boundary[k];
    vectors[RATES + 1] = k == 2 ? work->drift : NULL;
  }

  HalexVectorMix mix = {0};
  for (int j = 0; j < RATES + 2; j++) {
    if (!vectors[j] || weights[j] == 0)
      continue;
    mix.weights[mix.count] = weights[j];
    mix.vectors[mix.count++] = vectors[j];
  }
  return mix;
}

static PetscErrorCode form_term(const TableauStep *work, const HalexMove *move, int k, int *used,
                                const double **term)
{
  const HalexVectorMix mix = mix_term(work, move, k);
  const bool multiply = move->kind == HALEX_MOVE_START && k == 1 && work->op && !work->state->varying;
  HalexSweep sweep = {.x = work->step->u, .alpha = 1};
  for (int j = 0; j < mix.count; j++)
    HalexSweepAddInput(&sweep, mix.weights[j], mix.vectors[j]);

  // Nothing, or one vector as it stands, needs no copy.
  *term = sweep.inputs[0];
  if (!multiply && (!sweep.input_count || (sweep.input_count == 1 && sweep.weights[0] == 1)))
    return PETSC_SUCCESS;

  double *out;
  PetscCall(HalexStepperVector(work->stepper, *used, &out));
  ++*used;
  *term = out;
  sweep.y = out;
  if (multiply)
    return HalexOperatorSweep(work->op, &sweep);
  HalexVectorCombine(work->size, out, sweep.input_count, sweep.weights, sweep.inputs);
  return PETSC_SUCCESS;
}

static PetscErrorCode form_terms(const TableauStep *work, const HalexMove *move, HalexPhiSum *sum, bool *zero)
{
  *zero = true;
  int used = 0; // scratch vectors
  for (int k = 1; k < HALEX_PHI_TERMS; k++) {
    PetscCall(form_term(work, move, k, &used, &sum->v[k]));
    *zero &= !sum->v[k];
  }
  return PETSC_SUCCESS;
}

// The most by which later moves magnify an error in a slot.
static double find_gain(const HalexMove *move, int slot)
{
  double gain = 1;
  for (move++; move->kind && move->at[slot] == 0; move++)
    gain = fmax(gain, fabs(move->weights[slot]));
  return gain;
}

static PetscErrorCode fill_slots(TableauStep *work, const HalexMove *move, unsigned slots, double tolerance)
{
  if (work->state->transformed) {
    for (int s = 0; s < HALEX_SLOTS; s++)
      if (move->at[s] > 0)
        work->deferred[s] = move;
    return PETSC_SUCCESS;
  }

  HalexPhiSum sum = {.tolerance = tolerance};
  bool zero;
  PetscCall(form_terms(work, move, &sum, &zero));
  for (int s = 0; s < HALEX_SLOTS; s++) {
    if (!(slots >> (unsigned)s & 1U))
      continue;
    work->slots[s] = NULL;
    if (zero)
      continue;
    PetscCall(HalexStepperVector(work->stepper, WORK_SLOTS + s, &sum.w[sum.output_count]));
    work->slots[s] = sum.w[sum.output_count];
    sum.tau[sum.output_count++] = move->at[s] * work->step->h;
    sum.tolerance = fmin(sum.tolerance, tolerance / find_gain(move, s));
  }
  return zero ? PETSC_SUCCESS : HalexStepperSum(work->stepper, work->op, &sum);
}

// In the engine's basis, passes over memory are all that a sum costs, so it goes straight to where it is
// wanted.
static PetscErrorCode evaluate_deferred(const TableauStep *work, const HalexMove *move, double *out)
{
  HalexMove merged = {.kind = HALEX_MOVE_SUM};
  HalexVectorMix mixes[HALEX_PHI_TERMS] = {0};
  HalexPhiSum sum = {.output_count = 1, .w = {out}, .transformed = true, .mixes = mixes};
  for (int s = 0; s < HALEX_SLOTS; s++) {
    if (move->weights[s] == 0)
      continue;
    const HalexMove *part = work->deferred[s];
    sum.tau[0] = part->at[s] * work->step->h;
    if (part->kind == HALEX_MOVE_START) {
      merged.kind = HALEX_MOVE_START;
      mixes[0] = (HalexVectorMix){.count = 1, .weights = {1}, .vectors = {work->state->basis_u}};
    }
    for (int k = 0; k < HALEX_PHI_TERMS; k++)
      for (int j = 0; j < HALEX_SOURCES; j++)
        merged.v[k][j] += part->v[k][j];
  }

  for (int k = 1; k < HALEX_PHI_TERMS; k++)
    mixes[k] = mix_term(work, &merged, k);
  return HalexStepperSum(work->stepper, work->op, &sum);
}

// out = the move's sum of slots, with y unless it is the error
static PetscErrorCode add_slots(const TableauStep *work, const HalexMove *move, double *out)
{
  if (work->state->transformed)
    return evaluate_deferred(work, move, out);

  double weights[HALEX_SLOTS + 1];
  const double *vectors[HALEX_SLOTS + 1];
  for (int s = 0; s < HALEX_SLOTS; s++) {
    weights[s] = move->weights[s];
    vectors[s] = work->slots[s];
  }
  weights[HALEX_SLOTS] = move->kind == HALEX_MOVE_ERROR ? 0 : 1;
  vectors[HALEX_SLOTS] = work->step->u;
  HalexVectorCombine(work->size, out, HALEX_SLOTS + 1, weights, vectors);
  return PETSC_SUCCESS;
}

// The stage passes through step->next, so it must come before the result.
static PetscErrorCode evaluate_stage(TableauStep *work, const HalexMove *move)
{
  HalexTableauState *state = work->state;
  const HalexStep *step = work->step;
  const double lapse = move->c * step->h;
  double *stage = step->next;

  // The probe stands in for the past rate, so it may take its place.
  double *rate = state->past_rate;
  if (move->into == HALEX_PROBE && rate)
    state->back = 0;
  else
    PetscCall(HalexStepperVector(work->stepper, WORK_RATES + (int)move->into, &rate));
  work->rates[move->into] = rate;

  PetscCall(add_slots(work, move, stage));
  if (state->transformed)
    PetscCall(transform(work, false, stage, stage));
  if (!state->varying)
    return evaluate_rate(work, step->t + lapse, stage, lapse, rate);

  // rate = F(Y) - A (Y - y) - c h g
  PetscCall(HalexSystemEvaluate(work->stepper->system, state->rate_parts, step->t + lapse, stage, rate));
  HalexVectorAdd(work->size, stage, 1, stage, -1, step->u);
  const HalexSweep sweep = {.x = stage,
                            .y = rate,
                            .alpha = -1,
                            .input_count = work->drift ? 2 : 1,
                            .inputs = {rate, work->drift},
                            .weights = {1, -lapse}};
  return HalexOperatorSweep(work->op, &sweep);
}

static PetscErrorCode form_result(const TableauStep *work, const HalexMove *move)
{
  if (!work->state->transformed)
    return add_slots(work, move, work->step->next);
  PetscCall(add_slots(work, move, work->state->basis_next));
  return transform(work, false, work->state->basis_next, work->step->next);
}

static PetscErrorCode form_error(const TableauStep *work, const HalexMove *move)
{
  double *error = work->step->error;
  PetscCall(add_slots(work, move, error));
  return work->state->transformed && !work->step->any_basis ? transform(work, false, error, error)
                                                            : PETSC_SUCCESS;
}

static PetscErrorCode make_moves(TableauStep *work)
{
  const HalexStep *step = work->step;
  unsigned needs[HALEX_MOVES], essential[HALEX_MOVES];
  PetscCall(prepare(work));
  find_needs(work, step->error, needs);
  find_needs(work, false, essential);

  for (int m = 0; m < HALEX_MOVES; m++) {
    const HalexMove *move = &work->tableau->moves[m];
    const double tolerance = essential[m] ? step->tolerance : fmax(step->tolerance, step->error_tolerance);
    if (!needs[m])
      continue;

    switch (move->kind) {
    case HALEX_MOVE_START:
    case HALEX_MOVE_SUM:
      PetscCall(fill_slots(work, move, needs[m], tolerance));
      break;
    case HALEX_MOVE_STAGE:
      PetscCall(evaluate_stage(work, move));
      break;
    case HALEX_MOVE_RESULT:
      PetscCall(form_result(work, move));
      break;
    case HALEX_MOVE_ERROR:
      PetscCall(form_error(work, move));
      break;
    case HALEX_MOVE_END:
      break;
    }
  }
  return PETSC_SUCCESS;
}

// An engine cannot tell where its input is not finite.
static PetscErrorCode locate_failure(const TableauStep *work)
{
  const HalexSystem *system = work->stepper->system;
  PetscCall(check_rate(work, work->state->rate));
  for (int k = 0; k < HALEX_PHI_TERMS; k++)
    PetscCall(check_rate(work, work->boundary[k]));
  for (int j = 0; j < RATES; j++)
    PetscCall(check_rate(work, work->rates[j]));
  if (work->drift)
    PetscCall(HalexSystemCheckFinite(system, work->drift, HALEX_ERR_RETRY,
                                     "the time derivative of the right-hand side"));
  return HALEX_ERR_RETRY;
}

static PetscErrorCode step_exactly(const TableauStep *work)
{
  const HalexStep *step = work->step;
  const HalexTableauState *state = work->state;
  if (state->rate_parts)
    PetscCall(HalexSystemEvaluate(work->stepper->system, state->rate_parts, step->t, step->u, state->rate));
  return HalexExactStep(work->stepper, step, work->op, state->rate);
}

PetscErrorCode HalexTableauStep(HalexStepper *stepper, const HalexStep *step)
{
  TableauStep work = {
      .stepper = stepper, .state = stepper->state, .step = step, .size = stepper->system->layout.size};
  PetscCall(HalexStepperOperator(stepper, step->t, step->u, &work.op));
  if (stepper->exact)
    return step_exactly(&work);

  const PetscErrorCode status = make_moves(&work);
  if (!work.state->transformed)
    return status == HALEX_ERR_RETRY ? locate_failure(&work) : status;
  if (status)
    return status;

  // A transform spreads any fault to every cell of its field, so one cell of each tells.
  const HalexLayout *layout = &stepper->system->layout;
  double faults = 0;
  for (PetscInt i = 0; i < layout->size; i += layout->cells)
    faults += !isfinite(step->next[i]);
  PetscCall(HalexReduce(layout->comm, MPI_SUM, 1, &faults));
  if (faults == 0)
    return PETSC_SUCCESS;

  work.careful = true;
  work.state->rate_held = false;
  return make_moves(&work);
}
