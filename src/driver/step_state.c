// The state of step control in a checkpoint.
#include "driver/step_state.h"

// The names and the order are those of the checkpoint format.
static PetscErrorCode persist_numbers(HalexStepControl *self, HalexArchive *archive)
{
  HalexController *controller = &self->controller;
  double unused = 1;
  double count = (double)self->count;
  double measured = self->measured;
  double cautious = controller->cautious;
  double disturbed = self->disturbed + self->after_jump; // a jump always disturbs
  double *const members[] = {&controller->proposal,
                             &controller->last_size,
                             &controller->last_error,
                             &cautious,
                             &self->anchor,
                             &self->cap,
                             &unused,
                             &self->rate,
                             &count,
                             &measured,
                             &controller->rejections,
                             &disturbed};

  double numbers[HALEX_COUNT(members)];
  for (int k = 0; k < HALEX_COUNT(members); k++)
    numbers[k] = *members[k];
  PetscCall(archive->numbers(archive, "march/state", HALEX_COUNT(numbers), numbers));
  for (int k = 0; k < HALEX_COUNT(members); k++)
    *members[k] = numbers[k];

  self->count = (int64_t)count;
  self->measured = measured != 0;
  controller->cautious = cautious != 0;
  self->disturbed = disturbed != 0;
  self->after_jump = disturbed > 1;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexStepStatePersist(HalexDriver *driver, HalexArchive *archive)
{
  HalexStepControl *self = (HalexStepControl *)driver;
  HalexStepper *stepper = self->stepper;
  PetscCall(persist_numbers(self, archive));

  const int fields = stepper->system->layout.fields;
  for (int f = 0; f < fields; f++)
    self->scales[f] = self->norms[f].start;
  PetscCall(archive->numbers(archive, "march/norms", fields, self->scales));
  for (int f = 0; f < fields; f++)
    self->norms[f].start = self->scales[f];

  if (self->tolerance)
    PetscCall(HalexTolerancePersist(self->tolerance, archive));
  PetscCall(HalexEngineTolerancePersist(&self->engine_tolerance, archive));
  if (driver->dense)
    PetscCall(HalexDenseOutputPersist(driver->dense, archive));
  PetscCall(HalexGuardsPersist(self->guards, archive));
  if (stepper->scheme->persist)
    PetscCall(stepper->scheme->persist(stepper, archive));
  if (stepper->engine && stepper->engine->type->persist)
    PetscCall(stepper->engine->type->persist(stepper->engine, archive));
  return PETSC_SUCCESS;
}
