"""The command line, and the commands check, list, converge and diff."""
import csv
import unittest

import numpy as np

from whole_run import Case

WAVE = """grid:
  x: {range: [0, 1], cells: 12, periodic: true}
  y: {range: [0, 2], cells: 8}
equations:
  u: 0.02*lap(u) - u*cos(t)
initial:
  u: sin(2*pi*x)*cos(pi*y/2)
exact:
  u: exp(-0.085*pi^2*t - sin(t))*sin(2*pi*x)*cos(pi*y/2)
time: {end: 1, scheme: etdrk2, dt: 0.125}
"""


class WithProblem(Case):
    def setUp(self):
        super().setUp()
        (self.folder / "wave.yaml").write_text(WAVE)

    def files(self):
        return sorted(path.name for path in self.folder.iterdir())

    def table(self):
        with open(self.folder / "table.csv", newline="") as file:
            return list(csv.DictReader(file))


class CommandLine(WithProblem):
    def test_help_names_every_command(self):
        text = self.halex("--help").stdout
        for name in ("run", "check", "converge", "diff", "plot", "scaling", "list"):
            self.assertIn(f"\n  {name} ", text)
        self.assertIn("--max-wall SECONDS", self.halex("run", "--help").stdout)

    def test_mistakes_get_one_line_and_write_nothing(self):
        for words, status, message in (
                ("", 2, "usage"), ("rnu wave.yaml", 2, "did you mean 'run'"),
                ("run", 2, "usage: halex run FILE"),
                ("run wave.yaml --froce", 2, "did you mean '--force'"),
                ("run wave.yaml -restart", 2, "did you mean '--restart'"),
                ("run wave.yaml -max_wall 5", 2, "did you mean '--max-wall'"),
                ("run wave.yaml -o --quiet", 2, "-o needs"), ("run wave.yaml more", 2, "unexpected 'more'"),
                ("run wave.yaml --max-wall soon", 2, "needs a number"),
                ("run wave.yaml -options_file none", 2, "options file"),
                ("run wave.yaml -o no/such.h5", 4, "cannot write no/such.h5: No such file"),
                ("run wave.yaml --summary no/such.json", 4, "cannot write no/such.json"),
                ("run wave.yaml --force --summary wave.yaml", 2, "is an input"),
                ("run wave.yaml --set time.scheme=etdkr4", 2, "did you mean 'etdrk4'"),
                ("run wave.yaml --set time.mass_unit=1", 2, "time.mass_unit applies only to the event"),
                ("run wave.yaml --set grid.x.cells=1e6 --set grid.y.cells=1e6", 2, "TB of memory")):
            with self.subTest(words):
                errors = self.halex(*words.split(), status=status).stderr
                self.assertIn(message, errors)
                self.assertEqual(errors.count("\n"), 1)
                self.assertEqual(self.files(), ["wave.yaml"])

    def test_one_rank_speaks_and_gives_the_place(self):
        (self.folder / "wave.yaml").write_text(WAVE + "subdomains: {overlap: 3}\n")
        errors = self.halex("run", "wave.yaml", ranks=3, status=2).stderr
        self.assertEqual(errors.count("applies only to the engine subdomain"), 1)
        self.assertIn("wave.yaml:11:", errors)

    def test_overwriting_and_petsc_options(self):
        process = self.halex("run", "-log_view", "wave.yaml", "-ksp_nonsense", "-1")
        for text in ("method: etdrk2", "HalexStep", "HalexOutput"):
            self.assertIn(text, process.stdout)
        self.assertEqual(process.stderr, "warning: nothing in this run has used the option -ksp_nonsense\n")
        self.assertEqual(self.files(), ["wave.h5", "wave.xmf", "wave.yaml"])
        before = (self.folder / "wave.h5").read_bytes()
        self.assertIn("--force", self.halex("run", "wave.yaml", status=2).stderr)
        self.halex("run", "wave.yaml", "--force", "--set", "initial.u=log(x-1)", status=2)
        self.assertEqual((self.folder / "wave.h5").read_bytes(), before)
        self.assertEqual(self.halex("run", "wave.yaml", "--force", "--quiet", "--set=time.end=2").stdout, "")
        self.assertNotEqual((self.folder / "wave.h5").read_bytes(), before)

    def test_check(self):
        text = self.halex("check", "wave.yaml").stdout
        for pattern in (r"diffusion +0.02\*dx\(dx\(u\)\)", r"reaction .*cos\(t\)", "y_max: no-flux",
                        "method: +etdrk2", "memory: +about", "most ranks: +96"):
            self.assertRegex(text, pattern)
        self.assertEqual(self.files(), ["wave.yaml"])
        process = self.halex("check", "wave.yaml", "--set", "grid.x.cells=1e6", "--set", "grid.y.cells=1e6")
        self.assertRegex(process.stdout, r"memory: +about \d+ TB")
        self.assertIn("not been checked", process.stderr)

    def test_list_shows_every_scheme_and_engine(self):
        text = self.halex("list").stdout
        for name in """etd1 etd2 etdrk2 etdrk3 etdrk4 ros2 exprb32 exprb43 epi3 epi4 epi5 epirk4s3a epirk5p1
                iif2 iif3 iif4 aciif2 aciif3 recycle-etd1 recycle-ros2 recycle-corrector semirk2 semirk3
                semirk4 bas bast eas east bas-casc eas-casc euler rk2 rk3 petsc mfn krylov chebyshev leja
                rational kss spectral tensor subdomain""".split():
            self.assertIn(f"\n  {name} ", text)


class Converge(WithProblem):
    def converge(self, words, ranks=1):
        self.halex("converge", "wave.yaml", "--csv", "table.csv", *words.split(), ranks=ranks)
        return self.table()

    def test_against_the_exact_solution(self):
        rows = self.converge("--levels 3")
        self.assertEqual([(row["cells"], row["dt"]) for row in rows],
                         [("96", "0.125"), ("384", "0.0625"), ("1536", "0.03125")])
        self.assertAlmostEqual(float(rows[-1]["l2_order"]), 2, delta=0.05)
        self.assertEqual(float(rows[0]["l1"]), self.solve(WAVE).summary["error"]["u"]["l1"])

    def test_self_convergence_in_time(self):
        rows = self.converge("--refine time --self --set time.scheme=rk3")
        self.assertEqual([row["steps"] for row in rows], ["8", "16", "32"])
        self.assertAlmostEqual(float(rows[-1]["linf_order"]), 3, delta=0.1)

    def test_self_convergence_shows_fourth_order_in_space(self):
        rows = self.converge("--refine space --self --set space.diffusion_order=4", ranks=3)
        self.assertEqual({row["dt"] for row in rows}, {"0.125"})
        self.assertAlmostEqual(float(rows[-1]["l2_order"]), 4, delta=0.3)

    def test_a_step_that_follows_the_grid_is_not_halved_again(self):
        rows = self.converge("--levels 2 --set time.dt=9*h^2")
        np.testing.assert_allclose([float(row["dt"]) for row in rows], [1 / 16, 1 / 64])

    def test_refining_in_time_needs_a_step(self):
        process = self.halex("converge", "wave.yaml", "--refine", "time", "--set", "time.dt=null", status=2)
        self.assertIn("--set time.dt=", process.stderr)


class Diff(WithProblem):
    def test_norms_at_the_times_in_common(self):
        one, other = self.solve(WAVE, {"output.every": 0.25}), self.solve(WAVE, {"time.dt": 0.5})
        process = self.halex("diff", one.path, other.path, "--csv", "table.csv")
        self.assertIn("only 2 of the 5", process.stderr)
        first, last = self.table()
        self.assertEqual((first["time"], first["linf"], last["time"]), ("0", "0", "1"))
        gap = abs(one["u"][-1] - other["u"][-1])
        np.testing.assert_allclose(
            [float(last[key]) for key in ("linf", "l1", "l2", "relative_l2")],
            [gap.max(), gap.mean(), np.sqrt((gap**2).mean()),
             np.linalg.norm(gap) / np.linalg.norm(other["u"][-1])])

        turned = self.solve(WAVE, {"grid.x.cells": 8, "grid.y.cells": 12})
        self.assertIn("12 x 8", self.halex("diff", one.path, turned.path, status=2).stderr)
        self.assertIn("wave.yaml", self.halex("diff", one.path, "wave.yaml", status=4).stderr)


if __name__ == "__main__":
    unittest.main()
