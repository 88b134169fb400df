# LAYER/test_NAME.c is a cmocka program, run on each rank count of its "// ranks: 1 2 3" line (default 1),
# and linked with the other C files of its folder. test_NAME.py and test_NAME.sh drive the built program.
# Status 77 means skipped.
pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

function(has_test_modules result candidate)
  execute_process(COMMAND ${candidate} -c "import h5py, scipy" RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
  if(NOT status EQUAL 0)
    set(${result} FALSE PARENT_SCOPE)
  endif()
endfunction()
if(CMAKE_VERSION VERSION_GREATER_EQUAL 3.25)
  find_program(HALEX_PYTHON python3 VALIDATOR has_test_modules REQUIRED)
else()
  find_program(HALEX_PYTHON python3 REQUIRED)
endif()

function(halex_test name label)
  add_test(NAME ${name} COMMAND ${PROJECT_SOURCE_DIR}/jobs/local.sh ${ARGN})
  set_tests_properties(${name} PROPERTIES LABELS ${label} TIMEOUT 600 SKIP_RETURN_CODE 77 ENVIRONMENT
    "HALEX_BUILD=${PROJECT_BINARY_DIR};PYTHONPATH=${CMAKE_CURRENT_SOURCE_DIR}/support;PYTHONDONTWRITEBYTECODE=1")
endfunction()

file(GLOB support_sources CONFIGURE_DEPENDS support/*.c)
add_library(test_support STATIC ${support_sources})
target_include_directories(test_support PUBLIC .)
target_compile_definitions(test_support PUBLIC HALEX_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_link_libraries(test_support PUBLIC halex_core PkgConfig::CMOCKA)

# The tests build these as a user would. This target is for the warnings and the linters.
file(GLOB c_examples CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/examples/c/*.c)
add_library(c_examples OBJECT ${c_examples})
target_link_libraries(c_examples PRIVATE halex_core)

file(GLOB tests CONFIGURE_DEPENDS */test_*.c */test_*.py */test_*.sh)
foreach(source ${tests})
  string(REGEX MATCH "([^/]+)/test_([^/]+)\\.([a-z]+)$" _ ${source})
  set(folder ${CMAKE_MATCH_1})
  set(name ${CMAKE_MATCH_1}_${CMAKE_MATCH_2})
  if(CMAKE_MATCH_3 STREQUAL "py")
    halex_test(${name} whole ${HALEX_PYTHON} ${source} -v)
  elseif(CMAKE_MATCH_3 STREQUAL "sh")
    halex_test(${name} whole bash ${source})
  else()
    file(GLOB helpers CONFIGURE_DEPENDS ${folder}/*.c)
    list(FILTER helpers EXCLUDE REGEX "/test_[^/]*$")
    add_executable(test_${name} ${source} ${helpers})
    target_link_libraries(test_${name} PRIVATE test_support)
    file(STRINGS ${source} line REGEX "^// ranks:")
    string(REGEX MATCHALL "[0-9]+" counts "1 ${line}")
    list(REMOVE_DUPLICATES counts)
    foreach(ranks ${counts})
      if(ranks EQUAL 1)
        halex_test(${name} quick $<TARGET_FILE:test_${name}>)
      else()
        halex_test(${name}_${ranks}_ranks quick ${MPIEXEC_EXECUTABLE} -n ${ranks} $<TARGET_FILE:test_${name}>)
      endif()
    endforeach()
  endif()
endforeach()

# The longest test starts first.
set_tests_properties(install_packages PROPERTIES COST 1000)
