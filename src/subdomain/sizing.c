#include "subdomain/sizing.h"

#include "base/counters.h"
#include "space/advection.h"
#include "space/space.h"
#include "subdomain/crew.h"
#include "subdomain/plan.h"

// Reactions amplify an error only until they saturate, long before the bound on their rate says so.
static const double most_amplification = 1e3;
enum { LEAST_CERTIFIED_STEPS = 8, LEAST_CERTIFIED_WIDTH = 6, MOST_DRAWS = 10000000 };

// The draws are known beforehand, so the longest run of misses is too. It grows with the logarithm of their
// number, so a sample of them serves for a very long run.
static double longest_simulated_run(const HalexJob *job, const HalexPartition *partition)
{
  const HalexSubdomainSettings *settings = &job->settings->subdomains;
  const int64_t draws = PetscMin(job->step_count, MOST_DRAWS);
  int64_t longest = 0;
  for (int k = 0; k < partition->local_count; k++)
    for (int64_t stamp = 1, in_a_row = 0; stamp < draws && longest != settings->max_missed; stamp++) {
      in_a_row = HalexDelayDraw(settings, partition->numbers[k], stamp, in_a_row) ? in_a_row + 1 : 0;
      longest = PetscMax(longest, in_a_row);
    }
  return (double)longest * (draws < job->step_count ? 2 : 1);
}

static PetscErrorCode find_most_missed(const HalexJob *job, const HalexPartition *partition, int64_t *most)
{
  const HalexSettings *settings = job->settings;
  double longest = 0;
  if (settings->subdomains.exchange == HALEX_EXCHANGE_RANDOM) {
    longest = longest_simulated_run(job, partition);
    PetscCall(HalexReduce(partition->grid->comm, MPI_MAX, 1, &longest));
  } else if (settings->subdomains.exchange == HALEX_EXCHANGE_TIMEOUT) {
    // Workers meet at every output, but a program that uses the library may pass outputs by.
    longest = (double)job->step_count - 1;
  }
  if (settings->subdomains.max_missed != HALEX_UNLIMITED)
    longest = fmin(longest, settings->subdomains.max_missed);
  *most = (int64_t)longest;
  return PETSC_SUCCESS;
}

// Transport decides how far an error gets, and reactions how much it grows.
static PetscErrorCode measure(HalexSystem *system, const HalexPartition *partition, double t, const double *u,
                              HalexOperator **transport, HalexSpread *spread)
{
  const HalexParts moving = system->parts & (HALEX_PARTS_DIFFUSION | HALEX_PARTS_ADVECTION);
  *spread = (HalexSpread){0};
  *transport = NULL;
  if (moving) {
    HalexRestriction *restriction = NULL;
    PetscInt reach[HALEX_MAX_AXES] = {0};
    PetscCall(HalexSystemLinearise(system, moving, t, u, transport));
    HalexStencilReach((*transport)->stencil, reach);
    PetscErrorCode status = HalexOverlapRestrict(partition, *transport, reach, &restriction);
    if (!status) status = HalexOverlapMeasure(partition, restriction, spread);
    PetscCall(HalexRestrictionDestroy(&restriction));
    PetscCall(status);
  }
  if (!(system->parts & HALEX_PARTS_REACTION)) return PETSC_SUCCESS;
  HalexOperator *reactions;
  HalexSpectrum spectrum = {.likely_right = INFINITY};
  PetscCall(HalexSystemLinearise(system, system->parts & HALEX_PARTS_REACTION, t, u, &reactions));
  // A reaction such as sqrt(u) has no finite rate at 0, and yet can be solved.
  const PetscErrorCode status = HalexOperatorBound(reactions, &spectrum);
  if (status != HALEX_ERR_RETRY) PetscCall(status);
  spread->growth += status ? INFINITY : fmax(spectrum.likely_right, 0);
  spread->norm += status ? 0 : spectrum.norm;
  return PETSC_SUCCESS;
}

static PetscErrorCode needs_global_speed(const HalexModel *model, bool *needs)
{
  const unsigned changing = HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME);
  HalexArena arena = {0};
  HalexCurrent *currents;
  int count = 0;
  const PetscErrorCode status = HalexCurrentsFind(model, &arena, &count, &currents);
  *needs = false;
  for (int k = 0; k < count && !status; k++) {
    // A speed that depends on time alone is the same everywhere.
    const unsigned uses = currents[k].speed->uses;
    *needs |= HalexCurrentIsSplit(model, &currents[k]) && (uses & changing) &&
              uses != HALEX_USES(HALEX_SYMBOL_TIME);
  }
  HalexArenaFree(&arena);
  return status;
}

PetscErrorCode HalexSizingFind(const HalexJob *job, const HalexPartition *partition, double t,
                               const double *u, bool certify, HalexSizing *sizing)
{
  const HalexScheme *scheme = job->scheme;
  HalexOperator *transport;
  HalexSpread spread;
  *sizing = (HalexSizing){.affordable = true};
  if (partition->total == 1) return PETSC_SUCCESS;
  PetscCall(HalexSpaceReach(job->system->model, sizing->reach));
  PetscCall(needs_global_speed(job->system->model, &sizing->global_speed));
  PetscCall(find_most_missed(job, partition, &sizing->most_missed));
  const PetscErrorCode status = measure(job->system, partition, t, u, &transport, &spread);
  if (status == HALEX_ERR_RETRY) return HalexFail(HALEX_ERR_NUMERIC, "%s at t = %g", HalexErrorMessage(), t);
  PetscCall(status);
  sizing->stiffness = job->dt * spread.norm;

  // A multistep scheme also carries its history forward. A quarter of the tolerance goes to each of the
  // two signs of the data, and half is left for the engines.
  const double steps_apart = (double)sizing->most_missed + 1;
  const double tau = job->dt * (steps_apart + (scheme->multistep ? PetscMax(scheme->order - 2, 0) : 0));
  const double amplification =
      fmin(exp(spread.growth * job->dt * (double)job->step_count), most_amplification);
  const double share = job->tolerance / (4 * amplification * (double)job->step_count);
  HalexOverlapChoose(partition, &spread, tau, share, sizing->widths);
  const bool constant =
      !(job->system->parts & (HALEX_PART_NONLINEAR_DIFFUSION | HALEX_PART_NONLINEAR_ADVECTION));
  if (certify && transport && constant && job->step_count >= LEAST_CERTIFIED_STEPS &&
      HalexPartitionWidest(partition, sizing->widths) >= LEAST_CERTIFIED_WIDTH)
    PetscCall(HalexOverlapCertify(partition, transport, &spread, tau, share, sizing->widths));

  // Each stage of an explicit scheme, of which there are as many as its order, reads one reach further.
  for (int a = 0; a < partition->places.axes; a++) {
    const double full = (double)HalexPartitionFullWidth(partition, a), reach = (double)sizing->reach[a];
    const double felt =
        scheme->use == HALEX_USES_NO_ENGINE || reach == 0 ? steps_apart * scheme->order * reach : full;
    sizing->exact_widths[a] = (PetscInt)fmin(fmax(felt, 1), full);
    sizing->widths[a] = PetscMin(sizing->widths[a] + sizing->reach[a], sizing->exact_widths[a]);
    spread.reach[a] = PetscMax(sizing->reach[a], 1);
  }
  sizing->affordable = HalexPlanAffordable(partition, &spread, sizing->widths);
  return PETSC_SUCCESS;
}
