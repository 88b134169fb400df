#define _GNU_SOURCE // NOLINT: for sched_getaffinity

#include "run/machine.h"

#include "model/network.h"

#include <math.h>
#include <sched.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

// Doubles per unknown, as measured: the state, a scheme's stages and an engine's scratch, which are fewer for
// the spectral engine and for networks; a Krylov basis; and the coefficients of a term that varies from cell
// to cell.
enum { FEW_VECTORS = 12, WORKING_VECTORS = 26, BASIS_VECTORS = 30, VARYING_TERM_VECTORS = 4 };

static bool is_uniform(const HalexTerm *term)
{
  return term->kind == HALEX_TERM_SOURCE ||
         (!term->factor->uses && !term->coefficient->uses && term->argument->op == HALEX_OP_SYMBOL);
}

double HalexMemoryNeeded(const HalexModel *model)
{
  const char *engine = model->settings.exponential.engine;
  const bool basis = !strcmp(engine, "mfn") || !strcmp(engine, "krylov") || !strcmp(engine, "rational");
  bool spectral = !strcmp(engine, "auto") || !strcmp(engine, "spectral");
  double cells = 1, per_cell = model->data_count + (model->darcy ? 2 * model->axis_count + 1 : 0);
  for (int a = 0; a < model->axis_count; a++) cells *= model->axes[a].cells;
  for (const HalexField *field = model->fields; field < model->fields + model->field_count; field++) {
    int varying = 0;
    for (const HalexTerm *term = field->terms; term < field->terms + field->term_count; term++) {
      varying += !is_uniform(term);
      spectral &= is_uniform(term) || term->kind == HALEX_TERM_REACTION;
    }
    // Terms that read the same neighbours share their arrays. A network is linear, and needs no Jacobian.
    const bool jumps = model->network && !model->network->fokker_planck;
    per_cell += (model->network ? 1 : VARYING_TERM_VECTORS) *
                (jumps ? varying : PetscMin(varying, 2 * model->axis_count));
  }
  per_cell += model->field_count *
              ((spectral || model->network ? FEW_VECTORS : WORKING_VECTORS) + (basis ? BASIS_VECTORS : 0));
  return sizeof(double) * cells * per_cell;
}

// The number that follows `label` at the start of a line; infinity if there is none.
static double number_in_file(const char *path, const char *label)
{
  FILE *file = fopen(path, "r");
  char line[256], *end;
  double number = INFINITY;
  while (file && isinf(number) && fgets(line, sizeof line, file)) {
    if (strncmp(line, label, strlen(label)) != 0) continue;
    const double read = strtod(line + strlen(label), &end);
    if (end != line + strlen(label)) number = read;
  }
  if (file) fclose(file);
  return number;
}

// The lowest limit on the way from this process's control group to the root, in cgroups v1 or v2.
static double control_group_limit(void)
{
  FILE *file = fopen("/proc/self/cgroup", "r");
  char line[PETSC_MAX_PATH_LEN], path[2 * PETSC_MAX_PATH_LEN];
  double limit = INFINITY;
  while (file && fgets(line, sizeof line, file)) {
    const bool unified = !strncmp(line, "0::", 3);
    char *group = strchr(line, '/');
    if (!group || !(unified || strstr(line, ":memory:"))) continue;
    for (char *end = group + strcspn(group, "\n"); end; end = strrchr(group, '/')) {
      *end = '\0';
      snprintf(path, sizeof path, "/sys/fs/cgroup%s%s/%s", unified ? "" : "/memory", group,
               unified ? "memory.max" : "memory.limit_in_bytes");
      limit = fmin(limit, number_in_file(path, ""));
    }
  }
  if (file) fclose(file);
  return limit;
}

static double available_memory(int ranks)
{
  double bytes = fmin(1024 * number_in_file("/proc/meminfo", "MemAvailable:"), control_group_limit());
  struct rlimit limit;
  if (!getrlimit(RLIMIT_AS, &limit) && limit.rlim_cur != RLIM_INFINITY)
    bytes = fmin(bytes, (double)limit.rlim_cur * ranks);
  return bytes;
}

HalexAmount HalexBytesInWords(double bytes)
{
  static const char *const units[] = {"kB", "MB", "GB", "TB", "PB", "EB"};
  int unit = 0;
  for (bytes /= 1000; bytes >= 999.5 && unit + 1 < HALEX_COUNT(units); unit++) bytes /= 1000;
  HalexAmount amount;
  snprintf(amount.text, sizeof amount.text, "%.3g %s", bytes, units[unit]);
  return amount;
}

PetscErrorCode HalexMemoryCheck(MPI_Comm comm, const HalexModel *model)
{
  int size, node_rank, node_size;
  MPI_Comm node;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
  PetscCallMPI(MPI_Comm_rank(node, &node_rank));
  PetscCallMPI(MPI_Comm_size(node, &node_size));
  PetscCallMPI(MPI_Comm_free(&node));
  const double needed = HalexMemoryNeeded(model), share = needed * node_size / size;
  const double available = node_rank == 0 ? available_memory(node_size) : INFINITY;
  PetscErrorCode status = PETSC_SUCCESS;
  if (share > available) {
    char spread[64] = "";
    if (node_size < size) snprintf(spread, sizeof spread, " (%s on one node)", HalexBytesInWords(share).text);
    status = HalexFailAt(HalexModelPlace(model, model->network ? "network.species" : "grid"),
                         "the problem needs about %s of memory%s, and %s is available; use fewer cells or "
                         "more nodes",
                         HalexBytesInWords(needed).text, spread, HalexBytesInWords(available).text);
  }
  return HalexErrorAgree(comm, status);
}

double HalexMemoryPeak(void)
{
  // getrusage would also count what the launcher held when it started this process.
  const double kilobytes = number_in_file("/proc/self/status", "VmHWM:");
  struct rusage usage;
  if (isfinite(kilobytes)) return 1024 * kilobytes;
  return getrusage(RUSAGE_SELF, &usage) ? NAN : 1024.0 * (double)usage.ru_maxrss;
}

// Collective on a node.
static PetscErrorCode count_processors(MPI_Comm node, long *count)
{
  *count = sysconf(_SC_NPROCESSORS_ONLN);
#ifdef CPU_COUNT
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed)) memset(&allowed, 0xff, sizeof allowed);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &allowed, sizeof allowed, MPI_BYTE, MPI_BOR, node));
  *count = PetscMin(*count, CPU_COUNT(&allowed));
#endif
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMachineSurvey(MPI_Comm comm, int *nodes, bool *oversubscribed)
{
  int rank, size;
  long processors;
  MPI_Comm node;
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
  PetscCallMPI(MPI_Comm_rank(node, &rank));
  PetscCallMPI(MPI_Comm_size(node, &size));
  PetscCall(count_processors(node, &processors));
  PetscCallMPI(MPI_Comm_free(&node));
  int counts[] = {rank == 0, size > processors};
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, counts, 2, MPI_INT, MPI_SUM, comm));
  *nodes = counts[0];
  *oversubscribed = counts[1] > 0;
  return PETSC_SUCCESS;
}
