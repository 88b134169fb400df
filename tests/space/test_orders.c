// Orders in space, against formulas differentiated by hand.
#include "problem.h"

#include <petscksp.h>

// Two finite grids show the order only to within the terms of higher order.
static const double ORDER_SLACK = 0.15;

// The errors are those on a grid and on one twice as fine.
static void assert_order(const char *name, const double errors[2], double order)
{
  const double measured = log2(errors[0] / errors[1]);
  if (!(measured > order - ORDER_SLACK))
    fail_msg("%s: order %.2f from %.2e and %.2e, not %g", name, measured, errors[0], errors[1], order);
}

TEST(truncation_errors_on_a_periodic_grid)
{
  // u = 2 + sin(s) with s = x + 2 y.
  static const struct {
    const char *term, *exact, *space;
    double order;
  } cases[] = {{"lap(u)", "-5*S", "diffusion_order: 2", 2},
               {"lap(u)", "-5*S", "diffusion_order: 4", 4},
               {"div(u*grad(u))", "5*(C^2 - (2 + S)*S)", "diffusion_order: 2", 2},
               {"div(u*grad(u))", "5*(C^2 - (2 + S)*S)", "diffusion_order: 4", 4},
               {"dx((2 + cos(x))*dx(u))", "-sin(x)*C - (2 + cos(x))*S", "diffusion_order: 4", 4},
               {"dx(sin(x)*dy(u))", "2*cos(x)*C - 2*sin(x)*S", "diffusion_order: 2", 2},
               {"dx(sin(x)*dy(u))", "2*cos(x)*C - 2*sin(x)*S", "diffusion_order: 4", 4},
               {"cos(y)*dxy(u) + x*dxx(u)", "-2*cos(y)*S - x*S", "diffusion_order: 2", 2},
               {"lap(lap(u))", "25*S", "diffusion_order: 2", 2},
               {"lap(u^2 - lap(u))", "10*(C^2 - (2 + S)*S) - 25*S", "diffusion_order: 4", 4},
               {"dx(cos(x)*u)", "cos(x)*C - sin(x)*(2 + S)", "advection: central", 2},
               {"dx(cos(x)*u)", "cos(x)*C - sin(x)*(2 + S)", "advection: upwind", 1},
               {"sin(y)*dx(u) - dy(u^2/2)", "sin(y)*C - 2*(2 + S)*C", "advection: upwind", 1},
               {"dx(cos(x)*u) - dy(u^2/2)", "cos(x)*C - sin(x)*(2 + S) - 2*(2 + S)*C",
                "advection: weno3, weno_epsilon: 100", 3},
               {"dx(cos(x)*u) - dy(u^2/2)", "cos(x)*C - sin(x)*(2 + S) - 2*(2 + S)*C", "advection: weno5", 5},
               {"div(u*grad(cos(x)))", "-sin(x)*C - cos(x)*(2 + S)", "advection: upwind", 1},
               {"div(u*grad(cos(x)))", "-sin(x)*C - cos(x)*(2 + S)", "advection: weno3", 2},
               {"div(u^2*grad(cos(x)))", "-2*(2 + S)*sin(x)*C - cos(x)*(2 + S)^2", "diffusion_order: 4", 4},
               {"dx(u*dy(sin(y)))", "cos(y)*C", "advection: weno5", 2},
               {"dx(cos(x)*u)", "cos(x)*C - sin(x)*(2 + S)", "advection: weno3", 3},
               {"-u*dx(u)", "-(2 + S)*C", "advection: weno5", 5}};

  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    double errors[2];
    for (int level = 0; level < 2; level++) {
      Problem p;
      problem_create(&p, PETSC_COMM_SELF,
                     "grid: {x: {range: [0, 2*pi], cells: %d, periodic: true}, y: {range: [0, 2*pi], cells: "
                     "%d, periodic: true}}\n"
                     "define: {S: sin(x + 2*y), C: cos(x + 2*y)}\n"
                     "equations: {u: '%s'}\ninitial: {u: 2 + S}\nexact: {u: '%s'}\nspace: {%s}\n",
                     48 << level, 80 << level, cases[k].term, cases[k].exact, cases[k].space);

      double *f = problem_vector(&p);
      assert_ok(HalexSystemEvaluate(p.system, HALEX_PARTS_ALL, 0, p.u, f));
      errors[level] = problem_error(&p, f);
      problem_destroy(&p);
    }
    assert_order(cases[k].term, errors, cases[k].order);
  }
}

// Newton's method from the exact solution.
static double steady_error(Problem *p)
{
  double *f = problem_vector(p);
  double *change = problem_vector(p);
  const PetscInt size = p->system->layout.size;
  for (int iteration = 0; iteration < 3; iteration++) {
    HalexOperator *jacobian;
    Mat matrix;
    KSP solver;
    PC preconditioner = NULL;
    Vec right, left;

    assert_ok(HalexSystemEvaluate(p->system, HALEX_PARTS_ALL, 0, p->u, f));
    assert_ok(HalexSystemLinearise(p->system, HALEX_PARTS_ALL, 0, p->u, &jacobian));
    assert_ok(HalexOperatorAssemble(jacobian, &matrix));

    assert_ok(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, size, f, &right));
    assert_ok(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, size, change, &left));
    assert_ok(KSPCreate(PETSC_COMM_SELF, &solver));
    assert_ok(KSPSetOperators(solver, matrix, matrix));
    assert_ok(KSPGetPC(solver, &preconditioner));
    assert_ok(PCSetType(preconditioner, PCLU));
    assert_ok(KSPSetType(solver, KSPPREONLY));
    assert_ok(KSPSolve(solver, right, left));

    assert_ok(KSPDestroy(&solver));
    assert_ok(VecDestroy(&right));
    assert_ok(VecDestroy(&left));
    assert_ok(MatDestroy(&matrix));
    HalexVectorAdd(size, p->u, 1, p->u, -1, change);
  }
  return problem_error(p, p->u);
}

// The steady state w = 2 + sin(x + 2 y), with the flux (Fx, Fy) and its divergence. WENO3 has a settled order
// only once the squared differences are well below its epsilon.
TEST(every_boundary_form_is_second_order)
{
  static const struct {
    const char *transport, *fx, *fy, *divergence, *space;
  } equations[] = {
      {"lap(u)", "C", "2*C", "-5*S", "diffusion_order: 2"},
      {"lap(u)", "C", "2*C", "-5*S", "diffusion_order: 4"},
      {"div((1 + x*y)*grad(u))", "(1 + x*y)*C", "2*(1 + x*y)*C", "(y + 2*x)*C - 5*(1 + x*y)*S",
       "diffusion_order: 2"},
      {"div(u*grad(u))", "w*C", "2*w*C", "5*(C^2 - w*S)", "diffusion_order: 2"},
      {"lap(u^2/2)", "w*C", "2*w*C", "5*(C^2 - w*S)", "diffusion_order: 2"},
      {"div([[2, 0.5], [0.5, 1]]*grad(u))", "3*C", "2.5*C", "-8*S", "diffusion_order: 2"},
      {"div(grad(u) - [1, -y]*u)", "C - w", "2*C + y*w", "-5*S - C + w + 2*y*C", "advection: central"},
      {"div(grad(u) - [1, -y]*u)", "C - w", "2*C + y*w", "-5*S - C + w + 2*y*C",
       "advection: weno3, weno_epsilon: 1"},
      {"lap(u) - dx(u^2/2)", "C - w^2/2", "2*C", "-5*S - w*C", "advection: weno5"}};
  static const char *const boundaries[] = {
      "all: {value: w}",
      "x_min: {gradient: -C}, x_max: {gradient: C}, y_min: {gradient: -2*C}, y_max: {gradient: 2*C}",
      "x_min: {flux: -Fx}, x_max: {flux: Fx}, y_min: {flux: -Fy}, y_max: {flux: Fy}",
      "x_min: {robin: [3, 2, 3*w - 2*C]}, x_max: {robin: [1 + y, 1, (1 + y)*w + C]}, y_min: {robin: [2, 0, "
      "2*w]}, y_max: {flux: Fy}"};

  for (int e = 0; e < HALEX_COUNT(equations); e++) {
    for (int b = 0; b < HALEX_COUNT(boundaries); b++) {
      double errors[2];
      for (int level = 0; level < 2; level++) {
        Problem p;
        problem_create(&p, PETSC_COMM_SELF,
                       "grid: {x: {range: [0.2, 1], cells: %d}, y: {range: [0.1, 1.3], cells: %d}}\n"
                       "define: {S: sin(x + 2*y), C: cos(x + 2*y), w: 2 + S, Fx: '%s', Fy: '%s'}\n"
                       "equations: {u: '%s - (%s) + 3*(w - u)'}\ninitial: {u: w}\nexact: {u: w}\nboundary: "
                       "{u: {%s}}\nspace: {%s}\n",
                       20 << level, 28 << level, equations[e].fx, equations[e].fy, equations[e].transport,
                       equations[e].divergence, boundaries[b], equations[e].space);
        errors[level] = steady_error(&p);
        // A full tensor leaves a point source of size h^2 in a corner between two flux walls, where the
        // largest error therefore goes as h^2 log h.
        if (strstr(equations[e].transport, "[[") && strstr(boundaries[b], "flux"))
          errors[level] /= log(20 << level);
        problem_destroy(&p);
      }

      char name[512];
      snprintf(name, sizeof name, "%s, %s, %s", equations[e].transport, equations[e].space, boundaries[b]);
      assert_order(name, errors, 2);
    }
  }
}

// Nothing crosses at x = 0, where u' = 2 u; at x = 1 the slope vanishes and the flow leaves.
TEST(no_flux_and_outflow_are_second_order_with_advection)
{
  static const char *const advections[] = {"central", "weno3", "weno5"};
  for (int k = 0; k < HALEX_COUNT(advections); k++) {
    double errors[2];
    for (int level = 0; level < 2; level++) {
      Problem p;
      problem_create(&p, PETSC_COMM_SELF,
                     "grid: {x: {range: [0, 1], cells: %d}}\ndefine: {w: 1 + 2*x - x^2}\n"
                     "equations: {u: lap(u) - 2*dx(u) + 6 - 4*x}\ninitial: {u: w}\nexact: {u: w}\n"
                     "boundary: {u: {x_max: outflow}}\nspace: {advection: %s}\n",
                     64 << level, advections[k]);
      errors[level] = steady_error(&p);
      problem_destroy(&p);
    }
    assert_order(advections[k], errors, 2);
  }
}

TEST(the_wave_equation_follows_the_condition_on_its_displacement)
{
  Problem p;
  problem_create(
      &p, PETSC_COMM_SELF,
      "grid: {x: {range: [0, pi], cells: 100}}\nequations: {u: v, v: lap(u)}\ninitial: {u: sin(x), v: 0}\n"
      "exact: {u: 0, v: -sin(x)}\nboundary: {u: {all: {value: 0}}}\n");

  double *f = problem_vector(&p);
  assert_ok(HalexSystemEvaluate(p.system, HALEX_PARTS_ALL, 0, p.u, f));
  assert_near(problem_error(&p, f), 0, 1e-4);
  problem_destroy(&p);
}

TEST_MAIN(cmocka_unit_test(the_wave_equation_follows_the_condition_on_its_displacement),
          cmocka_unit_test(truncation_errors_on_a_periodic_grid),
          cmocka_unit_test(every_boundary_form_is_second_order),
          cmocka_unit_test(no_flux_and_outflow_are_second_order_with_advection))
