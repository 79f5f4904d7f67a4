#include "conversions.hpp"

#include <cmath>
#include <nlohmann/json.hpp>

namespace neurvec::detail {
namespace {

/// For NumPy, or if it is on a GPU for whatever takes DLPack. Without memory it is None.
nb::object array_of(const std::shared_ptr<void>& memory, const std::vector<std::size_t>& shape,
                    nb::dlpack::dtype type, int gpu = -1) {
  if (!memory) return nb::none();
  const nb::capsule owner(new std::shared_ptr<void>(memory),
                          [](void* held) noexcept { delete static_cast<std::shared_ptr<void>*>(held); });
  if (gpu < 0)
    return nb::ndarray<nb::numpy>(memory.get(), shape.size(), shape.data(), owner, nullptr, type).cast();
  return nb::ndarray<nb::array_api>(memory.get(), shape.size(), shape.data(), owner, nullptr, type,
                                    nb::device::cuda::value, gpu)
      .cast();
}

template <class Number>
nb::object array_of(std::vector<Number>& values) {
  const std::size_t size = values.size();
  values.reserve(1);  // so that an empty one has an address
  const auto kept = std::make_shared<std::vector<Number>>(std::move(values));
  return array_of({kept, kept->data()}, {size}, nb::dtype<Number>());
}

nb::object table_of(std::optional<EnsembleStatistics>& statistics) {
  if (!statistics) return nb::none();
  nb::dict fields;
  fields["count"] = array_of(statistics->counts);
  fields["mean"] = array_of(statistics->mean);
  fields["std"] = array_of(statistics->deviation);
  fields["min"] = array_of(statistics->min);
  fields["max"] = array_of(statistics->max);
  fields["quantiles"] = array_of(statistics->quantiles);
  fields["edges"] = array_of(statistics->edges);
  fields["histograms"] = array_of(statistics->histograms);
  return fields;
}

std::string string_of(nb::handle value) {
  if (!nb::isinstance<nb::str>(value)) throw nb::type_error("not text");
  std::string text;
  if (!nb::try_cast(value, text))
    throw InputError("a text in the configuration is not valid Unicode. Remove its surrogates");
  return text;
}

nb::list list_of(std::vector<Profile>& profiles) {
  nb::list list;
  for (Profile& each : profiles)
    list.append(nb::make_tuple(text_of(each.name), array_of(each.values), array_of(each.objective),
                               each.threshold, each.low, each.high, each.open_below, each.open_above));
  return list;
}

}  // namespace

Json json_of(nb::handle value, std::size_t depth) {
  if (value.is_none()) return nullptr;
  if (nb::isinstance<nb::bool_>(value)) return nb::cast<bool>(value);
  if (nb::isinstance<nb::str>(value)) return string_of(value);
  if (nb::isinstance<nb::int_>(value) || nb::isinstance<nb::float_>(value)) {
    const bool whole = nb::isinstance<nb::int_>(value);
    if (Json::number_unsigned_t number = 0; whole && nb::try_cast(value, number)) return number;
    if (Json::number_integer_t number = 0; whole && nb::try_cast(value, number)) return number;
    if (double number = 0; nb::try_cast(value, number) && std::isfinite(number)) return number;
  } else if (depth < max_json_depth && nb::isinstance<nb::dict>(value)) {
    if (nb::len(value) > max_json_keys)
      throw InputError("a dict in the configuration has more than the limit of " +
                       std::to_string(max_json_keys) + " keys");
    Json::object_t object;
    for (const auto [key, item] : nb::borrow<nb::dict>(value))
      object.emplace_back(string_of(key), json_of(item, depth + 1));
    return object;
  } else if (depth < max_json_depth &&
             (nb::isinstance<nb::list>(value) || nb::isinstance<nb::tuple>(value))) {
    Json::array_t items;
    for (const nb::handle item : value) items.push_back(json_of(item, depth + 1));
    return items;
  }
  throw nb::type_error("not JSON");
}

HeldInput hold(const std::optional<std::filesystem::path>& file, const std::optional<GivenArray>& array,
               const std::vector<GivenArray>& column_arrays, const std::vector<std::string>& columns) {
  HeldInput held{.input = {.file = file.value_or(""), .columns = columns}, .arrays = column_arrays};
  const auto view = [&](const GivenArray& given) {
    const auto* const on_gpu = std::get_if<GpuView>(&given);
    if (on_gpu == nullptr) return view_of(LentArray(std::get<HostArray>(given)), "an array");
    held.gpu = on_gpu->view.gpu;
    return on_gpu->view;
  };
  for (const GivenArray& column : column_arrays) held.input.column_arrays.push_back(view(column));
  if (array) held.input.array = view(held.arrays.emplace_back(*array));
  return held;
}

nb::object copy_to_host(const GpuView& view) {
  std::vector<double> values;
  {
    const nb::gil_scoped_release released;
    values = view.download();
  }
  return array_of(values);
}

nb::object text_of(const std::string& bytes) {
  PyObject* const text = PyUnicode_DecodeUTF8(bytes.data(), std::ssize(bytes), "backslashreplace");
  if (text == nullptr) throw nb::python_error();
  return nb::steal(text);
}

nb::dict fields_of(const Report& report) {
  nb::dict fields;
  fields["json"] = text_of(report.json);
  fields["text"] = text_of(report.text);
  fields["written"] = report.written;
  fields["flawed"] = report.flawed;
  return fields;
}

nb::dict fields_of(SimulationReport& report, Collector& collector) {
  const OutputLayout& layout = collector.layout;
  const auto count = static_cast<std::size_t>(layout.trajectories);
  const std::vector<std::size_t> shape = {layout.times.size(), count, layout.states.size()};
  const nb::dlpack::dtype real = layout.single_precision ? nb::dtype<float>() : nb::dtype<double>();
  const DeviceStates states = report.device_states.value_or(DeviceStates{.values = collector.states});
  std::sort(collector.failed.begin(), collector.failed.end());
  nb::dict fields = fields_of(static_cast<const Report&>(report));
  fields["t"] = array_of(report.times);
  fields["y"] = array_of(states.values, shape, real, states.gpu);
  fields["names"] = layout.states;
  fields["directions"] = layout.directions;
  fields["own"] = nb::make_tuple(layout.own_states, layout.own_summaries);
  fields["parameter_names"] = layout.parameters;
  fields["parameters"] =
      array_of(collector.parameters, {count, layout.parameters.size()}, nb::dtype<double>());
  fields["summary_names"] = layout.summaries;
  fields["summaries"] = array_of(collector.summaries, {count, layout.summaries.size()}, nb::dtype<double>());
  std::vector<double> events = collector.events.take();
  fields["events"] = array_of(events);
  fields["event_names"] = layout.events;
  nb::list subjects;
  for (const std::string& id : layout.subjects) subjects.append(text_of(id));
  fields["subjects"] = subjects;
  fields["observations"] = array_of(collector.observations,
                                    {static_cast<std::size_t>(layout.observations), 2 + layout.states.size()},
                                    nb::dtype<double>());
  fields["gradient"] = array_of(report.derivatives.gradient);
  fields["failed"] = array_of(collector.failed);
  fields["statistics"] = table_of(report.statistics);
  fields["summary_statistics"] = table_of(report.summary_statistics);
  return fields;
}

nb::dict fields_of(ObjectiveReport& report) {
  nb::dict fields;
  fields["values"] = array_of(report.values);
  if (!report.gradients.empty()) fields["gradients"] = array_of(report.gradients);
  if (!report.gauss_newton.empty()) fields["gauss_newton"] = array_of(report.gauss_newton);
  if (report.failures.empty()) return fields;
  fields["predictions"] = array_of(report.predictions);
  fields["noises"] = array_of(report.noises);
  nb::list failures;
  for (const std::string& failure : report.failures) failures.append(text_of(failure));
  fields["failures"] = failures;
  return fields;
}

nb::dict fields_of(FitReport& report) {
  nb::dict fields = fields_of(static_cast<const Report&>(report));
  fields["values"] = array_of(report.values);
  fields["starts"] = array_of(report.starts);
  fields["iterations"] = array_of(report.iterations);
  fields["x"] = array_of(report.x);
  fields["standard_errors"] = array_of(report.standard_errors);
  fields["profiles"] = list_of(report.profiles);
  return fields;
}

nb::dict fields_of(ProfileReport& report) {
  nb::dict fields;
  fields["profiles"] = list_of(report.profiles);
  return fields;
}

nb::list parameters_of(const Objective& objective) {
  nb::list list;
  for (const auto& [name, scale, lower, upper, nominal] : objective.parameters())
    list.append(nb::make_tuple(text_of(name), scale, lower, upper, nominal));
  return list;
}

nb::list measurements_of(const Objective& objective) {
  nb::list list;
  for (const auto& [observable, scale, condition, time, value] : objective.measurements())
    list.append(nb::make_tuple(text_of(observable), scale, text_of(condition), time, value));
  return list;
}

}  // namespace neurvec::detail
