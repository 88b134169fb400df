"""Problems on which a solver can go wrong and not notice."""
import unittest

import numpy as np
from whole_run import Case


def grid(*cells):
    return {axis: {"range": [0, 1], "cells": count} for axis, count in zip("xyz", cells)}


class Pulses(Case):
    # Each has the integral 1 over 0 < t < 1.
    SHAPES = ["if(t > 0.503 and t < 0.504, 1000, 0)",
              "1e6*(t > 0.31) - 1e6*(t > 0.310001)",
              "exp(-((t - 0.237)/2e-4)^2)/2e-4/sqrt(pi)",
              "100*(fmod(t, 0.13) > 0.129)/0.7",
              "6e9*max((t - 0.71)*(0.711 - t), 0)",
              "(sin(6*pi*t) > cos(0.003*pi))/0.003",
              "500*(tanh((t - 0.87)/1e-4) - tanh((t - 0.871)/1e-4))",
              "(t - 0.42)^2*exp(-((t - 0.42)/1e-4)^2)*2e12/sqrt(pi)",
              "exp(-((x - 500*(t - 0.637))/0.05)^2)*1e4/sqrt(pi)"]

    def test_no_pulse_falls_between_the_stages(self):
        equations = {f"u{k}": f"lap(u{k}) + ({shape})" for k, shape in enumerate(self.SHAPES)}
        equations["w"] = "lap(w)"
        problem = {"grid": grid(6), "equations": equations, "initial": dict.fromkeys(equations, 0),
                   "boundary": {"w": {"x_min": {"flux": "if(abs(t - 0.4) < 5e-5, 1e4, 0)"}}},
                   "time": {"end": 1, "rtol": 1e-5}}
        for scheme in ("auto", "ros2", "iif3", "petsc"):
            result = self.solve(problem, {"time.scheme": scheme})
            for field in equations:
                with self.subTest(scheme=scheme, equation=equations[field]):
                    self.assertAlmostEqual(result[field][-1].mean(), 1, delta=3e-4)

    def test_a_wave_that_starts_late_is_not_aliased(self):
        result = self.solve({"grid": grid(2), "equations": {"u": "(t > 5)*(1 - cos(2*pi*64*t))"},
                             "initial": {"u": 0}, "time": {"end": 10}})
        np.testing.assert_allclose(result["u"][-1], 5, rtol=1e-3)

    def test_a_train_that_is_switched_off_frees_the_step(self):
        source = "if(t < 1, sin(6*pi*t)^2, 0) + (t > 3)*(t < 4)*(sin(6*pi*t) > 0)"
        result = self.solve({"grid": grid(2), "equations": {"u": source}, "initial": {"u": 0},
                             "time": {"end": 1e4}})
        np.testing.assert_allclose(result["u"][-1], 1, rtol=1e-4)
        self.assertLess(result.summary["steps"], 1000)


class Transport(Case):
    def test_a_rough_tensor_dissipates(self):
        forms = {"a": "div(k*[[1, 0.9], [0.9, 1]]*grad(a))",
                 "b": "div([[k*co^2, k*co*si], [k*co*si, k*si^2]]*grad(b))",
                 "c": "div([[x^2, x*y], [x*y, y^2]]*grad(c))",
                 "d": "(div(k*grad(d)) - 0.9*dx(k*dy(d)) - 0.9*dy(k*dx(d)))/(2 + x)"}
        problem = {"grid": grid(9, 7), "equations": forms, "initial": dict.fromkeys(forms, "random(1)"),
                   "define": {"k": "10^(-3*random(2))", "co": "cos(7*random(3))", "si": "sin(7*random(3))"},
                   "time": {"end": 50}, "output": {"times": [0.01, 0.1, 1, 10]}}
        for order, ranks in ((2, 3), (4, 1)):
            result = self.solve(problem, {"space.diffusion_order": order}, ranks=ranks)
            for field in forms:
                with self.subTest(order=order, equation=forms[field]):
                    self.assertLess(np.diff(result[field].std(axis=(1, 2))).max(), 0)

    def test_rough_media_are_stable_at_robin_walls_and_at_fourth_order(self):
        problem = {"grid": grid(21, 17), "define": {"k": "10^(-4*random(2))"}, "initial": {"u": "random(1)"},
                   "time": {"end": 10, "rtol": 1e-4}}
        for more in ({"equations": {"u": "div(k*[[1, 0.9], [0.9, 1]]*grad(u))"},
                      "boundary": {"u": {"all": {"robin": [1, 1, 0]}}}},
                     {"equations": {"u": "div(k*(1 + u)*grad(u))"}, "space": {"diffusion_order": 4}}):
            with self.subTest(more["equations"]["u"]):
                self.assertLess(abs(self.solve({**problem, **more})["u"][-1]).max(), 1)

    def test_a_flow_that_starts_from_rest_finds_its_cfl_step(self):
        result = self.solve({"grid": grid(50), "equations": {"u": "-dx(u^2/2)"}, "initial": {"u": 0},
                             "boundary": {"u": {"x_min": {"value": 1}, "x_max": "outflow"}},
                             "time": {"end": 1, "scheme": "iif2", "cfl": 0.3}})
        self.assertAlmostEqual(result["u"][-1].mean(), 0.5, delta=0.005)


class ReportedElsewhere(Case):
    def test_no_engine_takes_advection_for_symmetric(self):
        problem = {"grid": {"x": {"range": [0, 1], "cells": 256, "periodic": True}},
                   "equations": {"u": "0.01*lap(u) - dx(u)"}, "initial": {"u": "sin(2*pi*x)"},
                   "exact": {"u": "-0.8208687174*sin(2*pi*x)"}, "space": {"advection": "central"},
                   "time": {"end": 0.5}}
        for engine in "mfn krylov chebyshev leja rational kss spectral tensor subdomain".split():
            with self.subTest(engine):
                result = self.solve(problem, {"exponential.engine": engine})
                self.assertLess(result.summary["error"]["u"]["linf"], 3e-4)


class Doubts(Case):
    def test_an_unstable_step_is_warned_of_and_true_growth_is_not(self):
        problem = {"grid": grid(20), "equations": {"u": "lap(u) + rate*u"}, "initial": {"u": "x"},
                   "parameters": {"rate": 0}, "time": {"end": 0.1, "scheme": "rk3", "dt": 0.002}}
        self.assertEqual(self.solve(problem).process.stderr.count("rk3 looks unstable"), 1)
        self.assertEqual(self.solve(problem, {"time.dt": 0.001, "parameters.rate": 200}).process.stderr, "")

    def test_a_field_below_the_default_atol_is_warned_of(self):
        problem = {"grid": grid(8), "equations": {"c": "0.01*lap(c) + 5*c*(1 - c/1e-9)"},
                   "initial": {"c": "1e-9*(x < 0.2)"}, "time": {"end": 1}}
        self.assertIn("c never exceeds", self.solve(problem).process.stderr)
        self.assertEqual(self.solve(problem, {"time.atol": 1e-15}).process.stderr, "")

    def test_a_field_far_below_another_is_right_or_warned_of(self):
        problem = {"grid": grid(64), "parameters": {"s": 1},
                   "equations": {"a": "div(0.1*(1 + x)*grad(a)) - a^2",
                                 "b": "div(0.3*(2 - x)*grad(b)) - a*b"},
                   "initial": {"a": "1 + cos(pi*x)", "b": "s*(1 + (x > 0.5))"}, "time": {"end": 1}}
        expected = self.solve(problem, {"time.rtol": 1e-9})["b"][-1]

        def solve(engine, size, atol, ranks=1):
            return self.solve(problem, {"exponential.engine": engine, "parameters.s": size,
                                        "time.atol": f"{{a: 1e-8, b: {atol}}}"}, ranks)

        for engine, size in [("chebyshev", 1e-18), ("leja", 1e-18), ("krylov", 1e-9), ("rational", 1e-9)]:
            result = solve(engine, size, 1e-8 * size)
            np.testing.assert_allclose(result["b"][-1] / size, expected, rtol=1e-6)
            self.assertEqual(result.process.stderr, "")
        for engine, ranks in [("krylov", 1), ("rational", 2), ("kss", 3), ("mfn", 1), ("subdomain", 2)]:
            self.assertEqual(solve(engine, 1e-18, 1e-26, ranks).process.stderr.count("b is only"), 1)
        self.assertEqual(solve("krylov", 1e-18, 1e-8).process.stderr, "")

    def test_a_field_may_decay_through_the_subnormal_numbers(self):
        problem = {"grid": grid(3), "equations": {"a": "-1000*a", "b": "1000*a"}, "initial": {"a": 1, "b": 0},
                   "time": {"end": 1, "max_dt": 0.01}, "exponential": {"engine": "mfn"}}
        np.testing.assert_allclose(self.solve(problem)["b"][-1], 1, rtol=1e-9)


if __name__ == "__main__":
    unittest.main()
