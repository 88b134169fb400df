// A file counts time as "unit since date". With the keys `unit` and `origin`,
//
//   t = (time in the file * the file's unit + the file's date - origin) / unit,
//
// and either defaults to the file's own.
#include "model/data/times.h"

#include "base/time_slack.h"
#include "model/data/calendar.h"

#include <stdlib.h>
#include <string.h>

// A clock that has added up many steps misses a frame by much less than this share of the interval.
static const double CLOCK_DRIFT = 1e-9;
// A time that the user types is a frame's if it is within this share of the interval.
static const double SAME_FRAME = 1e-6;

// 0.1 in single precision is meant as 0.1, and the steps of a run should end there.
static double shortest_decimal(double single)
{
  for (int digits = FLT_DIG; digits < FLT_DECIMAL_DIG; digits++) {
    char text[32];
    snprintf(text, sizeof text, "%.*g", digits, single);
    const double meant = strtod(text, NULL);
    if ((float)meant == (float)single)
      return meant;
  }
  return single;
}

typedef struct {
  double file_unit, unit; // in seconds, or both 1 if they are the same
  double shift;           // the seconds from the origin to the file's date
} TimeConversion;

static PetscErrorCode seconds_until(const HalexDataSource *source, const HalexDataDimension *dimension,
                                    const char *key, const char *text, double *seconds)
{
  const char *since = strstr(dimension->units.text, " since ");
  HalexDate file_date;
  HalexDate date;
  if (!since || !HalexDateParse(since + strlen(" since "), &file_date) || !HalexDateParse(text, &date))
    return HalexFail(HALEX_ERR_INPUT,
                     "a date for '%s' needs times that count from a date, and those of %s are in '%s'", key,
                     source->path, dimension->units.text);
  return HalexDateSubtract(dimension->calendar.text, date, file_date, seconds);
}

static PetscErrorCode find_conversion(const HalexDataSource *source, const HalexDataDimension *dimension,
                                      TimeConversion *conversion)
{
  const HalexDataFrames *frames = &source->frames;
  *conversion = (TimeConversion){1, 1, 0};
  if (!frames->unit && !frames->origin && !frames->date)
    return PETSC_SUCCESS;

  if (!*dimension->units.text)
    return HalexFail(HALEX_ERR_INPUT,
                     "the times in %s have no attribute 'units', so they cannot be converted", source->path);
  conversion->file_unit = HalexTimeUnitSeconds(dimension->units.text);
  if (conversion->file_unit == 0)
    return HalexFail(
        HALEX_ERR_INPUT,
        "the times in %s are in '%s', which has no fixed length in seconds, so they cannot be converted",
        source->path, dimension->units.text);

  conversion->unit = frames->unit ? HalexTimeUnitSeconds(frames->unit) : conversion->file_unit;
  double seconds = 0;
  if (frames->origin)
    PetscCall(seconds_until(source, dimension, "origin", frames->origin, &seconds));
  conversion->shift = -seconds;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDataReadTimes(const HalexDataSource *source, const HalexDataArray *array, int d,
                                  HalexArena *arena, double **times)
{
  const HalexDataDimension *dimension = &array->dimensions[d];
  if (!dimension->coordinates)
    return HalexFail(HALEX_ERR_INPUT, "%s has %lld frames along '%s', but does not give their times",
                     source->path, (long long)dimension->size, dimension->name.text);

  TimeConversion conversion;
  PetscCall(find_conversion(source, dimension, &conversion));
  PetscCall(HalexArenaNew(arena, dimension->size, times));
  for (int64_t k = 0; k < dimension->size; k++) {
    const double stored = dimension->coordinates[k];
    const double time = dimension->single ? shortest_decimal(stored) : stored;
    (*times)[k] = (time * conversion.file_unit + conversion.shift) / conversion.unit;
    if (!isfinite((*times)[k]))
      return HalexFail(HALEX_ERR_INPUT, "in %s the time of frame %lld, counted from 0, is missing",
                       source->path, (long long)k);
    if (k > 0 && !((*times)[k] > (*times)[k - 1]))
      return HalexFail(HALEX_ERR_INPUT, "the times in %s must rise, and %.9g follows %.9g", source->path,
                       stored, dimension->coordinates[k - 1]);
  }
  return PETSC_SUCCESS;
}

// The shorter of the intervals beside frame k. A lone frame has only its time to go by.
static double interval_beside(int64_t count, const double times[], int64_t k)
{
  const double before = k > 0 ? times[k] - times[k - 1] : INFINITY;
  const double after = k + 1 < count ? times[k + 1] - times[k] : INFINITY;
  return count > 1 ? fmin(before, after) : fabs(times[k]);
}

double HalexDataTimeSlack(int64_t count, const double times[], int64_t k)
{
  const double slacks = 4; // a step that ends at a breakpoint is moved by one slack at either end
  return fmax(CLOCK_DRIFT * interval_beside(count, times, k), slacks * HalexTimeSlack(times[k], 0));
}

int64_t HalexDataFindInterval(int64_t count, const double times[], double t)
{
  int64_t below = 0;
  int64_t above = count - 1;
  while (above - below > 1) {
    const int64_t middle = below + (above - below) / 2;
    if (times[middle] - HalexDataTimeSlack(count, times, middle) <= t)
      below = middle;
    else
      above = middle;
  }
  return below;
}

static PetscErrorCode find_picked_time(const HalexDataPlacement *placement, double *t)
{
  const HalexDataSource *source = placement->source;
  const HalexDataDimension *dimension = &placement->array->dimensions[placement->time];
  *t = source->frames.picked_time;
  if (!source->frames.date)
    return PETSC_SUCCESS;

  TimeConversion conversion;
  double seconds = 0;
  PetscCall(find_conversion(source, dimension, &conversion));
  PetscCall(seconds_until(source, dimension, "time", source->frames.date, &seconds));
  *t = (seconds + conversion.shift) / conversion.unit;
  return PETSC_SUCCESS;
}

static PetscErrorCode read_at_time(const HalexDataPlacement *placement, const HalexBox *box,
                                   HalexArena *arena, double values[])
{
  const HalexDataSource *source = placement->source;
  const int64_t count = placement->array->dimensions[placement->time].size;
  double *times;
  double t;
  PetscCall(HalexDataReadTimes(source, placement->array, placement->time, arena, &times));
  PetscCall(find_picked_time(placement, &t));

  const int64_t k = HalexDataFindInterval(count, times, t);
  for (int64_t frame = k; frame <= k + 1 && frame < count; frame++)
    if (fabs(t - times[frame]) <= SAME_FRAME * interval_beside(count, times, frame))
      return HalexDataReadFrame(placement, frame, box, values);
  if (t < times[0] || t > times[count - 1])
    return HalexFail(HALEX_ERR_INPUT,
                     "the time %.9g is outside the frames of %s, which run from %.9g to %.9g", t,
                     source->path, times[0], times[count - 1]);

  HalexWarn("data %s: %s has no frame at the time %.9g, so the values are interpolated between those at %.9g "
            "and %.9g",
            source->name, source->path, t, times[k], times[k + 1]);
  double *next;
  PetscCall(HalexArenaNew(arena, HalexBoxVolume(box), &next));
  PetscCall(HalexDataReadFrame(placement, k, box, values));
  PetscCall(HalexDataReadFrame(placement, k + 1, box, next));

  const double share = (t - times[k]) / (times[k + 1] - times[k]);
  for (int64_t i = 0; i < HalexBoxVolume(box); i++)
    values[i] += share * (next[i] - values[i]);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDataReadPicked(const HalexDataPlacement *placement, const HalexBox *box, double values[])
{
  const HalexDataSource *source = placement->source;
  const HalexDataFrames *frames = &source->frames;
  if (placement->time < 0 && (frames->pick || frames->unit || frames->origin))
    return HalexFail(
        HALEX_ERR_INPUT,
        "the dataset in %s has no dimension of time, so 'time', 'unit' and 'origin' do not apply",
        source->path);

  const int64_t count = placement->time < 0 ? 1 : placement->array->dimensions[placement->time].size;
  if (frames->pick == HALEX_PICK_LAST || (frames->pick == HALEX_PICK_NONE && count == 1))
    return HalexDataReadFrame(placement, count - 1, box, values);

  HalexArena arena = {0};
  PetscErrorCode status;
  if (frames->pick)
    status = read_at_time(placement, box, &arena, values);
  else {
    // The frames were not accepted when the problem was read. Reading their times again says why.
    double *times;
    status = HalexDataReadTimes(source, placement->array, placement->time, &arena, &times);
    if (!status)
      status = HalexFail(HALEX_ERR_FILE, "%s has changed since the problem was read", source->path);
  }
  HalexArenaFree(&arena);
  return status;
}
