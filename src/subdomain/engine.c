// w = sum of tau^k phi_k(tau A) v[k] solves w' = A w + sum over k > 0 of t^(k-1) / (k-1)! v[k] from v[0].
// Each subdomain solves that on its extended box with zero beyond it, and keeps its own cells. Substeps
// restart the equation from the assembled w, with the polynomial moved to the new origin.
//
// Every result is checked. A subdomain also computes the rim of cells just outside its own, less accurately
// than it does those, so its disagreement there with their owners measures the error.
#include "subdomain/engine.h"

#include "base/counters.h"
#include "subdomain/plan.h"

#include <float.h>
#include <string.h>

enum { PATIENCE = 8, CERTIFIED_SUBSTEPS = 16, MOST_WIDENINGS = 8 };
// Vectors over all the extended boxes of a rank, then scratch.
enum {
  TERMS = 0,
  RESULTS = HALEX_PHI_TERMS,
  SHIFTED = RESULTS + HALEX_PHI_OUTPUTS,
  COMPACT = SHIFTED + HALEX_PHI_TERMS
};

// What earlier sums have taught. Doubles, for the archive.
typedef struct {
  double widths[HALEX_MAX_AXES]; // in use
  double idle;                   // sums in a row that needed much less
  double widenings;              // each makes the operator count as twice as fast
} Memory;

typedef struct {
  Memory memory;
  bool warned;
  // All that follows belongs to one operator.
  HalexArena arena;
  const HalexOperator *op;
  int entry_count;
  HalexEntry *entries;
  HalexPartition partition;
  HalexEngine **locals;
  HalexGather *homeward; // between whole vectors and the owned boxes
  HalexRestriction *restriction;
  PetscInt widths[HALEX_MAX_AXES]; // of the restriction
  HalexSpread spread;
  int64_t measured_version;
  double *mismatches; // per subdomain
  HalexWork boxed;
} State;

static HalexSubdomainSettings settings_of(const HalexEngine *engine)
{
  return engine->settings ? engine->settings->subdomains : (HalexSubdomainSettings){0};
}

PetscErrorCode HalexSubdomainLocalEngine(const HalexSettings *settings, HalexPlace place,
                                         const HalexEngineType **type)
{
  const char *name = settings && settings->subdomains.local ? settings->subdomains.local : "mfn";
  *type = HalexEngineTypeFind(name);
  if (*type) return PETSC_SUCCESS;
  char names[256] = "";
  for (int k = 0; HalexEngineTypeAt(k); k++)
    snprintf(names + strlen(names), sizeof names - strlen(names), "%s%s", k ? ", " : "",
             HalexEngineTypeAt(k)->name);
  return HalexFailAt(place, "subdomains.local is '%s', but must be one of %s", name, names);
}

static PetscErrorCode release(HalexEngine *engine)
{
  State *state = engine->state;
  for (int k = 0; state->locals && k < state->partition.local_count; k++)
    PetscCall(HalexEngineDestroy(&state->locals[k]));
  PetscCall(HalexRestrictionDestroy(&state->restriction));
  PetscCall(HalexGatherDestroy(&state->homeward));
  HalexWorkFree(&state->boxed);
  HalexArenaFree(&state->arena);
  *state = (State){.memory = state->memory, .warned = state->warned};
  return PETSC_SUCCESS;
}

static PetscErrorCode adopt(HalexEngine *engine, const HalexOperator *op)
{
  State *state = engine->state;
  const HalexGrid *grid = HalexStencilGrid(op->stencil);
  const HalexEntry *entries;
  int count;
  HalexStencilEntries(op->stencil, &count, &entries);
  if (state->op == op && state->partition.grid == grid && state->entry_count == count &&
      !memcmp(state->entries, entries, (size_t)count * sizeof *entries))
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
  PetscCall(HalexArenaNew(&state->arena, count, &state->entries));
  memcpy(state->entries, entries, (size_t)count * sizeof *entries);
  for (int k = 0; k < partition->local_count; k++) {
    boxes[k] = HalexPartitionOwned(partition, partition->numbers[k]);
    PetscCall(HalexEngineCreate(type, engine->settings, &state->locals[k]));
  }
  PetscCall(HalexGatherCreate(grid, op->layout.fields, partition->local_count, boxes, &state->homeward));
  state->op = op;
  state->entry_count = count;
  return PETSC_SUCCESS;
}

// Bring the local operators up to date, with the overlap in state->memory.
static PetscErrorCode restrict_operator(State *state, const HalexOperator *op)
{
  PetscInt widths[HALEX_MAX_AXES] = {0};
  HalexStencilReach(op->stencil, widths);
  for (int a = 0; a < state->partition.places.axes; a++)
    widths[a] = PetscMin(PetscMax(widths[a], (PetscInt)state->memory.widths[a]),
                         HalexPartitionFullWidth(&state->partition, a));
  if (state->restriction && !memcmp(widths, state->widths, sizeof widths))
    return HalexRestrictionUpdate(state->restriction, op);
  memcpy(state->widths, widths, sizeof widths);
  PetscCall(HalexRestrictionDestroy(&state->restriction));
  return HalexOverlapRestrict(&state->partition, op, widths, &state->restriction);
}

// Changing the overlap is costly, so it grows with room to spare and shrinks reluctantly.
static void settle_widths(State *state, const PetscInt needed[])
{
  Memory *memory = &state->memory;
  PetscInt held[HALEX_MAX_AXES];
  bool thin = false, first = true;
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    held[a] = (PetscInt)memory->widths[a];
    thin |= held[a] < needed[a];
    first &= held[a] == 0;
  }
  const bool wasteful = HalexPartitionMostCells(&state->partition, held) >
                        1.2 * HalexPartitionMostCells(&state->partition, needed);
  memory->idle = wasteful && !thin ? memory->idle + 1 : 0;
  if (!thin && memory->idle < PATIENCE) return;
  for (int a = 0; a < HALEX_MAX_AXES; a++) {
    const PetscInt roomy = needed[a] + (first ? 0 : needed[a] / 8);
    if (!thin || held[a] < needed[a]) memory->widths[a] = (double)roomy;
  }
  memory->idle = 0;
}

// One pass over a sum.
typedef struct {
  State *state;
  const HalexPhiSum *sum;
  int substeps;
  double local_tolerance;
  double *terms[HALEX_PHI_TERMS]; // on the boxes; the first is the state at the start of the substep
  double *results[HALEX_PHI_OUTPUTS];
  PetscErrorCode status; // of this rank's local engines; exchanges go on after a failure
} Pass;

static PetscErrorCode boxed_vector(State *state, int number, double **vector)
{
  return HalexWorkGet(&state->boxed, state->restriction->starts[state->restriction->count], number, vector);
}

static PetscErrorCode solve_box(Pass *pass, int k, double start, HalexPhiSum local)
{
  State *state = pass->state;
  HalexOperator *op = state->restriction->operators[k];
  const PetscInt first = state->restriction->starts[k];
  for (int j = 0; j < HALEX_PHI_TERMS; j++) local.v[j] = pass->terms[j] ? pass->terms[j] + first : NULL;
  for (int j = 1; start > 0 && j < HALEX_PHI_TERMS; j++) {
    double weights[HALEX_PHI_TERMS] = {1}, *shifted;
    bool higher = false;
    for (int i = 1; j + i < HALEX_PHI_TERMS; i++) {
      weights[i] = weights[i - 1] * start / i;
      higher |= local.v[j + i] != NULL;
    }
    if (!higher) break;
    PetscCall(boxed_vector(state, SHIFTED + j, &shifted));
    HalexVectorCombine(op->layout.size, shifted, HALEX_PHI_TERMS - j, weights, local.v + j);
    local.v[j] = shifted;
  }
  for (int j = 0; j < local.output_count; j++) local.w[j] = pass->results[j] + first;
  const HalexBox owned = HalexPartitionOwned(&state->partition, state->partition.numbers[k]);
  local.tolerance = pass->local_tolerance * sqrt((double)HalexBoxVolume(&owned) / (double)op->layout.cells);
  return HalexEngineApply(state->locals[k], op, &local);
}

// The whole vector made of each subdomain's own cells.
static PetscErrorCode assemble(State *state, const double *boxed, double *whole)
{
  const HalexRestriction *restriction = state->restriction;
  double *compact;
  PetscCall(boxed_vector(state, COMPACT, &compact));
  double *to = compact;
  for (int k = 0; k < restriction->count; k++) {
    const HalexBox owned = HalexPartitionOwned(&state->partition, state->partition.numbers[k]);
    const HalexBox *extended = &restriction->patches[k]->domain;
    for (int f = 0; f < state->op->layout.fields; f++) {
      HalexBoxCopy(&owned, extended, boxed, &owned, to);
      boxed += HalexBoxVolume(extended), to += HalexBoxVolume(&owned);
    }
  }
  return HalexGatherReturn(state->homeward, compact, whole);
}

// Add each subdomain's disagreement on its rim, as a root mean square over its own number of cells.
static void compare_rims(const Pass *pass, const double *computed, const double *received)
{
  const State *state = pass->state;
  const HalexRestriction *restriction = state->restriction;
  const int fields = state->op->layout.fields;
  for (int k = 0; k < restriction->count; k++) {
    const HalexBox owned = HalexPartitionOwned(&state->partition, state->partition.numbers[k]);
    const HalexBox *extended = &restriction->patches[k]->domain;
    const HalexOperator *op = restriction->operators[k];
    // No widening cures round-off, which grows with the stiffness.
    const double stiffness =
        state->spread.norm * pass->sum->tau[pass->sum->output_count - 1] / pass->substeps;
    const double size = HalexVectorLargest(op->layout.size, received + restriction->starts[k]);
    const HalexBox rimmed = HalexPartitionRimmed(&owned), near = HalexBoxIntersect(&rimmed, extended);
    HalexBox rim[2 * HALEX_MAX_AXES];
    double squares = 0;
    for (int p = HalexBoxSubtract(&near, &owned, rim); size > 0 && p-- > 0;)
      HalexForEachCell (at, &rim[p])
        for (int f = 0; f < fields; f++) {
          const int64_t i =
              restriction->starts[k] + f * op->layout.cells + HalexBoxOffset(extended, at.index);
          squares += PetscSqr((computed[i] - received[i]) / size);
        }
    const double mismatch = sqrt(squares / (double)(fields * HalexBoxVolume(&owned)));
    state->mismatches[k] += size * fmax(mismatch - DBL_EPSILON * (100 + stiffness), 0);
  }
}

// Takes the outputs from `*next` on that fall in this substep. The state at its end goes to the last output.
static PetscErrorCode take_substep(Pass *pass, int substep, int *next)
{
  State *state = pass->state;
  const HalexPhiSum *sum = pass->sum;
  const int last = sum->output_count - 1, first = *next;
  const double length = sum->tau[last] / pass->substeps, start = substep * length;
  const double slack = 4 * DBL_EPSILON * sum->tau[last];
  HalexPhiSum local = {0};
  for (; *next < last && sum->tau[*next] < start + length - slack; ++*next)
    local.tau[local.output_count++] = sum->tau[*next] - start;
  const int inner = local.output_count++;
  local.tau[inner] = length;
  for (int j = 0; j <= inner; j++) PetscCall(boxed_vector(state, RESULTS + j, &pass->results[j]));
  for (int k = 0; k < state->restriction->count && !pass->status; k++)
    pass->status = solve_box(pass, k, start, local);

  for (int j = 0; j <= inner; j++)
    PetscCall(assemble(state, pass->results[j], sum->w[j < inner ? first + j : last]));
  for (; *next < last && sum->tau[*next] <= start + length + slack; ++*next)
    PetscCall(PetscArraycpy(sum->w[*next], sum->w[last], state->op->layout.size));
  PetscCall(boxed_vector(state, TERMS, &pass->terms[0]));
  PetscCall(HalexGatherRun(state->restriction->gather, sum->w[last], pass->terms[0]));
  if (!pass->status) compare_rims(pass, pass->results[inner], pass->terms[0]);
  return PETSC_SUCCESS;
}

static PetscErrorCode run_pass(State *state, const HalexPhiSum *sum, int substeps, double *mismatch)
{
  const double tau = sum->tau[sum->output_count - 1];
  const double growth = fmin(exp(state->spread.growth * tau * (1 - 1.0 / substeps)), 1e4);
  Pass pass = {state, sum, substeps, .local_tolerance = sum->tolerance / (4 * growth * substeps)};
  for (int j = 0; j < HALEX_PHI_TERMS; j++) {
    if (!sum->v[j]) continue;
    PetscCall(boxed_vector(state, TERMS + j, &pass.terms[j]));
    PetscCall(HalexGatherRun(state->restriction->gather, sum->v[j], pass.terms[j]));
  }
  PetscCall(PetscArrayzero(state->mismatches, state->restriction->count));
  for (int substep = 0, next = 0; substep < substeps; substep++)
    PetscCall(take_substep(&pass, substep, &next));

  double worst[2] = {pass.status != 0, HalexVectorLargest(state->restriction->count, state->mismatches)};
  PetscCall(HalexReduce(state->op->layout.comm, MPI_MAX, 2, worst));
  *mismatch = worst[1];
  return worst[0] > 0 ? HalexErrorAgree(state->op->layout.comm, pass.status) : PETSC_SUCCESS;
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
  increments.v[0] = NULL, increments.v[1] = rate;
  PetscCall(run_pass(engine->state, &increments, 1, mismatch));
  for (int j = 0; j < sum->output_count; j++)
    HalexVectorAdd(op->layout.size, sum->w[j], 1, sum->w[j], 1, sum->v[0]);
  return PETSC_SUCCESS;
}

static PetscErrorCode apply_as_set(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *sum,
                                   double share)
{
  State *state = engine->state;
  const int overlap = settings_of(engine).overlap;
  const double tau = sum->tau[sum->output_count - 1];
  HalexPlan plan;
  const bool enough = HalexPlanFit(&state->partition, &state->spread, tau, share, overlap, &plan);
  for (int a = 0; a < HALEX_MAX_AXES; a++) state->memory.widths[a] = (double)plan.widths[a];
  PetscCall(restrict_operator(state, op));
  double mismatch;
  if (!enough && sum->v[0]) PetscCall(run_on_increments(engine, op, sum, &mismatch));
  else PetscCall(run_pass(state, sum, plan.substeps, &mismatch));

  const bool met = enough && mismatch <= sum->tolerance;
  if (state->warned || (met && plan.substeps == 1)) return PETSC_SUCCESS;
  PetscInt needed[HALEX_MAX_AXES];
  HalexOverlapChoose(&state->partition, &state->spread, tau, share, needed);
  const int widest = HalexPartitionWidest(&state->partition, needed);
  HalexWarn("subdomains.overlap is %d, but a step of %g needs %s%d cells; %s", overlap, tau,
            widest > overlap ? "" : "more than ", PetscMax(widest, overlap),
            met ? "substeps make up for it" : "the result may be outside the tolerance");
  state->warned = true;
  return PETSC_SUCCESS;
}

static PetscErrorCode apply_as_needed(State *state, HalexOperator *op, const HalexPhiSum *sum, double share)
{
  const double tau = sum->tau[sum->output_count - 1], widenings = state->memory.widenings;
  for (;; state->memory.widenings++) {
    HalexPlan plan;
    PetscCall(HalexPlanChoose(&state->partition, &state->spread, ldexp(tau, (int)state->memory.widenings),
                              share, &plan));
    if (plan.substeps >= CERTIFIED_SUBSTEPS && state->memory.widenings == 0)
      PetscCall(HalexOverlapCertify(&state->partition, op, &state->spread, tau / plan.substeps,
                                    share / plan.substeps / exp(state->spread.growth * tau), plan.widths));
    settle_widths(state, plan.widths);
    PetscCall(restrict_operator(state, op));
    double mismatch;
    PetscCall(run_pass(state, sum, plan.substeps, &mismatch));
    if (mismatch <= sum->tolerance) return PETSC_SUCCESS;
    if (state->memory.widenings < widenings + MOST_WIDENINGS && isfinite(mismatch)) continue;
    state->memory.widenings = widenings;
    return HalexFail(HALEX_ERR_RETRY, "subdomains still disagree by %.2g with an overlap of %d cells",
                     mismatch, HalexPartitionWidest(&state->partition, state->widths));
  }
}

static PetscErrorCode apply(HalexEngine *engine, HalexOperator *op, const HalexPhiSum *given,
                            const double norms[])
{
  State *state = engine->state;
  if (!op->stencil) return HalexFail(HALEX_ERR_INPUT, "the subdomain engine needs an operator on a grid");
  PetscCall(adopt(engine, op));
  if (state->partition.total == 1) return HalexEngineApply(state->locals[0], op, given);
  PetscCall(restrict_operator(state, op));
  if (state->measured_version != op->version)
    PetscCall(HalexOverlapMeasure(&state->partition, state->restriction, &state->spread));
  state->measured_version = op->version;

  HalexPhiSum sum = *given;
  double size = 0, weight = 1;
  for (int k = 0; k < HALEX_PHI_TERMS; k++) {
    if (norms[k] == 0) sum.v[k] = NULL;
    size += weight * norms[k];
    weight *= sum.tau[sum.output_count - 1] / (k + 1);
  }
  sum.tolerance = fmax(sum.tolerance * HalexPlanShareOfRun(engine->settings, sum.tau[sum.output_count - 1]),
                       10 * DBL_EPSILON * size);
  const double share = 0.5 * sum.tolerance / size;
  if (settings_of(engine).overlap > 0) PetscCall(apply_as_set(engine, op, &sum, share));
  else PetscCall(apply_as_needed(state, op, &sum, share));
  engine->overlap = PetscMax(engine->overlap, HalexPartitionWidest(&state->partition, state->widths));
  return PETSC_SUCCESS;
}

static PetscErrorCode refuses(HalexEngine *engine, HalexOperator *op, const char **reason)
{
  State *state = engine->state;
  *reason = op->stencil ? NULL : "it needs an operator on a grid";
  if (*reason) return PETSC_SUCCESS;
  PetscCall(adopt(engine, op));
  if (state->partition.total == 1) return HalexEngineRefuses(state->locals[0], op, reason);
  if (!state->locals[0]->type->refuses) return PETSC_SUCCESS;

  PetscCall(restrict_operator(state, op));
  PetscErrorCode status = PETSC_SUCCESS;
  for (int k = 0; k < state->restriction->count && !status; k++) {
    const char *local = NULL;
    status = HalexEngineRefuses(state->locals[k], state->restriction->operators[k], &local);
    if (local) status = HalexFail(HALEX_ERR_INPUT, "%s", local);
  }
  status = HalexErrorAgree(op->layout.comm, status);
  if (status != HALEX_ERR_INPUT) return status;
  return HalexArenaPrint(&engine->arena, reason, "its local engine %s refuses a subdomain: %s",
                         state->locals[0]->type->name, HalexErrorMessage());
}

static PetscErrorCode persist(HalexEngine *engine, HalexArchive *archive)
{
  Memory *memory = &((State *)engine->state)->memory;
  PetscCall(archive->numbers(archive, "subdomain/widths", HALEX_MAX_AXES, memory->widths));
  PetscCall(archive->numbers(archive, "subdomain/idle", 1, &memory->idle));
  return archive->numbers(archive, "subdomain/widenings", 1, &memory->widenings);
}

const HalexEngineType HalexEngineSubdomain = {
    .name = "subdomain",
    .summary = "a local engine on each subdomain and its overlap; no global inner products",
    .accepts = "any operator on a grid that its local engine takes",
    .refuses = refuses,
    .apply = apply,
    .persist = persist,
    .destroy = release,
    .state_size = sizeof(State),
};
