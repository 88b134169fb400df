// The linear systems (I - shift A) x = b of the engine rational: flexible GMRES on the assembled matrix,
// preconditioned by an incomplete factorisation, a complete one or algebraic multigrid.
#include "engine/rational/resolvent.h"

#include "base/counters.h"
#include "operator/stencil.h"

#include <math.h>
#include <string.h>

// An incomplete factorisation gives up early, because its caller can fall back on a complete one.
enum { MOST_INCOMPLETE_ITERATIONS = 30, MOST_ITERATIONS = 150 };

// The widest cuts that are factorised. Multigrid copes badly with coupled fields, so their limit is higher.
enum { WIDEST_SINGLE_CUT = 700, WIDEST_COUPLED_CUT = 2100 };

double HalexResolventCut(const HalexOperator *op)
{
  // Without a grid, guess a square one and a cut that is two cells thick.
  if (!op->stencil)
    return 2 * sqrt((double)op->layout.global_cells * op->layout.fields);

  const HalexGrid *grid = HalexStencilGrid(op->stencil);
  PetscInt reach[HALEX_MAX_AXES];
  HalexStencilReach(op->stencil, reach);

  // A cut is as thick as the stencil reaches. Axes along which nothing is coupled do not count.
  double unknowns = op->layout.fields;
  double longest = 1;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    if (reach[a] == 0)
      continue;
    unknowns *= HalexBoxExtent(&grid->domain, a);
    longest = fmax(longest, (double)HalexBoxExtent(&grid->domain, a) / reach[a]);
  }
  return unknowns / longest;
}

PetscErrorCode HalexResolventTransport(const HalexOperator *op, double *rate)
{
  *rate = op->stencil ? 0 : INFINITY;
  if (!op->stencil)
    return PETSC_SUCCESS;

  const HalexEntry *entries;
  int count;
  HalexStencilEntries(op->stencil, &count, &entries);
  HalexArena arena = {0};
  double *values;
  PetscCall(HalexArenaNew(&arena, op->layout.cells + count, &values));

  // The largest coefficient of each entry that has an offset.
  double *largest = values + op->layout.cells;
  for (int e = 0; e < count; e++) {
    if (memcmp(entries[e].offset, (const int[HALEX_MAX_AXES]){0}, sizeof entries[e].offset) == 0)
      continue;
    HalexStencilGet(op->stencil, e, values);
    largest[e] = HalexVectorLargest(op->layout.cells, values);
  }
  const PetscErrorCode status = HalexReduce(op->layout.comm, MPI_MAX, count, largest);

  for (int row = 0; row < op->layout.fields; row++) {
    double sum = 0;
    for (int e = 0; e < count; e++)
      sum += entries[e].row == row ? largest[e] : 0;
    *rate = fmax(*rate, sum);
  }
  HalexArenaFree(&arena);
  return status;
}

static PetscErrorCode use_multigrid(PC preconditioner)
{
#ifdef PETSC_HAVE_HYPRE
  PetscCall(PCSetType(preconditioner, PCHYPRE));
  return PCHYPRESetType(preconditioner, "boomeramg");
#else
  return PCSetType(preconditioner, PCGAMG);
#endif
}

static PetscErrorCode choose_preconditioner(const HalexOperator *op, PC preconditioner)
{
  const double widest = op->layout.fields > 1 ? WIDEST_COUPLED_CUT : WIDEST_SINGLE_CUT;
  enum { MOST_FACTORISING_RANKS = 16 };
  int ranks;
  PetscCallMPI(MPI_Comm_size(op->layout.comm, &ranks));
  if (HalexResolventCut(op) > widest || (ranks > MOST_FACTORISING_RANKS && op->layout.fields == 1))
    return use_multigrid(preconditioner);

  if (ranks == 1) {
    PetscCall(PCSetType(preconditioner, PCLU));
    return PCFactorSetShiftType(preconditioner, MAT_SHIFT_INBLOCKS);
  }
#ifdef PETSC_HAVE_MUMPS
  PetscCall(PCSetType(preconditioner, PCLU));
  return PCFactorSetMatSolverType(preconditioner, MATSOLVERMUMPS);
#else
  return use_multigrid(preconditioner);
#endif
}

// Even a factorisation is wrapped in an iteration, which costs one product and mends small pivots.
static PetscErrorCode create_solver(HalexResolvent *resolvent, const HalexOperator *op)
{
  PC preconditioner;
  PetscCall(KSPCreate(op->layout.comm, &resolvent->solver));
  PetscCall(KSPSetOptionsPrefix(resolvent->solver, "halex_rational_"));
  PetscCall(KSPSetOperators(resolvent->solver, resolvent->matrix, resolvent->matrix));
  PetscCall(KSPSetType(resolvent->solver, KSPFGMRES));
  const PetscInt most = resolvent->incomplete ? MOST_INCOMPLETE_ITERATIONS : MOST_ITERATIONS;
  PetscCall(KSPSetTolerances(resolvent->solver, PETSC_DEFAULT, 0, PETSC_DEFAULT, most));

  PetscCall(KSPGetPC(resolvent->solver, &preconditioner));
  // PETSc's blocks are the ranks, each with ILU(0).
  if (resolvent->incomplete)
    PetscCall(PCSetType(preconditioner, PCBJACOBI));
  else
    PetscCall(choose_preconditioner(op, preconditioner));

  PetscCall(KSPSetFromOptions(resolvent->solver));
  return MatCreateVecs(resolvent->matrix, &resolvent->x, &resolvent->b);
}

bool HalexResolventFits(const HalexResolvent *resolvent, const HalexOperator *op, double shift,
                        bool incomplete)
{
  return resolvent->version == op->version && resolvent->shift == shift &&
         resolvent->incomplete == incomplete;
}

PetscErrorCode HalexResolventSetUp(HalexResolvent *resolvent, HalexOperator *op, double shift,
                                   bool incomplete)
{
  if (HalexResolventFits(resolvent, op, shift, incomplete))
    return PETSC_SUCCESS;

  PetscCall(HalexResolventFree(resolvent));
  PetscCall(HalexOperatorAssemble(op, &resolvent->matrix));
  PetscCall(MatScale(resolvent->matrix, -shift));
  PetscCall(MatShift(resolvent->matrix, 1));

  resolvent->incomplete = incomplete;
  PetscCall(create_solver(resolvent, op));
  resolvent->version = op->version;
  resolvent->shift = shift;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexResolventSolve(HalexResolvent *resolvent, HalexOperator *op, const double *b,
                                   double tolerance, double *x)
{
  KSP solver = resolvent->solver;
  PetscInt most, iterations;
  PetscCall(KSPGetTolerances(solver, NULL, NULL, NULL, &most));
  PetscCall(KSPSetTolerances(solver, tolerance, 0, PETSC_DEFAULT, most));

  PetscCall(VecPlaceArray(resolvent->b, b));
  PetscCall(VecPlaceArray(resolvent->x, x));
  const PetscErrorCode status = KSPSolve(solver, resolvent->b, resolvent->x);
  PetscCall(VecResetArray(resolvent->x));
  PetscCall(VecResetArray(resolvent->b));
  PetscCall(status);

  KSPConvergedReason reason;
  PetscCall(KSPGetConvergedReason(solver, &reason));
  PetscCall(KSPGetIterationNumber(solver, &iterations));
  HalexOperatorCountProducts(op, iterations);
  // GMRES takes the norm of b, and then inner products and a norm in each iteration.
  if (op->layout.comm != PETSC_COMM_SELF)
    HalexCountersGet()->reductions += 2 * iterations + 1;

  if (reason > 0)
    return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_RETRY, "the linear solver of the engine rational failed (%s)",
                   KSPConvergedReasons[reason]);
}

PetscErrorCode HalexResolventFree(HalexResolvent *resolvent)
{
  resolvent->version = 0;
  PetscCall(KSPDestroy(&resolvent->solver));
  PetscCall(VecDestroy(&resolvent->b));
  PetscCall(VecDestroy(&resolvent->x));
  return MatDestroy(&resolvent->matrix);
}
