// From libsbml's syntax trees to expressions. The arguments of a call are evaluated where the call stands,
// and the body of the function then sees their values and nothing else, so no name can be captured.
#include "base/error.h"

#ifdef HALEX_HAVE_SBML
#include "model/network/sbml/sbml.h"

#include <math.h>
#include <string.h>

static PetscErrorCode refuse(const HalexSbmlReader *reader, const HalexSbmlFormula *formula, const char *what,
                             const char *name)
{
  return HalexFailAt(HalexSbmlPlace(reader, formula->element), "%s %s uses %s '%s'", formula->role,
                     formula->owner, what, name ? name : "");
}

// For messages. The text inside a csymbol is only a label, and libsbml gives arithmetic operators no name.
static const char *operator_name(const ASTNode_t *node)
{
  switch (ASTNode_getType(node)) {
  case AST_FUNCTION_DELAY:
    return "delay";
  case AST_FUNCTION_RATE_OF:
    return "rateOf";
  case AST_MINUS:
    return "minus";
  case AST_DIVIDE:
    return "divide";
  case AST_POWER:
    return "power";
  default:
    return ASTNode_getName(node) ? ASTNode_getName(node) : "";
  }
}

static PetscErrorCode evaluate_node(HalexSbmlReader *reader, const HalexSbmlFormula *formula,
                                    const ASTNode_t *node, HalexSbmlValue *value);

static PetscErrorCode push_operands(HalexSbmlReader *reader, const HalexSbmlFormula *formula,
                                    const ASTNode_t *node)
{
  for (unsigned k = 0; k < ASTNode_getNumChildren(node); k++) {
    HalexSbmlValue operand;
    PetscCall(evaluate_node(reader, formula, ASTNode_getChild(node, k), &operand));
    if (reader->stack_height == reader->stack_capacity) {
      PetscCall(HalexArenaGrow(&reader->arena, reader->stack_capacity, &reader->stack));
      reader->stack_capacity++;
    }
    reader->stack[reader->stack_height++] = operand;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode evaluate_time(HalexSbmlReader *reader, HalexSbmlPhase phase, HalexSbmlValue *value)
{
  const HalexModel *model = reader->model;
  if (phase == HALEX_SBML_IN_RUN) {
    *value = (HalexSbmlValue){.expr = HalexExprSymbol(model->pool, (HalexSymbol){.kind = HALEX_SYMBOL_TIME})};
    return PETSC_SUCCESS;
  }

  // The settings are read after the network.
  double start = 0;
  const HalexItem *item = HalexItemFind(HalexItemFind(model->document->root, "time"), "start");
  PetscCall(HalexItemNumber(model->scope, item, HALEX_ANY_NUMBER, &start));
  *value = (HalexSbmlValue){.expr = HalexExprConstant(model->pool, start)};
  return PETSC_SUCCESS;
}

static PetscErrorCode evaluate_argument(const HalexSbmlReader *reader, const HalexSbmlFormula *body,
                                        const char *id, HalexSbmlValue *value)
{
  int position = -1;
  for (unsigned k = 0; k < FunctionDefinition_getNumArguments(body->function); k++) {
    const char *argument = ASTNode_getName(FunctionDefinition_getArgument(body->function, k));
    if (!argument || strcmp(argument, id) != 0)
      continue;
    if (position >= 0)
      return refuse(reader, body, "one name for two arguments:", id);
    position = (int)k;
  }
  if (position < 0)
    return refuse(reader, body, "a name that is none of its arguments:", id);

  *value = reader->stack[body->first_argument + position];
  return PETSC_SUCCESS;
}

// Before Level 3, a local parameter is a Parameter. Since then it is of a class derived from that.
static const Parameter_t *find_local(const HalexSbmlFormula *formula, const char *id)
{
  return formula->law ? KineticLaw_getParameterById(formula->law, id) : NULL;
}

static PetscErrorCode evaluate_name(HalexSbmlReader *reader, const HalexSbmlFormula *formula, const char *id,
                                    HalexSbmlValue *value)
{
  if (formula->function)
    return evaluate_argument(reader, formula, id, value);

  const Parameter_t *local = find_local(formula, id);
  if (local)
    return HalexSbmlGivenValue(reader, id, Parameter_isSetValue(local) ? Parameter_getValue(local) : NAN,
                               value);

  HalexSbmlName *name = HalexSbmlFindName(reader, id);
  if (!name || name->kind == HALEX_SBML_FUNCTION)
    return refuse(reader, formula, "a name that is no species, parameter, compartment or reaction:", id);
  return HalexSbmlNameValue(reader, name, formula->phase, value);
}

static PetscErrorCode evaluate_call(HalexSbmlReader *reader, const HalexSbmlFormula *formula,
                                    const ASTNode_t *node, HalexSbmlValue *value)
{
  HalexSbmlName *name = HalexSbmlFindName(reader, ASTNode_getName(node));
  if (!name || name->kind != HALEX_SBML_FUNCTION)
    return refuse(reader, formula, "the undefined function", ASTNode_getName(node));
  if (ASTNode_getNumChildren(node) != FunctionDefinition_getNumArguments(name->element))
    return refuse(reader, formula, "the wrong number of arguments for", name->id);
  if (name->pending[formula->phase])
    return HalexFailAt(HalexSbmlPlace(reader, name->element),
                       "the function %s is circular: it calls itself, directly or through others", name->id);

  const HalexSbmlFormula body = {.math = FunctionDefinition_getBody(name->element),
                                 .element = name->element,
                                 .role = "the function",
                                 .owner = name->id,
                                 .phase = formula->phase,
                                 .function = name->element,
                                 .first_argument = reader->stack_height};
  PetscCall(push_operands(reader, formula, node));

  name->pending[formula->phase] = true;
  PetscCall(HalexSbmlEvaluate(reader, &body, value));
  name->pending[formula->phase] = false;
  reader->stack_height = body.first_argument;
  return PETSC_SUCCESS;
}

static PetscErrorCode evaluate_operation(HalexSbmlReader *reader, const HalexSbmlFormula *formula,
                                         const ASTNode_t *node, HalexSbmlValue *value)
{
  const ASTNodeType_t type = ASTNode_getType(node);
  const int first = reader->stack_height;
  PetscCall(push_operands(reader, formula, node));
  const int count = reader->stack_height - first;
  const HalexSbmlValue *operands = count ? &reader->stack[first] : NULL;

  *value = (HalexSbmlValue){.has_minus = type == AST_MINUS};
  if (!HalexSbmlApply(reader->model->pool, formula->phase, type, count, operands, &value->expr))
    return refuse(reader, formula, "the unsupported function", operator_name(node));
  if (!value->expr)
    return refuse(reader, formula, "the wrong number of operands for", operator_name(node));

  for (int k = 0; k < count; k++) {
    value->has_minus |= operands[k].has_minus;
    if (!value->missing)
      value->missing = operands[k].missing;
  }
  reader->stack_height = first;
  return PETSC_SUCCESS;
}

// Level 1 has no constants, but libsbml reads the names pi, true and so on as such, in any case of letters.
// Pi is the usual name of phosphate.
static bool is_name(const HalexSbmlReader *reader, const HalexSbmlFormula *formula, const ASTNode_t *node)
{
  const char *id = ASTNode_getName(node);
  if (!id)
    return false;
  if (ASTNode_getType(node) == AST_NAME)
    return true;
  return SBase_getLevel(formula->element) == 1 && ASTNode_isConstant(node) &&
         (find_local(formula, id) || HalexSbmlFindName(reader, id));
}

static PetscErrorCode evaluate_by_type(HalexSbmlReader *reader, const HalexSbmlFormula *formula,
                                       const ASTNode_t *node, HalexSbmlValue *value)
{
  const ASTNodeType_t type = ASTNode_getType(node);
  if (ASTNode_isNumber(node)) {
    const double number = type == AST_INTEGER ? (double)ASTNode_getInteger(node) : ASTNode_getReal(node);
    *value =
        (HalexSbmlValue){.expr = HalexExprConstant(reader->model->pool, number), .has_minus = number < 0};
    return PETSC_SUCCESS;
  }

  if (is_name(reader, formula, node))
    return evaluate_name(reader, formula, ASTNode_getName(node), value);
  if (type == AST_NAME_TIME)
    return evaluate_time(reader, formula->phase, value);
  if (type == AST_FUNCTION)
    return evaluate_call(reader, formula, node, value);
  return evaluate_operation(reader, formula, node, value);
}

static PetscErrorCode evaluate_node(HalexSbmlReader *reader, const HalexSbmlFormula *formula,
                                    const ASTNode_t *node, HalexSbmlValue *value)
{
  if (reader->depth == HALEX_SBML_MAX_DEPTH)
    return HalexFailAt(
        HalexSbmlPlace(reader, formula->element),
        "in %s %s, operations, calls and rules are nested more than %d deep, which is the limit",
        formula->role, formula->owner, HALEX_SBML_MAX_DEPTH);
  if (reader->node_count == HALEX_SBML_MAX_NODES)
    return HalexFailAt(
        HalexSbmlPlace(reader, formula->element),
        "in %s %s, the model expands to more than %d operations and operands, which is the limit",
        formula->role, formula->owner, HALEX_SBML_MAX_NODES);

  reader->node_count++;
  reader->depth++;
  PetscCall(evaluate_by_type(reader, formula, node, value));
  reader->depth--;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSbmlEvaluate(HalexSbmlReader *reader, const HalexSbmlFormula *formula,
                                 HalexSbmlValue *value)
{
  if (!formula->math)
    return HalexFailAt(HalexSbmlPlace(reader, formula->element), "%s %s has no formula that can be read",
                       formula->role, formula->owner);

  PetscCall(evaluate_node(reader, formula, formula->math, value));
  const PetscErrorCode status = HalexPoolStatus(reader->model->pool);
  if (status == HALEX_ERR_INPUT)
    return HalexFailAt(HalexSbmlPlace(reader, formula->element), "in %s %s, %s", formula->role,
                       formula->owner, HalexErrorMessage());
  return status;
}
#endif
