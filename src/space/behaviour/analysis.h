// What the formulas guarantee of each field: HalexSystemFindBehaviour, for the files that work it out. The
// formulas are taken apart once, and then bounded over the ranges of each call. Only behaviour.c
// communicates; the rest give the same on all ranks because they start from the same ranges.
#pragma once

#include "operator/system.h"
#include "space/behaviour/ranges.h"

typedef struct {
  int count;
  HalexExpr *items;
} HalexFormulaList;

// The derivative of a field's reaction with respect to another field.
typedef struct {
  int field;
  HalexExpr formula;
} HalexReactionSlope;

typedef struct {
  HalexExpr reaction; // the sum of the pointwise terms

  // The maximum principle holds at a bound b if, with the field at b, every one of `rates` points inwards,
  // and if none of `diffusivities` is negative anywhere between the bounds.
  HalexFormulaList rates, diffusivities;
  bool has_principle;             // false if the transport may cross any bound
  bool is_monotone;               // the discretisation keeps every bound that the equation keeps
  bool keeps_zero;                // it does so for the bound 0
  bool transport_is_own;          // the transport and its walls read no other field
  HalexFormulaList wall_slopes;   // none is positive if the walls damp an error
  HalexFormulaList fields_in_use; // the symbols of those that the equation and its walls read

  int state_count;
  double *states; // where a rate may vanish: 0, and the roots of its factors; increasing

  HalexExpr own_slope;
  int slope_count;
  HalexReactionSlope *slopes; // with respect to the other fields
  int component;
} HalexFieldAnalysis;

// Fields that feed each other through their reactions: a strongly connected component of the Jacobian.
typedef struct {
  int count;
  int *fields;
} HalexReactionComponent;

typedef struct HalexAnalysis {
  HalexArena *arena; // borrowed
  const HalexModel *model;
  HalexRanges ranges;
  HalexExtremes *extremes; // scratch, for all fields or all inputs
  HalexFieldAnalysis *fields;
  bool has_slopes; // false for equations with too many of them
  int component_count;
  HalexReactionComponent *components; // each after all that feed it
} HalexAnalysis;

// conditions.c

// Fills in a field's analysis from `reaction` to `fields_in_use`.
PetscErrorCode HalexAnalysisFindConditions(HalexAnalysis *analysis, int field);

// states.c

PetscErrorCode HalexAnalysisFindStates(HalexAnalysis *analysis, int field);

// slopes.c

// Fills in the slopes of all fields, and the components.
PetscErrorCode HalexAnalysisFindSlopes(HalexAnalysis *analysis);

// invariants.c

// Widens ranges.fields from the extremes of the state to bounds that hold over ranges.time, and stores them
// in `behaviour` with their strictness.
PetscErrorCode HalexAnalysisFindBounds(HalexAnalysis *analysis, HalexArena *scratch,
                                       HalexFieldBehaviour behaviour[]);

// growth.c

// The most fields in a component whose Jacobian is bounded as a dense matrix.
#define HALEX_MOST_DENSE_FIELDS 12

// The growth rates of the fields of one component. None is above `most`, which is known from elsewhere.
void HalexAnalysisFindGrowth(HalexAnalysis *analysis, const HalexReactionComponent *component, double most,
                             HalexFieldBehaviour behaviour[]);
// Whether the magnitudes of the slopes alone show that no departure grows faster than `rate`.
bool HalexAnalysisIsDominated(HalexAnalysis *analysis, const HalexReactionComponent *component, double rate);

// amplification.c

// Sets `may_amplify` and the growth rates of all fields.
PetscErrorCode HalexAnalysisFindAmplification(HalexAnalysis *analysis, HalexArena *scratch,
                                              HalexFieldBehaviour behaviour[]);
