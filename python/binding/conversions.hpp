// Configurations, arrays and reports, between Python and the library.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include <neurvec/host/files/json.hpp>

#include "collector.hpp"
#include "gpu_view.hpp"

namespace neurvec::detail {

namespace nb = nanobind;

using HostArray = nb::ndarray<nb::ro, nb::device::cpu>;
using GivenArray = std::variant<HostArray, GpuView>;

/// An Input that keeps its arrays alive.
struct HeldInput {
  Input input;
  std::vector<GivenArray> arrays;
  /// One on which any of them lies, or -1.
  int gpu = -1;
};

/// One of the three may be given.
HeldInput hold(const std::optional<std::filesystem::path>& file, const std::optional<GivenArray>& array,
               const std::vector<GivenArray>& column_arrays, const std::vector<std::string>& columns);

/// A flat NumPy array of float64.
nb::object copy_to_host(const GpuView& view);

/// Raises TypeError for anything that JSON has no type for, or for a number that is not finite.
Json json_of(nb::handle value, std::size_t depth = 0);

/// A message may quote a file's bytes, which need not be UTF-8.
nb::object text_of(const std::string& bytes);

nb::dict fields_of(const Report& report);
/// The arrays take over the memory that they show.
nb::dict fields_of(SimulationReport& report, Collector& collector);
nb::dict fields_of(ObjectiveReport& report);
nb::dict fields_of(FitReport& report);
nb::dict fields_of(ProfileReport& report);

/// Each is a list of tuples, with the members in their order.
nb::list parameters_of(const Objective& objective);
nb::list measurements_of(const Objective& objective);

}  // namespace neurvec::detail
