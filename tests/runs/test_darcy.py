"""Darcy flow, probes and the mass balance."""
import unittest

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
import scipy.special
from whole_run import Case


def grid(**axes):
    return {name: {"range": [0, length], "cells": cells} for name, (length, cells) in axes.items()}


def drop(axis):
    return {f"{axis}_min": {"value": 1}, f"{axis}_max": {"value": 0}}


def tracer(axes, darcy, **more):
    """A uniform concentration, which every flow must leave as it is."""
    return {"grid": axes, "darcy": darcy, "equations": {"c": "-div(darcy*c)"}, "initial": {"c": 1},
            "boundary": {"c": {"all": "outflow"}}, "space": {"advection": "upwind"},
            "time": {"end": 1e-3}, **more}


def inflow_by_direct_solve(k, dx, dy):
    """The flow under a unit drop of pressure along the rows of k, by two-point fluxes."""
    number = np.arange(k.size).reshape(k.shape)
    first = np.r_[number[:, :-1].ravel(), number[:-1].ravel()]
    second = np.r_[number[:, 1:].ravel(), number[1:].ravel()]
    along = dy / dx * 2 / (1 / k[:, :-1] + 1 / k[:, 1:])
    across = dx / dy * 2 / (1 / k[:-1] + 1 / k[1:])
    faces = scipy.sparse.csr_matrix((np.r_[along.ravel(), across.ravel()], (first, second)), (k.size, k.size))
    faces = faces + faces.T

    inlet, outlet = np.zeros(k.size), np.zeros(k.size)
    inlet[number[:, 0]] = 2 * k[:, 0] * dy / dx
    outlet[number[:, -1]] = 2 * k[:, -1] * dy / dx
    matrix = scipy.sparse.diags(faces @ np.ones(k.size) + inlet + outlet) - faces
    return outlet @ scipy.sparse.linalg.spsolve(matrix.tocsc(), inlet)


class Pressure(Case):
    def spe10(self, axis, **more):
        path = self.public_data("spe10-model1/PERM_SPE10MODEL1.INC")
        return tracer(grid(x=(2500, 100), z=(50, 20)), {"permeability": "K", "boundary": drop(axis)},
                      data={"K": {"file": str(path), "keyword": "PERMX"}}, **more)

    def test_spe10_has_its_effective_permeabilities(self):
        table = np.loadtxt(self.public_data("spe10-model1/permeability.txt"))
        self.assertAlmostEqual(inflow_by_direct_solve(table, 25, 2.5) * 2500 / 50, 119.64563, 5)
        self.assertAlmostEqual(inflow_by_direct_solve(table.T, 2.5, 25) * 50 / 2500, 2.8500082, 7)

        along = self.solve(self.spe10("x"))
        self.assertAlmostEqual(along.summary["darcy"]["inflow"] * 2500 / 50, 119.64563, 5)
        across = self.solve(self.spe10("z"), ranks=2)
        self.assertAlmostEqual(across.summary["darcy"]["inflow"] * 50 / 2500, 2.8500082, 7)

    def test_a_tracer_crosses_spe10_on_any_ranks(self):
        problem = self.spe10("x", equations={"c": "(div(0.01*grad(c)) - div(darcy*c))/0.2"}, initial={"c": 0},
                             boundary={"c": {"x_min": {"value": 1}, "x_max": "outflow"}},
                             time={"end": 2e4, "rtol": 1e-8}, output={"every": 5e3})
        results = [self.solve(problem, ranks=ranks) for ranks in (1, 2, 3, 4)]
        for result in results:
            c, mass = result["c"], result["diagnostics/mass_c"]
            self.assertTrue(-1e-8 <= c.min() and c.max() <= 1 + 1e-8)
            self.assertGreater(c[-1, :, -1].mean(), 0.5)
            np.testing.assert_allclose(mass, 0.2 * 25 * 2.5 * c.sum(axis=(1, 2)), rtol=1e-12)
            crossed = result["diagnostics/inflow_c_x_min"] + result["diagnostics/inflow_c_x_max"]
            np.testing.assert_allclose(crossed, mass, rtol=1e-7)
            np.testing.assert_allclose(c, results[0]["c"], atol=1e-7)
            np.testing.assert_allclose(result["pressure"], results[0]["pressure"], atol=1e-11)

    def test_the_default_weno_keeps_a_tracer_within_its_bounds(self):
        darcy = {"permeability": "10^(3*random(1))",
                 "boundary": {"x_min": {"value": 1}, "x_max": {"value": 0}}}
        problem = {"grid": grid(x=(2, 24), y=(1, 10)), "darcy": darcy,
                   "equations": {"c": "-div(darcy*c)/0.2"},
                   "initial": {"c": 0}, "boundary": {"c": {"x_min": {"value": 1}, "x_max": "outflow"}},
                   "time": {"end": 0.02}, "output": {"every": 0.002}}
        c = self.solve(problem, ranks=2)["c"]
        self.assertGreater(c[-1].mean(), 0.3)
        self.assertTrue(-1e-6 <= c.min() and c.max() <= 1 + 1e-6, (c.min(), c.max()))
        refused = self.solve(problem, {"equations.c": "-div(darcy*c)/(x - 0.5)"}, ranks=2, status=2)
        self.assertEqual(refused.process.stderr.count("is not positive at x = 0.04"), 1)

    def test_layers_in_si_units_add_in_series(self):
        darcy = {"permeability": ["1e-12", "if(y < 1, 1e-12, 1e-18)"], "viscosity": 1e-3,
                 "boundary": {"y_min": {"value": 2e7 + 1e3}, "y_max": {"value": 2e7}}}
        result = self.solve(tracer(grid(x=(5, 3), y=(3, 12)), darcy))
        self.assertAlmostEqual(result.summary["darcy"]["inflow"] / (5 * 1e3 / 1e-3 / (1e12 + 2e18)), 1, 9)

    def test_pressure_is_of_second_order(self):
        exact = "exp(x)*sin(2*pi*y)"
        darcy = {"permeability": [2, 3], "source": f"(12*pi^2 - 2)*{exact}",
                 "boundary": {"x_min": {"value": exact}, "x_max": {"flux": f"2*{exact}"}}}
        errors = []
        for n in (8, 16):
            axes = grid(x=(1, n), y=(1, 3 * n))
            axes["y"]["periodic"] = True
            result = self.solve(tracer(axes, darcy), ranks=n // 8)
            expected = np.outer(np.sin(2 * np.pi * result["y"]), np.exp(result["x"]))
            errors.append(abs(result["pressure"] - expected).max())
        self.assertAlmostEqual(np.log2(errors[0] / errors[1]), 2, delta=0.15)

    def test_a_uniform_concentration_stays_uniform_among_wells_and_pockets(self):
        # Half the cells are impermeable, which leaves many sealed pockets; the wells share an open layer.
        problem = tracer(
            grid(x=(2, 11), y=(1, 9), z=(3, 7)),
            {"permeability": "K", "source": "q", "boundary": drop("x")},
            define={"K": "(z < 0.4 or random(1) < 0.4)*10^(6*random(2) - 5)", "porosity": "0.1 + random(3)/5",
                    "q": "(z < 0.4)*(random(4) - 0.5)/100"},
            equations={"c": "(lap(c)/100 - div(darcy*c) + max(q, 0) + min(q, 0)*c)/porosity"},
            boundary={"c": {"x_min": {"value": 1}, "x_max": {"value": 1}}}, time={"end": 1})
        serial, parallel = self.solve(problem), self.solve(problem, {"space.advection": "weno3"}, ranks=3)
        for result in (serial, parallel):
            np.testing.assert_allclose(result["c"], 1, atol=1e-11)
        np.testing.assert_allclose(parallel["pressure"], serial["pressure"], atol=1e-9)

    def test_a_barrier_stops_the_flow(self):
        darcy = {"permeability": "abs(x - 0.5) > 0.01", "boundary": drop("x")}
        result = self.solve(tracer(grid(x=(1, 9)), darcy))
        self.assertLess(result.summary["darcy"]["inflow"], 1e-25)
        np.testing.assert_allclose(result["pressure"], [1] * 4 + [0] * 5, atol=1e-14)

    def test_fluxes_alone_must_balance(self):
        darcy = {"permeability": 4, "boundary": {"x_min": {"flux": 2}, "x_max": {"flux": -2}}}
        problem = tracer(grid(x=(1, 10), y=(3, 4)), darcy)
        result = self.solve(problem, ranks=2)
        np.testing.assert_allclose(result["pressure"], np.tile((0.5 - result["x"]) / 2, (4, 1)), atol=1e-13)
        self.assertAlmostEqual(result.summary["darcy"]["inflow"], 6, 12)
        refused = self.solve(problem, {"darcy.source": 1}, ranks=2, status=2).process.stderr
        self.assertEqual(refused.count("9 enters and 6 leaves"), 1)

    def test_bad_media_are_refused(self):
        problem = tracer(grid(x=(1, 10)),
                         {"permeability": "abs(x - 0.35) > 0.01", "boundary": {"x_max": {"value": 0}}})
        self.assertIn("around x = 0.05",
                      self.solve(problem, {"darcy.source": "x < 0.2"}, status=2).process.stderr)
        self.assertIn("is -0.05 at x = 0.95",
                      self.solve(problem, {"darcy.permeability": "0.9 - x"}, status=2).process.stderr)


class Balance(Case):
    def test_one_long_step_matches_a_dense_exponential(self):
        n, h, end = 40, 1 / 40, 0.3
        result = self.solve({"grid": grid(x=(1, n)), "equations": {"u": "lap(u) - 2*u"},
                             "initial": {"u": "random(1)"},
                             "boundary": {"u": {"x_min": {"value": 3}, "x_max": {"value": 0}}},
                             "time": {"end": end}, "output": {"balance": True}}, ranks=2)
        self.assertEqual(result.summary["steps"], 1)
        # The unknowns, then the constant 1 and the three totals.
        matrix = np.zeros((n + 4, n + 4))
        matrix[:n, :n] = (np.eye(n, k=1) + np.eye(n, k=-1) - np.diag([3] + [2] * (n - 2) + [3])) / h**2
        matrix[:n, :n] -= 2 * np.eye(n)
        matrix[0, n] = 6 / h**2
        matrix[n + 1, [0, n]] = -2 / h, 6 / h
        matrix[n + 2, n - 1] = -2 / h
        matrix[n + 3, :n] = -2 * h
        expected = scipy.linalg.expm(end * matrix) @ np.r_[result["u"][0], 1, 0, 0, 0]
        balance = result.summary["balance"]
        found = [balance[name] for name in ("inflow_u_x_min", "inflow_u_x_max", "produced_u", "imbalance_u")]
        np.testing.assert_allclose(found, [*expected[-3:], 0], atol=1e-7)

    def test_nonlinear_problems_with_moving_data_balance(self):
        problem = {"grid": grid(x=(1, 30), y=(2, 5)),
                   "equations": {"a": "div((0.1 + a^2)*grad(a)) - dx(a) - a*b", "b": "0.01*lap(b) + a*b"},
                   "initial": {"a": 0, "b": "1 + y"}, "time": {"end": 2},
                   "output": {"balance": True, "every": 1},
                   "boundary": {"a": {"x_min": {"value": "sin(3*t)^2"}, "x_max": "outflow",
                                      "y_max": {"flux": "t/10"}}}}
        for settings in ({}, {"time.scheme": "rk3", "time.end": 0.5}):
            balance = self.solve(problem, settings).summary["balance"]
            self.assertAlmostEqual(balance["inflow_a_y_max"], settings.get("time.end", 2)**2 / 20, 12)
            self.assertAlmostEqual(balance["produced_a"], -balance["produced_b"], 12)
            for field in "ab":
                self.assertLess(abs(balance[f"imbalance_{field}"]), 2e-5 * balance["inflow_a_x_min"])


class Probes(Case):
    def test_probes_interpolate_across_ranks_and_periodic_ends(self):
        axes = grid(x=(4, 8), y=(3, 6))
        axes["y"]["periodic"] = True
        probes = {"inside": [2, 1.4], "edge": [0, 0.75], "seam": [3.1, 0]}
        result = self.solve({"grid": axes, "equations": {"u": "-u", "v": 1},
                             "initial": {"u": "x + 10*y", "v": "x*y"},
                             "time": {"end": 1}, "output": {"probes": probes}}, ranks=3)
        t = result["steps/time"]
        self.assertGreaterEqual(len(t), 100)
        for name, start in {"inside": 16, "edge": 7.75, "seam": 18.1}.items():
            np.testing.assert_allclose(result[f"steps/u_at_{name}"], start * np.exp(-t), rtol=1e-6)
        np.testing.assert_allclose(result["diagnostics/v_at_inside"], [2.8, 3.8], rtol=1e-6)

    def test_subdomain_workers_give_a_curve_and_a_balance_or_a_warning(self):
        problem = tracer(grid(x=(2, 14), y=(1, 5)), {"permeability": "10^random(1)", "boundary": drop("x")},
                         initial={"c": 0}, boundary={"c": {"x_min": {"value": 1}, "x_max": "outflow"}},
                         space={}, time={"end": 3, "dt": 0.01, "scheme": "rk3"},
                         output={"probes": {"well": [1.5, 0.5]}})
        divided = {"exponential.engine": "subdomain", "subdomains": "{count: [2, 1], exchange: random}"}
        whole, workers = self.solve(problem), self.solve(problem, divided)
        curve = "steps/c_at_well"
        np.testing.assert_allclose(workers[curve][2::3], whole[curve][2::3], atol=1e-8)
        self.assertLess(abs(workers.summary["balance"]["imbalance_c"]), 1e-4)
        self.assertEqual(workers.process.stderr, "")
        unprobed = self.solve(problem, {**divided, "output": "null"})
        self.assertEqual(unprobed.process.stderr.count("imbalance_c"), 1)

    def test_a_breakthrough_curve_follows_ogata_and_banks(self):
        result = self.solve({"grid": grid(x=(2, 400)), "initial": {"c": 0}, "space": {"advection": "central"},
                             "darcy": {"permeability": 0.5, "boundary": drop("x")},
                             "equations": {"c": "(div(0.005*grad(c)) - div(darcy*c))/0.25"},
                             "boundary": {"c": {"x_min": {"value": 1}, "x_max": "outflow"}},
                             "time": {"end": 1}, "output": {"probes": {"well": 0.5}}})
        t, erfc = result["steps/time"], scipy.special.erfc
        spread = np.sqrt(4 * 0.02 * t)
        exact = (erfc((0.5 - t) / spread) + np.exp(0.5 / 0.02) * erfc((0.5 + t) / spread)) / 2
        np.testing.assert_allclose(result["steps/c_at_well"], exact, atol=1e-3)


if __name__ == "__main__":
    unittest.main()
