// Whatever moves the solution forward for the time loop: a stepper under step control, subdomain workers with
// delayed halos, an event queue, or a PETSc TS.
#pragma once

#include "base/archive.h"
#include "base/settings.h"
#include "driver/dense/dense_output.h"
#include "operator/system.h"

typedef struct HalexDriver HalexDriver;

// What a driver starts from. It borrows all of it.
typedef struct {
  HalexSystem *system;
  const HalexSettings *settings;
  double t;
  double *u;
} HalexDriverSetup;

// A value of time.scheme that is not a HalexScheme, since its driver does all the stepping.
typedef struct {
  const char *name;
  const char *summary; // one line for `halex list`
} HalexOwnScheme;

typedef unsigned HalexDriverTraits;
enum {
  HALEX_DRIVER_SERIAL = 1U << 0U,       // it runs on one rank only
  HALEX_DRIVER_COUNTS_EVENTS = 1U << 1U // its work is told in events, and a step is only a slice of them
};

// Asked on every rank after each of its steps; it must not communicate. Once it is true on any rank, all
// ranks end their advance at a common step soon after, with no reduction. If an advance has to repeat its
// steps, `steps` goes back.
typedef bool (*HalexInterrupt)(double t, int64_t steps, void *context);

// The functions that return a code are collective.
typedef struct {
  HalexDriverTraits traits;

  // A driver is chosen in one of two ways, and the member for the other way is NULL. Either time.scheme names
  // one of its own schemes, which read `options` and are listed until this returns false...
  bool (*own_scheme)(int number, HalexOwnScheme *scheme);
  HalexOptions options;
  // ...or it is the first in the registry to claim the problem.
  PetscErrorCode (*claims)(const HalexDriverSetup *setup, bool *claimed);

  // Refuses a system or settings that it cannot take, with the reason.
  PetscErrorCode (*create)(const HalexDriverSetup *setup, HalexDriver **driver);
  // Take at least one step towards `target`, never past it, and land on it exactly. A driver that must
  // not synchronise between steps may take many, but at most `most_steps`. On return t and u agree.
  PetscErrorCode (*advance)(HalexDriver *driver, double target, int64_t most_steps);
  // NULL unless an advance may take many steps.
  void (*set_interrupt)(HalexDriver *driver, HalexInterrupt interrupt, void *context);
  // NULL unless it keeps the balance of its one field itself: the amount that has entered through each side
  // 2 * axis + side, followed by what reactions and sources have made.
  void (*totals)(const HalexDriver *driver, double totals[]);
  // All that a restart needs beyond the members of HalexDriver, which are restored first.
  PetscErrorCode (*persist)(HalexDriver *driver, HalexArchive *archive);
  // Or NULL. Diagnostics for the result file, under the driver's own names.
  PetscErrorCode (*report)(HalexDriver *driver, HalexArchive *archive);
  PetscErrorCode (*destroy)(HalexDriver *driver);
} HalexDriverType;

struct HalexDriver {
  const HalexDriverType *type;
  double t;
  double *u;   // the solution on the owned cells: the array of the setup, unless `states` may move
  double size; // of the last step
  int64_t steps, rejected;
  int overlap;
  const char *scheme, *engine; // the names in use; "none" for no engine
  const char *reason;          // for using them, in words
  bool is_explicit;            // its steps are short enough to resolve the fastest rate of the system
  bool is_at_rest;             // its steps change next to nothing, and take the rates at their ends
  HalexStates *states;         // NULL if u is always updated in place
  HalexDenseOutput *dense;     // NULL if its steps must land on every output time
};

extern const HalexDriverType HalexDriverEvents, HalexDriverPetsc, HalexDriverWorkers, HalexDriverAuto;

// The registry of drivers; NULL past the last.
const HalexDriverType *HalexDriverTypeAt(int number);
// The driver that has a scheme of its own by this name, or NULL.
const HalexDriverType *HalexDriverTypeOwning(const char *scheme);
// Collective. The driver that the settings and the system call for.
PetscErrorCode HalexDriverCreate(const HalexDriverSetup *setup, HalexDriver **driver);
PetscErrorCode HalexDriverDestroy(HalexDriver **driver);
