// The starts of a fit as they go along, and the checkpoint that holds them.
#pragma once

#include <span>
#include <string>
#include <vector>

#include <neurvec/host/fit/problem.hpp>
#include <neurvec/host/fit/trust_region.hpp>

namespace neurvec::detail::fitting {

inline constexpr const char* fit_checkpoint_format = "neurvec-fit-checkpoint";

/// The starts go through so many stages, of ever tighter tolerances. Only those near the best go on to the
/// next.
inline constexpr Index stage_count = 3;

struct Start {
  Descent descent;
  Index stage = 0;
};

/// Those that are `listed`.
std::string encode_starts(const std::vector<Start>& starts, const std::vector<Index>& listed,
                          const std::string& identity);
/// Takes over each start that the bytes have further along. Throws InputError if they are of another fit.
void merge_starts(std::vector<Start>& starts, const std::string& bytes, const std::string& identity,
                  const std::string& name);

/// On the scales of `searched`. `given` is [start][parameter] on the problem's own, or else empty, and so
/// many are `drawn`. A drawn start depends only on the seed and its number.
std::vector<Start> first_starts(const Problem& problem, const std::vector<Estimated>& searched, Index drawn,
                                std::span<const double> given);

/// From the scales of one list to those of the other. A value on a bound stays on it.
std::vector<double> rescaled(std::span<const double> x, const std::vector<Estimated>& from,
                             const std::vector<Estimated>& to);

/// In the user's units, with a bound exactly as it was given.
double value_at(const Estimated& estimated, double x);

}  // namespace neurvec::detail::fitting
