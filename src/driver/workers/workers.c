// The driver in which each subdomain is a worker that takes whole fixed steps on its own cells plus an
// overlap (Stone 2015, chapter 7). A step costs one exchange between neighbours, which may be missed, and
// nothing within one round of steps is global.
//
// An advance is one round, then one synchronisation of all ranks. That judges the round by the corrections
// that exchanges made to the rims, and repeats it with a wider overlap if they add up to more than the
// tolerance allows. Each field's corrections count relative to its own largest magnitude so far.
#include "base/counters.h"
#include "driver/workers/held_ranges.h"
#include "driver/workers/mode.h"
#include "driver/workers/report.h"
#include "driver/workers/sizing.h"

#include <float.h>
#include <string.h>

// The parts of the tolerance that the mismatch may use from the start, and that accrue with the steps.
static const double initial_share = 0.25;
static const double accruing_share = 0.5;
// A mismatch per step within this factor of one that widening failed to reduce is accepted.
static const double noise_margin = 4;
// The round-off of one step, in units of DBL_EPSILON, is taken as a constant plus a multiple of dt |J|.
static const double least_round_off = 100;
static const double round_off_per_stiffness = 4;

// The error estimate of the rounds so far. Doubles, for the archive.
typedef struct {
  double mismatch; // the largest sum of corrections of any worker
  double scale;    // the largest magnitude of the solution
  double noise;    // the mismatch per step that a wider overlap has failed to reduce
} MismatchEstimate;

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexJob job;
  HalexPartition partition;
  HalexSizing sizing; // at the start
  HalexWorkerGroup *group;
  HalexRound round;
  HalexClock clock;
  MismatchEstimate estimate;
  HalexHeldRanges ranges;
  bool warned;

  // As they were after the last accepted round.
  double *whole;   // all layers on the grid
  double *numbers; // of the scheme
  double *peaks;   // the largest magnitude of each field so far
  HalexWorkerStatistics *statistics;

  double *trial;    // all layers after a round that is yet to be judged
  double *findings; // of that round, see judge_round
  double *masses;   // at the start, then room for those at a later time
} WorkersDriver;

static bool is_within(const WorkersDriver *workers, const PetscInt widths[], const PetscInt limits[])
{
  for (int a = 0; a < workers->partition.positions.axes; a++)
    if (widths[a] > limits[a])
      return false;
  return true;
}

// A new group, with no state yet.
static PetscErrorCode create_group(WorkersDriver *workers, const PetscInt widths[])
{
  PetscCall(HalexWorkerGroupDestroy(&workers->group));
  PetscCall(HalexWorkerGroupCreate(&workers->job, &workers->partition, widths, workers->sizing.most_missed,
                                   workers->driver.t, workers->driver.u, &workers->group));

  workers->group->round_off =
      DBL_EPSILON * (least_round_off + round_off_per_stiffness * workers->sizing.stiffness);
  workers->driver.overlap = HalexPartitionWidest(&workers->partition, widths);
  return PETSC_SUCCESS;
}

// Put the group back to the last accepted round, with every overlap current.
static PetscErrorCode restore_group(WorkersDriver *workers)
{
  HalexWorkerGroup *group = workers->group;
  PetscCall(PetscArraycpy(group->statistics, workers->statistics, group->count));
  for (int k = 0; k < group->count; k++)
    PetscCall(PetscArraycpy(group->workers[k].numbers, workers->numbers, group->workers[k].shared_count));
  return HalexWorkerGroupSetState(group, workers->whole);
}

// Keep the statistics and the scheme's numbers for restore_group.
static PetscErrorCode save_group(WorkersDriver *workers)
{
  const HalexWorkerGroup *group = workers->group;
  PetscCall(PetscArraycpy(workers->statistics, group->statistics, group->count));
  return PetscArraycpy(workers->numbers, group->workers[0].numbers, group->workers[0].shared_count);
}

// What a round reduces: whether it failed, the peak of each field, and the worst mismatch of each field.
enum { FAILED, FIRST_PEAK };

// Worker k's mismatch with this round's corrections to field f, in the units of that field.
static double mismatch_in_field(const WorkersDriver *workers, ptrdiff_t k, int f)
{
  const HalexWorkerGroup *group = workers->group;
  const double scale = workers->estimate.scale;
  const double share = scale > 0 ? workers->peaks[f] / scale : 0;
  const double correction = group->corrections[k * workers->job.system->layout.fields + f];
  return share * group->statistics[k].of[HALEX_WORKER_MISMATCH] + correction;
}

// Collective, with one reduction. Finds the peaks after a round, and the worst mismatch of any worker in the
// units of the largest field, and brings the workers' own mismatches up to date.
static PetscErrorCode judge_round(WorkersDriver *workers, PetscErrorCode status, double *scale, double *worst)
{
  const HalexWorkerGroup *group = workers->group;
  const HalexLayout *layout = &workers->job.system->layout;
  double *peaks = workers->findings + FIRST_PEAK;
  double *mismatches = peaks + layout->fields;
  workers->findings[FAILED] = status != 0;
  for (int f = 0; f < layout->fields; f++) {
    const ptrdiff_t first = (ptrdiff_t)f * layout->cells;
    peaks[f] = fmax(HalexVectorLargest(layout->cells, workers->whole + first),
                    HalexVectorLargest(layout->cells, workers->trial + first));
    peaks[f] = fmax(peaks[f], workers->peaks[f]);
    mismatches[f] = 0;
    for (int k = 0; k < group->count; k++)
      mismatches[f] = fmax(mismatches[f], mismatch_in_field(workers, k, f));
  }
  PetscCall(HalexReduce(layout->comm, MPI_MAX, FIRST_PEAK + 2 * layout->fields, workers->findings));
  if (workers->findings[FAILED] > 0)
    return HalexErrorAgree(layout->comm, status);

  *scale = fmax(workers->estimate.scale, HalexVectorLargest(layout->fields, peaks));
  *worst = 0;
  for (int k = 0; k < group->count; k++) {
    double own = 0;
    for (int f = 0; f < layout->fields; f++) {
      const double conversion = peaks[f] > 0 ? *scale / peaks[f] : 0;
      own = fmax(own, conversion * mismatch_in_field(workers, k, f));
      *worst = fmax(*worst, conversion * mismatches[f]);
    }
    group->statistics[k].of[HALEX_WORKER_MISMATCH] = own;
  }
  return PETSC_SUCCESS;
}

// Collective. Takes a round from the last accepted one into workers->trial, and gives its clock and estimate.
static PetscErrorCode run_round(WorkersDriver *workers, HalexClock *clock, MismatchEstimate *estimate)
{
  HalexWorkerGroup *group = workers->group;
  *clock = workers->clock;
  const PetscErrorCode status = HalexWorkerGroupRun(group, &workers->round, clock);
  PetscCall(HalexWorkerGroupGetState(group, workers->trial));

  double worst = 0;
  PetscCall(judge_round(workers, status, &estimate->scale, &worst));

  // Where no cut can be felt in a worker's own cells, corrections to its rim are no error.
  const bool exact = is_within(workers, workers->sizing.exact_widths, group->widths);
  estimate->mismatch = exact ? workers->estimate.mismatch : worst;
  return PETSC_SUCCESS;
}

static double mismatch_per_step(const WorkersDriver *workers, const HalexClock *clock,
                                const MismatchEstimate *estimate)
{
  return (estimate->mismatch - workers->estimate.mismatch) / (double)(clock->stamp - workers->clock.stamp);
}

// Whether the run so far is within its part of the tolerance, or at least this round is.
static bool is_on_budget(const WorkersDriver *workers, const HalexClock *clock,
                         const MismatchEstimate *estimate)
{
  const double budget = workers->job.tolerance * estimate->scale;
  const double per_step = accruing_share * budget / (double)workers->job.step_count;
  if (estimate->mismatch <= initial_share * budget + per_step * (double)clock->stamp)
    return true;
  return mismatch_per_step(workers, clock, estimate) <= fmax(per_step, noise_margin * estimate->noise);
}

// Wider widths for a round that is over budget, unless widening has stopped helping. `before` is the mismatch
// per step of the last try.
static PetscErrorCode propose_widths(WorkersDriver *workers, const HalexClock *clock,
                                     MismatchEstimate *estimate, double before, PetscInt widths[])
{
  const PetscInt *current = workers->group->widths;
  const double mismatch = mismatch_per_step(workers, clock, estimate);
  HalexSizing sizing;
  PetscCall(HalexSizingFind(&workers->job, &workers->partition, clock->t, workers->trial, false, &sizing));

  // Widening stops once it no longer halves the mismatch, provided that the rule asks for no more either.
  const bool stalled = mismatch > before / 2 || workers->sizing.global_speed;
  const bool settled = stalled && is_within(workers, sizing.widths, current);
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    const PetscInt wider = PetscMax(current[a] + current[a] / 2 + sizing.reach[a], sizing.widths[a]);
    widths[a] = settled ? current[a] : PetscMin(wider, sizing.exact_widths[a]);
  }
  if (settled)
    estimate->noise = mismatch;
  return PETSC_SUCCESS;
}

static bool may_widen(const WorkersDriver *workers)
{
  return workers->job.settings->subdomains.overlap == 0 && workers->group->depth == 0;
}

static void warn_if_outside(WorkersDriver *workers)
{
  const MismatchEstimate *estimate = &workers->estimate;
  if (workers->warned || estimate->mismatch <= workers->job.tolerance * estimate->scale)
    return;

  HalexWarn("by t = %g the subdomains have disagreed by %.1e of the solution, more than exponential.tol; %s",
            workers->clock.t, estimate->mismatch / estimate->scale,
            may_widen(workers) ? "a wider overlap does not help"
                               : "widen subdomains.overlap, or make it auto");
  workers->warned = true;
}

// Collective. Repeats a round with ever wider overlaps until it can be accepted.
static PetscErrorCode find_acceptable_round(WorkersDriver *workers, HalexClock *clock,
                                            MismatchEstimate *estimate)
{
  double last_mismatch = INFINITY;
  for (;;) {
    PetscCall(run_round(workers, clock, estimate));
    if (!may_widen(workers) || is_on_budget(workers, clock, estimate))
      return PETSC_SUCCESS;

    PetscInt widths[HALEX_MAX_AXES];
    PetscCall(propose_widths(workers, clock, estimate, last_mismatch, widths));
    if (is_within(workers, widths, workers->group->widths))
      return PETSC_SUCCESS;

    last_mismatch = mismatch_per_step(workers, clock, estimate);
    workers->driver.rejected += clock->stamp - workers->clock.stamp;
    PetscCall(create_group(workers, widths));
    PetscCall(restore_group(workers));
  }
}

static PetscErrorCode accept_round(WorkersDriver *workers, const HalexClock *clock,
                                   const MismatchEstimate *estimate)
{
  double *const accepted = workers->trial;
  workers->trial = workers->whole;
  workers->whole = accepted;
  workers->clock = *clock;
  workers->estimate = *estimate;
  PetscCall(
      PetscArraycpy(workers->peaks, workers->findings + FIRST_PEAK, workers->job.system->layout.fields));

  HalexDriver *driver = &workers->driver;
  driver->t = clock->t;
  driver->size = clock->size;
  driver->steps = clock->stamp;
  PetscCall(PetscArraycpy(driver->u, accepted, workers->job.system->layout.size));

  const bool at_target = driver->t == workers->round.target;
  PetscCall(
      HalexHeldRangesUpdate(&workers->ranges, &workers->job, driver->steps, at_target, driver->t, driver->u));
  warn_if_outside(workers);
  return save_group(workers);
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  WorkersDriver *workers = (WorkersDriver *)driver;
  if (!(target > driver->t))
    return PETSC_SUCCESS;

  HalexCounters *counters = HalexCountersGet();
  const int64_t exchanges_before = counters->exchanges;
  const int64_t missed_before = counters->missed;

  HalexClock clock;
  MismatchEstimate estimate = workers->estimate;
  workers->round.target = target;
  workers->round.most_steps = PetscMin(most_steps, HalexHeldRangesStepLimit(&workers->ranges, driver->steps));
  PetscCall(find_acceptable_round(workers, &clock, &estimate));

  // The summary counts the workers' exchanges in the accepted round, and not the gathering around it.
  counters->exchanges = exchanges_before;
  counters->missed = missed_before;

  for (int k = 0; k < workers->group->count; k++) {
    const double *now = workers->group->statistics[k].of;
    const double *then = workers->statistics[k].of;
    counters->exchanges += (int64_t)(now[HALEX_WORKER_EXCHANGES] - then[HALEX_WORKER_EXCHANGES]);
    counters->missed += (int64_t)(now[HALEX_WORKER_MISSED] - then[HALEX_WORKER_MISSED]);
  }

  return accept_round(workers, &clock, &estimate);
}

// The subdomains differ from the saved ones if their count follows the ranks. Then, or if the run has been
// extended and needs a wider overlap, the workers start again from the state on the grid.
static PetscErrorCode load_group(WorkersDriver *workers, HalexArchive *archive, const double counts[],
                                 const double saved[])
{
  PetscInt needed[HALEX_MAX_AXES], widths[HALEX_MAX_AXES];
  bool same = true;
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    same &= counts[a] == (double)workers->partition.positions.upper[a];
    widths[a] = (PetscInt)saved[a];
    needed[a] = PetscMax(workers->group->widths[a], may_widen(workers) ? widths[a] : 0);
  }

  for (int k = 0; k < workers->group->count; k++)
    workers->statistics[k].of[HALEX_WORKER_MISMATCH] = workers->estimate.mismatch;
  if (same && memcmp(widths, workers->group->widths, sizeof widths) != 0)
    PetscCall(create_group(workers, widths));
  PetscCall(restore_group(workers));
  if (!same)
    return PETSC_SUCCESS;

  PetscCall(HalexWorkerGroupPersist(workers->group, archive));
  PetscCall(save_group(workers));
  if (!memcmp(widths, needed, sizeof widths))
    return PETSC_SUCCESS;

  PetscCall(create_group(workers, needed));
  return restore_group(workers);
}

static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  WorkersDriver *workers = (WorkersDriver *)driver;
  const HalexLayout *layout = &workers->job.system->layout;
  const HalexWorker *worker = &workers->group->workers[0];
  MismatchEstimate *estimate = &workers->estimate;

  enum { COUNT, ANCHOR, MISMATCH, SCALE, NOISE };
  double state[] = {[COUNT] = (double)workers->clock.count,
                    [ANCHOR] = workers->clock.anchor,
                    [MISMATCH] = estimate->mismatch,
                    [SCALE] = estimate->scale,
                    [NOISE] = estimate->noise};
  double counts[HALEX_MAX_AXES], widths[HALEX_MAX_AXES];
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    counts[a] = (double)workers->partition.positions.upper[a];
    widths[a] = (double)workers->group->widths[a];
  }

  PetscCall(archive->numbers(archive, "workers/state", HALEX_COUNT(state), state));
  PetscCall(archive->numbers(archive, "workers/count", HALEX_MAX_AXES, counts));
  PetscCall(archive->numbers(archive, "workers/overlap", HALEX_MAX_AXES, widths));
  PetscCall(archive->numbers(archive, "workers/scheme", worker->shared_count, workers->numbers));
  PetscCall(archive->fields(archive, "workers/history", worker->layers - layout->fields,
                            workers->whole + layout->size));
  PetscCall(HalexHeldRangesPersist(&workers->ranges, &workers->job, archive));
  if (HalexArchiveHas(archive, "workers/peaks"))
    PetscCall(archive->numbers(archive, "workers/peaks", layout->fields, workers->peaks));
  else if (layout->fields == 1)
    workers->peaks[0] = state[SCALE];
  if (!archive->loading)
    return HalexWorkerGroupPersist(workers->group, archive);

  workers->clock = (HalexClock){.stamp = driver->steps,
                                .count = (int64_t)state[COUNT],
                                .t = driver->t,
                                .anchor = state[ANCHOR],
                                .size = driver->size};
  *estimate = (MismatchEstimate){.mismatch = state[MISMATCH], .scale = state[SCALE], .noise = state[NOISE]};

  PetscCall(PetscArraycpy(workers->whole, driver->u, layout->size));
  PetscCall(load_group(workers, archive, counts, widths));
  driver->overlap = HalexPartitionWidest(&workers->partition, workers->group->widths);
  return PETSC_SUCCESS;
}

static PetscErrorCode report(HalexDriver *driver, HalexArchive *archive)
{
  WorkersDriver *workers = (WorkersDriver *)driver;
  const int fields = workers->job.system->layout.fields;
  const double *first = workers->masses;
  double *last = workers->masses + 2 * (ptrdiff_t)fields;
  PetscCall(HalexJobMasses(&workers->job, driver->u, last));

  // The drift is relative to the mass of |u|, since that of u may be zero.
  for (int f = 0; f < fields; f++) {
    const double absolute_mass = fmax(first[fields + f], last[fields + f]);
    last[f] = (last[f] - first[f]) / fmax(absolute_mass, DBL_MIN);
  }
  PetscCall(archive->numbers(archive, "subdomains/mass_drift", fields, last));

  double error = workers->estimate.mismatch / fmax(workers->estimate.scale, DBL_MIN);
  PetscCall(archive->numbers(archive, "subdomains/estimated_error", 1, &error));
  return HalexWorkerGroupReport(workers->group, archive);
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  WorkersDriver *workers = (WorkersDriver *)driver;
  const PetscErrorCode status = HalexWorkerGroupDestroy(&workers->group);
  HalexArenaFree(&workers->arena);
  return status;
}

// At most one warning, about the gravest reason why the run may not be what the user expects.
static void warn_at_start(WorkersDriver *workers)
{
  const HalexSubdomainSettings *settings = &workers->job.settings->subdomains;
  const int needed = HalexPartitionWidest(&workers->partition, workers->sizing.widths);
  workers->warned = true;
  if (workers->partition.total == 1)
    return;

  if (!is_within(workers, workers->sizing.widths, workers->group->widths))
    HalexWarn("subdomains.overlap is %d, but %d cells are needed to stay within exponential.tol",
              settings->overlap, needed);
  else if (workers->group->depth && workers->sizing.most_missed)
    HalexWarn(
        "stale: %s puts old values into the overlap, so the error is of first order in time.dt whatever "
        "exponential.tol is; stale: own keeps to the tolerance",
        settings->stale == HALEX_STALE_LAG ? "lag" : "age");
  else if (workers->sizing.global_speed)
    HalexWarn(
        "WENO takes the largest wave speed in each subdomain rather than on the whole grid, so the result "
        "differs from an undivided run by about the error of the grid, not by exponential.tol");
  else {
    workers->warned = false;
    if (!workers->sizing.affordable && settings->overlap == 0)
      HalexWarn("the overlap of %d cells is wide for these subdomains; a shorter time.dt, a lower "
                "subdomains.max_missed or fewer subdomains would do less work twice",
                needed);
  }
}

static PetscErrorCode set_up(WorkersDriver *workers)
{
  const HalexJob *job = &workers->job;
  const HalexSubdomainSettings *settings = &job->settings->subdomains;
  const HalexLayout *layout = &job->system->layout;
  const HalexDriver *driver = &workers->driver;
  PetscCall(HalexHeldRangesStart(&workers->job, &workers->arena, driver->t, driver->u, &workers->ranges));
  PetscCall(HalexPartitionCreate(job->system->grid, settings->count, &workers->arena, &workers->partition));
  PetscCall(HalexSizingFind(job, &workers->partition, driver->t, driver->u, true, &workers->sizing));

  PetscInt widths[HALEX_MAX_AXES];
  PetscCall(PetscArraycpy(widths, workers->sizing.widths, HALEX_MAX_AXES));
  // A frozen edge must not reach the worker's own cells.
  for (int a = 0; settings->overlap > 0 && a < workers->partition.positions.axes; a++) {
    const PetscInt least = settings->edge == HALEX_EDGE_FROZEN ? workers->sizing.reach[a] : 0;
    widths[a] = PetscMin(PetscMax(settings->overlap, least), HalexPartitionFullWidth(&workers->partition, a));
  }
  PetscCall(create_group(workers, widths));

  const HalexWorker *worker = &workers->group->workers[0];
  PetscCall(HalexArenaNew(&workers->arena, (int64_t)worker->layers * layout->cells, &workers->whole));
  PetscCall(HalexArenaNew(&workers->arena, (int64_t)worker->layers * layout->cells, &workers->trial));
  PetscCall(HalexArenaNew(&workers->arena, worker->shared_count, &workers->numbers));
  PetscCall(HalexArenaNew(&workers->arena, workers->group->count, &workers->statistics));
  PetscCall(HalexArenaNew(&workers->arena, layout->fields, &workers->peaks));
  PetscCall(HalexArenaNew(&workers->arena, FIRST_PEAK + 2 * layout->fields, &workers->findings));
  PetscCall(HalexArenaNew(&workers->arena, 4 * layout->fields, &workers->masses));

  PetscCall(PetscArraycpy(workers->whole, driver->u, layout->size));
  PetscCall(save_group(workers));
  PetscCall(restore_group(workers));
  warn_at_start(workers);
  return HalexJobMasses(job, driver->u, workers->masses);
}

static PetscErrorCode claims(const HalexDriverSetup *setup, bool *claimed)
{
  HalexSubdomainMode mode;
  PetscCall(HalexSubdomainModeChoose(setup, &mode));
  *claimed = mode == HALEX_SUBDOMAINS_TAKE_STEPS;
  return PETSC_SUCCESS;
}

static PetscErrorCode create(const HalexDriverSetup *setup, HalexDriver **driver)
{
  const HalexScheme *scheme = HalexWorkersScheme(setup->settings);
  const char *opaque = setup->system->facts.opaque_terms;
  *driver = NULL;
  if (opaque)
    return HalexFail(HALEX_ERR_INPUT,
                     "subdomain workers see only the equations of the problem, and would miss %s", opaque);

  WorkersDriver *workers;
  PetscCall(HalexObjectNew(&workers));
  const bool named = HalexSchemeFind(setup->settings->time.scheme);
  workers->driver = (HalexDriver){.type = &HalexDriverWorkers,
                                  .t = setup->t,
                                  .u = setup->u,
                                  .scheme = scheme->name,
                                  .engine = HalexEngineSubdomain.name,
                                  .reason = named ? "as asked; each worker takes whole steps"
                                                  : "a one-step scheme, since each worker takes whole steps"};
  workers->clock = (HalexClock){.t = setup->t, .anchor = setup->t};

  PetscErrorCode status = HalexJobCreate(setup->system, scheme, setup->settings, &workers->job);
  if (!status)
    status = set_up(workers);
  if (status)
    PetscCall(destroy(&workers->driver));
  else
    *driver = &workers->driver;
  return status;
}

static void set_interrupt(HalexDriver *driver, HalexInterrupt interrupt, void *context)
{
  HalexRound *round = &((WorkersDriver *)driver)->round;
  round->interrupt = interrupt;
  round->context = context;
}

const HalexDriverType HalexDriverWorkers = {.claims = claims,
                                            .create = create,
                                            .advance = advance,
                                            .set_interrupt = set_interrupt,
                                            .persist = persist,
                                            .report = report,
                                            .destroy = destroy};
