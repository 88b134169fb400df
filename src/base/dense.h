// Small dense matrices, stored by columns, and the phi functions of matrices and of numbers:
//   phi_0(z) = exp(z),   phi_{k+1}(z) = (phi_k(z) - 1/k!) / z.
// Nothing here is collective.
#pragma once

#include "base/error.h"

#include <complex.h>

// 1/k!
double HalexInverseFactorial(int k);

// phi[k] = phi_k(z) for 0 <= k < count, to a few units of round-off for every z.
void HalexPhiReal(double z, int count, double phi[]);
void HalexPhiComplex(double complex z, int count, double complex phi[]);

// The divided differences phi_k[nodes[0], ..., nodes[j]] for j < count. Nodes may be close or equal, and
// k + count is at most HALEX_MOST_DIFFERENCES.
#define HALEX_MOST_DIFFERENCES 32
void HalexPhiDifferences(int k, int count, const double complex nodes[], double complex differences[]);

// c = a b, where a is rows by inner and b is inner by columns. c is neither of them.
void HalexDenseMultiply(int rows, int inner, int columns, const double *a, const double *b, double *c);

// Below, a is n by n, and its columns lie `stride` apart; all other matrices are packed. Each call fails
// with HALEX_ERR_RETRY if a is not finite. A result that overflows is returned as it is.

// Matrix k of phi becomes phi_k(tau a), for 0 <= k < count. With count = 1 this is the exponential.
PetscErrorCode HalexDensePhi(int n, const double *a, int stride, double tau, int count, double *phi);
// Column k of phi becomes phi_k(tau a) b, at about the cost of one exponential. NULL for b is the first unit
// vector.
PetscErrorCode HalexDensePhiAction(int n, const double *a, int stride, double tau, const double *b, int count,
                                   double *phi);
// b = inverse(a) b, for an n by `columns` matrix b. Fails with HALEX_ERR_RETRY if a is singular.
PetscErrorCode HalexDenseSolve(int n, const double *a, int stride, int columns, double *b);
// The eigenvalues of a, in no particular order, but with conjugates next to each other.
PetscErrorCode HalexDenseEigenvalues(int n, const double *a, int stride, double complex values[]);
