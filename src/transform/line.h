// The real orthonormal transforms along one axis that diagonalise its second difference.
#pragma once

#include "base/arena.h"

// How the values continue past an end of the axis.
typedef enum {
  HALEX_WALL_EVEN, // mirrored in the face: no flux
  HALEX_WALL_ODD,  // mirrored in the face with the other sign: zero on the face
  HALEX_WALL_ZERO, // zero in the first cell outside, and odd about that cell
  HALEX_WALL_COUNT
} HalexWall;

typedef enum {
  HALEX_LINE_IDENTITY, // nothing moves along the axis, so any basis will do
  HALEX_LINE_PERIODIC, // Hartley's cos + sin, for wave numbers 1, -1, 2, -2, ..., then 0, then cells / 2
  HALEX_LINE_WALLED    // cosines or sines, by rising wave number
} HalexLineType;

typedef struct {
  HalexLineType type;
  HalexWall walls[2]; // lower and upper, if walled
} HalexLineKind;

// The phase that a mode gains from one cell to the next, in [-pi, pi].
double HalexLineAngle(HalexLineKind kind, PetscInt cells, PetscInt mode);

// Its wave number, without the sign and counted from 0.
PetscInt HalexLineWaveNumber(HalexLineKind kind, PetscInt cells, PetscInt mode);

// The mode of a periodic axis with the opposite angle.
PetscInt HalexLineOpposite(PetscInt cells, PetscInt mode);

typedef struct HalexLine HalexLine;

// `lines` is how many it will be given at a time. The caller destroys *line, even after a failure. No call
// here is collective.
PetscErrorCode HalexLineCreate(HalexLineKind kind, PetscInt cells, int64_t lines, HalexLine **line);

void HalexLineDestroy(HalexLine **line);

// Along the middle index of an array [outer][cells][inner]. `out` may be `in`.
void HalexLineTransform(HalexLine *line, bool forward, int64_t inner, int64_t outer, const double *in,
                        double *out);
