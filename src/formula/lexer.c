// From text to tokens. Formulas are often pasted from papers, so the typographic forms of the signs are
// accepted, and a mathematical symbol that is not gets a hint.
#include "formula/lexer.h"

#include <float.h>
#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
  LARGEST_EXPONENT = 99999, // far beyond the range of doubles; stopping here keeps the count from overflowing
  EXPONENT_ROOM = 32,       // bytes for "e", a long integer and the final zero
  NUMBER_TEXT_SIZE = 32     // of the text of HalexNumberPrint
};

static const char digits[] = "0123456789";

typedef struct {
  const char *written;
  const char *meaning; // in ASCII
} SignSpelling;

// Longer spellings come first. After the ASCII signs come the minus and three dashes, the multiplication
// cross, two dots and the asterisk, the division sign, and the three comparisons.
static const SignSpelling signs[] = {
    {"**", "^"},     {"<=", "<="},    {">=", ">="},     {"==", "=="},     {"!=", "!="},    {"+", "+"},
    {"-", "-"},      {"*", "*"},      {"/", "/"},       {"^", "^"},       {"<", "<"},      {">", ">"},
    {"(", "("},      {")", ")"},      {"[", "["},       {"]", "]"},       {",", ","},      {"\u2212", "-"},
    {"\u2013", "-"}, {"\u2010", "-"}, {"\u2011", "-"},  {"\u00d7", "*"},  {"\u00b7", "*"}, {"\u22c5", "*"},
    {"\u2217", "*"}, {"\u00f7", "/"}, {"\u2264", "<="}, {"\u2265", ">="}, {"\u2260", "!="}};

// The length of a UTF-8 character from its first byte, or 0 for a continuation byte.
static int character_length(unsigned char first)
{
  if (first < 0x80) // 0xxxxxxx
    return 1;
  if (first < 0xc0) // 10xxxxxx
    return 0;
  if (first < 0xe0) // 110xxxxx
    return 2;
  return first < 0xf0 ? 3 : 4; // 1110xxxx or 11110xxx
}

// Give the code point of the first character and return its bytes, or 0 if they are not UTF-8 (RFC 3629).
static int decode(const char *text, uint32_t *code)
{
  const unsigned char *bytes = (const unsigned char *)text;
  const int length = character_length(bytes[0]);

  // The first byte holds the bits that its prefix leaves, and each further byte holds six.
  *code = length == 1 ? bytes[0] : bytes[0] & (0xffU >> (unsigned)length);
  for (int k = 1; k < length; k++) {
    if (!HalexIsContinuationByte(text[k]))
      return 0;
    *code = (*code << 6U) | (bytes[k] & 0x3fU);
  }

  static const uint32_t least_of_length[] = {0, 0, 0x80, 0x800, 0x10000};
  const bool is_overlong = *code < least_of_length[length];
  const bool is_surrogate = *code >= 0xd800 && *code < 0xe000;
  const bool is_beyond_unicode = *code > 0x10ffff;
  return is_overlong || is_surrogate || is_beyond_unicode ? 0 : length;
}

static bool is_digit(uint32_t code)
{
  return code >= '0' && code <= '9';
}

// Superscripts are left out, so u² is not taken for a name.
static bool is_letter(uint32_t code)
{
  static const struct {
    uint32_t first, last;
  } ranges[] = {
      {'A', 'Z'},         {'_', '_'}, {'a', 'z'}, {0xb5, 0xb5}, // micro
      {0xc0, 0xd6},                                             // Latin, up to the multiplication sign
      {0xd8, 0xf6},                                             // Latin, up to the division sign
      {0xf8, 0x2af},                                            // the rest of Latin
      {0x300, 0x1fff},    // combining marks, Greek, Cyrillic and other scripts
      {0x2080, 0x2089},   // subscript digits
      {0x2090, 0x209c},   // subscript letters
      {0x2100, 0x214f},   // letterlike symbols
      {0x3040, 0xd7ff},   // East Asian scripts
      {0x1d400, 0x1d7cb}, // mathematical alphabets
  };

  for (int k = 0; k < HALEX_COUNT(ranges); k++)
    if (code >= ranges[k].first && code <= ranges[k].last)
      return true;
  return false;
}

static bool is_space(uint32_t code)
{
  const bool is_ascii = code == ' ' || (code >= '\t' && code <= '\r');
  const bool is_typographic = code >= 0x2000 && code <= 0x200b;
  const bool is_non_breaking = code == 0xa0 || code == 0x202f || code == 0xfeff;
  return is_ascii || is_typographic || is_non_breaking;
}

size_t HalexNameLength(const char *text)
{
  size_t length = 0;
  for (;;) {
    uint32_t code;
    const int bytes = decode(text + length, &code);
    const bool belongs = bytes > 0 && (is_letter(code) || (length > 0 && is_digit(code)));
    if (!belongs)
      return length;
    length += (size_t)bytes;
  }
}

// Move past some bytes, counting lines and characters.
static void consume(HalexLexer *lexer, size_t bytes)
{
  for (size_t k = 0; k < bytes; k++) {
    const char byte = lexer->next[k];
    if (byte == '\n' && lexer->place.line > 0) {
      lexer->place.line++;
      lexer->place.column = 1;
    } else if (!HalexIsContinuationByte(byte)) {
      lexer->place.column++;
    }
  }
  lexer->next += bytes;
}

static void skip_spaces(HalexLexer *lexer)
{
  for (;;) {
    uint32_t code;
    const int bytes = decode(lexer->next, &code);
    if (!bytes || !is_space(code))
      return;
    consume(lexer, (size_t)bytes);
  }
}

// The sign that begins the text, or NULL.
static const SignSpelling *find_sign(const char *text)
{
  for (int k = 0; k < HALEX_COUNT(signs); k++)
    if (strncmp(text, signs[k].written, strlen(signs[k].written)) == 0)
      return &signs[k];
  return NULL;
}

// Read an exponent such as e-3, or Fortran's D-3, and return its end. Without one, *exponent is 0.
static const char *read_exponent(const char *text, long *exponent)
{
  *exponent = 0;
  if (!*text || !strchr("eEdD", *text))
    return text;

  const SignSpelling *sign = find_sign(text + 1);
  const bool is_signed = sign && strchr("+-", sign->meaning[0]);
  const char *first_digit = text + 1 + (is_signed ? strlen(sign->written) : 0);
  const size_t length = strspn(first_digit, digits);
  if (length == 0)
    return text;

  for (size_t k = 0; k < length; k++)
    *exponent = PetscMin(10 * *exponent + first_digit[k] - '0', LARGEST_EXPONENT);
  if (is_signed && sign->meaning[0] == '-')
    *exponent = -*exponent;
  return first_digit + length;
}

static PetscErrorCode read_number(HalexLexer *lexer)
{
  HalexToken *token = &lexer->token;
  const char *start = lexer->next;
  const size_t whole = strspn(start, digits);
  const char *fraction = start + whole + (start[whole] == '.' ? 1 : 0);
  const size_t decimals = strspn(fraction, digits);
  long exponent;
  const char *end = read_exponent(fraction + decimals, &exponent);
  if (end - start > HALEX_MAX_NAME)
    return HalexFailAt(token->place, "a number is longer than %d characters %s", HALEX_MAX_NAME,
                       lexer->where);

  // The digits go to strtod without their point, which is the one thing that the locale changes: 1.25e3
  // becomes 125e1.
  char plain[HALEX_MAX_NAME + EXPONENT_ROOM];
  snprintf(plain, sizeof plain, "%.*s%.*se%ld", (int)whole, start, (int)decimals, fraction,
           exponent - (long)decimals);

  token->kind = HALEX_TOKEN_NUMBER;
  token->value = strtod(plain, NULL);
  snprintf(token->text, sizeof token->text, "%.*s", (int)(end - start), start);
  if (isinf(token->value))
    return HalexFailAt(token->place, "the number %s is too large %s", token->text, lexer->where);

  consume(lexer, (size_t)(end - start));
  return PETSC_SUCCESS;
}

static PetscErrorCode refuse_character(const HalexLexer *lexer)
{
  static const struct {
    const char *character, *advice;
  } hints[] = {{"=", "compare with '=='"},
               {"&", "write 'and'"},
               {"|", "write 'or', or abs(...)"},
               {"!", "write 'not'"},
               {"%", "write fmod(a, b)"},
               {"?", "write if(condition, a, b)"},
               {"{", "group with round brackets"},
               {"\u00b2", "write ^2"},
               {"\u00b3", "write ^3"},
               {"\u2207", "write grad, div or lap"},
               {"\u2202", "write dx(u) or diff(u, x)"},
               {"\u221a", "write sqrt(...)"}};

  uint32_t code;
  const int bytes = decode(lexer->next, &code);
  if (!bytes)
    return HalexFailAt(lexer->place, "the text is not valid UTF-8 %s", lexer->where);

  const bool is_control = code < ' ' || (code >= 0x7f && code < 0xa0);
  if (is_control)
    return HalexFailAt(lexer->place, "unexpected control character U+%04X %s", code, lexer->where);

  for (int k = 0; k < HALEX_COUNT(hints); k++)
    if (strncmp(lexer->next, hints[k].character, (size_t)bytes) == 0)
      return HalexFailAt(lexer->place, "unexpected '%s' %s (%s)", hints[k].character, lexer->where,
                         hints[k].advice);
  return HalexFailAt(lexer->place, "unexpected '%.*s' %s", bytes, lexer->next, lexer->where);
}

static PetscErrorCode read_name(HalexLexer *lexer, size_t length)
{
  HalexToken *token = &lexer->token;
  if (length > HALEX_MAX_NAME)
    return HalexFailAt(token->place, "a name is longer than %d bytes %s", HALEX_MAX_NAME, lexer->where);

  token->kind = HALEX_TOKEN_NAME;
  snprintf(token->text, sizeof token->text, "%.*s", (int)length, lexer->next);
  consume(lexer, length);
  return PETSC_SUCCESS;
}

static PetscErrorCode read_sign(HalexLexer *lexer)
{
  const SignSpelling *sign = find_sign(lexer->next);
  if (!sign)
    return refuse_character(lexer);

  HalexToken *token = &lexer->token;
  token->kind = HALEX_TOKEN_SIGN;
  snprintf(token->text, sizeof token->text, "%s", sign->meaning);
  consume(lexer, strlen(sign->written));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexLexerAdvance(HalexLexer *lexer)
{
  const HalexPlace after_last_token = lexer->place;
  skip_spaces(lexer);

  const char *start = lexer->next;
  HalexToken *token = &lexer->token;
  token->place = *start ? lexer->place : after_last_token;
  token->kind = HALEX_TOKEN_END;
  token->text[0] = '\0';
  if (!*start)
    return PETSC_SUCCESS;

  const char *after_point = *start == '.' ? start + 1 : start;
  if (is_digit((unsigned char)*after_point))
    return read_number(lexer);

  const size_t name_length = HalexNameLength(start);
  return name_length > 0 ? read_name(lexer, name_length) : read_sign(lexer);
}

void HalexNumberPrint(double value, char text[32])
{
  // DBL_DECIMAL_DIG digits tell any two doubles apart, and %g drops trailing zeros.
  for (int precision = DBL_DIG; precision <= DBL_DECIMAL_DIG; precision++) {
    snprintf(text, NUMBER_TEXT_SIZE, "%.*g", precision, value);
    if (strtod(text, NULL) == value)
      break;
  }

  // Replace the decimal point of the locale, which may take several bytes.
  const char *point = localeconv()->decimal_point;
  char *at = strstr(text, point);
  if (!at)
    return;
  const char *decimals = at + strlen(point);
  *at = '.';
  memmove(at + 1, decimals, strlen(decimals) + 1);
}
