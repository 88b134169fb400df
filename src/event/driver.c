#include "event/driver.h"

#include "base/counters.h"
#include "event/queue.h"

#include <float.h>

enum { SLICES = 100, SLICE_EVENTS = 1 << 22 };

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
  HalexQueue *queue;
  double origin; // the time at which the open window began
  const char *cost;
} Events;

const HalexEventScheme *HalexEventSchemeAt(int number)
{
  return number < HALEX_COUNT(schemes) ? &schemes[number] : NULL;
}

const HalexEventScheme *HalexEventSchemeFind(const char *name)
{
  for (int k = 0; k < HALEX_COUNT(schemes); k++)
    if (strcmp(schemes[k].name, name) == 0) return &schemes[k];
  return NULL;
}

// A wait below the round-off of the clock would never end.
static PetscErrorCode check_rates(const Events *self)
{
  const HalexQueue *queue = self->queue;
  const double t = self->origin + queue->clock;
  double sum, largest;
  HalexQueueRates(queue, &sum, &largest);
  if (!isfinite(sum))
    return HalexFail(HALEX_ERR_NUMERIC, "a rate of the event scheme is not finite by t = %.9g", t);
  if (queue->unit >= 4 * DBL_EPSILON * queue->span * largest) return PETSC_SUCCESS;
  return HalexFail(
      HALEX_ERR_NUMERIC,
      "events come every %.3g at t = %.9g, too close for the clock to tell apart; the solution blows up, "
      "or time.mass_unit is far too small",
      queue->unit / largest, t);
}

static PetscErrorCode publish(Events *self, double t)
{
  const HalexQueue *queue = self->queue;
  HalexDriver *driver = &self->driver;
  for (int i = 0; i < queue->mesh.cell_count; i++) driver->u[i] = queue->masses[i] / queue->mesh.volumes[i];
  const PetscErrorCode status =
      HalexSystemCheckFinite(self->system, driver->u, HALEX_ERR_NUMERIC, "the solution");
  if (status) return HalexFail(status, "%s by t = %.9g", HalexErrorMessage(), t);
  driver->size = t - driver->t, driver->t = t, driver->steps++;
  return PETSC_SUCCESS;
}

static PetscErrorCode advance(HalexDriver *driver, double target, int64_t most_steps)
{
  (void)most_steps;
  Events *self = (Events *)driver;
  HalexQueue *queue = self->queue;
  const HalexTimeSettings *time = &self->system->model->settings.time;
  if (!(target > driver->t)) return PETSC_SUCCESS;
  if (!HalexQueueIsOpen(queue)) self->origin = driver->t;
  HalexQueueSetSpan(queue, target - self->origin);
  const double slice = (time->end - time->start) / SLICES;
  double until = queue->clock + slice;
  for (;;) {
    if (!(slice > 0) || until > queue->span - 1e-6 * slice) until = queue->span;
    const double before = queue->events;
    PetscCall(check_rates(self));
    HalexQueueRun(queue, until, SLICE_EVENTS);
    HalexCountersGet()->events += (int64_t)(queue->events - before);
    const double t = self->origin + queue->clock;
    if (!HalexQueueIsOpen(queue)) return publish(self, target);
    if (t > driver->t && t < target) return publish(self, t);
    if (queue->clock == until) until += slice;
  }
}

static PetscErrorCode persist(HalexDriver *driver, HalexArchive *archive)
{
  Events *self = (Events *)driver;
  PetscCall(archive->numbers(archive, "events/origin", 1, &self->origin));
  return HalexQueuePersist(self->queue, archive);
}

// The event of a face counts for both its cells.
static PetscErrorCode report(HalexDriver *driver, HalexArchive *archive)
{
  Events *self = (Events *)driver;
  const HalexQueue *queue = self->queue;
  const HalexEventFaces *mesh = &queue->mesh;
  double *counts;
  PetscCall(HalexArenaNew(&self->arena, mesh->cell_count, &counts));
  for (int i = 0; i < mesh->cell_count; i++) {
    if (queue->kinetics.program) counts[i] = queue->kinetics.cells[i].events;
    for (int k = mesh->starts[i]; k < mesh->starts[i + 1]; k++)
      counts[i] += mesh->faces[mesh->touching[k]].events;
  }
  return archive->fields(archive, "events", 1, counts);
}

static PetscErrorCode destroy(HalexDriver *driver)
{
  Events *self = (Events *)driver;
  HalexQueueDestroy(&self->queue);
  HalexArenaFree(&self->arena);
  return PETSC_SUCCESS;
}

static const HalexDriverOps ops = {advance, persist, report, destroy};

static PetscErrorCode check_settings(const HalexEventScheme *scheme, const HalexSystem *system)
{
  const HalexModel *model = system->model;
  const HalexPlace place = HalexModelPlace(model, "time.scheme");
  if (system->grid->size > 1)
    return HalexFailAt(place,
                       "the scheme %s takes one event after another, so it runs on one rank and not on %d",
                       scheme->name, system->grid->size);
  if (!(model->settings.time.mass_unit > 0))
    return HalexFailAt(
        place,
        "the scheme %s needs time.mass_unit, the mass that one event moves; try a millionth of the total",
        scheme->name);
  return PETSC_SUCCESS;
}

// What continues "the scheme ...", or NULL.
static const char *objection(const HalexSystem *system)
{
  const HalexModel *model = system->model;
  const HalexAdvection advection = model->settings.space.advection;
  if (model->network) return "does not take reaction networks";
  if (model->field_count > 1) return "takes one field only";
  if ((system->parts & HALEX_PARTS_ADVECTION) && advection != HALEX_ADVECTION_UPWIND &&
      advection != HALEX_ADVECTION_CENTRAL)
    return "cannot use WENO; set space.advection to upwind";
  if (system->drifting_parts) return "needs an equation and boundary data that do not depend on time";
  if (system->parts & (HALEX_PART_NONLINEAR_DIFFUSION | HALEX_PART_NONLINEAR_ADVECTION))
    return "needs diffusion and advection that are linear in the field";
  return NULL;
}

// The count grows as 1 / mass_unit, so a trial with a far larger unit foretells it. Trials use eas, which
// stays smooth at any unit, and grow finer until the last events of the window no longer dominate.
static double estimate_events(Events *self, double span)
{
  const HalexSettings *settings = &self->system->model->settings;
  const HalexEventScheme *smooth = HalexEventSchemeFind("eas");
  HalexQueue *queue = self->queue;
  const double unit = settings->time.mass_unit, enough = 10. * queue->item_count + 1e4;
  double initial_rate, largest, estimate = 0;
  HalexQueueReset(queue, smooth, unit, self->driver.u);
  HalexQueueSetSpan(queue, span);
  HalexQueueRates(queue, &initial_rate, &largest);
  const double coarsest = fmin(initial_rate * span / 100, 1e20 * unit);
  for (int level = 0; isfinite(initial_rate); level++) {
    const double trial = fmax(coarsest * pow(10, -level), 10 * unit);
    HalexQueueReset(queue, smooth, trial, self->driver.u);
    HalexQueueSetSpan(queue, span);
    HalexQueueRun(queue, span, (int64_t)(20 * enough));
    const double moving = HalexQueueIsOpen(queue)
                              ? queue->events * span / fmax(queue->clock, DBL_EPSILON * span)
                              : queue->events - queue->item_count;
    estimate = moving * trial / unit;
    if (moving >= enough || trial <= 10 * unit) break;
  }
  return estimate + (double)queue->item_count * PetscMax(settings->output.count - 1, 1);
}

static PetscErrorCode set_up(Events *self, const HalexEventScheme *scheme)
{
  const HalexModel *model = self->system->model;
  const char *reason = objection(self->system);
  const PetscErrorCode status =
      reason ? HalexFail(HALEX_ERR_INPUT, "%s", reason) : HalexQueueCreate(self->system, &self->queue);
  if (status == HALEX_ERR_INPUT)
    return HalexFailAt(HalexModelPlace(model, "time.scheme"), "the scheme %s %s", scheme->name,
                       HalexErrorMessage());
  PetscCall(status);
  const double span = model->settings.time.end - self->driver.t,
               events = span > 0 ? estimate_events(self, span) : 0;
  HalexQueueReset(self->queue, scheme, model->settings.time.mass_unit, self->driver.u);
  if (events > 1e10)
    HalexWarn("time.mass_unit = %g takes about %.0e events, at a few million a second; the count falls in "
              "proportion as the unit grows",
              model->settings.time.mass_unit, events);
  return HalexArenaPrint(&self->arena, &self->cost, "about %.0e events, in proportion to 1/mass_unit",
                         events);
}

PetscErrorCode HalexEventDriverCreate(const HalexEventScheme *scheme, HalexSystem *system, double t,
                                      double *u, HalexDriver **driver)
{
  Events *self;
  *driver = NULL;
  PetscCall(check_settings(scheme, system));
  PetscCall(HalexObjectNew(&self));
  self->driver = (HalexDriver){.ops = &ops, .t = t, .u = u, .scheme = scheme->name, .engine = "none"};
  self->system = system;
  const PetscErrorCode status = set_up(self, scheme);
  if (status) PetscCall(destroy(&self->driver));
  else *driver = &self->driver;
  return status;
}

const char *HalexEventDriverCost(const HalexDriver *driver)
{
  return ((const Events *)driver)->cost;
}

bool HalexEventDriverTotals(const HalexDriver *driver, double totals[])
{
  if (driver->ops != &ops) return false;
  const Events *self = (const Events *)driver;
  const int sides = 2 * self->system->grid->axis_count;
  memcpy(totals, self->queue->totals, (size_t)sides * sizeof *totals);
  totals[sides] = self->queue->totals[HALEX_COUNT(self->queue->totals) - 1];
  return true;
}
