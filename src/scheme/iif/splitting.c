// A piece holds the terms that couple one set of axes. A cross derivative cannot stand alone, so a term along
// a single axis joins the cross derivative over that axis that is written nearest to it.
#include "scheme/iif/splitting.h"

#include "base/random.h"

#include <stdio.h>
#include <stdlib.h>

// Allowances for round-off: in a correlation of 1, and relative to a product.
static const double CORRELATION_SLACK = 1e-12, SUM_SLACK = 1e-13;

// The axes of the piece that a term belongs to. Those that touch `joined` are all one piece.
static HalexAxisSet home_of_term(const HalexSystemFacts *facts, int number, HalexAxisSet joined)
{
  const HalexTermShape *term = &facts->terms[number];
  HalexAxisSet home = term->axes;
  int nearest = facts->term_count;
  for (int k = 0; k < facts->term_count && term->axes && !term->stands_alone; k++) {
    const HalexTermShape *other = &facts->terms[k];
    const bool wider = other->axes != term->axes && !(term->axes & ~other->axes);
    if (other->field == term->field && wider && abs(k - number) < nearest) {
      home = other->axes;
      nearest = abs(k - number);
    }
  }
  return home & joined ? joined : home;
}

static PetscErrorCode add_term(HalexSplitting *splitting, const HalexSystemFacts *facts, int number,
                               HalexAxisSet axes)
{
  HalexSplitPiece *piece = splitting->pieces;
  while (piece < splitting->pieces + splitting->count && piece->axes != axes)
    piece++;
  if (piece == splitting->pieces + splitting->count) {
    splitting->count++;
    *piece = (HalexSplitPiece){.axes = axes};
    PetscCall(HalexArenaNew(&splitting->arena, facts->term_count, &piece->kept));
  }
  piece->kept[number] = true;
  return PETSC_SUCCESS;
}

static PetscErrorCode build_pieces(HalexSplitting *splitting, HalexSystem *system, HalexAxisSet joined)
{
  PetscCall(HalexArenaNew(&splitting->arena, HALEX_MOST_PIECES, &splitting->pieces));
  for (int k = 0; k < system->facts.term_count; k++) {
    const HalexAxisSet home = home_of_term(&system->facts, k, joined);
    if (home)
      PetscCall(add_term(splitting, &system->facts, k, home));
  }

  for (HalexSplitPiece *piece = splitting->pieces; piece < splitting->pieces + splitting->count; piece++) {
    PetscCall(system->ops->create_part(system, piece->kept, &piece->system));
    if (piece->system->parts & HALEX_PARTS_LINEAR_TRANSPORT)
      PetscCall(HalexSystemLinearise(piece->system, HALEX_PARTS_LINEAR_TRANSPORT, 0, NULL, &piece->op));
  }
  return PETSC_SUCCESS;
}

// Pairs that share an axis must each have been given enough diffusion along it. If one has not, *joined gets
// the axes of all the pieces that span several, to be split again by the tensor engine as best it can.
static PetscErrorCode check_pairs(const HalexSplitting *splitting, HalexAxisSet *joined)
{
  HalexAxisSet spanned = 0, shared = 0;
  const HalexSplitPiece *end = splitting->pieces + splitting->count;
  for (const HalexSplitPiece *piece = splitting->pieces; piece < end; piece++)
    if (__builtin_popcount(piece->axes) > 1) {
      shared |= spanned & piece->axes;
      spanned |= piece->axes;
    }

  for (const HalexSplitPiece *piece = splitting->pieces; piece < end && !*joined; piece++) {
    if (!piece->op || __builtin_popcount(piece->axes) != 2 || !(piece->axes & shared))
      continue;

    HalexSpectrum spectrum;
    double correlation;
    PetscCall(HalexOperatorBound(piece->op, &spectrum));
    PetscCall(HalexStencilCorrelation(piece->op, piece->axes, &correlation));
    if (!spectrum.monotone && correlation > 1 + CORRELATION_SLACK)
      *joined = spanned;
  }
  return PETSC_SUCCESS;
}

// Whether the pieces add up to the whole, judged by their products with a random vector.
static PetscErrorCode check_sum(const HalexSplitting *splitting, HalexSystem *system, HalexArena *arena,
                                bool *adds_up)
{
  HalexOperator *whole;
  double *x, *product, *rest, norms[2];
  PetscCall(HalexArenaNew(arena, system->layout.size, &x));
  PetscCall(HalexArenaNew(arena, system->layout.size, &product));
  PetscCall(HalexArenaNew(arena, system->layout.size, &rest));

  for (PetscInt i = 0; i < system->layout.size; i++)
    x[i] = HalexRandomUniform(1, system->grid->rank, i) - 0.5;
  PetscCall(HalexSystemLinearise(system, HALEX_PARTS_LINEAR_TRANSPORT, 0, NULL, &whole));
  PetscCall(HalexOperatorApply(whole, x, product));

  HalexVectorAdd(system->layout.size, rest, 1, product, 0, NULL);
  const HalexSweep subtract = {
      .x = x, .y = rest, .alpha = -1, .input_count = 1, .inputs = {rest}, .weights = {1}};
  for (int p = 0; p < splitting->count; p++)
    if (splitting->pieces[p].op)
      PetscCall(HalexOperatorSweep(splitting->pieces[p].op, &subtract));

  PetscCall(HalexVectorNorms(&system->layout, 2, (const double *const[]){product, rest}, norms));
  *adds_up = norms[1] <= SUM_SLACK * norms[0];
  return PETSC_SUCCESS;
}

// Each piece joins the first group with all of whose members it commutes.
static PetscErrorCode form_groups(HalexSplitting *splitting, const HalexGrid *grid)
{
  for (HalexSplitPiece *piece = splitting->pieces; piece < splitting->pieces + splitting->count; piece++) {
    if (!piece->op)
      continue;
    bool barred[HALEX_MOST_PIECES] = {0};
    for (const HalexSplitPiece *earlier = splitting->pieces; earlier < piece; earlier++) {
      bool commute = true;
      if (earlier->op && !barred[earlier->group])
        PetscCall(HalexStencilsCommute(earlier->op, piece->op, &commute));
      barred[earlier->group] |= !commute;
      if (!commute && !*splitting->conflict)
        snprintf(splitting->conflict, sizeof splitting->conflict,
                 "the terms along %s and those along %s do not commute",
                 HalexAxisSetNames(grid, earlier->axes).text, HalexAxisSetNames(grid, piece->axes).text);
    }

    while (barred[piece->group])
      piece->group++;
    splitting->group_count = PetscMax(splitting->group_count, piece->group + 1);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSplittingCreate(HalexSystem *system, HalexSplitting *splitting)
{
  HalexAxisSet joined = 0;
  PetscCall(build_pieces(splitting, system, 0));
  PetscCall(check_pairs(splitting, &joined));
  if (joined) {
    PetscCall(HalexSplittingFree(splitting));
    PetscCall(build_pieces(splitting, system, joined));
  }

  HalexArena arena = {0};
  bool adds_up = false;
  const PetscErrorCode status = check_sum(splitting, system, &arena, &adds_up);
  HalexArenaFree(&arena);
  PetscCall(status);
  return adds_up ? form_groups(splitting, system->grid) : HalexSplittingFree(splitting);
}

PetscErrorCode HalexSplittingExponentiate(HalexSplitting *splitting, HalexEngine *krylov, double tau,
                                          double tolerance, double *x, double *scratch)
{
  const int last = splitting->group_count - 1;
  for (int k = -last; k <= last; k++)
    for (HalexSplitPiece *piece = splitting->pieces; piece < splitting->pieces + splitting->count; piece++)
      if (piece->op && piece->group == last - abs(k))
        PetscCall(HalexTensorExponentiate(&piece->tensor, piece->op, krylov, k ? tau / 2 : tau,
                                          tolerance / splitting->count, x, scratch));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSplittingFree(HalexSplitting *splitting)
{
  for (int p = 0; p < splitting->count; p++) {
    PetscCall(HalexTensorFree(&splitting->pieces[p].tensor));
    PetscCall(HalexSystemDestroy(&splitting->pieces[p].system));
  }
  HalexArenaFree(&splitting->arena);
  *splitting = (HalexSplitting){0};
  return PETSC_SUCCESS;
}
