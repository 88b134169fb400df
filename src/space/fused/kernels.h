// The machine code of a stage: one kernel for each form of stage and each class of rows. The rows of a class
// have the same terms, and a kernel evaluates them all and forms the results in one pass.
#pragma once

#include "formula/machine/code.h"
#include "operator/stages.h"
#include "space/fused/terms.h"

// The weights of one result, as a kernel reads them. Those of all results follow the scalars of the terms.
enum { HALEX_WEIGHT_SLOPE, HALEX_WEIGHT_MOMENTUM, HALEX_WEIGHT_INPUTS };
#define HALEX_RESULT_WEIGHTS (HALEX_WEIGHT_INPUTS + HALEX_STAGE_INPUTS)

// A stage but for its numbers. The vectors are counted from 1 in the order of their first use, and 0 is none.
typedef struct {
  int8_t vector_count, argument, result_count;
  bool is_register[HALEX_STAGE_VECTORS];
  struct {
    int8_t target, base, previous, inputs[HALEX_STAGE_INPUTS];
    bool has_slope;
  } results[HALEX_STAGE_RESULTS];
} HalexStageForm;

// Its arrays are the weights, the vectors of its form, and then its parts. Each points to the place of the
// first owned cell of a row.
typedef struct {
  HalexMachineCode *code;
  int part_count;
  int *parts; // their numbers among the stored ones
} HalexKernel;

// What all kernels of a rank share.
typedef struct {
  HalexBox owned;
  int fields;
  HalexFusedTerms terms;
  HalexStorage plain, padded; // of the caller's vectors, and of the registers
  // Each axis is cut wherever the region of a term begins or ends. The first and the last cut are the ends.
  int cut_counts[HALEX_MAX_AXES];
  PetscInt *cuts[HALEX_MAX_AXES];
} HalexKernelSetting;

// Nothing here is collective.

// Also gives the vector that each number of the form stands for, and the weights.
HalexStageForm HalexStageFormOf(const HalexStage *stage, HalexStageVector vectors[HALEX_STAGE_VECTORS],
                                double weights[]);
PetscErrorCode HalexKernelSettingCut(HalexKernelSetting *setting, HalexArena *arena);
// For the class of the row with the given index. The code is NULL if it cannot be had.
PetscErrorCode HalexKernelCreate(const HalexKernelSetting *setting, const HalexStageForm *form,
                                 const PetscInt row[], HalexArena *arena, HalexKernel *kernel);
