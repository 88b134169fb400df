#include "space/sampler.h"

#include "formula/program.h"

#include <string.h>

enum { SHORT_ROW = 48, LANES = 8 };

// An array seen from the region: the value for its first cell, and the steps along each axis.
typedef struct {
  const double *first;
  int64_t strides[HALEX_MAX_AXES];
} View;

struct HalexSampler {
  HalexArena arena;
  const HalexGrid *grid;
  HalexBox region;
  HalexProgram *program;
  int input_count, output_count;
  const HalexSymbol *symbols;
  View *views;
  const double **inputs;
  double **outputs;
  double *buffers; // one block per input, then one per output
};

static View view_of(const HalexBox *region, HalexArrays arrays, int number, const int16_t shift[])
{
  View view = {0};
  PetscInt index[HALEX_MAX_AXES] = {0};
  for (int a = 0; a < region->axes; a++) {
    index[a] = region->lower[a] + shift[a];
    view.strides[a] = HalexBoxStride(&arrays.box, a);
  }
  view.first = arrays.values + number * HalexBoxVolume(&arrays.box) + HalexBoxOffset(&arrays.box, index);
  return view;
}

// Shifts count half cells. The two ends of a periodic axis are one face, so that fluxes there agree.
static PetscErrorCode view_coordinate(HalexSampler *self, const HalexSymbol *symbol, View *view)
{
  const int a = symbol->index;
  const HalexAxis *axis = &self->grid->axes[a];
  const int64_t period = 2 * (int64_t)axis->cells;
  double *table;
  PetscCall(HalexArenaNew(&self->arena, HalexBoxExtent(&self->region, a), &table));
  for (PetscInt i = 0; i < HalexBoxExtent(&self->region, a); i++) {
    int64_t halves = 2 * ((int64_t)self->region.lower[a] + i) + 1 + symbol->shift[a];
    if (axis->periodic) halves = (halves % period + period) % period;
    table[i] = halves == period ? axis->upper : axis->lower + 0.5 * (double)halves * axis->width;
  }
  *view = (View){.first = table};
  view->strides[a] = 1;
  return PETSC_SUCCESS;
}

static PetscErrorCode view_cell_numbers(HalexSampler *self, const HalexSymbol *symbol, View *view)
{
  double *numbers;
  PetscCall(HalexArenaNew(&self->arena, HalexBoxVolume(&self->region), &numbers));
  *view = view_of(&self->region, (HalexArrays){self->region, numbers}, 0, (const int16_t[HALEX_MAX_AXES]){0});
  HalexForEachCell (at, &self->region) {
    PetscInt index[HALEX_MAX_AXES] = {0};
    for (int a = 0; a < self->region.axes; a++)
      index[a] = HalexGridWrap(self->grid, a, at.index[a] + symbol->shift[a]);
    *numbers++ = (double)HalexBoxOffset(&self->grid->whole, index);
  }
  return PETSC_SUCCESS;
}

static int64_t view_offset(const View *view, const HalexBox *region, const PetscInt index[])
{
  int64_t offset = 0;
  for (int a = 1; a < region->axes; a++) offset += (index[a] - region->lower[a]) * view->strides[a];
  return offset;
}

// The number of leading axes over which every array runs on without a gap.
static int flat_axes(const HalexSampler *self, const View *output)
{
  for (int a = 0; a < self->region.axes; a++) {
    const int64_t stride = HalexBoxStride(&self->region, a);
    bool flat = output->strides[a] == stride;
    for (int k = 0; k < self->input_count; k++) flat &= self->views[k].strides[a] == stride;
    if (!flat) return PetscMax(a, 1);
  }
  return self->region.axes;
}

static void read_run(double *buffer, const double *source, int64_t stride, int64_t length)
{
  if (stride == 0 || length == 1)
    for (int64_t i = 0; i < length; i++) buffer[i] = *source;
  else memcpy(buffer, source, (size_t)length * sizeof *buffer);
}

static double *buffer(const HalexSampler *self, int number)
{
  return self->buffers + (ptrdiff_t)number * HALEX_BLOCK;
}

// The program reads and writes the arrays in place, in blocks of about equal size.
static void run_long_row(HalexSampler *self, const PetscInt index[], int64_t length, double *const outputs[],
                         int64_t output_offset, bool add)
{
  const int64_t blocks = (length + HALEX_BLOCK - 1) / HALEX_BLOCK;
  const int64_t block = ((length + blocks - 1) / blocks + LANES - 1) / LANES * LANES;
  for (int k = 0; k < self->input_count; k++) {
    const View *view = &self->views[k];
    self->inputs[k] = view->first + view_offset(view, &self->region, index);
    if (view->strides[0] != 0) continue;
    read_run(buffer(self, k), self->inputs[k], 0, block);
    self->inputs[k] = buffer(self, k);
  }
  for (int64_t done = 0; done < length; done += block) {
    for (int k = 0; done > 0 && k < self->input_count; k++)
      self->inputs[k] += block * self->views[k].strides[0];
    for (int k = 0; k < self->output_count; k++) self->outputs[k] = outputs[k] + output_offset + done;
    HalexProgramRun(self->program, (int)PetscMin(block, length - done), self->inputs, self->outputs, add);
  }
}

// Short rows, such as those of a layer beside a wall, are packed into one block.
static void run_packed(HalexSampler *self, int rows, int64_t length, const int64_t offsets[],
                       double *const outputs[], bool add)
{
  for (int k = 0; k < self->input_count; k++) self->inputs[k] = buffer(self, k);
  for (int k = 0; k < self->output_count; k++) self->outputs[k] = buffer(self, self->input_count + k);
  HalexProgramRun(self->program, rows * (int)length, self->inputs, self->outputs, false);
  for (int k = 0; k < self->output_count; k++) {
    const double *value = self->outputs[k];
    for (int row = 0; row < rows; row++)
      for (double *target = outputs[k] + offsets[row], *end = target + length; target < end; target++)
        *target = *value++ + (add ? *target : 0);
  }
}

static void run(HalexSampler *self, const HalexBox *output_box, double *const outputs[], bool add)
{
  const HalexBox *region = &self->region;
  View output = {0};
  for (int a = 0; a < region->axes; a++) output.strides[a] = HalexBoxStride(output_box, a);
  const int flat = flat_axes(self, &output);
  const int64_t length = HalexBoxStride(region, flat);
  int64_t offsets[HALEX_BLOCK];
  int rows = 0;
  for (HalexCursor at = HalexBoxFirst(region); at.valid; HalexBoxNext(region, flat, &at)) {
    offsets[rows] = HalexBoxOffset(output_box, at.index);
    if (length >= SHORT_ROW) {
      run_long_row(self, at.index, length, outputs, offsets[0], add);
      continue;
    }
    for (int k = 0; k < self->input_count; k++) {
      const View *view = &self->views[k];
      read_run(buffer(self, k) + rows * length, view->first + view_offset(view, region, at.index),
               view->strides[0], length);
    }
    if ((++rows + 1) * length <= HALEX_BLOCK) continue;
    run_packed(self, rows, length, offsets, outputs, add);
    rows = 0;
  }
  if (rows > 0) run_packed(self, rows, length, offsets, outputs, add);
}

void HalexSamplerRun(HalexSampler *sampler, const HalexSources *sources, const HalexBox *box,
                     double *const outputs[], bool add)
{
  if (!sampler->program) return;
  for (int k = 0; k < sampler->input_count; k++) {
    const HalexSymbol *symbol = &sampler->symbols[k];
    if (symbol->kind == HALEX_SYMBOL_FIELD)
      sampler->views[k] = view_of(&sampler->region, sources->fields, symbol->index, symbol->shift);
  }
  HalexProgramBind(sampler->program, sources->t, sources->scalars);
  run(sampler, box, outputs, add);
}

static PetscErrorCode compile(HalexSampler *self, HalexArrays data, HalexArrays stored, int count,
                              const HalexExpr formulas[])
{
  PetscCall(HalexProgramCreate(count, formulas, &self->program));
  HalexProgramInputs(self->program, &self->input_count, &self->symbols);
  self->output_count = count;
  PetscCall(HalexArenaNew(&self->arena, self->input_count, &self->views));
  PetscCall(HalexArenaNew(&self->arena, self->input_count, &self->inputs));
  PetscCall(HalexArenaNew(&self->arena, count, &self->outputs));
  PetscCall(HalexArenaNew(&self->arena, (size_t)(self->input_count + count) * HALEX_BLOCK, &self->buffers));
  for (int k = 0; k < self->input_count; k++) {
    const HalexSymbol *symbol = &self->symbols[k];
    if (symbol->kind == HALEX_SYMBOL_COORDINATE) PetscCall(view_coordinate(self, symbol, &self->views[k]));
    else if (symbol->kind == HALEX_SYMBOL_CELL) PetscCall(view_cell_numbers(self, symbol, &self->views[k]));
    else if (symbol->kind != HALEX_SYMBOL_FIELD)
      self->views[k] = view_of(&self->region, symbol->kind == HALEX_SYMBOL_DATA ? data : stored,
                               symbol->index, symbol->shift);
  }
  return PETSC_SUCCESS;
}

enum { MOST_STORED = 64 };

typedef struct {
  HalexPool *pool;
  int count;
  HalexExpr parts[MOST_STORED];
} Hoisted;

// One cheap operation on symbols costs less than reading another array.
static HalexExpr hoist(HalexExpr node, void *context)
{
  Hoisted *hoisted = context;
  if (!HalexExprIsStatic(node)) return NULL;
  if (node->depth == 1 || (node->depth == 2 && node->op <= HALEX_OP_MULTIPLY)) return node;
  int k = 0;
  while (k < hoisted->count && hoisted->parts[k] != node) k++;
  if (k == MOST_STORED) return node;
  if (k == hoisted->count) hoisted->parts[hoisted->count++] = node;
  return HalexExprSymbol(hoisted->pool, (HalexSymbol){.kind = HALEX_SYMBOL_STORED, .index = k});
}

static PetscErrorCode compile_hoisted(HalexSampler *self, HalexPool *pool, HalexArrays data, int count,
                                      const HalexExpr formulas[])
{
  Hoisted hoisted = {.pool = pool};
  HalexExpr *rest;
  PetscCall(HalexArenaNew(&self->arena, count, &rest));
  for (int k = 0; k < count; k++) rest[k] = HalexExprRewrite(pool, formulas[k], hoist, &hoisted);
  PetscCall(HalexPoolStatus(pool));
  const int64_t volume = HalexBoxVolume(&self->region);
  double *stored, *arrays[MOST_STORED];
  PetscCall(HalexArenaNew(&self->arena, hoisted.count * volume, &stored));
  if (hoisted.count > 0) {
    HalexSampler *once;
    PetscCall(HalexSamplerCreate(pool, self->grid, &self->region, data, hoisted.count, hoisted.parts, false,
                                 &once));
    for (int k = 0; k < hoisted.count; k++) arrays[k] = stored + k * volume;
    HalexSamplerRun(once, &(HalexSources){0}, &self->region, arrays, false);
    HalexSamplerDestroy(&once);
  }
  return compile(self, data, (HalexArrays){self->region, stored}, count, rest);
}

PetscErrorCode HalexSamplerCreate(HalexPool *pool, const HalexGrid *grid, const HalexBox *region,
                                  HalexArrays data, int count, const HalexExpr formulas[], bool reused,
                                  HalexSampler **sampler)
{
  PetscCall(HalexPoolStatus(pool));
  PetscCall(HalexObjectNew(sampler));
  (*sampler)->grid = grid;
  (*sampler)->region = *region;
  if (count == 0 || HalexBoxVolume(region) == 0) return PETSC_SUCCESS;
  const PetscErrorCode status = reused ? compile_hoisted(*sampler, pool, data, count, formulas)
                                       : compile(*sampler, data, data, count, formulas);
  if (status) HalexSamplerDestroy(sampler);
  return status;
}

void HalexSamplerDestroy(HalexSampler **sampler)
{
  if (!*sampler) return;
  if ((*sampler)->program) HalexProgramDestroy(&(*sampler)->program);
  HalexArenaFree(&(*sampler)->arena);
  *sampler = NULL;
}

PetscErrorCode HalexSampleOnce(HalexPool *pool, const HalexGrid *grid, const HalexBox *region,
                               HalexArrays data, HalexExpr formula, const HalexSources *sources,
                               double *output)
{
  HalexSampler *sampler;
  PetscCall(HalexSamplerCreate(pool, grid, region, data, 1, &formula, false, &sampler));
  HalexSamplerRun(sampler, sources, &grid->owned, &output, false);
  HalexSamplerDestroy(&sampler);
  return PETSC_SUCCESS;
}
