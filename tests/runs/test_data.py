"""Arrays written by NumPy and h5py reach the solver unchanged, or are refused."""
import unittest

import h5py
import numpy as np

from whole_run import Case

VALUES = np.random.default_rng(1).integers(-100, 100, (4, 3, 6)).astype(float)


def problem(data, shape=VALUES.shape):
    """One constant field per array."""
    return {"grid": {axis: {"range": [0, 1], "cells": n} for axis, n in zip("xyz", shape[::-1])},
            "data": data, "equations": {f"u_{name}": 0 for name in data},
            "initial": {f"u_{name}": name for name in data}, "time": {"end": 1, "scheme": "euler", "dt": 1}}


class Arrays(Case):
    def test_every_type_and_order_on_any_ranks(self):
        data, expected = {}, {}
        kinds = ["<f8", ">f8", "<f4", ">f4", "<f2", "i1", ">i2", "<i4", ">i8", "<u2", "?"]
        with h5py.File(self.folder / "all.h5", "w") as file:
            for i, kind in enumerate(kinds):
                array = (abs(VALUES) if "u" in kind else VALUES / 8 if "f" in kind else VALUES).astype(kind)
                np.save(self.folder / f"c{i}.npy", array)
                with open(self.folder / f"f{i}.npy", "wb") as stream:
                    np.lib.format.write_array(stream, np.asfortranarray(array), version=(2, 0))
                file.create_dataset(f"group/k{i}", data=array, compression="gzip" if i % 2 else None)
                data.update({f"c_{i}": {"file": f"c{i}.npy"}, f"f_{i}": {"file": f"f{i}.npy"},
                             f"h_{i}": {"file": "all.h5", "dataset": f"/group/k{i}"}})
                expected.update({f"{form}_{i}": array for form in "cfh"})
        with h5py.File(self.folder / "packed.nc", "w") as file:
            file["k"] = (2 * (VALUES[None] - 7)).astype("i2")
            file["k"].attrs.update(scale_factor=0.5, add_offset=7)
        np.savetxt(self.folder / "k.csv", VALUES.reshape(-1, 6), delimiter=",", header="a table")
        data.update(packed={"file": "packed.nc"}, table={"file": "k.csv"},
                    noise={"random": "gaussian", "correlation_length": 0.3})
        expected.update(packed=VALUES, table=VALUES)
        for ranks in (1, 3):
            result = self.solve(problem(data), ranks=ranks)
            expected.setdefault("noise", result["u_noise"][0])
            self.assertGreater(expected["noise"].std(), 0.1)
            for name, array in expected.items():
                np.testing.assert_array_equal(result[f"u_{name}"][0], array, err_msg=name)

    def refused(self, entry, message, status=2, ranks=1, shape=VALUES.shape):
        errors = self.solve(problem({"K": entry}, shape), status=status, ranks=ranks).process.stderr
        self.assertEqual(errors.count(message), 1, errors)
        self.assertNotIn("HDF5-DIAG", errors)

    def test_bad_npy_files(self):
        holed = VALUES.copy()
        holed[3, 2, 5] = np.nan
        for array, message, ranks in [(VALUES.T, "the array is transposed", 1),
                                      (VALUES.ravel(), "reshape it", 1),
                                      (VALUES + 0j, "type '<c16'", 1),
                                      (holed, "NaN value at index (3, 2, 5)", 2)]:
            np.save(self.folder / "k.npy", array)
            self.refused({"file": "k.npy"}, message, ranks=ranks)
        (self.folder / "k.npy").write_bytes((self.folder / "k.npy").read_bytes()[:-1])
        self.refused({"file": "k.npy"}, "cut short", status=4)

    def test_bad_hdf5_files(self):
        with h5py.File(self.folder / "k.h5", "w") as file:
            file["perm"], file["square"], file["x"] = np.ones((4, 3, 7)), np.ones((3, 3)), np.arange(3.0)
            file["x"].make_scale("x")
            file["square"].dims[0].attach_scale(file["x"])
            file["gaps"] = np.full(VALUES.shape, -9999)
            file["gaps"].attrs["_FillValue"] = -9999
        self.refused({"file": "k.h5"}, "(expected /gaps, /perm or /square)")
        self.refused({"file": "k.h5", "dataset": "/prem"}, "did you mean '/perm'?")
        self.refused({"file": "k.h5", "dataset": "perm"}, "has shape (4, 3, 7), and the grid needs (4, 3, 6)")
        self.refused({"file": "k.h5", "dataset": "square"}, "has 3 values of x from 0 to 2", shape=(3, 4))
        self.refused({"file": "k.h5", "dataset": "gaps"}, "missing or NaN")
        (self.folder / "k.h5").write_bytes((self.folder / "k.h5").read_bytes()[:1000])
        self.refused({"file": "k.h5"}, "damaged", status=4)

    def test_spe10_keyword_file_equals_its_table(self):
        deck = self.public_data("spe10-model1/PERM_SPE10MODEL1.INC")
        table = np.loadtxt(self.public_data("spe10-model1/permeability.txt"))
        result = self.solve(problem({"K": {"file": str(deck), "keyword": "PERMX"}}, table.shape), ranks=2)
        np.testing.assert_array_equal(result["u_K"][0], table)


if __name__ == "__main__":
    unittest.main()
