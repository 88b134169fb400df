"""The problems of cases/, each of which holds its right values in `# expect:` lines.

Those lines are Python. A field stands for its last frame, and diagnostics go by their names.
"""
import pathlib
import re
import unittest

import h5py
import numpy as np
from whole_run import Case

CASES = sorted((pathlib.Path(__file__).parent / "cases").glob("*.yaml"))


def names_of(result):
    with h5py.File(result.path) as file:
        names = {name: item[()] for name, item in file["diagnostics"].items()}
        names |= {name: item[-1] for name, item in file.items() if getattr(item, "ndim", 0) > 1}

    def near(value, expected, distance):
        np.testing.assert_allclose(value, expected, rtol=0, atol=distance)
        return True

    return names | {"exp": np.exp, "sqrt": np.sqrt, "near": near,
                    "warned": lambda text: text in result.process.stderr}


class Cases(Case):
    def check_all(self, ranks):
        self.assertGreater(len(CASES), 20)
        for path in CASES:
            with self.subTest(path.stem):
                expectations = re.findall(r"^# expect: (.*)", path.read_text(), re.M)
                self.assertTrue(expectations)
                result = self.solve(path, ranks=ranks)
                for expectation in expectations:
                    self.assertTrue(eval(expectation, names_of(result)), expectation)
                self.assertLess(result.summary["steps"], 10000)

    def test_one_rank(self):
        self.check_all(1)

    def test_two_ranks(self):
        self.check_all(2)


if __name__ == "__main__":
    unittest.main()
