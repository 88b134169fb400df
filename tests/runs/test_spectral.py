"""space.method: spectral, and the splitting of nonlinear fourth-order terms."""
import unittest

import numpy as np
from scipy.integrate import solve_ivp

from whole_run import Case

SPECTRAL = {"method": "spectral"}
CAHN_HILLIARD = "lap(u^3 - u - 0.2*lap(u))"


def axis(cells, periodic, length=2*np.pi):
    return {"range": [0, length], "cells": cells, "periodic": periodic}


def line(equation, initial, cells=32, periodic=True, end=0.1, **sections):
    return {"grid": {"x": axis(cells, periodic)}, "equations": {"u": equation}, "initial": {"u": initial},
            "space": SPECTRAL, "time": {"end": end}, **sections}


def derivative(values, along, order=1):
    """Of a function with the period 2 pi. The x axis is the last."""
    cells = values.shape[along]
    shape = [cells if a == along % values.ndim else 1 for a in range(values.ndim)]
    waves = np.fft.fftfreq(cells, 1/cells).reshape(shape)
    return np.fft.ifft((1j*waves)**order*np.fft.fft(values, axis=along), axis=along).real


def dx(values, order=1):
    return derivative(values, -1, order)


def dy(values, order=1):
    return derivative(values, -2, order)


def lap(values):
    return dx(values, 2) + dy(values, 2)


def integrate(rate, start, end):
    solution = solve_ivp(lambda t, u: np.ravel(rate(t, u.reshape(start.shape))), (0, end), start.ravel(),
                         method="DOP853", rtol=1e-11, atol=1e-12)
    return solution.y[:, -1].reshape(start.shape)


class Spectral(Case):
    def test_waves_are_exact_on_every_kind_of_axis(self):
        grid = {"x": axis(9, True), "y": axis(7, False, 1), "z": axis(6, False, 2)}
        shape = "cos(2*pi*y)*sin(3*pi*z/4)"
        square = 9 + (2*np.pi)**2 + (3*np.pi/4)**2
        problem = {"grid": grid, "equations": {"u": "0.01*lap(u) - 1e-4*lap(lap(u)) - 2*dx(u) - u"},
                   "boundary": {"u": {"z_min": {"value": 0}}}, "initial": {"u": f"sin(3*x)*{shape}"},
                   "space": SPECTRAL, "time": {"end": 1}}
        for ranks in (1, 3):
            result = self.solve(problem, ranks=ranks)
            z, y, x = np.meshgrid(result["z"], result["y"], result["x"], indexing="ij")
            exact = (np.exp(-0.01*square - 1e-4*square**2 - 1)*np.sin(3*(x - 2))*np.cos(2*np.pi*y)
                     * np.sin(3*np.pi*z/4))
            self.assertEqual(result.summary["steps"], 1)
            np.testing.assert_allclose(result["u"][-1], exact, rtol=0, atol=1e-13)

    def test_the_error_of_burgers_falls_exponentially(self):
        for advection in ("dx(u^2/2)", "u*dx(u)"):
            errors = []
            for cells in (9, 18, 27):
                result = self.solve(line(f"lap(u) - {advection}", "2*sin(x)/(2 + cos(x))", cells, end=0.2),
                                    {"time.rtol": 1e-11})
                x, decay = result["x"], np.exp(-0.2)
                errors.append(abs(result["u"][-1] - 2*decay*np.sin(x)/(2 + decay*np.cos(x))).max())
            # The poles of the solution lie 1.32 from the real axis, so nine more cells gain exp(1.32 * 4.5).
            self.assertGreater(min(errors[0]/errors[1], errors[1]/errors[2]), 100, errors)

    def test_general_terms_agree_with_numpy(self):
        equations = {"u": "0.1*div((2 + sin(x + t)*v)*grad(u)) - 0.1*div(u*grad(v)) + 0.02*dx(v*dy(u))",
                     "v": "0.1*lap(v + 0.2*u*v) + 0.03*dxy(v) - cos(y)*dx(v) - dy(u*v)/3 + u - v^2"}

        def rate(t, state):
            u, v = state
            k = 2 + np.sin(x + t)*v
            return (0.1*(dx(k*dx(u) - u*dx(v)) + dy(k*dy(u) - u*dy(v))) + 0.02*dx(v*dy(u)),
                    0.1*lap(v + 0.2*u*v) + 0.03*dx(dy(v)) - np.cos(y)*dx(v) - dy(u*v)/3 + u - v**2)

        problem = {"grid": {"x": axis(25, True), "y": axis(24, True)}, "equations": equations,
                   "initial": {"u": "1 + 0.3*sin(x)*cos(y)", "v": "0.5 + 0.2*cos(x + y)"}, "space": SPECTRAL,
                   "time": {"end": 0.4}}
        result = self.solve(problem, {"time.rtol": 1e-9}, ranks=2)
        x, y = np.meshgrid(result["x"], result["y"])
        expected = integrate(rate, np.array([result["u"][0], result["v"][0]]), 0.4)
        np.testing.assert_allclose([result["u"][-1], result["v"][-1]], expected, rtol=0, atol=2e-8)

        # A Rosenbrock scheme has its order only with the exact Jacobian and the exact derivative in time.
        fixed = {"time.scheme": "exprb43", "exponential.tol": 1e-13}
        errors = [abs(self.solve(problem, {**fixed, "time.dt": dt})["u"][-1] - expected[0]).max()
                  for dt in (0.2, 0.1)]
        self.assertGreater(np.log2(errors[0]/errors[1]), 3.6)

    def test_fields_that_share_a_reaction_get_it_in_proportion(self):
        equations = {"u": "0.1*lap(u) - 2*u*v^2 + 0.3", "v": "0.2*lap(v) + v^2*u", "w": "lap(w) + 1",
                     "s": "lap(s) + 3*u*v^2 - 1"}
        problem = {"grid": {"x": axis(7, True), "y": axis(9, False)}, "equations": equations,
                   "space": SPECTRAL, "initial": dict.fromkeys(equations, "1 + sin(x)*cos(y)/2"),
                   "time": {"end": 0.3, "dt": 0.1, "scheme": "etdrk4"}}
        for walls in ({}, dict.fromkeys("uv", {"y_max": {"value": 0}})):
            in_basis = self.solve({**problem, "boundary": walls}, {"exponential.engine": "spectral"}, ranks=2)
            in_cells = self.solve({**problem, "boundary": walls},
                                  {"exponential.engine": "krylov", "exponential.tol": 1e-13})
            for field in equations:
                np.testing.assert_allclose(in_basis[field], in_cells[field], rtol=0, atol=1e-10)

    def test_a_closed_box_is_a_quarter_of_a_periodic_one(self):
        for equation in (CAHN_HILLIARD, "div((1 + u^2)*grad(u^3 - u - 0.2*lap(u)))"):
            problem = {"equations": {"u": equation}, "initial": {"u": "0.4*cos(x)*cos(2*y) + 0.2*cos(y)"},
                       "space": SPECTRAL, "time": {"end": 0.05, "rtol": 1e-9}}
            box = {"x": axis(13, False, np.pi), "y": axis(18, False, np.pi)}
            closed = self.solve({**problem, "grid": box}, ranks=2)
            periodic = self.solve({**problem, "grid": {"x": axis(26, True), "y": axis(36, True)}})
            np.testing.assert_allclose(closed["u"][-1], periodic["u"][-1][:18, :13], rtol=0, atol=1e-8)

    def test_a_diffusivity_that_jumps_still_dissipates(self):
        for periodic in (True, False):
            problem = line("div(if(x < 3, 1, 1e-3)*grad(u))", "cos(x) + random(1)", 32, periodic, 5)
            result = self.solve(problem, {"output.every": 1})
            self.assertTrue((np.diff(result["u"].std(axis=1)) < 0).all())
            np.testing.assert_allclose(result["u"].mean(axis=1), result["u"][0].mean(), rtol=1e-12)

    def test_the_shortest_wave_decays_with_a_varying_diffusivity(self):
        result = self.solve(line("div((2 + cos(x))*grad(u))", "1 + sin(8*x)", 16, end=0.2))
        self.assertLess(np.ptp(result["u"][-1]), 1e-3)

    def test_a_clamped_wave_needs_walls_for_one_field(self):
        result = self.solve({**line("", 0, 8, False, 3, boundary={"u": {"all": {"value": 0}}}),
                             "equations": {"u": "v", "v": "lap(u)"}, "initial": {"u": "sin(1.5*x)", "v": 0}})
        np.testing.assert_allclose(result["u"][-1], np.cos(4.5)*np.sin(1.5*result["x"]), rtol=0, atol=1e-12)

    def test_every_method_is_right_or_refuses(self):
        problem = line("-lap(u) - 0.1*lap(lap(u)) + 0.1*lap(u^3) - dx(u^2/2) - u^3", "cos(x) + 0.3*sin(2*x)",
                       cells=15, end=0.05)
        problem["time"]["dt"] = 2.5e-4
        start = self.solve(problem)["u"][0]
        expected = integrate(lambda t, u: dx(0.1*u**3 - u, 2) - 0.1*dx(u, 4) - dx(u**2/2) - u**3, start, 0.05)

        # Finite volumes are off by 1e-2.
        right = [("etdrk4", "spectral"), ("etdrk4", "krylov"), ("etd2", "spectral"), ("iif2", "spectral"),
                 ("exprb43", "chebyshev"), ("rk4", "auto")]
        for scheme, engine in right:
            result = self.solve(problem, {"time.scheme": scheme, "exponential.engine": engine})
            np.testing.assert_allclose(result["u"][-1], expected, rtol=0, atol=1e-5, err_msg=scheme)

        refused = [("rodas4", "auto"), ("aciif2", "auto"), ("exprb43", "rational"), ("etdrk4", "subdomain")]
        for scheme, engine in refused:
            self.solve(problem, {"time.scheme": scheme, "exponential.engine": engine}, status=2)

    def test_fields_may_have_any_units(self):
        def solve(unit):
            problem = {**line("", 0), "time": {"end": 0.3, "scheme": "exprb43", "rtol": 1e-8},
                       "equations": {"u": f"lap(u + u*v/{unit})", "v": f"lap(v) + {unit}*u^2"},
                       "initial": {"u": "1 + cos(x)/2", "v": f"{unit}*(1 + sin(x)/2)"}}
            return self.solve(problem)["v"][-1]/unit

        np.testing.assert_allclose(solve(1e-15), solve(1), rtol=1e-6)

    def test_what_waves_cannot_meet_is_refused(self):
        cases = [(line("lap(u) - dx(u)", 1, periodic=False), "not periodic"),
                 (line("lap(u)", 1, periodic=False, boundary={"u": {"x_max": {"value": 1}}}), "x_max"),
                 (line("lap(exp(u))", 1, periodic=False, boundary={"u": {"all": {"value": 0}}}), "not zero"),
                 ({**line("lap(u)", 1), "space": {**SPECTRAL, "advection": "weno5"}}, "does not apply")]
        for problem, cause in cases:
            self.assertIn(cause, self.solve(problem, status=2).process.stderr)

    def test_warnings(self):
        shock = self.solve(line("0.01*lap(u) - dx(u^2/2)", "sin(x)", end=1.5))
        self.assertIn("use more cells", shock.process.stderr)
        smoothed = self.solve(line("lap(u) - u^3", "random(1)", end=1))
        self.assertNotIn("warning", smoothed.process.stderr)
        front = self.solve(line("1e-3*lap(u) + u*(1 - u)", "exp(-20*(x - 3)^2)", 256, end=30))
        self.assertIn("round-off", front.process.stderr)


class Splitting(Case):
    def test_auto_takes_transforms_on_a_fine_grid(self):
        problem = line(CAHN_HILLIARD, "0.5*sin(x) + 0.2*random(1)", 512, False, 0.3)
        result = self.solve({**problem, "space": {}}, {"time.rtol": 1e-4})
        self.assertEqual(result.summary["engine"], "spectral")

    def test_transforms_keep_the_discretisation(self):
        cells, width = 24, 2*np.pi/24

        def second_difference(values, lower_sign):
            return np.diff(np.concatenate([lower_sign*values[:1], values, values[-1:]]), 2)/width**2

        for lower_sign, walls in ((1, "no-flux"), (-1, {"value": 0})):
            problem = line(CAHN_HILLIARD, "0.5*sin(x) + 0.2*random(1)", cells, False, 0.3,
                           boundary={"u": {"x_min": walls}})
            result = self.solve({**problem, "space": {}}, {"time.rtol": 1e-8, "time.scheme": "etdrk4"}, 2)
            self.assertIn("engine spectral", result.process.stdout + result.process.stderr)
            expected = integrate(
                lambda t, u: second_difference(u**3 - u - 0.2*second_difference(u, lower_sign), lower_sign),
                result["u"][0], 0.3)
            np.testing.assert_allclose(result["u"][-1], expected, rtol=0, atol=1e-6)

    def test_round_off_starts_no_pattern_ahead_of_a_front(self):
        problem = {**line("lap(u^3 - u - lap(u))", "0.1 + 0.5*exp(-x^2/4)", end=200), "space": {},
                   "grid": {"x": axis(700, False, 700)}}
        result = self.solve(problem, {"time.rtol": 1e-4})
        self.assertGreater(np.ptp(result["u"][-1][:100]), 1)
        self.assertLess(np.ptp(result["u"][-1][600:]), 1e-6)
        spectral = self.solve({**problem, "space": SPECTRAL}, {"time.rtol": 1e-2})
        self.assertIn("round-off", spectral.process.stderr)


if __name__ == "__main__":
    unittest.main()
