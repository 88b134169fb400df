// The Hermite cubic through the two ends serves where it satisfies the equation. Its value in the middle is
//   m = (u0 + u1) / 2 + h (F0 - F1) / 8.
// Elsewhere w(s) = u(t + s) - u0 solves
//   w' = J w + F0 + c1 s + c2 s^2 / 2 + c3 s^3 / 6,
// with the remainder fitted at h / 2 and h as in exprb43 (Hochbruck, Ostermann and Schweitzer 2009). The
// integral of w over the step is then
//   W = h^2 phi_2(hJ) F0 + h^3 phi_3(hJ) c1 + h^4 phi_4(hJ) c2 + h^5 phi_5(hJ) c3,
// and with the mean u0 + W / h,  m = 3 W / (2 h) + 5 u0 / 4 - u1 / 4.
#include "observer/balance_midpoint.h"

#include "base/counters.h"

#include <math.h>

// The tolerances, as shares of time.rtol. The cubic is held to that of the step itself, and each sum of phi
// functions to less, the one that gives the result to the least.
static const double CUBIC_SHARE = 1;
static const double STAGE_SHARE = 0.1;
static const double INTEGRAL_SHARE = 0.01;
// A linear problem is stepped exactly, so its integral is held to more than the step control's tolerance.
static const double AFFINE_SHARE = 1e-4;
// The step's own error leaves a defect of several times rtol in the cubic, most of which only moves mass from
// cell to cell. So the first share of rtol passes too, if the mass of the defect is within the second.
static const double MOVING_SHARE = 30, MASS_SHARE = 0.01;

typedef struct {
  HalexMidpoint *midpoint;
  const HalexMidpointStep *step;
  bool affine;     // F is linear in u, with constant data
  double scale;    // the size of the smallest field that is not zero
  double *weights; // of the fields, relative to that
  HalexOperator *jacobian;

  double *f0; // F at the start
  double *m;  // the result, and on the way to it w and W
  double *scratch;
  double *c1, *c2, *c3;
} MidpointSearch;

static void combine(const MidpointSearch *search, double *target, int count, const double weights[],
                    const double *const vectors[])
{
  HalexVectorCombine(search->midpoint->system->layout.size, target, count, weights, vectors);
}

// f = F(t + fraction * h, u).
static PetscErrorCode evaluate(const MidpointSearch *search, double fraction, const double *u, double *f)
{
  const double t = search->step->t + fraction * search->step->h;
  return HalexSystemEvaluate(search->midpoint->system, HALEX_PARTS_ALL, t, u, f);
}

static double relative_tolerance(const MidpointSearch *search, double share)
{
  const HalexSettings *settings = search->midpoint->settings;
  if (!search->affine)
    return settings->time.rtol * share;

  const double tolerance = settings->time.rtol * AFFINE_SHARE;
  return settings->exponential.tol > 0 ? fmin(tolerance, settings->exponential.tol) : tolerance;
}

// Leaves the cubic's middle value in m, and F1 in c2.
static PetscErrorCode fit_cubic(const MidpointSearch *search)
{
  const HalexMidpointStep *step = search->step;
  HalexMidpoint *midpoint = search->midpoint;
  double *f1 = search->c2;
  if (midpoint->holds_rate)
    PetscCall(PetscArraycpy(search->f0, f1, midpoint->system->layout.size));
  else
    PetscCall(evaluate(search, 0, step->u0, search->f0));
  midpoint->holds_rate = false;
  PetscCall(evaluate(search, 1, step->u1, f1));

  combine(search, search->m, 4, (double[]){0.5, 0.5, step->h / 8, -step->h / 8},
          (const double *[]){step->u0, step->u1, search->f0, f1});
  return PETSC_SUCCESS;
}

// Whether the mass of a defect is negligible in the field whose first entry is given.
static PetscErrorCode only_moves_mass(const MidpointSearch *search, PetscInt first, const double *defect,
                                      bool *only_moves)
{
  const HalexLayout *layout = &search->midpoint->system->layout;
  const double *measures = search->midpoint->measures + first;
  enum { DEFECT, FIELD, COUNT };
  double masses[COUNT] = {HalexVectorDot(layout->cells, measures, defect + first),
                          HalexVectorDot(layout->cells, measures, search->step->u1 + first)};
  PetscCall(HalexReduce(layout->comm, MPI_SUM, COUNT, masses));
  *only_moves = fabs(masses[DEFECT]) <= relative_tolerance(search, MASS_SHARE) * fabs(masses[FIELD]);
  return PETSC_SUCCESS;
}

// The cubic passes if in every field Simpson's rule on F itself gives u1 - u0. This also finds the scale.
static PetscErrorCode check_cubic(MidpointSearch *search, bool *passed)
{
  const HalexMidpointStep *step = search->step;
  const HalexLayout *layout = &search->midpoint->system->layout;
  const double h = step->h;

  // defect = u1 - u0 - h (F0 + 4 F(m) + F1) / 6
  const double *f1 = search->c2;
  double *f_middle = search->c1;
  double *defect = search->scratch;
  PetscCall(evaluate(search, 0.5, search->m, f_middle));
  combine(search, defect, 5, (double[]){1, -1, -h / 6, -4 * h / 6, -h / 6},
          (const double *[]){step->u1, step->u0, search->f0, f_middle, f1});

  HalexLayout one_field = *layout;
  one_field.fields = 1;
  one_field.size = layout->cells;

  *passed = true;
  for (PetscInt first = 0; first < layout->size; first += layout->cells) {
    enum { START, END, DEFECT, COUNT };
    const double *vectors[COUNT] = {step->u0 + first, step->u1 + first, defect + first};
    double norms[COUNT];
    PetscCall(HalexVectorNorms(&one_field, COUNT, vectors, norms));

    const double size = fmax(norms[START], norms[END]);
    search->weights[first / layout->cells] = size;
    bool is_small = norms[DEFECT] <= relative_tolerance(search, CUBIC_SHARE) * size;
    if (!is_small && !search->affine && norms[DEFECT] <= relative_tolerance(search, MOVING_SHARE) * size)
      PetscCall(only_moves_mass(search, first, defect, &is_small));
    *passed = *passed && is_small;
  }

  search->scale = HalexFieldWeightsFromScales(layout->fields, search->weights);
  return PETSC_SUCCESS;
}

// By the first engine that manages it: the step's own, and then those that take more and cost more.
static PetscErrorCode apply_sum(const MidpointSearch *search, const HalexPhiSum *sum)
{
  const HalexEngineType *const types[HALEX_MIDPOINT_ENGINES] = {search->step->engine, &HalexEngineChebyshev,
                                                                &HalexEngineKrylov, &HalexEngineRational};
  PetscErrorCode status = HALEX_ERR_RETRY;
  for (int k = 0; k < HALEX_COUNT(types) && status == HALEX_ERR_RETRY; k++) {
    const bool tried = k > 0 && types[k] == types[0];
    if (!types[k] || tried)
      continue;

    // The step's own engine may change during a run.
    HalexEngine **engine = &search->midpoint->engines[k];
    if (*engine && (*engine)->type != types[k])
      PetscCall(HalexEngineDestroy(engine));
    if (!*engine)
      PetscCall(HalexEngineCreate(types[k], NULL, engine));

    const char *refusal;
    (*engine)->field_weights = search->weights;
    PetscCall(HalexEngineRefuses(*engine, search->jacobian, &refusal));
    if (!refusal)
      status = HalexEngineApply(*engine, search->jacobian, sum);
  }
  return status;
}

// R(s) = F(t + s, u0 + w) - F0 - J w - c1 s, at s = fraction * h.
static PetscErrorCode find_remainder(const MidpointSearch *search, double fraction, const double *w,
                                     double *remainder)
{
  combine(search, search->scratch, 2, (double[]){1, 1}, (const double *[]){search->step->u0, w});
  PetscCall(evaluate(search, fraction, search->scratch, remainder));

  PetscCall(HalexOperatorApply(search->jacobian, w, search->scratch));
  combine(search, remainder, 4, (double[]){1, -1, -1, -fraction * search->step->h},
          (const double *[]){remainder, search->f0, search->scratch, search->c1});
  return PETSC_SUCCESS;
}

// Find c1, and c2 and c3 so that R(s) = c2 s^2 / 2 + c3 s^3 / 6 at h / 2 and at h.
static PetscErrorCode fit_remainder(const MidpointSearch *search)
{
  const HalexMidpointStep *step = search->step;
  const double h = step->h;
  double *w = search->m;
  double *end_remainder = search->c2;
  double *middle_remainder = search->c3;

  PetscCall(HalexSystemDrift(search->midpoint->system, step->t, step->u0, search->f0, search->c1));
  combine(search, w, 2, (double[]){1, -1}, (const double *[]){step->u1, step->u0});
  PetscCall(find_remainder(search, 1, w, end_remainder));

  // Predict w(h / 2) with the quadratic through R(h).
  double *provisional_c2 = search->scratch;
  combine(search, provisional_c2, 1, (double[]){2 / (h * h)}, (const double *[]){end_remainder});
  const HalexPhiSum stage = {.v = {NULL, search->f0, search->c1, provisional_c2},
                             .output_count = 1,
                             .tau = {h / 2},
                             .w = {w},
                             .tolerance = relative_tolerance(search, STAGE_SHARE) * search->scale};
  PetscCall(apply_sum(search, &stage));
  PetscCall(find_remainder(search, 0.5, w, middle_remainder));

  // c2 = (16 R(h / 2) - 2 R(h)) / h^2, and c3 = 48 R(h / 2) / h^3 - 6 c2 / h.
  combine(search, search->c2, 2, (double[]){16 / (h * h), -2 / (h * h)},
          (const double *[]){middle_remainder, end_remainder});
  combine(search, search->c3, 2, (double[]){48 / (h * h * h), -6 / h},
          (const double *[]){middle_remainder, search->c2});
  return PETSC_SUCCESS;
}

static PetscErrorCode integrate_exponentially(MidpointSearch *search)
{
  const HalexMidpointStep *step = search->step;
  const double h = step->h;
  PetscCall(
      HalexSystemLinearise(search->midpoint->system, HALEX_PARTS_ALL, step->t, step->u0, &search->jacobian));

  HalexPhiSum integral = {.v = {NULL, NULL, search->f0},
                          .output_count = 1,
                          .tau = {h},
                          .w = {search->m},
                          .tolerance = relative_tolerance(search, INTEGRAL_SHARE) * search->scale * h};
  if (!search->affine) {
    PetscCall(fit_remainder(search));
    integral.v[3] = search->c1;
    integral.v[4] = search->c2;
    integral.v[5] = search->c3;
  }
  PetscCall(apply_sum(search, &integral));

  combine(search, search->m, 3, (double[]){1.5 / h, 1.25, -0.25},
          (const double *[]){search->m, step->u0, step->u1});
  return PETSC_SUCCESS;
}

static PetscErrorCode begin_search(HalexMidpoint *midpoint, const HalexMidpointStep *step,
                                   MidpointSearch *search)
{
  const HalexSystem *system = midpoint->system;
  const bool affine = !(system->parts & HALEX_PARTS_NONLINEAR) && !system->drifting_parts;
  *search = (MidpointSearch){.midpoint = midpoint, .step = step, .affine = affine};

  double **vectors[] = {&search->f0, &search->scratch, &search->m,      &search->c1,
                        &search->c2, &search->c3,      &search->weights};
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    PetscCall(HalexWorkGet(&midpoint->work, system->layout.size, k, vectors[k]));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMidpointFind(HalexMidpoint *midpoint, const HalexMidpointStep *step, const double **m)
{
  MidpointSearch search;
  PetscCall(begin_search(midpoint, step, &search));
  *m = search.m;
  if (step->at_rest) {
    midpoint->holds_rate = false;
    combine(&search, search.m, 2, (double[]){1.25, -0.25}, (const double *[]){step->u1, step->u0});
    return PETSC_SUCCESS;
  }

  PetscCall(fit_cubic(&search));
  bool passed = step->resolved;
  if (!passed)
    PetscCall(check_cubic(&search, &passed));

  midpoint->holds_rate = passed && !HalexSystemTimedParts(midpoint->system);
  return passed ? PETSC_SUCCESS : integrate_exponentially(&search);
}

// u1 = u0 + w(h), by the first `terms` of F0, c1, c2 and c3.
static PetscErrorCode step_exponentially(const MidpointSearch *search, int terms, double *u1)
{
  const double *const vectors[] = {search->f0, search->c1, search->c2, search->c3};
  HalexPhiSum sum = {.output_count = 1,
                     .tau = {search->step->h},
                     .w = {search->m},
                     .tolerance = relative_tolerance(search, INTEGRAL_SHARE) * search->scale};
  for (int k = 0; k < terms; k++)
    sum.v[k + 1] = vectors[k];
  PetscCall(apply_sum(search, &sum));

  combine(search, u1, 2, (double[]){1, 1}, (const double *[]){search->step->u0, search->m});
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMidpointAdvance(HalexMidpoint *midpoint, const HalexMidpointStep *step, double *u1)
{
  enum { PREDICTOR_TERMS = 2, ALL_TERMS = 4 };
  HalexSystem *system = midpoint->system;
  MidpointSearch search;
  bool passed;
  PetscCall(begin_search(midpoint, step, &search));
  PetscCall(fit_cubic(&search));
  PetscCall(check_cubic(&search, &passed));

  // A pulse that the scheme has missed altogether leaves no size in the solution.
  if (search.scale == 0) {
    PetscCall(HalexVectorNorms(&system->layout, 1, (const double *[]){search.f0}, &search.scale));
    search.scale *= step->h;
  }

  PetscCall(HalexSystemLinearise(system, HALEX_PARTS_ALL, step->t, step->u0, &search.jacobian));
  PetscCall(HalexSystemDrift(system, step->t, step->u0, search.f0, search.c1));
  PetscCall(step_exponentially(&search, PREDICTOR_TERMS, u1));

  HalexMidpointStep predicted = *step;
  predicted.u1 = u1;
  search.step = &predicted;
  PetscCall(fit_remainder(&search));
  return step_exponentially(&search, ALL_TERMS, u1);
}

PetscErrorCode HalexMidpointFree(HalexMidpoint *midpoint)
{
  for (int k = 0; k < HALEX_COUNT(midpoint->engines); k++)
    PetscCall(HalexEngineDestroy(&midpoint->engines[k]));
  HalexWorkFree(&midpoint->work);
  return PETSC_SUCCESS;
}
