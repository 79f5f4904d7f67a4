# pip can install none of the C++ libraries, and must not change the system. On Debian or Ubuntu, those that are missing
# are unpacked in the build folder.
set(fetched ${PROJECT_BINARY_DIR}/fetched)
execute_process(COMMAND bash ${PROJECT_SOURCE_DIR}/scripts/install-dependencies --into ${fetched})
if(EXISTS ${fetched}/usr)
  set(libraries ${fetched}/usr/lib/${CMAKE_LIBRARY_ARCHITECTURE})
  list(APPEND CMAKE_PREFIX_PATH ${fetched}/usr)
  list(APPEND CMAKE_INCLUDE_PATH ${fetched}/usr/include/${CMAKE_LIBRARY_ARCHITECTURE}/openblas-pthread)
  list(APPEND CMAKE_LIBRARY_PATH ${libraries} ${libraries}/openblas-pthread)
  string(APPEND CMAKE_EXE_LINKER_FLAGS " \"-Wl,-rpath-link,${libraries}\"")
endif()
# An RPATH, unlike a RUNPATH, also serves the libraries that the wheel's own libraries need.
add_link_options(LINKER:--disable-new-dtags)
