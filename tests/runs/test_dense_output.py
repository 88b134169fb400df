"""Frames, probes and balances between the ends of adaptive steps, against exact solutions."""
import unittest

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from whole_run import Case

RTOL = 1e-6
FRAMES = 400
CELLS = 40
X = (np.arange(CELLS) + 0.5) / CELLS


def laplacian(cells, length=1.0):
    """With closed ends."""
    matrix = np.eye(cells, k=1) + np.eye(cells, k=-1)
    return (matrix - np.diag(matrix.sum(axis=1))) * (cells / length) ** 2


def line(equations, initial, end=1, **more):
    return {"grid": {"x": {"range": [0, 1], "cells": CELLS}}, "equations": equations, "initial": initial,
            "time": {"end": end}, "output": {"every": end / FRAMES}, **more}


def box():
    """Rough data on unequal axes."""
    return {"grid": {"x": {"range": [0, 2], "cells": 15}, "y": {"range": [0, 1], "cells": 11}},
            "equations": {"u": "0.1*lap(u)"}, "initial": {"u": "(x < 0.5)*(y > 0.6)"},
            "time": {"end": 1}, "output": {"every": 1 / FRAMES}}


def front():
    return line({"u": "1e-3*lap(u) + 20*u*(1 - u)"}, {"u": "(x < 0.2)"})


class DenseOutput(Case):
    def assert_follows(self, frames, exact, limit=3 * RTOL):
        """Each frame, relative to its own size."""
        frames, exact = (np.reshape(a, (len(a), -1)) for a in (frames, exact))
        errors = np.linalg.norm(frames - exact, axis=1) / np.maximum(np.linalg.norm(exact, axis=1), 1e-300)
        self.assertLess(errors.max(), limit, f"frame {errors.argmax()}")

    def assert_passes_over_outputs(self, run, share=0.3):
        self.assertEqual(len(run["time"]), FRAMES + 1)
        self.assertLess(run.summary["steps"], share * FRAMES)

    def test_a_linear_problem_with_rough_data(self):
        for ranks, engine in ((1, "auto"), (2, "chebyshev"), (3, "krylov")):
            with self.subTest(ranks=ranks):
                run = self.solve(box(), {"exponential.engine": engine}, ranks=ranks)
                rates, modes = np.linalg.eigh(0.1 * (np.kron(np.eye(11), laplacian(15, 2))
                                                     + np.kron(laplacian(11), np.eye(15))))
                start = modes.T @ run["u"][0].ravel()
                exact = [modes @ (np.exp(rates * t) * start) for t in run["time"]]
                self.assert_follows(run["u"], exact, RTOL)
                self.assert_passes_over_outputs(run)
                mass = run["diagnostics/mass_u"]
                self.assertLess(np.ptp(mass), 1e-12 * mass[0])

    def test_a_front_with_each_family_of_schemes(self):
        matrix = 1e-3 * laplacian(CELLS)
        exact = solve_ivp(lambda t, u: matrix @ u + 20 * u * (1 - u), (0, 1), 1.0 * (X < 0.2), "DOP853",
                          np.linspace(0, 1, FRAMES + 1), rtol=1e-12, atol=1e-40).y.T
        for scheme in ("auto", "rk4", "etdrk4", "exprb43", "rodas4"):
            with self.subTest(scheme=scheme):
                run = self.solve(front(), {"time.scheme": scheme})
                self.assert_follows(run["u"], exact, 10 * RTOL)
                alone = self.solve(front(), {"time.scheme": scheme, "output.every": 1})
                self.assertLess(run.summary["steps"], 1.2 * alone.summary["steps"] + 10)

    def test_a_very_stiff_trace_follows_its_slow_source(self):
        run = self.solve(line({"a": "-a^2", "b": "1e9*(1e-20*a - b)"}, {"a": "1 + x", "b": 0}, end=5))
        a = (1 + X) / (1 + (1 + X) * run["time"][:, None])
        self.assert_follows(run["a"], a)
        self.assert_follows(run["b"][1:], 1e-20 * a[1:])
        self.assert_passes_over_outputs(run, 0.5)

    def test_a_seed_is_accurate_while_it_is_small(self):
        run = self.solve(line({"u": "u*(1 - u)"}, {"u": "1e-12*(1 + x)"}, end=40), {"time.rtol": 1e-4})
        grown = 1e-12 * (1 + X) * np.exp(run["time"][:, None])
        self.assert_follows(run["u"], grown / (1 + grown - grown[0]), 1e-3)
        self.assert_passes_over_outputs(run, 0.5)

    def test_a_small_change_on_an_offset(self):
        run = self.solve(line({"T": "0.1*lap(T)"}, {"T": "300 + 1e-3*cos(pi*x)"}))
        rate = 0.1 * (2 * CELLS * np.sin(np.pi / (2 * CELLS))) ** 2
        self.assert_follows(run["T"] - 300, 1e-3 * np.exp(-rate * run["time"][:, None]) * np.cos(np.pi * X),
                            30 * RTOL)
        self.assert_passes_over_outputs(run)

    def test_no_polynomial_reaches_across_a_jump(self):
        # The first jump is at an output time, and the second between two.
        for rate in (3, 1e4):
            with self.subTest(rate=rate):
                run = self.solve(line({"u": f"{rate}*(1 + (t > 0.5) - 1.5*(t > 0.7013) - u)"}, {"u": 1}))
                t = run["time"][:, None] + 0 * X
                rise = [-np.expm1(-rate * np.maximum(t - jump, 0)) for jump in (0.5, 0.7013)]
                self.assert_follows(run["u"], 1 + rise[0] - 1.5 * rise[1])
                self.assert_passes_over_outputs(run, share=0.5)  # explicit steps are short in both transients

    def test_outputs_a_period_apart_do_not_hide_an_oscillation(self):
        problem = line({"u": "2*pi*v", "v": "-2*pi*u"}, {"u": 1, "v": 1}, end=40)
        for odd in (9.5, 20.25, 39.5):
            problem["output"] = {"times": sorted([*range(1, 41), odd])}
            run = self.solve(problem)
            phase = 2 * np.pi * run["time"]
            np.testing.assert_allclose(run["u"][:, 0], np.cos(phase) + np.sin(phase), atol=RTOL)

    def test_frames_keep_their_bounds_and_their_mass(self):
        problem = line({"u": "div(u*grad(u))"}, {"u": "max(0.2 - abs(x - 0.4), 0)"}, end=0.2)
        for ranks in (1, 2):
            run = self.solve(problem, {"time.rtol": 1e-3, "time.scheme": "rk3"}, ranks=ranks)
            mass = run["u"].mean(axis=1)
            self.assertLess(np.ptp(mass), 1e-13 * mass[0])
            self.assertGreaterEqual(run["u"].min(), -1e-15)
            self.assert_passes_over_outputs(run)

    def test_the_balance_within_steps(self):
        problem = line({"u": "0.1*lap(u) - 2*u"}, {"u": 0}, boundary={"u": {"x_min": {"value": 1}}})
        run = self.solve(problem, {"output.balance": "true"})
        self.assert_passes_over_outputs(run)

        # The last two unknowns are 1 and the integral of the mass.
        wall = 0.2 * CELLS ** 2
        matrix = np.zeros((CELLS + 2, CELLS + 2))
        matrix[:CELLS, :CELLS] = 0.1 * laplacian(CELLS) - 2 * np.eye(CELLS)
        matrix[0, [0, CELLS]] += -wall, wall
        matrix[-1, :CELLS] = 1 / CELLS
        states = np.array([expm(t * matrix)[:, CELLS] for t in run["time"]])
        produced = -2 * states[:, -1]
        inflow = states[:, :CELLS].mean(axis=1) - produced
        np.testing.assert_allclose(run["diagnostics/produced_u"], produced, atol=RTOL * inflow[-1])
        np.testing.assert_allclose(run["diagnostics/inflow_u_x_min"], inflow, atol=RTOL * inflow[-1])
        self.assertLess(np.abs(run["diagnostics/imbalance_u"]).max(), 1e-7 * inflow[-1])

    def test_probes_are_read_within_steps(self):
        problem = line({"u": "0.1*lap(u)"}, {"u": "1 + cos(pi*x)"})
        problem["output"] = {"probes": {"well": [float(X[30])]}}
        rate = 0.1 * (2 * CELLS * np.sin(np.pi / (2 * CELLS))) ** 2
        for ranks in (1, 3):
            run = self.solve(problem, ranks=ranks)
            t = run["steps/time"]
            self.assertLess(run.summary["steps"], 30)
            self.assertLess(np.diff(t, prepend=0).max(), 0.01 + 1e-9)
            np.testing.assert_allclose(np.cumsum(run["steps/size"]), t, rtol=1e-9)
            self.assertEqual(np.count_nonzero(run["steps/work"]), run.summary["steps"])
            np.testing.assert_allclose(run["steps/u_at_well"], 1 + np.exp(-rate * t) * np.cos(np.pi * X[30]),
                                       atol=RTOL)

    def test_a_restart_continues_bit_for_bit(self):
        problem = line({"u": "div(0.1*(1 + x)*grad(u)) - u^2 + (t > 0.4)"}, {"u": "1 + x"})
        problem["output"] |= {"balance": True, "probes": {"well": [0.3]}}
        problem["time"] |= {"rtol": 1e-3, "scheme": "exprb43"}
        whole = self.solve(problem)
        self.assert_passes_over_outputs(whole)

        # With no time to spare, each run stops after one step.
        command = ("run", "run1.yaml", "-o", "parts.h5", "--restart", "--quiet")
        for _ in range(10):
            self.halex(*command, "--max-wall", 1e-3, status=75)
        self.halex(*command)
        parts = type(whole)(None, self.folder / "parts.h5", self.folder / "none.json")
        for name in ("time", "u", "steps/time", "steps/u_at_well", "diagnostics/produced_u"):
            np.testing.assert_array_equal(parts[name], whole[name], name)


if __name__ == "__main__":
    unittest.main()
