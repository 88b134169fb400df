#!/usr/bin/python3 -B
"""multigrid.py [--schemes A,B] [--error E] [PROBLEM:CELLS,CELLS...]...

How the cost of reaching an error grows with the grid. CELLS is the count along the first axis, and the
others keep their proportion. The reference is bdf5 at a thousandth of the error; other schemes check it,
since they could not reach the error against a wrong one. By default it takes some minutes.
"""
import argparse
import json
import math
import os
import re
import subprocess
import tempfile
from pathlib import Path

import h5py
import numpy as np

ROOT = Path(__file__).resolve().parent.parent
HALEX = Path(os.environ.get("HALEX_BUILD", ROOT / "build")) / "halex"
DEFAULT_CASES = ["porous:384,768,1536", "aquifer:301,603,1207", "lognormal-3d:64,128,256"]
MOST_TRIES = 4


def run(problem: str, cells: int, scheme: str, rtol: float) -> tuple[np.ndarray, dict]:
    """The last state and the summary."""
    path = ROOT / "bench" / "problems" / f"{problem}.yaml"
    axes = re.findall(r"(?m)^  (\w+): \{range:.*cells: (\d+)", path.read_text())
    settings = {f"grid.{axis}.cells": int(count) * cells // int(axes[0][1]) for axis, count in axes}
    settings |= {"time.scheme": scheme, "time.rtol": rtol}
    with tempfile.TemporaryDirectory() as folder:
        result, summary = Path(folder) / "run.h5", Path(folder) / "run.json"
        subprocess.run([ROOT / "jobs" / "local.sh", HALEX, "run", path, "-o", result, "--summary", summary,
                        "--quiet", *(f"--set={key}={value}" for key, value in settings.items())],
                       check=True, stderr=subprocess.DEVNULL)
        with h5py.File(result) as file:
            names = np.asarray(file.attrs["fields"], str).item().split()
            return np.ravel([file[name][-1] for name in names]), json.loads(summary.read_text())


def seconds_of(summary: dict) -> float:
    return summary["seconds"]["total"] - summary["seconds"]["output"]


def tune(problem: str, cells: int, scheme: str, reference: np.ndarray, error: float) -> dict | None:
    """The summary of the fastest of a few runs that reach the error."""
    rtol, passed = error / 3, []
    for _ in range(MOST_TRIES):
        state, summary = run(problem, cells, scheme, rtol)
        share = float(np.linalg.norm(state - reference) / np.linalg.norm(reference)) / error
        if share <= 1:
            passed.append(summary)
        if 0.5 < share <= 1:
            passed.append(run(problem, cells, scheme, rtol)[1])
            break
        rtol *= min(0.8 / share, 30)
    return min(passed, key=seconds_of, default=None)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("cases", nargs="*", default=DEFAULT_CASES)
    parser.add_argument("--schemes", default="auto")
    parser.add_argument("--error", type=float, default=1e-5)
    arguments = parser.parse_args()

    print("problem,unknowns,asked for,ended with,steps,seconds,microseconds each,over the first best")
    for case in arguments.cases:
        problem, sizes = case.split(":")
        first = math.nan
        for cells in map(int, sizes.split(",")):
            reference = run(problem, cells, "bdf5", arguments.error / 1000)[0]
            tuned = {scheme: tune(problem, cells, scheme, reference, arguments.error)
                     for scheme in arguments.schemes.split(",")}
            if math.isnan(first):
                first = min((seconds_of(summary) for summary in tuned.values() if summary), default=math.nan)
            for scheme, summary in tuned.items():
                if not summary:
                    print(f"{problem},{reference.size},{scheme},did not reach the error")
                    continue
                seconds = seconds_of(summary)
                print(f"{problem},{reference.size},{scheme},{summary['scheme']},{summary['steps']},"
                      f"{seconds:.3g},{1e6 * seconds / reference.size:.3g},{seconds / first:.3g}",
                      flush=True)


if __name__ == "__main__":
    main()
