#include "space/pieces.h"

#include "space/diffusion.h"
#include "space/sampler.h"
#include "space/space.h"

typedef struct {
  const HalexModel *model;
  HalexPool *pool;
  HalexBox active; // the domain less its frozen layers
  HalexBox walls;  // on an axis that has walls, the cells between them
  bool walled[HALEX_MAX_AXES], cut[HALEX_MAX_AXES][2];
  HalexPieces *pieces, *inflows;
} Builder;

// A diffusion term or a current.
typedef struct {
  int field, axis;
  const HalexTerm *diffusion;
  const HalexCurrent *current;
  PetscInt reach[HALEX_MAX_AXES];
} Transport;

PetscErrorCode HalexPiecesAdd(HalexPieces *pieces, HalexPiece piece)
{
  if (HalexExprIs(piece.formula, 0) || HalexBoxVolume(&piece.region) == 0) return PETSC_SUCCESS;
  PetscCall(HalexArenaGrow(&pieces->arena, pieces->count, &pieces->items));
  pieces->items[pieces->count++] = piece;
  return PETSC_SUCCESS;
}

static PetscErrorCode find_walls(Builder *builder, const HalexGrid *grid)
{
  PetscInt reach[HALEX_MAX_AXES];
  PetscCall(HalexSpaceReach(builder->model, reach));
  const bool frozen = builder->model->settings.subdomains.edge == HALEX_EDGE_FROZEN;
  builder->active = grid->domain;
  builder->walls = frozen ? grid->whole : grid->domain;
  for (int a = 0; a < grid->axis_count; a++) {
    if (grid->wraps[a]) continue;
    const bool periodic = grid->axes[a].periodic;
    const bool cut[2] = {periodic || grid->domain.lower[a] > 0,
                         periodic || grid->domain.upper[a] < grid->axes[a].cells};
    builder->walled[a] = !periodic || !frozen;
    for (int side = 0; side < 2; side++) builder->cut[a][side] = cut[side] && !frozen;
    if (frozen && cut[0]) builder->active.lower[a] += reach[a];
    if (frozen && cut[1]) builder->active.upper[a] -= reach[a];
  }
  return PETSC_SUCCESS;
}

// The site of the cell `index`, and the box of all the cells that see walls within `reach` as it does.
static HalexSite site_of(const Builder *builder, int field, const PetscInt reach[], const PetscInt index[],
                         HalexBox *region)
{
  HalexSite site = {.model = builder->model, .pool = builder->pool, .field = field};
  *region = builder->active;
  for (int a = 0; a < region->axes; a++) {
    const PetscInt room[2] = {index[a] - builder->walls.lower[a], builder->walls.upper[a] - 1 - index[a]};
    bool near = false;
    for (int side = 0; side < 2; side++) {
      site.room[a][side] = builder->walled[a] && room[side] < reach[a] ? (int)room[side] : HALEX_NO_WALL;
      site.cut[a][side] = builder->cut[a][side];
      near |= site.room[a][side] != HALEX_NO_WALL;
    }
    region->lower[a] = index[a];
    if (near) region->upper[a] = index[a] + 1;
    else if (builder->walled[a])
      region->upper[a] = PetscMin(region->upper[a], builder->walls.upper[a] - reach[a]);
  }
  return site;
}

static void next_region(const Builder *builder, const HalexBox *region, HalexCursor *at)
{
  for (int a = 0; a < region->axes; a++) {
    at->index[a] = region->upper[a];
    if (at->index[a] < builder->active.upper[a]) return;
    at->index[a] = builder->active.lower[a];
  }
  at->valid = false;
}

static HalexExpr zero_field(HalexExpr node, void *pool)
{
  if (!(node->uses & HALEX_USES(HALEX_SYMBOL_FIELD))) return node;
  return node->op == HALEX_OP_SYMBOL ? HalexExprConstant(pool, 0) : NULL;
}

// Whether a formula is A u + b(t) with an A that never changes.
static PetscErrorCode is_linear(HalexPool *pool, HalexExpr formula, bool *linear)
{
  *linear = formula->affine;
  if (!*linear || !(formula->uses & (HALEX_USES(HALEX_SYMBOL_TIME) | HALEX_USES(HALEX_SYMBOL_SCALAR))))
    return PETSC_SUCCESS;
  HalexArena arena = {0};
  int count = 0;
  HalexExpr *symbols;
  const PetscErrorCode status = HalexExprSymbols(formula, HALEX_SYMBOL_FIELD, &arena, &count, &symbols);
  for (int k = 0; !status && k < count; k++)
    *linear &= HalexExprIsStatic(HalexExprDifferentiate(pool, formula, symbols[k]));
  HalexArenaFree(&arena);
  return status;
}

// The pieces from `first` on make up one term. It is linear only if it is so in every region.
static PetscErrorCode classify(const Builder *builder, int first, HalexParts linear_part)
{
  HalexPieces *pieces = builder->pieces;
  const int end = pieces->count;
  bool linear = true;
  for (int k = first; linear && k < end; k++)
    PetscCall(is_linear(builder->pool, pieces->items[k].formula, &linear));
  for (int k = first; linear && k < end; k++) {
    HalexPiece rest = pieces->items[k];
    pieces->items[k].part = linear_part;
    rest.part = HALEX_PART_BOUNDARY;
    rest.formula = HalexExprRewrite(builder->pool, rest.formula, zero_field, builder->pool);
    PetscCall(HalexPiecesAdd(pieces, rest));
  }
  return PETSC_SUCCESS;
}

// `rate` is what a wall adds to du/dt in the cell beside it.
static PetscErrorCode add_inflow(const Builder *builder, const HalexSite *site, int axis, int side,
                                 const HalexBox *region, HalexExpr rate)
{
  const HalexExpr capacity =
      HalexSiteAtCell(site, HalexSpaceCapacity(builder->model, site->field), (HalexSpot){0});
  const int target = (site->field * builder->model->axis_count + axis) * 2 + side;
  return HalexPiecesAdd(builder->inflows, (HalexPiece){HALEX_PART_BOUNDARY, target, *region,
                                                       HalexExprMultiply(builder->pool, capacity, rate)});
}

static HalexExpr wall_rate(const HalexSite *site, const Transport *transport, int side)
{
  const HalexSpot here = {0};
  const HalexFace wall = HalexSiteWall(site, here, transport->axis, side);
  const double outward = (side ? 1 : -1) / site->model->axes[transport->axis].width;
  if (transport->current)
    return HalexExprScale(site->pool, -outward, HalexCurrentFlux(site, transport->current, wall, here));
  const HalexExpr factor =
      HalexExprScale(site->pool, outward, HalexSiteAtCell(site, transport->diffusion->factor, here));
  return HalexExprMultiply(site->pool, factor, HalexDiffusionFlux(site, transport->diffusion, wall));
}

static PetscErrorCode add_transport(const Builder *builder, const Transport *transport)
{
  const int first = builder->pieces->count;
  const HalexParts part =
      transport->current ? HALEX_PART_NONLINEAR_ADVECTION : HALEX_PART_NONLINEAR_DIFFUSION;
  HalexBox region;
  for (HalexCursor at = HalexBoxFirst(&builder->active); at.valid; next_region(builder, &region, &at)) {
    const HalexSite site = site_of(builder, transport->field, transport->reach, at.index, &region);
    const HalexExpr formula = transport->current
                                  ? HalexCurrentAt(&site, transport->current, (HalexSpot){0})
                                  : HalexDiffusionAt(&site, transport->diffusion, (HalexSpot){0});
    PetscCall(HalexPiecesAdd(builder->pieces, (HalexPiece){part, transport->field, region, formula}));
    for (int side = 0; side < 2; side++)
      if (site.room[transport->axis][side] == 0)
        PetscCall(
            add_inflow(builder, &site, transport->axis, side, &region, wall_rate(&site, transport, side)));
  }
  return classify(builder, first,
                  transport->current ? HALEX_PART_LINEAR_ADVECTION : HALEX_PART_LINEAR_DIFFUSION);
}

static HalexSite open_site(const Builder *builder, int field)
{
  HalexBox region;
  return site_of(builder, field, (const PetscInt[HALEX_MAX_AXES]){0}, builder->active.lower, &region);
}

static PetscErrorCode add_prescribed_flux(const Builder *builder, int field, int axis, int side)
{
  const HalexBoundary *boundary = &builder->model->fields[field].boundary[axis][side];
  if (boundary->kind != HALEX_BOUNDARY_FLUX || !builder->walled[axis] || builder->cut[axis][side])
    return PETSC_SUCCESS;
  HalexSite site = open_site(builder, field);
  site.room[axis][side] = 0;
  HalexBox layer = builder->active;
  layer.lower[axis] = side ? builder->walls.upper[axis] - 1 : builder->walls.lower[axis];
  layer.upper[axis] = layer.lower[axis] + 1;
  layer = HalexBoxIntersect(&layer, &builder->active);
  const HalexSpot here = {0};
  const HalexExpr inflow =
      HalexSiteAtFace(&site, boundary->g, HalexSiteWall(&site, here, axis, side), NULL, NULL);
  const HalexExpr capacity = HalexSiteAtCell(&site, HalexSpaceCapacity(builder->model, field), here);
  const HalexExpr rate = HalexExprDivide(
      builder->pool, inflow, HalexExprScale(builder->pool, builder->model->axes[axis].width, capacity));
  const HalexParts part =
      rate->uses & HALEX_USES(HALEX_SYMBOL_FIELD) ? HALEX_PART_NONLINEAR_DIFFUSION : HALEX_PART_BOUNDARY;
  PetscCall(HalexPiecesAdd(builder->pieces, (HalexPiece){part, field, layer, rate}));
  return add_inflow(builder, &site, axis, side, &layer, rate);
}

// Cells beyond a wall hold nothing, so what jumps out is lost.
static PetscErrorCode add_jump(const Builder *builder, int field, const HalexTerm *term)
{
  HalexPool *pool = builder->pool;
  const HalexSite site = open_site(builder, field);
  const int first = builder->pieces->count;
  HalexSpot origin = {0};
  HalexBox reached = builder->active;
  for (int a = 0; a < reached.axes; a++) {
    origin.shift[a] = -term->jump[a];
    if (!builder->walled[a]) continue;
    reached.lower[a] = PetscMax(reached.lower[a], builder->walls.lower[a] + term->jump[a]);
    reached.upper[a] = PetscMin(reached.upper[a], builder->walls.upper[a] + term->jump[a]);
  }
  const HalexExpr factor = HalexSiteAtCell(&site, term->factor, (HalexSpot){0});
  const HalexExpr flow = HalexExprMultiply(pool, term->coefficient, term->argument);
  const HalexExpr gain = HalexExprMultiply(pool, factor, HalexSiteAtCell(&site, flow, origin));
  const HalexExpr loss = HalexExprMultiply(pool, factor, HalexSiteAtCell(&site, flow, (HalexSpot){0}));
  PetscCall(
      HalexPiecesAdd(builder->pieces, (HalexPiece){HALEX_PART_NONLINEAR_DIFFUSION, field, reached, gain}));
  PetscCall(HalexPiecesAdd(builder->pieces, (HalexPiece){HALEX_PART_NONLINEAR_DIFFUSION, field,
                                                         builder->active, HalexExprScale(pool, -1, loss)}));
  return classify(builder, first, HALEX_PART_LINEAR_DIFFUSION);
}

// A linear reaction is taken apart by field, since (1 - u) * k is both a source and a decay.
static PetscErrorCode add_pointwise(const Builder *builder, int field, const HalexTerm *term,
                                    HalexArena *arena)
{
  HalexPool *pool = builder->pool;
  const HalexSite site = open_site(builder, field);
  const HalexExpr formula =
      HalexSiteAtCell(&site, HalexExprMultiply(pool, term->factor, term->argument), (HalexSpot){0});
  HalexPiece piece = {HALEX_PART_NONLINEAR_REACTION, field, builder->active, formula};
  bool linear;
  PetscCall(is_linear(pool, formula, &linear));
  if (!linear) return HalexPiecesAdd(builder->pieces, piece);
  int count;
  HalexExpr *symbols;
  PetscCall(HalexExprSymbols(formula, HALEX_SYMBOL_FIELD, arena, &count, &symbols));
  for (int k = 0; k < count; k++) {
    piece.part = symbols[k]->symbol.index == field ? HALEX_PART_DECAY : HALEX_PART_COUPLING;
    piece.formula = HalexExprMultiply(pool, HalexExprDifferentiate(pool, formula, symbols[k]), symbols[k]);
    PetscCall(HalexPiecesAdd(builder->pieces, piece));
  }
  piece.part = HALEX_PART_SOURCE;
  piece.formula = HalexExprRewrite(pool, formula, zero_field, pool);
  return HalexPiecesAdd(builder->pieces, piece);
}

static PetscErrorCode add_equation(const Builder *builder, int field)
{
  const HalexField *equation = &builder->model->fields[field];
  for (const HalexTerm *term = equation->terms;
       equation->term_count && term < equation->terms + equation->term_count; term++) {
    if (term->kind == HALEX_TERM_DIFFUSION) {
      Transport transport = {.field = field, .axis = term->axis, .diffusion = term};
      PetscCall(HalexDiffusionReach(builder->model, term, transport.reach));
      PetscCall(add_transport(builder, &transport));
    } else if (term->kind == HALEX_TERM_JUMP) PetscCall(add_jump(builder, field, term));
    else if (term->kind != HALEX_TERM_ADVECTION)
      PetscCall(add_pointwise(builder, field, term, &builder->pieces->arena));
  }
  for (int axis = 0; axis < builder->model->axis_count; axis++)
    for (int side = 0; side < 2; side++) PetscCall(add_prescribed_flux(builder, field, axis, side));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexPiecesBuild(const HalexModel *model, const HalexGrid *grid, int current_count,
                                const HalexCurrent currents[], HalexPieces *pieces, HalexPieces *inflows)
{
  Builder builder = {.model = model, .pool = model->pool, .pieces = pieces, .inflows = inflows};
  PetscCall(find_walls(&builder, grid));
  for (int field = 0; field < model->field_count; field++) PetscCall(add_equation(&builder, field));
  for (int k = 0; k < current_count; k++) {
    Transport transport = {.field = currents[k].field, .axis = currents[k].axis, .current = &currents[k]};
    transport.reach[transport.axis] = HalexAdvectionReach(model);
    PetscCall(add_transport(&builder, &transport));
  }
  return HalexPoolStatus(model->pool);
}
