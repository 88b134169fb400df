"""The reference numbers of test_stone.c, from the definitions in Stone (2015, chapter 7) and dense matrices.

Nothing here runs halex. The test checks the numbers stored in the C file, and --print writes them afresh.
"""
import math
import re
import sys
import unittest
from pathlib import Path

import numpy as np
from scipy.linalg import expm

CELLS = 100  # of width 1
END = 100
CENTRES = np.arange(CELLS) + 0.5
WORD = 2**64

# The defaults of the `subdomains` settings.
PROBABILITY = 0.5
PSTEPS = 5
NORMFAC = 0.25

System = tuple[np.ndarray, np.ndarray]  # the diffusivity and the initial values


def systems() -> list[System]:
    """Systems One and Two. The second draws from Knuth's 64-bit linear congruential generator."""
    state = 1
    rough = []
    for _ in range(CELLS):
        state = (6364136223846793005 * state + 1442695040888963407) % WORD
        rough.append((state >> 11) / 2**53)

    return [(np.ones(CELLS), np.exp(-((CENTRES - 40) / 10)**2)),
            (np.array(rough), 0.5 + 0.5 * np.cos(3 * np.pi * CENTRES / 100))]


def sealed_diffusion(diffusivity: np.ndarray) -> np.ndarray:
    """Finite volumes with harmonic means on the faces, and no flux through the ends."""
    faces = 2 / (1 / diffusivity[:-1] + 1 / diffusivity[1:])
    differences = np.diff(np.eye(len(diffusivity)), axis=0)
    return -differences.T @ (faces[:, None] * differences)


def uniform(seed: int, subdomain: int, step: int) -> float:
    """The draw that halex makes, by SplitMix64, so that both see the same delays."""
    x = 0
    for key in (seed, subdomain, step):
        x = (x + key + 0x9e3779b97f4a7c15) % WORD
        x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9 % WORD
        x = (x ^ (x >> 27)) * 0x94d049bb133111eb % WORD
        x ^= x >> 31
    return (x >> 11) / 2**53


def age_of_values(delay: str, draw: float) -> int | None:
    """How many steps old the neighbours' values are, or None if a subdomain keeps its own."""
    if delay == "age":
        age = math.floor(-PSTEPS * NORMFAC * math.log1p(-draw))
        return age if age <= PSTEPS else None
    if delay == "sync" or draw >= PROBABILITY:
        return 0
    return 1 if delay == "lag" else None


def divided(system: System, count: int, overlap: int, steps: int, delay: str = "sync",
            seed: int = 1) -> np.ndarray:
    """Each subdomain takes exact steps on its cells and its overlap, and then refreshes the overlap."""
    diffusivity, start = system
    width = CELLS // count
    owned = [slice(k * width, (k + 1) * width) for k in range(count)]
    boxes = [slice(max(own.start - overlap, 0), min(own.stop + overlap, CELLS)) for own in owned]
    propagators = [expm(END / steps * sealed_diffusion(diffusivity[box])) for box in boxes]

    views = [start.copy() for _ in boxes]  # each subdomain uses only its box
    history = [start]
    for step in range(1, steps + 1):
        for view, box, propagator in zip(views, boxes, propagators):
            view[box] = propagator @ view[box]
        history.append(np.concatenate([view[own] for view, own in zip(views, owned)]))

        for k, (view, own) in enumerate(zip(views, owned)):
            age = age_of_values(delay, uniform(seed, k, step))
            if age is not None:
                view[:] = history[max(step - age, 0)]
                view[own] = history[step][own]
    return history[-1]


def euler(system: System, steps: int) -> np.ndarray:
    diffusivity, start = system
    one_step = np.eye(CELLS) + END / steps * sealed_diffusion(diffusivity)
    return np.linalg.matrix_power(one_step, steps) @ start


def mass_drift(first: np.ndarray, last: np.ndarray) -> float:
    """The change of mass, relative to the larger of the two masses."""
    return float(abs(last.sum() - first.sum()) / max(first.sum(), last.sum()))


def references() -> dict[str, list[float]]:
    """The arrays of the C file by name, flattened."""
    both = systems()
    exact = [expm(END * sealed_diffusion(diffusivity)) @ start for diffusivity, start in both]

    def error(system: int, u: np.ndarray) -> float:
        return math.sqrt(np.mean((u - exact[system])**2))

    def mean_error(system: int, delay: str) -> float:
        return sum(error(system, divided(both[system], 5, 3, 100, delay, seed)) for seed in range(1, 11)) / 10

    return {
        "middle_values": [u[49] for u in exact],
        "sync_errors": [error(system, divided(both[system], count, overlap, 100))
                        for system in (0, 1) for count in (2, 5) for overlap in (1, 2, 3)],
        "sync_drift": [mass_drift(both[0][1], divided(both[0], 5, 1, 1000))],
        "delayed_errors": [mean_error(system, delay) for system in (0, 1) for delay in ("own", "lag", "age")],
        "euler_errors": [error(system, euler(both[system], steps))
                         for system, steps in ((0, 1000), (1, 1000), (0, 200))],
    }


def written(name: str, value: float) -> str:
    return f"{value:.12e}" if name == "middle_values" else f"{value:.5e}"


class StoneReference(unittest.TestCase):
    def test_the_stored_numbers_follow_from_the_definitions(self) -> None:
        source = Path(__file__).with_name("test_stone.c").read_text()
        for name, values in references().items():
            with self.subTest(name):
                initialiser = re.findall(rf"const double {name}\b[^=]*=([^;]*);", source)[0]
                stored = [float(number) for number in re.findall(r"[\d.]+e[-+]\d+", initialiser)]
                np.testing.assert_allclose(stored, values, rtol=1e-12 if name == "middle_values" else 1e-5)


if __name__ == "__main__":
    if "--print" in sys.argv:
        for array, numbers in references().items():
            print(array, *(written(array, number) for number in numbers))
    else:
        unittest.main()
