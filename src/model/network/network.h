// A reaction network, and the equation for its probability p: the master equation
//   dp(x)/dt = sum over reactions of w(x - n) p(x - n) - w(x) p(x),
// for a change n and a propensity w, or its expansion to second order in n, the Fokker-Planck equation.
#pragma once

#include "model/input/document.h"
#include "model/model.h"

typedef struct {
  const char *name;
  HalexPlace place;
  int max, cells;
  double initial; // negative if not given
  int axis;       // -1 if conserved totals fix it
  bool capped;    // it has an axis, but conserved totals keep it from passing its max
  // Its count is (offset + sum of weights[a] * the coordinate along axis a) / divisor.
  double offset, weights[HALEX_MAX_AXES], divisor;
  HalexExpr count;
  HalexAxis bins; // of its marginal distribution; for a species on an axis, that axis
} HalexSpecies;

typedef struct {
  const char *label; // "2 P -> P2", or the SBML id
  HalexPlace place;
  int *consumed, *produced; // one per species
  const HalexItem *item;    // the propensity as written; NULL if it comes from an SBML file
  HalexExpr propensity;     // as written, so perhaps negative or not finite
  HalexExpr possible;       // 1 at states that hold the reactants, else 0
  int jump[HALEX_MAX_AXES];
} HalexReaction;

typedef struct HalexNetwork {
  bool fokker_planck;
  bool spread;           // the start is a formula, so no total is certain
  const char *sbml_path; // or NULL
  int species_count, reaction_count;
  HalexSpecies *species;
  HalexReaction *reactions;
} HalexNetwork;

// Read the section, in place of `grid`, `equations` and `boundary`. The initial p is not yet normalised.
PetscErrorCode HalexNetworkRead(HalexModel *model, const HalexItem *section);

// The most molecules of one species that a reaction may take or make.
#define HALEX_LARGEST_JUMP 10000

// The steps of HalexNetworkRead. What they allocate belongs to the model's arena.

// The number of a species, or -1.
int HalexNetworkFindSpecies(const HalexNetwork *network, const char *name);
// Append a reaction that changes nothing yet.
PetscErrorCode HalexNetworkAddReaction(HalexArena *arena, HalexNetwork *network, const char *label,
                                       HalexPlace place, HalexReaction **reaction);
// The reactions and the initial counts from the SBML file that the item names. There are no axes yet, so in
// the propensities the symbol HALEX_SYMBOL_SCALAR of index s stands for the count of species s.
PetscErrorCode HalexNetworkReadSbml(HalexModel *model, HalexNetwork *network, const HalexItem *item);
// Give axes to as few and as small species as determine the rest, and declare all their names.
PetscErrorCode HalexNetworkChooseAxes(HalexModel *model, HalexNetwork *network);
// The terms, sides and start of p, once the propensities are parsed.
PetscErrorCode HalexNetworkBuildField(HalexModel *model, HalexNetwork *network);
