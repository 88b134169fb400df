// V-cycles, for as long as they converge fast, and then BiCGStab with a cycle as its
// preconditioner.
//
// The correction that a cycle makes is about the error, but only in the modes that it removes well. Where
// coefficients jump, others may hide behind a small correction, by as much as the levels' roughness. So the
// correction is multiplied by that. The residual bounds the error too, and the lesser of the two counts.
#include "engine/multigrid/cycles.h"

#include "base/counters.h"
#include "operator/cost.h"

#include <math.h>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

enum { MOST_FIELDS = HALEX_MULTIGRID_MOST_FIELDS, MOST_PLAIN_CYCLES = 5 };
// Of the smoother: before and after a coarse correction, the same on the finest level while the cycles
// converge fast, and on the last level.
enum { SWEEPS = 2, FEW_SWEEPS = 1, LAST_SWEEPS = 3 };
// A level needs no coarser one if the shift times its stiffness is below this.
static const double MILD = 1;
// The factor by which a cycle is taken to reduce the error at best, and that at which BiCGStab takes over.
static const double BEST_RATE = 0.1, SLOW_RATE = 0.35;
// For each axis, the roughness that hides nothing. That of constant coefficients is 2.
static const double HARMLESS_ROUGHNESS = 4;
// Measured: a cycle for each number that its levels hold, the same for each level in nanoseconds, and for
// each unknown the way to single precision and back.
static const double NUMBER_COST = 1.9 * HALEX_COST_STREAM, LEVEL_COST = 1000;
static const double CONVERSION_COST = 12 * HALEX_COST_STREAM;

// Numbers below the normal range are noise here, and slow on many processors. Returns the mode to restore.
static unsigned flush_to_zero(void)
{
#ifdef __x86_64__
  enum { FLUSH_RESULTS = 0x8000, FLUSH_OPERANDS = 0x40 };
  const unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | (unsigned)FLUSH_RESULTS | (unsigned)FLUSH_OPERANDS);
  return mode;
#else
  return 0;
#endif
}

static void restore_mode(unsigned mode)
{
#ifdef __x86_64__
  _mm_setcsr(mode);
#else
  (void)mode;
#endif
}

// The numbers that a level holds for each unknown, with the padding of its rows.
static double count_numbers(int axes, int fields, double row)
{
  return (2 * axes + 2 + 2 * fields) * (1 + HALEX_LEVEL_LANES / row);
}

double HalexMultigridPrice(const HalexGrid *grid, int fields)
{
  enum { USUAL_LEVELS = 5, USUAL_CYCLES = 2 };
  const HalexLayout layout = HalexGridLayout(grid, fields);
  const int axes = grid->geometry.axis_count;
  const double all_levels = 1 / (1 - ldexp(1, -axes));
  const double numbers = all_levels * count_numbers(axes, fields, grid->geometry.axes[0].cells);
  return CONVERSION_COST +
         USUAL_CYCLES * (NUMBER_COST * numbers + HalexCostShared(&layout, USUAL_LEVELS * LEVEL_COST));
}

// The same on all ranks, and so reckoned from the whole level.
static double level_cost(const HalexMultigrid *self, const HalexLevel *level)
{
  const double cells = (double)level->axes[0].total * level->axes[1].total * level->axes[2].total;
  const double numbers = count_numbers(level->axis_count, level->fields, level->axes[0].total);
  return HalexCostShared(&self->layout, LEVEL_COST + NUMBER_COST * numbers * cells * level->fields);
}

static void choose_levels(HalexCycles *cycles)
{
  const HalexMultigrid *self = cycles->multigrid;
  for (int l = 0; l < self->level_count; l++) {
    const HalexLevel *level = &self->levels[l];
    const double stiffness = cycles->shift * level->stiffness;
    cycles->last = l;
    cycles->cycle_cost += level_cost(self, level);
    if (stiffness <= MILD && !level->is_gathered)
      break;
    const double roughness = fmin(level->roughness, stiffness);
    cycles->hiding = fmax(cycles->hiding, roughness / (HARMLESS_ROUGHNESS * level->axis_count));
  }
}

// x from b on the levels after the first.
static PetscErrorCode correct_coarsely(const HalexCycles *cycles)
{
  const HalexLevel *levels = cycles->multigrid->levels;
  const float shift = cycles->shift;
  for (int l = 1; l <= cycles->last; l++) {
    const bool is_last = l == cycles->last;
    const HalexPass down = {
        .shift = shift, .from_zero = true, .sweeps = is_last ? LAST_SWEEPS : SWEEPS, .restricts = !is_last};
    PetscCall(levels[l].is_gathered
                  ? HalexLevelGather(&levels[l], levels[l].fields, levels[l].b, levels[l + 1].b)
                  : HalexLevelPass(&levels[l], &down));
  }

  for (int l = cycles->last - 1; l > 0; l--) {
    if (levels[l].is_gathered)
      HalexLevelScatter(&levels[l]);
    else
      PetscCall(HalexLevelPass(&levels[l], &(HalexPass){.shift = shift, .prolongs = true, .sweeps = SWEEPS}));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCyclesDescend(const HalexCycles *cycles, bool from_zero)
{
  const HalexPass pass = {.shift = cycles->shift,
                          .from_zero = from_zero,
                          .sweeps = cycles->sweeps,
                          .restricts = cycles->last > 0};
  return HalexLevelPass(cycles->multigrid->levels, &pass);
}

PetscErrorCode HalexCyclesAscend(const HalexCycles *cycles, bool goes_on, double squares[][2])
{
  HalexMultigrid *self = cycles->multigrid;
  self->cost += cycles->cycle_cost;
  HalexCountersGet()->matvecs++;
  PetscCall(correct_coarsely(cycles));
  const HalexPass pass = {.shift = cycles->shift,
                          .prolongs = cycles->last > 0,
                          .sweeps = (goes_on ? 2 : 1) * cycles->sweeps,
                          .measured_sweep = squares ? cycles->sweeps : 0,
                          .restricts = goes_on && cycles->last > 0,
                          .previous = self->previous,
                          .squares = (double *)squares};
  return HalexLevelPass(self->levels, &pass);
}

double HalexCyclesAllowed(const HalexCycles *cycles, int field)
{
  const HalexMultigridSolve *solve = cycles->solve;
  return fmax(solve->share * cycles->sizes[field], solve->floors[field] / cycles->multigrid->units[field]);
}

double HalexCyclesExcess(const HalexCycles *cycles, int field, double error)
{
  if (error == 0)
    return 0;
  const double excess = error / HalexCyclesAllowed(cycles, field);
  return isnan(excess) ? INFINITY : excess;
}

static PetscErrorCode cycle_plainly(HalexCycles *cycles, bool *converged)
{
  const HalexLayout *layout = &cycles->multigrid->layout;
  const double black_cells = (double)layout->global_cells / 2;
  double changes[MOST_FIELDS] = {0};
  cycles->sweeps = FEW_SWEEPS;
  PetscCall(HalexCyclesDescend(cycles, true));

  for (int cycle = 1; cycle <= MOST_PLAIN_CYCLES; cycle++) {
    double squares[MOST_FIELDS][2] = {{0}};
    if (cycle > 2)
      PetscCall(HalexCyclesDescend(cycles, false));
    PetscCall(HalexCyclesAscend(cycles, cycle == 1, squares));
    PetscCall(HalexReduce(layout->comm, MPI_SUM, 2 * layout->fields, (double *)squares));

    // The last two corrections, in units of the allowed error.
    double earlier = 0;
    double latest = 0;
    for (int f = 0; f < layout->fields; f++) {
      cycles->sizes[f] = sqrt(squares[f][0] / black_cells);
      earlier = fmax(earlier, HalexCyclesExcess(cycles, f, changes[f]));
      changes[f] = cycle == 1 ? cycles->sizes[f] : sqrt(squares[f][1] / black_cells);
      latest = fmax(latest, HalexCyclesExcess(cycles, f, changes[f]));
    }
    if (cycle == 1)
      continue;

    const double rate = latest > 0 ? fmax(latest / earlier, BEST_RATE) : 0;
    *converged =
        isfinite(latest) && rate <= SLOW_RATE && latest * fmax(rate / (1 - rate), cycles->hiding - 1) <= 1;
    if (*converged || !(rate <= SLOW_RATE))
      break;
  }
  return PETSC_SUCCESS;
}

// What is not finite must not stay in the padding, where nothing else would overwrite it.
static PetscErrorCode clear(HalexMultigrid *self)
{
  for (const HalexLevel *level = self->levels; level < self->levels + self->level_count; level++)
    PetscCall(PetscArrayzero(level->b, 2 * level->size * level->fields));
  PetscCall(PetscArrayzero(self->previous, self->levels->size * self->levels->fields));
  for (int k = 0; k < HALEX_KRYLOV_VECTORS && self->krylov[k]; k++)
    PetscCall(PetscArrayzero(self->krylov[k], self->levels->size * self->levels->fields));
  return PETSC_SUCCESS;
}

static PetscErrorCode converge(HalexCycles *cycles, bool *converged)
{
  PetscCall(cycle_plainly(cycles, converged));
  cycles->sweeps = SWEEPS;
  bool is_finite = true;
  for (int f = 0; f < cycles->multigrid->layout.fields; f++)
    is_finite &= isfinite(cycles->sizes[f]);
  return *converged || !is_finite ? PETSC_SUCCESS : HalexCyclesAccelerate(cycles, converged);
}

PetscErrorCode HalexMultigridRun(HalexMultigrid *self, const HalexMultigridSolve *solve)
{
  HalexCycles cycles = {.multigrid = self, .solve = solve, .shift = (float)(solve->gamma / self->time_unit)};
  choose_levels(&cycles);
  HalexFinestLoad(self, solve);
  self->cost += CONVERSION_COST;

  bool converged = false;
  const unsigned mode = flush_to_zero();
  const PetscErrorCode status = converge(&cycles, &converged);
  restore_mode(mode);
  PetscCall(status);
  if (!converged) {
    PetscCall(clear(self));
    return HalexFail(HALEX_ERR_RETRY, "the multigrid solver does not converge");
  }

  HalexFinestStore(self, solve);
  for (int f = 0; f < self->layout.fields; f++)
    solve->norms[f] = cycles.sizes[f] * self->units[f];
  return PETSC_SUCCESS;
}
