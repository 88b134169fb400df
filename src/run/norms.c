#include "run/norms.h"

#include "base/counters.h"

#include <math.h>

const char *HalexNormName(int norm)
{
  static const char *const names[HALEX_NORM_COUNT] = {"linf", "l1", "l2"};
  return names[norm];
}

static void rescale(HalexNormSums *sums, double largest)
{
  if (largest <= sums->largest) return;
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
    if (size == 0 || isinf(sums->largest)) continue;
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
  double totals[] = {sums.count, sums.sum, sums.squares};
  PetscCall(HalexReduce(comm, MPI_SUM, HALEX_COUNT(totals), totals));
  norms[HALEX_NORM_LINF] = largest;
  norms[HALEX_NORM_L1] = isinf(largest) ? largest : largest * (totals[1] / totals[0]);
  norms[HALEX_NORM_L2] = isinf(largest) ? largest : largest * sqrt(totals[2] / totals[0]);
  return PETSC_SUCCESS;
}
