// Operators to test engines on, and sums of phi functions to compare them with.
#pragma once

#include "engine/engine.h"
#include "operator/stencil.h"

// u_t = div(D grad u) - velocity . grad u + rate u, on cells of unit width. Walls let nothing through.
typedef struct {
  PetscInt cells[3]; // 0 for an axis that is absent
  bool periodic, central;
  double diffusion;
  double decades; // over which D varies from face to face, at random and downwards
  double velocity[3], rate;
  double coupling[2]; // if not zero there are two fields, and each gains this multiple of the other
  double capacity;    // if not zero, each row is divided by a random number between this and 1
} Transport;

typedef struct {
  HalexGrid *grid;
  HalexOperator *op;
} Sample;

// All collective, on PETSC_COMM_WORLD.
Sample sample_create(const Transport *transport);
void sample_destroy(Sample *sample);
// Values in [0, 1) that do not depend on the number of ranks: noise, or a smooth bump.
void fill_vector(const Sample *sample, uint64_t seed, bool smooth, double *x);
// Fill sum->w from the dense exponential of the augmented matrix, which is built from products alone.
void dense_phi_sum(HalexOperator *op, const HalexPhiSum *sum);
// The root mean square of x - y.
double distance(const HalexOperator *op, const double *x, const double *y);
