// Every example problem is commented, and runs for a moment on its own grid with its own method.
#include "io/reader.h"
#include "run/run.h"
#include "support/check.h"

#include <ftw.h>
#include <unistd.h>

static char folder[] = "/tmp/halex-test-XXXXXX";
static int examples;

static void run_briefly(const char *path, const char *result)
{
  HalexModel *model;
  HalexReader *reader;
  bool stopped;
  const HalexRunOptions options = {
      .result = result, .force = true, .deadline = INFINITY, .progress = &(HalexProgress){0}};
  assert_ok(HalexModelLoad(PETSC_COMM_WORLD, path, 1, (const char *[]){"time.end=1e-6"}, &model));
  assert_ok(HalexRunExecute(PETSC_COMM_WORLD, model, &options, &stopped));
  assert_false(stopped);

  assert_ok(HalexReaderOpen(result, &reader));
  assert_string_equal(reader->status, "done");
  assert_true(reader->frames == 2 && reader->times[1] == 1e-6);
  HalexReaderClose(&reader);
  HalexModelDestroy(&model);
}

static int visit(const char *path, const struct stat *status, int kind, struct FTW *place)
{
  (void)status;
  (void)place;
  const char *ending = strrchr(path, '.');
  if (kind != FTW_F || !ending || strcmp(ending, ".yaml") != 0)
    return 0;

  print_message("%s\n", path);
  FILE *file = fopen(path, "r");
  assert_non_null(file);
  assert_int_equal(fgetc(file), '#');
  fclose(file);

  char result[64];
  snprintf(result, sizeof result, "%s/example.h5", folder);
  run_briefly(path, result);
  examples++;
  return 0;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
  (void)status;
  (void)kind;
  (void)place;
  return remove(path);
}

TEST(each_example_sets_out)
{
  enum { OPEN_FOLDERS = 8 };
  assert_non_null(mkdtemp(folder));
  assert_int_equal(nftw(HALEX_SOURCE_DIR "/examples", visit, OPEN_FOLDERS, FTW_PHYS), 0);
  assert_int_equal(nftw(folder, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS), 0);
  assert_true(examples > 0);
}

TEST_MAIN(cmocka_unit_test(each_example_sets_out))
