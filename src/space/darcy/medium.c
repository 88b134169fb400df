// The faces of the two-point flux approximation. With the mobility m = permeability / viscosity and the width
// w across the face, the two half cells are resistances in series:
//   conductance = 2 / (w_1 / m_1 + w_2 / m_2),
// and at a side of the grid with a fixed pressure, 2 m_1 / w_1.
#include "space/darcy/medium.h"

#include <math.h>

typedef enum { ANY_SIGN, NOT_NEGATIVE, POSITIVE } DarcySign;

static PetscErrorCode check_values(const HalexModel *model, const HalexGrid *grid, const char *key,
                                   DarcySign sign, const double values[])
{
  static const char *const demands[] = {"finite", "finite and not negative", "finite and positive"};
  const PetscInt cells = (PetscInt)HalexBoxVolume(&grid->owned);
  PetscErrorCode status = PETSC_SUCCESS;
  for (PetscInt i = 0; i < cells && !status; i++) {
    const bool sign_fits = sign == ANY_SIGN || values[i] > 0 || (sign == NOT_NEGATIVE && values[i] == 0);
    if (isfinite(values[i]) && sign_fits)
      continue;

    char cell[256];
    HalexGridDescribeCell(grid, i, sizeof cell, cell);
    status = HalexFailAt(HalexModelPlace(model, key), "%s must be %s, but is %g at %s", key, demands[sign],
                         values[i], cell);
  }
  return HalexErrorAgree(grid->comm, status);
}

static PetscErrorCode sample(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                             HalexExpr formula, const char *key, DarcySign sign, double values[])
{
  PetscCall(HalexInputsSample(model, grid, inputs, formula, model->settings.time.start, NULL, values));
  return check_values(model, grid, key, sign, values);
}

// The faces on one side of every cell. `given` holds the boundary data where cells touch that side, and
// medium->padded_values the mobilities of the neighbours.
static void set_faces(HalexMedium *medium, int a, int side, HalexBoundaryKind kind, const double mobility[],
                      const double given[])
{
  const HalexGrid *grid = medium->grid;
  const HalexAxis *axis = &grid->geometry.axes[a];
  const int direction = side ? 1 : -1;
  const int64_t to_neighbour = direction * HalexBoxStride(&medium->padded, a);

  PetscInt i = 0;
  HalexForEachCell (at, &grid->owned) {
    const size_t k = (size_t)i * medium->faces_per_cell + (size_t)(2 * a + side);
    const PetscInt next = at.index[a] + direction;
    const double width = HalexAxisWidth(axis, at.index[a]);
    const double own = mobility[i];
    HalexMediumFace *face = &medium->faces[k];
    *face =
        (HalexMediumFace){.area = HalexGeometryFaceArea(&grid->geometry, at.index, a, side), .beyond = -1};

    if (grid->wraps[a] || (next >= 0 && next < axis->cells)) {
      face->beyond = (PetscInt)(HalexBoxOffset(&medium->padded, at.index) + to_neighbour);
      const double other = medium->padded_values[face->beyond];
      const double other_width = HalexAxisWidth(axis, HalexGridWrap(grid, a, next));
      // The formula is symmetric, so both cells of a face get the same bits and no volume is lost.
      if (own > 0 && other > 0 && axis->cells > 1)
        face->conductance = 2 / (width / own + other_width / other);
    } else {
      if (kind == HALEX_BOUNDARY_VALUE)
        face->conductance = 2 * own / width;
      medium->given[k] = own > 0 ? given[i] : 0;
    }
    i++;
  }
}

// All the faces across one axis. `mobility` and `given` are work arrays on the owned cells.
static PetscErrorCode set_faces_across(const HalexModel *model, const HalexInputs *inputs, int axis,
                                       HalexMedium *medium, const double viscosity[], double mobility[],
                                       double given[])
{
  const HalexGrid *grid = medium->grid;
  PetscCall(sample(model, grid, inputs, model->darcy->permeability[axis], "darcy.permeability", NOT_NEGATIVE,
                   mobility));
  for (PetscInt i = 0; i < medium->cells; i++)
    mobility[i] /= viscosity[i];
  PetscCall(HalexGatherRun(medium->halo, mobility, medium->padded_values));

  for (int side = 0; side < 2; side++) {
    const HalexBoundary *boundary = &model->darcy->boundary[axis][side];
    PetscCall(PetscArrayzero(given, medium->cells));
    if (boundary->kind != HALEX_BOUNDARY_NO_FLUX)
      PetscCall(HalexInputsSampleSide(model, grid, inputs, boundary->g, axis, side,
                                      model->settings.time.start, given));
    PetscCall(check_values(model, grid, "darcy.boundary", ANY_SIGN, given));
    set_faces(medium, axis, side, boundary->kind, mobility, given);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode allocate(HalexMedium *medium, double **scratch)
{
  const size_t cells = (size_t)medium->cells;
  PetscCall(HalexArenaNew(&medium->arena, cells * medium->faces_per_cell, &medium->faces));
  PetscCall(HalexArenaNew(&medium->arena, cells * medium->faces_per_cell, &medium->given));
  PetscCall(HalexArenaNew(&medium->arena, cells, &medium->source));
  PetscCall(HalexArenaNew(&medium->arena, cells, &medium->volumes));
  PetscCall(HalexArenaNew(&medium->arena, cells, &medium->roots));
  PetscCall(HalexArenaNew(&medium->arena, HalexBoxVolume(&medium->padded), &medium->padded_values));
  return HalexArenaNew(&medium->arena, 3 * cells, scratch);
}

PetscErrorCode HalexMediumCreate(const HalexModel *model, const HalexGrid *grid, const HalexInputs *inputs,
                                 HalexMedium *medium)
{
  const PetscInt cells = (PetscInt)HalexBoxVolume(&grid->owned);
  const PetscInt layer[HALEX_MAX_AXES] = {1, 1, 1, 1, 1, 1};
  *medium = (HalexMedium){.grid = grid,
                          .cells = cells,
                          .faces_per_cell = 2 * grid->geometry.axis_count,
                          .padded = HalexBoxGrow(&grid->owned, layer)};

  if (HalexBoxVolume(&grid->whole) >= PETSC_MAX_INT)
    return HalexFailAt(HalexModelPlace(model, "darcy"),
                       "the pressure on so many cells needs a PETSc with 64-bit indices");
  PetscCallMPI(MPI_Scan(&cells, &medium->first_row, 1, MPIU_INT, MPI_SUM, grid->comm));
  medium->first_row -= cells;

  double *scratch = NULL;
  PetscCall(HalexErrorAgree(grid->comm, allocate(medium, &scratch)));
  PetscCall(HalexGatherCreate(grid, 1, 1, &medium->padded, &medium->halo));
  HalexGridVolumes(grid, medium->volumes);

  double *viscosity = scratch;
  double *mobility = viscosity + cells;
  double *given = mobility + cells;
  PetscCall(sample(model, grid, inputs, model->darcy->source, "darcy.source", ANY_SIGN, medium->source));
  PetscCall(sample(model, grid, inputs, model->darcy->viscosity, "darcy.viscosity", POSITIVE, viscosity));
  for (int axis = 0; axis < grid->geometry.axis_count; axis++)
    PetscCall(set_faces_across(model, inputs, axis, medium, viscosity, mobility, given));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexMediumFree(HalexMedium *medium)
{
  PetscCall(HalexGatherDestroy(&medium->halo));
  PetscCall(PetscSFDestroy(&medium->to_roots));
  HalexArenaFree(&medium->arena);
  return PETSC_SUCCESS;
}
