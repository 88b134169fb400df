// With A0 the operator on a box and b[i] the sum of the entries of row i that reach outside it,
// tau phi_1(tau A0) b is, cell by cell, the error of the box's exponential for the worst data of size 1.
#include "subdomain/overlap.h"

#include "base/counters.h"

typedef struct {
  const HalexPartition *partition;
  HalexOperator *op;
  const HalexSpread *spread;
  double tau, share;
  double *row_sums; // of the whole operator
  HalexEngine *engine;
  HalexRestriction *restriction;
  HalexWork work;
} Certificate;

// The cells of a box with no entry that reaches across one of its cuts.
static HalexBox core_of(const HalexGrid *patch, const PetscInt reach[])
{
  HalexBox core = patch->domain;
  for (int a = 0; a < core.axes; a++) {
    if (patch->wraps[a]) continue;
    if (patch->axes[a].periodic || core.lower[a] > 0) core.lower[a] += reach[a];
    if (patch->axes[a].periodic || core.upper[a] < patch->axes[a].cells) core.upper[a] -= reach[a];
  }
  return core;
}

// `leak` comes in as the row sums of the whole operator.
static PetscErrorCode raise_to_error_of(Certificate *certificate, int k, double *leak, double *error)
{
  HalexOperator *op = certificate->restriction->operators[k];
  const HalexGrid *patch = certificate->restriction->patches[k];
  const PetscInt size = op->layout.size, cells = op->layout.cells;
  double *ones, *chance;
  PetscCall(HalexWorkGet(&certificate->work, size, 0, &ones));
  PetscCall(HalexWorkGet(&certificate->work, size, 1, &chance));
  for (PetscInt i = 0; i < size; i++) ones[i] = 1;
  PetscCall(HalexOperatorApply(op, ones, chance));
  HalexVectorAdd(size, leak, 1, leak, -1, chance);
  const HalexBox core = core_of(patch, certificate->spread->reach);
  HalexForEachCell (at, &core) // only round-off is left there
    for (int f = 0; f < op->layout.fields; f++)
      leak[f * cells + HalexBoxOffset(&patch->domain, at.index)] = 0;

  const HalexPhiSum sum = {.v = {NULL, leak},
                           .output_count = 1,
                           .tau = {certificate->tau},
                           .w = {chance},
                           .tolerance = 0.1 * certificate->share / sqrt((double)size)};
  PetscCall(HalexEngineApply(certificate->engine, op, &sum));
  const HalexBox owned = HalexPartitionOwned(certificate->partition, certificate->partition->numbers[k]);
  HalexForEachCell (at, &owned)
    for (int f = 0; f < op->layout.fields; f++)
      *error = fmax(*error, fabs(chance[f * cells + HalexBoxOffset(&patch->domain, at.index)]));
  return PETSC_SUCCESS;
}

static PetscErrorCode try_widths(Certificate *certificate, const PetscInt widths[], bool *enough)
{
  PetscCall(HalexRestrictionDestroy(&certificate->restriction));
  PetscCall(HalexOverlapRestrict(certificate->partition, certificate->op, widths, &certificate->restriction));
  HalexRestriction *restriction = certificate->restriction;
  double *leaks, error = 0;
  PetscCall(HalexArenaNew(&restriction->arena, restriction->starts[restriction->count], &leaks));
  PetscCall(HalexGatherRun(restriction->gather, certificate->row_sums, leaks));
  // What cannot be computed is not certified.
  for (int k = 0; k < restriction->count && error < certificate->share; k++)
    if (raise_to_error_of(certificate, k, leaks + restriction->starts[k], &error)) error = INFINITY;
  PetscCall(HalexReduce(certificate->partition->grid->comm, MPI_MAX, 1, &error));
  *enough = error <= 0.9 * certificate->share;
  return PETSC_SUCCESS;
}

// Bisect on one factor for all axes.
static PetscErrorCode search(Certificate *certificate, HalexArena *arena, PetscInt widths[])
{
  const HalexPartition *partition = certificate->partition;
  const PetscInt size = certificate->op->layout.size;
  double *ones;
  PetscCall(HalexArenaNew(arena, size, &ones));
  PetscCall(HalexArenaNew(arena, size, &certificate->row_sums));
  for (PetscInt i = 0; i < size; i++) ones[i] = 1;
  PetscCall(HalexOperatorApply(certificate->op, ones, certificate->row_sums));
  PetscCall(HalexEngineCreate(HalexEngineTypeFind("chebyshev"), NULL, &certificate->engine));

  PetscInt by_rule[HALEX_MAX_AXES], trial[HALEX_MAX_AXES];
  PetscCall(PetscArraycpy(by_rule, widths, HALEX_MAX_AXES));
  const int widest = HalexPartitionWidest(partition, by_rule);
  for (int thin = 0, wide = widest; wide - thin > PetscMax(1, wide / 8);) {
    // Most fields gain little, which the first trial shows.
    const int middle = wide == widest && thin == 0 ? wide - PetscMax(1, wide / 8) : (thin + wide) / 2;
    for (int a = 0; a < HALEX_MAX_AXES; a++) {
      const PetscInt scaled = (PetscInt)ceil((double)by_rule[a] * middle / widest);
      trial[a] = PetscMin(PetscMax(scaled, certificate->spread->reach[a]), by_rule[a]);
    }
    bool enough;
    PetscCall(try_widths(certificate, trial, &enough));
    if (enough) PetscCall(PetscArraycpy(widths, trial, HALEX_MAX_AXES));
    if (enough) wide = middle;
    else thin = middle;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexOverlapCertify(const HalexPartition *partition, HalexOperator *op,
                                   const HalexSpread *spread, double tau, double share, PetscInt widths[])
{
  if (!spread->monotone) return PETSC_SUCCESS;
  // Below this the certificate would be measuring its own round-off.
  const double least_share = 1e-15;
  Certificate certificate = {.partition = partition,
                             .op = op,
                             .spread = spread,
                             .tau = tau,
                             .share = fmin(fmax(share * exp(-spread->growth * tau), least_share), 0.01)};
  HalexArena arena = {0};
  const PetscErrorCode status = search(&certificate, &arena, widths);
  PetscCall(HalexEngineDestroy(&certificate.engine));
  PetscCall(HalexRestrictionDestroy(&certificate.restriction));
  HalexWorkFree(&certificate.work);
  HalexArenaFree(&arena);
  return status;
}
