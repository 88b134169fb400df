// How the kinds of term are recognised in a formula.
//
// HalexTermsSort knows algebra and no kind. It expands a right-hand side into summands of three shapes,
//   factor * argument,
//   factor * d/d(axis) argument,
//   factor * d/d(axis) (coefficient * d/d(inner_axis) argument),
// and offers each to the kinds in turn. A summand that no kind recognises is refused.
#pragma once

#include "model/model.h"

typedef struct HalexTermSorter HalexTermSorter;

// The part of a kind of term that needs no grid.
typedef struct {
  const char *name;
  bool takes_darcy_flux; // its argument is evaluated on the faces, where the Darcy flux is held
  // Whether a summand is of this kind. `derivatives` is 0, 1 or 2 for the three shapes.
  bool (*recognises)(const HalexTerm *summand, int derivatives);
  // Refuse a recognised term that has no discretisation.
  PetscErrorCode (*check)(const HalexTermSorter *sorter, const HalexTerm *term);
  // The term as one formula, for people to read.
  HalexExpr (*formula)(HalexPool *pool, const HalexTerm *term);
  // Or NULL. Whether the term is a drift of the field in whose equation it stands.
  bool (*is_drift)(HalexPool *pool, int field, const HalexTerm *term);
} HalexTermForm;

// The model declares this function and space/terms/registry.c supplies it, so that a kind is recognised in
// the same file that discretises it.
const HalexTermForm *HalexTermFormOf(HalexTermKind kind);

// Set `is_drift` in the sorted terms of one field's equation.
void HalexTermsMarkDrift(HalexPool *pool, int field, int count, HalexTerm terms[]);

// For the `check` of a kind.

// Fail with "<what> in the equation for u has no discretisation; <advice>".
PetscErrorCode HalexTermSorterRefuse(const HalexTermSorter *sorter, const char *what, const char *advice);
// Sort the argument of the term at hand. The list belongs to the sorter.
PetscErrorCode HalexTermSorterSortArgument(const HalexTermSorter *sorter, HalexExpr argument, int *count,
                                           HalexTerm **terms);
// Whether the term at hand stands in the argument of another.
bool HalexTermSorterIsNested(const HalexTermSorter *sorter);
