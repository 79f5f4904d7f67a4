// The runtime's devices, streams and errors. Queued work is done at once.
#include <cstring>
#include <map>

#include <neurvec/tests/emulator/control.hpp>

struct CUstream_st {};  // NOLINT(readability-identifier-naming): the runtime's own name

namespace emulator {
namespace {

std::map<cudaStream_t, long>& streams() {
  static auto& calls = *new std::map<cudaStream_t, long>{{nullptr, 0}};  // outlives every static device
  return calls;
}

}  // namespace

bool use_stream(cudaStream_t stream) {
  const std::scoped_lock lock(device_mutex());
  const auto found = streams().find(stream);
  if (found != streams().end()) ++found->second;
  return found != streams().end();
}

long calls_on(cudaStream_t stream) {
  return streams().at(stream);
}

}  // namespace emulator

using namespace emulator;

cudaError_t cudaGetDeviceCount(int* count) {
  *count = 1;
  return cudaSuccess;
}

cudaError_t cudaSetDevice(int index) {
  return index == 0 ? cudaSuccess : cudaErrorInvalidDevice;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int index) {
  *properties = {};
  std::strncpy(properties->name, "CUDA emulator (not a GPU)", sizeof(properties->name) - 1);
  properties->major = 7;
  properties->minor = 5;
  properties->sharedMemPerBlockOptin = max_shared_bytes;
  // Small, so that a few hundred trajectories already make several tiles and chunks.
  properties->multiProcessorCount = 1;
  properties->maxThreadsPerMultiProcessor = 128;
  return cudaSetDevice(index);
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned /*flags*/) {
  const std::scoped_lock lock(device_mutex());
  streams()[*stream = new CUstream_st] = 0;
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  const std::scoped_lock lock(device_mutex());
  if (stream == nullptr || streams().erase(stream) == 0) return cudaErrorInvalidResourceHandle;
  delete stream;
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  const std::scoped_lock lock(device_mutex());
  return streams().contains(stream) ? cudaSuccess : cudaErrorInvalidResourceHandle;
}

cudaError_t cudaFuncSetAttribute(const void* kernel, cudaFuncAttribute attribute, int value) {
  if (attribute != cudaFuncAttributeMaxDynamicSharedMemorySize || value > max_shared_bytes)
    return cudaErrorInvalidValue;
  allow_shared_bytes(kernel, value);
  return cudaSuccess;
}

cudaError_t cudaGetLastError() {
  return cudaSuccess;
}

const char* cudaGetErrorString(cudaError_t error) {
  switch (error) {
    case cudaErrorMemoryAllocation:
      return "out of memory";
    case cudaErrorIllegalAddress:
      return "a host pointer was passed to a kernel";
    case cudaErrorInvalidConfiguration:
      return "invalid configuration argument";
    default:
      return error == cudaSuccess ? "no error" : "invalid argument";
  }
}
