// The sections that declare names and give formulas: parameters, grid, define, equations, initial, exact.
#include "model/bounds.h"
#include "model/input/merge.h"
#include "model/sections.h"
#include "model/terms.h"

#include <float.h>
#include <math.h>
#include <string.h>

// A cell must span a few units in the last place of its coordinates, or its centre and its faces coincide.
static const double SMALLEST_RELATIVE_WIDTH = 4 * DBL_EPSILON;
// Cells are numbered in doubles, which hold whole numbers exactly up to this.
static const double MOST_CELLS = 0x1p53;

static const HalexItem *section_of(const HalexModel *model, const char *key)
{
  return HalexItemFind(model->document->root, key);
}

PetscErrorCode HalexModelCheckResultName(const HalexModel *model, const char *name, const char *what,
                                         HalexPlace place)
{
  static const struct {
    const char *name;
    const char *with; // the key that makes the result file use the name; empty if it always does
  } taken[] = {
      {"time", ""}, {"diagnostics", ""},         {"steps", ""}, {"pressure", "darcy"}, {"subdomains", ""},
      {"kss", ""},  {"events", "time.mass_unit"}};

  for (int i = 0; i < HALEX_COUNT(taken); i++)
    if (strcmp(name, taken[i].name) == 0 && HalexModelHas(model, taken[i].with))
      return HalexFailAt(place, "%s cannot be named '%s', since the result file has its own /%s; rename it",
                         what, name, name);
  return PETSC_SUCCESS;
}

static PetscErrorCode declare_axis(HalexModel *model, const char *name, HalexPlace place)
{
  if (model->geometry.axis_count == HALEX_MAX_AXES)
    return HalexFailAt(place, "'%s' is one axis too many: the limit is %d", name, HALEX_MAX_AXES);

  PetscCall(HalexModelCheckResultName(model, name, "an axis", place));
  PetscCall(HalexScopeAddAxis(model->scope, name, place));
  model->geometry.axes[model->geometry.axis_count++].name = name;
  return PETSC_SUCCESS;
}

static PetscErrorCode size_axis(HalexModel *model, int number, HalexAxis axis, HalexPlace place)
{
  if (!(axis.lower < axis.upper))
    return HalexFailAt(place,
                       "the range of %s must run from a smaller number to a larger one, not from %g to %g",
                       axis.name, axis.lower, axis.upper);

  // Second derivatives divide by the square of the width.
  const double width = HalexGeometrySmallestWidth(&(HalexGeometry){.axis_count = 1, .axes = {axis}});
  const double largest_coordinate = fmax(-axis.lower, axis.upper);
  if (!isnormal(width * width) || width < SMALLEST_RELATIVE_WIDTH * largest_coordinate)
    return HalexFailAt(
        place, "double precision cannot hold cells of width %g on the range of %s; shift or rescale it",
        width, axis.name);

  model->geometry.axes[number] = axis;
  double cells = 1;
  for (int a = 0; a <= number; a++)
    cells *= (double)model->geometry.axes[a].cells;
  if (cells > MOST_CELLS)
    return HalexFailAt(place, "the grid has %g cells or more, and the limit is 2^53", cells);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexModelAddAxis(HalexModel *model, HalexAxis axis, HalexPlace place)
{
  PetscCall(declare_axis(model, axis.name, place));
  return size_axis(model, model->geometry.axis_count - 1, axis, place);
}

static PetscErrorCode read_axis(HalexModel *model, int number, const HalexItem *item)
{
  const HalexItem *range, *cells;
  PetscCall(HalexItemCheckMap(item, "range cells periodic"));
  PetscCall(HalexItemRequire(item, "range", &range));
  PetscCall(HalexItemRequire(item, "cells", &cells));
  PetscCall(HalexItemCheckList(range, 2, "[0, 1]"));

  HalexAxis axis = {.name = item->key};
  int count = 0;
  PetscCall(HalexItemNumber(model->scope, range->children[0], HALEX_ANY_NUMBER, &axis.lower));
  PetscCall(HalexItemNumber(model->scope, range->children[1], HALEX_ANY_NUMBER, &axis.upper));
  PetscCall(HalexItemInt(model->scope, cells, 1, HALEX_MAX_CELLS, &count));
  PetscCall(HalexItemBool(HalexItemFind(item, "periodic"), &axis.periodic));
  axis.cells = count;
  return size_axis(model, number, axis, range->place);
}

PetscErrorCode HalexModelAddField(HalexModel *model, const char *name, HalexPlace place)
{
  if (model->field_count == HALEX_MAX_FIELDS)
    return HalexFailAt(place, "more than %d fields, which is the limit", HALEX_MAX_FIELDS);

  const HalexSymbol symbol = {.kind = HALEX_SYMBOL_FIELD, .index = model->field_count};
  const HalexValue value = {.items = {HalexExprSymbol(model->pool, symbol)}};
  PetscCall(HalexModelCheckResultName(model, name, "a field", place));
  PetscCall(HalexScopeAdd(model->scope, name, "a field", &value, place));

  PetscCall(HalexArenaGrow(&model->arena, model->field_count, &model->fields));
  HalexField *field = &model->fields[model->field_count++];
  field->name = name;
  HalexModelCloseSides(model, field->boundary);
  return PETSC_SUCCESS;
}

// Declare each entry of a section. `allowed` holds the HALEX_USES flags of what its formula may use.
static PetscErrorCode read_named_values(HalexModel *model, const HalexItem *section, const char *what,
                                        unsigned allowed)
{
  PetscCall(HalexItemCheckMap(section, NULL));
  PetscCall(HalexItemOrderByUse(section));

  for (int i = 0; section && i < section->count; i++) {
    const HalexItem *item = section->children[i];
    HalexValue value = {0};
    PetscCall(HalexItemValue(model->scope, item, model->geometry.axis_count, allowed, &value));
    PetscCall(HalexScopeAdd(model->scope, item->key, what, &value, item->key_place));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexModelReadParameters(HalexModel *model, const HalexItem *section)
{
  return read_named_values(model, section, "a parameter", 0);
}

// The name `darcy` comes before the definitions, which may use it, and its section after, as it may use them.
PetscErrorCode HalexModelReadNames(HalexModel *model)
{
  const HalexItem *darcy = section_of(model, "darcy");
  PetscCall(HalexModelReadDataSection(model, section_of(model, "data")));

  if (darcy) {
    HalexValue flux = {.rank = 1};
    for (int a = 0; a < model->geometry.axis_count; a++)
      flux.items[a] = HalexExprSymbol(model->pool, (HalexSymbol){.kind = HALEX_SYMBOL_FLOW, .index = a});
    PetscCall(HalexScopeAdd(model->scope, "darcy", "the Darcy flux", &flux, darcy->key_place));
  }

  PetscCall(read_named_values(model, section_of(model, "define"), "a definition", HALEX_OF_ANYTHING));
  return HalexModelReadDarcy(model, darcy);
}

static PetscErrorCode require_entries(const HalexModel *model, const char *key, const char *example,
                                      const HalexItem **section)
{
  PetscCall(HalexItemRequire(model->document->root, key, section));
  PetscCall(HalexItemCheckMap(*section, NULL));
  if ((*section)->count)
    return PETSC_SUCCESS;
  return HalexFailAt((*section)->key_place, "'%s' is empty; it needs an entry such as '%s'", key, example);
}

static PetscErrorCode read_right_hand_sides(HalexModel *model, const HalexItem *equations)
{
  int64_t terms = 0;
  for (int f = 0; f < equations->count; f++) {
    const HalexItem *item = equations->children[f];
    HalexField *field = &model->fields[f];
    HalexLabel where;
    snprintf(where.text, sizeof where.text, "in the equation for %s", field->name);
    PetscCall(HalexItemFormula(model->scope, item, HALEX_OF_ANYTHING, where.text, &field->equation));
    PetscCall(HalexTermsSort(model->pool, field->equation, item->place, where.text, &model->arena,
                             &field->term_count, &field->terms));
    HalexTermsMarkDrift(model->pool, f, field->term_count, field->terms);

    terms += field->term_count;
    if (terms > HALEX_MAX_TERMS)
      return HalexFailAt(item->place, "the equations have more than %d terms, which is the limit",
                         HALEX_MAX_TERMS);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexModelReadEquations(HalexModel *model)
{
  const HalexItem *grid, *equations;
  PetscCall(require_entries(model, "grid", "x: {range: [0, 1], cells: 100}", &grid));
  PetscCall(require_entries(model, "equations", "u: lap(u)", &equations));

  // The axes are named before the parameters, and sized after them, since a range may use them.
  for (int a = 0; a < grid->count; a++)
    PetscCall(declare_axis(model, grid->children[a]->key, grid->children[a]->key_place));
  PetscCall(HalexModelReadParameters(model, section_of(model, "parameters")));
  for (int a = 0; a < grid->count; a++)
    PetscCall(read_axis(model, a, grid->children[a]));

  for (int f = 0; f < equations->count; f++)
    PetscCall(HalexModelAddField(model, equations->children[f]->key, equations->children[f]->key_place));
  PetscCall(HalexModelReadNames(model));
  return read_right_hand_sides(model, equations);
}

PetscErrorCode HalexModelCheckFields(HalexModel *model, const HalexItem *item)
{
  const char *names = model->fields[0].name;
  if (!model->network)
    PetscCall(HalexItemKeys(&model->arena, section_of(model, "equations"), &names));
  return HalexItemCheckMap(item, names);
}

PetscErrorCode HalexModelReadStates(HalexModel *model)
{
  const HalexItem *initial = section_of(model, "initial");
  const HalexItem *exact = section_of(model, "exact");
  PetscCall(HalexModelCheckFields(model, initial));
  PetscCall(HalexModelCheckFields(model, exact));

  for (int f = 0; f < model->field_count; f++) {
    HalexField *field = &model->fields[f];
    PetscCall(HalexItemFormula(model->scope, HalexItemFind(initial, field->name), HALEX_OF_POSITION_AND_TIME,
                               NULL, &field->initial));
    PetscCall(HalexItemFormula(model->scope, HalexItemFind(exact, field->name), HALEX_OF_POSITION_AND_TIME,
                               NULL, &field->exact));
    if (!field->initial)
      return HalexFailAt(HalexModelPlace(model, "initial"),
                         "the field %s has no initial value; add 'initial: {%s: ...}'", field->name,
                         field->name);
  }
  return PETSC_SUCCESS;
}
