#include <array>
#include <cmath>
#include <complex>
#include <numbers>

#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/solver/etdrk4.hpp>
#include <neurvec/host/solver/launch_cost.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

using Complex = std::complex<double>;

/// What each operator multiplies a Fourier mode by. The direct formulas cancel for small z, so they are
/// averaged over a circle around it (Kassam and Trefethen).
std::array<double, spectral_parts> symbols(const Spectrum& spectrum, double wavenumber, bool nyquist,
                                           double h) {
  constexpr int contour_points = 64;
  const double z = h * spectrum.growth(wavenumber);
  // The circle must also keep clear of 0.
  const double radius = std::abs(std::abs(z) - 1) < 0.5 ? 2 : 1;
  std::array<Complex, spectral_parts> sums{};
  for (int point = 0; point < contour_points; ++point) {
    const Complex w = z + std::polar(radius, 2 * std::numbers::pi * (point + 0.5) / contour_points);
    const Complex growth = std::exp(w);
    sums[half_forcing] += (std::exp(w / 2.0) - 1.0) / w;
    sums[first_forcing] += (-4.0 - w + growth * (4.0 - 3.0 * w + w * w)) / (w * w * w);
    sums[middle_forcing] += 2.0 * (2.0 + w + growth * (w - 2.0)) / (w * w * w);
    sums[last_forcing] += (-4.0 - 3.0 * w - w * w + growth * (4.0 - w)) / (w * w * w);
  }
  std::array<double, spectral_parts> factors{};
  for (int part = 0; part < spectral_parts; ++part)
    factors[part] = (nyquist ? 0 : spectrum.transport(wavenumber)) * h * sums[part].real() / contour_points;
  factors[half_decay] = std::exp(z / 2);
  factors[whole_decay] = std::exp(z);
  return factors;
}

std::vector<double> all_symbols(const System& system, double h) {
  if (!system.descriptor->spectrum) fail_run("{} has no spectrum for ETDRK4 to step", system.name());
  const Spectrum& spectrum = *system.descriptor->spectrum;
  const double length = system.parameters[spectrum.length_parameter].value.first;
  std::vector<double> table;
  for (int mode = 0; 2 * mode <= system.dimension(); ++mode) {
    const auto factors =
        symbols(spectrum, 2 * std::numbers::pi * mode / length, 2 * mode == system.dimension(), h);
    table.insert(table.end(), factors.begin(), factors.end());
  }
  return table;
}

std::vector<double> roots_of_unity(int points) {
  std::vector<double> roots;
  for (int j = 0; j < points; ++j) {
    // In long double, so that those on the axes round to within nothing of them.
    const long double angle = -2 * std::numbers::pi_v<long double> * j / points;
    roots.insert(roots.end(), {static_cast<double>(std::cos(angle)), static_cast<double>(std::sin(angle))});
  }
  return roots;
}

std::vector<int> radices_of(int length) {
  std::vector<int> radices;
  for (; length % 4 == 0; length /= 4) radices.push_back(4);
  for (int factor = 2; length > 1; ++factor) {
    for (; length % factor == 0; length /= factor) radices.push_back(factor);
  }
  radices.push_back(0);
  return radices;
}

}  // namespace

template <class Real>
Etdrk4<Real>::Etdrk4(Device& device, const System& system, double step, Index capacity)
    : device_(device),
      plan_{.points = system.dimension(), .roots = nullptr, .radices = nullptr},
      symbols_(device, converted<Real>(all_symbols(system, step))),
      roots_(device, converted<Real>(roots_of_unity(plan_.points))),
      radices_(device, radices_of(plan_.length())) {
  plan_.roots = roots_.data();
  plan_.radices = radices_.data();
  const Index rows = SpectralSteps<Real>::strips * plan_.rows();
  work_ = Buffer<Real>(device, rows, std::min(whole_tiles(capacity), narrow_columns<Real>(device, rows, 1)));
}

template <class Real>
void Etdrk4<Real>::advance(Matrix<Real> out, Matrix<Real> in, int steps, Matrix<Real> stages) const {
  const Index width = work_.view().columns;
  Index at_once = steps;
  if (device_.facts().gpu) {
    const LaunchCost cost{
        .operations = facts_of(Scheme::etdrk4).stages * spectral_stage_operations(plan_.points),
        .precision = precision_of<Real>,
        .array_bytes = work_.view().rows * Index{sizeof(Real)}};
    at_once = repeats_per_launch(device_.facts(), cost, std::min(width, out.columns));
  }
  for (Index first = 0; first < out.columns; first += width) {
    const Index count = std::min(width, out.columns - first);
    for (Index done = 0; done < steps; done += at_once) {
      device_.process(
          SpectralSteps<Real>{.out = out.column_range(first, count),
                              .in = (done == 0 ? in : out).column_range(first, count),
                              .stages = stages.rows > 0 ? stages.column_range(first, count) : stages,
                              .work = work_.view(),
                              .plan = plan_,
                              .symbols = symbols_.data(),
                              .steps = static_cast<int>(std::min(at_once, steps - done))});
    }
  }
}

template class Etdrk4<float>;
template class Etdrk4<double>;

}  // namespace neurvec::detail
