"""halex scaling, on summaries whose answers are known."""
import csv
import json
import shutil
import unittest

from whole_run import Case


class Scaling(Case):
    def summary(self, ranks, total, **changes):
        seconds = {"total": total, "setup": 0.5, "solve": total - 1.5, "output": 1, "exchange": 0.25,
                   "wait": 0.5, "reduce": 0.125}
        content = {"status": "done", "time": 1, "ranks": ranks, "cells": 1000, "scheme": "etdrk2",
                   "engine": "krylov", "steps": 10, "seconds": seconds, **changes}
        path = self.folder / f"run {ranks}.json"
        path.write_text(json.dumps(content))
        return path

    def columns(self, name):
        with open(self.folder / name) as file:
            rows = list(csv.DictReader(file))
        return lambda key: [float(row[key]) for row in rows]

    def test_strong_scaling_is_sorted_split_and_flagged(self):
        output = self.halex("scaling", self.summary(8, 10, oversubscribed=True), self.summary(2, 20),
                            self.summary(4, 12.5)).stdout
        self.assertIn("Strong scaling against 2 ranks", output)
        self.assertRegex(output, r"8\* .*\n\* oversubscribed")
        column = self.columns("scaling.csv")
        self.assertEqual(column("speed_up"), [1, 1.6, 2])
        self.assertEqual(column("efficiency"), [1, 0.8, 0.5])
        self.assertEqual(column("oversubscribed"), [0, 0, 1])
        parts = [column(key)[0] for key in "compute exchange waiting reductions output setup".split()]
        self.assertEqual(parts, [17.625, 0.25, 0.5, 0.125, 1, 0.5])
        if shutil.which("gnuplot"):
            self.assertEqual((self.folder / "scaling.png").read_bytes()[1:4], b"PNG")

    def test_weak_scaling_counts_the_cells(self):
        output = self.halex("scaling", self.summary(1, 8), self.summary(4, 10, cells=4000),
                            "--csv", "w.csv").stdout
        self.assertIn("Weak scaling", output)
        self.assertEqual(self.columns("w.csv")("efficiency"), [1, 0.8])

    def test_what_is_no_finished_run_is_refused(self):
        (self.folder / "other.json").write_text('{"status": "done"}')
        (self.folder / "result.h5").write_bytes(b"\x89HDF\r\n")
        for path, status, words in ((self.summary(1, 5, status="stopped"), 2, "only finished runs"),
                                    (self.summary(2, 5, cells="many"), 2, "cells should be a number"),
                                    ("other.json", 2, "ranks and seconds.total"),
                                    ("result.h5", 2, "not a summary"), ("absent.json", 4, "cannot read")):
            self.assertIn(words, self.halex("scaling", path, status=status).stderr)
        self.assertFalse((self.folder / "scaling.csv").exists())


if __name__ == "__main__":
    unittest.main()
