"""The face-event schemes as a user meets them, and the porous-media examples."""
import re
import unittest

import numpy as np
from whole_run import EXAMPLES, Case

PROBLEM = {
    "grid": {"x": {"range": [0, 2], "cells": 12}, "y": {"range": [0, 1], "cells": 7}},
    "darcy": {"permeability": "10^random(1)", "boundary": {"x_min": {"value": 1}, "x_max": {"value": 0}}},
    "equations": {"c": "(0.01*lap(c) - div(darcy*c))/0.5 - c/(1 + c)"},
    "initial": {"c": 0},
    "boundary": {"c": {"x_min": {"value": 1}, "x_max": "outflow"}},
    "time": {"end": 1, "scheme": "bast", "mass_unit": 5e-5},
    "output": {"times": [0.3], "probes": {"middle": [1, 0.5]}}}


class Events(Case):
    def test_a_tracer_agrees_with_an_exponential_scheme(self):
        events = self.solve(PROBLEM)
        smooth = self.solve(PROBLEM, {"time.scheme": "auto", "time.mass_unit": "null",
                                      "space.advection": "upwind"})
        np.testing.assert_array_equal(events["time"], [0, 0.3, 1])
        np.testing.assert_allclose(events["c"], smooth["c"], atol=5e-3)
        curve = np.interp(events["steps/time"], smooth["steps/time"], smooth["steps/c_at_middle"])
        np.testing.assert_allclose(events["steps/c_at_middle"], curve, atol=1e-2)
        self.assertLess(abs(events.summary["balance"].pop("imbalance_c")), 1e-11)
        for name, total in events.summary["balance"].items():
            self.assertAlmostEqual(total, smooth.summary["balance"][name], delta=2e-3)

    def test_growth_from_far_below_the_mass_unit(self):
        problem = {"grid": {"x": {"range": [0, 1], "cells": 5}}, "equations": {"c": "lap(c) + 20*c*(1 - c)"},
                   "initial": {"c": 1e-9}, "time": {"end": 1, "mass_unit": 1e-4}}
        for scheme in ("bast", "eas"):
            result = self.solve(problem, {"time.scheme": scheme})
            np.testing.assert_allclose(result["c"][-1], 1 / (1 + (1e9 - 1) * np.exp(-20)), atol=5e-3)

    def test_events_are_mapped_and_foretold(self):
        result = self.solve(EXAMPLES / "porous/langmuir.yaml", {"equations.c": "lap(c)", "time.end": 0.1})
        counts, events = result["events"], result.summary["events"]
        self.assertEqual(counts.sum(), 2 * events)
        self.assertEqual((counts[0, 0], counts[0, 1], counts[1, 1]), (2, 3, 4))
        self.assertEqual(np.unravel_index(counts.argmax(), counts.shape), (50, 49))
        estimate = re.search(r"about (\S+) events", result.process.stdout + result.process.stderr).group(1)
        self.assertAlmostEqual(np.log2(float(estimate) / events), 0, delta=1)

    def test_a_restart_changes_nothing(self):
        for scheme in ("bas", "eas-casc", "ros2"):
            settings = {"time.scheme": scheme, **({"time.mass_unit": "null"} if scheme == "ros2" else {})}
            whole = self.solve(PROBLEM, settings)
            self.solve(PROBLEM, settings, options=["--max-wall", "1e-9"], status=75)
            self.runs -= 1
            resumed = self.solve(PROBLEM, settings, options=["--restart"])
            for name in ("c", "steps/c_at_middle", *(["events"] if whole.summary["events"] else [])):
                np.testing.assert_array_equal(resumed[name], whole[name])
            for name, total in whole.summary["balance"].items():
                self.assertAlmostEqual(resumed.summary["balance"][name], total, 9)

    def test_what_cannot_run_is_refused(self):
        self.assertEqual(self.solve(PROBLEM, ranks=2, status=2).process.stderr.count("one rank"), 1)
        for settings, status, message in (({"time.mass_unit": "null"}, 2, "needs time.mass_unit"),
                                          ({"equations.b": "c", "initial.b": 0}, 2, "one field"),
                                          ({"equations.c": "log(c - 1)"}, 3, "not finite"),
                                          ({"time.mass_unit": 1e-30}, 3, "too close")):
            self.assertIn(message, self.solve(PROBLEM, settings, status=status).process.stderr)

    def test_the_examples_run_and_agree_with_exponential_schemes(self):
        paths = sorted((EXAMPLES / "porous").glob("*.yaml"))
        self.assertTrue(paths)
        for path in paths:
            with self.subTest(path.name):
                short = {"time.end": 0.01}
                result = self.solve(path, short)
                if result.summary["events"]:
                    smooth = self.solve(path, {**short, "time.scheme": "auto", "time.mass_unit": "null"})
                    np.testing.assert_allclose(result["c"], smooth["c"], atol=1e-3)
                else:
                    self.assertLess(abs(result.summary["balance"]["imbalance_c"]), 1e-8)


if __name__ == "__main__":
    unittest.main()
