#include "base/random.h"
#include "model/network.h"
#include "support/check.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static PetscErrorCode parse(const char *section, const char *override, HalexModel **model)
{
  char text[4000];
  snprintf(text, sizeof text, "network: {%s}\ntime: {end: 1}\n", section);
  return HalexModelParse("n.yaml", text, override != NULL, &override, model);
}

static PetscErrorCode parse_change(const char *change, HalexModel **model)
{
  char section[500];
  snprintf(section, sizeof section,
           "species: {A: {max: 5, initial: 1}, B2: {max: 5, initial: 1}}, "
           "reactions: [{change: '%s', propensity: 1}]",
           change);
  return parse(section, NULL, model);
}

TEST(changes_are_read_as_chemists_write_them)
{
  const struct {
    const char *text;
    int counts[4];
  } changes[] = {{"2 A + B2 -> 0", {2, 1, 0, 0}},
                 {"2A+A->3*B2", {3, 0, 0, 3}},
                 {"-> A", {0, 0, 1, 0}},
                 {"\u2205 -> 12 B2", {0, 0, 0, 12}}};
  for (int k = 0; k < HALEX_COUNT(changes); k++) {
    HalexModel *model;
    assert_ok(parse_change(changes[k].text, &model));
    assert_memory_equal(model->network->reactions->consumed, changes[k].counts, 2 * sizeof(int));
    assert_memory_equal(model->network->reactions->produced, changes[k].counts + 2, 2 * sizeof(int));
    HalexModelDestroy(&model);
  }
}

TEST(faults_are_named)
{
  const char *const changes[][2] = {{"A <-> B2", "each direction"},
                                    {"A = B2", "needs one ->"},
                                    {"A -> B2 -> A", "needs one ->"},
                                    {"A + -> B2", "whole multiples"},
                                    {"1.5 A -> 0", "whole multiples"},
                                    {"A -> B3", "unknown species 'B3'"},
                                    {"0 -> 99999999999999999999 A", "more than 10000"},
                                    {"A -> A", "no reaction changes"}};
  HalexModel *model;
  for (int k = 0; k < HALEX_COUNT(changes); k++)
    assert_fails(parse_change(changes[k][0], &model), HALEX_ERR_INPUT, changes[k][1]);
#define DECAY ", reactions: [{change: X -> 0, propensity: X}]"
  const char *const sections[][2] = {
      {"species: {X: {max: 5}}" DECAY, "needs an initial count"},
      {"species: {X: {max: 5, initial: -1}}" DECAY, "outside the box"},
      {"species: {X: {max: 5, initial: 1.5}}" DECAY, "whole count"},
      {"species: {X: {max: 5, initial: 1, cells: 4}}" DECAY, "only to equation: fokker-planck"},
      {"equation: fokker-planck, species: {X: {max: 5, initial: 1}}" DECAY, "cells"},
      {"sbml: m.xml, species: {X: {max: 5, initial: 1}}" DECAY, "either"},
      {"species: {X: {max: 5, initial: 1}}, reactions: [{change: X -> 0, propensity: p}]",
       "propensity of X -> 0"},
  };
  for (int k = 0; k < HALEX_COUNT(sections); k++)
    assert_fails(parse(sections[k][0], NULL, &model), HALEX_ERR_INPUT, sections[k][1]);
}

static int random_below(int bound, uint64_t seed, uint64_t *draws)
{
  return (int)(bound * HalexRandomUniform(seed, 0, (*draws)++));
}

// With fewer reactions than species there are conserved totals. The axes must still carry every count: the
// start and each reaction's change come out of the weights exactly.
TEST(conserved_totals_of_random_networks_hold)
{
  enum { SPECIES = 9 };
  for (uint64_t seed = 0; seed < 60; seed++) {
    const int reactions = 1 + (int)(seed % 6);
    char text[3000];
    uint64_t draws = 0;
    int used = sprintf(text, "species: {");
    for (int s = 0; s < SPECIES; s++)
      used +=
          sprintf(text + used, "S%d: {max: %d, initial: %d}, ", s, 3 + random_below(3, seed, &draws), s % 4);
    used += sprintf(text + used, "}, reactions: [");
    for (int r = 0; r < reactions; r++) {
      used += sprintf(text + used, "{propensity: 1, change: S%d", r);
      for (int k = 0; k < 4; k++) {
        const int count = 2 + random_below(2, seed, &draws);
        used += sprintf(text + used, " %s %d S%d", k == 1 ? "->" : "+", count,
                        random_below(SPECIES, seed, &draws));
      }
      used += sprintf(text + used, "}, ");
    }
    sprintf(text + used, "]");
    HalexModel *model;
    assert_ok(parse(text, NULL, &model));
    const HalexNetwork *network = model->network;
    assert_true(model->axis_count <= reactions);
    for (int s = 0; s < SPECIES; s++) {
      const HalexSpecies *species = &network->species[s];
      double start = species->offset;
      for (const HalexSpecies *kept = network->species; kept < network->species + SPECIES; kept++)
        if (kept->axis >= 0) start += species->weights[kept->axis] * kept->initial;
      assert_near(start / species->divisor, species->initial, 0);
      for (const HalexReaction *reaction = network->reactions; reaction < network->reactions + reactions;
           reaction++) {
        double change = 0;
        for (int a = 0; a < model->axis_count; a++) change += species->weights[a] * reaction->jump[a];
        assert_near(change / species->divisor, reaction->produced[s] - reaction->consumed[s], 0);
      }
    }
    HalexModelDestroy(&model);
  }
}

#define MATH(body) "<math xmlns='http://www.w3.org/1998/Math/MathML'>" body "</math>"
#define APPLY(operation, body) "<apply><" operation "/>" body "</apply>"
#define NAME(id) "<ci>" id "</ci>"
#define NUMBER(value) "<cn>" #value "</cn>"
#define TIME "<csymbol encoding='text' definitionURL='http://www.sbml.org/sbml/symbols/time'>s</csymbol>"
#define RULES(rule) "<listOfRules>" rule "</listOfRules>"

// Level 2: a species X of 6 molecules and a fixed one S, in a compartment of size 2, and the reaction S -> 2
// X.
static PetscErrorCode parse_sbml(const char *before, const char *law, const char *after, const char *override,
                                 HalexModel **model)
{
  char path[] = "/tmp/halex-sbml-XXXXXX", section[200];
  FILE *file = fdopen(mkstemp(path), "w");
  fprintf(file,
          "<?xml version='1.0' encoding='UTF-8'?>\n"
          "<sbml xmlns='http://www.sbml.org/sbml/level2/version4' level='2' version='4'><model>\n"
          "<listOfFunctionDefinitions><functionDefinition id='twice'>" MATH(
              "<lambda><bvar><ci>a</ci></bvar>" APPLY(
                  "times",
                  NUMBER(2)
                      NAME("a")) "</lambda>") "</functionDefinition></listOfFunctionDefinitions>\n"
                                              "<listOfCompartments><compartment id='cell' "
                                              "size='2'/></listOfCompartments><listOfSpecies>"
                                              "<species id='X' compartment='cell' initialConcentration='3'/>"
                                              "<species id='S' compartment='cell' initialAmount='10' "
                                              "boundaryCondition='true'/></listOfSpecies>\n"
                                              "<listOfParameters><parameter id='k' value='7'/><parameter "
                                              "id='local' value='100'/>"
                                              "<parameter id='q' constant='false'/></listOfParameters>\n%s\n"
                                              "<listOfReactions><reaction "
                                              "id='make'><listOfReactants><speciesReference "
                                              "species='S'/></listOfReactants>"
                                              "<listOfProducts><speciesReference species='X' "
                                              "stoichiometry='2'/></listOfProducts><kineticLaw>" MATH(
                                                  "%s") "<listOfParameters><parameter id='local' "
                                                        "value='0.5'/></listOfParameters></kineticLaw>"
                                                        "</reaction></listOfReactions>\n%s</model></sbml>\n",
          before, law, after);
  fclose(file);
  snprintf(section, sizeof section, "sbml: %s, species: {X: {max: 20}}", path);
  const PetscErrorCode status = parse(section, override, model);
  unlink(path);
  return status;
}

#ifdef HALEX_HAVE_SBML
static void check_law(const char *before, const char *law, const char *override, const char *expected)
{
  HalexModel *model;
  HalexValue value;
  assert_ok(parse_sbml(before, law, "", override, &model));
  assert_ok(HalexFormulaParse(model->scope, expected, (HalexPlace){0}, "", &value));
  assert_ptr_equal(model->network->reactions->propensity, value.items[0]);
  assert_true(model->network->species->initial == 6 && model->network->reactions->jump[0] == 2);
  HalexModelDestroy(&model);
}

TEST(sbml_laws_become_formulas)
{
  check_law("", APPLY("times", NAME("local") NAME("S") NAME("cell") NAME("k")), NULL, "35");
  check_law("", "<apply>" NAME("twice") NAME("X") "</apply>", NULL, "2*(X/2)");
  check_law("", NAME("k"), "parameters.k=1/4", "0.25");
  check_law("", APPLY("root", "<degree>" NUMBER(3) "</degree>" TIME), NULL, "t^(1/3)");
  check_law("", APPLY("log", "<logbase>" NUMBER(2) "</logbase>" TIME), NULL, "log(t)/log(2)");
  check_law("",
            "<piecewise><piece>" NUMBER(4)
                APPLY("lt", TIME NUMBER(5)) "</piece><otherwise>" NAME("k") "</otherwise></piecewise>",
            NULL, "if(t < 5, 4, 7)");
  check_law(
      RULES("<assignmentRule variable='q'>" MATH(APPLY("plus", NAME("local") TIME)) "</assignmentRule>"),
      NAME("q"), NULL, "100 + t");
  check_law("<listOfInitialAssignments><initialAssignment symbol='q'>" MATH(
                APPLY("power", NAME("k") NUMBER(2))) "</initialAssignment></listOfInitialAssignments>",
            NAME("q"), "parameters.k=3", "9");
}

TEST(sbml_features_are_refused_by_name)
{
  const char *const cases[][4] = {
      {"", NAME("k"),
       "<listOfEvents><event id='reset'><trigger>" MATH(APPLY(
           "gt",
           TIME NUMBER(1))) "</trigger>"
                            "<listOfEventAssignments><eventAssignment variable='X'>" MATH(NUMBER(
                                0)) "</eventAssignment></listOfEventAssignments></event></listOfEvents>",
       "events are not supported ('reset')"},
      {RULES("<rateRule variable='q'>" MATH(NUMBER(1)) "</rateRule>"), NAME("k"), "", "rate rules"},
      {RULES("<algebraicRule>" MATH(NAME("q")) "</algebraicRule>"), NAME("k"), "", "algebraic rules"},
      {RULES("<assignmentRule variable='S'>" MATH(TIME) "</assignmentRule>"), NAME("k"), "",
       "assignment rules"},
      {RULES("<assignmentRule variable='q'>" MATH(NAME("q")) "</assignmentRule>"), NAME("q"), "", "circular"},
      {"",
       "<apply><csymbol encoding='text' "
       "definitionURL='http://www.sbml.org/sbml/symbols/delay'>d</csymbol>" NAME("X") NUMBER(1) "</apply>",
       "", "function 'delay'"},
      {"", APPLY("minus", NAME("k") NAME("X")), "", "reversible"},
      {"", NAME("q"), "", "no finite value: 'q'"},
      {"", NAME("k"), "<unclosed>", "not valid SBML"},
  };
  HalexModel *model;
  for (int k = 0; k < HALEX_COUNT(cases); k++)
    assert_fails(parse_sbml(cases[k][0], cases[k][1], cases[k][2], NULL, &model), HALEX_ERR_INPUT,
                 cases[k][3]);
}
#define SBML_TESTS                                                                                           \
  cmocka_unit_test(sbml_laws_become_formulas), cmocka_unit_test(sbml_features_are_refused_by_name)
#else
TEST(sbml_needs_its_library)
{
  HalexModel *model;
  assert_fails(parse_sbml("", NAME("k"), "", NULL, &model), HALEX_ERR_INPUT, "without libsbml");
}
#define SBML_TESTS cmocka_unit_test(sbml_needs_its_library)
#endif

TEST_MAIN(cmocka_unit_test(changes_are_read_as_chemists_write_them), cmocka_unit_test(faults_are_named),
          cmocka_unit_test(conserved_totals_of_random_networks_hold), SBML_TESTS)
