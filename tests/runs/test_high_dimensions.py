"""Array-representation IIF against Wang, Zhang and Nie (2014), many axes, and fourth-order terms."""
import unittest

import numpy as np

from whole_run import EXAMPLES, Case, orders

PAPER = EXAMPLES / "wang-zhang-nie"


def error_of(result):
    return next(iter(result.summary["error"].values()))["linf"]


class Tables(Case):
    def test_table_1(self):
        for cells, ranks, printed in (8, 1, 0.067162), (16, 2, 0.016929), (32, 1, 0.004240):
            result = self.solve(PAPER / "constant-coefficients.yaml", {"parameters.N": cells}, ranks)
            self.assertAlmostEqual(error_of(result), printed, delta=1e-6)

    def test_table_2(self):
        for cells, ranks, printed in (8, 3, 0.27443), (16, 1, 0.06752):
            result = self.solve(PAPER / "varying-coefficients.yaml", {"parameters.N": cells}, ranks)
            self.assertAlmostEqual(error_of(result), printed, delta=1e-5)
        whole = self.solve(PAPER / "varying-coefficients.yaml", {"parameters.N": 8, "time.scheme": "iif2"})
        self.assertAlmostEqual(error_of(whole), 0.27539, delta=1e-5)

    def test_table_5(self):
        for steps, ranks, printed in (4, 2, 7.95e-4), (32, 1, 1.22e-5), (256, 1, 1.91e-7):
            result = self.solve(PAPER / "conformations.yaml", {"time.dt": 1 / steps}, ranks)
            self.assertAlmostEqual(error_of(result) / printed, 1, delta=3e-3)
        explicit = self.solve(PAPER / "conformations.yaml", {"time.dt": 1 / 128, "time.scheme": "rk2"})
        self.assertAlmostEqual(error_of(explicit) / 3.74e-7, 1, delta=3e-3)


class FokkerPlanck(Case):
    def four_species(self, cells, dt=None, ranks=1):
        settings = {f"network.species.{name}.cells": n for name, n in zip(("A", "B", "EA", "EB"), cells)}
        method = {"time.scheme": "aciif2", "time.dt": dt} if dt else {}
        return self.solve(PAPER / "fokker-planck-4d.yaml", {**settings, **method, "time.end": 10}, ranks)

    def test_three_species(self):
        result = self.solve(PAPER / "fokker-planck-3d.yaml", ranks=2)
        means = [result[f"diagnostics/mean_{name}"][-1] for name in ("A", "B", "EA")]
        np.testing.assert_allclose(means, [56.86, 38.73, 29.08], atol=0.02)
        self.assertIn("raise the max of EA", result.process.stderr)

    def test_four_species_split_and_whole(self):
        whole = self.four_species((20, 18, 6, 5), ranks=2)["p"][-1]
        split = [self.four_species((20, 18, 6, 5), dt, ranks) for dt, ranks in ((2, 2), (1, 1))]
        errors = [abs(result["p"][-1] - whole).max() / whole.max() for result in split]
        self.assertLess(errors[1], 1e-4)
        np.testing.assert_allclose(orders(errors), 2, atol=0.1)

    def test_work_grows_linearly_with_the_fourth_axis(self):
        products = [self.four_species((20, 20, 4, cells), dt=1).summary["matvecs"] for cells in (4, 32)]
        self.assertLess(products[1], 1.2 * products[0])  # each costs in proportion to the cells


class Schemes(Case):
    def problem(self, equation, **sections):
        return {"grid": {"x": {"range": [0, 1], "cells": 12}, "y": {"range": [0, 2], "cells": 9}},
                "equations": {"u": equation}, "initial": {"u": "1 + 0.5*cos(pi*x)*cos(pi*y/2)"},
                "time": {"end": 0.5}, **sections}

    def errors(self, problem, scheme, steps):
        exact = self.solve(problem, {"time.rtol": 1e-10})["u"][-1]
        results = [self.solve(problem, {"time.scheme": scheme, **step}) for step in steps]
        return [abs(result["u"][-1] - exact).max() for result in results]

    def test_third_order_where_the_parts_commute(self):
        problem = self.problem("dx(0.1*(1 + x)*dx(u)) + 0.2*dyy(u) + u - u^3",
                               boundary={"u": {"y_min": {"value": 1}}})
        errors = self.errors(problem, "aciif3", [{"time.dt": 1 / 128}, {"time.dt": 1 / 256}])
        np.testing.assert_allclose(orders(errors), 3, atol=0.3)

    def test_third_order_is_refused_where_they_do_not(self):
        result = self.solve(PAPER / "varying-coefficients.yaml", {"time.scheme": "aciif3"}, status=2)
        self.assertIn("along (x, y) and those along (y, z) do not commute", result.process.stderr)

    def test_adaptive_steps_see_the_splitting_error(self):
        errors = self.errors(self.problem("div((0.1 + x*y)*grad(u))"), "aciif2", [{"time.rtol": 1e-6}])
        self.assertLess(errors[0], 1e-5)

    def test_boundary_data_are_not_split(self):
        problem = self.problem("div((0.1 + x*y)*grad(u))", boundary={"u": {"all": {"value": "1 + x"}}})
        self.assertLess(self.errors(problem, "aciif2", [{"time.dt": 0.1}])[0], 1e-8)

    def test_cross_terms_written_once_are_shared(self):
        equation = "0.2*dxx(u) + 0.3*dyy(u) + 0.3*dzz(u) - 0.15*dxy(u) + 0.2*dxz(u) + 0.15*dyz(u) + 0.8*u"
        result = self.solve(PAPER / "constant-coefficients.yaml", {"equations.u": equation})
        self.assertAlmostEqual(error_of(result), 0.016929, delta=1e-6)


class ManyAxes(Case):
    def test_four_to_six_axes(self):
        methods = [(4, 3, {"exponential.engine": "subdomain", "subdomains.count": [2, 1, 1, 2]}),
                   (5, 2, {}), (6, 3, {"exponential.engine": "tensor"})]
        for count, ranks, method in methods:
            names, cells = "abcdef"[:count], (6, 3, 4, 8, 2, 3)[:count]
            centres = np.meshgrid(*[(np.arange(n) + 0.5) / n for n in cells[::-1]], indexing="ij")
            mode = np.prod(np.cos(np.pi * np.array(centres)), axis=0)
            np.save(self.folder / "mode.npy", mode)
            equation = " + ".join(f"{k + 1}*diff(u, {a}, {a})" for k, a in enumerate(names))
            problem = {"grid": {name: {"range": [0, 1], "cells": n} for name, n in zip(names, cells)},
                       "data": {"mode": {"file": "mode.npy"}}, "equations": {"u": equation},
                       "initial": {"u": "mode"}, "time": {"end": 0.01}}
            rate = sum((k + 1) * (2 * n * np.sin(np.pi / (2 * n)))**2 for k, n in enumerate(cells))
            result = self.solve(problem, method, ranks)
            np.testing.assert_allclose(result["u"], [mode, mode * np.exp(-0.01 * rate)], atol=1e-6)


class FourthOrder(Case):
    def test_cahn_hilliard_conserves_mass_and_loses_energy(self):
        small = {"grid.x.cells": 32, "grid.y.cells": 24, "grid.x.range": [0, 32], "grid.y.range": [0, 24],
                 "time.end": 60}
        u = self.solve(EXAMPLES / "cahn-hilliard.yaml", small, ranks=2)["u"]
        slopes = sum((np.roll(u, 1, axis) - u)**2 for axis in (1, 2))
        energy = ((u**2 - 1)**2 / 4 + slopes / 2).sum(axis=(1, 2))
        np.testing.assert_allclose(u.mean(axis=(1, 2)), u[0].mean(), atol=1e-6)
        self.assertTrue((np.diff(energy) < 0).all())
        self.assertTrue(u[-1].min() < -0.9 and u[-1].max() > 0.9)


if __name__ == "__main__":
    unittest.main()
