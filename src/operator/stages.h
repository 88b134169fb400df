// The stages of an explicit step, as a list that a System may carry out in any order that gives the same
// result. Each stage evaluates the right-hand side of one vector, and forms new vectors from it cell by cell.
// A System that knows its formulas does all that in one pass, and several stages while a tile is in cache.
#pragma once

#include "operator/system.h"

// The first three are the caller's. The registers are scratch, in whatever layout suits the System, and keep
// nothing from one run to the next.
typedef enum {
  HALEX_NO_VECTOR,
  HALEX_VECTOR_START, // only read
  HALEX_VECTOR_NEXT,
  HALEX_VECTOR_ERROR,
  HALEX_FIRST_REGISTER,
  HALEX_STAGE_VECTORS = HALEX_FIRST_REGISTER + 6
} HalexStageVector;

#define HALEX_STAGE_INPUTS 3
#define HALEX_STAGE_RESULTS 3

// target = base + (slope F + momentum (base - previous) + sum of weights[k] inputs[k]),
// less the terms whose vectors are left out. So a state at rest stays exactly as it is.
typedef struct {
  HalexStageVector target, base, previous, inputs[HALEX_STAGE_INPUTS];
  double slope, momentum, weights[HALEX_STAGE_INPUTS];
} HalexStageResult;

// F = F(t, argument). The argument is a register, or none, and no result of the stage may overwrite it. The
// results are formed together, so each may overwrite a vector that the others read.
typedef struct {
  double t;
  HalexStageVector argument;
  int result_count;
  HalexStageResult results[HALEX_STAGE_RESULTS];
} HalexStage;

// A stage that copies the start of the step into a register.
static inline HalexStage HalexStageOfStart(HalexStageVector target)
{
  return (HalexStage){.result_count = 1, .results = {{.target = target, .base = HALEX_VECTOR_START}}};
}

typedef struct {
  int count;
  const HalexStage *stages;
  const double *start;
  double *next, *error;
} HalexStageList;

// What carries the stages out. A System may bring its own.
typedef struct HalexStageRunner HalexStageRunner;
struct HalexStageRunner {
  PetscErrorCode (*run)(HalexStageRunner *runner, const HalexStageList *list);
  PetscErrorCode (*destroy)(HalexStageRunner *runner);
};

// All collective.

// By the System's runner if it has one, and otherwise by HalexStagesRunPlainly.
PetscErrorCode HalexStagesRun(HalexSystem *system, const HalexStageList *list, HalexWork *work);
// f = F(t, u) in the same way, which spares a System that has a runner from setting up another.
PetscErrorCode HalexStagesEvaluate(HalexSystem *system, double t, const double *u, double *f);
// One stage after another, each by HalexSystemEvaluate, with the registers in `work`.
PetscErrorCode HalexStagesRunPlainly(HalexSystem *system, const HalexStageList *list, HalexWork *work);
