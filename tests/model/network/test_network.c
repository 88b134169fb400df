// Reaction networks: their changes and their conserved totals.
#include "base/random.h"
#include "model/network/network.h"
#include "support/check.h"

#include <stdio.h>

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
    assert_true(model->geometry.axis_count <= reactions);
    for (int s = 0; s < SPECIES; s++) {
      const HalexSpecies *species = &network->species[s];
      double start = species->offset;
      for (const HalexSpecies *kept = network->species; kept < network->species + SPECIES; kept++)
        if (kept->axis >= 0)
          start += species->weights[kept->axis] * kept->initial;
      assert_near(start / species->divisor, species->initial, 0);
      for (const HalexReaction *reaction = network->reactions; reaction < network->reactions + reactions;
           reaction++) {
        double change = 0;
        for (int a = 0; a < model->geometry.axis_count; a++)
          change += species->weights[a] * reaction->jump[a];
        assert_near(change / species->divisor, reaction->produced[s] - reaction->consumed[s], 0);
      }
    }
    HalexModelDestroy(&model);
  }
}

TEST_MAIN(cmocka_unit_test(changes_are_read_as_chemists_write_them), cmocka_unit_test(faults_are_named),
          cmocka_unit_test(conserved_totals_of_random_networks_hold))
