// What a problem does with an array that varies in time, and the doubts that follow from that.
#include "model/data/calendar.h"
#include "model/data/times.h"

#include <string.h>

// Sets *found if the formula, which may be NULL, reads the array.
static PetscErrorCode search(HalexExpr formula, int data, bool *found)
{
  if (!formula || !(formula->uses & HALEX_USES(HALEX_SYMBOL_VARYING_DATA)))
    return PETSC_SUCCESS;

  HalexArena arena = {0};
  HalexExpr *symbols;
  int count = 0;
  const PetscErrorCode status =
      HalexExprSymbols(formula, HALEX_SYMBOL_VARYING_DATA, &arena, &count, &symbols);
  for (int k = 0; !status && k < count; k++)
    *found |= symbols[k]->symbol.index == data;
  HalexArenaFree(&arena);
  return status;
}

static PetscErrorCode is_only_initial(const HalexModel *model, int data, bool *only)
{
  bool at_start = false;
  bool later = false;
  for (int f = 0; f < model->field_count; f++) {
    const HalexField *field = &model->fields[f];
    PetscCall(search(field->initial, data, &at_start));
    PetscCall(search(field->equation, data, &later));
    PetscCall(search(field->exact, data, &later));
    for (int side = 0; side < 2 * model->geometry.axis_count; side++) {
      const HalexBoundary *boundary = &field->boundary[side / 2][side % 2];
      PetscCall(search(boundary->a, data, &later));
      PetscCall(search(boundary->b, data, &later));
      PetscCall(search(boundary->g, data, &later));
    }
  }
  *only = at_start && !later;
  return PETSC_SUCCESS;
}

// Where the keys leave it open, t has a file's unit or its origin. Two files must not disagree about it.
static PetscErrorCode check_same_clock(const HalexDataSource *source, const HalexDataSource *other)
{
  const HalexDataFrames *a = &source->frames;
  const HalexDataFrames *b = &other->frames;
  if (!b->count || !*a->units || !*b->units)
    return PETSC_SUCCESS;

  const char *a_since = strstr(a->units, " since ");
  const char *b_since = strstr(b->units, " since ");
  const char *a_origin = a->origin ? a->origin : a_since ? a_since + strlen(" since ") : "";
  const char *b_origin = b->origin ? b->origin : b_since ? b_since + strlen(" since ") : "";
  HalexDate a_date;
  HalexDate b_date;
  const bool dated = HalexDateParse(a_origin, &a_date) && HalexDateParse(b_origin, &b_date);
  const bool same_origin = !dated || (a_date.year == b_date.year && a_date.month == b_date.month &&
                                      a_date.day == b_date.day && a_date.seconds == b_date.seconds);
  const bool same_unit = HalexTimeUnitSeconds(a->unit ? a->unit : a->units) ==
                         HalexTimeUnitSeconds(b->unit ? b->unit : b->units);

  // An origin of its own is a way to shift an array on purpose.
  if (same_unit && (same_origin || (a->origin && b->origin)))
    return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_INPUT,
                   "%s counts time in '%s' and %s in '%s'; give %s and %s the same 'unit' and 'origin'",
                   source->path, a->units, other->path, b->units, source->name, other->name);
}

PetscErrorCode HalexDataStudyFrames(const HalexModel *model, int data)
{
  HalexDataSource *source = model->data[data].source;
  HalexDataFrames *frames = &source->frames;
  PetscCall(is_only_initial(model, data, &frames->only_initial));
  for (int other = data + 1; other < model->data_count; other++)
    PetscCall(check_same_clock(source, model->data[other].source));

  if (strstr(frames->units, " since ") && !frames->unit && !frames->origin)
    HalexWarn("data %s: t is taken to be in %s, as the times in %s are; give 'unit' and 'origin' to say what "
              "t means",
              source->name, frames->units, source->path);
  return PETSC_SUCCESS;
}
