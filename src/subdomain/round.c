// A round of steps: each worker steps, sends its own cells, and refreshes its overlap with what has come.
//
// A worker that misses an exchange goes on with the overlap that it has evolved itself. It takes whichever
// pieces are current, but counts a miss unless all are: otherwise errors could pass between an edge and a
// corner that are refreshed in turn, and dodge both refreshes.
#include "subdomain/crew.h"

#include "base/counters.h"
#include "base/random.h"
#include "scheme/stride.h"

#include <sched.h>

int HalexDelayDraw(const HalexSubdomainSettings *settings, int subdomain, int64_t stamp, int64_t in_a_row)
{
  if (settings->max_missed != HALEX_UNLIMITED && in_a_row >= settings->max_missed) return 0;
  const double draw = HalexRandomUniform(settings->seed, (uint64_t)subdomain, (uint64_t)stamp);
  if (settings->stale == HALEX_STALE_AGE) {
    const double age = floor(-settings->psteps * settings->normfac * log1p(-draw));
    return age <= settings->psteps ? (int)age : HALEX_NOTHING_ARRIVES;
  }
  if (draw >= settings->probability) return 0;
  return settings->stale == HALEX_STALE_LAG ? 1 : HALEX_NOTHING_ARRIVES;
}

static bool may_miss(const HalexCrew *crew, int k, int64_t stamp)
{
  const HalexSubdomainSettings *settings = &crew->job->settings->subdomains;
  return settings->exchange == HALEX_EXCHANGE_TIMEOUT && stamp < crew->post->end &&
         (settings->max_missed == HALEX_UNLIMITED ||
          crew->tallies[k].of[HALEX_TALLY_IN_A_ROW] < settings->max_missed);
}

static bool may_go_on(const HalexCrew *crew, int64_t stamp, bool overdue)
{
  const HalexPost *post = crew->post;
  for (int p = 0; p < post->incoming_count; p++)
    if (!HalexPostRead(post, &post->incoming[p], stamp) &&
        !(overdue && may_miss(crew, post->incoming[p].worker, stamp)))
      return false;
  return HalexPostMayPass(post, stamp);
}

static PetscErrorCode await_neighbours(HalexCrew *crew, int64_t stamp)
{
  const double deadline = MPI_Wtime() + crew->job->settings->subdomains.wait;
  PetscCall(HalexEventBegin(HALEX_EVENT_WAIT));
  for (;; sched_yield()) {
    PetscCall(HalexPostPoll(crew->post, stamp));
    if (crew->post->abandoned || may_go_on(crew, stamp, MPI_Wtime() >= deadline)) break;
  }
  return HalexEventEnd(HALEX_EVENT_WAIT);
}

// The largest change that a piece makes to the fields in the rim, the cells next to the worker's own. Errors
// come in from the cut, so the worker's own cells have taken less.
static double correction_of(const HalexCrew *crew, const HalexPiece *piece, const double *values)
{
  const HalexWorker *worker = &crew->workers[piece->worker];
  const HalexBox near = HalexPartitionRimmed(&worker->owned), rim = HalexBoxIntersect(&near, &piece->box);
  const PetscInt length = HalexBoxExtent(&rim, 0);
  double largest = 0, size = 0;
  for (int64_t f = 0; f < worker->system->layout.fields; f++)
    HalexForEachRow (row, &rim) {
      const double *theirs =
          values + f * HalexBoxVolume(&piece->box) + HalexBoxOffset(&piece->box, row.index);
      const double *mine = worker->state + f * worker->cells + HalexBoxOffset(&worker->extended, row.index);
      for (PetscInt i = 0; i < length; i++) {
        largest = PetscMax(largest, fabs(theirs[i] - mine[i]));
        size = PetscMax(size, fabs(theirs[i]));
      }
    }
  return largest - crew->round_off * size;
}

static void unpack(const HalexWorker *worker, const HalexPiece *piece, const double *values, double *state)
{
  for (int64_t layer = 0; layer < worker->layers; layer++)
    HalexBoxCopy(&piece->box, &piece->box, values + layer * HalexBoxVolume(&piece->box), &worker->extended,
                 state + layer * worker->cells);
}

static double *past_state(const HalexCrew *crew, int k, int64_t stamp)
{
  const int64_t size = (int64_t)crew->workers[k].layers * crew->workers[k].cells;
  return crew->past[k] + (stamp + crew->depth) % crew->depth * size;
}

static void take_old_values(const HalexCrew *crew, int k, int64_t stamp)
{
  const HalexWorker *worker = &crew->workers[k];
  HalexBox overlap[2 * HALEX_MAX_AXES];
  for (int p = HalexBoxSubtract(&worker->extended, &worker->owned, overlap); p-- > 0;)
    for (int64_t layer = 0; layer < worker->layers; layer++)
      HalexBoxCopy(&overlap[p], &worker->extended, past_state(crew, k, stamp) + layer * worker->cells,
                   &worker->extended, worker->state + layer * worker->cells);
}

static void count_exchange(double tally[], int age)
{
  tally[age == 0 ? HALEX_TALLY_EXCHANGES : HALEX_TALLY_MISSED]++;
  tally[HALEX_TALLY_IN_A_ROW] = age == 0 ? 0 : tally[HALEX_TALLY_IN_A_ROW] + 1;
  const double oldest = age == HALEX_NOTHING_ARRIVES ? tally[HALEX_TALLY_IN_A_ROW] : age;
  tally[HALEX_TALLY_AGES] += oldest;
  tally[HALEX_TALLY_MAX_AGE] = fmax(tally[HALEX_TALLY_MAX_AGE], oldest);
}

// Worker k's pieces start at number `*piece`, which moves on to those of the next worker.
static void refresh(HalexCrew *crew, int k, int64_t stamp, bool simulated, int *piece)
{
  const HalexPost *post = crew->post;
  HalexWorker *worker = &crew->workers[k];
  double *tally = crew->tallies[k].of, correction = 0;
  const int age = simulated ? HalexDelayDraw(&crew->job->settings->subdomains, worker->number, stamp,
                                             (int64_t)tally[HALEX_TALLY_IN_A_ROW])
                            : 0;
  bool complete = true;
  for (; *piece < post->incoming_count && post->incoming[*piece].worker == k; ++*piece) {
    const HalexPiece *part = &post->incoming[*piece];
    const double *values = HalexPostRead(post, part, stamp);
    complete &= values != NULL;
    if (values && crew->depth) unpack(worker, part, values, past_state(crew, k, stamp));
    if (!values || age != 0) continue;
    correction = fmax(correction, correction_of(crew, part, values));
    unpack(worker, part, values, worker->state);
  }
  if (age > 0) take_old_values(crew, k, stamp - age);
  tally[HALEX_TALLY_MISMATCH] += correction;
  count_exchange(tally, complete ? age : HALEX_NOTHING_ARRIVES);
}

static PetscErrorCode exchange(HalexCrew *crew, int64_t stamp, double t)
{
  const HalexSettings *settings = crew->job->settings;
  const double waited = HalexCountersGet()->seconds[HALEX_EVENT_WAIT];
  PetscCall(HalexPostSend(crew->post, stamp, crew->workers));
  PetscCall(await_neighbours(crew, stamp));
  if (crew->post->abandoned || crew->partition->total == 1) return PETSC_SUCCESS;
  // The last exchange of a run only checks the result, and is never missed.
  const bool simulated = settings->subdomains.exchange == HALEX_EXCHANGE_RANDOM && t != settings->time.end;
  PetscCall(HalexEventBegin(HALEX_EVENT_EXCHANGE));
  for (int k = 0, piece = 0; k < crew->count; k++) {
    refresh(crew, k, stamp, simulated, &piece);
    crew->tallies[k].of[HALEX_TALLY_WAITING] += HalexCountersGet()->seconds[HALEX_EVENT_WAIT] - waited;
  }
  return HalexEventEnd(HALEX_EVENT_EXCHANGE);
}

static PetscErrorCode step_workers(HalexCrew *crew, double t, double h)
{
  for (int k = 0; k < crew->count; k++) {
    const double began = MPI_Wtime();
    const PetscErrorCode status = HalexWorkerStep(&crew->workers[k], crew->job, t, h);
    crew->tallies[k].of[HALEX_TALLY_COMPUTING] += MPI_Wtime() - began;
    if (status == HALEX_ERR_RETRY || status == HALEX_ERR_NUMERIC)
      return HalexFail(HALEX_ERR_NUMERIC,
                       "%s, in the step of subdomain %d from t = %g; a shorter time.dt may help",
                       HalexErrorMessage(), crew->workers[k].number, t);
    PetscCall(status);
  }
  return PETSC_SUCCESS;
}

// How many steps news takes to reach every rank.
static int64_t notice(const HalexCrew *crew)
{
  int64_t hops = 0;
  for (int a = 0; a < crew->partition->places.axes; a++)
    hops = PetscMax(hops, crew->partition->places.upper[a] - 1);
  return PetscMin(hops, crew->partition->grid->size - 1) * (crew->post->lead + 1);
}

static PetscErrorCode take_steps(HalexCrew *crew, const HalexRound *round, HalexClock *clock)
{
  HalexPost *post = crew->post;
  while (clock->stamp < post->end && !post->abandoned) {
    const HalexStride stride = HalexStrideFixed(crew->job->dt, crew->job->longest, clock->anchor,
                                                clock->count, clock->t, round->target);
    PetscCall(step_workers(crew, clock->t, stride.h));
    *clock = (HalexClock){clock->stamp + 1, clock->count + 1, stride.end, clock->anchor, stride.h};
    if (clock->t == round->target) post->end = clock->stamp, clock->anchor = clock->t, clock->count = 0;
    if (round->interrupt && round->interrupt(clock->t, clock->stamp, round->context))
      post->end = PetscMin(post->end, clock->stamp + notice(crew));
    PetscCall(exchange(crew, clock->stamp, clock->t));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCrewRun(HalexCrew *crew, const HalexRound *round, HalexClock *clock)
{
  const int64_t exact_as_double = INT64_C(1) << 52U;
  HalexPostOpen(crew->post, clock->stamp,
                clock->stamp + PetscMin(PetscMax(round->most_steps, 1), exact_as_double));
  const PetscErrorCode status = take_steps(crew, round, clock);
  PetscCall(HalexPostClose(crew->post));
  return status;
}
