// A scope with axes x and y and fields u and v, a plain evaluator, and random formulas.
#pragma once

#include "formula/parse.h"
#include "support/check.h"

typedef struct {
  HalexPool *pool;
  HalexScope *scope;
  HalexExpr u, v;
  uint64_t draws; // the random numbers used so far
} FormulaFixture;

typedef struct {
  double fields[2];
  double coordinates[2];
  double t;
  double cell;
} FormulaPoint;

FormulaFixture fixture_open(void);
void fixture_close(FormulaFixture *fixture);
PetscErrorCode fixture_try(const FormulaFixture *fixture, const char *text, HalexValue *value);
HalexExpr fixture_parse(const FormulaFixture *fixture, const char *text);

double point_symbol(const FormulaPoint *point, HalexSymbol symbol);
double point_evaluate(const FormulaPoint *point, HalexExpr expr);

double random_between(FormulaFixture *fixture, double lower, double upper);
FormulaPoint random_point(FormulaFixture *fixture);
// The text of a formula with every operation in brackets, and its value worked out with no simplification.
// The text is written at *end, which moves to its end. The value is NaN if round-off could decide it.
double random_formula(FormulaFixture *fixture, const FormulaPoint *point, int depth, char **end);
