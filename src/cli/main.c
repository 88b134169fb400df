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

// 75 is EX_TEMPFAIL of sysexits.h: the same command may be tried again.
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
  if (getenv("OPENBLAS_NUM_THREADS"))
    return;

  void *program = dlopen(NULL, RTLD_LAZY);
  void (*set_threads)(int);
  int (*stop_threads)(void);
  *(void **)&set_threads = dlsym(program, "openblas_set_num_threads");
  *(void **)&stop_threads = dlsym(program, "blas_thread_shutdown_");

  if (set_threads)
    set_threads(1);
  if (stop_threads)
    stop_threads();
  dlclose(program);
}

static bool has_launcher(void)
{
  return getenv("OMPI_COMM_WORLD_SIZE") || getenv("PMIX_RANK") || getenv("PMI_RANK");
}

// mpirun gives its ranks a pseudo-terminal even when its own output goes to a log, so look at that.
static bool output_is_terminal(void)
{
  const char *kind = getenv("TERM");
  const char *own = ttyname(STDOUT_FILENO);
  if (!own || !kind || !strcmp(kind, "dumb"))
    return false;
  if (!has_launcher())
    return true;

  char link[64];
  char outer[PETSC_MAX_PATH_LEN] = "";
  snprintf(link, sizeof link, "/proc/%ld/fd/1", (long)getppid());
  if (readlink(link, outer, sizeof outer - 1) < 0)
    return false;
  const bool is_terminal = strstr(outer, "/dev/pts/") == outer || strstr(outer, "/dev/tty") == outer;
  return is_terminal && strcmp(outer, own) != 0;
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
  if (arguments->terminal)
    fputs("\r\033[K", stdout); // the line of progress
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
    if (!used)
      HalexWarn("nothing in this run has used the option %s", word);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode run_alone(HalexArguments *arguments)
{
  if (arguments->version)
    print_version();
  else if (arguments->help)
    HalexArgumentsPrintHelp(arguments->command, commands);
  else
    return arguments->command->run(arguments);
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

// Print the message of a failure, and return the exit status.
static int report(PetscErrorCode code, bool prints)
{
  fflush(stdout);
  if (code && prints)
    fprintf(stderr, "%s\n", HalexErrorMessage());
  return exit_status(code);
}

// A rank that has failed alone would wait for the others for ever, so after a while it prints its message and
// ends them. After a failure that all ranks share, the others are on their way and are given longer.
static void barrier_or_abort(MPI_Comm comm, PetscErrorCode code)
{
  enum { SHARED_FAILURE_SECONDS = 60, LONE_FAILURE_SECONDS = 5, POLL_NANOSECONDS = 100000 };
  const double deadline =
      MPI_Wtime() + (HalexErrorIsShared(code) ? SHARED_FAILURE_SECONDS : LONE_FAILURE_SECONDS);
  MPI_Request request;
  MPI_Ibarrier(comm, &request);

  for (;;) {
    int all_arrived = 0;
    MPI_Test(&request, &all_arrived, MPI_STATUS_IGNORE);
    if (all_arrived)
      return;
    if (code && MPI_Wtime() > deadline)
      MPI_Abort(comm, report(code, true));
    nanosleep(&(struct timespec){.tv_nsec = POLL_NANOSECONDS}, NULL);
  }
}

// `code` is the outcome of parsing, whose failure is reported here so that only one rank prints it.
static int run_under_mpi(HalexArguments *arguments, PetscErrorCode code, double launched)
{
  MPI_Comm comm;
  HalexWatchdogStart(EXIT_FILE);
  MPI_Init(NULL, NULL);
  MPI_Comm_dup(MPI_COMM_WORLD, &comm);
  MPI_Comm_rank(comm, &arguments->rank);

  PetscOptionsSetValue(NULL, "-no_signal_handler", NULL);
  if (!code)
    code = SlepcInitialize(&arguments->petsc_count, &arguments->petsc, NULL, NULL);
  const bool initialised = !code;
  handle_signals();

  arguments->ready = MPI_Wtime();
  arguments->launched = arguments->ready - (clock_seconds() - launched);
  arguments->signalled = &signalled;
  arguments->terminal = arguments->rank == 0 && output_is_terminal();
  if (arguments->rank == 0)
    HalexWarningSetSink(print_warning, arguments);

  if (!code)
    code = dispatch(arguments);
  barrier_or_abort(comm, code);
  code = HalexErrorAgree(comm, code);
  int status = report(code, arguments->rank == 0);

  if (initialised) {
    const PetscErrorCode closing = SlepcFinalize();
    if (!status)
      status = report(closing, arguments->rank == 0);
  }
  MPI_Comm_free(&comm);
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
  const bool without_mpi = !has_launcher() && (code || arguments.help || arguments.version);
  int status;
  if (without_mpi)
    status = report(code ? code : run_alone(&arguments), true);
  else
    status = run_under_mpi(&arguments, code, launched);

  HalexArenaFree(&arguments.arena);
  return status;
}
