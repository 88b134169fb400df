// A round of steps: each worker steps, sends its own cells, and refreshes its overlap with what has come.
//
// A worker that misses an exchange goes on with the overlap that it has evolved itself. It takes whichever
// segments are current, but counts a miss unless all are: otherwise errors could pass between an edge and a
// corner that are refreshed in turn, and dodge both refreshes.
#include "driver/workers/group.h"

#include "base/counters.h"
#include "base/random.h"
#include "driver/step_interval.h"

#include <sched.h>

// Stamps travel as doubles, which hold them exactly up to here.
static const int64_t most_steps_in_round = INT64_C(1) << 52U;

// The delays of Stone (2015): `own` is its Algorithm 4, `lag` its equation 7.10, and `age` its section 7.4.
int HalexDelayDraw(const HalexSubdomainSettings *settings, int subdomain, int64_t stamp, int64_t in_a_row)
{
  if (settings->max_missed != HALEX_UNLIMITED && in_a_row >= settings->max_missed)
    return 0;

  const double draw = HalexRandomUniform(settings->seed, (uint64_t)subdomain, (uint64_t)stamp);
  if (settings->stale == HALEX_STALE_AGE) {
    // Exponentially distributed, with the mean psteps * normfac.
    const double age = floor(-settings->psteps * settings->normfac * log1p(-draw));
    return age <= settings->psteps ? (int)age : HALEX_NOTHING_ARRIVES;
  }

  if (draw >= settings->probability)
    return 0;
  return settings->stale == HALEX_STALE_LAG ? 1 : HALEX_NOTHING_ARRIVES;
}

// Whether worker k may go on without its neighbours' values. The last exchange of a round is never missed.
static bool may_miss(const HalexWorkerGroup *group, int k, int64_t stamp)
{
  const HalexSubdomainSettings *settings = &group->job->settings->subdomains;
  if (settings->exchange != HALEX_EXCHANGE_TIMEOUT || stamp >= group->halo->end)
    return false;

  const double in_a_row = group->statistics[k].of[HALEX_WORKER_IN_A_ROW];
  return settings->max_missed == HALEX_UNLIMITED || in_a_row < settings->max_missed;
}

static bool may_go_on(const HalexWorkerGroup *group, int64_t stamp, bool overdue)
{
  const HalexAsyncHalo *halo = group->halo;
  for (int p = 0; p < halo->incoming_count; p++) {
    const HalexHaloSegment *segment = &halo->incoming[p];
    if (HalexAsyncHaloRead(halo, segment, stamp))
      continue;
    if (!overdue || !may_miss(group, segment->worker, stamp))
      return false;
  }
  return HalexAsyncHaloMayPass(halo, stamp);
}

static PetscErrorCode await_neighbours(HalexWorkerGroup *group, int64_t stamp)
{
  const double deadline = MPI_Wtime() + group->job->settings->subdomains.wait;
  PetscCall(HalexEventBegin(HALEX_EVENT_WAIT));
  for (;;) {
    PetscCall(HalexAsyncHaloPoll(group->halo, stamp));
    if (group->halo->abandoned || may_go_on(group, stamp, MPI_Wtime() >= deadline))
      break;
    sched_yield();
  }
  return HalexEventEnd(HALEX_EVENT_WAIT);
}

// The largest change that a segment makes to a field in the rim, the cells next to the worker's own.
// Errors come in from the cut, so the worker's own cells have taken less.
static double correction_of(const HalexWorkerGroup *group, const HalexHaloSegment *segment, int64_t f,
                            const double *values)
{
  const HalexWorker *worker = &group->workers[segment->worker];
  const HalexBox near = HalexPartitionRimmed(&worker->owned);
  const HalexBox rim = HalexBoxIntersect(&near, &segment->box);
  const PetscInt length = HalexBoxExtent(&rim, 0);

  double largest = 0;
  double size = 0;
  HalexForEachRow (row, &rim) {
    const double *theirs =
        values + f * HalexBoxVolume(&segment->box) + HalexBoxOffset(&segment->box, row.index);
    const double *mine = worker->state + f * worker->cells + HalexBoxOffset(&worker->extended, row.index);
    for (PetscInt i = 0; i < length; i++) {
      largest = PetscMax(largest, fabs(theirs[i] - mine[i]));
      size = PetscMax(size, fabs(theirs[i]));
    }
  }
  return largest - group->round_off * size;
}

static void unpack(const HalexWorker *worker, const HalexHaloSegment *segment, const double *values,
                   double *state)
{
  for (int64_t layer = 0; layer < worker->layers; layer++)
    HalexBoxCopy(&segment->box, &segment->box, values + layer * HalexBoxVolume(&segment->box),
                 &worker->extended, state + layer * worker->cells);
}

// The slot for a stamp in worker k's ring of past states.
static double *past_state(const HalexWorkerGroup *group, int k, int64_t stamp)
{
  const int64_t size = (int64_t)group->workers[k].layers * group->workers[k].cells;
  return group->past[k] + (stamp + group->depth) % group->depth * size;
}

// Overwrites worker k's overlap with its neighbours' values at an earlier stamp.
static void take_old_values(const HalexWorkerGroup *group, int k, int64_t stamp)
{
  const HalexWorker *worker = &group->workers[k];
  const double *past = past_state(group, k, stamp);
  HalexBox overlap[2 * HALEX_MAX_AXES];
  const int box_count = HalexBoxSubtract(&worker->extended, &worker->owned, overlap);

  for (int p = 0; p < box_count; p++)
    for (int64_t layer = 0; layer < worker->layers; layer++) {
      const int64_t start = layer * worker->cells;
      HalexBoxCopy(&overlap[p], &worker->extended, past + start, &worker->extended, worker->state + start);
    }
}

static void count_exchange(double statistics[], int age)
{
  statistics[age == 0 ? HALEX_WORKER_EXCHANGES : HALEX_WORKER_MISSED]++;
  statistics[HALEX_WORKER_IN_A_ROW] = age == 0 ? 0 : statistics[HALEX_WORKER_IN_A_ROW] + 1;

  const double oldest = age == HALEX_NOTHING_ARRIVES ? statistics[HALEX_WORKER_IN_A_ROW] : age;
  statistics[HALEX_WORKER_AGES] += oldest;
  statistics[HALEX_WORKER_MAX_AGE] = fmax(statistics[HALEX_WORKER_MAX_AGE], oldest);
}

// Refreshes worker k's overlap. Its segments start at number `*next`, which moves on to the next worker's.
static void refresh(HalexWorkerGroup *group, int k, int64_t stamp, bool simulated, int *next)
{
  const HalexAsyncHalo *halo = group->halo;
  const HalexSubdomainSettings *settings = &group->job->settings->subdomains;
  HalexWorker *worker = &group->workers[k];
  double *statistics = group->statistics[k].of;
  const int64_t in_a_row = (int64_t)statistics[HALEX_WORKER_IN_A_ROW];
  const int age = simulated ? HalexDelayDraw(settings, worker->number, stamp, in_a_row) : 0;

  bool complete = true;
  const ptrdiff_t fields = worker->system->layout.fields;
  double *corrections = group->step_corrections;
  HalexVectorCombine((PetscInt)fields, corrections, 0, NULL, NULL);
  for (; *next < halo->incoming_count && halo->incoming[*next].worker == k; ++*next) {
    const HalexHaloSegment *segment = &halo->incoming[*next];
    const double *values = HalexAsyncHaloRead(halo, segment, stamp);
    if (!values) {
      complete = false;
      continue;
    }

    if (group->depth)
      unpack(worker, segment, values, past_state(group, k, stamp));
    if (age == 0) {
      for (ptrdiff_t f = 0; f < fields; f++)
        corrections[f] = fmax(corrections[f], correction_of(group, segment, f, values));
      unpack(worker, segment, values, worker->state);
    }
  }
  if (age > 0)
    take_old_values(group, k, stamp - age);

  for (ptrdiff_t f = 0; f < fields; f++)
    group->corrections[k * fields + f] += corrections[f];
  count_exchange(statistics, complete ? age : HALEX_NOTHING_ARRIVES);
}

static PetscErrorCode exchange(HalexWorkerGroup *group, int64_t stamp, double t)
{
  const HalexSettings *settings = group->job->settings;
  const double waited = HalexCountersGet()->seconds[HALEX_EVENT_WAIT];
  PetscCall(HalexAsyncHaloSend(group->halo, stamp, group->workers));
  PetscCall(await_neighbours(group, stamp));
  if (group->halo->abandoned || group->partition->total == 1)
    return PETSC_SUCCESS;

  // The last exchange of a run only checks the result, and is never missed.
  const bool simulated = settings->subdomains.exchange == HALEX_EXCHANGE_RANDOM && t != settings->time.end;
  PetscCall(HalexEventBegin(HALEX_EVENT_EXCHANGE));
  int next_segment = 0;
  for (int k = 0; k < group->count; k++) {
    refresh(group, k, stamp, simulated, &next_segment);
    group->statistics[k].of[HALEX_WORKER_WAITING] += HalexCountersGet()->seconds[HALEX_EVENT_WAIT] - waited;
  }
  return HalexEventEnd(HALEX_EVENT_EXCHANGE);
}

static PetscErrorCode step_workers(HalexWorkerGroup *group, double t, double h)
{
  for (int k = 0; k < group->count; k++) {
    const double began = MPI_Wtime();
    const PetscErrorCode status = HalexWorkerStep(&group->workers[k], group->job, t, h);
    group->statistics[k].of[HALEX_WORKER_COMPUTING] += MPI_Wtime() - began;

    if (status == HALEX_ERR_RETRY || status == HALEX_ERR_NUMERIC)
      return HalexFail(HALEX_ERR_NUMERIC,
                       "%s, in the step of subdomain %d from t = %g; a shorter time.dt may help",
                       HalexErrorMessage(), group->workers[k].number, t);
    PetscCall(status);
  }
  return PETSC_SUCCESS;
}

// How many steps news takes to reach every rank.
static int64_t steps_to_reach_all_ranks(const HalexWorkerGroup *group)
{
  int64_t hops = 0;
  for (int a = 0; a < group->partition->positions.axes; a++)
    hops = PetscMax(hops, group->partition->positions.upper[a] - 1);
  return PetscMin(hops, group->partition->grid->size - 1) * (group->halo->lead + 1);
}

static PetscErrorCode take_steps(HalexWorkerGroup *group, const HalexRound *round, HalexClock *clock)
{
  HalexAsyncHalo *halo = group->halo;
  while (clock->stamp < halo->end && !halo->abandoned) {
    const HalexStepInterval interval = HalexStepIntervalFixed(
        group->job->dt, group->job->longest, clock->anchor, clock->count, clock->t, round->target);
    PetscCall(step_workers(group, clock->t, interval.h));

    clock->stamp++;
    clock->count++;
    clock->t = interval.end;
    clock->size = interval.h;
    if (clock->t == round->target) {
      halo->end = clock->stamp;
      clock->anchor = clock->t;
      clock->count = 0;
    }

    // An interrupted round ends late enough for every rank to learn of it in time.
    if (round->interrupt && round->interrupt(clock->t, clock->stamp, round->context))
      halo->end = PetscMin(halo->end, clock->stamp + steps_to_reach_all_ranks(group));

    PetscCall(exchange(group, clock->stamp, clock->t));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexWorkerGroupRun(HalexWorkerGroup *group, const HalexRound *round, HalexClock *clock)
{
  const int64_t steps = PetscMin(PetscMax(round->most_steps, 1), most_steps_in_round);
  PetscCall(PetscArrayzero(group->corrections, (size_t)group->count * group->job->system->layout.fields));
  HalexAsyncHaloOpen(group->halo, clock->stamp, clock->stamp + steps);
  const PetscErrorCode status = take_steps(group, round, clock);
  PetscCall(HalexAsyncHaloClose(group->halo));
  return status;
}
