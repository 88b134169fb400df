// The engines that a problem file can name.
#include "engine/engine.h"

#include <string.h>

// clang-format off
static const HalexEngineType *const types[] = {
    &HalexEngineMfn,
    &HalexEngineKrylov,
    &HalexEngineChebyshev,
    &HalexEngineLeja,
    &HalexEngineRational,
    &HalexEngineKss,
    &HalexEngineSpectral,
    &HalexEngineTensor,
    &HalexEngineSubdomain,
};
// clang-format on

const HalexEngineType *HalexEngineTypeAt(int number)
{
  return number >= 0 && number < HALEX_COUNT(types) ? types[number] : NULL;
}

const HalexEngineType *HalexEngineTypeFind(const char *name)
{
  for (int k = 0; k < HALEX_COUNT(types); k++)
    if (strcmp(types[k]->name, name) == 0)
      return types[k];
  return NULL;
}
