#include "support/check.h"

#include "support/leaks.h"

#include <slepcsys.h>

// A rank that left a test alone would hang the others.
static void stop(const char *file, int line)
{
  int size;
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  if (size > 1) {
    print_error("%s:%d: failed\n", file, line);
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  _fail(file, line);
}

void check_ok(PetscErrorCode status, const char *call, const char *file, int line)
{
  if (!status)
    return;
  print_error("%s failed with code %d: %s\n", call, (int)status, HalexErrorMessage());
  stop(file, line);
}

void check_fails(PetscErrorCode status, PetscErrorCode code, const char *text, const char *file, int line)
{
  if (status == code && strstr(HalexErrorMessage(), text))
    return;
  print_error("expected code %d with \"%s\", got %d with \"%s\"\n", (int)code, text, (int)status,
              status ? HalexErrorMessage() : "");
  stop(file, line);
}

void check_near(double value, double expected, double tolerance, const char *name, const char *file, int line)
{
  if (fabs(value - expected) <= tolerance)
    return;
  print_error("%s is %.15g, not %.15g within %.3g\n", name, value, expected, tolerance);
  stop(file, line);
}

int run_tests_in_parallel(int argc, char **argv, const struct CMUnitTest tests[], size_t count)
{
  // Open MPI loses memory as it starts, some of it through asprintf.
  leaks_ignore_begin();
  const PetscErrorCode status = SlepcInitialize(&argc, &argv, NULL, NULL);
  leaks_ignore_end();
  if (status || PetscPushErrorHandler(HalexErrorHandler, NULL))
    return 1;

  const int failures = _cmocka_run_group_tests(argv[0], tests, count, NULL, NULL);
  return SlepcFinalize() || failures;
}

PetscErrorCode grid_of_axes(MPI_Comm comm, int axis_count, const HalexAxis axes[], HalexGrid **grid)
{
  HalexGeometry geometry = {.axis_count = axis_count};
  memcpy(geometry.axes, axes, (size_t)axis_count * sizeof *axes);
  return HalexGridCreate(comm, &geometry, grid);
}
