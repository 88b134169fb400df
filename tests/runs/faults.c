// A library to preload into halex, which upsets its Nth positioned write to a file in FAULT_FOLDER.
//   FAULT_AT=N  FAULT=kill   half of the write happens, and the process gets SIGKILL
//               FAULT=stop   the process gets SIGUSR1
//               FAULT=full   this and all later writes fail with ENOSPC
// Each process counts its own writes, and leaves the count in FAULT_FOLDER/writes if it ends normally.
#define _GNU_SOURCE // NOLINT: for RTLD_NEXT

#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static long writes;

static int is_watched(int descriptor)
{
  const char *folder = getenv("FAULT_FOLDER");
  char link[64], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
  return folder && readlink(link, path, sizeof path - 1) > 0 && !strncmp(path, folder, strlen(folder));
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
ssize_t pwrite(int descriptor, const void *bytes, size_t size, off_t offset)
{
  ssize_t (*next)(int, const void *, size_t, off_t);
  *(void **)&next = dlsym(RTLD_NEXT, "pwrite");
  const char *fault = getenv("FAULT");
  const char *at = getenv("FAULT_AT");
  if (!is_watched(descriptor) || !fault || !at)
    return next(descriptor, bytes, size, offset);

  writes++;
  const long past = writes - strtol(at, NULL, 10);
  if (past >= 0 && !strcmp(fault, "full")) {
    errno = ENOSPC;
    return -1;
  }
  if (past == 0 && !strcmp(fault, "stop"))
    raise(SIGUSR1);
  if (past == 0 && !strcmp(fault, "kill")) {
    next(descriptor, bytes, size / 2, offset);
    raise(SIGKILL);
  }
  return next(descriptor, bytes, size, offset);
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
ssize_t pwrite64(int descriptor, const void *bytes, size_t size, off64_t offset)
{
  return pwrite(descriptor, bytes, size, offset);
}

__attribute__((destructor)) static void leave_count(void)
{
  char path[4096];
  if (writes == 0)
    return;
  snprintf(path, sizeof path, "%s/writes", getenv("FAULT_FOLDER"));
  FILE *file = fopen(path, "w");
  if (!file)
    return;
  fprintf(file, "%ld\n", writes);
  fclose(file);
}
