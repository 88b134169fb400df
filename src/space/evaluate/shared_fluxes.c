// A flux shows itself as a difference of two formulas that are shifts of each other.
#include "space/evaluate/shared_fluxes.h"

#include "space/shift.h"

enum {
  LEAST_DEPTH = 7,   // of a formula that costs more than storing and loading it
  LEAST_CELLS = 256, // in a region, to pay for the further pass
  LEAST_LAYERS = 4   // of the region across the faces, of which there is one more
};

typedef struct {
  HalexPool *pool;
  const HalexBox *region;
  int first_number;
  HalexSharedFluxes *fluxes;
  PetscErrorCode status;
} FluxSearch;

static HalexExpr stored_flux(const FluxSearch *search, const HalexShiftedFormula *shape)
{
  HalexSymbol symbol = {.kind = HALEX_SYMBOL_STORED, .index = search->first_number + search->fluxes->count};
  for (int a = 0; a < search->region->axes; a++)
    symbol.shift[a] = (int16_t)shape->shift[a];
  return HalexExprSymbol(search->pool, symbol);
}

static HalexExpr replace(HalexExpr node, void *context)
{
  FluxSearch *search = context;
  HalexSharedFluxes *fluxes = search->fluxes;
  if (!HalexExprHasFields(node) || node->depth <= LEAST_DEPTH)
    return node;

  // A difference is a - b, or -b + a.
  HalexExpr sides[2] = {node->args[0], node->args[1]};
  const bool is_turned = node->op == HALEX_OP_ADD && node->args[0]->op == HALEX_OP_NEGATE;
  if (is_turned) {
    sides[0] = node->args[1];
    sides[1] = node->args[0]->args[0];
  }
  if (!(is_turned || node->op == HALEX_OP_SUBTRACT) || sides[0]->depth != sides[1]->depth ||
      fluxes->count == HALEX_MOST_SHARED_FLUXES)
    return NULL;

  HalexShiftedFormula shapes[2];
  for (int k = 0; k < 2 && !search->status; k++)
    search->status = HalexExprShape(search->pool, sides[k], search->region->axes, &shapes[k]);
  if (search->status || shapes[0].formula != shapes[1].formula)
    return NULL;

  HalexBox box = *search->region;
  for (int a = 0; a < box.axes; a++) {
    if (shapes[0].shift[a] != shapes[1].shift[a] && HalexBoxExtent(&box, a) < LEAST_LAYERS)
      return node;
    box.lower[a] += PetscMin(shapes[0].shift[a], shapes[1].shift[a]);
    box.upper[a] += PetscMax(shapes[0].shift[a], shapes[1].shift[a]);
  }

  const HalexExpr difference =
      HalexExprSubtract(search->pool, stored_flux(search, &shapes[0]), stored_flux(search, &shapes[1]));
  fluxes->items[fluxes->count].formula = shapes[0].formula;
  fluxes->items[fluxes->count++].box = box;
  return difference;
}

PetscErrorCode HalexFluxesShare(HalexPool *pool, const HalexBox *region, int first_number, int count,
                                HalexExpr formulas[], HalexSharedFluxes *fluxes)
{
  FluxSearch search = {.pool = pool, .region = region, .first_number = first_number, .fluxes = fluxes};
  fluxes->count = 0;
  for (int k = 0; k < count && HalexBoxVolume(region) >= LEAST_CELLS; k++)
    formulas[k] = HalexExprRewrite(pool, formulas[k], replace, &search);
  PetscCall(search.status);
  return HalexPoolStatus(pool);
}
