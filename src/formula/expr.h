// Formulas as immutable, shared expression graphs.
//
// A pool holds one node per distinct expression, so equal pointers mean equal formulas. Constructors
// simplify as they build. They never return NULL: a pool that has run out of room or passed its limit
// returns a constant and remembers the failure, so check HalexPoolStatus after a batch of work.
#pragma once

#include "base/arena.h"

// The limits of a pool: distinct nodes, and the longest chain of operations from a result to a symbol.
#define HALEX_MAX_NODES 2000000
#define HALEX_MAX_DEPTH 20000

typedef struct HalexPool HalexPool;

typedef enum {
  HALEX_SYMBOL_FIELD,
  HALEX_SYMBOL_DATA,
  HALEX_SYMBOL_COORDINATE, // index is the axis
  HALEX_SYMBOL_CELL,       // the cell's number in the whole grid, for random()
  HALEX_SYMBOL_FLOW,       // the Darcy flux along axis `index`; it lives on faces
  HALEX_SYMBOL_STORED,     // an array of values worked out beforehand
  HALEX_SYMBOL_TIME,
  HALEX_SYMBOL_SCALAR, // one number for all cells that may change between evaluations
  // A data array that is linear in time between its frames, and its rate of change. Both count as using data
  // and time as well.
  HALEX_SYMBOL_VARYING_DATA,
  HALEX_SYMBOL_DATA_RATE
} HalexSymbolKind;

// The shift says where, relative to the cell at hand, a discretisation takes the value. To this folder
// it is only part of the symbol's identity.
typedef struct {
  HalexSymbolKind kind;
  int index;
  int16_t shift[HALEX_MAX_AXES];
} HalexSymbol;

// The flags of a node's `uses`: one for each kind of symbol, and above them one for spatial derivatives.
#define HALEX_USES(kind) (1U << (unsigned)(kind))
#define HALEX_USES_DERIVATIVE (1U << 16U)

typedef enum {
  HALEX_OP_CONSTANT,
  HALEX_OP_SYMBOL,
  HALEX_OP_DERIVATIVE, // of args[0] along `axis`, left for a discretisation to replace
  HALEX_OP_ADD,
  HALEX_OP_SUBTRACT,
  HALEX_OP_MULTIPLY,
  HALEX_OP_DIVIDE,
  HALEX_OP_NEGATE,
  HALEX_OP_POWER,
  HALEX_OP_LESS,
  HALEX_OP_LESS_EQUAL,
  HALEX_OP_EQUAL,
  HALEX_OP_IF, // args[1] where args[0] is not zero, else args[2]; the other may be NaN
  HALEX_OP_MIN,
  HALEX_OP_MAX,
  HALEX_OP_ABS,
  HALEX_OP_SIGN,
  HALEX_OP_SQRT,
  HALEX_OP_RANDOM,  // of a seed and a cell number
  HALEX_OP_FUNCTION // a function of the math library
} HalexOp;

typedef const struct HalexNode *HalexExpr;
struct HalexNode {
  HalexOp op;
  int arity; // the number of arguments
  HalexExpr args[3];
  double value;       // of a constant
  HalexSymbol symbol; // of a symbol
  int axis;           // of a derivative
  int function;       // of HALEX_OP_FUNCTION
  unsigned uses;      // the HALEX_USES flags of everything below
  int id;             // dense, in order of creation, so greater than those of the arguments
  int depth;          // 1 for a constant or a symbol
  bool affine;        // in the fields. A step such as u > 0 is not, although its derivative is 0.
};

// A pool owns its nodes, which last until it is destroyed. Nothing here is collective.
PetscErrorCode HalexPoolCreate(HalexPool **pool);
// The pool's first failure, with its message, or success.
PetscErrorCode HalexPoolStatus(const HalexPool *pool);
void HalexPoolDestroy(HalexPool **pool);
// Whoever knows the values of the pool's varying data, for those who evaluate its formulas; NULL until it is
// set.
void HalexPoolSetOwner(HalexPool *pool, const void *owner);
const void *HalexPoolOwner(const HalexPool *pool);

HalexExpr HalexExprConstant(HalexPool *pool, double value);
HalexExpr HalexExprSymbol(HalexPool *pool, HalexSymbol symbol);
HalexExpr HalexExprDerivative(HalexPool *pool, int axis, HalexExpr of);
// Any operation from HALEX_OP_ADD to HALEX_OP_RANDOM; unused arguments are NULL.
HalexExpr HalexExprApply(HalexPool *pool, HalexOp op, HalexExpr a, HalexExpr b, HalexExpr c);
HalexExpr HalexExprAdd(HalexPool *pool, HalexExpr a, HalexExpr b);
HalexExpr HalexExprSubtract(HalexPool *pool, HalexExpr a, HalexExpr b);
HalexExpr HalexExprMultiply(HalexPool *pool, HalexExpr a, HalexExpr b);
HalexExpr HalexExprDivide(HalexPool *pool, HalexExpr a, HalexExpr b);
HalexExpr HalexExprScale(HalexPool *pool, double factor, HalexExpr a);
// A function of the math library by name, such as "exp" or "atan2"; b is NULL if it takes one argument.
HalexExpr HalexExprCall(HalexPool *pool, const char *name, HalexExpr a, HalexExpr b);

static inline bool HalexExprIs(HalexExpr expr, double value)
{
  return expr->op == HALEX_OP_CONSTANT && expr->value == value;
}

// Rebuild from the top down. Where `replace` returns a node it stands for that whole part; where it
// returns NULL the arguments are rewritten. Each distinct node is offered once. Calls may nest.
typedef HalexExpr (*HalexReplace)(HalexExpr node, void *context);
HalexExpr HalexExprRewrite(HalexPool *pool, HalexExpr expr, HalexReplace replace, void *context);

// The partial derivative with respect to a symbol node. Comparisons count as locally constant.
HalexExpr HalexExprDifferentiate(HalexPool *pool, HalexExpr expr, HalexExpr symbol);

// The distinct symbol nodes of one kind, in order of id. The list lives in the arena.
PetscErrorCode HalexExprSymbols(HalexExpr expr, HalexSymbolKind kind, HalexArena *arena, int *count,
                                HalexExpr **symbols);
