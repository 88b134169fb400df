#include "base/error.h"

#ifdef HALEX_HAVE_SBML
#include "model/sbml_math.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum { LONGEST_TEXT = 1 << 16, DEEPEST = 200 };

typedef struct {
  const HalexNetwork *network;
  Model_t *source;
  KineticLaw_t *law; // whose local parameters are in sight, or NULL
  const char *reaction;
  char text[LONGEST_TEXT];
  size_t length;
  int depth;
} Writer;

// The children stand between `open` and `close`, with `between` between them.
typedef struct {
  ASTNodeType_t type;
  const char *open, *between, *close;
  const char *empty; // the value with no children, or NULL if it needs some
} Form;

static const Form forms[] = {
    {AST_PLUS, "(", " + ", ")", "0"},
    {AST_TIMES, "(", "*", ")", "1"},
    {AST_MINUS, "(", " - ", ")", NULL},
    {AST_DIVIDE, "(", "/", ")", NULL},
    {AST_POWER, "(", "^", ")", NULL},
    {AST_FUNCTION_POWER, "(", "^", ")", NULL},
    {AST_RELATIONAL_EQ, "(", " == ", ")", NULL},
    {AST_RELATIONAL_NEQ, "(", " != ", ")", NULL},
    {AST_RELATIONAL_LT, "(", " < ", ")", NULL},
    {AST_RELATIONAL_LEQ, "(", " <= ", ")", NULL},
    {AST_RELATIONAL_GT, "(", " > ", ")", NULL},
    {AST_RELATIONAL_GEQ, "(", " >= ", ")", NULL},
    {AST_LOGICAL_AND, "(", " and ", ")", "1"},
    {AST_LOGICAL_OR, "(", " or ", ")", "0"},
    {AST_LOGICAL_NOT, "(not ", "", ")", NULL},
    {AST_FUNCTION_MIN, "min(", ", ", ")", NULL},
    {AST_FUNCTION_MAX, "max(", ", ", ")", NULL},
    {AST_FUNCTION_ABS, "abs(", ", ", ")", NULL},
    {AST_FUNCTION_EXP, "exp(", ", ", ")", NULL},
    {AST_FUNCTION_LN, "log(", ", ", ")", NULL},
    {AST_FUNCTION_FLOOR, "floor(", ", ", ")", NULL},
    {AST_FUNCTION_CEILING, "ceil(", ", ", ")", NULL},
    {AST_FUNCTION_FACTORIAL, "tgamma(1 + ", ", ", ")", NULL},
    {AST_FUNCTION_SIN, "sin(", ", ", ")", NULL},
    {AST_FUNCTION_COS, "cos(", ", ", ")", NULL},
    {AST_FUNCTION_TAN, "tan(", ", ", ")", NULL},
    {AST_FUNCTION_SINH, "sinh(", ", ", ")", NULL},
    {AST_FUNCTION_COSH, "cosh(", ", ", ")", NULL},
    {AST_FUNCTION_TANH, "tanh(", ", ", ")", NULL},
    {AST_FUNCTION_ARCSIN, "asin(", ", ", ")", NULL},
    {AST_FUNCTION_ARCCOS, "acos(", ", ", ")", NULL},
    {AST_FUNCTION_ARCTAN, "atan(", ", ", ")", NULL},
    {AST_NAME_TIME, "", "", "", "t"},
    {AST_NAME_AVOGADRO, "", "", "", "6.02214179e23"},
    {AST_CONSTANT_E, "", "", "", "exp(1)"},
    {AST_CONSTANT_PI, "", "", "", "pi"},
    {AST_CONSTANT_TRUE, "", "", "", "1"},
    {AST_CONSTANT_FALSE, "", "", "", "0"},
};

static PetscErrorCode refuse(const Writer *writer, const char *what, const char *name)
{
  return HalexFailAt((HalexPlace){.file = writer->network->sbml_path}, "the kinetic law of %s uses %s '%s'",
                     writer->reaction, what, name ? name : "");
}

static PetscErrorCode put(Writer *writer, const char *text)
{
  const size_t length = strlen(text);
  if (writer->length + length >= sizeof writer->text)
    return HalexFailAt((HalexPlace){.file = writer->network->sbml_path},
                       "the kinetic law of %s is longer than %d characters", writer->reaction, LONGEST_TEXT);
  memcpy(writer->text + writer->length, text, length + 1);
  writer->length += length;
  return PETSC_SUCCESS;
}

static PetscErrorCode put_number(Writer *writer, double value, const char *name)
{
  if (!isfinite(value)) return refuse(writer, "something with no finite value:", name);
  char text[40];
  snprintf(text, sizeof text, "(%.17g)", value);
  return put(writer, text);
}

static double compartment_size(Model_t *source, const char *id)
{
  const Compartment_t *compartment = id ? Model_getCompartmentById(source, id) : NULL;
  return compartment && Compartment_isSetSize(compartment) ? Compartment_getSize(compartment) : NAN;
}

double HalexSbmlInitialAmount(Model_t *source, const Species_t *species)
{
  if (Species_isSetInitialAmount(species)) return Species_getInitialAmount(species);
  if (!Species_isSetInitialConcentration(species)) return NAN;
  return Species_getInitialConcentration(species) * compartment_size(source, Species_getCompartment(species));
}

// The name of a species stands for its concentration, unless the file says that it is an amount.
static PetscErrorCode put_species(Writer *writer, const Species_t *species, const char *name)
{
  PetscCall(put(writer, "("));
  if (HalexNetworkFindSpecies(writer->network, name) >= 0) PetscCall(put(writer, name));
  else PetscCall(put_number(writer, HalexSbmlInitialAmount(writer->source, species), name));
  if (!Species_getHasOnlySubstanceUnits(species)) {
    const char *compartment = Species_getCompartment(species);
    PetscCall(put(writer, "/"));
    PetscCall(put_number(writer, compartment_size(writer->source, compartment), compartment));
  }
  return put(writer, ")");
}

static PetscErrorCode put_node(Writer *writer, const ASTNode_t *node);

static PetscErrorCode put_name(Writer *writer, const char *name)
{
  KineticLaw_t *law = writer->law;
  const Parameter_t *parameter = law ? KineticLaw_getParameterById(law, name) : NULL;
  const Rule_t *rule = parameter ? NULL : Model_getRuleByVar(writer->source, name);
  if (rule) {
    writer->law = NULL;
    PetscCall(put_node(writer, Rule_getMath(rule)));
    writer->law = law;
    return PETSC_SUCCESS;
  }
  if (!parameter) parameter = Model_getParameterById(writer->source, name);
  if (parameter)
    return put_number(writer, Parameter_isSetValue(parameter) ? Parameter_getValue(parameter) : NAN, name);
  const Species_t *species = Model_getSpeciesById(writer->source, name);
  if (species) return put_species(writer, species, name);
  if (!Model_getCompartmentById(writer->source, name))
    return refuse(writer, "a name that is no species, parameter or compartment:", name);
  return put_number(writer, compartment_size(writer->source, name), name);
}

// Text in which the digits 0 and 1 after a # stand for the children.
static PetscErrorCode put_pattern(Writer *writer, const ASTNode_t *node, const char *pattern)
{
  for (const char *c = pattern; *c; c++) {
    if (*c == '#') PetscCall(put_node(writer, ASTNode_getChild(node, (unsigned)(*++c - '0'))));
    else PetscCall(put(writer, (const char[]){*c, '\0'}));
  }
  return PETSC_SUCCESS;
}

// The children are pairs of a value and its condition, then perhaps the value otherwise.
static PetscErrorCode put_piecewise(Writer *writer, const ASTNode_t *node, unsigned count)
{
  for (unsigned k = 0; k + 1 < count; k += 2) {
    PetscCall(put(writer, "if("));
    PetscCall(put_node(writer, ASTNode_getChild(node, k + 1)));
    PetscCall(put(writer, ", "));
    PetscCall(put_node(writer, ASTNode_getChild(node, k)));
    PetscCall(put(writer, ", "));
  }
  PetscCall(count % 2 ? put_node(writer, ASTNode_getChild(node, count - 1)) : put(writer, "0"));
  for (unsigned k = 0; k + 1 < count; k += 2) PetscCall(put(writer, ")"));
  return PETSC_SUCCESS;
}

static PetscErrorCode put_form(Writer *writer, const ASTNode_t *node, const Form *form, unsigned count)
{
  if (count == 0) return form->empty ? put(writer, form->empty) : refuse(writer, "an empty", form->between);
  PetscCall(put(writer, form->open));
  for (unsigned k = 0; k < count; k++) {
    if (k) PetscCall(put(writer, form->between));
    PetscCall(put_node(writer, ASTNode_getChild(node, k)));
  }
  return put(writer, form->close);
}

static PetscErrorCode put_operation(Writer *writer, const ASTNode_t *node)
{
  const ASTNodeType_t type = ASTNode_getType(node);
  const unsigned count = ASTNode_getNumChildren(node);
  if (type == AST_INTEGER) return put_number(writer, (double)ASTNode_getInteger(node), "a number");
  if (ASTNode_isNumber(node)) return put_number(writer, ASTNode_getReal(node), "a number");
  if (type == AST_NAME) return put_name(writer, ASTNode_getName(node));
  if (type == AST_MINUS && count == 1) return put_pattern(writer, node, "(-#0)");
  if (type == AST_FUNCTION_ROOT) return put_pattern(writer, node, count == 1 ? "sqrt(#0)" : "(#1^(1/#0))");
  if (type == AST_FUNCTION_LOG)
    return put_pattern(writer, node, count == 1 ? "log10(#0)" : "(log(#1)/log(#0))");
  if (type == AST_FUNCTION_PIECEWISE) return put_piecewise(writer, node, count);
  if (ASTNode_isRelational(node) && count != 2)
    return refuse(writer, "a chain of comparisons:", ASTNode_getName(node));
  for (int k = 0; k < HALEX_COUNT(forms); k++)
    if (forms[k].type == type) return put_form(writer, node, &forms[k], count);
  return refuse(writer, "the unsupported function",
                type == AST_FUNCTION_DELAY ? "delay" : ASTNode_getName(node));
}

static PetscErrorCode put_node(Writer *writer, const ASTNode_t *node)
{
  if (!node) return refuse(writer, "an incomplete", "math");
  if (++writer->depth > DEEPEST) return refuse(writer, "circular rules or too deep a nest in its", "math");
  PetscCall(put_operation(writer, node));
  writer->depth--;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSbmlWriteLaw(HalexArena *arena, const HalexNetwork *network, Model_t *source,
                                 Reaction_t *reaction, const char **text)
{
  Writer writer = {.network = network,
                   .source = source,
                   .law = Reaction_getKineticLaw(reaction),
                   .reaction = Reaction_getId(reaction)};
  PetscCall(put_node(&writer, KineticLaw_getMath(writer.law)));
  return HalexArenaPrint(arena, text, "%s", writer.text);
}
#endif
