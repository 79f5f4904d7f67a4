// One thread's CVODE for the equations of model.h, which c_model.py writes. The peers' own C includes this.
#ifdef WITH_SENSITIVITIES
#include <cvodes/cvodes.h>
#else
#include <cvode/cvode.h>
#endif
#include <nvector/nvector_serial.h>
#include <string.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>
#include <sunnonlinsol/sunnonlinsol_fixedpoint.h>

#include "model.h"

static int cvode_slopes(double t, N_Vector u, N_Vector out, void* parameters) {
  slopes(t, NV_DATA_S(u), parameters, NV_DATA_S(out));
  return 0;
}

static int cvode_jacobian(double t, N_Vector u, N_Vector slope, SUNMatrix out, void* parameters,
                          N_Vector spare1, N_Vector spare2, N_Vector spare3) {
  jacobian(t, NV_DATA_S(u), parameters, SM_DATA_D(out));
  return 0;
}

typedef struct {
  SUNContext context;
  N_Vector u;
  N_Vector atols;
  SUNMatrix matrix;
  SUNLinearSolver dense;
  SUNNonlinearSolver iteration;
  void* memory;
} Solver;

// BDF with Newton's iteration if `stiff`, and else Adams with a fixed point.
static Solver open_solver(double rtol, double* atol, int stiff, int most_steps) {
  Solver solver;
  SUNContext_Create(0, &solver.context);
  solver.u = N_VNew_Serial(STATES, solver.context);
  N_VConst(0, solver.u);
  solver.atols = N_VMake_Serial(STATES, atol, solver.context);
  solver.matrix = SUNDenseMatrix(STATES, STATES, solver.context);
  solver.dense = SUNLinSol_Dense(solver.u, solver.matrix, solver.context);
  solver.iteration = SUNNonlinSol_FixedPoint(solver.u, 0, solver.context);
  solver.memory = CVodeCreate(stiff ? CV_BDF : CV_ADAMS, solver.context);
  CVodeInit(solver.memory, cvode_slopes, 0, solver.u);
  CVodeSVtolerances(solver.memory, rtol, solver.atols);
  CVodeSetMaxNumSteps(solver.memory, most_steps);
  if (stiff) {
    CVodeSetLinearSolver(solver.memory, solver.dense, solver.matrix);
    CVodeSetJacFn(solver.memory, cvode_jacobian);
  } else {
    CVodeSetNonlinearSolver(solver.memory, solver.iteration);
  }
  return solver;
}

static void close_solver(Solver solver) {
  CVodeFree(&solver.memory);
  SUNNonlinSolFree(solver.iteration);
  SUNLinSolFree(solver.dense);
  SUNMatDestroy(solver.matrix);
  N_VDestroy(solver.atols);
  N_VDestroy(solver.u);
  SUNContext_Free(&solver.context);
}
