// From the names in the settings to a driver.
#pragma once

#include "engine/engine.h"
#include "run/solver.h"

// Every engine that a problem file can name; NULL past the last.
const HalexEngineType *HalexMethodEngineAt(int number);

// The schemes that are drivers of their own and use no engine. False past the last.
bool HalexMethodStandaloneAt(int number, const char **name, const char **summary);

// Where the overrides that the model was loaded with name another scheme or engine, take out the file's
// settings that no longer apply, with a warning for each.
PetscErrorCode HalexMethodAdapt(HalexModel *model, int count, const char *const overrides[]);
// Refuses unknown names, and settings that the method would ignore.
PetscErrorCode HalexMethodCheck(const HalexModel *model);
// The most ranks that the grid and the method can use.
int64_t HalexMethodMostRanks(const HalexModel *model);
// Collective. Sets solver->driver, solver->kind and solver->reason.
PetscErrorCode HalexMethodStart(HalexSolver *solver, double t);
