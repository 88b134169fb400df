"""The reference errors of test_stone.c, from the formulas of Stone (2015, chapters 5 and 6).

The problem is u' = L u + F(u) with F(u) = u - u^3, as in examples/stone/allen-cahn.yaml. All matrices are
dense, and nothing here runs halex. The test checks the numbers in the C file, and --print writes them afresh.
"""
import math
import re
import sys
import unittest
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.linalg import expm

CELLS = 100  # of width 1
BASIS_SIZE = 30  # as in the thesis
BREAKDOWN = 1e-10  # relative to the norm of the matrix
START = np.cos(2 * np.pi * (np.arange(CELLS) + 0.5) / CELLS)
DIFFERENCES = np.diff(np.eye(CELLS), axis=0)
L = -DIFFERENCES.T @ DIFFERENCES  # with no flux through the ends

Step = Callable[[np.ndarray, float], np.ndarray]


def reaction(u: np.ndarray) -> np.ndarray:
    return u - u**3


def rate(u: np.ndarray) -> np.ndarray:
    return L @ u + reaction(u)


def integral_of_exp(matrix: np.ndarray, h: float) -> np.ndarray:
    """h phi_1(h M), as a block of a larger exponential."""
    size = len(matrix)
    return expm(h * np.block([[matrix, np.eye(size)], [np.zeros((size, 2 * size))]]))[:size, size:]


@cache
def integral_of_diffusion(h: float) -> np.ndarray:
    return integral_of_exp(L, h)


def krylov_basis(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Arnoldi's method, orthogonalising twice. The basis vectors are the columns."""
    least_norm = BREAKDOWN * np.linalg.norm(matrix, np.inf)
    basis = (vector / np.linalg.norm(vector))[:, None]
    while basis.shape[1] < BASIS_SIZE:
        new = matrix @ basis[:, -1]
        for _ in range(2):
            new -= basis @ (basis.T @ new)
        if np.linalg.norm(new) <= least_norm:
            break
        basis = np.column_stack([basis, new / np.linalg.norm(new)])
    return basis


def recycle(matrix: np.ndarray, u: np.ndarray, h: float, count: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """One basis, and the states before and after each of the substeps that share it."""
    basis = krylov_basis(matrix, rate(u))
    weights = integral_of_exp(basis.T @ matrix @ basis, h / count)
    states = [u]
    for _ in range(count):
        states.append(states[-1] + basis @ (weights @ (basis.T @ rate(states[-1]))))
    return basis, states


def recycle_etd1(substeps: int, u: np.ndarray, h: float) -> np.ndarray:
    return recycle(L, u, h, substeps)[1][-1]


def recycle_ros2(substeps: int, u: np.ndarray, h: float) -> np.ndarray:
    return recycle(L + np.diag(1 - 3 * u**2), u, h, substeps)[1][-1]


def recycle_corrector(u: np.ndarray, h: float) -> np.ndarray:
    """Equation 5.57."""
    basis, states = recycle(L, u, h, 2)
    first, middle, last = (reaction(state) for state in states)
    quadrature = -5 / 6 * first + 2 / 3 * middle + 1 / 6 * last
    return states[-1] + h * quadrature - h / 2 * basis @ (basis.T @ (middle - first))


def semirk(order: int, u: np.ndarray, h: float) -> np.ndarray:
    """Each sweep corrects ETD1 at the nodes by one more term of the Taylor series of F in time."""
    nodes = np.linspace(0, 1, order)
    taylor = np.array([[c**k / math.factorial(k) for k in range(order)] for c in nodes])
    predicted = np.array([u + integral_of_diffusion(c * h) @ rate(u) for c in nodes])

    stages = predicted
    for sweep in range(1, order):
        derivatives = np.linalg.solve(taylor, reaction(stages))  # row k is h^k times the k-th of F
        stages = predicted.copy()
        for k in range(1, sweep + 1):
            term = h * derivatives[k]
            for power in range(k + 1, sweep + 2):
                stages += np.outer(nodes**power / math.factorial(power), term)
                term = h * (L @ term)
    return stages[-1]


def runge_kutta(u: np.ndarray, h: float) -> np.ndarray:
    k1 = rate(u)
    k2 = rate(u + h / 2 * k1)
    k3 = rate(u + h / 2 * k2)
    k4 = rate(u + h * k3)
    return u + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def solve(step: Step, steps: int) -> np.ndarray:
    u = START
    for _ in range(steps):
        u = step(u, 1 / steps)
    return u


def references() -> list[list[float]]:
    """The root mean square errors at t = 1, in the rows of the C file."""
    recycling: list[Step] = [partial(recycle_etd1, substeps) for substeps in (1, 2, 10, 100)]
    recycling += [partial(recycle_ros2, substeps) for substeps in (1, 2, 10)]
    recycling += [recycle_corrector]
    rows = [(step, (10, 40, 80)) for step in recycling]
    rows += [(partial(semirk, order), (10, 40, 160)) for order in (2, 3, 4)]

    exact = solve(runge_kutta, 2000)
    return [[math.sqrt(np.mean((solve(step, steps) - exact)**2)) for steps in counts]
            for step, counts in rows]


class StoneReference(unittest.TestCase):
    def test_the_stored_errors_follow_from_the_formulas(self) -> None:
        source = Path(__file__).with_name("test_stone.c").read_text()
        table = re.findall(r"rows\[\] =([^;]*);", source)[0]
        stored = [float(number) for number in re.findall(r"[\d.]+e-\d+", table)]

        # Three digits are stored.
        np.testing.assert_allclose(stored, np.ravel(references()), rtol=5e-3)


if __name__ == "__main__":
    if "--print" in sys.argv:
        for row in references():
            print(", ".join(f"{error:.2e}" for error in row))
    else:
        unittest.main()
