"""The default tolerance, which follows each field's own history. The right values are closed forms."""
import unittest

import numpy as np
from scipy.special import gammainc
from whole_run import Case

SCHEMES = ["auto", "rk3", "rk4", "etdrk4", "epirk4s3a", "ros2", "iif3", "petsc"]


def problem(equations, initial, end, **time):
    return {"grid": {"x": {"range": [0, 1], "cells": 6}}, "equations": equations, "initial": initial,
            "time": {"end": end, **time}}


class Tolerance(Case):
    def each_scheme(self, text, schemes=SCHEMES):
        for number, scheme in enumerate(schemes):
            result = self.solve(text, {"time.scheme": scheme}, ranks=1 + (number == 0))
            self.assertEqual(result.process.stderr.count("warning"), 0, scheme)
            yield scheme, result

    def test_a_tiny_field_is_accurate_also_where_a_map_of_atol_leaves_it_out(self):
        text = problem({"c": "0.01*lap(c) + 5*c*(1 - c/1e-14)", "p": "-p"}, {"c": 1e-15, "p": 1e7}, 1,
                       atol={"p": 1})
        for scheme, result in self.each_scheme(text):
            np.testing.assert_allclose(result["c"][-1], 1e-14 / (1 + 9 * np.exp(-5)), 2e-5, err_msg=scheme)

    def test_a_given_atol_keeps_its_meaning(self):
        text = problem({"c": "-c^2/1e-14"}, {"c": 1e-14}, 100, scheme="rk3")
        free, given = self.solve(text), self.solve(text, {"time.atol": 1e-16})
        np.testing.assert_allclose(free["c"][-1], 1e-14 / 101, 1e-5)
        np.testing.assert_allclose(given["c"][-1], 1e-14 / 101, atol=1e-16)
        self.assertLess(given.summary["steps"], free.summary["steps"] / 5)

    def test_a_dip_of_forty_decades_comes_back(self):
        text = problem({"u": "0.01*lap(u) + 368*(2*t - 1)*u"}, {"u": 3}, 1)
        for scheme, result in self.each_scheme(text, ["auto", "rk4", "etdrk4", "epirk4s3a", "petsc"]):
            np.testing.assert_allclose(result["u"][-1], 3, 1e-3, err_msg=scheme)

    def test_a_step_that_is_exact_in_theory_does_not_fall_into_its_own_round_off(self):
        text = problem({"u": "500*sign(t - 0.5)*u"}, {"u": 1}, 1)
        for scheme, result in self.each_scheme(text, ["auto", "ros2", "epirk4s3a"]):
            np.testing.assert_allclose(result["u"][-1], 1, 1e-4, err_msg=scheme)

    def test_a_kick_on_a_large_offset(self):
        text = problem({"u": "0.01*lap(u) + (u - 1e4)*(1 - (u - 1e4)/1e-2)"}, {"u": "1e4 + 1e-5"}, 7)
        for scheme, result in self.each_scheme(text):
            rise = 1e-2 / (1 + 999 * np.exp(-7))
            np.testing.assert_allclose(result["u"][-1] - 1e4, rise, 2e-3, err_msg=scheme)

    def test_the_end_of_a_chain_is_born_from_nothing(self):
        names = "abcdfghjlmnp"
        equations = {name: f"0.01*lap({name}) + {gain} - {name}*k" for gain, name in zip("k" + names, names)}
        text = problem(equations | {"k": "0"}, dict.fromkeys(names, 0) | {"k": 1}, 2)
        for scheme, result in self.each_scheme(text):
            np.testing.assert_allclose(result["p"][-1], gammainc(12, 2), 5e-5, err_msg=scheme)
            self.assertLess(result.summary["steps"], 3000, scheme)

    def test_the_tail_of_a_pulse_is_not_followed_through_all_its_decades(self):
        text = problem({"u": "0.01*lap(u) + exp(-(t - 25)^2)"}, {"u": 0}, 30)
        for scheme, result in self.each_scheme(text, ["auto", "rk4", "epirk4s3a", "petsc"]):
            np.testing.assert_allclose(result["u"][-1], np.sqrt(np.pi), 1e-5, err_msg=scheme)
            self.assertLess(result.summary["steps"], 400, scheme)

    def test_round_off_does_not_hold_the_step_down(self):
        """w is nothing but round-off, and exp(v) - 1 loses all its digits as v decays."""
        text = problem({"a": "-a*b", "b": "a*b", "w": "a + b - 1", "v": "(1 - exp(v))*(1 + a*v)"},
                       {"a": "0.3 + 0.1*x", "b": "0.7 - 0.1*x", "w": 0, "v": 1}, 60)
        for scheme, result in self.each_scheme(text, ["auto", "rk3", "etdrk4", "epirk4s3a", "petsc"]):
            np.testing.assert_allclose(result["b"][-1], 1, 1e-6, err_msg=scheme)
            np.testing.assert_allclose(result["v"][-1], 0, atol=1e-9, err_msg=scheme)
            self.assertLess(result.summary["steps"], 5000, scheme)

    def test_a_field_may_die_out_in_a_finite_time_and_another_be_born_late(self):
        text = problem({"u": "-sqrt(max(u, 0))", "s": "1", "v": "max(s - 2.5, 0)^1.5"},
                       {"u": 1, "s": 0, "v": 0}, 3.5)
        for scheme, result in self.each_scheme(text, ["auto", "rk3", "epirk4s3a", "petsc"]):
            np.testing.assert_allclose(result["u"][-1], 0, atol=1e-6, err_msg=scheme)
            np.testing.assert_allclose(result["v"][-1], 0.4, 2e-5, err_msg=scheme)
            self.assertLess(result.summary["steps"], 5000, scheme)

    def test_a_tide_on_an_offset_errs_by_less_than_rtol_in_each_cycle(self):
        text = problem({"p": "1e-3*lap(p) + cos(t)*(1 + 1e-12*p^2)/1.01"}, {"p": 1e5}, 2000)
        cycles = 2000 / (2 * np.pi)
        np.testing.assert_allclose(self.solve(text)["p"][-1] - 1e5, np.sin(2000), atol=1e-6 * cycles)

    def test_a_field_at_rest_passes_a_switch_in_another(self):
        equations = {"T": "0.01*lap(T) + 1", "c": "0.01*lap(c) - 0.1*c*(T > 1e6 + 37)"}
        text = problem(equations, {"T": 1e6, "c": 1}, 47)
        for scheme, result in self.each_scheme(text, SCHEMES + ["etd2"]):
            np.testing.assert_allclose(result["c"][-1], np.exp(-1), 1e-4, err_msg=scheme)

    def test_a_clock_in_unix_time_keeps_the_accuracy(self):
        """v starts at zero, and so does w, which stays there."""
        start = 1.7e9
        equations = {"u": "30*v + 1e-9*u^2", "v": "-30*u", "w": "u*w"}
        text = problem(equations, {"u": 1, "v": 0, "w": 0}, start + 1, start=start)
        for scheme, result in self.each_scheme(text, ["auto", "rk3", "rk4", "petsc"]):
            np.testing.assert_allclose(result["u"][-1], np.cos(30), atol=2e-4, err_msg=scheme)

    def test_a_field_that_only_decays_keeps_its_digits_far_down(self):
        text = problem({"u": "0.01*lap(u) - u^2"}, {"u": 1}, 1e9)
        for scheme, result in self.each_scheme(text, ["auto", "epirk4s3a"]):
            np.testing.assert_allclose(result["u"][-1], 1 / (1 + 1e9), 1e-3, err_msg=scheme)

    def test_what_is_washed_out_for_good_draws_no_warning(self):
        text = problem({"u": "0.01*lap(u) - 30*dx(u) + 20*u*(1 - u)"}, {"u": 1}, 100, rtol=1e-3)
        text |= {"boundary": {"u": {"x_min": {"value": 0}, "x_max": "outflow"}},
                 "space": {"advection": "upwind"}}
        for _, result in self.each_scheme(text, ["auto"]):
            np.testing.assert_allclose(result["u"][-1], 0, atol=1e-200)

    def test_a_dip_below_the_range_of_doubles_is_warned_of(self):
        text = problem({"u": "1500*sign(t - 0.5)*u"}, {"u": 1}, 1, rtol=1e-3)
        self.assertIn("u fell below the range of double precision", self.solve(text).process.stderr)


if __name__ == "__main__":
    unittest.main()
