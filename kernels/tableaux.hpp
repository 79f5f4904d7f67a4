// Explicit Runge-Kutta schemes. Each is a constexpr table that feeds the one stage loop of kernels/step.hpp.
#pragma once

#include <neurvec/kernels/types.hpp>

namespace neurvec {

/// A Butcher tableau: `a` is strictly lower triangular, and the nodes are its row sums.
template <int Stages>
struct Tableau {
  double a[Stages][Stages];
  double b[Stages];
};

struct Euler {
  static constexpr int stages = 1;
  static constexpr int order = 1;
  static NEURVEC_HD constexpr Tableau<stages> tableau() { return {{{}}, {1}}; }
};

/// Heun's method.
struct ImprovedEuler {
  static constexpr int stages = 2;
  static constexpr int order = 2;
  static NEURVEC_HD constexpr Tableau<stages> tableau() { return {{{}, {1}}, {0.5, 0.5}}; }
};

/// Kutta's third-order method.
struct Rk3 {
  static constexpr int stages = 3;
  static constexpr int order = 3;
  static NEURVEC_HD constexpr Tableau<stages> tableau() {
    return {{{}, {0.5}, {-1, 2}}, {1.0 / 6, 2.0 / 3, 1.0 / 6}};
  }
};

struct Rk4 {
  static constexpr int stages = 4;
  static constexpr int order = 4;
  static NEURVEC_HD constexpr Tableau<stages> tableau() {
    return {{{}, {0.5}, {0, 0.5}, {0, 0, 1}}, {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}};
  }
};

/// Tsitouras's 5(4) pair, without the seventh stage, which only estimates the error.
struct Tsit5 {
  static constexpr int stages = 6;
  static constexpr int order = 5;
  static NEURVEC_HD constexpr Tableau<stages> tableau() {
    return {{{},
             {0.161},
             {-0.008480655492356989, 0.335480655492357},
             {2.8971530571054935, -6.359448489975075, 4.3622954328695815},
             {5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525},
             {5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
              -0.028269050394068383}},
            {0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,
             2.324710524099774}};
  }
};

/// The eighth-order formula of Dormand and Prince's 8(5,3) pair.
struct Dop853 {
  static constexpr int stages = 12;
  static constexpr int order = 8;
  static NEURVEC_HD constexpr Tableau<stages> tableau() {
    return {
        {{},
         {0.05260015195876773},
         {0.0197250569845379, 0.0591751709536137},
         {0.02958758547680685, 0, 0.08876275643042054},
         {0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792},
         {0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242},
         {0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125},
         {0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328, -0.015319437748624402,
          0.008273789163814023},
         {0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726, 27.59209969944671,
          20.154067550477894, -43.48988418106996},
         {0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843, 21.230051448181193,
          15.279233632882423, -33.28821096898486, -0.020331201708508627},
         {-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295, -8.149787010746927,
          -18.52006565999696, 22.739487099350505, 2.4936055526796523, -3.0467644718982196},
         {2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188,
          27.94888452941996, -2.8589982771350235, -8.87285693353063, 12.360567175794303, 0.6433927460157636}},
        {0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
         0.3111643669578199, -0.1521609496625161, 0.20136540080403034, 0.04471061572777259}};
  }
};

}  // namespace neurvec

/// X(type, name in a configuration) for every tableau.
#define NEURVEC_FOR_EACH_TABLEAU(X)  \
  X(Euler, "euler")                  \
  X(ImprovedEuler, "improved_euler") \
  X(Rk3, "rk3")                      \
  X(Rk4, "rk4")                      \
  X(Tsit5, "tsit5")                  \
  X(Dop853, "dop853")
