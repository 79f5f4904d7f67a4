# Installation, the CMake package, and the CPack archive and .deb.
include(CMakePackageConfigHelpers)

set(include_folder ${CMAKE_INSTALL_INCLUDEDIR}/neurvec)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/neurvec)

install(DIRECTORY kernels systems DESTINATION ${include_folder})
install(FILES nn/activation.hpp nn/corrector.hpp nn/folded.hpp DESTINATION ${include_folder}/nn)
install(TARGETS neurvec_kernels EXPORT neurvec_targets)
if(NEURVEC_LIBRARY)
  install(FILES host/neurvec.hpp host/errors.hpp host/inputs.hpp host/messages.hpp DESTINATION ${include_folder}/host)
  install(DIRECTORY host/api DESTINATION ${include_folder}/host FILES_MATCHING PATTERN *.hpp PATTERN detail EXCLUDE)
  install(TARGETS neurvec neurvec_program EXPORT neurvec_targets)
  install(PROGRAMS scripts/plot DESTINATION ${CMAKE_INSTALL_BINDIR} RENAME neurvec-plot)
  install(DIRECTORY python/neurvec/plot/ DESTINATION share/neurvec/neurvec_plot PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY examples DESTINATION share/neurvec)
  install(FILES README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
  install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
endif()

install(EXPORT neurvec_targets NAMESPACE neurvec:: FILE neurvecConfig.cmake DESTINATION ${package_folder})
write_basic_package_version_file(${PROJECT_BINARY_DIR}/neurvecConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/neurvecConfigVersion.cmake DESTINATION ${package_folder})

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ DEB)
  set(CPACK_STRIP_FILES ON)
  set(CPACK_PACKAGE_VENDOR neurvec)
  set(CPACK_PACKAGE_CONTACT "The neurvec project")
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION science)
  # Listed by hand: CUDA and MPI are needed only by modules that most runs never load.
  string(REGEX MATCH "^[0-9]+" fmt_major "${fmt_VERSION}")
  set(CPACK_DEBIAN_PACKAGE_DEPENDS
      "libc6, libstdc++6 (>= 12), libgomp1, libfmt${fmt_major}, libopenblas0-pthread | libopenblas0-openmp | libopenblas0-serial")
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "g++, python3-matplotlib")
  set(CPACK_DEBIAN_PACKAGE_SUGGESTS openmpi-bin)
  include(CPack)
endif()
