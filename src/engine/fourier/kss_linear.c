#include "engine/fourier/kss_linear.h"

#include "base/counters.h"
#include "base/dense.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

enum { MOST_NODES = 2 * HALEX_KSS_MOST_DEPTH };
typedef enum { HEAT, WAVE_FROM_VALUE, WAVE_FROM_RATE } Use;

// One vector's share of a step.
typedef struct {
  HalexKssLinear *kss;
  Use use;
  double h, noise; // the round-off in a mode of u
  const double *u;
  int count;                  // of nodes
  double *powers[MOST_NODES]; // the modes of A^j u
  double ritz[HALEX_KSS_MOST_DEPTH];
  double *results[2], *unit; // modes
} Share;

// A complex grid vector.
typedef struct {
  double *re, *im;
} Complex;

static int by_value(const void *a, const void *b)
{
  return (*(const double *)a < *(const double *)b) - (*(const double *)a > *(const double *)b);
}

// The eigenvalues of a matrix that is symmetric but for round-off, from the right.
static PetscErrorCode find_eigenvalues(int n, const double *matrix, int stride, double values[])
{
  double complex found[2 * MOST_NODES];
  PetscCall(HalexDenseEigenvalues(n, matrix, stride, found));
  for (int k = 0; k < n; k++) values[k] = creal(found[k]);
  qsort(values, (size_t)n, sizeof *values, by_value);
  return PETSC_SUCCESS;
}

// The divided differences of the functions of a step, as functions of z / scale. With Z the bidiagonal matrix
// of the nodes, they are the first column of each f(Z); those of waves are blocks of exp(h [0, I; Z, 0]).
static PetscErrorCode find_differences(const Share *share, const double nodes[], double scale,
                                       double differences[2][MOST_NODES])
{
  const int n = share->count;
  if (share->use == HEAT) {
    double complex z[MOST_NODES], found[MOST_NODES];
    for (int j = 0; j < n; j++) z[j] = share->h * nodes[j];
    HalexPhiDifferences(0, n, z, found);
    for (int j = 0; j < n; j++) differences[0][j] = creal(found[j]) * pow(share->h * scale, j);
    return PETSC_SUCCESS;
  }
  double matrix[2 * MOST_NODES][2 * MOST_NODES] = {0}, start[2 * MOST_NODES] = {0}, column[2 * MOST_NODES];
  for (int j = 0; j < n; j++) {
    matrix[n + j][j] = 1, matrix[j][n + j] = nodes[j] / scale;
    if (j + 1 < n) matrix[j][n + j + 1] = 1;
  }
  const double frequency = sqrt(scale);
  if (share->use == WAVE_FROM_VALUE) start[0] = 1;
  else start[n] = 1 / frequency;
  PetscCall(HalexDensePhiAction(2 * n, *matrix, 2 * MOST_NODES, share->h * frequency, start, 1, column));
  for (int j = 0; j < n; j++) differences[0][j] = column[j], differences[1][j] = frequency * column[n + j];
  return PETSC_SUCCESS;
}

// Newton's form, on a mode and its opposite.
static PetscErrorCode interpolate(const Share *share, PetscInt mode, const double nodes[])
{
  double scale = 1 / (share->use == HEAT ? share->h : PetscSqr(share->h)), differences[2][MOST_NODES] = {0};
  for (int j = 0; j < share->count; j++) scale = fmax(scale, fabs(nodes[j]));
  PetscCall(find_differences(share, nodes, scale, differences));
  const PetscInt modes[] = {mode, HalexFrozenOpposite(&share->kss->frozen, mode)};
  for (int k = 0; k < (modes[0] == modes[1] ? 1 : 2); k++) {
    double powers[MOST_NODES];
    for (int j = 0; j < share->count; j++) powers[j] = share->powers[j][modes[k]];
    for (int j = 0; j < share->count; j++) {
      for (int part = 0; part < 2; part++) share->results[part][modes[k]] += differences[part][j] * powers[0];
      for (int i = 0; i + j + 1 < share->count; i++)
        powers[i] = (powers[i + 1] - nodes[j] * powers[i]) / scale;
    }
  }
  return PETSC_SUCCESS;
}

// False for the second of two opposite modes, and for two that hold only round-off.
static bool needs_nodes(const Share *share, PetscInt mode)
{
  const HalexFrozen *frozen = &share->kss->frozen;
  const PetscInt other = HalexFrozenOpposite(frozen, mode);
  double noise = share->noise;
  for (int j = 0; j < share->count && other >= mode; j++, noise *= fabs(frozen->centre[0][mode]))
    if (!(fabs(share->powers[j][mode]) + fabs(share->powers[j][other]) <= noise)) return true;
  return false;
}

// The Ritz values of u, and those that Lanczos steps on the mode would give, estimated from the symbol.
static PetscErrorCode use_estimated_nodes(const Share *share, PetscInt mode)
{
  const int depth = share->kss->depth;
  const double centre = share->kss->frozen.centre[0][mode];
  const double radius = fmin(sqrt(fmax((depth - 1) * share->kss->frozen.spread[0][mode], 0)), fabs(centre));
  double nodes[MOST_NODES];
  for (int j = 0; j < depth; j++)
    nodes[j] = share->ritz[j], nodes[depth + j] = centre + radius * (1 - 2.0 * j / (depth - 1));
  return interpolate(share, mode, nodes);
}

// Collective. products[k] = the inner product of basis[k] and x, for k < count.
static PetscErrorCode project(const HalexLayout *layout, int count, const Complex basis[], Complex x,
                              double products[][2])
{
  const PetscInt size = layout->size;
  for (int k = 0; k < count; k++) {
    products[k][0] = HalexVectorDot(size, basis[k].re, x.re) + HalexVectorDot(size, basis[k].im, x.im);
    products[k][1] = HalexVectorDot(size, basis[k].re, x.im) - HalexVectorDot(size, basis[k].im, x.re);
  }
  return HalexReduce(layout->comm, MPI_SUM, 2 * count, *products);
}

// Make basis[j] orthonormal to those before it, or zero if it lies in their span.
static PetscErrorCode orthonormalise(const HalexLayout *layout, const Complex basis[], int j)
{
  const Complex x = basis[j];
  double products[MOST_NODES][2], before = 0;
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(project(layout, j + 1, basis, x, products));
    before = fmax(before, products[j][0]);
    for (int k = 0; k < j; k++) {
      const double a = products[k][0], b = products[k][1];
      HalexVectorCombine(layout->size, x.re, 3, (const double[]){1, -a, b},
                         (const double *const[]){x.re, basis[k].re, basis[k].im});
      HalexVectorCombine(layout->size, x.im, 3, (const double[]){1, -a, -b},
                         (const double *const[]){x.im, basis[k].im, basis[k].re});
    }
  }
  const double factor = products[j][0] > 1e-24 * before ? 1 / sqrt(products[j][0]) : 0;
  HalexVectorAdd(layout->size, x.re, factor, x.re, 0, NULL);
  HalexVectorAdd(layout->size, x.im, factor, x.im, 0, NULL);
  return PETSC_SUCCESS;
}

// u, and the complex wave that a mode and its opposite make. `mode` is negative on all ranks but one.
static PetscErrorCode start_block(const Share *share, PetscInt mode, Complex basis[])
{
  HalexKssLinear *kss = share->kss;
  const PetscInt size = kss->op->layout.size;
  for (int k = 0; k < share->count + 2; k++) {
    PetscCall(HalexWorkGet(&kss->cells, size, 2 * k, &basis[k].re));
    PetscCall(HalexWorkGet(&kss->cells, size, 2 * k + 1, &basis[k].im));
  }
  HalexVectorAdd(size, basis[0].re, 1 / kss->arnoldi.norm, share->u, 0, NULL);
  HalexVectorAdd(size, basis[0].im, 0, NULL, 0, NULL);
  for (int part = 0; part < 2; part++) {
    HalexVectorAdd(kss->frozen.basis->layout.size, share->unit, 0, NULL, 0, NULL);
    if (mode >= 0) share->unit[part ? HalexFrozenOpposite(&kss->frozen, mode) : mode] = 1;
    PetscCall(HalexBasisTransform(kss->frozen.basis, false, share->unit, part ? basis[1].im : basis[1].re));
  }
  return orthonormalise(&kss->op->layout, basis, 1);
}

// Collective. The eigenvalues of the matrix of block Lanczos steps on those two, through its real form.
static PetscErrorCode use_gauss_nodes(const Share *share, PetscInt mode)
{
  HalexOperator *op = share->kss->op;
  const int n = share->count;
  Complex basis[MOST_NODES + 2];
  double matrix[2 * MOST_NODES][2 * MOST_NODES], products[MOST_NODES][2], values[2 * MOST_NODES];
  PetscCall(start_block(share, mode, basis));
  for (int j = 0; j < n; j++) {
    PetscCall(HalexOperatorApply(op, basis[j].re, basis[j + 2].re));
    PetscCall(HalexOperatorApply(op, basis[j].im, basis[j + 2].im));
    PetscCall(project(&op->layout, j + 1, basis, basis[j + 2], products));
    products[j][1] = 0;
    for (int k = 0; k <= j; k++) {
      matrix[j][k] = matrix[k][j] = matrix[n + j][n + k] = matrix[n + k][n + j] = products[k][0];
      matrix[j][n + k] = matrix[n + k][j] = products[k][1];
      matrix[k][n + j] = matrix[n + j][k] = -products[k][1];
    }
    if (j + 2 < n) PetscCall(orthonormalise(&op->layout, basis, j + 2));
  }
  PetscCall(find_eigenvalues(2 * n, *matrix, 2 * MOST_NODES, values));
  for (ptrdiff_t j = 0; j < n; j++) values[j] = values[2 * j];
  return HalexErrorAgree(op->layout.comm, mode >= 0 ? interpolate(share, mode, values) : PETSC_SUCCESS);
}

static PetscErrorCode take_powers(Share *share)
{
  HalexKssLinear *kss = share->kss;
  HalexBasis *basis = kss->frozen.basis;
  const double *power = share->u;
  for (int j = 0; j < share->count; j++) {
    double *next;
    PetscCall(HalexWorkGet(&kss->modes, basis->layout.size, 3 + j, &share->powers[j]));
    PetscCall(HalexBasisTransform(basis, true, power, share->powers[j]));
    PetscCall(HalexWorkGet(&kss->cells, kss->op->layout.size, j % 2, &next));
    if (j + 1 < share->count) PetscCall(HalexOperatorApply(kss->op, power, next));
    power = next;
  }
  PetscCall(HalexArnoldiExtend(&kss->arnoldi, kss->depth));
  const int found = kss->arnoldi.dimension;
  PetscCall(find_eigenvalues(found, kss->arnoldi.hessenberg, HALEX_ARNOLDI_STRIDE, share->ritz));
  for (int j = found; j < kss->depth; j++) share->ritz[j] = share->ritz[j - 1];
  return PETSC_SUCCESS;
}

static PetscErrorCode add_share(Share *share)
{
  HalexKssLinear *kss = share->kss;
  const HalexLayout *layout = &kss->op->layout;
  const HalexArnoldiSpace space = {layout->comm, layout->size, HALEX_ARNOLDI_FULL, NULL, kss->op, 0};
  PetscCall(HalexArnoldiStart(&kss->arnoldi, &space, share->u));
  if (kss->arnoldi.invariant) return PETSC_SUCCESS;
  share->noise = 16 * DBL_EPSILON * kss->arnoldi.norm / sqrt((double)layout->global_cells);
  PetscCall(take_powers(share));
  const HalexBasis *basis = kss->frozen.basis;
  PetscErrorCode status = PETSC_SUCCESS;
  // The ranks take turns, since all must work on each mode with Gauss nodes.
  for (PetscInt mode = 0;;) {
    for (; mode < basis->layout.size && !status; mode++) {
      if (!needs_nodes(share, mode)) continue;
      if (kss->frozen.wave_numbers[mode] < kss->cutoff) break;
      status = use_estimated_nodes(share, mode);
    }
    double turn = mode < basis->layout.size && !status ? basis->grid->rank : basis->grid->size;
    PetscCall(HalexReduce(layout->comm, MPI_MIN, 1, &turn));
    if (turn == basis->grid->size) return HalexErrorAgree(layout->comm, status);
    PetscCall(use_gauss_nodes(share, turn == basis->grid->rank ? mode++ : -1));
  }
}

static PetscErrorCode take_step(HalexKssLinear *kss, double h, int count, const double *const state[],
                                double *const next[])
{
  PetscCall(HalexFrozenUpdate(&kss->frozen, kss->op));
  const PetscInt size = kss->frozen.basis->layout.size;
  Share share = {.kss = kss, .h = h, .count = 2 * kss->depth};
  PetscCall(HalexWorkGet(&kss->modes, size, 2, &share.unit));
  for (int part = 0; part < 2; part++) {
    PetscCall(HalexWorkGet(&kss->modes, size, part, &share.results[part]));
    HalexVectorAdd(size, share.results[part], 0, NULL, 0, NULL);
  }
  for (int part = 0; part < count; part++) {
    share.use = count == 1 ? HEAT : part ? WAVE_FROM_RATE : WAVE_FROM_VALUE, share.u = state[part];
    PetscCall(add_share(&share));
  }
  for (int part = 0; part < count; part++)
    PetscCall(HalexBasisTransform(kss->frozen.basis, false, share.results[part], next[part]));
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
