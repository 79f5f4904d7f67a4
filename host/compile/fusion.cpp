#include <span>

#include <neurvec/host/compile/fusion.hpp>

namespace neurvec::detail {
namespace {

class Fuser {
 public:
  explicit Fuser(std::vector<Instruction>& block)
      : block_(block), fused_(block.size()), range_(block), temporaries_(range_.size()) {
    for (int place = 0; place < std::ssize(block); ++place) {
      is_written_[static_cast<int>(block[place].result.store)] = true;
      if (block[place].result.store == Store::temporary) temporary(block[place].result).place = place;
      for (const Slot& operand : block[place].operands) {
        if (operand.store == Store::temporary) ++temporary(operand).uses;
      }
    }
  }

  void run() {
    std::vector<std::optional<Fusion>> fusions(block_.size());
    std::ranges::transform(block_, fusions.begin(), [&](const Instruction& each) { return claim(each); });
    for (std::size_t place = 0; place < block_.size(); ++place) {
      if (fused_[place]) {
        if (block_[place].op == Operator::multiply) hold_factors(block_[place]);
      } else {
        const std::optional<Fusion>& fusion = fusions[place];
        code_.push_back(fusion ? multiply_add(block_[place], *fusion) : block_[place]);
      }
    }
    block_ = std::move(code_);
  }

 private:
  struct Temporary {
    /// Of the instruction that writes it.
    int place = 0;
    int uses = 0;
  };
  struct Fusion {
    /// The operand of the sum that is the product, and the place of that.
    int side;
    int product;
    bool negated;
  };

  Temporary& temporary(const Slot& slot) { return temporaries_[slot.index - range_.first]; }

  /// The place of the instruction that writes it, if only one reads it; or else -1.
  int sole_source(const Slot& slot) {
    return slot.store == Store::temporary && temporary(slot).uses == 1 ? temporary(slot).place : -1;
  }

  /// Marks the product that a sum takes in, and the negations between them.
  std::optional<Fusion> claim(const Instruction& sum) {
    if (sum.op != Operator::add && sum.op != Operator::subtract) return std::nullopt;
    for (const int side : {1, 0}) {
      bool negated = side == 1 && sum.op == Operator::subtract;
      int source = sole_source(sum.operands[side]);
      for (; source >= 0 && block_[source].op == Operator::negate; negated = !negated)
        source = sole_source(block_[source].operands[0]);
      if (source < 0 || block_[source].op != Operator::multiply) continue;
      for (Slot link = sum.operands[side]; !fused_[source]; link = block_[sole_source(link)].operands[0])
        fused_[sole_source(link)] = true;
      return Fusion{.side = side, .product = source, .negated = negated};
    }
    return std::nullopt;
  }

  Slot compute(Operator op, const Slot& operand, bool per_lane) {
    code_.push_back(
        {.op = op, .result = {Store::temporary, range_.end++}, .operands = {operand}, .per_lane = per_lane});
    return code_.back().result;
  }

  /// An array's element may change before the sum is reached.
  void hold_factors(Instruction& product) {
    for (Slot& factor : std::span(product.operands).first(2)) {
      if (factor.store != Store::temporary && is_written_[static_cast<int>(factor.store)])
        factor = compute(Operator::copy, factor, product.per_lane);
    }
  }

  Instruction multiply_add(Instruction sum, const Fusion& fusion) {
    const auto with_sign = [&](const Slot& slot, bool negated) {
      return negated ? compute(Operator::negate, slot, sum.per_lane) : slot;
    };
    const std::array<Slot, 3>& factors = block_[fusion.product].operands;
    sum.operands = {
        with_sign(factors[0], fusion.negated), factors[1],
        with_sign(sum.operands[1 - fusion.side], fusion.side == 0 && sum.op == Operator::subtract)};
    sum.op = Operator::multiply_add;
    return sum;
  }

  std::vector<Instruction>& block_;
  std::vector<bool> fused_;
  std::array<bool, store_count> is_written_ = {};
  /// New temporaries extend it.
  TemporaryRange range_;
  std::vector<Temporary> temporaries_;
  std::vector<Instruction> code_;
};

}  // namespace

void fuse_products(std::vector<Instruction>& block) {
  Fuser(block).run();
}

}  // namespace neurvec::detail
