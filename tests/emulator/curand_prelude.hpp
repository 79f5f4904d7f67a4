// Makes cuRAND's own device functions ordinary ones.
#pragma once

#include <cuda_runtime.h>

#define QUALIFIERS static inline

// For a generator that neurvec does not use, cuRAND declares these two in a way that clashes with the
// emulator's. NOLINTBEGIN(readability-identifier-naming)
#define blockDim curand_block_dim
#define threadIdx curand_thread_index
// NOLINTEND(readability-identifier-naming)
#include <curand_kernel.h>
#undef blockDim
#undef threadIdx
