// An engine evaluates sums of phi functions of an operator, to a tolerance or with an honest failure.
#pragma once

#include "base/archive.h"
#include "model/settings.h"
#include "operator/operator.h"

#define HALEX_PHI_TERMS 6
#define HALEX_PHI_OUTPUTS 4

// w[j] = sum over k of tau[j]^k phi_k(tau[j] A) v[k], with phi_0 = exp.
typedef struct {
  const double *v[HALEX_PHI_TERMS]; // NULL for zero, on all ranks alike
  int output_count;
  double tau[HALEX_PHI_OUTPUTS]; // positive and increasing
  double *w[HALEX_PHI_OUTPUTS];  // none of them a v
  // The absolute error allowed in the root mean square of each w. Below round-off it means round-off.
  double tolerance;
  bool transformed; // v and w are in the engine's own basis
} HalexPhiSum;

typedef struct HalexEngine HalexEngine;

typedef struct {
  const char *name;
  const char *summary; // one line for `halex list`
  const char *accepts; // which operators, in words
  // Collective. Sets *reason to why it cannot take the operator, or to NULL. NULL if it takes any.
  PetscErrorCode (*refuses)(HalexEngine *engine, HalexOperator *op, const char **reason);
  // Collective. Sees only finite input that is not all zero; norms[k] is the root mean square of v[k].
  // A transformed sum is passed on unseen, with NULL for the norms.
  PetscErrorCode (*apply)(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                          const double norms[]);
  // Collective, or NULL. Into or out of an orthonormal basis in which sums are cheap, so that a scheme can
  // keep its stages there. A transformed vector has the size of a plain one.
  PetscErrorCode (*transform)(HalexEngine *engine, HalexOperator *op, bool forward, const double *in,
                              double *out);
  // Collective, or NULL. What it has learnt that affects later results, for checkpoints.
  PetscErrorCode (*persist)(HalexEngine *engine, HalexArchive *archive);
  // Collective, or NULL. Diagnostics for the result file.
  PetscErrorCode (*report)(HalexEngine *engine, HalexArchive *archive);
  PetscErrorCode (*destroy)(HalexEngine *engine); // or NULL
  size_t state_size;
} HalexEngineType;

struct HalexEngine {
  HalexArena arena;
  const HalexEngineType *type;
  const HalexSettings *settings; // or NULL for the defaults
  HalexWork work;                // for the type's own use
  HalexWork scaled;              // copies of input whose scale is extreme
  void *state;                   // state_size zeroed bytes
  int overlap;                   // the widest overlap that it has used, for the summary
};

// An engine that foresees more products than this for one sum fails at once, with HALEX_ERR_RETRY.
#define HALEX_MOST_PRODUCTS 200000

extern const HalexEngineType HalexEngineMfn, HalexEngineKrylov, HalexEngineChebyshev, HalexEngineLeja,
    HalexEngineRational, HalexEngineKss, HalexEngineSpectral, HalexEngineTensor;

// The engines of this folder; NULL past the last, or for an unknown name.
const HalexEngineType *HalexEngineTypeAt(int number);
const HalexEngineType *HalexEngineTypeFind(const char *name);

PetscErrorCode HalexEngineCreate(const HalexEngineType *type, const HalexSettings *settings,
                                 HalexEngine **engine);
PetscErrorCode HalexEngineDestroy(HalexEngine **engine);
// Collective.
PetscErrorCode HalexEngineRefuses(HalexEngine *engine, HalexOperator *op, const char **reason);
// Collective. Fails with HALEX_ERR_RETRY if the input is not finite or the tolerance cannot be met.
PetscErrorCode HalexEngineApply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum);
