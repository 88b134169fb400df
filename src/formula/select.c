#include "formula/select.h"

#include "formula/functions.h"
#include "formula/lower.h"

#define PATTERN_TEXT(name, pattern, value) pattern,
static const char *const patterns[] = {HALEX_PATTERNS(PATTERN_TEXT)};
#define FUNCTION_NAME(name) #name,
static const char *const vector_functions[] = {HALEX_VECTOR_FUNCTIONS(FUNCTION_NAME)};

static const char letters[HALEX_OP_FUNCTION + 1] = {
    [HALEX_OP_ADD] = '+',    [HALEX_OP_SUBTRACT] = '-',   [HALEX_OP_MULTIPLY] = '*',
    [HALEX_OP_DIVIDE] = '/', [HALEX_OP_NEGATE] = 'n',     [HALEX_OP_POWER] = '^',
    [HALEX_OP_LESS] = '<',   [HALEX_OP_LESS_EQUAL] = 'l', [HALEX_OP_EQUAL] = '=',
    [HALEX_OP_IF] = '?',     [HALEX_OP_MIN] = 'm',        [HALEX_OP_MAX] = 'M',
    [HALEX_OP_ABS] = '|',    [HALEX_OP_SIGN] = 'g',       [HALEX_OP_SQRT] = 'r',
    [HALEX_OP_RANDOM] = '#'};

typedef struct {
  const HalexVisit *visits;
  const int *readers; // of each visit
  int root;
} Graph;

static bool is_square(HalexExpr node)
{
  return node->op == HALEX_OP_MULTIPLY && node->args[0] == node->args[1];
}

// A part with several readers is computed once, unless it is a scaling, which costs its readers nothing.
static bool can_absorb(const Graph *graph, int position, const char *pattern)
{
  if (position == graph->root) return true;
  if (HalexExprIsUniform(graph->visits[position].node)) return false;
  return graph->readers[position] == 1 || strncmp(pattern, "*sv", 3) == 0;
}

// Match the start of a pattern and return the rest of it, or NULL.
static const char *match(const Graph *graph, int position, const char *pattern, HalexChoice *choice)
{
  const HalexVisit *visit = &graph->visits[position];
  HalexExpr node = visit->node;
  if (*pattern == 'v' || *pattern == 's') {
    if (HalexExprIsUniform(node) != (*pattern == 's')) return NULL;
    choice->uniform[choice->operand_count] = *pattern == 's';
    choice->operands[choice->operand_count++] = position;
    return pattern + 1;
  }
  const bool fits = *pattern == 'q' ? is_square(node) : *pattern == letters[node->op];
  if (!fits || !can_absorb(graph, position, pattern)) return NULL;
  if (*pattern == 'q') return match(graph, visit->args[0], pattern + 1, choice);
  // Only q may look inside a square, whose argument is counted as having one reader.
  if (is_square(node) && strncmp(pattern, "*vv", 3) != 0) return NULL;
  const int orders = strchr("+*mM", *pattern) ? 2 : 1, matched = choice->operand_count;
  for (int swap = 0; swap < orders; swap++) {
    const char *rest = pattern + 1;
    for (int k = 0; k < node->arity && rest; k++) rest = match(graph, visit->args[k ^ swap], rest, choice);
    if (rest) return rest;
    choice->operand_count = matched;
  }
  return NULL;
}

// The plain form of an operation, whose pattern is its letter and then only v.
static HalexCode plain_code(HalexExpr node)
{
  if (node->op == HALEX_OP_FUNCTION) {
    for (int k = 0; k < HALEX_COUNT(vector_functions); k++)
      if (strcmp(vector_functions[k], HalexFunctionGet(node->function)->name) == 0)
        return (HalexCode)(HALEX_COUNT(patterns) + k);
    return HALEX_CODE_CALL;
  }
  int code = 0;
  while (patterns[code][0] != letters[node->op] ||
         strspn(patterns[code] + 1, "v") != strlen(patterns[code] + 1))
    code++;
  return (HalexCode)code;
}

static HalexChoice choose(const Graph *graph)
{
  const HalexVisit *visit = &graph->visits[graph->root];
  if (HalexExprIsUniform(visit->node)) return (HalexChoice){true, HALEX_CODE_FILL, 1, {graph->root}, {true}};
  HalexChoice choice = {.needed = true};
  if (visit->node->op == HALEX_OP_SYMBOL) return choice;
  for (int code = 0; code < HALEX_COUNT(patterns); code++) {
    choice = (HalexChoice){.needed = true, .code = (HalexCode)code};
    if (match(graph, graph->root, patterns[code], &choice)) return choice;
  }
  // Uniform operands that no pattern takes as numbers are filled into arrays.
  choice =
      (HalexChoice){.needed = true, .code = plain_code(visit->node), .operand_count = visit->node->arity};
  memcpy(choice.operands, visit->args, sizeof visit->args);
  return choice;
}

PetscErrorCode HalexInstructionsSelect(HalexWalk *walk, int root_count, const int roots[],
                                       HalexChoice **choices)
{
  int *readers;
  HalexChoice *chosen;
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &readers));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &chosen));
  for (int k = 0; k < root_count; k++) readers[roots[k]]++, chosen[roots[k]].needed = true;
  for (int v = 0; v < walk->count; v++) {
    const HalexVisit *visit = &walk->visits[v];
    for (int k = is_square(visit->node); k < visit->node->arity; k++) readers[visit->args[k]]++;
  }
  for (int v = walk->count - 1; v >= 0; v--) {
    if (!chosen[v].needed) continue;
    chosen[v] = choose(&(Graph){walk->visits, readers, v});
    for (int k = 0; k < chosen[v].operand_count; k++)
      if (!chosen[v].uniform[k]) chosen[chosen[v].operands[k]].needed = true;
  }
  *choices = chosen;
  return PETSC_SUCCESS;
}
