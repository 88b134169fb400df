// du/dt = F(t, u) as the schemes see it. The whole grid is a System, and so is one subdomain with its
// overlap, or a user's PETSc TS.
#pragma once

#include "grid/grid.h"
#include "operator/operator.h"

// F is the sum of these parts. A linear part is exactly A u with an A that never changes; a term whose
// coefficient depends on time counts as nonlinear. Jumps of a master equation count as diffusion.
typedef unsigned HalexParts;
enum {
  HALEX_PART_LINEAR_DIFFUSION = 1U << 0U,
  HALEX_PART_NONLINEAR_DIFFUSION = 1U << 1U,
  HALEX_PART_LINEAR_ADVECTION = 1U << 2U,
  HALEX_PART_NONLINEAR_ADVECTION = 1U << 3U,
  HALEX_PART_DECAY = 1U << 4U,    // linear reactions of a field with itself, of either sign
  HALEX_PART_COUPLING = 1U << 5U, // linear reactions between fields
  HALEX_PART_NONLINEAR_REACTION = 1U << 6U,
  HALEX_PART_SOURCE = 1U << 7U,   // terms free of the fields
  HALEX_PART_BOUNDARY = 1U << 8U, // what boundary data add to linear transport; free of the fields

  HALEX_PARTS_DIFFUSION = HALEX_PART_LINEAR_DIFFUSION | HALEX_PART_NONLINEAR_DIFFUSION,
  HALEX_PARTS_ADVECTION = HALEX_PART_LINEAR_ADVECTION | HALEX_PART_NONLINEAR_ADVECTION,
  HALEX_PARTS_REACTION = HALEX_PART_DECAY | HALEX_PART_COUPLING | HALEX_PART_NONLINEAR_REACTION,
  HALEX_PARTS_FORCING = HALEX_PART_SOURCE | HALEX_PART_BOUNDARY,
  HALEX_PARTS_LINEAR =
      HALEX_PART_LINEAR_DIFFUSION | HALEX_PART_LINEAR_ADVECTION | HALEX_PART_DECAY | HALEX_PART_COUPLING,
  HALEX_PARTS_NONLINEAR =
      HALEX_PART_NONLINEAR_DIFFUSION | HALEX_PART_NONLINEAR_ADVECTION | HALEX_PART_NONLINEAR_REACTION,
  HALEX_PARTS_ALL = HALEX_PARTS_LINEAR | HALEX_PARTS_NONLINEAR | HALEX_PARTS_FORCING
};

typedef struct HalexSystem HalexSystem;

typedef struct {
  PetscErrorCode (*evaluate)(HalexSystem *system, HalexParts parts, double t, const double *u, double *f);
  PetscErrorCode (*linearise)(HalexSystem *system, HalexParts parts, double t, const double *u,
                              HalexOperator **jacobian);
  PetscErrorCode (*drift)(HalexSystem *system, double t, const double *u, const double *f, double *drift);
  PetscErrorCode (*crossing_rate)(HalexSystem *system, double t, const double *u, double *rate); // or NULL
  PetscErrorCode (*destroy)(HalexSystem *system);
} HalexSystemOps;

struct HalexSystem {
  const HalexSystemOps *ops;
  HalexLayout layout;
  const HalexGrid *grid;            // or NULL
  const HalexModel *model;          // or NULL
  const struct HalexInputs *inputs; // the arrays that the model's formulas read, or NULL
  HalexParts parts;                 // those that are present
  HalexParts drifting_parts;        // those for which HalexSystemDrift is not zero
};

// All collective. None checks that its result is finite.

// f = the sum of the given parts. Halos are exchanged only if the parts include transport.
PetscErrorCode HalexSystemEvaluate(HalexSystem *system, HalexParts parts, double t, const double *u,
                                   double *f);
// The exact Jacobian of the given parts. The system owns one operator per set of parts, and refreshes it
// in place; for linear parts it never changes, and u may be NULL. That of reactions has no offsets.
PetscErrorCode HalexSystemLinearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                    HalexOperator **jacobian);
// dF/dt less J f along the solution, where f = F(t, u): the partial derivative in time, and the change
// of the global wave speeds that WENO uses.
PetscErrorCode HalexSystemDrift(HalexSystem *system, double t, const double *u, const double *f,
                                double *drift);
// The sum over the axes of the largest advective speed over the cell width, so that dt = cfl / rate.
PetscErrorCode HalexSystemCrossingRate(HalexSystem *system, double t, const double *u, double *rate);
PetscErrorCode HalexSystemDestroy(HalexSystem **system);

// "u at x = 0.25, y = 0.5" for an entry of this rank's vector.
void HalexSystemDescribe(const HalexSystem *system, PetscInt entry, size_t size, char text[]);
// Fail with `code` and "<what> is not finite for u at x = 0.25" if that is so anywhere.
PetscErrorCode HalexSystemCheckFinite(const HalexSystem *system, const double *u, PetscErrorCode code,
                                      const char *what);
