// Each node becomes one operation or a few, with the meaning that formula/functions.c gives it. A product
// that only sums read is fused with them, and so is a comparison with the choices that it decides.
#include "formula/machine/operations.h"

#include "formula/functions.h"
#include "formula/walk.h"

#include <string.h>

enum { NOT_YET = -1, MOST_OPERATIONS_PER_NODE = 6 };
enum { EXP_DEGREE = 13, EXP_OPERATIONS = 2 * EXP_DEGREE + 16 };

typedef struct {
  const HalexMachineTask *task;
  int lanes;
  int exp; // the number of that function
  HalexConstants *constants;
  HalexOperations *operations;
  HalexWalk walk;
  int *values;  // for each visit: its operation
  bool *merged; // for each visit: it is part of the operations that read it
  PetscErrorCode status;
} Translator;

static int append(Translator *self, HalexOperation operation)
{
  HalexOperations *operations = self->operations;
  const int place = operations->count++;
  operation.last_use = place;
  operations->items[place] = operation;
  for (int k = 0; k < operation.operand_count; k++)
    operations->items[operation.operands[k]].last_use = place;
  return place;
}

static int load(Translator *self, HalexAddress address)
{
  return append(self, (HalexOperation){.kind = HALEX_OPERATION_LOAD, .address = address});
}

static int constant_bits(Translator *self, uint64_t bits)
{
  HalexConstants *constants = self->constants;
  int k = 0;
  for (uint64_t known; k < constants->count; k++) {
    memcpy(&known, &constants->values[k], sizeof known);
    if (known == bits)
      break;
  }

  if (k == constants->count && !self->status)
    self->status = HalexArenaGrow(constants->arena, k, &constants->values);
  if (k == constants->count && !self->status)
    memcpy(&constants->values[constants->count++], &bits, sizeof bits);
  return load(self, (HalexAddress){self->task->array_count, k, HALEX_VARIES_BY_RUN});
}

static int constant(Translator *self, double value)
{
  uint64_t bits;
  memcpy(&bits, &value, sizeof bits);
  return constant_bits(self, bits);
}

static int binary(Translator *self, HalexVectorOpcode opcode, int a, int b)
{
  return append(self, (HalexOperation){HALEX_OPERATION_BINARY, 2, {a, b}, .opcode = opcode});
}

static int fused(Translator *self, HalexVectorOpcode opcode, int a, int b, int c)
{
  return append(self, (HalexOperation){HALEX_OPERATION_FUSED, 3, {a, b, c}, .opcode = opcode});
}

static int choose(Translator *self, HalexPredicate predicate, int a, int b, int chosen, int otherwise)
{
  return append(
      self, (HalexOperation){HALEX_OPERATION_SELECT, 4, {a, b, chosen, otherwise}, .predicate = predicate});
}

static bool is_comparison(HalexOp op)
{
  return op == HALEX_OP_LESS || op == HALEX_OP_LESS_EQUAL || op == HALEX_OP_EQUAL;
}

static int choose_by(Translator *self, const HalexVisit *comparison, int chosen, int otherwise)
{
  HalexPredicate predicate = HALEX_X86_EQUAL;
  if (comparison->node->op == HALEX_OP_LESS)
    predicate = HALEX_X86_LESS;
  if (comparison->node->op == HALEX_OP_LESS_EQUAL)
    predicate = HALEX_X86_LESS_EQUAL;
  return choose(self, predicate, self->values[comparison->args[0]], self->values[comparison->args[1]], chosen,
                otherwise);
}

static int translate_sum(Translator *self, const HalexVisit *visit)
{
  const bool adds = visit->node->op == HALEX_OP_ADD;
  for (int k = 0; k < 2; k++) {
    if (!self->merged[visit->args[k]])
      continue;
    const int *factors = self->walk.visits[visit->args[k]].args;
    const HalexVectorOpcode difference = k == 0 ? HALEX_X86_PRODUCT_MINUS : HALEX_X86_MINUS_PRODUCT;
    return fused(self, adds ? HALEX_X86_PRODUCT_PLUS : difference, self->values[factors[0]],
                 self->values[factors[1]], self->values[visit->args[1 - k]]);
  }
  return binary(self, adds ? HALEX_X86_ADD : HALEX_X86_SUBTRACT, self->values[visit->args[0]],
                self->values[visit->args[1]]);
}

static int translate_choice(Translator *self, const HalexVisit *visit)
{
  const int chosen = self->values[visit->args[1]];
  const int otherwise = self->values[visit->args[2]];
  if (self->merged[visit->args[0]])
    return choose_by(self, &self->walk.visits[visit->args[0]], chosen, otherwise);
  return choose(self, HALEX_X86_NOT_EQUAL, self->values[visit->args[0]], constant(self, 0), chosen,
                otherwise);
}

static int translate_sign(Translator *self, int a)
{
  const int zero = constant(self, 0);
  const int unless_positive = choose(self, HALEX_X86_LESS, a, zero, constant(self, -1), a);
  return choose(self, HALEX_X86_LESS, zero, a, constant(self, 1), unless_positive);
}

// A call would take all registers, and exp is in most rate laws. So where an instruction scales by powers of
// two,
//   exp(x) = 2^k exp(r),   k = round(x / log 2),   r = x - k log 2,
// with log 2 in two parts (Cody and Waite 1980), and the Taylor series for |r| < 0.35.
static bool is_inlined_exp(const Translator *self, HalexExpr node)
{
  return self->lanes == HALEX_MOST_LANES && node->op == HALEX_OP_FUNCTION && node->function == self->exp;
}

static int translate_exp(Translator *self, int argument)
{
  static const double BEYOND_RANGE = 1000, ROUNDER = 0x1.8p52;
  static const double LOG_2_HIGH = 0x1.62e42feep-1, LOG_2_LOW = 0x1.a39ef35793c76p-33;
  const int capped = binary(self, HALEX_X86_MIN, constant(self, BEYOND_RANGE), argument);
  const int x = binary(self, HALEX_X86_MAX, constant(self, -BEYOND_RANGE), capped);
  const int rounder = constant(self, ROUNDER);
  const int rounded = fused(self, HALEX_X86_PRODUCT_PLUS, x, constant(self, 1 / log(2)), rounder);
  const int k = binary(self, HALEX_X86_SUBTRACT, rounded, rounder);

  int r = fused(self, HALEX_X86_MINUS_PRODUCT, k, constant(self, LOG_2_HIGH), x);
  r = fused(self, HALEX_X86_MINUS_PRODUCT, k, constant(self, LOG_2_LOW), r);
  int sum = constant(self, 1 / tgamma(EXP_DEGREE + 1));
  for (int n = EXP_DEGREE - 1; n >= 0; n--)
    sum = fused(self, HALEX_X86_PRODUCT_PLUS, sum, r, constant(self, 1 / tgamma(n + 1)));
  return binary(self, HALEX_X86_SCALE, sum, k);
}

static int translate(Translator *self, const HalexVisit *visit)
{
  static const uint64_t SIGN_BIT = (uint64_t)1 << 63U;
  HalexExpr node = visit->node;
  if (node->op == HALEX_OP_CONSTANT)
    return constant(self, node->value);
  HalexAddress address;
  if (visit->result && self->task->locate(node, self->task->context, &address))
    return load(self, address);

  const int a = self->values[visit->args[0]];
  const int b = node->arity > 1 ? self->values[visit->args[1]] : a;
  if (is_inlined_exp(self, node))
    return translate_exp(self, a);

  switch (node->op) {
  case HALEX_OP_ADD:
  case HALEX_OP_SUBTRACT:
    return translate_sum(self, visit);
  case HALEX_OP_MULTIPLY:
    return binary(self, HALEX_X86_MULTIPLY, a, b);
  case HALEX_OP_DIVIDE:
    return binary(self, HALEX_X86_DIVIDE, a, b);
  case HALEX_OP_NEGATE:
    return binary(self, HALEX_X86_XOR, a, constant_bits(self, SIGN_BIT));
  case HALEX_OP_ABS:
    return binary(self, HALEX_X86_AND, a, constant_bits(self, ~SIGN_BIT));
  case HALEX_OP_SQRT:
    return append(self, (HalexOperation){HALEX_OPERATION_UNARY, 1, {a}, .opcode = HALEX_X86_SQRT});
  case HALEX_OP_SIGN:
    return translate_sign(self, a);
  case HALEX_OP_MIN:
  case HALEX_OP_MAX: {
    const int extreme = binary(self, node->op == HALEX_OP_MIN ? HALEX_X86_MIN : HALEX_X86_MAX, a, b);
    return choose(self, HALEX_X86_UNORDERED, a, a, a, extreme);
  }
  case HALEX_OP_LESS:
  case HALEX_OP_LESS_EQUAL:
  case HALEX_OP_EQUAL: {
    const int one = constant(self, 1);
    return choose_by(self, visit, one, constant(self, 0));
  }
  case HALEX_OP_IF:
    return translate_choice(self, visit);
  default:
    return append(self, (HalexOperation){HALEX_OPERATION_CALL,
                                         node->arity,
                                         {a, b},
                                         .call = HalexVectorCallOf(node, self->lanes),
                                         .function = node->function});
  }
}

static HalexExpr stop_if_located(HalexExpr node, void *context)
{
  const HalexMachineTask *task = ((const Translator *)context)->task;
  HalexAddress address;
  return node->op == HALEX_OP_CONSTANT || task->locate(node, task->context, &address) ? node : NULL;
}

// Whether the operation of a visit can take in that of its argument k.
static bool takes_in(const Translator *self, const HalexVisit *visit, int k)
{
  const HalexOp op = visit->node->op;
  const HalexOp inner = self->walk.visits[visit->args[k]].node->op;
  if (op == HALEX_OP_IF)
    return k == 0 && is_comparison(inner);
  return (op == HALEX_OP_ADD || op == HALEX_OP_SUBTRACT) && inner == HALEX_OP_MULTIPLY;
}

static void find_merged(Translator *self, int root_count, const int roots[])
{
  const HalexVisit *visits = self->walk.visits;
  for (int v = 0; v < self->walk.count; v++)
    self->merged[v] = !visits[v].result;
  for (int k = 0; k < root_count; k++)
    self->merged[roots[k]] = false;
  for (int v = 0; v < self->walk.count; v++)
    for (int k = 0; !visits[v].result && k < visits[v].node->arity; k++)
      self->merged[visits[v].args[k]] &= takes_in(self, &visits[v], k);

  // A sum takes in one product only.
  for (int v = 0; v < self->walk.count; v++)
    if (!visits[v].result && visits[v].node->arity == 2 && self->merged[visits[v].args[1]])
      self->merged[visits[v].args[0]] = false;
}

// The visits of each formula follow those of the one before, and end at ends[k].
static void translate_all(Translator *self, const HalexStretch *stretch, const int roots[], const int ends[])
{
  const int group = PetscMax(self->task->group, 1);
  int v = 0;
  for (int first = 0; first < stretch->count; first += group) {
    const int last = PetscMin(first + group, stretch->count);
    for (; v < ends[last - 1]; v++)
      self->values[v] = self->merged[v] ? NOT_YET : translate(self, &self->walk.visits[v]);
    for (int k = first; k < last; k++)
      append(self, (HalexOperation){
                       HALEX_OPERATION_STORE, 1, {self->values[roots[k]]}, .address = stretch->targets[k]});
  }
}

static PetscErrorCode translate_stretch(Translator *self, const HalexStretch *stretch, HalexArena *arena)
{
  HalexWalk *walk = &self->walk;
  int *roots;
  PetscCall(HalexArenaNew(&walk->arena, 2 * stretch->count, &roots));
  int *ends = roots + stretch->count;
  for (int k = 0; k < stretch->count; k++) {
    PetscCall(HalexWalkAdd(walk, stretch->formulas[k], stop_if_located, self, &roots[k]));
    ends[k] = walk->count;
  }

  PetscCall(HalexArenaNew(&walk->arena, walk->count, &self->values));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &self->merged));
  find_merged(self, stretch->count, roots);

  size_t most = (size_t)stretch->count;
  for (int v = 0; v < walk->count; v++) {
    most += walk->visits[v].node->op <= HALEX_OP_DIVIDE ? 1 : MOST_OPERATIONS_PER_NODE;
    most += is_inlined_exp(self, walk->visits[v].node) ? EXP_OPERATIONS : 0;
  }
  PetscCall(HalexArenaNew(arena, most, &self->operations->items));
  translate_all(self, stretch, roots, ends);
  return self->status;
}

PetscErrorCode HalexOperationsTranslate(const HalexMachineTask *task, const HalexStretch *stretch, int lanes,
                                        HalexConstants *constants, HalexArena *arena,
                                        HalexOperations *operations)
{
  *operations = (HalexOperations){0};
  Translator self = {.task = task,
                     .lanes = lanes,
                     .exp = HalexFunctionFind("exp"),
                     .constants = constants,
                     .operations = operations};
  const PetscErrorCode status = translate_stretch(&self, stretch, arena);
  HalexArenaFree(&self.walk.arena);
  return status;
}
