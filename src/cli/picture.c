#include "cli/picture.h"

#include <math.h>

enum { LEFT = 95, TOP = 45, BOTTOM = 65, BAR_GAP = 14, BAR_WIDTH = 18 };

static int picture_width(const HalexPanels *panels)
{
  return panels->columns * (LEFT + panels->width + panels->right);
}

static int picture_height(const HalexPanels *panels)
{
  return (panels->count + panels->columns - 1) / panels->columns * (TOP + panels->height + BOTTOM);
}

PetscErrorCode HalexPanelsBegin(const HalexPanels *panels, const char *path, HalexGnuplot *plot)
{
  return HalexGnuplotBegin(path, picture_width(panels), picture_height(panels), plot);
}

void HalexPanelsSelect(const HalexPanels *panels, int number, FILE *script)
{
  const double width = picture_width(panels), height = picture_height(panels);
  const int column = number % panels->columns, row = number / panels->columns;
  const double left = column * (LEFT + panels->width + panels->right) + LEFT, right = left + panels->width;
  const double top = height - row * (TOP + panels->height + BOTTOM) - TOP, bottom = top - panels->height;
  fprintf(script, "set lmargin at screen %g\nset rmargin at screen %g\n", left / width, right / width);
  fprintf(script, "set tmargin at screen %g\nset bmargin at screen %g\n", top / height, bottom / height);
  fprintf(script, "set colorbox user origin %g,%g size %g,%g\n", (right + BAR_GAP) / width, bottom / height,
          BAR_WIDTH / width, panels->height / height);
  fprintf(script, "set key at screen %g,%g left top Left reverse samplen 1.5\n", (right + 4) / width,
          top / height);
}

HalexPanels HalexPanelsForMaps(int count, double shape)
{
  shape = isfinite(shape) ? fmin(fmax(shape, 0.2), 2.5) : 1;
  const double area = count == 1 ? 520 * 520 : 380 * 380, width = fmin(sqrt(area / shape), 900);
  const int columns = shape < 0.45 ? 1 : count <= 3 ? count : count == 4 ? 2 : 3;
  return (HalexPanels){
      .count = count, .columns = columns, .width = (int)width, .height = (int)(width * shape), .right = 115};
}

HalexPanels HalexPanelsForCurves(int count)
{
  return (HalexPanels){.count = count,
                       .columns = count > 2 ? 2 : 1,
                       .width = count > 2 ? 460 : 680,
                       .height = count == 1 ? 420 : 270,
                       .right = 150};
}

// gnuplot needs two pixels along each axis of an image, so a single cell is given as two halves.
void HalexPanelsDrawMap(FILE *script, const HalexAxis *across, const HalexAxis *up, const double values[])
{
  const PetscInt columns = PetscMax(across->cells, 2), rows = PetscMax(up->cells, 2);
  const double dx = (across->upper - across->lower) / columns, dy = (up->upper - up->lower) / rows;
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
