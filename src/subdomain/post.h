// The messages between workers: one per pair of neighbouring ranks and step, stamped with that step.
//
// Messages go in rounds. Within a round every rank sends every stamp in turn and marks its last message,
// and it goes on from a stamp only once it has heard a stamp at most `lead` older from each neighbour. So
// the buffers are bounded, and news crosses a link within lead + 1 steps. Only Create and Destroy are
// collective.
#pragma once

#include "subdomain/partition.h"
#include "subdomain/worker.h"

// The part of a worker's overlap that one other worker owns.
typedef struct {
  int worker; // of this rank
  int link;
  HalexBox box;   // in that worker's indices
  int64_t offset; // in the message, where its layers follow each other
} HalexPiece;

typedef struct {
  HalexArena arena;
  MPI_Comm comm;
  int lead, slots;
  int link_count;
  struct HalexLink *links;
  int incoming_count, outgoing_count;
  HalexPiece *incoming, *outgoing; // the incoming ones in order of worker
  int64_t end;                     // the stamp that ends the round: the least that any rank has asked for
  bool abandoned;                  // some rank has failed
  bool closed;                     // this rank has sent its last message
} HalexPost;

PetscErrorCode HalexPostCreate(const HalexPartition *partition, const PetscInt widths[], int layers, int lead,
                               HalexPost **post);
PetscErrorCode HalexPostDestroy(HalexPost **post);

// Begin a round with every overlap current at `stamp`.
void HalexPostOpen(HalexPost *post, int64_t stamp, int64_t end);
// Send the workers' own cells.
PetscErrorCode HalexPostSend(HalexPost *post, int64_t stamp, const HalexWorker workers[]);
// Take in what has arrived, without waiting, and discard all that is older than `stamp`.
PetscErrorCode HalexPostPoll(HalexPost *post, int64_t stamp);
// The values of a piece at exactly this stamp, or NULL if they have not arrived.
const double *HalexPostRead(const HalexPost *post, const HalexPiece *piece, int64_t stamp);
bool HalexPostMayPass(const HalexPost *post, int64_t stamp);
// End the round and drain its messages. Before the last stamp has been sent this abandons it, on all ranks.
PetscErrorCode HalexPostClose(HalexPost *post);
