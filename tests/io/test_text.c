#include "base/random.h"
#include "io/text.h"
#include "support/check.h"

static void check_written(void (*write)(FILE *, const char *), const char *text, const char *expected)
{
  char written[200] = "";
  FILE *stream = fmemopen(written, sizeof written, "w");
  write(stream, text);
  fclose(stream);
  assert_string_equal(written, expected);
}

TEST(names_stay_text)
{
  check_written(HalexTextWriteJson, "a\"b\\\n\xce\xb8", "\"a\\\"b\\\\\\u000a\xce\xb8\"");
  check_written(HalexTextWriteXml, "<a&\"b>", "&#60;a&#38;&#34;b&#62;");
  check_written(HalexTextWriteCsv, "plain", "plain");
  check_written(HalexTextWriteCsv, "a,\"b\"", "\"a,\"\"b\"\"\"");
  check_written(HalexTextWriteCsv, "=1+1", "'=1+1");
}

TEST(bytes_that_are_not_utf8_are_replaced)
{
  check_written(HalexTextWriteXml, "caf\xe9", "caf\xef\xbf\xbd");
  check_written(HalexTextWriteXml, "\xc0\xaf", "\xef\xbf\xbd\xef\xbf\xbd"); // an overlong '/'
  check_written(HalexTextWriteXml, "\xf0\x9f\x8c\x8a\x01", "\xf0\x9f\x8c\x8a\xef\xbf\xbd");
}

TEST(numbers_read_back_exactly)
{
  assert_string_equal(HalexTextOfNumber(0.1).text, "0.1");
  for (uint64_t k = 0; k < 2000; k++) {
    const double value = ldexp(HalexRandomUniform(1, 0, k) - 0.5, (int)k - 1000);
    assert_true(strtod(HalexTextOfNumber(value).text, NULL) == value);
  }
}

TEST(slashes_nest_objects)
{
  char written[400] = "";
  FILE *stream = fmemopen(written, sizeof written, "w");
  HalexJson json = HalexJsonBegin(stream);
  HalexJsonNumber(&json, "error/u/l1", 0.5);
  HalexJsonNumber(&json, "error/u/l2", NAN);
  HalexJsonNumber(&json, "error/uv/l1", 3e15);
  HalexJsonBool(&json, "errors", true);
  HalexJsonList(&json, "a/b", 2, (double[]){1, -2.5});
  HalexJsonEnd(&json);
  fclose(stream);

  char *end = written;
  for (const char *c = written; *c; c++)
    if (*c != ' ' && *c != '\n')
      *end++ = *c;
  *end = '\0';
  assert_string_equal(written, "{\"error\":{\"u\":{\"l1\":0.5,\"l2\":null},\"uv\":{\"l1\":3000000000000000}},"
                               "\"errors\":true,\"a\":{\"b\":[1,-2.5]}}");
}

TEST_MAIN(cmocka_unit_test(names_stay_text), cmocka_unit_test(bytes_that_are_not_utf8_are_replaced),
          cmocka_unit_test(numbers_read_back_exactly), cmocka_unit_test(slashes_nest_objects))
