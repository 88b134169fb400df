// A divisor that changes sign need not be a pole: v / (1 - exp(-v)) passes smoothly through v = 0, and so
// does 1 / (1 + (K / u)^2). So the zero of the divisor is found by bisection, and the whole formulas are
// probed at distances from it that shrink geometrically. At a pole one of them keeps its sign and grows at
// every probe, which neither a finite limit nor round-off does.
#include "space/pulses/poles.h"

#include <string.h>

enum {
  MOST_BISECTIONS = 200, // near 0 the numbers never run out; this resolves a divisor K + u for any sane K
  PROBES = 12            // so many that round-off does not grow at all of them by chance
};

// The nearest probe lies so many widths of the last bracket from the zero, and each of the others so many
// times farther than the next.
static const double NEAREST_PROBE = 16, PROBE_RATIO = 3;
// The growth from one probe to the next of a pole as weak as 1 / cbrt(u), with a margin.
static const double LEAST_GROWTH = 1.3;

PetscErrorCode HalexPoleTestCreate(const HalexSites *sites, HalexSignalGraph *graph,
                                   const HalexTimeSettings *time, HalexArena *arena, HalexPoleTest *test)
{
  *test = (HalexPoleTest){.sites = sites, .graph = graph, .duration = time->end - time->start};
  PetscCall(HalexArenaNew(arena, graph->count, &test->near));
  PetscCall(HalexArenaNew(arena, graph->count, &test->far));
  PetscCall(HalexArenaNew(arena, graph->count, &test->sizes));
  PetscCall(HalexArenaNew(arena, graph->count, &test->growing));
  return HalexArenaNew(arena, graph->count, &test->quiet);
}

static bool is_field(HalexExpr node)
{
  return node->op == HALEX_OP_SYMBOL && node->symbol.kind == HALEX_SYMBOL_FIELD;
}

// Whether all the fields are noise, or still, throughout the region.
static bool are_fields_still(const HalexSignalGraph *graph, const HalexLiveList *list)
{
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    if (is_field(graph->visits[k].node) && HalexIntervalMagnitude(graph->changes[k]) > 0)
      return false;
  }
  return true;
}

bool HalexPoleIsPossible(const HalexPoleTest *test, const HalexLiveList *list, int k)
{
  const HalexSignalGraph *graph = test->graph;
  const HalexVisit *visit = &graph->visits[k];
  if (graph->facts[k].shape == HALEX_SHAPE_POWER)
    return graph->bounds[visit->args[0]].lower < 0;
  if (graph->facts[k].shape != HALEX_SHAPE_POLE)
    return false;

  const HalexInterval divisor = graph->bounds[visit->args[HalexPoleArgument(visit->node)]];
  return divisor.lower < 0 && divisor.upper > 0 && !(test->quiet[k] && are_fields_still(graph, list));
}

static bool has_values(const HalexSignalGraph *graph, const HalexLiveList *list)
{
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    if (graph->facts[k].is_root && isnan(graph->values[k]))
      return false;
  }
  return true;
}

static void save_values(const HalexSignalGraph *graph, const HalexLiveList *list, double saved[])
{
  for (int i = 0; i < list->count; i++)
    saved[list->positions[i]] = graph->values[list->positions[i]];
}

// Evaluate with the symbols at near + share (far - near). Returns whether that differs from both ends.
static bool evaluate_between(HalexPoleTest *test, const HalexLiveList *list, double share)
{
  HalexSignalGraph *graph = test->graph;
  bool is_new = false;
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    if (graph->visits[k].node->op != HALEX_OP_SYMBOL)
      continue;
    graph->values[k] = test->near[k] + share * (test->far[k] - test->near[k]);
    is_new |= graph->values[k] != test->near[k] && graph->values[k] != test->far[k];
  }
  HalexSignalGraphEvaluate(graph, list);
  return is_new;
}

// Evaluate with the given symbols, but with 0 for the fields that are noise. Returns the sign of the divisor.
static double evaluate_without_noise(HalexPoleTest *test, const PetscInt cell[], const HalexLiveList *list,
                                     const double symbols[], int pole)
{
  HalexSignalGraph *graph = test->graph;
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    const HalexExpr node = graph->visits[k].node;
    const bool is_noise = is_field(node) && HalexSitesIsNoise(test->sites, cell, node->symbol.index);
    graph->values[k] = is_noise ? 0 : symbols[k];
  }
  HalexSignalGraphEvaluate(graph, list);
  return HalexSignalGraphPhase(graph, pole);
}

// Ahead of a front, round-off changes the sign of the divisor of a b / (a + b + 1e-30) in every step, however
// short. That does no harm if the rates which the noise gives could not add up to an error over the whole
// run. Those of u / (1e-12 + u) could.
static bool is_harmless_noise(HalexPoleTest *test, const PetscInt cell[], const HalexLiveList *list, int pole)
{
  const HalexSignalGraph *graph = test->graph;
  const double near_sign = evaluate_without_noise(test, cell, list, test->near, pole);
  const double far_sign = evaluate_without_noise(test, cell, list, test->far, pole);
  if (near_sign * far_sign < 0)
    return false;

  for (int i = 0; i < list->count && far_sign != 0; i++) {
    const int k = list->positions[i];
    const int field = graph->facts[k].rate_of;
    if (field >= 0 &&
        fabs(test->far[k] - graph->values[k]) * test->duration > test->sites->path->allowed[field])
      return false;
  }

  test->quiet[pole] |= are_fields_still(graph, list);
  return true;
}

// The symbols are halved themselves, and not the share of the step, which keeps their precision near 0.
static void bracket_zero(HalexPoleTest *test, const HalexLiveList *list, int pole, double near_sign)
{
  for (int round = 0; round < MOST_BISECTIONS; round++) {
    if (!evaluate_between(test, list, 0.5))
      return;
    const bool is_near = HalexSignalGraphPhase(test->graph, pole) == near_sign;
    save_values(test->graph, list, is_near ? test->near : test->far);
  }
}

// Sets `growing` for the listed operations.
static void probe_growth(HalexPoleTest *test, const HalexLiveList *list)
{
  const double *values = test->graph->values;
  for (int probe = PROBES - 1; probe >= 0; probe--) {
    evaluate_between(test, list, -NEAREST_PROBE * pow(PROBE_RATIO, probe));
    for (int i = 0; i < list->count; i++) {
      const int k = list->positions[i];
      test->growing[k] =
          probe == PROBES - 1 || (test->growing[k] && values[k] / test->sizes[k] > LEAST_GROWTH);
      test->sizes[k] = values[k];
    }
  }
}

bool HalexPoleIsMet(HalexPoleTest *test, const PetscInt cell[], HalexInterval span, const HalexLiveList *list,
                    int k)
{
  HalexSignalGraph *graph = test->graph;
  HalexSitesEvaluate(test->sites, cell, span.lower, graph, list);
  if (!has_values(graph, list))
    return false; // no shorter step cures that
  const double near_sign = HalexSignalGraphPhase(graph, k);
  save_values(graph, list, test->near);

  HalexSitesEvaluate(test->sites, cell, span.upper, graph, list);
  if (!has_values(graph, list))
    return true;
  if (graph->facts[k].shape != HALEX_SHAPE_POLE || !(near_sign * HalexSignalGraphPhase(graph, k) < 0))
    return false;
  save_values(graph, list, test->far);
  if (is_harmless_noise(test, cell, list, k))
    return false;

  bracket_zero(test, list, k, near_sign);
  probe_growth(test, list);
  for (int i = 0; i < list->count; i++)
    if (graph->facts[list->positions[i]].is_root && test->growing[list->positions[i]])
      return true;

  // Every cell that a nerve impulse reaches passes such a point, and one test serves them all. A quotient
  // of 0 may owe that to a factor which vanishes in this cell alone.
  if (!test->growing[k] && isnormal(test->sizes[k]))
    graph->facts[k].shape = HALEX_SHAPE_PLAIN;
  return false;
}
