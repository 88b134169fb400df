// How a run went, in JSON and in a few lines for the user.
#include "io/text.h"
#include "run/machine.h"
#include "run/runimpl.h"

#include <string.h>

// On ranks that write no file the JSON has no stream, and they only take part in the collective calls.
static PetscErrorCode add_errors(HalexRun *run, HalexJson *json)
{
  for (int f = 0; f < run->model->field_count; f++) {
    const HalexField *field = &run->model->fields[f];
    double norms[HALEX_NORM_COUNT];
    if (!field->exact) continue;
    PetscCall(HalexSolverError(run->solver, f, norms));
    HalexProgressSay(run->progress, "error in %s: linf %.3e, l1 %.3e, l2 %.3e", field->name,
                     norms[HALEX_NORM_LINF], norms[HALEX_NORM_L1], norms[HALEX_NORM_L2]);
    for (int n = 0; json->stream && n < HALEX_NORM_COUNT; n++) {
      const char *name;
      PetscCall(HalexArenaPrint(&run->arena, &name, "error/%s/%s", field->name, HalexNormName(n)));
      HalexJsonNumber(json, name, norms[n]);
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode add_machine(const HalexRun *run, HalexJson *json)
{
  int nodes;
  bool oversubscribed;
  double memory = HalexMemoryPeak();
  PetscCall(HalexMachineSurvey(run->comm, &nodes, &oversubscribed));
  PetscCall(HalexReduce(run->comm, MPI_MAX, 1, &memory));
  if (!json->stream) return PETSC_SUCCESS;
  HalexJsonNumber(json, "ranks", run->solver->grid->size);
  HalexJsonNumber(json, "nodes", nodes);
  HalexJsonBool(json, "oversubscribed", oversubscribed);
  HalexJsonNumber(json, "memory", memory);
  return PETSC_SUCCESS;
}

static void add_method(const HalexSolver *solver, HalexJson *json)
{
  const HalexDriver *driver = solver->driver;
  HalexJsonNumber(json, "time", driver->t);
  HalexJsonNumber(json, "cells", (double)solver->system->layout.global_cells);
  HalexJsonText(json, "scheme", driver->scheme);
  HalexJsonText(json, "engine", driver->engine);
  HalexJsonText(json, "reason", HalexSolverReason(solver));
  HalexJsonNumber(json, "steps", (double)driver->steps);
  HalexJsonNumber(json, "rejected", (double)driver->rejected);
  HalexJsonNumber(json, "overlap", driver->overlap);
}

static void say_ending(const HalexRun *run, const char *status, const double totals[])
{
  const HalexDriver *driver = run->solver->driver;
  const bool events = run->solver->kind == HALEX_DRIVER_EVENTS;
  const double count = events ? totals[HALEX_TALLY_EVENTS] : (double)driver->steps;
  HalexProgressSay(run->progress, "%s at t = %.6g after %.0f %s%s in %s; %s %s", status, driver->t, count,
                   events ? "event" : "step", count == 1 ? "" : "s",
                   HalexSecondsInWords(totals[HALEX_TALLY_TOTAL]).text,
                   strcmp(status, "done") ? "--restart continues" : "the result is", run->files.result);
}

static PetscErrorCode compose(HalexRun *run, const char *status, const char *failure, FILE *stream)
{
  double totals[HALEX_TALLY_COUNT];
  PetscCall(HalexTallyTotals(&run->tally, totals));
  if (!failure) say_ending(run, status, totals);
  HalexJson json = stream ? HalexJsonBegin(stream) : (HalexJson){0};
  if (stream) {
    HalexJsonText(&json, "status", status);
    if (failure) HalexJsonText(&json, "message", failure);
    add_method(run->solver, &json);
    for (HalexTallyItem k = 0; k < HALEX_TALLY_COUNT; k++)
      HalexJsonNumber(&json, HalexTallyName(k), totals[k]);
  }
  if (run->files.summary) PetscCall(add_machine(run, &json));
  if (!strcmp(status, "done")) PetscCall(add_errors(run, &json));
  HalexArchive archive = HalexJsonArchive(&json);
  for (HalexObserver *observer = run->observers; observer->type; observer++)
    if (observer->type->summarise) PetscCall(observer->type->summarise(observer, &archive));
  if (stream) HalexJsonEnd(&json);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRunSummarise(HalexRun *run, const char *status, const char *failure)
{
  HalexTextFile file = {0};
  const bool writes = run->files.summary && run->solver->grid->rank == 0;
  const PetscErrorCode opening = writes ? HalexTextFileOpen(run->files.summary, &file) : PETSC_SUCCESS;
  PetscCall(HalexErrorAgree(run->comm, opening));
  PetscCall(compose(run, status, failure, file.stream));
  return HalexErrorAgree(run->comm, writes ? HalexTextFileClose(&file) : PETSC_SUCCESS);
}
