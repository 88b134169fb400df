// halex list
#include "cli/command.h"
#include "run/method.h"
#include "scheme/scheme.h"

static PetscErrorCode list(HalexArguments *arguments)
{
  (void)arguments;
  const char *name, *summary;
  printf("Schemes (time.scheme):\n  %-18s %-6s %-14s %s\n", "name", "order", "engines", "what it is");
  printf("  %-18s %-6s %-14s %s\n", "auto", "", "any",
         "chosen from the terms, their stiffness and the tolerance");
  for (int k = 0; HalexSchemeAt(k); k++) {
    const HalexScheme *scheme = HalexSchemeAt(k);
    const char *engines = scheme->use == HALEX_USES_NO_ENGINE ? "none"
                          : scheme->engines                   ? scheme->engines
                                                              : "any";
    printf("  %-18s %-6d %-14s %s\n", scheme->name, scheme->order, engines, scheme->summary);
  }
  for (int k = 0; HalexMethodStandaloneAt(k, &name, &summary); k++)
    printf("  %-18s %-6s %-14s %s\n", name, "", "none", summary);
  printf("\nEngines (exponential.engine):\n  %-10s %s\n", "auto", "chosen from the operator");
  for (int k = 0; HalexMethodEngineAt(k); k++) {
    const HalexEngineType *engine = HalexMethodEngineAt(k);
    printf("  %-10s %s\n  %-10s   takes: %s\n", engine->name, engine->summary, "", engine->accepts);
  }
  printf("\n\"any\" is any engine that takes the scheme's operator: the linear part of the equations, or for "
         "the\n"
         "Rosenbrock and EPI schemes their Jacobian. `halex check` tries a pair on your problem.\n");
  return PETSC_SUCCESS;
}

const HalexCommand HalexCommandList = {.name = "list",
                                       .operands = "",
                                       .summary = "show the schemes, the engines, and which go together",
                                       .run = list};
