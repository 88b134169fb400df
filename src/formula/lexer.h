// The tokens of a formula, in UTF-8 and whatever the locale.
#pragma once

#include "base/error.h"

#define HALEX_MAX_NAME 255 // bytes

typedef enum { HALEX_TOKEN_END, HALEX_TOKEN_NUMBER, HALEX_TOKEN_NAME, HALEX_TOKEN_SIGN } HalexTokenKind;

// The text of a sign is its ASCII form: "-" for a Unicode minus, "^" for "**".
typedef struct {
  HalexTokenKind kind;
  HalexPlace place;
  double value;
  char text[HALEX_MAX_NAME + 1];
} HalexToken;

typedef struct {
  const char *next;
  HalexPlace place;  // of `next`; columns count characters
  const char *where; // ends a message
  HalexToken token;
} HalexLexer;

PetscErrorCode HalexLexerAdvance(HalexLexer *lexer);
// The bytes of the name that begins the text: a letter or _, then also digits. Letters may be of any script.
size_t HalexNameLength(const char *text);
// The shortest text that reads back as this finite number.
void HalexNumberPrint(double value, char text[32]);
