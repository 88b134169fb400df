#include "scheme/scheme.h"

#include "scheme/iif.h"

#include <string.h>

extern const HalexScheme HalexSchemeEtd1, HalexSchemeEtd2, HalexSchemeEtdrk2, HalexSchemeEtdrk3,
    HalexSchemeEtdrk4;
extern const HalexScheme HalexSchemeRos2, HalexSchemeExprb32, HalexSchemeExprb43, HalexSchemeEpi3,
    HalexSchemeEpi4, HalexSchemeEpi5, HalexSchemeEpirk4s3a, HalexSchemeEpirk5p1;
extern const HalexScheme HalexSchemeAciif2, HalexSchemeAciif3;
extern const HalexScheme HalexSchemeKss3, HalexSchemeKss5, HalexSchemeKss3Gauss, HalexSchemeKss5Gauss;
extern const HalexScheme HalexSchemeRecycleEtd1, HalexSchemeRecycleRos2, HalexSchemeRecycleCorrector,
    HalexSchemeSemirk2, HalexSchemeSemirk3, HalexSchemeSemirk4;
extern const HalexScheme HalexSchemeEuler, HalexSchemeRk2, HalexSchemeRk3;

// clang-format off
static const HalexScheme *const schemes[] = {
    &HalexSchemeEtd1, &HalexSchemeEtd2, &HalexSchemeEtdrk2, &HalexSchemeEtdrk3, &HalexSchemeEtdrk4,
    &HalexSchemeRos2, &HalexSchemeExprb32, &HalexSchemeExprb43,
    &HalexSchemeEpi3, &HalexSchemeEpi4, &HalexSchemeEpi5, &HalexSchemeEpirk4s3a, &HalexSchemeEpirk5p1,
    &HalexSchemeIif2, &HalexSchemeIif3, &HalexSchemeIif4, &HalexSchemeAciif2, &HalexSchemeAciif3,
    &HalexSchemeRecycleEtd1, &HalexSchemeRecycleRos2, &HalexSchemeRecycleCorrector,
    &HalexSchemeSemirk2, &HalexSchemeSemirk3, &HalexSchemeSemirk4,
    &HalexSchemeKss3, &HalexSchemeKss5, &HalexSchemeKss3Gauss, &HalexSchemeKss5Gauss,
    &HalexSchemeEuler, &HalexSchemeRk2, &HalexSchemeRk3,
};
// clang-format on

const HalexScheme *HalexSchemeAt(int number)
{
  return number >= 0 && number < HALEX_COUNT(schemes) ? schemes[number] : NULL;
}

const HalexScheme *HalexSchemeFind(const char *name)
{
  for (int k = 0; k < HALEX_COUNT(schemes); k++)
    if (!strcmp(schemes[k]->name, name)) return schemes[k];
  return NULL;
}

int HalexSchemeErrorPower(const HalexScheme *scheme)
{
  if (scheme->estimate_order) return scheme->estimate_order + 1;
  return scheme->multistep ? 0 : scheme->order + 1;
}
