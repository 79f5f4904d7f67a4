#include <nlohmann/json.hpp>

#include <neurvec/host/api/detail/access.hpp>
#include <neurvec/host/api/detail/resolution.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec {

Configuration::Configuration() : resolution_(std::make_shared<detail::Resolution>()) {}

Configuration Configuration::from_file(const std::filesystem::path& path) {
  if (const std::string kind = detail::extension_of(path); kind == ".xml" || kind == ".sbml") {
    detail::fail_input(
        "{} is no JSON configuration. Make one of an SBML model with neurvec-sbml, or neurvec.from_sbml",
        detail::shown(path));
  }
  Configuration configuration;
  configuration.text_ = detail::read_json(path).dump();
  configuration.file_ = std::filesystem::absolute(path);
  configuration.folder_ = configuration.file_.parent_path();
  return configuration;
}

Configuration Configuration::from_json(const std::string& text) {
  return from_json(text, {});
}

Configuration Configuration::from_json(const std::string& text, const std::filesystem::path& folder) {
  Configuration configuration;
  configuration.text_ = detail::parse_json(text, "the configuration").dump();
  if (!folder.empty()) configuration.folder_ = std::filesystem::absolute(folder);
  return configuration;
}

Configuration& Configuration::set(const std::string& key, const std::string& value) {
  return apply(key + "=" + value);
}

Configuration& Configuration::apply(const std::string& setting) {
  settings_.push_back(setting);
  return *this;
}

std::string Configuration::json() const {
  return detail::json_text(to_json(detail::Access::resolve(*this)));
}

std::vector<double> Configuration::evaluate(const std::vector<std::string>& expressions,
                                            const std::vector<std::map<std::string, double>>& points) const {
  using namespace detail;
  System system = Access::resolve(*this).system;
  if (system.builtin())
    fail_input("{} is built in, and has no expressions to evaluate. Give your own equations", system.name());
  Graph& graph = system.equations.graph;
  std::vector<int> roots;
  roots.reserve(expressions.size());
  for (const std::string& text : expressions)
    roots.push_back(parse({"an expression", text}, system.equations.scope, graph));
  std::vector<double> results;
  std::vector<double> values;
  for (std::map<std::string, double> point : points) {
    const auto take = [&](const std::string& name) {
      const auto entry = point.extract(name);
      if (entry.empty())
        fail_input("a point has no value of {}. Give it t, and whatever is a state or varies",
                   in_quotes(name));
      return entry.mapped();
    };
    std::vector<double> parameters;
    parameters.reserve(system.parameters.size());
    for (const Parameter& parameter : system.parameters)
      parameters.push_back(parameter.formula.empty() && (parameter.varies || point.contains(parameter.name))
                               ? take(parameter.name)
                               : parameter.value.first);
    std::vector<double> states;
    for (const std::string& state : system.own_states()) states.push_back(take(state));
    for (const int position : system.promoted) {
      const Parameter& parameter = system.parameters[position];
      states.push_back(parameter.formula.empty() ? parameters[position] : take(parameter.name));
    }
    const double time = take("t");
    if (!point.empty())
      fail_input("a point has {}, which is no state or parameter. Leave it out",
                 in_quotes(point.begin()->first));
    graph.evaluate(states, parameters, time, values);
    for (const int root : roots) results.push_back(values[root]);
  }
  return results;
}

Configuration detail::Access::wrap(const Config& config) {
  Configuration configuration;
  configuration.text_ = to_json(config).dump();
  return configuration;
}

}  // namespace neurvec
