// An origin is the text of a problem and a checksum of each file that it reads. Two texts are compared as
// YAML documents, item by item, so that a refusal can name the key that differs.
#include "run/origin.h"

#include "base/random.h"
#include "io/disk.h"
#include "model/data/data.h"
#include "model/data/frames.h"
#include "model/input/document.h"
#include "model/network/network.h"

#include <ctype.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <string.h>
#include <unistd.h>

bool HalexOriginReads(const HalexModel *model, const char *path)
{
  for (int d = 0; d < model->data_count; d++)
    if (model->data[d].source->path && HalexPathSame(model->data[d].source->path, path))
      return true;
  if (model->network && model->network->sbml_path && HalexPathSame(model->network->sbml_path, path))
    return true;
  return HalexPathSame(model->path, path);
}

// This rank's share of a checksum that does not depend on the partition: a sum over the cells of a hash of
// the value and the cell's number in the whole grid.
static uint64_t checksum_values(const HalexGrid *grid, const double *values)
{
  uint64_t sum = 0;
  HalexForEachRow (at, &grid->owned) {
    const uint64_t first = (uint64_t)HalexBoxOffset(&grid->whole, at.index);
    for (PetscInt i = 0; i < HalexBoxExtent(&grid->owned, 0); i++) {
      uint64_t bits;
      memcpy(&bits, &values[i], sizeof bits);
      sum += HalexRandomMix(bits ^ HalexRandomMix(first + (uint64_t)i));
    }
    values += HalexBoxExtent(&grid->owned, 0);
  }
  return sum;
}

static PetscErrorCode checksum_file(const char *path, uint64_t *sum)
{
  const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
  if (descriptor < 0)
    return HalexDiskFail("read", path);

  const bool read = HalexDiskChecksum(descriptor, 0, HalexDiskSize(path), sum);
  const PetscErrorCode status = read ? PETSC_SUCCESS : HalexDiskFail("read", path);
  close(descriptor);
  return status;
}

// Add up the ranks' shares of a checksum, and append its line to the origin.
static PetscErrorCode add_input(MPI_Comm comm, HalexArena *arena, const char *section, const char *key,
                                uint64_t sum, HalexOrigin *origin)
{
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_UINT64_T, MPI_SUM, comm));
  return HalexArenaPrint(arena, &origin->inputs, "%s%s.%s %016" PRIx64 "\n", origin->inputs, section, key,
                         sum);
}

PetscErrorCode HalexOriginOfSolver(const HalexSolver *solver, HalexArena *arena, HalexOrigin *origin)
{
  const HalexModel *model = solver->model;
  const HalexGrid *grid = solver->grid;
  *origin = (HalexOrigin){.problem = model->text, .inputs = ""};
  for (int d = 0; d < model->data_count; d++) {
    const double *values = solver->inputs.values + d * HalexBoxVolume(&grid->owned);
    const HalexDataSource *source = model->data[d].source;
    if (!source->path)
      continue;

    uint64_t share = checksum_values(grid, values);
    if (source->frames.count)
      PetscCall(HalexErrorAgree(grid->comm, HalexFramesChecksum(model, d, &grid->owned, &share)));
    PetscCall(add_input(grid->comm, arena, "data", source->name, share, origin));
  }

  if (!model->network || !model->network->sbml_path)
    return PETSC_SUCCESS;
  uint64_t sum = 0;
  const PetscErrorCode status =
      grid->rank == 0 ? checksum_file(model->network->sbml_path, &sum) : PETSC_SUCCESS;
  PetscCall(HalexErrorAgree(grid->comm, status));
  return add_input(grid->comm, arena, "network", "sbml", sum, origin);
}

static bool path_matches(const HalexItem *item, int count, const char *const patterns[])
{
  for (int k = 0; k < count; k++)
    if (!fnmatch(patterns[k], HalexItemPath(item).text, 0))
      return true;
  return false;
}

// Equal as numbers, or but for spaces.
static bool same_text(const char *a, const char *b)
{
  char *a_end, *b_end;
  const double a_number = strtod(a, &a_end);
  const double b_number = strtod(b, &b_end);
  if (a_number == b_number && !*a_end && !*b_end)
    return true;

  for (;; a++, b++) {
    while (isspace((unsigned char)*a))
      a++;
    while (isspace((unsigned char)*b))
      b++;
    if (*a != *b || !*a)
      return *a == *b;
  }
}

static HalexLabel describe(const HalexItem *item)
{
  if (!item || item->kind == HALEX_ITEM_NULL)
    return (HalexLabel){"not given"};
  if (item->kind == HALEX_ITEM_MAP)
    return (HalexLabel){"a map"};

  HalexLabel label;
  if (item->kind == HALEX_ITEM_LIST)
    snprintf(label.text, sizeof label.text, "a list of %d", item->count);
  else
    snprintf(label.text, sizeof label.text, "'%s'", item->text);
  label.text[strcspn(label.text, "\n")] = '\0';
  return label;
}

static PetscErrorCode compare(const HalexItem *saved, const HalexItem *current);

static PetscErrorCode compare_maps(const HalexItem *saved, const HalexItem *current)
{
  for (int k = 0; saved && k < saved->count; k++)
    PetscCall(compare(saved->children[k], HalexItemFind(current, saved->children[k]->key)));
  for (int k = 0; current && k < current->count; k++)
    if (!HalexItemFind(saved, current->children[k]->key))
      PetscCall(compare(NULL, current->children[k]));

  // The order of these decides how axes and fields are stored.
  static const char *const ordered[] = {"grid", "equations", "network.species"};
  if (!saved || !current || !path_matches(current, HALEX_COUNT(ordered), ordered))
    return PETSC_SUCCESS;
  for (int k = 0; k < PetscMin(saved->count, current->count); k++)
    if (strcmp(saved->children[k]->key, current->children[k]->key) != 0)
      return HalexFail(HALEX_ERR_INPUT, "the order within %s has changed", HalexItemPath(current).text);
  return PETSC_SUCCESS;
}

static bool is_map_or_missing(HalexItemKind kind)
{
  return kind == HALEX_ITEM_MAP || kind == HALEX_ITEM_NULL;
}

// Either may be NULL.
static PetscErrorCode compare(const HalexItem *saved, const HalexItem *current)
{
  static const char *const may_change[] = {"time.end",   "output.every", "output.times",
                                           "checkpoint", "data.*.file",  "network.sbml"};
  const HalexItem *either = current ? current : saved;
  if (path_matches(either, HALEX_COUNT(may_change), may_change))
    return PETSC_SUCCESS;

  const HalexItemKind was = saved ? saved->kind : HALEX_ITEM_NULL;
  const HalexItemKind now = current ? current->kind : HALEX_ITEM_NULL;
  if (is_map_or_missing(was) && is_map_or_missing(now))
    return compare_maps(saved, current);
  if (was == HALEX_ITEM_TEXT && now == was && same_text(saved->text, current->text))
    return PETSC_SUCCESS;

  if (was != HALEX_ITEM_LIST || now != was || saved->count != current->count)
    return HalexFail(HALEX_ERR_INPUT, "%s was %s and is now %s", HalexItemPath(either).text,
                     describe(saved).text, describe(current).text);
  for (int k = 0; k < saved->count; k++)
    PetscCall(compare(saved->children[k], current->children[k]));
  return PETSC_SUCCESS;
}

// Whether the text has the first line of `line`, which ends with a newline.
static bool has_line(const char *text, const char *line)
{
  const size_t length = strcspn(line, "\n") + 1;
  while (strncmp(text, line, length) != 0) {
    const char *newline = strchr(text, '\n');
    if (!newline)
      return false;
    text = newline + 1;
  }
  return true;
}

static PetscErrorCode compare_inputs(const char *saved, const char *current)
{
  for (const char *line = current; *line; line += strcspn(line, "\n") + 1) {
    if (!has_line(saved, line))
      return HalexFail(HALEX_ERR_INPUT, "the contents of the file for %.*s have changed",
                       (int)strcspn(line, " "), line);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexOriginCompare(const char *path, const HalexOrigin *saved, const HalexOrigin *current)
{
  HalexDocument before = {0};
  HalexDocument after = {0};
  PetscErrorCode status = HalexDocumentParse(&before, path, saved->problem);
  if (!status)
    status = HalexDocumentParse(&after, path, current->problem);
  if (!status)
    status = compare(before.root, after.root);
  if (!status)
    status = compare_inputs(saved->inputs, current->inputs);

  HalexArenaFree(&before.arena);
  HalexArenaFree(&after.arena);

  if (status)
    return HalexFail(status, "%s belongs to a different problem: %s", path, HalexErrorMessage());
  return PETSC_SUCCESS;
}
