// The overlap grows with the step: like its square root for diffusion, and in proportion for advection. So s
// substeps need a thinner overlap but s exchanges. The cost of a plan, in products with one cell, is taken as
//
//     s (terms(|A| tau / s) * cells of the largest extended box + the cost of an exchange).
#include "engine/subdomain/plan.h"

enum {
  MOST_SUBSTEPS = 1 << 22,    // beyond this the step is refused
  MOST_FITTED_SUBSTEPS = 256, // to make up for an overlap that the user has set
  SMALL_BOX = 4096,           // cells; any overlap is affordable in a box so small
  SMALL_OVERLAP = 32,         // times the stencil's reach; affordable in any box
  EXCHANGE_COST = 100000      // in products with one cell
};

// For a spectrum near the real axis a polynomial needs about least_terms + terms_per_root sqrt(|A| tau)
// terms.
static const double least_terms = 10;
static const double terms_per_root = 5;
// Rounded widths make the cost uneven, so the search goes on until it is this many times the least.
static const double cost_past_minimum = 2;
// Keeps the tolerance of a very short step attainable.
static const double least_share_of_run = 1e-4;

// 1, 2, 3, 4, 6, 9, 13, ...
static int more_substeps(int substeps)
{
  return substeps + PetscMax(substeps / 2, 1);
}

static HalexOverlapPlan plan_with(const HalexPartition *partition, const HalexSpread *spread, double tau,
                                  double share, int substeps)
{
  // What a substep loses grows through the later ones.
  const double growth = exp(spread->growth * tau * (1 - 1.0 / substeps));
  HalexOverlapPlan plan = {.substeps = substeps};
  HalexOverlapChoose(partition, spread, tau / substeps, share / substeps / growth, plan.widths);
  return plan;
}

static double cost_of(const HalexPartition *partition, const HalexSpread *spread, double tau,
                      const HalexOverlapPlan *plan)
{
  const double terms = least_terms + terms_per_root * sqrt(spread->norm * tau / plan->substeps);
  const double cells = HalexPartitionMostCells(partition, plan->widths);
  return plan->substeps * (terms * cells + EXCHANGE_COST);
}

bool HalexOverlapPlanAffordable(const HalexPartition *partition, const HalexSpread *spread,
                                const PetscInt widths[])
{
  if (HalexPartitionMostCells(partition, widths) <= SMALL_BOX)
    return true;

  for (int a = 0; a < partition->positions.axes; a++) {
    const PetscInt extent = partition->grid->geometry.axes[a].cells / partition->positions.upper[a];
    if (widths[a] > PetscMax(extent / 2, SMALL_OVERLAP * spread->reach[a]))
      return false;
  }
  return true;
}

PetscErrorCode HalexOverlapPlanChoose(const HalexPartition *partition, const HalexSpread *spread, double tau,
                                      double share, HalexOverlapPlan *plan)
{
  double least_cost = INFINITY;
  for (int substeps = 1; substeps <= MOST_SUBSTEPS; substeps = more_substeps(substeps)) {
    const HalexOverlapPlan trial = plan_with(partition, spread, tau, share, substeps);
    if (!HalexOverlapPlanAffordable(partition, spread, trial.widths))
      continue;

    const double cost = cost_of(partition, spread, tau, &trial);
    if (cost > cost_past_minimum * least_cost)
      break;
    if (cost < least_cost) {
      *plan = trial;
      least_cost = cost;
    }
  }

  if (least_cost < INFINITY)
    return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_RETRY,
                   "the subdomain engine would need over %d substeps for a step of %g; use fewer subdomains, "
                   "or the rational engine",
                   MOST_SUBSTEPS, tau);
}

bool HalexOverlapPlanFit(const HalexPartition *partition, const HalexSpread *spread, double tau, double share,
                         int overlap, HalexOverlapPlan *plan)
{
  bool enough = false;
  for (int substeps = 1; substeps <= MOST_FITTED_SUBSTEPS && !enough; substeps = more_substeps(substeps)) {
    *plan = plan_with(partition, spread, tau, share, substeps);
    enough = HalexPartitionWidest(partition, plan->widths) <= overlap;
  }
  if (!enough)
    plan->substeps = 1;

  for (int a = 0; a < partition->positions.axes; a++)
    plan->widths[a] = PetscMin(PetscMax(overlap, spread->reach[a]), HalexPartitionFullWidth(partition, a));
  return enough;
}

double HalexOverlapPlanShareOfRun(const HalexSettings *settings, double tau)
{
  // A tolerance that follows rtol has been shared among the steps already.
  const bool per_step =
      settings && (settings->exponential.tol > 0 || settings->time.dt > 0 || settings->time.cfl > 0);
  const double span = per_step ? settings->time.end - settings->time.start : 0;
  return tau < span ? fmax(tau / span, least_share_of_run) : 1;
}
