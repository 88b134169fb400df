"""A sample of the problems of bench/random_problems.py: `auto` in random units against SciPy."""
import unittest

import random_problems
from whole_run import Case


class RandomProblems(Case):
    def test_two_of_each_kind(self):
        self.check(range(2 * len(random_problems.KINDS)))

    def test_a_rate_law_on_an_offset_and_a_seed_in_a_conserved_sum(self):
        self.check([228, 416])

    def test_a_seed_that_is_lost_beside_an_offset_is_warned_of(self):
        result = self.solve(random_problems.problem_file(random_problems.draw(664)))
        self.assertIn("too near to it for double precision", result.process.stderr)

    def check(self, seeds):
        for seed in seeds:
            problem = random_problems.draw(seed)
            with self.subTest(problem.kind, seed=seed):
                result = self.solve(random_problems.problem_file(problem), ranks=1 + (seed % 5 == 0))
                error = random_problems.error(problem, result, random_problems.reference(problem))
                self.assertLess(error, 2e-4)
                self.assertEqual(result.process.stderr.count("warning"), 0)


if __name__ == "__main__":
    unittest.main()
