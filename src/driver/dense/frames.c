// A polynomial through positive states may dip below zero by its error, as it does ahead of a front. The
// solution lies within its bounds, so clipping can only lessen the error, but it adds some mass. Where mass
// matters, that is taken back from the other cells in proportion to their room,
//   room = min(distance from the bounds, |value - value at the end of the step|),
// so that no cell leaves its bounds and a cell that does not change keeps its value.
#include "driver/dense/frames.h"

#include "base/counters.h"
#include "base/simd.h"

#include <float.h>
#include <math.h>

// The frames of a pass are made of so many cells at a time, while those of the nodes are in the first cache.
enum { BLOCK = 256 };
// Weighted sums over the cells: of what clipping adds, of the room, and of |value|.
enum { ADDED, ROOM, MAGNITUDE, SUMS };

static const HalexExtremes UNBOUNDED = {-INFINITY, INFINITY};

// Some frames, in consecutive cells of one field. The arrays begin at the first of those.
typedef struct {
  int node_count, frame_count;
  PetscInt size;
  HalexExtremes bounds;
  const double *nodes[HALEX_MOST_NODES];
  const double *measure; // or NULL for no sums
  bool is_uniform;       // the measure is the same in all cells
  double *values[HALEX_FRAMES_AT_ONCE];
  double weights[HALEX_FRAMES_AT_ONCE][HALEX_MOST_NODES];
  double sums[HALEX_FRAMES_AT_ONCE][SUMS];
} FramePass;

static HalexExtremes strict_bounds(const HalexFieldBehaviour *field)
{
  return (HalexExtremes){field->lower_is_strict ? field->lower : -INFINITY,
                         field->upper_is_strict ? field->upper : INFINITY};
}

// No further than the value at the end of the step, which may itself be outside by its error.
HALEX_INLINE double clip(HalexExtremes bounds, double value, double newest)
{
  const double least = PetscMin(bounds.least, newest);
  const double greatest = PetscMax(bounds.greatest, newest);
  const double raised = PetscMax(value, least);
  return PetscMin(raised, greatest);
}

HALEX_INLINE double room_of(HalexExtremes bounds, double value, double newest)
{
  const double distance = PetscMin(value - bounds.least, bounds.greatest - value);
  const double room = PetscMin(distance, fabs(value - newest));
  return PetscMax(room, 0);
}

// By differences from the newest node. So a cell that does not change keeps its value exactly, and an offset
// adds no round-off.
HALEX_INLINE double interpolate(const int count, const double weights[], const double *const nodes[],
                                PetscInt i)
{
  double change = 0;
#pragma GCC unroll 8
  for (int k = 1; k < count; k++)
    change += weights[k] * (nodes[k][i] - nodes[0][i]);
  return nodes[0][i] + change;
}

HALEX_INLINE void fill_block(const int count, FramePass *pass, int frame, PetscInt first, PetscInt size)
{
  const HalexExtremes bounds = pass->bounds;
  double *values = pass->values[frame] + first;
  double weights[HALEX_MOST_NODES];
  const double *nodes[HALEX_MOST_NODES];
  for (int k = 0; k < count; k++) {
    weights[k] = pass->weights[frame][k];
    nodes[k] = pass->nodes[k] + first;
  }

  if (!pass->measure) {
#pragma omp simd
    for (PetscInt i = 0; i < size; i++)
      values[i] = clip(bounds, interpolate(count, weights, nodes, i), nodes[0][i]);
    return;
  }

  const double *measure = pass->is_uniform ? pass->measure : pass->measure + first;
  double added = 0;
  double room = 0;
  double magnitude = 0;
#pragma omp simd reduction(+ : added, room, magnitude)
  for (PetscInt i = 0; i < size; i++) {
    const double value = interpolate(count, weights, nodes, i);
    const double clipped = clip(bounds, value, nodes[0][i]);
    added += measure[i] * (clipped - value);
    room += measure[i] * room_of(bounds, clipped, nodes[0][i]);
    magnitude += measure[i] * fabs(clipped);
    values[i] = clipped;
  }
  pass->sums[frame][ADDED] += added;
  pass->sums[frame][ROOM] += room;
  pass->sums[frame][MAGNITUDE] += magnitude;
}

HALEX_INLINE void fill_fixed(const int count, FramePass *pass)
{
  for (PetscInt first = 0; first < pass->size; first += BLOCK)
    for (int frame = 0; frame < pass->frame_count; frame++)
      fill_block(count, pass, frame, first, PetscMin(BLOCK, pass->size - first));
}

HALEX_INLINE void fill_body(FramePass *pass)
{
  HALEX_WITH_FIXED_NODES(pass->node_count, fill_fixed, pass);
}
HALEX_KERNEL(fill, (FramePass * pass), (pass))

HALEX_INLINE void take_back_body(const FramePass *pass, int frame)
{
  const HalexExtremes bounds = pass->bounds;
  const double share = pass->sums[frame][ADDED] / pass->sums[frame][ROOM];
  const double *newest = pass->nodes[0];
  double *values = pass->values[frame];
#pragma omp simd
  for (PetscInt i = 0; i < pass->size; i++)
    values[i] -= share * room_of(bounds, values[i], newest[i]);
}
HALEX_KERNEL(take_back, (const FramePass *pass, int frame), (pass, frame))

// It uses the first frame as scratch.
static PetscErrorCode find_measure(HalexDenseFrames *frames, int field)
{
  HalexSystem *system = frames->system;
  double *measure;
  PetscCall(
      HalexErrorAgree(system->layout.comm, HalexArenaNew(&frames->arena, system->layout.cells, &measure)));
  PetscCall(HalexSystemCapacity(system, field, measure));

  double *volumes = frames->u[0];
  HalexGridVolumes(system->grid, volumes);
  for (PetscInt i = 0; i < system->layout.cells; i++)
    measure[i] *= volumes[i];
  frames->measures[field] = measure;
  return PETSC_SUCCESS;
}

static bool is_constant(PetscInt size, const double *x)
{
  for (PetscInt i = 1; i < size; i++)
    if (x[i] != x[0])
      return false;
  return true;
}

static bool is_bounded(HalexExtremes bounds)
{
  return isfinite(bounds.least) || isfinite(bounds.greatest);
}

static PetscErrorCode find_measures(HalexDenseFrames *frames)
{
  const HalexLayout *layout = &frames->system->layout;
  HalexConservedSums conserved;
  PetscCall(HalexSystemFindConserved(frames->system, &conserved));
  PetscCall(HalexArenaNew(&frames->arena, layout->fields, &frames->measures));
  PetscCall(HalexArenaNew(&frames->arena, layout->fields, &frames->is_uniform));

  for (int f = 0; f < layout->fields; f++) {
    if (!is_bounded(strict_bounds(&frames->behaviour[f])))
      continue;
    if (conserved.count > 0 && conserved.measures[f])
      frames->measures[f] = conserved.measures[f];
    else if (frames->keeps_all_masses)
      PetscCall(find_measure(frames, f));
    frames->is_uniform[f] = frames->measures[f] && is_constant(layout->cells, frames->measures[f]);
  }
  return PETSC_SUCCESS;
}

// All but where the values go, for `size` entries from `first` on.
static FramePass plan_pass(const HalexInterpolant *interpolant, int count, const double times[],
                           PetscInt first, PetscInt size)
{
  FramePass pass = {
      .node_count = interpolant->count, .frame_count = count, .size = size, .bounds = UNBOUNDED};
  for (int k = 0; k < interpolant->count; k++)
    pass.nodes[k] = interpolant->states[k] + first;
  for (int frame = 0; frame < count; frame++)
    HalexInterpolantWeigh(interpolant, times[frame], pass.weights[frame]);
  return pass;
}

static PetscErrorCode fill_field(const HalexDenseFrames *frames, const HalexInterpolant *interpolant,
                                 int count, const double times[], int field)
{
  const HalexLayout *layout = &frames->system->layout;
  const PetscInt first = field * layout->cells;
  FramePass pass = plan_pass(interpolant, count, times, first, layout->cells);
  pass.bounds = strict_bounds(&frames->behaviour[field]);
  pass.measure = frames->measures[field];
  pass.is_uniform = frames->is_uniform[field];
  for (int frame = 0; frame < count; frame++)
    pass.values[frame] = frames->u[frame] + first;
  fill(&pass);
  if (!pass.measure)
    return PETSC_SUCCESS;

  PetscCall(HalexReduce(layout->comm, MPI_SUM, count * SUMS, &pass.sums[0][0]));
  for (int frame = 0; frame < count; frame++) {
    const double added = fabs(pass.sums[frame][ADDED]);
    if (added <= DBL_EPSILON * pass.sums[frame][MAGNITUDE])
      continue;
    if (added <= pass.sums[frame][ROOM]) {
      take_back(&pass, frame);
      continue;
    }

    // Without enough room, the mass comes before the bounds.
    FramePass unclipped = plan_pass(interpolant, 1, &times[frame], first, layout->cells);
    unclipped.values[0] = pass.values[frame];
    fill(&unclipped);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDenseFramesFill(HalexDenseFrames *frames, const HalexInterpolant *interpolant, int count,
                                    const double times[], HalexWork *scratch)
{
  const HalexLayout *layout = &frames->system->layout;
  for (int k = 0; k < count; k++)
    PetscCall(HalexWorkGet(scratch, layout->size, k, &frames->u[k]));
  if (!frames->measures)
    PetscCall(find_measures(frames));

  for (int f = 0; f < layout->fields; f++)
    PetscCall(fill_field(frames, interpolant, count, times, f));
  return PETSC_SUCCESS;
}

double HalexDenseFramesValue(const HalexDenseFrames *frames, const HalexInterpolant *interpolant, double t,
                             int field, PetscInt cell)
{
  double value = 0;
  FramePass pass = plan_pass(interpolant, 1, &t, field * frames->system->layout.cells + cell, 1);
  pass.bounds = strict_bounds(&frames->behaviour[field]);
  pass.values[0] = &value;
  fill(&pass);
  return value;
}

void HalexDenseFramesFree(HalexDenseFrames *frames)
{
  HalexArenaFree(&frames->arena);
}
