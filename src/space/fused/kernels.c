// A row is swept in vectors. Most lie within one region of each term. In a vector that a region covers only
// in part, as beside a wall, the term is evaluated in all lanes and chosen by the index of the column.
#include "space/fused/kernels.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
  const HalexKernelSetting *setting;
  const HalexStageForm *form;
  const PetscInt *row;
  HalexPool *pool;
  HalexArena scratch;
  int *arrays; // for each stored part: its array, or 0 if the kernel does not read it
  int stretch_count;
  HalexStretch *stretches;
} KernelBuilder;

static int8_t number_of(HalexStageVector vector, HalexStageForm *form, HalexStageVector vectors[])
{
  if (!vector)
    return 0;
  int8_t number = 1;
  while (number <= form->vector_count && vectors[number] != vector)
    number++;
  form->vector_count = PetscMax(form->vector_count, number);
  form->is_register[number] = vector >= HALEX_FIRST_REGISTER;
  vectors[number] = vector;
  return number;
}

HalexStageForm HalexStageFormOf(const HalexStage *stage, HalexStageVector vectors[HALEX_STAGE_VECTORS],
                                double weights[])
{
  HalexStageForm form = {.result_count = (int8_t)stage->result_count};
  form.argument = number_of(stage->argument, &form, vectors);
  for (int r = 0; r < stage->result_count; r++) {
    const HalexStageResult *result = &stage->results[r];
    double *own = weights + (ptrdiff_t)r * HALEX_RESULT_WEIGHTS;
    form.results[r].target = number_of(result->target, &form, vectors);
    form.results[r].base = number_of(result->base, &form, vectors);
    form.results[r].previous = number_of(result->previous, &form, vectors);
    form.results[r].has_slope = result->slope != 0;
    own[HALEX_WEIGHT_SLOPE] = result->slope;
    own[HALEX_WEIGHT_MOMENTUM] = result->momentum;
    for (int k = 0; k < HALEX_STAGE_INPUTS; k++) {
      form.results[r].inputs[k] = number_of(result->inputs[k], &form, vectors);
      own[HALEX_WEIGHT_INPUTS + k] = result->weights[k];
    }
  }
  return form;
}

static int by_value(const void *a, const void *b)
{
  const PetscInt first = *(const PetscInt *)a;
  const PetscInt second = *(const PetscInt *)b;
  return (first > second) - (first < second);
}

PetscErrorCode HalexKernelSettingCut(HalexKernelSetting *setting, HalexArena *arena)
{
  const HalexFusedTerms *terms = &setting->terms;
  for (int a = 0; a < setting->owned.axes; a++) {
    PetscInt *cuts;
    PetscCall(HalexArenaNew(arena, 2 * terms->count + 2, &cuts));
    for (ptrdiff_t k = 0; k <= terms->count; k++) {
      const HalexBox *box = k < terms->count ? &terms->items[k].region : &setting->owned;
      cuts[2 * k] = box->lower[a];
      cuts[2 * k + 1] = box->upper[a];
    }
    qsort(cuts, 2 * (size_t)terms->count + 2, sizeof *cuts, by_value);

    int count = 1;
    for (int k = 1; k < 2 * terms->count + 2; k++)
      if (cuts[k] != cuts[count - 1])
        cuts[count++] = cuts[k];
    setting->cuts[a] = cuts;
    setting->cut_counts[a] = count;
  }
  return PETSC_SUCCESS;
}

// The argument is what the terms read as the fields. The other vectors are fields beyond those.
static HalexExpr value_of(const KernelBuilder *self, int vector, int field)
{
  const int index = vector == self->form->argument ? field : vector * self->setting->fields + field;
  return HalexExprSymbol(self->pool, (HalexSymbol){.kind = HALEX_SYMBOL_FIELD, .index = index});
}

static HalexAddress address_of(const KernelBuilder *self, int vector, int field, const int16_t shift[])
{
  const HalexStorage *storage =
      self->form->is_register[vector] ? &self->setting->padded : &self->setting->plain;
  HalexAddress address = {.array = vector, .offset = field * storage->volume};
  for (int a = 0; shift && a < self->setting->owned.axes; a++)
    address.offset += shift[a] * storage->strides[a];
  return address;
}

static bool locate(HalexExpr node, const void *context, HalexAddress *address)
{
  const KernelBuilder *self = context;
  const HalexSymbol *symbol = &node->symbol;
  const int fields = self->setting->fields;
  if (node->op != HALEX_OP_SYMBOL)
    return false;

  if (symbol->kind == HALEX_SYMBOL_SCALAR) {
    *address = (HalexAddress){0, symbol->index, HALEX_VARIES_BY_RUN};
  } else if (symbol->kind == HALEX_SYMBOL_FIELD) {
    const int vector = symbol->index < fields ? self->form->argument : symbol->index / fields;
    *address = address_of(self, vector, symbol->index % fields, symbol->shift);
  } else {
    const HalexStoredPart *part = &self->setting->terms.parts[symbol->index];
    const bool varies_along_row = HalexAxisSetHas(part->axes, 0);
    *address = (HalexAddress){.array = self->arrays[symbol->index],
                              .varies = varies_along_row ? HALEX_VARIES_BY_CELL : HALEX_VARIES_BY_ROW};
    for (int a = 0; a < self->setting->owned.axes; a++)
      address->offset += symbol->shift[a] * part->storage.strides[a];
  }
  return true;
}

static bool meets_row(const HalexRegionTerm *term, const PetscInt row[])
{
  for (int a = 1; a < term->region.axes; a++)
    if (row[a] < term->region.lower[a] || row[a] >= term->region.upper[a])
      return false;
  return true;
}

// F of one field in the columns from `first` up to `last`.
static HalexExpr slope_of(const KernelBuilder *self, int field, PetscInt first, PetscInt last)
{
  HalexPool *pool = self->pool;
  const HalexFusedTerms *terms = &self->setting->terms;
  const HalexExpr zero = HalexExprConstant(pool, 0);
  const HalexExpr column =
      HalexExprSymbol(pool, (HalexSymbol){.kind = HALEX_SYMBOL_STORED, .index = HALEX_COLUMN_PART});

  HalexExpr sum = zero;
  for (const HalexRegionTerm *term = terms->items; term < terms->items + terms->count; term++) {
    const PetscInt lower = term->region.lower[0];
    const PetscInt upper = term->region.upper[0];
    if (term->target != field || upper <= first || lower >= last || !meets_row(term, self->row))
      continue;

    HalexExpr value = term->formula;
    if (lower > first) {
      const HalexExpr before =
          HalexExprApply(pool, HALEX_OP_LESS, column, HalexExprConstant(pool, lower), NULL);
      value = HalexExprApply(pool, HALEX_OP_IF, before, zero, value);
    }
    if (upper < last) {
      const HalexExpr within =
          HalexExprApply(pool, HALEX_OP_LESS, column, HalexExprConstant(pool, upper), NULL);
      value = HalexExprApply(pool, HALEX_OP_IF, within, value, zero);
    }
    sum = HalexExprAdd(pool, sum, value);
  }
  return sum;
}

// sum + weight * value
static HalexExpr add_weighted(const KernelBuilder *self, HalexExpr sum, int result, int weight,
                              HalexExpr value)
{
  const int index = self->setting->terms.scalar_count + result * HALEX_RESULT_WEIGHTS + weight;
  const HalexExpr scalar =
      HalexExprSymbol(self->pool, (HalexSymbol){.kind = HALEX_SYMBOL_SCALAR, .index = index});
  return HalexExprAdd(self->pool, sum, HalexExprMultiply(self->pool, scalar, value));
}

static HalexExpr result_of(const KernelBuilder *self, int r, int field, HalexExpr slope)
{
  HalexPool *pool = self->pool;
  const int base = (int)self->form->results[r].base;
  const int previous = (int)self->form->results[r].previous;
  const int8_t *inputs = self->form->results[r].inputs;

  // With momentum, the base goes in first, which saves an operation.
  HalexExpr sum = previous ? value_of(self, base, field) : HalexExprConstant(pool, 0);
  if (previous) {
    const HalexExpr change =
        HalexExprSubtract(pool, value_of(self, base, field), value_of(self, previous, field));
    sum = add_weighted(self, sum, r, HALEX_WEIGHT_MOMENTUM, change);
  }
  for (int k = 0; k < HALEX_STAGE_INPUTS; k++)
    if (inputs[k])
      sum = add_weighted(self, sum, r, HALEX_WEIGHT_INPUTS + k, value_of(self, inputs[k], field));
  if (self->form->results[r].has_slope)
    sum = add_weighted(self, sum, r, HALEX_WEIGHT_SLOPE, slope);
  return base && !previous ? HalexExprAdd(pool, sum, value_of(self, base, field)) : sum;
}

static PetscErrorCode add_stretch(KernelBuilder *self, PetscInt first, PetscInt last, int vectors)
{
  const HalexStageForm *form = self->form;
  const int count = self->setting->fields * form->result_count;
  HalexExpr *formulas;
  HalexAddress *targets;
  PetscCall(HalexArenaAllocate(&self->scratch, (size_t)count, sizeof(HalexExpr), &formulas));
  PetscCall(HalexArenaNew(&self->scratch, count, &targets));
  for (int f = 0; f < self->setting->fields; f++) {
    const HalexExpr slope = form->argument ? slope_of(self, f, first, last) : NULL;
    for (int r = 0; r < form->result_count; r++) {
      formulas[f * form->result_count + r] = result_of(self, r, f, slope);
      targets[f * form->result_count + r] = address_of(self, form->results[r].target, f, NULL);
    }
  }

  PetscCall(HalexArenaGrow(&self->scratch, self->stretch_count, &self->stretches));
  self->stretches[self->stretch_count++] = (HalexStretch){vectors, count, formulas, targets};
  return HalexPoolStatus(self->pool);
}

static PetscErrorCode add_stretches(KernelBuilder *self)
{
  const int lanes = HalexMachineLanes();
  const PetscInt end = self->setting->owned.upper[0];
  const PetscInt *cut = self->setting->cuts[0];
  for (PetscInt first = self->setting->owned.lower[0]; first < end;) {
    while (*cut <= first)
      cut++;
    const int vectors = (int)PetscMax(((self->form->argument ? *cut : end) - first) / lanes, 1);
    const PetscInt last = PetscMin(first + vectors * lanes, end);
    PetscCall(add_stretch(self, first, last, vectors));
    first = last;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode list_parts(KernelBuilder *self, HalexArena *arena, HalexKernel *kernel)
{
  const HalexFusedTerms *terms = &self->setting->terms;
  PetscCall(HalexArenaNew(&self->scratch, terms->part_count, &self->arrays));
  PetscCall(HalexArenaNew(arena, terms->part_count, &kernel->parts));
  if (!self->form->argument)
    return PETSC_SUCCESS;

  for (int k = 0; k < terms->part_count; k++) {
    const HalexStoredPart *part = &terms->parts[k];
    bool is_near = true;
    for (int a = 1; a < part->box.axes; a++)
      if (HalexAxisSetHas(part->axes, a))
        is_near &= self->row[a] >= part->readers.lower[a] && self->row[a] < part->readers.upper[a];
    if (!is_near)
      continue;
    self->arrays[k] = 1 + self->form->vector_count + kernel->part_count;
    kernel->parts[kernel->part_count++] = k;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode build(KernelBuilder *self, HalexArena *arena, HalexKernel *kernel)
{
  const HalexKernelSetting *setting = self->setting;
  const HalexStageForm *form = self->form;
  PetscCall(list_parts(self, arena, kernel));
  PetscCall(add_stretches(self));

  const int array_count = 1 + form->vector_count + kernel->part_count;
  int64_t *pitches;
  PetscCall(HalexArenaNew(&self->scratch, array_count, &pitches));
  for (int v = 1; v <= form->vector_count; v++)
    pitches[v] = (form->is_register[v] ? &setting->padded : &setting->plain)->strides[1];
  for (int k = 0; k < kernel->part_count; k++)
    pitches[1 + form->vector_count + k] = setting->terms.parts[kernel->parts[k]].storage.strides[1];

  const PetscInt length = HalexBoxExtent(&setting->owned, 0);
  const HalexMachineTask task = {.array_count = array_count,
                                 .pitches = pitches,
                                 .stretch_count = self->stretch_count,
                                 .stretches = self->stretches,
                                 .is_ragged = length % HalexMachineLanes() != 0,
                                 .group = form->result_count,
                                 .locate = locate,
                                 .context = self};
  PetscCall(HalexMachineCodeCreate(&task, &kernel->code));
  if (kernel->code)
    HalexMachineCodeSetLength(kernel->code, length);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexKernelCreate(const HalexKernelSetting *setting, const HalexStageForm *form,
                                 const PetscInt row[], HalexArena *arena, HalexKernel *kernel)
{
  KernelBuilder builder = {.setting = setting, .form = form, .row = row, .pool = setting->terms.pool};
  *kernel = (HalexKernel){0};
  const PetscErrorCode status = build(&builder, arena, kernel);
  HalexArenaFree(&builder.scratch);
  return status;
}
