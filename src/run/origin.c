#include "run/origin.h"

#include "base/random.h"
#include "io/disk.h"
#include "model/data.h"
#include "model/document.h"
#include "model/network.h"

#include <ctype.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <string.h>
#include <unistd.h>

bool HalexOriginReads(const HalexModel *model, const char *path)
{
  for (int d = 0; d < model->data_count; d++)
    if (model->data[d].source->path && HalexPathSame(model->data[d].source->path, path)) return true;
  if (model->network && model->network->sbml_path && HalexPathSame(model->network->sbml_path, path))
    return true;
  return HalexPathSame(model->path, path);
}

// This rank's share of a sum that does not depend on the partition.
static uint64_t sum_values(const HalexGrid *grid, const double *values)
{
  uint64_t sum = 0, bits;
  HalexForEachRow (at, &grid->owned) {
    const uint64_t first = (uint64_t)HalexBoxOffset(&grid->whole, at.index);
    for (PetscInt i = 0; i < HalexBoxExtent(&grid->owned, 0); i++) {
      memcpy(&bits, values++, sizeof bits);
      sum += HalexRandomMix(bits ^ HalexRandomMix(first + (uint64_t)i));
    }
  }
  return sum;
}

static PetscErrorCode sum_bytes(const char *path, uint64_t *sum)
{
  const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return HalexDiskFail("read", path);
  const bool read = HalexDiskChecksum(descriptor, 0, HalexDiskSize(path), sum);
  const PetscErrorCode status = read ? PETSC_SUCCESS : HalexDiskFail("read", path);
  close(descriptor);
  return status;
}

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
    if (model->data[d].source->path)
      PetscCall(add_input(grid->comm, arena, "data", model->data[d].name, sum_values(grid, values), origin));
  }
  if (!model->network || !model->network->sbml_path) return PETSC_SUCCESS;
  uint64_t sum = 0;
  PetscCall(
      HalexErrorAgree(grid->comm, grid->rank ? PETSC_SUCCESS : sum_bytes(model->network->sbml_path, &sum)));
  return add_input(grid->comm, arena, "network", "sbml", sum, origin);
}

static bool path_matches(const HalexItem *item, int count, const char *const patterns[])
{
  for (int k = 0; k < count; k++)
    if (!fnmatch(patterns[k], HalexItemPath(item).text, 0)) return true;
  return false;
}

// Equal as numbers, or but for spaces.
static bool same_text(const char *a, const char *b)
{
  char *a_end, *b_end;
  if (strtod(a, &a_end) == strtod(b, &b_end) && !*a_end && !*b_end) return true;
  for (;; a++, b++) {
    while (isspace((unsigned char)*a)) a++;
    while (isspace((unsigned char)*b)) b++;
    if (*a != *b || !*a) return *a == *b;
  }
}

static HalexLabel describe(const HalexItem *item)
{
  HalexLabel label;
  if (!item || item->kind == HALEX_ITEM_NULL) return (HalexLabel){"not given"};
  if (item->kind == HALEX_ITEM_MAP) return (HalexLabel){"a map"};
  if (item->kind == HALEX_ITEM_LIST) snprintf(label.text, sizeof label.text, "a list of %d", item->count);
  else snprintf(label.text, sizeof label.text, "'%s'", item->text);
  label.text[strcspn(label.text, "\n")] = '\0';
  return label;
}

static PetscErrorCode compare(const HalexItem *saved, const HalexItem *current);

static PetscErrorCode compare_maps(const HalexItem *saved, const HalexItem *current)
{
  static const char *const ordered[] = {"grid", "equations", "network.species"};
  for (int k = 0; saved && k < saved->count; k++)
    PetscCall(compare(saved->children[k], HalexItemFind(current, saved->children[k]->key)));
  for (int k = 0; current && k < current->count; k++)
    if (!HalexItemFind(saved, current->children[k]->key)) PetscCall(compare(NULL, current->children[k]));
  if (!saved || !current || !path_matches(current, HALEX_COUNT(ordered), ordered)) return PETSC_SUCCESS;
  for (int k = 0; k < PetscMin(saved->count, current->count); k++)
    if (strcmp(saved->children[k]->key, current->children[k]->key) != 0)
      return HalexFail(HALEX_ERR_INPUT, "the order within %s has changed", HalexItemPath(current).text);
  return PETSC_SUCCESS;
}

// Either may be NULL.
static PetscErrorCode compare(const HalexItem *saved, const HalexItem *current)
{
  static const char *const free_keys[] = {"time.end",   "output.every", "output.times",
                                          "checkpoint", "data.*.file",  "network.sbml"};
  const HalexItem *either = current ? current : saved;
  if (path_matches(either, HALEX_COUNT(free_keys), free_keys)) return PETSC_SUCCESS;
  const HalexItemKind was = saved ? saved->kind : HALEX_ITEM_NULL,
                      now = current ? current->kind : HALEX_ITEM_NULL;
  if ((was == HALEX_ITEM_MAP || was == HALEX_ITEM_NULL) && (now == HALEX_ITEM_MAP || now == HALEX_ITEM_NULL))
    return compare_maps(saved, current);
  if (was == HALEX_ITEM_TEXT && now == was && same_text(saved->text, current->text)) return PETSC_SUCCESS;
  if (was != HALEX_ITEM_LIST || now != was || saved->count != current->count)
    return HalexFail(HALEX_ERR_INPUT, "%s was %s and is now %s", HalexItemPath(either).text,
                     describe(saved).text, describe(current).text);
  for (int k = 0; k < saved->count; k++) PetscCall(compare(saved->children[k], current->children[k]));
  return PETSC_SUCCESS;
}

static PetscErrorCode compare_inputs(const char *saved, const char *current)
{
  for (const char *line = current; *line; line += strcspn(line, "\n") + 1) {
    const char *match = saved;
    while (match && strncmp(match, line, strcspn(line, "\n") + 1) != 0) {
      match = strchr(match, '\n');
      if (match) match++;
    }
    if (!match)
      return HalexFail(HALEX_ERR_INPUT, "the contents of the file for %.*s have changed",
                       (int)strcspn(line, " "), line);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexOriginCompare(const char *path, const HalexOrigin *saved, const HalexOrigin *current)
{
  HalexDocument before = {0}, after = {0};
  PetscErrorCode status = HalexDocumentParse(&before, path, saved->problem);
  if (!status) status = HalexDocumentParse(&after, path, current->problem);
  if (!status) status = compare(before.root, after.root);
  if (!status) status = compare_inputs(saved->inputs, current->inputs);
  HalexArenaFree(&before.arena);
  HalexArenaFree(&after.arena);
  return status ? HalexFail(status, "%s belongs to a different problem: %s", path, HalexErrorMessage())
                : status;
}
