// The XDMF file that shows a result of one to three axes to ParaView and VisIt.
#pragma once

#include "model/model.h"

// Not collective. Describes the first `frames` frames of a result that lies in the same folder.
PetscErrorCode HalexXdmfWrite(const char *path, const char *result_path, const HalexModel *model,
                              int64_t frames, const double times[]);
