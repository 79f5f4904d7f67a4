#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/surrogate/clearance.hpp>
#include <neurvec/host/surrogate/piece_frame.hpp>
#include <neurvec/host/surrogate/piece_tree.hpp>

namespace neurvec::detail {
namespace {

constexpr Index divided_pool = Index{1} << 18;
/// A piece with fewer examples is not fitted.
constexpr Index least_examples = 500;
constexpr Index most_held_out = 256;
/// How far a piece's examples reach past each of its planes, in deviations of its own.
constexpr double piece_overlap = 0.08;
/// Of the variance: a fit that leaves more has found no shape at all.
constexpr double shapeless = 0.3;

}  // namespace

PieceTree::PieceTree(Device& device, Examples& examples, RunCorrector outline, PieceSettings settings,
                     Effort effort, Index most_examples)
    : device_(device),
      examples_(examples),
      outline_(std::move(outline)),
      settings_(std::move(settings)),
      effort_(std::move(effort)),
      most_examples_(most_examples),
      regions_(1) {
  settings_.may_go_on = [this] { return effort_.allows(fits_, saving_); };
  regions_[0].inside = regions_[0].near = examples_.members(first_pool);
  fit(0);
}

double PieceTree::height(const std::vector<double>& plane, Index example) const {
  return std::inner_product(plane.begin() + 1, plane.end(), examples_.point(example), plane[0]);
}

/// Those held out, then three at random for each one from the rim, the outermost first.
std::vector<Index> PieceTree::chosen_examples(const Region& region, Index held_out) const {
  std::vector<Index> chosen(region.inside.begin(), region.inside.begin() + held_out);
  std::vector<Index> others;
  std::set_difference(region.near.begin(), region.near.end(), chosen.begin(), chosen.end(),
                      std::back_inserter(others));
  const Index wanted = std::min(most_examples_, std::ssize(others) + Index{0});
  const Index count = std::min<Index>(std::ssize(others), 8 * wanted);
  const Index features = examples_.features();
  std::vector<double> points(features * count);
  for (Index i = 0; i < features * count; ++i) points[i] = examples_.point(others[i % count])[i / count];
  const Matrix<const double> all{points.data(), features, count, count};
  const std::vector<double> whitened = Whitening(all.column_range(0, std::min<Index>(count, 1024))).of(all);
  std::vector<std::pair<double, Index>> rim;
  for (Index i = wanted - wanted / 4; i < count; ++i) {
    double distance = 0;
    for (Index feature = 0; feature < features; ++feature)
      distance += std::pow(whitened[feature * count + i], 2);
    rim.emplace_back(-distance, others[i]);
  }
  std::partial_sort(rim.begin(), rim.begin() + wanted / 4, rim.end());
  for (Index i = 0; i < wanted; ++i) chosen.push_back(i % 4 == 3 ? rim[i / 4].second : others[i - i / 4]);
  return chosen;
}

void PieceTree::fit(int index) {
  Region& region = regions_[index];
  const Index held_out = std::min(most_held_out, std::ssize(region.inside) / Index{5});
  const ExampleSet set = examples_.gather(chosen_examples(region, held_out), outline_);
  region.work =
      std::accumulate(set.work.begin(), set.work.begin() + held_out, 1.0) / static_cast<double>(held_out);
  region.fit = fit_piece(device_, set, held_out, settings_);
  if (region.fit.piece.fitted())
    guard_piece(device_, set, examples_.thresholds(), held_out, settings_, region.fit.piece);
  if (region.parent < 0) region.former_error = region.fit.scaled_error;
  ++fits_;
  if (region.fit.piece.fitted()) saving_ = std::min(1.0, saving_ + worth(region));
}

/// Whether it would take more splits than it is worth. A map with a front needs few, but shows that only when
/// a piece beside the front fits; so no rate of convergence is trusted until two splits have brought no such
/// piece.
bool PieceTree::hopeless(const Region& region) const {
  const PieceFit& fit = region.fit;
  if (fit.direction.empty() || std::ssize(region.inside) < 2 * least_examples) return true;
  const double affordable = std::log2(worth(region) / effort_.least_share);
  if (!std::isfinite(fit.scaled_error) || !std::isfinite(region.former_error))
    return affordable < 1 || region.splits > 4;
  if (fit.unexplained > shapeless) return affordable < 2 * examples_.features() - 1 || region.splits > 4;
  if (region.splits < 2) return affordable < 1;
  const double rate = std::log(region.former_error / fit.scaled_error) / region.splits;
  // The rate rises as the pieces shrink.
  return affordable < 1 || 1.5 * rate * affordable < std::log(fit.scaled_error / max_piece_error);
}

std::optional<int> PieceTree::most_promising() const {
  std::optional<int> best;
  double best_promise = 0;
  for (int index = 0; index < std::ssize(regions_); ++index) {
    const Region& region = regions_[index];
    if (region.fit.piece.fitted() || !region.plane.empty() || hopeless(region)) continue;
    // The share that it would gain, for the pieces that it may take.
    const double promise = worth(region) / std::pow(std::min(region.fit.scaled_error, 1e12), 0.15);
    if (promise <= best_promise) continue;
    best = index;
    best_promise = promise;
  }
  return best;
}

void PieceTree::trim_near(int index) {
  Region& region = regions_[index];
  for (int child = index; regions_[child].parent >= 0; child = regions_[child].parent) {
    const Region& parent = regions_[regions_[child].parent];
    Moments heights;
    for (Index i = 0; i < std::min(std::ssize(region.inside), std::ptrdiff_t{256}); ++i)
      heights = merge(heights, {.count = 1, .mean = height(parent.plane, region.inside[i])});
    const double outward = parent.halves[0] == child ? 1 : -1;
    std::erase_if(region.near, [&](Index example) {
      return outward * height(parent.plane, example) > piece_overlap * heights.deviation();
    });
  }
}

void PieceTree::split(int index) {
  Region whole = regions_[index];
  std::vector<double> plane = {0};
  plane.insert(plane.end(), whole.fit.direction.begin(), whole.fit.direction.end());
  std::vector<double> heights;
  heights.reserve(whole.inside.size());
  for (const Index example : whole.inside) heights.push_back(height(plane, example));
  const auto middle = heights.begin() + std::ssize(heights) / 2;
  std::nth_element(heights.begin(), middle, heights.end());
  plane[0] = -*middle;
  std::array<Region, 2> halves;
  for (const Index example : whole.inside)
    halves[height(plane, example) < 0 ? 0 : 1].inside.push_back(example);
  if (std::min(halves[0].inside.size(), halves[1].inside.size()) < least_examples / 2) {
    regions_[index].fit.direction.clear();
    return;
  }
  const auto first = static_cast<int>(regions_.size());
  regions_[index] = {.parent = whole.parent,
                     .work = whole.work,
                     .fit = whole.fit,
                     .plane = plane,
                     .halves = {first, first + 1}};
  for (Region& half : halves) {
    half.parent = index;
    half.share =
        whole.share * static_cast<double>(half.inside.size()) / static_cast<double>(whole.inside.size());
    half.near = whole.near;
    regions_.push_back(std::move(half));
  }
  const double before = saving_;
  for (const int half : {first, first + 1}) {
    trim_near(half);
    fit(half);
  }
  for (const int half : {first, first + 1}) {
    const bool afresh = saving_ > before;
    regions_[half].splits = afresh ? 0 : whole.splits + 1;
    regions_[half].former_error = afresh ? regions_[half].fit.scaled_error : whole.former_error;
  }
}

void PieceTree::divide() {
  if (fits_ == 1 && most_promising()) regions_[0].inside = regions_[0].near = examples_.members(divided_pool);
  for (std::optional<int> next = most_promising(); next && effort_.allows(fits_, saving_);
       next = most_promising())
    split(*next);
}

bool PieceTree::has_fit(int index) const {
  const Region& region = regions_[index];
  return region.plane.empty() ? region.fit.piece.fitted()
                              : has_fit(region.halves[0]) || has_fit(region.halves[1]);
}

int PieceTree::add_to(RunCorrector& corrector, int index) const {
  const Region& region = regions_[index];
  if (region.plane.empty() || !has_fit(index)) {
    corrector.pieces.push_back(region.fit.piece);
    return ~static_cast<int>(corrector.pieces.size() - 1);
  }
  const auto number = static_cast<int>(corrector.sides.size() / 2);
  corrector.planes.insert(corrector.planes.end(), region.plane.begin(), region.plane.end());
  corrector.sides.resize(corrector.sides.size() + 2);
  for (const int side : {0, 1}) {
    const int added = add_to(corrector, region.halves[side]);
    corrector.sides[2 * number + side] = added;
  }
  return number;
}

RunCorrector PieceTree::corrector() const {
  RunCorrector corrector = outline_;
  add_to(corrector, 0);
  for (const Region& region : regions_) corrector.coverage += region.fit.piece.fitted() ? region.share : 0;
  return corrector;
}

}  // namespace neurvec::detail
