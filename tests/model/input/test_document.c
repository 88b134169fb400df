// YAML and its traps, encodings, overrides and limits.
// ranks: 1 2
#include "model/problems.h"

#include "model/bounds.h"
#include "model/input/document.h"

#include <iconv.h>
#include <stdlib.h>
#include <string.h>

#define GRID "grid: {x: {range: [0, 1], cells: 4}}\n"
#define REST "initial: {u: 0}\ntime: {end: 1}\n"

TEST(yaml_traps_get_advice)
{
  static const char *const cases[][2] = {
      {"# nothing\n", "p.yaml: the problem file is empty"},
      {"- a\n- b\n", "the problem must be a map"},
      {"time: {end: 1}\ngrid: {}\ntime: {end: 2}\n", "p.yaml:3:1: the key 'time' is given twice"},
      {"a: 1\n---\nb: 2\n", "p.yaml:2:1: a second YAML document"},
      {"a: &loop [*loop]\n", "no finished item"},
      {"define:\n  w: [max(u, v), 1]\n", "p.yaml:2:7: 'max(u' leaves a parenthesis open"},
      {"equations:\n  u: - u\n", "p.yaml:2:6: not valid YAML"},
      {"equations:\n  u: - u\n", "starts with '- ' in quotes"},
      {"define:\n  w: [1, 2]*u\n", "holds brackets in quotes"},
      {"grid:\n\tx: 1\n", "not tabs"},
      {"grid: {x: 1\ntime: 2\n", "from line 1"},
      {"a: !u\n", "YAML tag"},
      {"a: \"\\0\"\n", "null character"},
      {"? [a]\n: 1\n", "a key must be a plain name"},
      {"a: 1\nb: \x01\n", "p.yaml:2:4: this is not plain text"},
      {GRID "equations:\n  u: 2*Diff\n" REST, "p.yaml:3:8: unknown name 'Diff' in the equation for u"},
      {GRID "equations:\n  u: '2*Diff'\n" REST, "p.yaml:3:9: unknown name 'Diff'"},
      {GRID "equations:\n  u: lap(u)\n     + Diff\n" REST, "p.yaml:4:8: unknown name 'Diff'"},
      {GRID "equations:\n  u: > # why\n    lap(u)\n    - Diff\n" REST, "p.yaml:5:7: unknown name 'Diff'"},
      {GRID "equations:\n  u:\n" REST, "p.yaml:3:3: equations.u has no value"}};
  for (int i = 0; i < HALEX_COUNT(cases); i++)
    assert_refused(cases[i][0], NULL, cases[i][1]);
  assert_ok(status_of("---\n" GRID "equations: {u: 0}\noutput:\n" REST "---\n", NULL));
  assert_ok(status_of(
      "{\"grid\":{\"x\":{\"range\":[0,1e0],\"cells\":4,\"periodic\":true}},\n\t\"equations\":{\"\\u03b1\":0},"
      "\"initial\":{\"α\":0},\"time\":{\"end\":1}}",
      NULL));
}

// The map `m` of a document after an override, as "key=value" in order.
static void check_merged(const char *text, const char *override, const char *expected)
{
  HalexDocument document = {0};
  assert_ok(HalexDocumentParse(&document, "p.yaml", text));
  if (override)
    assert_ok(HalexDocumentOverride(&document, override));

  char listed[200] = "";
  const HalexItem *map = HalexItemFind(document.root, "m");
  for (int i = 0; i < map->count; i++) {
    const HalexItem *child = map->children[i];
    const size_t used = strlen(listed);
    snprintf(listed + used, sizeof listed - used, "%s%s=%s", i ? " " : "", child->key, child->text);
    assert_ptr_equal(child->parent, map);
  }
  assert_string_equal(listed, expected);
  HalexArenaFree(&document.arena);
}

TEST(the_key_that_prevails_stands_where_it_is_given)
{
  static const char *const cases[][3] = {
      {"m: {<<: {a: 1, b: 2}, c: 4, a: 3}", NULL, "b=2 c=4 a=3"},
      {"m: {b: 3, c: 4, <<: {a: 1, b: 2, d: 5}}", NULL, "b=3 c=4 a=1 d=5"},
      {"m: {b: 3, a: 4, <<: {a: 1, b: 2}}", NULL, "b=3 a=4"},
      {"m: {<<: [{a: 1}, {b: 2}], <<: {c: 3}, <<: []}", NULL, "a=1 b=2 c=3"},
      {"m: {<<: [{b: 9}, {a: 1, b: 2, c: 3}]}", NULL, "b=9 a=1 c=3"},
      {"m: {<<: [{c: 9}, {a: 8, b: 2, c: 3}, {a: 1}], b: 7}", NULL, "c=9 a=8 b=7"},
      {"p: &p {a: 1, b: 2}\nq: &q {<<: *p, c: 3, a: 4}\nm: {<<: *q, b: 5}", NULL, "c=3 a=4 b=5"},
      {"p: {<<: &p {a: 1, b: 2}, a: 3}\nm: *p", "p.b=9", "a=1 b=2"},
      {"m: {<<: {a: 1, b: 2}, a: 3}", "m.a=4", "b=2 a=4"},
      {"m: {<<: {a: 1, b: 2}, a: 3}", "m.a=null", "b=2"},
      {"m: 1", "m={<<: {a: 1, b: 2}, a: 3}", "b=2 a=3"},
      {"m: {<<: []}", NULL, ""}};
  for (int i = 0; i < HALEX_COUNT(cases); i++)
    check_merged(cases[i][0], cases[i][1], cases[i][2]);

  HalexModel *model = model_of("grid: {<<: {x: &x {range: [0, 1], cells: 4}, y: *x}, x: *x}\n"
                               "equations: {<<: {u: v, v: u}, u: 1}\ninitial: {u: 0, v: 0}\ntime: {end: 1}\n",
                               NULL);
  assert_string_equal(model->geometry.axes[0].name, "y");
  assert_string_equal(model->fields[0].name, "v");
  HalexModelDestroy(&model);

  assert_refused("a: {<<: {b: 1}, b: 2, b: 3}\n", NULL, "p.yaml:1:23: the key 'b' is given twice");
  assert_refused("a: {<<: [{b: 1}, 2]}\n", NULL, "p.yaml:1:18: '<<' merges maps");
}

// The section makes b 6, and so does the text as run after an override.
static void check_b_is_six(const char *section, const char *entries)
{
  char text[300];
  snprintf(text, sizeof text, "%s: %s\n" GRID "equations: {u: b}\n" REST, section, entries);
  HalexModel *model = model_of(text, OVERRIDES("time.end=2"));
  HalexModel *again = model_of(model->text, NULL);
  assert_ptr_equal(model->fields[0].equation, formula_of(model, "6"));
  assert_ptr_equal(again->fields[0].equation, formula_of(again, "6"));
  HalexModelDestroy(&again);
  HalexModelDestroy(&model);
}

TEST(an_overriding_name_comes_after_what_it_uses_and_before_its_uses)
{
  static const char *const cases[] = {
      "{<<: {a: 1, b: 2*a}, a: 3}",           "{<<: {b: 1}, c: 6, b: c}",
      "{<<: {a: 1, b: 2*a}, c: 3, a: c}",     "{<<: {b: 1, a: 3}, b: 2*a}",
      "{b: 2*a, <<: {a: 3, b: 1}}",           "{<<: [{b: 2*a}, {a: 3, b: 1}]}",
      "{<<: {<<: {a: 1, b: 2*a}, a: 3}}",     "{<<: [&p {<<: {a: 1, b: 2*a}, a: 3}, *p]}",
      "{<<: {a: 1, w: [2*a], b: 2*a}, a: 3}", "{<<: {e0: 1}, b: 6e0, e0: b}",
      "{<<: {y1: 1}, b: 6 + 0*y1(2), y1: b}"};
  for (int i = 0; i < HALEX_COUNT(cases); i++) {
    check_b_is_six("parameters", cases[i]);
    check_b_is_six("define", cases[i]);
  }

  assert_refused("parameters: {<<: {a: 1, b: a}, a: b}\n" GRID "equations: {u: b}\n" REST, NULL,
                 "p.yaml:1:35: unknown name 'b'");
  assert_refused("parameters: {<<: {a: 1, b: a}, a: k}\n" GRID "equations: {u: b}\n" REST, NULL,
                 "p.yaml:1:35: unknown name 'k'");
  assert_refused("parameters: {<<: {b: a}, a: 1}\n" GRID "equations: {u: b}\n" REST, NULL,
                 "p.yaml:1:22: unknown name 'a'");
}

TEST(anchors_and_tags_change_neither_formulas_nor_places)
{
  // Each is 1 + k, with the place of k.
  static const char *const cases[][2] = {{"&f 1 + k", "3:13"},
                                         {"&f 1\n    + k", "4:7"},
                                         {"!!str 1\n    + k", "4:7"},
                                         {"!!str &f-1   '1 + k'", "3:24"},
                                         {"!<tag:yaml.org,2002:str> 1 + k", "3:35"},
                                         {"&f # \u00E9 + 5\n\n    !!str\n    1 + k", "6:9"},
                                         {"&f >\n    1\n    + k", "5:7"},
                                         {"&f\n    |- # + 5\n    1 + k", "5:9"}};
  for (int i = 0; i < HALEX_COUNT(cases); i++) {
    char text[200];
    char message[100];
    snprintf(text, sizeof text, GRID "equations:\n  u: %s\n" REST, cases[i][0]);
    snprintf(message, sizeof message, "p.yaml:%s: unknown name 'k'", cases[i][1]);
    assert_refused(text, NULL, message);

    HalexModel *model = model_of(text, OVERRIDES("parameters.k=2"));
    assert_ptr_equal(model->fields[0].equation, formula_of(model, "3"));
    HalexModelDestroy(&model);
  }

  assert_refused("a: 1\n!!str a: 2\n", NULL, "p.yaml:2:7: the key 'a' is given twice");
  assert_refused(GRID "equations: {u: &f [1, 2]}\n" REST, NULL, "p.yaml:2:19: ");
  assert_ok(status_of(GRID "equations: {u: 0}\noutput: &nothing\n" REST, NULL));
}

TEST(overrides_set_create_and_remove)
{
  HalexModel *model =
      model_of(base_problem, OVERRIDES("parameters.D=2", "grid.y.range.1=5", "boundary.u.all=outflow",
                                       "boundary.u.all.value=max(x, y)", "equations.v=null", "initial.v=null",
                                       "no.such.key=null", "time.end = k"));
  assert_true(model->geometry.axes[1].upper == 5 && model->field_count == 1 && model->settings.time.end == 6);
  assert_ptr_equal(model->fields[0].boundary[1][0].g, formula_of(model, "max(x, y)"));
  HalexModelDestroy(&model);
  assert_refused(base_problem, OVERRIDES("time.dt"), "--set time.dt: expected path.to.key=value");
  assert_refused(base_problem, OVERRIDES("time..dt=1"), "is empty");
  assert_refused(base_problem, OVERRIDES("time.dt="), "set it to null");
  assert_refused(base_problem, OVERRIDES("time.dt=[1"), "--set time.dt=[1: not valid YAML");
  assert_refused(base_problem, OVERRIDES("time.dt=Dt"), "--set time.dt=Dt: unknown name 'Dt'");
  assert_refused(base_problem, OVERRIDES("grid.x.range.2=1"), "no item '2'");
  assert_refused(base_problem, OVERRIDES("parameters.d=1"), "no formula uses it (did you mean 'D'?)");
}

TEST(the_text_as_run_is_the_same_problem)
{
  HalexModel *first = model_of(
      base_problem, OVERRIDES("time.rtol=1e-3", "time.atol=1", "output.times=[0.1, 0.5, 0.9]",
                              "initial.v=min(x, y)", "equations.v='- u'", "output.probes={'null': [0, 0]}"));
  HalexModel *second = model_of(first->text, OVERRIDES("time.dt=0.1", "time.end=0.6"));
  HalexModel *third = model_of(second->text, NULL);
  assert_true(third->settings.time.dt == 0.1 && !HalexModelHas(third, "time.rtol") &&
              third->settings.output.count == 4);
  assert_ptr_equal(third->fields[1].initial, formula_of(third, "min(x, y)"));
  assert_ptr_equal(third->fields[1].equation, formula_of(third, "-u"));
  assert_string_equal(third->settings.output.probes[0].name, "null");
  HalexModelDestroy(&first);
  HalexModelDestroy(&second);
  HalexModelDestroy(&third);
}

// Rank 0 reads its own scratch file, and the others get the text from it.
static void check_encoding(const char *encoding, const char *text)
{
  char original[512];
  char converted[2048];
  char *from = original;
  char *to = converted;
  size_t left = (size_t)snprintf(original, sizeof original, "%s", text);
  size_t room = sizeof converted;
  iconv_t converter = iconv_open(encoding, "UTF-8");
  assert_int_equal(iconv(converter, &from, &left, &to, &room), 0);
  iconv_close(converter);

  HalexModel *model;
  assert_ok(
      HalexModelLoad(PETSC_COMM_WORLD, write_scratch(converted, sizeof converted - room), 0, NULL, &model));
  assert_ptr_equal(model->fields[0].equation, formula_of(model, "-1e-3*u"));
  assert_true(model->geometry.axes[0].lower == -1);
  HalexModelDestroy(&model);
}

// A problem with its minus sign, the name of its parameter and its line ending left open.
#define SAVED(minus, name, end)                                                                              \
  "# temp\u00E9rature" end "parameters: {" name ": 1.0D-3}" end end "grid:" end                              \
  "\xC2\xA0 x: {range: [" minus "1, 1], cells: 4}" end "equations: {u: " minus name "*u}" end REST

TEST(encodings_give_the_same_problem)
{
  static const char *const wide[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};
  for (int i = 0; i < HALEX_COUNT(wide); i++) {
    check_encoding(wide[i], SAVED("−", "κ", "\r\n") "# 𝛼");
    check_encoding(wide[i], "\xEF\xBB\xBF" SAVED("-", "k", "\r"));
  }
  check_encoding("WINDOWS-1252", SAVED("–", "µ", "\r\n") "\x1A");
}

TEST(a_missing_file_is_a_file_error_on_all_ranks)
{
  HalexModel *model;
  assert_fails(HalexModelLoad(PETSC_COMM_WORLD, "no/such.yaml", 0, NULL, &model), HALEX_ERR_FILE,
               "cannot read no/such.yaml");
  assert_fails(HalexModelLoad(PETSC_COMM_WORLD, ".", 0, NULL, &model), HALEX_ERR_FILE, "directory");
  assert_fails(HalexModelLoad(PETSC_COMM_WORLD, "/dev/zero", 0, NULL, &model), HALEX_ERR_INPUT,
               "at most 8 MiB");
  assert_null(model);
}

// In line number i, @ stands for i and $ for i + 1.
static PetscErrorCode status_of_repeated(const char *head, const char *line, int count, const char *tail)
{
  char *text;
  size_t size;
  FILE *stream = open_memstream(&text, &size);
  fputs(head, stream);
  for (int i = 0; i < count; i++)
    for (const char *c = line; *c; c++) {
      if (*c == '@' || *c == '$')
        fprintf(stream, "%d", i + (*c == '$'));
      else
        fputc(*c, stream);
    }

  fputs(tail, stream);
  fclose(stream);
  const PetscErrorCode status = status_of(text, NULL);
  free(text);
  return status;
}

TEST(growth_stops_at_the_limits)
{
  assert_fails(status_of_repeated("a: ", "[", 1000000, ""), HALEX_ERR_INPUT, "nested more than 32");
  assert_fails(status_of_repeated("a0: &a0 [1]\n", "a$: &a$ [*a@, *a@, *a@]\n", 25, ""), HALEX_ERR_INPUT,
               "500000 keys");
  assert_ok(status_of_repeated(GRID REST "equations: {u: 0}\nparameters: {<<: [", "{k@: 1}, ", 2000, "]}"));
  assert_fails(
      status_of_repeated(GRID REST "equations: {u: 0}\nparameters: {<<: {k0: 1}, ", "k@: k$, ", 50000, "}"),
      HALEX_ERR_INPUT, "unknown name");
  assert_fails(status_of_repeated("", "k", 200, ": 1"), HALEX_ERR_INPUT, "longer than 128");
  assert_fails(status_of_repeated(GRID REST "equations:\n", "  u@: 0\n", HALEX_MAX_FIELDS + 1, ""),
               HALEX_ERR_INPUT, "2000 fields");
  assert_fails(status_of_repeated(GRID REST "equations: {u: a60}\ndefine:\n  a0: lap(u)\n",
                                  "  a$: x*a@ + t*a@\n", 60, ""),
               HALEX_ERR_INPUT, "limit");
  assert_ok(
      status_of_repeated(GRID REST "equations: {u: a60}\ndefine:\n  a0: u\n", "  a$: x*a@ + t*a@\n", 60, ""));
  assert_ok(status_of_repeated(GRID REST "equations:\n  u: lap(u)", " + $*u", 15000, ""));
  assert_ok(status_of_repeated(GRID REST "equations: {u: 0}\noutput: {times: [0", ", $e-5", 20000, "]}"));
}

TEST_MAIN(cmocka_unit_test(yaml_traps_get_advice), cmocka_unit_test(overrides_set_create_and_remove),
          cmocka_unit_test(the_key_that_prevails_stands_where_it_is_given),
          cmocka_unit_test(an_overriding_name_comes_after_what_it_uses_and_before_its_uses),
          cmocka_unit_test(anchors_and_tags_change_neither_formulas_nor_places),
          cmocka_unit_test(the_text_as_run_is_the_same_problem),
          cmocka_unit_test(encodings_give_the_same_problem),
          cmocka_unit_test(a_missing_file_is_a_file_error_on_all_ranks),
          cmocka_unit_test(growth_stops_at_the_limits))
