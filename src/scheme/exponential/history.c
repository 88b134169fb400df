// What the tableau stepper keeps from one step to the next.
#include "scheme/exponential/tableau.h"

static void sort_parts(HalexStepper *stepper)
{
  HalexTableauState *state = stepper->state;
  const HalexTableau *tableau = stepper->scheme->table;
  const HalexSystem *system = stepper->system;
  const HalexParts stiff = stepper->stiff_parts;
  const bool whole = stepper->scheme->use == HALEX_USES_JACOBIAN;

  state->varying = stiff & HALEX_PARTS_NONLINEAR;
  if (tableau->boundary_degree)
    state->moving = system->drifting_parts & (whole ? HALEX_PARTS_FORCING : HALEX_PART_BOUNDARY);
  state->rate_parts = system->parts & ~(state->varying ? 0U : stiff) & ~state->moving;

  state->linear = !(state->rate_parts & (~HALEX_PARTS_FORCING | system->drifting_parts));
  stepper->exact = state->linear && !state->moving;
  state->transformed =
      stiff && !state->varying && !stepper->exact && stepper->engine->type->transform && !whole;
}

PetscErrorCode HalexTableauSetUp(HalexStepper *stepper)
{
  HalexTableauState *state = stepper->state;
  sort_parts(stepper);

  const bool multistep = stepper->scheme->multistep && !stepper->exact;
  const struct {
    double **vector;
    bool needed;
  } vectors[] = {
      {&state->rate, state->rate_parts || !stepper->exact},
      {&state->past_rate, multistep || state->transformed},
      {&state->past_u, multistep && state->varying},
      {&state->basis_u, state->transformed},
      {&state->basis_next, state->transformed},
  };
  for (int k = 0; k < HALEX_COUNT(vectors); k++)
    if (vectors[k].needed)
      PetscCall(HalexArenaNew(&stepper->arena, stepper->system->layout.size, vectors[k].vector));
  return PETSC_SUCCESS;
}

static void swap(double **a, double **b)
{
  double *const kept = *a;
  *a = *b;
  *b = kept;
}

PetscErrorCode HalexTableauAccept(HalexStepper *stepper, const HalexStep *step)
{
  HalexTableauState *state = stepper->state;
  state->rate_held = false;
  if (!state->past_rate)
    return PETSC_SUCCESS;

  state->back = stepper->scheme->multistep || state->basis_held ? step->h : 0;
  swap(&state->rate, &state->past_rate);
  swap(&state->basis_u, &state->basis_next);
  if (state->past_u)
    HalexVectorAdd(stepper->system->layout.size, state->past_u, 1, step->u, 0, NULL);
  return PETSC_SUCCESS;
}

// As values on the cells, which load on any number of ranks.
static PetscErrorCode persist_past_rate(HalexStepper *stepper, HalexArchive *archive)
{
  const HalexTableauState *state = stepper->state;
  const int fields = stepper->system->layout.fields;
  if (!state->transformed)
    return archive->fields(archive, "scheme/past_rate", fields, state->past_rate);

  HalexEngine *engine = stepper->engine;
  HalexOperator *op;
  PetscCall(HalexStepperOperator(stepper, 0, NULL, &op));
  if (!archive->loading)
    PetscCall(engine->type->transform(engine, op, false, state->past_rate, state->basis_next));
  PetscCall(archive->fields(archive, "scheme/past_rate", fields, state->basis_next));
  if (archive->loading)
    PetscCall(engine->type->transform(engine, op, true, state->basis_next, state->past_rate));
  return PETSC_SUCCESS;
}

PetscErrorCode HalexTableauPersist(HalexStepper *stepper, HalexArchive *archive)
{
  HalexTableauState *state = stepper->state;
  const HalexLayout *layout = &stepper->system->layout;
  if (!state->past_rate)
    return PETSC_SUCCESS;

  int ranks;
  PetscCallMPI(MPI_Comm_size(layout->comm, &ranks));
  double numbers[] = {state->back, state->basis_held ? ranks : 0, stepper->stiff_parts};
  PetscCall(archive->numbers(archive, "scheme/history", HALEX_COUNT(numbers), numbers));
  state->back = numbers[0];
  state->basis_held = numbers[1] == ranks;
  state->rate_held = false;

  // Whether linear reactions go into the exponential was judged from a sample of the solution.
  if (state->transformed)
    stepper->stiff_parts = (HalexParts)numbers[2];
  sort_parts(stepper);

  if (stepper->scheme->multistep || state->back > 0)
    PetscCall(persist_past_rate(stepper, archive));
  if (state->past_u)
    PetscCall(archive->fields(archive, "scheme/past_u", layout->fields, state->past_u));
  if (!state->basis_held)
    return PETSC_SUCCESS;

  // A transform there and back changes the last bits. The order of the modes depends on the number of ranks.
  PetscCall(archive->fields(archive, "scheme/modes", layout->fields, state->basis_u));
  return archive->fields(archive, "scheme/past_modes", layout->fields, state->past_rate);
}
