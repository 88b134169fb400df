// The function is pointwise, so differences in one field at a time give its whole Jacobian. Like any
// reaction it must not communicate: the ranks of an IIF step take different numbers of Newton iterations.
//
// Derivatives in u and in t are one-sided differences of second order,
//   r'(x) = (4 (r(x + d) - r(x)) - (r(x + 2 d) - r(x))) / (2 d) + O(d^2).
#include "api/reaction.h"

#include "operator/stencil.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

// The increment d of a value, relative to it: about the cube root of the round-off, which balances the error
// of the formula against that of the subtraction.
static const double RELATIVE_INCREMENT = 4e-6;
// A value near zero counts as this share of the size of its field, so that its increment does not vanish.
static const double LEAST_SHARE = 1e-2;
// The size of a field that is zero and has no rate: below any scale on which a reaction bends, in any units.
static const double UNBORN_SIZE = 1e-40;
// The increment in time is a share of the length of the run, and large enough to survive being added to t.
static const double SHARE_OF_RUN = 1e-7;
static const double SHARE_OF_TIME = 1e-10;

// A difference reads the reaction at x, x + d and x + 2 d.
enum { DIFFERENCE_POINTS = 3 };

typedef struct {
  HalexOperator *op;
  int64_t *versions; // of the inner entries as last copied
} ReactionJacobian;

typedef struct {
  HalexSystem system; // first, so that a pointer to it is one to the whole
  HalexArena arena;
  HalexSystem *inner; // the equations without the function
  const HalexTimeSettings *time;

  // The function, and its arguments by axis and by field.
  HalexReactionFn *reaction;
  void *context;
  const double *x[HALEX_MAX_AXES];
  const double **u;
  double **f;
  char failure[1000]; // empty until the function fails

  double *field_sizes; // see measure_fields
  double *perturbed;   // u with one field changed
  double *rates[DIFFERENCE_POINTS];
  double *entry;                                   // one entry of a stencil in all owned cells
  ReactionJacobian jacobians[HALEX_PARTS_ALL + 1]; // one for each set of parts
} ReactionSystem;

static inline double difference_quotient(double *const rates[DIFFERENCE_POINTS], PetscInt i, double increment)
{
  return (4 * (rates[1][i] - rates[0][i]) - (rates[2][i] - rates[0][i])) / (2 * increment);
}

// A failure turns the rates into NaN, which stops any scheme on all ranks, until HalexReactionCheck reports
// it.
static void call_reaction(ReactionSystem *self, double t, const double *u, double *f)
{
  const HalexLayout *layout = &self->system.layout;
  memset(f, 0, (size_t)layout->size * sizeof *f);
  for (ptrdiff_t k = 0; k < layout->fields; k++) {
    self->u[k] = u + k * layout->cells;
    self->f[k] = f + k * layout->cells;
  }

  if (!*self->failure) {
    char earlier[200];
    snprintf(earlier, sizeof earlier, "%s", HalexErrorMessage());
    const int code = (int)self->reaction(t, layout->cells, self->x, self->u, self->f, self->context);
    if (!code)
      return;

    // The function has given a reason if the last message has changed.
    const bool explained = strncmp(earlier, HalexErrorMessage(), sizeof earlier - 1) != 0;
    snprintf(self->failure, sizeof self->failure, "the reaction returned error %d at t = %g%s%s", code, t,
             explained ? ": " : "", explained ? HalexErrorMessage() : "");
  }

  for (PetscInt i = 0; i < layout->size; i++)
    f[i] = NAN;
}

PetscErrorCode HalexReactionCheck(HalexSystem *system)
{
  ReactionSystem *self = (ReactionSystem *)system;
  const PetscErrorCode status =
      *self->failure ? HalexFail(PETSC_ERR_USER, "%s", self->failure) : PETSC_SUCCESS;
  *self->failure = '\0';
  return HalexErrorAgree(system->layout.comm, status);
}

static PetscErrorCode evaluate(HalexSystem *system, HalexParts parts, double t, const double *u, double *f)
{
  ReactionSystem *self = (ReactionSystem *)system;
  PetscCall(self->inner->ops->evaluate(self->inner, parts & self->inner->parts, t, u, f));
  if (!(parts & HALEX_PART_NONLINEAR_REACTION))
    return PETSC_SUCCESS;
  call_reaction(self, t, u, self->rates[0]);
  HalexVectorAdd(system->layout.size, f, 1, f, 1, self->rates[0]);
  return PETSC_SUCCESS;
}

// Its first entries are the pairs of fields, by columns, and the inner entries with offsets follow.
static PetscErrorCode create_jacobian(ReactionSystem *self, int inner_count, const HalexEntry inner[],
                                      ReactionJacobian *jacobian)
{
  static const int no_offset[HALEX_MAX_AXES];
  const int fields = self->system.layout.fields;
  HalexEntry *entries;
  int count = 0;
  PetscCall(HalexArenaNew(&self->arena, fields * fields + inner_count, &entries));
  PetscCall(HalexArenaNew(&self->arena, inner_count, &jacobian->versions));

  for (int column = 0; column < fields; column++)
    for (int row = 0; row < fields; row++)
      entries[count++] = (HalexEntry){row, column, {0}};
  for (int e = 0; e < inner_count; e++)
    if (memcmp(inner[e].offset, no_offset, sizeof no_offset) != 0)
      entries[count++] = inner[e];
  return HalexStencilCreate(self->system.grid, fields, count, entries, &jacobian->op);
}

// The increment leads away from zero, so that a concentration never turns negative. Adding it to the value
// and taking the value off again makes it exact.
static double increment_for(const ReactionSystem *self, int field, double value)
{
  const double field_size = self->field_sizes[field] > 0 ? self->field_sizes[field] : UNBORN_SIZE;
  const double size = fmax(fabs(value), LEAST_SHARE * field_size);
  return (value + copysign(RELATIVE_INCREMENT * size, value)) - value;
}

// The largest magnitude of each field on this rank or, if that is zero, what its reactions and sources would
// make of it over the run. rates[0] holds the function at u.
static PetscErrorCode measure_fields(ReactionSystem *self, double t, const double *u)
{
  const HalexLayout *layout = &self->system.layout;
  bool some_zero = false;
  for (ptrdiff_t k = 0; k < layout->fields; k++) {
    self->field_sizes[k] = HalexVectorLargest(layout->cells, u + k * layout->cells);
    some_zero |= self->field_sizes[k] == 0;
  }
  if (!some_zero)
    return PETSC_SUCCESS;

  const HalexParts pointwise = self->inner->parts & (HALEX_PARTS_REACTION | HALEX_PART_SOURCE);
  double *rates = self->rates[1];
  PetscCall(self->inner->ops->evaluate(self->inner, pointwise, t, u, rates));
  HalexVectorAdd(layout->size, rates, 1, rates, 1, self->rates[0]);
  for (ptrdiff_t k = 0; k < layout->fields; k++)
    if (self->field_sizes[k] == 0)
      self->field_sizes[k] = (self->time->end - self->time->start) *
                             HalexVectorLargest(layout->cells, rates + k * layout->cells);
  return PETSC_SUCCESS;
}

// Whether twice the increment gives much less than twice the change, as sqrt(u) does at zero.
static bool is_singular(double *const rates[DIFFERENCE_POINTS], PetscInt i)
{
  const double least_ratio = 1.9;
  return fabs(rates[2][i] - rates[0][i]) < least_ratio * fabs(rates[1][i] - rates[0][i]);
}

// Set the entries for one field: the derivatives of all reactions in it, plus the inner entries with no
// offset. rates[0] holds the reaction at u.
static PetscErrorCode differentiate(ReactionSystem *self, double t, const double *u, int column,
                                    const HalexOperator *inner, HalexStencil *stencil)
{
  const HalexLayout *layout = &self->system.layout;
  const double *values = u + (ptrdiff_t)column * layout->cells;
  double *perturbed = self->perturbed + (ptrdiff_t)column * layout->cells;

  memcpy(self->perturbed, u, (size_t)layout->size * sizeof *u);
  for (int k = 1; k < DIFFERENCE_POINTS; k++) {
    for (PetscInt i = 0; i < layout->cells; i++)
      perturbed[i] = values[i] + k * increment_for(self, column, values[i]);
    call_reaction(self, t, self->perturbed, self->rates[k]);
  }

  for (int row = 0; row < layout->fields; row++) {
    const int number = inner ? HalexStencilFind(inner->stencil, &(HalexEntry){row, column, {0}}) : -1;
    if (number >= 0)
      HalexStencilGet(inner->stencil, number, self->entry);
    else
      memset(self->entry, 0, (size_t)layout->cells * sizeof *self->entry);

    for (PetscInt i = 0; i < layout->cells; i++) {
      const double increment = increment_for(self, column, values[i]);
      if (self->field_sizes[column] > 0 || !is_singular(self->rates, row * layout->cells + i))
        self->entry[i] += difference_quotient(self->rates, row * layout->cells + i, increment);
    }
    PetscCall(HalexStencilSet(stencil, column * layout->fields + row, self->entry, false));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode linearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                HalexOperator **op)
{
  ReactionSystem *self = (ReactionSystem *)system;
  if (!(parts & HALEX_PART_NONLINEAR_REACTION))
    return HalexSystemLinearise(self->inner, parts, t, u, op);

  const int fields = system->layout.fields;
  ReactionJacobian *jacobian = &self->jacobians[parts];
  HalexOperator *inner = NULL;
  const HalexEntry *entries = NULL;
  int count = 0;
  if (parts & self->inner->parts)
    PetscCall(HalexSystemLinearise(self->inner, parts, t, u, &inner));
  if (inner)
    HalexStencilEntries(inner->stencil, &count, &entries);

  if (!jacobian->op)
    PetscCall(create_jacobian(self, count, entries, jacobian));
  *op = jacobian->op;

  // Copy the inner entries with offsets that have changed. Those without are set below.
  for (int e = 0; e < count; e++) {
    const int number = HalexStencilFind((*op)->stencil, &entries[e]);
    const int64_t version = HalexStencilEntryVersion(inner->stencil, e);
    if (number < fields * fields || version == jacobian->versions[e])
      continue;
    HalexStencilGet(inner->stencil, e, self->entry);
    PetscCall(HalexStencilSet((*op)->stencil, number, self->entry, jacobian->versions[e] == 0));
    jacobian->versions[e] = version;
  }

  call_reaction(self, t, u, self->rates[0]);
  PetscCall(measure_fields(self, t, u));

  for (int column = 0; column < fields; column++)
    PetscCall(differentiate(self, t, u, column, inner, (*op)->stencil));
  return PETSC_SUCCESS;
}

static PetscErrorCode drift(HalexSystem *system, double t, const double *u, const double *f, double *out)
{
  ReactionSystem *self = (ReactionSystem *)system;
  const HalexTimeSettings *time = self->time;
  const double rough_dt = fmax(SHARE_OF_RUN * (time->end - time->start), SHARE_OF_TIME * fabs(t));
  const double dt = (t + rough_dt) - t;

  PetscCall(HalexSystemDrift(self->inner, t, u, f, out));
  for (int k = 0; k < DIFFERENCE_POINTS; k++)
    call_reaction(self, t + k * dt, u, self->rates[k]);
  for (PetscInt i = 0; i < system->layout.size; i++)
    out[i] += difference_quotient(self->rates, i, dt);
  return PETSC_SUCCESS;
}

// These are the inner system's, since the reaction changes none of them.

static PetscErrorCode crossing_rate(HalexSystem *system, double t, const double *u, double *rate)
{
  return HalexSystemCrossingRate(((ReactionSystem *)system)->inner, t, u, rate);
}

static PetscErrorCode find_breakpoint(HalexSystem *system, double t, double end, HalexBreakpoint *breakpoint)
{
  return HalexSystemFindBreakpoint(((ReactionSystem *)system)->inner, t, end, breakpoint);
}

static PetscErrorCode check_crossings(HalexSystem *system, const HalexStepPath *path, double *share)
{
  return HalexSystemCheckCrossings(((ReactionSystem *)system)->inner, path, share);
}

static PetscErrorCode capacity(HalexSystem *system, int field, double values[])
{
  return HalexSystemCapacity(((ReactionSystem *)system)->inner, field, values);
}

static PetscErrorCode inflows(HalexSystem *system, double t, const double *u, double rates[])
{
  return HalexSystemInflows(((ReactionSystem *)system)->inner, t, u, rates);
}

static bool has_kink(const HalexSystem *system, double t)
{
  return HalexSystemHasKink(((const ReactionSystem *)system)->inner, t);
}

static PetscErrorCode create_part(HalexSystem *system, const bool kept[], HalexSystem **part)
{
  HalexSystem *inner = ((ReactionSystem *)system)->inner;
  return inner->ops->create_part(inner, kept, part);
}

static PetscErrorCode destroy(HalexSystem *system)
{
  ReactionSystem *self = (ReactionSystem *)system;
  for (int k = 0; k < HALEX_COUNT(self->jacobians); k++)
    PetscCall(HalexOperatorDestroy(&self->jacobians[k].op));
  PetscCall(HalexSystemDestroy(&self->inner));
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(ReactionSystem *self)
{
  const HalexLayout *layout = &self->system.layout;
  const HalexGrid *grid = self->system.grid;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    double *centres;
    PetscCall(HalexArenaNew(&self->arena, layout->cells, &centres));
    self->x[a] = centres;
    HalexForEachCell (at, &grid->owned)
      *centres++ = HalexGridCentre(grid, a, at.index[a]);
  }

  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->u));
  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->f));
  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->field_sizes));
  PetscCall(HalexArenaNew(&self->arena, layout->cells, &self->entry));
  for (int k = 0; k < DIFFERENCE_POINTS; k++)
    PetscCall(HalexArenaNew(&self->arena, layout->size, &self->rates[k]));
  return HalexArenaNew(&self->arena, layout->size, &self->perturbed);
}

PetscErrorCode HalexReactionAttach(HalexReactionFn *reaction, void *context, const HalexTimeSettings *time,
                                   HalexSystem **system)
{
  static const HalexSystemOps ops = {.evaluate = evaluate,
                                     .linearise = linearise,
                                     .drift = drift,
                                     .crossing_rate = crossing_rate,
                                     .find_breakpoint = find_breakpoint,
                                     .has_kink = has_kink,
                                     .check_crossings = check_crossings,
                                     .capacity = capacity,
                                     .inflows = inflows,
                                     .create_part = create_part,
                                     .destroy = destroy};

  if ((*system)->facts.is_spectral)
    return HalexFail(HALEX_ERR_INPUT, "a reaction given in C does not work with 'space.method: spectral'");

  ReactionSystem *self;
  PetscCall(HalexObjectNew(&self));
  self->system = **system;
  self->system.ops = &ops;
  self->system.parts |= HALEX_PART_NONLINEAR_REACTION;
  self->system.drifting_parts |= HALEX_PART_NONLINEAR_REACTION;
  self->system.facts.opaque_terms = "the reaction given in C";
  self->time = time;
  self->reaction = reaction;
  self->context = context;

  const PetscErrorCode status = HalexErrorAgree(self->system.layout.comm, allocate(self));
  if (status) {
    HalexArenaFree(&self->arena);
    return status;
  }

  self->inner = *system;
  *system = &self->system;
  return PETSC_SUCCESS;
}
