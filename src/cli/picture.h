// The kinds of picture that `halex plot` draws from a result.
#pragma once

#include "cli/gnuplot.h"
#include "io/reader.h"

// Which part of the fields to show.
typedef struct {
  int field_count;
  const char **fields;       // or other datasets on the grid, such as the pressure
  int shown_count, shown[2]; // the axes of the picture: one for lines, two for a map
  HalexBox box;              // one cell along a sliced axis; the other hidden axes are integrated over
  int64_t frame;             // or -1 for the picture's own choice
  bool logarithmic;
  bool counts; // the axes count species, so their lengths need not be to scale
} HalexView;

PetscErrorCode HalexPictureFields(HalexReader *reader, const HalexView *view, const char *path);
// The diagnostics, the probes and the step size against time.
PetscErrorCode HalexPictureDiagnostics(HalexReader *reader, const char *path);
// The share of its exchanges that each subdomain missed.
PetscErrorCode HalexPictureMissed(HalexReader *reader, const char *path);

// Panels of one size in rows and columns, with room around each for its labels. Sizes are in pixels.
typedef struct {
  int count, columns;
  int width, height; // of a panel's frame
  int right;         // the room for a colour bar or a key
} HalexPanels;

PetscErrorCode HalexPanelsBegin(const HalexPanels *panels, const char *path, HalexGnuplot *plot);
// Place the next plot command, and its colour bar.
void HalexPanelsSelect(const HalexPanels *panels, int number, FILE *script);
// For maps whose height is `shape` times their width, as far as that stays readable.
HalexPanels HalexPanelsForMaps(int count, double shape);
HalexPanels HalexPanelsForCurves(int count);
// The plot command for values on the cells of two axes, the first fastest.
void HalexPanelsDrawMap(FILE *script, const HalexAxis *across, const HalexAxis *up, const double values[]);
