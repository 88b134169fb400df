// Data arrays that vary in time, linearly between the frames of their files. Only a few frames are in memory
// at once. Nothing here is collective: whoever needs a box reads it from the file, so that subdomain workers
// may be at different times.
#pragma once

#include "model/model.h"

// One array on one box, which may reach past the ends of a periodic axis.
typedef struct HalexFrameCache HalexFrameCache;

// What a cache holds: some frames, the present values and their rates.
enum { HALEX_FRAME_CACHE_ARRAYS = 5 };

// All who ask for the same array on the same box share one cache. Each releases it before the model goes.
PetscErrorCode HalexFrameCacheAcquire(const HalexModel *model, int data, const HalexBox *box,
                                      HalexFrameCache **cache);
void HalexFrameCacheRelease(HalexFrameCache **cache);

// The values at time t, or their rate of change, which at a frame is that of the interval after it. The cache
// owns the result, and keeps it until it is asked for the same at another time. If the file can no longer be
// read, the result is NaN and HalexFramesStatus says why.
const double *HalexFrameCacheAt(HalexFrameCache *cache, double t, bool rate);

// How many of the arrays vary in time.
int HalexFramesCountArrays(const HalexModel *model);
// The first failure of this rank to read a frame, with its message, or success.
PetscErrorCode HalexFramesStatus(const HalexModel *model);
// Before advancing from `start` to `end`. Refuses to leave the frames of some array.
PetscErrorCode HalexFramesPrepare(const HalexModel *model, double start, double end);
// The time of the first frame, of any array, that lies between t and end by more than round-off; or infinity.
double HalexFramesNext(const HalexModel *model, double t, double end);
// Whether some array has a frame at t, to round-off.
bool HalexFramesHaveTime(const HalexModel *model, double t);

// A box's share of a checksum of the times and the values from the start of the run on. The sum of the shares
// does not depend on the partition.
PetscErrorCode HalexFramesChecksum(const HalexModel *model, int data, const HalexBox *box, uint64_t *sum);
