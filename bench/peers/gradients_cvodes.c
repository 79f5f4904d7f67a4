// Forward sensitivities from CVODES, with their exact equations. gradients_cvodes.py compiles this.
#define WITH_SENSITIVITIES
#include "cvode_solver.c"

static int cvodes_tangents(int count, double t, N_Vector u, N_Vector slope, N_Vector* tangents, N_Vector* out,
                           void* parameters, N_Vector spare1, N_Vector spare2) {
  double all[STATES * (1 + DIRECTIONS)];
  double found[STATES * DIRECTIONS];
  memcpy(all, NV_DATA_S(u), sizeof(double) * STATES);
  for (int d = 0; d < DIRECTIONS; ++d) memcpy(all + (1 + d) * STATES, NV_DATA_S(tangents[d]), sizeof(double) * STATES);
  tangent_slopes(t, all, parameters, found);
  for (int d = 0; d < DIRECTIONS; ++d) memcpy(NV_DATA_S(out[d]), found + d * STATES, sizeof(double) * STATES);
  return 0;
}

// `values` is [trajectory][the states, then each direction's][state], and NaN afterwards where a solve failed.
void run_cvodes(double* values, double* parameters, double* atol, double* direction_sizes, double rtol,
                double duration, int count, int threads, int staggered, int controlled) {
#pragma omp parallel num_threads(threads)
  {
    const Solver solver = open_solver(rtol, atol, 1, 1000000);
    const int method = staggered ? CV_STAGGERED : CV_SIMULTANEOUS;
    N_Vector* const tangents = N_VCloneVectorArray(DIRECTIONS, solver.u);
    for (int d = 0; d < DIRECTIONS; ++d) N_VConst(0, tangents[d]);
    double values_of_parameters[PARAMETERS + 1];  // CVodeSensInit keeps the pointer that it finds
    CVodeSetUserData(solver.memory, values_of_parameters);
    CVodeSensInit(solver.memory, DIRECTIONS, method, cvodes_tangents, tangents);
    CVodeSetSensParams(solver.memory, NULL, direction_sizes, NULL);
    CVodeSensEEtolerances(solver.memory);
    CVodeSetSensErrCon(solver.memory, controlled);
#pragma omp barrier
#pragma omp for schedule(dynamic, 4)
    for (int i = 0; i < count; ++i) {
      double reached;
      double* const own = values + i * STATES * (1 + DIRECTIONS);
      memcpy(NV_DATA_S(solver.u), own, sizeof(double) * STATES);
      for (int d = 0; d < DIRECTIONS; ++d) memcpy(NV_DATA_S(tangents[d]), own + (1 + d) * STATES, sizeof(double) * STATES);
      memcpy(values_of_parameters, parameters + i * PARAMETERS, sizeof(double) * PARAMETERS);
      CVodeReInit(solver.memory, 0, solver.u);
      CVodeSensReInit(solver.memory, method, tangents);
      const int failed = CVode(solver.memory, duration, solver.u, &reached, CV_NORMAL) < 0;
      CVodeGetSens(solver.memory, &reached, tangents);
      for (int d = 0; d < DIRECTIONS; ++d) memcpy(own + (1 + d) * STATES, NV_DATA_S(tangents[d]), sizeof(double) * STATES);
      if (failed) own[STATES] = NAN;
    }
    N_VDestroyVectorArray(tangents, DIRECTIONS);
    close_solver(solver);
  }
}
