#include "space/spectral/walls.h"

#include "model/bounds.h"
#include "space/formulas.h"
#include "space/terms/closed_walls.h"
#include "space/terms/term_type.h"

static const char *const side_names[] = {"min", "max"};

static HalexWall wall_of(const HalexModel *model, int field, int axis, int side)
{
  const bool is_value = model->fields[field].boundary[axis][side].kind == HALEX_BOUNDARY_VALUE;
  return is_value ? HALEX_WALL_ODD : HALEX_WALL_EVEN;
}

// The field whose walls an equation has. As with finite volumes, one that only differentiates other fields,
// and has no conditions of its own, follows theirs.
static int owner_of_walls(const HalexModel *model, int field)
{
  const HalexField *equation = &model->fields[field];
  char key[sizeof "boundary." + HALEX_MAX_KEY_BYTES];
  snprintf(key, sizeof key, "boundary.%s", equation->name);
  if (HalexModelHas(model, key))
    return field;

  int other = -1;
  for (const HalexTerm *term = equation->terms; term < equation->terms + equation->term_count; term++) {
    if (HalexTermTypeOf(term)->is_pointwise)
      continue;
    if (HalexExprUsesField(model->pool, term->argument, field) ||
        HalexExprUsesField(model->pool, term->coefficient, field))
      return field;
    if (other < 0)
      other = HalexExprNextField(model->pool, term->argument, -1);
  }
  return other < 0 ? field : other;
}

static PetscErrorCode check_condition(const HalexModel *model, int field, int axis, int side)
{
  const HalexBoundary *wall = &model->fields[field].boundary[axis][side];
  if (wall->kind == HALEX_BOUNDARY_NO_FLUX || (wall->kind == HALEX_BOUNDARY_VALUE && HalexExprIs(wall->g, 0)))
    return PETSC_SUCCESS;
  return HalexFailAt(HalexModelPlace(model, "boundary"),
                     "the spectral method takes only walls with no-flux or {value: 0}, and %s has another "
                     "condition at %s_%s",
                     model->fields[field].name, model->geometry.axes[axis].name, side_names[side]);
}

static PetscErrorCode refuse_term(const HalexModel *model, int field, int axis, const char *what,
                                  const char *reason)
{
  char key[sizeof "equations." + HALEX_MAX_KEY_BYTES];
  snprintf(key, sizeof key, "equations.%s", model->fields[field].name);
  return HalexFailAt(HalexModelPlace(model, key),
                     "the spectral method cannot take %s along %s in the equation for %s, since %s", what,
                     model->geometry.axes[axis].name, model->fields[field].name, reason);
}

static PetscErrorCode check_side(const HalexModel *model, int field, const HalexTerm *term, int side)
{
  HalexPool *pool = model->pool;
  const int axis = term->axis;
  const HalexWall wall = wall_of(model, owner_of_walls(model, field), axis, side);
  PetscCall(check_condition(model, field, axis, side));
  for (int f = HalexExprNextField(pool, term->argument, -1); f >= 0;
       f = HalexExprNextField(pool, term->argument, f)) {
    PetscCall(check_condition(model, f, axis, side));
    if (wall_of(model, f, axis, side) != wall)
      return refuse_term(model, field, axis, "the diffusion of another field", "their walls differ");
  }

  if (wall == HALEX_WALL_EVEN) {
    if (HalexClosedWallOfDiffusion(pool, term) == HALEX_WALL_STOPS_FLUX)
      return PETSC_SUCCESS;
    return refuse_term(model, field, axis, "a term with a varying factor", "it has a flux through the walls");
  }
  if (!HalexSpectralIsUniform(term->coefficient))
    return refuse_term(model, field, axis, "a varying diffusivity", "a wall has a value");
  if (!HalexExprIs(HalexExprWithoutFields(pool, term->argument), 0))
    return refuse_term(model, field, axis, "a derivative", "its argument is not zero on a wall with a value");
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpectralWallsCheck(const HalexModel *model, int field, const HalexTerm *term,
                                       HalexAxisSet axes[])
{
  const bool is_first_order = HalexTermTypeOf(term)->is_upwinded;
  const int ends[] = {term->axis, is_first_order ? term->axis : term->inner_axis};
  for (int k = 0; k < HALEX_COUNT(ends); k++) {
    const HalexAxisSet axis = 1U << (unsigned)ends[k];
    axes[field] |= axis;
    for (int f = HalexExprNextField(model->pool, term->argument, -1); f >= 0;
         f = HalexExprNextField(model->pool, term->argument, f))
      axes[f] |= axis;

    if (!model->geometry.axes[ends[k]].periodic && (is_first_order || ends[0] != ends[1]))
      return refuse_term(model, field, ends[k], is_first_order ? "a first derivative" : "a mixed derivative",
                         "that axis is not periodic");
  }

  for (int side = 0; side < 2 && !model->geometry.axes[term->axis].periodic; side++)
    PetscCall(check_side(model, field, term, side));
  return PETSC_SUCCESS;
}

// Along an axis where a field does not move, it takes the basis of the first that does, so that linear
// reactions between the two stay diagonal.
void HalexSpectralWallsChooseBasis(const HalexModel *model, const HalexAxisSet axes[], HalexFieldKind kinds[],
                                   bool *has_value_walls)
{
  *has_value_walls = false;
  for (int a = 0; a < model->geometry.axis_count; a++) {
    int first = 0;
    while (first < model->field_count && !HalexAxisSetHas(axes[first], a))
      first++;

    for (int f = 0; f < model->field_count; f++) {
      HalexLineKind *kind = &kinds[f].axes[a];
      *kind = (HalexLineKind){.type = first < model->field_count ? HALEX_LINE_PERIODIC : HALEX_LINE_IDENTITY};
      if (first == model->field_count || model->geometry.axes[a].periodic)
        continue;

      kind->type = HALEX_LINE_WALLED;
      for (int side = 0; side < 2; side++) {
        kind->walls[side] =
            wall_of(model, owner_of_walls(model, HalexAxisSetHas(axes[f], a) ? f : first), a, side);
        *has_value_walls |= kind->walls[side] == HALEX_WALL_ODD;
      }
    }
  }
}
