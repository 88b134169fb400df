// The driver for a scheme and an engine, either of which may be `auto`. It decides from the structure of
// the problem and from counted work, never from a clock, so a run repeats.
#pragma once

#include "scheme/driver.h"
#include "scheme/scheme.h"

// Collective. Borrows the system, the settings and u.
PetscErrorCode HalexAutoCreate(HalexSystem *system, const HalexSettings *settings, double t, double *u,
                               HalexDriver **driver);
// Why it uses driver->scheme and driver->engine at present.
const char *HalexAutoReason(const HalexDriver *driver);
// The caller has changed driver->t or the values in u; see HalexMarchDisturb.
void HalexAutoDisturb(HalexDriver *driver);
