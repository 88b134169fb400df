// HDF5 calls in batches: the first failure of a batch is remembered, and agreed on when the batch ends.
#include "io/store.h"

#include "io/disk.h"

#include <fcntl.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

// The superblock, the root group and the first heaps.
enum { EMPTY_FILE_BYTES = 8192 };

HalexSlab HalexSlabOfList(int64_t count)
{
  return (HalexSlab){.rank = 1, .size = {(hsize_t)count}, .count = {(hsize_t)count}};
}

HalexSlab HalexSlabOfGrid(const HalexGrid *grid, int64_t layer, int64_t layers)
{
  HalexSlab slab = {.rank = layers > 0, .size = {(hsize_t)layers}, .start = {(hsize_t)layer}, .count = {1}};
  for (int a = grid->geometry.axis_count - 1; a >= 0; a--, slab.rank++) {
    slab.size[slab.rank] = (hsize_t)grid->geometry.axes[a].cells;
    slab.start[slab.rank] = (hsize_t)grid->owned.lower[a];
    slab.count[slab.rank] = (hsize_t)HalexBoxExtent(&grid->owned, a);
  }
  return slab;
}

int64_t HalexSlabVolume(const HalexSlab *slab)
{
  int64_t volume = 1;
  for (int d = 0; d < slab->rank; d++)
    volume *= (int64_t)slab->count[d];
  return volume;
}

static HalexStoreAlert store_alert;
static HalexStore *busy_store; // that whose batch is under way

void HalexStoreInitialise(HalexStoreAlert alert)
{
  store_alert = alert;
  H5dont_atexit();
  H5open();
}

// The innermost entry of HDF5's error stack, and of that the system's own words if it quotes them.
static herr_t describe(unsigned depth, const H5E_error2_t *error, void *context)
{
  static const char quoting[] = "error message = '";
  HalexStore *store = context;
  if (depth > 0 || !error->desc)
    return 0;

  const char *quoted = strstr(error->desc, quoting);
  const char *words = quoted ? quoted + strlen(quoting) : error->desc;
  snprintf(store->failure, sizeof store->failure, "%.*s", (int)strcspn(words, quoted ? "'" : "\n"), words);
  return 0;
}

static PetscErrorCode fail(const HalexStore *store)
{
  return HalexFail(HALEX_ERR_FILE, "cannot %s %s: %s", store->mode == HALEX_STORE_READ ? "read" : "write",
                   store->path, store->failure);
}

static void raise_alert(const HalexStore *store)
{
  if (!store_alert || store->size == 1)
    return;
  (void)fail(store);
  store_alert(HalexErrorMessage());
}

void HalexStoreNoteFailure(const char *cause)
{
  if (!busy_store || busy_store->failure[0])
    return;
  snprintf(busy_store->failure, sizeof busy_store->failure, "%s", cause);
  raise_alert(busy_store);
}

hid_t HalexStoreCheck(HalexStore *store, hid_t outcome)
{
  busy_store = store;
  if (outcome >= 0 || store->failure[0])
    return outcome;

  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, describe, store);
  if (!store->failure[0])
    snprintf(store->failure, sizeof store->failure, "HDF5 failed");
  raise_alert(store);
  return outcome;
}

hid_t HalexStoreKeep(HalexStore *store, hid_t handle)
{
  if (HalexStoreCheck(store, handle) < 0)
    return handle;
  if (store->handle_count < HALEX_COUNT(store->handles))
    store->handles[store->handle_count++] = handle;
  else
    snprintf(store->failure, sizeof store->failure, "too many open objects");
  return handle;
}

// Close the handles kept since there were `count`.
static void release(HalexStore *store, int count)
{
  while (store->handle_count > count) {
    store->handle_count--;
    HalexStoreCheck(store, H5Idec_ref(store->handles[store->handle_count]));
  }
}

PetscErrorCode HalexStoreSettle(HalexStore *store)
{
  release(store, 0);
  const PetscErrorCode status = HalexErrorAgree(store->comm, store->failure[0] ? fail(store) : PETSC_SUCCESS);
  if (store_alert && store->failure[0])
    store_alert(NULL);

  busy_store = NULL;
  store->failure[0] = '\0';
  if (status && store->mode != HALEX_STORE_READ)
    store->broken = true;
  return status;
}

// No rank may flush before all have written their values, hence the agreement first.
PetscErrorCode HalexStoreFlush(HalexStore *store)
{
  PetscCall(HalexStoreSettle(store));
  busy_store = store;
  HalexStoreCheck(store, H5Fflush(store->file, H5F_SCOPE_LOCAL));
  return HalexStoreSettle(store);
}

// The system explains a bad path better than MPI-IO does.
static PetscErrorCode check_path(const char *path, HalexStoreMode mode)
{
  const char *verb = mode == HALEX_STORE_READ ? "read" : "write";
  struct stat status;
  if (!stat(path, &status) && !S_ISREG(status.st_mode))
    return HalexFail(HALEX_ERR_FILE, "cannot %s %s: it is not a regular file", verb, path);

  static const int flags[] = {
      [HALEX_STORE_CREATE] = O_RDWR | O_CREAT, [HALEX_STORE_APPEND] = O_RDWR, [HALEX_STORE_READ] = O_RDONLY};
  const int descriptor = open(path, flags[mode] | O_CLOEXEC, 0666);
  if (descriptor < 0)
    return HalexDiskFail(verb, path);
  close(descriptor);
  return mode == HALEX_STORE_CREATE ? HalexDiskReserve(path, 0, EMPTY_FILE_BYTES) : PETSC_SUCCESS;
}

PetscErrorCode HalexStoreOpen(MPI_Comm comm, const char *path, HalexStoreMode mode, HalexStore *store)
{
  *store = (HalexStore){.comm = comm, .path = path, .mode = mode, .collective = H5P_DEFAULT};
  PetscCallMPI(MPI_Comm_rank(comm, &store->rank));
  PetscCallMPI(MPI_Comm_size(comm, &store->size));
  PetscCall(HalexErrorAgree(comm, store->rank == 0 ? check_path(path, mode) : PETSC_SUCCESS));

  busy_store = store;
  H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
  const hid_t access = HalexStoreKeep(store, H5Pcreate(H5P_FILE_ACCESS));
  if (store->size > 1)
    HalexStoreCheck(store, H5Pset_fapl_mpio(access, comm, MPI_INFO_NULL));
  // The 1.8 layout has no limit on attributes. Later ones flag a file as open, and a kill leaves it so.
  if (mode != HALEX_STORE_READ)
    HalexStoreCheck(store, H5Pset_libver_bounds(access, H5F_LIBVER_V18, H5F_LIBVER_V18));
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && !H5_VERSION_GE(1, 11, 0))
  HalexStoreCheck(store, H5Pset_file_locking(access, false, true)); // a result may be read while it grows
#endif

  if (mode == HALEX_STORE_CREATE)
    store->file = H5Fcreate(path, H5F_ACC_TRUNC, H5P_DEFAULT, access);
  else
    store->file = H5Fopen(path, mode == HALEX_STORE_READ ? H5F_ACC_RDONLY : H5F_ACC_RDWR, access);
  HalexStoreCheck(store, store->file);

  if (store->size > 1 && store->file > 0) {
    store->collective = HalexStoreCheck(store, H5Pcreate(H5P_DATASET_XFER));
    HalexStoreCheck(store, H5Pset_dxpl_mpio(store->collective, H5FD_MPIO_COLLECTIVE));
  }
  return HalexStoreSettle(store);
}

PetscErrorCode HalexStoreClose(HalexStore *store)
{
  const hid_t file = store->file;
  busy_store = NULL;
  store->file = H5I_INVALID_HID;
  if (file <= 0 || store->broken)
    return PETSC_SUCCESS;

  busy_store = store;
  release(store, 0);
  if (store->collective != H5P_DEFAULT)
    H5Pclose(store->collective);
  HalexStoreCheck(store, H5Fclose(file));
  PetscCall(HalexStoreSettle(store));

  // Give back room that was reserved and not used.
  const bool trims = store->mode != HALEX_STORE_READ && store->rank == 0;
  const bool failed = trims && truncate(store->path, HalexDiskSize(store->path));
  return HalexErrorAgree(store->comm, failed ? HalexDiskFail("write", store->path) : PETSC_SUCCESS);
}

PetscErrorCode HalexStoreReserve(HalexStore *store, int64_t bytes)
{
  busy_store = store;
  PetscErrorCode status = PETSC_SUCCESS;
  if (store->rank == 0) {
    const int64_t size = HalexDiskSize(store->path);
    status = HalexDiskReserve(store->path, size, size + bytes);
  }
  return HalexErrorAgree(store->comm, status);
}

bool HalexStoreHas(HalexStore *store, const char *name)
{
  return H5Lexists(store->file, name, H5P_DEFAULT) > 0; // a missing group on the way is an error to HDF5
}

hid_t HalexStoreCreateDataset(HalexStore *store, const char *name, const HalexSlab *slab,
                              const hsize_t chunk[], int compression)
{
  const int kept_before = store->handle_count;
  hsize_t largest_size[HALEX_MAX_AXES + 1];
  memcpy(largest_size, slab->size, sizeof largest_size);

  const hid_t link = HalexStoreKeep(store, H5Pcreate(H5P_LINK_CREATE));
  HalexStoreCheck(store, H5Pset_create_intermediate_group(link, true));
  HalexStoreCheck(store, H5Pset_char_encoding(link, H5T_CSET_UTF8));

  const hid_t layout = HalexStoreKeep(store, H5Pcreate(H5P_DATASET_CREATE));
  HalexStoreCheck(store, H5Pset_obj_track_times(layout, false));
  // Parallel writes need early allocation, and a file begun on one rank may be continued on many.
  HalexStoreCheck(store, H5Pset_alloc_time(layout, H5D_ALLOC_TIME_EARLY));
  if (chunk) {
    largest_size[0] = H5S_UNLIMITED;
    HalexStoreCheck(store, H5Pset_chunk(layout, slab->rank, chunk));
    HalexStoreCheck(store, H5Pset_fill_value(layout, H5T_NATIVE_DOUBLE, &(double){NAN}));
  }
  if (compression > 0) {
    HalexStoreCheck(store, H5Pset_shuffle(layout));
    HalexStoreCheck(store, H5Pset_deflate(layout, (unsigned)compression));
  }

  const hid_t space = HalexStoreKeep(store, H5Screate_simple(slab->rank, slab->size, largest_size));
  const hid_t dataset =
      HalexStoreCheck(store, H5Dcreate2(store->file, name, H5T_IEEE_F64LE, space, link, layout, H5P_DEFAULT));
  release(store, kept_before);
  return dataset;
}

HalexSlab HalexStoreShape(HalexStore *store, hid_t dataset)
{
  const int kept_before = store->handle_count;
  HalexSlab slab = {0};
  const hid_t space = HalexStoreKeep(store, H5Dget_space(dataset));
  const int rank = H5Sget_simple_extent_ndims(space);
  if (rank > 0 && rank <= HALEX_COUNT(slab.size))
    slab.rank = H5Sget_simple_extent_dims(space, slab.size, NULL);
  memcpy(slab.count, slab.size, sizeof slab.count);
  release(store, kept_before);
  return slab;
}

// One of `source` and `target` is given.
static void transfer(HalexStore *store, hid_t dataset, const HalexSlab *slab, hid_t transfer_properties,
                     const double source[], double target[])
{
  const int kept_before = store->handle_count;
  const hid_t memory = HalexStoreKeep(store, H5Screate_simple(slab->rank, slab->count, NULL));
  const hid_t space = HalexStoreKeep(store, H5Dget_space(dataset));
  HalexStoreCheck(store, H5Sselect_hyperslab(space, H5S_SELECT_SET, slab->start, NULL, slab->count, NULL));

  HalexStoreCheck(store,
                  source ? H5Dwrite(dataset, H5T_NATIVE_DOUBLE, memory, space, transfer_properties, source)
                         : H5Dread(dataset, H5T_NATIVE_DOUBLE, memory, space, transfer_properties, target));
  release(store, kept_before);
}

void HalexStoreWriteShared(HalexStore *store, hid_t dataset, const HalexSlab *slab, const double values[])
{
  transfer(store, dataset, slab, store->collective, values, NULL);
}

void HalexStoreReadShared(HalexStore *store, hid_t dataset, const HalexSlab *slab, double values[])
{
  transfer(store, dataset, slab, store->collective, NULL, values);
}

void HalexStoreWrite(HalexStore *store, hid_t dataset, const HalexSlab *slab, const double values[])
{
  if (values && HalexSlabVolume(slab) > 0)
    transfer(store, dataset, slab, H5P_DEFAULT, values, NULL);
}

void HalexStoreRead(HalexStore *store, hid_t dataset, const HalexSlab *slab, double values[])
{
  if (values && HalexSlabVolume(slab) > 0)
    transfer(store, dataset, slab, H5P_DEFAULT, NULL, values);
}

static hid_t text_type(HalexStore *store)
{
  const hid_t type = HalexStoreKeep(store, H5Tcopy(H5T_C_S1));
  HalexStoreCheck(store, H5Tset_size(type, H5T_VARIABLE));
  HalexStoreCheck(store, H5Tset_cset(type, H5T_CSET_UTF8));
  return type;
}

static void set_attribute(HalexStore *store, const char *name, hid_t type, const void *value)
{
  const hid_t scalar = HalexStoreKeep(store, H5Screate(H5S_SCALAR));
  const hid_t attribute = H5Aexists(store->file, name) > 0
                              ? H5Aopen(store->file, name, H5P_DEFAULT)
                              : H5Acreate2(store->file, name, type, scalar, H5P_DEFAULT, H5P_DEFAULT);
  HalexStoreCheck(store, H5Awrite(HalexStoreKeep(store, attribute), type, value));
}

static void get_attribute(HalexStore *store, const char *name, hid_t type, void *value)
{
  if (HalexStoreCheck(store, H5Aexists(store->file, name)) <= 0)
    return;
  const hid_t attribute = HalexStoreKeep(store, H5Aopen(store->file, name, H5P_DEFAULT));
  if (H5Sget_simple_extent_npoints(HalexStoreKeep(store, H5Aget_space(attribute))) == 1)
    HalexStoreCheck(store, H5Aread(attribute, type, value));
}

void HalexStoreSetInteger(HalexStore *store, const char *name, int value)
{
  const int kept_before = store->handle_count;
  set_attribute(store, name, H5T_NATIVE_INT, &value);
  release(store, kept_before);
}

int HalexStoreGetInteger(HalexStore *store, const char *name)
{
  const int kept_before = store->handle_count;
  int value = 0;
  get_attribute(store, name, H5T_NATIVE_INT, &value);
  release(store, kept_before);
  return value;
}

void HalexStoreSetText(HalexStore *store, const char *name, const char *text)
{
  const int kept_before = store->handle_count;
  set_attribute(store, name, text_type(store), &text);
  release(store, kept_before);
}

const char *HalexStoreGetText(HalexStore *store, const char *name, HalexArena *arena)
{
  const int kept_before = store->handle_count;
  char *stored = NULL;
  const char *text = "";
  get_attribute(store, name, text_type(store), &stored);
  if (stored && HalexArenaPrint(arena, &text, "%s", stored))
    HalexStoreCheck(store, -1);
  H5free_memory(stored);
  release(store, kept_before);
  return text;
}
