// Euler's scheme and the total variation diminishing Runge-Kutta schemes of Shu and Osher (1988), which are
// convex combinations of Euler steps. Each estimate compares with the scheme of one order less.
#include "scheme/explicit/runge_kutta.h"

// clang-format off
static const HalexButcherTableau euler = {.stages = 1, .b = {1}};

static const HalexButcherTableau second_order = {
    .stages = 2,
    .c = {0, 1},
    .a = {{0}, {1}},
    .b = {0.5, 0.5},
    .e = {-0.5, 0.5}};

static const HalexButcherTableau third_order = {
    .stages = 3,
    .c = {0, 1, 0.5},
    .a = {{0}, {1}, {0.25, 0.25}},
    .b = {1.0 / 6, 1.0 / 6, 2.0 / 3},
    .e = {-1.0 / 3, -1.0 / 3, 2.0 / 3}};
// clang-format on

const HalexScheme HalexSchemeEuler = {
    .name = "euler",
    .summary = "explicit Euler",
    .order = 1,
    .table = &euler,
    .step = HalexRungeKuttaStep,
};

const HalexScheme HalexSchemeRk2 = {
    .name = "rk2",
    .summary = "explicit TVD Runge-Kutta, two stages",
    .order = 2,
    .estimate_order = 1,
    .table = &second_order,
    .step = HalexRungeKuttaStep,
};

const HalexScheme HalexSchemeRk3 = {
    .name = "rk3",
    .summary = "explicit TVD Runge-Kutta, three stages",
    .order = 3,
    .estimate_order = 2,
    // Its three evaluations count a third more, because explicit steps are many and their errors add up.
    .bid = {.stages = 4, .streams = HALEX_EXPLICIT_STREAMS, .stability_radius = 2.5},
    .table = &third_order,
    .step = HalexRungeKuttaStep,
};
