// SBML files: the meaning of their mathematics, and what is refused.
#include "model/problems.h"

#include "model/network/network.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef HALEX_HAVE_SBML

// Formulas are written in braces and in prefix notation, as in {(times k (f X 2))}. Functions of the model
// start with f_, and @time is a csymbol.
static void write_word(FILE *stream, const char *word, bool is_operator)
{
  static const char constants[] = " pi exponentiale true false infinity notanumber ";
  char spaced[100];
  snprintf(spaced, sizeof spaced, " %s ", word);

  if (*word == '@')
    fprintf(stream,
            "<csymbol encoding='text' definitionURL='http://www.sbml.org/sbml/symbols/%s'>k</csymbol>",
            word + 1);
  else if (isdigit((unsigned char)*word) || *word == '-')
    fprintf(stream, "<cn>%s</cn>", word);
  else if (is_operator ? strncmp(word, "f_", 2) != 0 : strstr(constants, spaced) != NULL)
    fprintf(stream, "<%s/>", word);
  else
    fprintf(stream, "<ci>%s</ci>", word);
}

// Write one term and return the text after it. Elements of XML pass unchanged.
static const char *write_term(FILE *stream, const char *text)
{
  static const char containers[] = " lambda bvar piecewise piece otherwise degree logbase ";
  if (*text == '<' || *text == ' ') {
    const int length = *text == ' ' ? 1 : (int)(strstr(text, "</cn>") + strlen("</cn>") - text);
    fprintf(stream, "%.*s", length, text);
    return text + length;
  }

  const bool is_list = *text == '(';
  char word[64];
  text += is_list;
  snprintf(word, sizeof word, "%.*s", (int)strcspn(text, " )}"), text);
  text += strlen(word);
  if (!is_list) {
    write_word(stream, word, false);
    return text;
  }

  char spaced[100];
  snprintf(spaced, sizeof spaced, " %s ", word);
  const bool is_container = strstr(containers, spaced) != NULL;
  fprintf(stream, "<%s>", is_container ? word : "apply");
  if (!is_container)
    write_word(stream, word, true);
  while (*text != ')')
    text = write_term(stream, text);
  fprintf(stream, "</%s>", is_container ? word : "apply");
  return text + 1;
}

static PetscErrorCode parse_file(const char *xml, const char *override, HalexModel **model)
{
  FILE *stream = fopen(scratch_path(), "w");
  fputs("<?xml version='1.0' encoding='UTF-8'?>\n", stream);
  for (; *xml; xml++) {
    if (*xml != '{') {
      fputc(*xml, stream);
      continue;
    }
    fputs("<math xmlns='http://www.w3.org/1998/Math/MathML'>", stream);
    xml = write_term(stream, xml + 1);
    fputs("</math>", stream);
  }
  fclose(stream);

  char text[500];
  snprintf(text, sizeof text, "network: {sbml: %s, species: {X: {max: 20}}}\ntime: {end: 9}\n",
           scratch_path());
  return parse(text, OVERRIDES(override), model);
}

// The parts that a test adds to a model, or puts in place of the defaults. The model has 6 molecules of X and
// 10 of the boundary species S in a compartment of size 2, k = 7, and the reaction S -> 2 X with local = 0.5.
typedef struct {
  int level;                       // 2 for Level 2 Version 4, or else it is Level 3 Version 2
  const char *sbml, *model, *cell; // attributes
  const char *functions, *species, *assignments, *rules, *product, *law, *reactions, *events;
  const char *override;
} SbmlParts;

static void write_list(FILE *stream, const char *name, const char *items)
{
  if (items)
    fprintf(stream, "<listOf%s>%s</listOf%s>\n", name, items, name);
}

static const char *given_or(const char *given, const char *otherwise)
{
  return given ? given : otherwise;
}

static PetscErrorCode parse_parts(SbmlParts parts, HalexModel **model)
{
  const bool old = parts.level == 2;
  const char *constant = old ? "" : "constant='true'";
  char *xml;
  size_t size;
  FILE *stream = open_memstream(&xml, &size);
  fprintf(stream, "<sbml xmlns='http://www.sbml.org/sbml/%s %s><model %s>\n",
          old ? "level2/version4' level='2' version='4'" : "level3/version2/core' level='3' version='2'",
          given_or(parts.sbml, ""), given_or(parts.model, ""));
  write_list(stream, "FunctionDefinitions", parts.functions);
  fprintf(
      stream,
      "<listOfCompartments><compartment id='cell' constant='false' %s/></listOfCompartments>\n"
      "<listOfSpecies><species id='X' compartment='cell' initialAmount='6' hasOnlySubstanceUnits='false' "
      "boundaryCondition='false' constant='false'/><species id='S' compartment='cell' initialAmount='10' "
      "hasOnlySubstanceUnits='false' boundaryCondition='true' constant='false'/>%s</listOfSpecies>\n"
      "<listOfParameters><parameter id='k' value='7' constant='true'/><parameter id='q' constant='false'/>"
      "<parameter id='r' constant='false'/><parameter id='local' value='100' constant='true'/>"
      "</listOfParameters>\n",
      given_or(parts.cell, "size='2'"), given_or(parts.species, ""));
  write_list(stream, "InitialAssignments", parts.assignments);
  write_list(stream, "Rules", parts.rules);
  fprintf(stream,
          "<listOfReactions><reaction id='make' %s><listOfReactants><speciesReference species='S' %s/>"
          "</listOfReactants><listOfProducts><speciesReference species='X' %s %s</speciesReference>"
          "</listOfProducts>\n<kineticLaw>{%s}",
          old ? "" : "reversible='false'", constant, constant, given_or(parts.product, "stoichiometry='2'>"),
          given_or(parts.law, "k"));
  write_list(stream, old ? "Parameters" : "LocalParameters",
             old ? "<parameter id='local' value='0.5'/>" : "<localParameter id='local' value='0.5'/>");
  fprintf(stream, "</kineticLaw></reaction>%s</listOfReactions>\n", given_or(parts.reactions, ""));
  write_list(stream, "Events", parts.events);
  fputs("</model></sbml>\n", stream);
  fclose(stream);

  const PetscErrorCode status = parse_file(xml, parts.override, model);
  free(xml);
  return status;
}

typedef struct {
  HalexPool *pool;
  double count, time;
} NetworkPoint;

static HalexExpr value_at_point(HalexExpr node, void *context)
{
  const NetworkPoint *point = context;
  if (node->op != HALEX_OP_SYMBOL)
    return NULL;
  return HalexExprConstant(point->pool, node->symbol.kind == HALEX_SYMBOL_TIME ? point->time : point->count);
}

// The first propensity when X = 8 and t = 3, the count at the start and the jump. This destroys the model.
static void check_model(HalexModel *model, const char *label, double rate, double initial, int jump)
{
  NetworkPoint point = {.pool = model->pool, .count = 8, .time = 3};
  const HalexReaction *reaction = model->network->reactions;
  const double found = HalexExprRewrite(model->pool, reaction->propensity, value_at_point, &point)->value;
  if (!(fabs(found - rate) <= 1e-14 * fabs(rate)))
    fail_msg("%s gives %.17g, not %.17g", label, found, rate);
  assert_near(model->network->species->initial, initial, 0);
  assert_int_equal(reaction->jump[0], jump);
  HalexModelDestroy(&model);
}

static void check_all(SbmlParts parts, double rate, double initial, int jump)
{
  HalexModel *model;
  assert_ok(parse_parts(parts, &model));
  check_model(model, given_or(parts.law, "k"), rate, initial, jump);
}

static void check_refused(SbmlParts parts, const char *message)
{
  HalexModel *model;
  assert_fails(parse_parts(parts, &model), HALEX_ERR_INPUT, message);
}

#define PARTS(...) ((SbmlParts){__VA_ARGS__})
#define RATE(rate, ...) check_all(PARTS(__VA_ARGS__), rate, 6, 2)
#define REFUSED(message, ...) check_refused(PARTS(__VA_ARGS__), message)
#define FUNCTION(id, body) "<functionDefinition id='" id "'>{(lambda " body ")}</functionDefinition>"
#define ASSIGN(id, math) "<initialAssignment symbol='" id "'>{" math "}</initialAssignment>"
#define RULE(id, math) "<assignmentRule variable='" id "'>{" math "}</assignmentRule>"
#define SPECIES(id, start, only_substance, constant)                                                         \
  "<species id='" id "' compartment='cell' " start " hasOnlySubstanceUnits='" only_substance                 \
  "' boundaryCondition='true' constant='" constant "'/>"

// In a law, X is the concentration 4. In an initial assignment it is 3, and the time is 0.
TEST(operators_mean_the_same_in_laws_and_initial_assignments)
{
  const struct {
    const char *math;
    double in_law, at_start;
  } cases[] = {
      {"(plus (plus) (times) (plus X) (times X) (times 2 X X))", 41, 25},
      {"(minus (minus X) (minus 1 k))", 2, 3},
      {"(divide (power X 2) @time)", 16. / 3, INFINITY},
      {"(log (logbase X) 81)", log(81) / log(4), 4},
      {"(log (logbase 2) (times 2 X))", 3, log2(6)},
      {"(floor (plus (log 1000) (log (logbase 3) 243) (root (degree 3) 64)))", 12, 12},
      {"(root X)", 2, sqrt(3)},
      {"(root (degree X) 81)", 3, cbrt(81)},
      {"(plus 2 (root (degree 3) (minus X)))", 2 - cbrt(4), 2 - cbrt(3)},
      {"(plus (lt 1 X 4) (times 2 (leq 1 X 4 4)) (times 4 (gt 5 X 3)) (times 8 (geq 3 X 1)))", 6, 11},
      {"(plus (eq 4 X 4) (times 2 (neq X 4)))", 1, 2},
      {"(plus (and true true (gt X 3)) (times 2 (or false false (lt X 4))))", 1, 2},
      {"(plus (and) (times 2 (or)) (times 4 (xor)) (times 8 (and X)))", 9, 9},
      {"(plus (xor true true (gt X 3)) (times 2 (not (gt X 3))) (times 4 (implies (gt X 3) false)))", 1, 6},
      {"(piecewise (piece 1 (gt X 9)) (piece 2 (gt X 3)) (piece 3 true) (otherwise 4))", 2, 3},
      {"(piecewise (otherwise X))", 4, 3},
      {"(piecewise (piece 5 (lt @time 1)))", 0, 5},
      {"(plus (min 9 X infinity) (max 1 2 X) (max X))", 12, 9},
      {"(plus (quotient -7 X) (times 10 (rem 7 X)) (times 100 (rem -7 X)))", -271, -92},
      {"(plus (factorial X) (abs (minus X)) (ceiling (divide X 3)))", 30, 10},
      {"(plus (exp X) (ln X) exponentiale pi)", exp(4) + log(4) + exp(1) + M_PI,
       exp(3) + log(3) + exp(1) + M_PI},
      {"(divide @avogadro 1e23)", 6.02214179, 6.02214179},
      {"(plus <cn type='rational'>1<sep/>4</cn> <cn type='e-notation'>2<sep/>2</cn> <cn "
       "type='integer'>3</cn>)",
       203.25, 203.25}};
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    RATE(cases[k].in_law, .law = cases[k].math);

    // The cap keeps an infinite value comparable.
    char assignment[500];
    snprintf(assignment, sizeof assignment, ASSIGN("q", "%s"), cases[k].math);
    RATE(fmin(cases[k].at_start, 1e9), .assignments = assignment, .law = "(min q 1e9)");
  }
}

TEST(trigonometric_functions_and_their_inverses)
{
  const double x = 0.75;
  const struct {
    const char *name;
    double value;
  } cases[] = {{"sin", sin(x)},     {"cos", cos(x)},       {"tan", tan(x)},       {"csc", 1 / sin(x)},
               {"sec", 1 / cos(x)}, {"cot", 1 / tan(x)},   {"sinh", sinh(x)},     {"cosh", cosh(x)},
               {"tanh", tanh(x)},   {"csch", 1 / sinh(x)}, {"sech", 1 / cosh(x)}, {"coth", 1 / tanh(x)}};
  for (int k = 0; k < HALEX_COUNT(cases); k++) {
    char law[100];
    snprintf(law, sizeof law, "(%s (divide @time X))", cases[k].name);
    RATE(cases[k].value, .law = law);
    snprintf(law, sizeof law, "(arc%s %.17g)", cases[k].name, cases[k].value);
    RATE(x, .law = law);
  }
}

TEST(functions_take_their_arguments_all_at_once)
{
  const char *functions = FUNCTION("f_outer", "(bvar k) (bvar v) (f_ratio v (f_ratio k (f_two)))")
      FUNCTION("f_ratio", "(bvar v) (bvar k) (divide v k)") FUNCTION("f_two", "2");
  for (int level = 2; level <= 3; level++) {
    RATE(7. / 3, .level = level, .functions = functions, .law = "(f_ratio k 3)");
    RATE(2, .level = level, .functions = functions, .law = "(f_outer k k)");
    RATE(16, .level = level, .functions = functions, .law = "(f_outer local X)");
    RATE(1, .level = level, .functions = functions, .law = "(f_ratio (f_ratio X 2) (f_ratio X 2))");
    RATE(5. / 7, .level = level, .functions = functions, .law = "(f_ratio E k)",
         .species = SPECIES("E", "initialAmount='10'", "false", "true")); // E is not declared as a modifier
  }
  RATE(2, .functions = FUNCTION("f_first", "(bvar Pi) (bvar time) Pi"), .law = "(f_first 2 q)");

  REFUSED("wrong number of arguments for 'f_ratio'", .functions = functions, .law = "(f_ratio 1)");
  REFUSED("the undefined function 'f_none'", .law = "(f_none 1)");
  REFUSED("none of its arguments: 'k'", .functions = FUNCTION("f_a", "(bvar x) k"), .law = "(f_a 1)");
  REFUSED("f_a is circular", .law = "(f_a 1)",
          .functions = FUNCTION("f_a", "(bvar x) (f_b x)") FUNCTION("f_b", "(bvar x) (f_a x)"));
}

TEST(assignments_and_rules_follow_their_dependencies)
{
  for (int level = 2; level <= 3; level++) {
    RATE(35, .level = level, .law = "(times local S cell k)");
    RATE(103.5, .level = level, .rules = RULE("q", "(plus local @time)"), .law = "(plus q local)");
  }
  RATE(50, .assignments = ASSIGN("q", "(plus r 1)") ASSIGN("r", "(power k 2)"), .law = "q");
  RATE(13, .rules = RULE("q", "(plus r 1)") RULE("r", "(times X @time)"), .law = "q");
  RATE(307, .assignments = ASSIGN("q", "(times 100 r)"), .rules = RULE("r", "(plus X @time)"),
       .law = "(plus q r)");
  RATE(7, .assignments = ASSIGN("q", "r") "<initialAssignment symbol='k'/>"); // no law needs q

  // The id of a reaction is its rate, with its own local parameters.
  const char *other =
      "<reaction id='other' reversible='false'><kineticLaw>{(times local X)}</kineticLaw></reaction>";
  RATE(700.5, .reactions = other, .assignments = ASSIGN("q", "other"), .law = "(plus other q local)");

  REFUSED("'q' is circular", .rules = RULE("q", "r") RULE("r", "q"));
  REFUSED("'q' is circular", .assignments = ASSIGN("q", "r"), .rules = RULE("r", "q"));
  REFUSED("is circular", .assignments = ASSIGN("cell", "X"));
  REFUSED("'make' is circular", .law = "make");
  REFUSED("more than one", .assignments = ASSIGN("q", "1"), .rules = RULE("q", "2"));
  REFUSED("'z' is assigned", .assignments = ASSIGN("z", "1"));
  REFUSED("'k' is declared twice", .species = SPECIES("k", "", "true", "true"));
  REFUSED("no finite value: 'r'", .assignments = ASSIGN("q", "(gt r 1)"), .law = "q");
  REFUSED("no finite value: 'q'", .assignments = ASSIGN("q", "(piecewise (piece 1 false))"), .law = "q");
  REFUSED("no species, parameter, compartment or reaction: 'z'", .law = "z");
}

TEST(the_problem_file_has_its_say_first)
{
  RATE(0.25, .override = "parameters.k=1/4");
  RATE(0.5, .law = "local", .override = "parameters.local=3");
  RATE(9, .assignments = ASSIGN("q", "(power k 2)"), .law = "q", .override = "parameters.k=3");
  RATE(2, .assignments = ASSIGN("q", "@time"), .law = "q", .override = "time.start=2");
  RATE(2, .law = "S", .override = "network.species.S={max: 9, initial: 4}");
  check_all(PARTS(.assignments = ASSIGN("X", "k"), .override = "parameters.k=2"), 2, 4, 2);
  check_all(PARTS(.assignments = ASSIGN("q", "X") ASSIGN("X", "1"), .law = "q",
                  .override = "network.species.X.initial=10"),
            5, 10, 2);

  REFUSED("cannot be set", .assignments = ASSIGN("k", "1"), .override = "parameters.k=3");
  REFUSED("initial.p leaves open", .assignments = ASSIGN("k", "X"), .override = "initial.p=1");
  REFUSED("no count of its own", .rules = RULE("S", "1"), .override = "network.species.S.max=9");
}

TEST(names_of_species_mean_amounts_or_concentrations)
{
  RATE(6, .species = SPECIES("E", "initialConcentration='3'", "true", "true"), .law = "E");
  RATE(3, .species = SPECIES("E", "initialConcentration='3'", "false", "true"), .law = "E");
  RATE(7, .species = SPECIES("E", "initialConcentration='3'", "true", "true"),
       .assignments = ASSIGN("E", "k"), .law = "E");
  RATE(12, .rules = RULE("S", "(times X @time)"), .law = "S");
  RATE(1, .assignments = ASSIGN("cell", "10"), .law = "S");
  check_all(PARTS(.assignments = ASSIGN("X", "0.07") ASSIGN("cell", "100"), .law = "X"), 0.08, 7, 2);
  for (int level = 2; level <= 3; level++)
    RATE(18, .level = level, .cell = "spatialDimensions='0'", .law = "(plus X S)");

  // A compartment that grows from 2 to 5 dilutes what it holds.
  const char *growth = RULE("cell", "(plus 2 @time)");
  RATE(3.6, .rules = growth, .law = "(plus X S)");
  RATE(1.2, .rules = growth, .species = SPECIES("E", "initialConcentration='3'", "false", "false"),
       .law = "E");
  REFUSED("changing size", .rules = growth, .law = "E",
          .species = SPECIES("E", "initialConcentration='3'", "false", "true"));

  REFUSED("no finite value: 'cell'", .cell = "", .law = "X");
  REFUSED("X starts at -2", .assignments = ASSIGN("X", "-1"));
  REFUSED("whole count", .assignments = ASSIGN("X", "0.25"));
  REFUSED("X needs an initial count", .assignments = ASSIGN("X", "q"));
}

#define STOICHIOMETRY(math) "><stoichiometryMath>{" math "}</stoichiometryMath>"

TEST(stoichiometries_are_whole_and_constant)
{
  check_all(PARTS(.level = 2, .product = STOICHIOMETRY("<cn type='rational'>6<sep/>2</cn>")), 7, 6, 3);
  check_all(PARTS(.level = 2, .product = STOICHIOMETRY("(plus k 1)"), .override = "parameters.k=3"), 3, 6, 4);
  check_all(PARTS(.product = "id='n' stoichiometry='1'>", .assignments = ASSIGN("n", "X"), .law = "n"), 3, 6,
            3);
  check_all(PARTS(.product = "id='n'>", .rules = RULE("n", "S")), 7, 6, 5);
  check_all(PARTS(.model = "conversionFactor='k'"), 7, 6, 14);

  REFUSED("stoichiometry of X must be a whole number from 0 to 10000, not 1.5", .level = 2,
          .product = STOICHIOMETRY("<cn type='rational'>3<sep/>2</cn>"));
  REFUSED("not 0.5", .product = "stoichiometry='0.5'>");
  REFUSED("not -1", .product = "stoichiometry='-1'>");
  REFUSED("times its conversion factor", .model = "conversionFactor='k'", .override = "parameters.k=0.25");
  REFUSED("changes during the run", .level = 2, .product = STOICHIOMETRY("X"));
  REFUSED("changes during the run", .product = "id='n'>", .rules = RULE("n", "@time"));
  REFUSED("give X a stoichiometry", .product = ">");
}

// Level 1 has formulas as text, in which log is the natural logarithm.
static PetscErrorCode parse_level_1(const char *parameter, const char *product, const char *rule_type,
                                    HalexModel **model)
{
  char xml[2000];
  snprintf(
      xml, sizeof xml,
      "<sbml xmlns='http://www.sbml.org/sbml/level1' level='1' version='2'><model name='m'>"
      "<listOfCompartments><compartment name='cell'/></listOfCompartments>"
      "<listOfSpecies><species name='X' compartment='cell' initialAmount='6'/></listOfSpecies>"
      "<listOfParameters><parameter name='%s' value='5'/><parameter name='q' value='1'/></listOfParameters>"
      "<listOfRules><parameterRule name='q' formula='sqr(X)*cell' type='%s'/></listOfRules>"
      "<listOfReactions><reaction name='make'><listOfProducts><speciesReference species='X' %s/>"
      "</listOfProducts><kineticLaw formula='%s*q + log(X) + log10(100) + sqrt(pow(w, 2))'>"
      "<listOfParameters><parameter name='w' value='3'/></listOfParameters></kineticLaw></reaction>"
      "</listOfReactions></model></sbml>",
      parameter, rule_type, product, parameter);
  return parse_file(xml, NULL, model);
}

TEST(level_1_has_defaults_and_denominators)
{
  HalexModel *model;
  assert_ok(parse_level_1("Pi", "stoichiometry='4' denominator='2'", "scalar", &model));
  check_model(model, "Level 1", 325 + log(8), 6, 2);
  assert_fails(parse_level_1("k", "denominator='2'", "scalar", &model), HALEX_ERR_INPUT, "not 0.5");
  assert_fails(parse_level_1("k", "", "rate", &model), HALEX_ERR_INPUT, "rate rules are not supported ('q')");
  assert_fails(parse_level_1("Inf", "", "scalar", &model), HALEX_ERR_INPUT, "read as a number");
}

#define PACKAGE(name, required)                                                                              \
  "xmlns:z='http://www.sbml.org/sbml/level3/version1/" name "/version1' z:required='" required "'"

TEST(what_cannot_be_honoured_is_refused_by_name)
{
  REFUSED("events are not supported ('reset')", .level = 2,
          .events = "<event id='reset'><trigger>{(gt @time 1)}</trigger><listOfEventAssignments>"
                    "<eventAssignment variable='X'>{0}</eventAssignment></listOfEventAssignments></event>");
  REFUSED("rate rules are not supported ('q')", .rules = "<rateRule variable='q'>{1}</rateRule>");
  REFUSED("algebraic rules", .rules = "<algebraicRule>{q}</algebraicRule>");
  REFUSED("fast reactions are not supported ('quick')", .level = 2,
          .reactions = "<reaction id='quick' fast='true'><kineticLaw>{1}</kineticLaw></reaction>");
  REFUSED("no kinetic law", .reactions = "<reaction id='bare' reversible='false'/>");
  REFUSED("function 'delay'", .law = "(@delay X 1)");
  REFUSED("the assignment rule for q uses the unsupported function 'rateOf'",
          .rules = RULE("q", "(@rateOf X)"));
  REFUSED("reversible", .level = 2, .law = "(minus k X)");
  REFUSED("reversible", .level = 2, .rules = RULE("q", "(plus k (times -1 X))"), .law = "q");
  REFUSED("wrong number of operands for 'divide'", .law = "(divide 1 2 3)");
  REFUSED("both a reaction and an assignment rule", .species = "<species id='Y' compartment='cell'/>",
          .level = 2, .rules = RULE("Y", "1"),
          .reactions = "<reaction id='b'><listOfProducts><speciesReference species='Y'/></listOfProducts>"
                       "<kineticLaw>{1}</kineticLaw></reaction>");
  REFUSED("not valid SBML", .events = "<unclosed>");
  REFUSED("package 'comp'", .sbml = PACKAGE("comp", "true"));
  REFUSED("package 'future'", .sbml = PACKAGE("future", "true"));
  RATE(7, .sbml = PACKAGE("layout", "false"));
}

TEST(faults_that_libsbml_would_pass_are_refused)
{
  REFUSED("'2,5' does not fit a number of type real", .law = "2,5");
  REFUSED("'1e3' does not fit a number of type integer", .law = "<cn type='integer'>1e3</cn>");
  REFUSED("'1.5' does not fit", .law = "<cn type='rational'>1.5<sep/>2</cn>");
  REFUSED("no place for this <sep/>", .law = "<cn>1<sep/>2</cn>");
  REFUSED("base 10", .law = "<cn type='integer' base='16'>10</cn>");
  REFUSED("<logbase> must come straight after", .law = "(log 8 (logbase 2))");
  REFUSED("<degree> must come straight after", .law = "(root 8 (degree 3))");
  REFUSED("two arguments: 'x'", .functions = FUNCTION("f_a", "(bvar x) (bvar x) x"), .law = "(f_a 1 2)");
  RATE(25, .law = "(plus <cn> +.5E+1 </cn> <cn type='e-notation'> 200. <sep/> -1 </cn>)");
  RATE(7, .product = "stoichiometry='2'><annotation><z:cn xmlns:z='urn:z'>2,5</z:cn></annotation>");
}

// Functions f_0 to f_count, each of which calls the one before it `calls` times.
static PetscErrorCode parse_nest(int count, int calls, HalexModel **model)
{
  char *functions;
  size_t size;
  FILE *stream = open_memstream(&functions, &size);
  fputs(FUNCTION("f_0", "(bvar x) x"), stream);
  for (int k = 0; k < count; k++) {
    fprintf(stream, "<functionDefinition id='f_%d'>{(lambda (bvar x) (plus 1", k + 1);
    for (int call = 0; call < calls; call++)
      fprintf(stream, " (f_%d x)", k);
    fputs("))}</functionDefinition>", stream);
  }
  fclose(stream);

  char law[32];
  snprintf(law, sizeof law, "(f_%d X)", count);
  const PetscErrorCode status = parse_parts(PARTS(.functions = functions, .law = law), model);
  free(functions);
  return status;
}

TEST(expansion_stops_at_its_limits)
{
  HalexModel *model;
  assert_ok(parse_nest(900, 1, &model));
  check_model(model, "a deep nest", 904, 6, 2);
  assert_fails(parse_nest(1100, 1, &model), HALEX_ERR_INPUT, "more than 2000 deep");
  assert_fails(parse_nest(60, 2, &model), HALEX_ERR_INPUT, "more than 5000000 operations");
}

TEST_MAIN(cmocka_unit_test(operators_mean_the_same_in_laws_and_initial_assignments),
          cmocka_unit_test(trigonometric_functions_and_their_inverses),
          cmocka_unit_test(functions_take_their_arguments_all_at_once),
          cmocka_unit_test(assignments_and_rules_follow_their_dependencies),
          cmocka_unit_test(the_problem_file_has_its_say_first),
          cmocka_unit_test(names_of_species_mean_amounts_or_concentrations),
          cmocka_unit_test(stoichiometries_are_whole_and_constant),
          cmocka_unit_test(level_1_has_defaults_and_denominators),
          cmocka_unit_test(what_cannot_be_honoured_is_refused_by_name),
          cmocka_unit_test(faults_that_libsbml_would_pass_are_refused),
          cmocka_unit_test(expansion_stops_at_its_limits))

#else

TEST(sbml_needs_its_library)
{
  assert_refused("network: {sbml: m.xml, species: {X: {max: 20}}}\ntime: {end: 1}\n", NULL,
                 "without libsbml");
}

TEST_MAIN(cmocka_unit_test(sbml_needs_its_library))

#endif
