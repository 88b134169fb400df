// The engine `auto`: for each sum of phi functions, whichever engine should be cheapest, and the next if that
// one fails. The choice depends on the operator, the time and the tolerance alone.
#pragma once

#include "engine/engine.h"

extern const HalexEngineType HalexEngineAuto;

typedef struct {
  bool constant;    // for the caller to set: the operator never changes, so it is worth recognising
  double transform; // for the caller to set: the cost of a fast transform
  const char *last; // the name of the engine that gave the last sum
  double spent;     // the cost of all sums so far; see auto_cost.h
} HalexEngineChoice;

HalexEngineChoice *HalexEngineAutoChoice(HalexEngine *engine);
// Collective. Set `last` to the engine that a sum over tau would use, to a relative tolerance.
PetscErrorCode HalexEngineAutoForesee(HalexEngine *engine, HalexOperator *op, double tau, double tolerance);
