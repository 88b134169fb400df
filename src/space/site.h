// The discretisation is symbolic: the right-hand side at a cell is one formula in the values of nearby
// cells. Differentiating it gives the exact Jacobian, and evaluating those derivatives once gives the
// stencil of a linear term. A site is a class of cells that share such a formula.
#pragma once

#include "model/model.h"

// Where a value is taken, in cells from the site.
typedef struct {
  int shift[HALEX_MAX_AXES];
} HalexSpot;

// The face between a spot and the next cell along an axis.
typedef struct {
  HalexSpot lower;
  int axis;
} HalexFace;

#define HALEX_NO_WALL 10000

typedef struct {
  const HalexModel *model;
  HalexPool *pool;
  int field;                   // whose equation this is
  int room[HALEX_MAX_AXES][2]; // cells between the site and the wall on each side, or HALEX_NO_WALL
  bool cut[HALEX_MAX_AXES][2]; // that wall is the no-flux edge of a subdomain
} HalexSite;

static inline HalexSpot HalexSpotMove(HalexSpot spot, int axis, int cells)
{
  spot.shift[axis] += cells;
  return spot;
}

// The side whose wall a spot lies beyond, or -1.
int HalexSiteBeyond(const HalexSite *site, HalexSpot spot, int axis);
// The side whose wall this face is, or -1.
int HalexSiteWallSide(const HalexSite *site, HalexFace face);
// The cell that a spot beyond a wall mirrors, or the spot itself.
HalexSpot HalexSiteMirror(const HalexSite *site, HalexSpot spot, int axis);
// The wall on one side of the line of cells through a spot.
HalexFace HalexSiteWall(const HalexSite *site, HalexSpot spot, int axis, int side);
// Nothing crosses this wall by the equation's own transport terms.
bool HalexSiteIsSealed(const HalexSite *site, int axis, int side);
// All the fields in a formula have a prescribed value on this wall.
bool HalexSiteIsPinned(const HalexSite *site, HalexExpr expr, int axis, int side);

// A derivative-free formula at a cell centre.
HalexExpr HalexSiteAtCell(const HalexSite *site, HalexExpr expr, HalexSpot spot);
// Halfway between two cells on one axis, with fields and data averaged.
HalexExpr HalexSiteBetween(const HalexSite *site, HalexExpr expr, HalexSpot a, HalexSpot b, int axis);

// On a face, with data averaged to it, and each field as the callback gives it.
typedef HalexExpr (*HalexState)(const HalexSite *site, int field, HalexFace face, const void *context);
HalexExpr HalexSiteAtFace(const HalexSite *site, HalexExpr expr, HalexFace face, HalexState state,
                          const void *context);
// The context is a spot on the face's line. Beyond a wall it is the mirror image that meets the condition.
HalexExpr HalexStateOfCell(const HalexSite *site, int field, HalexFace face, const void *context);
// For a wall: the value that the field's boundary condition gives there.
HalexExpr HalexStateOfWall(const HalexSite *site, int field, HalexFace face, const void *context);
// For a wall: the outward derivative of a derivative-free formula, by the chain rule.
HalexExpr HalexSiteOutwardSlope(const HalexSite *site, HalexExpr expr, HalexFace wall);

HalexExpr HalexFieldSymbol(HalexPool *pool, int field);
// The first field after the given one that a formula uses, or -1.
int HalexExprNextField(HalexPool *pool, HalexExpr expr, int after);
bool HalexExprUsesField(HalexPool *pool, HalexExpr expr, int field);
HalexExpr HalexExprMean(HalexPool *pool, HalexExpr a, HalexExpr b);
// a x + b y
HalexExpr HalexExprBlend(HalexPool *pool, double a, HalexExpr x, double b, HalexExpr y);
