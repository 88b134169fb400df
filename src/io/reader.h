// A result file, opened for reading by one process.
#pragma once

#include "io/result.h"
#include "io/store.h"

typedef struct {
  HalexArena arena;
  HalexStore store;
  HalexOrigin origin;
  const char *status;
  int axis_count, field_count;
  HalexAxis axes[HALEX_MAX_AXES]; // without `periodic`
  HalexBox whole;
  const char **fields;
  int64_t frames; // those that are complete
  double *times;  // of the frames
} HalexReader;

// Nothing here is collective. The reader owns all the names and values that it gives out.
PetscErrorCode HalexReaderOpen(const char *path, HalexReader **opened);
// Also after a failed Open.
void HalexReaderClose(HalexReader **reader);

// The number of a field or of an axis, or -1.
int HalexReaderFindField(const HalexReader *reader, const char *name);
int HalexReaderFindAxis(const HalexReader *reader, const char *name);
// The values of a dataset on a box of cells, in one frame if it has a time axis.
PetscErrorCode HalexReaderReadBox(HalexReader *reader, const char *name, int64_t frame, const HalexBox *box,
                                  double values[]);
// All of a dataset. The values last as long as the reader.
PetscErrorCode HalexReaderReadAll(HalexReader *reader, const char *name, HalexSlab *shape, double **values);
// The names in a group, in alphabetical order; none if there is no such group.
PetscErrorCode HalexReaderList(HalexReader *reader, const char *group, int *count, const char ***names);

// Cut a box into pieces that fit in memory. Piece `number` is empty past the last.
#define HALEX_PIECE_CELLS (1 << 20)
HalexBox HalexReaderPiece(const HalexBox *box, int64_t number);
