// A text or CSV table, streamed a character at a time, for the two ways of reading one: all of its columns,
// or those that the key `columns` names.
#pragma once

#include "model/bounds.h"
#include "model/data/data.h"
#include "model/input/text.h"

typedef struct {
  const HalexDataRequest *request;
  HalexTextReader text;
  int code;                // the next character, with comments left out
  int held[3], held_count; // characters that were looked at early
  int64_t line;
  char word[HALEX_MAX_NUMBER_BYTES + 8];
  bool quoted, binary;
  bool keeps_tabs; // which otherwise come as spaces

  int separator;        // ';', ',', ' ' or, if they are kept, a tab
  int64_t first_line;   // of the numbers
  char header_word[64]; // "word' on line n", for the word that made the last header one
  bool has_corner;      // the last header starts with an empty cell, as above a column of row labels

  int64_t rows, columns;
  int64_t point_line, comma_line; // where each decimal mark was last seen
  bool comma_is_decimal;          // some comma cannot be a separator of thousands
  HalexCursor cell;
} HalexTextTable;

void HalexTextTableRestart(HalexTextTable *table, FILE *file);
// On to the next character. A null becomes '?' and marks the file as binary.
void HalexTextTableAdvance(HalexTextTable *table);
bool HalexTextTableAtLineEnd(const HalexTextTable *table);
void HalexTextTableSkipSpaces(HalexTextTable *table);
// Read up to one of the characters in `ends`, or a word in quotes. It may be empty, and has no spaces around
// it.
void HalexTextTableReadWord(HalexTextTable *table, const char *ends);
// Whether the word is a number, or stands where one should: NA, inf and the like.
bool HalexTextTableHasValue(const HalexTextTable *table);

// A failure on the present line.
PetscErrorCode HalexTextTableFail(const HalexTextTable *table, const char *what);
// The word is the value of the next cell. Its decimal mark must agree with those before it.
PetscErrorCode HalexTextTableStore(HalexTextTable *table, int64_t column);

// Store the values of the named columns, and count the rows and the columns.
PetscErrorCode HalexTextTableReadColumns(HalexTextTable *table, FILE *file);
