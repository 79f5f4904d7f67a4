find_package(Boost REQUIRED)

file(GLOB suites CONFIGURE_DEPENDS suites/*.cpp)
add_executable(neurvec-bench main.cpp bench.cpp derivatives.cpp table.cpp workload.cpp ${suites})
# The suites only arrange work; none of their own code is timed.
target_compile_options(neurvec-bench PRIVATE -O1)
set_target_properties(neurvec-bench PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 7 INSTALL_RPATH ${NEURVEC_PROGRAM_RPATH})
target_link_libraries(neurvec-bench PRIVATE neurvec neurvec_internal CLI11::CLI11 Boost::headers)
add_dependencies(neurvec-bench neurvec_program)

foreach(set ${NEURVEC_INSTRUCTION_SETS})
  neurvec_add_module(bench_${set} native/odeint.cpp native/peak.cpp)
  neurvec_ship_module(bench_${set} neurvec-bench)
  # Boost.odeint copies a stepper before it fills the stepper's arrays.
  target_compile_options(neurvec_bench_${set} PRIVATE ${NEURVEC_FLAGS_${set}} -O3
                         "$<$<CXX_COMPILER_ID:GNU>:-Wno-uninitialized;-Wno-maybe-uninitialized>")
  target_link_libraries(neurvec_bench_${set} PRIVATE Boost::headers OpenMP::OpenMP_CXX)
endforeach()

file(CREATE_LINK ${PROJECT_SOURCE_DIR}/examples ${PROJECT_BINARY_DIR}/share/neurvec/examples SYMBOLIC)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/peers ${PROJECT_BINARY_DIR}/share/neurvec/peers SYMBOLIC)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/models ${PROJECT_BINARY_DIR}/share/neurvec/models SYMBOLIC)
install(TARGETS neurvec-bench)
install(DIRECTORY models DESTINATION share/neurvec)
install(DIRECTORY peers DESTINATION share/neurvec FILES_MATCHING PATTERN *.py PATTERN *.c PATTERN __pycache__ EXCLUDE)
