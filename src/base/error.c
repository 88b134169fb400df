// The latest error message and the sink for warnings. Both belong to the process.
#define HALEX_DEFINES_ERRORS
#include "base/error.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

// In bytes. A longer message is cut short.
enum { MESSAGE_SIZE = 2048 };

static char last_message[MESSAGE_SIZE];
static HalexWarningSink warning_sink;
static void *warning_context;

PetscErrorCode HalexFail(PetscErrorCode code, const char *format, ...)
{
  // The arguments may point into last_message, so the text is built elsewhere.
  char message[MESSAGE_SIZE];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(message, sizeof message, format, arguments);
  va_end(arguments);

  memcpy(last_message, message, strlen(message) + 1);
  return code;
}

PetscErrorCode HalexFailAt(HalexPlace place, const char *format, ...)
{
  char message[MESSAGE_SIZE];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(message, sizeof message, format, arguments);
  va_end(arguments);

  if (!place.file)
    return HalexFail(HALEX_ERR_INPUT, "%s", message);
  if (place.line == 0)
    return HalexFail(HALEX_ERR_INPUT, "%s: %s", place.file, message);
  return HalexFail(HALEX_ERR_INPUT, "%s:%d:%d: %s", place.file, place.line, place.column, message);
}

const char *HalexErrorMessage(void)
{
  return last_message;
}

PetscErrorCode HalexErrorAgree(MPI_Comm comm, PetscErrorCode local)
{
  const int no_rank = INT_MAX;
  int rank;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));

  const int failed_here = local ? rank : no_rank;
  int first_failed;
  PetscCallMPI(MPI_Allreduce(&failed_here, &first_failed, 1, MPI_INT, MPI_MIN, comm));
  if (first_failed == no_rank)
    return local;

  int code = (int)local;
  PetscCallMPI(MPI_Bcast(&code, 1, MPI_INT, first_failed, comm));
  PetscCallMPI(MPI_Bcast(last_message, MESSAGE_SIZE, MPI_CHAR, first_failed, comm));
  return (PetscErrorCode)code;
}

PetscErrorCode HalexErrorHandler(MPI_Comm comm, int line, const char *function, const char *file,
                                 PetscErrorCode code, PetscErrorType type, const char *message, void *context)
{
  (void)comm;
  (void)line;
  (void)file;
  (void)context;

  // PETSc calls the handler again for each function that passes the error on.
  if (type != PETSC_ERROR_INITIAL)
    return code;
  return HalexFail(code, "%s (in %s)", message ? message : "PETSc failed", function ? function : "PETSc");
}

void HalexWarningSetSink(HalexWarningSink sink, void *context)
{
  warning_sink = sink;
  warning_context = context;
}

void HalexWarn(const char *format, ...)
{
  if (!warning_sink)
    return;

  char message[MESSAGE_SIZE];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(message, sizeof message, format, arguments);
  va_end(arguments);

  warning_sink(message, warning_context);
}
