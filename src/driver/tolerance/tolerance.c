// The scale of a field without an atol is
//   max(min(rms(field), CHANGE_FACTOR change), floor).
// What is small may matter: a millikelvin on 300 K, or the distance from an unstable equilibrium. So `change`
// is the length of the path that the field has covered, up to the range of its values. If its errors may be
// amplified, it is also at most its present rate times the time since the last breakpoint. That holds an
// error to the effect of a small shift in time, and a shift in time stays one however much the solution
// grows.
//
// The floor keeps a field that dies out, or has yet to be born, from being followed down to nothing. It is
// low enough that what lies below it cannot grow to matter before the run ends. Round-off sets a floor of its
// own.
#include "driver/tolerance/tolerance.h"

#include "base/time_slack.h"
#include "driver/tolerance/look_ahead.h"
#include "driver/tolerance/round_off.h"

#include <float.h>
#include <math.h>

// A field that changes by a few per cent is held to its size alone.
static const double CHANGE_FACTOR = 30;
// A field that is dying out and cannot grow back by itself counts as so many times its size, up to the second
// share of its peak. Its errors die with it, and it still keeps most of its digits.
static const double FADING_FACTOR = 100, FADING_SHARE = 1e-2;
// The floor, as a share of the largest scale so far and of the change that is foreseen, where errors cannot
// grow.
static const double STABLE_PAST = 1e-10, STABLE_FUTURE = 1e-2;
// The same where they can, before the allowance for their growth.
static const double UNSTABLE_PAST = DBL_EPSILON, UNSTABLE_FUTURE = 1e-6;
// Below this, the errors of a field would underflow.
static const double SMALLEST_SCALE = 1e-280;
// A field that falls below this is about to lose its digits.
static const double LOST = 1e-270;
// No step can bring an estimate below this share of the field.
static const double LEAST_RTOL = 4 * DBL_EPSILON;
// An estimate adds up several rates, and so several times their round-off.
static const double ROUND_OFF_MARGIN = 16;
// Round-off is looked into for a field that uses this share of its allowance, if the allowance is below the
// second share of rtol rms(field) or the step keeps failing, and otherwise every so many tries.
static const double LIMITING = 0.1, STRICT = 1e-3;
enum { REPEATED_REJECTIONS = 2, ROUND_OFF_PERIOD = 64 };
// Where a solution is not smooth, an error that amounts to a shift by so many times the round-off of the
// clock passes, as long as it is small beside what the field has been or is about to be.
static const double SINGULAR_SHIFT = 64, BIRTH_SHIFT = 1e4;
// A step below this share of the time since the last breakpoint has met a switch in a field. Its error is
// then of the size of its change however short it is, so it is held to the size of the field alone.
static const double ABRUPT = 1e-8;
// A field has fallen steeply if a step leaves less than this share of it.
static const double STEEP_FALL = 1e-3;
// What passes through zero within a step, a field or its rate, counts as its value before over this, at
// least.
static const double PASSING = 4;
// A run that is over in fewer tries does not pay for looking ahead.
enum { TRIES_BEFORE_LOOKING = 12 };
// The growth of a field that has underflowed is looked at so many times in a run, at most.
enum { UNDERFLOW_LOOKS = 200 };

// Both are all doubles, so that a checkpoint holds them as they are.
typedef struct {
  double initial, peak; // the root mean square at the start, and the largest so far
  double path;          // the sum of the changes
  HalexExtremes range;  // of its values so far, while that is small beside it
  double rate;          // of change in the last step
  double foreseen;      // the floor that comes from looking ahead
  double birth;         // while it is zero: the largest size that a try from this t has given it
  double noisy;         // round-off set the allowance in the last try
  double lost;          // it has fallen below LOST
  double other_rates;   // its relative rate of change then, less that of its reactions
  double regrowth;      // the logarithm of its growth since; infinite once warned of
  double unwatched;     // the time that this has yet to take in
} FieldHistory;

typedef struct {
  double origin; // the start, or the last breakpoint
  double end;    // of the run that `behaviour` holds for
  double tries;
  double started, looked;
} RunHistory;

enum { BEHAVIOUR_NUMBERS = 9 };

struct HalexTolerance {
  HalexArena arena;
  HalexSystem *system;
  const HalexTimeSettings *time;
  RunHistory run;
  FieldHistory *fields;
  HalexFieldBehaviour *behaviour;
  double seed_growth;      // a bound on the rate at which what is next to nothing grows, in any field
  double *numbers;         // BEHAVIOUR_NUMBERS for each field, as scratch
  HalexExtremes *extremes; // of each field, as scratch
  HalexWork work;
};

PetscErrorCode HalexToleranceCreate(HalexSystem *system, const HalexSettings *settings,
                                    HalexTolerance **tolerance)
{
  const int fields = system->layout.fields;
  PetscCall(HalexObjectNew(tolerance));
  HalexTolerance *self = *tolerance;
  self->system = system;
  self->time = &settings->time;
  PetscCall(HalexArenaNew(&self->arena, fields, &self->fields));
  PetscCall(HalexArenaNew(&self->arena, fields, &self->behaviour));
  PetscCall(HalexArenaNew(&self->arena, fields, &self->extremes));
  return HalexArenaNew(&self->arena, BEHAVIOUR_NUMBERS * fields, &self->numbers);
}

void HalexToleranceDestroy(HalexTolerance **tolerance)
{
  if (!*tolerance)
    return;
  HalexWorkFree(&(*tolerance)->work);
  HalexArenaFree(&(*tolerance)->arena);
  *tolerance = NULL;
}

static double given_atol(const HalexTolerance *self, int field)
{
  return self->time->atol ? self->time->atol[field] : 0;
}

static double bound_seed_growth(const HalexTolerance *self)
{
  double growth = 0;
  for (int f = 0; f < self->system->layout.fields; f++) {
    const HalexFieldBehaviour *field = &self->behaviour[f];
    if (field->may_amplify && field->lower <= 0 && field->upper >= 0)
      growth = fmax(growth, field->growth_at_zero);
  }
  return growth;
}

PetscErrorCode HalexToleranceStart(HalexTolerance *self, double t, const double *u,
                                   const HalexFieldNorms norms[])
{
  RunHistory *run = &self->run;
  if (run->started == 0) {
    run->origin = t;
    for (int f = 0; f < self->system->layout.fields; f++)
      self->fields[f] = (FieldHistory){.initial = norms[f].start,
                                       .peak = norms[f].start,
                                       .range = {.least = INFINITY, .greatest = -INFINITY}};
  }

  // A restart may have moved the end, and with it what may yet happen.
  if (run->started == 0 || run->end != self->time->end) {
    PetscCall(HalexSystemFindBehaviour(self->system, t, self->time->end, u, self->behaviour));
    for (int f = 0; f < self->system->layout.fields; f++)
      if (self->behaviour[f].may_amplify)
        self->fields[f].foreseen = 0;
  }
  run->started = 1;
  run->end = self->time->end;
  self->seed_growth = bound_seed_growth(self);
  return PETSC_SUCCESS;
}

const HalexFieldBehaviour *HalexToleranceBehaviour(const HalexTolerance *self)
{
  return self->behaviour;
}

static bool gains_by_looking(const HalexTolerance *self, int field)
{
  if (given_atol(self, field) > 0)
    return false;
  const bool driven = HalexSystemTimedParts(self->system) & ~(HalexParts)HALEX_PART_NONLINEAR_ADVECTION;
  return self->fields[field].initial == 0 || (driven && !self->behaviour[field].may_amplify);
}

PetscErrorCode HalexToleranceLookAhead(HalexTolerance *self, double t, const double *u)
{
  const int fields = self->system->layout.fields;
  bool wanted = false;
  for (int f = 0; f < fields && self->run.looked == 0; f++)
    wanted |= gains_by_looking(self, f);
  self->run.looked = 1;
  if (!wanted)
    return PETSC_SUCCESS;

  double growth;
  double *changes = self->numbers;
  PetscCall(HalexLookAhead(self->system, t, self->time->end, u, changes, &growth));
  for (int f = 0; f < fields; f++) {
    const double share = self->behaviour[f].may_amplify ? UNSTABLE_FUTURE * exp(-growth) : STABLE_FUTURE;
    if (gains_by_looking(self, f))
      self->fields[f].foreseen = share * changes[f];
  }
  return PETSC_SUCCESS;
}

// The size at the end counts, with some allowance for a field that is passing through zero.
static double size_of(const HalexFieldNorms *norms)
{
  return fmax(norms->end, fmin(norms->start / PASSING, PASSING * norms->end));
}

// Then what holds at the start of the step says nothing of its end.
static bool has_fallen(const HalexFieldNorms *norms)
{
  return norms->end < STEEP_FALL * norms->start;
}

static double fading_size(const FieldHistory *history, const HalexFieldNorms *norms)
{
  const double size = size_of(norms);
  return fmax(size, fmin(FADING_FACTOR * size, FADING_SHARE * history->peak));
}

static double stable_scale(const FieldHistory *history, const HalexFieldNorms *norms)
{
  const double change = CHANGE_FACTOR * (history->path + norms->change);
  const double floor = fmax(STABLE_PAST * fmin(history->peak, change), history->foreseen);
  return fmax(fmin(fading_size(history, norms), change), floor);
}

static double unstable_scale(const HalexTolerance *self, const HalexStepAttempt *attempt, int field)
{
  const FieldHistory *history = &self->fields[field];
  const HalexFieldNorms *norms = &attempt->norms[field];
  const double size =
      self->behaviour[field].growth_at_zero > 0 ? size_of(norms) : fading_size(history, norms);

  // The last rate counts too, for a field that turns round within this step.
  const double rate = fmax(norms->change / attempt->h, history->rate / PASSING);
  const double elapsed = attempt->t + attempt->h - self->run.origin;
  const double change = CHANGE_FACTOR * fmin(rate * elapsed, history->path + norms->change);
  const double amplification = exp(self->seed_growth * (self->time->end - attempt->t));
  const double floor = fmax(UNSTABLE_PAST * history->peak / amplification, history->foreseen);
  return fmax(fmin(size, change), floor);
}

// Where a field is born or dies out, its error is of its own size however short the step.
static double singular_allowance(const HalexTolerance *self, const HalexStepAttempt *attempt, int field)
{
  const HalexFieldNorms *norms = &attempt->norms[field];
  const FieldHistory *history = &self->fields[field];
  const double slack = HalexTimeSlack(attempt->t, attempt->t + attempt->h);
  // The change in the least time that the clock tells. A step that meets a jump may show it in its estimate
  // only.
  const double moved = isfinite(norms->error) ? fmax(norms->change, norms->error) : norms->change;
  const double tick = moved / attempt->h * slack;
  if (norms->start > 0) {
    const bool resolved_fall = has_fallen(norms) && attempt->h > BIRTH_SHIFT * slack;
    return resolved_fall ? 0 : fmin(SINGULAR_SHIFT * tick, self->time->rtol * history->peak);
  }

  if (attempt->h <= SINGULAR_SHIFT * slack)
    return SINGULAR_SHIFT * tick;
  return fmin(BIRTH_SHIFT * tick, self->time->rtol * history->birth);
}

// The allowance before round-off in the right-hand side is looked into.
static double plain_allowance(const HalexTolerance *self, const HalexStepAttempt *attempt, int field)
{
  const HalexFieldNorms *norms = &attempt->norms[field];
  const FieldHistory *history = &self->fields[field];
  const double rtol = self->time->rtol;
  const double size = size_of(norms);
  if (given_atol(self, field) > 0)
    return fmax(given_atol(self, field) + rtol * size, LEAST_RTOL * size);

  double scale = self->behaviour[field].may_amplify ? unstable_scale(self, attempt, field)
                                                    : stable_scale(history, norms);
  if (attempt->h < ABRUPT * (attempt->t - self->run.origin) && norms->error > LIMITING * rtol * scale)
    scale = fmax(scale, size);
  const double singular = singular_allowance(self, attempt, field);
  return fmax(fmax(rtol * fmax(scale, SMALLEST_SCALE), singular), ROUND_OFF_MARGIN * DBL_EPSILON * size);
}

static bool suspects_round_off(const HalexTolerance *self, const HalexStepAttempt *attempt, int field,
                               double allowed)
{
  const HalexFieldNorms *norms = &attempt->norms[field];
  if (given_atol(self, field) > 0 || has_fallen(norms) || !(norms->error > LIMITING * allowed))
    return false;
  return self->fields[field].noisy != 0 || attempt->suspicious ||
         allowed < STRICT * self->time->rtol * size_of(norms) || attempt->rejections >= REPEATED_REJECTIONS ||
         fmod(self->run.tries, ROUND_OFF_PERIOD) == 0;
}

// Round-off that may well be damped excuses no more than the ordinary error, rtol rms(field).
static PetscErrorCode allow_for_round_off(HalexTolerance *self, const HalexStepAttempt *attempt,
                                          HalexRoundOff *round_off, int field, double *allowed)
{
  const HalexFieldNorms *norms = &attempt->norms[field];
  const double ordinary = self->time->rtol * size_of(norms);
  double most;
  double lasting;
  PetscCall(HalexRoundOffFind(round_off, field, norms->start, ordinary / ROUND_OFF_MARGIN, &most, &lasting));

  const double floor = fmax(fmin(ROUND_OFF_MARGIN * most, ordinary), ROUND_OFF_MARGIN * lasting);
  self->fields[field].noisy = floor > *allowed;
  *allowed = fmax(*allowed, floor);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexToleranceAllow(HalexTolerance *self, const HalexStepAttempt *attempt, double allowed[])
{
  self->run.tries++;
  if (self->run.tries >= TRIES_BEFORE_LOOKING)
    PetscCall(HalexToleranceLookAhead(self, attempt->t, attempt->u));

  HalexRoundOff round_off = {
      .system = self->system, .work = &self->work, .t = attempt->t, .h = attempt->h, .u = attempt->u};
  for (int f = 0; f < self->system->layout.fields; f++) {
    FieldHistory *history = &self->fields[f];
    history->birth = fmax(attempt->rejections > 0 ? history->birth : 0, attempt->norms[f].end);
    allowed[f] = plain_allowance(self, attempt, f);
    if (suspects_round_off(self, attempt, f, allowed[f]))
      PetscCall(allow_for_round_off(self, attempt, &round_off, f, &allowed[f]));
  }
  return PETSC_SUCCESS;
}

// A field that falls steeply keeps the round-off of its start, which no estimate shows.
double HalexToleranceError(const HalexTolerance *self, const HalexStepAttempt *attempt,
                           const double allowed[])
{
  double error = 0;
  for (int f = 0; f < self->system->layout.fields; f++) {
    const HalexFieldNorms *norms = &attempt->norms[f];
    const bool fell = given_atol(self, f) == 0 && has_fallen(norms);
    error = fmax(error, (norms->error + (fell ? DBL_EPSILON * norms->start : 0)) / allowed[f]);
  }
  return error;
}

double HalexToleranceExactScale(const HalexTolerance *self, int field, const HalexFieldNorms *norms)
{
  if (given_atol(self, field) > 0)
    return norms->end;
  return fmin(norms->end, CHANGE_FACTOR * (self->fields[field].path + norms->change));
}

double HalexToleranceFirstShare(const HalexTolerance *self, int field, const HalexFieldNorms *norms)
{
  if (given_atol(self, field) > 0 || norms->start == 0)
    return 1;
  return fmin(1, CHANGE_FACTOR * (self->fields[field].path + norms->change) / norms->start);
}

// Digits that underflow has taken cannot come back, so all that can be done is to warn if they would have.
// The field is taken to go on falling at its last rate, but for any change in the rate at which a seed would
// grow.
static PetscErrorCode watch_underflow(HalexTolerance *self, int field, const HalexStepAttempt *attempt)
{
  FieldHistory *history = &self->fields[field];
  const HalexFieldNorms *norms = &attempt->norms[field];
  const char *const *names = self->system->facts.field_names;
  const bool falls_below = history->lost == 0 && norms->end < LOST && norms->start >= LOST;
  if (!names || !self->behaviour[field].may_amplify || isinf(history->regrowth) ||
      !(falls_below || history->lost != 0))
    return PETSC_SUCCESS;

  history->unwatched += attempt->h;
  if (!falls_below && history->unwatched < (self->time->end - self->time->start) / UNDERFLOW_LOOKS)
    return PETSC_SUCCESS;
  double rate;
  const double seed = sqrt(DBL_EPSILON) * history->peak;
  PetscCall(HalexSeedGrowthRate(self->system, &self->work, attempt->t + attempt->h / 2, attempt->u, field,
                                seed, &rate));
  if (falls_below) {
    history->lost = 1;
    history->other_rates = log(fmax(norms->end, DBL_MIN) / norms->start) / attempt->h - rate;
  }
  history->regrowth = fmax(history->regrowth + (rate + history->other_rates) * history->unwatched, 0);
  history->unwatched = 0;

  if (history->regrowth > log(DBL_EPSILON * history->peak / LOST)) {
    HalexWarn(
        "%s fell below the range of double precision, and by t = %.6g it may have grown back to matter; "
        "solve for its logarithm",
        names[field], attempt->t + attempt->h);
    history->regrowth = INFINITY;
  }
  return PETSC_SUCCESS;
}

static bool has_offset(const FieldHistory *history)
{
  return CHANGE_FACTOR * (history->range.greatest - history->range.least) < history->peak;
}

// A tide on a large pressure covers an ever longer path, and yet gets no further from where it began.
static PetscErrorCode limit_paths(HalexTolerance *self, const double *u)
{
  const HalexLayout *layout = &self->system->layout;
  bool wanted = false;
  for (int f = 0; f < layout->fields; f++)
    wanted |= has_offset(&self->fields[f]);
  if (!wanted)
    return PETSC_SUCCESS;

  PetscCall(HalexVectorExtremes(layout, layout->fields, u, self->extremes));
  for (int f = 0; f < layout->fields; f++) {
    FieldHistory *history = &self->fields[f];
    history->range.least = fmin(history->range.least, self->extremes[f].least);
    history->range.greatest = fmax(history->range.greatest, self->extremes[f].greatest);
    if (has_offset(history))
      history->path = fmin(history->path, history->range.greatest - history->range.least);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexToleranceAccept(HalexTolerance *self, const HalexStepAttempt *attempt, bool at_breakpoint)
{
  if (at_breakpoint)
    self->run.origin = attempt->t + attempt->h;
  PetscCall(limit_paths(self, attempt->u));
  for (int f = 0; f < self->system->layout.fields; f++) {
    const HalexFieldNorms *norms = &attempt->norms[f];
    FieldHistory *history = &self->fields[f];
    // The steps after a birth may err as much as it did.
    if (norms->start == 0 && norms->error > self->time->rtol * norms->end)
      history->foreseen = fmax(history->foreseen, norms->error / self->time->rtol);
    history->peak = fmax(history->peak, norms->end);
    history->path += norms->change;
    history->rate = norms->change / attempt->h;
    // Once it has come, it may leave again, and then it is the way back that matters.
    if (self->behaviour[f].may_amplify && history->peak * UNSTABLE_FUTURE > history->foreseen)
      history->foreseen = 0;
    PetscCall(watch_underflow(self, f, attempt));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode persist_behaviour(HalexTolerance *self, HalexArchive *archive)
{
  const int fields = self->system->layout.fields;
  double(*rows)[BEHAVIOUR_NUMBERS] = (double(*)[BEHAVIOUR_NUMBERS])self->numbers;
  for (int f = 0; f < fields; f++) {
    const HalexFieldBehaviour *field = &self->behaviour[f];
    const double row[] = {field->lower,           field->upper,           field->lower_is_strict,
                          field->upper_is_strict, field->growth_at_lower, field->growth_at_upper,
                          field->growth_at_zero,  field->decay_at_zero,   field->may_amplify};
    PetscCall(PetscArraycpy(rows[f], row, BEHAVIOUR_NUMBERS));
  }
  PetscCall(
      archive->numbers(archive, "tolerance/behaviour", (int64_t)BEHAVIOUR_NUMBERS * fields, self->numbers));
  for (int f = 0; f < fields; f++)
    self->behaviour[f] =
        (HalexFieldBehaviour){rows[f][0], rows[f][1], rows[f][2] != 0, rows[f][3] != 0, rows[f][4],
                              rows[f][5], rows[f][6], rows[f][7],      rows[f][8] != 0};
  return PETSC_SUCCESS;
}

// Without a history in the checkpoint, it begins at the restart.
PetscErrorCode HalexTolerancePersist(HalexTolerance *self, HalexArchive *archive)
{
  if (!HalexArchiveHas(archive, "tolerance/run"))
    return PETSC_SUCCESS;
  const int64_t field_numbers =
      (int64_t)(sizeof(FieldHistory) / sizeof(double)) * self->system->layout.fields;
  PetscCall(
      archive->numbers(archive, "tolerance/run", sizeof self->run / sizeof(double), (double *)&self->run));
  PetscCall(archive->numbers(archive, "tolerance/fields", field_numbers, (double *)self->fields));
  return persist_behaviour(self, archive);
}
