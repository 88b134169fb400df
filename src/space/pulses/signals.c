// A formula is reshaped in three ways, none of which moves a pulse.
//
// - Terms that can do nothing sudden are left out, and the rest are added up as a balanced tree. Then one of
// n
//   pulses is log n operations away from the root.
// - Within a sum the switches come together, so that tanh(a) - tanh(b) is seen apart from a wave beside it.
// - In the search through time, an amplitude that does not depend on time becomes a constant. Then
//   u (x < t) (x > t - w) is a pulse whatever u is, and K(x) sin(t) is the same in all cells.
#include "space/pulses/signals.h"

#include "base/random.h"
#include "space/formulas.h"
#include "space/terms/term_type.h"

// The constants lie between 1 and 1 plus this. They differ, so that u g(t) - v g(t) does not cancel.
static const double AMPLITUDE_SPREAD = 0.25;

// Sets of shapes, with one bit for each.
enum {
  SUDDEN_SHAPES = (1U << HALEX_SHAPE_JUMP) | (1U << HALEX_SHAPE_KINK) | (1U << HALEX_SHAPE_POLE) |
                  (1U << HALEX_SHAPE_POWER) | (1U << HALEX_SHAPE_WAVE) | (1U << HALEX_SHAPE_CURVE),
  SWITCH_SHAPES = SUDDEN_SHAPES - (1U << HALEX_SHAPE_WAVE),
  WINDOW_SHAPES = SUDDEN_SHAPES - (1U << HALEX_SHAPE_POLE) - (1U << HALEX_SHAPE_POWER)
};

// The work on one formula. The result of each visit is its new form.
typedef struct {
  HalexPool *pool;
  HalexSymbolKind watched;
  HalexWalk walk;
  unsigned *shapes;    // of each operation and those below it
  bool *is_operand;    // it is more than the left part of a longer sum
  HalexExpr *summands; // scratch
} SignalShaper;

static bool is_sum(HalexExpr node)
{
  return node->op == HALEX_OP_ADD || node->op == HALEX_OP_SUBTRACT;
}

static HalexExpr balanced_sum(HalexPool *pool, int count, const HalexExpr summands[])
{
  if (count <= 1)
    return count ? summands[0] : HalexExprConstant(pool, 0);
  const int half = count / 2;
  const HalexExpr first = balanced_sum(pool, half, summands);
  return HalexExprAdd(pool, first, balanced_sum(pool, count - half, summands + half));
}

typedef enum { SUMMAND_SWITCH, SUMMAND_WAVE, SUMMAND_PLAIN } SummandGroup;

static SummandGroup group_of(unsigned shapes)
{
  if (shapes & SWITCH_SHAPES)
    return SUMMAND_SWITCH;
  return shapes & SUDDEN_SHAPES ? SUMMAND_WAVE : SUMMAND_PLAIN;
}

// The sum of one group of the summands of visit k, which the parser has nested to the left.
static HalexExpr sum_of_group(const SignalShaper *shaper, int k, SummandGroup group)
{
  const HalexVisit *visits = shaper->walk.visits;
  int count = 0;
  for (; is_sum(visits[k].node); k = visits[k].args[0]) {
    const int right = visits[k].args[1];
    const double sign = visits[k].node->op == HALEX_OP_ADD ? 1 : -1;
    if (group_of(shaper->shapes[right]) == group)
      shaper->summands[count++] = HalexExprScale(shaper->pool, sign, visits[right].result);
  }
  if (group_of(shaper->shapes[k]) == group)
    shaper->summands[count++] = visits[k].result;
  return balanced_sum(shaper->pool, count, shaper->summands);
}

static HalexExpr sudden_summands(const SignalShaper *shaper, int k)
{
  const HalexExpr switches = sum_of_group(shaper, k, SUMMAND_SWITCH);
  return HalexExprAdd(shaper->pool, switches, sum_of_group(shaper, k, SUMMAND_WAVE));
}

// What visit k does in time, as a formula free of the fields.
static HalexExpr time_course(const SignalShaper *shaper, int k)
{
  HalexPool *pool = shaper->pool;
  const HalexVisit *visit = &shaper->walk.visits[k];
  const HalexExpr node = visit->node;
  HalexExpr args[3];
  HalexWalkResults(&shaper->walk, visit, args);

  // Products keep their form, and so their signs.
  const unsigned time = HALEX_USES(HALEX_SYMBOL_TIME);
  const bool divides_steadily = node->op == HALEX_OP_DIVIDE && !(node->args[1]->uses & time);
  if (node->op == HALEX_OP_MULTIPLY || node->op == HALEX_OP_NEGATE || divides_steadily)
    return HalexExprApply(pool, node->op, args[0], args[1], NULL);

  if (node->op == HALEX_OP_CONSTANT)
    return node;
  if (!(node->uses & time))
    return HalexExprConstant(pool, 1 + AMPLITUDE_SPREAD * HalexRandomUniform(0, 0, (uint64_t)k));
  if (is_sum(node)) {
    const HalexExpr sudden = sudden_summands(shaper, k);
    return HalexExprAdd(pool, sudden, sum_of_group(shaper, k, SUMMAND_PLAIN));
  }

  if (!HalexExprHasFields(node))
    return node;
  if (node->op == HALEX_OP_IF && !HalexExprHasFields(node->args[0]))
    return HalexExprApply(pool, node->op, node->args[0], args[1], args[2]);
  if (node->op == HALEX_OP_DIVIDE && !HalexExprHasFields(node->args[1]))
    return HalexExprDivide(pool, args[0], node->args[1]);

  // The fields decide what this operation does, and any of its arguments may come to matter.
  HalexExpr sum = args[0];
  for (int a = 1; a < node->arity; a++)
    sum = HalexExprAdd(pool, sum, HalexExprScale(pool, 1 + AMPLITUDE_SPREAD / a, args[a]));
  return sum;
}

// *shapes gains those in the formula. *signal is constant if there are none.
static PetscErrorCode shape_signal(SignalShaper *shaper, HalexExpr formula, HalexExpr *signal,
                                   unsigned *shapes)
{
  HalexWalk *walk = &shaper->walk;
  int root;
  PetscCall(HalexWalkAdd(walk, formula, NULL, NULL, &root));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &shaper->shapes));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &shaper->is_operand));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &shaper->summands));

  for (int k = 0; k < walk->count; k++) {
    const HalexVisit *visit = &walk->visits[k];
    shaper->shapes[k] = 1U << (unsigned)HalexShapeOf(visit->node, HALEX_USES(shaper->watched));
    for (int a = 0; a < visit->node->arity; a++) {
      shaper->shapes[k] |= shaper->shapes[visit->args[a]];
      shaper->is_operand[visit->args[a]] |= a > 0 || !is_sum(visit->node);
    }
  }

  for (int k = 0; k < walk->count; k++) {
    HalexVisit *visit = &walk->visits[k];
    if (shaper->watched == HALEX_SYMBOL_FIELD)
      visit->result = visit->node;
    else if (shaper->is_operand[k] || !is_sum(visit->node))
      visit->result = time_course(shaper, k);
  }
  *signal = sudden_summands(shaper, root);
  *shapes |= shaper->shapes[root];
  return HalexPoolStatus(shaper->pool);
}

// The roots that are being collected for one kind of site.
typedef struct {
  const HalexModel *model;
  HalexArena *arena;
  HalexPulseTask task;
  unsigned shapes;
} SignalCollector;

// A derivative is as sudden as what it is taken of. The Darcy flux of a cell is the mean over its two faces.
static HalexExpr make_pointwise(HalexExpr node, void *context)
{
  const HalexModel *model = ((const SignalCollector *)context)->model;
  if (!(node->uses & (HALEX_USES_DERIVATIVE | HALEX_USES(HALEX_SYMBOL_FLOW))))
    return node;
  if (node->op == HALEX_OP_DERIVATIVE)
    return HalexExprRewrite(model->pool, node->args[0], make_pointwise, context);
  if (node->op != HALEX_OP_SYMBOL)
    return NULL;

  HalexExpr faces[2];
  for (int side = 0; side < 2; side++) {
    const int array = HalexInputsFlow(model, node->symbol.index, side);
    faces[side] = HalexExprSymbol(model->pool, (HalexSymbol){.kind = HALEX_SYMBOL_DATA, .index = array});
  }
  return HalexExprMean(model->pool, faces[0], faces[1]);
}

// `rate_of` is as in HalexPulseTask.
static PetscErrorCode collect_rate(SignalCollector *collector, HalexExpr formula, int rate_of)
{
  HalexPulseTask *task = &collector->task;
  if (!formula || !(formula->uses & HALEX_USES(task->watched)))
    return PETSC_SUCCESS;

  SignalShaper shaper = {.pool = collector->model->pool, .watched = task->watched};
  const HalexExpr pointwise = HalexExprRewrite(shaper.pool, formula, make_pointwise, collector);
  HalexExpr signal = NULL;
  const PetscErrorCode status = shape_signal(&shaper, pointwise, &signal, &collector->shapes);
  HalexArenaFree(&shaper.walk.arena);
  PetscCall(status);

  // What does not depend on the position is the same on the faces as at the centres.
  const bool on_inner_faces = task->sites.axis >= 0 && !task->sites.on_wall;
  if (!(signal->uses & HALEX_USES(on_inner_faces ? HALEX_SYMBOL_COORDINATE : task->watched)))
    return PETSC_SUCCESS;
  PetscCall(HalexArenaGrow(collector->arena, task->root_count, &task->roots));
  PetscCall(HalexArenaGrow(collector->arena, task->root_count, &task->rate_of));
  task->roots[task->root_count] = signal;
  task->rate_of[task->root_count] = rate_of;
  task->root_count++;
  return PETSC_SUCCESS;
}

static PetscErrorCode collect(SignalCollector *collector, HalexExpr formula)
{
  return collect_rate(collector, formula, -1);
}

// The pointwise terms are searched as one sum, since a pulse may be the difference of two.
static PetscErrorCode collect_at_centres(SignalCollector *collector, int number)
{
  const HalexField *field = &collector->model->fields[number];
  HalexPool *pool = collector->model->pool;
  HalexExpr pointwise = HalexExprConstant(pool, 0);
  for (int k = 0; k < field->term_count; k++) {
    const HalexTerm *term = &field->terms[k];
    if (HalexTermTypeOf(term)->is_pointwise) {
      pointwise = HalexExprAdd(pool, pointwise, HalexExprMultiply(pool, term->factor, term->argument));
    } else {
      PetscCall(collect(collector, term->factor));
      PetscCall(collect(collector, term->coefficient));
      PetscCall(collect(collector, term->argument));
    }
  }
  return collect_rate(collector, pointwise, number);
}

static PetscErrorCode collect_on_faces(SignalCollector *collector, const HalexField *field)
{
  const HalexSites *sites = &collector->task.sites;
  if (sites->on_wall) {
    const HalexBoundary *wall = &field->boundary[sites->axis][sites->side];
    PetscCall(collect(collector, wall->a));
    PetscCall(collect(collector, wall->b));
    return collect(collector, wall->g);
  }

  for (int k = 0; k < field->term_count; k++) {
    const HalexTerm *term = &field->terms[k];
    if (HalexTermTypeOf(term)->has_face_flux && term->axis == sites->axis) {
      PetscCall(collect(collector, term->coefficient));
      PetscCall(collect(collector, term->argument));
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode need_courses(const HalexModel *model, HalexExpr root, HalexArena *arena,
                                   HalexSignals *signals)
{
  int count;
  HalexExpr *symbols;
  PetscCall(HalexExprSymbols(root, HALEX_SYMBOL_VARYING_DATA, arena, &count, &symbols));

  const HalexBox *owned = &signals->grid->owned;
  for (int k = 0; k < count; k++) {
    const int data = symbols[k]->symbol.index;
    HalexDataCourse *course = &signals->courses[data];
    if (course->cache)
      continue;
    PetscCall(HalexFrameCacheAcquire(model, data, owned, &course->cache));
    PetscCall(HalexArenaNew(arena, HalexBoxVolume(owned), &course->first));
    PetscCall(HalexArenaNew(arena, HalexBoxVolume(owned), &course->last));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode add_search(const HalexModel *model, HalexSymbolKind watched, HalexSites sites,
                                 HalexArena *arena, HalexSignals *signals)
{
  SignalCollector collector = {.model = model, .arena = arena, .task = {.watched = watched, .sites = sites}};
  for (int f = 0; f < model->field_count; f++) {
    if (sites.axis < 0)
      PetscCall(collect_at_centres(&collector, f));
    else
      PetscCall(collect_on_faces(&collector, &model->fields[f]));
  }
  if (collector.task.root_count == 0)
    return PETSC_SUCCESS;

  for (int r = 0; r < collector.task.root_count; r++)
    PetscCall(need_courses(model, collector.task.roots[r], arena, signals));
  signals->has_windows |= (collector.shapes & WINDOW_SHAPES) != 0;
  PetscCall(HalexArenaGrow(arena, signals->count, &signals->searches));
  signals->count++;
  return HalexPulseSearchCreate(model, &collector.task, arena, &signals->searches[signals->count - 1]);
}

PetscErrorCode HalexSignalsCreate(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                  HalexSymbolKind watched, HalexArena *arena, HalexSignals *signals)
{
  *signals = (HalexSignals){.grid = grid};
  PetscCall(HalexArenaNew(arena, model->data_count, &signals->courses));
  signals->course_count = model->data_count;
  const HalexSites centres = {.grid = grid, .inputs = inputs, .courses = signals->courses, .axis = -1};
  PetscCall(add_search(model, watched, centres, arena, signals));

  for (int axis = 0; axis < model->geometry.axis_count; axis++) {
    HalexSites faces = centres;
    faces.axis = axis;
    faces.side = 1;

    // The paths of the fields are known in the cells alone.
    if (watched == HALEX_SYMBOL_TIME)
      PetscCall(add_search(model, watched, faces, arena, signals));

    faces.on_wall = true;
    for (faces.side = 0; faces.side < 2 && !model->geometry.axes[axis].periodic; faces.side++)
      PetscCall(add_search(model, watched, faces, arena, signals));
  }
  return PETSC_SUCCESS;
}

void HalexSignalsFree(HalexSignals *signals)
{
  for (int d = 0; d < signals->course_count; d++)
    HalexFrameCacheRelease(&signals->courses[d].cache);
}

static PetscErrorCode fetch_courses(HalexSignals *signals, HalexInterval times)
{
  const int64_t cells = HalexBoxVolume(&signals->grid->owned);
  for (int d = 0; d < signals->course_count; d++) {
    HalexDataCourse *course = &signals->courses[d];
    if (!course->cache)
      continue;
    course->times = times;
    const double *first = HalexFrameCacheAt(course->cache, times.lower, false);
    PetscCall(PetscArraycpy(course->first, first, cells));
    const double *last = HalexFrameCacheAt(course->cache, times.upper, false);
    PetscCall(PetscArraycpy(course->last, last, cells));
  }
  return PETSC_SUCCESS;
}

// A shorter span shows the error estimate less, so a search that has cleared a span is asked again if another
// shortens it.
PetscErrorCode HalexSignalsSearch(HalexSignals *signals, const HalexStepPath *path, HalexInterval span,
                                  double shortest, HalexBreakpoint *found)
{
  PetscCall(fetch_courses(signals, path ? (HalexInterval){path->t, path->t + path->h} : span));

  *found = (HalexBreakpoint){INFINITY, INFINITY};
  int agreeing = 0;
  for (int k = 0; agreeing < signals->count; k = (k + 1) % signals->count) {
    PetscCall(HalexPulseSearchRun(signals->searches[k], path, span, shortest, found));
    agreeing = found->before < span.upper ? 1 : agreeing + 1;
    span.upper = fmin(span.upper, found->before);
    if (span.upper - span.lower <= shortest)
      break;
  }
  return PETSC_SUCCESS;
}
