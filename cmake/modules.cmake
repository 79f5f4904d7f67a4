# The loadable modules: a back end for each instruction set and for CUDA, and MPI.

# The library only loads its modules, so nothing links them. Whatever links the library also gets this empty
# target, which has them built. The modules are the exception, or each would wait for itself.
add_library(neurvec_modules INTERFACE)
target_link_libraries(neurvec INTERFACE
                      $<BUILD_INTERFACE:$<$<NOT:$<BOOL:$<TARGET_PROPERTY:NEURVEC_MODULE>>>:neurvec_modules>>)

function(neurvec_add_module name)
  add_library(neurvec_${name} MODULE ${ARGN})
  set_target_properties(neurvec_${name} PROPERTIES NEURVEC_MODULE ON
                        PREFIX "" OUTPUT_NAME ${name} LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib/neurvec
                        CXX_VISIBILITY_PRESET hidden CUDA_VISIBILITY_PRESET hidden INSTALL_RPATH "$ORIGIN/..")
  target_link_libraries(neurvec_${name} PRIVATE neurvec neurvec_internal)
endfunction()

# Has the module built along with `user`, and installed.
function(neurvec_ship_module name user)
  add_dependencies(${user} neurvec_${name})
  install(TARGETS neurvec_${name} LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/neurvec)
endfunction()

function(neurvec_add_cpu_module set)
  if(NOT DEFINED NEURVEC_FLAGS_${set})
    message(FATAL_ERROR "NEURVEC_SIMD takes native, avx2 and avx512, not ${set}")
  endif()
  set(backend ${PROJECT_SOURCE_DIR}/host/backend/cpu)
  file(GLOB drivers CONFIGURE_DEPENDS ${backend}/*.cpp)
  neurvec_add_module(cpu_${set} ${drivers})
  # A driver's own loops must round as the code that is traced from them does. They call that code all the
  # time, and clear the registers' upper halves only at the end.
  list(REMOVE_ITEM drivers ${backend}/device.cpp)
  set_source_files_properties(${drivers} PROPERTIES COMPILE_OPTIONS "-ffp-contract=off;-mno-vzeroupper" COMPILE_DEFINITIONS NEURVEC_RUN_TIME_SIZES)
  set_source_files_properties(${backend}/traced_schemes.cpp ${backend}/traced_adjoints.cpp
                              PROPERTIES COMPILE_OPTIONS $<$<NOT:$<CONFIG:Debug>>:-O1>)
  target_compile_options(neurvec_cpu_${set} PRIVATE ${NEURVEC_FLAGS_${set}})
  target_include_directories(neurvec_cpu_${set} SYSTEM PRIVATE ${NEURVEC_CBLAS_INCLUDE})
  target_link_libraries(neurvec_cpu_${set} PRIVATE OpenMP::OpenMP_CXX LAPACK::LAPACK)
endfunction()

foreach(set ${NEURVEC_INSTRUCTION_SETS})
  neurvec_add_cpu_module(${set})
  neurvec_ship_module(cpu_${set} neurvec_modules)
endforeach()

if(NEURVEC_WITH_CUDA)
  file(GLOB NEURVEC_CUDA_SOURCES CONFIGURE_DEPENDS host/backend/cuda/*.cu host/backend/cuda/*.cpp)
  neurvec_kernel_sources(kernels)
  neurvec_add_module(cuda ${kernels} ${NEURVEC_CUDA_SOURCES})
  set(search_path $ORIGIN/.. ${CUDAToolkit_LIBRARY_DIR} /usr/local/cuda/lib64)
  if(NEURVEC_TEMPORARY_TOOLKIT)  # from python/backend/neurvec_build.py
    list(REMOVE_AT search_path 1)
  endif()
  if(NEURVEC_WHEEL)
    # Where NVIDIA's own wheels lie, beside the package. Up to CUDA 12, each library had a folder.
    set(folders cu${CUDAToolkit_VERSION_MAJOR} cuda_nvrtc cublas)
    list(TRANSFORM folders REPLACE ".+" "$ORIGIN/../../../nvidia/\\0/lib")
    list(INSERT search_path 1 ${folders})
  endif()
  set_target_properties(neurvec_cuda PROPERTIES INSTALL_RPATH "${search_path}")
  list(FILTER kernels INCLUDE REGEX "_float\\.cu$")
  set_source_files_properties(${kernels} PROPERTIES COMPILE_OPTIONS
                              "-Xptxas=--warn-on-spills,--warn-on-local-memory-usage,--warn-on-double-precision-use")
  target_compile_definitions(neurvec_cuda PRIVATE NEURVEC_CUBLAS_FILE="libcublas.so.${CUDAToolkit_VERSION_MAJOR}")
  target_link_libraries(neurvec_cuda PRIVATE CUDA::cudart_static CUDA::nvrtc ${CMAKE_DL_LIBS})
  neurvec_ship_module(cuda neurvec_modules)
endif()

# The CUDA module has the toolkit's runtime linked into it, so the toolkit's own licence goes wherever the module does.
function(neurvec_install_cuda_licence destination)
  if(NOT NEURVEC_WITH_CUDA)
    return()
  endif()
  cmake_path(GET CUDAToolkit_BIN_DIR PARENT_PATH root)
  file(GLOB texts ${root}/EULA.txt ${root}/LICENSE ${root}/dist-info/nvidia_cuda_runtime-*/licenses/License.txt
       /usr/share/doc/cuda-cudart-${CUDAToolkit_VERSION_MAJOR}-*/copyright /usr/share/doc/nvidia-cuda-toolkit/copyright)
  if(texts)
    list(GET texts 0 text)
    install(FILES ${text} DESTINATION ${destination} RENAME CUDA.txt)
  else()
    install(CODE "message(WARNING \"The CUDA Toolkit's EULA.txt is not in ${root}. Add it before you pass this on.\")")
  endif()
endfunction()

if(NEURVEC_WITH_MPI)
  neurvec_add_module(mpi host/backend/mpi/communicator.cpp)
  target_link_libraries(neurvec_mpi PRIVATE MPI::MPI_CXX)
  neurvec_ship_module(mpi neurvec_modules)
endif()
