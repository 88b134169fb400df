// What the guard of precision.c and `auto` must agree on.
#pragma once

#include "scheme/scheme.h"

// Whether `auto` may turn to the scheme in extended precision when a guard finds a method outmatched: the
// user has named no method, and the system has the formulas that the scheme needs.
bool HalexPrecisionMayExtend(const HalexSystem *system, const HalexSettings *settings);
