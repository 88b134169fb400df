// The workers of one rank at one width of overlap. They step together, and exchange after every step.
#pragma once

#include "grid/gather.h"
#include "subdomain/post.h"
#include "subdomain/workers.h"

// What is kept about each worker, as doubles.
typedef enum {
  HALEX_TALLY_EXCHANGES, // in which its whole overlap was refreshed
  HALEX_TALLY_MISSED,    // all others
  HALEX_TALLY_AGES,      // the sum over the steps of the age of its neighbours' values
  HALEX_TALLY_MAX_AGE,
  HALEX_TALLY_WAITING, // seconds
  HALEX_TALLY_COMPUTING,
  HALEX_TALLY_IN_A_ROW, // misses since the last exchange
  HALEX_TALLY_MISMATCH, // the sum over the steps of the largest correction that its rim has had
  HALEX_TALLY_COUNT
} HalexTallyKind;

typedef struct {
  double of[HALEX_TALLY_COUNT];
} HalexTally;

typedef struct {
  HalexArena arena;
  const HalexJob *job;
  const HalexPartition *partition;
  PetscInt widths[HALEX_MAX_AXES];
  int count;
  HalexWorker *workers;
  HalexTally *tallies;
  // For `lag` and `age`, each worker's true overlap at the last `depth` steps, as states; otherwise 0.
  int depth;
  double **past;
  HalexPost *post;
  HalexGather *homeward; // of all layers, between the grid and the owned boxes
  double round_off;      // relative, in one step
} HalexCrew;

// Where a run stands. Fixed steps end at anchor + count dt.
typedef struct {
  int64_t stamp, count; // steps since the start, and since the anchor
  double t, anchor;
  double size; // of the last step
} HalexClock;

// The steps between two meetings of all ranks. An interruption or the target may end them early.
typedef struct {
  double target;
  int64_t most_steps;
  HalexInterrupt interrupt;
  void *context;
} HalexRound;

// With `exchange: random`, how many steps old the values are that reach a subdomain at a stamp, if it has
// missed so many exchanges in a row: 0 for current ones, or HALEX_NOTHING_ARRIVES.
#define HALEX_NOTHING_ARRIVES (-1)
int HalexDelayDraw(const HalexSubdomainSettings *settings, int subdomain, int64_t stamp, int64_t in_a_row);

// Collective. The fields u are a sample to choose by; `most_missed` is how many misses in a row can occur.
PetscErrorCode HalexCrewCreate(const HalexJob *job, const HalexPartition *partition, const PetscInt widths[],
                               int64_t most_missed, double t, const double *u, HalexCrew **crew);
PetscErrorCode HalexCrewDestroy(HalexCrew **crew);

// Collective. `whole` holds all layers on the grid. Taking it makes every overlap current.
PetscErrorCode HalexCrewTake(HalexCrew *crew, const double *whole);
PetscErrorCode HalexCrewGive(HalexCrew *crew, double *whole);
// Called on all ranks, with messages between neighbours only. A failure ends the round on every rank, but
// only that rank returns it.
PetscErrorCode HalexCrewRun(HalexCrew *crew, const HalexRound *round, HalexClock *clock);
// Collective. Each worker's overlap, numbers and tally, for a crew with the same subdomains and widths.
PetscErrorCode HalexCrewPersist(HalexCrew *crew, HalexArchive *archive);
