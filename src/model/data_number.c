// Numbers in data files.
#include "model/bounds.h"
#include "model/data.h"

#include <stdlib.h>
#include <string.h>

int HalexDataPlainSign(int code)
{
  return code == 0x2212 || (code >= 0x2010 && code <= 0x2013) ? '-' : code;
}

static size_t count_digits(const char *text)
{
  size_t count = 0;
  while (text[count] >= '0' && text[count] <= '9') count++;
  return count;
}

// Fortran drops the letter from an exponent of three digits, as in 1.5-100.
static bool parse_exponent(const char *text, bool has_mark, long *exponent)
{
  *exponent = 0;
  if (!*text) return true;
  const bool letter = strchr("eEdD", *text);
  const char *digits = text + letter + (text[letter] == '+' || text[letter] == '-');
  const size_t count = count_digits(digits);
  if (count == 0 || digits[count] || (!letter && (!has_mark || count != 3 || digits == text))) return false;
  *exponent = PetscMax(PetscMin(strtol(text + letter, NULL, 10), 99999), -99999);
  return true;
}

bool HalexDataParseNumber(const char *word, char *mark, double *value)
{
  const size_t sign = *word == '+' || *word == '-', head = sign + count_digits(word + sign);
  *mark = word[head] == '.' || word[head] == ',' ? word[head] : '\0';
  const char *tail = word + head + (*mark != '\0');
  const size_t decimals = count_digits(tail);
  long exponent;
  if (head + decimals == sign || head + decimals > HALEX_MAX_NUMBER_BYTES) return false;
  if ((*mark == ',' && decimals == 0) || !parse_exponent(tail + decimals, *mark, &exponent)) return false;
  if (!value) return true;
  // Without a decimal mark, strtod is the same in every locale.
  char plain[HALEX_MAX_NUMBER_BYTES + 16];
  memcpy(plain, word, head);
  memcpy(plain + head, tail, decimals);
  snprintf(plain + head + decimals, 16, "e%ld", exponent - (long)decimals);
  *value = strtod(plain, NULL);
  return true;
}
