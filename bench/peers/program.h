// What the programs of the peers share. Each is run as
//   PROGRAM PROBLEM CELLS METHOD RTOL OUT
// It writes the final state to OUT as raw doubles, and prints its CPU seconds, its steps and its sweeps. The
// seconds include the set-up, and leave out the writing and FFTW's planning.
#pragma once

#include "problem.h"

// As in halex, an error counts against its field as a whole: it may be rtol (root mean square + this).
static const double FIELD_FLOOR = 0.01;

typedef struct {
  Problem problem;
  const char *method, *path;
  double rtol;
  double started; // in CPU seconds
  long steps, sweeps;
} Run;

Run start_run(int count, char *const arguments[]);
void finish_run(const Run *run);
void run_sweep(Run *run, SweepKind kind, Sweep sweep);

double cpu_seconds(void);
double *new_array(long count);
double *new_zeros(long count);
_Noreturn void fail(const char *message, const char *subject);
