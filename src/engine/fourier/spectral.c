// Engine `spectral`. In a basis of waves a constant stencil is one number for each mode, or one small matrix
// where fields are coupled, and the phi functions are exact.
#include "base/counters.h"
#include "engine/engine.h"
#include "engine/fourier/phi_table.h"
#include "engine/fourier/recognise.h"

#include <math.h>
#include <string.h>

enum { MOST = HALEX_FOURIER_MOST_COUPLED, TABLES = 6, TABLE_DOUBLES_PER_UNKNOWN = 16 };
// exp(-this) is below round-off, and exp(this) may be close to overflow.
static const double negligible_exponent = 40, huge_exponent = 300;

// Consecutive modes, and perhaps as many others with the same symbols.
typedef struct {
  PetscInt starts[2], length;
  int copies;
  double right;
} Chunk;

typedef struct {
  HalexArena arena;
  double tau;
  int orders; // 0 if unused
  int64_t last_use;
  HalexStrip *strips; // [chunk][order][row][column]
} Table;

// Fields that are coupled.
typedef struct {
  int fields[MOST], rows, columns;
  double right; // on all ranks: bounds the rate of growth
  int chunk_count;
  Chunk *chunks;
  HalexStrip *symbols; // [chunk][row][column]
  Table tables[TABLES];
} Group;

typedef struct {
  HalexArena arena; // for what belongs to this version of the operator
  bool known, ready;
  int64_t version, uses;
  HalexDiagonalForm form;
  HalexBasis *basis;
  int group_count;
  Group *groups;
  HalexStrip *scratch, *table, *opposites;
} Spectral;

static void forget(Spectral *spectral)
{
  for (int g = 0; g < spectral->group_count; g++)
    for (int t = 0; t < TABLES; t++) HalexArenaFree(&spectral->groups[g].tables[t].arena);
  HalexArenaFree(&spectral->arena);
  *spectral = (Spectral){.basis = spectral->basis};
}

static PetscErrorCode refuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  Spectral *spectral = engine->state;
  if (!spectral->known || spectral->version != op->version) {
    forget(spectral);
    PetscCall(HalexDiagonalFormFind(&spectral->arena, op, &spectral->form));
    spectral->known = true, spectral->version = op->version;
  }
  *reason = spectral->form.refusal;
  return PETSC_SUCCESS;
}

// Unless the basis is skew, opposite modes of the last axis share their symbols.
static PetscErrorCode cut_chunks(HalexArena *arena, const HalexBasis *basis, Group *group)
{
  const HalexBox *modes = &basis->modes;
  const int last = modes->axes - 1;
  const PetscInt slab = (PetscInt)HalexBoxStride(modes, last),
                 cells = HalexBoxExtent(&basis->grid->domain, last);
  const bool pairs = !basis->skew && 2 * slab >= HALEX_STRIP &&
                     basis->kinds[group->fields[0]].axes[last].type == HALEX_LINE_PERIODIC;
  for (PetscInt first = 0; first < basis->layout.cells;) {
    const PetscInt mode = modes->lower[last] + first / slab;
    const int copies = pairs && HalexLineOpposite(cells, mode) > mode ? 2 : 1;
    const PetscInt length = copies == 2 ? slab : basis->layout.cells - first;
    for (PetscInt at = first; at < first + length; at += HALEX_STRIP) {
      PetscCall(HalexArenaGrow(arena, group->chunk_count, &group->chunks));
      group->chunks[group->chunk_count++] =
          (Chunk){{at, at + slab}, PetscMin(HALEX_STRIP, first + length - at), copies, -INFINITY};
    }
    first += copies * length;
  }
  return PETSC_SUCCESS;
}

// A short chunk repeats its last mode.
static void store_symbol(Group *group, int entry, double sign, const double values[])
{
  for (ptrdiff_t c = 0; c < group->chunk_count; c++) {
    const Chunk *chunk = &group->chunks[c];
    double *strip = group->symbols[c * group->rows * group->columns + entry];
    HalexVectorAdd(chunk->length, strip, sign, values + chunk->starts[0], 0, NULL);
    for (PetscInt i = chunk->length; i < HALEX_STRIP; i++) strip[i] = strip[i - 1];
  }
}

// Gershgorin's bound, which is exact for one field.
static void bound_growth(Group *group)
{
  const ptrdiff_t n = group->columns;
  group->right = -INFINITY;
  for (ptrdiff_t c = 0; c < group->chunk_count; c++) {
    double right = -INFINITY;
    for (ptrdiff_t row = 0; row < group->rows; row++) {
      HalexStrip *symbol = group->symbols + (c * group->rows + row) * n;
      HalexStrip edge;
      memcpy(edge, symbol[row], sizeof edge);
      for (ptrdiff_t column = 0; column < n; column++)
        for (int i = 0; i < HALEX_STRIP && column % group->rows != row; i++)
          edge[i] += fabs(symbol[column][i]);
#pragma omp simd reduction(max : right)
      for (int i = 0; i < HALEX_STRIP; i++) right = PetscMax(right, edge[i]);
    }
    group->chunks[c].right = right, group->right = fmax(group->right, right);
  }
}

static PetscErrorCode prepare_group(Spectral *spectral, double *real, double *imaginary, Group *group)
{
  const HalexBasis *basis = spectral->basis;
  group->columns = basis->skew ? 2 * group->rows : group->rows;
  PetscCall(cut_chunks(&spectral->arena, basis, group));
  PetscCall(HalexArenaNew(&spectral->arena, (size_t)group->chunk_count * group->rows * group->columns,
                          &group->symbols));
  for (int row = 0; row < group->rows; row++)
    for (int column = 0; column < group->rows; column++) {
      PetscCall(HalexSymbolFill(basis, &spectral->form.terms, group->fields[row], group->fields[column], real,
                                imaginary));
      store_symbol(group, row * group->columns + column, 1, real);
      if (basis->skew) store_symbol(group, row * group->columns + group->rows + column, -1, imaginary);
    }
  bound_growth(group);
  return PETSC_SUCCESS;
}

static PetscErrorCode prepare_groups(Spectral *spectral, HalexArena *brief)
{
  const HalexLayout *layout = &spectral->basis->layout;
  double *real, *imaginary = NULL;
  PetscCall(HalexArenaNew(brief, layout->cells, &real));
  if (spectral->basis->skew) PetscCall(HalexArenaNew(brief, layout->cells, &imaginary));
  PetscCall(HalexArenaNew(&spectral->arena, layout->fields, &spectral->groups));
  int widest = 0;
  for (int first = 0; first < layout->fields; first++) {
    if (spectral->form.groups[first] != first) continue;
    Group *group = &spectral->groups[spectral->group_count++];
    for (int f = first; f < layout->fields; f++)
      if (spectral->form.groups[f] == first) group->fields[group->rows++] = f;
    PetscCall(prepare_group(spectral, real, imaginary, group));
    widest = PetscMax(widest, group->columns);
  }
  PetscCall(HalexArenaNew(&spectral->arena, HalexPhiTableScratch(widest), &spectral->scratch));
  PetscCall(HalexArenaNew(&spectral->arena, HALEX_PHI_TERMS * widest * widest, &spectral->table));
  return HalexArenaNew(&spectral->arena, HALEX_PHI_TERMS * widest, &spectral->opposites);
}

static PetscErrorCode prepare(HalexEngine *engine, HalexOperator *op)
{
  Spectral *spectral = engine->state;
  const char *reason;
  PetscCall(refuses(engine, op, &reason));
  if (reason) return HalexFail(HALEX_ERR_INPUT, "the spectral engine cannot take this operator: %s", reason);
  if (spectral->ready) return PETSC_SUCCESS;
  PetscCall(HalexBasisUpdate(HalexStencilGrid(op->stencil), op->layout.fields, spectral->form.kinds,
                             spectral->form.skew, &spectral->basis));
  HalexArena brief = {0};
  const PetscErrorCode status = prepare_groups(spectral, &brief);
  HalexArenaFree(&brief);
  PetscCall(HalexErrorAgree(op->layout.comm, status));
  for (int g = 0; g < spectral->group_count; g++)
    PetscCall(HalexReduce(op->layout.comm, MPI_MAX, 1, &spectral->groups[g].right));
  spectral->ready = true;
  return PETSC_SUCCESS;
}

// Below this exponent a mode is round-off beside the one that lasts longest.
static double decay_limit(const Group *group, double tau)
{
  return PetscMin(tau * group->right, 0) - negligible_exponent;
}

static void fill_chunk(const Spectral *spectral, const Group *group, ptrdiff_t c, double tau, int orders,
                       HalexStrip *table)
{
  const HalexPhiChunk chunk = {group->rows, group->columns, group->symbols + c * group->rows * group->columns,
                               group->chunks[c].right, decay_limit(group, tau)};
  HalexPhiTableFill(&chunk, tau, orders, spectral->scratch, table);
}

static void drop_table(Table *table)
{
  HalexArenaFree(&table->arena);
  *table = (Table){0};
}

// A vacant table, after dropping those used longest ago until `orders` more fit. NULL if that would take one
// that the present sum uses.
static Table *make_room(const Spectral *spectral, Group *group, int orders)
{
  const int64_t per_order = (int64_t)group->chunk_count * group->columns;
  const int64_t budget =
      (int64_t)TABLE_DOUBLES_PER_UNKNOWN * (spectral->basis->layout.cells / HALEX_STRIP + 1);
  while (orders * per_order <= budget) {
    Table *oldest = NULL, *vacant = NULL;
    int64_t held = orders;
    for (Table *table = group->tables; table < group->tables + TABLES; table++) {
      held += table->orders;
      if (table->orders == 0) vacant = table;
      else if (!oldest || table->last_use < oldest->last_use) oldest = table;
    }
    if (vacant && held * per_order <= budget) return vacant;
    if (!oldest || oldest->last_use == spectral->uses) break;
    drop_table(oldest);
  }
  return NULL;
}

// A table for this tau, or NULL if it is to be computed as it is used: real numbers take little longer to
// compute than to read, and memory is bounded.
static const Table *find_table(Spectral *spectral, Group *group, double tau, int orders)
{
  if (group->columns == 1) return NULL;
  for (Table *table = group->tables; table < group->tables + TABLES; table++) {
    if (table->tau != tau) continue;
    table->last_use = spectral->uses;
    if (table->orders >= orders) return table;
    drop_table(table);
  }
  const ptrdiff_t size = (ptrdiff_t)orders * group->rows * group->columns;
  Table *table = make_room(spectral, group, orders);
  if (!table || HalexArenaNew(&table->arena, size * group->chunk_count, &table->strips)) return NULL;
  table->tau = tau, table->orders = orders, table->last_use = spectral->uses;
  for (ptrdiff_t c = 0; c < group->chunk_count; c++)
    fill_chunk(spectral, group, c, tau, orders, table->strips + c * size);
  return table;
}

static void apply_chunk(const Spectral *spectral, const Group *group, HalexStrip *table, PetscInt start,
                        PetscInt length, const double *const v[], double *w)
{
  const ptrdiff_t cells = spectral->basis->layout.cells, m = group->rows, n = group->columns;
  const double *factors[HALEX_PHI_TERMS * 2 * MOST], *vectors[HALEX_PHI_TERMS * 2 * MOST];
  int count = 0;
  for (ptrdiff_t k = 0; k < HALEX_PHI_TERMS; k++)
    for (ptrdiff_t column = 0; column < n && v[k]; column++, count++) {
      const double *field = v[k] + group->fields[column < m ? column : column - m] * cells;
      factors[count] = table[k * m * n + column];
      vectors[count] = column < m ? field + start : spectral->opposites[count];
      if (column < m) continue;
      const PetscInt *opposite = spectral->basis->opposite + start;
      for (PetscInt i = 0; i < length; i++) spectral->opposites[count][i] = field[opposite[i]];
    }
  for (ptrdiff_t row = 0; row < m; row++) {
    HalexPhiTableApply(length, count, factors, vectors, w + group->fields[row] * cells + start);
    for (int k = 0; k < count && row < m - 1; k++) factors[k] += n * HALEX_STRIP;
  }
}

static void apply_decayed(const Spectral *spectral, const Group *group, ptrdiff_t c, int orders,
                          const HalexPhiSum *sum, int output)
{
  static const HalexStrip zeros;
  const Chunk *chunk = &group->chunks[c];
  for (int copy = 0; copy < chunk->copies; copy++) {
    const ptrdiff_t start = (ptrdiff_t)group->fields[0] * spectral->basis->layout.cells + chunk->starts[copy];
    const double *vectors[HALEX_PHI_TERMS];
    for (int k = 1; k < orders; k++) vectors[k] = sum->v[k] ? sum->v[k] + start : zeros;
    HalexPhiDecayedApply(chunk->length, group->symbols[c], sum->tau[output], orders, vectors,
                         sum->w[output] + start);
  }
}

// All outputs in one pass over vectors of modes.
static void apply_modes(Spectral *spectral, Group *group, const HalexPhiSum *sum)
{
  int orders = HALEX_PHI_TERMS;
  while (orders > 1 && !sum->v[orders - 1]) orders--;
  const Table *tables[HALEX_PHI_OUTPUTS];
  for (int j = 0; j < sum->output_count; j++) tables[j] = find_table(spectral, group, sum->tau[j], orders);
  for (ptrdiff_t c = 0; c < group->chunk_count; c++)
    for (int j = 0; j < sum->output_count; j++) {
      const Chunk *chunk = &group->chunks[c];
      if (group->columns == 1 && sum->tau[j] * chunk->right < decay_limit(group, sum->tau[j])) {
        apply_decayed(spectral, group, c, orders, sum, j);
        continue;
      }
      HalexStrip *strips = spectral->table;
      if (tables[j]) strips = tables[j]->strips + c * tables[j]->orders * group->rows * group->columns;
      else fill_chunk(spectral, group, c, sum->tau[j], orders, strips);
      for (int copy = 0; copy < chunk->copies; copy++)
        apply_chunk(spectral, group, strips, chunk->starts[copy], chunk->length, sum->v, sum->w[j]);
    }
}

static PetscErrorCode check_overflow(const Spectral *spectral, const HalexOperator *op, double tau,
                                     const double *w)
{
  bool possible = false;
  for (int g = 0; g < spectral->group_count; g++)
    possible = possible || tau * spectral->groups[g].right > huge_exponent;
  if (!possible) return PETSC_SUCCESS;
  double largest = HalexVectorLargest(op->layout.size, w);
  PetscCall(HalexReduce(op->layout.comm, MPI_MAX, 1, &largest));
  return isfinite(largest) ? PETSC_SUCCESS : HalexFail(HALEX_ERR_RETRY, "the exponential overflows");
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  (void)norms;
  PetscCall(prepare(engine, op));
  Spectral *spectral = engine->state;
  HalexBasis *basis = spectral->basis;
  const bool direct = sum->transformed && basis->balanced;
  HalexPhiSum inner = *sum;
  int held = 0;
  for (int k = 0; k < HALEX_PHI_TERMS; k++) {
    if (!sum->v[k] || direct) continue;
    double *modes;
    PetscCall(HalexWorkGet(&engine->work, basis->layout.size, held++, &modes));
    if (sum->transformed) PetscCall(HalexBasisBalance(basis, false, sum->v[k], modes));
    else PetscCall(HalexBasisTransform(basis, true, sum->v[k], modes));
    inner.v[k] = modes;
  }
  for (int j = 0; j < sum->output_count && !basis->balanced; j++)
    PetscCall(HalexWorkGet(&engine->work, basis->layout.size, held++, &inner.w[j]));
  spectral->uses++;
  for (int g = 0; g < spectral->group_count; g++) apply_modes(spectral, &spectral->groups[g], &inner);
  for (int j = 0; j < sum->output_count; j++) {
    if (!sum->transformed) PetscCall(HalexBasisTransform(basis, false, inner.w[j], sum->w[j]));
    else if (!direct) PetscCall(HalexBasisBalance(basis, true, inner.w[j], sum->w[j]));
    PetscCall(check_overflow(spectral, op, sum->tau[j], sum->w[j]));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode transform(HalexEngine *engine, HalexOperator *op, bool forward, const double *in,
                                double *out)
{
  PetscCall(prepare(engine, op));
  HalexBasis *basis = ((Spectral *)engine->state)->basis;
  if (basis->balanced) return HalexBasisTransform(basis, forward, in, out);
  double *modes;
  PetscCall(HalexWorkGet(&engine->work, basis->layout.size, 0, &modes));
  PetscCall(forward ? HalexBasisTransform(basis, true, in, modes)
                    : HalexBasisBalance(basis, false, in, modes));
  return forward ? HalexBasisBalance(basis, true, modes, out) : HalexBasisTransform(basis, false, modes, out);
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  Spectral *spectral = engine->state;
  forget(spectral);
  HalexBasisDestroy(&spectral->basis);
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineSpectral = {
    .name = "spectral",
    .summary = "exact, through Fourier, cosine and sine transforms",
    .accepts =
        "constant coefficients; no robin walls; advection and cross derivatives along periodic axes only",
    .refuses = refuses,
    .apply = apply,
    .transform = transform,
    .destroy = destroy,
    .state_size = sizeof(Spectral)};
