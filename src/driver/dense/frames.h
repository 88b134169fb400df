// The whole solution at times within a step, held to the bounds that the discretisation keeps.
#pragma once

#include "driver/dense/interpolant.h"
#include "operator/system.h"

// Reading the nodes is most of the work, so one pass over them makes up to so many frames.
#define HALEX_FRAMES_AT_ONCE 4

// Set the first three members and zero the rest.
typedef struct {
  HalexSystem *system;
  const HalexFieldBehaviour *behaviour; // of each field
  bool keeps_all_masses;                // and not only those that are part of a conserved sum
  HalexArena arena;
  double *u[HALEX_FRAMES_AT_ONCE];
  const double **measures; // for each field, volume * capacity; NULL if its mass need not be kept
  bool *is_uniform;        // for each field, whether its measure is the same in all owned cells
} HalexDenseFrames;

// Collective. Sets frames->u[k] to the solution at times[k], in a vector of `scratch`.
PetscErrorCode HalexDenseFramesFill(HalexDenseFrames *frames, const HalexInterpolant *interpolant, int count,
                                    const double times[], HalexWork *scratch);
// The value of a field in one owned cell. It is held to the bounds, with no regard to the mass.
double HalexDenseFramesValue(const HalexDenseFrames *frames, const HalexInterpolant *interpolant, double t,
                             int field, PetscInt cell);
void HalexDenseFramesFree(HalexDenseFrames *frames);
