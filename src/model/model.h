// What the user asked for: a checked problem, with its equations sorted into terms. It knows nothing of
// ranks, and is the same on all of them.
#pragma once

#include "base/box.h"
#include "formula/parse.h"
#include "model/settings.h"

typedef struct {
  const char *name;
  double lower, upper, width; // width is that of one cell
  PetscInt cells;
  bool periodic;
} HalexAxis;

// Each kind is `factor` times what stands beside it. Only the argument of a diffusion term may hold
// derivatives, and then it is a sum of diffusion terms and derivative-free ones: a fourth-order term.
typedef enum {
  HALEX_TERM_DIFFUSION, // d/d(axis) of coefficient * d/d(inner_axis) of argument
  HALEX_TERM_ADVECTION, // d/d(axis) of argument
  HALEX_TERM_REACTION,  // argument, which uses a field
  HALEX_TERM_SOURCE,    // argument, which uses none
  HALEX_TERM_JUMP       // (coefficient * argument)(cell - jump) - (coefficient * argument)(cell)
} HalexTermKind;

typedef struct {
  HalexTermKind kind;
  int axis, inner_axis;
  HalexExpr factor, coefficient, argument; // never NULL: 1 where there is none
  int jump[HALEX_MAX_AXES];
} HalexTerm;

typedef enum {
  HALEX_BOUNDARY_NO_FLUX,
  HALEX_BOUNDARY_VALUE,
  HALEX_BOUNDARY_GRADIENT,
  HALEX_BOUNDARY_FLUX,
  HALEX_BOUNDARY_ROBIN,
  HALEX_BOUNDARY_OUTFLOW
} HalexBoundaryKind;

// a u + b du/dn = g, filled in for every kind: no-flux, flux and outflow have a = 0 and b = 1, and the g
// of `flux` is the inflow.
typedef struct {
  HalexBoundaryKind kind;
  HalexExpr a, b, g;
} HalexBoundary;

typedef struct {
  const char *name;
  HalexExpr equation, initial;
  HalexExpr exact; // or NULL
  int term_count;
  HalexTerm *terms;                          // in the order written; like terms are not merged
  HalexBoundary boundary[HALEX_MAX_AXES][2]; // lower and upper side
} HalexField;

typedef struct {
  const char *name;
  struct HalexDataSource *source;
} HalexData;

typedef struct {
  HalexExpr permeability[HALEX_MAX_AXES], viscosity;
  HalexExpr source;                          // wells: volume added per unit volume and time
  HalexBoundary boundary[HALEX_MAX_AXES][2]; // no-flux, value or flux
} HalexDarcy;

typedef struct {
  HalexArena arena;
  HalexPool *pool;
  HalexScope *scope;
  struct HalexDocument *document;
  const char *path;
  const char *text; // as run, overrides included
  int axis_count, field_count, data_count;
  HalexAxis axes[HALEX_MAX_AXES];
  HalexField *fields;
  HalexData *data;
  const HalexDarcy *darcy;            // or NULL
  const struct HalexNetwork *network; // or NULL
  HalexSettings settings;
} HalexModel;

// Collective. Rank 0 reads the file. Each override is "path.to.key=value".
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

// Sort a sum into terms, distributing derivative-free factors over sums. `place` and `where` are for the
// message about a form that has no discretisation.
PetscErrorCode HalexTermsSort(HalexPool *pool, HalexExpr sum, HalexPlace place, const char *where,
                              HalexArena *arena, int *count, HalexTerm **terms);
