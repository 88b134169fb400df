// What the tableau stepper keeps from one step to the next.
#include "scheme/tableau.h"

PetscErrorCode HalexTableauSetUp(HalexStepper *stepper)
{
  HalexTableauState *state = stepper->state;
  const HalexTableau *tableau = stepper->scheme->table;
  const HalexSystem *system = stepper->system;
  const HalexParts stiff = stepper->stiff_parts;
  state->varying = stiff & HALEX_PARTS_NONLINEAR;
  const bool whole = stepper->scheme->use == HALEX_USES_JACOBIAN;
  if (tableau->boundary_degree)
    state->moving = system->drifting_parts & (whole ? HALEX_PARTS_FORCING : HALEX_PART_BOUNDARY);
  state->rate_parts = system->parts & ~(state->varying ? 0U : stiff) & ~state->moving;
  state->linear = !(state->rate_parts & (~HALEX_PARTS_FORCING | system->drifting_parts));
  stepper->exact = state->linear && !state->moving;
  state->transformed =
      stiff && !state->varying && !stepper->exact && stepper->engine->type->transform && !whole;

  const bool multistep = stepper->scheme->multistep;
  const struct {
    double **vector;
    bool needed;
  } vectors[] = {
      {&state->rate, state->rate_parts || !stepper->exact},
      {&state->past_rate, !stepper->exact && (multistep || state->transformed)},
      {&state->past_u, multistep && state->varying},
      {&state->basis_u, state->transformed},
      {&state->basis_next, state->transformed},
      {&state->basis_rate, state->transformed},
      {&state->basis_past_rate, state->transformed},
  };
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    if (vectors[k].needed) PetscCall(HalexArenaNew(&stepper->arena, system->layout.size, vectors[k].vector));
  return PETSC_SUCCESS;
}

static void swap(double **a, double **b)
{
  double *const kept = *a;
  *a = *b, *b = kept;
}

PetscErrorCode HalexTableauAccept(HalexStepper *stepper, const HalexStep *step)
{
  HalexTableauState *state = stepper->state;
  state->rated = false;
  if (!state->past_rate) return PETSC_SUCCESS;
  state->back = stepper->scheme->multistep || state->held ? step->h : 0;
  state->past_transformed = true;
  swap(&state->rate, &state->past_rate);
  swap(&state->basis_rate, &state->basis_past_rate);
  swap(&state->basis_u, &state->basis_next);
  if (state->past_u) HalexVectorAdd(stepper->system->layout.size, state->past_u, 1, step->u, 0, NULL);
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTableauPersist(HalexStepper *stepper, HalexArchive *archive)
{
  HalexTableauState *state = stepper->state;
  const HalexLayout *layout = &stepper->system->layout;
  if (!state->past_rate) return PETSC_SUCCESS;
  int ranks;
  PetscCallMPI(MPI_Comm_size(layout->comm, &ranks));
  double numbers[] = {state->back, state->held ? ranks : 0};
  PetscCall(archive->numbers(archive, "scheme/history", HALEX_COUNT(numbers), numbers));
  if (stepper->scheme->multistep || numbers[0] > 0)
    PetscCall(archive->fields(archive, "scheme/past_rate", layout->fields, state->past_rate));
  if (state->past_u) PetscCall(archive->fields(archive, "scheme/past_u", layout->fields, state->past_u));
  // Transforming u again would change its last bits. The order of the modes depends on the ranks.
  if (numbers[1] == ranks)
    PetscCall(archive->fields(archive, "scheme/modes", layout->fields, state->basis_u));
  if (!archive->loading) return PETSC_SUCCESS;
  state->back = numbers[0];
  state->held = numbers[1] == ranks;
  state->rated = state->past_transformed = false;
  return PETSC_SUCCESS;
}
