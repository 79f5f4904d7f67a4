// Calls a model's equations from CVODE and from numbalsoda. models_compiled.py compiles this.
#include "cvode_solver.c"

// `data` has the parameters, each state's size, and the sizes' reciprocals.
void scaled_slopes(double t, const double* scaled, double* out, const double* data) {
  double u[STATES];
  double du[STATES];
  for (int i = 0; i < STATES; ++i) u[i] = scaled[i] * data[PARAMETERS + i];
  slopes(t, u, data, du);
  for (int i = 0; i < STATES; ++i) out[i] = du[i] * data[PARAMETERS + STATES + i];
}

// Each thread keeps one solver. `states` is [trajectory][state], and NaN afterwards where a solve failed.
void run_cvode(double* states, double* parameters, double* atol, double rtol, double duration, int count,
               int threads, int stiff, int most_steps) {
#pragma omp parallel num_threads(threads)
  {
    const Solver solver = open_solver(rtol, atol, stiff, most_steps);
#pragma omp barrier
#pragma omp for schedule(dynamic, 4)
    for (int i = 0; i < count; ++i) {
      double reached;
      memcpy(NV_DATA_S(solver.u), states + i * STATES, sizeof(double) * STATES);
      CVodeSetUserData(solver.memory, parameters + i * PARAMETERS);
      CVodeReInit(solver.memory, 0, solver.u);
      if (CVode(solver.memory, duration, solver.u, &reached, CV_NORMAL) < 0) N_VConst(NAN, solver.u);
      memcpy(states + i * STATES, NV_DATA_S(solver.u), sizeof(double) * STATES);
    }
    close_solver(solver);
  }
}
