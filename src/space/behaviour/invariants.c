// An invariant box of states (Chueh, Conley and Smoller 1977): on each of its faces the rates point inwards,
// wherever the other fields are in the box. The box starts as the extremes of the state. A face that fails
// moves outwards, which may make others fail, until all hold or have gone to infinity.
#include "space/behaviour/analysis.h"
#include "space/formulas.h"

// An extreme within this share of the field's range from a state is a small departure from that state.
static const double NEAR_STATE = 1e-2;
// The distances, in units of the field's size, by which a face is moved if no state will do.
static const double DISTANCES[] = {0.25, 0.5, 1, 3, 15, 255, 65535, 4294967295.0};
// Fields that push each other outwards would go on for ever, so a field is moved by distances only so often.
enum { MOST_MOVES = 6 };

typedef struct {
  HalexAnalysis *analysis;
  int *moves;
  int64_t *moved_at, *checked_at; // of each field, by `clock`
  int64_t clock;
} BoxSearch;

// `outward` is -1 for the lower face and 1 for the upper.
static double *face_of(HalexAnalysis *analysis, int field, double outward)
{
  HalexInterval *range = &analysis->ranges.fields[field];
  return outward < 0 ? &range->lower : &range->upper;
}

// A state is put into the formulas, where terms such as r(x) u - r(x) u^2 then cancel.
static bool points_inwards(HalexAnalysis *analysis, int field, double outward, double bound, bool is_state)
{
  HalexPool *pool = analysis->model->pool;
  HalexRanges *ranges = &analysis->ranges;
  const HalexFormulaList *rates = &analysis->fields[field].rates;
  const HalexInterval range = ranges->fields[field];
  ranges->fields[field] = HalexIntervalPoint(bound);

  bool holds = true;
  for (int k = 0; k < rates->count && holds; k++) {
    const HalexInterval rate = HalexRangesBound(ranges, rates->items[k]);
    holds = outward < 0 ? rate.lower >= 0 : rate.upper <= 0;
    if (!holds && is_state) {
      const HalexExpr on_face =
          HalexExprWithValue(pool, rates->items[k], HalexFieldSymbol(pool, field), bound);
      holds = HalexRangesProve(ranges, on_face, -outward, 0);
    }
  }
  ranges->fields[field] = range;
  return holds;
}

// The nearest state that is a bound, from `from` outwards; infinite if there is none.
static double nearest_state(HalexAnalysis *analysis, int field, double outward, double from, double reach)
{
  const HalexFieldAnalysis *own = &analysis->fields[field];
  for (int k = 0; k < own->state_count; k++) {
    const double state = own->states[outward < 0 ? own->state_count - 1 - k : k];
    const double distance = outward * (state - from);
    if (distance >= 0 && distance <= reach && points_inwards(analysis, field, outward, state, true))
      return state;
  }
  return outward * INFINITY;
}

// A field that is all zeros takes its size from what its reaction could make of it.
static double size_of(HalexAnalysis *analysis, int field, double face)
{
  HalexRanges *ranges = &analysis->ranges;
  const HalexInterval range = ranges->fields[field];
  const double width = range.upper - range.lower;
  const double size = fmax(fabs(face), isfinite(width) ? width : 0);
  if (size > 0)
    return size;

  ranges->fields[field] = HalexIntervalPoint(face);
  const HalexInterval rate = HalexRangesBound(ranges, analysis->fields[field].reaction);
  ranges->fields[field] = range;
  return HalexIntervalMagnitude(rate) * (ranges->time.upper - ranges->time.lower);
}

static double next_face(const BoxSearch *search, int field, double outward, double face)
{
  HalexAnalysis *analysis = search->analysis;
  if (search->moves[field] == 0 && points_inwards(analysis, field, outward, face, true))
    return face;

  const double state = nearest_state(analysis, field, outward, face, INFINITY);
  if (state == face || search->moves[field] >= MOST_MOVES)
    return state;

  const double size = size_of(analysis, field, face);
  for (int k = 0; k < HALEX_COUNT(DISTANCES) && size > 0; k++) {
    const double bound = face + outward * DISTANCES[k] * size;
    if (!(outward * bound < outward * state))
      break;
    if (points_inwards(analysis, field, outward, bound, false))
      return bound;
  }
  return state;
}

static bool diffuses_forwards(HalexAnalysis *analysis, int field)
{
  const HalexFieldAnalysis *own = &analysis->fields[field];
  bool holds = own->has_principle;
  for (int k = 0; k < own->diffusivities.count && holds; k++)
    holds = HalexRangesProve(&analysis->ranges, own->diffusivities.items[k], 1, 0);
  return holds;
}

// Returns whether a face has moved.
static bool check_field(const BoxSearch *search, int field)
{
  HalexAnalysis *analysis = search->analysis;
  HalexInterval *range = &analysis->ranges.fields[field];
  const HalexInterval before = *range;
  for (int outward = -1; outward <= 1; outward += 2) {
    double *face = face_of(analysis, field, outward);
    if (isfinite(*face) && !points_inwards(analysis, field, outward, *face, false))
      *face = next_face(search, field, outward, *face);
  }

  if (!diffuses_forwards(analysis, field))
    *range = HALEX_WHOLE_LINE;
  return range->lower != before.lower || range->upper != before.upper;
}

static bool is_out_of_date(const BoxSearch *search, int field)
{
  const HalexFormulaList *used = &search->analysis->fields[field].fields_in_use;
  bool stale = search->checked_at[field] == 0;
  for (int k = 0; k < used->count && !stale; k++)
    stale = search->moved_at[used->items[k]->symbol.index] > search->checked_at[field];
  return stale;
}

static void widen_until_invariant(BoxSearch *search)
{
  for (bool moved = true; moved;) {
    moved = false;
    for (int f = 0; f < search->analysis->model->field_count; f++) {
      if (!is_out_of_date(search, f))
        continue;
      search->clock++;
      search->checked_at[f] = search->clock;
      if (check_field(search, f)) {
        search->moved_at[f] = search->clock;
        search->moves[f]++;
        moved = true;
      }
    }
  }
}

static void move_to_near_states(HalexAnalysis *analysis, int field)
{
  const HalexInterval range = analysis->ranges.fields[field];
  for (int outward = -1; outward <= 1; outward += 2) {
    double *face = face_of(analysis, field, outward);
    const double state =
        nearest_state(analysis, field, outward, *face, NEAR_STATE * (range.upper - range.lower));
    if (isfinite(state))
      *face = state;
  }
}

// Returns whether a face has been given up.
static bool drop_faces_that_the_grid_may_cross(HalexAnalysis *analysis, int field)
{
  const HalexFieldAnalysis *own = &analysis->fields[field];
  bool dropped = false;
  for (int outward = -1; outward <= 1; outward += 2) {
    double *face = face_of(analysis, field, outward);
    if (isinf(*face) || (*face == 0 ? own->keeps_zero : own->is_monotone))
      continue;
    *face = outward * INFINITY;
    dropped = true;
  }
  return dropped;
}

// The strict bounds are those that hold without the help of any that are not.
static void find_strictness(BoxSearch *search, HalexFieldBehaviour behaviour[])
{
  HalexAnalysis *analysis = search->analysis;
  const int fields = analysis->model->field_count;
  search->clock++;
  for (int f = 0; f < fields; f++) {
    search->moves[f] = MOST_MOVES;
    if (drop_faces_that_the_grid_may_cross(analysis, f)) {
      search->moved_at[f] = search->clock;
      search->checked_at[f] = 0;
    }
  }
  widen_until_invariant(search);

  for (int f = 0; f < fields; f++) {
    HalexFieldBehaviour *field = &behaviour[f];
    HalexInterval *range = &analysis->ranges.fields[f];
    field->lower_is_strict = isfinite(field->lower) && range->lower == field->lower;
    field->upper_is_strict = isfinite(field->upper) && range->upper == field->upper;
    *range = (HalexInterval){field->lower, field->upper};
  }
}

PetscErrorCode HalexAnalysisFindBounds(HalexAnalysis *analysis, HalexArena *scratch,
                                       HalexFieldBehaviour behaviour[])
{
  const int fields = analysis->model->field_count;
  const HalexRanges *ranges = &analysis->ranges;
  BoxSearch search = {.analysis = analysis};
  PetscCall(HalexArenaNew(scratch, fields, &search.moves));
  PetscCall(HalexArenaNew(scratch, fields, &search.moved_at));
  PetscCall(HalexArenaNew(scratch, fields, &search.checked_at));

  for (int f = 0; f < fields; f++)
    move_to_near_states(analysis, f);
  const bool lasts = ranges->time.upper > ranges->time.lower;
  if (lasts)
    widen_until_invariant(&search);

  for (int f = 0; f < fields; f++) {
    behaviour[f].lower = ranges->fields[f].lower;
    behaviour[f].upper = ranges->fields[f].upper;
  }
  if (lasts)
    find_strictness(&search, behaviour);
  return PETSC_SUCCESS;
}
