// The rates between cells are read from the system's stencil, and those of walls from its inflows, so the
// events converge to the same semi-discrete solution as every other scheme.
#include "event/faces.h"

#include "operator/stencil.h"
#include "space/pieces.h"
#include "space/sampler.h"
#include "space/space.h"

#include <math.h>

enum { LINEAR_TRANSPORT = HALEX_PART_LINEAR_DIFFUSION | HALEX_PART_LINEAR_ADVECTION };

// Arrays are over the cells.
typedef struct {
  HalexSystem *system;
  HalexEventFaces *faces;
  HalexArena scratch;
  HalexPieces pieces, inflows;
  HalexStencil *stencil;
  double cell_volume;
  double *outward[2 * HALEX_MAX_AXES]; // the share of a cell's mass that leaves through a face in unit time
  double *supply[2 * HALEX_MAX_AXES];  // the mass that a wall gives in unit time
  double *values, *zeros;
} Reader;

static PetscErrorCode refuse_at(const Reader *reader, int cell, const char *reason)
{
  char place[256];
  HalexGridDescribeCell(reader->system->grid, cell, sizeof place, place);
  return HalexFail(HALEX_ERR_INPUT, "%s (at %s)", reason, place);
}

// The cell beyond face 2 * axis + side, or -1.
static int neighbour(const HalexGrid *grid, int cell, int face)
{
  const int axis = face / 2, count = (int)grid->axes[axis].cells,
            stride = (int)HalexBoxStride(&grid->owned, axis);
  const int index = cell / stride % count, next = index + (face % 2 ? 1 : -1);
  if (!grid->wraps[axis] && (next < 0 || next == count)) return -1;
  return cell + ((next + count) % count - index) * stride;
}

static PetscErrorCode read_volumes(Reader *reader)
{
  const HalexSystem *system = reader->system;
  double *volumes = reader->faces->volumes;
  PetscCall(HalexInputsSample(system->model, system->grid, system->inputs,
                              HalexSpaceCapacity(system->model, 0), 0, NULL, volumes));
  for (int i = 0; i < reader->faces->cell_count; i++) {
    volumes[i] *= reader->cell_volume;
    if (!(volumes[i] > 0) || isinf(volumes[i]))
      return refuse_at(reader, i, "needs a positive, finite porosity");
  }
  return PETSC_SUCCESS;
}

// The face that an entry reads across; -1 for the diagonal, and -2 for any other cell.
static int face_of(const HalexEntry *entry)
{
  int face = -1;
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    if (entry->offset[a])
      face = face == -1 && PetscAbsInt(entry->offset[a]) == 1 ? 2 * a + (entry->offset[a] > 0) : -2;
  return face;
}

static PetscErrorCode read_entry(Reader *reader, int entry, int face)
{
  const double *volumes = reader->faces->volumes, *values = reader->values;
  HalexStencilGet(reader->stencil, entry, reader->values);
  for (int i = 0; i < reader->faces->cell_count; i++) {
    if (!isfinite(values[i])) return refuse_at(reader, i, "needs finite transport coefficients");
    if (values[i] == 0 || face == -1) continue;
    if (face == -2)
      return refuse_at(reader, i,
                       "moves mass only between cells that share a face, which rules out cross derivatives "
                       "and fourth-order terms or differences");
    const int from = neighbour(reader->system->grid, i, face);
    if (from >= 0) reader->outward[face ^ 1][from] = values[i] * volumes[i] / volumes[from];
  }
  return PETSC_SUCCESS;
}

// Add `factor` times a formula, at u = 0, over the region of a piece.
static PetscErrorCode add_samples(Reader *reader, const HalexBox *region, HalexExpr formula, double factor,
                                  double sums[])
{
  const HalexSystem *system = reader->system;
  const HalexBox *owned = &system->grid->owned;
  PetscCall(HalexSampleOnce(system->model->pool, system->grid, region,
                            (HalexArrays){*owned, system->inputs->values}, formula,
                            &(HalexSources){.fields = {*owned, reader->zeros}}, reader->values));
  HalexForEachCell (at, region) {
    const int64_t i = HalexBoxOffset(owned, at.index);
    sums[i] += factor * reader->values[i];
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_walls(Reader *reader)
{
  const HalexModel *model = reader->system->model;
  const HalexGrid *grid = reader->system->grid;
  HalexCurrent *currents;
  int count;
  PetscCall(HalexCurrentsFind(model, &reader->scratch, &count, &currents));
  PetscCall(HalexPiecesBuild(model, grid, count, currents, &reader->pieces, &reader->inflows));
  for (const HalexPiece *piece = reader->inflows.items;
       piece != reader->inflows.items + reader->inflows.count; piece++) {
    HalexExpr slope = HalexExprDifferentiate(model->pool, piece->formula, HalexFieldSymbol(model->pool, 0));
    PetscCall(add_samples(reader, &piece->region, piece->formula, reader->cell_volume,
                          reader->supply[piece->target]));
    PetscCall(
        add_samples(reader, &piece->region, slope, -reader->cell_volume, reader->outward[piece->target]));
  }
  for (int face = 0; face < 2 * grid->axis_count; face++)
    for (int i = 0; i < reader->faces->cell_count; i++) {
      if (!isfinite(reader->supply[face][i])) return refuse_at(reader, i, "needs finite boundary data");
      if (neighbour(grid, i, face) < 0) reader->outward[face][i] /= reader->faces->volumes[i];
    }
  return PETSC_SUCCESS;
}

// What a cell loses must be what its faces carry, and no face may carry against the gradient.
static PetscErrorCode check_exchange(Reader *reader)
{
  const HalexGrid *grid = reader->system->grid;
  const int diagonal = reader->stencil ? HalexStencilFind(reader->stencil, &(HalexEntry){0}) : -1;
  if (diagonal >= 0) HalexStencilGet(reader->stencil, diagonal, reader->values);
  for (int i = 0; i < reader->faces->cell_count; i++) {
    double net = diagonal >= 0 ? reader->values[i] : 0, size = fabs(net), least = 0;
    for (int face = 0; face < 2 * grid->axis_count; face++) {
      const double share = reader->outward[face][i];
      net += share, size += fabs(share);
      if (neighbour(grid, i, face) >= 0) least = fmin(least, share);
    }
    if (fabs(net) > 1e-10 * size)
      return refuse_at(
          reader, i, "needs transport that conserves mass; write it as (div(D*grad(c)) - div(v*c))/porosity");
    if (least < -1e-10 * size)
      return refuse_at(reader, i,
                       "needs rates that are not negative; use space.advection: upwind, and a diffusivity "
                       "that is not negative");
  }
  return PETSC_SUCCESS;
}

// Count the faces that can carry anything, and store them if there is room.
static void list_faces(const Reader *reader)
{
  const HalexGrid *grid = reader->system->grid;
  HalexEventFaces *faces = reader->faces;
  faces->face_count = 0;
  for (int i = 0; i < faces->cell_count; i++)
    for (int side = 0; side < 2 * grid->axis_count; side++) {
      const int j = neighbour(grid, i, side);
      if (j == i || (j >= 0 && side % 2 == 0)) continue;
      const double forward = reader->outward[side][i];
      const HalexEventFace face = j < 0 ? (HalexEventFace){.first = i,
                                                           .second = faces->cell_count + side,
                                                           .forward = forward,
                                                           .backward = reader->supply[side][i]}
                                        : (HalexEventFace){.first = i,
                                                           .second = j,
                                                           .forward = fmax(forward, 0),
                                                           .backward = fmax(reader->outward[side ^ 1][j], 0)};
      if (face.forward == 0 && face.backward == 0) continue;
      if (faces->faces) faces->faces[faces->face_count] = face;
      faces->face_count++;
    }
}

static PetscErrorCode link_cells(HalexArena *arena, HalexEventFaces *faces)
{
  const int cells = faces->cell_count;
  PetscCall(HalexArenaNew(arena, (size_t)cells + 1, &faces->starts));
  PetscCall(HalexArenaNew(arena, 2 * (size_t)faces->face_count, &faces->touching));
  int *starts = faces->starts;
  for (int k = 0; k < faces->face_count; k++) {
    starts[faces->faces[k].first]++;
    if (faces->faces[k].second < cells) starts[faces->faces[k].second]++;
  }
  for (int i = 0; i < cells; i++) starts[i + 1] += starts[i];
  for (int k = faces->face_count - 1; k >= 0; k--) {
    faces->touching[--starts[faces->faces[k].first]] = k;
    if (faces->faces[k].second < cells) faces->touching[--starts[faces->faces[k].second]] = k;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_all(Reader *reader, HalexArena *arena)
{
  HalexSystem *system = reader->system;
  HalexEventFaces *faces = reader->faces;
  const int cells = faces->cell_count;
  PetscCall(HalexArenaNew(arena, cells, &faces->volumes));
  PetscCall(HalexArenaNew(&reader->scratch, cells, &reader->values));
  PetscCall(HalexArenaNew(&reader->scratch, cells, &reader->zeros));
  for (int face = 0; face < 2 * system->grid->axis_count; face++) {
    PetscCall(HalexArenaNew(&reader->scratch, cells, &reader->outward[face]));
    PetscCall(HalexArenaNew(&reader->scratch, cells, &reader->supply[face]));
  }
  PetscCall(read_volumes(reader));
  if (system->parts & LINEAR_TRANSPORT) {
    HalexOperator *op;
    const HalexEntry *entries;
    int count;
    PetscCall(HalexSystemLinearise(system, system->parts & LINEAR_TRANSPORT, 0, NULL, &op));
    reader->stencil = op->stencil;
    HalexStencilEntries(op->stencil, &count, &entries);
    for (int k = 0; k < count; k++) PetscCall(read_entry(reader, k, face_of(&entries[k])));
  }
  PetscCall(read_walls(reader));
  PetscCall(check_exchange(reader));
  list_faces(reader);
  PetscCall(HalexArenaNew(arena, faces->face_count, &faces->faces));
  list_faces(reader);
  return link_cells(arena, faces);
}

PetscErrorCode HalexEventFacesCreate(HalexSystem *system, HalexArena *arena, HalexEventFaces *faces)
{
  const HalexGrid *grid = system->grid;
  if (system->layout.global_cells > INT32_MAX / (4 * grid->axis_count))
    return HalexFail(HALEX_ERR_INPUT, "cannot number the faces of so many cells");
  *faces = (HalexEventFaces){.cell_count = (int)system->layout.cells};
  Reader reader = {.system = system, .faces = faces, .cell_volume = HalexGridCellVolume(grid)};
  const PetscErrorCode status = read_all(&reader, arena);
  HalexArenaFree(&reader.pieces.arena);
  HalexArenaFree(&reader.inflows.arena);
  HalexArenaFree(&reader.scratch);
  return status;
}
