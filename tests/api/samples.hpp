// The configurations that the tests of the public interface start from.
#pragma once

#include <neurvec/host/neurvec.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail::samples {

inline Configuration with(Configuration configuration, const Settings& settings) {
  for (const std::string& setting : seeded(settings)) configuration.apply(setting);
  return configuration;
}

inline Configuration pendulum(const Settings& settings = {}) {
  return with(Configuration::from_json(R"({"system": {"name": "elastic_pendulum"}})"), settings);
}

/// y' = source - rate y and z' = 1, to t = 1.
inline Configuration decay(const Settings& settings = {}) {
  return with(
      Configuration::from_json(
          R"({"system": {"states": ["y", "z"], "parameters": {"rate": 1, "source": 0}, "equations": {"y": "source - rate*y", "z": 1}},
    "initial": {"y": 1, "z": 0}, "precision": "float64", "solver": {"step": 0.002}, "simulate": {"trajectories": 3, "duration": 1}})"),
      settings);
}

}  // namespace neurvec::detail::samples
