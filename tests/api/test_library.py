"""The shared library from outside: its exports, the C examples, and the plug-in in an unchanged program."""
import re
import subprocess
import unittest

from whole_run import BUILD, EXAMPLES, ROOT, Case

LIBRARY = BUILD / "libhalex.so"


class Library(Case):
    def call(self, *words, ranks=1, check=True):
        launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
        process = subprocess.run([str(word) for word in (*launcher, *words)], cwd=self.folder, text=True,
                                 stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=300)
        self.assertEqual(process.returncode == 0, check, process.stdout)
        return process.stdout

    def build(self, name, *flags):
        petsc = self.call("pkg-config", "--cflags", "--libs", "PETSc").split()
        source = EXAMPLES / "c" / f"{name}.c"
        self.call("mpicc", "-std=c99", "-Wall", "-Werror", source, "-o", name, *flags, *petsc, "-lm")
        return self.folder / name

    def build_linked(self, name):
        return self.build(name, f"-I{ROOT / 'include'}", LIBRARY, f"-Wl,-rpath,{BUILD}")

    def test_only_the_public_api_is_exported(self):
        symbols = self.call("nm", "--dynamic", "--defined-only", "--just-symbols", LIBRARY).split()
        pinned = (ROOT / "tests/api/exports.txt").read_text().split()
        self.assertEqual(set(symbols) - {"__bss_start", "_edata", "_end"}, set(pinned))
        header = (ROOT / "include/halex.h").read_text()
        declared = re.findall(r"^HALEX_EXTERN .*?(\w+)\(", header, re.MULTILINE)
        self.assertEqual(set(pinned) - set(declared), {"PetscDLLibraryRegister_halex"})

    def test_a_reaction_in_c(self):
        lines = self.call(self.build_linked("reaction"), ranks=2).splitlines()
        self.assertEqual(len(lines), 3, lines)
        for t, line in enumerate(lines, 1):
            self.assertAlmostEqual(float(line.split()[-1]), 14 + 5 * t, delta=0.01)

    def test_a_matrix_exponential(self):
        self.assertEqual(self.call(self.build_linked("exponential"), ranks=2), "peak 1.000000\n")

    def test_an_unchanged_ts_program(self):
        program = [self.build("plain_ts"), "-dll_append", LIBRARY, "-ts_type", "halex", "-ts_rtol", "1e-6",
                   "-ts_atol", "1e-8", "-ts_monitor", "-ts_view", "-malloc_dump"]
        for ranks, scheme, engine in (1, "epirk4s3a", "mfn"), (2, "exprb43", "krylov"):
            text = self.call(*program, "-ts_halex_scheme", scheme, "-ts_halex_engine", engine, ranks=ranks)
            self.assertIn(f"scheme {scheme}, engine {engine}", text)
            self.assertIn("Jacobian: assembled", text)
            self.assertRegex(text, r"\n\d\d TS dt \S+ time 1\.\n")
            self.assertNotIn(" bytes ", text)
            # All that is left is the error of the grid.
            self.assertAlmostEqual(float(re.search(r"t = 1: error (\S+)", text)[1]), 6e-5, delta=1e-5)
        self.assertIn("unknown scheme 'etd9'", self.call(*program, "-ts_halex_scheme", "etd9", check=False))


if __name__ == "__main__":
    unittest.main()
