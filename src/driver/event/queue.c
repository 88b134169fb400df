// The events of Stone (2015, chapter 2). A face carries mass from cell 1 to cell 2 at the rate q = a m1 - b
// m2. With a mass unit M and a pending mass P, it is due a time
//
//     M / |q|,   or with tracking   (M - sign(q) P) / |q|,
//
// after its last update. An event a time s after that update moves
//
//     P + q s   (bas),   or   P + q (1 - exp(-(a + b) s)) / (a + b)   (eas),
//
// and then reschedules the faces of both cells. Unlike in the thesis, a reacting cell has events of its own,
// for otherwise reactions would not converge where nothing flows.
//
// The functions that take a HalexEventMemory are inlined, so that each kind gets a loop without tests of it.
#include "driver/event/queue.h"

#include "base/simd.h"

// A cell whose reaction amplifies is due after this part of its growth time...
static const double share_of_growth_time = 0.02;
// ...but not, on that account, sooner than this part of the window, which bounds the number of such events.
static const double least_share_of_window = 1e-3;

enum { NO_FACE = -1 };
enum { NUMBERS_PER_ITEM = 4 }; // in a checkpoint

// When a rate will have moved the mass `room`; the end of the window if the rate is zero or not a number.
HALEX_INLINE double due_time(const HalexQueue *queue, double time, double room, double rate)
{
  const double due = time + (room > 0 ? room : 0) / fabs(rate);
  return due < queue->span ? due : queue->span;
}

HALEX_INLINE double face_due(const HalexQueue *queue, const HalexEventFace *face, HalexEventMemory memory)
{
  const double used = memory == HALEX_EVENT_TRACKS ? copysign(1, face->rate) * face->pending : 0;
  return due_time(queue, face->time, queue->unit - used, face->rate);
}

HALEX_INLINE double face_rate(const HalexQueue *queue, const HalexEventFace *face)
{
  return face->forward * queue->masses[face->first] - face->backward * queue->masses[face->second];
}

// Adds face k to the ring of the cascade.
HALEX_INLINE void trigger(HalexQueue *queue, int k)
{
  const int slot = queue->first_triggered + queue->triggered_count;
  queue->triggered[slot < queue->item_count ? slot : slot - queue->item_count] = k;
  queue->triggered_count++;
  queue->mesh.faces[k].triggered = true;
}

// Removes the face that has waited longest in the ring.
HALEX_INLINE int take_triggered(HalexQueue *queue)
{
  const int k = queue->triggered[queue->first_triggered];
  queue->triggered_count--;
  queue->first_triggered++;
  if (queue->first_triggered == queue->item_count)
    queue->first_triggered = 0;
  return k;
}

// Note what a face has carried at its old rate, if the scheme remembers that, and schedule it at its new one.
HALEX_INLINE void refresh_face(HalexQueue *queue, int k, double t, HalexEventMemory memory)
{
  HalexEventFace *face = &queue->mesh.faces[k];
  if (!HalexHeapHas(&queue->heap, k))
    return;

  if (memory != HALEX_EVENT_FORGETS) {
    face->pending += face->rate * (t - face->time);
    face->time = t;
  }
  if (memory == HALEX_EVENT_CASCADES && fabs(face->pending) > queue->unit && !face->triggered)
    trigger(queue, k);

  face->rate = face_rate(queue, face);
  HalexHeapUpdate(&queue->heap, k, face_due(queue, face, memory));
}

HALEX_INLINE void refresh_around(HalexQueue *queue, int cell, int except, double t, HalexEventMemory memory)
{
  const HalexEventFaces *mesh = &queue->mesh;
  for (int k = mesh->starts[cell]; k < mesh->starts[cell + 1]; k++)
    if (mesh->touching[k] != except)
      refresh_face(queue, mesh->touching[k], t, memory);
}

// A cell whose reaction amplifies is also due after a part of its growth time, however little it holds.
// Otherwise a small seed would never grow, and mass would be grown for long before it arrived.
static double cell_due(const HalexQueue *queue, int cell)
{
  const HalexEventCell *state = &queue->kinetics.cells[cell];
  const double due = due_time(queue, state->time, queue->unit, state->rate);
  if (!(state->slope > 0))
    return due;

  const double longest_wait = fmax(share_of_growth_time / state->slope, least_share_of_window * queue->span);
  return fmin(due, state->time + longest_wait);
}

static void react(HalexQueue *queue, int cell, double h)
{
  const double mass = HalexKineticsAdvance(&queue->kinetics.cells[cell], queue->masses[cell], h, queue->unit);
  queue->totals[HALEX_REACTION_TOTAL] += mass - queue->masses[cell];
  queue->masses[cell] = mass;
}

// Cells react for half the time since their last event before a transfer, and for the other half after it.
// Without tracking an event can lie in a cell's past, and then it does not react.
static void react_before(HalexQueue *queue, int count, const int cells[], double t, double halves[])
{
  for (int j = 0; j < count; j++) {
    HalexEventCell *cell = &queue->kinetics.cells[cells[j]];
    halves[j] = t > cell->time ? (t - cell->time) / 2 : 0;
    cell->time = PetscMax(cell->time, t);
    react(queue, cells[j], halves[j]);
  }
}

static void react_after(HalexQueue *queue, int count, const int cells[], const double halves[])
{
  HalexKineticsUpdate(&queue->kinetics, count, cells, queue->masses);
  for (int j = 0; j < count; j++)
    react(queue, cells[j], halves[j]);

  HalexKineticsUpdate(&queue->kinetics, count, cells, queue->masses);
  for (int j = 0; j < count; j++) {
    const int item = queue->mesh.face_count + cells[j];
    if (HalexHeapHas(&queue->heap, item))
      HalexHeapUpdate(&queue->heap, item, cell_due(queue, cells[j]));
  }
}

// The exact schemes solve the exchange between the two cells as if they were alone.
HALEX_INLINE void transfer(HalexQueue *queue, HalexEventFace *face, double t, HalexEventMemory memory)
{
  double *first = &queue->masses[face->first];
  double *second = &queue->masses[face->second];
  const int side = face->second - queue->mesh.cell_count; // of the grid, if the face is a wall
  const bool interior = side < 0;
  const double waited = t - face->time;

  double moved = face->rate * waited;
  if (queue->scheme->exact) {
    const double decay = face->forward + (interior ? face->backward : 0);
    moved = face_rate(queue, face) * HalexRelaxedTime(decay, waited);

    // Round-off could overdraw a cell that the exact exchange empties.
    if (memory == HALEX_EVENT_FORGETS && *first >= 0 && face->backward * *second >= 0) {
      moved = PetscMin(moved, *first);
      if (interior && *second >= 0)
        moved = PetscMax(moved, -*second);
    }
  }
  moved += face->pending;

  *first -= moved;
  if (interior)
    *second += moved;
  else
    queue->totals[side] -= moved;

  face->pending = 0;
  face->time = t;
  face->triggered = false;
  face->events++;
}

HALEX_INLINE void face_event(HalexQueue *queue, int k, double t, HalexEventMemory memory)
{
  HalexEventFace *face = &queue->mesh.faces[k];
  const int cells[2] = {face->first, face->second};
  const int count = face->second < queue->mesh.cell_count ? 2 : 1; // a wall has one cell

  double halves[2];
  if (queue->kinetics.reaction)
    react_before(queue, count, cells, t, halves);
  transfer(queue, face, t, memory);
  if (queue->kinetics.reaction)
    react_after(queue, count, cells, halves);

  refresh_face(queue, k, t, memory);
  for (int j = 0; j < count; j++)
    refresh_around(queue, cells[j], k, t, memory);
}

static void cell_event(HalexQueue *queue, int cell, double t, HalexEventMemory memory)
{
  double half;
  react_before(queue, 1, &cell, t, &half);
  react_after(queue, 1, &cell, &half);
  queue->kinetics.cells[cell].events++;
  refresh_around(queue, cell, NO_FACE, t, memory);
}

HALEX_INLINE void run_with(HalexQueue *queue, double until, int64_t budget, HalexEventMemory memory)
{
  int64_t spent = 0;
  for (double t = 0; queue->heap.count > 0; spent++) {
    int item;
    if (memory == HALEX_EVENT_CASCADES && queue->triggered_count > 0) {
      item = take_triggered(queue); // at the time of the event that triggered it
    } else {
      item = HalexHeapLeast(&queue->heap, &t);
      if (t > until) {
        queue->clock = until;
        break;
      }
      if (spent >= budget && queue->clock < queue->span)
        break;
      queue->clock = PetscMax(queue->clock, t);
    }

    // An event at the end of the window is the item's last.
    if (t == queue->span)
      HalexHeapRemove(&queue->heap, item);
    if (item < queue->mesh.face_count)
      face_event(queue, item, t, memory);
    else
      cell_event(queue, item - queue->mesh.face_count, t, memory);
  }
  queue->events += (double)spent;
}

void HalexQueueRun(HalexQueue *queue, double until, int64_t budget)
{
  const HalexEventMemory memory = queue->scheme->memory;
  if (memory == HALEX_EVENT_FORGETS)
    run_with(queue, until, budget, HALEX_EVENT_FORGETS);
  else if (memory == HALEX_EVENT_TRACKS)
    run_with(queue, until, budget, HALEX_EVENT_TRACKS);
  else
    run_with(queue, until, budget, HALEX_EVENT_CASCADES);

  if (queue->heap.count > 0)
    return;
  if (until < queue->span)
    queue->clock = until;
  else
    queue->span = 0;
}

static void empty_heap(HalexQueue *queue)
{
  while (queue->heap.count > 0)
    HalexHeapRemove(&queue->heap, queue->heap.nodes[queue->heap.count - 1].item);
}

static void schedule_all(HalexQueue *queue)
{
  const int faces = queue->mesh.face_count;
  empty_heap(queue);
  for (int k = 0; k < queue->item_count && HalexQueueIsOpen(queue); k++) {
    const double due = k < faces ? face_due(queue, &queue->mesh.faces[k], queue->scheme->memory)
                                 : cell_due(queue, k - faces);
    HalexHeapInsert(&queue->heap, k, due);
  }
}

// Puts every item at the time 0, with its rate from the present masses.
static void start_window(HalexQueue *queue)
{
  queue->clock = 0;
  for (int k = 0; k < queue->mesh.face_count; k++) {
    HalexEventFace *face = &queue->mesh.faces[k];
    face->time = 0;
    face->pending = 0;
    face->rate = face_rate(queue, face);
  }

  for (int i = 0; queue->kinetics.reaction && i < queue->mesh.cell_count; i++) {
    queue->kinetics.cells[i].time = 0;
    HalexKineticsUpdate(&queue->kinetics, 1, &i, queue->masses);
  }
}

void HalexQueueSetSpan(HalexQueue *queue, double span)
{
  if (span == queue->span)
    return;

  if (!HalexQueueIsOpen(queue))
    start_window(queue);
  queue->span = span;
  schedule_all(queue);
}

void HalexQueueReset(HalexQueue *queue, const HalexEventScheme *scheme, double unit, const double u[])
{
  queue->scheme = scheme;
  queue->unit = unit;
  queue->span = 0;
  queue->clock = 0;
  queue->events = 0;
  memset(queue->totals, 0, sizeof queue->totals);

  for (int k = 0; k < queue->mesh.face_count; k++)
    queue->mesh.faces[k].events = 0;
  for (int i = 0; i < queue->mesh.cell_count; i++) {
    queue->masses[i] = u[i] * queue->mesh.volumes[i];
    if (queue->kinetics.reaction)
      queue->kinetics.cells[i].events = 0;
  }
  empty_heap(queue);
}

void HalexQueueRates(const HalexQueue *queue, double *sum, double *largest)
{
  const int faces = queue->mesh.face_count;
  *sum = 0;
  *largest = 0;
  for (int k = 0; k < queue->item_count; k++) {
    const double rate = fabs(k < faces ? queue->mesh.faces[k].rate : queue->kinetics.cells[k - faces].rate);
    *sum += rate;
    *largest = PetscMax(*largest, rate);
  }
}

static void copy_numbers(double *const members[], double list[], bool loading)
{
  for (int m = 0; m < NUMBERS_PER_ITEM; m++) {
    if (loading)
      *members[m] = list[m];
    else
      list[m] = *members[m];
  }
}

// The numbers of each item, to the list or from it.
static void copy_items(HalexQueue *queue, double list[], bool loading)
{
  for (int k = 0; k < queue->item_count; k++) {
    double *numbers = list + (ptrdiff_t)k * NUMBERS_PER_ITEM;
    if (k < queue->mesh.face_count) {
      HalexEventFace *face = &queue->mesh.faces[k];
      double *const members[] = {&face->time, &face->rate, &face->pending, &face->events};
      copy_numbers(members, numbers, loading);
    } else {
      HalexEventCell *cell = &queue->kinetics.cells[k - queue->mesh.face_count];
      double *const members[] = {&cell->time, &cell->rate, &cell->slope, &cell->events};
      copy_numbers(members, numbers, loading);
    }
  }
}

PetscErrorCode HalexQueuePersist(HalexQueue *queue, HalexArchive *archive)
{
  enum { SPAN, CLOCK, EVENTS };
  double window[] = {[SPAN] = queue->span, [CLOCK] = queue->clock, [EVENTS] = queue->events};
  PetscCall(archive->numbers(archive, "events/window", HALEX_COUNT(window), window));
  PetscCall(archive->numbers(archive, "events/totals", HALEX_COUNT(queue->totals), queue->totals));
  PetscCall(archive->fields(archive, "events/masses", 1, queue->masses));
  queue->span = window[SPAN];
  queue->clock = window[CLOCK];
  queue->events = window[EVENTS];

  // One spare number keeps the list from being empty.
  const int64_t length = NUMBERS_PER_ITEM * (int64_t)queue->item_count + 1;
  HalexArena arena = {0};
  double *list;
  PetscCall(HalexArenaNew(&arena, length, &list));
  copy_items(queue, list, false);
  const PetscErrorCode status = archive->held(archive, "events/items", length, list);
  if (archive->loading && !status) {
    copy_items(queue, list, true);
    schedule_all(queue);
  }

  HalexArenaFree(&arena);
  return status;
}

static PetscErrorCode set_up(HalexSystem *system, HalexQueue *queue)
{
  PetscCall(HalexEventFacesCreate(system, &queue->arena, &queue->mesh));
  PetscCall(HalexKineticsCreate(system, queue->mesh.volumes, &queue->arena, &queue->kinetics));
  const int cells = queue->mesh.cell_count;
  queue->item_count = queue->mesh.face_count + (queue->kinetics.reaction ? cells : 0);

  PetscCall(HalexArenaNew(&queue->arena, cells + 2 * HALEX_MAX_AXES, &queue->masses));
  for (int side = 0; side < 2 * HALEX_MAX_AXES; side++)
    queue->masses[cells + side] = 1;

  PetscCall(HalexArenaNew(&queue->arena, queue->item_count, &queue->triggered));
  return HalexHeapCreate(&queue->arena, queue->item_count, &queue->heap);
}

PetscErrorCode HalexQueueCreate(HalexSystem *system, HalexQueue **queue)
{
  PetscCall(HalexObjectNew(queue));
  const PetscErrorCode status = set_up(system, *queue);
  if (status)
    HalexQueueDestroy(queue);
  return status;
}

void HalexQueueDestroy(HalexQueue **queue)
{
  if (!*queue)
    return;

  HalexCellReaction *reaction = (*queue)->kinetics.reaction;
  if (reaction)
    reaction->destroy(reaction);
  HalexArenaFree(&(*queue)->arena);
  *queue = NULL;
}
