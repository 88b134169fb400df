#include "subdomain/plan.h"

enum {
  MOST_SUBSTEPS = 1 << 22,
  MOST_FITTED_SUBSTEPS = 256,
  SMALL_BOX = 4096,      // cells
  SMALL_OVERLAP = 32,    // cells, for a stencil that reaches one
  EXCHANGE_COST = 100000 // in products with one cell
};

static const double least_share_of_run = 1e-4;

// 1, 2, 3, 4, 6, 9, 13, ...
static int more_substeps(int substeps)
{
  return substeps + PetscMax(substeps / 2, 1);
}

static HalexPlan plan_with(const HalexPartition *partition, const HalexSpread *spread, double tau,
                           double share, int substeps)
{
  // What a substep loses grows through the later ones.
  const double growth = exp(spread->growth * tau * (1 - 1.0 / substeps));
  HalexPlan plan = {.substeps = substeps};
  HalexOverlapChoose(partition, spread, tau / substeps, share / substeps / growth, plan.widths);
  return plan;
}

// A polynomial needs about this many terms for a spectrum near the real axis.
static double cost_of(const HalexPartition *partition, const HalexSpread *spread, double tau,
                      const HalexPlan *plan)
{
  const double terms = 10 + 5 * sqrt(spread->norm * tau / plan->substeps);
  return plan->substeps * (terms * HalexPartitionMostCells(partition, plan->widths) + EXCHANGE_COST);
}

bool HalexPlanAffordable(const HalexPartition *partition, const HalexSpread *spread, const PetscInt widths[])
{
  if (HalexPartitionMostCells(partition, widths) <= SMALL_BOX) return true;
  for (int a = 0; a < partition->places.axes; a++) {
    const PetscInt extent = partition->grid->axes[a].cells / partition->places.upper[a];
    if (widths[a] > PetscMax(extent / 2, SMALL_OVERLAP * spread->reach[a])) return false;
  }
  return true;
}

PetscErrorCode HalexPlanChoose(const HalexPartition *partition, const HalexSpread *spread, double tau,
                               double share, HalexPlan *plan)
{
  double least = INFINITY;
  for (int substeps = 1; substeps <= MOST_SUBSTEPS; substeps = more_substeps(substeps)) {
    const HalexPlan trial = plan_with(partition, spread, tau, share, substeps);
    if (!HalexPlanAffordable(partition, spread, trial.widths)) continue;
    const double cost = cost_of(partition, spread, tau, &trial);
    if (cost > 2 * least) break;
    if (cost < least) *plan = trial, least = cost;
  }
  if (least < INFINITY) return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_RETRY,
                   "the subdomain engine would need over %d substeps for a step of %g; use fewer subdomains, "
                   "or the rational engine",
                   MOST_SUBSTEPS, tau);
}

bool HalexPlanFit(const HalexPartition *partition, const HalexSpread *spread, double tau, double share,
                  int overlap, HalexPlan *plan)
{
  bool enough = false;
  for (int substeps = 1; substeps <= MOST_FITTED_SUBSTEPS && !enough; substeps = more_substeps(substeps)) {
    *plan = plan_with(partition, spread, tau, share, substeps);
    enough = HalexPartitionWidest(partition, plan->widths) <= overlap;
  }
  if (!enough) plan->substeps = 1;
  for (int a = 0; a < partition->places.axes; a++)
    plan->widths[a] = PetscMin(PetscMax(overlap, spread->reach[a]), HalexPartitionFullWidth(partition, a));
  return enough;
}

double HalexPlanShareOfRun(const HalexSettings *settings, double tau)
{
  // A tolerance that follows rtol has been shared among the steps already.
  const bool per_step =
      settings && (settings->exponential.tol > 0 || settings->time.dt > 0 || settings->time.cfl > 0);
  const double span = per_step ? settings->time.end - settings->time.start : 0;
  return tau < span ? fmax(tau / span, least_share_of_run) : 1;
}
