// Rejects a step that has carried a cell across a window or a pole of a formula in the fields.
//
// A field may also enter a window and leave it on the same side, where it turns round. So its path through a
// step is taken as the parabola that also passes through the solution one step earlier, at s = -r:
//   u(s) = (1 - s) u + s next + s (1 - s) bulge,   bulge = (slope h - (next - u)) / (1 + r),
// where `slope` is the mean rate of that earlier step. The first step has r = 0 and the slope F(t, u). Later
// ones do without F, in which a stiff term would magnify the errors of u.
//
// A parabola is no guide over many radians of an oscillation, which an exponential scheme can take in one
// step. So a step is also limited to the time in which the rate of a field changes by its own size, |u'| /
// |u''|.
#include "driver/guard.h"

#include <math.h>

// The parabola is itself only an estimate, so it is bent further by this factor.
static const double BULGE_MARGIN = 1.5;

// A bulge below so many times the allowed error, in the root mean square, may be that error itself.
static const double LEAST_TELLING_BULGE = 16;
// Where a field turns round, |u'| is small for a moment only. So the limit is at least this share of the last
// step.
static const double LEAST_LIMIT = 0.7;

typedef struct {
  double *slope, *bulge;  // vectors; NULL unless the system has windows and the steps are adaptive
  double last_size;       // of the step that `slope` belongs to; 0 if there has been none
  double *speeds, *bends; // |u'| and |u''| of each field in that step
  double *norms;          // scratch: two for each field
  double longest;         // the limit on the next step, or 0
} CrossingsState;

static PetscErrorCode allocate(HalexGuard *guard)
{
  CrossingsState *state = guard->state;
  const HalexTimeSettings *time = &guard->settings->time;
  if (state->slope || !guard->system->facts.has_windows || time->dt > 0 || time->cfl > 0)
    return PETSC_SUCCESS;
  PetscCall(HalexArenaNew(guard->arena, guard->system->layout.size, &state->slope));
  PetscCall(HalexArenaNew(guard->arena, guard->system->layout.size, &state->bulge));

  const int fields = guard->system->layout.fields;
  PetscCall(HalexArenaNew(guard->arena, fields, &state->speeds));
  PetscCall(HalexArenaNew(guard->arena, fields, &state->bends));
  return HalexArenaNew(guard->arena, 2 * fields, &state->norms);
}

static PetscErrorCode start(HalexGuard *guard, double t, const double *u)
{
  CrossingsState *state = guard->state;
  PetscCall(allocate(guard));
  if (!state->slope || state->last_size > 0)
    return PETSC_SUCCESS;
  return HalexSystemEvaluate(guard->system, HALEX_PARTS_ALL, t, u, state->slope);
}

// The path strays from the chord by bulge / 4. Within the allowed error, that tells nothing.
static void find_bulge(const HalexLayout *layout, const HalexGuardedStep *step, CrossingsState *state)
{
  const double h = step->h;
  const double weight = BULGE_MARGIN / (1 + state->last_size / h);
  for (ptrdiff_t f = 0; f < layout->fields; f++) {
    const double least = 4 * step->allowed[f];
#pragma omp simd
    for (ptrdiff_t i = f * layout->cells; i < (f + 1) * layout->cells; i++) {
      const double bulge = weight * (state->slope[i] * h - (step->next[i] - step->u[i]));
      const bool counts = (fabs(bulge) > least) & (fabs(bulge) < INFINITY);
      state->bulge[i] = counts ? bulge : 0;
    }
  }
}

static PetscErrorCode judge(HalexGuard *guard, const HalexGuardedStep *step, double *share)
{
  CrossingsState *state = guard->state;
  if (state->slope)
    find_bulge(&guard->system->layout, step, state);
  const HalexStepPath path = {step->t, step->h, step->u, step->next, state->bulge, step->allowed};
  return HalexSystemCheckCrossings(guard->system, &path, share);
}

static PetscErrorCode limit(HalexGuard *guard, HalexStepper *stepper, double t, const double *u,
                            double *longest)
{
  (void)stepper;
  (void)t;
  (void)u;
  const CrossingsState *state = guard->state;
  if (state->longest > 0)
    *longest = fmin(*longest, state->longest);
  return PETSC_SUCCESS;
}

// The larger values of two steps count, since u' or u'' may pass through zero in one of them.
static PetscErrorCode find_limit(const HalexLayout *layout, const HalexGuardedStep *step,
                                 CrossingsState *state)
{
  double *speeds = state->norms;
  double *bulges = state->norms + layout->fields;
  PetscCall(HalexVectorFieldNorms(layout, state->slope, speeds));
  PetscCall(HalexVectorFieldNorms(layout, state->bulge, bulges));

  double shortest = INFINITY;
  for (int f = 0; f < layout->fields; f++) {
    const bool tells = bulges[f] > LEAST_TELLING_BULGE * step->allowed[f];
    const double bend = tells ? 2 * bulges[f] / BULGE_MARGIN / step->h / step->h : 0;
    if (bend > 0 || state->bends[f] > 0)
      shortest = fmin(shortest, fmax(speeds[f], state->speeds[f]) / fmax(bend, state->bends[f]));
    state->speeds[f] = speeds[f];
    state->bends[f] = bend;
  }
  state->longest = isfinite(shortest) ? fmax(shortest, LEAST_LIMIT * step->h) : 0;
  return PETSC_SUCCESS;
}

// Nothing is corrected: this is where the guard learns that a step has passed.
static PetscErrorCode remember_slope(HalexGuard *guard, const HalexGuardedStep *step, bool *changed)
{
  CrossingsState *state = guard->state;
  *changed = false;
  if (!state->slope)
    return PETSC_SUCCESS;
  HalexVectorAdd(guard->system->layout.size, state->slope, 1 / step->h, step->next, -1 / step->h, step->u);
  state->last_size = step->h;
  return find_limit(&guard->system->layout, step, state);
}

static PetscErrorCode persist(HalexGuard *guard, HalexArchive *archive)
{
  CrossingsState *state = guard->state;
  PetscCall(allocate(guard));
  if (!state->slope || !HalexArchiveHas(archive, "crossings/last_size"))
    return PETSC_SUCCESS;
  PetscCall(archive->numbers(archive, "crossings/last_size", 1, &state->last_size));
  PetscCall(archive->numbers(archive, "crossings/longest", 1, &state->longest));

  const int fields = guard->system->layout.fields;
  PetscCall(archive->numbers(archive, "crossings/speeds", fields, state->speeds));
  PetscCall(archive->numbers(archive, "crossings/bends", fields, state->bends));
  return archive->fields(archive, "crossings/slope", fields, state->slope);
}

const HalexGuardType HalexGuardCrossings = {.start = start,
                                            .limit = limit,
                                            .judge = judge,
                                            .correct = remember_slope,
                                            .persist = persist,
                                            .state_size = sizeof(CrossingsState)};
