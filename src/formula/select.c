// Instruction selection by maximal munch: from the results down, each node takes the first pattern that
// fits, and the operands of that pattern are then computed in their turn.
#include "formula/select.h"

#include "formula/functions.h"
#include "formula/lower.h"

#define PATTERN_TEXT(name, pattern, value) pattern,
static const char *const patterns[] = {HALEX_PATTERNS(PATTERN_TEXT)};
#define FUNCTION_NAME(name) #name,
static const char *const vector_functions[] = {HALEX_VECTOR_FUNCTIONS(FUNCTION_NAME)};

// The letter of each operation in a pattern.
static const char letters[HALEX_OP_FUNCTION + 1] = {
    [HALEX_OP_ADD] = '+',    [HALEX_OP_SUBTRACT] = '-',   [HALEX_OP_MULTIPLY] = '*',
    [HALEX_OP_DIVIDE] = '/', [HALEX_OP_NEGATE] = 'n',     [HALEX_OP_POWER] = '^',
    [HALEX_OP_LESS] = '<',   [HALEX_OP_LESS_EQUAL] = 'l', [HALEX_OP_EQUAL] = '=',
    [HALEX_OP_IF] = '?',     [HALEX_OP_MIN] = 'm',        [HALEX_OP_MAX] = 'M',
    [HALEX_OP_ABS] = '|',    [HALEX_OP_SIGN] = 'g',       [HALEX_OP_SQRT] = 'r',
    [HALEX_OP_RANDOM] = '#'};

typedef struct {
  const HalexVisit *visits;
  const int *readers; // how many operations and outputs use each visit
  int root;           // the visit that an instruction is sought for
} SelectionGraph;

static bool is_square(HalexExpr node)
{
  return node->op == HALEX_OP_MULTIPLY && node->args[0] == node->args[1];
}

// Whether a node may be computed within the root's instruction. A part with several readers is computed once
// on its own, unless it is a scaling, which costs its readers nothing.
static bool can_absorb(const SelectionGraph *graph, int position, const char *pattern)
{
  if (position == graph->root)
    return true;
  if (HalexExprIsUniform(graph->visits[position].node))
    return false;
  return graph->readers[position] == 1 || strncmp(pattern, "*sv", 3) == 0;
}

// Match a node to the start of a pattern, adding to the choice's operands. Return the rest of the pattern, or
// NULL.
static const char *match(const SelectionGraph *graph, int position, const char *pattern, HalexChoice *choice)
{
  const HalexVisit *visit = &graph->visits[position];
  HalexExpr node = visit->node;

  if (*pattern == 'v' || *pattern == 's') {
    if (HalexExprIsUniform(node) != (*pattern == 's'))
      return NULL;
    choice->uniform[choice->operand_count] = *pattern == 's';
    choice->operands[choice->operand_count++] = position;
    return pattern + 1;
  }

  const bool fits = *pattern == 'q' ? is_square(node) : *pattern == letters[node->op];
  if (!fits || !can_absorb(graph, position, pattern))
    return NULL;
  if (*pattern == 'q')
    return match(graph, visit->args[0], pattern + 1, choice);

  // Only q may look inside a square, whose argument is counted as having one reader.
  if (is_square(node) && strncmp(pattern, "*vv", 3) != 0)
    return NULL;

  // The two arguments of an operation that commutes are tried in both orders.
  const bool commutes = strchr("+*mM", *pattern) != NULL;
  const int orders = commutes ? 2 : 1;
  const int operands_before = choice->operand_count;
  for (int swap = 0; swap < orders; swap++) {
    const char *rest = pattern + 1;
    for (int k = 0; k < node->arity && rest; k++)
      rest = match(graph, visit->args[swap ? 1 - k : k], rest, choice);
    if (rest)
      return rest;
    choice->operand_count = operands_before;
  }
  return NULL;
}

// Whether a pattern is the operation's letter and then only v.
static bool is_plain_pattern(const char *pattern, HalexOp op)
{
  const char *operands = pattern + 1;
  return pattern[0] == letters[op] && strspn(operands, "v") == strlen(operands);
}

// The instruction that does one operation on arrays. Every operation has one.
static HalexCode plain_code(HalexExpr node)
{
  if (node->op == HALEX_OP_FUNCTION) {
    for (int k = 0; k < HALEX_COUNT(vector_functions); k++)
      if (strcmp(vector_functions[k], HalexFunctionGet(node->function)->name) == 0)
        return (HalexCode)(HALEX_COUNT(patterns) + k);
    return HALEX_CODE_CALL;
  }

  int code = 0;
  while (!is_plain_pattern(patterns[code], node->op))
    code++;
  return (HalexCode)code;
}

static HalexChoice choose_instruction(const SelectionGraph *graph)
{
  const HalexVisit *visit = &graph->visits[graph->root];
  if (HalexExprIsUniform(visit->node))
    return (HalexChoice){.needed = true,
                         .code = HALEX_CODE_FILL,
                         .operand_count = 1,
                         .operands = {graph->root},
                         .uniform = {true}};
  if (visit->node->op == HALEX_OP_SYMBOL)
    return (HalexChoice){.needed = true};

  for (int code = 0; code < HALEX_COUNT(patterns); code++) {
    HalexChoice choice = {.needed = true, .code = (HalexCode)code};
    if (match(graph, graph->root, patterns[code], &choice))
      return choice;
  }

  // Uniform operands that no pattern takes as numbers are filled into arrays.
  HalexChoice plain = {.needed = true, .code = plain_code(visit->node), .operand_count = visit->node->arity};
  memcpy(plain.operands, visit->args, sizeof visit->args);
  return plain;
}

static void count_readers(const HalexWalk *walk, int root_count, const int roots[], int readers[])
{
  for (int k = 0; k < root_count; k++)
    readers[roots[k]]++;

  for (int v = 0; v < walk->count; v++) {
    const HalexVisit *visit = &walk->visits[v];
    const int reads = is_square(visit->node) ? 1 : visit->node->arity;
    for (int k = 0; k < reads; k++)
      readers[visit->args[k]]++;
  }
}

PetscErrorCode HalexInstructionsSelect(HalexWalk *walk, int root_count, const int roots[],
                                       HalexChoice **choices)
{
  int *readers;
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &readers));
  count_readers(walk, root_count, roots, readers);

  HalexChoice *chosen;
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &chosen));
  for (int k = 0; k < root_count; k++)
    chosen[roots[k]].needed = true;

  // Going backwards meets each node before its arguments.
  for (int v = walk->count - 1; v >= 0; v--) {
    if (!chosen[v].needed)
      continue;
    const SelectionGraph graph = {.visits = walk->visits, .readers = readers, .root = v};
    chosen[v] = choose_instruction(&graph);
    for (int k = 0; k < chosen[v].operand_count; k++)
      if (!chosen[v].uniform[k])
        chosen[chosen[v].operands[k]].needed = true;
  }

  *choices = chosen;
  return PETSC_SUCCESS;
}
