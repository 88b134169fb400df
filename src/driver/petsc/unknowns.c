// PETSc solves  dv/dt = F(t, D v) / D  for  v = u / D,  where D holds the unit of each field.
#include "driver/petsc/unknowns.h"

#include "driver/tolerance/round_off.h"

#include <math.h>

// A new unit makes a multistep method start afresh, so a field may stray by so many powers of two from its
// own.
enum { MOST_DRIFT = 10 };
// Products of a unit and the reciprocal of another stay in range.
enum { MOST_EXPONENT = 450 };
// No iteration can converge on round-off, so a unit is so large that round-off is at most this share of it.
static const double NOISE_SHARE = 1e-13;

PetscErrorCode HalexTsUnknownsCreate(HalexSystem *system, HalexArena *arena, HalexTsUnknowns *unknowns)
{
  const HalexLayout *layout = &system->layout;
  unknowns->system = system;
  PetscCall(VecCreateMPI(layout->comm, layout->size, PETSC_DETERMINE, &unknowns->solution));
  PetscCall(VecDuplicate(unknowns->solution, &unknowns->units));
  PetscCall(VecDuplicate(unknowns->solution, &unknowns->reciprocals));
  PetscCall(HalexArenaNew(arena, layout->fields, &unknowns->of_field));
  PetscCall(HalexArenaNew(arena, layout->fields, &unknowns->norms));
  return HalexArenaNew(arena, layout->size, &unknowns->physical);
}

// A field that is zero is as large as the step should make it, or else as the smallest of the others.
static PetscErrorCode find_sizes(HalexTsUnknowns *self, double t, double h, const double *u)
{
  const HalexLayout *layout = &self->system->layout;
  PetscCall(HalexVectorFieldNorms(layout, u, self->norms));
  HalexRoundOff round_off = {.system = self->system, .work = &self->work, .t = t, .h = h, .u = u};
  bool evaluated = false;
  double least = INFINITY;
  for (int f = 0; f < layout->fields; f++) {
    double most;
    double lasting;
    PetscCall(
        HalexRoundOffFind(&round_off, f, self->norms[f], NOISE_SHARE * self->norms[f], &most, &lasting));
    if (self->norms[f] == 0) {
      if (!evaluated)
        PetscCall(HalexSystemEvaluate(self->system, HALEX_PARTS_ALL, t + h, u, self->physical));
      evaluated = true;
      PetscCall(HalexFieldNorm(layout, self->physical, f, &self->norms[f]));
      self->norms[f] *= h;
    }
    self->norms[f] = fmax(self->norms[f], lasting / NOISE_SHARE);
    if (isnormal(self->norms[f]))
      least = fmin(least, self->norms[f]);
  }

  for (int f = 0; f < layout->fields; f++)
    if (!isnormal(self->norms[f]) && self->of_field[f] > 0)
      self->norms[f] = self->of_field[f];
    else if (!isnormal(self->norms[f]))
      self->norms[f] = isfinite(least) ? least : 1;
  return PETSC_SUCCESS;
}

static PetscErrorCode spread_units(HalexTsUnknowns *self)
{
  const HalexLayout *layout = &self->system->layout;
  double *units;
  PetscCall(VecGetArrayWrite(self->units, &units));
  for (PetscInt i = 0; i < layout->size; i++)
    units[i] = self->of_field[i / layout->cells];
  PetscCall(VecRestoreArrayWrite(self->units, &units));
  PetscCall(VecCopy(self->units, self->reciprocals));
  return VecReciprocal(self->reciprocals);
}

// out = in * unit^power, for a power of 1 or -1
static void convert(const HalexTsUnknowns *self, int power, const double *in, double *out)
{
  const PetscInt cells = self->system->layout.cells;
  for (ptrdiff_t f = 0; f < self->system->layout.fields; f++) {
    const double factor = power > 0 ? self->of_field[f] : 1 / self->of_field[f];
    HalexVectorAdd(cells, out + f * cells, factor, in + f * cells, 0, NULL);
  }
}

PetscErrorCode HalexTsUnknownsLoad(HalexTsUnknowns *unknowns, double t, double h, const double *u,
                                   bool *rescaled)
{
  PetscCall(find_sizes(unknowns, t, h, u));
  *rescaled = false;
  for (int f = 0; f < unknowns->system->layout.fields; f++) {
    const int exponent = PetscClipInterval(ilogb(unknowns->norms[f]), -MOST_EXPONENT, MOST_EXPONENT);
    if (unknowns->of_field[f] > 0 && abs(exponent - ilogb(unknowns->of_field[f])) <= MOST_DRIFT)
      continue;
    unknowns->of_field[f] = ldexp(1, exponent);
    *rescaled = true;
  }
  if (*rescaled)
    PetscCall(spread_units(unknowns));

  double *solution;
  PetscCall(VecGetArrayWrite(unknowns->solution, &solution));
  convert(unknowns, -1, u, solution);
  return VecRestoreArrayWrite(unknowns->solution, &solution);
}

PetscErrorCode HalexTsUnknownsRead(const HalexTsUnknowns *unknowns, Vec state, double *u)
{
  const double *values;
  PetscCall(VecGetArrayRead(state, &values));
  convert(unknowns, 1, values, u);
  return VecRestoreArrayRead(state, &values);
}

PetscErrorCode HalexTsUnknownsEvaluate(const HalexTsUnknowns *unknowns, HalexParts parts, double t, Vec state,
                                       Vec result)
{
  double *rate;
  PetscCall(HalexTsUnknownsRead(unknowns, state, unknowns->physical));
  PetscCall(VecGetArrayWrite(result, &rate));
  PetscCall(HalexSystemEvaluate(unknowns->system, parts, t, unknowns->physical, rate));
  convert(unknowns, -1, rate, rate);
  return VecRestoreArrayWrite(result, &rate);
}

PetscErrorCode HalexTsUnknownsDestroy(HalexTsUnknowns *unknowns)
{
  HalexWorkFree(&unknowns->work);
  PetscCall(VecDestroy(&unknowns->solution));
  PetscCall(VecDestroy(&unknowns->units));
  return VecDestroy(&unknowns->reciprocals);
}
