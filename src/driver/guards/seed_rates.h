// How well a step has resolved the seeds of a field: the cells that are much nearer to an unstable state than
// the rest of the field is.
#pragma once

#include "driver/guard.h"

// A state of one field, from which small departures may grow much before the run ends.
typedef struct {
  int field;
  double value;
  bool is_bound;        // otherwise the field may pass through it
  double growth, decay; // bounds on the rates of a departure; they may be infinite
} HalexUnstableState;

typedef enum { HALEX_SEEDS_GROWING, HALEX_SEEDS_DYING, HALEX_SEED_TRENDS } HalexSeedTrend;

// All doubles, and all maxima over the cells.
typedef struct {
  double excess[HALEX_SEED_TRENDS];  // the step over the longest that would resolve the seeds
  double e_folds[HALEX_SEED_TRENDS]; // the change in their logarithm, up to 1
  double crossed[HALEX_SEED_TRENDS]; // 1 if a seed has grown out of being one, or a cell has become one
  double is_hidden;                  // 1 if some seed is too small for the engine's tolerance to see
} HalexSeedRates;

// Scratch, kept from step to step. The arrays have an entry for each field.
typedef struct {
  HalexWork work;
  HalexExtremes *extremes;
  HalexFieldBehaviour *present;
} HalexSeedScratch;

// Collective.
PetscErrorCode HalexSeedRatesMeasure(const HalexGuard *guard, const HalexGuardedStep *step, int count,
                                     const HalexUnstableState states[], HalexSeedScratch *scratch,
                                     HalexSeedRates *rates);
