// A cubic through the two ends serves where it satisfies the equation. Elsewhere w = u - u0 solves
//   w' = J w + F0 + c1 s + c2 s^2 / 2 + c3 s^3 / 6,
// with the remainder fitted at h / 2 and h as in exprb43, and the integral of w is a sum of phi functions.
#include "run/balance_midpoint.h"

#include <math.h>
#include <string.h>

enum { F0, SCRATCH, M, DRIFT, END_REMAINDER, MID_REMAINDER, VECTORS };

typedef struct {
  HalexMidpoint *midpoint;
  const HalexMidpointStep *step;
  double *vectors[VECTORS];
  HalexOperator *jacobian;
  double scale; // of the smallest field
  bool affine;  // with constant data
} Search;

static void combine(const Search *search, int target, int count, const double weights[],
                    const double *const vectors[])
{
  HalexVectorCombine(search->midpoint->system->layout.size, search->vectors[target], count, weights, vectors);
}

static PetscErrorCode evaluate(const Search *search, double fraction, const double *u, int target)
{
  const double t = search->step->t + fraction * search->step->h;
  return HalexSystemEvaluate(search->midpoint->system, HALEX_PARTS_ALL, t, u, search->vectors[target]);
}

// A linear problem is stepped exactly, so its integral is held to more than the step control's tolerance.
static double relative_tolerance(const Search *search, double share)
{
  const HalexSettings *settings = &search->midpoint->system->model->settings;
  const double tolerance = settings->time.rtol * (search->affine ? 1e-4 : share);
  return settings->exponential.tol > 0 && search->affine ? fmin(tolerance, settings->exponential.tol)
                                                         : tolerance;
}

// Simpson's rule on F itself must give u1 - u0.
static PetscErrorCode judge_cubic(Search *search, bool *passed)
{
  const HalexMidpointStep *step = search->step;
  const HalexLayout *layout = &search->midpoint->system->layout;
  double *const *v = search->vectors, h = step->h;
  PetscCall(evaluate(search, 0.5, v[M], DRIFT));
  combine(search, SCRATCH, 5, (double[]){1, -1, -h / 6, -4 * h / 6, -h / 6},
          (const double *[]){step->u1, step->u0, v[F0], v[DRIFT], v[SCRATCH]});
  *passed = true, search->scale = INFINITY;
  HalexLayout field = *layout;
  field.fields = 1, field.size = field.cells;
  for (PetscInt first = 0; first < layout->size; first += layout->cells) {
    double norms[3];
    PetscCall(HalexVectorNorms(
        &field, 3, (const double *[]){step->u0 + first, step->u1 + first, v[SCRATCH] + first}, norms));
    const double size = fmax(norms[0], norms[1]);
    if (size > 0) search->scale = fmin(search->scale, size);
    *passed = *passed && norms[2] <= relative_tolerance(search, 1) * size;
  }
  if (isinf(search->scale)) search->scale = 0;
  return PETSC_SUCCESS;
}

// By the first engine that manages it.
static PetscErrorCode apply(const Search *search, const HalexPhiSum *sum)
{
  const char *const names[] = {search->step->engine, "chebyshev", "krylov", "rational"};
  PetscErrorCode status = HALEX_ERR_RETRY;
  for (int k = 0; k < HALEX_COUNT(names) && status == HALEX_ERR_RETRY; k++) {
    const HalexEngineType *type = HalexEngineTypeFind(names[k]);
    if (!type || (k > 0 && strcmp(names[k], names[0]) == 0)) continue;
    HalexEngine **engine = &search->midpoint->engines[k];
    const char *refusal;
    if (*engine && (*engine)->type != type) PetscCall(HalexEngineDestroy(engine));
    if (!*engine) PetscCall(HalexEngineCreate(type, NULL, engine));
    PetscCall(HalexEngineRefuses(*engine, search->jacobian, &refusal));
    if (!refusal) status = HalexEngineApply(*engine, search->jacobian, sum);
  }
  return status;
}

// target = F(t + s, u0 + w) - F0 - J w - c1 s, where w is in M.
static PetscErrorCode find_remainder(const Search *search, double fraction, int target)
{
  double *const *v = search->vectors;
  combine(search, SCRATCH, 2, (double[]){1, 1}, (const double *[]){search->step->u0, v[M]});
  PetscCall(evaluate(search, fraction, v[SCRATCH], target));
  PetscCall(HalexOperatorApply(search->jacobian, v[M], v[SCRATCH]));
  combine(search, target, 4, (double[]){1, -1, -1, -fraction * search->step->h},
          (const double *[]){v[target], v[F0], v[SCRATCH], v[DRIFT]});
  return PETSC_SUCCESS;
}

// Leaves c1 in DRIFT, c2 in END_REMAINDER and c3 in MID_REMAINDER.
static PetscErrorCode fit_remainder(const Search *search)
{
  const HalexMidpointStep *step = search->step;
  double *const *v = search->vectors, h = step->h;
  PetscCall(HalexSystemDrift(search->midpoint->system, step->t, step->u0, v[F0], v[DRIFT]));
  combine(search, M, 2, (double[]){1, -1}, (const double *[]){step->u1, step->u0});
  PetscCall(find_remainder(search, 1, END_REMAINDER));
  combine(search, SCRATCH, 1, (double[]){2 / (h * h)}, (const double *[]){v[END_REMAINDER]});
  PetscCall(apply(search, &(HalexPhiSum){.v = {NULL, v[F0], v[DRIFT], v[SCRATCH]},
                                         .output_count = 1,
                                         .tau = {h / 2},
                                         .w = {v[M]},
                                         .tolerance = relative_tolerance(search, 0.1) * search->scale}));
  PetscCall(find_remainder(search, 0.5, MID_REMAINDER));
  combine(search, END_REMAINDER, 2, (double[]){16 / (h * h), -2 / (h * h)},
          (const double *[]){v[MID_REMAINDER], v[END_REMAINDER]});
  combine(search, MID_REMAINDER, 2, (double[]){48 / (h * h * h), -6 / h},
          (const double *[]){v[MID_REMAINDER], v[END_REMAINDER]});
  return PETSC_SUCCESS;
}

static PetscErrorCode integrate_exponentially(Search *search)
{
  const HalexMidpointStep *step = search->step;
  double *const *v = search->vectors, h = step->h;
  PetscCall(
      HalexSystemLinearise(search->midpoint->system, HALEX_PARTS_ALL, step->t, step->u0, &search->jacobian));
  HalexPhiSum integral = {.v = {NULL, NULL, v[F0]},
                          .output_count = 1,
                          .tau = {h},
                          .w = {v[M]},
                          .tolerance = relative_tolerance(search, 0.01) * search->scale * h};
  if (!search->affine) {
    PetscCall(fit_remainder(search));
    integral.v[3] = v[DRIFT], integral.v[4] = v[END_REMAINDER], integral.v[5] = v[MID_REMAINDER];
  }
  PetscCall(apply(search, &integral));
  combine(search, M, 3, (double[]){1.5 / h, 1.25, -0.25}, (const double *[]){v[M], step->u0, step->u1});
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMidpointFind(HalexMidpoint *midpoint, const HalexMidpointStep *step, const double **m)
{
  const HalexSystem *system = midpoint->system;
  Search search = {.midpoint = midpoint,
                   .step = step,
                   .affine = !(system->parts & HALEX_PARTS_NONLINEAR) && !system->drifting_parts};
  double **v = search.vectors;
  for (int k = 0; k < VECTORS; k++) PetscCall(HalexWorkGet(&midpoint->work, system->layout.size, k, &v[k]));
  *m = v[M];
  PetscCall(evaluate(&search, 0, step->u0, F0));
  PetscCall(evaluate(&search, 1, step->u1, SCRATCH));
  combine(&search, M, 4, (double[]){0.5, 0.5, step->h / 8, -step->h / 8},
          (const double *[]){step->u0, step->u1, v[F0], v[SCRATCH]});
  bool passed = step->resolved;
  if (!passed) PetscCall(judge_cubic(&search, &passed));
  return passed ? PETSC_SUCCESS : integrate_exponentially(&search);
}

PetscErrorCode HalexMidpointFree(HalexMidpoint *midpoint)
{
  for (int k = 0; k < HALEX_COUNT(midpoint->engines); k++)
    PetscCall(HalexEngineDestroy(&midpoint->engines[k]));
  HalexWorkFree(&midpoint->work);
  return PETSC_SUCCESS;
}
