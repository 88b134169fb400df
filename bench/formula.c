// Formula evaluation against compiled, vectorised C.
//   build/bench/bench_formula
// Times the Brusselator reaction and a WENO5 reconstruction, in and out of cache.
#include "base/random.h"
#include "base/simd.h"
#include "formula/parse.h"
#include "formula/program.h"

#include <math.h>
#include <stdio.h>
#include <time.h>

enum { INPUTS = 5, OUTPUTS = 2, LARGEST = 1 << 22, CELLS_PER_TRIAL = 1 << 22, TRIALS = 7 };

typedef void Compiled(int cells, double *const in[], double *const out[]);

HALEX_INLINE void brusselator_body(int cells, double *const in[], double *const out[])
{
  const double *u = in[0];
  const double *v = in[1];
  double *f = out[0];
  double *g = out[1];
#pragma omp simd
  for (int i = 0; i < cells; i++) {
    const double a = u[i];
    const double growth = a * a * v[i];
    f[i] = 1 + growth - 4.4 * a;
    g[i] = 3.4 * a - growth;
  }
}
HALEX_KERNEL(brusselator, (int cells, double *const in[], double *const out[]), (cells, in, out))

// A nonlinear weight of WENO5, before normalisation (Jiang and Shu 1996).
HALEX_INLINE double weight(double ideal, double curvature, double slope)
{
  const double roughness = 1e-3 + 13. / 12 * curvature * curvature + slope * slope / 4;
  return ideal / (roughness * roughness);
}

HALEX_INLINE void weno_body(int cells, double *const in[], double *const out[])
{
  const double *p = in[0];
  const double *q = in[1];
  const double *r = in[2];
  const double *s = in[3];
  const double *z = in[4];
  double *f = out[0];
#pragma omp simd
  for (int i = 0; i < cells; i++) {
    const double a = p[i];
    const double b = q[i];
    const double c = r[i];
    const double d = s[i];
    const double e = z[i];
    const double w0 = weight(0.1, a - 2 * b + c, a - 4 * b + 3 * c);
    const double w1 = weight(0.6, b - 2 * c + d, b - d);
    const double w2 = weight(0.3, c - 2 * d + e, 3 * c - 4 * d + e);
    f[i] = (w0 * (2 * a - 7 * b + 11 * c) + w1 * (5 * c - b + 2 * d) + w2 * (2 * c + 5 * d - e)) /
           (6 * (w0 + w1 + w2));
  }
}
HALEX_KERNEL(weno, (int cells, double *const in[], double *const out[]), (cells, in, out))

#define W0 "0.1/(1e-3 + 13/12*(a - 2*b + c)^2 + (a - 4*b + 3*c)^2/4)^2"
#define W1 "0.6/(1e-3 + 13/12*(b - 2*c + d)^2 + (b - d)^2/4)^2"
#define W2 "0.3/(1e-3 + 13/12*(c - 2*d + e)^2 + (3*c - 4*d + e)^2/4)^2"

typedef struct {
  const char *name;
  Compiled *compiled;
  int count;
  const char *texts[OUTPUTS];
} Case;

static const Case cases[] = {{"brusselator", brusselator, 2, {"1 + a^2*b - 4.4*a", "3.4*a - a^2*b"}},
                             {"weno5",
                              weno,
                              1,
                              {"(" W0 "*(2*a - 7*b + 11*c) + " W1 "*(5*c - b + 2*d) + " W2
                               "*(2*c + 5*d - e))/(6*(" W0 " + " W1 " + " W2 "))"}}};

static PetscErrorCode compile(const Case *problem, HalexProgram **program)
{
  static const char *const names[INPUTS] = {"a", "b", "c", "d", "e"};
  HalexPool *pool;
  HalexScope *scope;
  HalexExpr outputs[OUTPUTS];
  PetscCall(HalexPoolCreate(&pool));
  PetscCall(HalexScopeCreate(pool, &scope));
  for (int k = 0; k < INPUTS; k++) {
    const HalexValue field = {.items = {HalexExprSymbol(pool, (HalexSymbol){.index = k})}};
    PetscCall(HalexScopeAdd(scope, names[k], "a field", &field, (HalexPlace){0}));
  }

  for (int k = 0; k < problem->count; k++) {
    HalexValue value;
    PetscCall(HalexFormulaParse(scope, problem->texts[k], (HalexPlace){0}, "in the benchmark", &value));
    outputs[k] = value.items[0];
  }

  PetscCall(HalexProgramCreateLasting(problem->count, outputs, program));
  HalexProgramBind(*program, 0, NULL);
  HalexScopeDestroy(&scope);
  HalexPoolDestroy(&pool);
  return PETSC_SUCCESS;
}

static void interpret(HalexProgram *program, int cells, double *const in[], double *const out[])
{
  const HalexSymbol *symbols;
  int count;
  HalexProgramInputs(program, &count, &symbols);
  for (int first = 0; first < cells; first += HALEX_BLOCK) {
    const double *inputs[INPUTS];
    for (int k = 0; k < count; k++)
      inputs[k] = in[symbols[k].index] + first;
    HalexProgramRun(program, PetscMin(cells - first, HALEX_BLOCK), inputs,
                    (double *[]){out[0] + first, out[1] + first}, false);
  }
}

// The best of several trials, in nanoseconds of processor time per cell. Without a program, the C version.
static double measure(const Case *problem, HalexProgram *program, int cells, double *const in[],
                      double *const out[])
{
  double best = INFINITY;
  for (int trial = 0; trial < TRIALS; trial++) {
    const clock_t start = clock();
    for (int k = 0; k < CELLS_PER_TRIAL / cells; k++)
      if (program)
        interpret(program, cells, in, out);
      else
        problem->compiled(cells, in, out);
    best = fmin(best, 1e9 * (double)(clock() - start) / CLOCKS_PER_SEC / CELLS_PER_TRIAL);
  }
  return best;
}

int main(int argc, char **argv)
{
  static const int sizes[] = {32, 1024, 128 * 128, 512 * 512, LARGEST};
  HalexArena arena = {0};
  double *in[INPUTS], *out[2 * OUTPUTS];
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int k = 0; k < INPUTS; k++) {
    PetscCall(HalexArenaNew(&arena, LARGEST, &in[k]));
    for (int i = 0; i < LARGEST; i++)
      in[k][i] = HalexRandomUniform(1, k, i);
  }

  for (int k = 0; k < 2 * OUTPUTS; k++)
    PetscCall(HalexArenaNew(&arena, LARGEST, &out[k]));
  printf("%-12s %8s %10s %10s %6s %10s  (%s)\n", "formula", "cells", "C ns/cell", "halex", "ratio",
         "difference", HalexSimdName(HalexSimdGet()));
  for (const Case *problem = cases; problem < cases + HALEX_COUNT(cases); problem++) {
    HalexProgram *program;
    PetscCall(compile(problem, &program));
    for (int s = 0; s < HALEX_COUNT(sizes); s++) {
      const double compiled = measure(problem, NULL, sizes[s], in, out);
      const double interpreted = measure(problem, program, sizes[s], in, out + OUTPUTS);
      double difference = 0;
      for (int k = 0; k < problem->count; k++)
        for (int i = 0; i < sizes[s]; i++)
          difference = fmax(difference, fabs(out[k][i] - out[OUTPUTS + k][i]));
      printf("%-12s %8d %10.3f %10.3f %6.2f %10.1e\n", problem->name, sizes[s], compiled, interpreted,
             interpreted / compiled, difference);
    }
    HalexProgramDestroy(&program);
  }

  HalexArenaFree(&arena);
  return PetscFinalize();
}
