#include "cli/command.h"
#include "formula/suggest.h"
#include "io/disk.h"
#include "run/method.h"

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
    if (!strcmp(word, (*commands)->name)) return *command = *commands, PETSC_SUCCESS;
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

// Takes words[0], and words[1] too if that is its value.
static PetscErrorCode take_option(HalexArguments *arguments, char **words, int *taken)
{
  const HalexCommand *command = arguments->command;
  const size_t length = strcspn(words[0], "=");
  char name[64];
  snprintf(name, sizeof name, "%.*s", (int)length, words[0]);
  HalexSuggestion suggestion = {.word = name};
  for (const HalexFlag *flag = command->flags; flag && flag->name; flag++) {
    HalexSuggestionOffer(&suggestion, flag->name);
    if (strcmp(name, flag->name) != 0) continue;
    const char *value = words[0][length] ? words[0] + length + 1 : NULL;
    if (!flag->value && value)
      return HalexFail(HALEX_ERR_INPUT, "halex %s: %s takes no value", command->name, name);
    if (flag->value && !value && words[1] && !is_option(words[1])) value = words[(*taken)++];
    if (flag->value && (!value || !value[0]))
      return HalexFail(HALEX_ERR_INPUT, "halex %s: %s needs %s after it", command->name, name, flag->value);
    arguments->flags[arguments->flag_count++] = (HalexFlag){.name = flag->name, .value = value ? value : ""};
    return PETSC_SUCCESS;
  }
  if (command->parallel && is_petsc_option(name)) {
    arguments->petsc[arguments->petsc_count++] = words[0];
    if (words[1] && !is_option(words[1]) && (arguments->operand_count > 0 || !is_problem_file(words[1])))
      arguments->petsc[arguments->petsc_count++] = words[(*taken)++];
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
    taken = 1;
    if ((option && (!strcmp(word, "--help") || !strcmp(word, "-h"))) || (k == 1 && !strcmp(word, "help")))
      arguments->help = true;
    else if (option && !strcmp(word, "--version")) arguments->version = true;
    else if (!arguments->command) PetscCall(find_command(word, commands, &arguments->command));
    else if (option && !strcmp(word, "--")) options_ended = true;
    else if (option) PetscCall(take_option(arguments, argv + k, &taken));
    else arguments->operands[arguments->operand_count++] = word;
  }
  const HalexCommand *command = arguments->command;
  if (arguments->help || arguments->version) return PETSC_SUCCESS;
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
  const int width = printf("  %s %s", name, value ? value : "");
  printf("%*s %s\n", PetscMax(24 - width, 0), "", help);
}

void HalexArgumentsPrintHelp(const HalexCommand *command, const HalexCommand *const commands[])
{
  if (command) {
    printf("usage: %shalex %s %s%s%s\n\n%c%s.\n", command->parallel ? "[mpirun -n N] " : "", command->name,
           command->operands, command->flags ? " [options]" : "", command->parallel ? " [PETSc options]" : "",
           toupper((unsigned char)command->summary[0]), command->summary + 1);
    if (command->flags) printf("\nOptions:\n");
    for (const HalexFlag *flag = command->flags; flag && flag->name; flag++)
      print_entry(flag->name, flag->value, flag->help);
    return;
  }
  printf(
      "usage: [mpirun -n N] halex COMMAND ...\n\n"
      "halex solves advection-diffusion-reaction equations, written in a YAML problem file.\n\nCommands:\n");
  for (; *commands; commands++) print_entry((*commands)->name, (*commands)->operands, (*commands)->summary);
  printf(
      "\n`halex COMMAND --help` lists a command's options, and `halex --version` gives the version.\n"
      "Exit status: 0 done; 2 bad input; 3 numerical failure; 4 file error; 75 stopped with a checkpoint.\n");
}

const char *HalexArgumentsValue(const HalexArguments *arguments, const char *flag)
{
  for (int k = arguments->flag_count - 1; k >= 0; k--)
    if (!strcmp(arguments->flags[k].name, flag)) return arguments->flags[k].value;
  return NULL;
}

PetscErrorCode HalexArgumentsValues(HalexArguments *arguments, const char *flag, int spare, int *count,
                                    const char ***values)
{
  *count = 0;
  PetscCall(HalexArenaNew(&arguments->arena, arguments->flag_count + spare, values));
  for (int k = 0; k < arguments->flag_count; k++)
    if (!strcmp(arguments->flags[k].name, flag)) (*values)[(*count)++] = arguments->flags[k].value;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexArgumentsNumber(const HalexArguments *arguments, const char *flag, double *value)
{
  const char *text = HalexArgumentsValue(arguments, flag);
  char *end;
  if (!text) return PETSC_SUCCESS;
  *value = strtod(text, &end);
  if (!*end && isfinite(*value)) return PETSC_SUCCESS;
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
  const PetscErrorCode status = HalexMethodAdapt(*model, count, overrides);
  if (status) HalexModelDestroy(model);
  return status;
}
