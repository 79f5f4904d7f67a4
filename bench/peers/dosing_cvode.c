// The dosing study by CVODE, restarted at each dose. dosing_cvode.py compiles this, and adds to model.h the
// study's constants and `observe`, which gives the level and its rate. The first state is dosed, and the last
// is the exposure.
#include "cvode_solver.c"

// The level crests, and the level turns toxic.
static int roots(double t, N_Vector u, double* out, void* parameters) {
  double seen[2];
  observe(t, NV_DATA_S(u), parameters, seen);
  out[0] = seen[1];
  out[1] = seen[0] - TOXIC;
  return 0;
}

// `out` gets the level at each save, the exposure and the peak. Nothing happens before the first dose.
static void follow_subject(Solver solver, double* p, double* out) {
  double* const u = NV_DATA_S(solver.u);
  double seen[2] = {0, 0};
  double peak = 0;
  double t = p[LAG];
  int save = 0;
  int stopped = 0;
  N_VConst(0, solver.u);
  CVodeSetUserData(solver.memory, p);
  while (save * SAVE_EVERY < t) out[save++] = 0;
  for (int dose = 1; dose <= DOSES && !stopped; ++dose) {
    const double end = fmin(p[LAG] + dose * EVERY, (SAVES - 1) * SAVE_EVERY);
    u[0] += p[DOSE];
    CVodeReInit(solver.memory, t, solver.u);
    CVodeSetStopTime(solver.memory, end);
    while (t < end && !stopped) {
      const int outcome = CVode(solver.memory, fmin(end, save * SAVE_EVERY), solver.u, &t, CV_NORMAL);
      int found[2] = {0, 0};
      if (outcome < 0) N_VConst(NAN, solver.u);
      if (outcome == CV_ROOT_RETURN) CVodeGetRootInfo(solver.memory, found);
      stopped = outcome < 0 || found[1] != 0;
      observe(t, u, p, seen);
      peak = fmax(peak, seen[0]);
      if (t == save * SAVE_EVERY) out[save++] = seen[0];
    }
  }
  while (save < SAVES) out[save++] = seen[0];
  out[SAVES] = u[STATES - 1];
  out[SAVES + 1] = peak;
}

void run_study(double* results, double* parameters, double* atol, double rtol, int count, int threads,
               int stiff, int watching) {
#pragma omp parallel num_threads(threads)
  {
    const Solver solver = open_solver(rtol, atol, stiff, 1000000);
    int directions[2] = {-1, 1};
    if (watching) {
      CVodeRootInit(solver.memory, 2, roots);
      CVodeSetRootDirection(solver.memory, directions);
    }
#pragma omp barrier
#pragma omp for schedule(dynamic, 4)
    for (int i = 0; i < count; ++i)
      follow_subject(solver, parameters + i * PARAMETERS, results + i * (SAVES + 2));
    close_solver(solver);
  }
}
