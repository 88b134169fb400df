// The currents of a model on a grid, and their largest wave speeds.
#pragma once

#include "space/plan.h"

typedef struct {
  HalexArena arena;
  int count;
  HalexCurrent *currents;
  // The scalar symbols of the formulas: each current's peak speed, then the rates at which those change.
  double *scalars;
  bool changing;           // some peak speed depends on time or on the fields
  HalexSampler **samplers; // each current's speed, then its speed times the size of its factor
  double *scratch;
} HalexSpeeds;

// All collective. In `sources` the fields hold the owned box. A patch takes the peak speeds that never change
// from the `whole` grid's; otherwise that is NULL.
PetscErrorCode HalexSpeedsCreate(const HalexModel *model, const HalexGround *ground, const HalexSpeeds *whole,
                                 HalexSpeeds *speeds);
PetscErrorCode HalexSpeedsUpdate(HalexSpeeds *speeds, const HalexGround *ground, const HalexSources *sources);
// Also set the rates of change along du/dt = f.
PetscErrorCode HalexSpeedsUpdateRates(HalexSpeeds *speeds, const HalexGround *ground,
                                      const HalexLayout *layout, const HalexSources *sources, const double *f,
                                      double *scratch);
PetscErrorCode HalexSpeedsCrossingRate(HalexSpeeds *speeds, const HalexGround *ground,
                                       const HalexSources *sources, double *rate);
void HalexSpeedsFree(HalexSpeeds *speeds);
