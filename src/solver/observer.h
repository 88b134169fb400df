// An observer watches the time loop. It may record, print, shorten an advance or stop the loop, but it never
// changes the solution. An *advance* is one call of the driver: one step for most drivers, and many for
// subdomain workers, which show their solution only when they meet.
#pragma once

#include "solver/solver.h"

typedef struct HalexObserver HalexObserver;

// The solution at one time, on the owned cells. It is valid during the call that receives it.
typedef struct {
  double t;
  const double *u;
  const HalexInterpolant *interpolant; // that it comes from; NULL at the end of a step
  double seconds;                      // that interpolating took
} HalexSample;

typedef struct {
  double t_before;
  int64_t steps_before; // the driver's count
  bool reached_target;  // afterwards: it got to the next output time or beyond, or to the end
} HalexAdvance;

// Any function may be NULL, and those that return a code are collective. Observers are called in the order
// in which they were added.
typedef struct {
  // HalexObserversAdd calls these two. The solver holds the initial state, and on a restart `persist`
  // follows.
  bool (*wanted)(const HalexModel *model);
  PetscErrorCode (*start)(HalexObserver *observer);

  // The time loop calls these.

  PetscErrorCode (*begin)(HalexObserver *observer);
  // The most steps that the next advance may take: at least 1, and the same on all ranks.
  int64_t (*step_limit)(const HalexObserver *observer);
  // These two enclose the driver's work and nothing else. The second is called after a failure too, and a
  // failure that it returns takes the place of the driver's `status`.
  void (*before_advance)(HalexObserver *observer, const HalexAdvance *advance);
  PetscErrorCode (*after_advance)(HalexObserver *observer, PetscErrorCode status);
  // After each step inside an advance of many, under the rules of HalexInterrupt. True ends the advance soon.
  bool (*inner_step)(HalexObserver *observer, double t, int64_t steps);
  // Before `step`, at each time that divides a step longer than time.probe_dt. The driver's dense output has
  // the solution then.
  PetscErrorCode (*reading)(HalexObserver *observer, double t);
  // After each advance that succeeded. The solver holds the new state.
  PetscErrorCode (*step)(HalexObserver *observer, const HalexAdvance *advance);
  // At each output time, with finite values. It must take the time and the solution from the sample and not
  // from the solver, which may be further on. It comes after `step` for the step that holds its time.
  PetscErrorCode (*output)(HalexObserver *observer, const HalexSample *sample);
  // What the calls of `output` for one sample took together, whether or not they succeeded.
  void (*after_output)(HalexObserver *observer, double seconds);
  // Between two advances, once the output times so far are served. Setting *stop on all ranks ends the loop.
  PetscErrorCode (*pause)(HalexObserver *observer, bool *stop);
  // The loop has reached its end, and was not stopped.
  PetscErrorCode (*end)(HalexObserver *observer);

  // The owner of the observers calls these, through the functions below.

  // Save or load what a restart needs.
  PetscErrorCode (*persist)(HalexObserver *observer, HalexArchive *archive);
  // The run is over, finished or not: write whatever was put off.
  PetscErrorCode (*flush)(HalexObserver *observer);
  // `numbers` only: "darcy/inflow" becomes the member inflow of the object darcy, so the members of one
  // object must follow each other.
  PetscErrorCode (*summarise)(HalexObserver *observer, HalexArchive *archive);
  PetscErrorCode (*destroy)(HalexObserver *observer);

  size_t state_size;
} HalexObserverType;

struct HalexObserver {
  const HalexObserverType *type;
  HalexArena *arena; // lasts as long as the observer
  HalexSolver *solver;
  void *context; // borrowed; the header of each type says what it is
  void *state;   // state_size zeroed bytes
};

// A zeroed list is empty and ready. It must not move once it has an observer.
typedef struct {
  HalexArena arena;
  int count;
  HalexObserver *items;
} HalexObservers;

// All collective.

// Append an observer and start it, unless its type does not want the solver's model.
PetscErrorCode HalexObserversAdd(HalexObservers *observers, const HalexObserverType *type,
                                 HalexSolver *solver, void *context);
PetscErrorCode HalexObserversPersist(HalexObservers *observers, HalexArchive *archive);
PetscErrorCode HalexObserversFlush(HalexObservers *observers);
PetscErrorCode HalexObserversSummarise(HalexObservers *observers, HalexArchive *archive);
// Leaves the list empty.
PetscErrorCode HalexObserversDestroy(HalexObservers *observers);

// `observer` points to each one of a list in turn.
#define HalexForEachObserver(observer, list)                                                                 \
  for (HalexObserver *observer = (list)->items; observer && observer < (list)->items + (list)->count;        \
       observer++)
