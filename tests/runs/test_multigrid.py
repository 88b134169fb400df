"""The scheme bdf5 in whole runs, against exponential schemes at a tight tolerance and closed forms."""
import unittest

import numpy as np
from whole_run import Case

BDF = {"time.scheme": "bdf5", "time.rtol": 1e-5}
BLOB = "exp(-50*((x - 0.4)^2 + (y - 0.5)^2))"


def problem(equations, initial, end, cells, periodic="", **rest):
    grid = {a: {"range": [0, 1], "cells": n, "periodic": a in periodic} for a, n in zip("xyz", cells)}
    data = {"g": {"random": "gaussian", "variance": 4, "correlation_length": 0.06, "seed": 3}}
    return {"grid": grid, "equations": equations, "initial": initial, "time": {"end": end},
            **({"data": data} if "(g" in str(equations) else {}), **rest}


PLUME = problem({"u": "(div(exp(g)*grad(u)) - dx(u))/(0.2 + x*y) - u/(1 + u)"}, {"u": BLOB}, 0.03, (45, 38),
                boundary={"u": {"x_min": {"value": "sin(50*t)"}, "x_max": "outflow"}},
                space={"advection": "upwind"})
FRONT = problem({"u": "div(u*grad(u))"}, {"u": "max(0, 1 - 20*((x - 0.5)^2 + (y - 0.5)^2))"}, 0.05, (31, 28))
CHAIN = problem({"a": "lap(a) - 30*a - a^2", "b": "0.1*lap(b) + 3e-19*a - b", "c": "1e40*b"},
                {"a": "x*y", "b": 0, "c": 0}, 0.1, (21, 16))


class Multigrid(Case):
    def agrees(self, text, ranks=1, most_steps=250):
        wanted = self.solve(text, {"time.scheme": "exprb43", "time.rtol": 1e-8})
        result = self.solve(text, BDF, ranks)
        self.assertLess(result.summary["steps"] + result.summary["rejected"], most_steps)
        for name in text["equations"]:
            error = np.linalg.norm(result[name][1:] - wanted[name][1:]) / np.linalg.norm(wanted[name][1:])
            self.assertLess(error, 5e-5, name)

    def test_a_rough_medium_with_a_porosity(self):
        self.agrees({**PLUME, "output": {"every": 0.002}}, ranks=3)

    def test_islands_between_impermeable_cells_on_three_axes(self):
        equations = {"u": "div((g > 0)*grad(u)) - u^3"}
        self.agrees(problem(equations, {"u": "x + sin(7*y) + z"}, 0.5, (17, 14, 11), "y"), ranks=2)

    def test_operators_that_the_multigrid_only_approximates(self):
        self.agrees(FRONT)
        self.agrees(problem({"u": "lap(u) + 1.2*dx(dy(u)) - dx(u^2/2)"}, {"u": BLOB}, 0.05, (25, 32), "xy"))

    def test_fields_in_far_apart_units(self):
        self.agrees(CHAIN)

    def test_a_pulse_begins_the_past_anew(self):
        self.agrees(problem({"u": "lap(u) - u^2 + (t > 0.3)*(t < 0.35)*x"}, {"u": 0}, 0.5, (40,)))

    def test_a_closed_box_keeps_its_mass_for_ages(self):
        result = self.solve(problem({"u": "div(exp(g)*grad(u))"}, {"u": BLOB}, 1e7, (33, 40)), BDF)
        self.assertLess(result.summary["steps"], 300)
        np.testing.assert_allclose(result["u"][-1], result["u"][0].mean(), rtol=1e-8)

    def test_auto_takes_it_for_a_fine_grid_unless_small_values_may_grow(self):
        text = problem({"u": "div((1.1 + sin(9*x*y))*grad(u)) - u^3"}, {"u": BLOB}, 1, (171, 150))
        loose = {"time.rtol": 1e-3}
        self.assertEqual(self.solve(text, loose, ranks=2).summary["scheme"], "bdf5")
        text["equations"]["u"] += " + 60*u"
        self.assertNotEqual(self.solve(text, loose).summary["scheme"], "bdf5")

    def test_auto_takes_it_with_caution_where_errors_may_grow(self):
        """Strong diffusion levels the start at once, and its mean then grows by the logistic law."""
        text = problem({"u": "div(1e3*(1 + x)*grad(u)) + u*(1 - u)"},
                       {"u": "0.01*(1 + 0.5*cos(pi*x))"}, 5, (2001,))
        wanted = 1 / (1 + 99 * np.exp(-5))
        for ranks in (1, 2, 3):
            result = self.solve(text, {"time.rtol": 1e-5}, ranks=ranks)
            self.assertEqual(result.summary["scheme"], "bdf5")
            np.testing.assert_allclose(result["u"][-1], wanted, rtol=2e-5)

    def test_auto_takes_it_for_a_linear_problem_whose_exact_step_is_dear(self):
        """The steady flux through layers in series is the same in each."""
        text = problem({"u": "div(if(x < 0.5, 1, 0.01)*grad(u))"}, {"u": "y*z"}, 1e3, (32, 33, 31),
                       boundary={"u": {"x_min": {"value": 1}, "x_max": {"value": 0}}})
        result = self.solve(text, {"time.rtol": 1e-4})
        self.assertEqual(result.summary["scheme"], "bdf5")
        x = result["x"]
        wanted = 1 - np.where(x < 0.5, x, 0.5 + 100 * (x - 0.5)) / 50.5
        self.assertLess(np.abs(result["u"][-1] - wanted).max(), 1e-4)

    def test_it_warns_of_seeds_beyond_single_precision(self):
        text = problem({"u": "1e-7*lap(u) + u*(1 - u)"}, {"u": "(x < 0.1) + 1e-50*(x > 0.5)"}, 125, (50,))
        self.assertIn("bdf5 loses values of u", self.solve(text, BDF).process.stderr)

    def test_it_refuses_what_it_cannot_take(self):
        many = problem({f"u{k}": f"lap(u{k})" for k in range(9)}, {f"u{k}": "x" for k in range(9)}, 1, (8,))
        self.assertIn("bdf5 takes at most eight fields", self.solve(many, BDF, status=2).process.stderr)
        axes = {name: {"range": [0, 1], "cells": 4} for name in "xyzw"}
        four = {**problem({"u": "lap(u)"}, {"u": "x"}, 1, ()), "grid": axes}
        self.assertIn("bdf5 takes at most three axes", self.solve(four, BDF, status=2).process.stderr)
        cut = {"time.scheme": "bdf5", "time.dt": 0.01, "exponential.engine": "subdomain",
               "subdomains.count": "[2, 1]"}
        self.assertIn("bdf5", self.solve(FRONT, cut, status=2).process.stderr)


if __name__ == "__main__":
    unittest.main()
