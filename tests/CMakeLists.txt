# Test programs are not part of `all`: scripts/test builds them through this target.
add_custom_target(neurvec_test_programs)
set_directory_properties(PROPERTIES EXCLUDE_FROM_ALL ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
find_package(Catch2 QUIET)
if(NOT Catch2_FOUND)
  message(STATUS "neurvec: Catch2 was not found, so there are no tests; scripts/test installs it")
  return()
endif()

set(NEURVEC_SANITIZER_FLAGS -O0 -fsanitize=address,undefined -fno-sanitize-recover=all)
add_library(neurvec_sanitized INTERFACE)
target_compile_options(neurvec_sanitized INTERFACE ${NEURVEC_SANITIZER_FLAGS})
target_link_options(neurvec_sanitized INTERFACE ${NEURVEC_SANITIZER_FLAGS})

# The tests of `scripts/test --quick`: all of the library on this CPU but its long trainings, and a tour of the program and
# of the Python package.
set(NEURVEC_QUICK_TESTS "^(cpu\\..*|cli\\.(commands|files|side_files)|python\\.(jobs|tracing))$")

# Labels a test with the first part of its name, and records what scripts/test must build for it: targets, `wheel` or
# `test-python`.
function(neurvec_describe_test name)
  string(REGEX MATCH "^[^.]+" labels ${name})
  if(name MATCHES "${NEURVEC_QUICK_TESTS}" AND NOT name STREQUAL cpu.training)
    list(APPEND labels quick)
  endif()
  set_tests_properties(${name} PROPERTIES LABELS "${labels}")
  list(JOIN ARGN " " needs)
  file(APPEND ${PROJECT_BINARY_DIR}/tests/needs.txt "${name} ${needs}\n")
endfunction()
file(WRITE ${PROJECT_BINARY_DIR}/tests/needs.txt "")

# A test that cannot run here exits with 77, and is reported as skipped.
function(neurvec_add_test name needs)
  add_test(NAME ${name} COMMAND ${ARGN})
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 900 ENVIRONMENT
                       "NEURVEC_CACHE=${PROJECT_BINARY_DIR}/tests/cache;OMP_WAIT_POLICY=passive;PYTHONDONTWRITEBYTECODE=1")
  # The others would each wait for NVRTC, for every system that they make up.
  if(NOT name MATCHES "gpu|^emulator")
    set_property(TEST ${name} APPEND PROPERTY ENVIRONMENT CUDA_VISIBLE_DEVICES=)
  endif()
  neurvec_describe_test(${name} ${needs})
endfunction()

add_library(test_support OBJECT support/support.cpp)
target_link_libraries(test_support PUBLIC neurvec neurvec_internal Catch2::Catch2WithMain)
target_compile_definitions(test_support PUBLIC NEURVEC_SOURCE="${PROJECT_SOURCE_DIR}")
target_compile_options(test_support PUBLIC -O0)

# The same cases run on the CPU, under the emulator, and on a GPU where there is one.
add_library(device_tests OBJECT systems/reference_test.cpp nn/network_test.cpp host/solver_test.cpp host/selftest_test.cpp
            host/functions_test.cpp host/codegen_test.cpp host/adaptive_test.cpp host/events_test.cpp)
add_library(host_tests OBJECT host/accuracy_test.cpp host/config_test.cpp host/emitter_test.cpp host/kernel_cache_test.cpp host/machine_test.cpp
            host/equations_test.cpp host/files_test.cpp host/interval_test.cpp host/jacobian_test.cpp host/model_test.cpp
            host/program_test.cpp host/sizing_test.cpp host/stream_test.cpp
            host/training_test.cpp host/tune_test.cpp api/configuration_test.cpp api/context_test.cpp api/fitting_test.cpp api/memory_test.cpp)
foreach(objects device_tests host_tests)
  target_link_libraries(${objects} PUBLIC test_support)
  set_target_properties(${objects} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endforeach()

list(GET NEURVEC_INSTRUCTION_SETS 0 instruction_set)
add_executable(neurvec_tests kernels/adaptive_test.cpp kernels/math_test.cpp kernels/parameters_test.cpp kernels/sensitivities_test.cpp kernels/step_test.cpp bench/significance_test.cpp)
set_target_properties(neurvec_tests PROPERTIES UNITY_BUILD ON)
target_link_libraries(neurvec_tests PRIVATE test_support device_tests host_tests)
add_dependencies(neurvec_tests neurvec_program)
set_source_files_properties(kernels/math_test.cpp PROPERTIES COMPILE_OPTIONS "${NEURVEC_FLAGS_${instruction_set}}")
set(computing_groups emitter reference functions codegen network solver adaptive events equations model stream training tune context)
foreach(group kernels machine config files bench ${computing_groups})
  neurvec_add_test(cpu.${group} neurvec_tests neurvec_tests [${group}])
endforeach()
neurvec_add_test(cpu.machine_avx512 neurvec_tests neurvec_tests [machine_avx512])

# What computes is tested on AVX2 as well, where the build would use AVX-512.
if(avx512 IN_LIST NEURVEC_INSTRUCTION_SETS)
  if(NOT TARGET neurvec_cpu_avx2)
    neurvec_add_cpu_module(avx2)
    set_target_properties(neurvec_cpu_avx2 PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
    add_dependencies(neurvec_test_programs neurvec_cpu_avx2)
  endif()
  foreach(group ${computing_groups})
    neurvec_add_test(avx2.${group} "neurvec_tests;neurvec_cpu_avx2" env NEURVEC_SIMD=avx2 NEURVEC_MODULE_CPU_AVX2=$<TARGET_FILE:neurvec_cpu_avx2>
                     $<TARGET_FILE:neurvec_tests> [${group}])
  endforeach()
endif()

foreach(group reference functions codegen network solver adaptive events selftest)
  neurvec_add_test(gpu.${group} neurvec_tests env NEURVEC_TEST_DEVICE=cuda $<TARGET_FILE:neurvec_tests> [${group}]~[cpu_only])
endforeach()

# The readers that we wrote, compiled again under the sanitizers.
set(readers files/array files/csv files/csv_columns files/csv_line files/encoding files/file files/json files/npy files/safetensors support/text
            expr/forms expr/graph expr/interval expr/lexer expr/lookup expr/operations expr/parser expr/removable expr/spline machine/tape machine/traced)
list(TRANSFORM readers PREPEND ${PROJECT_SOURCE_DIR}/host/)
list(TRANSFORM readers APPEND .cpp)
add_executable(neurvec_fuzz fuzz/fuzz.cpp ${readers})
set_target_properties(neurvec_fuzz PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(neurvec_fuzz PRIVATE neurvec_internal neurvec_sanitized)
target_compile_definitions(neurvec_fuzz PRIVATE _GLIBCXX_ASSERTIONS)
foreach(reader csv npy json tensors expression)
  neurvec_add_test(fuzz.${reader} neurvec_fuzz neurvec_fuzz ${reader} 4000)
endforeach()
add_dependencies(neurvec_test_programs neurvec_tests neurvec_fuzz)

if(NEURVEC_WITH_MPI)
  add_executable(funneled api/funneled.cpp)
  target_compile_options(funneled PRIVATE -O0)
  target_link_libraries(funneled PRIVATE neurvec MPI::MPI_CXX)
  add_dependencies(neurvec_test_programs funneled)
endif()

if(NEURVEC_WITH_CUDA)
  add_executable(nvrtc_tests cuda/nvrtc_test.cpp ${PROJECT_SOURCE_DIR}/host/backend/cuda/compiler.cpp)
  target_link_libraries(nvrtc_tests PRIVATE test_support CUDA::nvrtc)
  add_dependencies(neurvec_test_programs nvrtc_tests)
  neurvec_add_test(cuda.nvrtc nvrtc_tests nvrtc_tests)
  add_executable(compile_kernel cuda/compile_kernel.cpp ${PROJECT_SOURCE_DIR}/host/backend/cuda/compiler.cpp)
  target_link_libraries(compile_kernel PRIVATE neurvec neurvec_internal CUDA::nvrtc)
  set_target_properties(compile_kernel PROPERTIES NEURVEC_MODULE ON)  # it loads no back end, so it waits for none
  add_dependencies(neurvec_test_programs compile_kernel)
  add_subdirectory(emulator)
else()
  neurvec_add_test(emulator "" sh -c "echo the emulator needs the headers of the CUDA Toolkit; exit 77")
endif()

# The programs as their users meet them. scripts/test makes this Python, which has NumPy and safetensors.
file(GLOB scripts RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS */test_*.py)
list(FILTER scripts EXCLUDE REGEX ^python/)
set(needs_of_bench.bundle all)
set(needs_of_bench.program all)
set(needs_of_cli.mpi funneled)
set(needs_of_cuda.resources nvrtc_tests)
set(needs_of_package.install all)
set(needs_of_package.cuda_examples all emulator)
foreach(script ${scripts})
  string(REGEX REPLACE "^(.+)/test_(.+)\\.py$" "\\1.\\2" name ${script})
  set(needs test-python neurvec_program)
  foreach(target ${needs_of_${name}})
    if(TARGET ${target} OR target STREQUAL all)
      list(APPEND needs ${target})
    endif()
  endforeach()
  neurvec_add_test(${name} "${needs}" env NEURVEC_BUILD=${PROJECT_BINARY_DIR} PYTHONPATH=${CMAKE_CURRENT_SOURCE_DIR}/support
                   ${PROJECT_BINARY_DIR}/test-python/bin/python ${CMAKE_CURRENT_SOURCE_DIR}/${script})
endforeach()

# The Python package, as scripts/test has installed it from its wheel. Its libraries import much faster with bytecode.
file(GLOB scripts CONFIGURE_DEPENDS python/test_*.py)
foreach(script ${scripts})
  string(REGEX REPLACE "^.*/test_(.+)\\.py$" "python.\\1" name ${script})
  set(needs wheel neurvec_program)
  if(name STREQUAL python.gpu_arrays AND TARGET emulated_cuda)
    list(APPEND needs emulated_cuda)
  elseif(name STREQUAL python.machine_code AND TARGET compile_kernel)
    list(APPEND needs compile_kernel)
  endif()
  neurvec_add_test(${name} "${needs}" env -u PYTHONDONTWRITEBYTECODE PYTHONPYCACHEPREFIX=${PROJECT_BINARY_DIR}/bytecode
                   NEURVEC_BUILD=${PROJECT_BINARY_DIR} ${PROJECT_BINARY_DIR}/tools-python/bin/pytest -q -rs ${script})
endforeach()
# That is pytest's status if a whole file is skipped.
set_tests_properties(python.gpu_libraries python.torch PROPERTIES SKIP_RETURN_CODE 5)

# The longest start first, so that none is left to run alone at the end.
set_tests_properties(package.install PROPERTIES COST 1000)
set_tests_properties(cpu.training cli.tune cli.adaptive PROPERTIES COST 100)
