#!/usr/bin/python3 -B
"""Compare halex with SciPy on the seeded problems of tests/support/random_problems.py.

The exit status is 1 if a run that ended with status 0 is wrong.
Problem files and references are kept in the folder.
"""
import argparse
import hashlib
import json
import multiprocessing
import pathlib
import subprocess
import sys
from typing import NamedTuple

import h5py
import numpy as np

ROOT = pathlib.Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "support"))
import random_problems  # noqa: E402

WRONG = 1000  # times rtol
SUSPECT = 100  # times rtol: a second, independent reference is consulted


class Outcome(NamedTuple):
    seed: int
    kind: str
    status: int
    error: float
    steps: int
    message: str


def stored_reference(problem: random_problems.Problem, folder: pathlib.Path, method: str) -> np.ndarray:
    path = folder / f"{hashlib.sha256(repr(problem).encode()).hexdigest()[:16]}-{method}.npy"
    if not path.exists():
        np.save(path, random_problems.reference(problem, method))
    return np.asarray(np.load(path))


def run(seed: int, options: argparse.Namespace) -> Outcome:
    problem = random_problems.draw(seed)
    stem = options.folder / str(seed)
    stem.with_suffix(".yaml").write_text(json.dumps(random_problems.problem_file(problem), indent=1))
    launcher = ["mpirun", "-n", str(options.ranks)] if options.ranks > 1 else []
    overrides = [f"time.rtol={options.rtol}", *options.set]
    settings = [word for override in overrides for word in ("--set", override)]
    process = subprocess.run(
        [ROOT / "jobs" / "local.sh", "timeout", "-k", "1", str(options.seconds), *launcher, options.halex,
         "run", stem.with_suffix(".yaml"), "--summary", stem.with_suffix(".json"), "--force", "--quiet",
         *settings],
        capture_output=True, text=True)
    message = " ".join(process.stderr.split())
    if process.returncode:
        return Outcome(seed, problem.kind, process.returncode, np.nan, 0, message)

    with h5py.File(stem.with_suffix(".h5")) as result:
        error = random_problems.error(problem, result, stored_reference(problem, options.folder, "LSODA"))
        if error > SUSPECT * options.rtol:
            error = random_problems.error(problem, result, stored_reference(problem, options.folder, "Radau"))
    steps = json.loads(stem.with_suffix(".json").read_text())["steps"]
    return Outcome(seed, problem.kind, 0, error, steps, message)


def run_and_tell(seed: int, options: argparse.Namespace) -> Outcome:
    outcome = run(seed, options)
    if options.verbose or outcome.message or not outcome.error <= SUSPECT * options.rtol:
        print(f"{seed:5} {outcome.kind:26} status {outcome.status}, error {outcome.error:.1e},",
              f"{outcome.steps} steps {outcome.message[:200]}", flush=True)
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--halex", default=str(ROOT / "build" / "halex"))
    parser.add_argument("--folder", type=pathlib.Path, default=ROOT / "build" / "bench-results" / "random")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--rtol", type=float, default=1e-6)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=multiprocessing.cpu_count())
    parser.add_argument("--seconds", type=int, default=60, help="for each run")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    seeds = range(options.first, options.first + options.count)
    with multiprocessing.Pool(options.jobs) as pool:
        outcomes = pool.starmap(run_and_tell, [(seed, options) for seed in seeds], chunksize=1)

    ratios = np.array([outcome.error / options.rtol for outcome in outcomes if outcome.status == 0])
    wrong = int(np.sum(~(ratios <= WRONG)))
    print(f"{len(outcomes)} problems: {len(outcomes) - len(ratios)} failed, {wrong} wrong with status 0")
    print("error / rtol:", ", ".join(f"{share}% below {np.percentile(ratios, share):.2g}"
                                     for share in (50, 90, 99, 100)))
    sys.exit(wrong > 0)


if __name__ == "__main__":
    main()
