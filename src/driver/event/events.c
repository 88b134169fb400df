// The driver of the face-event schemes of Stone (2015, chapter 2): which problems they take, how many events
// a run will need, and how the events are cut into steps. The events themselves are in queue.c.
#include "driver/event/events.h"

#include "base/counters.h"
#include "driver/event/queue.h"

#include <float.h>

// A step is a slice of the queue, after which the time loop can report progress or stop.
enum {
  SLICES = 100,          // of the whole run, at least
  SLICE_EVENTS = 1 << 22 // about a second of work
};
// A slice that would end within this part of a slice from the target runs on to the target.
static const double slice_slack = 1e-6;
// The shortest wait between events, relative to the window, that the clock can still add.
static const double clock_resolution = 4 * DBL_EPSILON;
// A run of more events than this takes about an hour or more, and is warned of.
static const double many_events = 1e10;

// The trial runs that estimate the number of events.
static const double first_trial_events = 100; // at the initial rates
static const double trial_refinement = 10;    // of the unit, from one trial to the next
static const double least_trial_ratio = 10;   // to the true unit, so that trials cost little beside the run
static const double most_trial_ratio = 1e20;  // which bounds the number of trials
// A trial is trusted once it has this many events for each item, plus the least number.
static const double trusted_events_per_item = 10;
static const double least_trusted_events = 1e4;
// It is cut short at this multiple of that number, and extrapolated.
static const double trial_budget = 20;

static const HalexEventScheme schemes[] = {
    {"bas", "face events with Euler transfers", HALEX_EVENT_FORGETS, false},
    {"bast", "bas, tracking the mass pending on each face", HALEX_EVENT_TRACKS, false},
    {"eas", "face events with exact two-cell transfers; never negative", HALEX_EVENT_FORGETS, true},
    {"east", "eas, tracking the mass pending on each face", HALEX_EVENT_TRACKS, true},
    {"bas-casc", "bas, where pending mass triggers cascades of events", HALEX_EVENT_CASCADES, false},
    {"eas-casc", "eas, where pending mass triggers cascades of events", HALEX_EVENT_CASCADES, true}};

typedef struct {
  HalexDriver driver;
  HalexArena arena;
  HalexSystem *system;
  const HalexSettings *settings;
  HalexQueue *queue;
  double origin; // the time at which the open window began
} EventDriver;

const HalexEventScheme *HalexEventSchemeAt(int number)
{
  return number < HALEX_COUNT(schemes) ? &schemes[number] : NULL;
}

const HalexEventScheme *HalexEventSchemeFind(const char *name)
{
  for (int k = 0; k < HALEX_COUNT(schemes); k++)
    if (strcmp(schemes[k].name, name) == 0)
      return &schemes[k];
  return NULL;
}

// A wait below the round-off of the clock would never end.
static PetscErrorCode check_rates(const EventDriver *self)
{
  const HalexQueue *queue = self->queue;
  const double t = self->origin + queue->clock;
  double sum, largest;
  HalexQueueRates(queue, &sum, &largest);

  if (!isfinite(sum))
    return HalexFail(HALEX_ERR_NUMERIC, "a rate of the event scheme is not finite by t = %.9g", t);
  if (queue->unit >= clock_resolution * queue->span * largest)
    return PETSC_SUCCESS;
  return HalexFail(
      HALEX_ERR_NUMERIC,
      "events come every %.3g at t = %.9g, too close for the clock to tell apart; the solution blows up, "
      "or time.mass_unit is far too small",
      queue->unit / largest, t);
}

// Ends a step at the time t, with u taken from the masses.
static PetscErrorCode finish_step(EventDriver *self, double t)
{
  const HalexQueue *queue = self->queue;
  HalexDriver *driver = &self->driver;
  for (int i = 0; i < queue->mesh.cell_count; i++)
    driver->u[i] = queue->masses[i] / queue->mesh.volumes[i];

  const PetscErrorCode status =
      HalexSystemCheckFinite(self->system, driver->u, HALEX_ERR_NUMERIC, "the solution");
  if (status)
    return HalexFail(status, "%s by t = %.9g", HalexErrorMessage(), t);

  driver->size = t - driver->t;
  driver->t = t;
  driver->steps++;
  return PETSC_SUCCESS;
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  (void)most_steps;
  EventDriver *self = (EventDriver *)driver;
  HalexQueue *queue = self->queue;
  const HalexTimeSettings *time = &self->settings->time;
  if (!(target > driver->t))
    return PETSC_SUCCESS;

  if (!HalexQueueIsOpen(queue))
    self->origin = driver->t;
  HalexQueueSetSpan(queue, target - self->origin);

  // Run slices until the time has visibly moved on.
  const double slice = (time->end - time->start) / SLICES;
  double until = queue->clock + slice;
  for (;;) {
    if (!(slice > 0) || until > queue->span - slice_slack * slice)
      until = queue->span;

    const double before = queue->events;
    PetscCall(check_rates(self));
    HalexQueueRun(queue, until, SLICE_EVENTS);
    HalexCountersGet()->events += (int64_t)(queue->events - before);

    const double t = self->origin + queue->clock;
    if (!HalexQueueIsOpen(queue))
      return finish_step(self, target);
    if (t > driver->t && t < target)
      return finish_step(self, t);
    if (queue->clock == until)
      until += slice;
  }
}

static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  EventDriver *self = (EventDriver *)driver;
  PetscCall(archive->numbers(archive, "events/origin", 1, &self->origin));
  return HalexQueuePersist(self->queue, archive);
}

// The event of a face counts for both its cells.
static PetscErrorCode report(HalexDriver *driver, HalexArchive *archive)
{
  EventDriver *self = (EventDriver *)driver;
  const HalexQueue *queue = self->queue;
  const HalexEventFaces *mesh = &queue->mesh;
  double *counts;
  PetscCall(HalexArenaNew(&self->arena, mesh->cell_count, &counts));

  for (int i = 0; i < mesh->cell_count; i++) {
    if (queue->kinetics.reaction)
      counts[i] = queue->kinetics.cells[i].events;
    for (int k = mesh->starts[i]; k < mesh->starts[i + 1]; k++)
      counts[i] += mesh->faces[mesh->touching[k]].events;
  }
  return archive->fields(archive, "events", 1, counts);
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  EventDriver *self = (EventDriver *)driver;
  HalexQueueDestroy(&self->queue);
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

static PetscErrorCode check_settings(const HalexEventScheme *scheme, const HalexSystem *system,
                                     const HalexSettings *settings)
{
  const HalexPlace place = HalexSettingsPlace(settings, "time.scheme");
  if (system->grid->size > 1)
    return HalexFailAt(place,
                       "the scheme %s takes one event after another, so it runs on one rank and not on %d",
                       scheme->name, system->grid->size);
  if (!(settings->time.mass_unit > 0))
    return HalexFailAt(
        place,
        "the scheme %s needs time.mass_unit, the mass that one event moves; try a millionth of the total",
        scheme->name);
  return PETSC_SUCCESS;
}

// What continues "the scheme ...", or NULL.
static const char *find_objection(const HalexSystem *system)
{
  if (system->facts.is_probability)
    return "does not take reaction networks";
  if (system->layout.fields > 1)
    return "takes one field only";
  if (system->facts.has_weno)
    return "cannot use WENO; set space.advection to upwind";
  if (system->drifting_parts)
    return "needs an equation and boundary data that do not depend on time";
  if (system->parts & (HALEX_PART_NONLINEAR_DIFFUSION | HALEX_PART_NONLINEAR_ADVECTION))
    return "needs diffusion and advection that are linear in the field";
  return NULL;
}

// The events that eas takes over the span with this unit, apart from the last one of each item.
static double count_trial_events(EventDriver *self, double span, double unit, int64_t budget)
{
  HalexQueue *queue = self->queue;
  HalexQueueReset(queue, HalexEventSchemeFind("eas"), unit, self->driver.u);
  HalexQueueSetSpan(queue, span);
  HalexQueueRun(queue, span, budget);

  if (HalexQueueIsOpen(queue))
    return queue->events * span / fmax(queue->clock, DBL_EPSILON * span);
  return queue->events - queue->item_count;
}

// The count grows as 1 / mass_unit, so a trial with a far larger unit foretells it. Trials use eas, which
// stays smooth at any unit, and grow finer until the last events of the window no longer dominate.
static double estimate_events(EventDriver *self, double span)
{
  const HalexSettings *settings = self->settings;
  HalexQueue *queue = self->queue;
  const double unit = settings->time.mass_unit;

  double initial_rate, largest_rate;
  HalexQueueReset(queue, HalexEventSchemeFind("eas"), unit, self->driver.u);
  HalexQueueSetSpan(queue, span);
  HalexQueueRates(queue, &initial_rate, &largest_rate);

  const double coarsest = fmin(initial_rate * span / first_trial_events, most_trial_ratio * unit);
  const double finest = least_trial_ratio * unit;
  const double trusted = trusted_events_per_item * queue->item_count + least_trusted_events;
  double estimate = 0;
  for (int level = 0; isfinite(initial_rate); level++) {
    const double trial_unit = fmax(coarsest * pow(trial_refinement, -level), finest);
    const double events = count_trial_events(self, span, trial_unit, (int64_t)(trial_budget * trusted));
    estimate = events * trial_unit / unit;
    if (events >= trusted || trial_unit <= finest)
      break;
  }

  // Every item also has one last event before each output.
  return estimate + (double)queue->item_count * PetscMax(settings->output.count - 1, 1);
}

static PetscErrorCode set_up(EventDriver *self, const HalexEventScheme *scheme)
{
  const HalexSettings *settings = self->settings;
  const char *reason = find_objection(self->system);
  const PetscErrorCode status =
      reason ? HalexFail(HALEX_ERR_INPUT, "%s", reason) : HalexQueueCreate(self->system, &self->queue);
  if (status == HALEX_ERR_INPUT)
    return HalexFailAt(HalexSettingsPlace(settings, "time.scheme"), "the scheme %s %s", scheme->name,
                       HalexErrorMessage());
  PetscCall(status);

  const double span = settings->time.end - self->driver.t;
  const double events = span > 0 ? estimate_events(self, span) : 0;
  HalexQueueReset(self->queue, scheme, settings->time.mass_unit, self->driver.u);

  if (events > many_events)
    HalexWarn("time.mass_unit = %g takes about %.0e events, at a few million a second; the count falls in "
              "proportion as the unit grows",
              settings->time.mass_unit, events);
  return HalexArenaPrint(&self->arena, &self->driver.reason,
                         "about %.0e events, in proportion to 1/mass_unit", events);
}

static PetscErrorCode create(const HalexDriverSetup *setup, HalexDriver **driver)
{
  const HalexEventScheme *scheme = HalexEventSchemeFind(setup->settings->time.scheme);
  HalexSystem *system = setup->system;
  *driver = NULL;
  if (system->facts.opaque_terms)
    return HalexFail(HALEX_ERR_INPUT,
                     "event schemes see only the equations of the problem, and would miss %s",
                     system->facts.opaque_terms);
  PetscCall(check_settings(scheme, system, setup->settings));

  EventDriver *self;
  PetscCall(HalexObjectNew(&self));
  self->driver = (HalexDriver){
      .type = &HalexDriverEvents, .t = setup->t, .u = setup->u, .scheme = scheme->name, .engine = "none"};
  self->system = system;
  self->settings = setup->settings;

  const PetscErrorCode status = set_up(self, scheme);
  if (status)
    PetscCall(destroy(&self->driver));
  else
    *driver = &self->driver;
  return status;
}

static void copy_totals(const HalexDriver *driver, double totals[])
{
  const EventDriver *self = (const EventDriver *)driver;
  const int sides = 2 * self->system->grid->geometry.axis_count;
  memcpy(totals, self->queue->totals, (size_t)sides * sizeof *totals);
  totals[sides] = self->queue->totals[HALEX_REACTION_TOTAL];
}

static bool own_scheme(int number, HalexOwnScheme *scheme)
{
  if (!HalexEventSchemeAt(number))
    return false;
  *scheme = (HalexOwnScheme){schemes[number].name, schemes[number].summary};
  return true;
}

const HalexDriverType HalexDriverEvents = {.traits = HALEX_DRIVER_SERIAL | HALEX_DRIVER_COUNTS_EVENTS,
                                           .own_scheme = own_scheme,
                                           .options = HALEX_OPTION_MASS_UNIT,
                                           .create = create,
                                           .advance = advance,
                                           .persist = persist,
                                           .report = report,
                                           .totals = copy_totals,
                                           .destroy = destroy};
