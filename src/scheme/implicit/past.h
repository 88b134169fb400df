// The last few solutions of a multistep scheme, and the polynomials through them.
#pragma once

#include "base/archive.h"
#include "base/vector.h"

enum { HALEX_PAST_MOST = 6 };

typedef struct {
  int count;
  double t;                     // of the latest
  double ages[HALEX_PAST_MOST]; // how long before t each was, the latest first
  double *u[HALEX_PAST_MOST];
} HalexPast;

PetscErrorCode HalexPastCreate(HalexArena *arena, const HalexLayout *layout, HalexPast *past);
// Add the solution at the time t, which is h after the latest. The oldest may give way.
PetscErrorCode HalexPastAdd(HalexPast *past, const HalexLayout *layout, double t, double h, const double *u);
// The value and the slope, h after the latest solution, of the polynomial of this degree through the latest
// ones. `largest` receives this rank's largest magnitude in each field of the value.
void HalexPastExtrapolate(const HalexPast *past, const HalexLayout *layout, int degree, double h,
                          double *value, double *slope, double largest[]);
// Collective. The sizes of three backward differences, of the orders from `first` on, that steps of h would
// have on the polynomials through `next`, h after the latest solution, and the past. Each is the largest over
// the fields of its root mean square in units of `scales`. It is 0 where the past is too short.
PetscErrorCode HalexPastDifferences(const HalexPast *past, const HalexLayout *layout, int first, double h,
                                    const double *next, const double scales[], double sizes[3]);
// Collective.
PetscErrorCode HalexPastPersist(HalexPast *past, const HalexLayout *layout, HalexArchive *archive);
