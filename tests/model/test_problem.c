// Every section of a problem file, and the message for each way of getting it wrong.
#include "model/problems.h"

TEST(defaults_are_the_documented_ones)
{
  HalexModel *model = model_of(base_problem, NULL);
  const HalexSettings *settings = &model->settings;
  assert_string_equal(model->text, base_problem);
  assert_true(model->geometry.axis_count == 2);
  assert_true(model->field_count == 2);
  assert_true(!model->darcy);
  assert_true(!model->network);
  assert_true(model->geometry.axes[1].lower == -1);
  assert_true(HalexAxisSpacing(&model->geometry.axes[1]) == 1);
  assert_true(!model->geometry.axes[1].periodic);
  assert_true(model->fields[1].boundary[1][1].kind == HALEX_BOUNDARY_NO_FLUX);
  assert_true(!model->fields[0].exact);

  assert_true(settings->space.advection == HALEX_ADVECTION_WENO3);
  assert_true(settings->space.diffusion_order == 2);
  assert_true(settings->time.rtol == 1e-6);
  assert_true(settings->time.dt == 0);
  assert_true(isinf(settings->time.max_dt));
  assert_true(settings->time.atol[1] == 0); // not given, so the field has its own scale
  assert_string_equal(settings->time.scheme, "auto");
  assert_string_equal(settings->exponential.engine, "auto");
  assert_true(settings->subdomains.max_missed == 3);
  assert_true(settings->subdomains.seed == 1);
  assert_true(settings->output.count == 2);
  assert_true(settings->output.times[1] == 1);

  assert_true(HalexModelHas(model, "time.end"));
  assert_true(!HalexModelHas(model, "time.dt"));
  assert_int_equal(HalexModelPlace(model, "time.dt").line, 9);
  HalexModelDestroy(&model);
}

TEST(every_setting_arrives)
{
  HalexModel *model =
      model_of(base_problem,
               OVERRIDES("space={advection: weno5, diffusion_order: 4, weno_epsilon: 1e-6}",
                         "time={start: -1, end: k, scheme: iif2, rtol: 1e-3, atol: {v: 1e-9}, max_dt: D, "
                         "source: explicit, substeps: 7, mass_unit: 1e-4}",
                         "exponential={engine: kss, tol: 1e-7, cutoff: 9, denoise: 1e-5}",
                         "subdomains={count: [4, 2], overlap: 2, local: leja, edge: no-flux, exchange: "
                         "timeout, probability: 1/4, "
                         "seed: 2^40, wait: 0, max_missed: unlimited, stale: age, psteps: 8, normfac: 0.5}",
                         "output={compression: 4, probes: {well 1: [1, D]}}",
                         "checkpoint={every_seconds: 60*5, every_steps: 1e10}"));

  const HalexSettings *s = &model->settings;
  assert_true(s->space.advection == HALEX_ADVECTION_WENO5);
  assert_true(s->space.diffusion_order == 4);
  assert_true(s->space.weno_epsilon == 1e-6);
  assert_true(s->time.start == -1);
  assert_true(s->time.end == 3);
  assert_true(s->time.max_dt == 0.5);
  assert_true(s->time.explicit_source);
  assert_true(s->time.atol[0] == 0);
  assert_true(s->time.atol[1] == 1e-9);
  assert_true(s->time.substeps == 7);
  assert_true(s->time.mass_unit == 1e-4);
  assert_true(s->exponential.tol == 1e-7);
  assert_true(s->exponential.cutoff == 9);
  assert_true(s->exponential.denoise == 1e-5);

  const HalexSubdomainSettings *parts = &s->subdomains;
  assert_true(parts->count[0] == 4);
  assert_true(parts->count[1] == 2);
  assert_true(parts->overlap == 2);
  assert_true(parts->edge == HALEX_EDGE_NO_FLUX);
  assert_true(parts->exchange == HALEX_EXCHANGE_TIMEOUT);
  assert_true(parts->probability == 0.25);
  assert_true(parts->seed == 1ULL << 40U);
  assert_true(parts->wait == 0);
  assert_true(parts->max_missed == HALEX_UNLIMITED);
  assert_true(parts->stale == HALEX_STALE_AGE);
  assert_true(parts->psteps == 8);
  assert_true(parts->normfac == 0.5);
  assert_true(strcmp(parts->local, "leja") == 0);

  assert_true(s->output.compression == 4);
  assert_true(s->output.probe_count == 1);
  assert_true(s->output.probes[0].position[1] == 0.5);
  assert_true(s->checkpoint.every_seconds == 300);
  assert_true(s->checkpoint.every_steps == 10000000000);
  HalexModelDestroy(&model);
}

TEST(boundaries_take_the_robin_form)
{
  HalexModel *model = model_of(
      base_problem, OVERRIDES("boundary.u={all: outflow, x_min: {value: y*t}, y_max: {robin: [1, k, x]}}",
                              "boundary.v={x_min: {gradient: 2}, x_max: {flux: 4}, y_min: no-flux}"));
  static const struct {
    int field, axis, side;
    HalexBoundaryKind kind;
    const char *a, *b, *g;
  } cases[] = {
      {0, 0, 0, HALEX_BOUNDARY_VALUE, "1", "0", "y*t"}, {0, 0, 1, HALEX_BOUNDARY_OUTFLOW, "0", "1", "0"},
      {0, 1, 1, HALEX_BOUNDARY_ROBIN, "1", "3", "x"},   {1, 0, 0, HALEX_BOUNDARY_GRADIENT, "0", "1", "2"},
      {1, 0, 1, HALEX_BOUNDARY_FLUX, "0", "1", "4"},    {1, 1, 0, HALEX_BOUNDARY_NO_FLUX, "0", "1", "0"}};

  for (int i = 0; i < HALEX_COUNT(cases); i++) {
    const HalexBoundary *side = &model->fields[cases[i].field].boundary[cases[i].axis][cases[i].side];
    assert_int_equal(side->kind, cases[i].kind);
    assert_ptr_equal(side->a, formula_of(model, cases[i].a));
    assert_ptr_equal(side->b, formula_of(model, cases[i].b));
    assert_ptr_equal(side->g, formula_of(model, cases[i].g));
  }
  HalexModelDestroy(&model);
}

TEST(darcy_and_definitions_may_use_each_other)
{
  HalexModel *model = model_of(
      base_problem,
      OVERRIDES("define={K: 1 + x, w: darcy/2, T: [[1, x], [x, K]]}", "equations.v=div(T*grad(v) - w*v)",
                "darcy={permeability: [K, 2], source: y, boundary: {x_max: {value: 0}}}"));
  assert_ptr_equal(model->darcy->permeability[0], formula_of(model, "1 + x"));
  assert_true(HalexExprIs(model->darcy->permeability[1], 2));
  assert_true(HalexExprIs(model->darcy->viscosity, 1));
  assert_ptr_equal(model->darcy->source, formula_of(model, "y"));
  assert_true(model->darcy->boundary[0][1].kind == HALEX_BOUNDARY_VALUE);
  assert_int_equal(model->fields[1].term_count, 6);
  assert_true(model->fields[1].terms[2].argument->uses & HALEX_USES(HALEX_SYMBOL_FLOW));
  HalexModelDestroy(&model);
}

TEST(some_defaults_follow_other_keys)
{
  HalexModel *model =
      model_of(base_problem, OVERRIDES("darcy.permeability=1", "time.mass_unit=1", "output.probes.a=[0, 0]"));
  assert_true(model->settings.output.balance);
  assert_true(model->settings.space.advection == HALEX_ADVECTION_UPWIND);
  assert_near(model->settings.time.probe_dt, 0.01, 0);
  HalexModelDestroy(&model);
}

static void check_times(const char *const overrides[], int count, const double expected[])
{
  HalexModel *model = model_of(base_problem, overrides);
  assert_int_equal(model->settings.output.count, count);
  for (int i = 0; expected && i < count; i++)
    assert_near(model->settings.output.times[i], expected[i], 0);
  HalexModelDestroy(&model);
}

TEST(output_times_have_no_gaps_or_slivers)
{
  check_times(OVERRIDES("time.end=15", "output.every=4"), 5, (double[]){0, 4, 8, 12, 15});
  check_times(OVERRIDES("time.end=0.4", "output.every=0.1"), 5, (double[]){0, 0.1, 0.2, 0.3, 0.4});
  check_times(OVERRIDES("time={start: -0.3, end: 0.1}", "output.every=0.1"), 5,
              (double[]){-0.3, -0.2, -0.1, 0, 0.1});
  check_times(OVERRIDES("output.every=5"), 2, (double[]){0, 1});
  check_times(OVERRIDES("time.end=0.3", "output.times=[0.2, 0, 0.1*3, 1e-30, 0.2]"), 4,
              (double[]){0, 1e-30, 0.2, 0.3});

  for (int n = 1; n < 200; n++) {
    char end[64];
    snprintf(end, sizeof end, "time.end=%g", 0.07 * n);
    check_times(OVERRIDES(end, "output.every=0.07"), n + 1, NULL);
  }
}

TEST(h_in_a_step_is_the_smallest_cell_width)
{
  HalexModel *model = model_of(base_problem, OVERRIDES("equations.h=0", "initial.h=1", "time.dt=D*h^2"));
  assert_near(model->settings.time.dt, 0.5 / 16, 0);
  HalexModelDestroy(&model);
  assert_refused(base_problem, OVERRIDES("parameters.h=7", "time.dt=h/2"), "rename the constant");
  assert_ok(status_of(base_problem, OVERRIDES("parameters.h=1/4", "time.dt=h/2")));
}

TEST(six_axes_with_any_names)
{
  HalexModel *model =
      model_of("grid: {a: &unit {range: [0, 1], cells: 2}, b: *unit, θ: *unit, e: *unit, q: *unit,\n"
               "       r: {<<: *unit, cells: 5, periodic: yes}}\n"
               "equations: {E: lap(E)}\ninitial: {E: θ}\nboundary: {E: {θ_max: outflow}}\ntime: {end: 1}",
               NULL);
  assert_true(model->geometry.axis_count == 6);
  assert_true(model->geometry.axes[5].cells == 5);
  assert_true(model->geometry.axes[5].periodic);
  assert_true(model->fields[0].term_count == 6);
  assert_true(model->fields[0].boundary[2][1].kind == HALEX_BOUNDARY_OUTFLOW);
  assert_refused(model->text, OVERRIDES("grid.s={range: [0, 1], cells: 2}"), "the limit is 6");
  HalexModelDestroy(&model);
}

TEST(mistakes_are_named)
{
  static const char *const cases[][3] = {
      {"tiem.end=1", NULL, "unknown key 'tiem' in the problem (did you mean 'time'?)"},
      {"dt=1", NULL, "did you mean 'time.dt'?"},
      {"time.rtoll=1", NULL, "--set time.rtoll=1: unknown key 'rtoll' in time (did you mean 'rtol'?)"},
      {"checkpoint.often=1", NULL, "(expected every_seconds or every_steps)"},
      {"time=null", NULL, "p.yaml: the problem needs the section 'time'"},
      {"time.end=null", NULL, "p.yaml:9:1: time needs the key 'end'"},
      {"time=5", NULL, "time must be a map such as {end: ...}, not '5'"},
      {"time={end:1}", NULL, "a space after the colon"},
      {"time={end: 0,5}", NULL, "decimal point"},
      {"time.end=0", NULL, "must come after the start"},
      {"time.end=1/0", NULL, "infinite"},
      {"time.end=x", NULL, "a coordinate cannot be used in time.end, which must be a constant"},
      {"time.dt=-1", NULL, "time.dt must be positive"},
      {"time.dt=0.1", "time.cfl=1", "time.cfl does not apply together with 'dt'"},
      {"time.dt=0.1", "time.rtol=1e-3", "time.rtol does not apply together with 'dt'"},
      {"time.atol=[1, 2, 3]", NULL, "a list of 2"},
      {"time.atol={w: 1}", NULL, "unknown key 'w' in time.atol (expected u or v)"},
      {"space.advection=upwnd", NULL, "did you mean 'upwind'?"},
      {"space.diffusion_order=3", NULL, "2 or 4"},
      {"space={advection: upwind, weno_epsilon: 1}", NULL, "applies only with"},
      {"grid.x.cells=2.5", NULL, "grid.x.cells must be a whole number"},
      {"grid.x.cells=0", NULL, "from 1 to"},
      {"grid.x.range=[1, 0]", NULL, "from a smaller number"},
      {"grid.x.range=[1e20, 1e20 + 1e5]", NULL, "double precision"},
      {"grid.x.cells=2^30", "grid.y.cells=2^30", "2^53"},
      {"grid.x.periodic=maybe", NULL, "true or false"},
      {"equations={}", NULL, "'equations' is empty"},
      {"equations.time=0", NULL, "the result file has its own /time"},
      {"equations.pressure=0", "darcy.permeability=1", "its own /pressure"},
      {"equations.x=0", NULL, "'x'"},
      {"equations.pi=0", NULL, "'pi'"},
      {"equations.u=grad(u)", NULL, "this is a vector"},
      {"equations.u=- u", NULL, "put a formula that starts with '- ' in quotes"},
      {"equations.u=darcy", NULL, "unknown name 'darcy'"},
      {"initial.v=null", NULL, "the field v has no initial value"},
      {"initial.U=1", NULL, "did you mean 'u'?"},
      {"initial.v=u", NULL, "a field cannot be used in initial.v"},
      {"exact.u=dx(x*u)", NULL, "a derivative cannot be used in exact.u"},
      {"define.w=[1, 2, 3]", NULL, "one item per axis"},
      {"define.w=[1, [2, 3]]", NULL, "all single values or all vectors"},
      {"boundary.u.xmin=outflow", NULL, "did you mean 'x_min'?"},
      {"boundary.u.all=noflux", NULL, "did you mean 'no-flux'?"},
      {"boundary.u.all=periodic", NULL, "'periodic: true' in the grid"},
      {"boundary.u.all=0", NULL, "{value: g}"},
      {"boundary.u.all=value", NULL,
       "must be one of no-flux, outflow, {value: g}, {gradient: g}, {flux: g} or {robin: [a, b, g]}"},
      {"boundary.u.all={value: 1, flux: 2}", NULL, "does not apply together"},
      {"boundary.u.all={value: v}", NULL, "a field cannot be used"},
      {"boundary.u.all={robin: [0, 0, 1]}", NULL, "both zero"},
      {"boundary.u.all={robin: [8, -1, 1]}", NULL, "singular"},
      {"boundary.u.x_min=outflow", "grid.x.periodic=true", "the axis x is periodic"},
      {"darcy={permeability: 1, boundary: {all: outflow}}", NULL, "one of no-flux, {value: g} or {flux: g}"},
      {"darcy={permeability: t}", NULL, "the time t cannot be used in darcy.permeability"},
      {"darcy={permeability: [[1, 0], [0, 1]]}", NULL, "not a tensor"},
      {"output.times=[2]", NULL, "outside the run"},
      {"output.every=1e-9", NULL, "the limit is 1000000"},
      {"output.probes.a=[0, 3]", NULL, "outside the grid"},
      {"output.probes.a/b=[0, 0]", NULL, "cannot name a probe"},
      {"subdomains.count=[5, 1]", NULL, "from 1 to 4"},
      {"subdomains.probability=2", NULL, "between 0 and 1"},
      {"data.K=k.npy", NULL, "a map such as {file: ...}"},
      {"data.K={file: k.npy, seed: 1}", NULL, "unknown key 'seed'"},
      {"data.K={random: gaussian}", NULL, "needs the key 'correlation_length'"}};

  for (int i = 0; i < HALEX_COUNT(cases); i++)
    assert_refused(base_problem, OVERRIDES(cases[i][0], cases[i][1]), cases[i][2]);
}

TEST_MAIN(cmocka_unit_test(defaults_are_the_documented_ones), cmocka_unit_test(every_setting_arrives),
          cmocka_unit_test(boundaries_take_the_robin_form),
          cmocka_unit_test(darcy_and_definitions_may_use_each_other),
          cmocka_unit_test(output_times_have_no_gaps_or_slivers),
          cmocka_unit_test(h_in_a_step_is_the_smallest_cell_width), cmocka_unit_test(six_axes_with_any_names),
          cmocka_unit_test(mistakes_are_named), cmocka_unit_test(some_defaults_follow_other_keys))
