// A program is a list of instructions over a table of pointers: to the inputs, the outputs, the uniform
// values and the registers, in that order. It runs in strips short enough for the registers to stay in L1.
#include "formula/program.h"

#include "formula/functions.h"
#include "formula/lower.h"
#include "formula/machine/block.h"
#include "formula/select.h"

enum {
  REGISTER_BYTES = 24 << 10, // for all registers together: three quarters of an L1 cache of 32 KB
  SHORTEST_STRIP = 64, // in cells; each instruction is dispatched once a strip, which must stay a small cost
  NO_OUTPUT = -1       // ends a list of outputs
};

// How to compute a value that is the same at every cell.
typedef struct {
  HalexOp op;
  int function;
  int args[3]; // the numbers of earlier uniform values
  HalexSymbol symbol;
} UniformOperation;

typedef struct {
  int count;
  HalexInstruction *instructions;
} InstructionList;

struct HalexProgram {
  HalexArena arena;
  int input_count, output_count, uniform_count, register_count;
  int strip;            // the cells that a register holds
  HalexSymbol *symbols; // of the inputs
  UniformOperation *uniforms;
  double *values;                  // of the uniforms
  InstructionList storing, adding; // the same formulas, stored in the outputs or added to them
  double **table;
  double *padded; // a group of cells for each input and output, for runs shorter than that

  // If the program is lasting, its machine code for storing and for adding is made when it is first needed.
  HalexBlockFormulas formulas;
  bool has_tried[2];
  HalexMachineCode *codes[2];
};

// What is needed only while a program is compiled.
typedef struct {
  HalexProgram *program;
  HalexPool *pool; // of the lowered expressions
  HalexWalk walk;  // its arena owns the arrays below

  HalexExpr *lowered;

  // By position in the walk.
  HalexChoice *choices;
  int *number;       // among the inputs or the uniforms
  int *last_reader;  // the last visit that reads this one as an array
  int *place;        // in the table, as an array
  int *first_output; // of the outputs that this visit gives

  int *next_output; // by output: the next one that the same visit gives

  // Register allocation.
  int registers_used;
  int free_count;
  int *free_registers;
} FormulaCompiler;

// Where the parts of the table start.

static int first_uniform(const HalexProgram *program)
{
  return program->input_count + program->output_count;
}

static int first_register(const HalexProgram *program)
{
  return first_uniform(program) + program->uniform_count;
}

static PetscErrorCode add_uniform(FormulaCompiler *compiler, int v)
{
  HalexProgram *program = compiler->program;
  const HalexVisit *visit = &compiler->walk.visits[v];
  HalexExpr node = visit->node;
  const int k = program->uniform_count++;
  compiler->number[v] = k;

  PetscCall(HalexArenaGrow(&program->arena, k, &program->uniforms));
  program->uniforms[k] =
      (UniformOperation){.op = node->op, .function = node->function, .symbol = node->symbol};
  for (int j = 0; j < node->arity; j++)
    program->uniforms[k].args[j] = compiler->number[visit->args[j]];

  // A constant keeps this value, and HalexProgramBind sets the others.
  PetscCall(HalexArenaGrow(&program->arena, k, &program->values));
  program->values[k] = node->value;
  return PETSC_SUCCESS;
}

static PetscErrorCode add_input(FormulaCompiler *compiler, int v)
{
  HalexProgram *program = compiler->program;
  const int k = program->input_count++;
  compiler->number[v] = k;

  PetscCall(HalexArenaGrow(&program->arena, k, &program->symbols));
  program->symbols[k] = compiler->walk.visits[v].node->symbol;
  return PETSC_SUCCESS;
}

static PetscErrorCode number_uniforms_and_inputs(FormulaCompiler *compiler)
{
  for (int v = 0; v < compiler->walk.count; v++) {
    HalexExpr node = compiler->walk.visits[v].node;
    if (HalexExprIsUniform(node))
      PetscCall(add_uniform(compiler, v));
    else if (node->op == HALEX_OP_SYMBOL)
      PetscCall(add_input(compiler, v));
  }
  return PETSC_SUCCESS;
}

// The register freed last is the likeliest to be in cache.
static int take_register(FormulaCompiler *compiler)
{
  if (compiler->free_count)
    return compiler->free_registers[--compiler->free_count];
  return first_register(compiler->program) + compiler->registers_used++;
}

// Free the register of visit v, if it has one and `reader` is the last to read it.
static void release_after(FormulaCompiler *compiler, int reader, int v)
{
  if (compiler->last_reader[v] != reader || compiler->place[v] < first_register(compiler->program))
    return;
  compiler->free_registers[compiler->free_count++] = compiler->place[v];
  compiler->place[v] = -1;
}

// Append an instruction. Spare operands repeat the first, so that they are safe to read.
static PetscErrorCode emit(HalexProgram *program, InstructionList *list, HalexCode code, int function,
                           int target, int operand_count, const int operands[])
{
  PetscCall(HalexArenaGrow(&program->arena, list->count, &list->instructions));
  HalexInstruction *instruction = &list->instructions[list->count++];
  *instruction = (HalexInstruction){.code = (int16_t)code, .function = (int16_t)function, .target = target};
  for (int k = 0; k < HALEX_MAX_OPERANDS; k++)
    instruction->operands[k] = operands[k < operand_count ? k : 0];
  return PETSC_SUCCESS;
}

// The instruction that computes visit v into its place.
static PetscErrorCode emit_visit(const FormulaCompiler *compiler, InstructionList *list, int v)
{
  HalexProgram *program = compiler->program;
  const HalexChoice *choice = &compiler->choices[v];

  int operands[HALEX_MAX_OPERANDS] = {0};
  for (int k = 0; k < choice->operand_count; k++) {
    const int operand = choice->operands[k];
    operands[k] =
        choice->uniform[k] ? first_uniform(program) + compiler->number[operand] : compiler->place[operand];
  }

  const int function = compiler->walk.visits[v].node->function;
  return emit(program, list, choice->code, function, compiler->place[v], choice->operand_count, operands);
}

// Give visit v a place, compute it there, and pass it on to its outputs.
static PetscErrorCode write_visit(FormulaCompiler *compiler, bool add, InstructionList *list, int v)
{
  HalexProgram *program = compiler->program;
  int output = compiler->first_output[v];

  const bool is_input = compiler->choices[v].operand_count == 0;
  if (is_input) {
    compiler->place[v] = compiler->number[v];
  } else if (add || output == NO_OUTPUT) {
    compiler->place[v] = take_register(compiler);
  } else {
    // A stored result is computed straight into its first output.
    compiler->place[v] = program->input_count + output;
    output = compiler->next_output[output];
  }
  if (!is_input)
    PetscCall(emit_visit(compiler, list, v));

  const HalexCode transfer = add ? HALEX_CODE_ACCUMULATE : HALEX_CODE_COPY;
  for (; output != NO_OUTPUT; output = compiler->next_output[output])
    PetscCall(emit(program, list, transfer, 0, program->input_count + output, 1, &compiler->place[v]));
  return PETSC_SUCCESS;
}

static PetscErrorCode write_instructions(FormulaCompiler *compiler, bool add, InstructionList *list)
{
  compiler->registers_used = 0;
  compiler->free_count = 0;

  for (int v = 0; v < compiler->walk.count; v++) {
    const HalexChoice *choice = &compiler->choices[v];
    if (!choice->needed)
      continue;
    PetscCall(write_visit(compiler, add, list, v));

    // Registers are freed only now, so that a target is never one of its own operands.
    for (int k = 0; k < choice->operand_count; k++)
      if (!choice->uniform[k])
        release_after(compiler, v, choice->operands[k]);
    release_after(compiler, v, v);
  }

  HalexProgram *program = compiler->program;
  program->register_count = PetscMax(program->register_count, compiler->registers_used);
  return PETSC_SUCCESS;
}

// Choose the length of a strip, and fill the table but for the inputs and outputs, which each run sets.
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

  for (int k = 0; k < program->uniform_count; k++)
    program->table[first_uniform(program) + k] = &program->values[k];
  for (int k = 0; k < program->register_count; k++)
    program->table[first_register(program) + k] = registers + k * stride;
  return PETSC_SUCCESS;
}

// A visit that no other reads counts as its own last reader.
static void find_last_readers(FormulaCompiler *compiler)
{
  for (int v = 0; v < compiler->walk.count; v++) {
    const HalexChoice *choice = &compiler->choices[v];
    compiler->last_reader[v] = v;
    for (int k = 0; k < choice->operand_count; k++)
      if (!choice->uniform[k])
        compiler->last_reader[choice->operands[k]] = v;
  }
}

// Link the outputs that each visit gives, in ascending order. Output k is visit roots[k].
static void link_outputs(FormulaCompiler *compiler, const int roots[])
{
  for (int v = 0; v < compiler->walk.count; v++)
    compiler->first_output[v] = NO_OUTPUT;

  for (int k = compiler->program->output_count - 1; k >= 0; k--) {
    compiler->next_output[k] = compiler->first_output[roots[k]];
    compiler->first_output[roots[k]] = k;
  }
}

static PetscErrorCode compile(FormulaCompiler *compiler, const HalexExpr outputs[])
{
  HalexProgram *program = compiler->program;
  HalexWalk *walk = &compiler->walk;
  const int count = program->output_count;

  PetscCall(HalexArenaAllocate(&walk->arena, (size_t)count, sizeof(HalexExpr), &compiler->lowered));
  HalexExpr *lowered = compiler->lowered;
  PetscCall(HalexPoolCreate(&compiler->pool));
  PetscCall(HalexExprLower(compiler->pool, count, outputs, lowered));

  int *roots;
  PetscCall(HalexArenaNew(&walk->arena, count, &roots));
  for (int k = 0; k < count; k++)
    PetscCall(HalexWalkAdd(walk, lowered[k], NULL, NULL, &roots[k]));
  PetscCall(HalexInstructionsSelect(walk, count, roots, &compiler->choices));

  PetscCall(HalexArenaNew(&walk->arena, walk->count, &compiler->number));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &compiler->last_reader));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &compiler->place));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &compiler->first_output));
  PetscCall(HalexArenaNew(&walk->arena, count, &compiler->next_output));
  PetscCall(HalexArenaNew(&walk->arena, walk->count, &compiler->free_registers));
  find_last_readers(compiler);
  link_outputs(compiler, roots);
  PetscCall(number_uniforms_and_inputs(compiler));

  PetscCall(write_instructions(compiler, false, &program->storing));
  PetscCall(write_instructions(compiler, true, &program->adding));
  return lay_out_table(program);
}

static PetscErrorCode create(int count, const HalexExpr outputs[], bool lasting, HalexProgram **program)
{
  *program = NULL;
  for (int k = 0; k < count; k++)
    if (outputs[k]->uses & HALEX_USES_DERIVATIVE)
      return HalexFail(HALEX_ERR_INPUT, "a formula with a derivative cannot be evaluated cell by cell");

  PetscCall(HalexObjectNew(program));
  (*program)->output_count = count;
  FormulaCompiler compiler = {.program = *program};
  const PetscErrorCode status = compile(&compiler, outputs);

  if (lasting && HalexMachineLanes() > 0) {
    (*program)->formulas = (HalexBlockFormulas){compiler.pool,           compiler.walk, compiler.number,
                                                (*program)->input_count, count,         compiler.lowered};
  } else {
    HalexArenaFree(&compiler.walk.arena);
    HalexPoolDestroy(&compiler.pool);
  }
  if (status)
    HalexProgramDestroy(program);
  return status;
}

PetscErrorCode HalexProgramCreate(int count, const HalexExpr outputs[], HalexProgram **program)
{
  return create(count, outputs, false, program);
}

PetscErrorCode HalexProgramCreateLasting(int count, const HalexExpr outputs[], HalexProgram **program)
{
  return create(count, outputs, true, program);
}

void HalexProgramDestroy(HalexProgram **program)
{
  HalexProgram *old = *program;
  if (!old)
    return;
  *program = NULL;

  for (int k = 0; k < HALEX_COUNT(old->codes); k++)
    HalexMachineCodeDestroy(&old->codes[k]);
  HalexArenaFree(&old->formulas.walk.arena);
  HalexPoolDestroy(&old->formulas.pool);
  HalexArenaFree(&old->arena);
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
    const UniformOperation *uniform = &program->uniforms[k];
    const int *args = uniform->args;
    if (uniform->op == HALEX_OP_SYMBOL)
      values[k] = uniform->symbol.kind == HALEX_SYMBOL_TIME ? t : scalars[uniform->symbol.index];
    else if (uniform->op != HALEX_OP_CONSTANT)
      values[k] =
          HalexOpEvaluate(uniform->op, uniform->function, values[args[0]], values[args[1]], values[args[2]]);
  }
}

// A run of fewer cells than one group works on padded copies. Spare lanes repeat the last cell, so that they
// stay clear of the slow paths for NaN and the like.
static void run_short(HalexProgram *program, const InstructionList *list, int count,
                      const double *const inputs[], double *const outputs[], bool add)
{
  double **table = program->table;
  double **results = table + program->input_count;
  for (int k = 0; k < program->input_count + program->output_count; k++)
    table[k] = program->padded + (size_t)k * HALEX_LANES;
  for (int k = 0; k < program->input_count; k++)
    for (int i = 0; i < HALEX_LANES; i++)
      table[k][i] = inputs[k][PetscMin(i, count - 1)];

  // Adding touches exactly the cells asked for, and so needs no copies of the outputs.
  if (add)
    for (int k = 0; k < program->output_count; k++)
      results[k] = outputs[k];

  HalexInstructionsRun(list->count, list->instructions, table, count);

  if (!add)
    for (int k = 0; k < program->output_count; k++)
      for (int i = 0; i < count; i++)
        outputs[k][i] = results[k][i];
}

// False if there is none. The interpreter then runs, whatever the cause.
static bool run_machine_code(HalexProgram *program, int count, const double *const inputs[],
                             double *const outputs[], bool add)
{
  if (!program->has_tried[add] && program->formulas.pool)
    (void)HalexBlockCodeCreate(&program->formulas, add, &program->codes[add]);
  program->has_tried[add] = true;
  HalexMachineCode *code = program->codes[add];
  if (!code)
    return false;

  const double **arrays = HalexMachineCodeArrays(code);
  for (int k = 0; k < program->input_count; k++)
    *arrays++ = inputs[k];
  for (int k = 0; k < program->output_count; k++)
    *arrays++ = outputs[k];
  *arrays = program->values;
  HalexMachineCodeSetLength(code, count);
  HalexMachineCodeRun(code, 1);
  return true;
}

void HalexProgramRun(HalexProgram *program, int count, const double *const inputs[], double *const outputs[],
                     bool add)
{
  if (count <= 0 || run_machine_code(program, count, inputs, outputs, add))
    return;

  const InstructionList *list = add ? &program->adding : &program->storing;
  if (count < HALEX_LANES) {
    run_short(program, list, count, inputs, outputs, add);
    return;
  }

  double **table = program->table;
  int first = 0;
  while (first < count) {
    // A strip is shortened if it would leave less than one group for the last.
    const int rest = count - first;
    int cells = PetscMin(rest, program->strip);
    if (rest > cells && rest < cells + HALEX_LANES)
      cells -= HALEX_LANES;

    for (int k = 0; k < program->input_count; k++)
      table[k] = (double *)inputs[k] + first;
    for (int k = 0; k < program->output_count; k++)
      table[program->input_count + k] = outputs[k] + first;
    HalexInstructionsRun(list->count, list->instructions, table, cells);
    first += cells;
  }
}
