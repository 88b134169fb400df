// One linear solve per stage, by Galerkin multigrid with one smoothing sweep or by LU. The matrix and its
// preconditioner are kept while the step is unchanged.
#include "peers.h"

#include <petscts.h>

typedef struct {
  HalexSystem *system;
  HalexParts implicit;
  Mat transport;
  double shift, deadline;
} ImexContext;

// The first step is the run divided by this, and PETSc's controller soon corrects it.
static const double FIRST_STEP_DIVISOR = 50;
// Enough to recover from a first step that is far too long.
enum { MOST_REJECTIONS = 50 };
// A run that ends within this share of its length has reached the end.
static const double END_SLACK = 1e-9;

static PetscErrorCode evaluate(const ImexContext *context, HalexParts parts, double t, Vec u, Vec f)
{
  const double *in;
  double *out;
  PetscCall(VecGetArrayRead(u, &in));
  PetscCall(VecGetArrayWrite(f, &out));
  PetscCall(HalexSystemEvaluate(context->system, parts, t, in, out));
  PetscCall(VecRestoreArrayWrite(f, &out));
  return VecRestoreArrayRead(u, &in);
}

static PetscErrorCode explicit_side(TS ts, double t, Vec u, Vec f, void *data)
{
  const ImexContext *context = data;
  if (MPI_Wtime() > context->deadline)
    PetscCall(TSSetMaxSteps(ts, 0));
  return evaluate(context, HALEX_PARTS_ALL & ~context->implicit, t, u, f);
}

static PetscErrorCode implicit_side(TS ts, double t, Vec u, Vec rate, Vec f, void *data)
{
  (void)ts;
  PetscCall(evaluate(data, ((const ImexContext *)data)->implicit, t, u, f));
  return VecAYPX(f, -1, rate);
}

static PetscErrorCode implicit_matrix(TS ts, double t, Vec u, Vec rate, double shift, Mat matrix, Mat same,
                                      void *data)
{
  (void)ts;
  (void)t;
  (void)u;
  (void)rate;
  (void)same;

  ImexContext *context = data;
  if (shift == context->shift)
    return PETSC_SUCCESS;

  context->shift = shift;
  PetscCall(MatCopy(context->transport, matrix, SAME_NONZERO_PATTERN));
  PetscCall(MatScale(matrix, -1));
  return MatShift(matrix, shift);
}

// Linear interpolation between the cell centres of two grids, for each field.
static PetscErrorCode create_interpolation(const HalexGrid *grid, int fields, const HalexBox *fine,
                                           const HalexBox *coarse, Mat *matrix)
{
  const PetscInt rows = (PetscInt)HalexBoxVolume(fine);
  const PetscInt columns = (PetscInt)HalexBoxVolume(coarse);
  const unsigned corners = 1U << (unsigned)fine->axes;
  PetscCall(
      MatCreateSeqAIJ(PETSC_COMM_SELF, fields * rows, fields * columns, (PetscInt)corners, NULL, matrix));
  HalexForEachCell (at, fine) {
    for (unsigned corner = 0; corner < corners; corner++) {
      PetscInt index[HALEX_MAX_AXES] = {0};
      double weight = 1;
      for (int a = 0; a < fine->axes; a++) {
        const bool far = corner >> (unsigned)a & 1U;
        const PetscInt cells = coarse->upper[a];
        const PetscInt i = at.index[a] / 2 + (far ? 2 * (at.index[a] % 2) - 1 : 0);
        index[a] = grid->wraps[a] ? (i + cells) % cells : PetscClipInterval(i, 0, cells - 1);
        weight *= far ? 0.25 : 0.75;
      }
      for (int f = 0; f < fields; f++)
        PetscCall(MatSetValue(*matrix, f * rows + (PetscInt)HalexBoxOffset(fine, at.index),
                              f * columns + (PetscInt)HalexBoxOffset(coarse, index), weight, ADD_VALUES));
    }
  }

  PetscCall(MatAssemblyBegin(*matrix, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*matrix, MAT_FINAL_ASSEMBLY);
}

static PetscErrorCode set_up_multigrid(const HalexSystem *system, PC pc)
{
  HalexBox boxes[32] = {system->grid->whole};
  int levels = 1;
  for (; HalexBoxVolume(&boxes[levels - 1]) > 300; levels++) {
    boxes[levels] = boxes[levels - 1];
    for (int a = 0; a < boxes[0].axes; a++)
      boxes[levels].upper[a] = (boxes[levels].upper[a] + 1) / 2;
  }

  PetscCall(PCSetType(pc, PCMG));
  PetscCall(PCMGSetLevels(pc, levels, NULL));
  PetscCall(PCMGSetGalerkin(pc, PC_MG_GALERKIN_BOTH));
  for (int k = 0; k + 1 < levels; k++) {
    Mat interpolation;
    KSP smoother;
    PetscCall(
        create_interpolation(system->grid, system->layout.fields, &boxes[k], &boxes[k + 1], &interpolation));
    PetscCall(PCMGSetInterpolation(pc, levels - 1 - k, interpolation));
    PetscCall(MatDestroy(&interpolation));
    PetscCall(PCMGGetSmoother(pc, levels - 1 - k, &smoother));
    PetscCall(KSPSetType(smoother, KSPRICHARDSON));
    PetscCall(KSPSetTolerances(smoother, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT, 1));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up_solver(TS ts, const HalexSystem *system, int preconditioner)
{
  SNES snes;
  KSP ksp;
  PC pc;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESSetType(snes, SNESKSPONLY));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(KSPSetTolerances(ksp, 1e-4, PETSC_DEFAULT, PETSC_DEFAULT, 100));
  if (preconditioner == IMEX_MULTIGRID)
    return set_up_multigrid(system, pc);

  PetscCall(KSPSetType(ksp, KSPPREONLY));
  return PCSetType(pc, PCLU);
}

PetscErrorCode solve_by_imex(HalexSolver *solver, int preconditioner, double deadline)
{
  // In three dimensions one factorisation would overrun the deadline by many minutes.
  if (preconditioner == IMEX_DIRECT && solver->system->grid->geometry.axis_count > 2)
    return HalexFail(HALEX_ERR_NUMERIC, "out of time");

  const HalexTimeSettings *time = &solver->model->settings.time;
  ImexContext context = {solver->system,
                         HALEX_PART_LINEAR_DIFFUSION | HALEX_PART_LINEAR_ADVECTION | HALEX_PART_BOUNDARY,
                         NULL, 0, deadline};
  HalexOperator *op;
  Mat matrix;
  Vec u;
  PetscCall(HalexSystemLinearise(solver->system, context.implicit, time->start, NULL, &op));
  PetscCall(HalexOperatorAssemble(op, &context.transport));
  PetscCall(MatDuplicate(context.transport, MAT_COPY_VALUES, &matrix));
  PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, op->layout.size, solver->u, &u));

  TS ts;
  PetscCall(TSCreate(PETSC_COMM_SELF, &ts));
  PetscCall(TSSetType(ts, TSARKIMEX));
  PetscCall(TSARKIMEXSetType(ts, TSARKIMEX4));
  PetscCall(TSSetEquationType(ts, TS_EQ_ODE_EXPLICIT));
  PetscCall(TSSetRHSFunction(ts, NULL, explicit_side, &context));
  PetscCall(TSSetIFunction(ts, NULL, implicit_side, &context));
  PetscCall(TSSetIJacobian(ts, matrix, matrix, implicit_matrix, &context));
  PetscCall(set_up_solver(ts, solver->system, preconditioner));

  PetscCall(TSSetTolerances(ts, time->atol[0], NULL, time->rtol, NULL));
  PetscCall(TSSetTime(ts, time->start));
  PetscCall(TSSetMaxTime(ts, time->end));
  PetscCall(TSSetTimeStep(ts, (time->end - time->start) / FIRST_STEP_DIVISOR));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetMaxSNESFailures(ts, -1));
  PetscCall(TSSetMaxStepRejections(ts, MOST_REJECTIONS));
  PetscCall(TSSetErrorIfStepFails(ts, PETSC_FALSE));

  double reached;
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetTime(ts, &reached));

  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&matrix));
  PetscCall(MatDestroy(&context.transport));
  return reached < time->end - END_SLACK * (time->end - time->start)
             ? HalexFail(HALEX_ERR_NUMERIC, "ARKIMEX gave up")
             : PETSC_SUCCESS;
}
