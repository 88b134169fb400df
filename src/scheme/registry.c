// The schemes that a problem file can name, in the order of `halex list`.
#include "scheme/scheme.h"

#include <string.h>

// clang-format off
#define EACH_SCHEME(X) \
  X(HalexSchemeEtd1) \
  X(HalexSchemeEtd2) \
  X(HalexSchemeEtdrk2) \
  X(HalexSchemeEtdrk3) \
  X(HalexSchemeEtdrk4) \
  X(HalexSchemeRos2) \
  X(HalexSchemeExprb32) \
  X(HalexSchemeExprb43) \
  X(HalexSchemeEpi3) \
  X(HalexSchemeEpi4) \
  X(HalexSchemeEpi5) \
  X(HalexSchemeEpirk4s3a) \
  X(HalexSchemeEpirk5p1) \
  X(HalexSchemeIif2) \
  X(HalexSchemeIif3) \
  X(HalexSchemeIif4) \
  X(HalexSchemeAciif2) \
  X(HalexSchemeAciif3) \
  X(HalexSchemeRecycleEtd1) \
  X(HalexSchemeRecycleRos2) \
  X(HalexSchemeRecycleCorrector) \
  X(HalexSchemeSemirk2) \
  X(HalexSchemeSemirk3) \
  X(HalexSchemeSemirk4) \
  X(HalexSchemeKss3) \
  X(HalexSchemeKss5) \
  X(HalexSchemeKss3Gauss) \
  X(HalexSchemeKss5Gauss) \
  X(HalexSchemeRodas4) \
  X(HalexSchemeBdf5) \
  X(HalexSchemeEuler) \
  X(HalexSchemeRk2) \
  X(HalexSchemeRk3) \
  X(HalexSchemeRk4) \
  X(HalexSchemeRock4)
// clang-format on

#define DECLARE(scheme) extern const HalexScheme scheme;
#define LIST(scheme) &scheme,
EACH_SCHEME(DECLARE)
static const HalexScheme *const schemes[] = {EACH_SCHEME(LIST)};

const HalexScheme *HalexSchemeAt(int number)
{
  return number >= 0 && number < HALEX_COUNT(schemes) ? schemes[number] : NULL;
}

const HalexScheme *HalexSchemeFind(const char *name)
{
  for (int k = 0; k < HALEX_COUNT(schemes); k++)
    if (!strcmp(schemes[k]->name, name))
      return schemes[k];
  return NULL;
}

int HalexSchemeErrorPower(const HalexScheme *scheme)
{
  if (scheme->estimate_order)
    return scheme->estimate_order + 1;
  return scheme->multistep ? 0 : scheme->order + 1;
}

bool HalexSchemeIsExplicit(const HalexScheme *scheme)
{
  return scheme->use == HALEX_USES_NO_ENGINE && !scheme->extended_precision && !scheme->is_implicit;
}

bool HalexSchemeResolvesRates(const HalexScheme *scheme)
{
  return HalexSchemeIsExplicit(scheme) && !scheme->bid.stabilised.longest_length;
}
