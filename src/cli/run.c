// halex run: turn the flags into the options of a run.
#include "run/run.h"
#include "cli/command.h"

#include <math.h>

static PetscErrorCode run(HalexArguments *arguments)
{
  double max_wall = INFINITY;
  PetscCall(HalexArgumentsNumber(arguments, "--max-wall", &max_wall));
  if (max_wall <= 0)
    return HalexFail(HALEX_ERR_INPUT, "halex run: --max-wall needs a positive number of seconds");

  const bool prints = arguments->rank == 0 && !HalexArgumentsValue(arguments, "--quiet");
  HalexProgress progress = {.stream = prints ? stdout : NULL, .terminal = arguments->terminal};
  const HalexRunOptions options = {.result = HalexArgumentsValue(arguments, "-o"),
                                   .summary = HalexArgumentsValue(arguments, "--summary"),
                                   .force = HalexArgumentsValue(arguments, "--force"),
                                   .restart = HalexArgumentsValue(arguments, "--restart"),
                                   .began = arguments->ready,
                                   .deadline = arguments->launched + max_wall,
                                   .signalled = arguments->signalled,
                                   .progress = &progress};

  HalexModel *model;
  PetscCall(HalexArgumentsLoadModel(arguments, &model));
  const PetscErrorCode status = HalexRunExecute(PETSC_COMM_WORLD, model, &options, &arguments->stopped);
  HalexModelDestroy(&model);
  return status;
}

static const HalexFlag flags[] = {
    {"-o", "RESULT.h5", "the result file; by default FILE's name, ending in .h5"},
    {"--summary", "RUN.json", "write the method, the work, the timings and the errors"},
    HALEX_FLAG_SET,
    {"--force", NULL, "overwrite an existing result"},
    {"--restart", NULL, "continue from the checkpoint, start afresh without one, or leave a finished run"},
    {"--max-wall", "SECONDS", "stop with a checkpoint and status 75 before this much time has passed"},
    {"--quiet", NULL, "print only warnings and errors"},
    {0}};

const HalexCommand HalexCommandRun = {.name = "run",
                                      .operands = "FILE",
                                      .summary = "solve a problem and write the result",
                                      .least = 1,
                                      .most = 1,
                                      .flags = flags,
                                      .parallel = true,
                                      .run = run};
