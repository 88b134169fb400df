"""Small things that grow, and that no root mean square shows: seeds, round-off and cells past a bound."""
import unittest

import h5py
import numpy as np
from scipy.integrate import solve_ivp
from whole_run import Case


def problem(equations, initial, end, length=1, cells=8, **rest):
    return {"grid": {"x": {"range": [0, length], "cells": cells}}, "equations": equations, "initial": initial,
            "time": {"end": end}, **rest}


def centres(length, cells):
    return (np.arange(cells) + 0.5) * length / cells


def lap(u, width):
    return np.diff(np.concatenate([u[:1], u, u[-1:]]), 2) / width**2


def reference(rate, start, end):
    """With a relative tolerance in every cell, however small it is."""
    return solve_ivp(rate, (0, end), start, method="DOP853", rtol=1e-8, atol=1e-60, first_step=1e-3,
                     max_step=0.3, t_eval=[end]).y[:, -1]


def logistic(start, e_folds):
    return 1 / (1 + (1 / start - 1) * np.exp(-e_folds))


class Growth(Case):
    def assert_close(self, result, expected, tolerance=1e-4, field="u", unit=1):
        self.assertLess(np.abs(result[field][-1] / unit - expected).max(), tolerance)
        self.assertNotIn("warning", result.process.stderr)


class Seeds(Growth):
    def test_a_seed_beside_a_steady_region_with_every_family_of_scheme(self):
        text = problem({"u": "u*(1 - u)"}, {"u": "if(x < 0.5, 1, 1e-30)"}, 69)
        expected = logistic(np.where(centres(1, 8) < 0.5, 1, 1e-30), 69)
        for scheme in ["auto", "rk4", "etdrk4", "exprb32", "epirk4s3a", "iif3", "semirk4"]:
            with self.subTest(scheme):
                self.assert_close(self.solve(text, {"time.scheme": scheme}), expected)

    def test_a_rate_that_swings_fast_in_any_units(self):
        expected = logistic(np.where(centres(1, 8) < 0.5, 1, 1e-12), 27 + 0.3 * np.sin(270))
        for size, time in [(1, 1), (1e-12, 1e9)]:
            with self.subTest(size=size, time=time):
                text = problem({"u": f"(1 + 3*cos(10*t/{time}))*u*(1 - u/{size})/{time}"},
                               {"u": f"{size}*if(x < 0.5, 1, 1e-12)"}, 27 * time)
                self.assert_close(self.solve(text), expected, 3e-4, unit=size)

    def test_what_leaks_through_a_hostile_strip_with_every_engine_of_auto(self):
        x = centres(30, 60)
        text = problem({"u": "lap(u) + if(abs(x - 15) < 4, -40, 1)*u - u^2"}, {"u": "x < 8"}, 45, 30, 60)
        expected = reference(lambda t, u: lap(u, 0.5) + np.where(abs(x - 15) < 4, -40, 1) * u - u**2,
                             1.0 * (x < 8), 45)
        for engine, ranks in [("auto", 3), ("chebyshev", 1), ("krylov", 2), ("rational", 1)]:
            with self.subTest(engine):
                self.assert_close(self.solve(text, {"exponential.engine": engine}, ranks), expected)

    def test_a_negative_seed_in_a_field_of_both_signs(self):
        x = centres(200, 100)
        text = problem({"u": "0.1*lap(u) + u - u^3"}, {"u": "if(x < 30, 1, -1e-18*(x > 150))"}, 41, 200, 100)
        expected = reference(lambda t, u: 0.1 * lap(u, 2) + u - u**3,
                             np.where(x < 30, 1, -1e-18 * (x > 150)), 41)
        self.assertLess(expected[-1], -0.5)
        self.assert_close(self.solve(text, ranks=2), expected)

    def test_regrowth_after_a_dose_in_one_region(self):
        x = centres(1, 8)
        text = problem({"u": "u*(1 - u) - (x > 0.5)*20*exp(-(t - 5)^2)*u"}, {"u": 1}, 39)
        expected = reference(lambda t, u: u * (1 - u) - (x > 0.5) * 20 * np.exp(-(t - 5)**2) * u,
                             1 + 0 * x, 39)
        self.assertLess(expected[-1], 0.9)
        self.assert_close(self.solve(text), expected)

    def test_an_epidemic_that_grows_only_through_a_cycle_of_fields(self):
        def rate(t, y):
            s, e, i = y.reshape(3, -1)
            return np.concatenate([-3 * s * i, 3 * s * i - e, 0.1 * lap(i, 4) + e - i])

        x = centres(240, 60)
        text = problem({"s": "-3*s*i", "e": "3*s*i - e", "i": "0.1*lap(i) + e - i"},
                       {"s": 1, "e": 0, "i": "if(x < 20, 0.1, 1e-20*(x > 200))"}, 63, 240, 60)
        start = np.concatenate([1 + 0 * x, 0 * x, np.where(x < 20, 0.1, 1e-20 * (x > 200))])
        self.assert_close(self.solve(text, ranks=2), reference(rate, start, 63)[:60], field="s")

    def test_small_values_that_come_to_nothing_do_not_hold_the_steps_back(self):
        for name, text in {
                "a steady tail in a hostile region": problem(
                    {"u": "lap(u) + if(x < 10, 1, -400)*u - u^2"}, {"u": 1}, 1e6, 20, 40),
                "a steady interface": problem({"u": "lap(u) + u - u^3"}, {"u": "tanh(x - 30)"}, 1e6, 60, 61),
                "a front that has filled the grid": problem(
                    {"u": "lap(u) + u*(1 - u)"}, {"u": "x < 2"}, 1e6, 20, 40,
                    boundary={"u": {"x_max": {"value": 0}}})}.items():
            with self.subTest(name):
                self.assertLess(self.solve(text, {"time.scheme": "epirk4s3a"}).summary["steps"], 1000)

    def test_a_restart_takes_the_same_steps(self):
        text = problem({"u": "0.1*lap(u) + u*(1 - u)"}, {"u": "if(x < 10, 1, 1e-12)"}, 28, 100, 50)
        whole = self.solve(text, {"time.scheme": "epirk4s3a"})
        path = self.folder / "run1.yaml"
        common = ["run", path, "-o", "parts.h5", "--set", "time.scheme=epirk4s3a"]
        self.halex(*common, "--max-wall", 0.001, status=75)
        self.halex(*common, "--restart")
        with h5py.File(self.folder / "parts.h5") as file:
            np.testing.assert_array_equal(file["u"][-1], whole["u"][-1])


class Bounds(Growth):
    def test_uptake_stops_when_the_substrate_is_gone(self):
        text = problem({"u": "-2e-9*u/(1e-18 + u)", "p": "2e-9*u/(1e-18 + u)"},
                       {"u": "1e-9*(1 + x)", "p": 0}, 3)
        for scheme, ranks in [("auto", 2), ("epirk4s3a", 1)]:
            with self.subTest(scheme):
                result = self.solve(text, {"time.scheme": scheme}, ranks)
                self.assert_close(result, 0, 1e-5, unit=1e-9)
                self.assert_close(result, 1 + centres(1, 8), 1e-5, "p", 1e-9)

    def test_a_bound_that_turns_unstable_is_not_crossed(self):
        text = problem({"u": "lap(u) + 50*u*(1 - u)*(u - (v + 0.06)/0.75)", "v": "u - v"},
                       {"u": "x > 20", "v": 0}, 6, 40, 200)
        u = self.solve(text, {"time.rtol": 1e-3}, 3)["u"][-1]
        self.assertLess(u.max(), 1.001)
        self.assertGreater(u.min(), -0.001)

    def test_what_the_grid_does_is_left_alone(self):
        """Central differences take the field below 0, and that is the right result on this grid."""
        x = centres(1, 40)
        text = problem({"u": "-dx(u) + u*(1 - u)"}, {"u": "abs(x - 0.5) < 0.2"}, 0.3,
                       space={"advection": "central"})
        text["grid"]["x"].update(cells=40, periodic=True)
        expected = reference(lambda t, u: 20 * (np.roll(u, 1) - np.roll(u, -1)) + u * (1 - u),
                             1.0 * (abs(x - 0.5) < 0.2), 0.3)
        self.assertLess(expected.min(), -0.1)
        self.assert_close(self.solve(text), expected)


class RoundOff(Growth):
    def test_growth_that_starts_later_leaves_empty_cells_empty(self):
        text = problem({"u": "lap(u) + 2*(t > 5)*u*(1 - u)"}, {"u": "x < 10"}, 30, 200, 200)
        self.assertLess(np.abs(self.solve(text, {"time.rtol": 1e-4}, 2)["u"][-1][-20:]).max(), 1e-20)

    def test_cells_at_rest_at_another_unstable_state_stay_there(self):
        for equation, state, start in [
                ("lap(u) - u*(1 - u)", 1, "x > 10"),
                ("lap(u) + 4*u*(1 - u)*(u - 0.5)", 0.5, "0.5 + 0.5*(x < 5) - 0.5*(x > 295)")]:
            with self.subTest(equation):
                text = problem({"u": equation}, {"u": start}, 40, 300, 300)
                u = self.solve(text, {"time.rtol": 1e-4})["u"][-1]
                self.assertLess(np.abs(u[145:155] - state).max(), 1e-6)

    def test_a_field_that_empties_later(self):
        x = centres(200, 100)
        text = problem({"u": "0.01*lap(u) + if(t < 10, -6*(x > 50), 2)*u*(1 - u)"}, {"u": 0.5}, 40, 200, 100)
        self.assertAlmostEqual(self.solve(text, {"time.scheme": "etdrk4"})["u"][-1][x > 190].mean(), 0.5, 4)

    def test_safe_problems_keep_their_transforms(self):
        for equations, initial in [
                ({"u": "lap(u) - u*v^2 + 0.03*(1 - u)", "v": "0.5*lap(v) + u*v^2 - 0.09*v"},
                 {"u": "1 - 0.5*(x < 10)", "v": "0.25*(x < 10)"}),
                ({"u": "lap(u) + 1 + u^2*v - 4.4*u", "v": "lap(v) + 3.4*u - u^2*v"}, {"u": "x/50", "v": 1}),
                ({"u": "lap(u) + u - u^3"}, {"u": "0.1*sin(x/3)"})]:
            with self.subTest(equations["u"]):
                text = problem(equations, initial, 30, 100, 100)
                result = self.solve(text, {"time.scheme": "etdrk4", "time.rtol": 1e-3})
                self.assertEqual(result.summary["engine"], "spectral")


class LostDigits(Growth):
    """The field is 300 + v or 300 - v, where v' = v (1 - v)."""

    def on_offset(self, start, end, sign="+", transport="0", **rest):
        return problem({"u": f"{transport} {sign} v*(1 - v)"}, {"u": f"300 {sign} ({start})"}, end,
                       define={"v": f"{sign}(u - 300)"}, **rest)

    def test_a_seed_of_few_digits_earns_one_warning(self):
        for sign, start, ranks in [("+", "if(x < 0.5, 1, 1e-12)", 1), ("-", "if(x < 0.9, 1, 1e-12)", 3),
                                   ("+", "1e-12*(x < 0.5)", 2)]:
            with self.subTest(sign=sign, start=start):
                result = self.solve(self.on_offset(start, 28, sign), ranks=ranks)
                self.assertEqual(result.process.stderr.count("u is growing away from 300"), 1)

    def test_a_seed_with_digits_or_without_the_time_to_grow_earns_none(self):
        for seed, end in [(1e-6, 14), (1e-12, 12), (0, 100)]:
            with self.subTest(seed=seed):
                expected = logistic(seed, end) if seed else 0
                self.assert_close(self.solve(self.on_offset(f"if(x < 0.5, 1, {seed})", end)),
                                  300 + np.where(centres(1, 8) < 0.5, 1, expected))

    def test_cells_that_a_front_fills_earn_none(self):
        x = centres(40, 80)
        expected = reference(lambda t, v: lap(v, 0.5) + v * (1 - v), 1.0 * (x < 5), 15)
        self.assert_close(self.solve(self.on_offset("x < 5", 15, "+", "lap(u)", length=40, cells=80)),
                          300 + expected)

    def test_cells_that_the_walls_hold_at_the_state_earn_none(self):
        text = self.on_offset("sin(pi*x)", 200, "+", "lap(u)", boundary={"u": {"all": {"value": 300}}})
        self.assert_close(self.solve(text), 300)


if __name__ == "__main__":
    unittest.main()
