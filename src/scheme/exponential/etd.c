// Exponential time differencing: Cox and Matthews (2002), and Krogstad (2005) for the fourth order. The
// notation is that of tableau.h.
#include "scheme/exponential/tableau.h"

// clang-format off
static const HalexTableau etd1 = {.moves = {
    {HALEX_MOVE_START, .at = {1}},
    {HALEX_MOVE_RESULT, .weights = {1}},
}};

static const HalexTableau etdrk2 = {.moves = {
    {HALEX_MOVE_START, .at = {1}},
    {HALEX_MOVE_STAGE, .weights = {1}, .c = 1, .into = HALEX_D1},
    {HALEX_MOVE_SUM, .v[2] = {1}, .at = {0, 1}},
    {HALEX_MOVE_RESULT, .weights = {1, 1}},
    {HALEX_MOVE_ERROR, .weights = {0, 1}},
}};

// The estimate is about phi_2 D1, plus a multiple of how far the slope missed D1.
static const HalexTableau etd2 = {.starter = &etdrk2, .moves = {
    {HALEX_MOVE_START, .v[2][HALEX_SLOPE] = 1, .at = {1}},
    {HALEX_MOVE_STAGE, .weights = {1}, .c = 1, .into = HALEX_D1},
    {HALEX_MOVE_RESULT, .weights = {1}},
    {HALEX_MOVE_SUM, .v[1] = {4, [HALEX_SLOPE] = -3}, .at = {0, 0.5}},
    {HALEX_MOVE_ERROR, .weights = {0, 1}},
}};

static const HalexTableau etdrk3 = {.boundary_degree = 2, .moves = {
    {HALEX_MOVE_START, .at = {0.5, 1}},
    {HALEX_MOVE_STAGE, .weights = {1}, .c = 0.5, .into = HALEX_D1},
    {HALEX_MOVE_SUM, .v[1] = {2}, .at = {0, 0, 1}},
    {HALEX_MOVE_STAGE, .weights = {0, 1, 1}, .c = 1, .into = HALEX_D2},
    {HALEX_MOVE_SUM, .v[2] = {4, -1}, .v[3] = {-8, 4}, .at = {0, 0, 1}},
    {HALEX_MOVE_RESULT, .weights = {0, 1, 1}},
    {HALEX_MOVE_SUM, .v[1] = {4.0 / 3, -2.0 / 3, [HALEX_DEFECT] = 1}, .at = {0.5}},
    {HALEX_MOVE_ERROR, .weights = {1}},
}};

// The scheme integrates a parabola through the remainders, and the estimate is the cubic term that it leaves
// out. That takes a fourth time: comparing two remainders at the end of the step would miss all the error
// of a source, or of a field that another drives.
static const HalexTableau etdrk4 = {.boundary_degree = 3, .moves = {
    {HALEX_MOVE_START, .at = {0.25, 0.5, 1}},
    {HALEX_MOVE_STAGE, .weights = {0, 1}, .c = 0.5, .into = HALEX_D1},
    {HALEX_MOVE_SUM, .v[2] = {4}, .at = {0, 0, 0, 0.5}},
    {HALEX_MOVE_STAGE, .weights = {0, 1, 0, 1}, .c = 0.5, .into = HALEX_D2},
    {HALEX_MOVE_SUM, .v[2] = {0, 2}, .at = {0, 0, 0, 1}},
    {HALEX_MOVE_STAGE, .weights = {0, 0, 1, 1}, .c = 1, .into = HALEX_D3},
    {HALEX_MOVE_SUM, .v[2] = {2, 2, -1}, .v[3] = {-4, -4, 4}, .at = {0, 0.25, 0, 1}},
    {HALEX_MOVE_STAGE, .weights = {1, 1}, .c = 0.25, .into = HALEX_PROBE},
    {HALEX_MOVE_RESULT, .weights = {0, 0, 1, 1}},
    {HALEX_MOVE_SUM, .v[1] = {[HALEX_CUBIC] = 1.0 / 16, [HALEX_DEFECT] = 1}, .at = {0, 0.5}},
    {HALEX_MOVE_ERROR, .weights = {0, 1}},
}};

const HalexScheme HalexSchemeEtd1 = {
    "etd1", "exponential Euler",
    .order = 1, .use = HALEX_USES_LINEAR_PART, HALEX_TABLEAU(etd1),
    .bid = {.for_linear_problems = true}};
const HalexScheme HalexSchemeEtd2 = {
    "etd2", "exponential Adams-Bashforth, two steps",
    .order = 2, .estimate_order = 1, .multistep = true, .use = HALEX_USES_LINEAR_PART, HALEX_TABLEAU(etd2)};
const HalexScheme HalexSchemeEtdrk2 = {
    "etdrk2", "exponential Runge-Kutta of Cox and Matthews, two stages",
    .order = 2, .estimate_order = 1, .use = HALEX_USES_LINEAR_PART, HALEX_TABLEAU(etdrk2)};
const HalexScheme HalexSchemeEtdrk3 = {
    "etdrk3", "exponential Runge-Kutta of Cox and Matthews, three stages",
    .order = 3, .estimate_order = 2, .use = HALEX_USES_LINEAR_PART, HALEX_TABLEAU(etdrk3)};
const HalexScheme HalexSchemeEtdrk4 = {
    "etdrk4", "exponential Runge-Kutta of Krogstad, four stages",
    .order = 4, .estimate_order = 3, .use = HALEX_USES_LINEAR_PART, HALEX_TABLEAU(etdrk4),
    .bid = {.evaluations = 4, .transforms = 8, .streams = 40}};
// clang-format on
