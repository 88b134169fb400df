// Newton's method for u - gamma R(t, u) = b in every cell:
//   (I - gamma J) change = b + gamma R(t, u) - u,   u <- u + change.
// The small systems of many cells are eliminated side by side, so that the loops over the cells vectorise.
#include "scheme/iif/implicit_reaction.h"

#include "base/counters.h"
#include "base/dense.h"
#include "base/simd.h"
#include "operator/stencil.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum {
  LANES = 64,           // cells whose systems are solved together
  MOST_ITERATIONS = 30, // past which a shorter step is the better cure
  STIFFNESS_SAMPLES = 8 // cells of a rank whose eigenvalues are found
};

// Convergence is quadratic, so what is left after a relative change this small is round-off.
static const double SETTLED = 1e-8;
// A value below this share of its field's largest is judged as if it were that large.
static const double SMALL_VALUE = 1e-3;
// The last iteration passes with a change of this share of atol, or of this multiple of the round-off.
static const double STALLED = 1e-4, ROUND_OFF_MARGIN = 16;
// The pivots of I - gamma J are free of the fields' units, and the entries below them are not. So rows are
// exchanged only for a pivot below this, as where a reaction grows.
static const double SMALL_PIVOT = 0.5;

// The systems of LANES cells side by side: element (i, j) of [matrix | right-hand side].
#define ELEMENT(block, n, i, j) ((block) + ((ptrdiff_t)(i) * ((n) + 1) + (j)) * LANES)

HALEX_INLINE void raise_larger_pivots(int n, double *block, int k, int i)
{
  const double *pivot = ELEMENT(block, n, k, k), *rival = ELEMENT(block, n, i, k);
  for (int j = n; j >= k; j--) {
    double *upper = ELEMENT(block, n, k, j), *lower = ELEMENT(block, n, i, j);
#pragma omp simd
    for (int l = 0; l < LANES; l++) {
      const bool swap = fabs(pivot[l]) < SMALL_PIVOT && fabs(rival[l]) > fabs(pivot[l]);
      const double a = upper[l], b = lower[l];
      upper[l] = swap ? b : a;
      lower[l] = swap ? a : b;
    }
  }
}

HALEX_INLINE void subtract_product(double *x, const double *a, const double *b)
{
#pragma omp simd
  for (int l = 0; l < LANES; l++)
    x[l] -= a[l] * b[l];
}

// Gaussian elimination with threshold pivoting. The solutions replace the right-hand sides.
HALEX_INLINE void eliminate_body(int n, double *block)
{
  for (int k = 0; k < n; k++) {
    for (int i = k + 1; i < n; i++)
      raise_larger_pivots(n, block, k, i);

    double *pivot = ELEMENT(block, n, k, k);
    for (int l = 0; l < LANES; l++)
      pivot[l] = 1 / pivot[l];
    for (int j = k + 1; j <= n; j++) {
      double *element = ELEMENT(block, n, k, j);
#pragma omp simd
      for (int l = 0; l < LANES; l++)
        element[l] *= pivot[l];
      for (int i = k + 1; i < n; i++)
        subtract_product(ELEMENT(block, n, i, j), ELEMENT(block, n, i, k), element);
    }
  }

  for (int k = n - 1; k > 0; k--)
    for (int i = 0; i < k; i++)
      subtract_product(ELEMENT(block, n, i, n), ELEMENT(block, n, i, k), ELEMENT(block, n, k, n));
}
HALEX_KERNEL(eliminate, (int n, double *block), (n, block))

typedef struct {
  HalexImplicitReaction *reaction;
  int fields, entry_count;
  PetscInt cells;
  const HalexEntry *entries;
  double gamma;
} CellNewton;

static PetscErrorCode read_jacobian(CellNewton *newton, double t, const double *u)
{
  HalexImplicitReaction *reaction = newton->reaction;
  HalexOperator *jacobian;
  PetscCall(HalexSystemLinearise(reaction->system, reaction->parts, t, u, &jacobian));
  if (!jacobian->stencil)
    return HalexFail(HALEX_ERR_INPUT, "reactions can be solved cell by cell only on a grid");

  HalexStencilEntries(jacobian->stencil, &newton->entry_count, &newton->entries);
  if (reaction->entries && !(reaction->parts & HALEX_PARTS_NONLINEAR))
    return PETSC_SUCCESS;

  if (!reaction->entries)
    PetscCall(HalexArenaNew(&reaction->arena, (size_t)newton->entry_count * (size_t)newton->cells,
                            &reaction->entries));
  for (int e = 0; e < newton->entry_count; e++)
    HalexStencilGet(jacobian->stencil, e, reaction->entries + (ptrdiff_t)e * newton->cells);
  return PETSC_SUCCESS;
}

// I - gamma J and the residual b + gamma R - u of `count` cells; the other lanes get the identity.
static void load_block(const CellNewton *newton, PetscInt first, int count, const double *b, const double *u)
{
  const HalexImplicitReaction *reaction = newton->reaction;
  const int n = newton->fields;
  const double gamma = newton->gamma;
  memset(reaction->block, 0, (size_t)n * (size_t)(n + 1) * LANES * sizeof(double));
  for (int f = 0; f < n; f++) {
    double *diagonal = ELEMENT(reaction->block, n, f, f), *right = ELEMENT(reaction->block, n, f, n);
    const ptrdiff_t at = (ptrdiff_t)f * newton->cells + first;
    for (int l = 0; l < LANES; l++)
      diagonal[l] = 1;
    for (int l = 0; l < count; l++)
      right[l] = b[at + l] - u[at + l] + gamma * reaction->residual[at + l];
  }

  for (int e = 0; e < newton->entry_count; e++) {
    double *element = ELEMENT(reaction->block, n, newton->entries[e].row, newton->entries[e].column);
    const double *values = reaction->entries + (ptrdiff_t)e * newton->cells + first;
    for (int l = 0; l < count; l++)
      element[l] -= gamma * values[l];
  }
}

// One iteration. Returns an entry that moved by more than `settled` of its size plus its field's scale, or
// -1.
static PetscInt iterate(const CellNewton *newton, double settled, const double *b, double *u)
{
  const HalexImplicitReaction *reaction = newton->reaction;
  const int n = newton->fields;
  PetscInt unsettled = -1;
  for (PetscInt first = 0; first < newton->cells; first += LANES) {
    const int count = (int)PetscMin(LANES, newton->cells - first);
    load_block(newton, first, count, b, u);
    eliminate(n, reaction->block);

    for (int f = 0; f < n; f++) {
      const double *change = ELEMENT(reaction->block, n, f, n);
      double *values = u + (ptrdiff_t)f * newton->cells + first;
      for (int l = 0; l < count; l++)
        values[l] += change[l];
      for (int l = 0; l < count && unsettled < 0; l++)
        if (!(fabs(change[l]) <= settled * (fabs(values[l]) + reaction->scales[f])) || isinf(values[l]))
          unsettled = f * newton->cells + first + l;
    }
  }
  return unsettled;
}

// Cancellation within a formula can keep a value near zero from ever settling. The field's largest value
// counts too, for a system that cannot bound its round-off.
static PetscErrorCode excuse_stalling(const CellNewton *newton, double t, const double *u)
{
  HalexImplicitReaction *reaction = newton->reaction;
  PetscCall(HalexSystemRoundOff(reaction->system, t, u, reaction->residual));
  for (ptrdiff_t f = 0; f < newton->fields; f++) {
    const double round_off =
        newton->gamma * HalexVectorLargest(newton->cells, reaction->residual + f * newton->cells);
    const double largest = reaction->scales[f] / SMALL_VALUE;
    const double given = reaction->atol ? STALLED * reaction->atol[f] : 0;
    reaction->scales[f] += largest + (given + ROUND_OFF_MARGIN * round_off) / SETTLED;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode converge(CellNewton *newton, double t, const double *b, double *u, PetscInt *failure)
{
  HalexImplicitReaction *reaction = newton->reaction;
  for (int f = 0; f < newton->fields; f++)
    reaction->scales[f] = SMALL_VALUE * HalexVectorLargest(newton->cells, u + (ptrdiff_t)f * newton->cells);

  for (int iteration = 1; iteration <= MOST_ITERATIONS; iteration++) {
    if (iteration == MOST_ITERATIONS)
      PetscCall(excuse_stalling(newton, t, u));

    PetscCall(HalexSystemEvaluate(reaction->system, reaction->parts, t, u, reaction->residual));
    PetscCall(read_jacobian(newton, t, u));
    // The first change is the whole step, which may be small beside an offset and yet pass a switch.
    *failure = iterate(newton, iteration == 1 ? ROUND_OFF_MARGIN * DBL_EPSILON : SETTLED, b, u);
    if (!(reaction->parts & HALEX_PARTS_NONLINEAR))
      *failure = -1;
    if (*failure < 0 || !isfinite(u[*failure]))
      break;
  }
  return PETSC_SUCCESS;
}

// Gershgorin's discs single out the stiffest cell of a stretch, and its eigenvalues decide.
static PetscErrorCode sample_stiffness(const CellNewton *newton, PetscInt first, PetscInt last,
                                       double *stiffness)
{
  const HalexImplicitReaction *reaction = newton->reaction;
  const int n = newton->fields;
  PetscInt suspect = -1;
  double most = reaction->stiffness_limit / newton->gamma;
  const double *discs = reaction->residual;
  for (int f = 0; f < n; f++, discs += newton->cells)
    for (PetscInt c = first; c < last; c++)
      if (discs[c] > most) {
        most = discs[c];
        suspect = c;
      }
  if (suspect < 0 || !isfinite(most))
    return PETSC_SUCCESS;

  double *matrix = reaction->block;
  double complex *values = (double complex *)(matrix + (ptrdiff_t)n * (n + 1));
  memset(matrix, 0, (size_t)n * (size_t)n * sizeof *matrix);
  for (int e = 0; e < newton->entry_count; e++)
    matrix[newton->entries[e].column * n + newton->entries[e].row] =
        reaction->entries[(ptrdiff_t)e * newton->cells + suspect];
  PetscCall(HalexDenseEigenvalues(n, matrix, n, values));
  for (int f = 0; f < n; f++)
    *stiffness = fmax(*stiffness, -newton->gamma * creal(values[f]));
  return PETSC_SUCCESS;
}

static PetscErrorCode measure_stiffness(const CellNewton *newton, double *stiffness)
{
  const HalexImplicitReaction *reaction = newton->reaction;
  const PetscInt cells = newton->cells, stretch = cells / STIFFNESS_SAMPLES + 1;
  memset(reaction->residual, 0, (size_t)newton->fields * (size_t)cells * sizeof(double));
  for (int e = 0; e < newton->entry_count; e++) {
    const bool diagonal = newton->entries[e].row == newton->entries[e].column;
    const double *values = reaction->entries + (ptrdiff_t)e * cells;
    double *discs = reaction->residual + (ptrdiff_t)newton->entries[e].row * cells;
    for (PetscInt c = 0; c < cells; c++)
      discs[c] += diagonal ? -values[c] : fabs(values[c]);
  }

  for (PetscInt first = 0; first < cells; first += stretch)
    PetscCall(sample_stiffness(newton, first, PetscMin(first + stretch, cells), stiffness));
  return PETSC_SUCCESS;
}

static PetscErrorCode solve_own_cells(HalexImplicitReaction *reaction, double t, double gamma,
                                      const double *b, double *u, double *stiffness)
{
  const HalexLayout *layout = &reaction->system->layout;
  CellNewton newton = {
      .reaction = reaction, .fields = layout->fields, .cells = layout->cells, .gamma = gamma};
  if (!reaction->residual) {
    PetscCall(HalexArenaNew(&reaction->arena, layout->size, &reaction->residual));
    PetscCall(
        HalexArenaNew(&reaction->arena, layout->fields * (layout->fields + 1) * LANES, &reaction->block));
    PetscCall(HalexArenaNew(&reaction->arena, layout->fields, &reaction->scales));
  }

  PetscInt failure = -1;
  PetscCall(converge(&newton, t, b, u, &failure));
  if (failure < 0)
    return reaction->stiffness_limit > 0 ? measure_stiffness(&newton, stiffness) : PETSC_SUCCESS;

  char where[512];
  HalexSystemDescribe(reaction->system, failure, sizeof where, where);
  return HalexFail(HALEX_ERR_RETRY, "Newton's method for the reactions does not converge for %s", where);
}

PetscErrorCode HalexImplicitReactionSolve(HalexImplicitReaction *reaction, double t, double gamma,
                                          const double *b, double *u)
{
  const HalexLayout *layout = &reaction->system->layout;
  if (!(reaction->parts & reaction->system->parts & HALEX_PARTS_REACTION)) {
    PetscCall(HalexSystemEvaluate(reaction->system, reaction->parts, t, b, u));
    HalexVectorAdd(layout->size, u, gamma, u, 1, b);
    return PETSC_SUCCESS;
  }

  // The stiffness, and whether this rank has failed.
  double findings[2] = {0};
  const PetscErrorCode status = solve_own_cells(reaction, t, gamma, b, u, &findings[0]);
  findings[1] = status != PETSC_SUCCESS;
  PetscCall(HalexReduce(layout->comm, MPI_MAX, 2, findings));
  reaction->stiffness = findings[0];
  return findings[1] > 0 ? HalexErrorAgree(layout->comm, status) : PETSC_SUCCESS;
}

void HalexImplicitReactionFree(HalexImplicitReaction *reaction)
{
  HalexArenaFree(&reaction->arena);
  reaction->residual = NULL;
  reaction->entries = NULL;
}
