// A transpose is one MPI_Alltoallw on subarray types, and a local copy of the part that stays on its rank.
#include "transform/transpose.h"

#include "base/counters.h"

// This rank's array before or after the move, and the part of it that each other rank shares.
typedef struct {
  HalexBox box;
  int *counts;             // [rank]: 0 or 1
  MPI_Datatype *types;     // [rank]
  int64_t messages, bytes; // in all, for the counters
} TransposeSide;

struct HalexTranspose {
  HalexArena arena;
  MPI_Comm comm;
  int rank, size;
  TransposeSide sides[2]; // before and after a forward move
  HalexBox kept;          // the part that stays on this rank
  int *zeros;             // the displacements, since the types hold the positions
};

static PetscErrorCode create(MPI_Comm comm, HalexTranspose **transpose)
{
  PetscCall(HalexObjectNew(transpose));
  HalexTranspose *made = *transpose;
  made->comm = comm;
  PetscCallMPI(MPI_Comm_rank(comm, &made->rank));
  PetscCallMPI(MPI_Comm_size(comm, &made->size));

  PetscCall(HalexArenaNew(&made->arena, made->size, &made->zeros));
  for (TransposeSide *side = made->sides; side < made->sides + 2; side++) {
    PetscCall(HalexArenaNew(&made->arena, made->size, &side->types));
    PetscCall(HalexArenaNew(&made->arena, made->size, &side->counts));
    for (int rank = 0; rank < made->size; rank++)
      side->types[rank] = MPI_DOUBLE;
  }
  return PETSC_SUCCESS;
}

// Exchange with `rank` the part of this side's box that lies in `region`, if any.
static PetscErrorCode add_message(TransposeSide *side, int rank, const HalexBox *region)
{
  const HalexBox part = HalexBoxIntersect(&side->box, region);
  if (HalexBoxVolume(&part) == 0)
    return PETSC_SUCCESS;

  int sizes[HALEX_MAX_AXES], part_sizes[HALEX_MAX_AXES], starts[HALEX_MAX_AXES];
  for (int a = 0; a < part.axes; a++) {
    sizes[a] = (int)HalexBoxExtent(&side->box, a);
    part_sizes[a] = (int)HalexBoxExtent(&part, a);
    starts[a] = (int)(part.lower[a] - side->box.lower[a]);
  }
  PetscCallMPI(MPI_Type_create_subarray(part.axes, sizes, part_sizes, starts, MPI_ORDER_FORTRAN, MPI_DOUBLE,
                                        &side->types[rank]));
  PetscCallMPI(MPI_Type_commit(&side->types[rank]));

  side->counts[rank] = 1;
  side->messages++;
  side->bytes += HalexBoxVolume(&part) * (int64_t)sizeof(double);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTransposeCreate(MPI_Comm comm, const HalexBox from[], const HalexBox to[],
                                    HalexTranspose **transpose)
{
  PetscCall(create(comm, transpose));
  HalexTranspose *made = *transpose;
  made->sides[0].box = from[made->rank];
  made->sides[1].box = to[made->rank];
  made->kept = HalexBoxIntersect(&from[made->rank], &to[made->rank]);

  for (int rank = 0; rank < made->size; rank++) {
    if (rank == made->rank)
      continue;
    PetscCall(add_message(&made->sides[0], rank, &to[rank]));
    PetscCall(add_message(&made->sides[1], rank, &from[rank]));
  }
  return PETSC_SUCCESS;
}

static HalexBox interval(int64_t lower, int64_t upper)
{
  return (HalexBox){1, {(PetscInt)lower}, {(PetscInt)upper}};
}

// Lay all surpluses end to end, and all room likewise: an entry goes to the same place in the other row.
static PetscErrorCode share_surplus(HalexTranspose *made, TransposeSide *side, const HalexBox here[],
                                    const HalexBox there[])
{
  const int64_t size = HalexBoxVolume(&here[made->rank]);
  const int64_t kept = HalexBoxVolume(&made->kept);
  side->box = interval(0, size);

  // Where the row of room starts, as an index into this rank's array.
  int64_t at = kept;
  for (int rank = 0; rank < made->rank; rank++)
    at -= PetscMax(HalexBoxVolume(&here[rank]) - HalexBoxVolume(&there[rank]), 0);

  for (int rank = 0; rank < made->size && at < size; rank++) {
    const int64_t end = at + PetscMax(HalexBoxVolume(&there[rank]) - HalexBoxVolume(&here[rank]), 0);
    const HalexBox part = interval(PetscMax(at, kept), PetscMax(PetscMin(end, size), kept));
    PetscCall(add_message(side, rank, &part));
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
  if (!made)
    return;

  for (TransposeSide *side = made->sides; side < made->sides + 2; side++)
    for (int rank = 0; side->counts && rank < made->size; rank++)
      if (side->counts[rank])
        MPI_Type_free(&side->types[rank]);
  HalexArenaFree(&made->arena);
  *transpose = NULL;
}

PetscErrorCode HalexTransposeRun(HalexTranspose *transpose, bool forward, const double *in, double *out)
{
  const TransposeSide *from = &transpose->sides[!forward];
  const TransposeSide *to = &transpose->sides[forward];

  PetscCall(HalexEventBegin(HALEX_EVENT_EXCHANGE));
  PetscCallMPI(MPI_Alltoallw(in, from->counts, transpose->zeros, from->types, out, to->counts,
                             transpose->zeros, to->types, transpose->comm));
  HalexBoxCopy(&transpose->kept, &from->box, in, &to->box, out);

  HalexCountersGet()->messages += from->messages;
  HalexCountersGet()->bytes += from->bytes;
  return HalexEventEnd(HALEX_EVENT_EXCHANGE);
}
