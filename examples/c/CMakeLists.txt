# Builds the examples against an installed halex:  cmake -S . -B build -DCMAKE_PREFIX_PATH=PREFIX
cmake_minimum_required(VERSION 3.18)
project(halex_examples C)

if(NOT TARGET halex::halex)
  find_package(halex REQUIRED)
endif()
foreach(name exponential reaction)
  add_executable(example_${name} ${name}.c)
  target_link_libraries(example_${name} PRIVATE halex::halex)
endforeach()

# This one is linked with PETSc alone.
find_package(MPI REQUIRED COMPONENTS C)
find_package(PkgConfig REQUIRED)
pkg_search_module(PLAIN_PETSC REQUIRED IMPORTED_TARGET PETSc petsc)
add_executable(example_plain_ts plain_ts.c)
target_link_libraries(example_plain_ts PRIVATE PkgConfig::PLAIN_PETSC MPI::MPI_C m)
