// The function is pointwise, so differences in one field at a time give its whole Jacobian. Like any
// reaction it must not communicate: the ranks of an IIF step take different numbers of Newton iterations.
#include "api/reaction.h"

#include "operator/stencil.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static const double RELATIVE_STEP = 4e-6; // about the cube root of the round-off

typedef struct {
  HalexOperator *op;
  int64_t *versions; // of the inner entries as last copied
} Jacobian;

typedef struct {
  HalexSystem system;
  HalexArena arena;
  HalexSystem *inner;
  HalexReactionFn *reaction;
  void *context;
  const double *x[HALEX_MAX_AXES], **u;
  double **f, *norms;
  double *moved, *rates[3], *entry;
  char failure[1000]; // empty until the function fails
  Jacobian jacobians[HALEX_PARTS_ALL + 1];
} Sum;

// A failure turns the rates into NaN, which stops any scheme on all ranks, until HalexReactionCheck reports
// it.
static void react(Sum *sum, double t, const double *u, double *f)
{
  const HalexLayout *layout = &sum->system.layout;
  memset(f, 0, (size_t)layout->size * sizeof *f);
  for (ptrdiff_t k = 0; k < layout->fields; k++)
    sum->u[k] = u + k * layout->cells, sum->f[k] = f + k * layout->cells;
  if (!*sum->failure) {
    char earlier[200];
    snprintf(earlier, sizeof earlier, "%s", HalexErrorMessage());
    const int code = (int)sum->reaction(t, layout->cells, sum->x, sum->u, sum->f, sum->context);
    if (!code) return;
    const bool explained = strncmp(earlier, HalexErrorMessage(), sizeof earlier - 1) != 0;
    snprintf(sum->failure, sizeof sum->failure, "the reaction returned error %d at t = %g%s%s", code, t,
             explained ? ": " : "", explained ? HalexErrorMessage() : "");
  }
  for (PetscInt i = 0; i < layout->size; i++) f[i] = NAN;
}

PetscErrorCode HalexReactionCheck(HalexSystem *system)
{
  Sum *sum = (Sum *)system;
  const PetscErrorCode status = *sum->failure ? HalexFail(PETSC_ERR_USER, "%s", sum->failure) : PETSC_SUCCESS;
  *sum->failure = '\0';
  return HalexErrorAgree(system->layout.comm, status);
}

static PetscErrorCode evaluate(HalexSystem *system, HalexParts parts, double t, const double *u, double *f)
{
  Sum *sum = (Sum *)system;
  PetscCall(sum->inner->ops->evaluate(sum->inner, parts & sum->inner->parts, t, u, f));
  if (!(parts & HALEX_PART_NONLINEAR_REACTION)) return PETSC_SUCCESS;
  react(sum, t, u, sum->rates[0]);
  HalexVectorAdd(system->layout.size, f, 1, f, 1, sum->rates[0]);
  return PETSC_SUCCESS;
}

// Its first entries are the pairs of fields, by columns, and the inner entries with offsets follow.
static PetscErrorCode create_jacobian(Sum *sum, int inner_count, const HalexEntry inner[], Jacobian *jacobian)
{
  static const int none[HALEX_MAX_AXES];
  const int fields = sum->system.layout.fields;
  HalexEntry *entries;
  int count = 0;
  PetscCall(HalexArenaNew(&sum->arena, fields * fields + inner_count, &entries));
  PetscCall(HalexArenaNew(&sum->arena, inner_count, &jacobian->versions));
  for (int column = 0; column < fields; column++)
    for (int row = 0; row < fields; row++) entries[count++] = (HalexEntry){row, column, {0}};
  for (int e = 0; e < inner_count; e++)
    if (memcmp(inner[e].offset, none, sizeof none) != 0) entries[count++] = inner[e];
  return HalexStencilCreate(sum->system.grid, fields, count, entries, &jacobian->op);
}

// The step leads away from zero, so that a concentration never turns negative.
static double step_for(const Sum *sum, int field, double value)
{
  const double floor = sum->norms[field] > 0 ? 1e-2 * sum->norms[field] : 1e-2;
  return (value + copysign(RELATIVE_STEP * fmax(fabs(value), floor), value)) - value;
}

// One-sided differences of second order, plus the inner entries. rates[0] holds the reaction at u.
static PetscErrorCode differentiate(Sum *sum, double t, const double *u, int column,
                                    const HalexOperator *inner, HalexStencil *stencil)
{
  const HalexLayout *layout = &sum->system.layout;
  const double *values = u + (ptrdiff_t)column * layout->cells;
  double *moved = sum->moved + (ptrdiff_t)column * layout->cells;
  memcpy(sum->moved, u, (size_t)layout->size * sizeof *u);
  for (int k = 1; k <= 2; k++) {
    for (PetscInt i = 0; i < layout->cells; i++) moved[i] = values[i] + k * step_for(sum, column, values[i]);
    react(sum, t, sum->moved, sum->rates[k]);
  }
  for (int row = 0; row < layout->fields; row++) {
    const int number = inner ? HalexStencilFind(inner->stencil, &(HalexEntry){row, column, {0}}) : -1;
    if (number >= 0) HalexStencilGet(inner->stencil, number, sum->entry);
    else memset(sum->entry, 0, (size_t)layout->cells * sizeof *sum->entry);
    for (PetscInt i = 0, at = row * layout->cells; i < layout->cells; i++, at++)
      sum->entry[i] +=
          (4 * (sum->rates[1][at] - sum->rates[0][at]) - (sum->rates[2][at] - sum->rates[0][at])) /
          (2 * step_for(sum, column, values[i]));
    PetscCall(HalexStencilSet(stencil, column * layout->fields + row, sum->entry, false));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode linearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                HalexOperator **op)
{
  Sum *sum = (Sum *)system;
  if (!(parts & HALEX_PART_NONLINEAR_REACTION)) return HalexSystemLinearise(sum->inner, parts, t, u, op);
  const int fields = system->layout.fields;
  Jacobian *jacobian = &sum->jacobians[parts];
  HalexOperator *inner = NULL;
  const HalexEntry *entries = NULL;
  int count = 0;
  if (parts & sum->inner->parts) PetscCall(HalexSystemLinearise(sum->inner, parts, t, u, &inner));
  if (inner) HalexStencilEntries(inner->stencil, &count, &entries);
  if (!jacobian->op) PetscCall(create_jacobian(sum, count, entries, jacobian));
  *op = jacobian->op;
  for (int e = 0; e < count; e++) {
    const int number = HalexStencilFind((*op)->stencil, &entries[e]);
    const int64_t version = HalexStencilEntryVersion(inner->stencil, e);
    if (number < fields * fields || version == jacobian->versions[e]) continue;
    HalexStencilGet(inner->stencil, e, sum->entry);
    PetscCall(HalexStencilSet((*op)->stencil, number, sum->entry, jacobian->versions[e] == 0));
    jacobian->versions[e] = version;
  }
  for (ptrdiff_t k = 0; k < fields; k++)
    sum->norms[k] = HalexVectorLargest(system->layout.cells, u + k * system->layout.cells);
  react(sum, t, u, sum->rates[0]);
  for (int column = 0; column < fields; column++)
    PetscCall(differentiate(sum, t, u, column, inner, (*op)->stencil));
  return PETSC_SUCCESS;
}

static PetscErrorCode drift(HalexSystem *system, double t, const double *u, const double *f, double *out)
{
  Sum *sum = (Sum *)system;
  const HalexTimeSettings *time = &system->model->settings.time;
  const double lapse = (t + fmax(1e-7 * (time->end - time->start), 1e-10 * fabs(t))) - t;
  PetscCall(HalexSystemDrift(sum->inner, t, u, f, out));
  for (int k = 0; k < 3; k++) react(sum, t + k * lapse, u, sum->rates[k]);
  for (PetscInt i = 0; i < system->layout.size; i++)
    out[i] +=
        (4 * (sum->rates[1][i] - sum->rates[0][i]) - (sum->rates[2][i] - sum->rates[0][i])) / (2 * lapse);
  return PETSC_SUCCESS;
}

static PetscErrorCode crossing_rate(HalexSystem *system, double t, const double *u, double *rate)
{
  return HalexSystemCrossingRate(((Sum *)system)->inner, t, u, rate);
}

static PetscErrorCode destroy(HalexSystem *system)
{
  Sum *sum = (Sum *)system;
  for (int k = 0; k < HALEX_COUNT(sum->jacobians); k++)
    PetscCall(HalexOperatorDestroy(&sum->jacobians[k].op));
  PetscCall(HalexSystemDestroy(&sum->inner));
  HalexArenaFree(&sum->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(Sum *sum)
{
  const HalexLayout *layout = &sum->system.layout;
  const HalexGrid *grid = sum->system.grid;
  for (int a = 0; a < grid->axis_count; a++) {
    double *centres;
    PetscCall(HalexArenaNew(&sum->arena, layout->cells, &centres));
    sum->x[a] = centres;
    HalexForEachCell (at, &grid->owned) *centres++ = HalexGridCentre(grid, a, at.index[a]);
  }
  PetscCall(HalexArenaNew(&sum->arena, layout->fields, &sum->u));
  PetscCall(HalexArenaNew(&sum->arena, layout->fields, &sum->f));
  PetscCall(HalexArenaNew(&sum->arena, layout->fields, &sum->norms));
  PetscCall(HalexArenaNew(&sum->arena, layout->cells, &sum->entry));
  for (int k = 0; k < 3; k++) PetscCall(HalexArenaNew(&sum->arena, layout->size, &sum->rates[k]));
  return HalexArenaNew(&sum->arena, layout->size, &sum->moved);
}

PetscErrorCode HalexReactionAttach(HalexReactionFn *reaction, void *context, HalexSystem **system)
{
  static const HalexSystemOps ops = {.evaluate = evaluate,
                                     .linearise = linearise,
                                     .drift = drift,
                                     .crossing_rate = crossing_rate,
                                     .destroy = destroy};
  Sum *sum;
  PetscCall(HalexObjectNew(&sum));
  sum->system = **system;
  sum->system.ops = &ops;
  sum->system.parts |= HALEX_PART_NONLINEAR_REACTION;
  sum->system.drifting_parts |= HALEX_PART_NONLINEAR_REACTION;
  sum->reaction = reaction, sum->context = context;
  const PetscErrorCode status = HalexErrorAgree(sum->system.layout.comm, allocate(sum));
  if (status) HalexArenaFree(&sum->arena);
  else sum->inner = *system, *system = &sum->system;
  return status;
}
