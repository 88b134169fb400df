// The size of a difference: its largest magnitude, its mean magnitude and its root mean square.
#pragma once

#include "base/error.h"

enum { HALEX_NORM_LINF, HALEX_NORM_L1, HALEX_NORM_L2, HALEX_NORM_COUNT };
const char *HalexNormName(int norm);

// A zeroed HalexNormSums is empty. The sums are in units of `largest`, so they neither overflow nor vanish.
typedef struct {
  double largest, count, sum, squares;
} HalexNormSums;

// Take in a - b; b may be NULL. An entry that is not finite makes every norm infinite.
void HalexNormsAdd(HalexNormSums *sums, int64_t count, const double a[], const double b[]);
// Collective. The norms of all that the ranks have taken in.
PetscErrorCode HalexNormsFinish(MPI_Comm comm, HalexNormSums sums, double norms[HALEX_NORM_COUNT]);
