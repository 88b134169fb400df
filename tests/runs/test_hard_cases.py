"""Problems on which a solver can go wrong and not notice."""
import unittest

import whole_run


def grid(*cells):
    return {axis: {"range": [0, 1], "cells": count} for axis, count in zip("xyz", cells)}


class Pulses(whole_run.Case):
    # Each has the integral 1 over 0 < t < 1.
    SHAPES = ["if(t > 0.503 and t < 0.504, 1000, 0)",
              "1e6*(t > 0.31) - 1e6*(t > 0.310001)",
              "exp(-((t - 0.237)/2e-4)^2)/2e-4/sqrt(pi)",
              "100*(fmod(t, 0.13) > 0.129)/0.7",
              "6e9*max((t - 0.71)*(0.711 - t), 0)",
              "(sin(6*pi*t) > cos(0.003*pi))/0.003",
              "500*(tanh((t - 0.87)/1e-4) - tanh((t - 0.871)/1e-4))",
              "exp(-((x - 500*(t - 0.637))/0.05)^2)*1e4/sqrt(pi)"]

    def test_no_pulse_falls_between_the_stages(self):
        equations = {f"u{k}": f"lap(u{k}) + ({shape})" for k, shape in enumerate(self.SHAPES)}
        equations["w"] = "lap(w)"
        problem = {"grid": grid(6), "equations": equations, "initial": dict.fromkeys(equations, 0),
                   "boundary": {"w": {"x_min": {"flux": "if(abs(t - 0.4) < 5e-5, 1e4, 0)"}}},
                   "time": {"end": 1, "rtol": 1e-5}}
        for scheme, ranks in (("auto", 2), ("etdrk4", 1), ("ros2", 1), ("iif3", 1), ("rk3", 1)):
            result = self.solve(problem, {"time.scheme": scheme}, ranks=ranks)
            for field in equations:
                with self.subTest(scheme=scheme, equation=equations[field]):
                    self.assertAlmostEqual(result[field][-1].mean(), 1, delta=3e-4)


if __name__ == "__main__":
    unittest.main()
