// Inside the multigrid solver.
#pragma once

#include "engine/multigrid/level.h"

// Each axis can be halved 31 times, and one level is gathered.
enum { HALEX_MOST_LEVELS = 31 * HALEX_LEVEL_AXES + 2, HALEX_KRYLOV_VECTORS = 4 };

struct HalexMultigrid {
  HalexArena arena, coarse_arena; // the second holds the levels after the first
  const HalexGrid *grid;
  HalexLayout layout;
  int level_count;
  HalexLevel levels[HALEX_MOST_LEVELS];
  HalexMultigridFacts facts;

  // The units of the levels' numbers. All are powers of two, so that they leave no trace in the result.
  double time_unit, units[HALEX_MULTIGRID_MOST_FIELDS];

  // On the finest level.
  float *transport_rates;              // the part of `rates` that comes from T, for each field
  float *previous;                     // x after the last cycle, in the black cells
  float *krylov[HALEX_KRYLOV_VECTORS]; // NULL until they are needed
  double *values;                      // scratch for one field of a vector, over b and x; left as zeros
  float *line;                         // and for one row
  double cost;
};

// hierarchy.c. Collective. Lay out the coarse levels, given the sum of the couplings along each axis.
PetscErrorCode HalexHierarchyPlan(HalexMultigrid *self, const double strengths[]);

// coarsen.c. Collective. Fill the coarse levels from the finest.
PetscErrorCode HalexCoarsenTransport(HalexMultigrid *self);
PetscErrorCode HalexCoarsenRates(HalexMultigrid *self);

// vectors.c. Set b on the finest level from the inputs, and the outputs from its x.
void HalexFinestLoad(const HalexMultigrid *self, const HalexMultigridSolve *solve);
void HalexFinestStore(const HalexMultigrid *self, const HalexMultigridSolve *solve);

// passes.c. What one pass over a level does, in this order. The shift is gamma in the unit of time.
typedef struct {
  float shift;
  bool from_zero;     // x is taken as zero
  bool prolongs;      // it adds the next level's x
  int sweeps;         // of red-black Gauss-Seidel
  int measured_sweep; // counted from 1, or 0: after it, the black cells are compared with `previous`
  bool restricts;     // the residual becomes the next level's b
  float *previous;
  double *squares; // for each field, the sums of the squares of x and of its change are added to a pair
} HalexPass;

// Collective.
PetscErrorCode HalexLevelPass(const HalexLevel *level, const HalexPass *pass);
// residual = b - A x, where x has its ghosts, and b may be NULL for zeros.
void HalexLevelResidual(const HalexLevel *level, float shift, const float *b, const float *x,
                        float *residual);
// Sum `count` arrays over the cells that make up each cell of the next level.
void HalexLevelRestrict(const HalexLevel *level, int count, const float *fine, float *coarse);
