// The `data` section, and the choice of a reader for each array.
#include "model/data.h"

#include "model/bounds.h"
#include "model/sections.h"
#include "model/text.h"

#include <hdf5.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>

static PetscErrorCode read_random(const HalexModel *model, const HalexItem *map, HalexRandomField *field)
{
  const HalexScope *scope = model->scope;
  const HalexItem *length;
  int distribution = 0, covariance = 0;
  int64_t seed = 1;
  field->variance = 1;
  PetscCall(HalexItemCheckMap(map, "random correlation_length mean variance covariance seed"));
  PetscCall(HalexItemChoice(HalexItemFind(map, "random"), "gaussian", &distribution));
  PetscCall(HalexItemChoice(HalexItemFind(map, "covariance"), "exponential gaussian", &covariance));
  PetscCall(HalexItemNumber(scope, HalexItemFind(map, "mean"), HALEX_ANY_NUMBER, &field->mean));
  PetscCall(HalexItemNumber(scope, HalexItemFind(map, "variance"), HALEX_NOT_NEGATIVE, &field->variance));
  PetscCall(HalexItemInteger(scope, HalexItemFind(map, "seed"), 0, INT64_MAX, &seed));
  field->smooth = covariance;
  field->seed = (uint64_t)seed;
  PetscCall(HalexItemRequire(map, "correlation_length", &length));
  const bool per_axis = length->kind == HALEX_ITEM_LIST;
  if (per_axis) PetscCall(HalexItemCheckList(length, model->axis_count, "one length per axis"));
  for (int a = 0; a < model->axis_count; a++)
    PetscCall(
        HalexItemNumber(scope, per_axis ? length->children[a] : length, HALEX_POSITIVE, &field->length[a]));
  return PETSC_SUCCESS;
}

static PetscErrorCode read_source(HalexModel *model, const HalexItem *map, HalexDataSource *source)
{
  source->place = map->key_place;
  PetscCall(
      HalexItemCheckMap(map, "file dataset keyword random correlation_length mean variance covariance seed"));
  PetscCall(HalexItemExclude(HalexItemFind(map, "file"), HalexItemFind(map, "random")));
  if (HalexItemFind(map, "random")) return read_random(model, map, &source->random);
  const HalexItem *file = HalexItemFind(map, "file");
  if (!file)
    return HalexFailAt(map->key_place, "%s needs the key 'file', or 'random: gaussian'",
                       HalexItemPath(map).text);
  source->place = file->place;
  PetscCall(HalexItemCheckMap(map, "file dataset keyword"));
  PetscCall(HalexItemExclude(HalexItemFind(map, "dataset"), HalexItemFind(map, "keyword")));
  PetscCall(HalexItemText(HalexItemFind(map, "dataset"), &source->dataset));
  PetscCall(HalexItemText(HalexItemFind(map, "keyword"), &source->keyword));
  return HalexModelResolvePath(model, file, &source->path);
}

PetscErrorCode HalexModelReadDataSection(HalexModel *model, const HalexItem *section)
{
  PetscCall(HalexItemCheckMap(section, NULL));
  if (!section) return PETSC_SUCCESS;
  if (section->count > HALEX_MAX_FIELDS)
    return HalexFailAt(section->key_place, "more than %d data arrays, which is the limit", HALEX_MAX_FIELDS);
  PetscCall(HalexArenaNew(&model->arena, section->count, &model->data));
  for (int i = 0; i < section->count; i++) {
    const HalexItem *item = section->children[i];
    const HalexSymbol symbol = {.kind = HALEX_SYMBOL_DATA, .index = i};
    const HalexValue value = {.items = {HalexExprSymbol(model->pool, symbol)}};
    HalexData *data = &model->data[model->data_count++];
    data->name = item->key;
    PetscCall(HalexArenaNew(&model->arena, 1, &data->source));
    PetscCall(read_source(model, item, data->source));
    PetscCall(HalexScopeAdd(model->scope, item->key, "a data array", &value, item->key_place));
  }
  return PETSC_SUCCESS;
}

static HalexLabel print_shape(int rank, const int64_t shape[])
{
  HalexLabel label = {"("};
  size_t used = 1;
  for (int i = 0; i < rank && used < sizeof label.text - 32; i++)
    used += (size_t)snprintf(label.text + used, sizeof label.text - used, "%s%lld", i ? ", " : "",
                             (long long)shape[i]);
  snprintf(label.text + used, sizeof label.text - used, ")");
  return label;
}

static int squeeze(int rank, const int64_t shape[], int64_t kept[])
{
  int count = 0;
  for (int i = 0; i < rank; i++)
    if (shape[i] != 1) kept[count++] = shape[i];
  return count;
}

PetscErrorCode HalexDataCheckShape(const HalexDataRequest *request, int rank, const int64_t shape[])
{
  const HalexModel *model = request->model;
  const int axes = model->axis_count;
  int64_t wanted[HALEX_MAX_AXES] = {0}, grid[HALEX_MAX_AXES], array[HALEX_MAX_RANK];
  for (int a = 0; a < axes; a++) wanted[a] = model->axes[axes - 1 - a].cells;
  const int count = squeeze(rank, shape, array);
  bool same = squeeze(axes, wanted, grid) == count, reversed = same;
  for (int i = 0; (same || reversed) && i < count; i++) {
    same = same && array[i] == grid[i];
    reversed = reversed && array[i] == grid[count - 1 - i];
  }
  if (same) return PETSC_SUCCESS;
  const bool flat = count == 1 && array[0] == HalexBoxVolume(&request->whole);
  return HalexFail(HALEX_ERR_INPUT, "%s has shape %s, and the grid needs %s, with %s last%s",
                   request->source->path, print_shape(rank, shape).text, print_shape(axes, wanted).text,
                   model->axes[0].name,
                   reversed ? "; the array is transposed"
                   : flat   ? "; a flat array does not say which axis is fastest, so reshape it"
                            : "");
}

double *HalexDataNextSlot(const HalexDataRequest *request, HalexCursor *cell)
{
  if (!cell->valid) return NULL;
  const bool inside = HalexBoxContains(&request->box, cell->index);
  double *slot = inside ? request->values + HalexBoxOffset(&request->box, cell->index) : NULL;
  HalexBoxNext(&request->whole, 0, cell);
  return slot;
}

static bool is_hdf5(const char *path)
{
  htri_t answer = 0;
  H5E_BEGIN_TRY
  {
    answer = H5Fis_hdf5(path);
  }
  H5E_END_TRY;
  return answer > 0;
}

// The content says what a file is; its name does not.
static PetscErrorCode read_open_file(const HalexDataRequest *request, FILE *file)
{
  const HalexDataSource *source = request->source;
  char magic[8] = "";
  const size_t size = fread(magic, 1, sizeof magic, file);
  rewind(file);
  const bool npy = memcmp(magic, "\223NUMPY", 6) == 0;
  const bool hdf5 = !npy && (memcmp(magic, "\211HDF", 4) == 0 || is_hdf5(source->path));
  if (size == 0 && !ferror(file)) return HalexFail(HALEX_ERR_INPUT, "%s is empty", source->path);
  if (memcmp(magic, "PK\3\4", 4) == 0 || memcmp(magic, "\37\213", 2) == 0)
    return HalexFail(HALEX_ERR_INPUT,
                     "%s is compressed, like .npz, .xlsx or .gz; unpack it, or save it as .npy or CSV",
                     source->path);
  if (source->dataset && !hdf5)
    return HalexFail(HALEX_ERR_INPUT, "'dataset' applies only to HDF5 files, and %s is not one",
                     source->path);
  if (source->keyword && (hdf5 || npy))
    return HalexFail(HALEX_ERR_INPUT, "'keyword' applies only to Eclipse text files, and %s is not one",
                     source->path);
  if (hdf5) return HalexDataReadHdf5(request);
  if (npy) return HalexDataReadNpy(request, file);
  return source->keyword ? HalexDataReadKeyword(request, file) : HalexDataReadTable(request, file);
}

static PetscErrorCode read_file(const HalexDataRequest *request)
{
  const char *path = request->source->path;
  struct stat kind;
  if (stat(path, &kind) == 0 && !S_ISREG(kind.st_mode))
    return HalexFail(HALEX_ERR_FILE, "cannot read %s: it is not a regular file", path);
  FILE *file;
  PetscCall(HalexFileOpen(path, &file));
  PetscErrorCode status = read_open_file(request, file);
  if (ferror(file)) status = HalexFail(HALEX_ERR_FILE, "cannot read %s: an input error occurred", path);
  fclose(file);
  return status;
}

static PetscErrorCode check_finite(const HalexDataRequest *request)
{
  const int64_t volume = HalexBoxVolume(&request->box);
  int64_t i = 0;
  while (i < volume && isfinite(request->values[i])) i++;
  if (i == volume) return PETSC_SUCCESS;
  PetscInt index[HALEX_MAX_AXES];
  int64_t reversed[HALEX_MAX_AXES] = {0};
  HalexBoxLocate(&request->box, i, index);
  for (int a = 0; a < request->box.axes; a++) reversed[a] = index[request->box.axes - 1 - a];
  return HalexFail(HALEX_ERR_INPUT, "%s has %s value at index %s, counted from 0; every value must be finite",
                   request->source->path ? request->source->path : "the field",
                   isnan(request->values[i]) ? "a missing or NaN" : "an infinite",
                   print_shape(request->box.axes, reversed).text);
}

PetscErrorCode HalexModelReadData(const HalexModel *model, int data, const HalexBox *box, double values[])
{
  HalexDataRequest request = {
      .model = model, .source = model->data[data].source, .box = *box, .values = values};
  request.whole.axes = model->axis_count;
  for (int a = 0; a < model->axis_count; a++) request.whole.upper[a] = model->axes[a].cells;
  PetscErrorCode status = request.source->path ? read_file(&request) : HalexDataSampleRandom(&request);
  if (!status) status = check_finite(&request);
  if (status) HalexFailAt(request.source->place, "data %s: %s", model->data[data].name, HalexErrorMessage());
  return status;
}
