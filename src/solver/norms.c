// For a difference d of n entries,
//   linf = max |d|,   l1 = sum |d| / n,   l2 = sqrt(sum d^2 / n).
#include "solver/norms.h"

#include "base/counters.h"

#include <math.h>

const char *HalexNormName(int norm)
{
  static const char *const names[HALEX_NORM_COUNT] = {"linf", "l1", "l2"};
  return names[norm];
}

// Change the unit of the sums, if this one is larger.
static void rescale(HalexNormSums *sums, double largest)
{
  if (largest <= sums->largest)
    return;

  const double ratio = sums->largest / largest;
  sums->sum *= ratio;
  sums->squares *= ratio * ratio;
  sums->largest = largest;
}

void HalexNormsAdd(HalexNormSums *sums, int64_t count, const double a[], const double b[])
{
  sums->count += (double)count;
  for (int64_t i = 0; i < count; i++) {
    const double size = fabs(a[i] - (b ? b[i] : 0));
    rescale(sums, isnan(size) ? INFINITY : size);
    if (size == 0 || isinf(sums->largest))
      continue;

    const double part = size / sums->largest;
    sums->sum += part;
    sums->squares += part * part;
  }
}

PetscErrorCode HalexNormsFinish(MPI_Comm comm, HalexNormSums sums, double norms[HALEX_NORM_COUNT])
{
  double largest = sums.largest;
  PetscCall(HalexReduce(comm, MPI_MAX, 1, &largest));
  rescale(&sums, largest);

  enum { ENTRIES, SUM, SQUARES };
  double totals[] = {[ENTRIES] = sums.count, [SUM] = sums.sum, [SQUARES] = sums.squares};
  PetscCall(HalexReduce(comm, MPI_SUM, HALEX_COUNT(totals), totals));

  norms[HALEX_NORM_LINF] = largest;
  norms[HALEX_NORM_L1] = isinf(largest) ? largest : largest * (totals[SUM] / totals[ENTRIES]);
  norms[HALEX_NORM_L2] = isinf(largest) ? largest : largest * sqrt(totals[SQUARES] / totals[ENTRIES]);
  return PETSC_SUCCESS;
}
