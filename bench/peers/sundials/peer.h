// A run by SUNDIALS. It is the user data of every callback.
#pragma once

#include "../program.h"
#include "multigrid.h"
#include "transforms.h"
#include "vector.h"

// A method is named by a family, a number and a variant, as in bdf5-multigrid. The last two may be absent.
typedef struct {
  Run run;
  int number;
  const char *variant;
  SUNContext context;
  N_Vector u;
  void *integrator;
  Transforms transforms;
  Multigrid multigrid;
} Peer;

// Ends the program if a call of SUNDIALS fails.
#define REQUIRE(call) ((call) < 0 ? fail("SUNDIALS failed in", #call) : (void)0)

int whole_rate(double t, N_Vector u, N_Vector rate, void *data);
int error_weights(N_Vector u, N_Vector weights, void *data);

// Each takes `u` to the end, and counts the steps.
void run_bdf(Peer *peer);
void run_rkc(Peer *peer);
void run_ssp(Peer *peer);
void run_erk(Peer *peer);
void run_imex(Peer *peer);
