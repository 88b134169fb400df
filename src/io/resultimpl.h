// The inside of a HalexResult, shared by the file that writes it and the one that saves it for restarts.
#pragma once

#include "io/result.h"
#include "io/store.h"

// A dataset that grows by one row per frame or per step.
typedef struct {
  const char *name;
  bool per_step;
  const HalexAxis *axis; // that a row runs along, or NULL for one number
  hid_t dataset;         // 0 until it is first written
  double *values;        // the rows that have been noted and not yet written
} HalexSeries;

typedef struct {
  int64_t offset, length;
} HalexByteRange;

struct HalexResult {
  HalexArena arena;
  HalexStore store;
  const HalexModel *model;
  const HalexGrid *grid;
  hid_t *fields;                     // their datasets
  hsize_t chunk[HALEX_MAX_AXES + 1]; // of the fields: one frame, or part of one
  int64_t frames, steps;             // committed
  int64_t pending_steps;             // noted since
  double *times;                     // of the frames
  int series_count;
  int last_series; // the one that was looked up last
  HalexSeries *series;
  // On rank 0: where the chunks of the first `located_frames` frames lie.
  int64_t located_frames, range_count;
  HalexByteRange *ranges;
};
