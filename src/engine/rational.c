// Shift-and-invert Krylov (van den Eshof and Hochbruck 2006; Moret and Novati 2004). Arnoldi's process runs
// on the resolvent (I - shift B)^-1 of the augmented operator, and its H stands for (I - shift B_m)^-1. For
// diffusion the number of solves does not depend on the stiffness.
#include "base/dense.h"
#include "engine/arnoldi.h"
#include "engine/leg.h"
#include "engine/resolvent.h"

#include <float.h>
#include <math.h>

enum { MOST = 64, STRIDE = HALEX_ARNOLDI_STRIDE, RESOLVENTS = 3, MOST_LEGS = 256 };

typedef struct {
  HalexResolvent resolvents[RESOLVENTS]; // the latest first
  int64_t version;                       // of the operator whose transport this is:
  double transport;
  HalexArnoldi basis;
  HalexAugmented augmented;
  double *scratch;
  double solver_tolerance;
  double longest;                // the longest leg to try, for the rest of this sum
  double projected[MOST * MOST]; // B_m
  double complex ritz[MOST];     // its eigenvalues
  double weights[HALEX_PHI_OUTPUTS][MOST];
} State;

// Shifts come from a ladder, so that steps of similar size share a factorisation, and results do not depend
// on which ones are at hand. The time is between 4 and 32 shifts.
static double choose_shift(const HalexLeg *leg)
{
  const double time = sqrt(leg->length * fmin(HalexLegNextOutput(leg), leg->length));
  return ldexp(1, 3 * (int)floor(log2(time / 4) / 3));
}

// Bring the resolvent that fits to the front, or else make one in place of the oldest.
static PetscErrorCode choose_resolvent(State *state, HalexOperator *op, double shift, bool incomplete)
{
  HalexResolvent *resolvents = state->resolvents;
  int r = 0;
  while (r < RESOLVENTS - 1 && !HalexResolventFits(&resolvents[r], op, shift, incomplete)) r++;
  const HalexResolvent chosen = resolvents[r];
  for (; r > 0; r--) resolvents[r] = resolvents[r - 1];
  resolvents[0] = chosen;
  for (r = 1; r < RESOLVENTS; r++)
    if (resolvents[r].version != op->version) PetscCall(HalexResolventFree(&resolvents[r]));
  return HalexResolventSetUp(&resolvents[0], op, shift, incomplete);
}

// y = (I - shift B)^-1 x. The tail comes first, since it does not depend on the rest.
static PetscErrorCode invert(void *context, const double *x, double *y)
{
  State *state = context;
  const HalexLeg *leg = state->augmented.leg;
  const PetscInt size = leg->op->layout.size;
  double weights[HALEX_MOST_INPUTS + 1] = {1}, carried = 0;
  const double *vectors[HALEX_MOST_INPUTS + 1] = {x};
  for (int i = 0; i < leg->input_count; i++) {
    const double tail = x[size + i] / state->augmented.units[i] + carried;
    y[size + i] = tail * state->augmented.units[i];
    weights[i + 1] = carried = state->resolvents[0].shift * tail;
    vectors[i + 1] = leg->inputs[i];
  }
  HalexVectorCombine(size, state->scratch, leg->input_count + 1, weights, vectors);
  return HalexResolventSolve(&state->resolvents[0], state->scratch, state->solver_tolerance, y);
}

// B_m = (I - H^-1) / shift
static PetscErrorCode project(State *state)
{
  const int m = state->basis.dimension;
  const double shift = state->resolvents[0].shift;
  double *projected = state->projected;
  for (int i = 0; i < m * m; i++) projected[i] = i % (m + 1) == 0 ? -1 / shift : 0;
  PetscCall(HalexDenseSolve(m, state->basis.hessenberg, STRIDE, m, projected));
  for (int i = 0; i < m * m; i += m + 1) projected[i] += 1 / shift;
  PetscCall(HalexDenseEigenvalues(m, state->basis.hessenberg, STRIDE, state->ritz));
  for (int i = 0; i < m; i++) state->ritz[i] = (1 - 1 / state->ritz[i]) / shift;
  return PETSC_SUCCESS;
}

// The error of the approximation to f(B) b is E(B) times the next vector of the basis, where
//   E(z) = H(m, m - 1) e_m^T (H - mu)^-1 (weights - f(z) norm e_1),   mu = 1 / (1 - shift z).
// Row m of that inverse follows from the columns of H, one after another.
static double error_at(const State *state, const double weights[], double time, double complex z)
{
  const HalexArnoldi *basis = &state->basis;
  const int m = basis->dimension, order = state->augmented.leg->order;
  const double complex mu = 1 / (1 - state->resolvents[0].shift * z);
  double complex row[MOST + 1] = {1}, phi[HALEX_PHI_TERMS];
  HalexPhiComplex(time * z, order + 1, phi);
  double complex sum = -pow(time, order) * phi[order] * basis->norm, last = 0;
  for (ptrdiff_t j = 0; j < m; j++) {
    sum += row[j] * weights[j];
    last = mu * row[j];
    for (int i = 0; i <= j; i++) last -= row[i] * basis->hessenberg[j * STRIDE + i];
    if (j < m - 1) row[j + 1] = last / basis->hessenberg[j * STRIDE + j + 1];
  }
  return HalexArnoldiRemainder(basis) * cabs(sum / last);
}

// The largest E beside the negative axis, and beside each Ritz value that oscillates. Early Ritz values are
// damped far too much, so their samples move towards the imaginary axis.
static double estimate_error(const State *state, const double weights[], double time)
{
  static const double distances[] = {0.5, 2, 5, 12, 30, 100, 1000};
  const HalexSpectrum *spectrum = &state->augmented.leg->spectrum;
  double error = error_at(state, weights, time, CMPLX(0.2, 0.2) / time);
  for (int k = 0; k < HALEX_COUNT(distances) && distances[k] < -4 * time * spectrum->left; k++)
    error = fmax(error, error_at(state, weights, time, CMPLX(-1, 0.15) * distances[k] / time));
  for (int i = 0; i < state->basis.dimension && !spectrum->symmetric; i++) {
    const double real = creal(state->ritz[i]), imaginary = cimag(state->ritz[i]);
    if (!(imaginary > fabs(real))) continue;
    const double moved = real > 0 ? fmin(real, spectrum->likely_right) : -real * real / cabs(state->ritz[i]);
    error = fmax(
        error, error_at(state, weights, time, CMPLX(moved + 0.2 / time, fmin(imaginary, spectrum->height))));
  }
  return (spectrum->symmetric ? 3 : 10) * error;
}

// Sets the weights of each stop, and the largest estimated error as a root mean square.
static PetscErrorCode assess(State *state, double length, double *error)
{
  const HalexLeg *leg = state->augmented.leg;
  const HalexStops stops = HalexLegStops(leg, length);
  const int m = state->basis.dimension;
  *error = 0;
  for (int j = 0; j < stops.count; j++) {
    double phi[HALEX_PHI_TERMS * MOST], total = 0;
    PetscCall(HalexDensePhiAction(m, state->projected, m, stops.times[j], NULL, leg->order + 1, phi));
    const double factor = state->basis.norm * pow(stops.times[j], leg->order);
    for (int i = 0; i < m; i++) total += fabs(state->weights[j][i] = factor * phi[leg->order * m + i]);
    // A spurious Ritz value far to the right shows as growth that the spectrum does not allow.
    const double most = 1e3 * m * state->augmented.root * HalexLegScale(leg, length);
    const bool credible = isfinite(total) && total <= most * exp(length * fmax(leg->spectrum.right, 0));
    const double own = credible ? estimate_error(state, state->weights[j], stops.times[j]) : INFINITY;
    *error = fmax(*error, own / state->augmented.root);
  }
  return PETSC_SUCCESS;
}

// Grow the basis until it covers the leg. The solves lose digits in proportion to the norm of shift A, so an
// error that has stopped falling is taken for round-off if it is that small.
static PetscErrorCode grow(State *state, const HalexLeg *leg, bool *covered)
{
  enum { PATIENCE = 4 };
  HalexArnoldi *basis = &state->basis;
  const double round_off = DBL_EPSILON * (100 + 10 * state->resolvents[0].shift * leg->spectrum.norm) *
                           HalexLegScale(leg, leg->length);
  double best = INFINITY, error;
  *covered = false;
  for (int stalled = 0; !*covered && !basis->invariant && basis->dimension < MOST;) {
    PetscCall(HalexArnoldiExtend(basis, PetscMin(PetscMax(basis->dimension * 17 / 16 + 1, 3), MOST)));
    PetscCall(project(state));
    PetscCall(assess(state, leg->length, &error));
    if (error < best / 2) best = error, stalled = 0;
    else stalled++;
    *covered = error <= HalexLegTolerance(leg, leg->length) || (basis->invariant && isfinite(error)) ||
               (stalled >= PATIENCE && error <= round_off);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode try_resolvent(State *state, HalexLeg *leg, bool incomplete, bool *covered)
{
  PetscCall(choose_resolvent(state, leg->op, choose_shift(leg), incomplete));
  const double accuracy = HalexLegTolerance(leg, leg->length) / HalexLegScale(leg, leg->length);
  state->solver_tolerance = fmin(fmax(accuracy / 300, 1e-13), 1e-6);
  state->augmented = HalexAugmentedMake(leg, leg->length);
  HalexAugmentedStart(&state->augmented, state->scratch);
  const HalexArnoldiSpace space = {
      leg->op->layout.comm, state->augmented.size, HALEX_ARNOLDI_FULL, invert, state, 0};
  PetscCall(HalexArnoldiStart(&state->basis, &space, state->scratch));
  return grow(state, leg, covered);
}

// Where transport is weak over a shift, a few cheap iterations beat a large factorisation, unless they fail.
static PetscErrorCode try_leg(State *state, HalexLeg *leg, bool *covered)
{
  enum { SMALLEST_CUT = 100, MOST_TRANSPORT = 8 };
  if (HalexResolventCut(leg->op) < SMALLEST_CUT) return try_resolvent(state, leg, false, covered);
  if (state->version != leg->op->version) PetscCall(HalexResolventTransport(leg->op, &state->transport));
  state->version = leg->op->version;
  const bool weak = choose_shift(leg) * state->transport <= MOST_TRANSPORT;
  const PetscErrorCode status = try_resolvent(state, leg, weak, covered);
  return weak && status == HALEX_ERR_RETRY ? try_resolvent(state, leg, false, covered) : status;
}

static PetscErrorCode run_leg(HalexEngine *engine, HalexLeg *leg)
{
  State *state = engine->state;
  const HalexPhiSum *sum = leg->sum;
  PetscCall(HalexWorkGet(&engine->work, leg->op->layout.size, HALEX_LEG_VECTORS, &state->scratch));
  // One shift serves only outputs of similar times.
  int last = leg->first_output;
  while (last + 1 < sum->output_count && sum->tau[last + 1] - leg->t <= 5 * HalexLegNextOutput(leg)) last++;
  if (leg->number == 0) state->longest = INFINITY;
  for (bool covered = false; !covered;) {
    leg->length = HalexLegDivide(sum->tau[last] - leg->t, state->longest);
    PetscCall(try_leg(state, leg, &covered));
    if (!covered) state->longest = leg->length / 3;
    if (MOST_LEGS * state->longest < leg->span)
      return HalexFail(HALEX_ERR_RETRY,
                       "the engine rational cannot cover a step of %g, over which the solution oscillates or "
                       "grows too much; take shorter steps, or the engine chebyshev",
                       leg->t + leg->span);
  }
  const HalexStops stops = HalexLegStops(leg, leg->length);
  for (int j = 0; j < stops.count; j++)
    HalexArnoldiCombine(&state->basis, state->weights[j], leg->op->layout.size, stops.targets[j]);
  return PETSC_SUCCESS;
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  return HalexLegsRun(engine, op, sum, norms, run_leg);
}

static PetscErrorCode refuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  (void)engine;
  *reason =
      op->ops->assemble ? NULL : "it is known only by its products, and the linear solver needs its entries";
  return PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  State *state = engine->state;
  HalexArnoldiFree(&state->basis);
  for (int r = 0; r < RESOLVENTS; r++) PetscCall(HalexResolventFree(&state->resolvents[r]));
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineRational = {
    .name = "rational",
    .summary = "Shift-and-invert Krylov on PETSc's KSP, for operators too stiff for polynomials",
    .accepts = "any operator whose entries are known",
    .refuses = refuses,
    .apply = apply,
    .destroy = destroy,
    .state_size = sizeof(State)};
