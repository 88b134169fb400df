// The conditions on the sides of the grid, for fields and for the Darcy pressure.
#include "model/bounds.h"
#include "model/sections.h"

#include <math.h>
#include <string.h>

// A Robin condition counts as singular when a h / 2 + b cancels to this share of its first term.
static const double SINGULAR_ROBIN_TOLERANCE = 1e-12;

// How a kind of boundary is written: as a word, as {name: g} or as {name: [a, b, g]}.
typedef struct {
  HalexBoundaryKind kind;
  const char *name;
  int formula_count; // 0, 1 or 3
  double a, b;       // of a u + b du/dn = g, unless formulas give them
  bool for_pressure; // the Darcy pressure may have it too
} BoundarySyntax;

// In the order in which messages list them. The first is the default.
static const BoundarySyntax syntaxes[] = {
    {HALEX_BOUNDARY_NO_FLUX, "no-flux", .b = 1, .for_pressure = true},
    {HALEX_BOUNDARY_OUTFLOW, "outflow", .b = 1},
    {HALEX_BOUNDARY_VALUE, "value", .formula_count = 1, .a = 1, .for_pressure = true},
    {HALEX_BOUNDARY_GRADIENT, "gradient", .formula_count = 1, .b = 1},
    {HALEX_BOUNDARY_FLUX, "flux", .formula_count = 1, .b = 1, .for_pressure = true},
    {HALEX_BOUNDARY_ROBIN, "robin", .formula_count = 3},
};
_Static_assert(sizeof syntaxes / sizeof *syntaxes == HALEX_BOUNDARY_KIND_COUNT,
               "a kind of boundary has no key");

typedef enum { OF_A_FIELD, OF_THE_PRESSURE } BoundaryOwner;

static const BoundarySyntax *syntax_of(HalexBoundaryKind kind)
{
  const BoundarySyntax *syntax = syntaxes;
  while (syntax->kind != kind)
    syntax++;
  return syntax;
}

const char *HalexBoundaryKindName(HalexBoundaryKind kind)
{
  return syntax_of(kind)->name;
}

int HalexBoundaryKindFormulaCount(HalexBoundaryKind kind)
{
  return syntax_of(kind)->formula_count;
}

static bool is_allowed(const BoundarySyntax *syntax, BoundaryOwner owner)
{
  return owner == OF_A_FIELD || syntax->for_pressure;
}

// Or NULL.
static const BoundarySyntax *find_syntax(const char *name, BoundaryOwner owner)
{
  for (int k = 0; k < HALEX_COUNT(syntaxes); k++)
    if (is_allowed(&syntaxes[k], owner) && strcmp(syntaxes[k].name, name) == 0)
      return &syntaxes[k];
  return NULL;
}

static void append_text(HalexLabel *label, const char *text)
{
  const size_t length = strlen(label->text);
  snprintf(label->text + length, sizeof label->text - length, "%s", text);
}

// The keys that take formulas, or the words that take none, separated by spaces.
static HalexLabel list_names(BoundaryOwner owner, bool with_formulas)
{
  HalexLabel names = {""};
  for (int k = 0; k < HALEX_COUNT(syntaxes); k++) {
    if (!is_allowed(&syntaxes[k], owner) || (syntaxes[k].formula_count > 0) != with_formulas)
      continue;
    append_text(&names, *names.text ? " " : "");
    append_text(&names, syntaxes[k].name);
  }
  return names;
}

// "no-flux, {value: g} or {flux: g}"
static HalexLabel list_examples(BoundaryOwner owner)
{
  int last = HALEX_COUNT(syntaxes) - 1;
  while (!is_allowed(&syntaxes[last], owner))
    last--;

  HalexLabel examples = {""};
  for (int k = 0; k <= last; k++) {
    const BoundarySyntax *syntax = &syntaxes[k];
    if (!is_allowed(syntax, owner))
      continue;
    if (k > 0)
      append_text(&examples, k == last ? " or " : ", ");
    append_text(&examples, syntax->formula_count ? "{" : "");
    append_text(&examples, syntax->name);
    if (syntax->formula_count)
      append_text(&examples, syntax->formula_count == 1 ? ": g}" : ": [a, b, g]}");
  }
  return examples;
}

// The condition before any formula is read, with g = 0.
static HalexBoundary homogeneous(const HalexModel *model, const BoundarySyntax *syntax)
{
  HalexBoundary boundary = {.kind = syntax->kind, .g = HalexExprConstant(model->pool, 0)};
  boundary.a = HalexExprConstant(model->pool, syntax->a);
  boundary.b = HalexExprConstant(model->pool, syntax->b);
  return boundary;
}

void HalexModelCloseSides(const HalexModel *model, HalexBoundary sides[][2])
{
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    for (int side = 0; side < 2; side++)
      sides[a][side] = homogeneous(model, syntax_of(HALEX_BOUNDARY_NO_FLUX));
}

static PetscErrorCode read_word(const HalexModel *model, const HalexItem *item, BoundaryOwner owner,
                                HalexBoundary *boundary)
{
  const char *text = item->kind == HALEX_ITEM_TEXT ? item->text : "";
  const BoundarySyntax *syntax = find_syntax(text, owner);
  if (syntax && syntax->formula_count == 0) {
    *boundary = homogeneous(model, syntax);
    return PETSC_SUCCESS;
  }

  // The message lists all forms, so only a hint that asks "did you mean" adds anything.
  HalexLabel hint = HalexWordsHint(text, list_names(owner, false).text);
  if (!strchr(hint.text, '?'))
    hint = (HalexLabel){""};
  if (strcmp(text, "periodic") == 0)
    hint = (HalexLabel){" (for a periodic axis write 'periodic: true' in the grid)"};
  return HalexFailAt(item->place, "%s must be one of %s%s", HalexItemPath(item).text,
                     list_examples(owner).text, hint.text);
}

static PetscErrorCode read_three_formulas(const HalexModel *model, const HalexItem *list, unsigned allowed,
                                          HalexBoundary *boundary)
{
  HalexExpr *const parts[] = {&boundary->a, &boundary->b, &boundary->g};
  PetscCall(HalexItemCheckList(list, HALEX_COUNT(parts), "[a, b, g] for a u + b du/dn = g"));
  for (int i = 0; i < HALEX_COUNT(parts); i++)
    PetscCall(HalexItemFormula(model->scope, list->children[i], allowed, NULL, parts[i]));

  if (HalexExprIs(boundary->a, 0) && HalexExprIs(boundary->b, 0))
    return HalexFailAt(list->place, "a and b are both zero in %s, which leaves no condition",
                       HalexItemPath(list).text);
  return PETSC_SUCCESS;
}

static PetscErrorCode read_condition(const HalexModel *model, const HalexItem *item, BoundaryOwner owner,
                                     HalexBoundary *boundary)
{
  if (item->kind != HALEX_ITEM_MAP || item->count == 0)
    return read_word(model, item, owner, boundary);

  // A key from --set replaces the one in the file.
  PetscCall(HalexItemCheckMap(item, list_names(owner, true).text));
  while (item->count > 1)
    PetscCall(HalexItemExclude(item->children[0], item->children[1]));

  const HalexItem *entry = item->children[0];
  const BoundarySyntax *syntax = find_syntax(entry->key, owner);
  if (!syntax)
    return read_word(model, item, owner, boundary);

  const unsigned allowed = owner == OF_A_FIELD ? HALEX_OF_POSITION_AND_TIME : HALEX_OF_POSITION;
  *boundary = homogeneous(model, syntax);
  if (syntax->formula_count == 1)
    return HalexItemFormula(model->scope, entry, allowed, NULL, &boundary->g);
  return read_three_formulas(model, entry, allowed, boundary);
}

static HalexLabel side_name(const HalexModel *model, int axis, int side)
{
  HalexLabel name;
  snprintf(name.text, sizeof name.text, "%s_%s", model->geometry.axes[axis].name, side ? "max" : "min");
  return name;
}

// The map has no keys but `all` and the sides of the axes that are not periodic.
static PetscErrorCode check_sides(const HalexModel *model, const HalexItem *map)
{
  char keys[2 * HALEX_MAX_AXES * (HALEX_MAX_KEY_BYTES + sizeof " _min") + sizeof "all"] = "all";
  char *end = keys + strlen(keys);
  bool has_sides = false;
  for (int a = 0; a < model->geometry.axis_count; a++) {
    const HalexAxis *axis = &model->geometry.axes[a];
    for (int side = 0; side < 2; side++) {
      const HalexLabel name = side_name(model, a, side);
      const HalexItem *item = HalexItemFind(map, name.text);
      if (item && axis->periodic)
        return HalexFailAt(item->key_place,
                           "%s does not apply, since the axis %s is periodic; remove one of them",
                           HalexItemPath(item).text, axis->name);
      if (axis->periodic)
        continue;

      has_sides = true;
      end = stpcpy(end, " ");
      end = stpcpy(end, name.text);
    }
  }

  const HalexItem *all = HalexItemFind(map, "all");
  if (all && !has_sides)
    return HalexFailAt(all->key_place, "%s does not apply, since every axis is periodic; remove it",
                       HalexItemPath(all).text);
  return HalexItemCheckMap(map, keys);
}

// The value w on the wall must follow from a w + b (w - u) / (h / 2) = g, for the cell beside it.
static PetscErrorCode check_solvable(const HalexModel *model, const HalexBoundary *boundary, int a, int side,
                                     HalexPlace place)
{
  if (boundary->a->op != HALEX_OP_CONSTANT || boundary->b->op != HALEX_OP_CONSTANT)
    return PETSC_SUCCESS;

  const HalexAxis *axis = &model->geometry.axes[a];
  const double weight = boundary->a->value * HalexAxisWidth(axis, side ? axis->cells - 1 : 0) / 2;
  if (fabs(weight + boundary->b->value) <= SINGULAR_ROBIN_TOLERANCE * fabs(weight))
    return HalexFailAt(place,
                       "the Robin condition on %s is singular on this grid, since b = -a h/2; n is the "
                       "outward normal, so a and b usually have the same sign",
                       side_name(model, a, side).text);
  return PETSC_SUCCESS;
}

static PetscErrorCode read_sides(const HalexModel *model, const HalexItem *map, BoundaryOwner owner,
                                 HalexBoundary sides[][2])
{
  PetscCall(check_sides(model, map));
  const HalexItem *all = HalexItemFind(map, "all");
  HalexBoundary common;
  if (all)
    PetscCall(read_condition(model, all, owner, &common));

  for (int a = 0; a < model->geometry.axis_count; a++) {
    if (model->geometry.axes[a].periodic)
      continue;
    for (int side = 0; side < 2; side++) {
      const HalexItem *own = HalexItemFind(map, side_name(model, a, side).text);
      if (!own && !all)
        continue;
      if (own)
        PetscCall(read_condition(model, own, owner, &sides[a][side]));
      else
        sides[a][side] = common;
      PetscCall(check_solvable(model, &sides[a][side], a, side, own ? own->place : all->place));
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexModelReadBoundaries(HalexModel *model, const HalexItem *section)
{
  PetscCall(HalexModelCheckFields(model, section));
  for (int f = 0; f < model->field_count; f++)
    PetscCall(read_sides(model, HalexItemFind(section, model->fields[f].name), OF_A_FIELD,
                         model->fields[f].boundary));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexModelReadDarcy(HalexModel *model, const HalexItem *section)
{
  if (!section)
    return PETSC_SUCCESS;

  HalexDarcy *darcy;
  PetscCall(HalexArenaNew(&model->arena, 1, &darcy));
  model->darcy = darcy;
  PetscCall(HalexItemCheckMap(section, "permeability viscosity boundary source"));

  const HalexItem *item;
  HalexValue permeability = {0};
  PetscCall(HalexItemRequire(section, "permeability", &item));
  PetscCall(HalexItemValue(model->scope, item, model->geometry.axis_count, HALEX_OF_POSITION, &permeability));
  if (permeability.rank == 2)
    return HalexFailAt(item->place, "darcy.permeability must be one formula or one per axis, not a tensor");
  for (int a = 0; a < model->geometry.axis_count; a++)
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
  return read_sides(model, HalexItemFind(section, "boundary"), OF_THE_PRESSURE, darcy->boundary);
}
