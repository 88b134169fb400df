#!/usr/bin/env python3
"""Time to reach 1e-4 of the true solution: halex on `auto` with the spectral method, beside ETDRK4 in NumPy.

    bench/spectral.py build/halex [gray-scott] [cahn-hilliard]

The peer is the scheme of Cox and Matthews (2002) on real transforms, with the coefficients of Kassam and
Trefethen (2005). It gets its best grid and number of steps, and halex its best grid and rtol. Both times
include the set-up. The error is the relative 2-norm of all fields at the end, against the peer on a much
finer grid with much shorter steps, whose Fourier series is summed at the cells of each run.
"""
import dataclasses
import functools
import json
import pathlib
import resource
import subprocess
import sys
import tempfile
import time
from typing import Callable, Iterable

import h5py
import numpy as np
from scipy import fft

TARGET = 1e-4
REPEATS = 5
CONTOUR_POINTS = 16
PROBLEM_FILES = pathlib.Path(__file__).with_suffix("")

Array = np.ndarray
# From the cells along an axis and a setting, to the seconds and the fields at the end.
Solver = Callable[[int, float], tuple[float, Array]]


@dataclasses.dataclass
class Problem:
    """du/dt = linear(k^2) u + weight(k^2) nonlinear(u), for the modes of the fields on a periodic square."""
    fields: str
    length: float
    end: float
    initial: Callable[[Array, Array], list[Array]]
    linear: Callable[[Array], list[Array]]
    rate: Callable[[Array, Array], Array]  # from the modes and k^2 to the modes of the nonlinear terms
    grids: tuple[int, ...]
    fewest_steps: int
    reference: tuple[int, int]  # cells and steps


def gray_scott_initial(x: Array, y: Array) -> list[Array]:
    seed = np.exp(-80*((x - 1.2)**2 + 2*(y - 1.3)**2))
    return [1 - 0.5*seed, 0.25*seed]


def gray_scott_rate(modes: Array, _: Array) -> Array:
    """Both equations share one product, and so one forward transform."""
    u, v = fft.irfft2(modes)
    product = fft.rfft2(u*v*v)
    rate = np.stack([-product, product])
    rate[0, 0, 0] += 0.03*u.size
    return rate


def cahn_hilliard_initial(x: Array, y: Array) -> list[Array]:
    return [0.1*np.sin(3*x)*np.sin(2*y) + 0.05*np.cos(5*x + 1)*np.sin(4*y) + 0.05*np.cos(x - 2*y)]


def cahn_hilliard_rate(modes: Array, square: Array) -> Array:
    u = fft.irfft2(modes)
    return -square*fft.rfft2(u*u*u)


PROBLEMS = {
    "gray-scott": Problem("uv", 2.5, 1000, gray_scott_initial, lambda k2: [-2e-5*k2 - 0.03, -1e-5*k2 - 0.09],
                          gray_scott_rate, (160, 180, 192, 200, 216, 224, 240, 256, 288), 100, (400, 1000)),
    "cahn-hilliard": Problem("u", 2*np.pi, 1, cahn_hilliard_initial, lambda k2: [k2 - 0.01*k2**2],
                             cahn_hilliard_rate, (64, 72, 80, 90, 96, 108, 120, 128, 144), 100, (192, 4000)),
}


def centres(problem: Problem, cells: int) -> Array:
    return (np.arange(cells) + 0.5)*problem.length/cells


def etdrk4_weights(linear: Array, h: float) -> list[Array]:
    """Means over a half circle about each distinct eigenvalue, which avoid cancellation."""
    values, places = np.unique(linear, return_inverse=True)
    z = h*values[:, None] + np.exp(1j*np.pi*(np.arange(CONTOUR_POINTS) + 0.5)/CONTOUR_POINTS)
    half = np.exp(z/2)
    whole = half*half
    cube = z*z*z
    weights = [(half - 1)/z, (-4 - z + whole*(4 - 3*z + z*z))/cube, 2*(2 + z + whole*(z - 2))/cube,
               (-4 - 3*z - z*z + whole*(4 - z))/cube]
    return [h*weight.mean(axis=1).real[places].reshape(linear.shape) for weight in weights]


def solve_in_numpy(problem: Problem, cells: int, steps: float) -> tuple[float, Array]:
    began = time.process_time()
    h = problem.end/steps
    waves = 2*np.pi*fft.fftfreq(cells, problem.length/cells)
    square = waves[:, None]**2 + waves[:cells//2 + 1]**2
    linear = np.array(problem.linear(square))
    half, whole = np.exp(h*linear/2), np.exp(h*linear)
    stage, first, middle, last = etdrk4_weights(linear, h)

    x = centres(problem, cells)
    modes = fft.rfft2(np.array(problem.initial(x, x[:, None])))
    for _ in range(int(steps)):
        rate = problem.rate(modes, square)
        decayed = half*modes
        a = decayed + stage*rate
        rate_a = problem.rate(a, square)
        rate_b = problem.rate(decayed + stage*rate_a, square)
        rate_c = problem.rate(half*a + stage*(2*rate_b - rate), square)
        modes = whole*modes + first*rate + middle*(rate_a + rate_b) + last*rate_c
    fields = fft.irfft2(modes)
    return time.process_time() - began, fields


def run_halex(program: str, name: str, settings: list[str]) -> tuple[float, float, Array]:
    """The processor time of the whole process, the seconds that halex reports, and the fields."""
    with tempfile.TemporaryDirectory() as folder:
        result, summary = pathlib.Path(folder, "result.h5"), pathlib.Path(folder, "summary.json")
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([program, "run", PROBLEM_FILES / f"{name}.yaml", "-o", result, "--summary", summary,
                        "--quiet", *(word for setting in settings for word in ("--set", setting))],
                       check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = json.loads(summary.read_text())["seconds"]
        with h5py.File(result) as file:
            fields = np.array([file[field][-1] for field in PROBLEMS[name].fields])
    processor = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return processor, seconds["total"] - seconds["output"], fields


@functools.cache
def cost_of_starting(program: str, name: str) -> float:
    """The processor time of loading the libraries, starting MPI and creating a file."""
    settings = ["grid.x.cells=4", "grid.y.cells=4", "time.end=1e-9", "space.method=finite-volume"]
    runs = [run_halex(program, name, settings) for _ in range(REPEATS)]
    return min(run[0] for run in runs) - min(run[1] for run in runs)


def solve_in_halex(program: str, name: str, cells: int, rtol: float) -> tuple[float, Array]:
    """The seconds of the summary are those of the clock, which on a busy machine exceed the processor's."""
    settings = [f"grid.x.cells={cells}", f"grid.y.cells={cells}", f"time.rtol={rtol}"]
    processor, reported, fields = run_halex(program, name, settings)
    return min(reported, processor - cost_of_starting(program, name)), fields


def error_of(problem: Problem, truth: Array, fields: Array) -> float:
    fine = truth.shape[-1]
    positions = centres(problem, fields.shape[-1]) - centres(problem, fine)[0]
    series = np.exp(2j*np.pi*np.outer(positions, fft.fftfreq(fine, problem.length/fine)))/fine
    expected = (series @ fft.fft2(truth) @ series.T).real
    return float(np.linalg.norm(fields - expected)/np.linalg.norm(expected))


def best_run(problem: Problem, truth: Array, solve: Solver, settings: Iterable[float]) -> tuple[float, str]:
    """Over the three coarsest grids that reach the target, each with the loosest setting that does."""
    settings = list(settings)
    runs = []
    for cells in problem.grids:
        if len(runs) == 3:
            break
        if not error_of(problem, truth, solve(cells, settings[-1])[1]) <= TARGET:
            continue
        for setting in settings:
            error = error_of(problem, truth, solve(cells, setting)[1])
            if error <= TARGET:
                seconds = min(solve(cells, setting)[0] for _ in range(REPEATS))
                runs.append((seconds, f"{cells} x {cells} cells, {setting:.3g}, error {error:.1e}"))
                break
    return min(runs)


def race(program: str, name: str) -> None:
    problem = PROBLEMS[name]
    truth = solve_in_numpy(problem, *problem.reference)[1]
    steps = (round(problem.fewest_steps*2**(k/4)) for k in range(10))
    peer, peer_run = best_run(problem, truth, functools.partial(solve_in_numpy, problem), steps)
    rtols = (10**(-k/4) for k in range(10, 23))
    own, own_run = best_run(problem, truth, functools.partial(solve_in_halex, program, name), rtols)
    print(f"{name}: halex is {peer/own:.2f} times as fast")
    print(f"  NumPy, by steps  {peer:.3f} s  {peer_run}")
    print(f"  halex, by rtol   {own:.3f} s  {own_run}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with np.errstate(all="ignore"):  # too few steps may be unstable
        for chosen in sys.argv[2:] or PROBLEMS:
            race(sys.argv[1], chosen)
