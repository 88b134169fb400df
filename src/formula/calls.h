// What operators and named functions mean for scalars, vectors and tensors.
#pragma once

#include "formula/scope.h"

// One use of an operator or a function in a formula.
typedef struct {
  const HalexScope *scope;
  const char *name;
  HalexPlace place;
  const char *where; // ends a message, as in "in the equation for c"
} HalexCall;

// Refuse a name that is no function.
PetscErrorCode HalexCallCheck(const HalexCall *call);
// result = name(args), for a name that has passed HalexCallCheck.
PetscErrorCode HalexCallFunction(const HalexCall *call, int count, const HalexValue args[],
                                 HalexValue *result);
// left = left (name) right, for + - * / ^, the comparisons, `and` and `or`.
PetscErrorCode HalexCallOperator(const HalexCall *call, HalexValue *left, const HalexValue *right);

// Whether a name can be called. Derivatives such as dxy count, and depend on the scope's axes.
bool HalexIsFunction(const HalexScope *scope, const char *name);
// What a name that users may not take stands for, such as "a function"; NULL for a free name.
const char *HalexReservedMeaning(const char *name);
// The number of items in a value.
int HalexValueSize(const HalexScope *scope, int rank);
