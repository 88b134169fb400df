"""The discretisation means what was written, in any units."""
import unittest

import numpy as np
import scipy.special
from whole_run import Case, orders


def line(equation, initial, end, cells=40, axis="x", extent=(0, 1), periodic=False, **more):
    """One field c on one axis."""
    return {"grid": {axis: {"range": list(extent), "cells": cells, "periodic": periodic}},
            "equations": {"c": equation}, "initial": {"c": initial}, "time": {"end": end}, **more}


def square(cells):
    return {axis: {"range": [0, 1], "cells": cells} for axis in "xy"}


def warnings(result):
    return [text for text in result.process.stderr.splitlines() if "warning" in text.lower()]


class ClosedWalls(Case):
    def test_a_uniform_field_stays_uniform(self):
        for equation, advection in (("drr(c) + 2/r*dr(c)", "weno3"), ("(r*drr(c) + dr(c))/r", "upwind"),
                                    ("r*drr(c) + dr(c)", "central"), ("drr(r*c)/r", "weno3"),
                                    ("dr(r*dr(c))/r - sin(5*r + t)*dr(c)", "weno5"), ("-c*dr(c)", "weno3")):
            with self.subTest(equation):
                result = self.solve(line(equation, 3, 0.5, 16, "r", space={"advection": advection}))
                np.testing.assert_allclose(result["c"], 3, rtol=1e-9)
                self.assertEqual(warnings(result), [])

    def test_a_mode_of_a_disc_decays_at_second_order(self):
        k = scipy.special.jn_zeros(1, 1)[0]
        exact = f"2 + j0({k}*r)*exp(-{k*k}*t)"
        errors = [self.solve(line("drr(c) + dr(c)/r", exact, 0.05, cells, "r", exact={"c": exact}),
                             {"time.rtol": 1e-8}, ranks).summary["error"]["c"]
                  for cells, ranks in ((64, 2), (128, 3))]
        self.assertLess(errors[1]["linf"], 3e-4)
        # On the axis itself the error has a further factor of log(cells).
        self.assertGreater(orders([error["l2"] for error in errors])[0], 1.9)

    def test_a_sphere_takes_up_the_flux_through_its_surface(self):
        exact = "3*t + r^2"
        for equation in ("0.5*(drr(c) + 2/r*dr(c))", "0.5*drr(r*c)/r"):
            errors = [self.solve(line(equation, exact, 1, cells, "r", exact={"c": exact},
                                      boundary={"c": {"r_max": {"flux": 1}}})).summary["error"]["c"]["linf"]
                      for cells in (20, 40)]
            self.assertLess(errors[1], 5e-3, equation)

    def test_a_flux_is_still_stopped(self):
        for equation in ("0.1*dxx(c) - 0.5*dx(c)", "(0.1*dxx(c) - 0.5*dx(c))/(1 + x)"):
            result = self.solve(line(equation, 1, 40, 100, boundary={"c": {"all": "no-flux"}}))
            mass, c = result["diagnostics/mass_c"], result["c"][-1]
            self.assertAlmostEqual(mass[-1], mass[0], 9)
            np.testing.assert_allclose(np.log(c[80] / c[20]), 5 * 0.6, rtol=2e-3)


class Drift(Case):
    def test_every_spelling_stays_positive(self):
        np.save(self.folder / "V.npy", np.cos(np.pi * (np.arange(30) + 0.5) / 30))
        for equation, advection in (("1e-3*lap(c) - div(2*c/(1 + c)*grad(v))", "upwind"),
                                    ("1e-3*dxx(c) + dx(c*dx(v))", "weno3"),
                                    ("div(1e-3*grad(c) - c*grad(V))", "weno5"),
                                    ("div(1e-3*(grad(c) - 900*c*grad(cos(pi*x))))", "upwind")):
            problem = line(equation, 1, 1, 30, space={"advection": advection}, data={"V": {"file": "V.npy"}})
            problem["equations"]["v"] = 0
            problem["initial"]["v"] = "cos(pi*x)"
            with self.subTest(equation):
                result = self.solve(problem, ranks=2)
                self.assertGreater(result["c"].min(), -1e-5 * result["c"].max())
                self.assertAlmostEqual(result["diagnostics/mass_c"][-1], 1, 9)
        self.assertLess(self.solve(problem, {"space.advection": "central"})["c"].min(), -1)

    def test_ions_settle_to_the_boltzmann_distribution(self):
        exact = f"exp(-2*cos(pi*x))/{scipy.special.i0(2)}"
        errors = [self.solve(line("div(grad(c) + c*grad(2*cos(pi*x)))", 1, 5, cells, exact={"c": exact}),
                             ranks=ranks).summary["error"]["c"]["l1"] for cells, ranks in ((40, 3), (80, 1))]
        self.assertLess(errors[1], 3e-4)
        self.assertGreater(orders(errors)[0], 1.8)

    def test_other_nonlinear_fluxes_are_not_upwinded(self):
        problem = line("div(c*grad(c + v)) + div((1 + c)*grad(v)) - 1e-3*div(c^3*grad(lap(c)))",
                       "2 + cos(pi*x)",
                       0.01, 16)
        problem["equations"]["v"] = "lap(v)"
        problem["initial"]["v"] = "x^2"
        upwind, central = (self.solve(problem, {"space.advection": name})["c"]
                           for name in ("upwind", "central"))
        np.testing.assert_array_equal(upwind, central)


class Outlets(Case):
    def test_a_flow_into_an_unnamed_side_draws_one_warning(self):
        inlet = {"c": {"x_min": {"value": 1}}}
        for equation, boundary, side, ranks in (("1e-12*dx(c)", {}, "x_min", 1),
                                                ("-dx((1 + x)*c)", inlet, "x_max", 2),
                                                ("-dx(c^2/2)", inlet, "x_max", 3),
                                                ("-sin(pi*t/3)*dx(c)", inlet, "x_max", 1)):
            with self.subTest(equation):
                said = warnings(self.solve(line(equation, 0, 3, 16, boundary=boundary), ranks=ranks))
                self.assertEqual(len(said), 1, said)
                self.assertIn(f"boundary.c.{side}", said[0])

    def test_a_named_side_or_a_parallel_flow_draws_none(self):
        np.save(self.folder / "v.npy", np.sin(np.pi * (np.arange(16) + 0.5) / 16))
        for equation, boundary in (("-dx(c)", {"c": {"x_max": "no-flux"}}),
                                   ("-dx(c)", {"c": {"all": "no-flux"}}),
                                   ("-dx(sin(pi*x)*c)", {}), ("-dx(v*c)", {})):
            problem = line(equation, 1, 0.1, 16, boundary=boundary, data={"v": {"file": "v.npy"}})
            self.assertEqual(warnings(self.solve(problem)), [], equation)

    def test_a_darcy_flow_warns_only_where_it_crosses(self):
        sides = {"x_min": {"value": 1}, "x_max": {"value": 0}, "y_min": {"value": "1 - x"},
                 "y_max": {"flux": 0}}
        problem = {**line("-div(darcy*c)", 0, 0.1, boundary={"c": {"x_min": {"value": 1}}}),
                   "grid": square(8),
                   "darcy": {"permeability": 1e-13, "boundary": sides}}
        said = warnings(self.solve(problem, ranks=2))
        self.assertEqual(len(said), 1, said)
        self.assertIn("boundary.c.x_max", said[0])


class Balance(Case):
    def pulse(self, stop):
        return line("0.02*lap(c) - dx(c)", 0, 2, 20, extent=(0, 4), space={"advection": "upwind"},
                    boundary={"c": {"x_min": {"flux": f"if(t < {stop}, 3, 0)"}, "x_max": "outflow"}},
                    output={"balance": True})

    def test_adaptive_steps_balance_a_pulse(self):
        for scheme, ranks in (("auto", 2), ("iif2", 1), ("exprb43", 3)):
            balance = self.solve(self.pulse(0.73), {"time.scheme": scheme}, ranks=ranks).summary["balance"]
            self.assertAlmostEqual(balance["inflow_c_x_min"], 3 * 0.73, 8)
            self.assertLess(balance["error_c"], 1e-5, scheme)

    def test_fixed_steps_balance_a_jump_at_their_end_or_inside(self):
        for scheme, stop, steps in (("iif3", 0.7, 40), ("etd2", 0.73, 41), ("rk4", 0.75, 40),
                                    ("etdrk4", 0.73, 41)):
            summary = self.solve(self.pulse(stop), {"time.dt": 0.05, "time.scheme": scheme}).summary
            self.assertEqual(summary["steps"], steps)
            self.assertAlmostEqual(summary["balance"]["inflow_c_x_min"], 3 * stop, 8)
            self.assertLess(summary["balance"]["error_c"], 1e-5, scheme)

    def test_workers_report_what_was_prescribed(self):
        workers = {"time.dt": 0.05, "time.scheme": "etd2", "exponential.engine": "subdomain",
                   "subdomains.count": [2]}
        balance = self.solve(self.pulse(0.73), workers, ranks=2).summary["balance"]
        self.assertAlmostEqual(balance["inflow_c_x_min"], 3 * 0.73, 8)

    def test_a_stiff_outflow_is_followed_through_a_step_that_holds_jumps(self):
        problem = line("lap(c) + (t > 0.013 and t < 0.057)", 0, 0.1, 20,
                       boundary={"c": {"x_min": {"value": 0}}},
                       output={"balance": True})
        mass = self.solve(problem, {"time.rtol": 1e-9})["diagnostics/mass_c"][-1]
        balance = self.solve(problem, {"time.dt": 0.1, "time.scheme": "iif2"}).summary["balance"]
        self.assertAlmostEqual(balance["produced_c"], 0.044, 9)
        self.assertAlmostEqual(balance["inflow_c_x_min"] / (mass - 0.044), 1, 4)


class Probes(Case):
    def test_a_probe_beside_inactive_cells_reads_the_active_ones(self):
        flow = {"darcy": {"permeability": "y < 0.5",
                          "boundary": {"x_min": {"value": 1}, "x_max": {"value": 0}}}}
        for equation, more, ranks in (("div(5*(y < 0.5)*grad(c))", {}, 1), ("-div(darcy*c)/0.1", flow, 3)):
            problem = line(equation, 0, 4, boundary={"c": {"x_min": {"value": 1}, "x_max": "outflow"}},
                           output={"probes": {"edge": [0.5, 0.49], "rock": [0.5, 0.9]}},
                           space={"advection": "upwind"})
            result = self.solve({**problem, "grid": square(8), **more}, ranks=ranks)
            self.assertAlmostEqual(result["diagnostics/c_at_edge"][-1], 1, 5)
            self.assertAlmostEqual(result["diagnostics/c_at_rock"][-1], 0, 9)


class WenoUnits(Case):
    def pulse(self, size=1, length=1, time=1, offset=0, advection="weno3", decay=0):
        """A square pulse that flows in through a side, with fixed steps."""
        inflow = f"{offset} + {size}*(t < {0.301 * time})*exp(-{decay / time}*t)"
        problem = line(f"-{length / time}*dx(c) - {decay / time}*c", offset, 0.8 * time, 100,
                       extent=(0, length),
                       boundary={"c": {"x_min": {"value": inflow}, "x_max": "outflow"}},
                       space={"advection": advection})
        problem["time"].update(dt=0.002 * time, scheme="rk4")
        return problem

    def test_units_and_offsets_change_nothing(self):
        for advection in ("weno3", "weno5"):
            plain = self.solve(self.pulse(advection=advection))["c"][-1]
            self.assertTrue(-0.01 < plain.min() and 0.99 < plain.max() < 1.01)
            for size, length, time, offset, ranks in ((1e-30, 1e-15, 1e15, 0, 2), (1e30, 1e15, 1e-15, 0, 3),
                                                      (1, 1, 1, 1e5, 1)):
                c = self.solve(self.pulse(size, length, time, offset, advection), ranks=ranks)["c"][-1]
                np.testing.assert_allclose((c - offset) / size, plain, atol=1e-7)

    def test_a_pulse_keeps_its_shape_as_it_decays_or_grows(self):
        problem = {**line("-dx(c) - 30*c", "x > 0.2 and x < 0.5", 1, 100, periodic=True)}
        problem["equations"].update(plain="-dx(plain)", growing="-dx(growing) + 30*growing")
        problem["initial"].update(plain=problem["initial"]["c"], growing=problem["initial"]["c"])
        result = self.solve(problem, {"time.dt": 1e-3, "time.scheme": "rk4"})
        # They differ only by the first moments, in which the range counts as the initial one.
        for name, rate in (("c", -30), ("growing", 30)):
            np.testing.assert_allclose(result[name][-1] * np.exp(-rate), result["plain"][-1], atol=1e-3)

    def test_an_offset_does_not_disturb_a_vortex(self):
        problem = {**line("-div([sin(pi*x)*cos(pi*y), -cos(pi*x)*sin(pi*y)]*c)", 0, 0.3), "grid": square(24)}
        blob = "hypot(x - 0.5, y - 0.25) < 0.2"
        cold, warm = (self.solve(problem, {"initial.c": f"{offset} + ({blob})", "time.dt": 0.01,
                                           "time.scheme": "rk4"})["c"][-1] - offset for offset in (0, 300))
        np.testing.assert_allclose(warm, cold, atol=1e-8)

    def test_workers_follow_a_decay_and_repeat_across_a_restart(self):
        problem = line("-dx(c) - 20*c", "1e-9*(x > 0.2 and x < 0.5)", 0.8, 100, periodic=True)
        problem["time"].update(dt=0.002, scheme="rk4")
        whole = self.solve(problem)["c"][-1]
        workers = {"exponential.engine": "subdomain", "subdomains.count": [3],
                   "subdomains.exchange": "random"}
        once = self.solve(problem, workers)
        self.assertLess(np.abs(once["c"][-1] - whole).max(), 2e-3 * whole.max())

        self.solve(problem, workers, ranks=2, status=75, options=["--max-wall", "1e-9"])
        self.runs -= 1
        np.testing.assert_array_equal(self.solve(problem, workers, ranks=3, options=["--restart"])["c"],
                                      once["c"])


if __name__ == "__main__":
    unittest.main()
