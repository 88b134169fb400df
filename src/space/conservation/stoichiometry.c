// Terms of the same shape make a column of S, and Gaussian elimination on the columns finds both the
// dependent ones and the left null space. Every test of size compares numbers of one unit.
#include "space/conservation/stoichiometry.h"

#include "space/conservation/monomial.h"
#include "space/terms/closed_walls.h"
#include "space/terms/term_type.h"

#include <float.h>
#include <stdlib.h>

// What the few operations that make a constant may have lost.
static const double ROUND_OFF = 8 * DBL_EPSILON;
// Terms of one shape belong to different reactions if a gap of this factor lies between their sizes.
static const double SEPARATE_REACTIONS = 1e3;
// Round-off that comes from larger terms may change a constant by at most this share.
static const double LARGEST_CORRECTION = 1e-10;

typedef struct {
  int term, field;
  HalexMonomial monomial;
} PointwiseTerm;

typedef struct {
  HalexDoubleDouble *entries;    // for each field
  const PointwiseTerm **largest; // for each field, the term that takes a correction; NULL if there is none
  int number, nonzeros;
  double size;    // of its largest constant
  bool is_static; // a source that never changes
} ReactionColumn;

typedef struct {
  HalexArena *scratch;
  int fields, column_count;
  ReactionColumn *columns;
  double *corrections;

  // The echelon form so far. Vector r is 1 at pivots[r], and 0 at the earlier pivots.
  int rank;
  int *pivots;
  HalexDoubleDouble *basis; // room for one more vector than there are fields
  double *magnitudes;       // of what has gone into each entry of the vector at hand
} ReactionMatrix;

// The reciprocal of the factor that all transport terms share. *conservative is false if they share none, or
// if something other than face fluxes moves the field. NULL without transport.
static HalexExpr capacity_of_transport(const HalexModel *model, int field, bool *conservative)
{
  const HalexExpr one = HalexExprConstant(model->pool, 1);
  HalexExpr capacity = NULL;
  *conservative = true;
  for (int k = 0; k < model->fields[field].term_count; k++) {
    const HalexTerm *term = &model->fields[field].terms[k];
    if (HalexTermTypeOf(term)->is_pointwise)
      continue;
    const HalexExpr own = HalexMonomialOf(model->pool, one, term->factor, -1).shape;
    *conservative &= HalexTermTypeOf(term)->has_face_flux && HalexExprIsStatic(own) &&
                     !HalexClosedWallIsCrossed(model, field, term);
    *conservative &= !capacity || capacity == own;
    capacity = own;
  }
  return *conservative ? capacity : one;
}

// A field that does not move shows its capacity as a divisor of its reactions.
static HalexExpr capacity_of_reactions(const HalexModel *model, const HalexRegionTerms *terms, int field)
{
  for (int k = 0; k < terms->count; k++)
    if (terms->items[k].target == field && (terms->items[k].part & HALEX_PARTS_REACTION))
      return HalexMonomialStaticDivisor(model->pool, terms->items[k].formula);
  return HalexExprConstant(model->pool, 1);
}

// Whether all that crosses the field's walls is constant, and so stands in HALEX_PART_BOUNDARY.
static bool has_constant_inflow(const HalexModel *model, const HalexRegionTerms *terms,
                                const HalexRegionTerms *inflows, int field)
{
  bool open = false;
  for (int k = 0; k < inflows->count; k++) {
    if (inflows->items[k].target / (2 * model->geometry.axis_count) != field)
      continue;
    if (!HalexExprIsStatic(inflows->items[k].formula))
      return false;
    open = true;
  }

  for (int k = 0; open && k < terms->count; k++)
    if (terms->items[k].target == field && (terms->items[k].part & HALEX_PARTS_NONLINEAR_TRANSPORT))
      return false;
  return true;
}

static double size_of(const PointwiseTerm *term)
{
  return fabs(term->monomial.constant.high);
}

static int by_shape_then_size(const void *left, const void *right)
{
  const PointwiseTerm *a = left;
  const PointwiseTerm *b = right;
  if (a->monomial.shape != b->monomial.shape)
    return a->monomial.shape->id - b->monomial.shape->id;
  if (size_of(a) != size_of(b))
    return size_of(a) > size_of(b) ? -1 : 1;
  return a->term - b->term;
}

// How many of the sorted terms make up the next column.
static int count_reaction_terms(int count, const PointwiseTerm terms[])
{
  int alike = 1;
  bool repeats = false;
  for (; alike < count && terms[alike].monomial.shape == terms[0].monomial.shape; alike++)
    for (int k = 0; k < alike && !repeats; k++)
      repeats = terms[k].field == terms[alike].field;
  if (!repeats)
    return alike;

  int similar = 1;
  while (similar < alike && SEPARATE_REACTIONS * size_of(&terms[similar]) >= size_of(&terms[similar - 1]))
    similar++;
  return similar;
}

static PetscErrorCode add_column(ReactionMatrix *matrix, int count, const PointwiseTerm terms[])
{
  ReactionColumn *column = &matrix->columns[matrix->column_count];
  *column = (ReactionColumn){.number = matrix->column_count,
                             .size = size_of(&terms[0]),
                             .is_static = HalexExprIsStatic(terms[0].monomial.shape)};
  matrix->column_count++;
  PetscCall(HalexArenaNew(matrix->scratch, matrix->fields, &column->entries));
  PetscCall(HalexArenaNew(matrix->scratch, matrix->fields, &column->largest));

  for (int k = 0; k < count; k++) {
    const int field = terms[k].field;
    column->entries[field] = HalexDdAdd(column->entries[field], terms[k].monomial.constant);
    if (column->largest[field])
      continue;
    column->largest[field] = &terms[k];
    column->nonzeros++;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode find_columns(HalexPool *pool, const HalexRegionTerms *terms,
                                   const HalexExpr capacities[], ReactionMatrix *matrix)
{
  PointwiseTerm *list;
  int count = 0;
  PetscCall(HalexArenaNew(matrix->scratch, terms->count, &list));
  for (int k = 0; k < terms->count; k++) {
    const HalexRegionTerm *term = &terms->items[k];
    if (term->part & (HALEX_PARTS_REACTION | HALEX_PART_SOURCE))
      list[count++] =
          (PointwiseTerm){k, term->target, HalexMonomialOf(pool, term->formula, capacities[term->target], 1)};
  }
  if (count == 0)
    return PETSC_SUCCESS;
  qsort(list, (size_t)count, sizeof *list, by_shape_then_size);

  PetscCall(HalexArenaNew(matrix->scratch, count, &matrix->columns));
  for (int first = 0; first < count;) {
    const int length = count_reaction_terms(count - first, list + first);
    PetscCall(add_column(matrix, length, list + first));
    first += length;
  }
  return PETSC_SUCCESS;
}

static HalexDoubleDouble *basis_vector(const ReactionMatrix *matrix, int number)
{
  return matrix->basis + (ptrdiff_t)number * matrix->fields;
}

// If what is left of an entry is round-off, take it out of the column's own constant, and return zero.
static HalexDoubleDouble drop_round_off(ReactionMatrix *matrix, ReactionColumn *column, int field,
                                        HalexDoubleDouble remainder)
{
  const PointwiseTerm *term = column->largest[field];
  const double largest = term ? LARGEST_CORRECTION * size_of(term) : INFINITY;
  if (!(fabs(remainder.high) <= fmin(ROUND_OFF * matrix->magnitudes[field], largest)))
    return remainder;

  if (term && remainder.high != 0) {
    column->entries[field] = HalexDdSubtract(column->entries[field], remainder);
    matrix->corrections[term->term] -= remainder.high / term->monomial.constant.high;
  }
  return HalexDdOf(0);
}

// Reduce a column by the basis, and add what remains to the basis. The pivot is the entry that has suffered
// the least cancellation.
static void eliminate(ReactionMatrix *matrix, ReactionColumn *column)
{
  HalexDoubleDouble *vector = basis_vector(matrix, matrix->rank);
  for (int f = 0; f < matrix->fields; f++) {
    vector[f] = column->entries[f];
    matrix->magnitudes[f] = fabs(vector[f].high);
  }

  for (int r = 0; r < matrix->rank; r++) {
    const HalexDoubleDouble multiple = vector[matrix->pivots[r]];
    const double magnitude = matrix->magnitudes[matrix->pivots[r]];
    const HalexDoubleDouble *earlier = basis_vector(matrix, r);
    for (int f = 0; f < matrix->fields && multiple.high != 0; f++) {
      if (earlier[f].high == 0)
        continue;
      const HalexDoubleDouble taken = HalexDdMultiply(multiple, earlier[f]);
      matrix->magnitudes[f] += magnitude * fabs(earlier[f].high);
      vector[f] = drop_round_off(matrix, column, f, HalexDdSubtract(vector[f], taken));
    }
    vector[matrix->pivots[r]] = HalexDdOf(0);
  }

  int pivot = -1;
  double best = 0;
  for (int f = 0; f < matrix->fields; f++) {
    if (vector[f].high == 0 || fabs(vector[f].high) / matrix->magnitudes[f] <= best)
      continue;
    pivot = f;
    best = fabs(vector[f].high) / matrix->magnitudes[f];
  }
  if (pivot < 0)
    return;

  const HalexDoubleDouble divisor = vector[pivot];
  for (int f = 0; f < matrix->fields; f++)
    vector[f] = HalexDdDivide(vector[f], divisor);
  matrix->pivots[matrix->rank++] = pivot;
}

static int largest_first(const void *left, const void *right)
{
  const ReactionColumn *a = left;
  const ReactionColumn *b = right;
  if (a->size != b->size)
    return a->size > b->size ? -1 : 1;
  return a->number - b->number;
}

static int simplest_first(const void *left, const void *right)
{
  const ReactionColumn *a = left;
  const ReactionColumn *b = right;
  return a->nonzeros != b->nonzeros ? a->nonzeros - b->nonzeros : largest_first(left, right);
}

static void sort_columns(ReactionMatrix *matrix, int (*order)(const void *, const void *))
{
  if (matrix->column_count > 1)
    qsort(matrix->columns, (size_t)matrix->column_count, sizeof *matrix->columns, order);
}

static bool is_pivot(const ReactionMatrix *matrix, int field)
{
  for (int r = 0; r < matrix->rank; r++)
    if (matrix->pivots[r] == field)
      return true;
  return false;
}

// One sum for each field that is no pivot, by back substitution.
static PetscErrorCode find_null_space(const ReactionMatrix *matrix, HalexArena *arena,
                                      HalexStoichiometry *result)
{
  const int fields = matrix->fields;
  PetscCall(HalexArenaNew(arena, (size_t)(fields - matrix->rank) * (size_t)fields, &result->weights));
  for (int free_field = 0; free_field < fields; free_field++) {
    if (is_pivot(matrix, free_field))
      continue;
    double *weights = result->weights + (ptrdiff_t)result->sum_count * fields;
    result->sum_count++;
    weights[free_field] = 1;

    for (int r = matrix->rank - 1; r >= 0; r--) {
      double sum = 0;
      double magnitude = 0;
      for (int f = 0; f < fields; f++) {
        sum += basis_vector(matrix, r)[f].high * weights[f];
        magnitude += fabs(basis_vector(matrix, r)[f].high * weights[f]);
      }
      weights[matrix->pivots[r]] = fabs(sum) <= ROUND_OFF * magnitude ? 0 : -sum;
    }
  }
  return PETSC_SUCCESS;
}

static bool have_same_fields(int fields, const ReactionColumn *a, const ReactionColumn *b)
{
  for (int f = 0; f < fields; f++)
    if ((a->largest[f] == NULL) != (b->largest[f] == NULL))
      return false;
  return true;
}

// A slow reaction may complete the basis, and then hides that the fast ones depend on each other. So they are
// also taken in pairs, which finds a reaction and its reverse, and then with the largest constants first.
static void correct_fast_reactions(ReactionMatrix *matrix)
{
  ReactionColumn *columns = matrix->columns;
  sort_columns(matrix, largest_first);
  for (int second = 1; second < matrix->column_count; second++) {
    for (int first = 0; first < second && columns[second].nonzeros > 1; first++) {
      if (!have_same_fields(matrix->fields, &columns[first], &columns[second]))
        continue;
      matrix->rank = 0;
      eliminate(matrix, &columns[first]);
      eliminate(matrix, &columns[second]);
      if (matrix->rank == 1)
        break;
    }
  }

  matrix->rank = 0;
  for (int c = 0; c < matrix->column_count; c++)
    eliminate(matrix, &columns[c]);
}

static PetscErrorCode analyse(const HalexModel *model, const HalexRegionTerms *terms,
                              const HalexRegionTerms *inflows, ReactionMatrix *matrix, HalexArena *arena,
                              HalexStoichiometry *result)
{
  const int fields = matrix->fields;
  PetscCall(HalexArenaNew(arena, fields, &result->capacities));
  PetscCall(HalexArenaNew(arena, fields, &result->is_closed));
  PetscCall(HalexArenaNew(arena, terms->count, &result->corrections));
  PetscCall(HalexArenaNew(matrix->scratch, fields, &matrix->pivots));
  PetscCall(HalexArenaNew(matrix->scratch, fields, &matrix->magnitudes));
  PetscCall(HalexArenaNew(matrix->scratch, (size_t)(fields + 1) * (size_t)fields, &matrix->basis));
  matrix->corrections = result->corrections;

  // A field that transport does not conserve counts as a reaction that changes that field alone.
  for (int f = 0; f < fields; f++) {
    bool conservative;
    const HalexExpr capacity = capacity_of_transport(model, f, &conservative);
    result->capacities[f] = capacity ? capacity : capacity_of_reactions(model, terms, f);
    result->is_closed[f] = conservative;
    for (int k = 0; k < inflows->count; k++)
      result->is_closed[f] &= inflows->items[k].target / (2 * model->geometry.axis_count) != f;
    if (conservative && has_constant_inflow(model, terms, inflows, f))
      continue;
    basis_vector(matrix, matrix->rank)[f] = HalexDdOf(1);
    matrix->pivots[matrix->rank++] = f;
  }

  PetscCall(find_columns(model->pool, terms, result->capacities, matrix));
  sort_columns(matrix, simplest_first);
  for (int c = 0; c < matrix->column_count; c++)
    if (!matrix->columns[c].is_static)
      eliminate(matrix, &matrix->columns[c]);
  PetscCall(find_null_space(matrix, arena, result));
  return HalexPoolStatus(model->pool);
}

PetscErrorCode HalexStoichiometryFind(const HalexModel *model, const HalexRegionTerms *terms,
                                      const HalexRegionTerms *inflows, bool for_corrections,
                                      HalexArena *arena, HalexStoichiometry *result)
{
  HalexArena scratch = {0};
  ReactionMatrix matrix = {.scratch = &scratch, .fields = model->field_count};
  *result = (HalexStoichiometry){0};
  const PetscErrorCode status = analyse(model, terms, inflows, &matrix, arena, result);
  if (!status && for_corrections)
    correct_fast_reactions(&matrix);
  HalexArenaFree(&scratch);
  return status;
}
