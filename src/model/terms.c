// Sorting a right-hand side into terms. This file expands a formula into the summands that model/terms.h
// describes, and the kinds of term say which are theirs.
#include "model/terms.h"

#include "model/bounds.h"

#include <math.h>

// Shared parts can make a short formula expand without end, so the nodes visited are counted.
enum {
  PLAIN_VISITS = 4096, // a derivative-free part that takes more stays whole, which is always correct
  FACTOR_VISITS = 64,  // and so does a product that takes more to find its sums
  ALL_VISITS = 5 * HALEX_MAX_TERMS // a formula that takes more is refused
};

enum { SEVERAL_SUMS = 2 };

struct HalexTermSorter {
  HalexPool *pool;
  HalexPlace place;
  const char *where;
  HalexArena *arena, *scratch; // for the terms, and for all else
  HalexExpr one;
  bool nested;         // sorting the argument of another term
  int *visits;         // shared with nested sorters
  HalexExpr *summands; // room for PLAIN_VISITS
  int count;
  HalexTerm *terms;
};

// weight * part, as one of the at most two summands into which a node splits.
typedef struct {
  HalexExpr weight, part;
} WeightedPart;

static bool has_derivative(HalexExpr expr)
{
  return expr->uses & HALEX_USES_DERIVATIVE;
}

static bool has_field(HalexExpr expr)
{
  return expr->uses & HALEX_USES(HALEX_SYMBOL_FIELD);
}

bool HalexTermSorterIsNested(const HalexTermSorter *sorter)
{
  return sorter->nested;
}

PetscErrorCode HalexTermSorterRefuse(const HalexTermSorter *sorter, const char *what, const char *advice)
{
  return HalexFailAt(sorter->place, "%s %s has no discretisation; %s", what, sorter->where, advice);
}

static PetscErrorCode check_parts(const HalexTermSorter *sorter, const HalexTerm *term)
{
  enum { FACTOR, COEFFICIENT, ARGUMENT };
  const HalexExpr parts[] = {
      [FACTOR] = term->factor, [COEFFICIENT] = term->coefficient, [ARGUMENT] = term->argument};
  for (int i = 0; i < HALEX_COUNT(parts); i++) {
    if (parts[i]->op == HALEX_OP_CONSTANT && !isfinite(parts[i]->value))
      return HalexFailAt(sorter->place,
                         "a term %s has a constant factor that is not finite, as from a division by zero",
                         sorter->where);

    const bool on_faces = i == ARGUMENT && HalexTermFormOf(term->kind)->takes_darcy_flux;
    if ((parts[i]->uses & HALEX_USES(HALEX_SYMBOL_FLOW)) && !on_faces)
      return HalexFailAt(
          sorter->place,
          "darcy is held on the faces, so %s it can stand only inside an advective flux, as in "
          "div(darcy*c)",
          sorter->where);
  }
  return PETSC_SUCCESS;
}

// Give a summand the first kind that recognises it.
static PetscErrorCode recognise(const HalexTermSorter *sorter, HalexTerm *summand, int derivatives)
{
  for (HalexTermKind kind = 0; kind < HALEX_TERM_KIND_COUNT; kind++) {
    const HalexTermForm *form = HalexTermFormOf(kind);
    if (form->recognises(summand, derivatives)) {
      summand->kind = kind;
      return form->check(sorter, summand);
    }
  }
  return HalexTermSorterRefuse(sorter, "a term", "it is of no known kind");
}

static PetscErrorCode append(HalexTermSorter *sorter, HalexTerm summand, int derivatives)
{
  PetscCall(recognise(sorter, &summand, derivatives));
  PetscCall(check_parts(sorter, &summand));
  if (sorter->count == HALEX_MAX_TERMS)
    return HalexFailAt(sorter->place, "more than %d terms %s, which is the limit", HALEX_MAX_TERMS,
                       sorter->where);

  PetscCall(HalexArenaGrow(sorter->arena, sorter->count, &sorter->terms));
  sorter->terms[sorter->count++] = summand;
  return PETSC_SUCCESS;
}

// Split a sum, a difference, a negation or a quotient, or a product along its argument `inner`.
// Returns the number of pieces, which is zero for any other node.
static int split(const HalexTermSorter *sorter, WeightedPart whole, int inner, WeightedPart pieces[2])
{
  HalexPool *pool = sorter->pool;
  const HalexExpr *args = whole.part->args;
  pieces[0] = (WeightedPart){whole.weight, args[0]};
  switch (whole.part->op) {
  case HALEX_OP_ADD:
    pieces[1] = (WeightedPart){whole.weight, args[1]};
    return 2;
  case HALEX_OP_SUBTRACT:
    pieces[1] = (WeightedPart){HalexExprScale(pool, -1, whole.weight), args[1]};
    return 2;
  case HALEX_OP_NEGATE:
    pieces[0].weight = HalexExprScale(pool, -1, whole.weight);
    return 1;
  case HALEX_OP_MULTIPLY:
    pieces[0] = (WeightedPart){HalexExprMultiply(pool, whole.weight, args[1 - inner]), args[inner]};
    return 1;
  case HALEX_OP_DIVIDE:
    pieces[0].weight = HalexExprDivide(pool, whole.weight, args[1]);
    return 1;
  default:
    return 0;
  }
}

// How many factors of a product are sums that use a field; SEVERAL_SUMS if it is too long to tell.
static int count_sums(HalexExpr expr, int *visits)
{
  if (!has_field(expr))
    return 0;
  *visits += 1;
  if (*visits > FACTOR_VISITS)
    return SEVERAL_SUMS;

  if (expr->op == HALEX_OP_ADD || expr->op == HALEX_OP_SUBTRACT)
    return 1;
  if (expr->op == HALEX_OP_NEGATE || expr->op == HALEX_OP_DIVIDE)
    return count_sums(expr->args[0], visits);
  if (expr->op != HALEX_OP_MULTIPLY)
    return 0;
  const int first = count_sums(expr->args[0], visits);
  return first + count_sums(expr->args[1], visits);
}

// Split a derivative-free part if it is one sum times other factors. A product of several sums stays whole.
static int split_single_sum(const HalexTermSorter *sorter, WeightedPart whole, WeightedPart pieces[2])
{
  int visits = 0;
  const int sums = count_sums(whole.part, &visits);
  if (sums != 1)
    return 0;

  visits = 0;
  const int sums_in_second =
      whole.part->op == HALEX_OP_MULTIPLY ? count_sums(whole.part->args[1], &visits) : 0;
  return split(sorter, whole, sums_in_second ? 1 : 0, pieces);
}

// The summands of a derivative-free part. Stops early, with *visits past PLAIN_VISITS, if there are too many.
static void expand(const HalexTermSorter *sorter, WeightedPart whole, int *visits, int *count,
                   HalexExpr summands[])
{
  *visits += 1;
  if (*visits > PLAIN_VISITS)
    return;

  WeightedPart pieces[2];
  const int piece_count = split_single_sum(sorter, whole, pieces);
  if (piece_count == 0)
    summands[(*count)++] = HalexExprMultiply(sorter->pool, whole.weight, whole.part);
  for (int i = 0; i < piece_count; i++)
    expand(sorter, pieces[i], visits, count, summands);
}

static PetscErrorCode sort_plain(HalexTermSorter *sorter, WeightedPart whole)
{
  int visits = 0;
  int count = 0;
  expand(sorter, whole, &visits, &count, sorter->summands);
  *sorter->visits += visits;
  if (visits > PLAIN_VISITS) {
    sorter->summands[0] = HalexExprMultiply(sorter->pool, whole.weight, whole.part);
    count = 1;
  }

  for (int i = 0; i < count; i++) {
    const HalexExpr summand = sorter->summands[i];
    if (HalexExprIs(summand, 0))
      continue;
    const HalexTerm term = {.factor = sorter->one, .coefficient = sorter->one, .argument = summand};
    PetscCall(append(sorter, term, 0));
  }
  return PETSC_SUCCESS;
}

// Split a node that holds a derivative and is not one itself. It must be linear in its derivatives.
static PetscErrorCode split_linear(HalexTermSorter *sorter, WeightedPart whole, int *count,
                                   WeightedPart pieces[2])
{
  const HalexExpr part = whole.part;
  const bool second = part->arity > 1 && has_derivative(part->args[1]);
  const bool product = part->op == HALEX_OP_MULTIPLY && second && has_derivative(part->args[0]);
  if (product || part->op == HALEX_OP_POWER)
    return HalexTermSorterRefuse(sorter, "a product or a power of derivatives",
                                 "write it in divergence form, as in dx(u)^2 = dx(u*dx(u)) - u*dxx(u)");
  if (part->op == HALEX_OP_DIVIDE && second)
    return HalexTermSorterRefuse(sorter, "a division by a derivative",
                                 "a divisor must be free of derivatives");

  *count = split(sorter, whole, second, pieces);
  if (*count)
    return PETSC_SUCCESS;
  return HalexTermSorterRefuse(sorter, "a function or a condition of a derivative",
                               "keep the derivative outside, as in if(x < 1, a, b)*lap(u)");
}

// The pieces of a sum, in the order written, each a derivative or free of them. A sum may be thousands of
// nodes deep, so the pieces that wait are kept on a stack.
static PetscErrorCode flatten(HalexTermSorter *sorter, HalexExpr sum, int *count, WeightedPart **flat)
{
  WeightedPart *stack = NULL;
  int waiting = 0;
  int stack_size = 0;
  WeightedPart next = {sorter->one, sum};
  *count = 0;

  while (true) {
    *sorter->visits += 1;
    if (*sorter->visits > ALL_VISITS)
      return HalexFailAt(sorter->place, "the formula %s expands past the limit of %d terms", sorter->where,
                         HALEX_MAX_TERMS);

    int found = 0;
    WeightedPart pieces[2];
    if (has_derivative(next.part) && next.part->op != HALEX_OP_DERIVATIVE)
      PetscCall(split_linear(sorter, next, &found, pieces));
    if (found == 2) {
      if (waiting == stack_size) {
        PetscCall(HalexArenaGrow(sorter->scratch, stack_size, &stack));
        stack_size++;
      }
      stack[waiting++] = pieces[1];
    }
    if (found) {
      next = pieces[0];
      continue;
    }

    PetscCall(HalexArenaGrow(sorter->scratch, *count, flat));
    (*flat)[(*count)++] = next;
    if (waiting == 0)
      return PETSC_SUCCESS;
    next = stack[--waiting];
  }
}

// Inside an outer derivative each inner one makes a summand of its own, and the rest make one together.
static PetscErrorCode sort_derivative(HalexTermSorter *sorter, WeightedPart whole)
{
  HalexPool *pool = sorter->pool;
  const int axis = whole.part->axis;
  HalexExpr rest = HalexExprConstant(pool, 0);
  int count;
  WeightedPart *pieces = NULL;
  PetscCall(flatten(sorter, whole.part->args[0], &count, &pieces));

  for (int i = 0; i < count; i++) {
    const WeightedPart inner = pieces[i];
    if (!has_derivative(inner.part)) {
      rest = HalexExprAdd(pool, rest, HalexExprMultiply(pool, inner.weight, inner.part));
      continue;
    }
    const HalexTerm second_order = {.axis = axis,
                                    .inner_axis = inner.part->axis,
                                    .factor = whole.weight,
                                    .coefficient = inner.weight,
                                    .argument = inner.part->args[0]};
    PetscCall(append(sorter, second_order, 2));
  }

  if (HalexExprIs(rest, 0))
    return PETSC_SUCCESS;
  const HalexTerm first_order = {
      .axis = axis, .factor = whole.weight, .coefficient = sorter->one, .argument = rest};
  return append(sorter, first_order, 1);
}

static PetscErrorCode sort_sum(HalexTermSorter *sorter, HalexExpr sum)
{
  int count;
  WeightedPart *pieces = NULL;
  PetscCall(flatten(sorter, sum, &count, &pieces));
  for (int i = 0; i < count; i++)
    PetscCall(has_derivative(pieces[i].part) ? sort_derivative(sorter, pieces[i])
                                             : sort_plain(sorter, pieces[i]));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTermSorterSortArgument(const HalexTermSorter *sorter, HalexExpr argument, int *count,
                                           HalexTerm **terms)
{
  HalexTermSorter inner = *sorter;
  inner.arena = sorter->scratch;
  inner.nested = true;
  inner.count = 0;
  inner.terms = NULL;
  PetscCall(sort_sum(&inner, argument));

  *count = inner.count;
  *terms = inner.terms;
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTermsSort(HalexPool *pool, HalexExpr sum, HalexPlace place, const char *where,
                              HalexArena *arena, int *count, HalexTerm **terms)
{
  int visits = 0;
  HalexExpr summands[PLAIN_VISITS];
  HalexArena scratch = {0};
  HalexTermSorter sorter = {.pool = pool,
                            .place = place,
                            .where = where,
                            .arena = arena,
                            .scratch = &scratch,
                            .one = HalexExprConstant(pool, 1),
                            .visits = &visits,
                            .summands = summands};

  const PetscErrorCode status = sort_sum(&sorter, sum);
  HalexArenaFree(&scratch);
  if (HalexPoolStatus(pool))
    return HalexFailAt(place, "%s %s", HalexErrorMessage(), where);

  *count = sorter.count;
  *terms = sorter.terms;
  return status;
}

void HalexTermsMarkDrift(HalexPool *pool, int field, int count, HalexTerm terms[])
{
  for (int k = 0; k < count; k++) {
    const HalexTermForm *form = HalexTermFormOf(terms[k].kind);
    terms[k].is_drift = form->is_drift && form->is_drift(pool, field, &terms[k]);
  }
}
