// The stencil product. One loop, specialised for the number of arrays that it reads, serves every stencil.
#include "base/simd.h"
#include "operator/stencil_impl.h"

// One pass holds a nine-point stencil and the terms of a three-term recurrence. More takes several passes.
enum { MOST_PRODUCTS = 9, MOST_TERMS = 3 };

// y = alpha * (sum of coefficients[k] * values[k]) + sum of weights[k] * terms[k]
typedef struct {
  int product_count, term_count;
  double alpha;
  const double *coefficients[MOST_PRODUCTS], *values[MOST_PRODUCTS];
  const double *terms[MOST_TERMS];
  double weights[MOST_TERMS];
} SweepPass;

// Inlined with constant counts, so that the inner loops unroll and the outer one vectorises. The local copy
// of the pass tells the compiler that writing y cannot change it.
HALEX_INLINE void run_fixed(const SweepPass *pass, PetscInt length, double *y, const int products,
                            const int terms)
{
  const SweepPass p = *pass;
#pragma omp simd
  for (PetscInt i = 0; i < length; i++) {
    double sum = products ? p.coefficients[0][i] * p.values[0][i] : 0;
#pragma GCC unroll 16
    for (int k = 1; k < products; k++)
      sum += p.coefficients[k][i] * p.values[k][i];
    if (products)
      sum *= p.alpha;
#pragma GCC unroll 16
    for (int k = 0; k < terms; k++)
      sum += p.weights[k] * p.terms[k][i];
    y[i] = sum;
  }
}

HALEX_INLINE void run_products(const SweepPass *pass, PetscInt length, double *y, const int products)
{
  if (pass->term_count == 0)
    run_fixed(pass, length, y, products, 0);
  else if (pass->term_count == 1)
    run_fixed(pass, length, y, products, 1);
  else if (pass->term_count == 2)
    run_fixed(pass, length, y, products, 2);
  else
    run_fixed(pass, length, y, products, MOST_TERMS);
}

HALEX_INLINE void run_pass_body(const SweepPass *pass, PetscInt length, double *y)
{
  switch (pass->product_count) {
  case 0:
    run_products(pass, length, y, 0);
    break;
  case 1:
    run_products(pass, length, y, 1);
    break;
  case 2:
    run_products(pass, length, y, 2);
    break;
  case 3:
    run_products(pass, length, y, 3);
    break;
  case 4:
    run_products(pass, length, y, 4);
    break;
  case 5:
    run_products(pass, length, y, 5);
    break;
  case 6:
    run_products(pass, length, y, 6);
    break;
  case 7:
    run_products(pass, length, y, 7);
    break;
  case 8:
    run_products(pass, length, y, 8);
    break;
  default:
    run_products(pass, length, y, MOST_PRODUCTS);
  }
}
HALEX_KERNEL(run_pass, (const SweepPass *pass, PetscInt length, double *y), (pass, length, y))

HALEX_INLINE void accumulate_body(PetscInt length, double *sum, double gain, const double *y)
{
#pragma omp simd
  for (PetscInt i = 0; i < length; i++)
    sum[i] += gain * y[i];
}
HALEX_KERNEL(accumulate, (PetscInt length, double *sum, double gain, const double *y), (length, sum, gain, y))

// Run what has been collected, and start a pass that adds to it.
static void flush(SweepPass *pass, PetscInt length, double *y)
{
  run_pass(pass, length, y);
  pass->product_count = 0;
  pass->term_count = 1;
  pass->terms[0] = y;
  pass->weights[0] = 1;
}

static void add_term(SweepPass *pass, PetscInt length, double *y, double weight, const double *term)
{
  if (pass->term_count == MOST_TERMS)
    flush(pass, length, y);
  pass->terms[pass->term_count] = term;
  pass->weights[pass->term_count] = weight;
  pass->term_count++;
}

// The entries that would read past an end of x, which they do with zero coefficients only.
static void add_clipped(const HalexStencil *stencil, const HalexSweep *sweep, int row, PetscInt chunk,
                        PetscInt length, double *y)
{
  const int64_t size = stencil->op.layout.size;
  for (int k = stencil->row_starts[row]; k < stencil->row_starts[row + 1]; k++) {
    const HalexCoefficient *coefficient = &stencil->coefficients[stencil->by_row[k]];
    const int64_t source = (int64_t)chunk * stencil->chunks.length + coefficient->shift;
    const int64_t first = PetscMax(-source, 0);
    const int64_t end = PetscMin(size - source, length);
    if (!coefficient->chunks[chunk] || end - first == length || end <= first)
      continue;

    const SweepPass pass = {.product_count = 1,
                            .term_count = 1,
                            .alpha = sweep->alpha,
                            .coefficients = {coefficient->chunks[chunk] + first},
                            .values = {sweep->x + (source + first)},
                            .terms = {y + first},
                            .weights = {1}};
    run_pass(&pass, (PetscInt)(end - first), y + first);
  }
}

// The local part of the sweep, for one field on one chunk.
static void sweep_chunk(const HalexStencil *stencil, const HalexSweep *sweep, int row, PetscInt chunk)
{
  const HalexLayout *layout = &stencil->op.layout;
  const PetscInt cell = chunk * stencil->chunks.length;
  const PetscInt start = row * layout->cells + cell;
  const PetscInt length = PetscMin(stencil->chunks.length, layout->cells - cell);
  double *y = sweep->y + start;

  // The inputs come first, because the first of them may be y itself.
  SweepPass pass;
  pass.product_count = 0;
  pass.term_count = 0;
  pass.alpha = sweep->alpha;
  for (int k = 0; k < sweep->input_count; k++)
    if (sweep->inputs[k] && sweep->weights[k] != 0)
      add_term(&pass, length, y, sweep->weights[k], sweep->inputs[k] + start);
  if (sweep->beta != 0)
    add_term(&pass, length, y, sweep->beta, sweep->x + start);

  bool clipped = false;
  for (int k = stencil->row_starts[row]; k < stencil->row_starts[row + 1]; k++) {
    const HalexCoefficient *coefficient = &stencil->coefficients[stencil->by_row[k]];
    const int64_t source = cell + coefficient->shift;
    if (!coefficient->chunks[chunk])
      continue;
    if (source < 0 || source + length > layout->size) {
      clipped = true;
      continue;
    }
    if (pass.product_count == MOST_PRODUCTS)
      flush(&pass, length, y);
    pass.coefficients[pass.product_count] = coefficient->chunks[chunk];
    pass.values[pass.product_count] = sweep->x + source;
    pass.product_count++;
  }
  run_pass(&pass, length, y);

  if (clipped)
    add_clipped(stencil, sweep, row, chunk, length, y);
  for (int j = 0; j < sweep->sum_count; j++)
    accumulate(length, sweep->sums[j] + start, sweep->gains[j], y);
}

void HalexStencilSweepChunks(const HalexStencil *stencil, const HalexSweep *sweep, PetscInt first,
                             PetscInt last)
{
  for (PetscInt chunk = first; chunk < last; chunk++)
    for (int row = 0; row < stencil->op.layout.fields; row++)
      sweep_chunk(stencil, sweep, row, chunk);
}

// y += scale times the part of A x that comes from other ranks and across periodic ends.
static void add_links(const HalexStencil *stencil, double scale, double *y)
{
  for (int e = 0; e < stencil->count; e++) {
    const HalexCoefficient *coefficient = &stencil->coefficients[e];
    double *field = y + (ptrdiff_t)stencil->entries[e].row * stencil->op.layout.cells;
    for (PetscInt k = coefficient->first_link; k < coefficient->first_link + coefficient->link_count; k++)
      field[stencil->link_cells[k]] += scale * stencil->link_values[k] * stencil->ghosts[k];
  }
}

PetscErrorCode HalexStencilSweep(HalexOperator *op, const HalexSweep *sweep)
{
  const HalexStencil *stencil = op->stencil;
  if (stencil->gather)
    PetscCall(HalexGatherBegin(stencil->gather, sweep->x, stencil->ghosts));
  HalexStencilSweepChunks(stencil, sweep, 0, stencil->chunks.count);
  if (!stencil->gather)
    return PETSC_SUCCESS;

  PetscCall(HalexGatherEnd(stencil->gather, sweep->x, stencil->ghosts));
  add_links(stencil, sweep->alpha, sweep->y);
  for (int j = 0; j < sweep->sum_count; j++)
    add_links(stencil, sweep->alpha * sweep->gains[j], sweep->sums[j]);
  return PETSC_SUCCESS;
}
