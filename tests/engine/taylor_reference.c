#include "engine/taylor_reference.h"

#include "base/dense.h"
#include "base/random.h"
#include "support/check.h"

// Steps keep h |A| below 3, where the first term left out, 3^31 / 31!, is below 1e-19.
enum { TAYLOR_DEGREE = 30 };
static const double largest_step_norm = 3;

double *random_vector(HalexArena *arena, const HalexGrid *grid, int fields, uint64_t seed)
{
  double *x;
  assert_ok(HalexArenaNew(arena, fields * HalexBoxVolume(&grid->owned), &x));
  double *next = x;
  for (int f = 0; f < fields; f++)
    HalexForEachCell (at, &grid->owned)
      *next++ = 2 * HalexRandomUniform(seed, f, HalexBoxOffset(&grid->domain, at.index)) - 1;
  return x;
}

double rms_difference(const HalexLayout *layout, const double *x, const double *y)
{
  double sum = 0;
  for (PetscInt i = 0; i < layout->size; i++)
    sum += PetscSqr(x[i] - (y ? y[i] : 0));
  MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_DOUBLE, MPI_SUM, layout->comm);
  return isnan(sum) ? INFINITY : sqrt(sum / ((double)layout->global_cells * layout->fields));
}

// One step of w' = A w + the sum over k > 0 of t^(k - 1) / (k - 1)! v[k].
static void taylor_step(HalexOperator *op, const HalexPhiSum *sum, double t, double h, double *w,
                        double *term, double *next)
{
  const PetscInt size = op->layout.size;
  memcpy(term, w, (size_t)size * sizeof *w);
  for (int order = 1; order <= TAYLOR_DEGREE; order++) {
    assert_ok(HalexOperatorApply(op, term, next));
    for (int k = order; k < HALEX_PHI_TERMS; k++) {
      const double weight = pow(t, k - order) * HalexInverseFactorial(k - order);
      HalexVectorAdd(size, next, 1, next, weight * pow(h, order - 1) * HalexInverseFactorial(order - 1),
                     sum->v[k]);
    }
    HalexVectorAdd(size, term, h / order, next, 0, NULL);
    HalexVectorAdd(size, w, 1, w, 1, term);
  }
}

double sum_error(HalexOperator *op, const HalexPhiSum *sum)
{
  HalexArena arena = {0};
  double *vectors[3];
  for (int k = 0; k < 3; k++)
    assert_ok(HalexArenaNew(&arena, op->layout.size, &vectors[k]));
  HalexSpectrum spectrum;
  assert_ok(HalexOperatorBound(op, &spectrum));
  HalexVectorAdd(op->layout.size, vectors[0], 1, sum->v[0], 0, NULL);

  double t = 0;
  double worst = 0;
  for (int j = 0; j < sum->output_count; j++) {
    const int steps = 1 + (int)((sum->tau[j] - t) * spectrum.norm / largest_step_norm);
    const double h = (sum->tau[j] - t) / steps;
    for (int step = 0; step < steps; step++)
      taylor_step(op, sum, t + step * h, h, vectors[0], vectors[1], vectors[2]);
    worst = fmax(worst, rms_difference(&op->layout, sum->w[j], vectors[0]));
    t = sum->tau[j];
  }
  HalexArenaFree(&arena);
  return worst;
}
