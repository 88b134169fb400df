// One grid of the hierarchy. Its equation for field f in a cell is
//   weight x_f + shift (sum over g of rate_fg x_g + sum over the faces of coupling (x_f - x_f beyond)) = b_f,
// with x = 0 beyond a wall. The differences keep the slow modes in single precision, however stiff the rest.
//
// A row along the first axis is stored as its even cells, a gap, and its odd cells, so that the cells of one
// colour of the chequerboard are consecutive. One layer of ghosts surrounds the cells. Every array but x is
// zero in the ghosts and in the padding.
#pragma once

#include "engine/multigrid/multigrid.h"

enum { HALEX_LEVEL_AXES = HALEX_MULTIGRID_MOST_AXES, HALEX_LEVEL_LANES = 16 };

// How the cells of one axis are shared among the ranks.
typedef struct {
  PetscInt cells, first, total;  // on this rank, before it, and on all
  int neighbours[2];             // the ranks below and above, or MPI_PROC_NULL at a wall
  bool is_halved;                // pairs of this rank's cells, and any last one, are the next level's cells
  double *widths;                // in cells of the finest level, from index -1 to `cells`
  int64_t *faces[2], *ghosts[2]; // the positions of the outermost cells on each side, and of those beyond
} HalexLevelAxis;

typedef struct {
  MPI_Comm comm;
  int rank, axis_count, fields;
  HalexLevelAxis axes[HALEX_LEVEL_AXES]; // those past the count have one cell
  bool is_open;                          // it has ghosts to exchange
  bool is_chequered;                     // no two neighbours have one colour, as across an odd period
  bool is_gathered;                      // it only hands over to the next, which is the same on every rank

  PetscInt half;                                   // the padded length of half a row
  int64_t strides[HALEX_LEVEL_AXES], origin, size; // strides[0] leads from the even cells to the odd ones
  int64_t lookahead; // from a cell to a later one of its colour, to prefetch; 0 if the level stays in cache

  // Each holds `size` numbers for each field, or for each pair of fields. x follows b in memory.
  float *couplings[HALEX_LEVEL_AXES][2], *weights, *rates, *b, *x;
  float *row, *buffer; // scratch for half a row, and for two faces

  double stiffness; // the largest sum of a cell's couplings over its weight
  double roughness; // the largest such sum over the coupling to a cell with which it is merged
} HalexLevel;

// The position of the even cells of a row.
static inline int64_t HalexLevelRow(const HalexLevel *level, PetscInt j, PetscInt k)
{
  return level->origin + j * level->strides[1] + k * level->strides[2];
}

// The position of a cell within its row, for i from -1.
static inline int64_t HalexLevelColumn(const HalexLevel *level, PetscInt i)
{
  return (i + 2) / 2 - 1 + (i + 2) % 2 * level->strides[0];
}

static inline int64_t HalexLevelCell(const HalexLevel *level, const PetscInt index[])
{
  return HalexLevelRow(level, index[1], index[2]) + HalexLevelColumn(level, index[0]);
}

// This rank's cells, counted from 0, always with three axes.
HalexBox HalexLevelBox(const HalexLevel *level);
// For a level whose communicator, counts, cells and neighbours are set. The widths are left to the caller.
PetscErrorCode HalexLevelAllocate(HalexArena *arena, HalexLevel *level);

// All collective.

// Fill the ghosts of an array like x.
PetscErrorCode HalexLevelExchange(const HalexLevel *level, float *values);
PetscErrorCode HalexLevelExchangeWidths(const HalexLevel *level);
// Put `count` arrays of a level that is gathered together on the next, and take x back from there.
PetscErrorCode HalexLevelGather(const HalexLevel *level, int count, const float *values, float *whole);
void HalexLevelScatter(const HalexLevel *level);
