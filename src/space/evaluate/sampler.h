// Formulas in shifted symbols, evaluated over a box of cells. Nothing here is collective.
#pragma once

#include "grid/grid.h"
#include "space/formulas.h"

// Arrays that each hold `box`, one after another.
typedef struct {
  HalexBox box;
  const double *values;
} HalexArrays;

// What changes from one evaluation to the next.
typedef struct {
  double t;
  const double *scalars; // or NULL if the formulas use none
  HalexArrays fields;    // their box holds every cell that the formulas read
} HalexSources;

typedef struct HalexSampler HalexSampler;

// The region may be empty. The data must outlive the sampler. One that
// is `reused` stores the costly parts that depend on neither time nor the fields, shares costly fluxes
// between cells, and runs as machine code.
PetscErrorCode HalexSamplerCreate(HalexPool *pool, const HalexGrid *grid, const HalexBox *region,
                                  HalexArrays data, int count, const HalexExpr formulas[], bool reused,
                                  HalexSampler **sampler);
void HalexSamplerDestroy(HalexSampler **sampler);
// Each output holds `box`; only the region is stored or added to.
void HalexSamplerRun(HalexSampler *sampler, const HalexSources *sources, const HalexBox *box,
                     double *const outputs[], bool add);

// Create, store one formula in an array over the owned box, and destroy.
PetscErrorCode HalexSampleOnce(HalexPool *pool, const HalexGrid *grid, const HalexBox *region,
                               HalexArrays data, HalexExpr formula, const HalexSources *sources,
                               double *output);
