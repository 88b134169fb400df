// The System behind HalexSpaceCreate, for the files that implement its operations. operator/system.h says
// what each operation does.
#pragma once

#include "grid/gather.h"
#include "space/boundary/outlets.h"
#include "space/breakpoints.h"
#include "space/evaluate/jacobian.h"
#include "space/space.h"
#include "space/terms/field_ranges.h"
#include "space/terms/speeds.h"

typedef struct {
  HalexSystem system; // first, so that a pointer to it is a pointer to the whole
  HalexArena arena;
  const HalexModel *model;
  HalexInputs inputs;
  HalexSignals time_signals;  // the formulas that may have pulses
  HalexSignals field_signals; // the formulas that may have windows or poles
  HalexGridData grid_data;
  HalexSpeeds speeds;
  HalexFieldRanges ranges;
  HalexOutlets outlets;
  HalexRegionTerms terms, inflows;
  bool has_halo;       // grid_data.data.box is wider than the owned box, on some rank
  bool real_diffusion; // the diffusion parts have a real spectrum

  // These are built when they are first needed. The arrays have an entry for each set of parts.
  HalexGather *halo; // of the fields onto grid_data.data.box
  double *fields_with_halo;
  HalexPlan *plans[HALEX_PARTS_ALL + 1];
  HalexPlan *drift_plan, *inflow_plan, *round_off_plan;
  HalexJacobian *jacobians[HALEX_PARTS_ALL + 1];
  HalexPlan *rate_plans[HALEX_RATE_KINDS]; // NULL where no formula bounds the rates
  bool has_tried_bounding[HALEX_RATE_KINDS], has_tried_fusing;
  struct HalexStageRunner *stage_runner;
  struct HalexAnalysis *analysis; // of the formulas, for their behaviour
  HalexConservedSums *conserved;
  struct HalexPreciseSystem *precise;

  struct HalexSpectralSpace *spectral; // the transport, if no region terms stand for it; otherwise NULL
} HalexSpace;

// space.c

// Takes over `arena`, which may hold the model. `whole` is the system that a patch is cut from, or NULL.
PetscErrorCode HalexSpaceBuild(const HalexModel *model, HalexArena arena, const HalexSpace *whole,
                               const HalexGrid *grid, const HalexInputs *inputs, HalexSystem **system);

// crossings.c

PetscErrorCode HalexSpaceCheckCrossings(HalexSystem *system, const HalexStepPath *path, double *share);

// traits.c

bool HalexSpaceHasRealDiffusion(const HalexModel *model);

// evaluate/right_hand_side.c

// Compile the terms in the given parts, unless *plan is there already.
PetscErrorCode HalexSpaceNeedPlan(HalexSpace *space, const HalexRegionTerms *terms, HalexParts parts,
                                  HalexPlan **plan);
// Collective. What a plan reads at the state u: the fields with their halo, and the peak wave speeds.
PetscErrorCode HalexSpaceFillSources(HalexSpace *space, const HalexPlan *plan, double t, const double *u,
                                     HalexSources *sources);
PetscErrorCode HalexSpaceEvaluate(HalexSystem *system, HalexParts parts, double t, const double *u,
                                  double *f);
PetscErrorCode HalexSpaceLinearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                   HalexOperator **op);
PetscErrorCode HalexSpaceDrift(HalexSystem *system, double t, const double *u, const double *f,
                               double *drift);
PetscErrorCode HalexSpaceCrossingRate(HalexSystem *system, double t, const double *u, double *rate);
PetscErrorCode HalexSpaceMeasureRanges(HalexSystem *system, double t, const double *u, double ranges[]);

// evaluate/rate_bound.c

PetscErrorCode HalexSpaceBoundRate(HalexSystem *system, HalexRateKind kind, double t, const double *u,
                                   double *rate);

// evaluate/round_off.c

PetscErrorCode HalexSpaceRoundOff(HalexSystem *system, double t, const double *u, double *bound);

// boundary/outlets.c

PetscErrorCode HalexSpaceWarnOfOutlets(HalexSystem *system, double t, const double *u);

// behaviour/behaviour.c

PetscErrorCode HalexSpaceFindBehaviour(HalexSystem *system, double t, double end, const double *u,
                                       HalexFieldBehaviour behaviour[]);

// behaviour/waves.c

PetscErrorCode HalexSpaceWaveGrowth(HalexSystem *system, double t, const double *u, double *rates);

// evaluate/precise.c

PetscErrorCode HalexSpaceEvaluatePrecisely(HalexSystem *system, double t, const double *u,
                                           bool with_derivatives, struct HalexPreciseRates *rates);
void HalexSpaceFreePrecise(HalexSpace *space);

// conservation/conserved_sums.c

PetscErrorCode HalexSpaceFindConserved(HalexSystem *system, HalexConservedSums *sums);

// boundary/wall_rates.c

PetscErrorCode HalexSpaceInflows(HalexSystem *system, double t, const double *u, double inflows[]);
PetscErrorCode HalexSpaceWallRates(HalexSystem *system, int side, double supply[], double loss[]);

// subsystems.c

PetscErrorCode HalexSpaceCreatePart(HalexSystem *system, const bool kept[], HalexSystem **part);
PetscErrorCode HalexSpaceCreatePatch(HalexSystem *system, const HalexGrid *patch, const double *coefficients,
                                     HalexSystem **on_patch);
