// An engine evaluates sums of phi functions of an operator, to a tolerance or with an honest failure.
#pragma once

#include "base/archive.h"
#include "base/settings.h"
#include "engine/units.h"

#define HALEX_PHI_TERMS 6
#define HALEX_PHI_OUTPUTS 4

// The sum of weights[j] * vectors[j], not yet formed.
typedef struct {
  int count;
  double weights[HALEX_SWEEP_MOST];
  const double *vectors[HALEX_SWEEP_MOST];
} HalexVectorMix;

// w[j] = sum over k of tau[j]^k phi_k(tau[j] A) v[k], with phi_0 = exp.
typedef struct {
  const double *v[HALEX_PHI_TERMS]; // NULL for zero, on all ranks alike
  int output_count;
  double tau[HALEX_PHI_OUTPUTS]; // positive and increasing
  double *w[HALEX_PHI_OUTPUTS];  // none of them a v
  // The absolute error allowed in the root mean square of each w. Below round-off it means round-off.
  double tolerance;
  bool transformed; // v and w are in the engine's own basis
  // Or NULL. For a transformed sum, HALEX_PHI_TERMS of them in place of v, which saves passes over memory.
  // The first is empty, or one vector with the weight 1.
  const HalexVectorMix *mixes;
} HalexPhiSum;

typedef struct HalexEngine HalexEngine;

// What those who choose an engine need to know about it.
typedef unsigned HalexEngineTraits;
enum {
  // It needs a structure that Jacobians seldom have, so it suits schemes that hand it the linear part.
  HALEX_ENGINE_LINEAR_PART_ONLY = 1U << 0U,
  // Its transforms put round-off of the largest value into every cell, also into empty ones.
  HALEX_ENGINE_SPREADS_ROUND_OFF = 1U << 1U,
  // It stores a Krylov basis, which outweighs all other vectors of a run.
  HALEX_ENGINE_STORES_BASIS = 1U << 2U,
  // It runs the engine that subdomains.local names on parts of the grid, and cannot be that engine itself.
  HALEX_ENGINE_HAS_LOCAL = 1U << 3U,
  // It hands every sum on to other engines, so it gets them unseen, with NULL for the norms.
  HALEX_ENGINE_DELEGATES = 1U << 4U
};

// A sum whose cost is wanted, in the units of operator/cost.h.
typedef struct {
  HalexOperator *op;
  const HalexSpectrum *spectrum; // NULL if it is unknown or only a guess
  double tau, tolerance;         // the tolerance is relative
  bool constant;                 // the operator never changes, so it is worth recognising
  double transform;              // the cost of one fast transform
} HalexCostQuery;

// What an engine foresees for such a sum. Bounds on a spectrum are often too wide, so it may go far better
// than expected. Afterwards it is charged  fixed + per_product * products.
typedef struct {
  double expected; // infinity if the engine is unfit for it
  double least;    // if all goes well; at most `expected`
  double fixed, per_product;
} HalexCostPrediction;

// No predicted cost exceeds the first of these. The second is that of an engine to take when no other will
// do.
#define HALEX_COST_MOST 1e299
#define HALEX_COST_LAST_RESORT 1e300

typedef struct {
  const char *name;
  const char *summary; // one line for `halex list`
  const char *accepts; // which operators, in words
  HalexEngineTraits traits;
  HalexOptions options;
  // Collective, or NULL if `auto` is not to choose it. The prediction arrives as that of an unfit engine.
  PetscErrorCode (*predict)(HalexEngine *engine, const HalexCostQuery *query, HalexCostPrediction *cost);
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
  HalexFieldUnits units;
  HalexWork converted; // copies of input in those units
  void *state;         // state_size zeroed bytes
  // For the caller to set before a sum, or NULL if all fields are alike. Field f may err by field_weights[f]
  // times the sum's tolerance. A weight of 0 says that a scale is unknown, and the first sum that feeds
  // that field puts a guess in its place. A type's `apply` gets the sum in units that make the fields alike.
  double *field_weights;
  // For the caller to set before a sum, or 0. The engine may fail with HALEX_ERR_RETRY once it foresees that
  // the operator's count of products will pass this.
  double product_limit;
  // If positive, no sum errs by more than this share of its input, however loose its tolerance is.
  double relative_tolerance;
  int overlap; // the widest overlap that it has used, for the summary
};

// An engine that foresees more products than this for one sum fails at once, with HALEX_ERR_RETRY.
#define HALEX_MOST_PRODUCTS 200000

extern const HalexEngineType HalexEngineMfn, HalexEngineKrylov, HalexEngineChebyshev, HalexEngineLeja,
    HalexEngineRational, HalexEngineKss, HalexEngineSpectral, HalexEngineTensor, HalexEngineSubdomain;

// The registry of engines; NULL past the last, or for an unknown name.
const HalexEngineType *HalexEngineTypeAt(int number);
const HalexEngineType *HalexEngineTypeFind(const char *name);

// What an engine's `relative_tolerance` asks of this type for input of the given size; infinite for 0.
double HalexEngineLoosestTolerance(const HalexEngineType *type, double relative_tolerance, double scale);

PetscErrorCode HalexEngineCreate(const HalexEngineType *type, const HalexSettings *settings,
                                 HalexEngine **engine);
PetscErrorCode HalexEngineDestroy(HalexEngine **engine);
// Collective.
PetscErrorCode HalexEngineRefuses(HalexEngine *engine, HalexOperator *op, const char **reason);
// Collective. Fails with HALEX_ERR_RETRY if the input is not finite or the tolerance cannot be met.
PetscErrorCode HalexEngineApply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum);
