// An open array of a file that describes itself: netCDF, HDF5 or an ESRI grid. The formats differ only in how
// they fill in this description and fetch a block of values. Nothing here is collective.
#pragma once

#include "model/data/conventions.h"
#include "model/data/data.h"

typedef struct {
  HalexLabel name; // "" if it has none
  int64_t size;
  double *coordinates; // or NULL
  bool single;         // the coordinates were stored in single precision
  char role;           // 'x', 'y', 'z' or 't' if the file says so, and otherwise 0
  HalexLabel units, calendar;
} HalexDataDimension;

typedef struct HalexDataArray HalexDataArray;
struct HalexDataArray {
  HalexArena arena;
  const char *path;
  int rank;
  HalexDataDimension dimensions[HALEX_MAX_RANK]; // the slowest first
  HalexDataEncoding encoding;

  void *file; // what the format keeps open
  // The values of a block as they are stored, the last dimension fastest.
  PetscErrorCode (*read)(HalexDataArray *array, const int64_t first[], const int64_t count[],
                         double values[]);
  void (*close)(HalexDataArray *array);
};

// Each fills in an empty array, which must be closed after a failure too.
PetscErrorCode HalexDataOpenNetcdf(const HalexDataSource *source, HalexDataArray *array);
PetscErrorCode HalexDataOpenHdf5(const HalexDataSource *source, HalexDataArray *array);
PetscErrorCode HalexDataOpenEsri(const HalexDataSource *source, HalexDataArray *array);

bool HalexDataIsHdf5(const char *path);
// Whether an HDF5 file is free of the marks that the netCDF library leaves.
bool HalexDataIsPlainHdf5(const char *path);
bool HalexDataIsEsri(FILE *file);

typedef enum {
  HALEX_DATA_NETCDF3,
  HALEX_DATA_HDF5, // which includes netCDF-4
  HALEX_DATA_ESRI,
  HALEX_DATA_NPY,
  HALEX_DATA_TEXT
} HalexDataFormat;

// The content says what a file is; its name does not. Keys of the source that do not suit it are refused.
PetscErrorCode HalexDataFindFormat(const HalexDataSource *source, HalexDataFormat *format);

// For the first three formats. After a failure *array is NULL.
PetscErrorCode HalexDataArrayOpen(const HalexDataSource *source, HalexDataFormat format,
                                  HalexDataArray **array);
void HalexDataArrayClose(HalexDataArray **array);

// For the formats: decode the stored coordinates of a dimension, and note what their attributes say.
void HalexDataDescribeCoordinates(const HalexDataVariable *variable, HalexDataDimension *dimension);
