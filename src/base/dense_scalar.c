// Phi functions of numbers. The recurrence between them is stable upwards while k <= |z| and downwards
// beyond, where it starts from the Taylor series of the last one.
#include "base/dense.h"

#include <float.h>
#include <math.h>
#include <string.h>

double HalexInverseFactorial(int k)
{
  static const double first[] = {1, 1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040};
  if (k < HALEX_COUNT(first)) return first[k];
  double factorial = 1;
  for (int j = 2; j <= k; j++) factorial *= j;
  return 1 / factorial;
}

// The terms that the series of phi_k needs at this magnitude, which is below k.
static int series_length(double magnitude, int k)
{
  int length = 0;
  for (double term = 1; term > DBL_EPSILON / 8; term *= magnitude / (k + length)) length++;
  return length;
}

void HalexPhiReal(double z, int count, double phi[])
{
  const double magnitude = fabs(z);
  const int last = count - 1;
  int k = 1;
  phi[0] = exp(z);
  for (; k <= last && !(magnitude < k); k++) phi[k] = (phi[k - 1] - HalexInverseFactorial(k - 1)) / z;
  if (k > last) return;
  double sum = 1;
  for (int j = series_length(magnitude, last); j > 0; j--) sum = 1 + sum * (z / (last + j));
  phi[last] = sum * HalexInverseFactorial(last);
  for (int j = last - 1; j >= k; j--) phi[j] = HalexInverseFactorial(j) + z * phi[j + 1];
}

// exp(z) - 1, accurate near its zeros on the imaginary axis too.
static double complex exp_minus_one(double complex z)
{
  const double x = creal(z), y = cimag(z), half = sin(y / 2);
  return CMPLX(expm1(x) * cos(y) - 2 * half * half, exp(x) * sin(y));
}

void HalexPhiComplex(double complex z, int count, double complex phi[])
{
  const double magnitude = cabs(z);
  const int last = count - 1;
  int k = 1;
  phi[0] = cexp(z);
  for (; k <= last && !(magnitude < k); k++) {
    const bool cancels = k == 1 && fabs(creal(z)) < 1;
    phi[k] = (cancels ? exp_minus_one(z) : phi[k - 1] - HalexInverseFactorial(k - 1)) / z;
  }
  if (k > last) return;
  double complex sum = 1;
  for (int j = series_length(magnitude, last); j > 0; j--) sum = 1 + sum * (z / (last + j));
  phi[last] = sum * HalexInverseFactorial(last);
  for (int j = last - 1; j >= k; j--) phi[j] = HalexInverseFactorial(j) + z * phi[j + 1];
}

typedef double complex Table[HALEX_MOST_DIFFERENCES][HALEX_MOST_DIFFERENCES];

// table[i][j] = exp[z_i, ..., z_j] for nodes within 1/2 of zero. The difference of z^(j - i + d) is the
// complete symmetric polynomial of degree d in those nodes.
static void small_differences(int n, const double complex z[], Table table)
{
  enum { DEGREE = 15 };
  for (int i = 0; i < n; i++) {
    double complex symmetric[DEGREE + 1] = {1};
    for (int j = i; j < n; j++) {
      for (int d = 1; d <= DEGREE; d++) symmetric[d] += z[j] * symmetric[d - 1];
      double complex sum = 0;
      for (int d = DEGREE; d > 0; d--) sum = (sum + symmetric[d]) * (1.0 / (j - i + d));
      table[i][j] = (1 + sum) * HalexInverseFactorial(j - i);
    }
  }
}

// The differences of phi_k are those of exp with k more nodes at zero. They come from scaling and squaring
// the whole table, with its diagonal kept exact (McCurdy, Ng and Parlett 1984).
void HalexPhiDifferences(int k, int count, const double complex nodes[], double complex differences[])
{
  const int n = k + count;
  double largest = 0;
  for (int j = 0; j < count; j++) largest = fmax(largest, fabs(creal(nodes[j])) + fabs(cimag(nodes[j])));
  const int squarings = largest > 0.5 && isfinite(largest) ? ilogb(largest) + 2 : 0;
  double complex z[HALEX_MOST_DIFFERENCES] = {0};
  for (int j = 0; j < count; j++) z[k + j] = nodes[j] * ldexp(1, -squarings);
  Table table;
  small_differences(n, z, table);
  for (int s = 0; s < squarings; s++)
    for (int i = 0; i < n; i++) {
      for (int j = n - 1; j > i; j--) {
        double complex sum = 0;
        for (int l = i; l <= j; l++) sum += table[i][l] * table[l][j];
        table[i][j] = sum * (1.0 / (1U << (unsigned)(j - i)));
      }
      z[i] *= 2;
      table[i][i] = i < k ? 1 : cexp(z[i]);
    }
  memcpy(differences, &table[0][k], (size_t)count * sizeof *differences);
}
