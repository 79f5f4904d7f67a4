// Tsitouras's 5(4) pair. Its seventh stage is the slope at the step's end, which only an adaptive run needs.
#pragma once

#include <neurvec/kernels/schemes/tableau.hpp>

namespace neurvec {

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

template <>
struct detail::Embedding<Tsit5> {
  static constexpr int extra_stages = 0;
  static constexpr int estimates = 1;
  static constexpr int terms = 1;
  static constexpr int error_order = 5;
  static NEURVEC_HD constexpr Weights<2, 7> weights() {
    return {{{-0.00178001105222577714, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629,
              0.5823571654525552, -0.45808210592918697, 0.015151515151515152},
             {-1.0530884977290216, 0.1017, 2.490627285651252793, -16.54810288924490272, 47.37952196281928122,
              -34.87065786149660974, 2.5}}};
  }
};

template <>
struct detail::Adaptive<Tsit5> {
  /// It is stable up to 3.5, but a fast decay starts to set its steps well before.
  static constexpr HandoverRule handover = {.stiffness = 2.5, .near_rounding = 1.25, .patience = 15};
  static constexpr int step_work = 10;
  static constexpr bool frozen = false;
};

}  // namespace neurvec
