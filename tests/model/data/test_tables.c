// Text tables and Eclipse keyword files, as people save them.
#include "model/problems.h"

#define PLANE "{x: {range: [0, 1], cells: 3}, y: {range: [0, 1], cells: 2}}"
#define LINE "{x: {range: [0, 1], cells: 6}}"

static const double expected[] = {1.5, -2, 0.001, 4, 4, 1e-100};

// Reads the whole grid, and the last cell alone.
static PetscErrorCode read_bytes(const char *grid, const char *keys, const char *bytes, size_t size)
{
  write_scratch(bytes, size);
  HalexModel *model = model_with_data(grid, keys);
  HalexBox box = whole_box(model);
  double values[7];
  const PetscErrorCode status = HalexModelReadData(model, 0, &box, values);
  for (int a = 0; a < box.axes; a++)
    box.lower[a] = box.upper[a] - 1;
  assert_int_equal(HalexModelReadData(model, 0, &box, values + 6), status);
  HalexModelDestroy(&model);
  for (int i = 0; !status && i < 7; i++)
    assert_near(values[i], expected[PetscMin(i, 5)], 0);
  return status;
}

static PetscErrorCode read_text(const char *grid, const char *keys, const char *text)
{
  return read_bytes(grid, keys, text, strlen(text));
}

TEST(every_dialect_gives_the_same_numbers)
{
  static const char *const tables[] = {
      "1.5 -2 0.001\n4 4 1e-100",
      "\xEF\xBB\xBF"
      "1.5,-2,.001\r\n+4,4.,1E-100\r\n",
      "1.5 , −2 , 1.0D-3\r4,\t4, 1.0-100\r",
      "Perm\xE9"
      "abilit\xE9 in mD, 2024\n\nx1;x2;x3\n1,5;-2;0,001;;\n4;4,000;1,0E-100\n;;;\n",
      "a\tb\tc\n1,5\t-2\t0,001\n\n4\t4\t1e-100\n\n",
      "\"first, col\",\"b\",\"c\"\n\"1,5\",\"-2\",\"0,001\"\n\"4\",4,\" 1e-100 \"\n",
      "# 1 2 3\n% more\n  1.5  -2  1d-3 # note\n! Fortran\n  4  4  1e-100\n\x1A"};
  for (int i = 0; i < HALEX_COUNT(tables); i++)
    assert_ok(read_text(PLANE, "", tables[i]));
  assert_ok(read_text(LINE, "", "K\n1.5\n-2\n0.001\n4\n4\n1e-100\n"));
  assert_ok(read_text(LINE, "", "1,5;\n-2;\n0,001;\n4;\n4;\n1e-100;\n"));
  assert_ok(read_text(LINE, "", "1.5,-2,0.001,4,4,1e-100"));

  char wide[128] = "\xFF\xFE";
  for (size_t i = 0; tables[0][i]; i++)
    wide[2 + 2 * i] = tables[0][i];
  assert_ok(read_bytes(PLANE, "", wide, 2 + 2 * strlen(tables[0])));
}

TEST(doubtful_tables_are_refused)
{
  static const char *const cases[][2] = {
      {"1 2\n3 4\n5 6\n",
       "has 3 rows of 2 numbers, and the grid needs 2 rows of 3, each along x; the table is transposed"},
      {"1\n2\n3\n4\n5\n6\n", "do not show which axis is fastest"},
      {"1 2 3\n4 5\n", ":2: this row has 2 numbers and line 1 has 3"},
      {"0,1,2\n1,2,3\n4,5,6\n", "header of numbers"},
      {"0,1,2,3\n1,4,5,6\n", "row labels"},
      {",a,b\n0,1,2\n1,4,5\n", "row labels"},
      {"1 2 x3\n4 5 6\n", "'x3' on line 1 is not a number"},
      {"1 NaN 3\n4 5 6\n", ":1: 'NaN' in column 2 is not a finite number"},
      {"1,2,3\n4,#N/A,6\n", "'#N/A' in column 2"},
      {"1,2,3\n4,,5,6\n", ":2: column 2 is empty"},
      {"1,2,3\n4 5 6\n", "not separated in the same way"},
      {"1 2 3\n4;5;6\n", "not separated in the same way"},
      {"1,000 2,500 3\n4 5 6\n", "decimal marks or separate thousands"},
      {"1.000;2,5;3\n4;5;6\n", "both decimal points and commas"},
      {"1 2 3\n4 5 1-2\n", "'1-2'"},
      {"1 2 3\n4 5 1e999\n", "an infinite value at index (1, 2)"},
      {"PERMX\n1 2 3\n3*4\n/\n", "'keyword'"},
      {"title\n", "no line of numbers"},
      {"\n\n", "holds no numbers"},
      {"", "is empty"},
      {"PK\3\4", "compressed"}};
  for (int i = 0; i < HALEX_COUNT(cases); i++)
    assert_fails(read_text(PLANE, "", cases[i][0]), HALEX_ERR_INPUT, cases[i][1]);
  assert_fails(read_text(LINE, "", "1,5\n2,5\n3,5\n4,5\n5,5\n6,5\n"), HALEX_ERR_INPUT,
               "if the commas are decimal marks");
  assert_fails(read_bytes(PLANE, "", "abc\0\0\1\n", 7), HALEX_ERR_INPUT, "binary");
  assert_fails(read_text(PLANE, "dataset: /k", "1"), HALEX_ERR_INPUT,
               "p.yaml:2:19: data K: 'dataset' applies only");
}

TEST(named_columns_leave_out_labels)
{
  static const char *const planes[][2] = {
      {"columns: [a, b, c]", "well,a,b,c\nNorth #1,1.5,-2,0.001\n\"South, \"\"old\"\"\",4,4,1e-100\n"},
      {"columns: [a, b, c]", ",c,b,a,note\n0,0.001,-2,1.5,dry; cold\n1,1e-100,4,4,\n"},
      {"columns: [k 1, B, c]",
       "Survey, 2024\n\nsite\tk 1\tb\tc\n\tmD\tmD\tmD\nA 1\t1,5\t-2\t0,001\n\t4\t4\t1e-100"},
      {"columns: 2..4", "title\nA;1,5;-2;0,001\nB;4;4;1e-100;;\n;;;\n"},
      {"columns: [2, 3..4]", "y  a  b  c\n0.25  1.5  -2  0.001\n# note\n0.75  4  4  1e-100\n"}};
  for (int i = 0; i < HALEX_COUNT(planes); i++)
    assert_ok(read_text(PLANE, planes[i][0], planes[i][1]));
  assert_ok(read_text(LINE, "columns: K", "K\n1.5\n-2\n0.001\n4\n4\n1e-100\n"));
  assert_ok(read_text(LINE, "columns: K, missing: 1.5", "x,K\n1,\n2,-2\n3,0.001\n4,4\n5,4\n6,1e-100\n"));

  static const char *const refused[][3] = {
      {"columns: [a, d]", "a,b,c\n1,2,3\n", "no header that names the columns 'a', 'd'"},
      {"columns: a", "a,b,a\n1,2,3\n", "several columns are called 'a'"},
      {"columns: [a, b, c]", "n,a,b,c\nA,1,2,3\nB,2,4,5,6\n",
       ":3: this row has 5 cells and the header has 4"},
      {"columns: [a, b, c]", "n a b c d\nA 1 2 3 4\n4 5 6 7\n", ":3: this row has 4 cells"},
      {"columns: [a, b, c]", "n,a,b,c\nA,1,2,3\nB,4,x,6\n", ":3: 'x' in column 3"},
      {"columns: 0..2", "1,2,3\n4,5,6\n", "they count from 1"}};
  for (int i = 0; i < HALEX_COUNT(refused); i++)
    assert_fails(read_text(PLANE, refused[i][0], refused[i][1]), HALEX_ERR_INPUT, refused[i][2]);
}

TEST(gaps_are_data_even_in_the_first_row)
{
  static const char *const first[] = {"NA,-2,0.001\n4,4,1e-100\n", "a,Na,c\n#N/A,-2,0.001\n4,4,1e-100\n",
                                      ";-2;0,001\n4;4;1e-100\n", "nan -2 0.001\n4 4 1e-100\n"};
  for (int i = 0; i < HALEX_COUNT(first); i++) {
    assert_ok(read_text(PLANE, "missing: 1.5", first[i]));
    assert_fails(read_text(PLANE, "", first[i]), HALEX_ERR_INPUT, "give 'missing: VALUE'");
  }
  assert_ok(read_text(PLANE, "missing: 0.001", "1.5,-2,\n4,4,1e-100,,\n"));
  assert_ok(read_text(LINE, "missing: 1.5", "NA\n-2\n0.001\n4\n4\n1e-100\n"));
  assert_fails(read_text(PLANE, "", "1,NA,3\n1,2,3\n4,5,6\n"), HALEX_ERR_INPUT, ":1: 'NA' in column 2");
}

TEST(keyword_files_give_one_array)
{
  static const char *const decks[] = {
      "-- PERMX / in a comment\nPERMY\n 6*1 /\nPERMX -- mD\n 1.5 -2 1.0D-3--low\n\n 2*4 1e-100/ rest 1 "
      "2\nPORO\n6*0.2\n/\n",
      "SPECGRID\r\n 3 1 2 1 F /\r\nNOECHO\r\npermx 1.5 -2 .001 4 1*4 1e-100\r\n/\r\n"
      "COPY\r\n PERMX PERMZ /\r\n/\r\nMULTIPLY\r\n 'PERMZ' 0.1 /\r\n/\r\n"};
  for (int i = 0; i < HALEX_COUNT(decks); i++)
    assert_ok(read_text(PLANE, "keyword: PERMX", decks[i]));

  static const char *const cases[][2] = {
      {"PERMY\n6*1 /\n", "no keyword 'PERMX' (did you mean 'PERMY'?)"},
      {"PERMX\n5*1 /\n", "has 5 values, and the grid has 6 cells"},
      {"PERMX\n999999999999*1 /\n", "has 999999999999 values"},
      {"PERMX\n6*1\n", "does not end with /"},
      {"PERMX\n6*1\nPORO\n", ":3: 'PORO' is not a number; is the / before it missing?"},
      {"PERMX\n2* 4*1 /\n", "default values"},
      {"PERMX\n0*1 6*1 /\n", "positive whole number"},
      {"PERMX\n6*1 /\nPERMX\n6*2 /\n", "a second time"},
      {"DIMENS\n2 3 1 /\nPERMX\n6*1 /\n", "transposed"},
      {"PERMX\n6*1 /\nMULTIPLY\n PORO 2 /\n PERMX 2 /\n/\n", "MULTIPLY changes PERMX"},
      {"PERMY\n6*1 /\nCOPY\n 'PERMY' 'PERMX' /\n/\n", "COPY changes PERMX"}};
  for (int i = 0; i < HALEX_COUNT(cases); i++)
    assert_fails(read_text(PLANE, "keyword: PERMX", cases[i][0]), HALEX_ERR_INPUT, cases[i][1]);
}

TEST(paths_are_relative_to_the_problem_file)
{
  HalexModel *model;
  assert_ok(HalexModelParse("some/folder/p.yaml", base_problem, 2,
                            OVERRIDES("data.A.file=k.npy", "data.B.file=/"), &model));
  const HalexBox box = whole_box(model);
  double values[12];
  assert_fails(HalexModelReadData(model, 0, &box, values), HALEX_ERR_FILE,
               "data A: cannot read some/folder/k.npy");
  assert_fails(HalexModelReadData(model, 1, &box, values), HALEX_ERR_FILE, "not a regular file");
  HalexModelDestroy(&model);
}

TEST_MAIN(cmocka_unit_test(every_dialect_gives_the_same_numbers),
          cmocka_unit_test(doubtful_tables_are_refused), cmocka_unit_test(named_columns_leave_out_labels),
          cmocka_unit_test(gaps_are_data_even_in_the_first_row),
          cmocka_unit_test(keyword_files_give_one_array),
          cmocka_unit_test(paths_are_relative_to_the_problem_file))
