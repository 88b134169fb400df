// Dense output: the solution between the ends of an adaptive step, for any scheme. It also decides whether a
// step may pass over output times or must land on the next.
#pragma once

#include "base/settings.h"
#include "driver/dense/interpolant.h"
#include "driver/step_interval.h"

typedef struct HalexDenseOutput HalexDenseOutput;

// For the time loop and its observers.

// The times at which the solution will be asked for, increasing and beyond the driver's time. It borrows
// them until the next call. The states must be free to move.
void HalexDenseOutputExpect(HalexDenseOutput *self, int count, const double times[]);
// No more times are expected, and the states are about to return home.
void HalexDenseOutputEnd(HalexDenseOutput *self);
// Into how many equal parts the last step must be divided so that none is longer than time.probe_dt.
int HalexDenseOutputParts(const HalexDenseOutput *self);
// That of the last step; NULL if no expected time lies within it and it has one part.
const HalexInterpolant *HalexDenseOutputInterpolant(const HalexDenseOutput *self);
// Collective. The whole solution by that interpolant at the expected time of this number, valid until the
// next call. The numbers must increase.
PetscErrorCode HalexDenseOutputFrame(HalexDenseOutput *self, int number, const double **u);
// The value of a field in one owned cell.
double HalexDenseOutputValue(const HalexDenseOutput *self, double t, int field, PetscInt cell);

// For step control. Those that return a code are collective.

// What a step is planned from.
typedef struct {
  double t, end;
  double size;    // that the controller and the guards ask for
  double longest; // that the settings allow
  double last;    // the size of the last step
  double streams; // what a step costs in passes over a vector; infinite if that is far more than a frame
  bool ladder;    // as for HalexStepIntervalAdaptive
} HalexStepWish;

// It borrows the system, the settings, the states and the behaviour of the fields.
PetscErrorCode HalexDenseOutputCreate(HalexSystem *system, const HalexSettings *settings, HalexStates *states,
                                      const HalexFieldBehaviour behaviour[], HalexDenseOutput **dense);
void HalexDenseOutputDestroy(HalexDenseOutput **dense);
// Before anything overwrites states->next. The last step can then no longer be interpolated.
PetscErrorCode HalexDenseOutputMoveOn(HalexDenseOutput *self);
// The next expected time, or the end if that comes first.
double HalexDenseOutputNextTime(const HalexDenseOutput *self, double end);
// The interval of the next try. *target is the time that it heads for: an expected one, or the end.
HalexStepInterval HalexDenseOutputPlan(HalexDenseOutput *self, const HalexStepWish *wish, double *target);
// Whether outputs are so near that the planned step becomes a node of later interpolants.
bool HalexDenseOutputKeepsStates(const HalexDenseOutput *self);
// About the longest step that the outputs allow at present.
double HalexDenseOutputLongest(const HalexDenseOutput *self);
// For a try from (t, u) to (end, states->next) whose own error is small enough, with the error that is
// allowed in each field within it. If it does not pass, the next plan is shorter.
PetscErrorCode HalexDenseOutputJudge(HalexDenseOutput *self, double t, const double *u, double end,
                                     const double allowed[], bool *passed);
// The try that was judged last has been accepted. Its frames may go into the vectors of `idle`, if that is
// not NULL.
PetscErrorCode HalexDenseOutputAccept(HalexDenseOutput *self, HalexWork *idle);
PetscErrorCode HalexDenseOutputPersist(HalexDenseOutput *self, HalexArchive *archive);
