// neurvec._native, which passes calls on to a Context. python/neurvec/_native.pyi describes it.
#include <unistd.h>

#include <nanobind/stl/map.h>
#include <nlohmann/json.hpp>
#include <utility>

#include <neurvec/host/api/detail/access.hpp>

#include "conversions.hpp"
#include "worker.hpp"

namespace neurvec::detail {
namespace {

using OptionalPath = std::optional<std::filesystem::path>;

using Levels = std::map<std::string, std::vector<std::string>>;
/// The x, the y and the slopes of each.
using HeldTables = std::map<std::string, std::vector<HeldInput>>;

using Numbers = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;

std::vector<double> copy_of(const Numbers& numbers) {
  return {numbers.data(), numbers.data() + numbers.size()};
}

/// What a simulation reads.
struct HeldData {
  HeldInput initial;
  HeldInput parameters;
  HeldInput records;
  Levels levels;
  HeldTables tables;
  HeldInput output_weights;
  HeldInput summary_weights;
};

/// Each job starts a call, whose report `finish` gives once the descriptor is readable.
class Engine {
 public:
  Engine(const std::string& device, int threads)
      : worker_(std::make_unique<Worker>(Options{.device = device, .threads = threads})) {}
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine() { close(); }

  /// After a fork its thread is gone, and its locks may be held for ever, so it is left as it is.
  void close() {
    if (getpid() != process_) [[maybe_unused]]
      Worker* const abandoned = worker_.release();
    worker_.reset();
  }

  Worker& worker() const {
    if (!worker_ || getpid() != process_)
      throw RunError("this call was closed, or begun before a fork. Call again");
    return *worker_;
  }

  void simulate(const Configuration& configuration, const std::optional<Model>& model, const HeldData& data,
                bool tune, const std::map<std::string, std::filesystem::path>& files, bool states,
                bool statistics, bool on_device, bool events) {
    const auto collector = std::make_shared<Collector>(states && !on_device, states || on_device);
    SimulateRequest request{.model = model,
                            .initial = data.initial.input,
                            .parameters = data.parameters.input,
                            .tune = tune,
                            .records = {.table = data.records.input, .levels = data.levels},
                            .keep_events = events,
                            .output_weights = data.output_weights.input.array,
                            .summary_weights = data.summary_weights.input.array};
    std::vector<HeldInput> held = {data.initial, data.parameters, data.records, data.output_weights,
                                   data.summary_weights};
    for (const auto& [name, parts] : data.tables) {
      request.tables[name] = {parts.at(0).input.array, parts.at(1).input.array, parts.at(2).input.array};
      held.insert(held.end(), parts.begin(), parts.end());
    }
    const auto file = [&](const char* key) { return files.contains(key) ? files.at(key) : ""; };
    const Outputs outputs{.sink = collector.get(),
                          .trajectories = file("out"),
                          .statistics = file("statistics"),
                          .keep_statistics = statistics,
                          .summaries = file("summaries_out"),
                          .keep_on_device = on_device,
                          .events = file("events_out"),
                          .observations = file("observations_out")};
    start([=](Context& context) { return context.simulate(configuration, request, outputs); },
          [collector](SimulationReport& report) { return fields_of(report, *collector); }, held);
  }

  void train(const Configuration& configuration, const HeldInput& data, const HeldInput& parameters,
             const std::optional<Model>& from, const OptionalPath& out, bool resume) {
    const TrainRequest request{.data = data.input,
                               .parameters = parameters.input,
                               .from = from,
                               .out = out.value_or(""),
                               .resume = resume};
    start([=](Context& context) { return context.train(configuration, request); },
          [](const TrainingReport& report) {
            nb::dict fields = fields_of(report);
            fields["model"] = report.model;
            return fields;
          },
          {data, parameters});
  }

  void evaluate(const Configuration& configuration, const Model& model, const OptionalPath& out,
                bool baseline) {
    const EvaluateRequest request{.folder = out.value_or(""), .find_baseline = baseline};
    start([=](Context& context) { return context.evaluate(configuration, model, request); },
          [](const Report& report) { return fields_of(report); });
  }

  void tune(const Configuration& configuration, const OptionalPath& out) {
    start([=](Context& context) { return context.tune(configuration, {.folder = out.value_or("")}); },
          [](const TuningReport& report) {
            nb::dict fields = fields_of(report);
            fields["configuration"] = report.configuration;
            fields["model"] = report.model;
            return fields;
          });
  }

  void objective(const Objective& objective, const Numbers& x, bool priors, bool gradients, bool matrices,
                 bool predictions, int derivatives) {
    const ObjectiveRequest request{.x = {},
                                   .priors = priors,
                                   .gradients = gradients,
                                   .gauss_newton = matrices,
                                   .predictions = predictions,
                                   .derivatives = static_cast<ObjectiveRequest::Derivatives>(derivatives)};
    start(
        [objective, request, sets = copy_of(x)](Context& context) {
          ObjectiveRequest whole = request;
          whole.x = sets;
          return context.evaluate_objective(objective, whole);
        },
        [](ObjectiveReport& report) { return fields_of(report); });
  }

  void fit(const Objective& objective, Index count, const Numbers& starts, bool profile,
           const OptionalPath& out, bool resume) {
    start(
        [=, points = copy_of(starts)](Context& context) {
          return context.fit(objective, {.count = count,
                                         .starts = points,
                                         .profile = profile ? std::optional(ProfileRequest{}) : std::nullopt,
                                         .folder = out.value_or(""),
                                         .resume = resume});
        },
        [](FitReport& report) { return fields_of(report); });
  }

  void profile(const Objective& objective, const Numbers& x, const std::vector<std::string>& names,
               double level) {
    start(
        [=, point = copy_of(x)](Context& context) {
          return context.profile(objective, point, {.names = names, .level = level});
        },
        [](ProfileReport& report) { return fields_of(report); });
  }

  void info() {
    start([](Context& context) { return context.info(); },
          [](const Report& report) { return fields_of(report); });
  }

  nb::list messages() const {
    nb::list list;
    for (const Message& message : worker().take_messages())
      list.append(nb::make_tuple(static_cast<int>(message.kind), text_of(message.text), message.fraction,
                                 text_of(message.detail)));
    return list;
  }

  nb::dict finish() {
    if (!worker().finish()) throw RunError("the call has not ended");
    inputs_.clear();
    const std::function<nb::dict()> convert = std::exchange(convert_, nullptr);
    worker().rethrow();
    return convert();
  }

 private:
  /// `work` runs on the worker's thread, and so must hold nothing of Python's.
  template <class Work, class Convert>
  void start(Work work, Convert convert, std::vector<HeldInput> inputs = {}) {
    const auto report = std::make_shared<std::optional<std::invoke_result_t<Work, Context&>>>();
    std::function<nb::dict()> conversion = [report, convert = std::move(convert)] {
      return convert(report->value());
    };
    worker().start([report, work = std::move(work)](Context& context) { report->emplace(work(context)); });
    convert_ = std::move(conversion);
    inputs_ = std::move(inputs);
  }

  pid_t process_ = getpid();
  std::vector<HeldInput> inputs_;
  std::function<nb::dict()> convert_;
  std::unique_ptr<Worker> worker_;
};

Configuration with_numbers(Configuration configuration, const std::vector<std::string>& keys,
                           const std::vector<double>& values) {
  for (std::size_t i = 0; i < keys.size(); ++i) Access::set(configuration, keys[i], values.at(i));
  return configuration;
}

void raise_as(const char* name, const std::exception& error) {
  PyErr_SetObject(nb::module_::import_("neurvec.errors").attr(name).ptr(), text_of(error.what()).ptr());
}

void translate(const std::exception_ptr& thrown, void* /*payload*/) {
  try {
    std::rethrow_exception(thrown);
  } catch (const TooLarge& error) {
    raise_as("TooLargeError", error);
  } catch (const InputError& error) {
    raise_as("InputError", error);
  } catch (const RunError& error) {
    raise_as("RunError", error);
  } catch (const Cancelled& error) {
    raise_as("RunError", error);
  } catch (const std::filesystem::filesystem_error& error) {
    raise_as("RunError", error);
  }
}

void define_module(nb::module_& module) {
  nb::set_leak_warnings(false);  // a forked child keeps its parent's engines
  nb::register_exception_translator(translate);
  module.attr("version") = NEURVEC_VERSION;
  module.attr("max_threads") = max_threads;
  module.attr("max_parameters") = max_parameters;
  module.attr("max_states") = max_equations;
  module.attr("max_json_depth") = max_json_depth;

  nb::class_<Configuration>(module, "Configuration")
      .def_static("from_file", &Configuration::from_file)
      .def_static("from_json", nb::overload_cast<const std::string&, const std::filesystem::path&>(
                                   &Configuration::from_json))
      .def("document",
           [](const Configuration& self) { return text_of(json_text(Access::document_of(self))); })
      .def_static("from_dict", [](nb::handle config) { return Access::from_json(json_of(config)); })
      .def(
          "set",
          [](Configuration& self, const std::string& key, nb::handle value) {
            Access::set(self, key, json_of(value));
          },
          nb::arg(), nb::arg().none())
      .def("with_numbers", &with_numbers)
      .def("json", [](const Configuration& self) { return text_of(self.json()); })
      .def("evaluate", &Configuration::evaluate);

  nb::class_<Model>(module, "Model")
      .def_static("load", &Model::load)
      .def("save", &Model::save)
      .def("json", [](const Model& self) { return text_of(self.json()); });

  nb::class_<Objective>(module, "Objective")
      .def(nb::init<const Configuration&>())
      .def("parameters", &parameters_of)
      .def("measurements", &measurements_of)
      .def("curves", &Objective::curves);

  nb::class_<GpuView>(module, "GpuView")
      .def(nb::init<LentArray, std::string>())
      .def("shape", [](const GpuView& self) { return self.view.shape; })
      .def("strides", [](const GpuView& self) { return self.view.strides; })
      .def("part", &GpuView::part)
      .def("download", &copy_to_host);

  nb::class_<HeldInput>(module, "Input").def_static("hold", &hold).def("gpu", [](const HeldInput& self) {
    return self.gpu;
  });

  nb::class_<HeldData>(module, "Data")
      .def(nb::init<HeldInput, HeldInput, HeldInput, Levels, HeldTables, HeldInput, HeldInput>());
  nb::class_<Engine>(module, "Engine")
      .def(nb::init<const std::string&, int>())
      .def("descriptor", [](const Engine& self) { return self.worker().descriptor(); })
      .def("linger", [](const Engine& self) { return self.worker().linger(); })
      .def("cancel", [](const Engine& self) { self.worker().cancel(); })
      .def("simulate", &Engine::simulate)
      .def("train", &Engine::train)
      .def("evaluate", &Engine::evaluate)
      .def("tune", &Engine::tune)
      .def("objective", &Engine::objective)
      .def("fit", &Engine::fit)
      .def("profile", &Engine::profile)
      .def("info", &Engine::info)
      .def("messages", &Engine::messages)
      .def("finish", &Engine::finish)
      .def("close", &Engine::close);
}

}  // namespace
}  // namespace neurvec::detail

NB_MODULE(_native, module) {
  neurvec::detail::define_module(module);
}
