// The range max u - min u of each field over a grid and its walls, by which the WENO weights judge
// smoothness.
#pragma once

#include "space/evaluate/plan.h"

typedef struct {
  HalexArena arena;
  int field_count;
  bool *used; // for each field: some formula reads its range
  bool any_used;
  int wall_count;
  struct HalexWallSamples *walls;
  double *extremes, *extreme_rates; // for each field, the largest of -u and then of u
  double *first;                    // the ranges at the start of the run, or zeros
  double *least;      // how far a constant value on a wall lies outside the initial values, or zeros
  const double *held; // on a patch, the ranges on the whole grid; or NULL
} HalexFieldRanges;

// One over the range of a field, or 0 if it has none. The first scalar symbols are these, one for each field.
static inline HalexExpr HalexInverseRangeSymbol(HalexPool *pool, int field)
{
  return HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_SCALAR, .index = field});
}

// Not collective. For the fields whose ranges the terms read.
PetscErrorCode HalexFieldRangesCreate(const HalexModel *model, const HalexGridData *grid_data,
                                      const HalexRegionTerms *terms, HalexFieldRanges *ranges);
void HalexFieldRangesFree(HalexFieldRanges *ranges);

// Collective. Set `first` and `least` from the initial state.
PetscErrorCode HalexFieldRangesStart(HalexFieldRanges *ranges, const HalexGridData *grid_data,
                                     const HalexSources *sources);

// These are collective, and write one number for each field. In `sources` the fields hold the owned box.

// The ranges, which are zero for fields that need none. One that is close to `first` is given as that.
PetscErrorCode HalexFieldRangesMeasure(HalexFieldRanges *ranges, const HalexGridData *grid_data,
                                       const HalexSources *sources, double sizes[]);
// The values of the symbols.
PetscErrorCode HalexFieldRangesUpdate(HalexFieldRanges *ranges, const HalexGridData *grid_data,
                                      const HalexSources *sources, double inverses[]);
// Also their rates of change along du/dt = f.
PetscErrorCode HalexFieldRangesUpdateRates(HalexFieldRanges *ranges, const HalexGridData *grid_data,
                                           const HalexSources *sources, const double *f, double inverses[],
                                           double rates[]);
