# Defines halex_dependencies. PETSc's pkg-config file supplies neither mpi.h nor hdf5.h.
find_package(PkgConfig REQUIRED)
find_package(MPI REQUIRED COMPONENTS C)

# Cluster modules usually set these two and not PKG_CONFIG_PATH.
foreach(root PETSC_DIR SLEPC_DIR)
  if(DEFINED ENV{${root}})
    list(APPEND CMAKE_PREFIX_PATH "$ENV{${root}}/$ENV{PETSC_ARCH}" "$ENV{${root}}")
  endif()
endforeach()
pkg_search_module(PETSC REQUIRED IMPORTED_TARGET PETSc>=3.18 petsc>=3.18)
pkg_search_module(SLEPC REQUIRED IMPORTED_TARGET SLEPc>=3.18 slepc>=3.18)
pkg_check_modules(YAML REQUIRED IMPORTED_TARGET yaml-0.1)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3)

find_package(LAPACK REQUIRED)

set(HDF5_PREFER_PARALLEL ON)
find_package(HDF5 REQUIRED COMPONENTS C HL)
if(NOT HDF5_IS_PARALLEL)
  message(FATAL_ERROR "halex needs HDF5 built with MPI; set HDF5_ROOT to a parallel installation")
endif()

# Debian's netcdf-mpi links the same HDF5 as halex. Its plain netcdf brings a second one into the process, which
# works only because Debian gives the symbols of the two different versions.
pkg_search_module(NETCDF REQUIRED netcdf-mpi netcdf)
find_path(NETCDF_HEADER_FOLDER netcdf.h HINTS ${NETCDF_PREFIX}/include ${NETCDF_INCLUDE_DIRS} REQUIRED)
list(FILTER NETCDF_LINK_LIBRARIES INCLUDE REGEX "netcdf[^/]*$")

add_library(halex_dependencies INTERFACE)
target_include_directories(halex_dependencies SYSTEM INTERFACE ${HDF5_INCLUDE_DIRS})
target_link_libraries(halex_dependencies INTERFACE
  PkgConfig::SLEPC PkgConfig::PETSC PkgConfig::YAML PkgConfig::FFTW ${NETCDF_LINK_LIBRARIES}
  ${HDF5_HL_LIBRARIES} ${HDF5_LIBRARIES} ${LAPACK_LIBRARIES} MPI::MPI_C ${CMAKE_DL_LIBS} m)

pkg_check_modules(SBML IMPORTED_TARGET libsbml)
if(SBML_FOUND)
  target_link_libraries(halex_dependencies INTERFACE PkgConfig::SBML)
  target_compile_definitions(halex_dependencies INTERFACE HALEX_HAVE_SBML)
endif()
