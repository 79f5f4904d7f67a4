#include <catch2/catch.hpp>

#include <neurvec/bench/significance.hpp>

using namespace neurvec::detail;

TEST_CASE("Student's and Welch's tests agree with SciPy", "[bench]") {
  const auto sample = [](std::initializer_list<double> values) {
    Moments moments{};
    for (const double value : values) moments = merge(moments, {1, value, 0, value, value});
    return moments;
  };
  const Significance result =
      compare_means(sample({4.1, 5.9, 7.5, 3.2, 6.6}), sample({2.9, 3.1, 3.4, 2.7, 3.3}));
  CHECK(result.statistic == Approx(2.95886272));
  CHECK(result.student == Approx(0.0181777745));
  CHECK(result.welch == Approx(0.03905568));
}
