"""The answer and its cost do not depend on the units of any field, of length or of time.

HALEX_UNITS_SEED and HALEX_UNITS_DRAWS choose other units, and more of them."""
import os
import random
import unittest

import numpy as np
from scipy.integrate import solve_ivp

from whole_run import Case

SEED = int(os.environ.get("HALEX_UNITS_SEED", 1))
DRAWS = int(os.environ.get("HALEX_UNITS_DRAWS", 1))
RTOL = 1e-6
CELLS = 24
# A, B and C are the units of the fields a, b and c; L is that of length, and T that of time.
PLAIN = dict.fromkeys("ABCLT", 1)


def problem(equations, initial, boundary=None, axes="x"):
    return {"equations": equations, "initial": initial, "axes": axes,
            **({"boundary": boundary} if boundary else {})}


PROBLEMS = {
    # b and c are born from zero, and nothing leads back.
    "chain": problem({"a": "div(0.1*L^2/T*(1 + x/L)*grad(a)) - 2*a/T",
                      "b": "0.02*L^2/T*lap(b) + 2*B/A*a/T - 5*b/T",
                      "c": "0.05*L^2/T*lap(c) + 5*C/B*b/T"},
                     {"a": "A*(1 + cos(pi*x/L))", "b": 0, "c": 0}),
    # A fast equilibrium, with constant coefficients.
    "exchange": problem({"a": "0.1*L^2/T*lap(a) - 300*a/T + 20*A/B*b/T",
                         "b": "0.01*L^2/T*lap(b) + 300*B/A*a/T - 20*b/T",
                         "c": "0.05*L^2/T*lap(c) + C/B*b/T - c/T"},
                        {"a": "A*(1 + (x > L/2))", "b": 0, "c": "C*x/L"}),
    # A cycle through three fields, with a source in time and a flow.
    "cycle": problem({"a": "0.05*L^2/T*lap(a) - 3*A/C*c/T - a/T + A/T*sin(3*t/T)",
                      "b": "0.02*L^2/T*lap(b) - 0.3*L/T*dx(b) + 3*B/A*a/T - b/T",
                      "c": "0.1*L^2/T*lap(c) + 3*C/B*b/T - c/T"},
                     {"a": 0, "b": 0, "c": 0}, {"b": {"x_min": {"value": "B"}}}),
    "brusselator": problem({"a": "0.02*L^2/T*lap(a) + (A - 4*a + a^2*b/(A*B))/T",
                            "b": "0.02*L^2/T*lap(b) + (3*B/A*a - a^2*b/A^2)/T",
                            "c": "0.1*L^2/T*lap(c) + (C*a*b/(A*B) - c^2/C)/T"},
                           {"a": "A*(1 + sin(2*pi*x/L)/2)", "b": "3*B", "c": 0}),
    "chemotaxis": problem({"a": "0.1*L^2/T*lap(a) - div(0.05*L^2/(T*B)*a*grad(b))",
                           "b": "0.2*L^2/T*lap(b) + (B/A*a - b)/T"},
                          {"a": "A*(1 + cos(pi*x/L)/2)", "b": "B*cos(pi*x/L)^2"}),
    # Only the reactions couple the fields, and they are nonlinear.
    "plane": problem({"a": "0.1*L^2/T*lap(a) - a*b/(B*T)", "b": "0.03*L^2/T*lap(b) + a*b/(A*T) - b^2/(B*T)"},
                     {"a": "A*(1 + cos(pi*x/L)*y/L)", "b": "B*(0.2 + x*y/L^2)"}, axes="xy"),
}
ENGINES = ["krylov", "mfn", "chebyshev", "leja", "rational", "kss", "subdomain"]


def method(scheme, engine=None, **more):
    settings = {"time.scheme": scheme, **({"exponential.engine": engine} if engine else {})}
    return {**settings, **({"subdomains.count": 3} if engine == "subdomain" else {}), **more}


class Units(Case):
    def run_in(self, name, units, settings, ranks=1):
        """The fields at the end, in the plain units, and the summary."""
        text = dict(PROBLEMS[name])
        axes = text.pop("axes")
        cells = CELLS if len(axes) == 1 else CELLS // 2
        text.update(parameters=units,
                    grid={axis: {"range": [0, units["L"]], "cells": cells} for axis in axes},
                    space={"advection": "upwind"}, time={"end": units["T"], "rtol": RTOL})
        settings = dict(settings)
        if "steps" in settings:
            text["time"] = {"end": units["T"], "dt": units["T"] / settings.pop("steps")}
        result = self.solve(text, settings, ranks)
        return {field: result[field][-1] / units[field.upper()] for field in text["equations"]}, result

    def check(self, name, settings, ranks=1):
        expected, plain = self.run_in(name, PLAIN, settings)
        draws = random.Random(f"{SEED} {name} {settings}")
        for _ in range(DRAWS):
            units = {unit: 10 ** draws.uniform(-15, 15) for unit in PLAIN}
            with self.subTest(problem=name, settings=settings, ranks=ranks, units=units):
                fields, scaled = self.run_in(name, units, settings, ranks)
                allowed = 1e-8 if "steps" in settings else 30 * RTOL
                for field, values in fields.items():
                    error = np.abs(values - expected[field]).max() / np.abs(expected[field]).max()
                    self.assertLess(error, allowed, field)
                self.assertEqual(scaled.process.stderr.count("\n"), plain.process.stderr.count("\n"),
                                 scaled.process.stderr)
                self.assertLessEqual(scaled.summary["steps"], 1.5 * plain.summary["steps"] + 3)
                self.assertLessEqual(scaled.summary["matvecs"], 2.5 * plain.summary["matvecs"] + 100)

    def test_the_automatic_choice(self):
        for number, name in enumerate(PROBLEMS):
            self.check(name, {"space.advection": "weno3"}, ranks=1 + number % 3)

    def test_every_engine_on_linear_problems(self):
        for engine in ENGINES:
            for name in ("chain", "exchange"):
                self.check(name, method("etdrk4", engine))
        self.check("exchange", method("etdrk4", "spectral"), ranks=2)
        self.check("cycle", method("etdrk4", "rational"), ranks=3)

    def test_every_engine_on_jacobians(self):
        for engine in ENGINES:
            self.check("brusselator", method("exprb43", engine))
            self.check("chemotaxis", method("epirk4s3a", engine))
        self.check("cycle", method("epi4", "chebyshev"), ranks=2)

    def test_every_family_of_schemes(self):
        for settings in (method("etd2", "spectral"), method("etdrk3", "tensor"), method("iif2", "spectral"),
                         method("aciif2"), method("aciif3")):
            self.check("plane", settings)
        for scheme in ("iif3", "recycle-ros2", "recycle-corrector", "semirk3", "rk4"):
            self.check("brusselator", method(scheme))

    def test_fixed_steps(self):
        for name, scheme in (("chain", "iif2"), ("cycle", "iif2"), ("cycle", "etdrk2"), ("exchange", "ros2"),
                             ("chain", "recycle-ros2")):
            self.check(name, method(scheme, steps=20))

    def test_subdomain_workers(self):
        for name, ranks in (("chain", 1), ("chemotaxis", 2), ("brusselator", 3)):
            self.check(name, method("ros2", "subdomain", steps=40, **{"subdomains.exchange": "random",
                                                                      "subdomains.max_missed": 1}), ranks)

    def test_a_trace_is_right_with_every_engine(self):
        text = {"grid": {"x": {"range": [0, 1], "cells": 64}},
                "equations": {"a": "div(0.1*(1 + x)*grad(a)) - a^2", "b": "div(0.3*(2 - x)*grad(b)) - a*b"},
                "initial": {"a": "1 + cos(pi*x)", "b": "1e-18*(1 + (x > 0.5))"},
                "time": {"end": 1, "rtol": 1e-7}}
        x = (np.arange(64) + 0.5) / 64

        def diffuse(diffusivity, u):
            harmonic = 2 / (1 / diffusivity[1:] + 1 / diffusivity[:-1])
            return 64 ** 2 * np.diff(np.pad(harmonic * np.diff(u), 1))

        def rates(_, u):
            a, b = u.reshape(2, -1)
            return np.r_[diffuse(0.1 * (1 + x), a) - a * a, diffuse(0.3 * (2 - x), b) - a * b]

        start = np.r_[1 + np.cos(np.pi * x), 1 + (x > 0.5)]
        expected = solve_ivp(rates, (0, 1), start, "LSODA", rtol=1e-10, atol=1e-12).y[64:, -1]
        for number, engine in enumerate(ENGINES):
            with self.subTest(engine):
                result = self.solve(text, method("exprb43", engine), ranks=1 + number % 2)
                np.testing.assert_allclose(result["b"][-1] / 1e-18, expected, rtol=1e-6)
                self.assertEqual(result.process.stderr, "")


if __name__ == "__main__":
    unittest.main()
