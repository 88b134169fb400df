// The rate r(u) of the pointwise terms and its slope dr/du, as one program. What is free of u is worked out
// beforehand, so a call gathers a few stored numbers and runs the rest.
#include "space/evaluate/cell_reaction.h"

#include "formula/program.h"
#include "space/terms/term_type.h"

typedef struct {
  HalexCellReaction reaction;
  HalexArena arena;
  HalexProgram *program; // of the rate and its slope
  int input_count;
  const double **arrays; // over the cells, for each input of the program; NULL for the field
  double *gathered;      // the inputs in the cells at hand
  const double **inputs; // into `gathered`
} CompiledReaction;

// The parts of a rate that are free of the field, each worked out once in every cell.
typedef struct {
  const HalexModel *model;
  const HalexGrid *grid;
  const HalexInputs *inputs;
  HalexArena *arena;
  int count;
  double **arrays;
  PetscErrorCode status;
} FixedParts;

static PetscErrorCode store_values(FixedParts *fixed, HalexExpr formula)
{
  PetscCall(HalexArenaGrow(fixed->arena, fixed->count, &fixed->arrays));
  double **values = &fixed->arrays[fixed->count];
  PetscCall(HalexArenaNew(fixed->arena, HalexBoxVolume(&fixed->grid->owned), values));
  fixed->count++;
  return HalexInputsSample(fixed->model, fixed->grid, fixed->inputs, formula, 0, NULL, *values);
}

static HalexExpr store_fixed_part(HalexExpr node, void *context)
{
  FixedParts *fixed = context;
  if (!node->uses || (node->uses & HALEX_USES(HALEX_SYMBOL_FIELD)))
    return NULL;

  if (!fixed->status)
    fixed->status = store_values(fixed, node);
  return HalexExprSymbol(fixed->model->pool,
                         (HalexSymbol){.kind = HALEX_SYMBOL_STORED, .index = fixed->count - 1});
}

static PetscErrorCode compile(CompiledReaction *self, HalexExpr rate, FixedParts *fixed)
{
  HalexPool *pool = fixed->model->pool;
  const HalexExpr reduced = HalexExprRewrite(pool, rate, store_fixed_part, fixed);
  const HalexExpr outputs[] = {reduced, HalexExprDifferentiate(pool, reduced, HalexFieldSymbol(pool, 0))};
  PetscCall(fixed->status);
  PetscCall(HalexPoolStatus(pool));

  PetscCall(HalexProgramCreate(HALEX_COUNT(outputs), outputs, &self->program));
  HalexProgramBind(self->program, 0, NULL);

  const HalexSymbol *symbols;
  HalexProgramInputs(self->program, &self->input_count, &symbols);
  PetscCall(HalexArenaNew(&self->arena, self->input_count, &self->arrays));
  PetscCall(HalexArenaNew(&self->arena, self->input_count, &self->inputs));
  PetscCall(HalexArenaNew(&self->arena, HALEX_CELL_REACTION_MOST * self->input_count, &self->gathered));
  for (int k = 0; k < self->input_count; k++) {
    self->arrays[k] = symbols[k].kind == HALEX_SYMBOL_STORED ? fixed->arrays[symbols[k].index] : NULL;
    self->inputs[k] = self->gathered + HALEX_CELL_REACTION_MOST * (size_t)k;
  }
  return PETSC_SUCCESS;
}

static void evaluate(HalexCellReaction *reaction, int count, const int cells[], const double values[],
                     double rates[], double slopes[])
{
  CompiledReaction *self = (CompiledReaction *)reaction;
  for (int k = 0; k < self->input_count; k++)
    for (int j = 0; j < count; j++)
      self->gathered[HALEX_CELL_REACTION_MOST * k + j] =
          self->arrays[k] ? self->arrays[k][cells[j]] : values[j];
  HalexProgramRun(self->program, count, self->inputs, (double *[]){rates, slopes}, false);
}

static void destroy(HalexCellReaction *reaction)
{
  CompiledReaction *self = (CompiledReaction *)reaction;
  HalexProgramDestroy(&self->program);
  HalexArenaFree(&self->arena);
}

PetscErrorCode HalexCellReactionCreate(const HalexModel *model, const HalexGrid *grid,
                                       const HalexInputs *inputs, HalexCellReaction **reaction)
{
  HalexPool *pool = model->pool;
  const HalexField *field = &model->fields[0];
  HalexExpr rate = HalexExprConstant(pool, 0);
  for (int k = 0; k < field->term_count; k++) {
    const HalexTerm *term = &field->terms[k];
    if (HalexTermTypeOf(term)->is_pointwise)
      rate = HalexExprAdd(pool, rate, HalexExprMultiply(pool, term->factor, term->argument));
  }

  *reaction = NULL;
  if (HalexExprIs(rate, 0))
    return PETSC_SUCCESS;

  CompiledReaction *self;
  PetscCall(HalexObjectNew(&self));
  self->reaction = (HalexCellReaction){evaluate, destroy};

  FixedParts fixed = {.model = model, .grid = grid, .inputs = inputs, .arena = &self->arena};
  const PetscErrorCode status = compile(self, rate, &fixed);
  if (status)
    destroy(&self->reaction);
  else
    *reaction = &self->reaction;
  return status;
}
