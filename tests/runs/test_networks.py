"""Reaction networks: distributions against exact ones, losses, refusals and SBML."""
import unittest

import numpy as np
from scipy import integrate, linalg, stats

from whole_run import BUILD, EXAMPLES, Case


def network(species, reactions, end=1, equation="master", **sections):
    listed = [{"change": change, "propensity": propensity} for change, propensity in reactions]
    return {"network": {"equation": equation, "species": species, "reactions": listed},
            "time": {"end": end}, **sections}


def counts(**boxes):
    return {name: {"max": most, "initial": initial} for name, (most, initial) in boxes.items()}


class Distributions(Case):
    def test_a_conserved_total_drops_an_axis(self):
        problem = network(counts(A=(20, 20), B=(12, 12), C=(12, 0), E=(5, 3)),
                          [("A + B + E -> C + E", "0.1*E*B")], end=2)
        result = self.solve(problem, ranks=2)
        self.assertEqual(result["p"].shape, (2, 13))
        exact = stats.binom.pmf(np.arange(13), 12, np.exp(-0.6))
        np.testing.assert_allclose(result["diagnostics/marginal_B"][-1], exact, atol=1e-6)
        np.testing.assert_allclose(result["diagnostics/marginal_C"][-1], exact[::-1], atol=1e-6)
        np.testing.assert_allclose(result["diagnostics/marginal_A"][-1, 8:], exact, atol=1e-6)
        np.testing.assert_allclose(result["diagnostics/mean_A"], [20, 8 + 12 * np.exp(-0.6)], rtol=1e-6)
        np.testing.assert_allclose(result["diagnostics/mean_E"], 3)
        np.testing.assert_allclose(result["diagnostics/sd_E"], 0, atol=1e-7)

    def test_an_abundant_species_costs_nothing(self):
        result = self.solve(network(counts(Fuel=(10**9, 10**9), X=(30, 0)), [("Fuel -> X", 4)]))
        exact = stats.poisson.pmf(10**9 - result["Fuel"], 4)
        np.testing.assert_allclose(result["diagnostics/marginal_Fuel"][-1], exact, atol=1e-6)
        self.assertAlmostEqual(result["diagnostics/sd_Fuel"][-1], 2, delta=1e-4)

    def test_long_jumps_and_propensities_that_depend_on_time(self):
        reactions = [("0 -> 7 X", "1 + sin(t)"), ("Y -> 0", "t*Y")]
        result = self.solve(network(counts(X=(140, 0), Y=(9, 9)), reactions, end=2), ranks=3)
        bursts = np.zeros(141)
        bursts[::7] = stats.poisson.pmf(np.arange(21), 3 - np.cos(2))
        exact = np.outer(stats.binom.pmf(np.arange(10), 9, np.exp(-2)), bursts)
        np.testing.assert_allclose(result["p"][-1], exact, atol=2e-6)

    def test_a_spread_start_is_normalised(self):
        problem = network({"A": {"max": 30}, "B": {"max": 30}}, [("A -> B", "A")],
                          initial={"p": "(B == 0)*5^A/tgamma(A + 1)"})
        result = self.solve(problem)
        left = 5 * np.exp(-1)
        exact = np.outer(stats.poisson.pmf(np.arange(31), 5 - left), stats.poisson.pmf(np.arange(31), left))
        np.testing.assert_allclose(result["p"][-1], exact, atol=1e-6)

    def test_a_small_box_loses_probability_and_says_so(self):
        result = self.solve(network(counts(Y=(4, 4), X=(10, 0)), [("0 -> X", 8), ("Y -> 0", "Y")]), ranks=2)
        lost = stats.poisson.sf(10, 8)
        np.testing.assert_allclose(result["diagnostics/lost_probability"], [0, lost], atol=1e-6)
        self.assertAlmostEqual(result.summary["lost_probability"], lost, delta=1e-6)
        self.assertEqual((result.process.stdout + result.process.stderr).count("raise the max of X"), 1)

    def test_states_out_of_reach_may_have_any_propensity(self):
        reactions = [("0 -> X", "10 - X"), ("X -> 0", "X"), ("2 Y -> 0", "1/(Y - 3)^2")]
        result = self.solve(network(counts(X=(25, 0), Y=(7, 6)), reactions, end=3), ranks=2)
        exact = stats.binom.pmf(np.arange(26), 10, (1 - np.exp(-6)) / 2)
        np.testing.assert_allclose(result["diagnostics/marginal_X"][-1], exact, atol=1e-6)
        self.assertLess(result["diagnostics/lost_probability"][-1], 1e-6)

    def test_fokker_planck_keeps_the_moments_of_linear_networks(self):
        species = {"A": {"max": 400, "cells": 800, "initial": 300},
                   "B": {"max": 400, "cells": 800, "initial": 100}}
        result = self.solve(network(species, [("A -> B", "A"), ("B -> A", "B")], equation="fokker-planck"))
        stays = (1 + np.exp(-2)) / 2
        np.testing.assert_allclose(result["diagnostics/mean_B"], [100, 200 - 100 * np.exp(-2)], rtol=1e-5)
        self.assertAlmostEqual(result["diagnostics/sd_B"][-1], np.sqrt(400 * stays * (1 - stays)), delta=0.01)
        np.testing.assert_allclose(result["diagnostics/marginal_B"][-1], result["p"][-1, ::-1], atol=1e-12)

    def test_fokker_planck_loses_nothing_that_totals_keep_in(self):
        species = {name: {"max": most, "initial": initial, "cells": 2 * most}
                   for name, most, initial in (("S", 30, 30), ("E", 8, 8), ("C", 8, 0), ("P", 30, 0))}
        reactions = [("S + E -> C", "0.01*S*E"), ("C -> S + E", "0.1*C"), ("C -> P + E", "0.1*C")]
        result = self.solve(network(species, reactions, equation="fokker-planck"))
        self.assertLess(result.summary["lost_probability"], 1e-6)

    def test_results_that_mean_nothing_say_so(self):
        coarse = network({"X": {"max": 200, "initial": 50, "cells": 10}},
                         [("0 -> X", 10), ("X -> 0", "X/10")], end=10, equation="fokker-planck")
        self.assertIn("more cells", self.solve(coarse).process.stderr)
        reactions = [("Off -> On", 1), ("0 -> X", 50)]
        emptied = self.solve(network(counts(On=(1, 1), Off=(1, 0), X=(3, 0)), reactions))
        self.assertTrue(np.isnan([emptied[f"diagnostics/{name}_X"][-1] for name in ("mean", "sd")]).all())
        self.assertIn("raise the max of X", emptied.process.stderr)

    def test_the_gene_in_bursts(self):
        def means(t, y):
            return [0.5 - y[0], 15 * (1 + np.sin(2 * np.pi * t / 24)) * y[0] - 0.4 * y[1]]
        result = self.solve(EXAMPLES / "networks/daily-bursts.yaml", {"time.end": 8})
        exact = integrate.solve_ivp(means, (0, 8), [0, 0], t_eval=result["time"], rtol=1e-10, atol=1e-12).y
        np.testing.assert_allclose(result["diagnostics/mean_On"], exact[0], atol=1e-5)
        np.testing.assert_allclose(result["diagnostics/mean_Protein"], exact[1], atol=1e-3)

    def test_the_toggle_switch_has_two_equal_peaks(self):
        p = self.solve(EXAMPLES / "networks/toggle-switch.yaml")["p"][-1]
        np.testing.assert_allclose(p, p.T, atol=1e-9)
        self.assertGreater(p[2, 39], 50 * p[17, 17])
        self.assertAlmostEqual(p.sum(), 1, delta=1e-5)


class Refusals(Case):
    def refuse(self, problem, text, ranks=1):
        errors = self.solve(problem, ranks=ranks, status=2).process.stderr
        self.assertEqual(errors.count(text), 1, errors)

    def test_bad_starts(self):
        self.refuse(network(counts(X=(10, 11)), [("X -> 0", "X")]), "outside the box")
        self.refuse(network({"X": {"max": 10}}, [("X -> 0", "X")], initial={"p": "X == 12"}), "outside it")
        self.refuse(network({"X": {"max": 10}}, [("X -> 0", "X")], initial={"p": "9 - X"}),
                    "-1 at X = 10", ranks=2)

    def test_negative_propensities(self):
        self.refuse(network(counts(X=(30, 0)), [("0 -> 3 X", "26 - X")]),
                    "negative (-1) at the reachable state X = 27", ranks=3)
        self.refuse(network(counts(X=(30, 0)), [("0 -> X", "cos(t)")], end=2), "when t = 2")

    def test_a_box_too_large_for_memory(self):
        species = counts(**{name: (300, 0) for name in "ABCDF"})
        self.refuse(network(species, [(f"0 -> {name}", 1) for name in species]), " TB")


def mathml(term):
    """MathML from nested tuples such as ("times", "k", 2). Functions of the model start with f_."""
    if term == "time":
        return "<csymbol encoding='text' definitionURL='http://www.sbml.org/sbml/symbols/time'>t</csymbol>"
    if not isinstance(term, tuple):
        return f"<ci>{term}</ci>" if isinstance(term, str) else f"<cn>{term}</cn>"
    head, body = term[0], "".join(map(mathml, term[1:]))
    if head in ("lambda", "bvar", "piecewise", "piece", "otherwise", "logbase", "degree"):
        return f"<{head}>{body}</{head}>"
    return f"<apply>{mathml(head) if head.startswith('f_') else f'<{head}/>'}{body}</apply>"


def element(tag, body="", math=None, **attributes):
    if math is not None:
        body = f"<math xmlns='http://www.w3.org/1998/Math/MathML'>{mathml(math)}</math>{body}"
    written = "".join(f" {name}='{value}'" for name, value in attributes.items())
    return f"<{tag}{written}>{body}</{tag}>"


def lists(**members):
    return "".join(element(f"listOf{name}", "".join(items)) for name, items in members.items() if items)


def reaction(name, reactants, products, law):
    """The sides are lists of ids, or of whole speciesReference elements."""
    sides = [[item if item.startswith("<") else element("speciesReference", species=item) for item in side]
             for side in (reactants, products)]
    body = lists(Reactants=sides[0], Products=sides[1]) + element("kineticLaw", math=law)
    return element("reaction", body, id=name, reversible="false")


class Sbml(Case):
    def need_libsbml(self):
        if b"built without libsbml" in (BUILD / "halex").read_bytes():
            self.skipTest("halex was built without libsbml")

    def problem(self, species, end, **members):
        """A problem whose model, of Level 2, has these lists."""
        self.need_libsbml()
        text = element("sbml", element("model", lists(**members)), level=2, version=4,
                       xmlns="http://www.sbml.org/sbml/level2/version4")
        (self.folder / "model.xml").write_text(f"<?xml version='1.0' encoding='UTF-8'?>\n{text}\n")
        return {"network": {"sbml": "model.xml", "species": species}, "time": {"end": end}}

    def test_an_enzyme_with_nested_functions_and_a_total_from_the_users_counts(self):
        saturation = ("lambda", ("bvar", "S"), ("bvar", "Km"), ("divide", "S", ("plus", "Km", "S")))
        rate = ("lambda", ("bvar", "Km"), ("bvar", "S"), ("bvar", "V"), ("times", "V", ("f_sat", "Km", "S")))
        problem = self.problem(
            {"S": {"max": 30, "initial": 24}, "P": {"max": 40}}, 2,
            FunctionDefinitions=[element("functionDefinition", math=saturation, id="f_sat"),
                                 element("functionDefinition", math=rate, id="f_rate")],
            Compartments=[element("compartment", id="c", size=4)],
            Species=[element("species", id=name, compartment="c", initialConcentration=1) for name in "SP"],
            Parameters=[element("parameter", id=name) for name in ("V", "Km")],
            InitialAssignments=[element("initialAssignment", math=("times", 2, "Km"), symbol="V"),
                                element("initialAssignment", math=("plus", "S", "P"), symbol="Km")],
            Reactions=[reaction("turn", ["S"], ["P"], ("times", "c", ("f_rate", "S", "Km", "V")))])

        substrate = np.arange(25) / 4
        rates = 4 * 14 * substrate / (7 + substrate)
        exact = linalg.expm(2 * (np.diag(rates[1:], 1) - np.diag(rates)))[:, 24]
        for ranks in (1, 3):
            result = self.solve(problem, ranks=ranks)
            np.testing.assert_allclose(result["diagnostics/marginal_S"][-1, :25], exact, atol=1e-6)
            np.testing.assert_allclose(result["diagnostics/marginal_P"][-1, 4:29], exact[::-1], atol=1e-6)

    def test_a_growing_cell_dilutes_what_it_holds(self):
        problem = self.problem(
            {"X": {"max": 20}}, 3,
            Compartments=[element("compartment", id="c", constant="false")],
            Species=[element("species", id="X", compartment="c", initialConcentration=10),
                     element("species", id="E", compartment="c", initialAmount=1.5,
                             boundaryCondition="true")],
            Rules=[element("assignmentRule", math=("plus", 2, "time"), variable="c")],
            Reactions=[reaction("decay", ["X"], [], ("times", "c", "E", "X"))])
        exact = stats.binom.pmf(np.arange(21), 20, (2 / 5)**1.5)
        np.testing.assert_allclose(self.solve(problem, ranks=2)["p"][-1], exact, atol=1e-5)

    def test_bursts_of_a_worked_out_size_in_a_window_of_time(self):
        size = element("stoichiometryMath", math=("log", ("logbase", 5), "n"))
        rate = ("root", ("degree", 3), "n")
        window = ("piecewise", ("piece", rate, ("lt", 1, "time", 1.5)), ("otherwise", 0))
        problem = self.problem(
            {"X": {"max": 60}}, 2,
            Compartments=[element("compartment", id="c", spatialDimensions=0)],
            Species=[element("species", id="X", compartment="c", initialAmount=0)],
            Parameters=[element("parameter", id="n", value=5)],
            Reactions=[reaction("burst", [], [element("speciesReference", size, species="X")], window)])
        exact = np.zeros(61)
        exact[::3] = stats.poisson.pmf(np.arange(21), 2.5)
        result = self.solve(problem, {"parameters.n": 125}, ranks=3)
        np.testing.assert_allclose(result["p"][-1], exact, atol=1e-5)

        errors = self.solve(problem, {"parameters.n": 100}, ranks=2, status=2).process.stderr
        self.assertEqual(errors.count("the stoichiometry of X must be a whole number"), 1, errors)

    def test_a_species_with_a_rule_and_the_rate_of_another_reaction(self):
        problem = self.problem(
            {"Bound": {"max": 12}, "Y": {"max": 45}}, 1,
            Compartments=[element("compartment", id="c", size=0.5)],
            Species=[element("species", id=name, compartment="c", initialAmount=0)
                     for name in ("Bound", "Free", "Y")],
            Rules=[element("assignmentRule", math=("minus", 24, "Bound"), variable="Free")],
            Reactions=[reaction("signal", [], ["Y"], "bind"),
                       reaction("bind", [], ["Bound"], ("times", "c", "Free"))])
        problem["parameters"] = {"c": 3}
        result = self.solve(problem, ranks=2)
        bound = 1 - np.exp(-1)
        np.testing.assert_allclose(result["diagnostics/marginal_Bound"][-1],
                                   stats.binom.pmf(np.arange(13), 12, bound), atol=1e-6)
        self.assertAlmostEqual(result["diagnostics/mean_Y"][-1], 12 * bound, delta=1e-4)
        self.assertEqual(result.process.stderr.count("parameters.c does not replace"), 1)

    def test_fokker_planck_from_a_concentration_in_moles(self):
        problem = self.problem(
            {"X": {"max": 500, "cells": 500}}, 1,
            Compartments=[element("compartment", id="c", size=1e-15)],
            Species=[element("species", id="X", compartment="c")],
            Parameters=[element("parameter", id="molar", value=5e-7),
                        element("parameter", id="N", value=6e23)],
            InitialAssignments=[element("initialAssignment", math=("times", "molar", "N"), symbol="X")],
            Reactions=[reaction("decay", ["X"], [], ("times", "c", "X"))])
        result = self.solve(problem, {"network.equation": "fokker-planck"}, ranks=2)
        np.testing.assert_allclose(result["diagnostics/mean_X"], [300, 300 / np.e], rtol=1e-5)

    def test_the_discrete_stochastic_model_test_suite(self):
        boxes = {"00001": {"X": 400}, "00004": {"X": 200}, "00020": {"X": 60}, "00021": {"X": 200},
                 "00030": {"P": 100, "P2": 50}, "00034": {"P2": 50}}
        folder = self.public_data("dsmts")
        self.need_libsbml()
        for case, box in boxes.items():
            problem = {"network": {"sbml": str(folder / f"{case}-sbml-l3v1.xml"),
                                   "species": {name: {"max": most} for name, most in box.items()}},
                       "time": {"end": 50}, "output": {"every": 1}}
            self.compare(self.solve(problem), folder / f"{case}-results.csv")

    def test_the_same_dimerisation_from_a_problem_file(self):
        table = self.public_data("dsmts") / "00030-results.csv"
        self.compare(self.solve(EXAMPLES / "networks/dimerisation.yaml"), table)

    def compare(self, result, path):
        table = np.genfromtxt(path, delimiter=",", names=True, deletechars="")
        self.assertGreaterEqual(len(table.dtype.names), 3)  # the time, a mean and a standard deviation
        for column in table.dtype.names[1:]:
            species, moment = column.split("-")
            np.testing.assert_allclose(result[f"diagnostics/{moment}_{species}"], table[column], rtol=2e-5,
                                       err_msg=f"{path.name} {column}")


if __name__ == "__main__":
    unittest.main()
