// One member of the ROCK4 family (Abdulle 2002). A step is the recurrence
//   g_0 = u,   g_(j+1) = g_j + kappa_j (g_j - g_(j-1)) + h mu_j f(g_j),
// and then four Runge-Kutta stages from its last term.
#pragma once

enum { FINISHING_STAGES = 4 };

typedef struct {
  int degree; // the terms of the recurrence
  double *mu, *kappa;
  // Row k has the weights of the slopes 0 to k in the next stage, so the last row makes the new state.
  double weights[FINISHING_STAGES][FINISHING_STAGES];
  double estimate[FINISHING_STAGES + 1]; // the weights of those slopes, and of that at the new state
} Rock4Method;

// A method is stable while h times the spectral radius is within its length.
double rock4_greatest_length(void);
// The cheapest that has this length, or else the longest.
const Rock4Method *rock4_method(double length);
