// Each watched operation has a phase, a whole number that changes at its landmarks: the truth of a
// comparison, the sign of what is squared, the count of a wave's crests. Between the landmarks of its
// arguments an operation is taken to be monotone, so the phases at the two ends of a step tell whether it
// holds a landmark. Coordinates stand at the middle of the domain; fields and data are unknown.
#include "scheme/landmarks.h"

#include "formula/functions.h"
#include "formula/walk.h"

// Not round, so that they do not fall in step with a user's waves.
static const double FLANK = 1.37, LONGEST_TURN = 4;
static const double SHUT = 1e-60;

typedef enum {
  PHASE_NONE,
  PHASE_SIGNS, // of both arguments
  PHASE_SIGN,  // of the first argument
  PHASE_BAND,  // the same, and whether it is beyond FLANK: a carrier may vanish at its envelope's peak
  PHASE_ORDER, // of the two arguments
  // The rest repeat without end.
  PHASE_VALUE,      // the result is constant between jumps
  PHASE_QUOTIENT,   // the whole part of the arguments' ratio
  PHASE_TURN,       // a plain wave has turned so far in this step that its samples could alias
  PHASE_SINE_CREST, // crests and troughs passed
  PHASE_COSINE_CREST
} Phase;

struct HalexLandmarks {
  const HalexModel *model;
  int count;
  HalexVisit *visits;
  Phase *phases;
  bool *roots, *repeats, *live; // a whole formula; holds a repeating phase; bears on a root at present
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
      return known[k].phase < PHASE_SINE_CREST || feeds ? known[k].phase : PHASE_TURN;
  return PHASE_BAND;
}

// The crests of a wave and the zeros of a product matter only if they feed a watched operation.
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
  case PHASE_BAND:
    return HalexSign(a) * (1 + (fabs(a) > FLANK));
  case PHASE_TURN:
    return fabs(a - self->first[visit->args[0]]) > LONGEST_TURN;
  case PHASE_SIGNS:
    return (a > 0) + 2 * (b > 0);
  case PHASE_ORDER:
    return isnan(a - b) ? NAN : (double)(visit->node->op == HALEX_OP_LESS_EQUAL ? a <= b : a < b);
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

// Whether an argument is switched off at the start of the step, by a gate with few landmarks of its own.
static bool is_shut(const HalexLandmarks *self, const HalexVisit *visit, int argument)
{
  const bool branch = visit->node->op == HALEX_OP_IF && argument > 0;
  if (!branch && visit->node->op != HALEX_OP_MULTIPLY) return false;
  const int gate = visit->args[branch ? 0 : 1 - argument];
  if (self->repeats[gate] || !self->repeats[visit->args[argument]] ||
      (self->visits[gate].node->uses != HALEX_USES(HALEX_SYMBOL_TIME)))
    return false;
  return (fabs(self->first[gate]) < SHUT) == (!branch || argument == 1);
}

// A train of pulses that has been switched off must not hold the step down for ever.
static void find_live(HalexLandmarks *self)
{
  memcpy(self->live, self->roots, (size_t)self->count * sizeof *self->live);
  for (int k = self->count - 1; k >= 0; k--)
    for (int a = 0; self->live[k] && a < self->visits[k].node->arity; a++)
      if (!is_shut(self, &self->visits[k], a)) self->live[self->visits[k].args[a]] = true;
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
  find_live(self);
  for (int k = 0; k < self->count; k++) {
    if (self->phases[k] == PHASE_NONE || !self->live[k] || !has_changed(self, k, self->last)) continue;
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

// `roots`, unless NULL, has room for the whole walk.
static PetscErrorCode add_formulas(HalexWalk *walk, bool roots[], HalexExpr a, HalexExpr b, HalexExpr c)
{
  const HalexExpr formulas[] = {a, b, c};
  for (int k = 0; k < HALEX_COUNT(formulas); k++) {
    if (!formulas[k] || !(formulas[k]->uses & HALEX_USES(HALEX_SYMBOL_TIME))) continue;
    int position;
    PetscCall(HalexWalkAdd(walk, formulas[k], NULL, NULL, &position));
    if (roots) roots[position] = true;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode add_model(HalexWalk *walk, bool roots[], const HalexModel *model)
{
  for (int f = 0; f < model->field_count; f++) {
    const HalexField *field = &model->fields[f];
    for (int k = 0; k < field->term_count; k++) {
      const HalexTerm *term = &field->terms[k];
      PetscCall(add_formulas(walk, roots, term->factor, term->coefficient, term->argument));
    }
    for (int side = 0; side < 2 * model->axis_count; side++) {
      const HalexBoundary *wall = &field->boundary[side / 2][side % 2];
      PetscCall(add_formulas(walk, roots, wall->a, wall->b, wall->g));
    }
  }
  return PETSC_SUCCESS;
}

// Returns whether anything is watched. `feeds` starts as all false.
static bool choose_phases(HalexLandmarks *self, bool feeds[])
{
  bool watching = false;
  for (int k = self->count - 1; k >= 0; k--) {
    const HalexVisit *visit = &self->visits[k];
    self->phases[k] = choose_phase(visit->node, feeds[k]);
    watching |= self->phases[k] != PHASE_NONE;
    // An operation on a field has no known phase, so what feeds it need not be watched on its account.
    const bool known = !(visit->node->uses & HALEX_USES(HALEX_SYMBOL_FIELD));
    for (int a = 0; a < visit->node->arity; a++)
      if (known && (feeds[k] || self->phases[k] != PHASE_NONE)) feeds[visit->args[a]] = true;
  }
  for (int k = 0; k < self->count; k++) {
    self->repeats[k] = self->phases[k] >= PHASE_VALUE;
    for (int a = 0; a < self->visits[k].node->arity; a++)
      self->repeats[k] |= self->repeats[self->visits[k].args[a]];
  }
  return watching;
}

static PetscErrorCode build(const HalexModel *model, HalexWalk *walk, HalexArena *arena,
                            HalexLandmarks **landmarks)
{
  PetscCall(add_model(walk, NULL, model));
  const int count = walk->count;
  if (!count) return PETSC_SUCCESS;
  HalexLandmarks *self;
  PetscCall(HalexArenaNew(arena, 1, &self));
  self->model = model, self->count = count;
  PetscCall(HalexArenaNew(arena, count, &self->visits));
  PetscCall(HalexArenaNew(arena, count, &self->phases));
  PetscCall(HalexArenaNew(arena, 3 * count, &self->first));
  PetscCall(HalexArenaNew(arena, 3 * count, &self->roots));
  self->last = self->first + count, self->probe = self->last + count;
  self->repeats = self->roots + count, self->live = self->repeats + count;
  memcpy(self->visits, walk->visits, (size_t)count * sizeof *self->visits);
  PetscCall(add_model(walk, self->roots, model));
  if (choose_phases(self, self->live)) *landmarks = self;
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
