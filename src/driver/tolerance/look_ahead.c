// Over a time tau with tau |J| < 1 nothing can saturate or be flushed out, so a rate F changes a field by
// about tau F. The rates are sampled with the fields held still, once between each two breakpoints. At the
// last time when some field was driven hardest, the iteration  y <- tau F(u + y)  then hands the change down
// the chain of reactions, one field further each time.
#include "driver/tolerance/look_ahead.h"

#include "base/counters.h"
#include "base/time_slack.h"

#include <math.h>

enum {
  LEAST_SAMPLES = 16, // over the rest of the run, if there are no breakpoints
  MOST_SAMPLES = 64,  // enough for the first few pulses of a train
  LONGEST_CHAIN = 32, // tau^k overrates the end of a longer one, which grows as t^k / k!
  MOST_SHORTENINGS = 8
};
// The limit on tau |J|. Where a nonlinear J passes it, tau is shortened by at most the second factor at a
// time.
static const double SHORT = 0.5, MOST_SHORTENING = 1e-3;

typedef struct {
  HalexArena arena;
  HalexSystem *system;
  const double *u;
  double *rate, *moved; // vectors
  double *norms;        // one per field
  double tau;           // SHORT / |J| at the start
  double growth_rate;   // the largest that was seen
  double when, span;    // the middle and the length of the interval of the hardest drive
} LookAhead;

// SHORT / |J|, or 0 if J is not finite.
static PetscErrorCode find_short_time(LookAhead *self, double t, const double *u, double *tau)
{
  HalexOperator *jacobian;
  HalexSpectrum spectrum;
  *tau = INFINITY;
  if (!(self->system->parts & ~(HalexParts)HALEX_PARTS_FORCING))
    return PETSC_SUCCESS;

  PetscCall(HalexSystemLinearise(self->system, HALEX_PARTS_ALL, t, u, &jacobian));
  const PetscErrorCode status = HalexOperatorBound(jacobian, &spectrum);
  *tau = status ? 0 : SHORT / spectrum.norm;
  if (!status)
    self->growth_rate = fmax(self->growth_rate, spectrum.likely_right);
  return status == HALEX_ERR_RETRY ? PETSC_SUCCESS : status;
}

// Sets drives[f] to the largest tau F over the samples.
static PetscErrorCode sample_rates(LookAhead *self, double t, double end, double drives[])
{
  HalexSystem *system = self->system;
  const double longest = (end - t) / LEAST_SAMPLES;
  for (int k = 0; k < MOST_SAMPLES && end - t > HalexTimeSlack(t, end); k++) {
    HalexBreakpoint breakpoint;
    PetscCall(HalexSystemFindBreakpoint(system, t, fmin(t + longest, end), &breakpoint));
    const double next = fmin(breakpoint.after, fmin(t + longest, end));
    const double middle = t + (next - t) / 2;
    PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_ALL, middle, self->u, self->rate));
    PetscCall(HalexVectorFieldNorms(&system->layout, self->rate, self->norms));

    for (int f = 0; f < system->layout.fields; f++) {
      const double drive = self->norms[f] * fmin(next - t, self->tau);
      if (!(drive > 2 * drives[f]) || isinf(drive))
        continue;
      drives[f] = drive;
      self->when = middle;
      self->span = next - t;
    }
    t = next;
  }
  return PETSC_SUCCESS;
}

// Leaves y in self->rate, and u + y in self->moved.
static PetscErrorCode follow_chain(LookAhead *self, double tau)
{
  const HalexLayout *layout = &self->system->layout;
  const double *state = self->u;
  for (int k = 0; k < PetscMin(layout->fields, LONGEST_CHAIN); k++) {
    PetscCall(HalexSystemEvaluate(self->system, HALEX_PARTS_ALL, self->when, state, self->rate));
    HalexVectorAdd(layout->size, self->rate, tau, self->rate, 0, NULL);
    HalexVectorAdd(layout->size, self->moved, 1, self->u, 1, self->rate);
    state = self->moved;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode look(LookAhead *self, double t, double end, double changes[])
{
  const HalexLayout *layout = &self->system->layout;
  PetscCall(HalexArenaNew(&self->arena, layout->size, &self->rate));
  PetscCall(HalexArenaNew(&self->arena, layout->size, &self->moved));
  PetscCall(HalexArenaNew(&self->arena, layout->fields, &self->norms));
  PetscCall(find_short_time(self, t, self->u, &self->tau));
  // The user's own code may have no data yet for later times.
  if (HalexSystemTimedParts(self->system) &&
      (!self->system->facts.opaque_terms || self->system->facts.is_spectral))
    PetscCall(sample_rates(self, t, end, changes));

  const double first_tau = fmin(self->span, self->tau);
  double tau = first_tau;
  for (int k = 0; k < MOST_SHORTENINGS && tau > 0; k++) {
    double short_there;
    PetscCall(follow_chain(self, tau));
    PetscCall(find_short_time(self, self->when, self->moved, &short_there));
    if (tau > 2 * short_there) {
      tau = fmax(short_there, MOST_SHORTENING * tau);
      continue;
    }

    PetscCall(HalexVectorFieldNorms(layout, self->rate, self->norms));
    for (int f = 0; f < layout->fields; f++)
      changes[f] = fmax(changes[f] * tau / first_tau, isfinite(self->norms[f]) ? self->norms[f] : 0);
    return PETSC_SUCCESS;
  }
  return PetscArrayzero(changes, layout->fields);
}

PetscErrorCode HalexLookAhead(HalexSystem *system, double t, double end, const double *u, double changes[],
                              double *growth)
{
  LookAhead self = {.system = system, .u = u, .when = t, .span = (end - t) / LEAST_SAMPLES};
  PetscCall(PetscArrayzero(changes, system->layout.fields));
  const PetscErrorCode status = look(&self, t, end, changes);
  HalexArenaFree(&self.arena);
  *growth = self.growth_rate * (self.when - t);
  return status;
}

PetscErrorCode HalexSeedGrowthRate(HalexSystem *system, HalexWork *work, double t, const double *u, int field,
                                   double seed, double *rate)
{
  const HalexLayout *layout = &system->layout;
  double *seeded;
  double *without;
  double *with;
  PetscCall(HalexWorkGet(work, layout->size, 0, &seeded));
  PetscCall(HalexWorkGet(work, layout->size, 1, &without));
  PetscCall(HalexWorkGet(work, layout->size, 2, &with));
  PetscCall(PetscArraycpy(seeded, u, layout->size));
  const PetscInt first = field * layout->cells;
  for (PetscInt i = first; i < first + layout->cells; i++)
    seeded[i] += seed;
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_REACTION, t, u, without));
  PetscCall(HalexSystemEvaluate(system, HALEX_PARTS_REACTION, t, seeded, with));

  *rate = 0;
  for (PetscInt i = first; i < first + layout->cells; i++)
    *rate += (with[i] - without[i]) / seed / (double)layout->global_cells;
  return HalexReduce(layout->comm, MPI_SUM, 1, rate);
}
