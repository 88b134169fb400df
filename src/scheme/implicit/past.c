// Lagrange's form of the polynomials, applied to differences from the latest solution so that a constant is
// kept exactly.
#include "scheme/implicit/past.h"

#include "base/counters.h"
#include "base/simd.h"

#include <math.h>

enum { MOST = HALEX_PAST_MOST };

// Sums of weights[k] (vectors[k] - base). Those that are not needed are the base, which is in cache.
typedef struct {
  const double *base, *vectors[MOST];
  double weights[3][MOST];
} PastSums;

PetscErrorCode HalexPastCreate(HalexArena *arena, const HalexLayout *layout, HalexPast *past)
{
  *past = (HalexPast){0};
  for (int k = 0; k < MOST; k++)
    PetscCall(HalexArenaNew(arena, layout->size, &past->u[k]));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPastAdd(HalexPast *past, const HalexLayout *layout, double t, double h, const double *u)
{
  past->count = PetscMin(past->count + 1, MOST);
  double *const spare = past->u[past->count - 1];
  for (int k = past->count - 1; k > 0; k--) {
    past->u[k] = past->u[k - 1];
    past->ages[k] = past->ages[k - 1] + h;
  }
  past->u[0] = spare;
  past->t = t;
  return PetscArraycpy(spare, u, layout->size);
}

HALEX_INLINE void extrapolate_body(PastSums sums, int64_t first, int64_t last, double *value, double *slope,
                                   double *largest)
{
  double most = 0;
#pragma omp simd reduction(max : most)
  for (int64_t i = first; i < last; i++) {
    double change = 0;
    double rate = 0;
#pragma GCC unroll 8
    for (int k = 1; k < MOST; k++) {
      change += sums.weights[0][k] * (sums.vectors[k][i] - sums.base[i]);
      rate += sums.weights[1][k] * (sums.vectors[k][i] - sums.base[i]);
    }
    const double sum = sums.base[i] + change;
    value[i] = sum;
    slope[i] = rate;
    most = fabs(sum) > most ? fabs(sum) : most;
  }
  *largest = most;
}
HALEX_KERNEL(extrapolate,
             (PastSums sums, int64_t first, int64_t last, double *value, double *slope, double *largest),
             (sums, first, last, value, slope, largest))

void HalexPastExtrapolate(const HalexPast *past, const HalexLayout *layout, int degree, double h,
                          double *value, double *slope, double largest[])
{
  PastSums sums = {.base = past->u[0]};
  for (int k = 0; k < MOST; k++) {
    sums.vectors[k] = past->u[k <= degree ? k : 0];
    if (k > degree)
      continue;

    double weight = 1;
    double logarithmic_slope = 0;
    for (int j = 0; j <= degree; j++) {
      if (j == k)
        continue;
      weight *= (h + past->ages[j]) / (past->ages[j] - past->ages[k]);
      logarithmic_slope += 1 / (h + past->ages[j]);
    }
    sums.weights[0][k] = weight;
    sums.weights[1][k] = weight * logarithmic_slope;
  }

  for (int f = 0; f < layout->fields; f++)
    extrapolate(sums, (int64_t)f * layout->cells, (int64_t)(f + 1) * layout->cells, value, slope,
                &largest[f]);
}

HALEX_INLINE void sum_squares_body(PastSums sums, int64_t first, int64_t last, double scale,
                                   double squares[3])
{
  double lower = 0;
  double middle = 0;
  double upper = 0;
#pragma omp simd reduction(+ : lower, middle, upper)
  for (int64_t i = first; i < last; i++) {
    double a = 0;
    double b = 0;
    double c = 0;
#pragma GCC unroll 8
    for (int k = 0; k < MOST; k++) {
      const double difference = scale * (sums.vectors[k][i] - sums.base[i]);
      a += sums.weights[0][k] * difference;
      b += sums.weights[1][k] * difference;
      c += sums.weights[2][k] * difference;
    }
    lower += a * a;
    middle += b * b;
    upper += c * c;
  }
  squares[0] = lower;
  squares[1] = middle;
  squares[2] = upper;
}
HALEX_KERNEL(sum_squares, (PastSums sums, int64_t first, int64_t last, double scale, double squares[3]),
             (sums, first, last, scale, squares))

// The weight of solution k in order! h^order times the divided difference.
static double difference_weight(const HalexPast *past, int order, double h, int k)
{
  double weight = -h / (h + past->ages[k]);
  for (int j = 0; j < order; j++)
    weight *= j == k ? j + 1 : (j + 1) * h / (past->ages[j] - past->ages[k]);
  return weight;
}

PetscErrorCode HalexPastDifferences(const HalexPast *past, const HalexLayout *layout, int first, double h,
                                    const double *next, const double scales[], double sizes[3])
{
  PastSums sums = {.base = next};
  for (int k = 0; k < MOST; k++) {
    sums.vectors[k] = k < PetscMin(first + 2, past->count) ? past->u[k] : next;
    for (int order = first; order < first + 3; order++)
      if (k < order && order <= past->count)
        sums.weights[order - first][k] = difference_weight(past, order, h, k);
  }

  PetscCall(PetscArrayzero(sizes, 3));
  for (int f = 0; f < layout->fields; f++) {
    double squares[3];
    sum_squares(sums, (int64_t)f * layout->cells, (int64_t)(f + 1) * layout->cells, 1 / scales[f], squares);
    PetscCall(HalexReduce(layout->comm, MPI_SUM, 3, squares));
    for (int k = 0; k < 3; k++)
      sizes[k] = fmax(sizes[k], sqrt(squares[k] / (double)layout->global_cells));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPastPersist(HalexPast *past, const HalexLayout *layout, HalexArchive *archive)
{
  double numbers[] = {past->count, past->t};
  PetscCall(archive->numbers(archive, "scheme/past", HALEX_COUNT(numbers), numbers));
  PetscCall(archive->numbers(archive, "scheme/ages", MOST, past->ages));
  past->count = (int)PetscClipInterval(numbers[0], 0, MOST);
  past->t = numbers[1];

  for (int k = 0; k < past->count; k++) {
    char name[32];
    snprintf(name, sizeof name, "scheme/past_%d", k);
    PetscCall(archive->fields(archive, name, layout->fields, past->u[k]));
  }
  return PETSC_SUCCESS;
}
