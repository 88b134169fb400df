// The overlap of workers. One that may miss k exchanges in a row goes for tau = (k + 1) dt without news, so
// the rule of engine/subdomain/overlap.h is applied to that time, with an error per step of
//
//     tolerance / (4 * amplification * number of steps).
#include "driver/workers/sizing.h"

#include "base/counters.h"
#include "driver/workers/group.h"
#include "engine/subdomain/plan.h"

// Reactions amplify an error only until they saturate, long before the bound on their rate says so.
static const double most_amplification = 1e3;
// A quarter of the tolerance goes to each of the two signs of the data, and half is left for the engines.
static const double share_for_overlap = 0.25;

enum {
  // A certificate costs a few steps, which a short run or a thin overlap cannot win back.
  LEAST_CERTIFIED_STEPS = 8,
  LEAST_CERTIFIED_WIDTH = 6,
  MOST_DRAWS = 10000000 // for each subdomain, to bound the time of setting up
};

// The draws are known beforehand, so the longest run of misses is too. It grows with the logarithm of their
// number, so a sample of them serves for a very long run.
static double longest_simulated_run(const HalexJob *job, const HalexPartition *partition)
{
  const HalexSubdomainSettings *settings = &job->settings->subdomains;
  const int64_t draws = PetscMin(job->step_count, MOST_DRAWS);

  int64_t longest = 0;
  for (int k = 0; k < partition->local_count; k++) {
    int64_t in_a_row = 0;
    for (int64_t stamp = 1; stamp < draws && longest != settings->max_missed; stamp++) {
      const int age = HalexDelayDraw(settings, partition->numbers[k], stamp, in_a_row);
      in_a_row = age == 0 ? 0 : in_a_row + 1;
      longest = PetscMax(longest, in_a_row);
    }
  }

  // Twice the run covers the square of the number of draws.
  const bool sampled = draws < job->step_count;
  return (double)longest * (sampled ? 2 : 1);
}

static PetscErrorCode find_most_missed(const HalexJob *job, const HalexPartition *partition, int64_t *most)
{
  const HalexSettings *settings = job->settings;
  double longest = 0;
  if (settings->subdomains.exchange == HALEX_EXCHANGE_RANDOM) {
    longest = longest_simulated_run(job, partition);
    PetscCall(HalexReduce(partition->grid->comm, MPI_MAX, 1, &longest));
  } else if (settings->subdomains.exchange == HALEX_EXCHANGE_TIMEOUT) {
    // Workers synchronise at every output, but a program that uses the library may pass outputs by.
    longest = (double)job->step_count - 1;
  }

  if (settings->subdomains.max_missed != HALEX_UNLIMITED)
    longest = fmin(longest, settings->subdomains.max_missed);
  *most = (int64_t)longest;
  return PETSC_SUCCESS;
}

// Transport decides how far an error gets, and reactions how much it grows.
static PetscErrorCode measure_spread(HalexSystem *system, const HalexPartition *partition, double t,
                                     const double *u, HalexOperator **transport, HalexSpread *spread)
{
  const HalexParts transport_parts = system->parts & (HALEX_PARTS_DIFFUSION | HALEX_PARTS_ADVECTION);
  *spread = (HalexSpread){0};
  *transport = NULL;

  if (transport_parts) {
    HalexRestriction *restriction = NULL;
    PetscInt reach[HALEX_MAX_AXES] = {0};
    PetscCall(HalexSystemLinearise(system, transport_parts, t, u, transport));
    // Cross-diffusion counts as a rate only in balanced units.
    PetscCall(HalexStencilBalanced((*transport)->stencil, transport));
    HalexStencilReach((*transport)->stencil, reach);
    PetscErrorCode status = HalexOverlapRestrict(partition, *transport, reach, &restriction);
    if (!status)
      status = HalexOverlapMeasure(partition, restriction, spread);
    PetscCall(HalexRestrictionDestroy(&restriction));
    PetscCall(status);
  }

  if (!(system->parts & HALEX_PARTS_REACTION))
    return PETSC_SUCCESS;

  HalexOperator *reactions;
  HalexSpectrum spectrum = {.likely_right = INFINITY};
  PetscCall(HalexSystemLinearise(system, system->parts & HALEX_PARTS_REACTION, t, u, &reactions));

  // A reaction such as sqrt(u) has no finite rate at 0, and yet can be solved.
  const PetscErrorCode status = HalexOperatorBound(reactions, &spectrum);
  if (status != HALEX_ERR_RETRY)
    PetscCall(status);
  spread->growth += status ? INFINITY : fmax(spectrum.likely_right, 0);
  spread->norm += status ? 0 : spectrum.norm;
  return PETSC_SUCCESS;
}

// Adds the frozen edge to the widths, and keeps them within the distance at which a cut can be felt at all.
static void add_edge_and_limit(const HalexScheme *scheme, const HalexPartition *partition,
                               HalexSizing *sizing)
{
  const double steps_apart = (double)sizing->most_missed + 1;
  for (int a = 0; a < partition->positions.axes; a++) {
    const double full = (double)HalexPartitionFullWidth(partition, a);
    const double reach = (double)sizing->reach[a];

    // Each stage of an explicit scheme, of which there are as many as its order, reads one reach further.
    const bool finite_speed = scheme->use == HALEX_USES_NO_ENGINE || reach == 0;
    const double felt = finite_speed ? steps_apart * scheme->order * reach : full;
    sizing->exact_widths[a] = (PetscInt)fmin(fmax(felt, 1), full);
    sizing->widths[a] = PetscMin(sizing->widths[a] + sizing->reach[a], sizing->exact_widths[a]);
  }
}

PetscErrorCode HalexSizingFind(const HalexJob *job, const HalexPartition *partition, double t,
                               const double *u, bool certify, HalexSizing *sizing)
{
  const HalexScheme *scheme = job->scheme;
  *sizing = (HalexSizing){.affordable = true};
  if (partition->total == 1)
    return PETSC_SUCCESS;

  PetscCall(PetscArraycpy(sizing->reach, job->system->facts.reach, HALEX_MAX_AXES));
  sizing->global_speed = job->system->facts.needs_global_speed;
  PetscCall(find_most_missed(job, partition, &sizing->most_missed));

  HalexOperator *transport;
  HalexSpread spread;
  const PetscErrorCode status = measure_spread(job->system, partition, t, u, &transport, &spread);
  if (status == HALEX_ERR_RETRY)
    return HalexFail(HALEX_ERR_NUMERIC, "%s at t = %g", HalexErrorMessage(), t);
  PetscCall(status);
  sizing->stiffness = job->dt * spread.norm;

  // A multistep scheme also carries its history forward.
  const int history_steps = scheme->multistep ? PetscMax(scheme->order - 2, 0) : 0;
  const double tau = job->dt * ((double)sizing->most_missed + 1 + history_steps);
  const double steps = (double)job->step_count;
  const double amplification = fmin(exp(spread.growth * job->dt * steps), most_amplification);
  const double share = share_for_overlap * job->tolerance / (amplification * steps);
  HalexOverlapChoose(partition, &spread, tau, share, sizing->widths);

  const bool linear_transport =
      transport && !(job->system->parts & (HALEX_PART_NONLINEAR_DIFFUSION | HALEX_PART_NONLINEAR_ADVECTION));
  const bool worth_certifying = job->step_count >= LEAST_CERTIFIED_STEPS &&
                                HalexPartitionWidest(partition, sizing->widths) >= LEAST_CERTIFIED_WIDTH;
  if (certify && linear_transport && worth_certifying)
    PetscCall(HalexOverlapCertify(partition, transport, &spread, tau, share, sizing->widths));
  add_edge_and_limit(scheme, partition, sizing);

  for (int a = 0; a < partition->positions.axes; a++)
    spread.reach[a] = PetscMax(sizing->reach[a], 1);
  sizing->affordable = HalexOverlapPlanAffordable(partition, &spread, sizing->widths);
  return PETSC_SUCCESS;
}
