#include "observer/frames.h"

#include "io/xdmf.h"

// Rewriting the XDMF file after every frame would cost the square of their number. So the next rewriting
// waits this many times as long as the last one took, which gives the file 2% of the run at most.
enum { XDMF_WAIT_FACTOR = 50 };

typedef struct {
  double xdmf_due; // by MPI_Wtime
} FramesState;

// Unless `now`, it may be put off.
static PetscErrorCode write_xdmf(HalexObserver *observer, bool now)
{
  FramesState *state = observer->state;
  const HalexRecording *recording = observer->context;
  const HalexSolver *solver = observer->solver;

  int64_t frames;
  const double *times;
  HalexResultTimes(recording->result, &frames, &times);
  if (solver->model->geometry.axis_count > HALEX_MOST_AXES_WITH_XDMF || frames == 0)
    return PETSC_SUCCESS;

  const double began = MPI_Wtime();
  PetscErrorCode status = PETSC_SUCCESS;
  if (solver->grid->rank == 0 && (now || began >= state->xdmf_due)) {
    status = HalexXdmfWrite(recording->xdmf_path, recording->result_path, solver->model, frames, times);
    state->xdmf_due = began + XDMF_WAIT_FACTOR * (MPI_Wtime() - began);
  }
  return HalexErrorAgree(solver->grid->comm, status);
}

static PetscErrorCode output(HalexObserver *observer, const HalexSample *sample)
{
  PetscCall(HalexResultWriteFrame(HalexObserverResult(observer), sample->t, sample->u));
  return write_xdmf(observer, false);
}

static PetscErrorCode flush(HalexObserver *observer)
{
  return write_xdmf(observer, true);
}

const HalexObserverType HalexObserverFrames = {
    .output = output, .flush = flush, .state_size = sizeof(FramesState)};
