"""rock4 and rk4 in whole runs, with machine code and without, against exact and independent solutions."""
import os
import unittest
from unittest import mock

import numpy as np
from scipy.integrate import solve_ivp
from whole_run import Case


def grid(*cells):
    return {name: {"range": [0, 1], "cells": n} for name, n in zip("xyz", cells)}


def second_difference(u, axis):
    """Between closed walls on the unit interval."""
    padded = np.pad(u, [(1, 1) if a == axis else (0, 0) for a in range(u.ndim)], "edge")
    return np.diff(padded, 2, axis) * u.shape[axis] ** 2


def relative(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


class Explicit(Case):
    def test_rough_data_on_three_odd_axes(self):
        text = {"grid": grid(13, 9, 11), "equations": {"u": "0.3*lap(u) + exp(-u) - u^3"},
                "initial": {"u": "random(3)"}, "time": {"end": 0.4, "rtol": 1e-7}}

        def rate(t, flat):
            u = flat.reshape(11, 9, 13)
            return np.ravel(0.3 * sum(second_difference(u, a) for a in range(3)) + np.exp(-u) - u**3)

        expected = None
        for scheme, ranks in (("rock4", 1), ("rock4", 2), ("rock4", 3), ("rk4", 2)):
            result = self.solve(text, {"time.scheme": scheme}, ranks)
            if expected is None:
                expected = solve_ivp(rate, (0, 0.4), result["u"][0].ravel(), "DOP853",
                                     rtol=1e-11, atol=1e-13).y
            self.assertLess(relative(result["u"][-1].ravel(), expected[:, -1]), 3e-7)

    def test_the_interpreter_gives_the_same_to_round_off(self):
        text = {"grid": grid(37, 21), "time": {"end": 0.05, "dt": 2e-4, "scheme": "rock4"},
                "equations": {"u": "div((1 + x*y)*grad(u)) - dx(u^2/2) + exp(-v)", "v": "0.1*lap(v) - u*v"},
                "initial": {"u": "cos(4*x*y)", "v": "x > y"}}
        for advection in ("weno5", "central"):
            results = []
            for environment in ({"HALEX_FORMULAS": "interpreted"}, {"HALEX_SIMD": "avx2"}, {}):
                with mock.patch.dict(os.environ, environment):
                    results.append(self.solve(text, {"space.advection": advection}))
            self.assertEqual(results[0].summary["formulas"], "interpreted")
            self.assertIn(results[2].summary["formulas"], ("machine code", "interpreted"))
            for result in results[1:]:
                np.testing.assert_allclose(result["u"][-1], results[0]["u"][-1], rtol=0, atol=1e-11)

    def test_a_long_fixed_step_does_not_amplify_round_off(self):
        """Here h rho is 16000. The finishing stages of one such step would multiply round-off by 6e14."""
        text = {"grid": grid(200), "equations": {"u": "lap(u)"}, "initial": {"u": "300 + cos(pi*x)"},
                "time": {"end": 0.2, "dt": 0.1, "scheme": "rock4"}}
        result = self.solve(text)
        rate = (400 * np.sin(np.pi / 400)) ** 2
        expected = 300 + np.cos(np.pi * result["x"]) * np.exp(-0.2 * rate)
        self.assertLess(relative(result["u"][-1], expected), 1e-8)
        self.assertEqual(result.summary["steps"], 2)

    def test_stiffness_that_grows_is_followed(self):
        text = {"grid": grid(24), "equations": {"u": "0.01*lap(u) - 1e5*t^4*(u - cos(t)) - sin(t)"},
                "initial": {"u": 1}, "time": {"end": 1, "scheme": "rock4"}}
        np.testing.assert_allclose(self.solve(text)["u"][-1], np.cos(1), rtol=1e-5)

    def test_a_cycle_of_three_fields_is_bounded_too(self):
        text = {"grid": grid(8), "initial": {"a": 1, "b": 0, "c": 0}, "time": {"end": 1, "scheme": "rock4"},
                "equations": {"a": "1e3*(c - a)", "b": "1e3*(1e-6*a - b)", "c": "1e3*(1e6*b - c)"}}
        result = self.solve(text)
        final = [result[name][-1, 0] for name in "abc"]
        np.testing.assert_allclose(final, [1 / 3, 1e-6 / 3, 1 / 3], rtol=1e-5)

    def test_round_off_in_a_source_does_not_stall_an_empty_field(self):
        for offset in (3.47, 2.13, 5.81, 7.09):
            text = {"grid": grid(4), "define": {"a": f"A/1.4e14 - {offset}"},
                    "equations": {"A": "1e14*(t > 0.5) - a^2", "B": "a - B"},
                    "initial": {"A": f"1.4e14*{offset}", "B": 0}, "time": {"end": 1}}
            result = self.solve(text)
            np.testing.assert_allclose(result["B"][-1], (np.exp(-0.5) - 0.5) / 1.4, rtol=1e-5)
            self.assertLess(result.summary["steps"], 300)

    def test_a_front_on_a_large_grid_keeps_its_speed_while_the_guards_pause(self):
        text = {"grid": grid(400, 26), "equations": {"u": "lap(u)/400^2 + u*(1 - u)"},
                "initial": {"u": "x < 0.05"}, "time": {"end": 120, "rtol": 1e-5}}
        expected = solve_ivp(lambda t, u: second_difference(u, 0) / 400**2 + u * (1 - u), (0, 120),
                             1.0 * (np.arange(400) < 20), "DOP853", rtol=1e-10, atol=1e-60).y[:, -1]
        for ranks in (1, 2):
            found = self.solve(text, ranks=ranks)["u"][-1, 13]
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)


if __name__ == "__main__":
    unittest.main()
