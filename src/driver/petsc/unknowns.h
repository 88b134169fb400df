// PETSc judges its Newton and Krylov iterations by one norm over all fields, so it gets each field in a unit
// of about its own size. The units are powers of two, and so change no digit.
#pragma once

#include "operator/system.h"

#include <petscvec.h>

typedef struct {
  HalexSystem *system;
  Vec solution; // u / unit, which the TS advances
  Vec units;    // for each entry
  Vec reciprocals;
  double *of_field; // the units again, one for each field
  double *norms;    // one for each field
  double *physical; // scratch, a whole vector
  HalexWork work;
} HalexTsUnknowns;

// All collective.

PetscErrorCode HalexTsUnknownsCreate(HalexSystem *system, HalexArena *arena, HalexTsUnknowns *unknowns);
// Before a step of about h from (t, u). Takes new units if a field has moved far from its own, and says so.
// Sets the solution from u.
PetscErrorCode HalexTsUnknownsLoad(HalexTsUnknowns *unknowns, double t, double h, const double *u,
                                   bool *rescaled);
// u = unit * state
PetscErrorCode HalexTsUnknownsRead(const HalexTsUnknowns *unknowns, Vec state, double *u);
// result = F(t, unit * state) / unit, by the given parts.
PetscErrorCode HalexTsUnknownsEvaluate(const HalexTsUnknowns *unknowns, HalexParts parts, double t, Vec state,
                                       Vec result);
PetscErrorCode HalexTsUnknownsDestroy(HalexTsUnknowns *unknowns);
