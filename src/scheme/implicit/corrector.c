// The whole correction y - guess is some ten times the error of the step, so it is needed to two digits only.
// Fewer would not do: the next guess, an extrapolation, magnifies what is left by up to 63.
//
// One iteration is enough where the multigrid holds the transport exactly and the reactions are slow on the
// scale of the step. A poor Jacobian cannot then make the correction look small, and so the error estimate
// shows any harm that it does. Otherwise the iteration goes on until it is seen to converge.
#include "scheme/implicit/corrector.h"

#include "base/counters.h"

#include <float.h>
#include <math.h>

enum { MOST_FIELDS = HALEX_MULTIGRID_MOST_FIELDS, MOST_ITERATIONS = 8, MOST_UNCHECKED_ITERATIONS = 40 };
// The error that may be left, as a share of the correction.
static const double SHARE = 0.03, UNCHECKED_SHARE = 1e-3;
// The round-off in a guess, as a share of its largest value.
static const double ROUND_OFF = 8 * DBL_EPSILON;
// Reactions are slow if gamma times their rate is below this.
static const double SLOW = 0.25;
// The factor by which an iteration is taken to reduce the error at best, and that at which it has failed.
static const double BEST_RATE = 0.2, FAILING_RATE = 0.9;
// The factor by which gamma may differ from the one that the multigrid was given.
static const double GAMMA_RANGE = 1e10;

PetscErrorCode HalexCorrectorCreate(HalexArena *arena, HalexSystem *system, HalexCorrector *corrector)
{
  *corrector = (HalexCorrector){.system = system};
  return HalexArenaNew(arena, system->layout.size, &corrector->rate);
}

PetscErrorCode HalexCorrectorDestroy(HalexCorrector *self)
{
  return HalexMultigridDestroy(&self->multigrid);
}

// The decay of a lone field goes with the transport, whose stencil is then the one that F uses.
static HalexParts transport_parts(const HalexSystem *system)
{
  const HalexParts decay = system->layout.fields == 1 ? HALEX_PART_DECAY : 0;
  return system->parts & (HALEX_PARTS_DIFFUSION | HALEX_PARTS_ADVECTION | decay);
}

static HalexParts reaction_parts(const HalexSystem *system)
{
  return system->parts & HALEX_PARTS_REACTION & ~transport_parts(system);
}

static PetscErrorCode linearise(HalexCorrector *self, HalexParts parts, double t, const double *u,
                                const HalexStencil **stencil)
{
  HalexOperator *op = NULL;
  if (parts)
    PetscCall(HalexSystemLinearise(self->system, parts, t, u, &op));
  *stencil = op ? op->stencil : NULL;
  self->jacobians += (parts & HALEX_PARTS_NONLINEAR) != 0;
  return PETSC_SUCCESS;
}

// It overwrites `capacities`, a vector.
static PetscErrorCode set_transport(HalexCorrector *self, const double *u, double gamma, double *capacities)
{
  HalexSystem *system = self->system;
  if (!self->multigrid)
    PetscCall(HalexMultigridCreate(system->grid, system->layout.fields, &self->multigrid));
  for (int f = 0; f < system->layout.fields; f++)
    PetscCall(HalexSystemCapacity(system, f, capacities + (ptrdiff_t)f * system->layout.cells));

  const HalexStencil *transport;
  PetscCall(linearise(self, transport_parts(system), self->lag.t, u, &transport));
  PetscCall(HalexMultigridSetTransport(self->multigrid, transport, capacities, gamma));
  self->gamma = gamma;
  self->holds_transport = true;
  self->holds_reactions = false;
  return PETSC_SUCCESS;
}

static PetscErrorCode set_reactions(HalexCorrector *self, double t, const double *u)
{
  const HalexStencil *reactions;
  PetscCall(linearise(self, reaction_parts(self->system), t, u, &reactions));
  PetscCall(HalexMultigridSetReactions(self->multigrid, reactions, self->sizes));
  self->lag.fastest_reaction = HalexMultigridGetFacts(self->multigrid).fastest_reaction;
  return PETSC_SUCCESS;
}

static bool reacts_slowly(const HalexCorrector *self, double gamma)
{
  return !(self->system->parts & HALEX_PART_NONLINEAR_REACTION) || gamma * self->lag.fastest_reaction <= SLOW;
}

// The Jacobian of the reactions lags only for a lone field that reacts slowly.
static PetscErrorCode update_reactions(HalexCorrector *self, const HalexPast *past,
                                       const HalexCorrection *equation)
{
  const bool is_constant = !(self->system->parts & HALEX_PART_NONLINEAR_REACTION);
  const bool may_lag = self->system->layout.fields == 1 && (is_constant || !equation->is_retry);
  if (may_lag && !self->holds_reactions && reacts_slowly(self, equation->gamma))
    PetscCall(set_reactions(self, self->lag.t, past->u[(int)self->lag.age]));

  self->holds_reactions = may_lag && reacts_slowly(self, equation->gamma);
  if (!self->holds_reactions)
    return set_reactions(self, equation->t, equation->y);
  HalexMultigridSetSize(self->multigrid, self->sizes[0]);
  return PETSC_SUCCESS;
}

static void renew(HalexCorrector *self, const HalexPast *past)
{
  self->lag.age = 0;
  self->lag.t = past->t;
  self->holds_transport &= !(self->system->parts & HALEX_PARTS_NONLINEAR_TRANSPORT);
  self->holds_reactions &= !(self->system->parts & HALEX_PART_NONLINEAR_REACTION);
}

void HalexCorrectorAge(HalexCorrector *self, const HalexPast *past)
{
  self->lag.age++;
  if (self->lag.age >= past->count)
    renew(self, past);
}

static PetscErrorCode evaluate(HalexCorrector *self, const HalexCorrection *equation)
{
  self->evaluations++;
  return HalexSystemEvaluate(self->system, HALEX_PARTS_ALL, equation->t, equation->y, self->rate);
}

// Set the sizes from the guess and its rate, and the errors that count as none.
static PetscErrorCode measure_fields(HalexCorrector *self, const HalexCorrection *equation, double floors[])
{
  const HalexLayout *layout = &self->system->layout;
  double guesses[MOST_FIELDS];
  PetscCall(PetscArraycpy(guesses, equation->largest, layout->fields));
  PetscCall(HalexReduce(layout->comm, MPI_MAX, layout->fields, guesses));

  // The rates are worth a pass only where the guess may say nothing of the size.
  bool needs_rates = equation->is_retry || equation->is_unchecked;
  for (int f = 0; f < layout->fields; f++)
    needs_rates |= guesses[f] == 0;
  double rates[MOST_FIELDS] = {0};
  for (int f = 0; f < layout->fields && needs_rates; f++)
    rates[f] = HalexVectorLargest(layout->cells, self->rate + (ptrdiff_t)f * layout->cells);
  if (needs_rates)
    PetscCall(HalexReduce(layout->comm, MPI_MAX, layout->fields, rates));

  double greatest = DBL_MIN;
  for (int f = 0; f < layout->fields; f++) {
    self->sizes[f] = fmax(guesses[f], equation->gamma * rates[f]);
    floors[f] = fmax(fmax(ROUND_OFF * guesses[f], equation->negligible), DBL_MIN);
    greatest = fmax(greatest, self->sizes[f]);
  }
  if (!isfinite(greatest)) {
    PetscCall(HalexSystemCheckFinite(self->system, self->rate, HALEX_ERR_RETRY, "the right-hand side"));
    return HalexFail(HALEX_ERR_RETRY, "the solution overflows");
  }

  // A field that is yet to be born comes from the others.
  for (int f = 0; f < layout->fields; f++)
    self->sizes[f] = self->sizes[f] > 0 ? fmax(self->sizes[f], DBL_MIN) : greatest;
  return PETSC_SUCCESS;
}

// After the first iteration, whose norms `solve` holds.
static PetscErrorCode iterate(HalexCorrector *self, const HalexCorrection *equation,
                              HalexMultigridSolve solve)
{
  const int fields = self->system->layout.fields;
  double allowed[MOST_FIELDS];
  double last = 0;
  for (int f = 0; f < fields; f++) {
    allowed[f] = fmax(solve.share * solve.norms[f], solve.floors[f]);
    last = fmax(last, solve.norms[f] / allowed[f]);
  }
  solve.share = SHARE;
  solve.floors = allowed;
  solve.inputs[2] = equation->change;
  solve.weights[2] = -1 / equation->gain;
  solve.adds = true;

  const int most = equation->is_unchecked ? MOST_UNCHECKED_ITERATIONS : MOST_ITERATIONS;
  for (int iteration = 2; iteration <= most; iteration++) {
    PetscCall(evaluate(self, equation));
    PetscCall(HalexMultigridRun(self->multigrid, &solve));

    // A field that the first iteration left alone may have been moved by the others since.
    double size = 0;
    for (int f = 0; f < fields; f++) {
      allowed[f] = fmax(allowed[f], (equation->is_unchecked ? UNCHECKED_SHARE : SHARE) * solve.norms[f]);
      size = fmax(size, solve.norms[f] / allowed[f]);
    }
    const double rate = size > 0 ? fmax(size / fmax(last, 1), BEST_RATE) : 0;
    if (rate < 1 && size * rate / (1 - rate) <= 1)
      return PETSC_SUCCESS;
    if (rate > FAILING_RATE && iteration > 2)
      break;
    last = size;
  }
  PetscCall(HalexSystemCheckFinite(self->system, self->rate, HALEX_ERR_RETRY, "the right-hand side"));
  return HalexFail(HALEX_ERR_RETRY, "Newton's method does not converge");
}

PetscErrorCode HalexCorrectorSolve(HalexCorrector *self, const HalexPast *past,
                                   const HalexCorrection *equation)
{
  const double gamma = equation->gamma;
  if (equation->is_retry && self->lag.age > 0)
    renew(self, past);
  if (!self->holds_transport || gamma > GAMMA_RANGE * self->gamma || gamma < self->gamma / GAMMA_RANGE)
    PetscCall(set_transport(self, past->u[(int)self->lag.age], gamma, self->rate));

  double floors[MOST_FIELDS];
  PetscCall(evaluate(self, equation));
  PetscCall(measure_fields(self, equation, floors));
  PetscCall(update_reactions(self, past, equation));

  double norms[MOST_FIELDS];
  const HalexMultigridSolve solve = {.gamma = gamma,
                                     .inputs = {self->rate, equation->slope},
                                     .weights = {gamma, -gamma},
                                     .share = equation->is_unchecked ? UNCHECKED_SHARE : SHARE,
                                     .floors = floors,
                                     .y = equation->y,
                                     .copy = equation->change,
                                     .gain = equation->gain,
                                     .norms = norms};
  PetscCall(HalexMultigridRun(self->multigrid, &solve));

  const bool is_exact = HalexMultigridGetFacts(self->multigrid).is_faithful &&
                        !(self->system->parts & HALEX_PARTS_NONLINEAR_TRANSPORT);
  if (is_exact && reacts_slowly(self, gamma) && !equation->is_unchecked)
    return PETSC_SUCCESS;
  return iterate(self, equation, solve);
}

double HalexCorrectorCollectCost(HalexCorrector *self, const HalexCosts *costs)
{
  const double solves = self->multigrid ? HalexMultigridCollectCost(self->multigrid) : 0;
  const double cost = solves + self->evaluations * costs->evaluation + self->jacobians * costs->jacobian;
  self->evaluations = 0;
  self->jacobians = 0;
  return cost;
}

PetscErrorCode HalexCorrectorPersist(HalexCorrector *self, HalexArchive *archive)
{
  if (archive->loading)
    self->holds_transport = false;
  return archive->numbers(archive, "scheme/lag", sizeof self->lag / sizeof(double), (double *)&self->lag);
}
