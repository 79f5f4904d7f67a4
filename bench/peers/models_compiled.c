// Calls a model's equations from CVODE and from numbalsoda. models_compiled.py writes model.h and compiles
// this.
#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <string.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>
#include <sunnonlinsol/sunnonlinsol_fixedpoint.h>

#include "model.h"

// `data` has the parameters, each state's size, and the sizes' reciprocals.
void scaled_slopes(double t, const double* scaled, double* out, const double* data) {
  double u[STATES];
  double du[STATES];
  for (int i = 0; i < STATES; ++i) u[i] = scaled[i] * data[PARAMETERS + i];
  slopes(t, u, data, du);
  for (int i = 0; i < STATES; ++i) out[i] = du[i] * data[PARAMETERS + STATES + i];
}

static int cvode_slopes(double t, N_Vector u, N_Vector out, void* parameters) {
  slopes(t, NV_DATA_S(u), parameters, NV_DATA_S(out));
  return 0;
}

static int cvode_jacobian(double t, N_Vector u, N_Vector slope, SUNMatrix out, void* parameters,
                          N_Vector spare1, N_Vector spare2, N_Vector spare3) {
  jacobian(t, NV_DATA_S(u), parameters, SM_DATA_D(out));
  return 0;
}

// Each thread keeps one solver. `states` is [trajectory][state], and NaN afterwards where a solve failed.
void run_cvode(double* states, double* parameters, double* atol, double rtol, double duration, int count,
               int threads, int stiff, int most_steps) {
#pragma omp parallel num_threads(threads)
  {
    SUNContext context;
    SUNContext_Create(0, &context);
    N_Vector u = N_VNew_Serial(STATES, context);
    N_Vector atols = N_VMake_Serial(STATES, atol, context);
    memcpy(NV_DATA_S(u), states, sizeof(double) * STATES);
    SUNMatrix matrix = SUNDenseMatrix(STATES, STATES, context);
    SUNLinearSolver dense = SUNLinSol_Dense(u, matrix, context);
    SUNNonlinearSolver iteration = SUNNonlinSol_FixedPoint(u, 0, context);
    void* solver = CVodeCreate(stiff ? CV_BDF : CV_ADAMS, context);
    CVodeInit(solver, cvode_slopes, 0, u);
    CVodeSVtolerances(solver, rtol, atols);
    CVodeSetMaxNumSteps(solver, most_steps);
    if (stiff) {
      CVodeSetLinearSolver(solver, dense, matrix);
      CVodeSetJacFn(solver, cvode_jacobian);
    } else {
      CVodeSetNonlinearSolver(solver, iteration);
    }
#pragma omp barrier
#pragma omp for schedule(dynamic, 4)
    for (int i = 0; i < count; ++i) {
      double reached;
      memcpy(NV_DATA_S(u), states + i * STATES, sizeof(double) * STATES);
      CVodeSetUserData(solver, parameters + i * PARAMETERS);
      CVodeReInit(solver, 0, u);
      if (CVode(solver, duration, u, &reached, CV_NORMAL) < 0) N_VConst(NAN, u);
      memcpy(states + i * STATES, NV_DATA_S(u), sizeof(double) * STATES);
    }
    CVodeFree(&solver);
    SUNNonlinSolFree(iteration);
    SUNLinSolFree(dense);
    SUNMatDestroy(matrix);
    N_VDestroy(atols);
    N_VDestroy(u);
    SUNContext_Free(&context);
  }
}
