"""The subdomain engine and delayed exchange, through the program."""
import unittest

import numpy as np

from whole_run import EXAMPLES, Case

FRONT = {
    "grid": {"x": {"range": [0, 61], "cells": 61, "periodic": True}, "y": {"range": [0, 44], "cells": 44}},
    "equations": {"u": "div(random(2)*grad(u)) + u*(1 - u)"},
    "initial": {"u": "random(1)"},
    "time": {"end": 2, "dt": 0.05, "scheme": "iif3"},
    "exponential": {"engine": "subdomain", "tol": 1e-7},
    "subdomains": {"count": [3, 2], "local": "chebyshev", "exchange": "random"},
    "output": {"every": 0.5},
}
UNDIVIDED = {"subdomains": "null", "exponential.engine": "chebyshev", "exponential.tol": 1e-13}


def distance(a, b, field="u"):
    return np.abs(a[field] - b[field]).max() / np.abs(a[field]).max()


class Subdomains(Case):
    def test_spe10_agrees_with_the_global_engines_on_one_to_four_ranks(self):
        problem = {
            "grid": {"x": {"range": [0, 2500], "cells": 100}, "y": {"range": [0, 50], "cells": 20}},
            "data": {"K": {"file": str(self.public_data("spe10-model1/permeability.txt"))}},
            "equations": {"c": "div(0.01*K*grad(c)) - dx(c)"},
            "initial": {"c": "exp(-((x - 1100)/400)^2)*y/50"},
            "boundary": {"c": {"x_min": {"value": 1}, "x_max": "outflow"}},
            "space": {"advection": "upwind"},
            "time": {"end": 200},
            "output": {"every": 50},
            "exponential": {"engine": "subdomain", "tol": 1e-9},
        }
        whole = [self.solve(problem, {"exponential.engine": name, "exponential.tol": 1e-12})
                 for name in ("mfn", "chebyshev")]
        runs = [self.solve(problem, ranks=ranks) for ranks in (2, 4)]
        runs += [self.solve(problem, {"subdomains.count": [4, 2]}, ranks=ranks) for ranks in (1, 3)]
        for run in runs:
            self.assertEqual(run.summary["engine"], "subdomain")
            self.assertTrue(0 < run.summary["overlap"] < 33)
            self.assertLess(max(distance(other, run, "c") for other in whole), 1e-9)
        self.assertLess(distance(runs[-1], runs[-2], "c"), 1e-13)

    def test_random_misses_repeat_exactly_on_any_ranks_and_across_a_restart(self):
        for settings in ({}, {"subdomains.stale": "age", "time.scheme": "etd2"}):
            one = self.solve(FRONT, settings)
            self.assertEqual(one["subdomains/missed"].sum(), one.summary["missed"])
            self.assertEqual(one.summary["missed"] + one.summary["exchanges"], 6 * 40)
            self.assertTrue(80 < one.summary["missed"] < 140)
            stopped = self.solve(FRONT, settings, ranks=2, status=75, options=["--max-wall", "1e-9"])
            self.assertLess(stopped.summary["steps"], 10)
            self.runs -= 1
            resumed = self.solve(FRONT, settings, ranks=3, options=["--restart"])
            for name in ("u", "subdomains/missed", "subdomains/mean_age"):
                np.testing.assert_array_equal(resumed[name], one[name])

    def test_an_extended_run_gets_the_overlap_that_it_needs(self):
        settings = {"checkpoint.every_steps": 7, "subdomains.max_missed": "unlimited"}
        short = self.solve(FRONT, {**settings, "time.end": 0.1})
        self.runs -= 1
        extended = self.solve(FRONT, settings, options=["--restart"])
        self.assertGreater(extended.summary["overlap"], short.summary["overlap"])
        whole = self.solve(FRONT, {**UNDIVIDED, "output.times": [0.1, 0.5, 1, 1.5]})
        self.assertLess(distance(whole, extended), 1e-7)

    def test_the_default_count_follows_the_ranks_of_a_restart(self):
        settings = {"subdomains.count": "null", "subdomains.exchange": "timeout"}
        self.solve(FRONT, settings, ranks=2, status=75, options=["--max-wall", "1e-9"])
        self.runs -= 1
        resumed = self.solve(FRONT, settings, ranks=3, options=["--restart"])
        self.assertEqual(resumed["subdomains/count"].prod(), 3)
        self.assertLess(distance(self.solve(FRONT, UNDIVIDED), resumed), 1e-7)

    def test_timeouts_of_zero_on_oversubscribed_ranks(self):
        cube = {"grid.x.cells": 24, "grid.y.cells": 22, "grid.z": "{range: [0, 40], cells: 20}",
                "time.end": 1}
        for problem, count, ranks in (({}, [3, 2], 6), (cube, [2, 2, 2], 8)):
            whole = self.solve(FRONT, {**problem, **UNDIVIDED})
            run = self.solve(FRONT, {**problem, "subdomains.count": count, "subdomains.exchange": "timeout",
                                     "subdomains.wait": 0}, ranks=ranks)
            self.assertLess(distance(whole, run), 1e-7)
            self.assertGreater(run.summary["missed"], 0)
            self.assertLessEqual(run["subdomains/max_age"].max(), 3)
            self.assertTrue((run["subdomains/seconds_computing"] > 0).all())

    def test_settings_that_cannot_work_are_refused_with_their_place(self):
        for settings, ranks, words in (({"time.dt": "null"}, 1, "give time.dt"),
                                       ({"subdomains.count": [1, 1]}, 2, "at most 1 rank"),
                                       ({"subdomains.exchange": "timeout", "subdomains.stale": "lag"}, 1,
                                        "exchange: random")):
            refused = self.solve(FRONT, settings, ranks=ranks, status=2)
            self.assertEqual(refused.process.stderr.count(words), 1)

    def test_the_examples_run(self):
        paths = sorted((EXAMPLES / "subdomains").glob("*.yaml"))
        self.assertTrue(paths)
        for path in paths:
            end = {"scaling": 4, "missed-exchanges": 0.06}.get(path.stem, 1)
            self.assertEqual(self.solve(path, {"time.end": end}).summary["engine"], "subdomain")


if __name__ == "__main__":
    unittest.main()
