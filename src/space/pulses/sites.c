// Within a step each field follows u(s) = (1 - s) u + s next + s (1 - s) bulge, for s from 0 to 1.
#include "space/pulses/sites.h"

#include "base/random.h"
#include "base/simd.h"

#include <float.h>

// A field that changes by less than this share of itself has moved by round-off alone.
static const double ROUND_OFF = 16 * DBL_EPSILON;

static const HalexInterval NOTHING = {INFINITY, -INFINITY};

// A box of up to so many cells is read anew each time.
enum { SMALL_BOX = 32 };
// So is one whose rows have so many, where that vectorises.
enum { LONG_ROW = 16 };

// An entry of a hash table in which a newer one takes the place of an older.
struct HalexBoxBounds {
  int64_t generation;
  int64_t first, cells; // the position of the box's first cell in the array, and the box's size
  HalexSymbolKind kind;
  HalexInterval bound, change;
};

// Halving gives fewer than 2 / SMALL_BOX large boxes for each cell, and the table has twice that room.
PetscErrorCode HalexSitesSetUp(HalexSites *sites, int array_count, HalexArena *arena)
{
  const HalexBox box = HalexSitesWithin(sites, &sites->grid->owned);
  sites->known_count = 4 * array_count * (HalexBoxVolume(&box) / SMALL_BOX);
  return HalexArenaNew(arena, sites->known_count, &sites->known);
}

bool HalexSitesHalve(const HalexBox *box, HalexAxisSet axes, HalexBox halves[2])
{
  int longest = -1;
  PetscInt extent = 1;
  for (int a = box->axes - 1; a >= 0; a--) {
    if (HalexAxisSetHas(axes, a) && HalexBoxExtent(box, a) > extent) {
      longest = a;
      extent = HalexBoxExtent(box, a);
    }
  }
  if (longest < 0)
    return false;

  halves[0] = *box;
  halves[1] = *box;
  halves[0].upper[longest] = box->lower[longest] + extent / 2;
  halves[1].lower[longest] = halves[0].upper[longest];
  return true;
}

HalexBox HalexSitesWithin(const HalexSites *sites, const HalexBox *cells)
{
  if (!sites->on_wall)
    return *cells;

  HalexBox layer = *cells;
  layer.lower[sites->axis] = sites->side ? sites->grid->whole.upper[sites->axis] - 1 : 0;
  layer.upper[sites->axis] = layer.lower[sites->axis] + 1;
  return HalexBoxIntersect(&layer, cells);
}

static double coordinate(const HalexSites *sites, int axis, PetscInt index)
{
  const HalexAxis *along = &sites->grid->geometry.axes[axis];
  const PetscInt wrapped = HalexGridWrap(sites->grid, axis, index);
  return axis == sites->axis ? HalexAxisEdge(along, wrapped + sites->side) : HalexAxisCentre(along, wrapped);
}

static HalexInterval coordinate_range(const HalexSites *sites, const HalexBox *box, int axis)
{
  PetscInt first = box->lower[axis];
  PetscInt last = box->upper[axis] - 1;

  // A patch may run over the end of a periodic axis.
  if (HalexGridWrap(sites->grid, axis, last) - HalexGridWrap(sites->grid, axis, first) != last - first) {
    first = 0;
    last = sites->grid->whole.upper[axis] - 1;
  }
  return (HalexInterval){coordinate(sites, axis, first), coordinate(sites, axis, last)};
}

static double cell_number(const HalexSites *sites, const PetscInt cell[])
{
  const HalexBox *whole = &sites->grid->whole;
  PetscInt wrapped[HALEX_MAX_AXES] = {0};
  for (int a = 0; a < whole->axes; a++)
    wrapped[a] = HalexGridWrap(sites->grid, a, cell[a]);
  return (double)HalexBoxOffset(whole, wrapped);
}

// The position of a cell in array number `array` of a vector, or of the inputs.
static int64_t entry_of(const HalexSites *sites, int array, const PetscInt cell[])
{
  const HalexBox *owned = &sites->grid->owned;
  return array * HalexBoxVolume(owned) + HalexBoxOffset(owned, cell);
}

// A NaN is left out.
static inline void include(HalexInterval *range, double value)
{
  range->lower = value < range->lower ? value : range->lower;
  range->upper = value > range->upper ? value : range->upper;
}

static HalexInterval data_range(const HalexSites *sites, const HalexBox *box, int data)
{
  HalexInterval range = NOTHING;
  HalexForEachRow (at, box) {
    const double *row = sites->inputs->values + entry_of(sites, data, at.index);
    for (PetscInt i = 0; i < HalexBoxExtent(box, 0); i++)
      include(&range, row[i]);
  }
  return range;
}

static inline double course_at(const HalexDataCourse *course, int64_t i, double t)
{
  const double length = course->times.upper - course->times.lower;
  const double share = length > 0 ? (t - course->times.lower) / length : 0;
  return course->first[i] + share * (course->last[i] - course->first[i]);
}

static void enclose_course(const HalexSites *sites, const HalexBox *box, int data, HalexInterval times,
                           HalexInterval *bound, HalexInterval *change)
{
  *bound = NOTHING;
  *change = NOTHING;
  HalexForEachRow (at, box) {
    const int64_t row = entry_of(sites, 0, at.index);
    for (PetscInt i = 0; i < HalexBoxExtent(box, 0); i++) {
      const double first = course_at(&sites->courses[data], row + i, times.lower);
      const double last = course_at(&sites->courses[data], row + i, times.upper);
      include(bound, first);
      include(bound, last);
      include(change, last - first);
    }
  }
}

static inline double field_at(const HalexStepPath *path, int64_t i, double s)
{
  const double chord = s == 1 ? path->next[i] : path->u[i] + s * (path->next[i] - path->u[i]);
  return path->bulge ? chord + s * (1 - s) * path->bulge[i] : chord;
}

static inline bool is_noise(const HalexStepPath *path, int64_t i, int field)
{
  return fabs(path->u[i]) <= path->allowed[field] && fabs(path->next[i]) <= path->allowed[field];
}

bool HalexSitesIsNoise(const HalexSites *sites, const PetscInt cell[], int field)
{
  return is_noise(sites->path, entry_of(sites, field, cell), field);
}

// Add one cell to the bounds on a field and on its change. Noise counts as standing still.
static inline void include_cell(const HalexStepPath *path, int64_t i, int field, HalexInterval span,
                                HalexInterval *bound, HalexInterval *change)
{
  const double rise = path->next[i] - path->u[i];
  const double bulge = path->bulge ? path->bulge[i] : 0;
  const double first_slope = rise + (1 - 2 * span.lower) * bulge;
  const double last_slope = rise + (1 - 2 * span.upper) * bulge;

  include(bound, field_at(path, i, span.lower));
  include(bound, field_at(path, i, span.upper));
  if ((first_slope < 0) != (last_slope < 0))
    include(bound, field_at(path, i, (1 + rise / bulge) / 2));

  const bool is_still =
      bulge == 0 && (is_noise(path, i, field) || fabs(rise) <= ROUND_OFF * fabs(path->u[i]));
  const double length = is_still ? 0 : span.upper - span.lower;
  include(change, length * first_slope);
  include(change, length * last_slope);
}

// The same as include_cell does, for whole rows at once. The greatest and the least of a parabola lie at the
// ends of the span or at its vertex.
HALEX_INLINE void enclose_rows_body(const HalexSites *sites, const HalexBox *box, int field,
                                    HalexInterval span, HalexInterval *bound, HalexInterval *change)
{
  const HalexStepPath *path = sites->path;
  const double noise = path->allowed[field];
  const bool has_bulge = path->bulge;
  const PetscInt length = HalexBoxExtent(box, 0);
  double least = INFINITY;
  double most = -INFINITY;
  double least_change = INFINITY;
  double most_change = -INFINITY;
  HalexForEachRow (at, box) {
    const int64_t row = entry_of(sites, field, at.index);
    const double *u = path->u + row;
    const double *next = path->next + row;
    const double *bulges = has_bulge ? path->bulge + row : u;
    const double weight = has_bulge;
#pragma omp simd reduction(min : least, least_change) reduction(max : most, most_change)
    for (PetscInt i = 0; i < length; i++) {
      const double rise = next[i] - u[i];
      const double bulge = weight * bulges[i];
      const double vertex = (1 + rise / bulge) / 2;
      const double turn = (vertex > span.lower) & (vertex < span.upper) ? vertex : span.lower;
      const double first = u[i] + span.lower * (rise + (1 - span.lower) * bulge);
      const double last = next[i] - (1 - span.upper) * (rise - span.upper * bulge);
      const double extreme = u[i] + turn * (rise + (1 - turn) * bulge);
      const double low = PetscMin(PetscMin(first, last), extreme);
      const double high = PetscMax(PetscMax(first, last), extreme);
      least = low < least ? low : least;
      most = high > most ? high : most;

      const bool is_faint = (fabs(u[i]) <= noise) & (fabs(next[i]) <= noise);
      const bool is_still = (bulge == 0) & (is_faint | (fabs(rise) <= ROUND_OFF * fabs(u[i])));
      const double duration = is_still ? 0 : span.upper - span.lower;
      const double middle = duration * (rise + (1 - span.lower - span.upper) * bulge);
      const double spread = duration * duration * fabs(bulge);
      least_change = middle - spread < least_change ? middle - spread : least_change;
      most_change = middle + spread > most_change ? middle + spread : most_change;
    }
  }
  *bound = (HalexInterval){least, most};
  *change = (HalexInterval){least_change, most_change};
}
HALEX_KERNEL(enclose_rows,
             (const HalexSites *sites, const HalexBox *box, int field, HalexInterval span,
              HalexInterval *bound, HalexInterval *change),
             (sites, box, field, span, bound, change))

static void enclose_field(const HalexSites *sites, const HalexBox *box, int field, HalexInterval span,
                          HalexInterval *bound, HalexInterval *change)
{
  HalexInterval values = NOTHING;
  HalexInterval changes = NOTHING;
  HalexForEachRow (at, box) {
    const int64_t first = entry_of(sites, field, at.index);
    const int64_t end = first + HalexBoxExtent(box, 0);
    for (int64_t i = first; i < end; i++)
      include_cell(sites->path, i, field, span, &values, &changes);
  }
  *bound = values;
  *change = changes;
}

// Looser bounds, for all owned cells and the whole step. For most steps of most problems this one pass is all
// the work.
HALEX_INLINE void enclose_whole_field_body(const HalexSites *sites, int field, HalexInterval *bound,
                                           HalexInterval *change)
{
  const int64_t cells = HalexBoxVolume(&sites->grid->owned);
  const double *u = sites->path->u + field * cells;
  const double *next = sites->path->next + field * cells;
  double least = INFINITY;
  double most = -INFINITY;
  double largest_change = 0;

#pragma omp simd reduction(min : least) reduction(max : most, largest_change)
  for (int64_t i = 0; i < cells; i++) {
    const double low = u[i] < next[i] ? u[i] : next[i];
    const double high = u[i] > next[i] ? u[i] : next[i];
    least = low < least ? low : least;
    most = high > most ? high : most;
    largest_change = high - low > largest_change ? high - low : largest_change;
  }

  const double bulge =
      sites->path->bulge ? HalexVectorLargest((PetscInt)cells, sites->path->bulge + field * cells) : 0;
  *bound = (HalexInterval){least - bulge / 4, most + bulge / 4};
  *change = (HalexInterval){-largest_change - bulge, largest_change + bulge};
}
HALEX_KERNEL(enclose_whole_field,
             (const HalexSites *sites, int field, HalexInterval *bound, HalexInterval *change),
             (sites, field, bound, change))

static double time_at(const HalexSites *sites, double moment)
{
  return sites->path ? sites->path->t + moment * sites->path->h : moment;
}

static HalexInterval times_of(const HalexSites *sites, HalexInterval span)
{
  return (HalexInterval){time_at(sites, span.lower), time_at(sites, span.upper)};
}

// Both results are NOTHING if the box holds only NaN.
static void enclose_array(const HalexSites *sites, const HalexBox *box, HalexInterval span,
                          HalexSymbol symbol, HalexInterval *bound, HalexInterval *change)
{
  const int64_t cells = HalexBoxVolume(box);
  if (cells <= SMALL_BOX) {
    if (symbol.kind == HALEX_SYMBOL_FIELD) {
      enclose_field(sites, box, symbol.index, span, bound, change);
    } else if (symbol.kind == HALEX_SYMBOL_VARYING_DATA) {
      enclose_course(sites, box, symbol.index, times_of(sites, span), bound, change);
    } else {
      *bound = data_range(sites, box, symbol.index);
      *change = HalexIntervalPoint(0);
    }
    return;
  }

  if (symbol.kind == HALEX_SYMBOL_FIELD && HalexBoxExtent(box, 0) >= LONG_ROW) {
    enclose_rows(sites, box, symbol.index, span, bound, change);
    return;
  }

  const int64_t first = entry_of(sites, symbol.index, box->lower);
  const int64_t generation = symbol.kind == HALEX_SYMBOL_DATA ? 0 : sites->generation;
  const uint64_t hash = HalexRandomMix(HalexRandomMix((uint64_t)first) + (uint64_t)cells + symbol.kind);
  struct HalexBoxBounds *known = &sites->known[hash % (uint64_t)sites->known_count];
  if (known->generation != generation || known->first != first || known->cells != cells ||
      known->kind != symbol.kind) {
    HalexBox halves[2];
    HalexInterval bounds[2];
    HalexInterval changes[2];
    const bool halved = HalexSitesHalve(box, ~0U, halves);
    HALEX_ASSUME(halved);
    for (int half = 0; half < 2; half++)
      enclose_array(sites, &halves[half], span, symbol, &bounds[half], &changes[half]);
    *known = (struct HalexBoxBounds){generation,
                                     first,
                                     cells,
                                     symbol.kind,
                                     HalexIntervalHull(bounds[0], bounds[1]),
                                     HalexIntervalHull(changes[0], changes[1])};
  }
  *bound = known->bound;
  *change = known->change;
}

static void enclose_symbol(const HalexSites *sites, const HalexBox *box, HalexInterval span,
                           HalexSymbol symbol, HalexInterval *bound, HalexInterval *change)
{
  const int64_t cells = HalexBoxVolume(box);
  const bool is_everything =
      cells == HalexBoxVolume(&sites->grid->owned) && span.lower == 0 && span.upper == 1;
  *change = HalexIntervalPoint(0);

  if (symbol.kind == HALEX_SYMBOL_TIME) {
    *bound = times_of(sites, span);
    *change = HalexIntervalPoint(bound->upper - bound->lower);
  } else if (symbol.kind == HALEX_SYMBOL_COORDINATE) {
    *bound = coordinate_range(sites, box, symbol.index);
  } else if (symbol.kind == HALEX_SYMBOL_CELL) {
    *bound = cells == 1 ? HalexIntervalPoint(cell_number(sites, box->lower)) : HALEX_WHOLE_LINE;
  } else if (symbol.kind == HALEX_SYMBOL_FIELD && is_everything && cells > SMALL_BOX) {
    enclose_whole_field(sites, symbol.index, bound, change);
  } else {
    enclose_array(sites, box, span, symbol, bound, change);
  }

  if (bound->lower > bound->upper) {
    *bound = HALEX_WHOLE_LINE;
    *change = HalexIntervalPoint(0);
  }
}

void HalexSitesEnclose(const HalexSites *sites, const HalexBox *box, HalexInterval span,
                       HalexSignalGraph *graph, const HalexLiveList *list)
{
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    const HalexExpr node = graph->visits[k].node;
    if (node->op == HALEX_OP_SYMBOL)
      enclose_symbol(sites, box, span, node->symbol, &graph->bounds[k], &graph->changes[k]);
  }
  HalexSignalGraphEnclose(graph, list);
}

static double symbol_at(const HalexSites *sites, const PetscInt cell[], double moment, HalexSymbol symbol)
{
  switch (symbol.kind) {
  case HALEX_SYMBOL_TIME:
    return time_at(sites, moment);
  case HALEX_SYMBOL_COORDINATE:
    return coordinate(sites, symbol.index, cell[symbol.index]);
  case HALEX_SYMBOL_DATA:
    return sites->inputs->values[entry_of(sites, symbol.index, cell)];
  case HALEX_SYMBOL_VARYING_DATA:
    return course_at(&sites->courses[symbol.index], entry_of(sites, 0, cell), time_at(sites, moment));
  case HALEX_SYMBOL_FIELD:
    return field_at(sites->path, entry_of(sites, symbol.index, cell), moment);
  default:
    return cell_number(sites, cell);
  }
}

void HalexSitesEvaluate(const HalexSites *sites, const PetscInt cell[], double moment,
                        HalexSignalGraph *graph, const HalexLiveList *list)
{
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    const HalexExpr node = graph->visits[k].node;
    if (node->op == HALEX_OP_SYMBOL)
      graph->values[k] = symbol_at(sites, cell, moment, node->symbol);
  }
  HalexSignalGraphEvaluate(graph, list);
}
