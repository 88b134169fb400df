// The short waves. Each mode of the product is that of P(A) b, where P interpolates g = phi_k at four nodes:
// the Ritz values x0 and x1 of two Arnoldi steps on b, and the mode's own, centre +- radius. In Newton's form
//   P(A) b = (the Arnoldi approximation) + (even + odd (A - centre)) w,   w = (A - x0) (A - x1) b,
// where even +- odd radius = g[x0, x1, centre +- radius]. Below, all of these include the factor tau.
#include "base/dense.h"
#include "engine/kss/parts.h"

#include <math.h>

enum { RITZ = 2, MOST_SHARED = RITZ + HALEX_PHI_TERMS };
// Nodes further apart than this lose few digits to the recurrence for divided differences.
static const double apart = 0.5;

// exp(-this) is far below round-off.
static const double negligible_exponent = 50;
// Below this square of the radius, three terms of the series of cosh and sinh reach round-off.
static const double small_square = 1e-6;
// The modes that are left out take at most about this share of the tolerance together.
static const double negligible_share = 0.01;

// f(centre +- radius) = even +- odd radius
typedef struct {
  double complex even, odd;
} EvenOddParts;

// phi_k[x0, x1, z] is exp[x0, x1, 0, ..., 0, z] with k zeros. These are the nodes before z, for phi_{k + 1}.
typedef struct {
  int k;
  double complex nodes[MOST_SHARED], differences[MOST_SHARED];
} SharedNodes;

static double square(double complex z)
{
  return PetscSqr(creal(z)) + PetscSqr(cimag(z));
}

// even = exp(centre) cosh(radius) and odd = exp(centre) sinh(radius) / radius
static EvenOddParts exponential_parts(double complex centre, double complex radius)
{
  if (creal(centre) + fabs(creal(radius)) < -negligible_exponent)
    return (EvenOddParts){0, 0};
  if (square(radius) < small_square) {
    const double complex value = cexp(centre);
    const double complex s = radius * radius;
    return (EvenOddParts){value * (1 + s / 2 + s * s / 24), value * (1 + s / 6 + s * s / 120)};
  }
  const double complex plus = cexp(centre + radius);
  const double complex minus = cexp(centre - radius);
  return (EvenOddParts){(plus + minus) / 2, (plus - minus) / (2 * radius)};
}

// The parts of phi_k[x0, x1, z] in parts[0], and those for phi_{k + 1} in parts[1].
static void find_parts(const SharedNodes *shared, double complex centre, double complex radius,
                       EvenOddParts parts[2])
{
  bool close = false;
  for (int j = 0; j <= RITZ; j++) {
    const double complex gap = centre - shared->nodes[j];
    close = close || fmin(square(gap + radius), square(gap - radius)) < apart * apart;
  }

  if (close) {
    const double complex nodes[] = {shared->nodes[0], shared->nodes[1], centre + radius, centre - radius};
    for (int next = 0; next < 2; next++) {
      double complex differences[HALEX_COUNT(nodes)];
      HalexPhiDifferences(shared->k + next, HALEX_COUNT(nodes), nodes, differences);
      parts[next] = (EvenOddParts){differences[RITZ] - radius * differences[RITZ + 1], differences[RITZ + 1]};
    }
    return;
  }

  // One shared node x at a time, by f[.., x, z] = (f[.., z] - f[.., x]) / (z - x) at both values of z.
  parts[1] = exponential_parts(centre, radius);
  for (int j = 0; j <= RITZ + shared->k; j++) {
    const EvenOddParts f = parts[1];
    const double complex gap = centre - shared->nodes[j];
    const double complex rise = f.even - shared->differences[j];
    const double complex product = (gap + radius) * (gap - radius);
    const double complex inverse = conj(product) / square(product);
    parts[0] = f;
    parts[1] =
        (EvenOddParts){(rise * gap - f.odd * radius * radius) * inverse, (f.odd * gap - rise) * inverse};
  }
}

// Coefficients that vary widely would put a node far to the right of the spectrum.
static double complex find_radius(double complex centre, double complex spread)
{
  const double complex radius = csqrt(spread);
  const double limit = 1 + fmax(-creal(centre), 0);
  return creal(radius) > limit ? radius * (limit / creal(radius)) : radius;
}

// w is `size` times the last Arnoldi vector, and A w the same multiple of `image`.
static void add_modes(const HalexKss *kss, const SharedNodes *shared, double tau, double size,
                      const double *image, double negligible, double *const outputs[2])
{
  const HalexFrozen *frozen = &kss->frozen;
  const double *w = kss->arnoldi.vectors[RITZ];

  // |even| and |odd| are about this at most, and fall off once the centre is left of the shared nodes.
  const double bound = size * cabs(shared->differences[RITZ + shared->k]);
  const double knee = 1 + shared->k + cabs(shared->nodes[0]) + cabs(shared->nodes[1]);

  for (PetscInt mode = 0; mode < frozen->basis->layout.size; mode++) {
    const PetscInt other = HalexFrozenOpposite(frozen, mode);
    if (other < mode)
      continue;

    const double complex centre = tau * HalexFrozenCentre(frozen, mode);
    // On this combination of the two modes a symbol acts by multiplication.
    const double complex first = w[mode] + I * w[other];
    const double complex second = tau * (image[mode] + I * image[other]) - centre * first;
    const double fall = 1 / PetscSqr(1 + fabs(creal(centre)) / knee);
    if (bound * bound * fall * (square(first) + fall * square(second)) < negligible * negligible)
      continue;

    EvenOddParts parts[2];
    find_parts(shared, centre, find_radius(centre, tau * tau * HalexFrozenSpread(frozen, mode)), parts);
    for (int next = 0; next < 2; next++) {
      const double complex change =
          (next ? tau : 1) * size * (parts[next].even * first + parts[next].odd * second);
      outputs[next][mode] += creal(change);
      if (other != mode)
        outputs[next][other] += cimag(change);
    }
  }
}

PetscErrorCode HalexKssAddShortWaves(HalexKss *kss, int k, const double *b, double tolerance,
                                     const HalexKssOutputs *outputs)
{
  const HalexLayout *layout = &kss->frozen.basis->layout;
  HalexArnoldi *arnoldi = &kss->arnoldi;
  const HalexArnoldiSpace space = {layout->comm, layout->size, HALEX_ARNOLDI_FULL, HalexKssMultiply, kss, 0};

  PetscCall(HalexArnoldiStart(arnoldi, &space, b));
  PetscCall(HalexArnoldiExtend(arnoldi, RITZ));
  PetscCall(HalexKssAddProjection(kss, k, outputs));
  if (arnoldi->invariant)
    return PETSC_SUCCESS;

  double complex ritz[RITZ];
  PetscCall(HalexDenseEigenvalues(RITZ, arnoldi->hessenberg, HALEX_ARNOLDI_STRIDE, ritz));
  PetscCall(HalexKssMultiply(kss, arnoldi->vectors[RITZ], kss->spare));
  const double size = arnoldi->norm * arnoldi->hessenberg[1] * HalexArnoldiRemainder(arnoldi);
  const double negligible =
      negligible_share * tolerance / sqrt((double)layout->global_cells * layout->fields);

  for (int j = 0; j < outputs->count; j++) {
    const double tau = outputs->tau[j];
    SharedNodes shared = {.k = k, .nodes = {tau * ritz[0], tau * ritz[1]}};
    HalexPhiDifferences(0, RITZ + k + 1, shared.nodes, shared.differences);
    add_modes(kss, &shared, tau, pow(tau, RITZ + k) * size, kss->spare, negligible,
              (double *const[]){outputs->values[j], outputs->integrals[j]});
  }
  return PETSC_SUCCESS;
}
