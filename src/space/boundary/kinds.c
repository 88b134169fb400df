// The table of boundary kinds. Their keys in a problem file are in model/boundary.c.
#include "space/boundary/kinds.h"

static HalexBoundary as_given(HalexPool *pool, const HalexBoundary *given)
{
  (void)pool;
  return *given;
}

// du/dn = 0. A condition on the total flux says nothing of the slope, so other equations see a mirror.
static HalexBoundary mirror(HalexPool *pool, const HalexBoundary *given)
{
  const HalexExpr zero = HalexExprConstant(pool, 0);
  return (HalexBoundary){.kind = given->kind, .a = zero, .b = HalexExprConstant(pool, 1), .g = zero};
}

static const HalexBoundaryType types[] = {
    [HALEX_BOUNDARY_NO_FLUX] = {.closure = mirror, .blocks_transport = true},
    [HALEX_BOUNDARY_VALUE] = {.closure = as_given},
    [HALEX_BOUNDARY_GRADIENT] = {.closure = as_given},
    [HALEX_BOUNDARY_FLUX] = {.closure = mirror, .blocks_transport = true, .prescribes_inflow = true},
    [HALEX_BOUNDARY_ROBIN] = {.closure = as_given},
    [HALEX_BOUNDARY_OUTFLOW] = {.closure = mirror},
};
_Static_assert(sizeof types / sizeof *types == HALEX_BOUNDARY_KIND_COUNT, "a kind of boundary has no row");

const HalexBoundaryType *HalexBoundaryTypeOf(HalexBoundaryKind kind)
{
  return &types[kind];
}
