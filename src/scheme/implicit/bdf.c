// The backward differentiation formulas of orders k = 1 to 5 with variable coefficients (Byrne and Hindmarsh
// 1975). With p the polynomial through the last k + 1 solutions, the new one y at the time t solves
//   y - p(t) = gamma (F(t, y) - p'(t)),   1 / gamma = sum over the last k times t_j of 1 / (t - t_j),
// and the step adds h (y - p(t)) / (t - t_k) to the global error. The order is that whose backward difference
// is least (Brenan, Campbell and Petzold 1996, 5.2).
//
// It is the scheme for multigrid since it has one system to solve in a step, from a guess that is right to
// about the tolerance. Two cycles are then enough, however fine the grid.
#include "base/counters.h"
#include "base/time_slack.h"
#include "scheme/implicit/corrector.h"
#include "scheme/scheme.h"

#include <math.h>
#include <string.h>

enum { HIGHEST_ORDER = HALEX_PAST_MOST - 1, STEPS_BETWEEN_REVIEWS = 3 };
// For each order, the most that a step may exceed the last. A formula is unstable if they keep growing fast.
static const double MOST_GROWTH[HIGHEST_ORDER + 1] = {0, 6, 3, 2, 1.6, 1.4};
// The errors of its many steps add up to more than those of a scheme that takes few, by about this factor.
static const double ERROR_FACTOR = 2;
// Those schemes also keep a better solution than they estimate, by about this factor. That matters where the
// equations amplify errors.
static const double CAUTION = 30;
// The lower of two orders is taken only if its difference is below this share of the other's.
static const double PREFERENCE = 0.5;
// The share of the engine's tolerance that a solve need not resolve.
static const double NEGLIGIBLE_SHARE = 0.02;
// A step that is not under error control starts from a piece of this share of it. The pieces may keep growing
// by the second factor without making their order unstable, and the last may grow more.
static const double FIRST_PIECE = 1e-5, PIECE_GROWTH = 1.25, LAST_PIECE_GROWTH = 2.5;
enum { PIECE_ORDER = 4 };
// Measured: the vectors of a try and of its control, beside those of the corrector.
static const double STREAMS = 30;

typedef struct {
  HalexPast past;
  HalexCorrector corrector;
  int order;
  int steps_to_review;
  double stride;           // the last step
  double last_piece_start; // within the step that was last tried
  bool is_retry;
  double *slope;
  double tries; // since the cost was last collected
} BdfState;

static const char *refusal(const HalexSystem *system)
{
  if (system->facts.is_spectral)
    return "needs a stencil, and cannot take the spectral method in space";
  return HalexMultigridRefusal(system->grid, system->layout.fields);
}

// Tell step control what the order allows.
static void announce(HalexStepper *stepper)
{
  const BdfState *state = stepper->state;
  stepper->error_power = state->order + 1;
  stepper->longest_step = state->past.count > 1 ? MOST_GROWTH[state->order] * state->stride : 0;
}

static void forget(HalexStepper *stepper)
{
  BdfState *state = stepper->state;
  state->past.count = 0;
  state->order = 1;
  state->steps_to_review = 0;
  state->stride = 0;
  announce(stepper);
}

static PetscErrorCode set_up(HalexStepper *stepper)
{
  HalexSystem *system = stepper->system;
  if (refusal(system))
    return HalexFailAt(HalexSettingsPlace(stepper->settings, "time.scheme"), "the scheme %s %s",
                       stepper->scheme->name, refusal(system));

  BdfState *state = stepper->state;
  forget(stepper);
  PetscCall(HalexPastCreate(&stepper->arena, &system->layout, &state->past));
  return HalexCorrectorCreate(&stepper->arena, system, &state->corrector);
}

static PetscErrorCode remember(HalexStepper *stepper, double t, double h, const double *u)
{
  BdfState *state = stepper->state;
  PetscCall(HalexPastAdd(&state->past, &stepper->system->layout, t, h, u));
  HalexCorrectorAge(&state->corrector, &state->past);
  state->stride = h;
  return PETSC_SUCCESS;
}

// Begin anew unless the step goes on from the latest solution of the past.
static PetscErrorCode join_past(HalexStepper *stepper, const HalexStep *step)
{
  BdfState *state = stepper->state;
  const HalexLayout *layout = &stepper->system->layout;
  const HalexPast *past = &state->past;
  double is_new = past->count == 0 || fabs(past->t - step->t) > HalexTimeSlack(past->t, step->t) ||
                  step->after_jump || (past->count > 1 && HalexSystemHasKink(stepper->system, step->t));
  if (is_new == 0 && !step->undisturbed) {
    is_new = memcmp(past->u[0], step->u, (size_t)layout->size * sizeof *step->u) != 0;
    PetscCall(HalexReduce(layout->comm, MPI_MAX, 1, &is_new));
  }
  if (is_new == 0)
    return PETSC_SUCCESS;

  forget(stepper);
  return remember(stepper, step->t, 0, step->u);
}

// With a single solution to go by, the polynomial is its tangent.
static PetscErrorCode follow_tangent(HalexStepper *stepper, double h, double *guess, double largest[])
{
  BdfState *state = stepper->state;
  const HalexLayout *layout = &stepper->system->layout;
  PetscCall(
      HalexSystemEvaluate(stepper->system, HALEX_PARTS_ALL, state->past.t, state->past.u[0], state->slope));
  PetscCall(HalexSystemCheckFinite(stepper->system, state->slope, HALEX_ERR_RETRY, "the right-hand side"));
  HalexVectorAdd(layout->size, guess, 1, state->past.u[0], h, state->slope);
  for (int f = 0; f < layout->fields; f++)
    largest[f] = HalexVectorLargest(layout->cells, guess + (ptrdiff_t)f * layout->cells);
  return PETSC_SUCCESS;
}

// From the latest solution of the past to step->next at the time t, which is h later.
static PetscErrorCode advance(HalexStepper *stepper, const HalexStep *step, double t, double h)
{
  BdfState *state = stepper->state;
  const HalexPast *past = &state->past;
  double largest[HALEX_MULTIGRID_MOST_FIELDS];
  PetscCall(HalexStepperVector(stepper, 0, &state->slope));
  if (past->count == 1)
    PetscCall(follow_tangent(stepper, h, step->next, largest));
  else
    HalexPastExtrapolate(past, &stepper->system->layout, state->order, h, step->next, state->slope, largest);

  double inverse_gamma = 0;
  for (int j = 0; j < state->order; j++)
    inverse_gamma += 1 / (h + past->ages[j]);
  const double span = h + (past->count == 1 ? h : past->ages[state->order]);
  const double factor = stepper->is_cautious ? CAUTION * ERROR_FACTOR : ERROR_FACTOR;
  HalexCorrection equation = {.t = t,
                              .gamma = 1 / inverse_gamma,
                              .slope = state->slope,
                              .y = step->next,
                              .largest = largest,
                              .change = step->error,
                              .gain = factor * h / span,
                              .negligible = NEGLIGIBLE_SHARE * step->tolerance,
                              .is_retry = state->is_retry,
                              .is_unchecked = !step->error};
  if (!step->error)
    PetscCall(HalexStepperVector(stepper, 1, &equation.change));

  state->tries++;
  return HalexCorrectorSolve(&state->corrector, past, &equation);
}

// Without error control the order is the highest. A step much longer than the last is taken in growing
// pieces, of which those of low order are too small to matter.
static PetscErrorCode advance_in_pieces(HalexStepper *stepper, const HalexStep *step)
{
  BdfState *state = stepper->state;
  for (double done = 0;;) {
    const double left = step->h - done;
    const double longest = fmax(PIECE_GROWTH * state->stride, FIRST_PIECE * step->h);
    const bool is_last = left <= LAST_PIECE_GROWTH * state->stride;
    state->order =
        PetscClipInterval(state->past.count - 1, 1, is_last && done == 0 ? HIGHEST_ORDER : PIECE_ORDER);
    if (is_last)
      return advance(stepper, step, step->t + step->h, left);

    const double piece = fmin(longest, left / 2);
    done += piece;
    PetscCall(advance(stepper, step, step->t + done, piece));
    PetscCall(remember(stepper, step->t + done, piece, step->next));
    state->last_piece_start = done;
  }
}

static PetscErrorCode take_step(HalexStepper *stepper, const HalexStep *step)
{
  BdfState *state = stepper->state;
  PetscCall(join_past(stepper, step));
  state->last_piece_start = 0;
  const PetscErrorCode status =
      step->error ? advance(stepper, step, step->t + step->h, step->h) : advance_in_pieces(stepper, step);
  state->is_retry = true;
  return status;
}

static PetscErrorCode review_order(HalexStepper *stepper, const HalexStep *step)
{
  BdfState *state = stepper->state;
  double sizes[3]; // for one order less, this order, and one more
  PetscCall(HalexPastDifferences(&state->past, &stepper->system->layout, state->order, step->h, step->next,
                                 state->corrector.sizes, sizes));

  // While the past is too short to tell, the order rises.
  const bool is_young = state->past.count < HALEX_PAST_MOST;
  const int highest = PetscMin(state->past.count, HIGHEST_ORDER);
  if (state->order > 1 && sizes[0] < PREFERENCE * sizes[1])
    state->order--;
  else if (state->order < highest && PREFERENCE * sizes[2] <= sizes[1])
    state->order++;
  state->steps_to_review = is_young ? 1 : STEPS_BETWEEN_REVIEWS;
  return PETSC_SUCCESS;
}

static PetscErrorCode accept(HalexStepper *stepper, const HalexStep *step)
{
  BdfState *state = stepper->state;
  state->is_retry = false;
  if (step->ends_at_break) {
    forget(stepper);
    return PETSC_SUCCESS;
  }

  state->steps_to_review--;
  if (step->error && state->steps_to_review <= 0)
    PetscCall(review_order(stepper, step));
  PetscCall(remember(stepper, step->t + step->h, step->h - state->last_piece_start, step->next));
  announce(stepper);
  return PETSC_SUCCESS;
}

static PetscErrorCode persist(HalexStepper *stepper, HalexArchive *archive)
{
  static const char name[] = "scheme/bdf";
  BdfState *state = stepper->state;
  if (!HalexArchiveHas(archive, name))
    return PETSC_SUCCESS;

  double numbers[] = {state->order, state->steps_to_review, state->stride};
  PetscCall(archive->numbers(archive, name, HALEX_COUNT(numbers), numbers));
  state->order = (int)numbers[0];
  state->steps_to_review = (int)numbers[1];
  state->stride = numbers[2];
  PetscCall(HalexPastPersist(&state->past, &stepper->system->layout, archive));
  announce(stepper);
  return HalexCorrectorPersist(&state->corrector, archive);
}

static double price_try(const HalexSystem *system, const HalexCosts *costs)
{
  const bool iterates = system->parts & HALEX_PARTS_NONLINEAR_TRANSPORT;
  const double jacobians = system->layout.fields > 1 ? 1 : 1.0 / HALEX_PAST_MOST;
  const double iteration = costs->evaluation + HalexMultigridPrice(system->grid, system->layout.fields);
  return STREAMS * costs->stream + jacobians * costs->jacobian + (iterates ? 2 : 1) * iteration;
}

static double collect_cost(HalexStepper *stepper, const HalexCosts *costs)
{
  BdfState *state = stepper->state;
  const double own = state->tries * STREAMS * costs->stream;
  state->tries = 0;
  return own + HalexCorrectorCollectCost(&state->corrector, costs);
}

static PetscErrorCode destroy(HalexStepper *stepper)
{
  return HalexCorrectorDestroy(&((BdfState *)stepper->state)->corrector);
}

const HalexScheme HalexSchemeBdf5 = {
    .name = "bdf5",
    .summary = "backward differences of orders 1 to 5 with multigrid, for stiff diffusion on large grids",
    .order = HIGHEST_ORDER,
    .estimate_order = HIGHEST_ORDER,
    .multistep = true,
    .is_implicit = true,
    .use = HALEX_USES_NO_ENGINE,
    .refusal = refusal,
    .set_up = set_up,
    .step = take_step,
    .accept = accept,
    .persist = persist,
    .price_try = price_try,
    .collect_cost = collect_cost,
    .destroy = destroy,
    .state_size = sizeof(BdfState)};
