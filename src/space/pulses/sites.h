// The points at which some formulas of a model are evaluated, and the values that their symbols take there
// during a step. Nothing here is collective.
#pragma once

#include "model/data/frames.h"
#include "operator/system.h"
#include "space/inputs.h"
#include "space/pulses/graph.h"

// A data array that varies in time, on the owned cells, through a span of time that holds none of its frames.
typedef struct {
  HalexFrameCache *cache; // NULL if the array is not needed
  HalexInterval times;
  double *first, *last; // at the two ends
} HalexDataCourse;

// One point for each cell of a box: its centre, or the middle of one of its faces. Data and fields are those
// of the cell in both cases.
typedef struct {
  const HalexGrid *grid;
  const HalexInputs *inputs;
  const HalexDataCourse *courses; // one for each of the model's data
  int axis, side;                 // of the face; the axis is -1 for the centre
  bool on_wall;                   // only the cells whose face is a side of the grid count

  // With a path, a moment is a share of its step. Without one it is a time, and there are no fields.
  const HalexStepPath *path;

  // The bounds on arrays over large boxes, so that one pass over an array serves all levels of halving.
  struct HalexBoxBounds *known;
  int64_t known_count;
  int64_t generation; // of those that are still true
} HalexSites;

// Make room to keep the bounds on so many arrays. It belongs to the arena.
PetscErrorCode HalexSitesSetUp(HalexSites *sites, int array_count, HalexArena *arena);
// Call whenever the span or the arrays change, unless only single cells are enclosed.
static inline void HalexSitesForget(HalexSites *sites)
{
  sites->generation++;
}

// Halve a box along its longest axis of the given ones. False if it has one cell along each of them.
bool HalexSitesHalve(const HalexBox *box, HalexAxisSet axes, HalexBox halves[2]);

// Those of the given cells that have a site.
HalexBox HalexSitesWithin(const HalexSites *sites, const HalexBox *cells);

// Enclose the listed operations over a box of owned cells and a span of moments.
void HalexSitesEnclose(const HalexSites *sites, const HalexBox *box, HalexInterval span,
                       HalexSignalGraph *graph, const HalexLiveList *list);
// Evaluate the listed operations in one owned cell at one moment.
void HalexSitesEvaluate(const HalexSites *sites, const PetscInt cell[], double moment,
                        HalexSignalGraph *graph, const HalexLiveList *list);
// Whether a field stays within its allowed error of 0 in an owned cell, so that its motion means nothing.
bool HalexSitesIsNoise(const HalexSites *sites, const PetscInt cell[], int field);
