/* halex: exponential integrators for stiff advection-diffusion-reaction equations.

   Call PetscInitialize first. Every function but HalexGetErrorMessage returns 0 or a PETSc error code, and
   none exits or prints unless asked to. A collective function is called by all ranks of the object's
   communicator with the same arguments, and returns the same code on all of them. Strings are copied, and
   Vecs and Mats stay the caller's. The library is not thread-safe. */
#ifndef HALEX_H
#define HALEX_H

#include <petscmat.h>

#if defined(__cplusplus)
#define HALEX_EXTERN extern "C" __attribute__((visibility("default")))
#else
#define HALEX_EXTERN extern __attribute__((visibility("default")))
#endif

/* Not collective. The version as "major.minor.patch", in static storage. Needs no PetscInitialize. */
HALEX_EXTERN PetscErrorCode HalexGetVersion(const char *version[]);

/* Not collective. Why the last failed call failed. The text is valid until the next call into the library. */
HALEX_EXTERN const char *HalexGetErrorMessage(void);

/* ---- Problems ------------------------------------------------------------------------------------------ */

/* A problem and its current solution. It is described first, by Load, Set and SetReaction, and is fixed by
   HalexProblemSetUp, which every call that needs the solution makes for you. */
typedef struct HalexProblemData *HalexProblem;

/* Adds to du/dt in `cells` cells at once: set f[field][i] from t, the coordinates x[axis][i] and the values
   u[field][i] of the same cell i. Axes and fields are in the order of the problem, and f arrives as zeros.
   It is called on each rank by itself, also at trial states, so it must not communicate or keep history. */
typedef PetscErrorCode HalexReactionFn(PetscReal t, PetscInt cells, const PetscReal *const x[],
                                       const PetscScalar *const u[], PetscScalar *const f[], void *context);

/* Called on all ranks before the first step and after each one. It may read the problem but not change it. */
typedef PetscErrorCode HalexMonitorFn(HalexProblem problem, PetscInt step, PetscReal t, void *context);

/* Collective. An empty problem, which the caller destroys. */
HALEX_EXTERN PetscErrorCode HalexProblemCreate(MPI_Comm comm, HalexProblem *problem);
/* Collective. Sets *problem to NULL, and accepts NULL. */
HALEX_EXTERN PetscErrorCode HalexProblemDestroy(HalexProblem *problem);

/* Collective. Start from a problem file, which is read at set-up. */
HALEX_EXTERN PetscErrorCode HalexProblemLoad(HalexProblem problem, const char path[]);
/* Collective. Set one key, such as "time.rtol" or "grid.x", to a YAML value. Keys override the file, and are
   checked at set-up. */
HALEX_EXTERN PetscErrorCode HalexProblemSet(HalexProblem problem, const char key[], const char value[]);
/* Collective. Add a reaction to the equations, or with NULL remove it. The context stays the caller's. */
HALEX_EXTERN PetscErrorCode HalexProblemSetReaction(HalexProblem problem, HalexReactionFn *reaction,
                                                    void *context);
/* Collective, at any time. Replace the monitor, or with NULL remove it. The context stays the caller's. */
HALEX_EXTERN PetscErrorCode HalexProblemSetMonitor(HalexProblem problem, HalexMonitorFn *monitor,
                                                   void *context);
/* Collective. Check the problem and build its initial state. After a failure it may be corrected. */
HALEX_EXTERN PetscErrorCode HalexProblemSetUp(HalexProblem problem);

/* Collective. A Vec with one entry per cell, which the caller destroys. The next two take any Vec of that
   size on the same ranks. Its global order is that of the grid, the first axis fastest, on any rank count. */
HALEX_EXTERN PetscErrorCode HalexProblemCreateVec(HalexProblem problem, Vec *values);
/* Collective. Copy out the field with this name, or the cell centres along the axis with this name. */
HALEX_EXTERN PetscErrorCode HalexProblemGetField(HalexProblem problem, const char name[], Vec values);
/* Collective. Copy a field in. The next step starts the scheme afresh from it. */
HALEX_EXTERN PetscErrorCode HalexProblemSetField(HalexProblem problem, const char name[], Vec values);
/* Collective. The time of the solution and the steps taken so far. Either may be NULL. */
HALEX_EXTERN PetscErrorCode HalexProblemGetTime(HalexProblem problem, PetscReal *t, PetscInt *steps);

/* Collective. One step towards `target`, never past it. The target lies between now and time.end. */
HALEX_EXTERN PetscErrorCode HalexProblemStep(HalexProblem problem, PetscReal target);
/* Collective. As many steps as it takes to land on `target`. */
HALEX_EXTERN PetscErrorCode HalexProblemAdvance(HalexProblem problem, PetscReal target);
/* Collective. Advance to time.end. No file is written. */
HALEX_EXTERN PetscErrorCode HalexProblemSolve(HalexProblem problem);
/* Collective. Print the grid, the method and the progress to an ASCII viewer; NULL is standard output. */
HALEX_EXTERN PetscErrorCode HalexProblemView(HalexProblem problem, PetscViewer viewer);

/* ---- Matrix functions ---------------------------------------------------------------------------------- */

/* Collective on the matrix, which is square and may be a shell with only MatMult.

     w = sum over k < count of tau^k phi_k(tau A) v[k],   phi_0(z) = e^z,   phi_k+1(z) = (phi_k(z) - 1/k!)/z

   Here 1 <= count <= 6 and tau >= 0. A NULL v[k] is zero, and w may be one of the v[k]. The error is at most
   about rtol times the largest 2-norm of tau^k v[k] / k!. If that cannot be met, the call fails. */
HALEX_EXTERN PetscErrorCode HalexMatPhiSum(Mat A, PetscReal tau, PetscInt count, const Vec v[],
                                           PetscReal rtol, Vec w);

/* ---- The TS plug-in ------------------------------------------------------------------------------------ */

#define TSHALEX "halex"

/* Not collective. Make TSHALEX known to TSSetType and -ts_type. Loading the library with -dll_append does
   the same for a program that is not linked with it. */
HALEX_EXTERN PetscErrorCode HalexTSRegister(void);

#endif
