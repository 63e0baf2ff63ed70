cmake_minimum_required(VERSION 3.22)
project(spukit VERSION 0.1.0 LANGUAGES C CXX
  DESCRIPTION "Characterize, diagnose and program thermodynamic computers of coupled RLC cells")

option(SPUKIT_TESTS "Build the tests" OFF)
option(SPUKIT_BENCHMARKS "Build the benchmarks" OFF)
option(SPUKIT_MPI "Sweep over MPI ranks, if MPI is installed" ON)
option(SPUKIT_PYTHON "Build the Python module, if pybind11 is installed" ON)
option(SPUKIT_WERROR "Treat warnings as errors" OFF)
set(SPUKIT_SANITIZE "" CACHE STRING "Sanitizers, as -fsanitize takes them")

include(cmake/Toolchain.cmake)
include(cmake/Dependencies.cmake)
include(cmake/Libraries.cmake)

add_subdirectory(src/spu)
add_subdirectory(fitting)
add_subdirectory(tools)
