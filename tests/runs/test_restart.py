"""Checkpoints: runs that are stopped, killed or out of room, and then continued.

HALEX_KILLS=N tries N random moments for each kind of kill, in place of a few.
"""
import json
import os
import pathlib
import random
import resource
import shutil
import subprocess
import tempfile
import unittest

import h5py
import numpy as np

from whole_run import Case, command

KILLS = int(os.environ.get("HALEX_KILLS", 3))
HERE = pathlib.Path(__file__).parent
FRONT = {
    "parameters": {"D": 0.01},
    "grid": {"x": {"range": [0, 1], "cells": 24}, "y": {"range": [0, 1], "cells": 14}},
    "equations": {"u": "D*lap(u) + 4*u*(1 - u) - v", "v": "D*lap(v) + 0.1*u"},
    "initial": {"u": "0.2 + 0.5*exp(-20*((x - 0.3)^2 + y^2))", "v": "0.1*random(1)"},
    "boundary": {"u": {"x_min": {"value": "0.5 + 0.1*t"}}},
    "time": {"end": 1}, "output": {"every": 0.125}}
MULTISTEP = {"time.scheme": "iif3", "time.dt": 1 / 32}


def datasets(path):
    """All but the timings and the counted work, which includes tables that a restart makes again."""
    found = {}

    def take(name, item):
        if isinstance(item, h5py.Dataset) and "seconds" not in name and name != "steps/work":
            found[name] = item[()]

    with h5py.File(path) as file:
        file.visititems(take)
    return found


class Restart(Case):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.faults = pathlib.Path(scratch.name) / "faults.so"
        subprocess.run(["cc", "-shared", "-fPIC", "-o", cls.faults, HERE / "faults.c", "-ldl"], check=True)

    def prepare(self, problem, settings=None):
        """Start again with this problem."""
        for path in self.folder.glob("p.*"):
            path.unlink()
        (self.folder / "p.yaml").write_text(json.dumps(problem))
        self.words = ["run", "p.yaml", "--restart", "--summary", "p.json"]
        self.words += [f"--set={key}={value}" for key, value in (settings or {}).items()]

    def go(self, *words, ranks=1, status=0):
        return self.halex(*self.words, *words, ranks=ranks, status=status)

    def go_with_fault(self, fault, write, ranks=1):
        preload = ["env", f"LD_PRELOAD={self.faults}", f"FAULT={fault}", f"FAULT_AT={write}",
                   f"FAULT_FOLDER={self.folder.resolve()}",
                   "ASAN_OPTIONS=verify_asan_link_order=0:detect_leaks=0"]
        words = command(ranks)[:-1] + preload + command(ranks)[-1:] + self.words
        return subprocess.run(words, cwd=self.folder, capture_output=True, text=True, timeout=300)

    def unbroken(self, problem, settings=None, ranks=1):
        """The datasets of a whole run, and how many writes it makes."""
        self.prepare(problem, settings)
        process = self.go_with_fault("none", 0, ranks)
        self.assertEqual(process.returncode, 0, process.stderr)
        self.expected_summary = self.summary()
        expected = datasets(self.folder / "p.h5")
        self.prepare(problem, settings)
        return expected, int((self.folder / "writes").read_text())

    def summary(self):
        return json.loads((self.folder / "p.json").read_text())

    def assert_same(self, expected, tolerance=0):
        found = datasets(self.folder / "p.h5")
        self.assertEqual(list(found), list(expected))
        for name in expected:
            np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=tolerance, err_msg=name)
        for key in ("status", "steps", "rejected", "events", "missed"):
            self.assertEqual(self.summary()[key], self.expected_summary[key], key)
        left = {path.name for path in self.folder.glob("p.h5*") if "locktest" not in path.name}  # Open MPI's
        self.assertEqual(left, {"p.h5", "p.h5.checkpoint"})

    def assert_no_false_frames(self, expected):
        """A frame that can be read at all is right, or else NaN."""
        for name in ("time", "u", "v"):
            try:
                with h5py.File(self.folder / "p.h5") as file:
                    frames = file[name][()]
            except (OSError, KeyError, RuntimeError):
                continue
            written = ~np.isnan(frames)
            np.testing.assert_allclose(frames[written], expected[name][:len(frames)][written], atol=1e-8)

    def stop_and_continue(self, problem, settings, ranks=1, tolerance=0):
        expected, writes = self.unbroken(problem, settings)
        process = self.go_with_fault("stop", writes // 3)
        self.assertEqual(process.returncode, 75, process.stderr)
        self.assertEqual(self.summary()["status"], "stopped")
        self.assertTrue(0 < self.summary()["time"] < self.expected_summary["time"])
        self.assertIn("continuing from", self.go(ranks=ranks).stdout)
        self.assert_same(expected, tolerance)

    def test_adaptive_steps_continue_exactly(self):
        self.stop_and_continue(FRONT, {})

    def test_the_spectral_method_continues_exactly(self):
        equations = {"u": "0.01*lap(u^3 - u - 0.01*lap(u)) - u*v", "v": "D*lap(v) + u*v"}
        problem = {**FRONT, "equations": equations, "boundary": {}}
        self.stop_and_continue(problem, {"space.method": "spectral"})

    def test_the_trials_of_auto_continue_exactly(self):
        fast = "1e5*max(sin(t), 0)^4*(a^2 - b)"
        self.stop_and_continue({
            "grid": {"x": {"range": [0, 1], "cells": 20}},
            "equations": {"a": f"1e-4*lap(a) + 1 + 0.5*sin(10*t + x) - a - {fast}",
                          "b": f"1e-4*lap(b) - b + {fast}"},
            "initial": {"a": 1, "b": 1}, "time": {"end": 12}, "output": {"every": 1}}, {})

    def test_backward_differences_continue_exactly(self):
        self.stop_and_continue(FRONT, {"time.scheme": "bdf5"})
        for equation in ("div((0.1 + x)*grad(u)) - u^2", "div((0.1 + u^2)*grad(u))"):
            self.stop_and_continue({"grid": {"x": {"range": [0, 1], "cells": 50}},
                                    "equations": {"u": equation}, "initial": {"u": "x^2"},
                                    "time": {"end": 1, "scheme": "bdf5"}, "output": {"every": 0.1}}, {})

    def test_a_multistep_scheme_continues_on_other_ranks(self):
        self.stop_and_continue(FRONT, {**MULTISTEP, "output.compression": 3}, ranks=3, tolerance=1e-9)

    def test_delayed_exchanges_continue_on_other_ranks(self):
        settings = {"time.scheme": "etdrk2", "time.dt": 1 / 32, "exponential.engine": "subdomain",
                    "subdomains": "{count: [2, 2], exchange: random, local: chebyshev}"}
        self.stop_and_continue(FRONT, settings, ranks=2, tolerance=1e-12)
        self.assertGreater(self.summary()["missed"], 0)
        np.testing.assert_allclose(datasets(self.folder / "p.h5")["steps/time"], np.arange(1, 33) / 32)

    def test_real_delays_continue_within_the_tolerance(self):
        settings = {"time.scheme": "etdrk2", "time.dt": 1 / 32, "exponential.tol": 1e-9}
        expected, _ = self.unbroken(FRONT, settings)
        self.prepare(FRONT, {**settings, "exponential.engine": "subdomain",
                             "subdomains": "{exchange: timeout, wait: 0, local: chebyshev}"})
        self.go("--max-wall", 0.001, ranks=3, status=75)
        self.go(ranks=2)
        np.testing.assert_allclose(datasets(self.folder / "p.h5")["u"], expected["u"], rtol=0, atol=1e-8)

    def test_events_continue_exactly(self):
        problem = {**FRONT, "equations": {"u": "D*lap(u)"}, "initial": {"u": "x < 0.3"}, "boundary": {},
                   "time": {"end": 1, "scheme": "eas", "mass_unit": 1e-5}}
        self.stop_and_continue(problem, {})
        self.assertGreater(self.summary()["events"], 1000)

    def test_a_run_short_of_time_still_gets_further(self):
        expected, _ = self.unbroken(FRONT, {"time.scheme": "etd2", "time.dt": 1 / 8, "time.end": 3 / 8})
        for step, ranks in ((1, 2), (2, 1)):
            self.go("--max-wall", 0.001, ranks=ranks, status=75)
            self.assertEqual(self.summary()["steps"], step)
        self.go("--max-wall", 0.001)
        self.assert_same(expected, 1e-9)

    def test_a_finished_run_is_left_alone_or_extended(self):
        expected, _ = self.unbroken(FRONT, {**MULTISTEP, "time.dt": 0.05, "output.every": 0.1})
        self.go("--set", "time.end=0.3")
        before = {path: path.read_bytes() for path in self.folder.glob("p.*")}
        self.assertIn("finished already", self.go("--set", "time.end=0.3").stdout)
        self.assertIn("beyond the end time", self.go("--set", "time.end=0.2", status=2).stderr)
        self.assertEqual({path: path.read_bytes() for path in self.folder.glob("p.*")}, before)
        self.assertIn("continuing from t = 0.3", self.go().stdout)
        self.assert_same(expected, 1e-9)

    def test_another_problem_or_a_damaged_file_is_refused(self):
        np.save(self.folder / "k.npy", np.ones((14, 24)))
        self.prepare({**FRONT, "data": {"K": {"file": "k.npy"}}}, {"initial.v": "K"})
        self.go("--max-wall", 0.001, status=75)
        result, checkpoint = self.folder / "p.h5", self.folder / "p.h5.checkpoint"
        before = {path: path.read_bytes() for path in (result, checkpoint)}
        message = self.go("--set", "parameters.D=0.02", status=2).stderr
        self.assertIn("parameters.D was '0.01' and is now '0.02'", message)
        np.save(self.folder / "k.npy", 1 + 1e-9 * np.eye(14, 24))
        self.assertIn("the file for data.K", self.go(ranks=2, status=2).stderr)
        np.save(self.folder / "k.npy", np.ones((14, 24)))
        checkpoint.write_bytes(before[checkpoint][:-1000])
        self.assertIn("damaged", self.go(status=4).stderr)
        self.assertEqual(result.read_bytes(), before[result])
        checkpoint.unlink()
        result.write_text("someone's work")
        self.assertIn("--force", self.go(status=2).stderr)
        self.assertEqual(result.read_text(), "someone's work")

    def test_kills_in_the_middle_of_writes(self):
        draw = random.Random(9)
        settings = {**MULTISTEP, "checkpoint.every_steps": 7}
        for killed_on, kills in ((1, KILLS), (2, (KILLS + 1) // 2)):
            expected, writes = self.unbroken(FRONT, settings, killed_on)
            for number, write in enumerate(draw.sample(range(1, writes), min(kills, writes - 1))):
                with self.subTest(ranks=killed_on, write=write):
                    self.prepare(FRONT, settings)
                    self.assertIn(self.go_with_fault("kill", write, killed_on).returncode, (-9, 128 + 9))
                    self.assert_no_false_frames(expected)
                    if number % 2:  # again, perhaps while the result is being put right
                        self.go_with_fault("kill", draw.randrange(1, 12))
                    ranks = 1 if killed_on > 1 or number % 4 else 3
                    self.go(ranks=ranks)
                    self.assert_same(expected, 0 if ranks == killed_on else 1e-9)

    def test_a_full_disk_leaves_the_earlier_frames(self):
        settings = {**MULTISTEP, "grid.x.cells": 240, "checkpoint.every_steps": 10}
        expected, writes = self.unbroken(FRONT, settings)
        limit = (550000, resource.getrlimit(resource.RLIMIT_FSIZE)[1])
        for way in ("limit", "failing writes"):
            self.prepare(FRONT, settings)
            if way == "limit":
                process = subprocess.run(command() + self.words, cwd=self.folder, capture_output=True,
                                         text=True, env={**os.environ, "PMIX_MCA_gds": "hash"}, timeout=300,
                                         preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
            else:
                process = self.go_with_fault("full", 2 * writes // 3)
            self.assertEqual(process.returncode, 4, process.stderr)
            self.assertRegex(process.stderr, r"\Acannot write p.h5\S*: (File too large|No space.*)\n\Z")
            with h5py.File(self.folder / "p.h5") as file:
                self.assertTrue(2 <= len(file["time"]) < 9)
                # Writes that fail even in reserved room may cut short the commit of the last frame.
                committed = len(file["time"]) - (way == "failing writes")
                np.testing.assert_array_equal(file["u"][:committed], expected["u"][:committed])
            self.assert_no_false_frames(expected)
            self.go()
            self.assert_same(expected)

    def test_a_full_disk_before_the_first_checkpoint_does_not_block_a_restart(self):
        expected, _ = self.unbroken(FRONT, MULTISTEP)
        for write in (1, 2, 4, 8, 16, 32, 48):
            self.prepare(FRONT, MULTISTEP)
            self.assertEqual(self.go_with_fault("full", write).returncode, 4)
            self.go()
            self.assert_same(expected)
            self.assertFalse((self.folder / "p.h5.lock").exists())

    def test_failing_writes_do_not_hang_several_ranks(self):
        settings = {**MULTISTEP, "checkpoint.every_steps": 10}
        expected, writes = self.unbroken(FRONT, settings, ranks=2)
        process = self.go_with_fault("full", writes // 2, ranks=2)
        self.assertEqual(process.returncode, 4, process.stderr)
        self.assertIn("cannot write p.h5", process.stderr)
        self.assert_no_false_frames(expected)
        self.go()
        self.assert_same(expected, 1e-9)

    def test_files_of_format_1_still_work(self):
        shutil.copytree(HERE / "format1", self.folder, dirs_exist_ok=True)
        before = datasets(self.folder / "decay.h5")
        self.assertIn("continuing from t = 0.1", self.halex("run", "decay.yaml", "--restart", ranks=2).stdout)
        self.halex("run", "decay.yaml", "-o", "new.h5")
        after, new = datasets(self.folder / "decay.h5"), datasets(self.folder / "new.h5")
        self.assertLessEqual(set(before), set(new))
        for name in before:
            np.testing.assert_array_equal(after[name][:len(before[name])], before[name], err_msg=name)
            np.testing.assert_allclose(after[name], new[name], rtol=1e-9, err_msg=name)


if __name__ == "__main__":
    unittest.main()
