// Time skewing (Wonnacott 2000). A stage reads the one before it within the reach r. So a group of stages can
// go through the grid together, tile by tile, if stage j lags j r cells behind along each axis.
//
// Where the rank's cells go on in a halo, stage j stops j r cells short. The wedges that this leaves are then
// filled stage by stage, with an exchange before each. No cell is computed twice, the messages are those of
// plain sweeps, and the result does not depend on the tiles.
#include "space/fused/runner.h"

#include "base/counters.h"
#include "space/fused/sweep.h"

#include <unistd.h>

enum {
  USUAL_CACHE = 512 << 10, // bytes in the second cache, if the system does not say
  CACHE_PER_TILE = 3,      // smaller tiles lose more in starting their kernels than they gain
  LEAST_DEPTH = 4,         // of a group; what does not fit the second cache may still stay in the third
  // The least number of rows in a tile of three axes or more, in units of the reach. Each tile loads the rows
  // beside it again.
  LEAST_ROWS = 16,
  WEDGE_SHARE = 4,   // the wedges at one end take at most one in so many cells
  MOST_CLASSES = 128 // of rows; with more, making the kernels would not pay
};
// The share of the second cache that a group may fill.
static const double CACHE_SHARE = 0.8;

typedef struct {
  HalexStageRunner runner;
  HalexArena arena;
  HalexSystem *system;
  HalexSweeper sweeper;
  HalexHaloExchange *exchange;
  PetscInt margins[HALEX_MAX_AXES][2]; // the reach at each end where there is a halo to exchange, or 0
  int64_t cache;
  double *registers[HALEX_STAGE_VECTORS];
  int capacity; // of the next two
  HalexBoundStage *stages;
  double *weights;
} FusedRunner;

typedef struct {
  int depth; // the stages in a group
  PetscInt sizes[HALEX_MAX_AXES];
} StageTiling;

static int weights_per_stage(const FusedRunner *self)
{
  return self->sweeper.setting.terms.scalar_count + HALEX_STAGE_RESULTS * HALEX_RESULT_WEIGHTS;
}

// `arguments` has a bit for each vector that some stage evaluates.
static PetscErrorCode bind_stage(FusedRunner *self, const HalexStageList *list, int number,
                                 unsigned arguments)
{
  HalexKernelSetting *setting = &self->sweeper.setting;
  const HalexStage *stage = &list->stages[number];
  HalexBoundStage *bound = &self->stages[number];
  HalexStageVector vectors[HALEX_STAGE_VECTORS];
  bound->weights = self->weights + (ptrdiff_t)number * weights_per_stage(self);
  bound->form = HalexStageFormOf(stage, vectors, bound->weights + setting->terms.scalar_count);
  if (stage->argument)
    HalexFusedTermsScalars(&setting->terms, stage->t, bound->weights);

  double *const given[HALEX_FIRST_REGISTER] = {NULL, (double *)list->start, list->next, list->error};
  for (int v = 1; v <= bound->form.vector_count; v++) {
    double **own = &self->registers[vectors[v]];
    if (vectors[v] >= HALEX_FIRST_REGISTER && !*own)
      PetscCall(HalexArenaNew(&self->arena, setting->fields * setting->padded.volume, own));
    bound->vectors[v] = vectors[v] >= HALEX_FIRST_REGISTER ? *own : given[vectors[v]];
  }

  bound->wrapped = 0;
  for (int r = 0; r < stage->result_count && self->sweeper.wrap > 0; r++)
    if ((arguments >> stage->results[r].target) & 1U)
      bound->wrapped |= 1U << (unsigned)bound->form.results[r].target;

  PetscCall(HalexSweeperKernels(&self->sweeper, &bound->form, &bound->kernels));
  return bound->kernels ? PETSC_SUCCESS : HalexFail(PETSC_ERR_MEM, "out of memory for machine code");
}

static PetscErrorCode bind_stages(FusedRunner *self, const HalexStageList *list)
{
  if (list->count > self->capacity) {
    self->capacity = 2 * list->count;
    PetscCall(HalexArenaNew(&self->arena, self->capacity, &self->stages));
    PetscCall(HalexArenaNew(&self->arena, self->capacity * weights_per_stage(self), &self->weights));
  }

  unsigned arguments = 0;
  for (int k = 0; k < list->count; k++)
    arguments |= 1U << list->stages[k].argument;
  for (int k = 0; k < list->count; k++)
    PetscCall(bind_stage(self, list, k, arguments));
  return PETSC_SUCCESS;
}

// What a typical stage of the list touches in one row.
static double bytes_per_row(const FusedRunner *self, int count)
{
  const HalexKernelSetting *setting = &self->sweeper.setting;
  double arrays = 0;
  for (int k = 0; k < count; k++)
    arrays += (double)self->stages[k].form.vector_count * setting->fields / count;
  for (int k = 0; k < setting->terms.part_count; k++)
    arrays += (double)setting->terms.parts[k].storage.volume / (double)setting->padded.volume;
  return arrays * HalexBoxExtent(&setting->owned, 0) * (double)sizeof(double);
}

// A tile is some rows of one plane. The last axis is swept first, so a group keeps a few layers across that
// axis in cache for each stage.
static StageTiling plan_tiles(const FusedRunner *self, int count)
{
  const HalexBox *owned = &self->sweeper.setting.owned;
  const PetscInt *reach = self->system->facts.reach;
  const int last = owned->axes - 1;
  StageTiling tiling = {.depth = 1};
  for (int a = 0; a <= last; a++)
    tiling.sizes[a] = HalexBoxExtent(owned, a);
  if (last == 0 || self->margins[0][0] > 0 || self->margins[0][1] > 0)
    return tiling;

  const double row = bytes_per_row(self, count);
  const PetscInt rows = (PetscInt)((double)self->cache / CACHE_PER_TILE / row);
  double layer = row;
  for (int a = 1; a < last; a++) {
    const PetscInt wanted = PetscMax(a == 1 ? rows : 1, LEAST_ROWS * reach[a]);
    tiling.sizes[a] = PetscClipInterval(wanted, 1, tiling.sizes[a]);
    layer *= tiling.sizes[a] + 2 * reach[a];
  }
  tiling.sizes[last] = last == 1 ? PetscMax(rows, 1) : 1;

  const double layers = CACHE_SHARE * (double)self->cache / layer - tiling.sizes[last];
  double depth =
      PetscClipInterval(layers / PetscMax(reach[last], 1) - 1, LEAST_DEPTH, PetscMax(count, LEAST_DEPTH));
  for (int a = 1; a <= last; a++)
    if (self->margins[a][0] > 0 || self->margins[a][1] > 0)
      depth = PetscMin(depth, 1 + (double)HalexBoxExtent(owned, a) / WEDGE_SHARE / reach[a]);

  const int groups = (count + (int)depth - 1) / (int)depth;
  tiling.depth = (count + groups - 1) / groups;
  return tiling;
}

// The cells that stage j of a group reaches without a further exchange.
static HalexBox core_of(const FusedRunner *self, int j)
{
  HalexBox core = self->sweeper.setting.owned;
  for (int a = 0; a < core.axes; a++) {
    core.lower[a] += j * self->margins[a][0];
    core.upper[a] -= j * self->margins[a][1];
  }
  return core;
}

static void sweep_cores(const FusedRunner *self, const StageTiling *tiling, const HalexBoundStage stages[],
                        int count)
{
  const HalexBox *owned = &self->sweeper.setting.owned;
  const PetscInt *reach = self->system->facts.reach;
  const int last = owned->axes - 1;

  // The tiles are counted with their axes reversed. One that spans an axis does not lag along it.
  HalexBox tiles = {.axes = owned->axes};
  PetscInt lags[HALEX_MAX_AXES] = {0};
  for (int a = 0; a <= last; a++) {
    lags[a] = tiling->sizes[a] < HalexBoxExtent(owned, a) ? reach[a] : 0;
    tiles.upper[last - a] = (HalexBoxExtent(owned, a) + (count - 1) * lags[a] - 1) / tiling->sizes[a] + 1;
  }

  HalexForEachCell (tile, &tiles) {
    HalexBox box = *owned;
    for (int j = 0; j < count; j++) {
      for (int a = 1; a <= last; a++) {
        const PetscInt first = owned->lower[a] + tile.index[last - a] * tiling->sizes[a] - j * lags[a];
        box.lower[a] = PetscMax(first, owned->lower[a] + j * self->margins[a][0]);
        box.upper[a] = PetscMin(first + tiling->sizes[a], owned->upper[a] - j * self->margins[a][1]);
      }
      HalexSweeperRun(&self->sweeper, &stages[j], &box);
    }
  }
}

static PetscErrorCode exchange_argument(const FusedRunner *self, const HalexBoundStage *stage)
{
  if (!self->exchange || !stage->form.argument)
    return PETSC_SUCCESS;
  return HalexHaloExchangeRun(self->exchange, stage->vectors[stage->form.argument]);
}

static PetscErrorCode run_group(const FusedRunner *self, const StageTiling *tiling,
                                const HalexBoundStage stages[], int count)
{
  PetscCall(exchange_argument(self, &stages[0]));
  sweep_cores(self, tiling, stages, count);

  for (int j = 1; j < count && self->exchange; j++) {
    PetscCall(exchange_argument(self, &stages[j]));
    const HalexBox core = core_of(self, j);
    HalexBox wedges[2 * HALEX_MAX_AXES];
    const int wedge_count = HalexBoxSubtract(&self->sweeper.setting.owned, &core, wedges);
    for (int k = 0; k < wedge_count; k++)
      HalexSweeperRun(&self->sweeper, &stages[j], &wedges[k]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode run(HalexStageRunner *runner, const HalexStageList *list)
{
  FusedRunner *self = (FusedRunner *)runner;
  PetscCall(bind_stages(self, list));
  const StageTiling tiling = plan_tiles(self, list->count);
  for (int first = 0; first < list->count; first += tiling.depth)
    PetscCall(run_group(self, &tiling, self->stages + first, PetscMin(tiling.depth, list->count - first)));
  return PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexStageRunner *runner)
{
  FusedRunner *self = (FusedRunner *)runner;
  PetscCall(HalexHaloExchangeDestroy(&self->exchange));
  HalexSweeperFree(&self->sweeper);
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

// The largest stage of a Runge-Kutta step. If its kernels can be had, so can those of any other.
static PetscErrorCode try_largest_stage(HalexSweeper *sweeper, bool *possible)
{
  const HalexStageResult sum = {.base = HALEX_FIRST_REGISTER,
                                .inputs = {HALEX_VECTOR_NEXT, HALEX_VECTOR_ERROR, HALEX_FIRST_REGISTER + 3},
                                .slope = 1};
  HalexStage stage = {0, HALEX_FIRST_REGISTER + 1, HALEX_STAGE_RESULTS, {sum, sum, sum}};
  stage.results[0].target = HALEX_FIRST_REGISTER + 2;
  stage.results[1].target = HALEX_VECTOR_NEXT;
  stage.results[2].target = HALEX_VECTOR_ERROR;

  HalexStageVector vectors[HALEX_STAGE_VECTORS];
  double weights[HALEX_STAGE_RESULTS * HALEX_RESULT_WEIGHTS];
  const HalexStageForm form = HalexStageFormOf(&stage, vectors, weights);
  const HalexKernel *kernels;
  PetscCall(HalexSweeperKernels(sweeper, &form, &kernels));
  *possible = kernels != NULL;
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(FusedRunner *self, const HalexGridData *grid_data, const HalexRegionTerms *terms,
                             bool *possible)
{
  const HalexGrid *grid = grid_data->grid;
  const PetscInt *reach = self->system->facts.reach;
  HalexSweeper *sweeper = &self->sweeper;
  HalexKernelSetting *setting = &sweeper->setting;
  *setting = (HalexKernelSetting){.owned = grid->owned,
                                  .fields = self->system->layout.fields,
                                  .plain = HalexStoragePlain(&grid->owned),
                                  .padded = HalexStorageOfRank(grid, grid->rank, reach)};
  sweeper->wrap = HalexRowsWrap(grid) ? reach[0] : 0;

  // Rows much shorter than a vector are better packed together, as the formulas' sampler does.
  const PetscInt length = HalexBoxExtent(&grid->owned, 0);
  const bool is_short = length < HALEX_LINE / 2 && HalexBoxVolume(&grid->owned) > length;
  *possible = HalexMachineLanes() > 0 && !is_short && length >= sweeper->wrap &&
              setting->fields * setting->padded.volume < INT32_MAX;
  if (*possible)
    PetscCall(HalexFusedTermsCreate(grid_data, terms, &setting->terms, possible));
  if (!*possible)
    return PETSC_SUCCESS;

  const HalexBox with_halo = HalexBoxWithHalo(grid, &grid->owned, reach);
  PetscCall(HalexKernelSettingCut(setting, &sweeper->arena));
  int64_t classes = 1;
  for (int a = 0; a < grid->owned.axes; a++) {
    const bool is_exchanged = a > 0 || !HalexRowsWrap(grid);
    self->margins[a][0] = is_exchanged && with_halo.lower[a] < grid->owned.lower[a] ? reach[a] : 0;
    self->margins[a][1] = is_exchanged && with_halo.upper[a] > grid->owned.upper[a] ? reach[a] : 0;
    classes *= a > 0 ? setting->cut_counts[a] - 1 : 1;
  }
  sweeper->class_count = (int)PetscMin(classes, MOST_CLASSES);
  *possible = classes <= MOST_CLASSES;
  return *possible ? try_largest_stage(sweeper, possible) : PETSC_SUCCESS;
}

void HalexFusedRunnerSetCache(HalexStageRunner *runner, int64_t bytes)
{
#ifdef _SC_LEVEL2_CACHE_SIZE
  bytes = bytes > 0 ? bytes : sysconf(_SC_LEVEL2_CACHE_SIZE);
#endif
  ((FusedRunner *)runner)->cache = bytes > 0 ? bytes : USUAL_CACHE;
}

PetscErrorCode HalexFusedRunnerCreate(HalexSystem *system, const HalexGridData *grid_data,
                                      const HalexRegionTerms *terms, HalexStageRunner **runner)
{
  FusedRunner *self;
  PetscCall(HalexObjectNew(&self));
  self->runner = (HalexStageRunner){.run = run, .destroy = destroy};
  self->system = system;
  HalexFusedRunnerSetCache(&self->runner, 0);

  bool possible = false;
  PetscErrorCode status = HalexErrorAgree(system->layout.comm, set_up(self, grid_data, terms, &possible));
  double everywhere = possible;
  if (!status)
    status = HalexReduce(system->layout.comm, MPI_MIN, 1, &everywhere);
  if (!status && everywhere != 0)
    status = HalexHaloExchangeCreate(system->grid, system->layout.fields, system->facts.reach, &self->arena,
                                     &self->exchange);

  *runner = !status && everywhere != 0 ? &self->runner : NULL;
  if (!*runner)
    PetscCall(destroy(&self->runner));
  return status;
}
