"""The spectral and kss engines on problem files."""
import unittest

import h5py
import numpy as np

from whole_run import EXAMPLES, Case

GRID = {"x": {"range": [0, 1], "cells": 21}, "y": {"range": [0, 2], "cells": 16, "periodic": True}}
START = "exp(x*sin(pi*y)) + random(3)"


class Fourier(Case):
    def problem(self, equations, **sections):
        return {"grid": GRID, "equations": equations, "initial": dict.fromkeys(equations, START),
                "time": {"end": 0.02, "dt": 0.005, "scheme": "etdrk4"}, **sections}

    def test_spectral_agrees_with_krylov(self):
        walls = {"u": {"x_min": {"value": "sin(t + pi*y)"}, "x_max": {"gradient": 1}}}
        problems = [
            (1, self.problem({"u": "lap(u) - 2*dy(u) - u^3"}, boundary=walls,
                             space={"advection": "central", "diffusion_order": 4})),
            (3, self.problem({"u": "-1e-3*lap(lap(u)) - 0.1*lap(u) - u^3"})),
            (2, self.problem({"u": "lap(u) + 0.3*lap(v)", "v": "0.2*lap(v) + 0.1*lap(u) - v^2",
                              "w": "u*v - w"})),
        ]
        for ranks, problem in problems:
            spectral = self.solve(problem, {"exponential.engine": "spectral"}, ranks=ranks)
            krylov = self.solve(problem, {"exponential.engine": "krylov", "exponential.tol": 1e-13})
            for field in problem["equations"]:
                np.testing.assert_allclose(spectral[field], krylov[field], rtol=0, atol=1e-10)

    def test_a_wave_takes_one_exact_step(self):
        cells, end = 50, 7.3
        frequency = 2*cells*np.sin(3*np.pi/(2*cells))
        result = self.solve({"grid": {"x": {"range": [0, 1], "cells": cells}},
                             "equations": {"u": "v", "v": "lap(u)"}, "initial": {"u": "sin(3*pi*x)", "v": 0},
                             "boundary": dict.fromkeys("uv", {"all": {"value": 0}}),
                             "time": {"end": end, "scheme": "etd1"}, "exponential": {"engine": "spectral"}})
        self.assertEqual(result.summary["steps"], 1)
        exact = np.cos(frequency*end)*np.sin(3*np.pi*result["x"])
        np.testing.assert_allclose(result["u"][-1], exact, rtol=0, atol=1e-11)

    def test_a_robin_wall_is_refused(self):
        problem = self.problem({"u": "lap(u)"}, boundary={"u": {"x_max": {"robin": [1, 1, 0]}}})
        result = self.solve(problem, {"exponential.engine": "spectral"}, ranks=2, status=2)
        self.assertIn("robin", result.process.stderr)

    def test_kss_reports_its_checks(self):
        example = EXAMPLES / "cibotarica" / "allen-cahn.yaml"
        result = self.solve(example)
        with h5py.File(result.path, "r") as file:
            self.assertEqual((file["kss/accepted"][()], file["kss/rejected"][()]), (8, 0))

        # Each of the eight sums may be wrong by the example's tolerance.
        krylov = self.solve(example, {"exponential.engine": "krylov", "exponential.tol": 1e-13})
        error = np.linalg.norm(result["u"][-1] - krylov["u"][-1])/np.linalg.norm(krylov["u"][-1])
        self.assertLess(error, 8*1e-7)


if __name__ == "__main__":
    unittest.main()
