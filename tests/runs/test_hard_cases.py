"""Problems on which a solver can go wrong and not notice."""
import unittest

import numpy as np
from whole_run import Case


def grid(*cells):
    return {axis: {"range": [0, 1], "cells": count} for axis, count in zip("xyz", cells)}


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


class Stability(Case):
    def test_an_unstable_step_is_warned_of_and_true_growth_is_not(self):
        problem = {"grid": grid(20), "equations": {"u": "lap(u) + rate*u"}, "initial": {"u": "x"},
                   "parameters": {"rate": 0}, "time": {"end": 0.1, "scheme": "rk3", "dt": 0.002}}
        self.assertEqual(self.solve(problem).process.stderr.count("rk3 looks unstable"), 1)
        self.assertEqual(self.solve(problem, {"time.dt": 0.001, "parameters.rate": 200}).process.stderr, "")

    def test_a_field_may_decay_through_the_subnormal_numbers(self):
        problem = {"grid": grid(3), "equations": {"a": "-1000*a", "b": "1000*a"}, "initial": {"a": 1, "b": 0},
                   "time": {"end": 1, "max_dt": 0.01}, "exponential": {"engine": "mfn"}}
        np.testing.assert_allclose(self.solve(problem)["b"][-1], 1, rtol=1e-9)


if __name__ == "__main__":
    unittest.main()
