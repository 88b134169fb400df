// The term is -G' K G w, which dissipates for any K that is not negative, however rough. Between walls G
// takes cosines to sines. On a periodic axis the shortest wave has no slope at the cells, and would never
// decay under two exact derivatives, so G multiplies it by its wave number instead. A resolved flux has too
// little of that wave to notice.
#include "space/spectral/flux.h"

// The two "fields" of the basis.
enum { POTENTIAL, FLUX };

// Mode m of a derivative is factors[m] times mode sources[m] of its argument.
typedef struct {
  double *factors;
  PetscInt *sources;
} ModeMap;

struct HalexSpectralFlux {
  HalexArena arena;
  int axis;
  HalexBasis *basis; // in which the axis is whole on every rank
  ModeMap maps[2];   // of the gradient and of the divergence
  double *argument, *derivative;
};

// One entry of G, and its place in -G'.
static void connect(const HalexSpectralFlux *self, PetscInt row, PetscInt column, double value)
{
  self->maps[false].factors[row] = value;
  self->maps[false].sources[row] = column;
  self->maps[true].factors[column] = -value;
  self->maps[true].sources[column] = row;
}

static PetscErrorCode fill_maps(HalexSpectralFlux *self, const HalexAxis *axis, HalexLineKind kind)
{
  const PetscInt cells = axis->cells;
  for (int k = 0; k < HALEX_COUNT(self->maps); k++) {
    PetscCall(HalexArenaNew(&self->arena, cells, &self->maps[k].factors));
    PetscCall(HalexArenaNew(&self->arena, cells, &self->maps[k].sources));
  }

  for (PetscInt mode = 0; mode < cells; mode++) {
    const double wave = HalexLineAngle(kind, cells, mode) / HalexAxisSpacing(axis);
    if (axis->periodic)
      connect(self, HalexLineOpposite(cells, mode), mode, wave);
    else if (mode > 0)
      connect(self, mode - 1, mode, -wave);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HalexSpectralFluxCreate(const HalexGrid *grid, int axis, HalexSpectralFlux **flux)
{
  PetscCall(HalexObjectNew(flux));
  HalexSpectralFlux *self = *flux;
  self->axis = axis;

  const HalexLineType type = grid->geometry.axes[axis].periodic ? HALEX_LINE_PERIODIC : HALEX_LINE_WALLED;
  HalexFieldKind kinds[2] = {0};
  kinds[POTENTIAL].axes[axis] = (HalexLineKind){type, {HALEX_WALL_EVEN, HALEX_WALL_EVEN}};
  kinds[FLUX].axes[axis] = (HalexLineKind){type, {HALEX_WALL_ODD, HALEX_WALL_ODD}};
  PetscCall(HalexBasisUpdate(grid, HALEX_COUNT(kinds), kinds, false, &self->basis));

  PetscCall(HalexArenaNew(&self->arena, self->basis->layout.cells, &self->argument));
  PetscCall(HalexArenaNew(&self->arena, self->basis->layout.cells, &self->derivative));
  return fill_maps(self, &grid->geometry.axes[axis], kinds[POTENTIAL].axes[axis]);
}

void HalexSpectralFluxDestroy(HalexSpectralFlux **flux)
{
  if (!*flux)
    return;
  HalexBasisDestroy(&(*flux)->basis);
  HalexArenaFree(&(*flux)->arena);
  *flux = NULL;
}

PetscErrorCode HalexSpectralFluxDifferentiate(const HalexSpectralFlux *self, bool divergence,
                                              const double *in, double *out)
{
  const HalexBasis *basis = self->basis;
  PetscCall(HalexBasisTransformField(basis, divergence ? FLUX : POTENTIAL, true, in, self->argument));

  // The modes are an array [outer][cells][inner].
  const ModeMap *map = &self->maps[divergence];
  const ptrdiff_t cells = HalexBoxExtent(&basis->modes, self->axis);
  const ptrdiff_t inner = HalexBoxStride(&basis->modes, self->axis);
  for (ptrdiff_t first = 0; first < basis->layout.cells; first += cells * inner)
    for (ptrdiff_t mode = 0; mode < cells; mode++) {
      const double factor = map->factors[mode];
      const double *from = self->argument + first + map->sources[mode] * inner;
      double *to = self->derivative + first + mode * inner;
      for (ptrdiff_t i = 0; i < inner; i++)
        to[i] = factor * from[i];
    }
  return HalexBasisTransformField(basis, divergence ? POTENTIAL : FLUX, false, self->derivative, out);
}
