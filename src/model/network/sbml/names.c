// The table of the ids of an SBML model, each with the rule or the initial assignment that sets it.
#include "base/error.h"

#ifdef HALEX_HAVE_SBML
#include "model/network/sbml/sbml.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

HalexPlace HalexSbmlPlace(const HalexSbmlReader *reader, const void *element)
{
  return (HalexPlace){reader->network->sbml_path, (int)SBase_getLine(element), (int)SBase_getColumn(element)};
}

static int compare_names(const void *a, const void *b)
{
  const HalexSbmlName *first = a;
  const HalexSbmlName *second = b;
  return strcmp(first->id, second->id);
}

HalexSbmlName *HalexSbmlFindName(const HalexSbmlReader *reader, const char *id)
{
  const HalexSbmlName wanted = {.id = id};
  if (!id || reader->name_count == 0)
    return NULL;
  return bsearch(&wanted, reader->names, (size_t)reader->name_count, sizeof wanted, compare_names);
}

// In a formula of Level 1, libsbml takes these names for numbers, and their spelling is lost.
static PetscErrorCode check_spelling(const HalexSbmlReader *reader, const void *element, const char *id)
{
  if (SBase_getLevel(element) > 1 || !id || (strcasecmp(id, "inf") != 0 && strcasecmp(id, "nan") != 0))
    return PETSC_SUCCESS;
  return HalexFailAt(HalexSbmlPlace(reader, element),
                     "in SBML Level 1, the name '%s' would be read as a number; choose another", id);
}

static PetscErrorCode add_name(HalexSbmlReader *reader, HalexSbmlKind kind, void *element, const char *id)
{
  if (!id || !*id)
    return PETSC_SUCCESS;
  PetscCall(check_spelling(reader, element, id));
  PetscCall(HalexArenaGrow(&reader->arena, reader->name_count, &reader->names));
  reader->names[reader->name_count++] = (HalexSbmlName){.id = id, .kind = kind, .element = element};
  return PETSC_SUCCESS;
}

static PetscErrorCode add_reaction(HalexSbmlReader *reader, Reaction_t *reaction)
{
  PetscCall(add_name(reader, HALEX_SBML_REACTION, reaction, Reaction_getId(reaction)));
  for (unsigned k = 0; k < Reaction_getNumReactants(reaction); k++) {
    SpeciesReference_t *reactant = Reaction_getReactant(reaction, k);
    PetscCall(add_name(reader, HALEX_SBML_STOICHIOMETRY, reactant, SpeciesReference_getId(reactant)));
  }
  for (unsigned k = 0; k < Reaction_getNumProducts(reaction); k++) {
    SpeciesReference_t *product = Reaction_getProduct(reaction, k);
    PetscCall(add_name(reader, HALEX_SBML_STOICHIOMETRY, product, SpeciesReference_getId(product)));
  }

  KineticLaw_t *law = Reaction_getKineticLaw(reaction);
  for (unsigned k = 0; law && k < KineticLaw_getNumParameters(law); k++) {
    const Parameter_t *local = KineticLaw_getParameter(law, k);
    const char *id = Parameter_getId(local);
    PetscCall(check_spelling(reader, local, id));
    if (id && KineticLaw_getParameterById(law, id) != local)
      return HalexFailAt(HalexSbmlPlace(reader, local), "the local parameter '%s' is declared twice", id);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode add_declarations(HalexSbmlReader *reader)
{
  Model_t *source = reader->source;
  for (unsigned k = 0; k < Model_getNumFunctionDefinitions(source); k++) {
    FunctionDefinition_t *function = Model_getFunctionDefinition(source, k);
    PetscCall(add_name(reader, HALEX_SBML_FUNCTION, function, FunctionDefinition_getId(function)));
  }
  for (unsigned k = 0; k < Model_getNumCompartments(source); k++) {
    Compartment_t *compartment = Model_getCompartment(source, k);
    PetscCall(add_name(reader, HALEX_SBML_COMPARTMENT, compartment, Compartment_getId(compartment)));
  }
  for (unsigned k = 0; k < Model_getNumSpecies(source); k++) {
    Species_t *species = Model_getSpecies(source, k);
    PetscCall(add_name(reader, HALEX_SBML_SPECIES, species, Species_getId(species)));
  }
  for (unsigned k = 0; k < Model_getNumParameters(source); k++) {
    Parameter_t *parameter = Model_getParameter(source, k);
    PetscCall(add_name(reader, HALEX_SBML_PARAMETER, parameter, Parameter_getId(parameter)));
  }
  for (unsigned k = 0; k < Model_getNumReactions(source); k++)
    PetscCall(add_reaction(reader, Model_getReaction(source, k)));
  return PETSC_SUCCESS;
}

static PetscErrorCode sort_names(HalexSbmlReader *reader)
{
  if (reader->name_count > 0)
    qsort(reader->names, (size_t)reader->name_count, sizeof *reader->names, compare_names);

  for (int k = 1; k < reader->name_count; k++) {
    const HalexSbmlName *name = &reader->names[k];
    if (compare_names(name - 1, name) == 0)
      return HalexFailAt(HalexSbmlPlace(reader, name->element), "the id '%s' is declared twice", name->id);
  }
  return PETSC_SUCCESS;
}

// The name that a rule or an initial assignment sets, which no other may set as well.
static PetscErrorCode find_target(const HalexSbmlReader *reader, const void *element, const char *id,
                                  HalexSbmlName **target)
{
  HalexSbmlName *name = HalexSbmlFindName(reader, id);
  *target = name;
  if (!name || name->kind == HALEX_SBML_FUNCTION || name->kind == HALEX_SBML_REACTION)
    return HalexFailAt(HalexSbmlPlace(reader, element),
                       "'%s' is assigned, but is no species, parameter, compartment or stoichiometry",
                       id ? id : "");
  if (name->rule || name->assignment)
    return HalexFailAt(HalexSbmlPlace(reader, element),
                       "'%s' has more than one assignment rule or initial assignment", id);
  return PETSC_SUCCESS;
}

// Since Level 3 Version 2 these may lack a formula, and then have no effect.
static bool is_without_effect(const void *element, const ASTNode_t *math)
{
  return !math && SBase_getLevel(element) == 3 && SBase_getVersion(element) >= 2;
}

PetscErrorCode HalexSbmlListNames(HalexSbmlReader *reader)
{
  PetscCall(add_declarations(reader));
  PetscCall(sort_names(reader));

  HalexSbmlName *target;
  for (unsigned k = 0; k < Model_getNumRules(reader->source); k++) {
    const Rule_t *rule = Model_getRule(reader->source, k);
    if (is_without_effect(rule, Rule_getMath(rule)))
      continue;
    PetscCall(find_target(reader, rule, Rule_getVariable(rule), &target));
    target->rule = rule;
  }

  for (unsigned k = 0; k < Model_getNumInitialAssignments(reader->source); k++) {
    const InitialAssignment_t *assignment = Model_getInitialAssignment(reader->source, k);
    if (is_without_effect(assignment, InitialAssignment_getMath(assignment)))
      continue;
    PetscCall(find_target(reader, assignment, InitialAssignment_getSymbol(assignment), &target));
    target->assignment = assignment;
  }
  return PETSC_SUCCESS;
}
#endif
