// The constants are nominal nanoseconds, fitted to timings of the benchmarks.
#include "driver/auto/cost.h"

#include <math.h>

// For each call, whatever the number of unknowns.
static const double STREAM_CALL = 100, EVALUATION_CALL = 1000, JACOBIAN_CALL = 5000, TRANSFORM_CALL = 2000;

// Step control, and what it adds where it must search formulas for pulses or windows.
static const double CONTROL_CALL = 2000, SEARCH_CALL = 5000;

// A fused stage has the formulas in registers, which halves their cost, and its vectors in cache.
static const double FUSED_SHARE = 0.45, FUSED_CALL = 100;

enum {
  STAGE_STREAMS = 4,       // in forming the vectors of a stage that is not fused
  LARGEST_FAST_PRIME = 7,  // a length with a greater prime factor takes the slow path of a transform
  SLOW_TRANSFORM = 10,     // the cost of that path along one axis, where the fast one costs 1
  GUESSED_STREAMS = 10,    // in a right-hand side that is known only by its results
  DERIVATIVE_FORMULAS = 4, // a Jacobian's formulas cost so many times those of the right-hand side
  // Storing and bounding a Jacobian, where only the reactions change and where the transport does too.
  REACTION_JACOBIAN_STREAMS = 20,
  TRANSPORT_JACOBIAN_STREAMS = 200
};

static double cost_of_transform(const HalexGrid *grid)
{
  double cost = 0;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    PetscInt rest = grid->geometry.axes[a].cells;
    for (int factor = 2; factor <= LARGEST_FAST_PRIME; factor++)
      while (rest % factor == 0)
        rest /= factor;
    cost += rest > 1 ? SLOW_TRANSFORM : 1;
  }
  return cost;
}

static double cost_of_jacobian(const HalexSystem *system, double formulas)
{
  if (!(system->parts & HALEX_PARTS_NONLINEAR))
    return 0;
  const int streams = system->parts & HALEX_PARTS_NONLINEAR_TRANSPORT ? TRANSPORT_JACOBIAN_STREAMS
                                                                      : REACTION_JACOBIAN_STREAMS;
  return DERIVATIVE_FORMULAS * formulas + streams * HALEX_COST_STREAM +
         HalexCostShared(&system->layout, JACOBIAN_CALL);
}

HalexCosts HalexCostsOfSystem(const HalexSystem *system)
{
  const HalexLayout *layout = &system->layout;
  const double formulas = system->grid ? system->facts.formula_cost : GUESSED_STREAMS * HALEX_COST_STREAM;
  const double transform = system->grid ? cost_of_transform(system->grid) : 0;
  const bool is_searched = HalexSystemTimedParts(system) || system->facts.has_windows;
  const double stream = HALEX_COST_STREAM + HalexCostShared(layout, STREAM_CALL);
  const double evaluation = formulas + 2 * HALEX_COST_STREAM + HalexCostShared(layout, EVALUATION_CALL);
  const double fused =
      FUSED_SHARE * fmax(formulas, 2 * HALEX_COST_STREAM) + HalexCostShared(layout, FUSED_CALL);
  return (HalexCosts){.stream = stream,
                      .evaluation = evaluation,
                      .control = HalexCostShared(layout, CONTROL_CALL + (is_searched ? SEARCH_CALL : 0)),
                      .stage = HalexSystemFusesStages(system) ? fused : evaluation + STAGE_STREAMS * stream,
                      .jacobian = cost_of_jacobian(system, formulas),
                      .transform = transform + HalexCostShared(layout, TRANSFORM_CALL)};
}

double HalexCostOfStep(const HalexCosts *costs, const HalexScheme *scheme)
{
  const HalexSchemeBid *bid = &scheme->bid;
  // Transforms that are ruled out cost infinity, which must not spoil a scheme that takes none.
  const double transforms = bid->transforms > 0 ? bid->transforms * costs->transform : 0;
  return costs->control + bid->evaluations * costs->evaluation + bid->stages * costs->stage +
         bid->jacobians * costs->jacobian + transforms + bid->streams * costs->stream;
}

double HalexCostOfStabilisedStep(const HalexCosts *costs, const HalexScheme *scheme, double h, double fastest)
{
  const double stages = sqrt(h * fastest / scheme->bid.stabilised.length_per_square);
  return HalexCostOfStep(costs, scheme) + fmax(stages - scheme->bid.stages + 2, 1) * costs->stage;
}
