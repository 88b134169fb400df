// Errors: one code and one message, the same on every rank.
//
// A collective function returns the same code on all its ranks. A failure that only some ranks can see
// must therefore pass through HalexErrorAgree before the next collective call.
#pragma once

#include "base/compat.h"

#define HALEX_ERR_INPUT PETSC_ERR_USER_INPUT      // exit status 2
#define HALEX_ERR_NUMERIC PETSC_ERR_NOT_CONVERGED // exit status 3
#define HALEX_ERR_RETRY PETSC_ERR_CONV_FAILED     // a numerical failure that a shorter step may cure
#define HALEX_ERR_FILE PETSC_ERR_FILE_WRITE       // exit status 4

// A position in a user's file, counted from 1. Line 0 means the file as a whole.
typedef struct {
  const char *file;
  int line, column;
} HalexPlace;

// Record the message and return the code. The arguments may include HalexErrorMessage().
PetscErrorCode HalexFail(PetscErrorCode code, const char *format, ...) HALEX_PRINTF(2, 3);
// Bad input, as "file:line:column: message".
PetscErrorCode HalexFailAt(HalexPlace place, const char *format, ...) HALEX_PRINTF(2, 3);
// The latest message recorded on this rank. The next failure overwrites it.
const char *HalexErrorMessage(void);

// Collective. Every rank gets the code and the message of the lowest rank that failed.
PetscErrorCode HalexErrorAgree(MPI_Comm comm, PetscErrorCode local);

// For PetscPushErrorHandler: keeps PETSc's own message for HalexErrorMessage and prints nothing.
PetscErrorCode HalexErrorHandler(MPI_Comm comm, int line, const char *function, const char *file,
                                 PetscErrorCode code, PetscErrorType type, const char *message,
                                 void *context);

// Warnings go to the sink, if there is one. The program sets a sink on rank 0 only, so warn on all ranks.
typedef void (*HalexWarningSink)(const char *message, void *context);
void HalexWarningSetSink(HalexWarningSink sink, void *context);
void HalexWarn(const char *format, ...) HALEX_PRINTF(1, 2);

#ifdef __clang_analyzer__
#include "base/analyzer.h"
#endif
