// The walls are guessed from a survey, the constant stencil is unfolded from the matrix's first row, and the
// guess is then checked in full. Only the check decides.
#include "engine/fourier/recognise.h"

#include "base/counters.h"
#include "base/simd.h"
#include "engine/fourier/walls.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum { REACH = HALEX_FOURIER_REACH, OFFSETS = 2 * REACH + 1 };

// Two coefficients agree if they differ by at most this share of the norm of their block of the stencil.
static const double coefficient_tolerance = 32 * DBL_EPSILON;
// The test of evenness is this much stricter, which leaves most of that tolerance to the final check.
static const double evenness_margin = 8;

// The reasons for a refusal.
static const char varying[] = "its coefficients vary in space";
static const char not_even[] = "it has advection or a cross derivative along an axis that is not periodic";
static const char unfit_walls[] = "its walls are not plain mirrors: one is robin, or flux with fourth-order "
                                  "differences, or the fields that are coupled have different kinds";

static double round_off(const HalexDiagonalForm *form, const HalexEntry *entry)
{
  return coefficient_tolerance * HalexWeightsNorm(&form->terms, entry->row, entry->column);
}

static double value_of(const HalexWeights *terms, const HalexEntry *entry)
{
  const int k = HalexWeightsFind(terms, entry);
  return k < 0 ? 0 : terms->items[k].value;
}

// Fields that are coupled share the basis that fits them best.
static void find_groups(const HalexSurvey *survey, int fields, HalexDiagonalForm *form)
{
  HalexSurveyGroup(survey, fields, false, form->groups);
  for (int f = 0; f < fields; f++) {
    const int first = form->groups[f];
    int members = 0;
    for (int g = 0; g < fields; g++)
      members += form->groups[g] == first;
    if (members > HALEX_FOURIER_MOST_COUPLED)
      form->refusal = "it couples more than eight fields";
    form->kinds[f] = first == f ? HalexSurveyFit(survey, form->groups, f) : form->kinds[first];
  }
}

// Give a term to every offset that mirrors and folds can make from those of the stencil.
static PetscErrorCode list_terms(HalexArena *arena, const HalexSurvey *survey, HalexWeights *terms)
{
  const HalexGrid *grid = HalexStencilGrid(survey->stencil);
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(survey->stencil, &count, &entries);

  for (int e = 0; e < count; e++) {
    HalexBox offsets = {.axes = grid->geometry.axis_count};
    bool inside = true;
    for (int a = 0; a < grid->geometry.axis_count; a++) {
      const int offset = entries[e].offset[a];
      offsets.lower[a] = grid->wraps[a] ? offset : -abs(offset);
      offsets.upper[a] = (grid->wraps[a] ? offset : abs(offset)) + 1;
      inside = inside && abs(offset) <= survey->reach[a];
    }
    if (!inside)
      continue;

    PetscCall(HalexWeightsAdd(arena, terms, &entries[e], HalexSurveyCorner(survey, e)));
    HalexForEachCell (at, &offsets) {
      HalexEntry entry = entries[e];
      for (int a = 0; a < grid->geometry.axis_count; a++)
        entry.offset[a] = (int)at.index[a];
      PetscCall(HalexWeightsAdd(arena, terms, &entry, 0));
    }
  }
  return PETSC_SUCCESS;
}

// The first row holds c[j] + sign * c[j + distance]. Solve for the stencil c from the far end inwards, and
// then set c[-j] = c[j].
static void unfold(HalexDiagonalForm *form, int axis)
{
  HalexWeights *terms = &form->terms;
  for (int offset = REACH; offset >= -REACH; offset--)
    for (int k = 0; k < terms->count; k++) {
      HalexEntry other = terms->items[k].entry;
      if (other.offset[axis] != offset)
        continue;

      int sign, distance;
      HalexWallReflection(form->kinds[other.row].axes[axis].walls[0], &sign, &distance);
      other.offset[axis] = offset < 0 ? -offset : offset + distance;
      if (offset < 0)
        terms->items[k].value = value_of(terms, &other);
      else
        terms->items[k].value -= sign * value_of(terms, &other);
    }
}

static bool is_even(const HalexDiagonalForm *form, int axis)
{
  for (int k = 0; k < form->terms.count; k++) {
    HalexEntry mirror = form->terms.items[k].entry;
    mirror.offset[axis] *= -1;
    const double difference = form->terms.items[k].value - value_of(&form->terms, &mirror);
    if (fabs(difference) > round_off(form, &mirror) / evenness_margin)
      return false;
  }
  return true;
}

// The sign with which a cell's term at `offset` lands on its entry at `wanted`, along one axis.
static int folded_sign(const HalexGrid *grid, const HalexFieldKind *kind, int axis, PetscInt cell, int offset,
                       int wanted)
{
  if (grid->wraps[axis])
    return offset == wanted;

  const PetscInt position = cell - grid->domain.lower[axis];
  PetscInt index = position + offset;
  const int sign = HalexWallsFold(kind->axes[axis].walls, HalexBoxExtent(&grid->domain, axis), &index);
  return index == position + wanted ? sign : 0;
}

// The terms, by their offset along the first axis, that land on an entry along all the others.
static void fold_across(const HalexGrid *grid, const HalexDiagonalForm *form, const HalexEntry *entry,
                        const PetscInt cell[], double along[OFFSETS])
{
  memset(along, 0, OFFSETS * sizeof *along);
  for (int k = 0; k < form->terms.count; k++) {
    const HalexWeight *term = &form->terms.items[k];
    int sign = term->entry.row == entry->row && term->entry.column == entry->column;
    for (int a = 1; a < grid->geometry.axis_count && sign; a++)
      sign *=
          folded_sign(grid, &form->kinds[entry->row], a, cell[a], term->entry.offset[a], entry->offset[a]);
    if (sign)
      along[REACH + term->entry.offset[0]] += sign * term->value;
  }
}

// A value that is not a number counts as a miss.
HALEX_INLINE void count_misses_body(PetscInt count, const double *values, double expected, double tolerance,
                                    int64_t *misses)
{
  int64_t sum = 0;
  for (PetscInt i = 0; i < count; i++)
    sum += !(fabs(values[i] - expected) <= tolerance);
  *misses = sum;
}
HALEX_KERNEL(count_misses,
             (PetscInt count, const double *values, double expected, double tolerance, int64_t *misses),
             (count, values, expected, tolerance, misses))

// Whether an entry's values in the owned cells are those of the form's stencil, folded at the walls.
static bool entry_agrees(const HalexSurvey *survey, const HalexDiagonalForm *form, const HalexEntry *entry,
                         const double values[])
{
  const HalexGrid *grid = HalexStencilGrid(survey->stencil);
  const double tolerance = round_off(form, entry);

  // Only the cells where the entry reads inside the domain count.
  HalexBox inside_box = grid->domain;
  for (int a = 0; a < grid->geometry.axis_count; a++)
    if (!grid->wraps[a]) {
      inside_box.lower[a] -= entry->offset[a];
      inside_box.upper[a] -= entry->offset[a];
    }
  inside_box = HalexBoxIntersect(&inside_box, &grid->owned);

  // From `inner` to `outer` a row meets no wall, so that one value is expected throughout.
  const PetscInt inner = PetscMax(inside_box.lower[0], survey->interior.lower[0]);
  const PetscInt outer = PetscMin(inside_box.upper[0], survey->interior.upper[0]);
  HalexForEachRow (at, &inside_box) {
    double along[OFFSETS];
    fold_across(grid, form, entry, at.index, along);

    const double *value = values + HalexBoxOffset(&grid->owned, at.index);
    PetscInt i = inside_box.lower[0];
    while (i < inside_box.upper[0]) {
      const PetscInt run = i == inner && inner < outer ? outer - inner : 1;
      double expected = 0;
      for (int offset = (int)-survey->reach[0]; offset <= survey->reach[0]; offset++)
        expected += along[REACH + offset] *
                    folded_sign(grid, &form->kinds[entry->row], 0, i, offset, entry->offset[0]);

      int64_t misses;
      count_misses(run, value, expected, tolerance, &misses);
      if (misses > 0)
        return false;
      i += run;
      value += run;
    }
  }
  return true;
}

// Collective. Words the refusal of an operator that failed the check, from its interior alone.
static PetscErrorCode explain_refusal(HalexArena *arena, const HalexSurvey *survey, double scratch[],
                                      HalexDiagonalForm *form)
{
  const HalexGrid *grid = HalexStencilGrid(survey->stencil);
  const HalexBox box = HalexBoxIntersect(&survey->interior, &grid->owned);
  int count;
  const HalexEntry *entries;
  HalexStencilEntries(survey->stencil, &count, &entries);

  form->refusal = unfit_walls;
  if (HalexBoxVolume(&survey->interior) == 0)
    return PETSC_SUCCESS;

  double(*ranges)[2]; // the largest value, and the largest of its negative
  PetscCall(HalexArenaNew(arena, count, &ranges));
  for (int e = 0; e < count; e++) {
    HalexStencilGet(survey->stencil, e, scratch);
    ranges[e][0] = -INFINITY;
    ranges[e][1] = -INFINITY;
    HalexForEachRow (at, &box) {
      const double *row = scratch + HalexBoxOffset(&grid->owned, at.index);
      for (PetscInt i = 0; i < HalexBoxExtent(&box, 0); i++) {
        ranges[e][0] = PetscMax(ranges[e][0], row[i]);
        ranges[e][1] = PetscMax(ranges[e][1], -row[i]);
      }
    }
  }
  PetscCall(HalexReduce(grid->comm, MPI_MAX, 2 * count, *ranges));

  // Of the causes that apply, the last one found is reported.
  form->terms = (HalexWeights){0};
  for (int e = 0; e < count; e++)
    PetscCall(HalexWeightsAdd(arena, &form->terms, &entries[e], ranges[e][0]));
  for (int a = 0; a < grid->geometry.axis_count; a++)
    if (!grid->wraps[a] && !is_even(form, a))
      form->refusal = not_even;
  for (int e = 0; e < count; e++)
    if (!(ranges[e][0] + ranges[e][1] <= round_off(form, &entries[e])))
      form->refusal = varying;
  return PETSC_SUCCESS;
}

// Collective. Compares every coefficient with the form, and sets its refusal if one differs.
static PetscErrorCode check_form(HalexArena *arena, const HalexSurvey *survey, double scratch[],
                                 HalexDiagonalForm *form)
{
  const HalexGrid *grid = HalexStencilGrid(survey->stencil);
  double failed = 0;
  for (int k = 0; k < form->terms.count && failed == 0; k++) {
    const HalexEntry *entry = &form->terms.items[k].entry;
    const int e = HalexStencilFind(survey->stencil, entry);
    if (e >= 0)
      HalexStencilGet(survey->stencil, e, scratch);
    else
      memset(scratch, 0, (size_t)HalexBoxVolume(&grid->owned) * sizeof *scratch);
    failed = !isfinite(round_off(form, entry)) || !entry_agrees(survey, form, entry, scratch);
  }

  PetscCall(HalexReduce(grid->comm, MPI_MAX, 1, &failed));
  return failed > 0 ? explain_refusal(arena, survey, scratch, form) : PETSC_SUCCESS;
}

static PetscErrorCode find_form(HalexArena *arena, const HalexOperator *op, double scratch[],
                                HalexDiagonalForm *form)
{
  const HalexGrid *grid = HalexStencilGrid(op->stencil);
  form->grid = grid;
  HalexSurvey survey;
  PetscCall(HalexSurveyTake(arena, op->stencil, true, scratch, &survey));
  if (survey.varies) {
    form->refusal = varying;
    return PETSC_SUCCESS;
  }

  PetscCall(HalexArenaNew(arena, op->layout.fields, &form->groups));
  PetscCall(HalexArenaNew(arena, op->layout.fields, &form->kinds));
  find_groups(&survey, op->layout.fields, form);
  if (form->refusal)
    return PETSC_SUCCESS;

  PetscCall(list_terms(arena, &survey, &form->terms));
  for (int a = 0; a < grid->geometry.axis_count; a++)
    if (!grid->wraps[a])
      unfold(form, a);
  for (int a = 0; a < grid->geometry.axis_count; a++)
    form->skew = form->skew || !is_even(form, a);

  return check_form(arena, &survey, scratch, form);
}

PetscErrorCode HalexDiagonalFormFind(HalexArena *arena, const HalexOperator *op, HalexDiagonalForm *form)
{
  if (op->diagonal_form) {
    *form = *op->diagonal_form;
    return PETSC_SUCCESS;
  }

  *form = (HalexDiagonalForm){.refusal = HalexSurveyRefuses(op)};
  if (form->refusal)
    return PETSC_SUCCESS;

  HalexArena temporary = {0};
  double *scratch;
  PetscCall(HalexArenaNew(&temporary, op->layout.cells, &scratch));
  const PetscErrorCode status = find_form(arena, op, scratch, form);
  HalexArenaFree(&temporary);
  return status;
}
