// The masses of the fields, and the statistics of all workers gathered on rank 0.
#include "driver/workers/report.h"

#include "base/counters.h"

static PetscErrorCode find_local_masses(HalexSystem *system, const double *u, HalexArena *arena,
                                        double masses[])
{
  const int fields = system->layout.fields;
  const PetscInt cells = system->layout.cells;
  double *volumes, *capacity;
  PetscCall(HalexArenaNew(arena, cells, &volumes));
  PetscCall(HalexArenaNew(arena, cells, &capacity));
  HalexGridVolumes(system->grid, volumes);

  for (int f = 0; f < fields; f++) {
    const double *field = u + (ptrdiff_t)f * cells;
    PetscCall(HalexSystemCapacity(system, f, capacity));
    masses[f] = 0;
    masses[fields + f] = 0;
    for (PetscInt i = 0; i < cells; i++) {
      const double mass = volumes[i] * capacity[i] * field[i];
      masses[f] += mass;
      masses[fields + f] += fabs(mass);
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexJobMasses(const HalexJob *job, const double *u, double masses[])
{
  const HalexLayout *layout = &job->system->layout;
  HalexArena arena = {0};
  const PetscErrorCode status = find_local_masses(job->system, u, &arena, masses);
  HalexArenaFree(&arena);
  PetscCall(status);
  return HalexReduce(layout->comm, MPI_SUM, 2 * layout->fields, masses);
}

// On rank 0, the statistics of all workers in order of number.
static PetscErrorCode collect(const HalexWorkerGroup *group, HalexArena *arena,
                              HalexWorkerStatistics **statistics)
{
  const HalexPartition *partition = group->partition;
  const HalexGrid *grid = partition->grid;
  const int workers = grid->rank == 0 ? partition->total : 0;
  const int ranks = grid->rank == 0 ? grid->size : 0;

  int *counts, *starts;
  HalexWorkerStatistics *by_rank;
  PetscCall(HalexArenaNew(arena, ranks, &counts));
  PetscCall(HalexArenaNew(arena, ranks, &starts));
  PetscCall(HalexArenaNew(arena, workers, &by_rank));
  PetscCall(HalexArenaNew(arena, workers, statistics));

  for (int number = 0; number < workers; number++)
    counts[HalexPartitionRank(partition, number)] += HALEX_WORKER_COUNT;
  for (int rank = 1; rank < ranks; rank++)
    starts[rank] = starts[rank - 1] + counts[rank - 1];
  PetscCallMPI(MPI_Gatherv(group->statistics, group->count * HALEX_WORKER_COUNT, MPI_DOUBLE, by_rank, counts,
                           starts, MPI_DOUBLE, 0, grid->comm));

  // Each rank has sent its workers in order of number.
  for (int number = 0; number < workers; number++) {
    int *next = &starts[HalexPartitionRank(partition, number)];
    (*statistics)[number] = by_rank[*next / HALEX_WORKER_COUNT];
    *next += HALEX_WORKER_COUNT;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode write_statistics(const HalexWorkerGroup *group, HalexArchive *archive,
                                       HalexArena *arena)
{
  static const char *const names[] = {[HALEX_WORKER_EXCHANGES] = "subdomains/exchanges",
                                      [HALEX_WORKER_MISSED] = "subdomains/missed",
                                      [HALEX_WORKER_AGES] = "subdomains/mean_age",
                                      [HALEX_WORKER_MAX_AGE] = "subdomains/max_age",
                                      [HALEX_WORKER_WAITING] = "subdomains/seconds_waiting",
                                      [HALEX_WORKER_COMPUTING] = "subdomains/seconds_computing"};
  const int total = group->partition->total;
  const int held = group->partition->grid->rank == 0 ? total : 0;
  HalexWorkerStatistics *statistics;
  double *values;
  PetscCall(collect(group, arena, &statistics));
  PetscCall(HalexArenaNew(arena, held, &values));

  for (int kind = 0; kind < HALEX_COUNT(names); kind++) {
    for (int number = 0; number < held; number++) {
      const double *of = statistics[number].of;
      const double steps = of[HALEX_WORKER_EXCHANGES] + of[HALEX_WORKER_MISSED];
      values[number] = kind == HALEX_WORKER_AGES ? of[kind] / fmax(steps, 1) : of[kind];
    }
    PetscCall(archive->held(archive, names[kind], total, held ? values : NULL));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexWorkerGroupReport(const HalexWorkerGroup *group, HalexArchive *archive)
{
  const HalexBox *positions = &group->partition->positions;
  double counts[HALEX_MAX_AXES], widths[HALEX_MAX_AXES];
  for (int a = 0; a < positions->axes; a++) {
    counts[a] = (double)positions->upper[a];
    widths[a] = (double)group->widths[a];
  }
  PetscCall(archive->numbers(archive, "subdomains/count", positions->axes, counts));
  PetscCall(archive->numbers(archive, "subdomains/overlap", positions->axes, widths));

  HalexArena arena = {0};
  const PetscErrorCode status = write_statistics(group, archive, &arena);
  HalexArenaFree(&arena);
  return status;
}
