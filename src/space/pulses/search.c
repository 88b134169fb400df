// The longest span that hides nothing is found by bisection on its end. It need not be unique, since a
// verdict can change more than once as the span grows, but the span that is returned has itself been cleared.
#include "space/pulses/searchimpl.h"

#include "formula/functions.h"

// The end of a span that hides nothing is found to this share of its length, or to the second share if a
// jump follows that will be located exactly.
static const double PRECISION = 1.0 / 16, ROUGH_PRECISION = 1;
// A factor exp(...) that has fallen to this share of its first value switches off what it multiplies.
static const double DIED_AWAY = 1e-60;
// The error control takes about rtol^(-2/3) steps to lead a jump across a fine grid. Ending a step at each
// cell's jump is exact, and it is cheaper as well up to so many times that number of cells.
static const double LANDINGS_PER_CONTROLLED_STEP = 4;

static const unsigned USES_ARRAYS = HALEX_USES(HALEX_SYMBOL_FIELD) | HALEX_USES(HALEX_SYMBOL_DATA);

// The span from `start` to bracket->lower is clear, and that to bracket->upper has the given verdict. Narrow
// the bracket to PRECISION.
static PetscErrorCode bracket_clear_span(HalexPulseSearch *search, double start, double shortest,
                                         HalexInterval *bracket, HalexSpanVerdict *verdict)
{
  for (;;) {
    const bool is_located_next = *verdict == HALEX_SPAN_HOLDS_BARRIER && !search->sites.path;
    const double precision = is_located_next ? ROUGH_PRECISION : PRECISION;
    if (bracket->upper - bracket->lower <= fmax(precision * (bracket->lower - start), shortest))
      return PETSC_SUCCESS;

    const double middle = bracket->lower + (bracket->upper - bracket->lower) / 2;
    HalexSpanVerdict found;
    PetscCall(HalexPulseSearchJudge(search, (HalexInterval){start, middle}, &found));
    if (found == HALEX_SPAN_CLEAR) {
      bracket->lower = middle;
    } else {
      bracket->upper = middle;
      *verdict = found;
    }
  }
}

PetscErrorCode HalexPulseSearchRun(HalexPulseSearch *search, const HalexStepPath *path, HalexInterval span,
                                   double shortest, HalexBreakpoint *found)
{
  const double start = span.lower;
  search->sites.path = path;
  HalexSpanVerdict verdict;
  PetscCall(HalexPulseSearchJudge(search, span, &verdict));

  HalexInterval bracket = span;
  while (verdict != HALEX_SPAN_CLEAR) {
    PetscCall(bracket_clear_span(search, start, shortest, &bracket, &verdict));
    if (path || verdict == HALEX_SPAN_HIDES_PULSE) {
      const double end = bracket.lower > start ? bracket.lower : bracket.upper;
      *found = (HalexBreakpoint){end, end};
      return PETSC_SUCCESS;
    }

    // The barrier need not be the first of a train, and then the search goes on before it.
    HalexInterval barrier = bracket;
    PetscCall(HalexPulseSearchLocate(search, start, shortest, &barrier));
    *found = (HalexBreakpoint){barrier.lower, barrier.upper};
    if (barrier.lower == bracket.lower)
      return PETSC_SUCCESS;
    PetscCall(HalexPulseSearchJudge(search, (HalexInterval){start, barrier.lower}, &verdict));
    bracket.upper = barrier.lower;
  }
  return PETSC_SUCCESS;
}

// Setting up

// Steps end at a kink that comes at one time for all sites, and at a jump that comes at few enough times.
static void choose_landings(HalexPulseSearch *search, double rtol)
{
  const HalexSignalGraph *graph = &search->graph;
  const HalexBox all = HalexSitesWithin(&search->sites, &search->sites.grid->whole);
  const double most_times = LANDINGS_PER_CONTROLLED_STEP * pow(rtol, -2.0 / 3);

  for (int k = 0; k < graph->count; k++) {
    double times = 1;
    for (int a = 0; a < all.axes; a++)
      if (HalexAxisSetHas(graph->facts[k].axes, a))
        times *= (double)HalexBoxExtent(&all, a);

    const HalexShape shape = graph->facts[k].shape;
    search->lands[k] =
        (shape == HALEX_SHAPE_KINK && times == 1) || (shape == HALEX_SHAPE_JUMP && times <= most_times);
  }
}

// A train of pulses or a wave under a factor exp(-t) must not hold the step down for ever.
static void choose_negligible_sizes(HalexPulseSearch *search, double start)
{
  HalexSignalGraph *graph = &search->graph;
  for (int k = 0; k < graph->count; k++)
    graph->values[k] = start; // of which only the time matters
  HalexSignalGraphEvaluate(graph, &search->horizon.all);

  const int exponential = HalexFunctionFind("exp");
  for (int k = 0; k < graph->count; k++) {
    const HalexExpr node = graph->visits[k].node;
    if (node->op == HALEX_OP_FUNCTION && node->function == exponential && !graph->facts[k].axes)
      graph->facts[k].negligible = DIED_AWAY * fmin(graph->values[k], 1);
  }
}

static PetscErrorCode allocate(HalexPulseSearch *search, HalexArena *arena)
{
  const int count = search->graph.count;
  int depths = 1;
  for (int a = 0; a < search->box.axes; a++)
    for (PetscInt extent = HalexBoxExtent(&search->box, a); extent > 1; extent -= extent / 2)
      depths++;
  PetscCall(HalexArenaNew(arena, depths, &search->levels));
  for (int depth = 0; depth < depths; depth++)
    PetscCall(HalexArenaNew(arena, count, &search->levels[depth].positions));

  int array_count = 0;
  for (int k = 0; k < count; k++) {
    const HalexExpr node = search->graph.visits[k].node;
    array_count += node->op == HALEX_OP_SYMBOL && (node->uses & USES_ARRAYS);
  }
  PetscCall(HalexSitesSetUp(&search->sites, array_count, arena));

  PetscCall(HalexArenaNew(arena, count, &search->lands));
  PetscCall(HalexArenaNew(arena, count + 1, &search->suspects));
  PetscCall(HalexArenaNew(arena, count, &search->seen));
  PetscCall(HalexArenaNew(arena, count, &search->concerned));
  PetscCall(HalexArenaNew(arena, count, &search->singular));
  PetscCall(HalexArenaNew(arena, count, &search->unbounded));
  PetscCall(HalexArenaNew(arena, count, &search->first));
  PetscCall(HalexArenaNew(arena, count, &search->last));
  PetscCall(HalexArenaNew(arena, count, &search->first_phase));
  return HalexArenaNew(arena, count, &search->last_phase);
}

PetscErrorCode HalexPulseSearchCreate(const HalexModel *model, const HalexPulseTask *task, HalexArena *arena,
                                      HalexPulseSearch **result)
{
  const HalexGrid *grid = task->sites.grid;
  unsigned uses = 0;
  for (int r = 0; r < task->root_count; r++)
    uses |= task->roots[r]->uses;
  const bool is_uniform = uses == HALEX_USES(HALEX_SYMBOL_TIME);

  HalexPulseSearch *search;
  PetscCall(HalexArenaNew(arena, 1, &search));
  search->sites = task->sites;
  search->box = HalexSitesWithin(&task->sites, is_uniform ? &grid->whole : &grid->owned);
  search->comm = is_uniform ? PETSC_COMM_SELF : grid->comm;
  PetscCall(HalexSignalGraphCreate(model->pool, task->root_count, task->roots, HALEX_USES(task->watched),
                                   arena, &search->graph));
  PetscCall(allocate(search, arena));
  for (int r = 0; r < task->root_count; r++)
    if (task->rate_of[r] >= 0)
      search->graph.facts[search->graph.roots[r]].rate_of = task->rate_of[r];

  search->horizon = (HalexHorizon){.sites = &search->sites, .box = search->box, .graph = &search->graph};
  PetscCall(HalexHorizonSetUp(&search->horizon, !(uses & USES_ARRAYS), arena));

  *result = search;
  if (task->watched == HALEX_SYMBOL_FIELD)
    return HalexPoleTestCreate(&search->sites, &search->graph, &model->settings.time, arena, &search->poles);

  choose_landings(search, model->settings.time.rtol);
  choose_negligible_sizes(search, model->settings.time.start);
  return PETSC_SUCCESS;
}
