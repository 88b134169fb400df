// The transform of a grid vector is the product of the line transforms of line.h, one along each axis.
//
// It runs in stages. Each treats the axes that no rank boundary cuts; then the cuts of one further axis move
// to another. With the grid's own boxes as the first stage, slabs need a single exchange.
#include "transform/basis.h"

#include "base/counters.h"
#include "transform/transpose.h"

#include <string.h>

// Where a one-dimensional grid moves its cuts to: an axis of one cell.
enum { SPARE_AXIS = HALEX_MAX_AXES };

typedef struct {
  HalexBox box;                // this rank's share
  bool treats[HALEX_MAX_AXES]; // the axes that are transformed at this stage
  HalexTranspose *arrival;     // from the stage before
} TransformStage;

typedef struct HalexBasisPlan {
  HalexBox domain; // of the grid that it was made for
  bool wraps[HALEX_MAX_AXES];
  int stage_count;
  TransformStage stages[HALEX_MAX_AXES + 1];
  HalexLine **lines;       // [field][axis]; NULL for the identity, and shared between fields of one kind
  HalexTranspose *balance; // from a vector of modes to an array of the size of a grid vector
  double *buffers[2];      // one field each; the stages before the last use them in turn
} HalexBasisPlan;

// All ranks' shares at one stage.
typedef struct {
  int parts[SPARE_AXIS + 1];          // the number of ranks along each axis
  int (*coordinates)[SPARE_AXIS + 1]; // [rank][axis]: where a rank lies among them
  HalexBox *boxes;                    // [rank], counted from 0
} StagePartition;

static bool same_kind(HalexLineKind a, HalexLineKind b)
{
  if (a.type != b.type)
    return false;
  return a.type != HALEX_LINE_WALLED || (a.walls[0] == b.walls[0] && a.walls[1] == b.walls[1]);
}

static HalexLineKind kind_in_use(const HalexGrid *grid, const HalexFieldKind *kind, bool skew, int axis)
{
  return skew && grid->wraps[axis] ? (HalexLineKind){.type = HALEX_LINE_PERIODIC} : kind->axes[axis];
}

static bool is_transformed_along(const HalexBasis *basis, int axis)
{
  for (int f = 0; f < basis->layout.fields; f++)
    if (basis->kinds[f].axes[axis].type != HALEX_LINE_IDENTITY)
      return true;
  return false;
}

// The grid's own partition, which is that of the first stage.
static PetscErrorCode partition_grid(HalexArena *arena, const HalexGrid *grid, StagePartition *partition)
{
  PetscCall(HalexArenaNew(arena, grid->size, &partition->coordinates));
  PetscCall(HalexArenaNew(arena, grid->size, &partition->boxes));
  for (int a = 0; a <= SPARE_AXIS; a++)
    partition->parts[a] = a < grid->geometry.axis_count ? grid->parts[a] : 1;

  for (int rank = 0; rank < grid->size; rank++) {
    HalexBox box = HalexGridBoxOfRank(grid, rank);
    int rest = rank;
    for (int a = 0; a < grid->geometry.axis_count; a++) {
      partition->coordinates[rank][a] = rest % grid->parts[a];
      rest /= grid->parts[a];
      box.lower[a] -= grid->domain.lower[a];
      box.upper[a] -= grid->domain.lower[a];
    }
    partition->boxes[rank] = box;
  }
  return PETSC_SUCCESS;
}

// The first index of share number `place` of an axis. Opposite periodic modes are neighbours, and no cut
// parts them.
static PetscInt cut_position(const HalexGrid *grid, int axis, int place, int parts)
{
  const int64_t cells = HalexBoxExtent(&grid->domain, axis);
  const int64_t unit = grid->wraps[axis] ? 2 : 1;
  const int64_t units = (cells + unit - 1) / unit;
  return (PetscInt)PetscMin(unit * (units * place / parts), cells);
}

// Make an axis whole, at the expense of the one whose shares are longest.
static PetscErrorCode make_whole(HalexArena *arena, const HalexGrid *grid, int axis,
                                 StagePartition *partition)
{
  int other = SPARE_AXIS;
  double longest = 0;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    const double length = (double)HalexBoxExtent(&grid->domain, a) / partition->parts[a];
    if (a != axis && length >= longest) {
      other = a;
      longest = length;
    }
  }

  const int moved = partition->parts[axis];
  partition->parts[other] *= moved;
  partition->parts[axis] = 1;

  PetscCall(HalexArenaNew(arena, grid->size, &partition->boxes));
  for (int rank = 0; rank < grid->size; rank++) {
    int *place = partition->coordinates[rank];
    place[other] = place[other] * moved + place[axis];
    place[axis] = 0;

    // Only the first rank along the spare axis gets any cells.
    HalexBox *box = &partition->boxes[rank];
    box->axes = grid->geometry.axis_count;
    for (int a = 0; a < box->axes && place[SPARE_AXIS] == 0; a++) {
      box->lower[a] = cut_position(grid, a, place[a], partition->parts[a]);
      box->upper[a] = cut_position(grid, a, place[a] + 1, partition->parts[a]);
    }
  }
  return PETSC_SUCCESS;
}

// One stage for the axes that are whole already, and one for each other axis that has a transform.
static PetscErrorCode plan_stages(HalexArena *scratch, HalexBasis *basis)
{
  const HalexGrid *grid = basis->grid;
  HalexBasisPlan *plan = basis->plan;
  StagePartition partition;
  PetscCall(partition_grid(scratch, grid, &partition));

  const HalexBox *first = partition.boxes;
  plan->stages[plan->stage_count++].box = first[grid->rank];
  for (int a = 0; a < grid->geometry.axis_count; a++)
    plan->stages[0].treats[a] = grid->parts[a] == 1;
  for (int a = 0; a < grid->geometry.axis_count; a++) {
    if (grid->parts[a] == 1 || !is_transformed_along(basis, a))
      continue;
    const HalexBox *before = partition.boxes;
    PetscCall(make_whole(scratch, grid, a, &partition));
    TransformStage *stage = &plan->stages[plan->stage_count++];
    stage->box = partition.boxes[grid->rank];
    stage->treats[a] = true;
    PetscCall(HalexTransposeCreate(grid->comm, before, partition.boxes, &stage->arrival));
  }

  basis->modes = partition.boxes[grid->rank];
  basis->balanced = true;
  for (int rank = 0; rank < grid->size; rank++)
    if (HalexBoxVolume(&first[rank]) != HalexBoxVolume(&partition.boxes[rank]))
      basis->balanced = false;
  return HalexTransposeCreateFlat(grid->comm, partition.boxes, first, &plan->balance);
}

// The line transforms of all fields along one axis.
static PetscErrorCode plan_lines(HalexBasis *basis, const TransformStage *stage, int axis)
{
  const PetscInt cells = HalexBoxExtent(&basis->grid->domain, axis);
  HALEX_ASSUME(cells > 0);
  const int64_t count = HalexBoxVolume(&stage->box) / cells;
  HalexLine **lines = basis->plan->lines + axis;
  for (ptrdiff_t f = 0; f < basis->layout.fields && count > 0; f++) {
    const HalexLineKind kind = basis->kinds[f].axes[axis];
    if (kind.type == HALEX_LINE_IDENTITY)
      continue;

    // The first field of a kind owns the transform.
    ptrdiff_t twin = 0;
    while (!same_kind(basis->kinds[twin].axes[axis], kind))
      twin++;
    if (twin < f)
      lines[f * HALEX_MAX_AXES] = lines[twin * HALEX_MAX_AXES];
    else
      PetscCall(HalexLineCreate(kind, cells, count, &lines[f * HALEX_MAX_AXES]));
  }
  return PETSC_SUCCESS;
}

// The position, within this rank's modes, of the opposite of a position along one axis.
static PetscInt opposite_along(const HalexBasis *basis, int axis, PetscInt position)
{
  const PetscInt lower = basis->modes.lower[axis];
  if (!basis->grid->wraps[axis])
    return position;
  return HalexLineOpposite(HalexBoxExtent(&basis->grid->domain, axis), lower + position) - lower;
}

// Builds the table axis by axis. Positions run downwards, so that the table of the earlier axes is
// overwritten last.
static PetscErrorCode find_opposites(HalexBasis *basis)
{
  PetscCall(HalexArenaNew(&basis->arena, basis->layout.cells, &basis->opposite));
  for (int a = 0; a < basis->modes.axes && basis->layout.cells > 0; a++) {
    const PetscInt inner = (PetscInt)HalexBoxStride(&basis->modes, a);
    for (PetscInt p = HalexBoxExtent(&basis->modes, a) - 1; p >= 0; p--) {
      const PetscInt shift = opposite_along(basis, a, p) * inner;
      for (PetscInt i = 0; i < inner; i++)
        basis->opposite[p * inner + i] = basis->opposite[i] + shift;
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode set_up(HalexBasis *basis)
{
  HalexBasisPlan *plan = basis->plan;
  HalexArena scratch = {0};
  const PetscErrorCode status = plan_stages(&scratch, basis);
  HalexArenaFree(&scratch);
  PetscCall(status);

  basis->layout.cells = (PetscInt)HalexBoxVolume(&basis->modes);
  basis->layout.size = basis->layout.cells * basis->layout.fields;

  int64_t largest = 0;
  for (const TransformStage *stage = plan->stages; stage < plan->stages + plan->stage_count; stage++) {
    largest = PetscMax(largest, HalexBoxVolume(&stage->box));
    for (int a = 0; a < stage->box.axes; a++)
      if (stage->treats[a])
        PetscCall(plan_lines(basis, stage, a));
  }

  for (int k = 0; k < PetscMin(plan->stage_count - 1, 2); k++)
    PetscCall(HalexArenaNew(&basis->arena, largest, &plan->buffers[k]));
  return basis->skew ? find_opposites(basis) : PETSC_SUCCESS;
}

static PetscErrorCode create(const HalexGrid *grid, int fields, const HalexFieldKind kinds[], bool skew,
                             HalexBasis **basis)
{
  PetscCall(HalexObjectNew(basis));
  HalexBasis *made = *basis;

  HalexFieldKind *copy;
  PetscCall(HalexArenaNew(&made->arena, fields, &copy));
  for (int f = 0; f < fields; f++)
    for (int a = 0; a < grid->geometry.axis_count; a++)
      copy[f].axes[a] = kind_in_use(grid, &kinds[f], skew, a);
  made->kinds = copy;

  made->grid = grid;
  made->skew = skew;
  made->layout = HalexGridLayout(grid, fields);

  PetscCall(HalexArenaNew(&made->arena, 1, &made->plan));
  made->plan->domain = grid->domain;
  memcpy(made->plan->wraps, grid->wraps, sizeof grid->wraps);
  PetscCall(HalexArenaNew(&made->arena, fields * HALEX_MAX_AXES, &made->plan->lines));
  return set_up(made);
}

// Grids are compared by shape. Their addresses may repeat on some ranks and not on others.
static bool basis_matches(const HalexBasis *basis, const HalexGrid *grid, int fields,
                          const HalexFieldKind kinds[], bool skew)
{
  if (basis->layout.comm != grid->comm || basis->modes.axes != grid->geometry.axis_count)
    return false;
  if (basis->layout.fields != fields || basis->skew != skew)
    return false;

  for (int a = 0; a < grid->geometry.axis_count; a++) {
    if (HalexBoxExtent(&basis->plan->domain, a) != HalexBoxExtent(&grid->domain, a) ||
        basis->plan->wraps[a] != grid->wraps[a])
      return false;
    for (int f = 0; f < fields; f++)
      if (!same_kind(basis->kinds[f].axes[a], kind_in_use(grid, &kinds[f], skew, a)))
        return false;
  }
  return true;
}

PetscErrorCode HalexBasisUpdate(const HalexGrid *grid, int fields, const HalexFieldKind kinds[], bool skew,
                                HalexBasis **basis)
{
  if (*basis && basis_matches(*basis, grid, fields, kinds, skew)) {
    (*basis)->grid = grid;
    return PETSC_SUCCESS;
  }

  HalexBasisDestroy(basis);
  const PetscErrorCode status = HalexErrorAgree(grid->comm, create(grid, fields, kinds, skew, basis));
  if (status)
    HalexBasisDestroy(basis);
  return status;
}

// The plan may be half made.
static void destroy_plan(HalexBasisPlan *plan, int fields)
{
  const int line_count = plan->lines ? fields * HALEX_MAX_AXES : 0;
  for (int k = line_count - 1; k >= 0; k--) {
    bool shared = false;
    for (int earlier = 0; earlier < k; earlier++)
      shared = shared || plan->lines[earlier] == plan->lines[k];
    if (!shared)
      HalexLineDestroy(&plan->lines[k]);
  }

  for (int s = 0; s < plan->stage_count; s++)
    HalexTransposeDestroy(&plan->stages[s].arrival);
  HalexTransposeDestroy(&plan->balance);
}

void HalexBasisDestroy(HalexBasis **basis)
{
  if (!*basis)
    return;
  if ((*basis)->plan)
    destroy_plan((*basis)->plan, (*basis)->layout.fields);
  HalexArenaFree(&(*basis)->arena);
  *basis = NULL;
}

// Join one periodic axis to those before it, or part them again, by
//   2 cas(a + b) = cas(a) cas(b) + cas(-a) cas(b) + cas(a) cas(-b) - cas(-a) cas(-b).
static void join_axis(const HalexBasis *basis, int axis, double *x)
{
  const PetscInt inner = (PetscInt)HalexBoxStride(&basis->modes, axis);
  const PetscInt extent = HalexBoxExtent(&basis->modes, axis);
  HALEX_ASSUME(inner > 0 && extent > 0);
  const PetscInt shift = basis->opposite[0] / inner * inner;

  // Each set of four modes is visited once, from its first member.
  for (PetscInt slab = 0; slab < basis->layout.cells / inner; slab++) {
    if (opposite_along(basis, axis, slab % extent) <= slab % extent)
      continue;
    double *plus = x + (ptrdiff_t)slab * inner;
    double *minus = plus + inner;
    for (PetscInt i = 0; i < inner; i++) {
      const PetscInt j = basis->opposite[i] - shift;
      if (j <= i)
        continue;

      const double a = plus[i];
      const double b = plus[j];
      const double c = minus[i];
      const double d = minus[j];
      const double half = (a + b + c + d) / 2;
      plus[i] = half - d;
      plus[j] = half - c;
      minus[i] = half - b;
      minus[j] = half - a;
    }
  }
}

// From products of cas along the periodic axes to the skew basis, or back.
static void join_axes(const HalexBasis *basis, bool forward, double *x)
{
  const int axes = basis->modes.axes;
  for (int k = 1; k < axes && basis->layout.cells > 0; k++) {
    const int axis = forward ? k : axes - k;
    if (basis->grid->wraps[axis])
      join_axis(basis, axis, x);
  }
}

// Returns where the result is: in `out`, or still in `in` if there was nothing to do.
static const double *run_stage(const HalexBasis *basis, const TransformStage *stage, int field, bool forward,
                               const double *in, double *out)
{
  const HalexBox *box = &stage->box;
  for (int a = 0; a < box->axes; a++) {
    HalexLine *line = basis->plan->lines[field * HALEX_MAX_AXES + a];
    if (!stage->treats[a] || !line)
      continue;

    const int64_t inner = HalexBoxStride(box, a);
    const int64_t outer = HalexBoxVolume(box) / HalexBoxStride(box, a + 1);
    HalexLineTransform(line, forward, inner, outer, in, out);
    in = out;
  }
  return in;
}

static const double *copy_if_elsewhere(const TransformStage *stage, const double *in, double *out)
{
  if (in != out)
    memcpy(out, in, (size_t)HalexBoxVolume(&stage->box) * sizeof *out);
  return out;
}

PetscErrorCode HalexBasisTransformField(const HalexBasis *basis, int field, bool forward, const double *in,
                                        double *out)
{
  const HalexBasisPlan *plan = basis->plan;
  const int last = plan->stage_count - 1;
  for (int k = 0; k <= last; k++) {
    const TransformStage *stage = &plan->stages[forward ? k : last - k];
    double *here = k == last ? out : plan->buffers[k % 2];

    if (k > 0) {
      PetscCall(HalexTransposeRun((forward ? stage : stage + 1)->arrival, forward, in, here));
      in = here;
    } else if (basis->skew && !forward) {
      in = copy_if_elsewhere(stage, in, here);
      join_axes(basis, false, here);
    }

    in = run_stage(basis, stage, field, forward, in, here);

    // The last exchange writes to `out`, so it must not read from there.
    if (k == last || in == out)
      in = copy_if_elsewhere(stage, in, here);
  }

  if (basis->skew && forward)
    join_axes(basis, true, out);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexBasisTransform(HalexBasis *basis, bool forward, const double *in, double *out)
{
  const int64_t cells = HalexBoxVolume(&basis->grid->owned);
  const int64_t in_size = forward ? cells : basis->layout.cells;
  const int64_t out_size = forward ? basis->layout.cells : cells;
  for (int f = 0; f < basis->layout.fields; f++)
    PetscCall(HalexBasisTransformField(basis, f, forward, in + f * in_size, out + f * out_size));

  HalexCountersGet()->transforms++;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexBasisBalance(HalexBasis *basis, bool forward, const double *in, double *out)
{
  const int64_t cells = HalexBoxVolume(&basis->grid->owned);
  const int64_t in_size = forward ? basis->layout.cells : cells;
  const int64_t out_size = forward ? cells : basis->layout.cells;
  for (int f = 0; f < basis->layout.fields; f++)
    PetscCall(HalexTransposeRun(basis->plan->balance, forward, in + f * in_size, out + f * out_size));
  return PETSC_SUCCESS;
}

void HalexBasisWaveNumbers(const HalexBasis *basis, int field, double numbers[])
{
  if (basis->layout.cells == 0)
    return;

  // Axis by axis and downwards, as in find_opposites.
  numbers[0] = 0;
  for (int a = 0; a < basis->modes.axes; a++) {
    const PetscInt inner = (PetscInt)HalexBoxStride(&basis->modes, a);
    for (PetscInt p = HalexBoxExtent(&basis->modes, a) - 1; p >= 0; p--) {
      const double wave = HalexLineWaveNumber(
          basis->kinds[field].axes[a], HalexBoxExtent(&basis->grid->domain, a), basis->modes.lower[a] + p);
      for (PetscInt i = 0; i < inner; i++)
        numbers[p * inner + i] = PetscMax(numbers[i], wave);
    }
  }
}
