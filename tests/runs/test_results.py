"""The result file, its XDMF file and the summary, as other programs read them."""
import json
import math
import unittest
from xml.etree import ElementTree

import h5py
import numpy as np
import xarray

from whole_run import Case

try:  # Debian's VTK lacks the XDMF readers; those of python3-paraview are used if it is there
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
    from vtkmodules.vtkIOXdmf3 import vtkXdmf3Reader
    VTK_READERS = [vtkXdmfReader, vtkXdmf3Reader]
except ImportError:
    VTK_READERS = []

CELLS = {"x": 4, "y": 3, "z": 2, "a": 3, "b": 2, "c": 2}


def ramp(axes):
    """x + 10 y + 100 z + ... + t on cells of width 1, 2, 3, ..., with output every 4 up to 15."""
    names = list(CELLS)[:axes]
    return {"grid": {n: {"range": [k, k + (k + 1) * CELLS[n]], "cells": CELLS[n]}
                     for k, n in enumerate(names)},
            "equations": {"u": "1", "θ": "0"},
            "initial": {"u": " + ".join(f"{10**k}*{n}" for k, n in enumerate(names)), "θ": "-x"},
            "time": {"end": 15}, "output": {"every": 4}}


def read_xdmf(path, time):
    """The centres (x, y, z) of the cells and their values of u, by XDMF's rules."""
    grid = ElementTree.parse(path).find(f".//Time[@Value='{time}']/..")
    nodes = np.array(grid.find("Topology").get("Dimensions").split(), int)
    origin, spacing = (np.array(item.text.split(), float) for item in grid.find("Geometry"))
    selection, source = grid.find("Attribute[@Name='u']/DataItem")
    name, dataset = source.text.split(":")
    start, stride, count = np.array(selection.text.split(), int).reshape(3, -1)
    with h5py.File(path.parent / name) as file:
        values = file[dataset][tuple(map(slice, start, start + stride * count, stride))]
    return (origin + spacing * (np.array(list(np.ndindex(*nodes - 1))) + 0.5))[:, ::-1], values.ravel()


def read_xdmf_with_vtk(path, time, reader):
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.UpdateTimeStep(time)
    mesh = reader.GetOutputDataObject(0)
    values, cells = mesh.GetCellData().GetArray("u"), range(mesh.GetNumberOfCells())
    bounds = np.reshape([mesh.GetCell(cell).GetBounds() for cell in cells], (-1, 3, 2))
    return bounds.mean(axis=2), [values.GetValue(cell) for cell in cells]


class Layout(Case):
    def check_with_xarray(self, path, axes, engine):
        names = list(CELLS)[:axes]
        with xarray.open_dataset(path, engine=engine) as data:
            self.assertEqual(data.u.dims, ("time", *names[::-1]))
            np.testing.assert_array_equal(data.time, [0, 4, 8, 12, 15])
            for k, name in enumerate(names):
                np.testing.assert_allclose(data[name], k + (k + 1) * (np.arange(CELLS[name]) + 0.5))
            expected = data.time + sum(10**k * data[name] for k, name in enumerate(names))
            self.assertLess(abs(data.u / expected - 1).max(), 1e-12)
            self.assertEqual(abs(data["θ"] + data.x).max(), 0)

    def check_xdmf(self, path, axes):
        xdmf = path.with_suffix(".xmf")
        for kind in [None] + VTK_READERS:
            for time in (4, 15):
                centres, values = read_xdmf_with_vtk(xdmf, time, kind()) if kind else read_xdmf(xdmf, time)
                self.assertEqual(len(values), math.prod(list(CELLS.values())[:axes]))
                np.testing.assert_allclose(values, time + centres[:, :axes] @ [1, 10, 100][:axes], rtol=1e-12)

    def test_axes_are_the_right_way_round(self):
        for axes, ranks, compression in ((1, 1, 0), (2, 3, 4), (3, 1, 1), (3, 2, 0), (6, 3, 0)):
            with self.subTest(axes=axes, ranks=ranks):
                result = self.solve(ramp(axes), {"output.compression": compression}, ranks=ranks)
                with h5py.File(result.path) as file:
                    self.assertEqual(file["u"].shape, (5, *list(CELLS.values())[:axes][::-1]))
                    self.assertEqual(file["u"].dtype, np.float64)
                    self.assertEqual(file["u"].compression, "gzip" if compression else None)
                self.check_with_xarray(result.path, axes, "netcdf4")
                if axes <= 3:
                    self.check_xdmf(result.path, axes)
                else:
                    self.assertFalse(result.path.with_suffix(".xmf").exists())

    def test_a_frame_of_several_chunks(self):
        problem = {"grid": {"x": {"range": [0, 1100], "cells": 1100},
                            "y": {"range": [0, 1001], "cells": 1001}},
                   "equations": {"u": "1"}, "initial": {"u": "x + 2000*y"},
                   "time": {"end": 1, "scheme": "euler", "dt": 1}}
        result = self.solve(problem, ranks=2, options=["--restart"])
        expected = np.add.outer(2000 * result["y"], result["x"])
        np.testing.assert_array_equal(result["u"], [expected, expected + 1])
        self.halex("diff", result.path, result.path)

    def test_paths_stay_text(self):
        name = "é <b> & \"c\" 'é' ]]> $(d)"
        (self.folder / "p.yaml").write_text(json.dumps(ramp(2)))
        self.halex("run", "p.yaml", "-o", f"{name}.h5")
        self.check_xdmf(self.folder / f"{name}.h5", 2)


HEAT = """# decay of one mode
grid:
  x: {range: [0, 1], cells: 20}
  y: {range: [0, 3], cells: 6}
equations:
  u: 0.1*lap(u)
initial:
  u: 2 + cos(pi*x)
exact:
  u: 2 + exp(-0.1*pi^2*t)*cos(pi*x)
time: {end: 1, scheme: etdrk2, dt: 0.1}
"""


class Contents(Case):
    def test_attributes_diagnostics_steps_and_summary(self):
        result = self.solve(HEAT, {"output.every": 0.5, "exponential.engine": "chebyshev"}, ranks=2)
        u, summary = result["u"], result.summary
        with h5py.File(result.path) as file:
            self.assertEqual(file.attrs["halex_format"], 1)
            self.assertEqual(file.attrs["status"], "done")
            self.assertIn(file.attrs["halex_version"], self.halex("--version").stdout)
            again = self.solve(file.attrs["problem"])
        np.testing.assert_allclose(again["u"], u, rtol=1e-9)
        np.testing.assert_allclose(result["diagnostics/mass_u"], [6, 6, 6], rtol=1e-12)
        np.testing.assert_array_equal(result["diagnostics/min_u"], u.min(axis=(1, 2)))
        np.testing.assert_array_equal(result["diagnostics/max_u"], u.max(axis=(1, 2)))
        np.testing.assert_allclose(result["steps/time"], np.arange(1, 11) / 10)
        np.testing.assert_allclose(result["steps/size"], 0.1)
        self.assertEqual(result["steps/work"].sum(), summary["matvecs"] + summary["evaluations"])
        for group in ("diagnostics", "steps"):
            with xarray.open_dataset(result.path, group=group) as data:
                self.assertEqual(list(data.dims), ["time"])

        expected = {"status": "done", "time": 1, "ranks": 2, "nodes": 1, "cells": 120, "scheme": "etdrk2",
                    "engine": "chebyshev", "steps": 10, "rejected": 0, "missed": 0, "overlap": 0, "events": 0}
        self.assertEqual({key: summary[key] for key in expected}, expected)
        for key in ("matvecs", "reductions", "exchanges", "messages", "bytes", "memory"):
            self.assertGreater(summary[key], 0, key)
        seconds = summary["seconds"]
        self.assertLessEqual(seconds["setup"] + seconds["solve"] + seconds["output"], seconds["total"])
        self.assertLessEqual(seconds["exchange"] + seconds["wait"] + seconds["reduce"], seconds["solve"])
        error = abs(u[-1] - 2 - np.exp(-0.1 * np.pi**2) * np.cos(np.pi * result["x"]))
        np.testing.assert_allclose([summary["error"]["u"][norm] for norm in ("linf", "l1", "l2")],
                                   [error.max(), error.mean(), np.sqrt((error**2).mean())], rtol=1e-9)

    def test_every_one_of_many_steps_is_recorded(self):
        result = self.solve(HEAT, {"time.scheme": "euler", "time.dt": 0.0002, "output.times": "[0.03]"})
        np.testing.assert_allclose(result["steps/time"], np.arange(1, 5001) * 0.0002)

    def test_a_failure_keeps_the_frames_before_it(self):
        problem = {"grid": {"x": {"range": [0, 1], "cells": 9}}, "equations": {"u": "log(x + 0.6 - t)"},
                   "initial": {"u": 0}, "output": {"every": 0.25}, "time": {"end": 1}}
        for ranks, settings in ((1, {}), (3, {"time.scheme": "euler", "time.dt": 0.05})):
            result = self.solve(problem, settings, ranks=ranks, status=3)
            np.testing.assert_array_equal(result["time"], [0, 0.25, 0.5])
            self.assertEqual(result["u"].shape, (3, 9))
            self.assertTrue(np.isfinite(result["u"]).all())
            self.assertEqual(result.summary["status"], "failed")
            self.assertEqual(result.process.stderr.count(result.summary["message"]), 1)
            self.assertRegex(result.summary["message"], r"t = 0\.[67]")
            self.assertIn("x = 0.055", result.summary["message"])
            self.assertEqual(result.path.with_suffix(".xmf").read_text().count("<Time "), 3)


if __name__ == "__main__":
    unittest.main()
