# Three ways to use neurvec from your own program. docs/embedding.md explains them.
cmake_minimum_required(VERSION 3.25)
project(neurvec_examples LANGUAGES CXX)
find_package(neurvec REQUIRED)

foreach(example library context)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE neurvec::neurvec)
endforeach()

include(CheckLanguage)
check_language(CUDA)
if(CMAKE_CUDA_COMPILER)
  set(CMAKE_CUDA_ARCHITECTURES 75 CACHE STRING "")
  enable_language(CUDA)
  # CMake 3.25 does not know that nvcc takes C++20.
  set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)
  set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
  set(CMAKE_CUDA_STANDARD 20)

  foreach(example adaptive parameters sensitivities)
    add_executable(${example} ${example}.cu)
    target_link_libraries(${example} PRIVATE neurvec::kernels)
  endforeach()

  # Trains a corrector, and writes it as a header.
  add_custom_command(OUTPUT swing_model.hpp DEPENDS swing.json VERBATIM
                     COMMAND neurvec::program train ${CMAKE_CURRENT_SOURCE_DIR}/swing.json --out swing.safetensors
                     COMMAND neurvec::program export swing.safetensors --out swing_model.hpp --name swing_model)
  add_custom_target(swing_model DEPENDS swing_model.hpp)
  foreach(example device_step launcher)
    add_executable(${example} ${example}.cu)
    add_dependencies(${example} swing_model)
    target_include_directories(${example} PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
    target_link_libraries(${example} PRIVATE neurvec::kernels)
  endforeach()
endif()
