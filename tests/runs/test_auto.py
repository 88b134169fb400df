"""What `auto` chooses, and that it finishes hard problems with little work and the right answer."""
import unittest

import numpy as np
from scipy.integrate import solve_ivp
from whole_run import Case

HIRES = {
    "y1": "-1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007", "y2": "1.71*y1 - 8.75*y2",
    "y3": "-10.03*y3 + 0.43*y4 + 0.035*y5", "y4": "8.32*y2 + 1.71*y3 - 1.12*y4",
    "y5": "-1.745*y5 + 0.43*y6 + 0.43*y7", "y6": "-280*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7",
    "y7": "280*y6*y8 - 1.81*y7", "y8": "-280*y6*y8 + 1.81*y7"}
HIRES_END = [7.371312573e-4, 1.442485726e-4, 5.888729741e-5, 1.175651343e-3, 2.386356199e-3,
             6.238968253e-3, 2.849998395e-3, 2.850001605e-3]


def problem(equations, initial, end, cells=(24, 18), periodic=False, **rest):
    grid = {name: {"range": [0, 1], "cells": n, "periodic": periodic} for name, n in zip("xyz", cells)}
    return {"grid": grid, "equations": equations, "initial": initial, "time": {"end": end}, **rest}


def relative(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


class Auto(Case):
    def method(self, result):
        return result.summary["scheme"], result.summary["engine"]

    def assert_little_work(self, result, text, ranks=1):
        """Beside the scheme for stiff problems. Steps are no measure, as explicit ones are far cheaper."""
        stiff = self.solve(text, {"time.scheme": "epirk4s3a"}, ranks)
        self.assertLess(stiff.summary["steps"], 400)
        self.assertLess(result.summary["matvecs"], 1.3 * stiff.summary["matvecs"])

    def test_the_structure_decides(self):
        start = {"u": "0.5 + 0.3*cos(2*pi*x)*sin(3*y)"}
        for equation, periodic, method in [
                ("lap(u) - u", False, ("etd1", "spectral")),
                ("div((1 + x)*grad(u))", False, ("etd1", "chebyshev")),
                ("1e3*lap(u) + u - u^3", False, ("etdrk4", "spectral")),
                ("div(u*grad(u))", False, ("rock4", "none")),
                ("1e8*div(u*grad(u))", False, ("epirk4s3a", "chebyshev")),
                ("1e-5*lap(u) - dx(u^2/2)", True, ("rk4", "none"))]:
            with self.subTest(equation):
                text = problem({"u": equation}, start, 0.02, periodic=periodic)
                result = self.solve(text, {"time.rtol": 1e-4})
                self.assertEqual(self.method(result), method)
                self.assertIn(method[0], result.process.stdout + result.process.stderr)

    def test_backward_diffusion_is_not_silent(self):
        result = self.solve(problem({"u": "(0.8 - y)*lap(u)"}, {"u": "x"}, 1e-4), ranks=2)
        self.assertEqual(result.process.stderr.count("diffusivity of u along x is negative at"), 1)

    def test_hires(self):
        initial = dict.fromkeys(HIRES, 0) | {"y1": 1, "y8": 0.0057}
        for diffusion, ranks in [(0, 1), (0.1, 2)]:
            equations = {name: f"{diffusion}*lap({name}) + {rate}" for name, rate in HIRES.items()}
            text = problem(equations, initial, 321.8122, cells=(6, 4))
            result = self.solve(text, ranks=ranks)
            for name, expected in zip(HIRES, HIRES_END):
                np.testing.assert_allclose(result[name][-1], expected, rtol=2e-5)
            text["time"]["atol"] = 1e-8
            self.assert_little_work(self.solve(text, ranks=ranks), text, ranks)

    def test_kinetics_over_many_decades(self):
        """Robertson's problem, against SciPy's Radau."""
        equations = {"a": "1e-3*lap(a) - 0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
        text = problem(equations, {"a": 1, "b": 0, "c": 0}, 1e9, cells=(5,))
        result = self.solve(text, {"time.atol": 1e-14})
        expected = solve_ivp(
            lambda t, y: [-0.04 * y[0] + 1e4 * y[1] * y[2], 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
                          3e7 * y[1] ** 2], (0, 1e9), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-18).y[:, -1]
        np.testing.assert_allclose([result[name][-1, 2] for name in "abc"], expected, rtol=1e-4)
        self.assertLess(result.summary["steps"], 3000)
        self.assertLess(result.summary["matvecs"], 1e6)

    def test_a_contrast_of_a_million_reaches_its_steady_state(self):
        """Layers in series: the drop across each is in proportion to its resistance."""
        text = problem({"u": "div(K*grad(u))"}, {"u": 0}, 1e8, cells=(60, 7),
                       define={"K": "if(sin(6*pi*x) > 0, 1, 1e-6)"},
                       boundary={"u": {"x_min": {"value": 1}, "x_max": {"value": 0}}})
        for ranks in (1, 3):
            result = self.solve(text, ranks=ranks)
            resistance = np.where(np.sin(6 * np.pi * result["x"]) > 0, 1, 1e6)
            expected = 1 - (np.cumsum(resistance) - resistance / 2) / resistance.sum()
            np.testing.assert_allclose(result["u"][-1, 3], expected, atol=2e-6)
            self.assertEqual(self.method(result), ("etd1", "rational"))

    def test_a_fast_reaction_changes_the_scheme_and_the_run_repeats(self):
        text = problem({"a": "0.1*lap(a) - k*a*b", "b": "0.05*lap(b) - k*a*b"},
                       {"a": "1.2 + cos(pi*x)", "b": "0.1*(1 + y)"}, 0.5, define={"k": "1e9*t^2"})
        first, again = self.solve(text), self.solve(text)
        self.assertIn("rock4", first.process.stdout + first.process.stderr)
        self.assertEqual(first.summary["scheme"], "epirk4s3a")
        self.assert_little_work(first, text)
        np.testing.assert_array_equal(first["a"], again["a"])
        reference = self.solve(text, {"time.scheme": "exprb43", "time.rtol": 1e-9})
        self.assertLess(relative(first["a"][-1], reference["a"][-1]), 3e-6)

    def test_a_pattern_that_is_hardly_stiff_goes_explicit(self):
        seed = "exp(-80*((x - 0.45)^2 + 2*(y - 0.5)^2))"
        text = problem({"u": "2e-5*lap(u) - u*v^2 + 0.03*(1 - u)", "v": "1e-5*lap(v) + u*v^2 - 0.09*v"},
                       {"u": f"1 - 0.5*{seed}", "v": f"0.25*{seed}"}, 1000, cells=(80, 72), periodic=True)
        result = self.solve(text, ranks=2)
        self.assertEqual(self.method(result), ("rock4", "none"))
        reference = self.solve(text, {"time.scheme": "epirk5p1", "time.rtol": 1e-9})
        self.assertLess(relative(result["u"][-1], reference["u"][-1]), 1e-5)

    def test_round_off_does_not_grow_ahead_of_a_fisher_front(self):
        def fisher(t, u):
            return np.diff(np.r_[u[0], u, u[-1]], 2) + u * (1 - u)

        text = problem({"u": "lap(u)/150^2 + u*(1 - u)"}, {"u": "x < 0.1"}, 40, cells=(150,))
        start = 1.0 * (np.arange(150) < 15)
        reference = solve_ivp(fisher, [0, 40], start, "DOP853", rtol=1e-9, atol=1e-40).y[:, -1]
        for settings, ranks in [({}, 2), ({"time.scheme": "etdrk4", "time.dt": 0.1}, 1)]:
            np.testing.assert_allclose(self.solve(text, settings, ranks)["u"][-1], reference, atol=2e-4)
        named = self.solve(text, {"exponential.engine": "spectral", "time.end": 15})
        self.assertEqual(named.process.stderr.count("round-off"), 1)

    def assert_work_below(self, result, evaluations, products):
        self.assertLess(result.summary["evaluations"], evaluations)
        self.assertLess(result.summary["matvecs"], products)

    def test_stiffness_that_comes_is_met_in_any_units(self):
        """Classical explicit steps would number 4e6, and stabilised ones would take 1e8 stages."""
        for second, ranks in [(1, 1), (1e-9, 2), (1e12, 3)]:
            text = problem({"u": f"(0.1*lap(u) + u^2 - u^3)/{second}"}, {"u": "0.01 + 0.002*cos(pi*x)"},
                           1e7 * second, cells=(32,))
            result = self.solve(text, ranks=ranks)
            np.testing.assert_allclose(result["u"][-1], 1, atol=1e-5)
            self.assert_work_below(result, 5e4, 1e5)

    def test_stiffness_that_alternates_is_followed(self):
        def rates(t, y):
            fast = 1e5 * max(np.sin(t / 2), 0) ** 4 * (y[0] ** 2 - y[1])
            return [1 + 0.5 * np.sin(10 * t) - y[0] - fast, fast - y[1]]

        fast = "1e5*max(sin(t/2), 0)^4*(a^2 - b)"
        text = problem({"a": f"1e-4*lap(a) + 1 + 0.5*sin(10*t) - a - {fast}",
                        "b": f"1e-4*lap(b) - b + {fast}"},
                       {"a": 1, "b": 1}, 24, cells=(20,), output={"every": 4})
        result = self.solve(text)
        expected = solve_ivp(rates, (0, 24), [1, 1], "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
        np.testing.assert_allclose([result[name][-1, 7] for name in "ab"], expected, rtol=1e-5)
        self.assertRegex(result.process.stdout + result.process.stderr, "(?s)(epirk4s3a.*r(oc)?k4.*){2}")
        self.assert_work_below(result, 1e5, 4e5)

    def test_a_tight_tolerance_takes_the_higher_order(self):
        """A standing wave, at the frequency of the grid."""
        text = problem({"u": "v", "v": "lap(u) - 1e-9*u^3"}, {"u": "sin(2*pi*x)", "v": 0}, 3, cells=(40,),
                       periodic=True)
        result = self.solve(text, {"time.rtol": 1e-9}, ranks=2)
        expected = np.sin(2 * np.pi * result["x"]) * np.cos(3 * 80 * np.sin(np.pi / 40))
        np.testing.assert_allclose(result["u"][-1], expected, atol=1e-7)
        third_order = self.solve(text, {"time.rtol": 1e-9, "time.scheme": "rk3"})
        self.assertLess(result.summary["evaluations"], third_order.summary["evaluations"] / 3)

    def test_steps_outgrow_the_courant_limit_at_a_steady_state(self):
        """Burgers' shock stands as a tanh. The Courant limit would allow 5e6 steps."""
        text = {"grid": {"x": {"range": [-1, 1], "cells": 200}},
                "equations": {"u": "0.05*lap(u) - dx(u^2/2)"},
                "initial": {"u": "-x"}, "boundary": {"u": {"x_min": {"value": 1}, "x_max": {"value": -1}}},
                "time": {"end": 5e4}}
        for ranks in (1, 3):
            result = self.solve(text, ranks=ranks)
            np.testing.assert_allclose(result["u"][-1], -np.tanh(10 * result["x"]), atol=3e-3)
            self.assert_work_below(result, 5e3, 1e5)

    def test_a_flux_limiter_does_not_hold_back_a_flushed_aquifer(self):
        text = {"grid": {"x": {"range": [0, 20], "cells": 20}, "y": {"range": [0, 10], "cells": 10}},
                "darcy": {"permeability": "exp(sin(x/2)*cos(y))",
                          "boundary": {"x_min": {"value": 1}, "x_max": {"value": 0}}},
                "equations": {"c": "1e-3*lap(c) - div(darcy*c)"}, "initial": {"c": 0},
                "boundary": {"c": {"x_min": {"value": 1}, "x_max": "outflow"}}, "time": {"end": 1e9}}
        for ranks in (1, 2):
            result = self.solve(text, ranks=ranks)
            np.testing.assert_allclose(result["c"][-1], 1, atol=1e-5)
            self.assert_work_below(result, 2e4, 1e5)

    def test_an_exact_step_far_beyond_the_transit_is_cheap(self):
        """Upwind cells in series each pass on the share v / (v + k dx)."""
        text = problem({"c": "-dx(c) - 0.5*c"}, {"c": 0}, 500, cells=(100,), space={"advection": "upwind"},
                       boundary={"c": {"x_min": {"value": 1}, "x_max": "outflow"}})
        result = self.solve(text)
        np.testing.assert_allclose(result["c"][-1], 1.005 ** -np.arange(1.0, 101), rtol=1e-6)
        self.assert_work_below(result, 10, 1000)

    def test_the_error_tracks_rtol(self):
        for equation in ["0.1*lap(u) + 5*u*(1 - u)", "div((0.02 + 0.1*x*u)*grad(u)) + 5*u*(1 - u)"]:
            text = problem({"u": equation}, {"u": "exp(-30*((x - 0.3)^2 + y^2))"}, 1)
            reference = self.solve(text, {"time.scheme": "epirk5p1", "time.dt": 1 / 500})["u"][-1]
            for rtol in (1e-3, 1e-5, 1e-7):
                with self.subTest(equation, rtol=rtol):
                    error = relative(self.solve(text, {"time.rtol": rtol})["u"][-1], reference)
                    self.assertTrue(rtol / 100 < error < 3 * rtol, error)


if __name__ == "__main__":
    unittest.main()
