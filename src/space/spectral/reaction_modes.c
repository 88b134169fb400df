// A field whose rate is  ratio * (the rate of another field) + offset  takes its modes from that field's.
#include "space/spectral/reaction_modes.h"

#include "base/counters.h"
#include "space/conservation/monomial.h"

#include <float.h>
#include <math.h>
#include <string.h>

// What the few operations that make a constant, or a transform, may have lost.
static const double ROUND_OFF = 8 * DBL_EPSILON;

// constant + the sum of weights[k] * shapes[k]
typedef struct {
  double constant;
  int count;
  HalexExpr *shapes;
  double *weights;
} RateLaw;

typedef struct {
  bool is_derived;
  int origin; // if it is derived with a ratio that is not zero
  double ratio, offset;
  // The modes of the constant 1 are zero outside these. Without walls that have a value, few are left.
  PetscInt first, end;
  double *unit_modes;
} FieldRelation;

struct HalexReactionModes {
  const HalexBasis *basis;
  FieldRelation *relations;
};

static int find_shape(const RateLaw *law, HalexExpr shape)
{
  int k = 0;
  while (k < law->count && law->shapes[k] != shape)
    k++;
  return k;
}

static PetscErrorCode add_term(HalexPool *pool, HalexExpr formula, HalexArena *arena, RateLaw *law)
{
  if (formula->op == HALEX_OP_CONSTANT) {
    law->constant += formula->value;
    return PETSC_SUCCESS;
  }

  const HalexMonomial monomial = HalexMonomialOf(pool, formula, HalexExprConstant(pool, 1), 1);
  const int k = find_shape(law, monomial.shape);
  if (k == law->count) {
    PetscCall(HalexArenaGrow(arena, law->count, &law->shapes));
    PetscCall(HalexArenaGrow(arena, law->count, &law->weights));
    law->shapes[law->count] = monomial.shape;
    law->weights[law->count++] = 0;
  }
  law->weights[k] += monomial.constant.high;
  return PETSC_SUCCESS;
}

// The ratio of two laws but for their constants, or NaN if they are not proportional.
static double ratio_of(const RateLaw *law, const RateLaw *origin)
{
  double ratio = NAN;
  for (int k = 0; k < law->count; k++) {
    const int place = find_shape(origin, law->shapes[k]);
    if (law->count != origin->count || place == origin->count)
      return NAN;
    const double own = law->weights[k] / origin->weights[place];
    if (k > 0 && !(fabs(own - ratio) <= ROUND_OFF * fabs(ratio)))
      return NAN;
    ratio = own;
  }
  return ratio;
}

// A constant that the origin has and the field has not would leave its round-off in a field that may be far
// smaller. So the origin has none.
static FieldRelation relate(const HalexReactionModes *self, const RateLaw laws[], int field)
{
  if (laws[field].count == 0)
    return (FieldRelation){.is_derived = true, .origin = field, .offset = laws[field].constant};

  const HalexFieldKind *kinds = self->basis->kinds;
  for (int other = 0; other < self->basis->layout.fields; other++) {
    const bool comes_first = other < field || laws[field].constant != 0;
    const double ratio = ratio_of(&laws[field], &laws[other]);
    if (comes_first && laws[other].constant == 0 && !self->relations[other].is_derived && isfinite(ratio) &&
        memcmp(&kinds[field], &kinds[other], sizeof *kinds) == 0)
      return (FieldRelation){
          .is_derived = true, .origin = other, .ratio = ratio, .offset = laws[field].constant};
  }
  return (FieldRelation){0};
}

static PetscErrorCode find_unit_modes(const HalexSpectralGrid *grid, int field, HalexArena *arena,
                                      FieldRelation *relation)
{
  const HalexBasis *basis = grid->basis;
  for (int64_t i = 0; i < HalexBoxVolume(&basis->grid->owned); i++)
    grid->cells[i] = 1;
  PetscCall(HalexBasisTransformField(basis, field, true, grid->cells, grid->modes));

  double largest = HalexVectorLargest(basis->layout.cells, grid->modes);
  PetscCall(HalexReduce(basis->layout.comm, MPI_MAX, 1, &largest));
  relation->end = basis->layout.cells;
  while (relation->end > 0 && fabs(grid->modes[relation->end - 1]) <= ROUND_OFF * largest)
    relation->end--;
  while (relation->first < relation->end && fabs(grid->modes[relation->first]) <= ROUND_OFF * largest)
    relation->first++;

  PetscCall(HalexArenaNew(arena, relation->end - relation->first, &relation->unit_modes));
  return PetscArraycpy(relation->unit_modes, grid->modes + relation->first, relation->end - relation->first);
}

PetscErrorCode HalexReactionModesCreate(const HalexSpectralGrid *grid, const HalexRegionTerms *terms,
                                        HalexParts parts, HalexArena *arena, HalexReactionModes **self)
{
  const int fields = grid->model->field_count;
  RateLaw *laws;
  PetscCall(HalexArenaNew(arena, fields, &laws));
  for (int k = 0; k < terms->count; k++)
    if (terms->items[k].part & parts)
      PetscCall(add_term(grid->model->pool, terms->items[k].formula, arena, &laws[terms->items[k].target]));

  PetscCall(HalexArenaNew(arena, 1, self));
  (*self)->basis = grid->basis;
  PetscCall(HalexArenaNew(arena, fields, &(*self)->relations));

  // The fields without a constant come first, since only they can be origins.
  for (int with_constant = 0; with_constant < 2; with_constant++)
    for (int f = 0; f < fields; f++) {
      FieldRelation *relation = &(*self)->relations[f];
      if ((laws[f].constant != 0) != with_constant)
        continue;
      *relation = relate(*self, laws, f);
      if (relation->offset != 0)
        PetscCall(find_unit_modes(grid, f, arena, relation));
    }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexReactionModesFind(const HalexReactionModes *self, const double *rates, double *modes)
{
  const HalexBasis *basis = self->basis;
  const ptrdiff_t cells = HalexBoxVolume(&basis->grid->owned);
  const ptrdiff_t count = basis->layout.cells;
  for (int f = 0; f < basis->layout.fields; f++)
    if (!self->relations[f].is_derived)
      PetscCall(HalexBasisTransformField(basis, f, true, rates + f * cells, modes + f * count));

  for (int f = 0; f < basis->layout.fields; f++) {
    const FieldRelation *relation = &self->relations[f];
    if (!relation->is_derived)
      continue;
    double *own = modes + f * count;
    HalexVectorAdd(basis->layout.cells, own, relation->ratio, modes + relation->origin * count, 0, NULL);
    own += relation->first;
    HalexVectorAdd(relation->end - relation->first, own, 1, own, relation->offset, relation->unit_modes);
  }
  HalexCountersGet()->transforms++;
  return PETSC_SUCCESS;
}
