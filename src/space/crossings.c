// The windows and poles that a step has carried a cell across, by the search of pulses/verdict.c along the
// path of the fields.
#include "space/spaceimpl.h"

// The step that is tried instead follows a path of its own, and so stops a little short of the limit.
static const double SAFETY = 0.9;
// A try is shortened by no more than this factor. The path of a much shorter one is not known.
static const double LEAST_SHARE = 1e-4;

PetscErrorCode HalexSpaceCheckCrossings(HalexSystem *system, const HalexStepPath *path, double *share)
{
  HalexSpace *space = (HalexSpace *)system;
  HalexBreakpoint found;
  PetscCall(HalexSignalsSearch(&space->field_signals, path, (HalexInterval){0, 1}, LEAST_SHARE, &found));
  *share = isfinite(found.after) ? SAFETY * found.before : 1;
  return PETSC_SUCCESS;
}
