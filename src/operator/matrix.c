// A PETSc matrix as an operator. Where its entries can be read, the spectrum is bounded by Gershgorin's discs
// of the rows, the columns and the symmetric part (Bendixson 1902). Otherwise power iteration estimates it.
#include "base/counters.h"
#include "operator/products.h"

#include <math.h>

// A skew part below this share of the norm is round-off.
static const double SYMMETRY_TOLERANCE = 1e-14;

typedef struct {
  HalexOperator op;
  HalexArena arena;
  Mat matrix;
  Vec in, out;
  HalexWork work;
} MatrixOperator;

static PetscErrorCode sweep_matrix(HalexOperator *op, const HalexSweep *sweep)
{
  MatrixOperator *self = (MatrixOperator *)op;
  const double *product;
  PetscCall(VecPlaceArray(self->in, sweep->x));
  const PetscErrorCode status = MatMult(self->matrix, self->in, self->out);
  PetscCall(VecResetArray(self->in));
  PetscCall(status);

  PetscCall(VecGetArrayRead(self->out, &product));
  HalexSweepFinish(sweep, op->layout.size, product);
  return VecRestoreArrayRead(self->out, &product);
}

// A copy in AIJ format, with a zero added to every diagonal entry so that all are present.
static PetscErrorCode assemble_matrix(HalexOperator *op, Mat *matrix)
{
  PetscCall(MatConvert(((MatrixOperator *)op)->matrix, MATAIJ, MAT_INITIAL_MATRIX, matrix));
  PetscCall(MatSetOption(*matrix, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(*matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(*matrix, MAT_IGNORE_ZERO_ENTRIES, PETSC_FALSE));

  PetscInt first, end;
  PetscCall(MatGetOwnershipRange(*matrix, &first, &end));
  for (PetscInt row = first; row < end; row++)
    PetscCall(MatSetValue(*matrix, row, row, 0, ADD_VALUES));
  PetscCall(MatAssemblyBegin(*matrix, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*matrix, MAT_FINAL_ASSEMBLY);
}

enum { LEFT, RIGHT, LIKELY_RIGHT, NORM, NEGATIVE, EXTREMES };

// Gershgorin's discs by rows. All extremes are maxima, so LEFT holds minus the left end.
static PetscErrorCode row_extremes(Mat matrix, double extremes[EXTREMES])
{
  PetscInt first, end;
  PetscCall(MatGetOwnershipRange(matrix, &first, &end));
  for (int k = 0; k < EXTREMES; k++)
    extremes[k] = -INFINITY;

  for (PetscInt row = first; row < end; row++) {
    PetscInt count;
    const PetscInt *columns;
    const double *values;
    double diagonal = 0;
    double radius = 0;
    double sum = 0;
    PetscCall(MatGetRow(matrix, row, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++) {
      sum += values[k];
      if (columns[k] == row)
        diagonal = values[k];
      else {
        radius += fabs(values[k]);
        extremes[NEGATIVE] = fmax(extremes[NEGATIVE], -values[k]);
      }
    }
    PetscCall(MatRestoreRow(matrix, row, &count, &columns, &values));

    extremes[LEFT] = fmax(extremes[LEFT], radius - diagonal);
    extremes[RIGHT] = fmax(extremes[RIGHT], radius + diagonal);
    extremes[LIKELY_RIGHT] = fmax(extremes[LIKELY_RIGHT], sum);
    extremes[NORM] = fmax(extremes[NORM], isfinite(sum) ? radius + fabs(diagonal) : INFINITY);
  }
  return HalexReduce(PetscObjectComm((PetscObject)matrix), MPI_MAX, EXTREMES, extremes);
}

static PetscErrorCode bound_by_entries(HalexOperator *op, HalexSpectrum *spectrum)
{
  Mat matrix, transpose;
  double rows[EXTREMES], columns[EXTREMES], means[EXTREMES], skew;
  PetscCall(MatConvert(((MatrixOperator *)op)->matrix, MATAIJ, MAT_INITIAL_MATRIX, &matrix));
  PetscCall(MatTranspose(matrix, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(row_extremes(matrix, rows));
  PetscCall(row_extremes(transpose, columns));

  // `transpose` becomes A^T - A, and then `matrix` becomes the symmetric part (A + A^T) / 2.
  PetscCall(MatAXPY(transpose, -1, matrix, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatNorm(transpose, NORM_INFINITY, &skew));
  PetscCall(MatAXPY(matrix, 0.5, transpose, DIFFERENT_NONZERO_PATTERN));
  PetscCall(row_extremes(matrix, means));

  const double norm = fmax(rows[NORM], columns[NORM]);
  *spectrum = (HalexSpectrum){.left = -fmin(means[LEFT], fmin(rows[LEFT], columns[LEFT])),
                              .right = fmin(means[RIGHT], fmin(rows[RIGHT], columns[RIGHT])),
                              .likely_right = fmin(rows[LIKELY_RIGHT], columns[LIKELY_RIGHT]),
                              .height = skew / 2,
                              .norm = norm,
                              .symmetric = skew <= SYMMETRY_TOLERANCE * norm,
                              .monotone = rows[NEGATIVE] <= 0};
  spectrum->likely_right = PetscClipInterval(spectrum->likely_right, spectrum->left, spectrum->right);

  PetscCall(MatDestroy(&transpose));
  return MatDestroy(&matrix);
}

static PetscErrorCode bound_by_products(HalexOperator *op, HalexSpectrum *spectrum)
{
  return HalexOperatorEstimateSpectrum(op, &((MatrixOperator *)op)->work, spectrum);
}

static PetscErrorCode destroy_matrix(HalexOperator *op)
{
  MatrixOperator *self = (MatrixOperator *)op;
  PetscCall(VecDestroy(&self->in));
  PetscCall(VecDestroy(&self->out));
  PetscCall(MatDestroy(&self->matrix));
  HalexWorkFree(&self->work);
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexOperatorCreateFromMat(Mat matrix, HalexOperator **op)
{
  static const HalexOperatorOps by_entries = {sweep_matrix, bound_by_entries, assemble_matrix,
                                              destroy_matrix};
  static const HalexOperatorOps by_products = {sweep_matrix, bound_by_products, NULL, destroy_matrix};

  PetscInt rows, columns, local;
  PetscBool has_entries;
  PetscCall(MatGetSize(matrix, &rows, &columns));
  if (rows != columns)
    return HalexFail(HALEX_ERR_INPUT, "the matrix is not square");
  PetscCall(MatGetLocalSize(matrix, &local, NULL));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)matrix, &has_entries, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ,
                                      MATMPIBAIJ, MATSEQDENSE, MATMPIDENSE, ""));

  MatrixOperator *self;
  PetscCall(HalexObjectNew(&self));
  PetscCall(PetscObjectReference((PetscObject)matrix));
  self->matrix = matrix;
  PetscCall(MatCreateVecs(matrix, &self->in, &self->out));

  self->op.ops = has_entries ? &by_entries : &by_products;
  self->op.layout = (HalexLayout){PetscObjectComm((PetscObject)matrix), 1, local, local, rows};
  HalexOperatorTouch(&self->op);
  *op = &self->op;
  return PETSC_SUCCESS;
}
