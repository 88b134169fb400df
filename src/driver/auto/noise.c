// Round-off matters in cells that rest at an unstable state. At 0 and at a field's bounds, the System bounds
// the growth for the whole run, and says whether cells may yet come to rest at 0. At any other state, and
// where the System knows nothing, the Jacobian of the present state has to do, at several times.
#include "driver/auto/noise.h"

#include "base/counters.h"

#include <math.h>

// A departure, or a rate, is negligible below this share of the largest in its field.
static const double NEGLIGIBLE = 1e-9;
// Reactions that depend on time are sampled at so many times. Steps of the golden section never fall in with
// a period.
enum { SAMPLE_TIMES = 16 };
static const double GOLDEN_SECTION = 0.6180339887498949;

typedef struct {
  const HalexSituation *situation;
  HalexSystem *system;
  const HalexLayout *layout;
  HalexArena arena;
  HalexFieldBehaviour *behaviour;
  HalexExtremes *extremes, *rate_extremes; // of each field
  // Vectors, or NULL until they are needed. `resting` is 1 in the cells that rest, and 0 in the others.
  double *resting, *first, *second;
  double growth;
} NoiseSearch;

static double largest_of(HalexExtremes extremes)
{
  return fmax(-extremes.least, extremes.greatest);
}

// Clears `resting` where the given parts of the right-hand side are not negligible.
static PetscErrorCode keep_resting(NoiseSearch *self, HalexParts parts, const double *u)
{
  const HalexLayout *layout = self->layout;
  double *rates = self->second;
  PetscCall(HalexSystemEvaluate(self->system, parts, self->situation->t, u, rates));
  PetscCall(HalexVectorExtremes(layout, layout->fields, rates, self->rate_extremes));
  for (int f = 0; f < layout->fields; f++) {
    // The rest of the field may be steady.
    const double slowest =
        largest_of(self->extremes[f]) / (self->situation->settings->time.end - self->situation->t);
    const double negligible = NEGLIGIBLE * fmax(largest_of(self->rate_extremes[f]), slowest);
    for (PetscInt i = f * layout->cells; i < (f + 1) * layout->cells; i++)
      if (fabs(rates[i]) > negligible)
        self->resting[i] = 0;
  }
  return PETSC_SUCCESS;
}

// The right-hand side is taken at |u|, so that a cell where a field changes sign counts as being filled. A
// cell at another negative state keeps its sign.
static PetscErrorCode need_resting(NoiseSearch *self, bool near_zero)
{
  const HalexLayout *layout = self->layout;
  if (!self->resting) {
    PetscCall(
        HalexErrorAgree(layout->comm, HalexArenaNew(&self->arena, 3 * (size_t)layout->size, &self->resting)));
    self->first = self->resting + layout->size;
    self->second = self->first + layout->size;
  }

  for (PetscInt i = 0; i < layout->size; i++) {
    self->resting[i] = 1;
    self->first[i] = near_zero ? fabs(self->situation->u[i]) : self->situation->u[i];
  }
  return keep_resting(self, HALEX_PARTS_ALL, self->first);
}

static bool is_at(const NoiseSearch *self, int field, double value, double state)
{
  return fabs(value - state) <= NEGLIGIBLE * largest_of(self->extremes[field]);
}

// Whether a field that keeps its sign may die out in places, or be washed out of them.
static bool may_become_empty(const NoiseSearch *self, int f)
{
  const HalexFieldBehaviour *field = &self->behaviour[f];
  const HalexExtremes extremes = self->extremes[f];
  if (!(field->lower >= 0 && is_at(self, f, field->lower, 0)) &&
      !(field->upper <= 0 && is_at(self, f, field->upper, 0)))
    return false;
  if (self->system->parts & HALEX_PARTS_ADVECTION)
    return true;

  const double left = self->situation->settings->time.end - self->situation->t;
  const double smallest = fmin(fabs(extremes.least), fabs(extremes.greatest));
  return field->decay_at_zero > 0 && is_at(self, f, smallest * exp(-field->decay_at_zero * left), 0);
}

// The growth at 0, where the fields may cross it, in the cells that rest there.
static PetscErrorCode weigh_zero(NoiseSearch *self)
{
  const HalexLayout *layout = self->layout;
  bool has_resting = false;
  for (int f = 0; f < layout->fields; f++) {
    const double growth = self->behaviour[f].growth_at_zero;
    const HalexExtremes extremes = self->extremes[f];
    const double nearest = PetscClipInterval(0, extremes.least, extremes.greatest);
    if (growth > 0 && may_become_empty(self, f))
      self->growth = fmax(self->growth, growth);
    if (!(growth > 0) || !is_at(self, f, nearest, 0))
      continue;

    if (!has_resting)
      PetscCall(need_resting(self, true));
    has_resting = true;
    for (PetscInt i = f * layout->cells; i < (f + 1) * layout->cells; i++)
      if (self->resting[i] != 0 && is_at(self, f, self->situation->u[i], 0))
        self->growth = fmax(self->growth, growth);
  }
  return PETSC_SUCCESS;
}

// A field may only touch a bound, as a cosine does, so the cells there must be at rest as well.
static void weigh_bounds(NoiseSearch *self, int f)
{
  const HalexFieldBehaviour *field = &self->behaviour[f];
  const PetscInt cells = self->layout->cells;
  for (PetscInt i = f * cells; i < (f + 1) * cells; i++) {
    const double value = self->situation->u[i];
    if (self->resting[i] == 0)
      continue;
    if (is_at(self, f, value, field->lower))
      self->growth = fmax(self->growth, field->growth_at_lower);
    if (is_at(self, f, value, field->upper))
      self->growth = fmax(self->growth, field->growth_at_upper);
  }
}

// The largest entry of J x among the cells that rest, where x is `resting` in the fields from `first` to
// `last`.
static PetscErrorCode weigh_slopes(NoiseSearch *self, HalexOperator *jacobian, int first, int last)
{
  const HalexLayout *layout = self->layout;
  const PetscInt begin = first * layout->cells;
  const PetscInt end = (last + 1) * layout->cells;
  for (PetscInt i = 0; i < layout->size; i++)
    self->first[i] = i >= begin && i < end ? self->resting[i] : 0;

  PetscCall(HalexOperatorApply(jacobian, self->first, self->second));
  for (PetscInt i = begin; i < end; i++)
    self->growth = fmax(self->growth, self->resting[i] * self->second[i]);
  return PETSC_SUCCESS;
}

// With `together`, by the row sums of the Jacobian, and otherwise by its diagonal.
static PetscErrorCode weigh_jacobian(NoiseSearch *self, bool together)
{
  const HalexSituation *situation = self->situation;
  const int fields = self->layout->fields;
  PetscCall(HalexVectorExtremes(self->layout, fields, self->resting, self->rate_extremes));
  bool any = false;
  for (int f = 0; f < fields; f++)
    any |= self->rate_extremes[f].greatest > 0;

  // The user's own code may have no data yet for later times.
  const bool drifts = self->system->drifting_parts & HALEX_PART_NONLINEAR_REACTION;
  const HalexSystemFacts *facts = &self->system->facts;
  const int samples = drifts && (!facts->opaque_terms || facts->is_spectral) ? SAMPLE_TIMES : 1;
  for (int k = 0; k < samples && any; k++) {
    const double t =
        situation->t + fmod(k * GOLDEN_SECTION, 1) * (situation->settings->time.end - situation->t);
    HalexOperator *jacobian;
    PetscCall(HalexSystemLinearise(self->system, HALEX_PARTS_REACTION, t, situation->u, &jacobian));
    if (together)
      PetscCall(weigh_slopes(self, jacobian, 0, fields - 1));
    for (int f = 0; f < fields && !together; f++)
      if (self->rate_extremes[f].greatest > 0)
        PetscCall(weigh_slopes(self, jacobian, f, f));
  }
  return PETSC_SUCCESS;
}

// Clears `resting` in the cells that are at 0 or, with `at_zero`, in those that are not.
static void keep_by_value(NoiseSearch *self, bool at_zero)
{
  const HalexLayout *layout = self->layout;
  for (int f = 0; f < layout->fields; f++)
    for (PetscInt i = f * layout->cells; i < (f + 1) * layout->cells; i++)
      if (is_at(self, f, self->situation->u[i], 0) != at_zero)
        self->resting[i] = 0;
}

// In a steady front the reactions balance the transport, so at rest both must vanish.
static PetscErrorCode weigh_other_states(NoiseSearch *self)
{
  PetscCall(need_resting(self, false));
  keep_by_value(self, false);
  double any = HalexVectorLargest(self->layout->size, self->resting);
  PetscCall(HalexReduce(self->layout->comm, MPI_MAX, 1, &any));
  if (any == 0)
    return PETSC_SUCCESS;

  PetscCall(keep_resting(self, HALEX_PARTS_DIFFUSION | HALEX_PARTS_ADVECTION | HALEX_PART_BOUNDARY,
                         self->situation->u));
  for (int f = 0; f < self->layout->fields; f++)
    weigh_bounds(self, f);
  return weigh_jacobian(self, false);
}

// Linear reactions that are the same in all cells amplify the solution as much as its round-off.
static PetscErrorCode grows_unevenly(NoiseSearch *self, bool *uneven)
{
  const HalexLayout *layout = self->layout;
  *uneven = self->system->parts & HALEX_PART_NONLINEAR_REACTION;
  if (*uneven)
    return PETSC_SUCCESS;

  double *ones;
  PetscCall(HalexErrorAgree(layout->comm, HalexArenaNew(&self->arena, 2 * (size_t)layout->size, &ones)));
  for (PetscInt i = 0; i < layout->size; i++)
    ones[i] = 1;
  PetscCall(
      HalexSystemEvaluate(self->system, HALEX_PARTS_REACTION, self->situation->t, ones, ones + layout->size));
  PetscCall(HalexVectorExtremes(layout, layout->fields, ones + layout->size, self->rate_extremes));
  for (int f = 0; f < layout->fields; f++)
    *uneven |= self->rate_extremes[f].least != self->rate_extremes[f].greatest;
  return PETSC_SUCCESS;
}

// Transport of fourth order may amplify waves about a uniform state. The state is uniform about a cell if
// transport changes neither it nor its square, which tells it from a steady pattern.
static PetscErrorCode weigh_waves(NoiseSearch *self)
{
  const HalexLayout *layout = self->layout;
  const double *u = self->situation->u;
  PetscCall(HalexVectorExtremes(layout, layout->fields, u, self->extremes));
  PetscCall(need_resting(self, false));
  double any = HalexVectorLargest(layout->size, self->resting);
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 1, &any));
  if (any == 0)
    return PETSC_SUCCESS;

  for (int f = 0; f < layout->fields; f++)
    for (PetscInt i = f * layout->cells; i < (f + 1) * layout->cells; i++)
      self->first[i] = u[i] == 0 ? 0 : u[i] * (u[i] / largest_of(self->extremes[f]));
  PetscCall(keep_resting(self, HALEX_PARTS_DIFFUSION, self->first));

  PetscCall(self->system->ops->wave_growth(self->system, self->situation->t, u, self->second));
  for (PetscInt i = 0; i < layout->size; i++)
    if (self->resting[i] != 0)
      self->growth = fmax(self->growth, self->second[i]);
  return HalexReduce(layout->comm, MPI_MAX, 1, &self->growth);
}

static PetscErrorCode search(NoiseSearch *self)
{
  const HalexSituation *situation = self->situation;
  const int fields = self->layout->fields;
  PetscCall(HalexArenaNew(&self->arena, fields, &self->behaviour));
  PetscCall(HalexArenaNew(&self->arena, fields, &self->extremes));
  PetscCall(HalexArenaNew(&self->arena, fields, &self->rate_extremes));
  if (self->system->facts.has_fourth_order && self->system->ops->wave_growth)
    PetscCall(weigh_waves(self));
  if (!(self->system->parts & HALEX_PARTS_REACTION))
    return PETSC_SUCCESS;

  PetscCall(HalexSystemFindBehaviour(self->system, situation->t, situation->settings->time.end, situation->u,
                                     self->behaviour));

  bool may_amplify = false;
  for (int f = 0; f < fields; f++)
    may_amplify |= self->behaviour[f].may_amplify;
  bool matters = self->system->parts & HALEX_PART_NONLINEAR_REACTION;
  if (may_amplify)
    PetscCall(grows_unevenly(self, &matters));
  if (!matters)
    return PETSC_SUCCESS;

  PetscCall(HalexVectorExtremes(self->layout, fields, situation->u, self->extremes));
  if (self->system->ops->find_behaviour) {
    PetscCall(weigh_zero(self));
  } else {
    PetscCall(need_resting(self, true));
    keep_by_value(self, true);
    PetscCall(weigh_jacobian(self, true));
  }
  if (may_amplify)
    PetscCall(weigh_other_states(self));
  return HalexReduce(self->layout->comm, MPI_MAX, 1, &self->growth);
}

PetscErrorCode HalexNoiseGrowth(const HalexSituation *situation, double *growth)
{
  HalexSystem *system = situation->system;
  *growth = 0;
  if (!(system->parts & HALEX_PARTS_REACTION) && !system->facts.has_fourth_order)
    return PETSC_SUCCESS;

  NoiseSearch self = {.situation = situation, .system = system, .layout = &system->layout};
  const PetscErrorCode status = search(&self);
  HalexArenaFree(&self.arena);
  if (!status)
    *growth = self.growth;
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}
