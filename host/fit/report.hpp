// A fit's report: its text, its JSON and its tables.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/api/fitting.hpp>
#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/fit/optimum.hpp>
#include <neurvec/host/fit/trust_region.hpp>

namespace neurvec::detail::fitting {

/// Starts agree if their values are within this of the best.
inline constexpr double agreement = 0.1;

struct FitResult {
  const Problem& problem;
  /// By start; and their numbers, from the best on.
  std::vector<Descent> starts;
  std::vector<Index> order = {};
  Optimum optimum = {};
  std::vector<Profile> profiles = {};
  double level = 0;
  double seconds = 0;

  Index agreeing() const;
  Index count_ending(Ending ending) const;
  /// Whether the tighter solve leaves the best value as it is, for all that a fit can tell.
  bool is_confirmed() const;
};

void warn_of_flaws(const FitResult& result, const Reporter& reporter);
Json summarise(const FitResult& result);
std::string report_text(const FitResult& result);

/// Those of an --out folder.
class FitFiles {
 public:
  /// Throws InputError unless they can be written. With an empty `folder` there are none.
  FitFiles(const Path& folder, const Problem& problem, const Path& configuration, bool with_profiles);

  Path checkpoint() const { return folder_.empty() ? Path() : folder_ / "fit.checkpoint"; }
  /// `curves` is the objective of `with_curves`. Returns their names.
  std::vector<Path> write(const FitResult& result, const Json& summary, const BoundObjective& curves) const;

 private:
  Path folder_;
  OutputPlan plan_;
};

}  // namespace neurvec::detail::fitting
