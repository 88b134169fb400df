// An error estimate looks at both ends of a step, and so sees whatever is monotone in it. An operation w
// hides a pulse in a span [a, b] if it is abrupt in some cell and passes both w(a) and w(b) there by more
// than
//   HIDDEN_SHARE * max over all cells of |w(b) - w(a)|.
// The right side is what the estimate does see of w. So a moving source may pass many cells in a step, but
// not its own width, and the test has no scale of its own.
//
// Each question about the cells is answered by branch and bound: a box is halved until interval arithmetic
// clears it or one cell is left. The answer is that of the cells alone, and so does not depend on the ranks.
#include "space/pulses/searchimpl.h"

#include "base/counters.h"
#include "base/time_slack.h"

#include <string.h>

// Above the 1/2 that the corner of a moving abs() reaches in any step, and below the 1 of a whole pulse.
static const double HIDDEN_SHARE = 0.62;
// The change that is seen is rounded up to a power of 2^(1/4), so that most cells need no visit.
static const double LEVELS_PER_DOUBLING = 4;
// An excursion below this share of the numbers that gave it may be round-off.
static const double ROUND_OFF = 64 * DBL_EPSILON;
// The samples of a wave could alias if it turned by more radians than this in a step.
static const double LONGEST_TURN = 4;
// The halvings of a span in one cell after which an excursion that is neither found nor ruled out counts.
enum { MOST_HALVINGS = 256 };

// A question about all cells.
typedef struct {
  // After an enclosure: whether a cell of the region may bear on the answer through operation k.
  bool (*concerns)(const HalexPulseSearch *search, int k);
  // Look at operation k in one cell, whose ends have been evaluated. Returns whether that settles the answer.
  bool (*examine)(HalexPulseSearch *search, const HalexBox *cell, const HalexLiveList *list, int k);
} CellQuestion;

static HalexSpanVerdict verdict_of(const HalexPulseSearch *search)
{
  return (HalexSpanVerdict)search->suspects[search->graph.count];
}

static void raise_verdict(HalexPulseSearch *search, HalexSpanVerdict verdict)
{
  if (verdict > verdict_of(search))
    search->suspects[search->graph.count] = verdict;
}

// Barriers

static bool may_be_barrier(const HalexPulseSearch *search, int k)
{
  if (search->sites.path)
    return HalexPoleIsPossible(&search->poles, search->live, k);
  return search->lands[k] && search->graph.sharp[k];
}

static bool examine_barrier(HalexPulseSearch *search, const HalexBox *cell, const HalexLiveList *list, int k)
{
  bool is_met;
  if (search->sites.path)
    is_met = HalexPoleIsPossible(&search->poles, search->live, k) &&
             HalexPoleIsMet(&search->poles, cell->lower, search->span, list, k);
  else
    is_met = search->lands[k] && fabs(search->last_phase[k] - search->first_phase[k]) > 0;

  if (is_met)
    raise_verdict(search, HALEX_SPAN_HOLDS_BARRIER);
  return is_met;
}

static bool has_flipped(HalexPulseSearch *search, const HalexBox *cell, const HalexLiveList *list, int k,
                        double t)
{
  HalexSitesEvaluate(&search->sites, cell->lower, t, &search->graph, list);
  return fabs(HalexSignalGraphPhase(&search->graph, k) - search->first_phase[k]) > 0;
}

// Every cell halves the same bracket, so the result does not depend on the order of the cells.
static bool locate_barrier(HalexPulseSearch *search, const HalexBox *cell, const HalexLiveList *list, int k)
{
  if (!(fabs(search->last_phase[k] - search->first_phase[k]) > 0))
    return false;

  HalexInterval bracket = search->bracket;
  while (bracket.upper - bracket.lower > fmax(HalexTimeSlack(bracket.upper, 0), search->resolution)) {
    if (bracket.lower >= -search->earliest[0])
      return false;
    const double middle = bracket.lower + (bracket.upper - bracket.lower) / 2;
    if (has_flipped(search, cell, list, k, middle))
      bracket.upper = middle;
    else
      bracket.lower = middle;
  }

  search->earliest[0] = fmax(search->earliest[0], -bracket.lower);
  search->earliest[1] = fmax(search->earliest[1], -bracket.upper);
  return false;
}

// The first look, which also finds waves that turn too far, and the suspects

static double turn_of(const HalexSignalGraph *graph, int k)
{
  const bool is_wave = graph->facts[k].shape == HALEX_SHAPE_WAVE;
  return is_wave ? HalexIntervalMagnitude(graph->changes[graph->visits[k].args[0]]) : 0;
}

static bool may_exceed(const HalexPulseSearch *search, int k)
{
  const HalexSignalGraph *graph = &search->graph;
  return graph->facts[k].may_peak && graph->abrupt[k] &&
         HalexSignalGraphExcursion(graph, k) > HIDDEN_SHARE * search->seen[k];
}

static bool needs_first_look(const HalexPulseSearch *search, int k)
{
  if (may_be_barrier(search, k))
    return true;
  if (verdict_of(search) != HALEX_SPAN_CLEAR)
    return false;
  return turn_of(&search->graph, k) > LONGEST_TURN || (!search->suspects[k] && may_exceed(search, k));
}

static bool take_first_look(HalexPulseSearch *search, const HalexBox *cell, const HalexLiveList *list, int k)
{
  const bool turns_steadily = turn_of(&search->graph, k) > 0 && isfinite(turn_of(&search->graph, k));
  if (turns_steadily && fabs(search->last_phase[k] - search->first_phase[k]) > LONGEST_TURN)
    raise_verdict(search, HALEX_SPAN_HIDES_PULSE);
  if (may_exceed(search, k) && !search->unbounded[k])
    search->suspects[k] = 1;
  return examine_barrier(search, cell, list, k);
}

// The change that the error estimate sees

static bool may_change_more(const HalexPulseSearch *search, int k)
{
  const HalexSignalGraph *graph = &search->graph;
  const double width = graph->bounds[k].upper - graph->bounds[k].lower;
  return search->suspects[k] && fmin(width, HalexIntervalMagnitude(graph->changes[k])) > search->seen[k];
}

static bool is_watched(const HalexPulseSearch *search, int k)
{
  return search->graph.facts[k].may_peak;
}

static bool measure_change(HalexPulseSearch *search, const HalexBox *cell, const HalexLiveList *list, int k)
{
  (void)list;
  const double change = fabs(search->last[k] - search->first[k]);
  if (change > search->seen[k] && isfinite(change)) {
    search->seen[k] = exp2(ceil(LEVELS_PER_DOUBLING * log2(change)) / LEVELS_PER_DOUBLING);
    search->liveliest = *cell;
  }
  return false;
}

// Excursions

static bool may_hide(const HalexPulseSearch *search, int k)
{
  return search->suspects[k] && may_exceed(search, k);
}

// The search in one cell for a moment at which operation k lies outside a band.
typedef struct {
  HalexPulseSearch *search;
  const HalexBox *cell;
  const HalexLiveList *list;
  int k;
  HalexInterval band;
  int halvings;
} ExcursionSearch;

// `first` and `last` are the values at the ends of the span, and lie in the band.
static bool leaves_band(ExcursionSearch *excursion, HalexInterval span, double first, double last)
{
  HalexPulseSearch *search = excursion->search;
  HalexSignalGraph *graph = &search->graph;
  const int k = excursion->k;
  HalexSitesEnclose(&search->sites, excursion->cell, span, graph, excursion->list);
  const double reach = HalexSignalGraphExcursion(graph, k);
  const double lowest = fmax(fmin(first, last) - reach, graph->bounds[k].lower);
  const double highest = fmin(fmax(first, last) + reach, graph->bounds[k].upper);
  if (lowest >= excursion->band.lower && highest <= excursion->band.upper)
    return false;

  const double length = span.upper - span.lower;
  if (length <=
      fmax(HalexTimeSlack(span.lower, span.upper), DBL_EPSILON * (search->span.upper - search->span.lower)))
    return false;
  excursion->halvings++;
  if (excursion->halvings > MOST_HALVINGS)
    return true;

  const double middle = span.lower + length / 2;
  HalexSitesEvaluate(&search->sites, excursion->cell->lower, middle, graph, excursion->list);
  const double value = graph->values[k];
  if (!HalexIntervalHolds(excursion->band, value))
    return !isnan(value);
  return leaves_band(excursion, (HalexInterval){span.lower, middle}, first, value) ||
         leaves_band(excursion, (HalexInterval){middle, span.upper}, value, last);
}

// The size of the numbers that operation k rounds, at the start of the span. In a sum they may cancel.
static double rounded_size(const HalexPulseSearch *search, int k)
{
  const HalexVisit *visit = &search->graph.visits[k];
  const double size = fmax(fabs(search->first[k]), fabs(search->last[k]));
  if (visit->node->op != HALEX_OP_ADD && visit->node->op != HALEX_OP_SUBTRACT)
    return size;
  return fmax(size, fmin(fabs(search->first[visit->args[0]]), fabs(search->first[visit->args[1]])));
}

static bool examine_excursion(HalexPulseSearch *search, const HalexBox *cell, const HalexLiveList *list,
                              int k)
{
  const double first = search->first[k];
  const double last = search->last[k];
  if (!isfinite(first) || !isfinite(last) || search->unbounded[k])
    return false;

  const double margin = fmax(HIDDEN_SHARE * search->seen[k], ROUND_OFF * rounded_size(search, k));
  ExcursionSearch excursion = {
      search, cell, list, k, {fmin(first, last) - margin, fmax(first, last) + margin}, 0};
  if (!leaves_band(&excursion, search->span, first, last))
    return false;
  raise_verdict(search, HALEX_SPAN_HIDES_PULSE);
  return true;
}

static const CellQuestion EARLIEST_BARRIER = {may_be_barrier, locate_barrier};
static const CellQuestion SAMPLE_OF_CHANGES = {is_watched, measure_change};
static const CellQuestion FIRST_LOOK = {needs_first_look, take_first_look};
static const CellQuestion CHANGES = {may_change_more, measure_change};
static const CellQuestion EXCURSIONS = {may_hide, examine_excursion};

// Branch and bound

static void evaluate_end(HalexPulseSearch *search, const HalexBox *cell, const HalexLiveList *list,
                         double moment, double values[], double phases[])
{
  HalexSignalGraph *graph = &search->graph;
  HalexSitesEvaluate(&search->sites, cell->lower, moment, graph, list);
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    const HalexVisit *visit = &graph->visits[k];
    values[k] = graph->values[k];
    for (int a = 0; a < visit->node->arity; a++)
      values[visit->args[a]] = graph->values[visit->args[a]];
    phases[k] = graph->facts[k].shape == HALEX_SHAPE_PLAIN ? 0 : HalexSignalGraphPhase(graph, k);
  }
}

// In 1 / (1 + (K / u)^2) the inner operations pass through infinity with u = 0, and only the outer one tells
// whether anything happens.
static void find_unbounded(HalexPulseSearch *search, const HalexLiveList *list)
{
  const HalexSignalGraph *graph = &search->graph;
  for (int i = 0; i < list->count; i++) {
    const int k = list->positions[i];
    const HalexVisit *visit = &graph->visits[k];
    const bool is_pole = graph->facts[k].shape == HALEX_SHAPE_POLE;
    search->singular[k] = is_pole && search->first_phase[k] * search->last_phase[k] <= 0;
    for (int a = 0; a < visit->node->arity; a++)
      search->singular[k] |= search->singular[visit->args[a]];
    search->unbounded[k] = search->singular[k] && isinf(HalexIntervalMagnitude(graph->bounds[k]));
  }

  for (int i = 0; i < list->count; i++)
    search->singular[list->positions[i]] = false;
}

// The listed operations are the same in all cells of the box, and `count` of them are concerned.
static bool examine_cell(HalexPulseSearch *search, const CellQuestion *question, const HalexBox *box,
                         const HalexLiveList *list, int count)
{
  HalexBox cell = *box;
  for (int a = 0; a < cell.axes; a++)
    cell.upper[a] = cell.lower[a] + 1;
  evaluate_end(search, &cell, list, search->span.lower, search->first, search->first_phase);
  evaluate_end(search, &cell, list, search->span.upper, search->last, search->last_phase);
  find_unbounded(search, list);

  for (int i = 0; i < count; i++)
    if (question->examine(search, &cell, list, search->concerned[i]))
      return true;
  return false;
}

// The axes along which a listed symbol varies.
static HalexAxisSet live_axes(const HalexSignalGraph *graph, const HalexLiveList *list)
{
  HalexAxisSet axes = 0;
  for (int i = 0; i < list->count; i++)
    if (graph->visits[list->positions[i]].node->op == HALEX_OP_SYMBOL)
      axes |= graph->facts[list->positions[i]].axes;
  return axes;
}

// Returns whether the answer is settled. `outer` lists what is live in a box around this one.
static bool ask_box(HalexPulseSearch *search, const CellQuestion *question, const HalexBox *box,
                    const HalexLiveList *outer, int depth)
{
  HalexLiveList *list = &search->levels[depth];
  HalexSitesEnclose(&search->sites, box, search->span, &search->graph, outer);
  HalexSignalGraphNarrow(&search->graph, outer, list);
  search->live = list;

  int count = 0;
  for (int i = 0; i < list->count; i++)
    if (question->concerns(search, list->positions[i]))
      search->concerned[count++] = list->positions[i];
  if (count == 0)
    return false;

  HalexBox halves[2];
  if (!HalexSitesHalve(box, live_axes(&search->graph, list), halves))
    return examine_cell(search, question, box, list, count);
  return ask_box(search, question, &halves[0], list, depth + 1) ||
         ask_box(search, question, &halves[1], list, depth + 1);
}

// Collective. Ask this rank's cells, and take the largest of each of the findings over the ranks.
static PetscErrorCode ask(HalexPulseSearch *search, const CellQuestion *question, int count,
                          double findings[])
{
  if (HalexBoxVolume(&search->box) > 0)
    ask_box(search, question, &search->box, HalexHorizonList(&search->horizon, search->span), 0);
  return HalexReduce(search->comm, MPI_MAX, count, findings);
}

PetscErrorCode HalexPulseSearchJudge(HalexPulseSearch *search, HalexInterval span, HalexSpanVerdict *verdict)
{
  const int count = search->graph.count;
  search->span = span;
  HalexSitesForget(&search->sites);
  memset(search->suspects, 0, (size_t)(count + 1) * sizeof *search->suspects);
  memset(search->seen, 0, (size_t)count * sizeof *search->seen);

  // One large change, known beforehand, spares the first look all the cells in which little happens.
  if (search->liveliest.axes > 0) {
    const HalexBox cell = search->liveliest;
    ask_box(search, &SAMPLE_OF_CHANGES, &cell, HalexHorizonList(&search->horizon, search->span), 0);
  }
  PetscCall(ask(search, &FIRST_LOOK, count + 1, search->suspects));

  if (verdict_of(search) == HALEX_SPAN_CLEAR && HalexVectorLargest(count, search->suspects) > 0) {
    PetscCall(ask(search, &CHANGES, count, search->seen));
    PetscCall(ask(search, &EXCURSIONS, 1, &search->suspects[count]));
  }
  *verdict = verdict_of(search);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPulseSearchLocate(HalexPulseSearch *search, double start, double shortest,
                                      HalexInterval *bracket)
{
  search->span = (HalexInterval){start, bracket->upper};
  HalexSitesForget(&search->sites);
  search->bracket = *bracket;
  search->resolution = HalexTimeSlack(start, shortest);
  search->earliest[0] = -INFINITY;
  search->earliest[1] = -bracket->upper;
  PetscCall(ask(search, &EARLIEST_BARRIER, 2, search->earliest));
  *bracket = (HalexInterval){fmin(-search->earliest[0], bracket->upper), -search->earliest[1]};
  return PETSC_SUCCESS;
}
