#!/usr/bin/env python3
"""Derive the coefficients of rock4, and print rock4_table.c.

The stability polynomial is R(z) = w(z) P(z), where w has degree four (Abdulle 2002). P is orthogonal with the
weight w^2 / sqrt(1 - x^2), where x runs from -1 to 1 as z runs from -length to 0. And w makes R agree with
exp(z) to fourth order. These two conditions are iterated to a fixed point, and the interval is made as long
as the damping allows.

Four Runge-Kutta stages then stand for w. Their ten coefficients meet the eight conditions of order four for
the whole step, and the freedom that is left keeps the terms of order five small.

The estimate must see a jump in the right-hand side anywhere in the step. So it takes a fifth stage at the
end, and a share of what the recurrence has changed, which began at the start. That stage does not read the
fourth, so that for a stiff mode the estimate stays about as large as R, which is its true error.
"""
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, least_squares

Array = NDArray[np.float64]

DAMPING = 0.95  # the bound on |R| away from the origin
DEGREES = [*range(1, 25), *(round(24 * 1.05**k) for k in range(1, 44))]  # of P
TAYLOR = np.array([1 / math.factorial(k) for k in range(5)])

# A stage is known by its elementary weights (Hairer, Norsett and Wanner 1993, II.2). Each rooted tree up to
# order five is listed by the trees that grow from its root.
TREES: list[list[int]] = [[], [0], [0, 0], [1], [0, 0, 0], [0, 1], [2], [3],
                          [0, 0, 0, 0], [0, 0, 1], [0, 2], [0, 3], [1, 1], [4], [5], [6], [7]]
EXACT = 1 / np.array([1.0, 2, 3, 6, 4, 8, 12, 24, 5, 10, 15, 30, 20, 20, 40, 60, 120])
SYMMETRY = np.array([1.0, 1, 2, 1, 6, 1, 2, 1, 24, 2, 2, 1, 2, 6, 1, 2, 1])
THIRD, FOURTH = 4, 8  # the numbers of trees up to these orders
TIME, TALLEST = 0, 7  # two of the trees
RECURRENCE_WEIGHT = 0.5  # HALEX_ROCK4_RECURRENCE_WEIGHT
# About what the estimate makes of a unit jump after the fourth stage, and between the third and the fourth.
LATE_WEIGHTS = np.array([0.4, -0.2])
SIZE_WEIGHT = 3e-3  # of the coefficients, beside the error constants


class Polynomial(NamedTuple):
    length: float
    quartic: Array  # the w of the weight
    mu: Array
    kappa: Array


def orthogonal(degree: int, length: float, quartic: Array) -> Polynomial:
    """Stieltjes' procedure, as in rock4_method.c."""
    nodes = degree + 5
    z = -length * np.sin(np.pi * (np.arange(nodes) + 0.5) / (2 * nodes))**2
    weight = np.polyval(quartic[::-1], z)**2
    mu, kappa = np.zeros(degree), np.zeros(degree)
    older, newer = np.zeros(nodes), np.ones(nodes)
    for j in range(degree):
        own = (weight * z) @ newer**2 / (weight @ newer**2)
        back = (weight * z) @ (newer * older) / (weight @ older**2) if j else 0
        mu[j] = -1 / (own + back)
        kappa[j] = mu[j] * back
        older, newer = newer, newer + kappa[j] * (newer - older) + mu[j] * z * newer
    return Polynomial(length, quartic, mu, kappa)


def fixed_point(degree: int, length: float, quartic: Array) -> Polynomial:
    for _ in range(300):
        p = orthogonal(degree, length, quartic)
        older = newer = np.eye(5)[0]  # the first Taylor coefficients of P
        for mu, kappa in zip(p.mu, p.kappa):
            older, newer = newer, newer + kappa * (newer - older) + mu * np.r_[0, newer[:-1]]
        quartic = np.linalg.solve([np.r_[newer[k::-1], np.zeros(4 - k)] for k in range(5)], TAYLOR)
        if abs(quartic - p.quartic).max() < 1e-10:
            break
    return p


def largest_value(p: Polynomial) -> float:
    z = -1 - (p.length - 1) * np.sin(np.linspace(0, np.pi / 2, 60 * (len(p.mu) + 4)))**2
    older = newer = np.ones(len(z))
    for mu, kappa in zip(p.mu, p.kappa):
        older, newer = newer, newer + kappa * (newer - older) + mu * z * newer
    return float(abs(newer * np.polyval(p.quartic[::-1], z)).max())


def longest(degree: int, share: float, quartic: Array) -> Polynomial:
    """The first guesses are those of a lower degree. `share` is the length over the square of the stages."""
    def excess(length: float) -> float:
        return largest_value(fixed_point(degree, length, quartic)) - DAMPING

    squared = (degree + 4)**2
    length = brentq(excess, 0.99 * share * squared, (share + 0.3 / (degree + 4)) * squared, rtol=1e-6)
    return fixed_point(degree, float(f"{0.9999 * length:.5g}"), quartic)


def slope_of(stage: Array) -> Array:
    """The weights of h F(stage)."""
    return np.array([math.prod(stage[branch] for branch in tree) for tree in TREES], float)


def after_recurrence(p: Polynomial) -> Array:
    older = newer = np.zeros(len(TREES))
    for mu, kappa in zip(p.mu, p.kappa):
        older, newer = newer, newer + kappa * (newer - older) + mu * slope_of(newer)
    return newer


def slopes_of(start: Array, x: Array) -> Array:
    """x holds a21, a31, a32, a41, a42, a43 and then b."""
    slopes = [slope_of(start)]
    for row in (x[0:1], x[1:3], x[3:6]):
        slopes.append(slope_of(start + row @ np.array(slopes)))
    return np.array(slopes)


def finishing_stages(start: Array, guess: Array) -> Array:
    def defects(x: Array) -> Array:
        return np.asarray((start + x[6:] @ slopes_of(start, x) - EXACT) / SYMMETRY)

    x = guess
    for weight in (3, 1e2, 1e4):  # of the order conditions, which Newton's method then meets exactly
        x = least_squares(lambda x: np.r_[weight * defects(x)[:FOURTH], defects(x)[FOURTH:], SIZE_WEIGHT * x],
                          x, method="lm").x
    for _ in range(4):
        jacobian = np.array([defects(x + 1e-6 * e) - defects(x - 1e-6 * e) for e in np.eye(len(x))]).T / 2e-6
        x = x - np.linalg.lstsq(jacobian[:FOURTH], defects(x)[:FOURTH], rcond=None)[0]
    assert abs(defects(x)[:FOURTH]).max() < 1e-15
    assert all(0 < time < 1 for time in slopes_of(start, x)[:, 1])
    return np.asarray(x)


def estimating_stage(start: Array, x: Array, last_term: float) -> tuple[Array, Array]:
    """a51 to a53, and the weights of the slopes in the estimate."""
    four = slopes_of(start, x)

    def row_of(free: Array) -> Array:
        return np.asarray(np.r_[free, 1 - start[TIME] - free.sum()])

    def estimate(row: Array) -> tuple[Array, Array]:
        slopes = np.vstack([four, slope_of(start + row @ four[:3])])
        leading = [0, 0, 0, x[0] * x[2] * x[5], x[0] * x[2] * row[2]]  # of each slope, as a multiple of z^4 P
        weights = np.linalg.solve(np.vstack([slopes[:, :THIRD].T, leading]),
                                  np.r_[-RECURRENCE_WEIGHT * start[:THIRD], last_term])
        return weights, (RECURRENCE_WEIGHT * start + weights @ slopes)[THIRD:FOURTH]

    def badness(free: Array) -> Array:
        """The terms of the estimate should be in the proportions of those of the solution."""
        weights, terms = estimate(row_of(free))
        unlike = terms / EXACT[THIRD:FOURTH] / (last_term / EXACT[TALLEST]) - 1
        late = np.cumsum(weights[::-1])[:2] - LATE_WEIGHTS
        return np.asarray(np.r_[3 * unlike, weights, 10 * late, 0.3 * free])

    fits = [least_squares(badness, [-size, 0.6 * size], method="lm") for size in (0.5, 1, 2)]
    row = row_of(min(fits, key=lambda fit: float(fit.cost)).x)
    assert estimate(row)[0][4] > LATE_WEIGHTS[0] / 2
    return row, estimate(row)[0]


def numbers(*groups: Array) -> str:
    return ",\n     ".join("{" + ", ".join(repr(float(value)) for value in group) + "}" for group in groups)


def main() -> None:
    print("// Printed by rock4_table.py, which says how the coefficients are found.")
    print('#include "scheme/explicit/rock4_method.h"\n\n// clang-format off')
    print("const HalexRock4Row HalexRock4Table[] = {")
    share, quartic = 0.23, TAYLOR * 0.8**np.arange(5)
    # This branch of solutions has all its stages within the step.
    x = np.array([-0.1, 1.1, -0.7, 0, 0, 0.6, 0.6, -0.3, 0.1, 0.4])
    for degree in DEGREES:
        p = longest(degree, share, quartic)
        share, quartic = p.length / (degree + 4)**2, p.quartic
        start = after_recurrence(p)
        x = finishing_stages(start, x)
        row, weights = estimating_stage(start, x, quartic[4])
        groups = numbers(quartic[1:], x[:3], x[3:6], row, x[6:], weights)
        print(f"    {{{degree}, {p.length},\n     {groups}}},")
    print("};\n// clang-format on\nconst int HalexRock4Rows = HALEX_COUNT(HalexRock4Table);")


if __name__ == "__main__":
    main()
