// Sorting a right-hand side into diffusion, advection, reaction and source terms.
#include "model/bounds.h"
#include "model/model.h"

#include <math.h>

// Shared parts can make a short formula expand without end. A derivative-free part that takes more visits
// than this stays whole, which is always correct.
enum { PLAIN_VISITS = 4096, FACTOR_VISITS = 64, ALL_VISITS = 5 * HALEX_MAX_TERMS };

typedef struct {
  HalexPool *pool;
  HalexPlace place;
  const char *where;
  HalexArena *arena, *scratch;
  HalexExpr one;
  bool nested; // sorting the argument of a diffusion term
  int *visits;
  HalexExpr *summands; // room for PLAIN_VISITS
  int count;
  HalexTerm *terms;
} Sorter;

// weight * part, as one of the at most two summands into which a node splits.
typedef struct {
  HalexExpr weight, part;
} Piece;

static bool has_derivative(HalexExpr expr)
{
  return expr->uses & HALEX_USES_DERIVATIVE;
}

static bool has_field(HalexExpr expr)
{
  return expr->uses & HALEX_USES(HALEX_SYMBOL_FIELD);
}

static PetscErrorCode refuse(const Sorter *sorter, const char *what, const char *advice)
{
  return HalexFailAt(sorter->place, "%s %s has no discretisation; %s", what, sorter->where, advice);
}

static PetscErrorCode append(Sorter *sorter, HalexTerm term)
{
  const HalexExpr parts[] = {term.factor, term.coefficient, term.argument};
  for (int i = 0; i < HALEX_COUNT(parts); i++) {
    if (parts[i]->op == HALEX_OP_CONSTANT && !isfinite(parts[i]->value))
      return HalexFailAt(sorter->place,
                         "a term %s has a constant factor that is not finite, as from a division by zero",
                         sorter->where);
    if (parts[i]->uses & HALEX_USES(HALEX_SYMBOL_FLOW) && (term.kind != HALEX_TERM_ADVECTION || i < 2))
      return HalexFailAt(
          sorter->place,
          "darcy is held on the faces, so %s it can stand only inside an advective flux, as in "
          "div(darcy*c)",
          sorter->where);
  }
  if (sorter->count == HALEX_MAX_TERMS)
    return HalexFailAt(sorter->place, "more than %d terms %s, which is the limit", HALEX_MAX_TERMS,
                       sorter->where);
  PetscCall(HalexArenaGrow(sorter->arena, sorter->count, &sorter->terms));
  sorter->terms[sorter->count++] = term;
  return PETSC_SUCCESS;
}

// Split a sum, a difference, a negation or a quotient, or a product along its argument `inner`.
// Returns the number of pieces, which is zero for any other node.
static int split(const Sorter *sorter, Piece whole, int inner, Piece pieces[2])
{
  HalexPool *pool = sorter->pool;
  const HalexExpr *args = whole.part->args;
  pieces[0] = (Piece){whole.weight, args[0]};
  switch (whole.part->op) {
  case HALEX_OP_ADD:
    pieces[1] = (Piece){whole.weight, args[1]};
    return 2;
  case HALEX_OP_SUBTRACT:
    pieces[1] = (Piece){HalexExprScale(pool, -1, whole.weight), args[1]};
    return 2;
  case HALEX_OP_NEGATE:
    pieces[0].weight = HalexExprScale(pool, -1, whole.weight);
    return 1;
  case HALEX_OP_MULTIPLY:
    pieces[0] = (Piece){HalexExprMultiply(pool, whole.weight, args[1 - inner]), args[inner]};
    return 1;
  case HALEX_OP_DIVIDE:
    pieces[0].weight = HalexExprDivide(pool, whole.weight, args[1]);
    return 1;
  default:
    return 0;
  }
}

// How many factors of a product are sums that use a field; 2 stands for more as well.
static int count_sums(HalexExpr expr, int *visits)
{
  if (!has_field(expr)) return 0;
  if (++*visits > FACTOR_VISITS) return 2;
  if (expr->op == HALEX_OP_ADD || expr->op == HALEX_OP_SUBTRACT) return 1;
  if (expr->op == HALEX_OP_NEGATE || expr->op == HALEX_OP_DIVIDE) return count_sums(expr->args[0], visits);
  if (expr->op != HALEX_OP_MULTIPLY) return 0;
  const int first = count_sums(expr->args[0], visits);
  return first + count_sums(expr->args[1], visits);
}

// The summands of a derivative-free part. Stops early, with *visits past PLAIN_VISITS, if there are too many.
static void expand(const Sorter *sorter, Piece whole, int *visits, int *count, HalexExpr summands[])
{
  if (++*visits > PLAIN_VISITS) return;
  const HalexExpr part = whole.part;
  int factors = 0, piece_count = 0;
  Piece pieces[2];
  if (count_sums(part, &factors) == 1) {
    factors = 0;
    const bool second = part->op == HALEX_OP_MULTIPLY && count_sums(part->args[1], &factors);
    piece_count = split(sorter, whole, second, pieces);
  }
  if (piece_count == 0) summands[(*count)++] = HalexExprMultiply(sorter->pool, whole.weight, part);
  for (int i = 0; i < piece_count; i++) expand(sorter, pieces[i], visits, count, summands);
}

static PetscErrorCode sort_plain(Sorter *sorter, Piece whole)
{
  int visits = 0, count = 0;
  expand(sorter, whole, &visits, &count, sorter->summands);
  *sorter->visits += visits;
  if (visits > PLAIN_VISITS) {
    sorter->summands[0] = HalexExprMultiply(sorter->pool, whole.weight, whole.part);
    count = 1;
  }
  for (int i = 0; i < count; i++) {
    const HalexExpr summand = sorter->summands[i];
    if (HalexExprIs(summand, 0)) continue;
    PetscCall(append(sorter, (HalexTerm){.kind = has_field(summand) ? HALEX_TERM_REACTION : HALEX_TERM_SOURCE,
                                         .factor = sorter->one,
                                         .coefficient = sorter->one,
                                         .argument = summand}));
  }
  return PETSC_SUCCESS;
}

// Split a node that holds a derivative and is not one itself. It must be linear in its derivatives.
static PetscErrorCode split_linear(Sorter *sorter, Piece whole, int *count, Piece pieces[2])
{
  const HalexExpr part = whole.part;
  const bool second = part->arity > 1 && has_derivative(part->args[1]);
  const bool product = part->op == HALEX_OP_MULTIPLY && second && has_derivative(part->args[0]);
  if (product || part->op == HALEX_OP_POWER)
    return refuse(sorter, "a product or a power of derivatives",
                  "write it in divergence form, as in dx(u)^2 = dx(u*dx(u)) - u*dxx(u)");
  if (part->op == HALEX_OP_DIVIDE && second)
    return refuse(sorter, "a division by a derivative", "a divisor must be free of derivatives");
  *count = split(sorter, whole, second, pieces);
  if (*count) return PETSC_SUCCESS;
  return refuse(sorter, "a function or a condition of a derivative",
                "keep the derivative outside, as in if(x < 1, a, b)*lap(u)");
}

// The pieces of a sum, in the order written, each a derivative or free of them. A sum may be thousands of
// nodes deep, so the pieces that wait are kept on a stack.
static PetscErrorCode flatten(Sorter *sorter, HalexExpr sum, int *count, Piece **flat)
{
  Piece *stack = NULL, next = {sorter->one, sum};
  *count = 0;
  for (int waiting = 0, most = 0;;) {
    if (++*sorter->visits > ALL_VISITS)
      return HalexFailAt(sorter->place, "the formula %s expands past the limit of %d terms", sorter->where,
                         HALEX_MAX_TERMS);
    int found = 0;
    Piece pieces[2];
    if (has_derivative(next.part) && next.part->op != HALEX_OP_DERIVATIVE)
      PetscCall(split_linear(sorter, next, &found, pieces));
    if (found == 2) {
      if (waiting == most) PetscCall(HalexArenaGrow(sorter->scratch, most++, &stack));
      stack[waiting++] = pieces[1];
    }
    if (found) {
      next = pieces[0];
      continue;
    }
    PetscCall(HalexArenaGrow(sorter->scratch, *count, flat));
    (*flat)[(*count)++] = next;
    if (waiting == 0) return PETSC_SUCCESS;
    next = stack[--waiting];
  }
}

static PetscErrorCode sort_sum(Sorter *sorter, HalexExpr sum);

// The argument of a diffusion term may hold diffusion terms, but those may not.
static PetscErrorCode check_argument(const Sorter *sorter, HalexExpr argument)
{
  static const char advice[] =
      "halex takes first and second derivatives, and fourth ones such as lap(lap(u))";
  if (!has_derivative(argument)) return PETSC_SUCCESS;
  if (sorter->nested) return refuse(sorter, "a derivative above the fourth", advice);
  Sorter inner = *sorter;
  inner.arena = sorter->scratch;
  inner.nested = true;
  inner.count = 0;
  PetscCall(sort_sum(&inner, argument));
  for (int i = 0; i < inner.count; i++)
    if (inner.terms[i].kind == HALEX_TERM_ADVECTION) return refuse(sorter, "a third derivative", advice);
  return PETSC_SUCCESS;
}

// Inside an outer derivative, each inner one makes a diffusion term, and the rest is one advective flux.
static PetscErrorCode sort_derivative(Sorter *sorter, Piece whole)
{
  HalexPool *pool = sorter->pool;
  HalexTerm advection = {.kind = HALEX_TERM_ADVECTION,
                         .axis = whole.part->axis,
                         .factor = whole.weight,
                         .coefficient = sorter->one,
                         .argument = HalexExprConstant(pool, 0)};
  int count;
  Piece *pieces = NULL;
  PetscCall(flatten(sorter, whole.part->args[0], &count, &pieces));
  for (int i = 0; i < count; i++) {
    const HalexExpr weight = pieces[i].weight, part = pieces[i].part;
    if (!has_derivative(part)) {
      advection.argument = HalexExprAdd(pool, advection.argument, HalexExprMultiply(pool, weight, part));
      continue;
    }
    PetscCall(check_argument(sorter, part->args[0]));
    PetscCall(append(sorter, (HalexTerm){.kind = HALEX_TERM_DIFFUSION,
                                         .axis = advection.axis,
                                         .inner_axis = part->axis,
                                         .factor = whole.weight,
                                         .coefficient = weight,
                                         .argument = part->args[0]}));
  }
  return HalexExprIs(advection.argument, 0) ? PETSC_SUCCESS : append(sorter, advection);
}

static PetscErrorCode sort_sum(Sorter *sorter, HalexExpr sum)
{
  int count;
  Piece *pieces = NULL;
  PetscCall(flatten(sorter, sum, &count, &pieces));
  for (int i = 0; i < count; i++)
    PetscCall(has_derivative(pieces[i].part) ? sort_derivative(sorter, pieces[i])
                                             : sort_plain(sorter, pieces[i]));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTermsSort(HalexPool *pool, HalexExpr sum, HalexPlace place, const char *where,
                              HalexArena *arena, int *count, HalexTerm **terms)
{
  int visits = 0;
  HalexExpr summands[PLAIN_VISITS];
  HalexArena scratch = {0};
  Sorter sorter = {.pool = pool,
                   .place = place,
                   .where = where,
                   .arena = arena,
                   .scratch = &scratch,
                   .one = HalexExprConstant(pool, 1),
                   .visits = &visits,
                   .summands = summands};
  const PetscErrorCode status = sort_sum(&sorter, sum);
  HalexArenaFree(&scratch);
  if (HalexPoolStatus(pool)) return HalexFailAt(place, "%s %s", HalexErrorMessage(), where);
  *count = sorter.count;
  *terms = sorter.terms;
  return status;
}
