#include <algorithm>
#include <set>

#include <neurvec/host/expr/forms.hpp>
#include <neurvec/host/problem/guard.hpp>

namespace neurvec::detail {
namespace {

/// A denominator may vary by this factor within a step that brings it near its least.
constexpr double max_denominator_ratio = 64;
/// The operand of a saturating function may move by this much within a step, and by `stride_growth` times its
/// distance from 0 besides. From `saturated` on, it may move freely.
constexpr double max_stride = 4;
constexpr double stride_growth = 8;
constexpr double saturated = 6;
/// The radians by which an angle in a peak's function may turn within a step.
constexpr double max_turn = 1.5;
/// The share of a step, at either end, in which it may pass a clamp.
constexpr double end_zone = 1e-3;

class GuardBuilder {
 public:
  GuardBuilder(StepBounds& bounds, const Guarded& guarded, const StepTerms& step)
      : bounds_(bounds),
        graph_(*step.brief.graph),
        motion_(bounds.motion()),
        guarded_(guarded),
        step_(step),
        zero_(step.brief.number(0)),
        free_(step.brief.number(infinity)) {}

  std::optional<Guard> run() {
    std::vector<int> roots = guarded_.slopes;
    roots.insert(roots.end(), guarded_.peaks.begin(), guarded_.peaks.end());
    const std::vector<bool> needed = graph_.needed_by(roots);
    const std::vector<bool> in_peak = graph_.needed_by(guarded_.peaks);
    for (int id = 0; id < std::ssize(needed); ++id) {
      if (needed[id] && motion_.moves(id)) note(id, in_peak[id]);
    }
    for (const int denominator : denominators_) guard_denominator(denominator);
    for (const int operand : pulses_) guard_pulse(operand);
    for (const int margin : guarded_.clamps) guard_clamp(margin);
    if (guard_) guard_->pulses = pulses_;
    return guard_;
  }

 private:
  Term term(int id) const { return {graph_, id}; }
  Node node(int id) const { return graph_.nodes()[id]; }
  Term first(int id) { return bounds_.at(id, 0); }
  Term last(int id) { return bounds_.at(id, StepBounds::end); }
  bool is_square(int id) const {
    return graph_.op(id) == Operator::multiply && node(id).operands[0] == node(id).operands[1];
  }

  void add(const Term& screen, const Term& share) {
    guard_ = guard_ ? Guard{least(guard_->screen, screen), least(guard_->share, share)}
                    : Guard{least(free_, screen), least(free_, share)};
  }
  /// For a rule that a brief step is spared.
  Term shortened_if(const Term& truth, const Term& share) const {
    return choose(truth * (1 - step_.brief), share, free_);
  }

  void note(int id, bool in_peak) {
    const auto [x, y] = node(id).operands;
    const Operator op = graph_.op(id);
    if (op == Operator::divide) note_poles(y, x);
    if (op == Operator::tan) denominators_.insert(term(x).call(Operator::cos).id);
    if (op == Operator::pow && (graph_.op(y) == Operator::negate || node(y).value < 0))
      note_poles(x, zero_.id);
    if (graph_.is(id, trait::saturating) && may_be_pulse(id)) pulses_.insert(x);
    if (graph_.is(id, trait::periodic) && in_peak) guard_turn(x);
    if (!motion_.is_timed(id)) return;
    if (op == Operator::pow && !motion_.moves(y)) guard_power(x, term(y));
    int base = id;
    double exponent = 1;
    for (; is_square(base); exponent *= 2) base = node(base).operands[0];
    if (exponent >= 8) guard_power(base, zero_.number(exponent));
  }

  /// A monotonic exponential of the states makes no pulse, and neither do the units of a network.
  bool may_be_pulse(int id) const {
    const int x = node(id).operands[0];
    if (motion_.is_timed(x)) return true;
    if (graph_.op(id) == Operator::exp || graph_.op(id) == Operator::cosh) {
      if (motion_.degree(x) > 1) return true;
    }
    return motion_.variable(x) != Motion::several &&
           (graph_.is(id, trait::zero_at_zero) || graph_.op(id) == Operator::cosh);
  }

  /// Adds the nodes that move, and at whose zeros this is 0. `through_angles` leaves out a sine's further
  /// zeros.
  void add_zeros(int id, bool through_angles, std::vector<int>& zeros) const {
    const Fraction fraction = fraction_of(graph_, id);
    for (const int factor : fraction.sides[0]) {
      if (!motion_.moves(factor) || std::ssize(zeros) > max_form_nodes) continue;
      const Operator op = graph_.op(factor);
      if (const std::optional<Rise> rise = rise_in(graph_, factor)) {
        add_zeros(rise->exponent, through_angles, zeros);
      } else if (graph_.is(factor, trait::zero_at_zero) && op != Operator::divide && op != Operator::negate &&
                 (through_angles || !graph_.is(factor, trait::periodic))) {
        add_zeros(node(factor).operands[0], through_angles, zeros);
      } else if (op != Operator::exp && op != Operator::cosh && op != Operator::exprel &&
                 op != Operator::inverse_exprel) {
        zeros.push_back(factor);
      }
    }
  }

  /// A zero of the denominator that the numerator shares is no pole.
  void note_poles(int denominator, int numerator) {
    std::vector<int> below;
    std::vector<int> above;
    add_zeros(denominator, false, below);
    add_zeros(numerator, true, above);
    for (const int zero : below) {
      const Terms terms = terms_of(graph_, zero);
      const auto shared = std::ranges::find_if(
          above, [&](int other) { return ratio_of(terms_of(graph_, other), terms).has_value(); });
      shared == above.end() ? void(denominators_.insert(zero)) : void(above.erase(shared));
    }
  }

  /// Below 0 unless the node is plainly at least 0 throughout the step. It evaluates no dear function.
  Term sign_screen(int id, int depth = 0) {
    const Operator op = graph_.op(id);
    const auto [x, y] = node(id).operands;
    if (!motion_.moves(id) || depth > 8) return bounds_.of(id).low;
    if (op == Operator::exp) return zero_;
    if (op == Operator::pow || op == Operator::sqrt || op == Operator::half_power)
      return sign_screen(x, depth + 1);
    if (op == Operator::add || op == Operator::multiply || op == Operator::divide)
      return least(sign_screen(x, depth + 1), sign_screen(y, depth + 1));
    return bounds_.of(id).low;
  }

  /// For a sum c + |v|^2, c + v(0) . v(1), which is below 0 if the step takes v half way round the origin.
  /// That needs no bounds.
  std::optional<Term> turn_of_squares(const Terms& terms) {
    Term sum = zero_;
    for (const auto& [id, weight] : terms) {
      if (weight < 0 || (id >= 0 && motion_.moves(id) && (!is_square(id) || motion_.degree(id) != 2)))
        return std::nullopt;
      const int base = id >= 0 && motion_.moves(id) ? node(id).operands[0] : -1;
      sum = sum + weight * (base >= 0 ? first(base) * last(base)
                                      : (id < 0 ? zero_.number(1) : term(id).call(Operator::abs)));
    }
    return sum;
  }

  /// The share of the step that stops just short of the node's zero, or else half.
  Term share_to_zero(int id) {
    const Term root = first(id) / (first(id) - last(id));
    return choose((zero_ < root) * (root < zero_.number(1)), greatest(0.9 * root, zero_.number(1e-3)),
                  zero_.number(0.5));
  }

  /// Whether a brief step must still not pass this denominator's zero, as in y' = -y / (K + y) with a K that
  /// is too small for the time to resolve: it reads one state, which is at 0, where its own slope holds it
  /// back.
  Term is_barrier(int denominator) {
    const int state = motion_.variable(denominator);
    if (state < 0 || state >= std::ssize(guarded_.slopes) || motion_.is_timed(denominator)) return zero_;
    const int u = graph_.input(Operator::state, state);
    const Term move = last(u) - first(u);
    const Term slope = term(Substitution(graph_, u, zero_.id)(guarded_.slopes[state]));
    return (first(u).call(Operator::abs) < 2 * move.call(Operator::abs)) *
           (slope * move.call(Operator::sign) * bounds_.length().call(Operator::sign) <= zero_);
  }

  void guard_denominator(int id) {
    const Terms terms = terms_of(graph_, id);
    const int state = motion_.variable(id);
    const auto rule = [&](const Term& hidden) {
      const int root = motion_.degree(id) > 1 && state >= 0 ? graph_.input(Operator::state, state) : id;
      // A step may start at the zero, as one of if(r > 0, x/r, 0) does.
      return choose(first(id),
                    choose(hidden * greatest(1 - step_.brief, is_barrier(id)), share_to_zero(root), free_),
                    free_);
    };
    if (const std::optional<Term> turn = motion_.is_timed(id) ? std::nullopt : turn_of_squares(terms))
      return add(*turn, rule(*turn < zero_));
    bool logistic = true;
    bool dear = false;
    Term smallest = terms.size() > 1 ? free_ : zero_;
    for (const auto& [part, weight] : terms) {
      const bool moves = part >= 0 && motion_.moves(part);
      const bool exponential = moves && graph_.op(part) == Operator::exp;
      if (exponential && motion_.variable(part) != Motion::several) pulses_.insert(node(part).operands[0]);
      logistic = logistic && weight > 0 && (part < 0 || exponential);
      dear = dear || (moves && motion_.degree(part) > 1 && !motion_.is_timed(part));
      if (terms.size() > 1)
        smallest =
            least(smallest, std::abs(weight) * (part < 0 ? zero_.number(1) : bounds_.of(part).magnitude()));
    }
    if (logistic) return;
    const Interval range = bounds_.of(id);
    const Term near = range.mignitude();
    const Term dip = max_denominator_ratio * near - range.magnitude();
    const Term share = rule((dip < zero_) * (near <= 8 * smallest));
    if (motion_.degree(id) == 1 && (terms.contains(-1) || state != Motion::several))
      return add(range.low * range.high, share);
    if (motion_.degree(id) == 1) return add(first(id) * last(id), share);
    const bool sum = std::ranges::all_of(terms, [](const auto& part) { return part.second > 0; });
    add(dear && sum && terms.size() > 1 ? sign_screen(id) : dip, share);
  }

  void guard_pulse(int id) {
    const Interval range = bounds_.of(id);
    const Term distance = range.mignitude();
    const Term stride = range.high - range.low;
    const Term hidden =
        (max_stride + stride_growth * distance < stride) * (distance < zero_.number(saturated));
    add(max_stride - (motion_.degree(id) == 1 ? (last(id) - first(id)).call(Operator::abs) : stride),
        shortened_if(hidden, zero_.number(0.25)));
  }

  /// x^n is a narrow pulse where |x| peaks near 1, if that peak is e^2 times the ends.
  void guard_power(int id, const Term& exponent) {
    const Term top = bounds_.of(id).magnitude();
    const Term ends = greatest(first(id).call(Operator::abs), last(id).call(Operator::abs));
    const Term slack = greatest(exponent * (ends - top) + 2 * top, -20 + exponent * (1 - top));
    add(slack, shortened_if(slack < zero_, zero_.number(0.5)));
  }

  void guard_turn(int angle) {
    const Term turn = (last(angle) - first(angle)).call(Operator::abs);
    const Term aim = 0.7 * max_turn / turn;
    add(max_turn / 12 - turn, shortened_if(zero_.number(1), choose(turn < zero_.number(max_turn),
                                                                   greatest(aim, zero_.number(1)), aim)));
  }

  /// An error estimate may miss a kink by any factor, unless that lies at an end of the step. So the step
  /// ends there. If both ends are on one side, the margin's control points must not stray to the other.
  void guard_clamp(int margin) {
    const Term stray = least(first(margin) * bounds_.at(margin, 1), first(margin) * bounds_.at(margin, 2));
    const Term ends = first(margin) * last(margin);
    const Term root = first(margin) / (first(margin) - last(margin));
    Term moved = zero_;
    for (const int id : graph_.subgraph({margin})) {
      if (graph_.op(id) == Operator::state && motion_.moves(id))
        moved = moved + (last(id) - first(id)).call(Operator::abs) * step_.weight_of(node(id).index);
    }
    const Term inside =
        (zero_.number(end_zone) < root) * (root < zero_.number(1 - end_zone)) * (zero_.number(1) < moved);
    add(least(stray, ends), least(shortened_if((stray < zero_) * (zero_ < ends), zero_.number(0.6)),
                                  shortened_if(inside, (1 + end_zone / 2) * root)));
  }

  StepBounds& bounds_;
  Graph& graph_;
  const Motion& motion_;
  const Guarded& guarded_;
  const StepTerms& step_;
  Term zero_;
  /// The share of a step that nothing limits.
  Term free_;
  std::set<int> denominators_;
  /// The operands of saturating functions.
  std::set<int> pulses_;
  std::optional<Guard> guard_;
};

}  // namespace

std::optional<Guard> guard_of(StepBounds& bounds, const Guarded& guarded, const StepTerms& step) {
  return GuardBuilder(bounds, guarded, step).run();
}

}  // namespace neurvec::detail
