// The exact error of an overlap, for an operator A with no negative entry off its diagonal.
//
// Let A0 be A on an extended box, and b[i] the sum of the entries of row i that reach outside the box. If the
// rows of A sum to zero, then
//
//     tau phi_1(tau A0) b
//
// is, cell by cell, the chance that the random walk of overlap.h leaves the box within the time tau. That is
// the error of the box's exponential for the worst data of size 1. With other row sums it is an estimate.
#include "engine/subdomain/overlap.h"

#include "base/counters.h"

// Below this share the certificate would be measuring its own round-off.
static const double least_certified_share = 1e-15;
// The share is divided between the error of computing the chance, and the chance itself.
static const double share_for_engine = 0.1;
static const double share_for_chance = 0.9;
// Each trial costs a phi function, so the bisection stops when it knows the width to one part in this many.
enum { WIDTH_RESOLUTION = 8 };

typedef struct {
  const HalexPartition *partition;
  HalexOperator *op;
  const HalexSpread *spread;
  double tau;
  double share;     // the error allowed, for data of size 1
  double *row_sums; // of the whole operator
  HalexEngine *engine;
  HalexRestriction *restriction; // to the widths on trial
  HalexWork work;
} OverlapCertificate;

// The cells of a box with no entry that reaches across one of its cuts.
static HalexBox interior_of(const HalexGrid *patch, const PetscInt reach[])
{
  HalexBox interior = patch->domain;
  for (int a = 0; a < interior.axes; a++) {
    const HalexAxis *axis = &patch->geometry.axes[a];
    if (patch->wraps[a])
      continue;
    if (axis->periodic || interior.lower[a] > 0)
      interior.lower[a] += reach[a];
    if (axis->periodic || interior.upper[a] < axis->cells)
      interior.upper[a] -= reach[a];
  }
  return interior;
}

// Raises `error` to the largest chance of leaving box k from one of its own cells. `exit_rates` comes in as
// the row sums of the whole operator, and leaves as b.
static PetscErrorCode raise_to_error_of(OverlapCertificate *certificate, int k, double *exit_rates,
                                        double *error)
{
  const HalexPartition *partition = certificate->partition;
  const HalexGrid *patch = certificate->restriction->patches[k];
  HalexOperator *op = certificate->restriction->operators[k];
  const PetscInt size = op->layout.size;
  const PetscInt cells = op->layout.cells;

  // b = A 1 - A0 1. Away from the cuts that leaves only round-off, which is cleared.
  double *ones, *local_sums;
  PetscCall(HalexWorkGet(&certificate->work, size, 0, &ones));
  PetscCall(HalexWorkGet(&certificate->work, size, 1, &local_sums));
  for (PetscInt i = 0; i < size; i++)
    ones[i] = 1;
  PetscCall(HalexOperatorApply(op, ones, local_sums));
  HalexVectorAdd(size, exit_rates, 1, exit_rates, -1, local_sums);
  const HalexBox interior = interior_of(patch, certificate->spread->reach);
  HalexForEachCell (at, &interior)
    for (int f = 0; f < op->layout.fields; f++)
      exit_rates[f * cells + HalexBoxOffset(&patch->domain, at.index)] = 0;

  // The engine bounds a root mean square, and the worst cell is at most sqrt(size) times that.
  double *chance = local_sums;
  const HalexPhiSum sum = {.v = {NULL, exit_rates},
                           .output_count = 1,
                           .tau = {certificate->tau},
                           .w = {chance},
                           .tolerance = share_for_engine * certificate->share / sqrt((double)size)};
  PetscCall(HalexEngineApply(certificate->engine, op, &sum));

  const HalexBox owned = HalexPartitionOwned(partition, partition->numbers[k]);
  HalexForEachCell (at, &owned)
    for (int f = 0; f < op->layout.fields; f++)
      *error = fmax(*error, fabs(chance[f * cells + HalexBoxOffset(&patch->domain, at.index)]));
  return PETSC_SUCCESS;
}

// Collective. Whether these widths keep the error of every subdomain within the share.
static PetscErrorCode try_widths(OverlapCertificate *certificate, const PetscInt widths[], bool *enough)
{
  PetscCall(HalexRestrictionDestroy(&certificate->restriction));
  PetscCall(HalexOverlapRestrict(certificate->partition, certificate->op, widths, &certificate->restriction));
  HalexRestriction *restriction = certificate->restriction;

  double *exit_rates;
  PetscCall(HalexArenaNew(&restriction->arena, restriction->starts[restriction->count], &exit_rates));
  PetscCall(HalexGatherRun(restriction->gather, certificate->row_sums, exit_rates));

  double error = 0;
  for (int k = 0; k < restriction->count && error < certificate->share; k++) {
    const PetscErrorCode status =
        raise_to_error_of(certificate, k, exit_rates + restriction->starts[k], &error);
    if (status)
      error = INFINITY; // what cannot be computed is not certified
  }

  PetscCall(HalexReduce(certificate->partition->grid->comm, MPI_MAX, 1, &error));
  *enough = error <= share_for_chance * certificate->share;
  return PETSC_SUCCESS;
}

static PetscErrorCode find_row_sums(OverlapCertificate *certificate, HalexArena *arena)
{
  const PetscInt size = certificate->op->layout.size;
  double *ones;
  PetscCall(HalexArenaNew(arena, size, &ones));
  PetscCall(HalexArenaNew(arena, size, &certificate->row_sums));

  for (PetscInt i = 0; i < size; i++)
    ones[i] = 1;
  return HalexOperatorApply(certificate->op, ones, certificate->row_sums);
}

static int resolution_at(int width)
{
  return PetscMax(1, width / WIDTH_RESOLUTION);
}

// Bisects on the widest overlap, and scales the other axes in proportion.
static PetscErrorCode shrink_widths(OverlapCertificate *certificate, HalexArena *arena, PetscInt widths[])
{
  PetscCall(find_row_sums(certificate, arena));
  PetscCall(HalexEngineCreate(HalexEngineTypeFind("chebyshev"), NULL, &certificate->engine));

  PetscInt by_rule[HALEX_MAX_AXES];
  PetscCall(PetscArraycpy(by_rule, widths, HALEX_MAX_AXES));
  const int widest = HalexPartitionWidest(certificate->partition, by_rule);

  int too_thin = 0;
  int sufficient = widest;
  while (sufficient - too_thin > resolution_at(sufficient)) {
    // Most fields gain little, which a first trial just below the rule shows.
    const bool first = sufficient == widest && too_thin == 0;
    const int middle = first ? widest - resolution_at(widest) : (too_thin + sufficient) / 2;
    PetscInt trial[HALEX_MAX_AXES];
    for (int a = 0; a < HALEX_MAX_AXES; a++) {
      const PetscInt scaled = (PetscInt)ceil((double)by_rule[a] * middle / widest);
      trial[a] = PetscMin(PetscMax(scaled, certificate->spread->reach[a]), by_rule[a]);
    }

    bool enough;
    PetscCall(try_widths(certificate, trial, &enough));
    if (enough) {
      PetscCall(PetscArraycpy(widths, trial, HALEX_MAX_AXES));
      sufficient = middle;
    } else {
      too_thin = middle;
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexOverlapCertify(const HalexPartition *partition, HalexOperator *op,
                                   const HalexSpread *spread, double tau, double share, PetscInt widths[])
{
  if (!spread->monotone)
    return PETSC_SUCCESS;

  OverlapCertificate certificate = {.partition = partition,
                                    .op = op,
                                    .spread = spread,
                                    .tau = tau,
                                    .share = HalexOverlapChance(spread, tau, share, least_certified_share)};
  HalexArena arena = {0};
  const PetscErrorCode status = shrink_widths(&certificate, &arena, widths);

  PetscCall(HalexEngineDestroy(&certificate.engine));
  PetscCall(HalexRestrictionDestroy(&certificate.restriction));
  HalexWorkFree(&certificate.work);
  HalexArenaFree(&arena);
  return status;
}
