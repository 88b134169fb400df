// Cell-centred multigrid for (volume / gamma - transport) x = b, with one red-black Gauss-Seidel sweep before
// and after the coarse correction. Four cells make a coarse one. Its rates are the means over its faces,
// scaled as 1 / width^2 for diffusion and as 1 / width for advection. The cell (0, 0) is red, and red goes
// first.
#include "multigrid.h"

#include "../program.h"

#include <string.h>

enum { COARSEST_SIDE = 4, COARSEST_SWEEPS = 20 };
enum { RED, BLACK };

static Level new_level(long columns, long rows)
{
  Level level = {.columns = columns, .rows = rows, .stride = columns + 2};
  double **arrays[] = {&level.x_faces, &level.y_faces, &level.from_left, &level.volume,
                       &level.inverse, &level.x,       &level.b};
  // The residual of an overhanging cell looks one row beyond the rim.
  for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++)
    *arrays[k] = new_zeros((rows + 3) * level.stride) + level.stride + 1;
  return level;
}

static Level finest_level(const Problem *problem)
{
  const Level level = new_level(problem->extent[0], problem->extent[1]);
  const double diffusivity = problem->equation->diffusivity[0];
  for (long j = 0; j < level.rows; j++)
    for (long i = 0; i < level.columns; i++) {
      const long c = j * level.stride + i;
      level.x_faces[c] = diffusivity * problem->faces[0][j * level.columns + i];
      level.y_faces[c] = diffusivity * problem->faces[1][j * level.columns + i];
      level.from_left[c] = i > 0 ? level.x_faces[c] + problem->drift[0] : 0;
      level.volume[c] = 1;
    }
  return level;
}

static Level coarser_level(const Level *fine)
{
  const Level level = new_level((fine->columns + 1) / 2, (fine->rows + 1) / 2);
  for (long j = 0; j < level.rows; j++)
    for (long i = 0; i < level.columns; i++) {
      const long c = j * level.stride + i;
      const long lower = 2 * (j * fine->stride + i);
      const long upper = lower + fine->stride;
      const double diffusion = (fine->x_faces[lower] + fine->x_faces[upper]) / 2;
      const double advection = (fine->from_left[lower] + fine->from_left[upper]) / 2 - diffusion;
      level.x_faces[c] = diffusion / 4;
      level.from_left[c] = diffusion / 4 + advection / 2;
      level.y_faces[c] = (fine->y_faces[lower] + fine->y_faces[lower + 1]) / 2 / 4;
      level.volume[c] =
          (fine->volume[lower] + fine->volume[lower + 1] + fine->volume[upper] + fine->volume[upper + 1]) / 4;
    }
  return level;
}

Multigrid make_multigrid(const Problem *problem)
{
  const Equation *equation = problem->equation;
  if (!equation->medium || equation->fields > 1 || equation->axes > 2)
    fail("this multigrid does not serve", equation->name);

  Multigrid multigrid = {.count = 1, .levels = {finest_level(problem)}};
  for (Level *level = multigrid.levels; level->columns > COARSEST_SIDE; level++)
    multigrid.levels[multigrid.count++] = coarser_level(level);
  return multigrid;
}

static inline double diagonal(const Level *level, double shift, long c)
{
  return shift * level->volume[c] + level->x_faces[c] + level->from_left[c + 1] + level->y_faces[c] +
         level->y_faces[c + level->stride];
}

static void set_inverse(const Level *level, double shift)
{
  for (long j = 0; j < level->rows; j++)
#pragma GCC ivdep
    for (long c = j * level->stride; c < j * level->stride + level->columns; c++)
      level->inverse[c] = 1 / diagonal(level, shift, c);
}

// b, and what flows in from the neighbours.
static inline double supply(const Level *level, long c)
{
  const long stride = level->stride;
  return level->b[c] + level->from_left[c] * level->x[c - 1] + level->x_faces[c + 1] * level->x[c + 1] +
         level->y_faces[c] * level->x[c - stride] + level->y_faces[c + stride] * level->x[c + stride];
}

static void relax_row(const Level *level, long j, int colour)
{
  const long first = j * level->stride;
#pragma GCC ivdep
  for (long c = first + (j + colour) % 2; c < first + level->columns; c += 2)
    level->x[c] = level->inverse[c] * supply(level, c);
}

// Black follows one row behind red, so that both take one pass over memory.
static void relax(const Level *level)
{
  relax_row(level, 0, RED);
  for (long j = 1; j < level->rows; j++) {
    relax_row(level, j, RED);
    relax_row(level, j - 1, BLACK);
  }
  relax_row(level, level->rows - 1, BLACK);
}

static inline double residual(const Level *level, double shift, long c)
{
  return supply(level, c) - diagonal(level, shift, c) * level->x[c];
}

// The black cells have just been relaxed, and have no residual.
static void restrict_residual(const Level *fine, const Level *coarse, double shift)
{
  for (long j = 0; j < coarse->rows; j++)
#pragma GCC ivdep
    for (long i = 0; i < coarse->columns; i++) {
      const long red = 2 * (j * fine->stride + i);
      coarse->b[j * coarse->stride + i] =
          (residual(fine, shift, red) + residual(fine, shift, red + fine->stride + 1)) / 4;
    }
}

// Linear interpolation, to the black cells only: the next sweep overwrites the red ones.
static void add_correction(const Level *coarse, const Level *fine)
{
  for (long j = 0; j < coarse->rows; j++) {
    double *row = coarse->x + j * coarse->stride;
    const double *below = j > 0 ? row - coarse->stride : row;
    const double *above = j < coarse->rows - 1 ? row + coarse->stride : row;
    double *lower = fine->x + 2 * j * fine->stride;
    double *upper = lower + fine->stride;

    // No rate reads the rim, so it can hold the mirror images.
    row[-1] = row[0];
    row[coarse->columns] = row[coarse->columns - 1];
#pragma GCC ivdep
    for (long i = 0; i < coarse->columns; i++) {
      lower[2 * i + 1] += (2 * row[i] + row[i + 1] + below[i]) / 4;
      upper[2 * i] += (2 * row[i] + row[i - 1] + above[i]) / 4;
    }
  }
}

static void cycle(const Multigrid *multigrid)
{
  const Level *coarsest = &multigrid->levels[multigrid->count - 1];
  for (const Level *level = multigrid->levels; level <= coarsest; level++) {
    memset(level->x, 0, level->rows * level->stride * sizeof *level->x);
    relax(level);
    if (level < coarsest)
      restrict_residual(level, level + 1, 1 / multigrid->gamma);
  }

  for (int sweep = 1; sweep < COARSEST_SWEEPS; sweep++)
    relax(coarsest);

  for (const Level *level = coarsest; level > multigrid->levels; level--) {
    add_correction(level, level - 1);
    relax(level - 1);
  }
}

void apply_multigrid(Multigrid *multigrid, double gamma, const double *b, double *x)
{
  if (gamma != multigrid->gamma)
    for (int k = 0; k < multigrid->count; k++)
      set_inverse(&multigrid->levels[k], 1 / gamma);
  multigrid->gamma = gamma;

  const Level *finest = multigrid->levels;
  for (long j = 0; j < finest->rows; j++)
    for (long i = 0; i < finest->columns; i++)
      finest->b[j * finest->stride + i] = b[j * finest->columns + i] / gamma;

  cycle(multigrid);

  for (long j = 0; j < finest->rows; j++)
    memcpy(x + j * finest->columns, finest->x + j * finest->stride, finest->columns * sizeof *x);
}
