// A stencil as an assembled PETSc matrix.
#include "operator/stencil_impl.h"

// Entries in coordinate form. Those at the same position add up.
typedef struct {
  PetscCount count;
  PetscInt *rows, *columns;
  double *values;
} MatrixTriplets;

static void add_triplet(MatrixTriplets *list, PetscInt row, PetscInt column, double value)
{
  list->rows[list->count] = row;
  list->columns[list->count] = column;
  list->values[list->count] = value;
  list->count++;
}

// `starts` holds each rank's first row.
static void add_entry(const HalexStencil *stencil, int entry, const PetscInt starts[], double *scratch,
                      MatrixTriplets *list)
{
  const HalexGrid *grid = stencil->grid;
  PetscInt row = starts[grid->rank] + stencil->entries[entry].row * stencil->op.layout.cells;
  HalexStencilGet(stencil, entry, scratch);
  HalexForEachCell (at, &grid->owned) {
    int rank;
    PetscInt offset;
    if (HalexStencilSource(stencil, entry, at.index, &rank, &offset))
      add_triplet(list, row, starts[rank] + offset, *scratch);
    row++;
    scratch++;
  }
}

static PetscErrorCode fill(const HalexStencil *stencil, Mat matrix, HalexArena *arena)
{
  const HalexLayout *layout = &stencil->op.layout;
  const size_t most = (size_t)layout->cells * (size_t)(stencil->count + layout->fields);
  MatrixTriplets list = {0};
  double *scratch;
  PetscCall(HalexArenaNew(arena, most, &list.rows));
  PetscCall(HalexArenaNew(arena, most, &list.columns));
  PetscCall(HalexArenaNew(arena, most, &list.values));
  PetscCall(HalexArenaNew(arena, layout->cells, &scratch));

  PetscLayout rows;
  const PetscInt *starts;
  PetscCall(MatGetLayouts(matrix, &rows, NULL));
  PetscCall(PetscLayoutSetUp(rows));
  PetscCall(PetscLayoutGetRanges(rows, &starts));

  // Explicit zeros make every diagonal entry present.
  for (PetscInt row = rows->rstart; row < rows->rend; row++)
    add_triplet(&list, row, row, 0);
  for (int e = 0; e < stencil->count; e++)
    add_entry(stencil, e, starts, scratch, &list);

  // Repeated positions count twice, so the room is capped at the width of each block.
  PetscInt *inside, *outside;
  PetscCall(HalexArenaNew(arena, layout->size, &inside));
  PetscCall(HalexArenaNew(arena, layout->size, &outside));
  for (PetscCount k = 0; k < list.count; k++) {
    const bool own = list.columns[k] >= rows->rstart && list.columns[k] < rows->rend;
    PetscInt *counts = own ? inside : outside;
    PetscInt *room = &counts[list.rows[k] - rows->rstart];
    *room = PetscMin(*room + 1, own ? layout->size : rows->N - layout->size);
  }
  PetscCall(MatXAIJSetPreallocation(matrix, 1, inside, outside, NULL, NULL));

  PetscCall(MatSetOption(matrix, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
  for (PetscCount k = 0; k < list.count; k++)
    PetscCall(MatSetValues(matrix, 1, &list.rows[k], 1, &list.columns[k], &list.values[k], ADD_VALUES));
  PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY);
}

PetscErrorCode HalexStencilAssemble(HalexOperator *op, Mat *matrix)
{
  if (op->layout.global_cells > PETSC_MAX_INT / op->layout.fields)
    return HalexFail(HALEX_ERR_INPUT, "a matrix this large needs a PETSc built with 64-bit indices");

  const PetscInt size = (PetscInt)op->layout.global_cells * op->layout.fields;
  PetscCall(MatCreate(op->layout.comm, matrix));
  PetscCall(MatSetSizes(*matrix, op->layout.size, op->layout.size, size, size));
  PetscCall(MatSetType(*matrix, MATAIJ));

  HalexArena arena = {0};
  const PetscErrorCode status = fill(op->stencil, *matrix, &arena);
  HalexArenaFree(&arena);
  return status;
}
