// Engine `kss`: Krylov subspace spectral products (Cibotarica 2015), for coefficients that vary smoothly.
// Each vector is split at a cutoff wave number, and the two parts are treated as in kss_parts.h.
//
// Nothing in the method controls its error, so the result x is checked. It should solve x' = A x + forcing,
// and the parts also give its integral, so one more product gives the integral of the residual. Damped as
// each mode would damp it, that estimates the error. A sum that fails is done again by the Krylov engine.
#include "base/counters.h"
#include "base/dense.h"
#include "engine/fourier/kss_parts.h"
#include "engine/fourier/walls.h"

#include <float.h>
#include <math.h>

enum { SHELLS = 96, LEAST_CUTOFF = 4, SPLIT_TRIES = 3, LONGEST_REST = 64 };
static const double safety = 3;      // of the error estimate
static const double least_stiff = 8; // below this tau |A|, Krylov's few products cost less than transforms
static const double high_share = 0.3, low_share = 0.6, most_growth = 100;

typedef struct {
  HalexKss parts;
  HalexEngine *krylov;
  HalexWork cells;
  double *b, *piece;
  HalexKssOutputs total, high;
  // Kept over restarts.
  struct {
    double exponent;                    // log10 of the error of a high part over its size
    double rest, next_rest;             // sums to leave to Krylov now, and after the next failure
    double accepted, rejected, skipped; // sums that passed the check, that failed it, and that were not tried
    double cutoff;                      // the largest used
  } record;
} Kss;

static PetscErrorCode refuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  (void)engine;
  *reason = HalexSurveyRefuses(op);
  return PETSC_SUCCESS;
}

static PetscErrorCode find_vectors(HalexEngine *engine, const HalexPhiSum *sum)
{
  Kss *kss = engine->state;
  HalexKss *parts = &kss->parts;
  const PetscInt size = parts->frozen.basis->layout.size;
  double **singles[] = {&parts->spare, &parts->damping, &kss->b, &kss->piece};
  int number = 0;
  for (; number < HALEX_COUNT(singles); number++)
    PetscCall(HalexWorkGet(&engine->work, size, number, singles[number]));
  for (int k = 0; k < 2; k++)
    PetscCall(HalexWorkGet(&kss->cells, parts->op->layout.size, k, &parts->cells[k]));
  kss->total = kss->high = (HalexKssOutputs){.count = sum->output_count, .tau = sum->tau};
  for (int j = 0; j < sum->output_count; j++) {
    double **outputs[] = {kss->total.values, kss->total.integrals, kss->high.values, kss->high.integrals};
    for (int k = 0; k < HALEX_COUNT(outputs); k++)
      PetscCall(HalexWorkGet(&engine->work, size, number++, &outputs[k][j]));
  }
  return PETSC_SUCCESS;
}

// A residual that grows as t^k, in a mode that decays at the rate a, leaves an error of about its integral
// over 1 + tau a / (k + 1).
static void set_damping(HalexKss *parts, const HalexPhiSum *sum, int output)
{
  int orders = HALEX_PHI_TERMS;
  while (orders > 1 && !sum->v[orders - 1]) orders--;
  const double time = sum->tau[output] / orders;
  for (PetscInt i = 0; i < parts->frozen.basis->layout.size; i++)
    parts->damping[i] = 1 / (1 + PetscMax(time * parts->frozen.decay[i], 0));
}

static void clear(PetscInt size, const HalexKssOutputs *outputs)
{
  for (int j = 0; j < outputs->count; j++) {
    HalexVectorAdd(size, outputs->values[j], 0, NULL, 0, NULL);
    HalexVectorAdd(size, outputs->integrals[j], 0, NULL, 0, NULL);
  }
}

// The damped norm of A integral - x + weight * forcing, for output j.
static PetscErrorCode estimate_error(HalexKss *parts, const HalexKssOutputs *outputs, int j, double weight,
                                     const double *forcing, double *error)
{
  double *residual = parts->spare;
  PetscCall(HalexKssMultiply(parts, outputs->integrals[j], residual));
  HalexVectorCombine(parts->frozen.basis->layout.size, residual, 3, (const double[]){1, -1, weight},
                     (const double *const[]){residual, outputs->values[j], forcing});
  return HalexKssDampedNorm(parts, residual, error);
}

// Shells of wave numbers grow by about a quarter each.
static double shell_start(int shell)
{
  return shell ? ceil(LEAST_CUTOFF * pow(1.25, shell - 1)) : 0;
}

// tails[s] = the damped norm of b from shell s on.
static PetscErrorCode measure_tails(const Kss *kss, double tails[SHELLS])
{
  const HalexFrozen *frozen = &kss->parts.frozen;
  double starts[SHELLS];
  for (int s = 0; s < SHELLS; s++) starts[s] = shell_start(s), tails[s] = 0;
  int shell = 0;
  for (PetscInt i = 0; i < frozen->basis->layout.size; i++) {
    while (frozen->wave_numbers[i] < starts[shell]) shell--;
    while (frozen->wave_numbers[i] >= starts[shell + 1]) shell++;
    tails[shell] += PetscSqr(kss->parts.damping[i] * kss->b[i]);
  }
  PetscCall(HalexReduce(frozen->basis->layout.comm, MPI_SUM, SHELLS, tails));
  for (int s = SHELLS - 2; s >= 0; s--) tails[s] = tails[s] + tails[s + 1];
  for (int s = 0; s < SHELLS; s++) tails[s] = sqrt(tails[s]);
  return PETSC_SUCCESS;
}

static void take_piece(Kss *kss, double cutoff, bool high)
{
  const HalexFrozen *frozen = &kss->parts.frozen;
  for (PetscInt i = 0; i < frozen->basis->layout.size; i++)
    kss->piece[i] = (frozen->wave_numbers[i] >= cutoff) == high ? kss->b[i] : 0;
}

// The least cutoff whose high part is expected to meet the tolerance, raised until it is seen to.
static PetscErrorCode add_high_part(Kss *kss, int k, double tolerance, double *cutoff)
{
  const PetscInt size = kss->parts.frozen.basis->layout.size;
  const int last = kss->high.count - 1;
  const double weight = pow(kss->high.tau[last], k) * HalexInverseFactorial(k);
  double tails[SHELLS];
  PetscCall(measure_tails(kss, tails));
  for (int try = 0, shell = 1;; try++, shell++) {
    const double share = try < SPLIT_TRIES ? pow(10, kss->record.exponent) : 1;
    while (shell < SHELLS - 1 && share * weight * tails[shell] > tolerance) shell++;
    *cutoff = shell_start(shell);
    if (weight * tails[shell] <= tolerance || shell == SHELLS - 1) return PETSC_SUCCESS;
    double error;
    take_piece(kss, *cutoff, true);
    clear(size, &kss->high);
    PetscCall(HalexKssAddHigh(&kss->parts, k, kss->piece, tolerance, &kss->high));
    PetscCall(estimate_error(&kss->parts, &kss->high, last, weight, kss->piece, &error));
    // Follow what was seen, with a margin, but become bolder only slowly.
    const double seen = log10(3 * error / (weight * tails[shell]));
    kss->record.exponent = PetscClipInterval(fmax(seen, kss->record.exponent - 1), -16, -1);
    if (error <= tolerance) break;
  }
  for (int j = 0; j <= last; j++) {
    HalexVectorAdd(size, kss->total.values[j], 1, kss->total.values[j], 1, kss->high.values[j]);
    HalexVectorAdd(size, kss->total.integrals[j], 1, kss->total.integrals[j], 1, kss->high.integrals[j]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode add_term(HalexEngine *engine, int k, double tolerance, bool *converged)
{
  Kss *kss = engine->state;
  double cutoff = engine->settings ? engine->settings->exponential.cutoff : 0;
  if (cutoff > 0) {
    take_piece(kss, cutoff, true);
    PetscCall(HalexKssAddHigh(&kss->parts, k, kss->piece, high_share * tolerance, &kss->total));
  } else PetscCall(add_high_part(kss, k, high_share * tolerance, &cutoff));
  kss->record.cutoff = fmax(kss->record.cutoff, cutoff);
  take_piece(kss, cutoff, false);
  const double threshold = engine->settings ? engine->settings->exponential.denoise : -1;
  return HalexKssAddLow(&kss->parts, k, kss->piece, threshold, low_share * tolerance, &kss->total, converged);
}

static PetscErrorCode check(Kss *kss, const HalexPhiSum *sum, double tolerance, bool *passed)
{
  HalexKss *parts = &kss->parts;
  for (int j = 0; j < sum->output_count && *passed; j++) {
    double weights[HALEX_PHI_TERMS], error;
    for (int k = 0; k < HALEX_PHI_TERMS; k++) weights[k] = pow(sum->tau[j], k) * HalexInverseFactorial(k);
    HalexVectorCombine(parts->op->layout.size, parts->cells[0], HALEX_PHI_TERMS, weights, sum->v);
    PetscCall(HalexBasisTransform(parts->frozen.basis, true, parts->cells[0], kss->b));
    set_damping(parts, sum, j);
    PetscCall(estimate_error(parts, &kss->total, j, 1, kss->b, &error));
    *passed = error <= tolerance;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode attempt(HalexEngine *engine, const HalexPhiSum *sum, const double norms[],
                              const HalexSpectrum *spectrum, bool *passed)
{
  Kss *kss = engine->state;
  HalexKss *parts = &kss->parts;
  const HalexLayout *layout = &parts->op->layout;
  const double tau = sum->tau[sum->output_count - 1];
  PetscCall(HalexFrozenUpdate(&parts->frozen, parts->op));
  PetscCall(HalexErrorAgree(layout->comm, find_vectors(engine, sum)));
  double scale = 0, terms = 0, phi[2];
  for (int k = 0; k < HALEX_PHI_TERMS; k++)
    scale += pow(tau, k) * HalexInverseFactorial(k) * norms[k], terms += norms[k] > 0;
  HalexPhiReal(fmax(tau * spectrum->likely_right, 0), 2, phi);
  const double round_off = DBL_EPSILON * scale * (16 + sqrt(tau * spectrum->norm));
  const double tolerance = fmax(sum->tolerance / (safety * fmin(phi[1], most_growth)), round_off) *
                           sqrt((double)layout->global_cells * layout->fields);
  set_damping(parts, sum, sum->output_count - 1);
  clear(parts->frozen.basis->layout.size, &kss->total);
  *passed = true;
  for (int k = 0; k < HALEX_PHI_TERMS && *passed; k++) {
    if (norms[k] == 0) continue;
    PetscCall(HalexBasisTransform(parts->frozen.basis, true, sum->v[k], kss->b));
    PetscCall(add_term(engine, k, tolerance / terms, passed));
  }
  PetscCall(check(kss, sum, tolerance, passed));
  for (int j = 0; j < sum->output_count && *passed; j++)
    PetscCall(HalexBasisTransform(parts->frozen.basis, false, kss->total.values[j], sum->w[j]));
  return PETSC_SUCCESS;
}

static PetscErrorCode start(HalexEngine *engine)
{
  Kss *kss = engine->state;
  if (kss->krylov) return PETSC_SUCCESS;
  kss->record.exponent = -3;
  return HalexEngineCreate(&HalexEngineKrylov, engine->settings, &kss->krylov);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  Kss *kss = engine->state;
  const char *reason = HalexSurveyRefuses(op);
  if (reason) return HalexFail(HALEX_ERR_INPUT, "the kss engine cannot take this operator: %s", reason);
  PetscCall(start(engine));
  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(op, &spectrum));
  bool passed = false;
  if (kss->record.rest > 0 || sum->tau[sum->output_count - 1] * spectrum.norm < least_stiff) {
    kss->record.skipped++, kss->record.rest = fmax(kss->record.rest - 1, 0);
    return HalexEngineApply(kss->krylov, op, sum);
  }
  kss->parts.op = op;
  const PetscErrorCode status = attempt(engine, sum, norms, &spectrum, &passed);
  if (status != HALEX_ERR_RETRY) PetscCall(status);
  if (passed && !status) {
    kss->record.accepted++, kss->record.next_rest *= 0.75;
    return PETSC_SUCCESS;
  }
  // Frequent failures are followed by ever longer rests, which bounds the work wasted on unsuitable problems.
  kss->record.rejected++, kss->record.rest = floor(kss->record.next_rest);
  kss->record.next_rest = fmin(2 * kss->record.next_rest + 1, LONGEST_REST);
  return HalexEngineApply(kss->krylov, op, sum);
}

static PetscErrorCode report(HalexEngine *engine, HalexArchive *archive)
{
  Kss *kss = engine->state;
  PetscCall(archive->numbers(archive, "kss/accepted", 1, &kss->record.accepted));
  PetscCall(archive->numbers(archive, "kss/rejected", 1, &kss->record.rejected));
  PetscCall(archive->numbers(archive, "kss/skipped", 1, &kss->record.skipped));
  return archive->numbers(archive, "kss/largest_cutoff", 1, &kss->record.cutoff);
}

static PetscErrorCode persist(HalexEngine *engine, HalexArchive *archive)
{
  Kss *kss = engine->state;
  PetscCall(start(engine));
  PetscCall(report(engine, archive));
  PetscCall(archive->numbers(archive, "kss/exponent", 1, &kss->record.exponent));
  PetscCall(archive->numbers(archive, "kss/rest", 1, &kss->record.rest));
  PetscCall(archive->numbers(archive, "kss/next_rest", 1, &kss->record.next_rest));
  return kss->krylov->type->persist ? kss->krylov->type->persist(kss->krylov, archive) : PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  Kss *kss = engine->state;
  HalexFrozenFree(&kss->parts.frozen);
  HalexArnoldiFree(&kss->parts.arnoldi);
  HalexWorkFree(&kss->cells);
  return HalexEngineDestroy(&kss->krylov);
}

const HalexEngineType HalexEngineKss = {
    .name = "kss",
    .summary = "Krylov subspace spectral method; checks its result and falls back to krylov",
    .accepts = "any stencil; it gains on smooth coefficients and smooth solutions",
    .refuses = refuses,
    .apply = apply,
    .persist = persist,
    .report = report,
    .destroy = destroy,
    .state_size = sizeof(Kss)};
