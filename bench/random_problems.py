#!/usr/bin/python3 -B
"""Compare halex with SciPy on the seeded problems of tests/support/random_problems.py.

A seed that SciPy cannot solve is skipped, and a later one takes its place. The references are kept, so a
second run costs only the time of halex. The exit status is 1 if a run that ended with status 0 and no warning
is wrong.
"""
import argparse
import contextlib
import functools
import hashlib
import json
import multiprocessing
import multiprocessing.pool
import pathlib
import subprocess
import sys
from typing import NamedTuple

import h5py
import numpy as np

ROOT = pathlib.Path(__file__).resolve().parents[1]
RESULTS = ROOT / "build" / "bench-results"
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
    """It is empty if SciPy cannot solve the problem."""
    path = folder / f"{hashlib.sha256(repr(problem).encode()).hexdigest()[:16]}-{method}.npy"
    if not path.exists():
        reference = np.empty(0)
        with contextlib.suppress(random_problems.NoReference):
            reference = random_problems.reference(problem, method)

        # An interrupted run must not leave half a file.
        partial = path.with_suffix(".partial.npy")
        np.save(partial, reference)
        partial.rename(path)
    return np.asarray(np.load(path))


def has_reference(seed: int, folder: pathlib.Path) -> bool:
    return stored_reference(random_problems.draw(seed), folder, "LSODA").size > 0


def find_seeds(pool: multiprocessing.pool.Pool, options: argparse.Namespace) -> tuple[list[int], list[int]]:
    """The seeds to compare, and those that were skipped on the way."""
    seeds: list[int] = []
    skipped: list[int] = []
    while len(seeds) < options.count:
        batch = range(options.first + len(seeds) + len(skipped), options.first + options.count + len(skipped))
        solved = pool.map(functools.partial(has_reference, folder=options.references), batch, chunksize=1)
        for seed, is_solved in zip(batch, solved):
            (seeds if is_solved else skipped).append(seed)
    return seeds, skipped


def find_error(problem: random_problems.Problem, result: h5py.File, options: argparse.Namespace) -> float:
    error = random_problems.error(problem, result, stored_reference(problem, options.references, "LSODA"))
    if error <= SUSPECT * options.rtol:
        return error
    second = stored_reference(problem, options.references, "Radau")
    return random_problems.error(problem, result, second) if second.size > 0 else error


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
        error = find_error(problem, result, options)
    steps = json.loads(stem.with_suffix(".json").read_text())["steps"]
    return Outcome(seed, problem.kind, 0, error, steps, message)


def run_and_tell(seed: int, options: argparse.Namespace) -> Outcome:
    outcome = run(seed, options)
    if options.verbose or outcome.message or not outcome.error <= SUSPECT * options.rtol:
        print(f"{seed:5} {outcome.kind:26} status {outcome.status}, error {outcome.error:.1e},",
              f"{outcome.steps} steps {outcome.message[:200]}", flush=True)
    return outcome


def summarise(outcomes: list[Outcome], rtol: float) -> int:
    """Prints the counts and the errors, and returns the number of runs that were wrong in silence."""
    ended = [outcome for outcome in outcomes if outcome.status == 0]
    warned = np.array([outcome.error / rtol for outcome in ended if "warning" in outcome.message])
    silent = np.array([outcome.error / rtol for outcome in ended if "warning" not in outcome.message])
    wrong = int(np.sum(~(silent <= WRONG)))
    print(f"{len(outcomes)} compared: {len(outcomes) - len(ended)} failed,",
          f"{len(warned)} warned ({np.sum(~(warned <= WRONG))} of them wrong), {wrong} wrong in silence")
    if len(silent) > 0:
        shares = [f"{share}% below {np.percentile(silent, share):.2g}" for share in (50, 90, 99, 100)]
        print("error / rtol without a warning:", ", ".join(shares))
    return wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--halex", default=str(ROOT / "build" / "halex"))
    parser.add_argument("--folder", type=pathlib.Path, default=RESULTS / "random", help="for the runs")
    parser.add_argument("--references", type=pathlib.Path, default=RESULTS / "references", metavar="FOLDER")
    parser.add_argument("--references-only", action="store_true", help="compute them, and run nothing")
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
    options.references.mkdir(parents=True, exist_ok=True)

    with multiprocessing.Pool(options.jobs) as pool:
        seeds, skipped = find_seeds(pool, options)
        print(f"{len(skipped)} seeds skipped for want of a reference", *skipped, flush=True)
        if options.references_only:
            return
        outcomes = pool.starmap(run_and_tell, [(seed, options) for seed in seeds], chunksize=1)
    sys.exit(summarise(outcomes, options.rtol) > 0)


if __name__ == "__main__":
    main()
