// Named state on its way to or from a file. One function that lists an object's state serves for both
// directions, and the object need not know the format. All calls are collective; names may hold slashes.
#pragma once

#include "base/error.h"

typedef struct HalexArchive HalexArchive;
struct HalexArchive {
  bool loading; // the values are read from the file; otherwise they are written to it

  // Numbers that are the same on all ranks.
  PetscErrorCode (*numbers)(HalexArchive *archive, const char *name, int64_t count, double values[]);
  // `count` consecutive arrays over the cells that this rank owns. They load on any number of ranks.
  PetscErrorCode (*fields)(HalexArchive *archive, const char *name, int count, double values[]);
  // An array that a single rank holds. Other ranks pass NULL, and all pass the same count.
  PetscErrorCode (*held)(HalexArchive *archive, const char *name, int64_t count, double values[]);

  void *context; // belongs to the format

  // While loading: whether a name was saved. NULL if every name is.
  bool (*holds)(HalexArchive *archive, const char *name);
};

// Whether there is anything to do for a name that older checkpoints lack.
static inline bool HalexArchiveHas(HalexArchive *archive, const char *name)
{
  return !archive->loading || !archive->holds || archive->holds(archive, name);
}
