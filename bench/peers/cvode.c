// Debian compiles SUNDIALS without optimisation, which makes CVODE ten times slower than it should be. The
// vector operations are therefore replaced by vectorised ones.
#include "peers.h"

#include "base/simd.h"

#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <petscksp.h>
#include <sunlinsol/sunlinsol_spgmr.h>

#define DATA(vector) NV_DATA_S(vector)
#define SIZE(vector) ((PetscInt)NV_LENGTH_S(vector))

typedef enum { FILL, PRODUCT, QUOTIENT, MAGNITUDE, INVERSE, OFFSET, WEIGHTED_SQUARES } Operation;

HALEX_INLINE void map_body(Operation operation, PetscInt size, double *scalar, const double *x,
                           const double *y, double *z)
{
  const double c = *scalar;
  double sum = 0;
#define EACH(statement) _Pragma("omp simd reduction(+ : sum)") for (PetscInt i = 0; i < size; i++) statement
  switch (operation) {
  case FILL:
    EACH(z[i] = c);
    break;
  case PRODUCT:
    EACH(z[i] = x[i] * y[i]);
    break;
  case QUOTIENT:
    EACH(z[i] = x[i] / y[i]);
    break;
  case MAGNITUDE:
    EACH(z[i] = fabs(x[i]));
    break;
  case INVERSE:
    EACH(z[i] = 1 / x[i]);
    break;
  case OFFSET:
    EACH(z[i] = x[i] + c);
    break;
  default:
    EACH(sum += x[i] * y[i] * x[i] * y[i]);
  }
  *scalar = sum;
}
HALEX_KERNEL(map,
             (Operation operation, PetscInt size, double *scalar, const double *x, const double *y,
              double *z),
             (operation, size, scalar, x, y, z))

static void linear_sum(double a, N_Vector x, double b, N_Vector y, N_Vector z)
{
  HalexVectorAdd(SIZE(z), DATA(z), a, DATA(x), b, DATA(y));
}

static void scale(double c, N_Vector x, N_Vector z)
{
  HalexVectorAdd(SIZE(z), DATA(z), c, DATA(x), 0, NULL);
}

static void fill(double c, N_Vector z)
{
  map(FILL, SIZE(z), &c, NULL, NULL, DATA(z));
}

static void product(N_Vector x, N_Vector y, N_Vector z)
{
  map(PRODUCT, SIZE(z), &(double){0}, DATA(x), DATA(y), DATA(z));
}

static void quotient(N_Vector x, N_Vector y, N_Vector z)
{
  map(QUOTIENT, SIZE(z), &(double){0}, DATA(x), DATA(y), DATA(z));
}

static void magnitude(N_Vector x, N_Vector z)
{
  map(MAGNITUDE, SIZE(z), &(double){0}, DATA(x), NULL, DATA(z));
}

static void inverse(N_Vector x, N_Vector z)
{
  map(INVERSE, SIZE(z), &(double){0}, DATA(x), NULL, DATA(z));
}

static void offset(N_Vector x, double c, N_Vector z)
{
  map(OFFSET, SIZE(z), &c, DATA(x), NULL, DATA(z));
}

static double dot(N_Vector x, N_Vector y)
{
  return HalexVectorDot(SIZE(x), DATA(x), DATA(y));
}

static double largest(N_Vector x)
{
  return HalexVectorLargest(SIZE(x), DATA(x));
}

static double weighted_norm(N_Vector x, N_Vector weights)
{
  double sum = 0;
  map(WEIGHTED_SQUARES, SIZE(x), &sum, DATA(x), DATA(weights), NULL);
  return sqrt(sum / (double)SIZE(x));
}

static int combination(int count, double *weights, N_Vector *vectors, N_Vector z)
{
  const double *arrays[64];
  if (count > HALEX_COUNT(arrays))
    return -1;
  for (int k = 0; k < count; k++)
    arrays[k] = DATA(vectors[k]);
  HalexVectorCombine(SIZE(z), DATA(z), count, weights, arrays);
  return 0;
}

static void optimise(N_Vector_Ops ops)
{
  ops->nvlinearsum = linear_sum;
  ops->nvscale = scale;
  ops->nvconst = fill;
  ops->nvprod = product;
  ops->nvdiv = quotient;
  ops->nvabs = magnitude;
  ops->nvinv = inverse;
  ops->nvaddconst = offset;
  ops->nvdotprod = dot;
  ops->nvmaxnorm = largest;
  ops->nvwrmsnorm = weighted_norm;
  ops->nvlinearcombination = combination;
}

typedef struct {
  HalexSystem *system;
  HalexOperator *jacobian;
  double deadline;
  PC preconditioner;
  Vec in, out;
} CvodeContext;

static int right_side(double t, N_Vector u, N_Vector f, void *data)
{
  const CvodeContext *context = data;
  if (MPI_Wtime() > context->deadline)
    return -1;
  return HalexSystemEvaluate(context->system, HALEX_PARTS_ALL, t, DATA(u), DATA(f)) ? -1 : 0;
}

static int linearise(double t, N_Vector u, N_Vector f, void *data)
{
  (void)f;
  CvodeContext *context = data;
  return HalexSystemLinearise(context->system, HALEX_PARTS_ALL, t, DATA(u), &context->jacobian) ? -1 : 0;
}

static int multiply(N_Vector x, N_Vector y, double t, N_Vector u, N_Vector f, void *data, N_Vector scratch)
{
  (void)t;
  (void)u;
  (void)f;
  (void)scratch;
  return HalexOperatorApply(((CvodeContext *)data)->jacobian, DATA(x), DATA(y)) ? -1 : 0;
}

static int factorise(double t, N_Vector u, N_Vector f, int reusable, int *updated, double gamma, void *data)
{
  (void)reusable;
  CvodeContext *context = data;
  Mat matrix;
  *updated = 1;
  return linearise(t, u, f, data) || HalexOperatorAssemble(context->jacobian, &matrix) ||
                 MatScale(matrix, -gamma) || MatShift(matrix, 1) ||
                 PCSetOperators(context->preconditioner, matrix, matrix) ||
                 PCSetUp(context->preconditioner) || MatDestroy(&matrix)
             ? -1
             : 0;
}

static int precondition(double t, N_Vector u, N_Vector f, N_Vector r, N_Vector z, double gamma, double delta,
                        int side, void *data)
{
  (void)t;
  (void)u;
  (void)f;
  (void)gamma;
  (void)delta;
  (void)side;

  const CvodeContext *context = data;
  return VecPlaceArray(context->in, DATA(r)) || VecPlaceArray(context->out, DATA(z)) ||
                 PCApply(context->preconditioner, context->in, context->out) || VecResetArray(context->in) ||
                 VecResetArray(context->out)
             ? -1
             : 0;
}

PetscErrorCode solve_by_cvode(HalexSolver *solver, int vectors, double deadline)
{
  const HalexTimeSettings *time = &solver->model->settings.time;
  const PetscInt size = solver->system->layout.size;
  CvodeContext context = {.system = solver->system, .deadline = deadline};
  PetscCall(PCCreate(PETSC_COMM_SELF, &context.preconditioner));
  PetscCall(PCSetType(context.preconditioner, PCILU));
  PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, size, NULL, &context.in));
  PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, size, NULL, &context.out));

  SUNContext sundials;
  SUNContext_Create(NULL, &sundials);
  N_Vector u = N_VMake_Serial(size, solver->u, sundials);
  optimise(u->ops);

  void *cvode = CVodeCreate(CV_BDF, sundials);
  SUNLinearSolver gmres =
      SUNLinSol_SPGMR(u, vectors < 0 ? SUN_PREC_LEFT : SUN_PREC_NONE, abs(vectors), sundials);
  double reached;
  const bool failed = CVodeInit(cvode, right_side, time->start, u) || CVodeSetUserData(cvode, &context) ||
                      CVodeSetErrFile(cvode, NULL) || CVodeSStolerances(cvode, time->rtol, time->atol[0]) ||
                      CVodeSetLinearSolver(cvode, gmres, NULL) ||
                      CVodeSetJacTimes(cvode, linearise, multiply) ||
                      (vectors < 0 && CVodeSetPreconditioner(cvode, factorise, precondition)) ||
                      CVodeSetMaxNumSteps(cvode, -1) || CVode(cvode, time->end, u, &reached, CV_NORMAL) < 0;
  CVodeFree(&cvode);
  SUNLinSolFree(gmres);
  N_VDestroy(u);
  SUNContext_Free(&sundials);
  PetscCall(VecDestroy(&context.in));
  PetscCall(VecDestroy(&context.out));
  PetscCall(PCDestroy(&context.preconditioner));
  return failed ? HalexFail(HALEX_ERR_NUMERIC, "CVODE gave up") : PETSC_SUCCESS;
}
