// The pointwise terms as a reaction network,
//   capacity_f du_f/dt = transport + sum over reactions r of S[f, r] rate_r,
// with a constant stoichiometric matrix S that is recovered from the formulas. Nothing here is collective.
#pragma once

#include "space/region_terms.h"

typedef struct {
  // For each field, a formula of position, with no constant factor, that puts its transport into divergence
  // form.
  HalexExpr *capacities;
  bool *is_closed; // for each field: transport neither adds to its amount nor takes from it

  // The sums of the amounts that change only through sources and inflows that are constant: w^T S = 0.
  int sum_count;
  double *weights; // [sum * fields + field]

  // For each region term, a relative change of a few units of round-off, or 0. A constant such as 3 k has
  // been rounded, so a fast reaction and its reverse do not quite cancel, and leak at the rate 1e-16 k. With
  // these changes, columns of S that are dependent to round-off are so to 32 digits.
  double *corrections;
} HalexStoichiometry;

// The results live in the arena. Without `for_corrections` those are incomplete, which saves work.
PetscErrorCode HalexStoichiometryFind(const HalexModel *model, const HalexRegionTerms *terms,
                                      const HalexRegionTerms *inflows, bool for_corrections,
                                      HalexArena *arena, HalexStoichiometry *result);
