set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_INSTALL_RPATH_USE_LINK_PATH ON)
add_compile_definitions(_XOPEN_SOURCE=700 _DEFAULT_SOURCE)

add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla
  -Wformat=2 -Wfloat-conversion -Wpointer-arith -Wwrite-strings -Wundef)
if(CMAKE_C_COMPILER_ID STREQUAL "GNU")
  # Messages are cut to their buffers on purpose, and GCC cannot see that a failed PetscCall is not zero.
  add_compile_options(-Wno-format-truncation -Wno-maybe-uninitialized)
endif()
if(HALEX_WERROR)
  add_compile_options(-Werror)
endif()

# Loops vectorise without -ffast-math, which would break isnan and flush the host program's denormals.
add_compile_options(-fno-math-errno -fno-trapping-math -ffp-contract=fast -fopenmp-simd)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_compile_options(-mprefer-vector-width=512)
endif()

if(HALEX_SANITIZE)
  add_compile_options(-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()
