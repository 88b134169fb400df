// Each half of the equation, I and G, gives its Jacobian as entries, as a shell, or not at all. Entries are
// copied into one matrix, since evaluating a linear function may overwrite the user's. Products with what is
// missing are differences.
#include "ts/system.h"

#include "base/random.h"

#include <float.h>
#include <math.h>
#include <petsc/private/tsimpl.h>
#include <petscdm.h>
#include <string.h>

enum { IMPLICIT, EXPLICIT, HALVES };
typedef enum { SOURCE_NONE, SOURCE_ENTRIES, SOURCE_SHELL, SOURCE_DIFFERENCES } Source;
#define FROM(source) (1U << (unsigned)(source))
#define FROM_ANY (~0U)

typedef struct {
  Source source; // SOURCE_NONE if the half is absent
  Mat matrix, preconditioner;
} Half;

typedef struct {
  HalexSystem system;
  HalexArena arena;
  TS ts;
  Half halves[HALVES];
  bool distrusted; // the user's Jacobian has proved to be only an approximation
  Vec state, result, other, zero, probe;
  double t, size; // of the linearisation: its time, and the 2-norm of its state
  Vec base, base_rate;
  Mat entries, sum;
  HalexOperator *op;
} TsSystem;

static PetscErrorCode copy_in(const double *values, Vec vector)
{
  PetscInt size;
  double *array;
  PetscCall(VecGetLocalSize(vector, &size));
  PetscCall(VecGetArrayWrite(vector, &array));
  HalexVectorAdd(size, array, 1, values, 0, NULL);
  return VecRestoreArrayWrite(vector, &array);
}

static PetscErrorCode copy_out(Vec vector, double *values)
{
  PetscInt size;
  const double *array;
  PetscCall(VecGetLocalSize(vector, &size));
  PetscCall(VecGetArrayRead(vector, &array));
  HalexVectorAdd(size, values, 1, array, 0, NULL);
  return VecRestoreArrayRead(vector, &array);
}

static bool is_from(const TsSystem *self, int half, unsigned sources)
{
  return FROM(self->halves[half].source) & sources & ~FROM(SOURCE_NONE);
}

static bool any_from(const TsSystem *self, unsigned sources)
{
  return is_from(self, IMPLICIT, sources) || is_from(self, EXPLICIT, sources);
}

// What the halves whose Jacobians come from these sources add to du/dt.
static PetscErrorCode sum_halves(const TsSystem *self, unsigned sources, double t, Vec state, Vec rate)
{
  if (is_from(self, EXPLICIT, sources)) PetscCall(TSComputeRHSFunction(self->ts, t, state, rate));
  else PetscCall(VecZeroEntries(rate));
  if (!is_from(self, IMPLICIT, sources)) return PETSC_SUCCESS;
  PetscCall(TSComputeIFunction(self->ts, t, state, self->zero, self->other, PETSC_TRUE));
  return VecAXPY(rate, -1, self->other);
}

static PetscErrorCode evaluate(HalexSystem *system, HalexParts parts, double t, const double *u, double *f)
{
  const TsSystem *self = (TsSystem *)system;
  if (parts) PetscCall(copy_in(u, self->state));
  PetscCall(sum_halves(self, parts ? FROM_ANY : 0, t, self->state, self->result));
  return copy_out(self->result, f);
}

static PetscErrorCode multiply(Mat sum, Vec x, Vec y)
{
  TsSystem *self;
  PetscCall(MatShellGetContext(sum, &self));
  if (any_from(self, FROM(SOURCE_ENTRIES))) PetscCall(MatMult(self->entries, x, y));
  else PetscCall(VecZeroEntries(y));
  for (int half = 0; half < HALVES; half++) {
    if (!is_from(self, half, FROM(SOURCE_SHELL))) continue;
    PetscCall(VecCopy(x, self->state)); // a shell may need the DM that the user's vectors carry
    PetscCall(MatMult(self->halves[half].matrix, self->state, self->result));
    PetscCall(VecAXPY(y, half == IMPLICIT ? -1 : 1, self->result));
  }
  double length = 0;
  if (any_from(self, FROM(SOURCE_DIFFERENCES))) PetscCall(VecNorm(x, NORM_2, &length));
  if (length == 0) return PETSC_SUCCESS;
  const double step = sqrt(DBL_EPSILON) * (self->size > 0 ? self->size : 1) / length;
  PetscCall(VecWAXPY(self->state, step, x, self->base));
  PetscCall(sum_halves(self, FROM(SOURCE_DIFFERENCES), self->t, self->state, self->result));
  PetscCall(VecAXPY(self->result, -1, self->base_rate));
  return VecAXPY(y, 1 / step, self->result);
}

static PetscErrorCode add_entries(TsSystem *self, double sign, Mat matrix)
{
  Mat converted = NULL;
  PetscBool plain;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)matrix, &plain, MATSEQAIJ, MATMPIAIJ, ""));
  if (!plain) PetscCall(MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, &converted));
  if (!self->entries)
    PetscCall(MatDuplicate(plain ? matrix : converted, MAT_DO_NOT_COPY_VALUES, &self->entries));
  PetscCall(MatAXPY(self->entries, sign, plain ? matrix : converted, UNKNOWN_NONZERO_PATTERN));
  return MatDestroy(&converted);
}

static PetscErrorCode refresh(TsSystem *self, double t, const double *u)
{
  self->t = t;
  PetscCall(copy_in(u, self->base));
  PetscCall(VecNorm(self->base, NORM_2, &self->size));
  PetscCall(sum_halves(self, FROM(SOURCE_DIFFERENCES), t, self->base, self->base_rate));
  if (self->entries) PetscCall(MatZeroEntries(self->entries));
  for (int k = 0; k < HALVES; k++) {
    const Half *half = &self->halves[k];
    if (!is_from(self, k, FROM(SOURCE_ENTRIES) | FROM(SOURCE_SHELL))) continue;
    if (k == IMPLICIT)
      PetscCall(TSComputeIJacobian(self->ts, t, self->base, self->zero, 0, half->matrix, half->preconditioner,
                                   PETSC_TRUE));
    else PetscCall(TSComputeRHSJacobian(self->ts, t, self->base, half->matrix, half->preconditioner));
    if (half->source == SOURCE_ENTRIES) PetscCall(add_entries(self, k == IMPLICIT ? -1 : 1, half->matrix));
  }
  return PETSC_SUCCESS;
}

// An implicit solver is content with a rough Jacobian, so programs often have one, but an exponential scheme
// would lose its order. Compare the user's with differences, and keep to those if they disagree.
static PetscErrorCode verify(TsSystem *self, double t, const double *u)
{
  const Source given[HALVES] = {self->halves[IMPLICIT].source, self->halves[EXPLICIT].source};
  Vec products[2];
  double size, miss;
  for (int k = 0; k < 2; k++) {
    PetscCall(VecDuplicate(self->zero, &products[k]));
    PetscCall(refresh(self, t, u));
    PetscCall(MatMult(self->sum, self->probe, products[k]));
    for (int half = 0; half < HALVES; half++)
      if (given[half] != SOURCE_NONE) self->halves[half].source = SOURCE_DIFFERENCES;
  }
  PetscCall(VecNorm(products[1], NORM_2, &size));
  PetscCall(VecAXPY(products[0], -1, products[1]));
  PetscCall(VecNorm(products[0], NORM_2, &miss));
  self->distrusted = miss > 1e-4 * size;
  for (int half = 0; half < HALVES && !self->distrusted; half++) self->halves[half].source = given[half];
  PetscCall(VecDestroy(&products[0]));
  return VecDestroy(&products[1]);
}

static PetscErrorCode linearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                HalexOperator **jacobian)
{
  TsSystem *self = (TsSystem *)system;
  if (!parts) return HalexFail(HALEX_ERR_INPUT, "a TS cannot be split into parts, as this scheme needs");
  if (!self->op && any_from(self, FROM(SOURCE_ENTRIES) | FROM(SOURCE_SHELL))) PetscCall(verify(self, t, u));
  PetscCall(refresh(self, t, u));
  const bool assembled = !any_from(self, ~FROM(SOURCE_ENTRIES));
  if (!self->op) PetscCall(HalexOperatorCreateFromMat(assembled ? self->entries : self->sum, &self->op));
  HalexOperatorTouch(self->op);
  *jacobian = self->op;
  return PETSC_SUCCESS;
}

// One-sided differences of second order; one evaluation shows that nothing depends on time.
static PetscErrorCode drift(HalexSystem *system, double t, const double *u, const double *f, double *out)
{
  const TsSystem *self = (TsSystem *)system;
  const double lapse = (t + fmax(1e-3 * self->ts->time_step, 1e-10 * fabs(t))) - t;
  double size;
  PetscCall(evaluate(system, system->parts, t + lapse, u, out));
  HalexVectorAdd(system->layout.size, out, 1, out, -1, f);
  PetscCall(HalexVectorFieldNorms(&system->layout, out, &size));
  if (size == 0) return PETSC_SUCCESS;
  const double *later;
  PetscCall(sum_halves(self, FROM_ANY, t + 2 * lapse, self->state, self->result));
  PetscCall(VecGetArrayRead(self->result, &later));
  for (PetscInt i = 0; i < system->layout.size; i++) out[i] = (4 * out[i] - (later[i] - f[i])) / (2 * lapse);
  return VecRestoreArrayRead(self->result, &later);
}

static PetscErrorCode destroy(HalexSystem *system)
{
  TsSystem *self = (TsSystem *)system;
  Vec *vectors[] = {&self->state, &self->result, &self->other,    &self->zero,
                    &self->probe, &self->base,   &self->base_rate};
  PetscCall(HalexOperatorDestroy(&self->op));
  for (int k = 0; k < HALEX_COUNT(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  for (int half = 0; half < HALVES; half++) {
    PetscCall(MatDestroy(&self->halves[half].matrix));
    PetscCall(MatDestroy(&self->halves[half].preconditioner));
  }
  PetscCall(MatDestroy(&self->entries));
  PetscCall(MatDestroy(&self->sum));
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

// Keeps references to the matrices. PETSc's own matrix-free operator belongs to a SNES, which never runs
// here.
static PetscErrorCode adopt(Half *half, Mat matrix, Mat preconditioner)
{
  PetscBool differences, assembled;
  if (!matrix) matrix = preconditioner;
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATMFFD, &differences));
  if (differences) return PETSC_SUCCESS;
  PetscCall(MatHasOperation(matrix, MATOP_GET_ROW, &assembled));
  *half = (Half){assembled ? SOURCE_ENTRIES : SOURCE_SHELL, matrix, preconditioner ? preconditioner : matrix};
  PetscCall(PetscObjectReference((PetscObject)half->matrix));
  return PetscObjectReference((PetscObject)half->preconditioner);
}

static PetscErrorCode find_halves(TsSystem *self)
{
  DM dm;
  DMTS functions;
  PetscCall(TSGetDM(self->ts, &dm));
  PetscCall(DMGetDMTS(dm, &functions));
  const struct _DMTSOps *given = functions->ops;
  if (given->i2function)
    return HalexFail(PETSC_ERR_SUP, "it solves first-order equations, and this TS has an I2Function");
  if (!given->ifunction && !given->rhsfunction)
    return HalexFail(PETSC_ERR_ORDER, "it needs an RHSFunction or an IFunction");
  if (given->ifunction) self->halves[IMPLICIT].source = SOURCE_DIFFERENCES;
  if (given->rhsfunction) self->halves[EXPLICIT].source = SOURCE_DIFFERENCES;
  Mat matrix = NULL, preconditioner = NULL;
  if (given->ifunction && given->ijacobian && given->ijacobian != TSComputeIJacobianDefaultColor) {
    PetscCall(TSGetIJacobian(self->ts, &matrix, &preconditioner, NULL, NULL));
    PetscCall(adopt(&self->halves[IMPLICIT], matrix, preconditioner));
  }
  if (!given->rhsfunction || !given->rhsjacobian) return PETSC_SUCCESS;
  // One matrix cannot hold both Jacobians.
  if (self->ts->Arhs && self->ts->Arhs == matrix) return PETSC_SUCCESS;
  if (self->ts->Arhs) return adopt(&self->halves[EXPLICIT], self->ts->Arhs, self->ts->Brhs);
  PetscCall(DMCreateMatrix(dm, &matrix));
  PetscCall(adopt(&self->halves[EXPLICIT], matrix, matrix));
  return MatDestroy(&matrix);
}

static PetscErrorCode set_up(TsSystem *self)
{
  Vec solution = self->ts->vec_sol;
  Vec *vectors[] = {&self->state, &self->result, &self->other,    &self->zero,
                    &self->probe, &self->base,   &self->base_rate};
  for (int k = 0; k < HALEX_COUNT(vectors); k++) PetscCall(VecDuplicate(solution, vectors[k]));
  PetscCall(VecZeroEntries(self->zero));
  PetscInt first, end, total;
  double *values;
  PetscCall(VecGetOwnershipRange(solution, &first, &end));
  PetscCall(VecGetSize(solution, &total));
  PetscCall(VecGetArrayWrite(self->probe, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] = 0.5 + HalexRandomUniform(1, 0, (uint64_t)i) / 2;
  PetscCall(VecRestoreArrayWrite(self->probe, &values));
  MPI_Comm comm = PetscObjectComm((PetscObject)self->ts);
  self->system.layout = (HalexLayout){comm, 1, end - first, end - first, total};
  PetscCall(MatCreateShell(comm, end - first, end - first, total, total, self, &self->sum));
  PetscCall(MatShellSetOperation(self->sum, MATOP_MULT, (void (*)(void))multiply));
  return find_halves(self);
}

PetscErrorCode HalexTsSystemCreate(TS ts, HalexSystem **system)
{
  static const HalexSystemOps ops = {
      .evaluate = evaluate, .linearise = linearise, .drift = drift, .destroy = destroy};
  TsSystem *self;
  PetscCall(HalexObjectNew(&self));
  // Under this label every scheme puts the Jacobian into its exponential.
  self->system.parts = self->system.drifting_parts = HALEX_PART_NONLINEAR_DIFFUSION;
  self->system.ops = &ops;
  self->ts = ts;
  const PetscErrorCode status = set_up(self);
  if (status) PetscCall(destroy(&self->system));
  else *system = &self->system;
  return status;
}

// I(t, u, r) - I(t, u, 0) must be r, for an r large enough to stand clear of the round-off in I.
PetscErrorCode HalexTsSystemCheckMass(HalexSystem *system, double t, const double *u)
{
  const TsSystem *self = (TsSystem *)system;
  if (!is_from(self, IMPLICIT, FROM_ANY)) return PETSC_SUCCESS;
  double size, miss;
  PetscInt row;
  PetscCall(copy_in(u, self->state));
  PetscCall(TSComputeIFunction(self->ts, t, self->state, self->zero, self->other, PETSC_TRUE));
  PetscCall(VecNorm(self->other, NORM_INFINITY, &size));
  if (!isfinite(size)) return PETSC_SUCCESS; // the step reports it
  size = fmax(1e3 * size, 1);
  PetscCall(VecAXPBY(self->base_rate, size, 0, self->probe));
  PetscCall(TSComputeIFunction(self->ts, t, self->state, self->base_rate, self->result, PETSC_TRUE));
  PetscCall(VecAXPBYPCZ(self->result, -1, -1, 1, self->other, self->base_rate));
  PetscCall(VecAbs(self->result));
  PetscCall(VecMax(self->result, &row, &miss));
  if (miss <= 1e-9 * size) return PETSC_SUCCESS;
  return HalexFail(PETSC_ERR_SUP,
                   "it cannot solve a DAE, or an ODE whose mass matrix is not the identity: at t = %g, row "
                   "%" PetscInt_FMT " of the IFunction is not du/dt plus terms free of du/dt",
                   t, row);
}

const char *HalexTsSystemJacobianSource(const HalexSystem *system)
{
  const TsSystem *self = (const TsSystem *)system;
  if (self->distrusted) return "finite differences, since the one given disagrees with them";
  if (!any_from(self, ~FROM(SOURCE_DIFFERENCES))) return "finite differences";
  if (any_from(self, FROM(SOURCE_DIFFERENCES))) return "given in part, and finite differences for the rest";
  return any_from(self, FROM(SOURCE_SHELL)) ? "a shell matrix" : "assembled";
}
