// The conditions on the sides of the grid, for fields and for the Darcy pressure.
#include "model/bounds.h"
#include "model/sections.h"

#include <math.h>
#include <string.h>

typedef struct {
  const char *words, *keys, *examples;
  unsigned allowed;
} Forms;

static const Forms field_forms = {
    "no-flux outflow", "value gradient flux robin",
    "no-flux, outflow, {value: g}, {gradient: g}, {flux: g} or {robin: [a, b, g]}",
    HALEX_OF_POSITION_AND_TIME};
static const Forms pressure_forms = {"no-flux", "value flux", "no-flux, {value: g} or {flux: g}",
                                     HALEX_OF_POSITION};

static HalexBoundary closed(const HalexModel *model)
{
  const HalexExpr zero = HalexExprConstant(model->pool, 0);
  return (HalexBoundary){HALEX_BOUNDARY_NO_FLUX, zero, HalexExprConstant(model->pool, 1), zero};
}

void HalexModelCloseSides(const HalexModel *model, HalexBoundary sides[][2])
{
  for (int a = 0; a < HALEX_MAX_AXES; a++) sides[a][0] = sides[a][1] = closed(model);
}

static PetscErrorCode read_word(const HalexItem *item, const Forms *forms, HalexBoundary *boundary)
{
  const char *text = item->kind == HALEX_ITEM_TEXT ? item->text : "";
  if (strcmp(text, "no-flux") == 0) return PETSC_SUCCESS;
  if (strcmp(text, "outflow") == 0 && forms == &field_forms) {
    boundary->kind = HALEX_BOUNDARY_OUTFLOW;
    return PETSC_SUCCESS;
  }
  HalexLabel hint = HalexWordsHint(text, forms->words);
  if (!strchr(hint.text, '?')) hint = (HalexLabel){""};
  if (strcmp(text, "periodic") == 0)
    hint = (HalexLabel){" (for a periodic axis write 'periodic: true' in the grid)"};
  return HalexFailAt(item->place, "%s must be one of %s%s", HalexItemPath(item).text, forms->examples,
                     hint.text);
}

static PetscErrorCode read_robin(const HalexModel *model, const HalexItem *list, HalexBoundary *boundary)
{
  HalexExpr *const parts[] = {&boundary->a, &boundary->b, &boundary->g};
  boundary->kind = HALEX_BOUNDARY_ROBIN;
  PetscCall(HalexItemCheckList(list, 3, "[a, b, g] for a u + b du/dn = g"));
  for (int i = 0; i < 3; i++)
    PetscCall(HalexItemFormula(model->scope, list->children[i], field_forms.allowed, NULL, parts[i]));
  if (HalexExprIs(boundary->a, 0) && HalexExprIs(boundary->b, 0))
    return HalexFailAt(list->place, "a and b are both zero in %s, which leaves no condition",
                       HalexItemPath(list).text);
  return PETSC_SUCCESS;
}

static PetscErrorCode read_condition(const HalexModel *model, const HalexItem *item, const Forms *forms,
                                     HalexBoundary *boundary)
{
  *boundary = closed(model);
  if (item->kind != HALEX_ITEM_MAP || item->count == 0) return read_word(item, forms, boundary);
  PetscCall(HalexItemCheckMap(item, forms->keys));
  while (item->count > 1) PetscCall(HalexItemExclude(item->children[0], item->children[1]));
  const HalexItem *form = item->children[0];
  if (strcmp(form->key, "robin") == 0) return read_robin(model, form, boundary);
  boundary->kind = strcmp(form->key, "flux") == 0 ? HALEX_BOUNDARY_FLUX : HALEX_BOUNDARY_GRADIENT;
  if (strcmp(form->key, "value") == 0)
    *boundary = (HalexBoundary){.kind = HALEX_BOUNDARY_VALUE, .a = boundary->b, .b = boundary->a};
  return HalexItemFormula(model->scope, form, forms->allowed, NULL, &boundary->g);
}

static HalexLabel side_name(const HalexModel *model, int axis, int side)
{
  HalexLabel name;
  snprintf(name.text, sizeof name.text, "%s_%s", model->axes[axis].name, side ? "max" : "min");
  return name;
}

static PetscErrorCode check_sides(const HalexModel *model, const HalexItem *map)
{
  char keys[2 * HALEX_MAX_AXES * (HALEX_MAX_KEY_BYTES + sizeof " _min") + sizeof "all"] = "all";
  char *end = keys + strlen(keys);
  bool has_sides = false;
  for (int a = 0; a < model->axis_count; a++)
    for (int side = 0; side < 2; side++) {
      const HalexLabel name = side_name(model, a, side);
      const HalexItem *item = HalexItemFind(map, name.text);
      if (item && model->axes[a].periodic)
        return HalexFailAt(item->key_place,
                           "%s does not apply, since the axis %s is periodic; remove one of them",
                           HalexItemPath(item).text, model->axes[a].name);
      has_sides |= !model->axes[a].periodic;
      if (!model->axes[a].periodic) end = stpcpy(stpcpy(end, " "), name.text);
    }
  const HalexItem *all = HalexItemFind(map, "all");
  if (all && !has_sides)
    return HalexFailAt(all->key_place, "%s does not apply, since every axis is periodic; remove it",
                       HalexItemPath(all).text);
  return HalexItemCheckMap(map, keys);
}

static PetscErrorCode read_sides(const HalexModel *model, const HalexItem *map, const Forms *forms,
                                 HalexBoundary sides[][2])
{
  PetscCall(check_sides(model, map));
  const HalexItem *all = HalexItemFind(map, "all");
  HalexBoundary common;
  if (all) PetscCall(read_condition(model, all, forms, &common));
  for (int a = 0; a < model->axis_count; a++)
    for (int side = 0; side < 2 && !model->axes[a].periodic; side++) {
      const HalexItem *item = HalexItemFind(map, side_name(model, a, side).text);
      HalexBoundary *boundary = &sides[a][side];
      if (item) PetscCall(read_condition(model, item, forms, boundary));
      else if (all) *boundary = common;
      else continue;
      // The value on the face follows from a u + b (u - u_cell) / (h / 2) = g.
      if (boundary->a->op != HALEX_OP_CONSTANT || boundary->b->op != HALEX_OP_CONSTANT) continue;
      const double weight = boundary->a->value * model->axes[a].width / 2;
      if (fabs(weight + boundary->b->value) <= 1e-12 * fabs(weight))
        return HalexFailAt((item ? item : all)->place,
                           "the Robin condition on %s is singular on this grid, since b = -a h/2; n is the "
                           "outward normal, so a and b usually have the same sign",
                           side_name(model, a, side).text);
    }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexModelReadBoundaries(HalexModel *model, const HalexItem *section)
{
  PetscCall(HalexModelCheckFields(model, section));
  for (int f = 0; f < model->field_count; f++)
    PetscCall(read_sides(model, HalexItemFind(section, model->fields[f].name), &field_forms,
                         model->fields[f].boundary));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexModelReadDarcy(HalexModel *model, const HalexItem *section)
{
  if (!section) return PETSC_SUCCESS;
  HalexDarcy *darcy;
  PetscCall(HalexArenaNew(&model->arena, 1, &darcy));
  model->darcy = darcy;
  PetscCall(HalexItemCheckMap(section, "permeability viscosity boundary source"));

  const HalexItem *item;
  HalexValue permeability = {0};
  PetscCall(HalexItemRequire(section, "permeability", &item));
  PetscCall(HalexItemValue(model->scope, item, model->axis_count, HALEX_OF_POSITION, &permeability));
  if (permeability.rank == 2)
    return HalexFailAt(item->place, "darcy.permeability must be one formula or one per axis, not a tensor");
  for (int a = 0; a < model->axis_count; a++)
    darcy->permeability[a] = permeability.items[permeability.rank ? a : 0];

  darcy->viscosity = HalexExprConstant(model->pool, 1);
  darcy->source = HalexExprConstant(model->pool, 0);
  item = HalexItemFind(section, "viscosity");
  PetscCall(HalexItemFormula(model->scope, item, HALEX_OF_POSITION, NULL, &darcy->viscosity));
  if (item && darcy->viscosity->op == HALEX_OP_CONSTANT && darcy->viscosity->value <= 0)
    return HalexFailAt(item->place, "darcy.viscosity must be positive, not %g", darcy->viscosity->value);
  PetscCall(HalexItemFormula(model->scope, HalexItemFind(section, "source"), HALEX_OF_POSITION, NULL,
                             &darcy->source));
  HalexModelCloseSides(model, darcy->boundary);
  return read_sides(model, HalexItemFind(section, "boundary"), &pressure_forms, darcy->boundary);
}
