// The workers of one rank at one width of overlap. They step together, and exchange after every step.
#pragma once

#include "driver/driver.h"
#include "driver/workers/async_halo.h"
#include "grid/gather.h"

// What is kept about each worker, as doubles.
typedef enum {
  HALEX_WORKER_EXCHANGES, // in which its whole overlap was refreshed
  HALEX_WORKER_MISSED,    // all others
  HALEX_WORKER_AGES,      // the sum over the steps of the age of its neighbours' values
  HALEX_WORKER_MAX_AGE,
  HALEX_WORKER_WAITING, // seconds
  HALEX_WORKER_COMPUTING,
  HALEX_WORKER_IN_A_ROW, // misses since the last exchange
  HALEX_WORKER_MISMATCH, // the sum of its `corrections` in all rounds, as if each field were the largest
  HALEX_WORKER_COUNT
} HalexWorkerStatistic;

typedef struct {
  double of[HALEX_WORKER_COUNT];
} HalexWorkerStatistics;

typedef struct {
  HalexArena arena;
  const HalexJob *job;
  const HalexPartition *partition;
  PetscInt widths[HALEX_MAX_AXES];
  int count; // of this rank's workers
  HalexWorker *workers;
  HalexWorkerStatistics *statistics;
  // For `lag` and `age`, each worker's true overlap at the last `depth` steps, as states; otherwise 0.
  int depth;
  double **past;
  HalexAsyncHalo *halo;
  HalexGather *owned_gather; // of all layers, between the grid and the owned boxes
  double *corrections;       // [worker][field]: the sum over this round of the largest correction to the rim
  double *step_corrections;  // of each field, as scratch
  double round_off;          // relative, in one step
} HalexWorkerGroup;

// Where a run stands. Fixed steps end at anchor + count dt.
typedef struct {
  int64_t stamp; // steps since the start
  int64_t count; // steps since the anchor
  double t;
  double anchor; // the last target reached
  double size;   // of the last step
} HalexClock;

// The steps between two synchronisations of all ranks. An interruption or the target may end them early.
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
PetscErrorCode HalexWorkerGroupCreate(const HalexJob *job, const HalexPartition *partition,
                                      const PetscInt widths[], int64_t most_missed, double t, const double *u,
                                      HalexWorkerGroup **group);
PetscErrorCode HalexWorkerGroupDestroy(HalexWorkerGroup **group);

// Collective. `whole` holds all layers on the grid. Setting it makes every overlap current.
PetscErrorCode HalexWorkerGroupSetState(HalexWorkerGroup *group, const double *whole);
PetscErrorCode HalexWorkerGroupGetState(HalexWorkerGroup *group, double *whole);
// Called on all ranks, with messages between neighbours only. A failure ends the round on every rank, but
// only that rank returns it.
PetscErrorCode HalexWorkerGroupRun(HalexWorkerGroup *group, const HalexRound *round, HalexClock *clock);
// Collective. Each worker's overlap, numbers and statistics, for a group with the same subdomains and widths.
PetscErrorCode HalexWorkerGroupPersist(HalexWorkerGroup *group, HalexArchive *archive);
