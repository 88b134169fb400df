// Formulas as a list of operations, with bounds on their values and on their changes over a region: some
// cells during some span of time. Nothing here is collective.
#pragma once

#include "base/box.h"
#include "formula/interval.h"

// How an operation can turn a steady change of its arguments into a sudden one.
typedef enum {
  HALEX_SHAPE_PLAIN, // it cannot: sums, products, low powers, and all whose arguments are not watched
  HALEX_SHAPE_JUMP,  // comparisons and roundings
  HALEX_SHAPE_KINK,  // min, max and abs
  HALEX_SHAPE_POLE,  // quotients and negative whole powers
  HALEX_SHAPE_POWER, // roots, logarithms and the other powers, which answer to relative changes
  HALEX_SHAPE_WAVE,  // sin and cos
  HALEX_SHAPE_CURVE  // exp, tanh and the other functions, which answer to changes of about 1
} HalexShape;

// What is known of an operation once and for all.
typedef struct {
  HalexShape shape;
  bool is_root;      // it is a whole formula
  int rate_of;       // the field whose rate such a formula adds to as it is; -1 until the caller sets it
  bool may_peak;     // it is watched, and can have a peak in time that none of its arguments has
  HalexAxisSet axes; // along which it varies from cell to cell
  // For a factor that may die away in time, the size below which it counts as 0. Otherwise 0.
  double negligible;
} HalexOperationFacts;

// The operations that bear on a root and are not constant in some region, each after its arguments.
typedef struct {
  int count;
  int *positions;
} HalexLiveList;

// Each array but `roots` has an entry for each operation.
typedef struct {
  int count;
  HalexVisit *visits;
  HalexOperationFacts *facts;
  int *roots; // their positions

  // Over the region that was last enclosed. `changes` bounds the time derivative times the length of the
  // span, and is infinite at a jump.
  HalexInterval *bounds, *changes;
  bool *sharp;  // the operation may do something sudden, in the way of its shape
  bool *abrupt; // it is sharp, or one of those below it is

  double *values; // at the point that was last evaluated

  struct HalexPartials *partials; // of the library functions, by their numbers
  bool *marks;
} HalexSignalGraph;

// `watched` holds the HALEX_USES flags of the symbols whose effects are of interest.
HalexShape HalexShapeOf(HalexExpr node, unsigned watched);
// Which argument vanishes at the pole of an operation of that shape.
static inline int HalexPoleArgument(HalexExpr node)
{
  return node->op == HALEX_OP_DIVIDE;
}

// The graph belongs to the arena.
PetscErrorCode HalexSignalGraphCreate(HalexPool *pool, int root_count, const HalexExpr roots[],
                                      unsigned watched, HalexArena *arena, HalexSignalGraph *graph);

// Bound the listed operations. The caller has set the bounds and changes of the listed symbols. Operations
// that are not listed keep what an enclosure of a larger region gave them.
void HalexSignalGraphEnclose(HalexSignalGraph *graph, const HalexLiveList *list);
// After an enclosure, leave out of the list what is constant or switched off in the region.
void HalexSignalGraphNarrow(HalexSignalGraph *graph, const HalexLiveList *list, HalexLiveList *narrowed);
// Evaluate the listed operations at a point of the region. The caller has set the values of the symbols.
void HalexSignalGraphEvaluate(HalexSignalGraph *graph, const HalexLiveList *list);

// After an enclosure: the most by which an operation can pass its values at both ends of the span, in a cell.
double HalexSignalGraphExcursion(const HalexSignalGraph *graph, int k);
// After an evaluation: a number that changes where a jump or a kink is passed, and nowhere else. For a pole
// it is the sign of the divisor, and for a wave its argument.
double HalexSignalGraphPhase(const HalexSignalGraph *graph, int k);
