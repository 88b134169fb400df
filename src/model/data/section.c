// The `data` section of a problem file.
#include "model/bounds.h"
#include "model/data/calendar.h"
#include "model/data/times.h"
#include "model/sections.h"

#include <math.h>
#include <string.h>

static PetscErrorCode read_random(const HalexModel *model, const HalexItem *map, HalexRandomField *field)
{
  const HalexScope *scope = model->scope;
  const HalexItem *length;
  int distribution = 0;
  int covariance = 0;
  int64_t seed = 1;
  field->variance = 1;
  PetscCall(HalexItemCheckMap(map, "random correlation_length mean variance covariance seed"));
  PetscCall(HalexItemChoice(HalexItemFind(map, "random"), "gaussian", &distribution));
  PetscCall(HalexItemChoice(HalexItemFind(map, "covariance"), "exponential gaussian", &covariance));
  PetscCall(HalexItemNumber(scope, HalexItemFind(map, "mean"), HALEX_ANY_NUMBER, &field->mean));
  PetscCall(HalexItemNumber(scope, HalexItemFind(map, "variance"), HALEX_NOT_NEGATIVE, &field->variance));
  PetscCall(HalexItemInteger(scope, HalexItemFind(map, "seed"), 0, INT64_MAX, &seed));
  field->smooth = covariance;
  field->seed = (uint64_t)seed;
  PetscCall(HalexItemRequire(map, "correlation_length", &length));

  const bool per_axis = length->kind == HALEX_ITEM_LIST;
  if (per_axis)
    PetscCall(HalexItemCheckList(length, model->geometry.axis_count, "one length per axis"));
  for (int a = 0; a < model->geometry.axis_count; a++) {
    const HalexItem *item = per_axis ? length->children[a] : length;
    PetscCall(HalexItemNumber(scope, item, HALEX_POSITIVE, &field->length[a]));
  }
  return PETSC_SUCCESS;
}

// One name or number, or a list of them.
static PetscErrorCode read_columns(HalexModel *model, const HalexItem *item, HalexDataSource *source)
{
  if (!item)
    return PETSC_SUCCESS;
  const bool is_list = item->kind == HALEX_ITEM_LIST;
  source->column_count = is_list ? item->count : 1;
  if (source->column_count == 0)
    return HalexFailAt(item->place, "%s is empty; it needs the name or the number of a column",
                       HalexItemPath(item).text);

  PetscCall(HalexArenaNew(&model->arena, source->column_count, &source->columns));
  for (int k = 0; k < source->column_count; k++)
    PetscCall(HalexItemText(is_list ? item->children[k] : item, &source->columns[k]));
  return PETSC_SUCCESS;
}

static PetscErrorCode read_time_keys(const HalexModel *model, const HalexItem *map, HalexDataFrames *frames)
{
  HalexDate date;
  const HalexItem *unit = HalexItemFind(map, "unit");
  int choice;
  PetscCall(HalexItemChoice(unit, "seconds minutes hours days", &choice));
  PetscCall(HalexItemText(unit, &frames->unit));

  const HalexItem *origin = HalexItemFind(map, "origin");
  PetscCall(HalexItemText(origin, &frames->origin));
  if (origin && !HalexDateParse(frames->origin, &date))
    return HalexFailAt(origin->place, "%s must be a date, such as 2024-01-31 or 2024-01-31T06:00",
                       HalexItemPath(origin).text);

  const HalexItem *time = HalexItemFind(map, "time");
  const char *text = NULL;
  PetscCall(HalexItemText(time, &text));
  if (!text)
    return PETSC_SUCCESS;

  frames->pick = strcmp(text, "last") == 0 ? HALEX_PICK_LAST : HALEX_PICK_TIME;
  if (HalexDateParse(text, &date))
    frames->date = text;
  else if (frames->pick == HALEX_PICK_TIME)
    PetscCall(HalexItemNumber(model->scope, time, HALEX_ANY_NUMBER, &frames->picked_time));
  return PETSC_SUCCESS;
}

#define FILE_KEYS "file dataset keyword columns resample missing time unit origin"

static PetscErrorCode read_source(HalexModel *model, const HalexItem *map, HalexDataSource *source)
{
  *source = (HalexDataSource){
      .name = map->key, .geometry = &model->geometry, .place = map->key_place, .missing = NAN};
  PetscCall(HalexItemCheckMap(map, FILE_KEYS " random correlation_length mean variance covariance seed"));
  PetscCall(HalexItemExclude(HalexItemFind(map, "file"), HalexItemFind(map, "random")));
  if (HalexItemFind(map, "random"))
    return read_random(model, map, &source->random);

  const HalexItem *file = HalexItemFind(map, "file");
  if (!file)
    return HalexFailAt(map->key_place, "%s needs the key 'file', or 'random: gaussian'",
                       HalexItemPath(map).text);

  source->place = file->place;
  PetscCall(HalexItemCheckMap(map, FILE_KEYS));
  PetscCall(HalexItemExclude(HalexItemFind(map, "dataset"), HalexItemFind(map, "keyword")));
  PetscCall(HalexItemExclude(HalexItemFind(map, "columns"), HalexItemFind(map, "keyword")));
  PetscCall(HalexItemText(HalexItemFind(map, "dataset"), &source->dataset));
  PetscCall(HalexItemText(HalexItemFind(map, "keyword"), &source->keyword));
  PetscCall(read_columns(model, HalexItemFind(map, "columns"), source));
  PetscCall(HalexItemNumber(model->scope, HalexItemFind(map, "missing"), HALEX_ANY_NUMBER, &source->missing));
  PetscCall(read_time_keys(model, map, &source->frames));

  int method = -1;
  PetscCall(HalexItemChoice(HalexItemFind(map, "resample"), "linear nearest", &method));
  source->resample = (HalexResampling)(HALEX_RESAMPLE_LINEAR + method);
  return HalexModelResolvePath(model, file, &source->path);
}

// Formulas must know whether an array varies in time, so its file is looked at now. A file that cannot be
// read counts as constant, and is refused with the cause when its values are wanted.
static void find_frames(HalexArena *arena, HalexDataSource *source)
{
  HalexDataFrames *frames = &source->frames;
  HalexDataFormat format;
  if (!source->path || frames->pick || HalexDataFindFormat(source, &format))
    return;

  HalexDataArray *array;
  if ((format != HALEX_DATA_NETCDF3 && format != HALEX_DATA_HDF5) ||
      HalexDataArrayOpen(source, format, &array))
    return;

  const int d = HalexDataFindTime(source->geometry, array);
  if (d >= 0 && array->dimensions[d].size > 1 &&
      !HalexDataReadTimes(source, array, d, arena, &frames->times)) {
    frames->stamp = HalexFileStampOf(source->path);
    frames->count = array->dimensions[d].size;
    snprintf(frames->units, sizeof frames->units, "%s", array->dimensions[d].units.text);
  }
  HalexDataArrayClose(&array);
}

PetscErrorCode HalexModelReadDataSection(HalexModel *model, const HalexItem *section)
{
  PetscCall(HalexItemCheckMap(section, NULL));
  if (!section)
    return PETSC_SUCCESS;
  if (section->count > HALEX_MAX_FIELDS)
    return HalexFailAt(section->key_place, "more than %d data arrays, which is the limit", HALEX_MAX_FIELDS);

  HalexPoolSetOwner(model->pool, model);
  PetscCall(HalexArenaNew(&model->arena, section->count, &model->data));
  for (int i = 0; i < section->count; i++) {
    const HalexItem *item = section->children[i];
    HalexData *data = &model->data[model->data_count++];
    data->name = item->key;
    PetscCall(HalexArenaNew(&model->arena, 1, &data->source));
    PetscCall(read_source(model, item, data->source));
    find_frames(&model->arena, data->source);

    const HalexSymbolKind kind = data->source->frames.count ? HALEX_SYMBOL_VARYING_DATA : HALEX_SYMBOL_DATA;
    const HalexValue value = {
        .items = {HalexExprSymbol(model->pool, (HalexSymbol){.kind = kind, .index = i})}};
    PetscCall(HalexScopeAdd(model->scope, item->key, "a data array", &value, item->key_place));
  }
  return PETSC_SUCCESS;
}
