// A rate with the round-off n changes its field by  n min(h, 1 / lambda),  where lambda is the rate at which
// the field returns to its balance. The system bounds n for the pointwise terms. For transport it is the
// response to changing the last bits of the fields at random.
#include "driver/tolerance/round_off.h"

#include "base/random.h"

#include <float.h>
#include <math.h>

// The relative change that stands for round-off, and one that is far above it and still linear.
static const double LAST_BITS = 2 * DBL_EPSILON, NUDGE = 1e-3;
// Transport damps the round-off that it makes from its own field. It is counted as lasting only where other
// fields make so many times more.
static const double FOREIGN = 100;

enum { ALL_FIELDS = -1 };

// Without bounds from the system, all terms are treated like transport.
static HalexParts probed_parts(const HalexSystem *system)
{
  return system->ops->round_off ? HALEX_PARTS_DIFFUSION | HALEX_PARTS_ADVECTION : HALEX_PARTS_ALL;
}

// The norm in `field` of F(moved) - base, by the given parts.
static PetscErrorCode respond(HalexRoundOff *self, HalexParts parts, const double *base, int field,
                              double *norm)
{
  const HalexLayout *layout = &self->system->layout;
  PetscCall(HalexSystemEvaluate(self->system, parts, self->t, self->moved, self->response));
  HalexVectorAdd(layout->size, self->response, 1, self->response, -1, base);
  return HalexFieldNorm(layout, self->response, field, norm);
}

static PetscErrorCode respond_to_last_bits(HalexRoundOff *self, int source, int field, double *norm)
{
  const HalexLayout *layout = &self->system->layout;
  PetscCall(PetscArraycpy(self->moved, self->u, layout->size));
  const PetscInt first = source == ALL_FIELDS ? 0 : source * layout->cells;
  const PetscInt last = source == ALL_FIELDS ? layout->size : first + layout->cells;
  for (PetscInt i = first; i < last; i++)
    self->moved[i] *= HalexRandomMix((uint64_t)i) & 1U ? 1 + LAST_BITS : 1 - LAST_BITS;
  return respond(self, probed_parts(self->system), self->transport, field, norm);
}

// lambda = |F(u + NUDGE field) - F(u)| / (NUDGE |field|)
static PetscErrorCode find_decay_rate(HalexRoundOff *self, int field, double size, double *lambda)
{
  const HalexLayout *layout = &self->system->layout;
  *lambda = 0;
  if (size == 0)
    return PETSC_SUCCESS;

  double *base;
  PetscCall(HalexWorkGet(self->work, layout->size, 4, &base));
  PetscCall(HalexSystemEvaluate(self->system, HALEX_PARTS_ALL, self->t, self->u, base));
  PetscCall(PetscArraycpy(self->moved, self->u, layout->size));
  double *values = self->moved + (ptrdiff_t)field * layout->cells;
  HalexVectorAdd(layout->cells, values, 1 + NUDGE, values, 0, NULL);

  double response;
  PetscCall(respond(self, HALEX_PARTS_ALL, base, field, &response));
  *lambda = response / (NUDGE * size);
  return PETSC_SUCCESS;
}

static PetscErrorCode prepare(HalexRoundOff *self)
{
  HalexSystem *system = self->system;
  double **vectors[] = {&self->transport, &self->moved, &self->response, &self->pointwise};
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    PetscCall(HalexWorkGet(self->work, system->layout.size, k, vectors[k]));
  PetscCall(HalexSystemEvaluate(system, probed_parts(system), self->t, self->u, self->transport));
  return HalexSystemRoundOff(system, self->t, self->u, self->pointwise);
}

static double or_zero(double norm)
{
  return isfinite(norm) ? norm : 0;
}

PetscErrorCode HalexRoundOffFind(HalexRoundOff *round_off, int field, double size, double enough,
                                 double *most, double *lasting)
{
  if (!round_off->transport)
    PetscCall(prepare(round_off));
  double pointwise;
  double transport;
  PetscCall(HalexFieldNorm(&round_off->system->layout, round_off->pointwise, field, &pointwise));
  PetscCall(respond_to_last_bits(round_off, ALL_FIELDS, field, &transport));
  *most = round_off->h * (or_zero(pointwise) + or_zero(transport));
  *lasting = 0;
  if (*most <= enough)
    return PETSC_SUCCESS;

  double own;
  double lambda;
  PetscCall(respond_to_last_bits(round_off, field, field, &own));
  PetscCall(find_decay_rate(round_off, field, size, &lambda));
  const double noise = or_zero(pointwise) + (transport > FOREIGN * own ? or_zero(transport) : 0);
  *lasting = noise * fmin(round_off->h, 1 / lambda);
  return PETSC_SUCCESS;
}
