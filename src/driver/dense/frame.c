// A polynomial through positive states may dip below zero by its error, as it does ahead of a front. The
// solution lies within its bounds, so clipping can only lessen the error, but it adds some mass. Where mass
// matters, that is taken back from the other cells in proportion to their room,
//   room = min(distance from the bounds, |value - value at the end of the step|),
// so that no cell leaves its bounds and a cell that does not change keeps its value.
#include "driver/dense/frame.h"

#include "base/counters.h"
#include "base/simd.h"

#include <float.h>
#include <math.h>

// So many cells are interpolated and clipped at a time, while they are in the first cache.
enum { BLOCK = 512 };
// Weighted sums over the cells: of what clipping adds, of the room, and of |value|.
enum { ADDED, ROOM, MAGNITUDE, SUMS };

// Consecutive cells of one field.
typedef struct {
  PetscInt size;
  HalexExtremes bounds;
  const double *newest, *measure;
  double *value;
} CellRun;

static HalexExtremes strict_bounds(const HalexFieldBehaviour *field)
{
  return (HalexExtremes){field->lower_is_strict ? field->lower : -INFINITY,
                         field->upper_is_strict ? field->upper : INFINITY};
}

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

double HalexFrameClip(const HalexFieldBehaviour *field, double value, double newest)
{
  return clip(strict_bounds(field), value, newest);
}

HALEX_INLINE void clip_cells_body(CellRun run)
{
#pragma omp simd
  for (PetscInt i = 0; i < run.size; i++)
    run.value[i] = clip(run.bounds, run.value[i], run.newest[i]);
}
HALEX_KERNEL(clip_cells, (CellRun run), (run))

HALEX_INLINE void clip_and_sum_body(CellRun run, double *sums)
{
  double added = 0;
  double room = 0;
  double magnitude = 0;
#pragma omp simd reduction(+ : added, room, magnitude)
  for (PetscInt i = 0; i < run.size; i++) {
    const double clipped = clip(run.bounds, run.value[i], run.newest[i]);
    added += run.measure[i] * (clipped - run.value[i]);
    room += run.measure[i] * room_of(run.bounds, clipped, run.newest[i]);
    magnitude += run.measure[i] * fabs(clipped);
    run.value[i] = clipped;
  }
  sums[ADDED] += added;
  sums[ROOM] += room;
  sums[MAGNITUDE] += magnitude;
}
HALEX_KERNEL(clip_and_sum, (CellRun run, double *sums), (run, sums))

HALEX_INLINE void take_back_body(CellRun run, double share)
{
#pragma omp simd
  for (PetscInt i = 0; i < run.size; i++)
    run.value[i] -= share * room_of(run.bounds, run.value[i], run.newest[i]);
}
HALEX_KERNEL(take_back, (CellRun run, double share), (run, share))

static PetscErrorCode find_measure(HalexFrame *frame, int field)
{
  HalexSystem *system = frame->system;
  double *measure;
  PetscCall(HalexArenaNew(&frame->arena, system->layout.cells, &measure));
  PetscCall(HalexSystemCapacity(system, field, measure));

  double *volumes = frame->u;
  HalexGridVolumes(system->grid, volumes);
  for (PetscInt i = 0; i < system->layout.cells; i++)
    measure[i] *= volumes[i];
  frame->measures[field] = measure;
  return PETSC_SUCCESS;
}

static bool is_constant(PetscInt size, const double *x)
{
  for (PetscInt i = 1; i < size; i++)
    if (x[i] != x[0])
      return false;
  return true;
}

static PetscErrorCode set_up(HalexFrame *frame)
{
  const HalexLayout *layout = &frame->system->layout;
  HalexConservedSums conserved;
  PetscCall(HalexSystemFindConserved(frame->system, &conserved));
  PetscCall(HalexErrorAgree(layout->comm, HalexArenaNew(&frame->arena, layout->size, &frame->u)));
  PetscCall(HalexArenaNew(&frame->arena, layout->fields, &frame->measures));
  PetscCall(HalexArenaNew(&frame->arena, layout->fields, &frame->is_uniform));

  for (int f = 0; f < layout->fields; f++) {
    if (conserved.count > 0 && conserved.measures[f])
      frame->measures[f] = conserved.measures[f];
    else if (frame->keeps_all_masses)
      PetscCall(find_measure(frame, f));
    frame->is_uniform[f] = frame->measures[f] && is_constant(layout->cells, frame->measures[f]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode fill_bounded_field(HalexFrame *frame, const HalexInterpolant *interpolant,
                                         const double weights[], int field, HalexExtremes bounds)
{
  const HalexLayout *layout = &frame->system->layout;
  const PetscInt first = field * layout->cells;
  const CellRun all = {layout->cells, bounds, interpolant->states[0] + first, frame->measures[field],
                       frame->u + first};

  double sums[SUMS] = {0};
  for (PetscInt at = 0; at < all.size; at += BLOCK) {
    CellRun run = {PetscMin(BLOCK, all.size - at), bounds, all.newest + at, NULL, all.value + at};
    HalexInterpolantEvaluate(interpolant, weights, first + at, run.size, run.value);
    if (all.measure) {
      run.measure = frame->is_uniform[field] ? all.measure : all.measure + at;
      clip_and_sum(run, sums);
    } else {
      clip_cells(run);
    }
  }
  if (!all.measure)
    return PETSC_SUCCESS;

  PetscCall(HalexReduce(layout->comm, MPI_SUM, SUMS, sums));
  if (fabs(sums[ADDED]) <= DBL_EPSILON * sums[MAGNITUDE])
    return PETSC_SUCCESS;

  // Without enough room, the mass comes before the bounds.
  if (fabs(sums[ADDED]) <= sums[ROOM])
    take_back(all, sums[ADDED] / sums[ROOM]);
  else
    HalexInterpolantEvaluate(interpolant, weights, first, all.size, all.value);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexFrameFill(HalexFrame *frame, const HalexInterpolant *interpolant, const double weights[],
                              const HalexFieldBehaviour behaviour[])
{
  const HalexLayout *layout = &frame->system->layout;
  if (!frame->u)
    PetscCall(set_up(frame));

  for (int f = 0; f < layout->fields; f++) {
    const HalexExtremes bounds = strict_bounds(&behaviour[f]);
    const PetscInt first = f * layout->cells;
    if (isfinite(bounds.least) || isfinite(bounds.greatest))
      PetscCall(fill_bounded_field(frame, interpolant, weights, f, bounds));
    else
      HalexInterpolantEvaluate(interpolant, weights, first, layout->cells, frame->u + first);
  }
  return PETSC_SUCCESS;
}

void HalexFrameFree(HalexFrame *frame)
{
  HalexArenaFree(&frame->arena);
}
