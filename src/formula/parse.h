// From text to expressions and back.
#pragma once

#include "formula/expr.h"

// The most brackets, calls and exponents that may stand inside one another.
#define HALEX_MAX_BRACKETS 100

// A scalar, a vector with one item per axis, or a tensor stored by rows.
typedef struct {
  int rank;
  HalexExpr items[HALEX_MAX_AXES * HALEX_MAX_AXES];
} HalexValue;

// The names that a formula may use. Axes are declared first, since they name the derivatives dx, dxy, ...
typedef struct HalexScope HalexScope;

PetscErrorCode HalexScopeCreate(HalexPool *pool, HalexScope **scope);
void HalexScopeDestroy(HalexScope **scope);
// Both refuse a name that is malformed, taken or reserved. `what` is, say, "a parameter". The scope
// starts with `pi` and `t`, and keeps its own copy of names and values.
PetscErrorCode HalexScopeAddAxis(HalexScope *scope, const char *name, HalexPlace place);
PetscErrorCode HalexScopeAdd(HalexScope *scope, const char *name, const char *what, const HalexValue *value,
                             HalexPlace place);

// `place` is that of the first character and `where` ends a message, as in "in the equation for c".
// grad, div, lap, diff, dx, dxy and the like come out as nests and sums of HALEX_OP_DERIVATIVE nodes.
PetscErrorCode HalexFormulaParse(const HalexScope *scope, const char *text, HalexPlace place,
                                 const char *where, HalexValue *value);
// Text that parses back to the same expression, cut short with "..." if it does not fit.
void HalexFormulaPrint(const HalexScope *scope, HalexExpr expr, size_t size, char text[]);
