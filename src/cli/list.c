// halex list: the schemes and the engines, as their registries describe them.
#include "cli/command.h"
#include "driver/driver.h"
#include "scheme/scheme.h"

static const char *engines_of(const HalexScheme *scheme)
{
  if (scheme->use == HALEX_USES_NO_ENGINE)
    return "none";
  return scheme->engine ? scheme->engine->name : "any";
}

static PetscErrorCode list(HalexArguments *arguments)
{
  (void)arguments;
  printf("Schemes (time.scheme):\n  %-18s %-6s %-14s %s\n", "name", "order", "engines", "what it is");
  printf("  %-18s %-6s %-14s %s\n", "auto", "", "any",
         "chosen from the terms, their stiffness and the tolerance");
  for (int k = 0; HalexSchemeAt(k); k++) {
    const HalexScheme *scheme = HalexSchemeAt(k);

    printf("  %-18s %-6d %-14s %s\n", scheme->name, scheme->order, engines_of(scheme), scheme->summary);
  }

  // Some drivers advance in time by methods of their own.
  HalexOwnScheme own;
  for (int d = 0; HalexDriverTypeAt(d); d++)
    for (int k = 0; HalexDriverTypeAt(d)->own_scheme && HalexDriverTypeAt(d)->own_scheme(k, &own); k++)
      printf("  %-18s %-6s %-14s %s\n", own.name, "", "none", own.summary);

  printf("\nEngines (exponential.engine):\n  %-10s %s\n", "auto", "chosen from the operator");
  for (int k = 0; HalexEngineTypeAt(k); k++) {
    const HalexEngineType *engine = HalexEngineTypeAt(k);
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
