// du/dt = F(t, u) as the schemes see it. The whole grid is a System, and so is one subdomain with its
// overlap, or a user's PETSc TS.
#pragma once

#include "grid/grid.h"
#include "operator/operator.h"

// F is the sum of these parts. A linear part is exactly A u with an A that never changes; a term whose
// coefficient depends on time counts as nonlinear. Jumps of a master equation count as diffusion.
typedef unsigned HalexParts;
enum {
  HALEX_PART_LINEAR_DIFFUSION = 1U << 0U,
  HALEX_PART_NONLINEAR_DIFFUSION = 1U << 1U,
  HALEX_PART_LINEAR_ADVECTION = 1U << 2U,
  HALEX_PART_NONLINEAR_ADVECTION = 1U << 3U,
  HALEX_PART_DECAY = 1U << 4U,    // linear reactions of a field with itself, of either sign
  HALEX_PART_COUPLING = 1U << 5U, // linear reactions between fields
  HALEX_PART_NONLINEAR_REACTION = 1U << 6U,
  HALEX_PART_SOURCE = 1U << 7U,   // terms free of the fields
  HALEX_PART_BOUNDARY = 1U << 8U, // what boundary data add to linear transport; free of the fields

  HALEX_PARTS_DIFFUSION = HALEX_PART_LINEAR_DIFFUSION | HALEX_PART_NONLINEAR_DIFFUSION,
  HALEX_PARTS_ADVECTION = HALEX_PART_LINEAR_ADVECTION | HALEX_PART_NONLINEAR_ADVECTION,
  HALEX_PARTS_LINEAR_TRANSPORT = HALEX_PART_LINEAR_DIFFUSION | HALEX_PART_LINEAR_ADVECTION,
  HALEX_PARTS_NONLINEAR_TRANSPORT = HALEX_PART_NONLINEAR_DIFFUSION | HALEX_PART_NONLINEAR_ADVECTION,
  HALEX_PARTS_REACTION = HALEX_PART_DECAY | HALEX_PART_COUPLING | HALEX_PART_NONLINEAR_REACTION,
  HALEX_PARTS_FORCING = HALEX_PART_SOURCE | HALEX_PART_BOUNDARY,
  HALEX_PARTS_LINEAR =
      HALEX_PART_LINEAR_DIFFUSION | HALEX_PART_LINEAR_ADVECTION | HALEX_PART_DECAY | HALEX_PART_COUPLING,
  HALEX_PARTS_NONLINEAR =
      HALEX_PART_NONLINEAR_DIFFUSION | HALEX_PART_NONLINEAR_ADVECTION | HALEX_PART_NONLINEAR_REACTION,
  HALEX_PARTS_ALL = HALEX_PARTS_LINEAR | HALEX_PARTS_NONLINEAR | HALEX_PARTS_FORCING
};

typedef struct HalexSystem HalexSystem;

// A time at which the right-hand side may jump or peak, enclosed to round-off. `after` is infinite for none.
typedef struct {
  double before, after;
} HalexBreakpoint;

// The fields within a step: at the time t + s h they are (1 - s) u + s next + s (1 - s) bulge.
typedef struct {
  double t, h;
  const double *u, *next;
  const double *bulge;   // NULL for zeros
  const double *allowed; // the error allowed in each field
} HalexStepPath;

// One term of an equation, as a scheme that splits by axes sees it.
typedef struct {
  int field;
  HalexAxisSet axes; // along which it couples cells; empty for a pointwise term
  bool stands_alone; // it is stable by itself, and never needs to be grouped with a term across more axes
} HalexTermShape;

// What the equations guarantee of one field for the rest of a run.
typedef struct {
  double lower, upper; // it stays between these; they are infinite where nothing is known
  // The discretisation keeps the bound too, so that whatever passes it is an error of the steps. Otherwise
  // the field may pass it by the error of the grid, as it does with WENO.
  bool lower_is_strict, upper_is_strict;
  // Bounds on the rate at which the reactions amplify a small departure from `lower` and from `upper`.
  double growth_at_lower, growth_at_upper;
  // The same for a departure from 0, whether or not that is a bound, and for the rate at which one dies out.
  double growth_at_zero, decay_at_zero;
  // False only if it is certain that a small error in this field never grows much, in it or in a field that
  // it feeds.
  bool may_amplify;
} HalexFieldBehaviour;

// Sums of the fields' amounts that nothing changes but sources and inflows that are constant. Sum k is that
// over f of weights[k * fields + f] * amount_f, and an amount is the sum over the cells of measure * u.
typedef struct {
  int count;
  const double *weights;
  const double *const *measures; // for each field, volume * capacity in the owned cells; or NULL if unused
} HalexConservedSums;

// What a bound is wanted on.
typedef enum {
  HALEX_RATE_OF_DECAY,     // or of turning, of the modes of the whole Jacobian
  HALEX_RATE_OF_REACTIONS, // of any kind, in the nonlinear reactions alone
  HALEX_RATE_KINDS
} HalexRateKind;

struct HalexPreciseRates; // see operator/precise.h
struct HalexStageRunner;  // see operator/stages.h

// The pointwise terms of a system of one field, for a driver that visits one or two cells at a time.
#define HALEX_CELL_REACTION_MOST 2
typedef struct HalexCellReaction HalexCellReaction;
struct HalexCellReaction {
  // du/dt and its derivative in u, in the given cells with the given values.
  void (*evaluate)(HalexCellReaction *reaction, int count, const int cells[], const double values[],
                   double rates[], double slopes[]);
  void (*destroy)(HalexCellReaction *reaction);
};

// The functions below say what each operation does.
typedef struct {
  PetscErrorCode (*evaluate)(HalexSystem *system, HalexParts parts, double t, const double *u, double *f);
  PetscErrorCode (*linearise)(HalexSystem *system, HalexParts parts, double t, const double *u,
                              HalexOperator **jacobian);
  PetscErrorCode (*drift)(HalexSystem *system, double t, const double *u, const double *f, double *drift);
  PetscErrorCode (*destroy)(HalexSystem *system);

  // Or NULL. Collective. `evaluate`, followed by an engine's transform for an operator of this system that
  // has a `diagonal_form`. Derivatives that are taken in that basis then need not leave it.
  PetscErrorCode (*evaluate_modes)(HalexSystem *system, HalexParts parts, double t, const double *u,
                                   double *f);

  // These may be NULL in a system that has no grid.
  PetscErrorCode (*crossing_rate)(HalexSystem *system, double t, const double *u, double *rate);
  PetscErrorCode (*find_breakpoint)(HalexSystem *system, double t, double end, HalexBreakpoint *breakpoint);
  bool (*has_kink)(const HalexSystem *system, double t);
  PetscErrorCode (*capacity)(HalexSystem *system, int field, double capacity[]);
  PetscErrorCode (*inflows)(HalexSystem *system, double t, const double *u, double inflows[]);
  PetscErrorCode (*check_crossings)(HalexSystem *system, const HalexStepPath *path, double *share);
  PetscErrorCode (*find_behaviour)(HalexSystem *system, double t, double end, const double *u,
                                   HalexFieldBehaviour behaviour[]);
  // Collective. The rate at which fourth-order terms would let waves grow, were the state of a cell uniform.
  PetscErrorCode (*wave_growth)(HalexSystem *system, double t, const double *u, double *rates);
  PetscErrorCode (*round_off)(HalexSystem *system, double t, const double *u, double *bound);
  PetscErrorCode (*find_conserved)(HalexSystem *system, HalexConservedSums *sums);
  PetscErrorCode (*evaluate_precisely)(HalexSystem *system, double t, const double *u, bool with_derivatives,
                                       struct HalexPreciseRates *rates);
  // *rate is NaN if it has no bound that is cheaper than that of the Jacobian.
  PetscErrorCode (*bound_rate)(HalexSystem *system, HalexRateKind kind, double t, const double *u,
                               double *rate);
  PetscErrorCode (*find_stage_runner)(HalexSystem *system, struct HalexStageRunner **runner);
  // Collective. Warn, once for each, of sides that are closed only by default and that a flow runs into. A
  // spectral system has none, and warns of too few cells instead.
  PetscErrorCode (*warn_of_outlets)(HalexSystem *system, double t, const double *u);
  // Collective. If it `reads_ranges`: max u - min u for each field, or 0 where it is not read.
  PetscErrorCode (*measure_ranges)(HalexSystem *system, double t, const double *u, double ranges[]);
  // Collective. The system of those of `terms` that are kept, on the same grid.
  PetscErrorCode (*create_part)(HalexSystem *system, const bool kept[], HalexSystem **part);

  // These are not collective, and are NULL also in a system that has `opaque_terms`.

  // The same equations on a patch of the grid. `coefficients` are those of the system on the patch's cells,
  // and must outlive it. The setting subdomains.edge closes the cuts: `frozen` holds the outermost `reach`
  // layers still.
  PetscErrorCode (*create_patch)(HalexSystem *system, const HalexGrid *patch, const double *coefficients,
                                 HalexSystem **on_patch);
  // Have a patch read these ranges in place of its own. It borrows the array, which may change between steps.
  void (*hold_ranges)(HalexSystem *patch, const double ranges[]);
  // For one field with linear transport and constant data. The amount that enters a cell through a side in
  // unit time is supply - loss * u. Both arrays start as zeros, and the side is 2 * axis + (0 or 1).
  PetscErrorCode (*wall_rates)(HalexSystem *system, int side, double supply[], double loss[]);
  // For one field whose terms do not depend on time. NULL if nothing reacts.
  PetscErrorCode (*create_cell_reaction)(HalexSystem *system, HalexCellReaction **reaction);
} HalexSystemOps;

// What the layers above may know about the equations. They never look at a formula, so a fact that they need
// is added here. All zeros is right for a system that knows nothing about itself.
typedef struct {
  const char *const *field_names;
  PetscInt reach[HALEX_MAX_AXES]; // how many cells the right-hand side reads along each axis
  int term_count;
  const HalexTermShape *terms; // field after field, in the order written
  // The arrays over the owned cells that the right-hand side reads beside the fields, one after another.
  int coefficient_count;
  const double *coefficients;
  bool is_probability;      // its one field is the distribution of a reaction network
  bool has_weno;            // some flux is reconstructed with nonlinear weights
  bool has_windows;         // some formula may act only while a field is in a narrow range
  bool needs_global_speed;  // some flux reads the largest wave speed on the whole grid
  bool diffusivity_varies;  // certainly so in space; the converse is for an engine to find out
  double formula_cost;      // of the terms of one right-hand side, in the units of operator/cost.h
  const char *opaque_terms; // what it evaluates and cannot take apart, in words; or NULL

  bool is_spectral;      // it takes derivatives by transforms, which put round-off into every cell
  bool has_fourth_order; // beside which a diffusivity may be negative, so that transport makes waves grow
  // In each equation, any nonlinear diffusion is of lower order in the field than a linear term with constant
  // coefficients. It then limits an explicit step no more on a fine grid than on a coarse one.
  bool linear_diffusion_leads;

  bool fuses_stages;           // its terms suit a HalexStageRunner, unless some are opaque
  bool reads_ranges;           // some flux reads the range of a field on the whole grid
  HalexParts autonomous_parts; // they never read the time, and drift only with those speeds and ranges
} HalexSystemFacts;

struct HalexSystem {
  const HalexSystemOps *ops;
  HalexLayout layout;
  const HalexGrid *grid;     // or NULL
  HalexParts parts;          // those that are present
  HalexParts drifting_parts; // those for which HalexSystemDrift is not zero
  HalexSystemFacts facts;
};

// The parts that may depend on time at a fixed u.
static inline HalexParts HalexSystemTimedParts(const HalexSystem *system)
{
  return system->drifting_parts & ~system->facts.autonomous_parts;
}

// Whether explicit stages are fused, wherever the machine allows it.
static inline bool HalexSystemFusesStages(const HalexSystem *system)
{
  return system->ops->find_stage_runner && system->facts.fuses_stages && !system->facts.opaque_terms;
}

// All collective. None checks that its result is finite.

// f = the sum of the given parts. Halos are exchanged only if the parts include transport.
PetscErrorCode HalexSystemEvaluate(HalexSystem *system, HalexParts parts, double t, const double *u,
                                   double *f);
// For a system that has `evaluate_modes`.
PetscErrorCode HalexSystemEvaluateModes(HalexSystem *system, HalexParts parts, double t, const double *u,
                                        double *f);
// The exact Jacobian of the given parts. The system owns one operator per set of parts, and refreshes it
// in place; for linear parts it never changes, and u may be NULL. That of reactions has no offsets.
PetscErrorCode HalexSystemLinearise(HalexSystem *system, HalexParts parts, double t, const double *u,
                                    HalexOperator **jacobian);
// It may refresh a Jacobian, and fails with HALEX_ERR_RETRY if that is not finite.
PetscErrorCode HalexSystemBoundRate(HalexSystem *system, HalexRateKind kind, double t, const double *u,
                                    double *rate);
// The same from formulas alone. It is not finite if they give none.
PetscErrorCode HalexSystemBoundRateCheaply(HalexSystem *system, HalexRateKind kind, double t, const double *u,
                                           double *rate);
// The system's own way to run explicit stages, which belongs to it; or NULL.
PetscErrorCode HalexSystemFindStageRunner(HalexSystem *system, struct HalexStageRunner **runner);
// dF/dt less J f along the solution, where f = F(t, u): the partial derivative in time, and the change
// of the global wave speeds and ranges that WENO uses.
PetscErrorCode HalexSystemDrift(HalexSystem *system, double t, const double *u, const double *f,
                                double *drift);
// The sum over the axes of the largest advective speed over the cell width, so that dt = cfl / rate.
PetscErrorCode HalexSystemCrossingRate(HalexSystem *system, double t, const double *u, double *rate);
// The first breakpoint inside the interval from t to end. An error estimate sees the data at a few times in
// a step and cannot know of a pulse between them, so adaptive steps end at these times.
PetscErrorCode HalexSystemFindBreakpoint(HalexSystem *system, double t, double end,
                                         HalexBreakpoint *breakpoint);
// Whether a step has carried some cell across a window or a pole of a formula in the fields,
// which its stages may have missed. *share is 1 if not, and otherwise the share of h to try instead.
PetscErrorCode HalexSystemCheckCrossings(HalexSystem *system, const HalexStepPath *path, double *share);
// For each field, from the state (t, u) until `end`. With end = t, the rates are those of this state alone.
PetscErrorCode HalexSystemFindBehaviour(HalexSystem *system, double t, double end, const double *u,
                                        HalexFieldBehaviour behaviour[]);
// About the most by which round-off, also that in t and u, may spoil the reactions and sources; or zeros.
// This one is not collective.
PetscErrorCode HalexSystemRoundOff(HalexSystem *system, double t, const double *u, double *bound);
// The arrays belong to the system.
PetscErrorCode HalexSystemFindConserved(HalexSystem *system, HalexConservedSums *sums);
// Not collective, and the same on all ranks. Whether data change their slope in time at t, to round-off, so
// that a multistep scheme must not look back across it. Fixed steps end at such times too.
bool HalexSystemHasKink(const HalexSystem *system, double t);
// What weighs a field's conserved amount in each owned cell, such as a porosity: the amount in a cell is
// volume * capacity * u.
PetscErrorCode HalexSystemCapacity(HalexSystem *system, int field, double capacity[]);
// For a system on a grid. The rate at which each field's amount enters through each side, as
// inflows[(field * axis_count + axis) * 2 + side].
PetscErrorCode HalexSystemInflows(HalexSystem *system, double t, const double *u, double inflows[]);
PetscErrorCode HalexSystemDestroy(HalexSystem **system);

// "u at x = 0.25, y = 0.5" for an entry of this rank's vector.
void HalexSystemDescribe(const HalexSystem *system, PetscInt entry, size_t size, char text[]);
// Fail with `code` and "<what> is not finite for u at x = 0.25" if that is so anywhere.
PetscErrorCode HalexSystemCheckFinite(const HalexSystem *system, const double *u, PetscErrorCode code,
                                      const char *what);
