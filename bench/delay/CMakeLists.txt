add_library(bench_delay MODULE delay.c)
target_link_libraries(bench_delay PRIVATE MPI::MPI_C m)
target_include_directories(bench_delay PRIVATE ${PROJECT_SOURCE_DIR}/src)
set_target_properties(bench_delay PROPERTIES C_VISIBILITY_PRESET default
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bench)
