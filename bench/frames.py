#!/usr/bin/python3 -B
"""What many output frames cost beside one, without the writing.

    bench/frames.py HALEX [--frames N] [--repeats N] [--set KEY=VALUE]... PROBLEM.yaml...

The time of a run is seconds.total less seconds.output, so interpolation counts. It is the least of the
repeats. The frames go to a temporary folder, which must have room for them.
"""
import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any


def run(halex: str, problem: Path, settings: list[str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        summary = Path(folder, "summary.json")
        command = [halex, "run", str(problem), "--quiet", "-o", f"{folder}/r.h5", "--summary", str(summary)]
        subprocess.run(command + [word for setting in settings for word in ("--set", setting)], check=True)
        result: dict[str, Any] = json.loads(summary.read_text())
    return result


def seconds(summary: dict[str, Any]) -> float:
    return float(summary["seconds"]["total"] - summary["seconds"]["output"])


def main() -> None:
    parser = argparse.ArgumentParser(description="What many output frames cost beside one.")
    parser.add_argument("halex")
    parser.add_argument("problems", nargs="+", type=Path, help="they start at 0 and set no output times")
    parser.add_argument("--frames", type=int, default=500)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()

    print(f"| Problem | Steps, 1 frame | Seconds | Steps, {options.frames} frames | Seconds | Ratio |")
    print("|---|---|---|---|---|---|")
    for problem in options.problems:
        one = min((run(options.halex, problem, options.set) for _ in range(options.repeats)), key=seconds)
        settings = [*options.set, f"output.every={one['time'] / options.frames!r}"]
        many = min((run(options.halex, problem, settings) for _ in range(options.repeats)), key=seconds)
        print(f"| {problem.stem} | {one['steps']} | {seconds(one):.3f} | {many['steps']} | "
              f"{seconds(many):.3f} | {seconds(many) / seconds(one):.2f} |", flush=True)


if __name__ == "__main__":
    main()
