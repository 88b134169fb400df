#include "operator/stages.h"

#include "base/counters.h"
#include "base/simd.h"

#include <string.h>

enum { BLOCK = 256 };             // cells whose results are formed together, in the first cache
enum { SLOPE = HALEX_NO_VECTOR }; // F takes the place that no vector has

HALEX_INLINE const double *block_of(double *const vectors[], int vector, bool is_used, PetscInt first)
{
  static const double zeros[BLOCK] __attribute__((aligned(64)));
  return is_used ? vectors[vector] + first : zeros;
}

HALEX_INLINE void form_block(const HalexStageResult *result, double *const vectors[], PetscInt first,
                             int count, double *target)
{
  const HalexStageResult r = *result;
  const double *base = block_of(vectors, r.base, r.base, first);
  const double *previous = r.previous ? vectors[r.previous] + first : base;
  const double *slope = block_of(vectors, SLOPE, r.slope != 0, first);
  const double *a = block_of(vectors, r.inputs[0], r.inputs[0], first);
  const double *b = block_of(vectors, r.inputs[1], r.inputs[1], first);
  const double *c = block_of(vectors, r.inputs[2], r.inputs[2], first);
#pragma omp simd
  for (int i = 0; i < count; i++)
    target[i] = base[i] + (r.momentum * (base[i] - previous[i]) + r.weights[0] * a[i] + r.weights[1] * b[i] +
                           r.weights[2] * c[i] + r.slope * slope[i]);
}

// All results but the last wait until the others have read what they overwrite.
HALEX_INLINE void form_results_body(const HalexStage *stage, double *const vectors[], PetscInt size)
{
  const int last = PetscMin(stage->result_count, HALEX_STAGE_RESULTS) - 1;
  double waiting[HALEX_STAGE_RESULTS][BLOCK] __attribute__((aligned(64)));
  for (PetscInt first = 0; first < size; first += BLOCK) {
    const int count = (int)PetscMin(BLOCK, size - first);
    for (int r = 0; r <= last; r++) {
      const HalexStageResult *result = &stage->results[r];
      form_block(result, vectors, first, count, r < last ? waiting[r] : vectors[result->target] + first);
    }
    for (int r = 0; r < last; r++)
      memcpy(vectors[stage->results[r].target] + first, waiting[r], (size_t)count * sizeof(double));
  }
}
HALEX_KERNEL(form_results, (const HalexStage *stage, double *const vectors[], PetscInt size),
             (stage, vectors, size))

PetscErrorCode HalexStagesRunPlainly(HalexSystem *system, const HalexStageList *list, HalexWork *work)
{
  const PetscInt size = system->layout.size;
  double *vectors[HALEX_STAGE_VECTORS] = {[HALEX_VECTOR_START] = (double *)list->start,
                                          [HALEX_VECTOR_NEXT] = list->next,
                                          [HALEX_VECTOR_ERROR] = list->error};
  PetscCall(HalexWorkGet(work, size, 0, &vectors[SLOPE]));

  for (const HalexStage *stage = list->stages; stage < list->stages + list->count; stage++) {
    for (int r = 0; r < stage->result_count; r++) {
      const int target = (int)stage->results[r].target;
      if (target >= HALEX_FIRST_REGISTER)
        PetscCall(HalexWorkGet(work, size, 1 + target - HALEX_FIRST_REGISTER, &vectors[target]));
    }
    if (stage->argument)
      PetscCall(
          HalexSystemEvaluate(system, HALEX_PARTS_ALL, stage->t, vectors[stage->argument], vectors[SLOPE]));
    form_results(stage, vectors, size);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStagesRun(HalexSystem *system, const HalexStageList *list, HalexWork *work)
{
  HalexStageRunner *runner;
  PetscCall(HalexSystemFindStageRunner(system, &runner));
  if (!runner)
    return HalexStagesRunPlainly(system, list, work);

  for (int k = 0; k < list->count; k++)
    HalexCountersGet()->evaluations += list->stages[k].argument != HALEX_NO_VECTOR;
  PetscCall(HalexEventBegin(HALEX_EVENT_EVALUATE));
  const PetscErrorCode status = runner->run(runner, list);
  PetscCall(HalexEventEnd(HALEX_EVENT_EVALUATE));
  return status;
}

PetscErrorCode HalexStagesEvaluate(HalexSystem *system, double t, const double *u, double *f)
{
  HalexStageRunner *runner;
  PetscCall(HalexSystemFindStageRunner(system, &runner));
  if (!runner)
    return HalexSystemEvaluate(system, HALEX_PARTS_ALL, t, u, f);

  const HalexStage stages[] = {HalexStageOfStart(HALEX_FIRST_REGISTER),
                               {t, HALEX_FIRST_REGISTER, 1, {{HALEX_VECTOR_NEXT, .slope = 1}}}};
  return HalexStagesRun(system, &(HalexStageList){HALEX_COUNT(stages), stages, u, .next = f}, NULL);
}
