#include "run/auto.h"

#include "scheme/march.h"
#include "subdomain/engine.h"

#include <stdio.h>
#include <string.h>

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexEngine *engine;
  HalexStepper *stepper;
  HalexDriver *march;
} Auto;

static void copy_progress(HalexDriver *to, const HalexDriver *from)
{
  const HalexDriverOps *ops = to->ops;
  *to = *from;
  to->ops = ops;
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  HalexDriver *march = ((Auto *)driver)->march;
  copy_progress(march, driver);
  const PetscErrorCode status = march->ops->advance(march, target, most_steps);
  copy_progress(driver, march);
  return status;
}

static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  HalexDriver *march = ((Auto *)driver)->march;
  copy_progress(march, driver);
  return march->ops->persist(march, archive);
}

static PetscErrorCode report(HalexDriver *driver, HalexArchive *archive)
{
  HalexDriver *march = ((Auto *)driver)->march;
  return march->ops->report(march, archive);
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  Auto *self = (Auto *)driver;
  if (self->march) PetscCall(self->march->ops->destroy(self->march));
  PetscCall(HalexStepperDestroy(&self->stepper));
  if (self->engine) PetscCall(HalexEngineDestroy(&self->engine));
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(Auto *self, HalexSystem *system, const HalexSettings *settings)
{
  const bool linear = !(system->parts & HALEX_PARTS_NONLINEAR) && !system->drifting_parts;
  const char *scheme_name = settings->time.scheme, *engine_name = settings->exponential.engine;
  if (strcmp(scheme_name, "auto") == 0) scheme_name = linear ? "etd1" : "epirk4s3a";
  const HalexScheme *scheme = HalexSchemeFind(scheme_name);
  if (!scheme) return HalexFail(HALEX_ERR_INPUT, "unknown scheme '%s'", scheme_name);
  char first[32] = "chebyshev";
  if (scheme->engines) sscanf(scheme->engines, "%31s", first);
  if (strcmp(engine_name, "auto") == 0) engine_name = first;
  const HalexEngineType *type = strcmp(engine_name, HalexEngineSubdomain.name) == 0
                                    ? &HalexEngineSubdomain
                                    : HalexEngineTypeFind(engine_name);
  if (!type) return HalexFail(HALEX_ERR_INPUT, "unknown engine '%s'", engine_name);
  PetscCall(HalexEngineCreate(type, settings, &self->engine));
  PetscCall(HalexStepperCreate(scheme, system, self->engine, settings, self->driver.t, self->driver.u,
                               &self->stepper));
  PetscCall(HalexMarchCreate(self->stepper, self->driver.t, self->driver.u, &self->march));
  copy_progress(&self->driver, self->march);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexAutoCreate(HalexSystem *system, const HalexSettings *settings, double t, double *u,
                               HalexDriver **driver)
{
  static const HalexDriverOps ops = {advance, persist, report, destroy};
  Auto *self;
  PetscCall(HalexObjectNew(&self));
  self->driver = (HalexDriver){.ops = &ops, .t = t, .u = u};
  const PetscErrorCode status = set_up(self, system, settings);
  if (status) PetscCall(destroy(&self->driver));
  *driver = status ? NULL : &self->driver;
  return status;
}

const char *HalexAutoReason(const HalexDriver *driver)
{
  return ((const Auto *)driver)->stepper->exact ? "the problem is linear with constant data"
                                                : "the problem is nonlinear";
}

void HalexAutoDisturb(HalexDriver *driver)
{
  HalexMarchDisturb(((Auto *)driver)->march);
}
