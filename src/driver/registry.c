// The drivers, and the choice among them.
#include "driver/driver.h"

#include <string.h>

// The last one claims every problem.
// clang-format off
static const HalexDriverType *const types[] = {
    &HalexDriverEvents,
    &HalexDriverPetsc,
    &HalexDriverWorkers,
    &HalexDriverAuto,
};
// clang-format on

const HalexDriverType *HalexDriverTypeAt(int number)
{
  return number >= 0 && number < HALEX_COUNT(types) ? types[number] : NULL;
}

const HalexDriverType *HalexDriverTypeOwning(const char *scheme)
{
  HalexOwnScheme own;
  for (int d = 0; d < HALEX_COUNT(types); d++)
    for (int k = 0; types[d]->own_scheme && types[d]->own_scheme(k, &own); k++)
      if (strcmp(own.name, scheme) == 0)
        return types[d];
  return NULL;
}

PetscErrorCode HalexDriverCreate(const HalexDriverSetup *setup, HalexDriver **driver)
{
  *driver = NULL;
  const HalexDriverType *owner = HalexDriverTypeOwning(setup->settings->time.scheme);
  if (owner)
    return owner->create(setup, driver);

  for (int d = 0; HalexDriverTypeAt(d); d++) {
    const HalexDriverType *type = HalexDriverTypeAt(d);
    HALEX_ASSUME(types[d] != NULL);
    bool claimed = false;
    if (type->claims)
      PetscCall(type->claims(setup, &claimed));
    if (claimed)
      return type->create(setup, driver);
  }
  return HalexFail(PETSC_ERR_PLIB, "no driver takes the problem");
}

PetscErrorCode HalexDriverDestroy(HalexDriver **driver)
{
  HalexDriver *old = *driver;
  *driver = NULL;
  return old ? old->type->destroy(old) : PETSC_SUCCESS;
}
