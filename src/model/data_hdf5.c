// Datasets of HDF5 files, which include netCDF-4 ones. Each rank reads its own hyperslab.
#include "model/data.h"
#include "model/document.h"

#include <hdf5.h>
#include <hdf5_hl.h>
#include <math.h>
#include <string.h>

// Whatever is open, so that one place closes it.
typedef struct {
  hid_t file, dataset, type, space, memory;
} Handles;

typedef struct {
  int count;
  char names[2048]; // separated by spaces
} Listing;

static herr_t list_dataset(hid_t group, const char *name, const H5L_info_t *link, void *context)
{
  Listing *listing = context;
  const hid_t dataset = link->type == H5L_TYPE_HARD ? H5Dopen2(group, name, H5P_DEFAULT) : -1;
  if (dataset < 0) return 0;
  const size_t used = strlen(listing->names);
  if (H5DSis_scale(dataset) <= 0)
    snprintf(listing->names + used, sizeof listing->names - used, "%s/%s", listing->count++ ? " " : "", name);
  H5Dclose(dataset);
  return 0;
}

// The name may be left out if the file has only one dataset besides its coordinates.
static PetscErrorCode open_dataset(const HalexDataSource *source, Handles *open)
{
  open->file = H5Fopen(source->path, H5F_ACC_RDONLY, H5P_DEFAULT);
  if (open->file < 0)
    return HalexFail(HALEX_ERR_FILE,
                     "cannot read %s: it is damaged, cut short, or open for writing elsewhere", source->path);
  if (source->dataset) open->dataset = H5Dopen2(open->file, source->dataset, H5P_DEFAULT);
  if (open->dataset >= 0) return PETSC_SUCCESS;
  Listing listing = {0};
  H5Lvisit(open->file, H5_INDEX_NAME, H5_ITER_INC, list_dataset, &listing);
  if (source->dataset)
    return HalexFail(HALEX_ERR_INPUT, "%s has no dataset '%s'%s", source->path, source->dataset,
                     HalexWordsHint(source->dataset, listing.names).text);
  if (listing.count == 1) open->dataset = H5Dopen2(open->file, listing.names, H5P_DEFAULT);
  if (open->dataset >= 0) return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_INPUT, "%s has %d datasets, so name one with the key 'dataset'%s", source->path,
                   listing.count, HalexWordsHint("", listing.names).text);
}

static herr_t name_scale(hid_t dataset, unsigned dimension, hid_t scale, void *context)
{
  (void)dataset, (void)dimension;
  HalexLabel *name = context;
  return H5Iget_name(scale, name->text, sizeof name->text) > 0;
}

// A label or a dimension scale that names an axis reveals a transposed array even if it is square.
static PetscErrorCode check_dimension(const HalexDataRequest *request, hid_t dataset, int dimension, int axis)
{
  const HalexModel *model = request->model;
  HalexLabel label = {""};
  if (H5DSget_label(dataset, (unsigned)dimension, label.text, sizeof label.text) <= 0 &&
      H5DSget_num_scales(dataset, (unsigned)dimension) > 0)
    H5DSiterate_scales(dataset, (unsigned)dimension, NULL, name_scale, &label);
  const char *slash = strrchr(label.text, '/'), *name = slash ? slash + 1 : label.text;
  for (int a = 0; a < model->axis_count; a++)
    if (a != axis && strcmp(name, model->axes[a].name) == 0)
      return HalexFail(HALEX_ERR_INPUT,
                       "%s names its dimension %d '%s', where the grid has %s; the array is transposed, and "
                       "must have %s last",
                       request->source->path, dimension, name, model->axes[axis].name, model->axes[0].name);
  return PETSC_SUCCESS;
}

static PetscErrorCode select_box(const HalexDataRequest *request, Handles *open)
{
  hsize_t extents[HALEX_MAX_RANK], first[HALEX_MAX_RANK], counts[HALEX_MAX_RANK];
  int64_t shape[HALEX_MAX_RANK] = {0};
  open->space = H5Dget_space(open->dataset);
  const int rank = H5Sget_simple_extent_dims(open->space, extents, NULL);
  if (rank < 1) return HalexFail(HALEX_ERR_INPUT, "the dataset in %s is not an array", request->source->path);
  for (int d = 0; d < rank; d++) shape[d] = (int64_t)extents[d];
  PetscCall(HalexDataCheckShape(request, rank, shape));
  for (int d = rank - 1, axis = 0; d >= 0; d--) {
    first[d] = 0;
    counts[d] = 1;
    if (shape[d] == 1) continue;
    while (request->whole.upper[axis] == 1) axis++;
    PetscCall(check_dimension(request, open->dataset, d, axis));
    first[d] = (hsize_t)request->box.lower[axis];
    counts[d] = (hsize_t)HalexBoxExtent(&request->box, axis++);
  }
  open->memory = H5Screate_simple(rank, counts, NULL);
  if (H5Sselect_hyperslab(open->space, H5S_SELECT_SET, first, NULL, counts, NULL) < 0)
    return HalexFail(HALEX_ERR_FILE, "cannot select a part of %s", request->source->path);
  return PETSC_SUCCESS;
}

static double attribute(hid_t dataset, const char *name, double fallback)
{
  if (H5Aexists(dataset, name) <= 0) return fallback;
  const hid_t handle = H5Aopen(dataset, name, H5P_DEFAULT), space = H5Aget_space(handle);
  double value;
  if (H5Sget_simple_extent_npoints(space) != 1 || H5Aread(handle, H5T_NATIVE_DOUBLE, &value) < 0)
    value = fallback;
  H5Sclose(space);
  H5Aclose(handle);
  return value;
}

// netCDF's conventions for packed and missing values.
static void unpack(hid_t dataset, int64_t count, double values[])
{
  const double scale = attribute(dataset, "scale_factor", 1), offset = attribute(dataset, "add_offset", 0);
  const double fill = attribute(dataset, "_FillValue", NAN),
               missing = attribute(dataset, "missing_value", NAN);
  for (int64_t i = 0; i < count; i++)
    values[i] = values[i] == fill || values[i] == missing ? NAN : scale * values[i] + offset;
}

static PetscErrorCode read_dataset(const HalexDataRequest *request, Handles *open)
{
  const char *path = request->source->path;
  PetscCall(open_dataset(request->source, open));
  open->type = H5Dget_type(open->dataset);
  const H5T_class_t kind = H5Tget_class(open->type);
  if (kind != H5T_FLOAT && kind != H5T_INTEGER && kind != H5T_ENUM)
    return HalexFail(HALEX_ERR_INPUT, "the dataset in %s holds neither real numbers nor integers", path);
  PetscCall(select_box(request, open));
  const int64_t volume = HalexBoxVolume(&request->box);
  if (volume == 0) return PETSC_SUCCESS;
  if (H5Dread(open->dataset, H5T_NATIVE_DOUBLE, open->memory, open->space, H5P_DEFAULT, request->values) < 0)
    return HalexFail(
        HALEX_ERR_FILE,
        "cannot read the values in %s: it is damaged, or compressed by a filter that this HDF5 lacks", path);
  unpack(open->dataset, volume, request->values);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDataReadHdf5(const HalexDataRequest *request)
{
  Handles open = {-1, -1, -1, -1, -1};
  PetscErrorCode status;
  H5E_BEGIN_TRY
  {
    status = read_dataset(request, &open);
    H5Sclose(open.memory);
    H5Sclose(open.space);
    H5Tclose(open.type);
    H5Dclose(open.dataset);
    H5Fclose(open.file);
  }
  H5E_END_TRY;
  return status;
}
