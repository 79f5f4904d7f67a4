# The loadable modules: a back end for each instruction set and for CUDA, and MPI.

# The systems whose kernels are compiled ahead, as name=type. host/system/builtin.cpp gives the same names.
set(NEURVEC_BUILTIN_SYSTEMS
    "spring_chain_20=SpringChain<REAL, 20>" "pendulum_2=Pendulum<REAL, 2>" "elastic_pendulum=ElasticPendulum<REAL>"
    "henon_heiles=HenonHeiles<REAL>" "pendulum_1=Pendulum<REAL, 1>")

# Sets `result` to generated source files that register the kernels of the given systems, one per precision.
function(neurvec_kernel_sources result entries header extension)
  set(sources "")
  foreach(system ${ARGN})
    string(REGEX MATCH "^([^=]+)=(.+)$" matched "${system}")
    set(name ${CMAKE_MATCH_1})
    set(family ${CMAKE_MATCH_2})
    foreach(real float double)
      string(REPLACE REAL ${real} type "${family}")
      set(source ${PROJECT_BINARY_DIR}/generated/${entries}_${name}_${real}.${extension})
      file(CONFIGURE OUTPUT ${source} CONTENT "#include <neurvec/host/backend/${header}>
#include <neurvec/host/backend/registry.hpp>
namespace neurvec::detail {
[[maybe_unused]] static const bool added_${name}_${real} = Registry<${entries}>::add<${type}, ${real}>(\"${name}\");
}
")
      list(APPEND sources ${source})
    endforeach()
  endforeach()
  set(${result} ${sources} PARENT_SCOPE)
endfunction()

# `program` is the one that loads it.
function(neurvec_add_module name program)
  add_library(neurvec_${name} MODULE ${ARGN})
  set_target_properties(neurvec_${name} PROPERTIES
                        PREFIX "" OUTPUT_NAME ${name} LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/neurvec
                        CXX_VISIBILITY_PRESET hidden CUDA_VISIBILITY_PRESET hidden INSTALL_RPATH "$ORIGIN/..")
  target_link_libraries(neurvec_${name} PRIVATE neurvec neurvec_internal)
  add_dependencies(${program} neurvec_${name})
  install(TARGETS neurvec_${name} LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/neurvec)
endfunction()

neurvec_kernel_sources(kernels CpuEntries cpu/entry.hpp cpp ${NEURVEC_BUILTIN_SYSTEMS})
foreach(set ${NEURVEC_INSTRUCTION_SETS})
  if(NOT DEFINED NEURVEC_FLAGS_${set})
    message(FATAL_ERROR "NEURVEC_SIMD takes native, avx2 and avx512, not ${set}")
  endif()
  neurvec_add_module(cpu_${set} neurvec_program ${kernels} host/backend/cpu/device.cpp host/backend/cpu/compiler.cpp)
  list(JOIN NEURVEC_FLAGS_${set} " " flags)
  target_compile_options(neurvec_cpu_${set} PRIVATE ${NEURVEC_FLAGS_${set}})
  target_compile_definitions(neurvec_cpu_${set} PRIVATE NEURVEC_KERNEL_FLAGS="${flags}" NEURVEC_XSIMD_INCLUDE="${NEURVEC_XSIMD_INCLUDE}")
  target_include_directories(neurvec_cpu_${set} SYSTEM PRIVATE ${NEURVEC_CBLAS_INCLUDE} ${NEURVEC_XSIMD_INCLUDE})
  target_link_libraries(neurvec_cpu_${set} PRIVATE OpenMP::OpenMP_CXX LAPACK::LAPACK)
endforeach()

if(NEURVEC_WITH_CUDA)
  neurvec_kernel_sources(kernels CudaEntries cuda/entry.cuh cu ${NEURVEC_BUILTIN_SYSTEMS})
  neurvec_add_module(cuda neurvec_program ${kernels} host/backend/cuda/device.cu host/backend/cuda/algorithms.cu host/backend/cuda/compiler.cpp)
  set_target_properties(neurvec_cuda PROPERTIES INSTALL_RPATH "$ORIGIN/..;/usr/local/cuda/lib64")
  list(FILTER kernels INCLUDE REGEX "_float\\.cu$")
  set_source_files_properties(${kernels} PROPERTIES COMPILE_OPTIONS
                              "-Xptxas=--warn-on-spills,--warn-on-local-memory-usage,--warn-on-double-precision-use")
  target_link_libraries(neurvec_cuda PRIVATE CUDA::cudart_static CUDA::cublas CUDA::nvrtc)
endif()

if(NEURVEC_WITH_MPI)
  neurvec_add_module(mpi neurvec_program host/backend/mpi/ranks.cpp)
  target_link_libraries(neurvec_mpi PRIVATE MPI::MPI_CXX)
endif()
