// The code that has been written for a system, which serves it at any values of its constant parameters.
#pragma once

#include <algorithm>
#include <map>
#include <mutex>
#include <tuple>
#include <vector>

#include <neurvec/host/system/code.hpp>
#include <neurvec/host/system/system.hpp>

namespace neurvec::detail {

struct WrittenCode {
  SystemCode with_values_of(const System& system) const {
    std::vector<double> values(parameters);
    for (std::size_t i = 0; i < system.parameters.size(); ++i) values[i] = system.parameters[i].value.first;
    std::vector<double> all;
    graph.evaluate(std::vector<double>(states), values, 0, all);
    SystemCode whole = code;
    whole.coefficients.assign(std::max<std::size_t>(coefficients.size(), 1), 0);
    for (std::size_t i = 0; i < coefficients.size(); ++i) whole.coefficients[i] = all[coefficients[i]];
    return whole;
  }

  /// Without its coefficients.
  SystemCode code;
  /// Their nodes, and the inputs of their graph.
  std::vector<int> coefficients;
  Graph graph;
  std::size_t states = 0;
  std::size_t parameters = 0;
};

/// The systems that share one were read together. They may differ in which parameters vary, in whether they
/// have their readout, and in whether they stop at bends.
class CodeCache {
 public:
  template <class Write>
  SystemCode find(const System& system, bool stiff, const Write& write) {
    const std::scoped_lock lock(mutex_);
    const Key key{stiff, system.readout.given(), system.equations.jump, system.varying()};
    auto place = written_.find(key);
    if (place == written_.end()) place = written_.emplace(key, write()).first;
    return place->second.with_values_of(system);
  }

 private:
  using Key = std::tuple<bool, bool, bool, std::vector<int>>;

  std::mutex mutex_;
  std::map<Key, WrittenCode> written_;
};

}  // namespace neurvec::detail
