#!/usr/bin/python3 -B
"""The least seconds on one core in which halex, on `auto`, and each peer reach an error.

The error is the relative 2-norm at the end, against a tight run of a peer. Only rtol is tuned. The gain is
the time of the best peer over that of halex. A peer is timed by the CPU and halex by the clock, so other load
on the machine counts against halex.
"""
import argparse
import csv
import json
import math
import pathlib
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import NamedTuple

import h5py
import numpy as np

ROOT = pathlib.Path(__file__).resolve().parents[2]

REFERENCE_RTOL = 1e-3  # as a share of the error, or of the problem's tight one if that is less
LOOSE_ERROR = 1e-3
# The search for rtol aims at a share of the error. It ends if it comes near enough, which a long run does
# sooner, or if two tolerances within a small factor lie on either side.
MOST_TRIES, AIM, NEAR, NEAR_IF_LONG, LEAST_BRACKET = 7, 0.75, 0.6, 0.3, 1.3
LOOSEST_RTOL, MOST_FACTOR = 0.1, 30
LONG_SECONDS, REPEATS = 2, 3  # a run that is not long is timed so many times more


class Problem(NamedTuple):
    cells: tuple[int, ...]
    tight_error: float
    methods: str  # of SUNDIALS: those that came near the front when all were tried


STANDARD = {
    "allen-cahn": Problem((512, 512), 1e-6, "imex3 imex4"),
    "brusselator": Problem((256, 256), 1e-6, "imex3 imex5"),
    "porous": Problem((256, 256), 1e-5, "rkc bdf5-multigrid"),
    "gray-scott": Problem((200, 200), 1e-5, "rkc ssp4"),
    "fast-reaction": Problem((128, 128), 1e-5, "rkc"),
    "fisher-3d": Problem((90, 60, 50), 1e-5, "rkc"),
    "lognormal-3d": Problem((64, 64, 32), 1e-5, "rkc bdf15-jacobi"),
    "barkley": Problem((256, 256), 1e-5, "ssp4 erk4"),
}
FURTHER = {
    "flame": Problem((251, 157), 1e-5, "rkc"),
    "aquifer": Problem((301, 173), 1e-5, "rkc"),
    "inclusions-3d": Problem((75, 53, 37), 1e-5, "rkc"),
    "weno-patches": Problem((315, 159), 1e-5, "ssp4 erk5"),
}
PROBLEMS = STANDARD | FURTHER
GROUPS = {"standard": STANDARD, "further": FURTHER, "all": PROBLEMS}


class Case(NamedTuple):
    name: str
    cells: int  # along x
    error: float


class Timing(NamedTuple):
    seconds: float  # infinite if the error was never reached
    rtol: float
    error: float


Solver = Callable[[float], tuple[float, np.ndarray]]  # from rtol to the seconds and the final state


def peer_solver(case: Case, method: str, options: argparse.Namespace) -> Solver:
    program = options.build / "bench" / ("bench_rock4" if method == "rock4" else "bench_sundials")
    path = options.scratch / "peer.bin"

    def solve(rtol: float) -> tuple[float, np.ndarray]:
        process = subprocess.run([program, case.name, str(case.cells), method, str(rtol), path],
                                 check=True, capture_output=True, text=True)
        return float(process.stdout.split()[0]), np.fromfile(path)

    return solve


def halex_solver(case: Case, options: argparse.Namespace) -> Solver:
    shape = PROBLEMS[case.name].cells
    settings = [f"grid.{axis}.cells={case.cells * count // shape[0]}" for axis, count in zip("xyz", shape)]
    result, summary = options.scratch / "halex.h5", options.scratch / "halex.json"

    def solve(rtol: float) -> tuple[float, np.ndarray]:
        subprocess.run([ROOT / "jobs" / "local.sh", options.halex or options.build / "halex", "run",
                        ROOT / "bench" / "problems" / f"{case.name}.yaml", "-o", result, "--summary", summary,
                        "--force", "--quiet",
                        *(f"--set={setting}" for setting in [*settings, f"time.rtol={rtol}", *options.set])],
                       check=True, capture_output=True, text=True)
        seconds = json.loads(summary.read_text())["seconds"]
        with h5py.File(result) as file:
            fields = np.asarray(file.attrs["fields"], str).item().split()
            return seconds["total"] - seconds["output"], np.ravel([file[field][-1] for field in fields])

    return solve


def find_reference(case: Case, options: argparse.Namespace) -> np.ndarray:
    """It is kept until the sources of the problems change."""
    rtol = REFERENCE_RTOL * min(case.error, PROBLEMS[case.name].tight_error)
    path = options.results / "references" / f"{case.name}-{case.cells}-{rtol:g}.npy"
    changed = max(source.stat().st_mtime for source in (ROOT / "bench" / "peers").glob("*.[ch]"))
    if not path.exists() or path.stat().st_mtime < changed:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, peer_solver(case, "rock4", options)(rtol)[1])
    return np.asarray(np.load(path))


def attempt(solver: Solver, rtol: float, reference: np.ndarray) -> Timing:
    """A run that fails, as one may at a loose tolerance, has an infinite error."""
    try:
        seconds, state = solver(rtol)
    except subprocess.CalledProcessError as failure:
        print(f"failed at rtol {rtol:.2g}:", " ".join(failure.stderr.split())[-200:], file=sys.stderr)
        return Timing(math.inf, rtol, math.inf)
    error = float(np.linalg.norm(state - reference) / np.linalg.norm(reference))
    return Timing(seconds, rtol, error if math.isfinite(error) else math.inf)


def tune(solver: Solver, reference: np.ndarray, target: float) -> Timing:
    """The fastest of a few runs that reach the target."""
    best = Timing(math.inf, math.nan, math.nan)
    enough, too_loose, rtol = 0.0, math.inf, target
    for _ in range(MOST_TRIES):
        timing = attempt(solver, rtol, reference)
        if timing.error > target:
            too_loose = rtol
        else:
            enough, best = rtol, min(best, timing)
            near = NEAR if timing.seconds < LONG_SECONDS else NEAR_IF_LONG
            if timing.error > near * target or rtol >= LOOSEST_RTOL:
                break

        if too_loose < LEAST_BRACKET * enough:
            break
        if enough > 0 and math.isfinite(too_loose):
            rtol = math.sqrt(enough * too_loose)
        else:
            factor = AIM * target / max(timing.error, sys.float_info.min)
            rtol = min(rtol * min(max(factor, 1 / MOST_FACTOR), MOST_FACTOR), LOOSEST_RTOL)
    return best


def race(case: Case, options: argparse.Namespace) -> dict[str, Timing]:
    reference = find_reference(case, options)
    methods = options.methods or [*PROBLEMS[case.name].methods.split(), "rock4"]
    solvers = {method: peer_solver(case, method, options) for method in methods}
    solvers["halex"] = halex_solver(case, options)
    timings = {method: tune(solver, reference, case.error) for method, solver in solvers.items()}

    # They take turns, so that a slow spell of the machine meets them all.
    for _ in range(REPEATS):
        for method, timing in timings.items():
            if timing.seconds < LONG_SECONDS:
                timings[method] = min(timing, attempt(solvers[method], timing.rtol, reference))
    return timings


def read_cases(word: str) -> list[Case]:
    if word in GROUPS:
        return [case for name in GROUPS[word] for case in read_cases(name)]

    name, *numbers = word.split(":")
    if name not in PROBLEMS or len(numbers) > 2:
        raise argparse.ArgumentTypeError(f"{word} is no case; the names are {', '.join(GROUPS | PROBLEMS)}")
    problem = PROBLEMS[name]
    cells = int(numbers[0]) if numbers and numbers[0] else problem.cells[0]
    errors = [float(number) for number in numbers[1:]] or [LOOSE_ERROR, problem.tight_error]
    return [Case(name, cells, error) for error in errors]


def print_row(case: Case, timings: dict[str, Timing]) -> float:
    """Returns the gain."""
    seconds = {method: timing.seconds for method, timing in timings.items()}
    halex, rock4 = seconds.pop("halex"), seconds.pop("rock4", math.inf)
    method = min(seconds, key=seconds.__getitem__, default="none")
    sundials = seconds.get(method, math.inf)
    gain = min(sundials, rock4) / halex

    shape = PROBLEMS[case.name].cells
    grid = " × ".join(str(case.cells * count // shape[0]) for count in shape)
    print(f"| {case.name:13} | {grid:12} | {case.error:.0e} | {sundials:8.3f} | {method:14} | {rock4:7.3f}",
          f"| {halex:7.3f} | {gain:5.2f} |", flush=True)
    return gain


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/peers.sh", description=__doc__)
    parser.add_argument("cases", nargs="*", type=read_cases, default=[read_cases("standard")],
                        metavar="PROBLEM[:N[:ERROR]]",
                        help="N is the number of cells along x. Or a group: standard, further or all")
    parser.add_argument("--build", type=pathlib.Path, default=ROOT / "build", help="the folder of the peers")
    parser.add_argument("--halex", type=pathlib.Path, help="another program than that of the build")
    parser.add_argument("--methods", type=lambda text: text.split(","), metavar="A,B",
                        help="of the peers: rock4, and those of bench/peers/sundials/main.c")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for halex")
    options = parser.parse_args()
    options.results = options.build.resolve() / "bench-results"
    options.results.mkdir(exist_ok=True)
    return options


def main() -> None:
    options = read_options()
    print("| Problem       | Grid         | Error | SUNDIALS | Its method     |   ROCK4 |   halex |  Gain |")
    print("|---|---|---|---|---|---|---|---|")

    gains = []
    with tempfile.TemporaryDirectory() as scratch, open(options.results / "peers.csv", "w") as file:
        options.scratch = pathlib.Path(scratch)
        table = csv.writer(file)
        table.writerow(["problem", "cells", "target", "method", *Timing._fields])
        for case in (case for group in options.cases for case in group):
            timings = race(case, options)
            table.writerows([*case, method, *timing] for method, timing in timings.items())
            file.flush()
            gains.append(print_row(case, timings))

    mean = statistics.geometric_mean(gains) if min(gains) > 0 else 0
    print(f"\nThe worst of the {len(gains)} gains is {min(gains):.2f}; their geometric mean is {mean:.2f}.")


if __name__ == "__main__":
    main()
