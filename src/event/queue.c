#include "event/queue.h"

#include "base/simd.h"

// The end of the window for a rate that is zero or not a number.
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

// Note what a face has carried at its old rate, if the scheme remembers that, and schedule it at its new one.
HALEX_INLINE void refresh_face(HalexQueue *queue, int k, double t, HalexEventMemory memory)
{
  HalexEventFace *face = &queue->mesh.faces[k];
  if (!HalexHeapHas(&queue->heap, k)) return;
  if (memory != HALEX_EVENT_FORGETS) face->pending += face->rate * (t - face->time), face->time = t;
  if (memory == HALEX_EVENT_CASCADES && fabs(face->pending) > queue->unit && !face->triggered) {
    const int slot = queue->first_triggered + queue->triggered_count++;
    queue->triggered[slot < queue->item_count ? slot : slot - queue->item_count] = k;
    face->triggered = true;
  }
  face->rate = face_rate(queue, face);
  HalexHeapUpdate(&queue->heap, k, face_due(queue, face, memory));
}

HALEX_INLINE void refresh_around(HalexQueue *queue, int cell, int except, double t, HalexEventMemory memory)
{
  const HalexEventFaces *mesh = &queue->mesh;
  for (int k = mesh->starts[cell]; k < mesh->starts[cell + 1]; k++)
    if (mesh->touching[k] != except) refresh_face(queue, mesh->touching[k], t, memory);
}

// A cell whose reaction amplifies is also due after a part of its growth time, however little it holds.
// Otherwise a small seed would never grow, and mass would be grown for long before it arrived.
static double cell_due(const HalexQueue *queue, int cell)
{
  static const double GROWTH = 0.02, SHORTEST_SHARE = 1e-3;
  const HalexEventCell *state = &queue->kinetics.cells[cell];
  const double due = due_time(queue, state->time, queue->unit, state->rate);
  if (!(state->slope > 0)) return due;
  return fmin(due, state->time + fmax(GROWTH / state->slope, SHORTEST_SHARE * queue->span));
}

static void react(HalexQueue *queue, int cell, double h)
{
  const double mass = HalexKineticsAdvance(&queue->kinetics.cells[cell], queue->masses[cell], h, queue->unit);
  queue->totals[HALEX_COUNT(queue->totals) - 1] += mass - queue->masses[cell];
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
  for (int j = 0; j < count; j++) react(queue, cells[j], halves[j]);
  HalexKineticsUpdate(&queue->kinetics, count, cells, queue->masses);
  for (int j = 0; j < count; j++) {
    const int item = queue->mesh.face_count + cells[j];
    if (HalexHeapHas(&queue->heap, item)) HalexHeapUpdate(&queue->heap, item, cell_due(queue, cells[j]));
  }
}

// The exact schemes solve the exchange between the two cells as if they were alone.
HALEX_INLINE void transfer(HalexQueue *queue, HalexEventFace *face, double t, HalexEventMemory memory)
{
  double *first = &queue->masses[face->first], *second = &queue->masses[face->second];
  const int side = face->second - queue->mesh.cell_count;
  const double waited = t - face->time;
  double moved = face->rate * waited;
  if (queue->scheme->exact) {
    moved =
        face_rate(queue, face) * HalexRelaxedTime(face->forward + (side < 0 ? face->backward : 0), waited);
    // Round-off could overdraw a cell that the exact exchange empties.
    if (memory == HALEX_EVENT_FORGETS && *first >= 0 && face->backward * *second >= 0) {
      moved = PetscMin(moved, *first);
      if (side < 0 && *second >= 0) moved = PetscMax(moved, -*second);
    }
  }
  moved += face->pending;
  *first -= moved;
  if (side < 0) *second += moved;
  else queue->totals[side] -= moved;
  face->pending = 0, face->time = t, face->triggered = false;
  face->events++;
}

HALEX_INLINE void face_event(HalexQueue *queue, int k, double t, HalexEventMemory memory)
{
  HalexEventFace *face = &queue->mesh.faces[k];
  const int cells[2] = {face->first, face->second}, count = face->second < queue->mesh.cell_count ? 2 : 1;
  double halves[2];
  if (queue->kinetics.program) react_before(queue, count, cells, t, halves);
  transfer(queue, face, t, memory);
  if (queue->kinetics.program) react_after(queue, count, cells, halves);
  refresh_face(queue, k, t, memory);
  for (int j = 0; j < count; j++) refresh_around(queue, cells[j], k, t, memory);
}

static void cell_event(HalexQueue *queue, int cell, double t, HalexEventMemory memory)
{
  double half;
  react_before(queue, 1, &cell, t, &half);
  react_after(queue, 1, &cell, &half);
  queue->kinetics.cells[cell].events++;
  refresh_around(queue, cell, -1, t, memory);
}

HALEX_INLINE void run_with(HalexQueue *queue, double until, int64_t budget, HalexEventMemory memory)
{
  int64_t spent = 0;
  for (double t = 0; queue->heap.count > 0; spent++) {
    int item;
    if (memory == HALEX_EVENT_CASCADES && queue->triggered_count > 0) {
      item = queue->triggered[queue->first_triggered++];
      queue->triggered_count--;
      if (queue->first_triggered == queue->item_count) queue->first_triggered = 0;
    } else {
      item = HalexHeapLeast(&queue->heap, &t);
      if (t > until) queue->clock = until;
      if (t > until || (spent >= budget && queue->clock < queue->span)) break;
      queue->clock = PetscMax(queue->clock, t);
    }
    if (t == queue->span) HalexHeapRemove(&queue->heap, item);
    if (item < queue->mesh.face_count) face_event(queue, item, t, memory);
    else cell_event(queue, item - queue->mesh.face_count, t, memory);
  }
  queue->events += (double)spent;
}

void HalexQueueRun(HalexQueue *queue, double until, int64_t budget)
{
  const HalexEventMemory memory = queue->scheme->memory;
  if (memory == HALEX_EVENT_FORGETS) run_with(queue, until, budget, HALEX_EVENT_FORGETS);
  else if (memory == HALEX_EVENT_TRACKS) run_with(queue, until, budget, HALEX_EVENT_TRACKS);
  else run_with(queue, until, budget, HALEX_EVENT_CASCADES);
  if (queue->heap.count > 0) return;
  if (until < queue->span) queue->clock = until;
  else queue->span = 0;
}

static void empty_heap(HalexQueue *queue)
{
  while (queue->heap.count > 0) HalexHeapRemove(&queue->heap, queue->heap.nodes[queue->heap.count - 1].item);
}

static void schedule_all(HalexQueue *queue)
{
  const int faces = queue->mesh.face_count;
  empty_heap(queue);
  for (int k = 0; k < queue->item_count && HalexQueueIsOpen(queue); k++)
    HalexHeapInsert(&queue->heap, k,
                    k < faces ? face_due(queue, &queue->mesh.faces[k], queue->scheme->memory)
                              : cell_due(queue, k - faces));
}

void HalexQueueSetSpan(HalexQueue *queue, double span)
{
  if (span == queue->span) return;
  if (!HalexQueueIsOpen(queue)) {
    queue->clock = 0;
    for (HalexEventFace *face = queue->mesh.faces; face < queue->mesh.faces + queue->mesh.face_count; face++)
      face->time = face->pending = 0, face->rate = face_rate(queue, face);
    for (int i = 0; queue->kinetics.program && i < queue->mesh.cell_count; i++) {
      queue->kinetics.cells[i].time = 0;
      HalexKineticsUpdate(&queue->kinetics, 1, &i, queue->masses);
    }
  }
  queue->span = span;
  schedule_all(queue);
}

void HalexQueueReset(HalexQueue *queue, const HalexEventScheme *scheme, double unit, const double u[])
{
  queue->scheme = scheme, queue->unit = unit;
  queue->span = queue->clock = queue->events = 0;
  memset(queue->totals, 0, sizeof queue->totals);
  for (int k = 0; k < queue->mesh.face_count; k++) queue->mesh.faces[k].events = 0;
  for (int i = 0; i < queue->mesh.cell_count; i++) {
    queue->masses[i] = u[i] * queue->mesh.volumes[i];
    if (queue->kinetics.program) queue->kinetics.cells[i].events = 0;
  }
  empty_heap(queue);
}

void HalexQueueRates(const HalexQueue *queue, double *sum, double *largest)
{
  const int faces = queue->mesh.face_count;
  *sum = *largest = 0;
  for (int k = 0; k < queue->item_count; k++) {
    const double rate = fabs(k < faces ? queue->mesh.faces[k].rate : queue->kinetics.cells[k - faces].rate);
    *sum += rate, *largest = PetscMax(*largest, rate);
  }
}

// Four numbers of each item, to the list or from it.
static void copy_items(HalexQueue *queue, double list[], bool loading)
{
  for (int k = 0; k < queue->item_count; k++) {
    double *members[4];
    if (k < queue->mesh.face_count) {
      HalexEventFace *face = &queue->mesh.faces[k];
      members[0] = &face->time, members[1] = &face->rate, members[2] = &face->pending,
      members[3] = &face->events;
    } else {
      HalexEventCell *cell = &queue->kinetics.cells[k - queue->mesh.face_count];
      members[0] = &cell->time, members[1] = &cell->rate, members[2] = &cell->slope,
      members[3] = &cell->events;
    }
    for (int m = 0; m < 4; m++, list++)
      if (loading) *members[m] = *list;
      else *list = *members[m];
  }
}

PetscErrorCode HalexQueuePersist(HalexQueue *queue, HalexArchive *archive)
{
  double state[] = {queue->span, queue->clock, queue->events}, *list;
  PetscCall(archive->numbers(archive, "events/window", HALEX_COUNT(state), state));
  PetscCall(archive->numbers(archive, "events/totals", HALEX_COUNT(queue->totals), queue->totals));
  PetscCall(archive->fields(archive, "events/masses", 1, queue->masses));
  queue->span = state[0], queue->clock = state[1], queue->events = state[2];
  HalexArena arena = {0};
  PetscCall(HalexArenaNew(&arena, 4 * (size_t)queue->item_count + 1, &list));
  copy_items(queue, list, false);
  const PetscErrorCode status =
      archive->held(archive, "events/items", 4 * (int64_t)queue->item_count + 1, list);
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
  queue->item_count = queue->mesh.face_count + (queue->kinetics.program ? cells : 0);
  PetscCall(HalexArenaNew(&queue->arena, cells + 2 * HALEX_MAX_AXES, &queue->masses));
  for (int side = 0; side < 2 * HALEX_MAX_AXES; side++) queue->masses[cells + side] = 1;
  PetscCall(HalexArenaNew(&queue->arena, queue->item_count, &queue->triggered));
  return HalexHeapCreate(&queue->arena, queue->item_count, &queue->heap);
}

PetscErrorCode HalexQueueCreate(HalexSystem *system, HalexQueue **queue)
{
  PetscCall(HalexObjectNew(queue));
  const PetscErrorCode status = set_up(system, *queue);
  if (status) HalexQueueDestroy(queue);
  return status;
}

void HalexQueueDestroy(HalexQueue **queue)
{
  if (!*queue) return;
  HalexProgramDestroy(&(*queue)->kinetics.program);
  HalexArenaFree(&(*queue)->arena);
  *queue = NULL;
}
