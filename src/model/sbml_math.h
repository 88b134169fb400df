// SBML mathematics as the text of a formula. For builds with libsbml only.
#pragma once

#include "model/network.h"

#include <sbml/SBMLTypes.h>

// The text names only the network's species and t: parameters and sizes become numbers.
PetscErrorCode HalexSbmlWriteLaw(HalexArena *arena, const HalexNetwork *network, Model_t *source,
                                 Reaction_t *reaction, const char **text);
// Not a number if the file does not say.
double HalexSbmlInitialAmount(Model_t *source, const Species_t *species);
