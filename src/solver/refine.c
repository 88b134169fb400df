// Level k has 2^k times the cells along each axis, or 2^-k times the step, or both.
#include "solver/refine.h"

#include "grid/gather.h"
#include "model/data/data.h"
#include "model/network/network.h"

#include <math.h>
#include <string.h>

// The places of the last two levels in a study.
enum { FINE, COARSE };

// The fine cells that give the value at one coarse centre, along an axis.
enum { CUBIC_POINTS = 4 };

const char *HalexStudyStepKey(const HalexTimeSettings *time, double *value)
{
  if (time->mass_unit) {
    *value = time->mass_unit;
    return "mass_unit";
  }
  if (time->dt) {
    *value = time->dt;
    return "dt";
  }
  if (time->cfl) {
    *value = time->cfl;
    return "cfl";
  }
  *value = time->rtol;
  return "rtol";
}

PetscErrorCode HalexStudyCheck(const HalexStudy *study)
{
  const HalexModel *model = study->base;
  const HalexTimeSettings *time = &model->settings.time;
  const bool adaptive = HalexSettingsAreAdaptive(&model->settings) && !time->mass_unit;
  const double suggested_steps = 10; // coarse enough for the error in time to show
  if (study->in_time && !study->in_space && adaptive)
    return HalexFailAt(HalexModelPlace(model, "time"),
                       "refining in time needs a fixed step to start from, as in --set time.dt=%g",
                       (time->end - time->start) / suggested_steps);

  if (!study->in_space)
    return PETSC_SUCCESS;
  if (model->network && !model->network->fokker_planck)
    return HalexFailAt(HalexModelPlace(model, "network"),
                       "a master equation has no cells to refine; use --refine time");
  for (int d = 0; d < model->data_count; d++)
    if (model->data[d].source->path && !model->data[d].source->resample)
      return HalexFailAt(model->data[d].source->place,
                         "the data %s fix the number of cells, so only --refine time is possible, unless "
                         "they have the key 'resample'",
                         model->data[d].name);
  return PETSC_SUCCESS;
}

// A level is the base's text with overrides, so that formulas which use h follow the grid. Adaptive steps
// keep their tolerance.
static PetscErrorCode parse_level(HalexStudy *study, HalexModel **model)
{
  const HalexModel *base = study->base;
  const HalexTimeSettings *time = &base->settings.time;
  const double factor = ldexp(1, study->level);
  const char *section = base->network ? "network.species" : "grid";

  const char *overrides[HALEX_MAX_AXES + 1];
  int count = 0;
  for (int a = 0; a < base->geometry.axis_count; a++) {
    const HalexAxis *axis = &base->geometry.axes[a];
    if (!study->in_space || axis->cells <= 1)
      continue;
    PetscCall(HalexArenaPrint(&study->arena, &overrides[count], "%s.%s.cells=%.0f", section, axis->name,
                              factor * axis->cells));
    count++;
  }
  PetscCall(HalexModelParse(base->path, base->text, count, overrides, model));

  // In a study of both, a step that follows the grid by itself is left to do so.
  double step;
  const char *key = HalexStudyStepKey(time, &step);
  const bool follows = study->in_space && (time->cfl || (*model)->settings.time.dt != time->dt);
  if (!study->in_time || follows || !strcmp(key, "rtol"))
    return PETSC_SUCCESS;

  // The mass of a cell shrinks with its volume, by the factor for each refined axis.
  step /= time->mass_unit ? pow(factor, count + 1) : factor;
  HalexModelDestroy(model);
  PetscCall(HalexArenaPrint(&study->arena, &overrides[count], "time.%s=%.17g", key, step));
  return HalexModelParse(base->path, base->text, count + 1, overrides, model);
}

// Values at the centres of coarse cells, from equal fine cells along one axis, by the cubic through the
// nearest four. The mean of two would add an error of second order and hide the order of a better scheme.
static void halve_axis(const HalexAxis *axis, int a, const HalexBox *from, const double *fine,
                       const HalexBox *to, double *coarse)
{
  // Lagrange's weights, for a point midway between the first two, the middle two and the last two cells.
  static const double weights[][CUBIC_POINTS] = {{5, 15, -5, 1}, {-1, 9, 9, -1}, {1, -5, 15, 5}};
  static const double DENOMINATOR = 16;
  const int64_t stride = HalexBoxStride(from, a);

  HalexForEachCell (at, to) {
    // The first of the four cells. Near a wall they are shifted into the grid.
    const PetscInt centred = 2 * at.index[a] - 1;
    const PetscInt first =
        axis->periodic ? centred : PetscMin(PetscMax(centred, 0), axis->cells - CUBIC_POINTS);
    PetscInt index[HALEX_MAX_AXES];
    memcpy(index, at.index, sizeof index);
    index[a] = first;

    const double *weight = weights[1 + centred - first];
    const double *values = fine + HalexBoxOffset(from, index);
    const double sum = weight[0] * values[0] + weight[1] * values[stride] + weight[2] * values[2 * stride] +
                       weight[3] * values[3 * stride];
    *coarse++ = sum / DENOMINATOR;
  }
}

// The fine cells that the owned coarse cells need: their own, and two more on each side.
static HalexBox fine_box(const HalexGrid *coarse, const HalexGrid *fine)
{
  HalexBox box = coarse->owned;
  for (int a = 0; a < box.axes; a++) {
    if (fine->geometry.axes[a].cells == coarse->geometry.axes[a].cells)
      continue;
    box.lower[a] = 2 * box.lower[a] - 2;
    box.upper[a] = 2 * box.upper[a] + 2;
  }
  return box;
}

// Replace the values on the fine box by those on the owned coarse cells, one axis after another.
static void restrict_to_coarse(const HalexGrid *fine, const HalexGrid *coarse, double *values, double *spare)
{
  HalexBox box = fine_box(coarse, fine);
  for (int a = 0; a < box.axes; a++) {
    if (fine->geometry.axes[a].cells == coarse->geometry.axes[a].cells)
      continue;

    const HalexBox from = box;
    box.lower[a] = coarse->owned.lower[a];
    box.upper[a] = coarse->owned.upper[a];
    halve_axis(&fine->geometry.axes[a], a, &from, values, &box, spare);
    memcpy(values, spare, (size_t)HalexBoxVolume(&box) * sizeof *values);
  }
}

static PetscErrorCode compare_levels(HalexStudy *study, HalexArena *arena)
{
  const HalexSolver *fine = study->solvers[FINE];
  const HalexSolver *coarse = study->solvers[COARSE];
  const int64_t coarse_cells = HalexBoxVolume(&coarse->grid->owned);
  const HalexBox gathered = fine_box(coarse->grid, fine->grid);

  HalexGather *gather;
  double *values, *spare;
  PetscCall(HalexArenaNew(arena, HalexBoxVolume(&gathered), &values));
  PetscCall(HalexArenaNew(arena, HalexBoxVolume(&gathered), &spare));
  PetscCall(HalexGatherCreate(fine->grid, 1, 1, &gathered, &gather));

  for (int f = 0; f < study->base->field_count; f++) {
    PetscCall(HalexGatherRun(gather, fine->u + f * fine->system->layout.cells, values));
    restrict_to_coarse(fine->grid, coarse->grid, values, spare);

    HalexNormSums sums = {0};
    HalexNormsAdd(&sums, coarse_cells, coarse->u + f * coarse_cells, values);
    PetscCall(HalexNormsFinish(coarse->grid->comm, sums, study->errors[f]));
  }
  return HalexGatherDestroy(&gather);
}

static PetscErrorCode measure(HalexStudy *study)
{
  study->measured = study->solvers[study->against_exact ? FINE : COARSE];
  if (!study->measured)
    return PETSC_SUCCESS;
  if (!study->errors)
    PetscCall(HalexArenaNew(&study->arena, study->base->field_count, &study->errors));

  if (study->against_exact) {
    for (int f = 0; f < study->base->field_count; f++)
      if (study->base->fields[f].exact)
        PetscCall(HalexSolverError(study->solvers[FINE], f, study->errors[f]));
    return PETSC_SUCCESS;
  }

  HalexArena arena = {0};
  const PetscErrorCode status = compare_levels(study, &arena);
  HalexArenaFree(&arena);
  return status;
}

static PetscErrorCode drop_oldest(HalexStudy *study)
{
  PetscCall(HalexSolverDestroy(&study->solvers[COARSE]));
  HalexModelDestroy(&study->models[COARSE]);

  study->solvers[COARSE] = study->solvers[FINE];
  study->models[COARSE] = study->models[FINE];
  study->solvers[FINE] = NULL;
  study->models[FINE] = NULL;
  return PETSC_SUCCESS;
}

// Output times are passed over: they would cut steps short and so disturb the order.
PetscErrorCode HalexStudyNext(MPI_Comm comm, HalexStudy *study)
{
  const HalexTimeSettings *time = &study->base->settings.time;
  PetscCall(drop_oldest(study));

  if (study->level > 0)
    PetscCall(HalexErrorAgree(comm, parse_level(study, &study->models[FINE])));
  const HalexModel *model = study->level > 0 ? study->models[FINE] : study->base;
  PetscCall(HalexSolverCreate(comm, model, &study->solvers[FINE]));

  HalexSolver *solver = study->solvers[FINE];
  PetscCall(HalexSolverStart(solver, time->start));
  PetscCall(HalexSolverAdvance(solver, time->end));
  PetscCall(HalexSystemCheckFinite(solver->system, solver->u, HALEX_ERR_NUMERIC, "the solution"));

  study->level++;
  return measure(study);
}

PetscErrorCode HalexStudyDestroy(HalexStudy *study)
{
  for (int k = 0; k < HALEX_COUNT(study->solvers); k++)
    PetscCall(drop_oldest(study));
  HalexArenaFree(&study->arena);
  return PETSC_SUCCESS;
}
