// The one time loop, for the command, the C API and convergence studies. It advances the solver's driver and
// tells the observers; it prints nothing and knows no file. The order of its calls is
//
//   begin
//   output, after_output                                    for each output time that is reached already
//   repeat
//     step_limit, before_advance, inner_step..., after_advance, reading..., step
//     output, after_output                                  for each output time that is now reached or
//     passed pause                                                 unless the end is reached
//   end                                                     unless the loop was stopped
//
// The first failure ends the loop and is returned.
#pragma once

#include "solver/observer.h"

// The loop borrows all of it. Only `solver` and `end` are needed.
typedef struct {
  HalexSolver *solver; // started, at the latest by an observer's `begin`
  double end;
  int output_count;
  const double *output_times; // increasing, and none beyond the end
  HalexObservers *observers;
  int64_t most_steps;  // in one advance; 0 leaves it to the observers
  bool single_advance; // stop at the first pause
} HalexTimeLoop;

// Collective. `stopped`, which may be NULL, says that the loop was stopped short of its end. A stop comes
// only after an advance, so that a job which requeues itself always gets further.
PetscErrorCode HalexTimeLoopRun(const HalexTimeLoop *loop, bool *stopped);
