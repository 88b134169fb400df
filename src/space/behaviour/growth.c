// How fast the reactions amplify a small departure from a state. With J their Jacobian, the sizes of the
// departures grow no faster than under the comparison matrix
//   M_ii = sup J_ii,   M_ij = sup |J_ij|.
// Its rightmost eigenvalue is below r exactly if r I - M is an M-matrix, which is so if Gaussian elimination
// meets only positive pivots (Berman and Plemmons 1979, chapter 6).
#include "space/behaviour/analysis.h"
#include "space/formulas.h"

// Rates that cancel on paper, as in an exchange between two fields, do so to this share in a computer.
static const double CANCELLATION = 1e-13;
// The eigenvalue is found to this share of itself or of the diagonal. The row sums depend on the units of the
// fields, and the limit on the bisections allows for their being 1e100 times larger.
static const double RESOLUTION = 1e-12;
enum { MOST_BISECTIONS = 400 };

typedef struct {
  int size;
  double entries[HALEX_MOST_DENSE_FIELDS][HALEX_MOST_DENSE_FIELDS];
  bool opposed; // two fields feed each other with opposite signs, so that they oscillate and do not grow
} ComparisonMatrix;

static int position_in(const HalexReactionComponent *component, int field)
{
  int k = 0;
  while (k < component->count && component->fields[k] != field)
    k++;
  return k;
}

static ComparisonMatrix compare(HalexAnalysis *analysis, const HalexReactionComponent *component)
{
  ComparisonMatrix matrix = {.size = component->count};
  bool has_positive = false;
  bool has_negative = false;
  bool has_both = false;
  for (int i = 0; i < matrix.size; i++) {
    const HalexFieldAnalysis *row = &analysis->fields[component->fields[i]];
    matrix.entries[i][i] = HalexRangesBound(&analysis->ranges, row->own_slope).upper;
    for (int k = 0; k < row->slope_count; k++) {
      const int j = position_in(component, row->slopes[k].field);
      if (j == matrix.size)
        continue;
      const HalexInterval slope = HalexRangesBound(&analysis->ranges, row->slopes[k].formula);
      matrix.entries[i][j] = HalexIntervalMagnitude(slope);
      has_positive |= slope.upper > 0;
      has_negative |= slope.lower < 0;
      has_both |= slope.lower < 0 && slope.upper > 0;
    }
  }
  matrix.opposed = matrix.size == 2 && has_positive && has_negative && !has_both;
  return matrix;
}

static bool grows_slower_than(ComparisonMatrix matrix, double rate)
{
  const int size = matrix.size;
  for (int i = 0; i < size; i++) {
    const double diagonal = matrix.entries[i][i];
    matrix.entries[i][i] = diagonal * (diagonal < 0 ? 1 + CANCELLATION : 1) - rate;
  }

  for (int k = 0; k < size; k++) {
    const double pivot = -matrix.entries[k][k];
    if (!(pivot > 0))
      return false;
    for (int i = k + 1; i < size; i++)
      for (int j = k + 1; j < size && matrix.entries[i][k] != 0; j++)
        if (matrix.entries[k][j] != 0)
          matrix.entries[i][j] += matrix.entries[i][k] / pivot * matrix.entries[k][j];
  }
  return true;
}

bool HalexAnalysisIsDominated(HalexAnalysis *analysis, const HalexReactionComponent *component, double rate)
{
  return component->count <= HALEX_MOST_DENSE_FIELDS && grows_slower_than(compare(analysis, component), rate);
}

// The rows and columns that lie on a cycle through `own`, by Warshall's closure.
static ComparisonMatrix keep_cycles_through(const ComparisonMatrix *matrix, int own)
{
  const int size = matrix->size;
  bool leads[HALEX_MOST_DENSE_FIELDS][HALEX_MOST_DENSE_FIELDS] = {0};
  for (int i = 0; i < size; i++)
    for (int j = 0; j < size; j++)
      leads[i][j] = i == j || matrix->entries[i][j] != 0;
  for (int k = 0; k < size; k++)
    for (int i = 0; i < size; i++)
      for (int j = 0; j < size; j++)
        leads[i][j] |= leads[i][k] && leads[k][j];

  int kept[HALEX_MOST_DENSE_FIELDS];
  ComparisonMatrix cycles = {0};
  for (int i = 0; i < size; i++)
    if (leads[own][i] && leads[i][own])
      kept[cycles.size++] = i;
  for (int i = 0; i < cycles.size; i++)
    for (int j = 0; j < cycles.size; j++)
      cycles.entries[i][j] = matrix->entries[kept[i]][kept[j]];
  return cycles;
}

// It lies between the largest diagonal entry and the largest row sum.
static double rightmost_eigenvalue(const ComparisonMatrix *matrix)
{
  double lower = -INFINITY;
  double upper = -INFINITY;
  for (int i = 0; i < matrix->size; i++) {
    double sum = 0;
    for (int j = 0; j < matrix->size; j++)
      sum += matrix->entries[i][j];
    lower = fmax(lower, matrix->entries[i][i]);
    upper = isnan(sum) ? INFINITY : fmax(upper, sum);
  }

  const double diagonal = fabs(lower);
  for (int k = 0; k < MOST_BISECTIONS && isfinite(upper - lower); k++) {
    if (upper - lower <= RESOLUTION * fmax(diagonal, fabs(upper)))
      break;
    const double middle = lower / 2 + upper / 2;
    if (grows_slower_than(*matrix, middle))
      upper = middle;
    else
      lower = middle;
  }
  return upper;
}

// A field stays near a state only while its reaction nearly vanishes there. If just one other field can bring
// that about, by being at 0 or at a bound, then it is there too. Returns that field, or -1.
static int find_companion(HalexAnalysis *analysis, int field, double *value)
{
  HalexRanges *ranges = &analysis->ranges;
  const HalexFieldAnalysis *own = &analysis->fields[field];
  int companion = -1;
  int found = 0;
  for (int k = 0; k < own->slope_count && found < 2; k++) {
    HalexInterval *other = &ranges->fields[own->slopes[k].field];
    const HalexInterval range = *other;
    const double values[] = {range.lower, range.upper, 0};
    for (int i = 0; i < HALEX_COUNT(values); i++) {
      const bool is_new = i == 0 || (values[i] != range.lower && (i == 1 || values[i] != range.upper));
      if (!is_new || isinf(values[i]) || !HalexIntervalHolds(range, values[i]))
        continue;
      *other = HalexIntervalPoint(values[i]);
      if (HalexIntervalIsZero(HalexRangesBound(ranges, own->reaction))) {
        companion = own->slopes[k].field;
        *value = values[i];
        found++;
      }
    }
    *other = range;
  }
  return found == 1 ? companion : -1;
}

static double growth_of_cycles(HalexAnalysis *analysis, const HalexReactionComponent *component, int field)
{
  HalexInterval *ranges = analysis->ranges.fields;
  double value = 0;
  const int companion = find_companion(analysis, field, &value);
  const HalexInterval range = ranges[companion < 0 ? field : companion];
  if (companion >= 0)
    ranges[companion] = HalexIntervalPoint(value);
  const ComparisonMatrix matrix = compare(analysis, component);
  if (companion >= 0)
    ranges[companion] = range;

  const ComparisonMatrix cycles = keep_cycles_through(&matrix, position_in(component, field));
  if (matrix.opposed && cycles.size == 2)
    return fmax(cycles.entries[0][0], cycles.entries[1][1]);
  return rightmost_eigenvalue(&cycles);
}

// The sum of a row of the comparison matrix without its diagonal.
static double feed_within_component(HalexAnalysis *analysis, int field)
{
  const HalexFieldAnalysis *row = &analysis->fields[field];
  double sum = 0;
  for (int k = 0; k < row->slope_count; k++)
    if (analysis->fields[row->slopes[k].field].component == row->component)
      sum += HalexIntervalMagnitude(HalexRangesBound(&analysis->ranges, row->slopes[k].formula));
  return sum;
}

static double largest_row_sum(HalexAnalysis *analysis, const HalexReactionComponent *component)
{
  double largest = -INFINITY;
  for (int k = 0; k < component->count; k++) {
    const int field = component->fields[k];
    const double diagonal = HalexRangesBound(&analysis->ranges, analysis->fields[field].own_slope).upper;
    largest = fmax(largest, diagonal + feed_within_component(analysis, field));
  }
  return largest;
}

// The range of the rate at which a departure from `state` grows. A reaction that never vanishes at a state
// other than 0 sweeps the field away from it, and leaves no small departure to grow.
static HalexInterval growth_at(HalexAnalysis *analysis, const HalexReactionComponent *component, int field,
                               double state, double most)
{
  if (isinf(state))
    return (HalexInterval){-INFINITY, most};

  HalexRanges *ranges = &analysis->ranges;
  const HalexFieldAnalysis *own = &analysis->fields[field];
  const HalexInterval range = ranges->fields[field];
  ranges->fields[field] = HalexIntervalPoint(state);

  HalexInterval rate = HalexRangesBound(ranges, own->own_slope);
  if (state != 0 && !HalexIntervalHolds(HalexRangesBound(ranges, own->reaction), 0)) {
    rate = HalexIntervalPoint(0);
  } else if (feed_within_component(analysis, field) > 0) {
    const bool is_dense = component->count <= HALEX_MOST_DENSE_FIELDS;
    rate.upper = fmax(rate.upper, is_dense ? growth_of_cycles(analysis, component, field) : most);
  }
  ranges->fields[field] = range;

  if (HalexIntervalHolds(range, state))
    rate.upper = fmin(rate.upper, most);
  return rate;
}

void HalexAnalysisFindGrowth(HalexAnalysis *analysis, const HalexReactionComponent *component, double most,
                             HalexFieldBehaviour behaviour[])
{
  if (component->count > HALEX_MOST_DENSE_FIELDS)
    most = fmin(most, largest_row_sum(analysis, component));

  for (int k = 0; k < component->count; k++) {
    const int f = component->fields[k];
    HalexFieldBehaviour *field = &behaviour[f];
    const HalexInterval at_zero = growth_at(analysis, component, f, 0, most);
    field->growth_at_zero = at_zero.upper;
    field->decay_at_zero = -at_zero.lower;
    field->growth_at_lower =
        field->lower == 0 ? at_zero.upper : growth_at(analysis, component, f, field->lower, most).upper;
    field->growth_at_upper = growth_at(analysis, component, f, field->upper, most).upper;
  }
}
