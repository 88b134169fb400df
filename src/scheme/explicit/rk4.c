// The classical Runge-Kutta scheme of fourth order (Kutta 1901), with an estimate like Zonneveld's (1964).
// That takes a fifth stage at c = 3/4. Here it does not read the fourth, so that the estimate for u' = lambda
// u is (h lambda)^4 / 24, where his vanishes at h lambda = -1. A stage at the end of the step would be free,
// but would share its time with the fourth, and so miss all the error of a source that depends on time.
#include "scheme/explicit/runge_kutta.h"

// clang-format off
static const HalexButcherTableau classical = {
    .stages = 4,
    .estimate_stages = 1,
    .c = {0, 0.5, 0.5, 1, 0.75},
    .a = {{0}, {0.5}, {0, 0.5}, {0, 0, 1}, {6.0 / 32, 7.0 / 32, 11.0 / 32}},
    .b = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6},
    .e = {2.0 / 3, -2, -2, -2, 16.0 / 3}};
// clang-format on

const HalexScheme HalexSchemeRk4 = {
    .name = "rk4",
    .summary = "classical explicit Runge-Kutta, four stages",
    .order = 4,
    .estimate_order = 3,
    // Its five evaluations count a third more, like those of rk3.
    .bid = {.stages = 20.0 / 3, .streams = HALEX_EXPLICIT_STREAMS, .stability_radius = 2.78},
    .table = &classical,
    .step = HalexRungeKuttaStep,
};
