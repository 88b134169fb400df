// Connected regions: each rank unites its own cells, and the least label then spreads from rank to rank.
#include "space/darcy/medium.h"

#include "base/counters.h"

// Union-find with path halving. A parent never comes after its child.
static PetscInt find_first(PetscInt parents[], PetscInt i)
{
  while (parents[i] != i) {
    parents[i] = parents[parents[i]];
    i = parents[i];
  }
  return i;
}

// On return each cell points straight at the first cell of its local region.
static void unite_own_cells(const HalexMedium *medium, PetscInt parents[])
{
  const HalexBox *owned = &medium->grid->owned;
  for (PetscInt i = 0; i < medium->cells; i++)
    parents[i] = i;

  PetscInt i = 0;
  HalexForEachCell (at, owned) {
    for (int axis = 0; axis < owned->axes; axis++) {
      const HalexMediumFace *lower_face =
          &medium->faces[(size_t)i * medium->faces_per_cell + 2 * (size_t)axis];
      if (at.index[axis] == owned->lower[axis] || lower_face->conductance == 0)
        continue;
      const PetscInt a = find_first(parents, i);
      const PetscInt b = find_first(parents, i - (PetscInt)HalexBoxStride(owned, axis));
      parents[PetscMax(a, b)] = PetscMin(a, b);
    }
    i++;
  }

  for (i = 0; i < medium->cells; i++)
    parents[i] = parents[parents[i]];
}

// Give each local region the least label that it touches, with -1 for a fixed pressure. Returns 1 on a
// change.
static double spread_labels(const HalexMedium *medium, const PetscInt parents[], double labels[])
{
  double changed = 0;
  const HalexMediumFace *face = medium->faces;
  for (PetscInt i = 0; i < medium->cells; i++)
    for (int f = 0; f < medium->faces_per_cell; f++, face++) {
      const double label = face->beyond < 0 ? -1 : medium->padded_values[face->beyond];
      if (face->conductance > 0 && label < labels[parents[i]]) {
        labels[parents[i]] = label;
        changed = 1;
      }
    }

  for (PetscInt i = 0; i < medium->cells; i++)
    labels[i] = labels[parents[i]];
  return changed;
}

// The star forest in which each cell of a sealed region is a leaf of its root.
static PetscErrorCode link_to_roots(HalexMedium *medium)
{
  PetscInt count = 0;
  PetscInt *sealed, *rows;
  PetscCall(HalexArenaNew(&medium->arena, medium->cells, &sealed));
  PetscCall(HalexArenaNew(&medium->arena, medium->cells, &rows));
  for (PetscInt i = 0; i < medium->cells; i++)
    if (medium->roots[i] >= 0) {
      sealed[count] = i;
      rows[count] = medium->roots[i];
      count++;
    }

  PetscLayout layout;
  PetscCall(PetscLayoutCreateFromSizes(medium->grid->comm, medium->cells, PETSC_DECIDE, 1, &layout));
  PetscCall(PetscSFCreate(medium->grid->comm, &medium->to_roots));
  PetscCall(PetscSFSetGraphLayout(medium->to_roots, layout, count, sealed, PETSC_COPY_VALUES, rows));
  return PetscLayoutDestroy(&layout);
}

PetscErrorCode HalexMediumFindRegions(HalexMedium *medium)
{
  PetscInt *parents = medium->roots;
  double *labels;
  PetscCall(HalexArenaNew(&medium->arena, medium->cells, &labels));

  unite_own_cells(medium, parents);
  for (PetscInt i = 0; i < medium->cells; i++)
    labels[i] = medium->first_row + parents[i];

  for (double changed = 1; changed != 0;) {
    PetscCall(HalexGatherRun(medium->halo, labels, medium->padded_values));
    changed = spread_labels(medium, parents, labels);
    PetscCall(HalexReduce(medium->grid->comm, MPI_MAX, 1, &changed));
  }

  for (PetscInt i = 0; i < medium->cells; i++)
    medium->roots[i] = (PetscInt)labels[i];
  return link_to_roots(medium);
}

PetscErrorCode HalexMediumSumRegions(HalexMedium *medium, const double values[], double sums[])
{
  double *at_roots = medium->padded_values;
  PetscCall(PetscArrayzero(at_roots, medium->cells));
  PetscCall(PetscSFReduceBegin(medium->to_roots, MPIU_REAL, values, at_roots, MPI_SUM));
  PetscCall(PetscSFReduceEnd(medium->to_roots, MPIU_REAL, values, at_roots, MPI_SUM));

  PetscCall(PetscSFBcastBegin(medium->to_roots, MPIU_REAL, at_roots, sums, MPI_REPLACE));
  return PetscSFBcastEnd(medium->to_roots, MPIU_REAL, at_roots, sums, MPI_REPLACE);
}
