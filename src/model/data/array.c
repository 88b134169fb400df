// Recognising the format of a data file, and opening those that describe themselves.
#include "model/data/array.h"

#include "model/input/text.h"

#include <ctype.h>
#include <string.h>
#include <sys/stat.h>

static bool starts_with(const char *bytes, const char *signature)
{
  return memcmp(bytes, signature, strlen(signature)) == 0;
}

static PetscErrorCode recognise(const char *path, FILE *file, HalexDataFormat *format)
{
  char magic[8] = "";
  const size_t size = fread(magic, 1, sizeof magic, file);
  if (ferror(file))
    return HalexFail(HALEX_ERR_FILE, "cannot read %s: an input error occurred", path);
  if (size == 0)
    return HalexFail(HALEX_ERR_INPUT, "%s is empty", path);
  if (starts_with(magic, "PK\3\4") || starts_with(magic, "\37\213"))
    return HalexFail(HALEX_ERR_INPUT,
                     "%s is compressed, like .npz, .xlsx or .gz; unpack it, or save it as .npy or CSV", path);

  rewind(file);
  if (starts_with(magic, "\223NUMPY"))
    *format = HALEX_DATA_NPY;
  else if (starts_with(magic, "CDF\1") || starts_with(magic, "CDF\2") || starts_with(magic, "CDF\5"))
    *format = HALEX_DATA_NETCDF3;
  else if (starts_with(magic, "\211HDF") || HalexDataIsHdf5(path))
    *format = HALEX_DATA_HDF5;
  else
    *format = HalexDataIsEsri(file) ? HALEX_DATA_ESRI : HALEX_DATA_TEXT;
  return PETSC_SUCCESS;
}

static PetscErrorCode check_keys(const HalexDataSource *source, HalexDataFormat format)
{
  const bool has_datasets = format == HALEX_DATA_NETCDF3 || format == HALEX_DATA_HDF5;
  const bool has_coordinates = has_datasets || format == HALEX_DATA_ESRI;
  const struct {
    bool misplaced;
    const char *key, *files;
  } keys[] = {{source->dataset && !has_datasets, "dataset", "netCDF and HDF5 files"},
              {source->keyword && format != HALEX_DATA_TEXT, "keyword", "Eclipse text files"},
              {source->column_count && format != HALEX_DATA_TEXT, "columns", "text and CSV tables"},
              {source->resample && !has_coordinates, "resample",
               "files with coordinates (netCDF, HDF5 and ESRI grids)"},
              {source->frames.pick && !has_datasets, "time", "netCDF and HDF5 files"},
              {source->frames.unit && !has_datasets, "unit", "netCDF and HDF5 files"},
              {source->frames.origin && !has_datasets, "origin", "netCDF and HDF5 files"}};

  for (int k = 0; k < HALEX_COUNT(keys); k++)
    if (keys[k].misplaced)
      return HalexFail(HALEX_ERR_INPUT, "'%s' applies only to %s, and %s is not one", keys[k].key,
                       keys[k].files, source->path);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDataFindFormat(const HalexDataSource *source, HalexDataFormat *format)
{
  struct stat kind;
  if (stat(source->path, &kind) == 0 && !S_ISREG(kind.st_mode))
    return HalexFail(HALEX_ERR_FILE, "cannot read %s: it is not a regular file", source->path);

  FILE *file;
  PetscErrorCode status = HalexFileOpen(source->path, &file);
  if (status)
    return status;

  status = recognise(source->path, file, format);
  fclose(file);
  return status ? status : check_keys(source, *format);
}

HalexFileStamp HalexFileStampOf(const char *path)
{
  struct stat status;
  if (stat(path, &status) != 0)
    return (HalexFileStamp){0};
  return (HalexFileStamp){status.st_size, status.st_mtim.tv_sec, status.st_mtim.tv_nsec};
}

typedef PetscErrorCode (*ArrayOpener)(const HalexDataSource *source, HalexDataArray *array);

static PetscErrorCode open_with(ArrayOpener opener, const HalexDataSource *source, HalexDataArray **array)
{
  PetscCall(HalexObjectNew(array));
  (*array)->path = source->path;
  PetscErrorCode status = opener(source, *array);
  if (!status && (*array)->encoding.too_many_marks)
    status = HalexFail(HALEX_ERR_INPUT, "missing_value in %s has more than %d numbers, which is the limit",
                       source->path, HALEX_MAX_MISSING_MARKS);
  if (status)
    HalexDataArrayClose(array);
  return status;
}

PetscErrorCode HalexDataArrayOpen(const HalexDataSource *source, HalexDataFormat format,
                                  HalexDataArray **array)
{
  if (format == HALEX_DATA_ESRI)
    return open_with(HalexDataOpenEsri, source, array);
  if (format == HALEX_DATA_NETCDF3)
    return open_with(HalexDataOpenNetcdf, source, array);

  // The netCDF library gives up on a file system without locks, and does not see all that other programs may
  // have added to one of its files. HDF5 itself can still read those.
  if (!HalexDataIsPlainHdf5(source->path)) {
    const PetscErrorCode status = open_with(HalexDataOpenNetcdf, source, array);
    if (status == PETSC_SUCCESS || (status != HALEX_ERR_FILE && !source->dataset))
      return status;
  }
  return open_with(HalexDataOpenHdf5, source, array);
}

void HalexDataArrayClose(HalexDataArray **array)
{
  if (!*array)
    return;
  if ((*array)->close)
    (*array)->close(*array);
  HalexArenaFree(&(*array)->arena);
  *array = NULL;
}

void HalexDataDescribeCoordinates(const HalexDataVariable *variable, HalexDataDimension *dimension)
{
  const HalexDataEncoding encoding = HalexDataEncodingOf(variable);
  HalexDataDecode(&encoding, dimension->size, dimension->coordinates);
  dimension->single = !variable->type.is_integer && variable->type.bytes < (int)sizeof(double);
  dimension->units = variable->text(variable, "units");
  dimension->calendar = variable->text(variable, "calendar");

  const HalexLabel axis = variable->text(variable, "axis");
  const HalexLabel standard_name = variable->text(variable, "standard_name");
  if (strcmp(standard_name.text, "time") == 0 || strstr(dimension->units.text, " since "))
    dimension->role = 't';
  else if (strlen(axis.text) == 1 && strchr("xyztXYZT", axis.text[0]))
    dimension->role = (char)tolower(axis.text[0]);
}
