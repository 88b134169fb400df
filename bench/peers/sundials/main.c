// The peers from SUNDIALS 7. program.h has the arguments, and these are the methods:
//   rkc                Runge-Kutta-Chebyshev of order 2, with an analytic spectral radius
//   ssp3, ssp4         strong-stability-preserving Runge-Kutta, with 4 and 10 stages
//   erk2 to erk5       explicit Runge-Kutta of that order
//   imex3 to imex5     additive Runge-Kutta: explicit reactions, and implicit diffusion by FFTW
//   bdfK               CVODE's BDF, with K vectors in GMRES and exact products with the Jacobian
//   bdfK-jacobi        the same, preconditioned by the block of each cell
//   bdfK-multigrid     the same, preconditioned by one V-cycle
#include "peer.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const struct {
  const char *name;
  void (*run)(Peer *peer);
} FAMILIES[] = {{"rkc", run_rkc}, {"ssp", run_ssp}, {"erk", run_erk}, {"imex", run_imex}, {"bdf", run_bdf}};

int whole_rate(UNUSED double t, N_Vector u, N_Vector rate, void *data)
{
  Peer *peer = data;
  run_sweep(&peer->run, SWEEP_WHOLE, (Sweep){.u = NV_DATA_S(u), .out = NV_DATA_S(rate)});
  return 0;
}

int error_weights(N_Vector u, N_Vector weights, void *data)
{
  const Run *run = &((const Peer *)data)->run;
  const long cells = run->problem.cells;
  for (int f = 0; f < run->problem.equation->fields; f++) {
    const double *field = NV_DATA_S(u) + f * cells;
    double squares = 0;
    for (long c = 0; c < cells; c++)
      squares += square(field[c]);

    const double weight = 1 / (run->rtol * (sqrt(squares / cells) + FIELD_FLOOR));
    double *out = NV_DATA_S(weights) + f * cells;
    for (long c = 0; c < cells; c++)
      out[c] = weight;
  }
  return 0;
}

int main(int count, char *arguments[])
{
  Peer peer = {.run = start_run(count, arguments)};
  REQUIRE(SUNContext_Create(SUN_COMM_NULL, &peer.context));
  peer.u = wrap_vector(peer.run.problem.size, peer.run.problem.u, peer.context);

  for (size_t k = 0; k < sizeof FAMILIES / sizeof *FAMILIES; k++) {
    const size_t length = strlen(FAMILIES[k].name);
    if (strncmp(peer.run.method, FAMILIES[k].name, length) != 0)
      continue;

    char *variant;
    peer.number = (int)strtol(peer.run.method + length, &variant, 10);
    peer.variant = variant;
    FAMILIES[k].run(&peer);
    finish_run(&peer.run);
    return EXIT_SUCCESS;
  }
  fail("there is no method of the name", peer.run.method);
}
