// Each watched operation has a phase, a whole number that changes at its landmarks: the truth of a
// comparison, the sign of what is squared, the count of a wave's crests. Between the landmarks of its
// arguments an operation is taken to be monotone, so the phases at the two ends of a step tell whether it
// holds a landmark. Coordinates stand at the middle of the domain; fields and data are unknown.
#include "scheme/landmarks.h"

#include "formula/functions.h"
#include "formula/walk.h"

typedef enum {
  PHASE_NONE,
  PHASE_VALUE,      // the result is constant between jumps
  PHASE_SIGN,       // of the first argument
  PHASE_SIGNS,      // of both arguments
  PHASE_ORDER,      // of the two arguments
  PHASE_QUOTIENT,   // the whole part of their ratio
  PHASE_SINE_CREST, // crests and troughs passed
  PHASE_COSINE_CREST
} Phase;

struct HalexLandmarks {
  const HalexModel *model;
  int count;
  HalexVisit *visits;
  Phase *phases;
  double *first, *last, *probe; // the values of all nodes at three times
};

static Phase phase_of_function(const char *name, bool feeds)
{
  static const struct {
    const char *name;
    Phase phase;
  } known[] = {{"floor", PHASE_VALUE},     {"ceil", PHASE_VALUE},    {"round", PHASE_VALUE},
               {"trunc", PHASE_VALUE},     {"fmod", PHASE_QUOTIENT}, {"copysign", PHASE_SIGNS},
               {"hypot", PHASE_SIGNS},     {"atan2", PHASE_SIGNS},   {"sin", PHASE_SINE_CREST},
               {"cos", PHASE_COSINE_CREST}};
  for (int k = 0; k < HALEX_COUNT(known); k++)
    if (strcmp(name, known[k].name) == 0)
      return known[k].phase < PHASE_SINE_CREST || feeds ? known[k].phase : PHASE_NONE;
  return PHASE_SIGN;
}

// Waves and products hide nothing from the error estimate, unless they feed a watched operation.
static Phase choose_phase(HalexExpr node, bool feeds)
{
  if (!(node->uses & HALEX_USES(HALEX_SYMBOL_TIME))) return PHASE_NONE;
  switch (node->op) {
  case HALEX_OP_LESS:
  case HALEX_OP_LESS_EQUAL:
  case HALEX_OP_MIN:
  case HALEX_OP_MAX:
    return PHASE_ORDER;
  case HALEX_OP_ABS:
  case HALEX_OP_SIGN:
  case HALEX_OP_POWER:
    return PHASE_SIGN;
  case HALEX_OP_MULTIPLY:
    return feeds || node->args[0] == node->args[1] ? PHASE_SIGNS : PHASE_NONE;
  case HALEX_OP_FUNCTION:
    return phase_of_function(HalexFunctionGet(node->function)->name, feeds);
  default:
    return PHASE_NONE;
  }
}

static double value_of_leaf(const HalexModel *model, HalexExpr node, double t)
{
  if (node->op == HALEX_OP_CONSTANT) return node->value;
  if (node->symbol.kind == HALEX_SYMBOL_TIME) return t;
  if (node->symbol.kind != HALEX_SYMBOL_COORDINATE) return NAN;
  const HalexAxis *axis = &model->axes[node->symbol.index];
  return (axis->lower + axis->upper) / 2;
}

static void evaluate(const HalexLandmarks *self, int count, double t, double values[])
{
  for (int k = 0; k < count; k++) {
    const HalexExpr node = self->visits[k].node;
    double args[3] = {0};
    bool known = true;
    for (int a = 0; a < node->arity; a++) {
      args[a] = values[self->visits[k].args[a]];
      if (isnan(args[a]) && (node->op != HALEX_OP_IF || a == 0)) known = false;
    }
    if (node->arity == 0) values[k] = value_of_leaf(self->model, node, t);
    else values[k] = known ? HalexOpEvaluate(node->op, node->function, args[0], args[1], args[2]) : NAN;
  }
}

// NaN where it is unknown.
static double phase_at(const HalexLandmarks *self, int k, const double values[])
{
  const HalexVisit *visit = &self->visits[k];
  const double a = values[visit->args[0]], b = visit->node->arity > 1 ? values[visit->args[1]] : 0;
  switch (self->phases[k]) {
  case PHASE_VALUE:
    return values[k];
  case PHASE_SIGN:
    return HalexSign(a);
  case PHASE_SIGNS:
    return (a > 0) + 2 * (b > 0);
  case PHASE_ORDER:
    return HalexSign(a - b);
  case PHASE_QUOTIENT:
    return round((a - values[k]) / b);
  case PHASE_SINE_CREST:
    return floor(a / PETSC_PI + 0.5);
  default:
    return floor(a / PETSC_PI);
  }
}

static bool has_changed(const HalexLandmarks *self, int k, const double values[])
{
  return fabs(phase_at(self, k, values) - phase_at(self, k, self->first)) > 0;
}

bool HalexLandmarksCut(HalexLandmarks *self, double t, HalexStride *stride)
{
  if (!self) return false;
  // What lies this close to an end of the step is seen from there.
  const double margin = fmax(16 * HalexStrideSlack(t, stride->end), 1e-12 * stride->h), start = t + margin;
  double before = stride->end - margin, after = INFINITY;
  if (!(before > start)) return false;
  evaluate(self, self->count, start, self->first);
  evaluate(self, self->count, before, self->last);
  for (int k = 0; k < self->count; k++) {
    if (self->phases[k] == PHASE_NONE || !has_changed(self, k, self->last)) continue;
    after = before, before = start;
    while (after - before > HalexStrideSlack(t, fmax(fabs(after), margin))) {
      const double middle = before + (after - before) / 2;
      evaluate(self, k + 1, middle, self->probe);
      *(has_changed(self, k, self->probe) ? &after : &before) = middle;
    }
    evaluate(self, self->count, before, self->last);
  }
  if (isinf(after)) return false;
  const double slack = HalexStrideSlack(t, after);
  *stride = (HalexStride){before - slack - t, after + slack};
  return true;
}

static PetscErrorCode add_formulas(HalexWalk *walk, HalexExpr a, HalexExpr b, HalexExpr c)
{
  const HalexExpr formulas[] = {a, b, c};
  int position;
  for (int k = 0; k < HALEX_COUNT(formulas); k++)
    if (formulas[k] && (formulas[k]->uses & HALEX_USES(HALEX_SYMBOL_TIME)))
      PetscCall(HalexWalkAdd(walk, formulas[k], NULL, NULL, &position));
  return PETSC_SUCCESS;
}

static PetscErrorCode add_field(HalexWalk *walk, const HalexField *field, int axis_count)
{
  for (const HalexTerm *term = field->terms; term != field->terms + field->term_count; term++)
    PetscCall(add_formulas(walk, term->factor, term->coefficient, term->argument));
  for (int side = 0; side < 2 * axis_count; side++) {
    const HalexBoundary *wall = &field->boundary[side / 2][side % 2];
    PetscCall(add_formulas(walk, wall->a, wall->b, wall->g));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode build(const HalexModel *model, HalexWalk *walk, HalexArena *arena,
                            HalexLandmarks **landmarks)
{
  for (int f = 0; f < model->field_count; f++)
    if (model->fields[f].term_count) PetscCall(add_field(walk, &model->fields[f], model->axis_count));
  if (!walk->count) return PETSC_SUCCESS;
  HalexLandmarks *self;
  bool *feeds;
  PetscCall(HalexArenaNew(arena, 1, &self));
  self->model = model, self->count = walk->count;
  PetscCall(HalexArenaNew(arena, walk->count, &self->visits));
  PetscCall(HalexArenaNew(arena, walk->count, &self->phases));
  PetscCall(HalexArenaNew(arena, 3 * walk->count, &self->first));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &feeds));
  self->last = self->first + walk->count, self->probe = self->last + walk->count;
  for (int k = walk->count - 1; k >= 0; k--) {
    const HalexVisit *visit = &walk->visits[k];
    self->visits[k] = *visit;
    self->phases[k] = choose_phase(visit->node, feeds[k]);
    if (self->phases[k] != PHASE_NONE) *landmarks = self;
    // An operation on a field has no known phase, so what feeds it need not be watched on its account.
    const bool known = !(visit->node->uses & HALEX_USES(HALEX_SYMBOL_FIELD));
    for (int a = 0; a < visit->node->arity; a++)
      if (known && (feeds[k] || self->phases[k] != PHASE_NONE)) feeds[visit->args[a]] = true;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexLandmarksCreate(const HalexModel *model, HalexArena *arena, HalexLandmarks **landmarks)
{
  HalexWalk walk = {0};
  *landmarks = NULL;
  const PetscErrorCode status = model ? build(model, &walk, arena, landmarks) : PETSC_SUCCESS;
  HalexArenaFree(&walk.arena);
  return status;
}
