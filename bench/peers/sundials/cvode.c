// BDF with Newton and GMRES, free of matrices.
#include "peer.h"

#include <cvode/cvode.h>
#include <string.h>
#include <sunlinsol/sunlinsol_spgmr.h>

static int jacobian_product(N_Vector direction, N_Vector product, UNUSED double t, N_Vector u,
                            UNUSED N_Vector rate, void *data, UNUSED N_Vector work)
{
  Peer *peer = data;
  run_sweep(&peer->run, SWEEP_JACOBIAN,
            (Sweep){.u = NV_DATA_S(u), .direction = NV_DATA_S(direction), .out = NV_DATA_S(product)});
  return 0;
}

static int by_cells(UNUSED double t, N_Vector u, UNUSED N_Vector rate, N_Vector b, N_Vector x, double gamma,
                    UNUSED double tolerance, UNUSED int side, void *data)
{
  const Problem *problem = &((const Peer *)data)->run.problem;
  problem->kernels->solve_cells(problem, gamma, NV_DATA_S(u), NV_DATA_S(b), NV_DATA_S(x));
  return 0;
}

static int by_multigrid(UNUSED double t, UNUSED N_Vector u, UNUSED N_Vector rate, N_Vector b, N_Vector x,
                        double gamma, UNUSED double tolerance, UNUSED int side, void *data)
{
  Peer *peer = data;
  apply_multigrid(&peer->multigrid, gamma, NV_DATA_S(b), NV_DATA_S(x));
  return 0;
}

// On the left, GMRES judges by the preconditioned residual. That is near the error after a V-cycle, and far
// too small after Jacobi.
static void set_linear_solver(Peer *peer)
{
  CVLsPrecSolveFn preconditioner = NULL;
  int side = SUN_PREC_NONE;
  if (strcmp(peer->variant, "-jacobi") == 0) {
    preconditioner = by_cells;
    side = SUN_PREC_RIGHT;
  } else if (strcmp(peer->variant, "-multigrid") == 0) {
    peer->multigrid = make_multigrid(&peer->run.problem);
    preconditioner = by_multigrid;
    side = SUN_PREC_LEFT;
  } else if (*peer->variant) {
    fail("there is no method of the name", peer->run.method);
  }

  SUNLinearSolver gmres = SUNLinSol_SPGMR(peer->u, side, peer->number, peer->context);
  REQUIRE(CVodeSetLinearSolver(peer->integrator, gmres, NULL));
  REQUIRE(CVodeSetJacTimes(peer->integrator, NULL, jacobian_product));
  if (preconditioner)
    REQUIRE(CVodeSetPreconditioner(peer->integrator, NULL, preconditioner));
}

void run_bdf(Peer *peer)
{
  const Equation *equation = peer->run.problem.equation;
  if (equation->has_weno)
    fail("no Jacobian is written for", equation->name);

  peer->integrator = CVodeCreate(CV_BDF, peer->context);
  REQUIRE(CVodeInit(peer->integrator, whole_rate, 0, peer->u));
  REQUIRE(CVodeSetUserData(peer->integrator, peer));
  REQUIRE(CVodeWFtolerances(peer->integrator, error_weights));
  REQUIRE(CVodeSetMaxNumSteps(peer->integrator, -1));
  set_linear_solver(peer);

  double reached;
  REQUIRE(CVode(peer->integrator, equation->end, peer->u, &reached, CV_NORMAL));
  REQUIRE(CVodeGetNumSteps(peer->integrator, &peer->run.steps));
}
