#include "driver/inflow_jumps.h"

// A jump is at the end of a step if it is within this share of the step, or so many roundings of the clock.
static const double END_SHARE = 1e-11;
static const double END_SLACKS = 256;
// Between two times that differ by round-off, an inflow that is continuous changes by far less than this
// share.
static const double SMALLEST_JUMP = 1e-6;

static double margin_of(double t, double h)
{
  return fmax(END_SHARE * h, END_SLACKS * HalexTimeSlack(t, t + h));
}

double HalexInflowJumpStart(double t, double h)
{
  return t + 2 * margin_of(t, h);
}

static PetscErrorCode inflow_jumps(HalexSystem *system, const double *u, HalexBreakpoint breakpoint,
                                   HalexArena *arena, bool *jumps)
{
  const int count = 2 * system->layout.fields * system->grid->geometry.axis_count;
  double *before, *after;
  PetscCall(HalexArenaNew(arena, count, &before));
  PetscCall(HalexArenaNew(arena, count, &after));
  PetscCall(HalexSystemInflows(system, breakpoint.before, u, before));
  PetscCall(HalexSystemInflows(system, breakpoint.after, u, after));

  for (int k = 0; k < count; k++)
    if (fabs(after[k] - before[k]) > SMALLEST_JUMP * fmax(fabs(after[k]), fabs(before[k])))
      *jumps = true;
  return PETSC_SUCCESS;
}

static PetscErrorCode find_jump(HalexSystem *system, double t, double end, const double *u, HalexArena *arena,
                                HalexBreakpoint *breakpoint, bool *found)
{
  for (double from = t; from < end && !*found; from = breakpoint->after) {
    PetscCall(HalexSystemFindBreakpoint(system, from, end, breakpoint));
    if (isfinite(breakpoint->after) && breakpoint->before < breakpoint->after)
      PetscCall(inflow_jumps(system, u, *breakpoint, arena, found));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexInflowJumpCut(HalexSystem *system, double t, const double *u, HalexStepInterval *interval,
                                  bool *cut)
{
  // The cut step stops so many margins short, since its start too may be shown two margins late.
  enum { MARGINS_SHORT = 4 };
  const HalexParts of_walls = HALEX_PART_BOUNDARY | HALEX_PARTS_NONLINEAR_TRANSPORT;
  const double margin = margin_of(t, interval->h);
  const double earliest = t + 2 * MARGINS_SHORT * margin;
  *cut = false;
  if (!(HalexSystemTimedParts(system) & of_walls) || !system->ops->inflows || !(earliest < interval->end))
    return PETSC_SUCCESS;

  HalexArena arena = {0};
  HalexBreakpoint jump;
  const PetscErrorCode status = find_jump(system, earliest, interval->end + margin, u, &arena, &jump, cut);
  HalexArenaFree(&arena);
  if (status || !*cut)
    return status;

  interval->h = jump.before - MARGINS_SHORT * margin - t;
  if (jump.after < interval->end - margin)
    interval->end = jump.after;
  return PETSC_SUCCESS;
}
