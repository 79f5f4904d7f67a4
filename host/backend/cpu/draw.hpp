// Draws an ensemble's inputs on the calling thread, a row at a time. A block of Philox depends only on its
// counter, so many trajectories' blocks are worked out side by side, and a constant needs none.
#pragma once

#include <immintrin.h>

#include <algorithm>
#include <array>
#include <cstring>

#include <neurvec/host/backend/sample.hpp>
#include <neurvec/kernels/cpu/philox.hpp>

namespace neurvec::detail {

/// One block each for a run of trajectories, as CpuPhilox would give it. Each word has a 64-bit lane, whose
/// upper half means nothing.
struct PhiloxBlocks {
  static constexpr int size = 64;
  std::array<std::array<unsigned long long, size>, 4> words;

  /// Stands for the generator of one trajectory.
  struct One {
    const PhiloxBlocks& blocks;
    int place;

    RandomBlock next() const {
      const auto word = [&](int index) { return static_cast<unsigned>(blocks.words[index][place]); };
      return {{word(0), word(1), word(2), word(3)}};
    }
  };

  void fill(const Sample& sample, Index block, const std::array<Index, size>& trajectories) {
    using Words = unsigned long long __attribute__((vector_size(32)));
    constexpr int lanes = 4;
    /// So many at once hide the latency of the products.
    constexpr int chains = 2;
    const auto times = [](Words word, unsigned factor) {
      return Words(_mm256_mul_epu32(__m256i(word), _mm256_set1_epi64x(factor)));
    };
    for (int first = 0; first < size; first += chains * lanes) {
      std::array<std::array<Words, 4>, chains> counters;
      NEURVEC_UNROLL(chains)
      for (int chain = 0; chain < chains; ++chain) {
        Words index;
        std::memcpy(&index, &trajectories[first + chain * lanes], sizeof(index));
        counters[chain] = {Words{} + block, Words{} + static_cast<unsigned>(sample.stream), index,
                           index >> 32};
      }
      std::array keys = {Words{} + sample.seed, Words{} + (sample.seed >> 32)};
      for (int round = 0; round < philox4x32_rounds;
           ++round, keys[0] += PHILOX_W32_0, keys[1] += PHILOX_W32_1) {
        NEURVEC_UNROLL(chains)
        for (std::array<Words, 4>& counter : counters) {
          const Words low = times(counter[0], PHILOX_M4x32_0);
          const Words high = times(counter[2], PHILOX_M4x32_1);
          counter = {(high >> 32) ^ counter[1] ^ keys[0], high, (low >> 32) ^ counter[3] ^ keys[1], low};
        }
      }
      NEURVEC_UNROLL(4 * chains)
      for (int i = 0; i < 4 * chains; ++i)
        std::memcpy(&words[i % 4][first + i / 4 * lanes], &counters[i / 4][i % 4], sizeof(Words));
    }
  }
};

/// It must have no window.
[[gnu::flatten]] inline void draw_by_rows(const Sample sample) {
  PhiloxBlocks blocks{};
  std::array<Index, PhiloxBlocks::size> trajectories{};
  for (Index first = 0; first < sample.out.columns; first += PhiloxBlocks::size) {
    const auto count = static_cast<int>(std::min<Index>(PhiloxBlocks::size, sample.out.columns - first));
    for (int i = 0; i < count; ++i) trajectories[i] = sample.trajectory(first + i);
    for (Index row = 0; row < sample.out.rows; ++row) {
      const Distribution distribution = sample.distributions[row];
      double* const out = sample.out[row] + first;
      const auto draw_all = [&](const Distribution& known) {
        blocks.fill(sample, row, trajectories);
        for (int i = 0; i < count; ++i) {
          PhiloxBlocks::One generator{blocks, i};
          out[i] = known.draw(generator, trajectories[i], sample.total);
        }
      };
      if (distribution.kind == Distribution::Kind::constant) {
        std::fill_n(out, count, distribution.first);
      } else if (distribution.kind == Distribution::Kind::uniform) {
        draw_all(
            Distribution::uniform(distribution.first, distribution.second));  // with no branch on its kind
      } else {
        draw_all(distribution);
      }
    }
    for (int i = 0; sample.reshaped && i < count; ++i) sample.reshape(first + i);
  }
}

}  // namespace neurvec::detail
