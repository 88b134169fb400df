// The operation of operator/precise.h. The terms of a region become a tape of their sums, products and
// quotients, which is run in double-double arithmetic cell by cell, and backwards for the derivatives
// (reverse-mode differentiation). Symbolic derivatives would not do, since they fold constants in double
// precision.
//
// Whatever else a formula holds, such as exp(u), is a leaf of the tape, and is sampled in double precision
// with its symbolic derivatives. Its rounding is the same in every equation that uses it, so it acts like a
// change in the last digit of a rate constant, and makes no leak.
#include "operator/precise.h"

#include "base/counters.h"
#include "formula/walk.h"
#include "space/conservation/measure.h"
#include "space/conservation/monomial.h"
#include "space/conservation/stoichiometry.h"
#include "space/spaceimpl.h"

#include <string.h>

typedef struct {
  HalexOp op; // HALEX_OP_SYMBOL for any leaf but a constant
  int args[3];
  int exponent;
  double constant;
  bool varies;                  // with the fields or with time
  const double *samples;        // of a leaf, over the region
  int first_slope, slope_count; // of a leaf
} TapeNode;

// A formula that is sampled over the region. For a derivative of a leaf, `symbol` says with respect to what.
typedef struct {
  HalexArena *arena;
  int count;
  HalexExpr *formulas, *symbols;
  double **samples;
  HalexSampler *sampler;
} SampledFormulas;

// A term adds weight * (the value of a node) to its field.
typedef struct {
  int field, node;
  HalexDoubleDouble weight;
  bool is_transport;
} TapeOutput;

typedef struct {
  HalexBox region; // this rank's share
  HalexWalk walk;
  TapeNode *nodes;
  int output_count;
  TapeOutput *outputs;
  SampledFormulas leaves, slopes;
  int *entries; // [field * slopes.count + slope], the entry of the Jacobian that a slope adds to
  HalexDoubleDouble *values, *adjoints;
} RegionTape;

typedef struct HalexPreciseSystem {
  int tape_count;
  RegionTape *tapes;
  HalexPlan reads; // empty, but for what HalexSpaceFillSources asks of it
  int entry_count;
  HalexEntry *entries;
  HalexDoubleDouble *f, *jacobian, *drift;
  const double **measures; // volume * capacity, for each field that is closed and drifts; otherwise NULL
  HalexDoubleDouble *imbalances; // for those fields, this rank's share of what transport adds to the amount
} HalexPreciseSystem;

static bool varies(HalexExpr node)
{
  return node->uses & (HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_TIME));
}

static bool is_arithmetic(HalexExpr node)
{
  const HalexOp op = node->op;
  return op == HALEX_OP_ADD || op == HALEX_OP_SUBTRACT || op == HALEX_OP_MULTIPLY || op == HALEX_OP_DIVIDE ||
         op == HALEX_OP_NEGATE || op == HALEX_OP_IF || HalexExprSmallExponent(node);
}

// A coefficient of transport is the same number on both sides of its face, so it may be a leaf. One of a
// reaction may not: k / porosity must cancel against k.
static HalexExpr stop_at_leaf(HalexExpr node, void *is_transport)
{
  return !is_arithmetic(node) || (*(bool *)is_transport && !HalexExprHasFields(node)) ? node : NULL;
}

static PetscErrorCode find_tape(HalexSpace *space, const HalexBox *region, RegionTape **tape)
{
  HalexPreciseSystem *self = space->precise;
  for (int k = 0; k < self->tape_count; k++) {
    *tape = &self->tapes[k];
    const HalexBox common = HalexBoxIntersect(region, &(*tape)->region);
    const int64_t volume = HalexBoxVolume(&common);
    if (volume == HalexBoxVolume(region) && volume == HalexBoxVolume(&(*tape)->region))
      return PETSC_SUCCESS;
  }

  PetscCall(HalexArenaGrow(&space->arena, self->tape_count, &self->tapes));
  *tape = &self->tapes[self->tape_count++];
  **tape = (RegionTape){.region = *region, .leaves.arena = &space->arena, .slopes.arena = &space->arena};
  return PETSC_SUCCESS;
}

static PetscErrorCode add_output(HalexSpace *space, const HalexRegionTerm *term, HalexExpr formula,
                                 HalexDoubleDouble weight)
{
  const HalexBox region = HalexBoxIntersect(&term->region, &space->system.grid->owned);
  if (HalexBoxVolume(&region) == 0 || HalexExprIs(formula, 0))
    return PETSC_SUCCESS;

  RegionTape *tape;
  int node;
  bool is_transport = !(term->part & (HALEX_PARTS_REACTION | HALEX_PART_SOURCE));
  PetscCall(find_tape(space, &region, &tape));
  PetscCall(HalexWalkAdd(&tape->walk, formula, stop_at_leaf, &is_transport, &node));
  PetscCall(HalexArenaGrow(&space->arena, tape->output_count, &tape->outputs));
  tape->outputs[tape->output_count++] = (TapeOutput){term->target, node, weight, is_transport};
  return PETSC_SUCCESS;
}

static int entry_number(const HalexPreciseSystem *self, int field, HalexExpr symbol, HalexEntry *entry)
{
  *entry = (HalexEntry){field, symbol->symbol.index, {0}};
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    entry->offset[a] = symbol->symbol.shift[a];
  for (int e = self->entry_count - 1; e >= 0; e--)
    if (memcmp(&self->entries[e], entry, sizeof *entry) == 0)
      return e;
  return -1;
}

// A rank lists the entries of all terms, also of those outside its cells.
static PetscErrorCode add_term(HalexSpace *space, const HalexRegionTerm *term, double correction)
{
  HalexPreciseSystem *self = space->precise;
  int count;
  HalexExpr *symbols;
  PetscCall(HalexExprSymbols(term->formula, HALEX_SYMBOL_FIELD, &space->arena, &count, &symbols));
  for (int k = 0; k < count; k++) {
    HalexEntry entry;
    if (entry_number(self, term->target, symbols[k], &entry) >= 0)
      continue;
    PetscCall(HalexArenaGrow(&space->arena, self->entry_count, &self->entries));
    self->entries[self->entry_count++] = entry;
  }
  self->reads.uses |= term->formula->uses;
  self->reads.reads_neighbours |= count > 0 && !(term->part & HALEX_PARTS_REACTION);

  PetscCall(add_output(space, term, term->formula, HalexDdNormalise(1, correction)));
  if (!(term->part & HALEX_PARTS_LINEAR_TRANSPORT))
    return PETSC_SUCCESS;
  // A term of their own repeats its boundary data.
  return add_output(space, term, HalexExprWithoutFields(space->model->pool, term->formula), HalexDdOf(-1));
}

static PetscErrorCode add_sampled(SampledFormulas *list, HalexExpr formula, HalexExpr symbol, int64_t cells)
{
  PetscCall(HalexArenaGrow(list->arena, list->count, &list->formulas));
  PetscCall(HalexArenaGrow(list->arena, list->count, &list->symbols));
  PetscCall(HalexArenaGrow(list->arena, list->count, &list->samples));
  list->formulas[list->count] = formula;
  list->symbols[list->count] = symbol;
  PetscCall(HalexArenaNew(list->arena, cells, &list->samples[list->count]));
  list->count++;
  return PETSC_SUCCESS;
}

static PetscErrorCode add_leaf(HalexSpace *space, RegionTape *tape, HalexExpr leaf, TapeNode *node)
{
  static const HalexSymbolKind variables[] = {HALEX_SYMBOL_FIELD, HALEX_SYMBOL_TIME};
  const int64_t cells = HalexBoxVolume(&tape->region);
  PetscCall(add_sampled(&tape->leaves, leaf, NULL, cells));
  node->op = HALEX_OP_SYMBOL;
  node->samples = tape->leaves.samples[tape->leaves.count - 1];
  node->first_slope = tape->slopes.count;

  for (int v = 0; v < HALEX_COUNT(variables) && node->varies; v++) {
    int count;
    HalexExpr *symbols;
    PetscCall(HalexExprSymbols(leaf, variables[v], &space->arena, &count, &symbols));
    for (int k = 0; k < count; k++) {
      const HalexExpr slope = HalexExprDifferentiate(space->model->pool, leaf, symbols[k]);
      if (!HalexExprIs(slope, 0))
        PetscCall(add_sampled(&tape->slopes, slope, symbols[k], cells));
    }
  }
  node->slope_count = tape->slopes.count - node->first_slope;
  return PETSC_SUCCESS;
}

static PetscErrorCode create_sampler(const HalexGridData *data, const HalexBox *region, SampledFormulas *list)
{
  if (list->count == 0)
    return PETSC_SUCCESS;
  return HalexSamplerCreate(data->pool, data->grid, region, data->data, list->count, list->formulas, true,
                            &list->sampler);
}

static PetscErrorCode compile_tape(HalexSpace *space, RegionTape *tape)
{
  PetscCall(HalexArenaNew(&space->arena, tape->walk.count, &tape->nodes));
  PetscCall(HalexArenaNew(&space->arena, tape->walk.count, &tape->values));
  PetscCall(HalexArenaNew(&space->arena, tape->walk.count, &tape->adjoints));
  for (int n = 0; n < tape->walk.count; n++) {
    const HalexVisit *visit = &tape->walk.visits[n];
    TapeNode *node = &tape->nodes[n];
    *node = (TapeNode){.op = visit->node->op,
                       .exponent = HalexExprSmallExponent(visit->node),
                       .constant = visit->node->value,
                       .varies = varies(visit->node)};
    for (int k = 0; k < visit->node->arity && !visit->result; k++)
      node->args[k] = visit->args[k];
    if (visit->result && node->op != HALEX_OP_CONSTANT)
      PetscCall(add_leaf(space, tape, visit->node, node));
  }

  const int fields = space->system.layout.fields;
  PetscCall(HalexArenaNew(&space->arena, (size_t)fields * (size_t)tape->slopes.count, &tape->entries));
  for (int f = 0; f < fields; f++) {
    for (int s = 0; s < tape->slopes.count; s++) {
      HalexEntry entry;
      const HalexExpr symbol = tape->slopes.symbols[s];
      const bool in_time = symbol->symbol.kind == HALEX_SYMBOL_TIME;
      tape->entries[f * tape->slopes.count + s] =
          in_time ? -1 : entry_number(space->precise, f, symbol, &entry);
    }
  }

  PetscCall(create_sampler(&space->grid_data, &tape->region, &tape->leaves));
  return create_sampler(&space->grid_data, &tape->region, &tape->slopes);
}

static PetscErrorCode find_measures(HalexSpace *space, const HalexStoichiometry *network)
{
  const HalexSystem *system = &space->system;
  HalexPreciseSystem *self = space->precise;
  double *volumes;
  PetscCall(HalexArenaNew(&space->arena, system->layout.fields, &self->measures));
  PetscCall(HalexArenaNew(&space->arena, system->layout.fields, &self->imbalances));
  PetscCall(HalexArenaNew(&space->arena, system->layout.cells, &volumes));
  HalexGridVolumes(system->grid, volumes);
  for (int f = 0; f < system->layout.fields; f++)
    if (network->is_closed[f] && (system->parts & HALEX_PARTS_ADVECTION))
      PetscCall(HalexSpaceSampleMeasure(space, network->capacities[f], volumes, &self->measures[f]));
  return PETSC_SUCCESS;
}

// Where drift balances diffusion, both fluxes stay large, and the rounded constants of neighbouring cells
// leak 1e-16 of them. Take that back from a closed field, in proportion to |u|.
static PetscErrorCode cancel_imbalances(HalexPreciseSystem *self, const HalexLayout *layout, const double *u)
{
  for (int f = 0; f < layout->fields; f++) {
    if (!self->measures[f])
      continue;
    const ptrdiff_t first = (ptrdiff_t)f * layout->cells;
    double totals[2] = {self->imbalances[f].high, 0};
    for (PetscInt i = 0; i < layout->cells; i++)
      totals[1] += self->measures[f][i] * fabs(u[first + i]);
    PetscCall(HalexReduce(layout->comm, MPI_SUM, 2, totals));

    const double rate = totals[0] / totals[1];
    for (ptrdiff_t i = first; i < first + layout->cells && isfinite(rate); i++)
      self->f[i] = HalexDdSubtract(self->f[i], HalexDdOf(rate * fabs(u[i])));
    self->imbalances[f] = HalexDdOf(0);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(HalexSpace *space)
{
  HalexStoichiometry network;
  PetscCall(
      HalexStoichiometryFind(space->model, &space->terms, &space->inflows, true, &space->arena, &network));
  PetscCall(HalexArenaNew(&space->arena, 1, &space->precise));
  HalexPreciseSystem *self = space->precise;
  for (int k = 0; k < space->terms.count; k++)
    PetscCall(add_term(space, &space->terms.items[k], network.corrections[k]));
  for (int k = 0; k < self->tape_count; k++)
    PetscCall(compile_tape(space, &self->tapes[k]));

  PetscCall(find_measures(space, &network));

  const HalexLayout *layout = &space->system.layout;
  PetscCall(HalexArenaNew(&space->arena, layout->size, &self->f));
  PetscCall(HalexArenaNew(&space->arena, layout->size, &self->drift));
  PetscCall(HalexArenaNew(&space->arena, (size_t)self->entry_count * (size_t)layout->cells, &self->jacobian));
  return HalexPoolStatus(space->model->pool);
}

HALEX_INLINE HalexDoubleDouble value_of(const TapeNode *node, const HalexDoubleDouble values[],
                                        int64_t sample)
{
  const HalexDoubleDouble a = values[node->args[0]];
  const HalexDoubleDouble b = values[node->args[1]];
  switch (node->op) {
  case HALEX_OP_CONSTANT:
    return HalexDdOf(node->constant);
  case HALEX_OP_ADD:
    return HalexDdAdd(a, b);
  case HALEX_OP_SUBTRACT:
    return HalexDdSubtract(a, b);
  case HALEX_OP_MULTIPLY:
    return HalexDdMultiply(a, b);
  case HALEX_OP_DIVIDE:
    return HalexDdDivide(a, b);
  case HALEX_OP_NEGATE:
    return HalexDdNegate(a);
  case HALEX_OP_POWER:
    return HalexDdPower(a, node->exponent);
  case HALEX_OP_IF:
    return a.high != 0 ? b : values[node->args[2]];
  default:
    return HalexDdOf(node->samples[sample]);
  }
}

// A derivative that is not finite counts as zero, as in HalexDerivativesZeroNonFinite.
HALEX_INLINE void add_derivative(HalexDoubleDouble *sum, HalexDoubleDouble share)
{
  if (isfinite(share.high))
    *sum = HalexDdAdd(*sum, share);
}

// Pass the derivative of the result with respect to node n on to its arguments.
HALEX_INLINE void pass_adjoint(const RegionTape *tape, int n)
{
  const TapeNode *node = &tape->nodes[n];
  const HalexDoubleDouble adjoint = tape->adjoints[n];
  const HalexDoubleDouble a = tape->values[node->args[0]];
  const HalexDoubleDouble b = tape->values[node->args[1]];
  HalexDoubleDouble *to_a = &tape->adjoints[node->args[0]];
  HalexDoubleDouble *to_b = &tape->adjoints[node->args[1]];

  switch (node->op) {
  case HALEX_OP_ADD:
  case HALEX_OP_SUBTRACT:
    add_derivative(to_a, adjoint);
    add_derivative(to_b, node->op == HALEX_OP_ADD ? adjoint : HalexDdNegate(adjoint));
    break;
  case HALEX_OP_MULTIPLY:
    add_derivative(to_a, HalexDdMultiply(adjoint, b));
    add_derivative(to_b, HalexDdMultiply(adjoint, a));
    break;
  case HALEX_OP_DIVIDE: {
    const HalexDoubleDouble share = HalexDdDivide(adjoint, b);
    add_derivative(to_a, share);
    add_derivative(to_b, HalexDdNegate(HalexDdMultiply(share, tape->values[n])));
    break;
  }
  case HALEX_OP_NEGATE:
    add_derivative(to_a, HalexDdNegate(adjoint));
    break;
  case HALEX_OP_POWER:
    add_derivative(
        to_a, HalexDdMultiply(adjoint, HalexDdScale(node->exponent, HalexDdPower(a, node->exponent - 1))));
    break;
  case HALEX_OP_IF:
    add_derivative(a.high != 0 ? to_b : &tape->adjoints[node->args[2]], adjoint);
    break;
  default:
    break;
  }
}

// Where one cell is: in the samples of its region, and among the owned cells.
typedef struct {
  int64_t sample, cell, owned_cells;
} TapeCell;

HALEX_INLINE void differentiate_field(HalexPreciseSystem *self, const RegionTape *tape, int field,
                                      TapeCell at)
{
  int last = -1;
  for (int k = 0; k < tape->output_count; k++) {
    if (tape->outputs[k].field != field)
      continue;
    add_derivative(&tape->adjoints[tape->outputs[k].node], tape->outputs[k].weight);
    last = PetscMax(last, tape->outputs[k].node);
  }

  for (int n = last; n >= 0; n--) {
    const TapeNode *node = &tape->nodes[n];
    if (tape->adjoints[n].high == 0)
      continue;
    if (node->varies)
      pass_adjoint(tape, n);

    for (int s = node->first_slope; s < node->first_slope + node->slope_count; s++) {
      const int entry = tape->entries[field * tape->slopes.count + s];
      HalexDoubleDouble *array =
          entry < 0 ? self->drift + field * at.owned_cells : self->jacobian + entry * at.owned_cells;
      add_derivative(&array[at.cell], HalexDdScale(tape->slopes.samples[s][at.sample], tape->adjoints[n]));
    }
    tape->adjoints[n] = HalexDdOf(0);
  }
}

HALEX_INLINE void run_tape_body(HalexPreciseSystem *self, const RegionTape *tape, const HalexSystem *system,
                                bool with_derivatives)
{
  TapeCell at = {.owned_cells = system->layout.cells};
  HalexForEachCell (cursor, &tape->region) {
    at.cell = HalexBoxOffset(&system->grid->owned, cursor.index);
    for (int n = 0; n < tape->walk.count; n++)
      tape->values[n] = value_of(&tape->nodes[n], tape->values, at.sample);

    for (int k = 0; k < tape->output_count; k++) {
      const TapeOutput *output = &tape->outputs[k];
      HalexDoubleDouble *rate = &self->f[output->field * at.owned_cells + at.cell];
      const HalexDoubleDouble share = HalexDdMultiply(output->weight, tape->values[output->node]);
      *rate = HalexDdAdd(*rate, share);

      const double *measure = self->measures[output->field];
      HalexDoubleDouble *imbalance = &self->imbalances[output->field];
      if (measure && output->is_transport)
        *imbalance = HalexDdAdd(*imbalance, HalexDdScale(measure[at.cell], share));
    }
    for (int f = 0; f < system->layout.fields && with_derivatives; f++)
      differentiate_field(self, tape, f, at);
    at.sample++;
  }
}
HALEX_KERNEL(run_tape,
             (HalexPreciseSystem * self, const RegionTape *tape, const HalexSystem *system,
              bool with_derivatives),
             (self, tape, system, with_derivatives))

PetscErrorCode HalexSpaceEvaluatePrecisely(HalexSystem *system, double t, const double *u,
                                           bool with_derivatives, HalexPreciseRates *rates)
{
  HalexSpace *space = (HalexSpace *)system;
  if (!space->precise)
    PetscCall(set_up(space));
  HalexPreciseSystem *self = space->precise;

  HalexSources sources;
  PetscCall(HalexSpaceFillSources(space, &self->reads, t, u, &sources));
  PetscCall(PetscArrayzero(self->f, system->layout.size));
  if (with_derivatives) {
    PetscCall(PetscArrayzero(self->drift, system->layout.size));
    PetscCall(PetscArrayzero(self->jacobian, (size_t)self->entry_count * (size_t)system->layout.cells));
  }

  for (int k = 0; k < self->tape_count; k++) {
    const RegionTape *tape = &self->tapes[k];
    if (tape->leaves.sampler)
      HalexSamplerRun(tape->leaves.sampler, &sources, &tape->region, tape->leaves.samples, false);
    if (tape->slopes.sampler && with_derivatives)
      HalexSamplerRun(tape->slopes.sampler, &sources, &tape->region, tape->slopes.samples, false);
    run_tape(self, tape, system, with_derivatives);
  }

  PetscCall(cancel_imbalances(self, &system->layout, u));
  *rates = (HalexPreciseRates){self->f, self->entry_count, self->entries, self->jacobian, self->drift};
  return PETSC_SUCCESS;
}

void HalexSpaceFreePrecise(HalexSpace *space)
{
  for (int k = 0; space->precise && k < space->precise->tape_count; k++) {
    RegionTape *tape = &space->precise->tapes[k];
    HalexSamplerDestroy(&tape->leaves.sampler);
    HalexSamplerDestroy(&tape->slopes.sampler);
    HalexArenaFree(&tape->walk.arena);
  }
}
