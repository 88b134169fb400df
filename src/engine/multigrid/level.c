// The storage of a level, and its traffic between ranks.
#include "engine/multigrid/level.h"

#include "base/counters.h"

// The cells that stay in the second-level cache, and the least distance in cells at which to prefetch.
enum { CACHED_CELLS = 1 << 15, LOOKAHEAD = 512 };

HalexBox HalexLevelBox(const HalexLevel *level)
{
  HalexBox box = {.axes = HALEX_LEVEL_AXES};
  for (int a = 0; a < HALEX_LEVEL_AXES; a++)
    box.upper[a] = level->axes[a].cells;
  return box;
}

static int64_t face_size(const HalexLevel *level, int axis)
{
  const HalexBox box = HalexLevelBox(level);
  return HalexBoxVolume(&box) / level->axes[axis].cells;
}

static PetscErrorCode list_layer(HalexArena *arena, const HalexLevel *level, int axis, PetscInt index,
                                 int64_t **positions)
{
  HalexBox layer = HalexLevelBox(level);
  layer.lower[axis] = index;
  layer.upper[axis] = index + 1;
  PetscCall(HalexArenaNew(arena, HalexBoxVolume(&layer), positions));

  int64_t count = 0;
  HalexForEachCell (at, &layer)
    (*positions)[count++] = HalexLevelCell(level, at.index);
  return PETSC_SUCCESS;
}

static bool is_open(const HalexLevelAxis *axis)
{
  return axis->neighbours[0] != MPI_PROC_NULL || axis->neighbours[1] != MPI_PROC_NULL;
}

static PetscErrorCode list_faces(HalexArena *arena, HalexLevel *level)
{
  int64_t largest = 0;
  for (int a = 0; a < level->axis_count; a++) {
    HalexLevelAxis *axis = &level->axes[a];
    if (!is_open(axis))
      continue;
    level->is_open = true;
    largest = PetscMax(largest, face_size(level, a));
    PetscCall(list_layer(arena, level, a, 0, &axis->faces[0]));
    PetscCall(list_layer(arena, level, a, axis->cells - 1, &axis->faces[1]));
    PetscCall(list_layer(arena, level, a, -1, &axis->ghosts[0]));
    PetscCall(list_layer(arena, level, a, axis->cells, &axis->ghosts[1]));
  }
  return HalexArenaNew(arena, 2 * largest * level->fields, &level->buffer);
}

static void lay_out(HalexLevel *level)
{
  const PetscInt pair = 2 * HALEX_LEVEL_LANES;
  level->half = (level->axes[0].cells + pair - 1) / pair * HALEX_LEVEL_LANES;
  level->strides[0] = level->half + HALEX_LEVEL_LANES;
  level->size = level->strides[0] + level->half;
  for (int a = 1; a < level->axis_count; a++) {
    level->strides[a] = level->size;
    level->origin += level->size;
    level->size *= level->axes[a].cells + 2;
  }

  const int64_t two_rows = 2 * (level->strides[0] + level->half);
  if (level->axis_count > 1 && level->size > CACHED_CELLS)
    level->lookahead = (LOOKAHEAD + two_rows - 1) / two_rows * two_rows;
}

PetscErrorCode HalexLevelAllocate(HalexArena *arena, HalexLevel *level)
{
  lay_out(level);
  const int64_t size = level->size * level->fields;
  for (int a = 0; a < level->axis_count; a++) {
    PetscCall(HalexArenaNew(arena, size, &level->couplings[a][0]));
    PetscCall(HalexArenaNew(arena, size, &level->couplings[a][1]));
    PetscCall(HalexArenaNew(arena, level->axes[a].cells + 2, &level->axes[a].widths));
    level->axes[a].widths++;
  }

  PetscCall(HalexArenaNew(arena, size, &level->weights));
  PetscCall(HalexArenaNew(arena, size * level->fields, &level->rates));
  PetscCall(HalexArenaNew(arena, 2 * size, &level->b));
  level->x = level->b + size;
  PetscCall(HalexArenaNew(arena, level->half, &level->row));
  return list_faces(arena, level);
}

// Send the face on one side, and receive the ghosts of the other.
static PetscErrorCode shift_face(const HalexLevel *level, int a, int side, float *values)
{
  const HalexLevelAxis *axis = &level->axes[a];
  const int to = axis->neighbours[side];
  const int from = axis->neighbours[1 - side];
  const int64_t cells = face_size(level, a);
  const int count = (int)(cells * level->fields);
  float *sent = level->buffer;
  float *received = to == level->rank ? sent : sent + count;

  for (int f = 0; f < level->fields && to != MPI_PROC_NULL; f++)
    for (int64_t i = 0; i < cells; i++)
      sent[f * cells + i] = values[f * level->size + axis->faces[side][i]];

  if (to != level->rank)
    PetscCallMPI(MPI_Sendrecv(sent, count, MPI_FLOAT, to, 0, received, count, MPI_FLOAT, from, 0, level->comm,
                              MPI_STATUS_IGNORE));
  if (to != level->rank && to != MPI_PROC_NULL) {
    HalexCountersGet()->messages++;
    HalexCountersGet()->bytes += count * (int64_t)sizeof *sent;
  }

  for (int f = 0; f < level->fields && from != MPI_PROC_NULL; f++)
    for (int64_t i = 0; i < cells; i++)
      values[f * level->size + axis->ghosts[1 - side][i]] = received[f * cells + i];
  return PETSC_SUCCESS;
}

PetscErrorCode HalexLevelExchange(const HalexLevel *level, float *values)
{
  for (int a = 0; a < level->axis_count; a++)
    for (int side = 0; side < 2 && is_open(&level->axes[a]); side++)
      PetscCall(shift_face(level, a, side, values));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexLevelExchangeWidths(const HalexLevel *level)
{
  for (int a = 0; a < level->axis_count; a++) {
    const HalexLevelAxis *axis = &level->axes[a];
    double *widths = axis->widths;
    PetscCallMPI(MPI_Sendrecv(&widths[0], 1, MPI_DOUBLE, axis->neighbours[0], 0, &widths[axis->cells], 1,
                              MPI_DOUBLE, axis->neighbours[1], 0, level->comm, MPI_STATUS_IGNORE));
    PetscCallMPI(MPI_Sendrecv(&widths[axis->cells - 1], 1, MPI_DOUBLE, axis->neighbours[1], 0, &widths[-1], 1,
                              MPI_DOUBLE, axis->neighbours[0], 0, level->comm, MPI_STATUS_IGNORE));
  }
  return PETSC_SUCCESS;
}

// The position on the next level of a cell of one that is gathered.
static int64_t position_in_whole(const HalexLevel *level, const PetscInt index[])
{
  PetscInt global[HALEX_LEVEL_AXES];
  for (int a = 0; a < HALEX_LEVEL_AXES; a++)
    global[a] = level->axes[a].first + index[a];
  return HalexLevelCell(level + 1, global);
}

// Each number is zero on all ranks but one, so the sum is exact.
PetscErrorCode HalexLevelGather(const HalexLevel *level, int count, const float *values, float *whole)
{
  const int64_t size = level[1].size;
  const HalexBox box = HalexLevelBox(level);
  PetscCall(PetscArrayzero(whole, count * size));
  for (int k = 0; k < count; k++) {
    HalexForEachCell (at, &box)
      whole[k * size + position_in_whole(level, at.index)] =
          values[k * level->size + HalexLevelCell(level, at.index)];
  }

  HalexCountersGet()->reductions++;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, whole, (int)(count * size), MPI_FLOAT, MPI_SUM, level->comm));
  return PETSC_SUCCESS;
}

void HalexLevelScatter(const HalexLevel *level)
{
  const HalexBox box = HalexLevelBox(level);
  for (int f = 0; f < level->fields; f++) {
    HalexForEachCell (at, &box)
      level->x[f * level->size + HalexLevelCell(level, at.index)] =
          level[1].x[f * level[1].size + position_in_whole(level, at.index)];
  }
}
