// What a Context keeps between calls, and what each call shares.
#pragma once

#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <neurvec/host/api/detail/access.hpp>
#include <neurvec/host/solver/dynamics.hpp>
#include <neurvec/nn/detail/cholesky.hpp>

namespace neurvec::detail {

namespace fitting {
class BoundObjective;
}  // namespace fitting

class Runtime {
 public:
  Runtime(Options options, Listener listener, Ranks ranks);

  const Options& options() const { return options_; }
  const Communicator& ranks() const { return Access::open(ranks_); }
  Reporter reporter() { return ranks().leads() ? Reporter(channel_) : Reporter(channel_).quieted(); }
  /// Says which it is when it first opens it.
  Device& device();
  /// Valid for as long as the Context.
  Dynamics bind(const System& system) { return {device(), system, reporter()}; }
  void cancel() noexcept { channel_.cancelled = true; }

 private:
  friend class Call;

  Options options_;
  Ranks ranks_;
  Channel channel_;
  /// Shared with the results that lie in its memory.
  std::shared_ptr<Device> device_;
  /// The most recent, with the latest first.
  std::list<std::shared_ptr<const fitting::BoundObjective>> objectives_;
  std::mutex turn_;
};

/// One call of a Context, which has the runtime to itself while it lives.
class Call {
 public:
  enum class Sharing : unsigned char { one_process, across_ranks };

  Call(Runtime& runtime, const char* command, Sharing sharing = Sharing::one_process);
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call();

  Dynamics bind(const System& system);
  /// The runtime keeps it for later calls.
  const fitting::BoundObjective& bind(const std::shared_ptr<const fitting::Problem>& problem);
  /// Memory of the device that the caller may keep. Throws TooLarge.
  std::shared_ptr<void> lend_memory(double bytes) const;

  /// The first entries of the summary of a command that ran the system.
  Json summary_head(const System& system) const;
  /// With the warnings so far.
  Report report(const Json& summary, std::string text, std::vector<Path> written = {}) const;

 private:
  Runtime& runtime_;
  const char* command_;
  std::scoped_lock<std::mutex> turn_;
  std::optional<SerialBlas> serial_blas_;
};

}  // namespace neurvec::detail
