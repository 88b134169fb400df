// The steps that build a model from its document. Each takes its section, which may be NULL.
// None is collective.
#pragma once

#include "model/input/document.h"
#include "model/model.h"

// Append an axis, check its size and declare its name. The name must outlive the model.
PetscErrorCode HalexModelAddAxis(HalexModel *model, HalexAxis axis, HalexPlace place);
// Append a field with no-flux sides and declare its name. Earlier pointers into model->fields go stale.
PetscErrorCode HalexModelAddField(HalexModel *model, const char *name, HalexPlace place);
// Refuse a name that the top of the result file already has. `what` is, say, "a field".
PetscErrorCode HalexModelCheckResultName(const HalexModel *model, const char *name, const char *what,
                                         HalexPlace place);
// The sections `data`, `define` and `darcy`, once the axes and the fields are declared.
PetscErrorCode HalexModelReadNames(HalexModel *model);
// The sections `initial` and `exact`. A field whose `initial` is already set needs no entry.
PetscErrorCode HalexModelReadStates(HalexModel *model);
// The file that an item names, taken relative to the problem file.
PetscErrorCode HalexModelResolvePath(HalexModel *model, const HalexItem *item, const char **path);

// Declare the constants of the section `parameters`.
PetscErrorCode HalexModelReadParameters(HalexModel *model, const HalexItem *section);
// The sections `parameters`, `grid` and `equations`, and all names.
PetscErrorCode HalexModelReadEquations(HalexModel *model);
// Declare the arrays of the section `data`.
PetscErrorCode HalexModelReadDataSection(HalexModel *model, const HalexItem *section);
// Make every side no-flux.
void HalexModelCloseSides(const HalexModel *model, HalexBoundary sides[][2]);
// The section `boundary`. Sides that it leaves out keep their condition.
PetscErrorCode HalexModelReadBoundaries(HalexModel *model, const HalexItem *section);
PetscErrorCode HalexModelReadDarcy(HalexModel *model, const HalexItem *section);
// Everything in model->settings.
PetscErrorCode HalexModelReadSettings(HalexModel *model);
PetscErrorCode HalexModelReadOutput(HalexModel *model, const HalexItem *section);

// The item is a map, or empty, or NULL, and each of its keys is a field.
PetscErrorCode HalexModelCheckFields(HalexModel *model, const HalexItem *item);
