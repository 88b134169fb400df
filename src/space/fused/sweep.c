// A class of rows is a box between the cuts of all axes but the first. The classes are numbered with the
// second axis fastest.
#include "space/fused/sweep.h"

#include <string.h>

static PetscErrorCode create_set(HalexSweeper *sweeper, HalexKernelSet *set)
{
  const HalexKernelSetting *setting = &sweeper->setting;
  // Without an argument there are no terms, and one kernel serves all rows.
  const int count = set->form.argument ? sweeper->class_count : 1;
  PetscCall(HalexArenaNew(&sweeper->arena, sweeper->class_count, &set->kernels));
  for (int number = 0; number < count; number++) {
    PetscInt row[HALEX_MAX_AXES] = {0};
    int rest = number;
    for (int a = 1; a < setting->owned.axes; a++) {
      row[a] = setting->cuts[a][rest % (setting->cut_counts[a] - 1)];
      rest /= setting->cut_counts[a] - 1;
    }
    PetscCall(HalexKernelCreate(setting, &set->form, row, &sweeper->arena, &set->kernels[number]));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSweeperKernels(HalexSweeper *sweeper, const HalexStageForm *form,
                                   const HalexKernel **kernels)
{
  int k = 0;
  while (k < sweeper->set_count && memcmp(&sweeper->sets[k].form, form, sizeof *form) != 0)
    k++;
  if (k == sweeper->set_count) {
    PetscCall(HalexArenaGrow(&sweeper->arena, k, &sweeper->sets));
    sweeper->sets[sweeper->set_count++].form = *form;
    PetscCall(create_set(sweeper, &sweeper->sets[k]));
  }

  *kernels = sweeper->sets[k].kernels;
  for (int number = 0; number < (form->argument ? sweeper->class_count : 1); number++)
    if (!sweeper->sets[k].kernels[number].code)
      *kernels = NULL;
  return PETSC_SUCCESS;
}

static void wrap_rows(const HalexSweeper *sweeper, double *first_row, PetscInt rows)
{
  const HalexKernelSetting *setting = &sweeper->setting;
  const PetscInt length = HalexBoxExtent(&setting->owned, 0);
  for (int f = 0; f < setting->fields; f++) {
    for (PetscInt i = 0; i < sweeper->wrap; i++) {
      double *row = first_row + f * setting->padded.volume;
      for (PetscInt j = 0; j < rows; j++, row += setting->padded.strides[1]) {
        row[length + i] = row[i];
        row[-1 - i] = row[length - 1 - i];
      }
    }
  }
}

static void sweep_rows(const HalexSweeper *sweeper, const HalexBoundStage *stage, const HalexKernel *kernel,
                       const PetscInt first[], PetscInt rows)
{
  const HalexKernelSetting *setting = &sweeper->setting;
  const int axes = setting->owned.axes;
  const int vector_count = (int)stage->form.vector_count;
  const int64_t in_register = HalexStorageOffset(&setting->padded, axes, first);
  const int64_t in_plain = HalexStorageOffset(&setting->plain, axes, first);

  const double **arrays = HalexMachineCodeArrays(kernel->code);
  arrays[0] = stage->weights;
  for (int v = 1; v <= vector_count; v++)
    arrays[v] = stage->vectors[v] + (stage->form.is_register[v] ? in_register : in_plain);
  for (int k = 0; k < kernel->part_count; k++) {
    const HalexStoredPart *part = &setting->terms.parts[kernel->parts[k]];
    arrays[1 + vector_count + k] = part->values + HalexStorageOffset(&part->storage, axes, first);
  }
  HalexMachineCodeRun(kernel->code, rows);

  for (int v = 1; stage->wrapped >> (unsigned)v; v++)
    if ((stage->wrapped >> (unsigned)v) & 1U)
      wrap_rows(sweeper, stage->vectors[v] + in_register, rows);
}

// The number of the interval between two cuts that holds an index.
static int interval_of(const PetscInt cuts[], PetscInt index)
{
  int k = 0;
  while (cuts[k + 1] <= index)
    k++;
  return k;
}

void HalexSweeperRun(const HalexSweeper *sweeper, const HalexBoundStage *stage, const HalexBox *box)
{
  const HalexKernelSetting *setting = &sweeper->setting;
  for (HalexCursor at = HalexBoxFirst(box); at.valid; HalexBoxNext(box, 2, &at)) {
    if (box->axes == 1 || !stage->form.argument) {
      sweep_rows(sweeper, stage, stage->kernels, at.index, box->axes == 1 ? 1 : HalexBoxExtent(box, 1));
      continue;
    }

    int plane = 0;
    for (int a = box->axes - 1; a >= 2; a--)
      plane = plane * (setting->cut_counts[a] - 1) + interval_of(setting->cuts[a], at.index[a]);
    const HalexKernel *kernels = stage->kernels + (ptrdiff_t)plane * (setting->cut_counts[1] - 1);
    for (int k = interval_of(setting->cuts[1], at.index[1]); at.index[1] < box->upper[1]; k++) {
      const PetscInt end = PetscMin(setting->cuts[1][k + 1], box->upper[1]);
      sweep_rows(sweeper, stage, &kernels[k], at.index, end - at.index[1]);
      at.index[1] = end;
    }
    at.index[1] = box->lower[1];
  }
}

void HalexSweeperFree(HalexSweeper *sweeper)
{
  for (int k = 0; k < sweeper->set_count; k++)
    for (int number = 0; sweeper->sets[k].kernels && number < sweeper->class_count; number++)
      HalexMachineCodeDestroy(&sweeper->sets[k].kernels[number].code);
  HalexFusedTermsFree(&sweeper->setting.terms);
  HalexArenaFree(&sweeper->arena);
}
