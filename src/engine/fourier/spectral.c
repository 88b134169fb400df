// Engine `spectral`. In a basis of waves a constant stencil is one number s for each mode, or one small
// matrix where fields are coupled, and so each mode of a sum is exactly
//   w = the sum over k of tau^k phi_k(tau s) v[k].
// recognise.h finds the basis, and mode_sums.h evaluates the sum in it.
#include "base/counters.h"
#include "engine/fourier/mode_sums.h"

#include <math.h>

// Above exp(this) a result may be close to overflow, and is checked.
static const double huge_exponent = 300;

typedef struct {
  HalexArena arena; // for what belongs to this version of the operator
  int64_t version;
  bool known; // `form` is that of this version
  HalexDiagonalForm form;
  HalexBasis *basis;
  HalexModeSums *sums; // NULL until the basis too is that of this version
} SpectralState;

// The basis stays, since the next operator is likely to have the same.
static void forget_operator(SpectralState *spectral)
{
  HalexModeSumsDestroy(&spectral->sums);
  HalexArenaFree(&spectral->arena);
  *spectral = (SpectralState){.basis = spectral->basis};
}

static PetscErrorCode refuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  SpectralState *spectral = engine->state;
  if (!spectral->known || spectral->version != op->version) {
    forget_operator(spectral);
    PetscCall(HalexDiagonalFormFind(&spectral->arena, op, &spectral->form));
    spectral->known = true;
    spectral->version = op->version;
  }
  *reason = spectral->form.refusal;
  return PETSC_SUCCESS;
}

// Collective. Makes the basis and the symbols, unless they are those of this operator already.
static PetscErrorCode prepare(HalexEngine *engine, HalexOperator *op)
{
  SpectralState *spectral = engine->state;
  const char *reason;
  PetscCall(refuses(engine, op, &reason));
  if (reason)
    return HalexFail(HALEX_ERR_INPUT, "the spectral engine cannot take this operator: %s", reason);
  if (spectral->sums)
    return PETSC_SUCCESS;

  PetscCall(HalexBasisUpdate(spectral->form.grid, op->layout.fields, spectral->form.kinds,
                             spectral->form.skew, &spectral->basis));
  return HalexModeSumsCreate(&spectral->form, spectral->basis, &spectral->sums);
}

static PetscErrorCode check_overflow(const SpectralState *spectral, const HalexOperator *op, double tau,
                                     const double *w)
{
  if (!(tau * HalexModeSumsGrowth(spectral->sums) > huge_exponent))
    return PETSC_SUCCESS;

  double largest = HalexVectorLargest(op->layout.size, w);
  PetscCall(HalexReduce(op->layout.comm, MPI_MAX, 1, &largest));
  return isfinite(largest) ? PETSC_SUCCESS : HalexFail(HALEX_ERR_RETRY, "the exponential overflows");
}

// A work vector holds modes or cells.
static PetscInt work_size(const HalexBasis *basis, const HalexOperator *op)
{
  return PetscMax(basis->layout.size, op->layout.size);
}

// Term k of a sum as a vector of modes, or NULL for zero. *held counts the work vectors in use.
static PetscErrorCode find_modes(HalexEngine *engine, const HalexOperator *op, const HalexPhiSum *sum, int k,
                                 int *held, const double **term)
{
  HalexBasis *basis = ((SpectralState *)engine->state)->basis;
  const PetscInt room = work_size(basis, op);
  const HalexVectorMix *mix = sum->mixes ? &sum->mixes[k] : NULL;
  double *vector;
  *term = mix ? mix->vectors[0] : sum->v[k];
  if (mix && (mix->count > 1 || (mix->count == 1 && mix->weights[0] != 1))) {
    PetscCall(HalexWorkGet(&engine->work, room, basis->balanced ? (*held)++ : 0, &vector));
    HalexVectorCombine(op->layout.size, vector, mix->count, mix->weights, mix->vectors);
    *term = vector;
  }
  if (!*term || (sum->transformed && basis->balanced))
    return PETSC_SUCCESS;

  const double *given = *term;
  PetscCall(HalexWorkGet(&engine->work, room, (*held)++, &vector));
  *term = vector;
  return sum->transformed ? HalexBasisBalance(basis, false, given, vector)
                          : HalexBasisTransform(basis, true, given, vector);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  (void)norms;
  PetscCall(prepare(engine, op));
  SpectralState *spectral = engine->state;
  HalexBasis *basis = spectral->basis;
  const bool direct = sum->transformed && basis->balanced;
  const bool takes_mixes = direct && sum->mixes && HalexModeSumsAreReal(spectral->sums);

  // `inner` is the same sum on vectors of modes. Those that arrive as modes, in the basis's own layout, need
  // no copy. Otherwise work vector 0 is for a mix on its way there.
  HalexPhiSum inner = *sum;
  HalexVectorMix plain[HALEX_PHI_TERMS];
  int held = basis->balanced ? 0 : 1;
  for (int k = 0; k < HALEX_PHI_TERMS && !takes_mixes; k++) {
    PetscCall(find_modes(engine, op, sum, k, &held, &inner.v[k]));
    plain[k] = (HalexVectorMix){.count = inner.v[k] != NULL, .weights = {1}, .vectors = {inner.v[k]}};
    inner.mixes = plain;
  }
  for (int j = 0; j < sum->output_count && !basis->balanced; j++)
    PetscCall(HalexWorkGet(&engine->work, work_size(basis, op), held++, &inner.w[j]));

  HalexModeSumsApply(spectral->sums, &inner);

  for (int j = 0; j < sum->output_count; j++) {
    if (!sum->transformed)
      PetscCall(HalexBasisTransform(basis, false, inner.w[j], sum->w[j]));
    else if (!direct)
      PetscCall(HalexBasisBalance(basis, true, inner.w[j], sum->w[j]));
    PetscCall(check_overflow(spectral, op, sum->tau[j], sum->w[j]));
  }
  return PETSC_SUCCESS;
}

// A scheme keeps modes in grid vectors, so they are moved between ranks if the two sizes differ.
static PetscErrorCode transform(HalexEngine *engine, HalexOperator *op, bool forward, const double *in,
                                double *out)
{
  PetscCall(prepare(engine, op));
  HalexBasis *basis = ((SpectralState *)engine->state)->basis;
  if (basis->balanced)
    return HalexBasisTransform(basis, forward, in, out);

  double *modes;
  PetscCall(HalexWorkGet(&engine->work, work_size(basis, op), 0, &modes));
  if (forward) {
    PetscCall(HalexBasisTransform(basis, true, in, modes));
    return HalexBasisBalance(basis, true, modes, out);
  }
  PetscCall(HalexBasisBalance(basis, false, in, modes));
  return HalexBasisTransform(basis, false, modes, out);
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  SpectralState *spectral = engine->state;
  forget_operator(spectral);
  HalexBasisDestroy(&spectral->basis);
  return PETSC_SUCCESS;
}

static PetscErrorCode predict(HalexEngine *engine, const HalexCostQuery *query, HalexCostPrediction *cost)
{
  enum { TRANSFORMS_PER_SUM = 3 }; // two inputs and one output, as a rule
  if (!query->constant || !(query->op->stencil || query->op->diagonal_form))
    return PETSC_SUCCESS;

  const char *refusal;
  PetscCall(HalexEngineRefuses(engine, query->op, &refusal));
  const double transforms = TRANSFORMS_PER_SUM * query->transform;
  if (!refusal)
    *cost = (HalexCostPrediction){.expected = transforms, .least = transforms, .fixed = transforms};
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineSpectral = {
    .name = "spectral",
    .summary = "exact, through Fourier, cosine and sine transforms",
    .accepts =
        "constant coefficients; no robin walls; advection and cross derivatives along periodic axes only",
    .traits = HALEX_ENGINE_LINEAR_PART_ONLY | HALEX_ENGINE_SPREADS_ROUND_OFF,
    .predict = predict,
    .refuses = refuses,
    .apply = apply,
    .transform = transform,
    .destroy = destroy,
    .state_size = sizeof(SpectralState)};
