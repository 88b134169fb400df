// What a kind of term uses to turn its terms into region terms.
#pragma once

#include "space/region_terms.h"

typedef struct {
  const HalexModel *model;
  HalexPool *pool;
  HalexBox active;             // the domain less its frozen layers
  HalexBox walls;              // on an axis that has walls, the cells between them
  bool walled[HALEX_MAX_AXES]; // the axis has walls
  bool cut[HALEX_MAX_AXES][2]; // that wall is the no-flux edge of a subdomain
  int current_count;
  const HalexCurrent *currents;
  HalexRegionTerms *terms, *inflows; // the results
} HalexRegionBuilder;

// A term that is the difference of the fluxes through the two faces of a cell across one axis.
typedef struct {
  int field, axis;
  PetscInt reach[HALEX_MAX_AXES];
  HalexParts linear_part, nonlinear_part; // it joins whichever fits
  const void *context;                    // for the two functions
  // du/dt in the cells of a class.
  HalexExpr (*rate)(const HalexCellClass *cell_class, const void *context);
  // The share of that which comes through a wall of those cells. `outward` is the wall's area over the cell's
  // volume, with the sign of the outward normal.
  HalexExpr (*wall_rate)(const HalexCellClass *cell_class, const void *context, HalexFace wall,
                         double outward);
} HalexTransport;

// The class of the cells that see no wall.
HalexCellClass HalexRegionBuilderInterior(const HalexRegionBuilder *builder, int field);
// Add one region term for each class of cells within reach of the walls, and record the inflows.
PetscErrorCode HalexRegionBuilderAddTransport(const HalexRegionBuilder *builder,
                                              const HalexTransport *transport);
// The region terms from `first` on make up one term. If it is linear in every region, move it to
// `linear_part` and add its boundary data as terms of their own.
PetscErrorCode HalexRegionBuilderClassify(const HalexRegionBuilder *builder, int first,
                                          HalexParts linear_part);
