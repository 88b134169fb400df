// The recurrence is that of the polynomials P_j with P_j(0) = 1 that are orthogonal on [-length, 0], with
// Chebyshev's weight times w^2. Stieltjes' procedure finds it, from
//   z P_j = own P_j + back P_(j-1) + P_(j+1) / mu_j,
// with inner products by the Gauss-Chebyshev rule, which is exact here.
#include "scheme/explicit/rock4_method.h"

#include <math.h>

enum { EXTRA_NODES = 5, MOST_NODES = HALEX_ROCK4_MOST_DEGREE + EXTRA_NODES };

const HalexRock4Row *HalexRock4RowFor(double stiffness)
{
  for (const HalexRock4Row *row = HalexRock4Table; row < HalexRock4Table + HalexRock4Rows; row++)
    if (row->length >= stiffness)
      return row;
  return NULL;
}

static void find_recurrence(const HalexRock4Row *row, HalexRock4Method *method)
{
  const int nodes = row->degree + EXTRA_NODES;
  const double *w = row->quartic;
  double z[MOST_NODES];
  double older[MOST_NODES]; // w P_(j-1) at the nodes
  double newer[MOST_NODES]; // w P_j
  for (int i = 0; i < nodes; i++) {
    z[i] = -row->length * PetscSqr(sin(PETSC_PI * (i + 0.5) / (2 * nodes)));
    older[i] = 0;
    newer[i] = 1 + z[i] * (w[0] + z[i] * (w[1] + z[i] * (w[2] + z[i] * w[3])));
  }

  double older_square = 1;
  for (int j = 0; j < row->degree; j++) {
    double square = 0;
    double own = 0;
    double back = 0;
    for (int i = 0; i < nodes; i++) {
      square += newer[i] * newer[i];
      own += z[i] * newer[i] * newer[i];
      back += z[i] * newer[i] * older[i];
    }
    const double mu = -1 / (own / square + back / older_square);
    const double kappa = mu * back / older_square;

    for (int i = 0; i < nodes; i++) {
      const double next = newer[i] + kappa * (newer[i] - older[i]) + mu * z[i] * newer[i];
      older[i] = newer[i];
      newer[i] = next;
    }
    older_square = square;
    method->mu[j] = mu;
    method->kappa[j] = kappa;
  }
}

void HalexRock4MethodOf(const HalexRock4Row *row, HalexRock4Method *method)
{
  method->degree = row->degree;
  find_recurrence(row, method);

  // The times of the stages are their values for t' = 1.
  double time = 0;
  double lapse = 0;
  for (int j = 0; j < row->degree; j++) {
    method->c[j] = time;
    lapse = method->kappa[j] * lapse + method->mu[j];
    time += lapse;
  }

  HalexButcherTableau *finish = &method->finish;
  *finish = (HalexButcherTableau){.stages = 4,
                                  .estimate_stages = 1,
                                  .a = {{0},
                                        {row->a2_a3[0]},
                                        {row->a2_a3[1], row->a2_a3[2]},
                                        {row->a4[0], row->a4[1], row->a4[2]},
                                        {row->a5[0], row->a5[1], row->a5[2]}},
                                  .b = {row->b[0], row->b[1], row->b[2], row->b[3]},
                                  .e = {row->e[0], row->e[1], row->e[2], row->e[3], row->e[4]}};
  for (int i = 0; i < finish->stages; i++)
    finish->c[i] = time + finish->a[i][0] + finish->a[i][1] + finish->a[i][2];
  finish->c[finish->stages] = 1;
}
