cmake_minimum_required(VERSION 3.18)
project(halex VERSION 0.1.0 LANGUAGES C
  DESCRIPTION "Exponential integrators for stiff advection-diffusion-reaction equations")

option(HALEX_TESTS "Build the tests (needs cmocka)" OFF)
option(HALEX_BENCH "Build the benchmarks (most peers need SUNDIALS 7)" OFF)
option(HALEX_WERROR "Treat warnings as errors" OFF)
option(HALEX_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

include(GNUInstallDirs)
include(cmake/Dependencies.cmake)
include(cmake/Compiler.cmake)

# Everything but the command line. The program and the tests link these objects; the shared library
# exports only the public API.
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS src/*.c)
list(FILTER core_sources EXCLUDE REGEX "/src/cli/[^/]*$")
add_library(halex_objects OBJECT ${core_sources})
target_include_directories(halex_objects PUBLIC src include)
target_compile_definitions(halex_objects PUBLIC HALEX_VERSION="${PROJECT_VERSION}")
target_link_libraries(halex_objects PUBLIC halex_dependencies)
set_source_files_properties(src/model/data/netcdf.c PROPERTIES INCLUDE_DIRECTORIES ${NETCDF_HEADER_FOLDER})

add_library(halex_core STATIC)
target_link_libraries(halex_core PUBLIC halex_objects)

add_library(halex SHARED)
target_link_libraries(halex PRIVATE halex_objects)
set_target_properties(halex PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)

file(GLOB cli_sources CONFIGURE_DEPENDS src/cli/*.c)
if(cli_sources)
  add_executable(halex_program ${cli_sources})
  target_link_libraries(halex_program PRIVATE halex_core)
  set_target_properties(halex_program PROPERTIES OUTPUT_NAME halex)
endif()

include(cmake/Install.cmake)

if(HALEX_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(HALEX_BENCH)
  add_subdirectory(bench)
endif()
