#include "formula/lexer.h"

#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char digits[] = "0123456789";

// As written, and as understood. Longer spellings come first.
static const char *const signs[][2] = {
    {"**", "^"},     {"<=", "<="},    {">=", ">="},     {"==", "=="},     {"!=", "!="},    {"+", "+"},
    {"-", "-"},      {"*", "*"},      {"/", "/"},       {"^", "^"},       {"<", "<"},      {">", ">"},
    {"(", "("},      {")", ")"},      {"[", "["},       {"]", "]"},       {",", ","},      {"\u2212", "-"},
    {"\u2013", "-"}, {"\u2010", "-"}, {"\u2011", "-"},  {"\u00d7", "*"},  {"\u00b7", "*"}, {"\u22c5", "*"},
    {"\u2217", "*"}, {"\u00f7", "/"}, {"\u2264", "<="}, {"\u2265", ">="}, {"\u2260", "!="}};

// The bytes of one character, or 0 if they are not UTF-8.
static int decode(const char *text, uint32_t *code)
{
  static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
  const unsigned char *bytes = (const unsigned char *)text;
  const int length = bytes[0] < 0x80   ? 1
                     : bytes[0] < 0xc0 ? 0
                     : bytes[0] < 0xe0 ? 2
                     : bytes[0] < 0xf0 ? 3
                                       : 4;
  *code = length == 1 ? bytes[0] : bytes[0] & (0xffU >> (unsigned)length);
  for (int k = 1; k < length; k++) {
    if ((bytes[k] & 0xc0U) != 0x80) return 0;
    *code = *code << 6U | (bytes[k] & 0x3fU);
  }
  return *code < least[length] || *code > 0x10ffff || (*code >= 0xd800 && *code < 0xe000) ? 0 : length;
}

// Blocks of letters, combining marks and subscripts. Superscripts are left out, so u² is not taken for a
// name.
static bool is_letter(uint32_t code)
{
  static const uint32_t ranges[][2] = {
      {'A', 'Z'},       {'_', '_'},       {'a', 'z'},        {0xb5, 0xb5},     {0xc0, 0xd6},
      {0xd8, 0xf6},     {0xf8, 0x2af},    {0x300, 0x1fff},   {0x2080, 0x2089}, {0x2090, 0x209c},
      {0x2100, 0x214f}, {0x3040, 0xd7ff}, {0x1d400, 0x1d7cb}};
  for (int k = 0; k < HALEX_COUNT(ranges); k++)
    if (code >= ranges[k][0] && code <= ranges[k][1]) return true;
  return false;
}

static bool is_space(uint32_t code)
{
  return code == ' ' || (code >= '\t' && code <= '\r') || code == 0xa0 ||
         (code >= 0x2000 && code <= 0x200b) || code == 0x202f || code == 0xfeff;
}

size_t HalexNameLength(const char *text)
{
  size_t length = 0;
  for (;;) {
    uint32_t code;
    const int bytes = decode(text + length, &code);
    if (!bytes || !(is_letter(code) || (length > 0 && code >= '0' && code <= '9'))) return length;
    length += (size_t)bytes;
  }
}

static void consume(HalexLexer *lexer, size_t bytes)
{
  for (; bytes > 0; bytes--, lexer->next++) {
    if (*lexer->next == '\n' && lexer->place.line > 0) lexer->place.line++, lexer->place.column = 1;
    else if (((unsigned char)*lexer->next & 0xc0U) != 0x80) lexer->place.column++;
  }
}

// The entry of `signs` that begins the text, or -1.
static int find_sign(const char *text)
{
  for (int k = 0; k < HALEX_COUNT(signs); k++)
    if (strncmp(text, signs[k][0], strlen(signs[k][0])) == 0) return k;
  return -1;
}

// The digits go to strtod without their point, which is the one thing that the locale changes.
static PetscErrorCode read_number(HalexLexer *lexer)
{
  HalexToken *token = &lexer->token;
  const char *start = lexer->next;
  const size_t whole = strspn(start, digits);
  const char *fraction = start + whole + (start[whole] == '.');
  const size_t decimals = strspn(fraction, digits);
  const char *end = fraction + decimals;
  long exponent = 0;
  if (*end && strchr("eEdD", *end)) {
    const int sign = find_sign(end + 1);
    const bool is_signed = sign >= 0 && strchr("+-", signs[sign][1][0]);
    const char *power = end + 1 + (is_signed ? strlen(signs[sign][0]) : 0);
    const size_t length = strspn(power, digits);
    for (size_t k = 0; k < length; k++) exponent = PetscMin(10 * exponent + power[k] - '0', 99999);
    if (is_signed && signs[sign][1][0] == '-') exponent = -exponent;
    if (length) end = power + length;
  }
  if (end - start > HALEX_MAX_NAME)
    return HalexFailAt(token->place, "a number is longer than %d characters %s", HALEX_MAX_NAME,
                       lexer->where);
  char plain[HALEX_MAX_NAME + 32];
  snprintf(plain, sizeof plain, "%.*s%.*se%ld", (int)whole, start, (int)decimals, fraction,
           exponent - (long)decimals);
  snprintf(token->text, sizeof token->text, "%.*s", (int)(end - start), start);
  token->kind = HALEX_TOKEN_NUMBER;
  token->value = strtod(plain, NULL);
  if (isinf(token->value))
    return HalexFailAt(token->place, "the number %s is too large %s", token->text, lexer->where);
  consume(lexer, (size_t)(end - start));
  return PETSC_SUCCESS;
}

static PetscErrorCode refuse_character(const HalexLexer *lexer)
{
  static const char *const hints[][2] = {{"=", "compare with '=='"},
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
  if (!bytes) return HalexFailAt(lexer->place, "the text is not valid UTF-8 %s", lexer->where);
  if (code < ' ' || (code >= 0x7f && code < 0xa0))
    return HalexFailAt(lexer->place, "unexpected control character U+%04X %s", code, lexer->where);
  for (int k = 0; k < HALEX_COUNT(hints); k++)
    if (strncmp(lexer->next, hints[k][0], (size_t)bytes) == 0)
      return HalexFailAt(lexer->place, "unexpected '%s' %s (%s)", hints[k][0], lexer->where, hints[k][1]);
  return HalexFailAt(lexer->place, "unexpected '%.*s' %s", bytes, lexer->next, lexer->where);
}

PetscErrorCode HalexLexerAdvance(HalexLexer *lexer)
{
  HalexToken *token = &lexer->token;
  const HalexPlace end = lexer->place;
  uint32_t code;
  for (int bytes; (bytes = decode(lexer->next, &code)) && is_space(code);) consume(lexer, (size_t)bytes);
  const char *start = lexer->next;
  token->place = *start ? lexer->place : end;
  token->kind = HALEX_TOKEN_END;
  token->text[0] = '\0';
  if (!*start) return PETSC_SUCCESS;
  const char first = start[*start == '.'];
  if (first >= '0' && first <= '9') return read_number(lexer);
  size_t length = HalexNameLength(start);
  if (length > HALEX_MAX_NAME)
    return HalexFailAt(token->place, "a name is longer than %d bytes %s", HALEX_MAX_NAME, lexer->where);
  if (length) {
    token->kind = HALEX_TOKEN_NAME;
    snprintf(token->text, sizeof token->text, "%.*s", (int)length, start);
  } else {
    const int sign = find_sign(start);
    if (sign < 0) return refuse_character(lexer);
    token->kind = HALEX_TOKEN_SIGN;
    snprintf(token->text, sizeof token->text, "%s", signs[sign][1]);
    length = strlen(signs[sign][0]);
  }
  consume(lexer, length);
  return PETSC_SUCCESS;
}

void HalexNumberPrint(double value, char text[32])
{
  for (int precision = 15; precision <= 17; precision++) {
    snprintf(text, 32, "%.*g", precision, value);
    if (strtod(text, NULL) == value) break;
  }
  const char *point = localeconv()->decimal_point;
  char *at = strstr(text, point);
  if (!at) return;
  *at = '.';
  memmove(at + 1, at + strlen(point), strlen(at + strlen(point)) + 1);
}
