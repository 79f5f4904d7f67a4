// What a Configuration does without a Context.
#include <random>

#include <neurvec/tests/api/samples.hpp>

namespace neurvec::detail {

TEST_CASE("copies that differ in their last numbers each read as if afresh", "[config]") {
  const auto read = [](const Configuration& configuration) {
    std::string text;
    const std::string error = refusal([&] { text = configuration.json(); });
    return text + error;
  };
  const Settings choices = {"system.parameters.rate=2.5",
                            "system.parameters.rate=-0.0",
                            "initial.y=3",
                            "initial.Y=4",
                            "system.parameters.RATE=7",
                            "system.parameters.more=1",
                            "initial.z=1e999",
                            "initial.w=1",
                            R"(system.parameters.rate={"grid": [1, 2, 3]})",
                            "initial.z=rate",
                            "initial.z=5",
                            "system.equations.z=more",
                            "initial.y=null"};
  const Configuration shared = samples::decay();
  std::mt19937 random(test_seed());
  for (int trial = 0; trial < 200; ++trial) {
    Configuration copy = shared;
    Configuration fresh = samples::decay();
    for (auto left = random() % 4; left > 0; --left) {
      const std::string& setting = choices[random() % choices.size()];
      copy.apply(setting);
      fresh.apply(setting);
    }
    // A last setting that is no such number has all of them read in the ordinary way.
    CHECK(read(copy) == read(fresh.set("simulate.duration", "1")));
  }
}

TEST_CASE("expressions are evaluated in the names of the equations", "[config]") {
  const Configuration configuration = samples::decay({"system.definitions.loss=rate*y"});
  CHECK(configuration.evaluate({"loss + t", "z"}, {{{"t", 1}, {"y", 2}, {"z", 3}},
                                                   {{"t", 0}, {"y", 2}, {"z", 0}, {"rate", 4}}}) ==
        Values{3, 3, 8, 0});
  CHECK_REFUSED(configuration.evaluate({"y"}, {{{"t", 1}, {"y", 2}}}), "no value of \"z\"");
  CHECK_REFUSED(configuration.evaluate({"y"}, {{{"t", 1}, {"y", 2}, {"z", 0}, {"w", 0}}}),
                "no state or parameter");
  CHECK_REFUSED(samples::pendulum().evaluate({"r"}, {}), "built in");
}

}  // namespace neurvec::detail
