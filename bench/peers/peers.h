// The peers solve the same System as halex, through its vectorised right-hand side and exact Jacobian, so
// only the time integration differs. Each advances solver->u over the model's time span, on one rank.
#pragma once

#include "solver/solver.h"

// Gives up with HALEX_ERR_NUMERIC once MPI_Wtime passes the deadline. `setting` is the peer's own.
typedef PetscErrorCode (*Peer)(HalexSolver *solver, int setting, double deadline);

// CVODE's BDF methods with this many GMRES vectors; if negative, preconditioned by ILU(0).
PetscErrorCode solve_by_cvode(HalexSolver *solver, int vectors, double deadline);

enum { IMEX_MULTIGRID, IMEX_DIRECT };
// PETSc's ARKIMEX 4, implicit in the linear transport.
PetscErrorCode solve_by_imex(HalexSolver *solver, int preconditioner, double deadline);
