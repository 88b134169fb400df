// The faces of the event schemes (Stone 2015, chapter 2). With the mass m[i] = V[i] u[i], an entry L[i, j] of
// the transport operator says that the share
//
//     L[i, j] V[i] / V[j]
//
// of the mass of cell j crosses to cell i in unit time. The rates between cells are thus read from the
// system's stencil, and those of walls from its inflows, so the events converge to the same semi-discrete
// solution as every other scheme. The faces of a cell are numbered 2 * axis + side, so face ^ 1 is the
// opposite one.
#include "driver/event/faces.h"

#include "operator/stencil.h"

#include <math.h>

// What a stencil entry reads, if it is not the cell across a face.
enum { DIAGONAL = -1, DISTANT_CELL = -2 };
// In place of a neighbouring cell.
enum { WALL = -1 };

// An imbalance or a negative rate below this part of a cell's rates is put down to round-off.
static const double rate_round_off = 1e-10;

// Arrays are over the cells.
typedef struct {
  HalexSystem *system;
  HalexEventFaces *faces;
  HalexArena scratch;
  HalexStencil *stencil;               // NULL without transport
  double *outward[2 * HALEX_MAX_AXES]; // the share of a cell's mass that leaves through a face in unit time
  double *supply[2 * HALEX_MAX_AXES];  // the mass that a wall gives in unit time
  double *values;                      // scratch
} FaceReader;

static PetscErrorCode refuse_at(const FaceReader *reader, int cell, const char *reason)
{
  char place[256];
  HalexGridDescribeCell(reader->system->grid, cell, sizeof place, place);
  return HalexFail(HALEX_ERR_INPUT, "%s (at %s)", reason, place);
}

// The cell beyond a face, or WALL.
static int neighbour(const HalexGrid *grid, int cell, int face)
{
  const int axis = face / 2;
  const int count = (int)grid->geometry.axes[axis].cells;
  const int stride = (int)HalexBoxStride(&grid->owned, axis);
  const int index = cell / stride % count;
  const int next = index + (face % 2 ? 1 : -1);

  if (!grid->wraps[axis] && (next < 0 || next == count))
    return WALL;
  const int wrapped = (next + count) % count;
  return cell + (wrapped - index) * stride;
}

static PetscErrorCode read_volumes(FaceReader *reader)
{
  HalexSystem *system = reader->system;
  double *volumes = reader->faces->volumes;
  PetscCall(HalexSystemCapacity(system, 0, volumes));
  HalexGridVolumes(system->grid, reader->values);

  for (int i = 0; i < reader->faces->cell_count; i++) {
    volumes[i] *= reader->values[i];
    if (!(volumes[i] > 0) || isinf(volumes[i]))
      return refuse_at(reader, i, "needs a positive, finite porosity");
  }
  return PETSC_SUCCESS;
}

// The face that an entry reads across, or DIAGONAL or DISTANT_CELL.
static int face_of(const HalexEntry *entry)
{
  int face = DIAGONAL;
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    if (entry->offset[a] == 0)
      continue;
    if (face != DIAGONAL || PetscAbsInt(entry->offset[a]) != 1)
      return DISTANT_CELL;
    face = 2 * a + (entry->offset[a] > 0);
  }
  return face;
}

static PetscErrorCode read_entry(FaceReader *reader, int entry, int face)
{
  const double *volumes = reader->faces->volumes;
  const double *values = reader->values;
  HalexStencilGet(reader->stencil, entry, reader->values);

  for (int i = 0; i < reader->faces->cell_count; i++) {
    if (!isfinite(values[i]))
      return refuse_at(reader, i, "needs finite transport coefficients");
    if (values[i] == 0 || face == DIAGONAL)
      continue;
    if (face == DISTANT_CELL)
      return refuse_at(reader, i,
                       "moves mass only between cells that share a face, which rules out cross derivatives "
                       "and fourth-order terms or differences");

    const int from = neighbour(reader->system->grid, i, face);
    if (from != WALL)
      reader->outward[face ^ 1][from] = values[i] * volumes[i] / volumes[from];
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_walls(FaceReader *reader)
{
  HalexSystem *system = reader->system;
  const HalexGrid *grid = system->grid;
  for (int side = 0; side < 2 * grid->geometry.axis_count; side++)
    PetscCall(system->ops->wall_rates(system, side, reader->supply[side], reader->outward[side]));

  for (int face = 0; face < 2 * grid->geometry.axis_count; face++)
    for (int i = 0; i < reader->faces->cell_count; i++) {
      if (!isfinite(reader->supply[face][i]))
        return refuse_at(reader, i, "needs finite boundary data");
      if (neighbour(grid, i, face) == WALL)
        reader->outward[face][i] /= reader->faces->volumes[i];
    }
  return PETSC_SUCCESS;
}

// What a cell loses must be what its faces carry, and no face may carry against the gradient.
static PetscErrorCode check_exchange(FaceReader *reader)
{
  const HalexGrid *grid = reader->system->grid;
  const int diagonal = reader->stencil ? HalexStencilFind(reader->stencil, &(HalexEntry){0}) : -1;
  if (diagonal >= 0)
    HalexStencilGet(reader->stencil, diagonal, reader->values);

  for (int i = 0; i < reader->faces->cell_count; i++) {
    double net = diagonal >= 0 ? reader->values[i] : 0;
    double size = fabs(net);
    double least = 0;
    for (int face = 0; face < 2 * grid->geometry.axis_count; face++) {
      const double share = reader->outward[face][i];
      net += share;
      size += fabs(share);
      if (neighbour(grid, i, face) != WALL)
        least = fmin(least, share);
    }

    if (fabs(net) > rate_round_off * size)
      return refuse_at(
          reader, i, "needs transport that conserves mass; write it as (div(D*grad(c)) - div(v*c))/porosity");
    if (least < -rate_round_off * size)
      return refuse_at(reader, i,
                       "needs rates that are not negative; use space.advection: upwind, and a diffusivity "
                       "that is not negative");
  }
  return PETSC_SUCCESS;
}

// The face on one side of cell i, beyond which lies j. A rate that round-off has made negative becomes zero.
static HalexEventFace make_face(const FaceReader *reader, int i, int side, int j)
{
  const double forward = reader->outward[side][i];
  if (j == WALL)
    return (HalexEventFace){.first = i,
                            .second = reader->faces->cell_count + side,
                            .forward = forward,
                            .backward = reader->supply[side][i]};

  const double backward = reader->outward[side ^ 1][j];
  return (HalexEventFace){
      .first = i, .second = j, .forward = fmax(forward, 0), .backward = fmax(backward, 0)};
}

// Count the faces that can carry anything, and store them if there is room.
static void list_faces(const FaceReader *reader)
{
  const HalexGrid *grid = reader->system->grid;
  HalexEventFaces *faces = reader->faces;

  faces->face_count = 0;
  for (int i = 0; i < faces->cell_count; i++)
    for (int side = 0; side < 2 * grid->geometry.axis_count; side++) {
      // A face between two cells is listed once, as an upper face.
      const int j = neighbour(grid, i, side);
      if (j == i || (j != WALL && side % 2 == 0))
        continue;

      const HalexEventFace face = make_face(reader, i, side, j);
      if (face.forward == 0 && face.backward == 0)
        continue;
      if (faces->faces)
        faces->faces[faces->face_count] = face;
      faces->face_count++;
    }
}

// Lists the faces of each cell, by a counting sort.
static PetscErrorCode link_cells(HalexArena *arena, HalexEventFaces *faces)
{
  const int cells = faces->cell_count;
  PetscCall(HalexArenaNew(arena, (size_t)cells + 1, &faces->starts));
  PetscCall(HalexArenaNew(arena, 2 * (size_t)faces->face_count, &faces->touching));

  int *starts = faces->starts;
  for (int k = 0; k < faces->face_count; k++) {
    starts[faces->faces[k].first]++;
    if (faces->faces[k].second < cells)
      starts[faces->faces[k].second]++;
  }
  for (int i = 0; i < cells; i++)
    starts[i + 1] += starts[i];

  // Each start now marks the end of its list, and moves to the beginning as the list fills backwards.
  for (int k = faces->face_count - 1; k >= 0; k--) {
    faces->touching[--starts[faces->faces[k].first]] = k;
    if (faces->faces[k].second < cells)
      faces->touching[--starts[faces->faces[k].second]] = k;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_all(FaceReader *reader, HalexArena *arena)
{
  HalexSystem *system = reader->system;
  HalexEventFaces *faces = reader->faces;
  const int cells = faces->cell_count;
  PetscCall(HalexArenaNew(arena, cells, &faces->volumes));
  PetscCall(HalexArenaNew(&reader->scratch, cells, &reader->values));
  for (int face = 0; face < 2 * system->grid->geometry.axis_count; face++) {
    PetscCall(HalexArenaNew(&reader->scratch, cells, &reader->outward[face]));
    PetscCall(HalexArenaNew(&reader->scratch, cells, &reader->supply[face]));
  }

  PetscCall(read_volumes(reader));
  if (system->parts & HALEX_PARTS_LINEAR_TRANSPORT) {
    HalexOperator *op;
    const HalexEntry *entries;
    int count;
    PetscCall(HalexSystemLinearise(system, system->parts & HALEX_PARTS_LINEAR_TRANSPORT, 0, NULL, &op));
    reader->stencil = op->stencil;
    HalexStencilEntries(op->stencil, &count, &entries);
    for (int k = 0; k < count; k++)
      PetscCall(read_entry(reader, k, face_of(&entries[k])));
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
  // The lists hold up to 4 entries for each cell and axis: two faces, each under two cells.
  if (system->layout.global_cells > INT32_MAX / (4 * grid->geometry.axis_count))
    return HalexFail(HALEX_ERR_INPUT, "cannot number the faces of so many cells");

  *faces = (HalexEventFaces){.cell_count = (int)system->layout.cells};
  FaceReader reader = {.system = system, .faces = faces};
  const PetscErrorCode status = read_all(&reader, arena);
  HalexArenaFree(&reader.scratch);
  return status;
}
