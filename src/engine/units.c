// The unit of a field starts as the error that it is allowed. The caller's weights are only forecasts, which
// may be far off for a field that is being born, and three corrections make any weights safe. Let
//   gain(f, g) = |block (f, g)| / (1 / tau + the rates at which f is damped and exchanged)
// be about what one of field g makes of field f within the sum.
//   1. A field g is allowed no error that would spoil a field that it feeds.
//   2. No unit is so small that the field's round-off would be more than the others are allowed.
//   3. No unit is so small that the gain into it is large, which would put the operator far from normal.
// All is done with binary logarithms, which cannot overflow.
#include "engine/units.h"

#include "operator/products.h"
#include "operator/stencil.h"

#include <float.h>
#include <math.h>

// Units change in steps of 2^GRAIN. Fields that are closer than that cost nothing, and a factorisation lasts
// until some ratio of fields has changed so much. A field may be solved that much too well.
enum { GRAIN = 5 };
// The logarithm of the largest gain that is left alone.
static const double MOST_GAIN = 5;
// The least unit as a share of the field's size: some thousand times its round-off.
static const double LEAST_UNIT = 1e-12;
// The error that a field of unknown scale is allowed, as a share of its own input.
static const double UNKNOWN_SHARE = 1e-10;
// The ratio of two units, and any weight, stays far inside the range of doubles.
enum { MOST_EXPONENT = 900 };

PetscErrorCode HalexFieldUnitsReserve(HalexFieldUnits *units, int fields)
{
  if (units->fields == fields)
    return PETSC_SUCCESS;

  HalexFieldUnitsFree(units);
  PetscCall(HalexArenaNew(&units->arena, fields, &units->sizes));
  PetscCall(HalexArenaNew(&units->arena, fields, &units->exponents));
  PetscCall(HalexArenaNew(&units->arena, fields, &units->allowed));
  PetscCall(HalexArenaNew(&units->arena, fields, &units->levels));
  PetscCall(HalexArenaNew(&units->arena, fields, &units->rates));
  units->fields = fields;
  return PETSC_SUCCESS;
}

// By how much the logarithm of a block's gain exceeds MOST_GAIN, in the original units.
static double excess_gain(const HalexFieldUnits *units, const HalexCoupling *block)
{
  return log2(block->size) - units->rates[block->row] - MOST_GAIN;
}

// Moves the levels down or up until no gain is too large. The exchange rates keep the gain round any cycle
// below 1, so a change passes each field at most once.
static void limit_gains(const HalexFieldUnits *units, const HalexCouplings *couplings, bool down,
                        double levels[])
{
  bool moved = true;
  for (int pass = 0; pass < units->fields && moved; pass++) {
    moved = false;
    for (const HalexCoupling *block = couplings->blocks; block < couplings->blocks + couplings->count;
         block++) {
      const double excess = excess_gain(units, block);
      const double lowered = levels[block->row] - excess;
      const double raised = levels[block->column] + excess;
      if (block->size == 0 || !(down ? lowered < levels[block->column] : raised > levels[block->row]))
        continue;
      if (down)
        levels[block->column] = lowered;
      else
        levels[block->row] = raised;
      moved = true;
    }
  }
}

// The logarithms of the rates in the gains. The damping costs a pass over the operator, so it is left out
// where no gain is too large even without it.
static PetscErrorCode find_rates(HalexFieldUnits *units, HalexOperator *op, const HalexCouplings *couplings,
                                 double tau, const double weights[])
{
  for (int f = 0; f < units->fields; f++)
    units->rates[f] = log2(1 / tau + couplings->exchange_rates[f]);

  bool wanted = false;
  for (int f = 0; f < units->fields; f++)
    wanted |= weights[f] == 0;
  for (const HalexCoupling *block = couplings->blocks; block < couplings->blocks + couplings->count; block++)
    wanted |= units->levels[block->column] + excess_gain(units, block) > units->allowed[block->row];
  if (!wanted)
    return PETSC_SUCCESS;

  const double *damping;
  PetscCall(HalexStencilDamping(op->stencil, &damping));
  for (int f = 0; f < units->fields; f++)
    units->rates[f] = log2(1 / tau + couplings->exchange_rates[f] + fmax(damping[f], 0));
  return PETSC_SUCCESS;
}

// A field of unknown scale is allowed a small share of its input, or what the errors of others make of it.
// One that has neither will stay zero, and counts as having the weight 1.
static void guess_weights(HalexFieldUnits *units, const HalexCouplings *couplings, double tolerance,
                          double weights[])
{
  double *allowed = units->allowed;
  for (int f = 0; f < units->fields; f++)
    if (weights[f] == 0)
      allowed[f] = log2(units->sizes[f]) + log2(UNKNOWN_SHARE);

  bool moved = couplings != NULL;
  for (int pass = 0; pass < units->fields && moved; pass++) {
    moved = false;
    for (int b = 0; b < couplings->count; b++) {
      const HalexCoupling *block = &couplings->blocks[b];
      const double fed = allowed[block->column] + excess_gain(units, block) + MOST_GAIN;
      if (weights[block->row] > 0 || !(fed > allowed[block->row]))
        continue;
      allowed[block->row] = fed;
      moved = true;
    }
  }

  for (int f = 0; f < units->fields; f++) {
    if (!isfinite(allowed[f]))
      allowed[f] = log2(tolerance);
    else if (weights[f] == 0)
      weights[f] = exp2(PetscClipInterval(allowed[f] - log2(tolerance), -MOST_EXPONENT, MOST_EXPONENT));
  }
}

static void keep_above_round_off(HalexFieldUnits *units)
{
  for (int f = 0; f < units->fields; f++)
    units->levels[f] = fmax(units->allowed[f], log2(units->sizes[f]) + log2(LEAST_UNIT));
}

// Rounds the levels to exponents, and finds the tolerance that gives every field what it is allowed. A level
// of minus infinity is that of a field which is zero and stays so.
static void round_levels(HalexFieldUnits *units)
{
  double least = INFINITY;
  double most = -INFINITY;
  for (int f = 0; f < units->fields; f++)
    if (isfinite(units->levels[f])) {
      least = fmin(least, units->levels[f]);
      most = fmax(most, units->levels[f]);
    }
  least = fmax(least, most - MOST_EXPONENT);

  double tolerance = INFINITY;
  units->alike = true;
  for (int f = 0; f < units->fields; f++) {
    const double above = units->levels[f] > least ? fmin(units->levels[f] - least, MOST_EXPONENT) : 0;
    units->exponents[f] = GRAIN * (int)(above / GRAIN);
    units->alike &= units->exponents[f] == 0;
    tolerance = fmin(tolerance, units->allowed[f] - units->exponents[f]);
  }
  units->tolerance = exp2(tolerance);
}

PetscErrorCode HalexFieldUnitsChoose(HalexFieldUnits *units, HalexOperator *op, double tau, double weights[],
                                     double tolerance)
{
  const HalexCouplings *couplings = NULL;
  if (op && op->stencil)
    PetscCall(HalexStencilCouplings(op->stencil, &couplings));
  const bool coupled = couplings && couplings->count > 0;

  for (int f = 0; f < units->fields; f++)
    units->allowed[f] = log2(fmax(tolerance, 0)) + log2(weights[f]);
  keep_above_round_off(units);
  if (coupled)
    PetscCall(find_rates(units, op, couplings, tau, weights));
  if (tolerance > 0)
    guess_weights(units, couplings, tolerance, weights);

  if (coupled)
    limit_gains(units, couplings, true, units->allowed);
  keep_above_round_off(units);
  if (coupled)
    limit_gains(units, couplings, false, units->levels);
  round_levels(units);

  units->op = op;
  if (op && !op->stencil && !units->alike) {
    PetscCall(HalexOperatorInUnits(op, units->exponents, &units->scaled_products));
    units->op = units->scaled_products;
  }
  return coupled ? HalexStencilInUnits(op->stencil, units->exponents, &units->op) : PETSC_SUCCESS;
}

static void convert(const HalexFieldUnits *units, int sign, PetscInt cells, const double *in, double *out)
{
  for (ptrdiff_t f = 0; f < units->fields; f++)
    HalexVectorAdd(cells, out + f * cells, ldexp(1, sign * units->exponents[f]), in + f * cells, 0, NULL);
}

void HalexFieldUnitsEnter(const HalexFieldUnits *units, PetscInt cells, const double *in, double *out)
{
  convert(units, -1, cells, in, out);
}

void HalexFieldUnitsLeave(const HalexFieldUnits *units, PetscInt cells, const double *in, double *out)
{
  convert(units, 1, cells, in, out);
}

void HalexFieldUnitsFree(HalexFieldUnits *units)
{
  (void)HalexOperatorDestroy(&units->scaled_products); // it only frees memory
  HalexArenaFree(&units->arena);
  *units = (HalexFieldUnits){0};
}

double HalexFieldWeightsFromScales(int fields, double scales[])
{
  double least = INFINITY;
  for (int f = 0; f < fields; f++)
    if (scales[f] > 0)
      least = fmin(least, scales[f]);
  for (int f = 0; f < fields; f++)
    scales[f] = fmin(scales[f] / least, ldexp(1, MOST_EXPONENT));
  return isfinite(least) ? least : 0;
}
