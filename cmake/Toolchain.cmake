set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

# Most of a source's time goes to the same templates of Eigen and the standard library, so a few
# sources of a folder are compiled as one. Their private names must therefore differ.
if(NOT DEFINED CMAKE_UNITY_BUILD)
  set(CMAKE_UNITY_BUILD ON)
endif()
set(CMAKE_UNITY_BUILD_BATCH_SIZE 8)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
# The hot loops are in BLAS, FFTW and the kernel files, which alone take -O3.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
if(SPUKIT_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE "-O1 -D_GLIBCXX_ASSERTIONS")
endif()

# For code that only calls the libraries.
set(SPU_QUICK_TO_COMPILE $<$<CONFIG:Release>:-O1>)

find_program(SPUKIT_CCACHE ccache)
if(SPUKIT_CCACHE AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  # Without this sloppiness ccache passes over every file that has a precompiled header.
  set(CMAKE_CXX_COMPILER_LAUNCHER
    env CCACHE_SLOPPINESS=pch_defines,time_macros,include_file_mtime,include_file_ctime
    ${SPUKIT_CCACHE})
  add_compile_options($<$<CXX_COMPILER_ID:GNU>:-fpch-preprocess>)
endif()

include(CheckCXXSymbolExists)
# The answer is not kept from the last run of CMake, as the flags may have changed since.
unset(SPU_BUILT_FOR_AVX CACHE)
check_cxx_symbol_exists(__AVX__ "" SPU_BUILT_FOR_AVX)
if(SPU_BUILT_FOR_AVX)
  message(WARNING "The compiler's flags turn on AVX, which changes how Eigen allocates. Fits will "
    "crash unless Ceres was built with the same flags, and Debian's was not. spukit needs no such "
    "flag, as its kernels choose AVX when they run.")
endif()

add_compile_options(-Wall -Wextra -Wshadow -Wno-missing-field-initializers -fno-math-errno
  -fno-semantic-interposition -ffile-prefix-map=${PROJECT_SOURCE_DIR}=.)
# GCC 12 sees uninitialized values and overflows in Eigen's and libstdc++'s inlined code.
add_compile_options(
  "$<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized;-Wno-restrict;-Wno-stringop-overflow;-Wno-array-bounds>")
# It also takes each source that is compiled with others for a header.
add_compile_options($<$<AND:$<CXX_COMPILER_ID:GNU>,$<COMPILE_LANGUAGE:CXX>>:-Wno-subobject-linkage>)
if(SPUKIT_WERROR)
  add_compile_options(-Werror)
endif()
if(SPUKIT_SANITIZE)
  # The address sanitizer notes the stack of each allocation, which it finds by the frame pointers.
  add_compile_options(
    -fsanitize=${SPUKIT_SANITIZE} -fno-sanitize-recover=all -g1 -fno-omit-frame-pointer)
  # Under the address sanitizer Eigen would use an allocator of its own, whose blocks Ceres cannot
  # free. The definition keeps it to malloc, as spu/eigen_setup.h does for a user's program.
  add_compile_definitions(SPUKIT_SANITIZED EIGEN_MALLOC_ALREADY_ALIGNED=1)
  add_link_options(-fsanitize=${SPUKIT_SANITIZE})
endif()
