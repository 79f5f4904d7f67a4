# What pip builds and installs: the Python extension, with the library, its modules and the program inside the package.
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
file(GLOB sources CONFIGURE_DEPENDS python/binding/*.cpp)
nanobind_add_module(_native NB_SUPPRESS_WARNINGS ${sources})
# nanobind's own source is not held to our warnings.
target_compile_options(nanobind-static PRIVATE -w)
set_target_properties(_native nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_target_properties(_native PROPERTIES INSTALL_RPATH $ORIGIN/lib)
target_link_libraries(_native PRIVATE neurvec neurvec_internal Threads::Threads)

# A wheel can hold no links, so the library has one name.
set_target_properties(neurvec PROPERTIES VERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR} INSTALL_RPATH $ORIGIN)
install(TARGETS _native LIBRARY DESTINATION neurvec)
install(TARGETS neurvec neurvec_program LIBRARY NAMELINK_SKIP)
install(PROGRAMS scripts/plot DESTINATION ${CMAKE_INSTALL_BINDIR} RENAME neurvec-plot)
neurvec_install_cuda_licence(${SKBUILD_METADATA_DIR}/licenses/licenses)

# It carries the libraries that another machine may lack. CUDA's and MPI's are those of the machine that runs it.
list(GET NEURVEC_INSTRUCTION_SETS 0 set)
install(CODE "
  file(GET_RUNTIME_DEPENDENCIES LIBRARIES [[$<TARGET_FILE:neurvec>]] MODULES [[$<TARGET_FILE:neurvec_cpu_${set}>]]
       DIRECTORIES ${CMAKE_LIBRARY_PATH} RESOLVED_DEPENDENCIES_VAR needed
       PRE_EXCLUDE_REGEXES [[^(ld-linux.*|lib(neurvec|c|m|mvec|dl|rt|pthread|gcc_s|stdc\\+\\+))\\.so]])
  foreach(library \${needed})
    file(REAL_PATH \${library} real)
    cmake_path(GET library FILENAME name)
    file(INSTALL \${real} DESTINATION \${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_LIBDIR} RENAME \${name} TYPE FILE)
  endforeach()")
