# Compiler settings shared by every target of the project.
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
# -O3 doubles the time that the kernels take to compile, and gains nothing.
string(REPLACE "-O3" "-O2" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")

add_compile_options("$<$<COMPILE_LANGUAGE:CXX>:-Wall;-Wextra;-Wpedantic;-Wshadow>"
                    "$<$<COMPILE_LANGUAGE:CUDA>:-Xcompiler=-Wall,-Wextra>")
if(NEURVEC_WERROR)
  set(CMAKE_COMPILE_WARNING_AS_ERROR ON)
endif()

# What the CPU back ends are compiled with. None of these changes IEEE results but for fusing
# a multiplication and an addition.
set(NEURVEC_MATH_FLAGS -O2 -ffp-contract=fast -fno-math-errno -fno-trapping-math)
set(NEURVEC_FLAGS_avx2 ${NEURVEC_MATH_FLAGS} -march=x86-64-v3 -mtune=skylake)
set(NEURVEC_FLAGS_avx512 ${NEURVEC_MATH_FLAGS} -march=x86-64-v4 -mtune=skylake-avx512)

set(NEURVEC_INSTRUCTION_SETS ${NEURVEC_SIMD})
if(NEURVEC_SIMD STREQUAL "native")
  file(STRINGS /proc/cpuinfo wide_flags REGEX "^flags.*avx512vl" LIMIT_COUNT 1)
  if(wide_flags)
    set(NEURVEC_INSTRUCTION_SETS avx512)
  else()
    set(NEURVEC_INSTRUCTION_SETS avx2)
  endif()
endif()
