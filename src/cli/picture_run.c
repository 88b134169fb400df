// Pictures of how a run went: its diagnostics, and the exchanges that its workers missed.
#include "cli/picture.h"

#include <math.h>
#include <string.h>

enum { MOST_PANELS = 12, MOST_CURVES = 12, MOST_POINTS = 4000 };

// A curve with no more points than this has them marked.
enum { MOST_MARKED_POINTS = 30 };

typedef struct {
  const char *label;
  int64_t count;
  const double *times, *values;
} ChartCurve;

typedef struct {
  char title[64];
  bool logarithmic; // if its values span decades
  int count;
  ChartCurve curves[MOST_CURVES];
} Chart;

typedef struct {
  HalexReader *reader;
  int count;
  int left_out; // curves that found no room
  Chart charts[MOST_PANELS];
} ChartSet;

static void add_curve(ChartSet *charts, const char *title, ChartCurve curve)
{
  Chart *chart = charts->charts;
  while (chart < charts->charts + charts->count && strcmp(chart->title, title) != 0)
    chart++;
  if (chart == charts->charts + MOST_PANELS || chart->count == MOST_CURVES) {
    charts->left_out++;
    return;
  }

  if (chart->count == 0)
    charts->count++;
  snprintf(chart->title, sizeof chart->title, "%s", title);
  chart->logarithmic = !strcmp(title, "step size");
  chart->curves[chart->count++] = curve;
}

// Diagnostics share a chart if their names share the first word, as mass_u and mass_v do. Whatever else is
// recorded at each step is a probe, and its values at the output times add nothing.
static void place_curve(ChartSet *charts, bool per_step, const char *name, ChartCurve curve)
{
  char per_step_path[300];
  snprintf(per_step_path, sizeof per_step_path, "steps/%s", name);
  if (!per_step && HalexStoreHas(&charts->reader->store, per_step_path))
    return;

  char first_word[64];
  const size_t length = strcspn(name, "_");
  snprintf(first_word, sizeof first_word, "%.*s", (int)length, name);
  const char *title = first_word;
  curve.label = name[length] ? name + length + 1 : "";

  if (!strcmp(name, "size")) {
    title = "step size";
  } else if (!strcmp(name, "lost_probability")) {
    title = "lost probability";
    curve.label = "";
  } else if (per_step) {
    title = "probes";
    curve.label = name;
  } else if (!strcmp(first_word, "min") || !strcmp(first_word, "max")) {
    title = "least and greatest values";
    curve.label = name;
  } else if (!strcmp(first_word, "sd")) {
    title = "standard deviation";
  }
  add_curve(charts, title, curve);
}

// Keep the points that have a value. A probe has none between the synchronisations of subdomain workers.
static PetscErrorCode drop_gaps(HalexArena *arena, ChartCurve *curve)
{
  double *times, *values;
  int64_t kept = 0;
  PetscCall(HalexArenaNew(arena, curve->count, &times));
  PetscCall(HalexArenaNew(arena, curve->count, &values));
  for (int64_t i = 0; i < curve->count; i++)
    if (isfinite(curve->values[i])) {
      times[kept] = curve->times[i];
      values[kept] = curve->values[i];
      kept++;
    }

  *curve = (ChartCurve){curve->label, kept, times, values};
  return PETSC_SUCCESS;
}

static PetscErrorCode add_dataset(ChartSet *charts, const char *group, const char *name, ChartCurve curve)
{
  HalexReader *reader = charts->reader;
  const char *path;
  HalexSlab shape;
  double *values;
  PetscCall(HalexArenaPrint(&reader->arena, &path, "%s/%s", group, name));
  PetscCall(HalexReaderReadAll(reader, path, &shape, &values));
  curve.count = PetscMin((int64_t)shape.size[0], curve.count);
  curve.values = values;
  if (shape.rank != 1)
    return PETSC_SUCCESS;

  PetscCall(drop_gaps(&reader->arena, &curve));
  if (curve.count > 0)
    place_curve(charts, !strcmp(group, "steps"), name, curve);
  return PETSC_SUCCESS;
}

// A group has the times of the frames unless it has its own.
static PetscErrorCode add_group(ChartSet *charts, const char *group)
{
  HalexReader *reader = charts->reader;
  ChartCurve time_axis = {.count = reader->frames, .times = reader->times};
  int count;
  const char **names;
  const char *path;
  PetscCall(HalexReaderList(reader, group, &count, &names));

  PetscCall(HalexArenaPrint(&reader->arena, &path, "%s/time", group));
  if (HalexStoreHas(&reader->store, path)) {
    HalexSlab shape;
    double *times;
    PetscCall(HalexReaderReadAll(reader, path, &shape, &times));
    time_axis = (ChartCurve){.count = (int64_t)shape.size[0], .times = times};
  }

  for (int k = 0; k < count; k++)
    if (strcmp(names[k], "time") != 0 && strcmp(names[k], "work") != 0)
      PetscCall(add_dataset(charts, group, names[k], time_axis));
  return PETSC_SUCCESS;
}

// A quantity that is constant but for round-off is shown as constant.
static void set_range(const Chart *chart, FILE *script)
{
  double least = INFINITY, most = -INFINITY;
  for (const ChartCurve *curve = chart->curves; curve < chart->curves + chart->count; curve++)
    for (int64_t i = 0; i < curve->count; i++) {
      least = fmin(least, curve->values[i]);
      most = fmax(most, curve->values[i]);
    }
  if (least > most) {
    least = 1;
    most = 1;
  }

  const double least_variation = 1e-5; // relative to the size
  const double least_log_ratio = 30;   // of the extremes, for a logarithmic scale
  // The room left around the curves: as a share of a constant, as a share of a range, and as a factor.
  const double constant_share = 0.1;
  const double range_share = 0.05;
  const double log_margin = 3;

  const double size = fmax(fabs(least), fabs(most));
  const double constant_margin = size > 0 ? constant_share * size : 1;
  const double margin =
      most - least > least_variation * size ? range_share * (most - least) : constant_margin;
  if (chart->logarithmic && least > 0 && most > least_log_ratio * least)
    fprintf(script, "set yrange [%.17g:%.17g]\nset logscale y\n", least / log_margin, most * log_margin);
  else
    fprintf(script, "unset logscale y\nset yrange [%.17g:%.17g]\n", least - margin, most + margin);
}

static void draw_chart(const Chart *chart, FILE *script)
{
  set_range(chart, script);
  fprintf(script, "set title %s\nplot", HalexGnuplotQuote("%s", chart->title).text);
  for (int k = 0; k < chart->count; k++)
    fprintf(script, "%s '-' with %s title %s", k ? "," : "",
            chart->curves[k].count <= MOST_MARKED_POINTS ? "linespoints ps 0.7" : "lines",
            HalexGnuplotQuote("%s", chart->curves[k].label).text);
  fputc('\n', script);

  for (const ChartCurve *curve = chart->curves; curve < chart->curves + chart->count; curve++) {
    const int64_t interval = curve->count / MOST_POINTS + 1;
    for (int64_t i = 0; i < curve->count; i++)
      if (i % interval == 0 || i == curve->count - 1)
        fprintf(script, "%.15g %.15g\n", curve->times[i], curve->values[i]);
    fputs("e\n", script);
  }
}

PetscErrorCode HalexPictureDiagnostics(HalexReader *reader, const char *path)
{
  static const char *const groups[] = {"steps", "diagnostics"};
  ChartSet *charts;
  PetscCall(HalexArenaNew(&reader->arena, 1, &charts));
  charts->reader = reader;
  for (int g = 0; g < HALEX_COUNT(groups); g++)
    PetscCall(add_group(charts, groups[g]));

  if (charts->count == 0)
    return HalexFail(HALEX_ERR_INPUT, "%s has no diagnostics", reader->store.path);
  if (charts->left_out)
    HalexWarn("%d curves did not fit in the picture", charts->left_out);

  const HalexPanels panels = HalexPanelsForCurves(charts->count);
  HalexGnuplot plot;
  PetscCall(HalexPanelsBegin(&panels, path, &plot));
  fputs("set multiplot\nset xlabel 't'\n", plot.script);
  if (reader->frames > 1)
    fprintf(plot.script, "set xrange [%.17g:*]\nset autoscale xfixmax\n", reader->times[0]);
  for (int k = 0; k < charts->count; k++) {
    HalexPanelsSelect(&panels, k, plot.script);
    draw_chart(&charts->charts[k], plot.script);
  }
  fputs("unset multiplot\n", plot.script);
  return HalexGnuplotEnd(&plot, PETSC_SUCCESS);
}

// The subdomains along the first two axes, with those along the others taken together.
static PetscErrorCode read_missed(HalexReader *reader, HalexAxis axes[2], double **percent)
{
  HalexSlab shapes[3];
  double *counts, *made, *missed;
  if (!HalexStoreHas(&reader->store, "subdomains/missed"))
    return HalexFail(HALEX_ERR_INPUT, "%s is not from a run of subdomain workers that has ended or stopped",
                     reader->store.path);

  PetscCall(HalexReaderReadAll(reader, "subdomains/count", &shapes[0], &counts));
  PetscCall(HalexReaderReadAll(reader, "subdomains/exchanges", &shapes[1], &made));
  PetscCall(HalexReaderReadAll(reader, "subdomains/missed", &shapes[2], &missed));

  double workers = 1;
  for (int a = 0; a < (int)shapes[0].size[0]; a++)
    workers *= counts[a] >= 1 ? floor(counts[a]) : NAN;
  if ((int)shapes[0].size[0] != reader->axis_count || workers != (double)shapes[1].size[0] ||
      workers != (double)shapes[2].size[0])
    return HalexFail(HALEX_ERR_FILE, "cannot read %s: /subdomains has the wrong shape", reader->store.path);

  for (int a = 0; a < 2; a++) {
    axes[a] = a < reader->axis_count ? reader->axes[a] : (HalexAxis){.name = "", .upper = 1};
    axes[a].cells = a < reader->axis_count ? (PetscInt)counts[a] : 1;
  }

  const int64_t pixels = (int64_t)axes[0].cells * axes[1].cells;
  double *tried;
  PetscCall(HalexArenaNew(&reader->arena, pixels, percent));
  PetscCall(HalexArenaNew(&reader->arena, pixels, &tried));
  for (int64_t w = 0; w < (int64_t)workers; w++) {
    (*percent)[w % pixels] += 100 * missed[w];
    tried[w % pixels] += made[w] + missed[w];
  }
  for (int64_t p = 0; p < pixels; p++)
    (*percent)[p] /= fmax(tried[p], 1);
  return PETSC_SUCCESS;
}

static void write_labels(FILE *script, const HalexAxis axes[2], const double percent[])
{
  for (PetscInt j = 0; j < axes[1].cells; j++)
    for (PetscInt i = 0; i < axes[0].cells; i++)
      fprintf(script, "set label '%.0f%%' at graph %g,%g center front\n", percent[j * axes[0].cells + i],
              (i + 0.5) / axes[0].cells, (j + 0.5) / axes[1].cells);
}

// The lines between `count` subdomains that lie side by side, or one above another.
static void write_borders(FILE *script, PetscInt count, bool side_by_side)
{
  for (PetscInt k = 1; k < count; k++) {
    const double cut = (double)k / count;
    if (side_by_side)
      fprintf(script, "set arrow from graph %g,0 to graph %g,1", cut, cut);
    else
      fprintf(script, "set arrow from graph 0,%g to graph 1,%g", cut, cut);
    fputs(" nohead front lc rgb '#555555' lw 1\n", script);
  }
}

PetscErrorCode HalexPictureMissed(HalexReader *reader, const char *path)
{
  enum { MOST_LABELLED = 16 }; // subdomains along an axis, beyond which labels and borders are left out
  HalexAxis axes[2] = {{0}};
  double *percent = NULL;
  PetscCall(read_missed(reader, axes, &percent));

  const double lengths[] = {axes[0].upper - axes[0].lower, axes[1].upper - axes[1].lower};
  const HalexPanels panels = HalexPanelsForMaps(1, reader->axis_count > 1 ? lengths[1] / lengths[0] : 0);
  HalexGnuplot plot;
  PetscCall(HalexPanelsBegin(&panels, path, &plot));
  HalexPanelsSelect(&panels, 0, plot.script);
  fprintf(plot.script,
          "set title 'exchanges missed by each subdomain'\nset cbrange [0:100]\nset format cb '%%g%%%%'\n"
          "set palette defined (0 '#fff7ec', 1 '#fdbb84', 2 '#e34a33')\n%s",
          reader->axis_count > 1 ? "" : "unset ytics\n");

  if (PetscMax(axes[0].cells, axes[1].cells) <= MOST_LABELLED)
    write_labels(plot.script, axes, percent);
  for (int a = 0; a < 2; a++)
    if (axes[a].cells <= MOST_LABELLED)
      write_borders(plot.script, axes[a].cells, a == 0);

  HalexPanelsDrawMap(plot.script, &axes[0], &axes[1], percent);
  return HalexGnuplotEnd(&plot, PETSC_SUCCESS);
}
