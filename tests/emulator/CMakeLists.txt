# The CUDA emulator, and the shipped CUDA back end compiled against it by the C++ compiler.
find_package(Boost REQUIRED COMPONENTS context)
list(GET CUDAToolkit_INCLUDE_DIRS 0 cuda_include)
set(prelude ${NEURVEC_INCLUDE_ROOT}/neurvec/tests/emulator/prelude.hpp)
set(runtime block.cpp copies.cpp devices.cpp launch.cpp memory.cpp streams.cpp)

add_library(emulator_headers INTERFACE)
target_include_directories(emulator_headers SYSTEM INTERFACE ${cuda_include})
target_link_libraries(emulator_headers INTERFACE neurvec_internal Threads::Threads)

# Compiles CUDA sources, unchanged, as C++. The property holds in this folder only.
function(emulate)
  set_source_files_properties(${ARGN} PROPERTIES LANGUAGE CXX COMPILE_OPTIONS "-include;${prelude}")
endfunction()

add_library(emulator SHARED ${runtime} nvrtc.cpp)
target_link_libraries(emulator PUBLIC emulator_headers neurvec_sanitized PRIVATE neurvec Boost::context ${CMAKE_DL_LIBS})
set(command ${CMAKE_CXX_COMPILER} -std=c++20 -fPIC -w ${NEURVEC_SANITIZER_FLAGS} -isystem ${cuda_include})
set(kernel_prelude ${CMAKE_CURRENT_BINARY_DIR}/kernel_prelude.hpp)
file(CONFIGURE OUTPUT ${kernel_prelude} CONTENT "#include \"${prelude}\"\n")
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # GCC would share the static tables of generated systems, which all have one name, among the modules that are loaded.
  list(APPEND command -fno-gnu-unique)
  # Parsing CUDA's headers would take most of a second for each kernel.
  add_custom_command(OUTPUT ${kernel_prelude}.gch COMMAND ${command} -x c++-header ${kernel_prelude} -o ${kernel_prelude}.gch
                     DEPENDS ${prelude} VERBATIM)
  add_custom_target(emulator_prelude DEPENDS ${kernel_prelude}.gch)
  add_dependencies(emulator emulator_prelude)
endif()
list(APPEND command -shared -include ${kernel_prelude} $<TARGET_FILE:emulator>)
list(JOIN command "|" command)
set_source_files_properties(nvrtc.cpp PROPERTIES COMPILE_DEFINITIONS "EMULATOR_COMPILE_COMMAND=\"${command}\"")

# The emulated back end loads it when it would the real one.
add_library(emulated_cublas SHARED cublas.cpp)
target_link_libraries(emulated_cublas PRIVATE emulator)

set(backend ${PROJECT_SOURCE_DIR}/host/backend/cuda)
neurvec_kernel_sources(kernels)
emulate(${kernels} ${backend}/algorithms.cu ${backend}/device.cu faults.cu)
set_property(SOURCE ${backend}/device.cu faults.cu APPEND PROPERTY COMPILE_OPTIONS
             "--include=${NEURVEC_INCLUDE_ROOT}/neurvec/tests/emulator/curand_prelude.hpp")
set_source_files_properties(${backend}/algorithms.cu PROPERTIES INCLUDE_DIRECTORIES ${CMAKE_CURRENT_SOURCE_DIR}/include
                            COMPILE_DEFINITIONS THRUST_DEVICE_SYSTEM=THRUST_DEVICE_SYSTEM_CPP)
set_source_files_properties(${kernels} ${backend}/algorithms.cu ${backend}/device.cu faults.cu PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
add_library(emulated_cuda MODULE ${kernels} ${NEURVEC_CUDA_SOURCES})
set_target_properties(emulated_cuda PROPERTIES CXX_VISIBILITY_PRESET hidden)
target_include_directories(emulated_cuda SYSTEM PRIVATE ${cuda_include}/cccl)
target_link_libraries(emulated_cuda PRIVATE emulator neurvec ${CMAKE_DL_LIBS})
target_compile_definitions(emulated_cuda PRIVATE NEURVEC_CUBLAS_FILE="$<TARGET_FILE:emulated_cublas>")
add_dependencies(emulated_cuda emulated_cublas)

add_executable(emulator_tests bookkeeping_test.cpp device_test.cpp lanes_test.cpp)
target_link_libraries(emulator_tests PRIVATE test_support device_tests emulator)

add_executable(emulator_faults faults.cu)
target_link_libraries(emulator_faults PRIVATE emulator emulated_cublas)
add_executable(emulator_races faults.cu cublas.cpp ${runtime})
target_link_libraries(emulator_races PRIVATE emulator_headers)
target_compile_options(emulator_races PRIVATE -O0 -fsanitize=thread)
target_link_options(emulator_races PRIVATE -fsanitize=thread)
set_target_properties(emulator emulated_cuda emulator_races emulator_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
add_dependencies(neurvec_test_programs emulated_cuda emulator_tests emulator_faults emulator_races)

set(environment NEURVEC_TEST_DEVICE=cuda NEURVEC_MODULE_CUDA=$<TARGET_FILE:emulated_cuda> NEURVEC_CACHE=${CMAKE_CURRENT_BINARY_DIR}/cache)
foreach(group reference functions codegen network solver adaptive events selftest emulator lanes sharing traffic)
  neurvec_add_test(emulator.${group} "emulator_tests;emulated_cuda" emulator_tests [${group}]~[cpu_only])
  set_tests_properties(emulator.${group} PROPERTIES ENVIRONMENT "${environment}")
endforeach()

# Runs a case of faults.cu, and passes only on the given output. ThreadSanitizer needs fixed addresses on some kernels.
function(expect name program case output)
  add_test(NAME emulator.${name} COMMAND sh -c "if setarch -R true; then fixed='setarch -R'; fi; $fixed \"$0\" $1 2>&1; echo status $?" $<TARGET_FILE:${program}> ${case})
  set_tests_properties(emulator.${name} PROPERTIES PASS_REGULAR_EXPRESSION "${output}")
  neurvec_describe_test(emulator.${name} ${program})
endfunction()

foreach(case sound shipped_kernels limits leading_dimension poison sticky frames missing_wait early_reuse wrong_device
             votes timely_free large_system derived_corrector)
  expect(${case} emulator_faults ${case} "as expected\nstatus 0")
endforeach()
expect(catches_overrun emulator_faults overrun "AddressSanitizer: use-after-poison")
expect(catches_shared_overrun emulator_faults shared_overrun "AddressSanitizer: use-after-poison")
expect(catches_host_read emulator_faults host_read "the host touched device memory")
expect(catches_early_free emulator_faults early_free "AddressSanitizer: use-after-poison")
expect(catches_early_use emulator_faults early_use "AddressSanitizer: use-after-poison")
expect(catches_skipped_vote emulator_faults skipped_vote "a finished thread skipped a vote")
expect(catches_vote_left_for_barrier emulator_faults vote_left_for_barrier "deadlock")
expect(catches_missing_barrier emulator_races missing_barrier "ThreadSanitizer: data race")
expect(barrier_has_no_race emulator_races sound "as expected\nstatus 0")
expect(shipped_kernels_have_no_race emulator_races shipped_kernels "as expected\nstatus 0")
