// How the CPU spreads trajectories over OpenMP threads.
#pragma once

#if defined(_OPENMP)
#include <omp.h>
#endif

#include <neurvec/kernels/cpu/simd.hpp>
#include <neurvec/kernels/tuning.hpp>
#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

/// Calls `work(first, last)` on pieces that cover `count` trajectories and never split a pack. With `threads`
/// 0, OpenMP chooses their number.
template <class Work>
void share_among_threads(Index count, const Work& work, [[maybe_unused]] int threads = 0) {
#if defined(_OPENMP)
  const int team = threads > 0 ? threads : omp_get_max_threads();
  // Small batches keep the threads level when one of them shares its core.
  const Index batch = 1 + count / (Index{64} * team * tuning::cpu_grain);
#pragma omp parallel for schedule(dynamic, batch) num_threads(team) if (count > tuning::cpu_grain)
#endif
  for (Index first = 0; first < count; first += tuning::cpu_grain)
    work(first, smaller(first + tuning::cpu_grain, count));
}

/// The same in pieces so long that lanes which refill are seldom idle at a piece's end.
template <class Work>
void share_in_long_pieces(Index count, const Work& work, [[maybe_unused]] int threads = 0) {
#if defined(_OPENMP)
  const int team = threads > 0 ? threads : omp_get_max_threads();
  const Index piece = tuning::refilled_piece(count, team, Simd<double>::width);
#pragma omp parallel for schedule(dynamic) num_threads(team) if (count > piece)
#else
  const Index piece = tuning::refilled_piece(count, 1, Simd<double>::width);
#endif
  for (Index first = 0; first < count; first += piece) work(first, smaller(first + piece, count));
}

}  // namespace neurvec::detail
