// Steppers whose scheme is chosen at run time, so that the drivers around them are compiled only once.
#pragma once

#include <memory>

#include <neurvec/host/backend/cpu/emitted_system.hpp>

namespace neurvec::detail {

/// Stands for the scheme of the Environment.
struct AnyScheme {};

/// What a scheme's own Stepper shows to that of AnyScheme.
template <class V>
struct SchemeStepper {
  using System = EmittedSystem<V>;
  using Values = States<V>;

  struct View {
    Values& point;
    Values& next;
    const Values& point_slope;
    const Values& next_slope;
    const Values& first_stage;
    Values* terms;
    int term_count;
    int error_order;
    bool stiff;
    double gamma;
  };

  /// While a frame is built.
  static std::unique_ptr<SchemeStepper> make();

  SchemeStepper() = default;
  SchemeStepper(const SchemeStepper&) = delete;
  SchemeStepper& operator=(const SchemeStepper&) = delete;
  virtual ~SchemeStepper() = default;

  virtual View view() = 0;
  virtual V take(const System& system, const Values& u, const Values& slope, const V& t, const V& h) = 0;
  virtual V error(const Values& weights, const V& h, const Relative<V>& rtol) const = 0;
  virtual void prepare(const System& system, const Values& u, const V& t, const V& h) = 0;
  virtual void prepare_unobserved(const System& system, const Values& u, const V& h) = 0;
};

template <class V>
struct Stepper<AnyScheme, EmittedSystem<V>, V> {
 private:
  using System = EmittedSystem<V>;
  using Values = States<V>;

  std::unique_ptr<SchemeStepper<V>> scheme_ = SchemeStepper<V>::make();
  typename SchemeStepper<V>::View view_ = scheme_->view();

 public:
  Values& point = view_.point;
  Values& next = view_.next;
  Values* const terms = view_.terms;
  const int term_count = view_.term_count;
  const int error_order = view_.error_order;
  const bool stiff = view_.stiff;
  const double gamma = view_.gamma;

  const Values& point_slope() const { return view_.point_slope; }
  const Values& next_slope() const { return view_.next_slope; }
  const Values& first_stage() const { return view_.first_stage; }

  V take(const System& system, const Values& u, const Values& slope, const V& t, const V& h) {
    return scheme_->take(system, u, slope, t, h);
  }
  V error(const Values& weights, const V& h, const Relative<V>& rtol) const {
    return scheme_->error(weights, h, rtol);
  }
  void prepare(const System& system, const Values& u, const V& t, const V& h) {
    scheme_->prepare(system, u, t, h);
  }
  void prepare_unobserved(const System& system, const Values& u, const V& h) {
    scheme_->prepare_unobserved(system, u, h);
  }
};

/// The same for `runge_kutta` of kernels/step.hpp.
template <class V>
struct FixedScheme {
  static std::unique_ptr<FixedScheme> make();

  FixedScheme() = default;
  FixedScheme(const FixedScheme&) = delete;
  FixedScheme& operator=(const FixedScheme&) = delete;
  virtual ~FixedScheme() = default;

  virtual void step(const EmittedSystem<V>& system, States<V>& u, const ScalarOf<V>& h, const V& t) = 0;
  virtual std::span<const States<V>> stages() const = 0;
};

}  // namespace neurvec::detail
