// Which settings go with which method, and which changes a restart allows.
#include "run/origin.h"
#include "solver/method.h"
#include "support/check.h"

static const char problem[] = "parameters: {D: 0.1}\n"
                              "grid: {x: {range: [0, 1], cells: 8}, y: {range: [0, 1], cells: 8}}\n"
                              "equations: {u: D*lap(u)}\n"
                              "initial: {u: x}\n"
                              "time: {end: 1}\n";

// Up to three overrides, then the expected message or NULL.
typedef struct {
  const char *overrides[3];
  const char *message;
} SettingsCase;

static HalexModel *parse(const SettingsCase *row)
{
  HalexModel *model;
  int count = 0;
  while (count < HALEX_COUNT(row->overrides) && row->overrides[count])
    count++;
  assert_ok(HalexModelParse("p.yaml", problem, count, row->overrides, &model));
  return model;
}

static void check(PetscErrorCode status, const SettingsCase *row)
{
  if (row->message)
    assert_fails(status, HALEX_ERR_INPUT, row->message);
  else
    assert_ok(status);
}

TEST(settings_that_would_be_ignored_are_refused)
{
  static const SettingsCase rows[] = {
      {{"exponential.engine=chebychev"}, "did you mean 'chebyshev'"},
      {{"time.scheme=crank-nicolson"}, "`halex list`"},
      {{"time.scheme=rk3", "exponential.engine=mfn"}, "uses no engine"},
      {{"time.scheme=rk3", "exponential.engine=subdomain"}, NULL},
      {{"time.scheme=petsc", "exponential.tol=1e-8"}, "uses no engine"},
      {{"exponential.cutoff=4"}, "applies only to the KSS"},
      {{"exponential.engine=kss", "exponential.denoise=1e-6"}, NULL},
      {{"exponential.engine=subdomain", "subdomains.local=mnf"}, "did you mean 'mfn'"},
      {{"exponential.engine=subdomain", "subdomains.local=subdomain"}, "inside each subdomain"},
      {{"time.substeps=2"}, "recycling"},
      {{"time.source=explicit"}, "IIF"},
      {{"time.source=explicit", "time.scheme=iif2"}, NULL},
      {{"time.scheme=eas", "time.mass_unit=1e-3", "time.dt=0.1"}, "time.dt does not apply"},
  };
  for (const SettingsCase *row = rows; row < rows + HALEX_COUNT(rows); row++) {
    HalexModel *model = parse(row);
    check(HalexMethodSettingsCheck(model), row);
    HalexModelDestroy(&model);
  }
}

TEST(naming_another_method_leaves_out_the_settings_of_the_old)
{
  static const SettingsCase rows[] = {
      {{"exponential.engine=chebyshev"}, NULL},
      {{"time.scheme=eas", "time.mass_unit=1e-3"}, NULL},
      {{"exponential.engine=chebyshev", "subdomains.overlap=3"}, "subdomains applies only"},
      {{"time.scheme=petsc", "exponential.tol=1e-3"}, "exponential.tol does not apply"},
  };
  char text[512];
  snprintf(text, sizeof text, "%sexponential: {engine: subdomain, tol: 1e-8}\nsubdomains: {count: [2, 1]}\n",
           problem);
  for (const SettingsCase *row = rows; row < rows + HALEX_COUNT(rows); row++) {
    HalexModel *model;
    const int count = row->overrides[1] ? 2 : 1;
    assert_ok(HalexModelParse("p.yaml", text, count, row->overrides, &model));
    assert_ok(HalexMethodSettingsAdapt(model, count, row->overrides));
    check(HalexMethodSettingsCheck(model), row);
    if (!row->message)
      assert_true(!strstr(model->text, "subdomain") && model->settings.subdomains.count[0] == 0);
    HalexModelDestroy(&model);
  }
}

TEST(a_restart_allows_only_harmless_changes)
{
  static const SettingsCase rows[] = {
      {{"time.end=3", "output.every=0.5", "checkpoint.every_steps=4"}, NULL},
      {{"parameters.D=1e-1", "equations.u=D * lap(u)"}, NULL},
      {{"parameters.D=0.11"}, "parameters.D was '0.1' and is now '0.11'"},
      {{"time.rtol=1e-3"}, "time.rtol was not given and is now '1e-3'"},
      {{"boundary.u.x_min.value=1"}, "boundary.u.x_min.value was not given"},
      {{"grid.y.range=[0, 2]"}, "grid.y.range.1 was '1'"},
      {{"grid={y: {range: [0, 1], cells: 8}, x: {range: [0, 1], cells: 8}}"}, "the order within grid"},
  };
  const HalexOrigin saved = {problem, "data.A 01\ndata.B 02\n"};
  for (const SettingsCase *row = rows; row < rows + HALEX_COUNT(rows); row++) {
    HalexModel *model = parse(row);
    check(HalexOriginCompare("c", &saved, &(HalexOrigin){model->text, "data.B 02\ndata.A 01\n"}), row);
    HalexModelDestroy(&model);
  }
  assert_fails(HalexOriginCompare("c", &saved, &(HalexOrigin){problem, "data.A 01\ndata.B 01\n"}),
               HALEX_ERR_INPUT, "the file for data.B");
}

TEST_MAIN(cmocka_unit_test(settings_that_would_be_ignored_are_refused),
          cmocka_unit_test(naming_another_method_leaves_out_the_settings_of_the_old),
          cmocka_unit_test(a_restart_allows_only_harmless_changes))
