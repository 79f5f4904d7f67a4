// The modes of the located switches, at a jump. Each has a level, and a side: 1 or -1 while the solution
// slides along the level's boundary on that side, and else 0.
//
// A switch that does not slide takes the level of its position. One that has just passed a boundary starts to
// slide along it, and stops as soon as a slope there turns away, which is at once if the solution goes
// through.
#pragma once

#include <neurvec/kernels/adaptive/integrator.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {

/// It changes only the lanes that it is given. Like StepReader, it is a base of its `Owner`.
template <class Owner, class System, class Reading, class V>
class SwitchLevels {
 public:
  /// Notes the boundaries that the solution has reached by itself. `now` is read with the step's own modes.
  NEURVEC_SELDOM void arrive(const V& lanes, const Reading& now) {
    place(now);
    for (int k = 0; k < count(); ++k) {
      arrivals_[k] = now.position[k];
      newcomers_[k] = V(0);
      if (!bound().may_slide(k)) continue;
      const V back = sign_of(level(k) - levels_[k]);
      newcomers_[k] = lanes * is_equal(side(k), V(0)) * is_equal(neurvec::fabs(back), V(1));
      set_where(newcomers_[k], side(k), back);
      set_where(newcomers_[k], level(k), levels_[k]);
    }
    owner().bind();
  }

  /// Moves the modes toward agreement with `now`, and returns whether any moved. The caller then reads again.
  NEURVEC_SELDOM bool adjust(const V& lanes, const Reading& now) {
    place(now);
    V moved(0);
    for (int k = 0; k < count(); ++k) {
      // An event, or another switch, may have taken the position off its boundary.
      const V stays = is_at_most(neurvec::fabs(now.position[k] - arrivals_[k]), tolerances_[k]);
      const V loose = lanes * (V(1) - neurvec::fabs(side(k)) * stays);
      const V unknown = (V(1) - is_equal(level(k), level(k))) * (V(1) - is_equal(levels_[k], levels_[k]));
      moved = either(
          moved, loose * (V(1) - either(unknown, is_equal(level(k), levels_[k])) * is_equal(side(k), V(0))));
      set_where(loose, side(k), V(0));
      set_where(loose, level(k), levels_[k]);
    }
    // Slides end one at a time, as each changes the others' shares. A newcomer's may be far out of range.
    for (int round = 0; round < 2; ++round) {
      for (int k = 0; k < count(); ++k) {
        if (!bound().may_slide(k)) continue;
        const V turned = is_below(V(0), raise_to(now.value[2 * k], now.value[2 * k + 1]));
        // A side whose slope is 0 or NaN turns nothing back: the solution goes through, to rest or fail
        // there.
        const V own = pick(is_below(V(0), side(k)), now.value[2 * k + 1], now.value[2 * k]);
        const V leaving = lanes * (V(1) - moved) * neurvec::fabs(side(k)) *
                          (round == 0 ? newcomers_[k] * either(turned, V(1) - is_below(own, V(0))) : turned);
        set_where(leaving, side(k), V(0));
        moved += leaving;
      }
    }
    if (any(moved)) owner().bind();
    return any(moved);
  }

  /// At the start nothing slides.
  NEURVEC_HD void begin() {
    for (int k = 0; k < count(); ++k) arrivals_[k] = newcomers_[k] = V(0);
  }

 private:
  friend Owner;
  template <class, class, class, class>
  friend class Jumps;
  SwitchLevels() = default;

  NEURVEC_HD Owner& owner() { return static_cast<Owner&>(*this); }
  NEURVEC_HD const auto& bound() { return owner().bound(); }
  NEURVEC_HD int count() const { return levels_.size(); }
  NEURVEC_HD V& level(int k) { return owner().parameters()[owner().parameters().size() - 2 * (count() - k)]; }
  NEURVEC_HD V& side(int k) {
    return owner().parameters()[owner().parameters().size() - 2 * (count() - k) + 1];
  }

  NEURVEC_HD void place(const Reading& now) {
    const auto& driver = owner().driver;
    bound().place(driver.state.u, driver.time(owner().rules()), now.position, levels_, tolerances_);
  }

  /// What `place` found.
  Vec<V, System::located> levels_;
  Vec<V, System::located> tolerances_;
  /// The positions before the jump changed anything, and the lanes in which each began to slide there.
  Vec<V, System::located> arrivals_;
  Vec<V, System::located> newcomers_;
};

}  // namespace neurvec::detail
