// The command line: halex COMMAND, then operands, the command's flags and PETSc's options in any order.
#include "cli/command.h"
#include "formula/suggest.h"
#include "io/disk.h"
#include "solver/method.h"

#include <ctype.h>
#include <math.h>
#include <string.h>

static bool is_option(const char *word)
{
  return word[0] == '-' && (word[1] == '-' || isalpha((unsigned char)word[1]));
}

static bool is_problem_file(const char *word)
{
  const char *ending = strrchr(word, '.');
  return ending && (!strcmp(ending, ".yaml") || !strcmp(ending, ".yml") || !strcmp(ending, ".json"));
}

static PetscErrorCode find_command(const char *word, const HalexCommand *const commands[],
                                   const HalexCommand **command)
{
  HalexSuggestion suggestion = {.word = word};
  for (; *commands; commands++) {
    if (!strcmp(word, (*commands)->name)) {
      *command = *commands;
      return PETSC_SUCCESS;
    }
    HalexSuggestionOffer(&suggestion, (*commands)->name);
  }

  if (is_problem_file(word))
    return HalexFail(HALEX_ERR_INPUT, "halex: a command comes first, as in `halex run %s`", word);
  HalexSuggestionOffer(&suggestion, "--help");
  HalexSuggestionOffer(&suggestion, "--version");
  return HalexFail(HALEX_ERR_INPUT, "halex: unknown command '%s'%s", word,
                   suggestion.best ? HalexSuggestionHint(&suggestion) : " (`halex --help` lists them)");
}

// PETSc's options have one dash and, but for a few, an underscore. Of ours, only one could pass for such.
static bool is_petsc_option(const char *word)
{
  return word[1] != '-' && strcmp(word, "-max_wall") != 0 &&
         (strchr(word, '_') || !strcmp(word, "-info") || !strcmp(word, "-help") || !strcmp(word, "-malloc"));
}

// The value of a flag follows its name after "=", or is the next word.
static PetscErrorCode take_flag(HalexArguments *arguments, const HalexFlag *flag, char **words, int *taken)
{
  const char *command = arguments->command->name;
  const char *equals = strchr(words[0], '=');
  const char *value = equals ? equals + 1 : NULL;
  if (!flag->value && value)
    return HalexFail(HALEX_ERR_INPUT, "halex %s: %s takes no value", command, flag->name);

  if (flag->value && !value && words[1] && !is_option(words[1])) {
    value = words[1];
    *taken = 2;
  }
  if (flag->value && (!value || !value[0]))
    return HalexFail(HALEX_ERR_INPUT, "halex %s: %s needs %s after it", command, flag->name, flag->value);

  arguments->flags[arguments->flag_count++] = (HalexFlag){.name = flag->name, .value = value ? value : ""};
  return PETSC_SUCCESS;
}

// The next word counts as the option's value, unless it is the problem file, as in `run -log_view a.yaml`.
static void take_petsc_option(HalexArguments *arguments, char **words, int *taken)
{
  arguments->petsc[arguments->petsc_count++] = words[0];
  if (!words[1] || is_option(words[1]))
    return;
  if (arguments->operand_count == 0 && is_problem_file(words[1]))
    return;

  arguments->petsc[arguments->petsc_count++] = words[1];
  *taken = 2;
}

// Takes words[0], and words[1] too if that is its value, in which case *taken becomes 2.
static PetscErrorCode take_option(HalexArguments *arguments, char **words, int *taken)
{
  const HalexCommand *command = arguments->command;
  char name[64];
  snprintf(name, sizeof name, "%.*s", (int)strcspn(words[0], "="), words[0]);

  HalexSuggestion suggestion = {.word = name};
  for (const HalexFlag *flag = command->flags; flag && flag->name; flag++) {
    if (!strcmp(name, flag->name))
      return take_flag(arguments, flag, words, taken);
    HalexSuggestionOffer(&suggestion, flag->name);
  }
  if (command->parallel && is_petsc_option(name)) {
    take_petsc_option(arguments, words, taken);
    return PETSC_SUCCESS;
  }

  if (suggestion.best)
    return HalexFail(HALEX_ERR_INPUT, "halex %s: unknown option '%s'%s", command->name, name,
                     HalexSuggestionHint(&suggestion));
  return HalexFail(HALEX_ERR_INPUT, "halex %s: unknown option '%s' (`halex %s --help` lists them)",
                   command->name, name, command->name);
}

PetscErrorCode HalexArgumentsParse(int argc, char **argv, const HalexCommand *const commands[],
                                   HalexArguments *arguments)
{
  PetscCall(HalexArenaNew(&arguments->arena, argc, &arguments->operands));
  PetscCall(HalexArenaNew(&arguments->arena, argc, &arguments->flags));
  PetscCall(HalexArenaNew(&arguments->arena, argc + 1, &arguments->petsc));
  arguments->petsc[arguments->petsc_count++] = argv[0];

  bool options_ended = false;
  for (int k = 1, taken; k < argc; k += taken) {
    const char *word = argv[k];
    const bool option = !options_ended && is_option(word);
    const bool help_option = option && (!strcmp(word, "--help") || !strcmp(word, "-h"));
    const bool help_command = k == 1 && !strcmp(word, "help");
    taken = 1;

    if (help_option || help_command)
      arguments->help = true;
    else if (option && !strcmp(word, "--version"))
      arguments->version = true;
    else if (!arguments->command)
      PetscCall(find_command(word, commands, &arguments->command));
    else if (option && !strcmp(word, "--"))
      options_ended = true;
    else if (option)
      PetscCall(take_option(arguments, argv + k, &taken));
    else
      arguments->operands[arguments->operand_count++] = word;
  }

  const HalexCommand *command = arguments->command;
  if (arguments->help || arguments->version)
    return PETSC_SUCCESS;
  if (!command)
    return HalexFail(HALEX_ERR_INPUT, "usage: halex COMMAND ... (`halex --help` lists the commands)");
  if (arguments->operand_count < command->least)
    return HalexFail(HALEX_ERR_INPUT, "usage: halex %s %s (`halex %s --help` says more)", command->name,
                     command->operands, command->name);
  if (arguments->operand_count > command->most)
    return HalexFail(HALEX_ERR_INPUT, "halex %s: unexpected '%s'", command->name,
                     arguments->operands[command->most]);
  return PETSC_SUCCESS;
}

static void print_entry(const char *name, const char *value, const char *help)
{
  enum { HELP_COLUMN = 24 };
  const int width = printf("  %s %s", name, value ? value : "");
  printf("%*s %s\n", PetscMax(HELP_COLUMN - width, 0), "", help);
}

void HalexArgumentsPrintHelp(const HalexCommand *command, const HalexCommand *const commands[])
{
  if (command) {
    printf("usage: %shalex %s %s%s%s\n\n%c%s.\n", command->parallel ? "[mpirun -n N] " : "", command->name,
           command->operands, command->flags ? " [options]" : "", command->parallel ? " [PETSc options]" : "",
           toupper((unsigned char)command->summary[0]), command->summary + 1);
    if (command->flags)
      printf("\nOptions:\n");
    for (const HalexFlag *flag = command->flags; flag && flag->name; flag++)
      print_entry(flag->name, flag->value, flag->help);
    return;
  }

  printf(
      "usage: [mpirun -n N] halex COMMAND ...\n\n"
      "halex solves advection-diffusion-reaction equations, written in a YAML problem file.\n\nCommands:\n");
  for (; *commands; commands++)
    print_entry((*commands)->name, (*commands)->operands, (*commands)->summary);
  printf(
      "\n`halex COMMAND --help` lists a command's options, and `halex --version` gives the version.\n"
      "Exit status: 0 done; 2 bad input; 3 numerical failure; 4 file error; 75 stopped with a checkpoint.\n");
}

const char *HalexArgumentsValue(const HalexArguments *arguments, const char *flag)
{
  for (int k = arguments->flag_count - 1; k >= 0; k--)
    if (!strcmp(arguments->flags[k].name, flag))
      return arguments->flags[k].value;
  return NULL;
}

PetscErrorCode HalexArgumentsValues(HalexArguments *arguments, const char *flag, int spare, int *count,
                                    const char ***values)
{
  *count = 0;
  PetscCall(HalexArenaNew(&arguments->arena, arguments->flag_count + spare, values));
  for (int k = 0; k < arguments->flag_count; k++)
    if (!strcmp(arguments->flags[k].name, flag))
      (*values)[(*count)++] = arguments->flags[k].value;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexArgumentsNumber(const HalexArguments *arguments, const char *flag, double *value)
{
  const char *text = HalexArgumentsValue(arguments, flag);
  if (!text)
    return PETSC_SUCCESS;

  char *end;
  *value = strtod(text, &end);
  if (!*end && isfinite(*value))
    return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_INPUT, "halex %s: %s needs a number, not '%s'", arguments->command->name, flag,
                   text);
}

PetscErrorCode HalexArgumentsInteger(const HalexArguments *arguments, const char *flag, int least, int most,
                                     int *value)
{
  double number = *value;
  PetscCall(HalexArgumentsNumber(arguments, flag, &number));
  if (number != floor(number) || number < least || number > most)
    return HalexFail(HALEX_ERR_INPUT, "halex %s: %s needs a whole number from %d to %d",
                     arguments->command->name, flag, least, most);
  *value = (int)number;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexArgumentsCheckOutput(const HalexArguments *arguments, const char *path)
{
  for (int k = 0; k < arguments->operand_count; k++)
    if (HalexPathSame(path, arguments->operands[k]))
      return HalexFail(HALEX_ERR_INPUT, "halex %s: %s is an input, and would be overwritten",
                       arguments->command->name, path);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexArgumentsLoadModel(HalexArguments *arguments, HalexModel **model)
{
  int count;
  const char **overrides;
  PetscCall(HalexArgumentsValues(arguments, "--set", 0, &count, &overrides));
  PetscCall(HalexModelLoad(PETSC_COMM_WORLD, arguments->operands[0], count, overrides, model));

  const PetscErrorCode status = HalexMethodSettingsAdapt(*model, count, overrides);
  if (status)
    HalexModelDestroy(model);
  return status;
}
