// Engine `kss`: Krylov subspace spectral products (Cibotarica 2015), for coefficients that vary smoothly.
// Each vector is split at a cutoff wave number, and the two parts are treated as in parts.h.
//
// Nothing in the method controls its error, so the result x is checked. It should solve x' = A x + forcing,
// and the parts also give its integral, so one more product gives the integral of the residual. Damped as
// each mode would damp it, that estimates the error. A sum that fails is done again by the Krylov engine.
#include "base/counters.h"
#include "base/dense.h"
#include "engine/fourier/walls.h"
#include "engine/kss/parts.h"

#include <float.h>
#include <math.h>

// A cutoff is the start of a shell of wave numbers. The shells grow by a quarter each, and so reach past any
// grid.
enum { SHELLS = 96, LEAST_CUTOFF = 4 };
static const double shell_growth = 1.25;
// After this many cutoffs have failed, the next is one at which the short waves are small enough to drop.
enum { SPLIT_TRIES = 3 };

// The error estimate is no bound, so it is multiplied by this.
static const double safety = 3;
// Below this tau |A|, Krylov's few products cost less than transforms.
static const double least_stiff = 8;
// The shares of a term's tolerance. They leave a tenth of it spare.
static const double short_wave_share = 0.3;
static const double long_wave_share = 0.6;
// Growth amplifies the residual. The tolerance is tightened for that by at most this factor.
static const double most_growth = 100;
// The round-off of a sum, in units of DBL_EPSILON times its size, is taken to be this plus sqrt(tau |A|).
static const double least_round_off = 16;

// The relative error of the short waves is predicted as 10^exponent: the last that was seen, times a margin.
// The exponent runs from round-off to one digit.
static const double prediction_margin = 3;
static const double first_exponent = -3;
static const double least_exponent = -16;
static const double largest_exponent = -1;

// Frequent failures are followed by ever more skipped sums, which bounds the work wasted on unsuitable
// problems. Each success shrinks the number again.
enum { MOST_SKIPS = 64 };
static const double skips_after_success = 0.75;

typedef struct {
  HalexKss parts;
  HalexEngine *krylov; // for the sums that are skipped or fail
  HalexWork cells;
  double *b;                   // the modes of the present term's vector
  double *band;                // its long waves or its short waves
  HalexKssOutputs total;       // the sum so far
  HalexKssOutputs short_waves; // a trial of one term's short waves

  // Kept over restarts.
  struct {
    double exponent;                    // log10 of the error of the short waves over their size
    double skips_left, next_skips;      // sums to leave to Krylov now, and after the next failure
    double accepted, rejected, skipped; // sums that passed the check, that failed it, and that were not tried
    double cutoff;                      // the largest used
  } record;
} KssState;

static PetscErrorCode refuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  (void)engine;
  *reason = HalexSurveyRefuses(op);
  return PETSC_SUCCESS;
}

static PetscErrorCode find_vectors(HalexEngine *engine, const HalexPhiSum *sum)
{
  KssState *kss = engine->state;
  HalexKss *parts = &kss->parts;
  const PetscInt size = parts->frozen.basis->layout.size;

  double **singles[] = {&parts->spare, &parts->damping, &kss->b, &kss->band};
  int number = 0;
  for (; number < HALEX_COUNT(singles); number++)
    PetscCall(HalexWorkGet(&engine->work, size, number, singles[number]));
  for (int k = 0; k < 2; k++)
    PetscCall(HalexWorkGet(&kss->cells, parts->op->layout.size, k, &parts->cells[k]));

  kss->total = (HalexKssOutputs){.count = sum->output_count, .tau = sum->tau};
  kss->short_waves = kss->total;
  for (int j = 0; j < sum->output_count; j++) {
    double **outputs[] = {kss->total.values, kss->total.integrals, kss->short_waves.values,
                          kss->short_waves.integrals};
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
  while (orders > 1 && !sum->v[orders - 1])
    orders--;

  const double time = sum->tau[output] / orders;
  for (PetscInt i = 0; i < parts->frozen.basis->layout.size; i++)
    parts->damping[i] = 1 / (1 + PetscMax(time * parts->frozen.decay[i], 0));
}

static void clear_outputs(PetscInt size, const HalexKssOutputs *outputs)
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

// The least wave number of a shell.
static double shell_start(int shell)
{
  return shell ? ceil(LEAST_CUTOFF * pow(shell_growth, shell - 1)) : 0;
}

// tails[s] = the damped norm of b from shell s on.
static PetscErrorCode measure_tails(const KssState *kss, double tails[SHELLS])
{
  const HalexFrozen *frozen = &kss->parts.frozen;
  double starts[SHELLS];
  for (int s = 0; s < SHELLS; s++) {
    starts[s] = shell_start(s);
    tails[s] = 0;
  }

  // Neighbouring modes have close wave numbers, so each search starts from the last shell.
  int shell = 0;
  for (PetscInt i = 0; i < frozen->basis->layout.size; i++) {
    while (frozen->wave_numbers[i] < starts[shell])
      shell--;
    while (frozen->wave_numbers[i] >= starts[shell + 1])
      shell++;
    tails[shell] += PetscSqr(kss->parts.damping[i] * kss->b[i]);
  }
  PetscCall(HalexReduce(frozen->basis->layout.comm, MPI_SUM, SHELLS, tails));

  for (int s = SHELLS - 2; s >= 0; s--)
    tails[s] = tails[s] + tails[s + 1];
  for (int s = 0; s < SHELLS; s++)
    tails[s] = sqrt(tails[s]);
  return PETSC_SUCCESS;
}

// band = the short waves of b, or its long waves.
static void take_band(KssState *kss, double cutoff, bool short_waves)
{
  const HalexFrozen *frozen = &kss->parts.frozen;
  for (PetscInt i = 0; i < frozen->basis->layout.size; i++)
    kss->band[i] = (frozen->wave_numbers[i] >= cutoff) == short_waves ? kss->b[i] : 0;
}

// Adds the short waves of term k, from the least cutoff at which they are expected to meet the tolerance. It
// is raised until they are seen to, or until they are small enough to drop.
static PetscErrorCode add_short_waves(KssState *kss, int k, double tolerance, double *cutoff)
{
  const PetscInt size = kss->parts.frozen.basis->layout.size;
  const int last = kss->short_waves.count - 1;
  const double weight = pow(kss->short_waves.tau[last], k) * HalexInverseFactorial(k);
  double tails[SHELLS];
  PetscCall(measure_tails(kss, tails));

  for (int trial = 0, shell = 1;; trial++, shell++) {
    const double share = trial < SPLIT_TRIES ? pow(10, kss->record.exponent) : 1;
    while (shell < SHELLS - 1 && share * weight * tails[shell] > tolerance)
      shell++;
    *cutoff = shell_start(shell);
    if (weight * tails[shell] <= tolerance || shell == SHELLS - 1)
      return PETSC_SUCCESS;

    double error;
    take_band(kss, *cutoff, true);
    clear_outputs(size, &kss->short_waves);
    PetscCall(HalexKssAddShortWaves(&kss->parts, k, kss->band, tolerance, &kss->short_waves));
    PetscCall(estimate_error(&kss->parts, &kss->short_waves, last, weight, kss->band, &error));

    // Follow what was seen, with a margin, but become bolder only slowly.
    const double seen = log10(prediction_margin * error / (weight * tails[shell]));
    kss->record.exponent =
        PetscClipInterval(fmax(seen, kss->record.exponent - 1), least_exponent, largest_exponent);
    if (error <= tolerance)
      break;
  }

  for (int j = 0; j <= last; j++) {
    HalexVectorAdd(size, kss->total.values[j], 1, kss->total.values[j], 1, kss->short_waves.values[j]);
    HalexVectorAdd(size, kss->total.integrals[j], 1, kss->total.integrals[j], 1,
                   kss->short_waves.integrals[j]);
  }
  return PETSC_SUCCESS;
}

// Adds tau^k phi_k(tau A) b to the total.
static PetscErrorCode add_term(HalexEngine *engine, int k, double tolerance, bool *converged)
{
  KssState *kss = engine->state;
  double cutoff = engine->settings ? engine->settings->exponential.cutoff : 0;
  if (cutoff > 0) {
    take_band(kss, cutoff, true);
    PetscCall(HalexKssAddShortWaves(&kss->parts, k, kss->band, short_wave_share * tolerance, &kss->total));
  } else {
    PetscCall(add_short_waves(kss, k, short_wave_share * tolerance, &cutoff));
  }
  kss->record.cutoff = fmax(kss->record.cutoff, cutoff);

  take_band(kss, cutoff, false);
  const double threshold = engine->settings ? engine->settings->exponential.denoise : -1;
  return HalexKssAddLongWaves(&kss->parts, k, kss->band, threshold, long_wave_share * tolerance, &kss->total,
                              converged);
}

// Clears *passed if an output's estimated error is too large.
static PetscErrorCode check_residual(KssState *kss, const HalexPhiSum *sum, double tolerance, bool *passed)
{
  HalexKss *parts = &kss->parts;
  for (int j = 0; j < sum->output_count && *passed; j++) {
    // The integral of the forcing is the sum of tau^k / k! v[k].
    double weights[HALEX_PHI_TERMS];
    for (int k = 0; k < HALEX_PHI_TERMS; k++)
      weights[k] = pow(sum->tau[j], k) * HalexInverseFactorial(k);
    HalexVectorCombine(parts->op->layout.size, parts->cells[0], HALEX_PHI_TERMS, weights, sum->v);
    PetscCall(HalexBasisTransform(parts->frozen.basis, true, parts->cells[0], kss->b));

    double error;
    set_damping(parts, sum, j);
    PetscCall(estimate_error(parts, &kss->total, j, 1, kss->b, &error));
    *passed = error <= tolerance;
  }
  return PETSC_SUCCESS;
}

// The limit on the damped 2-norm of the residual's integral.
static double residual_tolerance(const HalexLayout *layout, const HalexPhiSum *sum, const double norms[],
                                 const HalexSpectrum *spectrum)
{
  const double tau = sum->tau[sum->output_count - 1];
  double scale = 0;
  for (int k = 0; k < HALEX_PHI_TERMS; k++)
    scale += pow(tau, k) * HalexInverseFactorial(k) * norms[k];
  const double round_off = DBL_EPSILON * scale * (least_round_off + sqrt(tau * spectrum->norm));

  double phi[2];
  HalexPhiReal(fmax(tau * spectrum->likely_right, 0), 2, phi);
  const double growth = fmin(phi[1], most_growth);

  const double root_mean_square = fmax(sum->tolerance / (safety * growth), round_off);
  return root_mean_square * sqrt((double)layout->global_cells * layout->fields);
}

// Writes the outputs only if the sum passes its check.
static PetscErrorCode attempt(HalexEngine *engine, const HalexPhiSum *sum, const double norms[],
                              const HalexSpectrum *spectrum, bool *passed)
{
  KssState *kss = engine->state;
  HalexKss *parts = &kss->parts;
  const HalexLayout *layout = &parts->op->layout;
  PetscCall(HalexFrozenUpdate(&parts->frozen, parts->op));
  PetscCall(HalexErrorAgree(layout->comm, find_vectors(engine, sum)));
  set_damping(parts, sum, sum->output_count - 1);
  clear_outputs(parts->frozen.basis->layout.size, &kss->total);

  // The terms share the tolerance equally.
  const double tolerance = residual_tolerance(layout, sum, norms, spectrum);
  int terms = 0;
  for (int k = 0; k < HALEX_PHI_TERMS; k++)
    terms += norms[k] > 0;

  *passed = true;
  for (int k = 0; k < HALEX_PHI_TERMS && *passed; k++) {
    if (norms[k] == 0)
      continue;
    PetscCall(HalexBasisTransform(parts->frozen.basis, true, sum->v[k], kss->b));
    PetscCall(add_term(engine, k, tolerance / terms, passed));
  }

  PetscCall(check_residual(kss, sum, tolerance, passed));
  for (int j = 0; j < sum->output_count && *passed; j++)
    PetscCall(HalexBasisTransform(parts->frozen.basis, false, kss->total.values[j], sum->w[j]));
  return PETSC_SUCCESS;
}

static PetscErrorCode ensure_krylov(HalexEngine *engine)
{
  KssState *kss = engine->state;
  if (kss->krylov)
    return PETSC_SUCCESS;
  kss->record.exponent = first_exponent;
  return HalexEngineCreate(&HalexEngineKrylov, engine->settings, &kss->krylov);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  KssState *kss = engine->state;
  const char *reason = HalexSurveyRefuses(op);
  if (reason)
    return HalexFail(HALEX_ERR_INPUT, "the kss engine cannot take this operator: %s", reason);
  PetscCall(ensure_krylov(engine));

  HalexSpectrum spectrum;
  PetscCall(HalexOperatorBound(op, &spectrum));
  if (kss->record.skips_left > 0 || sum->tau[sum->output_count - 1] * spectrum.norm < least_stiff) {
    kss->record.skipped++;
    kss->record.skips_left = fmax(kss->record.skips_left - 1, 0);
    return HalexEngineApply(kss->krylov, op, sum);
  }

  bool passed = false;
  kss->parts.op = op;
  const PetscErrorCode status = attempt(engine, sum, norms, &spectrum, &passed);
  if (status != HALEX_ERR_RETRY)
    PetscCall(status);
  if (passed && !status) {
    kss->record.accepted++;
    kss->record.next_skips *= skips_after_success;
    return PETSC_SUCCESS;
  }

  kss->record.rejected++;
  kss->record.skips_left = floor(kss->record.next_skips);
  kss->record.next_skips = fmin(2 * kss->record.next_skips + 1, MOST_SKIPS);
  return HalexEngineApply(kss->krylov, op, sum);
}

static PetscErrorCode report(HalexEngine *engine, HalexArchive *archive)
{
  KssState *kss = engine->state;
  PetscCall(archive->numbers(archive, "kss/accepted", 1, &kss->record.accepted));
  PetscCall(archive->numbers(archive, "kss/rejected", 1, &kss->record.rejected));
  PetscCall(archive->numbers(archive, "kss/skipped", 1, &kss->record.skipped));
  return archive->numbers(archive, "kss/largest_cutoff", 1, &kss->record.cutoff);
}

static PetscErrorCode persist(HalexEngine *engine, HalexArchive *archive)
{
  KssState *kss = engine->state;
  PetscCall(ensure_krylov(engine));
  PetscCall(report(engine, archive));
  PetscCall(archive->numbers(archive, "kss/exponent", 1, &kss->record.exponent));

  // These two names are fixed by the checkpoint format.
  PetscCall(archive->numbers(archive, "kss/rest", 1, &kss->record.skips_left));
  PetscCall(archive->numbers(archive, "kss/next_rest", 1, &kss->record.next_skips));
  return kss->krylov->type->persist ? kss->krylov->type->persist(kss->krylov, archive) : PETSC_SUCCESS;
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  KssState *kss = engine->state;
  HalexFrozenFree(&kss->parts.frozen);
  HalexArnoldiFree(&kss->parts.arnoldi);
  HalexWorkFree(&kss->cells);
  return HalexEngineDestroy(&kss->krylov);
}

const HalexEngineType HalexEngineKss = {
    .name = "kss",
    .summary = "Krylov subspace spectral method; checks its result and falls back to krylov",
    .accepts = "any stencil; it gains on smooth coefficients and smooth solutions",
    .traits = HALEX_ENGINE_SPREADS_ROUND_OFF,
    .options = HALEX_OPTION_CUTOFF | HALEX_OPTION_DENOISE,
    .refuses = refuses,
    .apply = apply,
    .persist = persist,
    .report = report,
    .destroy = destroy,
    .state_size = sizeof(KssState)};
