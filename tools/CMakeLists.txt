add_executable(spu-spice-worker spice_worker/main.cpp)
target_include_directories(spu-spice-worker PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(spu-spice-worker PRIVATE PkgConfig::NGSPICE)

add_executable(spu-array-worker
  array_worker/main.cpp array_worker/hdf5_file.cpp array_worker/matlab_file.cpp)
target_include_directories(spu-array-worker PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(spu-array-worker PRIVATE PkgConfig::CONTAINERS nlohmann_json::nlohmann_json)

add_executable(spu-keeper keeper/main.cpp)
target_include_directories(spu-keeper PRIVATE ${PROJECT_SOURCE_DIR}/src)

# The programs that the library starts.
set(SPU_WORKERS spu-spice-worker spu-array-worker spu-keeper)
set(SPU_WORKERS ${SPU_WORKERS} PARENT_SCOPE)

spu_library(cli cli USES paper EXTERNAL Boost::program_options)
target_compile_options(spu_cli PRIVATE ${SPU_QUICK_TO_COMPILE})

add_executable(spu cli/main/spu.cpp)
target_link_libraries(spu PRIVATE spu_cli)
add_dependencies(spu ${SPU_WORKERS})

if(MPI_C_FOUND)
  add_executable(spu-mpi cli/main/spu_mpi.cpp)
  target_compile_definitions(spu-mpi PRIVATE OMPI_SKIP_MPICXX MPICH_SKIP_MPICXX)
  target_link_libraries(spu-mpi PRIVATE spu_cli MPI::MPI_C)
  add_dependencies(spu spu-mpi)
endif()
if(SPUKIT_PYTHON AND pybind11_FOUND)
  add_subdirectory(python)
endif()
if(SPUKIT_BENCHMARKS)
  add_subdirectory(bench)
endif()
