#include "scheme/control.h"

#include <float.h>
#include <math.h>

static const double AIM = 0.7; // the error that a proposal is meant to have
static const double MOST_GROWTH = 6, MOST_SHRINKAGE = 0.1, AFTER_FAILURE = 0.25;
static const double RESTLESS = 2.5, FADING = 0.98;

double HalexControlWeight(const HalexTimeSettings *time, int field, double norm)
{
  return (time->atol ? time->atol[field] : time->rtol / 100) + time->rtol * norm;
}

static PetscErrorCode weighted_norm(const HalexStepper *stepper, const double *x, const double norms[],
                                    double *norm)
{
  const HalexLayout *all = &stepper->system->layout;
  const HalexLayout one = {all->comm, 1, all->cells, all->cells, all->global_cells};
  *norm = 0;
  for (int f = 0; f < all->fields; f++) {
    double size;
    PetscCall(HalexVectorFieldNorms(&one, x + (ptrdiff_t)f * all->cells, &size));
    const double weight = HalexControlWeight(&stepper->settings->time, f, norms[f]);
    if (weight > 0) *norm = fmax(*norm, size / weight);
  }
  return PETSC_SUCCESS;
}

// How fast the given parts change along the solution, by a difference over a short time.
static PetscErrorCode measure_change(const HalexStepper *stepper, HalexParts parts, double t, const double *u,
                                     double lapse, const double *ahead, const double norms[],
                                     double *const scratch[2], double *change)
{
  PetscCall(HalexSystemEvaluate(stepper->system, parts, t, u, scratch[0]));
  PetscCall(HalexSystemEvaluate(stepper->system, parts, t + lapse, ahead, scratch[1]));
  HalexVectorAdd(stepper->system->layout.size, scratch[0], 1 / lapse, scratch[1], -1 / lapse, scratch[0]);
  return weighted_norm(stepper, scratch[0], norms, change);
}

// The scheme is exact but for some parts N, so a step errs by about h^2 |N'| / 2 at first order, and by a
// further factor of h |F'| / |F| for each order beyond, while that is small.
PetscErrorCode HalexControlStart(HalexControl *control, const HalexStepper *stepper, double t,
                                 const double *u, const double norms[], double longest,
                                 double *const scratch[3])
{
  HalexSystem *system = stepper->system;
  *control = (HalexControl){.proposal = stepper->exact ? INFINITY : longest};
  if (stepper->exact) return PETSC_SUCCESS;
  double speed, bend, change;
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, t, u, scratch[0]));
  PetscCall(weighted_norm(stepper, scratch[0], norms, &speed));
  if (!isfinite(speed)) return PETSC_SUCCESS;
  const double lapse = fmax(fmin(1e-6 * longest, 1 / speed), 64 * DBL_EPSILON * fabs(t));
  HalexVectorAdd(system->layout.size, scratch[2], 1, u, lapse, scratch[0]);
  PetscCall(measure_change(stepper, HALEX_PARTS_ALL, t, u, lapse, scratch[2], norms, scratch, &bend));
  const HalexParts inexact = system->parts & ~(stepper->stiff_parts & HALEX_PARTS_LINEAR);
  PetscCall(measure_change(stepper, inexact, t, u, lapse, scratch[2], norms, scratch, &change));
  if (!(change > 0 && isfinite(change))) return PETSC_SUCCESS;

  const int power = HalexSchemeErrorPower(stepper->scheme);
  const double plain = sqrt(2 * AIM / change), pace = bend / speed / power;
  const double h = pace * plain < 1 ? plain * pow(pace * plain, 2.0 / power - 1) : plain;
  control->proposal = fmin(longest, fmax(h, 1024 * DBL_EPSILON * fabs(t)));
  return PETSC_SUCCESS;
}

static void shrink(HalexControl *control, int power, double h, double error)
{
  // The error of a stiff problem often falls more slowly than its order promises.
  const bool surprised = control->last_size > 0 && !control->cautious;
  const double factor = pow(AIM / error, 1 / (surprised ? power : fmax(power - 1.5, 1)));
  control->proposal = h * (isfinite(error) ? fmax(factor, MOST_SHRINKAGE) : AFTER_FAILURE);
  control->unrest = fmin(control->unrest + surprised, 2 * RESTLESS);
  control->cautious = true;
}

static double find_growth(const HalexControl *control, int power, double h, double error)
{
  const double factor = pow(AIM / error, 1.0 / power);
  if (!(control->last_size > 0) || h < 0.5 * control->proposal || error == 0) return factor;
  const double improvement = pow(fmax(control->last_error, 1e-2) / error, 1.0 / power);
  // Frequent failures mean that stability limits the step, where only a PI controller settles.
  if (control->unrest > RESTLESS) return fmin(factor, pow(factor, 0.3) * pow(improvement, 0.4));
  // Otherwise, where the error constant is rising, expect it to go on rising.
  return factor * fmin(1, fmax(h / control->last_size * improvement, 0.5));
}

bool HalexControlJudge(HalexControl *control, int power, double h, double error)
{
  if (!(error <= 1)) {
    shrink(control, power, h, error);
    return false;
  }
  // A step that was cut short to land on a target does not hold back the next.
  const double most = control->cautious ? h : fmax(MOST_GROWTH * h, control->proposal);
  *control = (HalexControl){.proposal = fmin(find_growth(control, power, h, error) * h, most),
                            .last_size = h,
                            .last_error = error,
                            .unrest = FADING * control->unrest};
  return true;
}
