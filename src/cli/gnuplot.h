// A picture drawn by gnuplot. No shell is involved, and the picture's path never enters the script.
#pragma once

#include "io/disk.h"

typedef struct {
  FILE *script; // commands, and the data of each '-' after its plot command
  const char *path;
  bool animated;
} HalexGnuplot;

// Writes the terminal, which the path's ending chooses (.png, .svg, .pdf, or .gif for one frame per plot
// or multiplot), and the house style: line types 1 to 8, the palette, the grid and the font.
PetscErrorCode HalexGnuplotBegin(const char *path, int width, int height, HalexGnuplot *plot);
// Runs gnuplot and frees the script. If `status` is a failure, only frees it and returns that.
PetscErrorCode HalexGnuplotEnd(HalexGnuplot *plot, PetscErrorCode status);

// Formatted text as a string constant, quotes included, that gnuplot shows as it is:
//   fprintf(plot.script, "set title %s\n", HalexGnuplotQuote("%s at t = %g", name, t).text);
typedef struct {
  char text[512];
} HalexQuoted;
HalexQuoted HalexGnuplotQuote(const char *format, ...) HALEX_PRINTF(1, 2);
