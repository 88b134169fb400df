// Correlated Gaussian fields by the randomisation method (Kraichnan 1970):
//
//   f(x) = mean + sqrt(2 variance / N) sum over N modes of cos(k . x + phase),
//
// with k drawn from the spectrum of the covariance. The field is a function of position alone, so every
// box, and every resolution, samples the same one.
#include "base/random.h"
#include "model/data/data.h"

#include <math.h>

// Modes are added in groups whose tables stay in cache. Blocks start at multiples of BLOCK in the whole
// grid, so that the arithmetic of a cell does not depend on the box.
enum { MODES = 1024, GROUP = 16, BLOCK = 256 };

// Keeps a wave vector finite when the normal number that divides it is all but zero.
static const double smallest_divisor = 1e-8;

typedef struct {
  double wave[HALEX_MAX_AXES], phase;
  double cosine[BLOCK], sine[BLOCK]; // of the phase gained since the start of a block
} RandomMode;

// A standard normal number, sqrt(-2 log u) cos(2 pi v) for uniform u and v (Box and Muller 1958). Each mode
// has its own stream, whose draw 0 is the phase.
static double normal(uint64_t seed, int mode, int number)
{
  const uint64_t first_draw = 2 * (uint64_t)number + 1;
  const double u = 1 - HalexRandomUniform(seed, (uint64_t)mode, first_draw);
  const double v = HalexRandomUniform(seed, (uint64_t)mode, first_draw + 1);
  return sqrt(-2 * log(u)) * cos(2 * M_PI * v);
}

// The spectrum of exp(-r^2) is normal with variance 2. That of exp(-r) is the multivariate Cauchy
// distribution: a normal vector over the size of a normal number.
static void draw_mode(const HalexModel *model, const HalexRandomField *field, int number, RandomMode *mode)
{
  const uint64_t seed = HalexRandomMix(field->seed); // apart from the streams of random()
  const double scale =
      field->smooth ? M_SQRT2 : 1 / fmax(fabs(normal(seed, number, HALEX_MAX_AXES)), smallest_divisor);
  mode->phase = 2 * M_PI * HalexRandomUniform(seed, (uint64_t)number, 0);

  for (int a = 0; a < model->geometry.axis_count; a++) {
    const HalexAxis *axis = &model->geometry.axes[a];
    mode->wave[a] = scale * normal(seed, number, a) / field->length[a];
    if (axis->periodic) {
      const double fundamental = 2 * M_PI / (axis->upper - axis->lower);
      mode->wave[a] = fundamental * round(mode->wave[a] / fundamental);
    }
  }

  // One table serves every block because the cells of the first axis are equal.
  const HalexAxis *first_axis = &model->geometry.axes[0];
  const double angle_per_cell = mode->wave[0] * HalexAxisSpacing(first_axis);
  for (int i = 0; i < BLOCK && i < first_axis->cells; i++) {
    mode->cosine[i] = cos(angle_per_cell * i);
    mode->sine[i] = sin(angle_per_cell * i);
  }
}

// Add a mode to `count` cells, from cell `skip` of the block that starts at `index`.
static void add_mode(const HalexModel *model, const RandomMode *mode, const PetscInt index[], int skip,
                     int count, double *restrict values)
{
  double angle = mode->phase;
  for (int a = 0; a < model->geometry.axis_count; a++)
    angle += mode->wave[a] * HalexAxisCentre(&model->geometry.axes[a], index[a]);

  // cos(angle + gain) = cos(angle) cos(gain) - sin(angle) sin(gain)
  const double cosine = cos(angle);
  const double sine = sin(angle);
  for (int i = 0; i < count; i++)
    values[i] += cosine * mode->cosine[skip + i] - sine * mode->sine[skip + i];
}

static void add_group(const HalexDataRequest *request, const RandomMode modes[])
{
  const HalexBox *box = &request->box;
  double *values = request->values;
  HalexForEachRow (row, box) {
    HalexCursor block = row;
    for (PetscInt first = box->lower[0]; first < box->upper[0];) {
      const int skip = (int)(first % BLOCK);
      const int count = (int)PetscMin(BLOCK - skip, box->upper[0] - first);
      block.index[0] = first - skip;
      for (int m = 0; m < GROUP; m++)
        add_mode(request->model, &modes[m], block.index, skip, count, values);
      first += count;
      values += count;
    }
  }
}

PetscErrorCode HalexDataSampleRandom(const HalexDataRequest *request)
{
  const HalexRandomField *field = &request->source->random;
  const int64_t volume = HalexBoxVolume(&request->box);
  HalexArena scratch = {0};
  RandomMode *modes;
  PetscCall(HalexArenaNew(&scratch, GROUP, &modes));
  for (int64_t i = 0; i < volume; i++)
    request->values[i] = 0;
  for (int first = 0; first < MODES; first += GROUP) {
    for (int m = 0; m < GROUP; m++)
      draw_mode(request->model, field, first + m, &modes[m]);
    add_group(request, modes);
  }

  HalexArenaFree(&scratch);
  const double amplitude = sqrt(2 * field->variance / MODES);
  for (int64_t i = 0; i < volume; i++)
    request->values[i] = field->mean + amplitude * request->values[i];
  return PETSC_SUCCESS;
}
