// An ensemble's tallies: an array of Tally, or the same memory with a row for each field, which a GPU's
// threads reach in coalesced accesses.
#pragma once

#include <neurvec/kernels/adaptive/control.hpp>

namespace neurvec::detail {

/// One trajectory's Tally, wherever its fields lie.
template <class Real>
struct TallyFields {
  Status& status;
  Real& elapsed;
  Index& accepted;
  Index& rejected;
  Index& stiff_steps;
  Index& saved;
  Index& idle;

  NEURVEC_HD bool failed() const { return status > Status::finished; }
  NEURVEC_HD Index tried() const { return accepted + rejected; }
  NEURVEC_HD void reset(Status first) const {
    status = first;
    elapsed = 0;
    accepted = rejected = stiff_steps = saved = idle = 0;
  }
};

template <class Real>
class Tallies {
 public:
  Tallies() = default;
  /// With a `row_length`, which is at least the count of trajectories, each word of a Tally has a row.
  NEURVEC_HD explicit Tallies(Tally<Real>* memory, Index row_length = 0)
      : words_(reinterpret_cast<Index*>(memory)),
        trajectory_stride_(row_length > 0 ? 1 : word_count),
        word_stride_(row_length > 0 ? row_length : 1) {}

  NEURVEC_HD TallyFields<Real> operator[](Index trajectory) const {
    Index* const first = words_ + trajectory * trajectory_stride_;
    Index* const counts = first + (word_count - 5) * word_stride_;
    return {.status = *reinterpret_cast<Status*>(first),
            .elapsed = sizeof(Real) == 4 ? reinterpret_cast<Real*>(first)[1]
                                         : *reinterpret_cast<Real*>(first + word_stride_),
            .accepted = counts[0],
            .rejected = counts[word_stride_],
            .stiff_steps = counts[2 * word_stride_],
            .saved = counts[3 * word_stride_],
            .idle = counts[4 * word_stride_]};
  }

 private:
  static constexpr Index word_count = sizeof(Tally<Real>) / sizeof(Index);
  static_assert(sizeof(Tally<Real>) == 2 * sizeof(Real) + 5 * sizeof(Index));

  Index* words_ = nullptr;
  Index trajectory_stride_ = 0;
  Index word_stride_ = 0;
};

}  // namespace neurvec::detail
