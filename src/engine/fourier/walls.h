// Telling the walls of a stencil from its coefficients near the ends of each axis.
#pragma once

#include "engine/fourier/symbol.h"

// The coefficients on the lines of cells through the first corner of the domain, near both their ends.
typedef struct {
  const HalexStencil *stencil;
  PetscInt reach[HALEX_MAX_AXES]; // less than the number of cells where there are walls
  HalexBox interior;              // the cells whose stencil meets no wall
  bool varies;                    // a coefficient was seen to vary there; `samples` is then incomplete
  double *samples;                // the same on all ranks
} HalexSurvey;

// NULL, or why neither Fourier engine can take the operator.
const char *HalexSurveyRefuses(const HalexOperator *op);

// Collective. `scratch` holds a field, and the arena owns the samples.
PetscErrorCode HalexSurveyTake(HalexArena *arena, const HalexStencil *stencil, bool stop_if_varying,
                               double scratch[], HalexSurvey *survey);

// An entry's coefficient in the first cell.
double HalexSurveyCorner(const HalexSurvey *survey, int entry);

// groups[f] = the first of the fields that are coupled with f: by any entry, or only by those with offsets.
void HalexSurveyGroup(const HalexSurvey *survey, int fields, bool by_transport, int groups[]);

// The basis that best fits the entries whose row and column both have groups[field] == group.
HalexFieldKind HalexSurveyFit(const HalexSurvey *survey, const int groups[], int group);

// Bring an index, at most cells - 1 outside the axis, back into it. Returns the sign of the image, or 0.
int HalexWallsFold(const HalexWall walls[2], PetscInt cells, PetscInt *index);

// An even stencil c gives the first cell the coefficients c[j] + sign * c[j + distance], for j >= 0.
void HalexWallReflection(HalexWall wall, int *sign, int *distance);
