// The face-event schemes: their order, their mass balance, their signs and their refusals.
#include "base/counters.h"
#include "base/random.h"
#include "driver/event/events.h"
#include "driver/event/heap.h"
#include "space/space.h"
#include "support/check.h"

enum { MOST_CELLS = 400 };

// A stripe of high diffusivity, a cross flow and a point source.
static const char stripe[] = "grid: {x: {range: [0, 10], cells: 20}, y: {range: [0, 10], cells: 20}}\n"
                             "define: {D: 'if(abs(x - 5.25) < 0.1, 10, 0.1)'}\n"
                             "equations: {c: div(D*grad(c)) - dx(c)}\n"
                             "initial: {c: abs(x - 5.25) < 0.1 and abs(y - 5.25) < 0.1}\n"
                             "space: {advection: upwind}\n"
                             "time: {end: 2.4}\n";

// Rough data, a porosity, a periodic axis, open sides of every kind, adsorption and a source.
static const char rough[] =
    "grid: {x: {range: [0, 1], cells: 5}, y: {range: [0, 2], cells: 3, periodic: true}, z: {range: [0, 1], "
    "cells: 2}}\n"
    "equations: {c: '(div(random(1)/5*grad(c)) - div([1, x - 0.4, 0]*c))/(0.2 + random(2)) - 2*c/(1 + c) + "
    "x'}\n"
    "initial: {c: random(3)}\n"
    "boundary: {c: {x_min: {value: y}, x_max: outflow, z_min: {flux: 0.1}, z_max: {robin: [1, 2, 3]}}}\n"
    "space: {advection: upwind}\n"
    "time: {end: 0.5}\n";

static const char still[] = "grid: {x: {range: [0, 1], cells: 4}}\n"
                            "equations: {c: lap(c) - c/(1 + c)}\n"
                            "initial: {c: 1}\n"
                            "time: {end: 1}\n";

typedef struct {
  HalexArena arena;
  HalexModel *model;
  HalexGrid *grid;
  HalexInputs inputs;
  HalexSystem *system;
  int cells;
  double start[MOST_CELLS], exact[MOST_CELLS], volumes[MOST_CELLS];
} EventProblem;

typedef struct {
  double error, events, least, imbalance;
} EventOutcome;

// The reference is the classical Runge-Kutta method on the same system.
static void find_reference(EventProblem *p, int steps)
{
  const double h = p->model->settings.time.end / steps;
  const double next_nodes[] = {0.5, 0.5, 1, 0};
  const double weights[] = {1, 2, 2, 1};

  memcpy(p->exact, p->start, sizeof p->exact);
  for (int step = 0; step < steps; step++) {
    double u[MOST_CELLS], stage[MOST_CELLS], f[MOST_CELLS];
    memcpy(u, p->exact, sizeof u);
    for (int s = 0; s < 4; s++) {
      assert_ok(HalexSystemEvaluate(p->system, HALEX_PARTS_ALL, 0, s ? stage : u, f));
      for (int i = 0; i < p->cells; i++) {
        stage[i] = u[i] + next_nodes[s] * h * f[i];
        p->exact[i] += weights[s] * h / 6 * f[i];
      }
    }
  }
}

static void open_problem(const char *text, const char *override, EventProblem *p)
{
  *p = (EventProblem){0};
  assert_ok(HalexModelParse("p.yaml", text, override != NULL, &override, &p->model));
  HalexModel *model = p->model;
  assert_ok(HalexGridCreate(PETSC_COMM_WORLD, &model->geometry, &p->grid));
  assert_ok(HalexInputsLoad(model, p->grid, &p->arena, &p->inputs));
  assert_ok(HalexSpaceCreate(model, p->grid, &p->inputs, &p->system));
  p->cells = (int)p->system->layout.cells;
  assert_ok(HalexInputsSample(model, p->grid, &p->inputs, model->fields[0].initial, 0, NULL, p->start));

  double capacity[MOST_CELLS];
  assert_ok(HalexInputsSample(model, p->grid, &p->inputs, HalexSpaceCapacity(model, 0), 0, NULL, capacity));
  HalexGridVolumes(p->grid, p->volumes);
  for (int i = 0; i < p->cells; i++)
    p->volumes[i] *= capacity[i];
}

static void close_problem(EventProblem *p)
{
  assert_ok(HalexSystemDestroy(&p->system));
  HalexGridDestroy(&p->grid);
  HalexModelDestroy(&p->model);
  HalexArenaFree(&p->arena);
}

static PetscErrorCode create_driver(const HalexEventScheme *scheme, EventProblem *p, double *u,
                                    HalexDriver **driver)
{
  p->model->settings.time.scheme = scheme->name;
  return HalexDriverCreate(&(HalexDriverSetup){p->system, &p->model->settings, 0, u}, driver);
}

static EventOutcome solve(EventProblem *p, const HalexEventScheme *scheme, double unit)
{
  double u[MOST_CELLS], totals[2 * HALEX_MAX_AXES + 1] = {0};
  HalexDriver *driver;
  EventOutcome outcome = {.events = -(double)HalexCountersGet()->events};
  memcpy(u, p->start, sizeof u);
  p->model->settings.time.mass_unit = unit;
  assert_ok(create_driver(scheme, p, u, &driver));

  while (driver->t < p->model->settings.time.end) {
    assert_ok(driver->type->advance(driver, p->model->settings.time.end, 1));
    for (int i = 0; i < p->cells; i++)
      outcome.least = fmin(outcome.least, u[i]);
  }
  assert_true(driver->t == p->model->settings.time.end);

  driver->type->totals(driver, totals);
  outcome.events += (double)HalexCountersGet()->events;
  for (int k = 0; k < HALEX_COUNT(totals); k++)
    outcome.imbalance -= totals[k];
  for (int i = 0; i < p->cells; i++) {
    outcome.error += pow(u[i] - p->exact[i], 2) / p->cells;
    outcome.imbalance += p->volumes[i] * (u[i] - p->start[i]);
  }
  outcome.error = sqrt(outcome.error);

  assert_ok(driver->type->destroy(driver));
  return outcome;
}

// Over the decade below `unit`.
static void check_first_order(const char *text, double unit, double least_order)
{
  EventProblem p;
  open_problem(text, NULL, &p);
  find_reference(&p, 1000);
  for (int s = 0; HalexEventSchemeAt(s); s++) {
    const EventOutcome coarse = solve(&p, HalexEventSchemeAt(s), unit);
    const EventOutcome fine = solve(&p, HalexEventSchemeAt(s), unit / 10);
    const double order = log10(coarse.error / fine.error);
    print_message("%-9s errors %.2e %.2e, order %.2f, %.0f and %.0f events, imbalance %.0e\n",
                  HalexEventSchemeAt(s)->name, coarse.error, fine.error, order, coarse.events, fine.events,
                  fine.imbalance);
    assert_true(order > least_order && order < 1.3);
    assert_near(fine.events / coarse.events, 10, 1);
    assert_near(fine.imbalance, 0, 1e-11);
  }
  close_problem(&p);
}

TEST(a_point_source_converges)
{
  check_first_order(stripe, 2e-5, 0.8);
}

TEST(open_sides_and_reactions_converge)
{
  check_first_order(rough, 3e-4, 0.85);
}

TEST(reactions_converge_where_nothing_flows)
{
  // Without cell events the error would not fall at all. With so few cells it falls unevenly.
  EventProblem p;
  open_problem(still, NULL, &p);

  // The solution obeys c + log c = 1 - t, so at t = 1 it is the fixed point of exp(-c).
  double c = 1;
  for (int iteration = 0; iteration < 100; iteration++)
    c = exp(-c);
  for (int i = 0; i < p.cells; i++)
    p.exact[i] = c;

  for (int s = 0; HalexEventSchemeAt(s); s++)
    for (int decade = 2; decade <= 5; decade++)
      assert_near(solve(&p, HalexEventSchemeAt(s), pow(10, -decade)).error, 0,
                  pow(10, -decade) / p.volumes[0]);
  close_problem(&p);
}

TEST(eas_is_never_negative)
{
  static const char *const equations[] = {NULL, "equations.c=-div([1, -3]*c)",
                                          "equations.c=lap(c) - 1e4*c/(0.01 + c)"};
  for (int k = 0; k < HALEX_COUNT(equations); k++) {
    EventProblem p;
    open_problem(stripe, equations[k], &p);
    for (int decade = 0; decade < 5; decade++)
      assert_true(solve(&p, HalexEventSchemeFind("eas"), pow(10, -decade)).least == 0);
    if (k == 0)
      assert_true(solve(&p, HalexEventSchemeFind("bas"), 1e-3).least < 0);
    close_problem(&p);
  }
}

TEST(unfit_equations_are_refused)
{
  static const char *const cases[][2] = {{"equations.c=lap(c^2)", "linear in the field"},
                                         {"equations.c=lap(c) + t", "depend on time"},
                                         {"equations.c=lap(c) + dxy(c)", "share a face"},
                                         {"equations.c=x*lap(c)", "conserves mass"},
                                         {"equations.c=-lap(c)", "not negative"},
                                         {"space.advection=weno5", "upwind"},
                                         {"space.advection=central", "upwind"},
                                         {"space.diffusion_order=4", "share a face"},
                                         {"boundary.c.x_min={value: t}", "depend on time"}};
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    EventProblem p;
    HalexDriver *driver;
    open_problem(stripe, cases[k][0], &p);
    p.model->settings.time.mass_unit = 1;
    assert_fails(create_driver(HalexEventSchemeAt(0), &p, p.start, &driver), HALEX_ERR_INPUT, cases[k][1]);
    close_problem(&p);
  }
}

TEST(the_heap_gives_the_least_time_and_item)
{
  enum { ITEMS = 90 };
  HalexArena arena = {0};
  HalexHeap heap;
  double times[ITEMS];
  assert_ok(HalexHeapCreate(&arena, ITEMS, &heap));
  for (int k = 0; k < ITEMS; k++)
    times[k] = INFINITY;

  for (int trial = 0; trial < 20000; trial++) {
    const int item =
        trial % 3 || !heap.count ? (int)(ITEMS * HalexRandomUniform(1, 0, trial)) : heap.nodes[0].item;
    times[item] = floor(30 * HalexRandomUniform(1, 1, trial));
    if (!HalexHeapHas(&heap, item)) {
      HalexHeapInsert(&heap, item, times[item]);
    } else if (trial % 5) {
      HalexHeapUpdate(&heap, item, times[item]);
    } else {
      HalexHeapRemove(&heap, item);
      times[item] = INFINITY;
    }

    int least = 0;
    for (int k = 0; k < ITEMS; k++)
      if (times[k] < times[least])
        least = k;
    double time = INFINITY;
    if (heap.count)
      assert_int_equal(HalexHeapLeast(&heap, &time), least);
    assert_true(time == times[least]);
  }
  HalexArenaFree(&arena);
}

TEST_MAIN(cmocka_unit_test(a_point_source_converges), cmocka_unit_test(open_sides_and_reactions_converge),
          cmocka_unit_test(reactions_converge_where_nothing_flows), cmocka_unit_test(eas_is_never_negative),
          cmocka_unit_test(unfit_equations_are_refused),
          cmocka_unit_test(the_heap_gives_the_least_time_and_item))
