// The result file. Its datasets grow along time, and what is recorded reaches the disk in whole commits, so
// a reader sees only complete frames. Names are paths from the root; a dataset appears on first use.
#pragma once

#include "base/archive.h"
#include "grid/grid.h"
#include "model/model.h"

#define HALEX_RESULT_FORMAT 1

typedef struct HalexResult HalexResult;

// What ties a result or a checkpoint to its problem.
typedef struct {
  const char *problem; // the text as run
  const char *inputs;  // a line "key checksum" for each file that the problem reads
} HalexOrigin;

// The next four take note, and leave writing to the next commit. All ranks make the same calls; the values
// of rank 0 are kept.

// One number for the coming frame, such as "diagnostics/mass_u".
PetscErrorCode HalexResultAddNumber(HalexResult *result, const char *name, double value);
// One number for each cell along an axis for the coming frame, such as a marginal distribution.
PetscErrorCode HalexResultAddProfile(HalexResult *result, const char *name, int axis, const double values[]);
// The same along an axis that need not be the grid's, and that outlives the result.
PetscErrorCode HalexResultAddDistribution(HalexResult *result, const char *name, const HalexAxis *axis,
                                          const double values[]);
// One number for the step last begun, such as "steps/probe". It is NaN for steps that are given none.
PetscErrorCode HalexResultAddStep(HalexResult *result, const char *name, double value);

// The rest are collective. The model and the grid must outlive the result.

// Replaces any file of that name.
PetscErrorCode HalexResultCreate(const char *path, const HalexModel *model, const HalexGrid *grid,
                                 const HalexOrigin *origin, HalexResult **result);
// Go on with a file that HalexResultCreate began for the same fields and grid.
PetscErrorCode HalexResultResume(const char *path, const HalexModel *model, const HalexGrid *grid,
                                 const HalexOrigin *origin, HalexResult **result);
// Note a step. Now and then this commits the earlier ones.
PetscErrorCode HalexResultBeginStep(HalexResult *result, double t, double size, double work);
// Commit the fields at time t, with all that has been noted.
PetscErrorCode HalexResultWriteFrame(HalexResult *result, double t, const double *u);
// Commit the steps noted so far.
PetscErrorCode HalexResultWriteSteps(HalexResult *result);
// Not collective. The times of the frames so far.
void HalexResultTimes(const HalexResult *result, int64_t *frames, const double **times);
// For datasets that are written once: `numbers` and `held` give lists, and `fields` arrays on the grid.
HalexArchive HalexResultArchive(HalexResult *result);
// The last commit: "done", "stopped" or "failed". Until then the status is "running".
PetscErrorCode HalexResultSetStatus(HalexResult *result, const char *status);
PetscErrorCode HalexResultClose(HalexResult **result);
