# neurvec::kernels, the header-only part. Links in the build tree give the source folders their <neurvec/...> names.
set(NEURVEC_INCLUDE_ROOT ${PROJECT_BINARY_DIR}/include)
file(MAKE_DIRECTORY ${NEURVEC_INCLUDE_ROOT}/neurvec)
foreach(folder kernels systems nn host bench tests)
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/${folder} ${NEURVEC_INCLUDE_ROOT}/neurvec/${folder} SYMBOLIC)
endforeach()

add_library(neurvec_kernels INTERFACE)
add_library(neurvec::kernels ALIAS neurvec_kernels)
set_target_properties(neurvec_kernels PROPERTIES EXPORT_NAME kernels)
target_compile_features(neurvec_kernels INTERFACE cxx_std_20)
target_include_directories(neurvec_kernels INTERFACE $<BUILD_INTERFACE:${NEURVEC_INCLUDE_ROOT}>
                                                     $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
