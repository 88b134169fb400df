// Escaping for JSON, XML and CSV, and a JSON writer that turns names with slashes into nested objects.
#include "io/text.h"

#include <float.h>
#include <math.h>
#include <string.h>

static const char replacement[] = "\xef\xbf\xbd"; // U+FFFD

// The length of the UTF-8 character that starts here, or 0 if none does (RFC 3629).
static int character_length(const char *text)
{
  enum { FIRST_SURROGATE = 0xd800, LAST_SURROGATE = 0xdfff, LAST_CODE = 0x10ffff };
  static const unsigned least_code[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000}; // that needs so many bytes
  const unsigned char *byte = (const unsigned char *)text;

  // The first byte is 0xxxxxxx, 110xxxxx, 1110xxxx or 11110xxx for a length of one to four.
  if (byte[0] < 0x80)
    return 1;
  if (byte[0] < 0xc2 || byte[0] > 0xf4)
    return 0;
  const int length = 2 + (byte[0] >= 0xe0) + (byte[0] >= 0xf0);

  // The others are 10xxxxxx.
  unsigned code = byte[0] & (0x7fU >> (unsigned)length);
  for (int k = 1; k < length; k++) {
    if ((byte[k] & 0xc0U) != 0x80)
      return 0;
    code = code << 6U | (byte[k] & 0x3fU);
  }

  const bool overlong = code < least_code[length];
  const bool surrogate = code >= FIRST_SURROGATE && code <= LAST_SURROGATE;
  return overlong || surrogate || code > LAST_CODE ? 0 : length;
}

// `escape` writes one ASCII character.
static void write_escaped(FILE *stream, const char *text, size_t size, void (*escape)(FILE *, char))
{
  for (const char *at = text; at < text + size;) {
    const int length = character_length(at);
    if (length == 0)
      fputs(replacement, stream);
    else if (length == 1)
      escape(stream, *at);
    else
      fwrite(at, 1, (size_t)length, stream);
    at += PetscMax(length, 1);
  }
}

static void escape_json(FILE *stream, char c)
{
  if (c == '"' || c == '\\')
    fprintf(stream, "\\%c", c);
  else if (c < ' ' || c == 0x7f)
    fprintf(stream, "\\u%04x", (unsigned)c);
  else
    fputc(c, stream);
}

static void escape_xml(FILE *stream, char c)
{
  if (strchr("&<>\"\t\n\r", c))
    fprintf(stream, "&#%d;", c);
  else if (c < ' ')
    fputs(replacement, stream);
  else
    fputc(c, stream);
}

static void escape_csv(FILE *stream, char c)
{
  if (c == '"')
    fputc(c, stream);
  fputc(c, stream);
}

static void write_quoted(FILE *stream, const char *text, size_t size)
{
  fputc('"', stream);
  write_escaped(stream, text, size, escape_json);
  fputc('"', stream);
}

void HalexTextWriteJson(FILE *stream, const char *text)
{
  write_quoted(stream, text, strlen(text));
}

void HalexTextWriteXml(FILE *stream, const char *text)
{
  write_escaped(stream, text, strlen(text), escape_xml);
}

void HalexTextWriteCsv(FILE *stream, const char *text)
{
  const char *quote = strpbrk(text, ",\"\r\n") ? "\"" : "";
  const bool like_formula = strspn(text, "=+-@\t\r") > 0;
  fprintf(stream, "%s%s", quote, like_formula ? "'" : "");
  write_escaped(stream, text, strlen(text), escape_csv);
  fputs(quote, stream);
}

HalexDigits HalexTextOfNumber(double value)
{
  HalexDigits digits;
  for (int precision = DBL_DIG; precision <= DBL_DECIMAL_DIG; precision++) {
    snprintf(digits.text, sizeof digits.text, "%.*g", precision, value);
    if (strtod(digits.text, NULL) == value)
      break;
  }
  return digits;
}

HalexJson HalexJsonBegin(FILE *stream)
{
  fputc('{', stream);
  return (HalexJson){.stream = stream};
}

static void close_objects(HalexJson *json, int depth)
{
  for (; json->depth > depth; json->depth--)
    fprintf(json->stream, "\n%*s}", 2 * json->depth, "");
}

// Leave the objects that this name does not share with the last, enter its own, and write the key.
static void begin_member(HalexJson *json, const char *name)
{
  const char *rest = name;
  int shared = 0;
  for (size_t k = 0; name[k] && name[k] == json->last[k]; k++)
    if (name[k] == '/') {
      rest = name + k + 1;
      shared++;
    }
  close_objects(json, shared);
  if (json->last[0])
    fputc(',', json->stream);

  for (;; json->depth++) {
    const size_t length = strcspn(rest, "/");
    fprintf(json->stream, "\n%*s", 2 * json->depth + 2, "");
    write_quoted(json->stream, rest, length);
    fputs(rest[length] ? ": {" : ": ", json->stream);
    if (!rest[length])
      break;
    rest += length + 1;
  }
  snprintf(json->last, sizeof json->last, "%s", name);
}

// Whole numbers are written in full up to 2^53, below which a double holds every one.
static void write_number(FILE *stream, double value)
{
  if (value == rint(value) && fabs(value) < 0x1p53)
    fprintf(stream, "%.0f", value);
  else
    fputs(isfinite(value) ? HalexTextOfNumber(value).text : "null", stream);
}

void HalexJsonText(HalexJson *json, const char *name, const char *text)
{
  begin_member(json, name);
  HalexTextWriteJson(json->stream, text);
}

void HalexJsonNumber(HalexJson *json, const char *name, double value)
{
  begin_member(json, name);
  write_number(json->stream, value);
}

void HalexJsonBool(HalexJson *json, const char *name, bool value)
{
  begin_member(json, name);
  fputs(value ? "true" : "false", json->stream);
}

void HalexJsonList(HalexJson *json, const char *name, int64_t count, const double values[])
{
  begin_member(json, name);
  fputc('[', json->stream);
  for (int64_t k = 0; k < count; k++) {
    if (k)
      fputs(", ", json->stream);
    write_number(json->stream, values[k]);
  }
  fputc(']', json->stream);
}

void HalexJsonEnd(HalexJson *json)
{
  close_objects(json, 0);
  fputs("\n}\n", json->stream);
}

static PetscErrorCode archive_numbers(HalexArchive *archive, const char *name, int64_t count, double values[])
{
  HalexJson *json = archive->context;
  if (!json->stream)
    return PETSC_SUCCESS;

  if (count == 1)
    HalexJsonNumber(json, name, values[0]);
  else
    HalexJsonList(json, name, count, values);
  return PETSC_SUCCESS;
}

HalexArchive HalexJsonArchive(HalexJson *json)
{
  return (HalexArchive){.numbers = archive_numbers, .context = json};
}
