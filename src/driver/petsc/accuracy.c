// PETSc allows each cell the error  atol + rtol |u|,  and must be told both before a step. So a field without
// an atol of the user's gets them from what driver/tolerance would allow if the step were like the last.
#include "driver/petsc/accuracy.h"

#include "driver/guard.h"
#include "driver/tolerance/tolerance.h"

#include <math.h>

// A cell far below the rest of its field is held to this share of the error allowed in the field.
static const double ATOL_SHARE = 0.1;
// Nothing can measure the error of a field that is zero, so it is left out of a step. If the step gives it a
// size, that step is taken back, and this share of the size stands in for the field's own until it has grown.
static const double BIRTH_SHARE = 1e-3, AFTER_BIRTH = 0.5;
// In the unit of a field. PETSc squares the ratio of an error to it, which must not overflow.
static const double LEAST_ATOL = 1e-100;

struct HalexTsAccuracy {
  HalexArena arena;
  TS ts;
  HalexSystem *system;
  const HalexTsUnknowns *unknowns;
  const HalexTimeSettings *time;
  double *u, *earlier; // the solution, and a copy from the start of the step
  HalexTolerance *tolerance;
  HalexGuards *guards;
  HalexFieldNorms *norms; // of the last step
  double *allowed;
  double *birth_sizes; // what stands in for the size of a field that is being born, or 0
  double last_size;    // 0 before the first step
  bool started;
  Vec absolute, relative;
  double option_atol; // -ts_atol, which stands for all fields; or 0
  HalexWork work;
};

PetscErrorCode HalexTsAccuracyCreate(TS ts, const HalexTsUnknowns *unknowns, const HalexSettings *settings,
                                     double *u, HalexTsAccuracy **accuracy)
{
  HalexSystem *system = unknowns->system;
  PetscCall(HalexObjectNew(accuracy));
  HalexTsAccuracy *self = *accuracy;
  self->ts = ts;
  self->system = system;
  self->unknowns = unknowns;
  self->time = &settings->time;
  self->u = u;

  PetscCall(PetscOptionsGetReal(NULL, NULL, "-ts_atol", &self->option_atol, NULL));

  PetscCall(VecDuplicate(unknowns->solution, &self->absolute));
  PetscCall(VecDuplicate(unknowns->solution, &self->relative));
  PetscCall(HalexArenaNew(&self->arena, system->layout.size, &self->earlier));
  PetscCall(HalexArenaNew(&self->arena, system->layout.fields, &self->norms));
  PetscCall(HalexArenaNew(&self->arena, system->layout.fields, &self->allowed));
  PetscCall(HalexArenaNew(&self->arena, system->layout.fields, &self->birth_sizes));
  PetscCall(HalexToleranceCreate(system, settings, &self->tolerance));
  return HalexGuardsCreate(system, settings, &self->guards);
}

// Before any step, each field is taken to change at its present rate for a time h.
static PetscErrorCode start(HalexTsAccuracy *self, double t, double h)
{
  const HalexLayout *layout = &self->system->layout;
  double *rate = self->earlier;
  PetscCall(HalexSystemEvaluate(self->system, HALEX_PARTS_ALL, t, self->u, rate));
  PetscCall(HalexStepNormsStart(layout, self->u, self->norms));
  for (int f = 0; f < self->system->layout.fields; f++) {
    HalexFieldNorms *norms = &self->norms[f];
    norms->end = norms->start;
    PetscCall(HalexFieldNorm(layout, rate, f, &norms->change));
    norms->change *= h;
  }
  self->started = true;

  PetscCall(HalexToleranceStart(self->tolerance, t, self->u, self->norms));
  PetscCall(HalexToleranceLookAhead(self->tolerance, t, self->u));
  return HalexGuardsStart(self->guards, HalexToleranceBehaviour(self->tolerance), t, self->u);
}

static double given_atol(const HalexTsAccuracy *self, int field)
{
  return self->option_atol > 0 ? self->option_atol : self->time->atol[field];
}

static bool is_left_out(const HalexTsAccuracy *self, int field)
{
  return self->norms[field].start == 0 && self->birth_sizes[field] == 0 && given_atol(self, field) == 0;
}

static PetscErrorCode set_tolerances(HalexTsAccuracy *self)
{
  const HalexLayout *layout = &self->system->layout;
  double rtol;
  double *absolute;
  double *relative;
  PetscCall(TSGetTolerances(self->ts, NULL, NULL, &rtol, NULL));
  PetscCall(VecGetArrayWrite(self->absolute, &absolute));
  PetscCall(VecGetArrayWrite(self->relative, &relative));

  // PETSc takes the mean square over all fields, in which the error of one counts for less.
  const double own_rtol = rtol / sqrt(layout->fields);
  for (int f = 0; f < layout->fields; f++) {
    const double given = given_atol(self, f);
    const double allowed = own_rtol * fmax(self->allowed[f] / self->time->rtol, self->birth_sizes[f]);
    const double atol = (given > 0 ? given : ATOL_SHARE * allowed) / self->unknowns->of_field[f];
    for (PetscInt i = f * layout->cells; i < (f + 1) * layout->cells; i++) {
      absolute[i] = is_left_out(self, f) ? 1 / LEAST_ATOL : fmax(atol, LEAST_ATOL);
      relative[i] = given > 0 ? rtol : fmin(own_rtol, allowed / self->norms[f].end);
    }
  }

  PetscCall(VecRestoreArrayWrite(self->relative, &relative));
  PetscCall(VecRestoreArrayWrite(self->absolute, &absolute));
  return TSSetTolerances(self->ts, PETSC_DEFAULT, self->absolute, PETSC_DEFAULT, self->relative);
}

PetscErrorCode HalexTsAccuracyPrepare(HalexTsAccuracy *self, double t, double *h)
{
  if (!self->started)
    PetscCall(start(self, t, *h));
  PetscCall(PetscArraycpy(self->earlier, self->u, self->system->layout.size));
  PetscCall(HalexGuardsLimit(self->guards, NULL, t, self->u, h));

  // PETSc keeps its estimates to itself, so any field may be the one that limits the step.
  for (int f = 0; f < self->system->layout.fields; f++) {
    self->norms[f].start = self->norms[f].end;
    self->norms[f].error = INFINITY;
  }
  const HalexStepAttempt like_last = {.t = t,
                                      .h = self->last_size > 0 ? self->last_size : *h,
                                      .u = self->u,
                                      .norms = self->norms,
                                      .suspicious = self->last_size == 0};
  PetscCall(HalexToleranceAllow(self->tolerance, &like_last, self->allowed));
  return set_tolerances(self);
}

double HalexTsAccuracyLeastShare(const HalexTsAccuracy *self)
{
  double least = self->time->rtol;
  for (int f = 0; f < self->system->layout.fields; f++)
    if (given_atol(self, f) == 0 && self->norms[f].end > 0)
      least = fmin(least, self->allowed[f] / self->norms[f].end);
  return least;
}

static PetscErrorCode judge_births(HalexTsAccuracy *self, double *share)
{
  const HalexLayout *layout = &self->system->layout;
  for (int f = 0; f < layout->fields; f++) {
    if (self->norms[f].start > self->birth_sizes[f])
      self->birth_sizes[f] = 0;
    if (!is_left_out(self, f))
      continue;

    double size;
    PetscCall(HalexFieldNorm(layout, self->u, f, &size));
    self->birth_sizes[f] = BIRTH_SHARE * size;
    if (self->birth_sizes[f] > 0)
      *share = fmin(*share, AFTER_BIRTH);
  }
  return PETSC_SUCCESS;
}

// After a change of u, PETSc must not go on from its stages or its history.
PetscErrorCode HalexTsAccuracyJudge(HalexTsAccuracy *self, double t, double h, bool at_breakpoint,
                                    double *share)
{
  const HalexLayout *layout = &self->system->layout;
  const HalexGuardedStep step = {
      .t = t, .h = h, .u = self->earlier, .next = self->u, .allowed = self->allowed};
  PetscCall(HalexGuardsJudge(self->guards, &step, share));
  PetscCall(judge_births(self, share));
  if (*share < 1) {
    PetscCall(PetscArraycpy(self->u, self->earlier, layout->size));
    return TSRestartStep(self->ts);
  }

  bool corrected;
  PetscCall(HalexGuardsCorrect(self->guards, &step, &corrected));
  if (corrected)
    PetscCall(TSRestartStep(self->ts));

  PetscCall(HalexStepNormsMeasure(layout, self->earlier, self->u, NULL, &self->work, self->norms));
  const HalexStepAttempt attempt = {.t = t, .h = h, .u = self->earlier, .norms = self->norms};
  PetscCall(HalexToleranceAccept(self->tolerance, &attempt, at_breakpoint));
  self->last_size = h;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTsAccuracyPersist(HalexTsAccuracy *self, HalexArchive *archive)
{
  static const char name[] = "petsc/birth_sizes";
  if (HalexArchiveHas(archive, name))
    PetscCall(archive->numbers(archive, name, self->system->layout.fields, self->birth_sizes));
  PetscCall(HalexTolerancePersist(self->tolerance, archive));
  return HalexGuardsPersist(self->guards, archive);
}

PetscErrorCode HalexTsAccuracyDestroy(HalexTsAccuracy **accuracy)
{
  HalexTsAccuracy *self = *accuracy;
  if (!self)
    return PETSC_SUCCESS;
  *accuracy = NULL;
  PetscCall(HalexGuardsDestroy(&self->guards));
  HalexToleranceDestroy(&self->tolerance);
  PetscCall(VecDestroy(&self->absolute));
  PetscCall(VecDestroy(&self->relative));
  HalexWorkFree(&self->work);
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}
