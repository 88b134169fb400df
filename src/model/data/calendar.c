// A date is counted in days from the start of year 0 of its calendar.
#include "model/data/calendar.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

enum { MINUTE = 60, HOUR = 60 * MINUTE, DAY = 24 * HOUR, MONTHS = 12 };

typedef enum { MIXED, GREGORIAN, JULIAN, NEVER_LEAP, ALWAYS_LEAP, EQUAL_MONTHS } CalendarKind;

// Read at most `most` digits, and step past them. Without any the result is -1.
static int take_digits(const char **text, int most)
{
  int value = -1;
  for (int k = 0; k < most && isdigit((unsigned char)**text); k++) {
    value = 10 * PetscMax(value, 0) + (**text - '0');
    ++*text;
  }
  return value;
}

// The same after a separator, or `absent` if that does not come next.
static int take_part(const char **text, char separator, int absent)
{
  if (**text != separator)
    return absent;
  ++*text;
  return take_digits(text, 2);
}

// Hours, with optional minutes, seconds and their decimals.
static bool take_time_of_day(const char **text, double *seconds)
{
  const int hour = take_digits(text, 2);
  const int minute = take_part(text, ':', 0);
  const int second = take_part(text, ':', 0);
  *seconds = hour * HOUR + minute * MINUTE + second;
  if (**text == '.') {
    double place = 1;
    for (++*text; isdigit((unsigned char)**text); ++*text) {
      place /= 10;
      *seconds += place * (**text - '0');
    }
  }
  return hour >= 0 && minute >= 0 && minute < 60 && second >= 0 && second <= 60 && *seconds <= DAY;
}

// All of the text as a zone: nothing, Z, UTC, +01:00, -0600 or 0:00.
static bool parse_zone(const char *text, double *ahead)
{
  *ahead = 0;
  if (!*text || !strcasecmp(text, "Z") || !strcasecmp(text, "UTC") || !strcasecmp(text, "GMT"))
    return true;

  const int sign = *text == '-' ? -1 : 1;
  text += *text == '-' || *text == '+';
  const int hours = take_digits(&text, 2);
  text += *text == ':';
  const int minutes = *text ? take_digits(&text, 2) : 0;
  *ahead = sign * (hours * HOUR + minutes * MINUTE);
  return hours >= 0 && minutes >= 0 && !text[strspn(text, " ")];
}

bool HalexDateParse(const char *text, HalexDate *date)
{
  text += strspn(text, " ");
  date->year = take_digits(&text, 4);
  date->month = take_part(&text, '-', -1);
  date->day = take_part(&text, '-', -1);
  date->seconds = 0;
  if (date->year < 0 || date->month < 1 || date->month > MONTHS || date->day < 1)
    return false;

  text += *text == 'T' ? 1 : strspn(text, " ");
  if (isdigit((unsigned char)*text) && !take_time_of_day(&text, &date->seconds))
    return false;

  double ahead;
  const bool has_zone = parse_zone(text + strspn(text, " "), &ahead);
  date->seconds -= ahead;
  return has_zone;
}

// Of the years from 0 up to, but not including, the given one.
static int leap_years_before(CalendarKind kind, int year)
{
  const int julian = (year + 3) / 4;
  if (kind == GREGORIAN)
    return julian - (year + 99) / 100 + (year + 399) / 400;
  if (kind == JULIAN)
    return julian;
  return kind == ALWAYS_LEAP ? year : 0;
}

static int days_in_month(CalendarKind kind, int year, int month)
{
  static const int days[MONTHS] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
  const bool leap = leap_years_before(kind, year + 1) > leap_years_before(kind, year);
  return kind == EQUAL_MONTHS ? 30 : days[month - 1] + (leap && month == 2);
}

static PetscErrorCode count_days(CalendarKind kind, HalexDate date, int *days)
{
  // The Julian 4 October 1582 was followed by the Gregorian 15 October, and Julian year 0 starts two days
  // before the Gregorian one.
  *days = date.day - 1;
  if (kind == MIXED) {
    const bool reformed = 10000 * date.year + 100 * date.month + date.day >= 15821015;
    kind = reformed ? GREGORIAN : JULIAN;
    *days -= reformed ? 0 : 2;
  }

  if (date.day > days_in_month(kind, date.year, date.month))
    return HalexFail(HALEX_ERR_INPUT, "the calendar has no date %04d-%02d-%02d", date.year, date.month,
                     date.day);

  *days += (kind == EQUAL_MONTHS ? 360 : 365) * date.year + leap_years_before(kind, date.year);
  for (int month = 1; month < date.month; month++)
    *days += days_in_month(kind, date.year, month);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDateSubtract(const char *calendar, HalexDate to, HalexDate from, double *seconds)
{
  static const struct {
    const char *name;
    CalendarKind kind;
  } calendars[] = {{"", MIXED},
                   {"standard", MIXED},
                   {"gregorian", MIXED},
                   {"proleptic_gregorian", GREGORIAN},
                   {"julian", JULIAN},
                   {"noleap", NEVER_LEAP},
                   {"365_day", NEVER_LEAP},
                   {"all_leap", ALWAYS_LEAP},
                   {"366_day", ALWAYS_LEAP},
                   {"360_day", EQUAL_MONTHS}};
  int k = 0;
  while (k < HALEX_COUNT(calendars) && strcasecmp(calendar, calendars[k].name) != 0)
    k++;
  if (k == HALEX_COUNT(calendars))
    return HalexFail(HALEX_ERR_INPUT, "the calendar '%.60s' is unknown", calendar);

  int last;
  int first;
  PetscCall(count_days(calendars[k].kind, to, &last));
  PetscCall(count_days(calendars[k].kind, from, &first));
  *seconds = (double)(last - first) * DAY + (to.seconds - from.seconds);
  return PETSC_SUCCESS;
}

double HalexTimeUnitSeconds(const char *text)
{
  static const struct {
    const char *name;
    double seconds;
  } units[] = {{"nanosecond", 1e-9},
               {"ns", 1e-9},
               {"microsecond", 1e-6},
               {"us", 1e-6},
               {"millisecond", 1e-3},
               {"ms", 1e-3},
               {"second", 1},
               {"sec", 1},
               {"s", 1},
               {"minute", MINUTE},
               {"min", MINUTE},
               {"hour", HOUR},
               {"hr", HOUR},
               {"h", HOUR},
               {"day", DAY},
               {"d", DAY},
               {"week", 7 * DAY}};
  text += strspn(text, " ");
  const size_t length = strcspn(text, " ");
  for (int k = 0; k < HALEX_COUNT(units); k++) {
    const size_t stem = strlen(units[k].name);
    const bool plural = length == stem + 1 && tolower((unsigned char)text[stem]) == 's';
    if ((length == stem || plural) && strncasecmp(text, units[k].name, stem) == 0)
      return units[k].seconds;
  }
  return 0;
}
