// A scheme with its engine, made from names or from the structure of the problem.
#pragma once

#include "run/auto_cost.h"
#include "scheme/scheme.h"

// The ways in which `auto` takes adaptive steps, and HALEX_WAY_SETTLED for a method that it may not change.
typedef enum { HALEX_WAY_SPECTRAL, HALEX_WAY_JACOBIAN, HALEX_WAY_EXPLICIT, HALEX_WAY_SETTLED } HalexWay;

typedef struct {
  HalexArena arena;
  HalexWay way;

  HalexEngine *engine;
  HalexStepper *stepper;
  const char *reason;
} HalexPair;

typedef struct {
  HalexSystem *system;
  const HalexSettings *settings;
  HalexCosts costs;
  double t;
  const double *u;
} HalexSituation;

// All collective.

// The pair to begin with. If transforms are unsafe for the problem, their cost becomes infinite.
PetscErrorCode HalexPairChoose(HalexSituation *situation, HalexPair **pair);
// The pair of one way; NULL if the problem does not allow it.
PetscErrorCode HalexPairCreate(const HalexSituation *situation, HalexWay way, HalexPair **pair);
PetscErrorCode HalexPairDestroy(HalexPair **pair);

// Not collective. The name of the engine at work, and what it has spent if it is `auto`.
const char *HalexPairEngine(const HalexPair *pair);
double HalexPairSpent(const HalexPair *pair);
