// From an expression to text, with brackets only where they are needed. A graph may be too deep for
// recursion, so what remains to be printed waits on a stack.
#include "formula/calls.h"
#include "formula/functions.h"
#include "formula/lexer.h"

#include <stdio.h>

// How tightly a form holds together, from loosest to tightest.
typedef enum { BIND_NONE, BIND_COMPARE, BIND_SUM, BIND_PRODUCT, BIND_SIGN, BIND_POWER, BIND_ATOM } Binding;

// Text, or else an expression that needs brackets if it binds less tightly than `least`.
typedef struct {
  const char *text;
  HalexExpr expr;
  Binding least;
} PrintItem;

typedef struct {
  const HalexScope *scope;
  char *text;
  size_t size, length; // the length goes past the size when the text does not fit
  HalexArena arena;
  int height, capacity;
  PrintItem *stack;
} FormulaPrinter;

// An infix operator if `binding` is set; otherwise a function.
static const struct {
  const char *text;
  Binding binding;
  Binding left, right; // the least that each operand needs to go without brackets
} forms[HALEX_OP_FUNCTION + 1] = {
    [HALEX_OP_ADD] = {" + ", BIND_SUM, BIND_SUM, BIND_PRODUCT},
    [HALEX_OP_SUBTRACT] = {" - ", BIND_SUM, BIND_SUM, BIND_PRODUCT},
    [HALEX_OP_MULTIPLY] = {"*", BIND_PRODUCT, BIND_PRODUCT, BIND_POWER},
    [HALEX_OP_DIVIDE] = {"/", BIND_PRODUCT, BIND_PRODUCT, BIND_POWER},
    [HALEX_OP_POWER] = {"^", BIND_POWER, BIND_ATOM, BIND_SIGN},
    [HALEX_OP_LESS] = {" < ", BIND_COMPARE, BIND_SUM, BIND_SUM},
    [HALEX_OP_LESS_EQUAL] = {" <= ", BIND_COMPARE, BIND_SUM, BIND_SUM},
    [HALEX_OP_EQUAL] = {" == ", BIND_COMPARE, BIND_SUM, BIND_SUM},
    [HALEX_OP_IF] = {.text = "if"},
    [HALEX_OP_MIN] = {.text = "min"},
    [HALEX_OP_MAX] = {.text = "max"},
    [HALEX_OP_ABS] = {.text = "abs"},
    [HALEX_OP_SIGN] = {.text = "sign"},
    [HALEX_OP_SQRT] = {.text = "sqrt"},
    [HALEX_OP_RANDOM] = {.text = "random"},
};

// Append to the text, as far as it fits.
static void put(FormulaPrinter *printer, const char *text)
{
  if (printer->length < printer->size)
    printer->length +=
        (size_t)snprintf(printer->text + printer->length, printer->size - printer->length, "%s", text);
}

// The items come off the stack in the order given.
static PetscErrorCode push(FormulaPrinter *printer, int count, const PrintItem items[])
{
  for (int k = count - 1; k >= 0; k--) {
    if (printer->height == printer->capacity) {
      PetscCall(HalexArenaGrow(&printer->arena, printer->capacity, &printer->stack));
      printer->capacity++;
    }
    printer->stack[printer->height++] = items[k];
  }
  return PETSC_SUCCESS;
}

// Values that are not finite have no literal, and are written as the divisions that give them.
static void put_constant(FormulaPrinter *printer, double value)
{
  if (value == M_PI) {
    put(printer, "pi");
  } else if (isnan(value)) {
    put(printer, "(0/0)");
  } else if (isinf(value)) {
    put(printer, value > 0 ? "(1/0)" : "(-1/0)");
  } else {
    char text[32];
    HalexNumberPrint(value, text);
    put(printer, text);
  }
}

// Symbols that only a discretisation makes have no name to parse back from.
static void put_symbol(FormulaPrinter *printer, HalexExpr node)
{
  static const char *const kinds[] = {[HALEX_SYMBOL_FIELD] = "field",
                                      [HALEX_SYMBOL_DATA] = "data",
                                      [HALEX_SYMBOL_COORDINATE] = "axis",
                                      [HALEX_SYMBOL_CELL] = "cell",
                                      [HALEX_SYMBOL_FLOW] = "darcy",
                                      [HALEX_SYMBOL_STORED] = "stored",
                                      [HALEX_SYMBOL_TIME] = "t",
                                      [HALEX_SYMBOL_SCALAR] = "scalar",
                                      [HALEX_SYMBOL_VARYING_DATA] = "data",
                                      [HALEX_SYMBOL_DATA_RATE] = "data_rate"};

  const HalexScope *scope = printer->scope;
  for (int k = 0; k < scope->count; k++)
    if (scope->names[k].value.rank == 0 && scope->names[k].value.items[0] == node) {
      put(printer, scope->names[k].name);
      return;
    }

  const HalexSymbol *symbol = &node->symbol;
  char text[HALEX_MAX_NAME + sizeof "darcy_"];
  if (symbol->kind == HALEX_SYMBOL_FLOW && symbol->index < scope->axis_count)
    snprintf(text, sizeof text, "darcy_%s", scope->axes[symbol->index]);
  else
    snprintf(text, sizeof text, "%s_%d", kinds[symbol->kind], symbol->index);
  put(printer, text);
}

// dx(w) for a one-letter axis, where it cannot be misread; otherwise diff(w, axis).
static PetscErrorCode begin_derivative(FormulaPrinter *printer, HalexExpr node)
{
  const HalexScope *scope = printer->scope;
  const char *axis = node->axis < scope->axis_count ? scope->axes[node->axis] : "?";
  if (strlen(axis) > 1) {
    put(printer, "diff(");
    return push(printer, 4,
                (PrintItem[]){{.expr = node->args[0]}, {.text = ", "}, {.text = axis}, {.text = ")"}});
  }

  put(printer, "d");
  put(printer, axis);
  put(printer, "(");
  return push(printer, 2, (PrintItem[]){{.expr = node->args[0]}, {.text = ")"}});
}

static PetscErrorCode begin_call(FormulaPrinter *printer, HalexExpr node)
{
  // The second argument of random, the cell's number, is implied.
  const int count = node->op == HALEX_OP_RANDOM ? 1 : node->arity;
  put(printer, node->op == HALEX_OP_FUNCTION ? HalexFunctionGet(node->function)->name : forms[node->op].text);
  put(printer, "(");

  for (int k = count - 1; k >= 0; k--)
    PetscCall(
        push(printer, 2, (PrintItem[]){{.expr = node->args[k]}, {.text = k == count - 1 ? ")" : ", "}}));
  return PETSC_SUCCESS;
}

static Binding binding_of(HalexExpr node)
{
  if (node->op == HALEX_OP_NEGATE || (node->op == HALEX_OP_CONSTANT && node->value < 0))
    return BIND_SIGN;
  return forms[node->op].binding ? forms[node->op].binding : BIND_ATOM;
}

// Print the start of a node, and push the rest of it.
static PetscErrorCode begin_node(FormulaPrinter *printer, HalexExpr node, Binding least)
{
  if (binding_of(node) < least) {
    put(printer, "(");
    PetscCall(push(printer, 1, &(PrintItem){.text = ")"}));
  }

  switch (node->op) {
  case HALEX_OP_CONSTANT:
    put_constant(printer, node->value);
    return PETSC_SUCCESS;
  case HALEX_OP_SYMBOL:
    put_symbol(printer, node);
    return PETSC_SUCCESS;
  case HALEX_OP_DERIVATIVE:
    return begin_derivative(printer, node);
  case HALEX_OP_NEGATE:
    put(printer, "-");
    return push(printer, 1, &(PrintItem){.expr = node->args[0], .least = BIND_POWER});
  default:
    break;
  }

  if (!forms[node->op].binding)
    return begin_call(printer, node);

  const PrintItem infix[] = {{.expr = node->args[0], .least = forms[node->op].left},
                             {.text = forms[node->op].text},
                             {.expr = node->args[1], .least = forms[node->op].right}};
  return push(printer, HALEX_COUNT(infix), infix);
}

// End the text with "...", without cutting a character in two.
static void mark_as_cut(const FormulaPrinter *printer)
{
  static const char ellipsis[] = "...";
  const size_t room = printer->size > sizeof ellipsis ? printer->size - sizeof ellipsis : 0;
  size_t end = PetscMin(printer->length, room);
  while (end > 0 && HalexIsContinuationByte(printer->text[end]))
    end--;
  snprintf(printer->text + end, printer->size - end, "%s", ellipsis);
}

void HalexFormulaPrint(const HalexScope *scope, HalexExpr expr, size_t size, char text[])
{
  if (size == 0)
    return;
  text[0] = '\0';

  FormulaPrinter printer = {.scope = scope, .text = text, .size = size};
  PetscErrorCode status = begin_node(&printer, expr, BIND_NONE);
  while (!status && printer.height > 0 && printer.length < size) {
    const PrintItem item = printer.stack[--printer.height];
    if (item.text)
      put(&printer, item.text);
    else
      status = begin_node(&printer, item.expr, item.least);
  }
  HalexArenaFree(&printer.arena);

  if (status || printer.length >= size)
    mark_as_cut(&printer);
}
