// Text as people save it: UTF-8, UTF-16 or UTF-32 with or without a byte-order mark, or Windows-1252, with
// any kind of line ending.
#pragma once

#include "base/arena.h"

#include <stdio.h>

#define HALEX_TEXT_END (-1)

// A stream of code points, read in constant memory.
typedef struct {
  FILE *file; // NULL when reading from memory
  const unsigned char *next, *end;
  int unit; // bytes in a code unit
  bool big_endian;
  bool after_return; // the last character was a carriage return
  bool legacy;       // some bytes were not UTF-8
  unsigned char buffer[1 << 14];
} HalexTextReader;

// Open a regular file or a pipe for reading, or fail with HALEX_ERR_FILE.
PetscErrorCode HalexFileOpen(const char *path, FILE **file);

// Both borrow their source. A file is read from its current position.
void HalexTextFromFile(HalexTextReader *reader, FILE *file);
void HalexTextFromMemory(HalexTextReader *reader, const void *bytes, size_t size);
// The next code point or HALEX_TEXT_END. Every line ending comes as '\n', and every no-break space as ' '.
int HalexTextNext(HalexTextReader *reader);

// Whether a byte of UTF-8 lies inside a character, past its first byte.
static inline bool HalexTextIsContinuation(unsigned char byte)
{
  return (byte & 0xC0U) == 0x80;
}

// Write a code point as UTF-8 and return the number of bytes, at most four.
int HalexTextEncode(int code, char bytes[]);
// All of some bytes as UTF-8. Control characters are refused. *legacy says whether Windows-1252 was assumed.
PetscErrorCode HalexTextDecode(HalexArena *arena, const char *path, const void *bytes, size_t size,
                               const char **text, bool *legacy);
