#include "event/kinetics.h"

#include "space/site.h"
#include "space/space.h"

#include <math.h>

typedef struct {
  const HalexSystem *system;
  HalexArena *arena;
  int count;
  double **arrays;
  PetscErrorCode status;
} Store;

static PetscErrorCode store_values(Store *store, HalexExpr formula)
{
  const HalexSystem *system = store->system;
  PetscCall(HalexArenaGrow(store->arena, store->count, &store->arrays));
  PetscCall(HalexArenaNew(store->arena, system->layout.cells, &store->arrays[store->count]));
  return HalexInputsSample(system->model, system->grid, system->inputs, formula, 0, NULL,
                           store->arrays[store->count++]);
}

// What is free of the field is worked out once.
static HalexExpr store_fixed_part(HalexExpr node, void *context)
{
  Store *store = context;
  if (!node->uses || (node->uses & HALEX_USES(HALEX_SYMBOL_FIELD))) return NULL;
  if (!store->status) store->status = store_values(store, node);
  return HalexExprSymbol(store->system->model->pool,
                         (HalexSymbol){.kind = HALEX_SYMBOL_STORED, .index = store->count - 1});
}

static PetscErrorCode compile(const HalexSystem *system, HalexExpr rate, HalexArena *arena,
                              HalexKinetics *kinetics)
{
  HalexPool *pool = system->model->pool;
  Store store = {.system = system, .arena = arena};
  HalexExpr outputs[2] = {HalexExprRewrite(pool, rate, store_fixed_part, &store)};
  outputs[1] = HalexExprDifferentiate(pool, outputs[0], HalexFieldSymbol(pool, 0));
  PetscCall(store.status);
  PetscCall(HalexPoolStatus(pool));
  PetscCall(HalexProgramCreate(2, outputs, &kinetics->program));
  HalexProgramBind(kinetics->program, 0, NULL);
  const HalexSymbol *symbols;
  HalexProgramInputs(kinetics->program, &kinetics->input_count, &symbols);
  PetscCall(HalexArenaNew(arena, kinetics->input_count, &kinetics->arrays));
  PetscCall(HalexArenaNew(arena, kinetics->input_count, &kinetics->inputs));
  PetscCall(HalexArenaNew(arena, 2 * kinetics->input_count, &kinetics->gathered));
  for (int k = 0; k < kinetics->input_count; k++) {
    kinetics->arrays[k] = symbols[k].kind == HALEX_SYMBOL_STORED ? store.arrays[symbols[k].index] : NULL;
    kinetics->inputs[k] = kinetics->gathered + 2 * (size_t)k;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexKineticsCreate(const HalexSystem *system, const double volumes[], HalexArena *arena,
                                   HalexKinetics *kinetics)
{
  HalexPool *pool = system->model->pool;
  const HalexField *field = &system->model->fields[0];
  *kinetics = (HalexKinetics){.volumes = volumes};
  HalexExpr rate = HalexExprConstant(pool, 0);
  for (const HalexTerm *term = field->terms; term != field->terms + field->term_count; term++)
    if (term->kind == HALEX_TERM_REACTION || term->kind == HALEX_TERM_SOURCE)
      rate = HalexExprAdd(pool, rate, HalexExprMultiply(pool, term->factor, term->argument));
  if (HalexExprIs(rate, 0)) return PETSC_SUCCESS;
  PetscCall(compile(system, rate, arena, kinetics));
  double *zeros;
  PetscCall(HalexArenaNew(arena, system->layout.cells, &zeros));
  PetscCall(HalexArenaNew(arena, system->layout.cells, &kinetics->cells));
  for (int i = 0; i < system->layout.cells; i++) {
    HalexKineticsUpdate(kinetics, 1, &i, zeros);
    kinetics->cells[i].keeps_sign = kinetics->cells[i].rate >= 0;
  }
  return PETSC_SUCCESS;
}

void HalexKineticsUpdate(HalexKinetics *kinetics, int count, const int cells[], const double masses[])
{
  double rates[2], slopes[2];
  for (int k = 0; k < kinetics->input_count; k++)
    for (int j = 0; j < count; j++) {
      const int i = cells[j];
      kinetics->gathered[2 * k + j] =
          kinetics->arrays[k] ? kinetics->arrays[k][i] : masses[i] / kinetics->volumes[i];
    }
  HalexProgramRun(kinetics->program, count, kinetics->inputs, (double *[]){rates, slopes}, false);
  for (int j = 0; j < count; j++) {
    HalexEventCell *cell = &kinetics->cells[cells[j]];
    cell->rate = rates[j] * kinetics->volumes[cells[j]];
    cell->slope = isfinite(slopes[j]) ? slopes[j] : 0;
  }
}

// Exponential Euler. A quiet cell may wait far longer than its decay time, where a plain step would
// overshoot. A slope as steep as that of sqrt(c) near 0 does not last, so growth adds at most one unit to
// the plain step.
double HalexKineticsAdvance(const HalexEventCell *cell, double mass, double h, double unit)
{
  if (cell->rate == 0) return mass;
  double time = HalexRelaxedTime(-cell->slope, h);
  if (cell->slope > 0) time = fmin(time, h + unit / fabs(cell->rate));
  const double next = mass + cell->rate * time;
  return next < 0 && mass >= 0 && cell->keeps_sign ? 0 : next;
}
