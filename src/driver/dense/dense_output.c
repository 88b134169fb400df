// Where outputs are several steps apart, landing on them costs little, and nothing else is done. Where they
// are closer, the last states are kept. A step may then pass over outputs if the polynomial through those
// states is within the tolerance, and its estimate sets the `reach`: the longest step that may try next.
// Landing is what remains where the reach is short, as in the first steps and after a jump in the data. So
// the fallback is an ordinary step, which the error control and all the guards see.
#include "driver/dense/dense_output.h"

#include "driver/dense/frames.h"

#include <math.h>

// States are kept from when outputs are fewer steps apart than the first number, until they are further
// apart than the second. Beyond that, the half step that a landing wastes costs less than interpolating.
static const double NEAR_STEPS = 3, FAR_STEPS = 5;
// What interpolating costs for each output, in passes over a vector: at least, and in addition if the output
// has a step to itself.
static const double FRAME_STREAMS = 4, OWN_STEP_STREAMS = 12;
// Steps vary, so landing wastes this share of one even where they seem to fit.
static const double LEAST_WASTE = 0.25;
// The weight of a try in the running mean of the gain. Each change between passing and landing costs a step.
static const double GAIN_UPDATE = 0.05;
// The error that the reach is meant to have, and the limits on its ratio to the last step.
static const double AIM = 0.6, MOST_GROWTH = 2, MOST_SHRINKAGE = 0.2, AFTER_REJECTION = 0.8;
// The reach is searched for in steps of this factor.
static const double SEARCH_FACTOR = 0.95;
// Passing over outputs pays if the reach is this share of the step that is wished, or this multiple of the
// distance between outputs.
static const double USEFUL_SHARE = 0.8, USEFUL_MULTIPLE = 1.1;
// A node is dropped if the error without it is below the first, and one is added above the second.
static const double AMPLE = 0.1, TIGHT = 0.2;
// States that lie a whole number of periods apart hide an oscillation, and output times often do. So the
// first step that leaves them is shortened by this factor, which is close to no simple fraction.
static const double OFF_BEAT = 0.9270509831248424;
// Two times that differ by this share of a step are the same but for the round-off of the clock.
static const double SAME_TIME = 1e-9;
// A jump is looked for within this share of a step from its end, and so many roundings of the clock.
static const double JUMP_SHARE = 1e-7, JUMP_SLACKS = 256;
// After each rejection in a row, twice as many steps land before the next try, up to this number.
static const double LONGEST_PAUSE = 64;

// All doubles, so that a checkpoint holds it as it is.
typedef struct {
  double is_near;     // states are being kept
  double reach;       // or 0
  double nodes;       // how many to try first
  double is_off_beat; // a step has been off the beat since the last landing
  double pause;       // the steps that are still to land without an estimate
  double next_pause;
  double gain;     // the steps that passing over an output saves, less what it costs; a running mean
  double distance; // between the outputs at present; or 0 if they are not near
} DenseHistory;

struct HalexDenseOutput {
  HalexArena arena;
  HalexSystem *system;
  HalexStates *states;
  double spacing; // the longest step that needs no reading within it
  int time_count;
  const double *times;
  DenseHistory history;
  HalexDenseFrames frames;
  HalexWork *scratch, own_scratch; // the first holds the frames
  int first_frame, frame_count;    // which of the expected times those are

  // The last try.
  HalexInterpolant interpolant;
  bool may_pass;  // it was planned to pass over outputs, and not to land on the next
  bool is_fitted; // its interpolant is within the tolerance
  bool was_off_beat;
  bool is_to_keep; // it was accepted, and its start has yet to join the past states
  bool has_jump;   // at its end
};

PetscErrorCode HalexDenseOutputCreate(HalexSystem *system, const HalexSettings *settings, HalexStates *states,
                                      const HalexFieldBehaviour behaviour[], HalexDenseOutput **dense)
{
  PetscCall(HalexObjectNew(dense));
  HalexDenseOutput *self = *dense;
  self->system = system;
  self->states = states;
  self->spacing = settings->time.probe_dt > 0 ? settings->time.probe_dt : INFINITY;
  self->frames = (HalexDenseFrames){
      .system = system, .behaviour = behaviour, .keeps_all_masses = settings->output.balance};
  return PETSC_SUCCESS;
}

void HalexDenseOutputDestroy(HalexDenseOutput **dense)
{
  if (!*dense)
    return;
  HalexDenseFramesFree(&(*dense)->frames);
  HalexWorkFree(&(*dense)->own_scratch);
  HalexArenaFree(&(*dense)->arena);
  *dense = NULL;
}

void HalexDenseOutputExpect(HalexDenseOutput *self, int count, const double times[])
{
  self->time_count = count;
  self->times = times;
  self->first_frame = 0;
  self->frame_count = 0;
}

double HalexDenseOutputNextTime(const HalexDenseOutput *self, double end)
{
  return self->time_count > 0 ? fmin(self->times[0], end) : end;
}

static void forget(HalexDenseOutput *self)
{
  self->states->past_count = 0;
  self->history = (DenseHistory){0};
}

void HalexDenseOutputEnd(HalexDenseOutput *self)
{
  HalexDenseOutputExpect(self, 0, NULL);
  self->is_to_keep = false;
  self->is_fitted = false;
  forget(self);
}

PetscErrorCode HalexDenseOutputMoveOn(HalexDenseOutput *self)
{
  const bool keeps = self->is_to_keep;
  self->is_to_keep = false;
  self->is_fitted = false;
  if (!keeps)
    return PETSC_SUCCESS;
  if (!self->has_jump)
    return HalexStatesKeep(self->states, self->interpolant.times[1]);
  forget(self);
  return PETSC_SUCCESS;
}

// Planning.

// The last few outputs are not worth the states that they would need first.
static double distance_of_outputs(const HalexDenseOutput *self, double t)
{
  const int fewest = self->history.is_near != 0 ? 2 : HALEX_MOST_NODES - 2;
  if (self->time_count < fewest)
    return self->spacing;
  return fmin(fmax(self->times[0] - t, self->times[1] - self->times[0]), self->spacing);
}

static void review_distance(HalexDenseOutput *self, const HalexStepWish *wish)
{
  DenseHistory *history = &self->history;
  const double distance = distance_of_outputs(self, wish->t);
  const double steps = history->is_near != 0 ? FAR_STEPS : NEAR_STEPS;
  if (!self->states->may_move || !(distance < steps * fmin(wish->size, wish->longest))) {
    forget(self);
    return;
  }
  const bool is_new = history->is_near == 0;
  history->is_near = 1;
  history->distance = distance;

  const double wished = distance / fmin(wish->size, wish->longest); // steps for each output
  const double wasted = fmax(ceil(wished), 1) - wished;
  const double cost = (FRAME_STREAMS + OWN_STEP_STREAMS * fmin(wished, 1)) / wish->streams;
  history->gain += (is_new ? 1 : GAIN_UPDATE) * (fmax(wasted, LEAST_WASTE) - cost - history->gain);
}

static bool is_too_long_to_read(const HalexDenseOutput *self, double h)
{
  return h > (1 + SAME_TIME) * self->spacing;
}

static bool needs_interpolant(const HalexDenseOutput *self, double t, double end)
{
  return HalexDenseOutputNextTime(self, end) < end || is_too_long_to_read(self, end - t);
}

static HalexStepInterval head_for(const HalexStepWish *wish, double size, double longest, double target)
{
  return HalexStepIntervalAdaptive(size, longest, wish->last, wish->ladder, wish->t, target);
}

// A step that misses an output by round-off lands on it.
static double find_target(const HalexDenseOutput *self, HalexStepInterval *interval, double end)
{
  const double slack = SAME_TIME * interval->h;
  for (int k = 0; k < self->time_count && self->times[k] <= interval->end + slack && interval->end < end; k++)
    if (self->times[k] >= interval->end - slack) {
      interval->end = self->times[k];
      return interval->end;
    }
  return end;
}

HalexStepInterval HalexDenseOutputPlan(HalexDenseOutput *self, const HalexStepWish *wish, double *target)
{
  const DenseHistory *history = &self->history;
  review_distance(self, wish);
  self->may_pass = false;
  self->was_off_beat = false;
  *target = HalexDenseOutputNextTime(self, wish->end);
  const HalexStepInterval landing = head_for(wish, wish->size, fmin(wish->longest, self->spacing), *target);

  const double useful =
      fmin(USEFUL_SHARE * fmin(wish->size, wish->longest), USEFUL_MULTIPLE * history->distance);
  if (history->is_near == 0 || history->gain < 0 || history->reach < useful)
    return landing;

  HalexStepInterval passing = head_for(wish, wish->size, wish->longest, wish->end);
  if (needs_interpolant(self, wish->t, passing.end) && passing.h > history->reach)
    passing = head_for(wish, history->reach, wish->longest, wish->end);
  if (passing.h < landing.h)
    return landing;

  if (history->is_off_beat == 0) {
    passing = (HalexStepInterval){OFF_BEAT * passing.h, wish->t + OFF_BEAT * passing.h};
    self->was_off_beat = true;
  }
  self->may_pass = true;
  *target = find_target(self, &passing, wish->end);
  return passing;
}

bool HalexDenseOutputKeepsStates(const HalexDenseOutput *self)
{
  return self->history.is_near != 0;
}

double HalexDenseOutputLongest(const HalexDenseOutput *self)
{
  const DenseHistory *history = &self->history;
  return history->is_near != 0 ? fmax(history->reach, history->distance) : INFINITY;
}

// Judging.

// All the states at hand for the step from (t, u) to (end, states->next).
static HalexInterpolant gather_nodes(const HalexStates *states, double t, const double *u, double end)
{
  HalexInterpolant all = {.count = 2 + states->past_count, .times = {end, t}, .states = {states->next, u}};
  for (int k = 0; k < states->past_count; k++) {
    all.times[2 + k] = states->past_times[k];
    all.states[2 + k] = states->past[k];
  }
  return all;
}

// Choose the interpolant among the nodes. *error is infinite if they are too few.
static PetscErrorCode fit(HalexDenseOutput *self, const HalexInterpolant *all, const double allowed[],
                          double *error)
{
  HalexInterpolant *chosen = &self->interpolant;
  HalexInterpolant widest = *all;
  HalexInterpolantThin(&widest, HALEX_MOST_NODES);
  *chosen = widest;
  *error = INFINITY;
  if (widest.count < HALEX_FEWEST_NODES)
    return PETSC_SUCCESS;

  double errors[2];
  chosen->count = PetscClipInterval((int)self->history.nodes, HALEX_FEWEST_NODES, widest.count);
  PetscCall(HalexInterpolantEstimate(chosen, &self->system->layout, allowed, errors));
  if (fmin(errors[0], errors[1]) > 1 && chosen->count < widest.count) {
    *chosen = widest;
    PetscCall(HalexInterpolantEstimate(chosen, &self->system->layout, allowed, errors));
  }

  const bool drops = errors[1] < errors[0] || errors[1] < AMPLE;
  chosen->count -= drops;
  *error = errors[drops];
  self->history.nodes = chosen->count + (*error > TIGHT);
  return PETSC_SUCCESS;
}

// The longest step that should have the error AIM, if the derivatives of the solution stay as they are. It
// follows the step of `all` if that has passed, and takes its place otherwise.
static double find_reach(const HalexDenseOutput *self, const HalexInterpolant *all, double error, bool passed)
{
  const double h = all->times[0] - all->times[1];
  const int count = self->interpolant.count;
  const double most_spread = AIM / error * HalexInterpolantSpread(&self->interpolant, h);

  HalexInterpolant coming = {.count = PetscMin(all->count + passed, HALEX_MOST_NODES)};
  for (int k = 1; k < coming.count; k++)
    coming.times[k] = all->times[k - passed];

  double reach = (passed ? MOST_GROWTH : AFTER_REJECTION) * h;
  while (reach > MOST_SHRINKAGE * h) {
    HalexInterpolant thinned = coming;
    thinned.times[0] = coming.times[1] + reach;
    HalexInterpolantThin(&thinned, PetscMax(count, HALEX_FEWEST_NODES));
    const bool suffices = thinned.count >= PetscMax(count, HALEX_FEWEST_NODES);
    thinned.count = count;
    if (suffices && HalexInterpolantSpread(&thinned, h) <= most_spread)
      return reach;
    reach *= SEARCH_FACTOR;
  }
  return 0;
}

static void note_rejection(DenseHistory *history)
{
  history->pause = history->next_pause;
  history->next_pause = PetscClipInterval(2 * history->next_pause, 1, LONGEST_PAUSE);
  if (history->pause > 0)
    history->reach = 0;
}

PetscErrorCode HalexDenseOutputJudge(HalexDenseOutput *self, double t, const double *u, double end,
                                     const double allowed[], bool *passed)
{
  DenseHistory *history = &self->history;
  const HalexInterpolant all = gather_nodes(self->states, t, u, end);
  self->interpolant = all;
  self->is_fitted = false;
  *passed = true;
  if (history->is_near == 0)
    return PETSC_SUCCESS;

  // A step that lands is measured too, to learn whether the next one need not.
  const bool is_needed = self->may_pass && needs_interpolant(self, t, end);
  const bool lands = HalexDenseOutputNextTime(self, INFINITY) == end || 2 * (end - t) > self->spacing;
  if (!is_needed && !(lands && history->gain >= 0))
    return PETSC_SUCCESS;
  if (!is_needed && history->pause > 0) {
    history->pause--;
    return PETSC_SUCCESS;
  }

  double error;
  PetscCall(fit(self, &all, allowed, &error));
  self->is_fitted = is_needed && error <= 1;
  *passed = !is_needed || self->is_fitted;
  history->reach = isfinite(error) ? find_reach(self, &all, error, *passed) : 0;
  if (!*passed)
    note_rejection(history);
  else if (is_needed)
    history->next_pause = 0;
  return PETSC_SUCCESS;
}

// A step may also end on a jump or a kink without having been cut there.
static PetscErrorCode find_jump(HalexDenseOutput *self, double t, double end)
{
  self->has_jump = false;
  if (!HalexSystemTimedParts(self->system))
    return PETSC_SUCCESS;

  HalexBreakpoint breakpoint;
  const double margin = fmax(JUMP_SHARE * (end - t), JUMP_SLACKS * HalexTimeSlack(t, end));
  PetscCall(HalexSystemFindBreakpoint(self->system, end - margin, end + margin, &breakpoint));
  self->has_jump = isfinite(breakpoint.after);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexDenseOutputAccept(HalexDenseOutput *self, HalexWork *idle)
{
  DenseHistory *history = &self->history;
  const double end = self->interpolant.times[0];
  const double t = self->interpolant.times[1];
  self->scratch = idle ? idle : &self->own_scratch;
  self->is_to_keep = history->is_near != 0;
  if (!self->is_to_keep)
    return PETSC_SUCCESS;

  if (self->was_off_beat)
    history->is_off_beat = 1;
  else if (!self->may_pass)
    history->is_off_beat = 0;
  return find_jump(self, t, end);
}

PetscErrorCode HalexDenseOutputPersist(HalexDenseOutput *self, HalexArchive *archive)
{
  static const char name[] = "dense/history";
  PetscCall(HalexDenseOutputMoveOn(self));
  if (!HalexArchiveHas(archive, name))
    return PETSC_SUCCESS;
  PetscCall(archive->numbers(archive, name, sizeof self->history / sizeof(double), (double *)&self->history));
  return HalexStatesPersist(self->states, archive);
}

// Interpolating.

int HalexDenseOutputParts(const HalexDenseOutput *self)
{
  const double h = self->interpolant.times[0] - self->interpolant.times[1];
  return self->is_fitted && is_too_long_to_read(self, h) ? (int)ceil(h / self->spacing) : 1;
}

const HalexInterpolant *HalexDenseOutputInterpolant(const HalexDenseOutput *self)
{
  return self->is_fitted ? &self->interpolant : NULL;
}

PetscErrorCode HalexDenseOutputFrame(HalexDenseOutput *self, int number, const double **u)
{
  if (number >= self->first_frame + self->frame_count) {
    const double *times = self->times + number;
    const int most = PetscMin(HALEX_FRAMES_AT_ONCE, self->time_count - number);
    int count = 1;
    while (count < most && times[count] < self->interpolant.times[0])
      count++;

    PetscCall(HalexDenseFramesFill(&self->frames, &self->interpolant, count, times, self->scratch));
    self->first_frame = number;
    self->frame_count = count;
  }
  *u = self->frames.u[number - self->first_frame];
  return PETSC_SUCCESS;
}

double HalexDenseOutputValue(const HalexDenseOutput *self, double t, int field, PetscInt cell)
{
  return HalexDenseFramesValue(&self->frames, &self->interpolant, t, field, cell);
}
