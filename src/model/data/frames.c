// Between the frames k and k + 1,
//
//   value(t) = (1 - s) frame_k + s frame_(k+1),   s = (t - t_k) / (t_(k+1) - t_k).
#include "model/data/frames.h"

#include "base/random.h"
#include "model/data/times.h"

#include <math.h>
#include <string.h>

// Two intervals' worth. The stages of a step, and a step that is tried again, go back and forth over a frame.
enum { KEPT_FRAMES = HALEX_FRAME_CACHE_ARRAYS - 2 };

typedef struct {
  int64_t frame;    // or -1
  int64_t last_use; // by the cache's count of uses
  double *values;
} KeptFrame;

struct HalexFrameCache {
  HalexArena arena;
  HalexFrameCache *next; // of the same source
  int users;
  HalexDataSource *source;
  HalexBox box;
  HalexDataPlacement placement; // its array stays open

  KeptFrame kept[KEPT_FRAMES];
  int64_t uses;
  double *values, *rates;
  double values_time;     // or NaN
  int64_t rates_interval; // or -1
};

static PetscErrorCode fail_changed(const HalexDataSource *source)
{
  return HalexFail(HALEX_ERR_FILE, "%s has changed since the problem was read", source->path);
}

static PetscErrorCode open_file(HalexFrameCache *cache)
{
  const HalexDataSource *source = cache->source;
  HalexDataFormat format;
  PetscCall(HalexDataFindFormat(source, &format));
  PetscCall(HalexDataArrayOpen(source, format, &cache->placement.array));
  PetscCall(HalexDataPlace(source, cache->placement.array, &cache->placement));

  const int time = cache->placement.time;
  if (time < 0 || cache->placement.array->dimensions[time].size < source->frames.count)
    return fail_changed(source);
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(HalexFrameCache *cache)
{
  const int64_t cells = HalexBoxVolume(&cache->box);
  for (int k = 0; k < KEPT_FRAMES; k++) {
    cache->kept[k].frame = -1;
    PetscCall(HalexArenaNew(&cache->arena, cells, &cache->kept[k].values));
  }
  PetscCall(HalexArenaNew(&cache->arena, cells, &cache->values));
  PetscCall(HalexArenaNew(&cache->arena, cells, &cache->rates));
  cache->values_time = NAN;
  cache->rates_interval = -1;
  return PETSC_SUCCESS;
}

static bool same_box(const HalexBox *a, const HalexBox *b)
{
  for (int axis = 0; axis < a->axes; axis++)
    if (a->lower[axis] != b->lower[axis] || a->upper[axis] != b->upper[axis])
      return false;
  return true;
}

PetscErrorCode HalexFrameCacheAcquire(const HalexModel *model, int data, const HalexBox *box,
                                      HalexFrameCache **cache)
{
  HalexDataSource *source = model->data[data].source;
  for (*cache = source->frames.caches; *cache; *cache = (*cache)->next) {
    if (same_box(&(*cache)->box, box)) {
      (*cache)->users++;
      return PETSC_SUCCESS;
    }
  }

  PetscCall(HalexObjectNew(cache));
  (*cache)->source = source;
  (*cache)->box = *box;
  (*cache)->users = 1;
  (*cache)->next = source->frames.caches;
  source->frames.caches = *cache;

  const PetscErrorCode status = set_up(*cache);
  if (status)
    HalexFrameCacheRelease(cache);
  return status;
}

void HalexFrameCacheRelease(HalexFrameCache **cache)
{
  HalexFrameCache *old = *cache;
  *cache = NULL;
  if (!old)
    return;
  old->users--;
  if (old->users > 0)
    return;

  HalexFrameCache **link = &old->source->frames.caches;
  while (*link != old)
    link = &(*link)->next;
  *link = old->next;
  HalexDataArrayClose(&old->placement.array);
  HalexArenaFree(&old->arena);
}

// The file is opened at the first read, so that all failures to read take one path.
static PetscErrorCode read_frame(HalexFrameCache *cache, int64_t frame, double values[])
{
  // A file that is being written anew would give zeros, or a mixture of old and new frames.
  const HalexFileStamp now = HalexFileStampOf(cache->source->path);
  if (now.seconds && memcmp(&now, &cache->source->frames.stamp, sizeof now) != 0)
    return fail_changed(cache->source);

  const PetscErrorCode status = cache->placement.array ? PETSC_SUCCESS : open_file(cache);
  if (!status)
    return HalexDataReadFrame(&cache->placement, frame, &cache->box, values);

  HalexDataArrayClose(&cache->placement.array);
  return status;
}

// A frame that is not at hand takes the place of the one that has been unused for longest.
static const double *fetch_frame(HalexFrameCache *cache, int64_t frame)
{
  KeptFrame *slot = &cache->kept[0];
  for (int k = 1; k < KEPT_FRAMES && slot->frame != frame; k++)
    if (cache->kept[k].frame == frame || cache->kept[k].last_use < slot->last_use)
      slot = &cache->kept[k];
  cache->uses++;
  slot->last_use = cache->uses;
  if (slot->frame == frame)
    return slot->values;

  slot->frame = frame;
  const PetscErrorCode status = read_frame(cache, frame, slot->values);
  if (!status)
    return slot->values;

  HalexDataFrames *frames = &cache->source->frames;
  if (!frames->failure) {
    frames->failure = status;
    snprintf(frames->failure_message, sizeof frames->failure_message, "%s", HalexErrorMessage());
  }
  for (int64_t i = 0; i < HalexBoxVolume(&cache->box); i++)
    slot->values[i] = NAN;
  return slot->values;
}

// The frames that a run needs, which are at least two. Those beyond them may have gaps.
static void find_needed(const HalexDataFrames *frames, double start, double end, int64_t *first,
                        int64_t *last)
{
  *first = HalexDataFindInterval(frames->count, frames->times, start);
  *last = HalexDataFindInterval(frames->count, frames->times, end);
  if (*last == *first || end > frames->times[*last] + HalexDataTimeSlack(frames->count, frames->times, *last))
    ++*last;
}

// A run that ends on a frame stays in the interval before it, and so does not touch the frame after its end.
static int64_t interval_at(const HalexDataFrames *frames, double t)
{
  const int64_t k = HalexDataFindInterval(frames->count, frames->times, t);
  const bool on_frame = t <= frames->times[k] + HalexDataTimeSlack(frames->count, frames->times, k);
  return k == frames->last_needed && k > 0 && on_frame ? k - 1 : k;
}

const double *HalexFrameCacheAt(HalexFrameCache *cache, double t, bool rate)
{
  if (!rate && t == cache->values_time)
    return cache->values;

  const HalexDataFrames *frames = &cache->source->frames;
  const int64_t k = interval_at(frames, t);
  if (rate && k == cache->rates_interval)
    return cache->rates;

  const int64_t cells = HalexBoxVolume(&cache->box);
  const double *before = fetch_frame(cache, k);
  const double *after = fetch_frame(cache, k + 1);
  const double length = frames->times[k + 1] - frames->times[k];
  if (rate) {
    for (int64_t i = 0; i < cells; i++)
      cache->rates[i] = (after[i] - before[i]) / length;
    cache->rates_interval = k;
    return cache->rates;
  }

  // Going out from the nearer frame gives each frame, and a value that does not change, exactly. The share is
  // clipped so that round-off in t cannot take a value past its frames, such as below zero.
  const double share = PetscClipInterval((t - frames->times[k]) / length, 0, 1);
  const double *nearer = share < 0.5 ? before : after;
  const double step = share < 0.5 ? share : share - 1;
  for (int64_t i = 0; i < cells; i++)
    cache->values[i] = nearer[i] + step * (after[i] - before[i]);
  cache->values_time = t;
  return cache->values;
}

int HalexFramesCountArrays(const HalexModel *model)
{
  int count = 0;
  for (int d = 0; d < model->data_count; d++)
    count += model->data[d].source->frames.count > 0;
  return count;
}

PetscErrorCode HalexFramesStatus(const HalexModel *model)
{
  for (int d = 0; d < model->data_count; d++) {
    const HalexDataFrames *frames = &model->data[d].source->frames;
    if (frames->failure)
      return HalexFail(frames->failure, "data %s: %s", model->data[d].name, frames->failure_message);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode check_cover(const HalexDataSource *source, double start, double end)
{
  const HalexDataFrames *frames = &source->frames;
  const int64_t last = frames->count - 1;
  const bool early = start < frames->times[0] - HalexDataTimeSlack(frames->count, frames->times, 0);
  const bool late = end > frames->times[last] + HalexDataTimeSlack(frames->count, frames->times, last);
  if (!early && !late)
    return PETSC_SUCCESS;

  char units[sizeof frames->units + 32] = "";
  if (*frames->units && !frames->unit && !frames->origin)
    snprintf(units, sizeof units, " %s (see 'unit' and 'origin')", frames->units);
  return HalexFail(
      HALEX_ERR_INPUT,
      "the time %.9g is outside the frames of %s, which run from %.9g to %.9g%s; keep the run within "
      "them, or pick one frame with 'time'",
      early ? start : end, source->path, frames->times[0], frames->times[last], units);
}

PetscErrorCode HalexFramesPrepare(const HalexModel *model, double start, double end)
{
  for (int d = 0; d < model->data_count; d++) {
    HalexDataSource *source = model->data[d].source;
    HalexDataFrames *frames = &source->frames;
    if (!frames->count || frames->only_initial)
      continue;
    if (check_cover(source, start, end))
      return HalexFailAt(source->place, "data %s: %s", source->name, HalexErrorMessage());

    // A caller of the library may go on past time.end.
    int64_t first;
    int64_t last;
    find_needed(frames, start, end, &first, &last);
    frames->last_needed = PetscMax(frames->last_needed, last);
  }
  return PETSC_SUCCESS;
}

double HalexFramesNext(const HalexModel *model, double t, double end)
{
  double next = INFINITY;
  for (int d = 0; d < model->data_count; d++) {
    const HalexDataFrames *frames = &model->data[d].source->frames;
    if (!frames->count || frames->only_initial)
      continue;

    const int64_t k = HalexDataFindInterval(frames->count, frames->times, t) + 1;
    const double slack = HalexDataTimeSlack(frames->count, frames->times, k);
    if (frames->times[k] - slack > t && frames->times[k] + slack < end)
      next = fmin(next, frames->times[k]);
  }
  return next;
}

bool HalexFramesHaveTime(const HalexModel *model, double t)
{
  for (int d = 0; d < model->data_count; d++) {
    const HalexDataFrames *frames = &model->data[d].source->frames;
    if (!frames->count || frames->only_initial)
      continue;

    const int64_t k = HalexDataFindInterval(frames->count, frames->times, t);
    if (fabs(t - frames->times[k]) <= HalexDataTimeSlack(frames->count, frames->times, k))
      return true;
  }
  return false;
}

static uint64_t bits_of(double value)
{
  const double canonical = isnan(value) ? NAN : value;
  uint64_t bits;
  memcpy(&bits, &canonical, sizeof bits);
  return bits;
}

// The end of a run may be moved at a restart, so the sum goes on to the last frame.
PetscErrorCode HalexFramesChecksum(const HalexModel *model, int data, const HalexBox *box, uint64_t *sum)
{
  const HalexDataFrames *frames = &model->data[data].source->frames;
  const HalexBox whole = HalexDataWholeBox(&model->geometry);
  HalexFrameCache *cache;
  PetscCall(HalexFrameCacheAcquire(model, data, box, &cache));

  *sum = 0;
  const int64_t first = HalexDataFindInterval(frames->count, frames->times, model->settings.time.start);
  const int64_t last = frames->only_initial ? first + 1 : frames->count - 1;
  for (int64_t k = first; k <= last; k++) {
    const double *values = fetch_frame(cache, k);
    const uint64_t time = HalexRandomMix(bits_of(frames->times[k]));
    HalexForEachRow (at, box) {
      const uint64_t position = time + (uint64_t)HalexBoxOffset(&whole, at.index);
      for (PetscInt i = 0; i < HalexBoxExtent(box, 0); i++)
        *sum += HalexRandomMix(bits_of(values[i]) ^ HalexRandomMix(position + (uint64_t)i));
      values += HalexBoxExtent(box, 0);
    }
  }

  HalexFrameCacheRelease(&cache);
  return HalexFramesStatus(model);
}

// Every frame that the run needs is read once now, so that a gap in a late one does not waste the run.
static PetscErrorCode check_frames(const HalexModel *model, HalexFrameCache *cache)
{
  HalexDataSource *source = cache->source;
  HalexDataFrames *frames = &source->frames;
  const double start = model->settings.time.start;
  const double end = frames->only_initial ? start : model->settings.time.end;
  PetscCall(open_file(cache));
  HalexDataWarnOfPlace(&cache->placement);
  PetscCall(check_cover(source, start, end));

  int64_t first;
  find_needed(frames, start, end, &first, &frames->last_needed);
  for (int64_t k = first; k <= frames->last_needed; k++) {
    PetscCall(read_frame(cache, k, cache->values));
    if (HalexDataCheckFinite(source, &cache->box, cache->values))
      return HalexFail(HALEX_ERR_INPUT, "at the time %.9g, %s", frames->times[k], HalexErrorMessage());
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDataReadVarying(const HalexModel *model, int data, const HalexBox *box, double values[])
{
  HalexFrameCache *cache;
  PetscCall(HalexFrameCacheAcquire(model, data, box, &cache));
  HalexDataArrayClose(&cache->placement.array);
  cache->values_time = NAN;

  const PetscErrorCode status = check_frames(model, cache);
  if (!status) {
    const double *at_start = HalexFrameCacheAt(cache, model->settings.time.start, false);
    memcpy(values, at_start, (size_t)HalexBoxVolume(box) * sizeof *values);
  }
  HalexFrameCacheRelease(&cache);
  return status;
}
