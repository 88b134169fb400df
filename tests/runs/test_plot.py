"""halex plot: what reaches gnuplot, and that gnuplot draws it."""
import os
import re
import shutil
import unittest
from unittest import mock
from xml.etree import ElementTree

import numpy as np

from whole_run import Case

BLOCK = {"grid": {"x": {"range": [0, 4], "cells": 4}, "y": {"range": [0, 3], "cells": 3},
                  "z": {"range": [0, 10], "cells": 5}},
         "equations": {"u_1": "1", "θ": "0"}, "initial": {"u_1": "x + 10*y + 100*z", "θ": 0},
         "time": {"end": 2}, "output": {"every": 1, "probes": {"well": [1, 1, 1]}}}


@unittest.skipUnless(shutil.which("gnuplot"), "gnuplot is absent")
class Plot(Case):
    def script(self, *words):
        """Plot through a wrapper that keeps a copy of what gnuplot is given."""
        wrapper = self.folder / "gnuplot"
        wrapper.write_text(f'#!/bin/sh\ncat >script\nexec {shutil.which("gnuplot")} script 2>complaints\n')
        wrapper.chmod(0o755)
        with mock.patch.dict(os.environ, PATH=f"{self.folder}:{os.environ['PATH']}"):
            self.halex("plot", *words)
        self.assertNotIn("arning", (self.folder / "complaints").read_text())
        return (self.folder / "script").read_bytes()

    def texts(self, name):
        items = ElementTree.parse(self.folder / name).iterfind(".//{*}text")
        return {"".join(item.itertext()).strip() for item in items}

    def test_maps_lines_animations_and_diagnostics(self):
        result = self.solve(BLOCK)
        u = result["u_1"]
        script = self.script(result.path, "--axes", "z,x", "--slice", "y=2.2", "--time", 1)
        start = re.search(rb"array=\(5,4\).*\n", script).end()
        np.testing.assert_array_equal(np.frombuffer(script, float, 20, start), u[1, :, 2, :].T.ravel())
        self.assertEqual(result.path.with_suffix(".png").read_bytes()[:4], b"\x89PNG")

        script = self.script(result.path, "--axes", "y", "--sum", "--field", "u_1", "--log", "-o", "y.svg")
        points = np.array(re.findall(rb"^([\d.]+) ([\d.]+)$", script, re.MULTILINE), float)
        np.testing.assert_allclose(points[:, 1], 2 * u.sum(axis=(1, 3)).ravel())
        self.assertLessEqual({"u_1, summed over x, z", "t = 0", "t = 2"}, self.texts("y.svg"))

        self.script(result.path, "-o", "film.gif")
        self.assertEqual((self.folder / "film.gif").read_bytes().count(b"\x21\xf9\x04"), 3)  # one per frame
        self.script(result.path, "--diagnostics", "-o", "run.svg")
        self.assertLessEqual({"mass", "step size", "probes", "u_1_at_well", "max_θ"}, self.texts("run.svg"))

        self.assertIn("did you mean 'u_1'", self.halex("plot", result.path, "--field", "u1", status=2).stderr)
        self.assertIn("from 0 to 10", self.halex("plot", result.path, "--slice", "z=11", status=2).stderr)

    def test_missed_exchanges_and_an_awkward_path(self):
        result = self.solve({"grid": {"x": {"range": [0, 1], "cells": 40}}, "equations": {"u": "1e-3*dxx(u)"},
                             "initial": {"u": "x"}, "time": {"end": 1, "dt": 0.05, "scheme": "etd1"},
                             "exponential": {"engine": "subdomain"},
                             "subdomains": {"count": [2], "exchange": "random"}})
        name = "|it's `here` @ \"$HOME\".svg"
        self.script(result.path, "--missed", "-o", name)
        labels = {f"{5 * missed:.0f}%" for missed in result["subdomains/missed"]}
        self.assertGreater(result["subdomains/missed"].sum(), 0)
        self.assertLessEqual(labels, self.texts(name))


if __name__ == "__main__":
    unittest.main()
