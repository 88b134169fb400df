// The layout of panels in a picture. gnuplot takes positions as fractions of the picture, from its lower
// left.
#include "cli/picture.h"

#include <math.h>

// In pixels: the room around a panel for its labels, and the places of its colour bar and its key.
enum { LEFT = 95, TOP = 45, BOTTOM = 65, BAR_GAP = 14, BAR_WIDTH = 18, KEY_GAP = 4 };

static int picture_width(const HalexPanels *panels)
{
  return panels->columns * (LEFT + panels->width + panels->right);
}

static int picture_height(const HalexPanels *panels)
{
  const int rows = (panels->count + panels->columns - 1) / panels->columns;
  return rows * (TOP + panels->height + BOTTOM);
}

PetscErrorCode HalexPanelsBegin(const HalexPanels *panels, const char *path, HalexGnuplot *plot)
{
  return HalexGnuplotBegin(path, picture_width(panels), picture_height(panels), plot);
}

void HalexPanelsSelect(const HalexPanels *panels, int number, FILE *script)
{
  const double width = picture_width(panels);
  const double height = picture_height(panels);
  const int column = number % panels->columns;
  const int row = number / panels->columns;
  const double left = column * (LEFT + panels->width + panels->right) + LEFT;
  const double right = left + panels->width;
  const double top = height - row * (TOP + panels->height + BOTTOM) - TOP;
  const double bottom = top - panels->height;

  fprintf(script, "set lmargin at screen %g\nset rmargin at screen %g\n", left / width, right / width);
  fprintf(script, "set tmargin at screen %g\nset bmargin at screen %g\n", top / height, bottom / height);
  fprintf(script, "set colorbox user origin %g,%g size %g,%g\n", (right + BAR_GAP) / width, bottom / height,
          BAR_WIDTH / width, panels->height / height);
  fprintf(script, "set key at screen %g,%g left top Left reverse samplen 1.5\n", (right + KEY_GAP) / width,
          top / height);
}

// Flat maps are stacked, and others stand side by side, three at most.
static int columns_of_maps(int count, double shape)
{
  const double flat = 0.45;
  if (shape < flat)
    return 1;
  return count == 4 ? 2 : PetscMin(count, 3);
}

HalexPanels HalexPanelsForMaps(int count, double shape)
{
  enum { SINGLE_SIDE = 520, SHARED_SIDE = 380, MOST_WIDTH = 900, BAR_ROOM = 115 };
  const double flattest = 0.2, tallest = 2.5;
  shape = isfinite(shape) ? fmin(fmax(shape, flattest), tallest) : 1;

  // A map has the area of a square with this side.
  const double side = count == 1 ? SINGLE_SIDE : SHARED_SIDE;
  const double width = fmin(sqrt(side * side / shape), MOST_WIDTH);
  return (HalexPanels){.count = count,
                       .columns = columns_of_maps(count, shape),
                       .width = (int)width,
                       .height = (int)(width * shape),
                       .right = BAR_ROOM};
}

HalexPanels HalexPanelsForCurves(int count)
{
  enum { WIDE = 680, NARROW = 460, TALL = 420, LOW = 270, KEY_ROOM = 150 };
  const int columns = count > 2 ? 2 : 1;
  return (HalexPanels){.count = count,
                       .columns = columns,
                       .width = columns == 1 ? WIDE : NARROW,
                       .height = count == 1 ? TALL : LOW,
                       .right = KEY_ROOM};
}

// gnuplot needs two pixels along each axis of an image, so a single cell is given as two halves.
void HalexPanelsDrawMap(FILE *script, const HalexAxis *across, const HalexAxis *up, const double values[])
{
  const PetscInt columns = PetscMax(across->cells, 2);
  const PetscInt rows = PetscMax(up->cells, 2);
  const double dx = (across->upper - across->lower) / columns;
  const double dy = (up->upper - up->lower) / rows;

  fprintf(script, "unset grid\nset xrange [%.17g:%.17g]\nset yrange [%.17g:%.17g]\n", across->lower,
          across->upper, up->lower, up->upper);
  fprintf(script, "set xlabel %s\nset ylabel %s\n", HalexGnuplotQuote("%s", across->name).text,
          HalexGnuplotQuote("%s", up->name).text);

  fprintf(script,
          "plot '-' binary array=(%" PetscInt_FMT ",%" PetscInt_FMT ") format='%%double' dx=%.17g dy=%.17g "
          "origin=(%.17g,%.17g) with image notitle\n",
          columns, rows, dx, dy, across->lower + dx / 2, up->lower + dy / 2);
  for (PetscInt j = 0; j < rows; j++)
    for (PetscInt i = 0; i < columns; i++)
      fwrite(&values[j % up->cells * across->cells + i % across->cells], sizeof *values, 1, script);
  fputc('\n', script);
}
