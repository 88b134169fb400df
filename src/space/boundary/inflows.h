// What enters through the walls, as region terms.
#pragma once

#include "space/region_builder.h"

// Record that a wall adds `rate` to du/dt in a region of cells of one class beside it.
PetscErrorCode HalexInflowsRecord(const HalexRegionBuilder *builder, const HalexCellClass *cell_class,
                                  int axis, int side, const HalexBox *region, HalexExpr rate);
// Add and record the terms of the walls on which a field's inflow is prescribed.
PetscErrorCode HalexInflowsAddPrescribed(const HalexRegionBuilder *builder, int field);
