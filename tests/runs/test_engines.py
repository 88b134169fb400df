"""The engines in whole runs: problems too stiff for polynomials, and runs that must repeat."""
import unittest

import numpy as np
from scipy.integrate import solve_ivp

from whole_run import EXAMPLES, Case

# The HIRES problem of Hairer and Wanner, Solving Ordinary Differential Equations II, the same in every cell.
HIRES = {
    "grid": {"x": {"range": [0, 1], "cells": 3}},
    "equations": {
        "y1": "-1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007",
        "y2": "1.71*y1 - 8.75*y2",
        "y3": "-10.03*y3 + 0.43*y4 + 0.035*y5",
        "y4": "8.32*y2 + 1.71*y3 - 1.12*y4",
        "y5": "-1.745*y5 + 0.43*y6 + 0.43*y7",
        "y6": "-280*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7",
        "y7": "280*y6*y8 - 1.81*y7",
        "y8": "-280*y6*y8 + 1.81*y7",
    },
    "initial": {f"y{k + 1}": value for k, value in enumerate([1, 0, 0, 0, 0, 0, 0, 0.0057])},
    "time": {"end": 321.8122, "scheme": "epirk4s3a", "rtol": 1e-7, "atol": 1e-11},
}
# The reference solution at the end time, from the Test Set for IVP Solvers.
HIRES_END = [7.371312573e-4, 1.442485726e-4, 5.888729741e-5, 1.175651343e-3,
             2.386356199e-3, 6.238968253e-3, 2.849998395e-3, 2.850001605e-3]

FAST_REACTION = """
grid: {x: {range: [0, 1], cells: 14}, y: {range: [0, 1], cells: 9}}
equations:
  a: 0.1*lap(a) - 1e5*a*b
  b: 0.1*lap(b) - 1e5*a*b
initial: {a: 1 + cos(pi*x), b: 0.5}
time: {end: 0.5, scheme: epirk4s3a, rtol: 1e-4}
exponential: {engine: rational}
"""


def allen_cahn_reference():
    """u at t = 1 for examples/stone/allen-cahn.yaml, from the same differences and SciPy's integrator."""
    def slope(_, u):
        mirrored = np.pad(u, 1, mode="edge")
        return np.diff(mirrored, 2) + u - u**3

    start = np.cos(2 * np.pi * (np.arange(100) + 0.5) / 100)
    return solve_ivp(slope, (0, 1), start, method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]


class Engines(Case):
    def test_stiff_chemistry(self):
        for engine in ("rational", "chebyshev", "krylov"):
            with self.subTest(engine):
                result = self.solve(HIRES, {"exponential.engine": engine})
                end = [result[name][-1, 0] for name in HIRES["equations"]]
                np.testing.assert_allclose(end, HIRES_END, rtol=1e-5)

    def test_a_fast_reaction_leaves_the_difference_to_diffuse(self):
        result = self.solve(FAST_REACTION)
        rate = 0.1 * (2 * 14 * np.sin(np.pi / 28)) ** 2
        difference = 0.5 + np.exp(-0.5 * rate) * np.cos(np.pi * result["x"])
        np.testing.assert_allclose(result["a"][-1, 4] - result["b"][-1, 4], difference, atol=1e-5)
        np.testing.assert_allclose(result["a"][-1, 4], np.maximum(difference, 0), atol=0.01)

    def test_spe10_levels_out_in_one_step(self):
        problem = {
            "grid": {"x": {"range": [0, 2500], "cells": 100}, "z": {"range": [0, 50], "cells": 20}},
            "data": {"K": {"file": str(self.public_data("spe10-model1/permeability.txt"))}},
            "equations": {"c": "div(K*grad(c))"},
            "initial": {"c": "x < 500"},
            "time": {"end": 1e7, "scheme": "etd1"},
            "exponential": {"engine": "rational"},
        }
        result = self.solve(problem, ranks=2)
        np.testing.assert_allclose(result["c"][-1], 0.2, atol=1e-6)
        self.assertEqual(result.summary["steps"], 1)

    def test_stones_example_with_fixed_and_adaptive_steps(self):
        example = EXAMPLES / "stone" / "allen-cahn.yaml"
        reference = allen_cahn_reference()[0]
        self.assertAlmostEqual(self.solve(example)["u"][-1, 0], reference, delta=1e-4)
        for scheme in ("recycle-ros2", "semirk3"):
            result = self.solve(example, {"time.scheme": scheme, "time.rtol": 1e-7})
            self.assertAlmostEqual(result["u"][-1, 0], reference, delta=1e-7)


if __name__ == "__main__":
    unittest.main()
