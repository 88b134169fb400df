// The figures come from Linux's /proc and /sys. Where a file is missing, it sets no limit.
#define _GNU_SOURCE // NOLINT: for sched_getaffinity

#include "solver/machine.h"

#include <math.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static const double KIBIBYTE = 1024; // the unit of /proc and of getrusage

// The number that follows `label` at the start of a line; infinity if there is none.
static double number_in_file(const char *path, const char *label)
{
  FILE *file = fopen(path, "r");
  if (!file)
    return INFINITY;

  const size_t label_length = strlen(label);
  double number = INFINITY;
  char line[256];
  while (isinf(number) && fgets(line, sizeof line, file)) {
    if (strncmp(line, label, label_length) != 0)
      continue;
    char *end;
    const double value = strtod(line + label_length, &end);
    if (end != line + label_length)
      number = value;
  }

  fclose(file);
  return number;
}

// The lowest memory limit on the way from a control group to the root. The group's path is overwritten.
// `unified` tells version 2 of cgroups from version 1.
static double lowest_limit_to_root(char *group, bool unified)
{
  const char *controller = unified ? "" : "/memory";
  const char *file_name = unified ? "memory.max" : "memory.limit_in_bytes";

  double limit = INFINITY;
  for (char *end = group + strcspn(group, "\n"); end; end = strrchr(group, '/')) {
    *end = '\0';
    char path[2 * PETSC_MAX_PATH_LEN];
    snprintf(path, sizeof path, "/sys/fs/cgroup%s%s/%s", controller, group, file_name);
    limit = fmin(limit, number_in_file(path, ""));
  }
  return limit;
}

// The memory limit that a batch system or a container has put on this process.
static double control_group_limit(void)
{
  FILE *file = fopen("/proc/self/cgroup", "r");
  if (!file)
    return INFINITY;

  double limit = INFINITY;
  char line[PETSC_MAX_PATH_LEN];
  while (fgets(line, sizeof line, file)) {
    const bool unified = !strncmp(line, "0::", strlen("0::"));
    char *group = strchr(line, '/');
    if (group && (unified || strstr(line, ":memory:")))
      limit = fmin(limit, lowest_limit_to_root(group, unified));
  }

  fclose(file);
  return limit;
}

double HalexMemoryAvailable(int ranks)
{
  const double unused = KIBIBYTE * number_in_file("/proc/meminfo", "MemAvailable:");
  const double bytes = fmin(unused, control_group_limit());

  struct rlimit address_space;
  const int failed = getrlimit(RLIMIT_AS, &address_space);
  if (failed || address_space.rlim_cur == RLIM_INFINITY)
    return bytes;
  return fmin(bytes, (double)address_space.rlim_cur * ranks);
}

double HalexMemoryPeak(void)
{
  const double high_water_mark = number_in_file("/proc/self/status", "VmHWM:");
  if (isfinite(high_water_mark))
    return KIBIBYTE * high_water_mark;

  // This is second best, since it also counts what the launcher held when it started this process.
  struct rusage usage;
  const int failed = getrusage(RUSAGE_SELF, &usage);
  return failed ? NAN : KIBIBYTE * (double)usage.ru_maxrss;
}

// Collective on a node. The processors that any of its ranks may run on.
static PetscErrorCode count_processors(MPI_Comm node, long *count)
{
  *count = sysconf(_SC_NPROCESSORS_ONLN);
#ifdef CPU_COUNT
  cpu_set_t allowed;
  const int failed = sched_getaffinity(0, sizeof allowed, &allowed);
  if (failed)
    memset(&allowed, 0xff, sizeof allowed);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &allowed, sizeof allowed, MPI_BYTE, MPI_BOR, node));
  *count = PetscMin(*count, CPU_COUNT(&allowed));
#endif
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMachineSurvey(MPI_Comm comm, int *nodes, bool *oversubscribed)
{
  MPI_Comm node;
  int node_rank, node_size;
  long processors;
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
  PetscCallMPI(MPI_Comm_rank(node, &node_rank));
  PetscCallMPI(MPI_Comm_size(node, &node_size));
  PetscCall(count_processors(node, &processors));
  PetscCallMPI(MPI_Comm_free(&node));

  enum { NODES, CROWDED_RANKS, COUNT };
  int sums[COUNT] = {[NODES] = node_rank == 0, [CROWDED_RANKS] = node_size > processors};
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, COUNT, MPI_INT, MPI_SUM, comm));
  *nodes = sums[NODES];
  *oversubscribed = sums[CROWDED_RANKS] > 0;
  return PETSC_SUCCESS;
}
