# What `cmake --install` and `cpack` deliver: the program, the library with its CMake and pkg-config files,
# the manual and the examples. The installed tree may be moved.
include(CMakePackageConfigHelpers)

# halex.h includes PETSc's headers, and a caller must use the very PETSc and MPI that the library was built
# with, so both package files name those and do not search for others.
set(public_includes ${PETSC_INCLUDE_DIRS} ${MPI_C_INCLUDE_DIRS})
set(public_libraries ${PETSC_LINK_LIBRARIES} ${MPI_C_LIBRARIES})
target_include_directories(halex INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> ${public_includes})
target_link_libraries(halex INTERFACE ${public_libraries} m)
add_library(halex::halex ALIAS halex)

install(TARGETS halex EXPORT halex INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/ TYPE INCLUDE)
if(TARGET halex_program)
  install(TARGETS halex_program)
endif()

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/halex)
install(EXPORT halex FILE halexConfig.cmake NAMESPACE halex:: DESTINATION ${package_folder})
write_basic_package_version_file(halexConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/halexConfigVersion.cmake DESTINATION ${package_folder})

file(RELATIVE_PATH pc_includes ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(TRANSFORM public_includes PREPEND -I OUTPUT_VARIABLE pc_cflags)
list(JOIN pc_cflags " " pc_cflags)
set(pc_libraries "")
foreach(library ${public_libraries})
  if(library MATCHES "^(/.*)/lib([^/]+)\\.(so|a)$")
    string(APPEND pc_libraries " -L${CMAKE_MATCH_1} -Wl,-rpath,${CMAKE_MATCH_1} -l${CMAKE_MATCH_2}")
  else()
    string(APPEND pc_libraries " ${library}")
  endif()
endforeach()
configure_file(cmake/halex.pc.in halex.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/halex.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

install(FILES docs/halex.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES cmake/completion.bash RENAME halex DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES README.md TYPE DOC OPTIONAL)
install(DIRECTORY docs examples jobs TYPE DOC USE_SOURCE_PERMISSIONS
  PATTERN halex.1 EXCLUDE PATTERN *.h5 EXCLUDE PATTERN *.xmf EXCLUDE)

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The halex maintainers" CACHE STRING "The maintainer of the Debian package")
set(CPACK_PACKAGE_DESCRIPTION "halex solves equations written in a short YAML file, in parallel under MPI, and
writes the result as HDF5. The library offers the same methods to C and PETSc
programs.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS openmpi-bin)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libpetsc-real-dev, gnuplot-nox, bash-completion")

set(CPACK_SOURCE_GENERATOR TGZ)
set(CPACK_SOURCE_PACKAGE_FILE_NAME halex-${PROJECT_VERSION})
set(CPACK_VERBATIM_VARIABLES ON)
string(REGEX REPLACE "[][.*+?^$()|]" "\\\\\\0" top "${PROJECT_SOURCE_DIR}")
string(REGEX REPLACE "[][.*+?^$()|]" "\\\\\\0" build "${PROJECT_BINARY_DIR}")
set(CPACK_SOURCE_IGNORE_FILES "^${top}/(\\.git|build[^/]*)(/|$)" "^${top}/[^/]*\\.(png|json|csv)$" "^${build}/"
  "/__pycache__/" "\\.(h5|xmf)$")
include(CPack)
