// Reactions and initial counts from an SBML file. Amounts are read as counts, and kinetic laws as
// propensities.
#include "model/network.h"

#include "model/sections.h"

#ifdef HALEX_HAVE_SBML
#include "model/sbml_math.h"

#include <errno.h>
#include <math.h>
#include <string.h>
#include <unistd.h>

static HalexPlace place_of(const HalexNetwork *network, const void *element)
{
  return (HalexPlace){network->sbml_path, (int)SBase_getLine(element), (int)SBase_getColumn(element)};
}

static PetscErrorCode refuse(const HalexNetwork *network, const void *element, const char *what)
{
  const char *id = SBase_getIdAttribute(element);
  const bool named = id && *id;
  return HalexFailAt(place_of(network, element), "SBML %s are not supported%s%s%s", what, named ? " ('" : "",
                     named ? id : "", named ? "')" : "");
}

static PetscErrorCode check_document(const HalexNetwork *network, SBMLDocument_t *document)
{
  static const char *const packages[] = {"comp", "multi", "qual", "spatial", "distrib", "arrays", "dyn"};
  for (int k = 0; k < HALEX_COUNT(packages); k++)
    if (SBMLDocument_getPkgRequired(document, packages[k]))
      return HalexFailAt(place_of(network, document), "the SBML package '%s' is not supported", packages[k]);
  for (unsigned k = 0; k < SBMLDocument_getNumErrors(document); k++) {
    const XMLError_t *error = (const XMLError_t *)SBMLDocument_getError(document, k);
    if (!XMLError_isError(error) && !XMLError_isFatal(error)) continue;
    const HalexPlace place = {network->sbml_path, (int)XMLError_getLine(error),
                              (int)XMLError_getColumn(error)};
    return HalexFailAt(place, "this is not valid SBML: %s", XMLError_getShortMessage(error));
  }
  if (SBMLDocument_getModel(document)) return PETSC_SUCCESS;
  return HalexFailAt((HalexPlace){.file = network->sbml_path}, "the SBML file holds no model");
}

static PetscErrorCode check_features(const HalexNetwork *network, Model_t *source)
{
  if (Model_getNumEvents(source)) return refuse(network, Model_getEvent(source, 0), "events");
  if (Model_getNumConstraints(source)) return refuse(network, Model_getConstraint(source, 0), "constraints");
  if (Model_isSetConversionFactor(source)) return refuse(network, source, "conversion factors");
  for (unsigned k = 0; k < Model_getNumRules(source); k++) {
    const Rule_t *rule = Model_getRule(source, k);
    if (Rule_isRate(rule)) return refuse(network, rule, "rate rules");
    if (Rule_isAlgebraic(rule)) return refuse(network, rule, "algebraic rules");
    if (!Model_getParameterById(source, Rule_getVariable(rule)))
      return refuse(network, rule, "assignment rules for anything but parameters");
  }
  return PETSC_SUCCESS;
}

// A parameter of the problem file replaces the global one of the same name.
static PetscErrorCode override_parameters(const HalexModel *model, Model_t *source)
{
  const HalexItem *map = HalexItemFind(model->document->root, "parameters");
  for (int k = 0; map && k < map->count; k++) {
    HalexItem *item = map->children[k];
    Parameter_t *parameter = Model_getParameterById(source, item->key);
    if (!parameter) continue;
    if (Model_getRuleByVar(source, item->key) || Model_getInitialAssignmentBySym(source, item->key))
      return HalexFailAt(item->key_place, "the SBML file works out '%s' from a formula, so it cannot be set",
                         item->key);
    double value;
    PetscCall(HalexItemNumber(model->scope, item, HALEX_ANY_NUMBER, &value));
    Parameter_setValue(parameter, value);
    item->added = false; // if it comes from --set it is no misspelling, though no formula names it
  }
  return PETSC_SUCCESS;
}

static bool is_fixed(const Species_t *species)
{
  return Species_getBoundaryCondition(species) || Species_getConstant(species);
}

static PetscErrorCode read_counts(HalexNetwork *network, Model_t *source)
{
  for (int s = 0; s < network->species_count; s++) {
    HalexSpecies *species = &network->species[s];
    const Species_t *entry = Model_getSpeciesById(source, species->name);
    if (!entry)
      return HalexFailAt(species->place, "%s has no species '%s'", network->sbml_path, species->name);
    if (Species_isSetConversionFactor(entry)) return refuse(network, entry, "conversion factors");
    const double amount = HalexSbmlInitialAmount(source, entry), whole = round(amount);
    // A concentration times a size may miss a whole count by round-off.
    if (species->initial < 0 && amount >= 0)
      species->initial = fabs(amount - whole) <= 1e-12 * whole ? whole : amount;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_reference(const HalexNetwork *network, Model_t *source,
                                     SpeciesReference_t *reference, int counts[])
{
  const char *name = SpeciesReference_getSpecies(reference);
  const Species_t *entry = name ? Model_getSpeciesById(source, name) : NULL;
  if (!entry) return HalexFailAt(place_of(network, reference), "unknown species '%s'", name ? name : "");
  if (is_fixed(entry)) return PETSC_SUCCESS;
  const int species = HalexNetworkFindSpecies(network, name);
  if (species < 0)
    return HalexFailAt(network->species[0].place, "network.species needs a max for '%s', which %s changes",
                       name, network->sbml_path);
  if (SpeciesReference_isSetStoichiometryMath(reference))
    return refuse(network, reference, "formulas for stoichiometry");
  const double count = SpeciesReference_getStoichiometry(reference);
  if (!(count >= 0 && count + counts[species] <= HALEX_LARGEST_JUMP) || count != floor(count))
    return HalexFailAt(place_of(network, reference),
                       "the stoichiometry of %s must be a whole number from 0 to %d", name,
                       HALEX_LARGEST_JUMP);
  counts[species] += (int)count;
  return PETSC_SUCCESS;
}

static PetscErrorCode read_reaction(HalexArena *arena, HalexNetwork *network, Model_t *source,
                                    Reaction_t *entry)
{
  const char *id = Reaction_getId(entry);
  if (!id || !Reaction_isSetKineticLaw(entry)) return refuse(network, entry, "reactions with no kinetic law");
  if (Reaction_getFast(entry)) return refuse(network, entry, "fast reactions");
  HalexReaction *reaction;
  PetscCall(HalexNetworkAddReaction(arena, network, id, (HalexPlace){.file = network->sbml_path}, &reaction));
  PetscCall(HalexSbmlWriteLaw(arena, network, source, entry, &reaction->text));
  // Level 2 calls a reaction reversible by default, so judge by the law: a net rate holds a difference.
  if (Reaction_getReversible(entry) && (strstr(reaction->text, " - ") || strstr(reaction->text, "(-")))
    return HalexFailAt(place_of(network, entry),
                       "SBML reversible reactions are not supported ('%s'): a net rate is no propensity, so "
                       "write each direction as a reaction with reversible=\"false\"",
                       id);
  for (unsigned k = 0; k < Reaction_getNumReactants(entry); k++)
    PetscCall(read_reference(network, source, Reaction_getReactant(entry, k), reaction->consumed));
  for (unsigned k = 0; k < Reaction_getNumProducts(entry); k++)
    PetscCall(read_reference(network, source, Reaction_getProduct(entry, k), reaction->produced));
  return PETSC_SUCCESS;
}

static PetscErrorCode read_document(HalexModel *model, HalexNetwork *network, SBMLDocument_t *document)
{
  PetscCall(check_document(network, document));
  Model_t *source = SBMLDocument_getModel(document);
  PetscCall(check_features(network, source));
  PetscCall(override_parameters(model, source));
  // What these two cannot expand stays behind, and is refused where it is met.
  if (Model_getNumFunctionDefinitions(source)) SBMLDocument_expandFunctionDefintions(document);
  if (Model_getNumInitialAssignments(source)) SBMLDocument_expandInitialAssignments(document);
  source = SBMLDocument_getModel(document);
  if (Model_getNumInitialAssignments(source))
    return refuse(network, Model_getInitialAssignment(source, 0), "initial assignments of unknown value");
  PetscCall(read_counts(network, source));
  for (unsigned k = 0; k < Model_getNumReactions(source); k++)
    PetscCall(read_reaction(&model->arena, network, source, Model_getReaction(source, k)));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexNetworkReadSbml(HalexModel *model, HalexNetwork *network, const HalexItem *item)
{
  PetscCall(HalexModelResolvePath(model, item, &network->sbml_path));
  if (access(network->sbml_path, R_OK)) {
    HalexFailAt(item->place, "cannot read %s: %s", network->sbml_path, strerror(errno));
    return HALEX_ERR_FILE;
  }
  SBMLDocument_t *document = readSBMLFromFile(network->sbml_path);
  const PetscErrorCode status = read_document(model, network, document);
  SBMLDocument_free(document);
  return status;
}

#else

PetscErrorCode HalexNetworkReadSbml(HalexModel *model, HalexNetwork *network, const HalexItem *item)
{
  (void)model, (void)network;
  return HalexFailAt(item->key_place, "this halex was built without libsbml; install it and build again");
}

#endif
