// The nominal cost of a product: a price for each array that a sweep streams, and one for the call itself.
#include "operator/cost.h"

#include "operator/stencil.h"

enum {
  GUESSED_ENTRIES = 10, // in a row of a matrix: about a three-dimensional stencil with reactions
  RECURRENCE_ARRAYS = 3 // that a sweep reads or writes beside the operator's own
};
// An entry of a general matrix also needs an index, and does not vectorise.
static const double STENCIL_ENTRY = 0.05;
static const double MATRIX_ENTRY = 0.5;
static const double PRODUCT_CALL = 300; // nanoseconds, whatever the size

double HalexCostShared(const HalexLayout *layout, double nanoseconds)
{
  return nanoseconds / ((double)layout->global_cells * layout->fields);
}

double HalexOperatorEntriesPerRow(const HalexOperator *op)
{
  if (!op->stencil)
    return GUESSED_ENTRIES;

  int count;
  const HalexEntry *entries;
  HalexStencilEntries(op->stencil, &count, &entries);
  return (double)count / op->layout.fields;
}

double HalexCostOfProduct(const HalexOperator *op)
{
  const double entry = op->stencil ? STENCIL_ENTRY : MATRIX_ENTRY;
  const double arrays = HalexOperatorEntriesPerRow(op) + RECURRENCE_ARRAYS;
  return entry * arrays + HalexCostShared(&op->layout, PRODUCT_CALL);
}
