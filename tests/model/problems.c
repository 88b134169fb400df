#include "model/problems.h"

#include <stdlib.h>
#include <unistd.h>

const char *const base_problem = "parameters: {D: 0.5, k: 2*D + 2}\n"
                                 "grid:\n"
                                 "  x: {range: [0, 1], cells: 4}\n"
                                 "  y: {range: [-1, 2], cells: 3}\n"
                                 "equations:\n"
                                 "  u: D*lap(u) - k*u\n"
                                 "  v: u\n"
                                 "initial: {u: x, v: 0}\n"
                                 "time: {end: 1}\n";

PetscErrorCode parse(const char *text, const char *const overrides[], HalexModel **model)
{
  int count = 0;
  while (overrides && overrides[count])
    count++;
  return HalexModelParse("p.yaml", text, count, overrides, model);
}

HalexModel *model_of(const char *text, const char *const overrides[])
{
  HalexModel *model;
  assert_ok(parse(text, overrides, &model));
  return model;
}

PetscErrorCode status_of(const char *text, const char *const overrides[])
{
  HalexModel *model;
  const PetscErrorCode status = parse(text, overrides, &model);
  HalexModelDestroy(&model);
  return status;
}

HalexExpr formula_of(const HalexModel *model, const char *text)
{
  HalexValue value;
  assert_ok(HalexFormulaParse(model->scope, text, (HalexPlace){0}, "in the test", &value));
  return value.items[0];
}

static char scratch[PETSC_MAX_PATH_LEN];

static void remove_scratch(void)
{
  unlink(scratch);
}

const char *scratch_path(void)
{
  if (*scratch)
    return scratch;

  snprintf(scratch, sizeof scratch, "%s/halex-test-XXXXXX", getenv("TMPDIR") ? getenv("TMPDIR") : "/tmp");
  assert_int_equal(close(mkstemp(scratch)), 0);
  atexit(remove_scratch);
  return scratch;
}

const char *write_scratch(const void *bytes, size_t size)
{
  // Truncating to nothing makes some file systems flush, which is slow.
  FILE *file = fopen(scratch_path(), "r+b");
  assert_non_null(file);
  assert_int_equal(fwrite(bytes, 1, size, file), size);
  assert_int_equal(fclose(file), 0);
  assert_int_equal(truncate(scratch, (off_t)size), 0);
  return scratch;
}

HalexModel *model_with_data(const char *grid, const char *more_keys)
{
  char text[2 * PETSC_MAX_PATH_LEN];
  snprintf(text, sizeof text,
           "grid: %s\ndata: {K: {file: '%s', %s}}\nequations: {u: K}\ninitial: {u: 0}\ntime: {end: 1}\n",
           grid, scratch_path(), more_keys);
  return model_of(text, NULL);
}

HalexBox whole_box(const HalexModel *model)
{
  HalexBox box = {.axes = model->geometry.axis_count};
  for (int a = 0; a < box.axes; a++)
    box.upper[a] = model->geometry.axes[a].cells;
  return box;
}
