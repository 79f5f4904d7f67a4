# Turns the list of built-in systems into a header, and into the sources of their kernels.
set(NEURVEC_PREBUILT_SYSTEMS "")
set(builtin_entries "")
set(windowed_entries "")
set(windowed_includes "")

macro(neurvec_builtin name)
  cmake_parse_arguments(system "" WINDOWED PREBUILT ${ARGN})
  string(APPEND builtin_entries " X(${name})")
  foreach(type ${system_PREBUILT})
    list(APPEND NEURVEC_PREBUILT_SYSTEMS "${name}=${type}")
  endforeach()
  if(system_WINDOWED)
    string(APPEND windowed_entries " X(${system_WINDOWED})")
    string(APPEND windowed_includes "#include <neurvec/systems/${name}.hpp>\n")
  endif()
endmacro()
include(${PROJECT_SOURCE_DIR}/host/problem/builtin/list.cmake)

file(CONFIGURE OUTPUT ${NEURVEC_INCLUDE_ROOT}/neurvec/generated/builtin_systems.hpp CONTENT "// From host/problem/builtin/list.cmake.
#pragma once
${windowed_includes}#define NEURVEC_FOR_EACH_BUILTIN(X)${builtin_entries}
#define NEURVEC_FOR_EACH_WINDOWED(X)${windowed_entries}
")

# Sets `result` to generated source files that register the prebuilt CUDA kernels, one for each type and precision.
# A quick build has none: the few kernels that a first run needs are compiled when it needs them.
function(neurvec_kernel_sources result)
  set(sources "")
  if(NEURVEC_QUICK)
    set(NEURVEC_PREBUILT_SYSTEMS "")
  endif()
  foreach(system ${NEURVEC_PREBUILT_SYSTEMS})
    string(REGEX MATCH "^([^=]+)=(.+)$" matched "${system}")
    set(name ${CMAKE_MATCH_1})
    set(family ${CMAKE_MATCH_2})
    string(REGEX REPLACE "[^0-9]" "" size "${family}")
    foreach(real float double)
      string(REPLACE "<P" "<${real}" type "${family}")
      set(source ${PROJECT_BINARY_DIR}/generated/kernels_${name}${size}_${real}.cu)
      file(CONFIGURE OUTPUT ${source} CONTENT "#include <neurvec/host/backend/cuda/entry.cuh>
#include <neurvec/systems/${name}.hpp>
namespace neurvec::detail {
[[maybe_unused]] static const bool added = register_kernels<${type}, ${real}>(\"${family}\");
}
")
      list(APPEND sources ${source})
    endforeach()
  endforeach()
  set(${result} ${sources} PARENT_SCOPE)
endfunction()
