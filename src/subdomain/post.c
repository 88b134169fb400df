#include "subdomain/post.h"

#include "base/counters.h"

#include <sched.h>

// The head of a message. Stamps are exact as doubles.
enum { STAMP, END, KIND, HEAD };
enum { ORDINARY, LAST, ABANDONED };

// Rings of buffers to and from one rank. Every receive buffer that holds no message is posted, and MPI
// fills them in order. The link of a rank to itself has one buffer and no messages.
typedef struct HalexLink {
  int rank;
  bool own;
  int64_t in_size, out_size; // in doubles, with the head
  double *in, *out;
  MPI_Request *receives, *sends;
  int64_t sent, arrived, discarded; // counts of messages
  int64_t latest;                   // stamp heard
  bool finished;                    // its last message has arrived
} Link;

typedef struct {
  HalexPost *post;
  const HalexPartition *partition;
  const PetscInt *widths;
  int layers;
  HalexArena scratch;
  PetscInt neighbour_count, *neighbours; // the subdomains that this rank's workers read
} Router;

static PetscErrorCode find_link(HalexPost *post, int rank, int own_rank, int *link)
{
  for (*link = 0; *link < post->link_count; ++*link)
    if (post->links[*link].rank == rank) return PETSC_SUCCESS;
  PetscCall(HalexArenaGrow(&post->arena, post->link_count, &post->links));
  post->links[post->link_count++] =
      (Link){.rank = rank, .own = rank == own_rank, .in_size = HEAD, .out_size = HEAD};
  return PETSC_SUCCESS;
}

static int local_worker(const HalexPartition *partition, int number)
{
  int low = 0, high = partition->local_count - 1;
  while (low < high) {
    const int middle = (low + high) / 2;
    if (partition->numbers[middle] < number) low = middle + 1;
    else high = middle;
  }
  return low;
}

static PetscErrorCode add_piece(Router *router, bool incoming, int number, int other, HalexBox box)
{
  HalexPost *post = router->post;
  HalexPiece piece = {.worker = local_worker(router->partition, number), .box = box};
  PetscCall(find_link(post, HalexPartitionRank(router->partition, other), router->partition->grid->rank,
                      &piece.link));
  int64_t *size = incoming ? &post->links[piece.link].in_size : &post->links[piece.link].out_size;
  int *count = incoming ? &post->incoming_count : &post->outgoing_count;
  HalexPiece **pieces = incoming ? &post->incoming : &post->outgoing;
  piece.offset = *size;
  *size += router->layers * HalexBoxVolume(&box);
  PetscCall(HalexArenaGrow(&post->arena, *count, pieces));
  (*pieces)[(*count)++] = piece;
  if (!incoming) return PETSC_SUCCESS;
  PetscCall(HalexArenaGrow(&router->scratch, router->neighbour_count, &router->neighbours));
  router->neighbours[router->neighbour_count++] = other;
  return PETSC_SUCCESS;
}

// Cut a reader's extended box along the borders of the subdomains, and note either all the pieces as
// incoming, or those that this rank owns as outgoing. Both ends of a link find them in the same order.
static PetscErrorCode route(Router *router, int reader, bool incoming)
{
  const HalexPartition *partition = router->partition;
  const HalexBox extended = HalexPartitionExtended(partition, reader, router->widths);
  HalexBox piece = extended, source = extended;
  for (int a = 0; a < extended.axes;) {
    for (a = 0; a < extended.axes; a++) source.lower[a] = HalexGridWrap(partition->grid, a, piece.lower[a]);
    const int owner = HalexPartitionFind(partition, source.lower);
    const HalexBox owned = HalexPartitionOwned(partition, owner);
    for (a = 0; a < extended.axes; a++) {
      const PetscInt length = PetscMin(owned.upper[a] - source.lower[a], extended.upper[a] - piece.lower[a]);
      piece.upper[a] = piece.lower[a] + length;
      source.upper[a] = source.lower[a] + length;
    }
    if (owner != reader && incoming) PetscCall(add_piece(router, true, reader, owner, piece));
    else if (owner != reader && HalexPartitionRank(partition, owner) == partition->grid->rank)
      PetscCall(add_piece(router, false, owner, reader, source));
    for (a = 0; a < extended.axes && piece.upper[a] == extended.upper[a]; a++)
      piece.lower[a] = extended.lower[a];
    if (a < extended.axes) piece.lower[a] = piece.upper[a];
  }
  return PETSC_SUCCESS;
}

// All overlaps are equally wide, so those whom a worker reads are those who read it.
static PetscErrorCode route_all(Router *router)
{
  for (int k = 0; k < router->partition->local_count; k++)
    PetscCall(route(router, router->partition->numbers[k], true));
  PetscCall(PetscSortRemoveDupsInt(&router->neighbour_count, router->neighbours));
  for (PetscInt k = 0; k < router->neighbour_count; k++)
    PetscCall(route(router, (int)router->neighbours[k], false));
  return PETSC_SUCCESS;
}

static double *in_buffer(const HalexPost *post, const Link *link, int64_t message)
{
  return link->own ? link->out : link->in + message % post->slots * link->in_size;
}

static PetscErrorCode post_receive(HalexPost *post, Link *link, int64_t message)
{
  PetscCallMPI(MPI_Irecv(in_buffer(post, link, message), (int)link->in_size, MPI_DOUBLE, link->rank, 0,
                         post->comm, &link->receives[message % post->slots]));
  return PETSC_SUCCESS;
}

static PetscErrorCode equip(HalexPost *post, Link *link)
{
  if (link->own) return HalexArenaNew(&post->arena, link->out_size, &link->out);
  if (PetscMax(link->in_size, link->out_size) > INT_MAX)
    return HalexFail(HALEX_ERR_INPUT, "the overlap is too large for one message; use more ranks");
  PetscCall(HalexArenaNew(&post->arena, post->slots * link->in_size, &link->in));
  PetscCall(HalexArenaNew(&post->arena, post->slots * link->out_size, &link->out));
  PetscCall(HalexArenaAllocate(&post->arena, (size_t)post->slots, sizeof(MPI_Request), &link->sends));
  PetscCall(HalexArenaAllocate(&post->arena, (size_t)post->slots, sizeof(MPI_Request), &link->receives));
  for (int s = 0; s < post->slots; s++) link->sends[s] = link->receives[s] = MPI_REQUEST_NULL;
  for (int s = 0; s < post->slots; s++) PetscCall(post_receive(post, link, s));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPostCreate(const HalexPartition *partition, const PetscInt widths[], int layers, int lead,
                               HalexPost **post)
{
  PetscCall(HalexObjectNew(post));
  HalexPost *new = *post;
  new->lead = lead;
  new->slots = lead + 2;
  PetscCallMPI(MPI_Comm_dup(partition->grid->comm, &new->comm));
  Router router = {.post = new, .partition = partition, .widths = widths, .layers = layers};
  PetscErrorCode status = route_all(&router);
  HalexArenaFree(&router.scratch);
  for (int k = 0; k < new->link_count && !status; k++) status = equip(new, &new->links[k]);
  return HalexErrorAgree(partition->grid->comm, status);
}

PetscErrorCode HalexPostDestroy(HalexPost **post)
{
  HalexPost *old = *post;
  if (!old) return PETSC_SUCCESS;
  for (int k = 0; k < old->link_count; k++) {
    MPI_Request *receives = old->links[k].receives;
    for (int s = 0; receives && s < old->slots; s++) {
      if (receives[s] == MPI_REQUEST_NULL) continue;
      PetscCallMPI(MPI_Cancel(&receives[s]));
      PetscCallMPI(MPI_Wait(&receives[s], MPI_STATUS_IGNORE));
    }
  }
  PetscCallMPI(MPI_Comm_free(&old->comm));
  HalexArenaFree(&old->arena);
  *post = NULL;
  return PETSC_SUCCESS;
}

void HalexPostOpen(HalexPost *post, int64_t stamp, int64_t end)
{
  post->end = end;
  post->abandoned = post->closed = false;
  for (int k = 0; k < post->link_count; k++) {
    post->links[k].latest = stamp;
    post->links[k].finished = false;
  }
}

static PetscErrorCode poll_link(HalexPost *post, Link *link, int64_t stamp)
{
  for (int done = 1; done;) {
    while (link->discarded < link->arrived && (int64_t)in_buffer(post, link, link->discarded)[STAMP] < stamp)
      PetscCall(post_receive(post, link, link->discarded++));
    if (link->finished || link->arrived == link->discarded + post->slots) break;
    PetscCallMPI(MPI_Test(&link->receives[link->arrived % post->slots], &done, MPI_STATUS_IGNORE));
    if (!done) break;
    const double *head = in_buffer(post, link, link->arrived++);
    link->latest = PetscMax(link->latest, (int64_t)head[STAMP]);
    link->finished = head[KIND] != ORDINARY;
    post->abandoned |= head[KIND] == ABANDONED;
    post->end = PetscMin(post->end, (int64_t)head[END]);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPostPoll(HalexPost *post, int64_t stamp)
{
  for (int k = 0; k < post->link_count; k++)
    if (!post->links[k].own) PetscCall(poll_link(post, &post->links[k], stamp));
  return PETSC_SUCCESS;
}

static double *out_buffer(const HalexPost *post, const Link *link)
{
  return link->own ? link->out : link->out + link->sent % post->slots * link->out_size;
}

// Keeps taking messages in meanwhile, since the other rank may be waiting for a buffer too.
static PetscErrorCode complete(HalexPost *post, MPI_Request *send, int64_t stamp)
{
  PetscCall(HalexEventBegin(HALEX_EVENT_WAIT));
  for (int done = 0; !done;) {
    PetscCallMPI(MPI_Test(send, &done, MPI_STATUS_IGNORE));
    if (!done) PetscCall(HalexPostPoll(post, stamp));
    if (!done) sched_yield();
  }
  return HalexEventEnd(HALEX_EVENT_WAIT);
}

static PetscErrorCode free_next_buffers(HalexPost *post, int64_t stamp)
{
  for (int k = 0; k < post->link_count; k++) {
    Link *link = &post->links[k];
    if (!link->own) PetscCall(complete(post, &link->sends[link->sent % post->slots], stamp));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode dispatch(HalexPost *post, int64_t stamp, int kind)
{
  post->closed = kind != ORDINARY;
  for (int k = 0; k < post->link_count; k++) {
    Link *link = &post->links[k];
    double *message = out_buffer(post, link);
    message[STAMP] = (double)stamp, message[END] = (double)post->end, message[KIND] = kind;
    if (link->own) continue;
    const int size = kind == ABANDONED ? HEAD : (int)link->out_size;
    PetscCallMPI(MPI_Isend(message, size, MPI_DOUBLE, link->rank, 0, post->comm,
                           &link->sends[link->sent++ % post->slots]));
    HalexCountersGet()->messages++;
    HalexCountersGet()->bytes += size * (int64_t)sizeof *message;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPostSend(HalexPost *post, int64_t stamp, const HalexWorker workers[])
{
  PetscCall(free_next_buffers(post, stamp));
  PetscCall(HalexEventBegin(HALEX_EVENT_EXCHANGE));
  for (int p = 0; p < post->outgoing_count; p++) {
    const HalexPiece *piece = &post->outgoing[p];
    const HalexWorker *worker = &workers[piece->worker];
    double *values = out_buffer(post, &post->links[piece->link]) + piece->offset;
    for (int64_t layer = 0; layer < worker->layers; layer++)
      HalexBoxCopy(&piece->box, &worker->extended, worker->state + layer * worker->cells, &piece->box,
                   values + layer * HalexBoxVolume(&piece->box));
  }
  PetscCall(dispatch(post, stamp, stamp == post->end ? LAST : ORDINARY));
  return HalexEventEnd(HALEX_EVENT_EXCHANGE);
}

const double *HalexPostRead(const HalexPost *post, const HalexPiece *piece, int64_t stamp)
{
  const Link *link = &post->links[piece->link];
  if (!link->own && link->discarded == link->arrived) return NULL;
  const double *message = in_buffer(post, link, link->discarded);
  return (int64_t)message[STAMP] == stamp ? message + piece->offset : NULL;
}

bool HalexPostMayPass(const HalexPost *post, int64_t stamp)
{
  for (int k = 0; k < post->link_count; k++)
    if (!post->links[k].own && post->links[k].latest < stamp - post->lead) return false;
  return true;
}

static PetscErrorCode drain(HalexPost *post, Link *link)
{
  for (;; sched_yield()) {
    PetscCall(HalexPostPoll(post, INT64_MAX));
    if (link->finished) break;
  }
  for (int s = 0; s < post->slots; s++) PetscCall(complete(post, &link->sends[s], INT64_MAX));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPostClose(HalexPost *post)
{
  if (!post->closed) {
    post->abandoned = true;
    PetscCall(free_next_buffers(post, INT64_MAX));
    PetscCall(dispatch(post, -1, ABANDONED));
  }
  PetscCall(HalexEventBegin(HALEX_EVENT_WAIT));
  for (int k = 0; k < post->link_count; k++)
    if (!post->links[k].own) PetscCall(drain(post, &post->links[k]));
  return HalexEventEnd(HALEX_EVENT_WAIT);
}
