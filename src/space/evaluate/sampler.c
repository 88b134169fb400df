// A compiled program takes up to HALEX_BLOCK consecutive values of each symbol. This file feeds it the rows
// of a region: long rows in place, and short ones packed together.
#include "space/evaluate/sampler.h"

#include "formula/program.h"
#include "model/data/frames.h"
#include "space/evaluate/shared_fluxes.h"

#include <string.h>

enum {
  SHORT_ROW = 48,  // below this many cells, copying rows costs less than starting the program for each
  LANES = 8,       // doubles in the widest vector register
  MOST_STORED = 64 // static parts that one sampler keeps as arrays, which bounds its memory
};

// An array seen from the region: the value for its first cell, and the steps along each axis.
typedef struct {
  const double *first;
  int64_t strides[HALEX_MAX_AXES];
} ArrayView;

struct HalexSampler {
  HalexArena arena;
  const HalexModel *model; // for its varying data; may be NULL if it has no data
  const HalexGrid *grid;
  HalexBox region;
  HalexProgram *program;
  int input_count, output_count;
  const HalexSymbol *symbols;
  ArrayView *views;
  HalexBox data_box;
  HalexFrameCache **frames; // for each input that varies in time, and otherwise NULL
  const double **inputs;
  double **outputs;
  double *buffers; // one block per input, then one per output

  // The fluxes that it reads as the stored arrays from MOST_STORED on.
  int flux_count;
  struct {
    HalexSampler *sampler;
    double *values;
  } fluxes[HALEX_MOST_SHARED_FLUXES];
};

static ArrayView view_of(const HalexBox *region, HalexArrays arrays, int number, const int16_t shift[])
{
  ArrayView view = {0};
  PetscInt index[HALEX_MAX_AXES] = {0};
  for (int a = 0; a < region->axes; a++) {
    index[a] = region->lower[a] + shift[a];
    view.strides[a] = HalexBoxStride(&arrays.box, a);
  }
  view.first = arrays.values + number * HalexBoxVolume(&arrays.box) + HalexBoxOffset(&arrays.box, index);
  return view;
}

// The position that lies a number of half cells from the first edge. The two ends of a periodic axis are one
// face, so that fluxes there agree.
static double position_of(const HalexAxis *axis, int64_t halves)
{
  const int64_t period = 2 * (int64_t)axis->cells;
  if (axis->periodic)
    halves = (halves % period + period) % period;
  if (halves % 2 == 0)
    return HalexAxisEdge(axis, (PetscInt)(halves / 2));
  return HalexAxisCentre(axis, (PetscInt)((halves - 1) / 2));
}

// The shift of a coordinate counts half cells from the centre.
static PetscErrorCode view_coordinate(HalexSampler *self, const HalexSymbol *symbol, ArrayView *view)
{
  const int a = symbol->index;
  double *table;
  PetscCall(HalexArenaNew(&self->arena, HalexBoxExtent(&self->region, a), &table));
  for (PetscInt i = 0; i < HalexBoxExtent(&self->region, a); i++) {
    const int64_t centre = 2 * ((int64_t)self->region.lower[a] + i) + 1;
    table[i] = position_of(&self->grid->geometry.axes[a], centre + symbol->shift[a]);
  }

  *view = (ArrayView){.first = table};
  view->strides[a] = 1;
  return PETSC_SUCCESS;
}

static PetscErrorCode view_cell_numbers(HalexSampler *self, const HalexSymbol *symbol, ArrayView *view)
{
  double *numbers;
  PetscCall(HalexArenaNew(&self->arena, HalexBoxVolume(&self->region), &numbers));
  const int16_t no_shift[HALEX_MAX_AXES] = {0};
  *view = view_of(&self->region, (HalexArrays){self->region, numbers}, 0, no_shift);

  HalexForEachCell (at, &self->region) {
    PetscInt index[HALEX_MAX_AXES] = {0};
    for (int a = 0; a < self->region.axes; a++)
      index[a] = HalexGridWrap(self->grid, a, at.index[a] + symbol->shift[a]);
    *numbers++ = (double)HalexBoxOffset(&self->grid->whole, index);
  }
  return PETSC_SUCCESS;
}

// Of the first cell of a row.
static int64_t view_offset(const ArrayView *view, const HalexBox *region, const PetscInt index[])
{
  int64_t offset = 0;
  for (int a = 1; a < region->axes; a++)
    offset += (index[a] - region->lower[a]) * view->strides[a];
  return offset;
}

// The number of leading axes over which every array runs on without a gap.
static int flat_axes(const HalexSampler *self, const ArrayView *output)
{
  for (int a = 0; a < self->region.axes; a++) {
    const int64_t stride = HalexBoxStride(&self->region, a);
    bool flat = output->strides[a] == stride;
    for (int k = 0; k < self->input_count; k++)
      flat &= self->views[k].strides[a] == stride;
    if (!flat)
      return PetscMax(a, 1);
  }
  return self->region.axes;
}

// The stride is 0 or 1.
static void read_run(double *buffer, const double *source, int64_t stride, int64_t length)
{
  if (stride == 0 || length == 1)
    for (int64_t i = 0; i < length; i++)
      buffer[i] = *source;
  else
    memcpy(buffer, source, (size_t)length * sizeof *buffer);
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
  const int64_t equal_share = (length + blocks - 1) / blocks;
  const int64_t block = (equal_share + LANES - 1) / LANES * LANES;

  // An input that is constant along the row is spread over its buffer.
  for (int k = 0; k < self->input_count; k++) {
    const ArrayView *view = &self->views[k];
    self->inputs[k] = view->first + view_offset(view, &self->region, index);
    if (view->strides[0] != 0)
      continue;
    read_run(buffer(self, k), self->inputs[k], 0, block);
    self->inputs[k] = buffer(self, k);
  }

  for (int64_t done = 0; done < length; done += block) {
    for (int k = 0; done > 0 && k < self->input_count; k++)
      self->inputs[k] += block * self->views[k].strides[0];
    for (int k = 0; k < self->output_count; k++)
      self->outputs[k] = outputs[k] + output_offset + done;
    HalexProgramRun(self->program, (int)PetscMin(block, length - done), self->inputs, self->outputs, add);
  }
}

// Short rows, such as those of a layer beside a wall, are packed into one block.
static void run_packed(HalexSampler *self, int rows, int64_t length, const int64_t offsets[],
                       double *const outputs[], bool add)
{
  for (int k = 0; k < self->input_count; k++)
    self->inputs[k] = buffer(self, k);
  for (int k = 0; k < self->output_count; k++)
    self->outputs[k] = buffer(self, self->input_count + k);
  HalexProgramRun(self->program, rows * (int)length, self->inputs, self->outputs, false);

  for (int k = 0; k < self->output_count; k++) {
    const double *value = self->outputs[k];
    for (int row = 0; row < rows; row++) {
      double *target = outputs[k] + offsets[row];
      for (int64_t i = 0; i < length; i++)
        target[i] = value[i] + (add ? target[i] : 0);
      value += length;
    }
  }
}

static void run(HalexSampler *self, const HalexBox *output_box, double *const outputs[], bool add)
{
  const HalexBox *region = &self->region;
  ArrayView output = {0};
  for (int a = 0; a < region->axes; a++)
    output.strides[a] = HalexBoxStride(output_box, a);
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
      const ArrayView *view = &self->views[k];
      read_run(buffer(self, k) + rows * length, view->first + view_offset(view, region, at.index),
               view->strides[0], length);
    }
    rows++;
    const bool another_fits = (rows + 1) * length <= HALEX_BLOCK;
    if (another_fits)
      continue;
    run_packed(self, rows, length, offsets, outputs, add);
    rows = 0;
  }

  if (rows > 0)
    run_packed(self, rows, length, offsets, outputs, add);
}

void HalexSamplerRun(HalexSampler *sampler, const HalexSources *sources, const HalexBox *box,
                     double *const outputs[], bool add)
{
  if (!sampler->program)
    return;
  for (int k = 0; k < sampler->flux_count; k++) {
    HalexSampler *flux = sampler->fluxes[k].sampler;
    HalexSamplerRun(flux, sources, &flux->region, &sampler->fluxes[k].values, false);
  }

  for (int k = 0; k < sampler->input_count; k++) {
    const HalexSymbol *symbol = &sampler->symbols[k];
    if (symbol->kind == HALEX_SYMBOL_FIELD)
      sampler->views[k] = view_of(&sampler->region, sources->fields, symbol->index, symbol->shift);
    if (sampler->frames[k]) {
      const bool rate = symbol->kind == HALEX_SYMBOL_DATA_RATE;
      const HalexArrays now = {sampler->data_box, HalexFrameCacheAt(sampler->frames[k], sources->t, rate)};
      sampler->views[k] = view_of(&sampler->region, now, 0, symbol->shift);
    }
  }

  HalexProgramBind(sampler->program, sources->t, sources->scalars);
  run(sampler, box, outputs, add);
}

static ArrayView view_flux(const HalexSampler *self, const HalexSymbol *symbol)
{
  const int k = symbol->index - MOST_STORED;
  const HalexArrays flux = {self->fluxes[k].sampler->region, self->fluxes[k].values};
  return view_of(&self->region, flux, 0, symbol->shift);
}

static PetscErrorCode compile(HalexSampler *self, HalexArrays data, HalexArrays stored, int count,
                              const HalexExpr formulas[], bool reused)
{
  PetscCall((reused ? HalexProgramCreateLasting : HalexProgramCreate)(count, formulas, &self->program));
  HalexProgramInputs(self->program, &self->input_count, &self->symbols);
  self->output_count = count;
  self->data_box = data.box;

  PetscCall(HalexArenaNew(&self->arena, self->input_count, &self->frames));
  PetscCall(HalexArenaNew(&self->arena, self->input_count, &self->views));
  PetscCall(HalexArenaNew(&self->arena, self->input_count, &self->inputs));
  PetscCall(HalexArenaNew(&self->arena, count, &self->outputs));
  PetscCall(HalexArenaNew(&self->arena, (size_t)(self->input_count + count) * HALEX_BLOCK, &self->buffers));

  for (int k = 0; k < self->input_count; k++) {
    const HalexSymbol *symbol = &self->symbols[k];
    if (symbol->kind == HALEX_SYMBOL_COORDINATE)
      PetscCall(view_coordinate(self, symbol, &self->views[k]));
    else if (symbol->kind == HALEX_SYMBOL_CELL)
      PetscCall(view_cell_numbers(self, symbol, &self->views[k]));
    else if (symbol->kind == HALEX_SYMBOL_VARYING_DATA || symbol->kind == HALEX_SYMBOL_DATA_RATE)
      PetscCall(HalexFrameCacheAcquire(self->model, symbol->index, &data.box, &self->frames[k]));
    else if (symbol->kind == HALEX_SYMBOL_STORED && symbol->index >= MOST_STORED)
      self->views[k] = view_flux(self, symbol);
    else if (symbol->kind != HALEX_SYMBOL_FIELD)
      self->views[k] = view_of(&self->region, symbol->kind == HALEX_SYMBOL_DATA ? data : stored,
                               symbol->index, symbol->shift);
  }
  return PETSC_SUCCESS;
}

// The parts of some formulas that change neither with time nor with the fields.
typedef struct {
  HalexPool *pool;
  int count;
  HalexExpr parts[MOST_STORED];
} StaticParts;

// Replace a static part by the symbol of its stored values.
static HalexExpr store_static_part(HalexExpr node, void *context)
{
  StaticParts *stored_parts = context;
  if (!HalexExprIsStatic(node) || (node->uses & HALEX_USES(HALEX_SYMBOL_STORED)))
    return NULL;

  // One sum, difference or product of symbols costs less than reading another array.
  const bool is_cheap = node->depth == 1 || (node->depth == 2 && node->op <= HALEX_OP_MULTIPLY);
  if (is_cheap)
    return node;

  int k = 0;
  while (k < stored_parts->count && stored_parts->parts[k] != node)
    k++;
  if (k == MOST_STORED)
    return node;
  if (k == stored_parts->count)
    stored_parts->parts[stored_parts->count++] = node;
  return HalexExprSymbol(stored_parts->pool, (HalexSymbol){.kind = HALEX_SYMBOL_STORED, .index = k});
}

static PetscErrorCode share_fluxes(HalexSampler *self, HalexPool *pool, HalexArrays data, int count,
                                   HalexExpr formulas[])
{
  HalexSharedFluxes shared;
  PetscCall(HalexFluxesShare(pool, &self->region, MOST_STORED, count, formulas, &shared));
  self->flux_count = shared.count;
  for (int k = 0; k < shared.count; k++) {
    const HalexBox *box = &shared.items[k].box;
    PetscCall(HalexArenaNew(&self->arena, HalexBoxVolume(box), &self->fluxes[k].values));
    PetscCall(HalexSamplerCreate(pool, self->grid, box, data, 1, &shared.items[k].formula, true,
                                 &self->fluxes[k].sampler));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode compile_with_stored_parts(HalexSampler *self, HalexPool *pool, HalexArrays data,
                                                int count, const HalexExpr formulas[])
{
  StaticParts stored_parts = {.pool = pool};
  HalexExpr *rest;
  PetscCall(HalexArenaNew(&self->arena, count, &rest));
  PetscCall(PetscArraycpy(rest, formulas, count));
  PetscCall(share_fluxes(self, pool, data, count, rest));
  for (int k = 0; k < count; k++)
    rest[k] = HalexExprRewrite(pool, rest[k], store_static_part, &stored_parts);
  PetscCall(HalexPoolStatus(pool));

  const int64_t volume = HalexBoxVolume(&self->region);
  double *stored;
  PetscCall(HalexArenaNew(&self->arena, stored_parts.count * volume, &stored));
  if (stored_parts.count > 0) {
    HalexSampler *once;
    PetscCall(HalexSamplerCreate(pool, self->grid, &self->region, data, stored_parts.count,
                                 stored_parts.parts, false, &once));
    double *arrays[MOST_STORED];
    for (int k = 0; k < stored_parts.count; k++)
      arrays[k] = stored + k * volume;
    HalexSamplerRun(once, &(HalexSources){0}, &self->region, arrays, false);
    HalexSamplerDestroy(&once);
  }
  return compile(self, data, (HalexArrays){self->region, stored}, count, rest, true);
}

PetscErrorCode HalexSamplerCreate(HalexPool *pool, const HalexGrid *grid, const HalexBox *region,
                                  HalexArrays data, int count, const HalexExpr formulas[], bool reused,
                                  HalexSampler **sampler)
{
  PetscCall(HalexPoolStatus(pool));
  PetscCall(HalexObjectNew(sampler));
  (*sampler)->model = HalexPoolOwner(pool);
  (*sampler)->grid = grid;
  (*sampler)->region = *region;
  if (count == 0 || HalexBoxVolume(region) == 0)
    return PETSC_SUCCESS;

  const PetscErrorCode status = reused ? compile_with_stored_parts(*sampler, pool, data, count, formulas)
                                       : compile(*sampler, data, data, count, formulas, false);
  if (status)
    HalexSamplerDestroy(sampler);
  return status;
}

void HalexSamplerDestroy(HalexSampler **sampler)
{
  if (!*sampler)
    return;
  for (int k = 0; (*sampler)->frames && k < (*sampler)->input_count; k++)
    HalexFrameCacheRelease(&(*sampler)->frames[k]);
  for (int k = 0; k < (*sampler)->flux_count; k++)
    HalexSamplerDestroy(&(*sampler)->fluxes[k].sampler);
  if ((*sampler)->program)
    HalexProgramDestroy(&(*sampler)->program);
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
