// From an expression to text, with a stack of pieces in place of recursion.
#include "formula/calls.h"
#include "formula/functions.h"
#include "formula/lexer.h"

#include <stdio.h>

typedef enum { BIND_NONE, BIND_COMPARE, BIND_SUM, BIND_PRODUCT, BIND_SIGN, BIND_POWER, BIND_ATOM } Binding;

// Text, or else an expression that needs brackets if it binds less tightly than `least`.
typedef struct {
  const char *text;
  HalexExpr expr;
  Binding least;
} Piece;

typedef struct {
  const HalexScope *scope;
  char *text;
  size_t size, length; // the length goes past the size when the text does not fit
  HalexArena arena;
  int height, capacity;
  Piece *stack;
} Printer;

// An infix operator if `binding` is set; otherwise a function.
static const struct {
  const char *text;
  Binding binding, left, right;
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

static void put(Printer *printer, const char *text)
{
  if (printer->length < printer->size)
    printer->length +=
        (size_t)snprintf(printer->text + printer->length, printer->size - printer->length, "%s", text);
}

// The pieces come off the stack in the order given.
static PetscErrorCode push(Printer *printer, int count, const Piece pieces[])
{
  for (int k = count - 1; k >= 0; k--) {
    if (printer->height == printer->capacity)
      PetscCall(HalexArenaGrow(&printer->arena, printer->capacity++, &printer->stack));
    printer->stack[printer->height++] = pieces[k];
  }
  return PETSC_SUCCESS;
}

static void put_constant(Printer *printer, double value)
{
  char text[32];
  if (isfinite(value)) HalexNumberPrint(value, text);
  put(printer, value == M_PI     ? "pi"
               : isnan(value)    ? "(0/0)"
               : isfinite(value) ? text
               : value > 0       ? "(1/0)"
                                 : "(-1/0)");
}

// Symbols that only a discretisation makes have no name to parse back from.
static void put_symbol(Printer *printer, HalexExpr node)
{
  static const char *const kinds[] = {"field", "data", "axis", "cell", "darcy", "stored", "t", "scalar"};
  const HalexScope *scope = printer->scope;
  for (int k = 0; k < scope->count; k++)
    if (scope->names[k].value.rank == 0 && scope->names[k].value.items[0] == node) {
      put(printer, scope->names[k].name);
      return;
    }
  const HalexSymbol *symbol = &node->symbol;
  char text[HALEX_MAX_NAME + 32];
  if (symbol->kind == HALEX_SYMBOL_FLOW && symbol->index < scope->axis_count)
    snprintf(text, sizeof text, "darcy_%s", scope->axes[symbol->index]);
  else snprintf(text, sizeof text, "%s_%d", kinds[symbol->kind], symbol->index);
  put(printer, text);
}

// dx(w) for a one-letter axis, where it cannot be misread; otherwise diff(w, axis).
static PetscErrorCode open_derivative(Printer *printer, HalexExpr node)
{
  const HalexScope *scope = printer->scope;
  const char *axis = node->axis < scope->axis_count ? scope->axes[node->axis] : "?";
  if (strlen(axis) > 1) {
    put(printer, "diff(");
    return push(printer, 4,
                (Piece[]){{.expr = node->args[0]}, {.text = ", "}, {.text = axis}, {.text = ")"}});
  }
  put(printer, "d"), put(printer, axis), put(printer, "(");
  return push(printer, 2, (Piece[]){{.expr = node->args[0]}, {.text = ")"}});
}

static PetscErrorCode open_call(Printer *printer, HalexExpr node)
{
  const int count = node->op == HALEX_OP_RANDOM ? 1 : node->arity;
  put(printer, node->op == HALEX_OP_FUNCTION ? HalexFunctionGet(node->function)->name : forms[node->op].text);
  put(printer, "(");
  for (int k = count - 1; k >= 0; k--)
    PetscCall(push(printer, 2, (Piece[]){{.expr = node->args[k]}, {.text = k == count - 1 ? ")" : ", "}}));
  return PETSC_SUCCESS;
}

static Binding binding_of(HalexExpr node)
{
  if (node->op == HALEX_OP_NEGATE || (node->op == HALEX_OP_CONSTANT && node->value < 0)) return BIND_SIGN;
  return forms[node->op].binding ? forms[node->op].binding : BIND_ATOM;
}

static PetscErrorCode open_node(Printer *printer, HalexExpr node, Binding least)
{
  if (binding_of(node) < least) {
    put(printer, "(");
    PetscCall(push(printer, 1, &(Piece){.text = ")"}));
  }
  switch (node->op) {
  case HALEX_OP_CONSTANT:
    put_constant(printer, node->value);
    return PETSC_SUCCESS;
  case HALEX_OP_SYMBOL:
    put_symbol(printer, node);
    return PETSC_SUCCESS;
  case HALEX_OP_DERIVATIVE:
    return open_derivative(printer, node);
  case HALEX_OP_NEGATE:
    put(printer, "-");
    return push(printer, 1, &(Piece){NULL, node->args[0], BIND_POWER});
  default:
    break;
  }
  if (!forms[node->op].binding) return open_call(printer, node);
  return push(printer, 3,
              (Piece[]){{NULL, node->args[0], forms[node->op].left},
                        {.text = forms[node->op].text},
                        {NULL, node->args[1], forms[node->op].right}});
}

void HalexFormulaPrint(const HalexScope *scope, HalexExpr expr, size_t size, char text[])
{
  if (size == 0) return;
  text[0] = '\0';
  Printer printer = {.scope = scope, .text = text, .size = size};
  PetscErrorCode status = open_node(&printer, expr, BIND_NONE);
  while (!status && printer.height > 0 && printer.length < size) {
    const Piece piece = printer.stack[--printer.height];
    if (piece.text) put(&printer, piece.text);
    else status = open_node(&printer, piece.expr, piece.least);
  }
  HalexArenaFree(&printer.arena);
  if (!status && printer.length < size) return;
  size_t end = PetscMin(printer.length, size > 4 ? size - 4 : 0);
  while (end > 0 && ((unsigned char)text[end] & 0xc0U) == 0x80) end--;
  snprintf(text + end, size - end, "...");
}
