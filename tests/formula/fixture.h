// A scope with axes x and y and fields u and v, a plain evaluator, and random formulas.
#pragma once

#include "formula/parse.h"
#include "support/check.h"

typedef struct {
  HalexPool *pool;
  HalexScope *scope;
  HalexExpr u, v;
  uint64_t draws;
} Fixture;

typedef struct {
  double fields[2], coordinates[2], t, cell;
} Point;

Fixture fixture_open(void);
void fixture_close(Fixture *fixture);
PetscErrorCode fixture_try(const Fixture *fixture, const char *text, HalexValue *value);
HalexExpr fixture_parse(const Fixture *fixture, const char *text);

double point_symbol(const Point *point, HalexSymbol symbol);
double point_evaluate(const Point *point, HalexExpr expr);

double random_between(Fixture *fixture, double lower, double upper);
Point random_point(Fixture *fixture);
// The text of a formula with every operation in brackets, and its value worked out with no simplification.
double random_formula(Fixture *fixture, const Point *point, int depth, char **end);
