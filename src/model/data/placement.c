// A dimension goes to the axis of its name, or else to that of its role. The others take the remaining axes
// in order, the last dimension first. Dimensions of one value are passed over.
#include "model/data/placement.h"

#include <float.h>
#include <math.h>
#include <string.h>
#include <strings.h>

// A coordinate within this share of a cell from its centre is that centre, written with few digits.
static const double SAME_PLACE = 0.01;
// A weight below this comes from round-off in the coordinates, and must not bring in a missing neighbour.
static const double NEGLIGIBLE_WEIGHT = 1e-9;

// An exact match comes first, since a grid may have both x and X.
static int axis_named(const HalexGeometry *geometry, const char *name)
{
  int found = -1;
  for (int a = geometry->axis_count - 1; a >= 0; a--) {
    if (strcmp(name, geometry->axes[a].name) == 0)
      return a;
    if (strcasecmp(name, geometry->axes[a].name) == 0)
      found = a;
  }
  return found;
}

static char role_of(const HalexDataDimension *dimension)
{
  static const struct {
    const char *name;
    char role;
  } usual[] = {{"lon", 'x'},      {"longitude", 'x'}, {"easting", 'x'}, {"lat", 'y'}, {"latitude", 'y'},
               {"northing", 'y'}, {"time", 't'},      {"times", 't'},   {"t", 't'}};
  for (int k = 0; k < HALEX_COUNT(usual); k++)
    if (strcasecmp(dimension->name.text, usual[k].name) == 0)
      return usual[k].role;
  return dimension->role;
}

int HalexDataFindTime(const HalexGeometry *geometry, const HalexDataArray *array)
{
  int found = -1;
  for (int d = 0; d < array->rank; d++) {
    const HalexDataDimension *dimension = &array->dimensions[d];
    const bool is_time = role_of(dimension) == 't' && axis_named(geometry, dimension->name.text) < 0;
    if (is_time && (found < 0 || array->dimensions[found].size == 1))
      found = d;
  }
  return found;
}

static bool is_placed(const HalexDataPlacement *placement, int d)
{
  for (int a = 0; a < placement->source->geometry->axis_count; a++)
    if (placement->dimensions[a] == d)
      return true;
  return d == placement->time || placement->array->dimensions[d].size == 1;
}

static void place_by_name(HalexDataPlacement *placement)
{
  for (int d = 0; d < placement->array->rank; d++) {
    const int axis = axis_named(placement->source->geometry, placement->array->dimensions[d].name.text);
    if (axis >= 0 && placement->dimensions[axis] < 0 && !is_placed(placement, d))
      placement->dimensions[axis] = d;
  }
}

// Roles count only if the grid has an axis for each, so that a raster can be a section in y and z.
static void place_by_role(HalexDataPlacement *placement)
{
  HalexDataPlacement trial = *placement;
  for (int d = 0; d < trial.array->rank; d++) {
    const char role[] = {role_of(&trial.array->dimensions[d]), '\0'};
    if (!*role || is_placed(&trial, d))
      continue;

    const int axis = axis_named(trial.source->geometry, role);
    if (axis < 0 || trial.dimensions[axis] >= 0)
      return;
    trial.dimensions[axis] = d;
  }
  *placement = trial;
}

// Returns how many dimensions it has placed, or -1 if one is left over.
static int place_by_position(HalexDataPlacement *placement)
{
  const HalexGeometry *geometry = placement->source->geometry;
  int count = 0;
  int axis = 0;
  for (int d = placement->array->rank - 1; d >= 0; d--) {
    if (is_placed(placement, d))
      continue;
    while (axis < geometry->axis_count &&
           (placement->dimensions[axis] >= 0 || geometry->axes[axis].cells == 1))
      axis++;
    if (axis == geometry->axis_count)
      return -1;
    placement->dimensions[axis] = d;
    count++;
  }
  return count;
}

static const HalexDataDimension *dimension_along(const HalexDataPlacement *placement, int axis)
{
  const int d = placement->dimensions[axis];
  return d < 0 ? NULL : &placement->array->dimensions[d];
}

static bool descends(const HalexDataDimension *dimension)
{
  return dimension->coordinates && dimension->coordinates[dimension->size - 1] < dimension->coordinates[0];
}

// The index in the file of the value that is number i from the lower end.
static int64_t file_index(const HalexDataDimension *dimension, int64_t i)
{
  return descends(dimension) ? dimension->size - 1 - i : i;
}

static double coordinate(const HalexDataDimension *dimension, int64_t i)
{
  return dimension->coordinates[file_index(dimension, i)];
}

static bool is_ordered(const HalexDataDimension *dimension)
{
  for (int64_t i = 1; i < dimension->size; i++)
    if (!(coordinate(dimension, i - 1) < coordinate(dimension, i)))
      return false;
  return isfinite(coordinate(dimension, 0)) && isfinite(coordinate(dimension, dimension->size - 1));
}

static double rounding_of(const HalexDataDimension *dimension, double position)
{
  return (dimension->single ? FLT_EPSILON : 4 * DBL_EPSILON) * fabs(position);
}

// The first and the last value stand for cells that reach as far outwards as inwards.
static double outer_edge(const HalexDataDimension *dimension, int side)
{
  const int64_t last = side ? dimension->size - 1 : 0;
  const int64_t inner = side ? last - 1 : 1;
  return coordinate(dimension, last) + (coordinate(dimension, last) - coordinate(dimension, inner)) / 2;
}

static HalexLabel print_ranges(const HalexDataDimension *dimension, const HalexAxis *axis)
{
  HalexLabel label;
  snprintf(label.text, sizeof label.text,
           "%lld values of %.20s from %.9g to %.9g, and the grid has %lld cell centres from %.9g to %.9g",
           (long long)dimension->size, axis->name, coordinate(dimension, 0),
           coordinate(dimension, dimension->size - 1), (long long)axis->cells, HalexAxisCentre(axis, 0),
           HalexAxisCentre(axis, axis->cells - 1));
  return label;
}

static PetscErrorCode check_resampling(const HalexDataPlacement *placement, int a)
{
  const char *path = placement->array->path;
  const HalexAxis *axis = &placement->source->geometry->axes[a];
  const HalexDataDimension *dimension = dimension_along(placement, a);
  if (!dimension->coordinates)
    return HalexFail(HALEX_ERR_INPUT, "%s has no coordinates along %s, which 'resample' needs", path,
                     axis->name);
  if (!is_ordered(dimension))
    return HalexFail(
        HALEX_ERR_INPUT,
        "the coordinates of %s along %s neither rise nor fall throughout, which 'resample' needs", path,
        axis->name);

  for (int side = 0; side < 2; side++) {
    const double edge = outer_edge(dimension, side);
    const double centre = HalexAxisCentre(axis, side ? axis->cells - 1 : 0);
    const double spacing = 2 * fabs(edge - coordinate(dimension, side ? dimension->size - 1 : 0));
    const double beyond = side ? centre - edge : edge - centre;
    if (beyond > SAME_PLACE * spacing + rounding_of(dimension, edge))
      return HalexFail(HALEX_ERR_INPUT,
                       "%s does not cover the grid, and 'resample' does not extrapolate: it has %s", path,
                       print_ranges(dimension, axis).text);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode fail_shape(const HalexDataPlacement *placement)
{
  const HalexDataArray *array = placement->array;
  int64_t shape[HALEX_MAX_RANK];
  int rank = 0;
  for (int d = 0; d < array->rank; d++)
    if (d != placement->time)
      shape[rank++] = array->dimensions[d].size;
  return HalexDataFailShape(placement->source, rank, shape);
}

static PetscErrorCode check_size(const HalexDataPlacement *placement, int a, bool named)
{
  const HalexAxis *axis = &placement->source->geometry->axes[a];
  const HalexDataDimension *dimension = dimension_along(placement, a);
  if (dimension->size == axis->cells)
    return PETSC_SUCCESS;

  if (dimension->coordinates)
    return HalexFail(HALEX_ERR_INPUT,
                     "%s has %s; give 'resample: linear' or 'resample: nearest' to take it onto the grid",
                     placement->array->path, print_ranges(dimension, axis).text);
  if (named)
    return HalexFail(HALEX_ERR_INPUT, "%s has %lld values along %s, and the grid has %lld cells",
                     placement->array->path, (long long)dimension->size, axis->name, (long long)axis->cells);
  return fail_shape(placement);
}

PetscErrorCode HalexDataPlace(const HalexDataSource *source, HalexDataArray *array,
                              HalexDataPlacement *placement)
{
  const HalexGeometry *geometry = source->geometry;
  *placement =
      (HalexDataPlacement){.source = source, .array = array, .time = HalexDataFindTime(geometry, array)};
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    placement->dimensions[a] = -1;
  for (int d = 0; d < array->rank; d++)
    if (array->dimensions[d].size == 0)
      return HalexFail(HALEX_ERR_INPUT, "the dataset in %s holds no values", array->path);

  place_by_name(placement);
  place_by_role(placement);
  const int unnamed = place_by_position(placement);
  if (unnamed < 0)
    return fail_shape(placement);

  // Resampling spreads an array along the axes that it lacks, if its dimensions say which those are.
  const bool spreads = source->resample && unnamed == 0;
  for (int a = 0; a < geometry->axis_count; a++) {
    if (placement->dimensions[a] >= 0)
      PetscCall(source->resample ? check_resampling(placement, a) : check_size(placement, a, unnamed == 0));
    else if (geometry->axes[a].cells > 1 && !spreads)
      return fail_shape(placement);
  }
  return PETSC_SUCCESS;
}

static bool has_cell_centres(const HalexDataDimension *dimension, const HalexAxis *axis)
{
  for (PetscInt i = 0; i < axis->cells; i++) {
    const double centre = HalexAxisCentre(axis, i);
    const double tolerance = SAME_PLACE * HalexAxisWidth(axis, i) + rounding_of(dimension, centre);
    if (!(fabs(coordinate(dimension, i) - centre) <= tolerance))
      return false;
  }
  return true;
}

void HalexDataWarnOfPlace(const HalexDataPlacement *placement)
{
  const HalexDataSource *source = placement->source;
  for (int a = 0; !source->resample && a < source->geometry->axis_count; a++) {
    const HalexAxis *axis = &source->geometry->axes[a];
    const HalexDataDimension *dimension = dimension_along(placement, a);
    if (dimension && dimension->coordinates && !has_cell_centres(dimension, axis))
      HalexWarn(
          "data %s: the coordinates in %s are not the cell centres: it has %s. The values are taken cell by "
          "cell; give 'resample: linear' or 'resample: nearest' to place them by their coordinates",
          source->name, source->path, print_ranges(dimension, axis).text);
  }
}

// The two values around a position, counted from the lower end, and where they lie.
typedef struct {
  int64_t indices[2];
  double positions[2];
} Neighbours;

// Beyond the first or the last coordinate, that value is held. If the file covers exactly one period of a
// periodic axis, the value at its other end is the second neighbour.
static Neighbours neighbours_of(const HalexDataDimension *dimension, const HalexAxis *axis, double position)
{
  const int64_t last = dimension->size - 1;
  const double lowest = coordinate(dimension, 0);
  const double highest = coordinate(dimension, last);
  const double period = axis->upper - axis->lower;
  const double excess = outer_edge(dimension, 1) - outer_edge(dimension, 0) - period;
  const bool wraps = axis->periodic && fabs(excess) <= SAME_PLACE * period / (double)dimension->size;
  if (wraps && position < lowest)
    return (Neighbours){{last, 0}, {highest - period, lowest}};
  if (wraps && position > highest)
    return (Neighbours){{last, 0}, {highest, lowest + period}};

  int64_t below = 0;
  int64_t above = last;
  while (above - below > 1) {
    const int64_t middle = below + (above - below) / 2;
    if (coordinate(dimension, middle) <= position)
      below = middle;
    else
      above = middle;
  }
  return (Neighbours){{below, above}, {coordinate(dimension, below), coordinate(dimension, above)}};
}

HalexDataWeights HalexDataWeightsOf(const HalexDataPlacement *placement, int axis, PetscInt cell)
{
  const HalexAxis *along = &placement->source->geometry->axes[axis];
  const HalexDataDimension *dimension = dimension_along(placement, axis);
  cell = (cell % along->cells + along->cells) % along->cells;
  if (!dimension)
    return (HalexDataWeights){1, {0}, {1}};
  if (!placement->source->resample)
    return (HalexDataWeights){1, {file_index(dimension, cell)}, {1}};

  const double centre = HalexAxisCentre(along, cell);
  const Neighbours around = neighbours_of(dimension, along, centre);
  const int64_t below = file_index(dimension, around.indices[0]);
  const int64_t above = file_index(dimension, around.indices[1]);
  const double spacing = around.positions[1] - around.positions[0];
  const double share = (centre - around.positions[0]) / spacing;

  // A centre half way between two values takes the upper one, whichever way round-off has moved it.
  const double negligible = fmin(NEGLIGIBLE_WEIGHT + rounding_of(dimension, centre) / spacing, SAME_PLACE);
  if (placement->source->resample == HALEX_RESAMPLE_NEAREST)
    return (HalexDataWeights){1, {share < 0.5 - negligible ? below : above}, {1}};
  if (share <= negligible || share >= 1 - negligible)
    return (HalexDataWeights){1, {share < 0.5 ? below : above}, {1}};
  return (HalexDataWeights){2, {below, above}, {1 - share, share}};
}
