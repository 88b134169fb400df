// The subdomain engine, which applies the overlapping decomposition of Stone (2015, chapter 7) to one sum.
//
//     w = sum of tau^k phi_k(tau A) v[k]   solves   w' = A w + sum over k > 0 of t^(k-1) / (k-1)! v[k]
//
// from w(0) = v[0]. Each subdomain solves that on its extended box with zero beyond it, and keeps its own
// cells. Substeps restart the equation from the assembled w, with the polynomial moved to the new origin.
//
// Every result is checked. A subdomain also computes the rim of cells just outside its own, less accurately
// than it does those, so its disagreement there with their owners measures the error.
#include "engine/subdomain/subdomain.h"

#include "base/counters.h"
#include "engine/subdomain/plan.h"

#include <float.h>
#include <string.h>

enum {
  SUMS_BEFORE_SHRINKING = 8, // in a row, for which the overlap was wastefully wide
  SPARE_WIDTH_DIVISOR = 8,   // a changed overlap gets an eighth more than it needs
  CERTIFIED_SUBSTEPS = 16,   // a certificate costs a few substeps, so it pays only for many
  MOST_WIDENINGS = 8         // within one sum
};

// An overlap is wasteful if its boxes have this many times the cells that they need.
static const double wasteful_ratio = 1.2;
// The parts of a sum's tolerance for cutting the grid, and for the local engines.
static const double share_for_overlap = 0.5;
static const double share_for_local_engines = 0.25;
// The local tolerance allows for growth through later substeps up to this factor, and so stays attainable.
static const double most_growth = 1e4;
// In units of DBL_EPSILON: the least relative tolerance, and the disagreement on a rim that is put down to
// round-off, to which |A| tau is added.
static const double least_tolerance = 10;
static const double rim_round_off = 100;

// Vectors over all the extended boxes of a rank, then scratch.
enum {
  TERMS = 0,
  RESULTS = HALEX_PHI_TERMS,
  SHIFTED = RESULTS + HALEX_PHI_OUTPUTS,
  COMPACT = SHIFTED + HALEX_PHI_TERMS
};

// What earlier sums have shown about the overlap. Doubles, for the archive.
typedef struct {
  double widths[HALEX_MAX_AXES]; // in use
  double idle;                   // sums in a row that needed much less
  double widenings;              // each makes the operator count as twice as fast
} OverlapHistory;

typedef struct {
  OverlapHistory history;
  bool warned;

  // All that follows belongs to one operator.
  HalexArena arena;
  int64_t identity;
  HalexLayout layout;
  HalexPartition partition;
  HalexEngine **locals;      // one for each subdomain of this rank
  HalexGather *owned_gather; // between whole vectors and the owned boxes
  HalexRestriction *restriction;
  PetscInt widths[HALEX_MAX_AXES]; // of the restriction
  HalexSpread spread;
  int64_t measured_version; // of the operator, when the spread was measured
  double *mismatches;       // per subdomain
  HalexWork boxed;
} SubdomainState;

static HalexSubdomainSettings settings_of(const HalexEngine *engine)
{
  return engine->settings ? engine->settings->subdomains : (HalexSubdomainSettings){0};
}

PetscErrorCode HalexSubdomainLocalEngine(const HalexSettings *settings, HalexPlace place,
                                         const HalexEngineType **type)
{
  const char *name = settings && settings->subdomains.local ? settings->subdomains.local : "mfn";
  *type = HalexEngineTypeFind(name);
  if (*type && !((*type)->traits & HALEX_ENGINE_HAS_LOCAL))
    return PETSC_SUCCESS;

  char names[256] = "";
  for (int k = 0; HalexEngineTypeAt(k); k++) {
    const HalexEngineType *other = HalexEngineTypeAt(k);
    const size_t used = strlen(names);
    if (!(other->traits & HALEX_ENGINE_HAS_LOCAL))
      snprintf(names + used, sizeof names - used, "%s%s", k ? ", " : "", other->name);
  }
  return HalexFailAt(place, "subdomains.local is '%s', but must be one of %s", name, names);
}

static PetscErrorCode release(HalexEngine *engine)
{
  SubdomainState *state = engine->state;
  for (int k = 0; state->locals && k < state->partition.local_count; k++)
    PetscCall(HalexEngineDestroy(&state->locals[k]));
  PetscCall(HalexRestrictionDestroy(&state->restriction));
  PetscCall(HalexGatherDestroy(&state->owned_gather));
  HalexWorkFree(&state->boxed);
  HalexArenaFree(&state->arena);
  *state = (SubdomainState){.history = state->history, .warned = state->warned};
  return PETSC_SUCCESS;
}

// Makes the partition and the local engines for an operator, unless they are already its own.
static PetscErrorCode bind_operator(HalexEngine *engine, const HalexOperator *op)
{
  SubdomainState *state = engine->state;
  const HalexGrid *grid = HalexStencilGrid(op->stencil);
  if (state->identity == op->identity)
    return PETSC_SUCCESS;

  PetscCall(release(engine));
  const HalexEngineType *type;
  HalexPartition *partition = &state->partition;
  HalexBox *boxes;
  PetscCall(HalexSubdomainLocalEngine(engine->settings, (HalexPlace){0}, &type));
  PetscCall(HalexPartitionCreate(grid, settings_of(engine).count, &state->arena, partition));

  PetscCall(HalexArenaNew(&state->arena, partition->local_count, &state->locals));
  PetscCall(HalexArenaNew(&state->arena, partition->local_count, &state->mismatches));
  PetscCall(HalexArenaNew(&state->arena, partition->local_count, &boxes));

  for (int k = 0; k < partition->local_count; k++) {
    boxes[k] = HalexPartitionOwned(partition, partition->numbers[k]);
    PetscCall(HalexEngineCreate(type, engine->settings, &state->locals[k]));
  }
  PetscCall(HalexGatherCreate(grid, op->layout.fields, partition->local_count, boxes, &state->owned_gather));

  state->identity = op->identity;
  state->layout = op->layout;
  return PETSC_SUCCESS;
}

// Bring the local operators up to date, with the overlap in state->history.
static PetscErrorCode restrict_operator(SubdomainState *state, const HalexOperator *op)
{
  PetscInt widths[HALEX_MAX_AXES] = {0};
  HalexStencilReach(op->stencil, widths);
  for (int a = 0; a < state->partition.positions.axes; a++)
    widths[a] = PetscMin(PetscMax(widths[a], (PetscInt)state->history.widths[a]),
                         HalexPartitionFullWidth(&state->partition, a));

  if (state->restriction && !memcmp(widths, state->widths, sizeof widths))
    return HalexRestrictionUpdate(state->restriction, op);

  memcpy(state->widths, widths, sizeof widths);
  PetscCall(HalexRestrictionDestroy(&state->restriction));
  return HalexOverlapRestrict(&state->partition, op, widths, &state->restriction);
}

// Changing the overlap is costly, so it grows with room to spare and shrinks only after several sums.
static void update_widths(SubdomainState *state, const PetscInt needed[])
{
  OverlapHistory *history = &state->history;
  PetscInt held[HALEX_MAX_AXES];
  bool too_thin = false;
  bool first = true;
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    held[a] = (PetscInt)history->widths[a];
    too_thin |= held[a] < needed[a];
    first &= held[a] == 0;
  }

  const double cells_held = HalexPartitionMostCells(&state->partition, held);
  const double cells_needed = HalexPartitionMostCells(&state->partition, needed);
  const bool wasteful = cells_held > wasteful_ratio * cells_needed;
  history->idle = wasteful && !too_thin ? history->idle + 1 : 0;
  if (!too_thin && history->idle < SUMS_BEFORE_SHRINKING)
    return;

  // While one axis grows, the others do not shrink.
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    const PetscInt spare = first ? 0 : needed[a] / SPARE_WIDTH_DIVISOR;
    if (!too_thin || held[a] < needed[a])
      history->widths[a] = (double)(needed[a] + spare);
  }
  history->idle = 0;
}

// One pass over a sum.
typedef struct {
  SubdomainState *state;
  const HalexPhiSum *sum;
  int substeps;
  double local_tolerance;
  double *terms[HALEX_PHI_TERMS]; // on the boxes; the first is the state at the start of the substep
  double *results[HALEX_PHI_OUTPUTS];
  PetscErrorCode status; // of this rank's local engines; exchanges go on after a failure
} SubdomainPass;

static PetscErrorCode boxed_vector(SubdomainState *state, int number, double **vector)
{
  return HalexWorkGet(&state->boxed, state->restriction->starts[state->restriction->count], number, vector);
}

// Moves the origin of the forcing to the time `start`: v[j] becomes the sum over i of start^i / i! v[j + i].
static PetscErrorCode shift_forcing(SubdomainState *state, PetscInt size, double start, HalexPhiSum *local)
{
  for (int j = 1; j < HALEX_PHI_TERMS; j++) {
    double weights[HALEX_PHI_TERMS] = {1};
    bool has_higher_terms = false;
    for (int i = 1; j + i < HALEX_PHI_TERMS; i++) {
      weights[i] = weights[i - 1] * start / i;
      has_higher_terms |= local->v[j + i] != NULL;
    }
    if (!has_higher_terms)
      break;

    double *shifted;
    PetscCall(boxed_vector(state, SHIFTED + j, &shifted));
    HalexVectorCombine(size, shifted, HALEX_PHI_TERMS - j, weights, local->v + j);
    local->v[j] = shifted;
  }
  return PETSC_SUCCESS;
}

// The substep from the time `start` on box k. `local` comes with its output times.
static PetscErrorCode solve_box(SubdomainPass *pass, int k, double start, HalexPhiSum local)
{
  SubdomainState *state = pass->state;
  HalexOperator *op = state->restriction->operators[k];
  const PetscInt first = state->restriction->starts[k];

  for (int j = 0; j < HALEX_PHI_TERMS; j++)
    local.v[j] = pass->terms[j] ? pass->terms[j] + first : NULL;
  if (start > 0)
    PetscCall(shift_forcing(state, op->layout.size, start, &local));
  for (int j = 0; j < local.output_count; j++)
    local.w[j] = pass->results[j] + first;

  // The tolerance is a root mean square over the box, and all of the error may fall on the owned cells.
  const HalexBox owned = HalexPartitionOwned(&state->partition, state->partition.numbers[k]);
  const double owned_fraction = (double)HalexBoxVolume(&owned) / (double)op->layout.cells;
  local.tolerance = pass->local_tolerance * sqrt(owned_fraction);
  return HalexEngineApply(state->locals[k], op, &local);
}

// The whole vector made of each subdomain's own cells.
static PetscErrorCode assemble(SubdomainState *state, const double *boxed, double *whole)
{
  const HalexRestriction *restriction = state->restriction;
  double *compact;
  PetscCall(boxed_vector(state, COMPACT, &compact));

  double *to = compact;
  for (int k = 0; k < restriction->count; k++) {
    const HalexBox owned = HalexPartitionOwned(&state->partition, state->partition.numbers[k]);
    const HalexBox *extended = &restriction->patches[k]->domain;
    for (int f = 0; f < state->layout.fields; f++) {
      HalexBoxCopy(&owned, extended, boxed, &owned, to);
      boxed += HalexBoxVolume(extended);
      to += HalexBoxVolume(&owned);
    }
  }
  return HalexGatherReturn(state->owned_gather, compact, whole);
}

// The sum of ((computed - received) / scale)^2 over the rim of subdomain k. The vectors are over its box.
static double rim_squares(const SubdomainState *state, int k, const double *computed, const double *received,
                          double scale)
{
  const HalexLayout *layout = &state->restriction->operators[k]->layout;
  const HalexBox *extended = &state->restriction->patches[k]->domain;
  const HalexBox owned = HalexPartitionOwned(&state->partition, state->partition.numbers[k]);
  const HalexBox rimmed = HalexPartitionRimmed(&owned);
  const HalexBox near = HalexBoxIntersect(&rimmed, extended);
  HalexBox rim[2 * HALEX_MAX_AXES];
  const int rim_count = HalexBoxSubtract(&near, &owned, rim);

  double squares = 0;
  for (int p = rim_count - 1; p >= 0; p--)
    HalexForEachCell (at, &rim[p])
      for (int f = 0; f < layout->fields; f++) {
        const int64_t i = (int64_t)f * layout->cells + HalexBoxOffset(extended, at.index);
        squares += PetscSqr((computed[i] - received[i]) / scale);
      }
  return squares;
}

// Add each subdomain's disagreement on its rim, as a root mean square over its own number of cells.
static void compare_rims(const SubdomainPass *pass, const double *computed, const double *received)
{
  const SubdomainState *state = pass->state;
  const HalexRestriction *restriction = state->restriction;

  // No widening cures round-off, which grows with the stiffness.
  const double tau = pass->sum->tau[pass->sum->output_count - 1];
  const double stiffness = state->spread.norm * tau / pass->substeps;
  const double round_off = DBL_EPSILON * (rim_round_off + stiffness);

  for (int k = 0; k < restriction->count; k++) {
    const HalexLayout *layout = &restriction->operators[k]->layout;
    const HalexBox owned = HalexPartitionOwned(&state->partition, state->partition.numbers[k]);
    const PetscInt first = restriction->starts[k];

    const double scale = HalexVectorLargest(layout->size, received + first);
    const double squares = scale > 0 ? rim_squares(state, k, computed + first, received + first, scale) : 0;
    const double mismatch = sqrt(squares / (double)(layout->fields * HalexBoxVolume(&owned)));
    state->mismatches[k] += scale * fmax(mismatch - round_off, 0);
  }
}

// Takes the outputs from `*next` on that fall in this substep. The state at its end goes to the last output.
static PetscErrorCode take_substep(SubdomainPass *pass, int substep, int *next)
{
  SubdomainState *state = pass->state;
  const HalexPhiSum *sum = pass->sum;
  const int first = *next;
  const int last = sum->output_count - 1;
  const double length = sum->tau[last] / pass->substeps;
  const double start = substep * length;
  const double slack = 4 * DBL_EPSILON * sum->tau[last]; // the round-off in start + length

  // The local sum has the outputs inside the substep, and then its end.
  HalexPhiSum local = {0};
  int inner = 0;
  while (first + inner < last && sum->tau[first + inner] < start + length - slack) {
    local.tau[inner] = sum->tau[first + inner] - start;
    inner++;
  }
  local.tau[inner] = length;
  local.output_count = inner + 1;

  for (int j = 0; j <= inner; j++)
    PetscCall(boxed_vector(state, RESULTS + j, &pass->results[j]));
  for (int k = 0; k < state->restriction->count && !pass->status; k++)
    pass->status = solve_box(pass, k, start, local);
  for (int j = 0; j <= inner; j++)
    PetscCall(assemble(state, pass->results[j], sum->w[j < inner ? first + j : last]));

  // Outputs at the very end of the substep are copies of the state.
  for (*next = first + inner; *next < last && sum->tau[*next] <= start + length + slack; ++*next)
    PetscCall(PetscArraycpy(sum->w[*next], sum->w[last], state->layout.size));

  // Refreshing the overlaps both starts the next substep and checks this one.
  PetscCall(boxed_vector(state, TERMS, &pass->terms[0]));
  PetscCall(HalexGatherRun(state->restriction->gather, sum->w[last], pass->terms[0]));
  if (!pass->status)
    compare_rims(pass, pass->results[inner], pass->terms[0]);
  return PETSC_SUCCESS;
}

// Collective. Evaluates the sum with the present overlap. `mismatch` is the largest of any subdomain.
static PetscErrorCode run_pass(SubdomainState *state, const HalexPhiSum *sum, int substeps, double *mismatch)
{
  const double tau = sum->tau[sum->output_count - 1];
  const double growth = fmin(exp(state->spread.growth * tau * (1 - 1.0 / substeps)), most_growth);
  SubdomainPass pass = {.state = state,
                        .sum = sum,
                        .substeps = substeps,
                        .local_tolerance = share_for_local_engines * sum->tolerance / (growth * substeps)};

  for (int j = 0; j < HALEX_PHI_TERMS; j++) {
    if (!sum->v[j])
      continue;
    PetscCall(boxed_vector(state, TERMS + j, &pass.terms[j]));
    PetscCall(HalexGatherRun(state->restriction->gather, sum->v[j], pass.terms[j]));
  }

  PetscCall(PetscArrayzero(state->mismatches, state->restriction->count));
  int next_output = 0;
  for (int substep = 0; substep < substeps; substep++)
    PetscCall(take_substep(&pass, substep, &next_output));

  enum { FAILED, MISMATCH };
  double worst[] = {[FAILED] = pass.status != 0,
                    [MISMATCH] = HalexVectorLargest(state->restriction->count, state->mismatches)};
  PetscCall(HalexReduce(state->layout.comm, MPI_MAX, HALEX_COUNT(worst), worst));
  *mismatch = worst[MISMATCH];
  return worst[FAILED] > 0 ? HalexErrorAgree(state->layout.comm, pass.status) : PETSC_SUCCESS;
}

// exp(tau A) v = v + tau phi_1(tau A) A v. In that form a thin overlap at least keeps steady states.
static PetscErrorCode run_on_increments(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                                        double *mismatch)
{
  double *rate;
  PetscCall(HalexWorkGet(&engine->work, op->layout.size, 0, &rate));
  PetscCall(HalexOperatorApply(op, sum->v[0], rate));
  HalexVectorAdd(op->layout.size, rate, 1, rate, 1, sum->v[1]);

  HalexPhiSum increments = *sum;
  increments.v[0] = NULL;
  increments.v[1] = rate;
  PetscCall(run_pass(engine->state, &increments, 1, mismatch));

  for (int j = 0; j < sum->output_count; j++)
    HalexVectorAdd(op->layout.size, sum->w[j], 1, sum->w[j], 1, sum->v[0]);
  return PETSC_SUCCESS;
}

// Keeps to subdomains.overlap, and warns once if that takes substeps or misses the tolerance.
static PetscErrorCode apply_with_given_overlap(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                                               double share)
{
  SubdomainState *state = engine->state;
  const int overlap = settings_of(engine).overlap;
  const double tau = sum->tau[sum->output_count - 1];
  HalexOverlapPlan plan;
  const bool enough = HalexOverlapPlanFit(&state->partition, &state->spread, tau, share, overlap, &plan);
  for (int a = 0; a < HALEX_MAX_AXES; a++)
    state->history.widths[a] = (double)plan.widths[a];
  PetscCall(restrict_operator(state, op));

  double mismatch;
  if (!enough && sum->v[0])
    PetscCall(run_on_increments(engine, op, sum, &mismatch));
  else
    PetscCall(run_pass(state, sum, plan.substeps, &mismatch));

  const bool met = enough && mismatch <= sum->tolerance;
  if (state->warned || (met && plan.substeps == 1))
    return PETSC_SUCCESS;

  PetscInt needed[HALEX_MAX_AXES];
  HalexOverlapChoose(&state->partition, &state->spread, tau, share, needed);
  const int widest = HalexPartitionWidest(&state->partition, needed);
  HalexWarn("subdomains.overlap is %d, but a step of %g needs %s%d cells; %s", overlap, tau,
            widest > overlap ? "" : "more than ", PetscMax(widest, overlap),
            met ? "substeps make up for it" : "the result may be outside the tolerance");
  state->warned = true;
  return PETSC_SUCCESS;
}

// Widens the overlap and repeats the sum until the rims agree.
static PetscErrorCode apply_with_automatic_overlap(SubdomainState *state, HalexOperator *op,
                                                   const HalexPhiSum *sum, double share)
{
  OverlapHistory *history = &state->history;
  const double tau = sum->tau[sum->output_count - 1];
  const double earlier_widenings = history->widenings;

  for (;;) {
    HalexOverlapPlan plan;
    const double planned_tau = ldexp(tau, (int)history->widenings);
    PetscCall(HalexOverlapPlanChoose(&state->partition, &state->spread, planned_tau, share, &plan));
    if (plan.substeps >= CERTIFIED_SUBSTEPS && history->widenings == 0) {
      const double substep_share = share / plan.substeps / exp(state->spread.growth * tau);
      PetscCall(HalexOverlapCertify(&state->partition, op, &state->spread, tau / plan.substeps, substep_share,
                                    plan.widths));
    }
    update_widths(state, plan.widths);
    PetscCall(restrict_operator(state, op));

    double mismatch;
    PetscCall(run_pass(state, sum, plan.substeps, &mismatch));
    if (mismatch <= sum->tolerance)
      return PETSC_SUCCESS;

    if (history->widenings >= earlier_widenings + MOST_WIDENINGS || !isfinite(mismatch)) {
      history->widenings = earlier_widenings;
      return HalexFail(HALEX_ERR_RETRY, "subdomains still disagree by %.2g with an overlap of %d cells",
                       mismatch, HalexPartitionWidest(&state->partition, state->widths));
    }
    history->widenings++;
  }
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *given,
                            const double norms[])
{
  SubdomainState *state = engine->state;
  if (!op->stencil)
    return HalexFail(HALEX_ERR_INPUT, "the subdomain engine needs an operator on a grid");

  PetscCall(bind_operator(engine, op));
  if (state->partition.total == 1)
    return HalexEngineApply(state->locals[0], op, given);

  PetscCall(restrict_operator(state, op));
  if (state->measured_version != op->version)
    PetscCall(HalexOverlapMeasure(&state->partition, state->restriction, &state->spread));
  state->measured_version = op->version;

  // The size of the data is the sum of tau^k / k! |v[k]|.
  HalexPhiSum sum = *given;
  const double tau = sum.tau[sum.output_count - 1];
  double size = 0;
  double weight = 1;
  for (int k = 0; k < HALEX_PHI_TERMS; k++) {
    if (norms[k] == 0)
      sum.v[k] = NULL;
    size += weight * norms[k];
    weight *= tau / (k + 1);
  }

  const double step_tolerance = sum.tolerance * HalexOverlapPlanShareOfRun(engine->settings, tau);
  sum.tolerance = fmax(step_tolerance, least_tolerance * DBL_EPSILON * size);
  const double share = share_for_overlap * sum.tolerance / size;

  if (settings_of(engine).overlap > 0)
    PetscCall(apply_with_given_overlap(engine, op, &sum, share));
  else
    PetscCall(apply_with_automatic_overlap(state, op, &sum, share));
  engine->overlap = PetscMax(engine->overlap, HalexPartitionWidest(&state->partition, state->widths));
  return PETSC_SUCCESS;
}

static PetscErrorCode refuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  SubdomainState *state = engine->state;
  *reason = op->stencil ? NULL : "it needs an operator on a grid";
  if (*reason)
    return PETSC_SUCCESS;

  PetscCall(bind_operator(engine, op));
  if (state->partition.total == 1)
    return HalexEngineRefuses(state->locals[0], op, reason);
  if (!state->locals[0]->type->refuses)
    return PETSC_SUCCESS;

  PetscCall(restrict_operator(state, op));
  PetscErrorCode status = PETSC_SUCCESS;
  for (int k = 0; k < state->restriction->count && !status; k++) {
    const char *local = NULL;
    status = HalexEngineRefuses(state->locals[k], state->restriction->operators[k], &local);
    if (local)
      status = HalexFail(HALEX_ERR_INPUT, "%s", local);
  }

  status = HalexErrorAgree(op->layout.comm, status);
  if (status != HALEX_ERR_INPUT)
    return status;
  return HalexArenaPrint(&engine->arena, reason, "its local engine %s refuses a subdomain: %s",
                         state->locals[0]->type->name, HalexErrorMessage());
}

static PetscErrorCode persist(HalexEngine *engine, HalexArchive *archive)
{
  OverlapHistory *history = &((SubdomainState *)engine->state)->history;
  PetscCall(archive->numbers(archive, "subdomain/widths", HALEX_MAX_AXES, history->widths));
  PetscCall(archive->numbers(archive, "subdomain/idle", 1, &history->idle));
  return archive->numbers(archive, "subdomain/widenings", 1, &history->widenings);
}

const HalexEngineType HalexEngineSubdomain = {
    .name = "subdomain",
    .summary = "a local engine on each subdomain and its overlap; no global inner products",
    .accepts = "any operator on a grid that its local engine takes",
    .traits = HALEX_ENGINE_HAS_LOCAL,
    .options = HALEX_OPTION_SUBDOMAINS,
    .refuses = refuses,
    .apply = apply,
    .persist = persist,
    .destroy = release,
    .state_size = sizeof(SubdomainState),
};
