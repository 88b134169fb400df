// The error that an adaptive step may make in each field. A field that the user has given an atol is allowed
//   atol + rtol rms(field).
// Any other is allowed rtol times a scale that comes from its own history, so that no unit enters.
#pragma once

#include "base/archive.h"
#include "base/settings.h"
#include "driver/tolerance/step_norms.h"

typedef struct HalexTolerance HalexTolerance;

// One try at a step.
typedef struct {
  double t, h;
  const double *u;
  const HalexFieldNorms *norms;
  int rejections;  // of earlier tries from this t
  bool suspicious; // look into round-off without waiting for rejections
} HalexStepAttempt;

PetscErrorCode HalexToleranceCreate(HalexSystem *system, const HalexSettings *settings,
                                    HalexTolerance **tolerance);
void HalexToleranceDestroy(HalexTolerance **tolerance);

// Collective. Before the first step, or the first after a restart, where it comes after
// HalexTolerancePersist.
PetscErrorCode HalexToleranceStart(HalexTolerance *self, double t, const double *u,
                                   const HalexFieldNorms norms[]);
// From then on, for each field.
const HalexFieldBehaviour *HalexToleranceBehaviour(const HalexTolerance *self);
// Collective. Estimate the sizes that fields will reach, unless that has been done. HalexToleranceAllow does
// so by itself once a run has taken some tries. The system's Jacobian is overwritten.
PetscErrorCode HalexToleranceLookAhead(HalexTolerance *self, double t, const double *u);

// Collective. The error allowed in the root mean square of each field.
PetscErrorCode HalexToleranceAllow(HalexTolerance *self, const HalexStepAttempt *attempt, double allowed[]);
// The largest ratio of a field's error to what is allowed, so that 1 is the limit.
double HalexToleranceError(const HalexTolerance *self, const HalexStepAttempt *attempt,
                           const double allowed[]);
// What the error of a step that is exact but for its engine is relative to.
double HalexToleranceExactScale(const HalexTolerance *self, int field, const HalexFieldNorms *norms);
// The share of rtol rms(field) that is allowed in a first step which changes the field by so much.
double HalexToleranceFirstShare(const HalexTolerance *self, int field, const HalexFieldNorms *norms);

// Collective. The try has been accepted. `at_breakpoint` says that the right-hand side may jump at its end.
PetscErrorCode HalexToleranceAccept(HalexTolerance *self, const HalexStepAttempt *attempt,
                                    bool at_breakpoint);
PetscErrorCode HalexTolerancePersist(HalexTolerance *self, HalexArchive *archive);
