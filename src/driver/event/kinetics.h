// The reactions and sources of one field, at one or two cells at a time.
#pragma once

#include "operator/system.h"

#include <math.h>

typedef struct {
  double rate;     // of change of the mass
  double slope;    // of the rate in the mass, or 0 if that is not finite
  bool keeps_sign; // the rate at zero mass is not negative, so the mass cannot fall below zero
  // The rest belongs to the queue.
  double time, events;
} HalexEventCell;

typedef struct {
  HalexCellReaction *reaction; // NULL if nothing reacts
  HalexEventCell *cells;
  const double *volumes;
} HalexKinetics;

// The terms must not depend on time.
PetscErrorCode HalexKineticsCreate(HalexSystem *system, const double volumes[], HalexArena *arena,
                                   HalexKinetics *kinetics);
// Set the rate and slope of one or two cells from their masses.
void HalexKineticsUpdate(HalexKinetics *kinetics, int count, const int cells[], const double masses[]);
// The mass after reacting for a time h from that of the last update. `unit` is the scheme's mass unit.
double HalexKineticsAdvance(const HalexEventCell *cell, double mass, double h, double unit);

// The integral of exp(-decay * s) from 0 to h, which is h phi_1(-decay * h).
static inline double HalexRelaxedTime(double decay, double h)
{
  // Below this the first term that the series omits, z^5 / 720, is less than round-off.
  const double series_limit = 2e-3;

  const double z = decay * h;
  if (!(fabs(z) < series_limit))
    return -expm1(-z) / decay;
  return h * (1 - z * (1. / 2 - z * (1. / 6 - z * (1. / 24 - z * (1. / 120)))));
}
