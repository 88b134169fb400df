// The process: MPI and PETSc, signals, one message for a failure, and the exit status.
#include "base/simd.h"
#include "cli/command.h"
#include "cli/watchdog.h"
#include "io/store.h"
#include "run/run.h"

#include <dlfcn.h>
#include <slepcsys.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { EXIT_INPUT = 2, EXIT_NUMERIC = 3, EXIT_FILE = 4, EXIT_STOPPED = 75 };

static const HalexCommand *const commands[] = {
    &HalexCommandRun,  &HalexCommandCheck,   &HalexCommandConverge, &HalexCommandDiff,
    &HalexCommandPlot, &HalexCommandScaling, &HalexCommandList,     NULL};

static volatile sig_atomic_t signalled;

static void note_signal(int number)
{
  (void)number;
  signalled = 1;
}

static void handle_signals(void)
{
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = note_signal, .sa_flags = SA_RESTART}, NULL);
  signal(SIGXFSZ, SIG_IGN); // a write past `ulimit -f` then fails like one to a full disk
}

// OpenBLAS has started a thread per core by now, in every rank, and idle ones spin.
static void use_one_blas_thread(void)
{
  if (getenv("OPENBLAS_NUM_THREADS")) return;
  void *program = dlopen(NULL, RTLD_LAZY);
  void (*set_threads)(int);
  int (*stop_threads)(void);
  *(void **)&set_threads = dlsym(program, "openblas_set_num_threads");
  *(void **)&stop_threads = dlsym(program, "blas_thread_shutdown_");
  if (set_threads) set_threads(1);
  if (stop_threads) stop_threads();
  dlclose(program);
}

static bool has_launcher(void)
{
  return getenv("OMPI_COMM_WORLD_SIZE") || getenv("PMIX_RANK") || getenv("PMI_RANK");
}

// mpirun gives its ranks a pseudo-terminal even when its own output goes to a log, so look at that.
static bool is_watched(void)
{
  const char *kind = getenv("TERM"), *own = ttyname(STDOUT_FILENO);
  if (!own || !kind || !strcmp(kind, "dumb")) return false;
  if (!has_launcher()) return true;
  char link[64], outer[PETSC_MAX_PATH_LEN] = "";
  snprintf(link, sizeof link, "/proc/%ld/fd/1", (long)getppid());
  if (readlink(link, outer, sizeof outer - 1) < 0) return false;
  return strcmp(outer, own) != 0 &&
         (strstr(outer, "/dev/pts/") == outer || strstr(outer, "/dev/tty") == outer);
}

static double clock_seconds(void)
{
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void print_warning(const char *message, void *context)
{
  const HalexArguments *arguments = context;
  if (arguments->terminal) fputs("\r\033[K", stdout); // the line of progress
  fflush(stdout);
  fprintf(stderr, "warning: %s\n", message);
}

static void print_version(void)
{
  printf("halex %s\nPETSc %d.%d.%d, SLEPc %d.%d.%d, HDF5 %d.%d.%d; vector instructions: %s\n", HALEX_VERSION,
         PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, PETSC_VERSION_SUBMINOR, SLEPC_VERSION_MAJOR,
         SLEPC_VERSION_MINOR, SLEPC_VERSION_SUBMINOR, H5_VERS_MAJOR, H5_VERS_MINOR, H5_VERS_RELEASE,
         HalexSimdName(HalexSimdGet()));
}

// Those that PETSc reads only as it shuts down do not count.
static PetscErrorCode warn_of_unused_options(const HalexArguments *arguments)
{
  for (int k = 1; k < arguments->petsc_count; k++) {
    const char *word = arguments->petsc[k];
    PetscBool used = PETSC_TRUE;
    if (word[0] != '-' || !strchr(word, '_') || strstr(word, "-options_") || strstr(word, "-malloc_"))
      continue;
    PetscCall(PetscOptionsUsed(NULL, word + 1, &used));
    if (!used) HalexWarn("nothing in this run has used the option %s", word);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode run_alone(HalexArguments *arguments)
{
  if (arguments->version) print_version();
  else if (arguments->help) HalexArgumentsPrintHelp(arguments->command, commands);
  else return arguments->command->run(arguments);
  return PETSC_SUCCESS;
}

static PetscErrorCode dispatch(HalexArguments *arguments)
{
  if (arguments->version || arguments->help || !arguments->command->parallel)
    return HalexErrorAgree(PETSC_COMM_WORLD, arguments->rank == 0 ? run_alone(arguments) : PETSC_SUCCESS);
  PetscCall(HalexEventsRegister());
  PetscCall(arguments->command->run(arguments));
  return warn_of_unused_options(arguments);
}

static int exit_status(PetscErrorCode code)
{
  switch (code) {
  case PETSC_SUCCESS:
    return EXIT_SUCCESS;
  case HALEX_ERR_INPUT:
  case PETSC_ERR_USER:
  case PETSC_ERR_MEM:
  case PETSC_ERR_SUP:
  case PETSC_ERR_ARG_WRONG:
  case PETSC_ERR_ARG_OUTOFRANGE:
  case PETSC_ERR_ARG_UNKNOWN_TYPE:
    return EXIT_INPUT;
  case HALEX_ERR_FILE:
  case PETSC_ERR_FILE_OPEN:
  case PETSC_ERR_FILE_READ:
    return EXIT_FILE;
  default:
    return EXIT_NUMERIC;
  }
}

static int report(PetscErrorCode code, bool speaks)
{
  fflush(stdout);
  if (code && speaks) fprintf(stderr, "%s\n", HalexErrorMessage());
  return exit_status(code);
}

// A rank that has failed alone would wait for the others for ever, so after a while it speaks and ends them.
static void meet_or_abort(MPI_Comm comm, PetscErrorCode code)
{
  const double deadline = MPI_Wtime() + (HalexErrorIsShared(code) ? 60 : 5);
  MPI_Request request;
  int met = 0;
  MPI_Ibarrier(comm, &request);
  while (MPI_Test(&request, &met, MPI_STATUS_IGNORE), !met) {
    if (code && MPI_Wtime() > deadline) MPI_Abort(comm, report(code, true));
    nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
  }
}

static int run_under_mpi(HalexArguments *arguments, PetscErrorCode code, double launched)
{
  MPI_Comm meeting;
  HalexWatchdogStart(EXIT_FILE);
  MPI_Init(NULL, NULL);
  MPI_Comm_dup(MPI_COMM_WORLD, &meeting);
  MPI_Comm_rank(meeting, &arguments->rank);
  PetscOptionsSetValue(NULL, "-no_signal_handler", NULL);
  if (!code) code = SlepcInitialize(&arguments->petsc_count, &arguments->petsc, NULL, NULL);
  const bool initialised = !code;
  handle_signals();
  arguments->ready = MPI_Wtime();
  arguments->launched = arguments->ready - (clock_seconds() - launched);
  arguments->signalled = &signalled;
  arguments->terminal = arguments->rank == 0 && is_watched();
  if (arguments->rank == 0) HalexWarningSetSink(print_warning, arguments);
  if (!code) code = dispatch(arguments);
  meet_or_abort(meeting, code);
  code = HalexErrorAgree(meeting, code);
  int status = report(code, arguments->rank == 0);
  if (initialised) {
    const PetscErrorCode closing = SlepcFinalize();
    if (!status) status = report(closing, arguments->rank == 0);
  }
  MPI_Comm_free(&meeting);
  MPI_Finalize();
  return !status && arguments->stopped ? EXIT_STOPPED : status;
}

int main(int argc, char **argv)
{
  const double launched = clock_seconds();
  HalexMemoryRecycle();
  handle_signals();
  use_one_blas_thread();
  HalexArguments arguments = {0};
  PetscPushErrorHandler(HalexErrorHandler, NULL);
  const PetscErrorCode code = HalexArgumentsParse(argc, argv, commands, &arguments);
  // Help works on a login node where MPI does not.
  const bool plain = !has_launcher() && (code || arguments.help || arguments.version);
  const int status =
      plain ? report(code ? code : run_alone(&arguments), true) : run_under_mpi(&arguments, code, launched);
  HalexArenaFree(&arguments.arena);
  return status;
}
