#include "model/text.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

enum { REPLACEMENT = 0xFFFD, BYTE_ORDER_MARK = 0xFEFF, LONGEST_SEQUENCE = 4, DOS_END_OF_FILE = 0x1A };

// Windows-1252 from 0x80 to 0x9F; above that it agrees with Unicode.
static const uint16_t windows_1252[32] = {0x20AC, 0xFFFD, 0x201A, 0x0192, 0x201E, 0x2026, 0x2020, 0x2021,
                                          0x02C6, 0x2030, 0x0160, 0x2039, 0x0152, 0xFFFD, 0x017D, 0xFFFD,
                                          0xFFFD, 0x2018, 0x2019, 0x201C, 0x201D, 0x2022, 0x2013, 0x2014,
                                          0x02DC, 0x2122, 0x0161, 0x203A, 0x0153, 0xFFFD, 0x017E, 0x0178};

PetscErrorCode HalexFileOpen(const char *path, FILE **file)
{
  struct stat status;
  *file = NULL;
  if (stat(path, &status) == 0 && S_ISDIR(status.st_mode)) errno = EISDIR;
  else *file = fopen(path, "rb");
  if (!*file) return HalexFail(HALEX_ERR_FILE, "cannot read %s: %s", path, strerror(errno));
  return PETSC_SUCCESS;
}

// How many bytes are at hand: at least a whole character, unless the text ends first.
static size_t available(HalexTextReader *reader)
{
  size_t left = (size_t)(reader->end - reader->next);
  if (left >= LONGEST_SEQUENCE || !reader->file) return left;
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
static void start(HalexTextReader *reader)
{
  const size_t size = available(reader);
  reader->after_return = reader->legacy = false;
  for (reader->unit = 4; reader->unit > 1; reader->unit /= 2)
    for (int order = 0; order < 2 && size >= (size_t)reader->unit; order++) {
      reader->big_endian = order;
      const uint32_t first = unit_at(reader, reader->next);
      if (first == BYTE_ORDER_MARK || (first >= '\t' && first < 0x80)) return;
    }
}

void HalexTextFromFile(HalexTextReader *reader, FILE *file)
{
  reader->file = file;
  reader->next = reader->end = reader->buffer;
  start(reader);
}

void HalexTextFromMemory(HalexTextReader *reader, const void *bytes, size_t size)
{
  reader->file = NULL;
  reader->next = bytes;
  reader->end = reader->next + size;
  start(reader);
}

static bool is_character(uint32_t code)
{
  return code <= 0x10FFFF && (code < 0xD800 || code > 0xDFFF);
}

static int next_narrow(HalexTextReader *reader, size_t size)
{
  static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
  const unsigned char *bytes = reader->next++;
  if (bytes[0] < 0x80) return bytes[0];
  const unsigned length = bytes[0] >= 0xF0 ? 4 : bytes[0] >= 0xE0 ? 3 : 2;
  uint32_t code = bytes[0] & (0x7FU >> length);
  bool valid = bytes[0] >= 0xC0 && bytes[0] < 0xF8 && length <= size;
  for (unsigned i = 1; valid && i < length; i++) {
    valid = (bytes[i] & 0xC0U) == 0x80;
    code = code << 6U | (bytes[i] & 0x3FU);
  }
  if (valid && code >= least[length] && is_character(code)) {
    reader->next = bytes + length;
    return (int)code;
  }
  reader->legacy = true;
  return bytes[0] < 0xA0 ? windows_1252[bytes[0] - 0x80] : bytes[0];
}

static int next_wide(HalexTextReader *reader, size_t size)
{
  if (size < (size_t)reader->unit) {
    reader->next = reader->end;
    return REPLACEMENT;
  }
  uint32_t code = unit_at(reader, reader->next);
  reader->next += reader->unit;
  if (reader->unit == 2 && code >> 10U == 0x36 && size >= 4 && unit_at(reader, reader->next) >> 10U == 0x37) {
    code = 0x10000 + ((code & 0x3FFU) << 10U) + (unit_at(reader, reader->next) & 0x3FFU);
    reader->next += 2;
  }
  return is_character(code) ? (int)code : REPLACEMENT;
}

int HalexTextNext(HalexTextReader *reader)
{
  for (size_t size; (size = available(reader));) {
    const int code = reader->unit == 1 ? next_narrow(reader, size) : next_wide(reader, size);
    const bool second_half = reader->after_return && code == '\n';
    reader->after_return = code == '\r';
    if (second_half || code == BYTE_ORDER_MARK) continue;
    if (code == DOS_END_OF_FILE && !available(reader)) break;
    if (code == '\r' || code == '\f' || code == 0x85 || code == 0x2028 || code == 0x2029) return '\n';
    return code == 0xA0 || code == 0x202F ? ' ' : code;
  }
  return HALEX_TEXT_END;
}

int HalexTextEncode(int code, char bytes[])
{
  static const unsigned lead[] = {0, 0, 0xC0, 0xE0, 0xF0};
  const int length = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
  unsigned rest = (unsigned)code;
  for (int i = length - 1; i > 0; i--, rest >>= 6U) bytes[i] = (char)(0x80U | (rest & 0x3FU));
  bytes[0] = (char)(lead[length] | rest);
  return length;
}

PetscErrorCode HalexTextDecode(HalexArena *arena, const char *path, const void *bytes, size_t size,
                               const char **text, bool *legacy)
{
  HalexTextReader reader;
  HalexTextFromMemory(&reader, bytes, size);
  char *out;
  PetscCall(HalexArenaNew(arena, 3 * size + 1, &out));
  *text = out;
  HalexPlace place = {path, 1, 1};
  for (int code; (code = HalexTextNext(&reader)) != HALEX_TEXT_END;) {
    const bool control = code < ' ' || (code >= 0x7F && code < 0xA0) || code == 0xFFFE || code == 0xFFFF;
    if (control && code != '\n' && code != '\t')
      return HalexFailAt(place, "this is not plain text: it holds the control character U+%04X",
                         (unsigned)code);
    out += HalexTextEncode(code, out);
    place.line += code == '\n';
    place.column = code == '\n' ? 1 : place.column + 1;
  }
  *legacy = reader.legacy;
  return PETSC_SUCCESS;
}
