// The `output` section: times, compression, probes and the mass balance.
#include "model/bounds.h"
#include "model/sections.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
  SAME_TIME_ROUNDINGS = 16, // times within this many units of round-off are the same
  MOST_COMPRESSION = 9      // the highest level of deflate
};

// A span that exceeds a whole number of intervals by only this fraction gets no further output.
static const double interval_slack = 1e-10;
// A probe this fraction of a cell outside the grid is on its edge but for round-off.
static const double probe_slack = 1e-9;

// Times closer than this differ only by round-off, and are one output.
static double resolution(const HalexTimeSettings *time, double t)
{
  return SAME_TIME_ROUNDINGS * DBL_EPSILON * fmax(fabs(time->start), fabs(t));
}

// 3 * 0.1 is 0.30000000000000004, and a user will look for the frame at 0.3.
static double nearest_decimal(double t, double slack)
{
  char text[32];
  snprintf(text, sizeof text, "%.13e", t);
  const double decimal = fabs(t) <= slack ? 0 : strtod(text, NULL);
  return fabs(decimal - t) <= slack ? decimal : t;
}

static PetscErrorCode regular_times(HalexModel *model, const HalexItem *item, int *count, double **times)
{
  const HalexTimeSettings *time = &model->settings.time;
  double every = 0;
  PetscCall(HalexItemNumber(model->scope, item, HALEX_POSITIVE, &every));

  const double intervals = (time->end - time->start) / every;
  if (intervals > HALEX_MAX_OUTPUT_TIMES)
    return HalexFailAt(item->place, "output.every asks for %.3g outputs, and the limit is %d", intervals,
                       HALEX_MAX_OUTPUT_TIMES);

  // The times strictly between the start and the end.
  const double rounding_share = 0.125; // of the resolution, so that rounding leaves distinct times distinct
  *count = (int)fmax(ceil(intervals * (1 - interval_slack)) - 1, 0);
  PetscCall(HalexArenaNew(&model->arena, *count + 2, times));
  for (int i = 1; i <= *count; i++) {
    const double t = time->start + i * every;
    (*times)[i] = nearest_decimal(t, rounding_share * resolution(time, t));
  }
  return PETSC_SUCCESS;
}

// Shortening a run with --set drops the times that fall outside it.
static PetscErrorCode listed_times(HalexModel *model, const HalexItem *list, int *count, double **times)
{
  const HalexTimeSettings *time = &model->settings.time;
  const HalexItem *section = HalexItemFind(model->document->root, "time");
  PetscCall(HalexItemCheckList(list, -1, "[0.1, 0.5, 1]"));
  PetscCall(HalexArenaNew(&model->arena, (list ? list->count : 0) + 2, times));
  if (!list)
    return PETSC_SUCCESS;
  HalexItem *edited = list->count ? list->children[0]->parent : NULL;
  for (int i = 0; i < list->count; i++) {
    HalexItem *item = list->children[i];
    double t = 0;
    PetscCall(HalexItemNumber(model->scope, item, HALEX_ANY_NUMBER, &t));
    const double earliest = time->start - resolution(time, t);
    const double latest = time->end + resolution(time, t);
    if (t < earliest || t > latest) {
      const HalexItem *bound = HalexItemFind(section, t < earliest ? "start" : "end");
      const bool run_was_shortened = bound && bound->overridden && !item->overridden;
      if (run_was_shortened)
        continue;
      return HalexFailAt(item->place, "the output time %.15g lies outside the run, from %.15g to %.15g", t,
                         time->start, time->end);
    }

    // The document keeps only these times too, so that the problem as run can be read again.
    edited->children[(*count)++] = item;
    (*times)[*count] = t;
  }
  if (edited)
    edited->count = *count;
  return PetscSortReal(*count, *times + 1);
}

// Both kinds of times leave room for the start before them and the end after.
static PetscErrorCode read_times(HalexModel *model, const HalexItem *section)
{
  const HalexTimeSettings *time = &model->settings.time;
  PetscCall(HalexItemExclude(HalexItemFind(section, "every"), HalexItemFind(section, "times")));
  const HalexItem *every = HalexItemFind(section, "every");
  int count = 0;
  int kept = 1;
  double *times;
  if (every)
    PetscCall(regular_times(model, every, &count, &times));
  else
    PetscCall(listed_times(model, HalexItemFind(section, "times"), &count, &times));

  // Drop the times that repeat the one before, or the end.
  times[0] = time->start;
  for (int i = 1; i <= count; i++) {
    const double gap = fmin(times[i] - times[kept - 1], time->end - times[i]);
    if (gap > resolution(time, times[i]))
      times[kept++] = times[i];
  }

  times[kept++] = time->end;
  model->settings.output.count = kept;
  model->settings.output.times = times;
  return PETSC_SUCCESS;
}

static PetscErrorCode read_probe(const HalexModel *model, const HalexItem *item, HalexProbe *probe)
{
  probe->name = item->key;
  if (!*item->key || strpbrk(item->key, "/\n\t"))
    return HalexFailAt(item->key_place, "'%s' cannot name a probe in the result file; rename it", item->key);

  const bool single = model->geometry.axis_count == 1 && item->kind == HALEX_ITEM_TEXT;
  if (!single)
    PetscCall(HalexItemCheckList(item, model->geometry.axis_count, "one coordinate per axis"));
  for (int a = 0; a < model->geometry.axis_count; a++) {
    const HalexItem *coordinate = single ? item : item->children[a];
    const HalexAxis *axis = &model->geometry.axes[a];
    double position = 0;
    PetscCall(HalexItemNumber(model->scope, coordinate, HALEX_ANY_NUMBER, &position));
    probe->position[a] = fmin(fmax(position, axis->lower), axis->upper);
    const PetscInt end_cell = position < axis->lower ? 0 : axis->cells - 1;
    if (fabs(position - probe->position[a]) > probe_slack * HalexAxisWidth(axis, end_cell))
      return HalexFailAt(coordinate->place, "the probe %s lies outside the grid: %s = %g is not in [%g, %g]",
                         item->key, axis->name, position, axis->lower, axis->upper);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_probes(HalexModel *model, const HalexItem *map)
{
  PetscCall(HalexItemCheckMap(map, NULL));
  if (!map)
    return PETSC_SUCCESS;
  if (map->count > HALEX_MAX_FIELDS)
    return HalexFailAt(map->key_place, "more than %d probes, which is the limit", HALEX_MAX_FIELDS);

  HalexProbe *probes;
  PetscCall(HalexArenaNew(&model->arena, map->count, &probes));
  for (int i = 0; i < map->count; i++)
    PetscCall(read_probe(model, map->children[i], &probes[i]));
  model->settings.output.probe_count = map->count;
  model->settings.output.probes = probes;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexModelReadOutput(HalexModel *model, const HalexItem *section)
{
  PetscCall(HalexItemCheckMap(section, "every times compression probes balance"));
  model->settings.output.balance = model->darcy;
  PetscCall(HalexItemBool(HalexItemFind(section, "balance"), &model->settings.output.balance));
  PetscCall(read_times(model, section));
  PetscCall(HalexItemInt(model->scope, HalexItemFind(section, "compression"), 0, MOST_COMPRESSION,
                         &model->settings.output.compression));
  return read_probes(model, HalexItemFind(section, "probes"));
}
