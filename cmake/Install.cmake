include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

# One shared library of all the layers below the command.
get_property(layers GLOBAL PROPERTY SPU_LIBRARIES)
list(REMOVE_ITEM layers spu_cli)
list(TRANSFORM layers REPLACE "(.+)" "$<TARGET_OBJECTS:\\1>" OUTPUT_VARIABLE objects)
add_library(spukit SHARED ${objects})
set_target_properties(spukit PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION}
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
target_link_libraries(spukit PRIVATE ${layers} PUBLIC Eigen3::Eigen)
target_compile_features(spukit PUBLIC cxx_std_20)
# The library calls its own copies of Eigen's functions. Otherwise the loader would give it those of
# the user's program, which may have been compiled with other flags.
target_link_options(spukit PRIVATE LINKER:-Bsymbolic-functions)
# The header describes a library that is built without AVX, so it is wrong for any other.
if(NOT SPU_BUILT_FOR_AVX)
  target_compile_options(spukit INTERFACE
    "$<$<COMPILE_LANGUAGE:CXX>:SHELL:-include spu/eigen_setup.h>")
endif()

set(headers ${CMAKE_INSTALL_INCLUDEDIR}/spukit)
set(config ${CMAKE_INSTALL_LIBDIR}/cmake/spukit)
install(TARGETS spukit EXPORT spukitTargets INCLUDES DESTINATION ${headers})
install(TARGETS spu ${SPU_WORKERS})
if(TARGET spu-mpi)
  install(TARGETS spu-mpi)
endif()
install(EXPORT spukitTargets NAMESPACE spukit:: DESTINATION ${config})
write_basic_package_version_file(spukitConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/spukitConfig.cmake ${PROJECT_BINARY_DIR}/spukitConfigVersion.cmake
  DESTINATION ${config})
install(DIRECTORY data netlists examples DESTINATION ${CMAKE_INSTALL_DATADIR}/spukit
  USE_SOURCE_PERMISSIONS)
install(FILES README.md CHANGELOG.md LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

# The public headers are these two and what they include.
set(waiting spu/spu.h spu/eigen_setup.h)
set(public "")
while(waiting)
  list(POP_FRONT waiting name)
  list(APPEND public ${name})
  foreach(root include src .)
    if(EXISTS ${PROJECT_SOURCE_DIR}/${root}/${name})
      set(path ${PROJECT_SOURCE_DIR}/${root}/${name})
    endif()
  endforeach()
  get_filename_component(folder ${name} DIRECTORY)
  install(FILES ${path} DESTINATION ${headers}/${folder})
  file(STRINGS ${path} included REGEX "^#include \"")
  list(TRANSFORM included REPLACE "#include \"(.*)\"" "\\1")
  list(APPEND waiting ${included})
  list(REMOVE_DUPLICATES waiting)
  list(REMOVE_ITEM waiting ${public})
endwhile()

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The spukit authors")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION electronics)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libeigen3-dev, ngspice, openmpi-bin")
include(CPack)
