// The symbol is the sum of value * exp(i angle . offset). It is formed as the sum of the values plus that of
// value * (exp(..) - 1), so that the long waves, which last longest, keep their relative accuracy.
#include "engine/fourier/symbol.h"

#include <complex.h>
#include <float.h>
#include <math.h>
#include <string.h>

enum { WIDEST = 2 * HALEX_FOURIER_REACH, OFFSETS = 2 * WIDEST + 1 };

// A sum of values that is below this share of their magnitudes is zero but for round-off.
static const double zero_sum_tolerance = 4 * DBL_EPSILON;

// exp(i angle offset) - 1 for this rank's modes along one axis.
typedef struct {
  double *real, *imaginary;
} ShiftSymbol;

int HalexWeightsFind(const HalexWeights *terms, const HalexEntry *entry)
{
  for (int k = 0; k < terms->count; k++)
    if (memcmp(&terms->items[k].entry, entry, sizeof *entry) == 0)
      return k;
  return -1;
}

PetscErrorCode HalexWeightsAdd(HalexArena *arena, HalexWeights *terms, const HalexEntry *entry, double value)
{
  int k = HalexWeightsFind(terms, entry);
  if (k < 0) {
    PetscCall(HalexArenaGrow(arena, terms->count, &terms->items));
    k = terms->count++;
    terms->items[k] = (HalexWeight){*entry, 0};
  }
  HALEX_ASSUME(k < terms->count);
  terms->items[k].value += value;
  return PETSC_SUCCESS;
}

double HalexWeightsNorm(const HalexWeights *terms, int row, int column)
{
  double norm = 0;
  for (const HalexWeight *term = terms->items; term && term < terms->items + terms->count; term++)
    if (term->entry.row == row && term->entry.column == column)
      norm += fabs(term->value);
  return norm;
}

static PetscErrorCode tabulate_shift(HalexArena *arena, const HalexBasis *basis, int field, int axis,
                                     int offset, ShiftSymbol *shift)
{
  const HalexLineKind kind = basis->kinds[field].axes[axis];
  const PetscInt cells = HalexBoxExtent(&basis->grid->domain, axis);
  const PetscInt count = HalexBoxExtent(&basis->modes, axis);
  PetscCall(HalexArenaNew(arena, count, &shift->real));
  PetscCall(HalexArenaNew(arena, count, &shift->imaginary));

  for (PetscInt k = 0; k < count && offset != 0; k++) {
    const double phase = offset * HalexLineAngle(kind, cells, basis->modes.lower[axis] + k);
    shift->real[k] = -2 * PetscSqr(sin(phase / 2)); // cos(phase) - 1, without cancellation
    if (basis->skew && kind.type == HALEX_LINE_PERIODIC)
      shift->imaginary[k] = sin(phase);
  }
  return PETSC_SUCCESS;
}

// The symbol on the row of modes that starts at `mode`. With the other axes fixed, it is start + the sum over
// offsets along the first axis of weights[offset] * shift[offset].
static void fill_row(const HalexBasis *basis, const HalexWeights *block, ShiftSymbol shifts[][OFFSETS],
                     double total, const PetscInt mode[], double real[], double imaginary[])
{
  double complex start = total;
  double complex weights[OFFSETS] = {0};
  for (int k = 0; k < block->count; k++) {
    const HalexWeight *term = &block->items[k];
    double complex across = 0; // exp(i angle . offset) - 1 over the other axes
    for (int a = 1; a < basis->modes.axes; a++) {
      if (term->entry.offset[a] == 0)
        continue;
      const ShiftSymbol *shift = &shifts[a][WIDEST + term->entry.offset[a]];
      const PetscInt at = mode[a] - basis->modes.lower[a];
      across += (1 + across) * (shift->real[at] + I * shift->imaginary[at]);
    }
    start += term->value * across;
    weights[WIDEST + term->entry.offset[0]] += term->value * (1 + across);
  }

  const PetscInt count = HalexBoxExtent(&basis->modes, 0);
  for (PetscInt i = 0; i < count; i++)
    real[i] = creal(start);
  for (PetscInt i = 0; i < count && imaginary; i++)
    imaginary[i] = cimag(start);

  for (int k = 0; k < OFFSETS; k++) {
    if (k == WIDEST || weights[k] == 0)
      continue;

    // Add (a + i b) (c + i s).
    const double a = creal(weights[k]);
    const double b = cimag(weights[k]);
    const double *c = shifts[0][k].real;
    const double *s = shifts[0][k].imaginary;
    HalexVectorCombine(count, real, 3, (const double[]){1, a, -b}, (const double *const[]){real, c, s});
    if (imaginary)
      HalexVectorCombine(count, imaginary, 3, (const double[]){1, b, a},
                         (const double *const[]){imaginary, c, s});
  }
}

static PetscErrorCode fill(HalexArena *arena, const HalexBasis *basis, const HalexWeights *terms, int row,
                           int column, double real[], double imaginary[])
{
  ShiftSymbol shifts[HALEX_MAX_AXES][OFFSETS] = {0};
  HalexWeights block = {0};
  double total = 0;
  for (int k = 0; k < terms->count; k++) {
    const HalexWeight *term = &terms->items[k];
    if (term->entry.row != row || term->entry.column != column)
      continue;
    PetscCall(HalexWeightsAdd(arena, &block, &term->entry, term->value));
    total += term->value;
    for (int a = 0; a < basis->modes.axes; a++) {
      ShiftSymbol *shift = &shifts[a][WIDEST + term->entry.offset[a]];
      if (!shift->real)
        PetscCall(tabulate_shift(arena, basis, row, a, term->entry.offset[a], shift));
    }
  }

  // A sum that is zero but for round-off would make mass drift over long times.
  if (fabs(total) <= zero_sum_tolerance * HalexWeightsNorm(terms, row, column))
    total = 0;

  HalexForEachRow (at, &basis->modes) {
    const int64_t first = HalexBoxOffset(&basis->modes, at.index);
    fill_row(basis, &block, shifts, total, at.index, real + first, basis->skew ? imaginary + first : NULL);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSymbolFill(const HalexBasis *basis, const HalexWeights *terms, int row, int column,
                               double real[], double imaginary[])
{
  HalexArena scratch = {0};
  const PetscErrorCode status = fill(&scratch, basis, terms, row, column, real, imaginary);
  HalexArenaFree(&scratch);
  return status;
}

int HalexDerivativeOrder(const HalexEntry *entry)
{
  int order = 0;
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    order += entry->offset[a];
  return order;
}

bool HalexDerivativesHaveParity(const HalexWeights *terms, int parity)
{
  for (int k = 0; k < terms->count; k++)
    if (HalexDerivativeOrder(&terms->items[k].entry) % 2 == parity)
      return true;
  return false;
}

// k^order for the wave number k of a mode. The odd derivatives of the shortest periodic wave are zero in
// every cell.
static double power_of_wave(const HalexBasis *basis, int field, int axis, PetscInt mode, int order)
{
  const PetscInt cells = HalexBoxExtent(&basis->grid->domain, axis);
  if (order % 2 && HalexLineOpposite(cells, mode) == mode)
    return 0;

  const double spacing = HalexAxisSpacing(&basis->grid->geometry.axes[axis]);
  const double wave = HalexLineAngle(basis->kinds[field].axes[axis], cells, mode) / spacing;
  double power = 1;
  for (int k = 0; k < order; k++)
    power *= wave;
  return power;
}

// Add the real or the imaginary part of value * (i k)^orders, whichever is not zero. `along` is scratch for
// one row.
static void add_derivative(const HalexBasis *basis, const HalexWeight *term, double *along, double symbol[])
{
  const HalexEntry *entry = &term->entry;
  const PetscInt count = HalexBoxExtent(&basis->modes, 0);
  for (PetscInt i = 0; i < count; i++)
    along[i] = power_of_wave(basis, entry->row, 0, basis->modes.lower[0] + i, entry->offset[0]);

  HalexForEachRow (at, &basis->modes) {
    double across = HalexDerivativeOrder(entry) % 4 < 2 ? term->value : -term->value;
    for (int a = 1; a < basis->modes.axes; a++)
      across *= power_of_wave(basis, entry->row, a, at.index[a], entry->offset[a]);
    double *row = symbol + HalexBoxOffset(&basis->modes, at.index);
    HalexVectorAdd(count, row, 1, row, across, along);
  }
}

PetscErrorCode HalexSymbolFillDerivatives(const HalexBasis *basis, const HalexWeights *terms, int row,
                                          int column, double real[], double imaginary[])
{
  double *const parts[] = {real, imaginary};
  for (int parity = 0; parity < 2; parity++)
    if (parts[parity])
      PetscCall(PetscArrayzero(parts[parity], basis->layout.cells));

  HalexArena scratch = {0};
  double *along;
  PetscCall(HalexArenaNew(&scratch, HalexBoxExtent(&basis->modes, 0), &along));
  for (int k = 0; k < terms->count; k++) {
    const HalexWeight *term = &terms->items[k];
    double *symbol = parts[HalexDerivativeOrder(&term->entry) % 2];
    if (term->entry.row == row && term->entry.column == column && symbol)
      add_derivative(basis, term, along, symbol);
  }
  HalexArenaFree(&scratch);
  return PETSC_SUCCESS;
}
