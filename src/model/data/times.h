// The times of an array's frames, in the problem's unit and from its origin. Nothing here is collective.
#pragma once

#include "model/data/placement.h"

// Rising times, one for each frame of dimension d. They live in the arena.
PetscErrorCode HalexDataReadTimes(const HalexDataSource *source, const HalexDataArray *array, int d,
                                  HalexArena *arena, double **times);

// The frame that begins the interval around t: from 0 to count - 2, where there are at least two. A time that
// falls short of a frame by round-off belongs to the interval after it, as the step that starts there does.
int64_t HalexDataFindInterval(int64_t count, const double times[], double t);
// What counts as round-off beside frame k.
double HalexDataTimeSlack(int64_t count, const double times[], int64_t k);

// The frame that the key `time` picks, or the only one, on a box.
PetscErrorCode HalexDataReadPicked(const HalexDataPlacement *placement, const HalexBox *box, double values[]);
