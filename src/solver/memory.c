// The estimate counts arrays of one double per cell:
//   bytes = 8 * cells * (data + Darcy flow + coefficients that vary + fields * work vectors).
#include "solver/memory.h"

#include "driver/states.h"
#include "engine/engine.h"
#include "model/data/frames.h"
#include "model/network/network.h"
#include "solver/machine.h"
#include "space/terms/term_type.h"

#include <math.h>
#include <stdio.h>

// Arrays per field, as measured.
enum {
  WORKING_VECTORS = 26,    // the state, a scheme's stages and an engine's scratch
  FEW_VECTORS = 12,        // the same for the spectral engine and for networks
  BASIS_VECTORS = 30,      // a Krylov basis
  VARYING_TERM_VECTORS = 4 // the coefficients of a term that varies from cell to cell
};

// Whether the terms would let a fast transform diagonalise the operator.
static bool suits_transforms(const HalexModel *model)
{
  for (int f = 0; f < model->field_count; f++) {
    const HalexField *field = &model->fields[f];
    for (int k = 0; k < field->term_count; k++) {
      const HalexTerm *term = &field->terms[k];
      if (!HalexTermTraitsOf(model, term).is_uniform && !HalexTermTypeOf(term)->is_pointwise)
        return false;
    }
  }
  return true;
}

static int coefficient_vectors(const HalexModel *model, const HalexField *field)
{
  int varying = 0;
  for (int k = 0; k < field->term_count; k++)
    varying += !HalexTermTraitsOf(model, &field->terms[k]).is_uniform;

  // Terms that read the same neighbours share their arrays, but each jump of a master equation has its own.
  const bool has_jumps = model->network && !model->network->fokker_planck;
  if (!has_jumps)
    varying = PetscMin(varying, 2 * model->geometry.axis_count);

  // A network is linear, and needs no Jacobian.
  return model->network ? varying : VARYING_TERM_VECTORS * varying;
}

static int work_vectors(const HalexModel *model)
{
  const HalexEngineType *engine = HalexEngineTypeFind(model->settings.exponential.engine); // NULL for `auto`
  const bool spectral = (!engine || engine->transform) && suits_transforms(model);
  const bool stores_basis = engine && (engine->traits & HALEX_ENGINE_STORES_BASIS);

  int vectors = spectral || model->network ? FEW_VECTORS : WORKING_VECTORS;
  const HalexSettings *settings = &model->settings;
  const bool has_many_outputs = settings->output.count > HALEX_PAST_STATES || settings->time.probe_dt > 0;
  if (HalexSettingsAreAdaptive(settings) && has_many_outputs)
    vectors += HALEX_PAST_STATES;
  return stores_basis ? vectors + BASIS_VECTORS : vectors;
}

double HalexMemoryNeeded(const HalexModel *model)
{
  const HalexGeometry *geometry = &model->geometry;
  double cells = 1;
  for (int a = 0; a < geometry->axis_count; a++)
    cells *= geometry->axes[a].cells;

  double vectors = model->data_count + model->field_count * work_vectors(model);
  vectors += HALEX_FRAME_CACHE_ARRAYS * HalexFramesCountArrays(model);
  if (model->darcy)
    vectors += 2 * geometry->axis_count + 1; // a velocity for each face, and the pressure
  for (int f = 0; f < model->field_count; f++)
    vectors += coefficient_vectors(model, &model->fields[f]);

  return sizeof(double) * cells * vectors;
}

HalexAmount HalexBytesInWords(double bytes)
{
  static const char *const units[] = {"kB", "MB", "GB", "TB", "PB", "EB"};
  static const double ROUNDS_TO_A_THOUSAND = 999.5; // in three digits

  int unit = 0;
  double number = bytes / 1000;
  while (number >= ROUNDS_TO_A_THOUSAND && unit + 1 < HALEX_COUNT(units)) {
    number /= 1000;
    unit++;
  }

  HalexAmount amount;
  snprintf(amount.text, sizeof amount.text, "%.3g %s", number, units[unit]);
  return amount;
}

PetscErrorCode HalexMemoryCheck(MPI_Comm comm, const HalexModel *model)
{
  int size, node_rank, node_size;
  MPI_Comm node;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
  PetscCallMPI(MPI_Comm_rank(node, &node_rank));
  PetscCallMPI(MPI_Comm_size(node, &node_size));
  PetscCallMPI(MPI_Comm_free(&node));

  // The first rank of each node judges for that node.
  const double needed = HalexMemoryNeeded(model);
  const double share = needed * node_size / size;
  const double available = node_rank == 0 ? HalexMemoryAvailable(node_size) : INFINITY;

  PetscErrorCode status = PETSC_SUCCESS;
  if (share > available) {
    char spread[64] = "";
    if (node_size < size)
      snprintf(spread, sizeof spread, " (%s on one node)", HalexBytesInWords(share).text);
    status = HalexFailAt(HalexModelPlace(model, model->network ? "network.species" : "grid"),
                         "the problem needs about %s of memory%s, and %s is available; use fewer cells or "
                         "more nodes",
                         HalexBytesInWords(needed).text, spread, HalexBytesInWords(available).text);
  }
  return HalexErrorAgree(comm, status);
}
