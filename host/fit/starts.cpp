#include <neurvec/host/fit/starts.hpp>

#include <algorithm>
#include <cmath>

#include <neurvec/host/files/safetensors.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/kernels/cpu/philox.hpp>

namespace neurvec::detail::fitting {
namespace {

constexpr int fit_checkpoint_version = 2;

/// Calls `visit` with each of a start's numbers and vectors, in the order in which a checkpoint has them.
template <class AnyStart, class Visit>
void for_each_field(AnyStart& start, Visit& visit, int version = fit_checkpoint_version) {
  auto& descent = start.descent;
  visit(start.stage, descent.ending, descent.iterations, descent.radius, descent.augmented,
        descent.predicted_gain, descent.length, descent.stalls, descent.secant, descent.trial);
  visit(descent.best.x, descent.best.value, descent.best.gradient, descent.best.curvature);
  if (version >= 2) visit(descent.corrections, descent.raises);
}

/// A vector follows its length. A file of tensors holds only finite numbers.
struct Writer {
  std::vector<double>& words;

  void operator()(const auto&... fields) { (add(fields), ...); }
  void add(const std::vector<double>& values) {
    add(values.size());
    words.insert(words.end(), values.begin(), values.end());
  }
  void add(const auto& number) {
    words.push_back(std::min(static_cast<double>(number), Limits<double>::largest));
  }
};

struct Reader {
  std::span<const double> words;
  const std::string& name;

  void require(bool sound) const {
    if (!sound) fail_input("{} is damaged. Remove it, and start again", name);
  }
  void operator()(auto&... fields) { (take(fields), ...); }
  Index count(Index most) {
    double number = 0;
    take(number);
    require(number >= 0 && number <= static_cast<double>(most));
    return static_cast<Index>(number);
  }
  void take(double& number) {
    require(!words.empty());
    number = words.front() == Limits<double>::largest ? infinity : words.front();
    words = words.subspan(1);
  }
  void take(std::vector<double>& values) {
    values.resize(count(std::ssize(words)));
    for (double& value : values) take(value);
  }
  void take(Index& number) { number = count(Index{1} << 53); }
  void take(bool& flag) { flag = count(1) > 0; }
  void take(Ending& ending) { ending = static_cast<Ending>(count(std::ssize(ending_names) - 1)); }
};

bool has_sizes_for(const Descent& descent, std::size_t count) {
  const Expansion& best = descent.best;
  return best.x.size() == count &&
         (descent.trial.empty() ||
          (descent.trial.size() == count && best.gradient.size() == count &&
           best.curvature.size() == count * count && descent.secant.size() == count * count));
}

}  // namespace

double value_at(const Estimated& estimated, double x) {
  if (x == estimated.lower_x()) return estimated.lower;
  return x == estimated.upper_x() ? estimated.upper : from_scale(estimated.scale, x);
}

std::vector<double> rescaled(std::span<const double> x, const std::vector<Estimated>& from,
                             const std::vector<Estimated>& to) {
  std::vector<double> result(x.begin(), x.end());
  for (std::size_t i = 0; i < x.size(); ++i) {
    if (from[i].scale != to[i].scale) result[i] = to_scale(to[i].scale, value_at(from[i], x[i]));
  }
  return result;
}

std::vector<Start> first_starts(const Problem& problem, const std::vector<Estimated>& searched, Index drawn,
                                std::span<const double> given) {
  const std::size_t width = searched.size();
  const std::size_t count = given.empty() ? drawn : given.size() / width;
  std::vector<Start> starts;
  for (std::size_t start = 0; start < count; ++start) {
    std::vector<double> x(width);
    CpuPhilox generator(
        {.seed = problem.search.seed, .stream = Stream::starts, .index = static_cast<Index>(start)});
    for (std::size_t i = 0; i < width; ++i) {
      const Estimated& own = problem.estimated[i];
      const double value = given.empty() ? own.starts.quantile(next_uniform(generator))
                                         : value_at(own, given[start * width + i]);
      if (!std::isfinite(value) || value < own.lower - 1e-9 * std::abs(own.lower) ||
          value > own.upper + 1e-9 * std::abs(own.upper))
        fail_input("start {} has {} = {}. Give a value between its bounds, {} and {}", start, own.name, value,
                   own.lower, own.upper);
      const bool as_given = !given.empty() && own.scale == searched[i].scale;
      x[i] = std::clamp(as_given ? given[start * width + i] : to_scale(searched[i].scale, value),
                        searched[i].lower_x(), searched[i].upper_x());
    }
    starts.push_back({.descent = {.best = {.x = std::move(x)}}});
  }
  return starts;
}

std::string encode_starts(const std::vector<Start>& starts, const std::vector<Index>& listed,
                          const std::string& identity) {
  TensorFile file;
  file.metadata = {{"format", fit_checkpoint_format},
                   {"format_version", std::to_string(fit_checkpoint_version)},
                   {"identity", identity}};
  Tensor& tensor = file.tensors["starts"];
  Writer writer{tensor.values};
  for (const Index number : listed) {
    writer(number);
    for_each_field(starts[number], writer);
  }
  tensor.shape = {std::ssize(tensor.values)};
  return encode_tensors(file);
}

void merge_starts(std::vector<Start>& starts, const std::string& bytes, const std::string& identity,
                  const std::string& name) {
  const TensorFile file = decode_tensors(bytes, name);
  const int version = file.require_format(fit_checkpoint_format, fit_checkpoint_version);
  if (file.text("identity") != identity)
    fail_input(
        "{} is of a fit with another configuration, other data or other starts. Give those again, or do not "
        "resume",
        name);
  const auto progress = [](const Start& start) {
    return std::tuple(start.stage, start.descent.iterations, start.descent.ending,
                      start.descent.trial.size());
  };
  for (Reader reader{file.tensor("starts", {-1}).values, name}; !reader.words.empty();) {
    Start& known = starts[reader.count(std::ssize(starts) - 1)];
    Start read{.descent = {.best = {}}};
    for_each_field(read, reader, version);
    reader.require(read.stage < stage_count && has_sizes_for(read.descent, known.descent.best.x.size()));
    if (progress(read) >= progress(known)) known = std::move(read);
  }
}

}  // namespace neurvec::detail::fitting
