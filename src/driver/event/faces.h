// Linear transport as cells that hold mass and faces that pass it on.
#pragma once

#include "operator/system.h"

// Mass moves from the first cell to the second at the rate forward * mass[first] - backward * mass[second].
// For a wall the second cell is cell_count + 2 * axis + side, whose mass is always 1.
typedef struct {
  int first, second;
  double forward, backward;

  // The rest belongs to the queue.
  double time, rate; // at the last update
  double pending;    // the mass that had crossed by then, but is not yet moved
  double events;     // a count
  bool triggered;    // it is waiting in a cascade
} HalexEventFace;

typedef struct {
  int cell_count, face_count;
  HalexEventFace *faces;
  double *volumes;        // times the capacity, so that mass = volume * u
  int *starts, *touching; // the faces of cell i are touching[starts[i]] up to touching[starts[i + 1]]
} HalexEventFaces;

// For a system of one field on one rank, with linear transport and constant boundary data. Refuses transport
// that is not an exchange between neighbours, with a message that continues "the scheme ...".
PetscErrorCode HalexEventFacesCreate(HalexSystem *system, HalexArena *arena, HalexEventFaces *faces);
