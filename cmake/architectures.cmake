# Chooses CMAKE_CUDA_ARCHITECTURES. PTX serves any later GPU, but only under a driver as new as the toolkit. Machine code
# needs just the same major version, and runs on the later minor versions of its own architecture.
execute_process(COMMAND nvidia-smi --query-gpu=compute_cap --format=csv,noheader OUTPUT_VARIABLE present ERROR_QUIET)
string(REPLACE "." "" present "${present}")
string(REGEX MATCHALL "[0-9]+" present "${present}")

# A wheel that is built where there is no GPU must be meant for another machine.
if(NEURVEC_GPUS STREQUAL "all" OR (NEURVEC_GPUS STREQUAL "AUTO" AND NEURVEC_WHEEL AND NOT present))
  set(CMAKE_CUDA_ARCHITECTURES 75 80-real 86-real 90-real 100-real 120-real)
elseif(NEURVEC_GPUS MATCHES "^(AUTO|local)$")
  execute_process(COMMAND ${CMAKE_CUDA_COMPILER} --list-gpu-code OUTPUT_VARIABLE known ERROR_QUIET)
  set(CMAKE_CUDA_ARCHITECTURES 75)
  foreach(number ${present})
    if(number GREATER 75 AND known MATCHES "sm_${number}\n")
      list(APPEND CMAKE_CUDA_ARCHITECTURES ${number}-real)
    endif()
  endforeach()
  list(REMOVE_DUPLICATES CMAKE_CUDA_ARCHITECTURES)
else()
  message(FATAL_ERROR "NEURVEC_GPUS takes AUTO, local or all, not ${NEURVEC_GPUS}")
endif()
message(STATUS "neurvec: CUDA architectures ${CMAKE_CUDA_ARCHITECTURES}")
