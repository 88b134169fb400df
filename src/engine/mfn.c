// SLEPc's restarted Krylov method (Eiermann and Ernst 2006) for the exponential of the augmented operator.
//
// It stops when one restart changes little, which also happens long before convergence if the leg is too
// long for the basis; it never stops within a restart; and its dense work grows with the cube of all the
// products of a leg. So the bounds on the spectrum choose both the length of a leg and the size of the basis.
#include "base/counters.h"
#include "engine/faber.h"
#include "engine/leg.h"

#include <float.h>
#include <math.h>
#include <slepcmfn.h>

// A solver cannot change the size of its basis without being set up afresh, so there is one for each size.
static const int dimensions[] = {4, 7, 12, 20, 30};
enum { SOLVERS = HALEX_COUNT(dimensions), MOST_RESTARTS = 24 };

typedef struct {
  HalexLayout layout; // that the objects below were made for
  Mat shell;          // length * B. Giving a solver another operator would reset it.
  Vec b, x;
  MFN solvers[SOLVERS];
  HalexLeg leg;
  HalexAugmented augmented;
} State;

// The vectors have room for the longest tail, so that one shell serves every sum.
static void clear_unused_tail(const State *state, double *y)
{
  for (PetscInt i = state->augmented.size; i < state->layout.size + HALEX_MOST_INPUTS; i++) y[i] = 0;
}

// SLEPc divides by the norm of what orthogonalisation leaves of a vector, which overflows if that is
// subnormal. The vectors have norms near 1, so these entries count for nothing.
static void drop_specks(const State *state, double *y)
{
  for (PetscInt i = 0; i < state->augmented.size; i++) y[i] = fabs(y[i]) < 1e-140 ? 0 : y[i];
}

static PetscErrorCode multiply(Mat shell, Vec in, Vec out)
{
  State *state;
  const double *x;
  double *y;
  PetscCall(MatShellGetContext(shell, &state));
  PetscCall(VecGetArrayRead(in, &x));
  PetscCall(VecGetArray(out, &y));
  const PetscErrorCode status = HalexAugmentedScaledProduct(&state->augmented, state->leg.length, x, y);
  clear_unused_tail(state, y);
  drop_specks(state, y);
  // Those of the two passes of Gram-Schmidt that follow.
  if (state->layout.comm != PETSC_COMM_SELF) HalexCountersGet()->reductions += 2;
  PetscCall(VecRestoreArray(out, &y));
  PetscCall(VecRestoreArrayRead(in, &x));
  return status;
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  State *state = engine->state;
  for (int s = 0; s < SOLVERS; s++) PetscCall(MFNDestroy(&state->solvers[s]));
  PetscCall(VecDestroy(&state->b));
  PetscCall(VecDestroy(&state->x));
  return MatDestroy(&state->shell);
}

static PetscErrorCode fit_shell(HalexEngine *engine, const HalexLayout *layout)
{
  State *state = engine->state;
  if (state->shell && state->layout.comm == layout->comm && state->layout.size == layout->size &&
      state->layout.fields == layout->fields && state->layout.global_cells == layout->global_cells)
    return PETSC_SUCCESS;
  PetscCall(destroy(engine));
  state->layout = *layout;
  // A host program may have started PETSc alone. SLEPc then leaves it running.
  PetscBool started;
  PetscCall(SlepcInitialized(&started));
  if (!started) PetscCall(SlepcInitializeNoArguments());
  const PetscInt size = layout->size + HALEX_MOST_INPUTS;
  PetscCall(MatCreateShell(layout->comm, size, size, PETSC_DETERMINE, PETSC_DETERMINE, state, &state->shell));
  PetscCall(MatShellSetOperation(state->shell, MATOP_MULT, (void (*)(void))multiply));
  return MatCreateVecs(state->shell, &state->b, &state->x);
}

static PetscErrorCode create_solver(const State *state, int dimension, MFN *solver)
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

// The longest leg on which a restart of this size makes progress that shows.
static double safe_length(const HalexSpectrum *spectrum, int dimension)
{
  const double oscillating = dimension / (spectrum->height + fmax(spectrum->likely_right, 0));
  return fmin(4.0 * dimension * dimension / spectrum->norm, oscillating);
}

// Sets the length, and returns the number of the solver.
static int plan(HalexLeg *leg, double longest, double *degree)
{
  // On few unknowns the dense work would outweigh the products that a long leg saves.
  const double unknowns = (double)leg->op->layout.global_cells * leg->op->layout.fields;
  const double highest = fmin(fmax(1.5 * sqrt(unknowns), 70), 300);
  longest = fmin(longest, safe_length(&leg->spectrum, dimensions[SOLVERS - 1]));
  for (;; longest = 0.8 * leg->length) {
    leg->length = HalexLegDivide(HalexLegNextOutput(leg), longest);
    const HalexEllipse ellipse = HalexEllipseMake(&leg->spectrum, leg->spectrum.height, leg->length);
    const double tolerance = HalexLegTolerance(leg, leg->length) / HalexLegScale(leg, leg->length);
    *degree = HalexEllipseDegree(&ellipse, leg->length, fmin(tolerance, 1e-4)) + leg->input_count;
    if (!(*degree > highest)) break;
  }
  int s = 0;
  while (s < SOLVERS - 1 &&
         (3 * dimensions[s] < *degree || safe_length(&leg->spectrum, dimensions[s]) < leg->length))
    s++;
  return s;
}

// x = exp(length B) b, where b is scaled to unit norm first and *norm is what it had.
static PetscErrorCode solve(State *state, int number, double *norm, bool *converged)
{
  const HalexLeg *leg = &state->leg;
  double *b, result;
  PetscCall(VecGetArray(state->b, &b));
  HalexAugmentedStart(&state->augmented, b);
  clear_unused_tail(state, b);
  drop_specks(state, b);
  PetscCall(VecRestoreArray(state->b, &b));
  PetscCall(VecNormalize(state->b, norm));
  MFN *solver = &state->solvers[number];
  if (!*solver) PetscCall(create_solver(state, dimensions[number], solver));
  const double tolerance = state->augmented.root * HalexLegTolerance(leg, leg->length) / *norm;
  PetscCall(MFNSetTolerances(*solver, fmin(fmax(tolerance / 2, DBL_EPSILON), 1e-5), MOST_RESTARTS));
  PetscCall(MFNSolve(*solver, state->b, state->x));
  MFNConvergedReason reason;
  PetscCall(MFNGetConvergedReason(*solver, &reason));
  // A rank that has not converged spoils the norm for all.
  const double *x;
  PetscCall(VecGetArrayRead(state->x, &x));
  result = reason > 0 ? HalexVectorLargest(state->augmented.size, x) : INFINITY;
  PetscCall(VecRestoreArrayRead(state->x, &x));
  PetscCall(HalexReduce(state->layout.comm, MPI_MAX, 1, &result));
  *converged = isfinite(result);
  return PETSC_SUCCESS;
}

static PetscErrorCode run_leg(HalexEngine *engine, HalexLeg *leg)
{
  State *state = engine->state;
  state->leg = HalexLegWithoutOrder(leg);
  double norm = 0, degree;
  bool converged = false;
  for (double longest = INFINITY; !converged; longest = state->leg.length / 2) {
    const int number = plan(&state->leg, longest, &degree);
    PetscCall(HalexLegAfford(engine, leg, state->leg.length, degree));
    state->augmented = HalexAugmentedMake(&state->leg, state->leg.length);
    PetscCall(solve(state, number, &norm, &converged));
  }
  leg->length = state->leg.length;
  const HalexStops stops = HalexLegStops(leg, leg->length);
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
  HalexCountersGet()->projections++;
  return HalexLegsRun(engine, op, sum, norms, run_leg);
}

const HalexEngineType HalexEngineMfn = {.name = "mfn",
                                        .summary = "SLEPc's restarted Krylov method, in safe substeps",
                                        .accepts = "any operator",
                                        .apply = apply,
                                        .destroy = destroy,
                                        .state_size = sizeof(State)};
