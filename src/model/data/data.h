// Where a data array comes from, and what the readers of the different formats share. No reader is
// collective: each rank reads the box that it asks for.
#pragma once

#include "model/model.h"

#include <stdio.h>

typedef struct {
  bool smooth; // the covariance is exp(-r^2) and not exp(-r), with r in correlation lengths
  double mean, variance, length[HALEX_MAX_AXES];
  uint64_t seed;
} HalexRandomField;

typedef enum { HALEX_RESAMPLE_NONE, HALEX_RESAMPLE_LINEAR, HALEX_RESAMPLE_NEAREST } HalexResampling;

// Tells whether a file has been written to. All zeros if it is not there.
typedef struct {
  int64_t bytes, seconds, nanoseconds;
} HalexFileStamp;
HalexFileStamp HalexFileStampOf(const char *path);

typedef enum { HALEX_PICK_NONE, HALEX_PICK_LAST, HALEX_PICK_TIME } HalexFramePick;

// What an array has to do with time.
typedef struct {
  // The keys `time`, `unit` and `origin`. A picked time is `date`, unless that is NULL.
  HalexFramePick pick;
  double picked_time;
  const char *date, *unit, *origin;

  // The rest is for an array that varies. Any other has a count of 0.
  int64_t count;
  double *times;        // as the problem counts them
  char units[200];      // as the file states them, or ""
  HalexFileStamp stamp; // when the times were read

  // These are set when the array is first read, and as the run goes on.
  bool only_initial;   // nothing but the initial state reads it
  int64_t last_needed; // the frame at the end of the run, or the first one after it
  struct HalexFrameCache *caches;
  PetscErrorCode failure; // the first one to read a frame
  char failure_message[512];
} HalexDataFrames;

typedef struct HalexDataSource {
  const char *name;
  const HalexGeometry *geometry;
  HalexPlace place;
  const char *path; // NULL for a random field
  const char *dataset, *keyword;
  int column_count;
  const char **columns; // of a table: names, numbers from 1, or ranges such as 2..7
  HalexResampling resample;
  double missing; // stands in for missing values; NaN if nothing does
  HalexDataFrames frames;
  HalexRandomField random;
} HalexDataSource;

// The values of one array on one box. A reader's message need not name the array.
typedef struct {
  const HalexModel *model;
  const HalexDataSource *source;
  HalexBox whole; // all cells of the grid
  HalexBox box;   // the cells that are wanted
  double *values; // the caller's, one for each cell of the box
} HalexDataRequest;

// Each fills request->values. The caller opens and closes `file`.
PetscErrorCode HalexDataReadNpy(const HalexDataRequest *request, FILE *file);
PetscErrorCode HalexDataReadTable(const HalexDataRequest *request, FILE *file);
PetscErrorCode HalexDataReadKeyword(const HalexDataRequest *request, FILE *file);
PetscErrorCode HalexDataSampleRandom(const HalexDataRequest *request);

// For an array that varies in time. The first finds out how the problem uses it, and warns of what is in
// doubt. The second checks the frames that the run needs, and gives the values at its start.
PetscErrorCode HalexDataStudyFrames(const HalexModel *model, int data);
PetscErrorCode HalexDataReadVarying(const HalexModel *model, int data, const HalexBox *box, double values[]);

HalexBox HalexDataWholeBox(const HalexGeometry *geometry);

// The shape, slowest axis first, is that of the grid if extents of 1 are left out of both.
#define HALEX_MAX_RANK 32
PetscErrorCode HalexDataCheckShape(const HalexDataRequest *request, int rank, const int64_t shape[]);
PetscErrorCode HalexDataFailShape(const HalexDataSource *source, int rank, const int64_t shape[]);
// The source names no dataset of the file, or none at all. The file's `count` names are separated by spaces.
PetscErrorCode HalexDataFailDataset(const HalexDataSource *source, int count, const char *names);

// Readers give a missing value as NaN.
void HalexDataReplaceMissing(const HalexDataSource *source, int64_t count, double values[]);
PetscErrorCode HalexDataCheckFinite(const HalexDataSource *source, const HalexBox *box,
                                    const double values[]);

// Where the value of a cell goes, or NULL if it is outside the box; and on to the next cell of the grid.
double *HalexDataNextSlot(const HalexDataRequest *request, HalexCursor *cell);

// Whether all of `word` is a number, with '.' or ',' as its decimal mark and an exponent as C or Fortran
// writes it, whatever the locale. *mark is the decimal mark or 0. With `value` NULL it only checks.
bool HalexDataParseNumber(const char *word, char *mark, double *value);
// Whether a word is one of those that programs write for a missing value, such as NA or NaN.
bool HalexDataMeansMissing(const char *word);
// The ASCII character that a code point in a number stands for, or else the code point.
int HalexDataPlainSign(int code);
