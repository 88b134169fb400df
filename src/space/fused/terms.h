// The region terms of a rank, rewritten so that they read only fields, stored arrays and numbers.
//
// A part that never changes becomes a stored array, and parts that differ only by a shift share one, as the
// conductances of a cell's two faces do. A part that depends on time alone becomes a scalar.
#pragma once

#include "formula/program.h"
#include "space/evaluate/plan.h"
#include "space/fused/padding.h"

typedef struct {
  HalexExpr formula; // in the model's pool, with the least shift of 0 along each axis
  HalexAxisSet axes; // along which it varies; its strides along the others are 0
  HalexBox box;      // around the cells where it is needed
  HalexBox readers;  // around the cells that read it
  HalexStorage storage;
  double *values;
} HalexStoredPart;

typedef struct {
  HalexArena arena;
  HalexPool *pool; // of the formulas below, which are lowered
  int count;
  HalexRegionTerm *items; // within the owned cells
  int part_count;
  HalexStoredPart *parts; // the first is the index along the first axis
  int scalar_count;
  HalexExpr *scalars; // in the model's pool
  HalexProgram *scalar_program;
  double **scalar_outputs;
} HalexFusedTerms;

#define HALEX_COLUMN_PART 0

// Nothing here is collective.

// False if the terms read speeds or ranges on the whole grid, or data that vary in time.
bool HalexFusedTermsSuit(const HalexRegionTerms *terms);
// For terms that suit. *possible is false if they would store too much. Free them in any case.
PetscErrorCode HalexFusedTermsCreate(const HalexGridData *grid_data, const HalexRegionTerms *terms,
                                     HalexFusedTerms *fused, bool *possible);
// Sets scalar_count values.
void HalexFusedTermsScalars(HalexFusedTerms *fused, double t, double values[]);
void HalexFusedTermsFree(HalexFusedTerms *fused);
