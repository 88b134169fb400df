// Datasets of HDF5 files, which include halex's own results. The coordinates of a dimension are its dimension
// scale, or else a list of the right length that lies beside the dataset under the dimension's name.
#include "model/data/array.h"

#include <hdf5.h>
#include <hdf5_hl.h>
#include <string.h>

// What netCDF-4 calls a dimension scale that holds no coordinates.
static const char EMPTY_SCALE[] = "This is a netCDF dimension but not a netCDF variable";

// The cache of unpacked chunks. The default of 1 MB holds too few for a row of them to be unpacked only once.
enum { CACHE_BYTES = 16 << 20, CACHE_SLOTS = 4133 };

typedef struct {
  hid_t file, dataset;
} DatasetHandles;

// Without a lock, which some file systems lack and which a run that is still writing would refuse.
static hid_t open_file(const char *path)
{
  const double evict_whole_chunks_first = 0.75; // HDF5's default
  const hid_t access = H5Pcreate(H5P_FILE_ACCESS);
  H5Pset_file_locking(access, false, true);
  H5Pset_cache(access, 0, CACHE_SLOTS, CACHE_BYTES, evict_whole_chunks_first);
  const hid_t file = H5Fopen(path, H5F_ACC_RDONLY, access);
  H5Pclose(access);

  // A file that is open already, as through netCDF, can only be opened again in the same way.
  return file >= 0 ? file : H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);
}

bool HalexDataIsHdf5(const char *path)
{
  htri_t answer = 0;
  H5E_BEGIN_TRY
  {
#if H5_VERSION_GE(1, 12, 0)
    answer = H5Fis_accessible(path, H5P_DEFAULT);
#else
    answer = H5Fis_hdf5(path);
#endif
  }
  H5E_END_TRY;
  return answer > 0;
}

bool HalexDataIsPlainHdf5(const char *path)
{
  bool plain = false;
  H5E_BEGIN_TRY
  {
    const hid_t file = open_file(path);
    plain = file >= 0 && H5Aexists(file, "_NCProperties") <= 0 && H5Aexists(file, "_nc3_strict") <= 0;
    H5Fclose(file);
  }
  H5E_END_TRY;
  return plain;
}

// Closes the handle. The `bytes` are 0 if the type is not one of numbers.
static HalexDataType take_type(hid_t handle)
{
  const H5T_class_t kind = H5Tget_class(handle);
  HalexDataType type = {0};
  if (kind == H5T_FLOAT || kind == H5T_INTEGER || kind == H5T_ENUM)
    type = (HalexDataType){kind != H5T_FLOAT, H5Tget_sign(handle) == H5T_SGN_NONE, (int)H5Tget_size(handle)};
  H5Tclose(handle);
  return type;
}

// Closes the handle.
static hssize_t take_count(hid_t space)
{
  const hssize_t count = H5Sget_simple_extent_npoints(space);
  H5Sclose(space);
  return count;
}

static HalexDataAttribute read_numbers(const HalexDataVariable *variable, const char *name)
{
  HalexDataAttribute attribute = {0};
  if (H5Aexists(variable->id, name) <= 0)
    return attribute;

  const hid_t handle = H5Aopen(variable->id, name, H5P_DEFAULT);
  const hssize_t count = take_count(H5Aget_space(handle));
  attribute.type = take_type(H5Aget_type(handle));
  attribute.too_many = attribute.type.bytes && count > HALEX_MAX_MISSING_MARKS;
  const bool fits = attribute.type.bytes && count > 0 && !attribute.too_many;
  if (fits && H5Aread(handle, H5T_NATIVE_DOUBLE, attribute.values) >= 0)
    attribute.count = (int)count;
  H5Aclose(handle);
  return attribute;
}

static HalexLabel read_text(const HalexDataVariable *variable, const char *name)
{
  HalexLabel label = {""};
  if (H5Aexists(variable->id, name) <= 0)
    return label;

  const hid_t handle = H5Aopen(variable->id, name, H5P_DEFAULT);
  const hid_t type = H5Aget_type(handle);
  const bool is_text = H5Tget_class(type) == H5T_STRING && take_count(H5Aget_space(handle)) == 1;
  if (is_text && H5Tis_variable_str(type) > 0) {
    char *string = NULL;
    if (H5Aread(handle, type, (void *)&string) >= 0 && string)
      snprintf(label.text, sizeof label.text, "%s", string);
    H5free_memory(string);
  } else if (is_text && H5Tget_size(type) < sizeof label.text)
    H5Aread(handle, type, label.text);

  H5Tclose(type);
  H5Aclose(handle);
  return label;
}

static HalexDataVariable variable_of(hid_t dataset)
{
  return (HalexDataVariable){.type = take_type(H5Dget_type(dataset)),
                             .has_default_fill = H5Aexists(dataset, "_Netcdf4Coordinates") > 0,
                             .id = dataset,
                             .numbers = read_numbers,
                             .text = read_text};
}

typedef struct {
  int count;
  char names[2048]; // separated by spaces
} DatasetListing;

// For H5Lvisit: add a link to the listing if it is a dataset and no dimension scale.
static herr_t list_dataset(hid_t group, const char *name, const H5L_info_t *link, void *context)
{
  DatasetListing *listing = context;
  const hid_t dataset = link->type == H5L_TYPE_HARD ? H5Dopen2(group, name, H5P_DEFAULT) : -1;
  if (dataset < 0)
    return 0;

  const size_t used = strlen(listing->names);
  if (H5DSis_scale(dataset) <= 0) {
    snprintf(listing->names + used, sizeof listing->names - used, "%s/%s", listing->count ? " " : "", name);
    listing->count++;
  }

  H5Dclose(dataset);
  return 0;
}

// The name may be left out if the file has only one dataset besides its coordinates.
static PetscErrorCode open_dataset(const HalexDataSource *source, DatasetHandles *open)
{
  open->file = open_file(source->path);
  if (open->file < 0)
    return HalexFail(HALEX_ERR_FILE,
                     "cannot read %s: it is damaged, cut short, or open for writing elsewhere", source->path);

  if (source->dataset)
    open->dataset = H5Dopen2(open->file, source->dataset, H5P_DEFAULT);
  if (open->dataset >= 0)
    return PETSC_SUCCESS;

  DatasetListing listing = {0};
  H5Lvisit(open->file, H5_INDEX_NAME, H5_ITER_INC, list_dataset, &listing);
  if (!source->dataset && listing.count == 1)
    open->dataset = H5Dopen2(open->file, listing.names, H5P_DEFAULT);
  return open->dataset >= 0 ? PETSC_SUCCESS : HalexDataFailDataset(source, listing.count, listing.names);
}

static PetscErrorCode fail_values(const char *path)
{
  return HalexFail(
      HALEX_ERR_FILE,
      "cannot read the values in %s: it is damaged, or compressed by a filter that this HDF5 lacks", path);
}

static PetscErrorCode read_coordinates(HalexDataArray *array, hid_t list, HalexDataDimension *dimension)
{
  const HalexDataVariable variable = variable_of(list);
  const bool is_empty = strncmp(read_text(&variable, "NAME").text, EMPTY_SCALE, strlen(EMPTY_SCALE)) == 0;

  // In a result that is still growing, the list of times may be ahead of a field.
  const hssize_t count = take_count(H5Dget_space(list));
  const bool fits = count == dimension->size || (count > dimension->size && H5DSis_scale(list) > 0);
  if (is_empty || !fits || !variable.type.bytes || dimension->size == 0)
    return PETSC_SUCCESS;

  PetscCall(HalexArenaNew(&array->arena, count, &dimension->coordinates));
  if (H5Dread(list, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, dimension->coordinates) < 0)
    return fail_values(array->path);
  HalexDataDescribeCoordinates(&variable, dimension);
  return PETSC_SUCCESS;
}

// For H5DSiterate_scales: stop at the first scale that has a path.
static herr_t find_scale(hid_t dataset, unsigned dimension, hid_t scale, void *context)
{
  (void)dataset;
  (void)dimension;
  HalexLabel *path = context;
  return H5Iget_name(scale, path->text, sizeof path->text) > 0;
}

// The path that a list of this name has in the dataset's group.
static HalexLabel path_beside(hid_t dataset, const char *name)
{
  HalexLabel own = {""};
  H5Iget_name(dataset, own.text, sizeof own.text);
  const char *slash = strrchr(own.text, '/');

  HalexLabel path;
  snprintf(path.text, sizeof path.text, "%.*s/%s", slash ? (int)(slash - own.text) : 0, own.text, name);
  return path;
}

// `expected` is the name that the dimension's position suggests, or NULL.
static PetscErrorCode read_dimension(HalexDataArray *array, int d, const char *expected)
{
  const DatasetHandles *open = array->file;
  HalexDataDimension *dimension = &array->dimensions[d];
  HalexLabel *name = &dimension->name;
  if (H5DSget_label(open->dataset, (unsigned)d, name->text, sizeof name->text) <= 0)
    *name->text = '\0';

  HalexLabel path = {""};
  if (H5DSget_num_scales(open->dataset, (unsigned)d) > 0)
    H5DSiterate_scales(open->dataset, (unsigned)d, NULL, find_scale, &path);
  if (*path.text && !*name->text)
    snprintf(name->text, sizeof name->text, "%s", strrchr(path.text, '/') + 1);
  if (!*path.text && (*name->text || expected))
    path = path_beside(open->dataset, *name->text ? name->text : expected);

  // A dataset that is named after an axis is not its own list of coordinates.
  HalexLabel own = {""};
  H5Iget_name(open->dataset, own.text, sizeof own.text);
  const bool usable = *path.text && strcmp(path.text, own.text) != 0;
  const hid_t list = usable ? H5Dopen2(open->file, path.text, H5P_DEFAULT) : H5I_INVALID_HID;
  if (list < 0)
    return PETSC_SUCCESS;

  const PetscErrorCode status = read_coordinates(array, list, dimension);
  H5Dclose(list);
  if (dimension->coordinates && !*name->text)
    snprintf(name->text, sizeof name->text, "%s", expected);
  return status;
}

// The last dimension is the first axis, and time comes before all the axes.
static const char *expected_name(const HalexGeometry *geometry, int rank, int d)
{
  const int axis = rank - 1 - d;
  if (rank != geometry->axis_count && rank != geometry->axis_count + 1)
    return NULL;
  return axis < geometry->axis_count ? geometry->axes[axis].name : "time";
}

static PetscErrorCode describe(const HalexDataSource *source, HalexDataArray *array)
{
  DatasetHandles *open = array->file;
  PetscCall(open_dataset(source, open));
  const HalexDataVariable variable = variable_of(open->dataset);
  if (!variable.type.bytes)
    return HalexFail(HALEX_ERR_INPUT, "the dataset in %s holds neither real numbers nor integers",
                     source->path);
  array->encoding = HalexDataEncodingOf(&variable);

  hsize_t extents[H5S_MAX_RANK];
  const hid_t space = H5Dget_space(open->dataset);
  const int rank = H5Sget_simple_extent_dims(space, extents, NULL);
  H5Sclose(space);
  if (rank < 1 || rank > HALEX_MAX_RANK)
    return HalexFail(HALEX_ERR_INPUT, "the dataset in %s is not an array", source->path);

  array->rank = rank;
  for (int d = 0; d < rank; d++) {
    array->dimensions[d].size = (int64_t)extents[d];
    PetscCall(read_dimension(array, d, expected_name(source->geometry, rank, d)));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_block(HalexDataArray *array, const int64_t first[], const int64_t count[],
                                 double values[])
{
  const DatasetHandles *open = array->file;
  hsize_t starts[HALEX_MAX_RANK];
  hsize_t counts[HALEX_MAX_RANK];
  for (int d = 0; d < array->rank; d++) {
    starts[d] = (hsize_t)first[d];
    counts[d] = (hsize_t)count[d];
  }

  herr_t status;
  H5E_BEGIN_TRY
  {
    const hid_t space = H5Dget_space(open->dataset);
    const hid_t memory = H5Screate_simple(array->rank, counts, NULL);
    status = H5Sselect_hyperslab(space, H5S_SELECT_SET, starts, NULL, counts, NULL);
    if (status >= 0)
      status = H5Dread(open->dataset, H5T_NATIVE_DOUBLE, memory, space, H5P_DEFAULT, values);
    H5Sclose(memory);
    H5Sclose(space);
  }
  H5E_END_TRY;
  return status < 0 ? fail_values(array->path) : PETSC_SUCCESS;
}

static void close_file(HalexDataArray *array)
{
  const DatasetHandles *open = array->file;
  H5E_BEGIN_TRY
  {
    H5Dclose(open->dataset);
    H5Fclose(open->file);
  }
  H5E_END_TRY;
}

PetscErrorCode HalexDataOpenHdf5(const HalexDataSource *source, HalexDataArray *array)
{
  DatasetHandles *open;
  PetscCall(HalexArenaNew(&array->arena, 1, &open));
  *open = (DatasetHandles){H5I_INVALID_HID, H5I_INVALID_HID};
  array->file = open;
  array->read = read_block;
  array->close = close_file;

  PetscErrorCode status;
  H5E_BEGIN_TRY
  {
    status = describe(source, array);
  }
  H5E_END_TRY;
  return status;
}
