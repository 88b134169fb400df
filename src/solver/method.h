// Checking that the settings name a method, and that it reads all of them.
#pragma once

#include "model/model.h"

// Where the overrides that the model was loaded with name another scheme or engine, take out the file's
// settings that no longer apply, with a warning for each.
PetscErrorCode HalexMethodSettingsAdapt(HalexModel *model, int count, const char *const overrides[]);
// Refuses unknown names, and settings that the method would ignore.
PetscErrorCode HalexMethodSettingsCheck(const HalexModel *model);
// The most ranks that the grid and the method can use.
int64_t HalexMethodSettingsMostRanks(const HalexModel *model);
