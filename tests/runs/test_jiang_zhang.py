"""The tables and pictures of Jiang and Zhang (2013)."""
import unittest

import numpy as np

from whole_run import EXAMPLES, Case, orders

THIRD = {"time.scheme": "iif3", "space.diffusion_order": 4}

# Table, example, settings, and the paper's largest and mean errors by N. The paper starts from the exact
# solution and counts both ends of a periodic axis in its mean; `slack` allows for that and for its stencil.
ROWS = [
    (1, "example1-2d", {}, 0.04, {40: (3.48e-2, 1.52e-2), 80: (1.03e-2, 4.50e-3)}),
    (1, "example1-2d", THIRD, 0.04, {40: (1.11e-2, 5.40e-3), 80: (2.10e-3, 9.66e-4)}),
    (3, "example1-3d", {}, 0.04, {40: (1.49e-2, 7.40e-3)}),
    (3, "example1-3d", THIRD, 0.06, {40: (2.12e-3, 1.02e-3)}),
    (4, "example2-1d", {}, 0.06, {40: (6.30e-3, 2.80e-3), 80: (1.70e-3, 7.95e-4)}),
    (4, "example2-1d", {**THIRD, "time.dt": "0.3*h"}, 0.07, {40: (1.30e-3, 4.80e-4), 80: (1.52e-4, 5.83e-5)}),
    (6, "example2-2d", {}, 0.04, {40: (5.80e-3, 2.90e-3), 80: (1.70e-3, 8.61e-4)}),
    (6, "example2-2d", {**THIRD, "space.weno_epsilon": 2.5e-3}, 0.04,
     {40: (1.60e-3, 6.09e-4), 80: (2.71e-4, 9.82e-5)}),
    (7, "example3-2d", {}, 0.04, {40: (5.73e-3, 2.43e-3), 80: (1.63e-3, 7.15e-4)}),
    (7, "example3-2d", {**THIRD, "time.dt": "0.1*h", "space.weno_epsilon": 1e-2}, 0.04,
     {40: (4.43e-4, 1.78e-4), 80: (5.45e-5, 1.99e-5)}),
    (9, "example4-2d", THIRD, 0.26, {40: (3.03e-2, 9.43e-3)}),
    (9, "example4-2d", THIRD, 0.15, {80: (4.25e-3, 1.25e-3)}),
    (11, "example4-3d", THIRD, 0.27, {40: (2.89e-2, 9.07e-3)}),
]


def example(name):
    return EXAMPLES / "jiang-zhang" / f"{name}.yaml"


class JiangZhang(Case):
    def errors(self, name, n, settings):
        error = self.solve(example(name), {"parameters.n": n, **settings}).summary["error"]
        error = error.get("v", error["u"])
        return error["linf"], error["l1"]

    def test_tables(self):
        for table, name, settings, slack, rows in ROWS:
            for n, paper in rows.items():
                with self.subTest(table=table, n=n, settings=settings):
                    np.testing.assert_allclose(self.errors(name, n, settings), paper, rtol=slack)

    def test_orders_of_tables_8_and_10(self):
        for name, sizes in (("example4-2d", (40, 80)), ("example4-3d", (20, 40))):
            self.assertGreater(orders([self.errors(name, n, {})[1] for n in sizes])[0], 1.9)

    def test_orders_of_table_12_on_a_shorter_run(self):
        for order, settings in ((2, {}), (3, THIRD)):
            short = {"parameters.n": 32, "time.end": 0.1, **settings}
            a = [self.solve(example("example6-2d"), {**short, "time.dt": dt})["A"][-1]
                 for dt in (5e-4, 2.5e-4, 1.25e-4)]
            self.assertAlmostEqual(orders(np.abs(np.diff(a, axis=0)).max(axis=(1, 2)))[0], order, delta=0.25)

    def test_a_shock_does_not_oscillate(self):
        u = self.solve(example("example5-2d"), ranks=2)["u"]
        self.assertGreater(u[-1].min(), u[0].min())
        self.assertLess(u[-1].max(), u[0].max())
        slopes = np.roll(u[-1, 0], -1) - u[-1, 0]
        self.assertEqual(np.count_nonzero(slopes * np.roll(slopes, 1) < 0), 2)
        self.assertGreater(-slopes.min(), 0.3)

    def test_spots_form(self):
        a = self.solve(example("example6-2d"), {"parameters.n": 32})["A"][-1]
        neighbours = [np.roll(a, (i, j), (0, 1)) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
        peaks = np.count_nonzero((a > np.max(neighbours, axis=0)) & (a > 1.5))
        self.assertGreaterEqual(peaks, 6)
        self.assertLess(a.min(), 0.5)

    def test_cells_gather(self):
        small = {"grid.x.cells": 40, "grid.y.cells": 30, "time.end": 15, "time.dt": 0.1}
        n = self.solve(EXAMPLES / "chemotaxis.yaml", small)["n"]
        self.assertGreater(n[-1].std(), 5 * n[0].std())
        self.assertGreater(n.min(), 0)


if __name__ == "__main__":
    unittest.main()
