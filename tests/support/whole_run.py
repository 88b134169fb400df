"""Running the built program as a user would."""
import json
import os
import pathlib
import subprocess
import tempfile
import unittest

import h5py
import numpy as np

ROOT = pathlib.Path(__file__).resolve().parents[2]
BUILD = pathlib.Path(os.environ.get("HALEX_BUILD", ROOT / "build"))
EXAMPLES = ROOT / "examples"
PUBLIC_DATA = pathlib.Path(os.environ.get("HALEX_DATA", ROOT.parent / "shared" / "data"))


def command(ranks=1):
    return (["mpirun", "-n", str(ranks)] if ranks > 1 else []) + [str(BUILD / "halex")]


def orders(errors):
    """Observed orders between successive halvings."""
    return np.log2(np.asarray(errors[:-1]) / np.asarray(errors[1:]))


class Result:
    def __init__(self, process, path, summary):
        self.process, self.path = process, path
        self.summary = json.loads(summary.read_text()) if summary.exists() else None

    def __getitem__(self, name):
        with h5py.File(self.path, "r") as file:
            return file[name][()]


class Case(unittest.TestCase):
    """Each test gets an empty folder, self.folder."""

    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.folder = pathlib.Path(scratch.name)
        self.runs = 0

    def public_data(self, name):
        if not (PUBLIC_DATA / name).exists():
            self.skipTest(f"the public data {name} is absent; set HALEX_DATA")
        return PUBLIC_DATA / name

    def halex(self, *arguments, ranks=1, status=0):
        process = subprocess.run(command(ranks) + [str(a) for a in arguments], cwd=self.folder,
                                 capture_output=True, text=True, timeout=300)
        self.assertEqual(process.returncode, status, process.stdout + process.stderr)
        return process

    def solve(self, problem, settings=None, ranks=1, status=0, options=()):
        """Run a path, YAML text or a dictionary, with {"path.to.key": value} as --set."""
        self.runs += 1
        stem = self.folder / f"run{self.runs}"
        if not isinstance(problem, pathlib.Path):
            stem.with_suffix(".yaml").write_text(problem if isinstance(problem, str) else json.dumps(problem))
            problem = stem.with_suffix(".yaml")
        sets = [word for key, value in (settings or {}).items() for word in ("--set", f"{key}={value}")]
        result, summary = stem.with_suffix(".h5"), stem.with_suffix(".json")
        process = self.halex("run", problem, "-o", result, "--summary", summary, *sets, *options,
                             ranks=ranks, status=status)
        return Result(process, result, summary)
