#include "space/darcy_medium.h"

#include <math.h>

typedef enum { ANY_SIGN, NOT_NEGATIVE, POSITIVE } Sign;

static PetscErrorCode check_values(const HalexModel *model, const HalexGrid *grid, const char *key, Sign sign,
                                   const double values[])
{
  static const char *const demands[] = {"finite", "finite and not negative", "finite and positive"};
  const PetscInt cells = (PetscInt)HalexBoxVolume(&grid->owned);
  PetscErrorCode status = PETSC_SUCCESS;
  for (PetscInt i = 0; i < cells && !status; i++) {
    if (isfinite(values[i]) &&
        (sign == ANY_SIGN || values[i] > 0 || (sign == NOT_NEGATIVE && values[i] == 0)))
      continue;
    char cell[256];
    HalexGridDescribeCell(grid, i, sizeof cell, cell);
    status = HalexFailAt(HalexModelPlace(model, key), "%s must be %s, but is %g at %s", key, demands[sign],
                         values[i], cell);
  }
  return HalexErrorAgree(grid->comm, status);
}

static PetscErrorCode sample(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                             HalexExpr formula, const char *key, Sign sign, double values[])
{
  PetscCall(HalexInputsSample(model, grid, inputs, formula, model->settings.time.start, NULL, values));
  return check_values(model, grid, key, sign, values);
}

// The faces on one side of every cell. `given` holds the boundary data where cells touch that side.
static void join(HalexMedium *medium, int face, HalexBoundaryKind kind, const double mobility[],
                 const double given[])
{
  const HalexGrid *grid = medium->grid;
  const int axis = face / 2, step = face % 2 ? 1 : -1;
  const double width = grid->axes[axis].width;
  PetscInt i = 0;
  HalexForEachCell (at, &grid->owned) {
    const size_t k = (size_t)i * medium->faces + face;
    const PetscInt next = at.index[axis] + step;
    const double own = mobility[i];
    if (grid->wraps[axis] || (next >= 0 && next < grid->axes[axis].cells)) {
      const PetscInt beyond = (PetscInt)(HalexBoxOffset(&medium->padded, at.index) +
                                         step * HalexBoxStride(&medium->padded, axis));
      const double other = medium->padded_values[beyond], least = fmin(own, other), most = fmax(own, other);
      // Both cells of a face must get the same bits.
      const bool conducts = least > 0 && grid->axes[axis].cells > 1;
      medium->pores[k] = (HalexPore){conducts ? 2 * least / (1 + least / most) / width : 0, beyond};
    } else {
      medium->pores[k] = (HalexPore){kind == HALEX_BOUNDARY_VALUE ? 2 * own / width : 0, -1};
      medium->given[k] = own > 0 ? given[i] : 0;
    }
    i++;
  }
}

static PetscErrorCode join_along(const HalexModel *model, const HalexInputs *inputs, int axis,
                                 HalexMedium *medium, const double viscosity[], double mobility[],
                                 double given[])
{
  const HalexGrid *grid = medium->grid;
  PetscCall(sample(model, grid, inputs, model->darcy->permeability[axis], "darcy.permeability", NOT_NEGATIVE,
                   mobility));
  for (PetscInt i = 0; i < medium->cells; i++) mobility[i] /= viscosity[i];
  PetscCall(HalexGatherRun(medium->halo, mobility, medium->padded_values));
  for (int side = 0; side < 2; side++) {
    const HalexBoundary *boundary = &model->darcy->boundary[axis][side];
    PetscCall(PetscArrayzero(given, medium->cells));
    if (boundary->kind != HALEX_BOUNDARY_NO_FLUX)
      PetscCall(HalexInputsSampleSide(model, grid, inputs, boundary->g, axis, side,
                                      model->settings.time.start, given));
    PetscCall(check_values(model, grid, "darcy.boundary", ANY_SIGN, given));
    join(medium, 2 * axis + side, boundary->kind, mobility, given);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(HalexMedium *medium, double **scratch)
{
  const size_t cells = (size_t)medium->cells;
  PetscCall(HalexArenaNew(&medium->arena, cells * medium->faces, &medium->pores));
  PetscCall(HalexArenaNew(&medium->arena, cells * medium->faces, &medium->given));
  PetscCall(HalexArenaNew(&medium->arena, cells, &medium->source));
  PetscCall(HalexArenaNew(&medium->arena, cells, &medium->roots));
  PetscCall(HalexArenaNew(&medium->arena, HalexBoxVolume(&medium->padded), &medium->padded_values));
  return HalexArenaNew(&medium->arena, 3 * cells, scratch);
}

PetscErrorCode HalexMediumCreate(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 HalexMedium *medium)
{
  const PetscInt cells = (PetscInt)HalexBoxVolume(&grid->owned), layer[HALEX_MAX_AXES] = {1, 1, 1, 1, 1, 1};
  *medium = (HalexMedium){.grid = grid,
                          .cells = cells,
                          .faces = 2 * grid->axis_count,
                          .padded = HalexBoxGrow(&grid->owned, layer)};
  if (HalexBoxVolume(&grid->whole) >= PETSC_MAX_INT)
    return HalexFailAt(HalexModelPlace(model, "darcy"),
                       "the pressure on so many cells needs a PETSc with 64-bit indices");
  PetscCallMPI(MPI_Scan(&cells, &medium->first_row, 1, MPIU_INT, MPI_SUM, grid->comm));
  medium->first_row -= cells;
  double *scratch = NULL;
  PetscCall(HalexErrorAgree(grid->comm, allocate(medium, &scratch)));
  PetscCall(HalexGatherCreate(grid, 1, 1, &medium->padded, &medium->halo));
  PetscCall(sample(model, grid, inputs, model->darcy->source, "darcy.source", ANY_SIGN, medium->source));
  PetscCall(sample(model, grid, inputs, model->darcy->viscosity, "darcy.viscosity", POSITIVE, scratch));
  for (int axis = 0; axis < grid->axis_count; axis++)
    PetscCall(join_along(model, inputs, axis, medium, scratch, scratch + cells, scratch + 2 * (size_t)cells));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMediumFree(HalexMedium *medium)
{
  PetscCall(HalexGatherDestroy(&medium->halo));
  PetscCall(PetscSFDestroy(&medium->to_roots));
  HalexArenaFree(&medium->arena);
  return PETSC_SUCCESS;
}
