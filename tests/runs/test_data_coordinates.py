"""Arrays of netCDF, HDF5 and ESRI files lie where their coordinates say, and follow their attributes."""
import itertools
import unittest

import h5py
import netCDF4
import numpy as np
from scipy.interpolate import RegularGridInterpolator

from data_files import centres, copy_problem, grid, write_netcdf
from whole_run import Case

PLANE = grid(x=(0, 60, 6), y=(0, 40, 4))
X, Y = centres(0, 60, 6), centres(0, 40, 4)
K = X + 100 * Y[:, None]


class DataCase(Case):
    def check(self, axes, cases, ranks=(1,), tolerance=0):
        """Each case is (the entry under `data`, the values it must give), without a warning."""
        for count in ranks:
            result = self.solve(copy_problem(axes, {f"k{i}": case[0] for i, case in enumerate(cases)}),
                                ranks=count)
            self.assertNotIn("warning", result.process.stderr)
            for i, (entry, expected) in enumerate(cases):
                np.testing.assert_allclose(result[f"u_k{i}"][0], expected, rtol=tolerance, err_msg=str(entry))
        return result

    def refused(self, entry, message, axes=PLANE, status=2, ranks=1):
        errors = self.solve(copy_problem(axes, {"K": entry}), status=status, ranks=ranks).process.stderr
        self.assertEqual(errors.count(message), 1, errors)
        self.assertNotIn("HDF5-DIAG", errors)


class Coordinates(DataCase):
    def test_any_order_case_direction_and_format(self):
        axes = {"z": centres(-3, 0, 4), "y": centres(5e6, 5e6 + 40, 4), "x": centres(0, 1e-9, 4)}
        values = np.random.default_rng(1).random((4, 4, 4))
        forms = ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA",
                 "NETCDF4_CLASSIC", "h5"]
        cases = []
        for i, (order, form) in enumerate(zip(itertools.permutations(range(3)), forms)):
            names = [list(axes)[d].upper() if (i + d) % 2 else list(axes)[d] for d in order]
            steps = [-1 if (i + 1) >> d & 1 else 1 for d in range(3)]
            lists = {name: axes[name.lower()][::step] for name, step in zip(names, steps)}
            stored = values.transpose(order)[::steps[0], ::steps[1], ::steps[2]]
            if form == "h5":
                with h5py.File(self.folder / f"{i}.nc", "w") as file:
                    file["k"] = stored
                    for d, name in enumerate(names):
                        file[name] = lists[name]
                        file[name].make_scale(name)
                        file["k"].dims[d].attach_scale(file[name])
            else:
                write_netcdf(self.folder / f"{i}.nc", lists, {"k": (names, stored), "crs": ([], np.int32(0))},
                             form)
            cases.append(({"file": f"{i}.nc"}, values))
        self.check(grid(x=(0, 1e-9, 4), y=(5e6, 5e6 + 40, 4), z=(-3, 0, 4)), cases, ranks=(1, 3))

    def test_other_names_groups_and_plain_lists(self):
        write_netcdf(self.folder / "map.nc", {"lon": X.astype("f4"), "lat": Y[::-1]},
                     {"k": (["lon", "lat"], K[::-1].T)})
        write_netcdf(self.folder / "axis.nc",
                     {"i": (X, {"axis": "X", "bounds": "ends"}), "j": (Y, {"axis": "Y"})},
                     {"k": (["i", "j"], K.T), "ends": (["i"], X)})
        with netCDF4.Dataset(self.folder / "map.nc", "a") as file:
            file.createGroup("soil").createVariable("k", "f8", ["lat", "lon"])[:] = 2 * K[::-1]
        with h5py.File(self.folder / "plain.h5", "w") as file:
            file["x"], file["y"], file["k"] = X, Y[::-1], K[::-1]
        self.check(PLANE, [({"file": "map.nc", "dataset": "k"}, K),
                           ({"file": "map.nc", "dataset": "/soil/k"}, 2 * K),
                           ({"file": "axis.nc"}, K), ({"file": "plain.h5", "dataset": "k"}, K)])
        self.refused({"file": "map.nc"}, "(expected /k or /soil/k)")

    def test_another_place_or_size(self):
        write_netcdf(self.folder / "k.nc", {"y": Y, "x": X + 500}, {"k": (["y", "x"], K)})
        errors = self.solve(copy_problem(PLANE, {"K": {"file": "k.nc"}}), ranks=2).process.stderr
        self.assertEqual(errors.count("x from 505 to 555, and the grid has 6 cell centres from 5 to 55"), 1,
                         errors)
        self.assertIn("resample", errors)
        self.refused({"file": "k.nc", "resample": "linear"}, "does not cover the grid", ranks=2)
        self.refused({"file": "k.nc"}, "'resample: linear'", axes=grid(x=(500, 560, 7), y=(0, 40, 4)))
        np.save(self.folder / "k.npy", K)
        self.refused({"file": "k.npy", "resample": "nearest"},
                     "'resample' applies only to files with coordinates")

    def test_a_path_is_never_an_address(self):
        (self.folder / "file:").mkdir()
        write_netcdf(self.folder / "k.nc", {"y": Y, "x": X}, {"k": (["y", "x"], K)}, "NETCDF3_CLASSIC")
        (self.folder / "k.nc").rename(self.folder / "file:" / "k.nc#mode=zarr")
        self.solve(copy_problem(PLANE, {"K": {"file": "file://k.nc#mode=zarr"}}))
        self.halex("run", "run1.yaml", "-o", "relative.h5")
        with h5py.File(self.folder / "relative.h5") as file:
            np.testing.assert_array_equal(file["u_K"][0], K)

    def test_files_cut_short(self):
        for form in ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"]:
            path = self.folder / "k.nc"
            write_netcdf(path, {"y": Y, "x": X}, {"k": (["y", "x"], K, {"units": "m/s"})}, form)
            path.write_bytes(path.read_bytes()[:-1])
            self.refused({"file": "k.nc"}, "cut short", status=4)


class Resampling(DataCase):
    def test_against_scipy_and_the_same_on_any_ranks(self):
        random = np.random.default_rng(2)
        x, y = np.cumsum(random.uniform(0.5, 2, 9)), np.cumsum(random.uniform(0.5, 2, 31))
        values = random.random((31, 9))
        write_netcdf(self.folder / "k.nc", {"x": x, "y": y[::-1]},
                     {"k": (["x", "y"], values[::-1].T), "profile": (["y"], values[::-1, 0])})
        ends = {"x": (x[0] - 0.2, x[-1] + 0.2, 40), "y": (y[3], y[-2], 7)}
        points = tuple(np.meshgrid(centres(*ends["y"]), centres(*ends["x"]).clip(x[0], x[-1]), indexing="ij"))
        cases = [({"file": "k.nc", "dataset": "k", "resample": method},
                  RegularGridInterpolator((y, x), values, method)(points)) for method in ("linear",
                                                                                          "nearest")]
        cases.append(({"file": "k.nc", "dataset": "profile", "resample": "linear"},
                      np.interp(points[0], y, values[:, 0])))
        results = [self.check(grid(**ends), cases, ranks=[count], tolerance=1e-13) for count in (1, 3)]
        np.testing.assert_array_equal(results[0]["u_k0"], results[1]["u_k0"])

    def test_a_periodic_axis_and_a_file_of_many_blocks(self):
        x, y = centres(0, 2, 1500), centres(0, 1, 1600)
        along_x, along_y = np.random.default_rng(3).integers(1, 100, (2, 1600)).astype("i2")
        write_netcdf(self.folder / "k.nc", {"y": y, "x": x},
                     {"k": (["y", "x"], np.outer(along_y, along_x[:1500]))})
        axes = grid(x=(0, 2, 2000), y=(0, 1, 9))
        axes["x"]["periodic"] = True
        expected = np.outer(np.interp(centres(0, 1, 9), y, along_y),
                            np.interp(centres(0, 2, 2000), x, along_x[:1500], period=2))
        self.check(axes, [({"file": "k.nc", "resample": "linear"}, expected)], ranks=(1, 2), tolerance=1e-10)

    def test_only_the_gaps_that_are_used_count(self):
        holed = K.copy()
        holed[:, 5] = np.nan
        write_netcdf(self.folder / "k.nc", {"y": Y, "x": X}, {"k": (["y", "x"], holed)})
        entry = {"file": "k.nc", "resample": "linear"}
        self.check(grid(x=(0, 50, 5), y=(0, 40, 4)), [(entry, K[:, :5])])
        across = grid(x=(45, 55, 1), y=(0, 40, 4))
        self.refused(entry, "where x = 50, y = 5; give 'missing: VALUE'", axes=across)
        self.check(across, [({**entry, "missing": 1}, (K[:, 4:5] + 1) / 2)])

    def test_a_study_in_space_needs_resample(self):
        x = np.linspace(0, 1, 2001)
        write_netcdf(self.folder / "k.nc", {"x": x}, {"k": (["x"], np.cos(np.pi * x))})
        self.solve({"grid": grid(x=(0, 1, 10)), "data": {"K": {"file": "k.nc", "resample": "linear"}},
                    "equations": {"u": "lap(u)"}, "initial": {"u": "K"},
                    "exact": {"u": "exp(-pi^2*t)*cos(pi*x)"},
                    "time": {"end": 0.1}})
        self.assertRegex(self.halex("converge", "run1.yaml", "--refine", "space").stdout, r" (2\.0|1\.99)")
        process = self.halex("converge", "run1.yaml", "--refine", "space", "--set", "data.K.resample=null",
                             status=2)
        self.assertIn("'resample'", process.stderr)


class Conventions(DataCase):
    # stored values, attributes, values meant with -1 for a gap
    CASES = [
        (np.float32([1, -999.9, 3]), {"missing_value": -999.9}, [1, -1, 3]),
        (np.float64([1, -999.9, 3]), {"missing_value": np.float32(-999.9)}, [1, -1, 3]),
        (np.float64([1e20, 2, -9]), {"missing_value": [-9, 1e20]}, [-1, 2, -1]),
        (np.float32([1, 9.96921e36, np.nan]), {}, [1, -1, -1]),
        (np.int16([1, -32767, 3]), {}, [1, -1, 3]),
        (np.int16([1, -32767, 3]), {"_FillValue": np.int16(3)}, [1, -32767, -1]),
        (np.int8([1, -127, 3]), {}, [1, -127, 3]),
        (np.int16([0, 10, -5]), {"scale_factor": 0.5, "add_offset": 7.0, "_FillValue": np.int16(-5)},
         [7, 12, -1]),
        (np.int16([0, 10, 11]), {"scale_factor": 0.5, "valid_range": np.int16([1, 10])}, [-1, 5, -1]),
        (np.int16([0, 10, 20]), {"scale_factor": 0.5, "add_offset": 100.0, "valid_range": [101.0, 105.0]},
         [-1, 105, -1]),
        (np.float32([0.5, 2, 3]), {"valid_min": 2.0}, [-1, 2, 3]),
        (np.float32([0.1, 0.2, 0]), {"valid_max": 0.1}, [np.float32(0.1), -1, 0]),
        (np.int8([-56, -1, 3]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [200, -1, 3]),
        (np.int16([-2, -3, 3]), {"_Unsigned": "true", "valid_range": np.int16([0, -3])}, [-1, 65533, 3]),
        (np.float64([1, -99, 3]), {"missing_value": "-99"}, [1, -1, 3])]

    def test_packed_missing_and_invalid_values(self):
        variables = {f"v{i}": (["x"], stored, attributes) for i,
                     (stored, attributes, _) in enumerate(self.CASES)}
        for form in ("NETCDF3_CLASSIC", "NETCDF4"):
            write_netcdf(self.folder / form, {"x": centres(0, 1, 3)}, variables, form)
        with h5py.File(self.folder / "plain", "w") as file:
            for name, (_, stored, attributes) in variables.items():
                file[name] = stored
                file[name].attrs.update(attributes)

        # Plain HDF5 has no fill value for integers.
        cases = [({"file": form, "dataset": f"v{i}", "missing": -1}, case[2])
                 for form in ("NETCDF3_CLASSIC", "NETCDF4", "plain") for i, case in enumerate(self.CASES)
                 if (form, i) != ("plain", 4)]
        self.check(grid(x=(0, 1, 3)), cases + [({"file": "plain", "dataset": "v4"}, [1, -32767, 3])])
        self.refused({"file": "NETCDF4", "dataset": "v0"}, "a missing or NaN value at index (1)",
                     grid(x=(0, 1, 3)))

    def test_a_row_that_was_never_written(self):
        with netCDF4.Dataset(self.folder / "k.nc", "w") as file:
            file.createDimension("y", 4)
            file.createDimension("x", 6)
            file.createVariable("k", "f4", ["y", "x"])[:3] = K[:3]
        self.refused({"file": "k.nc"}, "missing or NaN value at index (3, 0)", ranks=2)


class Esri(DataCase):
    def write(self, name, header, values, line_end="\n"):
        rows = [" ".join(f"{value:.7g}" for value in row) for row in values[::-1]]
        (self.folder / name).write_bytes(line_end.join(header.split(", ") + rows).encode())

    def test_corners_centres_and_gaps(self):
        gaps = K == K[1, 2]
        self.write("a.asc", "ncols 6, nrows 4, xllcorner 0, yllcorner 0, cellsize 10, NODATA_value -9999", K)
        self.write("b.txt", "NROWS 4, NCOLS 6, XLLCENTER 5, YLLCENTER 5, DX 10, DY 10",
                   np.where(gaps, -9999, K), "\r\n")
        self.write("c.asc", "ncols 6, nrows 4, xllcorner 0, yllcorner 0, cellsize 10, "
                   "nodata_value -3.4028234663852886e+38",
                   np.where(gaps, -3.4028235e38, K))
        replaced = np.where(gaps, 7, K)
        self.check(PLANE, [({"file": "a.asc"}, K), ({"file": "b.txt", "missing": 7}, replaced),
                           ({"file": "c.asc", "missing": 7}, replaced)], ranks=(1, 3))
        self.check(grid(y=(0, 60, 6), z=(0, 40, 4)), [({"file": "a.asc"}, K)])
        self.check(grid(y=(10, 30, 7), x=(10, 50, 13)),
                   [({"file": "a.asc", "resample": "linear"},
                     centres(10, 50, 13)[:, None] + 100 * centres(10, 30, 7))],
                   tolerance=1e-14)
        self.refused({"file": "c.asc"}, "missing or NaN value at index (1, 2)")

    def test_bad_files(self):
        for header, values, message in [("xllcorner 0, yllcorner 0, cellsize 10", K[1:], "has 18 values"),
                                        ("xllcorner 0, cellsize 10", K, "either yllcorner or yllcenter"),
                                        ("xllcorner 0, yllcorner 0", K, "positive cellsize"),
                                        ("xllcorner 0, yllcorner 0, cellsize 10, skew 3", K, ":6: 'skew'")]:
            self.write("k.asc", "ncols 6, nrows 4, " + header, values)
            self.refused({"file": "k.asc"}, message)


if __name__ == "__main__":
    unittest.main()
