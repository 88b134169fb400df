// Reading the `network` section.
#include "model/network/network.h"

#include "model/sections.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_SPECIES = 1000, MOST_REACTIONS = 10000, LARGEST_COUNT = 1000000000 };

int HalexNetworkFindSpecies(const HalexNetwork *network, const char *name)
{
  for (int s = 0; s < network->species_count; s++)
    if (!strcmp(network->species[s].name, name))
      return s;
  return -1;
}

PetscErrorCode HalexNetworkAddReaction(HalexArena *arena, HalexNetwork *network, const char *label,
                                       HalexPlace place, HalexReaction **reaction)
{
  if (network->reaction_count == MOST_REACTIONS)
    return HalexFailAt(place, "a network may have at most %d reactions", MOST_REACTIONS);
  PetscCall(HalexArenaGrow(arena, network->reaction_count, &network->reactions));
  HalexReaction *added = &network->reactions[network->reaction_count++];
  *reaction = added;
  added->place = place;
  PetscCall(HalexArenaPrint(arena, &added->label, "%s", label));
  PetscCall(HalexArenaNew(arena, network->species_count, &added->consumed));
  return HalexArenaNew(arena, network->species_count, &added->produced);
}

static PetscErrorCode read_one_species(const HalexModel *model, const HalexNetwork *network,
                                       const HalexItem *item, HalexSpecies *species)
{
  *species = (HalexSpecies){.name = item->key, .place = item->key_place, .initial = -1};
  const HalexItem *max;
  const HalexItem *cells = HalexItemFind(item, "cells");
  const HalexItem *initial = HalexItemFind(item, "initial");
  PetscCall(HalexItemCheckMap(item, "max initial cells"));
  PetscCall(HalexItemRequire(item, "max", &max));
  PetscCall(HalexItemInt(model->scope, max, 1, LARGEST_COUNT, &species->max));
  if (network->fokker_planck)
    PetscCall(HalexItemRequire(item, "cells", &cells));
  else if (cells)
    return HalexFailAt(cells->key_place, "'cells' applies only to equation: fokker-planck; the master "
                                         "equation has one cell for each count");

  species->cells = species->max + 1;
  PetscCall(HalexItemInt(model->scope, cells, 1, LARGEST_COUNT, &species->cells));
  PetscCall(HalexItemNumber(model->scope, initial, HALEX_ANY_NUMBER, &species->initial));
  if (initial && species->initial < 0)
    return HalexFailAt(initial->place, "%s starts at %.15g, outside the box from 0 to %d", species->name,
                       species->initial, species->max);
  return PETSC_SUCCESS;
}

static PetscErrorCode read_species(HalexModel *model, HalexNetwork *network, const HalexItem *section)
{
  const HalexItem *map;
  PetscCall(HalexItemRequire(section, "species", &map));
  PetscCall(HalexItemCheckMap(map, NULL));
  if (map->count < 1 || map->count > MOST_SPECIES)
    return HalexFailAt(map->place,
                       "network.species must name from 1 to %d species, as in X: {max: 100, "
                       "initial: 10}",
                       MOST_SPECIES);

  network->species_count = map->count;
  PetscCall(HalexArenaNew(&model->arena, map->count, &network->species));
  for (int s = 0; s < map->count; s++)
    PetscCall(read_one_species(model, network, map->children[s], &network->species[s]));
  return PETSC_SUCCESS;
}

static char *trim(char *text)
{
  while (isspace((unsigned char)*text))
    text++;
  char *end = text + strlen(text);
  while (end > text && isspace((unsigned char)end[-1]))
    end--;
  *end = '\0';
  return text;
}

static PetscErrorCode refuse_species(const HalexNetwork *network, const HalexItem *item, const char *name)
{
  char names[1000] = "";
  for (int s = 0; s < network->species_count; s++) {
    const size_t used = strlen(names);
    snprintf(names + used, sizeof names - used, "%s%s", s ? " " : "", network->species[s].name);
  }
  return HalexFailAt(item->place, "unknown species '%s' in the change '%s'%s", name, item->text,
                     HalexWordsHint(name, names).text);
}

// Add one term such as "2 A", "2*A" or "A" to the counts.
static PetscErrorCode read_term(const HalexNetwork *network, const HalexItem *item, char *text, int counts[])
{
  char *name = trim(text);
  long count = 1;
  if (isdigit((unsigned char)*name)) {
    count = strtol(name, &name, 10);
    name = trim(name);
    if (*name == '*')
      name = trim(name + 1);
  }

  if (!*name || *name == '.' || *name == '-' || count < 1)
    return HalexFailAt(item->place,
                       "each side of the change '%s' must be 0, or species with positive "
                       "whole multiples, as in 2 A + B -> C",
                       item->text);

  const int species = HalexNetworkFindSpecies(network, name);
  if (species < 0)
    return refuse_species(network, item, name);
  if (count > HALEX_LARGEST_JUMP - counts[species])
    return HalexFailAt(item->place, "the change '%s' takes or makes more than %d of %s", item->text,
                       HALEX_LARGEST_JUMP, name);

  counts[species] += (int)count;
  return PETSC_SUCCESS;
}

// "2 A + B", or "0" or the sign of the empty set for nothing. The text is cut up in place.
static PetscErrorCode read_side(const HalexNetwork *network, const HalexItem *item, char *text, int counts[])
{
  text = trim(text);
  if (!*text || !strcmp(text, "0") || !strcmp(text, "\u2205"))
    return PETSC_SUCCESS;

  for (char *plus = strchr(text, '+'); plus; plus = strchr(text, '+')) {
    *plus = '\0';
    PetscCall(read_term(network, item, text, counts));
    text = plus + 1;
  }
  return read_term(network, item, text, counts);
}

static PetscErrorCode read_reaction(HalexModel *model, HalexNetwork *network, const HalexItem *item)
{
  const HalexItem *change, *propensity;
  const char *text;
  PetscCall(HalexItemCheckMap(item, "change propensity"));
  PetscCall(HalexItemRequire(item, "change", &change));
  PetscCall(HalexItemRequire(item, "propensity", &propensity));
  PetscCall(HalexItemText(change, &text));
  if (strstr(text, "<-") || strstr(text, "<="))
    return HalexFailAt(change->place, "write '%s' with ->, and each direction as a reaction of its own",
                       text);

  char *left;
  PetscCall(HalexArenaNew(&model->arena, strlen(text) + 1, &left));
  memcpy(left, text, strlen(text) + 1);

  char *arrow = strstr(left, "->");
  if (!arrow || strstr(arrow + 2, "->"))
    return HalexFailAt(change->place, "the change '%s' needs one ->, as in 2 A + B -> C or 0 -> A", text);

  *arrow = '\0';
  HalexReaction *reaction;
  PetscCall(HalexNetworkAddReaction(&model->arena, network, text, propensity->place, &reaction));
  reaction->item = propensity;
  PetscCall(read_side(network, change, left, reaction->consumed));
  return read_side(network, change, arrow + 2, reaction->produced);
}

static PetscErrorCode read_reactions(HalexModel *model, HalexNetwork *network, const HalexItem *section)
{
  const HalexItem *list = HalexItemFind(section, "reactions");
  const HalexItem *sbml = HalexItemFind(section, "sbml");
  if (sbml && list)
    return HalexFailAt(list->key_place, "give either network.reactions or network.sbml");
  if (sbml)
    return HalexNetworkReadSbml(model, network, sbml);

  PetscCall(HalexItemRequire(section, "reactions", &list));
  PetscCall(HalexItemCheckList(list, -1, "[{change: 0 -> X, propensity: 1}]"));
  for (int r = 0; r < list->count; r++)
    PetscCall(read_reaction(model, network, list->children[r]));
  return PETSC_SUCCESS;
}

static PetscErrorCode check_start(const HalexNetwork *network, const HalexSpecies *species)
{
  if (species->initial < 0)
    return HalexFailAt(species->place, "%s needs an initial count, unless initial.p gives the whole start",
                       species->name);
  if (species->initial > species->max)
    return HalexFailAt(species->place, "%s starts at %.15g, outside the box from 0 to %d; raise its max",
                       species->name, species->initial, species->max);
  if (!network->fokker_planck && species->initial != floor(species->initial))
    return HalexFailAt(species->place, "%s starts at %.15g, but the master equation needs a whole count",
                       species->name, species->initial);
  return PETSC_SUCCESS;
}

// A HalexReplace for the symbols that stand for counts in a propensity from an SBML file.
static HalexExpr count_for_symbol(HalexExpr node, void *context)
{
  const HalexNetwork *network = context;
  const bool is_count = node->op == HALEX_OP_SYMBOL && node->symbol.kind == HALEX_SYMBOL_SCALAR;
  return is_count ? network->species[node->symbol.index].count : NULL;
}

static PetscErrorCode read_propensity(HalexModel *model, HalexNetwork *network, HalexReaction *reaction)
{
  if (!reaction->item) {
    reaction->propensity = HalexExprRewrite(model->pool, reaction->propensity, count_for_symbol, network);
    return PETSC_SUCCESS;
  }

  const char *where;
  PetscCall(HalexArenaPrint(&model->arena, &where, "in the propensity of %s", reaction->label));
  return HalexItemFormula(model->scope, reaction->item, HALEX_OF_POSITION_AND_TIME, where,
                          &reaction->propensity);
}

PetscErrorCode HalexNetworkRead(HalexModel *model, const HalexItem *section)
{
  enum { MASTER, FOKKER_PLANCK };
  HalexNetwork *network;
  int equation = MASTER;
  PetscCall(HalexItemCheckMap(section, "equation species reactions sbml"));
  PetscCall(HalexItemChoice(HalexItemFind(section, "equation"), "master fokker-planck", &equation));
  PetscCall(HalexArenaNew(&model->arena, 1, &network));
  network->fokker_planck = equation == FOKKER_PLANCK;
  network->spread = HalexItemFind(model->document->root, "initial") != NULL;

  PetscCall(read_species(model, network, section));
  PetscCall(read_reactions(model, network, section));
  for (int s = 0; s < network->species_count && !network->spread; s++)
    PetscCall(check_start(network, &network->species[s]));

  PetscCall(HalexNetworkChooseAxes(model, network));
  PetscCall(HalexModelAddField(model, "p", section->key_place));
  PetscCall(HalexModelReadNames(model));
  for (int r = 0; r < network->reaction_count; r++)
    PetscCall(read_propensity(model, network, &network->reactions[r]));
  PetscCall(HalexNetworkBuildField(model, network));
  if (model->fields[0].term_count == 0)
    return HalexFailAt(section->key_place, "no reaction changes a count");
  model->network = network;
  return HalexPoolStatus(model->pool);
}
