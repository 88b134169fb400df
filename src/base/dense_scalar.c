// Phi functions of numbers, and their divided differences. The recurrence
//   phi_{k-1}(z) = z phi_k(z) + 1/(k - 1)!
// is stable upwards while k <= |z|, and downwards beyond. There it starts from the series of the last one,
//   k! phi_k(z) = 1 + z/(k + 1) (1 + z/(k + 2) (1 + ...)).
#include "base/dense.h"

#include <float.h>
#include <math.h>
#include <string.h>

// A series ends at a term this small beside its first, which leaves a margin below round-off for the tail.
static const double NEGLIGIBLE_TERM = DBL_EPSILON / 8;

// The series of the divided differences, for nodes within SMALL_NODE of zero. The first term left out is
// below 0.5^16 / 16! = 7e-19 of the leading one.
static const double SMALL_NODE = 0.5;
enum { DEGREE = 15 };

double HalexInverseFactorial(int k)
{
  static const double first[] = {1, 1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040};
  if (k < HALEX_COUNT(first))
    return first[k];

  double factorial = 1;
  for (int j = 2; j <= k; j++)
    factorial *= j;
  return 1 / factorial;
}

// The terms that the series of phi_k needs at this magnitude, which is below k.
static int series_length(double magnitude, int k)
{
  int length = 0;
  double term = 1;
  while (term > NEGLIGIBLE_TERM) {
    length++;
    term *= magnitude / (k + length);
  }
  return length;
}

void HalexPhiReal(double z, int count, double phi[])
{
  const double magnitude = fabs(z);
  const int last = count - 1;

  // Upwards. The negated test sends a NaN this way too.
  phi[0] = exp(z);
  int k = 1;
  for (; k <= last && !(magnitude < k); k++)
    phi[k] = (phi[k - 1] - HalexInverseFactorial(k - 1)) / z;
  if (k > last)
    return;

  // Downwards, for the functions from k on.
  double sum = 1;
  for (int j = series_length(magnitude, last); j > 0; j--)
    sum = 1 + sum * (z / (last + j));
  phi[last] = sum * HalexInverseFactorial(last);
  for (int j = last - 1; j >= k; j--)
    phi[j] = HalexInverseFactorial(j) + z * phi[j + 1];
}

// exp(z) - 1, accurate near its zeros on the imaginary axis too.
static double complex exp_minus_one(double complex z)
{
  // exp(x) cos(y) - 1 = (exp(x) - 1) cos(y) - 2 sin(y/2)^2
  const double x = creal(z);
  const double y = cimag(z);
  const double half_sine = sin(y / 2);
  return CMPLX(expm1(x) * cos(y) - 2 * half_sine * half_sine, exp(x) * sin(y));
}

void HalexPhiComplex(double complex z, int count, double complex phi[])
{
  const double magnitude = cabs(z);
  const int last = count - 1;

  // Upwards. Near the imaginary axis exp(z) can be close to 1 although z is large.
  phi[0] = cexp(z);
  int k = 1;
  for (; k <= last && !(magnitude < k); k++) {
    const bool cancels = k == 1 && fabs(creal(z)) < 1;
    const double complex numerator = cancels ? exp_minus_one(z) : phi[k - 1] - HalexInverseFactorial(k - 1);
    phi[k] = numerator / z;
  }
  if (k > last)
    return;

  // Downwards, for the functions from k on.
  double complex sum = 1;
  for (int j = series_length(magnitude, last); j > 0; j--)
    sum = 1 + sum * (z / (last + j));
  phi[last] = sum * HalexInverseFactorial(last);
  for (int j = last - 1; j >= k; j--)
    phi[j] = HalexInverseFactorial(j) + z * phi[j + 1];
}

typedef double complex DifferenceTable[HALEX_MOST_DIFFERENCES][HALEX_MOST_DIFFERENCES];

// table[i][j] = exp[z_i, ..., z_j] for nodes within SMALL_NODE of zero. The difference of z^(j - i + d) is
// the complete symmetric polynomial of degree d in those nodes.
static void small_differences(int n, const double complex z[], DifferenceTable table)
{
  for (int i = 0; i < n; i++) {
    double complex symmetric[DEGREE + 1] = {1};
    for (int j = i; j < n; j++) {
      for (int d = 1; d <= DEGREE; d++)
        symmetric[d] += z[j] * symmetric[d - 1];

      // The sum over d of symmetric[d] / (j - i + d)!, by Horner's rule.
      double complex sum = 0;
      for (int d = DEGREE; d > 0; d--)
        sum = (sum + symmetric[d]) * (1.0 / (j - i + d));
      table[i][j] = (1 + sum) * HalexInverseFactorial(j - i);
    }
  }
}

// From the nodes z to 2z, by Leibniz's rule for exp(2z) = exp(z) exp(z):
//   exp[2z_i, ..., 2z_j] = 2^(i - j) sum over i <= l <= j of exp[z_i, ..., z_l] exp[z_l, ..., z_j].
// The order of the loops lets this work in place. The first `zeros` nodes are zero.
static void double_nodes(int n, int zeros, double complex z[], DifferenceTable table)
{
  for (int i = 0; i < n; i++) {
    for (int j = n - 1; j > i; j--) {
      double complex sum = 0;
      for (int l = i; l <= j; l++)
        sum += table[i][l] * table[l][j];
      table[i][j] = sum * (1.0 / (1U << (unsigned)(j - i)));
    }

    z[i] *= 2;
    table[i][i] = i < zeros ? 1 : cexp(z[i]);
  }
}

// The differences of phi_k are those of exp with k more nodes at zero. They come from scaling and squaring
// the whole table, with its diagonal kept exact (McCurdy, Ng and Parlett 1984).
void HalexPhiDifferences(int k, int count, const double complex nodes[], double complex differences[])
{
  double largest = 0;
  for (int j = 0; j < count; j++)
    largest = fmax(largest, fabs(creal(nodes[j])) + fabs(cimag(nodes[j])));

  // As largest < 2^(ilogb(largest) + 1), the scaled nodes lie within 1/2 of zero.
  const int squarings = largest > SMALL_NODE && isfinite(largest) ? ilogb(largest) + 2 : 0;
  double complex z[HALEX_MOST_DIFFERENCES] = {0};
  for (int j = 0; j < count; j++)
    z[k + j] = nodes[j] * ldexp(1, -squarings);

  const int n = k + count;
  DifferenceTable table;
  small_differences(n, z, table);
  for (int s = 0; s < squarings; s++)
    double_nodes(n, k, z, table);

  memcpy(differences, &table[0][k], (size_t)count * sizeof *differences);
}
