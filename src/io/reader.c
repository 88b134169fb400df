// Reading a result. The file may come from anywhere, so every shape is checked before it is relied on.
#include "io/reader.h"

#include <math.h>
#include <string.h>

// An attribute that lists names, separated by spaces.
static PetscErrorCode split_names(HalexReader *reader, const char *attribute, int *count, const char ***names)
{
  const char *at = HalexStoreGetText(&reader->store, attribute, &reader->arena);
  *count = 0;
  while (*at) {
    const int length = (int)strcspn(at, " ");
    PetscCall(HalexArenaGrow(&reader->arena, *count, names));
    PetscCall(HalexArenaPrint(&reader->arena, &(*names)[*count], "%.*s", length, at));
    (*count)++;

    at += length;
    if (*at == ' ')
      at++;
  }
  return PETSC_SUCCESS;
}

static hid_t open_dataset(HalexReader *reader, const char *name)
{
  return HalexStoreKeep(&reader->store, H5Dopen2(reader->store.file, name, H5P_DEFAULT));
}

static PetscErrorCode malformed(const HalexReader *reader, const char *name)
{
  return HalexFail(HALEX_ERR_FILE, "cannot read %s: /%s has the wrong shape", reader->store.path, name);
}

static PetscErrorCode read_axis(HalexReader *reader, const char *name)
{
  HalexStore *store = &reader->store;
  const hid_t dataset = open_dataset(reader, name);
  const HalexSlab shape = HalexStoreShape(store, dataset);
  const hid_t attribute = HalexStoreKeep(store, H5Aopen(dataset, "range", H5P_DEFAULT));
  double range[2] = {0, 0};
  if (H5Sget_simple_extent_npoints(HalexStoreKeep(store, H5Aget_space(attribute))) == 2)
    HalexStoreCheck(store, H5Aread(attribute, H5T_NATIVE_DOUBLE, range));
  PetscCall(HalexStoreSettle(store));
  if (shape.rank != 1 || shape.size[0] < 1 || shape.size[0] > PETSC_MAX_INT)
    return malformed(reader, name);

  const PetscInt cells = (PetscInt)shape.size[0];
  reader->whole.upper[reader->axis_count] = cells;
  reader->axes[reader->axis_count++] =
      (HalexAxis){.name = name, .lower = range[0], .upper = range[1], .cells = cells};
  reader->whole.axes = reader->axis_count;
  return PETSC_SUCCESS;
}

// A run that was killed during a commit may have left some datasets a frame ahead of the others.
static PetscErrorCode count_frames(HalexReader *reader)
{
  HalexSlab shape;
  PetscCall(HalexReaderReadAll(reader, "time", &shape, &reader->times));
  if (shape.rank != 1)
    return malformed(reader, "time");
  while (reader->frames < (int64_t)shape.size[0] && !isnan(reader->times[reader->frames]))
    reader->frames++;

  for (int f = 0; f < reader->field_count; f++) {
    shape = HalexStoreShape(&reader->store, open_dataset(reader, reader->fields[f]));
    PetscCall(HalexStoreSettle(&reader->store));
    if (shape.rank != reader->axis_count + 1)
      return malformed(reader, reader->fields[f]);
    reader->frames = PetscMin(reader->frames, (int64_t)shape.size[0]);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexReaderOpen(const char *path, HalexReader **opened)
{
  PetscCall(HalexObjectNew(opened));
  HalexReader *reader = *opened;
  HalexStore *store = &reader->store;
  PetscCall(HalexArenaPrint(&reader->arena, &path, "%s", path));
  PetscCall(HalexStoreOpen(PETSC_COMM_SELF, path, HALEX_STORE_READ, store));

  const int format = HalexStoreGetInteger(store, "halex_format");
  PetscCall(HalexStoreSettle(store));
  if (format == 0)
    return HalexFail(HALEX_ERR_INPUT, "%s is not a result of halex", path);
  if (format != HALEX_RESULT_FORMAT)
    return HalexFail(HALEX_ERR_INPUT, "%s has format %d, and this halex reads format %d", path, format,
                     HALEX_RESULT_FORMAT);

  reader->origin.problem = HalexStoreGetText(store, "problem", &reader->arena);
  reader->origin.inputs = HalexStoreGetText(store, "inputs", &reader->arena);
  reader->status = HalexStoreGetText(store, "status", &reader->arena);

  int axis_count;
  const char **axes = NULL;
  PetscCall(split_names(reader, "axes", &axis_count, &axes));
  PetscCall(split_names(reader, "fields", &reader->field_count, &reader->fields));
  PetscCall(HalexStoreSettle(store));
  if (axis_count < 1 || axis_count > HALEX_MAX_AXES || reader->field_count < 1)
    return HalexFail(HALEX_ERR_FILE, "cannot read %s: it does not list its axes and fields", path);

  for (int a = 0; a < axis_count; a++)
    PetscCall(read_axis(reader, axes[a]));
  return count_frames(reader);
}

void HalexReaderClose(HalexReader **reader)
{
  if (!*reader)
    return;
  (void)HalexStoreClose(&(*reader)->store);
  HalexArenaFree(&(*reader)->arena);
  *reader = NULL;
}

int HalexReaderFindField(const HalexReader *reader, const char *name)
{
  for (int f = 0; f < reader->field_count; f++)
    if (!strcmp(reader->fields[f], name))
      return f;
  return -1;
}

int HalexReaderFindAxis(const HalexReader *reader, const char *name)
{
  for (int a = 0; a < reader->axis_count; a++)
    if (!strcmp(reader->axes[a].name, name))
      return a;
  return -1;
}

PetscErrorCode HalexReaderReadBox(HalexReader *reader, const char *name, int64_t frame, const HalexBox *box,
                                  double values[])
{
  const hid_t dataset = open_dataset(reader, name);
  HalexSlab slab = HalexStoreShape(&reader->store, dataset);
  bool fits = slab.rank == box->axes || slab.rank == box->axes + 1;

  // The axes fill the dimensions from the last, and overwrite the frame's if the dataset has none.
  slab.start[0] = (hsize_t)frame;
  slab.count[0] = 1;
  for (int a = 0, d = slab.rank - 1; fits && a < box->axes; a++, d--) {
    fits = slab.size[d] == (hsize_t)reader->axes[a].cells;
    slab.start[d] = (hsize_t)box->lower[a];
    slab.count[d] = (hsize_t)HalexBoxExtent(box, a);
  }

  if (fits)
    HalexStoreRead(&reader->store, dataset, &slab, values);
  PetscCall(HalexStoreSettle(&reader->store));
  return fits ? PETSC_SUCCESS : malformed(reader, name);
}

PetscErrorCode HalexReaderReadAll(HalexReader *reader, const char *name, HalexSlab *shape, double **values)
{
  const hid_t dataset = open_dataset(reader, name);
  *shape = HalexStoreShape(&reader->store, dataset);
  PetscCall(HalexArenaNew(&reader->arena, HalexSlabVolume(shape), values));
  if (shape->rank > 0)
    HalexStoreRead(&reader->store, dataset, shape, *values);
  return HalexStoreSettle(&reader->store);
}

PetscErrorCode HalexReaderList(HalexReader *reader, const char *group, int *count, const char ***names)
{
  HalexStore *store = &reader->store;
  H5G_info_t info = {0};
  if (HalexStoreHas(store, group))
    HalexStoreCheck(store, H5Gget_info_by_name(store->file, group, &info, H5P_DEFAULT));

  PetscCall(HalexArenaNew(&reader->arena, info.nlinks, names));
  for (*count = 0; *count < (int)info.nlinks; ++*count) {
    char name[512] = "";
    HalexStoreCheck(store, H5Lget_name_by_idx(store->file, group, H5_INDEX_NAME, H5_ITER_INC, (hsize_t)*count,
                                              name, sizeof name, H5P_DEFAULT));
    PetscCall(HalexArenaPrint(&reader->arena, &(*names)[*count], "%s", name));
  }
  return HalexStoreSettle(store);
}

// `number` is read in a mixed radix, whose digit for each axis says which part of that axis to take.
HalexBox HalexReaderPiece(const HalexBox *box, int64_t number)
{
  HalexBox piece = *box;
  int64_t room = HALEX_PIECE_CELLS;
  for (int a = 0; a < box->axes; a++) {
    const int64_t extent = HalexBoxExtent(box, a);
    if (extent == 0)
      return *box;

    const int64_t length = PetscMin(extent, room);
    const int64_t parts = (extent + length - 1) / length;
    piece.lower[a] = box->lower[a] + (PetscInt)(number % parts * length);
    piece.upper[a] = (PetscInt)PetscMin(piece.lower[a] + length, box->upper[a]);
    number /= parts;
    room /= length;
  }

  if (number > 0)
    piece.upper[0] = piece.lower[0];
  return piece;
}
