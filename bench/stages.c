// The cost of an explicit stage: fused and tiled, one at a time with machine code, and interpreted.
//   bench_stages PROBLEM.yaml [KEY=VALUE]...
#include "operator/stages.h"
#include "formula/machine/code.h"
#include "solver/solver.h"

#include <slepcsys.h>

enum { STAGES = 40, REPEATS = 7 };

typedef enum { BY_FUSED_SWEEPS, BY_MACHINE_CODE, BY_INTERPRETER, WAYS } StageWay;

// A three-term recurrence whose step is too short to change anything.
static void write_stages(HalexStage stages[])
{
  stages[0] = (HalexStage){.result_count = 2,
                           .results = {{HALEX_FIRST_REGISTER, .base = HALEX_VECTOR_START},
                                       {HALEX_FIRST_REGISTER + 1, .base = HALEX_VECTOR_START}}};
  for (int j = 0; j < STAGES; j++) {
    const HalexStageVector newer = HALEX_FIRST_REGISTER + j % 2;
    const HalexStageVector older = HALEX_FIRST_REGISTER + (j + 1) % 2;
    stages[1 + j] = (HalexStage){0, newer, 1, {{older, newer, older, .slope = 1e-30, .momentum = 0.5}}};
  }
}

static PetscErrorCode measure(const HalexModel *model, StageWay way, double *nanoseconds)
{
  HalexSolver *solver;
  HalexMachineAllow(way != BY_INTERPRETER);
  PetscCall(HalexSolverCreate(PETSC_COMM_WORLD, model, &solver));

  HalexStage stages[1 + STAGES];
  write_stages(stages);
  const HalexStageList list = {.count = 1 + STAGES, .stages = stages, .start = solver->u};
  HalexWork work = {0};
  double least = INFINITY;
  for (int k = 0; k < REPEATS; k++) {
    const double began = MPI_Wtime();
    PetscCall(
        (way == BY_FUSED_SWEEPS ? HalexStagesRun : HalexStagesRunPlainly)(solver->system, &list, &work));
    least = fmin(least, MPI_Wtime() - began);
  }

  *nanoseconds = 1e9 * least / STAGES / solver->system->layout.size;
  HalexWorkFree(&work);
  return HalexSolverDestroy(&solver);
}

int main(int argc, char **argv)
{
  if (argc < 2) {
    fprintf(stderr, "usage: bench_stages PROBLEM.yaml [KEY=VALUE]...\n");
    return 2;
  }
  HalexMemoryRecycle();
  PetscCall(SlepcInitialize(NULL, NULL, NULL, NULL));
  HalexModel *model;
  PetscCall(HalexModelLoad(PETSC_COMM_WORLD, argv[1], argc - 2, (const char *const *)argv + 2, &model));

  double costs[WAYS];
  for (StageWay way = 0; way < WAYS; way++)
    PetscCall(measure(model, way, &costs[way]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                        "ns per unknown and stage: %.3f fused, %.3f unfused, %.3f interpreted\n",
                        costs[BY_FUSED_SWEEPS], costs[BY_MACHINE_CODE], costs[BY_INTERPRETER]));
  HalexModelDestroy(&model);
  return SlepcFinalize();
}
