#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include <neurvec/host/solver/band_blocks.hpp>

namespace neurvec::detail {
namespace {

/// The next state that is in no block yet, and its nearest neighbours that are in none either.
std::vector<int> gather_block(const Band& band, int first, std::size_t size, std::vector<bool>& taken) {
  std::vector<int> block;
  const auto take = [&](int state) {
    if (block.size() == size || state >= std::ssize(taken) || taken[state]) return;
    taken[state] = true;
    block.push_back(state);
  };
  take(first);
  // A row's inputs are in order of distance.
  for (int term = band.starts[first]; term < band.starts[first + 1]; ++term) take(band.inputs[term]);
  return block;
}

}  // namespace

template <class Real>
BandBlocks<Real>::BandBlocks(Device& device, const Network& network) : device_(device) {
  constexpr int size = AddBand<Real>::block;
  const Band& band = network.band;
  const auto extent = [&](int input) {
    return std::max(std::abs(network.lowest[input]), std::abs(network.highest[input]));
  };
  std::vector<int> states;
  std::vector<Real> biases;
  std::vector<int> starts = {0};
  std::vector<int> inputs;
  std::vector<Real> weights;
  std::vector<bool> taken(band.biases.size());
  for (int first = 0; first < std::ssize(taken); ++first) {
    if (taken[first]) continue;
    std::vector<int> block = gather_block(band, first, size, taken);
    std::map<int, std::array<Real, size>> terms;
    for (std::size_t place = 0; place < block.size(); ++place) {
      const int state = block[place];
      biases.push_back(static_cast<Real>(band.biases[state]));
      for (int term = band.starts[state]; term < band.starts[state + 1]; ++term) {
        const int input = band.inputs[term];
        if (std::abs(band.weights[term]) * extent(input) > Limits<Real>::epsilon / 64 * extent(state))
          terms[input][place] = static_cast<Real>(band.weights[term]);
      }
    }
    block.resize(size, -1);
    states.insert(states.end(), block.begin(), block.end());
    biases.resize(states.size());
    for (const auto& [input, column] : terms) {
      inputs.push_back(input);
      weights.insert(weights.end(), column.begin(), column.end());
    }
    starts.push_back(static_cast<int>(inputs.size()));
  }
  states_ = {device, states};
  biases_ = {device, biases};
  starts_ = {device, starts};
  inputs_ = {device, inputs};
  weights_ = {device, weights};
}

template <class Real>
void BandBlocks<Real>::add(Matrix<Real> out, Matrix<Real> base, Matrix<Real> in) const {
  device_.process(AddBand<Real>{.out = out,
                                .base = base,
                                .in = in,
                                .blocks = starts_.view().columns - 1,
                                .states = states_.data(),
                                .biases = biases_.data(),
                                .starts = starts_.data(),
                                .inputs = inputs_.data(),
                                .weights = weights_.data()});
}

template class BandBlocks<float>;
template class BandBlocks<double>;

}  // namespace neurvec::detail
