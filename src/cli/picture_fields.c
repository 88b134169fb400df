// Lines and maps of the fields, still or animated.
#include "cli/picture.h"

#include <math.h>
#include <string.h>

// Cells beyond these numbers are averaged in groups, and frames are skipped.
enum { MOST_POINTS = 4000, MOST_PIXELS = 1000, MOST_CURVES = 7, MOST_ANIMATED_FRAMES = 200 };

// A logarithmic scale shows eight decades at most, since below them there is mostly numerical noise.
static const double least_log_ratio = 1e-8;
// A field that varies by less than this share of its size is shown as constant.
static const double least_variation = 1e-10;
// Curves keep to this much of the palette, whose yellow end is hard to see on white.
static const double palette_share = 0.88;

typedef struct {
  HalexReader *reader;
  const HalexView *view;
  HalexAxis axes[2]; // of the image; for a line the second has one cell
  double *image;
  double *weights;     // the number of cells in each pixel
  double *piece;       // the values last read
  double (*ranges)[2]; // per field, over all the frames drawn
  int frame_count;
  int64_t frames[MOST_ANIMATED_FRAMES];
} FieldCanvas;

static bool is_shown(const HalexView *view, int axis)
{
  return view->shown[0] == axis || (view->shown_count == 2 && view->shown[1] == axis);
}

static int64_t pixel_count(const FieldCanvas *canvas)
{
  return canvas->axes[0].cells * (int64_t)canvas->axes[1].cells;
}

static int64_t pixel_of(const FieldCanvas *canvas, const PetscInt index[])
{
  int64_t pixel = 0;
  for (int k = canvas->view->shown_count - 1; k >= 0; k--) {
    const int a = canvas->view->shown[k];
    const int64_t pixels = canvas->axes[k].cells;
    pixel = pixel * pixels + index[a] * pixels / canvas->reader->axes[a].cells;
  }
  return pixel;
}

// Fill canvas->image with a field's mean over the cells of each pixel, times the size of what is integrated.
static PetscErrorCode project(FieldCanvas *canvas, int field, int64_t frame)
{
  const HalexView *view = canvas->view;
  const int64_t pixels = pixel_count(canvas);
  memset(canvas->image, 0, (size_t)pixels * sizeof(double));
  memset(canvas->weights, 0, (size_t)pixels * sizeof(double));

  for (int64_t number = 0;; number++) {
    const HalexBox piece = HalexReaderPiece(&view->box, number);
    if (HalexBoxVolume(&piece) == 0)
      break;
    PetscCall(HalexReaderReadBox(canvas->reader, view->fields[field], frame, &piece, canvas->piece));
    const double *value = canvas->piece;
    HalexForEachCell (at, &piece) {
      const int64_t pixel = pixel_of(canvas, at.index);
      canvas->image[pixel] += *value++;
      canvas->weights[pixel]++;
    }
  }

  double measure = 1;
  for (int a = 0; a < view->box.axes; a++)
    if (!is_shown(view, a) && HalexBoxExtent(&view->box, a) > 1)
      measure *= canvas->reader->axes[a].upper - canvas->reader->axes[a].lower;
  for (int64_t p = 0; p < pixels; p++)
    canvas->image[p] *= measure / canvas->weights[p];
  return PETSC_SUCCESS;
}

// The range of a field over all the frames to be drawn, so that they share one scale.
static PetscErrorCode find_range(FieldCanvas *canvas, int field)
{
  const bool logarithmic = canvas->view->logarithmic;
  double least = INFINITY, most = -INFINITY;
  for (int k = 0; k < canvas->frame_count; k++) {
    PetscCall(project(canvas, field, canvas->frames[k]));
    for (int64_t p = 0; p < pixel_count(canvas); p++) {
      if (!isfinite(canvas->image[p]) || (logarithmic && canvas->image[p] <= 0))
        continue;
      least = fmin(least, canvas->image[p]);
      most = fmax(most, canvas->image[p]);
    }
  }
  if (least > most)
    return HalexFail(HALEX_ERR_INPUT, "%s has no %s values to show", canvas->view->fields[field],
                     logarithmic ? "positive" : "finite");

  const double size = fmax(fabs(least), fabs(most));
  const double constant_margin = size > 0 ? size / 10 : 1;
  const double margin = most - least > least_variation * size ? 0 : constant_margin;
  canvas->ranges[field][0] = (logarithmic ? fmax(least, least_log_ratio * most) : least) - margin;
  canvas->ranges[field][1] = most + margin;
  return PETSC_SUCCESS;
}

// "c at t = 0.5, z = 0.25, integrated over w".
static void write_title(const FieldCanvas *canvas, int field, int64_t frame, FILE *script)
{
  const HalexView *view = canvas->view;
  const HalexReader *reader = canvas->reader;
  char places[200] = "", sums[200] = "";
  if (frame >= 0 && HalexReaderFindField(reader, view->fields[field]) >= 0)
    snprintf(places, sizeof places, " at t = %.6g", reader->times[frame]);

  for (int a = 0; a < reader->axis_count; a++) {
    const HalexAxis *axis = &reader->axes[a];
    if (is_shown(view, a) || axis->cells == 1)
      continue;
    if (HalexBoxExtent(&view->box, a) > 1)
      snprintf(sums + strlen(sums), sizeof sums - strlen(sums), "%s %s", sums[0] ? "," : ", summed over",
               axis->name);
    else
      snprintf(places + strlen(places), sizeof places - strlen(places), "%s %s = %.4g",
               places[0] ? "," : " at", axis->name, HalexAxisCentre(axis, view->box.lower[a]));
  }
  fprintf(script, "set title %s\n", HalexGnuplotQuote("%s%s%s", view->fields[field], places, sums).text);
}

static PetscErrorCode draw_map(FieldCanvas *canvas, int field, int64_t frame, FILE *script)
{
  const double *range = canvas->ranges[field];
  PetscCall(project(canvas, field, frame));
  for (int64_t p = 0; p < pixel_count(canvas); p++)
    if (canvas->image[p] < range[0])
      canvas->image[p] = range[0];

  write_title(canvas, field, frame, script);
  fprintf(script, "set cbrange [%.17g:%.17g]\n%s", range[0], range[1],
          canvas->view->logarithmic ? "set logscale cb\n" : "");
  HalexPanelsDrawMap(script, &canvas->axes[0], &canvas->axes[1], canvas->image);
  return PETSC_SUCCESS;
}

// Later curves are darker.
static PetscErrorCode draw_curves(FieldCanvas *canvas, int field, int count, const int64_t frames[],
                                  FILE *script)
{
  const HalexAxis *axis = &canvas->axes[0];
  const bool logarithmic = canvas->view->logarithmic;
  const double *range = canvas->ranges[field];
  const double margin = (range[1] - range[0]) / 25;
  const double bottom = logarithmic ? range[0] : range[0] - margin;
  const double top = logarithmic ? 1.5 * range[1] : range[1] + margin;

  write_title(canvas, field, count == 1 ? frames[0] : -1, script);
  fprintf(script, "unset colorbox\nset xlabel %s\nset xrange [%.17g:%.17g]\nset yrange [%.17g:%.17g]\n%splot",
          HalexGnuplotQuote("%s", axis->name).text, axis->lower, axis->upper, bottom, top,
          logarithmic ? "set logscale y\n" : "");
  for (int k = 0; k < count; k++) {
    fprintf(script, "%s '-' with %s lw 2 ", k ? "," : "", axis->cells == 1 ? "points pt 7" : "lines");
    if (count == 1)
      fputs("notitle", script);
    else
      fprintf(script, "lc palette frac %g title 't = %.4g'", palette_share * (count - 1 - k) / (count - 1),
              canvas->reader->times[frames[k]]);
  }
  fputc('\n', script);

  for (int k = 0; k < count; k++) {
    PetscCall(project(canvas, field, frames[k]));
    for (PetscInt i = 0; i < axis->cells; i++)
      fprintf(script, "%.15g %.15g\n", HalexAxisCentre(axis, i), canvas->image[i]);
    fputs("e\n", script);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode draw(FieldCanvas *canvas, const HalexPanels *panels, const HalexGnuplot *plot)
{
  const HalexView *view = canvas->view;
  for (int f = 0; f < view->field_count; f++)
    PetscCall(find_range(canvas, f));

  const int per_page = plot->animated ? 1 : canvas->frame_count;
  for (int k = 0; k < canvas->frame_count; k += per_page) {
    fputs("set multiplot\n", plot->script);
    for (int f = 0; f < view->field_count; f++) {
      HalexPanelsSelect(panels, f, plot->script);
      if (view->shown_count == 2)
        PetscCall(draw_map(canvas, f, canvas->frames[k], plot->script));
      else
        PetscCall(draw_curves(canvas, f, per_page, &canvas->frames[k], plot->script));
    }
    fputs("unset multiplot\n", plot->script);
  }
  return PETSC_SUCCESS;
}

// Evenly spread, and ending with the last.
static void choose_frames(FieldCanvas *canvas, bool animated)
{
  const int64_t last = canvas->reader->frames - 1;
  const int most_in_still = canvas->view->shown_count == 1 ? MOST_CURVES : 1;
  const int most = animated ? MOST_ANIMATED_FRAMES : most_in_still;
  if (canvas->view->frame >= 0 || most == 1) {
    canvas->frames[canvas->frame_count++] = canvas->view->frame >= 0 ? canvas->view->frame : last;
    return;
  }

  const int64_t interval = PetscMax((last + most - 2) / (most - 1), 1);
  for (int64_t frame = 0; frame < last; frame += interval)
    canvas->frames[canvas->frame_count++] = frame;
  canvas->frames[canvas->frame_count++] = last;
}

static PetscErrorCode prepare(FieldCanvas *canvas, bool animated)
{
  const HalexView *view = canvas->view;
  HalexArena *arena = &canvas->reader->arena;
  const int most_in_map = animated ? MOST_PIXELS / 2 : MOST_PIXELS;
  const int most = view->shown_count == 1 ? MOST_POINTS : most_in_map;
  for (int k = 0; k < view->shown_count; k++)
    canvas->axes[k].cells = PetscMin(canvas->axes[k].cells, most);
  choose_frames(canvas, animated);

  PetscCall(HalexArenaNew(arena, pixel_count(canvas), &canvas->image));
  PetscCall(HalexArenaNew(arena, pixel_count(canvas), &canvas->weights));
  PetscCall(HalexArenaNew(arena, HALEX_PIECE_CELLS, &canvas->piece));
  return HalexArenaNew(arena, view->field_count, &canvas->ranges);
}

PetscErrorCode HalexPictureFields(HalexReader *reader, const HalexView *view, const char *path)
{
  FieldCanvas canvas = {.reader = reader, .view = view, .axes = {reader->axes[view->shown[0]], {.cells = 1}}};
  if (view->shown_count == 2)
    canvas.axes[1] = reader->axes[view->shown[1]];

  const double shape =
      (canvas.axes[1].upper - canvas.axes[1].lower) / (canvas.axes[0].upper - canvas.axes[0].lower);
  const HalexPanels panels = view->shown_count == 2
                                 ? HalexPanelsForMaps(view->field_count, view->counts ? 1 : shape)
                                 : HalexPanelsForCurves(view->field_count);

  HalexGnuplot plot;
  PetscCall(HalexPanelsBegin(&panels, path, &plot));
  const PetscErrorCode status = prepare(&canvas, plot.animated);
  return HalexGnuplotEnd(&plot, status ? status : draw(&canvas, &panels, &plot));
}
