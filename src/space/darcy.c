// The pressure is found by iterative refinement, and each correction is added to the fluxes themselves.
// Their divergence then falls to their own round-off, however large the pressure or the contrast.
#include "space/darcy.h"

#include "base/counters.h"
#include "space/darcy_medium.h"

#include <float.h>
#include <math.h>
#include <petscksp.h>

enum { MOST_PASSES = 10, MOST_ITERATIONS = 500 };

typedef struct {
  const HalexModel *model;
  HalexMedium medium;
  double *flow; // one array for each face of a cell, positive along the axis
  double *pressure;
  double *residual, *correction, *scratch;
  double unit; // the matrix is divided by it, since permeabilities in SI units look like zero pivots
  Mat matrix;
  KSP solver;
  Vec right, solution;
} Darcy;

static double width_of(const HalexMedium *medium, int face)
{
  return medium->grid->axes[face / 2].width;
}

static double outward(int face)
{
  return face % 2 ? 1 : -1;
}

static double *flow_at(const Darcy *darcy, int face, PetscInt cell)
{
  return &darcy->flow[(size_t)face * darcy->medium.cells + cell];
}

static bool is_root(const HalexMedium *medium, PetscInt cell)
{
  return medium->roots[cell] == medium->first_row + cell;
}

// Start from a uniform pressure, so that only the sides carry a flux.
static PetscErrorCode start(Darcy *darcy)
{
  const HalexMedium *medium = &darcy->medium;
  const size_t count = (size_t)medium->cells * medium->faces;
  double most[2] = {-INFINITY, 0}; // of the fixed pressures, and of the matrix entries
  for (size_t k = 0; k < count; k++) {
    const HalexPore *pore = &medium->pores[k];
    if (pore->beyond < 0 && pore->conductance > 0) most[0] = fmax(most[0], medium->given[k]);
    most[1] = fmax(most[1], pore->conductance / width_of(medium, (int)(k % medium->faces)));
  }
  PetscCall(HalexReduce(medium->grid->comm, MPI_MAX, 2, most));
  const double level = isfinite(most[0]) ? most[0] : 0;
  darcy->unit = most[1] > 0 ? most[1] : 1;
  for (size_t k = 0; k < count; k++) {
    const HalexPore *pore = &medium->pores[k];
    const PetscInt i = (PetscInt)(k / medium->faces);
    const int face = (int)(k % medium->faces);
    const double out =
        pore->conductance > 0 ? pore->conductance * (level - medium->given[k]) : -medium->given[k];
    *flow_at(darcy, face, i) = pore->beyond < 0 ? outward(face) * out : 0;
    darcy->pressure[i] = medium->roots[i] < 0 ? level : 0;
  }
  return PETSC_SUCCESS;
}

// residual = source - div q, and scratch = the sum of the magnitudes of its terms.
static void find_residual(Darcy *darcy)
{
  const HalexMedium *medium = &darcy->medium;
  for (PetscInt i = 0; i < medium->cells; i++) {
    double sum = medium->source[i], size = fabs(sum);
    for (int face = 0; face < medium->faces; face++) {
      const double out = outward(face) * *flow_at(darcy, face, i) / width_of(medium, face);
      sum -= out, size += fabs(out);
    }
    darcy->residual[i] = sum, darcy->scratch[i] = size;
  }
}

static PetscErrorCode check_sealed_regions(Darcy *darcy)
{
  HalexMedium *medium = &darcy->medium;
  double *net = darcy->correction, *gross = darcy->residual;
  find_residual(darcy);
  PetscCall(HalexMediumSumRegions(medium, darcy->residual, net));
  PetscCall(HalexMediumSumRegions(medium, darcy->scratch, gross));
  PetscErrorCode status = PETSC_SUCCESS;
  for (PetscInt i = 0; i < medium->cells && !status; i++) {
    if (!is_root(medium, i) || fabs(net[i]) <= 1e-9 * gross[i]) continue;
    const double half = HalexGridCellVolume(medium->grid) / 2;
    char cell[256];
    HalexGridDescribeCell(medium->grid, i, sizeof cell, cell);
    status = HalexFailAt(
        HalexModelPlace(darcy->model, "darcy"),
        "the sources do not balance, so there is no steady flow: %.10g enters and %.10g leaves per "
        "unit time in the region around %s, which no fixed pressure reaches; balance the wells and "
        "boundary fluxes, keep wells out of impermeable cells, or give a side a {value: ...}",
        half * (gross[i] + net[i]), half * (gross[i] - net[i]), cell);
  }
  return HalexErrorAgree(medium->grid->comm, status);
}

// The pressure of a root is held, so its row and column keep only their diagonal.
static PetscErrorCode assemble(Darcy *darcy)
{
  HalexMedium *medium = &darcy->medium;
  for (PetscInt i = 0; i < medium->cells; i++)
    darcy->scratch[i] = is_root(medium, i) ? -1 : medium->first_row + i;
  PetscCall(HalexGatherRun(medium->halo, darcy->scratch, medium->padded_values));
  PetscCall(MatCreateAIJ(medium->grid->comm, medium->cells, medium->cells, PETSC_DETERMINE, PETSC_DETERMINE,
                         medium->faces + 1, NULL, medium->faces, NULL, &darcy->matrix));
  for (PetscInt i = 0; i < medium->cells; i++) {
    PetscInt count = 1, columns[2 * HALEX_MAX_AXES + 1] = {medium->first_row + i};
    double values[2 * HALEX_MAX_AXES + 1] = {is_root(medium, i)};
    for (int face = 0; face < medium->faces && !is_root(medium, i); face++) {
      const HalexPore *pore = &medium->pores[(size_t)i * medium->faces + face];
      const double weight = pore->conductance / width_of(medium, face) / darcy->unit;
      values[0] += weight;
      if (pore->beyond >= 0 && weight > 0)
        columns[count] = (PetscInt)medium->padded_values[pore->beyond], values[count++] = -weight;
    }
    PetscCall(MatSetValues(darcy->matrix, 1, columns, count, columns, values, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(darcy->matrix, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(darcy->matrix, MAT_FINAL_ASSEMBLY));
  return MatSetOption(darcy->matrix, MAT_SPD, PETSC_TRUE);
}

static PetscErrorCode create_solver(Darcy *darcy)
{
  const HalexMedium *medium = &darcy->medium;
  const MPI_Comm comm = medium->grid->comm;
  PC multigrid;
  PetscCall(VecCreateMPIWithArray(comm, 1, medium->cells, PETSC_DECIDE, darcy->residual, &darcy->right));
  PetscCall(VecCreateMPIWithArray(comm, 1, medium->cells, PETSC_DECIDE, darcy->correction, &darcy->solution));
  PetscCall(KSPCreate(comm, &darcy->solver));
  PetscCall(KSPSetOptionsPrefix(darcy->solver, "darcy_"));
  PetscCall(KSPSetOperators(darcy->solver, darcy->matrix, darcy->matrix));
  PetscCall(KSPSetType(darcy->solver, KSPCG));
  PetscCall(KSPSetTolerances(darcy->solver, 1e-9, 0, PETSC_DEFAULT, MOST_ITERATIONS));
  PetscCall(KSPGetPC(darcy->solver, &multigrid));
#if defined(PETSC_HAVE_HYPRE)
  PetscCall(PCSetType(multigrid, PCHYPRE));
#else
  PetscCall(PCSetType(multigrid, PCGAMG));
#endif
  PetscCall(PCGAMGSetThreshold(multigrid, (PetscReal[]){0.02}, 1));
  return KSPSetFromOptions(darcy->solver);
}

// `size` is that of the residual, which is scaled to 1 for the solver.
static PetscErrorCode correct(Darcy *darcy, double size)
{
  HalexMedium *medium = &darcy->medium;
  if (!darcy->solver) {
    PetscCall(assemble(darcy));
    PetscCall(create_solver(darcy));
  }
  double *right;
  PetscCall(VecGetArray(darcy->right, &right));
  for (PetscInt i = 0; i < medium->cells; i++) right[i] /= size;
  PetscCall(VecRestoreArray(darcy->right, &right));
  PetscCall(KSPSolve(darcy->solver, darcy->right, darcy->solution));
  PetscCall(VecScale(darcy->solution, size / darcy->unit));
  PetscCall(HalexGatherRun(medium->halo, darcy->correction, medium->padded_values));
  const HalexPore *pore = medium->pores;
  for (PetscInt i = 0; i < medium->cells; i++) {
    darcy->pressure[i] += darcy->correction[i];
    for (int face = 0; face < medium->faces; face++, pore++) {
      const double beyond = pore->beyond < 0 ? 0 : medium->padded_values[pore->beyond];
      *flow_at(darcy, face, i) += outward(face) * pore->conductance * (darcy->correction[i] - beyond);
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode refine(Darcy *darcy)
{
  const HalexMedium *medium = &darcy->medium;
  double noise = 0, error = 0;
  for (int pass = 0;; pass++) {
    find_residual(darcy);
    for (PetscInt i = 0; i < medium->cells; i++)
      if (is_root(medium, i)) darcy->residual[i] = 0;
    double sizes[2] = {HalexVectorLargest(medium->cells, darcy->residual),
                       HalexVectorLargest(medium->cells, darcy->scratch)};
    PetscCall(HalexReduce(medium->grid->comm, MPI_MAX, 2, sizes));
    if (sizes[0] == 0) return PETSC_SUCCESS;
    // Where a barrier stops all flow, the fluxes shrink as fast as the residual does.
    if (pass == 0) noise = DBL_EPSILON * sizes[1];
    error = sizes[0] / fmax(sizes[1], noise);
    if (error <= 8 * DBL_EPSILON || !isfinite(error) || pass == MOST_PASSES) break;
    PetscCall(correct(darcy, sizes[0]));
  }
  if (error <= 1e-11) return PETSC_SUCCESS;
  return HalexFail(
      HALEX_ERR_NUMERIC,
      "the Darcy pressure did not converge (relative residual %.2g); set negligible permeabilities to 0, "
      "or choose another solver with -darcy_pc_type",
      error);
}

static PetscErrorCode centre_sealed_regions(Darcy *darcy)
{
  HalexMedium *medium = &darcy->medium;
  double *sums = darcy->residual, *counts = darcy->correction;
  for (PetscInt i = 0; i < medium->cells; i++) darcy->scratch[i] = 1;
  PetscCall(HalexMediumSumRegions(medium, darcy->pressure, sums));
  PetscCall(HalexMediumSumRegions(medium, darcy->scratch, counts));
  for (PetscInt i = 0; i < medium->cells; i++)
    if (medium->roots[i] >= 0) darcy->pressure[i] -= sums[i] / counts[i];
  return PETSC_SUCCESS;
}

static PetscErrorCode sum_inflow(const Darcy *darcy, double *inflow)
{
  const HalexMedium *medium = &darcy->medium;
  const HalexPore *pore = medium->pores;
  *inflow = 0;
  for (PetscInt i = 0; i < medium->cells; i++) {
    *inflow += fmax(medium->source[i], 0);
    for (int face = 0; face < medium->faces; face++, pore++)
      if (pore->beyond < 0)
        *inflow += fmax(-outward(face) * *flow_at(darcy, face, i), 0) / width_of(medium, face);
  }
  *inflow *= HalexGridCellVolume(medium->grid);
  return HalexReduce(medium->grid->comm, MPI_SUM, 1, inflow);
}

// A side is closed to solutes unless the user says otherwise, which is easy to forget where water crosses it.
static void warn_of_closed_sides(const HalexModel *model)
{
  for (const HalexField *field = model->fields; field < model->fields + model->field_count; field++) {
    if (!(field->equation->uses & HALEX_USES(HALEX_SYMBOL_FLOW))) continue;
    for (int face = 0; face < 2 * model->axis_count; face++) {
      if (model->darcy->boundary[face / 2][face % 2].kind == HALEX_BOUNDARY_NO_FLUX) continue;
      char key[1024], all[1024];
      snprintf(key, sizeof key, "boundary.%s.%s_%s", field->name, model->axes[face / 2].name,
               face % 2 ? "max" : "min");
      snprintf(all, sizeof all, "boundary.%s.all", field->name);
      if (field->boundary[face / 2][face % 2].kind == HALEX_BOUNDARY_NO_FLUX && !HalexModelHas(model, key) &&
          !HalexModelHas(model, all))
        HalexWarn("%s is not given, so the Darcy flow crosses that side and %s does not; give outflow or a "
                  "value, or no-flux if that is meant",
                  key, field->name);
    }
  }
}

static PetscErrorCode solve(Darcy *darcy, const HalexGrid *grid, const HalexInputs *inputs, double *inflow)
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
  warn_of_closed_sides(darcy->model);
  return sum_inflow(darcy, inflow);
}

PetscErrorCode HalexDarcySolve(const HalexModel *model, const HalexGrid *grid, HalexInputs *inputs,
                               double pressure[], double *inflow)
{
  Darcy darcy = {.model = model,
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
