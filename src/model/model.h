// What the user asked for: a checked problem, with its equations sorted into terms. It knows nothing of
// ranks, and is the same on all of them.
#pragma once

#include "base/box.h"
#include "base/settings.h"
#include "formula/parse.h"
#include "grid/geometry.h"

// Each kind is `factor` times what stands beside it. Only the argument of a diffusion term may hold
// derivatives, and then it is a sum of diffusion terms and derivative-free ones: a fourth-order term.
// What a kind means is in its file in space/terms, and no other code compares kinds.
typedef enum {
  HALEX_TERM_DIFFUSION, // d/d(axis) of coefficient * d/d(inner_axis) of argument
  HALEX_TERM_ADVECTION, // d/d(axis) of argument
  HALEX_TERM_REACTION,  // argument, which uses a field
  HALEX_TERM_SOURCE,    // argument, which uses none
  HALEX_TERM_JUMP,      // (coefficient * argument)(cell - jump) - (coefficient * argument)(cell)
  HALEX_TERM_KIND_COUNT
} HalexTermKind;

typedef struct {
  HalexTermKind kind;
  int axis, inner_axis;
  HalexExpr factor, coefficient, argument; // never NULL: 1 where there is none
  int jump[HALEX_MAX_AXES];                // in cells
  bool is_drift; // a diffusion term that only carries its field along a gradient, as in div(u*grad(v))
} HalexTerm;

// Each kind has its key in model/boundary.c and its discretisation in space/boundary/kinds.c.
typedef enum {
  HALEX_BOUNDARY_NO_FLUX,
  HALEX_BOUNDARY_VALUE,
  HALEX_BOUNDARY_GRADIENT,
  HALEX_BOUNDARY_FLUX,
  HALEX_BOUNDARY_ROBIN,
  HALEX_BOUNDARY_OUTFLOW,
  HALEX_BOUNDARY_KIND_COUNT
} HalexBoundaryKind;

// a u + b du/dn = g, filled in for every kind: no-flux, flux and outflow have a = 0 and b = 1, and the g
// of `flux` is the inflow.
typedef struct {
  HalexBoundaryKind kind;
  HalexExpr a, b, g;
} HalexBoundary;

// One unknown u, with du/dt = equation.
typedef struct {
  const char *name;
  HalexExpr equation, initial;
  HalexExpr exact; // or NULL
  int term_count;
  HalexTerm *terms;                          // in the order written; like terms are not merged
  HalexBoundary boundary[HALEX_MAX_AXES][2]; // lower and upper side
} HalexField;

// An array over the cells, which HalexModelReadData reads a box at a time.
typedef struct {
  const char *name;
  struct HalexDataSource *source;
} HalexData;

// Steady flow: div q = source, with q = -(permeability / viscosity) grad p.
typedef struct {
  HalexExpr permeability[HALEX_MAX_AXES], viscosity;
  HalexExpr source;                          // wells: volume added per unit volume and time
  HalexBoundary boundary[HALEX_MAX_AXES][2]; // no-flux, value or flux
} HalexDarcy;

// The model owns all that it points to. Its pool goes on growing as later layers build formulas in it.
typedef struct {
  HalexArena arena;
  HalexPool *pool;
  HalexScope *scope;
  struct HalexDocument *document;
  const char *path;
  const char *text; // as run, overrides included
  HalexGeometry geometry;
  int field_count, data_count;
  HalexField *fields;
  HalexData *data;
  const HalexDarcy *darcy;            // or NULL
  const struct HalexNetwork *network; // or NULL
  HalexSettings settings;
} HalexModel;

// Collective. Rank 0 reads the file. Each override is "path.to.key=value". After a failure *model is NULL.
PetscErrorCode HalexModelLoad(MPI_Comm comm, const char *path, int override_count,
                              const char *const overrides[], HalexModel **model);
// Not collective. `path` names the text in messages and anchors relative paths.
PetscErrorCode HalexModelParse(const char *path, const char *text, int override_count,
                               const char *const overrides[], HalexModel **model);
void HalexModelDestroy(HalexModel **model);

// Whether the user gave a key such as "time.dt", and where its value (or its nearest parent) stands.
bool HalexModelHas(const HalexModel *model, const char *key);
HalexPlace HalexModelPlace(const HalexModel *model, const char *key);

// Not collective. The values of one data array on a box inside the grid, without holding more than that.
PetscErrorCode HalexModelReadData(const HalexModel *model, int data, const HalexBox *box, double values[]);

// The word or the key for a kind of boundary in a problem file, and how many formulas follow it there:
// none, one (g) or three (a, b and g).
const char *HalexBoundaryKindName(HalexBoundaryKind kind);
int HalexBoundaryKindFormulaCount(HalexBoundaryKind kind);

// Sort a sum into terms, distributing derivative-free factors over sums. `place` and `where` are for the
// message about a form that has no discretisation.
PetscErrorCode HalexTermsSort(HalexPool *pool, HalexExpr sum, HalexPlace place, const char *where,
                              HalexArena *arena, int *count, HalexTerm **terms);
