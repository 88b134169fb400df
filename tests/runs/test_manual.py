"""The problems and commands that the manual shows work as written, and its links lead somewhere."""
import os
import re
import subprocess
import sys
import unittest

from whole_run import BUILD, ROOT, Case

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.S | re.M)


def is_whole_problem(text):
    keys = set(re.findall(r"^(\w+):", text, re.M))
    whole = {"grid", "equations", "initial", "time"} <= keys or {"network", "time"} <= keys
    return whole and not re.search("file:|sbml:", text)


class Manual(Case):
    def test_every_whole_problem_sets_out(self):
        problems = [(page, text) for page in PAGES for kind, text in blocks(page)
                    if kind == "yaml" and is_whole_problem(text)]
        self.assertGreater(len(problems), 2)
        for page, text in problems:
            with self.subTest(page.name):
                self.assertEqual(self.solve(text, {"time.end": 1e-4}).summary["status"], "done")

    def test_the_tutorial(self):
        environment = os.environ | {"PATH": f"{BUILD}:{os.environ['PATH']}"}
        for kind, text in blocks(ROOT / "docs" / "tutorial.md"):
            if kind == "yaml":
                (self.folder / "front.yaml").write_text(text)
                continue
            shell = [sys.executable] if kind == "python" else ["bash", "-e"]
            process = subprocess.run(shell + ["-c", text], cwd=self.folder, env=environment,
                                     capture_output=True, text=True, timeout=300)
            self.assertEqual(process.returncode, 0, text + process.stderr)
        self.assertTrue((self.folder / "front.png").exists())

    def test_links(self):
        links = [(page, target) for page in PAGES
                 for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())]
        self.assertGreater(len(links), len(PAGES))
        for page, target in links:
            with self.subTest(page.name, target=target):
                self.assertTrue((page.parent / target).exists())


if __name__ == "__main__":
    unittest.main()
