// How wide an overlap must be.
//
// If A has no negative entry off its diagonal and its rows sum to zero, (exp(tau A) u)[i] is the mean of u
// at the end of a random walk from i with jump rates A[i, j]. The walks of the whole grid and of a box agree
// until they leave the box, so the chance of leaving bounds the error. For other operators the same
// arithmetic on magnitudes gives an estimate, which the caller must check.
#pragma once

#include "engine/engine.h"
#include "engine/subdomain/partition.h"
#include "operator/restrict.h"

// Jumps of 1, 2 and 3 cells, and all longer ones together.
#define HALEX_JUMP_LENGTHS 4

// The largest jump rates in any cell. For jumps of one cell they are D / h^2 and |v| / h.
typedef struct {
  PetscInt reach[HALEX_MAX_AXES];
  double diffusion[HALEX_MAX_AXES][HALEX_JUMP_LENGTHS]; // each way
  double drift[HALEX_MAX_AXES][HALEX_JUMP_LENGTHS];     // one way, in addition
  double growth;                                        // of perturbations; not negative
  double norm;                                          // a bound on that of the operator
  bool monotone;                                        // no entry off the diagonal is negative
} HalexSpread;

// Collective. This rank's subdomains with the given overlap, as local operators that are up to date.
PetscErrorCode HalexOverlapRestrict(const HalexPartition *partition, const HalexOperator *op,
                                    const PetscInt widths[], HalexRestriction **restriction);
// Collective, with one reduction. The overlap of the restriction is at least the reach of the operator.
PetscErrorCode HalexOverlapMeasure(const HalexPartition *partition, HalexRestriction *restriction,
                                   HalexSpread *spread);

// The chance of leaving that gives an error of `share` after growth over the time tau, but at least `least`.
double HalexOverlapChance(const HalexSpread *spread, double tau, double share, double least);

// The least width that a walk along one axis passes within time tau, in a given direction, with at most
// this chance, by Chernoff's bound. Not rounded to an integer type, for it may be huge.
double HalexOverlapRule(const HalexSpread *spread, int axis, double tau, double chance);
// The overlap along each axis for an error of `share` times the size of the data, growth included.
void HalexOverlapChoose(const HalexPartition *partition, const HalexSpread *spread, double tau, double share,
                        PetscInt widths[]);
// Collective. Shrinks the widths of HalexOverlapChoose as far as the exact chance of leaving allows, at the
// cost of a few local phi functions. That is far where the fastest cells are few or isolated.
PetscErrorCode HalexOverlapCertify(const HalexPartition *partition, HalexOperator *op,
                                   const HalexSpread *spread, double tau, double share, PetscInt widths[]);
