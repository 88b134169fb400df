// BiCGStab (van der Vorst 1992), preconditioned from the right by a cycle. Its second half step begins with
// the cycle's correction of the true residual, which so serves to judge the error.
#include "engine/multigrid/cycles.h"

#include "base/counters.h"
#include "base/simd.h"
#include "operator/cost.h"

#include <math.h>

enum { MOST_FIELDS = HALEX_MULTIGRID_MOST_FIELDS, MOST_ITERATIONS = 100 };
// Measured, for each unknown: the vectors of half a step, and the further sweeps of its cycle.
static const double KRYLOV_COST = 24 * HALEX_COST_STREAM;

// The vectors of BiCGStab. The two directions are in turn the level's x.
typedef struct {
  float *solution, *residual, *shadow, *search, *search_image,
      *residual_image; // an image is -A M^-1 times it
} KrylovVectors;

HALEX_INLINE void multiply_pairs_body(int64_t size, const float *a, const float *b, double sums[2])
{
  double mixed = 0;
  double square = 0;
#pragma omp simd reduction(+ : mixed, square)
  for (int64_t i = 0; i < size; i++) {
    mixed += (double)a[i] * b[i];
    square += (double)a[i] * a[i];
  }
  sums[0] = mixed;
  sums[1] = square;
}
HALEX_KERNEL(multiply_pairs, (int64_t size, const float *a, const float *b, double sums[2]),
             (size, a, b, sums))

// products = (a, b) and (a, a), with each field in units of its allowed error as `scales` has it.
static PetscErrorCode multiply(const HalexCycles *cycles, const double scales[], const float *a,
                               const float *b, double products[2])
{
  const HalexLevel *level = cycles->multigrid->levels;
  products[0] = 0;
  products[1] = 0;
  for (int f = 0; f < level->fields; f++) {
    double sums[2];
    multiply_pairs(level->size, a + f * level->size, b + f * level->size, sums);
    products[0] += sums[0] * scales[f] * scales[f];
    products[1] += sums[1] * scales[f] * scales[f];
  }
  return HalexReduce(cycles->multigrid->layout.comm, MPI_SUM, 2, products);
}

// Move along the level's x, and sum the squares of the solution, of x and of the residual over the weight.
HALEX_INLINE void move_body(const HalexLevel *level, int field, float length, const float *image,
                            const KrylovVectors *vectors, double squares[3])
{
  const float *weights = level->weights;
  const float *x = level->x;
  float *solution = vectors->solution;
  float *residual = vectors->residual;
  double size = 0;
  double correction = 0;
  double left = 0;
#pragma omp simd reduction(+ : size, correction, left)
  for (int64_t i = field * level->size; i < (field + 1) * level->size; i++) {
    const float direction = weights[i] > 0 ? x[i] : 0;
    solution[i] += length * direction;
    residual[i] += length * image[i];
    const float bound = residual[i] / (weights[i] > 0 ? weights[i] : 1);
    size += (double)solution[i] * solution[i];
    correction += (double)direction * direction;
    left += (double)bound * bound;
  }
  squares[0] = size;
  squares[1] = correction;
  squares[2] = left;
}
HALEX_KERNEL(move,
             (const HalexLevel *level, int field, float length, const float *image,
              const KrylovVectors *vectors, double squares[3]),
             (level, field, length, image, vectors, squares))

// *excess is the error after the move over that allowed. It is known better if x is a cycle's correction.
static PetscErrorCode move_and_judge(HalexCycles *cycles, double length, const float *image,
                                     const KrylovVectors *vectors, bool is_correction, double *excess)
{
  const HalexMultigrid *self = cycles->multigrid;
  double squares[MOST_FIELDS][3];
  for (int f = 0; f < self->layout.fields; f++)
    move(self->levels, f, (float)length, image, vectors, squares[f]);
  PetscCall(HalexReduce(self->layout.comm, MPI_SUM, 3 * self->layout.fields, (double *)squares));

  const double cells = (double)self->layout.global_cells;
  double by_correction = is_correction ? 0 : INFINITY;
  double by_residual = 0;
  for (int f = 0; f < self->layout.fields; f++) {
    cycles->sizes[f] = sqrt(squares[f][0] / cells);
    by_correction = fmax(by_correction, HalexCyclesExcess(cycles, f, sqrt(squares[f][1] / cells)));
    by_residual = fmax(by_residual, HalexCyclesExcess(cycles, f, sqrt(squares[f][2] / cells)));
  }
  *excess = isfinite(by_residual) ? fmin(by_correction * fmax(cycles->hiding, 1), by_residual) : INFINITY;
  return PETSC_SUCCESS;
}

// The level's x becomes M^-1 vector, and image = -A x.
static PetscErrorCode precondition(const HalexCycles *cycles, float *vector, float *image)
{
  HalexLevel *level = cycles->multigrid->levels;
  float *const b = level->b;
  level->b = vector;
  PetscErrorCode status = HalexCyclesDescend(cycles, true);
  if (!status)
    status = HalexCyclesAscend(cycles, false, NULL);
  level->b = b;

  HalexLevelResidual(level, cycles->shift, NULL, level->x, image);
  cycles->multigrid->cost += KRYLOV_COST;
  return status;
}

HALEX_INLINE void turn_body(int64_t size, float beta, float omega, const KrylovVectors *vectors)
{
  float *search = vectors->search;
  const float *residual = vectors->residual;
  const float *image = vectors->search_image;
#pragma omp simd
  for (int64_t i = 0; i < size; i++)
    search[i] = residual[i] + beta * (search[i] + omega * image[i]);
}
HALEX_KERNEL(turn, (int64_t size, float beta, float omega, const KrylovVectors *vectors),
             (size, beta, omega, vectors))

static PetscErrorCode iterate(HalexCycles *cycles, const KrylovVectors *vectors, bool *converged)
{
  const HalexLevel *level = cycles->multigrid->levels;
  double scales[MOST_FIELDS] = {0};
  for (int f = 0; f < level->fields; f++)
    scales[f] = HalexCyclesAllowed(cycles, f) > 0 ? 1 / HalexCyclesAllowed(cycles, f) : 0;

  double products[2];
  PetscCall(multiply(cycles, scales, vectors->shadow, vectors->residual, products));
  double rho = products[0];
  double excess = 0;
  for (int k = 0; k < MOST_ITERATIONS && isfinite(excess); k++) {
    PetscCall(precondition(cycles, vectors->search, vectors->search_image));
    PetscCall(multiply(cycles, scales, vectors->search_image, vectors->shadow, products));
    const double alpha = products[0] != 0 ? -rho / products[0] : 0;
    PetscCall(move_and_judge(cycles, alpha, vectors->search_image, vectors, k == 0, &excess));
    if (excess <= 1)
      break;

    PetscCall(precondition(cycles, vectors->residual, vectors->residual_image));
    PetscCall(multiply(cycles, scales, vectors->residual_image, vectors->residual, products));
    const double omega = -products[0] / products[1];
    PetscCall(move_and_judge(cycles, omega, vectors->residual_image, vectors, true, &excess));
    if (excess <= 1)
      break;

    PetscCall(multiply(cycles, scales, vectors->shadow, vectors->residual, products));
    turn(level->size * level->fields, (float)(products[0] / rho * alpha / omega), (float)omega, vectors);
    rho = products[0];
  }
  *converged = excess <= 1;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexCyclesAccelerate(HalexCycles *cycles, bool *converged)
{
  HalexMultigrid *self = cycles->multigrid;
  const HalexLevel *level = self->levels;
  const int64_t size = level->size * level->fields;
  float **all = self->krylov;
  for (int k = 0; k < HALEX_KRYLOV_VECTORS; k++)
    if (!all[k])
      PetscCall(HalexErrorAgree(self->layout.comm, HalexArenaNew(&self->arena, size, &all[k])));

  // Neither b nor the plain cycles' last x is needed again.
  const KrylovVectors vectors = {all[0], level->b, self->previous, all[1], all[2], all[3]};
  for (int64_t i = 0; i < size; i++)
    vectors.solution[i] = level->weights[i] > 0 ? level->x[i] : 0;
  HalexLevelResidual(level, cycles->shift, level->b, level->x, vectors.residual);
  PetscCall(PetscArraycpy(vectors.shadow, vectors.residual, size));
  PetscCall(PetscArraycpy(vectors.search, vectors.residual, size));

  PetscCall(iterate(cycles, &vectors, converged));
  return PetscArraycpy(level->x, vectors.solution, size);
}
