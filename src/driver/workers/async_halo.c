// The asynchronous halo: which cells go into which message, and the rings of buffers that carry them.
#include "driver/workers/async_halo.h"

#include "base/counters.h"

#include <sched.h>

// The header of a message, in doubles, which hold stamps exactly.
enum { STAMP, END, KIND, HEADER_SIZE };
// The kinds of message. One that abandons a round is only a header.
enum { ORDINARY, LAST, ABANDONED };

// Rings of buffers to and from one rank. Every receive buffer that holds no message is posted, and MPI
// fills them in order. The link of a rank to itself has one buffer and no messages.
typedef struct HalexHaloLink {
  int rank;
  bool own;                  // it leads to this very rank
  int64_t in_size, out_size; // of a message in doubles, with the header
  double *in, *out;          // `slots` messages each
  MPI_Request *receives, *sends;
  int64_t sent, arrived, discarded; // counts of messages
  int64_t latest;                   // the newest stamp received
  bool finished;                    // its last message has arrived
} HaloLink;

// What is needed while the segments are being listed.
typedef struct {
  HalexAsyncHalo *halo;
  const HalexPartition *partition;
  const PetscInt *widths;
  int layers;
  HalexArena scratch;
  PetscInt neighbour_count;
  PetscInt *neighbours; // the subdomains that this rank's workers read
} HaloRouter;

// The number of the link to a rank, which is added if it is new.
static PetscErrorCode find_link(HalexAsyncHalo *halo, int rank, int own_rank, int *link)
{
  for (*link = 0; *link < halo->link_count; ++*link)
    if (halo->links[*link].rank == rank)
      return PETSC_SUCCESS;

  PetscCall(HalexArenaGrow(&halo->arena, halo->link_count, &halo->links));
  halo->links[halo->link_count++] =
      (HaloLink){.rank = rank, .own = rank == own_rank, .in_size = HEADER_SIZE, .out_size = HEADER_SIZE};
  return PETSC_SUCCESS;
}

// The position of one of this rank's subdomains in its list, by bisection.
static int local_worker(const HalexPartition *partition, int number)
{
  int low = 0;
  int high = partition->local_count - 1;
  while (low < high) {
    const int middle = (low + high) / 2;
    if (partition->numbers[middle] < number)
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

// Appends a box to the message between this rank's subdomain `number` and the subdomain `other`.
static PetscErrorCode add_segment(HaloRouter *router, bool incoming, int number, int other, HalexBox box)
{
  HalexAsyncHalo *halo = router->halo;
  const HalexPartition *partition = router->partition;
  HalexHaloSegment segment = {.worker = local_worker(partition, number), .box = box};
  PetscCall(find_link(halo, HalexPartitionRank(partition, other), partition->grid->rank, &segment.link));

  HaloLink *link = &halo->links[segment.link];
  int64_t *message_size = incoming ? &link->in_size : &link->out_size;
  segment.offset = *message_size;
  *message_size += router->layers * HalexBoxVolume(&box);

  if (!incoming) {
    PetscCall(HalexArenaGrow(&halo->arena, halo->outgoing_count, &halo->outgoing));
    halo->outgoing[halo->outgoing_count++] = segment;
    return PETSC_SUCCESS;
  }

  PetscCall(HalexArenaGrow(&halo->arena, halo->incoming_count, &halo->incoming));
  halo->incoming[halo->incoming_count++] = segment;
  PetscCall(HalexArenaGrow(&router->scratch, router->neighbour_count, &router->neighbours));
  router->neighbours[router->neighbour_count++] = other;
  return PETSC_SUCCESS;
}

// Moves the lower corner of a segment to that of the next, with the first axis fastest. False after the last.
static bool next_segment(const HalexBox *extended, HalexBox *segment)
{
  for (int a = 0; a < extended->axes; a++) {
    if (segment->upper[a] < extended->upper[a]) {
      segment->lower[a] = segment->upper[a];
      return true;
    }
    segment->lower[a] = extended->lower[a];
  }
  return false;
}

// Cut a reader's extended box along the borders of the subdomains, and note either all the segments as
// incoming, or those that this rank owns as outgoing. Both ends of a link find them in the same order.
static PetscErrorCode route(HaloRouter *router, int reader, bool incoming)
{
  const HalexPartition *partition = router->partition;
  const HalexBox extended = HalexPartitionExtended(partition, reader, router->widths);

  // The same cells in the reader's indices and in the owner's, which differ across a periodic boundary.
  HalexBox segment = extended;
  HalexBox source = extended;
  for (bool more = true; more; more = next_segment(&extended, &segment)) {
    for (int a = 0; a < extended.axes; a++)
      source.lower[a] = HalexGridWrap(partition->grid, a, segment.lower[a]);
    const int owner = HalexPartitionFind(partition, source.lower);
    const HalexBox owned = HalexPartitionOwned(partition, owner);
    for (int a = 0; a < extended.axes; a++) {
      const PetscInt length =
          PetscMin(owned.upper[a] - source.lower[a], extended.upper[a] - segment.lower[a]);
      segment.upper[a] = segment.lower[a] + length;
      source.upper[a] = source.lower[a] + length;
    }

    if (owner == reader)
      continue;
    if (incoming)
      PetscCall(add_segment(router, true, reader, owner, segment));
    else if (HalexPartitionRank(partition, owner) == partition->grid->rank)
      PetscCall(add_segment(router, false, owner, reader, source));
  }
  return PETSC_SUCCESS;
}

// All overlaps are equally wide, so those whom a worker reads are those who read it.
static PetscErrorCode route_all(HaloRouter *router)
{
  for (int k = 0; k < router->partition->local_count; k++)
    PetscCall(route(router, router->partition->numbers[k], true));

  PetscCall(PetscSortRemoveDupsInt(&router->neighbour_count, router->neighbours));
  for (PetscInt k = 0; k < router->neighbour_count; k++)
    PetscCall(route(router, (int)router->neighbours[k], false));
  return PETSC_SUCCESS;
}

static double *in_buffer(const HalexAsyncHalo *halo, const HaloLink *link, int64_t message)
{
  return link->own ? link->out : link->in + message % halo->slots * link->in_size;
}

static PetscErrorCode post_receive(HalexAsyncHalo *halo, HaloLink *link, int64_t message)
{
  PetscCallMPI(MPI_Irecv(in_buffer(halo, link, message), (int)link->in_size, MPI_DOUBLE, link->rank, 0,
                         halo->comm, &link->receives[message % halo->slots]));
  return PETSC_SUCCESS;
}

static PetscErrorCode create_buffers(HalexAsyncHalo *halo, HaloLink *link)
{
  if (link->own)
    return HalexArenaNew(&halo->arena, link->out_size, &link->out);
  if (PetscMax(link->in_size, link->out_size) > INT_MAX)
    return HalexFail(HALEX_ERR_INPUT, "the overlap is too large for one message; use more ranks");

  PetscCall(HalexArenaNew(&halo->arena, halo->slots * link->in_size, &link->in));
  PetscCall(HalexArenaNew(&halo->arena, halo->slots * link->out_size, &link->out));
  PetscCall(HalexArenaAllocate(&halo->arena, (size_t)halo->slots, sizeof(MPI_Request), &link->sends));
  PetscCall(HalexArenaAllocate(&halo->arena, (size_t)halo->slots, sizeof(MPI_Request), &link->receives));

  for (int s = 0; s < halo->slots; s++) {
    link->sends[s] = MPI_REQUEST_NULL;
    link->receives[s] = MPI_REQUEST_NULL;
  }
  for (int s = 0; s < halo->slots; s++)
    PetscCall(post_receive(halo, link, s));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexAsyncHaloCreate(const HalexPartition *partition, const PetscInt widths[], int layers,
                                    int lead, HalexAsyncHalo **halo)
{
  PetscCall(HalexObjectNew(halo));
  HalexAsyncHalo *created = *halo;
  created->lead = lead;
  created->slots = lead + 2;
  PetscCallMPI(MPI_Comm_dup(partition->grid->comm, &created->comm));

  HaloRouter router = {.halo = created, .partition = partition, .widths = widths, .layers = layers};
  PetscErrorCode status = route_all(&router);
  HalexArenaFree(&router.scratch);
  for (int k = 0; k < created->link_count && !status; k++)
    status = create_buffers(created, &created->links[k]);
  return HalexErrorAgree(partition->grid->comm, status);
}

PetscErrorCode HalexAsyncHaloDestroy(HalexAsyncHalo **halo)
{
  HalexAsyncHalo *old = *halo;
  if (!old)
    return PETSC_SUCCESS;

  for (int k = 0; k < old->link_count; k++) {
    MPI_Request *receives = old->links[k].receives;
    for (int s = 0; receives && s < old->slots; s++) {
      if (receives[s] == MPI_REQUEST_NULL)
        continue;
      PetscCallMPI(MPI_Cancel(&receives[s]));
      PetscCallMPI(MPI_Wait(&receives[s], MPI_STATUS_IGNORE));
    }
  }

  PetscCallMPI(MPI_Comm_free(&old->comm));
  HalexArenaFree(&old->arena);
  *halo = NULL;
  return PETSC_SUCCESS;
}

void HalexAsyncHaloOpen(HalexAsyncHalo *halo, int64_t stamp, int64_t end)
{
  halo->end = end;
  halo->abandoned = false;
  halo->closed = false;
  for (int k = 0; k < halo->link_count; k++) {
    halo->links[k].latest = stamp;
    halo->links[k].finished = false;
  }
}

// Gives the buffers of messages older than `stamp` back to MPI.
static PetscErrorCode discard_old(HalexAsyncHalo *halo, HaloLink *link, int64_t stamp)
{
  while (link->discarded < link->arrived) {
    const double *oldest = in_buffer(halo, link, link->discarded);
    if ((int64_t)oldest[STAMP] >= stamp)
      break;
    PetscCall(post_receive(halo, link, link->discarded));
    link->discarded++;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode poll_link(HalexAsyncHalo *halo, HaloLink *link, int64_t stamp)
{
  for (;;) {
    PetscCall(discard_old(halo, link, stamp));
    const bool ring_is_full = link->arrived == link->discarded + halo->slots;
    if (link->finished || ring_is_full)
      return PETSC_SUCCESS;

    int done;
    PetscCallMPI(MPI_Test(&link->receives[link->arrived % halo->slots], &done, MPI_STATUS_IGNORE));
    if (!done)
      return PETSC_SUCCESS;

    const double *header = in_buffer(halo, link, link->arrived);
    link->arrived++;
    link->latest = PetscMax(link->latest, (int64_t)header[STAMP]);
    link->finished = header[KIND] != ORDINARY;
    halo->abandoned |= header[KIND] == ABANDONED;
    halo->end = PetscMin(halo->end, (int64_t)header[END]);
  }
}

PetscErrorCode HalexAsyncHaloPoll(HalexAsyncHalo *halo, int64_t stamp)
{
  for (int k = 0; k < halo->link_count; k++)
    if (!halo->links[k].own)
      PetscCall(poll_link(halo, &halo->links[k], stamp));
  return PETSC_SUCCESS;
}

static double *out_buffer(const HalexAsyncHalo *halo, const HaloLink *link)
{
  return link->own ? link->out : link->out + link->sent % halo->slots * link->out_size;
}

// Keeps taking messages in meanwhile, since the other rank may be waiting for a buffer too.
static PetscErrorCode wait_for_send(HalexAsyncHalo *halo, MPI_Request *send, int64_t stamp)
{
  PetscCall(HalexEventBegin(HALEX_EVENT_WAIT));
  for (;;) {
    int done;
    PetscCallMPI(MPI_Test(send, &done, MPI_STATUS_IGNORE));
    if (done)
      break;
    PetscCall(HalexAsyncHaloPoll(halo, stamp));
    sched_yield();
  }
  return HalexEventEnd(HALEX_EVENT_WAIT);
}

static PetscErrorCode wait_for_next_buffers(HalexAsyncHalo *halo, int64_t stamp)
{
  for (int k = 0; k < halo->link_count; k++) {
    HaloLink *link = &halo->links[k];
    if (!link->own)
      PetscCall(wait_for_send(halo, &link->sends[link->sent % halo->slots], stamp));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode send_buffers(HalexAsyncHalo *halo, int64_t stamp, int kind)
{
  halo->closed = kind != ORDINARY;
  for (int k = 0; k < halo->link_count; k++) {
    HaloLink *link = &halo->links[k];
    double *message = out_buffer(halo, link);
    message[STAMP] = (double)stamp;
    message[END] = (double)halo->end;
    message[KIND] = kind;
    if (link->own)
      continue;

    const int size = kind == ABANDONED ? HEADER_SIZE : (int)link->out_size;
    PetscCallMPI(MPI_Isend(message, size, MPI_DOUBLE, link->rank, 0, halo->comm,
                           &link->sends[link->sent % halo->slots]));
    link->sent++;
    HalexCountersGet()->messages++;
    HalexCountersGet()->bytes += size * (int64_t)sizeof *message;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexAsyncHaloSend(HalexAsyncHalo *halo, int64_t stamp, const HalexWorker workers[])
{
  PetscCall(wait_for_next_buffers(halo, stamp));

  PetscCall(HalexEventBegin(HALEX_EVENT_EXCHANGE));
  for (int p = 0; p < halo->outgoing_count; p++) {
    const HalexHaloSegment *segment = &halo->outgoing[p];
    const HalexWorker *worker = &workers[segment->worker];
    double *values = out_buffer(halo, &halo->links[segment->link]) + segment->offset;
    for (int64_t layer = 0; layer < worker->layers; layer++)
      HalexBoxCopy(&segment->box, &worker->extended, worker->state + layer * worker->cells, &segment->box,
                   values + layer * HalexBoxVolume(&segment->box));
  }

  PetscCall(send_buffers(halo, stamp, stamp == halo->end ? LAST : ORDINARY));
  return HalexEventEnd(HALEX_EVENT_EXCHANGE);
}

const double *HalexAsyncHaloRead(const HalexAsyncHalo *halo, const HalexHaloSegment *segment, int64_t stamp)
{
  const HaloLink *link = &halo->links[segment->link];
  if (!link->own && link->discarded == link->arrived)
    return NULL;
  const double *message = in_buffer(halo, link, link->discarded);
  return (int64_t)message[STAMP] == stamp ? message + segment->offset : NULL;
}

bool HalexAsyncHaloMayPass(const HalexAsyncHalo *halo, int64_t stamp)
{
  for (int k = 0; k < halo->link_count; k++)
    if (!halo->links[k].own && halo->links[k].latest < stamp - halo->lead)
      return false;
  return true;
}

// Discards what a rank still sends, up to its last message, and waits until it has taken all of ours.
static PetscErrorCode drain(HalexAsyncHalo *halo, HaloLink *link)
{
  for (;;) {
    PetscCall(HalexAsyncHaloPoll(halo, INT64_MAX));
    if (link->finished)
      break;
    sched_yield();
  }

  for (int s = 0; s < halo->slots; s++)
    PetscCall(wait_for_send(halo, &link->sends[s], INT64_MAX));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexAsyncHaloClose(HalexAsyncHalo *halo)
{
  if (!halo->closed) {
    halo->abandoned = true;
    PetscCall(wait_for_next_buffers(halo, INT64_MAX));
    PetscCall(send_buffers(halo, -1, ABANDONED));
  }

  PetscCall(HalexEventBegin(HALEX_EVENT_WAIT));
  for (int k = 0; k < halo->link_count; k++)
    if (!halo->links[k].own)
      PetscCall(drain(halo, &halo->links[k]));
  return HalexEventEnd(HALEX_EVENT_WAIT);
}
