#include "formula/machine/block.h"

#include "formula/lower.h"

typedef struct {
  const HalexBlockFormulas *formulas;
  int *numbers; // by the id of a node
} BlockInputs;

// No formula has a stored array with a negative number, so these can stand for the outputs.
static HalexExpr output_symbol(HalexPool *pool, int output)
{
  return HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_STORED, .index = -1 - output});
}

static bool locate(HalexExpr node, const void *context, HalexAddress *address)
{
  const BlockInputs *inputs = context;
  const int input_count = inputs->formulas->input_count;
  if (HalexExprIsUniform(node)) {
    *address = (HalexAddress){input_count + inputs->formulas->output_count, inputs->numbers[node->id],
                              HALEX_VARIES_BY_RUN};
    return true;
  }
  if (node->op != HALEX_OP_SYMBOL)
    return false;

  const int index = node->symbol.index;
  *address = (HalexAddress){.array = index < 0 ? input_count - 1 - index : inputs->numbers[node->id]};
  return true;
}

static PetscErrorCode create(const HalexBlockFormulas *formulas, bool add, HalexArena *scratch,
                             HalexMachineCode **code)
{
  const HalexWalk *walk = &formulas->walk;
  int last_id = 0;
  for (int v = 0; v < walk->count; v++)
    last_id = PetscMax(last_id, walk->visits[v].node->id);
  BlockInputs inputs = {.formulas = formulas};
  PetscCall(HalexArenaNew(scratch, last_id + 1, &inputs.numbers));
  for (int v = 0; v < walk->count; v++)
    inputs.numbers[walk->visits[v].node->id] = formulas->numbers[v];

  const int count = formulas->output_count;
  HalexExpr *results;
  HalexAddress *targets;
  PetscCall(HalexArenaAllocate(scratch, (size_t)count, sizeof(HalexExpr), &results));
  PetscCall(HalexArenaNew(scratch, count, &targets));
  for (int k = 0; k < count; k++) {
    results[k] = formulas->outputs[k];
    if (add)
      results[k] = HalexExprAdd(formulas->pool, output_symbol(formulas->pool, k), results[k]);
    targets[k].array = formulas->input_count + k;
  }
  PetscCall(HalexPoolStatus(formulas->pool));

  const HalexStretch stretches[] = {{HALEX_REST_OF_ROW, count, results, targets},
                                    {1, count, results, targets}};
  const HalexMachineTask task = {.array_count = formulas->input_count + count + 1,
                                 .stretch_count = HALEX_COUNT(stretches),
                                 .stretches = stretches,
                                 .is_ragged = true,
                                 .locate = locate,
                                 .context = &inputs};
  return HalexMachineCodeCreate(&task, code);
}

PetscErrorCode HalexBlockCodeCreate(const HalexBlockFormulas *formulas, bool add, HalexMachineCode **code)
{
  HalexArena scratch = {0};
  const PetscErrorCode status = create(formulas, add, &scratch, code);
  HalexArenaFree(&scratch);
  return status;
}
