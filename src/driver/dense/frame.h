// The whole solution at a time within a step, held to the bounds that the discretisation keeps.
#pragma once

#include "driver/dense/interpolant.h"
#include "operator/system.h"

// Set the first two members and zero the rest.
typedef struct {
  HalexSystem *system;
  bool keeps_all_masses; // and not only those that are part of a conserved sum
  HalexArena arena;
  double *u;
  const double **measures; // for each field, volume * capacity; NULL if its mass need not be kept
  bool *is_uniform;        // for each field, whether its measure is the same in all cells of this rank
} HalexFrame;

// Collective. Sets frame->u.
PetscErrorCode HalexFrameFill(HalexFrame *frame, const HalexInterpolant *interpolant, const double weights[],
                              const HalexFieldBehaviour behaviour[]);
void HalexFrameFree(HalexFrame *frame);

// The value, put back on a strict bound that it has passed; but no further than `newest`, which is that of
// the same cell at the end of the step.
double HalexFrameClip(const HalexFieldBehaviour *field, double value, double newest);
