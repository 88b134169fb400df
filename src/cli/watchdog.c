#include "cli/watchdog.h"

#include "io/store.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

static char last_words[1024];
static int last_status;

static void end_run(int number)
{
  (void)number;
  const ssize_t written = write(STDERR_FILENO, last_words, strlen(last_words));
  (void)written;
  _exit(last_status); // the launcher ends the other ranks
}

// Rank 0 waits the least, so that as a rule only one rank speaks.
static void alert(const char *message)
{
  enum { PATIENCE_SECONDS = 2 };
  int rank;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  alarm(0);
  if (!message) return;
  snprintf(last_words, sizeof last_words, "%s\n", message);
  signal(SIGALRM, end_run);
  alarm(rank == 0 ? PATIENCE_SECONDS : 3 * PATIENCE_SECONDS);
}

void HalexWatchdogStart(int exit_status)
{
  last_status = exit_status;
  HalexStoreInitialise(alert);
}

// The rank whose write fails may never come back from HDF5, and Open MPI reports the failure only as a short
// count, which no error handler hears of. So HDF5's writes pass through here, by MPI's profiling interface.
static int check_write(int code, const MPI_Status *status, MPI_Datatype type, int count)
{
  const int cause = errno;
  MPI_Count size = 0, written = 0; // HDF5's types are made of bytes
  MPI_Type_size_x(type, &size);
  if (code == MPI_SUCCESS && status == MPI_STATUS_IGNORE) return code;
  if (code == MPI_SUCCESS && size > 0) MPI_Get_elements_x(status, type, &written);
  if (code != MPI_SUCCESS || written != size * count)
    HalexStoreNoteFailure(cause == ENOSPC || cause == EDQUOT ? strerror(cause) : "MPI-IO failed");
  return code;
}

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
__attribute__((visibility("default"))) int MPI_File_write_at(MPI_File file, MPI_Offset offset,
                                                             const void *values, int count, MPI_Datatype type,
                                                             MPI_Status *status)
{
  return check_write(PMPI_File_write_at(file, offset, values, count, type, status), status, type, count);
}

__attribute__((visibility("default"))) int MPI_File_write_at_all(MPI_File file, MPI_Offset offset,
                                                                 const void *values, int count,
                                                                 MPI_Datatype type, MPI_Status *status)
{
  return check_write(PMPI_File_write_at_all(file, offset, values, count, type, status), status, type, count);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
