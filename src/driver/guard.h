// An error estimate is a mean over the grid of what the stages of a step saw. A guard watches for one kind of
// fault that such an estimate cannot show, and shortens, rejects or corrects the step.
#pragma once

#include "base/archive.h"
#include "scheme/scheme.h"

// A step that has passed the error control, if there is any.
typedef struct {
  double t, h;
  const double *u;
  double *next;
  HalexStepper *stepper; // that took it; NULL for a driver that has none
  const double *allowed; // the error allowed in the root mean square of each field; NULL for a fixed step
  bool corrected;        // an earlier guard has changed `next`
  bool is_node;          // frames may be interpolated from `next`
} HalexGuardedStep;

typedef struct HalexGuard HalexGuard;

// All are collective, and any may be NULL. Only adaptive steps are limited and judged.
typedef struct {
  // Before the first step, or the first after a restart, where it comes after `persist`.
  PetscErrorCode (*start)(HalexGuard *guard, double t, const double *u);
  // Before each step. May lower *longest, the most that the step may be.
  PetscErrorCode (*limit)(HalexGuard *guard, HalexStepper *stepper, double t, const double *u,
                          double *longest);
  // Leaves *share at 1 if the step passes, or lowers it to the share of h to try instead.
  PetscErrorCode (*judge)(HalexGuard *guard, const HalexGuardedStep *step, double *share);
  // The step has passed all judges. Sets *changed on all ranks if it has changed `next` on any. A change
  // costs the scheme what it has kept of the step, so it should be rare.
  PetscErrorCode (*correct)(HalexGuard *guard, const HalexGuardedStep *step, bool *changed);
  // Checkpoints of earlier releases hold nothing of guards: see HalexArchiveHas.
  PetscErrorCode (*persist)(HalexGuard *guard, HalexArchive *archive);
  PetscErrorCode (*destroy)(HalexGuard *guard);
  size_t state_size;
} HalexGuardType;

struct HalexGuard {
  const HalexGuardType *type;
  HalexArena *arena; // lasts as long as the guard
  HalexSystem *system;
  const HalexSettings *settings;
  const HalexFieldBehaviour *behaviour; // of each field, from `start` on; NULL for a fixed step
  void *state;                          // state_size zeroed bytes
};

extern const HalexGuardType HalexGuardCrossings, HalexGuardSeeds, HalexGuardBounds, HalexGuardConservation;
extern const HalexGuardType HalexGuardPrecision, HalexGuardLostDigits;

// All the guards of the registry, for one driver. Each function is collective, and calls them in turn.
typedef struct HalexGuards HalexGuards;

PetscErrorCode HalexGuardsCreate(HalexSystem *system, const HalexSettings *settings, HalexGuards **guards);
PetscErrorCode HalexGuardsStart(HalexGuards *guards, const HalexFieldBehaviour behaviour[], double t,
                                const double *u);
PetscErrorCode HalexGuardsLimit(HalexGuards *guards, HalexStepper *stepper, double t, const double *u,
                                double *longest);
// Sets *share to 1 if the step passes.
PetscErrorCode HalexGuardsJudge(HalexGuards *guards, const HalexGuardedStep *step, double *share);
PetscErrorCode HalexGuardsCorrect(HalexGuards *guards, const HalexGuardedStep *step, bool *changed);
PetscErrorCode HalexGuardsPersist(HalexGuards *guards, HalexArchive *archive);
PetscErrorCode HalexGuardsDestroy(HalexGuards **guards);
