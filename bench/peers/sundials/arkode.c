// The Runge-Kutta families: stabilised, explicit, and implicit-explicit.
#include "peer.h"

#include <arkode/arkode_arkstep.h>
#include <arkode/arkode_erkstep.h>
#include <arkode/arkode_lsrkstep.h>
#include <limits.h>
#include <stdio.h>

// ARKODE's own limits would hold back a long step, or end a run at a loose tolerance.
enum { MOST_STAGES = 2000, MOST_REJECTIONS = 30 };
enum { STEPS_BETWEEN_RADII = 10, SSP3_STAGES = 4 };

static void evolve(Peer *peer)
{
  const double end = peer->run.problem.equation->end;
  REQUIRE(ARKodeSetUserData(peer->integrator, peer));
  REQUIRE(ARKodeWFtolerances(peer->integrator, error_weights));
  REQUIRE(ARKodeSetMaxNumSteps(peer->integrator, -1));
  REQUIRE(ARKodeSetMaxErrTestFails(peer->integrator, MOST_REJECTIONS));

  // An interpolant would cost copies in every step.
  REQUIRE(ARKodeSetInterpolantType(peer->integrator, ARK_INTERP_NONE));
  REQUIRE(ARKodeSetStopTime(peer->integrator, end));

  double reached;
  REQUIRE(ARKodeEvolve(peer->integrator, end, peer->u, &reached, ARK_NORMAL));
  REQUIRE(ARKodeGetNumSteps(peer->integrator, &peer->run.steps));
}

static int dominant_eigenvalue(UNUSED double t, N_Vector u, UNUSED N_Vector rate, double *real,
                               double *imaginary, void *data, UNUSED N_Vector work1, UNUSED N_Vector work2,
                               UNUSED N_Vector work3)
{
  const Peer *peer = data;
  *real = -spectral_radius(&peer->run.problem, NV_DATA_S(u));
  *imaginary = 0;
  return 0;
}

void run_rkc(Peer *peer)
{
  const long between = peer->run.problem.equation->has_fast_reactions ? 1 : STEPS_BETWEEN_RADII;
  peer->integrator = LSRKStepCreateSTS(whole_rate, 0, peer->u, peer->context);
  REQUIRE(LSRKStepSetSTSMethod(peer->integrator, ARKODE_LSRK_RKC_2));
  REQUIRE(LSRKStepSetDomEigFn(peer->integrator, dominant_eigenvalue));
  REQUIRE(LSRKStepSetDomEigFrequency(peer->integrator, between));
  REQUIRE(LSRKStepSetMaxNumStages(peer->integrator, MOST_STAGES));
  evolve(peer);
}

void run_ssp(Peer *peer)
{
  peer->integrator = LSRKStepCreateSSP(whole_rate, 0, peer->u, peer->context);
  if (peer->number == 3) {
    REQUIRE(LSRKStepSetSSPMethod(peer->integrator, ARKODE_LSRK_SSP_S_3));
    REQUIRE(LSRKStepSetNumSSPStages(peer->integrator, SSP3_STAGES));
  } else if (peer->number == 4) {
    REQUIRE(LSRKStepSetSSPMethod(peer->integrator, ARKODE_LSRK_SSP_10_4));
  } else {
    fail("there is no method of the name", peer->run.method);
  }
  evolve(peer);
}

void run_erk(Peer *peer)
{
  peer->integrator = ERKStepCreate(whole_rate, 0, peer->u, peer->context);
  REQUIRE(ARKodeSetOrder(peer->integrator, peer->number));
  evolve(peer);
}

static int transport_rate(UNUSED double t, N_Vector u, N_Vector rate, void *data)
{
  Peer *peer = data;
  run_sweep(&peer->run, SWEEP_TRANSPORT, (Sweep){.u = NV_DATA_S(u), .out = NV_DATA_S(rate)});
  return 0;
}

static int reaction_rate(UNUSED double t, N_Vector u, N_Vector rate, void *data)
{
  Peer *peer = data;
  run_sweep(&peer->run, SWEEP_REACTIONS, (Sweep){.u = NV_DATA_S(u), .out = NV_DATA_S(rate)});
  return 0;
}

static SUNLinearSolver_Type holds_its_matrix(UNUSED SUNLinearSolver solver)
{
  return SUNLINEARSOLVER_MATRIX_EMBEDDED;
}

static int solve_by_transforms(SUNLinearSolver solver, UNUSED SUNMatrix matrix, N_Vector x, N_Vector b,
                               UNUSED double tolerance)
{
  const Peer *peer = solver->content;
  double gamma;
  REQUIRE(ARKodeGetCurrentGamma(peer->integrator, &gamma));
  solve_diffusion(&peer->transforms, gamma, NV_DATA_S(b), NV_DATA_S(x));
  return 0;
}

void run_imex(Peer *peer)
{
  char wisdom_path[PATH_MAX];
  snprintf(wisdom_path, sizeof wisdom_path, "%s.wisdom", peer->run.path);
  const double before_planning = cpu_seconds();
  peer->transforms = plan_transforms(&peer->run.problem, wisdom_path);
  peer->run.started += cpu_seconds() - before_planning;

  SUNLinearSolver solver = SUNLinSolNewEmpty(peer->context);
  solver->content = peer;
  solver->ops->gettype = holds_its_matrix;
  solver->ops->solve = solve_by_transforms;

  // Each stage then costs one solve, and no evaluation of the diffusion after it.
  peer->integrator = ARKStepCreate(reaction_rate, transport_rate, 0, peer->u, peer->context);
  REQUIRE(ARKodeSetOrder(peer->integrator, peer->number));
  REQUIRE(ARKodeSetLinearSolver(peer->integrator, solver, NULL));
  REQUIRE(ARKodeSetLinear(peer->integrator, 0));
  REQUIRE(ARKodeSetDeduceImplicitRhs(peer->integrator, SUNTRUE));
  evolve(peer);
}
