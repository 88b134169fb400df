// Reading a data array with the reader of its format, and the checks that all formats share.
#include "model/data/times.h"
#include "model/input/text.h"

#include <math.h>
#include <string.h>

static HalexLabel print_shape(int rank, const int64_t shape[])
{
  enum { ROOM_FOR_EXTENT = 32 }; // a 64-bit number, its comma and the closing parenthesis
  HalexLabel label = {"("};
  size_t used = 1;
  for (int i = 0; i < rank && used < sizeof label.text - ROOM_FOR_EXTENT; i++)
    used += (size_t)snprintf(label.text + used, sizeof label.text - used, "%s%lld", i ? ", " : "",
                             (long long)shape[i]);
  snprintf(label.text + used, sizeof label.text - used, ")");
  return label;
}

// Leave out the extents of 1, and return how many remain.
static int squeeze(int rank, const int64_t shape[], int64_t kept[])
{
  int count = 0;
  for (int i = 0; i < rank; i++)
    if (shape[i] != 1)
      kept[count++] = shape[i];
  return count;
}

static void find_grid_shape(const HalexGeometry *geometry, int64_t shape[])
{
  for (int a = 0; a < geometry->axis_count; a++)
    shape[a] = geometry->axes[geometry->axis_count - 1 - a].cells;
}

static bool has_grid_shape(const HalexGeometry *geometry, int rank, const int64_t shape[], bool reversed)
{
  int64_t wanted[HALEX_MAX_AXES] = {0};
  find_grid_shape(geometry, wanted);

  int64_t grid[HALEX_MAX_AXES];
  int64_t array[HALEX_MAX_RANK];
  const int count = squeeze(rank, shape, array);
  bool same = squeeze(geometry->axis_count, wanted, grid) == count;
  for (int i = 0; same && i < count; i++)
    same = array[i] == grid[reversed ? count - 1 - i : i];
  return same;
}

HalexBox HalexDataWholeBox(const HalexGeometry *geometry)
{
  HalexBox whole = {.axes = geometry->axis_count};
  for (int a = 0; a < geometry->axis_count; a++)
    whole.upper[a] = geometry->axes[a].cells;
  return whole;
}

PetscErrorCode HalexDataFailShape(const HalexDataSource *source, int rank, const int64_t shape[])
{
  const HalexGeometry *geometry = source->geometry;
  const HalexBox whole = HalexDataWholeBox(geometry);
  int64_t extents[HALEX_MAX_RANK];
  const char *advice = "";
  if (has_grid_shape(geometry, rank, shape, true))
    advice = "; the array is transposed";
  else if (squeeze(rank, shape, extents) == 1 && extents[0] == HalexBoxVolume(&whole))
    advice = "; a flat array does not say which axis is fastest, so reshape it";

  int64_t wanted[HALEX_MAX_AXES] = {0};
  find_grid_shape(geometry, wanted);
  return HalexFail(HALEX_ERR_INPUT, "%s has shape %s, and the grid needs %s, with %s last%s", source->path,
                   print_shape(rank, shape).text, print_shape(geometry->axis_count, wanted).text,
                   geometry->axes[0].name, advice);
}

PetscErrorCode HalexDataCheckShape(const HalexDataRequest *request, int rank, const int64_t shape[])
{
  const bool fits = has_grid_shape(request->source->geometry, rank, shape, false);
  return fits ? PETSC_SUCCESS : HalexDataFailShape(request->source, rank, shape);
}

PetscErrorCode HalexDataFailDataset(const HalexDataSource *source, int count, const char *names)
{
  if (source->dataset)
    return HalexFail(HALEX_ERR_INPUT, "%s has no dataset '%s'%s", source->path, source->dataset,
                     HalexWordsHint(source->dataset, names).text);
  return HalexFail(HALEX_ERR_INPUT, "%s has %d datasets, so name one with the key 'dataset'%s", source->path,
                   count, HalexWordsHint("", names).text);
}

double *HalexDataNextSlot(const HalexDataRequest *request, HalexCursor *cell)
{
  if (!cell->valid)
    return NULL;
  const bool inside = HalexBoxContains(&request->box, cell->index);
  double *slot = inside ? request->values + HalexBoxOffset(&request->box, cell->index) : NULL;
  HalexBoxNext(&request->whole, 0, cell);
  return slot;
}

void HalexDataReplaceMissing(const HalexDataSource *source, int64_t count, double values[])
{
  for (int64_t i = 0; i < count; i++)
    if (isnan(values[i]))
      values[i] = source->missing;
}

PetscErrorCode HalexDataCheckFinite(const HalexDataSource *source, const HalexBox *box, const double values[])
{
  const int64_t volume = HalexBoxVolume(box);
  int64_t i = 0;
  while (i < volume && isfinite(values[i]))
    i++;
  if (i == volume)
    return PETSC_SUCCESS;

  PetscInt index[HALEX_MAX_AXES];
  int64_t reversed[HALEX_MAX_AXES] = {0};
  HalexBoxLocate(box, i, index);
  HalexLabel position = {""};
  for (int a = 0; a < box->axes; a++) {
    const HalexAxis *axis = &source->geometry->axes[a];
    const size_t used = strlen(position.text);
    snprintf(position.text + used, sizeof position.text - used, "%s%s = %.9g", a ? ", " : "", axis->name,
             HalexAxisCentre(axis, index[a]));
    reversed[a] = index[box->axes - 1 - a];
  }

  const bool missing = isnan(values[i]);
  return HalexFail(HALEX_ERR_INPUT, "%s has %s value at index %s of the grid, counted from 0, where %s; %s",
                   source->path ? source->path : "the field", missing ? "a missing or NaN" : "an infinite",
                   print_shape(box->axes, reversed).text, position.text,
                   missing ? "give 'missing: VALUE' to stand in for such cells"
                           : "every value must be finite");
}

// The formats that hold values alone, in the order of the grid.
static PetscErrorCode read_bare_array(const HalexDataRequest *request, HalexDataFormat format)
{
  const HalexDataSource *source = request->source;
  FILE *file;
  PetscCall(HalexFileOpen(source->path, &file));

  PetscErrorCode status;
  if (format == HALEX_DATA_NPY)
    status = HalexDataReadNpy(request, file);
  else
    status = source->keyword ? HalexDataReadKeyword(request, file) : HalexDataReadTable(request, file);
  if (ferror(file))
    status = HalexFail(HALEX_ERR_FILE, "cannot read %s: an input error occurred", source->path);
  fclose(file);

  if (!status)
    HalexDataReplaceMissing(source, HalexBoxVolume(&request->box), request->values);
  return status;
}

static PetscErrorCode read_described_array(const HalexDataRequest *request, HalexDataFormat format)
{
  HalexDataArray *array;
  PetscCall(HalexDataArrayOpen(request->source, format, &array));

  HalexDataPlacement placement;
  PetscErrorCode status = HalexDataPlace(request->source, array, &placement);
  if (!status) {
    HalexDataWarnOfPlace(&placement);
    status = HalexDataReadPicked(&placement, &request->box, request->values);
  }
  HalexDataArrayClose(&array);
  return status;
}

static PetscErrorCode read_file(const HalexDataRequest *request)
{
  HalexDataFormat format;
  PetscCall(HalexDataFindFormat(request->source, &format));
  const bool bare = format == HALEX_DATA_NPY || format == HALEX_DATA_TEXT;
  return bare ? read_bare_array(request, format) : read_described_array(request, format);
}

static PetscErrorCode read_array(const HalexModel *model, int data, const HalexBox *box, double values[])
{
  const HalexDataSource *source = model->data[data].source;
  if (source->frames.count) {
    PetscCall(HalexDataStudyFrames(model, data));
    return HalexDataReadVarying(model, data, box, values);
  }

  const HalexDataRequest request = {model, source, HalexDataWholeBox(&model->geometry), *box, values};
  PetscCall(source->path ? read_file(&request) : HalexDataSampleRandom(&request));
  return HalexDataCheckFinite(source, box, values);
}

PetscErrorCode HalexModelReadData(const HalexModel *model, int data, const HalexBox *box, double values[])
{
  const PetscErrorCode status = read_array(model, data, box, values);
  if (status)
    HalexFailAt(model->data[data].source->place, "data %s: %s", model->data[data].name, HalexErrorMessage());
  return status;
}
