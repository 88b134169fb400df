// The synchronous subdomain engine. Each subdomain applies a local engine to the operator on its own cells
// plus an overlap that the tolerance decides, so a sum of phi functions needs no inner product across ranks.
#pragma once

#include "engine/engine.h"

// The engine that subdomains.local names. The settings may be NULL.
PetscErrorCode HalexSubdomainLocalEngine(const HalexSettings *settings, HalexPlace place,
                                         const HalexEngineType **type);
