// Whether a span of time hides something from an error estimate, in any cell, and how long a span does not.
#pragma once

#include "space/pulses/sites.h"

typedef struct HalexPulseSearch HalexPulseSearch;

// What to look for. With time as the watched symbol: pulses, and the jumps and kinks that steps should end
// at. With the fields: windows, and poles.
typedef struct {
  HalexSymbolKind watched;
  HalexSites sites;
  int root_count;
  HalexExpr *roots; // free of derivatives and of the Darcy flux
  int *rate_of;     // for each root, the field whose rate it adds to as it is, or -1
} HalexPulseTask;

// Not collective. The search belongs to the arena.
PetscErrorCode HalexPulseSearchCreate(const HalexModel *model, const HalexPulseTask *task, HalexArena *arena,
                                      HalexPulseSearch **result);

// Collective, with the same result on all ranks. `path` is as in HalexSites, and is NULL exactly if time is
// watched. If the span hides nothing, *found is left alone. Otherwise the span up to found->before hides
// nothing, or is no longer than `shortest`. If a jump or a kink comes next, found->after lies just past it,
// and otherwise the two are equal.
PetscErrorCode HalexPulseSearchRun(HalexPulseSearch *search, const HalexStepPath *path, HalexInterval span,
                                   double shortest, HalexBreakpoint *found);
