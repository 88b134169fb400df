// From a file to a model: the document, its overrides, and the order in which the sections are read.
#include "model/bounds.h"
#include "model/input/text.h"
#include "model/network/network.h"
#include "model/sections.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

static const char hdf5_signature[] = "\211HDF";

static const char sections[] = "parameters grid data define equations initial boundary exact space time "
                               "exponential subdomains output checkpoint darcy network";

// Keys that users put at the top of the file, and the sections where they belong.
static const struct {
  const char *key, *section;
} misplaced[] = {{"end", "time"},           {"dt", "time"},         {"cfl", "time"},
                 {"rtol", "time"},          {"atol", "time"},       {"scheme", "time"},
                 {"engine", "exponential"}, {"tol", "exponential"}, {"advection", "space"},
                 {"every", "output"},       {"times", "output"},    {"probes", "output"}};

static PetscErrorCode check_sections(const HalexItem *root)
{
  for (int i = 0; i < HALEX_COUNT(misplaced); i++) {
    const HalexItem *item = HalexItemFind(root, misplaced[i].key);
    if (item)
      return HalexFailAt(item->key_place, "unknown key '%s' in the problem (did you mean '%s.%s'?)",
                         item->key, misplaced[i].section, item->key);
  }
  return HalexItemCheckMap(root, sections);
}

static bool is_ascii_character(char c)
{
  return (unsigned char)c < 0x80;
}

// A character outside ASCII may be an operator, so it counts as the end of a name.
static bool ends_a_name(char c)
{
  return !is_ascii_character(c) || !(isalnum((unsigned char)c) || c == '_');
}

static bool text_mentions(const char *text, const char *name)
{
  const size_t length = strlen(name);
  for (const char *at = strstr(text, name); at; at = strstr(at + 1, name))
    if ((at == text || ends_a_name(at[-1])) && ends_a_name(at[length]))
      return true;
  return false;
}

static bool mentions(const HalexItem *item, const char *name)
{
  if (item->text && text_mentions(item->text, name))
    return true;
  for (int i = 0; i < item->count; i++)
    if (mentions(item->children[i], name))
      return true;
  return false;
}

// A name that --set adds and nothing uses is a misspelling, and the run would ignore it.
static PetscErrorCode check_added_names(HalexModel *model, const HalexItem *section)
{
  if (!section || section->kind != HALEX_ITEM_MAP)
    return PETSC_SUCCESS;

  for (int i = 0; i < section->count; i++) {
    const HalexItem *item = section->children[i];
    if (!item->added || mentions(model->document->root, item->key))
      continue;

    const char *others;
    HalexItemRemove(item);
    PetscCall(HalexItemKeys(&model->arena, section, &others));
    const char *plural = strcmp(section->key, "define") == 0 ? "definitions" : section->key;
    return HalexFailAt(item->key_place, "'%s' is not among the file's %s, and no formula uses it%s",
                       item->key, plural, HalexWordsHint(item->key, others).text);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_network(HalexModel *model, const HalexItem *network)
{
  static const char *const replaced[] = {"grid", "equations", "boundary", "darcy"};
  const HalexItem *root = model->document->root;
  for (int i = 0; i < HALEX_COUNT(replaced); i++) {
    const HalexItem *item = HalexItemFind(root, replaced[i]);
    if (item)
      return HalexFailAt(item->key_place, "'%s' does not apply to a network; remove one of them", item->key);
  }

  PetscCall(HalexModelReadParameters(model, HalexItemFind(root, "parameters")));
  PetscCall(HalexNetworkRead(model, network));
  for (int s = 0; s < model->network->species_count; s++) {
    const HalexSpecies *species = &model->network->species[s];
    PetscCall(HalexModelCheckResultName(model, species->name, "a species", species->place));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode read_sections(HalexModel *model)
{
  const HalexItem *root = model->document->root;
  const HalexItem *network = HalexItemFind(root, "network");
  PetscCall(check_sections(root));
  PetscCall(HalexPoolCreate(&model->pool));
  PetscCall(HalexScopeCreate(model->pool, &model->scope));

  PetscCall(network ? read_network(model, network) : HalexModelReadEquations(model));
  PetscCall(HalexModelReadStates(model));
  PetscCall(HalexModelReadBoundaries(model, HalexItemFind(root, "boundary")));
  PetscCall(HalexModelReadSettings(model));

  PetscCall(check_added_names(model, HalexItemFind(root, "parameters")));
  PetscCall(check_added_names(model, HalexItemFind(root, "define")));
  return HalexPoolStatus(model->pool);
}

static bool is_ascii(const char *text)
{
  for (const char *at = text; at && *at; at++)
    if (!is_ascii_character(*at))
      return false;
  return true;
}

// The first item whose meaning depends on the code page. What is only in comments does not matter.
static const HalexItem *find_non_ascii(const HalexItem *item)
{
  const HalexItem *found = is_ascii(item->key) && is_ascii(item->text) ? NULL : item;
  for (int i = 0; !found && i < item->count; i++)
    found = find_non_ascii(item->children[i]);
  return found;
}

static PetscErrorCode read_document(HalexModel *model, const void *bytes, size_t size)
{
  const HalexPlace file = {model->path, 0, 0};
  if (size > HALEX_MAX_PROBLEM_BYTES)
    return HalexFailAt(file, "a problem file may hold at most %d MiB; put arrays in data files",
                       HALEX_MAX_PROBLEM_BYTES >> 20);
  if (bytes && size >= strlen(hdf5_signature) && memcmp(bytes, hdf5_signature, strlen(hdf5_signature)) == 0)
    return HalexFailAt(file, "this is an HDF5 file, not a problem file in YAML");

  bool legacy;
  PetscCall(HalexTextDecode(&model->arena, model->path, bytes, size, &model->text, &legacy));
  PetscCall(HalexObjectNew(&model->document));
  PetscCall(HalexDocumentParse(model->document, model->path, model->text));

  const HalexItem *guessed = legacy ? find_non_ascii(model->document->root) : NULL;
  if (guessed)
    HalexWarn("%s:%d: the file is not UTF-8, so this line is read as Windows-1252; save it as UTF-8 if that "
              "is wrong",
              model->path, guessed->key_place.line);
  return PETSC_SUCCESS;
}

static PetscErrorCode build(HalexModel *model, const char *path, const void *bytes, size_t size,
                            int override_count, const char *const overrides[])
{
  PetscCall(HalexArenaPrint(&model->arena, &model->path, "%s", path));
  PetscCall(read_document(model, bytes, size));

  const HalexItem *root = model->document->root;
  if (root->kind == HALEX_ITEM_NULL && !override_count)
    return HalexFailAt((HalexPlace){model->path, 0, 0}, "the problem file is empty");
  PetscCall(HalexItemCheckMap(root, NULL));
  for (int i = 0; i < override_count; i++)
    PetscCall(HalexDocumentOverride(model->document, overrides[i]));

  PetscCall(read_sections(model));
  return override_count ? HalexDocumentWrite(model->document, &model->text) : PETSC_SUCCESS;
}

static PetscErrorCode create(const char *path, const void *bytes, size_t size, int override_count,
                             const char *const overrides[], HalexModel **model)
{
  PetscCall(HalexObjectNew(model));
  const PetscErrorCode status = build(*model, path, bytes, size, override_count, overrides);
  if (status)
    HalexModelDestroy(model);
  return status;
}

PetscErrorCode HalexModelParse(const char *path, const char *text, int override_count,
                               const char *const overrides[], HalexModel **model)
{
  *model = NULL;
  return create(path, text, strlen(text), override_count, overrides, model);
}

// The file may be a pipe, so its size is not known beforehand. Reading stops just past the limit.
static PetscErrorCode read_bytes(const char *path, HalexArena *arena, char **bytes, int *size)
{
  enum { BLOCK_BYTES = 1024 };
  struct {
    char bytes[BLOCK_BYTES];
  } *blocks = NULL;
  FILE *file;
  PetscCall(HalexFileOpen(path, &file));

  PetscErrorCode status = PETSC_SUCCESS;
  for (int count = 0; !status && !feof(file) && *size <= HALEX_MAX_PROBLEM_BYTES; count++) {
    status = HalexArenaGrow(arena, count, &blocks);
    if (!status)
      *size += (int)fread(&blocks[count], 1, sizeof *blocks, file);
    if (ferror(file))
      status = HalexFail(HALEX_ERR_FILE, "cannot read %s: %s", path, strerror(errno));
  }

  fclose(file);
  *bytes = (char *)blocks;
  return status;
}

static PetscErrorCode load(MPI_Comm comm, const char *path, HalexArena *scratch, int override_count,
                           const char *const overrides[], HalexModel **model)
{
  int rank;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));

  int size = 0;
  char *bytes = NULL;
  PetscCall(HalexErrorAgree(comm, rank == 0 ? read_bytes(path, scratch, &bytes, &size) : PETSC_SUCCESS));
  PetscCallMPI(MPI_Bcast(&size, 1, MPI_INT, 0, comm));
  PetscCall(HalexErrorAgree(comm, rank == 0 ? PETSC_SUCCESS : HalexArenaNew(scratch, size, &bytes)));
  PetscCallMPI(MPI_Bcast(bytes, size, MPI_CHAR, 0, comm));

  return HalexErrorAgree(comm, create(path, bytes, (size_t)size, override_count, overrides, model));
}

PetscErrorCode HalexModelLoad(MPI_Comm comm, const char *path, int override_count,
                              const char *const overrides[], HalexModel **model)
{
  HalexArena scratch = {0};
  *model = NULL;
  const PetscErrorCode status = load(comm, path, &scratch, override_count, overrides, model);
  HalexArenaFree(&scratch);
  if (status)
    HalexModelDestroy(model);
  return status;
}

void HalexModelDestroy(HalexModel **model)
{
  if (!*model)
    return;

  if ((*model)->document)
    HalexArenaFree(&(*model)->document->arena);
  if ((*model)->scope)
    HalexScopeDestroy(&(*model)->scope);
  if ((*model)->pool)
    HalexPoolDestroy(&(*model)->pool);
  HalexArenaFree(&(*model)->arena);
  *model = NULL;
}

// Whether the whole dotted key exists. *item is the deepest item on the way to it.
static bool follow(const HalexModel *model, const char *key, const HalexItem **item)
{
  *item = model->document->root;
  while (*key) {
    char part[HALEX_MAX_KEY_BYTES + 1];
    const int length = (int)strcspn(key, ".");
    snprintf(part, sizeof part, "%.*s", length, key);

    const HalexItem *child = HalexItemFind(*item, part);
    if (!child)
      return false;
    *item = child;
    key += length + (key[length] == '.');
  }
  return true;
}

bool HalexModelHas(const HalexModel *model, const char *key)
{
  const HalexItem *item;
  const bool found = follow(model, key, &item);
  const bool is_empty = item->kind == HALEX_ITEM_NULL || (item->kind == HALEX_ITEM_MAP && item->count == 0);
  return found && !is_empty;
}

HalexPlace HalexModelPlace(const HalexModel *model, const char *key)
{
  const HalexItem *item;
  const bool found = follow(model, key, &item);
  return found && item->kind == HALEX_ITEM_TEXT ? item->place : item->key_place;
}

PetscErrorCode HalexModelResolvePath(HalexModel *model, const HalexItem *item, const char **path)
{
  const char *name = "";
  PetscCall(HalexItemText(item, &name));

  const char *slash = strrchr(model->path, '/');
  const int folder_length = slash && *name != '/' ? (int)(slash - model->path) + 1 : 0;
  return HalexArenaPrint(&model->arena, path, "%.*s%s", folder_length, model->path, name);
}
