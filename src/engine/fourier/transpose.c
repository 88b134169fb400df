#include "engine/fourier/transpose.h"

#include "base/counters.h"

// This rank's array before or after the move, and the part of it that each other rank shares.
typedef struct {
  HalexBox box;
  int *counts; // 0 or 1
  MPI_Datatype *types;
  int64_t messages, bytes;
} Side;

struct HalexTranspose {
  HalexArena arena;
  MPI_Comm comm;
  int rank, size;
  Side sides[2];
  HalexBox kept;
  int *zeros;
};

static PetscErrorCode create(MPI_Comm comm, HalexTranspose **transpose)
{
  PetscCall(HalexObjectNew(transpose));
  HalexTranspose *made = *transpose;
  made->comm = comm;
  PetscCallMPI(MPI_Comm_rank(comm, &made->rank));
  PetscCallMPI(MPI_Comm_size(comm, &made->size));
  PetscCall(HalexArenaNew(&made->arena, made->size, &made->zeros));
  for (Side *side = made->sides; side < made->sides + 2; side++) {
    PetscCall(HalexArenaNew(&made->arena, made->size, &side->types));
    PetscCall(HalexArenaNew(&made->arena, made->size, &side->counts));
    for (int rank = 0; rank < made->size; rank++) side->types[rank] = MPI_DOUBLE;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode share(Side *side, int rank, const HalexBox *region)
{
  const HalexBox part = HalexBoxIntersect(&side->box, region);
  if (HalexBoxVolume(&part) == 0) return PETSC_SUCCESS;
  int sizes[HALEX_MAX_AXES], part_sizes[HALEX_MAX_AXES], starts[HALEX_MAX_AXES];
  for (int a = 0; a < part.axes; a++) {
    sizes[a] = (int)HalexBoxExtent(&side->box, a), part_sizes[a] = (int)HalexBoxExtent(&part, a);
    starts[a] = (int)(part.lower[a] - side->box.lower[a]);
  }
  PetscCallMPI(MPI_Type_create_subarray(part.axes, sizes, part_sizes, starts, MPI_ORDER_FORTRAN, MPI_DOUBLE,
                                        &side->types[rank]));
  PetscCallMPI(MPI_Type_commit(&side->types[rank]));
  side->counts[rank] = 1;
  side->messages++, side->bytes += HalexBoxVolume(&part) * (int64_t)sizeof(double);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTransposeCreate(MPI_Comm comm, const HalexBox from[], const HalexBox to[],
                                    HalexTranspose **transpose)
{
  PetscCall(create(comm, transpose));
  HalexTranspose *made = *transpose;
  made->sides[0].box = from[made->rank], made->sides[1].box = to[made->rank];
  made->kept = HalexBoxIntersect(&from[made->rank], &to[made->rank]);
  for (int rank = 0; rank < made->size; rank++) {
    if (rank == made->rank) continue;
    PetscCall(share(&made->sides[0], rank, &to[rank]));
    PetscCall(share(&made->sides[1], rank, &from[rank]));
  }
  return PETSC_SUCCESS;
}

static HalexBox interval(int64_t lower, int64_t upper)
{
  return (HalexBox){1, {(PetscInt)lower}, {(PetscInt)upper}};
}

// Lay all surpluses end to end, and all room likewise: an entry goes to the same place in the other row.
static PetscErrorCode share_surplus(HalexTranspose *made, Side *side, const HalexBox here[],
                                    const HalexBox there[])
{
  const int64_t size = HalexBoxVolume(&here[made->rank]), kept = HalexBoxVolume(&made->kept);
  side->box = interval(0, size);
  int64_t at = kept;
  for (int rank = 0; rank < made->rank; rank++)
    at -= PetscMax(HalexBoxVolume(&here[rank]) - HalexBoxVolume(&there[rank]), 0);
  for (int rank = 0; rank < made->size && at < size; rank++) {
    const int64_t end = at + PetscMax(HalexBoxVolume(&there[rank]) - HalexBoxVolume(&here[rank]), 0);
    const HalexBox part = interval(PetscMax(at, kept), PetscMax(PetscMin(end, size), kept));
    PetscCall(share(side, rank, &part));
    at = end;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTransposeCreateFlat(MPI_Comm comm, const HalexBox from[], const HalexBox to[],
                                        HalexTranspose **transpose)
{
  PetscCall(create(comm, transpose));
  HalexTranspose *made = *transpose;
  made->kept = interval(0, PetscMin(HalexBoxVolume(&from[made->rank]), HalexBoxVolume(&to[made->rank])));
  PetscCall(share_surplus(made, &made->sides[0], from, to));
  return share_surplus(made, &made->sides[1], to, from);
}

void HalexTransposeDestroy(HalexTranspose **transpose)
{
  HalexTranspose *made = *transpose;
  if (!made) return;
  for (Side *side = made->sides; side < made->sides + 2; side++)
    for (int rank = 0; side->counts && rank < made->size; rank++)
      if (side->counts[rank]) MPI_Type_free(&side->types[rank]);
  HalexArenaFree(&made->arena);
  *transpose = NULL;
}

PetscErrorCode HalexTransposeRun(HalexTranspose *transpose, bool forward, const double *in, double *out)
{
  const Side *from = &transpose->sides[!forward], *to = &transpose->sides[forward];
  PetscCall(HalexEventBegin(HALEX_EVENT_EXCHANGE));
  PetscCallMPI(MPI_Alltoallw(in, from->counts, transpose->zeros, from->types, out, to->counts,
                             transpose->zeros, to->types, transpose->comm));
  HalexBoxCopy(&transpose->kept, &from->box, in, &to->box, out);
  HalexCountersGet()->messages += from->messages;
  HalexCountersGet()->bytes += from->bytes;
  return HalexEventEnd(HALEX_EVENT_EXCHANGE);
}
