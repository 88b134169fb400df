#include "program.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { PROGRAM, PROBLEM, CELLS, METHOD, RTOL, OUT, ARGUMENTS };
// In bytes. Arrays that begin at the same place in a page would compete for the same sets of the cache.
enum { PAGE = 4096, STAGGER = 5 * 64 };

void fail(const char *message, const char *subject)
{
  fprintf(stderr, "%s %s\n", message, subject);
  exit(EXIT_FAILURE);
}

double cpu_seconds(void)
{
  return (double)clock() / CLOCKS_PER_SEC;
}

double *new_array(long count)
{
  static size_t offset;
  char *memory = aligned_alloc(PAGE, (count * sizeof(double) / PAGE + 2) * PAGE);
  if (!memory)
    fail("there is no memory for", "an array");
  offset = (offset + STAGGER) % PAGE;
  return (double *)(memory + offset);
}

double *new_zeros(long count)
{
  return memset(new_array(count), 0, count * sizeof(double));
}

static double read_positive(const char *text)
{
  char *end;
  const double value = strtod(text, &end);
  if (*end != '\0' || value <= 0)
    fail("expected a positive number, and found", text);
  return value;
}

Run start_run(int count, char *const arguments[])
{
  if (count != ARGUMENTS)
    fail("the arguments are", "PROBLEM CELLS METHOD RTOL OUT");

  Run run = {.method = arguments[METHOD],
             .path = arguments[OUT],
             .rtol = read_positive(arguments[RTOL]),
             .started = cpu_seconds()};
  run.problem = make_problem(arguments[PROBLEM], (long)read_positive(arguments[CELLS]));
  return run;
}

void run_sweep(Run *run, SweepKind kind, Sweep sweep)
{
  run->sweeps++;
  run->problem.kernels->sweep(&run->problem, kind, &sweep);
}

void finish_run(const Run *run)
{
  const double seconds = cpu_seconds() - run->started;
  const size_t size = run->problem.size;
  FILE *file = fopen(run->path, "wb");
  if (!file || fwrite(run->problem.u, sizeof(double), size, file) != size || fclose(file) != 0)
    fail("cannot write", run->path);
  printf("%.6f %ld %ld\n", seconds, run->steps, run->sweeps);
}
