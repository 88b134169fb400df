// A scheme takes one step of a System, asking an engine for its matrix functions.
#pragma once

#include "engine/engine.h"
#include "operator/cost.h"
#include "operator/system.h"

typedef struct HalexStepper HalexStepper;

// Which operator a scheme hands to the engine.
typedef enum {
  HALEX_USES_NO_ENGINE,
  HALEX_USES_LINEAR_PART, // the Jacobian of stepper->stiff_parts
  HALEX_USES_JACOBIAN     // that of the whole right-hand side
} HalexEngineUse;

typedef struct {
  double t, h;
  const double *u;
  double *next;     // the solution at t + h; not u
  double *error;    // an estimate of its error, or NULL if none is wanted
  double tolerance; // for the engine: absolute, in the root mean square
  // The rest save work, and may all be left as zeros.
  double error_tolerance; // for engine calls that serve the estimate alone
  bool any_basis;         // only the norm of each field of `error` is wanted
  bool undisturbed;       // u is that of the last try, or its `next` if it was accepted
  // The right-hand side has jumped at t, and no error estimate will tell. A scheme must not look back.
  bool after_jump;
  bool ends_at_break; // for `accept`: the right-hand side may jump at t + h
} HalexStep;

// What a scheme tells `auto`, which considers every scheme that bids. All zeros is no bid.
typedef struct {
  // One try of an adaptive step takes so many of each kind of work, apart from the engine's sums.
  double evaluations, stages, jacobians, transforms, streams;
  // The largest h |lambda| that it is stable for, with lambda a real, negative eigenvalue of the Jacobian.
  // It is 0 for a scheme whose exponential takes the stiffness.
  double stability_radius;
  // For a scheme that takes as many stages s as its stability needs: it reaches h |lambda| = length s^2.
  struct {
    double length_per_square;
    double (*longest_length)(double rtol); // the largest h |lambda| that it can take; NULL for other schemes
  } stabilised;
  // It is the cheapest scheme that is exact for a linear problem with constant data.
  bool for_linear_problems;
} HalexSchemeBid;

typedef struct {
  const char *name;
  const char *summary; // one line for `halex list`
  int order;
  int estimate_order; // of the solution that the estimate compares with; 0 if there is none
  bool multistep;     // a step depends on earlier ones, so step doubling cannot estimate its error
  // It solves linear systems of its own in double-double arithmetic: it has no engine, and is not explicit.
  bool extended_precision;
  bool is_implicit; // it solves linear systems of its own, iteratively and to about the tolerance
  HalexEngineUse use;
  HalexParts kept_out;           // parts that never go into the linear part
  const HalexEngineType *engine; // the only one that it works with, or NULL for any
  HalexOptions options;
  HalexSchemeBid bid;
  const void *table; // its coefficients
  // Or NULL. Why it cannot take a system, to follow its name in a message, or NULL if it can.
  const char *(*refusal)(const HalexSystem *system);
  // Collective, or NULL. May refuse the system or the settings, with the reason.
  PetscErrorCode (*set_up)(HalexStepper *stepper);
  // Collective. May be tried again from the same t and u with another h, after HALEX_ERR_RETRY too.
  PetscErrorCode (*step)(HalexStepper *stepper, const HalexStep *step);
  // Collective, or NULL. The last step tried has been accepted.
  PetscErrorCode (*accept)(HalexStepper *stepper, const HalexStep *step);
  // Or NULL. The history that later steps depend on. Subdomain workers exchange its `fields` as halos.
  PetscErrorCode (*persist)(HalexStepper *stepper, HalexArchive *archive);
  // Or NULL. Where the work varies: that of a usual try, in place of a bid; and that of the tries since the
  // last call, beyond any bid.
  double (*price_try)(const HalexSystem *system, const HalexCosts *costs);
  double (*collect_cost)(HalexStepper *stepper, const HalexCosts *costs);
  PetscErrorCode (*destroy)(HalexStepper *stepper); // or NULL
  size_t state_size;
} HalexScheme;

struct HalexStepper {
  HalexArena arena;
  const HalexScheme *scheme;
  HalexSystem *system;
  HalexEngine *engine; // borrowed; NULL if the scheme uses none
  const HalexSettings *settings;
  HalexParts stiff_parts; // for HALEX_USES_LINEAR_PART: those that go into the exponential
  bool exact;             // for set_up to declare: a step of any size is as accurate as the engine
  bool is_outmatched;     // for a guard to declare: the problem is too stiff for its arithmetic or its steps
  // For a scheme of varying order to declare, or 0: the power of h in its next estimate, and a limit on h.
  int error_power;
  double longest_step;
  bool is_cautious; // for `auto` to declare: the equations may amplify the errors that the steps leave
  HalexWork work, doubling_work;
  void *state; // state_size zeroed bytes
};

// The registry of schemes; NULL past the last, or for an unknown name.
const HalexScheme *HalexSchemeAt(int number);
const HalexScheme *HalexSchemeFind(const char *name);
// The power of h in the error estimate; 0 if the scheme can take only fixed steps.
int HalexSchemeErrorPower(const HalexScheme *scheme);
// Whether it takes nothing but stages of operator/stages.h.
bool HalexSchemeIsExplicit(const HalexScheme *scheme);
// Whether its steps, to be stable, must be short enough to resolve the fastest rate of the system.
bool HalexSchemeResolvesRates(const HalexScheme *scheme);
// The power of h in the estimate of a stepper's next step.
int HalexStepperErrorPower(const HalexStepper *stepper);

// Collective. Chooses the stiff parts: all linear ones and nonlinear diffusion, less any reaction or
// advection that the engine cannot take; a scheme's set_up may choose otherwise. Refuses a scheme, engine
// and system that do not go together, with the reason. The state (t, u) is only a sample to judge by.
PetscErrorCode HalexStepperCreate(const HalexScheme *scheme, HalexSystem *system, HalexEngine *engine,
                                  const HalexSettings *settings, double t, const double *u,
                                  HalexStepper **stepper);
// Asked for an error that the scheme cannot estimate, it compares one step with two halves, and returns
// their Richardson extrapolation.
PetscErrorCode HalexStepperStep(HalexStepper *stepper, const HalexStep *step);
PetscErrorCode HalexStepperAccept(HalexStepper *stepper, const HalexStep *step);
PetscErrorCode HalexStepperDestroy(HalexStepper **stepper);

// For schemes.

// Scratch vector `number`, of the system's size.
PetscErrorCode HalexStepperVector(HalexStepper *stepper, int number, double **vector);
// Collective. The Jacobian of the stiff parts, or NULL if there are none.
PetscErrorCode HalexStepperOperator(HalexStepper *stepper, double t, const double *u, HalexOperator **op);
// Collective. HalexEngineApply, where a NULL operator is zero.
PetscErrorCode HalexStepperSum(HalexStepper *stepper, HalexOperator *op, const HalexPhiSum *sum);
