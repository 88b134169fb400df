// The error of a spectral solution is about the size of its last coefficients (Boyd 2001).
#include "space/spectral/resolution.h"

#include "base/counters.h"

#include <math.h>

// A wave is short if, along some axis, its wave number is above this share of the largest.
static const double SHORT_WAVE = 0.8;
// Short waves may hold this share of the root mean square of a field's departure from its mean.
static const double HARMLESS_SHARE = 1e-2;
// A departure below this share of the field may be all round-off.
static const double NEGLIGIBLE = 1e-9;

// Sums of squares of modes.
enum { ALL_WAVES, VARYING_WAVES, SHORT_WAVES, SUMS };

// Along an axis of one cell there is nothing to resolve.
static double angle_along(const HalexBasis *basis, int field, int axis, PetscInt mode)
{
  const PetscInt cells = HalexBoxExtent(&basis->grid->domain, axis);
  return cells > 1 ? fabs(HalexLineAngle(basis->kinds[field].axes[axis], cells, mode)) : 0;
}

// `angles` is scratch for a row of modes.
static void sum_squares(const HalexBasis *basis, int field, const double *modes, double scale, double *angles,
                        double sums[SUMS])
{
  const PetscInt length = basis->layout.cells > 0 ? HalexBoxExtent(&basis->modes, 0) : 0;
  for (PetscInt i = 0; i < length; i++)
    angles[i] = angle_along(basis, field, 0, basis->modes.lower[0] + i);

  HalexForEachRow (at, &basis->modes) {
    double across = 0;
    for (int a = 1; a < basis->modes.axes; a++)
      across = fmax(across, angle_along(basis, field, a, at.index[a]));

    const double *row = modes + HalexBoxOffset(&basis->modes, at.index);
    for (PetscInt i = 0; i < length; i++) {
      const double angle = PetscMax(across, angles[i]);
      const double square = PetscSqr(scale * row[i]);
      sums[ALL_WAVES] += square;
      sums[VARYING_WAVES] += angle > 0 ? square : 0;
      sums[SHORT_WAVES] += angle > SHORT_WAVE * M_PI ? square : 0;
    }
  }
}

static PetscErrorCode find_share(const HalexSpectralGrid *grid, int field, const double *u, double *share)
{
  HalexBasis *basis = grid->basis;
  const PetscInt cells = (PetscInt)HalexBoxVolume(&basis->grid->owned);
  const double *values = u + (ptrdiff_t)field * cells;
  double largest = HalexVectorLargest(cells, values);
  PetscCall(HalexReduce(basis->layout.comm, MPI_MAX, 1, &largest));
  *share = 0;
  if (!isnormal(largest))
    return PETSC_SUCCESS;

  double sums[SUMS] = {0};
  PetscCall(HalexBasisTransformField(basis, field, true, values, grid->modes));
  sum_squares(basis, field, grid->modes, 1 / largest, grid->sum, sums);
  PetscCall(HalexReduce(basis->layout.comm, MPI_SUM, SUMS, sums));
  *share = sqrt(sums[SHORT_WAVES] / fmax(sums[VARYING_WAVES], PetscSqr(NEGLIGIBLE) * sums[ALL_WAVES]));
  return PETSC_SUCCESS;
}

// A field that no derivative reads may be as rough as it likes.
static bool is_differentiated(const HalexSpectralGrid *grid, int field)
{
  const HalexSpectralDerivatives *lists[] = {&grid->expansion.inner, &grid->expansion.outer};
  for (int j = 0; j < HALEX_COUNT(lists); j++)
    for (int k = 0; k < lists[j]->count; k++)
      if (HalexExprUsesField(grid->model->pool, lists[j]->items[k].argument, field))
        return true;
  return false;
}

PetscErrorCode HalexResolutionCheck(const HalexSpectralGrid *grid, double t, const double *u,
                                    HalexResolutionWatch *watch)
{
  const HalexModel *model = grid->model;
  for (int f = 0; f < model->field_count && !watch->has_warned; f++) {
    double share = 0;
    if (is_differentiated(grid, f))
      PetscCall(find_share(grid, f, u, &share));
    if (!(share > HARMLESS_SHARE))
      continue;
    if (!watch->was_resolved && t < model->settings.time.end)
      return PETSC_SUCCESS;

    HalexWarn("at t = %.6g the shortest waves hold %.1f%% of the variation of %s, so the spectral method has "
              "an error of about that size or more; use more cells, or finite volumes for a sharp front",
              t, 100 * share, model->fields[f].name);
    watch->has_warned = true;
  }
  watch->was_resolved = true;
  return PETSC_SUCCESS;
}
