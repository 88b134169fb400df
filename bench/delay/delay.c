// A slow network and stalling ranks on one machine, through MPI's profiling interface.
//   mpirun -x LD_PRELOAD=build/bench/libbench_delay.so -x DELAY_LATENCY=0.001 -n 2 build/halex run FILE
//
// DELAY_LATENCY      seconds that every message and every reduction takes at least
// DELAY_STALL        seconds for which a rank stops, at random moments of its own
// DELAY_STALL_EVERY  the mean number of seconds between the stalls of one rank
//
// A sender is never held up. It notes the time in shared memory, and the matching receive does not complete
// until the latency has passed, so messages overlap with each other and with work as on a real network.
#include "base/random.h"

#include <math.h>
#include <mpi.h>
#include <stdbool.h>
#include <stdlib.h>
#include <time.h>

enum { TAGS = 64, RING = 64, MOST_REQUESTS = 4096 };

// The messages from one rank to another whose tags fall together. MPI matches them in order.
typedef struct {
  unsigned sent, posted;
  double times[RING];
} Channel;

typedef struct {
  MPI_Request request;
  Channel *channel;
  bool receive, persistent, active;
  unsigned number; // of the message that an active receive will get
} Watch;

static double latency, stall, stall_every, next_stall;
static uint64_t stalls;
static int world_rank, world_size;
static MPI_Win window;
static Channel *channels;
static Watch watches[MOST_REQUESTS];
static int watch_count;

static double now(void)
{
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void sleep_until(double due)
{
  const struct timespec time = {(time_t)due, (long)(1e9 * (due - floor(due)))};
  while (now() < due - 1e-8)
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

static double setting(const char *name)
{
  const char *text = getenv(name);
  return text ? strtod(text, NULL) : 0;
}

static void plan_stall(void)
{
  const double draw = HalexRandomUniform(1, (uint64_t)world_rank, stalls++);
  next_stall = stall > 0 && stall_every > 0 ? now() - stall_every * log1p(-draw) : INFINITY;
}

static void stall_if_due(void)
{
  if (now() < next_stall)
    return;
  sleep_until(now() + stall);
  plan_stall();
}

int MPI_Init_thread(int *argc, char ***argv, int required, int *provided)
{
  const int status = PMPI_Init_thread(argc, argv, required, provided);
  latency = setting("DELAY_LATENCY");
  stall = setting("DELAY_STALL");
  stall_every = setting("DELAY_STALL_EVERY");
  PMPI_Comm_rank(MPI_COMM_WORLD, &world_rank);
  PMPI_Comm_size(MPI_COMM_WORLD, &world_size);

  const int count = world_rank == 0 ? world_size * world_size * TAGS : 0;
  MPI_Aint bytes = (MPI_Aint)((size_t)count * sizeof *channels);
  int unit;
  PMPI_Win_allocate_shared(bytes, 1, MPI_INFO_NULL, MPI_COMM_WORLD, &channels, &window);
  PMPI_Win_shared_query(window, 0, &bytes, &unit, &channels);
  for (int k = 0; k < count; k++)
    channels[k] = (Channel){0};
  PMPI_Barrier(MPI_COMM_WORLD);
  plan_stall();
  return status;
}

int MPI_Init(int *argc, char ***argv)
{
  return MPI_Init_thread(argc, argv, MPI_THREAD_SINGLE, &(int){0});
}

int MPI_Finalize(void)
{
  channels = NULL;
  watch_count = 0;
  PMPI_Win_free(&window);
  return PMPI_Finalize();
}

// NULL for a message that is not delayed.
static Channel *channel_of(MPI_Comm comm, int peer, int tag, bool receive)
{
  if (!channels || peer < 0 || tag < 0)
    return NULL;

  MPI_Group group, world;
  int other;
  PMPI_Comm_group(comm, &group);
  PMPI_Comm_group(MPI_COMM_WORLD, &world);
  PMPI_Group_translate_ranks(group, 1, &peer, world, &other);
  PMPI_Group_free(&group);
  PMPI_Group_free(&world);
  if (other == world_rank)
    return NULL;

  const int pair = receive ? other * world_size + world_rank : world_rank * world_size + other;
  return &channels[pair * TAGS + tag % TAGS];
}

static Watch *find(MPI_Request request)
{
  for (int k = 0; k < watch_count; k++)
    if (watches[k].request == request)
      return &watches[k];
  return NULL;
}

static void forget(MPI_Request request)
{
  Watch *watch = find(request);
  if (watch)
    *watch = watches[--watch_count];
}

static void watch_request(Watch watch)
{
  forget(watch.request);
  if (watch_count == MOST_REQUESTS)
    PMPI_Abort(MPI_COMM_WORLD, 1);
  if (watch.channel)
    watches[watch_count++] = watch;
}

static void note_send(Channel *channel)
{
  stall_if_due();
  if (channel)
    channel->times[channel->sent++ % RING] = now();
}

static void start(Watch *watch)
{
  if (!watch)
    return;
  watch->active = watch->receive;
  if (watch->receive)
    watch->number = watch->channel->posted++;
  else
    note_send(watch->channel);
}

// For a request whose message has really arrived.
static double due_time(const Watch *watch)
{
  return watch && watch->active ? watch->channel->times[watch->number % RING] + latency : 0;
}

static void retire(Watch *watch)
{
  if (watch && watch->persistent)
    watch->active = false;
  else if (watch)
    forget(watch->request);
}

int MPI_Send(const void *buffer, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm)
{
  note_send(channel_of(comm, peer, tag, false));
  return PMPI_Send(buffer, count, type, peer, tag, comm);
}

int MPI_Isend(const void *buffer, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm,
              MPI_Request *request)
{
  note_send(channel_of(comm, peer, tag, false));
  const int status = PMPI_Isend(buffer, count, type, peer, tag, comm, request);
  forget(*request);
  return status;
}

int MPI_Issend(const void *buffer, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm,
               MPI_Request *request)
{
  note_send(channel_of(comm, peer, tag, false));
  const int status = PMPI_Issend(buffer, count, type, peer, tag, comm, request);
  forget(*request);
  return status;
}

int MPI_Recv(void *buffer, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm,
             MPI_Status *details)
{
  MPI_Status own;
  if (details == MPI_STATUS_IGNORE)
    details = &own;
  const int status = PMPI_Recv(buffer, count, type, peer, tag, comm, details);
  Watch watch = {.channel = channel_of(comm, details->MPI_SOURCE, details->MPI_TAG, true), .receive = true};
  if (watch.channel)
    start(&watch);
  sleep_until(due_time(&watch));
  return status;
}

int MPI_Irecv(void *buffer, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm,
              MPI_Request *request)
{
  const int status = PMPI_Irecv(buffer, count, type, peer, tag, comm, request);
  watch_request((Watch){*request, channel_of(comm, peer, tag, true), .receive = true});
  start(find(*request));
  return status;
}

int MPI_Send_init(const void *buffer, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm,
                  MPI_Request *request)
{
  const int status = PMPI_Send_init(buffer, count, type, peer, tag, comm, request);
  watch_request((Watch){*request, channel_of(comm, peer, tag, false), .persistent = true});
  return status;
}

int MPI_Recv_init(void *buffer, int count, MPI_Datatype type, int peer, int tag, MPI_Comm comm,
                  MPI_Request *request)
{
  const int status = PMPI_Recv_init(buffer, count, type, peer, tag, comm, request);
  watch_request((Watch){*request, channel_of(comm, peer, tag, true), .receive = true, .persistent = true});
  return status;
}

int MPI_Startall(int count, MPI_Request requests[])
{
  for (int k = 0; k < count; k++)
    start(find(requests[k]));
  return PMPI_Startall(count, requests);
}

int MPI_Start(MPI_Request *request)
{
  return MPI_Startall(1, request);
}

int MPI_Cancel(MPI_Request *request)
{
  const Watch *watch = find(*request);
  if (watch && watch->active)
    watch->channel->posted--;
  forget(*request);
  return PMPI_Cancel(request);
}

int MPI_Request_free(MPI_Request *request)
{
  forget(*request);
  return PMPI_Request_free(request);
}

int MPI_Wait(MPI_Request *request, MPI_Status *details)
{
  Watch *watch = find(*request);
  const int status = PMPI_Wait(request, details);
  sleep_until(due_time(watch));
  retire(watch);
  return status;
}

int MPI_Waitall(int count, MPI_Request requests[], MPI_Status details[])
{
  int status = MPI_SUCCESS;
  for (int k = 0; k < count && status == MPI_SUCCESS; k++)
    status = MPI_Wait(&requests[k], details == MPI_STATUSES_IGNORE ? MPI_STATUS_IGNORE : &details[k]);
  return status;
}

int MPI_Test(MPI_Request *request, int *done, MPI_Status *details)
{
  Watch *watch = find(*request);
  if (!watch)
    return PMPI_Test(request, done, details);
  PMPI_Request_get_status(*request, done, MPI_STATUS_IGNORE);
  *done = *done && now() >= due_time(watch);
  return *done ? MPI_Wait(request, details) : MPI_SUCCESS;
}

int MPI_Allreduce(const void *in, void *out, int count, MPI_Datatype type, MPI_Op operation, MPI_Comm comm)
{
  int size;
  PMPI_Comm_size(comm, &size);
  if (size > 1)
    stall_if_due();
  const int status = PMPI_Allreduce(in, out, count, type, operation, comm);
  if (size > 1 && latency > 0)
    sleep_until(now() + latency);
  return status;
}
