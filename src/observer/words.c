#include "observer/words.h"

#include <stdio.h>
#include <string.h>

HalexPhrase HalexCellsInWords(int axis_count, const HalexAxis axes[])
{
  HalexPhrase phrase = {""};
  for (int a = 0; a < axis_count; a++) {
    const size_t used = strlen(phrase.text);
    const char *separator = a > 0 ? " x " : "";
    snprintf(phrase.text + used, sizeof phrase.text - used, "%s%" PetscInt_FMT, separator, axes[a].cells);
  }
  return phrase;
}

HalexPhrase HalexMethodInWords(const HalexDriver *driver)
{
  HalexPhrase phrase;
  if (!strcmp(driver->engine, "none"))
    snprintf(phrase.text, sizeof phrase.text, "%s", driver->scheme);
  else
    snprintf(phrase.text, sizeof phrase.text, "%s with the engine %s", driver->scheme, driver->engine);
  return phrase;
}

HalexPhrase HalexSecondsInWords(double seconds)
{
  static const struct {
    double seconds;
    const char *name;
  } units[] = {{1, "s"}, {60, "min"}, {3600, "h"}, {86400, "days"}, {31557600, "years"}};
  // 1.65 min are 99 s, the most that two digits can show.
  static const double LEAST_AMOUNT = 1.65;
  static const double MOST_IN_TWO_DIGITS = 99;

  int unit = 0;
  while (unit + 1 < HALEX_COUNT(units) && seconds >= LEAST_AMOUNT * units[unit + 1].seconds)
    unit++;

  const double amount = seconds / units[unit].seconds;
  const int digits = amount < MOST_IN_TWO_DIGITS ? 2 : 3;
  HalexPhrase phrase;
  snprintf(phrase.text, sizeof phrase.text, "%.*g %s", digits, amount, units[unit].name);
  return phrase;
}
