// The kinds of term. Each is one file in this folder that fills in a HalexTermType, and one line in
// registry.c. Other code asks the type of a term, and never compares its kind.
#pragma once

#include "model/terms.h"
#include "space/region_builder.h"

// What can be read off a term without building formulas. All zeros claims nothing.
typedef struct {
  HalexAxisSet axes; // along which it couples cells
  // The axes across whose walls its flux need not vanish with the normal slope, so that a wall without a
  // total flux still has a slope.
  HalexAxisSet sloped_walls;
  bool stands_alone;       // it is stable by itself, as in HalexTermShape
  bool is_uniform;         // its Jacobian is the same in all cells, and so needs no arrays
  bool diffusivity_varies; // certainly so in space
} HalexTermTraits;

// What a term says of the capacity, such as a porosity, that weighs its field's conserved amount.
typedef struct {
  HalexExpr capacity; // or NULL if it says nothing
  bool is_decisive;   // otherwise it counts only if all terms that name a capacity agree
} HalexCapacityShare;

// No operation may be NULL, and none is collective.
typedef struct {
  HalexTermForm form; // how it is recognised

  bool is_pointwise;  // it is factor * argument, in the cell itself
  bool has_face_flux; // it is a difference of face fluxes, which read the boundary conditions
  bool is_upwinded;   // it is factor * d(argument)/d(axis), and joins a HalexCurrent

  // How many cells it reads along each axis. The array starts as zeros.
  PetscErrorCode (*reach)(const HalexModel *model, const HalexTerm *term, PetscInt reach[]);
  // Add the region terms of one term in a field's equation, those beside the walls included.
  PetscErrorCode (*discretise)(const HalexRegionBuilder *builder, int field, const HalexTerm *term);
  // Called once after all equations, for a kind whose terms cannot be discretised one by one.
  PetscErrorCode (*discretise_together)(const HalexRegionBuilder *builder);

  HalexTermTraits (*traits)(const HalexModel *model, const HalexTerm *term);
  // Per cell, in the units of operator/cost.h. `parts` are those of the whole system, and `formula_cost` is
  // that of the term's argument and coefficient at one point.
  double (*cost)(const HalexModel *model, HalexParts parts, double formula_cost);
  // Whether the spectrum of the diffusion parts stays real with this term among them.
  bool (*keeps_spectrum_real)(const HalexModel *model, int field, const HalexTerm *term);
  HalexCapacityShare (*capacity_share)(HalexPool *pool, const HalexTerm *term);
  // What it adds to the field's own diffusivity along an axis, for the sign checks. NULL if it is of higher
  // order, and may keep a negative diffusivity in check.
  HalexExpr (*diffusivity)(HalexPool *pool, int field, const HalexTerm *term, int axis);
} HalexTermType;

extern const HalexTermType HalexDiffusionTerm, HalexAdvectionTerm, HalexReactionTerm, HalexSourceTerm,
    HalexJumpTerm;

const HalexTermType *HalexTermTypeOfKind(HalexTermKind kind);

static inline const HalexTermType *HalexTermTypeOf(const HalexTerm *term)
{
  return HalexTermTypeOfKind(term->kind);
}

static inline HalexTermTraits HalexTermTraitsOf(const HalexModel *model, const HalexTerm *term)
{
  return HalexTermTypeOf(term)->traits(model, term);
}

// Operations that several kinds share.

PetscErrorCode HalexTermAcceptAll(const HalexTermSorter *sorter, const HalexTerm *term);
PetscErrorCode HalexTermNothingTogether(const HalexRegionBuilder *builder);
bool HalexTermOutsideDiffusionParts(const HalexModel *model, int field, const HalexTerm *term);
HalexCapacityShare HalexTermNoCapacity(HalexPool *pool, const HalexTerm *term);
HalexExpr HalexTermNoDiffusivity(HalexPool *pool, int field, const HalexTerm *term, int axis);
// The cost of a term in the diffusion parts.
double HalexTermStencilCost(const HalexModel *model, HalexParts parts, double formula_cost);
// Its factor and its coefficient are constants, and its argument is one symbol.
bool HalexTermHasConstantCoefficients(const HalexTerm *term);
