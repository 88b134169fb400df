// The stepper behind the ETD, Rosenbrock and EPI schemes, each of which is a short list of moves.
//
// With y the solution at the start of the step, f = F(t, y), and A the scheme's operator, a stage Y at
// t + c h has the remainder
//   D = F(t + c h, Y) - f - A (Y - y) - c h g,
// where g is the drift dF/dt if A is the whole Jacobian, and zero otherwise. Moves fill numbered slots with
// sums of phi functions of remainders, and add slots up to stages. What the step does not need is skipped.
#pragma once

#include "scheme/scheme.h"

#define HALEX_SLOTS 5

// What a sum may act on.
typedef enum {
  HALEX_D1, // the remainders of the stages
  HALEX_D2,
  HALEX_D3,
  HALEX_PROBE,  // that of a stage which serves HALEX_CUBIC alone
  HALEX_SLOPE,  // D[back, 0]: a divided difference in c, where `back` is the start of the last step
  HALEX_CUBIC,  // D[x, 0, 1/2, 1] from the mean of D1 and D2, and D3; x is `back` or the probe
  HALEX_DEFECT, // how far the polynomial for moving boundary data misses them
  HALEX_SOURCES
} HalexSource;

typedef enum {
  HALEX_MOVE_END,
  HALEX_MOVE_SUM,    // slot s = h * sum over k, j of at[s]^k phi_k(at[s] h A) v[k][j] source j
  HALEX_MOVE_START,  // the same, plus tau phi_1(tau A) f + tau^2 phi_2(tau A) g at tau = at[s] h
  HALEX_MOVE_STAGE,  // source `into` = the remainder of y + sum of weights[s] slot s, at c
  HALEX_MOVE_RESULT, // next = y + sum of weights[s] slot s
  HALEX_MOVE_ERROR   // error = sum of weights[s] slot s
} HalexMoveKind;

typedef struct {
  HalexMoveKind kind;
  double v[HALEX_PHI_TERMS][HALEX_SOURCES];
  double at[HALEX_SLOTS]; // increasing, with 0 for a slot that is left alone
  double weights[HALEX_SLOTS];
  double c;
  HalexSource into;
} HalexMove;

#define HALEX_MOVES 12

typedef struct HalexTableau {
  // If not 0, moving boundary data stay out of the remainders, and HALEX_MOVE_START integrates a polynomial
  // of this degree through them. They are as large as A, so stages and estimates of low order would spoil
  // the step. If A is the whole Jacobian, sources that depend on time go with them.
  int boundary_degree;
  const struct HalexTableau *starter; // for a step that has no HALEX_SLOPE
  // If A is the linear part, the slots that a move adds up share one `at` and have weight 1, so that in an
  // engine's own basis they merge into one sum.
  HalexMove moves[HALEX_MOVES];
} HalexTableau;

// F(t, u), less the parts of it that are in a constant A, is called the rate.
typedef struct {
  HalexParts rate_parts;
  HalexParts moving; // those that a polynomial stands for
  bool varying;      // A changes from step to step
  bool linear;       // all remainders are zero
  bool transformed;  // stages and rates are in the engine's basis
  bool basis_held;   // basis_u belongs to the start of the next try
  bool rate_held;    // and so does the rate
  double back;       // the size of the last step, whose start the `past` vectors belong to; or 0
  double *rate, *past_rate, *past_u, *basis_u, *basis_next;
} HalexTableauState;

PetscErrorCode HalexTableauSetUp(HalexStepper *stepper);
PetscErrorCode HalexTableauStep(HalexStepper *stepper, const HalexStep *step);
PetscErrorCode HalexTableauAccept(HalexStepper *stepper, const HalexStep *step);
PetscErrorCode HalexTableauPersist(HalexStepper *stepper, HalexArchive *archive);

// The members of a HalexScheme that follows a tableau.
#define HALEX_TABLEAU(tableau)                                                                               \
  .table = &(tableau), .set_up = HalexTableauSetUp, .step = HalexTableauStep, .accept = HalexTableauAccept,  \
  .persist = HalexTableauPersist, .state_size = sizeof(HalexTableauState)
