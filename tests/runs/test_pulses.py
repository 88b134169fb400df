"""Things that a step could jump over: pulses, moving sources, and windows and poles in a field."""
import unittest

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.special import lambertw

from data_files import write_netcdf
from whole_run import Case


def grid(*cells, length=1):
    return {axis: {"range": [0, length], "cells": count} for axis, count in zip("xyz", cells)}


def centres(cells):
    return (np.arange(cells) + 0.5) / cells


def problem(cells, equations, end, initial=None, **more):
    """On the unit box. Fields start at 0 unless `initial` names them."""
    return {"grid": grid(*cells), "equations": equations, "time": {"end": end},
            "initial": {**dict.fromkeys(equations, 0), **(initial or {})}, **more}


def tries(result):
    return result.summary["steps"] + result.summary["rejected"]


# Each has the integral 1 over all S, and the width 1.
PROFILES = {"box": "(abs(S) < 0.5)",
            "two comparisons": "(S > 0)*(S < 1)",
            "Gaussian": "exp(-S^2)/sqrt(pi)",
            "tanh pair": "0.5*tanh(4*S) - 0.5*tanh(4*S - 4)",
            "logistic pair": "1/(1 + exp(-min(max(S, -99), 99))) - 1/(1 + exp(-min(max(S - 1, -99), 99)))",
            "squared Lorentzian": "2/pi/(1 + S^2)^2",
            "parabola": "0.75*max(0, 1 - S^2)",
            "hat": "0.5*(1 - abs(S) + abs(1 - abs(S)))",
            "sech squared": "0.5*(1 - tanh(S)^2)"}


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

    def test_the_work_of_a_train_is_linear_in_its_pulses(self):
        for source in ("100*(fmod(t, 1) > 0.99)", "(sin(2*pi*t) > cos(0.01*pi))/0.01"):
            with self.subTest(source):
                result = self.solve(problem([2], {"u": source}, 1000))
                np.testing.assert_allclose(result["u"][-1], 1000, rtol=1e-6)
                self.assertLess(tries(result), 8 * 1000)

    def test_a_written_sum_of_a_thousand_doses(self):
        times = np.arange(1000) + np.random.default_rng(1).uniform(0.1, 0.9, 1000)
        doses = " + ".join(f"1000*({start!r} < t < {start!r} + 0.001)" for start in times.tolist())
        result = self.solve(problem([2], {"u": f"-0.01*u + {doses}"}, 1000))
        expected = (1e5 * np.expm1(1e-5) * np.exp(-0.01 * (1000 - times))).sum()
        np.testing.assert_allclose(result["u"][-1], expected, rtol=1e-5)
        self.assertLess(tries(result), 4 * 1000)

    def test_a_wave_that_has_died_away_frees_the_step(self):
        result = self.solve(problem([2], {"u": "exp(-t)*sin(t)"}, 1e6))
        np.testing.assert_allclose(result["u"][-1], 0.5, rtol=1e-5)
        self.assertLess(tries(result), 500)

    def test_a_small_pulse_beside_a_large_wave(self):
        source = "100*cos(t) + tanh((t - 7)/1e-4) - tanh((t - 7.01)/1e-4)"
        result = self.solve(problem([2], {"u": source}, 4 * np.pi), {"time.rtol": 1e-7})
        np.testing.assert_allclose(result["u"][-1], 0.02, rtol=1e-2)


class MovingSources(Case):
    def test_every_shape_is_met_in_any_units(self):
        for name, profile in PROFILES.items():
            for length, time in ((1, 1), (1e-9, 1e12), (1e7, 1e-13)):
                with self.subTest(name, length=length):
                    place = f"((t/{time} - 37 - 0.01*x/{length})/0.002)"
                    source = f"({profile.replace('S', place)})/{0.002 * time}"
                    result = self.solve({**problem([5], {"u": source}, 100 * time),
                                         "grid": grid(5, length=length)})
                    np.testing.assert_allclose(result["u"][-1], 1, rtol=2e-4)

    def test_a_spot_crosses_a_corner_of_the_domain(self):
        """It passes far from the middle, along x + y = 0.3, in a thousandth of the run."""
        source = "exp(-((x - 10*(t - 61))^2 + (y - 0.3 + 10*(t - 61))^2 + (z - 0.9)^2)/0.1^2)"
        z, y, x = np.meshgrid(centres(6), centres(8), centres(10), indexing="ij")
        expected = np.exp(-((x + y - 0.3)**2 / 2 + (z - 0.9)**2) / 0.01) * 0.01 * np.sqrt(np.pi / 2)
        results = [self.solve(problem([10, 8, 6], {"u": source}, 100), ranks=ranks) for ranks in (1, 2, 3)]
        for result in results:
            np.testing.assert_allclose(result["u"][-1], expected, atol=1e-5 * expected.max())
            self.assertEqual(tries(result), tries(results[0]))

    def test_times_and_durations_from_data(self):
        random = np.random.default_rng(2)
        onset = random.uniform(10, 990, (3, 4))
        duration = 10**random.uniform(-5, 0, (3, 4))
        np.save(self.folder / "onset.npy", onset)
        np.save(self.folder / "duration.npy", duration)
        equations = {"box": "(onset < t < onset + duration)/duration",
                     "bell": "exp(-((t - 1000 + onset)/duration)^2)/duration/sqrt(pi)",
                     "drawn": "1e3*(abs(t - 100 - 800*random(3)) < 5e-4)"}
        data = {name: {"file": f"{name}.npy"} for name in ("onset", "duration")}
        for ranks in (1, 3):
            result = self.solve(problem([4, 3], equations, 1000, data=data), ranks=ranks)
            for field in equations:
                np.testing.assert_allclose(result[field][-1], 1, rtol=1e-4)

    def test_a_window_in_data_that_vary_in_time(self):
        warmest = 20 + 20 * centres(4)
        write_netcdf(self.folder / "air.nc", {"time": np.array([0.0, 40, 100]), "x": centres(4)},
                     {"air": (["time", "x"], np.outer([0, 1, 0], warmest))})
        equations = {"u": "exp(-((air - 11)/0.001)^2)/0.001/sqrt(pi)", "T": 1,
                     "v": "1000*(abs(T - 2*air - 10) < 0.0005)"}
        for ranks in (1, 2):
            result = self.solve(problem([4], equations, 100, data={"air": {"file": "air.nc"}}), ranks=ranks)
            np.testing.assert_allclose(result["u"][-1], 100 / warmest, rtol=1e-4)
            np.testing.assert_allclose(result["v"][-1], 1 / (1 + warmest / 30), rtol=2e-4)

    def test_a_pulse_that_runs_along_a_wall(self):
        walls = {"u": {"y_max": {"flux": "exp(-((x - 50*(t - 7))/0.1)^2)*(x < 0.25)*500/sqrt(pi)"}}}
        for ranks in (1, 2):
            result = self.solve(problem([8, 8], {"u": "0.01*lap(u)"}, 100, boundary=walls), ranks=ranks)
            self.assertAlmostEqual(result["u"][-1].mean(), 0.25, delta=1e-5)

    def test_a_gust_that_blows_only_on_the_face_between_two_cells(self):
        equation = "-dx(25*(abs(x - 0.5 - (t - 13)^2) < 1e-4)*u)"
        result = self.solve(problem([2], {"u": equation}, 100, {"u": 1}, space={"advection": "upwind"}))
        self.assertAlmostEqual(result["u"][-1][0], np.exp(-1), delta=1e-5)

    def test_a_moving_sink_whose_edges_are_written_apart(self):
        sink = "-500*u*tanh(1e5*(t - 20 - x)) + 500*u*tanh(1e5*(t - 20.001 - x))"
        result = self.solve(problem([4], {"u": sink}, 100, {"u": 1}))
        np.testing.assert_allclose(result["u"][-1], np.exp(-1), rtol=1e-4)

    def test_a_smooth_source_does_not_take_a_step_for_each_cell(self):
        for shape in ("exp(-((x - t)/0.1)^2)", "max(0, 1 - ((x - t)/0.1)^2)^2", "abs(x - t)",
                      "sin(9*(x - t))"):
            with self.subTest(shape):
                result = self.solve(problem([4000], {"u": shape}, 1, {"u": 1}), {"time.rtol": 1e-5})
                self.assertLess(tries(result), 200)


class Windows(Case):
    def test_every_shape_is_met_in_any_units(self):
        for name, profile in PROFILES.items():
            for unit in (1, 1e-12):
                with self.subTest(name, unit=unit):
                    place = f"((T/{unit} - 337)/0.01)"
                    equations = {"T": f"{unit}", "c": f"-100*c*({profile.replace('S', place)})"}
                    result = self.solve(problem([3], equations, 100, {"T": f"{unit}*(300 + x)", "c": unit}))
                    np.testing.assert_allclose(result["c"][-1] / unit, np.exp(-1), rtol=2e-4)

    def test_a_window_that_moves_with_position_and_time(self):
        equations = {"T": 2, "c": "100*(abs(T - t - 20 - 30*x*y) < 0.005)"}
        results = [self.solve(problem([3, 2], equations, 100), ranks=ranks) for ranks in (1, 2, 3)]
        for result in results:
            np.testing.assert_allclose(result["c"][-1], 1, rtol=2e-4)

    def test_one_cell_of_many_passes_through_a_window(self):
        shape = (9, 11, 13)
        heating = np.zeros(shape)
        heating[7, 3, 10] = 1
        np.save(self.folder / "heating.npy", heating)
        equations = {"T": "heating", "c": "100*(37 < T < 37.01)", "d": "100*(abs(t*heating - 61) < 0.005)"}
        data = {"heating": {"file": "heating.npy"}}
        for ranks in (1, 3):
            result = self.solve(problem(shape[::-1], equations, 100, data=data), ranks=ranks)
            for field in "cd":
                np.testing.assert_allclose(result[field][-1], heating, atol=2e-4)

    def test_a_threshold_that_is_passed_only_at_the_crest_of_a_field(self):
        equations = {"p": "q", "q": "-p", "dose": "p > 0.999"}
        for scheme in ("auto", "etdrk4", "exprb43"):
            with self.subTest(scheme):
                result = self.solve(problem([2], equations, 10 * np.pi, {"q": 1}), {"time.scheme": scheme})
                np.testing.assert_allclose(result["dose"][-1], 10 * np.arccos(0.999), rtol=2e-3)

    def test_latent_heat_as_a_peak_of_the_heat_capacity(self):
        capacity = "(1 + 20*exp(-((T - 273)/0.01)^2)/0.01/sqrt(pi))"
        result = self.solve(problem([3], {"T": f"1/{capacity}"}, 100, {"T": "250 + x"}), {"time.rtol": 1e-8})
        np.testing.assert_allclose(result["T"][-1], 330 + centres(3), atol=5e-3)

    def test_a_restart_changes_nothing(self):
        cycle = problem([4], {"p": "q", "q": "-p*(1 + x)", "dose": "p > 0.7"}, 8, {"q": 1},
                        output={"every": 2})
        whole = self.solve(cycle)
        self.solve(cycle, {"time.end": 4, "checkpoint.every_steps": 50})
        self.runs -= 1
        resumed = self.solve(cycle, {"checkpoint.every_steps": 50}, ranks=2, options=["--restart"])
        np.testing.assert_allclose(resumed["dose"][-1], whole["dose"][-1], rtol=1e-4)

    def test_a_single_switch_does_not_take_a_step_for_each_cell(self):
        equations = {"T": 1, "c": "-(T > 1)*c"}
        result = self.solve(problem([4000], equations, 2, {"T": "x", "c": 1}), {"time.rtol": 1e-3})
        self.assertLess(abs(result["c"][-1] - np.exp(-1 - centres(4000))).mean(), 3e-3)
        self.assertLess(tries(result), 4000 / 4)


class Poles(Case):
    def test_a_substrate_is_used_up_in_any_units(self):
        for unit, saturation in ((1, 1e-3), (1e-12, 1e-6), (1e9, 1e-10)):
            with self.subTest(saturation=saturation):
                uptake = f"{unit}*s/({unit * saturation} + s)"
                equations = {"s": f"-{uptake}", "b": uptake}
                result = self.solve(problem([4], equations, 3, {"s": f"{unit}*(1 + x)"}),
                                    {"time.scheme": "exprb43"})
                np.testing.assert_allclose(result["s"][-1] / unit, 0, atol=1e-7)
                np.testing.assert_allclose(result["b"][-1] / unit, 1 + centres(4), rtol=1e-5)

    def test_the_way_down_follows_the_closed_form(self):
        result = self.solve(problem([4], {"s": "-s/(0.01 + s)"}, 1.4, {"s": "1 + x"}))
        start = 1 + centres(4)
        expected = 0.01 * lambertw(start / 0.01 * np.exp((start - 1.4) / 0.01)).real
        np.testing.assert_allclose(result["s"][-1], expected, atol=1e-5)

    def test_a_divisor_may_vanish_where_the_formula_stays_finite(self):
        rates = {"gate": ("(v + 40)/(1 - exp(-(v + 40)/10))", lambda v: (v + 40) / -np.expm1(-(v + 40) / 10)),
                 "hill": ("1/(1 + (9/v)^2)", lambda v: v * v / (v * v + 81))}
        equations = {"v": 1, **{name: rate[0] for name, rate in rates.items()}}
        result = self.solve(problem([1], equations, 100, {"v": -65.3}), {"time.scheme": "exprb43"})
        for name, (_, rate) in rates.items():
            expected = quad(rate, -65.3, 34.7, points=[-40, 0])[0]
            np.testing.assert_allclose(result[name][-1], expected, rtol=1e-4)
        self.assertLess(tries(result), 150)

    def test_round_off_in_an_empty_region_is_no_pole(self):
        meals = "a*b/(a + b + 1e-30)"
        prey = problem([64], {"a": f"1e-4*lap(a) - {meals}", "b": f"1e-4*lap(b) + 0.5*{meals} - 0.2*b"}, 2,
                       {"a": "x < 0.2", "b": "0.3*(x < 0.1)"})
        expected = self.solve(prey, {"time.scheme": "rk4"})
        result = self.solve(prey, {"time.scheme": "etdrk4", "exponential.engine": "spectral"})
        np.testing.assert_allclose(result["a"][-1], expected["a"][-1], atol=1e-5)
        self.assertLess(tries(result), 200)

    def test_two_substrates_with_diffusion_match_a_stiff_solver(self):
        cells = 8
        uptake = "a/(1e-5 + a)*b/(1e-4 + b)"
        equations = {"a": f"0.01*lap(a) - {uptake}", "b": f"0.02*lap(b) - 0.5*{uptake}"}
        result = self.solve(problem([cells], equations, 2, {"a": "0.2 + 2*x", "b": "1 - 0.8*x"}), ranks=3)

        def rates(_, state):
            a, b = state.reshape(2, cells)
            taken = a / (1e-5 + abs(a)) * b / (1e-4 + abs(b))
            bend = [np.diff(np.pad(field, 1, "edge"), 2) * cells**2 for field in (a, b)]
            return np.concatenate([0.01 * bend[0] - taken, 0.02 * bend[1] - 0.5 * taken])

        start = np.concatenate([0.2 + 2 * centres(cells), 1 - 0.8 * centres(cells)])
        expected = solve_ivp(rates, (0, 2), start, "LSODA", rtol=1e-10, atol=1e-13).y[:, -1]
        np.testing.assert_allclose(np.concatenate([result["a"][-1], result["b"][-1]]), expected, atol=2e-5)


if __name__ == "__main__":
    unittest.main()
