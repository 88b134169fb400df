// Complex Fourier transforms of several sequences at once, one in each lane of the vector unit. That needs
// neither shuffles nor planning, which is what lets it beat FFTW on the many short lines of a grid.
//
// A panel holds item i as HALEX_LANES real parts and then HALEX_LANES imaginary parts.
#pragma once

#include "base/arena.h"

enum { HALEX_LANES = 8, HALEX_PANEL_WIDTH = 2 * HALEX_LANES };

typedef struct {
  PetscInt length;
  int pass_count;
  int radices[32]; // of each pass; a length below 2^32 has fewer factors
  double *roots;   // cos and sin of -2 pi j / length
} HalexPanelPlan;

// True if the length is above 1 and has no prime factor above 7.
bool HalexPanelAccepts(PetscInt length);

// For a length that is accepted. The arena owns the plan's memory.
PetscErrorCode HalexPanelPlanCreate(HalexArena *arena, PetscInt length, HalexPanelPlan *plan);

// The sum over j of x[j] exp(-2 pi i j k / length) is left as item HalexPanelPosition(plan, k) of the panel.
// x[j] is at source + order[j] * step; or, without a source, it is item j of the panel.
void HalexPanelTransform(const HalexPanelPlan *plan, const double *source, ptrdiff_t step,
                         const PetscInt order[], double *panel);
PetscInt HalexPanelPosition(const HalexPanelPlan *plan, PetscInt k);

// Between a panel and `length` cells of HALEX_PANEL_WIDTH contiguous lines that start `step` apart. On the
// way in, cell j becomes item places[j], or item j if that is NULL.
void HalexPanelFromLines(PetscInt length, const double *lines, ptrdiff_t step, const PetscInt places[],
                         double *panel);
void HalexPanelToLines(PetscInt length, const double *panel, double *lines, ptrdiff_t step);
