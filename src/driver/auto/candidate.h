// The methods that `auto` chooses among. Schemes that hand the same operator to an engine compete by their
// bids, and the best of each kind is a candidate.
#pragma once

#include "driver/auto/method.h"

// Checkpoints store these numbers.
typedef enum {
  HALEX_CANDIDATE_LINEAR_PART, // the exponential of the linear part, by fast transforms
  HALEX_CANDIDATE_JACOBIAN,    // the exponential of the whole Jacobian, by any engine
  HALEX_CANDIDATE_EXPLICIT,    // the cheapest explicit scheme where stability limits the step
  HALEX_CANDIDATE_HIGH_ORDER,  // the explicit scheme of highest order, for where accuracy does
  HALEX_CANDIDATE_AT_REST,     // see at_rest.h
  HALEX_CANDIDATE_STABILISED,  // an explicit scheme with as many stages as the stiffness needs
  HALEX_CANDIDATE_IMPLICIT,    // see implicit.h
  HALEX_CANDIDATE_COUNT,
  HALEX_CANDIDATE_SETTLED = HALEX_CANDIDATE_COUNT // a method that `auto` may not change
} HalexCandidate;

// Of the schemes of this kind that bid, the one that needs the fewest evaluations to cover a given time.
const HalexScheme *HalexCandidateScheme(HalexCandidate candidate);
// Whether it takes stiffness of any kind.
bool HalexCandidateIsAlwaysStable(HalexCandidate candidate);

// False if the structure of the system rules out fast transforms.
bool HalexCandidateMayTransform(const HalexSystem *system);
// Collective. Whether the round-off of a transform would grow to matter between the situation and the end.
PetscErrorCode HalexCandidateNoiseGrows(const HalexSituation *situation, bool *grows);

// Collective. NULL if the problem does not allow this candidate.
PetscErrorCode HalexCandidateCreate(const HalexSituation *situation, HalexCandidate candidate,
                                    HalexMethod **method);
// Collective. The method to begin with, from the names in the settings and the structure of the problem. If
// transforms are unsafe for the problem, their cost becomes infinite.
PetscErrorCode HalexCandidateChoose(HalexSituation *situation, HalexCandidate *candidate,
                                    HalexMethod **method);
