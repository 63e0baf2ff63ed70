set(package ${PROJECT_BINARY_DIR}/python/spukit)

Python_add_library(_core MODULE WITH_SOABI
  module.cpp results.cpp bind_board.cpp bind_runs.cpp bind_circuits.cpp bind_recordings.cpp bind_signals.cpp
  bind_analysis.cpp bind_computing.cpp bind_applications.cpp bind_sde.cpp bind_studies.cpp)
target_link_libraries(_core PRIVATE spu_paper pybind11::headers)
target_compile_options(_core PRIVATE ${SPU_QUICK_TO_COMPILE})
target_link_options(_core PRIVATE LINKER:--exclude-libs,ALL)
set_target_properties(_core PROPERTIES
  LIBRARY_OUTPUT_DIRECTORY ${package} CXX_VISIBILITY_PRESET hidden)
add_dependencies(_core ${SPU_WORKERS})

file(MAKE_DIRECTORY ${package})
file(GLOB sources CONFIGURE_DEPENDS spukit/*.py spukit/*.pyi spukit/py.typed)
foreach(source ${sources})
  configure_file(${source} ${package}/ COPYONLY)
endforeach()
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/data ${package}/data SYMBOLIC)
file(CREATE_LINK ../../bin/spu ${package}/spu SYMBOLIC)

# The package stands alone, with its own command and workers. Only setup.py asks for it.
set(only_for_pip DESTINATION spukit COMPONENT python EXCLUDE_FROM_ALL)
install(TARGETS _core spu ${SPU_WORKERS} ${only_for_pip})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/data ${only_for_pip})
