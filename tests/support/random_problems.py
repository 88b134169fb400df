"""Seeded small problems with rates, scales, seeds and pulses over many decades, and their solutions by SciPy.

A problem is drawn in dimensionless form, on the unit interval in space and time. halex gets it in random
units, with an offset on some fields. The reference shares nothing with halex but the reactions' text.
"""
import contextlib
import dataclasses
import itertools
import math
import random
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp

FRAMES = (0.25, 0.5, 0.75, 1.0)
SAMPLES = np.r_[0, np.logspace(-9, 0, 19)]  # of each interval, to see what comes and goes between frames
RTOL, LOOSE_ATOL = 1e-9, 1e-14  # of the reference
# The limits on one try at one interval, a few seconds' worth. Counts give the same references on any machine.
MOST_LSODA_STEPS, MOST_RADAU_EVALUATIONS = 30000, 50000


@dataclasses.dataclass
class Problem:
    kind: str
    reactions: dict[str, str]  # in the fields, s for the time and z for the position
    initial: dict[str, str]
    smallest: float = 1.0  # the least value that must be resolved
    marks: list[float] = dataclasses.field(default_factory=list)  # times that the reference stops at
    longest: float = math.inf  # step of the reference
    diffusion: dict[str, float] = dataclasses.field(default_factory=dict)
    cells: int = 0
    periodic: bool = False
    rough: float = 0.0  # the diffusivity is multiplied by exp(rough sin(7 z))
    velocity: float = 0.0
    length: float = 1.0
    duration: float = 1.0
    units: dict[str, float] = dataclasses.field(default_factory=dict)
    offsets: dict[str, float] = dataclasses.field(default_factory=dict)  # in the field's own unit


class Dice(random.Random):
    def decades(self, least: float, most: float) -> float:
        return float(f"{10 ** self.uniform(least, most):.3g}")

    def profile(self) -> str:
        return self.choice(["1", "(1 + 0.5*cos(pi*z))", "(0.5 + z)", "(0.3 + (z < 0.401))"])


def autocatalysis(dice: Dice) -> Problem:
    seed = dice.decades(-24, -2)
    rate = -math.log(seed) * dice.uniform(0.9, 2.5)
    return Problem("autocatalysis", {"a": f"{rate}*a*b", "b": f"-{rate}*a*b"},
                   {"a": f"{seed}*{dice.profile()}", "b": "1"}, seed)


def local_seed(dice: Dice) -> Problem:
    seed = dice.decades(-18, -3)
    rate = -math.log(seed) * dice.uniform(0.9, 2.5)
    # No edge lies on the centre of a cell, where round-off would decide the side.
    return Problem("local seed", {"a": f"{rate}*a*(1 - a)"}, {"a": f"(z < 0.301) + {seed}*(z > 0.701)"}, seed,
                   diffusion={"a": dice.decades(-9, -3)})


def kick(dice: Dice) -> Problem:
    size = dice.decades(-12, -2)
    rate = -math.log(size) * dice.uniform(0.9, 2)
    start = f"{dice.choice('+-')}{size}*{dice.profile()}"
    return Problem("kick", {"a": f"{rate}*a*(1 - a^2)"}, {"a": start}, size)


def dip(dice: Dice) -> Problem:
    depth = dice.decades(-40, -4)
    rate = -2 * math.log(depth)
    turn = dice.choice([f"{rate}*sign(s - 0.5)", f"{4 * rate}*(s - 0.5)", f"-{rate * math.pi / 2}*cos(pi*s)"])
    return Problem("dip", {"a": f"{turn}*a*(1 - a/4)"}, {"a": dice.profile()}, depth, [0.5])


def chain(dice: Dice) -> Problem:
    names = "abcdef"[:dice.randint(2, 6)]
    rates = [dice.decades(-2, 7) for _ in names]
    gains = ["0"] + [f"{rate}*{name}" for rate, name in zip(rates, names)]
    reactions = {name: f"{gain} - {rate}*{name}" for name, gain, rate in zip(names, gains, rates)}
    reactions[names[-1]] += f" - {dice.decades(-1, 2)}*{names[-1]}^2"
    return Problem("chain", reactions, dict.fromkeys(names, "0") | {"a": dice.profile()}, 1e-12)


def equilibrium(dice: Dice) -> Problem:
    net = f"{dice.decades(0, 9)}*(a^{dice.choice([1, 2])} - {dice.decades(-2, 2)}*b)"
    loss = dice.choice([0, dice.decades(-1, 1)])
    return Problem("equilibrium", {"a": f"-{net}", "b": f"{net} - {loss}*b"},
                   {"a": dice.profile(), "b": "0"}, 1e-6)


def robertson(dice: Dice) -> Problem:
    span = dice.decades(0, 7)
    first, second, third = f"{0.04 * span}*a", f"{dice.decades(6, 8) * span}*b^2", f"{1e4 * span}*b*c"
    reactions = {"a": f"{third} - {first}", "b": f"{first} - {second} - {third}", "c": second}
    return Problem("Robertson", reactions, {"a": dice.profile(), "b": "0", "c": "0"}, 1e-12)


def monod(dice: Dice) -> Problem:
    constant = dice.decades(-8, -1)
    uptake = f"{dice.decades(0, 1)}*b*a/({constant} + a)"
    return Problem("Monod", {"a": f"-{uptake}", "b": f"0.4*{uptake} - 0.3*b"},
                   {"a": dice.profile(), "b": f"{dice.decades(-1, 0)}"}, constant)


def window(dice: Dice) -> Problem:
    width = dice.decades(-3, -0.7)
    middle = dice.uniform(0.3, 0.8)
    shape = dice.choice([f"(b > {middle - width})*(b < {middle + width})",
                         f"exp(-((b - {middle})/{width})^2)"])
    return Problem("window", {"a": f"-{dice.uniform(0.2, 1) / width}*{shape}*a", "b": "1"},
                   {"a": "1", "b": dice.choice(["0", "0.1*z"])}, longest=width / 2)


def brusselator(dice: Dice) -> Problem:
    size = dice.decades(-7, -1)
    span = -2 * math.log(size) * dice.uniform(0.7, 1.4)
    return Problem("Brusselator", {"a": f"{span}*(1 + a^2*b - 4*a)", "b": f"{span}*(3*a - a^2*b)"},
                   {"a": f"1 + {size}*{dice.profile()}", "b": "3"}, size)


def predation(dice: Dice) -> Problem:
    start = dice.uniform(2, 25)
    span = start * dice.uniform(1, 2)
    return Problem("predation", {"a": f"{span}*a*(1 - b)", "b": f"{span}*b*(a - 1)"},
                   {"a": "1", "b": f"{start}"}, math.exp(-start))


def ignition(dice: Dice) -> Problem:
    heat = dice.uniform(4, 16)
    burning = f"{dice.uniform(1.2, 4) / heat}*b*exp({heat}*a/(1 + 0.2*a))"
    return Problem("ignition", {"a": burning, "b": f"-{burning}"}, {"a": "0", "b": dice.profile()}, 1e-3)


def rest(dice: Dice) -> Problem:
    """Nothing happens but for the pulse."""
    decay = dice.choice([0, dice.decades(-1, 1)])
    return Problem("pulse alone", {"a": f"-{decay}*a^{dice.choice([1, 2])}", "b": "a - b"},
                   {"a": "0", "b": "0"}, 1e-6)


KINDS: list[Callable[[Dice], Problem]] = [
    autocatalysis, local_seed, kick, dip, chain, equilibrium, robertson, monod, window, brusselator,
    predation, ignition, rest]


def add_pulse(dice: Dice, problem: Problem) -> None:
    width = dice.decades(-7, -1.7)
    when = dice.uniform(0.15, 0.7)
    shapes = {"box": f"(s > {when - width})*(s < {when + width})",
              "hat": f"max(0, 1 - abs(s - {when})/{width})",
              "Gaussian": f"exp(-((s - {when})/{width})^2)",
              "moving": f"exp(-((s - {when} - {4 * width}*(z - 0.5))/{width})^2)",
              "train": f"(s > {when})*(s < {when + 8 * width})*sin({math.pi / width / 2}*(s - {when}))^2"}
    shape = dice.choice(list(shapes))
    problem.kind += f", {shape}"
    problem.reactions["a"] += f" + {dice.decades(-3, 0) / width}*{shapes[shape]}"
    marks = {"Gaussian": range(-6, 7, 3), "moving": range(-9, 10, 3), "train": range(0, 9)}
    problem.marks += [when + k * width for k in marks.get(shape, range(-1, 2))]


def draw(seed: int) -> Problem:
    dice = Dice(seed)
    kind = KINDS[seed % len(KINDS)]
    problem = kind(dice)
    if kind is rest or dice.random() < 0.35:
        add_pulse(dice, problem)

    problem.cells = dice.randint(3, 9)
    problem.periodic = dice.random() < 0.4
    problem.rough = dice.choice([0, 0, 2])
    if problem.periodic and not problem.diffusion and dice.random() < 0.4:
        problem.velocity = dice.decades(-1, 1)
    problem.length, problem.duration = dice.decades(-15, 15), dice.decades(-15, 15)
    for name in problem.reactions:
        problem.diffusion.setdefault(name, dice.decades(-4, 3))
        problem.units[name] = dice.decades(-15, 15)
        # Double precision must still hold the smallest value beside the offset, to eight digits.
        room = min(6, math.log10(problem.smallest) + 8)
        problem.offsets[name] = dice.decades(0, room) if room > 0 and dice.random() < 0.4 else 0
    return problem


def problem_file(problem: Problem) -> dict[str, Any]:
    """The field behind `a` is `A`."""
    length, duration = problem.length, problem.duration
    define = {"s": f"t/{duration}", "z": f"x/{length}"}
    equations, initial = {}, {}
    for name, reaction in problem.reactions.items():
        field, unit, offset = name.upper(), problem.units[name], problem.offsets[name]
        define[name] = f"{field}/{unit} - {offset}"
        diffusivity = problem.diffusion[name] * length**2 / duration
        equations[field] = (f"div({diffusivity}*exp({problem.rough}*sin(7*z))*grad({field}))"
                            f" - {problem.velocity * length / duration}*dx({field})"
                            f" + {unit / duration}*({reaction})")
        initial[field] = f"{unit}*({offset} + {problem.initial[name]})"
    return {"grid": {"x": {"range": [0, length], "cells": problem.cells, "periodic": problem.periodic}},
            "define": define, "equations": equations, "initial": initial, "space": {"advection": "upwind"},
            "time": {"end": duration}, "output": {"times": [frame * duration for frame in FRAMES[:-1]]}}


def transport(problem: Problem, centres: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Finite volumes with harmonic means and upwinding, as fluxes through each cell's upper face."""
    cells = problem.cells
    above, below = (np.arange(cells) + 1) % cells, np.arange(cells) - 1
    own = np.exp(problem.rough * np.sin(7 * centres))
    faces = 2 / (1 / own + 1 / own[above]) * cells**2
    faces[-1] *= problem.periodic
    conductances = np.outer([problem.diffusion[name] for name in problem.reactions], faces)

    def rate(fields: np.ndarray) -> np.ndarray:
        flux = conductances * (fields - fields[:, above]) + problem.velocity * cells * fields
        return flux[:, below] - flux

    return rate


Rate = Callable[[float, np.ndarray], np.ndarray]


class NoReference(Exception):
    """SciPy has failed, or has used up its evaluations."""


def by_lsoda(rate: Rate, state: np.ndarray, span: float, atol: float, longest: float) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        states, report = odeint(rate, state, span * SAMPLES, rtol=RTOL, atol=atol, tcrit=[span],
                                hmax=min(longest, span), mxstep=MOST_LSODA_STEPS, tfirst=True,
                                full_output=True)
    if report["message"] != "Integration successful.":
        raise NoReference(report["message"])
    return np.asarray(states)


def by_radau(rate: Rate, state: np.ndarray, span: float, atol: float, longest: float) -> np.ndarray:
    evaluations = itertools.count()

    def counted_rate(lapse: float, y: np.ndarray) -> np.ndarray:
        if next(evaluations) > MOST_RADAU_EVALUATIONS:
            raise NoReference("too many evaluations")
        return rate(lapse, y)

    solution = solve_ivp(counted_rate, (0, span), state, "Radau", rtol=RTOL, atol=atol, max_step=longest)
    if not solution.success:
        raise NoReference(solution.message)
    return np.asarray(solution.y.T)


def integrate(rate: Rate, state: np.ndarray, span: float, problem: Problem, method: str) -> np.ndarray:
    """Some states on the way, and last the final one. By LSODA, which is quick, or else by Radau.

    Round-off can put the tight atol out of reach, as when a pulse starts to fill cells that hold 1e-30. A
    looser one is then tried. If that spoils the reference, halex will seem wrong, and not right.
    """
    tight = 1e-8 * min(problem.smallest, 1e-3)
    solvers = [by_lsoda, by_radau] if method == "LSODA" else [by_radau]
    for atol in [tight] + [LOOSE_ATOL] * (tight < LOOSE_ATOL):
        for solver in solvers:
            with contextlib.suppress(NoReference):
                return solver(rate, state, span, atol, problem.longest)
    raise NoReference(f"SciPy does not solve this {problem.kind}")


def reference(problem: Problem, method: str = "LSODA") -> np.ndarray:
    """The dimensionless solution as [frame, field, cell]: the start, the frames, and last the peaks."""
    names, cells = list(problem.reactions), problem.cells
    centres = (np.arange(cells) + 0.5) / cells
    scope = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "sign": np.sign, "max": np.maximum, "abs": np.abs,
             "pi": np.pi, "z": centres}
    formulas = ", ".join(problem.reactions.values()).replace("^", "**")
    reactions = eval(f"lambda s, {', '.join(names)}: [{formulas}]", scope)
    moved = transport(problem, centres)

    def rate(s: float, state: np.ndarray) -> np.ndarray:
        fields = state.reshape(len(names), cells)
        total = moved(fields)
        for row, reaction in zip(total, reactions(s, *fields)):
            row += reaction
        return total.ravel()

    state = np.concatenate([eval(problem.initial[name], scope) * np.ones(cells) for name in names])
    frames, now, peak = [state], 0.0, np.abs(state)
    for stop in sorted({mark for mark in problem.marks if 0 < mark < 1} | set(FRAMES)):
        # Each interval has a clock of its own, which stays just inside it.
        inside = (np.nextafter(now, 1), np.nextafter(stop, 0))
        states = integrate(lambda lapse, y: rate(min(max(now + lapse, inside[0]), inside[1]), y), state,
                           stop - now, problem, method)
        state, now, peak = states[-1], stop, np.maximum(peak, np.abs(states).max(axis=0))
        frames += [state] * (stop in FRAMES)
    return np.reshape([*frames, peak], (-1, len(names), cells))


def error(problem: Problem, result: Any, expected: np.ndarray) -> float:
    """The worst over the frames and cells, relative to the largest value of each field less its offset."""
    worst = 0.0
    for k, name in enumerate(problem.reactions):
        found = result[name.upper()][:] / problem.units[name] - problem.offsets[name]
        scale = max(expected[-1, k].max(), problem.smallest * 1e-3)
        worst = max(worst, np.abs(found - expected[:-1, k]).max() / scale)
    return worst
