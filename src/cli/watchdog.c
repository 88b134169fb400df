// A failed write sets an alarm, which is cancelled if the ranks meet again and otherwise ends the process.
#include "cli/watchdog.h"

#include "io/store.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

static char exit_message[1024];
static int failure_status;

// A signal handler, so it may call neither stdio nor MPI.
static void end_run(int number)
{
  (void)number;
  const ssize_t written = write(STDERR_FILENO, exit_message, strlen(exit_message));
  (void)written;
  _exit(failure_status); // the launcher ends the other ranks
}

// Rank 0 waits the least, so that as a rule only one rank prints the message.
static void set_alarm(const char *message)
{
  enum { ROOT_SECONDS = 2, OTHER_SECONDS = 6 };
  int rank;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  alarm(0);
  if (!message)
    return;

  snprintf(exit_message, sizeof exit_message, "%s\n", message);
  signal(SIGALRM, end_run);
  alarm(rank == 0 ? ROOT_SECONDS : OTHER_SECONDS);
}

void HalexWatchdogStart(int exit_status)
{
  failure_status = exit_status;
  HalexStoreInitialise(set_alarm);
}

// The rank whose write fails may never come back from HDF5, and Open MPI reports the failure only as a short
// count, which no error handler hears of. So HDF5's writes pass through here, by MPI's profiling interface.
static int check_write(int code, const MPI_Status *status, MPI_Datatype type, int count)
{
  const int cause = errno;
  MPI_Count size = 0, written = 0; // HDF5's types are made of bytes
  MPI_Type_size_x(type, &size);
  if (code == MPI_SUCCESS && status == MPI_STATUS_IGNORE)
    return code;

  if (code == MPI_SUCCESS && size > 0)
    MPI_Get_elements_x(status, type, &written);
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
