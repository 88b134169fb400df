"""Arrays that vary in time, and frames that are picked from them."""
import subprocess
import time
import unittest

import cftime
import numpy as np
from scipy.integrate import solve_ivp

from data_files import centres, copy_problem, grid, write_netcdf
from whole_run import Case, command, orders

CELLS = 12
X = centres(0, 1, CELLS)
TIMES = np.array([0, 0.1, 0.3, 0.4, 0.8])
FRAMES = np.random.default_rng(1).uniform(0.5, 2, (len(TIMES), CELLS))

# The array is a diffusivity, a rate of decay, a source and the value on a side.
ROD = {"grid": grid(x=(0, 1, CELLS)), "data": {"K": {"file": "k.nc"}},
       "equations": {"u": "div(0.01*K*grad(u)) - K*u^2 + K^2"}, "boundary": {"u": {"x_min": {"value": "K"}}},
       "initial": {"u": "K*x"}, "time": {"end": 0.8}}


def array_at(t):
    return np.array([np.interp(t, TIMES, column) for column in FRAMES.T])


def rod_rate(t, u):
    k = array_at(t)
    inner = 2 * k[1:] * k[:-1] / (k[1:] + k[:-1]) * np.diff(u)
    flux = np.concatenate([[2 * k[0] * (u[0] - k[0])], inner, [0]])
    return 0.01 * np.diff(flux) * CELLS**2 - k * u**2 + k**2


def integrate(rate, u):
    for span in zip(TIMES, TIMES[1:]):
        u = solve_ivp(rate, span, u, method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return u


class InTime(Case):
    def setUp(self):
        super().setUp()
        self.write(FRAMES)

    def write(self, frames, times=TIMES, name="k.nc", form="NETCDF4"):
        write_netcdf(self.folder / name, {"time": times, "x": X[::-1]},
                     {"k": (["time", "x"], frames[:, ::-1])}, form)

    def refused(self, settings, message, problem=ROD, ranks=1):
        errors = self.solve(problem, settings, status=2, ranks=ranks).process.stderr
        self.assertEqual(errors.count(message), 1, errors)

    def test_adaptive_steps_end_at_the_frames(self):
        reference = integrate(rod_rate, FRAMES[0] * X)
        for ranks in (1, 3):
            result = self.solve(ROD, {"time.rtol": 1e-8}, ranks=ranks)
            self.assertNotIn("warning", result.process.stderr)
            np.testing.assert_allclose(result["u"][-1], reference, rtol=1e-6)
            self.assertLess(abs(result["steps/time"][:, None] - TIMES[1:]).min(axis=0).max(), 1e-14)

    def test_full_order(self):
        self.write(FRAMES, TIMES.astype("f4"), form="NETCDF3_CLASSIC")
        reference = integrate(rod_rate, FRAMES[0] * X)
        for scheme, order in [("rk4", 4), ("exprb43", 4), ("etdrk4", 4), ("iif2", 2), ("iif3", 3)]:
            errors = [abs(self.solve(ROD, {"time.scheme": scheme, "time.dt": dt})["u"][-1] - reference).max()
                      for dt in (0.0125, 0.00625)]
            self.assertGreater(orders(errors)[0], order - 0.25, (scheme, errors))

    def test_a_velocity_on_a_periodic_axis(self):
        def rate(t, u):
            k = array_at(t)
            flux = (k + np.roll(k, -1)) / 2 * u
            return (np.roll(flux, 1) - flux) * CELLS

        problem = {**ROD, "equations": {"u": "-dx(K*u)"}, "boundary": {}, "space": {"advection": "upwind"}}
        result = self.solve(problem, {"grid.x.periodic": "true", "time.rtol": 1e-8}, ranks=2)
        np.testing.assert_allclose(result["u"][-1], integrate(rate, FRAMES[0] * X), rtol=1e-6)

    def test_subdomain_workers(self):
        settings = {"time.scheme": "etdrk4", "time.dt": 0.0125}
        whole = self.solve(ROD, settings)
        parts = self.solve(ROD, {**settings, "exponential.engine": "subdomain", "subdomains.count": "[3]",
                                 "subdomains.overlap": 4}, ranks=2)
        np.testing.assert_allclose(parts["u"][-1], whole["u"][-1], rtol=1e-7)

    def test_one_pulse_in_a_thousand_frames(self):
        frames = np.zeros((1000, CELLS))
        frames[700] = X
        self.write(frames, 1.7e9 + np.arange(1000))
        result = self.solve({**ROD, "equations": {"u": "K"}, "boundary": {},
                             "time": {"start": 1.7e9, "end": 1.7e9 + 999}})
        np.testing.assert_allclose(result["u"][-1], X, rtol=1e-4)
        self.assertLess(result.summary["steps"], 1200)

    def test_what_is_refused(self):
        self.refused({"time.end": 0.9}, "the time 0.9 is outside the frames of", ranks=2)
        self.refused({"time.start": -1}, "which run from 0 to 0.8")
        self.refused({"data.K.time": 2}, "the time 2 is outside")
        self.refused({"data.K.unit": "days"}, "no attribute 'units'")
        self.refused({"darcy.permeability": "K"}, "data that vary in time")
        self.write(FRAMES, TIMES[[0, 1, 1, 3, 4]])
        self.refused({}, "must rise, and 0.1 follows 0.1")

        holed = FRAMES.copy()
        holed[3, -1] = np.nan
        self.write(holed)
        self.refused({}, "at the time 0.4, ", ranks=2)
        self.solve(ROD, {"time.end": 0.3})

    def test_fixed_steps_end_at_the_frames(self):
        result = self.solve(ROD, {"time.scheme": "rk4", "time.dt": 0.013}, ranks=2)
        np.testing.assert_allclose(result["u"][-1], integrate(rod_rate, FRAMES[0] * X), rtol=1e-6)
        self.assertLess(abs(result["steps/time"][:, None] - TIMES[1:]).min(axis=0).max(), 1e-14)

    def test_a_restart_notices_a_changed_frame(self):
        self.solve(ROD, {"time.end": 0.3, "time.rtol": 1e-8, "checkpoint.every_steps": 1000}, ranks=2)
        again = ["run", "run1.yaml", "-o", "run1.h5", "--restart", "--set", "time.rtol=1e-8",
                 "--set", "checkpoint.every_steps=1000"]
        for frames, times in [(FRAMES + 1e-9 * (TIMES == 0.1)[:, None], TIMES), (FRAMES, TIMES * 1.01)]:
            self.write(frames, times)
            self.assertIn("data.K have changed", self.halex(*again, status=2).stderr)

        self.write(FRAMES)
        self.halex(*again, ranks=3)
        final = self.solve(copy_problem(ROD["grid"],
                                        {"K": {"file": "run1.h5", "dataset": "/u", "time": "last"}}))
        np.testing.assert_allclose(final["u_K"][0], integrate(rod_rate, FRAMES[0] * X), rtol=1e-6)

    def test_a_file_that_is_written_during_the_run(self):
        self.write(np.ones((1000, CELLS)), np.arange(1000.0), form="NETCDF3_CLASSIC")
        self.solve(ROD, {"time.end": 0.1})
        arguments = ["run", "run1.yaml", "-o", "long.h5", "--set", "time={end: 999, scheme: euler, dt: 1e-5}"]
        with subprocess.Popen(command() + arguments, cwd=self.folder, stdout=subprocess.DEVNULL,
                              stderr=subprocess.PIPE, text=True) as process:
            while process.poll() is None and not (self.folder / "long.h5").exists():
                time.sleep(0.02)
            (self.folder / "k.nc").write_bytes(b"")
            errors = process.communicate()[1]
        self.assertEqual(process.returncode, 4, errors)
        self.assertIn("k.nc has changed since the problem was read", errors)

    def test_starting_from_an_earlier_result(self):
        heat = {"grid": grid(x=(0, 1, 8), y=(0, 2, 8)), "equations": {"u": "lap(u)"},
                "initial": {"u": "x*y^2"},
                "time": {"end": 0.2, "rtol": 1e-9}, "output": {"every": 0.05}}
        first = self.solve(heat)
        source = {"file": "run1.h5", "dataset": "/u"}
        data = {"last": {**source, "time": "last"}, "third": {**source, "time": 0.15},
                "between": {**source, "time": 0.06}, "start": source}
        picked = self.solve(copy_problem(heat["grid"], data), ranks=3)
        np.testing.assert_array_equal([picked[f"u_{name}"][0] for name in ("last", "third", "start")],
                                      first["u"][[4, 3, 0]])
        np.testing.assert_allclose(picked["u_between"][0], 0.8 * first["u"][1] + 0.2 * first["u"][2],
                                   rtol=1e-13)
        self.assertEqual(picked.process.stderr.count("warning"), 1, picked.process.stderr)

        second = self.solve({**heat, "data": {"u0": {**source, "time": 0.1}}, "initial": {"u": "u0"}},
                            {"time.start": 0.1}, ranks=2)
        np.testing.assert_allclose(second["u"][-1], first["u"][-1], rtol=1e-7)

    def test_units_and_calendars(self):
        """Each array holds the days since 1 March 2024, and the run lasts 48 hours from then."""
        clocks = [("hours since 1-1-1 00:00:0.0", "standard"), ("days since 1850-01-01", "noleap"),
                  ("seconds since 1970-01-01T00:00:00Z", "proleptic_gregorian"),
                  ("days since 2000-2-30", "360_day"),
                  ("minutes since 2024-02-28 06:30:00 -06:00", "gregorian"),
                  ("days since 1899-12-31 12:00", "julian")]
        data = {}
        for i, (units, calendar) in enumerate(clocks):
            dates = [cftime.datetime(2024, 3, day, calendar=calendar) for day in (1, 2, 4)]
            times = cftime.date2num(dates, units, calendar).astype(float)
            self.write(np.outer([0, 1, 3], np.ones(CELLS)), (times, {"units": units, "calendar": calendar}),
                       f"{i}.nc")
            data[f"k{i}"] = {"file": f"{i}.nc", "unit": "hours", "origin": "2024-03-01"}
        data["day"] = {"file": "0.nc", "time": "2024-03-02"}

        problem = {**copy_problem(ROD["grid"], data), "equations": {f"u_{name}": name for name in data},
                   "time": {"end": 48}}
        result = self.solve(problem)
        self.assertNotIn("warning", result.process.stderr)
        for name in data:
            np.testing.assert_allclose(result[f"u_{name}"][-1], 49 if name == "day" else 48, rtol=1e-9,
                                       err_msg=name)
        self.refused({"data.k1.unit": "days"}, "the same 'unit' and 'origin'", problem)

        errors = self.solve(ROD, {"data.K.file": "1.nc"}, status=2).process.stderr
        self.assertIn("days since 1850-01-01 (see 'unit' and 'origin')", errors)


if __name__ == "__main__":
    unittest.main()
