// The walker of a hybrid system. A step ends at the next known jump, or is cut where an edge rises. Each lane
// crosses its own jumps, while the others wait unchanged.
#pragma once

#include <neurvec/kernels/hybrid/jumps.hpp>
#include <neurvec/kernels/hybrid/paced.hpp>
#include <neurvec/kernels/hybrid/watcher.hpp>

namespace neurvec::detail {

template <class Scheme, Hybrid System, class V>
class Walker<Scheme, System, V> {
 public:
  using Real = RealOf<V>;
  using Bound = typename Binding<System, V>::Bound;
  static constexpr int outputs = System::outputs;
  static constexpr int modes = System::varying - System::given;

  struct Record {
    Course<Real, System::dimension> course;
    Ledger<Real, System::events, System::peaks> ledger;
    Vec<Real, modes> held_modes;
    /// Set where it starts and where it ends.
    Vec<Real, outputs> frame;
  };
  static_assert(sizeof(Record) ==
                sizeof(Real) * (Course<Real, System::dimension>::words +
                                ledger_words(System::events, System::peaks, modes, outputs)));

  Driver<Scheme, Bound, V> driver;

  NEURVEC_HD Walker(const System& system, const Rules<Real>& rules, const Leg<Real>& leg)
      : system_(system),
        rules_(rules),
        summaries_(leg.summaries),
        watcher_(binding_.bound, rules_, driver),
        jumps_(system, rules_, binding_, driver, watcher_, ledger_) {
    driver.start = V(leg.start);
  }
  Walker(const Walker&) = delete;
  Walker& operator=(const Walker&) = delete;

  NEURVEC_HD const Rules<Real>& rules() const { return rules_; }

  NEURVEC_HD void load_states(int lane, Column<const Real> inputs) {
    for (int i = 0; i < states; ++i) M::set_lane(driver.course.u[i], lane, i < inputs_states ? inputs[i] : 0);
  }
  NEURVEC_HD void load_parameters(int lane, Column<const Real> inputs) {
    for (int i = 0; i < System::given; ++i)
      M::set_lane(binding_.parameters[i], lane, inputs[inputs_states + i]);
  }
  NEURVEC_HD void bind() { binding_.update(system_); }
  NEURVEC_SELDOM void load(int lane, const Record& record) {
    load_lane<V>(driver.course, lane, record.course);
    load_lane<V>(ledger_, lane, record.ledger);
    for (int i = 0; i < modes; ++i)
      M::set_lane(binding_.parameters[System::given + i], lane, record.held_modes[i]);
  }
  NEURVEC_SELDOM void store(int lane, Record& record) const {
    store_lane<V>(driver.course, lane, record.course);
    store_lane<V>(ledger_, lane, record.ledger);
    for (int i = 0; i < modes; ++i)
      record.held_modes[i] = M::lane(binding_.parameters[System::given + i], lane);
  }

  NEURVEC_SELDOM void begin() {
    driver.course.elapsed = V(0);
    ledger_.next_jump = ledger_.fate = ledger_.last_cut = ledger_.crowd = ledger_.rebound = V(0);
    ledger_.first_step = V(Limits<Real>::largest);
    ledger_.passed[System::events] = ledger_.marks[mark::height(System::events, System::peaks)] = V(0);
    for (int event = 0; event < System::events; ++event) {
      ledger_.marks[mark::firings(event)] = V(0);
      ledger_.marks[mark::first_time(event)] = V(Limits<Real>::not_a_number());
    }
    for (int peak = 0; peak < System::peaks; ++peak) {
      height(peak) = V(-Limits<Real>::largest) * V(2);
      peak_time(peak) = driver.start;
    }
    for (int i = System::given; i < System::varying; ++i) binding_.parameters[i] = V(0);
    if constexpr (only_flows) {
      bind();
      ledger_.next_jump = V(rules_.span);
      ledger_.restarting = V(0);
    } else {
      jumps_.begin();
      cross(V(1));
      ledger_.restarting = jumps_.changed;
    }
    driver.begin(binding_.bound, rules_);
  }
  NEURVEC_HD Status first_status(int lane) const {
    return status_or(lane, rules_.span > 0 ? Status::running : Status::finished);
  }

  NEURVEC_HD void try_step([[maybe_unused]] LaneMask busy) {
    auto& course = driver.course;
    if constexpr (System::has_pace && !is_paced<Scheme>)
      course.step =
          lower_to(course.step, V(1) / binding_.bound.pace(course.u, course.slope, driver.time(rules_)));
    driver.try_step(binding_.bound, rules_, ledger_.next_jump);
    watcher_.open();
    if constexpr (only_flows) {
      horizon_ = driver.reach;
    } else {
      find_end(busy);
    }
  }
  NEURVEC_HD const V& horizon() const { return horizon_; }
  NEURVEC_HD void prepare_frames() { watcher_.prepare(); }
  NEURVEC_HD void frame_at(const V& elapsed, Vec<V, outputs>& values) {
    const V share = driver.share_at(elapsed);
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      if (System::is_observed(i))
        spare_.u[i] = M::choose_if_less(V(0), share, watcher_.state_at(i, share), driver.course.u[i]);
    }
    binding_.bound.report(spare_.u, mul_add(V(rules_.direction), elapsed, driver.start), values);
  }

  NEURVEC_HD void conclude() {
    if constexpr (only_flows) {
      driver.conclude(rules_);
    } else {
      conclude_at_jumps();
    }
  }
  NEURVEC_HD LaneMask stopping() const { return driver.stopping(rules_) | M::lanes_less(V(0), ledger_.fate); }
  NEURVEC_HD Status status(int lane) const { return status_or(lane, driver.status(rules_, lane)); }

  NEURVEC_SELDOM void take_stock() {
    report(driver.course.u, driver.time(rules_), frame_);
    binding_.bound.summarise(driver.course.u, driver.time(rules_), ledger_.marks, totals_);
  }
  NEURVEC_HD void hand_in(int lane, Index trajectory, Index stride, bool failed, Record& record) const {
    store_lane<V>(frame_, lane, record.frame);
    for (int i = 0; i < System::summaries; ++i)
      summaries_[i * stride + trajectory] = failed ? Limits<Real>::not_a_number() : M::lane(totals_[i], lane);
  }
  static NEURVEC_HD Real output(const Record& record, int i) { return record.frame[i]; }

 private:
  using M = Math<V>;
  using Stepper = Driver<Scheme, Bound, V>;
  using Watch = Watcher<Bound, Stepper, V, Rosenbrock<Scheme>>;
  static constexpr int states = System::dimension;
  static constexpr int inputs_states = states - System::integrals;
  /// A system that is here for its outputs alone is spared the code of jumps, and the time to compile it.
  static constexpr bool only_flows =
      System::events + System::switches + Watch::watches == 0 && !is_paced<Scheme>;
  /// Cuts pile up if this many in a row come within this share of the elapsed time of each other.
  static constexpr Real most_crowded = 32 + 4 * System::edges;
  static constexpr auto crowded_share = Real(sizeof(Real) == 4 ? 4e-6 : 1e-10);

  NEURVEC_HD V& height(int peak) { return ledger_.marks[mark::height(System::events, peak)]; }
  NEURVEC_HD V& peak_time(int peak) { return ledger_.marks[mark::peak_time(System::events, peak)]; }

  /// Of the step that was tried, which an edge may cut short.
  NEURVEC_HD void find_end(LaneMask busy) {
    if (busy != busy_) heed(busy);
    accepted_ = driver.if_accepted(live_, V(0));
    seen_off_ = V(0);
    NEURVEC_UNROLL(System::edges)
    for (int edge = 0; edge < System::edges; ++edge) {
      const V off = watcher_.find_edge(edge, accepted_);
      set_where(is_equal(ledger_.rebound, V(Real(edge + 1))), seen_off_, off);
    }
    const V end = System::edges > 0 ? watcher_.elapsed_at(watcher_.end) : driver.reach;
    arriving_ = accepted_ * either(watcher_.cut, is_at_most(ledger_.next_jump, end));
    // A frame at a jump waits for the step after it.
    horizon_ = end - keep_if(arriving_, jumps_.slop(end));
  }

  NEURVEC_HD void conclude_at_jumps() {
    NEURVEC_UNROLL(System::peaks)
    for (int peak = 0; peak < System::peaks; ++peak)
      watcher_.follow_peak(System::edges + peak, accepted_, height(peak), peak_time(peak));
    if constexpr (System::edges > 0) {
      if (any(accepted_ * ledger_.rebound)) check_rebound();
    }
    const bool jumping = any(arriving_);
    if (jumping) approach_jump();
    driver.conclude(rules_);
    if constexpr (System::events > 0 && !is_paced<Scheme>) learn_first_step();
    if (jumping) take_jump();
  }

  NEURVEC_SELDOM void heed(LaneMask busy) {
    busy_ = busy;
    for (int lane = 0; lane < M::width; ++lane) M::set_lane(live_, lane, Real((busy >> lane) & 1));
  }

  NEURVEC_SELDOM void report(const State<System, V>& u, const V& t, Vec<V, outputs>& values) const {
    binding_.bound.report(u, t, values);
  }

  NEURVEC_HD Status status_or(int lane, Status otherwise) const {
    const Real end = M::lane(ledger_.fate, lane);
    if (end == 0) return otherwise;
    if (end == fate::stopped) return Status::finished;
    return end == fate::piled_up ? Status::piled_up : Status::not_finite;
  }

  /// A rebound that comes down again without having been seen off its edge is too low for the numbers.
  NEURVEC_SELDOM void check_rebound() {
    V returning(0);
    for (int edge = 0; edge < System::edges; ++edge)
      returning += is_equal(ledger_.rebound, V(Real(edge + 1))) * is_below(V(0), watcher_.last.rate[edge]);
    const V lost = accepted_ * returning * (V(1) - seen_off_);
    set_where(lost, ledger_.fate, V(fate::piled_up));
    set_where(accepted_ * seen_off_, ledger_.rebound, V(0));
    // It ends where it stood.
    set_where(lost, driver.error, V(2));
    arriving_ *= V(1) - lost;
  }

  /// Keeps what the driver is about to overwrite.
  NEURVEC_SELDOM void approach_jump() {
    const auto& course = driver.course;
    spare_.step = course.step;
    if (!any(watcher_.cut)) return jumps_.remember(watcher_.last);
    driver.attempt.prepare_unobserved(course.u, driver.length * V(rules_.direction));
    for (int i = 0; i < states; ++i) spare_.u[i] = watcher_.state_at(i, watcher_.end);
    spare_.elapsed = watcher_.elapsed_at(watcher_.end);
    spare_.residue = mul_add(watcher_.end, driver.length, course.residue) - (spare_.elapsed - course.elapsed);
    if constexpr (System::conditional) {
      watcher_.read_within(watcher_.before, jumps_.now);
      jumps_.remember(jumps_.now);
    }
  }

  NEURVEC_SELDOM void take_jump() {
    auto& course = driver.course;
    const bool cutting = System::edges > 0 && any(watcher_.cut * arriving_);
    if (cutting) move_to_cut(watcher_.cut * arriving_);
    set_where(arriving_, course.step,
              driver.step_after_cut(rules_, spare_.step, watcher_.end * driver.length));
    cross(arriving_);
    evaluate_apart(binding_.bound, course.u, spare_.slope, driver.time(rules_));
    for (int i = 0; i < states; ++i) set_where(arriving_, course.slope[i], spare_.slope[i]);
    set_where(jumps_.changed, ledger_.rebound, V(0));
    if (cutting && any(watcher_.cut * jumps_.changed)) find_rebound(watcher_.cut * jumps_.changed);
    if constexpr (!is_paced<Scheme>) restart();
  }

  NEURVEC_HD void move_to_cut(const V& lanes) {
    auto& course = driver.course;
    for (int i = 0; i < states; ++i) set_where(lanes, course.u[i], spare_.u[i]);
    set_where(lanes, course.elapsed, spare_.elapsed);
    if constexpr (Stepper::compensated) set_where(lanes, course.residue, spare_.residue);
    if constexpr (System::cornered > 0) {
      // However closely a table's corners follow each other, they come to an end.
      const V at_corner = is_below(V(Real(2 * System::located)), watcher_.cutter) *
                          is_at_most(watcher_.cutter, V(Real(2 * (System::located + System::cornered))));
      count_crowd(lanes * (V(1) - at_corner));
    } else {
      count_crowd(lanes);
    }
  }

  NEURVEC_HD void count_crowd(const V& lanes) {
    const auto& course = driver.course;
    const V crowded = is_at_most(course.elapsed - ledger_.last_cut,
                                 V(crowded_share) * raise_to(course.elapsed, V(Real(1e-6) * rules_.span)));
    set_where(lanes, ledger_.crowd, crowded * (ledger_.crowd + V(1)));
    set_where(lanes, ledger_.last_cut, course.elapsed);
    set_where(lanes * is_below(V(most_crowded), ledger_.crowd), ledger_.fate, V(fate::piled_up));
  }

  NEURVEC_SELDOM void cross(const V& lanes) {
    jumps_.cross(lanes);
    for (int peak = 0; peak < System::peaks; ++peak)
      watcher_.note_peak(lanes, jumps_.now.value[System::edges + peak], driver.course.elapsed, height(peak),
                         peak_time(peak));
    V probe(0);
    for (int i = 0; i < states; ++i) probe = mul_add(driver.course.u[i], V(0), probe);
    set_where(keep_if(probe, lanes), ledger_.fate, V(fate::not_finite));
  }

  /// An edge that has just risen, and that the events have left on but falling.
  NEURVEC_SELDOM void find_rebound(const V& lanes) {
    const auto& course = driver.course;
    auto& now = jumps_.now;
    watcher_.read(course.u, course.slope, course.elapsed, V(1), now);
    for (int edge = 0; edge < System::edges; ++edge) {
      const V margin = watcher_.last.value[edge];
      const V falling = is_below(now.rate[edge] * V(rules_.direction), V(0));
      const V rebounding = is_equal(watcher_.cutter, V(Real(edge + 1))) *
                           Watch::is_on(edge, now.value[edge]) *
                           is_at_most(now.value[edge], margin + margin) * falling;
      set_where(lanes * rebounding, ledger_.rebound, V(Real(edge + 1)));
    }
  }

  /// One dose is much like the last, so the step that suited that one saves the rejections that found it.
  NEURVEC_HD void learn_first_step() {
    const V& next = driver.course.step;
    const V suits =
        M::choose_if_less(driver.error, V(Real(1e-4)), next, lower_to(next, driver.length * V(Real(1.1))));
    set_where(ledger_.restarting * (accepted_ - arriving_), ledger_.first_step, suits);
    ledger_.restarting *= V(1) - accepted_;
  }

  /// States that have rested at 0 until this jump have no tolerance yet, and get one as at the start.
  NEURVEC_HD void restart() {
    auto& course = driver.course;
    set_where(jumps_.changed, course.step, lower_to(course.step, ledger_.first_step));
    set_where(arriving_, ledger_.restarting, jumps_.changed);
    set_where(arriving_, course.last_step, V(0));
    V waking(0);
    for (int i = 0; i < states; ++i)
      waking = either(waking, keep_if(neurvec::fabs(course.u[i]) + neurvec::fabs(course.slope[i]),
                                      is_equal(course.floor[i], V(0))));
    waking *= arriving_;
    if (!any(waking)) return;
    spare_.u = course.u;
    begin_course(binding_.bound, rules_, driver.time(rules_), spare_, driver.attempt.point,
                 driver.attempt.next);
    for (int i = 0; i < states; ++i)
      set_where(waking * is_equal(course.floor[i], V(0)), course.floor[i], spare_.floor[i]);
    set_where(waking, course.step, raise_to(spare_.step, V(16) * jumps_.slop(course.elapsed)));
    set_where(waking, course.most_slack, lower_to(course.most_slack, spare_.most_slack));
    set_where(waking, course.waking, V(1));
  }

  const System& system_;
  Rules<Real> rules_;
  Real* summaries_;
  Binding<System, V> binding_;
  Ledger<V, System::events, System::peaks> ledger_;
  Watch watcher_;
  Jumps<System, Stepper, Watch, V> jumps_;
  /// The lanes that hold a trajectory; those that accept their step; and those whose step ends at a jump.
  LaneMask busy_ = 0;
  V live_;
  V accepted_;
  V arriving_;
  /// Whether the step has seen the edge of a rebound off.
  V seen_off_;
  V horizon_;
  /// Room to work in.
  Course<V, states> spare_;
  Vec<V, outputs> frame_;
  Vec<V, System::summaries> totals_;
};

}  // namespace neurvec::detail
