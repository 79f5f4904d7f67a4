#include <cmath>

#include <neurvec/host/api/detail/access.hpp>
#include <neurvec/host/api/detail/document.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec {

Configuration::Configuration(std::shared_ptr<detail::Document> document) : document_(std::move(document)) {}

Configuration Configuration::from_file(const std::filesystem::path& path) {
  if (const std::string kind = detail::extension_of(path); kind == ".xml" || kind == ".sbml") {
    detail::fail_input(
        "{} is no JSON configuration. Make one of an SBML model with neurvec-sbml, or neurvec.from_sbml",
        detail::shown(path));
  }
  if (const std::string kind = detail::extension_of(path); kind == ".yaml" || kind == ".yml") {
    detail::fail_input(
        "{} is no JSON configuration. Make one of a PEtab problem with neurvec-petab, or neurvec.from_petab",
        detail::shown(path));
  }
  detail::Json json = detail::read_json(path);
  const std::filesystem::path file = std::filesystem::absolute(path);
  return Configuration(std::make_shared<detail::Document>(std::move(json), file, file.parent_path()));
}

Configuration Configuration::from_json(const std::string& text) {
  return from_json(text, {});
}

Configuration Configuration::from_json(const std::string& text, const std::filesystem::path& folder) {
  return Configuration(
      std::make_shared<detail::Document>(detail::parse_json(text, "the configuration"), "",
                                         folder.empty() ? folder : std::filesystem::absolute(folder)));
}

Configuration& Configuration::set(const std::string& key, const std::string& value) {
  return apply(key + "=" + value);
}

Configuration& Configuration::apply(const std::string& setting) {
  settings_.push_back(std::make_shared<const detail::Setting>(setting));
  return *this;
}

std::string Configuration::json() const {
  using namespace detail;
  Json resolved = to_json(Access::resolve(*this));
  const Json document = Access::document_of(*this);
  if (const Field fit = Field(&document, "")["fit"]) resolved["fit"] = fit.json();
  return json_text(resolved);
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
      parameters.push_back(parameter.formula.empty() &&
                                   ((parameter.varies && !parameter.hidden) || point.contains(parameter.name))
                               ? take(parameter.name)
                               : parameter.value.first);
    if (const Index rows = system.data_rows(); rows > 0) {
      const double row = parameters[system.row_parameter()];
      if (std::isnan(row) || row < 0 || row >= static_cast<double>(rows))
        fail_input("a point has the row {}, of {}", row, rows);
    }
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

namespace detail {
namespace {

void require_contents(const std::shared_ptr<Document>& document) {
  if (!document) fail_input("this Configuration has been moved from. Use the one that it was moved to");
}

}  // namespace

Configuration Access::wrap(const Config& config) {
  return from_json(to_json(config));
}

Configuration Access::from_json(Json json) {
  return Configuration(std::make_shared<Document>(std::move(json)));
}

void Access::set(Configuration& configuration, const std::string& key, Json value) {
  configuration.settings_.push_back(std::make_shared<const Setting>(key, std::move(value)));
}

Json Access::document_of(const Configuration& configuration) {
  require_contents(configuration.document_);
  Json document = configuration.document_->json();
  for (const auto& setting : configuration.settings_) setting->apply_to(document);
  return document;
}

Path Access::folder_of(const Configuration& configuration) {
  return configuration.document_->folder();
}

Config Access::resolve(const Configuration& configuration) {
  require_contents(configuration.document_);
  std::vector<Setting> settings;
  settings.reserve(configuration.settings_.size());
  for (const auto& setting : configuration.settings_) settings.push_back(*setting);
  try {
    return configuration.document_->read(settings);
  } catch (const InputError& error) {
    if (configuration.document_->file().empty()) throw;
    fail_input("{}: {}", shown(file_of(configuration)), error.what());
  }
}

Path Access::file_of(const Configuration& configuration) {
  require_contents(configuration.document_);
  return from_here(configuration.document_->file());
}

Path Access::locate(const Configuration& configuration, const Path& name) {
  return from_here(configuration.document_->folder() / name);
}

}  // namespace detail
}  // namespace neurvec
