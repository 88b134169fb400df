// A method is a scheme with its engine, ready to step.
#pragma once

#include "driver/auto/cost.h"

// What a method is made for.
typedef struct {
  HalexSystem *system;
  const HalexSettings *settings;
  HalexCosts costs;
  double t;
  const double *u;
} HalexSituation;

typedef struct {
  HalexArena arena;
  HalexEngine *engine;
  HalexStepper *stepper;
  const char *reason; // for choosing it, in words
} HalexMethod;

// Collective. A NULL engine is chosen for each sum. Refuses a scheme and an engine that cannot take the
// problem.
PetscErrorCode HalexMethodCreate(const HalexSituation *situation, const HalexScheme *scheme,
                                 const HalexEngineType *engine, const char *reason, HalexMethod **method);
// Collective. The same, but a refusal leaves *method NULL and is no error.
PetscErrorCode HalexMethodAttempt(const HalexSituation *situation, const HalexScheme *scheme,
                                  const HalexEngineType *engine, const char *reason, HalexMethod **method);
PetscErrorCode HalexMethodDestroy(HalexMethod **method);

// For a method whose engine is chosen for each sum; any other is left alone.
void HalexMethodPriceTransforms(HalexMethod *method, double cost);

// The name of the engine at work.
const char *HalexMethodEngine(const HalexMethod *method);
// What it has cost since the last call, beyond its scheme's bid. The sums of a named engine count as 0.
double HalexMethodCollectCost(HalexMethod *method, const HalexCosts *costs);
