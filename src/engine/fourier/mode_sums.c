// Fields that are coupled make a group, whose modes are cut into chunks. symbol.h gives the symbols of a
// chunk, and phi_table.h their phi functions, which are kept for the last few step sizes.
#include "engine/fourier/mode_sums.h"

#include "base/counters.h"
#include "engine/fourier/phi_table.h"
#include "engine/fourier/real_sum.h"

#include <math.h>
#include <string.h>

enum { MOST_COUPLED = HALEX_FOURIER_MOST_COUPLED };
// Limits on the tables of phi functions that are kept: the step sizes, and the memory of them all. Real
// numbers are quick to compute again.
enum { MOST_TABLES = 6, TABLE_DOUBLES_PER_UNKNOWN = 16, REAL_TABLE_DOUBLES_PER_UNKNOWN = 8 };
// Tables of real numbers hold at least the orders of a fourth-order scheme, so that all its stages share
// them.
enum { LEAST_REAL_ORDERS = 4 };

// exp(-this) is below round-off.
static const double negligible_exponent = 40;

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

struct HalexModeSums {
  HalexArena arena;
  const HalexDiagonalForm *form;
  const HalexBasis *basis;
  int64_t uses; // the number of sums so far
  int group_count;
  CoupledFields *groups;

  // Work space for one chunk.
  HalexStrip *scratch;   // for HalexPhiTableFill
  HalexStrip *table;     // its phi functions, if they are not kept
  HalexStrip *opposites; // the opposite modes of its vectors
};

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

static PetscErrorCode prepare_group(HalexModeSums *sums, double *real, double *imaginary,
                                    CoupledFields *group)
{
  const HalexBasis *basis = sums->basis;
  const HalexDiagonalForm *form = sums->form;
  const bool is_complex = form->of_derivatives ? HalexDerivativesHaveParity(&form->terms, 1) : basis->skew;
  group->columns = is_complex ? 2 * group->rows : group->rows;
  PetscCall(cut_chunks(&sums->arena, basis, group));
  PetscCall(HalexArenaNew(&sums->arena, (size_t)group->chunk_count * group->rows * group->columns,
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

static PetscErrorCode prepare_groups(HalexModeSums *sums, HalexArena *temporary)
{
  const HalexLayout *layout = &sums->basis->layout;
  double *real;
  double *imaginary = NULL;
  PetscCall(HalexArenaNew(temporary, layout->cells, &real));
  if (sums->basis->skew)
    PetscCall(HalexArenaNew(temporary, layout->cells, &imaginary));

  PetscCall(HalexArenaNew(&sums->arena, layout->fields, &sums->groups));
  int widest = 0;
  for (int first = 0; first < layout->fields; first++) {
    if (sums->form->groups[first] != first)
      continue;
    CoupledFields *group = &sums->groups[sums->group_count++];
    for (int f = first; f < layout->fields; f++)
      if (sums->form->groups[f] == first)
        group->fields[group->rows++] = f;
    PetscCall(prepare_group(sums, real, imaginary, group));
    widest = PetscMax(widest, group->columns);
  }

  PetscCall(HalexArenaNew(&sums->arena, HalexPhiTableScratch(widest), &sums->scratch));
  PetscCall(HalexArenaNew(&sums->arena, HALEX_PHI_TERMS * widest * widest, &sums->table));
  return HalexArenaNew(&sums->arena, HALEX_PHI_TERMS * widest, &sums->opposites);
}

PetscErrorCode HalexModeSumsCreate(const HalexDiagonalForm *form, const HalexBasis *basis,
                                   HalexModeSums **sums)
{
  PetscCall(HalexObjectNew(sums));
  (*sums)->form = form;
  (*sums)->basis = basis;

  HalexArena temporary = {0};
  PetscErrorCode status = HalexErrorAgree(basis->layout.comm, prepare_groups(*sums, &temporary));
  HalexArenaFree(&temporary);
  for (int g = 0; !status && g < (*sums)->group_count; g++)
    status = HalexReduce(basis->layout.comm, MPI_MAX, 1, &(*sums)->groups[g].right);
  if (status)
    HalexModeSumsDestroy(sums);
  return status;
}

void HalexModeSumsDestroy(HalexModeSums **sums)
{
  if (!*sums)
    return;
  for (int g = 0; g < (*sums)->group_count; g++)
    for (int t = 0; t < MOST_TABLES; t++)
      HalexArenaFree(&(*sums)->groups[g].tables[t].arena);
  HalexArenaFree(&(*sums)->arena);
  *sums = NULL;
}

double HalexModeSumsGrowth(const HalexModeSums *sums)
{
  double growth = -INFINITY;
  for (int g = 0; g < sums->group_count; g++)
    growth = fmax(growth, sums->groups[g].right);
  return growth;
}

bool HalexModeSumsAreReal(const HalexModeSums *sums)
{
  for (int g = 0; g < sums->group_count; g++)
    if (sums->groups[g].columns > 1)
      return false;
  return true;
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

static void fill_chunk(const HalexModeSums *sums, const CoupledFields *group, ptrdiff_t c, double tau,
                       int orders, HalexStrip *table)
{
  const HalexPhiChunk chunk = {.rows = group->rows,
                               .columns = group->columns,
                               .symbol = group->symbols + c * group->rows * group->columns,
                               .right = group->chunks[c].right,
                               .decayed = decay_limit(group, tau)};
  HalexPhiTableFill(&chunk, tau, orders, sums->scratch, table);
}

static void drop_table(CachedPhiTable *table)
{
  HalexArenaFree(&table->arena);
  *table = (CachedPhiTable){0};
}

// A vacant table, after dropping those used longest ago until `orders` more fit. NULL if that would take one
// that the present sum uses.
static CachedPhiTable *make_room(const HalexModeSums *sums, CoupledFields *group, int orders)
{
  // In strips for each field.
  const int64_t per_order = (int64_t)group->chunk_count * group->columns;
  const int64_t doubles = group->columns == 1 ? REAL_TABLE_DOUBLES_PER_UNKNOWN : TABLE_DOUBLES_PER_UNKNOWN;
  const int64_t budget = doubles * (sums->basis->layout.cells / HALEX_STRIP + 1);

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
    if (!oldest || oldest->last_use == sums->uses)
      break;
    drop_table(oldest);
  }
  return NULL;
}

// A table for this tau, or NULL if it is to be computed as it is used, since memory is bounded.
static const CachedPhiTable *find_table(HalexModeSums *sums, CoupledFields *group, double tau, int orders)
{
  for (CachedPhiTable *table = group->tables; table < group->tables + MOST_TABLES; table++) {
    if (table->tau != tau)
      continue;
    table->last_use = sums->uses;
    if (group->columns == 1 ? table->orders == orders : table->orders >= orders)
      return table;
    drop_table(table);
  }

  ptrdiff_t chunks = 0;
  for (ptrdiff_t c = 0; c < group->chunk_count; c++)
    chunks += !is_decayed(group, c, tau);
  const ptrdiff_t size = (ptrdiff_t)orders * group->rows * group->columns;
  CachedPhiTable *table = make_room(sums, group, orders);
  if (!table || HalexArenaNew(&table->arena, size * chunks, &table->strips))
    return NULL;

  table->tau = tau;
  table->orders = orders;
  table->last_use = sums->uses;
  HalexStrip *strips = table->strips;
  for (ptrdiff_t c = 0; c < group->chunk_count; c++) {
    if (is_decayed(group, c, tau))
      continue;
    fill_chunk(sums, group, c, tau, orders, strips);
    strips += size;
  }
  return table;
}

// w = the sum over k of table[k] v[k], on `length` modes from `start` on.
static void apply_chunk(const HalexModeSums *sums, const CoupledFields *group, HalexStrip *table,
                        PetscInt start, PetscInt length, const double *const v[], double *w)
{
  const ptrdiff_t cells = sums->basis->layout.cells;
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
        const PetscInt *opposite = sums->basis->opposite + start;
        for (PetscInt i = 0; i < length; i++)
          sums->opposites[count][i] = field[opposite[i]];
        vectors[count] = sums->opposites[count];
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
static void apply_real_modes(HalexModeSums *sums, CoupledFields *group, const HalexPhiSum *sum)
{
  HalexRealSum real;
  HalexRealSumArrange(sum->mixes, &real);
  const int orders = PetscMax(real.orders, LEAST_REAL_ORDERS);
  const ptrdiff_t first = (ptrdiff_t)group->fields[0] * sums->basis->layout.cells;

  for (int j = 0; j < sum->output_count; j++) {
    const double tau = sum->tau[j];
    const CachedPhiTable *table = find_table(sums, group, tau, orders);
    ptrdiff_t used = 0; // strips of the table
    for (ptrdiff_t c = 0; c < group->chunk_count; c++) {
      const ModeChunk *modes = &group->chunks[c];
      HalexRealChunk chunk = {.tau = tau,
                              .symbol = group->symbols[c],
                              .copies = modes->copies,
                              .starts = {first + modes->starts[0], first + modes->starts[1]},
                              .length = modes->length,
                              .out = sum->w[j]};
      if (!is_decayed(group, c, tau)) {
        chunk.table = table ? table->strips + used : sums->table;
        used += orders;
        if (!table)
          fill_chunk(sums, group, c, tau, orders, chunk.table);
      }
      HalexRealSumApply(&real, &chunk);
    }
  }
}

// All outputs in one pass over vectors of modes.
static void apply_modes(HalexModeSums *sums, CoupledFields *group, const HalexPhiSum *sum)
{
  int orders = HALEX_PHI_TERMS;
  while (orders > 1 && !sum->v[orders - 1])
    orders--;

  const CachedPhiTable *tables[HALEX_PHI_OUTPUTS] = {0};
  for (int j = 0; j < sum->output_count; j++)
    tables[j] = find_table(sums, group, sum->tau[j], orders);

  for (ptrdiff_t c = 0; c < group->chunk_count; c++)
    for (int j = 0; j < sum->output_count; j++) {
      const ModeChunk *chunk = &group->chunks[c];
      HalexStrip *strips = sums->table;
      if (tables[j])
        strips = tables[j]->strips + c * tables[j]->orders * group->rows * group->columns;
      else
        fill_chunk(sums, group, c, sum->tau[j], orders, strips);
      for (int copy = 0; copy < chunk->copies; copy++)
        apply_chunk(sums, group, strips, chunk->starts[copy], chunk->length, sum->v, sum->w[j]);
    }
}

void HalexModeSumsApply(HalexModeSums *sums, const HalexPhiSum *sum)
{
  sums->uses++;
  for (CoupledFields *group = sums->groups; group < sums->groups + sums->group_count; group++) {
    if (group->columns == 1)
      apply_real_modes(sums, group, sum);
    else
      apply_modes(sums, group, sum);
  }
}
