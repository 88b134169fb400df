// Each half of the equation, I and G, gives its Jacobian as entries, as a shell, or not at all. Entries are
// copied into one matrix, since evaluating a linear function may overwrite the user's. Products with what is
// missing are differences. Arrays and the Jacobian are in the system's units, and the Vecs in the user's.
#include "ts/system.h"

#include "base/random.h"
#include "ts/units.h"

#include <float.h>
#include <math.h>
#include <petsc/private/tsimpl.h>
#include <petscdm.h>
#include <string.h>

enum { IMPLICIT, EXPLICIT, HALVES };
typedef enum { SOURCE_NONE, SOURCE_ENTRIES, SOURCE_SHELL, SOURCE_DIFFERENCES } JacobianSource;
// Sets of sources, as bit masks.
#define FROM(source) (1U << (unsigned)(source))
#define FROM_ANY (~0U)

// A Jacobian is rejected if its product with a vector is this far, relatively, from a forward difference,
// whose own error is of the order of 1e-8.
static const double jacobian_tolerance = 1e-4;
// The increment for df/dt: a fraction of the step, but no less than a fraction of t that t can resolve.
static const double increment_per_step = 1e-3;
static const double increment_per_time = 1e-10;
// The test of the mass matrix takes du/dt this many times larger than I, and allows this relative error.
static const double mass_test_scale = 1e3;
static const double mass_tolerance = 1e-9;

typedef struct {
  JacobianSource source; // SOURCE_NONE if the half is absent
  Mat matrix, preconditioner;
} EquationHalf;

typedef struct {
  HalexSystem system;
  HalexArena arena;
  TS ts;
  EquationHalf halves[HALVES];
  bool jacobian_rejected; // the user's Jacobian has proved to be only an approximation

  Vec state, result, other; // work vectors
  Vec zero;
  Vec direction; // of a product
  HalexTsUnits units;
  Vec probe; // random entries from 0.5 to 1, the same on any number of ranks

  double t, size; // of the linearisation: its time, and the 2-norm of its state in the system's units
  Vec base;       // that state
  Vec base_rate;  // what the halves without a Jacobian add to du/dt there
  Mat entries;    // the sum of the assembled Jacobians
  Mat sum;        // a shell for the whole Jacobian

  HalexOperator *op;
} TsSystem;

PetscErrorCode HalexTsSystemStore(const HalexSystem *system, const double *values, Vec vector)
{
  const double *units = HalexTsSystemUnits(system);
  double *array;
  PetscCall(VecGetArrayWrite(vector, &array));
  for (PetscInt i = 0; i < system->layout.size; i++)
    array[i] = values[i] * units[i];
  return VecRestoreArrayWrite(vector, &array);
}

PetscErrorCode HalexTsSystemLoad(const HalexSystem *system, Vec vector, double *values)
{
  const double *units = HalexTsSystemUnits(system);
  const double *array;
  PetscCall(VecGetArrayRead(vector, &array));
  for (PetscInt i = 0; i < system->layout.size; i++)
    values[i] = array[i] / units[i];
  return VecRestoreArrayRead(vector, &array);
}

const double *HalexTsSystemUnits(const HalexSystem *system)
{
  return ((const TsSystem *)system)->units.values;
}

PetscErrorCode HalexTsSystemChooseUnits(HalexSystem *system, bool *changed)
{
  TsSystem *self = (TsSystem *)system;
  return HalexTsUnitsChoose(&self->units, self->ts, changed);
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
  if (is_from(self, EXPLICIT, sources))
    PetscCall(TSComputeRHSFunction(self->ts, t, state, rate));
  else
    PetscCall(VecZeroEntries(rate));

  if (!is_from(self, IMPLICIT, sources))
    return PETSC_SUCCESS;
  PetscCall(TSComputeIFunction(self->ts, t, state, self->zero, self->other, PETSC_TRUE));
  return VecAXPY(rate, -1, self->other);
}

static PetscErrorCode evaluate(HalexSystem *system, HalexParts parts, double t, const double *u, double *f)
{
  const TsSystem *self = (TsSystem *)system;
  if (parts)
    PetscCall(HalexTsSystemStore(&self->system, u, self->state));
  PetscCall(sum_halves(self, parts ? FROM_ANY : 0, t, self->state, self->result));
  return HalexTsSystemLoad(system, self->result, f);
}

// y = J x, less the assembled part: the user's shells, and a difference for the rest. x is in the system's
// units, and y in the user's.
static PetscErrorCode multiply_unassembled(TsSystem *self, Vec x, Vec y)
{
  // A shell may need the DM that the user's vectors carry, and `direction` has it.
  PetscCall(VecPointwiseMult(self->direction, x, self->units.vector));
  PetscCall(VecZeroEntries(y));
  for (int half = 0; half < HALVES; half++) {
    if (!is_from(self, half, FROM(SOURCE_SHELL)))
      continue;
    PetscCall(MatMult(self->halves[half].matrix, self->direction, self->result));
    PetscCall(VecAXPY(y, half == IMPLICIT ? -1 : 1, self->result));
  }

  // J x = (f(u + e x) - f(u)) / e, where e |x| = sqrt(epsilon) |u| balances truncation and round-off.
  double length = 0;
  if (any_from(self, FROM(SOURCE_DIFFERENCES)))
    PetscCall(VecNorm(x, NORM_2, &length));
  if (length == 0)
    return PETSC_SUCCESS;
  const double step = sqrt(DBL_EPSILON) * self->size / length;
  PetscCall(VecWAXPY(self->state, step, self->direction, self->base));
  PetscCall(sum_halves(self, FROM(SOURCE_DIFFERENCES), self->t, self->state, self->result));
  PetscCall(VecAXPY(self->result, -1, self->base_rate));
  return VecAXPY(y, 1 / step, self->result);
}

static PetscErrorCode multiply(Mat sum, Vec x, Vec y)
{
  TsSystem *self;
  PetscCall(MatShellGetContext(sum, &self));
  PetscCall(multiply_unassembled(self, x, y));
  PetscCall(VecPointwiseDivide(y, y, self->units.vector));
  return any_from(self, FROM(SOURCE_ENTRIES)) ? MatMultAdd(self->entries, x, y, y) : PETSC_SUCCESS;
}

// The size for differences. A state of zeros counts as what its rate makes of it in a step, or else as 1.
static PetscErrorCode measure_state(TsSystem *self, const double *u)
{
  const HalexLayout *layout = &self->system.layout;
  PetscCall(HalexVectorNorms(layout, 1, &u, &self->size));
  self->size *= sqrt((double)layout->global_cells);
  if (self->size > 0)
    return PETSC_SUCCESS;

  PetscCall(sum_halves(self, FROM_ANY, self->t, self->base, self->result));
  PetscCall(VecPointwiseDivide(self->result, self->result, self->units.vector));
  PetscCall(VecNorm(self->result, NORM_2, &self->size));
  self->size = self->size > 0 ? self->size * self->ts->time_step : 1;
  return PETSC_SUCCESS;
}

// entries += sign * matrix.
static PetscErrorCode add_entries(TsSystem *self, double sign, Mat matrix)
{
  Mat converted = NULL;
  PetscBool plain;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)matrix, &plain, MATSEQAIJ, MATMPIAIJ, ""));
  if (!plain)
    PetscCall(MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, &converted));

  if (!self->entries)
    PetscCall(MatDuplicate(plain ? matrix : converted, MAT_DO_NOT_COPY_VALUES, &self->entries));
  PetscCall(MatAXPY(self->entries, sign, plain ? matrix : converted, UNKNOWN_NONZERO_PATTERN));
  return MatDestroy(&converted);
}

// Linearise about (t, u).
static PetscErrorCode update_jacobian(TsSystem *self, double t, const double *u)
{
  self->t = t;
  PetscCall(HalexTsSystemStore(&self->system, u, self->base));
  PetscCall(measure_state(self, u));
  PetscCall(sum_halves(self, FROM(SOURCE_DIFFERENCES), t, self->base, self->base_rate));

  if (self->entries)
    PetscCall(MatZeroEntries(self->entries));
  for (int k = 0; k < HALVES; k++) {
    const EquationHalf *half = &self->halves[k];
    if (!is_from(self, k, FROM(SOURCE_ENTRIES) | FROM(SOURCE_SHELL)))
      continue;
    if (k == IMPLICIT)
      PetscCall(TSComputeIJacobian(self->ts, t, self->base, self->zero, 0, half->matrix, half->preconditioner,
                                   PETSC_TRUE));
    else
      PetscCall(TSComputeRHSJacobian(self->ts, t, self->base, half->matrix, half->preconditioner));
    if (half->source == SOURCE_ENTRIES)
      PetscCall(add_entries(self, k == IMPLICIT ? -1 : 1, half->matrix));
  }
  if (!self->entries || self->units.alike)
    return PETSC_SUCCESS;

  PetscCall(VecCopy(self->units.vector, self->result));
  PetscCall(VecReciprocal(self->result));
  return MatDiagonalScale(self->entries, self->result, self->units.vector);
}

// An implicit solver is content with a rough Jacobian, so programs often have one, but an exponential scheme
// would lose its order. Compare the user's with differences, and keep to those if they disagree.
static PetscErrorCode verify_jacobian(TsSystem *self, double t, const double *u)
{
  const JacobianSource given[HALVES] = {self->halves[IMPLICIT].source, self->halves[EXPLICIT].source};

  // The first product uses the Jacobians as given, and the second differences alone.
  Vec products[2];
  for (int k = 0; k < 2; k++) {
    PetscCall(VecDuplicate(self->zero, &products[k]));
    PetscCall(update_jacobian(self, t, u));
    PetscCall(MatMult(self->sum, self->probe, products[k]));
    for (int half = 0; half < HALVES; half++)
      if (given[half] != SOURCE_NONE)
        self->halves[half].source = SOURCE_DIFFERENCES;
  }

  double size, mismatch;
  PetscCall(VecNorm(products[1], NORM_2, &size));
  PetscCall(VecAXPY(products[0], -1, products[1]));
  PetscCall(VecNorm(products[0], NORM_2, &mismatch));
  self->jacobian_rejected = mismatch > jacobian_tolerance * size;
  for (int half = 0; half < HALVES && !self->jacobian_rejected; half++)
    self->halves[half].source = given[half];

  PetscCall(VecDestroy(&products[0]));
  return VecDestroy(&products[1]);
}

static PetscErrorCode linearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                HalexOperator **jacobian)
{
  TsSystem *self = (TsSystem *)system;
  if (!parts)
    return HalexFail(HALEX_ERR_INPUT, "a TS cannot be split into parts, as this scheme needs");

  if (!self->op && any_from(self, FROM(SOURCE_ENTRIES) | FROM(SOURCE_SHELL)))
    PetscCall(verify_jacobian(self, t, u));
  PetscCall(update_jacobian(self, t, u));

  const bool assembled = !any_from(self, ~FROM(SOURCE_ENTRIES));
  if (!self->op)
    PetscCall(HalexOperatorCreateFromMat(assembled ? self->entries : self->sum, &self->op));
  HalexOperatorTouch(self->op);
  *jacobian = self->op;
  return PETSC_SUCCESS;
}

// df/dt = (4 (f(t + dt) - f(t)) - (f(t + 2 dt) - f(t))) / (2 dt), which is of second order. If the first
// difference is zero, nothing depends on time.
static PetscErrorCode time_derivative(HalexSystem *system, double t, const double *u, const double *f,
                                      double *out)
{
  const TsSystem *self = (TsSystem *)system;
  const double increment = fmax(increment_per_step * self->ts->time_step, increment_per_time * fabs(t));
  const double dt = (t + increment) - t; // as it is after rounding

  double size;
  PetscCall(evaluate(system, system->parts, t + dt, u, out));
  HalexVectorAdd(system->layout.size, out, 1, out, -1, f);
  PetscCall(HalexVectorFieldNorms(&system->layout, out, &size));
  if (size == 0)
    return PETSC_SUCCESS;

  const double *later;
  PetscCall(sum_halves(self, FROM_ANY, t + 2 * dt, self->state, self->result));
  PetscCall(VecGetArrayRead(self->result, &later));
  for (PetscInt i = 0; i < system->layout.size; i++)
    out[i] = (4 * out[i] - (later[i] / self->units.values[i] - f[i])) / (2 * dt);
  return VecRestoreArrayRead(self->result, &later);
}

static PetscErrorCode destroy(HalexSystem *system)
{
  TsSystem *self = (TsSystem *)system;
  Vec *vectors[] = {&self->state, &self->result, &self->other,     &self->zero,
                    &self->probe, &self->base,   &self->base_rate, &self->direction};
  PetscCall(HalexOperatorDestroy(&self->op));
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    PetscCall(VecDestroy(vectors[k]));
  for (int half = 0; half < HALVES; half++) {
    PetscCall(MatDestroy(&self->halves[half].matrix));
    PetscCall(MatDestroy(&self->halves[half].preconditioner));
  }
  PetscCall(HalexTsUnitsFree(&self->units));
  PetscCall(MatDestroy(&self->entries));
  PetscCall(MatDestroy(&self->sum));
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

// Keeps references to the matrices. PETSc's own matrix-free operator belongs to a SNES, which never runs
// here.
static PetscErrorCode keep_matrices(EquationHalf *half, Mat matrix, Mat preconditioner)
{
  PetscBool differences, assembled;
  if (!matrix)
    matrix = preconditioner;
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATMFFD, &differences));
  if (differences)
    return PETSC_SUCCESS;

  PetscCall(MatHasOperation(matrix, MATOP_GET_ROW, &assembled));
  *half = (EquationHalf){assembled ? SOURCE_ENTRIES : SOURCE_SHELL, matrix,
                         preconditioner ? preconditioner : matrix};
  PetscCall(PetscObjectReference((PetscObject)half->matrix));
  return PetscObjectReference((PetscObject)half->preconditioner);
}

// See which functions and Jacobians the user has given to the TS.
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

  if (given->ifunction)
    self->halves[IMPLICIT].source = SOURCE_DIFFERENCES;
  if (given->rhsfunction)
    self->halves[EXPLICIT].source = SOURCE_DIFFERENCES;

  Mat matrix = NULL, preconditioner = NULL;
  if (given->ifunction && given->ijacobian && given->ijacobian != TSComputeIJacobianDefaultColor) {
    PetscCall(TSGetIJacobian(self->ts, &matrix, &preconditioner, NULL, NULL));
    PetscCall(keep_matrices(&self->halves[IMPLICIT], matrix, preconditioner));
  }

  if (!given->rhsfunction || !given->rhsjacobian)
    return PETSC_SUCCESS;
  // One matrix cannot hold both Jacobians.
  if (self->ts->Arhs && self->ts->Arhs == matrix)
    return PETSC_SUCCESS;
  if (self->ts->Arhs)
    return keep_matrices(&self->halves[EXPLICIT], self->ts->Arhs, self->ts->Brhs);
  PetscCall(DMCreateMatrix(dm, &matrix));
  PetscCall(keep_matrices(&self->halves[EXPLICIT], matrix, matrix));
  return MatDestroy(&matrix);
}

static PetscErrorCode set_up(TsSystem *self)
{
  Vec solution = self->ts->vec_sol;
  Vec *vectors[] = {&self->state, &self->result, &self->other,     &self->zero,
                    &self->probe, &self->base,   &self->base_rate, &self->direction};
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    PetscCall(VecDuplicate(solution, vectors[k]));
  PetscCall(VecZeroEntries(self->zero));
  PetscCall(HalexTsUnitsCreate(solution, &self->units));

  PetscInt first, end, total;
  double *values;
  PetscCall(VecGetOwnershipRange(solution, &first, &end));
  PetscCall(VecGetSize(solution, &total));
  PetscCall(VecGetArrayWrite(self->probe, &values));
  for (PetscInt i = first; i < end; i++)
    values[i - first] = 0.5 + HalexRandomUniform(1, 0, (uint64_t)i) / 2;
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
      .evaluate = evaluate, .linearise = linearise, .drift = time_derivative, .destroy = destroy};
  TsSystem *self;
  PetscCall(HalexObjectNew(&self));
  // Under this label every scheme puts the Jacobian into its exponential.
  self->system.parts = HALEX_PART_NONLINEAR_DIFFUSION;
  self->system.drifting_parts = HALEX_PART_NONLINEAR_DIFFUSION;
  self->system.ops = &ops;
  self->ts = ts;

  const PetscErrorCode status = set_up(self);
  if (status)
    PetscCall(destroy(&self->system));
  else
    *system = &self->system;
  return status;
}

// I(t, u, r) - I(t, u, 0) must be r, for an r large enough to stand clear of the round-off in I.
PetscErrorCode HalexTsSystemCheckMass(HalexSystem *system, double t, const double *u)
{
  const TsSystem *self = (TsSystem *)system;
  if (!is_from(self, IMPLICIT, FROM_ANY))
    return PETSC_SUCCESS;

  double size, mismatch;
  PetscInt row;
  PetscCall(HalexTsSystemStore(&self->system, u, self->state));
  PetscCall(TSComputeIFunction(self->ts, t, self->state, self->zero, self->other, PETSC_TRUE));
  PetscCall(VecNorm(self->other, NORM_INFINITY, &size));
  if (!isfinite(size))
    return PETSC_SUCCESS; // the step reports it

  size = fmax(mass_test_scale * size, 1);
  PetscCall(VecAXPBY(self->base_rate, size, 0, self->probe));
  PetscCall(TSComputeIFunction(self->ts, t, self->state, self->base_rate, self->result, PETSC_TRUE));
  PetscCall(VecAXPBYPCZ(self->result, -1, -1, 1, self->other, self->base_rate));
  PetscCall(VecAbs(self->result));
  PetscCall(VecMax(self->result, &row, &mismatch));

  if (mismatch <= mass_tolerance * size)
    return PETSC_SUCCESS;
  return HalexFail(PETSC_ERR_SUP,
                   "it cannot solve a DAE, or an ODE whose mass matrix is not the identity: at t = %g, row "
                   "%" PetscInt_FMT " of the IFunction is not du/dt plus terms free of du/dt",
                   t, row);
}

const char *HalexTsSystemJacobianSource(const HalexSystem *system)
{
  const TsSystem *self = (const TsSystem *)system;
  if (self->jacobian_rejected)
    return "finite differences, since the one given disagrees with them";
  if (!any_from(self, ~FROM(SOURCE_DIFFERENCES)))
    return "finite differences";
  if (any_from(self, FROM(SOURCE_DIFFERENCES)))
    return "given in part, and finite differences for the rest";
  return any_from(self, FROM(SOURCE_SHELL)) ? "a shell matrix" : "assembled";
}
