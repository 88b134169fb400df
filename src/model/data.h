// Where a data array comes from, and what the readers of the different formats share.
#pragma once

#include "model/model.h"

#include <stdio.h>

typedef struct {
  bool smooth; // the covariance is exp(-r^2) and not exp(-r), with r in correlation lengths
  double mean, variance, length[HALEX_MAX_AXES];
  uint64_t seed;
} HalexRandomField;

typedef struct HalexDataSource {
  HalexPlace place;
  const char *path; // NULL for a random field
  const char *dataset, *keyword;
  HalexRandomField random;
} HalexDataSource;

// The values of one array on one box. A reader's message need not name the array.
typedef struct {
  const HalexModel *model;
  const HalexDataSource *source;
  HalexBox whole, box;
  double *values;
} HalexDataRequest;

PetscErrorCode HalexDataReadHdf5(const HalexDataRequest *request);
PetscErrorCode HalexDataReadNpy(const HalexDataRequest *request, FILE *file);
PetscErrorCode HalexDataReadTable(const HalexDataRequest *request, FILE *file);
PetscErrorCode HalexDataReadKeyword(const HalexDataRequest *request, FILE *file);
PetscErrorCode HalexDataSampleRandom(const HalexDataRequest *request);

// The shape, slowest axis first, is that of the grid if extents of 1 are left out of both.
#define HALEX_MAX_RANK 32
PetscErrorCode HalexDataCheckShape(const HalexDataRequest *request, int rank, const int64_t shape[]);

// Where the value of a cell goes, or NULL if it is outside the box; and on to the next cell of the grid.
double *HalexDataNextSlot(const HalexDataRequest *request, HalexCursor *cell);

// Whether all of `word` is a number, with '.' or ',' as its decimal mark and an exponent as C or Fortran
// writes it, whatever the locale. *mark is the decimal mark or 0. With `value` NULL it only checks.
bool HalexDataParseNumber(const char *word, char *mark, double *value);
// The ASCII character that a code point in a number stands for, or else the code point.
int HalexDataPlainSign(int code);
