// Seeded mutations of good input. Each must be read, or refused with a message, and the sanitizers must
// stay silent. HALEX_FUZZ_TRIALS and HALEX_FUZZ_SEED make this a longer search.
#include "model/problems.h"

#include "base/random.h"

#include <stdlib.h>

enum { LONGEST = 4096 };

typedef struct {
  size_t size;
  char bytes[LONGEST + 1];
} Input;

static const char *const fragments[] = {"\n",       "\r\n",
                                        "  ",       "\t",
                                        ",",        ";",
                                        ":",        ": ",
                                        "- ",       "[",
                                        "]",        "{",
                                        "}",        "(",
                                        ")",        "'",
                                        "\"",       "#",
                                        "&a ",      "*a",
                                        "<<: ",     "!!",
                                        "? ",       "---\n",
                                        "|\n",      ">\n",
                                        "null",     "0",
                                        "-1",       "1e999",
                                        "1e-320",   "nan",
                                        "2^31",     "99999999999999999999",
                                        ".",        "*",
                                        "/",        "^",
                                        "--",       "lap(",
                                        "div(",     "grad(",
                                        "dxy(",     "diff(u, ",
                                        "if(",      " and ",
                                        "not ",     "<=",
                                        "random(",  "darcy",
                                        "u",        "x",
                                        "t",        "h",
                                        "−",        "α",
                                        "\xFF\xFE", "\xEF\xBB\xBF",
                                        "\xF0\x9F", "\x85",
                                        "\\",       "=",
                                        "D-3",      "3*",
                                        "PERMX",    "COPY\n",
                                        "DIMENS\n", "True",
                                        ">i2",      "<f2"};

static uint64_t random_state;

static size_t below(size_t bound)
{
  random_state = HalexRandomMix(random_state);
  return bound ? random_state % bound : 0;
}

static void splice(Input *input, size_t at, size_t removed, const char *added, size_t length)
{
  char copy[64];
  if (input->size - removed + length > LONGEST)
    return;
  memcpy(copy, added, length);
  memmove(input->bytes + at + length, input->bytes + at + removed, input->size - at - removed);
  memcpy(input->bytes + at, copy, length);
  input->size += length - removed;
  input->bytes[input->size] = '\0';
}

static Input mutate(const char *bytes, size_t size)
{
  Input input = {0};
  input.size = size;
  memcpy(input.bytes, bytes, size);
  for (size_t changes = 1 + below(2) * below(5); changes > 0; changes--) {
    const size_t at = below(input.size + 1);
    const size_t from = below(input.size + 1);
    const size_t kind = below(4);
    const size_t longest = below(3) ? 2 : 24;
    const size_t removed = below(PetscMin(longest, input.size - at + 1));
    const char *fragment = fragments[below(HALEX_COUNT(fragments))];
    const char byte = (char)below(256);
    if (kind == 0)
      splice(&input, at, removed, &byte, below(2));
    else if (kind == 1)
      splice(&input, at, removed, input.bytes + from, below(PetscMin(48, input.size - from + 1)));
    else
      splice(&input, at, removed, fragment, strlen(fragment));
  }
  return input;
}

static int start_trials(void)
{
  const char *trials = getenv("HALEX_FUZZ_TRIALS");
  const char *seed = getenv("HALEX_FUZZ_SEED");
  random_state = seed ? strtoull(seed, NULL, 10) : 1;
  return trials ? (int)strtol(trials, NULL, 10) : 2000;
}

static void check_outcome(PetscErrorCode status, const Input *input)
{
  const bool refused = status == HALEX_ERR_INPUT || status == HALEX_ERR_FILE;
  if (status && (!refused || !*HalexErrorMessage()))
    fail_msg("code %d, \"%s\", for:\n%s", (int)status, HalexErrorMessage(), input->bytes);
  HalexFail(PETSC_SUCCESS, "%s", "");
}

static const char *const problems[] = {
    "parameters: {D: 0.1, w: [1, D]}\ngrid:\n  x: &a {range: [0, 1], cells: 4}\n  y: {<<: *a, periodic: "
    "true}\n"
    "data: {K: {random: gaussian, correlation_length: [1, 2]}, P: {file: p.h5, dataset: /p}}\n"
    "define:\n  T: [[K, 0], [0, 1]]\ndarcy: {permeability: K, boundary: {x_min: {value: 1}}}\n"
    "equations:\n  u: >\n    div(T*grad(u) - darcy*u)\n    - u*(1 - v)\n  v: 'lap(v^3 - lap(v))'\ninitial: "
    "{u: x, v: 0}\n"
    "boundary: {u: {all: outflow, x_min: {robin: [1, 2, t]}}}\nexact: {v: 0}\ntime: {end: 1, dt: h/2}\n",
    "grid: {x: {range: [0, 1], cells: 8}}\nequations: {u: -dx(u)}\ninitial: {u: 0}\nspace: {advection: "
    "weno5}\n"
    "time: {start: 0, end: 1, atol: {u: 1e-9}}\nexponential: {engine: subdomain, tol: 1e-8}\n"
    "subdomains: {count: [2], max_missed: 3}\noutput:\n  times: [0.5, 0.25]\n  probes: {a: "
    "[0.5]}\ncheckpoint: {every_steps: 5}\n",
    "network:\n  equation: master\n  species:\n    P: {max: 10, initial: 10}\n    Q: {max: 5, initial: 0}\n  "
    "reactions:\n"
    "    - {change: 2 P -> Q, propensity: P*(P - 1)/2}\n    - {change: Q -> 0, propensity: Q}\ntime: {end: "
    "1}\noutput: {every: 0.25}\n"};

// Whatever is accepted with an override must also be accepted as the text that was run.
TEST(problem_files_and_overrides)
{
  static const char *const overrides[] = {"time.end=0.3", "output={every: 0.1}", "grid.x.range.1=2",
                                          "time.rtol=1e-3"};
  // Were the originals refused, their mutations would test little.
  for (int i = 0; i < HALEX_COUNT(problems); i++)
    assert_ok(status_of(problems[i], NULL));

  for (int trial = start_trials(); trial > 0; trial--) {
    const char *problem = problems[below(HALEX_COUNT(problems))];
    const char *override = overrides[below(HALEX_COUNT(overrides))];
    const bool in_file = below(4);
    const Input input = mutate(in_file ? problem : override, strlen(in_file ? problem : override));
    HalexModel *model;
    check_outcome(parse(in_file ? input.bytes : problem, OVERRIDES(in_file ? override : input.bytes), &model),
                  &input);
    if (model && status_of(model->text, NULL))
      fail_msg("%s, for:\n%s\nfrom:\n%s", HalexErrorMessage(), model->text, input.bytes);
    HalexModelDestroy(&model);
  }
}

TEST(formulas)
{
  static const char *const seeds[] = {"div([[D, x], [x, 1.0D-3]]*grad(u) - [y, 2]*u)/(1 + x^2) - k*(u - v)",
                                      "if(x < 0.5 and not y >= t, max(u, v)**2, -abs(sin(pi*u))) + random(3)",
                                      "lap(u^3 - u - D*lap(u)) + diff(v, x, y)*atan2(y, x) + 2^-1e+1"};
  for (int trial = start_trials(); trial > 0; trial--) {
    HalexModel *model = model_of(base_problem, NULL);
    const char *seed = seeds[below(HALEX_COUNT(seeds))];
    const Input input = mutate(seed, strlen(seed));
    const HalexPlace place = {"f", 1, 1};
    HalexValue value;
    HalexTerm *terms;
    int count;
    char printed[64];
    PetscErrorCode status = HalexFormulaParse(model->scope, input.bytes, place, "here", &value);
    if (!status)
      HalexFormulaPrint(model->scope, value.items[0], sizeof printed, printed);
    if (!status)
      status = HalexTermsSort(model->pool, value.items[0], place, "here", &model->arena, &count, &terms);
    check_outcome(status, &input);
    HalexModelDestroy(&model);
  }
}

static void mutate_data(const char *keys, const char *bytes, size_t size)
{
  HalexModel *model = model_with_data("{x: {range: [0, 1], cells: 3}, y: {range: [0, 1], cells: 2}}", keys);
  const HalexBox box = {2, {1, 0}, {3, 2}};
  double values[4];
  write_scratch(bytes, size);
  assert_ok(HalexModelReadData(model, 0, &box, values));
  for (int trial = start_trials(); trial > 0; trial--) {
    const Input input = mutate(bytes, size);
    write_scratch(input.bytes, input.size);
    for (int i = 0; i < 4; i++)
      values[i] = NAN;
    const PetscErrorCode status = HalexModelReadData(model, 0, &box, values);
    check_outcome(status, &input);
    for (int i = 0; i < 4 && !status; i++)
      assert_true(isfinite(values[i]));
  }
  HalexModelDestroy(&model);
}

TEST(data_files)
{
  static const char table[] = "title\n\"a\";b;c\n1,5;2;3e1\n\n4;\"5\";6,0D-1 # note\n";
  static const char deck[] = "SPECGRID\n3 2 1 /\n-- note\nPERMX\n1.5 2*2 3*1D2 /\nCOPY\n'PERMX' PERMY /\n/\n";
  static const char raster[] =
      "ncols 3\nnrows 2\nxllcorner 0\nyllcenter 0.25\ncellsize 0.5\n1 2 3\n4 -9999 6\n";
  static const char npy[] =
      "\223NUMPY\1\0\72\0{'descr': '<f4', 'fortran_order': False, 'shape': (2, 3)}\nabc?def?ghi?jkl?mno?pqr?";
  mutate_data("", table, sizeof table - 1);
  mutate_data("columns: [a, 2, 1..1], missing: 0", table, strlen(table));
  mutate_data("resample: linear, missing: 0", raster, strlen(raster));
  mutate_data("keyword: PERMX", deck, sizeof deck - 1);
  mutate_data("", npy, sizeof npy - 1);
}

TEST_MAIN(cmocka_unit_test(problem_files_and_overrides), cmocka_unit_test(formulas),
          cmocka_unit_test(data_files))
