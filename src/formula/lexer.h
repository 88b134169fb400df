// The tokens of a formula, in UTF-8 and whatever the locale.
#pragma once

#include "base/error.h"

#define HALEX_MAX_NAME 255 // bytes

typedef enum { HALEX_TOKEN_END, HALEX_TOKEN_NUMBER, HALEX_TOKEN_NAME, HALEX_TOKEN_SIGN } HalexTokenKind;

// The text of a sign is its ASCII form: "-" for a Unicode minus, "^" for "**".
typedef struct {
  HalexTokenKind kind;
  HalexPlace place;
  double value; // of a number
  char text[HALEX_MAX_NAME + 1];
} HalexToken;

// Start with `next`, `place` and `where` set. The lexer borrows the text.
typedef struct {
  const char *next;  // the first byte that has not been read
  HalexPlace place;  // of `next`; columns count characters
  const char *where; // ends a message
  HalexToken token;  // the one read last
} HalexLexer;

// Read the next token. At the end of the text its kind is HALEX_TOKEN_END.
PetscErrorCode HalexLexerAdvance(HalexLexer *lexer);
// The bytes of the name that begins the text: a letter or _, then also digits. Letters may be of any script.
size_t HalexNameLength(const char *text);
// The shortest text that reads back as this finite number.
void HalexNumberPrint(double value, char text[32]);

// Whether a byte has the form 10xxxxxx, and so is not the first of a UTF-8 character.
static inline bool HalexIsContinuationByte(char byte)
{
  return ((unsigned char)byte & 0xc0U) == 0x80;
}
