// The AdjointStep of a scheme that is chosen at run time, as any_scheme.hpp has for the Stepper.
#pragma once

#include <memory>

#include <neurvec/host/backend/cpu/any_scheme.hpp>
#include <neurvec/kernels/reverse/adjoint_step.hpp>

namespace neurvec::detail {

template <class V>
struct SchemeAdjoint {
  using System = EmittedSystem<V>;
  using Values = States<V>;

  /// `dense_value` reads the first two.
  struct View {
    const Values* terms;
    int term_count;
    Values* term_bars;
    bool stiff;
  };

  /// While a frame is built.
  static std::unique_ptr<SchemeAdjoint> make();

  SchemeAdjoint() = default;
  SchemeAdjoint(const SchemeAdjoint&) = delete;
  SchemeAdjoint& operator=(const SchemeAdjoint&) = delete;
  virtual ~SchemeAdjoint() = default;

  virtual View view() = 0;
  virtual void begin() = 0;
  virtual void clear_dense() = 0;
  virtual void retake(const System& system, const Values& u, const V& t, const V& h) = 0;
  virtual void prepare(const System& system, const Values& u, const V& t, const V& h) = 0;
  virtual void pull_dense(const System& system, const V& h, Adjoint<System, V>& adjoint) = 0;
  virtual void pull(const System& system, const Values& u, const V& t, const V& h,
                    Adjoint<System, V>& adjoint) = 0;
};

template <class V>
struct AdjointStep<AnyScheme, EmittedSystem<V>, V> {
 private:
  std::unique_ptr<SchemeAdjoint<V>> scheme_ = SchemeAdjoint<V>::make();

 public:
  const typename SchemeAdjoint<V>::View stepper = scheme_->view();
  States<V>* const term_bars = stepper.term_bars;
  const int term_count = stepper.term_count;
  const bool stiff = stepper.stiff;

  void begin() { scheme_->begin(); }
  void clear_dense() { scheme_->clear_dense(); }
  void retake(auto&... arguments) { scheme_->retake(arguments...); }
  void prepare(auto&... arguments) { scheme_->prepare(arguments...); }
  void pull_dense(auto&... arguments) { scheme_->pull_dense(arguments...); }
  void pull(auto&... arguments) { scheme_->pull(arguments...); }
};

}  // namespace neurvec::detail
