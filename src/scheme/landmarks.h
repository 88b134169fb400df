// The times at which a model's formulas switch or peak. An error estimate sees the data at a few times in a
// step and cannot know of a pulse between them, so adaptive steps end at these times.
#pragma once

#include "model/model.h"
#include "scheme/stride.h"

typedef struct HalexLandmarks HalexLandmarks;

// NULL if there is no model, or nothing to watch in it.
PetscErrorCode HalexLandmarksCreate(const HalexModel *model, HalexArena *arena, HalexLandmarks **landmarks);
// Shorten a stride from t that would pass a landmark, and say whether it did. Then t + h is just before the
// landmark and `end` just after it, so neither this step nor the next sees the other side of a jump.
bool HalexLandmarksCut(HalexLandmarks *landmarks, double t, HalexStride *stride);
