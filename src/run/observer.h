// Diagnostics that watch a run and add to its result file and its summary.
#pragma once

#include "io/result.h"
#include "run/solver.h"

typedef struct HalexObserver HalexObserver;

// All but `wanted` are collective. Any may be NULL.
typedef struct {
  bool (*wanted)(const HalexModel *model);
  // The solver holds the initial state. On a restart `persist` follows.
  PetscErrorCode (*start)(HalexObserver *observer);
  // After each call of the driver, which for delayed exchanges and events covers many steps.
  PetscErrorCode (*step)(HalexObserver *observer);
  // At each output time, the start included.
  PetscErrorCode (*output)(HalexObserver *observer);
  PetscErrorCode (*persist)(HalexObserver *observer, HalexArchive *archive);
  // When the run ends. Names are paths in the result file.
  PetscErrorCode (*report)(HalexObserver *observer, HalexArchive *archive);
  // When the run ends. `numbers` only: "darcy/inflow" becomes the member inflow of the object darcy, so
  // the members of one object must follow each other.
  PetscErrorCode (*summarise)(HalexObserver *observer, HalexArchive *archive);
  PetscErrorCode (*destroy)(HalexObserver *observer);
  size_t state_size;
} HalexObserverType;

struct HalexObserver {
  const HalexObserverType *type;
  HalexArena *arena; // lasts as long as the run
  HalexSolver *solver;
  HalexResult *result; // for `step` and `output`
  void *state;         // state_size zeroed bytes
};
