// Cutting the domain into regions whose cells see the walls alike, and having each term fill them.
#include "space/region_terms.h"

#include "space/boundary/inflows.h"
#include "space/metric.h"
#include "space/region_builder.h"
#include "space/space.h"
#include "space/terms/term_type.h"

PetscErrorCode HalexRegionTermsAdd(HalexRegionTerms *terms, HalexRegionTerm term)
{
  if (HalexExprIs(term.formula, 0) || HalexBoxVolume(&term.region) == 0)
    return PETSC_SUCCESS;

  PetscCall(HalexArenaGrow(&terms->arena, terms->count, &terms->items));
  terms->items[terms->count++] = term;
  return PETSC_SUCCESS;
}

// Where a patch is cut from the grid, it ends in a no-flux wall or in `reach` frozen layers.
static PetscErrorCode find_walls(HalexRegionBuilder *builder, const HalexGrid *grid)
{
  PetscInt reach[HALEX_MAX_AXES];
  PetscCall(HalexSpaceReach(builder->model, reach));
  const bool frozen = builder->model->settings.subdomains.edge == HALEX_EDGE_FROZEN;
  builder->active = grid->domain;
  builder->walls = frozen ? grid->whole : grid->domain;

  for (int a = 0; a < grid->geometry.axis_count; a++) {
    if (grid->wraps[a])
      continue;
    const bool periodic = grid->geometry.axes[a].periodic;
    const bool cut[2] = {periodic || grid->domain.lower[a] > 0,
                         periodic || grid->domain.upper[a] < grid->geometry.axes[a].cells};

    builder->walled[a] = !periodic || !frozen;
    for (int side = 0; side < 2; side++)
      builder->cut[a][side] = cut[side] && !frozen;
    if (frozen && cut[0])
      builder->active.lower[a] += reach[a];
    if (frozen && cut[1])
      builder->active.upper[a] -= reach[a];
  }
  return PETSC_SUCCESS;
}

// The class of the cell `index`, and the box from it on of the cells that see walls within `reach` as it
// does.
static HalexCellClass class_of(const HalexRegionBuilder *builder, int field, const PetscInt reach[],
                               const PetscInt index[], HalexBox *region)
{
  HalexCellClass cell_class = {.model = builder->model, .pool = builder->pool, .field = field};
  *region = builder->active;
  for (int a = 0; a < region->axes; a++) {
    const PetscInt room[2] = {index[a] - builder->walls.lower[a], builder->walls.upper[a] - 1 - index[a]};
    bool near_a_wall = false;
    for (int side = 0; side < 2; side++) {
      const bool sees_wall = builder->walled[a] && room[side] < reach[a];
      cell_class.room[a][side] = sees_wall ? (int)room[side] : HALEX_NO_WALL;
      cell_class.cut[a][side] = builder->cut[a][side];
      near_a_wall |= sees_wall;
    }

    region->lower[a] = index[a];
    if (near_a_wall)
      region->upper[a] = index[a] + 1;
    else if (builder->walled[a])
      region->upper[a] = PetscMin(region->upper[a], builder->walls.upper[a] - reach[a]);
  }
  return cell_class;
}

// Move to the first cell of the next region, with the first axis fastest.
static void next_region(const HalexRegionBuilder *builder, const HalexBox *region, HalexCursor *at)
{
  for (int a = 0; a < region->axes; a++) {
    at->index[a] = region->upper[a];
    if (at->index[a] < builder->active.upper[a])
      return;
    at->index[a] = builder->active.lower[a];
  }
  at->valid = false;
}

HalexCellClass HalexRegionBuilderInterior(const HalexRegionBuilder *builder, int field)
{
  const PetscInt no_reach[HALEX_MAX_AXES] = {0};
  HalexBox region;
  return class_of(builder, field, no_reach, builder->active.lower, &region);
}

PetscErrorCode HalexRegionBuilderClassify(const HalexRegionBuilder *builder, int first,
                                          HalexParts linear_part)
{
  HalexRegionTerms *terms = builder->terms;
  const int end = terms->count;
  for (int k = first; k < end; k++) {
    bool linear;
    PetscCall(HalexExprIsLinear(builder->pool, terms->items[k].formula, &linear));
    if (!linear)
      return PETSC_SUCCESS;
  }

  for (int k = first; k < end; k++) {
    terms->items[k].part = linear_part;
    HalexRegionTerm data = terms->items[k];
    data.part = HALEX_PART_BOUNDARY;
    data.is_repeated = true;
    data.formula = HalexExprWithoutFields(builder->pool, data.formula);
    PetscCall(HalexRegionTermsAdd(terms, data));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode record_inflows(const HalexRegionBuilder *builder, const HalexTransport *transport,
                                     const HalexCellClass *cell_class, const HalexBox *region)
{
  const int axis = transport->axis;
  for (int side = 0; side < 2; side++) {
    if (cell_class->room[axis][side] != 0)
      continue;
    const HalexFace wall = HalexCellClassWall(cell_class, HALEX_OWN_CELL, axis, side);
    const double outward = (side ? 1 : -1) * HalexMetricAreaOverVolume(cell_class, HALEX_OWN_CELL, axis);
    const HalexExpr rate = transport->wall_rate(cell_class, transport->context, wall, outward);
    PetscCall(HalexInflowsRecord(builder, cell_class, axis, side, region, rate));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRegionBuilderAddTransport(const HalexRegionBuilder *builder,
                                              const HalexTransport *transport)
{
  const int first = builder->terms->count;
  HalexBox region;
  for (HalexCursor at = HalexBoxFirst(&builder->active); at.valid; next_region(builder, &region, &at)) {
    const HalexCellClass cell_class =
        class_of(builder, transport->field, transport->reach, at.index, &region);
    const HalexExpr rate = transport->rate(&cell_class, transport->context);
    const HalexRegionTerm term = {transport->nonlinear_part, transport->field, region, .formula = rate};
    PetscCall(HalexRegionTermsAdd(builder->terms, term));
    PetscCall(record_inflows(builder, transport, &cell_class, &region));
  }
  return HalexRegionBuilderClassify(builder, first, transport->linear_part);
}

PetscErrorCode HalexRegionTermsBuild(const HalexModel *model, const HalexGrid *grid, int current_count,
                                     const HalexCurrent currents[], HalexRegionTerms *terms,
                                     HalexRegionTerms *inflows)
{
  HalexRegionBuilder builder = {.model = model,
                                .pool = model->pool,
                                .current_count = current_count,
                                .currents = currents,
                                .terms = terms,
                                .inflows = inflows};
  PetscCall(find_walls(&builder, grid));

  const bool has_faces = !model->settings.space.is_spectral; // otherwise space/spectral takes the transport
  for (int field = 0; field < model->field_count; field++) {
    const HalexField *equation = &model->fields[field];
    for (int k = 0; k < equation->term_count; k++) {
      const HalexTerm *term = &equation->terms[k];
      if (has_faces || HalexTermTypeOf(term)->is_pointwise)
        PetscCall(HalexTermTypeOf(term)->discretise(&builder, field, term));
    }
    if (has_faces)
      PetscCall(HalexInflowsAddPrescribed(&builder, field));
  }

  for (HalexTermKind kind = 0; has_faces && kind < HALEX_TERM_KIND_COUNT; kind++)
    PetscCall(HalexTermTypeOfKind(kind)->discretise_together(&builder));
  return HalexPoolStatus(model->pool);
}
