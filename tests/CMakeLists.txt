find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

file(GLOB sources CONFIGURE_DEPENDS */*_test.cpp)
# An object library, because a program cannot share a library's precompiled header.
add_library(spu_test_objects OBJECT ${sources} support/main.cpp)
target_link_libraries(spu_test_objects PUBLIC
  spu_paper GTest::gtest rapidcheck PkgConfig::HIGHWAY)
target_compile_options(spu_test_objects PRIVATE ${SPU_QUICK_TO_COMPILE})
target_precompile_headers(spu_test_objects REUSE_FROM spu_pch)
set_source_files_properties(support/main.cpp PROPERTIES
  COMPILE_DEFINITIONS SPUKIT_SOURCE="${PROJECT_SOURCE_DIR}" SKIP_PRECOMPILE_HEADERS ON)
add_executable(spu-tests)
target_link_libraries(spu-tests PRIVATE spu_test_objects)
add_dependencies(spu-tests ${SPU_WORKERS})
gtest_discover_tests(spu-tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES)

# Compiled here, so that the linters see them and they cannot rot; only the fuzz preset links them.
add_library(spu_fuzz_entry OBJECT fuzz/readers_fuzz.cpp fuzz/netlists_fuzz.cpp)
set_target_properties(spu_fuzz_entry PROPERTIES UNITY_BUILD OFF)
target_link_libraries(spu_fuzz_entry PRIVATE spu_common)
target_precompile_headers(spu_fuzz_entry REUSE_FROM spu_pch)

# Only for the linters: test_install.py builds these against an installed spukit.
file(GLOB programs CONFIGURE_DEPENDS interface/*/program.cpp)
add_library(spu_released_programs OBJECT EXCLUDE_FROM_ALL ${programs})
set_target_properties(spu_released_programs PROPERTIES UNITY_BUILD OFF)
target_include_directories(spu_released_programs PRIVATE ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(spu_released_programs PRIVATE spu_common)

find_package(Python REQUIRED COMPONENTS Interpreter)
file(GLOB scripts CONFIGURE_DEPENDS end_to_end/test_*.py)
foreach(script ${scripts})
  # Python, MPI and a user's program are not built with the sanitizer.
  file(STRINGS ${script} uses_module REGEX "^import spukit")
  if(SPUKIT_SANITIZE AND (uses_module OR script MATCHES "test_(install|cluster)"))
    continue()
  endif()
  get_filename_component(name ${script} NAME_WE)
  add_test(NAME end_to_end.${name}
    COMMAND Python::Interpreter -B -m pytest -q -p no:cacheprovider ${script})
  set_tests_properties(end_to_end.${name} PROPERTIES
    ENVIRONMENT SPUKIT_BUILD=${PROJECT_BINARY_DIR})
endforeach()
if(TEST end_to_end.test_install)
  # pip configures this build again, and so may relink programs that other tests are running.
  set_tests_properties(end_to_end.test_install PROPERTIES RUN_SERIAL ON)
endif()
