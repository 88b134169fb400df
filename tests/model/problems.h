// What the tests of this folder share: models from text, and data files in a scratch folder.
#pragma once

#include "model/model.h"
#include "support/check.h"

#define OVERRIDES(...) ((const char *const[]){__VA_ARGS__, NULL})

// A whole problem on 4 x 3 cells with the fields u and v, for overrides to change.
extern const char *const base_problem;

// The overrides end with NULL, and may be NULL. The file is called p.yaml.
PetscErrorCode parse(const char *text, const char *const overrides[], HalexModel **model);
HalexModel *model_of(const char *text, const char *const overrides[]);
// The status of parsing; the model is thrown away.
PetscErrorCode status_of(const char *text, const char *const overrides[]);
#define assert_refused(text, overrides, message)                                                             \
  assert_fails(status_of(text, overrides), HALEX_ERR_INPUT, message)

HalexExpr formula_of(const HalexModel *model, const char *text);

// A file of this process, which is removed at exit.
const char *scratch_path(void);
const char *write_scratch(const void *bytes, size_t size);
// A problem on this grid whose array K comes from the scratch file, with more keys such as "keyword: PERMX".
HalexModel *model_with_data(const char *grid, const char *more_keys);
HalexBox whole_box(const HalexModel *model);
