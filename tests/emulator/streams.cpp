// Streams, events and graphs. Work waits until the host does, or now and then starts early, and the streams
// then take turns in a seeded order that only their waits constrain.
#include <algorithm>
#include <cstdlib>
#include <deque>
#include <memory>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include <neurvec/tests/emulator/internals.hpp>

namespace emulator {

/// A point in a stream, which is passed once that much of its work is done.
struct Mark {
  std::shared_ptr<CUstream_st> stream = {};
  long count = 0;

  bool passed() const;
};

struct Queued {
  Work work;
  bool essential;
  std::vector<Mark> after;
};

}  // namespace emulator

// NOLINTBEGIN(readability-identifier-naming): the runtime's own names
struct CUgraph_st {
  int device;
  std::vector<emulator::Work> nodes = {};
};

struct CUgraphExec_st {
  CUgraph_st graph;
};

struct CUstream_st {
  int device;
  /// Whether it takes turns with its device's default stream.
  bool blocking;
  std::deque<emulator::Queued> waiting = {};
  long done = 0;
  bool destroyed = false;
  /// While it captures.
  CUgraph_st* graph = nullptr;
};

struct CUevent_st {
  int device;
  emulator::Mark mark = {};
};
// NOLINTEND(readability-identifier-naming)

namespace emulator {

bool Mark::passed() const {
  return !stream || stream->done >= count;
}

namespace {

using StreamPointer = std::shared_ptr<CUstream_st>;

struct Schedule {
  /// The first two are the devices' default streams.
  std::vector<StreamPointer> streams = {std::make_shared<CUstream_st>(CUstream_st{0, true}),
                                        std::make_shared<CUstream_st>(CUstream_st{1, true})};
  std::mt19937 random{
      std::getenv("NEURVEC_TEST_SEED") != nullptr ? std::stoul(std::getenv("NEURVEC_TEST_SEED")) : 1};
};

Schedule& schedule() {
  static Schedule& only = *new Schedule;  // outlives every static device
  return only;
}

StreamPointer stream_of(cudaStream_t handle) {
  if (handle == nullptr) return schedule().streams[current_device()];
  const auto found = std::ranges::find(schedule().streams, handle, &StreamPointer::get);
  return found != schedule().streams.end() && !handle->destroyed ? *found : nullptr;
}

Mark end_of(const StreamPointer& stream) {
  return {.stream = stream, .count = stream->done + std::ssize(stream->waiting)};
}

void take_a_turn() {
  std::vector<StreamPointer> ready;
  for (const StreamPointer& stream : schedule().streams) {
    if (!stream->waiting.empty() && std::ranges::all_of(stream->waiting.front().after, &Mark::passed))
      ready.push_back(stream);
  }
  CUstream_st& stream = *ready.at(schedule().random() % ready.size());
  const Queued& next = stream.waiting.front();
  cudaError_t& error = sticky_error(stream.device);
  if (next.work && (error == cudaSuccess || next.essential)) {
    const DeviceAccess access(stream.device);
    if (const cudaError_t status = next.work(); error == cudaSuccess) error = status;
  }
  stream.waiting.pop_front();
  ++stream.done;
  std::erase_if(schedule().streams,
                [](const StreamPointer& old) { return old->destroyed && old->waiting.empty(); });
}

cudaError_t wait_for(const Mark& mark) {
  while (!mark.passed()) take_a_turn();
  return reported(mark.stream ? sticky_error(mark.stream->device) : cudaSuccess);
}

cudaError_t add(cudaStream_t handle, Queued queued) {
  const Lock lock(machine_mutex());
  const StreamPointer stream = stream_of(handle);
  if (!stream) return reported(cudaErrorInvalidResourceHandle);
  if (stream->graph != nullptr) {
    if (!queued.work || queued.essential) return reported(cudaErrorStreamCaptureUnsupported);
    stream->graph->nodes.push_back(std::move(queued.work));
    return cudaSuccess;
  }
  const cudaError_t earlier = sticky_error(stream->device);
  if (earlier != cudaSuccess && !queued.essential) return reported(earlier);
  if (handle == nullptr) ++counts().default_stream_calls;
  const StreamPointer& usual = schedule().streams[stream->device];
  for (const StreamPointer& other : schedule().streams) {
    if (other->device == stream->device && other->blocking && stream->blocking &&
        (stream == usual || other == usual))
      queued.after.push_back(end_of(other));
  }
  stream->waiting.push_back(std::move(queued));
  if (schedule().random() % 8 == 0) take_a_turn();
  return reported(earlier);
}

}  // namespace

void seed_order(unsigned seed) {
  schedule().random.seed(seed);
}

int device_of(cudaStream_t stream) {
  const Lock lock(machine_mutex());
  const StreamPointer found = stream_of(stream);
  return found ? found->device : -1;
}

cudaError_t enqueue(cudaStream_t stream, Work work, bool essential) {
  return add(stream, {.work = std::move(work), .essential = essential, .after = {}});
}

bool is_capturing(cudaStream_t stream) {
  const Lock lock(machine_mutex());
  const StreamPointer found = stream_of(stream);
  return found && found->graph != nullptr;
}

cudaError_t wait_for_device(int device) {
  const Lock lock(machine_mutex());
  ++counts().device_waits;
  for (const StreamPointer& stream : std::vector(schedule().streams)) {
    if (stream->device == device) wait_for(end_of(stream));
  }
  return reported(sticky_error(device));
}

}  // namespace emulator

using namespace emulator;

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags) {
  const Lock lock(machine_mutex());
  const CUstream_st created{.device = current_device(), .blocking = flags != cudaStreamNonBlocking};
  *stream = schedule().streams.emplace_back(std::make_shared<CUstream_st>(created)).get();
  return cudaSuccess;
}

/// What it has queued still runs.
cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  const Lock lock(machine_mutex());
  if (stream == nullptr || !stream_of(stream)) return reported(cudaErrorInvalidResourceHandle);
  stream->destroyed = true;
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  const Lock lock(machine_mutex());
  if (is_capturing(stream)) return reported(cudaErrorStreamCaptureUnsupported);
  const StreamPointer found = stream_of(stream);
  return found ? wait_for(end_of(found)) : reported(cudaErrorInvalidResourceHandle);
}

cudaError_t cudaDeviceSynchronize() {
  return wait_for_device(current_device());
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned /*flags*/) {
  *event = new CUevent_st{current_device()};
  return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  const Lock lock(machine_mutex());
  delete event;
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  const Lock lock(machine_mutex());
  if (device_of(stream) != event->device) return reported(cudaErrorInvalidResourceHandle);
  const cudaError_t status = enqueue(stream, {});
  event->mark = end_of(stream_of(stream));
  return status;
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
  const Lock lock(machine_mutex());
  return wait_for(event->mark);
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned /*flags*/) {
  const Lock lock(machine_mutex());
  return add(stream, {.work = {}, .essential = false, .after = {event->mark}});
}

cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode /*mode*/) {
  const Lock lock(machine_mutex());
  if (stream == nullptr || !stream_of(stream) || is_capturing(stream))
    return reported(cudaErrorStreamCaptureUnsupported);
  stream->graph = new CUgraph_st{stream->device};
  return cudaSuccess;
}

cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* graph) {
  const Lock lock(machine_mutex());
  if (!is_capturing(stream)) return reported(cudaErrorIllegalState);
  *graph = std::exchange(stream->graph, nullptr);
  return cudaSuccess;
}

cudaError_t cudaGraphInstantiate(cudaGraphExec_t* ready, cudaGraph_t graph, unsigned long long /*flags*/) {
  *ready = new CUgraphExec_st{*graph};
  return cudaSuccess;
}

cudaError_t cudaGraphLaunch(cudaGraphExec_t ready, cudaStream_t stream) {
  const Lock lock(machine_mutex());
  if (device_of(stream) != ready->graph.device) return reported(cudaErrorInvalidResourceHandle);
  ++counts().graph_launches;
  for (const Work& node : ready->graph.nodes) {
    if (const cudaError_t status = enqueue(stream, node); status != cudaSuccess) return status;
  }
  return cudaSuccess;
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) {
  delete graph;
  return cudaSuccess;
}

cudaError_t cudaGraphExecDestroy(cudaGraphExec_t ready) {
  delete ready;
  return cudaSuccess;
}
