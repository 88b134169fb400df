// Reactions and initial counts from an SBML file. Amounts are read as counts, and kinetic laws as
// propensities.
#include "model/network/network.h"

#include "model/sections.h"

#ifdef HALEX_HAVE_SBML
#include "model/network/sbml/sbml.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// A count that is worked out, such as a concentration times a size, may miss a whole number by this
// fraction through round-off.
static const double whole_count_slack = 1e-12;

static double snap_to_whole(double count)
{
  const double whole = round(count);
  return fabs(count - whole) <= whole_count_slack * whole ? whole : count;
}

// What cannot be honoured

// `id` may be NULL.
static PetscErrorCode refuse(const HalexSbmlReader *reader, const void *element, const char *what,
                             const char *id)
{
  if (id && *id)
    return HalexFailAt(HalexSbmlPlace(reader, element), "SBML %s are not supported ('%s')", what, id);
  return HalexFailAt(HalexSbmlPlace(reader, element), "SBML %s are not supported", what);
}

// A package is required if it changes the mathematics. libsbml makes a package of the operators that Level 3
// Version 2 added, and those are supported.
static PetscErrorCode check_packages(HalexSbmlReader *reader, SBMLDocument_t *document)
{
  static const char level_3[] = "http://www.sbml.org/sbml/level3/";
  const XMLNamespaces_t *namespaces = SBMLDocument_getNamespaces(document);
  for (int k = 0; namespaces && k < XMLNamespaces_getLength(namespaces); k++) {
    char *copy = XMLNamespaces_getURI(namespaces, k);
    const char *uri;
    const PetscErrorCode status = HalexArenaPrint(&reader->arena, &uri, "%s", copy ? copy : "");
    free(copy);
    PetscCall(status);
    if (!SBMLDocument_getPkgRequired(document, uri))
      continue;

    // The address of a package goes on with "version1/NAME/version1".
    const char *slash = strncmp(uri, level_3, strlen(level_3)) ? NULL : strchr(uri + strlen(level_3), '/');
    if (slash)
      PetscCall(HalexArenaPrint(&reader->arena, &uri, "%.*s", (int)strcspn(slash + 1, "/"), slash + 1));
    if (strcmp(uri, "core") != 0 && strcmp(uri, "l3v2extendedmath") != 0)
      return HalexFailAt(HalexSbmlPlace(reader, document), "the SBML package '%s' is not supported", uri);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode check_document(HalexSbmlReader *reader, SBMLDocument_t *document)
{
  const char *path = reader->network->sbml_path;
  if (SBMLDocument_getLevel(document) >= 3)
    PetscCall(check_packages(reader, document));

  for (unsigned k = 0; k < SBMLDocument_getNumErrors(document); k++) {
    const XMLError_t *error = (const XMLError_t *)SBMLDocument_getError(document, k);
    if (!XMLError_isError(error) && !XMLError_isFatal(error))
      continue;
    const HalexPlace place = {path, (int)XMLError_getLine(error), (int)XMLError_getColumn(error)};
    return HalexFailAt(place, "this is not valid SBML: %s", XMLError_getShortMessage(error));
  }

  if (SBMLDocument_getModel(document))
    return PETSC_SUCCESS;
  return HalexFailAt((HalexPlace){.file = path}, "the SBML file holds no model");
}

static PetscErrorCode check_features(const HalexSbmlReader *reader)
{
  Model_t *source = reader->source;
  if (Model_getNumEvents(source))
    return refuse(reader, Model_getEvent(source, 0), "events", Event_getId(Model_getEvent(source, 0)));
  if (Model_getNumConstraints(source))
    return refuse(reader, Model_getConstraint(source, 0), "constraints", NULL);

  for (unsigned k = 0; k < Model_getNumRules(source); k++) {
    const Rule_t *rule = Model_getRule(source, k);
    if (Rule_isAlgebraic(rule))
      return refuse(reader, rule, "algebraic rules", NULL);
    if (Rule_isRate(rule))
      return refuse(reader, rule, "rate rules", Rule_getVariable(rule));
  }

  for (unsigned k = 0; k < Model_getNumReactions(source); k++) {
    const Reaction_t *reaction = Model_getReaction(source, k);
    const char *id = Reaction_getId(reaction);
    if (!id || !*id)
      return refuse(reader, reaction, "reactions with no id", NULL);
    if (!Reaction_isSetKineticLaw(reaction))
      return refuse(reader, reaction, "reactions with no kinetic law", id);
    if (Reaction_getFast(reaction))
      return refuse(reader, reaction, "fast reactions", id);
  }
  return PETSC_SUCCESS;
}

// Work out every rule and initial assignment, so that a cycle or a delay is refused wherever it stands.
static PetscErrorCode check_assignments(HalexSbmlReader *reader)
{
  for (int k = 0; k < reader->name_count; k++) {
    HalexSbmlName *name = &reader->names[k];
    HalexSbmlValue value;
    if (name->rule || name->assignment)
      PetscCall(
          HalexSbmlNameValue(reader, name, name->rule ? HALEX_SBML_IN_RUN : HALEX_SBML_AT_START, &value));
  }
  return PETSC_SUCCESS;
}

// The problem file's values

static bool is_local_parameter(Model_t *source, const char *id)
{
  for (unsigned k = 0; k < Model_getNumReactions(source); k++)
    if (KineticLaw_getParameterById(Reaction_getKineticLaw(Model_getReaction(source, k)), id))
      return true;
  return false;
}

// A parameter of the problem file replaces the global one of the same name.
static PetscErrorCode override_parameter(const HalexSbmlReader *reader, HalexItem *item)
{
  const HalexSbmlName *name = HalexSbmlFindName(reader, item->key);
  if (!name || name->kind != HALEX_SBML_PARAMETER) {
    if (name || is_local_parameter(reader->source, item->key))
      HalexWarn("parameters.%s does not replace the '%s' of %s, which is not a global parameter there",
                item->key, item->key, reader->network->sbml_path);
    return PETSC_SUCCESS;
  }
  if (name->rule || name->assignment)
    return HalexFailAt(item->key_place, "the SBML file works out '%s' from a formula, so it cannot be set",
                       item->key);

  double value;
  PetscCall(HalexItemNumber(reader->model->scope, item, HALEX_ANY_NUMBER, &value));
  Parameter_setValue(name->element, value);
  item->added = false; // if it comes from --set it is no misspelling, though no formula names it
  return PETSC_SUCCESS;
}

static PetscErrorCode check_listed_species(const HalexSbmlReader *reader, const HalexSpecies *species)
{
  const char *path = reader->network->sbml_path;
  const HalexSbmlName *name = HalexSbmlFindName(reader, species->name);
  if (!name || name->kind != HALEX_SBML_SPECIES)
    return HalexFailAt(species->place, "%s has no species '%s'", path, species->name);
  if (name->rule)
    return HalexFailAt(species->place,
                       "%s has an assignment rule in %s, and so no count of its own; leave it out of "
                       "network.species",
                       species->name, path);
  return PETSC_SUCCESS;
}

// The network

static PetscErrorCode read_initial_count(HalexSbmlReader *reader, HalexSpecies *species)
{
  HalexSbmlName *name = HalexSbmlFindName(reader, species->name);
  HalexSbmlValue amount;
  PetscCall(HalexSbmlInitialAmount(reader, name, &amount));
  if (amount.missing)
    return HalexFailAt(species->place, "%s needs an initial count, since its start in %s uses %s",
                       species->name, reader->network->sbml_path, amount.missing);
  if (!(amount.expr->value >= 0))
    return HalexFailAt(HalexSbmlPlace(reader, name->element), "%s starts at %.15g, which is no count",
                       species->name, amount.expr->value);

  species->initial = snap_to_whole(amount.expr->value);
  return PETSC_SUCCESS;
}

// A stoichiometry or a conversion factor, which must not change during the run.
static PetscErrorCode require_constant(const HalexSbmlReader *reader, const void *element, const char *what,
                                       const char *species, HalexSbmlValue value)
{
  const HalexPlace place = HalexSbmlPlace(reader, element);
  if (value.missing)
    return HalexFailAt(place, "the %s of %s uses %s", what, species, value.missing);
  if (value.expr->op != HALEX_OP_CONSTANT)
    return HalexFailAt(place, "the %s of %s changes during the run, which is not supported", what, species);
  return PETSC_SUCCESS;
}

// What multiplies every change of a species: its own conversion factor, or else the model's, or else 1.
static PetscErrorCode read_conversion_factor(HalexSbmlReader *reader, const HalexSbmlName *species,
                                             double *factor)
{
  const char *id = NULL;
  if (Species_isSetConversionFactor(species->element))
    id = Species_getConversionFactor(species->element);
  else if (Model_isSetConversionFactor(reader->source))
    id = Model_getConversionFactor(reader->source);
  *factor = 1;
  if (!id)
    return PETSC_SUCCESS;

  HalexSbmlName *name = HalexSbmlFindName(reader, id);
  if (!name || name->kind != HALEX_SBML_PARAMETER)
    return HalexFailAt(HalexSbmlPlace(reader, species->element),
                       "the conversion factor of %s is '%s', which is no parameter", species->id, id);

  HalexSbmlValue value;
  PetscCall(HalexSbmlNameValue(reader, name, HALEX_SBML_IN_RUN, &value));
  PetscCall(require_constant(reader, species->element, "conversion factor", species->id, value));
  *factor = value.expr->value;
  return PETSC_SUCCESS;
}

// Add a reactant or a product to the counts, unless no reaction can change it.
static PetscErrorCode read_reference(HalexSbmlReader *reader, SpeciesReference_t *reference, int counts[])
{
  const HalexNetwork *network = reader->network;
  const HalexPlace place = HalexSbmlPlace(reader, reference);
  const char *id = SpeciesReference_getSpecies(reference);
  const HalexSbmlName *name = HalexSbmlFindName(reader, id);
  if (!name || name->kind != HALEX_SBML_SPECIES)
    return HalexFailAt(place, "unknown species '%s'", id ? id : "");
  if (Species_getBoundaryCondition(name->element) || Species_getConstant(name->element))
    return PETSC_SUCCESS;
  if (name->rule)
    return HalexFailAt(place,
                       "both a reaction and an assignment rule change %s, which is no boundary species", id);

  const int species = HalexNetworkFindSpecies(network, id);
  if (species < 0)
    return HalexFailAt(network->species[0].place, "network.species needs a max for '%s', which %s changes",
                       id, network->sbml_path);

  HalexSbmlValue stoichiometry;
  double factor;
  PetscCall(HalexSbmlStoichiometry(reader, reference, &stoichiometry));
  PetscCall(require_constant(reader, reference, "stoichiometry", id, stoichiometry));
  PetscCall(read_conversion_factor(reader, name, &factor));

  const double count = snap_to_whole(factor * stoichiometry.expr->value);
  if (!(count >= 0 && count + counts[species] <= HALEX_LARGEST_JUMP) || count != floor(count))
    return HalexFailAt(place, "the stoichiometry of %s%s must be a whole number from 0 to %d, not %.15g", id,
                       factor == 1 ? "" : " times its conversion factor", HALEX_LARGEST_JUMP,
                       count + counts[species]);

  counts[species] += (int)count;
  return PETSC_SUCCESS;
}

static PetscErrorCode read_reaction(HalexSbmlReader *reader, Reaction_t *entry)
{
  const char *id = Reaction_getId(entry);
  const HalexPlace place = HalexSbmlPlace(reader, Reaction_getKineticLaw(entry));
  HalexSbmlValue rate;
  PetscCall(HalexSbmlNameValue(reader, HalexSbmlFindName(reader, id), HALEX_SBML_IN_RUN, &rate));
  if (rate.missing)
    return HalexFailAt(place, "the kinetic law of %s uses %s", id, rate.missing);

  // Level 2 calls a reaction reversible by default, so judge by the law: a net rate holds a difference.
  if (Reaction_getReversible(entry) && rate.has_minus)
    return HalexFailAt(HalexSbmlPlace(reader, entry),
                       "SBML reversible reactions are not supported ('%s'): a net rate is no propensity, so "
                       "write each direction as a reaction with reversible=\"false\"",
                       id);

  HalexReaction *reaction;
  PetscCall(HalexNetworkAddReaction(&reader->model->arena, reader->network, id, place, &reaction));
  reaction->propensity = rate.expr;
  for (unsigned k = 0; k < Reaction_getNumReactants(entry); k++)
    PetscCall(read_reference(reader, Reaction_getReactant(entry, k), reaction->consumed));
  for (unsigned k = 0; k < Reaction_getNumProducts(entry); k++)
    PetscCall(read_reference(reader, Reaction_getProduct(entry, k), reaction->produced));
  return PETSC_SUCCESS;
}

static PetscErrorCode read_document(HalexSbmlReader *reader, SBMLDocument_t *document)
{
  HalexNetwork *network = reader->network;
  PetscCall(check_document(reader, document));
  reader->source = SBMLDocument_getModel(document);
  PetscCall(check_features(reader));
  PetscCall(HalexSbmlListNames(reader));

  // The problem file has its say before any value is worked out.
  const HalexItem *parameters = HalexItemFind(reader->model->document->root, "parameters");
  for (int k = 0; parameters && k < parameters->count; k++)
    PetscCall(override_parameter(reader, parameters->children[k]));
  for (int s = 0; s < network->species_count; s++)
    PetscCall(check_listed_species(reader, &network->species[s]));

  PetscCall(check_assignments(reader));
  for (int s = 0; s < network->species_count && !network->spread; s++)
    if (network->species[s].initial < 0)
      PetscCall(read_initial_count(reader, &network->species[s]));
  for (unsigned k = 0; k < Model_getNumReactions(reader->source); k++)
    PetscCall(read_reaction(reader, Model_getReaction(reader->source, k)));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexNetworkReadSbml(HalexModel *model, HalexNetwork *network, const HalexItem *item)
{
  PetscCall(HalexModelResolvePath(model, item, &network->sbml_path));
  if (access(network->sbml_path, R_OK)) {
    HalexFailAt(item->place, "cannot read %s: %s", network->sbml_path, strerror(errno));
    return HALEX_ERR_FILE;
  }

  PetscCall(HalexSbmlCheckMarkup(network->sbml_path));

  HalexSbmlReader reader = {.model = model, .network = network};
  SBMLDocument_t *document = readSBMLFromFile(network->sbml_path);
  const PetscErrorCode status = read_document(&reader, document);
  SBMLDocument_free(document);
  HalexArenaFree(&reader.arena);
  return status;
}

#else

PetscErrorCode HalexNetworkReadSbml(HalexModel *model, HalexNetwork *network, const HalexItem *item)
{
  (void)model;
  (void)network;
  return HalexFailAt(item->key_place, "this halex was built without libsbml; install it and build again");
}

#endif
