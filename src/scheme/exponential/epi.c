// Exponential Rosenbrock and EPI schemes, in the notation of tableau.h. epi3, epi4 and epi5 are (4.4)
// to (4.6) of Cibotarica (2015), with the misprints of (4.5) corrected.
//
// An estimate needs little accuracy. Where it would take an engine call of its own, its phi function is
// replaced by the multiple of phi_1(z / n) that agrees with it at 0 and at minus infinity, which is cheaper.
// Most estimates also take the remainder of the result, D3, and compare it with what the stages foretold. The
// published ones see nothing after the last stage, and that of epirk5p1 nothing at all where A is small.
#include "scheme/exponential/tableau.h"

// With D = alpha c^2 + beta c^3 at the nodes c1 and c2, the weights of D1, D2 and D3 in
// b beta + d (D3 - alpha - beta).
#define NODE(b, d, c, other) (((b) - (d) * (1 - (other))) / ((c) * (c) * ((c) - (other))))
#define ESTIMATE(b, d, c1, c2) NODE(b, d, c1, c2), NODE(b, d, c2, c1), (d), [HALEX_DEFECT] = 1
// Those of D1 and D2 in s (D2 - 2 D1).
#define DIFFERENCE(s) -2 * (s), (s)

// clang-format off
static const HalexTableau ros2 = {.moves = {
    {HALEX_MOVE_START, .at = {1}},
    {HALEX_MOVE_RESULT, .weights = {1}},
}};

static const HalexTableau exprb32 = {.boundary_degree = 2, .moves = {
    {HALEX_MOVE_START, .at = {1}},
    {HALEX_MOVE_STAGE, .weights = {1}, .c = 1, .into = HALEX_D1},
    {HALEX_MOVE_SUM, .v[3] = {2}, .at = {0, 1}},
    {HALEX_MOVE_RESULT, .weights = {1, 1}},
    {HALEX_MOVE_SUM, .v[1][HALEX_DEFECT] = 1, .at = {0.25}},
    {HALEX_MOVE_ERROR, .weights = {1, 1}},
}};

static const HalexTableau exprb43 = {.boundary_degree = 3, .moves = {
    {HALEX_MOVE_START, .at = {0.5, 1}},
    {HALEX_MOVE_STAGE, .weights = {1}, .c = 0.5, .into = HALEX_D1},
    {HALEX_MOVE_SUM, .v[1] = {1}, .at = {0, 0, 1}},
    {HALEX_MOVE_STAGE, .weights = {0, 1, 1}, .c = 1, .into = HALEX_D2},
    {HALEX_MOVE_SUM, .v[3] = {16, -2}, .v[4] = {-48, 12}, .at = {0, 0, 1}},
    {HALEX_MOVE_STAGE, .weights = {0, 1, 1}, .c = 1, .into = HALEX_D3},
    {HALEX_MOVE_RESULT, .weights = {0, 1, 1}},
    {HALEX_MOVE_SUM, .v[1] = {ESTIMATE(1, 4, 0.5, 1.0)}, .at = {0.25}}, // for 6 phi_4 beta
    {HALEX_MOVE_ERROR, .weights = {1}},
}};

static const HalexTableau epirk4s3a = {.boundary_degree = 3, .moves = {
    {HALEX_MOVE_START, .at = {0.5, 2.0 / 3, 1}},
    {HALEX_MOVE_STAGE, .weights = {1}, .c = 0.5, .into = HALEX_D1},
    {HALEX_MOVE_STAGE, .weights = {0, 1}, .c = 2.0 / 3, .into = HALEX_D2},
    {HALEX_MOVE_SUM, .v[3] = {32, -13.5}, .v[4] = {-144, 81}, .at = {1}},
    {HALEX_MOVE_STAGE, .weights = {1, 0, 1}, .c = 1, .into = HALEX_D3},
    {HALEX_MOVE_RESULT, .weights = {1, 0, 1}},
    {HALEX_MOVE_SUM, .v[1] = {ESTIMATE(0.5, 4, 0.5, 2.0 / 3)}, .at = {1.0 / 6}}, // for (6 phi_4 - phi_3) beta
    {HALEX_MOVE_ERROR, .weights = {1}},
}};

static const HalexTableau epi3 = {.boundary_degree = 2, .moves = {
    {HALEX_MOVE_START, .at = {1.0 / 3, 1}},
    {HALEX_MOVE_STAGE, .weights = {9.0 / 4}, .c = 0.75, .into = HALEX_D1},
    {HALEX_MOVE_SUM, .v[2] = {32.0 / 27}, .at = {1}},
    {HALEX_MOVE_STAGE, .weights = {1, 1}, .c = 1, .into = HALEX_D3},
    {HALEX_MOVE_RESULT, .weights = {1, 1}},
    {HALEX_MOVE_SUM, .v[1] = {-16.0 / 9, 0, 1, [HALEX_DEFECT] = 1}, .at = {0, 0.25}},
    {HALEX_MOVE_ERROR, .weights = {1, 1}},
}};

#define EPI4_A11 1.1071868456571852
#define EPI4_A21 1.0107186845657186
#define EPI4_B1 0.8157520339484914
#define EPI4_B2 1.223628050922737
#define EPI4_C1 (EPI4_A11 / 3)
#define EPI4_C2 (2 * EPI4_A21 / 3)
static const HalexTableau epi4 = {.boundary_degree = 3, .moves = {
    {HALEX_MOVE_START, .at = {1.0 / 3, 2.0 / 3, 1}},
    {HALEX_MOVE_STAGE, .weights = {EPI4_A11}, .c = EPI4_C1, .into = HALEX_D1},
    {HALEX_MOVE_STAGE, .weights = {0, EPI4_A21}, .c = EPI4_C2, .into = HALEX_D2},
    {HALEX_MOVE_SUM, .v[2] = {3 * EPI4_B1 + 3 * EPI4_B2, -1.5 * EPI4_B2}, .v[3] = {DIFFERENCE(9 * EPI4_B2)},
                     .at = {1}},
    {HALEX_MOVE_STAGE, .weights = {1, 0, 1}, .c = 1, .into = HALEX_D3},
    {HALEX_MOVE_RESULT, .weights = {1, 0, 1}},
    {HALEX_MOVE_SUM, .v[1] = {ESTIMATE(0.5, 4, EPI4_C1, EPI4_C2)}, .at = {0.25}},
    {HALEX_MOVE_ERROR, .weights = {1}},
}};

#define EPI5_A11 0.41657015580651858694
#define EPI5_A21 0.86246743701274574979
#define EPI5_A22 1.32931146991722972036
#define EPI5_B2 1.15468303405015770322
#define EPI5_B3 0.30931492086655796815
#define EPI5_G32 0.730416157608327661916
#define EPI5_G33 0.325076967060782773227
static const HalexTableau epi5 = {.boundary_degree = 4, .moves = {
    {HALEX_MOVE_START, .at = {EPI5_A11, EPI5_A21, 1}},
    {HALEX_MOVE_STAGE, .weights = {1}, .c = EPI5_A11, .into = HALEX_D1},
    {HALEX_MOVE_SUM, .v[1] = {4.0 / 3}, .v[2] = {8.0 / 3}, .at = {0.5}},
    {HALEX_MOVE_STAGE, .weights = {EPI5_A22, 1}, .c = EPI5_A21, .into = HALEX_D2},
    {HALEX_MOVE_SUM, .v[1] = {2 / (3 * EPI5_G32)}, .v[2] = {2 / (3 * EPI5_G32 * EPI5_G32)}, .at = {EPI5_G32}},
    {HALEX_MOVE_SUM, .v[1] = {DIFFERENCE(2 / (3 * EPI5_G33))},
                     .v[2] = {DIFFERENCE(1 / (2 * EPI5_G33 * EPI5_G33))},
                     .v[3] = {DIFFERENCE(1 / (EPI5_G33 * EPI5_G33 * EPI5_G33))}, .at = {0, EPI5_G33}},
    {HALEX_MOVE_RESULT, .weights = {EPI5_B2, EPI5_B3, 1}},
}};

// The embedded scheme has g32 = 1/2 and g33 = 1, which are further outputs of the same engine calls.
#define P1_A11 0.35129592695058193092
#define P1_A21 0.84405472011657126298
#define P1_A22 1.6905891609568963624
#define P1_B2 1.2727127317356892397
#define P1_B3 2.2714599265422622275
#define P1_G32 0.71111095364366870359
#define P1_G33 0.62378111953371494809
#define P1_W2 (P1_B2 / P1_G32)
#define P1_W3 (P1_B3 / (P1_G33 * P1_G33 * P1_G33))
static const HalexTableau epirk5p1 = {.boundary_degree = 4, .moves = {
    {HALEX_MOVE_START, .at = {P1_A11, P1_A21, 1}},
    {HALEX_MOVE_STAGE, .weights = {1}, .c = P1_A11, .into = HALEX_D1},
    {HALEX_MOVE_SUM, .v[1] = {1}, .at = {0.5, 0, 0, P1_G32, 1}},
    {HALEX_MOVE_STAGE, .weights = {0, 1, 0, 0, P1_A22}, .c = P1_A21, .into = HALEX_D2},
    {HALEX_MOVE_SUM, .v[3] = {DIFFERENCE(1)}, .at = {0, P1_G33, 0, 0, 1}},
    {HALEX_MOVE_STAGE, .weights = {0, P1_W3, 1, P1_W2}, .c = 1, .into = HALEX_D3},
    {HALEX_MOVE_RESULT, .weights = {0, P1_W3, 1, P1_W2}},
    {HALEX_MOVE_SUM, .v[1] = {ESTIMATE(0, 1, P1_A11, P1_A21)}, .at = {0, 0, 0.25}},
    {HALEX_MOVE_ERROR, .weights = {-2 * P1_B2, P1_W3, 1, P1_W2, -P1_B3}},
}};

const HalexScheme HalexSchemeRos2 = {
    "ros2", "exponential Rosenbrock-Euler",
    .order = 2, .use = HALEX_USES_JACOBIAN, HALEX_TABLEAU(ros2)};
const HalexScheme HalexSchemeExprb32 = {
    "exprb32", "exponential Rosenbrock, two stages",
    .order = 3, .estimate_order = 2, .use = HALEX_USES_JACOBIAN, HALEX_TABLEAU(exprb32)};
const HalexScheme HalexSchemeExprb43 = {
    "exprb43", "exponential Rosenbrock, three stages",
    .order = 4, .estimate_order = 3, .use = HALEX_USES_JACOBIAN, HALEX_TABLEAU(exprb43)};
const HalexScheme HalexSchemeEpi3 = {
    "epi3", "exponential propagation iterative, two stages",
    .order = 3, .estimate_order = 2, .use = HALEX_USES_JACOBIAN, HALEX_TABLEAU(epi3)};
const HalexScheme HalexSchemeEpi4 = {
    "epi4", "exponential propagation iterative, three stages",
    .order = 4, .estimate_order = 3, .use = HALEX_USES_JACOBIAN, HALEX_TABLEAU(epi4)};
const HalexScheme HalexSchemeEpi5 = {
    "epi5", "exponential propagation iterative, three stages",
    .order = 5, .use = HALEX_USES_JACOBIAN, HALEX_TABLEAU(epi5)};
const HalexScheme HalexSchemeEpirk4s3a = {
    "epirk4s3a", "stiffly accurate EPI Runge-Kutta, two engine calls a step",
    .order = 4, .estimate_order = 3, .use = HALEX_USES_JACOBIAN, HALEX_TABLEAU(epirk4s3a),
    .bid = {.evaluations = 4, .jacobians = 1, .streams = 50}};
const HalexScheme HalexSchemeEpirk5p1 = {
    "epirk5p1", "EPI Runge-Kutta, three engine calls a step",
    .order = 5, .estimate_order = 4, .use = HALEX_USES_JACOBIAN, HALEX_TABLEAU(epirk5p1)};
// clang-format on
