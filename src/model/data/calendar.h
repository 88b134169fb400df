// Dates and units of time as the CF conventions write them, as in "hours since 2024-01-01 06:00".
#pragma once

#include "base/error.h"

typedef struct {
  int year, month, day;
  double seconds; // since the midnight of that day at Greenwich
} HalexDate;

// Whether the text is a date, with an optional time of day and zone: 2024-1-31, 2024-01-31T06:30:00+01:00.
bool HalexDateParse(const char *text, HalexDate *date);
// The seconds from one date to another in a named calendar. "" is the standard one, which is Julian until
// 1582.
PetscErrorCode HalexDateSubtract(const char *calendar, HalexDate to, HalexDate from, double *seconds);
// The seconds in the unit that a text starts with. It is 0 for an unknown unit, and for months and years,
// whose length is not agreed.
double HalexTimeUnitSeconds(const char *text);
