// Writing JSON, XML and CSV so that a user's names and paths stay text. Bytes that are not UTF-8 become
// U+FFFD.
#pragma once

#include "base/archive.h"

#include <stdio.h>

// With its quotes.
void HalexTextWriteJson(FILE *stream, const char *text);
// For element content and for attributes in double quotes.
void HalexTextWriteXml(FILE *stream, const char *text);
// One cell, quoted if need be. Text that a spreadsheet would take for a formula gains a leading apostrophe.
void HalexTextWriteCsv(FILE *stream, const char *text);

// The shortest decimal that reads back as the same number: HalexTextOfNumber(x).text.
typedef struct {
  char text[32];
} HalexDigits;
HalexDigits HalexTextOfNumber(double value);

// One JSON object. A name such as "seconds/total" is a member of a member, so the members of one object
// must be written together. A number that is not finite is written as null.
typedef struct {
  FILE *stream;
  int depth;      // of the objects open within the outermost
  char last[512]; // the name of the last member
} HalexJson;

HalexJson HalexJsonBegin(FILE *stream);
void HalexJsonText(HalexJson *json, const char *name, const char *text);
void HalexJsonNumber(HalexJson *json, const char *name, double value);
void HalexJsonBool(HalexJson *json, const char *name, bool value);
void HalexJsonList(HalexJson *json, const char *name, int64_t count, const double values[]);
void HalexJsonEnd(HalexJson *json);
// Its `numbers` writes one number or a list, or nothing if the stream is NULL. It takes no arrays.
HalexArchive HalexJsonArchive(HalexJson *json);
