// The engine may err in field f by  relative * scale_f,  where `relative` is the step's share of rtol.
#include "driver/tolerance/engine_tolerance.h"

#include <float.h>
#include <math.h>

// The relative tolerance for a step that is not under error control.
static const double FIXED_TOLERANCE = 1e-10;
// The limits on a step's share of rtol, and the further factor for an exact step, which has no other error to
// hide behind.
static const double LEAST_SHARE = 1e-3, MOST_SHARE = 0.1, EXACT_SHARE = 0.1;
// An estimate needs one digit.
static const double ESTIMATE_SHARE = 0.1;
// A step is repeated if its tolerance was so many times too loose for the solution that it gave.
static const double TOO_LOOSE = 10;
// A weight and its reciprocal stay in range.
static const double MOST_WEIGHT = 1e100;

PetscErrorCode HalexEngineToleranceCreate(HalexArena *arena, int fields, HalexEngineTolerance *tolerance)
{
  tolerance->fields = fields;
  PetscCall(HalexArenaNew(arena, 2 * fields, &tolerance->last));
  tolerance->expected = tolerance->last + fields;
  return HalexArenaNew(arena, fields, &tolerance->weights);
}

// The engine's errors add up over the steps, so a step gets its share of rtol.
static double relative_tolerance(const HalexStepper *stepper, double h)
{
  const HalexSettings *settings = stepper->settings;
  if (settings->exponential.tol > 0)
    return settings->exponential.tol;
  if (!HalexSettingsAreAdaptive(settings))
    return FIXED_TOLERANCE;
  const double share =
      PetscClipInterval(h / (settings->time.end - settings->time.start), LEAST_SHARE, MOST_SHARE);
  return settings->time.rtol * share * (stepper->exact ? EXACT_SHARE : 1);
}

// A field of which nothing is known gets the weight 0, which the engine replaces by what it has assumed.
void HalexEngineToleranceSet(HalexEngineTolerance *self, HalexStepper *stepper, const HalexFieldNorms norms[],
                             HalexStep *step)
{
  double least = INFINITY;
  for (int f = 0; f < self->fields; f++) {
    self->weights[f] = self->expected[f] > 0 ? self->expected[f] : norms[f].start;
    if (self->weights[f] > 0)
      least = fmin(least, self->weights[f]);
  }
  for (int f = 0; f < self->fields; f++)
    self->weights[f] = fmin(self->weights[f] / least, MOST_WEIGHT);
  if (stepper->engine)
    stepper->engine->field_weights = self->weights;

  // The engine's norm is a mean over all fields, and its whole error may lie in one.
  const double scale = isfinite(least) ? least / sqrt(self->fields) : 0;
  step->tolerance = relative_tolerance(stepper, step->h) * scale;
  step->error_tolerance = ESTIMATE_SHARE * stepper->settings->time.rtol * scale;
}

bool HalexEngineToleranceTighten(HalexEngineTolerance *self, const HalexStepper *stepper, double h,
                                 const HalexFieldNorms norms[], const double scales[])
{
  // An engine with a basis is exact to round-off whatever it is asked for.
  if (!stepper->engine || stepper->engine->type->transform)
    return false;

  const double relative = relative_tolerance(stepper, h);
  double least = INFINITY;
  for (int f = 0; f < self->fields; f++)
    if (self->expected[f] > 0 || norms[f].start > 0)
      least = fmin(least, self->expected[f] > 0 ? self->expected[f] : norms[f].start);

  bool repeat = false;
  for (int f = 0; f < self->fields && isfinite(least); f++) {
    const double used = self->weights[f] * least;
    const double round_off = DBL_EPSILON * norms[f].start / relative;
    if (scales[f] == 0 || used <= TOO_LOOSE * fmax(scales[f], round_off))
      continue;
    // What is no larger than the tolerance may be all error.
    const bool trusted = scales[f] > TOO_LOOSE * relative * used;
    self->expected[f] = trusted || round_off == 0 ? scales[f] : fmin(scales[f], round_off);
    repeat = true;
  }
  return repeat;
}

// A scale that has fallen is expected to fall as much again.
void HalexEngineToleranceAccept(HalexEngineTolerance *self, const double scales[])
{
  for (int f = 0; f < self->fields; f++) {
    self->expected[f] = scales[f] < self->last[f] ? scales[f] * (scales[f] / self->last[f]) : scales[f];
    self->last[f] = scales[f];
  }
}

PetscErrorCode HalexEngineTolerancePersist(HalexEngineTolerance *self, HalexArchive *archive)
{
  static const char name[] = "tolerance/engine";
  return HalexArchiveHas(archive, name)
             ? archive->numbers(archive, name, 2 * (int64_t)self->fields, self->last)
             : PETSC_SUCCESS;
}
