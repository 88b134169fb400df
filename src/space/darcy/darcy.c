// Cell-centred finite volumes for div q = s, q = -m grad p. Each cell of volume V balances
//   sum over its faces of T (p - p_beyond) = V s,
// with the transmissibility T = conductance * area of medium.h. The matrix is symmetric and, once one
// pressure in each sealed region is held, positive definite, so it is solved by conjugate gradients with
// multigrid.
//
// The pressure is found by iterative refinement, and each correction is added to the fluxes themselves.
// Their divergence then falls to their own round-off, however large the pressure or the contrast.
#include "space/darcy/darcy.h"

#include "base/counters.h"
#include "space/darcy/medium.h"

#include <float.h>
#include <math.h>
#include <petscksp.h>

enum {
  MOST_PASSES = 10,     // of the refinement
  MOST_ITERATIONS = 500 // of conjugate gradients in one pass
};

// The gain of one pass: two of them reach round-off.
static const double pass_tolerance = 1e-9;
// Residuals relative to the fluxes: where refinement stops, and what is still accepted after the last pass.
static const double target_residual = 8 * DBL_EPSILON;
static const double acceptable_residual = 1e-11;
// The net source of a sealed region, relative to the gross one, that passes for round-off in the data.
static const double balance_tolerance = 1e-9;
// PETSc's own multigrid ignores couplings weaker than this, so that it coarsens along permeable layers.
static const double weak_coupling = 0.02;

typedef struct {
  const HalexModel *model;
  HalexMedium medium;
  double *flow; // flux per unit area, positive along the axis: one array for each face of a cell
  double *pressure;
  double *residual, *correction, *scratch;
  double unit; // the matrix is divided by it, since permeabilities in SI units look like zero pivots
  Mat matrix;
  KSP solver;
  Vec right, solution; // share the memory of `residual` and `correction`
} DarcySolver;

static double transmissibility(const HalexMediumFace *face)
{
  return face->conductance * face->area;
}

// Faces are numbered f = 2 * axis + side.
static double outward_sign(int f)
{
  return f % 2 ? 1 : -1;
}

static double *flow_at(const DarcySolver *darcy, int f, PetscInt cell)
{
  return &darcy->flow[(size_t)f * darcy->medium.cells + cell];
}

static bool is_root(const HalexMedium *medium, PetscInt cell)
{
  return medium->roots[cell] == medium->first_row + cell;
}

// Start from a uniform pressure, so that only the sides carry a flux.
static PetscErrorCode start(DarcySolver *darcy)
{
  enum { FIXED_PRESSURE, MATRIX_ENTRY, QUANTITIES };
  const HalexMedium *medium = &darcy->medium;
  const size_t count = (size_t)medium->cells * medium->faces_per_cell;
  double largest[QUANTITIES] = {-INFINITY, 0};
  for (size_t k = 0; k < count; k++) {
    const HalexMediumFace *face = &medium->faces[k];
    if (face->beyond < 0 && face->conductance > 0)
      largest[FIXED_PRESSURE] = fmax(largest[FIXED_PRESSURE], medium->given[k]);
    largest[MATRIX_ENTRY] = fmax(largest[MATRIX_ENTRY], transmissibility(face));
  }
  PetscCall(HalexReduce(medium->grid->comm, MPI_MAX, QUANTITIES, largest));
  const double level = isfinite(largest[FIXED_PRESSURE]) ? largest[FIXED_PRESSURE] : 0;
  darcy->unit = largest[MATRIX_ENTRY] > 0 ? largest[MATRIX_ENTRY] : 1;

  const HalexMediumFace *face = medium->faces;
  const double *given = medium->given;
  for (PetscInt i = 0; i < medium->cells; i++) {
    darcy->pressure[i] = medium->roots[i] < 0 ? level : 0;
    for (int f = 0; f < medium->faces_per_cell; f++, face++, given++) {
      const double out = face->conductance > 0 ? face->conductance * (level - *given) : -*given;
      *flow_at(darcy, f, i) = face->beyond < 0 ? outward_sign(f) * out : 0;
    }
  }
  return PETSC_SUCCESS;
}

// residual = V s - sum of area * outward flux, and scratch = the sum of the magnitudes of these terms.
static void find_residual(DarcySolver *darcy)
{
  const HalexMedium *medium = &darcy->medium;
  const HalexMediumFace *face = medium->faces;
  for (PetscInt i = 0; i < medium->cells; i++) {
    double net = medium->volumes[i] * medium->source[i];
    double gross = fabs(net);
    for (int f = 0; f < medium->faces_per_cell; f++, face++) {
      const double out = outward_sign(f) * *flow_at(darcy, f, i) * face->area;
      net -= out;
      gross += fabs(out);
    }
    darcy->residual[i] = net;
    darcy->scratch[i] = gross;
  }
}

// A sealed region has a steady flow only if as much leaves it as enters.
static PetscErrorCode check_sealed_regions(DarcySolver *darcy)
{
  HalexMedium *medium = &darcy->medium;
  double *net = darcy->correction;
  double *gross = darcy->residual;
  find_residual(darcy);
  PetscCall(HalexMediumSumRegions(medium, darcy->residual, net));
  PetscCall(HalexMediumSumRegions(medium, darcy->scratch, gross));

  PetscErrorCode status = PETSC_SUCCESS;
  for (PetscInt i = 0; i < medium->cells && !status; i++) {
    if (!is_root(medium, i) || fabs(net[i]) <= balance_tolerance * gross[i])
      continue;

    const double entering = (gross[i] + net[i]) / 2;
    const double leaving = (gross[i] - net[i]) / 2;
    char cell[256];
    HalexGridDescribeCell(medium->grid, i, sizeof cell, cell);
    status = HalexFailAt(
        HalexModelPlace(darcy->model, "darcy"),
        "the sources do not balance, so there is no steady flow: %.10g enters and %.10g leaves per "
        "unit time in the region around %s, which no fixed pressure reaches; balance the wells and "
        "boundary fluxes, keep wells out of impermeable cells, or give a side a {value: ...}",
        entering, leaving, cell);
  }
  return HalexErrorAgree(medium->grid->comm, status);
}

// The pressure of a root is held, so its row and column keep only their diagonal.
static PetscErrorCode assemble(DarcySolver *darcy)
{
  HalexMedium *medium = &darcy->medium;

  // Learn the neighbours' columns. A root gets a negative one, which MatSetValues ignores.
  for (PetscInt i = 0; i < medium->cells; i++)
    darcy->scratch[i] = is_root(medium, i) ? -1 : medium->first_row + i;
  PetscCall(HalexGatherRun(medium->halo, darcy->scratch, medium->padded_values));

  PetscCall(MatCreateAIJ(medium->grid->comm, medium->cells, medium->cells, PETSC_DETERMINE, PETSC_DETERMINE,
                         medium->faces_per_cell + 1, NULL, medium->faces_per_cell, NULL, &darcy->matrix));
  for (PetscInt i = 0; i < medium->cells; i++) {
    PetscInt count = 1;
    PetscInt columns[2 * HALEX_MAX_AXES + 1] = {medium->first_row + i};
    double values[2 * HALEX_MAX_AXES + 1] = {is_root(medium, i)};
    for (int f = 0; f < medium->faces_per_cell && !is_root(medium, i); f++) {
      const HalexMediumFace *face = &medium->faces[(size_t)i * medium->faces_per_cell + f];
      const double weight = transmissibility(face) / darcy->unit;
      values[0] += weight;
      if (face->beyond >= 0 && weight > 0) {
        columns[count] = (PetscInt)medium->padded_values[face->beyond];
        values[count] = -weight;
        count++;
      }
    }
    PetscCall(MatSetValues(darcy->matrix, 1, columns, count, columns, values, ADD_VALUES));
  }

  PetscCall(MatAssemblyBegin(darcy->matrix, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(darcy->matrix, MAT_FINAL_ASSEMBLY));
  return MatSetOption(darcy->matrix, MAT_SPD, PETSC_TRUE);
}

static PetscErrorCode create_solver(DarcySolver *darcy)
{
  const HalexMedium *medium = &darcy->medium;
  const MPI_Comm comm = medium->grid->comm;
  PetscCall(VecCreateMPIWithArray(comm, 1, medium->cells, PETSC_DECIDE, darcy->residual, &darcy->right));
  PetscCall(VecCreateMPIWithArray(comm, 1, medium->cells, PETSC_DECIDE, darcy->correction, &darcy->solution));

  PetscCall(KSPCreate(comm, &darcy->solver));
  PetscCall(KSPSetOptionsPrefix(darcy->solver, "darcy_"));
  PetscCall(KSPSetOperators(darcy->solver, darcy->matrix, darcy->matrix));
  PetscCall(KSPSetType(darcy->solver, KSPCG));
  PetscCall(KSPSetTolerances(darcy->solver, pass_tolerance, 0, PETSC_DEFAULT, MOST_ITERATIONS));

  PC multigrid;
  PetscCall(KSPGetPC(darcy->solver, &multigrid));
#if defined(PETSC_HAVE_HYPRE)
  PetscCall(PCSetType(multigrid, PCHYPRE));
#else
  PetscCall(PCSetType(multigrid, PCGAMG));
#endif
  PetscCall(PCGAMGSetThreshold(multigrid, (PetscReal[]){weak_coupling}, 1));
  return KSPSetFromOptions(darcy->solver);
}

// Solve for a correction of the pressure, and add its fluxes. `size` is that of the residual, which is scaled
// to 1 for the solver.
static PetscErrorCode correct(DarcySolver *darcy, double size)
{
  HalexMedium *medium = &darcy->medium;
  if (!darcy->solver) {
    PetscCall(assemble(darcy));
    PetscCall(create_solver(darcy));
  }

  double *right;
  PetscCall(VecGetArray(darcy->right, &right));
  for (PetscInt i = 0; i < medium->cells; i++)
    right[i] /= size;
  PetscCall(VecRestoreArray(darcy->right, &right));
  PetscCall(KSPSolve(darcy->solver, darcy->right, darcy->solution));
  PetscCall(VecScale(darcy->solution, size / darcy->unit));

  PetscCall(HalexGatherRun(medium->halo, darcy->correction, medium->padded_values));
  const HalexMediumFace *face = medium->faces;
  for (PetscInt i = 0; i < medium->cells; i++) {
    darcy->pressure[i] += darcy->correction[i];
    for (int f = 0; f < medium->faces_per_cell; f++, face++) {
      const double beyond = face->beyond < 0 ? 0 : medium->padded_values[face->beyond];
      *flow_at(darcy, f, i) += outward_sign(f) * face->conductance * (darcy->correction[i] - beyond);
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode refine(DarcySolver *darcy)
{
  const HalexMedium *medium = &darcy->medium;
  double noise = 0;
  double error = 0;
  for (int pass = 0;; pass++) {
    find_residual(darcy);
    for (PetscInt i = 0; i < medium->cells; i++)
      if (is_root(medium, i))
        darcy->residual[i] = 0;

    double sizes[2] = {HalexVectorLargest(medium->cells, darcy->residual),
                       HalexVectorLargest(medium->cells, darcy->scratch)};
    PetscCall(HalexReduce(medium->grid->comm, MPI_MAX, 2, sizes));
    const double residual_size = sizes[0];
    const double flux_size = sizes[1];
    if (residual_size == 0)
      return PETSC_SUCCESS;

    // Where a barrier stops all flow, the fluxes shrink as fast as the residual does.
    if (pass == 0)
      noise = DBL_EPSILON * flux_size;
    error = residual_size / fmax(flux_size, noise);
    if (error <= target_residual || !isfinite(error) || pass == MOST_PASSES)
      break;
    PetscCall(correct(darcy, residual_size));
  }

  if (error <= acceptable_residual)
    return PETSC_SUCCESS;
  return HalexFail(
      HALEX_ERR_NUMERIC,
      "the Darcy pressure did not converge (relative residual %.2g); set negligible permeabilities to 0, "
      "or choose another solver with -darcy_pc_type",
      error);
}

// The pressure of a sealed region is free up to a constant, which is chosen to make its mean zero.
static PetscErrorCode centre_sealed_regions(DarcySolver *darcy)
{
  HalexMedium *medium = &darcy->medium;
  double *integrals = darcy->residual;
  double *region_volumes = darcy->correction;
  for (PetscInt i = 0; i < medium->cells; i++)
    darcy->scratch[i] = medium->volumes[i] * darcy->pressure[i];
  PetscCall(HalexMediumSumRegions(medium, darcy->scratch, integrals));
  PetscCall(HalexMediumSumRegions(medium, medium->volumes, region_volumes));

  for (PetscInt i = 0; i < medium->cells; i++)
    if (medium->roots[i] >= 0)
      darcy->pressure[i] -= integrals[i] / region_volumes[i];
  return PETSC_SUCCESS;
}

static PetscErrorCode sum_inflow(const DarcySolver *darcy, double *inflow)
{
  const HalexMedium *medium = &darcy->medium;
  const HalexMediumFace *face = medium->faces;
  *inflow = 0;
  for (PetscInt i = 0; i < medium->cells; i++) {
    *inflow += fmax(medium->source[i], 0) * medium->volumes[i];
    for (int f = 0; f < medium->faces_per_cell; f++, face++)
      if (face->beyond < 0)
        *inflow += fmax(-outward_sign(f) * *flow_at(darcy, f, i), 0) * face->area;
  }

  return HalexReduce(medium->grid->comm, MPI_SUM, 1, inflow);
}

static PetscErrorCode solve(DarcySolver *darcy, const HalexGrid *grid, const HalexInputs *inputs,
                            double *inflow)
{
  HalexMedium *medium = &darcy->medium;
  PetscCall(HalexMediumCreate(darcy->model, grid, inputs, medium));
  PetscCall(HalexMediumFindRegions(medium));

  PetscCall(HalexErrorAgree(grid->comm,
                            HalexArenaNew(&medium->arena, 3 * (size_t)medium->cells, &darcy->residual)));
  darcy->correction = darcy->residual + medium->cells;
  darcy->scratch = darcy->correction + medium->cells;

  PetscCall(start(darcy));
  PetscCall(check_sealed_regions(darcy));
  PetscCall(refine(darcy));
  PetscCall(centre_sealed_regions(darcy));
  return sum_inflow(darcy, inflow);
}

PetscErrorCode HalexDarcySolve(const HalexModel *model, const HalexGrid *grid, HalexInputs *inputs,
                               double pressure[], double *inflow)
{
  DarcySolver darcy = {.model = model,
                       .pressure = pressure,
                       .flow = inputs->values + HalexInputsFlow(model, 0, 0) * HalexBoxVolume(&grid->owned)};
  const PetscErrorCode status = solve(&darcy, grid, inputs, inflow);

  PetscCall(KSPDestroy(&darcy.solver));
  PetscCall(MatDestroy(&darcy.matrix));
  PetscCall(VecDestroy(&darcy.right));
  PetscCall(VecDestroy(&darcy.solution));
  PetscCall(HalexMediumFree(&darcy.medium));
  return status;
}
