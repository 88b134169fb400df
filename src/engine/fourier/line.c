// Every transform is T = S F G: G places and weights the cells, F is a complex Fourier transform, and S
// makes each mode from two of its results (Makhoul 1980). T is real, so one complex sequence carries two
// lines; T is orthogonal and F symmetric, so the inverse is G' F S' with the same F.
#include "engine/fourier/line.h"

#include "base/simd.h"
#include "engine/fourier/panel.h"

#include <complex.h>
#include <fftw3.h>
#include <math.h>
#include <string.h>

typedef struct {
  double complex weight;
  PetscInt from;
} Tap;

// A sparse matrix with `terms` taps in each row.
typedef struct {
  PetscInt rows;
  int terms;
  Tap *taps;
} Sparse;

struct HalexLine {
  HalexArena arena;
  PetscInt cells, length;     // of a line, and of the Fourier transform
  int lanes;                  // complex sequences at a time
  HalexPanelPlan panel_plan;  // with HALEX_LANES lanes
  fftw_plan plan;             // with one
  Sparse before[2], after[2]; // backward and forward
  double *gathered, *sequence, *spectrum;
};

static int count_walls(HalexLineKind kind, HalexWall wall)
{
  return kind.type == HALEX_LINE_WALLED ? (kind.walls[0] == wall) + (kind.walls[1] == wall) : 0;
}

// Between walls, mode k has the angle (2 k + half_waves) pi / period.
static int half_waves(HalexLineKind kind)
{
  return count_walls(kind, HALEX_WALL_ODD) + count_walls(kind, HALEX_WALL_ZERO);
}

static PetscInt period(HalexLineKind kind, PetscInt cells)
{
  return 2 * cells + count_walls(kind, HALEX_WALL_ZERO);
}

PetscInt HalexLineOpposite(PetscInt cells, PetscInt mode)
{
  return mode < (cells - 1) / 2 * 2 ? mode + 1 - 2 * (mode % 2) : mode;
}

PetscInt HalexLineWaveNumber(HalexLineKind kind, PetscInt cells, PetscInt mode)
{
  if (kind.type != HALEX_LINE_PERIODIC) return kind.type == HALEX_LINE_WALLED ? mode : 0;
  return mode == (cells - 1) / 2 * 2 ? 0 : mode / 2 + 1;
}

double HalexLineAngle(HalexLineKind kind, PetscInt cells, PetscInt mode)
{
  if (kind.type == HALEX_LINE_WALLED) return M_PI * (2.0 * mode + half_waves(kind)) / period(kind, cells);
  return (mode % 2 ? -2 : 2) * M_PI * HalexLineWaveNumber(kind, cells, mode) / cells;
}

// Enter one coefficient in a factor of one direction and in its transpose for the other. `slot` is the
// index in the Fourier transform, which comes out reordered.
static void connect(const HalexLine *line, Sparse *into, Sparse *out_of, PetscInt item, int term,
                    PetscInt slot, double complex weight)
{
  const PetscInt position = line->plan ? slot : HalexPanelPosition(&line->panel_plan, slot);
  into->taps[(ptrdiff_t)slot * into->terms + term] = (Tap){weight, item};
  out_of->taps[(ptrdiff_t)item * out_of->terms + term] = (Tap){weight, position};
}

static void connect_cell(HalexLine *line, PetscInt cell, PetscInt slot, double complex weight)
{
  connect(line, &line->before[true], &line->after[false], cell, 0, slot, weight);
}

// For a real line this makes the mode Re(weight F[slot]), where F[mirror] is the conjugate of F[slot].
static void connect_mode(HalexLine *line, PetscInt mode, PetscInt slot, PetscInt mirror,
                         double complex weight)
{
  connect(line, &line->before[false], &line->after[true], mode, 0, slot % line->length, weight / 2);
  connect(line, &line->before[false], &line->after[true], mode, 1, mirror % line->length, conj(weight) / 2);
}

static void connect_periodic(HalexLine *line, HalexLineKind kind)
{
  const PetscInt n = line->cells;
  for (PetscInt j = 0; j < n; j++) {
    const PetscInt wave = HalexLineWaveNumber(kind, n, j), slot = j % 2 ? n - wave : wave;
    connect_cell(line, j, j, 1);
    connect_mode(line, j, slot, n - slot, (1 + I) / sqrt(n));
  }
}

// A mode is the cosine or sine of its angle times the distance from the lower mirror. If both mirrors are
// faces, the odd cells are replaced by their images in the upper one, which halves the length.
static void connect_walled(HalexLine *line, HalexLineKind kind)
{
  const PetscInt n = line->cells, length = line->length;
  const int halves = half_waves(kind);
  const double start = kind.walls[0] == HALEX_WALL_ZERO ? 1 : 0.5;
  for (PetscInt j = 0; j < n; j++) {
    const bool image = length == n && j % 2;
    const PetscInt slot = length != n ? j : image ? n - 1 - j / 2 : j / 2;
    const double sign = image && kind.walls[1] == HALEX_WALL_ODD ? -1 : 1;
    connect_cell(line, j, slot, halves % 2 ? sign * cexp(-I * M_PI * slot / length) : sign);

    const bool flat = 2 * j + halves == 0 || 2 * j + halves == period(kind, n);
    const double scale = sqrt((flat ? 2.0 : 4.0) / period(kind, n));
    const double complex phase = cexp(-I * HalexLineAngle(kind, n, j) * start);
    connect_mode(line, j, j + halves / 2, length - j - (halves + 1) / 2,
                 scale * (kind.walls[0] == HALEX_WALL_EVEN ? phase : I * phase));
  }
}

static PetscErrorCode allocate(HalexLine *line)
{
  for (int forward = 0; forward < 2; forward++) {
    Sparse *before = &line->before[forward], *after = &line->after[forward];
    *before = (Sparse){.rows = line->length, .terms = forward ? 1 : 2};
    *after = (Sparse){.rows = line->cells, .terms = forward ? 2 : 1};
    PetscCall(HalexArenaNew(&line->arena, (size_t)before->rows * before->terms, &before->taps));
    PetscCall(HalexArenaNew(&line->arena, (size_t)after->rows * after->terms, &after->taps));
  }
  const size_t width = 2 * (size_t)line->lanes;
  PetscCall(HalexArenaNew(&line->arena, width * line->cells, &line->gathered));
  PetscCall(HalexArenaNew(&line->arena, width * line->length, &line->sequence));
  line->spectrum = line->sequence;
  if (line->lanes > 1) return HalexPanelPlanCreate(&line->arena, line->length, &line->panel_plan);
  PetscCall(HalexArenaNew(&line->arena, width * line->length, &line->spectrum));
  // Measured plans would differ from run to run, and so would the last bits of the results.
  line->plan = fftw_plan_dft_1d((int)line->length, (fftw_complex *)line->sequence,
                                (fftw_complex *)line->spectrum, FFTW_FORWARD, FFTW_ESTIMATE);
  return line->plan ? PETSC_SUCCESS : HalexFail(PETSC_ERR_LIB, "FFTW cannot plan a transform");
}

PetscErrorCode HalexLineCreate(HalexLineKind kind, PetscInt cells, int64_t lines, HalexLine **line)
{
  PetscCall(HalexObjectNew(line));
  HalexLine *made = *line;
  made->cells = cells;
  made->length = count_walls(kind, HALEX_WALL_ZERO) ? period(kind, cells) : cells;
  made->lanes = lines >= HALEX_LANES && HalexPanelAccepts(made->length) ? HALEX_LANES : 1;
  PetscCall(allocate(made));
  if (kind.type == HALEX_LINE_PERIODIC) connect_periodic(made, kind);
  else connect_walled(made, kind);
  return PETSC_SUCCESS;
}

void HalexLineDestroy(HalexLine **line)
{
  if (!*line) return;
  if ((*line)->plan) fftw_destroy_plan((*line)->plan);
  HalexArenaFree(&(*line)->arena);
  *line = NULL;
}

HALEX_INLINE void multiply_fixed(const int lanes, const int terms, const Sparse *matrix,
                                 const double *restrict in, ptrdiff_t in_step, double *restrict out,
                                 ptrdiff_t out_step)
{
  const Tap *restrict taps = matrix->taps;
  for (ptrdiff_t row = 0, rows = matrix->rows; row < rows; row++, taps += terms, out += out_step) {
    const double *x = in + taps[0].from * in_step, *y = in + taps[terms - 1].from * in_step;
    const double a = creal(taps[0].weight), b = cimag(taps[0].weight);
    const double c = creal(taps[terms - 1].weight), d = cimag(taps[terms - 1].weight);
#pragma omp simd
    for (int k = 0; k < lanes; k++) {
      double re = a * x[k] - b * x[k + lanes], im = a * x[k + lanes] + b * x[k];
      if (terms == 2) re += c * y[k] - d * y[k + lanes], im += c * y[k + lanes] + d * y[k];
      out[k] = re, out[k + lanes] = im;
    }
  }
}

HALEX_INLINE void multiply_body(int lanes, const Sparse *matrix, const double *in, ptrdiff_t in_step,
                                double *out, ptrdiff_t out_step)
{
  if (lanes == 1 && matrix->terms == 1) multiply_fixed(1, 1, matrix, in, in_step, out, out_step);
  else if (lanes == 1) multiply_fixed(1, 2, matrix, in, in_step, out, out_step);
  else if (matrix->terms == 1) multiply_fixed(HALEX_LANES, 1, matrix, in, in_step, out, out_step);
  else multiply_fixed(HALEX_LANES, 2, matrix, in, in_step, out, out_step);
}
HALEX_KERNEL(multiply,
             (int lanes, const Sparse *matrix, const double *in, ptrdiff_t in_step, double *out,
              ptrdiff_t out_step),
             (lanes, matrix, in, in_step, out, out_step))

// Lines that lie side by side, with `step` from one cell to the next.
static void transform_adjacent(HalexLine *line, bool forward, const double *in, double *out, ptrdiff_t step)
{
  const ptrdiff_t width = 2 * (ptrdiff_t)line->lanes;
  multiply(line->lanes, &line->before[forward], in, step, line->sequence, width);
  if (line->plan) fftw_execute(line->plan);
  else HalexPanelTransform(&line->panel_plan, line->sequence);
  multiply(line->lanes, &line->after[forward], line->spectrum, width, out, step);
}

// Any `count` lines from number `first` on.
static void transform_scattered(HalexLine *line, bool forward, int64_t inner, int64_t first, int count,
                                const double *in, double *out)
{
  const ptrdiff_t n = line->cells, width = 2 * (ptrdiff_t)line->lanes;
  int64_t starts[HALEX_PANEL_WIDTH];
  for (int k = 0; k < count; k++) starts[k] = (first + k) / inner * inner * n + (first + k) % inner;
  if (count < width) memset(line->gathered, 0, (size_t)(n * width) * sizeof *line->gathered);
  for (int k = 0; k < count; k++)
    for (ptrdiff_t j = 0; j < n; j++) line->gathered[j * width + k] = in[starts[k] + j * inner];
  transform_adjacent(line, forward, line->gathered, line->gathered, width);
  for (int k = 0; k < count; k++)
    for (ptrdiff_t j = 0; j < n; j++) out[starts[k] + j * inner] = line->gathered[j * width + k];
}

void HalexLineTransform(HalexLine *line, bool forward, int64_t inner, int64_t outer, const double *in,
                        double *out)
{
  const int width = 2 * line->lanes;
  for (int64_t first = 0; first < inner * outer; first += width) {
    const int count = (int)PetscMin(width, inner * outer - first);
    const int64_t start = first / inner * inner * line->cells + first % inner;
    if (first % inner + width <= inner) transform_adjacent(line, forward, in + start, out + start, inner);
    else if (inner == 1 && count == HALEX_PANEL_WIDTH) {
      HalexPanelFromLines(line->cells, in + start, line->gathered);
      transform_adjacent(line, forward, line->gathered, line->gathered, width);
      HalexPanelToLines(line->cells, line->gathered, out + start);
    } else transform_scattered(line, forward, inner, first, count, in, out);
  }
}
