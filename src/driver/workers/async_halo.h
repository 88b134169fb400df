// The messages between workers: one per pair of neighbouring ranks and step, stamped with that step.
//
// Messages go in rounds. Within a round every rank sends every stamp in turn and marks its last message,
// and it goes on from a stamp only once it has heard a stamp at most `lead` older from each neighbour. So
// the buffers are bounded, and news crosses a link within lead + 1 steps. Only Create and Destroy are
// collective.
#pragma once

#include "driver/workers/worker.h"
#include "engine/subdomain/partition.h"

// The part of a worker's overlap that one other worker owns.
typedef struct {
  int worker; // of this rank
  int link;
  HalexBox box;   // in that worker's indices
  int64_t offset; // in the message, where its layers follow each other
} HalexHaloSegment;

typedef struct {
  HalexArena arena;
  MPI_Comm comm;
  int lead;  // how many steps a rank may get ahead of a neighbour
  int slots; // messages in each ring of buffers
  int link_count;
  struct HalexHaloLink *links;
  int incoming_count, outgoing_count;
  HalexHaloSegment *incoming, *outgoing; // the incoming ones in order of worker
  int64_t end;    // the stamp that ends the round: the least that any rank has asked for
  bool abandoned; // some rank has failed
  bool closed;    // this rank has sent its last message
} HalexAsyncHalo;

// For workers whose states are `layers` arrays over their extended boxes.
PetscErrorCode HalexAsyncHaloCreate(const HalexPartition *partition, const PetscInt widths[], int layers,
                                    int lead, HalexAsyncHalo **halo);
PetscErrorCode HalexAsyncHaloDestroy(HalexAsyncHalo **halo);

// Begin a round with every overlap current at `stamp`.
void HalexAsyncHaloOpen(HalexAsyncHalo *halo, int64_t stamp, int64_t end);
// Send the workers' own cells.
PetscErrorCode HalexAsyncHaloSend(HalexAsyncHalo *halo, int64_t stamp, const HalexWorker workers[]);
// Take in what has arrived, without waiting, and discard all that is older than `stamp`.
PetscErrorCode HalexAsyncHaloPoll(HalexAsyncHalo *halo, int64_t stamp);
// The values of a segment at exactly this stamp, or NULL if they have not arrived.
const double *HalexAsyncHaloRead(const HalexAsyncHalo *halo, const HalexHaloSegment *segment, int64_t stamp);
// Whether every neighbour is near enough behind for this rank to go on from `stamp`.
bool HalexAsyncHaloMayPass(const HalexAsyncHalo *halo, int64_t stamp);
// End the round and drain its messages. Before the last stamp has been sent this abandons it, on all ranks.
PetscErrorCode HalexAsyncHaloClose(HalexAsyncHalo *halo);
