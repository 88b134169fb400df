#include "subdomain/report.h"

#include "base/counters.h"
#include "space/space.h"

PetscErrorCode HalexReportMasses(const HalexJob *job, double t, const double *u, double masses[])
{
  const HalexSystem *system = job->system;
  const int fields = system->layout.fields;
  HalexArena arena = {0};
  double *capacity;
  PetscErrorCode status = HalexArenaNew(&arena, system->layout.cells, &capacity);
  for (int f = 0; f < fields && !status; f++) {
    const double *field = u + (ptrdiff_t)f * system->layout.cells;
    status = HalexInputsSample(system->model, system->grid, job->inputs, HalexSpaceCapacity(system->model, f),
                               t, u, capacity);
    masses[f] = HalexVectorDot(system->layout.cells, capacity, field);
    masses[fields + f] = 0;
    for (PetscInt i = 0; i < system->layout.cells; i++) masses[fields + f] += fabs(capacity[i] * field[i]);
  }
  HalexArenaFree(&arena);
  PetscCall(status);
  return HalexReduce(system->layout.comm, MPI_SUM, 2 * fields, masses);
}

// On rank 0, the tallies of all workers in order of number.
static PetscErrorCode collect(const HalexCrew *crew, HalexArena *arena, HalexTally **tallies)
{
  const HalexPartition *partition = crew->partition;
  const HalexGrid *grid = partition->grid;
  const int workers = grid->rank == 0 ? partition->total : 0, ranks = grid->rank == 0 ? grid->size : 0;
  int *counts, *starts;
  HalexTally *by_rank;
  PetscCall(HalexArenaNew(arena, ranks, &counts));
  PetscCall(HalexArenaNew(arena, ranks, &starts));
  PetscCall(HalexArenaNew(arena, workers, &by_rank));
  PetscCall(HalexArenaNew(arena, workers, tallies));
  for (int number = 0; number < workers; number++)
    counts[HalexPartitionRank(partition, number)] += HALEX_TALLY_COUNT;
  for (int rank = 1; rank < ranks; rank++) starts[rank] = starts[rank - 1] + counts[rank - 1];
  PetscCallMPI(MPI_Gatherv(crew->tallies, crew->count * HALEX_TALLY_COUNT, MPI_DOUBLE, by_rank, counts,
                           starts, MPI_DOUBLE, 0, grid->comm));
  for (int number = 0; number < workers; number++) {
    int *next = &starts[HalexPartitionRank(partition, number)];
    (*tallies)[number] = by_rank[*next / HALEX_TALLY_COUNT];
    *next += HALEX_TALLY_COUNT;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode write_tallies(const HalexCrew *crew, HalexArchive *archive, HalexArena *arena)
{
  static const char *const names[] = {[HALEX_TALLY_EXCHANGES] = "subdomains/exchanges",
                                      [HALEX_TALLY_MISSED] = "subdomains/missed",
                                      [HALEX_TALLY_AGES] = "subdomains/mean_age",
                                      [HALEX_TALLY_MAX_AGE] = "subdomains/max_age",
                                      [HALEX_TALLY_WAITING] = "subdomains/seconds_waiting",
                                      [HALEX_TALLY_COMPUTING] = "subdomains/seconds_computing"};
  const int total = crew->partition->total, held = crew->partition->grid->rank == 0 ? total : 0;
  HalexTally *tallies;
  double *values;
  PetscCall(collect(crew, arena, &tallies));
  PetscCall(HalexArenaNew(arena, held, &values));
  for (int kind = 0; kind < HALEX_COUNT(names); kind++) {
    for (int number = 0; number < held; number++) {
      const double *of = tallies[number].of, steps = of[HALEX_TALLY_EXCHANGES] + of[HALEX_TALLY_MISSED];
      values[number] = kind == HALEX_TALLY_AGES ? of[kind] / fmax(steps, 1) : of[kind];
    }
    PetscCall(archive->held(archive, names[kind], total, held ? values : NULL));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexReportCrew(const HalexCrew *crew, HalexArchive *archive)
{
  const HalexBox *places = &crew->partition->places;
  double counts[HALEX_MAX_AXES], widths[HALEX_MAX_AXES];
  for (int a = 0; a < places->axes; a++)
    counts[a] = (double)places->upper[a], widths[a] = (double)crew->widths[a];
  PetscCall(archive->numbers(archive, "subdomains/count", places->axes, counts));
  PetscCall(archive->numbers(archive, "subdomains/overlap", places->axes, widths));
  HalexArena arena = {0};
  const PetscErrorCode status = write_tallies(crew, archive, &arena);
  HalexArenaFree(&arena);
  return status;
}
