// What every C test includes: cmocka, assertions for this project, and a main that starts MPI and SLEPc.
#pragma once

#include "grid/grid.h"

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

#define assert_ok(call) check_ok((call), #call, __FILE__, __LINE__)
// The call fails with this code and a message that contains this text.
#define assert_fails(call, code, text) check_fails((call), (code), (text), __FILE__, __LINE__)
#define assert_near(value, expected, tolerance)                                                              \
  check_near((value), (expected), (tolerance), #value, __FILE__, __LINE__)

void check_ok(PetscErrorCode status, const char *call, const char *file, int line);
void check_fails(PetscErrorCode status, PetscErrorCode code, const char *text, const char *file, int line);
void check_near(double value, double expected, double tolerance, const char *name, const char *file,
                int line);
// HalexGridCreate, for a list of axes.
PetscErrorCode grid_of_axes(MPI_Comm comm, int axis_count, const HalexAxis axes[], HalexGrid **grid);
int run_tests_in_parallel(int argc, char **argv, const struct CMUnitTest tests[], size_t count);

// A failed assertion does not return, which the static analyzer cannot see for itself.
#ifdef __clang_analyzer__
#include <stdlib.h>
#undef assert_ok
#undef assert_true
#undef assert_non_null
#define assert_true(condition) ((condition) ? (void)0 : abort())
#define assert_ok(call) assert_true(!(call))
#define assert_non_null(pointer) assert_true(pointer)
#endif

#define TEST(name) static void name(__attribute__((unused)) void **state)
#define TEST_MAIN(...)                                                                                       \
  int main(int argc, char **argv)                                                                            \
  {                                                                                                          \
    const struct CMUnitTest tests[] = {__VA_ARGS__};                                                         \
    return run_tests_in_parallel(argc, argv, tests, sizeof tests / sizeof tests[0]);                         \
  }
