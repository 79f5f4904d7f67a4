// The integrator of a hybrid system. A step ends at the next known jump, or is cut at the first zero
// crossing. Each lane crosses its own jumps, while the others wait unchanged.
#pragma once

#include <neurvec/kernels/events/dosing.hpp>
#include <neurvec/kernels/events/fixed_step.hpp>
#include <neurvec/kernels/events/jumps.hpp>
#include <neurvec/kernels/events/logger.hpp>
#include <neurvec/kernels/events/peak_finder.hpp>
#include <neurvec/kernels/events/perturbation.hpp>
#include <neurvec/kernels/events/root_finder.hpp>
#include <neurvec/kernels/events/steady_state.hpp>
#include <neurvec/kernels/events/tangents.hpp>

namespace neurvec::detail {

template <class Scheme, class System, class V>
using RootFinderOf = RootFinder<Integrator<Scheme, System, V>, typename Binding<System, V>::Bound, V>;
template <class Scheme, class System, class V>
using JumpsOf = Jumps<Integrator<Scheme, System, V>, System, RootFinderOf<Scheme, System, V>, V>;

template <class Scheme, class System, class V>
using TangentsOf = Tangents<Integrator<Scheme, System, V>, typename Binding<System, V>::Bound, V>;

template <class Scheme, Hybrid System, class V>
class Integrator<Scheme, System, V> : public RootFinderOf<Scheme, System, V>,
                                      public JumpsOf<Scheme, System, V>,
                                      public Dosing<Integrator<Scheme, System, V>, V>,
                                      public SteadyState<Integrator<Scheme, System, V>, V>,
                                      public Logger<Integrator<Scheme, System, V>, V>,
                                      public TangentsOf<Scheme, System, V> {
 public:
  using Real = RealOf<V>;
  using Bound = typename Binding<System, V>::Bound;
  using Events = EventState<V, System::events, System::marks>;
  static constexpr int outputs = System::outputs;

  Driver<Scheme, Bound, V> driver;

  NEURVEC_HD Integrator(const System& system, const Rules<V>& rules, const LaunchWindow<Real>& window)
      : TangentsOf<Scheme, System, V>(window.tangents),
        system_(system),
        rules_(rules),
        summaries_(window.summaries),
        launch_(window.hybrid) {
    driver.start = V(window.start);
  }

  NEURVEC_HD const Rules<V>& rules() const { return rules_; }
  NEURVEC_HD const Bound& bound() const { return binding_.bound; }
  /// The varying parameters, and then the modes. A change takes effect with `bind`.
  NEURVEC_HD auto& parameters() { return binding_.parameters; }
  NEURVEC_HD Events& event_state() { return event_state_; }
  NEURVEC_HD decltype(auto) launch() const { return launch_.get(); }
  NEURVEC_HD OpenEnd<Real> open_end() const { return launch().open_end; }

  NEURVEC_HD V outside_run_in(const V& lanes) {
    return bound().run_ins ? lanes * (V(1) - dosing().running_in()) : lanes;
  }

  /// Calls `visit` with the Tangents, if the system has any.
  template <class Visit>
  NEURVEC_HD void with_tangents([[maybe_unused]] const Visit& visit) {
    if constexpr (Differentiable<Bound>) {
      if (bound().directions > 0) visit(static_cast<TangentsOf<Scheme, System, V>&>(*this));
    }
  }

  NEURVEC_HD bool has_tangents() const { return primal_states() < states(); }

  NEURVEC_HD int primal_states() const { return driver.primal_states(bound()); }

  NEURVEC_HD int primal_marks() const { return mark::count(events(), bound().peaks); }

  /// Records may change any parameter, and otherwise only the modes change.
  NEURVEC_HD int first_changing() const { return bound().dosed ? 0 : bound().given; }

  /// The row of the inputs that has a state's initial value, or -1 if that is 0. The tangents' rows follow
  /// the parameters'.
  NEURVEC_HD int input_row(int i) const {
    if (i < primal_states()) return i < input_states() ? i : -1;
    const int state = i % primal_states();
    return state < input_states() ? i / primal_states() * input_states() + bound().given + state : -1;
  }

  NEURVEC_HD int output_count() const { return frame_.size(); }

  /// The outputs at the current state.
  NEURVEC_HD const Vec<V, outputs>& current_outputs() {
    report(driver.state.u, driver.time(rules_), frame_);
    return frame_;
  }

  /// Sets the time back.
  NEURVEC_HD void rewind(const V& lanes, const V& elapsed) {
    set_where(lanes, driver.state.elapsed, elapsed);
    set_where(lanes, driver.state.compensation, V(0));
    set_where(lanes, event_state_.last_cut, elapsed);
    set_where(lanes, event_state_.chatter, V(0));
    if constexpr (is_fixed_step<Scheme>) set_where(lanes, driver.state.step, V(rules_.control.first_step));
  }

  NEURVEC_HD bool starts_late() const { return bound().dosed; }

  NEURVEC_HD Real start_of(Column<const Real> inputs) const {
    return bound().dosed ? this->first_time(inputs[input_states() + bound().given - 1]) : 0;
  }

  /// One that has ended by itself was not stopped short.
  NEURVEC_HD Real reached(int lane) const {
    const bool completed = (bound().dosed || bound().settles) &&
                           M::lane(event_state_.termination, lane) == termination::completed;
    return completed ? rules_.span : M::lane(driver.state.elapsed, lane);
  }

  NEURVEC_HD void load_states(int lane, Column<const Real> inputs) {
    for (int i = 0; i < states(); ++i)
      M::set_lane(driver.state.u[i], lane, input_row(i) >= 0 ? inputs[input_row(i)] : 0);
  }
  NEURVEC_HD void load_parameters(int lane, Column<const Real> inputs) {
    for (int i = 0; i < bound().given; ++i)
      M::set_lane(binding_.parameters[i], lane, inputs[input_states() + i]);
  }
  NEURVEC_HD void bind() { binding_.update(system_); }
  NEURVEC_HD void clear_parameters() { binding_.clear(); }

  NEURVEC_HD int record_words() const {
    return hybrid_record_words(frame_.size(), states(), events(), event_state_.marks.size(),
                               binding_.parameters.size() - first_changing());
  }
  NEURVEC_SELDOM void load(int lane, Column<const Real> record) { copy_lane(lane, record); }
  NEURVEC_SELDOM void store(int lane, Column<Real> record) { copy_lane(lane, record); }

  NEURVEC_SELDOM void begin() {
    driver.state.elapsed = V(0);
    if (bound().dosed) dosing().begin();
    logger().begin();
    event_state_.next_jump = event_state_.termination = event_state_.last_cut = event_state_.chatter =
        event_state_.rebound = V(0);
    event_state_.first_step = V(Limits<Real>::largest);
    for (int event = 0; event < events(); ++event) {
      event_state_.marks[mark::firings(event)] = V(0);
      event_state_.marks[mark::first_time(event)] = V(Limits<Real>::not_a_number());
    }
    for (int peak = 0; peak < bound().peaks; ++peak) {
      height(peak) = V(-Limits<Real>::largest) * V(2);
      peak_time(peak) = driver.time(rules_);
      if (bound().is_graze(peak)) graze(peak).begin();
    }
    for (int i = bound().given; i < binding_.parameters.size(); ++i) binding_.parameters[i] = V(0);
    with_tangents([](auto& tangents) { tangents.begin(); });
    V fired(0);
    if (is_smooth()) {
      bind();
      event_state_.next_jump = V(rules_.span);
      event_state_.restarting = V(0);
    } else {
      jumps().begin();
      fired = cross(V(1));
      event_state_.restarting = jumps().changed;
    }
    driver.begin(bound(), rules_, driver.time(rules_), V(driver.state.elapsed));
    with_tangents([&](auto& tangents) {
      if (is_fixed_step<Scheme> || !tangents.is_recording()) return;
      if (perturb_start(driver, primal_states(), rules_.control.rtol))
        driver.begin(bound(), rules_, driver.time(rules_), V(driver.state.elapsed));
    });
    if (bound().settles) steady_state().begin();
    if (has_grazes()) find_grazes_at_start(fired);
  }
  NEURVEC_HD Status first_status(int lane) const {
    return status_or(lane, rules_.span > 0 ? Status::running : Status::finished);
  }

  NEURVEC_HD void attempt() { driver.attempt(bound(), rules_, event_state_.next_jump); }

  NEURVEC_HD void review(LaneMask busy) {
    driver.review(bound(), rules_);
    if (!is_smooth() && busy != busy_) set_busy(busy);
  }

  /// Also finds the step's end if no zero crossing cuts it, and which lanes must search within it.
  NEURVEC_HD void judge() {
    driver.judge(bound(), rules_);
    finder().open();
    horizon_ = driver.step_end;
    if (is_smooth()) return;
    accepted_ = driver.if_accepted(live_, V(0));
    finder().survey(accepted_, event_state_.rebound);
    end_step();
    may_peak_ = V(0);
    NEURVEC_SIZED_LOOP(System::functions)
    for (int peak = 0, n = bound().peaks; peak < n; ++peak)
      may_peak_ =
          either(may_peak_, peak_finder()
                                .outlook(finder().crossings() + peak, outside_run_in(accepted_), height(peak))
                                .searching);
    with_tangents([&](auto& tangents) { may_peak_ = either(may_peak_, tangents.may_graze(accepted_)); });
  }

  NEURVEC_HD void locate_end(const V& next_save) {
    finder().note_opened();
    if constexpr (Finder::prepares_ahead) prepare_ahead(next_save);
    if (finder().crossings() == 0 || !any(finder().searching)) return;
    finder().search(event_state_.rebound);
    if constexpr (!is_fixed_step<Scheme>) {
      if (any(finder().cut)) confirm_cuts();
      // A state that leaves 0 as theta^2 has a weight at the cut of 1 / theta^2 times that at the end.
      const V early = finder().cut * is_below(finder().end, V(Real(0.1))) *
                      is_below(finder().end * finder().end, driver.error);
      if (any(early)) check_early_cut(early);
    }
    end_step();
  }
  NEURVEC_HD const V& horizon() const { return horizon_; }
  NEURVEC_HD bool claim_preparation() { return finder().claim_preparation(); }
  NEURVEC_HD void prepare() { driver.prepare_interpolant(bound(), rules_); }
  NEURVEC_HD void frame_at(const V& elapsed, Vec<V, outputs>& values) {
    const V share = driver.share_at(elapsed);
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = states(); i < n; ++i) {
      if (bound().is_observed(i))
        spare_.u[i] = M::choose_if_less(V(0), share, finder().state_at(i, share), driver.state.u[i]);
    }
    bound().report(spare_.u, mul_add(V(rules_.direction), elapsed, driver.start), values);
  }

  NEURVEC_HD bool may_settle() const { return !is_smooth() || has_tangents() || driver.may_settle(rules_); }
  NEURVEC_HD void settle() {
    if (!is_smooth()) {
      if (bound().peaks > 0 && any(may_peak_ + finder().cut)) find_peaks();
      with_tangents([&](auto& tangents) {
        if (any(may_peak_ + finder().cut)) tangents.look_within_step(accepted_);
      });
      if (finder().crossings() > 0 && any(accepted_ * event_state_.rebound)) check_rebound();
      if (any(arriving_)) approach_jump();
    }
    with_tangents([&](auto& tangents) {
      if (!tangents.is_recording()) return;
      tangents.record_step(finder().end);
      if (!is_fixed_step<Scheme>) perturb_step(driver, primal_states(), rules_.control.rtol);
    });
    driver.settle(rules_);
  }

  NEURVEC_HD void conclude() {
    NEURVEC_SIZED_LOOP(System::functions)
    for (int peak = 0, n = bound().peaks; peak < n; ++peak)
      peak_finder().note(finder().crossings() + peak, outside_run_in(accepted_),
                         finder().last.value[finder().crossings() + peak], finder().elapsed_at(finder().end),
                         height(peak), peak_time(peak));
    driver.conclude(rules_);
    if ((events() > 0 || bound().dosed) && !is_fixed_step<Scheme>) learn_first_step();
  }

  NEURVEC_HD void follow_up() {
    driver.follow_up(rules_);
    with_tangents([&](auto& tangents) {
      tangents.check_slopes(is_smooth() ? driver.if_accepted(V(1), V(0)) : accepted_ - finder().cut);
      if (!is_smooth()) tangents.note_peaks(accepted_ - arriving_, false);
    });
    if (!is_smooth() && any(arriving_)) take_jump();
    if constexpr (!is_fixed_step<Scheme>) {
      if (bound().settles && open_end().steady)
        steady_state().observe(outside_run_in(accepted_), spare_.slope);
    }
  }

  NEURVEC_HD LaneMask stopping() const {
    return driver.stopping(rules_) | M::lanes_less(V(0), event_state_.termination);
  }
  NEURVEC_HD Status status(int lane) const { return status_or(lane, driver.status(rules_, lane)); }

  NEURVEC_SELDOM void evaluate_outputs() {
    current_outputs();
    bound().summarise(driver.state.u, driver.time(rules_), event_state_.marks, totals_);
  }
  NEURVEC_HD void store_outputs(int lane, Index trajectory, Index stride, bool ended, bool failed,
                                Column<Real> record) {
    for (int i = 0; i < frame_.size(); ++i) record[i] = M::lane(frame_[i], lane);
    for (int i = 0; i < totals_.size(); ++i)
      summaries_[i * stride + trajectory] = failed ? Limits<Real>::not_a_number() : M::lane(totals_[i], lane);
    with_tangents([&](auto& tangents) {
      if (tangents.is_recording()) tangents.record_ending(lane, trajectory, stride);
      if (failed) return;
      tangents.vet(lane, trajectory, frame_, M::lane(driver.state.elapsed, lane));
      if (ended) tangents.vet(lane, trajectory, totals_, M::lane(driver.state.elapsed, lane));
    });
  }

  /// One lane has saved these outputs, at that elapsed time.
  NEURVEC_HD void note_saved(int lane, const Vec<V, outputs>& values, Real elapsed) {
    with_tangents([&](auto& tangents) {
      if (tangents.needs_vetting()) tangents.vet(lane, this->trajectory(lane), values, elapsed);
    });
  }

 private:
  friend TangentsOf<Scheme, System, V>;
  using M = Math<V>;
  using StepDriver = Driver<Scheme, Bound, V>;
  using Finder = RootFinderOf<Scheme, System, V>;
  /// Events pile up (Zeno's behaviour) if `max_chatter` consecutive cuts each come within this fraction of
  /// the elapsed time of the one before.
  static constexpr auto chatter_interval = Real(sizeof(Real) == 4 ? 4e-6 : 1e-10);

  NEURVEC_HD Finder& finder() { return *this; }
  NEURVEC_HD const Finder& finder() const { return *this; }
  NEURVEC_HD JumpsOf<Scheme, System, V>& jumps() { return *this; }

  NEURVEC_HD Dosing<Integrator, V>& dosing() { return *this; }
  NEURVEC_HD SteadyState<Integrator, V>& steady_state() { return *this; }
  NEURVEC_HD Logger<Integrator, V>& logger() { return *this; }
  NEURVEC_HD Real max_chatter() const { return Real(32 + 4 * finder().crossings()); }
  NEURVEC_HD int states() const { return driver.state.u.size(); }
  NEURVEC_HD int input_states() const { return primal_states() - bound().integrals; }
  NEURVEC_HD int events() const { return event_state_.passed.size(); }
  /// A system that is here for its outputs alone is spared the code of jumps.
  NEURVEC_HD bool is_smooth() const { return !bound().jumps && !is_fixed_step<Scheme>; }

  NEURVEC_HD V& height(int peak) { return event_state_.marks[mark::height(events(), peak)]; }
  NEURVEC_HD V& peak_time(int peak) { return event_state_.marks[mark::peak_time(events(), peak)]; }
  NEURVEC_HD Graze<V> graze(int peak) { return {height(peak), peak_time(peak)}; }

  template <class Number>
  NEURVEC_HD void copy_lane(int lane, Column<Number> record) {
    record.first += frame_.size() * record.stride;
    const RecordCursor<V, Number> cursor{record, lane};
    driver.state.for_each_word(cursor);
    event_state_.for_each_word(cursor);
    for (int i = first_changing(); i < binding_.parameters.size(); ++i) cursor(binding_.parameters[i]);
  }

  NEURVEC_HD PeakFinder<Finder, V> peak_finder() { return PeakFinder<Finder, V>(finder()); }

  /// For all that may want the dense output in this step.
  NEURVEC_HD void prepare_ahead(const V& next_save) {
    const bool searches = !is_smooth() && any(finder().searching);
    const bool saving = M::lanes_less(driver.error, V(1)) != 0 && M::lanes_less(horizon_, next_save) == 0;
    if ((searches || saving || (!is_smooth() && any(may_peak_))) && !finder().is_prepared()) prepare();
    if (searches)
      driver.stepper.prepare_unobserved(bound(), driver.state.u, driver.length * V(rules_.direction));
  }

  /// Of a step that is cut.
  NEURVEC_HD void prepare_unobserved() {
    if constexpr (!Finder::prepares_ahead)
      driver.stepper.prepare_unobserved(bound(), driver.state.u, driver.length * V(rules_.direction));
  }

  NEURVEC_HD void end_step() {
    const V reached = finder().elapsed_at(finder().end);
    arriving_ = accepted_ * either(finder().cut, is_at_most(event_state_.next_jump, reached));
    // A frame at the time of a jump is saved by the next step, with the values after the jump.
    horizon_ = reached - keep_if(arriving_, jumps().time_tolerance(reached));
    if (bound().run_ins) set_where(dosing().running_in(), horizon_, V(-1));
  }

  /// Past a cut, a state may have run far from any value that it really takes, and loosened its own
  /// tolerance. The dense output's error grows about as theta does, and must meet the tolerance at the cut
  /// too. If it does not, the step is taken again, with the cut near its middle.
  NEURVEC_SELDOM void check_early_cut(const V& early) {
    auto& state = driver.state;
    prepare_unobserved();
    V tightest(1);
    for (int i = 0; i < states(); ++i) {
      const V size = raise_to(neurvec::fabs(state.u[i]), neurvec::fabs(finder().state_at(i, finder().end)));
      tightest = lower_to(tightest, driver.weights[i] * mul_add(size, V(rules_.control.rtol),
                                                                state.atol[i] + state.noise_atol));
    }
    const V excess = finder().end / tightest;
    retake(early * is_below(V(1), driver.error * excess * excess) *
               is_below(V(1000) * jumps().time_tolerance(state.elapsed), finder().end * driver.length),
           V(Real(2.5)) * finder().end);
  }

  /// A shorter step settles a cut that may be the dense output's own. Within a brief one, it goes by the
  /// ends.
  NEURVEC_SELDOM void confirm_cuts() {
    const V brief = raise_to(V(Real(1e-4) * rules_.control.rtol * rules_.scale),
                             V(4000) * jumps().time_tolerance(driver.state.elapsed));
    const V unconfirmed = finder().unconfirmed_cuts(brief / driver.length);
    if (!any(unconfirmed)) return;
    const V again = unconfirmed * is_below(brief, driver.length);
    retake(again, V(Real(0.25)));
    finder().cut_at_end(unconfirmed - again);
  }

  /// Rejects a step that is cut, for this share of it.
  NEURVEC_HD void retake(const V& again, const V& share) {
    set_where(again, driver.state.step, share * driver.length);
    set_where(again, driver.error, V(2));
    accepted_ -= again;
    finder().cut -= again;
  }

  NEURVEC_SELDOM void find_peaks() {
    NEURVEC_SIZED_LOOP(System::functions)
    for (int peak = 0, n = bound().peaks; peak < n; ++peak)
      peak_finder().find(finder().crossings() + peak, outside_run_in(accepted_), height(peak),
                         peak_time(peak));
  }

  /// They are the last of the peaks.
  NEURVEC_HD bool has_grazes() const { return bound().peaks > 0 && bound().is_graze(bound().peaks - 1); }

  NEURVEC_HD const typename Finder::Reading& read_with_rates() {
    finder().read(driver.state.u, driver.state.slope, driver.state.elapsed, V(1), jumps().now);
    return jumps().now;
  }
  NEURVEC_HD V is_falling(const V& rate) const { return is_at_most(rate * V(rules_.direction), V(0)); }

  NEURVEC_SELDOM void find_grazes_at_start(const V& fired) {
    const auto& reading = read_with_rates();
    for (int peak = 0, i = finder().crossings(); peak < bound().peaks; ++peak, ++i) {
      const V lanes = bound().is_sampled(peak) ? fired : is_falling(reading.rate[i]);
      if (bound().is_graze(peak)) graze(peak).note_maximum(lanes, reading.value[i]);
    }
  }

  /// The end of the run counts as a turn.
  NEURVEC_SELDOM void find_grazes_at_jump(const V& fired) {
    const auto& ahead = finder().last;
    const auto& after = read_with_rates();
    const V ending =
        either(is_below(V(0), event_state_.termination), is_at_most(V(rules_.span), driver.state.elapsed));
    for (int peak = 0, i = finder().crossings(); peak < bound().peaks; ++peak, ++i) {
      if (bound().is_sampled(peak)) {
        graze(peak).note_jump(fired, V(1), ahead.value[i], after.value[i]);
      } else if (bound().is_graze(peak)) {
        const V turning = either(ending, is_below(V(0), ahead.rate[i]) * is_falling(after.rate[i]));
        graze(peak).note_jump(arriving_, turning, ahead.value[i], after.value[i]);
      }
    }
  }

  NEURVEC_SELDOM void set_busy(LaneMask busy) {
    busy_ = busy;
    for (int lane = 0; lane < M::width; ++lane) M::set_lane(live_, lane, Real((busy >> lane) & 1));
  }

  NEURVEC_SELDOM void report(const State<System, V>& u, const V& t, Vec<V, outputs>& values) const {
    bound().report(u, t, values);
  }

  NEURVEC_HD Status status_or(int lane, Status otherwise) const {
    const Real code = M::lane(event_state_.termination, lane);
    if (code == 0) return otherwise;
    if (code == termination::stopped) return Status::finished;
    if (bound().dosed || bound().settles) {
      if (code == termination::completed) return Status::finished;
      if (code == termination::oscillates) return Status::oscillates;
      if (code == termination::grows) return Status::grows;
    }
    return code == termination::piled_up ? Status::piled_up : Status::not_finite;
  }

  /// If a rebound's root function rises again without ever having been seen below 0, the bounce is too small
  /// for the precision, and events have piled up.
  NEURVEC_SELDOM void check_rebound() {
    V returning(0);
    for (int crossing = 0; crossing < finder().crossings(); ++crossing)
      returning += is_equal(event_state_.rebound, V(Real(crossing + 1))) *
                   is_below(V(0), finder().last.rate[crossing]);
    const V lost = accepted_ * returning * (V(1) - finder().seen_off);
    set_where(lost, event_state_.termination, V(termination::piled_up));
    set_where(accepted_ * finder().seen_off, event_state_.rebound, V(0));
    // Rejecting the step leaves the trajectory at its last valid state.
    set_where(lost, driver.error, V(2));
    arriving_ *= V(1) - lost;
  }

  /// Saves the state at the cut and the planned step, which the driver is about to overwrite.
  NEURVEC_SELDOM void approach_jump() {
    const auto& state = driver.state;
    spare_.step = state.step;
    with_tangents([](auto& tangents) { tangents.approach(); });
    if (!any(finder().cut)) return jumps().remember(finder().last);
    prepare_unobserved();
    for (int i = 0; i < states(); ++i) spare_.u[i] = finder().state_at(i, finder().end);
    spare_.elapsed = finder().elapsed_at(finder().end);
    spare_.compensation =
        mul_add(finder().end, driver.length, state.compensation) - (spare_.elapsed - state.elapsed);
    if (bound().conditional) {
      finder().read_within(finder().before, jumps().now);
      jumps().remember(jumps().now);
    }
  }

  NEURVEC_SELDOM void take_jump() {
    auto& state = driver.state;
    const bool cutting = finder().crossings() > 0 && any(finder().cut * arriving_);
    if (cutting) move_to_cut(finder().cut * arriving_);
    set_where(arriving_, state.step,
              driver.step_after_cut(rules_, spare_.step, finder().end * driver.length));
    with_tangents([&](auto& tangents) { tangents.arrive(arriving_); });
    const V fired = cross(arriving_);
    evaluate_apart(bound(), state.u, spare_.slope, driver.time(rules_));
    for (int i = 0; i < states(); ++i) set_where(arriving_, state.slope[i], spare_.slope[i]);
    if (has_grazes()) find_grazes_at_jump(fired);
    set_where(jumps().changed, event_state_.rebound, V(0));
    if (cutting && any(finder().cut * jumps().changed)) find_rebound(finder().cut * jumps().changed);
    if constexpr (!is_fixed_step<Scheme>) restart();
  }

  NEURVEC_HD void move_to_cut(const V& lanes) {
    auto& state = driver.state;
    for (int i = 0; i < states(); ++i) set_where(lanes, state.u[i], spare_.u[i]);
    set_where(lanes, state.elapsed, spare_.elapsed);
    if constexpr (StepDriver::compensated) set_where(lanes, state.compensation, spare_.compensation);
    V ranked(0);
    for (int crossing = 0; crossing < 2 * finder().last.position.size(); ++crossing) {
      if (bound().is_ranked(crossing / 2)) ranked += is_equal(finder().cut_by, V(Real(crossing + 1)));
    }
    count_chatter(lanes * (V(1) - ranked));
  }

  NEURVEC_HD void count_chatter(const V& lanes) {
    const auto& state = driver.state;
    const V chattering =
        is_at_most(state.elapsed - event_state_.last_cut,
                   V(chatter_interval) * raise_to(state.elapsed, V(Real(1e-6) * rules_.scale)));
    set_where(lanes, event_state_.chatter, chattering * (event_state_.chatter + V(1)));
    set_where(lanes, event_state_.last_cut, state.elapsed);
    set_where(lanes * is_below(V(max_chatter()), event_state_.chatter), event_state_.termination,
              V(termination::piled_up));
  }

  NEURVEC_SELDOM V cross(const V& lanes) {
    const V fired = jumps().cross(lanes);
    with_tangents([&](auto& tangents) { tangents.note_peaks(lanes, true); });
    if (bound().dosed)
      set_where(lanes, event_state_.next_jump, lower_to(event_state_.next_jump, dosing().next_time()));
    for (int peak = 0; peak < bound().peaks; ++peak)
      peak_finder().note(finder().crossings() + peak, outside_run_in(lanes),
                         jumps().now.value[finder().crossings() + peak], driver.state.elapsed, height(peak),
                         peak_time(peak));
    with_tangents([&](auto& tangents) { tangents.leave(lanes); });
    V probe(0);
    for (int i = 0; i < states(); ++i) probe = mul_add(driver.state.u[i], V(0), probe);
    set_where(keep_if(probe, lanes), event_state_.termination, V(termination::not_finite));
    return fired;
  }

  /// Notes a rebound: a zero crossing that has just cut the step, and that the events have left on but
  /// falling.
  NEURVEC_SELDOM void find_rebound(const V& lanes) {
    const auto& reading = read_with_rates();
    for (int crossing = 2 * reading.position.size(); crossing < finder().crossings(); ++crossing) {
      const V margin = finder().last.value[crossing];
      const V falling = is_below(reading.rate[crossing] * V(rules_.direction), V(0));
      const V rebounding = is_equal(finder().cut_by, V(Real(crossing + 1))) *
                           finder().is_on(crossing, reading.value[crossing]) *
                           is_at_most(reading.value[crossing], margin + margin) * falling;
      set_where(lanes * rebounding, event_state_.rebound, V(Real(crossing + 1)));
    }
  }

  /// One event is much like the last, so the step size that suited that restart is kept, which saves the
  /// rejections that found it.
  NEURVEC_HD void learn_first_step() {
    const V& next = driver.state.step;
    const V suits =
        M::choose_if_less(driver.error, V(Real(1e-4)), next, lower_to(next, driver.length * V(Real(1.1))));
    set_where(event_state_.restarting * (accepted_ - arriving_), event_state_.first_step, suits);
    event_state_.restarting *= V(1) - accepted_;
  }

  /// Restarts the controller after a jump. States that were at rest at 0 until now have no atol yet, and get
  /// one as at the start.
  NEURVEC_HD void restart() {
    auto& state = driver.state;
    set_where(jumps().changed, state.step, lower_to(state.step, event_state_.first_step));
    set_where(arriving_, event_state_.restarting, jumps().changed);
    set_where(arriving_, state.last_step, V(0));
    V starting_up(0);
    for (int i = 0; i < states(); ++i)
      starting_up = either(starting_up, keep_if(neurvec::fabs(state.u[i]) + neurvec::fabs(state.slope[i]),
                                                is_equal(state.atol[i], V(0))));
    starting_up *= arriving_;
    if (!any(starting_up)) return;
    spare_.u = state.u;
    initialise_state(bound(), rules_, driver.time(rules_), state.elapsed, spare_, driver.stepper.point,
                     driver.stepper.next);
    for (int i = 0; i < states(); ++i)
      set_where(starting_up * is_equal(state.atol[i], V(0)), state.atol[i], spare_.atol[i]);
    set_where(starting_up, state.step, raise_to(spare_.step, V(16) * jumps().time_tolerance(state.elapsed)));
    set_where(starting_up, state.max_noise_atol, lower_to(state.max_noise_atol, spare_.max_noise_atol));
    set_where(starting_up, state.starting_up, V(1));
  }

  const System& system_;
  Rules<V> rules_;
  Real* summaries_;
  KeptLaunch<Real, Bound> launch_;
  using Parameters = Binding<System, V>;
  NEURVEC_CARRIED(Parameters, binding_);
  NEURVEC_CARRIED(Events, event_state_);
  /// The lanes that hold a trajectory; those that accept their step; and those whose step ends at a jump.
  LaneMask busy_ = 0;
  V live_;
  V accepted_;
  V arriving_;
  /// Those that must search the step for a peak.
  V may_peak_;
  V horizon_;
  /// Scratch space.
  IntegratorState<V, System::dimension> spare_;
  Vec<V, outputs> frame_;
  Vec<V, System::summaries> totals_;
};

}  // namespace neurvec::detail
