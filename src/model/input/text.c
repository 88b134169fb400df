// Decoding text files into code points, and encoding those as UTF-8 (RFC 3629; RFC 2781 for UTF-16).
#include "model/input/text.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

enum {
  DOS_END_OF_FILE = 0x1A,
  DELETE_CHARACTER = 0x7F,
  ASCII_END = 0x80,
  NEXT_LINE = 0x85,
  NO_BREAK_SPACE = 0xA0, // also the first code point after the control characters
  LINE_SEPARATOR = 0x2028,
  PARAGRAPH_SEPARATOR = 0x2029,
  NARROW_NO_BREAK_SPACE = 0x202F,
  FIRST_HIGH_SURROGATE = 0xD800,
  FIRST_LOW_SURROGATE = 0xDC00,
  LAST_SURROGATE = 0xDFFF,
  BYTE_ORDER_MARK = 0xFEFF,
  REPLACEMENT = 0xFFFD,
  FIRST_SUPPLEMENTARY = 0x10000, // the first code point that takes two surrogates in UTF-16
  LAST_CODE_POINT = 0x10FFFF
};

// A UTF-8 sequence of n > 1 bytes is a lead byte, which starts with n ones and a zero, and then bytes
// 10xxxxxx. Both tables are indexed by n. A code point below the least has a shorter form, and is invalid.
enum { LONGEST_SEQUENCE = 4 };
static const unsigned lead_bits[] = {0, 0, 0xC0, 0xE0, 0xF0, 0xF8};
static const uint32_t least_code[] = {0, 0, 0x80, 0x800, 0x10000};

// Windows-1252 from 0x80 to 0x9F; above that it agrees with Unicode.
static const uint16_t windows_1252[32] = {0x20AC, 0xFFFD, 0x201A, 0x0192, 0x201E, 0x2026, 0x2020, 0x2021,
                                          0x02C6, 0x2030, 0x0160, 0x2039, 0x0152, 0xFFFD, 0x017D, 0xFFFD,
                                          0xFFFD, 0x2018, 0x2019, 0x201C, 0x201D, 0x2022, 0x2013, 0x2014,
                                          0x02DC, 0x2122, 0x0161, 0x203A, 0x0153, 0xFFFD, 0x017E, 0x0178};

PetscErrorCode HalexFileOpen(const char *path, FILE **file)
{
  struct stat status;
  *file = NULL;
  if (stat(path, &status) == 0 && S_ISDIR(status.st_mode))
    errno = EISDIR;
  else
    *file = fopen(path, "rb");
  if (!*file)
    return HalexFail(HALEX_ERR_FILE, "cannot read %s: %s", path, strerror(errno));
  return PETSC_SUCCESS;
}

// How many bytes are at hand: at least a whole character, unless the text ends first.
static size_t available(HalexTextReader *reader)
{
  size_t left = (size_t)(reader->end - reader->next);
  if (left >= LONGEST_SEQUENCE || !reader->file)
    return left;
  memmove(reader->buffer, reader->next, left);
  left += fread(reader->buffer + left, 1, sizeof reader->buffer - left, reader->file);
  reader->next = reader->buffer;
  reader->end = reader->buffer + left;
  return left;
}

static uint32_t unit_at(const HalexTextReader *reader, const unsigned char *bytes)
{
  uint32_t value = 0;
  for (int i = 0; i < reader->unit; i++)
    value = value << 8U | bytes[reader->big_endian ? i : reader->unit - 1 - i];
  return value;
}

// A wide encoding shows in its byte-order mark, or else in the zero bytes of a first ASCII character.
static void detect_encoding(HalexTextReader *reader)
{
  const size_t size = available(reader);
  reader->after_return = false;
  reader->legacy = false;

  for (reader->unit = 4; reader->unit > 1; reader->unit /= 2)
    for (int order = 0; order < 2 && size >= (size_t)reader->unit; order++) {
      reader->big_endian = order;
      const uint32_t first = unit_at(reader, reader->next);
      if (first == BYTE_ORDER_MARK || (first >= '\t' && first < ASCII_END))
        return;
    }
}

void HalexTextFromFile(HalexTextReader *reader, FILE *file)
{
  reader->file = file;
  reader->next = reader->buffer;
  reader->end = reader->buffer;
  detect_encoding(reader);
}

void HalexTextFromMemory(HalexTextReader *reader, const void *bytes, size_t size)
{
  reader->file = NULL;
  reader->next = bytes;
  reader->end = reader->next + size;
  detect_encoding(reader);
}

static bool is_character(uint32_t code)
{
  return code <= LAST_CODE_POINT && (code < FIRST_HIGH_SURROGATE || code > LAST_SURROGATE);
}

// One character of UTF-8. A byte that starts no valid sequence is read as Windows-1252.
static int next_narrow(HalexTextReader *reader, size_t size)
{
  const unsigned char *bytes = reader->next++;
  const unsigned lead = bytes[0];
  if (lead < ASCII_END)
    return (int)lead;

  unsigned length = 2;
  while (length < LONGEST_SEQUENCE && lead >= lead_bits[length + 1])
    length++;
  bool valid = lead >= lead_bits[length] && lead < lead_bits[length + 1] && length <= size;
  uint32_t code = lead & (0x7FU >> length);
  for (unsigned i = 1; valid && i < length; i++) {
    valid = HalexTextIsContinuation(bytes[i]);
    code = code << 6U | (bytes[i] & 0x3FU);
  }
  if (valid && code >= least_code[length] && is_character(code)) {
    reader->next = bytes + length;
    return (int)code;
  }

  reader->legacy = true;
  return lead < NO_BREAK_SPACE ? windows_1252[lead - ASCII_END] : (int)lead;
}

// One character of UTF-16 or UTF-32.
static int next_wide(HalexTextReader *reader, size_t size)
{
  if (size < (size_t)reader->unit) {
    reader->next = reader->end;
    return REPLACEMENT;
  }

  uint32_t code = unit_at(reader, reader->next);
  reader->next += reader->unit;

  // A high surrogate and a low one carry ten bits each.
  const bool high = code >= FIRST_HIGH_SURROGATE && code < FIRST_LOW_SURROGATE;
  if (reader->unit == 2 && high && size >= 4) {
    const uint32_t low = unit_at(reader, reader->next);
    if (low >= FIRST_LOW_SURROGATE && low <= LAST_SURROGATE) {
      code = FIRST_SUPPLEMENTARY + ((code - FIRST_HIGH_SURROGATE) << 10U) + (low - FIRST_LOW_SURROGATE);
      reader->next += 2;
    }
  }
  return is_character(code) ? (int)code : REPLACEMENT;
}

static bool is_line_ending(int code)
{
  return code == '\r' || code == '\f' || code == NEXT_LINE || code == LINE_SEPARATOR ||
         code == PARAGRAPH_SEPARATOR;
}

int HalexTextNext(HalexTextReader *reader)
{
  for (size_t size = available(reader); size > 0; size = available(reader)) {
    const int code = reader->unit == 1 ? next_narrow(reader, size) : next_wide(reader, size);
    const bool ends_crlf = reader->after_return && code == '\n';
    reader->after_return = code == '\r';

    if (ends_crlf || code == BYTE_ORDER_MARK)
      continue;
    if (code == DOS_END_OF_FILE && !available(reader))
      break;
    if (is_line_ending(code))
      return '\n';
    return code == NO_BREAK_SPACE || code == NARROW_NO_BREAK_SPACE ? ' ' : code;
  }
  return HALEX_TEXT_END;
}

int HalexTextEncode(int code, char bytes[])
{
  uint32_t rest = (uint32_t)code;
  int length = 1;
  while (length < LONGEST_SEQUENCE && rest >= least_code[length + 1])
    length++;

  for (int i = length - 1; i > 0; i--) {
    bytes[i] = (char)(0x80U | (rest & 0x3FU));
    rest >>= 6U;
  }
  bytes[0] = (char)(lead_bits[length] | rest);
  return length;
}

// The control characters but for line feed and tab, and the two non-characters that YAML excludes.
static bool is_unprintable(int code)
{
  if (code == '\n' || code == '\t')
    return false;
  return code < ' ' || (code >= DELETE_CHARACTER && code < NO_BREAK_SPACE) || code == 0xFFFE ||
         code == 0xFFFF;
}

PetscErrorCode HalexTextDecode(HalexArena *arena, const char *path, const void *bytes, size_t size,
                               const char **text, bool *legacy)
{
  HalexTextReader reader;
  HalexTextFromMemory(&reader, bytes, size);
  // One byte of Windows-1252 becomes at most three of UTF-8, and no other encoding grows more.
  char *out;
  PetscCall(HalexArenaNew(arena, 3 * size + 1, &out));
  *text = out;

  HalexPlace place = {path, 1, 1};
  for (int code = HalexTextNext(&reader); code != HALEX_TEXT_END; code = HalexTextNext(&reader)) {
    if (is_unprintable(code))
      return HalexFailAt(place, "this is not plain text: it holds the control character U+%04X",
                         (unsigned)code);
    out += HalexTextEncode(code, out);
    place.line += code == '\n';
    place.column = code == '\n' ? 1 : place.column + 1;
  }
  *legacy = reader.legacy;
  return PETSC_SUCCESS;
}
