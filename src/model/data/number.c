// Numbers in data files.
#include "model/bounds.h"
#include "model/data/data.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { UNICODE_HYPHEN = 0x2010, UNICODE_EN_DASH = 0x2013, UNICODE_MINUS = 0x2212 };

enum {
  LARGEST_EXPONENT = 99999, // far past the range of a double, whatever digits come before it
  EXPONENT_BYTES = 16       // room to print one
};

int HalexDataPlainSign(int code)
{
  const bool dash = code >= UNICODE_HYPHEN && code <= UNICODE_EN_DASH;
  return dash || code == UNICODE_MINUS ? '-' : code;
}

bool HalexDataMeansMissing(const char *word)
{
  // The case of NA counts, since Na may head a column of sodium.
  static const char *const words[] = {"nan", "-nan", "+nan", "n/a",  "#n/a",   "#na",
                                      "#nv", "<na>", "null", "none", "missing"};
  for (int k = 0; k < HALEX_COUNT(words); k++)
    if (strcasecmp(word, words[k]) == 0)
      return true;
  return strcmp(word, "NA") == 0 || strcmp(word, "na") == 0;
}

static size_t count_digits(const char *text)
{
  size_t count = 0;
  while (text[count] >= '0' && text[count] <= '9')
    count++;
  return count;
}

// Fortran drops the letter from an exponent of three digits, as in 1.5-100.
static bool parse_exponent(const char *text, bool has_mark, long *exponent)
{
  *exponent = 0;
  if (!*text)
    return true;
  const bool letter = strchr("eEdD", *text);
  const char *number = letter ? text + 1 : text;
  const bool sign = *number == '+' || *number == '-';
  const char *digits = sign ? number + 1 : number;
  const size_t count = count_digits(digits);
  const bool fortran_form = has_mark && sign && count == 3;
  if (count == 0 || digits[count] || !(letter || fortran_form))
    return false;

  const long written = strtol(number, NULL, 10);
  *exponent = PetscClipInterval(written, -LARGEST_EXPONENT, LARGEST_EXPONENT);
  return true;
}

bool HalexDataParseNumber(const char *word, char *mark, double *value)
{
  // The head is the sign and the digits before the mark, and the tail is all that follows the mark.
  const size_t sign = *word == '+' || *word == '-';
  const size_t head = sign + count_digits(word + sign);
  *mark = word[head] == '.' || word[head] == ',' ? word[head] : '\0';

  const char *tail = word + head + (*mark != '\0');
  const size_t decimals = count_digits(tail);
  long exponent;
  if (head + decimals == sign || head + decimals > HALEX_MAX_NUMBER_BYTES)
    return false;
  if ((*mark == ',' && decimals == 0) || !parse_exponent(tail + decimals, *mark, &exponent))
    return false;
  if (!value)
    return true;

  // Without a decimal mark, strtod is the same in every locale.
  char plain[HALEX_MAX_NUMBER_BYTES + EXPONENT_BYTES];
  memcpy(plain, word, head);
  memcpy(plain + head, tail, decimals);
  snprintf(plain + head + decimals, EXPONENT_BYTES, "e%ld", exponent - (long)decimals);
  *value = strtod(plain, NULL);
  return true;
}
