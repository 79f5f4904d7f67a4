// Turns a system, its conditions and its data into a Problem's experiments and measurements.
#pragma once

#include <neurvec/host/config/config.hpp>
#include <neurvec/host/fit/dataset.hpp>
#include <neurvec/host/fit/problem.hpp>

namespace neurvec::detail::fitting {

/// `problem` has its system, and what is estimated. `freed` has the formulas that parameters had, which the
/// configuration now gives numbers.
void add_experiments(Problem& problem, const Config& config, const Formulas& freed,
                     const std::vector<Condition>& conditions, Dataset& dataset);

}  // namespace neurvec::detail::fitting
