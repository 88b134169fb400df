// The currents of a model on a grid, and their largest wave speeds.
#pragma once

#include "space/evaluate/plan.h"

typedef struct {
  HalexArena arena;
  int count;
  HalexCurrent *currents;
  // The scalar symbols of the formulas: each field's inverse range (field_ranges.h) and each current's peak
  // speed, which make `scalar_count`, and then the rates at which all those change.
  double *scalars;
  int scalar_count;
  double *peaks, *peak_rates; // within the scalars
  double *work;               // room for two numbers for each current, or for each field
  double duration;            // of the run
  bool changing;              // some peak speed depends on time or on the fields
  HalexSampler **samplers;    // each current's speed, then its speed times the size of its factor
  double *scratch;
} HalexSpeeds;

// All collective. In `sources` the fields hold the owned box. A patch takes the peak speeds that never change
// from the `whole` grid's; otherwise that is NULL.
PetscErrorCode HalexSpeedsCreate(const HalexModel *model, const HalexGridData *grid_data,
                                 const HalexSpeeds *whole, HalexSpeeds *speeds);
// Set the peak speeds among the scalars.
PetscErrorCode HalexSpeedsUpdate(HalexSpeeds *speeds, const HalexGridData *grid_data,
                                 const HalexSources *sources);
// Also set the rates of change along du/dt = f. `scratch` is a vector.
PetscErrorCode HalexSpeedsUpdateRates(HalexSpeeds *speeds, const HalexGridData *grid_data,
                                      const HalexLayout *layout, const HalexSources *sources, const double *f,
                                      double *scratch);
// See HalexSystemCrossingRate.
PetscErrorCode HalexSpeedsCrossingRate(HalexSpeeds *speeds, const HalexGridData *grid_data,
                                       const HalexSources *sources, double *rate);
void HalexSpeedsFree(HalexSpeeds *speeds);
