// What the steps of a system cost, in the units of operator/cost.h.
#pragma once

#include "scheme/scheme.h"

HalexCosts HalexCostsOfSystem(const HalexSystem *system);
// One try of a step by a scheme that bids, less the sums that the engine `auto` charges for.
double HalexCostOfStep(const HalexCosts *costs, const HalexScheme *scheme);
// For a stabilised scheme, where `fastest` bounds the rates: the whole cost of a try.
double HalexCostOfStabilisedStep(const HalexCosts *costs, const HalexScheme *scheme, double h,
                                 double fastest);
