// Vectors are plain arrays: this rank's cells of the first field, then those of the second, and so on.
#pragma once

#include "base/arena.h"

// How a vector is spread over the ranks.
typedef struct {
  MPI_Comm comm;
  int fields;
  PetscInt cells;       // on this rank
  PetscInt size;        // fields * cells
  int64_t global_cells; // on all ranks
} HalexLayout;

// out = sum of weights[k] * vectors[k]. NULL vectors and zero weights are skipped; out may be one of them.
void HalexVectorCombine(PetscInt size, double *out, int count, const double weights[],
                        const double *const vectors[]);
// out = a x + b y, under the same rules.
void HalexVectorAdd(PetscInt size, double *out, double a, const double *x, double b, const double *y);
// This rank's share of the inner product.
double HalexVectorDot(PetscInt size, const double *x, const double *y);
// This rank's largest magnitude; infinity if an entry is not finite.
double HalexVectorLargest(PetscInt size, const double *x);

// Collective. Root mean squares, safe from overflow and underflow: 0 for a NULL vector, infinity for one
// that is not finite. One reduction, or three at extreme scales.
PetscErrorCode HalexVectorNorms(const HalexLayout *layout, int count, const double *const vectors[],
                                double norms[]);
// Collective. The same for each field of one vector.
PetscErrorCode HalexVectorFieldNorms(const HalexLayout *layout, const double *x, double norms[]);

typedef struct {
  double least, greatest;
} HalexExtremes;

// Collective. Those of each of `count` consecutive arrays over the cells. A NaN is passed over.
PetscErrorCode HalexVectorExtremes(const HalexLayout *layout, int count, const double *x,
                                   HalexExtremes found[]);

// Numbered scratch vectors, allocated (as zeros) on first use. A zeroed HalexWork is ready.
typedef struct {
  HalexArena arena;
  PetscInt size;
  int count;
  double **vectors;
} HalexWork;

// The work space keeps the vector. Asking for a greater size than before discards all vectors.
PetscErrorCode HalexWorkGet(HalexWork *work, PetscInt size, int number, double **vector);
void HalexWorkFree(HalexWork *work);
