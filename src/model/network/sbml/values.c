// What the names of an SBML model stand for, at the start and during the run.
//
// At the start, a name has the first of these that exists: the value in the problem file, its assignment
// rule, its initial assignment, and the value in its declaration. During the run, a rule still holds, the id
// of a reaction means its rate, a species of the network has its count, and all else keeps its value.
#include "base/error.h"

#ifdef HALEX_HAVE_SBML
#include "model/network/sbml/sbml.h"

#include <math.h>

PetscErrorCode HalexSbmlGivenValue(HalexSbmlReader *reader, const char *id, double number,
                                   HalexSbmlValue *value)
{
  *value = (HalexSbmlValue){.expr = HalexExprConstant(reader->model->pool, number), .has_minus = number < 0};
  if (!isnan(number))
    return PETSC_SUCCESS;
  return HalexArenaPrint(&reader->arena, &value->missing, "something with no finite value: '%s'", id);
}

// Species

static PetscErrorCode find_compartment(const HalexSbmlReader *reader, const HalexSbmlName *species,
                                       HalexSbmlName **compartment)
{
  const char *id = Species_getCompartment(species->element);
  *compartment = HalexSbmlFindName(reader, id);
  if (*compartment && (*compartment)->kind == HALEX_SBML_COMPARTMENT)
    return PETSC_SUCCESS;
  return HalexFailAt(HalexSbmlPlace(reader, species->element), "%s is in the unknown compartment '%s'",
                     species->id, id ? id : "");
}

// The name of a species means its concentration, unless it has only substance units or its compartment has no
// dimensions. Level 3 lets such a compartment have a size all the same, and then there is a concentration.
static bool means_amount(const HalexSbmlName *species, const HalexSbmlName *compartment)
{
  if (Species_getHasOnlySubstanceUnits(species->element))
    return true;
  if (Compartment_getSpatialDimensionsAsDouble(compartment->element) != 0)
    return false;
  const bool has_size =
      Compartment_isSetSize(compartment->element) || compartment->rule || compartment->assignment;
  return SBase_getLevel(compartment->element) < 3 || !has_size;
}

// Multiply or divide a value by the size of a compartment.
static PetscErrorCode apply_size(HalexSbmlReader *reader, HalexOp op, HalexSbmlName *compartment,
                                 HalexSbmlPhase phase, HalexSbmlValue *value)
{
  HalexSbmlValue size;
  PetscCall(HalexSbmlNameValue(reader, compartment, phase, &size));
  value->expr = HalexExprApply(reader->model->pool, op, value->expr, size.expr, NULL);
  if (!value->missing)
    value->missing = size.missing;
  return PETSC_SUCCESS;
}

static PetscErrorCode evaluate_assignment(HalexSbmlReader *reader, const HalexSbmlName *name,
                                          HalexSbmlValue *value)
{
  const HalexSbmlFormula formula = {.math = InitialAssignment_getMath(name->assignment),
                                    .element = name->assignment,
                                    .role = "the initial assignment to",
                                    .owner = name->id,
                                    .phase = HALEX_SBML_AT_START};
  PetscCall(HalexSbmlEvaluate(reader, &formula, value));

  // From here on it is a number like any that the file gives.
  if (value->missing)
    return PETSC_SUCCESS;
  return HalexSbmlGivenValue(reader, name->id, value->expr->value, value);
}

// The start of a species that has no rule, in the form in which it is given: an amount or a concentration.
static PetscErrorCode given_start(HalexSbmlReader *reader, const HalexSbmlName *name,
                                  const HalexSbmlName *compartment, HalexSbmlValue *value, bool *is_amount)
{
  const HalexNetwork *network = reader->network;
  const Species_t *species = name->element;
  const int listed = HalexNetworkFindSpecies(network, name->id);
  *is_amount = true;
  if (listed >= 0 && network->species[listed].initial >= 0)
    return HalexSbmlGivenValue(reader, name->id, network->species[listed].initial, value);
  if (listed >= 0 && network->spread) {
    *value = (HalexSbmlValue){.expr = HalexExprConstant(reader->model->pool, NAN)};
    return HalexArenaPrint(&reader->arena, &value->missing,
                           "the initial count of %s, which initial.p leaves open; give the count to use as "
                           "network.species.%s.initial",
                           name->id, name->id);
  }

  if (name->assignment) {
    *is_amount = means_amount(name, compartment);
    return evaluate_assignment(reader, name, value);
  }
  if (Species_isSetInitialConcentration(species)) {
    *is_amount = false;
    return HalexSbmlGivenValue(reader, name->id, Species_getInitialConcentration(species), value);
  }
  const double amount = Species_isSetInitialAmount(species) ? Species_getInitialAmount(species) : NAN;
  return HalexSbmlGivenValue(reader, name->id, amount, value);
}

PetscErrorCode HalexSbmlInitialAmount(HalexSbmlReader *reader, HalexSbmlName *species, HalexSbmlValue *amount)
{
  HalexSbmlName *compartment;
  bool is_amount;
  PetscCall(find_compartment(reader, species, &compartment));
  PetscCall(given_start(reader, species, compartment, amount, &is_amount));
  if (is_amount)
    return PETSC_SUCCESS;
  return apply_size(reader, HALEX_OP_MULTIPLY, compartment, HALEX_SBML_AT_START, amount);
}

static PetscErrorCode species_at_start(HalexSbmlReader *reader, const HalexSbmlName *species,
                                       HalexSbmlValue *value)
{
  HalexSbmlName *compartment;
  bool is_amount;
  PetscCall(find_compartment(reader, species, &compartment));
  PetscCall(given_start(reader, species, compartment, value, &is_amount));
  if (is_amount == means_amount(species, compartment))
    return PETSC_SUCCESS;
  return apply_size(reader, is_amount ? HALEX_OP_DIVIDE : HALEX_OP_MULTIPLY, compartment, HALEX_SBML_AT_START,
                    value);
}

// Simulators differ on whether it is the amount or the concentration of such a species that is constant.
static PetscErrorCode check_constant_species(HalexSbmlReader *reader, const HalexSbmlName *species,
                                             HalexSbmlName *compartment)
{
  HalexSbmlValue size;
  PetscCall(HalexSbmlNameValue(reader, compartment, HALEX_SBML_IN_RUN, &size));
  if (size.expr->op == HALEX_OP_CONSTANT)
    return PETSC_SUCCESS;
  return HalexFailAt(
      HalexSbmlPlace(reader, species->element),
      "the constant species %s is in a compartment of changing size, which is not supported; "
      "make it a boundary species to keep its amount, and add a rule to keep its concentration",
      species->id);
}

// A species that no reaction changes keeps its amount, so it is diluted if its compartment grows.
static PetscErrorCode species_in_run(HalexSbmlReader *reader, HalexSbmlName *species, HalexSbmlValue *value)
{
  HalexSbmlName *compartment;
  PetscCall(find_compartment(reader, species, &compartment));
  const bool is_amount = means_amount(species, compartment);
  const bool fixed = Species_getBoundaryCondition(species->element) || Species_getConstant(species->element);
  const int listed = HalexNetworkFindSpecies(reader->network, species->id);
  if (Species_getConstant(species->element) && !is_amount)
    PetscCall(check_constant_species(reader, species, compartment));

  if (listed >= 0 && (!fixed || reader->network->spread)) {
    const HalexSymbol count = {.kind = HALEX_SYMBOL_SCALAR, .index = listed};
    *value = (HalexSbmlValue){.expr = HalexExprSymbol(reader->model->pool, count)};
  } else if (is_amount || !compartment->rule) {
    return HalexSbmlNameValue(reader, species, HALEX_SBML_AT_START, value);
  } else {
    PetscCall(HalexSbmlInitialAmount(reader, species, value));
  }
  return is_amount ? PETSC_SUCCESS
                   : apply_size(reader, HALEX_OP_DIVIDE, compartment, HALEX_SBML_IN_RUN, value);
}

// Reactions

static PetscErrorCode reaction_rate(HalexSbmlReader *reader, const HalexSbmlName *reaction,
                                    HalexSbmlPhase phase, HalexSbmlValue *value)
{
  KineticLaw_t *law = Reaction_getKineticLaw(reaction->element);
  const HalexSbmlFormula formula = {.math = KineticLaw_getMath(law),
                                    .element = law,
                                    .role = "the kinetic law of",
                                    .owner = reaction->id,
                                    .phase = phase,
                                    .law = law};
  return HalexSbmlEvaluate(reader, &formula, value);
}

// A formula in Level 2, or else a number. libsbml keeps a rational one as a numerator and a denominator.
static PetscErrorCode declared_stoichiometry(HalexSbmlReader *reader, SpeciesReference_t *reference,
                                             HalexSbmlPhase phase, HalexSbmlValue *value)
{
  const char *species = SpeciesReference_getSpecies(reference);
  if (SpeciesReference_isSetStoichiometryMath(reference)) {
    const HalexSbmlFormula formula = {
        .math = StoichiometryMath_getMath(SpeciesReference_getStoichiometryMath(reference)),
        .element = reference,
        .role = "the stoichiometry of",
        .owner = species,
        .phase = phase};
    return HalexSbmlEvaluate(reader, &formula, value);
  }

  const double number =
      SpeciesReference_getStoichiometry(reference) / SpeciesReference_getDenominator(reference);
  PetscCall(HalexSbmlGivenValue(reader, species, number, value));
  if (!value->missing)
    return PETSC_SUCCESS;
  return HalexArenaPrint(&reader->arena, &value->missing,
                         "a default that SBML Level 3 does not have; give %s a stoichiometry", species);
}

PetscErrorCode HalexSbmlStoichiometry(HalexSbmlReader *reader, SpeciesReference_t *reference,
                                      HalexSbmlValue *value)
{
  HalexSbmlName *name = HalexSbmlFindName(reader, SpeciesReference_getId(reference));
  if (name)
    return HalexSbmlNameValue(reader, name, HALEX_SBML_IN_RUN, value);
  return declared_stoichiometry(reader, reference, HALEX_SBML_IN_RUN, value);
}

// Any name

// Of a parameter or a compartment. A compartment of Level 1 has a volume of 1 by default.
static double declared_number(const HalexSbmlName *name)
{
  if (name->kind == HALEX_SBML_PARAMETER)
    return Parameter_isSetValue(name->element) ? Parameter_getValue(name->element) : NAN;
  if (Compartment_isSetSize(name->element))
    return Compartment_getSize(name->element);
  return SBase_getLevel(name->element) == 1 ? 1 : NAN;
}

static PetscErrorCode work_out(HalexSbmlReader *reader, HalexSbmlName *name, HalexSbmlPhase phase,
                               HalexSbmlValue *value)
{
  if (name->rule) {
    const HalexSbmlFormula formula = {.math = Rule_getMath(name->rule),
                                      .element = name->rule,
                                      .role = "the assignment rule for",
                                      .owner = name->id,
                                      .phase = phase};
    return HalexSbmlEvaluate(reader, &formula, value);
  }

  const bool at_start = phase == HALEX_SBML_AT_START;
  if (name->kind == HALEX_SBML_REACTION)
    return reaction_rate(reader, name, phase, value);
  if (name->kind == HALEX_SBML_SPECIES)
    return at_start ? species_at_start(reader, name, value) : species_in_run(reader, name, value);
  if (name->assignment && at_start)
    return evaluate_assignment(reader, name, value);
  if (name->assignment)
    return HalexSbmlNameValue(reader, name, HALEX_SBML_AT_START, value);
  if (name->kind == HALEX_SBML_STOICHIOMETRY)
    return declared_stoichiometry(reader, name->element, phase, value);
  return HalexSbmlGivenValue(reader, name->id, declared_number(name), value);
}

static PetscErrorCode refuse_cycle(const HalexSbmlReader *reader, const HalexSbmlName *name)
{
  const void *element = name->element;
  if (name->rule)
    element = name->rule;
  if (name->assignment)
    element = name->assignment;
  return HalexFailAt(HalexSbmlPlace(reader, element),
                     "the definition of '%s' is circular: its value depends on itself", name->id);
}

PetscErrorCode HalexSbmlNameValue(HalexSbmlReader *reader, HalexSbmlName *name, HalexSbmlPhase phase,
                                  HalexSbmlValue *value)
{
  if (name->values[phase].expr) {
    *value = name->values[phase];
    return PETSC_SUCCESS;
  }
  if (name->pending[phase])
    return refuse_cycle(reader, name);

  name->pending[phase] = true;
  PetscCall(work_out(reader, name, phase, value));
  name->pending[phase] = false;
  name->values[phase] = *value;
  return PETSC_SUCCESS;
}
#endif
