// A commit reserves room, writes values where no committed ones lie, and flushes. HDF5 holds back the
// bookkeeping that makes them visible until that flush, so a run that dies leaves its last commit.
#include "io/resultimpl.h"

#include <hdf5_hl.h>
#include <math.h>
#include <string.h>

enum {
  VALUE_BYTES = sizeof(double),
  CHUNK_CELLS = 1 << 20,         // the most in a chunk of a field: 8 MB
  FRAME_ROWS = 64,               // numbers in a chunk of a series along the frames
  STEP_ROWS = 512,               // and along the steps
  PENDING_STEPS = 4 * STEP_ROWS, // steps are committed once so many have been noted
  INDEX_BYTES = 12288 // the most that one dataset's header and chunk index grow at once, chunks aside
};

static int64_t row_length(const HalexSeries *series)
{
  return series->axis ? series->axis->cells : 1;
}

// Callers name their series in the same order every time, so the search starts after the last one found.
static PetscErrorCode find_series(HalexResult *result, const char *name, bool per_step, const HalexAxis *axis,
                                  HalexSeries **found)
{
  for (int k = 0; k < result->series_count; k++) {
    result->last_series = (result->last_series + 1) % result->series_count;
    *found = &result->series[result->last_series];
    if (!strcmp((*found)->name, name))
      return PETSC_SUCCESS;
  }

  PetscCall(HalexArenaGrow(&result->arena, result->series_count, &result->series));
  HalexSeries *series = &result->series[result->series_count];
  *series = (HalexSeries){.per_step = per_step, .axis = axis};
  PetscCall(HalexArenaPrint(&result->arena, &series->name, "%s", name));
  const int64_t room = per_step ? PENDING_STEPS : row_length(series);
  PetscCall(HalexArenaNew(&result->arena, room, &series->values));
  for (int64_t k = 0; k < room; k++)
    series->values[k] = NAN;

  result->last_series = result->series_count;
  result->series_count++;
  *found = series;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexResultAddDistribution(HalexResult *result, const char *name, const HalexAxis *axis,
                                          const double values[])
{
  HalexSeries *series;
  PetscCall(find_series(result, name, false, axis, &series));
  memcpy(series->values, values, (size_t)row_length(series) * sizeof *values);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexResultAddProfile(HalexResult *result, const char *name, int axis, const double values[])
{
  return HalexResultAddDistribution(result, name, &result->grid->geometry.axes[axis], values);
}

PetscErrorCode HalexResultAddNumber(HalexResult *result, const char *name, double value)
{
  return HalexResultAddDistribution(result, name, NULL, &value);
}

PetscErrorCode HalexResultAddStep(HalexResult *result, const char *name, double value)
{
  HalexSeries *series;
  PetscCall(find_series(result, name, true, NULL, &series));
  if (result->pending_steps > 0)
    series->values[result->pending_steps - 1] = value;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexResultBeginStep(HalexResult *result, double t, double size, double work)
{
  if (result->pending_steps == PENDING_STEPS)
    PetscCall(HalexResultWriteSteps(result));

  result->pending_steps++;
  PetscCall(HalexResultAddStep(result, "steps/time", t));
  PetscCall(HalexResultAddStep(result, "steps/size", size));
  return HalexResultAddStep(result, "steps/work", work);
}

// Dimension scales tell netCDF readers which coordinates belong to a dimension.
static void attach_scale(HalexStore *store, hid_t dataset, int dimension, const char *name)
{
  const hid_t scale = HalexStoreCheck(store, H5Dopen2(store->file, name, H5P_DEFAULT));
  HalexStoreCheck(store, H5DSattach_scale(dataset, scale, (unsigned)dimension));
  H5Dclose(scale);
}

// The grid's axes are the last dimensions.
static void attach_axes(HalexResult *result, hid_t dataset, int rank)
{
  for (int a = 0; a < result->grid->geometry.axis_count; a++)
    attach_scale(&result->store, dataset, rank - 1 - a, result->grid->geometry.axes[a].name);
}

// Open the dataset of a series, or create it.
static void open_series(HalexResult *result, HalexSeries *series)
{
  HalexStore *store = &result->store;
  if (HalexStoreHas(store, series->name)) {
    series->dataset = HalexStoreCheck(store, H5Dopen2(store->file, series->name, H5P_DEFAULT));
    return;
  }

  const hsize_t length = (hsize_t)row_length(series);
  const HalexSlab slab = {.rank = series->axis ? 2 : 1, .size = {0, length}};
  const hsize_t frame_rows = series->axis ? 1 : FRAME_ROWS;
  const hsize_t chunk[] = {series->per_step ? STEP_ROWS : frame_rows, length};
  series->dataset = HalexStoreCreateDataset(store, series->name, &slab, chunk, 0);

  const char *time_scale = series->per_step ? "steps/time" : "time";
  if (!strcmp(series->name, time_scale))
    HalexStoreCheck(store, H5DSset_scale(series->dataset, "time"));
  else
    attach_scale(store, series->dataset, 0, time_scale);
  if (series->axis)
    attach_scale(store, series->dataset, 1, series->axis->name);
}

// Append the rows that have been noted, and reset them to NaN.
static void write_series(HalexResult *result, HalexSeries *series)
{
  HalexStore *store = &result->store;
  if (!series->dataset)
    open_series(result, series);

  HalexSlab slab = HalexStoreShape(store, series->dataset);
  slab.start[0] = (hsize_t)(series->per_step ? result->steps : result->frames);
  slab.count[0] = (hsize_t)(series->per_step ? result->pending_steps : 1);
  slab.size[0] = slab.start[0] + slab.count[0];
  HalexStoreCheck(store, H5Dset_extent(series->dataset, slab.size));
  HalexStoreWrite(store, series->dataset, &slab, store->rank == 0 ? series->values : NULL);

  for (int64_t k = 0; k < HalexSlabVolume(&slab); k++)
    series->values[k] = NAN;
}

static void write_all_series(HalexResult *result, bool steps_only)
{
  for (int s = 0; s < result->series_count; s++) {
    HalexSeries *series = &result->series[s];
    const bool due = series->per_step ? result->pending_steps > 0 : !steps_only;
    if (due)
      write_series(result, series);
  }

  result->steps += result->pending_steps;
  result->pending_steps = 0;
}

// A bound on what write_series adds to the file.
static int64_t series_bytes(const HalexResult *result, bool steps_only)
{
  int64_t bytes = INDEX_BYTES;
  for (int s = 0; s < result->series_count; s++) {
    const HalexSeries *series = &result->series[s];
    if (series->per_step)
      bytes += INDEX_BYTES + VALUE_BYTES * (result->pending_steps + STEP_ROWS);
    else if (!steps_only)
      bytes += INDEX_BYTES + VALUE_BYTES * (row_length(series) + FRAME_ROWS);
  }
  return bytes;
}

static PetscErrorCode reserve(HalexResult *result, int64_t bytes)
{
  if (result->store.broken)
    return HalexFail(HALEX_ERR_FILE, "cannot write %s after an earlier failure", result->store.path);
  return HalexStoreReserve(&result->store, bytes);
}

PetscErrorCode HalexResultWriteSteps(HalexResult *result)
{
  if (result->pending_steps == 0)
    return PETSC_SUCCESS;
  PetscCall(reserve(result, series_bytes(result, true)));
  write_all_series(result, true);
  return HalexStoreFlush(&result->store);
}

// A bound on what one array on the grid adds to the file. Chunks may overhang the grid, and noise grows a
// little when compressed.
static int64_t array_bytes(const HalexResult *result)
{
  const HalexSlab slab = HalexSlabOfGrid(result->grid, 0, 1);
  int64_t cells = 1;
  for (int d = 1; d < slab.rank; d++) {
    const hsize_t chunks = (slab.size[d] + result->chunk[d] - 1) / result->chunk[d];
    cells *= (int64_t)(chunks * result->chunk[d]);
  }

  const int64_t growth = cells / 8; // a bit for each value
  return VALUE_BYTES * cells + growth + INDEX_BYTES;
}

// The cell centres, unless they are there already.
static PetscErrorCode write_axis(HalexResult *result, const HalexAxis *axis)
{
  enum { BLOCK = 4096 };
  HalexStore *store = &result->store;
  if (!axis || HalexStoreHas(store, axis->name))
    return PETSC_SUCCESS;

  PetscCall(reserve(result, VALUE_BYTES * (int64_t)axis->cells + INDEX_BYTES));
  HalexSlab slab = HalexSlabOfList(axis->cells);
  const hid_t dataset = HalexStoreKeep(store, HalexStoreCreateDataset(store, axis->name, &slab, NULL, 0));
  HalexStoreCheck(store, H5DSset_scale(dataset, axis->name));
  const double range[] = {axis->lower, axis->upper};
  HalexStoreCheck(store, H5LTset_attribute_double(store->file, axis->name, "range", range, 2));

  // The ranks take turns at blocks of cells.
  for (int64_t first = (int64_t)store->rank * BLOCK; first < axis->cells;
       first += (int64_t)result->grid->size * BLOCK) {
    double centres[BLOCK];
    slab.start[0] = (hsize_t)first;
    slab.count[0] = (hsize_t)PetscMin(BLOCK, axis->cells - first);
    for (int i = 0; i < (int)slab.count[0]; i++)
      centres[i] = HalexAxisCentre(axis, (PetscInt)(first + i));
    HalexStoreWrite(store, dataset, &slab, centres);
  }
  return HalexStoreSettle(store);
}

static PetscErrorCode append_time(HalexResult *result, double t)
{
  PetscCall(HalexArenaGrow(&result->arena, result->frames, &result->times));
  result->times[result->frames++] = t;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexResultWriteFrame(HalexResult *result, double t, const double *u)
{
  HalexStore *store = &result->store;
  const HalexSlab slab = HalexSlabOfGrid(result->grid, result->frames, result->frames + 1);
  PetscCall(HalexResultAddNumber(result, "time", t));
  for (int s = 0; s < result->series_count; s++)
    if (!result->series[s].dataset)
      PetscCall(write_axis(result, result->series[s].axis));

  PetscCall(reserve(result, series_bytes(result, false) + result->model->field_count * array_bytes(result)));
  for (int f = 0; f < result->model->field_count; f++) {
    HalexStoreCheck(store, H5Dset_extent(result->fields[f], slab.size));
    HalexStoreWriteShared(store, result->fields[f], &slab, u + f * HalexSlabVolume(&slab));
  }
  write_all_series(result, false);
  PetscCall(HalexStoreFlush(&result->store));
  return append_time(result, t);
}

void HalexResultTimes(const HalexResult *result, int64_t *frames, const double **times)
{
  *frames = result->frames;
  *times = result->times;
}

// Whole rows, planes and so on up to CHUNK_CELLS, then equal parts of the next axis.
static void choose_chunk(HalexResult *result)
{
  const HalexSlab slab = HalexSlabOfGrid(result->grid, 0, 1);
  hsize_t room = CHUNK_CELLS;
  for (int d = slab.rank - 1; d >= 0; d--) {
    const hsize_t parts = (slab.size[d] + room - 1) / room;
    result->chunk[d] = (slab.size[d] + parts - 1) / parts;
    room = parts > 1 ? 1 : room / result->chunk[d];
  }
}

// The attributes `axes` and `fields`: names in the order of the problem file, separated by spaces.
static PetscErrorCode write_names(HalexResult *result, const char *attribute, bool axes)
{
  const HalexModel *model = result->model;
  char *text = NULL;
  size_t size = 0;
  FILE *stream = open_memstream(&text, &size);
  if (!stream)
    return HalexFail(PETSC_ERR_MEM, "out of memory");

  const int count = axes ? model->geometry.axis_count : model->field_count;
  for (int k = 0; k < count; k++)
    fprintf(stream, "%s%s", k ? " " : "", axes ? model->geometry.axes[k].name : model->fields[k].name);
  fclose(stream);

  HalexStoreSetText(&result->store, attribute, text);
  free(text);
  return PETSC_SUCCESS;
}

static PetscErrorCode create_layout(HalexResult *result)
{
  HalexStore *store = &result->store;
  const HalexModel *model = result->model;
  HalexStoreSetInteger(store, "halex_format", HALEX_RESULT_FORMAT);
  PetscCall(write_names(result, "axes", true));
  PetscCall(write_names(result, "fields", false));
  for (int a = 0; a < model->geometry.axis_count; a++)
    PetscCall(write_axis(result, &model->geometry.axes[a]));

  PetscCall(reserve(result, (int64_t)(model->field_count + result->series_count) * INDEX_BYTES));
  for (int s = 0; s < result->series_count; s++)
    open_series(result, &result->series[s]);

  HalexSlab slab = HalexSlabOfGrid(result->grid, 0, 1);
  slab.size[0] = 0;
  for (int f = 0; f < model->field_count; f++) {
    result->fields[f] = HalexStoreCreateDataset(store, model->fields[f].name, &slab, result->chunk,
                                                model->settings.output.compression);
    attach_scale(store, result->fields[f], 0, "time");
    attach_axes(result, result->fields[f], slab.rank);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode open_existing(HalexResult *result)
{
  HalexStore *store = &result->store;
  for (int f = 0; f < result->model->field_count; f++)
    result->fields[f] =
        HalexStoreCheck(store, H5Dopen2(store->file, result->model->fields[f].name, H5P_DEFAULT));

  const hid_t steps = HalexStoreKeep(store, H5Dopen2(store->file, "steps/time", H5P_DEFAULT));
  result->steps = (int64_t)HalexStoreShape(store, steps).size[0];

  const hid_t time_scale = HalexStoreKeep(store, H5Dopen2(store->file, "time", H5P_DEFAULT));
  const HalexSlab slab = HalexStoreShape(store, time_scale);
  double *times;
  PetscCall(HalexArenaNew(&result->arena, slab.size[0], &times));
  HalexStoreRead(store, time_scale, &slab, times);
  for (hsize_t frame = 0; frame < slab.size[0]; frame++)
    PetscCall(append_time(result, times[frame]));
  return HalexStoreSettle(store);
}

static PetscErrorCode open_file(HalexResult *result, const char *path, HalexStoreMode mode,
                                const HalexOrigin *origin)
{
  HalexStore *store = &result->store;
  choose_chunk(result);
  PetscCall(HalexArenaNew(&result->arena, result->model->field_count, &result->fields));

  // The two clocks come first, since other series attach to them.
  const char *const standard[] = {"time", "steps/time", "steps/size", "steps/work"};
  for (int s = 0; s < HALEX_COUNT(standard); s++)
    PetscCall(find_series(result, standard[s], s > 0, NULL, &(HalexSeries *){NULL}));

  PetscCall(HalexArenaPrint(&result->arena, &path, "%s", path));
  PetscCall(HalexStoreOpen(result->grid->comm, path, mode, store));
  const int64_t text_bytes = (int64_t)(2 * strlen(origin->problem) + strlen(origin->inputs));
  PetscCall(reserve(result, text_bytes + INDEX_BYTES));
  HalexStoreSetText(store, "halex_version", HALEX_VERSION);
  HalexStoreSetText(store, "problem", origin->problem);
  if (origin->inputs[0])
    HalexStoreSetText(store, "inputs", origin->inputs);

  PetscCall(mode == HALEX_STORE_CREATE ? create_layout(result) : open_existing(result));
  return HalexResultSetStatus(result, "running");
}

static PetscErrorCode open_result(const char *path, HalexStoreMode mode, const HalexModel *model,
                                  const HalexGrid *grid, const HalexOrigin *origin, HalexResult **result)
{
  PetscCall(HalexObjectNew(result));
  (*result)->model = model;
  (*result)->grid = grid;
  const PetscErrorCode status = open_file(*result, path, mode, origin);
  if (status)
    (void)HalexResultClose(result);
  return status;
}

PetscErrorCode HalexResultCreate(const char *path, const HalexModel *model, const HalexGrid *grid,
                                 const HalexOrigin *origin, HalexResult **result)
{
  return open_result(path, HALEX_STORE_CREATE, model, grid, origin, result);
}

PetscErrorCode HalexResultResume(const char *path, const HalexModel *model, const HalexGrid *grid,
                                 const HalexOrigin *origin, HalexResult **result)
{
  return open_result(path, HALEX_STORE_APPEND, model, grid, origin, result);
}

static hid_t replace_dataset(HalexStore *store, const char *name, const HalexSlab *slab)
{
  if (HalexStoreHas(store, name))
    HalexStoreCheck(store, H5Ldelete(store->file, name, H5P_DEFAULT));
  return HalexStoreKeep(store, HalexStoreCreateDataset(store, name, slab, NULL, 0));
}

// The three operations of base/archive.h. Each replaces any dataset of that name, and commits.
static PetscErrorCode report_held(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  HalexResult *result = archive->context;
  const HalexSlab slab = HalexSlabOfList(count);
  PetscCall(reserve(result, VALUE_BYTES * count + INDEX_BYTES));
  HalexStoreWrite(&result->store, replace_dataset(&result->store, name, &slab), &slab, values);
  return HalexStoreFlush(&result->store);
}

static PetscErrorCode report_numbers(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  const HalexResult *result = archive->context;
  return report_held(archive, name, count, result->store.rank == 0 ? values : NULL);
}

static PetscErrorCode report_fields(HalexArchive *archive, const char *name, int count, double values[])
{
  HalexResult *result = archive->context;
  HalexSlab slab = HalexSlabOfGrid(result->grid, 0, count > 1 ? count : 0);
  if (count > 1)
    slab.count[0] = (hsize_t)count;

  PetscCall(reserve(result, count * array_bytes(result)));
  const hid_t dataset = replace_dataset(&result->store, name, &slab);
  if (count == 1)
    attach_axes(result, dataset, slab.rank); // netCDF wants scales on all dimensions or none
  HalexStoreWriteShared(&result->store, dataset, &slab, values);
  return HalexStoreFlush(&result->store);
}

HalexArchive HalexResultArchive(HalexResult *result)
{
  return (HalexArchive){
      .numbers = report_numbers, .fields = report_fields, .held = report_held, .context = result};
}

PetscErrorCode HalexResultSetStatus(HalexResult *result, const char *status)
{
  PetscCall(reserve(result, INDEX_BYTES));
  HalexStoreSetText(&result->store, "status", status);
  return HalexStoreFlush(&result->store);
}

PetscErrorCode HalexResultClose(HalexResult **result)
{
  HalexResult *closing = *result;
  if (!closing)
    return PETSC_SUCCESS;
  *result = NULL;

  if (closing->store.file > 0 && !closing->store.broken) {
    for (int f = 0; f < closing->model->field_count; f++)
      if (closing->fields[f] > 0)
        H5Dclose(closing->fields[f]);
    for (int s = 0; s < closing->series_count; s++)
      if (closing->series[s].dataset > 0)
        H5Dclose(closing->series[s].dataset);
  }

  const PetscErrorCode status = HalexStoreClose(&closing->store);
  HalexArenaFree(&closing->arena);
  return status;
}
