// The mathematics of an SBML model, Levels 1 to 3, as expressions. libsbml only parses the file: its own
// expansion of functions and initial assignments departs from the specification. For builds with libsbml.
//
// Nothing here is collective. After a failure a reader is fit only to be freed.
#pragma once

#include "model/network/network.h"

#include <sbml/SBMLTypes.h>

// The limits of expansion. The depth counts operations, calls and names that wait for one another, and
// keeps the recursion within the stack. The size counts the nodes of all formulas, those of a function once
// for each call, so that functions that call one another twice cannot take for ever.
#define HALEX_SBML_MAX_DEPTH 2000
#define HALEX_SBML_MAX_NODES 5000000

// A name has a value at the start, which is a constant, and one during the run, in terms of time and counts.
typedef enum { HALEX_SBML_AT_START, HALEX_SBML_IN_RUN, HALEX_SBML_PHASES } HalexSbmlPhase;

typedef struct {
  HalexExpr expr;
  // NULL, or words for an input that has no value. That is a fault only in a value that the network needs.
  const char *missing;
  bool has_minus; // a minus sign or a negative number went into it
} HalexSbmlValue;

typedef enum {
  HALEX_SBML_FUNCTION,
  HALEX_SBML_COMPARTMENT,
  HALEX_SBML_SPECIES,
  HALEX_SBML_PARAMETER,
  HALEX_SBML_REACTION,
  HALEX_SBML_STOICHIOMETRY // a reactant or a product that has an id
} HalexSbmlKind;

// What an id of the model stands for.
typedef struct {
  const char *id;
  HalexSbmlKind kind;
  void *element;                            // libsbml's object of that kind
  const Rule_t *rule;                       // its assignment rule, or NULL
  const InitialAssignment_t *assignment;    // or NULL
  HalexSbmlValue values[HALEX_SBML_PHASES]; // `expr` is NULL until it has been worked out
  bool pending[HALEX_SBML_PHASES];          // it is being worked out, so to meet it again is a cycle
} HalexSbmlName;

typedef struct {
  HalexArena arena; // owns all that the reader allocates, but for expressions, which are the model's
  HalexModel *model;
  HalexNetwork *network;
  Model_t *source;
  int name_count;
  HalexSbmlName *names; // sorted by id
  int depth;
  int node_count;
  int stack_height;
  int stack_capacity;
  HalexSbmlValue *stack; // the operands of the operations and calls under way
} HalexSbmlReader;

// A formula of the file, and what the names in it can see.
typedef struct {
  const ASTNode_t *math;
  const void *element; // that holds it, for its place
  const char *role;    // with `owner`, for messages: "the kinetic law of" "decay"
  const char *owner;
  HalexSbmlPhase phase;
  KineticLaw_t *law;              // whose local parameters hide other names, or NULL
  FunctionDefinition_t *function; // whose arguments are the only names, or NULL
  int first_argument;             // their position on the stack
} HalexSbmlFormula;

// markup.c

// Refuse what libsbml would misread or could not survive. A file that is not XML passes, for libsbml to
// report.
PetscErrorCode HalexSbmlCheckMarkup(const char *path);

// names.c

// The place in the file of any of libsbml's objects.
HalexPlace HalexSbmlPlace(const HalexSbmlReader *reader, const void *element);
// List the ids with their rules and initial assignments. Refuses an id that is declared or assigned twice.
PetscErrorCode HalexSbmlListNames(HalexSbmlReader *reader);
// NULL if the model has no such id, or if `id` is NULL.
HalexSbmlName *HalexSbmlFindName(const HalexSbmlReader *reader, const char *id);

// values.c

// What a name means in a formula. It is worked out once, after the names that it depends on.
PetscErrorCode HalexSbmlNameValue(HalexSbmlReader *reader, HalexSbmlName *name, HalexSbmlPhase phase,
                                  HalexSbmlValue *value);
// The amount of a species at the start, even if its name means a concentration.
PetscErrorCode HalexSbmlInitialAmount(HalexSbmlReader *reader, HalexSbmlName *species,
                                      HalexSbmlValue *amount);
// Of a reactant or a product, whether it has an id or not.
PetscErrorCode HalexSbmlStoichiometry(HalexSbmlReader *reader, SpeciesReference_t *reference,
                                      HalexSbmlValue *value);
// The value that the file gives to an id. A NaN says that it gives none.
PetscErrorCode HalexSbmlGivenValue(HalexSbmlReader *reader, const char *id, double number,
                                   HalexSbmlValue *value);

// formulas.c

PetscErrorCode HalexSbmlEvaluate(HalexSbmlReader *reader, const HalexSbmlFormula *formula,
                                 HalexSbmlValue *value);

// operators.c

// Apply an operator or a constant of MathML, and return whether the type is one. *result is NULL if it is
// not, or if it takes another number of operands.
bool HalexSbmlApply(HalexPool *pool, HalexSbmlPhase phase, ASTNodeType_t type, int count,
                    const HalexSbmlValue operands[], HalexExpr *result);
