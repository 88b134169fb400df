// An advance is one round of steps between neighbours, then one meeting of all ranks. The meeting judges
// the round by the corrections that exchanges made to the rims, and repeats it with a wider overlap if they
// add up to more than the tolerance allows.
#include "subdomain/workers.h"

#include "base/counters.h"
#include "subdomain/report.h"
#include "subdomain/sizing.h"

#include <float.h>
#include <string.h>

// What the meetings have found so far. Doubles, for the archive.
typedef struct {
  double mismatch; // the largest tally of any worker
  double scale;    // the largest magnitude of the solution
  double noise;    // the mismatch per step that a wider overlap has failed to reduce
} Findings;

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexJob job;
  HalexPartition partition;
  HalexSizing sizing; // at the start
  HalexCrew *crew;
  HalexRound round;
  HalexClock clock;
  Findings findings;
  bool warned;
  // As they were at the last meeting: all layers on the grid, the scheme's numbers, and the tallies.
  double *whole, *numbers;
  HalexTally *tallies;
  double *trial;  // all layers after a round that is yet to be judged
  double *masses; // at the start, then room for those at a later time
} Workers;

static bool is_within(const Workers *workers, const PetscInt widths[], const PetscInt limits[])
{
  for (int a = 0; a < workers->partition.places.axes; a++)
    if (widths[a] > limits[a]) return false;
  return true;
}

// A new crew, with no state yet.
static PetscErrorCode hire(Workers *workers, const PetscInt widths[])
{
  PetscCall(HalexCrewDestroy(&workers->crew));
  PetscCall(HalexCrewCreate(&workers->job, &workers->partition, widths, workers->sizing.most_missed,
                            workers->driver.t, workers->driver.u, &workers->crew));
  workers->crew->round_off = DBL_EPSILON * (100 + 4 * workers->sizing.stiffness);
  workers->driver.overlap = HalexPartitionWidest(&workers->partition, widths);
  return PETSC_SUCCESS;
}

// Put the crew back to the last meeting, with every overlap current.
static PetscErrorCode brief(Workers *workers)
{
  HalexCrew *crew = workers->crew;
  PetscCall(PetscArraycpy(crew->tallies, workers->tallies, crew->count));
  for (int k = 0; k < crew->count; k++)
    PetscCall(PetscArraycpy(crew->workers[k].numbers, workers->numbers, crew->workers[k].shared_count));
  return HalexCrewTake(crew, workers->whole);
}

static PetscErrorCode remember(Workers *workers)
{
  const HalexCrew *crew = workers->crew;
  PetscCall(PetscArraycpy(workers->tallies, crew->tallies, crew->count));
  return PetscArraycpy(workers->numbers, crew->workers[0].numbers, crew->workers[0].shared_count);
}

static PetscErrorCode run_round(Workers *workers, HalexClock *clock, Findings *findings)
{
  HalexCrew *crew = workers->crew;
  const HalexLayout *layout = &workers->job.system->layout;
  *clock = workers->clock;
  const PetscErrorCode status = HalexCrewRun(crew, &workers->round, clock);
  PetscCall(HalexCrewGive(crew, workers->trial));
  double worst[3] = {status != 0, 0, HalexVectorLargest(layout->size, workers->trial)};
  worst[2] = fmax(worst[2], HalexVectorLargest(layout->size, workers->whole));
  for (int k = 0; k < crew->count; k++) worst[1] = fmax(worst[1], crew->tallies[k].of[HALEX_TALLY_MISMATCH]);
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 3, worst));
  if (worst[0] > 0) return HalexErrorAgree(layout->comm, status);
  const bool exact = is_within(workers, workers->sizing.exact_widths, crew->widths);
  findings->mismatch = exact ? workers->findings.mismatch : worst[1];
  findings->scale = fmax(workers->findings.scale, worst[2]);
  return PETSC_SUCCESS;
}

static double mismatch_per_step(const Workers *workers, const HalexClock *clock, const Findings *findings)
{
  return (findings->mismatch - workers->findings.mismatch) / (double)(clock->stamp - workers->clock.stamp);
}

// A quarter of the tolerance is there from the start, and half accrues with the steps.
static bool is_on_budget(const Workers *workers, const HalexClock *clock, const Findings *findings)
{
  const double budget = workers->job.tolerance * findings->scale;
  const double per_step = 0.5 * budget / (double)workers->job.step_count;
  return findings->mismatch <= 0.25 * budget + per_step * (double)clock->stamp ||
         mismatch_per_step(workers, clock, findings) <= fmax(per_step, 4 * findings->noise);
}

// Wider widths for a round that is over budget, unless there is no hope in them. `before` is the mismatch per
// step of the last try.
static PetscErrorCode reconsider(Workers *workers, const HalexClock *clock, Findings *findings, double before,
                                 PetscInt widths[])
{
  const PetscInt *current = workers->crew->widths;
  const double mismatch = mismatch_per_step(workers, clock, findings);
  HalexSizing sizing;
  PetscCall(HalexSizingFind(&workers->job, &workers->partition, clock->t, workers->trial, false, &sizing));
  const bool hopeless = mismatch > before / 2 || workers->sizing.global_speed;
  const bool settled = hopeless && is_within(workers, sizing.widths, current);
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    const PetscInt wider = PetscMax(current[a] + current[a] / 2 + sizing.reach[a], sizing.widths[a]);
    widths[a] = settled ? current[a] : PetscMin(wider, sizing.exact_widths[a]);
  }
  if (settled) findings->noise = mismatch;
  return PETSC_SUCCESS;
}

static bool may_widen(const Workers *workers)
{
  return workers->job.settings->subdomains.overlap == 0 && workers->crew->depth == 0;
}

static void warn_if_outside(Workers *workers)
{
  const Findings *findings = &workers->findings;
  if (workers->warned || findings->mismatch <= workers->job.tolerance * findings->scale) return;
  HalexWarn("by t = %g the subdomains have disagreed by %.1e of the solution, more than exponential.tol; %s",
            workers->clock.t, findings->mismatch / findings->scale,
            may_widen(workers) ? "a wider overlap does not help"
                               : "widen subdomains.overlap, or make it auto");
  workers->warned = true;
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  Workers *workers = (Workers *)driver;
  if (!(target > driver->t)) return PETSC_SUCCESS;
  workers->round.target = target;
  workers->round.most_steps = most_steps;
  HalexClock clock;
  Findings findings = workers->findings;
  HalexCounters *counters = HalexCountersGet();
  const int64_t exchanges = counters->exchanges, missed = counters->missed;
  for (double before = INFINITY;;) {
    PetscInt widths[HALEX_MAX_AXES];
    PetscCall(run_round(workers, &clock, &findings));
    if (!may_widen(workers) || is_on_budget(workers, &clock, &findings)) break;
    PetscCall(reconsider(workers, &clock, &findings, before, widths));
    if (is_within(workers, widths, workers->crew->widths)) break;
    before = mismatch_per_step(workers, &clock, &findings);
    driver->rejected += clock.stamp - workers->clock.stamp;
    PetscCall(hire(workers, widths));
    PetscCall(brief(workers));
  }

  // The summary counts what the workers' tallies do, and not the gathering around it.
  counters->exchanges = exchanges, counters->missed = missed;
  for (int k = 0; k < workers->crew->count; k++) {
    const double *now = workers->crew->tallies[k].of, *then = workers->tallies[k].of;
    counters->exchanges += (int64_t)(now[HALEX_TALLY_EXCHANGES] - then[HALEX_TALLY_EXCHANGES]);
    counters->missed += (int64_t)(now[HALEX_TALLY_MISSED] - then[HALEX_TALLY_MISSED]);
  }
  double *const accepted = workers->trial;
  workers->trial = workers->whole, workers->whole = accepted;
  workers->clock = clock, workers->findings = findings;
  driver->t = clock.t, driver->size = clock.size, driver->steps = clock.stamp;
  PetscCall(PetscArraycpy(driver->u, accepted, workers->job.system->layout.size));
  warn_if_outside(workers);
  return remember(workers);
}

// The subdomains differ from the saved ones if their count follows the ranks. Then, or if the run has been
// extended and needs a wider overlap, the workers start again from the state on the grid.
static PetscErrorCode load_crew(Workers *workers, HalexArchive *archive, const double counts[],
                                const double saved[])
{
  PetscInt needed[HALEX_MAX_AXES], widths[HALEX_MAX_AXES];
  bool same = true;
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    same &= counts[a] == (double)workers->partition.places.upper[a];
    widths[a] = (PetscInt)saved[a];
    needed[a] = PetscMax(workers->crew->widths[a], may_widen(workers) ? widths[a] : 0);
  }
  for (int k = 0; k < workers->crew->count; k++)
    workers->tallies[k].of[HALEX_TALLY_MISMATCH] = workers->findings.mismatch;
  if (same && memcmp(widths, workers->crew->widths, sizeof widths) != 0) PetscCall(hire(workers, widths));
  PetscCall(brief(workers));
  if (!same) return PETSC_SUCCESS;
  PetscCall(HalexCrewPersist(workers->crew, archive));
  PetscCall(remember(workers));
  if (!memcmp(widths, needed, sizeof widths)) return PETSC_SUCCESS;
  PetscCall(hire(workers, needed));
  return brief(workers);
}

static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  Workers *workers = (Workers *)driver;
  const HalexLayout *layout = &workers->job.system->layout;
  const HalexWorker *worker = &workers->crew->workers[0];
  Findings *findings = &workers->findings;
  double counts[HALEX_MAX_AXES], widths[HALEX_MAX_AXES];
  double state[] = {(double)workers->clock.count, workers->clock.anchor, findings->mismatch, findings->scale,
                    findings->noise};
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    counts[a] = (double)workers->partition.places.upper[a], widths[a] = (double)workers->crew->widths[a];
  PetscCall(archive->numbers(archive, "workers/state", HALEX_COUNT(state), state));
  PetscCall(archive->numbers(archive, "workers/count", HALEX_MAX_AXES, counts));
  PetscCall(archive->numbers(archive, "workers/overlap", HALEX_MAX_AXES, widths));
  PetscCall(archive->numbers(archive, "workers/scheme", worker->shared_count, workers->numbers));
  PetscCall(archive->fields(archive, "workers/history", worker->layers - layout->fields,
                            workers->whole + layout->size));
  if (!archive->loading) return HalexCrewPersist(workers->crew, archive);
  workers->clock = (HalexClock){driver->steps, (int64_t)state[0], driver->t, state[1], driver->size};
  *findings = (Findings){state[2], state[3], state[4]};
  PetscCall(PetscArraycpy(workers->whole, driver->u, layout->size));
  PetscCall(load_crew(workers, archive, counts, widths));
  driver->overlap = HalexPartitionWidest(&workers->partition, workers->crew->widths);
  return PETSC_SUCCESS;
}

static PetscErrorCode report(HalexDriver *driver, HalexArchive *archive)
{
  Workers *workers = (Workers *)driver;
  const int fields = workers->job.system->layout.fields;
  const double *first = workers->masses;
  double *last = workers->masses + 2 * (ptrdiff_t)fields;
  PetscCall(HalexReportMasses(&workers->job, driver->t, driver->u, last));
  for (int f = 0; f < fields; f++)
    last[f] = (last[f] - first[f]) / fmax(fmax(first[fields + f], last[fields + f]), DBL_MIN);
  PetscCall(archive->numbers(archive, "subdomains/mass_drift", fields, last));
  double error = workers->findings.mismatch / fmax(workers->findings.scale, DBL_MIN);
  PetscCall(archive->numbers(archive, "subdomains/estimated_error", 1, &error));
  return HalexReportCrew(workers->crew, archive);
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  Workers *workers = (Workers *)driver;
  const PetscErrorCode status = HalexCrewDestroy(&workers->crew);
  HalexArenaFree(&workers->arena);
  return status;
}

// At most one warning, about the gravest reason why the run may not be what the user expects.
static void warn_at_start(Workers *workers)
{
  const HalexSubdomainSettings *settings = &workers->job.settings->subdomains;
  const int needed = HalexPartitionWidest(&workers->partition, workers->sizing.widths);
  workers->warned = true;
  if (workers->partition.total == 1) return;
  if (!is_within(workers, workers->sizing.widths, workers->crew->widths))
    HalexWarn("subdomains.overlap is %d, but %d cells are needed to stay within exponential.tol",
              settings->overlap, needed);
  else if (workers->crew->depth && workers->sizing.most_missed)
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

static PetscErrorCode set_up(Workers *workers)
{
  const HalexJob *job = &workers->job;
  const HalexSubdomainSettings *settings = &job->settings->subdomains;
  const HalexLayout *layout = &job->system->layout;
  const HalexDriver *driver = &workers->driver;
  PetscCall(HalexPartitionCreate(job->system->grid, settings->count, &workers->arena, &workers->partition));
  PetscCall(HalexSizingFind(job, &workers->partition, driver->t, driver->u, true, &workers->sizing));
  PetscInt widths[HALEX_MAX_AXES];
  PetscCall(PetscArraycpy(widths, workers->sizing.widths, HALEX_MAX_AXES));
  // A frozen edge must not reach the worker's own cells.
  for (int a = 0; settings->overlap > 0 && a < workers->partition.places.axes; a++)
    widths[a] = PetscMin(
        PetscMax(settings->overlap, settings->edge == HALEX_EDGE_FROZEN ? workers->sizing.reach[a] : 0),
        HalexPartitionFullWidth(&workers->partition, a));
  PetscCall(hire(workers, widths));

  const HalexWorker *worker = &workers->crew->workers[0];
  PetscCall(HalexArenaNew(&workers->arena, (int64_t)worker->layers * layout->cells, &workers->whole));
  PetscCall(HalexArenaNew(&workers->arena, (int64_t)worker->layers * layout->cells, &workers->trial));
  PetscCall(HalexArenaNew(&workers->arena, worker->shared_count, &workers->numbers));
  PetscCall(HalexArenaNew(&workers->arena, workers->crew->count, &workers->tallies));
  PetscCall(HalexArenaNew(&workers->arena, 4 * layout->fields, &workers->masses));
  PetscCall(PetscArraycpy(workers->whole, driver->u, layout->size));
  PetscCall(remember(workers));
  PetscCall(brief(workers));
  warn_at_start(workers);
  return HalexReportMasses(job, driver->t, driver->u, workers->masses);
}

PetscErrorCode HalexWorkersCreate(HalexSystem *system, const HalexInputs *inputs, const HalexScheme *scheme,
                                  const HalexSettings *settings, double t, double *u, HalexDriver **driver)
{
  static const HalexDriverOps ops = {advance, persist, report, destroy};
  Workers *workers;
  *driver = NULL;
  PetscCall(HalexObjectNew(&workers));
  workers->driver = (HalexDriver){.ops = &ops, .t = t, .u = u, .scheme = scheme->name, .engine = "subdomain"};
  workers->clock = (HalexClock){.t = t, .anchor = t};
  PetscErrorCode status = HalexJobCreate(system, inputs, scheme, settings, &workers->job);
  if (!status) status = set_up(workers);
  if (status) PetscCall(destroy(&workers->driver));
  else *driver = &workers->driver;
  return status;
}

void HalexWorkersSetInterrupt(HalexDriver *driver, HalexInterrupt interrupt, void *context)
{
  HalexRound *round = &((Workers *)driver)->round;
  round->interrupt = interrupt;
  round->context = context;
}
