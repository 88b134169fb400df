// Shift-and-invert Krylov (van den Eshof and Hochbruck 2006; Moret and Novati 2004). Arnoldi's process runs
// on the resolvent (I - shift B)^-1 of the augmented operator, and its H stands for (I - shift B_m)^-1. For
// diffusion the number of solves does not depend on the stiffness.
#include "base/dense.h"
#include "engine/krylov/arnoldi.h"
#include "engine/rational/resolvent.h"
#include "engine/substep.h"
#include "operator/cost.h"

#include <float.h>
#include <math.h>

enum {
  MOST_VECTORS = 64, // in a basis
  STRIDE = HALEX_ARNOLDI_STRIDE,
  USUAL_SOLVES = 18,   // in a substep
  RESOLVENTS = 3,      // that are kept, with their factorisations
  MOST_SUBSTEPS = 256, // that the rest of a sum may need before the engine gives up
  OUTPUT_RATIO = 5     // one shift serves outputs whose times differ by up to this factor
};

// The error is sampled at a few points only, so its estimate gets a safety factor.
static const double SYMMETRIC_SAFETY = 3;
static const double GENERAL_SAFETY = 10;

// The linear solves are this much more accurate than the substep, within the limits that follow.
static const double SOLVER_MARGIN = 300;
static const double TIGHTEST_SOLVE = 1e-13;
static const double LOOSEST_SOLVE = 1e-6;

typedef struct {
  HalexResolvent resolvents[RESOLVENTS]; // the latest first
  int64_t version;                       // of the operator that `transport` was found for
  double transport;                      // see HalexResolventTransport
  HalexArnoldi basis;
  HalexAugmented augmented;
  double *scratch;
  double solver_tolerance;
  double longest;                                // the longest substep to try, for the rest of this sum
  double projected[MOST_VECTORS * MOST_VECTORS]; // B_m
  double complex ritz[MOST_VECTORS];             // its eigenvalues
  double weights[HALEX_PHI_OUTPUTS][MOST_VECTORS];
} RationalState;

// Shifts are powers of 8, so that steps of similar size share a factorisation, and results do not depend
// on which ones are at hand. The time is between 4 and 32 shifts.
static double choose_shift(const HalexSubstep *substep)
{
  const double time = sqrt(substep->length * fmin(HalexSubstepNextOutput(substep), substep->length));
  return ldexp(1, 3 * (int)floor(log2(time / 4) / 3));
}

// Bring the resolvent that fits to the front, or else make one in place of the oldest.
static PetscErrorCode choose_resolvent(RationalState *state, HalexOperator *op, double shift, bool incomplete)
{
  HalexResolvent *resolvents = state->resolvents;
  int r = 0;
  while (r < RESOLVENTS - 1 && !HalexResolventFits(&resolvents[r], op, shift, incomplete))
    r++;

  const HalexResolvent chosen = resolvents[r];
  for (; r > 0; r--)
    resolvents[r] = resolvents[r - 1];
  resolvents[0] = chosen;

  // Those of an earlier operator will never fit again.
  for (r = 1; r < RESOLVENTS; r++)
    if (resolvents[r].version != op->version)
      PetscCall(HalexResolventFree(&resolvents[r]));
  return HalexResolventSetUp(&resolvents[0], op, shift, incomplete);
}

// y = (I - shift B)^-1 x. The tail comes first, since it does not depend on the rest.
static PetscErrorCode invert(void *context, const double *x, double *y)
{
  RationalState *state = context;
  const HalexSubstep *substep = state->augmented.substep;
  const PetscInt size = substep->op->layout.size;
  double weights[HALEX_MOST_INPUTS + 1] = {1};
  double carried = 0;
  const double *vectors[HALEX_MOST_INPUTS + 1] = {x};
  for (int i = 0; i < substep->input_count; i++) {
    const double tail = x[size + i] / state->augmented.units[i] + carried;
    y[size + i] = tail * state->augmented.units[i];
    carried = state->resolvents[0].shift * tail;
    weights[i + 1] = carried;
    vectors[i + 1] = substep->inputs[i];
  }

  HalexVectorCombine(size, state->scratch, substep->input_count + 1, weights, vectors);
  return HalexResolventSolve(&state->resolvents[0], substep->op, state->scratch, state->solver_tolerance, y);
}

// B_m = (I - H^-1) / shift
static PetscErrorCode project(RationalState *state)
{
  const int m = state->basis.dimension;
  const double shift = state->resolvents[0].shift;
  double *projected = state->projected;
  for (int i = 0; i < m * m; i++)
    projected[i] = i % (m + 1) == 0 ? -1 / shift : 0;
  PetscCall(HalexDenseSolve(m, state->basis.hessenberg, STRIDE, m, projected));
  for (int i = 0; i < m * m; i += m + 1)
    projected[i] += 1 / shift;

  // The eigenvalues of B_m follow from those of H by the same map.
  PetscCall(HalexDenseEigenvalues(m, state->basis.hessenberg, STRIDE, state->ritz));
  for (int i = 0; i < m; i++)
    state->ritz[i] = (1 - 1 / state->ritz[i]) / shift;
  return PETSC_SUCCESS;
}

// The error of the approximation to f(B) b is E(B) times the next vector of the basis, where
//   E(z) = H(m, m - 1) e_m^T (H - mu)^-1 (weights - f(z) norm e_1),   mu = 1 / (1 - shift z).
// Row m of that inverse follows from the columns of H, one after another.
static double error_at(const RationalState *state, const double weights[], double time, double complex z)
{
  const HalexArnoldi *basis = &state->basis;
  const int m = basis->dimension;
  const int order = state->augmented.substep->order;
  const double complex mu = 1 / (1 - state->resolvents[0].shift * z);

  double complex row[MOST_VECTORS + 1] = {1};
  double complex phi[HALEX_PHI_TERMS];
  HalexPhiComplex(time * z, order + 1, phi);
  double complex sum = -pow(time, order) * phi[order] * basis->norm;
  double complex last = 0;
  for (ptrdiff_t j = 0; j < m; j++) {
    sum += row[j] * weights[j];
    last = mu * row[j];
    for (int i = 0; i <= j; i++)
      last -= row[i] * basis->hessenberg[j * STRIDE + i];
    if (j < m - 1)
      row[j + 1] = last / basis->hessenberg[j * STRIDE + j + 1];
  }
  return HalexArnoldiRemainder(basis) * cabs(sum / last);
}

// The largest E beside the negative axis, and beside each Ritz value that oscillates. Early Ritz values are
// damped far too much, so their samples move towards the imaginary axis.
static double estimate_error(const RationalState *state, const double weights[], double time)
{
  // Along the negative axis, in units of 1 / time. The samples keep off the axis, where the Ritz values lie.
  static const double distances[] = {0.5, 2, 5, 12, 30, 100, 1000};
  const HalexSpectrum *spectrum = &state->augmented.substep->spectrum;
  double error = error_at(state, weights, time, CMPLX(0.2, 0.2) / time);
  for (int k = 0; k < HALEX_COUNT(distances) && distances[k] < -4 * time * spectrum->left; k++)
    error = fmax(error, error_at(state, weights, time, CMPLX(-1, 0.15) * distances[k] / time));

  for (int i = 0; i < state->basis.dimension && !spectrum->symmetric; i++) {
    const double real = creal(state->ritz[i]);
    const double imaginary = cimag(state->ritz[i]);
    if (!(imaginary > fabs(real)))
      continue;
    const double moved = real > 0 ? fmin(real, spectrum->likely_right) : -real * real / cabs(state->ritz[i]);
    const double complex sample = CMPLX(moved + 0.2 / time, fmin(imaginary, spectrum->height));
    error = fmax(error, error_at(state, weights, time, sample));
  }
  return (spectrum->symmetric ? SYMMETRIC_SAFETY : GENERAL_SAFETY) * error;
}

// Sets the weights of each stop, and the largest estimated error as a root mean square.
static PetscErrorCode assess(RationalState *state, double length, double *error)
{
  const HalexSubstep *substep = state->augmented.substep;
  const HalexStops stops = HalexSubstepStops(substep, length);
  const int m = state->basis.dimension;
  *error = 0;
  for (int j = 0; j < stops.count; j++) {
    double phi[HALEX_PHI_TERMS * MOST_VECTORS];
    double total = 0;
    PetscCall(HalexDensePhiAction(m, state->projected, m, stops.times[j], NULL, substep->order + 1, phi));
    const double factor = state->basis.norm * pow(stops.times[j], substep->order);
    for (int i = 0; i < m; i++) {
      state->weights[j][i] = factor * phi[substep->order * m + i];
      total += fabs(state->weights[j][i]);
    }

    // A spurious Ritz value far to the right shows as growth that the spectrum does not allow.
    const double most = 1e3 * m * state->augmented.root * HalexSubstepScale(substep, length);
    const bool credible = isfinite(total) && total <= most * exp(length * fmax(substep->spectrum.right, 0));
    const double own = credible ? estimate_error(state, state->weights[j], stops.times[j]) : INFINITY;
    *error = fmax(*error, own / state->augmented.root);
  }
  return PETSC_SUCCESS;
}

// Grow the basis until it covers the substep. The solves lose digits in proportion to the norm of shift A, so
// an error that has stopped falling is taken for round-off if it is that small.
static PetscErrorCode grow(RationalState *state, const HalexSubstep *substep, bool *covered)
{
  enum { PATIENCE = 4, FEWEST_VECTORS = 3 }; // PATIENCE counts checks at which the error has not halved
  HalexArnoldi *basis = &state->basis;
  const double round_off = DBL_EPSILON * (100 + 10 * state->resolvents[0].shift * substep->spectrum.norm) *
                           HalexSubstepScale(substep, substep->length);

  double best = INFINITY;
  double error;
  *covered = false;
  int stalled = 0;
  while (!*covered && !basis->invariant && basis->dimension < MOST_VECTORS) {
    // A solve costs more than a check, so check after every vector, and after every few in a large basis.
    const int next_check = PetscMax(basis->dimension * 17 / 16 + 1, FEWEST_VECTORS);
    PetscCall(HalexArnoldiExtend(basis, PetscMin(next_check, MOST_VECTORS)));
    PetscCall(project(state));
    PetscCall(assess(state, substep->length, &error));

    if (error < best / 2) {
      best = error;
      stalled = 0;
    } else
      stalled++;

    const bool accurate = error <= HalexSubstepTolerance(substep, substep->length);
    const bool exact = basis->invariant && isfinite(error);
    const bool at_round_off = stalled >= PATIENCE && error <= round_off;
    *covered = accurate || exact || at_round_off;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode try_resolvent(RationalState *state, HalexSubstep *substep, bool incomplete,
                                    bool *covered)
{
  PetscCall(choose_resolvent(state, substep->op, choose_shift(substep), incomplete));
  const double accuracy =
      HalexSubstepTolerance(substep, substep->length) / HalexSubstepScale(substep, substep->length);
  state->solver_tolerance = fmin(fmax(accuracy / SOLVER_MARGIN, TIGHTEST_SOLVE), LOOSEST_SOLVE);

  state->augmented = HalexAugmentedMake(substep, substep->length);
  HalexAugmentedStart(&state->augmented, state->scratch);
  const HalexArnoldiSpace space = {.comm = substep->op->layout.comm,
                                   .size = state->augmented.size,
                                   .kind = HALEX_ARNOLDI_FULL,
                                   .product = invert,
                                   .context = state};
  PetscCall(HalexArnoldiStart(&state->basis, &space, state->scratch));
  return grow(state, substep, covered);
}

// Where transport is weak over a shift, a few cheap iterations beat a large factorisation, unless they fail.
static PetscErrorCode try_substep(RationalState *state, HalexSubstep *substep, bool *covered)
{
  enum { SMALLEST_CUT = 100, MOST_TRANSPORT = 8 };
  if (HalexResolventCut(substep->op) < SMALLEST_CUT)
    return try_resolvent(state, substep, false, covered);

  if (state->version != substep->op->version)
    PetscCall(HalexResolventTransport(substep->op, &state->transport));
  state->version = substep->op->version;

  const bool weak = choose_shift(substep) * state->transport <= MOST_TRANSPORT;
  const PetscErrorCode status = try_resolvent(state, substep, weak, covered);
  return weak && status == HALEX_ERR_RETRY ? try_resolvent(state, substep, false, covered) : status;
}

static PetscErrorCode run_substep(HalexEngine *engine, HalexSubstep *substep)
{
  RationalState *state = engine->state;
  const HalexPhiSum *sum = substep->sum;
  PetscCall(HalexWorkGet(&engine->work, substep->op->layout.size, HALEX_SUBSTEP_VECTORS, &state->scratch));

  // One shift serves only outputs of similar times.
  int last = substep->first_output;
  while (last + 1 < sum->output_count &&
         sum->tau[last + 1] - substep->t <= OUTPUT_RATIO * HalexSubstepNextOutput(substep))
    last++;

  // A substep that a full basis does not cover is cut to a third.
  if (substep->number == 0)
    state->longest = INFINITY;
  for (bool covered = false; !covered;) {
    substep->length = HalexSubstepDivide(sum->tau[last] - substep->t, state->longest);
    PetscCall(try_substep(state, substep, &covered));
    if (!covered) {
      state->longest = substep->length / 3;
      PetscCall(HalexSubstepAfford(engine, substep, state->longest, USUAL_SOLVES));
    }
    if (MOST_SUBSTEPS * state->longest < substep->span)
      return HalexFail(HALEX_ERR_RETRY,
                       "the engine rational cannot cover a step of %g, over which the solution oscillates or "
                       "grows too much; take shorter steps, or the engine chebyshev",
                       substep->t + substep->span);
  }

  const HalexStops stops = HalexSubstepStops(substep, substep->length);
  for (int j = 0; j < stops.count; j++)
    HalexArnoldiCombine(&state->basis, state->weights[j], substep->op->layout.size, stops.targets[j]);
  return PETSC_SUCCESS;
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  return HalexSubstepsRun(engine, op, sum, norms, run_substep);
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
  RationalState *state = engine->state;
  HalexArnoldiFree(&state->basis);
  for (int r = 0; r < RESOLVENTS; r++)
    PetscCall(HalexResolventFree(&state->resolvents[r]));
  return PETSC_SUCCESS;
}

// Nested dissection ends in a dense matrix as wide as a cut across the grid; past some width multigrid takes
// over. Oscillations must be resolved in substeps, unless damping or an outflow removes them, which the
// bounds do not tell. The constants are fitted to timings of PETSc's solvers.
static PetscErrorCode predict(HalexEngine *engine, const HalexCostQuery *query, HalexCostPrediction *cost)
{
  (void)engine;
  enum { ASSEMBLY_PER_ENTRY = 40, RADIANS_PER_SUBSTEP = 20 };
  enum { MULTIGRID_SET_UP = 5000, MULTIGRID_CYCLE = 140, CYCLES_PER_SOLVE = 6 };
  enum { SET_UP_CALL = 80000, SOLVE_CALL = 12000 }; // nanoseconds, whatever the size
  const HalexOperator *op = query->op;
  const HalexSpectrum *spectrum = query->spectrum;
  if (!spectrum || !op->ops->assemble)
    return PETSC_SUCCESS;

  const double cut = HalexResolventCut(op);
  const double unknowns = (double)op->layout.global_cells * op->layout.fields;
  const double factorisation = 150 + 3 * cut + 10 * cut * cut * cut / unknowns;
  const double solve = 25 + 12 * log2(1 + cut);
  const bool direct = factorisation + USUAL_SOLVES * solve <
                      MULTIGRID_SET_UP + USUAL_SOLVES * CYCLES_PER_SOLVE * MULTIGRID_CYCLE;
  const double products = direct ? USUAL_SOLVES : USUAL_SOLVES * CYCLES_PER_SOLVE;
  cost->fixed = ASSEMBLY_PER_ENTRY * HalexOperatorEntriesPerRow(op) +
                (direct ? factorisation : MULTIGRID_SET_UP) + HalexCostShared(&op->layout, SET_UP_CALL);
  cost->per_product = (direct ? solve : MULTIGRID_CYCLE) + HalexCostShared(&op->layout, SOLVE_CALL);
  cost->least = cost->fixed + products * cost->per_product;

  const bool oscillates = spectrum->height > 0.5 * -spectrum->left;
  const double substeps = oscillates ? 1 + query->tau * spectrum->height / RADIANS_PER_SUBSTEP : 1;
  cost->expected = fmin(substeps * cost->least, HALEX_COST_MOST);
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineRational = {
    .name = "rational",
    .summary = "Shift-and-invert Krylov on PETSc's KSP, for operators too stiff for polynomials",
    .accepts = "any operator whose entries are known",
    .traits = HALEX_ENGINE_STORES_BASIS,
    .predict = predict,
    .refuses = refuses,
    .apply = apply,
    .destroy = destroy,
    .state_size = sizeof(RationalState)};
