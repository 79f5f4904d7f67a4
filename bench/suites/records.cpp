// Data for each trajectory, against the same data shared; and how time and memory grow with the rows.
#include <fmt/core.h>

#include <cmath>

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/support/timing.hpp>

namespace neurvec::detail {
namespace {

constexpr int population_size = 100000;
constexpr int most_doses = 400;
constexpr int dosing_interval = 12;
constexpr int signal_points = 500;

/// One compartment with absorption, to the end of the last interval.
Json oral_model() {
  return {{"system",
           {{"states", {"gut", "body"}},
            {"parameters", {{"ka", {{"linspace", {0.5, 2}}}}, {"ke", {{"linspace", {0.2, 0.05}}}}}},
            {"equations", {{"gut", "-ka*gut"}, {"body", "ka*gut - ke*body"}}}}},
          {"initial", {{"gut", 0}, {"body", 0}}},
          {"simulate",
           {{"duration", most_doses * dosing_interval},
            {"outputs", {"body"}},
            {"summaries", {{"exposure", {{"integral", "body"}}}}}}}};
}

int doses_of(Index subject) {
  return 1 + static_cast<int>(subject * 263 % most_doses);
}

double amount_of(Index subject) {
  return static_cast<double>(50 + subject % 7 * 25);
}

/// The columns ID, TIME and AMT, with a row for each dose.
std::vector<double> dose_rows(Index subjects) {
  std::vector<double> rows;
  for (Index subject = 0; subject < subjects; ++subject) {
    for (int dose = 0; dose < doses_of(subject); ++dose)
      rows.insert(rows.end(),
                  {static_cast<double>(subject), 1.0 * dose * dosing_interval, amount_of(subject)});
  }
  return rows;
}

void write_dose_rows(const Path& path, const std::vector<double>& rows) {
  std::string text = "ID,TIME,AMT\n";
  for (std::size_t i = 0; i < rows.size(); i += 3)
    fmt::format_to(std::back_inserter(text), "{},{},{}\n", rows[i], rows[i + 1], rows[i + 2]);
  write_scratch(path, text);
}

struct DataForm {
  std::string label;
  Json config;
  SimulateRequest request;
};

/// Whole calls, by turns. Each must give the first one's summaries.
void race_whole_calls(const Bench& bench, const std::vector<DataForm>& forms, ResultTable& table) {
  std::vector<double> seconds(forms.size(), infinity);
  std::vector<double> expected;
  for (int round = 0; round < 3; ++round) {
    for (std::size_t i = 0; i < forms.size(); ++i) {
      const Stopwatch clock;
      const Trajectories result =
          bench.context.simulate(Configuration::from_json(forms[i].config.dump()), forms[i].request);
      seconds[i] = std::min(seconds[i], clock.seconds());
      if (expected.empty()) expected = result.summaries;
      for (std::size_t row = 0; row < expected.size(); ++row)
        require_accurate("a summary's difference", std::abs(result.summaries.at(row) / expected[row] - 1),
                         1e-4);
    }
  }
  for (std::size_t i = 0; i < forms.size(); ++i)
    table.add({forms[i].label, seconds[i], seconds[i] / seconds[0]});
}

void race_doses(const Bench& bench, ResultTable& table) {
  std::vector<double> regimens;
  std::vector<double> repeated;
  for (Index subject = 0; subject < population_size; ++subject) {
    const double doses = doses_of(subject);
    regimens.insert(regimens.end(), {amount_of(subject), doses});
    repeated.insert(repeated.end(),
                    {static_cast<double>(subject), 0, amount_of(subject), dosing_interval, doses - 1});
  }
  const std::vector<double> rows = dose_rows(population_size);
  const ScratchFolder scratch(bench.out);
  write_dose_rows(scratch.path() / "records.csv", rows);
  Json shared = oral_model();
  shared["system"]["parameters"].update({{"dose", 0}, {"doses", 0}});
  shared["system"]["events"] = {
      {{"at", 0}, {"every", dosing_interval}, {"count", "doses"}, {"set", {{"gut", "gut + dose"}}}}};
  race_whole_calls(
      bench,
      {{"doses: one shared event", shared, {.parameters = {.array = regimens, .columns = {"dose", "doses"}}}},
       {"a record for each subject, with ADDL",
        oral_model(),
        {.records = {.table = {.array = repeated, .columns = {"ID", "TIME", "AMT", "II", "ADDL"}}}}},
       {"a record for each dose, in memory",
        oral_model(),
        {.records = {.table = {.array = rows, .columns = {"ID", "TIME", "AMT"}}}}},
       {"the same, from a CSV",
        oral_model(),
        {.records = {.table = {.file = scratch.path() / "records.csv"}}}}},
      table);
}

/// Every row is the shared signal, so that both take the same steps.
void race_signals(const Bench& bench, ResultTable& table) {
  std::vector<double> times(signal_points);
  std::vector<double> signal(signal_points);
  for (int i = 0; i < signal_points; ++i) {
    times[i] = i;
    signal[i] = 2 + std::sin(i * i);
  }
  std::vector<double> rows;
  for (int i = 0; i < population_size; ++i) rows.insert(rows.end(), signal.begin(), signal.end());
  Json shared = oral_model();
  shared["system"]["equations"]["gut"] = "inflow(t) - ka*gut";
  shared["system"]["tables"]["inflow"] = {{"x", times}, {"y", signal}};
  shared["simulate"]["duration"] = times.back();
  Json own = shared;
  own["system"]["tables"]["inflow"]["y"] = Json::array({signal});
  shared["simulate"]["trajectories"] = population_size;
  const TableInput inflow{.y = {rows.data(), {population_size, signal_points}}};
  race_whole_calls(
      bench,
      {{"signal: one shared table", shared, {}}, {"a row for each", own, {.tables = {{"inflow", inflow}}}}},
      table);
}

ResultTable growing_records(const Bench& bench) {
  ResultTable table{
      .name = "records_growth",
      .caption = "Whole runs of `neurvec simulate --records`, from start to exit, with a row for each dose.",
      .columns = {"rows", "seconds", "microseconds a row", "peak memory, MB", "bytes a row"}};
  const ScratchFolder scratch(bench.out);
  const Path model = scratch.path() / "model.json";
  const Path records = scratch.path() / "records.csv";
  write_scratch(model, json_text(oral_model()));
  for (const Index subjects : {500, 5000, 50000}) {
    const Index count = [&] {
      const std::vector<double> rows = dose_rows(subjects);
      write_dose_rows(records, rows);
      return std::ssize(rows) / 3;
    }();
    const Finished run = run_program({"simulate", model.string(), "--records", records.string(), "--json",
                                      "--quiet", "--device", bench.device().facts().id},
                                     scratch.path(), 2);
    const Json summary = parse_json(run.output, "the summary of simulate");
    require_accurate("the audited error", summary["audit"]["summary_errors"]["exposure"].get<double>(), 1e-4);
    const auto bytes = summary["peak_memory_bytes"].get<double>();
    const auto rows = static_cast<double>(count);
    table.add({count, run.seconds, 1e6 * run.seconds / rows, bytes / 1e6, bytes / rows});
  }
  return table;
}

}  // namespace

void records_suite(Bench& bench) {
  ResultTable table{
      .name = "records",
      .caption =
          "100,000 trajectories with 1 to 400 doses, or a signal of 500 points. Whole calls, with "
          "reading the data and the audit.",
      .columns = {"data", "seconds", "over shared"}};
  race_doses(bench, table);
  race_signals(bench, table);
  bench.report(table);
  bench.report(growing_records(bench));
}

}  // namespace neurvec::detail
