// A program is a list of instructions over a table of pointers: to the inputs, the outputs, the uniform
// values and the registers, in that order. It runs in strips short enough for the registers to stay in L1.
#include "formula/program.h"

#include "formula/functions.h"
#include "formula/lower.h"
#include "formula/select.h"

enum { REGISTER_BYTES = 24 << 10, SHORTEST_STRIP = 64 };

// Arguments are numbers of earlier uniform values.
typedef struct {
  HalexOp op;
  int function, args[3];
  HalexSymbol symbol;
} Uniform;

typedef struct {
  int count;
  HalexInstruction *instructions;
} Listing;

struct HalexProgram {
  HalexArena arena;
  int input_count, output_count, uniform_count, register_count, strip;
  HalexSymbol *symbols;
  Uniform *uniforms;
  double *values; // of the uniforms
  Listing storing, adding;
  double **table;
  double *padded; // a group of cells for each input and output, for runs shorter than that
};

// Arrays are indexed by position in the walk.
typedef struct {
  HalexProgram *program;
  HalexPool *pool;
  HalexWalk walk;
  HalexChoice *choices;
  int *number;                     // among the inputs or the uniforms
  int *first_output, *next_output; // the outputs that a node gives, as a list that ends in -1
  int *last_reader;
  int *place; // in the table, as an array
  int free_count, *free_registers;
} Compiler;

static int first_register(const HalexProgram *program)
{
  return program->input_count + program->output_count + program->uniform_count;
}

static PetscErrorCode number_leaves(Compiler *compiler)
{
  HalexProgram *program = compiler->program;
  for (int v = 0; v < compiler->walk.count; v++) {
    const HalexVisit *visit = &compiler->walk.visits[v];
    HalexExpr node = visit->node;
    if (HalexExprIsUniform(node)) {
      const int k = compiler->number[v] = program->uniform_count++;
      PetscCall(HalexArenaGrow(&program->arena, k, &program->uniforms));
      PetscCall(HalexArenaGrow(&program->arena, k, &program->values));
      program->uniforms[k] = (Uniform){.op = node->op, .function = node->function, .symbol = node->symbol};
      for (int j = 0; j < node->arity; j++) program->uniforms[k].args[j] = compiler->number[visit->args[j]];
      program->values[k] = node->value;
    } else if (node->op == HALEX_OP_SYMBOL) {
      const int k = compiler->number[v] = program->input_count++;
      PetscCall(HalexArenaGrow(&program->arena, k, &program->symbols));
      program->symbols[k] = node->symbol;
    }
  }
  return PETSC_SUCCESS;
}

// The register freed last is the likeliest to be in cache.
static int take_register(Compiler *compiler, int *used)
{
  if (compiler->free_count) return compiler->free_registers[--compiler->free_count];
  return first_register(compiler->program) + (*used)++;
}

static void release_after(Compiler *compiler, int reader, int v)
{
  if (compiler->last_reader[v] != reader || compiler->place[v] < first_register(compiler->program)) return;
  compiler->free_registers[compiler->free_count++] = compiler->place[v];
  compiler->place[v] = -1;
}

// Spare operands repeat the first, so that they are safe to read.
static PetscErrorCode emit(HalexProgram *program, Listing *listing, HalexCode code, int function, int target,
                           int operand_count, const int operands[])
{
  PetscCall(HalexArenaGrow(&program->arena, listing->count, &listing->instructions));
  HalexInstruction *instruction = &listing->instructions[listing->count++];
  *instruction = (HalexInstruction){.code = (int16_t)code, .function = (int16_t)function, .target = target};
  for (int k = 0; k < HALEX_MAX_OPERANDS; k++) instruction->operands[k] = operands[k < operand_count ? k : 0];
  return PETSC_SUCCESS;
}

static PetscErrorCode write_listing(Compiler *compiler, bool add, Listing *listing)
{
  HalexProgram *program = compiler->program;
  const int outputs = program->input_count, uniforms = outputs + program->output_count;
  int used = 0;
  compiler->free_count = 0;
  for (int v = 0; v < compiler->walk.count; v++) {
    const HalexChoice *choice = &compiler->choices[v];
    if (!choice->needed) continue;
    int output = compiler->first_output[v], *place = &compiler->place[v];
    if (choice->operand_count == 0) {
      *place = compiler->number[v];
    } else {
      if (add || output < 0) *place = take_register(compiler, &used);
      else *place = outputs + output, output = compiler->next_output[output];
      int operands[HALEX_MAX_OPERANDS] = {0};
      for (int k = 0; k < choice->operand_count; k++)
        operands[k] = choice->uniform[k] ? uniforms + compiler->number[choice->operands[k]]
                                         : compiler->place[choice->operands[k]];
      PetscCall(emit(program, listing, choice->code, compiler->walk.visits[v].node->function, *place,
                     choice->operand_count, operands));
    }
    for (; output >= 0; output = compiler->next_output[output])
      PetscCall(emit(program, listing, add ? HALEX_CODE_ACCUMULATE : HALEX_CODE_COPY, 0, outputs + output, 1,
                     place));
    for (int k = 0; k < choice->operand_count; k++)
      if (!choice->uniform[k]) release_after(compiler, v, choice->operands[k]);
    release_after(compiler, v, v);
  }
  program->register_count = PetscMax(program->register_count, used);
  return PETSC_SUCCESS;
}

static PetscErrorCode lay_out_table(HalexProgram *program)
{
  const int arrays = program->input_count + program->output_count;
  program->strip = HALEX_BLOCK;
  while (program->strip > SHORTEST_STRIP &&
         (size_t)program->register_count * program->strip * sizeof(double) > REGISTER_BYTES)
    program->strip /= 2;
  // The spare group keeps registers from lying a multiple of 4 KB apart, where loads wait on stores.
  const size_t stride = (size_t)program->strip + HALEX_LANES;
  double *registers;
  PetscCall(HalexArenaNew(&program->arena, stride * program->register_count, &registers));
  PetscCall(HalexArenaNew(&program->arena, (size_t)arrays * HALEX_LANES, &program->padded));
  PetscCall(
      HalexArenaNew(&program->arena, first_register(program) + program->register_count, &program->table));
  for (int k = 0; k < program->uniform_count; k++) program->table[arrays + k] = &program->values[k];
  for (int k = 0; k < program->register_count; k++)
    program->table[first_register(program) + k] = registers + k * stride;
  return PETSC_SUCCESS;
}

static PetscErrorCode compile(Compiler *compiler, const HalexExpr outputs[])
{
  HalexProgram *program = compiler->program;
  HalexWalk *walk = &compiler->walk;
  const int count = program->output_count;
  HalexExpr *lowered;
  int *roots;
  PetscCall(HalexArenaAllocate(&walk->arena, (size_t)count, sizeof(HalexExpr), &lowered));
  PetscCall(HalexArenaNew(&walk->arena, count, &roots));
  PetscCall(HalexArenaNew(&walk->arena, count, &compiler->next_output));
  PetscCall(HalexPoolCreate(&compiler->pool));
  PetscCall(HalexExprLower(compiler->pool, count, outputs, lowered));
  for (int k = 0; k < count; k++) PetscCall(HalexWalkAdd(walk, lowered[k], NULL, NULL, &roots[k]));
  PetscCall(HalexInstructionsSelect(walk, count, roots, &compiler->choices));

  int **arrays[] = {&compiler->number, &compiler->first_output, &compiler->last_reader, &compiler->place,
                    &compiler->free_registers};
  for (int k = 0; k < HALEX_COUNT(arrays); k++)
    PetscCall(HalexArenaNew(&walk->arena, walk->count, arrays[k]));
  for (int v = 0; v < walk->count; v++) {
    const HalexChoice *choice = &compiler->choices[v];
    compiler->first_output[v] = -1, compiler->last_reader[v] = v;
    for (int k = 0; k < choice->operand_count; k++)
      if (!choice->uniform[k]) compiler->last_reader[choice->operands[k]] = v;
  }
  for (int k = count - 1; k >= 0; k--) {
    compiler->next_output[k] = compiler->first_output[roots[k]];
    compiler->first_output[roots[k]] = k;
  }
  PetscCall(number_leaves(compiler));
  PetscCall(write_listing(compiler, false, &program->storing));
  PetscCall(write_listing(compiler, true, &program->adding));
  return lay_out_table(program);
}

PetscErrorCode HalexProgramCreate(int count, const HalexExpr outputs[], HalexProgram **program)
{
  *program = NULL;
  for (int k = 0; k < count; k++)
    if (outputs[k]->uses & HALEX_USES_DERIVATIVE)
      return HalexFail(HALEX_ERR_INPUT, "a formula with a derivative cannot be evaluated cell by cell");
  PetscCall(HalexObjectNew(program));
  (*program)->output_count = count;
  Compiler compiler = {.program = *program};
  const PetscErrorCode status = compile(&compiler, outputs);
  HalexArenaFree(&compiler.walk.arena);
  HalexPoolDestroy(&compiler.pool);
  if (status) HalexProgramDestroy(program);
  return status;
}

void HalexProgramDestroy(HalexProgram **program)
{
  if (*program) HalexArenaFree(&(*program)->arena);
  *program = NULL;
}

void HalexProgramInputs(const HalexProgram *program, int *count, const HalexSymbol **symbols)
{
  *count = program->input_count;
  *symbols = program->symbols;
}

void HalexProgramBind(HalexProgram *program, double t, const double scalars[])
{
  double *values = program->values;
  for (int k = 0; k < program->uniform_count; k++) {
    const Uniform *uniform = &program->uniforms[k];
    const int *args = uniform->args;
    if (uniform->op == HALEX_OP_SYMBOL)
      values[k] = uniform->symbol.kind == HALEX_SYMBOL_TIME ? t : scalars[uniform->symbol.index];
    else if (uniform->op != HALEX_OP_CONSTANT)
      values[k] =
          HalexOpEvaluate(uniform->op, uniform->function, values[args[0]], values[args[1]], values[args[2]]);
  }
}

// Spare lanes repeat the last cell, so that they stay clear of the slow paths for NaN and the like.
static void run_short(HalexProgram *program, const Listing *listing, int count, const double *const inputs[],
                      double *const outputs[], bool add)
{
  double **table = program->table, **results = table + program->input_count;
  for (int k = 0; k < program->input_count + program->output_count; k++)
    table[k] = program->padded + (size_t)k * HALEX_LANES;
  for (int k = 0; k < program->input_count; k++)
    for (int i = 0; i < HALEX_LANES; i++) table[k][i] = inputs[k][PetscMin(i, count - 1)];
  for (int k = 0; k < program->output_count && add; k++) results[k] = outputs[k];
  HalexInstructionsRun(listing->count, listing->instructions, table, count);
  for (int k = 0; k < program->output_count && !add; k++)
    for (int i = 0; i < count; i++) outputs[k][i] = results[k][i];
}

void HalexProgramRun(HalexProgram *program, int count, const double *const inputs[], double *const outputs[],
                     bool add)
{
  const Listing *listing = add ? &program->adding : &program->storing;
  if (count < HALEX_LANES) {
    if (count > 0) run_short(program, listing, count, inputs, outputs, add);
    return;
  }
  double **table = program->table;
  for (int first = 0, cells; first < count; first += cells) {
    const int rest = count - first;
    cells = PetscMin(rest, program->strip);
    if (rest > cells && rest < cells + HALEX_LANES) cells -= HALEX_LANES;
    for (int k = 0; k < program->input_count; k++) table[k] = (double *)inputs[k] + first;
    for (int k = 0; k < program->output_count; k++) table[program->input_count + k] = outputs[k] + first;
    HalexInstructionsRun(listing->count, listing->instructions, table, cells);
  }
}
