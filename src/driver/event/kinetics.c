// The reaction in one cell, m' = V r(m / V), advanced by the exponential Euler method:
//
//     m(h) = m + h phi_1(h r') V r.
#include "driver/event/kinetics.h"

#include <math.h>

PetscErrorCode HalexKineticsCreate(HalexSystem *system, const double volumes[], HalexArena *arena,
                                   HalexKinetics *kinetics)
{
  *kinetics = (HalexKinetics){.volumes = volumes};
  PetscCall(system->ops->create_cell_reaction(system, &kinetics->reaction));
  if (!kinetics->reaction)
    return PETSC_SUCCESS;

  double *zeros;
  PetscCall(HalexArenaNew(arena, system->layout.cells, &zeros));
  PetscCall(HalexArenaNew(arena, system->layout.cells, &kinetics->cells));
  for (int i = 0; i < system->layout.cells; i++) {
    HalexKineticsUpdate(kinetics, 1, &i, zeros);
    kinetics->cells[i].keeps_sign = kinetics->cells[i].rate >= 0;
  }
  return PETSC_SUCCESS;
}

void HalexKineticsUpdate(HalexKinetics *kinetics, int count, const int cells[], const double masses[])
{
  double values[HALEX_CELL_REACTION_MOST], rates[HALEX_CELL_REACTION_MOST], slopes[HALEX_CELL_REACTION_MOST];
  for (int j = 0; j < count; j++)
    values[j] = masses[cells[j]] / kinetics->volumes[cells[j]];
  kinetics->reaction->evaluate(kinetics->reaction, count, cells, values, rates, slopes);

  for (int j = 0; j < count; j++) {
    HalexEventCell *cell = &kinetics->cells[cells[j]];
    cell->rate = rates[j] * kinetics->volumes[cells[j]];
    cell->slope = isfinite(slopes[j]) ? slopes[j] : 0;
  }
}

// A quiet cell may wait far longer than its decay time, where the plain Euler step of Stone (2015) would
// overshoot.
double HalexKineticsAdvance(const HalexEventCell *cell, double mass, double h, double unit)
{
  if (cell->rate == 0)
    return mass;

  // A slope as steep as that of sqrt(c) near 0 does not last, so growth adds at most one unit to the plain
  // step.
  double effective_time = HalexRelaxedTime(-cell->slope, h);
  if (cell->slope > 0)
    effective_time = fmin(effective_time, h + unit / fabs(cell->rate));

  const double next = mass + cell->rate * effective_time;
  const bool overshoots_zero = next < 0 && mass >= 0 && cell->keeps_sign;
  return overshoots_zero ? 0 : next;
}
