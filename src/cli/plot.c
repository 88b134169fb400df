// halex plot: turn the flags into a view of a result, and choose the kind of picture.
#include "cli/command.h"
#include "cli/picture.h"
#include "formula/suggest.h"

#include <math.h>
#include <string.h>

enum { MOST_FIELDS = 12 };

static bool offer_dataset(HalexReader *reader, const char *name, HalexSuggestion *suggestion)
{
  if (!HalexStoreHas(&reader->store, name))
    return false;
  HalexSuggestionOffer(suggestion, name);
  return !strcmp(name, suggestion->word);
}

// The name must be that of a field, or of another dataset on the grid.
static PetscErrorCode check_field_name(HalexReader *reader, const char *name)
{
  static const char *const others[] = {"pressure", "events"};
  HalexSuggestion suggestion = {.word = name};
  bool found = false;
  for (int k = 0; k < HALEX_COUNT(others); k++)
    found |= offer_dataset(reader, others[k], &suggestion);
  for (int f = 0; f < reader->field_count; f++)
    found |= offer_dataset(reader, reader->fields[f], &suggestion);

  if (found)
    return PETSC_SUCCESS;
  return HalexFail(HALEX_ERR_INPUT, "%s has no field '%s'%s", reader->store.path, name,
                   HalexSuggestionHint(&suggestion));
}

static PetscErrorCode choose_fields(HalexArguments *arguments, HalexReader *reader, HalexView *view)
{
  PetscCall(HalexArgumentsValues(arguments, "--field", 0, &view->field_count, &view->fields));
  for (int k = 0; k < view->field_count; k++)
    PetscCall(check_field_name(reader, view->fields[k]));

  if (view->field_count == 0) {
    view->field_count = reader->field_count;
    view->fields = reader->fields;
  }
  if (view->field_count > MOST_FIELDS) {
    HalexWarn("only %d fields fit in a picture; choose with --field", MOST_FIELDS);
    view->field_count = MOST_FIELDS;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode choose_frame(const HalexArguments *arguments, const HalexReader *reader,
                                   HalexView *view)
{
  double t = NAN;
  PetscCall(HalexArgumentsNumber(arguments, "--time", &t));
  view->frame = isnan(t) ? -1 : 0;
  if (isnan(t))
    return PETSC_SUCCESS;

  for (int64_t frame = 1; frame < reader->frames; frame++)
    if (fabs(reader->times[frame] - t) < fabs(reader->times[view->frame] - t))
      view->frame = frame;

  const double printed_precision = 1e-6; // so that a time copied from a message counts as exact
  if (fabs(reader->times[view->frame] - t) > printed_precision * fabs(t))
    HalexWarn("the output time nearest to %g is %g", t, reader->times[view->frame]);
  return PETSC_SUCCESS;
}

// The axis named by the text up to a separator.
static PetscErrorCode find_axis(const HalexReader *reader, const char *text, const char *separator, int *axis)
{
  char name[128];
  snprintf(name, sizeof name, "%.*s", (int)strcspn(text, separator), text);
  *axis = HalexReaderFindAxis(reader, name);
  return *axis < 0 ? HalexFail(HALEX_ERR_INPUT, "%s has no axis '%s'", reader->store.path, name)
                   : PETSC_SUCCESS;
}

static PetscErrorCode take_slices(HalexArguments *arguments, const HalexReader *reader, HalexBox *box)
{
  int count;
  const char **slices;
  PetscCall(HalexArgumentsValues(arguments, "--slice", 0, &count, &slices));
  for (int k = 0; k < count; k++) {
    int a;
    PetscCall(find_axis(reader, slices[k], "=", &a));
    const HalexAxis *axis = &reader->axes[a];
    const char *equals = strchr(slices[k], '=');
    char *end;
    const double position = equals && equals[1] ? strtod(equals + 1, &end) : NAN;
    if (!(position >= axis->lower && position <= axis->upper) || *end)
      return HalexFail(HALEX_ERR_INPUT, "halex plot: --slice needs %s=POSITION, from %g to %g", axis->name,
                       axis->lower, axis->upper);

    box->lower[a] = PetscMin((PetscInt)HalexAxisLocate(axis, position), axis->cells - 1);
    box->upper[a] = box->lower[a] + 1;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode choose_axes(const HalexArguments *arguments, const HalexReader *reader, HalexView *view)
{
  const char *names = HalexArgumentsValue(arguments, "--axes");
  for (int a = 0; !names && a < reader->axis_count && view->shown_count < 2; a++)
    if (HalexBoxExtent(&view->box, a) > 1)
      view->shown[view->shown_count++] = a;

  for (const char *name = names; name; name = strchr(name, ',') ? strchr(name, ',') + 1 : NULL) {
    int axis;
    PetscCall(find_axis(reader, name, ",", &axis));
    if (view->shown_count == 2 || (view->shown_count == 1 && view->shown[0] == axis))
      return HalexFail(HALEX_ERR_INPUT, "halex plot: --axes needs one axis, or two different ones");
    view->shown[view->shown_count++] = axis;
  }

  view->shown_count = PetscMax(view->shown_count, 1);
  for (int k = 0; k < view->shown_count; k++)
    if (HalexBoxExtent(&view->box, view->shown[k]) < reader->axes[view->shown[k]].cells)
      return HalexFail(HALEX_ERR_INPUT, "halex plot: %s cannot be both sliced and shown",
                       reader->axes[view->shown[k]].name);
  return PETSC_SUCCESS;
}

// Hidden axes are cut through the middle, unless they are to be summed over, as a distribution's are.
static PetscErrorCode plot_fields(HalexArguments *arguments, HalexReader *reader, const char *path)
{
  HalexView view = {.box = reader->whole,
                    .logarithmic = HalexArgumentsValue(arguments, "--log"),
                    .counts = HalexStoreHas(&reader->store, "diagnostics/lost_probability")};
  PetscCall(choose_fields(arguments, reader, &view));
  PetscCall(choose_frame(arguments, reader, &view));
  PetscCall(take_slices(arguments, reader, &view.box));
  PetscCall(choose_axes(arguments, reader, &view));

  const bool summed = view.counts || HalexArgumentsValue(arguments, "--sum");
  for (int a = 0; a < reader->axis_count && !summed; a++) {
    if (a == view.shown[0] || a == view.shown[view.shown_count - 1])
      continue;
    view.box.lower[a] += HalexBoxExtent(&view.box, a) / 2;
    view.box.upper[a] = view.box.lower[a] + 1;
  }
  return HalexPictureFields(reader, &view, path);
}

static PetscErrorCode draw(HalexArguments *arguments, HalexReader *reader)
{
  const char *path = HalexArgumentsValue(arguments, "-o");
  const bool diagnostics = HalexArgumentsValue(arguments, "--diagnostics");
  const bool missed = HalexArgumentsValue(arguments, "--missed");
  const char *kind = NULL; // the flag that asks for a picture other than the fields
  const char *ending = ".png";
  if (diagnostics) {
    kind = "--diagnostics";
    ending = "-diagnostics.png";
  } else if (missed) {
    kind = "--missed";
    ending = "-missed.png";
  }

  for (const HalexFlag *flag = arguments->flags; kind && flag < arguments->flags + arguments->flag_count;
       flag++)
    if (strcmp(flag->name, kind) != 0 && strcmp(flag->name, "-o") != 0)
      return HalexFail(HALEX_ERR_INPUT, "halex plot: %s does not go with %s", flag->name, kind);
  if (reader->frames == 0)
    return HalexFail(HALEX_ERR_INPUT, "%s has no frames yet", reader->store.path);

  if (!path)
    PetscCall(HalexPathWithEnding(&arguments->arena, reader->store.path, ending, &path));
  PetscCall(HalexArgumentsCheckOutput(arguments, path));

  if (diagnostics)
    PetscCall(HalexPictureDiagnostics(reader, path));
  else if (missed)
    PetscCall(HalexPictureMissed(reader, path));
  else
    PetscCall(plot_fields(arguments, reader, path));
  printf("the picture is %s\n", path);
  return PETSC_SUCCESS;
}

static PetscErrorCode plot(HalexArguments *arguments)
{
  HalexReader *reader = NULL;
  PetscErrorCode status = HalexReaderOpen(arguments->operands[0], &reader);
  if (!status)
    status = draw(arguments, reader);
  HalexReaderClose(&reader);
  return status;
}

static const HalexFlag flags[] = {
    {"-o", "PICTURE", "a .png, .svg or .pdf, or a .gif for an animation; by default RESULT.png"},
    {"--field", "NAME", "show this field, or `pressure` or `events`, and not all fields; may be repeated"},
    {"--time", "T", "show the frame nearest to this time"},
    {"--axes", "X[,Y]", "one axis for lines or two for a map; by default the first two"},
    {"--slice", "Z=VALUE", "cut a hidden axis here and not in its middle; may be repeated"},
    {"--sum", NULL, "integrate over the hidden axes that are not sliced, as is done for networks"},
    {"--log", NULL, "use a logarithmic scale for the values"},
    {"--diagnostics", NULL, "show the diagnostics, the probes and the step size against time"},
    {"--missed", NULL, "show where subdomain workers missed exchanges"},
    {0}};

const HalexCommand HalexCommandPlot = {.name = "plot",
                                       .operands = "RESULT.h5",
                                       .summary = "draw a picture or an animation with gnuplot",
                                       .least = 1,
                                       .most = 1,
                                       .flags = flags,
                                       .run = plot};
