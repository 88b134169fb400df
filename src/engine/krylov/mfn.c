// SLEPc's restarted Krylov method (Eiermann and Ernst 2006) for the exponential of the augmented operator.
//
// It stops when one restart changes little, which also happens long before convergence if the substep is
// too long for the basis; it never stops within a restart; and its dense work grows with the cube of all the
// products of a substep. So the bounds on the spectrum choose both the length of a substep and the size of
// the basis.
#include "base/counters.h"
#include "engine/polynomial/faber.h"
#include "engine/substep.h"

#include <float.h>
#include <math.h>
#include <slepcmfn.h>

// A solver cannot change the size of its basis without being set up afresh, so there is one for each size.
static const int dimensions[] = {4, 7, 12, 20, 30};
enum { SOLVERS = HALEX_COUNT(dimensions), MOST_RESTARTS = 24 };

// The limits on the degree of one substep, whose dense work grows with the cube of the degree.
enum { LEAST_DEGREE_LIMIT = 70, MOST_DEGREE_LIMIT = 300 };

// SLEPc's test of convergence is not to be trusted at loose tolerances, so they are capped.
static const double LOOSEST_PLANNED = 1e-4;
static const double LOOSEST_SOLVED = 1e-5;

// The square of an entry below this is close to underflow.
static const double TINY_ENTRY = 1e-140;

typedef struct {
  HalexLayout layout; // that the objects below were made for
  Mat shell;          // length * B. Giving a solver another operator would reset it.
  Vec b, x;
  MFN solvers[SOLVERS];
  HalexSubstep substep;
  HalexAugmented augmented;
} MfnState;

// The vectors have room for the longest tail, so that one shell serves every sum.
static void clear_unused_tail(const MfnState *state, double *y)
{
  for (PetscInt i = state->augmented.size; i < state->layout.size + HALEX_MOST_INPUTS; i++)
    y[i] = 0;
}

// SLEPc divides by the norm of what orthogonalisation leaves of a vector, which overflows if that is
// subnormal. The vectors have norms near 1, so these entries count for nothing.
static void drop_tiny_entries(const MfnState *state, double *y)
{
  for (PetscInt i = 0; i < state->augmented.size; i++)
    y[i] = fabs(y[i]) < TINY_ENTRY ? 0 : y[i];
}

// out = length B in, for the shell matrix.
static PetscErrorCode multiply(Mat shell, Vec in, Vec out)
{
  MfnState *state;
  const double *x;
  double *y;
  PetscCall(MatShellGetContext(shell, &state));
  PetscCall(VecGetArrayRead(in, &x));
  PetscCall(VecGetArray(out, &y));

  const PetscErrorCode status = HalexAugmentedScaledProduct(&state->augmented, state->substep.length, x, y);
  clear_unused_tail(state, y);
  drop_tiny_entries(state, y);
  // Count the reductions of the two passes of Gram-Schmidt that follow.
  if (state->layout.comm != PETSC_COMM_SELF)
    HalexCountersGet()->reductions += 2;

  PetscCall(VecRestoreArray(out, &y));
  PetscCall(VecRestoreArrayRead(in, &x));
  return status;
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  MfnState *state = engine->state;
  for (int s = 0; s < SOLVERS; s++)
    PetscCall(MFNDestroy(&state->solvers[s]));
  PetscCall(VecDestroy(&state->b));
  PetscCall(VecDestroy(&state->x));
  return MatDestroy(&state->shell);
}

// Make the shell matrix and its vectors anew, unless they already have this layout.
static PetscErrorCode fit_shell(HalexEngine *engine, const HalexLayout *layout)
{
  MfnState *state = engine->state;
  if (state->shell && state->layout.comm == layout->comm && state->layout.size == layout->size &&
      state->layout.fields == layout->fields && state->layout.global_cells == layout->global_cells)
    return PETSC_SUCCESS;

  PetscCall(destroy(engine));
  state->layout = *layout;

  // A host program may have started PETSc alone. SLEPc then leaves it running.
  PetscBool started;
  PetscCall(SlepcInitialized(&started));
  if (!started)
    PetscCall(SlepcInitializeNoArguments());

  const PetscInt size = layout->size + HALEX_MOST_INPUTS;
  PetscCall(MatCreateShell(layout->comm, size, size, PETSC_DETERMINE, PETSC_DETERMINE, state, &state->shell));
  PetscCall(MatShellSetOperation(state->shell, MATOP_MULT, (void (*)(void))multiply));
  return MatCreateVecs(state->shell, &state->b, &state->x);
}

static PetscErrorCode create_solver(const MfnState *state, int dimension, MFN *solver)
{
  FN function;
  BV basis;
  PetscCall(MFNCreate(state->layout.comm, solver));
  PetscCall(MFNSetOperator(*solver, state->shell));
  PetscCall(MFNSetType(*solver, MFNKRYLOV));
  PetscCall(MFNGetFN(*solver, &function));
  PetscCall(FNSetType(function, FNEXP));

  PetscCall(MFNGetBV(*solver, &basis));
  PetscCall(BVSetOrthogonalization(basis, BV_ORTHOG_CGS, BV_ORTHOG_REFINE_ALWAYS, PETSC_DEFAULT,
                                   BV_ORTHOG_BLOCK_GS));
  return MFNSetDimensions(*solver, dimension);
}

// The longest substep on which a restart of this size makes progress that shows: length |A| <= 4 m^2 for
// diffusion, and length times the rate of oscillation and growth <= m.
static double safe_length(const HalexSpectrum *spectrum, int dimension)
{
  const double oscillating = dimension / (spectrum->height + fmax(spectrum->likely_right, 0));
  return fmin(4.0 * dimension * dimension / spectrum->norm, oscillating);
}

// Sets the length, and returns the number of the solver.
static int plan_substep(HalexSubstep *substep, double longest, double *degree)
{
  // On few unknowns the dense work would outweigh the products that a long substep saves.
  const double unknowns = (double)substep->op->layout.global_cells * substep->op->layout.fields;
  const double highest = fmin(fmax(1.5 * sqrt(unknowns), LEAST_DEGREE_LIMIT), MOST_DEGREE_LIMIT);
  longest = fmin(longest, safe_length(&substep->spectrum, dimensions[SOLVERS - 1]));

  for (;; longest = 0.8 * substep->length) {
    substep->length = HalexSubstepDivide(HalexSubstepNextOutput(substep), longest);
    const HalexEllipse ellipse =
        HalexEllipseMake(&substep->spectrum, substep->spectrum.height, substep->length);
    const double tolerance =
        HalexSubstepTolerance(substep, substep->length) / HalexSubstepScale(substep, substep->length);
    *degree = HalexEllipseDegree(&ellipse, substep->length, fmin(tolerance, LOOSEST_PLANNED)) +
              substep->input_count;
    if (!(*degree > highest))
      break;
  }

  // The smallest basis that is safe for this length and reaches the degree in three restarts.
  int s = 0;
  while (s < SOLVERS - 1 &&
         (3 * dimensions[s] < *degree || safe_length(&substep->spectrum, dimensions[s]) < substep->length))
    s++;
  return s;
}

// x = exp(length B) b, where b is scaled to unit norm first and *norm is what it had.
static PetscErrorCode solve(MfnState *state, int number, double *norm, bool *converged)
{
  const HalexSubstep *substep = &state->substep;
  double *b;
  PetscCall(VecGetArray(state->b, &b));
  HalexAugmentedStart(&state->augmented, b);
  clear_unused_tail(state, b);
  drop_tiny_entries(state, b);
  PetscCall(VecRestoreArray(state->b, &b));
  PetscCall(VecNormalize(state->b, norm));

  MFN *solver = &state->solvers[number];
  if (!*solver)
    PetscCall(create_solver(state, dimensions[number], solver));
  const double tolerance = state->augmented.root * HalexSubstepTolerance(substep, substep->length) / *norm;
  PetscCall(MFNSetTolerances(*solver, fmin(fmax(tolerance / 2, DBL_EPSILON), LOOSEST_SOLVED), MOST_RESTARTS));
  PetscCall(MFNSolve(*solver, state->b, state->x));
  MFNConvergedReason reason;
  PetscCall(MFNGetConvergedReason(*solver, &reason));

  // A rank that has not converged spoils the norm for all.
  const double *x;
  PetscCall(VecGetArrayRead(state->x, &x));
  double result = reason > 0 ? HalexVectorLargest(state->augmented.size, x) : INFINITY;
  PetscCall(VecRestoreArrayRead(state->x, &x));
  PetscCall(HalexReduce(state->layout.comm, MPI_MAX, 1, &result));
  *converged = isfinite(result);
  return PETSC_SUCCESS;
}

static PetscErrorCode run_substep(HalexEngine *engine, HalexSubstep *substep)
{
  MfnState *state = engine->state;
  state->substep = HalexSubstepWithoutOrder(substep);
  double norm = 0;
  double degree;
  bool converged = false;

  // A substep that does not converge is halved.
  for (double longest = INFINITY; !converged; longest = state->substep.length / 2) {
    const int number = plan_substep(&state->substep, longest, &degree);
    PetscCall(HalexSubstepAfford(engine, substep, state->substep.length, degree));
    state->augmented = HalexAugmentedMake(&state->substep, state->substep.length);
    PetscCall(solve(state, number, &norm, &converged));
  }

  substep->length = state->substep.length;
  const HalexStops stops = HalexSubstepStops(substep, substep->length);
  const double *x;
  PetscCall(VecGetArrayRead(state->x, &x));
  for (int j = 0; j < stops.count; j++)
    HalexVectorAdd(state->layout.size, stops.targets[j], norm, x, 0, NULL);
  return VecRestoreArrayRead(state->x, &x);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  PetscCall(fit_shell(engine, &op->layout));
  return HalexSubstepsRun(engine, op, sum, norms, run_substep);
}

const HalexEngineType HalexEngineMfn = {.name = "mfn",
                                        .summary = "SLEPc's restarted Krylov method, in safe substeps",
                                        .accepts = "any operator",
                                        .traits = HALEX_ENGINE_STORES_BASIS,
                                        .apply = apply,
                                        .destroy = destroy,
                                        .state_size = sizeof(MfnState)};
