// tau^k phi_k(tau s) for a chunk of modes at once, where each mode's symbol s is a number or a small matrix.
//
// Symbols and tables are arrays of strips: HALEX_STRIP values, one for each mode. A complex matrix S enters
// as the real one [Re S, -Im S], which has twice as many columns as rows, and its functions leave in that
// form.
#pragma once

#include "base/compat.h"

enum { HALEX_STRIP = 128 };
typedef double HalexStrip[HALEX_STRIP];

typedef struct {
  int rows, columns;
  HalexStrip *symbol; // [row][column]
  double right;       // Gershgorin's bound, by rows, on the real parts of the eigenvalues
  double decayed;     // a negative value of tau * right below which the exponential may be taken for zero
} HalexPhiChunk;

// The strips of scratch that a chunk of this shape needs.
int HalexPhiTableScratch(int columns);

// table[k][row][column] for k < orders <= HALEX_PHI_TERMS. No value depends on `orders`.
void HalexPhiTableFill(const HalexPhiChunk *chunk, double tau, int orders, HalexStrip *scratch,
                       HalexStrip *table);

// out = the sum of factors[k] * vectors[k], entry by entry.
void HalexPhiTableApply(PetscInt length, int count, const double *const factors[],
                        const double *const vectors[], double *out);
