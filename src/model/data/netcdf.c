// Variables of netCDF-3 and netCDF-4 files, through the netCDF library.
#include "model/data/array.h"

#include <math.h>
#include <netcdf.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

typedef struct {
  int root, group, variable;
} NetcdfHandles;

// Its `bytes` are 0 if the type is not one of numbers.
static HalexDataType type_of(nc_type type)
{
  static const HalexDataType types[] = {
      [NC_BYTE] = {true, false, 1},   [NC_UBYTE] = {true, true, 1},  [NC_SHORT] = {true, false, 2},
      [NC_USHORT] = {true, true, 2},  [NC_INT] = {true, false, 4},   [NC_UINT] = {true, true, 4},
      [NC_INT64] = {true, false, 8},  [NC_UINT64] = {true, true, 8}, [NC_FLOAT] = {false, false, 4},
      [NC_DOUBLE] = {false, false, 8}};
  return type > 0 && type < HALEX_COUNT(types) ? types[type] : (HalexDataType){0};
}

static HalexDataAttribute read_numbers(const HalexDataVariable *variable, const char *name)
{
  const int group = (int)variable->group;
  const int id = (int)variable->id;
  HalexDataAttribute attribute = {0};
  nc_type type;
  size_t count;
  if (nc_inq_att(group, id, name, &type, &count))
    return attribute;

  attribute.type = type_of(type);
  attribute.too_many = attribute.type.bytes && count > HALEX_MAX_MISSING_MARKS;
  if (attribute.type.bytes && !attribute.too_many &&
      nc_get_att_double(group, id, name, attribute.values) == NC_NOERR)
    attribute.count = (int)count;
  return attribute;
}

static HalexLabel read_text(const HalexDataVariable *variable, const char *name)
{
  const int group = (int)variable->group;
  const int id = (int)variable->id;
  HalexLabel label = {""};
  nc_type type;
  size_t count;
  if (nc_inq_att(group, id, name, &type, &count))
    return label;

  char *string = NULL;
  if (type == NC_CHAR && count < sizeof label.text)
    (void)nc_get_att_text(group, id, name, label.text);
  else if (type == NC_STRING && count == 1 && nc_get_att_string(group, id, name, &string) == NC_NOERR) {
    snprintf(label.text, sizeof label.text, "%s", string ? string : "");
    (void)nc_free_string(1, &string);
  }
  return label;
}

static HalexDataVariable variable_of(int group, int id)
{
  nc_type type = NC_NAT;
  (void)nc_inq_vartype(group, id, &type);
  return (HalexDataVariable){type_of(type), true, group, id, read_numbers, read_text};
}

static int rank_of(int group, int id)
{
  int rank = 0;
  (void)nc_inq_varndims(group, id, &rank);
  return rank;
}

static int count_variables(int group)
{
  int count = 0;
  (void)nc_inq_nvars(group, &count);
  return count;
}

static bool has_word(const char *words, const char *word)
{
  const size_t length = strlen(word);
  for (const char *at = strstr(words, word); at; at = strstr(at + 1, word))
    if ((at == words || at[-1] == ' ') && (at[length] == ' ' || !at[length]))
      return true;
  return false;
}

// Whether a variable holds values, and not the coordinates or the cell bounds of others.
static bool is_data_variable(int group, int id, const char *name)
{
  int dimension;
  if (!variable_of(group, id).type.bytes || rank_of(group, id) == 0)
    return false;
  if (nc_inq_dimid(group, name, &dimension) == NC_NOERR)
    return false;

  for (int k = 0; k < count_variables(group); k++) {
    const HalexDataVariable other = variable_of(group, k);
    if (has_word(read_text(&other, "bounds").text, name) ||
        has_word(read_text(&other, "coordinates").text, name))
      return false;
  }
  return true;
}

typedef struct {
  HalexArena *arena;
  int count;
  int group, variable; // the last one
  char names[2048];    // separated by spaces
} VariableListing;

static PetscErrorCode list_variables(int group, const char *prefix, VariableListing *listing)
{
  char name[NC_MAX_NAME + 1];
  for (int id = 0; id < count_variables(group); id++) {
    if (nc_inq_varname(group, id, name) || !is_data_variable(group, id, name))
      continue;
    const size_t used = strlen(listing->names);
    snprintf(listing->names + used, sizeof listing->names - used, "%s%s/%s", used ? " " : "", prefix, name);
    listing->count++;
    listing->group = group;
    listing->variable = id;
  }

  int count = 0;
  int *children;
  (void)nc_inq_grps(group, &count, NULL);
  PetscCall(HalexArenaNew(listing->arena, count, &children));
  (void)nc_inq_grps(group, NULL, children);
  for (int k = 0; k < count && nc_inq_grpname(children[k], name) == NC_NOERR; k++) {
    const char *path;
    PetscCall(HalexArenaPrint(listing->arena, &path, "%s/%s", prefix, name));
    PetscCall(list_variables(children[k], path, listing));
  }
  return PETSC_SUCCESS;
}

// Follow a path such as k, /k or /group/k.
static bool find_named(const char *path, NetcdfHandles *open)
{
  open->group = open->root;
  for (;;) {
    path += strspn(path, "/");
    const size_t length = strcspn(path, "/");
    if (!path[length])
      return nc_inq_varid(open->group, path, &open->variable) == NC_NOERR;

    char name[NC_MAX_NAME + 1];
    snprintf(name, sizeof name, "%.*s", (int)length, path);
    if (nc_inq_grp_ncid(open->group, name, &open->group))
      return false;
    path += length;
  }
}

// The name may be left out if the file has only one variable besides its coordinates.
static PetscErrorCode find_variable(const HalexDataSource *source, HalexArena *arena, NetcdfHandles *open)
{
  if (source->dataset && find_named(source->dataset, open))
    return PETSC_SUCCESS;

  VariableListing listing = {.arena = arena};
  PetscCall(list_variables(open->root, "", &listing));
  if (source->dataset || listing.count != 1)
    return HalexDataFailDataset(source, listing.count, listing.names);

  open->group = listing.group;
  open->variable = listing.variable;
  return PETSC_SUCCESS;
}

static PetscErrorCode fail_read(const char *path, int status)
{
  return HalexFail(HALEX_ERR_FILE, "cannot read %s: it is damaged or cut short (%s)", path,
                   nc_strerror(status));
}

// The coordinates are the variable of the dimension's name, in the group of the array or in one above it.
static bool find_coordinates(int dimension, const char *name, int *group, int *id)
{
  while (nc_inq_varid(*group, name, id))
    if (nc_inq_grp_parent(*group, group))
      return false;

  int own_dimension;
  if (rank_of(*group, *id) != 1 || nc_inq_vardimid(*group, *id, &own_dimension))
    return false;
  return own_dimension == dimension && variable_of(*group, *id).type.bytes;
}

static PetscErrorCode read_dimension(HalexDataArray *array, int group, int id, HalexDataDimension *dimension)
{
  char name[NC_MAX_NAME + 1];
  size_t size;
  int status = nc_inq_dim(group, id, name, &size);
  if (status)
    return fail_read(array->path, status);
  snprintf(dimension->name.text, sizeof dimension->name.text, "%s", name);
  dimension->size = (int64_t)size;

  int coordinates;
  if (size == 0 || !find_coordinates(id, name, &group, &coordinates))
    return PETSC_SUCCESS;

  PetscCall(HalexArenaNew(&array->arena, size, &dimension->coordinates));
  status = nc_get_var_double(group, coordinates, dimension->coordinates);
  if (status)
    return fail_read(array->path, status);

  const HalexDataVariable variable = variable_of(group, coordinates);
  HalexDataDescribeCoordinates(&variable, dimension);
  return PETSC_SUCCESS;
}

// The library reads zeros past the end of a netCDF-3 file and reports nothing, so its length is checked
// against the header and the values that it must hold. Every count and every padded text takes at least a
// word.
enum { WORD = 4 };

static double padded(double bytes)
{
  return WORD * ceil(bytes / WORD);
}

static double size_of_type(int file, nc_type type)
{
  size_t size = 0;
  (void)nc_inq_type(file, type, NULL, &size);
  return (double)size;
}

// A list has a tag and a count. An attribute has a name, a type, and counted values.
static double attribute_bytes(int file, int id, int count_bytes)
{
  int count = 0;
  (void)nc_inq_varnatts(file, id, &count);
  double bytes = WORD + count_bytes;
  for (int k = 0; k < count; k++) {
    char name[NC_MAX_NAME + 1];
    nc_type type;
    size_t length;
    if (nc_inq_attname(file, id, k, name) || nc_inq_att(file, id, name, &type, &length))
      continue;
    bytes += count_bytes + padded((double)strlen(name)) + WORD;
    bytes += count_bytes + padded((double)length * size_of_type(file, type));
  }
  return bytes;
}

// A variable has a name, a list of dimensions, attributes, a type, a size, an offset and its values.
static double variable_bytes(int file, int id, int count_bytes, int offset_bytes)
{
  char name[NC_MAX_NAME + 1];
  int dimensions[NC_MAX_VAR_DIMS];
  const int rank = rank_of(file, id);
  nc_type type;
  if (rank > NC_MAX_VAR_DIMS || nc_inq_var(file, id, name, &type, NULL, dimensions, NULL))
    return 0;

  double values = size_of_type(file, type);
  for (int d = 0; d < rank; d++) {
    size_t size = 0;
    (void)nc_inq_dimlen(file, dimensions[d], &size);
    values *= (double)size;
  }

  const double description = count_bytes + padded((double)strlen(name)) + (1 + rank) * count_bytes;
  return description + attribute_bytes(file, id, count_bytes) + WORD + count_bytes + offset_bytes + values;
}

static PetscErrorCode check_length(const char *path, int file)
{
  int format = 0;
  (void)nc_inq_format(file, &format);
  if (format == NC_FORMAT_NETCDF4 || format == NC_FORMAT_NETCDF4_CLASSIC)
    return PETSC_SUCCESS;
  const int count_bytes = format == NC_FORMAT_64BIT_DATA ? 2 * WORD : WORD;
  const int offset_bytes = format == NC_FORMAT_CLASSIC ? WORD : 2 * WORD;

  // The signature with the number of records, and the heads of the lists of dimensions and of variables.
  double needed = 3 * (WORD + count_bytes) + attribute_bytes(file, NC_GLOBAL, count_bytes);
  char name[NC_MAX_NAME + 1];
  for (int d = 0; nc_inq_dimname(file, d, name) == NC_NOERR; d++)
    needed += 2 * count_bytes + padded((double)strlen(name));
  for (int id = 0; id < count_variables(file); id++)
    needed += variable_bytes(file, id, count_bytes, offset_bytes);

  struct stat status;
  if (stat(path, &status) == 0 && (double)status.st_size < needed)
    return HalexFail(HALEX_ERR_FILE, "%s is cut short: it has %lld of at least %.0f bytes", path,
                     (long long)status.st_size, needed);
  return PETSC_SUCCESS;
}

static PetscErrorCode read_block(HalexDataArray *array, const int64_t first[], const int64_t count[],
                                 double values[])
{
  const NetcdfHandles *open = array->file;
  size_t starts[HALEX_MAX_RANK];
  size_t counts[HALEX_MAX_RANK];
  for (int d = 0; d < array->rank; d++) {
    starts[d] = (size_t)first[d];
    counts[d] = (size_t)count[d];
  }

  // The library calls an infinite value out of range, and delivers it all the same.
  const int status = nc_get_vara_double(open->group, open->variable, starts, counts, values);
  return status && status != NC_ERANGE ? fail_read(array->path, status) : PETSC_SUCCESS;
}

static void close_file(HalexDataArray *array)
{
  const NetcdfHandles *open = array->file;
  (void)nc_close(open->root);
}

// The library takes a name such as https://host/file for an address on the network. A resolved path starts
// with a slash and never has two in a row, so it is always a local file.
static PetscErrorCode open_local_file(const char *path, int *file)
{
  char *resolved = realpath(path, NULL);
  if (!resolved)
    return HalexFail(HALEX_ERR_FILE, "cannot read %s: its path cannot be resolved", path);

  const int status = nc_open(resolved, NC_NOWRITE, file);
  free(resolved);
  return status ? fail_read(path, status) : PETSC_SUCCESS;
}

PetscErrorCode HalexDataOpenNetcdf(const HalexDataSource *source, HalexDataArray *array)
{
  NetcdfHandles *open;
  PetscCall(HalexArenaNew(&array->arena, 1, &open));
  PetscCall(open_local_file(source->path, &open->root));
  array->file = open;
  array->read = read_block;
  array->close = close_file;

  PetscCall(check_length(source->path, open->root));
  PetscCall(find_variable(source, &array->arena, open));
  const HalexDataVariable variable = variable_of(open->group, open->variable);
  if (!variable.type.bytes)
    return HalexFail(HALEX_ERR_INPUT, "the dataset in %s holds neither real numbers nor integers",
                     source->path);
  array->encoding = HalexDataEncodingOf(&variable);

  int dimensions[HALEX_MAX_RANK];
  const int rank = rank_of(open->group, open->variable);
  if (rank < 1 || rank > HALEX_MAX_RANK || nc_inq_vardimid(open->group, open->variable, dimensions))
    return HalexFail(HALEX_ERR_INPUT, "the dataset in %s is not an array", source->path);

  array->rank = rank;
  for (int d = 0; d < rank; d++)
    PetscCall(read_dimension(array, open->group, dimensions[d], &array->dimensions[d]));
  return PETSC_SUCCESS;
}
