// Engine `spectral`. In a basis of waves a constant stencil is one number s for each mode, or one small
// matrix where fields are coupled, and so each mode of a sum is exactly
//   w = the sum over k of tau^k phi_k(tau s) v[k].
// recognise.h finds the basis, symbol.h gives s, and phi_table.h evaluates the phi functions.
#include "base/counters.h"
#include "engine/engine.h"
#include "engine/fourier/phi_table.h"
#include "engine/fourier/real_sum.h"
#include "engine/fourier/recognise.h"

#include <math.h>
#include <string.h>

enum { MOST_COUPLED = HALEX_FOURIER_MOST_COUPLED };
// Limits on the tables of phi functions that are kept: the step sizes, and the memory of them all.
enum { MOST_TABLES = 6, TABLE_DOUBLES_PER_UNKNOWN = 16 };
// Tables of real numbers hold at least the orders of a fourth-order scheme, so that all its stages share
// them.
enum { LEAST_REAL_ORDERS = 4 };

// exp(-this) is below round-off.
static const double negligible_exponent = 40;
// Above exp(this) a result may be close to overflow, and is checked.
static const double huge_exponent = 300;

// Up to HALEX_STRIP consecutive modes, and perhaps as many others with the same symbols.
typedef struct {
  PetscInt starts[2]; // the first mode of each copy
  PetscInt length;
  int copies;   // 1 or 2
  double right; // bounds the real parts of the eigenvalues
} ModeChunk;

// tau^k phi_k(tau s) for k < orders, on all this rank's modes of a group.
typedef struct {
  HalexArena arena;
  double tau;
  int orders;         // 0 if unused
  int64_t last_use;   // the number of the last sum that used it
  HalexStrip *strips; // [chunk][order][row][column], without the chunks that are `decayed`
} CachedPhiTable;

// A group of fields that are coupled.
typedef struct {
  int fields[MOST_COUPLED];
  int rows;     // the number of fields
  int columns;  // as many, or twice as many if the symbols are complex
  double right; // on all ranks: bounds the rate of growth
  int chunk_count;
  ModeChunk *chunks;
  HalexStrip *symbols; // [chunk][row][column]
  CachedPhiTable tables[MOST_TABLES];
} CoupledFields;

typedef struct {
  HalexArena arena; // for what belongs to this version of the operator
  int64_t version;
  bool known;   // `form` is that of this version
  bool ready;   // and so are the basis and the groups
  int64_t uses; // the number of sums so far
  HalexDiagonalForm form;
  HalexBasis *basis;
  int group_count;
  CoupledFields *groups;

  // Work space for one chunk.
  HalexStrip *scratch;   // for HalexPhiTableFill
  HalexStrip *table;     // its phi functions, if they are not kept
  HalexStrip *opposites; // the opposite modes of its vectors
} SpectralState;

// The basis stays, since the next operator is likely to have the same.
static void forget_operator(SpectralState *spectral)
{
  for (int g = 0; g < spectral->group_count; g++)
    for (int t = 0; t < MOST_TABLES; t++)
      HalexArenaFree(&spectral->groups[g].tables[t].arena);
  HalexArenaFree(&spectral->arena);
  *spectral = (SpectralState){.basis = spectral->basis};
}

static PetscErrorCode refuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  SpectralState *spectral = engine->state;
  if (!spectral->known || spectral->version != op->version) {
    forget_operator(spectral);
    PetscCall(HalexDiagonalFormFind(&spectral->arena, op, &spectral->form));
    spectral->known = true;
    spectral->version = op->version;
  }
  *reason = spectral->form.refusal;
  return PETSC_SUCCESS;
}

// Unless the basis is skew, opposite modes of the last axis share their symbols.
static PetscErrorCode cut_chunks(HalexArena *arena, const HalexBasis *basis, CoupledFields *group)
{
  const HalexBox *modes = &basis->modes;
  const int last = modes->axes - 1;
  const PetscInt slab = (PetscInt)HalexBoxStride(modes, last);
  const PetscInt cells = HalexBoxExtent(&basis->grid->domain, last);
  const bool pairs = !basis->skew && 2 * slab >= HALEX_STRIP &&
                     basis->kinds[group->fields[0]].axes[last].type == HALEX_LINE_PERIODIC;

  for (PetscInt first = 0; first < basis->layout.cells;) {
    const PetscInt mode = modes->lower[last] + first / slab;
    const int copies = pairs && HalexLineOpposite(cells, mode) > mode ? 2 : 1;
    const PetscInt length = copies == 2 ? slab : basis->layout.cells - first;
    for (PetscInt at = first; at < first + length; at += HALEX_STRIP) {
      PetscCall(HalexArenaGrow(arena, group->chunk_count, &group->chunks));
      group->chunks[group->chunk_count++] = (ModeChunk){.starts = {at, at + slab},
                                                        .length = PetscMin(HALEX_STRIP, first + length - at),
                                                        .copies = copies,
                                                        .right = -INFINITY};
    }
    first += copies * length;
  }
  return PETSC_SUCCESS;
}

// Cuts one entry of the modes' matrices into strips. A short chunk repeats its last mode.
static void store_symbol(CoupledFields *group, int entry, double sign, const double values[])
{
  for (ptrdiff_t c = 0; c < group->chunk_count; c++) {
    const ModeChunk *chunk = &group->chunks[c];
    double *strip = group->symbols[c * group->rows * group->columns + entry];
    HalexVectorAdd(chunk->length, strip, sign, values + chunk->starts[0], 0, NULL);
    for (PetscInt i = chunk->length; i < HALEX_STRIP; i++)
      strip[i] = strip[i - 1];
  }
}

// Gershgorin's bound, which is exact for one field.
static void bound_growth(CoupledFields *group)
{
  const ptrdiff_t n = group->columns;
  group->right = -INFINITY;
  for (ptrdiff_t c = 0; c < group->chunk_count; c++) {
    double right = -INFINITY;
    for (ptrdiff_t row = 0; row < group->rows; row++) {
      HalexStrip *symbol = group->symbols + (c * group->rows + row) * n;

      // The right edge of each disc: the real part of the diagonal, and the magnitudes of the other fields'
      // entries.
      HalexStrip edge;
      memcpy(edge, symbol[row], sizeof edge);
      for (ptrdiff_t column = 0; column < n; column++)
        for (int i = 0; i < HALEX_STRIP && column % group->rows != row; i++)
          edge[i] += fabs(symbol[column][i]);
#pragma omp simd reduction(max : right)
      for (int i = 0; i < HALEX_STRIP; i++)
        right = PetscMax(right, edge[i]);
    }
    group->chunks[c].right = right;
    group->right = fmax(group->right, right);
  }
}

static PetscErrorCode prepare_group(SpectralState *spectral, double *real, double *imaginary,
                                    CoupledFields *group)
{
  const HalexBasis *basis = spectral->basis;
  const HalexDiagonalForm *form = &spectral->form;
  const bool is_complex = form->of_derivatives ? HalexDerivativesHaveParity(&form->terms, 1) : basis->skew;
  group->columns = is_complex ? 2 * group->rows : group->rows;
  PetscCall(cut_chunks(&spectral->arena, basis, group));
  PetscCall(HalexArenaNew(&spectral->arena, (size_t)group->chunk_count * group->rows * group->columns,
                          &group->symbols));

  for (int row = 0; row < group->rows; row++)
    for (int column = 0; column < group->rows; column++) {
      const int to = group->fields[row];
      const int from = group->fields[column];
      PetscCall(form->of_derivatives
                    ? HalexSymbolFillDerivatives(basis, &form->terms, to, from, real, imaginary)
                    : HalexSymbolFill(basis, &form->terms, to, from, real, imaginary));
      store_symbol(group, row * group->columns + column, 1, real);
      if (is_complex)
        store_symbol(group, row * group->columns + group->rows + column, -1, imaginary);
    }

  bound_growth(group);
  return PETSC_SUCCESS;
}

static PetscErrorCode prepare_groups(SpectralState *spectral, HalexArena *temporary)
{
  const HalexLayout *layout = &spectral->basis->layout;
  double *real;
  double *imaginary = NULL;
  PetscCall(HalexArenaNew(temporary, layout->cells, &real));
  if (spectral->basis->skew)
    PetscCall(HalexArenaNew(temporary, layout->cells, &imaginary));

  PetscCall(HalexArenaNew(&spectral->arena, layout->fields, &spectral->groups));
  int widest = 0;
  for (int first = 0; first < layout->fields; first++) {
    if (spectral->form.groups[first] != first)
      continue;
    CoupledFields *group = &spectral->groups[spectral->group_count++];
    for (int f = first; f < layout->fields; f++)
      if (spectral->form.groups[f] == first)
        group->fields[group->rows++] = f;
    PetscCall(prepare_group(spectral, real, imaginary, group));
    widest = PetscMax(widest, group->columns);
  }

  PetscCall(HalexArenaNew(&spectral->arena, HalexPhiTableScratch(widest), &spectral->scratch));
  PetscCall(HalexArenaNew(&spectral->arena, HALEX_PHI_TERMS * widest * widest, &spectral->table));
  return HalexArenaNew(&spectral->arena, HALEX_PHI_TERMS * widest, &spectral->opposites);
}

// Collective. Makes the basis and the symbols, unless they are those of this operator already.
static PetscErrorCode prepare(HalexEngine *engine, HalexOperator *op)
{
  SpectralState *spectral = engine->state;
  const char *reason;
  PetscCall(refuses(engine, op, &reason));
  if (reason)
    return HalexFail(HALEX_ERR_INPUT, "the spectral engine cannot take this operator: %s", reason);
  if (spectral->ready)
    return PETSC_SUCCESS;

  PetscCall(HalexBasisUpdate(spectral->form.grid, op->layout.fields, spectral->form.kinds,
                             spectral->form.skew, &spectral->basis));
  HalexArena temporary = {0};
  const PetscErrorCode status = prepare_groups(spectral, &temporary);
  HalexArenaFree(&temporary);
  PetscCall(HalexErrorAgree(op->layout.comm, status));

  for (int g = 0; g < spectral->group_count; g++)
    PetscCall(HalexReduce(op->layout.comm, MPI_MAX, 1, &spectral->groups[g].right));
  spectral->ready = true;
  return PETSC_SUCCESS;
}

// Below this exponent a mode is round-off beside the one that lasts longest.
static double decay_limit(const CoupledFields *group, double tau)
{
  return PetscMin(tau * group->right, 0) - negligible_exponent;
}

// Real numbers whose exponentials are negligible need no table.
static bool is_decayed(const CoupledFields *group, ptrdiff_t c, double tau)
{
  return group->columns == 1 && tau * group->chunks[c].right < decay_limit(group, tau);
}

static void fill_chunk(const SpectralState *spectral, const CoupledFields *group, ptrdiff_t c, double tau,
                       int orders, HalexStrip *table)
{
  const HalexPhiChunk chunk = {.rows = group->rows,
                               .columns = group->columns,
                               .symbol = group->symbols + c * group->rows * group->columns,
                               .right = group->chunks[c].right,
                               .decayed = decay_limit(group, tau)};
  HalexPhiTableFill(&chunk, tau, orders, spectral->scratch, table);
}

static void drop_table(CachedPhiTable *table)
{
  HalexArenaFree(&table->arena);
  *table = (CachedPhiTable){0};
}

// A vacant table, after dropping those used longest ago until `orders` more fit. NULL if that would take one
// that the present sum uses.
static CachedPhiTable *make_room(const SpectralState *spectral, CoupledFields *group, int orders)
{
  // In strips for each field.
  const int64_t per_order = (int64_t)group->chunk_count * group->columns;
  const int64_t budget =
      (int64_t)TABLE_DOUBLES_PER_UNKNOWN * (spectral->basis->layout.cells / HALEX_STRIP + 1);

  while (orders * per_order <= budget) {
    CachedPhiTable *oldest = NULL;
    CachedPhiTable *vacant = NULL;
    int64_t held = orders;
    for (CachedPhiTable *table = group->tables; table < group->tables + MOST_TABLES; table++) {
      held += table->orders;
      if (table->orders == 0)
        vacant = table;
      else if (!oldest || table->last_use < oldest->last_use)
        oldest = table;
    }

    if (vacant && held * per_order <= budget)
      return vacant;
    if (!oldest || oldest->last_use == spectral->uses)
      break;
    drop_table(oldest);
  }
  return NULL;
}

// A table for this tau, or NULL if it is to be computed as it is used, since memory is bounded.
static const CachedPhiTable *find_table(SpectralState *spectral, CoupledFields *group, double tau, int orders)
{
  for (CachedPhiTable *table = group->tables; table < group->tables + MOST_TABLES; table++) {
    if (table->tau != tau)
      continue;
    table->last_use = spectral->uses;
    if (group->columns == 1 ? table->orders == orders : table->orders >= orders)
      return table;
    drop_table(table);
  }

  ptrdiff_t chunks = 0;
  for (ptrdiff_t c = 0; c < group->chunk_count; c++)
    chunks += !is_decayed(group, c, tau);
  const ptrdiff_t size = (ptrdiff_t)orders * group->rows * group->columns;
  CachedPhiTable *table = make_room(spectral, group, orders);
  if (!table || HalexArenaNew(&table->arena, size * chunks, &table->strips))
    return NULL;

  table->tau = tau;
  table->orders = orders;
  table->last_use = spectral->uses;
  HalexStrip *strips = table->strips;
  for (ptrdiff_t c = 0; c < group->chunk_count; c++) {
    if (is_decayed(group, c, tau))
      continue;
    fill_chunk(spectral, group, c, tau, orders, strips);
    strips += size;
  }
  return table;
}

// w = the sum over k of table[k] v[k], on `length` modes from `start` on.
static void apply_chunk(const SpectralState *spectral, const CoupledFields *group, HalexStrip *table,
                        PetscInt start, PetscInt length, const double *const v[], double *w)
{
  const ptrdiff_t cells = spectral->basis->layout.cells;
  const ptrdiff_t m = group->rows;
  const ptrdiff_t n = group->columns;
  const double *factors[HALEX_PHI_TERMS * 2 * MOST_COUPLED], *vectors[HALEX_PHI_TERMS * 2 * MOST_COUPLED];

  // List the terms of the first row. The columns from m on are imaginary parts, which act on the opposite
  // modes.
  int count = 0;
  for (ptrdiff_t k = 0; k < HALEX_PHI_TERMS; k++) {
    if (!v[k])
      continue;
    for (ptrdiff_t column = 0; column < n; column++) {
      const double *field = v[k] + group->fields[column < m ? column : column - m] * cells;
      factors[count] = table[k * m * n + column];
      if (column < m) {
        vectors[count] = field + start;
      } else {
        const PetscInt *opposite = spectral->basis->opposite + start;
        for (PetscInt i = 0; i < length; i++)
          spectral->opposites[count][i] = field[opposite[i]];
        vectors[count] = spectral->opposites[count];
      }
      count++;
    }
  }

  // Each further row has the same vectors, and factors that lie n strips on.
  for (ptrdiff_t row = 0; row < m; row++) {
    HalexPhiTableApply(length, count, factors, vectors, w + group->fields[row] * cells + start);
    for (int k = 0; k < count && row < m - 1; k++)
      factors[k] += n * HALEX_STRIP;
  }
}

// For one field with a real symbol.
static void apply_real_modes(SpectralState *spectral, CoupledFields *group, const HalexPhiSum *sum)
{
  int orders = HALEX_PHI_TERMS;
  while (orders > 1 && sum->mixes[orders - 1].count == 0)
    orders--;
  const int table_orders = PetscMax(orders, LEAST_REAL_ORDERS);
  const ptrdiff_t first = (ptrdiff_t)group->fields[0] * spectral->basis->layout.cells;

  for (int j = 0; j < sum->output_count; j++) {
    const HalexRealSum real = {.orders = orders, .tau = sum->tau[j], .terms = sum->mixes, .out = sum->w[j]};
    const CachedPhiTable *table = find_table(spectral, group, real.tau, table_orders);
    ptrdiff_t used = 0; // strips of the table
    for (ptrdiff_t c = 0; c < group->chunk_count; c++) {
      HalexStrip *strips = NULL;
      if (!is_decayed(group, c, real.tau)) {
        strips = table ? table->strips + used : spectral->table;
        used += table_orders;
        if (!table)
          fill_chunk(spectral, group, c, real.tau, table_orders, strips);
      }

      const ModeChunk *chunk = &group->chunks[c];
      for (int copy = 0; copy < chunk->copies; copy++)
        HalexRealSumApply(&real, group->symbols[c], strips, first + chunk->starts[copy], chunk->length);
    }
  }
}

// All outputs in one pass over vectors of modes.
static void apply_modes(SpectralState *spectral, CoupledFields *group, const HalexPhiSum *sum)
{
  int orders = HALEX_PHI_TERMS;
  while (orders > 1 && !sum->v[orders - 1])
    orders--;

  const CachedPhiTable *tables[HALEX_PHI_OUTPUTS] = {0};
  for (int j = 0; j < sum->output_count; j++)
    tables[j] = find_table(spectral, group, sum->tau[j], orders);

  for (ptrdiff_t c = 0; c < group->chunk_count; c++)
    for (int j = 0; j < sum->output_count; j++) {
      const ModeChunk *chunk = &group->chunks[c];
      HalexStrip *strips = spectral->table;
      if (tables[j])
        strips = tables[j]->strips + c * tables[j]->orders * group->rows * group->columns;
      else
        fill_chunk(spectral, group, c, sum->tau[j], orders, strips);
      for (int copy = 0; copy < chunk->copies; copy++)
        apply_chunk(spectral, group, strips, chunk->starts[copy], chunk->length, sum->v, sum->w[j]);
    }
}

static PetscErrorCode check_overflow(const SpectralState *spectral, const HalexOperator *op, double tau,
                                     const double *w)
{
  bool possible = false;
  for (int g = 0; g < spectral->group_count; g++)
    possible = possible || tau * spectral->groups[g].right > huge_exponent;
  if (!possible)
    return PETSC_SUCCESS;

  double largest = HalexVectorLargest(op->layout.size, w);
  PetscCall(HalexReduce(op->layout.comm, MPI_MAX, 1, &largest));
  return isfinite(largest) ? PETSC_SUCCESS : HalexFail(HALEX_ERR_RETRY, "the exponential overflows");
}

// A work vector holds modes or cells.
static PetscInt work_size(const HalexBasis *basis, const HalexOperator *op)
{
  return PetscMax(basis->layout.size, op->layout.size);
}

// Term k of a sum as a vector of modes, or NULL for zero. *held counts the work vectors in use.
static PetscErrorCode find_modes(HalexEngine *engine, const HalexOperator *op, const HalexPhiSum *sum, int k,
                                 int *held, const double **term)
{
  HalexBasis *basis = ((SpectralState *)engine->state)->basis;
  const PetscInt room = work_size(basis, op);
  const HalexVectorMix *mix = sum->mixes ? &sum->mixes[k] : NULL;
  double *vector;
  *term = mix ? mix->vectors[0] : sum->v[k];
  if (mix && (mix->count > 1 || (mix->count == 1 && mix->weights[0] != 1))) {
    PetscCall(HalexWorkGet(&engine->work, room, basis->balanced ? (*held)++ : 0, &vector));
    HalexVectorCombine(op->layout.size, vector, mix->count, mix->weights, mix->vectors);
    *term = vector;
  }
  if (!*term || (sum->transformed && basis->balanced))
    return PETSC_SUCCESS;

  const double *given = *term;
  PetscCall(HalexWorkGet(&engine->work, room, (*held)++, &vector));
  *term = vector;
  return sum->transformed ? HalexBasisBalance(basis, false, given, vector)
                          : HalexBasisTransform(basis, true, given, vector);
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                            const double norms[])
{
  (void)norms;
  PetscCall(prepare(engine, op));
  SpectralState *spectral = engine->state;
  HalexBasis *basis = spectral->basis;
  const bool direct = sum->transformed && basis->balanced;
  bool takes_mixes = direct && sum->mixes;
  for (int g = 0; g < spectral->group_count; g++)
    takes_mixes &= spectral->groups[g].columns == 1;

  // `inner` is the same sum on vectors of modes. Those that arrive as modes, in the basis's own layout, need
  // no copy. Otherwise work vector 0 is for a mix on its way there.
  HalexPhiSum inner = *sum;
  HalexVectorMix plain[HALEX_PHI_TERMS];
  int held = basis->balanced ? 0 : 1;
  for (int k = 0; k < HALEX_PHI_TERMS && !takes_mixes; k++) {
    PetscCall(find_modes(engine, op, sum, k, &held, &inner.v[k]));
    plain[k] = (HalexVectorMix){.count = inner.v[k] != NULL, .weights = {1}, .vectors = {inner.v[k]}};
    inner.mixes = plain;
  }
  for (int j = 0; j < sum->output_count && !basis->balanced; j++)
    PetscCall(HalexWorkGet(&engine->work, work_size(basis, op), held++, &inner.w[j]));

  spectral->uses++;
  for (CoupledFields *group = spectral->groups; group < spectral->groups + spectral->group_count; group++) {
    if (group->columns == 1)
      apply_real_modes(spectral, group, &inner);
    else
      apply_modes(spectral, group, &inner);
  }

  for (int j = 0; j < sum->output_count; j++) {
    if (!sum->transformed)
      PetscCall(HalexBasisTransform(basis, false, inner.w[j], sum->w[j]));
    else if (!direct)
      PetscCall(HalexBasisBalance(basis, true, inner.w[j], sum->w[j]));
    PetscCall(check_overflow(spectral, op, sum->tau[j], sum->w[j]));
  }
  return PETSC_SUCCESS;
}

// A scheme keeps modes in grid vectors, so they are moved between ranks if the two sizes differ.
static PetscErrorCode transform(HalexEngine *engine, HalexOperator *op, bool forward, const double *in,
                                double *out)
{
  PetscCall(prepare(engine, op));
  HalexBasis *basis = ((SpectralState *)engine->state)->basis;
  if (basis->balanced)
    return HalexBasisTransform(basis, forward, in, out);

  double *modes;
  PetscCall(HalexWorkGet(&engine->work, work_size(basis, op), 0, &modes));
  if (forward) {
    PetscCall(HalexBasisTransform(basis, true, in, modes));
    return HalexBasisBalance(basis, true, modes, out);
  }
  PetscCall(HalexBasisBalance(basis, false, in, modes));
  return HalexBasisTransform(basis, false, modes, out);
}

static PetscErrorCode destroy(HalexEngine *engine)
{
  SpectralState *spectral = engine->state;
  forget_operator(spectral);
  HalexBasisDestroy(&spectral->basis);
  return PETSC_SUCCESS;
}

static PetscErrorCode predict(HalexEngine *engine, const HalexCostQuery *query, HalexCostPrediction *cost)
{
  enum { TRANSFORMS_PER_SUM = 3 }; // two inputs and one output, as a rule
  if (!query->constant || !(query->op->stencil || query->op->diagonal_form))
    return PETSC_SUCCESS;

  const char *refusal;
  PetscCall(HalexEngineRefuses(engine, query->op, &refusal));
  const double transforms = TRANSFORMS_PER_SUM * query->transform;
  if (!refusal)
    *cost = (HalexCostPrediction){.expected = transforms, .least = transforms, .fixed = transforms};
  return PETSC_SUCCESS;
}

const HalexEngineType HalexEngineSpectral = {
    .name = "spectral",
    .summary = "exact, through Fourier, cosine and sine transforms",
    .accepts =
        "constant coefficients; no robin walls; advection and cross derivatives along periodic axes only",
    .traits = HALEX_ENGINE_LINEAR_PART_ONLY | HALEX_ENGINE_SPREADS_ROUND_OFF,
    .predict = predict,
    .refuses = refuses,
    .apply = apply,
    .transform = transform,
    .destroy = destroy,
    .state_size = sizeof(SpectralState)};
