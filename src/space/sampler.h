// Formulas in shifted symbols, evaluated over a box of cells.
#pragma once

#include "formula/expr.h"
#include "grid/grid.h"

// Arrays that each hold `box`, one after another.
typedef struct {
  HalexBox box;
  const double *values;
} HalexArrays;

typedef struct {
  double t;
  const double *scalars;
  HalexArrays fields;
} HalexSources;

typedef struct HalexSampler HalexSampler;

// The region lies in the grid's owned box, and may be empty. The data must outlive the sampler. One that
// is `reused` stores the costly parts that depend on neither time nor the fields.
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

// It changes neither with time nor with the fields.
static inline bool HalexExprIsStatic(HalexExpr expr)
{
  return !(expr->uses & (HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME) |
                         HALEX_USES(HALEX_SYMBOL_SCALAR)));
}
