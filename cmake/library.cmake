# neurvec::neurvec, the host library, and the command-line program.
file(GLOB embedded RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS
     kernels/*.hpp kernels/adaptive/*.hpp kernels/events/*.hpp kernels/reverse/*.hpp kernels/schemes/*.hpp
     kernels/cuda/kernel.cuh kernels/cuda/on_chip.cuh kernels/cuda/slice.hpp kernels/cuda/staging.cuh kernels/cuda/warp.cuh
     kernels/cuda/workspace.cuh systems/*.hpp nn/activation.hpp nn/corrector.hpp
     host/backend/job.hpp)
list(JOIN embedded "," embedded_argument)
set(embedded_source ${PROJECT_BINARY_DIR}/generated/embedded_headers.cpp)
add_custom_command(OUTPUT ${embedded_source} DEPENDS ${embedded} cmake/embed_headers.cmake VERBATIM
                   COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DHEADERS=${embedded_argument}
                           -DOUTPUT=${embedded_source} -P ${PROJECT_SOURCE_DIR}/cmake/embed_headers.cmake)

# What the library's own headers need, for the targets of this project that include them.
add_library(neurvec_internal INTERFACE)
target_link_libraries(neurvec_internal INTERFACE neurvec_kernels fmt::fmt nlohmann_json::nlohmann_json)
target_include_directories(neurvec_internal SYSTEM INTERFACE ${NEURVEC_RANDOM123_INCLUDE})
target_compile_definitions(neurvec_internal INTERFACE NEURVEC_VERSION="${PROJECT_VERSION}" JSON_USE_IMPLICIT_CONVERSIONS=0)

set(patterns nn/detail/*.cpp)
foreach(folder api api/detail accuracy backend compile config evaluate expr files fit machine model problem problem/builtin selftest simulate solver support surrogate train tune)
  list(APPEND patterns host/${folder}/*.cpp)
endforeach()
file(GLOB sources RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS ${patterns})

# These loop over trajectories or weights. The rest only arrange work, and optimising it further would only
# lengthen the build.
set(looping ${sources})
list(FILTER looping INCLUDE REGEX
     "^nn/|/fit/(likelihood|objective|pool|priors|subproblem|trust_region)|/machine/|/solver/|/surrogate/(examples|piece|propagator)|/accuracy/(error_norm|trace)|/files/(array|csv|encoding|npy|view)|/(audit|dataset|emit_machine|fusion|graph|jacobian|linearization|log_files|log_rows|loops|operations|row_tables|sparse_lu|spline|statistics|stream|summary_file|table_text|tails|trajectory_file)\\.cpp")
list(REMOVE_ITEM sources ${looping})
# Most of a source's compile time goes on the JSON and fmt headers, so sources are compiled in batches.
add_library(neurvec_arranging OBJECT ${sources})
set_target_properties(neurvec_arranging PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 32)
target_compile_options(neurvec_arranging PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O1> -fno-semantic-interposition)
target_link_libraries(neurvec_arranging PRIVATE neurvec_internal)

add_library(neurvec SHARED ${looping} ${embedded_source} $<TARGET_OBJECTS:neurvec_arranging>)
add_library(neurvec::neurvec ALIAS neurvec)
# A minor release keeps programs compiling, but may add members to the structs that they were compiled with.
set_target_properties(neurvec PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
                                         UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 14)
set_source_files_properties(${embedded_source} host/machine/x86.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_include_directories(neurvec SYSTEM PRIVATE ${NEURVEC_XBYAK_INCLUDE} ${NEURVEC_LAPACKE_INCLUDE} ${NEURVEC_CBLAS_INCLUDE})
target_compile_options(neurvec PRIVATE -fno-semantic-interposition)
# Otherwise a program that is not optimised would lend the library its own copies of std::string's functions.
target_link_options(neurvec PRIVATE LINKER:-Bsymbolic-functions)
target_link_libraries(neurvec PUBLIC neurvec_kernels
                              PRIVATE $<BUILD_INTERFACE:neurvec_internal> LAPACK::LAPACK Threads::Threads ${CMAKE_DL_LIBS})

file(RELATIVE_PATH library_from_programs ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
file(RELATIVE_PATH programs_from_library ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_BINDIR})
target_compile_definitions(neurvec_arranging PRIVATE NEURVEC_PROGRAMS_FROM_LIBRARY="${programs_from_library}")
set(NEURVEC_PROGRAM_RPATH "$ORIGIN/${library_from_programs}")

file(GLOB sources CONFIGURE_DEPENDS host/cli/*.cpp)
add_executable(neurvec_program ${sources})
set_target_properties(neurvec_program PROPERTIES OUTPUT_NAME neurvec EXPORT_NAME program UNITY_BUILD ON
                                                 INSTALL_RPATH ${NEURVEC_PROGRAM_RPATH})
add_executable(neurvec::program ALIAS neurvec_program)
# The commands only pass their arguments on, through the public headers.
target_compile_options(neurvec_program PRIVATE -O0)
target_link_libraries(neurvec_program PRIVATE neurvec CLI11::CLI11)
target_compile_definitions(neurvec_program PRIVATE NEURVEC_VERSION="${PROJECT_VERSION}")

# The plot script looks in ../share/neurvec for the Python package's plots, which need no other part of it.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/neurvec)
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/python/neurvec/plot ${PROJECT_BINARY_DIR}/share/neurvec/neurvec_plot SYMBOLIC)
configure_file(scripts/plot ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/neurvec-plot COPYONLY)
