# The peers get every advantage: they are compiled for this machine, and free of the rules of IEEE arithmetic.
add_library(bench_peer_problems STATIC program.c problem.c standard_problems.c further_problems.c)
target_compile_options(bench_peer_problems PUBLIC -O3 -march=native -ffast-math -Wno-unknown-pragmas)
target_link_options(bench_peer_problems PUBLIC -ffast-math)
target_link_libraries(bench_peer_problems PUBLIC m)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bench)

# Of halex, it takes only the coefficients.
add_executable(bench_rock4 rock4/main.c rock4/method.c)
target_link_libraries(bench_rock4 PRIVATE bench_peer_problems halex_core)

# SUNDIALS_ROOT, in CMake or in the environment, names an installation. LSRKStep came with version 7.2.
find_path(SUNDIALS7_INCLUDE arkode/arkode_lsrkstep.h HINTS ${SUNDIALS_ROOT} ENV SUNDIALS_ROOT
  PATH_SUFFIXES include)
if(NOT SUNDIALS7_INCLUDE)
  message(STATUS "SUNDIALS 7 was not found, so bench_sundials is left out")
  return()
endif()

file(GLOB sources CONFIGURE_DEPENDS sundials/*.c)
add_executable(bench_sundials ${sources})
target_include_directories(bench_sundials SYSTEM PRIVATE ${SUNDIALS7_INCLUDE})
target_link_libraries(bench_sundials PRIVATE bench_peer_problems fftw3)
get_filename_component(prefix ${SUNDIALS7_INCLUDE} DIRECTORY)
foreach(part arkode cvode nvecserial core)
  find_library(SUNDIALS7_${part} sundials_${part} HINTS ${prefix}/lib ${prefix}/lib64 REQUIRED)
  target_link_libraries(bench_sundials PRIVATE ${SUNDIALS7_${part}})
endforeach()
