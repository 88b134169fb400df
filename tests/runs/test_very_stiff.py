"""Fast equilibria, closed boxes over geological time, and conserved sums. The right values are closed forms
of the discrete problems, in the limit of instant equilibrium."""
import unittest

import numpy as np
from scipy.integrate import solve_ivp
from whole_run import Case


def problem(equations, initial, end, cells=(16,), periodic=False, **rest):
    grid = {name: {"range": [0, 1], "cells": n, "periodic": periodic} for name, n in zip("xyz", cells)}
    return {"grid": grid, "equations": equations, "initial": initial, "time": {"end": end}, **rest}


def both_sides(condition):
    return {"x_min": condition, "x_max": condition}


def eigenvalue(cells, waves=1):
    """Of -lap, for cos(waves pi x) between closed walls and sin(waves pi x) between absorbing ones."""
    return (2 * cells * np.sin(waves * np.pi / (2 * cells))) ** 2


CHAIN = problem({"a": "0.01*lap(a) - 1e10*(a - b)", "b": "0.02*lap(b) + 1e10*(a - b) - 1e4*(b - c)",
                 "c": "0.03*lap(c) + 1e4*(b - c)"}, {"a": "2*x", "b": 0, "c": 0}, 1e9)
OPEN = problem({"a": "0.01*lap(a) - 1.7e15*a + 0.37*1.7e15*b", "b": "0.03*lap(b) + 1.7e15*a - 0.37*1.7e15*b"},
               {"a": "sin(pi*x)", "b": 0}, 3, boundary={name: both_sides({"value": 0}) for name in "ab"})


class VeryStiff(Case):
    def near(self, value, wanted, tolerance=1e-5):
        self.assertLess(np.abs(value - wanted).max(), tolerance * np.abs(wanted).max())

    def quickly(self, text, settings=None, ranks=1):
        result = self.solve(text, settings, ranks)
        self.assertLess(result.summary["steps"] + result.summary["rejected"], 500)
        self.assertNotIn("warning", result.process.stderr)
        return result

    def test_a_chain_of_equilibria_keeps_its_sum(self):
        result = self.quickly(CHAIN)
        self.near(result["c"][-1], 1 / 3)
        self.near(sum(result[name][-1].mean() for name in "abc"), 1, 1e-13)

    def test_an_equilibrium_between_open_sides(self):
        for ranks in (1, 3):
            result = self.quickly(OPEN, ranks=ranks)
            share = 0.37 / 1.37
            decay = np.exp(-3 * eigenvalue(16) * (0.01 * share + 0.03 * (1 - share)))
            self.near(result["a"][-1], share * decay * np.sin(np.pi * result["x"]))

    def test_a_slow_leak_beside_constants_that_do_not_cancel(self):
        """Rounding k/0.3 and 0.7 k/0.3 would leak a million times faster than the decay."""
        rate = "(1e14/7)*(a - 0.7*b)"
        text = problem({"a": f"1e-3*lap(a) - {rate}", "b": f"{rate}/0.3 - 1e-9*b"}, {"a": "2*x", "b": 0}, 2e9)
        self.near(self.quickly(text, ranks=2)["b"][-1], np.exp(-2 * 0.3 / (0.7 + 0.3)) / (0.7 + 0.3))

    def test_a_nonlinear_equilibrium_that_drains(self):
        rate = "(1e13/7)*a^3 - (1e13/3)*b"
        text = problem({"a": f"lap(a) - 3*({rate}) - 1e-6*a", "b": f"0.1*lap(b) + {rate}"},
                       {"a": "1 + 0.5*cos(pi*x)", "b": 0}, 1e6)
        start = max(np.roots([9 / 7, 0, 1, -1]).real)
        wanted = solve_ivp(lambda t, a: -a / (1 + 27 / 7 * a**2), (0, 1), [start], rtol=1e-11,
                           atol=1e-13).y[0, -1]
        self.near(self.quickly(text)["a"][-1], wanted)

    def test_an_equilibrium_that_moves_with_time(self):
        rate = "1e14*(a - (1 + 0.5*sin(t))*b)"
        text = problem({"a": f"lap(a) - {rate} - 0.1*a", "b": f"lap(b) + {rate}"}, {"a": 1, "b": 1}, 5,
                       cells=(4,))
        total = solve_ivp(lambda t, s: -0.1 * s * (1 - 1 / (2 + 0.5 * np.sin(t))), (0, 5), [2], rtol=1e-11,
                          atol=0)
        self.near(self.quickly(text)["b"][-1], total.y[0, -1] / (2 + 0.5 * np.sin(5)))

    def test_a_source_in_a_closed_box(self):
        for equation in ("div((1 + x)*grad(u)) + 1e-13*x", "0.7*lap(u) + 1e-13*x"):
            with self.subTest(equation):
                self.near(self.quickly(problem({"u": equation}, {"u": 0}, 1e13, cells=(11, 7)))["u"][-1], 0.5)

    def test_a_slow_decay_or_a_leaking_wall(self):
        decay = problem({"u": "lap(u) - 1e-13*u"}, {"u": "1 + cos(pi*x)"}, 1e13)
        wall = problem({"u": "lap(u)"}, {"u": "1 + cos(pi*x)"}, 1e13,
                       boundary={"u": both_sides({"robin": [5e-14, 1, 0]})})
        for text in (decay, wall):
            self.near(self.quickly(text)["u"][-1], np.exp(-1))

    def test_a_slow_decay_where_drift_balances_diffusion(self):
        text = problem({"u": "0.3*lap(u) - dx(0.7*u) - 1e-13*u"}, {"u": 1}, 1e13, cells=(20,),
                       space={"advection": "upwind"}, boundary={"u": both_sides({"flux": 0})})
        for ranks in (1, 2):
            self.near(self.quickly(text, ranks=ranks)["u"][-1].mean(), np.exp(-1))

    def test_sealed_regions_with_rough_coefficients(self):
        coefficient = "if(abs(x - 0.5) < 0.05, 0, 10^(3*sin(37*x + 91*y)))"
        text = problem({"u": f"div({coefficient}*grad(u))"}, {"u": "x + y^2"}, 1e15, cells=(12, 10))
        for ranks in (1, 2):
            u = self.quickly(text, ranks=ranks)["u"]
            for region in (u[..., :5], u[..., 7:]):
                self.near(region[-1], region[0].mean())

    def test_three_axes_by_iterative_refinement(self):
        text = problem({"a": "0.01*lap(a) - 1e12*(a - b)", "b": "0.03*lap(b) + 1e12*(a - b)"},
                       {"a": "1 + cos(pi*x)*cos(pi*z)", "b": "1 + cos(pi*x)*cos(pi*z)"}, 2, cells=(8, 8, 8))
        result = self.quickly(text, ranks=2)
        self.near(result["a"][-1], 1 + (result["a"][0] - 1) * np.exp(-2 * 0.02 * 2 * eigenvalue(8)))

    def test_a_named_method_fails_with_a_reason(self):
        for settings in ({"time.scheme": "etd1"}, {"exponential.engine": "rational"},
                         {"time.scheme": "iif2", "time.dt": 0.1}):
            with self.subTest(settings):
                self.assertIn("rodas4", self.solve(OPEN, settings, status=3).process.stderr)

    def test_an_explicit_scheme_does_not_crawl_in_silence(self):
        self.assertIn("would need", self.solve(OPEN, {"time.scheme": "rk3"}, status=3).process.stderr)

    def test_stiffness_that_damps_its_round_off_keeps_the_exact_step(self):
        text = problem({"u": "div((1 + x)*grad(u))"}, {"u": 2}, 1e13,
                       boundary={"u": both_sides({"value": 1})})
        result = self.quickly(text)
        self.assertEqual(result.summary["scheme"], "etd1")
        self.near(result["u"][-1], 1)

    def test_rodas4_has_order_four(self):
        text = problem({"u": "0.01*lap(u) - u^2*cos(t) + exp(-u)"}, {"u": "1 + x"}, 1, cells=(4,))
        wanted = self.solve(text, {"time.scheme": "rk4", "time.dt": 1e-3})["u"][-1]
        errors = [np.abs(self.solve(text, {"time.scheme": "rodas4", "time.dt": dt})["u"][-1] - wanted).max()
                  for dt in (0.05, 0.025)]
        self.assertAlmostEqual(np.log2(errors[0] / errors[1]), 4, delta=0.3)

    def test_a_restart_on_other_ranks_goes_on_in_extended_precision(self):
        text = {**OPEN, "output": {"every": 1}, "checkpoint": {"every_steps": 1000}}
        first = self.solve(text, {"time.end": 1})
        self.halex("run", first.path.with_suffix(".yaml"), "-o", first.path, "--restart", ranks=2)
        self.near(first["a"][-1], self.solve(OPEN)["a"][-1])

    def test_weighted_sums_hold_to_round_off_in_any_method(self):
        rate = "(5*a^2 - 3*b)"
        text = problem({"a": f"(div((0.1 + x)*grad(a)) - dx(0.3*a) - 2*{rate})/(1 + x)",
                        "b": f"{rate}/(2 - x)"},
                       {"a": "1 + sin(2*pi*x)", "b": 0}, 1, periodic=True)
        for scheme, engine in [("etdrk2", "leja"), ("iif2", "krylov"), ("epirk4s3a", "rational"),
                               ("etd2", "chebyshev")]:
            with self.subTest(scheme):
                result = self.solve(text,
                                    {"time.scheme": scheme, "exponential.engine": engine, "time.dt": 0.01,
                                     "exponential.tol": 1e-5})
                sums = ((1 + result["x"]) * result["a"] + 2 * (2 - result["x"]) * result["b"]).sum(axis=1)
                self.near(sums[-1], sums[0], 1e-13)


if __name__ == "__main__":
    unittest.main()
