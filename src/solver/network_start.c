// A propensity such as k (N - X) is negative at states that the network never visits, and that is no fault.
// So if any state has a bad propensity, a search outwards from the start finds whether it can be reached.
#include "solver/network_start.h"

#include "base/counters.h"
#include "grid/gather.h"
#include "model/network/network.h"

#include <math.h>

// A propensity that depends on time is examined at this many times.
enum { TIME_SAMPLES = 100 };

// What a reaction does in a state: its propensity is positive; or it is negative or not finite.
enum { FIRES = 1U, FAULTY = 2U };

// A propensity below this share of the largest is round-off, whatever its sign.
static const double ROUND_OFF_SHARE = 1e-15;

// A total probability below the first is too near underflow to be scaled up. Below the second it draws a
// warning.
static const double LEAST_TOTAL = 1e-300;
static const double LEAST_EXPECTED_TOTAL = 0.99;

typedef struct {
  HalexArena arena;
  const HalexModel *model;
  const HalexGrid *grid;
  const HalexInputs *inputs;
  PetscInt cells;

  // Over the owned cells. They are doubles so that they can be sampled and gathered.
  double *values;   // one propensity at one time
  double *possible; // zero where its reaction cannot occur
  double *marks;    // first a reaction's flags, and later whether each state is reached

  // Over the padded box: the owned cells and those one jump away.
  HalexBox padded;
  HalexGather *gather;
  double *reached;       // the marks, as last gathered
  unsigned char **flags; // per reaction
  bool *visited;
  PetscInt *stack; // the visited states whose jumps are still to be followed
} Reachability;

// Times spread evenly but with no common period, with both ends of the run.
static double sample_time(const HalexTimeSettings *time, int k)
{
  static const double GOLDEN_SECTION = 0.6180339887498949; // (sqrt(5) - 1) / 2
  const double fraction = k == 1 ? 1 : fmod(k * GOLDEN_SECTION, 1);
  return time->start + (time->end - time->start) * fraction;
}

static int sample_count(const HalexReaction *reaction)
{
  return reaction->propensity->uses & HALEX_USES(HALEX_SYMBOL_TIME) ? TIME_SAMPLES : 1;
}

// The propensity where the reaction is possible, with zero for what is only round-off.
static PetscErrorCode sample_propensity(const Reachability *search, const HalexReaction *reaction, int k)
{
  const double t = sample_time(&search->model->settings.time, k);
  double *values = search->values;
  if (k == 0)
    PetscCall(HalexInputsSample(search->model, search->grid, search->inputs, reaction->possible, t, NULL,
                                search->possible));
  PetscCall(
      HalexInputsSample(search->model, search->grid, search->inputs, reaction->propensity, t, NULL, values));

  double largest = 0;
  for (PetscInt i = 0; i < search->cells; i++) {
    if (search->possible[i] == 0)
      values[i] = 0;
    if (isfinite(values[i]))
      largest = PetscMax(largest, fabs(values[i]));
  }
  PetscCall(HalexReduce(search->grid->comm, MPI_MAX, 1, &largest));

  for (PetscInt i = 0; i < search->cells; i++)
    if (fabs(values[i]) < ROUND_OFF_SHARE * largest)
      values[i] = 0;
  return PETSC_SUCCESS;
}

static unsigned flags_of(double propensity)
{
  if (propensity < 0 || !isfinite(propensity))
    return FAULTY;
  return propensity > 0 ? FIRES : 0;
}

// marks = the flags that a reaction earns at any time.
static PetscErrorCode mark_flags(const Reachability *search, const HalexReaction *reaction)
{
  for (int k = 0; k < sample_count(reaction); k++) {
    PetscCall(sample_propensity(search, reaction, k));
    for (PetscInt i = 0; i < search->cells; i++) {
      const unsigned earlier = k > 0 ? (unsigned)search->marks[i] : 0;
      search->marks[i] = flags_of(search->values[i]) | earlier;
    }
  }
  return PETSC_SUCCESS;
}

// A density spreads cell by cell.
static int jump_in_cells(const HalexNetwork *network, const HalexReaction *reaction, int axis)
{
  const int jump = reaction->jump[axis];
  return network->fokker_planck ? (jump > 0) - (jump < 0) : jump;
}

static PetscErrorCode gather_flags(Reachability *search)
{
  const HalexNetwork *network = search->model->network;
  PetscInt reach[HALEX_MAX_AXES] = {0};
  for (int r = 0; r < network->reaction_count; r++)
    for (int a = 0; a < search->grid->geometry.axis_count; a++)
      reach[a] = PetscMax(reach[a], abs(jump_in_cells(network, &network->reactions[r], a)));
  search->padded = HalexBoxGrow(&search->grid->owned, reach);
  search->padded = HalexBoxIntersect(&search->padded, &search->grid->domain);

  const int64_t volume = HalexBoxVolume(&search->padded);
  PetscCall(HalexGatherCreate(search->grid, 1, 1, &search->padded, &search->gather));
  PetscCall(HalexArenaNew(&search->arena, volume, &search->reached));
  PetscCall(HalexArenaNew(&search->arena, volume, &search->visited));
  PetscCall(HalexArenaNew(&search->arena, volume, &search->stack));
  PetscCall(HalexArenaNew(&search->arena, network->reaction_count, &search->flags));

  for (int r = 0; r < network->reaction_count; r++) {
    PetscCall(mark_flags(search, &network->reactions[r]));
    PetscCall(HalexGatherRun(search->gather, search->marks, search->reached));
    PetscCall(HalexArenaNew(&search->arena, volume, &search->flags[r]));
    for (int64_t i = 0; i < volume; i++)
      search->flags[r][i] = (unsigned char)search->reached[i];
  }
  return PETSC_SUCCESS;
}

// Mark every owned state that follows from the newly reached ones. Returns whether there were any.
static bool spread(Reachability *search)
{
  const HalexNetwork *network = search->model->network;
  PetscInt height = 0;
  for (PetscInt i = 0; i < HalexBoxVolume(&search->padded); i++) {
    if (search->reached[i] > 0 && !search->visited[i]) {
      search->visited[i] = true;
      search->stack[height++] = i;
    }
  }
  const bool found_new = height > 0;

  while (height > 0) {
    const PetscInt from = search->stack[--height];
    PetscInt origin[HALEX_MAX_AXES];
    PetscInt index[HALEX_MAX_AXES] = {0};
    HalexBoxLocate(&search->padded, from, origin);
    for (int r = 0; r < network->reaction_count; r++) {
      for (int a = 0; a < search->padded.axes; a++)
        index[a] = origin[a] + jump_in_cells(network, &network->reactions[r], a);
      if (!(search->flags[r][from] & FIRES) || !HalexBoxContains(&search->grid->owned, index))
        continue;

      const PetscInt to = (PetscInt)HalexBoxOffset(&search->padded, index);
      // Between cell centres, a reaction dies out before it gets to where its propensity is negative.
      if (search->visited[to] || (network->fokker_planck && (search->flags[r][to] & FAULTY)))
        continue;

      search->visited[to] = true;
      search->stack[height++] = to;
      search->marks[HalexBoxOffset(&search->grid->owned, index)] = 1;
    }
  }
  return found_new;
}

static PetscErrorCode refuse_reached(const Reachability *search, const HalexReaction *reaction, int k)
{
  for (PetscInt i = 0; i < search->cells; i++) {
    if (!(search->marks[i] > 0 && flags_of(search->values[i]) == FAULTY))
      continue;

    char state[256];
    char when[64] = "";
    HalexGridDescribeCell(search->grid, i, sizeof state, state);
    if (sample_count(reaction) > 1)
      snprintf(when, sizeof when, " when t = %g", sample_time(&search->model->settings.time, k));
    return HalexFailAt(reaction->place, "the propensity of %s is %s (%g) at the reachable state %s%s",
                       reaction->label, isfinite(search->values[i]) ? "negative" : "not finite",
                       search->values[i], state, when);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode refuse_reachable_faults(Reachability *search, const double *p)
{
  const HalexNetwork *network = search->model->network;
  MPI_Comm comm = search->grid->comm;
  PetscCall(HalexArenaNew(&search->arena, search->cells, &search->values));
  PetscCall(HalexArenaNew(&search->arena, search->cells, &search->possible));
  PetscCall(HalexArenaNew(&search->arena, search->cells, &search->marks));

  double worst = 0;
  for (int r = 0; r < network->reaction_count; r++) {
    PetscCall(mark_flags(search, &network->reactions[r]));
    worst = fmax(worst, HalexVectorLargest(search->cells, search->marks));
  }
  PetscCall(HalexReduce(comm, MPI_MAX, 1, &worst));
  if (worst < FAULTY)
    return PETSC_SUCCESS;

  PetscCall(gather_flags(search));
  for (PetscInt i = 0; i < search->cells; i++)
    search->marks[i] = p[i] > 0;

  // Each round carries the search across one boundary between ranks.
  double found_new = 1;
  while (found_new > 0) {
    PetscCall(HalexGatherRun(search->gather, search->marks, search->reached));
    found_new = spread(search);
    PetscCall(HalexReduce(comm, MPI_MAX, 1, &found_new));
  }

  for (int r = 0; r < network->reaction_count; r++) {
    for (int k = 0; k < sample_count(&network->reactions[r]); k++) {
      PetscCall(sample_propensity(search, &network->reactions[r], k));
      PetscCall(HalexErrorAgree(comm, refuse_reached(search, &network->reactions[r], k)));
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode check_propensities(const HalexModel *model, const HalexGrid *grid,
                                         const HalexInputs *inputs, const double *p)
{
  Reachability search = {
      .model = model, .grid = grid, .inputs = inputs, .cells = (PetscInt)HalexBoxVolume(&grid->owned)};
  const PetscErrorCode status = refuse_reachable_faults(&search, p);

  HalexArenaFree(&search.arena);
  PetscCall(HalexGatherDestroy(&search.gather));
  return status;
}

static PetscErrorCode check_signs(const HalexModel *model, const HalexGrid *grid, const double *p)
{
  for (PetscInt i = 0; i < HalexBoxVolume(&grid->owned); i++) {
    if (p[i] >= 0 && isfinite(p[i]))
      continue;
    char state[256];
    HalexGridDescribeCell(grid, i, sizeof state, state);
    return HalexFailAt(HalexModelPlace(model, "initial.p"), "the initial probability is %g at %s", p[i],
                       state);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexNetworkStart(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 double *p)
{
  PetscCall(HalexErrorAgree(grid->comm, check_signs(model, grid, p)));

  double total = HalexGridIntegrate(grid, p);
  PetscCall(HalexReduce(grid->comm, MPI_SUM, 1, &total));
  if (!(total > LEAST_TOTAL && isfinite(total)))
    return HalexFailAt(HalexModelPlace(model, "initial.p"),
                       "the initial probability sums to %g over the box%s", total,
                       total < 1 ? ", so the start lies outside it" : "");
  if (total < LEAST_EXPECTED_TOTAL)
    HalexWarn("the initial probability sums to only %.3g over the box, and is scaled up to 1; is some of the "
              "start outside the box?",
              total);

  for (int64_t i = 0; i < HalexBoxVolume(&grid->owned); i++)
    p[i] /= total;
  return check_propensities(model, grid, inputs, p);
}
