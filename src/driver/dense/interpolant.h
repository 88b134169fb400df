// The polynomial in time through the two ends of a step and some states before them.
#pragma once

#include "driver/states.h"

#define HALEX_MOST_NODES (HALEX_PAST_STATES + 2)
// With fewer nodes there is no estimate of the error.
#define HALEX_FEWEST_NODES 4

// The nodes go back in time: the end of the step, its start, and so on.
typedef struct {
  int count;
  double times[HALEX_MOST_NODES];
  const double *states[HALEX_MOST_NODES];
} HalexInterpolant;

// Leave out the nodes that crowd a later one, and keep at most so many.
void HalexInterpolantThin(HalexInterpolant *self, int most);
// The value at t is the sum of weights[k] * states[k].
void HalexInterpolantWeigh(const HalexInterpolant *self, double t, double weights[]);

// What the error within the step is proportional to if the solution's derivatives are given, with `unit` as
// the unit of time. It reads only the times.
double HalexInterpolantSpread(const HalexInterpolant *self, double unit);
// Collective. The largest error within the step, as a share of what is allowed in the root mean square of a
// field: errors[0] with all the nodes, and errors[1] without the oldest.
PetscErrorCode HalexInterpolantEstimate(const HalexInterpolant *self, const HalexLayout *layout,
                                        const double allowed[], double errors[2]);

// Call function(count, ...) with a count of nodes that is known at compile time, so that its loops unroll.
// clang-format off
#define HALEX_WITH_FIXED_NODES(count, function, ...)                                                         \
  switch (count) {                                                                                           \
  case 3: function(3, __VA_ARGS__); break;                                                                   \
  case 4: function(4, __VA_ARGS__); break;                                                                   \
  case 5: function(5, __VA_ARGS__); break;                                                                   \
  case 6: function(6, __VA_ARGS__); break;                                                                   \
  case 7: function(7, __VA_ARGS__); break;                                                                   \
  default: function(8, __VA_ARGS__); break;                                                                  \
  }
// clang-format on
_Static_assert(HALEX_MOST_NODES == 8 && HALEX_FEWEST_NODES == 4, "HALEX_WITH_FIXED_NODES lists the counts");
