#include <algorithm>
#include <cmath>

#include <neurvec/host/model/band_file.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

void store_band(const Band& band, TensorFile& file) {
  for (const auto& [name, values] : {std::pair{"band.starts", converted<double>(band.starts)},
                                     {"band.inputs", converted<double>(band.inputs)},
                                     {"band.weight", band.weights},
                                     {"band.bias", band.biases}})
    file.tensors[name] = {{std::ssize(values)}, values};
  file.metadata["band"] = band.whole_step ? "increment" : "correction";
}

Band load_band(const TensorFile& file, const System& system) {
  const auto damaged = [&] { fail_input("{} has a damaged band. Copy it again, or train again", file.name); };
  const auto positions = [&](const char* name, Index count, Index end) {
    const std::vector<double>& values = file.tensor(name, {count}).values;
    for (const double value : values) {
      if (value < 0 || value >= static_cast<double>(end) || value != std::floor(value)) damaged();
    }
    return converted<int>(values);
  };
  Band band{.weights = file.tensor("band.weight", {-1}).values,
            .biases = file.tensor("band.bias", {system.dimension()}).values,
            .whole_step = file.text("band") == "increment"};
  const Index terms = std::ssize(band.weights);
  band.starts = positions("band.starts", system.dimension() + 1, terms + 1);
  band.inputs = positions("band.inputs", terms, system.inputs());
  if (!std::is_sorted(band.starts.begin(), band.starts.end()) ||
      (band.whole_step && system.inputs() > system.dimension()))
    damaged();
  return band;
}

}  // namespace neurvec::detail
