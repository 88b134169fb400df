// The commands of the program, and their command lines.
#pragma once

#include "model/model.h"

#include <signal.h>

typedef struct {
  const char *name;  // with its dashes
  const char *value; // what follows it, for the help; NULL for a switch
  const char *help;
} HalexFlag;

typedef struct HalexCommand HalexCommand;

typedef struct {
  HalexArena arena;            // lasts as long as the program
  const HalexCommand *command; // NULL for `halex --help` and `halex --version`
  bool help, version;
  int operand_count, flag_count;
  const char **operands; // the words that are neither the command nor options
  HalexFlag *flags;      // in the order given, each with the value given
  int petsc_count;
  char **petsc; // the program's name and PETSc's options, as an argv

  // Filled in by the program.
  int rank;
  bool terminal;          // a person is watching the standard output
  double launched, ready; // the MPI_Wtime at the start of the process, and once MPI had started
  const volatile sig_atomic_t *signalled; // set once SIGUSR1 has arrived
  bool stopped;                           // set by a command that ends early with a checkpoint
} HalexArguments;

struct HalexCommand {
  const char *name;
  const char *operands; // for the help, as "A.h5 B.h5"
  const char *summary;
  int least, most;        // operands
  const HalexFlag *flags; // ends with an empty one; or NULL
  bool parallel;          // runs on PETSC_COMM_WORLD and takes PETSc's options; otherwise on rank 0 alone
  PetscErrorCode (*run)(HalexArguments *arguments);
};

extern const HalexCommand HalexCommandRun, HalexCommandCheck, HalexCommandConverge, HalexCommandDiff,
    HalexCommandPlot, HalexCommandScaling, HalexCommandList;

#define HALEX_FLAG_SET                                                                                       \
  {                                                                                                          \
    "--set", "KEY=VALUE", "change the problem, as in --set time.dt=0.01; may be repeated"                    \
  }

// These two need neither MPI nor PETSc. `commands` ends with NULL.
PetscErrorCode HalexArgumentsParse(int argc, char **argv, const HalexCommand *const commands[],
                                   HalexArguments *arguments);
void HalexArgumentsPrintHelp(const HalexCommand *command, const HalexCommand *const commands[]);

// The last value given for a flag, "" for a switch that was given, or NULL.
const char *HalexArgumentsValue(const HalexArguments *arguments, const char *flag);
// All the values given for a flag, with room for `spare` more.
PetscErrorCode HalexArgumentsValues(HalexArguments *arguments, const char *flag, int spare, int *count,
                                    const char ***values);
// A finite number, or a whole one within bounds. Without the flag, *value stays as it is.
PetscErrorCode HalexArgumentsNumber(const HalexArguments *arguments, const char *flag, double *value);
PetscErrorCode HalexArgumentsInteger(const HalexArguments *arguments, const char *flag, int least, int most,
                                     int *value);
// Refuses a path to write to that is one of the operands.
PetscErrorCode HalexArgumentsCheckOutput(const HalexArguments *arguments, const char *path);
// Collective. The problem file of the first operand, with --set applied.
PetscErrorCode HalexArgumentsLoadModel(HalexArguments *arguments, HalexModel **model);
