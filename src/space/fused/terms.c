#include "space/fused/terms.h"

#include "formula/factor.h"
#include "formula/lower.h"
#include "formula/walk.h"
#include "space/formulas.h"
#include "space/shift.h"

#include <string.h>

// The stored values, for each unknown, beyond which stages are not fused. Small grids may have more.
enum { MOST_STORED_PER_UNKNOWN = 12, ALWAYS_STORED = 1 << 20, MOST_PARTS = 256 };

typedef struct {
  const HalexGridData *grid_data;
  HalexFusedTerms *fused;
  HalexBox region; // of the term at hand
  bool possible;
  PetscErrorCode status;
} TermRewriter;

static void widen(HalexBox *hull, const HalexBox *box)
{
  if (hull->axes == 0)
    *hull = *box;
  for (int a = 0; a < box->axes; a++) {
    hull->lower[a] = PetscMin(hull->lower[a], box->lower[a]);
    hull->upper[a] = PetscMax(hull->upper[a], box->upper[a]);
  }
}

static PetscErrorCode find_part(HalexFusedTerms *fused, HalexExpr formula, HalexAxisSet axes, int *number)
{
  for (*number = 0; *number < fused->part_count; ++*number)
    if (fused->parts[*number].formula == formula)
      return PETSC_SUCCESS;
  PetscCall(HalexArenaGrow(&fused->arena, fused->part_count, &fused->parts));
  fused->parts[fused->part_count++] = (HalexStoredPart){.formula = formula, .axes = axes};
  return PETSC_SUCCESS;
}

static PetscErrorCode store_part(TermRewriter *self, HalexExpr node, HalexSymbol *symbol)
{
  HalexShiftedFormula shape;
  PetscCall(HalexExprShape(self->grid_data->pool, node, self->region.axes, &shape));
  *symbol = (HalexSymbol){.kind = HALEX_SYMBOL_STORED};
  PetscCall(find_part(self->fused, shape.formula, shape.axes, &symbol->index));

  HalexBox needed = self->region;
  for (int a = 0; a < needed.axes; a++) {
    symbol->shift[a] = (int16_t)shape.shift[a];
    needed.lower[a] += shape.shift[a];
    needed.upper[a] += shape.shift[a];
  }
  widen(&self->fused->parts[symbol->index].box, &needed);
  widen(&self->fused->parts[symbol->index].readers, &self->region);
  return PETSC_SUCCESS;
}

static PetscErrorCode store_scalar(HalexFusedTerms *fused, HalexExpr node, HalexSymbol *symbol)
{
  *symbol = (HalexSymbol){.kind = HALEX_SYMBOL_SCALAR};
  while (symbol->index < fused->scalar_count && fused->scalars[symbol->index] != node)
    symbol->index++;
  if (symbol->index < fused->scalar_count)
    return PETSC_SUCCESS;

  PetscCall(HalexArenaGrow(&fused->arena, fused->scalar_count, &fused->scalars));
  fused->scalars[fused->scalar_count++] = node;
  return PETSC_SUCCESS;
}

// A stencil drops what lies outside the domain, and these formulas could not.
static bool stays_in_domain(const TermRewriter *self, const HalexSymbol *symbol)
{
  const HalexGrid *grid = self->grid_data->grid;
  for (int a = 0; a < self->region.axes; a++)
    if (!grid->wraps[a] && (self->region.lower[a] + symbol->shift[a] < grid->domain.lower[a] ||
                            self->region.upper[a] + symbol->shift[a] > grid->domain.upper[a]))
      return false;
  return true;
}

static HalexExpr replace(HalexExpr node, void *context)
{
  TermRewriter *self = context;
  if (node->op == HALEX_OP_CONSTANT || self->status)
    return node;
  if (node->op == HALEX_OP_SYMBOL && node->symbol.kind == HALEX_SYMBOL_FIELD)
    self->possible &= stays_in_domain(self, &node->symbol);

  HalexSymbol symbol = {0};
  if (HalexExprIsStatic(node))
    self->status = store_part(self, node, &symbol);
  else if (HalexExprIsUniform(node))
    self->status = store_scalar(self->fused, node, &symbol);
  else
    return NULL;
  return HalexExprSymbol(self->grid_data->pool, symbol);
}

static PetscErrorCode add_term(TermRewriter *self, HalexRegionTerm term)
{
  HalexFusedTerms *fused = self->fused;
  self->region = HalexBoxIntersect(&term.region, &self->grid_data->grid->owned);
  if (term.is_repeated || HalexBoxVolume(&self->region) == 0)
    return PETSC_SUCCESS;

  const HalexExpr rewritten = HalexExprRewrite(self->grid_data->pool, term.formula, replace, self);
  PetscCall(self->status);
  PetscCall(HalexPoolStatus(self->grid_data->pool));
  PetscCall(HalexExprLower(fused->pool, 1, &rewritten, &term.formula));
  if (term.part & (HALEX_PARTS_DIFFUSION | HALEX_PARTS_ADVECTION))
    term.formula = HalexExprFactorConstants(fused->pool, term.formula);

  term.region = self->region;
  PetscCall(HalexArenaGrow(&fused->arena, fused->count, &fused->items));
  fused->items[fused->count++] = term;
  return HalexPoolStatus(fused->pool);
}

// A vector that meets the box may read so far past it.
static void lay_out(const HalexGrid *grid, HalexStoredPart *part)
{
  for (int a = 0; a < part->box.axes; a++)
    if (!HalexAxisSetHas(part->axes, a))
      part->box.upper[a] = part->box.lower[a] + 1;

  part->storage = HalexAxisSetHas(part->axes, 0)
                      ? HalexStoragePadded(&part->box, grid->owned.lower[0], HALEX_LINE)
                      : HalexStoragePlain(&part->box);
  for (int a = 0; a < part->box.axes; a++) {
    if (HalexAxisSetHas(part->axes, a))
      continue;
    part->storage.origin += part->box.lower[a] * part->storage.strides[a];
    part->storage.strides[a] = 0;
  }
}

static PetscErrorCode fill(const HalexGridData *grid_data, HalexArena *arena, HalexStoredPart *part)
{
  const HalexBox *box = &part->box;
  PetscCall(HalexArenaNew(arena, part->storage.volume, &part->values));
  double *first = part->values + HalexStorageOffset(&part->storage, box->axes, box->lower);
  if (!part->formula) {
    for (PetscInt i = 0; i < HalexBoxExtent(box, 0); i++)
      first[i] = box->lower[0] + i;
    return PETSC_SUCCESS;
  }

  // The rows with their padding make a box too.
  HalexBox rows = *box;
  if (HalexAxisSetHas(part->axes, 0))
    rows.upper[0] = rows.lower[0] + (HalexBoxExtent(box, 0) + HALEX_LINE - 1) / HALEX_LINE * HALEX_LINE;
  HalexSampler *sampler;
  PetscCall(HalexSamplerCreate(grid_data->pool, grid_data->grid, box, grid_data->data, 1, &part->formula,
                               false, &sampler));
  HalexSamplerRun(sampler, &(HalexSources){0}, &rows, &first, false);
  HalexSamplerDestroy(&sampler);
  return PETSC_SUCCESS;
}

static PetscErrorCode compile_scalars(HalexFusedTerms *fused)
{
  if (fused->scalar_count == 0)
    return PETSC_SUCCESS;
  PetscCall(HalexArenaNew(&fused->arena, fused->scalar_count, &fused->scalar_outputs));
  return HalexProgramCreate(fused->scalar_count, fused->scalars, &fused->scalar_program);
}

bool HalexFusedTermsSuit(const HalexRegionTerms *terms)
{
  const unsigned unavailable = HALEX_USES(HALEX_SYMBOL_SCALAR) | HALEX_USES(HALEX_SYMBOL_VARYING_DATA) |
                               HALEX_USES(HALEX_SYMBOL_DATA_RATE);
  for (int k = 0; k < terms->count; k++)
    if (terms->items[k].formula->uses & unavailable)
      return false;
  return true;
}

PetscErrorCode HalexFusedTermsCreate(const HalexGridData *grid_data, const HalexRegionTerms *terms,
                                     HalexFusedTerms *fused, bool *possible)
{
  const HalexGrid *grid = grid_data->grid;
  int fields = 1;
  *fused = (HalexFusedTerms){0};
  *possible = false;
  for (int k = 0; k < terms->count; k++)
    fields = PetscMax(fields, terms->items[k].target + 1);

  int column_part;
  PetscCall(HalexPoolCreate(&fused->pool));
  PetscCall(find_part(fused, NULL, 1, &column_part));
  fused->parts[column_part].box = grid->owned;
  TermRewriter rewriter = {.grid_data = grid_data, .fused = fused, .possible = true};
  // A sum that starts with the sources has a product to fuse with each of its additions.
  const HalexParts order[] = {HALEX_PARTS_FORCING, HALEX_PARTS_REACTION,
                              HALEX_PARTS_DIFFUSION | HALEX_PARTS_ADVECTION};
  for (int pass = 0; pass < HALEX_COUNT(order); pass++)
    for (int k = 0; k < terms->count && fused->part_count <= MOST_PARTS; k++)
      if (terms->items[k].part & order[pass])
        PetscCall(add_term(&rewriter, terms->items[k]));

  int64_t stored = 0;
  for (int k = 0; k < fused->part_count; k++) {
    lay_out(grid, &fused->parts[k]);
    stored += fused->parts[k].storage.volume;
  }
  const int64_t room = ALWAYS_STORED + MOST_STORED_PER_UNKNOWN * fields * HalexBoxVolume(&grid->owned);
  if (!rewriter.possible || fused->part_count > MOST_PARTS || stored > room)
    return PETSC_SUCCESS;

  for (int k = 0; k < fused->part_count; k++)
    PetscCall(fill(grid_data, &fused->arena, &fused->parts[k]));
  *possible = true;
  return compile_scalars(fused);
}

void HalexFusedTermsScalars(HalexFusedTerms *fused, double t, double values[])
{
  if (fused->scalar_count == 0)
    return;
  for (int k = 0; k < fused->scalar_count; k++)
    fused->scalar_outputs[k] = &values[k];
  HalexProgramBind(fused->scalar_program, t, NULL);
  HalexProgramRun(fused->scalar_program, 1, NULL, fused->scalar_outputs, false);
}

void HalexFusedTermsFree(HalexFusedTerms *fused)
{
  HalexProgramDestroy(&fused->scalar_program);
  HalexPoolDestroy(&fused->pool);
  HalexArenaFree(&fused->arena);
}
