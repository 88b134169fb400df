// With an error that goes as h^power, the next step is h (AIM / error)^(1 / power). Gustafsson's predictive
// and PI controllers (Hairer and Wanner 1996, IV.2 and IV.8) lower that where the errors rise or oscillate.
#include "driver/controller.h"

#include "operator/stages.h"

#include <float.h>
#include <math.h>

// The error that a proposal is meant to have, which leaves a margin against rejections.
static const double AIM = 0.7;
// The limits on the factor from one step to the next, and the factor after a step that gave no error at all.
static const double MOST_GROWTH = 6, MOST_SHRINKAGE = 0.1, AFTER_FAILURE = 0.25;
// The count of rejections fades by FADING with each success. Above FREQUENT, stability limits the step.
static const double FREQUENT = 2.5, FADING = 0.98;
// The gains of the PI controller.
static const double INTEGRAL_GAIN = 0.3, PROPORTIONAL_GAIN = 0.4;
// An error below this says little about the trend.
static const double LEAST_TELLING_ERROR = 1e-2;
// The error of a stiff problem often falls more slowly than its order promises, by about this much.
static const double ORDER_REDUCTION = 1.5;
// A difference in time spans this share of the longest step, and so many units of the clock's round-off at
// least.
static const double DIFFERENCE_SHARE = 1e-6, LEAST_DIFFERENCE = 64, LEAST_FIRST_STEP = 1024;

// In units of the ordinary tolerance. A field that has no size yet is left out.
static PetscErrorCode weighted_norm(const HalexStepper *stepper, const double *x,
                                    const HalexFieldNorms norms[], double *norm)
{
  const HalexLayout *layout = &stepper->system->layout;
  const HalexTimeSettings *time = &stepper->settings->time;
  *norm = 0;
  for (int f = 0; f < layout->fields; f++) {
    const double weight = (time->atol ? time->atol[f] : 0) + time->rtol * norms[f].start;
    if (weight == 0)
      continue;
    double size;
    PetscCall(HalexFieldNorm(layout, x, f, &size));
    *norm = fmax(*norm, size / weight);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode evaluate(const HalexStepper *stepper, HalexParts parts, double t, const double *u,
                               double *f)
{
  if (parts == stepper->system->parts && HalexSchemeIsExplicit(stepper->scheme))
    return HalexStagesEvaluate(stepper->system, t, u, f);
  return HalexSystemEvaluate(stepper->system, parts, t, u, f);
}

// How fast the given parts change along the solution, by a difference over a short time. If they are all
// the parts, scratch[0] holds F(t, u) already.
static PetscErrorCode measure_change(const HalexStepper *stepper, HalexParts parts, double t, const double *u,
                                     double lapse, const double *ahead, const HalexFieldNorms norms[],
                                     double *const scratch[2], double *change)
{
  if (parts != stepper->system->parts)
    PetscCall(evaluate(stepper, parts, t, u, scratch[0]));
  PetscCall(evaluate(stepper, parts, t + lapse, ahead, scratch[1]));
  HalexVectorAdd(stepper->system->layout.size, scratch[0], 1 / lapse, scratch[1], -1 / lapse, scratch[0]);
  return weighted_norm(stepper, scratch[0], norms, change);
}

// The scheme is exact but for some parts N, so a step errs by about h^2 |N'| / 2 at first order, and by a
// further factor of h |F'| / |F| for each order beyond, while that is small.
static PetscErrorCode propose_first(HalexController *controller, const HalexStepper *stepper, double t,
                                    const double *u, HalexFieldNorms norms[], double longest,
                                    double *const scratch[3])
{
  HalexSystem *system = stepper->system;
  // |F|, |F'| and |N'|, in units of the tolerance.
  double speed, bend, change;
  PetscCall(evaluate(stepper, system->parts, t, u, scratch[0]));
  for (int f = 0; f < system->layout.fields; f++)
    PetscCall(HalexFieldNorm(&system->layout, scratch[0], f, &norms[f].change));
  PetscCall(weighted_norm(stepper, scratch[0], norms, &speed));
  if (!isfinite(speed))
    return PETSC_SUCCESS;

  const double lapse =
      fmax(fmin(DIFFERENCE_SHARE * longest, 1 / speed), LEAST_DIFFERENCE * DBL_EPSILON * fabs(t));
  HalexVectorAdd(system->layout.size, scratch[2], 1, u, lapse, scratch[0]);
  PetscCall(measure_change(stepper, system->parts, t, u, lapse, scratch[2], norms, scratch, &bend));
  const HalexParts inexact = system->parts & ~(stepper->stiff_parts & HALEX_PARTS_LINEAR);
  change = bend;
  if (inexact != system->parts)
    PetscCall(measure_change(stepper, inexact, t, u, lapse, scratch[2], norms, scratch, &change));
  if (!(change > 0 && isfinite(change)))
    return PETSC_SUCCESS;

  const int power = HalexStepperErrorPower(stepper);
  const double first_order = sqrt(2 * AIM / change);
  const double pace = bend / speed / power;
  const double h =
      pace * first_order < 1 ? first_order * pow(pace * first_order, 2.0 / power - 1) : first_order;
  controller->proposal = fmin(longest, fmax(h, LEAST_FIRST_STEP * DBL_EPSILON * fabs(t)));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexControllerStart(HalexController *controller, const HalexStepper *stepper, double t,
                                    const double *u, HalexFieldNorms norms[], double longest,
                                    double *const scratch[3])
{
  *controller = (HalexController){.proposal = stepper->exact ? INFINITY : longest};
  if (stepper->exact)
    return PETSC_SUCCESS;

  // This leaves the rate of each field in `change`.
  PetscCall(propose_first(controller, stepper, t, u, norms, longest, scratch));
  for (int f = 0; f < stepper->system->layout.fields; f++)
    norms[f].change *= controller->proposal;
  return PETSC_SUCCESS;
}

static void shrink(HalexController *controller, int power, double h, double error)
{
  const bool first_rejection = controller->last_size > 0 && !controller->cautious;
  const double factor = pow(AIM / error, 1 / (first_rejection ? power : fmax(power - ORDER_REDUCTION, 1)));
  controller->proposal = h * (isfinite(error) ? fmax(factor, MOST_SHRINKAGE) : AFTER_FAILURE);
  controller->rejections = fmin(controller->rejections + first_rejection, 2 * FREQUENT);
  controller->cautious = true;
}

static double find_growth(const HalexController *controller, int power, double h, double error)
{
  const double factor = pow(AIM / error, 1.0 / power);
  if (!(controller->last_size > 0) || h < 0.5 * controller->proposal || error == 0)
    return factor;

  const double improvement = pow(fmax(controller->last_error, LEAST_TELLING_ERROR) / error, 1.0 / power);
  // Frequent failures mean that stability limits the step, where only a PI controller settles.
  if (controller->rejections > FREQUENT)
    return fmin(factor, pow(factor, INTEGRAL_GAIN) * pow(improvement, PROPORTIONAL_GAIN));
  // Otherwise, where the error constant is rising, expect it to go on rising.
  return factor * fmin(1, fmax(h / controller->last_size * improvement, 0.5));
}

bool HalexControllerJudge(HalexController *controller, int power, double h, double error)
{
  if (!(error <= 1)) {
    shrink(controller, power, h, error);
    return false;
  }

  // A step that was cut short to land on a target does not hold back the next.
  const double most = controller->cautious ? h : fmax(MOST_GROWTH * h, controller->proposal);
  *controller = (HalexController){.proposal = fmin(find_growth(controller, power, h, error) * h, most),
                                  .last_size = h,
                                  .last_error = error,
                                  .rejections = FADING * controller->rejections};
  return true;
}

void HalexControllerOverrule(HalexController *controller, double h, double share)
{
  controller->proposal = share * h;
  controller->cautious = true;
}
