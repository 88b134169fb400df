// A propensity such as k (N - X) is negative at states that the network never visits, and that is no fault.
// So if any state has a bad propensity, flood outwards from the start to see whether it can be reached.
#include "run/moments.h"

#include "base/counters.h"
#include "grid/gather.h"
#include "model/network.h"

#include <math.h>

enum { TIME_SAMPLES = 100 };
enum { FIRES = 1U, FAULTY = 2U };

typedef struct {
  HalexArena arena;
  const HalexModel *model;
  const HalexGrid *grid;
  const HalexInputs *inputs;
  PetscInt cells;
  double *values, *possible, *marks; // over the owned cells
  HalexBox padded;                   // the owned cells and those one jump away
  HalexGather *gather;
  double *reached;       // over the padded box, like the rest
  unsigned char **flags; // per reaction
  bool *visited;
  PetscInt *stack;
} Flood;

// Times spread evenly but with no common period, with both ends of the run.
static double sample_time(const HalexTimeSettings *time, int k)
{
  return time->start + (time->end - time->start) * (k == 1 ? 1 : fmod(k * 0.6180339887498949, 1));
}

static int sample_count(const HalexReaction *reaction)
{
  return reaction->propensity->uses & HALEX_USES(HALEX_SYMBOL_TIME) ? TIME_SAMPLES : 1;
}

// The propensity where the reaction is possible, with zero for what is only round-off.
static PetscErrorCode sample(const Flood *flood, const HalexReaction *reaction, int k)
{
  const double t = sample_time(&flood->model->settings.time, k);
  double *values = flood->values, largest = 0;
  if (k == 0)
    PetscCall(HalexInputsSample(flood->model, flood->grid, flood->inputs, reaction->possible, t, NULL,
                                flood->possible));
  PetscCall(
      HalexInputsSample(flood->model, flood->grid, flood->inputs, reaction->propensity, t, NULL, values));
  for (PetscInt i = 0; i < flood->cells; i++) {
    if (flood->possible[i] == 0) values[i] = 0;
    if (isfinite(values[i])) largest = PetscMax(largest, fabs(values[i]));
  }
  PetscCall(HalexReduce(flood->grid->comm, MPI_MAX, 1, &largest));
  for (PetscInt i = 0; i < flood->cells; i++)
    if (fabs(values[i]) < 1e-15 * largest) values[i] = 0;
  return PETSC_SUCCESS;
}

static unsigned judge(double propensity)
{
  if (propensity < 0 || !isfinite(propensity)) return FAULTY;
  return propensity > 0 ? FIRES : 0;
}

// marks = the flags that a reaction earns at any time.
static PetscErrorCode mark(const Flood *flood, const HalexReaction *reaction)
{
  for (int k = 0; k < sample_count(reaction); k++) {
    PetscCall(sample(flood, reaction, k));
    for (PetscInt i = 0; i < flood->cells; i++)
      flood->marks[i] = judge(flood->values[i]) | (k ? (unsigned)flood->marks[i] : 0);
  }
  return PETSC_SUCCESS;
}

// A density spreads cell by cell.
static int jump_in_cells(const HalexNetwork *network, const HalexReaction *reaction, int axis)
{
  const int jump = reaction->jump[axis];
  return network->fokker_planck ? (jump > 0) - (jump < 0) : jump;
}

static PetscErrorCode gather_flags(Flood *flood)
{
  const HalexNetwork *network = flood->model->network;
  PetscInt reach[HALEX_MAX_AXES] = {0};
  for (int r = 0; r < network->reaction_count; r++)
    for (int a = 0; a < flood->grid->axis_count; a++)
      reach[a] = PetscMax(reach[a], abs(jump_in_cells(network, &network->reactions[r], a)));
  flood->padded = HalexBoxGrow(&flood->grid->owned, reach);
  flood->padded = HalexBoxIntersect(&flood->padded, &flood->grid->domain);
  const int64_t volume = HalexBoxVolume(&flood->padded);
  PetscCall(HalexGatherCreate(flood->grid, 1, 1, &flood->padded, &flood->gather));
  PetscCall(HalexArenaNew(&flood->arena, volume, &flood->reached));
  PetscCall(HalexArenaNew(&flood->arena, volume, &flood->visited));
  PetscCall(HalexArenaNew(&flood->arena, volume, &flood->stack));
  PetscCall(HalexArenaNew(&flood->arena, network->reaction_count, &flood->flags));
  for (int r = 0; r < network->reaction_count; r++) {
    PetscCall(mark(flood, &network->reactions[r]));
    PetscCall(HalexGatherRun(flood->gather, flood->marks, flood->reached));
    PetscCall(HalexArenaNew(&flood->arena, volume, &flood->flags[r]));
    for (int64_t i = 0; i < volume; i++) flood->flags[r][i] = (unsigned char)flood->reached[i];
  }
  return PETSC_SUCCESS;
}

// Mark every owned state that follows from the newly reached ones. Returns whether there were any.
static bool spread(Flood *flood)
{
  const HalexNetwork *network = flood->model->network;
  PetscInt height = 0;
  for (PetscInt i = 0; i < HalexBoxVolume(&flood->padded); i++)
    if (flood->reached[i] > 0 && !flood->visited[i]) flood->visited[i] = true, flood->stack[height++] = i;
  const bool news = height > 0;
  while (height > 0) {
    const PetscInt from = flood->stack[--height];
    PetscInt origin[HALEX_MAX_AXES], index[HALEX_MAX_AXES];
    HalexBoxLocate(&flood->padded, from, origin);
    for (int r = 0; r < network->reaction_count; r++) {
      for (int a = 0; a < flood->padded.axes; a++)
        index[a] = origin[a] + jump_in_cells(network, &network->reactions[r], a);
      if (!(flood->flags[r][from] & FIRES) || !HalexBoxContains(&flood->grid->owned, index)) continue;
      const PetscInt to = (PetscInt)HalexBoxOffset(&flood->padded, index);
      // Between cell centres, a reaction dies out before it gets to where its propensity is negative.
      if (flood->visited[to] || (network->fokker_planck && flood->flags[r][to] & FAULTY)) continue;
      flood->visited[to] = true, flood->stack[height++] = to;
      flood->marks[HalexBoxOffset(&flood->grid->owned, index)] = 1;
    }
  }
  return news;
}

static PetscErrorCode refuse_reached(const Flood *flood, const HalexReaction *reaction, int k)
{
  for (PetscInt i = 0; i < flood->cells; i++) {
    if (!(flood->marks[i] > 0 && judge(flood->values[i]) == FAULTY)) continue;
    char state[256], when[64] = "";
    HalexGridDescribeCell(flood->grid, i, sizeof state, state);
    if (sample_count(reaction) > 1)
      snprintf(when, sizeof when, " when t = %g", sample_time(&flood->model->settings.time, k));
    return HalexFailAt(reaction->place, "the propensity of %s is %s (%g) at the reachable state %s%s",
                       reaction->label, isfinite(flood->values[i]) ? "negative" : "not finite",
                       flood->values[i], state, when);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode check(Flood *flood, const double *p)
{
  const HalexNetwork *network = flood->model->network;
  MPI_Comm comm = flood->grid->comm;
  PetscCall(HalexArenaNew(&flood->arena, flood->cells, &flood->values));
  PetscCall(HalexArenaNew(&flood->arena, flood->cells, &flood->possible));
  PetscCall(HalexArenaNew(&flood->arena, flood->cells, &flood->marks));
  double worst = 0;
  for (int r = 0; r < network->reaction_count; r++) {
    PetscCall(mark(flood, &network->reactions[r]));
    worst = fmax(worst, HalexVectorLargest(flood->cells, flood->marks));
  }
  PetscCall(HalexReduce(comm, MPI_MAX, 1, &worst));
  if (worst < FAULTY) return PETSC_SUCCESS;

  PetscCall(gather_flags(flood));
  for (PetscInt i = 0; i < flood->cells; i++) flood->marks[i] = p[i] > 0;
  for (double news = 1; news > 0;) {
    PetscCall(HalexGatherRun(flood->gather, flood->marks, flood->reached));
    news = spread(flood);
    PetscCall(HalexReduce(comm, MPI_MAX, 1, &news));
  }
  for (int r = 0; r < network->reaction_count; r++)
    for (int k = 0; k < sample_count(&network->reactions[r]); k++) {
      PetscCall(sample(flood, &network->reactions[r], k));
      PetscCall(HalexErrorAgree(comm, refuse_reached(flood, &network->reactions[r], k)));
    }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexNetworkCheckPropensities(const HalexModel *model, const HalexGrid *grid,
                                             const HalexInputs *inputs, const double *p)
{
  Flood flood = {
      .model = model, .grid = grid, .inputs = inputs, .cells = (PetscInt)HalexBoxVolume(&grid->owned)};
  const PetscErrorCode status = check(&flood, p);
  HalexArenaFree(&flood.arena);
  PetscCall(HalexGatherDestroy(&flood.gather));
  return status;
}
