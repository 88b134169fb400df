// Warnings about a run that goes on without failing, and whose numbers are probably wrong.
#pragma once

#include "scheme/scheme.h"

// A zeroed HalexDoubts is ready.
typedef struct {
  double level; // the size of the solution when its growth was last examined
  int strikes;  // examinations in a row that the equation did not explain
  HalexWork work;
} HalexDoubts;

// Collective, after a step without error control. The norms are those of each field before and after it.
// Warns once if the solution grows where the equation does not make it grow.
PetscErrorCode HalexDoubtGrowth(HalexDoubts *doubts, const HalexStepper *stepper, const HalexStep *step,
                                const double before[], const double after[]);
// At the end of an adaptive run, with the largest norm that each field reached. Warns if the default atol
// left a field without error control.
void HalexDoubtSmallFields(const HalexStepper *stepper, const double peaks[]);
