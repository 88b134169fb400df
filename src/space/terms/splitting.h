// Splitting a nonlinear fourth-order term into a linear one with constant coefficients and a remainder of
// second order, as in
//   lap(u^3 - u - e lap(u)) = lap(-e lap(u)) + lap(u^3 - u).
// Fast transforms then give the exponential of all that is stiff. A linear diffusivity that is negative stays
// in the remainder, since the nonlinear one must outweigh it in the phases that form. In the exponential, it
// would make the explicit remainder unstable at a third of the step. Nothing here is collective.
#pragma once

#include "model/model.h"

// Whether a diffusion term in a field's equation splits so, with two discretisations that add up to its own.
bool HalexDiffusionSplit(const HalexModel *model, int field, const HalexTerm *term, HalexTerm *linear,
                         HalexTerm *rest);

// The facts of these names in operator/system.h.
bool HalexDiffusionHasFourthOrder(const HalexModel *model);
bool HalexDiffusionLinearLeads(const HalexModel *model);
