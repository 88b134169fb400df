// The engine `auto`: for each sum of phi functions, whichever engine of the registry predicts the least cost,
// and the next if that one fails. The choice depends on the operator, the time and the tolerance alone.
#pragma once

#include "engine/engine.h"

extern const HalexEngineType HalexEngineAuto;

typedef struct {
  bool constant;    // for the caller to set: the operator never changes, so it is worth recognising
  double transform; // for the caller to set: the cost of a fast transform
  const char *last; // the name of the engine that gave the last sum
  double spent;     // the cost of all sums so far, in the units of operator/cost.h
} HalexEngineChoice;

HalexEngineChoice *HalexEngineAutoChoice(HalexEngine *engine);
// Collective. Set `last` to the engine that a sum over tau would use, to a relative tolerance.
PetscErrorCode HalexEngineAutoForesee(HalexEngine *engine, HalexOperator *op, double tau, double tolerance);
// Collective. The least that any engine predicts for such a sum with an operator that changes from step to
// step.
PetscErrorCode HalexEngineLeastCost(HalexOperator *op, double tau, double tolerance, double *cost);
