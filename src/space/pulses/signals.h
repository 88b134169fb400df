// The formulas of a model that can do something sudden, in a form that is cheap to search, sorted by the
// sites at which they are evaluated.
#pragma once

#include "space/pulses/search.h"

typedef struct {
  int count;
  HalexPulseSearch **searches; // one for each kind of site that has such formulas
  bool has_windows;            // some operation does more than divide or take a power
  const HalexGrid *grid;
  int course_count;
  HalexDataCourse *courses; // the searches share them
} HalexSignals;

// Not collective. `watched` is time or the fields. The grid and the inputs must outlive the arena.
PetscErrorCode HalexSignalsCreate(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                  HalexSymbolKind watched, HalexArena *arena, HalexSignals *signals);
// Call before the arena goes, also after a failure.
void HalexSignalsFree(HalexSignals *signals);

// HalexPulseSearchRun for all the searches together. found->after is infinite if the span hides nothing.
PetscErrorCode HalexSignalsSearch(HalexSignals *signals, const HalexStepPath *path, HalexInterval span,
                                  double shortest, HalexBreakpoint *found);
