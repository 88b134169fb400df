// The methods of the family ROCK4 (Abdulle 2002). One of degree m takes the stages
//   Y_0 = u,   Y_(j+1) = Y_j + kappa_j (Y_j - Y_(j-1)) + mu_j h F(t + c_j h, Y_j)   for j < m,
// and then a Runge-Kutta step from Y_m. It is of order four, and stable for h lambda in [-length, 0], where
// the length is up to 0.35 (m + 4)^2.
#pragma once

#include "scheme/explicit/runge_kutta.h"

#define HALEX_ROCK4_MOST_DEGREE 196

// The estimate is this share of Y_m - u, plus the sum of the tableau. It is a power of two, so that the
// products are exact.
#define HALEX_ROCK4_RECURRENCE_WEIGHT 0.5

// All that rock4_table.c holds of a method. The recurrence follows from the first three.
typedef struct {
  int degree;
  double length;
  double quartic[4]; // the coefficients of z to z^4 in the w of the weight
  double a2_a3[3], a4[3], a5[3], b[4], e[5];
} HalexRock4Row;

// By increasing degree.
extern const HalexRock4Row HalexRock4Table[];
extern const int HalexRock4Rows;

typedef struct {
  int degree;
  double mu[HALEX_ROCK4_MOST_DEGREE], kappa[HALEX_ROCK4_MOST_DEGREE], c[HALEX_ROCK4_MOST_DEGREE];
  HalexButcherTableau finish; // its c are shares of the whole step
} HalexRock4Method;

// The first row whose length is at least h |lambda|, or NULL.
const HalexRock4Row *HalexRock4RowFor(double stiffness);
void HalexRock4MethodOf(const HalexRock4Row *row, HalexRock4Method *method);
