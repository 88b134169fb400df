// One stage over one box of whole rows, by the kernels of its classes of rows. Nothing here is collective.
#pragma once

#include "space/fused/kernels.h"

// The kernels of one form, for each class of rows.
typedef struct {
  HalexStageForm form;
  HalexKernel *kernels;
} HalexKernelSet;

typedef struct {
  HalexArena arena;
  HalexKernelSetting setting;
  PetscInt wrap; // the ghost cells at each end of a row that are copies of its other end
  int class_count;
  int set_count;
  HalexKernelSet *sets;
} HalexSweeper;

// A stage, ready to sweep.
typedef struct {
  const HalexKernel *kernels;
  HalexStageForm form;
  double *vectors[HALEX_STAGE_VECTORS]; // by their numbers in the form
  unsigned wrapped; // a bit for each of them that it writes and a later stage reads around
  double *weights;
} HalexBoundStage;

// The kernels of a form, which are made when it is first seen. *kernels is NULL if they cannot be had.
PetscErrorCode HalexSweeperKernels(HalexSweeper *sweeper, const HalexStageForm *form,
                                   const HalexKernel **kernels);
// The box lies in the owned one, and may be empty.
void HalexSweeperRun(const HalexSweeper *sweeper, const HalexBoundStage *stage, const HalexBox *box);
void HalexSweeperFree(HalexSweeper *sweeper);
