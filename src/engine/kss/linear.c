// With the nodes z_0, z_1, ... of a mode, Newton's form gives that mode of f(A) u as the one of
//   the sum over j of f[z_0, ..., z_j] (A - z_0) ... (A - z_{j-1}) u,
// which follows from the transforms of u, A u, A^2 u, ... (Cibotarica 2015, chapter 3). For the heat equation
// f(z) = exp(h z). For the wave equation, with r = sqrt(-z),
//   u(h) = cos(h r) u + sin(h r) / r u',   u'(h) = -r sin(h r) u + cos(h r) u'.
#include "engine/kss/linear.h"

#include "base/counters.h"
#include "base/dense.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

enum { MOST_NODES = 2 * HALEX_KSS_MOST_DEPTH };
// The work vectors of modes.
enum { FIRST_RESULT = 0, UNIT_VECTOR = 2, FIRST_POWER = 3 };

// The round-off in a mode of u, relative to the root mean square of u.
static const double transform_round_off = 16 * DBL_EPSILON;
// A vector lies in the span of others if its square norm shrinks by this factor when they are taken out.
static const double dependent_square = 1e-24;

typedef enum { HEAT, WAVE_FROM_VALUE, WAVE_FROM_RATE } KssVectorRole;

// What one vector u of the old state contributes to the new one.
typedef struct {
  HalexKssLinear *kss;
  KssVectorRole role;
  double h;
  double noise; // the round-off in a mode of u
  const double *u;
  int count;                  // of nodes
  double *powers[MOST_NODES]; // the modes of A^j u
  double ritz[HALEX_KSS_MOST_DEPTH];
  double *results[2]; // the modes of the new value, and of the new rate
  double *unit;       // scratch, for a single mode
} KssContribution;

// A complex grid vector.
typedef struct {
  double *re, *im;
} ComplexGridVector;

static int compare_descending(const void *a, const void *b)
{
  const double first = *(const double *)a;
  const double second = *(const double *)b;
  return (first < second) - (first > second);
}

// The eigenvalues of a matrix that is symmetric but for round-off, from the right.
static PetscErrorCode find_eigenvalues(int n, const double *matrix, int stride, double values[])
{
  double complex found[2 * MOST_NODES];
  PetscCall(HalexDenseEigenvalues(n, matrix, stride, found));
  for (int k = 0; k < n; k++)
    values[k] = creal(found[k]);
  qsort(values, (size_t)n, sizeof *values, compare_descending);
  return PETSC_SUCCESS;
}

// The divided differences of the functions of a step, as functions of z / scale. With Z the bidiagonal matrix
// of the nodes, they are the first column of each f(Z); those of waves are blocks of exp(h [0, I; Z, 0]).
static PetscErrorCode find_differences(const KssContribution *term, const double nodes[], double scale,
                                       double differences[2][MOST_NODES])
{
  const int n = term->count;
  if (term->role == HEAT) {
    double complex z[MOST_NODES], found[MOST_NODES];
    for (int j = 0; j < n; j++)
      z[j] = term->h * nodes[j];
    HalexPhiDifferences(0, n, z, found);
    for (int j = 0; j < n; j++)
      differences[0][j] = creal(found[j]) * pow(term->h * scale, j);
    return PETSC_SUCCESS;
  }

  // The matrix [0, I; Z, 0] is stored by columns, and scaled so that its entries are at most 1.
  double matrix[2 * MOST_NODES][2 * MOST_NODES] = {0};
  double start[2 * MOST_NODES] = {0};
  for (int j = 0; j < n; j++) {
    matrix[n + j][j] = 1;
    matrix[j][n + j] = nodes[j] / scale;
    if (j + 1 < n)
      matrix[j][n + j + 1] = 1;
  }

  const double frequency = sqrt(scale);
  if (term->role == WAVE_FROM_VALUE)
    start[0] = 1;
  else
    start[n] = 1 / frequency;

  double column[2 * MOST_NODES];
  PetscCall(HalexDensePhiAction(2 * n, *matrix, 2 * MOST_NODES, term->h * frequency, start, 1, column));
  for (int j = 0; j < n; j++) {
    differences[0][j] = column[j];
    differences[1][j] = frequency * column[n + j];
  }
  return PETSC_SUCCESS;
}

// Newton's form, on a mode and its opposite.
static PetscErrorCode interpolate(const KssContribution *term, PetscInt mode, const double nodes[])
{
  double scale = 1 / (term->role == HEAT ? term->h : PetscSqr(term->h));
  for (int j = 0; j < term->count; j++)
    scale = fmax(scale, fabs(nodes[j]));
  double differences[2][MOST_NODES] = {0};
  PetscCall(find_differences(term, nodes, scale, differences));

  const PetscInt modes[] = {mode, HalexFrozenOpposite(&term->kss->frozen, mode)};
  for (int k = 0; k < (modes[0] == modes[1] ? 1 : 2); k++) {
    double powers[MOST_NODES];
    for (int j = 0; j < term->count; j++)
      powers[j] = term->powers[j][modes[k]];

    // At step j, powers[i] is the mode of A^i (A - z_0) ... (A - z_{j-1}) u / scale^j.
    for (int j = 0; j < term->count; j++) {
      for (int part = 0; part < 2; part++)
        term->results[part][modes[k]] += differences[part][j] * powers[0];
      for (int i = 0; i + j + 1 < term->count; i++)
        powers[i] = (powers[i + 1] - nodes[j] * powers[i]) / scale;
    }
  }
  return PETSC_SUCCESS;
}

// False for the second of two opposite modes, and for two that hold only round-off.
static bool needs_nodes(const KssContribution *term, PetscInt mode)
{
  const HalexFrozen *frozen = &term->kss->frozen;
  const PetscInt other = HalexFrozenOpposite(frozen, mode);
  if (other < mode)
    return false;

  // Each product multiplies a mode's round-off by about its symbol.
  double noise = term->noise;
  for (int j = 0; j < term->count; j++) {
    if (!(fabs(term->powers[j][mode]) + fabs(term->powers[j][other]) <= noise))
      return true;
    noise *= fabs(frozen->centre[0][mode]);
  }
  return false;
}

// The Ritz values of u, and those that Lanczos steps on the mode would give, estimated from the symbol.
static PetscErrorCode use_estimated_nodes(const KssContribution *term, PetscInt mode)
{
  const int depth = term->kss->depth;
  const double centre = term->kss->frozen.centre[0][mode];
  const double spread = fmax((depth - 1) * term->kss->frozen.spread[0][mode], 0);
  const double radius = fmin(sqrt(spread), fabs(centre)); // no node passes zero

  double nodes[MOST_NODES] = {0};
  for (int j = 0; j < depth; j++) {
    nodes[j] = term->ritz[j];
    nodes[depth + j] = centre + radius * (1 - 2.0 * j / (depth - 1));
  }
  return interpolate(term, mode, nodes);
}

// Collective. products[k] = the inner product of basis[k] and x, for k < count.
static PetscErrorCode project(const HalexLayout *layout, int count, const ComplexGridVector basis[],
                              ComplexGridVector x, double products[][2])
{
  const PetscInt size = layout->size;
  for (int k = 0; k < count; k++) {
    products[k][0] = HalexVectorDot(size, basis[k].re, x.re) + HalexVectorDot(size, basis[k].im, x.im);
    products[k][1] = HalexVectorDot(size, basis[k].re, x.im) - HalexVectorDot(size, basis[k].im, x.re);
  }
  return HalexReduce(layout->comm, MPI_SUM, 2 * count, *products);
}

// Make basis[j] orthonormal to those before it, or zero if it lies in their span.
static PetscErrorCode orthonormalise(const HalexLayout *layout, const ComplexGridVector basis[], int j)
{
  const ComplexGridVector x = basis[j];
  double products[MOST_NODES][2];
  double before = 0;

  // Classical Gram-Schmidt, twice.
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(project(layout, j + 1, basis, x, products));
    before = fmax(before, products[j][0]);
    for (int k = 0; k < j; k++) {
      const double a = products[k][0];
      const double b = products[k][1];
      HalexVectorCombine(layout->size, x.re, 3, (const double[]){1, -a, b},
                         (const double *const[]){x.re, basis[k].re, basis[k].im});
      HalexVectorCombine(layout->size, x.im, 3, (const double[]){1, -a, -b},
                         (const double *const[]){x.im, basis[k].im, basis[k].re});
    }
  }

  const double factor = products[j][0] > dependent_square * before ? 1 / sqrt(products[j][0]) : 0;
  HalexVectorAdd(layout->size, x.re, factor, x.re, 0, NULL);
  HalexVectorAdd(layout->size, x.im, factor, x.im, 0, NULL);
  return PETSC_SUCCESS;
}

// u, and the complex wave that a mode and its opposite make. `mode` is negative on all ranks but one.
static PetscErrorCode start_block(const KssContribution *term, PetscInt mode, ComplexGridVector basis[])
{
  HalexKssLinear *kss = term->kss;
  const PetscInt size = kss->op->layout.size;
  HALEX_ASSUME(term->count > 0 && term->count <= MOST_NODES);
  for (int k = 0; k < term->count + 2; k++) {
    PetscCall(HalexWorkGet(&kss->cells, size, 2 * k, &basis[k].re));
    PetscCall(HalexWorkGet(&kss->cells, size, 2 * k + 1, &basis[k].im));
  }

  HalexVectorAdd(size, basis[0].re, 1 / kss->arnoldi.norm, term->u, 0, NULL);
  HalexVectorAdd(size, basis[0].im, 0, NULL, 0, NULL);
  for (int part = 0; part < 2; part++) {
    HalexVectorAdd(kss->frozen.basis->layout.size, term->unit, 0, NULL, 0, NULL);
    if (mode >= 0)
      term->unit[part ? HalexFrozenOpposite(&kss->frozen, mode) : mode] = 1;
    PetscCall(HalexBasisTransform(kss->frozen.basis, false, term->unit, part ? basis[1].im : basis[1].re));
  }
  return orthonormalise(&kss->op->layout, basis, 1);
}

// Collective. The eigenvalues of the matrix of block Lanczos steps on those two, through its real form.
static PetscErrorCode use_gauss_nodes(const KssContribution *term, PetscInt mode)
{
  HalexOperator *op = term->kss->op;
  const int n = term->count;
  ComplexGridVector basis[MOST_NODES + 2];
  double matrix[2 * MOST_NODES][2 * MOST_NODES];
  double products[MOST_NODES][2];
  PetscCall(start_block(term, mode, basis));

  for (int j = 0; j < n; j++) {
    PetscCall(HalexOperatorApply(op, basis[j].re, basis[j + 2].re));
    PetscCall(HalexOperatorApply(op, basis[j].im, basis[j + 2].im));
    PetscCall(project(&op->layout, j + 1, basis, basis[j + 2], products));
    products[j][1] = 0;

    // The Hermitian matrix R + i S is held as [R, -S; S, R].
    for (int k = 0; k <= j; k++) {
      const double re = products[k][0];
      const double im = products[k][1];
      matrix[j][k] = re;
      matrix[k][j] = re;
      matrix[n + j][n + k] = re;
      matrix[n + k][n + j] = re;
      matrix[j][n + k] = im;
      matrix[n + k][j] = im;
      matrix[k][n + j] = -im;
      matrix[n + j][k] = -im;
    }
    if (j + 2 < n)
      PetscCall(orthonormalise(&op->layout, basis, j + 2));
  }

  // The real form has each eigenvalue twice.
  double values[2 * MOST_NODES];
  PetscCall(find_eigenvalues(2 * n, *matrix, 2 * MOST_NODES, values));
  for (ptrdiff_t j = 0; j < n; j++)
    values[j] = values[2 * j];
  return HalexErrorAgree(op->layout.comm, mode >= 0 ? interpolate(term, mode, values) : PETSC_SUCCESS);
}

// Collective. The modes of A^j u, and the Ritz values of u.
static PetscErrorCode take_powers(KssContribution *term)
{
  HalexKssLinear *kss = term->kss;
  HalexBasis *basis = kss->frozen.basis;
  const double *power = term->u;
  for (int j = 0; j < term->count; j++) {
    double *next;
    PetscCall(HalexWorkGet(&kss->modes, basis->layout.size, FIRST_POWER + j, &term->powers[j]));
    PetscCall(HalexBasisTransform(basis, true, power, term->powers[j]));
    PetscCall(HalexWorkGet(&kss->cells, kss->op->layout.size, j % 2, &next));
    if (j + 1 < term->count)
      PetscCall(HalexOperatorApply(kss->op, power, next));
    power = next;
  }

  PetscCall(HalexArnoldiExtend(&kss->arnoldi, kss->depth));
  const int found = kss->arnoldi.dimension;
  PetscCall(find_eigenvalues(found, kss->arnoldi.hessenberg, HALEX_ARNOLDI_STRIDE, term->ritz));
  for (int j = found; j < kss->depth; j++)
    term->ritz[j] = term->ritz[j - 1];
  return PETSC_SUCCESS;
}

static PetscErrorCode add_contribution(KssContribution *term)
{
  HalexKssLinear *kss = term->kss;
  const HalexLayout *layout = &kss->op->layout;
  const HalexArnoldiSpace space = {layout->comm, layout->size, HALEX_ARNOLDI_FULL, NULL, kss->op, 0};
  PetscCall(HalexArnoldiStart(&kss->arnoldi, &space, term->u));
  if (kss->arnoldi.invariant)
    return PETSC_SUCCESS;

  term->noise = transform_round_off * kss->arnoldi.norm / sqrt((double)layout->global_cells);
  PetscCall(take_powers(term));

  // Each rank treats its modes until it meets one that needs Gauss nodes. All must work on that, so they take
  // turns.
  const HalexBasis *basis = kss->frozen.basis;
  const int nobody = basis->grid->size;
  PetscErrorCode status = PETSC_SUCCESS;
  PetscInt mode = 0;
  while (true) {
    for (; mode < basis->layout.size && !status; mode++) {
      if (!needs_nodes(term, mode))
        continue;
      if (kss->frozen.wave_numbers[mode] < kss->cutoff)
        break;
      status = use_estimated_nodes(term, mode);
    }

    const bool waiting = mode < basis->layout.size && !status;
    double turn = waiting ? basis->grid->rank : nobody;
    PetscCall(HalexReduce(layout->comm, MPI_MIN, 1, &turn));
    if (turn == nobody)
      return HalexErrorAgree(layout->comm, status);

    const bool my_turn = turn == basis->grid->rank;
    PetscCall(use_gauss_nodes(term, my_turn ? mode : -1));
    if (my_turn)
      mode++;
  }
}

// The state is one vector for the heat equation, and two for the wave equation.
static PetscErrorCode take_step(HalexKssLinear *kss, double h, int count, const double *const state[],
                                double *const next[])
{
  PetscCall(HalexFrozenUpdate(&kss->frozen, kss->op));
  const PetscInt size = kss->frozen.basis->layout.size;
  KssContribution term = {.kss = kss, .h = h, .count = 2 * kss->depth};
  PetscCall(HalexWorkGet(&kss->modes, size, UNIT_VECTOR, &term.unit));
  for (int part = 0; part < 2; part++) {
    PetscCall(HalexWorkGet(&kss->modes, size, FIRST_RESULT + part, &term.results[part]));
    HalexVectorAdd(size, term.results[part], 0, NULL, 0, NULL);
  }

  for (int part = 0; part < count; part++) {
    if (count == 1)
      term.role = HEAT;
    else
      term.role = part == 0 ? WAVE_FROM_VALUE : WAVE_FROM_RATE;
    term.u = state[part];
    PetscCall(add_contribution(&term));
  }

  for (int part = 0; part < count; part++)
    PetscCall(HalexBasisTransform(kss->frozen.basis, false, term.results[part], next[part]));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexKssHeatStep(HalexKssLinear *kss, double h, const double *u, double *next)
{
  return take_step(kss, h, 1, &u, &next);
}

PetscErrorCode HalexKssWaveStep(HalexKssLinear *kss, double h, const double *const state[2],
                                double *const next[2])
{
  return take_step(kss, h, 2, state, next);
}

void HalexKssLinearFree(HalexKssLinear *kss)
{
  HalexFrozenFree(&kss->frozen);
  HalexArnoldiFree(&kss->arnoldi);
  HalexWorkFree(&kss->cells);
  HalexWorkFree(&kss->modes);
}
