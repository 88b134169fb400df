// Solves (I - shift J) x = b for a Jacobian and a right-hand side in double-double arithmetic, also where the
// matrix is singular in double precision. All functions are collective.
#pragma once

#include "operator/precise.h"

typedef struct HalexStageSolver HalexStageSolver;

// `rates` are those of the system, with derivatives, and must outlive the solver.
PetscErrorCode HalexStageSolverCreate(HalexSystem *system, const HalexPreciseRates *rates,
                                      HalexStageSolver **solver);
PetscErrorCode HalexStageSolverDestroy(HalexStageSolver **solver);

// For the Jacobian that the rates now hold, which is that at (t, u). *round_off is about the most by which
// the arithmetic may spoil a step of this size, relative to the fields; it is 0 if that is negligible, and
// infinite if the solver cannot serve so large a shift.
PetscErrorCode HalexStageSolverSetUp(HalexStageSolver *self, double t, const double *u, double shift,
                                     double *round_off);
// Fails with HALEX_ERR_RETRY if it finds no solution.
PetscErrorCode HalexStageSolverSolve(HalexStageSolver *self, const HalexDoubleDouble b[], double x[]);
