// Every transform is T = S F G: G places and weights the cells, F is a complex Fourier transform, and S
// makes each mode from two of its results (Makhoul 1980). T is real, so one complex sequence carries two
// lines; T is orthogonal and F symmetric, so the inverse is G' F S' with the same F.
#include "transform/line.h"

#include "base/simd.h"
#include "transform/panel.h"

#include <complex.h>
#include <fftw3.h>
#include <math.h>
#include <string.h>

typedef struct {
  double complex weight;
  PetscInt column;
} FactorEntry;

// The factor G or S, or a transpose: a sparse matrix with `terms` entries in each row.
typedef struct {
  PetscInt rows;
  int terms;
  FactorEntry *entries;
} SparseFactor;

struct HalexLine {
  HalexArena arena;
  PetscInt cells, length;    // of a line, and of the Fourier transform
  int lanes;                 // complex sequences at a time
  HalexPanelPlan panel_plan; // the Fourier transform, if there are HALEX_LANES lanes
  fftw_plan plan;            // the Fourier transform, if there is one lane

  // The factors on either side of the Fourier transform. The index is `forward`.
  SparseFactor before[2], after[2];
  PetscInt *orders[2], *places[2]; // of a `before` that only permutes, and of its inverse; otherwise NULL

  double *gathered; // lines, copied side by side
  double *sequence; // the input of the Fourier transform
  double *spectrum; // its output; a panel is transformed in place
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

// The number of cells in the line and its mirror image.
static PetscInt period(HalexLineKind kind, PetscInt cells)
{
  return 2 * cells + count_walls(kind, HALEX_WALL_ZERO);
}

// The first modes of a periodic axis come in opposite pairs. Wave numbers 0 and cells / 2 follow them.
static PetscInt paired_modes(PetscInt cells)
{
  return (cells - 1) / 2 * 2;
}

PetscInt HalexLineOpposite(PetscInt cells, PetscInt mode)
{
  if (mode >= paired_modes(cells))
    return mode;
  return mode % 2 ? mode - 1 : mode + 1;
}

PetscInt HalexLineWaveNumber(HalexLineKind kind, PetscInt cells, PetscInt mode)
{
  if (kind.type != HALEX_LINE_PERIODIC)
    return kind.type == HALEX_LINE_WALLED ? mode : 0;
  return mode == paired_modes(cells) ? 0 : mode / 2 + 1;
}

double HalexLineAngle(HalexLineKind kind, PetscInt cells, PetscInt mode)
{
  if (kind.type == HALEX_LINE_WALLED)
    return M_PI * (2.0 * mode + half_waves(kind)) / period(kind, cells);
  return (mode % 2 ? -2 : 2) * M_PI * HalexLineWaveNumber(kind, cells, mode) / cells;
}

// Where a result of the Fourier transform is left.
static PetscInt position_of(const HalexLine *line, PetscInt slot)
{
  return line->plan ? slot : HalexPanelPosition(&line->panel_plan, slot);
}

// Enter one coefficient in a factor of one direction, and in its transpose for the other.
static void connect(const HalexLine *line, SparseFactor *into, SparseFactor *out_of, PetscInt item, int term,
                    PetscInt slot, double complex weight)
{
  into->entries[(ptrdiff_t)slot * into->terms + term] = (FactorEntry){weight, item};
  out_of->entries[(ptrdiff_t)item * out_of->terms + term] = (FactorEntry){weight, position_of(line, slot)};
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

// Hartley's transform is symmetric, so both directions have the cheap G, and only the roles of cells and
// modes are exchanged.
static void connect_periodic(HalexLine *line, HalexLineKind kind)
{
  const PetscInt n = line->cells;
  const double complex weight = (1 + I) / (2 * sqrt(n));
  for (PetscInt j = 0; j < n; j++) {
    const PetscInt wave = HalexLineWaveNumber(kind, n, j);
    const PetscInt mode_slot = j % 2 ? n - wave : wave;
    for (int forward = 0; forward < 2; forward++) {
      const PetscInt in_slot = forward ? j : mode_slot;
      const PetscInt out_slot = forward ? mode_slot : j;
      line->before[forward].entries[in_slot] = (FactorEntry){1, j};

      FactorEntry *entries = line->after[forward].entries + 2 * (ptrdiff_t)j;
      entries[0] = (FactorEntry){weight, position_of(line, out_slot)};
      entries[1] = (FactorEntry){conj(weight), position_of(line, (n - out_slot) % n)};
    }
  }
}

// A mode is the cosine or sine of its angle times the distance from the lower mirror. If both mirrors are
// faces, the odd cells are replaced by their images in the upper one, which halves the length.
static void connect_walled(HalexLine *line, HalexLineKind kind)
{
  const PetscInt n = line->cells;
  const PetscInt length = line->length;
  const int halves = half_waves(kind);
  const double start = kind.walls[0] == HALEX_WALL_ZERO ? 1 : 0.5; // from the lower mirror to cell 0
  const bool halved = length == n;

  for (PetscInt j = 0; j < n; j++) {
    const bool image = halved && j % 2;
    PetscInt slot = j;
    if (halved)
      slot = image ? n - 1 - j / 2 : j / 2;
    const double sign = image && kind.walls[1] == HALEX_WALL_ODD ? -1 : 1;
    connect_cell(line, j, slot, halves % 2 ? sign * cexp(-I * M_PI * slot / length) : sign);

    // A mode with the angle 0 or pi has twice the mean square of the others.
    const bool flat = 2 * j + halves == 0 || 2 * j + halves == period(kind, n);
    const double scale = sqrt((flat ? 2.0 : 4.0) / period(kind, n));
    const double complex phase = cexp(-I * HalexLineAngle(kind, n, j) * start);
    connect_mode(line, j, j + halves / 2, length - j - (halves + 1) / 2,
                 scale * (kind.walls[0] == HALEX_WALL_EVEN ? phase : I * phase));
  }
}

// A permutation needs no pass of its own: a panel can be read in any order.
static PetscErrorCode find_permutation(HalexLine *line, bool forward)
{
  const SparseFactor *before = &line->before[forward];
  if (line->plan || before->terms > 1)
    return PETSC_SUCCESS;
  for (PetscInt slot = 0; slot < before->rows; slot++)
    if (before->entries[slot].weight != 1)
      return PETSC_SUCCESS;

  PetscCall(HalexArenaNew(&line->arena, before->rows, &line->orders[forward]));
  PetscCall(HalexArenaNew(&line->arena, before->rows, &line->places[forward]));
  for (PetscInt slot = 0; slot < before->rows; slot++) {
    line->orders[forward][slot] = before->entries[slot].column;
    line->places[forward][before->entries[slot].column] = slot;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(HalexLine *line, bool periodic)
{
  for (int forward = 0; forward < 2; forward++) {
    SparseFactor *before = &line->before[forward];
    SparseFactor *after = &line->after[forward];
    *before = (SparseFactor){.rows = line->length, .terms = forward || periodic ? 1 : 2};
    *after = (SparseFactor){.rows = line->cells, .terms = forward || periodic ? 2 : 1};
    PetscCall(HalexArenaNew(&line->arena, (size_t)before->rows * before->terms, &before->entries));
    PetscCall(HalexArenaNew(&line->arena, (size_t)after->rows * after->terms, &after->entries));
  }

  const size_t width = 2 * (size_t)line->lanes;
  PetscCall(HalexArenaNew(&line->arena, width * line->cells, &line->gathered));
  PetscCall(HalexArenaNew(&line->arena, width * line->length, &line->sequence));
  line->spectrum = line->sequence;
  if (line->lanes > 1)
    return HalexPanelPlanCreate(&line->arena, line->length, &line->panel_plan);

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

  PetscCall(allocate(made, kind.type == HALEX_LINE_PERIODIC));
  if (kind.type == HALEX_LINE_PERIODIC)
    connect_periodic(made, kind);
  else
    connect_walled(made, kind);

  PetscCall(find_permutation(made, false));
  return find_permutation(made, true);
}

void HalexLineDestroy(HalexLine **line)
{
  if (!*line)
    return;
  if ((*line)->plan)
    fftw_destroy_plan((*line)->plan);
  HalexArenaFree(&(*line)->arena);
  *line = NULL;
}

// The input and output of a product with a factor. An item is `lanes` real parts and then as many imaginary
// parts.
typedef struct {
  const double *in;
  double *out;
  ptrdiff_t in_step, out_step;
  const double *ahead; // or NULL: as many items to fetch into the cache meanwhile
  ptrdiff_t ahead_step;
} FactorStreams;

// out = factor * in. The first two arguments are constants at each call, so the loops unroll.
HALEX_INLINE void multiply_fixed(const int lanes, const int terms, ptrdiff_t rows,
                                 const FactorEntry *restrict entries, FactorStreams streams)
{
  for (ptrdiff_t row = 0; row < rows; row++, entries += terms) {
    const double *x = streams.in + entries[0].column * streams.in_step;
    const double *y = streams.in + entries[terms - 1].column * streams.in_step;
    const double a = creal(entries[0].weight);
    const double b = cimag(entries[0].weight);
    const double c = creal(entries[terms - 1].weight);
    const double d = cimag(entries[terms - 1].weight);
    double *out = streams.out + row * streams.out_step;

    for (int k = 0; k < 2 * lanes && lanes > 1 && streams.ahead; k += lanes)
      __builtin_prefetch(streams.ahead + row * streams.ahead_step + k, 0, 2);

#pragma omp simd
    for (int k = 0; k < lanes; k++) {
      double re = a * x[k] - b * x[k + lanes];
      double im = a * x[k + lanes] + b * x[k];
      if (terms == 2) {
        re += c * y[k] - d * y[k + lanes];
        im += c * y[k + lanes] + d * y[k];
      }
      out[k] = re;
      out[k + lanes] = im;
    }
  }
}

HALEX_INLINE void multiply_body(int lanes, SparseFactor matrix, const FactorStreams *streams)
{
  if (lanes == 1 && matrix.terms == 1)
    multiply_fixed(1, 1, matrix.rows, matrix.entries, *streams);
  else if (lanes == 1)
    multiply_fixed(1, 2, matrix.rows, matrix.entries, *streams);
  else if (matrix.terms == 1)
    multiply_fixed(HALEX_LANES, 1, matrix.rows, matrix.entries, *streams);
  else
    multiply_fixed(HALEX_LANES, 2, matrix.rows, matrix.entries, *streams);
}
HALEX_KERNEL(multiply, (int lanes, SparseFactor matrix, const FactorStreams *streams),
             (lanes, matrix, streams))

// Leaves the result in line->spectrum.
static void start_transform(HalexLine *line, bool forward, const double *in, ptrdiff_t step)
{
  const PetscInt *order = line->orders[forward];
  if (!order) {
    const FactorStreams streams = {
        .in = in, .out = line->sequence, .in_step = step, .out_step = 2 * (ptrdiff_t)line->lanes};
    multiply(line->lanes, line->before[forward], &streams);
  }

  if (line->plan)
    fftw_execute(line->plan);
  else
    HalexPanelTransform(&line->panel_plan, order ? in : NULL, step, order, line->sequence);
}

// Lines that lie side by side, with `step` from one cell to the next. `next` is the next input, or NULL.
static void transform_adjacent(HalexLine *line, bool forward, const double *in, double *out, ptrdiff_t step,
                               const double *next)
{
  start_transform(line, forward, in, step);
  const FactorStreams streams = {.in = line->spectrum,
                                 .out = out,
                                 .in_step = 2 * (ptrdiff_t)line->lanes,
                                 .out_step = step,
                                 .ahead = next,
                                 .ahead_step = step};
  multiply(line->lanes, line->after[forward], &streams);
}

// Contiguous lines, one after another. The results are transposed back in blocks that stay in the nearest
// cache.
static void transform_contiguous(HalexLine *line, bool forward, const double *in, double *out,
                                 const double *next)
{
  enum { WIDTH = HALEX_PANEL_WIDTH, BLOCK_CELLS = 32 };
  const SparseFactor *after = &line->after[forward];
  const PetscInt *places = line->places[forward];

  HalexPanelFromLines(line->cells, in, line->cells, places, places ? line->sequence : line->gathered);
  if (places)
    HalexPanelTransform(&line->panel_plan, NULL, 0, NULL, line->sequence);
  else
    start_transform(line, forward, line->gathered, WIDTH);

  for (ptrdiff_t at = 0; at < line->cells; at += BLOCK_CELLS) {
    const SparseFactor block = {(PetscInt)PetscMin(BLOCK_CELLS, line->cells - at), after->terms,
                                after->entries + at * after->terms};
    const FactorStreams streams = {.in = line->spectrum,
                                   .out = line->gathered,
                                   .in_step = WIDTH,
                                   .out_step = WIDTH,
                                   .ahead = next ? next + at * WIDTH : NULL,
                                   .ahead_step = WIDTH};
    multiply(HALEX_LANES, block, &streams);
    HalexPanelToLines(block.rows, line->gathered, out + at, line->cells);
  }
}

// Any `count` lines from number `first` on.
static void transform_scattered(HalexLine *line, bool forward, int64_t inner, int64_t first, int count,
                                const double *in, double *out)
{
  const ptrdiff_t n = line->cells;
  const ptrdiff_t width = 2 * (ptrdiff_t)line->lanes;
  int64_t starts[HALEX_PANEL_WIDTH];
  for (int k = 0; k < count; k++)
    starts[k] = (first + k) / inner * inner * n + (first + k) % inner;

  if (count < width)
    memset(line->gathered, 0, (size_t)(n * width) * sizeof *line->gathered);
  for (ptrdiff_t j = 0; j < n; j++)
    for (int k = 0; k < count; k++)
      line->gathered[j * width + k] = in[starts[k] + j * inner];

  transform_adjacent(line, forward, line->gathered, line->gathered, width, NULL);

  for (ptrdiff_t j = 0; j < n; j++)
    for (int k = 0; k < count; k++)
      out[starts[k] + j * inner] = line->gathered[j * width + k];
}

void HalexLineTransform(HalexLine *line, bool forward, int64_t inner, int64_t outer, const double *in,
                        double *out)
{
  const int width = 2 * line->lanes;
  for (int64_t first = 0; first < inner * outer; first += width) {
    const int count = (int)PetscMin(width, inner * outer - first);
    const int64_t start = first / inner * inner * line->cells + first % inner;

    if (first % inner + width <= inner) {
      const bool more = first % inner + 2 * (int64_t)width <= inner;
      const double *next = more ? in + start + width : NULL;
      transform_adjacent(line, forward, in + start, out + start, inner, next);
    } else if (inner == 1 && count == HALEX_PANEL_WIDTH) {
      const bool more = first + 2 * (int64_t)width <= outer;
      const double *next = more ? in + start + (int64_t)width * line->cells : NULL;
      transform_contiguous(line, forward, in + start, out + start, next);
    } else {
      transform_scattered(line, forward, inner, first, count, in, out);
    }
  }
}
