// How a run went, in JSON and in a few lines for the user. On ranks that write no file the JSON has no
// stream, and they only take part in the collective calls.
#include "base/counters.h"
#include "formula/machine/code.h"
#include "io/text.h"
#include "observer/balance.h"
#include "run/runimpl.h"
#include "solver/machine.h"

#include <string.h>

static PetscErrorCode add_errors(HalexRun *run, HalexJson *json)
{
  for (int f = 0; f < run->model->field_count; f++) {
    const HalexField *field = &run->model->fields[f];
    if (!field->exact)
      continue;

    double norms[HALEX_NORM_COUNT];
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

static void say_balance(const HalexRun *run)
{
  HalexForEachObserver (observer, &run->observers)
    for (int f = 0; observer->type == &HalexObserverBalance && f < run->model->field_count; f++)
      HalexProgressSay(run->progress, "the mass balance of %s closes to %.1e of its largest total",
                       run->model->fields[f].name, HalexBalanceError(observer, f));
}

static PetscErrorCode add_machine(const HalexRun *run, HalexJson *json)
{
  int nodes;
  bool oversubscribed;
  double memory = HalexMemoryPeak();
  PetscCall(HalexMachineSurvey(run->comm, &nodes, &oversubscribed));
  PetscCall(HalexReduce(run->comm, MPI_MAX, 1, &memory));
  if (!json->stream)
    return PETSC_SUCCESS;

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
  HalexJsonText(json, "formulas", HalexMachineLanes() > 0 ? "machine code" : "interpreted");
  HalexJsonText(json, "reason", driver->reason);
  HalexJsonNumber(json, "steps", (double)driver->steps);
  HalexJsonNumber(json, "rejected", (double)driver->rejected);
  HalexJsonNumber(json, "overlap", driver->overlap);
}

static void say_ending(const HalexRun *run, const char *status, const double totals[])
{
  const HalexDriver *driver = run->solver->driver;
  const bool counts_events = driver->type->traits & HALEX_DRIVER_COUNTS_EVENTS;
  const double count = counts_events ? totals[HALEX_TALLY_EVENTS] : (double)driver->steps;
  const char *unit = counts_events ? "event" : "step";

  const HalexPhrase duration = HalexSecondsInWords(totals[HALEX_TALLY_TOTAL]);
  const char *advice = !strcmp(status, "done") ? "the result is" : "--restart continues";
  HalexProgressSay(run->progress, "%s at t = %.6g after %.0f %s%s in %s; %s %s", status, driver->t, count,
                   unit, count == 1 ? "" : "s", duration.text, advice, run->files.result);
}

static PetscErrorCode compose(HalexRun *run, const char *status, const char *failure, FILE *stream)
{
  double totals[HALEX_TALLY_COUNT];
  PetscCall(HalexTallyTotals(&run->tally, totals));
  if (!failure)
    say_ending(run, status, totals);

  HalexJson json = {0};
  if (stream) {
    json = HalexJsonBegin(stream);
    HalexJsonText(&json, "status", status);
    if (failure)
      HalexJsonText(&json, "message", failure);
    add_method(run->solver, &json);
    for (HalexTallyItem k = 0; k < HALEX_TALLY_COUNT; k++)
      HalexJsonNumber(&json, HalexTallyName(k), totals[k]);
  }

  if (run->files.summary)
    PetscCall(add_machine(run, &json));
  if (!strcmp(status, "done"))
    PetscCall(add_errors(run, &json));
  if (!failure)
    say_balance(run);
  HalexArchive archive = HalexJsonArchive(&json);
  PetscCall(HalexObserversSummarise(&run->observers, &archive));

  if (stream)
    HalexJsonEnd(&json);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexRunSummarise(HalexRun *run, const char *status, const char *failure)
{
  HalexTextFile file = {0};
  const bool writes = run->files.summary && run->solver->grid->rank == 0;
  const PetscErrorCode opening = writes ? HalexTextFileOpen(run->files.summary, &file) : PETSC_SUCCESS;
  PetscCall(HalexErrorAgree(run->comm, opening));

  PetscCall(compose(run, status, failure, file.stream));

  const PetscErrorCode closing = writes ? HalexTextFileClose(&file) : PETSC_SUCCESS;
  return HalexErrorAgree(run->comm, closing);
}
