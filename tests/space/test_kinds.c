// The tables of the kinds of term and of boundary.
#include "problem.h"
#include "space/boundary/kinds.h"
#include "space/terms/term_type.h"

TEST(every_kind_of_term_fills_in_every_operation)
{
  for (HalexTermKind kind = 0; kind < HALEX_TERM_KIND_COUNT; kind++) {
    const HalexTermType *type = HalexTermTypeOfKind(kind);
    assert_non_null(type);
    assert_ptr_equal(HalexTermFormOf(kind), &type->form);

    assert_non_null(type->form.name);
    assert_true(type->form.recognises);
    assert_true(type->form.check);
    assert_true(type->form.formula);
    assert_true(type->reach);
    assert_true(type->discretise);
    assert_true(type->discretise_together);
    assert_true(type->traits);
    assert_true(type->cost);
    assert_true(type->keeps_spectrum_real);
    assert_true(type->capacity_share);
    assert_true(type->diffusivity);

    for (HalexTermKind earlier = 0; earlier < kind; earlier++)
      assert_string_not_equal(type->form.name, HalexTermFormOf(earlier)->name);
  }
}

TEST(every_kind_of_boundary_has_a_key_and_a_closure)
{
  static const char *const formulas[] = {[1] = "2", [3] = "[1, 2, 3]"};
  for (HalexBoundaryKind kind = 0; kind < HALEX_BOUNDARY_KIND_COUNT; kind++) {
    assert_true(HalexBoundaryTypeOf(kind)->closure);

    const char *name = HalexBoundaryKindName(kind);
    const int count = HalexBoundaryKindFormulaCount(kind);
    char condition[128];
    if (count == 0)
      snprintf(condition, sizeof condition, "%s", name);
    else
      snprintf(condition, sizeof condition, "{%s: %s}", name, formulas[count]);

    Problem p;
    problem_create(&p, PETSC_COMM_SELF,
                   "grid: {x: {range: [0, 1], cells: 4}}\nequations: {u: lap(u)}\ninitial: {u: x}\n"
                   "boundary: {u: {x_max: %s}}\n",
                   condition);
    assert_int_equal(p.model->fields[0].boundary[0][1].kind, kind);
    problem_destroy(&p);
  }
}

TEST(each_kind_states_its_reach_and_its_axes)
{
  enum { X = 1, Y = 2 };
  static const struct {
    const char *term, *space;
    PetscInt reach[2];
    HalexAxisSet axes;
  } cases[] = {{"u^2", "", {0, 0}, 0},
               {"x", "", {0, 0}, 0},
               {"dxx(u)", "", {1, 0}, X},
               {"dyy(u)", "diffusion_order: 4", {0, 2}, Y},
               {"dxy(u)", "", {1, 1}, X | Y},
               {"dxx(dxx(u))", "", {2, 0}, X | Y},
               {"dy(u)", "advection: upwind", {0, 1}, Y},
               {"dx(u)", "advection: weno3", {2, 0}, X},
               {"dx(u)", "advection: weno5", {3, 0}, X}};

  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    Problem p;
    problem_create(&p, PETSC_COMM_SELF,
                   "grid: {x: {range: [0, 1], cells: 8}, y: {range: [0, 1], cells: 8}}\n"
                   "equations: {u: '%s'}\ninitial: {u: x}\nspace: {%s}\n",
                   cases[k].term, cases[k].space);
    const HalexSystemFacts *facts = &p.system->facts;
    assert_int_equal(facts->term_count, 1);
    assert_int_equal(facts->terms[0].axes, cases[k].axes);
    for (int a = 0; a < 2; a++)
      assert_int_equal(facts->reach[a], cases[k].reach[a]);
    problem_destroy(&p);
  }
}

TEST_MAIN(cmocka_unit_test(every_kind_of_term_fills_in_every_operation),
          cmocka_unit_test(every_kind_of_boundary_has_a_key_and_a_closure),
          cmocka_unit_test(each_kind_states_its_reach_and_its_axes))
